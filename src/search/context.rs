//! What searches share: the task and the best plan among all threads, and the simulators and counts within one.

use super::Statistics;
use super::options::PlanOptions;
use super::scales::Scales;
use crate::dynamics::{Scrutiny, Stepping, ZeroCrossing};
use crate::heuristic::{Estimate, Estimator, Heuristic, Relaxed, SolverOptions};
use crate::limits::{Halt, Limits};
use crate::plan::{Plan, Timeline};
use crate::simulate::{Fault, Pause, ROOT_WITHIN, Settings, Simulator, Until};
use crate::task::{ActionId, Role, SEARCH_SLACK, State, Task};
use crate::validate::{Judge, Resolution, describe_fault, number};
use rand::{RngExt, SeedableRng};
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Mutex, MutexGuard, PoisonError};

pub type Random = rand::rngs::Xoshiro256PlusPlus;

/// The adaptive integrator's tolerance in search, and when a candidate is put on its final times.
const TOLERANCE: f64 = 1e-8;
const FINAL_TOLERANCE: f64 = 1e-12;
/// How far inside a window a decision point lies, for a task whose time step is 1 or more.
const MARGIN: f64 = 1e-6;
/// The most work in one wait: some tens of milliseconds.
const WAIT_BUDGET: u64 = 3_000_000;
/// Search gives up on switching sooner than a replay does, so it keeps well clear of what a replay cannot decide.
const MOST_STALLS: usize = 12;

/// Why a search stops before it has run dry.
#[derive(Clone, Copy, Debug)]
pub enum Stop {
    Halted(Halt),
    /// No more plans are wanted.
    Done,
}

/// One way to search, advanced a little at a time so that several can take turns.
pub trait Strategy {
    /// Does some work, and says whether any is left.
    fn step(&mut self, context: &mut Context) -> Result<bool, Stop>;
    fn estimator(&self) -> &dyn Estimator;
    /// Its own effort so far, without the simulator's.
    fn work(&self) -> u64;
}

#[derive(Clone)]
pub struct Solution {
    pub plan: Plan,
    pub timeline: Timeline,
    pub loss: f64,
    /// What the user should know about it.
    pub note: Option<String>,
}

pub struct Shared<'a> {
    pub task: &'a Task,
    /// The task before any separation was compiled into it. Proofs are about this one.
    pub original: &'a Task,
    pub judge: Judge<'a>,
    pub options: &'a PlanOptions,
    pub limits: &'a Limits,
    pub scales: &'a Scales,
    pub relaxed: &'a Relaxed<'a>,
    pub solvers: SolverOptions,
    /// The initial state, with its events fired.
    pub start: State,
    pub slack: f64,
    /// The loss never falls along a plan.
    pub monotone: bool,
    pub best: Mutex<Option<Solution>>,
    /// The bits of the best plan's loss.
    pub bound: AtomicU64,
}

impl<'a> Shared<'a> {
    pub fn estimator(&self, heuristic: Heuristic) -> Box<dyn Estimator + 'a> {
        heuristic.build(self.relaxed, &self.scales.samples, &self.solvers, self.limits)
    }

    pub fn best(&self) -> MutexGuard<'_, Option<Solution>> {
        self.best.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// The loss of the best plan, or infinity.
    pub fn bound(&self) -> f64 {
        f64::from_bits(self.bound.load(Ordering::Relaxed))
    }

    /// The loss of a plan of this cost.
    pub fn loss_of(&self, cost: Option<f64>, steps: usize) -> f64 {
        match (&self.task.metric, cost) {
            (None, _) if !self.task.is_timed() => steps as f64,
            (_, None) => f64::MAX,
            (Some(metric), Some(cost)) if metric.maximise => -cost,
            (_, Some(cost)) => cost,
        }
    }

    /// What is minimised: the metric, else the end time, and in a task with neither the number of steps.
    #[inline]
    pub fn loss(&self, state: &State, steps: usize) -> f64 {
        if self.task.metric.is_none() && !self.task.is_timed() { steps as f64 } else { self.task.loss(state) }
    }

    /// Whether a path with this loss so far cannot lead to a better plan.
    #[inline]
    pub fn is_hopeless(&self, loss: f64) -> bool {
        self.monotone && loss >= self.bound()
    }

    /// Keeps a plan if it is the best so far: of less loss, or of the same loss and shorter.
    pub fn offer(&self, solution: &Solution) {
        let mut best = self.best();
        if best
            .as_ref()
            .is_none_or(|best| (solution.loss, solution.plan.steps.len()) < (best.loss, best.plan.steps.len()))
        {
            self.bound.store(solution.loss.to_bits(), Ordering::Relaxed);
            self.options.on_plan.iter().for_each(|callback| callback(&solution.plan));
            *best = Some(solution.clone());
        }
    }
}

