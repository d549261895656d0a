//! The switches' part in a change of consists: two [`Push`]es, on a thread of their own.
//!
//! The first brings gate lists that serve both the old schedule and the new. The second, once the
//! change has settled, brings the lists that stay. It is repeated until every switch has them.

use crate::forwarding::Forwarding;
use crate::push::{Groups, Push};
use crate::switch::{self, Configuration};
use std::io;
use tokio::sync::{mpsc, oneshot};
use tokio::time::sleep;
use tsngw_config::switches::Switch;
use tsngw_coupling::{Readiness, SwitchChange, Switches};
use tsngw_plan::network::{NodeKind, Plane, PortPlan};
use tsngw_protocols::time::{Duration, NetworkTime};

/// What logging in, validating and committing may take together.
const LEAD: Duration = Duration::from_secs(3);
/// How often a switch that lacks the lists is tried again.
const RETRY: Duration = Duration::from_secs(10);

type Changes = Vec<(Switch, Configuration)>;

/// The gateway that pushes.
pub trait Host: Send + 'static {
    /// Its network time.
    fn now(&self) -> NetworkTime;

    /// Tells it what is wrong with the switches after a commit, or that nothing is.
    fn report(&self, problem: Option<String>);
}

/// A train's switches, reached over NETCONF.
pub struct NetconfSwitches {
    listed: Vec<Switch>,
    jobs: mpsc::UnboundedSender<Job>,
    /// For the last job. Dropping the sender aborts it.
    pending: Option<(oneshot::Receiver<Readiness>, oneshot::Sender<()>)>,
    readiness: Readiness,
}

struct Job {
    bridging: Changes,
    then: Debt,
    readiness: oneshot::Sender<Readiness>,
    commit: oneshot::Receiver<()>,
}

/// The lists that stay, while some switch lacks them.
struct Debt {
    changes: Changes,
    due: NetworkTime,
    /// How many switches the plan allows to be without power.
    may_be_dark: usize,
    /// Why no VLANs can hold the plan's routes, if none can.
    unrouted: Option<String>,
}

impl NetconfSwitches {
    /// Starts the thread, which ends when this is dropped.
    pub fn spawn(listed: Vec<Switch>, host: impl Host) -> io::Result<Self> {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        let (jobs, queue) = mpsc::unbounded_channel();
        let thread = std::thread::Builder::new().name("switches".into());
        thread.spawn(move || runtime.block_on(work(queue, host)))?;
        Ok(Self { listed, jobs, pending: None, readiness: Readiness::Preparing })
    }

    fn submit(&mut self, change: SwitchChange<'_>) -> Result<(), String> {
        let network = &change.train.problem.network;
        let forwarding = Forwarding::new(change.train, change.schedule);
        let changes = |ports: &[PortPlan]| {
            let switches = network.nodes().filter(|(_, node)| node.kind == NodeKind::Switch);
            let planned = switches.map(|(id, node)| {
                let interfaces = switch::interfaces(network, ports, id);
                let bridges = forwarding.as_ref().ok().map(|forwarding| forwarding.bridges(id));
                (node.name.clone(), Configuration { interfaces, bridges })
            });
            switch::addressed(planned, &self.listed)
        };
        let (mut bridging, lasting) = (changes(change.bridging)?, changes(&change.schedule.ports)?);
        // Every port starts a cycle within the longest one.
        let longest = change.bridging.iter().map(|port| port.cycle).max().unwrap_or_default();
        bridging
            .iter_mut()
            .for_each(|(_, wanted)| switch::start_at(&mut wanted.interfaces, change.at - longest));
        // A dark car has a switch on each plane.
        let may_be_dark = usize::from(network.bypassed) * Plane::BOTH.len();
        let then =
            Debt { changes: lasting, due: change.settled, may_be_dark, unrouted: forwarding.err() };
        let ((readiness, answer), (go, commit)) = (oneshot::channel(), oneshot::channel());
        self.pending = Some((answer, go));
        self.jobs.send(Job { bridging, then, readiness, commit }).map_err(|error| error.to_string())
    }
}

impl Switches for NetconfSwitches {
    fn lead(&self) -> Duration {
        LEAD
    }

    fn prepare(&mut self, change: SwitchChange<'_>) {
        self.abort();
        self.readiness =
            self.submit(change).map_or_else(Readiness::Refused, |()| Readiness::Preparing);
    }

    fn readiness(&mut self) -> Readiness {
        if let Some(Ok(answer)) = self.pending.as_mut().map(|(answer, _)| answer.try_recv()) {
            self.readiness = answer;
        }
        self.readiness.clone()
    }

    fn commit(&mut self) {
        let _ = self.pending.take().map(|(_, go)| go.send(()));
    }

    fn abort(&mut self) {
        self.pending = None;
    }
}

async fn work(mut jobs: mpsc::UnboundedReceiver<Job>, host: impl Host) {
    let mut debt: Option<Debt> = None;
    loop {
        let wait = debt.as_ref().map(|debt| (debt.due - host.now()).max(Duration::ZERO));
        tokio::select! {
            biased;
            job = jobs.recv() => match job {
                Some(job) => debt = bridge(job, &host).await.or(debt),
                None => return,
            },
            () = sleep(wait.unwrap_or_default().to_std()), if wait.is_some() => {
                let Some(owed) = debt.take() else { continue };
                let settled = settle(&owed, host.now().max(owed.due) + LEAD).await;
                debt = settled.is_err().then(|| Debt { due: host.now() + RETRY, ..owed });
                host.report(settled.unwrap_or_else(Some));
            }
        }
    }
}

/// Prepares the bridging lists and waits for the word. If that is to commit, a debt remains.
async fn bridge(job: Job, host: &impl Host) -> Option<Debt> {
    if job.readiness.is_closed() {
        return None;
    }
    let prepared = Push::prepare(job.bridging, job.then.may_be_dark, Groups::Widen).await;
    let refused = prepared.as_ref().err().map(|refusal| Readiness::Refused(refusal.in_one_line()));
    let _ = job.readiness.send(refused.unwrap_or(Readiness::Ready));
    let push = prepared.ok()?;
    if job.commit.await.is_err() {
        push.abort().await;
        return None;
    }
    host.report(push.commit(false).await.err().map(|refusal| refusal.in_one_line()));
    Some(job.then)
}

/// Gives the switches the lists that stay. What is then still wrong, no further try will mend.
async fn settle(debt: &Debt, at: NetworkTime) -> Result<Option<String>, String> {
    let mut changes = debt.changes.clone();
    changes.iter_mut().for_each(|(_, wanted)| switch::start_at(&mut wanted.interfaces, at));
    let push = Push::prepare(changes, debt.may_be_dark, Groups::Replace).await;
    let push = push.map_err(|refusal| refusal.in_one_line())?;
    let (dark, unnumbered) = (push.dark().join(", "), push.unrouted().join(", "));
    push.commit(false).await.map_err(|refusal| refusal.in_one_line())?;
    if !dark.is_empty() {
        return Err(format!("no answer from {dark}"));
    }
    let unnumbered = (!unnumbered.is_empty()).then(|| format!("{unnumbered} lack `port_numbers`"));
    let why = debt.unrouted.clone().or(unnumbered);
    Ok(why.map(|why| format!("switches keep the VLANs and groups of the train before: {why}")))
}
