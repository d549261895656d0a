//! What the coordinator does: draft a schedule, propose it for an instant, and commit or abort.

use super::{Member, is_settled};
use crate::agreement::{DRAIN, LEASE, Wish};
use crate::desk::Pending;
use crate::fleet::GatewayId;
use crate::plan::{Draft, Plan, PlanId, Proposal};
use crate::switches::{Readiness, SwitchChange, Switches};
use std::sync::Arc;
use tsngw_plan::network::PortPlan;
use tsngw_protocols::time::{Duration, NetworkTime};

/// How long promises are waited for.
const PREPARE: Duration = Duration::from_millis(120);
/// How long a commit or an abort then has to reach everybody.
const SPREAD: Duration = Duration::from_millis(100);
/// How long a silent consist is waited for. It may only be on another time, until gPTP has chosen
/// between the grandmasters of two trains.
const PATIENCE: Duration = Duration::from_secs(10);
/// How long switches that refused are left in peace.
const BACK_OFF: Duration = Duration::from_secs(1);

pub(super) struct Coordination {
    switches: Box<dyn Switches>,
    /// Who coordinated at the last poll.
    pub coordinator: Option<GatewayId>,
    attempt: Option<Attempt>,
    /// The plan that the switches are preparing. It is our proposal, or else the running one.
    preparing: Option<Arc<Plan>>,
    /// The last plan that we had the switches commit.
    pushed: Option<PlanId>,
    not_before: Option<NetworkTime>,
    /// What keeps the train from the plan that it should have.
    pub obstacle: Option<String>,
}

/// The work on one wish.
struct Attempt {
    wish: Wish,
    since: NetworkTime,
    drafting: Option<Drafting>,
    /// How long the transition is expected to take to work out. The instant must allow for that.
    lead: Duration,
    /// The longest that it has been seen to take.
    slowest: Duration,
    has_failed: bool,
}

/// Planning around the plans that are running.
struct Drafting {
    follows: Vec<PlanId>,
    draft: Pending<Result<Arc<Draft>, String>>,
    fixing: Option<Fixing>,
}

/// Working out the transition to a draft, for an instant.
struct Fixing {
    since: NetworkTime,
    proposal: Pending<Result<Proposal, String>>,
}

impl Coordination {
    pub fn new(switches: Box<dyn Switches>) -> Self {
        Self {
            switches,
            coordinator: None,
            attempt: None,
            preparing: None,
            pushed: None,
            not_before: None,
            obstacle: None,
        }
    }

    fn prepare(&mut self, plan: Arc<Plan>, bridging: &[PortPlan]) {
        let (train, schedule) = (&plan.train, &plan.schedule);
        let (at, settled) = (plan.at(), plan.settled());
        self.switches.prepare(SwitchChange { train, schedule, bridging, at, settled });
        self.preparing = Some(plan);
    }
}

impl Member {
    /// Takes the next step if we coordinate, and gives the plan that is lacking for it.
    pub(super) fn coordinate(&mut self, now: NetworkTime) -> Option<PlanId> {
        self.coordination.coordinator = self.agreement.coordinator();
        let wish = self.agreement.own.wish.clone();
        let Some(wish) = wish.filter(|_| self.coordination.coordinator == Some(self.me)) else {
            self.withdraw();
            (self.coordination.obstacle, self.coordination.pushed) = (None, None);
            return None;
        };
        if let Some(plan) = self.coordination.preparing.clone() {
            self.conclude(plan, &wish, now);
            return None;
        }
        let is_free = self.agreement.own.promise.is_none() && self.agreement.committed().is_none();
        if !is_free || self.coordination.not_before.is_some_and(|not_before| now < not_before) {
            return None;
        }
        let stands = self.agreement.own.running.is_some() && !self.agreement.is_ousted();
        match self.running.clone().filter(|plan| stands && plan.fulfils(&wish)) {
            // The coordinator before us may have died between the gateways and the switches. If it
            // did not, its bridging lists must stay for as long as they are needed.
            Some(plan) if self.coordination.pushed != Some(plan.id) => {
                let term = self.agreement.own.running.as_ref();
                if term.is_some_and(|term| is_settled(term, &plan, now)) {
                    self.coordination.prepare(plan.clone(), &plan.schedule.ports);
                }
            }
            Some(_) => (self.coordination.attempt, self.coordination.obstacle) = (None, None),
            None => return self.work_on(wish, now).err(),
        }
        None
    }

