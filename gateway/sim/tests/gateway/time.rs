//! The engine on the time that gPTP gives it, while that time comes, steps and goes.

use crate::bench::*;
use tsngw_protocols::time::{ClockMap, Duration};
use tsngw_sim::Sender;
use tsngw_sim::time::{Network, Node, NodeSpec, Noise};

const CABLE: Duration = Duration::from_nanos(500);

/// Runs both simulations in step, and has the near engine keep `node`'s time.
fn run(bench: &mut Bench, clocks: &mut Network, node: Node, seconds: i64) {
    for _ in 0..seconds * 200 {
        clocks.run_for(ms(5));
        bench.run(ms(5));
        let (local, reading) = (bench.now(), clocks.local(node));
        let time = clocks.time(node).map(|map| map.to_network(reading));
        let map = time.map(|network| ClockMap { local, network, rate_offset: 0.0 });
        bench.engine(NEAR).set_clock(map, local);
    }
}

#[test]
fn no_telegram_is_lost_or_late_through_a_step_and_the_loss_of_the_grandmaster() {
    for hours in [1, -1] {
        let tables = stream(1001, "20ms", 64, "deadline = '10ms'");
        let (mut bench, mut clocks) = (Bench::new(&tables), Network::new(Noise::HARDWARE, 101));
        let mut gateway = NodeSpec::with_priority(255);
        gateway.clock.allowance = us(5);
        let better = NodeSpec { offset: ms(hours * 3_600_000), ..NodeSpec::with_priority(50) };
        let [node, first, second] =
            [gateway, NodeSpec::with_priority(100), better].map(|spec| clocks.add(&spec));
        bench.engine(NEAR).set_clock(None, at(us(0)));
        bench.add_sender(TALKER, Sender::talker(0, &plan(&tables).spec().streams[0]));

        clocks.connect((node, 0), (first, 0), CABLE);
        run(&mut bench, &mut clocks, node, 5);
        clocks.connect((node, 1), (second, 0), CABLE);
        run(&mut bench, &mut clocks, node, 5);
        [first, second].into_iter().for_each(|grandmaster| clocks.kill(grandmaster));
        run(&mut bench, &mut clocks, node, 8);
        bench.settle();

        let mut priorities = bench.priorities();
        priorities.dedup();
        // Acquiring, locked, stepped, locked and then in holdover, lost.
        assert_eq!(priorities, [6, 7, 6, 7, 6]);
        assert_eq!(bench.lost_and_repeated(), [(0, 0)]);
        assert!(bench.tally(0).latency.max().unwrap() < ms(10));
    }
}
