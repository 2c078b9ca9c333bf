//! Search: from a ground task to a validated plan, or to the reason why there is none.
//!
//! Each thread is a `worker`, whose `scheduler` gives turns to the strategies of the `roster`, under the rules of `policy`.
//! Strategies move through states by `explore`, and hand their candidates to `finish`.

mod attempt;
mod budgets;
mod certificate;
mod explain;
mod explore;
mod finish;
mod nearest;
mod options;
mod outcome;
mod policy;
mod roster;
mod scheduler;
mod separation;
mod strategy;
mod worker;

pub use attempt::{Attempt, Miss};
pub use options::{Callback, Part, PlanOptions, Search};
pub use outcome::{Outcome, Statistics, Status};

#[cfg(feature = "benchmarks")]
pub(crate) use explore::{Scales, simulator_settings};

use crate::check;
use crate::ground::GroundError;
use crate::limits::Limits;
use crate::pddl::{Diagnostic, Span};
use crate::proof::{self, Proof};
use crate::simulate::{Fault, Settings, Sliding};
use crate::unroll::Obstacle;
use crate::validate::{FalseStart, Judge};
use attempt::FailedSearch;
use explore::{Incumbent, Nearest, Request, Setback, Setting, Tasks};
use hyplan_solvers::LpBackend;
use separation::Separation;
use worker::{Ending, Report};

/// No bound is reported that is further from the cost than this many times itself.
const WIDEST_GAP: f64 = 100.0;

/// The one place where a task is called unsolvable.
fn status_of(proof: Proof) -> Status {
    if proof.covers_the_model() { Status::Unsolvable } else { Status::NoPlan }
}

/// Why a task could not be searched.
pub(crate) enum Refusal {
    Input(Diagnostic),
    NotLinear(Obstacle),
}

/// What came nearest to a plan: a partial plan of temporal search, or else a path of the simulator's.
fn attempt(
    tasks: &Tasks,
    partial: Option<crate::temporal::Nearest>,
    quote: &dyn Fn(Span) -> String,
) -> Option<Attempt> {
    let limits = &explain::limits(tasks.request.limits);
    if let Some((task, (_, schedule, state))) = tasks.purely_temporal().map(|temporal| temporal.task()).zip(partial) {
        return Some(
            FailedSearch { task, state: &state, simulation: None, limits }.attempt(schedule.to_plan(task), quote),
        );
    }
    let setting @ &Setting { task, scales, options, .. } = tasks.prepared()?.ok()?;
    let Nearest { state, timeline, .. } = setting.incumbent.nearest().take()?;
    let (task, (timeline, state)) = match nearest::solved(setting, &timeline, limits) {
        Some(nearer) => (setting.original, nearer),
        None => (task, (timeline, state)),
    };
    let limits = &tasks.request.limits.extended_by(2 * explain::EXPLAINING);
    let settings = Settings { sliding: Sliding::of(options.delta_min), ..setting.simulation() };
    let simulation = Some((settings, 10.0 * timeline.end + explain::LOOKAHEAD * scales.natural));
    Some(
        FailedSearch { task, state: &state, simulation, limits }
            .attempt(attempt::closed(task, &timeline, &state), quote),
    )
}

