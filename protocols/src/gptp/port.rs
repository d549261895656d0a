//! One port: its timers, the messages it answers, and what it has heard from its neighbour.

use super::election::{Ballot, PriorityVector};
use super::link::Link;
use super::message::{Announce, Body, Correction, Header, Message, Response};
use super::message::{TimeProperties, Timestamp};
use super::sync::Synchronized;
use super::{ClockQuality, Incapable, LogInterval, PortCounters, PortIdentity, PortRole};
use super::{PortSettings, PortStatus, RolePolicy, Settings, SystemIdentity};
use crate::time::{Duration, LocalTime};
use std::collections::VecDeque;

/// syncReceiptTimeout and announceReceiptTimeout, in the sender's intervals.
pub(super) const RECEIPT_TIMEOUT: i64 = 3;
/// Until a Sync tells its interval, the longest that trains use is assumed.
const FIRST_SYNC_INTERVAL: LogInterval = LogInterval(0);
const MAX_STEPS_REMOVED: u16 = 255;

/// Paces and numbers one kind of message.
#[derive(Debug)]
pub(super) struct Cadence {
    pub due: LocalTime,
    sequence: u16,
}

impl Cadence {
    pub fn starting(now: LocalTime) -> Self {
        Self { due: now, sequence: 0 }
    }

    /// The next message's number, if it is due. After a stall there is no burst to catch up.
    pub fn tick(&mut self, now: LocalTime, interval: Duration) -> Option<u16> {
        (self.due <= now).then(|| {
            self.due = (self.due + interval).max(now + interval / 2);
            self.sequence = self.sequence.wrapping_add(1);
            self.sequence
        })
    }
}

/// The grandmaster that the neighbour offers.
#[derive(Debug)]
struct Offer {
    announce: Announce,
    sender: PortIdentity,
    /// None if no Announce came, and the sender of Syncs stands in for the grandmaster.
    expires: Option<LocalTime>,
}

/// Whether Syncs back the offer up.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Syncs {
    Unheard,
    DueBy(LocalTime),
    /// The offer counts for nothing until they come again, however often it is repeated.
    Stopped,
}

#[derive(Debug)]
pub(super) struct Port {
    pub settings: PortSettings,
    pub role: PortRole,
    pub outbox: VecDeque<Message>,
    identity: PortIdentity,
    protocol: Settings,
    up: bool,
    link: Link,
    counters: PortCounters,
    requests: Cadence,
    announces: Cadence,
    /// What the neighbour was last told.
    announced: Option<Announce>,
    offer: Option<Offer>,
    syncs: Syncs,
    /// A Sync that waits for its Follow_Up, and when it arrived.
    sync_in: Option<(Header, LocalTime)>,
    /// A Sync of ours that waits for its timestamp, and the time that it will carry.
    sync_out: Option<Synchronized>,
    sync_sequence: u16,
}

impl Port {
    pub fn new(
        identity: PortIdentity,
        settings: PortSettings,
        protocol: Settings,
        now: LocalTime,
    ) -> Self {
        Self {
            settings,
            role: PortRole::Disabled,
            outbox: VecDeque::new(),
            identity,
            protocol,
            up: true,
            link: Link::new(identity.clock, protocol.max_link_delay),
            counters: PortCounters::default(),
            requests: Cadence::starting(now),
            announces: Cadence::starting(now),
            announced: None,
            offer: None,
            syncs: Syncs::Unheard,
            sync_in: None,
            sync_out: None,
            sync_sequence: 0,
        }
    }

    pub fn configure(&mut self, protocol: Settings) {
        self.link.max_delay = protocol.max_link_delay;
        if std::mem::replace(&mut self.protocol, protocol).domain != protocol.domain && self.up {
            self.link.forget(Incapable::Measuring);
        }
    }

    pub fn set_link(&mut self, up: bool, now: LocalTime) {
        if std::mem::replace(&mut self.up, up) != up {
            self.link.forget(if up { Incapable::Measuring } else { Incapable::LinkDown });
            self.requests.due = now;
        }
    }

