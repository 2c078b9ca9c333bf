//! Search: from a ground task to a validated plan, or to the reason why there is none.
//!
//! `portfolio` shares out the work among those in `strategy`, which hand their candidates to `finish`. All of them move
//! through states by `explore`. A task in which only the order matters goes to `ordered` first.

mod attempt;
mod explain;
mod explore;
mod finish;
mod options;
mod ordered;
mod outcome;
mod portfolio;
mod separation;
mod strategy;

pub use attempt::{Attempt, Miss};
pub use options::{Callback, Part, PlanOptions, Search};
pub use outcome::{Outcome, Statistics, Status};

#[cfg(feature = "benchmarks")]
pub(crate) use explore::{Scales, simulator_settings};

use crate::check;
use crate::ground::{self, GroundError};
use crate::heuristic::{Dump, Relaxed, SolverOptions};
use crate::limits::Limits;
use crate::pddl::{Diagnostic, Span};
use crate::plan::Plan;
use crate::proof::{self, Proof};
use crate::simulate::{Fault, Settings, Sliding};
use crate::task::Task;
use crate::temporal::Space;
use crate::unroll::Obstacle;
use crate::validate::{FalseStart, Judge, Room, initial_state};
use attempt::Impasse;
use explore::{Brief, Incumbent, Nearest, Setting};
use finish::Printing;
use hyplan_solvers::LpBackend;
use portfolio::Ending;
use separation::Separation;

/// The one place where a task is called unsolvable.
fn status_of(proof: Proof) -> Status {
    if proof.covers_the_model() { Status::Unsolvable } else { Status::NoPlan }
}

/// Why a task could not be searched.
pub(crate) enum Refusal {
    Input(Diagnostic),
    NotLinear(Obstacle),
}

/// The timing module is asked for the cheapest times of an order only in a task of at most this many actions.
const MOST_TIMED: usize = 2000;

/// Searches over orders, if they are all that matters. Returns whether the portfolio has anything to add.
fn order(brief: Brief, outcome: &mut Outcome, quote: &dyn Fn(Span) -> String) -> Result<bool, GroundError> {
    let (Brief { options, limits, incumbent, .. }, judge) = (brief, brief.printing.judge);
    let model = judge.strictest();
    let is_left_open =
        options.search == Search::Portfolio && options.heuristic.is_none() && options.start_from.is_none();
    let is_temporal = model.has_monitors || !(model.durative_actions.is_empty() && model.timed.is_empty());
    if !(is_left_open && options.uses(Part::Temporal) && is_temporal) || model.is_hybrid() || model.is_recursive() {
        return Ok(true);
    }
    let space = Space::new(ground::ground_unclocked(model, judge.attachments, limits)?);
    let Some(space) = space.filter(Space::is_exact) else { return Ok(true) };
    let (statistics, nearest, ending) = ordered::search(&space, brief);
    outcome.statistics = statistics;
    incumbent.relent();
    if let Some((_, schedule, state)) = nearest.filter(|_| !incumbent.exists()) {
        let impasse = Impasse { task: space.task(), state: &state, simulation: None, limits: &explain::limits() };
        outcome.attempt = Some(impasse.attempt(schedule.to_plan(space.task()), quote));
    }
    ending.map_err(GroundError::Halted)?;
    let has_times_to_solve = !space.is_priced() && space.size() <= MOST_TIMED && options.uses(Part::Improvement);
    Ok(!incumbent.exists() || (has_times_to_solve && options.validate))
}

/// The same where times need room. That search can only space all happenings alike, so its plan is merely one to start from.
fn order_with_room(
    brief: Brief,
    outcome: &mut Outcome,
    quote: &dyn Fn(Span) -> String,
) -> Result<Option<Plan>, GroundError> {
    let (Brief { printing, options, .. }, incumbent) = (brief, &Incumbent::new(None));
    let separation = Separation { epsilon: options.room.spacing(printing.separation.epsilon), is_required: false };
    let room = Room { slip: None, time_grid: None, min_gap: None, ..options.room.clone() };
    let options = &PlanOptions { room, anytime: false, ..options.clone() };
    order(
        Brief { printing: Printing { separation, options, ..printing }, options, incumbent, ..brief },
        outcome,
        quote,
    )?;
    Ok(incumbent.get().take().map(|found| found.plan))
}

/// Plans by whichever searches suit the task. Also returns that task, if the portfolio has needed it.
fn search(
    brief: Brief,
    backend: LpBackend,
    outcome: &mut Outcome,
    quote: &dyn Fn(Span) -> String,
) -> Result<Option<Task>, Refusal> {
    let Brief { printing: Printing { judge, separation, .. }, options, limits, incumbent } = brief;
    let keeps_all = separation.wanted().or(options.room.min_gap).is_some();
    let ground = if keeps_all { ground::ground_separable } else { ground::ground };
    let mut start_from = None;
    let goes_on = match options.room.is_timed() {
        true => order_with_room(brief, outcome, quote).map(|plan| start_from = plan).map(|()| true),
        false => order(brief, outcome, quote),
    };
    match goes_on.and_then(|goes_on| goes_on.then(|| ground(judge.strictest(), judge.attachments, limits)).transpose())
    {
        Ok(Some(mut task)) => {
            // Certificates are about continuous flows, which a step can overshoot, and about the model as it is written.
            task.restricted |= (options.time_step.is_some() && task.is_timed()) || judge.tightened.is_some();
            let found = incumbent.get().as_ref().map(|found| found.plan.clone());
            let options =
                &PlanOptions { start_from: found.or(start_from).or(options.start_from.clone()), ..options.clone() };
            let later = simulate(&task, Brief { options, ..brief }, backend, quote).map_err(Refusal::NotLinear)?;
            let earlier = std::mem::replace(outcome, later);
            outcome.statistics.absorb(&earlier.statistics);
            outcome.attempt = earlier.attempt.or(outcome.attempt.take());
            return Ok(Some(task));
        }
        Err(GroundError::Halted(halt)) => outcome.statistics.status = halt.into(),
        Err(GroundError::Input(diagnostic)) if !incumbent.exists() => return Err(Refusal::Input(diagnostic)),
        _ => {}
    }
    Ok(None)
}

