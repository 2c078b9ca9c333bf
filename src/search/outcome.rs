//! What a run of the planner gives back.

use super::Attempt;
use crate::heuristic::SolverUse;
use crate::limits::{Halt, Limits};
use crate::plan::Plan;
use crate::temporal::Counts;
use serde::Serialize;

/// How a run ended.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Status {
    /// There is a plan.
    Solved,
    /// It is proved that there is no plan in continuous time.
    Unsolvable,
    /// No plan was found, and there is no proof.
    #[default]
    NoPlan,
    /// The time limit came first.
    OutOfTime,
    /// The memory limit came first.
    OutOfMemory,
    /// The run was cancelled.
    Interrupted,
}

impl From<Halt> for Status {
    fn from(halt: Halt) -> Self {
        match halt {
            Halt::Time => Self::OutOfTime,
            Halt::Memory => Self::OutOfMemory,
            Halt::Cancelled => Self::Interrupted,
        }
    }
}

/// The figures of a run, summed over its threads. `Serialize` gives the file of `--stats`.
#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct Statistics {
    /// The version of the JSON form.
    pub format: Format,
    /// How the run ended.
    pub status: Status,
    /// Wall time.
    pub seconds: f64,
    /// States expanded by best-first searches.
    pub expanded: u64,
    /// States that they stored.
    pub stored: u64,
    /// Estimates computed.
    pub evaluated: u64,
    /// Rollouts played.
    pub rollouts: u64,
    /// The estimate of the initial state. `None` for a dead end, and before it is known.
    pub initial_h: Option<f64>,
    /// The least estimate so far.
    pub best_h: Option<f64>,
    /// The heuristic's calls of the LP back end.
    pub lp_calls: u64,
    /// Its calls of Z3.
    pub smt_calls: u64,
    /// The time in both.
    pub solver_seconds: f64,
    /// Waits simulated by search.
    pub waits: u64,
    /// Crossings that it found symbolically.
    pub crossings_exact: u64,
    /// Crossings that it found by sampling.
    pub crossings_sampled: u64,
    /// Candidate plans that failed their replay.
    pub rejected: u64,
    /// Linear programs solved for the times and controls of plans.
    pub timing_programs: u64,
    /// Changes to a schedule that were estimated or dispatched.
    pub schedule_changes: u64,
    /// Δmax, as given or derived.
    pub delta_max: Option<f64>,
    /// The plan's cost.
    pub cost: Option<f64>,
    /// If the cost is minimised, a cost that no plan is under. `None` if no bound is known.
    pub lower_bound: Option<f64>,
    /// The same if it is maximised.
    pub upper_bound: Option<f64>,
    /// The plan's end time.
    pub end_time: Option<f64>,
    /// The plan's number of steps.
    pub plan_length: Option<usize>,
}

/// The version of the statistics' JSON form.
#[derive(Clone, Copy, Debug, Serialize)]
pub struct Format(u32);

impl Default for Format {
    fn default() -> Self {
        Self(1)
    }
}

/// The optimum lies between the two, so it is no nearer to zero than both.
pub(crate) fn gap(cost: f64, bound: f64) -> f64 {
    match (cost - bound).abs() {
        distance if distance <= 1e-9 => 0.0,
        distance if cost * bound > 0.0 => distance / cost.abs().min(bound.abs()),
        _ => f64::INFINITY,
    }
}

impl Statistics {
    /// Adds the counts of another thread.
    pub(crate) fn absorb(&mut self, other: &Statistics) {
        macro_rules! add {
            ($($field:ident),*) => { $(self.$field += other.$field;)* };
        }
        add!(
            expanded,
            stored,
            evaluated,
            rollouts,
            lp_calls,
            smt_calls,
            solver_seconds,
            waits,
            crossings_exact,
            crossings_sampled,
            rejected,
            timing_programs,
            schedule_changes
        );
    }

    pub(crate) fn count_solvers(&mut self, used: SolverUse) {
        self.lp_calls += used.lp_calls;
        self.smt_calls += used.smt_calls;
        self.solver_seconds += used.time.as_secs_f64();
    }

    pub(crate) fn count_nodes(&mut self, counts: Counts) {
        self.expanded += counts.expanded;
        self.stored += counts.stored;
        self.evaluated += counts.evaluated;
    }

    /// By how much of the optimum the plan's cost can miss it, if that is known.
    pub fn gap(&self) -> Option<f64> {
        let (cost, bound) = (self.cost?, self.lower_bound.or(self.upper_bound)?);
        Some(gap(cost, bound)).filter(|gap| gap.is_finite())
    }

    pub(crate) fn forget_bounds(&mut self) {
        self.lower_bound = None;
        self.upper_bound = None;
    }

    /// Whether the cost is known to be within this share of the optimum.
    pub(crate) fn is_within(&self, share: f64) -> bool {
        self.gap().is_some_and(|gap| gap <= share)
    }

    /// Records that the plan which search found is not given after all.
    pub(crate) fn withdraw_plan(&mut self, limits: &Limits) {
        self.status = limits.check().map_or_else(Status::from, |()| Status::NoPlan);
        self.cost = None;
        self.end_time = None;
        self.plan_length = None;
    }

    /// Records a plan's figures, and that the task is solved.
    pub fn record(&mut self, plan: &Plan) {
        self.status = Status::Solved;
        self.cost = plan.cost;
        self.end_time = Some(plan.end_time);
        self.plan_length = Some(plan.steps.len());
    }
}

/// The result of planning.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Outcome {
    /// The best plan found.
    pub plan: Option<Plan>,
    /// The status, and the figures of the run.
    pub statistics: Statistics,
    /// Why there is no plan, as far as is known, and anything else that the user should hear.
    pub notes: Vec<String>,
    /// If there is no plan and no proof, what came nearest.
    pub attempt: Option<Attempt>,
    /// Likely mistakes in the model that only grounding shows, rendered with source lines.
    pub warnings: Vec<String>,
    /// The LP and SMT-LIB problems that `dump_estimate` asked for, as (file name, text).
    pub problems: Vec<(String, String)>,
}

impl Outcome {
    /// How the run ended.
    pub fn status(&self) -> Status {
        self.statistics.status
    }
}
