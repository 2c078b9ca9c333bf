//! Following one mode until something happens. The changes of all literals in a piece are swept in order of time,
//! and each condition is evaluated between them, so Boolean structure is decided exactly.

use super::watch::{Duty, Slot};
use super::{Fault, Observer, Simulator};
use crate::dynamics::{Method, ZeroCrossing};
use crate::task::{Interval, Signs, State, Task};

/// Changes this close, relative to their time, are at the same instant.
const SIMULTANEOUS: f64 = 1e-14;
/// A mode ends at the root, and not at the edge of the tie band, if the root follows within this time.
const ROOT_WITHIN: f64 = 2e-6;
/// A mode that ends sooner than this has made no progress.
const STALL: f64 = 1e-7;
/// With an observer, a chord may stand for a curve only if it is this near.
const CHORD_ERROR: f64 = 1e-7;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Ending {
    /// Nothing happened in the time given, or the budget ran out first.
    Elapsed,
    /// The mode ends here. `settled` says that any accurate replay agrees that it has ended by now.
    Switch {
        stalled: bool,
        settled: bool,
    },
    /// A condition has become true. Its root lies this much further on, if the piece ended first.
    Opening(f64),
    Violation(usize),
}

/// Where in a piece the flow stops, and why.
struct Landing {
    ending: Ending,
    time: f64,
    /// The literal whose change is the cause, and the truth that it now has.
    cause: Slot,
    /// No later time in the piece is known to be safe.
    limit: f64,
}

/// Whether a slot certainly keeps its truth over these ranges.
#[inline]
fn is_calm(task: &Task, slot: &Slot, ranges: &[Interval]) -> bool {
    let outcomes = Signs::of_range(task.comparison(slot.literal).difference.range(ranges), slot.slack, slot.reach);
    !outcomes.meets(if slot.truth { slot.literal.signs.complement() } else { slot.literal.signs })
}

