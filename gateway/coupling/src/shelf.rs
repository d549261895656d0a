//! The plans that a gateway has, and the pieces in which they travel.

use crate::desk::{Desk, Pending};
use crate::fleet::{Fleet, GatewayId};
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
    reading: Vec<Reading>,
}

/// A plan that has arrived whole, and is being verified.
struct Reading {
    id: PlanId,
    from: GatewayId,
    plan: Pending<Result<Arc<Plan>, String>>,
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
    pub fn take(&mut self, piece: Piece, from: GatewayId, fleet: &Arc<Fleet>, desk: &mut Desk) {
        let is_known = self.get(piece.plan).is_some() || self.is_reading(piece.plan);
        if is_known || self.reading.len() >= KEPT {
            return;
        }
        let known = self.arriving.iter().position(|(plan, _)| *plan == piece.plan);
        let mut pieces = known.and_then(|at| self.arriving.remove(at)).unwrap_or_default().1;
        pieces.insert(piece.index, piece.bytes);
        if pieces.len() < piece.count.into() {
            self.arriving.push_front((piece.plan, pieces));
            return self.arriving.truncate(KEPT);
        }
        let (id, fleet) = (piece.plan, fleet.clone());
        let plan =
            desk.begin(move || Plan::read(id, pieces.into_values().flatten().collect(), &fleet));
        self.reading.push(Reading { id, from, plan });
    }

    pub fn is_reading(&self, id: PlanId) -> bool {
        self.reading.iter().any(|reading| reading.id == id)
    }

    /// Shelves the plans that have been verified. Gives who sent one that was refused, and why.
    pub fn shelve_read(&mut self) -> Option<(GatewayId, String)> {
        let done = self.reading.extract_if(.., |reading| reading.plan.get().is_some());
        let mut refused = None;
        for Reading { from, plan, .. } in done.collect::<Vec<_>>() {
            match plan.get()?.clone() {
                Ok(plan) => self.put(plan),
                Err(reason) => refused = Some((from, reason)),
            }
        }
        refused
    }
}
