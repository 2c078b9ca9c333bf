//! Following one mode until something happens. The changes of all literals in a piece are swept in order of time,
//! and each condition is evaluated between them, so Boolean structure is decided exactly.

use super::watch::{Duty, Flip, Slot, Watches};
use super::{Fault, Observer, Simulator};
use crate::dynamics::{Scrutiny, ZeroCrossing};
use crate::task::{Interval, MEETING, Memo, Signs, State, TIE, Task, WIDEST_TIE};
use crate::work;
use std::ops::Range;

/// Changes this close, relative to their time, are at the same instant.
const SIMULTANEOUS: f64 = 1e-14;
/// Where times are too coarse to tell the edges of a band apart, the flow starts afresh this share of its age sooner.
const APPROACH: f64 = 1e-6;
/// A decision point is put off by at most this many margins to get clear of a band.
const SLOWEST: f64 = 1e6;
/// A mode that ends sooner than this has made no progress.
const STALL: f64 = 1e-7;
/// Where an observer reads the curves, a chord may stand for a curve only if it is this near.
const CHORD_ERROR: f64 = 1e-7;
/// With this many slots it pays to set aside those that are calm for the next steps of an integrator.
const MANY_SLOTS: usize = 6;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Ending {
    /// Nothing happened in the time given, or in as much of it as could be looked at in one go.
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
    cause: Option<Slot>,
    /// No later time in the piece is known to be safe.
    limit: f64,
}

/// A landing that later changes may still move: the turn of the sweep, the time and the watch that gave it.
struct Candidate {
    landing: Landing,
    turn: usize,
    since: f64,
    watch: usize,
}

