//! The course of each thread: it seeks a plan or a proof, and then betters the plan.

use super::budgets;
use super::certificate::CertificateSearch;
use super::explore::{Request, Setting, Stop, Tasks};
use super::finish::Sought;
use super::options::{PROGRESS_EVERY, Part, Search};
use super::outcome::Statistics;
use super::policy::{Policy, Prospect, Turn};
use super::roster::{Situation, Stage};
use super::scheduler::Scheduler;
use super::strategy::{Simulators, Tools};
use crate::best_first::Progress;
use crate::heuristic::{Crpg, Estimate, Estimator, Heuristic, Relaxed, SolverOptions, SolverUse};
use crate::limits::{Halt, STACK_BYTES};
use crate::plan::{Happening, Timeline};
use crate::proof::{Closure, Proof};
use crate::simulate::Sliding;
use crate::temporal::Nearest;
use std::time::Duration;

/// How a thread's search has ended.
#[derive(Clone, Copy, Debug)]
pub enum Ending {
    Solved,
    /// An invariant excludes the goal.
    DeadEnd(Proof),
    /// Every reachable state has been seen.
    Exhausted(Proof),
    RanDry,
    Halted(Halt),
}

/// What a search has come to.
pub struct Report {
    pub ending: Ending,
    pub statistics: Statistics,
    /// The partial plan of temporal search that came nearest.
    pub nearest: Option<Nearest>,
}

struct Worker<'a> {
    request: Request<'a>,
    tools: Tools<'a>,
    scheduler: Scheduler<'a>,
    policy: Policy,
    /// Present once the simulator's search has begun.
    setting: Option<&'a Setting<'a>>,
    /// The estimate of the leading search. It is given up if it takes the start for a dead end and no proof follows.
    heuristic: Heuristic,
    /// The solver use outside the strategies.
    solvers: SolverUse,
    next_report: Duration,
}

impl<'a> Worker<'a> {
    fn new(tasks: &'a Tasks<'a>, thread: usize) -> Self {
        Self {
            request: tasks.request,
            tools: Tools::new(tasks, thread),
            scheduler: Scheduler::default(),
            policy: Policy::default(),
            setting: None,
            heuristic: tasks.request.options.main_heuristic(),
            solvers: SolverUse::default(),
            next_report: Duration::ZERO,
        }
    }

    fn statistics(&self) -> Statistics {
        let mut statistics = self.scheduler.statistics();
        statistics.seconds = self.request.limits.elapsed().as_secs_f64();
        statistics.rejected += self.tools.temporal.refusals;
        statistics.count_solvers(self.solvers);
        if let Some(Simulators { explorer, finisher }) = &self.tools.simulators {
            let (setting, counters) = (explorer.setting, explorer.simulator.counters);
            statistics.absorb(&explorer.statistics);
            statistics.best_h = explorer.statistics.best_h.or(statistics.best_h);
            match explorer.first_estimate {
                Some(Estimate::Finite { steps, .. }) => statistics.initial_h = Some(steps.into()),
                Some(Estimate::DeadEnd) => statistics.initial_h = None,
                None => {}
            }
            statistics.waits += counters.waits;
            statistics.crossings_exact += counters.crossings_exact;
            statistics.crossings_sampled += counters.crossings_sampled;
            statistics.timing_programs += finisher.programs;
            statistics.delta_max = setting.task.is_timed().then_some(setting.scales.resolution.max);
        }
        statistics
    }

    fn admit(&mut self, progress: Progress) {
        self.scheduler.admit(&Situation { tools: &self.tools, heuristic: self.heuristic }, progress);
    }

    /// Gives a strategy its turn, and then lets in those that are due.
    fn turn(&mut self) -> Result<Turn, Stop> {
        let Request { limits, options, .. } = self.request;
        limits.check().map_err(Stop::Halted)?;
        if let Some(callback) = options.on_progress.as_ref().filter(|_| self.tools.thread == 0)
            && limits.elapsed() >= self.next_report
        {
            callback(&self.statistics());
            self.next_report = limits.elapsed() + PROGRESS_EVERY;
        }
        self.admit(Progress::Working);
        let progress = self.scheduler.turn(&mut self.tools)?;
        self.admit(progress);
        Ok(Turn { work: self.scheduler.work, progress })
    }

