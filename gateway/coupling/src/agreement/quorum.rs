//! How many gateways it takes to renew a lease, to coordinate, and to commit.
//!
//! A lease takes half of the train or the whole of one's own consist. A commit takes more than
//! half of the train, and one of every consist. So the two always have a gateway in common.

use super::{Agreement, Beacon, DRAIN, LEASE, Term, Wish};
use crate::fleet::{Composition, ConsistId, GatewayId};
use tsngw_protocols::time::NetworkTime;

impl Agreement {
    fn size(&self, composition: &Composition) -> usize {
        composition.consists().map(|consist| self.fleet.gateways(consist).count()).sum()
    }

    /// How many others must vouch for a lease on `term`. A gateway that hears nobody may be deaf.
    fn half(&self, term: &Term) -> usize {
        (self.size(&term.composition).div_ceil(2)).saturating_sub(1).max(1)
    }

    /// How far the beacons that have come renew our lease.
    pub(super) fn vouched(&self) -> Option<NetworkTime> {
        let term = self.own.running.as_ref()?;
        let is_ours = |theirs: &Option<Term>| theirs.as_ref().is_some_and(|t| t.plan == term.plan);
        let vouch = |(id, (sent, beacon)): (&GatewayId, &(NetworkTime, Beacon))| {
            let ends = beacon.ends.map(|ends| NetworkTime::from_nanos(ends.max(0)));
            let until = match (is_ours(&beacon.running), is_ours(&beacon.promise)) {
                (true, _) => ends.map_or(*sent + LEASE, |ends| ends.min(*sent + LEASE)),
                (_, true) => term.at.min(*sent) + LEASE,
                _ => return None,
            };
            Some((until, id.consist))
        };
        let mut vouches: Vec<_> = self.peers.iter().filter_map(vouch).collect();
        vouches.sort_unstable_by(|a, b| b.cmp(a));
        let by_train = vouches.get(self.half(term) - 1);
        let neighbours = self.fleet.gateways(self.me.consist).count() - 1;
        let mut own_consist = vouches.iter().filter(|(_, consist)| *consist == self.me.consist);
        let by_consist = neighbours.checked_sub(1).and_then(|last| own_consist.nth(last));
        by_train.max(by_consist).map(|(until, _)| *until)
    }

    /// How many of a train's gateways are heard, ourselves included, and how many it has.
    pub fn attendance(&self, composition: &Composition) -> (usize, usize) {
        let heard = self.all().filter(|(id, _)| composition.has(id.consist));
        (heard.count(), self.size(composition))
    }

    /// The least gateway of the wished train that hears a majority of it.
    pub fn coordinator(&mut self) -> Option<GatewayId> {
        let attendance = self.own.wish.as_ref().map(|wish| self.attendance(&wish.composition));
        self.own.can_coordinate = attendance.is_some_and(|(heard, all)| heard * 2 > all);
        let Wish { composition, .. } = self.own.wish.as_ref()?;
        let able =
            self.all().filter(|(id, said)| said.can_coordinate && composition.has(id.consist));
        able.map(|(id, _)| id).min()
    }

    /// A consist of which no gateway is heard.
    pub fn silent_consist(&self, composition: &Composition) -> Option<ConsistId> {
        composition.consists().find(|consist| self.all().all(|(id, _)| id.consist != *consist))
    }

    /// Whether the promises for our proposal are enough to commit it at `now`. A consist that is
    /// not heard at all has been waited for, and is taken to have no power.
    pub fn may_commit(&self, now: NetworkTime) -> bool {
        let Some(term) = &self.own.promise else { return false };
        let has_promised = |beacon: &Beacon| beacon.promise.as_ref() == Some(term);
        let is_member = |id: GatewayId| term.composition.has(id.consist);
        let prepared = self.all().filter(|(id, beacon)| is_member(*id) && has_promised(beacon));
        // The terms on which gateways that have not promised may go on using slots.
        let holdouts = (self.all().filter(|(_, beacon)| !has_promised(beacon)))
            .filter(|(_, beacon)| {
                beacon.ends.is_none_or(|ends| ends > (term.at - DRAIN).as_nanos())
                    || beacon.promise.is_some()
            })
            .filter_map(|(_, beacon)| beacon.running.as_ref())
            .filter(|running| running.composition.overlaps(&term.composition));
        let (count, size) = (prepared.clone().count(), self.size(&term.composition));
        if count == size && holdouts.clone().next().is_none() {
            return true;
        }
        let answers = |consist| {
            prepared.clone().any(|(id, _)| id.consist == consist)
                || self.all().all(|(id, _)| id.consist != consist)
        };
        let can_renew = |running: &Term| {
            holdouts.clone().filter(|other| other.plan == running.plan).count() > self.half(running)
        };
        now + LEASE + DRAIN <= term.at
            && count * 2 > size
            && term.composition.consists().all(answers)
            && !holdouts.clone().any(can_renew)
    }
}
