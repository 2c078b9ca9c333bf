//! A counter that actions compare with one value after another is a state variable, and is rewritten as one.

use super::{add_fact, compared, computed, rewrite_conditions, transitions_mut};
use crate::task::{Condition, Effect, FactId, Literal, Signs, Task, Transition, Update, VariableId};
use rustc_hash::FxHashMap;
use std::collections::BTreeMap;

/// A fluent that can take more values than this stays a number.
const MOST_VALUES: usize = 256;

#[derive(Default)]
struct Counter {
    /// The constants that it is compared with or assigned, and how many of those a precondition needs it to equal.
    levels: Vec<f64>,
    needed: Vec<f64>,
    steps: Vec<f64>,
    /// Its values, and the fact of the first.
    values: Vec<f64>,
    first: u32,
}

impl Counter {
    /// Finds the values that it can reach from one, up to a step beyond its levels. Says whether they are few.
    fn close(&mut self, initial: f64) -> bool {
        for list in [&mut self.levels, &mut self.needed, &mut self.steps] {
            list.sort_by(f64::total_cmp);
            list.dedup();
        }
        let is_inside = |value: f64| {
            self.levels[0].min(initial) <= value && value <= self.levels[self.levels.len() - 1].max(initial)
        };
        self.values =
            [initial].into_iter().chain(self.levels.iter().copied().filter(|&level| level != initial)).collect();
        let mut next = 0;
        while let Some(&value) = self.values.get(next).filter(|_| self.values.len() <= MOST_VALUES) {
            let reached: Vec<f64> = self
                .steps
                .iter()
                .map(|step| value + step)
                .filter(|new| is_inside(value) && !self.values.contains(new))
                .collect();
            self.values.extend(reached);
            next += 1;
        }
        let is_one_way = self.steps.iter().all(|step| step.signum() == self.steps[0].signum());
        self.needed.len() > 1
            && is_one_way
            && self.values.len() <= MOST_VALUES
            && self.values.iter().all(|value| value.fract() == 0.0)
    }

    fn fact(&self, value: f64) -> Option<FactId> {
        self.values.iter().position(|&known| known == value).map(|at| FactId(self.first + at as u32))
    }

    fn facts(&self) -> impl Iterator<Item = (FactId, f64)> {
        (self.first..).map(FactId).zip(self.values.iter().copied())
    }
}

fn find(task: &Task) -> BTreeMap<VariableId, Counter> {
    let mut counters = BTreeMap::<VariableId, Counter>::new();
    for part in task.actions.iter().flat_map(|action| action.transition.condition.conjuncts()) {
        if let Condition::Compare(literal @ Literal { signs: Signs::EQUAL, .. }) = *part
            && let Some((id, level)) = compared(task, literal)
        {
            counters.entry(id).or_default().needed.push(level);
        }
    }
    if counters.is_empty() {
        return counters;
    }
    computed(task).iter().for_each(|id| _ = counters.remove(id));
    for condition in task.conditions() {
        condition.for_each_literal(&mut |literal| {
            if let Some((id, level)) = compared(task, literal) {
                counters.get_mut(&id).into_iter().for_each(|counter| counter.levels.push(level));
            }
        });
    }
    for (id, verb, by) in task.transitions().flat_map(|one| &one.effects).flat_map(|effect| &effect.updates) {
        match (counters.get_mut(id), verb, by.constant()) {
            (Some(counter), Update::Assign, Some(value)) => counter.levels.push(value),
            (Some(counter), _, Some(by)) => counter.steps.push(verb.apply(0.0, by)),
            _ => {}
        }
    }
    counters
        .retain(|id, counter| !task.variables[id.index()].internal && counter.close(task.initial.values[id.index()]));
    counters
}

/// Turns a transition's updates of counters into effects on their facts.
fn rewrite_updates(transition: &mut Transition, counters: &BTreeMap<VariableId, Counter>) {
    let mut added = Vec::new();
    for effect in &mut transition.effects {
        for (id, verb, by) in effect.updates.extract_if(.., |update| counters.contains_key(&update.0)) {
            let (counter, by) = (&counters[&id], by.constant().unwrap_or(f64::NAN));
            for (old, value) in counter.facts() {
                let (new, condition) = (
                    counter.fact(verb.apply(value, by)),
                    Condition::all([effect.condition.clone(), Condition::Fact(old, true)]),
                );
                added.push(Effect {
                    condition,
                    adds: new.into_iter().collect(),
                    deletes: vec![old],
                    updates: Vec::new(),
                    undefined: new.is_none(),
                });
            }
        }
    }
    transition.effects.extend(added);
}

/// The task with a fact for each value of each counter, if it has any.
pub fn as_facts(original: &Task) -> Option<Task> {
    let mut counters = Some(find(original)).filter(|counters| !counters.is_empty())?;
    // A counter may leave the values that it has facts for.
    let mut task = Task { restricted: true, ..original.clone() };
    for (id, counter) in &mut counters {
        counter.first = task.facts.len() as u32;
        for (at, value) in counter.values.iter().enumerate() {
            add_fact(&mut task, format!("(= {} {value})", original.variables[id.index()].name), at == 0);
        }
        task.value_sets.push(counter.facts().map(|fact| fact.0).collect());
    }
    let (mut known, mut values) = (FxHashMap::default(), original.initial.values.clone());
    let mut meanings = |literal: Literal| {
        let (id, counter) = counters.get_key_value(&compared(original, literal)?.0)?;
        let meaning = || {
            let holds = |fact: &(FactId, f64)| {
                values[id.index()] = fact.1;
                literal.holds(original, &values, 0.0)
            };
            match counter.facts().partition::<Vec<_>, _>(holds) {
                (meeting, _) if meeting.len() < 2 => {
                    Condition::any(meeting.into_iter().map(|fact| Condition::Fact(fact.0, true)))
                }
                (_, failing) => Condition::all(failing.into_iter().map(|fact| Condition::Fact(fact.0, false))),
            }
        };
        Some(known.entry(literal).or_insert_with(meaning).clone())
    };
    rewrite_conditions(&mut task, &mut meanings);
    transitions_mut(&mut task).for_each(|transition| rewrite_updates(transition, &counters));
    Some(task)
}
