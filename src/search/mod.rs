//! Search: from a ground task to a validated plan, or to the reason why there is none.

mod best_first;
mod context;
mod finish;
mod identity;
mod improve;
mod open;
mod options;
mod outcome;
mod refute;
mod registry;
mod retime;
mod rollouts;
mod scales;
mod script;
mod worker;

pub use options::{Callback, Part, PlanOptions, Search};
pub use outcome::{Outcome, Statistics, Status};

#[cfg(feature = "benchmarks")]
pub(crate) use context::simulator_settings;
pub(crate) use scales::Scales;

use crate::heuristic::{Crpg, Dump, Estimate, Estimator, Heuristic, Relaxed, SolverOptions};
use crate::limits::{Limits, STACK_BYTES};
use crate::pddl::Span;
use crate::proof::{self, Proof};
use crate::simulate::{Fault, Simulator};
use crate::task::{Interval, SEARCH_SLACK, Scope, State, Task, VALIDATION_SLACK};
use crate::validate::{Judge, Replay, ValidateOptions, describe_fault};
use context::Shared;
use hyplan_solvers::LpBackend;
use worker::{Ending, Worker};

/// The one place where a task is called unsolvable.
fn status_of(proof: Proof) -> Status {
    if proof.covers_the_model() { Status::Unsolvable } else { Status::NoPlan }
}

/// The initial state with its events fired. Otherwise the status that follows, and the reason.
pub(crate) fn initial_state(task: &Task, limits: &Limits) -> Result<State, (Status, Vec<String>)> {
    let mut simulator = Simulator::<()>::new(task, Replay::settings(&ValidateOptions::default(), 0.0, 0.0), limits);
    let mut state = State::default();
    let Err(fault) = simulator.start(&mut state) else { return Ok(state) };
    let (message, details) = describe_fault(task, &state, &fault, None, &simulator.culprits);
    let status = match fault {
        Fault::Halted(halt) => halt.into(),
        _ => proof::by_failing_start(task, &fault).map_or(Status::NoPlan, status_of),
    };
    Err((status, [vec![format!("in the initial state, {message}")], details].concat()))
}

/// Whether nothing in the task can lower the loss.
fn is_monotone(relaxed: &Relaxed) -> bool {
    let Some(metric) = &relaxed.task.metric else { return true };
    let [(_, expr)] = &metric.cases[..] else { return false };
    let anything = vec![Interval::REALS; relaxed.task.variables.len()];
    let never_lowers = |&(id, a): &(_, f64)| {
        let weight = Interval::point(if metric.maximise { -a } else { a });
        let mut changes =
            relaxed.operators.iter().flat_map(|operator| &operator.changes).filter(|change| change.variable == id);
        (Some(id) != metric.total_time || weight.low >= 0.0)
            && changes.all(|one| {
                one.increment
                    .clone()
                    .is_some_and(|by| crate::task::Expr::new(by).range(&anything).times(weight).low >= 0.0)
            })
    };
    expr.linear.as_ref().is_some_and(|linear| linear.terms.iter().all(never_lowers))
}

/// Says why the initial state is a dead end. `quote` gives the text at a place in the input.
fn explain(shared: &Shared, quote: &dyn Fn(Span) -> String) -> Vec<String> {
    let task = shared.task;
    let level = shared.options.heuristic.filter(|&named| named != Heuristic::Subgoal).unwrap_or(Heuristic::CrpgSmt);
    let mut crpg =
        Crpg::new(shared.relaxed, level, &SolverOptions { dump: None, ..shared.solvers.clone() }, shared.limits);
    if crpg.estimate(&shared.start) != Estimate::DeadEnd {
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

/// Runs every thread, and returns the first one's result with the figures of all.
fn search(shared: &Shared, outcome: &mut Outcome) -> Ending {
    std::thread::scope(|scope| {
        let helper = |thread| {
            let work = move || {
                let mut worker = Worker::new(shared, thread, Statistics::default());
                if matches!(worker.run(), Ending::Solved) && !shared.options.anytime {
                    shared.limits.settled.cancel();
                }
                worker.statistics()
            };
            std::thread::Builder::new().stack_size(STACK_BYTES).spawn_scoped(scope, work).ok()
        };
        let helpers: Vec<_> = (1..shared.options.threads).filter_map(helper).collect();
        let mut worker = Worker::new(shared, 0, outcome.statistics.clone());
        let result = worker.run();
        shared.limits.settled.cancel();
        outcome.statistics = worker.statistics();
        outcome.notes.extend(worker.trouble());
        for helper in helpers {
            outcome.statistics.absorb(&helper.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)));
        }
        shared.limits.settled.lower();
        result
    })
}

pub(crate) fn run(
    task: &Task,
    judge: Judge,
    options: &PlanOptions,
    backend: LpBackend,
    limits: &Limits,
    quote: &dyn Fn(Span) -> String,
) -> Outcome {
    let mut outcome = Outcome::default();
    let start = match initial_state(task, limits) {
        Ok(start) => start,
        Err((status, notes)) => {
            (outcome.statistics.status, outcome.notes) = (status, notes);
            return outcome;
        }
    };
    let scales = Scales::measure(task, options, &start, limits);
    let separated = options.epsilon.filter(|_| task.is_timed()).map(|epsilon| crate::ground::separate(task, epsilon));
    let original = task;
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
    // An initial state that meets its constraints only by the validator's slack leaves search no choice but to use it.
    let comfortable = task
        .constraints
        .iter()
        .all(|one| one.scope != Scope::Global || one.condition.holds(task, &start, SEARCH_SLACK));
    let slack = if comfortable { SEARCH_SLACK } else { VALIDATION_SLACK };
    let (best, bound, monotone) = (Default::default(), f64::INFINITY.to_bits().into(), is_monotone(&relaxed));
    let shared = Shared {
        task,
        original,
        judge,
        options,
        limits,
        scales: &scales,
        relaxed: &relaxed,
        solvers,
        start,
        slack,
        monotone,
        best,
        bound,
    };

    outcome.statistics.delta_max = task.is_timed().then_some(scales.resolution.max);
    let ending = search(&shared, &mut outcome);
    outcome.statistics.status = match ending {
        Ending::Solved => Status::Solved,
        Ending::DeadEnd(proof) | Ending::Exhausted(proof) => status_of(proof),
        Ending::RanDry => Status::NoPlan,
        Ending::Halted(halt) => halt.into(),
    };
    match (shared.best().take(), ending) {
        (Some(solution), _) => {
            outcome.statistics.record(&solution.plan);
            outcome.notes = solution.note.into_iter().collect();
            outcome.plan = Some(solution.plan);
        }
        (None, Ending::DeadEnd(proof) | Ending::Exhausted(proof)) if !proof.covers_the_model() => {
            let reason = "only some durations were tried, or values that differ were taken as tied";
            outcome.notes.push(format!("no plan is left to find, but that is no proof: {reason}"));
        }
        (None, Ending::DeadEnd(_)) => {
            outcome.statistics.initial_h = None;
            outcome.notes = explain(&shared, quote);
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
    outcome
}
