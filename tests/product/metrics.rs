//! What Prometheus is given.

use crate::lab::{Lab, Probe, stream, telegram};
use crate::tools::{Ran, eventually};
use std::io::{Read, Write};
use std::net::TcpStream;
use std::process::Command;

/// The body of a route on the metrics port of car 1 or 2.
pub fn get(car: u8, route: &str) -> String {
    let mut stream = TcpStream::connect(format!("127.0.0.1:946{car}")).unwrap();
    write!(stream, "GET {route} HTTP/1.0\r\n\r\n").unwrap();
    let mut response = String::new();
    stream.read_to_string(&mut response).unwrap();
    let (head, body) = response.split_once("\r\n\r\n").unwrap();
    assert!(head.starts_with("HTTP/1.0 200"), "{head}");
    body.into()
}

#[test]
fn metrics_count_the_traffic_and_satisfy_promtool() {
    let lab = Lab::new();
    let _gateways = lab.start_both(&stream("").replace("'brake'", r#"'a"} 1\n<b>'"#));
    let (mut talker, mut listener) = (Probe::on("dev1"), Probe::on("dev2"));
    let mut damaged = telegram(9, 64);
    damaged[42] ^= 1;
    talker.send(&damaged);
    (0..3).for_each(|sequence| talker.send(&telegram(sequence, 64)));
    listener.await_count(4);

    let stream = r#"{stream="a\"} 1\\n<b>"}"#;
    let near = [
        format!("tsngw_stream_launched_frames_total{stream} 3"),
        format!("tsngw_stream_hold_time_seconds_count{stream} 3"),
        format!("tsngw_stream_launch_error_seconds_count{stream} 3"),
        r#"tsngw_port_received_frames_total{port="leg1"} 4"#.into(),
        r#"tsngw_port_bad_checksum_total{port="leg1"} 1"#.into(),
        r#"tsngw_class_sent_frames_total{port="b1",class="scheduled"} 3"#.into(),
        r#"tsngw_class_dropped_frames_total{port="b1",class="video",reason="queue_full"} 0"#.into(),
        "tsngw_schedule_generation 1".into(),
    ];
    let far = [
        format!("tsngw_stream_delivered_frames_total{stream} 3"),
        format!("tsngw_frer_passed_total{stream} 3"),
        format!("tsngw_frer_discarded_total{stream} 3"),
        r#"tsngw_frer_discarded_total{stream=""} 1"#.into(),
        r#"tsngw_alarms{kind="stream_silent"} 1"#.into(),
    ];
    for (car, samples) in [(1, &near[..]), (2, &far[..])] {
        for sample in samples {
            eventually(sample, || {
                get(car, "/metrics").lines().any(|line| line == sample).then_some(())
            });
        }
        let scraped = std::fs::File::open(lab.write("scraped", &get(car, "/metrics"))).unwrap();
        Ran::of(Command::new("promtool").args(["check", "metrics"]).stdin(scraped)).ok();
    }
}