    /// Takes a frame in. If it completes a Sync, returns what that says.
    pub fn receive(
        &mut self,
        frame: &[u8],
        arrived: Option<LocalTime>,
        now: LocalTime,
    ) -> Option<Synchronized> {
        let ours = |message: &Message| message.header.domain == self.protocol.domain;
        let Some(Message { header, body }) = Message::parse(frame).ok().filter(ours) else {
            self.counters.ignored_frames += 1;
            return None;
        };
        let from_neighbour =
            self.link.capable().is_ok() && self.link.neighbour() == Some(header.source);
        match (body, arrived) {
            (Body::PdelayResp(response), _) if response.requester == self.identity => {
                self.link.response(&header, &response, arrived, &mut self.counters);
            }
            (Body::PdelayRespFollowUp(response), _) if response.requester == self.identity => {
                self.link.response_follow_up(&header, &response);
            }
            (Body::PdelayReq | Body::Sync, None) => self.counters.missing_timestamps += 1,
            (Body::PdelayReq, Some(at)) => {
                self.respond(Body::PdelayResp, header.sequence, header.source, at);
            }
            (Body::Announce(announce), _) if from_neighbour => self.hear(&header, announce, now),
            (Body::Sync, Some(at)) if from_neighbour => {
                // Of two copies, the first has the true timestamp.
                self.sync_in.take_if(|(earlier, _)| earlier.sequence != header.sequence);
                self.sync_in.get_or_insert((header, at));
            }
            (Body::FollowUp(follow_up), _) if from_neighbour => {
                let sync = self.sync_in.take_if(|(sync, _)| sync.sequence == header.sequence)?;
                self.syncs = Syncs::DueBy(now + sync.0.interval.span() * RECEIPT_TIMEOUT);
                if self.settings.role == RolePolicy::Receiver {
                    self.offer.get_or_insert_with(|| Offer::unannounced(header.source));
                }
                return Some(Synchronized::received(
                    sync,
                    (header, follow_up),
                    self.link.measured()?,
                ));
            }
            _ => {}
        }
        None
    }

    fn hear(&mut self, header: &Header, announce: Announce, now: LocalTime) {
        let own = self.identity.clock;
        let qualified = announce.grandmaster.is_grandmaster_capable()
            && announce.steps_removed < MAX_STEPS_REMOVED
            && announce.grandmaster.clock != own
            && !announce.path.contains(&own);
        let expires = Some(now + header.interval.span() * RECEIPT_TIMEOUT);
        self.offer = qualified.then_some(Offer { announce, sender: header.source, expires });
        if qualified && self.syncs == Syncs::Unheard {
            self.syncs = Syncs::DueBy(now + FIRST_SYNC_INTERVAL.span() * RECEIPT_TIMEOUT);
        }
    }

    /// Learns when one of our event messages left, and follows it up.
    pub fn transmitted(&mut self, Message { header, body }: Message, left: LocalTime) {
        match body {
            Body::PdelayReq => self.link.request_left(&header, left),
            Body::PdelayResp(Response { requester, .. }) => {
                self.respond(Body::PdelayRespFollowUp, header.sequence, requester, left);
            }
            Body::Sync if header.sequence == self.sync_sequence => {
                if let Some(time) = self.sync_out.take() {
                    let (correction, follow_up) = time.follow_up(left);
                    let (header, body) =
                        (Header { correction, ..header }, Body::FollowUp(follow_up));
                    self.outbox.push_back(Message { header, body });
                }
            }
            _ => {}
        }
    }

    fn respond(
        &mut self,
        half: fn(Response) -> Body,
        sequence: u16,
        to: PortIdentity,
        at: LocalTime,
    ) {
        let response = Response { timestamp: Timestamp::from_nanos(at.as_nanos()), requester: to };
        self.send(half(response), sequence, LogInterval::NONE);
    }