impl<O: Observer> Simulator<'_, O> {
    /// Follows the flow, which has begun at `state`, for at most `span`, and returns the time that passed. With
    /// `cautious` it stops short of a violation, and otherwise at it.
    pub(super) fn scan(
        &mut self,
        state: &mut State,
        span: f64,
        cautious: bool,
        deadline: u64,
    ) -> Result<(f64, Ending), Fault> {
        let task = self.task;
        // Sampling takes time in proportion to length, so its pieces stay short enough to be counted.
        let longest = if self.watches.method.is_exact() { span } else { 1000.0 * self.settings.sample };
        loop {
            let done = self.flow.offset + self.flow.length;
            let (slots, observed) = (&self.watches.slots, self.observer.is_some());
            let calm = |ranges: &[Interval], error: f64| {
                (!observed || error < CHORD_ERROR) && slots.iter().all(|slot| is_calm(task, slot, ranges))
            };
            let leapt = match self.flow.advance((span - done).min(longest), calm) {
                Ok(leapt) => leapt,
                Err(breakdown) => {
                    state.values.copy_from_slice(&self.flow.start);
                    state.time += done;
                    return Err(Fault::Breakdown(breakdown));
                }
            };
            self.counters.work +=
                10 + (4 * self.flow.mode.linear.len() + self.flow.mode.moving.len() + self.watches.slots.len()) as u64;
            let landing = if leapt { None } else { self.sweep(cautious) };
            let last = self.flow.length >= span - done || self.work() >= deadline;
            let time = match &landing {
                Some(landing) => self.land(landing, cautious, &mut state.values),
                None => self.flow.length,
            };
            if let Some(observer) = &mut self.observer {
                observer.piece(&self.flow, state, state.time + done, time, self.watches.method);
            }
            match landing {
                Some(landing) => return Ok((done + time, landing.ending)),
                None if last => {
                    self.flow.write(time, &mut state.values);
                    return Ok((if time >= span - done { span } else { done + time }, Ending::Elapsed));
                }
                None => {}
            }
        }
    }

    /// Writes the state at a landing. A root is only as exact as floating point, so this steps on from it until the
    /// state itself shows the change.
    fn land(&mut self, landing: &Landing, cautious: bool, values: &mut [f64]) -> f64 {
        let Landing { ending, mut time, cause, limit } = *landing;
        let mut stride = f64::EPSILON * time.max(1e-9);
        loop {
            self.flow.write(time, values);
            let short = cautious && matches!(ending, Ending::Violation(_));
            if short || time >= limit || cause.literal.holds(self.task, values, cause.slack) == cause.truth {
                return time;
            }
            (time, stride) = ((time + stride).min(limit), 4.0 * stride);
        }
    }

    fn find_flips(&mut self) {
        self.watches.flips.clear();
        for (index, slot) in self.watches.slots.iter().enumerate() {
            if !is_calm(self.task, slot, &self.flow.ranges) {
                self.counters.work += 12;
                self.detector.find(self.task, &mut self.flow, slot.literal, slot.slack, slot.truth);
                self.watches.flips.extend(self.detector.times.iter().map(|&time| (time, index as u32)));
            }
        }
        self.watches.flips.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
    }

    fn is_exact(&self, slot: &Slot) -> bool {
        self.settings.crossing == ZeroCrossing::Exact
            && self.flow.mode.method(self.task, slot.literal.comparison) < Method::Sampled
    }

    /// The first thing that happens in the piece, if anything does.
    fn sweep(&mut self, cautious: bool) -> Option<Landing> {
        self.find_flips();
        // The landing so far, with the time and the watch that gave it.
        let mut found: Option<(Landing, f64, usize)> = None;
        let mut next = 0;
        while let Some(&(time, _)) = self.watches.flips.get(next) {
            let instant = time + SIMULTANEOUS * (self.flow.offset + time);
            if let Some((landing, ..)) = found.as_mut().filter(|found| found.0.time < time) {
                landing.limit = time;
                break;
            }
            let group = next..next + self.watches.flips[next..].partition_point(|flip| flip.0 <= instant);
            next = group.end;
            for at in group.clone() {
                let slot = self.watches.flips[at].1 as usize;
                self.watches.slots[slot].truth ^= true;
                let exact = self.is_exact(&self.watches.slots[slot]);
                *(if exact { &mut self.counters.crossings_exact } else { &mut self.counters.crossings_sampled }) += 1;
            }
            self.counters.work += self.watches.list.len() as u64;
            for watch in 0..self.watches.list.len() {
                let truth = self.watches.holds(watch);
                if std::mem::replace(&mut self.watches.list[watch].truth, truth) == truth {
                    continue;
                }
                let duty = self.watches.list[watch].duty;
                if let Some((landing, since, owner)) = &mut found
                    && *since < time
                    && (*owner == watch || matches!(duty, Duty::Keep(_)))
                {
                    // What was found does not last until its landing, so take the middle of its window.
                    (landing.time, landing.limit) = (0.5 * (*since + time), time);
                    return found.map(|found| found.0);
                }
                if duty == Duty::Open && (!truth || found.is_some()) {
                    continue;
                }
                let slot = self.watches.flips[group.clone()]
                    .iter()
                    .map(|flip| flip.1)
                    .find(|&slot| self.watches.reads(watch, slot));
                let mut landing = self.landing(duty, self.watches.slots[slot? as usize], time, cautious);
                if let Duty::Keep(_) = duty {
                    landing.limit = self.watches.flips.get(next).map_or(self.flow.length, |flip| flip.0);
                    return Some(landing);
                }
                landing.time = found.map_or(landing.time, |earlier| earlier.0.time.min(landing.time));
                found = Some((landing, time, watch));
            }
        }
        found.map(|found| found.0)
    }

    /// Where to stop for a condition that `cause` has changed at `time`.
    fn landing(&self, duty: Duty, cause: Slot, time: f64, cautious: bool) -> Landing {
        let trend = self.flow.trend(&self.task.comparison(cause.literal).difference, time);
        // The time to the root: ahead if the difference is entering the band, and behind if it is leaving.
        let to_root = Some(-trend.value / trend.slope).filter(|step| step.is_finite()).unwrap_or(0.0);
        let exact = self.settings.on_boundaries && self.is_exact(&cause);
        let margin = if exact && !cause.literal.is_strict() { 0.0 } else { self.settings.margin };
        let (ending, target) = match duty {
            Duty::Switch => {
                let (age, at_root) = (self.flow.offset + time, 0.0 < to_root && to_root <= ROOT_WITHIN);
                let stalled = age < STALL || age * trend.slope.abs() <= 4.0 * cause.reach;
                (Ending::Switch { stalled, settled: exact && at_root }, if at_root { time + to_root } else { time })
            }
            Duty::Open => (
                Ending::Opening((time + to_root.min(ROOT_WITHIN) - self.flow.length).max(0.0)),
                time + to_root.max(0.0) + margin,
            ),
            Duty::Keep(index) if cautious => (Ending::Violation(index), (time + to_root.min(0.0) - margin).max(0.0)),
            Duty::Keep(index) => (Ending::Violation(index), time),
        };
        Landing { ending, time: target.min(self.flow.length), cause, limit: self.flow.length }
    }
}
