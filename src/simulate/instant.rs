//! What takes no time: actions, events and derived facts.

use super::{Fault, Observer, Simulator};
use crate::task::{ActionId, Binary, Effect, Scope, State, Transition, Update};

/// The most rounds of events at one instant.
const MOST_ROUNDS: usize = 1000;

impl<O: Observer> Simulator<'_, O> {
    /// Makes `state` the initial state, with its events fired.
    pub fn start(&mut self, state: &mut State) -> Result<(), Fault> {
        state.clone_from(&self.task.initial);
        self.derive(state);
        self.settle(state)?;
        self.observer.iter_mut().for_each(|observer| observer.instant(state));
        Ok(())
    }

    #[inline]
    pub fn is_applicable(&self, action: ActionId, state: &State) -> bool {
        self.task.action(action).transition.condition.holds(self.task, state, self.settings.slack)
    }

    pub fn is_goal(&self, state: &State) -> bool {
        self.task.goal.holds(self.task, state, self.settings.slack)
    }

    /// Lists the actions whose preconditions hold.
    pub fn applicable(&mut self, state: &State, actions: &mut Vec<ActionId>) {
        self.counters.work += self.task.actions.len() as u64;
        actions.clear();
        actions.extend(self.task.action_ids().filter(|&action| self.is_applicable(action, state)));
    }

    /// Applies an action whose precondition holds, and fires events.
    pub fn apply(&mut self, action: ActionId, state: &mut State) -> Result<(), Fault> {
        if let Some(observer) = &mut self.observer {
            observer.instant(state);
            observer.action(action, state);
        }
        self.change(&self.task.action(action).transition, None, state)?;
        self.settle(state)?;
        self.observer.iter_mut().for_each(|observer| observer.instant(state));
        Ok(())
    }

    fn change(&mut self, transition: &Transition, event: Option<usize>, state: &mut State) -> Result<(), Fault> {
        let (task, before) = (self.task, &mut self.before);
        before.copy_from(state);
        let active = || transition.effects.iter().filter(|effect: &&Effect| effect.condition.holds(task, before, 0.0));
        for effect in active() {
            if effect.undefined {
                return Err(Fault::Effect { event, variable: None });
            }
            effect.deletes.iter().for_each(|fact| state.facts.set(fact.index(), false));
            for (variable, verb, value) in &effect.updates {
                let (old, value) = (state.values[variable.index()], value.value(&before.values));
                let new = match verb {
                    Update::Assign => value,
                    Update::Increase => Binary::Add.apply(old, value),
                    Update::Decrease => Binary::Subtract.apply(old, value),
                    Update::ScaleUp => Binary::Multiply.apply(old, value),
                    Update::ScaleDown => Binary::Divide.apply(old, value),
                };
                state.values[variable.index()] = new;
            }
        }
        for effect in active() {
            effect.adds.iter().for_each(|fact| state.facts.set(fact.index(), true));
            for &(variable, ..) in &effect.updates {
                let value = state.values[variable.index()];
                let fits = |(low, high)| value.fract() == 0.0 && low <= value && value <= high;
                if !(value.is_finite() && task.variables[variable.index()].integer.is_none_or(fits)) {
                    return Err(Fault::Effect { event, variable: Some(variable) });
                }
            }
        }
        self.counters.work += 4 + state.values.len() as u64 / 16;
        self.derive(state);
        Ok(())
    }

    /// Computes the recursive derived facts, one stratum at a time.
    pub(super) fn derive(&mut self, state: &mut State) {
        for stratum in &self.task.axioms {
            stratum.iter().for_each(|(fact, _)| state.facts.set(fact.index(), false));
            let mut growing = true;
            while std::mem::take(&mut growing) {
                self.counters.work += stratum.len() as u64;
                for (fact, body) in stratum {
                    if !state.facts.get(fact.index()) && body.holds(self.task, state, 0.0) {
                        state.facts.set(fact.index(), true);
                        growing = true;
                    }
                }
            }
        }
    }

    /// Fires events until they change nothing, and then checks the global constraints.
    pub(super) fn settle(&mut self, state: &mut State) -> Result<(), Fault> {
        let task = self.task;
        self.fired.clear();
        for round in 0.. {
            self.counters.work += (task.events.len() + task.constraints.len()) as u64;
            self.enabled.clear();
            let holds = |&index: &u32| task.events[index as usize].condition.holds(task, state, 0.0);
            self.enabled.extend((0..task.events.len() as u32).filter(holds));
            if self.enabled.is_empty() {
                break;
            }
            if round == MOST_ROUNDS {
                self.culprits = Default::default();
                self.culprits.events.extend(&self.fired[self.fired.len().saturating_sub(100)..]);
                self.counters.chatters += 1;
                return Err(Fault::EventLoop);
            }
            self.round.copy_from(state);
            for at in 0..self.enabled.len() {
                let index = self.enabled[at] as usize;
                if task.events[index].condition.holds(task, state, 0.0) {
                    self.change(&task.events[index], Some(index), state)?;
                    if !state.same_as(&self.before) {
                        self.fired.push(index as u32);
                        self.observer.iter_mut().for_each(|observer| observer.event(index, &self.before, state));
                    }
                }
            }
            if state.same_as(&self.round) {
                break;
            }
        }
        self.check_constraints(state, true)
    }

    /// Checks the global constraints, or else those of durative actions.
    pub(super) fn check_constraints(&self, state: &State, global: bool) -> Result<(), Fault> {
        let (task, slack) = (self.task, self.settings.slack);
        let broken = task
            .constraints
            .iter()
            .position(|one| (one.scope == Scope::Global) == global && !one.condition.holds(task, state, slack));
        broken.map_or(Ok(()), |index| Err(Fault::Constraint(index)))
    }
}
