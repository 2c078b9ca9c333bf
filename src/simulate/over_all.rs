//! The constraints of durative actions, which hold only while time passes.
//!
//! `over all` holds on the open interval, so the sides of a strict comparison in it may meet at either end. They are
//! then tied for as long as it takes them to cross the tie band, however slowly they move. Such a tie is let pass if
//! its sides are in motion, and it lasts from the start of the action or else until its end.

use super::{Fault, Observer, Pause, Simulator, Until};
use crate::task::{ActionId, FactId, Literal, OpenEnds, Scope, State};

/// Sides whose rates agree to this share are not moving apart: the rest is rounding.
const SAME_RATE: f64 = 1e-12;
/// Search tries to go on through a tie only within this last share of an action's duration.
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

impl<O: Observer> Simulator<'_, O> {
    /// Checks the constraints as time starts to pass, and lists those that are tied.
    pub(super) fn open_stretch(&mut self, state: &mut State) -> Result<(), Fault> {
        let (task, slack) = (self.task, self.settings.slack);
        self.grazing.clear();
        for (index, constraint) in task.constraints.iter().enumerate().filter(|one| one.1.scope != Scope::Global) {
            let holds = self.holds(&constraint.condition, state, slack);
            let Some(ends) = constraint.open_ends.as_ref().filter(|ends| state.facts.get(ends.running.index())) else {
                if holds {
                    continue;
                }
                return Err(Fault::Constraint(index));
            };
            let (has_held, was_tied) = (state.facts.get(ends.has_held.index()), state.facts.get(ends.is_tied.index()));
            if (holds && has_held && was_tied) || (!holds && !ends.closure.holds(task, state, slack)) {
                return Err(self.violation(index, was_tied, state));
            }
            if !holds && !was_tied {
                self.first_tie = Some((index, state.clone()));
            }
            self.grazing.extend((!holds).then_some(index));
            state.facts.set(ends.has_held.index(), has_held || holds);
            state.facts.set(ends.is_tied.index(), !holds);
        }
        Ok(())
    }

    /// Checks that the constraints that were tied have been in motion, in the flow's last piece.
    pub(super) fn close_stretch(&mut self, state: &mut State) -> Result<(), Fault> {
        let (task, slack) = (self.task, self.settings.slack);
        let is_moving = |literal: Literal| {
            let comparison = task.comparison(literal);
            [0.0, self.flow.length].into_iter().any(|time| {
                let [left, right] = [&comparison.left, &comparison.right].map(|side| self.flow.trend(side, time).slope);
                left.is_infinite()
                    || right.is_infinite()
                    || (left - right).abs() > SAME_RATE * left.abs().max(right.abs())
            })
        };
        let passes = |literal: Literal| {
            literal.holds(task, &state.values, slack)
                || (literal.closure().holds(task, &state.values, slack) && is_moving(literal))
        };
        let fact = |id: FactId, value| state.facts.get(id.index()) == value;
        match self.grazing.iter().find(|&&index| !task.constraints[index].condition.decide(&fact, &passes)) {
            Some(&index) => Err(self.violation(index, true, state)),
            None => Ok(()),
        }
    }

    /// Notes a tie that begins too near the end of a wait for any time to pass in it.
    pub(super) fn note_tie(&mut self, index: usize, state: &mut State) {
        if let Some(ends) = &self.task.constraints[index].open_ends {
            self.first_tie = Some((index, state.clone()));
            state.facts.set(ends.is_tied.index(), true);
        }
    }

    /// Refuses the end of an action whose constraint has never left its tie.
    pub(super) fn check_end(&mut self, action: ActionId, state: &mut State) -> Result<(), Fault> {
        if let Some((index, first)) = &self.first_tie
            && let Some(ends) = &self.task.constraints[*index].open_ends
            && (ends.end == action && !self.task.action(action).fixed)
            && (state.facts.get(ends.is_tied.index()) && state.time > first.time + SLOW)
        {
            self.slow_tie = Some(SlowTie { end: action, from: first.time, to: state.time });
        }
        let never_held = |ends: &OpenEnds| {
            ends.end == action && state.facts.get(ends.is_tied.index()) && !state.facts.get(ends.has_held.index())
        };
        let stuck = self.task.constraints.iter().position(|one| {
            one.open_ends.as_ref().is_some_and(never_held)
                && !one.condition.holds(self.task, state, self.settings.slack)
        });
        stuck.map_or(Ok(()), |index| Err(self.violation(index, true, state)))
    }

    /// The fault of a constraint. If a tie is to blame, the state goes back to where that began.
    fn violation(&self, index: usize, was_tied: bool, state: &mut State) -> Fault {
        if let Some((_, first)) = self.first_tie.as_ref().filter(|tie| was_tied && tie.0 == index) {
            state.copy_from(first);
        }
        Fault::Constraint(index)
    }

    /// From just short of a violation, goes on to the end of the constraint's action if only a tie lies between.
    /// Says whether it did.
    pub(super) fn reach_end(&mut self, index: usize, state: &mut State, room: f64) -> Result<bool, Fault> {
        let ends = self.task.constraints[index].open_ends.as_ref();
        let Some((clock, duration)) = ends.and_then(|ends| self.task.action(ends.end).deadline.as_ref()) else {
            return Ok(false);
        };
        let duration = duration.value(&state.values);
        let rest = duration - state.values[clock.index()];
        if !(0.0 < rest && rest <= (FINAL_SHARE * duration).min(room + self.settings.margin)) {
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