/// Also returns the likely mistakes in the model that bear on the outcome.
pub(crate) fn run(
    judge: Judge,
    options: &PlanOptions,
    backend: LpBackend,
    limits: &Limits,
    quote: &dyn Fn(Span) -> String,
) -> Result<(Outcome, Vec<Diagnostic>), Refusal> {
    let (separation, incumbent) = (Separation::of(judge.model, options), Incumbent::new(options.on_plan.clone()));
    let brief = Brief { printing: Printing { judge, separation, options }, options, limits, incumbent: &incumbent };
    let mut outcome = Outcome::default();
    let task = search(brief, backend, &mut outcome, quote)?;
    incumbent.relent();
    if let Some(solution) = incumbent.get().take() {
        outcome.statistics.record(&solution.plan);
        let claim = incumbent.take_claim().filter(|_| options.room.is_empty());
        outcome.notes = solution.notes.into_iter().chain(claim).collect();
        outcome.plan = Some(solution.plan);
        outcome.attempt = None;
        return Ok((outcome, task.as_ref().map_or(Vec::new(), check::hazards)));
    }
    if let Some(lack) = incumbent.lack().take() {
        outcome.attempt = None;
        let remark = "the task has plans, but none was found with the room that was asked for";
        outcome.notes = vec![remark.to_owned(), format!("in the last of them, {lack}")];
    } else if !options.room.is_empty() && outcome.status() != Status::Unsolvable {
        outcome.notes.push("no plan was found with the room that was asked for; one with less may exist".to_owned());
    }
    outcome.attempt.take_if(|_| outcome.statistics.status == Status::Unsolvable);
    let limits = explain::limits();
    let lints = |task: Task| check::lints(judge.model, &task, Some(&limits).filter(|_| !task.restricted));
    Ok((outcome, task.map_or(Vec::new(), lints)))
}

/// Runs the portfolio. The outcome says why there is no plan, in case the incumbent has none.
fn simulate(
    task: &Task,
    brief: Brief,
    backend: LpBackend,
    quote: &dyn Fn(Span) -> String,
) -> Result<Outcome, Obstacle> {
    let Brief { printing: Printing { separation, .. }, options, limits, .. } = brief;
    let mut outcome = Outcome::default();
    let start = match initial_state(task, limits) {
        Ok(start) => start,
        Err(FalseStart { fault, notes }) => {
            outcome.statistics.status = match fault {
                Fault::Halted(halt) => halt.into(),
                _ => proof::by_failing_start(task, &fault).map_or(Status::NoPlan, status_of),
            };
            outcome.notes = notes;
            let advice = "that is with its margin; margins can be given to constraints singly, by name";
            outcome.notes.extend(options.room.has_margins().then(|| advice.to_owned()));
            return Ok(outcome);
        }
    };
    let scales = explore::Scales::measure(task, options, &start, limits);
    let separated = separation.required().filter(|_| task.is_timed()).map(|epsilon| ground::separate(task, epsilon));
    let original = (task, start.clone());
    let (task, scales, start) = match &separated {
        Some(task) if let Ok(start) = initial_state(task, limits) => (task, scales.extended(task), start),
        _ => (task, scales, start),
    };
    let (relaxed, dump) = (Relaxed::new(task, scales.resolution.max), Dump::default());
    let solvers = SolverOptions {
        backend,
        no_shortcuts: !options.shortcuts,
        no_flows: !options.uses(Part::Flows),
        dump: options.dump_estimate.map(|index| (index, dump.clone())),
    };
    let setting = Setting::new(&relaxed, start, original, &scales, solvers, brief);
    if options.search.unrolls() {
        setting.linear().map_err(Obstacle::clone)?;
    }
    let ending = portfolio::search(&setting, &mut outcome);
    if let Some(Nearest { state, timeline, .. }) =
        setting.incumbent.nearest().take().filter(|_| !setting.incumbent.exists())
    {
        let settings = Settings { sliding: Sliding::of(options.delta_min), ..setting.simulation() };
        let simulation = Some((settings, 10.0 * timeline.end + explain::LOOKAHEAD * scales.natural));
        let impasse = Impasse { task, state: &state, simulation, limits: &explain::limits() };
        outcome.attempt = Some(impasse.attempt(attempt::closed(task, &timeline, &state), quote));
    }
    // Under margins the bound is not one for the task as it is written.
    let is_bounded = setting.incumbent.exists() && !options.room.has_margins();
    if let Some(least) = is_bounded.then(|| setting.least_loss()).flatten() {
        match &task.metric {
            Some(metric) if metric.maximise => outcome.statistics.upper_bound = Some(-least),
            _ => outcome.statistics.lower_bound = Some(least),
        }
    }
    outcome.statistics.status = match ending {
        Ending::Solved => Status::Solved,
        Ending::DeadEnd(proof) | Ending::Exhausted(proof) => status_of(proof),
        Ending::RanDry => Status::NoPlan,
        Ending::Halted(halt) => halt.into(),
    };
    explain::ending(ending, &setting, &mut outcome, quote);
    outcome.problems = dump.lock().map(|mut files| std::mem::take(&mut *files)).unwrap_or_default();
    Ok(outcome)
}
