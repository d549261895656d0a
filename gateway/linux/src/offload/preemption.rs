//! The MAC Merge sublayer of 802.3br, which frame preemption needs. Linux has it since 6.3.

use crate::interface::Interface;
use crate::netlink::{Attributes, Generic};
use std::io;

const GET: u8 = 42;
const SET: u8 = 43;
const HEADER: u16 = 1;
const HEADER_INDEX: u16 = 1;
/// Receiving preempted frames, sending them, and first verifying that the neighbour can.
const SWITCHES: [u16; 3] = [2, 3, 7];

/// Whether an interface can preempt frames.
pub fn supports_preemption(interface: &Interface) -> bool {
    Generic::open("ethtool").and_then(|ethtool| ethtool.ask(GET, &about(interface.index))).is_ok()
}

fn about(interface: u32) -> Attributes {
    Attributes::default()
        .with_nested(HEADER, &Attributes::default().with(HEADER_INDEX, &interface.to_ne_bytes()))
}

/// MAC Merge, switched on. Dropping this puts it back as it was.
pub(super) struct MacMerge {
    ethtool: Generic,
    before: Attributes,
}

impl MacMerge {
    pub fn enable(interface: &Interface) -> io::Result<Self> {
        let explain =
            |error: io::Error| io::Error::new(error.kind(), format!("preemption: {error}"));
        let ethtool = Generic::open("ethtool")?;
        let state = ethtool.ask(GET, &about(interface.index)).map_err(explain)?;
        let setting = |value: &dyn Fn(u16) -> [u8; 1]| {
            SWITCHES.into_iter().fold(about(interface.index), |request, switch| {
                request.with(switch, &value(switch))
            })
        };
        ethtool.ask(SET, &setting(&|_| [1])).map_err(explain)?;
        Ok(Self { before: setting(&|switch| state.get(switch).unwrap_or([0])), ethtool })
    }
}

impl Drop for MacMerge {
    fn drop(&mut self) {
        let _ = self.ethtool.ask(SET, &self.before);
    }
}
