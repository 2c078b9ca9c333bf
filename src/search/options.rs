//! What a caller can ask of the planner.

use super::Statistics;
use crate::dynamics::{Integrator, ZeroCrossing};
use crate::heuristic::Heuristic;
use crate::limits::Cancel;
use crate::plan::Plan;
use crate::validate::{Room, Variation};
use std::sync::Arc;
use std::time::Duration;

pub const PROGRESS_EVERY: Duration = Duration::from_millis(100);

/// How the state space is explored.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, clap::ValueEnum)]
#[non_exhaustive]
pub enum Search {
    /// Greedy search over alternating queues, taking turns with rollouts
    #[default]
    Portfolio,
    /// Greedy best-first search, as in the FS+ paper
    Gbfs,
    /// Weighted A*, in which each action and each wait costs 1
    Wastar,
    /// A*, in which each action and each wait costs 1
    Astar,
    /// Breadth-first search. The heuristic only prunes dead ends
    Bfs,
    /// The whole of a linear task as one MILP for HiGHS, with more and more happenings
    Milp,
    /// The same as one formula for Z3
    Smt,
}

impl Search {
    pub(crate) fn unrolls(self) -> bool {
        matches!(self, Self::Milp | Self::Smt)
    }
}

/// A part of the planner that can be switched off, to measure what it contributes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
#[non_exhaustive]
pub enum Part {
    /// The portfolio's annealed rollouts
    Rollouts,
    /// The portfolio's queue of helpful actions, and their repetition
    Helpful,
    /// The portfolio's lazy evaluation of actions that are not helpful
    Lazy,
    /// The portfolio's queue of novel states
    Novelty,
    /// The portfolio's second greedy search, on the CRPG, and its proofs from that
    Crpg,
    /// Waits longer than Δmax, up to the next crossing, and the search that makes no others
    Jumps,
    /// The coarse grids that put near duplicates off until later
    Grid,
    /// Solving for times and reshaping a plan before it is printed
    Improvement,
    /// The portfolio's repair of near misses, and its reshaping of plans under --anytime
    Repair,
    /// The portfolio's MILP search on small linear tasks
    Milp,
    /// The search over orders of durative actions, with their times in a temporal network
    Temporal,
    /// The CRPG's counts of actions and times of processes, and the bound and the proofs from them
    Flows,
    /// Schedules and routes that are built from the task's structure, and the bound from that
    Schedule,
    /// The program over the periods of a tariff, and the bound from that
    Periods,
}

/// A function that the planner calls from its own threads.
pub type Callback<T> = Arc<dyn Fn(&T) + Send + Sync>;

