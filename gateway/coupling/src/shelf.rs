//! The plans that a gateway has, and the pieces in which they travel.

use crate::fleet::Fleet;
use crate::message::digest;
use crate::plan::{Plan, PlanId};
use serde::{Deserialize, Serialize};
use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;

/// With its envelope, a piece fits one frame.
const PIECE_LEN: usize = 1_280;
/// How many plans are kept, apart from those in use, and how many may be arriving.
const KEPT: usize = 8;

#[derive(Serialize, Deserialize)]
pub(crate) struct Piece {
    plan: PlanId,
    index: u16,
    count: u16,
    bytes: Vec<u8>,
}

impl Piece {
    pub fn all_of(plan: &Plan) -> impl Iterator<Item = Self> {
        let pieces = plan.bytes.chunks(PIECE_LEN);
        let count = pieces.len() as u16;
        (0..).zip(pieces).map(move |(index, bytes)| Self {
            plan: plan.id,
            index,
            count,
            bytes: bytes.into(),
        })
    }
}

#[derive(Default)]
pub(crate) struct Shelf {
    /// Newest first.
    plans: VecDeque<Arc<Plan>>,
    arriving: VecDeque<(PlanId, BTreeMap<u16, Vec<u8>>)>,
}

impl Shelf {
    pub fn get(&self, id: PlanId) -> Option<&Arc<Plan>> {
        self.plans.iter().find(|plan| plan.id == id)
    }

    pub fn put(&mut self, plan: Arc<Plan>) {
        self.plans.push_front(plan);
        let mut kept = 0..KEPT;
        self.plans.retain(|plan| Arc::strong_count(plan) > 1 || kept.next().is_some());
    }

    /// Takes a piece. A plan that it completes is verified before it is shelved.
    pub fn take(&mut self, piece: Piece, fleet: &Fleet) -> Result<(), String> {
        if self.get(piece.plan).is_some() {
            return Ok(());
        }
        let known = self.arriving.iter().position(|(plan, _)| *plan == piece.plan);
        let mut pieces = known.and_then(|at| self.arriving.remove(at)).unwrap_or_default().1;
        pieces.insert(piece.index, piece.bytes);
        if pieces.len() < piece.count.into() {
            self.arriving.push_front((piece.plan, pieces));
            self.arriving.truncate(KEPT);
            return Ok(());
        }
        let bytes: Vec<u8> = pieces.into_values().flatten().collect();
        if PlanId(digest(&bytes)) != piece.plan {
            return Err("its pieces do not add up".into());
        }
        self.put(Arc::new(Plan::read(bytes, fleet)?));
        Ok(())
    }
}
