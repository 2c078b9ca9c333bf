//! Words for what went wrong in a replay: which condition failed, and the values on each side.

use super::Failure;
use super::replay::{Problem, Replay};
use crate::dynamics::Breakdown;
use crate::limits::Halt;
use crate::pddl::model::MONITOR;
use crate::plan::rounded;
use crate::simulate::{Fault, MOST_ROUNDS, Switchers};
use crate::task::{ActionId, Condition, RUNNING, Resource, State, Task, VALIDATION_SLACK, VariableId};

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

/// Each false atom behind a false condition, with the values on its two sides.
pub fn details(task: &Task, state: &State, condition: &Condition) -> Vec<String> {
    let mut leaves = Vec::new();
    false_leaves(task, state, condition, &mut leaves);
    let is_users = |leaf: &&Condition| match leaf {
        Condition::Fact(id, _) => !task.facts[id.index()].internal,
        // A control is known by the user's name for it.
        Condition::Compare(literal) => {
            let mut variables = task.comparison(*literal).variables.iter().map(|id| &task.variables[id.index()]);
            variables.all(|one| !one.internal || one.name.starts_with('?'))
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
        Condition::Compare(literal) if is_users(leaf) => {
            let comparison = task.comparison(*literal);
            let [left, right] = [&comparison.left, &comparison.right].map(|side| number(side.value(&state.values)));
            Some(format!("{} is false: the left side is {left}, and the right side is {right}", leaf.spell(task)))
        }
        _ if is_users(leaf) => Some(format!("{} is false", leaf.spell(task))),
        _ => compiled_leaf(task, state, leaf),
    };
    leaves.iter().filter_map(describe).take(MOST_DETAILS).collect()
}

/// What it means for the user that an atom of the compilation's own is false, if anything.
fn compiled_leaf(task: &Task, state: &State, leaf: &Condition) -> Option<String> {
    match leaf {
        &Condition::Fact(id, is_wanted) => {
            let action = task.facts[id.index()].name.strip_suffix(RUNNING)?;
            Some(if is_wanted { format!("{action} has not been started") } else { format!("{action} has not ended") })
        }
        Condition::Compare(literal) => {
            let comparison = task.comparison(*literal);
            let is_hidden = |id: &VariableId| {
                task.variables[id.index()].name.strip_prefix('(').is_some_and(|name| name.starts_with(MONITOR))
            };
            let [left, right] = [&comparison.left, &comparison.right].map(|side| number(side.value(&state.values)));
            let side = comparison.left.tree.spell(task);
            (!comparison.variables.iter().any(is_hidden)).then(|| format!("{side} is {left}, and its limit is {right}"))
        }
        _ => None,
    }
}

/// What a fault means, and the comparisons behind it. `action` is the one that was being applied.
pub fn describe_fault(
    task: &Task,
    state: &State,
    fault: &Fault,
    action: Option<ActionId>,
    switchers: &Switchers,
) -> (String, Vec<String>) {
    let name = |id: &VariableId| &task.variables[id.index()].name;
    let message = match fault {
        Fault::Constraint(index) => {
            let constraint = &task.constraints[*index];
            let kind = if constraint.owner.is_none() { "the constraint " } else { "" };
            let after = action.map_or(String::new(), |action| format!(" after {}", task.happening(action)));
            return (
                format!("{kind}{} is violated{after}", constraint.name),
                details(task, state, &constraint.condition),
            );
        }
        Fault::Effect { event, variable } => {
            let event = event.map(|index| task.event_in_words(index));
            let cause = event.or(action.map(|action| task.happening(action))).unwrap_or_default();
            match variable.map(|id| (name(&id), state.values[id.index()])) {
                None => format!("an effect of {cause} reads a fluent that has no value"),
                Some((name, value)) if value.is_finite() => {
                    format!("{cause} sets {name} to {value}, which its type does not allow")
                }
                Some((name, _)) => format!("{cause} leaves {name} undefined"),
            }
        }
        Fault::Conflict(resource) => {
            let fluent = match resource {
                Resource::Variable(id) => name(id),
                Resource::Fact(id) => {
                    let value = &task.facts[id.index()].name;
                    value.strip_prefix("(= ").and_then(|rest| rest.rsplit_once(' ')).map_or(&value[..], |parts| parts.0)
                }
            };
            let cause = action.map(|action| task.happening(action)).unwrap_or_default();
            let rule = "an action may not assign a fluent and also change it otherwise, or assign it two values";
            return (format!("the effects of {cause} on {fluent} conflict"), vec![rule.to_owned()]);
        }
        Fault::Undecided(literal) => {
            format!("{} varies too quickly here to tell whether it holds", Condition::Compare(*literal).spell(task))
        }
        Fault::EventLoop => {
            let limit = format!("they come back to one state, or go on for more than {MOST_ROUNDS} rounds");
            return (format!("events fire without end at one instant: {}", switchers.describe(task)), vec![limit]);
        }
        Fault::Chatter if switchers.events.is_empty() => {
            let hint = "--delta-min follows it approximately".to_owned();
            return (format!("a sliding mode switches without end: {}", switchers.describe(task)), vec![hint]);
        }
        Fault::Ambiguous => {
            let hint = "--delta-min or --time-step follows one of them".to_owned();
            return (format!("more than one motion fits a sliding mode of {}", switchers.describe(task)), vec![hint]);
        }
        Fault::FalseSlide => {
            let hint = "--delta-min or --time-step follows it approximately".to_owned();
            return (
                format!("a sliding mode of {} could not be followed reliably", switchers.describe(task)),
                vec![hint],
            );
        }
        Fault::Standing(event) => {
            let hint =
                "let its effects disable it, or use --time-step, under which it fires once in each step".to_owned();
            let name = &task.events[*event].name;
            return (format!("the event {name} stays enabled while a flow changes what it does"), vec![hint]);
        }
        Fault::Chatter => format!("a Zeno run switches without end: {}", switchers.describe(task)),
        Fault::Breakdown(Breakdown::UndefinedRate(id)) => format!("the rate of change of {} is undefined", name(id)),
        Fault::Breakdown(Breakdown::Singular(id)) => {
            format!("{} grows without bound, or its rate stops being defined", name(id))
        }
        Fault::Halted(Halt::Time) => "the time limit was reached".to_owned(),
        Fault::Halted(_) => "the replay was stopped".to_owned(),
    };
    (message, Vec::new())
}

/// What is wrong with the last state: the goal as it was written, or else a trajectory constraint.
fn missed_goal(task: &Task, state: &State) -> (String, Vec<String>) {
    let fails = |at: usize| !task.goal_parts[at].0.holds(task, state, VALIDATION_SLACK);
    let unmet: Vec<&(String, usize)> = task.final_constraints.iter().filter(|one| fails(one.1)).collect();
    match unmet.first().filter(|_| unmet.len() == (0..task.goal_parts.len()).filter(|&at| fails(at)).count()) {
        Some((name, at)) => {
            (format!("the constraint ({name}) is not met by the end"), details(task, state, &task.goal_parts[*at].0))
        }
        None => ("the goal is false at the end".to_owned(), details(task, state, &task.goal)),
    }
}

pub fn failure(task: &Task, replay: &Replay, problem: &Problem) -> Failure {
    let state = &replay.state;
    let ((message, details), step) = match problem {
        Problem::Fault(fault, action) => {
            (describe_fault(task, state, fault, *action, &replay.switchers), action.is_some())
        }
        Problem::Precondition(id) => {
            let message = format!("the precondition of {} is false", task.happening(*id));
            ((message, details(task, state, &task.action(*id).transition.condition)), true)
        }
        Problem::OffGrid(time) => ((format!("{} is no multiple of the time step", number(*time)), Vec::new()), false),
        Problem::Goal => (missed_goal(task, state), false),
        Problem::TooLong => (("the replay needs more work than its limit allows".to_owned(), Vec::new()), false),
        Problem::Unstable(outcomes) => {
            let details = outcomes.iter().map(|(tolerance, outcome)| format!("at {tolerance:.0e}: {outcome}"));
            (
                (
                    "replays at two tolerances disagree, so rounding errors decide this plan".to_owned(),
                    details.collect(),
                ),
                false,
            )
        }
    };
    Failure { time: state.time, step: step.then_some(replay.entry), message, details }
}

/// How a replay ended, and in what state, in one line.
pub fn outcome(task: &Task, replay: &Replay) -> String {
    let ending = replay.problem.as_ref().map_or("the goal holds".to_owned(), |one| failure(task, replay, one).message);
    let values = super::named_values(task, &replay.state);
    let values =
        values.iter().take(MOST_DETAILS).map(|(name, &value)| format!("{name} = {}", number(rounded(value, 4))));
    format!("{ending}, at time {}, with {}", number(replay.state.time), values.collect::<Vec<_>>().join(", "))
}
