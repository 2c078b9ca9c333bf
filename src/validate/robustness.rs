//! How far each step's time may slip. Shifts grow geometrically until the plan fails, and the first failure is then
//! bisected, so a failing range much thinner than its distance from the step can be missed.

use super::witness::Witness;
use super::{Failure, Replay, Slip, failure};
use crate::limits::{Halt, Limits};
use crate::plan::{Plan, Schedule, rounded};
use crate::simulate::Settings;
use crate::task::Task;

/// The least shift that is tried. A step that cannot bear it has no slack.
const SMALLEST: f64 = 1e-8;
const GROWTH: f64 = 1.5;
const BISECTIONS: usize = 24;

/// The greatest shift up to `most` with no failure before it, or `None` if there is no failure.
fn tolerance(most: f64, mut survives: impl FnMut(f64) -> bool) -> Option<f64> {
    let (mut safe, mut next) = (0.0, SMALLEST.min(most));
    while survives(next) {
        if next >= most {
            return None;
        }
        // Tiny shifts all behave alike, so they are passed quickly.
        safe = next;
        next = (next * if next < 1e-4 * most { 10.0 } else { GROWTH }).min(most);
    }
    for _ in 0..if safe > 0.0 { BISECTIONS } else { 0 } {
        let middle = 0.5 * (safe + next);
        *(if survives(middle) { &mut safe } else { &mut next }) = middle;
    }
    Some(rounded(safe, 6))
}

/// Replays a plan with some of its steps moved.
pub struct Perturber<'a> {
    pub task: &'a Task,
    pub schedule: &'a Schedule,
    pub settings: Settings,
    pub epsilon: Option<f64>,
    pub limits: &'a Limits,
    pub work: u64,
}

impl Perturber<'_> {
    /// What goes wrong if these entries move, with all others in place. The end moves only to stay behind them.
    pub fn failure(&mut self, entries: &[usize], shift: f64) -> Option<Failure> {
        let mut moved = self.schedule.clone();
        for &at in entries {
            let entry = &mut moved.entries[at];
            entry.time += shift;
            moved.end = moved.end.max(entry.time + entry.duration.unwrap_or(0.0));
        }
        let mut witness = Witness::new(self.task, &self.settings, self.epsilon);
        let replay = Replay::run(self.task, &moved, self.settings, self.limits, &mut witness);
        self.work += replay.work;
        let failure = replay.problem.as_ref().map(|problem| failure(self.task, &replay, problem));
        failure.or_else(|| witness.clash(self.task, &moved))
    }
}

pub fn slips(mut shaker: Perturber, plan: &Plan) -> Result<Vec<Slip>, Halt> {
    let Perturber { schedule, settings, limits, .. } = shaker;
    // In discrete time a plan fails from some whole step on, and survives the one before.
    let whole_below = |shift: f64, most: f64| {
        settings
            .time_step
            .filter(|_| shift != most)
            .map_or(shift, |step| ((shift / step).round() - 1.0).max(0.0) * step)
    };
    let slip = |(index, step): (usize, &crate::plan::Step)| {
        let whole = |shift: f64| settings.time_step.map_or(shift, |step| (shift / step * (1.0 + 1e-5)).trunc() * step);
        let mut survives = |shift: f64| shaker.failure(&[index], whole(shift)).is_none();
        let earlier = tolerance(step.time, |shift| survives(-shift)).unwrap_or(step.time);
        let later = tolerance(schedule.end.max(1.0), survives);
        limits.check().map(|()| Slip {
            step: step.name(),
            time: step.time,
            earlier: whole_below(earlier, step.time),
            later: later.map(|later| whole_below(later, f64::NAN)),
        })
    };
    plan.steps.iter().enumerate().map(slip).collect()
}
