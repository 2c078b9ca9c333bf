//! Constraints on an interval: those of durative actions, and PDDL3's windows. A soft one sets a fact when it fails.
//!
//! An interval's end is open, and mostly its start too, so the sides of a strict comparison may meet there. They are
//! then tied for as long as it takes them to cross the tie band, however slowly they move. Such a tie is let pass if
//! its sides are in motion, and it lasts from the start of the interval or else until its end. In discrete time no tie
//! is let pass, since an end is a whole step away.

use super::{Fault, Observer, Pause, Simulator, Until};
use crate::task::{ActionId, Closing, FactId, Instants, Literal, OpenEnds, Scope, State, Task};
use rustc_hash::FxHashMap;

/// Sides whose rates agree to this share are not moving apart: the rest is rounding.
const SAME_RATE: f64 = 1e-12;
/// Search tries to go on through a tie only within this last share of an interval.
const FINAL_SHARE: f64 = 1e-2;

/// A tie at the end of an action is slow if it lasts longer than this.
const SLOW: f64 = 1e-6;

/// An action whose duration is free has ended well inside a tie. That is valid, but other validators may not think so.
#[derive(Clone, Copy)]
pub struct SlowTie {
    pub end: ActionId,
    pub from: f64,
    pub to: f64,
}

#[derive(Clone, Copy, PartialEq)]
enum Finding {
    Holds,
    /// It holds only by a tie that may be at an open end.
    Tied,
    Fails,
}

/// For the end of each durative action, its constraints that can be tied there.
pub fn open_at_ends(task: &Task) -> FxHashMap<ActionId, Vec<usize>> {
    let mut by_end = FxHashMap::<_, Vec<_>>::default();
    for (index, constraint) in task.constraints.iter().chain(&task.soft_constraints).enumerate() {
        if let Some(end) = constraint.open_ends.as_ref().and_then(|ends| ends.end_action()) {
            by_end.entry(end).or_default().push(index);
        }
    }
    by_end
}

