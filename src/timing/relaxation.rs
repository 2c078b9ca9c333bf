//! The task as a run plays it: nothing stops at a numeric condition that times and controls can mend.

use crate::task::{
    ActionId, Condition, FactId, Resource, Role, Scope, State, Task, Transition, Tree, Use, Variable, VariableId,
};
use std::sync::OnceLock;

/// A condition that must hold along the way.
pub struct Path {
    pub condition: Condition,
    /// It holds at instants too, and not only while time passes.
    pub at_instants: bool,
    /// The adjustable variables that it reads.
    pub variables: Vec<VariableId>,
}

pub struct Relaxation {
    /// It has no constraints, and no events that put the goal out of reach for good.
    pub task: Task,
    pub paths: Vec<Path>,
    /// For each variable that depends on times or controls, its place among those. They are *adjustable*.
    pub places: Vec<Option<usize>>,
    /// For each comparison, whether it reads an adjustable variable. The others, and all facts, are *rigid*.
    pub is_adjustable: Vec<bool>,
    /// What each action uses, then each event, and then the goal. Facts are numbered first, and then variables.
    uses: Vec<Vec<(usize, Use)>>,
    /// The rigid part of each action's condition, and then of the goal.
    gates: Vec<Condition>,
    /// For each fact and variable, whether an event changes it.
    by_events: Vec<bool>,
    switches: OnceLock<Vec<Vec<Resource>>>,
}

fn adjustable_variables(task: &Task) -> Vec<bool> {
    let mut adjustable = vec![false; task.variables.len()];
    let flows = task.processes.iter().flat_map(|process| &process.rates).map(|rate| rate.0);
    let controls = task.actions.iter().flat_map(|action| action.controls.iter().map(|control| control.variable));
    flows.chain(controls).for_each(|id| adjustable[id.index()] = true);
    let updates = task.transitions().flat_map(|one| &one.effects).flat_map(|effect| &effect.updates);
    let mut open: Vec<_> = updates.map(|(target, _, value)| (*target, value.tree.variables())).collect();
    open.retain(|update| !update.1.is_empty());
    while let Some(at) = open.iter().position(|(_, read)| read.iter().any(|id| adjustable[id.index()])) {
        adjustable[open.swap_remove(at).0.index()] = true;
    }
    adjustable
}

/// Whether an event gives a fact the value that the goal forbids, and nothing gives it the other.
fn is_fatal(task: &Task, event: &Transition) -> bool {
    let sets = |one: &Transition, id: &FactId, value: bool, surely: bool| {
        let mut effects = one.effects.iter().filter(|effect| !surely || effect.condition.is(true));
        effects.any(|effect| if value { &effect.adds } else { &effect.deletes }.contains(id))
    };
    let is_lost = |part: &Condition| {
        matches!(part, Condition::Fact(id, value)
            if sets(event, id, !value, true) && !task.transitions().any(|one| sets(one, id, *value, false)))
    };
    event.due.is_none() && task.goal.conjuncts().iter().any(is_lost)
}

/// The conjuncts of a condition, with those behind a guard of facts taken apart too.
fn parts(condition: &Condition) -> Vec<Condition> {
    match condition {
        Condition::All(all) => all.iter().flat_map(parts).collect(),
        Condition::Any(any)
            if let Some((Condition::All(all), guard)) = any.split_last()
                && guard.iter().all(|part| matches!(part, Condition::Fact(..))) =>
        {
            all.iter().map(|part| Condition::any(guard.iter().chain([part]).cloned())).collect()
        }
        _ => vec![condition.clone()],
    }
}

impl Relaxation {
    pub fn new(original: &Task) -> Self {
        let (fatal, events) = original.events.iter().cloned().partition::<Vec<_>, _>(|event| is_fatal(original, event));
        let task = Task { constraints: Vec::new(), events, ..original.clone() };
        let (adjustable, mut count) = (adjustable_variables(&task), 0..);
        let places = adjustable.iter().map(|&is_adjustable| is_adjustable.then(|| count.next()).flatten()).collect();
        let is_adjustable =
            task.comparisons.iter().map(|one| one.variables.iter().any(|id| adjustable[id.index()])).collect();
        let by_events = vec![false; task.facts.len() + task.variables.len()];
        let mut this = Self {
            task,
            paths: Vec::new(),
            places,
            is_adjustable,
            uses: Vec::new(),
            gates: Vec::new(),
            by_events,
            switches: OnceLock::new(),
        };
        for constraint in original.constraints.iter().filter(|constraint| constraint.scope != Scope::Duration) {
            let condition = constraint.open_ends.as_ref().map_or(&constraint.condition, |ends| &ends.closure);
            this.paths.append(&mut this.paths_of(condition, constraint.scope == Scope::Global));
        }
        for event in fatal {
            this.paths.append(&mut this.paths_of(&event.condition.negated(), true));
        }
        this.note_uses(original);
        let conditions = this.task.actions.iter().map(|action| &action.transition.condition).chain([&this.task.goal]);
        this.gates = conditions.map(|condition| this.rigid_part(condition)).collect();
        this
    }

