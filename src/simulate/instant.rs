//! What takes no time: actions, events and derived facts.

use super::{Fault, Observer, Simulator, conflict};
use crate::dynamics::Scrutiny;
use crate::task::{
    ActionId, Condition, Constraint, Effect, FactId, Literal, Recall, Role, Scope, Signs, State, Transition,
};
use crate::work;

/// The most rounds of events at one instant.
pub const MOST_ROUNDS: usize = 1_000_000;
/// From this many rounds on, a cascade is watched for a state that comes back, and polls the limits. Search follows
/// none further once one has passed the limit, since it would meet the same one again and again.
const LONG_CASCADE: usize = 1024;
/// The events of the last this many firings are named as the cause of an endless cascade.
const MOST_BLAMED: usize = 100;

impl<O: Observer> Simulator<'_, O> {
    /// Makes `state` the initial state, with its events fired.
    pub fn start(&mut self, state: &mut State) -> Result<(), Fault> {
        state.clone_from(&self.task.initial);
        self.met = None;
        self.derive(state);
        self.settle(state)?;
        self.observer.iter_mut().for_each(|observer| observer.instant(state));
        Ok(())
    }

    /// For an action with controls, this says only that the rest of its condition holds.
    #[inline]
    pub fn is_applicable(&self, action: ActionId, state: &State) -> bool {
        self.task.action(action).gate().holds(self.task, state, self.settings.slack)
    }

    pub fn is_goal(&self, state: &State) -> bool {
        self.task.goal.holds(self.task, state, self.settings.slack)
    }

    /// Lists the actions whose preconditions hold.
    pub fn applicable(&mut self, state: &State, actions: &mut Vec<ActionId>) {
        self.live.follow(state);
        self.counters.work += (self.live.actions.len() + self.task.actions.len() / 8) as u64;
        actions.clear();
        actions.extend(
            self.live.actions.iter().map(|&at| ActionId(at)).filter(|&action| self.is_applicable(action, state)),
        );
    }

    /// Applies an action whose precondition holds, and fires events.
    pub fn apply(&mut self, action: ActionId, state: &mut State) -> Result<(), Fault> {
        self.apply_with(action, &[], state)
    }

    /// The same with these values of its controls.
    pub fn apply_with(&mut self, action: ActionId, controls: &[f64], state: &mut State) -> Result<(), Fault> {
        if let Some(observer) = &mut self.observer {
            observer.instant(state);
            observer.action(action, state);
        }
        self.met = None;
        if self.task.action(action).role == Role::End {
            self.check_end(action, state)?;
        }
        self.task.set_controls(action, controls, state);
        let changed = self.change(&self.task.action(action).transition, None, state);
        self.task.set_controls(action, &[], state);
        changed?;
        self.settle(state)?;
        self.observer.iter_mut().for_each(|observer| observer.instant(state));
        Ok(())
    }

    /// Applies a transition's effects, and says whether they changed anything.
    fn change(&mut self, transition: &Transition, event: Option<usize>, state: &mut State) -> Result<bool, Fault> {
        let (task, effects) = (self.task, &transition.effects);
        self.active.clear();
        self.active.extend((0..effects.len()).filter(|&at| effects[at].condition.holds(task, state, 0.0)));
        let active = || self.active.iter().map(|&at| &effects[at]);
        let mut overridden = Vec::new();
        if transition.may_conflict {
            let effects: Vec<&Effect> = active().collect();
            match event {
                Some(_) => overridden = conflict::overridden(task, &effects),
                None => conflict::find(task, &effects, state).map_or(Ok(()), |fluent| Err(Fault::Conflict(fluent)))?,
            }
        }
        if active().any(|effect| effect.undefined) {
            return Err(Fault::Effect { event, variable: None });
        }
        let updates = || active().flat_map(|effect| &effect.updates);
        self.operands.clear();
        self.operands.extend(updates().map(|(id, _, value)| (state.values[id.index()], value.value(&state.values))));
        let (adds, deletes) =
            (|| active().flat_map(|effect| &effect.adds), || active().flat_map(|effect| &effect.deletes));
        let is_kept = |fact: &FactId| adds().any(|added| added == fact) && !overridden.contains(fact);
        let mut has_changed =
            event.is_some() && adds().chain(deletes()).any(|fact| state.facts.get(fact.index()) != is_kept(fact));
        deletes().for_each(|fact| state.facts.set(fact.index(), false));
        adds().for_each(|fact| state.facts.set(fact.index(), true));
        for ((id, verb, _), &(_, operand)) in updates().zip(&self.operands) {
            state.values[id.index()] = verb.apply(state.values[id.index()], operand);
        }
        for (&(id, ..), &(old, _)) in updates().zip(&self.operands) {
            if !task.variables[id.index()].can_hold(state.values[id.index()]) {
                return Err(Fault::Effect { event, variable: Some(id) });
            }
            has_changed |= state.values[id.index()] != old;
        }
        overridden.into_iter().for_each(|fact| state.facts.set(fact.index(), false));
        if let Some(met) = self.met {
            let variables = &task.comparisons[met.index()].variables;
            let is_disturbed = updates().any(|update| variables.contains(&update.0));
            self.met = self.met.filter(|_| !is_disturbed);
        }
        self.counters.work += work::TRANSITION + self.operands.len() as u64;
        self.derive(state);
        Ok(has_changed)
    }

    /// Computes the recursive derived facts, one stratum at a time.
    pub(super) fn derive(&mut self, state: &mut State) {
        for stratum in &self.task.axioms {
            stratum.iter().for_each(|(fact, _)| state.facts.set(fact.index(), false));
            let mut growing = true;
            while std::mem::take(&mut growing) {
                self.counters.work += stratum.len() as u64;
                for (fact, body) in stratum {
                    if !state.facts.get(fact.index()) && self.holds(body, state, 0.0) {
                        state.facts.set(fact.index(), true);
                        growing = true;
                    }
                }
            }
        }
    }

    /// Whether a condition holds, with sides that have just met taken as tied.
    #[inline]
    pub(super) fn holds(&self, condition: &Condition, state: &State, slack: f64) -> bool {
        self.holds_with(condition, state, &Recall::new(&state.values), slack)
    }

    #[inline]
    fn holds_with(&self, condition: &Condition, state: &State, recall: &Recall<f64>, slack: f64) -> bool {
        let literal = |one: Literal| match Some(one.comparison) == self.met {
            true => one.signs.meets(Signs::EQUAL),
            false => recall.holds(self.task, one, slack),
        };
        condition.decide(&|id, value| state.facts.get(id.index()) == value, &literal)
    }

    /// Fires events until they change nothing, and then checks the global constraints.
    pub(super) fn settle(&mut self, state: &mut State) -> Result<(), Fault> {
        let (task, mut landmark) = (self.task, None);
        self.fired.clear();
        for round in 0.. {
            self.live.follow(state);
            self.counters.work += (2 * self.live.events.len() + task.constraints.len()) as u64;
            let mut enabled = std::mem::take(&mut self.enabled);
            enabled.clear();
            let recall = Recall::new(&state.values);
            let holds = |&index: &u32| {
                let plainly = self.met.is_none().then(|| self.event_tests.holds(index, &state.values)).flatten();
                plainly.unwrap_or_else(|| self.holds_with(&task.events[index as usize].condition, state, &recall, 0.0))
            };
            enabled.extend(self.live.events.iter().copied().filter(holds));
            self.enabled = enabled;
            if self.enabled.is_empty() {
                break;
            }
            if round >= LONG_CASCADE {
                self.watch_cascade(round, state, &mut landmark)?;
            }
            self.round.copy_from(state);
            for at in 0..self.enabled.len() {
                let index = self.enabled[at] as usize;
                if self.holds(&task.events[index].condition, state, 0.0) {
                    if O::READS_EVENTS {
                        self.before.copy_from(state);
                    }
                    self.before.time = state.time;
                    if self.change(&task.events[index], Some(index), state)? {
                        self.fired.push(index as u32);
                        self.observer.iter_mut().for_each(|observer| observer.event(index, &self.before, state));
                    }
                }
            }
            if state.same_as(&self.round) {
                break;
            }
        }
        let slack = self.settings.slack;
        let is_broken = |one: &Constraint| one.scope == Scope::Global && !self.holds(&one.condition, state, slack);
        task.constraints.iter().position(is_broken).map_or(Ok(()), |index| Err(Fault::Constraint(index)))
    }

    /// Ends a cascade that is past the limit, or in a cycle (by Brent's method, with `landmark` as its tortoise).
    fn watch_cascade(&mut self, round: usize, state: &State, landmark: &mut Option<State>) -> Result<(), Fault> {
        let is_too_long = round > self.most_rounds;
        let recent = self.fired.len().saturating_sub(MOST_BLAMED);
        if is_too_long || landmark.as_ref().is_some_and(|earlier| earlier.same_as(state)) {
            self.culprits = Default::default();
            self.culprits.events.extend(&self.fired[recent..]);
            self.counters.chatters += 1;
            if is_too_long && self.settings.scrutiny == Scrutiny::Quick {
                self.most_rounds = LONG_CASCADE;
            }
            return Err(Fault::EventLoop);
        }
        if round.is_power_of_two() {
            *landmark = Some(state.clone());
        }
        if round.is_multiple_of(LONG_CASCADE) {
            self.fired.drain(..recent);
            self.limits.check().map_err(Fault::Halted)?;
        }
        Ok(())
    }
}
