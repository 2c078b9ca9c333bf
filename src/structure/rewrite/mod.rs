//! There are many ways to write how far jobs have come. They are rewritten as plain facts, so that the rest of the analysis
//! need not tell them apart. Actions keep their ids.

mod counters;
mod flags;
mod handovers;
mod once;
mod tallies;
mod thresholds;

use crate::task::{Condition, Expr, Fact, FactId, Literal, Task, Transition, Update, VariableId};
use once::Tokens;

/// The rewritten task, if there is anything to rewrite. It lacks some plans, and so is `restricted`.
pub fn with_progress_as_facts(task: &Task) -> Option<Task> {
    let mut latest = counters::as_facts(task);
    latest = thresholds::as_facts(latest.as_ref().unwrap_or(task)).or(latest);
    latest = flags::as_facts(latest.as_ref().unwrap_or(task)).or(latest);
    let tokens = Tokens::of(latest.as_ref().unwrap_or(task));
    latest = tallies::as_facts(latest.as_ref().unwrap_or(task), &tokens).or(latest);
    handovers::as_facts(latest.as_ref().unwrap_or(task), &tokens).or(latest)
}

/// The variables that are used in any other way than being compared with, shifted by, or assigned a constant.
fn computed(task: &Task) -> Vec<VariableId> {
    let mut computed: Vec<VariableId> = Vec::new();
    for condition in task.conditions() {
        condition.for_each_literal(&mut |literal| {
            if compared(task, literal).is_none() {
                computed.extend(&task.comparison(literal).variables);
            }
        });
    }
    for transition in task.transitions() {
        for (id, verb, by) in transition.effects.iter().flat_map(|effect| &effect.updates) {
            let is_plain = matches!(verb, Update::Assign | Update::Increase | Update::Decrease);
            if !is_plain || by.constant().is_none() || transition.due.is_some() {
                computed.extend(by.tree.variables().into_iter().chain([*id]));
            }
        }
    }
    let rates = task.processes.iter().flat_map(|process| &process.rates);
    let bounds = task.activities.iter().flat_map(|activity| &activity.bounds).map(|bound| &bound.1);
    let costs = task.metric.iter().flat_map(|metric| &metric.cases).map(|case| &case.1);
    let read = rates.clone().map(|rate| &rate.1).chain(bounds).chain(costs);
    computed.extend(read.flat_map(|expr: &Expr| expr.tree.variables()).chain(rates.map(|rate| rate.0)));
    computed
}

/// The variable and the constant that a comparison compares.
fn compared(task: &Task, literal: Literal) -> Option<(VariableId, f64)> {
    let form = task.comparison(literal).difference.linear.as_ref()?;
    if let [(id, factor)] = form.terms[..] { Some((id, -form.constant / factor + 0.0)) } else { None }
}

fn add_fact(task: &mut Task, name: String, holds: bool) -> FactId {
    task.facts.push(Fact::new(name, false));
    task.initial.facts.0.resize(task.facts.len().div_ceil(64), 0);
    task.initial.facts.set(task.facts.len() - 1, holds);
    FactId(task.facts.len() as u32 - 1)
}

fn rewrite(condition: &mut Condition, meanings: &mut impl FnMut(Literal) -> Option<Condition>) {
    match condition {
        Condition::Compare(literal) => meanings(*literal).into_iter().for_each(|meaning| *condition = meaning),
        Condition::Fact(..) => {}
        Condition::All(parts) | Condition::Any(parts) => {
            parts.iter_mut().for_each(|part| rewrite(part, meanings));
            let parts = std::mem::take(parts);
            *condition = Condition::junction(matches!(condition, Condition::All(_)), parts);
        }
    }
}

/// In the order of `Task::transitions`.
fn transitions_mut(task: &mut Task) -> impl Iterator<Item = &mut Transition> {
    task.actions.iter_mut().map(|action| &mut action.transition).chain(&mut task.events)
}

fn rewrite_conditions(task: &mut Task, meanings: &mut impl FnMut(Literal) -> Option<Condition>) {
    for transition in transitions_mut(task) {
        let guards = transition.effects.iter_mut().map(|effect| &mut effect.condition);
        guards.chain([&mut transition.condition]).for_each(|condition| rewrite(condition, meanings));
    }
    let processes = task.processes.iter_mut().map(|process| &mut process.condition);
    let constraints = task.constraints.iter_mut().map(|constraint| &mut constraint.condition);
    let invariants = task.activities.iter_mut().map(|activity| &mut activity.invariant);
    let others = processes.chain(constraints).chain(invariants).chain([&mut task.goal]);
    others.for_each(|condition| rewrite(condition, meanings));
}