    fn send(&mut self, body: Body, sequence: u16, interval: LogInterval) {
        let Settings { minor_version, domain, .. } = self.protocol;
        let (source, correction) = (self.identity, Correction::default());
        let header = Header { minor_version, domain, correction, source, sequence, interval };
        self.outbox.push_back(Message { header, body });
    }

    /// Measures the link when that is due, and forgets what has timed out.
    pub fn poll(&mut self, now: LocalTime) {
        let interval = self.protocol.pdelay_interval;
        if let Some(sequence) = self.requests.tick(now, interval.span()).filter(|_| self.up) {
            self.link.begin(sequence, &mut self.counters);
            self.send(Body::PdelayReq, sequence, interval);
        }
        if self.link.capable().is_err() {
            (self.offer, self.syncs, self.sync_in) = (None, Syncs::Unheard, None);
        }
        self.offer.take_if(|offer| offer.expires.is_some_and(|at| at <= now));
        if matches!(self.syncs, Syncs::DueBy(at) if at <= now) {
            self.syncs = Syncs::Stopped;
            self.counters.sync_timeouts += u64::from(self.role == PortRole::Receiver);
        }
    }

    /// Tells the neighbour of `grandmaster`: at once if that is news, and then periodically.
    pub fn announce(&mut self, grandmaster: Option<&Announce>, now: LocalTime) {
        let announce = grandmaster.filter(|_| self.role == PortRole::Transmitter);
        if self.announced.as_ref() != announce {
            (self.announced, self.announces.due) = (announce.cloned(), now);
        }
        let interval = self.protocol.announce_interval;
        if let Some(announce) = announce
            && let Some(sequence) = self.announces.tick(now, interval.span())
        {
            self.send(Body::Announce(announce.clone()), sequence, interval);
        }
    }

    /// Sends a Sync that will carry `time`, if this port gives time.
    pub fn synchronize(&mut self, time: Synchronized) {
        if self.role == PortRole::Transmitter {
            self.counters.missing_timestamps += u64::from(self.sync_out.replace(time).is_some());
            self.sync_sequence = self.sync_sequence.wrapping_add(1);
            self.send(Body::Sync, self.sync_sequence, time.interval);
        }
    }

    /// When a timer next runs out.
    pub fn deadline(&self) -> LocalTime {
        let announce = self.announced.as_ref().map(|_| self.announces.due);
        let offer = self.offer.as_ref().and_then(|offer| offer.expires);
        let sync = if let Syncs::DueBy(at) = self.syncs { Some(at) } else { None };
        [announce, offer, sync].into_iter().flatten().fold(self.requests.due, LocalTime::min)
    }

    /// What the neighbour last announced.
    pub fn heard(&self) -> Option<&Announce> {
        self.offer.as_ref().map(|offer| &offer.announce)
    }

    pub fn ballot(&self) -> Ballot {
        let offer = self.offer.as_ref().filter(|_| self.syncs != Syncs::Stopped);
        Ballot {
            port: self.identity,
            policy: self.settings.role,
            capable: self.link.capable().is_ok(),
            offer: offer.map(|offer| PriorityVector::of(&offer.announce, offer.sender)),
        }
    }

    pub fn status(&self) -> PortStatus {
        PortStatus {
            role: self.role,
            incapable: self.link.capable().err(),
            timestamping: Some(self.settings.timestamping),
            neighbour: self.link.neighbour(),
            link_delay: self.link.measured().map(|link| link.rounded_delay()),
            neighbour_rate_offset: self.link.measured().map(|link| link.rate_ratio - 1.0),
            counters: self.counters,
        }
    }
}

impl Offer {
    /// For a neighbour with a fixed role that sends no Announce. It ranks below any that does.
    fn unannounced(sender: PortIdentity) -> Self {
        let (clock, quality) = (sender.clock, ClockQuality::default());
        let announce = Announce {
            grandmaster: SystemIdentity { priority1: 254, quality, priority2: 255, clock },
            steps_removed: 0,
            properties: TimeProperties::ARBITRARY,
            path: vec![clock],
        };
        Self { announce, sender, expires: None }
    }
}
