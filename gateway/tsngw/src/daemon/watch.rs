//! Keeps the frame path told of links, and logs what it has to tell.

use super::frame_path::Command;
use super::gateway::Gateway;
use super::ports::mtu_problem;
use std::sync::Arc;
use tokio::time::{Duration, MissedTickBehavior, interval};
use tracing::{info, warn};
use tsngw_engine::Event;
use tsngw_linux::interface;

const PERIOD: Duration = Duration::from_millis(50);
/// When a plane fails, every flow has a latent error. The log gets this many in a period.
const LATENT_ERRORS_LOGGED: usize = 4;

pub async fn watch(gateway: Arc<Gateway>) {
    let mut links = vec![true; gateway.control.stats().ports.len()];
    let mut mtus = vec![0; links.len()];
    let mut tidied_for = 0;
    let mut ticks = interval(PERIOD);
    ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
    loop {
        ticks.tick().await;
        if note_links(&gateway, &mut links) {
            gateway.offloads.link_came_up();
            let gateway = gateway.clone();
            tokio::spawn(async move { gateway.follow_link_speeds().await });
        }
        if note_mtus(&gateway, &mut mtus) {
            let problem = mtu_problem(gateway.control.running().spec());
            gateway.alarms.set("mtu", problem.map(|problem| problem.replace("\n ", ";")));
        }
        gateway.offload_newest();
        let generation = gateway.control.running().generation();
        if std::mem::replace(&mut tidied_for, generation) != generation {
            tsngw_linux::thread::release_freed_memory();
        }
        log_events(&gateway);
    }
}

/// Tells the frame path of links that have changed, and tells whether one has come up.
fn note_links(gateway: &Gateway, links: &mut [bool]) -> bool {
    let mut came_up = false;
    for ((id, port), was_up) in gateway.control.running().spec().numbered_ports().zip(links) {
        let up = gateway.has_link(id, port);
        if up != std::mem::replace(was_up, up) {
            gateway.frame_path.tell(Command::Link(id, up));
            came_up |= up;
            match up {
                true => info!(port = port.interface, "link up"),
                false => warn!(port = port.interface, "link down"),
            }
        }
    }
    came_up
}

/// Tells the frame path of MTUs that have changed, and tells whether one has.
fn note_mtus(gateway: &Gateway, mtus: &mut [usize]) -> bool {
    let mut changed = false;
    for ((id, port), known) in gateway.control.running().spec().numbered_ports().zip(mtus) {
        if let Some(mtu) = interface::mtu(&port.interface).ok().filter(|mtu| mtu != known) {
            gateway.frame_path.tell(Command::Mtu(id, mtu));
            (*known, changed) = (mtu, true);
        }
    }
    changed
}

fn log_events(gateway: &Gateway) {
    let mut latent_errors = 0..LATENT_ERRORS_LOGGED;
    while let Some(event) = gateway.control.next_event() {
        match event {
            Event::Swapped { generation, .. } => info!(generation, "schedule in force"),
            Event::LatentError { .. } if latent_errors.next().is_none() => {}
            Event::LatentError { talker, telegrams, failing } => {
                let com_id = telegrams.map(|key| key.com_id.0);
                match failing {
                    true => warn!(%talker, com_id, "latent error: frames come on one plane only"),
                    false => info!(%talker, com_id, "frames come on both planes again"),
                }
            }
        }
    }
}
