//! The best-master election: from what each port has heard, to a grandmaster and a role for each.

use super::message::Announce;
use super::{PortIdentity, PortRole, RolePolicy, SystemIdentity};

/// A way to a grandmaster. The fields are in the order of comparison, and the least wins.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct PriorityVector {
    grandmaster: SystemIdentity,
    steps_removed: u16,
    sender: PortIdentity,
}

impl PriorityVector {
    pub fn of(announce: &Announce, sender: PortIdentity) -> Self {
        Self { grandmaster: announce.grandmaster, steps_removed: announce.steps_removed, sender }
    }
}

/// What one port brings to the election.
#[derive(Clone, Copy, Debug)]
pub(super) struct Ballot {
    pub port: PortIdentity,
    pub policy: RolePolicy,
    pub capable: bool,
    /// What its neighbour offers.
    pub offer: Option<PriorityVector>,
}

/// The role of each port. If none is the receiver, `own` is the grandmaster, if it may be.
pub(super) fn elect(own: SystemIdentity, ballots: &[Ballot]) -> Vec<PortRole> {
    let eligible = |ballot: &Ballot, offer: &PriorityVector| match ballot.policy {
        RolePolicy::Receiver => true,
        RolePolicy::Elected => offer.grandmaster < own,
        RolePolicy::Transmitter => false,
    };
    // A port that was told to take time comes before any that was not.
    let best = (ballots.iter().filter(|ballot| ballot.capable))
        .filter_map(|ballot| {
            let offer = ballot.offer.filter(|offer| eligible(ballot, offer))?;
            Some((ballot.policy != RolePolicy::Receiver, offer, ballot.port))
        })
        .min();
    let (grandmaster, steps_removed) =
        best.map_or((own, 0), |(_, offer, _)| (offer.grandmaster, offer.steps_removed + 1));

    let role = |ballot: &Ballot| {
        let ours = PriorityVector { grandmaster, steps_removed, sender: ballot.port };
        match ballot.policy {
            _ if !ballot.capable => PortRole::Disabled,
            _ if best.is_some_and(|(.., port)| port == ballot.port) => PortRole::Receiver,
            RolePolicy::Receiver => PortRole::Passive,
            RolePolicy::Elected if ballot.offer.is_some_and(|offer| offer < ours) => {
                PortRole::Passive
            }
            RolePolicy::Elected | RolePolicy::Transmitter => PortRole::Transmitter,
        }
    };
    ballots.iter().map(role).collect()
}

#[cfg(test)]
mod tests {
    use super::PortRole::{Passive, Receiver, Transmitter};
    use super::*;
    use crate::gptp::{ClockIdentity, ClockQuality};

    fn system(priority1: u8) -> SystemIdentity {
        let clock = ClockIdentity([priority1; 8]);
        SystemIdentity { priority1, quality: ClockQuality::default(), priority2: 248, clock }
    }

    /// The roles at a system of priority 200, whose ports hear of (priority, steps removed).
    fn roles(ports: [(RolePolicy, u8, u16); 2]) -> Vec<PortRole> {
        let own = system(200);
        let ballots = (1..).zip(ports).map(|(number, (policy, priority, steps_removed))| {
            let (grandmaster, sender) = (system(priority), PortIdentity::default());
            let offer = Some(PriorityVector { grandmaster, steps_removed, sender });
            Ballot { port: PortIdentity { clock: own.clock, number }, policy, capable: true, offer }
        });
        elect(own, &ballots.collect::<Vec<_>>())
    }

    #[test]
    fn the_better_clock_wins_and_then_the_shorter_way() {
        let any = RolePolicy::Elected;
        assert_eq!(roles([(any, 110, 0), (any, 100, 9)]), [Transmitter, Receiver]);
        assert_eq!(roles([(any, 100, 2), (any, 100, 1)]), [Passive, Receiver]);
        assert_eq!(roles([(any, 100, 1), (any, 100, 1)]), [Receiver, Passive]);
        assert_eq!(roles([(any, 100, 1), (any, 100, 3)]), [Receiver, Transmitter]);
        assert_eq!(roles([(any, 210, 0), (any, 220, 0)]), [Transmitter, Transmitter]);
    }

    #[test]
    fn fixed_roles_overrule_the_clocks() {
        let (gives, takes) = (RolePolicy::Transmitter, RolePolicy::Receiver);
        assert_eq!(roles([(gives, 1, 0), (takes, 250, 0)]), [Transmitter, Receiver]);
        assert_eq!(roles([(takes, 250, 0), (takes, 240, 0)]), [Passive, Receiver]);
        assert_eq!(roles([(RolePolicy::Elected, 1, 0), (takes, 250, 0)]), [Passive, Receiver]);
    }
}
