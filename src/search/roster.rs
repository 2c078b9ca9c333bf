//! The table of strategies: when each joins, on which tasks, and with what share of the work.

use super::explore::{Accuracy, Setting, Tasks};
use super::options::{Part, PlanOptions, Search};
use super::strategy::{
    CostRestarts, ForwardSearch, Improving, OverPeriods, Rollouts, Scheduling, ScriptMoves, Strategy, TemporalSearch,
    Tools, Unrolling, Variant, Waiting,
};
use crate::heuristic::{Distance, Heuristic, OperatorCounting};
use crate::improve::{OrderMoves, SkeletonMoves};
use crate::random::Random;
use crate::task::{Condition, Process};
use crate::temporal::{Compression, Weights};
use rand::SeedableRng;

/// Sampling finds most plans within this much work, about 10 ms. Dearer strategies join after it.
const STALL: u64 = 1_000_000;
/// After this much, about 0.2 s, the start-up of a solver is repaid.
const LATE: u64 = 20_000_000;

/// A group of strategies. `policy` says when each is opened.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Stage {
    /// For a task whose devices fill and drain stocks over periods. It comes first.
    Periods,
    /// For a task that has jobs. It comes next, and under `anytime` it goes on to the end.
    Schedule,
    /// For a schedule that leaves some goals open.
    Completion,
    /// For a task in which only the order matters.
    Temporal,
    /// The search for a first plan with the simulator.
    Simulation,
    /// Under `anytime`, once there is a plan.
    Improvement,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Role {
    /// A systematic search: when it has run dry, so has the stage.
    Leader,
    Helper,
}

/// What a gate may ask about.
pub struct Situation<'s, 'a> {
    pub tools: &'s Tools<'a>,
    /// The estimate to use, unless a strategy has one of its own.
    pub heuristic: Heuristic,
}

type Built<'a> = Option<Box<dyn Strategy<'a> + 'a>>;

pub struct Row {
    pub stage: Stage,
    /// It joins when its stage has had this much work, or has run dry.
    pub after: u64,
    /// It needs all of these switched on.
    pub parts: &'static [Part],
    pub role: Role,
    pub gate: fn(&Situation) -> bool,
    /// Its share of the work is inversely proportional to this.
    pub price: fn(&Situation) -> u64,
    pub build: for<'a> fn(&Situation<'_, 'a>) -> Built<'a>,
}

const TEMPORAL: Row = Row {
    stage: Stage::Temporal,
    after: 0,
    parts: &[],
    role: Role::Helper,
    gate: |_| true,
    price: |_| 1,
    build: |_| None,
};
const SIMULATION: Row = Row { stage: Stage::Simulation, ..TEMPORAL };
const IMPROVEMENT: Row = Row { stage: Stage::Improvement, ..TEMPORAL };

