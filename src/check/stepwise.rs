//! Signs that a model was written for discrete time: it leaves it to the next step to notice that a bound was passed.

use super::exclusion::Exclusion;
use crate::task::{Condition, Literal, Signs, Task, Update, VariableId};

/// Each fluent that a conjunct bounds from one side, with the sign of a change that makes the conjunct false.
fn bounded<'a>(task: &'a Task, condition: &'a Condition) -> impl Iterator<Item = (Literal, VariableId, f64)> + 'a {
    condition.conjuncts().iter().filter_map(|part| {
        let &Condition::Compare(literal) = part else { return None };
        let (below, above) = (literal.signs.meets(Signs::BELOW), literal.signs.meets(Signs::ABOVE));
        let [(id, weight)] = task.comparison(literal).difference.linear.as_ref()?.terms[..] else { return None };
        (below != above).then_some((literal, id, if below { weight } else { -weight }))
    })
}

/// The first such sign, in words.
pub fn sign(task: &Task) -> Option<String> {
    let mut movers = vec![Vec::new(); task.variables.len()];
    for process in task.processes.iter().filter(|process| !process.internal) {
        for (id, rate) in &process.rates {
            movers[id.index()].push((process, rate.value(&task.initial.values)));
        }
    }
    let name = |id: VariableId| &task.variables[id.index()].name;
    let exclusion = Exclusion::new(task);
    let queue = task.processes.iter().find_map(|process| {
        bounded(task, &process.condition).find_map(|(_, id, ending)| {
            let movers = &movers[id.index()];
            movers.iter().find(|(mover, rate)| std::ptr::eq(*mover, process) && rate * ending > 0.0)?;
            let (other, _) = movers.iter().find(|(other, rate)| {
                rate * ending < 0.0 && !exclusion.excludes(&process.condition, &other.condition)
            })?;
            Some(format!("{} stops at a bound of {} that {} crosses back", process.name, name(id), other.name))
        })
    });
    let clamp = || {
        task.events.iter().find_map(|event| {
            let [effect] = &event.effects[..] else { return None };
            let [(target, Update::Assign, value)] = &effect.updates[..] else { return None };
            let (literal, id, _) = bounded(task, &event.condition).find(|bound| bound.1 == *target)?;
            let bound = value.value(&task.initial.values);
            let at_bound = |other: VariableId| if other == id { bound } else { task.initial.values[other.index()] };
            let is_clamp = task.comparison(literal).difference.evaluate(at_bound) == 0.0
                && effect.adds.is_empty()
                && effect.deletes.is_empty()
                && !movers[id.index()].is_empty();
            is_clamp.then(|| format!("{} only puts {} back on its bound", event.name, name(id)))
        })
    };
    queue.or_else(clamp)
}
