//! `hyplan plan`. The planner runs on a thread of its own. This one shows progress, saves each better plan, and ends
//! the run itself if a limit passes while the planner is somewhere that does not poll it.

use crate::console::flags::PlanArgs;
use crate::console::{Exit, Result, files, interrupt_flag, resident_megabytes, say};
use hyplan::{
    Format, Heuristic, Loader, Outcome, Plan, PlanOptions, Problem, Search, Statistics, Status, ValidateOptions,
};
use indicatif::ProgressBar;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::mpsc::{self, RecvTimeoutError, Sender};
use std::time::{Duration, Instant};

const POLL: Duration = Duration::from_millis(20);
/// How long the planner gets to stop by itself.
const GRACE: Duration = Duration::from_millis(500);

enum Message {
    Loaded(Problem),
    Progress(Statistics),
    Better(Plan),
    Done(Box<Result<Outcome>>),
}

fn options(args: &PlanArgs, sender: &Sender<Message>) -> Result<PlanOptions> {
    if args.weight.is_some() && args.search != Search::Wastar {
        return Err(Exit::Usage.because("--weight needs --search wastar"));
    }
    let layered = args
        .heuristic
        .map_or(args.search != Search::Portfolio, |one| matches!(one, Heuristic::CrpgLp | Heuristic::CrpgSmt));
    if args.dump_problems.is_some() && !layered && !matches!(args.search, Search::Milp | Search::Smt) {
        return Err(
            Exit::Usage.because("--dump-problems needs --heuristic crpg-lp or crpg-smt, or --search milp or smt")
        );
    }
    let (mut options, dynamics) = (PlanOptions::default(), &args.dynamics);
    (options.search, options.heuristic, options.weight) =
        (args.search, args.heuristic, args.weight.unwrap_or(options.weight));
    options.lp_solver = args.lp_solver.clone().unwrap_or(options.lp_solver);
    options.lp_solver_times = args.lp_solver.is_some();
    options.shortcuts = !args.no_shortcuts;
    options.start_from = args.start_from.as_deref().map(files::plan).transpose()?;
    options.dump_estimate = args.dump_problems.as_ref().map(|_| args.dump_node);
    (options.integrator, options.zero_crossing) = (dynamics.integrator, dynamics.zero_crossing);
    (options.delta_max, options.delta_min) = (dynamics.delta_max, dynamics.delta_min);
    options.time_step = dynamics.time_step;
    options.room = args.room.room();
    options.vary.clone_from(&args.room.vary);
    options.prove = args.room.prove;
    options.gap = args.gap.unwrap_or(options.gap);
    (options.delta_z, options.delta_h, options.epsilon) = (dynamics.delta_z, dynamics.delta_h, args.epsilon);
    (options.anytime, options.validate, options.without) = (args.anytime, !args.no_validate, args.without.clone());
    (options.threads, options.seed) = (args.threads.into(), args.seed);
    (options.time_limit, options.memory_limit) = (args.time_limit.map(Duration::from_secs_f64), args.memory_limit);
    let (progress, better) = (sender.clone(), sender.clone());
    options.on_progress = Some(Arc::new(move |figures| drop(progress.send(Message::Progress(figures.clone())))));
    options.on_plan = Some(Arc::new(move |plan| drop(better.send(Message::Better(plan.clone())))));
    Ok(options)
}

fn progress_line(figures: &Statistics, best: Option<&Plan>) -> String {
    let estimate = figures.best_h.map_or(String::new(), |h| format!(", least estimate {h:.0}"));
    let cost = best.and_then(|plan| plan.cost).map_or(String::new(), |cost| format!(", best cost {cost:.6}"));
    format!("{:.1} s: {} expanded, {} rollouts{estimate}{cost}", figures.seconds, figures.expanded, figures.rollouts)
}

struct Supervised {
    outcome: Outcome,
    problem: Option<Problem>,
    /// When each better plan came, and its cost.
    improvements: Vec<[f64; 2]>,
}

/// What `--stats` writes.
#[derive(serde::Serialize)]
struct Figures<'a> {
    #[serde(flatten)]
    statistics: &'a Statistics,
    #[serde(skip_serializing_if = "Option::is_none")]
    improvements: Option<&'a [[f64; 2]]>,
}

