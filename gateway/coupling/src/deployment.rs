//! One gateway's part of a plan.

use crate::plan::Plan;
use std::sync::Arc;
use tsngw_plan::gateway::{Class, ClassSettings, GatewaySpec, Handover, Switchover};
use tsngw_protocols::time::NetworkTime;

/// What a gateway's frame path is to run.
#[derive(Clone)]
pub struct Deployment {
    /// The whole train's plan.
    pub plan: Arc<Plan>,
    /// When to swap, unless at once.
    pub at: Option<NetworkTime>,
    /// How streams get to their new slots, unless they all have.
    pub handover: Option<Handover>,
    planned: GatewaySpec,
}

/// Where a gateway comes from when it takes up a plan.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Approach {
    /// From a plan that the transition allows for. It keeps its old slots for as long as it may.
    InStep,
    /// From none, or another, during the transition. It has no slots until its new ones begin.
    Joining,
    /// The transition is over.
    Afterwards,
}

impl Deployment {
    pub(crate) fn new(plan: Arc<Plan>, gateway: &str, approach: Approach) -> Result<Self, String> {
        let (train, network) = (&plan.train, &plan.train.problem.network);
        let node = train.gateway_nodes().find(|node| network[*node].name == gateway);
        let node = node.ok_or("this gateway is not in the train")?;
        let (_, planned) = tsngw_report::gateway::checked(train, &plan.schedule, node)
            .map_err(|diagnostic| diagnostic.to_string())?;

        let in_step = approach == Approach::InStep;
        let streams = train.problem.streams.iter().zip(&train.telegrams).zip(plan.switchovers());
        let own = streams.filter(|((stream, _), _)| stream.talker == node);
        let streams = own.filter_map(|((_, telegrams), switchover)| {
            let switchover = switchover.map(|s| Switchover { old: s.old.filter(|_| in_step), ..s });
            Some((telegrams.key, switchover?))
        });
        let handover = Handover { streams: streams.collect(), settled: plan.settled() };
        Ok(Self {
            at: in_step.then(|| plan.at()),
            handover: (approach != Approach::Afterwards).then_some(handover),
            planned: planned.spec().clone(),
            plan,
        })
    }

    /// The gateway's `own` settings, with the streams, margins, rules and shapers of the plan.
    pub fn over(&self, own: &GatewaySpec) -> GatewaySpec {
        let (mut spec, planned) = (own.clone(), &self.planned);
        spec.streams = planned.streams.clone();
        // The plan knows a talker's car, but not which of several legacy ports it is on.
        let only_port = own.legacy_ports().next().filter(|_| own.legacy_ports().count() == 1);
        spec.streams.iter_mut().for_each(|stream| stream.port = stream.port.and(only_port));
        spec.security.remote_talkers.extend(&planned.security.remote_talkers);
        spec.timing = planned.timing;
        spec.trdp = planned.trdp.over(&own.trdp);
        spec.rules = [&planned.rules[..], &own.rules].concat();
        for class in Class::ALL {
            let bandwidth = planned.classes[class].bandwidth;
            if bandwidth != ClassSettings::default_for(class).bandwidth {
                spec.classes[class].bandwidth = bandwidth;
            }
        }
        spec
    }
}
