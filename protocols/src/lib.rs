//! Wire formats and protocol state machines. Nothing here does I/O or reads a clock.
//!
//! From the bottom up:
//!
//! - [`time`] and [`rate`]: the units everything else is measured in.
//! - [`ethernet`]: addresses, 802.1Q tags and what a frame costs on the wire.
//! - [`frer`]: the 802.1CB redundancy tag, sequence generation and sequence recovery.
//! - [`gptp`]: network time by 802.1AS, and the servo that follows it.
//! - [`packet`]: the IP and transport fields that traffic is classified by.
//! - [`igmp`]: which hosts want which multicast groups.
//! - [`offload`]: the checksums and segmentation that a sending host left to its NIC.
//! - [`trdp`]: the process data and message data headers of IEC 61375-2-3.
//! - [`ttdb`]: the train's composition, from its topology database.
//! - [`device`]: frames as a legacy device sends them, for simulation and demonstration.
#![forbid(unsafe_code)]

pub mod device;
pub mod ethernet;
pub mod frer;
pub mod gptp;
pub mod igmp;
pub mod lldp;
pub mod offload;
pub mod packet;
pub mod rate;
pub mod time;
pub mod trdp;
pub mod ttdb;

/// Settings for property tests: one fixed seed, so that every run tries the same cases.
#[cfg(test)]
fn seeded(cases: u32) -> proptest::test_runner::Config {
    proptest::test_runner::Config {
        cases,
        rng_seed: proptest::test_runner::RngSeed::Fixed(61375),
        failure_persistence: None,
        ..Default::default()
    }
}
