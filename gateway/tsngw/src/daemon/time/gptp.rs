//! The gateway's own gPTP, on its backbone ports.

use super::{GLANCE, Reading, Source};
use crate::report::Clock;
use anyhow::{Context, anyhow, ensure};
use std::io;
use tsngw_config::gateway::{self as config, SimulatedError};
use tsngw_linux::ptp::{self, NicClock, PtpPort};
use tsngw_linux::{clock, interface};
use tsngw_plan::gateway::GatewaySpec;
use tsngw_protocols::gptp::message::TimeProperties;
use tsngw_protocols::gptp::nic::Steering;
use tsngw_protocols::gptp::{PortSettings, System, Timestamping};
use tsngw_protocols::time::{ClockMap, Duration, LocalTime, NetworkTime};

/// After this many frames from one port, the thread rests, so that a flood cannot take a core.
const BATCH: usize = 16;
const REST: Duration = Duration::from_millis(1);
const STEERING_PERIOD: Duration = Duration::from_millis(250);

pub struct Gptp {
    system: System,
    interfaces: Vec<String>,
    ports: Vec<PtpPort>,
    skew: Skew,
    /// The ports whose NIC's clock is kept on network time.
    steered: Vec<(usize, Steering)>,
    steering_failure: Option<String>,
    wake: LocalTime,
    links_due: LocalTime,
    steering_due: LocalTime,
}

impl Gptp {
    pub fn open(settings: &config::Gptp, spec: &GatewaySpec) -> anyhow::Result<Self> {
        let interfaces: Vec<_> =
            spec.planes().map(|(port, _)| spec.ports[port.index()].interface.clone()).collect();
        let (present, mut ports, mut described) = (interface::all(), Vec::new(), Vec::new());
        for (name, &role) in interfaces.iter().zip(&settings.roles) {
            let found = present.iter().find(|found| found.name == *name);
            let (index, address) = (found.and_then(|found| Some((found.index, found.mac?))))
                .with_context(|| format!("{name} has no MAC address to send gPTP from"))?;
            let port = open_port(name, index, settings)?;
            described.push(PortSettings { address, role, timestamping: port.timestamping() });
            ports.push(port);
        }
        let steered = if settings.steer_nic_clock { steering(&ports)? } else { Vec::new() };

        let now = clock::now();
        let skew = Skew::new(settings.simulate, now);
        let network = clock::system().to_network(now) + settings.simulate.offset;
        let properties = match clock::utc_offset() {
            // `CLOCK_TAI` is then UTC, and to call it TAI would put followers 37 s out.
            0 => TimeProperties::ARBITRARY,
            seconds => TimeProperties::tai(seconds),
        };
        let start = (ClockMap { local: now, network, rate_offset: 0.0 }, properties);
        Ok(Self {
            system: System::new(settings.settings, settings.clock, &described, start, now),
            interfaces,
            ports,
            skew,
            steered,
            steering_failure: None,
            wake: now,
            links_due: now,
            steering_due: now,
        })
    }

    /// Gives the system what has passed each port. Tells whether more may be waiting.
    fn fetch(&mut self) -> bool {
        let mut flooded = false;
        for (index, port) in self.ports.iter_mut().enumerate() {
            while let Some(sent) = port.next_sent() {
                if let Some(left) = sent.at {
                    self.system.transmitted(index, &sent.frame, self.skew.apply(left));
                }
            }
            let batch = std::iter::from_fn(|| port.next_received()).take(BATCH).map(|received| {
                let arrived = received.at.map(|at| self.skew.apply(at));
                self.system.receive(index, &received.frame, arrived, self.skew.apply(clock::now()));
            });
            flooded |= batch.count() == BATCH;
        }
        flooded
    }

    fn steer(&mut self, time: &ClockMap) -> io::Result<()> {
        for (port, steering) in &mut self.steered {
            if let Some(nic) = self.ports[*port].nic_clock() {
                nic.adjust(steering.steer(nic.read()?, time))?;
            }
        }
        Ok(())
    }
}

impl Source for Gptp {
    fn set_priorities(&mut self, priorities: [u8; 2]) {
        self.system.set_priorities(priorities);
    }

