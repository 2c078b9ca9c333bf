//! What takes no time: actions, events and monitors.

use super::{Fault, Observer, Simulator, conflict};
use crate::dynamics::Scrutiny;
use crate::task::{
    ActionId, Condition, Effect, Expr, FactId, Literal, Memo, Role, Scope, Signs, State, Transition, Update, VariableId,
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
        self.slide = None;
        self.standing.holding.clear();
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
        self.live.follow_actions(state);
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
        self.standing.holding.clear();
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
        let is_derived_from = |effect: &Effect| self.dependents.read_any_of(effect);
        if !task.axioms.is_empty() && self.active.iter().any(|&at| is_derived_from(&effects[at])) {
            self.derive(state);
        }
        Ok(has_changed)
    }

    /// Whether an event would change anything if it fired.
    pub(super) fn would_change(&self, event: u32, state: &State) -> bool {
        let effects = self.task.events[event as usize].effects.iter();
        effects.filter(|effect| effect.condition.holds(self.task, state, 0.0)).any(|effect| {
            let changes = |(id, verb, operand): &(VariableId, Update, Expr)| {
                verb.apply(state.values[id.index()], operand.value(&state.values)) != state.values[id.index()]
            };
            effect.adds.iter().any(|fact| !state.facts.get(fact.index()))
                || effect.deletes.iter().any(|fact| state.facts.get(fact.index()) && !effect.adds.contains(fact))
                || effect.updates.iter().any(changes)
        })
    }

    /// Whether a condition holds, with sides that have just met taken as tied.
    #[inline]
    pub(super) fn holds(&self, condition: &Condition, state: &State, slack: f64) -> bool {
        self.holds_with(condition, state, &Memo::new(&state.values), slack)
    }

    #[inline]
    fn holds_with(&self, condition: &Condition, state: &State, memo: &Memo<f64>, slack: f64) -> bool {
        let literal = |one: Literal| match Some(one.comparison) == self.met {
            true => one.signs.meets(Signs::EQUAL),
            false => memo.holds(self.task, one, slack),
        };
        condition.decide(&|id, value| state.facts.get(id.index()) == value, &literal)
    }

    /// Lists those of some events whose conditions hold.
    #[inline]
    fn list_enabled(&self, candidates: &[u32], state: &State, enabled: &mut Vec<u32>) {
        let memo = Memo::new(&state.values);
        let holds = |&index: &u32| {
            let plainly = self.met.is_none().then(|| self.event_tests.holds(index, &state.values)).flatten();
            plainly.unwrap_or_else(|| self.holds_with(&self.task.events[index as usize].condition, state, &memo, 0.0))
        };
        enabled.clear();
        enabled.extend(candidates.iter().copied().filter(holds));
    }

    /// Applies an event's effects, and says whether they changed anything.
    pub(super) fn fire(&mut self, index: usize, state: &mut State) -> Result<bool, Fault> {
        if O::READS_EVENTS {
            self.before.copy_from(state);
        }
        self.before.time = state.time;
        let has_changed = self.change(&self.task.events[index], Some(index), state)?;
        if has_changed {
            self.fired.push(index as u32);
            self.observer.iter_mut().for_each(|observer| observer.event(index, &self.before, state));
        }
        Ok(has_changed)
    }

    /// Shows a state to PDDL3: fires the monitors, and reads the constraints that see every state.
    pub(super) fn monitor(&mut self, state: &mut State) -> Result<(), Fault> {
        let mut is_changing = self.is_monitored;
        while std::mem::take(&mut is_changing) {
            self.live.follow(state);
            self.counters.work += 2 * self.live.monitors.len() as u64;
            let mut enabled = std::mem::take(&mut self.enabled_monitors);
            self.list_enabled(&self.live.monitors, state, &mut enabled);
            for index in enabled.iter().map(|&index| index as usize) {
                is_changing |= self.holds(&self.task.events[index].condition, state, 0.0) && self.fire(index, state)?;
            }
            self.enabled_monitors = enabled;
            is_changing = is_changing || self.read_within_instant(state)?;
        }
        Ok(())
    }

    /// Whether the last call of `settle` fired any of the user's events or timed literals.
    pub(super) fn has_fired_an_event(&self) -> bool {
        self.fired.iter().any(|&index| !self.task.events[index as usize].is_monitor())
    }

    /// Fires events until they change nothing, and then checks the global constraints.
    pub(super) fn settle(&mut self, state: &mut State) -> Result<(), Fault> {
        let (task, mut landmark) = (self.task, None);
        self.fired.clear();
        self.monitor(state)?;
        for round in 0.. {
            self.live.follow(state);
            self.counters.work += (2 * self.live.events.len() + self.live.distinct_constraints.len()) as u64;
            let mut enabled = std::mem::take(&mut self.enabled);
            self.list_enabled(&self.live.events, state, &mut enabled);
            enabled.retain(|event| !self.standing.holding.contains(event));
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
                if self.holds(&task.events[index].condition, state, 0.0) && self.fire(index, state)? {
                    self.standing.release(task, index);
                    self.monitor(state)?;
                }
            }
            if state.same_as(&self.round) {
                break;
            }
        }
        self.standing.holding.clear();
        self.check_scope(Scope::Global, state)
    }

    pub(super) fn check_scope(&mut self, scope: Scope, state: &State) -> Result<(), Fault> {
        self.live.follow(state);
        let is_broken = |&index: &usize| {
            let constraint = self.task.constraint(index);
            constraint.scope == scope && !self.holds(&constraint.condition, state, self.settings.slack)
        };
        let broken = self.live.distinct_constraints.iter().map(|&index| index as usize).find(is_broken);
        broken.map_or(Ok(()), |index| Err(Fault::Constraint(index)))
    }

    /// Ends a cascade that is past the limit, or in a cycle (by Brent's method, with `landmark` as its tortoise).
    fn watch_cascade(&mut self, round: usize, state: &State, landmark: &mut Option<State>) -> Result<(), Fault> {
        let is_too_long = round > self.most_rounds;
        let recent = self.fired.len().saturating_sub(MOST_BLAMED);
        if is_too_long || landmark.as_ref().is_some_and(|earlier| earlier.same_as(state)) {
            self.switchers = Default::default();
            let is_users = |&&index: &&u32| !self.task.events[index as usize].is_monitor();
            self.switchers.events.extend(self.fired[recent..].iter().filter(is_users));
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
