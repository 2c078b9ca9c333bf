//! Short numbers: a plan's times and controls are rounded as far as its validity and its cost allow.

use super::needless::TimelineReplay;
use crate::improve::Replay;
use crate::plan::{Entry, Schedule};
use crate::simulate::{Simulator, SlowTie};
use crate::task::{Role, State};

/// Rounding may cost this share of the loss.
const TOLERANCE: f64 = 1e-6;
const MOST_PLACES: i32 = 9;
/// Numbers are rounded singly for this much work, about a millisecond, or as much as it took to round them together.
const BUDGET: u64 = 100_000;

fn to_places(value: f64, places: i32, round: fn(f64) -> f64) -> f64 {
    let scale = 10_f64.powi(places);
    // A value that is short already must not be pushed on by the noise in this product.
    let nearest = (value * scale).round() / scale;
    if nearest == value || value.abs() * scale > 1e15 { value } else { round(value * scale) / scale + 0.0 }
}

pub struct Rounder<'a, 'b> {
    pub simulator: &'b mut Simulator<'a>,
    pub start: &'b State,
    /// That of the plan as it came.
    pub loss: f64,
}

impl Rounder<'_, '_> {
    /// Whether a schedule reaches the goal, at a loss that is higher by at most this share, and with no slow tie.
    pub fn is_as_good(&mut self, schedule: &Schedule, tolerance: f64) -> bool {
        self.simulator.slow_tie = None;
        let timeline = schedule.timeline(self.simulator.task);
        let mut replay = TimelineReplay::new(self.simulator, self.start, timeline.end);
        timeline.happenings.iter().all(|one| replay.push(one).is_some())
            && replay.outcome().is_some_and(|outcome| outcome.loss <= self.loss + tolerance * self.loss.abs())
            && self.simulator.slow_tie.is_none()
    }

    /// The schedule with each action that ends in a slow tie ended before it, if there are any and that is as good.
    pub fn eased(&mut self, mut schedule: Schedule) -> Option<Schedule> {
        let task = self.simulator.task;
        for round in 0..=schedule.entries.len() {
            if self.is_as_good(&schedule, TOLERANCE) {
                return (round > 0).then_some(schedule);
            }
            let SlowTie { end, from, to } = self.simulator.slow_tie?;
            let is_tied = |one: &Entry| task.action(one.action).role == Role::Start(end) && one.time < from;
            let at = schedule.entries.iter().rposition(is_tied)?;
            schedule.retime(task, at, |time| if time < from { time } else { from - (to - from) });
        }
        None
    }

    /// The schedule with the entries at one time rounded, or with all of them. An end that waits for nothing follows them.
    fn rounded(&self, schedule: &Schedule, only: Option<f64>, places: i32, round: fn(f64) -> f64) -> Schedule {
        let (task, mut short) = (self.simulator.task, schedule.clone());
        for (at, entry) in schedule.entries.iter().enumerate().filter(|one| only.is_none_or(|time| one.1.time == time))
        {
            let own = short.entries[at].controls.iter_mut().zip(&task.action(entry.action).controls);
            own.filter(|one| !one.1.is_duration).for_each(|one| *one.0 = to_places(*one.0, places, f64::round));
            short.retime(task, at, |time| to_places(time, places, round));
        }
        short.end = match only {
            _ if schedule.end == schedule.last_happening() => 0.0,
            Some(time) if time == schedule.end => to_places(schedule.end, places, round),
            Some(_) => schedule.end,
            None => to_places(schedule.end, places, f64::ceil),
        };
        short.end = short.end.max(short.last_happening());
        short
    }

    /// The shortest numbers found, with at least `least` places. If that is zero, each instant gets its own number.
    pub fn shorten(&mut self, schedule: &Schedule, least: i32) -> Schedule {
        let before = self.simulator.work();
        let prompt = Schedule { end: schedule.last_happening(), ..schedule.clone() };
        let is_idle =
            self.simulator.task.metric.is_some() && prompt.end < schedule.end && self.is_as_good(&prompt, 0.0);
        let schedule = if is_idle { &prompt } else { schedule };
        let mut best = schedule.clone();
        let (mut low, mut high) = (least, MOST_PLACES + 1);
        while low < high {
            let places = (low + high) / 2;
            let short = self.rounded(schedule, None, places, f64::round);
            if short == best || self.is_as_good(&short, TOLERANCE) {
                best = short;
                high = places;
            } else {
                low = places + 1;
            }
        }
        let mut times: Vec<f64> = best.entries.iter().map(|entry| entry.time).chain([best.end]).collect();
        times.dedup();
        times.rotate_right(1);
        let deadline = self.simulator.work() + BUDGET.max(self.simulator.work() - before);
        for time in times.into_iter().filter(|_| least == 0) {
            let mut tried = vec![best.clone()];
            for (places, round) in
                (0..high).flat_map(|places| [f64::round, f64::ceil, f64::floor].map(|round| (places, round)))
            {
                if self.simulator.work() > deadline {
                    return best;
                }
                let short = self.rounded(&best, Some(time), places, round);
                if !tried.contains(&short) && self.is_as_good(&short, TOLERANCE) {
                    best = short;
                    break;
                }
                tried.push(short);
            }
        }
        best
    }
}