    fn advance(&mut self, allowance: Duration) {
        ptp::wait(&self.ports, self.wake.min(self.links_due) - clock::now());
        // What has arrived comes first, so that a stall of ours does not look like silence.
        let flooded = self.fetch();
        let now = clock::now();
        if now >= self.links_due {
            self.links_due = now + GLANCE;
            for (index, name) in self.interfaces.iter().enumerate() {
                self.system.set_link(index, interface::has_link(name), self.skew.apply(now));
            }
        }
        self.system.set_allowance(allowance);
        self.wake = self.skew.undo(self.system.poll(self.skew.apply(now)));
        while let Some(transmit) = self.system.transmit() {
            // A frame that cannot be sent is one more that was lost on the way.
            let _ = self.ports[transmit.port].send(&transmit.frame, transmit.timestamped);
        }
        if let Some(time) = self.system.time().filter(|_| now >= self.steering_due) {
            self.steering_due = now + STEERING_PERIOD;
            let failure = self.steer(&self.skew.undo_map(time)).err();
            self.steering_failure = failure.map(|e| format!("cannot steer a NIC's clock: {e}"));
        }
        if flooded {
            std::thread::sleep(REST.to_std());
        }
    }

    fn read(&self, allowance: Duration) -> Reading {
        let mut status = self.system.status(self.skew.apply(clock::now()));
        status.clock.estimate = self.skew.undo_map(status.clock.estimate);
        let interfaces = self.interfaces.iter().map(String::as_str);
        let report = Clock::of("gptp", &status, interfaces, allowance);
        Reading::of(&status, Clock { problem: self.steering_failure.clone(), ..report })
    }
}

/// Opens a port with the best timestamps that it has and that `settings` allow.
fn open_port(name: &str, index: u32, settings: &config::Gptp) -> anyhow::Result<PtpPort> {
    let in_hardware = || match NicClock::open(name, settings.steer_nic_clock)? {
        Some(nic) => PtpPort::open(name, index, Some(nic)).map(Some),
        None => Ok(None),
    };
    let fix = "run with CAP_NET_ADMIN and access to /dev/ptp*, or write timestamps = \"software\"";
    let port = match settings.timestamping {
        Some(Timestamping::Software) => None,
        _ => in_hardware()
            .map_err(|e| anyhow!("cannot have {name} take timestamps: {e}\n  fix: {fix}"))?,
    };
    if let Some(port) = port {
        return Ok(port);
    }
    ensure!(
        settings.timestamping != Some(Timestamping::Hardware),
        "{name} cannot take hardware timestamps\n  \
         fix: remove `timestamps` under [clock], or use a NIC that `ethtool -T` shows to have them"
    );
    PtpPort::open(name, index, None).with_context(|| format!("cannot open {name} for gPTP"))
}

/// One [`Steering`] for each clock. The ports of one card may share theirs.
fn steering(ports: &[PtpPort]) -> anyhow::Result<Vec<(usize, Steering)>> {
    let mut clocks: Vec<_> =
        ports.iter().enumerate().filter_map(|(at, port)| Some((at, port.nic_clock()?))).collect();
    clocks.dedup_by_key(|(_, nic)| nic.index());
    ensure!(
        !clocks.is_empty(),
        "no backbone port has a clock to steer\n  fix: remove `steer_nic_clock` under [clock]"
    );
    let start = |(at, nic): (usize, &NicClock)| Ok((at, Steering::new(nic.rate_offset()?)));
    clocks.into_iter().map(start).collect::<io::Result<_>>().context("cannot read a NIC's rate")
}

/// The simulated drift: gPTP's view of local time, as a line over the real one.
struct Skew(ClockMap);

impl Skew {
    fn new(error: SimulatedError, now: LocalTime) -> Self {
        let network = NetworkTime::from_nanos(now.as_nanos());
        Self(ClockMap { local: now, network, rate_offset: error.drift })
    }

    fn apply(&self, real: LocalTime) -> LocalTime {
        LocalTime::from_nanos(self.0.to_network(real).as_nanos())
    }

    fn undo(&self, skewed: LocalTime) -> LocalTime {
        self.0.to_local(NetworkTime::from_nanos(skewed.as_nanos()))
    }

    /// A line over skewed time, as a line over the real one.
    fn undo_map(&self, map: ClockMap) -> ClockMap {
        let (drift, rate) = (self.0.rate_offset, map.rate_offset);
        ClockMap { local: self.undo(map.local), rate_offset: rate + drift + rate * drift, ..map }
    }
}
