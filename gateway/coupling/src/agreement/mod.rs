//! Who coordinates, what is promised and committed, and who may use slots.
//!
//! Slots are used under a lease, which the beacons of others on the same term renew. A coordinator
//! proposes a term with an instant, and each gateway promises to be off its slots by then. If all
//! do, the term is committed at once. If only a majority does, the instant must lie beyond the
//! leases of the rest, which those who promised have stopped renewing. A commit spreads from any
//! gateway that knows of it, so it outlives its coordinator.

mod beacon;
mod quorum;

pub use beacon::Cause;
pub(crate) use beacon::{Beacon, Term, Wish};

use crate::fleet::{Fleet, GatewayId};
use crate::plan::PlanId;
use std::collections::BTreeMap;
use std::sync::Arc;
use tsngw_protocols::time::{Duration, NetworkTime};

/// How long a beacon counts.
pub const LEASE: Duration = Duration::from_millis(300);
/// A gateway that is not in step with a transition is off its slots this long before, so that its
/// frames have arrived.
pub(crate) const DRAIN: Duration = Duration::from_millis(25);

pub(crate) struct Agreement {
    fleet: Arc<Fleet>,
    me: GatewayId,
    /// What we say of ourselves.
    pub own: Beacon,
    /// Each other gateway's last beacon, with when it was sent.
    peers: BTreeMap<GatewayId, (NetworkTime, Beacon)>,
    /// When a committed term that we have not taken up ends the running one.
    fence: Option<NetworkTime>,
    /// How far beacons have renewed the lease.
    renewed: Option<NetworkTime>,
    /// How far ours may have renewed the leases of others.
    vouched_for_others: Option<NetworkTime>,
    highest_serial: u64,
    highest_generation: u64,
}

impl Agreement {
    pub fn new(fleet: Arc<Fleet>, me: GatewayId) -> Self {
        Self {
            fleet,
            me,
            own: Beacon::default(),
            peers: BTreeMap::new(),
            fence: None,
            renewed: None,
            vouched_for_others: None,
            highest_serial: 0,
            highest_generation: 0,
        }
    }

    /// Forgets every instant, since time has stepped or is lost. The term stays if it is `settled`.
    pub fn forget_time(&mut self, settled: bool) {
        self.peers.clear();
        (self.own.promise, self.own.proposing, self.renewed) = (None, false, None);
        self.vouched_for_others = None;
        self.fence = self.fence.map(|_| NetworkTime::EPOCH);
        let kept = self.own.running.take().filter(|_| settled);
        self.own.running = kept.map(|term| Term { at: NetworkTime::EPOCH, ..term });
    }

    /// Takes a beacon, unless a later one from its sender has come already.
    pub fn hear(&mut self, from: GatewayId, sent: NetworkTime, beacon: Beacon) -> bool {
        if self.peers.get(&from).is_some_and(|(last, _)| sent <= *last) {
            return false;
        }
        for term in beacon.running.iter().chain(&beacon.promise) {
            self.count_on_from(term.generation);
        }
        beacon.wish.iter().for_each(|wish| self.hear_wish(wish));
        if let Some((theirs, ours)) = beacon.running.as_ref().zip(self.own.running.as_ref())
            && theirs.supersedes(ours)
        {
            self.fence = self.fence.into_iter().chain([theirs.at - DRAIN]).min();
        }
        if self.own.promise.as_ref().is_some_and(|term| Some(term.plan) == beacon.aborted) {
            self.abort();
        }
        self.peers.insert(from, (sent, beacon));
        true
    }

    fn hear_wish(&mut self, theirs: &Wish) {
        self.highest_serial = self.highest_serial.max(theirs.serial);
        let ours = self.own.wish.as_ref();
        if ours.is_some_and(|ours| ours >= theirs) {
        } else if theirs.composition.has(self.me.consist) {
            self.own.wish = Some(theirs.clone());
        } else if ours.is_some_and(|ours| ours.composition.overlaps(&theirs.composition)) {
            // The train goes on without us.
            self.own.wish = None;
        }
    }

    /// Makes a wish that is greater than any heard so far.
    pub fn wish(&mut self, wish: Wish) {
        self.highest_serial += 1;
        self.own.wish = Some(Wish { serial: self.highest_serial, ..wish });
    }

    /// Drops beacons and a promise that no longer count. If a term that we promised was committed,
    /// we would have heard of it by now.
    pub fn expire(&mut self, now: NetworkTime) {
        self.peers.retain(|_, (sent, _)| now - *sent <= LEASE);
        self.own.promise.take_if(|term| now > term.at + LEASE);
    }

    /// The others' beacons.
    pub fn peers(&self) -> impl Iterator<Item = (GatewayId, &Beacon)> + Clone {
        self.peers.iter().map(|(id, (_, beacon))| (*id, beacon))
    }

    /// Those and our own.
    fn all(&self) -> impl Iterator<Item = (GatewayId, &Beacon)> + Clone {
        self.peers().chain([(self.me, &self.own)])
    }

    fn is_later(&self, term: &Term) -> bool {
        self.own.running.as_ref().is_none_or(|ours| term.rank() > ours.rank())
    }