impl<O: Observer> Simulator<'_, O> {
    pub(super) fn is_hard(&self, index: usize) -> bool {
        index < self.task.constraints.len()
    }

    /// A soft constraint has none, like any preference and the condition of any effect.
    pub(super) fn slack_of(&self, index: usize) -> f64 {
        if self.is_hard(index) { self.settings.slack } else { 0.0 }
    }

    /// Reads a constraint in a state, and keeps its notes.
    fn read(&mut self, index: usize, state: &mut State) -> Finding {
        let (task, constraint, slack) = (self.task, self.task.constraint(index), self.slack_of(index));
        let holds = self.holds(&constraint.condition, state, slack);
        let ends = constraint.open_ends.as_ref().filter(|_| self.settings.time_step.is_none());
        let Some(ends) = ends.filter(|ends| ends.during.holds(task, state, 0.0)) else {
            return if holds { Finding::Holds } else { Finding::Fails };
        };
        let (has_held, was_tied) = (state.facts.get(ends.has_held.index()), state.facts.get(ends.is_tied.index()));
        let may_be_tied = || (has_held || ends.is_start_open) && self.holds(&ends.closure, state, slack);
        if if holds { has_held && was_tied } else { !may_be_tied() } {
            return Finding::Fails;
        }
        if !holds && !was_tied && self.is_hard(index) {
            self.first_tie = Some((index, state.clone()));
        }
        state.facts.set(ends.has_held.index(), has_held || holds);
        state.facts.set(ends.is_tied.index(), !holds);
        if holds { Finding::Holds } else { Finding::Tied }
    }

    /// Sets a soft constraint's fact, or else gives its fault. If a tie is to blame, the state goes back to where that
    /// began.
    fn fail(&mut self, index: usize, state: &mut State) -> Result<(), Fault> {
        let constraint = self.task.constraint(index);
        if let Some(lapse) = constraint.lapse {
            state.facts.set(lapse.index(), true);
            return Ok(());
        }
        let was_tied = constraint.open_ends.as_ref().is_some_and(|ends| state.facts.get(ends.is_tied.index()));
        if let Some((_, first)) = self.first_tie.as_ref().filter(|tie| was_tied && tie.0 == index) {
            state.copy_from(first);
        }
        Err(Fault::Constraint(index))
    }

    /// Reads the constraints that see the states within an instant. Says whether a soft one has failed.
    pub(super) fn read_within_instant(&mut self, state: &mut State) -> Result<bool, Fault> {
        let mut has_lapsed = false;
        for at in 0..self.live.constraints.len() {
            let index = self.live.constraints[at] as usize;
            match self.task.constraint(index).instants {
                Instants::Every if self.read(index, state) == Finding::Fails => {
                    self.fail(index, state)?;
                    has_lapsed = true;
                }
                Instants::Interior { has_begun, has_failed, .. }
                    if state.facts.get(has_begun.index()) && self.read(index, state) == Finding::Fails =>
                {
                    state.facts.set(has_failed.index(), true);
                }
                _ => {}
            }
        }
        Ok(has_lapsed)
    }

    /// Checks the constraints on intervals as time starts to pass, and lists those that are tied.
    pub(super) fn open_stretch(&mut self, state: &mut State) -> Result<(), Fault> {
        self.grazing.clear();
        self.live.follow(state);
        let mut has_lapsed = false;
        // The model of the last constraint that was read, if that held.
        let mut holding = None;
        for at in 0..self.live.constraints.len() {
            let index = self.live.constraints[at] as usize;
            let (constraint, mut had_failed) = (self.task.constraint(index), false);
            if let Instants::Interior { has_begun, has_failed, .. } = constraint.instants {
                state.facts.set(has_begun.index(), true);
                had_failed = state.facts.get(has_failed.index());
            }
            let has_only_held =
                |ends: &OpenEnds| state.facts.get(ends.has_held.index()) && !state.facts.get(ends.is_tied.index());
            let is_known = holding == Some(self.live.models[index]) && constraint.open_ends.iter().all(has_only_held);
            if constraint.scope == Scope::Global || (is_known && !had_failed) {
                continue;
            }
            match if had_failed { Finding::Fails } else { self.read(index, state) } {
                Finding::Holds => holding = Some(self.live.models[index]),
                Finding::Tied => self.grazing.push(index),
                Finding::Fails => {
                    self.fail(index, state)?;
                    has_lapsed = true;
                }
            }
        }
        if has_lapsed { self.monitor(state) } else { Ok(()) }
    }

    /// Checks that the constraints that were tied have been in motion, in the flow's last piece.
    pub(super) fn close_stretch(&mut self, state: &mut State) -> Result<(), Fault> {
        for at in 0..self.grazing.len() {
            let (task, index) = (self.task, self.grazing[at]);
            let is_moving = |literal: Literal| {
                let comparison = task.comparison(literal);
                [0.0, self.flow.length].into_iter().any(|time| {
                    let [left, right] =
                        [&comparison.left, &comparison.right].map(|side| self.flow.trend(side, time).slope);
                    left.is_infinite()
                        || right.is_infinite()
                        || (left - right).abs() > SAME_RATE * left.abs().max(right.abs())
                })
            };
            let passes = |literal: Literal| {
                let holds = |literal: Literal| literal.holds(task, &state.values, self.slack_of(index));
                holds(literal) || (holds(literal.closure()) && is_moving(literal))
            };
            let fact = |id: FactId, value| state.facts.get(id.index()) == value;
            if !task.constraint(index).condition.decide(&fact, &passes) {
                self.fail(index, state)?;
            }
        }
        Ok(())
    }

    /// Notes a tie that begins too near the end of a wait for any time to pass in it.
    pub(super) fn note_tie(&mut self, index: usize, state: &mut State) {
        if let Some(ends) = &self.task.constraint(index).open_ends {
            if self.is_hard(index) {
                self.first_tie = Some((index, state.clone()));
            }
            state.facts.set(ends.is_tied.index(), true);
        }
    }

    /// At the end of an action, fails its constraints that have never left their ties.
    pub(super) fn check_end(&mut self, action: ActionId, state: &mut State) -> Result<(), Fault> {
        for index in self.open_at_ends.get(&action).cloned().unwrap_or_default() {
            let constraint = self.task.constraint(index);
            let Some(ends) = constraint.open_ends.as_ref().filter(|ends| state.facts.get(ends.is_tied.index())) else {
                continue;
            };
            if let Some((_, first)) = self.first_tie.as_ref().filter(|tie| tie.0 == index)
                && !self.task.action(action).fixed
                && state.time > first.time + SLOW
            {
                self.slow_tie = Some(SlowTie { end: action, from: first.time, to: state.time });
            }
            if !state.facts.get(ends.has_held.index())
                && !self.holds(&constraint.condition, state, self.slack_of(index))
            {
                self.fail(index, state)?;
            }
        }
        Ok(())
    }

    /// The time that is left of a constraint's interval and its whole length, if they are known.
    fn rest_of_interval(&self, index: usize, state: &State) -> Option<(f64, f64)> {
        match self.task.constraint(index).open_ends.as_ref()?.end {
            Closing::Action(end) => {
                let (clock, duration) = self.task.action(end).deadline.as_ref()?;
                let duration = duration.value(&state.values);
                Some((duration - state.values[clock.index()], duration))
            }
            Closing::Time => self.timetable.next(state).map(|due| (due - state.time, due)),
        }
    }

    /// From just short of a violation, goes on to the end of the constraint's interval if only a tie lies between.
    /// Says whether it did.
    pub(super) fn reach_end(&mut self, index: usize, state: &mut State, room: f64) -> Result<bool, Fault> {
        let Some((rest, length)) = self.rest_of_interval(index, state) else { return Ok(false) };
        if !(0.0 < rest && rest <= (FINAL_SHARE * length).min(room + self.settings.margin)) {
            return Ok(false);
        }
        let mut ahead = state.clone();
        match self.wait(&mut ahead, rest, Until::Fault) {
            Ok(Pause::Elapsed) => *state = ahead,
            Err(Fault::Halted(halt)) => return Err(Fault::Halted(halt)),
            _ => return Ok(false),
        }
        Ok(true)
    }
}
