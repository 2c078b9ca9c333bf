//! Numbers that stand for the progress of a job are rewritten as facts, so that the rest of the analysis need not tell the
//! two idioms apart. Actions keep their ids.

mod counters;
mod thresholds;

use crate::task::{Condition, Fact, FactId, Literal, Task, VariableId};

/// The rewritten task, if there is anything to rewrite. It lacks some plans, and so is `restricted`.
pub fn with_progress_as_facts(task: &Task) -> Option<Task> {
    let counted = counters::as_facts(task);
    thresholds::as_facts(counted.as_ref().unwrap_or(task)).or(counted)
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
