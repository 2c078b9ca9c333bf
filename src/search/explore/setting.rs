//! The task as the simulator searches it, with all that has been measured of it. All threads share it.

use super::incumbent::Incumbent;
use super::{Request, Scales};
use crate::dynamics::{Scrutiny, Stepping, ZeroCrossing};
use crate::heuristic::{Estimator, Heuristic, Relaxed, SolverOptions, least_loss};
use crate::limits::Limits;
use crate::search::options::{Part, PlanOptions};
use crate::search::outcome::gap;
use crate::search::separation::Separation;
use crate::simulate::{Settings, Sliding};
use crate::task::{MEETING, SEARCH_SLACK, Scope, State, Task, VALIDATION_SLACK};
use crate::timing::{Allowances, Relaxation, RunSettings, TimingSolver, Units};
use crate::unroll::{LinearTask, Obstacle};
use crate::validate::Resolution;
use hyplan_solvers::LpBackend;
use std::sync::OnceLock;

/// The adaptive integrator's tolerance in search.
const TOLERANCE: f64 = 1e-8;
/// The same while a plan's numbers are solved, and when they get their last digits.
const ROUGH_TOLERANCE: f64 = 1e-7;
const SHARP_TOLERANCE: f64 = 1e-10;
/// A plan is expected to last about this many of the task's own time steps.
const STEPS_IN_PLAN: f64 = 10.0;
/// A coarse wait lasts this many times Δmax.
const COARSE_STEPS: f64 = 500.0;
/// How far inside a window a decision point lies, for a task whose time step is 1 or more.
const MARGIN: f64 = 1e-6;
/// The most work in one wait: some tens of milliseconds.
pub const WAIT_BUDGET: u64 = 3_000_000;
/// Search gives up on switching sooner than a replay does, so it keeps well clear of what a replay cannot decide.
const MOST_STALLS: usize = 12;
/// A plan gets this many times the slip that was asked for, so that a step that slips so far is not on an edge.
const SLIP_FACTOR: f64 = 1.001;

#[derive(Clone, Copy, PartialEq)]
pub enum Accuracy {
    Rough,
    Sharp,
}

pub struct Setting<'a> {
    pub task: &'a Task,
    /// The task before any separation was compiled into it, and its start. Plans and proofs are about this one.
    pub original: &'a Task,
    pub original_start: State,
    pub options: &'a PlanOptions,
    pub limits: &'a Limits,
    pub scales: &'a Scales,
    pub relaxed: &'a Relaxed<'a>,
    pub solvers: SolverOptions,
    /// The initial state, with its events fired.
    pub start: State,
    /// The loss never falls along a plan.
    pub monotone: bool,
    pub separation: Separation,
    pub incumbent: &'a Incumbent,
    pub request: Request<'a>,
    coarse: OnceLock<Relaxed<'a>>,
    least_loss: OnceLock<Option<f64>>,
    linear: OnceLock<Result<LinearTask, Obstacle>>,
    relaxation: OnceLock<(Relaxation, Units)>,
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
        sliding: Sliding::Refused,
        time_step: options.time_step,
        slack: SEARCH_SLACK,
        margin: MARGIN * (100.0 * natural).min(1.0),
        on_boundaries: true,
        root_within: MEETING,
        most_stalls: MOST_STALLS,
        budget: WAIT_BUDGET,
    }
}

/// Other validators allow no slack, so under their rules a plan keeps further from every boundary.
fn separated(settings: Settings, epsilon: Option<f64>, natural: f64) -> Settings {
    epsilon.map_or(settings, |epsilon| Settings {
        margin: (epsilon / 10.0).min(natural / 100.0),
        on_boundaries: false,
        ..settings
    })
}

