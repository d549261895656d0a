//! A test bench: two gateways on 100 Mbit/s links, and a record of all that they send.

use std::net::Ipv4Addr;
use std::ops::{Deref, DerefMut};
use tsngw_config::Source;
use tsngw_config::gateway::Config;
use tsngw_engine::stats::{PortStats, StreamStats, Threat};
use tsngw_plan::gateway::{GatewayPlan, PortId};
use tsngw_protocols::device::Route;
use tsngw_protocols::ethernet::VlanTag;
use tsngw_protocols::frer::RTag;
use tsngw_protocols::rate::BitRate;
use tsngw_protocols::time::{Duration, LocalTime};
use tsngw_protocols::trdp::{ComId, Header, MessageType};
use tsngw_sim::{End, GatewayId, Mark, Network, Sender, Tally};

pub const NEAR: GatewayId = GatewayId(0);
pub const FAR: GatewayId = GatewayId(1);
pub const TALKER: End = End { gateway: NEAR, port: PortId(0) };
pub const PLANE_A: End = End { gateway: NEAR, port: PortId(1) };
pub const PLANE_B: End = End { gateway: NEAR, port: PortId(2) };
/// The near gateway's second legacy port.
pub const NEIGHBOUR: End = End { gateway: NEAR, port: PortId(3) };
pub const LISTENER: End = End { gateway: FAR, port: PortId(0) };
pub const FAR_A: End = End { gateway: FAR, port: PortId(1) };
pub const FAR_B: End = End { gateway: FAR, port: PortId(2) };
pub const FAR_NEIGHBOUR: End = End { gateway: FAR, port: PortId(3) };

pub const ROUTE: Route = Route::between(Ipv4Addr::new(10, 0, 1, 1), Ipv4Addr::new(10, 0, 2, 1));
pub const SPEED: BitRate = BitRate::FAST_ETHERNET;

const PORTS: &str = r#"port = [
    { interface = "devices", role = "legacy" },
    { interface = "a", role = "backbone", vlan = 10 },
    { interface = "b", role = "backbone", vlan = 20 },
    { interface = "more", role = "legacy" },
]
"#;

pub fn us(n: i64) -> Duration {
    Duration::from_micros(n)
}

pub fn ms(n: i64) -> Duration {
    Duration::from_millis(n)
}

pub fn at(since_start: Duration) -> LocalTime {
    LocalTime::EPOCH + since_start
}

/// The plan for the bench's ports and these further tables.
pub fn plan(tables: &str) -> GatewayPlan {
    let config = Config::parse(Source::new("bench", format!("{PORTS}{tables}")));
    config.and_then(|config| config.plan(|_| SPEED)).unwrap_or_else(|told| panic!("{told}"))
}

/// A stream along [`ROUTE`], with any further keys.
pub fn stream(com_id: u32, cycle: &str, size: u16, keys: &str) -> String {
    let Route { source, destination, .. } = ROUTE;
    format!(
        "[[stream]]\nname = 's{com_id}'\ncom_id = {com_id}\nsource = '{source}'\n\
         destination = '{destination}'\ncycle = '{cycle}'\nsize = {size}\n{keys}\n"
    )
}

/// That stream along another route.
pub fn along(route: Route, stream: String) -> String {
    let quoted = |address: Ipv4Addr| format!("'{address}'");
    (stream.replace(&quoted(ROUTE.source), &quoted(route.source)))
        .replace(&quoted(ROUTE.destination), &quoted(route.destination))
}

pub fn telegram(
    message_type: MessageType,
    com_id: u32,
    sequence: u32,
    dataset_len: u32,
) -> Vec<u8> {
    ROUTE.telegram(&Header { sequence, message_type, com_id: ComId(com_id), dataset_len })
}

pub fn push(com_id: u32, sequence: u32) -> Vec<u8> {
    telegram(MessageType::Push, com_id, sequence, 64)
}

/// A frame that left a gateway.
#[derive(Clone, Debug)]
pub struct Sent {
    pub from: End,
    pub at: LocalTime,
    pub frame: Vec<u8>,
}

impl Sent {
    pub fn priority(&self) -> u8 {
        VlanTag::parse(&self.frame[12..]).unwrap().0.priority.get()
    }