/// Runs the planner to its end, or until it is overdue.
fn supervise(args: &PlanArgs) -> Result<Supervised> {
    let (started, interrupt, (sender, messages)) = (Instant::now(), interrupt_flag(), mpsc::channel());
    let mut options = options(args, &sender)?;
    options.cancel = Arc::clone(&interrupt).into();
    let (time_limit, domain, problem) = (options.time_limit, args.domain.clone(), args.problem.clone());
    let data = args.data.clone();
    let loader = if args.format == Format::Popf { Loader::new().allow_no_goal() } else { Loader::new() };
    let work = move || {
        let outcome = files::problem(loader, &domain, &problem, &data).and_then(|problem| {
            let _ = sender.send(Message::Loaded(problem.clone()));
            options.time_limit = time_limit.map(|limit| limit.saturating_sub(started.elapsed()));
            Ok(problem.plan(&options)?)
        });
        let _ = sender.send(Message::Done(Box::new(outcome)));
    };
    std::thread::Builder::new()
        .spawn(work)
        .map_err(|cause| Exit::OutOfMemory.because(format!("cannot start a thread: {cause}")))?;

    let (mut partial, mut loaded, mut interrupted, mut line) =
        (Outcome::default(), None::<Problem>, None, None::<ProgressBar>);
    let mut improvements = Vec::new();
    let result = loop {
        match messages.recv_timeout(POLL) {
            Ok(Message::Done(outcome)) => break *outcome,
            Ok(Message::Loaded(problem)) => {
                files::warn(if args.quiet { &[] } else { problem.warnings() });
                loaded = Some(problem);
            }
            Ok(Message::Progress(figures)) => {
                if !args.quiet && started.elapsed() > GRACE {
                    // It draws only on a terminal.
                    let line = line.get_or_insert_with(ProgressBar::new_spinner);
                    line.set_message(progress_line(&figures, partial.plan.as_ref()));
                    line.tick();
                }
                partial.statistics = figures;
            }
            Ok(Message::Better(plan)) => {
                let output = args.output.as_ref().filter(|path| args.anytime && !files::is_stream(path));
                if let Some((path, problem)) = output.zip(loaded.as_ref()) {
                    // The last write reports any fault.
                    let _ = problem
                        .write_plan(&plan, args.format, &partial.statistics)
                        .map(|text| files::write(path, &text));
                }
                improvements.extend(plan.cost.map(|cost| [started.elapsed().as_secs_f64(), cost]));
                partial.plan = Some(plan);
            }
            Err(RecvTimeoutError::Timeout) => {}
            Err(RecvTimeoutError::Disconnected) => {
                break Err(Exit::Internal.because("the planner has failed; please report this"));
            }
        }
        let is_full = |limit: u64| started.elapsed() > POLL && resident_megabytes(std::process::id()) > limit as f64;
        partial.statistics.status = match () {
            () if interrupt.load(Relaxed) && interrupted.get_or_insert_with(Instant::now).elapsed() > GRACE => {
                Status::Interrupted
            }
            () if time_limit.is_some_and(|limit| started.elapsed() > limit + GRACE) => Status::OutOfTime,
            () if args.memory_limit.is_some_and(is_full) => Status::OutOfMemory,
            () => continue,
        };
        partial.plan.iter().for_each(|plan| partial.statistics.record(plan));
        break Ok(partial);
    };
    line.iter().for_each(ProgressBar::finish_and_clear);
    let mut outcome = result?;
    outcome.statistics.seconds = started.elapsed().as_secs_f64();
    Ok(Supervised { outcome, problem: loaded, improvements })
}

/// A bound that is further from the cost than this share says too little to be worth the words.
const WIDEST_GAP: f64 = 1.0;

/// A plan that is not known to be within this share of the optimum may be far from it.
const NEAR_OPTIMUM: f64 = 0.01;

