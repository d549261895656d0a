//! Rules that put traffic other than TRDP into a class.

use super::Class;
use ipnet::IpNet;
use std::ops::RangeInclusive;
use tsngw_protocols::packet::{Packet, Protocol};

/// Puts the IP packets that meet all of its conditions into a class.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Rule {
    /// Where the packets go.
    pub class: Class,
    /// The sender is in this network.
    pub source: Option<IpNet>,
    /// The receiver is in this network.
    pub destination: Option<IpNet>,
    /// The packet is of this protocol.
    pub protocol: Option<Protocol>,
    /// The sender's TCP or UDP port is in this range.
    pub source_port: Option<RangeInclusive<u16>>,
    /// The receiver's TCP or UDP port is in this range.
    pub destination_port: Option<RangeInclusive<u16>>,
    /// The packet has this code point.
    pub dscp: Option<u8>,
}

impl Rule {
    /// Whether `packet` meets every condition.
    pub fn matches(&self, packet: &Packet<'_>) -> bool {
        let ports = packet.ports();
        let within = |range: &Option<RangeInclusive<u16>>, port: Option<u16>| {
            range.as_ref().is_none_or(|range| port.is_some_and(|port| range.contains(&port)))
        };
        self.source.is_none_or(|net| net.contains(&packet.source))
            && self.destination.is_none_or(|net| net.contains(&packet.destination))
            && self.protocol.is_none_or(|protocol| protocol == packet.protocol)
            && self.dscp.is_none_or(|dscp| dscp == packet.dscp)
            && within(&self.source_port, ports.map(|ports| ports.source))
            && within(&self.destination_port, ports.map(|ports| ports.destination))
    }
}
