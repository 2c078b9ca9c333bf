//! A number that takes only two values is a fact: a machine that is busy at 1, or an order that its delivery sets to 0.

use super::once::grouped_transitions;
use super::{add_fact, compared, computed, rewrite, rewrite_conditions, transitions_mut};
use crate::task::{
    Comparison, ComparisonId, Condition, Expr, FactId, Literal, Signs, Task, Transition, Tree, Update, VariableId,
};
use std::collections::{BTreeMap, BTreeSet};

/// For each, its value other than the first.
type Flags = BTreeMap<VariableId, f64>;

fn holds_at(task: &Task, literal: Literal, value: f64) -> bool {
    let Comparison { left, right, .. } = task.comparison(literal);
    let [left, right] = [left, right].map(|side| side.evaluate(|_| value));
    literal.signs.meets(Signs::of(left - right, task.comparison(literal).band(left, right)))
}

/// What an update makes of a value, if it reads nothing else.
fn updated((id, verb, by): &(VariableId, Update, Expr), old: f64) -> f64 {
    let is_own = by.linear.is_some() && by.tree.variables().iter().all(|read| read == id);
    if is_own { verb.apply(old, by.evaluate(|_| old)) } else { f64::NAN }
}

/// Whether a transition cannot happen while a variable has some value, which may be undefined.
fn rules_out(task: &Task, transition: &Transition, id: VariableId, value: f64) -> bool {
    let is_failed = |literal: Literal| {
        let terms = task.comparison(literal).difference.linear.as_ref().map_or(&[][..], |form| &form.terms);
        let is_decided = terms.iter().any(|term| term.0 == id) && (terms.len() == 1 || value.is_nan());
        is_decided && !holds_at(task, literal, value)
    };
    transition.condition.conjuncts().iter().any(|need| matches!(*need, Condition::Compare(one) if is_failed(one)))
}

/// Forbids what could change a variable only after it has changed, such as a delivery to a place that has no order.
fn forbid_unreachable(task: &mut Task, occurrences: &[Vec<usize>]) {
    let transitions: Vec<&Transition> = task.transitions().collect();
    let written = |one: &[usize]| {
        let effects = one.iter().flat_map(|&at| &transitions[at].effects);
        effects.flat_map(|effect| &effect.updates).map(|update| update.0).collect::<Vec<_>>()
    };
    let mut changing: BTreeSet<VariableId> =
        task.processes.iter().flat_map(|process| &process.rates).map(|rate| rate.0).collect();
    for one in occurrences {
        let start = transitions[one[0]];
        changing.extend(
            written(one).into_iter().filter(|&id| !rules_out(task, start, id, task.initial.values[id.index()])),
        );
    }
    let is_unreachable = |one: &&Vec<usize>| written(one).iter().any(|id| !changing.contains(id));
    let unreachable: BTreeSet<usize> = occurrences.iter().filter(is_unreachable).flatten().copied().collect();
    let is_internal: Vec<bool> = task.variables.iter().map(|variable| variable.internal).collect();
    for (_, transition) in transitions_mut(task).enumerate().filter(|one| unreachable.contains(&one.0)) {
        transition.condition = Condition::FALSE;
        transition.effects.iter_mut().for_each(|effect| effect.updates.retain(|update| is_internal[update.0.index()]));
    }
}

fn find(task: &Task, occurrences: &[Vec<usize>]) -> Flags {
    let transitions: Vec<&Transition> = task.transitions().collect();
    let (mut flags, mut others) = (Flags::new(), BTreeSet::new());
    for own in occurrences {
        for (transition, effect) in own.iter().flat_map(|&at| transitions[at].effects.iter().map(move |one| (at, one)))
        {
            for update @ (id, ..) in &effect.updates {
                let first = task.initial.values[id.index()];
                let new = updated(update, first);
                let is_settled = if new == first { update.1 == Update::Assign } else { updated(update, new) == new };
                let is_plain = new.is_finite() && first.is_finite() && transitions[transition].due.is_none();
                let is_flag = is_plain
                    && update.2.tree.variables().iter().all(|read| read == id && new != first)
                    && (is_settled || (new != first && rules_out(task, transitions[own[0]], *id, new)))
                    && (new == first || *flags.entry(*id).or_insert(new) == new);
                others.extend((!is_flag).then_some(*id));
            }
        }
    }
    others.extend(task.processes.iter().flat_map(|process| &process.rates).map(|rate| rate.0));
    flags.retain(|id, _| !others.contains(id) && !task.variables[id.index()].internal);
    flags
}

