//! Frames from the wire: through the engine, and to all that listens beside it.

use crate::script::{Step, step, steps};
use crate::{files, seeds};
use smoltcp::wire::{IpProtocol, Ipv4Packet, checksum};
use std::net::Ipv4Addr;
use std::sync::LazyLock;
use tsngw_coupling::Host;
use tsngw_engine::{Engine, Progress};
use tsngw_plan::gateway::{GatewayPlan, MAX_FRAME_LEN, PortId};
use tsngw_protocols::device::Route;
use tsngw_protocols::ethernet::{self, ADDRESSES_LEN, MacAddr, ether_type};
use tsngw_protocols::lldp::Announcement;
use tsngw_protocols::offload;
use tsngw_protocols::packet::Packet;
use tsngw_protocols::time::{ClockMap, Duration, LocalTime};
use tsngw_protocols::trdp::{Header, MessageType};
use tsngw_protocols::ttdb::{self, Consist, Directory, Listener, Status, TopoCount, Uuid};

/// The bits of a step's `how` that give its port. The seed's ports 2 and 3 are its planes.
const PORT: u8 = 3;
/// The bit that leaves a frame's lengths and checksums as they are.
const UNMENDED: u8 = 0x80;
const OWN_ADDRESS: Ipv4Addr = Ipv4Addr::new(10, 0, 0, 1);
pub const START: LocalTime = LocalTime::from_nanos(1_800_000_000_000_000_000);

/// The step's frame. Few mutations would get past the IP, UDP and TRDP checksums unless they were
/// made right.
fn frame(step: &Step) -> Vec<u8> {
    fn mend(frame: &mut [u8]) -> Option<()> {
        let (_, start) = ethernet::payload(frame).filter(|(kind, _)| *kind == ether_type::IPV4)?;
        let mut packet = Ipv4Packet::new_checked(&mut frame[start..]).ok()?;
        packet.fill_checksum();
        if packet.next_header() == IpProtocol::Igmp {
            let message = packet.payload_mut();
            message.get_mut(2..4)?.fill(0);
            let sum = !checksum::data(message);
            message[2..4].copy_from_slice(&sum.to_be_bytes());
        } else if packet.next_header() == IpProtocol::Udp && packet.frag_offset() == 0 {
            let (udp, telegram) = packet.payload_mut().split_at_mut_checked(8)?;
            udp[6..].fill(0);
            let kind = match telegram.get(4..7)? {
                [2, ..] => MessageType::TsnShort,
                [.., b'M'] => MessageType::Notification,
                _ => MessageType::Push,
            };
            let (covered, sum) = telegram.get_mut(..kind.header_len())?.split_last_chunk_mut()?;
            *sum = crc32fast::hash(covered).to_le_bytes();
        }
        Some(())
    }
    let mut frame = step.bytes.to_vec();
    if step.how & UNMENDED == 0 {
        mend(&mut frame);
    }
    frame
}

/// Runs `plan` on a script's frames, and tells whether any came out.
pub fn forward(plan: GatewayPlan, script: &[u8]) -> bool {
    let ports = plan.spec().ports.len();
    let mut engine = Engine::new(plan, 1, Some(ClockMap::IDENTITY), START);
    let (mut now, mut sent) = (START, false);
    let mut run_for = |engine: &mut Engine, span: Duration| {
        let end = now + span;
        while now < end {
            let progress = engine.transmit(now, |frame| {
                let [addresses, _our_tags, rest] = frame.parts();
                assert!(addresses.len() + rest.len() <= MAX_FRAME_LEN, "a frame is too long");
                // The first port gets IGMP queries in any case.
                sent |= frame.port != PortId(0);
                Ok(())
            });
            if let Progress::IdleUntil(wake) = progress {
                assert!(wake > now, "the frame path would spin");
                now = wake.min(end);
            }
        }
        now
    };
    for step in steps(script) {
        let now = run_for(&mut engine, step.after);
        engine.receive(PortId((step.how & PORT) % ports as u8), &frame(&step), now);
    }
    run_for(&mut engine, Duration::from_secs(1));
    sent
}

/// Ethernet, VLAN and R-TAG, IPv4 and IPv6, fragments, UDP and TCP, IGMP, and TRDP.
pub fn engine(input: &[u8]) -> bool {
    static PLAN: LazyLock<GatewayPlan> = LazyLock::new(|| files::example_gateway().1);
    forward(PLAN.clone(), input)
}

/// Segmentation and checksum offload, the TTDB with its reassembly, LLDP, and the gateway's host.
pub fn listeners(input: &[u8]) -> bool {
    let (mut listener, mut now) = (Listener::new(None), START);
    let mut host = Host::new(OWN_ADDRESS, 16, now);
    for step in steps(input) {
        let mut frame = frame(&step);
        now += step.after;
        listener.receive(&frame, step.how & PORT < 2, now);
        listener.poll(now);
        let consists = listener.directory().map_or(0, |directory| directory.consists.len());
        assert!(listener.own().is_none_or(|own| (1..=consists).contains(&own)));
        host.receive(&frame, now);
        host.frames(now).for_each(drop);

        if let Some(heard) = Announcement::parse(&frame) {
            let again = Announcement::parse(&heard.to_frame(MacAddr([2; 6])));
            assert!(again.is_none_or(|again| again.time_to_live == heard.time_to_live));
        }
        // The sender chooses these numbers.
        let (len, offset) = (usize::from(step.how), (step.after.as_nanos() / 1_000 % 19) as usize);
        let each = |segment: &[u8]| assert!(Packet::parse(segment).is_some());
        let _ = offload::segment(&frame, len * 4, &mut [0; 2_048], each);
        offload::finish_if_unfinished(&mut frame);
        let _ = offload::finish_checksum(&mut frame, len, offset);
    }
    listener.directory().is_some()
}

