//! Twelve simulated hours: free-running talkers against a loaded backbone.

use tsngw_config::Source;
use tsngw_config::gateway::Config;
use tsngw_plan::gateway::PortId;
use tsngw_protocols::device::Route;
use tsngw_protocols::rate::BitRate;
use tsngw_protocols::time::{Duration, LocalTime};
use tsngw_protocols::trdp::{ComId, MessageType};
use tsngw_sim::{End, GatewayId, Mark, Network, Seen, Sender, Tally};

const SPEED: BitRate = BitRate::FAST_ETHERNET;
const CONFIG: &str = r#"
port = [
    { interface = "devices", role = "legacy" },
    { interface = "a", role = "backbone", vlan = 10 },
    { interface = "b", role = "backbone", vlan = 20 },
]
stream = [
    { name = "fast", com_id = 1001, source = "10.0.1.1", destination = "10.0.2.1", cycle = "20ms", size = 64 },
    { name = "slow", com_id = 1002, source = "10.0.1.2", destination = "10.0.2.1", cycle = "20ms", size = 1432 },
    { name = "fast and short", com_id = 1003, source = "10.0.1.3", destination = "239.255.1.1", cycle = "10ms", size = 16 },
]
"#;

#[test]
fn drifting_talkers_lose_nothing_and_meet_their_deadlines_for_twelve_hours() {
    let plan = Config::parse(Source::new("endurance", CONFIG)).unwrap().plan(|_| SPEED).unwrap();
    let streams = plan.spec().streams.clone();
    let mut network =
        Network::pair([plan.clone(), plan], Duration::from_micros(1), LocalTime::EPOCH);
    let [talker, listener] = [0, 1].map(|n| End { gateway: GatewayId(n), port: PortId(0) });
    for ((id, stream), ppm) in (0..).zip(&streams).zip([100.0, -100.0, 100.0]) {
        network.add_sender(talker, Sender::talker(id, stream).drifting(ppm));
    }
    let route = Route::between([10, 0, 1, 9].into(), [10, 0, 2, 9].into());
    let messages = Sender::telegrams(3, route, MessageType::Notification, ComId(4000), 1356);
    network.add_sender(talker, messages.loading(0.1, SPEED).in_bursts_of(8));
    network.add_sender(talker, Sender::datagrams(4, route, 9, 1472).loading(0.7, SPEED));

    let mut tallies = vec![Tally::default(); 5];
    let mut observe = |seen: Seen<'_>| {
        if let Some(mark) = Mark::of(seen.frame).filter(|_| seen.from == listener) {
            tallies[usize::from(mark.sender)].record(mark, seen.at);
        }
    };
    network.run_for(Duration::from_secs(12 * 3_600), &mut observe);
    network.stop_senders();
    network.run_for(Duration::from_secs(1), &mut observe);

    let message_deadline = Duration::from_millis(100);
    let deadlines = streams.iter().map(|stream| stream.deadline()).chain([message_deadline; 2]);
    for ((sender, tally), deadline) in network.senders().zip(&tallies).zip(deadlines) {
        let worst = tally.latency.max().unwrap();
        println!(
            "sender {}: {} sent, {} delivered, worst latency {worst}",
            sender.id(),
            sender.sent(),
            tally.delivered
        );
        assert_eq!((tally.delivered, tally.duplicates, tally.reordered), (sender.sent(), 0, 0));
        assert!(worst <= deadline);
    }
    let sent: Vec<_> = network.senders().map(Sender::sent).collect();
    assert!(
        sent[0].abs_diff(2_160_216) <= 1 && sent[1].abs_diff(2_159_784) <= 1,
        "the clocks did drift"
    );
}
