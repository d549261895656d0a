//! The story in simulated time.

use super::measurement::{Measurement, Results};
use super::story::{self, Edition, Step};
use tsngw_plan::gateway::PortId;
use tsngw_protocols::time::{ClockMap, Duration, LocalTime, NetworkTime};
use tsngw_sim::{End, GatewayId, LinkId, LinkState, Network, Seen, Sender};

const CABLE_DELAY: Duration = Duration::from_nanos(200);

pub fn tell() -> anyhow::Result<Results> {
    story::introduce("the real engine, in simulated time");
    let (plan, start) = (story::plan(Edition::First)?, LocalTime::EPOCH);
    let (names, senders): (Vec<_>, Vec<_>) = story::senders(&plan, start).into_iter().unzip();
    let mut network = Network::pair([plan.clone(), plan], CABLE_DELAY, start);
    let [talkers, listeners] = [0, 1].map(|car| End { gateway: GatewayId(car), port: PortId(0) });
    senders.into_iter().for_each(|sender| network.add_sender(talkers, sender));

    let mut measurement = Measurement::new(names);
    let mut observe = |seen: Seen<'_>| match seen.from == listeners {
        true => measurement.at_listener(seen.frame, seen.at),
        false => measurement.on_backbone(seen.frame, ClockMap::IDENTITY.to_network(seen.at)),
    };
    let mut swapped = NetworkTime::EPOCH;
    for (second, step) in story::STEPS {
        network.run_until(start + Duration::from_secs(second), &mut observe);
        step.announce(second);
        match step {
            Step::Cut(plane) => network.set_link(LinkId(plane), LinkState::Cut),
            Step::Mend(plane) => network.set_link(LinkId(plane), LinkState::Up),
            Step::Swap => {
                let plan = story::plan(Edition::Second)?;
                network.apply(listeners.gateway, plan.clone());
                swapped = ClockMap::IDENTITY.to_network(network.apply(talkers.gateway, plan));
            }
        }
    }
    network.run_until(start + story::LENGTH, &mut observe);
    network.stop_senders();
    network.run_for(story::SETTLE, &mut observe);
    measurement.conclude(
        "simulated",
        &network.senders().map(Sender::sent).collect::<Vec<_>>(),
        swapped,
    )
}
