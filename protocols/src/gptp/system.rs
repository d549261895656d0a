//! A time-aware system: its ports, the election among them, and the clock they feed.
//!
//! A gateway's two planes are two ports of one system. It follows the better, and on the other it
//! either stands by or passes the time on, so that both planes always share one time.

use super::clock::{SlotClock, TimeBase};
use super::election::elect;
use super::message::{Announce, Message, TimeProperties};
use super::port::{Cadence, Port, RECEIPT_TIMEOUT};
use super::servo::Sample;
use super::sync::Synchronized;
use super::{ClockIdentity, ClockSettings, PortIdentity, PortRole, PortSettings};
use super::{RolePolicy, Settings, Status, SystemIdentity};
use crate::time::{ClockMap, Duration, LocalTime};

/// How many announce intervals a new grandmaster waits for a better one before it trusts itself.
/// A neighbour that has just started listens for a receipt timeout, and up to one interval more.
const QUALIFICATION: i64 = RECEIPT_TIMEOUT + 2;

/// A frame to send at once, untagged.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Transmit {
    /// The port's place in the list given to [`System::new`].
    pub port: usize,
    /// The frame.
    pub frame: Vec<u8>,
    /// Whether [`System::transmitted`] wants to hear when it left.
    pub timestamped: bool,
}

/// A time-aware system.
///
/// Tell it what has happened, call [`poll`](Self::poll), send what [`transmit`](Self::transmit)
/// gives, and sleep until something else happens or the time that `poll` returned.
#[derive(Debug)]
pub struct System {
    identity: SystemIdentity,
    settings: Settings,
    properties: TimeProperties,
    ports: Vec<Port>,
    clock: SlotClock,
    /// What this system announces, while it knows a grandmaster.
    grandmaster: Option<Announce>,
    /// Since when it has been the grandmaster of at least one neighbour.
    leading_since: Option<LocalTime>,
    syncs: Cadence,
}

impl System {
    /// A system named after its first port's address. Until it hears of a better time, it keeps
    /// and gives the one that `start` describes.
    pub fn new(
        settings: Settings,
        clock: ClockSettings,
        ports: &[PortSettings],
        start: (ClockMap, TimeProperties),
        now: LocalTime,
    ) -> Self {
        let name = ports.first().map(|port| ClockIdentity::from(port.address)).unwrap_or_default();
        let Settings { priority1, quality, priority2, .. } = settings;
        let port = |(number, port): (u16, &PortSettings)| {
            Port::new(PortIdentity { clock: name, number }, *port, settings, now)
        };
        Self {
            identity: SystemIdentity { priority1, quality, priority2, clock: name },
            settings,
            properties: start.1,
            ports: (1..).zip(ports).map(port).collect(),
            clock: SlotClock::new(clock, start.0),
            grandmaster: None,
            leading_since: None,
            syncs: Cadence::starting(now),
        }
    }

    /// Goes by these settings from the next message of each kind on. The clock runs on. Another
    /// domain has other neighbours, so the links are then measured anew.
    pub fn configure(&mut self, settings: Settings) {
        let Settings { priority1, quality, priority2, .. } = settings;
        self.identity = SystemIdentity { priority1, quality, priority2, ..self.identity };
        self.settings = settings;
        self.ports.iter_mut().for_each(|port| port.configure(settings));
    }

    /// A frame has come in on `port`, with the timestamp `arrived` if it was given one.
    pub fn receive(
        &mut self,
        port: usize,
        frame: &[u8],
        arrived: Option<LocalTime>,
        now: LocalTime,
    ) {
        let Some(time) = self.ports[port].receive(frame, arrived, now) else { return };
        self.elect(now);
        let port = &self.ports[port];
        let Some(heard) = port.heard().filter(|_| port.role == PortRole::Receiver) else { return };
        let base = TimeBase { grandmaster: heard.grandmaster.clock, indicator: time.time_base() };
        let sample = Sample {
            local: time.local,
            network: time.network(),
            interval: time.interval.span(),
            timestamping: port.settings.timestamping,
        };
        self.properties = heard.properties.carried_on();
        self.clock.follow(base, sample, now);
        self.ports.iter_mut().for_each(|port| port.synchronize(time));
    }