    /// Opens the simulator's search, or opens it afresh.
    fn simulate(&mut self, setting: &'a Setting<'a>) {
        self.setting = Some(setting);
        self.tools.simulators(setting);
        self.policy.begin_simulation(self.scheduler.work);
        self.scheduler.open(Stage::Simulation);
    }

    /// Whether the full CRPG takes the start for a dead end.
    fn looks_dead(&mut self, setting: &'a Setting<'a>) -> bool {
        let solvers = SolverOptions { dump: None, ..setting.solvers.clone() };
        let mut crpg = Crpg::new(setting.relaxed, Heuristic::CrpgSmt, &solvers, setting.limits);
        let estimate = self.tools.simulators(setting).explorer.estimate(&mut crpg, &setting.start);
        self.solvers += crpg.solver_use();
        estimate == Estimate::DeadEnd
    }

    /// Goes through the whole states of a task with no time. That may turn up a plan that search has missed.
    fn exhaust(&mut self, setting: &'a Setting<'a>) -> Result<Option<Proof>, Stop> {
        let Simulators { explorer, finisher } = self.tools.simulators(setting);
        let mut certificates = CertificateSearch::new(setting.relaxed, &setting.solvers, setting.limits);
        let stored = explorer.statistics.stored as usize;
        match certificates.exhaust(stored, &mut *setting.estimator(self.heuristic), setting.limits) {
            Closure::Proved(proof) => return Ok(Some(proof)),
            Closure::Reached(actions) => {
                let happenings =
                    actions.into_iter().map(|action| Happening { time: 0.0, action, controls: Vec::new() }).collect();
                finisher.submit(explorer, &Timeline { happenings, end: 0.0 })?;
            }
            Closure::Open => setting.limits.check().map_err(Stop::Halted)?,
        }
        Ok(None)
    }

    /// The leading search has taken the start for a dead end. With no proof of that, it goes on with no estimate.
    fn doubt_dead_end(&mut self, setting: &'a Setting<'a>) -> Option<Ending> {
        let ending = refute(setting, Suspicion::DeadEnd).map(Ending::DeadEnd);
        let ending = ending.or((self.tools.thread != 0).then_some(Ending::RanDry));
        if ending.is_none() {
            self.heuristic = Heuristic::Blind;
            self.tools.simulators(setting).explorer.first_estimate = None;
            self.simulate(setting);
        }
        ending
    }

    /// Seeks a proof that there is no plan, if this turn calls for one.
    fn prove(&mut self, setting: &'a Setting<'a>, turn: Turn) -> Result<Option<Ending>, Stop> {
        let options = self.request.options;
        let is_left_open =
            (options.search == Search::Portfolio || options.search.unrolls()) && options.heuristic.is_none();
        if is_left_open && options.uses(Part::Crpg) && self.policy.seeks_proof(turn) {
            let suspicion = if self.looks_dead(setting) { Suspicion::DeadEnd } else { Suspicion::None };
            if let Some(proof) = refute(setting, suspicion) {
                return Ok(Some(Ending::DeadEnd(proof)));
            }
        }
        let is_finite = turn.progress == Progress::Dry && !setting.task.has_numbers();
        Ok(if is_finite { self.exhaust(setting)?.map(Ending::Exhausted) } else { None })
    }