/// How to plan. Start from the default, and set fields.
///
/// ```
/// let mut options = hyplan::PlanOptions::default();
/// options.heuristic = Some(hyplan::Heuristic::CrpgSmt);
/// options.time_limit = Some(std::time::Duration::from_secs(20));
/// ```
#[derive(Clone)]
#[non_exhaustive]
pub struct PlanOptions {
    /// The search.
    pub search: Search,
    /// The only estimate to use. By default the portfolio mixes its own, and other searches use `CrpgSmt`.
    pub heuristic: Option<Heuristic>,
    /// The weight of the estimate in `Search::Wastar`.
    pub weight: f64,
    /// The LP back end: one of [`lp_solvers`](crate::lp_solvers). With the default one, times and controls are solved
    /// by a built-in dense simplex method instead, which is faster on such programs.
    pub lp_solver: String,
    /// Whether `lp_solver` solves for times and controls even if it is the default one.
    pub lp_solver_times: bool,
    /// Whether the CRPG may skip solver calls whose answers it knows.
    pub shortcuts: bool,
    /// Keep the solver problems of the CRPG's estimate with this index, from 0, in the outcome. `Search::Milp` and
    /// `Search::Smt` keep all of their models.
    pub dump_estimate: Option<u64>,
    /// How search advances the state. Candidates are always replayed accurately.
    pub integrator: Integrator,
    /// How search finds crossings.
    pub zero_crossing: ZeroCrossing,
    /// Δmax, the longest wait. By default it is derived from the task, and longer waits are tried too.
    pub delta_max: Option<f64>,
    /// Δmin: how long a mode is held in a sliding mode that no plan avoids, which is approximate. By default the sliding
    /// motion itself is followed. Zero forbids sliding.
    pub delta_min: Option<f64>,
    /// Plan in discrete time, with this step.
    pub time_step: Option<f64>,
    /// Δz, the step of a fixed-step integrator. By default Δmax / 10.
    pub delta_z: Option<f64>,
    /// Δh, the step at which crossings are sampled. By default Δz / 10.
    pub delta_h: Option<f64>,
    /// Keep interfering happenings at least this far apart, as standard PDDL+ does. Zero asks for no separation. By
    /// default a task with durative actions or PDDL3, and no `:constraint`, gets 0.01 if a plan with that is found.
    pub epsilon: Option<f64>,
    /// What the plan must have to spare.
    pub room: Room,
    /// Initial values that are uncertain. The plan has to be valid for all that are tried within their ranges.
    pub vary: Vec<Variation>,
    /// Give only a plan that an enclosure proves valid.
    pub prove: bool,
    /// Go on improving the plan until a limit, or until improvements stop if there is no time limit.
    pub anytime: bool,
    /// `anytime` ends once the cost is known to be within this share of the optimum.
    pub gap: f64,
    /// A plan to improve or, if it is not valid, to repair. If that fails, search starts afresh.
    pub start_from: Option<Plan>,
    /// Whether candidates are replayed. Without that, the plan is the search's own, and may be invalid.
    pub validate: bool,
    /// The parts to switch off.
    pub without: Vec<Part>,
    /// How many searches run at once. Only one is reproducible.
    pub threads: usize,
    /// The seed of all random choices.
    pub seed: u64,
    /// The limit on wall time, grounding included.
    pub time_limit: Option<Duration>,
    /// A limit on the work of search, in units of roughly 10 ns. It ends a run as the time limit does, but at the same
    /// point on every machine.
    pub work_limit: Option<u64>,
    /// The limit on the resident size of the whole process, in MB.
    pub memory_limit: Option<u64>,
    /// Stops the run when it is raised.
    pub cancel: Cancel,
    /// Called when search starts, and then about ten times a second.
    pub on_progress: Option<Callback<Statistics>>,
    /// Called with each plan that is better than those before it.
    pub on_plan: Option<Callback<Plan>>,
}

impl Default for PlanOptions {
    fn default() -> Self {
        Self {
            search: Search::default(),
            heuristic: None,
            weight: 3.0,
            lp_solver: hyplan_solvers::LpBackend::default().name.to_owned(),
            lp_solver_times: false,
            shortcuts: true,
            dump_estimate: None,
            integrator: Integrator::default(),
            zero_crossing: ZeroCrossing::default(),
            delta_max: None,
            delta_min: None,
            time_step: None,
            delta_z: None,
            delta_h: None,
            epsilon: None,
            room: Room::default(),
            vary: Vec::new(),
            prove: false,
            anytime: false,
            gap: 1e-4,
            start_from: None,
            validate: true,
            without: Vec::new(),
            threads: 1,
            seed: 0,
            time_limit: None,
            work_limit: None,
            memory_limit: None,
            cancel: Cancel::new(),
            on_progress: None,
            on_plan: None,
        }
    }
}

impl PlanOptions {
    pub(crate) fn uses(&self, part: Part) -> bool {
        let needs_continuous_time =
            matches!(part, Part::Repair | Part::Milp | Part::Temporal | Part::Flows | Part::Schedule | Part::Periods);
        !(self.without.contains(&part) || (needs_continuous_time && self.time_step.is_some()))
    }

    /// Whether the planner may choose how to search.
    pub(crate) fn leaves_search_open(&self) -> bool {
        self.search == Search::Portfolio && self.heuristic.is_none() && self.start_from.is_none()
    }

    /// Whether Z3 has been asked for by name. Otherwise it is loaded only if a question for it comes up.
    pub(crate) fn needs_z3(&self) -> bool {
        self.search == Search::Smt || self.heuristic == Some(Heuristic::CrpgSmt) || self.lp_solver == "z3"
    }

    /// The estimate of the initial state and of the first search.
    pub(crate) fn main_heuristic(&self) -> Heuristic {
        self.heuristic.unwrap_or(if self.search == Search::Portfolio { Heuristic::Subgoal } else { Heuristic::CrpgSmt })
    }
}