/// Whether a slot certainly keeps its truth over these ranges.
#[inline]
fn is_calm(task: &Task, slot: &Slot, ranges: &Memo<Interval>) -> bool {
    let comparison = task.comparison(slot.literal);
    let range = ranges.difference(comparison);
    let other = if slot.truth { slot.literal.signs.complement() } else { slot.literal.signs };
    let is_clear = |(narrow, wide)| !Signs::of_range(range, slot.slack + narrow, slot.slack + wide).meets(other);
    // Most slots are far from any band that they could have, or else pass right through it.
    if range.least_magnitude() > slot.reach + WIDEST_TIE + TIE * range.magnitude() {
        return is_clear((0.0, 0.0));
    }
    !(range.low < -slot.reach - WIDEST_TIE && range.high > slot.reach + WIDEST_TIE)
        && is_clear(ranges.bands(comparison))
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
        let samples = !self.watches.method.is_symbolic() && self.settings.scrutiny == Scrutiny::Quick;
        let longest = if samples { 1000.0 * self.settings.sample } else { span };
        self.watches.enclosure.forget();
        self.watches.near.clear();
        self.watches.near.extend(0..self.watches.slots.len() as u32);
        loop {
            let done = self.flow.offset + self.flow.length;
            let (slots, slide, observed) = (&self.watches.slots, self.slide.as_ref(), O::READS_CURVES);
            let calm = |ranges: &[Interval], error: f64| {
                let memo = Memo::new(ranges);
                (!observed || error < CHORD_ERROR)
                    && slots.iter().all(|slot| is_calm(task, slot, &memo))
                    && slide.is_none_or(|slide| slide.lasts(|weight| weight.range(ranges)))
            };
            let leapt = match self.flow.advance((span - done).min(longest), calm) {
                Ok(leapt) => leapt,
                Err(breakdown) => {
                    state.values.copy_from_slice(&self.flow.start);
                    state.time += done;
                    return Err(Fault::Breakdown(breakdown));
                }
            };
            self.counters.work += work::PIECE + (4 * self.flow.mode.linear.len() + self.flow.mode.moving.len()) as u64;
            self.detector.begin(&self.flow, state.time + done);
            if let Some(slide) = self.slide.as_ref().filter(|slide| slide.varies() && !leapt) {
                self.detector.horizon = slide.horizon(&self.flow, &mut self.counters.work);
            }
            let landing = if leapt { None } else { self.sweep(cautious).or_else(|| self.stop_at_horizon()) };
            let last = self.flow.length >= span - done || self.work() >= deadline;
            let time = match &landing {
                Some(landing) => self.land(landing, cautious, &mut state.values),
                None => self.flow.length,
            };
            if let Err(fault) = self.standing.check(&self.flow, time).and_then(|()| self.audit(state, time, leapt)) {
                state.values.copy_from_slice(&self.flow.start);
                state.time += done;
                return Err(fault);
            }
            if let Some(observer) = &mut self.observer {
                observer.piece(&self.flow, state, state.time + done, time, self.watches.method);
                if let Some(Landing { ending: Ending::Switch { .. }, cause: Some(cause), .. }) = landing {
                    observer.switch(cause.literal, &self.flow, time, state);
                }
            }
            match landing {
                Some(Landing { cause: None, .. })
                    if let Some(literal) = self.detector.undecided
                        && done + time == 0.0 =>
                {
                    return Err(Fault::Undecided(literal));
                }
                Some(landing) => return Ok((done + time, landing.ending)),
                None if last => {
                    self.flow.write(time, &mut state.values);
                    return Ok((if time >= span - done { span } else { done + time }, Ending::Elapsed));
                }
                None => {}
            }
        }
    }

    /// A landing that only starts the flow afresh, a little before a time in the piece.
    fn approach(&self, time: f64) -> Landing {
        let age = self.flow.offset + time;
        let time = if age > STALL * APPROACH { (time - APPROACH * age).max(0.0) } else { 0.0 };
        Landing { ending: Ending::Elapsed, time, cause: None, limit: time }
    }

    /// Ends a piece that has not been looked at to its end.
    fn stop_at_horizon(&self) -> Option<Landing> {
        let time = self.detector.horizon;
        match self.detector.undecided {
            Some(_) => Some(self.approach(time)),
            None => {
                (time < self.flow.length).then_some(Landing { ending: Ending::Elapsed, time, cause: None, limit: time })
            }
        }
    }

    /// Writes the state at a landing. A root is only as exact as floating point, so this steps on from it until the
    /// state itself shows the change. If no state shows sides that meet as tied, they are noted as having met.
    fn land(&mut self, landing: &Landing, cautious: bool, values: &mut [f64]) -> f64 {
        let Landing { ending, mut time, cause, limit } = *landing;
        self.flow.write(time, values);
        let is_short = cautious && matches!(ending, Ending::Violation(index) if self.is_hard(index));
        let Some(Slot { literal, slack, truth, .. }) = cause.filter(|_| !is_short) else { return time };
        let (first, mut stride) = (time, f64::EPSILON * time.max(1e-9));
        while literal.holds(self.task, values, slack) != truth {
            if time >= limit {
                if slack == 0.0 && truth == literal.signs.meets(Signs::EQUAL) {
                    self.met = Some(literal.comparison);
                    time = first;
                    self.flow.write(time, values);
                }
                break;
            }
            time = (time + stride).min(limit);
            stride *= 4.0;
            self.flow.write(time, values);
        }
        time
    }

    fn find_flips(&mut self) {
        self.watches.flips.clear();
        let Watches { slots, near, enclosure, flips, .. } = &mut self.watches;
        if slots.len() >= MANY_SLOTS && !self.flow.mode.general.is_empty() && !self.flow.stays_in(enclosure) {
            self.counters.work += 2 * slots.len() as u64;
            let memo = Memo::new(&enclosure.ranges);
            near.clear();
            near.extend((0..slots.len() as u32).filter(|&at| !is_calm(self.task, &slots[at as usize], &memo)));
        }
        self.counters.work += near.len() as u64;
        let memo = Memo::new(&self.flow.ranges);
        for (slot, &index) in near.iter().map(|at| (&slots[*at as usize], at)) {
            if !is_calm(self.task, slot, &memo) {
                self.counters.work += work::ROOTS;
                self.detector.find(self.task, &self.flow, slot.literal, slot.slack, slot.truth);
                let is_outside = slot.truth != slot.literal.signs.meets(Signs::EQUAL);
                let turns = self.detector.times.iter().zip([is_outside, !is_outside].into_iter().cycle());
                flips.extend(turns.map(|(&time, enters)| Flip { time, slot: index, enters }));
            }
        }
        self.watches.flips.retain(|flip| flip.time <= self.detector.horizon);
        self.watches.flips.sort_unstable_by(|a, b| a.time.total_cmp(&b.time));
    }

    fn is_exact(&self, slot: &Slot) -> bool {
        self.settings.crossing == ZeroCrossing::Exact
            && self.flow.mode.method(self.task, slot.literal.comparison).is_symbolic()
    }

    /// Whether a slot's sides move by more than their band between times that the flow can tell apart.
    fn is_too_swift(&self, flip: Flip) -> bool {
        let (slot, age) = (&self.watches.slots[flip.slot as usize], self.flow.offset + flip.time);
        let comparison = self.task.comparison(slot.literal);
        let step = SIMULTANEOUS * age * self.flow.trend(&comparison.difference, flip.time).slope.abs();
        let side = |expr| self.flow.trend(expr, flip.time).value;
        age > STALL
            && step > TIE
            && step.is_finite()
            && step > comparison.band(side(&comparison.left), side(&comparison.right))
    }

    /// The changes from `next` on that happen together. Of those at one instant, sides that meet come first, and
    /// sides that part next, so that no tie is lost however brief it is.
    fn gather(&mut self, next: usize) -> Range<usize> {
        let flips = &mut self.watches.flips[next..];
        let time = flips[0].time;
        let instant = flips.partition_point(|flip| flip.time <= time + SIMULTANEOUS * (self.flow.offset + time));
        flips[..instant].sort_by_key(|flip| !flip.enters);
        flips[..instant].iter_mut().for_each(|flip| flip.time = time);
        next..next + flips[..instant].iter().take_while(|flip| flip.enters == flips[0].enters).count()
    }

    /// The first thing that happens in the piece, if anything does.
    fn sweep(&mut self, cautious: bool) -> Option<Landing> {
        self.find_flips();
        let (mut found, mut next): (Option<Candidate>, _) = (None, 0);
        while let Some(&Flip { time, .. }) = self.watches.flips.get(next) {
            if let Some(Candidate { landing, .. }) = found.as_mut().filter(|found| found.landing.time < time) {
                landing.limit = time;
                break;
            }
            let (turn, group) = (next, self.gather(next));
            next = group.end;
            if found.is_none() && self.watches.flips[group.clone()].iter().any(|&flip| self.is_too_swift(flip)) {
                return Some(self.approach(time));
            }
            for at in group.clone() {
                let slot = self.watches.flips[at].slot as usize;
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
                if let Some(earlier) = found.as_mut().filter(|found| found.turn < turn)
                    && (earlier.watch == watch || self.cuts_short(duty, earlier.landing.ending))
                {
                    // What was found does not last until its landing, so take the middle of its window.
                    earlier.landing.time = 0.5 * (earlier.since + time);
                    earlier.landing.limit = time;
                    return found.map(|found| found.landing);
                }
                if duty == Duty::Open && (!truth || found.is_some()) {
                    continue;
                }
                let mut slots = self.watches.flips[group.clone()].iter().map(|flip| flip.slot);
                let slot = slots.find(|&slot| self.watches.reads(watch, slot))?;
                let mut landing = self.landing(duty, self.watches.slots[slot as usize], time, cautious);
                if let Duty::Keep(_) = duty {
                    landing.limit = self.watches.flips.get(next).map_or(landing.limit, |flip| flip.time);
                    return Some(landing);
                }
                landing.time = found.map_or(landing.time, |earlier| earlier.landing.time.min(landing.time));
                found = Some(Candidate { landing, turn, since: time, watch });
            }
        }
        found.map(|found| found.landing)
    }

    /// Whether a change under this duty closes the window of an earlier ending. A tie that may be the end of a
    /// durative action does not close an opening: the wait goes on to that end.
    fn cuts_short(&self, duty: Duty, earlier: Ending) -> bool {
        let Duty::Keep(index) = duty else { return false };
        let end = self.task.constraint(index).open_ends.as_ref().and_then(|ends| ends.end_action());
        let may_end = end.is_some_and(|end| self.task.action(end).deadline.is_some());
        !(may_end && matches!(earlier, Ending::Opening(_)))
    }

    /// Where to stop for a condition that `cause` has changed at `time`.
    fn landing(&self, duty: Duty, cause: Slot, time: f64, cautious: bool) -> Landing {
        let trend = self.flow.trend(&self.task.comparison(cause.literal).difference, time);
        // The time to the root: ahead if the difference is entering the band, and behind if it is leaving.
        let to_root = Some(-trend.value / trend.slope).filter(|step| step.is_finite()).unwrap_or(0.0);
        let exact = self.settings.on_boundaries && self.is_exact(&cause);
        // A strict comparison has to get well clear of the edge of its band, however slowly it moves.
        let clearance = if cause.literal.is_strict() { to_root.abs().min(SLOWEST * self.settings.margin) } else { 0.0 };
        let margin = if exact && !cause.literal.is_strict() { 0.0 } else { self.settings.margin.max(clearance) };
        let end = self.detector.horizon;
        let (ending, target) = match duty {
            Duty::Switch => {
                let age = self.flow.offset + time;
                let at_root = 0.0 < to_root && to_root <= self.settings.root_within;
                let stalled = age < STALL || age * trend.slope.abs() <= 4.0 * cause.reach;
                (Ending::Switch { stalled, settled: exact && at_root }, if at_root { time + to_root } else { time })
            }
            Duty::Open => {
                (Ending::Opening((time + to_root.min(MEETING) - end).max(0.0)), time + to_root.max(0.0) + margin)
            }
            Duty::Keep(index) if cautious && self.is_hard(index) => {
                (Ending::Violation(index), (time + to_root.min(0.0) - margin).max(0.0))
            }
            Duty::Keep(index) => (Ending::Violation(index), time),
            Duty::Graze => (Ending::Elapsed, time),
        };
        Landing { ending, time: target.min(end), cause: Some(cause), limit: end }
    }
}
