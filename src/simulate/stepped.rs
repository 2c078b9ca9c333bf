//! Waiting in discrete time. Each step reads the process conditions once, makes one explicit Euler step, and fires events.
//! Constraints are read between steps.

use super::flat::Flat;
use super::{Fault, Observer, Pause, Simulator, Until};
use crate::dynamics::Breakdown;
use crate::task::{ActionId, Phase, Scope, State, Trigger};
use crate::work;

/// A time may miss the grid by this share of a step.
const ROUNDING: f64 = 1e-6;

pub fn is_on_grid(time: f64, step: f64) -> bool {
    (time / step - (time / step).round()).abs() <= ROUNDING
}

impl<O: Observer> Simulator<'_, O> {
    /// Applies PDDL3's timed literals that come as time leaves this state for the one at `time`.
    fn depart(&mut self, state: &mut State, time: f64) -> Result<(), Fault> {
        self.live.follow(state);
        let is_due = |&index: &u32| {
            let event = &self.task.events[index as usize];
            event.trigger == Trigger::Deadline(Phase::Leaving) && event.due.is_some_and(|due| due.1 < time)
        };
        let due: Vec<u32> = self.live.monitors.iter().copied().filter(is_due).collect();
        due.iter().try_for_each(|&index| self.fire(index as usize, state).map(drop))?;
        if due.is_empty() { Ok(()) } else { self.monitor(state) }
    }

    /// Makes the step that ends at `time`.
    fn step(&mut self, state: &mut State, length: f64, time: f64) -> Result<(), Fault> {
        let task = self.task;
        self.depart(state, time - ROUNDING * length)?;
        self.open_stretch(state)?;
        self.live.follow(state);
        let conditions = || task.processes.iter().map(|process| &process.condition);
        let (tests, rates) =
            self.flat_processes.get_or_insert_with(|| (Flat::of_conditions(task, conditions()), Flat::of_rates(task)));
        let holds = |&&at: &&u32| {
            tests
                .holds(at, &state.values)
                .unwrap_or_else(|| task.processes[at as usize].condition.holds(task, state, 0.0))
        };
        self.running.clear();
        self.running.extend(self.live.processes.iter().filter(holds));
        self.sampled.fill(0.0);
        self.moved.clear();
        for &at in &self.running {
            rates.for_each(task, at, &state.values, |id, rate| {
                self.sampled[id.index()] += rate;
                self.moved.push(id);
            });
        }
        self.counters.work +=
            work::PIECE + (2 * self.live.processes.len() + 2 * self.running.len() + state.values.len() / 4) as u64;
        self.observer.iter_mut().for_each(|observer| observer.step(&self.running, state, time));
        for id in &self.moved {
            let (value, rate) = (&mut state.values[id.index()], std::mem::take(&mut self.sampled[id.index()]));
            if !(value.is_nan() || (*value + length * rate).is_finite()) {
                return Err(Fault::Breakdown(Breakdown::UndefinedRate(*id)));
            }
            *value += length * rate;
        }
        state.time = time;
        self.timetable.set_stepped_clock(state, ROUNDING * length);
        self.derive(state);
        self.settle(state)?;
        self.check_scope(Scope::Duration, state)
    }

    /// Lets the whole steps of about `duration` pass, and at least one.
    pub(super) fn step_on(
        &mut self,
        state: &mut State,
        step: f64,
        duration: f64,
        until: Until,
        budget: u64,
    ) -> Result<Pause, Fault> {
        let (first, exhausted) = ((state.time / step).round(), self.work().saturating_add(budget));
        let count = if duration > 0.0 { (duration / step).round().max(1.0) as u64 } else { 0 };
        let (cautious, mut poll, mut open) = (!matches!(until, Until::Fault), self.next_poll(), Vec::new());
        if matches!(until, Until::Decision) {
            self.applicable(state, &mut open);
        }
        let mut previous = (cautious && !self.task.constraints.is_empty()).then(|| state.clone());
        for index in 1..=count {
            if self.work() >= exhausted && index > 1 {
                return Ok(Pause::Tired);
            }
            if self.work() >= poll {
                self.limits.check().map_err(Fault::Halted)?;
                poll = self.next_poll();
            }
            previous.iter_mut().for_each(|previous| previous.copy_from(state));
            match (self.step(state, step, (first + index as f64) * step), &previous) {
                (Err(Fault::Constraint(_)), Some(previous)) => {
                    state.copy_from(previous);
                    return Ok(Pause::Blocked);
                }
                (result, _) => result?,
            }
            let is_decisive = match until {
                Until::Fault => false,
                Until::Holds(condition) => condition.holds(self.task, state, self.settings.slack),
                Until::Decision => {
                    self.live.follow_actions(state);
                    self.counters.work += self.live.actions.len() as u64;
                    let mut closed =
                        self.live.actions.iter().map(|&at| ActionId(at)).filter(|id| open.binary_search(id).is_err());
                    !self.fired.is_empty() || self.is_goal(state) || closed.any(|id| self.is_applicable(id, state))
                }
            };
            if is_decisive {
                return Ok(Pause::Decision);
            }
        }
        Ok(Pause::Elapsed)
    }
}
