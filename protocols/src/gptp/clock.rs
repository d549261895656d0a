//! The slot clock: a servo's line, and whether it can be trusted.
//!
//! ```text
//! acquiring --> locked <--> holdover --> lost
//!     ^-- step ---' ^---------------------'
//! ```
//!
//! While it is trusted, the line never jumps. While it is not, nothing is placed by it, so it
//! jumps straight to the best estimate.

use super::port::RECEIPT_TIMEOUT;
use super::servo::{Outcome, Sample, Servo, Uncertainty};
use super::{ClockIdentity, ClockSettings, ClockState, ClockStatus};
use crate::time::{ClockMap, Duration, LocalTime};

/// A stretch of one grandmaster's time that has no jump in it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct TimeBase {
    pub grandmaster: ClockIdentity,
    pub indicator: u16,
}

/// The last word from the grandmaster.
#[derive(Clone, Copy, Debug)]
struct Fix {
    base: TimeBase,
    at: LocalTime,
    interval: Duration,
    uncertainty: Uncertainty,
    /// Whether the servo had settled.
    settled: bool,
}

#[derive(Debug)]
pub(super) struct SlotClock {
    settings: ClockSettings,
    servo: Servo,
    fix: Option<Fix>,
    /// All but the fields that change with time alone.
    status: ClockStatus,
}

impl SlotClock {
    pub fn new(settings: ClockSettings, start: ClockMap) -> Self {
        let status = ClockStatus {
            state: ClockState::Acquiring,
            estimate: start,
            grandmaster: None,
            offset: None,
            error_bound: None,
            rate_offset: start.rate_offset,
            samples: 0,
            outliers: 0,
            steps: 0,
            grandmaster_changes: 0,
        };
        let servo = Servo::new(settings.servo, settings.step_threshold, start);
        Self { settings, servo, fix: None, status }
    }

    pub fn set_allowance(&mut self, allowance: Duration) {
        self.settings.allowance = allowance;
    }

    /// Takes a sample of another clock's time.
    pub fn follow(&mut self, base: TimeBase, sample: Sample, now: LocalTime) {
        if self.fix.is_some_and(|fix| fix.base != base) {
            self.servo.expect_change();
        }
        self.status.offset = Some(self.map().to_network(sample.local) - sample.network);
        self.status.samples += 1;
        match self.servo.sample(sample, now) {
            Outcome::Taken => {}
            Outcome::Outlier => self.status.outliers += 1,
            Outcome::Stepped => {
                self.status.steps += 1;
                self.status.state = ClockState::Acquiring;
            }
        }
        let (uncertainty, settled) = (self.servo.uncertainty(), self.servo.is_settled());
        self.record(Fix { base, at: now, interval: sample.interval, uncertainty, settled });
    }

    /// Takes this clock, named `own`, as right by definition, for the next `interval`.
    pub fn lead(&mut self, own: ClockIdentity, interval: Duration, now: LocalTime) {
        self.servo.coast(now);
        self.status.offset = Some(Duration::ZERO);
        let base = TimeBase { grandmaster: own, indicator: 0 };
        self.record(Fix { base, at: now, interval, uncertainty: Uncertainty::NONE, settled: true });
    }

    fn record(&mut self, fix: Fix) {
        let before = self.status.grandmaster.replace(fix.base.grandmaster);
        let changed = before.is_some_and(|before| before != fix.base.grandmaster);
        self.status.grandmaster_changes += u64::from(changed);
        self.fix = Some(fix);
        // To be trusted anew, it must be fit until the next sample, with room to spare.
        let fit = self.bound(&fix, fix.at + fix.interval) <= self.settings.allowance * 3 / 4;
        if fix.settled && fit {
            self.status.state = ClockState::Locked;
        } else if fix.uncertainty.phase > self.settings.step_threshold.max(self.settings.allowance)
        {
            // The grandmaster is there, and a step is about to be confirmed.
            self.status.state = ClockState::Acquiring;
        }
        self.poll(fix.at);
    }

    /// Moves the state on. Returns when that may next be needed, if no sample comes first.
    pub fn poll(&mut self, now: LocalTime) -> Option<LocalTime> {
        let fix = self.fix?;
        let overdue = fix.at + fix.interval * 3 / 2;
        let silent = fix.at + fix.interval * RECEIPT_TIMEOUT;
        let spare = self.settings.allowance - fix.uncertainty.phase;
        let lasts = (spare.as_nanos() as f64 / self.growth(&fix)).clamp(0.0, 1e18);
        let spent = fix.at + Duration::from_nanos(lasts as i64);

        if now >= overdue {
            self.servo.coast(now);
        }
        if self.status.state.is_trusted() {
            self.status.state = match now {
                _ if now >= spent => ClockState::Lost,
                _ if now >= silent => ClockState::Holdover,
                _ => ClockState::Locked,
            };
        }
        self.servo.allow_jumps(!self.status.state.is_trusted());
        [overdue, silent, spent].into_iter().filter(|at| *at > now).min()
    }

    /// How fast the error bound grows, in seconds per second.
    fn growth(&self, fix: &Fix) -> f64 {
        fix.uncertainty.rate + self.settings.holdover_drift
    }

    fn bound(&self, fix: &Fix, now: LocalTime) -> Duration {
        let grown = ((now - fix.at).as_nanos() as f64 * self.growth(fix)).clamp(0.0, 1e18);
        fix.uncertainty.phase + Duration::from_nanos(grown.ceil() as i64)
    }

    /// The line, trusted or not.
    pub fn map(&self) -> ClockMap {
        self.servo.map()
    }

    pub fn trusted(&self) -> Option<ClockMap> {
        self.status.state.is_trusted().then(|| self.map())
    }

    pub fn status(&self, now: LocalTime) -> ClockStatus {
        let error_bound = self.fix.map(|fix| self.bound(&fix, now));
        let (estimate, rate_offset) = (self.map(), self.servo.rate_offset());
        ClockStatus { estimate, error_bound, rate_offset, ..self.status }
    }
}
