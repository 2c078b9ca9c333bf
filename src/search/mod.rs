//! Search: from a ground task to a validated plan, or to the reason why there is none.
//!
//! `portfolio` shares out the work among those in `strategy`, which hand their candidates to `finish`. All of them move
//! through states by `explore`.

mod explore;
mod finish;
mod options;
mod outcome;
mod portfolio;
mod strategy;

pub use options::{Callback, Part, PlanOptions, Search};
pub use outcome::{Outcome, Statistics, Status};

#[cfg(feature = "benchmarks")]
pub(crate) use explore::{Scales, simulator_settings};

use crate::heuristic::{Crpg, Dump, Estimate, Estimator, Heuristic, Relaxed, SolverOptions};
use crate::limits::Limits;
use crate::pddl::Span;
use crate::proof::{self, Proof};
use crate::simulate::Fault;
use crate::task::Task;
use crate::unroll::Obstacle;
use crate::validate::{FalseStart, Judge, initial_state};
use explore::Setting;
use hyplan_solvers::LpBackend;
use portfolio::Ending;

/// The one place where a task is called unsolvable.
fn status_of(proof: Proof) -> Status {
    if proof.covers_the_model() { Status::Unsolvable } else { Status::NoPlan }
}

/// Says why the initial state is a dead end. `quote` gives the text at a place in the input.
fn explain(setting: &Setting, quote: &dyn Fn(Span) -> String) -> Vec<String> {
    let task = setting.task;
    let level = setting.options.heuristic.filter(|&named| named != Heuristic::Subgoal).unwrap_or(Heuristic::CrpgSmt);
    let mut crpg =
        Crpg::new(setting.relaxed, level, &SolverOptions { dump: None, ..setting.solvers.clone() }, setting.limits);
    if crpg.estimate(&setting.start) != Estimate::DeadEnd {
        return vec!["nothing can move some condition of the goal towards holding".to_owned()];
    }
    let obstacle = crpg.obstacle();
    let goals: Vec<String> = obstacle.goals.iter().map(|&at| quote(task.goal_parts[at].1)).collect();
    let names: Vec<&str> = obstacle.constraints.iter().map(|&at| task.constraints[at].name.as_str()).collect();
    let goal = match &goals[..] {
        [] => "the goal".to_owned(),
        [only] => format!("the goal conjunct {only}"),
        _ => format!("the goal conjuncts {}", goals.join(", ")),
    };
    vec![match names.len() {
        0 => format!("{goal} cannot be reached{}", if goals.len() > 1 { " together" } else { "" }),
        1 => format!("{goal} cannot be reached under the constraint {}", names[0]),
        _ => format!("{goal} cannot be reached under the constraints {}", names.join(", ")),
    }]
}

pub(crate) fn run(
    task: &Task,
    judge: Judge,
    options: &PlanOptions,
    backend: LpBackend,
    limits: &Limits,
    quote: &dyn Fn(Span) -> String,
) -> Result<Outcome, Obstacle> {
    let mut outcome = Outcome::default();
    let start = match initial_state(task, limits) {
        Ok(start) => start,
        Err(FalseStart { fault, notes }) => {
            outcome.statistics.status = match fault {
                Fault::Halted(halt) => halt.into(),
                _ => proof::by_failing_start(task, &fault).map_or(Status::NoPlan, status_of),
            };
            outcome.notes = notes;
            return Ok(outcome);
        }
    };
    let scales = explore::Scales::measure(task, options, &start, limits);
    let separated = options.epsilon.filter(|_| task.is_timed()).map(|epsilon| crate::ground::separate(task, epsilon));
    let original = (task, start.clone());
    let (task, scales, start) = match &separated {
        Some(task) if let Ok(start) = initial_state(task, limits) => (task, scales.extended(task), start),
        _ => (task, scales, start),
    };
    let (relaxed, dump) = (Relaxed::new(task, scales.resolution.max), Dump::default());
    let solvers = SolverOptions {
        backend,
        no_shortcuts: !options.shortcuts,
        dump: options.dump_estimate.map(|index| (index, dump.clone())),
    };
    let setting = Setting::new(&relaxed, start, original, &scales, options, solvers, limits);
    if options.search.unrolls() {
        setting.linear().map_err(Obstacle::clone)?;
    }
    let ending = portfolio::search(&setting, judge, &mut outcome);
    outcome.statistics.status = match ending {
        Ending::Solved => Status::Solved,
        Ending::DeadEnd(proof) | Ending::Exhausted(proof) => status_of(proof),
        Ending::RanDry => Status::NoPlan,
        Ending::Halted(halt) => halt.into(),
    };
    match (setting.incumbent.get().take(), ending) {
        (Some(solution), _) => {
            outcome.statistics.record(&solution.plan);
            outcome.notes = solution.note.into_iter().chain(setting.incumbent.take_claim()).collect();
            outcome.plan = Some(solution.plan);
        }
        (None, Ending::DeadEnd(proof) | Ending::Exhausted(proof)) if !proof.covers_the_model() => {
            let reason = "values that differ were taken as tied";
            outcome.notes.push(format!("no plan is left to find, but that is no proof: {reason}"));
        }
        (None, Ending::DeadEnd(_)) => {
            outcome.statistics.initial_h = None;
            outcome.notes = explain(&setting, quote);
        }
        (None, Ending::Exhausted(_)) => {
            outcome.notes.push("the task has no continuous change, and every reachable state has been seen".to_owned());
        }
        (None, Ending::RanDry) => {
            outcome.notes.insert(0, "search ran out of states at its finest resolution".to_owned())
        }
        (None, _) => {}
    }
    outcome.problems = dump.lock().map(|mut files| std::mem::take(&mut *files)).unwrap_or_default();
    Ok(outcome)
}