/// Ties between turns go to the earlier row.
pub const ROSTER: &[Row] = &[
    Row { stage: Stage::Periods, build: |now| boxed(OverPeriods::new(now.tools)?), ..TEMPORAL },
    Row { stage: Stage::Schedule, build: |now| boxed(Scheduling::new(now.tools)?), ..TEMPORAL },
    // What the structure has left out is sought after the steps of the schedule.
    Row {
        stage: Stage::Completion,
        parts: &[Part::Temporal],
        build: |now| boxed(TemporalSearch::after(now.tasks(), now.tools.unfinished.as_ref()?, now.tools.seed())?),
        ..TEMPORAL
    },
    // The three weightings fail on different tasks: by dead ends, by plateaus and by deadlines.
    Row { build: |now| now.temporal(Variant::Plain(Weights::GREEDY)), ..TEMPORAL },
    Row { after: STALL / 2, build: |now| now.temporal(Variant::Plain(Weights::CAUTIOUS)), ..TEMPORAL },
    Row { after: STALL, build: |now| now.temporal(Variant::Plain(Weights::PUNCTUAL)), ..TEMPORAL },
    // Greedy search can be unlucky early.
    Row { after: 2 * STALL, build: |now| now.temporal(Variant::Restarts), ..TEMPORAL },
    // An action that is one step seldom needs another inside it, and splitting all of them widens the search greatly.
    Row {
        after: 50 * STALL,
        gate: |now| now.tasks().temporal().is_some_and(|task| task.compresses(Compression::Safe, None)),
        price: |_| 8,
        build: |now| now.temporal(Variant::Split),
        ..TEMPORAL
    },
    // Dropping the separation can help only if some step has been refused for its times.
    Row {
        after: 100 * STALL,
        gate: |now| now.tools.temporal.was_squeezed && now.tasks().request.separation.is_optional(),
        price: |_| 8,
        build: |now| now.temporal(Variant::Unseparated),
        ..TEMPORAL
    },
    // The search that was asked for. Further threads run other ones.
    Row {
        role: Role::Leader,
        gate: |now| !(now.only_samples() || (now.tools.thread == 0 && now.options().search.unrolls())),
        build: leading_search,
        ..SIMULATION
    },
    Row {
        role: Role::Leader,
        gate: |now| now.tools.thread == 0 && now.options().search.unrolls(),
        build: unrolling,
        ..SIMULATION
    },
    // Rollouts find long waits that no grid would. With no times or controls to sample, the leader mostly does better.
    Row {
        parts: &[Part::Rollouts],
        gate: |now| now.is_main_portfolio() || now.only_samples(),
        price: |now| if now.has(|setting| setting.task.has_numbers()) { 1 } else { 3 },
        build: rollouts,
        ..SIMULATION
    },
    // Where an estimate costs more than the wait before it, rollouts also go by the goal's distance alone.
    Row {
        after: STALL,
        parts: &[Part::Rollouts],
        gate: |now| now.is_free_portfolio() && now.has_switching_dynamics() && now.are_estimates_dear(),
        build: |now| {
            let setting = now.setting()?;
            boxed(Rollouts::new(setting, Box::new(Distance::new(setting.task, &setting.scales.samples))))
        },
        ..SIMULATION
    },
    // A network that runs by itself may reach the goal long after any wait that search would draw.
    Row {
        after: STALL,
        parts: &[Part::Rollouts],
        gate: |now| now.is_main_portfolio() && now.has(|setting| setting.task.is_timed()),
        build: |now| boxed(Waiting::new(now.setting()?)),
        ..SIMULATION
    },
    // Operator counting sees stocks that are used up. Where time passes, the timing solver does most of what it can.
    Row {
        after: STALL,
        parts: &[Part::Flows, Part::Crpg],
        gate: |now| now.tools.thread == 0 && now.is_free_portfolio(),
        price: |now| if now.has(|setting| setting.task.is_timed()) { 4 } else { 1 },
        build: |now| {
            let setting @ Setting { relaxed, scales, solvers, limits, .. } = now.setting()?;
            let counting = OperatorCounting::new(relaxed, Heuristic::CrpgSmt, &scales.samples, solvers, limits)?;
            boxed(ForwardSearch::of(setting, Search::Gbfs, Box::new(counting)))
        },
        ..SIMULATION
    },
    // Where steady rates run up to events, it is mostly the order that is hard, and not the lengths of the waits.
    Row {
        after: STALL,
        parts: &[Part::Jumps],
        gate: |now| {
            let has_decision_points = |setting: &Setting| {
                setting.task.is_timed() && !setting.task.events.is_empty() && setting.relaxed.has_steady_rates()
            };
            let is_step_free = now.options().delta_max.or(now.options().time_step).is_none();
            now.tools.thread == 0 && now.is_free_portfolio() && is_step_free && now.has(has_decision_points)
        },
        build: |now| boxed(ForwardSearch::by_decision_points(now.setting()?)),
        ..SIMULATION
    },
    // Orders of durative actions are skeletons for a hybrid task.
    Row {
        after: STALL,
        parts: &[Part::Temporal],
        gate: |now| {
            let model = now.tasks().request.judge.model;
            let has_orders = !model.durative_actions.is_empty() && !model.is_recursive();
            let is_hybrid = || model.is_hybrid() || now.tasks().temporal().is_some_and(|task| !task.is_exact());
            now.may_repair() && has_orders && is_hybrid()
        },
        build: |now| now.temporal(Variant::Restarts),
        ..SIMULATION
    },
    // A near miss may lack only the right times and controls.
    Row { after: STALL, parts: &[Part::Repair], gate: |now| now.may_repair(), build: skeleton_search, ..SIMULATION },
    // A small linear task may have its only plans in a window that no sampling hits.
    Row {
        after: LATE,
        parts: &[Part::Milp],
        gate: |now| now.may_unroll(),
        price: |_| 4,
        build: unrolling,
        ..SIMULATION
    },
    // Local search, in each representation that suits the task.
    Row {
        parts: &[Part::Improvement],
        gate: |now| now.options().validate && !now.options().room.is_timed(),
        build: |now| {
            let (task, request) = (now.tasks().purely_temporal()?, now.tasks().request);
            let (order, seed) = (request.incumbent.order().clone()?, now.tools.seed());
            boxed(Improving::new(OrderMoves::new(task, &order, Random::seed_from_u64(seed), request.limits)?, seed))
        },
        ..IMPROVEMENT
    },
    Row { parts: &[Part::Improvement, Part::Repair], build: skeleton_search, ..IMPROVEMENT },
    Row {
        parts: &[Part::Rollouts],
        gate: |now| !now.solves_times() && now.samples_new_plans(),
        price: |now| if now.has(|setting| setting.task.has_numbers()) { 1 } else { 4 },
        build: |now| {
            boxed(Improving::new(ScriptMoves::new(now.setting()?, now.heuristic, now.tools.thread), now.tools.seed()))
        },
        ..IMPROVEMENT
    },
    // Rollouts supply the local search with new plans to start from.
    Row { parts: &[Part::Rollouts], gate: |now| now.samples_new_plans(), price: |_| 6, build: rollouts, ..IMPROVEMENT },
    // Sampled times seldom better solved ones.
    Row {
        gate: |now| now.samples_new_plans(),
        price: |now| if now.solves_times() { 8 } else { 2 },
        build: |now| boxed(CostRestarts::new(now.setting()?, now.heuristic, now.tools.thread)),
        ..IMPROVEMENT
    },
    Row { gate: |now| now.tools.thread == 0 && now.options().search.unrolls(), build: unrolling, ..IMPROVEMENT },
    Row { parts: &[Part::Milp], gate: |now| now.may_unroll(), price: |_| 4, build: unrolling, ..IMPROVEMENT },
];

