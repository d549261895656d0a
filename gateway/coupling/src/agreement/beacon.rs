//! What a gateway tells all others, again and again. Each beacon holds its sender's whole state,
//! so none has to be acknowledged, and the next makes up for one that is lost.

use crate::fleet::{Composition, GatewayId};
use crate::message::nanos;
use crate::plan::PlanId;
use serde::{Deserialize, Serialize};
use tsngw_protocols::time::NetworkTime;

/// Why a train gets a new plan.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Cause {
    /// The operational train directory has changed.
    Directory,
    /// An operator has set the composition.
    Operator,
    /// An operator has asked for the plan before.
    Rollback,
}

impl Cause {
    /// Every one.
    pub const ALL: [Self; 3] = [Self::Directory, Self::Operator, Self::Rollback];

    /// The name in JSON and metrics.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Directory => "directory",
            Self::Operator => "operator",
            Self::Rollback => "rollback",
        }
    }
}

/// What the train should be planned as. Of two wishes, the greater counts.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct Wish {
    /// One more than any that its maker had heard.
    #[serde(deserialize_with = "crate::message::count")]
    pub serial: u64,
    pub composition: Composition,
    /// The plan whose schedule is wanted back.
    pub restore: Option<PlanId>,
    pub cause: Cause,
    #[serde(with = "nanos")]
    pub noticed: NetworkTime,
}

/// A plan, and when it takes over. Of two for the same consist, the greater is the later.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Term {
    #[serde(deserialize_with = "crate::message::count")]
    pub generation: u64,
    pub plan: PlanId,
    /// The epoch, once time has stepped since.
    #[serde(with = "nanos")]
    pub at: NetworkTime,
    pub composition: Composition,
}

impl Term {
    pub const fn rank(&self) -> (u64, PlanId) {
        (self.generation, self.plan)
    }

    pub fn supersedes(&self, other: &Self) -> bool {
        self.rank() > other.rank() && self.composition.overlaps(&other.composition)
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Beacon {
    pub grandmaster: u64,
    pub wish: Option<Wish>,
    /// The last term that the sender knows to be committed for it.
    pub running: Option<Term>,
    /// The term that it is prepared for. It gives up its slots ahead of that, unless it hears
    /// that the term is committed or aborted.
    pub promise: Option<Term>,
    /// Whether it is the coordinator of that term.
    pub proposing: bool,
    /// A term that will never be committed.
    pub aborted: Option<PlanId>,
    /// When its running term ends at the latest, as far as it knows, in nanoseconds.
    pub ends: Option<i64>,
    /// Whether it hears enough of the train to coordinate.
    pub can_coordinate: bool,
    /// A plan that it wants, and from whom.
    pub asks: Option<(PlanId, GatewayId)>,
}
