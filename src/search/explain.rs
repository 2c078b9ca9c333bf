//! Words for a search that has ended with no plan.

use super::Outcome;
use super::explore::Setting;
use super::worker::Ending;
use crate::heuristic::{Crpg, Estimate, Estimator, Heuristic, Relaxed, SolverOptions, shortage};
use crate::limits::Limits;
use crate::pddl::Span;
use std::time::Duration;

/// Saying why there is no plan may go on for this long after the time limit.
pub const EXPLAINING: Duration = Duration::from_millis(150);
/// It looks this many of the task's own time steps past the nearest attempt.
pub const LOOKAHEAD: f64 = 1000.0;

pub fn limits(of_search: &Limits) -> Limits {
    of_search.extended_by(EXPLAINING)
}

/// Says why the initial state is a dead end. `quote` gives the text at a place in the input.
fn dead_end(setting: &Setting, quote: &dyn Fn(Span) -> String) -> Vec<String> {
    let task = setting.task;
    let level = setting.options.heuristic.filter(|&named| named != Heuristic::Subgoal).unwrap_or(Heuristic::CrpgSmt);
    let mut crpg =
        Crpg::new(setting.relaxed, level, &SolverOptions { dump: None, ..setting.solvers.clone() }, setting.limits);
    let subject = |goals: &[usize]| match &goals.iter().map(|&at| quote(task.goal_parts[at].1)).collect::<Vec<_>>()[..]
    {
        [] => "the goal".to_owned(),
        [only] => format!("the goal conjunct {only}"),
        all => format!("the goal conjuncts {}", all.join(", ")),
    };
    if crpg.estimate(&setting.start) != Estimate::DeadEnd {
        if let Some(shortage) = shortage(&Relaxed::new(setting.original, 1.0), &setting.original_start, setting.limits)
        {
            let together = if shortage.goals.len() > 1 { " together" } else { "" };
            return vec![format!(
                "{} cannot be reached{together}: {}",
                subject(&shortage.goals),
                shortage.describe(setting.original)
            )];
        }
        return vec!["nothing can move some condition of the goal towards holding".to_owned()];
    }
    let obstacle = crpg.obstacle();
    let names: Vec<&str> = obstacle.constraints.iter().map(|&at| task.constraints[at].name.as_str()).collect();
    let (mut goal, goals) = (subject(&obstacle.goals), &obstacle.goals);
    let is_quantified = goal.to_ascii_lowercase().contains("forall");
    if let Some(instance) =
        obstacle.instance.as_ref().filter(|part| is_quantified && !part.is(false) && !task.reads_compiled(part))
    {
        goal = format!("{} of {goal}", instance.spell(task));
    }
    vec![match names.len() {
        0 => format!("{goal} cannot be reached{}", if goals.len() > 1 { " together" } else { "" }),
        1 => format!("{goal} cannot be reached under the constraint {}", names[0]),
        _ => format!("{goal} cannot be reached under the constraints {}", names.join(", ")),
    }]
}

/// Adds to the outcome what the ending says about the task.
pub fn ending(ending: Ending, setting: &Setting, outcome: &mut Outcome, quote: &dyn Fn(Span) -> String) {
    let options = setting.options;
    match ending {
        Ending::DeadEnd(proof) | Ending::Exhausted(proof) if !proof.covers_the_model() => {
            let reason = match options.time_step {
                _ if options.room.has_margins() => "the margins were taken for part of the task",
                Some(_) => "time is discrete",
                None => "values that differ were taken as tied",
            };
            if options.room.has_margins() && matches!(ending, Ending::DeadEnd(_)) {
                outcome.notes = dead_end(setting, quote).iter().map(|why| format!("with the margins, {why}")).collect();
            }
            outcome.notes.push(format!("no plan is left to find, but that is no proof: {reason}"));
        }
        Ending::DeadEnd(_) => {
            outcome.statistics.initial_h = None;
            outcome.notes = dead_end(setting, quote);
        }
        Ending::Exhausted(_) => {
            outcome.notes.push("the task has no continuous change, and every reachable state has been seen".to_owned());
        }
        Ending::RanDry => outcome.notes.insert(0, "search ran out of states at its finest resolution".to_owned()),
        _ => {}
    }
}