    /// The latest term that is committed for us, if it is not the running one.
    pub fn committed(&self) -> Option<&Term> {
        let theirs = self.peers().filter_map(|(_, beacon)| beacon.running.as_ref());
        let for_us = theirs.filter(|term| term.composition.has(self.me.consist));
        for_us.filter(|term| self.is_later(term)).max_by_key(|term| term.rank())
    }

    /// A proposal that bears on us, and that we are free to promise.
    pub fn proposal(&self) -> Option<&Term> {
        let proposers = self
            .peers()
            .map(|(_, beacon)| beacon)
            .filter(|beacon| beacon.proposing && beacon.grandmaster == self.own.grandmaster);
        let bears_on_us = |term: &&Term| {
            let ousts = self.own.running.as_ref().is_some_and(|ours| term.supersedes(ours));
            ousts || (term.composition.has(self.me.consist) && self.is_later(term))
        };
        (proposers.filter_map(|beacon| beacon.promise.as_ref()))
            .filter(|term| self.own.promise.is_none() && Some(term.plan) != self.own.aborted)
            .find(bears_on_us)
    }

    /// Notes a generation that has been used.
    pub fn count_on_from(&mut self, generation: u64) {
        self.highest_generation = self.highest_generation.max(generation);
    }

    /// A generation above any heard of.
    pub const fn next_generation(&self) -> u64 {
        self.highest_generation + 1
    }

    /// Promises a term, which is our own if we are `proposing`.
    pub fn promise(&mut self, term: Term, proposing: bool) {
        self.count_on_from(term.generation);
        (self.own.promise, self.own.proposing) = (Some(term), proposing);
    }

    /// Gives up the promised term for good, and says so.
    pub fn abort(&mut self) {
        self.own.aborted = self.own.promise.take().map(|term| term.plan);
        self.own.proposing = false;
    }

    /// Notes that our beacon is sent at `now`.
    pub fn note_beacon(&mut self, now: NetworkTime) {
        let ends = self.own.ends.map(NetworkTime::from_nanos);
        let until = ends.map_or(now + LEASE, |ends| ends.min(now + LEASE));
        self.vouched_for_others =
            self.vouched_for_others.max(self.own.running.as_ref().map(|_| until));
    }

    /// Whether a committed term may be taken up at `now`. If its commit was kept from the train
    /// until the promises had lapsed, the train has gone back to the running term. The leases that
    /// we have vouched for since must then run out first.
    pub fn may_adopt(&self, term: &Term, now: NetworkTime) -> bool {
        now <= term.at + LEASE || self.vouched_for_others.is_none_or(|until| until + DRAIN <= now)
    }

    /// Takes up a committed term. The lease carries over if we come `in_step` from the last, for
    /// as long as the promises keep others off that.
    pub fn adopt(&mut self, term: Term, in_step: bool) {
        self.own.promise.take_if(|promised| promised.rank() <= term.rank());
        self.own.proposing &= self.own.promise.is_some();
        self.renewed = self.renewed.filter(|_| in_step).map(|until| until.min(term.at + LEASE));
        (self.own.running, self.fence) = (Some(term), None);
    }

    /// Whether a later term has taken over some of the running one's consists.
    pub const fn is_ousted(&self) -> bool {
        self.fence.is_some()
    }

    /// Until when we may use the running term's slots.
    pub fn lease(&mut self) -> Option<NetworkTime> {
        let promised = self.own.promise.as_ref().map(|term| term.at - DRAIN);
        let ends = self.fence.into_iter().chain(promised).min();
        self.own.ends = ends.map(NetworkTime::as_nanos);
        self.renewed = self.renewed.max(self.vouched());
        self.renewed.map(|renewed| ends.map_or(renewed, |ends| ends.min(renewed)))
    }

    /// The terms that members of `wish` run, latest first, less those that a later one supersedes.
    pub fn terms_within(&self, wish: &Wish) -> Vec<&Term> {
        let members = self.all().filter(|(id, _)| wish.composition.has(id.consist));
        let mut terms: Vec<_> = members.filter_map(|(_, beacon)| beacon.running.as_ref()).collect();
        terms.sort_unstable_by_key(|term| std::cmp::Reverse(term.rank()));
        let mut standing: Vec<&Term> = Vec::new();
        for term in terms {
            if !standing.iter().any(|later| later.composition.overlaps(&term.composition)) {
                standing.push(term);
            }
        }
        standing
    }

    /// Whom to ask for a plan. `turn` goes round those that must have it, or else all.
    pub fn holder(&self, plan: PlanId, turn: usize) -> Option<GatewayId> {
        let names = |term: &Option<Term>| term.as_ref().is_some_and(|term| term.plan == plan);
        let has = |beacon: &Beacon| names(&beacon.running) || names(&beacon.promise);
        let any_has = self.peers().any(|(_, beacon)| has(beacon));
        let holders = self.peers().filter(|(_, beacon)| has(beacon) || !any_has);
        holders.clone().nth(turn.checked_rem(holders.count())?).map(|(id, _)| id)
    }
}
