//! Security events. The frame path only counts them and notes the last culprit, so a flood of them
//! costs it next to nothing and fills no queue.

use super::{Drops, Reason, reasons};
use crossbeam::atomic::AtomicCell;
use tsngw_protocols::ethernet::MacAddr;
use tsngw_protocols::trdp::ComId;

reasons! {
    /// What a frame did that it should not have.
    Threat {
        /// It has a VLAN tag of its own, with a higher priority than its class.
        PriorityTag = "priority_tag",
        /// It came from a legacy device with an R-TAG.
        ForgedTag = "forged_tag",
        /// It is PTP from a legacy device.
        ForgedTime = "forged_time",
        /// It came from a device, and is addressed to the gateways' agreement.
        ForgedAgreement = "forged_agreement",
        /// It is the train topology database, from a sender or port that is not configured.
        ForeignTtdb = "foreign_ttdb",
        /// It is process data whose talker is on another port.
        WrongPort = "wrong_port",
        /// It is a stream's telegram, and too long or too short for its slot.
        WrongSize = "wrong_size",
        /// It is process data or supervisory traffic, from a device that sends far too much.
        Babbling = "babbling",
        /// It came round a loop.
        Loop = "loop",
        /// Its source keeps changing ports.
        AddressConflict = "address_conflict",
        /// It is one broadcast too many.
        BroadcastStorm = "broadcast_storm",
        /// Its source is new, and the MAC table is full.
        MacFlood = "mac_flood",
        /// Its flow is new, and the table of flows is full.
        FlowFlood = "flow_flood",
        /// It is a fragment without its first, and too many of those wait.
        FragmentFlood = "fragment_flood",
        /// It asks for a group, and its port has asked for too many.
        GroupFlood = "group_flood",
    }
}

/// Who caused a security event.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Culprit {
    /// The source that the frame claimed.
    pub source: MacAddr,
    /// Its ComId, if it is TRDP and that had to do with it.
    pub com_id: Option<ComId>,
}

/// One port's security events.
#[derive(Debug, Default)]
pub struct SecurityStats {
    /// How many there were of each kind.
    pub events: Drops<Threat>,
    /// For each kind the last culprit, as two words that are each written without a lock.
    culprits: [(AtomicCell<u64>, AtomicCell<u64>); Threat::NAMES.len()],
}

impl SecurityStats {
    #[inline]
    pub(crate) fn record(&self, threat: Threat, Culprit { source, com_id }: Culprit) {
        let (words, [a, b, c, d, e, f]) = (&self.culprits[threat.position()], source.0);
        words.0.store(u64::from_le_bytes([a, b, c, d, e, f, 0, 0]));
        words.1.store(com_id.map_or(u64::MAX, |com_id| com_id.0.into()));
        self.events[threat].increment();
    }

    /// Each kind's name, count and last culprit. While events go on, a culprit's source and ComId
    /// may be those of two frames.
    pub fn with_culprits(&self) -> impl Iterator<Item = (&'static str, u64, Culprit)> {
        self.events.iter().zip(&self.culprits).map(|((kind, count), (source, com_id))| {
            let [source @ .., _, _] = source.load().to_le_bytes();
            let com_id = com_id.load().try_into().ok().map(ComId);
            (kind, count, Culprit { source: MacAddr(source), com_id })
        })
    }
}