/// The settings of search, for a task whose own time step is `natural`.
pub fn simulator_settings(options: &PlanOptions, resolution: Resolution, natural: f64) -> Settings {
    let crossing = options.zero_crossing;
    let longest = options.delta_z.unwrap_or(resolution.max * 4.0);
    Settings {
        stepping: Stepping {
            integrator: options.integrator,
            step: resolution.step(crossing),
            longest,
            tolerance: TOLERANCE,
            guarded: true,
        },
        crossing,
        stride: if options.delta_max.is_some() || crossing == ZeroCrossing::Off {
            resolution.max
        } else {
            f64::INFINITY
        },
        sample: resolution.h,
        scrutiny: Scrutiny::Quick,
        hold: 0.0,
        slack: SEARCH_SLACK,
        // Other validators allow no slack, so under their rules a plan keeps further from every boundary.
        margin: options
            .epsilon
            .map_or(MARGIN * (100.0 * natural).min(1.0), |epsilon| (epsilon / 10.0).min(natural / 100.0)),
        on_boundaries: options.epsilon.is_none(),
        root_within: ROOT_WITHIN,
        most_stalls: MOST_STALLS,
        budget: WAIT_BUDGET,
    }
}

pub fn log_uniform(random: &mut Random, low: f64, high: f64) -> f64 {
    low * (high / low).powf(random.random())
}

/// Whether a plan file can put `action` next at this instant. There, durative actions end before any other action
/// applies, except that one of no duration ends right after its own start.
pub fn may_follow(task: &Task, action: ActionId, acted: bool, previous: Option<ActionId>) -> bool {
    let is_own_start = |start: ActionId| task.action(start).role == Role::Start(action);
    !acted || task.action(action).role != Role::End || (previous.is_some_and(is_own_start) && task.action(action).fixed)
}

pub struct Context<'a> {
    pub shared: &'a Shared<'a>,
    pub simulator: Simulator<'a>,
    /// Puts candidates on their final times.
    pub accurate: Simulator<'a>,
    pub random: Random,
    pub statistics: Statistics,
    /// The first fault of the model itself that search met, such as a Zeno run.
    pub trouble: Option<String>,
    /// That of the initial state, which the leading search makes before any other.
    pub first_estimate: Option<Estimate>,
    /// Effort that neither simulator nor any strategy counts.
    pub other_work: u64,
    ticks: u32,
    backup: State,
}

impl<'a> Context<'a> {
    pub fn new(shared: &'a Shared<'a>, thread: u64) -> Self {
        let Shared { task, options, scales, limits, .. } = *shared;
        let settings =
            Settings { slack: shared.slack, ..simulator_settings(options, scales.resolution, scales.natural) };
        let stepping = Stepping { integrator: Default::default(), tolerance: FINAL_TOLERANCE, ..settings.stepping };
        let accurate = Settings {
            stepping,
            crossing: ZeroCrossing::Exact,
            stride: f64::INFINITY,
            budget: 300 * WAIT_BUDGET,
            ..settings
        };
        Self {
            shared,
            simulator: Simulator::new(task, settings, limits),
            accurate: Simulator::new(task, accurate, limits),
            random: Random::seed_from_u64(options.seed.wrapping_add(thread << 32)),
            statistics: Statistics::default(),
            trouble: None,
            first_estimate: None,
            other_work: 0,
            ticks: 0,
            backup: shared.start.clone(),
        }
    }

    pub fn work(&self) -> u64 {
        self.simulator.work() + self.accurate.work() + self.other_work
    }

    /// Polls the limits now and then.
    #[inline]
    pub fn tick(&mut self) -> Result<(), Stop> {
        self.ticks = self.ticks.wrapping_add(1);
        if self.ticks.is_multiple_of(8) { self.shared.limits.check().map_err(Stop::Halted) } else { Ok(()) }
    }

    pub fn estimate(&mut self, estimator: &mut dyn Estimator, state: &State) -> Estimate {
        let estimate = estimator.estimate(state);
        self.first_estimate.get_or_insert(estimate);
        self.statistics.evaluated += 1;
        if let Estimate::Finite { steps, .. } = estimate {
            self.statistics.best_h = Some(self.statistics.best_h.map_or(steps.into(), |best| best.min(steps.into())));
        }
        estimate
    }

    fn note(&mut self, fault: &Fault, state: &State) {
        if self.trouble.is_none() && matches!(fault, Fault::Chatter | Fault::EventLoop | Fault::Breakdown(_)) {
            let (message, _) = describe_fault(self.shared.task, state, fault, None, &self.simulator.culprits);
            self.trouble = Some(format!("search met a state at time {} in which {message}", number(state.time)));
        }
    }

    /// Applies an action for as long as it can be, up to `most` times, and returns how often that was.
    pub fn apply(&mut self, action: ActionId, most: u16, state: &mut State) -> u16 {
        for done in 0..most {
            if !self.simulator.is_applicable(action, state) {
                return done;
            }
            self.backup.copy_from(state);
            if let Err(fault) = self.simulator.apply(action, state) {
                self.note(&fault, state);
                state.copy_from(&self.backup);
                return done;
            }
        }
        most
    }

    /// Waits. `None` means that it met a fault, and that the state is spoilt.
    pub fn wait(&mut self, state: &mut State, duration: f64, until: Until) -> Result<Option<Pause>, Stop> {
        self.tick()?;
        match self.simulator.wait(state, duration, until) {
            Ok(pause) => Ok(Some(pause)),
            Err(Fault::Halted(halt)) => Err(Stop::Halted(halt)),
            Err(fault) => {
                self.note(&fault, state);
                Ok(None)
            }
        }
    }
}
