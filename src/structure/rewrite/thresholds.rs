//! An amount of work that only grows, and that the goal needs at some level, is a job. Whatever works on it is made to go
//! on up to that level, and then sets a fact. So the job is not interrupted.

use super::{add_fact, compared, rewrite};
use crate::structure::activities::{atoms, outcomes};
use crate::task::{ActionId, Condition, Effect, Literal, Role, Task, VariableId};
use rustc_hash::FxHashMap;
use std::collections::BTreeMap;

struct Threshold {
    literal: Literal,
    level: f64,
    /// 1 if the work raises the variable to its level, and -1 if it lowers it.
    sign: f64,
    /// The actions that end a spell of work.
    stops: Vec<ActionId>,
}

fn find(task: &Task) -> BTreeMap<VariableId, Threshold> {
    let mut found = BTreeMap::new();
    for part in task.goal.conjuncts() {
        if let Condition::Compare(literal) = *part
            && let Some((id, level)) =
                compared(task, literal).filter(|_| !literal.holds(task, &task.initial.values, 0.0))
        {
            found.insert(
                id,
                Threshold {
                    literal,
                    level,
                    sign: (level - task.initial.values[id.index()]).signum(),
                    stops: Vec::new(),
                },
            );
        }
    }
    let updates = task.transitions().flat_map(|one| &one.effects).flat_map(|effect| &effect.updates);
    updates.for_each(|update| _ = found.remove(&update.0));
    let mut ends = vec![Vec::new(); task.processes.len()];
    task.activities.iter().for_each(|activity| ends[activity.processes.clone()].fill(vec![activity.end]));
    let mut undoers = FxHashMap::<_, Vec<ActionId>>::default();
    for id in task.action_ids().filter(|&id| !found.is_empty() && task.action(id).role == Role::Instant) {
        outcomes(&task.action(id).transition, true)
            .for_each(|(fact, value)| undoers.entry((fact, !value)).or_default().push(id));
    }
    for (process, ends) in task.processes.iter().zip(&ends) {
        let markers = atoms(&process.condition).filter(|&(fact, value)| task.initial.facts.get(fact.index()) != value);
        let stops: Vec<ActionId> =
            markers.filter_map(|atom| undoers.get(&atom)).chain([ends]).flatten().copied().collect();
        for (id, rate) in &process.rates {
            match found.get_mut(id) {
                Some(threshold)
                    if !stops.is_empty() && rate.constant().is_some_and(|rate| rate * threshold.sign > 0.0) =>
                {
                    threshold.stops.extend(&stops)
                }
                _ => _ = found.remove(id),
            }
        }
    }
    // An action that ends the work on several amounts would have to finish them all.
    let mut counts = FxHashMap::<ActionId, usize>::default();
    for threshold in found.values_mut() {
        threshold.stops.sort_unstable();
        threshold.stops.dedup();
        threshold.stops.iter().for_each(|&stop| *counts.entry(stop).or_default() += 1);
    }
    found.retain(|_, threshold| !threshold.stops.is_empty() && threshold.stops.iter().all(|stop| counts[stop] == 1));
    found
}

pub fn as_facts(original: &Task) -> Option<Task> {
    let thresholds = Some(find(original)).filter(|found| found.len() > 1)?;
    let mut task = Task { restricted: true, is_uninterrupted: true, ..original.clone() };
    let name = |threshold: &Threshold| Condition::Compare(threshold.literal).spell(original);
    let facts: BTreeMap<_, _> =
        thresholds.iter().map(|(&id, threshold)| (id, add_fact(&mut task, name(threshold), false))).collect();
    let mut values = original.initial.values.clone();
    let mut meanings = |literal: Literal| {
        let (id, _) = compared(original, literal)
            .filter(|(id, level)| thresholds.get(id).is_some_and(|own| own.level == *level))?;
        let [before, after] = [original.initial.values[id.index()], thresholds[&id].level].map(|value| {
            values[id.index()] = value;
            literal.holds(original, &values, 0.0)
        });
        (before != after || literal == thresholds[&id].literal).then(|| Condition::Fact(facts[&id], !before))
    };
    let starts = task
        .actions
        .iter_mut()
        .filter(|action| action.role != Role::End)
        .map(|action| &mut action.transition.condition);
    starts.chain([&mut task.goal]).for_each(|condition| rewrite(condition, &mut meanings));
    for (id, Threshold { literal, stops, .. }) in &thresholds {
        for stop in stops.iter().map(|stop| stop.index()) {
            let (own, stop) = (&original.actions[stop].transition.condition, &mut task.actions[stop].transition);
            stop.condition = Condition::all([own.clone(), Condition::Compare(*literal)]);
            stop.effects.push(Effect { adds: vec![facts[id]], ..Effect::default() });
        }
    }
    Some(task)
}