fn summary(outcome: &Outcome, is_anytime: bool) -> String {
    let Statistics { seconds, expanded, rollouts, .. } = outcome.statistics;
    let what = match (outcome.status(), &outcome.plan) {
        (_, Some(plan)) if plan.unchecked => "found a plan, which is not validated",
        (_, Some(_)) => "found a valid plan",
        (Status::Unsolvable, _) => "there is no plan",
        (Status::OutOfTime, _) => "no plan was found within the time limit",
        (Status::OutOfMemory, _) => "no plan was found within the memory limit",
        (Status::Interrupted, _) => "interrupted before a plan was found",
        _ => "no plan was found, but one may exist",
    };
    let side = if outcome.statistics.lower_bound.is_some() { "above" } else { "below" };
    let bound = match (outcome.statistics.cost, outcome.statistics.gap()) {
        (Some(cost), Some(gap)) if gap <= WIDEST_GAP => {
            // The gap is rounded up, to two digits.
            let unit = 10_f64.powf((100.0 * gap).max(0.01).log10().floor() - 1.0).min(1.0);
            let percent = ((100.0 * gap / unit).ceil() * unit).max(0.01) as f32;
            format!(": cost {}, at most {percent}% {side} the optimum", cost as f32)
        }
        _ => String::new(),
    };
    let may_gain =
        outcome.plan.as_ref().is_some_and(|plan| !plan.unchecked && (plan.end_time > 0.0 || !plan.steps.is_empty()))
            && outcome.statistics.gap().is_none_or(|gap| gap > NEAR_OPTIMUM);
    let is_idle = outcome.plan.as_ref().is_some_and(|plan| {
        plan.steps.is_empty() && plan.end_time > 0.0 || plan.steps.is_empty() && plan.cost != Some(0.0)
    });
    let idle =
        if is_idle && outcome.statistics.gap() != Some(0.0) { "; it is no better than doing nothing" } else { "" };
    let advice = if may_gain && !is_anytime { "; --anytime may find a better one" } else { "" };
    format!("{what}{bound} ({seconds:.3} s, {expanded} expanded, {rollouts} rollouts){idle}{advice}")
}

pub fn run(args: &PlanArgs) -> Result<Exit> {
    let outputs = [&args.output, &args.stats].into_iter().filter_map(Option::as_deref);
    let inputs: Vec<_> = [&args.domain, &args.problem]
        .into_iter()
        .chain(&args.start_from)
        .map(|path| path.as_path())
        .chain(args.data.inputs())
        .collect();
    files::check_outputs(&inputs, outputs.chain(args.show.outputs()))?;
    args.dump_problems.iter().try_for_each(|folder| files::create_folder(folder))?;
    let Supervised { outcome, problem, improvements } = supervise(args)?;
    files::warn(if args.quiet { &[] } else { &outcome.warnings });
    if !args.quiet || outcome.plan.is_none() {
        say(&summary(&outcome, args.anytime));
    }
    outcome.notes.iter().for_each(|note| say(&format!("note: {note}")));
    outcome.attempt.iter().filter(|_| !args.quiet).for_each(|attempt| say(&format!("note: {attempt}")));

    // One output that fails must not cost the others.
    let mut written = Vec::new();
    if let Some((plan, problem)) = outcome.plan.as_ref().zip(problem.as_ref()) {
        let text = problem.write_plan(plan, args.format, &outcome.statistics)?;
        written.push(files::print(&text));
        written.extend(args.output.iter().map(|path| files::write(path, &text)));
    }
    let figures = Figures { statistics: &outcome.statistics, improvements: args.anytime.then_some(&improvements) };
    written.extend(args.stats.iter().map(|path| files::write(path, &files::json(&figures))));
    if let Some(folder) = &args.dump_problems {
        written.extend(outcome.problems.iter().map(|(name, text)| files::write(&folder.join(name), text)));
        let hint = if args.no_shortcuts || matches!(args.search, Search::Milp | Search::Smt) {
            ""
        } else {
            "; --no-shortcuts adds those that needed no solver"
        };
        say(&format!("note: wrote {} problems to {}{hint}", outcome.problems.len(), folder.display()));
    }
    let shown = outcome.plan.as_ref().or(outcome.attempt.as_ref().map(|attempt| &attempt.plan));
    if let (Some(plan), Some(problem), Some(_)) = (shown, problem, args.show.outputs().next()) {
        let mut options = ValidateOptions::default();
        (options.delta_min, options.time_step) = (args.dynamics.delta_min, args.dynamics.time_step);
        options.vary.clone_from(&args.room.vary);
        options.prove = args.room.prove;
        let simulation = problem.simulate(plan, &options)?;
        match &outcome.attempt {
            Some(attempt) => super::show(&simulation.captioned(&attempt.to_string()), &args.show)?,
            None => super::show(&simulation, &args.show)?,
        }
    }
    written.into_iter().collect::<Result<()>>().map(|()| outcome.status().into())
}