impl<'a> Setting<'a> {
    pub fn new(
        relaxed: &'a Relaxed<'a>,
        start: State,
        (original, original_start): (&'a Task, State),
        scales: &'a Scales,
        solvers: SolverOptions,
        request: Request<'a>,
    ) -> Self {
        let Request { separation, options, limits, incumbent, .. } = request;
        let (task, monotone) = (relaxed.task, relaxed.task.is_monotone());
        Self {
            task,
            original,
            original_start,
            options,
            limits,
            scales,
            relaxed,
            solvers,
            start,
            monotone,
            separation,
            incumbent,
            request,
            coarse: OnceLock::new(),
            least_loss: OnceLock::new(),
            linear: OnceLock::new(),
            relaxation: OnceLock::new(),
        }
    }

    /// How search simulates.
    pub fn simulation(&self) -> Settings {
        // An initial state that meets its constraints only by the validator's slack leaves search no choice but to use it.
        let mut global = self.task.constraints.iter().filter(|one| one.scope == Scope::Global);
        let is_comfortable = global.all(|one| one.condition.holds(self.task, &self.start, SEARCH_SLACK));
        let slack = if is_comfortable { SEARCH_SLACK } else { VALIDATION_SLACK };
        let usual = Settings { slack, ..simulator_settings(self.options, self.scales.resolution, self.scales.natural) };
        separated(usual, self.separation.required(), self.scales.natural)
    }

    /// How the original task is simulated by the most accurate methods, whatever search uses.
    pub fn accurate_simulation(&self, tolerance: f64) -> Settings {
        let usual = self.simulation();
        let stepping = Stepping { integrator: Default::default(), tolerance, ..usual.stepping };
        Settings { stepping, crossing: ZeroCrossing::Exact, stride: f64::INFINITY, ..usual }
    }

    /// How plans are simulated while their numbers are solved, or else when they get their last digits.
    pub fn timing_simulation(&self, accuracy: Accuracy) -> Settings {
        let is_sharp = accuracy == Accuracy::Sharp;
        let mut settings = self.accurate_simulation(if is_sharp { SHARP_TOLERANCE } else { ROUGH_TOLERANCE });
        settings.stepping.longest = f64::INFINITY;
        settings.stepping.guarded = is_sharp;
        let is_standard =
            self.original.actions.iter().flat_map(|action| &action.controls).all(|control| control.is_duration);
        separated(
            settings,
            if is_standard { self.separation.wanted() } else { self.separation.required() },
            self.scales.natural,
        )
    }

    pub fn timing_solver<'s>(&'s self, accuracy: Accuracy, limits: &'s Limits) -> TimingSolver<'s> {
        let (step, start) = (self.scales.natural, &self.original_start);
        let (relaxation, units) = self.relaxation.get_or_init(|| {
            let relaxation = Relaxation::new(self.original);
            let changes: Vec<f64> =
                self.scales.changes[..start.values.len()].iter().map(|change| STEPS_IN_PLAN * change).collect();
            let units = Units::new(&relaxation, start, &changes, STEPS_IN_PLAN * step);
            (relaxation, units)
        });
        let room = &self.options.room;
        let allowances = Allowances {
            slip: SLIP_FACTOR * room.slip.unwrap_or(0.0),
            min_gap: room.min_gap.unwrap_or(0.0),
            ..Allowances::default()
        };
        let run_settings = RunSettings {
            settings: self.timing_simulation(accuracy),
            step,
            epsilon: self.separation.wanted(),
            allowances,
        };
        let is_chosen = self.options.lp_solver_times || self.solvers.backend.name != LpBackend::default().name;
        TimingSolver::new(relaxation, start, units, run_settings, is_chosen.then_some(self.solvers.backend), limits)
    }

    pub fn linear(&self) -> Result<&LinearTask, &Obstacle> {
        self.linear.get_or_init(|| LinearTask::of(self.original, &self.original_start)).as_ref()
    }

    /// A loss that no plan is under.
    pub fn least_loss(&self) -> Option<f64> {
        let is_wanted =
            self.options.uses(Part::Flows) && (self.options.uses(Part::Improvement) || self.options.anytime);
        let bound =
            || least_loss(&Relaxed::new(self.original, 1.0), &self.original_start, self.options.anytime, self.limits);
        *self.least_loss.get_or_init(|| is_wanted.then(bound).flatten())
    }

    /// Whether the best plan is as near the optimum as was asked for.
    pub fn is_good_enough(&self) -> bool {
        self.least_loss().is_some_and(|least| gap(self.incumbent.loss(), least) <= self.options.gap)
    }

    /// The relaxed task in which a wait is so long that mostly a decision point ends it.
    pub fn coarse(&self) -> &Relaxed<'a> {
        self.coarse.get_or_init(|| Relaxed::new(self.task, COARSE_STEPS * self.scales.resolution.max))
    }

    pub fn estimator(&self, heuristic: Heuristic) -> Box<dyn Estimator + 'a> {
        heuristic.build(self.relaxed, &self.scales.samples, &self.solvers, self.limits)
    }

    #[inline]
    pub fn loss(&self, state: &State, steps: usize) -> f64 {
        self.task.loss_after(state, steps)
    }

    /// Whether a path with this loss so far cannot lead to a better plan.
    #[inline]
    pub fn is_hopeless(&self, loss: f64) -> bool {
        self.monotone && loss >= self.incumbent.loss()
    }
}