/// Puts the first values of some flags into all that a transition computes. Returns those that it has read.
fn substitute(task: &mut Task, transition: &mut Transition, own: &[VariableId]) -> Vec<VariableId> {
    let Task { initial, comparisons, .. } = task;
    let first = |id: VariableId| own.contains(&id).then(|| Tree::Number(initial.values[id.index()]));
    let mut read = Vec::new();
    let mut reads = |variables: &[VariableId]| {
        let known = read.len();
        read.extend(variables.iter().filter(|id| own.contains(id)));
        read.len() > known
    };
    for (_, _, by) in transition.effects.iter_mut().flat_map(|effect| &mut effect.updates) {
        if reads(&by.tree.variables()) {
            *by = Expr::new(by.tree.substituted(&first));
        }
    }
    let mut meaning = |literal: Literal| {
        let old = Some(&comparisons[literal.comparison.index()]).filter(|old| reads(&old.variables))?;
        comparisons.push(Comparison::new(old.left.tree.substituted(&first), old.right.tree.substituted(&first)));
        Some(Condition::Compare(Literal { comparison: ComparisonId(comparisons.len() as u32 - 1), ..literal }))
    };
    rewrite(&mut transition.condition, &mut meaning);
    read
}

fn rewritten(original: &Task, occurrences: &[Vec<usize>], flags: &Flags) -> Task {
    let mut task = Task { restricted: true, ..original.clone() };
    let name = |id: VariableId, value: f64| format!("(= {} {value})", original.variables[id.index()].name);
    let facts: BTreeMap<VariableId, FactId> =
        flags.iter().map(|(&id, &value)| (id, add_fact(&mut task, name(id, value), false))).collect();
    rewrite_conditions(&mut task, &mut |literal| {
        let (&id, &other) = flags.get_key_value(&compared(original, literal)?.0)?;
        let [before, after] = [original.initial.values[id.index()], other].map(|at| holds_at(original, literal, at));
        Some(if before == after { Condition::constant(after) } else { Condition::Fact(facts[&id], after) })
    });
    let mut transitions: Vec<Transition> = task.transitions().cloned().collect();
    for own in occurrences {
        // What sets a flag and computes with it is taken to find it at its first value.
        let mut set = Vec::new();
        for &at in own.iter().rev() {
            for effect in &mut transitions[at].effects {
                for update in effect.updates.extract_if(.., |update| flags.contains_key(&update.0)) {
                    let is_set = updated(&update, original.initial.values[update.0.index()]) == flags[&update.0];
                    if is_set { &mut effect.adds } else { &mut effect.deletes }.push(facts[&update.0]);
                    set.extend(is_set.then_some(update.0));
                }
            }
            if !set.is_empty() {
                let unset = substitute(&mut task, &mut transitions[at], &set);
                let needs = unset.iter().map(|id| Condition::Fact(facts[id], false));
                let start = &mut transitions[own[0]].condition;
                *start = Condition::all([start.clone()].into_iter().chain(needs));
            }
        }
    }
    transitions_mut(&mut task).zip(transitions).for_each(|(old, new)| *old = new);
    task
}

pub fn as_facts(original: &Task) -> Option<Task> {
    let occurrences = &grouped_transitions(original);
    let mut flags = find(original, occurrences);
    loop {
        let (count, mut task) = (flags.len(), (!flags.is_empty()).then(|| rewritten(original, occurrences, &flags))?);
        // A flag that something else computes with stays a number.
        computed(&task).iter().for_each(|id| _ = flags.remove(id));
        if flags.len() == count {
            forbid_unreachable(&mut task, occurrences);
            return Some(task);
        }
    }
}