    fn note_uses(&mut self, original: &Task) {
        let numbered = |transition: &Transition| -> Vec<_> {
            self.task.uses(transition).into_iter().map(|(resource, kind)| (self.number(resource), kind)).collect()
        };
        let mut uses: Vec<_> = self.task.transitions().map(numbered).collect();
        uses.push(numbered(&Transition::reading(&self.task.goal)));
        for constraint in original.constraints.iter().filter(|constraint| constraint.scope == Scope::OverAll) {
            // What an action needs throughout, its start and its end both read.
            let read = numbered(&Transition::reading(&constraint.condition));
            for at in constraint.owner.iter().flat_map(|start| [start.index(), start.index() + 1]) {
                let new: Vec<_> = read.iter().filter(|one| !uses[at].contains(one)).copied().collect();
                uses[at].extend(new);
            }
        }
        let changes = uses[self.task.actions.len()..].iter().flatten().filter(|used| used.1 != Use::Read);
        changes.for_each(|used| self.by_events[used.0] = true);
        self.uses = uses;
    }

    fn number(&self, resource: Resource) -> usize {
        match resource {
            Resource::Fact(id) => id.index(),
            Resource::Variable(id) => self.task.facts.len() + id.index(),
        }
    }

    pub fn paths_of(&self, condition: &Condition, at_instants: bool) -> Vec<Path> {
        let path = |condition: Condition| {
            let mut variables = Vec::new();
            condition.for_each_literal(&mut |literal| variables.extend(&self.task.comparison(literal).variables));
            variables.retain(|id: &VariableId| self.places[id.index()].is_some());
            Path { condition, at_instants, variables }
        };
        parts(condition).into_iter().map(path).collect()
    }

    /// The condition with each adjustable comparison taken as true.
    pub fn rigid_part(&self, condition: &Condition) -> Condition {
        match condition {
            Condition::Compare(literal) if self.is_adjustable[literal.comparison.index()] => Condition::TRUE,
            Condition::All(all) => Condition::all(all.iter().map(|part| self.rigid_part(part))),
            Condition::Any(any) => Condition::any(any.iter().map(|part| self.rigid_part(part))),
            _ => condition.clone(),
        }
    }

    /// The rigid part of an action's condition, or else of the goal.
    pub fn gate(&self, action: Option<ActionId>) -> &Condition {
        &self.gates[action.map_or(self.task.actions.len(), ActionId::index)]
    }

    pub fn switches(&self) -> &[Vec<Resource>] {
        self.switches.get_or_init(|| self.task.switches())
    }

    pub fn resources(&self) -> usize {
        self.by_events.len()
    }

    pub fn uses_of_action(&self, action: ActionId) -> &[(usize, Use)] {
        &self.uses[action.index()]
    }

    pub fn uses_of_event(&self, event: usize) -> &[(usize, Use)] {
        &self.uses[self.task.actions.len() + event]
    }

    pub fn uses_of_goal(&self) -> &[(usize, Use)] {
        &self.uses[self.uses.len() - 1]
    }

    /// Whether a condition compares the clock of the action's fixed duration with that duration.
    pub fn reads_own_clock(&self, action: ActionId, condition: &Condition) -> bool {
        let Some((clock, duration)) = &self.task.action(action).deadline else { return false };
        matches!(condition, Condition::Compare(literal)
            if self.task.comparison(*literal).left.tree == Tree::Variable(*clock)
                && self.task.comparison(*literal).right.tree == duration.tree)
    }

    /// Whether events, or these ends of durative actions, could make a condition true.
    pub fn may_come(&self, condition: &Condition, state: &State, ends: impl Iterator<Item = ActionId> + Clone) -> bool {
        let changes = |resource: Resource| {
            let at = self.number(resource);
            self.by_events[at]
                || ends.clone().any(|end| self.uses_of_action(end).iter().any(|one| one.0 == at && one.1 != Use::Read))
        };
        condition.decide(&|id, value| state.facts.get(id.index()) == value || changes(Resource::Fact(id)), &|literal| {
            literal.holds(&self.task, &state.values, 0.0)
                || self.task.comparison(literal).variables.iter().any(|&id| changes(Resource::Variable(id)))
        })
    }

    /// The actions that change an adjustable variable, or something that a flow reads. A clock is no such flow.
    pub fn steering_actions(&self) -> Vec<ActionId> {
        let task = &self.task;
        let is_adjustable = |(place, variable): (&Option<usize>, &Variable)| place.is_some() && !variable.internal;
        let mut steers: Vec<bool> = task
            .facts
            .iter()
            .map(|_| false)
            .chain(self.places.iter().zip(&task.variables).map(is_adjustable))
            .collect();
        for process in task.processes.iter().filter(|process| !process.internal) {
            let rates = process.rates.iter().flat_map(|rate| rate.1.tree.variables()).map(Resource::Variable);
            let guards = task.uses(&Transition::reading(&process.condition)).into_iter().map(|used| used.0);
            rates.chain(guards).for_each(|resource| steers[self.number(resource)] = true);
        }
        let changes = |id: ActionId| self.uses_of_action(id).iter().any(|used| used.1 != Use::Read && steers[used.0]);
        let is_steering = |&id: &ActionId| match task.action(id).role {
            Role::Instant => changes(id),
            Role::Start(end) => changes(id) || changes(end),
            Role::End => false,
        };
        task.action_ids().filter(is_steering).collect()
    }

    /// Whether an action ends a durative one at a time that its start has fixed.
    pub fn is_fixed_end(&self, action: ActionId) -> bool {
        let action = self.task.action(action);
        action.role == Role::End && action.deadline.is_some()
    }
}
