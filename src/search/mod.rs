//! Search: from a ground task to a validated plan, or to the reason why there is none.
//!
//! `portfolio` shares out the work among those in `strategy`, which hand their candidates to `finish`. All of them move
//! through states by `explore`. A task in which only the order matters goes to `ordered` first.

mod explore;
mod finish;
mod options;
mod ordered;
mod outcome;
mod portfolio;
mod separation;
mod strategy;

pub use options::{Callback, Part, PlanOptions, Search};
pub use outcome::{Outcome, Statistics, Status};

#[cfg(feature = "benchmarks")]
pub(crate) use explore::{Scales, simulator_settings};

use crate::ground::{self, GroundError};
use crate::heuristic::{Crpg, Dump, Estimate, Estimator, Heuristic, Relaxed, SolverOptions, shortage};
use crate::limits::Limits;
use crate::pddl::{Diagnostic, Span};
use crate::proof::{self, Proof};
use crate::simulate::Fault;
use crate::task::Task;
use crate::temporal::Space;
use crate::unroll::Obstacle;
use crate::validate::{FalseStart, Judge, initial_state};
use explore::{Brief, Incumbent, Setting};
use finish::Printing;
use hyplan_solvers::LpBackend;
use portfolio::Ending;
use separation::Separation;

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
    let (goal, goals) = (subject(&obstacle.goals), &obstacle.goals);
    vec![match names.len() {
        0 => format!("{goal} cannot be reached{}", if goals.len() > 1 { " together" } else { "" }),
        1 => format!("{goal} cannot be reached under the constraint {}", names[0]),
        _ => format!("{goal} cannot be reached under the constraints {}", names.join(", ")),
    }]
}

/// Why a task could not be searched.
pub(crate) enum Refusal {
    Input(Diagnostic),
    NotLinear(Obstacle),
}

/// The timing module is asked for the cheapest times of an order only in a task of at most this many actions.
const MOST_TIMED: usize = 2000;

/// Searches over orders, if they are all that matters. Returns whether the portfolio has anything to add.
fn order(brief: Brief, outcome: &mut Outcome) -> Result<bool, GroundError> {
    let (Brief { options, limits, incumbent, .. }, Judge { model, attachments }) = (brief, brief.printing.judge);
    let is_left_open =
        options.search == Search::Portfolio && options.heuristic.is_none() && options.start_from.is_none();
    let is_temporal = model.has_monitors || !(model.durative_actions.is_empty() && model.timed.is_empty());
    if !(is_left_open && options.uses(Part::Temporal) && is_temporal) || model.is_hybrid() || model.is_recursive() {
        return Ok(true);
    }
    let space = Space::new(ground::ground_unclocked(model, attachments, limits)?);
    if !space.is_exact() {
        return Ok(true);
    }
    let ending;
    (outcome.statistics, ending) = ordered::search(&space, brief);
    incumbent.relent();
    ending.map_err(GroundError::Halted)?;
    let has_times_to_solve = !space.is_priced() && space.size() <= MOST_TIMED && options.uses(Part::Improvement);
    Ok(!incumbent.exists() || (has_times_to_solve && options.validate))
}

pub(crate) fn run(
    judge: Judge,
    options: &PlanOptions,
    backend: LpBackend,
    limits: &Limits,
    quote: &dyn Fn(Span) -> String,
) -> Result<(Outcome, Vec<Diagnostic>), Refusal> {
    let (separation, incumbent) = (Separation::of(judge.model, options), Incumbent::new(options.on_plan.clone()));
    let brief = Brief { printing: Printing { judge, separation, options }, options, limits, incumbent: &incumbent };
    let (mut outcome, mut hazards) = (Outcome::default(), Vec::new());
    let ground = if separation.wanted().is_some() { ground::ground_separable } else { ground::ground };
    let task = order(brief, &mut outcome)
        .and_then(|goes_on| goes_on.then(|| ground(judge.model, judge.attachments, limits)).transpose());
    match task {
        Ok(Some(mut task)) => {
            // Certificates are about continuous flows, which a step can overshoot.
            task.restricted |= options.time_step.is_some() && task.is_timed();
            let start_from = incumbent.get().as_ref().map(|found| found.plan.clone()).or(options.start_from.clone());
            let (options, earlier) = (&PlanOptions { start_from, ..options.clone() }, outcome.statistics);
            outcome = simulate(&task, Brief { options, ..brief }, backend, quote).map_err(Refusal::NotLinear)?;
            outcome.statistics.absorb(&earlier);
            hazards = crate::check::hazards(&task);
        }
        Err(GroundError::Halted(halt)) => outcome.statistics.status = halt.into(),
        Err(GroundError::Input(diagnostic)) if !incumbent.exists() => return Err(Refusal::Input(diagnostic)),
        _ => {}
    }
    incumbent.relent();
    if let Some(solution) = incumbent.get().take() {
        outcome.statistics.record(&solution.plan);
        outcome.notes = solution.notes.into_iter().chain(incumbent.take_claim()).collect();
        outcome.plan = Some(solution.plan);
    }
    Ok((outcome, hazards))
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
    if let Some(least) = setting.incumbent.exists().then(|| setting.least_loss()).flatten() {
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
    match ending {
        Ending::DeadEnd(proof) | Ending::Exhausted(proof) if !proof.covers_the_model() => {
            let reason =
                if options.time_step.is_some() { "time is discrete" } else { "values that differ were taken as tied" };
            outcome.notes.push(format!("no plan is left to find, but that is no proof: {reason}"));
        }
        Ending::DeadEnd(_) => {
            outcome.statistics.initial_h = None;
            outcome.notes = explain(&setting, quote);
        }
        Ending::Exhausted(_) => {
            outcome.notes.push("the task has no continuous change, and every reachable state has been seen".to_owned());
        }
        Ending::RanDry => outcome.notes.insert(0, "search ran out of states at its finest resolution".to_owned()),
        _ => {}
    }
    outcome.problems = dump.lock().map(|mut files| std::mem::take(&mut *files)).unwrap_or_default();
    Ok(outcome)
}
