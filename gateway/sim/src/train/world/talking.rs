//! Devices' frames into the network: to their gateway, or from a station onto its planes.

use super::{Event, Frame, LEGACY_PORT, World};
use crate::Mark;
use crate::train::talker::{Source, Talker};
use crate::train::up_to;
use std::rc::Rc;
use tsngw_plan::gateway::Class;
use tsngw_plan::network::NodeKind;
use tsngw_protocols::ethernet::{ADDRESSES_LEN, VlanTag};
use tsngw_protocols::frer::{RTag, SequenceNumber};
use tsngw_protocols::time::{Duration, LocalTime, NetworkTime};

impl World<'_> {
    /// Puts a talker's next frame on the agenda. A station's comes as early as its clock may be.
    pub(super) fn foresee(&mut self, index: usize) {
        let talker = &self.talkers[index];
        let due = talker.due(talker.sent);
        let early = if self.is_in_step(talker) { self.network.clock_error } else { Duration::ZERO };
        if due - LocalTime::EPOCH < self.run.duration {
            self.agenda.add((due - early).max(self.now), Event::Due(index));
        }
    }

    fn is_in_step(&self, talker: &Talker) -> bool {
        let has_slots =
            self.network[talker.node].kind == NodeKind::Station && !self.run.plain_ethernet;
        has_slots
            && matches!(talker.source, Source::Telegrams { slot, cycle, .. } if slot.every == cycle)
    }

    pub(super) fn talk(&mut self, index: usize) {
        let (now, talker) = (self.now, &mut self.talkers[index]);
        let (node, number, bytes) = (talker.node, talker.sent, Rc::<[u8]>::from(talker.send(now)));
        self.foresee(index);
        if self.network[node].kind == NodeKind::Gateway {
            let received = Event::Received(node, LEGACY_PORT, bytes);
            return self.agenda.add(now + self.train.gateways.delay, received);
        }
        let talker = &self.talkers[index];
        let sent = if self.is_in_step(talker) { talker.due(number) } else { now };
        let frame = Frame {
            bytes,
            talker: index,
            hop: 0,
            mark: Mark { sender: 0, number, sent },
            launched: now,
        };
        match talker.source {
            Source::Telegrams { slot, .. } if !self.run.plain_ethernet => {
                let own_time = self.devices[node.index()].clock.map.to_network(now);
                self.launch(frame, slot.next(own_time));
            }
            _ => self.replicate(&frame, now),
        }
    }

    /// Has a station launch a telegram once its clock has reached `slot`.
    pub(super) fn launch(&mut self, frame: Frame, slot: NetworkTime) {
        let node = self.talkers[frame.talker].node;
        let device = &mut self.devices[node.index()];
        let due = device.clock.map.to_local(slot);
        if due > self.now {
            // The clock may change its heading meanwhile, so look again on the way.
            let soonest = LocalTime::from_nanos(slot.as_nanos()) - self.network.clock_error;
            return self
                .agenda
                .add(if self.now < soonest { soonest } else { due }, Event::Slot(frame, slot));
        }
        let late = up_to(self.network[node].allowance, &mut self.random);
        device.launched = device.launched.max(self.now + late);
        let at = device.launched;
        self.replicate(&frame, at);
    }

    /// Tags a station's frame for each of its planes, and queues the copies.
    fn replicate(&mut self, frame: &Frame, at: LocalTime) {
        let route = self.talkers[frame.talker].route.iter().enumerate();
        let first_hops: Vec<_> = route.filter(|(_, hop)| hop.branch.parent.is_none()).collect();
        let class = frame.talker.checked_sub(self.train.telegrams.len());
        let priority =
            class.map_or(Class::Scheduled, |flow| self.train.problem.flows[flow].class).priority();
        let redundancy = RTag(SequenceNumber(frame.mark.number as u16)).to_bytes();
        let redundancy = if first_hops.len() > 1 { &redundancy[..] } else { &[] };
        let (addresses, rest) = frame.bytes.split_at(ADDRESSES_LEN);
        for (hop, forwarding) in first_hops {
            let vlan =
                VlanTag { priority, vlan: self.train.vlans[forwarding.branch.plane as usize] };
            let bytes = [addresses, &vlan.to_bytes(), redundancy, rest].concat().into();
            self.agenda.add(at, Event::Queued(Frame { bytes, hop, ..*frame }));
        }
    }
}
