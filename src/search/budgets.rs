//! How long the local search goes on. Work is counted in units of roughly 10 ns.

use crate::improve::Budget;

/// The most that a plan is improved for before it is printed: about a second and a half.
const MOST: u64 = 120_000_000;
/// The work for the first times and controls of a plan.
pub const FIRST_SOLVE: u64 = 20_000_000;

/// A budget for the first plan.
#[derive(Clone, Copy)]
pub struct Allowance {
    budget: Budget,
    /// Whoever has waited for search can wait for this share of that again.
    waiting: f64,
}

impl Allowance {
    pub fn after(self, searched: u64) -> Budget {
        Budget { patience: self.budget.patience.max((self.waiting * searched as f64) as u64), ..self.budget }
    }
}

/// With no metric, an early end is only a preference, and a quick answer counts for more.
pub const WITHOUT_METRIC: Allowance =
    Allowance { budget: Budget { patience: 50_000, replays: 10, moves: 0, reward: 0.2, most: MOST }, waiting: 0.1 };
pub const WITH_METRIC: Allowance =
    Allowance { budget: Budget { patience: 200_000, replays: 60, moves: 100, reward: 2.0, most: MOST }, waiting: 0.5 };
/// A plan with no steps is quick to play, and the first steps that gain anything may take many tries.
pub const FROM_NOTHING: Allowance =
    Allowance { budget: Budget { patience: 10_000_000, ..WITH_METRIC.budget }, ..WITH_METRIC };
/// Fewer moves succeed where times need room.
pub const WITH_ROOM: Allowance =
    Allowance { budget: Budget { patience: 5_000_000, replays: 400, ..WITH_METRIC.budget }, ..WITH_METRIC };

/// For an order of temporal search. Each preference needs some moves of its own.
pub fn for_order(preferences: usize) -> Allowance {
    let patience = 1_000_000 + 200_000 * preferences as u64;
    Allowance { budget: Budget { patience, replays: 2, moves: 0, reward: 1.0, most: MOST }, waiting: 0.5 }
}

/// An order of a hybrid task is only a start for the timing solver, so it gets a few moves.
pub const FOR_HYBRID_ORDER: Budget = Budget { patience: 0, replays: 0, moves: 10, reward: 0.0, most: 2_000_000 };

/// Orders are worse than the best by about this share on the way to a better one, and scripts by that one.
pub const ORDER_TEMPERATURE: f64 = 0.01;
pub const SCRIPT_TEMPERATURE: f64 = 2e-3;

/// One episode of a strategy, on a plan of this many steps. One that is near the best plan gets more moves.
pub fn episode(steps: usize, is_near_best: bool) -> Budget {
    let moves = (40 + 4 * steps) * if is_near_best { 4 } else { 1 };
    Budget { patience: 0, replays: 0, moves, reward: 0.0, most: u64::MAX }
}

/// The most that a schedule is improved for before it is printed: about two seconds.
const MOST_FOR_SCHEDULE: u64 = 200_000_000;

/// Setting the other strategies up takes this much work for each action.
const SETTING_UP: u64 = 5000;

/// Whether other strategies may better a schedule, and can be set up in less time than that takes.
pub fn has_rivals(model: &crate::schedule::Model) -> bool {
    model.is_partial() && SETTING_UP * model.structure.task.actions.len() as u64 <= MOST_FOR_SCHEDULE / 4
}

/// For a schedule. The ways to reorder it grow with the square of its jobs. With no metric it gets a tenth, and
/// where other strategies get their turn after it, half.
pub fn for_schedule(jobs: usize, has_metric: bool, has_rivals: bool) -> Budget {
    let (jobs, share) = (jobs as u64, if has_metric { 1 } else { 10 } * if has_rivals { 2 } else { 1 });
    let patience = jobs * (200_000 + 6000 * jobs);
    Budget { patience: patience / share, replays: 0, moves: 0, reward: 2.0, most: MOST_FOR_SCHEDULE / share }
}

/// For the discrete choices of a program over periods: about three seconds in all, and one without a gain.
pub const FOR_PERIODS: Budget = Budget { patience: 100_000_000, replays: 0, moves: 6, reward: 0.0, most: 300_000_000 };

/// For a plan that is to be made valid, and no better.
pub const FOR_REPAIR: Budget = Budget { patience: 0, replays: 0, moves: 0, reward: 0.0, most: MOST };

/// For fresh starts, after some work for the first plan. A plan that has come within a tenth of a second is printed at once.
pub fn for_restarts(spent: u64) -> u64 {
    if spent < MOST / 12 { 0 } else { (4 * spent).min(MOST) }
}