    /// Has a schedule drafted, then the transition to it worked out, and proposes the result. No
    /// call waits for either, and the instant is fixed by a time that was read after drafting.
    fn work_on(&mut self, wish: Wish, now: NetworkTime) -> Result<(), PlanId> {
        let work = &mut self.coordination;
        let same =
            |known: &Wish| (&known.composition, known.restore) == (&wish.composition, wish.restore);
        work.attempt.take_if(|attempt| !same(&attempt.wish));
        let fresh = || Attempt {
            wish: wish.clone(),
            since: now,
            drafting: None,
            lead: Duration::ZERO,
            slowest: Duration::ZERO,
            has_failed: false,
        };
        let attempt = work.attempt.get_or_insert_with(fresh);
        let is_patient = now - attempt.since < PATIENCE;

        let mut running = Vec::new();
        for term in self.agreement.terms_within(&wish) {
            let plan = self.shelf.get(term.plan).ok_or(term.plan)?;
            if !is_settled(term, plan, now) {
                return Ok(());
            }
            running.push(plan.clone());
        }
        let restored = match wish.restore.map(|id| self.shelf.get(id).ok_or(id)) {
            Some(Err(lacking)) if is_patient => return Err(lacking),
            found => found.and_then(Result::ok),
        };
        let follows: Vec<_> = running.iter().map(|plan| plan.id).collect();
        let Some(drafting) = attempt.drafting.as_mut().filter(|known| known.follows == follows)
        else {
            let (fleet, restored) = (self.fleet.clone(), restored.cloned());
            let draft = self.desk.begin(move || {
                Draft::new(&fleet, &wish.composition, &running, restored.as_deref()).map(Arc::new)
            });
            attempt.drafting = Some(Drafting { follows, draft, fixing: None });
            return Ok(());
        };
        let Some(draft) = drafting.draft.get().cloned() else { return Ok(()) };
        if is_patient && self.agreement.silent_consist(&wish.composition).is_some() {
            return Ok(());
        }

        let generation = self.agreement.next_generation();
        let fixing = drafting.fixing.get_or_insert_with(|| {
            let (heard, all) = self.agreement.attendance(&wish.composition);
            let spread = if heard == all && !attempt.has_failed { SPREAD } else { LEASE + DRAIN };
            let (me, at) = (self.me, now + attempt.lead + PREPARE + work.switches.lead() + spread);
            Fixing {
                since: now,
                proposal: self.desk.begin(move || draft?.fix(me, generation, &wish, at)),
            }
        });
        let took = now - fixing.since;
        let is_in_time = took <= attempt.lead + PREPARE / 2;
        let Some(fixing) = drafting.fixing.take_if(|fixing| fixing.proposal.get().is_some()) else {
            attempt.slowest = attempt.slowest.max(took);
            return Ok(());
        };
        match fixing.proposal.get() {
            Some(Ok(Proposal { plan, bridging }))
                if is_in_time && plan.generation() == generation =>
            {
                work.prepare(plan.clone(), bridging);
                self.agreement.promise(plan.term(), true);
                self.shelf.put(plan.clone());
                self.send_plan(plan.id, now);
            }
            Some(Err(refusal)) => {
                work.obstacle = Some(format!("no schedule was found: {refusal}"));
                work.not_before = Some(now + BACK_OFF);
            }
            // It has come too late to be promised, or another plan has taken its generation.
            _ => attempt.lead = attempt.slowest * 3 / 2,
        }
        Ok(())
    }

    /// Commits what is being prepared once it may, and aborts it once it cannot.
    fn conclude(&mut self, plan: Arc<Plan>, wish: &Wish, now: NetworkTime) {
        let is_running = self.running.as_ref().is_some_and(|running| running.id == plan.id);
        let is_open = self.agreement.own.proposing && now <= plan.at() - SPREAD;
        match self.coordination.switches.readiness() {
            Readiness::Refused(reason) => {
                self.withdraw();
                self.coordination.obstacle = Some(format!("a switch refuses the plan: {reason}"));
                self.coordination.not_before = Some(now + BACK_OFF);
            }
            _ if !plan.fulfils(wish) => self.withdraw(),
            _ if !is_running && !is_open => {
                self.withdraw();
                let obstacle = "too few gateways or switches were ready in time";
                self.coordination.obstacle = Some(obstacle.into());
                self.coordination.attempt.iter_mut().for_each(|attempt| attempt.has_failed = true);
            }
            Readiness::Ready if is_running || self.agreement.may_commit(now) => {
                if !is_running {
                    self.adopt(plan.term(), plan.clone(), now);
                }
                if self.agreement.own.proposing {
                    // We cannot run our own plan, and nobody has been told to.
                    return self.withdraw();
                }
                self.coordination.switches.commit();
                (self.coordination.preparing, self.coordination.pushed) = (None, Some(plan.id));
            }
            Readiness::Ready | Readiness::Preparing => {}
        }
    }

    /// Aborts what is being prepared, if anything is.
    pub(super) fn withdraw(&mut self) {
        if self.coordination.preparing.take().is_some() {
            self.coordination.switches.abort();
        }
        if self.agreement.own.proposing {
            self.agreement.abort();
        }
    }

    /// Drops what was timed by a clock that has since stepped.
    pub(super) fn forget_attempt(&mut self) {
        self.withdraw();
        (self.coordination.attempt, self.coordination.not_before) = (None, None);
    }
}
