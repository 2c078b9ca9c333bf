//! Effects that disagree on a fluent. They make an action inapplicable. An event applies its effects in order.

use crate::task::{Effect, Expr, FactId, Resource, State, Task, Update, band};

fn same_fluent(task: &Task, a: FactId, b: FactId) -> bool {
    task.value_sets.iter().any(|set| set.contains(&a) && set.contains(&b))
}

/// Each value given to an object fluent that a later effect replaces with another.
pub fn overridden(task: &Task, effects: &[&Effect]) -> Vec<FactId> {
    let adds: Vec<FactId> = effects.iter().flat_map(|effect| &effect.adds).copied().collect();
    let is_overridden = |&&fact: &&FactId| {
        adds.iter().rfind(|&&later| same_fluent(task, fact, later)).is_some_and(|&last| last != fact)
    };
    adds.iter().filter(is_overridden).copied().collect()
}

/// A fluent that these effects assign and also change otherwise, or assign two values.
pub fn find(task: &Task, effects: &[&Effect], before: &State) -> Option<Resource> {
    let mut updates: Vec<_> = effects.iter().flat_map(|effect| &effect.updates).collect();
    updates.sort_by_key(|update| update.0);
    let disagree = |pair: &&[&(_, Update, Expr)]| match (pair[0].1, pair[1].1) {
        _ if pair[0].0 != pair[1].0 => false,
        (Update::Assign, Update::Assign) => {
            let (a, b) = (pair[0].2.value(&before.values), pair[1].2.value(&before.values));
            (a - b).is_nan() || (a - b).abs() > band(a, b)
        }
        (first, second) => first == Update::Assign || second == Update::Assign,
    };
    let variable = updates.windows(2).find(disagree).map(|pair| Resource::Variable(pair[0].0));
    variable.or_else(|| overridden(task, effects).first().map(|&fact| Resource::Fact(fact)))
}