/// A telegram of each stream of `plan`, from a device and from both planes.
pub fn telegrams(plan: &GatewayPlan) -> Vec<u8> {
    let mut script = Vec::new();
    for ((stream, _), sequence) in plan.streams().zip(0..8) {
        let (com_id, dataset_len) = (stream.key.com_id, stream.size.into());
        let header = Header { sequence, message_type: MessageType::Push, com_id, dataset_len };
        let frame = Route::between(stream.key.source, stream.key.destination).telegram(&header);
        script.extend(step(0, 10, &frame));
        for (port, vlan) in plan.spec().planes() {
            script.extend(step(port.0, 1, &replicated(&frame, vlan.get(), sequence as u8)));
        }
    }
    script
}

fn replicated(frame: &[u8], vlan: u16, number: u8) -> Vec<u8> {
    let (addresses, rest) = frame.split_at(ADDRESSES_LEN);
    [addresses, &[0x81, 0], &vlan.to_be_bytes(), &[0xF1, 0xC1, 0, 0, 0, number], rest].concat()
}

/// An IPv4 packet of another protocol than UDP.
fn ip(destination: Ipv4Addr, protocol: IpProtocol, payload: &[u8]) -> Vec<u8> {
    let mut frame = Route::between(Ipv4Addr::new(10, 0, 5, 1), destination).udp(0, &payload[8..]);
    let mut packet = Ipv4Packet::new_unchecked(&mut frame[ethernet::HEADER_LEN..]);
    packet.set_next_header(protocol);
    packet.payload_mut().copy_from_slice(payload);
    frame
}

pub fn seeds() -> Vec<Vec<u8>> {
    let ecsp = Route::between(Ipv4Addr::new(10, 0, 1, 10), ttdb::GROUPS[0]);
    let train = |count: u8| {
        let consists = (1..=count).map(|n| Consist { uuid: Uuid([n; 16]), inverse: n == 2 });
        let topo_count = TopoCount(count.into());
        let status = Status { backbone: 0, valid: Some(topo_count), own: 1 };
        vec![Directory { topo_count, consists: consists.collect() }.frame(ecsp), status.frame(ecsp)]
    };
    let (chassis, port) = ("02:00:00:00:00:01".into(), "swp1".into());
    let lldp = Announcement { chassis, port, system_name: "a".into(), ..Default::default() };
    let arp =
        b"\x08\x06\0\x01\x08\0\x06\x04\0\x01\x02\0\0\0\0\x09\x0a\0\0\x09\0\0\0\0\0\0\x0a\0\0\x01";
    let ipv6 = b"\x86\xdd\x60\0\0\0\0\x10\x11\x40";
    let group = Ipv4Addr::new(239, 255, 1, 1);
    let report = [0x22, 0, 0, 0, 0, 0, 0, 1, 4, 0, 0, 1, 239, 255, 1, 1, 10, 0, 1, 2];
    let own = [
        [train(2), train(1), train(3)].concat(),
        vec![lldp.to_frame(MacAddr([2; 6])), [&[0xFF; 6][..], &[2; 6], arp].concat()],
        vec![[&[2; 6][..], &[4; 6], ipv6, &[0xFD; 32], &[0, 9, 0, 9, 0, 16], &[0; 10]].concat()],
        vec![ip(OWN_ADDRESS, IpProtocol::Icmp, &[8, 0, 0xF7, 0xFF, 0, 0, 0, 0])],
        vec![
            ip(Ipv4Addr::new(224, 0, 0, 1), IpProtocol::Igmp, &[0x11, 100, 0, 0, 0, 0, 0, 0]),
            ip(group, IpProtocol::Igmp, &[0x16, 0, 0, 0, 239, 255, 1, 1]),
            ip(Ipv4Addr::new(224, 0, 0, 22), IpProtocol::Igmp, &report),
            Route::between(Ipv4Addr::new(10, 0, 5, 1), group).udp(5004, &[0; 20]),
            ip(Ipv4Addr::new(224, 0, 0, 2), IpProtocol::Igmp, &[0x17, 0, 0, 0, 239, 255, 1, 1]),
        ],
    ];
    let mut seeds = Vec::new();
    for frames in own.into_iter().chain(seeds::captures("", 6)) {
        let copies = |(frame, number): (&Vec<u8>, u8)| {
            [
                step(2, 20, &replicated(frame, 10, number)),
                step(3, 5, &replicated(frame, 20, number)),
            ]
        };
        seeds.push(frames.iter().flat_map(|frame| step(0, 20, frame)).collect());
        seeds.push(frames.iter().take(3).zip(0..).flat_map(copies).flatten().collect());
    }
    seeds.push(telegrams(&files::example_gateway().1));
    seeds
}
