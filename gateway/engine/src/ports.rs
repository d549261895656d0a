//! Sets of ports.

use std::ops::{BitAnd, BitOr, Sub};
use tsngw_plan::gateway::{GatewaySpec, MAX_PORTS, PortId};

/// A set of ports. To the bridge, both backbone ports are one.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct PortSet(u32);

impl PortSet {
    pub const NONE: Self = Self(0);
    pub const BACKBONE: Self = Self(1 << MAX_PORTS);

    /// One legacy port.
    pub const fn legacy(port: PortId) -> Self {
        Self(1 << port.0)
    }

    pub fn of(spec: &GatewaySpec, ports: impl IntoIterator<Item = PortId>) -> Self {
        let one = |port: PortId| match spec.ports[port.index()].role.vlan() {
            Some(_) => Self::BACKBONE,
            None => Self::legacy(port),
        };
        ports.into_iter().map(one).fold(Self::NONE, BitOr::bitor)
    }

    pub fn is_empty(self) -> bool {
        self.0 == 0
    }

    pub fn overlaps(self, other: Self) -> bool {
        !(self & other).is_empty()
    }

    pub fn has_backbone(self) -> bool {
        self.overlaps(Self::BACKBONE)
    }

    pub fn legacy_ports(self) -> impl Iterator<Item = PortId> {
        let mut left = (self - Self::BACKBONE).0;
        std::iter::from_fn(move || {
            let port = (left != 0).then(|| PortId(left.trailing_zeros() as u8));
            left &= left.wrapping_sub(1);
            port
        })
    }

    /// The legacy ports of the set that `keep` holds true of.
    pub fn filter(self, mut keep: impl FnMut(PortId) -> bool) -> Self {
        let kept = self.legacy_ports().filter(|port| keep(*port));
        kept.map(Self::legacy).fold(Self::NONE, BitOr::bitor)
    }
}

impl BitOr for PortSet {
    type Output = Self;
    fn bitor(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}

impl BitAnd for PortSet {
    type Output = Self;
    fn bitand(self, other: Self) -> Self {
        Self(self.0 & other.0)
    }
}

impl Sub for PortSet {
    type Output = Self;
    fn sub(self, other: Self) -> Self {
        Self(self.0 & !other.0)
    }
}
