//! Drives a gateway's engine, and follows up what it sends.

use super::{Event, Frame, LEGACY_PORT, World, port_on};
use crate::Mark;
use crate::train::talker::Source;
use crate::train::up_to;
use std::net::IpAddr;
use tsngw_engine::{Progress, SendError, Transmit};
use tsngw_plan::gateway::{Class, StreamKey};
use tsngw_plan::network::NodeId;
use tsngw_protocols::ethernet::{ADDRESSES_LEN, VlanTag, wire_time};
use tsngw_protocols::frer::RTag;
use tsngw_protocols::packet::Packet;
use tsngw_protocols::time::{Duration, LocalTime};
use tsngw_protocols::trdp::Header;

impl World<'_> {
    pub(super) fn poll_gateway(&mut self, node: NodeId) {
        let device = &mut self.devices[node.index()];
        let Some(engine) = &mut device.engine else { return };
        let mut sent = Vec::new();
        let mut send = |transmit: Transmit<'_>| {
            sent.push((
                transmit.port,
                transmit.class,
                transmit.wire_start,
                transmit.parts().concat(),
            ));
            Ok::<_, SendError>(())
        };
        let wake = loop {
            if let Progress::IdleUntil(wake) = engine.transmit(self.now, &mut send) {
                break wake;
            }
        };
        self.agenda.wake(&mut device.wake, wake, Event::WakeGateway(node));

        for (port, class, start, bytes) in sent {
            let Some((talker, mark)) = self.identify(&bytes) else { continue };
            if port == LEGACY_PORT {
                self.deliver(
                    node,
                    talker,
                    mark,
                    start + wire_time(bytes.len(), self.train.gateways.legacy_speed),
                );
                continue;
            }
            // Switches drop what the plan does not route, such as a lone copy on plane b.
            let mut hops = self.talkers[talker].route.iter().map(|hop| hop.branch).enumerate();
            let first =
                hops.find(|(_, branch)| branch.parent.is_none() && port_on(branch.plane) == port);
            let Some((hop, branch)) = first else { continue };
            // The engine is woken on time, so a launch is made late here.
            let allowance = if class == Class::Scheduled {
                self.network[node].allowance
            } else {
                Duration::ZERO
            };
            let wire = &mut self.wires[branch.link.index()];
            let start = wire.free_at.max(start + up_to(allowance, &mut self.random));
            wire.free_at = start + wire_time(bytes.len(), self.network[branch.link].speed);
            let free_at = wire.free_at;
            self.transmit(
                Frame { bytes: bytes.into(), talker, hop, mark, launched: start },
                start,
                free_at,
            );
        }
    }

    /// Notes a frame that has left a legacy port `at`.
    fn deliver(&mut self, gateway: NodeId, talker: usize, mark: Mark, at: LocalTime) {
        let done = self.done();
        let talker = &mut self.talkers[talker];
        if !talker.hear(gateway, mark) {
            talker.duplicates += 1;
        } else if matches!(talker.source, Source::Telegrams { .. }) {
            talker.latency.record(done, at - mark.sent);
        }
    }

    /// Whose frame a gateway has sent, and which.
    fn identify(&self, frame: &[u8]) -> Option<(usize, Mark)> {
        let Some((talker, number)) = self.stream_of(frame) else {
            let mark = Mark::of(frame)?;
            return Some((self.train.telegrams.len() + usize::from(mark.sender), mark));
        };
        Some((talker, Mark { sender: 0, number, sent: self.talkers[talker].due(number) }))
    }

    fn stream_of(&self, frame: &[u8]) -> Option<(usize, u32)> {
        let tagged = &frame[ADDRESSES_LEN..];
        let rest = VlanTag::parse(tagged).map_or(tagged, |(_, rest)| rest);
        let rest = RTag::parse(rest).map_or(rest, |(_, rest)| rest);
        // Parsing passes over the addresses without looking at them.
        let packet = Packet::parse(&frame[tagged.len() - rest.len()..])?;
        let (IpAddr::V4(source), IpAddr::V4(destination)) = (packet.source, packet.destination)
        else {
            return None;
        };
        let header = Header::parse(packet.udp_payload()?).ok()?;
        Some((
            *self.by_key.get(&StreamKey { com_id: header.com_id, source, destination })?,
            header.sequence,
        ))
    }
}