fn boxed<'a>(strategy: impl Strategy<'a> + 'a) -> Built<'a> {
    Some(Box::new(strategy))
}

fn leading_search<'a>(now: &Situation<'_, 'a>) -> Built<'a> {
    let (setting, options) = (now.setting()?, now.options());
    let other = if options.search == Search::Portfolio { Search::Gbfs } else { Search::Portfolio };
    let (search, heuristic) = match now.tools.thread % 4 {
        _ if now.tools.thread == 0 => (options.search, now.heuristic),
        1 | 2 => (other, options.heuristic.unwrap_or(Heuristic::CrpgLp)),
        3 => (Search::Wastar, now.heuristic),
        _ => (other, now.heuristic),
    };
    boxed(ForwardSearch::of(setting, search, setting.estimator(heuristic)))
}

fn rollouts<'a>(now: &Situation<'_, 'a>) -> Built<'a> {
    let setting = now.setting()?;
    boxed(Rollouts::new(setting, setting.estimator(now.heuristic)))
}

fn skeleton_search<'a>(now: &Situation<'_, 'a>) -> Built<'a> {
    let (setting, seed) = (now.setting().filter(|setting| setting.original.has_numbers())?, now.tools.seed());
    let moves = SkeletonMoves::new(setting.timing_solver(Accuracy::Rough, setting.limits), Random::seed_from_u64(seed));
    boxed(Improving::new(moves, seed))
}

fn unrolling<'a>(now: &Situation<'_, 'a>) -> Built<'a> {
    boxed(Unrolling::new(now.setting()?)?)
}

impl<'a> Situation<'_, 'a> {
    fn tasks(&self) -> &'a Tasks<'a> {
        self.tools.tasks
    }

    pub fn options(&self) -> &'a PlanOptions {
        self.tasks().request.options
    }

    /// `None` until this thread has begun to simulate.
    fn setting(&self) -> Option<&'a Setting<'a>> {
        self.tools.simulators.as_ref().map(|own| own.explorer.setting)
    }

    fn has(&self, property: impl FnOnce(&Setting) -> bool) -> bool {
        self.setting().is_some_and(property)
    }

    fn temporal(&self, variant: Variant) -> Built<'a> {
        boxed(TemporalSearch::new(self.tasks(), variant, self.tools.seed())?)
    }

    fn is_main_portfolio(&self) -> bool {
        self.tools.thread == 0 && self.options().search == Search::Portfolio
    }

    /// Whether it is the portfolio, and may choose its own estimates.
    fn is_free_portfolio(&self) -> bool {
        self.options().search == Search::Portfolio && self.options().heuristic.is_none()
    }

    /// Every second thread starts with rollouts alone, where there is time to sample.
    fn only_samples(&self) -> bool {
        self.tools.thread % 2 == 1 && self.options().uses(Part::Rollouts) && self.has(|setting| setting.task.is_timed())
    }

    /// Whether comparisons switch the model's processes, or it has events, so that a relaxed plan has many to weigh.
    fn has_switching_dynamics(&self) -> bool {
        let is_switched = |process: &Process| {
            !process.internal && process.condition.conjuncts().iter().any(|part| !matches!(part, Condition::Fact(..)))
        };
        self.has(|setting| setting.task.processes.iter().any(is_switched) || !setting.task.events.is_empty())
    }

    fn are_estimates_dear(&self) -> bool {
        self.tools.simulators.as_ref().is_some_and(|own| own.explorer.are_estimates_dear())
    }

    fn may_repair(&self) -> bool {
        self.options().search == Search::Portfolio && self.options().validate
    }

    fn may_unroll(&self) -> bool {
        self.is_main_portfolio() && self.options().validate && self.has(|setting| setting.original.has_numbers())
    }

    fn solves_times(&self) -> bool {
        self.options().uses(Part::Repair) && self.has(|setting| setting.task.has_numbers())
    }

    /// Where only the order matters, the simulator's sampling has nothing to add to an order that has been found.
    fn samples_new_plans(&self) -> bool {
        self.tasks().request.incumbent.order().is_none()
    }
}
