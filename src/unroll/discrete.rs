//! Fluents that take few values: a gear, a price, a power draw. Each is rewritten as a sum of facts with weights, so
//! that whatever it multiplies stays linear.

use crate::plan::rounded;
use crate::task::{Binary, Condition, Effect, Expr, Fact, FactId, State, Task, Transition, Update, VariableId};
use nalgebra::{DMatrix, DVector};

const MOST_VALUES: usize = 64;

/// `constant + sum of weight * fact`
#[derive(Clone, Debug, Default)]
pub struct Discrete {
    pub constant: f64,
    pub weights: Vec<(FactId, f64)>,
    /// Exactly one of the facts holds, so each weight is a value.
    pub is_one_of: bool,
}

fn updates_of(transition: &Transition, id: VariableId) -> impl Iterator<Item = (&Effect, Update, &Expr)> {
    transition.effects.iter().flat_map(move |effect| {
        effect.updates.iter().filter(move |update| update.0 == id).map(move |update| (effect, update.1, &update.2))
    })
}

/// By how much a transition changes a fact, if its condition tells.
pub fn change(transition: &Transition, fact: FactId) -> Option<f64> {
    let mut effects =
        transition.effects.iter().filter(|effect| effect.adds.contains(&fact) || effect.deletes.contains(&fact));
    let Some(effect) = effects.next() else { return Some(0.0) };
    let before = [false, true]
        .into_iter()
        .find(|&value| transition.condition.conjuncts().contains(&Condition::Fact(fact, value)))?;
    (effect.condition.is(true) && effects.next().is_none())
        .then(|| f64::from(effect.adds.contains(&fact)) - f64::from(before))
}

/// The linear invariant that ties a variable to the facts that change with it, if there is one.
pub fn by_invariant(task: &Task, start: &State, id: VariableId) -> Option<Discrete> {
    let step = |transition: &Transition| -> Option<f64> {
        let steps = updates_of(transition, id).map(|(effect, verb, operand)| match verb {
            Update::Increase if effect.condition.is(true) => operand.constant(),
            Update::Decrease if effect.condition.is(true) => operand.constant().map(|amount| -amount),
            _ => None,
        });
        steps.sum()
    };
    let steps: Vec<f64> = task.transitions().map(step).collect::<Option<_>>()?;
    let effects = task.transitions().zip(&steps).filter(|one| *one.1 != 0.0).flat_map(|one| &one.0.effects);
    let mut facts: Vec<FactId> =
        effects.flat_map(|effect| effect.adds.iter().chain(&effect.deletes)).copied().collect();
    facts.sort_unstable();
    facts.dedup();
    facts.retain(|&fact| task.transitions().all(|transition| change(transition, fact).is_some()));
    if facts.is_empty() || facts.len() > MOST_VALUES || steps.iter().any(|step| !step.is_finite()) {
        return None;
    }
    let changes = task.transitions().flat_map(|one| facts.iter().map(|&fact| change(one, fact).unwrap_or(0.0)));
    let (matrix, steps) = (DMatrix::from_row_iterator(steps.len(), facts.len(), changes), DVector::from_vec(steps));
    let weights = matrix
        .clone()
        .svd(true, true)
        .solve(&steps, 1e-9)
        .ok()?
        .map(|weight| if weight.abs() < 1e-12 { 0.0 } else { rounded(weight, 12) });
    let weights: Vec<_> = ((matrix * &weights - &steps).amax() <= 1e-9 * steps.amax())
        .then(|| facts.into_iter().zip(weights.iter().copied()).collect())?;
    let held: f64 = weights.iter().filter(|one| start.facts.get(one.0.index())).map(|one| one.1).sum();
    Some(Discrete { constant: start.values[id.index()] - held, weights, is_one_of: false })
}

/// The value that a transition's effect gives a variable, if its conditions on that variable alone allow the old one.
fn successor(task: &Task, transition: &Transition, effect: &Effect, id: VariableId, values: &[f64]) -> Option<f64> {
    let allows = |condition: &Condition| {
        condition.decide(&|_, _| true, &|one| task.comparison(one).variables != [id] || one.holds(task, values, 0.0))
    };
    let apply = |old: f64, (_, verb, operand): &(_, Update, Expr)| match (verb, operand.value(values)) {
        (Update::Assign, value) => value,
        (Update::Increase, value) => old + value,
        (Update::Decrease, value) => old - value,
        (Update::ScaleUp, value) => old * value,
        (Update::ScaleDown, value) => Binary::Divide.apply(old, value),
    };
    let mut updates = effect.updates.iter().filter(|update| update.0 == id).peekable();
    let is_applied = updates.peek().is_some() && allows(&transition.condition) && allows(&effect.condition);
    is_applied.then(|| rounded(updates.fold(values[id.index()], apply), 12)).filter(|value| value.is_finite())
}

/// Gives a variable a fact for each value, if its effects read nothing else and lead to few.
pub fn by_values(task: &mut Task, start: &mut State, id: VariableId) -> Option<Discrete> {
    let reads_only_itself =
        |one| updates_of(one, id).all(|update| update.2.tree.variables().iter().all(|&read| read == id));
    task.transitions().all(reads_only_itself).then_some(())?;
    let (mut found, mut moves, mut values) = (vec![start.values[id.index()]], Vec::new(), start.values.clone());
    for from in 0..=MOST_VALUES {
        let Some(&old) = found.get(from).filter(|_| found.len() <= MOST_VALUES) else { break };
        values[id.index()] = old;
        for (at, transition) in task.transitions().enumerate() {
            for effect in &transition.effects {
                let Some(new) = successor(task, transition, effect, id, &values).filter(|&new| new != old) else {
                    continue;
                };
                let to = found.iter().position(|&known| known == new).unwrap_or(found.len());
                found.extend((to == found.len()).then_some(new));
                moves.push((at, effect.condition.clone(), from, to));
            }
        }
    }
    (found.len() <= MOST_VALUES).then_some(())?;
    let (first, name, actions) = (task.facts.len(), task.variables[id.index()].name.clone(), task.actions.len());
    let fact = |at: usize| FactId((first + at) as u32);
    task.facts.extend(found.iter().map(|value| Fact::new(format!("(= {name} {value})"), true)));
    task.value_sets.push((0..found.len()).map(fact).collect());
    start.facts.0.resize(task.facts.len().div_ceil(64), 0);
    start.facts.set(first, true);
    for (at, condition, from, to) in moves {
        let transition = if at < actions { &mut task.actions[at].transition } else { &mut task.events[at - actions] };
        let condition = Condition::all([condition, Condition::Fact(fact(from), true)]);
        transition.effects.push(Effect {
            condition,
            adds: vec![fact(to)],
            deletes: vec![fact(from)],
            ..Effect::default()
        });
    }
    Some(Discrete {
        constant: 0.0,
        weights: found.into_iter().enumerate().map(|(at, value)| (fact(at), value)).collect(),
        is_one_of: true,
    })
}
