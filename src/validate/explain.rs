//! Words for what went wrong in a replay: which condition failed, and the values on each side.

use super::replay::{Problem, Replay};
use super::{Failure, Verdict};
use crate::dynamics::Breakdown;
use crate::plan::rounded;
use crate::simulate::{Culprits, Fault};
use crate::task::{ActionId, Condition, Role, Scope, State, Task, VALIDATION_SLACK};

const MOST_DETAILS: usize = 8;

/// A number for people to read.
pub fn number(value: f64) -> String {
    match rounded(value, 10) + 0.0 {
        value if value.is_nan() => "undefined".to_owned(),
        value if value != 0.0 && !(1e-4..1e15).contains(&value.abs()) => format!("{:e}", rounded(value, 6)),
        value => value.to_string(),
    }
}

/// The leaves that make a false condition false.
fn false_leaves<'a>(task: &Task, state: &State, condition: &'a Condition, leaves: &mut Vec<&'a Condition>) {
    match condition {
        _ if condition.holds(task, state, VALIDATION_SLACK) => {}
        Condition::All(parts) | Condition::Any(parts) => {
            parts.iter().for_each(|part| false_leaves(task, state, part, leaves))
        }
        _ => leaves.push(condition),
    }
}

fn details(task: &Task, state: &State, condition: &Condition) -> Vec<String> {
    let mut leaves = Vec::new();
    false_leaves(task, state, condition, &mut leaves);
    let is_users = |leaf: &&Condition| match leaf {
        Condition::Fact(id, _) => !task.facts[id.index()].internal,
        Condition::Compare(literal) => {
            task.comparison(*literal).variables.iter().all(|id| !task.variables[id.index()].internal)
        }
        _ => true,
    };
    if leaves.iter().any(is_users) {
        leaves.retain(is_users);
    }
    leaves.dedup_by(
        |a, b| matches!((a, b), (Condition::Compare(a), Condition::Compare(b)) if a.comparison == b.comparison),
    );
    let describe = |leaf: &&Condition| match leaf {
        Condition::Compare(literal) => {
            let comparison = task.comparison(*literal);
            let [left, right] = [&comparison.left, &comparison.right].map(|side| number(side.value(&state.values)));
            format!("{} is false: the left side is {left}, and the right side is {right}", leaf.spell(task))
        }
        _ => format!("{} is false", leaf.spell(task)),
    };
    leaves.iter().take(MOST_DETAILS).map(describe).collect()
}

fn happening(task: &Task, id: ActionId) -> String {
    let action = task.action(id);
    match action.role {
        Role::Instant => action.transition.name.clone(),
        Role::Start(_) => format!("the start of {}", action.transition.name),
        Role::End => format!("the end of {}", action.transition.name),
    }
}

/// What a fault means, and the comparisons behind it. `action` is the one that was being applied.
pub fn describe_fault(
    task: &Task,
    state: &State,
    fault: &Fault,
    action: Option<ActionId>,
    culprits: &Culprits,
) -> (String, Vec<String>) {
    let name = |id: &crate::task::VariableId| &task.variables[id.index()].name;
    let message = match fault {
        Fault::Constraint(index) => {
            let constraint = &task.constraints[*index];
            let kind = if constraint.scope == Scope::Global { "the constraint " } else { "" };
            let after = action.map_or(String::new(), |action| format!(" after {}", happening(task, action)));
            return (
                format!("{kind}{} is violated{after}", constraint.name),
                details(task, state, &constraint.condition),
            );
        }
        Fault::Effect { event, variable } => {
            let event = event.map(|index| format!("the event {}", task.events[index].name));
            let cause = event.or(action.map(|action| happening(task, action))).unwrap_or_default();
            match variable.map(|id| (name(&id), state.values[id.index()])) {
                None => format!("an effect of {cause} reads a fluent that has no value"),
                Some((name, value)) if value.is_finite() => {
                    format!("{cause} sets {name} to {value}, which its type does not allow")
                }
                Some((name, _)) => format!("{cause} leaves {name} undefined"),
            }
        }
        Fault::EventLoop => format!("events fire without end at one instant: {}", culprits.describe(task)),
        Fault::Chatter if culprits.events.is_empty() => {
            let hint = "--delta-min follows it approximately".to_owned();
            return (format!("a sliding mode switches without end: {}", culprits.describe(task)), vec![hint]);
        }
        Fault::Chatter => format!("a Zeno run switches without end: {}", culprits.describe(task)),
        Fault::Breakdown(Breakdown::UndefinedRate(id)) => format!("the rate of change of {} is undefined", name(id)),
        Fault::Breakdown(Breakdown::Singular(id)) => {
            format!("{} grows without bound, or its rate stops being defined", name(id))
        }
        Fault::Halted(_) => "the replay was stopped".to_owned(),
    };
    (message, Vec::new())
}

pub fn failure(task: &Task, replay: &Replay, problem: &Problem) -> (Verdict, Failure) {
    let state = &replay.state;
    let ((message, details), step) = match problem {
        Problem::Fault(fault, action) => {
            (describe_fault(task, state, fault, *action, &replay.culprits), action.is_some())
        }
        Problem::Precondition(id) => {
            let message = format!("the precondition of {} is false", happening(task, *id));
            ((message, details(task, state, &task.action(*id).transition.condition)), true)
        }
        Problem::Goal => (("the goal is false at the end".to_owned(), details(task, state, &task.goal)), false),
        Problem::TooLong => (("the replay needs more work than its limit allows".to_owned(), Vec::new()), false),
    };
    let undecided = matches!(
        problem,
        Problem::TooLong
            | Problem::Fault(
                Fault::EventLoop | Fault::Chatter | Fault::Halted(_) | Fault::Breakdown(Breakdown::Singular(_)),
                _
            )
    );
    let failure = Failure { time: state.time, step: step.then_some(replay.entry), message, details };
    (if undecided { Verdict::Unknown } else { Verdict::Invalid }, failure)
}
