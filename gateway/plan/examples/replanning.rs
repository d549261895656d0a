//! Couples two loaded trains, and times replanning beside planning from scratch.
//!
//! `cargo run --release -p tsngw-plan --example replanning [TRIALS] [--cpu-time]`
//!
//! It prints the tables of docs/performance.md. `--cpu-time` leaves out the time that the thread
//! waits for a core, for a machine that is busy.

mod trains;

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use std::ops::RangeInclusive;
use std::time::Instant;
use trains::Trains;
use tsngw_plan::network::{
    Method, Outgoing, Outline, Replanned, Schedule, Step, fill_in, plan, replan, transition,
};
use tsngw_protocols::time::{Duration, NetworkTime};

/// Frames that never wait keep their distance along a line only if they are equally long.
const FRAME_LENS: [RangeInclusive<usize>; 2] = [300..=300, 100..=500];

/// Times by the wall clock, or by this thread's time on a core.
#[derive(Clone, Copy)]
enum Stopwatch {
    Wall(Instant),
    Cpu,
}

impl Stopwatch {
    fn millis(self) -> f64 {
        let Self::Wall(start) = self else {
            // Linux brings the figure up to date when the thread yields.
            std::thread::yield_now();
            let figures = std::fs::read_to_string("/proc/thread-self/schedstat").expect("Linux");
            let nanos = figures.split(' ').next().and_then(|nanos| nanos.parse::<f64>().ok());
            return nanos.expect("nanoseconds on a core") / 1e6;
        };
        start.elapsed().as_secs_f64() * 1e3
    }

    /// What `work` gives. The time that it took goes into `column`.
    fn time<T>(self, column: &mut Column, work: impl FnOnce() -> T) -> T {
        let (start, result) = (self.millis(), work());
        column.0.push(self.millis() - start);
        result
    }
}

/// One figure for each trial.
#[derive(Default)]
struct Column(Vec<f64>);

impl Column {
    fn mean(&self) -> String {
        figure(self.0.iter().sum::<f64>() / self.0.len() as f64)
    }

    fn with_most(&self) -> String {
        format!("{} / {}", self.mean(), figure(self.0.iter().copied().fold(f64::NAN, f64::max)))
    }
}

fn figure(value: f64) -> String {
    if value.is_nan() { "-".into() } else { format!("{value:.*}", usize::from(value < 9.95)) }
}

/// The couplings of one kind of trains at one load.
#[derive(Default)]
struct Couplings {
    /// How many ended at each [`Step`].
    steps: [usize; Step::Anew as usize + 1],
    replanning: Column,
    checking: Column,
    moved: Column,
    switching: Column,
    deferred: usize,
    late: usize,
}

impl Couplings {
    const HEAD: &str = "Found | Fitted, solved, pushed, anew | Replan, ms | Of that, gates and verifier | Moved | Transition, ms | Deferred, late";

    /// Couples `halves`, which are `running` these schedules, into `whole`.
    fn couple(
        &mut self,
        Trains { halves, whole }: &Trains,
        running: &[Schedule; 2],
        watch: Stopwatch,
    ) -> Outgoing {
        let (outgoing, replanned) = watch.time(&mut self.replanning, || {
            let outgoing = Outgoing::new(whole, halves.iter().zip(running));
            let replanned = replan(whole, &outgoing, |_| None);
            (outgoing, replanned)
        });
        if let Ok(Replanned { schedule, step }) = replanned {
            self.steps[step as usize] += 1;
            self.moved.0.push(outgoing.moved(&schedule).count() as f64);
            let outlines: Vec<_> = schedule.streams.iter().map(Outline::of).collect();
            watch.time(&mut self.checking, || fill_in(whole, &outlines).expect("it was verified"));
            let at = NetworkTime::EPOCH + Duration::from_secs(1);
            let way =
                watch.time(&mut self.switching, || transition(whole, &outgoing, &schedule, at));
            let way = way.unwrap_or_else(|refusal| panic!("{}", refusal.reason(whole)));
            self.deferred += way.deferred.len();
            self.late += way.late.len();
        }
        outgoing
    }

    fn cells(&self) -> String {
        let Self { steps, replanning, checking, moved, switching, deferred, late } = self;
        let (found, steps) = (moved.0.len(), steps.map(|count| count.to_string()).join(", "));
        let (replanning, switching) = (replanning.with_most(), switching.with_most());
        let (checking, moved) = (checking.mean(), moved.mean());
        format!(
            "{found} | {steps} | {replanning} | {checking} | {moved} | {switching} | {deferred}, {late}"
        )
    }
}

fn print_table(head: &str, rows: &[String]) {
    println!("| {head} |\n{}|", "|---".repeat(head.split('|').count()));
    rows.iter().for_each(|row| println!("| {row} |"));
}

fn main() {
    let (mut trials, mut watch) = (20, Stopwatch::Wall(Instant::now()));
    for argument in std::env::args().skip(1) {
        match &*argument {
            "--cpu-time" => watch = Stopwatch::Cpu,
            number => trials = number.parse().expect("a number of trials, or --cpu-time"),
        }
    }
    let (mut worst_rows, mut usual_rows) = (Vec::new(), Vec::new());
    for (lens, load) in FRAME_LENS.iter().flat_map(|lens| [15, 30, 45, 60].map(|load| (lens, load)))
    {
        let [mut worst, mut usual] = <[Couplings; 2]>::default();
        let [mut streams, mut scratch, mut displaced] = <[Column; 3]>::default();
        for seed in 0..trials {
            let mut random = ChaCha8Rng::seed_from_u64(seed);
            let trains = Trains::new(load, lens, &mut random);
            streams.0.push(trains.whole.streams.len() as f64);
            let outgoing = worst.couple(&trains, &trains.unprepared(), watch);
            usual.couple(&trains, &trains.on_base_schedules(random.random()), watch);
            let planned = watch.time(&mut scratch, || plan(&trains.whole, Method::Full));
            displaced.0.extend(planned.map(|schedule| outgoing.moved(&schedule).count() as f64));
        }
        let bytes = match (lens.start(), lens.end()) {
            (least, most) if least == most => least.to_string(),
            (least, most) => format!("{least} to {most}"),
        };
        let case = format!("{bytes} | {load}% | {}", streams.mean());
        let (found, scratch, displaced) =
            (displaced.0.len(), scratch.with_most(), displaced.mean());
        worst_rows.push(format!("{case} | {} | {found} | {scratch} | {displaced}", worst.cells()));
        usual_rows.push(format!("{case} | {}", usual.cells()));
    }
    let head = format!("Frames, bytes | Load | Streams | {}", Couplings::HEAD);
    println!("Planned with no thought of coupling:\n");
    print_table(&format!("{head} | From scratch: found | ms | Moved"), &worst_rows);
    println!("\nOn base schedules, at turns drawn at random:\n");
    print_table(&head, &usual_rows);
}
