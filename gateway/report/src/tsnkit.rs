//! A schedule in TSNKit's five tables. Nodes and streams must be named by their numbers.

use tsngw_plan::network::{Hop, Problem, Queue, Schedule};

/// The name and text of each table.
pub fn tables(problem: &Problem, schedule: &Schedule) -> [(&'static str, String); 5] {
    let (network, cycle) = (&problem.network, schedule.cycle());
    let link = |hop: &Hop| {
        let link = &network[hop.branch.link];
        format!("\"({}, {})\"", network[link.from].name, network[link.to].name)
    };
    // TSNKit counts the queues for streams from zero.
    let queue = |hop: &Hop| Queue::SCHEDULED.0 - hop.queue.0;

    let mut offsets = String::from("stream,frame,offset\n");
    let mut routes = String::from("stream,link\n");
    let mut queues = String::from("stream,frame,link,queue\n");
    let mut delays = String::from("stream,frame,delay\n");
    let mut windows = Vec::new();
    for (stream, placement) in problem.streams.iter().zip(&schedule.streams) {
        let name = &stream.name;
        offsets += &format!("{name},0,{}\n", placement.slot().offset.as_nanos());
        delays += &format!("{name},0,{}\n", placement.worst_transit.as_nanos());
        for hop in &placement.hops {
            routes += &format!("{name},{}\n", link(hop));
            queues += &format!("{name},0,{},{}\n", link(hop), queue(hop));
            let busy = network.framing.busy(stream.frame_len, network[hop.branch.link].speed);
            let starts =
                (0..cycle / placement.every).map(|round| hop.start + placement.every * round);
            windows.extend(starts.map(|start| (hop, start, start + busy)));
        }
    }
    windows.sort_unstable_by_key(|(hop, start, _)| (hop.branch.link, *start));
    let mut gates = String::from("link,queue,start,end,cycle\n");
    for (hop, start, end) in windows {
        let [start, end, cycle] = [start, end, cycle].map(|time| time.as_nanos());
        gates += &format!("{},{},{start},{end},{cycle}\n", link(hop), queue(hop));
    }
    [("GCL", gates), ("OFFSET", offsets), ("ROUTE", routes), ("QUEUE", queues), ("DELAY", delays)]
}