    /// A frame that was to be [`timestamped`](Transmit::timestamped) left `port` at `left`.
    pub fn transmitted(&mut self, port: usize, frame: &[u8], left: LocalTime) {
        if let Ok(message) = Message::parse(frame) {
            self.ports[port].transmitted(message, left);
        }
    }

    /// Says whether `port` has a carrier. Ports start with one.
    pub fn set_link(&mut self, port: usize, up: bool, now: LocalTime) {
        self.ports[port].set_link(up, now);
    }

    /// `port` is another interface from now on, and has yet to get a carrier. The system keeps
    /// its name.
    pub fn replace_port(&mut self, port: usize, settings: PortSettings, now: LocalTime) {
        self.ports[port].settings = settings;
        self.ports[port].set_link(false, now);
    }

    /// A new plan has another allowance.
    pub fn set_allowance(&mut self, allowance: Duration) {
        self.clock.set_allowance(allowance);
    }

    /// Does what is due, and returns when to be called again at the latest.
    pub fn poll(&mut self, now: LocalTime) -> LocalTime {
        self.ports.iter_mut().for_each(|port| port.poll(now));
        self.elect(now);
        let sync = self.leading_since.map(|since| self.lead(since, now));
        let timers = self.ports.iter().map(Port::deadline).chain(sync).chain(self.clock.poll(now));
        timers.min().unwrap_or(now + self.settings.pdelay_interval.span())
    }

    /// The next frame to send.
    pub fn transmit(&mut self) -> Option<Transmit> {
        self.ports.iter_mut().enumerate().find_map(|(index, port)| {
            let message = port.outbox.pop_front()?;
            let frame = message.to_frame(port.settings.address);
            Some(Transmit { port: index, frame, timestamped: message.body.is_event() })
        })
    }

    /// Network time, while slots may be placed by it.
    pub fn time(&self) -> Option<ClockMap> {
        self.clock.trusted()
    }

    /// What to tell an operator.
    pub fn status(&self, now: LocalTime) -> Status {
        Status {
            identity: Some(self.identity.clock),
            clock: self.clock.status(now),
            hops: self.grandmaster.as_ref().map(|announce| announce.steps_removed),
            ports: self.ports.iter().map(Port::status).collect(),
        }
    }

    /// Gives each port its role, and has those that give time announce whose it is.
    fn elect(&mut self, now: LocalTime) {
        let ballots: Vec<_> = self.ports.iter().map(Port::ballot).collect();
        let roles = elect(self.identity, &ballots);
        self.ports.iter_mut().zip(&roles).for_each(|(port, role)| port.role = *role);

        let receiver = self.ports.iter().find(|port| port.role == PortRole::Receiver);
        let leads = receiver.is_none()
            && roles.contains(&PortRole::Transmitter)
            && self.identity.is_grandmaster_capable();
        self.leading_since = leads.then(|| self.leading_since.unwrap_or(now));
        self.grandmaster = match receiver.and_then(Port::heard) {
            Some(heard) => {
                let path = [&heard.path[..], &[self.identity.clock]].concat();
                Some(Announce { steps_removed: heard.steps_removed + 1, path, ..*heard })
            }
            None => leads.then(|| Announce {
                grandmaster: self.identity,
                steps_removed: 0,
                properties: self.properties,
                path: vec![self.identity.clock],
            }),
        };
        self.ports.iter_mut().for_each(|port| port.announce(self.grandmaster.as_ref(), now));
    }

    /// Acts as grandmaster, carrying on from the slot clock so that taking over causes no step.
    /// Returns when the next Sync is due.
    fn lead(&mut self, since: LocalTime, now: LocalTime) -> LocalTime {
        let interval = self.settings.sync_interval;
        if self.syncs.tick(now, interval.span()).is_some() {
            let appointed =
                self.ports.iter().all(|port| port.settings.role == RolePolicy::Transmitter);
            if appointed || now - since >= self.settings.announce_interval.span() * QUALIFICATION {
                self.clock.lead(self.identity.clock, interval.span(), now);
            }
            let time = Synchronized::originated(self.clock.map(), now, interval);
            self.ports.iter_mut().for_each(|port| port.synchronize(time));
        }
        self.syncs.due
    }
}