    pub fn number(&self) -> Option<u16> {
        RTag::parse(&self.frame[16..]).map(|(tag, _)| tag.0.0)
    }
}

pub struct Bench {
    network: Network,
    pub log: Vec<Sent>,
}

impl Bench {
    /// Both gateways with these tables.
    pub fn new(tables: &str) -> Self {
        Self {
            network: Network::pair([plan(tables), plan(tables)], us(1), LocalTime::EPOCH),
            log: Vec::new(),
        }
    }

    /// The same with two streams, whose talkers are senders 0 and 1: a fast one to the listener,
    /// and one to a group.
    pub fn talking(tables: &str) -> Self {
        let group = Route { destination: Ipv4Addr::new(239, 255, 1, 1), ..ROUTE };
        let tables =
            stream(1001, "1ms", 64, "") + &along(group, stream(1002, "10ms", 256, "")) + tables;
        let mut bench = Self::new(&tables);
        for (id, stream) in (0..2).zip(&plan(&tables).spec().streams) {
            bench.add_sender(TALKER, Sender::talker(id, stream));
        }
        bench
    }

    /// Ends a run of [`Self::talking`], checks that the listener got each telegram once, in order
    /// and in time, and tells the worst latency.
    #[track_caller]
    pub fn assert_streams_whole(&mut self, case: &str) -> Duration {
        self.settle();
        let mut worst = Duration::ZERO;
        for sender in self.senders().take(2) {
            let tally = self.tally(sender.id());
            let found = (tally.delivered, tally.duplicates, tally.reordered);
            assert_eq!(found, (sender.sent(), 0, 0), "sender {}: {case}", sender.id());
            worst = worst.max(tally.latency.max().unwrap());
        }
        assert!(worst <= ms(10), "{worst}: {case}");
        worst
    }

    /// How many security events of a kind a port has counted.
    pub fn events(&mut self, end: End, threat: Threat) -> u64 {
        self.port_stats(end, |port| port.security.events[threat].get())
    }

    pub fn run(&mut self, span: Duration) {
        let log = &mut self.log;
        self.network.run_for(span, |seen| {
            log.push(Sent { from: seen.from, at: seen.at, frame: seen.frame.to_vec() })
        });
    }

    /// Silences the senders and lets all that is on its way arrive.
    pub fn settle(&mut self) {
        self.stop_senders();
        self.run(ms(1_000));
    }

    pub fn sent(&self, from: End) -> impl Iterator<Item = &Sent> {
        self.log.iter().filter(move |sent| sent.from == from)
    }

    pub fn frames(&self, from: End) -> Vec<Vec<u8>> {
        self.sent(from).map(|sent| sent.frame.clone()).collect()
    }

    pub fn priorities(&self) -> Vec<u8> {
        self.sent(PLANE_A).map(Sent::priority).collect()
    }

    /// What the listener got from one sender.
    pub fn tally(&self, sender: u16) -> Tally {
        let mut tally = Tally::default();
        for sent in self.sent(LISTENER) {
            if let Some(mark) = Mark::of(&sent.frame).filter(|mark| mark.sender == sender) {
                tally.record(mark, sent.at);
            }
        }
        tally
    }

    /// For each sender, how many frames were lost and how many came twice.
    pub fn lost_and_repeated(&self) -> Vec<(u32, u32)> {
        let tallies = self.senders().map(|sender| (sender.sent(), self.tally(sender.id())));
        tallies.map(|(sent, tally)| (sent - tally.delivered, tally.duplicates)).collect()
    }

    pub fn port_stats<T>(&mut self, end: End, read: impl FnOnce(&PortStats) -> T) -> T {
        read(&self.control(end.gateway).stats().ports[end.port.index()])
    }

    /// Reads the counters of a gateway's first stream.
    pub fn stream_stats<T>(
        &mut self,
        gateway: GatewayId,
        read: impl FnOnce(&StreamStats) -> T,
    ) -> T {
        read(self.control(gateway).running().streams().next().unwrap().1)
    }
}

impl Deref for Bench {
    type Target = Network;
    fn deref(&self) -> &Network {
        &self.network
    }
}

impl DerefMut for Bench {
    fn deref_mut(&mut self) -> &mut Network {
        &mut self.network
    }
}
