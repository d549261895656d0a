//! Replanning on the trains of the benchmark, where each of its steps is needed.

#[path = "../../examples/trains/mod.rs"]
mod trains;

use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;
use std::ops::RangeInclusive;
use trains::Trains;
use tsngw_plan::network::{Outgoing, Replanned, Schedule, Step, replan, transition};
use tsngw_protocols::time::{Duration, NetworkTime};

const EQUAL: RangeInclusive<usize> = 300..=300;
const MIXED: RangeInclusive<usize> = 100..=500;

fn trains(load: u8, lens: RangeInclusive<usize>, seed: u64) -> Trains {
    Trains::new(load, &lens, &mut ChaCha8Rng::seed_from_u64(seed))
}

/// The coupled train's plan, which has a verified transition, and how many streams it moves.
fn couple(trains: &Trains, running: &[Schedule; 2]) -> (Replanned, usize) {
    let outgoing = Outgoing::new(&trains.whole, trains.halves.iter().zip(running));
    let replanned = replan(&trains.whole, &outgoing, |_| None).unwrap();
    let at = NetworkTime::EPOCH + Duration::from_secs(1);
    transition(&trains.whole, &outgoing, &replanned.schedule, at).unwrap();
    let moved = outgoing.moved(&replanned.schedule).count();
    (replanned, moved)
}

#[test]
fn base_schedules_at_different_turns_move_under_half_as_many_streams() {
    let trains = trains(30, EQUAL, 0);
    let [unprepared, prepared] = [trains.unprepared(), trains.on_base_schedules([0, 1])]
        .map(|running| couple(&trains, &running).1);
    assert!(prepared * 2 < unprepared && unprepared < 100, "{prepared} and {unprepared}");
}

#[test]
fn the_exact_solver_places_what_found_no_free_offset() {
    let step = |seed| {
        let trains = trains(60, EQUAL, seed);
        couple(&trains, &trains.unprepared()).0.step
    };
    assert!((0..10).any(|seed| step(seed) == Step::Solved));
}

#[test]
fn mixed_lengths_push_at_45_percent_and_get_the_same_plan_every_time() {
    let trains = trains(45, MIXED, 1);
    let [(first, moved), (second, _)] = [(); 2].map(|()| couple(&trains, &trains.unprepared()));
    assert_eq!(first.step, Step::Pushed);
    assert!(first.schedule == second.schedule && moved * 2 < trains.whole.streams.len());
}

#[test]
fn mixed_lengths_are_planned_anew_at_60_percent() {
    let trains = trains(60, MIXED, 0);
    assert_eq!(couple(&trains, &trains.unprepared()).0.step, Step::Anew);
}
