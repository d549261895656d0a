//! A NETCONF session behind SSH, and YANG data from files and switches.

use crate::files::{example_gateway, planned, shown};
use crate::seeds;
use std::sync::{Arc, LazyLock, Mutex};
use tokio::runtime::{Builder, Runtime};
use tsngw_config::gateway::Config;
use tsngw_config::{Diagnostic, Source};
use tsngw_netconf::model::{PortState, Running};
use tsngw_netconf::server::{Gateway, RunningLock, Server};
use tsngw_netconf::{Element, qcc, switch};
use tsngw_plan::gateway::GatewayPlan;
use tsngw_protocols::ethernet::MacAddr;
use tsngw_protocols::time::NetworkTime;

const NETCONF: &str = "urn:ietf:params:xml:ns:netconf:base:1.0";
const END: &str = "]]>]]>";
const NOW: NetworkTime = NetworkTime::from_nanos(1_800_000_000_000_000_000);
const MACS: [MacAddr; 4] = [MacAddr([2; 6]), MacAddr([4; 6]), MacAddr([6; 6]), MacAddr([8; 6])];

static EXAMPLE: LazyLock<(Config, GatewayPlan)> = LazyLock::new(example_gateway);

/// A gateway that has no ports, and swaps at once.
struct Portless(Mutex<(Config, GatewayPlan)>);

impl Gateway for Portless {
    fn running(&self) -> Running {
        let (config, plan) = self.0.lock().expect("no panic").clone();
        let ports = MACS.map(|mac| PortState { mac, up: true, octets: [0; 2] }).into();
        Running { config: config.into(), plan, pending: false, ports, now: NOW, started: 0 }
    }

    fn verify(&self, source: Source) -> Result<(Config, GatewayPlan), Diagnostic> {
        planned(source)
    }

    fn apply(&self, source: Source, _: Option<NetworkTime>) -> Result<(), String> {
        *self.0.lock().expect("no panic") = planned(source).expect("a file that was verified");
        Ok(())
    }
}

/// What the server says to a client that sends `input`.
fn converse(input: &[u8]) -> String {
    static RUNTIME: LazyLock<Runtime> =
        LazyLock::new(|| Builder::new_current_thread().enable_time().build().expect("a runtime"));
    let server = Server::new(Arc::new(Portless(EXAMPLE.clone().into())), RunningLock::default());
    let mut said = Vec::new();
    RUNTIME.block_on(server.session(tokio::io::join(input, &mut said), "fuzzer".into()));
    String::from_utf8(said).expect("replies in UTF-8")
}

/// Framing, XML, operations, edits and filters. Every reply must be well-formed.
pub fn session(input: &[u8]) -> bool {
    let said = converse(input);
    for framed in said.split("<?xml version=\"1.0\" encoding=\"UTF-8\"?>").skip(2) {
        let end = framed.rfind("</rpc-reply>").expect("a reply") + "</rpc-reply>".len();
        let reply = Element::parse(&Source::new("a reply", &framed[..end]));
        reply.unwrap_or_else(|refusal| panic!("{refusal}"));
    }
    said.contains("<ok/>") && !said.contains("<rpc-error>")
}

/// A client's side of a session with these operations.
fn client(operations: &[&str], chunked: bool) -> Vec<u8> {
    let base = format!("urn:ietf:params:netconf:base:1.{}", u8::from(chunked));
    let capabilities = format!("<capabilities><capability>{base}</capability></capabilities>");
    let mut text = format!("<hello xmlns='{NETCONF}'>{capabilities}</hello>{END}");
    for operation in operations {
        let rpc = format!("\n<rpc xmlns='{NETCONF}' message-id='1'>\n{operation}\n</rpc>");
        text += &if chunked { format!("\n#{}\n{rpc}\n##\n", rpc.len()) } else { rpc + END };
    }
    text.into()
}

/// The sessions in the seeds, whose operations have blank lines between them, and an edit of each
/// tree that the server has.
pub fn session_seeds() -> Vec<Vec<u8>> {
    let mut seeds = Vec::new();
    for file in seeds::files(&["fuzz/seeds/netconf-*"]) {
        let text = String::from_utf8_lossy(&file);
        seeds.push(client(&text.split("\n\n").collect::<Vec<_>>(), false));
    }
    seeds.push(client(&["<get/>", "<close-session/>"], true));
    let running =
        converse(&client(&["<get-config><source><running/></source></get-config>"], false));
    let mut tree = String::new();
    for line in running
        .lines()
        .filter(|line| line.starts_with("    "))
        .skip_while(|l| !l.contains("<interfaces"))
    {
        tree += &format!("{line}\n");
        if line.starts_with("    </") {
            let tree = std::mem::take(&mut tree);
            let edit = format!("<target><running/></target><config>\n{tree}</config>");
            seeds.push(client(&[&format!("<edit-config>{edit}</edit-config>")], false));
        }
    }
    seeds
}

/// An 802.1Qcc configurator's answer, or a switch's configuration as `push` reads it.
pub fn documents(input: &[u8]) -> bool {
    let Some(source) = shown(Source::decode("data.xml".into(), input)) else { return false };
    let Some(mut tree) = shown(Element::parse(&source)) else { return false };
    switch::cycles(&tree).for_each(drop);
    switch::start_at(&mut tree, NOW);
    let written = Element::parse(&Source::new("what is sent on", tree.to_string()));
    written.unwrap_or_else(|refusal| panic!("{refusal}"));
    shown(qcc::accept(&EXAMPLE.0, &EXAMPLE.1, &MACS, &source).and_then(planned)).is_some()
}

pub fn document_seeds() -> Vec<Vec<u8>> {
    let mut answer = String::from("<cnc-config><domain><cuc>\n");
    let asked = qcc::describe(&EXAMPLE.0, &EXAMPLE.1, &MACS, "train").expect("distinct streams");
    let ids = asked.to_string();
    let ids = ids.lines().filter(|line| line.contains("<stream-id>"));
    for (at, (id, (_, slot))) in ids.zip(EXAMPLE.1.streams()).enumerate() {
        let list = |(mac, vlan): (MacAddr, u8)| {
            (include_str!("../seeds/qcc-interface.xml").replace("MAC", &mac.to_string()))
                .replace("VLAN", &vlan.to_string())
                .replace("OFFSET", &(at * 300_000).to_string())
        };
        let lists = [(MACS[2], 11), (MACS[3], 21)].map(list).concat();
        let group = if slot.is_some() { "talker" } else { "listener" };
        answer += &format!(
            "<stream>\n{id}\n <{group}>\n  <traffic-specification><interval><numerator>1</numerator>\
             <denominator>250</denominator></interval></traffic-specification>\n  \
             <interface-configuration>\n{lists}  </interface-configuration>\n </{group}>\n \
             <status-info><failure-code>0</failure-code></status-info>\n</stream>\n"
        );
    }
    answer += "</cuc></domain></cnc-config>";
    [vec![answer.into()], seeds::files(&["../shared/data/yang/examples/*.xml"])].concat()
}