    /// Applies the rules of the simulator's search after a turn.
    fn steer(&mut self, setting: &'a Setting<'a>, turn: Turn) -> Result<Option<Ending>, Stop> {
        if turn.progress == Progress::Dry
            && self.tools.simulators(setting).explorer.first_estimate == Some(Estimate::DeadEnd)
        {
            return Ok(self.doubt_dead_end(setting));
        }
        if self.tools.thread == 0
            && let Some(ending) = self.prove(setting, turn)?
        {
            return Ok(Some(ending));
        }
        let samples = setting.task.has_numbers() && self.scheduler.has(Stage::Simulation);
        let prospect =
            if samples || self.scheduler.has(Stage::Temporal) { Prospect::Sampling } else { Prospect::Nothing };
        let is_exhausted = self.policy.is_exhausted(turn, prospect);
        let Simulators { explorer, finisher } = self.tools.simulators(setting);
        let (counters, sliding) = (explorer.simulator.counters, Sliding::of(setting.options.delta_min));
        let chattering = counters.chatters as f64 / counters.waits.max(1) as f64;
        if explorer.simulator.settings.sliding != sliding && self.policy.allows_sliding(turn, chattering, is_exhausted)
        {
            explorer.simulator.settings.sliding = sliding;
            finisher.allow_sliding(sliding);
            self.simulate(setting);
            return Ok(None);
        }
        Ok(is_exhausted.then_some(Ending::RanDry))
    }

    /// Whether a stage that has the turns to itself is still seeking its first plan.
    fn is_at_work(&self, stage: Stage) -> bool {
        self.scheduler.has(stage) && !self.tools.rested.contains(&stage) && !self.request.incumbent.exists()
    }

    /// Gives the first turns to the program over a task's periods, and then to its schedule: until that is finished, or has
    /// been without a plan for long.
    fn schedule(&mut self) -> Result<(), Stop> {
        let incumbent = self.request.incumbent;
        self.scheduler.open(Stage::Periods);
        while self.is_at_work(Stage::Periods) {
            self.turn()?;
        }
        self.scheduler.open(Stage::Schedule);
        let began = self.scheduler.work;
        while self.is_at_work(Stage::Schedule) {
            let turn = self.turn()?;
            if Policy::joins_schedule(Turn { work: turn.work - began, ..turn }) && incumbent.sequences().is_none() {
                break;
            }
        }
        let began = self.scheduler.work;
        self.scheduler.open(Stage::Completion);
        while self.tools.unfinished.is_some() && self.scheduler.has(Stage::Completion) && !incumbent.exists() {
            if Policy::gives_up_on_completion(self.turn()?, began) {
                break;
            }
        }
        self.scheduler.close(Stage::Completion);
        Ok(())
    }

    /// Searches until there is a plan, and otherwise says what is known.
    fn seek(&mut self) -> Result<Ending, Stop> {
        let (tasks, Request { options, incumbent, .. }) = (self.tools.tasks, self.request);
        self.schedule()?;
        if incumbent.exists() {
            return Ok(Ending::Solved);
        }
        let temporal = tasks.purely_temporal();
        if temporal.is_some() {
            self.scheduler.open(Stage::Temporal);
        }
        let (began, mut turn) = (self.scheduler.work, Turn { work: self.scheduler.work, progress: Progress::Working });
        loop {
            if !self.tools.rested.is_empty() && incumbent.reserve().is_some() && self.policy.settles_for_schedule(turn)
            {
                return Ok(Ending::Solved);
            }
            let has_temporal_search = self.scheduler.has(Stage::Temporal);
            let is_over = turn.progress == Progress::Dry && (self.setting.is_some() || !has_temporal_search);
            let progress = if is_over { Progress::Dry } else { Progress::Working };
            if incumbent.fallback().is_some() && self.policy.settles_for_unseparated_plan(Turn { progress, ..turn }) {
                incumbent.settle_for_unseparated();
            }
            if incumbent.exists() {
                return Ok(Ending::Solved);
            }
            let has_all_the_time = options.anytime && options.time_limit.is_some();
            if incumbent.lack().is_some() && !has_all_the_time && self.policy.gives_up_on_room(turn) {
                return Ok(Ending::RanDry);
            }
            if let Some(setting) = self.setting {
                if let Some(ending) = self.steer(setting, turn)? {
                    return Ok(ending);
                }
            } else if (is_over || has_temporal_search || temporal.is_none())
                && Policy::starts_simulation(
                    Turn { work: turn.work - began, ..turn },
                    has_temporal_search,
                    temporal.map_or(0, |task| task.size()),
                )
            {
                let Ok(setting) = tasks.setting() else { return Ok(Ending::RanDry) };
                self.simulate(setting);
                if let Some(plan) = options.start_from.as_ref().filter(|_| self.tools.thread == 0) {
                    self.tools.simulators(setting).finisher.start_from(plan)?;
                }
            }
            turn = self.turn()?;
        }
    }

