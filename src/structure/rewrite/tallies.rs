//! A number may count the predecessors that a job still waits for, or the jobs that are done. If a condition on it needs
//! every step that it can ever take, it is rewritten as a fact for each of those steps.

use super::once::Tokens;
use super::{add_fact, compared, computed, rewrite_conditions, transitions_mut};
use crate::structure::activities::Atom;
use crate::structure::quantities::shift;
use crate::task::{Condition, Effect, Literal, Task, Transition, VariableId};
use std::collections::BTreeMap;

/// One step of a tally, and the transitions of which at most one takes it.
struct Step {
    size: f64,
    transitions: Vec<usize>,
}

/// The steps, by the token that each uses up.
type Tally = BTreeMap<Atom, Step>;

/// The numbers that move one way, by steps that are each taken at most once.
fn one_way(task: &Task, tokens: &Tokens) -> BTreeMap<VariableId, Tally> {
    let transitions: Vec<&Transition> = task.transitions().collect();
    let (mut tallies, mut others) = (BTreeMap::<VariableId, Tally>::new(), Vec::new());
    for (occurrence, &at) in tokens.occurrences.iter().flat_map(|one| one.transitions.iter().map(move |at| (one, at))) {
        for effect in &transitions[at].effects {
            for (id, verb, by) in &effect.updates {
                let tally = tallies.entry(*id).or_default();
                match (shift(*verb, by).filter(|_| effect.condition.is(true)), occurrence.spends.first()) {
                    (Some(0.0), _) => {}
                    (Some(size), Some(&token)) if tally.values().take(1).all(|first| first.size * size > 0.0) => {
                        let step = tally.entry(token).or_insert(Step { size, transitions: Vec::new() });
                        let is_repeated =
                            step.transitions.last().is_some_and(|last| occurrence.transitions.contains(last));
                        others.extend((step.size != size || is_repeated).then_some(*id));
                        step.transitions.push(at);
                    }
                    _ => others.push(*id),
                }
            }
        }
    }
    others.iter().for_each(|id| _ = tallies.remove(id));
    tallies
}

fn find(task: &Task, tokens: &Tokens) -> Option<BTreeMap<VariableId, Tally>> {
    let has_steps = |tallies: &BTreeMap<_, Tally>| tallies.values().any(|tally| !tally.is_empty());
    let mut tallies = Some(one_way(task, tokens)).filter(has_steps)?;
    computed(task).iter().for_each(|id| _ = tallies.remove(id));
    let (mut values, mut read) = (task.initial.values.clone(), BTreeMap::new());
    let mut check = |literal: Literal| {
        let Some((id, tally)) = compared(task, literal).and_then(|(id, _)| Some((id, tallies.get(&id)?))) else {
            return;
        };
        let sizes = || tally.values().map(|step| step.size);
        let (total, least) = (sizes().sum::<f64>(), sizes().min_by(|a, b| a.abs().total_cmp(&b.abs())));
        let holds = [0.0, total - least.unwrap_or(0.0), total].map(|moved| {
            values[id.index()] = task.initial.values[id.index()] + moved;
            literal.holds(task, &values, 0.0)
        });
        *read.entry(id).or_insert(true) &= holds == [least.is_none(), least.is_none(), true];
    };
    task.conditions().for_each(|condition| condition.for_each_literal(&mut check));
    tallies.retain(|id, _| read.get(id) == Some(&true) && !task.variables[id.index()].internal);
    Some(tallies).filter(has_steps)
}

pub fn as_facts(original: &Task, tokens: &Tokens) -> Option<Task> {
    let tallies = find(original, tokens)?;
    // A durative action that uses its token up only at its end might overlap itself, and count twice.
    let mut task = Task { restricted: true, ..original.clone() };
    let names: Vec<&str> = original.transitions().map(|one| one.name.as_str()).collect();
    let (mut added, mut meanings) = (vec![Vec::new(); names.len()], BTreeMap::new());
    for (&id, tally) in &tallies {
        let taken = |step: &Step| {
            let name = format!("{} has changed {}", names[step.transitions[0]], original.variables[id.index()].name);
            let fact = add_fact(&mut task, name, false);
            step.transitions.iter().for_each(|&at| added[at].push(fact));
            Condition::Fact(fact, true)
        };
        meanings.insert(id, Condition::all(tally.values().map(taken)));
    }
    for (transition, adds) in transitions_mut(&mut task).zip(added) {
        transition.effects.iter_mut().for_each(|effect| effect.updates.retain(|one| !tallies.contains_key(&one.0)));
        transition.effects.extend((!adds.is_empty()).then(|| Effect { adds, ..Effect::default() }));
    }
    rewrite_conditions(&mut task, &mut |literal| meanings.get(&compared(original, literal)?.0).cloned());
    Some(task)
}
