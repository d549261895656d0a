//! What the gateway overhears, what is addressed to it, and what it sends itself.

use super::Engine;
use crate::egress::Queued;
use crate::host::HostFrame;
use tsngw_plan::gateway::{AGREEMENT_GROUP, Class};
use tsngw_protocols::device::mac_of;
use tsngw_protocols::ethernet::{ADDRESSES_LEN, Header, MacAddr, ether_type};
use tsngw_protocols::time::LocalTime;
use tsngw_protocols::ttdb;

const AGREEMENT: MacAddr = mac_of(AGREEMENT_GROUP);
const TTDB: [MacAddr; 2] = [mac_of(ttdb::GROUPS[0]), mac_of(ttdb::GROUPS[1])];

impl Engine {
    /// Copies a frame to the control plane if it is of interest there, and tells whether it is
    /// for the gateway alone.
    #[inline]
    pub(super) fn tap(
        &self,
        destination: MacAddr,
        parts: [&[u8]; 2],
        class: Class,
        backbone: bool,
    ) -> bool {
        let own = self.plan.spec().host;
        let (wanted, ours) = match class {
            Class::Scheduled | Class::ProcessData => return false,
            _ if Some(destination) == own => (true, true),
            Class::Supervisory => (true, false),
            _ if !destination.is_group() => return false,
            _ if destination == AGREEMENT => (backbone && own.is_some(), true),
            _ if destination == MacAddr::BROADCAST => (own.is_some() && is_arp(parts), false),
            // A fragment that has overtaken the first of its datagram has no class yet.
            _ => (class == Class::BestEffort && TTDB.contains(&destination), false),
        };
        if wanted {
            self.copy_to_host(parts, class, backbone, destination == AGREEMENT);
        }
        ours
    }

    /// Half the queue is kept for agreement, which a flood of pings must not crowd out.
    #[cold]
    fn copy_to_host(&self, parts: [&[u8]; 2], class: Class, backbone: bool, urgent: bool) {
        let queue = &self.control.0.to_host;
        let share = if urgent { 4 } else { 2 + usize::from(class == Class::Supervisory) };
        let has_room = queue.len() < queue.capacity() * share / 4;
        let frame = has_room.then(|| HostFrame::new(parts, class, backbone)).flatten();
        let queued = frame.is_some_and(|frame| queue.push(frame).is_ok());
        self.control.stats().host_overruns.add((!queued).into());
    }

    /// Queues one frame of the control plane's, and tells whether there was one.
    #[cold]
    pub(super) fn take_from_host(&mut self, now: LocalTime) -> bool {
        let frame = self.control.0.from_host.pop();
        self.host_has_frames = frame.is_some();
        let Some(frame) = frame else { return false };
        let Some(header) = Header::parse(frame.bytes()) else { return true };
        let ports = self.mac_table.lookup(&self.plan, header.destination, now);
        let priority = frame.class.priority();
        let queued = Queued {
            arrived: now,
            priority,
            sequence: None,
            provisional: false,
            is_telegram: false,
        };
        for port in ports.legacy_ports().filter(|_| !frame.backbone) {
            self.ports[port.index()].enqueue(frame.class, [frame.bytes(), &[]], queued);
        }
        if ports.has_backbone() {
            self.enqueue_on_backbone(frame.class, frame.bytes(), None, now);
        }
        true
    }
}

fn is_arp(parts: [&[u8]; 2]) -> bool {
    let after_addresses = parts.into_iter().flatten().skip(ADDRESSES_LEN);
    after_addresses.take(2).eq(&ether_type::ARP.to_be_bytes())
}