    /// Goes on bettering the best plan, until a limit or until no better one can be hoped for.
    fn improve(&mut self) -> Result<(), Stop> {
        let Request { options, incumbent, .. } = self.request;
        let setting = self.tools.tasks.prepared().and_then(Result::ok);
        if let Some(setting) = setting {
            self.tools.simulators(setting).finisher.sought = Sought::BetterPlans;
        }
        let base = setting.map_or(0.0, |setting| setting.loss(&setting.start, 0));
        [Stage::Temporal, Stage::Simulation].into_iter().for_each(|stage| self.scheduler.close(stage));
        // A schedule that accounts for all of the task needs no other strategy.
        let has_rivals =
            !self.scheduler.has(Stage::Schedule) || self.tools.tasks.scheduled().is_some_and(budgets::has_rivals);
        if has_rivals && !self.tools.is_settled {
            self.scheduler.open(Stage::Improvement);
        }
        while [Stage::Improvement, Stage::Schedule, Stage::Periods].into_iter().any(|stage| self.scheduler.has(stage))
            && !setting.is_some_and(|setting| setting.is_good_enough() || setting.is_hopeless(base))
        {
            let turn = self.turn()?;
            if options.time_limit.is_none() && self.policy.has_stagnated(turn, incumbent.loss(), base) {
                break;
            }
        }
        Ok(())
    }

    /// Up to its first plan, a run under `anytime` is the same as one without.
    fn run(&mut self) -> Ending {
        let ending_of = |stop| if let Stop::Halted(halt) = stop { Ending::Halted(halt) } else { Ending::Solved };
        let (mut ending, incumbent) = (self.seek().unwrap_or_else(ending_of), self.request.incumbent);
        if matches!(ending, Ending::Solved | Ending::RanDry) {
            incumbent.call_up_reserve();
            ending = if incumbent.exists() { Ending::Solved } else { ending };
        }
        if matches!(ending, Ending::Solved) && self.request.options.anytime {
            ending = self.improve().map_or_else(ending_of, |()| Ending::Solved);
        }
        self.scheduler.wind_up(&mut self.tools);
        ending
    }
}

/// What the estimates make of the initial state.
#[derive(PartialEq)]
enum Suspicion {
    None,
    DeadEnd,
}

/// The proof that the start is a dead end, if the checker accepts one. A box is tried only if the start is suspect.
fn refute(setting: &Setting, suspicion: Suspicion) -> Option<Proof> {
    let relaxed = Relaxed::new(setting.original, setting.scales.resolution.max);
    let mut certificates = CertificateSearch::new(&relaxed, &setting.solvers, setting.limits);
    let by_box = (suspicion == Suspicion::DeadEnd).then(|| certificates.invariant(&setting.original_start)).flatten();
    by_box.map(|found| found.1).or_else(|| certificates.shortage(&setting.original_start))
}

/// Runs every thread, and returns the first one's result with the figures of all.
pub fn search<'a>(tasks: &'a Tasks<'a>) -> Report {
    let Request { options, limits, .. } = tasks.request;
    std::thread::scope(|scope| {
        let helper = |thread| {
            let work = move || {
                let mut worker = Worker::new(tasks, thread);
                if matches!(worker.run(), Ending::Solved) && !options.anytime {
                    limits.settled.cancel();
                }
                worker.statistics()
            };
            std::thread::Builder::new().stack_size(STACK_BYTES).spawn_scoped(scope, work).ok()
        };
        let helpers: Vec<_> = (1..options.threads).filter_map(helper).collect();
        let mut worker = Worker::new(tasks, 0);
        let ending = worker.run();
        limits.settled.cancel();
        let mut statistics = worker.statistics();
        for helper in helpers {
            statistics.absorb(&helper.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)));
        }
        limits.settled.lower();
        Report { ending, statistics, nearest: worker.tools.temporal.nearest }
    })
}