/// The outcome of a search, with the reason why there is no plan in case the incumbent has none.
fn outcome_of(tasks: &Tasks, report: Report, quote: &dyn Fn(Span) -> String) -> Result<Outcome, Refusal> {
    let Request { options, incumbent, .. } = tasks.request;
    let mut outcome = Outcome { statistics: report.statistics, ..Outcome::default() };
    outcome.statistics.status = match report.ending {
        Ending::Solved => Status::Solved,
        Ending::DeadEnd(proof) | Ending::Exhausted(proof) => status_of(proof),
        Ending::RanDry => Status::NoPlan,
        Ending::Halted(halt) => halt.into(),
    };
    outcome.problems = tasks.dump.lock().map(|mut files| std::mem::take(&mut *files)).unwrap_or_default();
    if incumbent.exists() {
        // Under margins the bound is not one for the task as it is written.
        let setting = tasks.prepared().and_then(Result::ok).filter(|_| !options.room.has_margins());
        let schedule = tasks.scheduled().filter(|_| !options.room.has_margins());
        let bounds = setting
            .filter(|_| incumbent.bound.get().is_none())
            .and_then(Setting::least_loss)
            .into_iter()
            .chain(schedule.and_then(|model| model.least_loss()));
        let least =
            bounds.chain(incumbent.bound.get().copied().filter(|_| !options.room.has_margins())).reduce(f64::max);
        // A bound that allows an optimum of any share of the cost says nothing.
        let least = least.filter(|&least| outcome::gap(incumbent.loss(), least) <= WIDEST_GAP);
        if tasks.request.judge.model.maximises() {
            outcome.statistics.upper_bound = least.map(|least| -least);
        } else {
            outcome.statistics.lower_bound = least;
        }
        return Ok(outcome);
    }
    outcome.attempt = attempt(tasks, report.nearest, quote);
    match tasks.prepared() {
        None => {}
        Some(Ok(setting)) => explain::ending(report.ending, setting, &mut outcome, quote),
        Some(Err(Setback::Grounding(GroundError::Input(diagnostic)))) => {
            return Err(Refusal::Input(diagnostic.clone()));
        }
        Some(Err(Setback::Grounding(GroundError::Halted(halt)))) => outcome.statistics.status = (*halt).into(),
        Some(Err(Setback::NotLinear(obstacle))) => return Err(Refusal::NotLinear(obstacle.clone())),
        Some(Err(Setback::FalseStart(FalseStart { fault, notes }))) => {
            outcome.statistics.status = match fault {
                Fault::Halted(halt) => (*halt).into(),
                _ => tasks
                    .ground()
                    .and_then(|task| proof::by_failing_start(task, fault))
                    .map_or(Status::NoPlan, status_of),
            };
            outcome.notes.clone_from(notes);
            let advice = "that is with its margin; margins can be given to constraints singly, by name";
            outcome.notes.extend(options.room.has_margins().then(|| advice.to_owned()));
        }
    }
    Ok(outcome)
}

/// Also returns the likely mistakes in the model that bear on the outcome.
pub(crate) fn run(
    judge: Judge,
    options: &PlanOptions,
    backend: LpBackend,
    limits: &Limits,
    quote: &dyn Fn(Span) -> String,
) -> Result<(Outcome, Vec<Diagnostic>), Refusal> {
    let incumbent = &Incumbent::new(options.on_plan.clone());
    let separation = Separation::of(judge.model, options);
    let tasks = Tasks::new(Request { judge, separation, options, limits, incumbent }, backend);
    let report = worker::search(&tasks);
    incumbent.call_up_reserve();
    incumbent.settle_for_unseparated();
    let mut outcome = outcome_of(&tasks, report, quote)?;
    if let Some(solution) = incumbent.get().take() {
        outcome.statistics.record(&solution.plan);
        let claim = incumbent.take_claim().filter(|_| options.room.is_empty());
        outcome.notes = solution.notes.into_iter().chain(claim).collect();
        outcome.plan = Some(solution.plan);
        return Ok((outcome, tasks.ground().map_or(Vec::new(), check::hazards)));
    }
    if let Some(lack) = incumbent.lack().take() {
        outcome.attempt = None;
        let remark = "the task has plans, but none was found with the room that was asked for";
        outcome.notes = vec![remark.to_owned(), format!("in the last of them, {lack}")];
    } else if !options.room.is_empty() && outcome.status() != Status::Unsolvable {
        outcome.notes.push("no plan was found with the room that was asked for; one with less may exist".to_owned());
    }
    outcome.attempt.take_if(|_| outcome.statistics.status == Status::Unsolvable);
    let limits = explain::limits(limits);
    let lints = tasks.ground().map(|task| check::lints(judge.model, task, Some(&limits).filter(|_| !task.restricted)));
    Ok((outcome, lints.unwrap_or_default()))
}
