//! The table of neighbourhoods: each way to change a plan, and how often it is tried at first.

use crate::random::Random;
use crate::schedule::Ruin;
use rand::RngExt;

pub struct Neighbourhood<M> {
    pub kind: M,
    /// Its weight for a plan that is valid, and for one that is not.
    pub improving: f64,
    pub repairing: f64,
    pub turn: Turn,
}

/// When a neighbourhood is tried, besides being drawn by its weight. Rows with the same turn are tried in their order.
#[derive(Clone, Copy, PartialEq)]
pub enum Turn {
    Drawn,
    /// On each new plan, since it often gains much.
    First,
    /// On the best plan at the end, for as long as it gains.
    Last,
}

const fn row<M>(kind: M, improving: f64, repairing: f64) -> Neighbourhood<M> {
    Neighbourhood { kind, improving, repairing, turn: Turn::Drawn }
}

const fn first<M>(kind: M, improving: f64, repairing: f64) -> Neighbourhood<M> {
    Neighbourhood { kind, improving, repairing, turn: Turn::First }
}

const fn last<M>(kind: M) -> Neighbourhood<M> {
    Neighbourhood { kind, improving: 0.0, repairing: 0.0, turn: Turn::Last }
}

/// Changes to the order and the choice of happenings. Their times and controls are then solved for.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum SkeletonMove {
    /// Inserts actions and their inverses at the same times. The LP moves them apart if that lowers the cost.
    Pulses,
    /// Inserts an action, and its inverse some time later.
    OpenPulse,
    Insert,
    /// Takes a step out, perhaps with the one that undoes it.
    Drop,
    Replace,
    /// Exchanges two uses of one action, or reverses the order of those between them.
    Exchange,
    /// Puts a step, and all that depends on it, after the one that it holds up.
    Postpone,
    /// Makes one wait much longer or shorter.
    Stretch,
    /// Clears a window of the plan, and inserts pairs of inverse actions there.
    Window,
    /// Starts each step as soon as it can, whatever the order was.
    Compact,
    /// Draws all waits of a short plan afresh, since curved motion gives its times many local optima.
    Redraw,
    /// Changes no step, and solves for the same numbers by second-order steps.
    Converge,
    /// Halves each piece of time for which a control is held.
    Split,
    /// Takes out the pulses and the pieces that are too short to matter.
    Merge,
}

pub const SKELETON: &[Neighbourhood<SkeletonMove>] = &[
    first(SkeletonMove::Compact, 6.0, 2.0),
    first(SkeletonMove::Pulses, 20.0, 20.0),
    row(SkeletonMove::OpenPulse, 5.0, 15.0),
    row(SkeletonMove::Insert, 10.0, 25.0),
    row(SkeletonMove::Drop, 20.0, 10.0),
    row(SkeletonMove::Replace, 10.0, 8.0),
    row(SkeletonMove::Exchange, 6.0, 3.0),
    row(SkeletonMove::Postpone, 12.0, 4.0),
    row(SkeletonMove::Stretch, 5.0, 12.0),
    row(SkeletonMove::Window, 6.0, 3.0),
    row(SkeletonMove::Redraw, 20.0, 5.0),
    last(SkeletonMove::Converge),
    last(SkeletonMove::Split),
    last(SkeletonMove::Merge),
];

/// Changes to an order of starts and ends. Each leaves it valid.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum OrderMove {
    /// Schedules the same steps again, with those that have little slack brought forward.
    Reorder,
    /// Takes some steps out, and searches for the rest of the plan afresh.
    Rebuild,
}

pub const ORDER: &[Neighbourhood<OrderMove>] =
    &[row(OrderMove::Reorder, 30.0, 0.0), row(OrderMove::Rebuild, 70.0, 0.0)];

/// Changes to a script, from one of its instructions on.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum ScriptMove {
    /// Replaces the rest of the script with random instructions.
    Regrow,
    /// Changes a wait, and so moves all that follows.
    Stretch,
    /// Moves one instant, between two that stay.
    Shift,
    Remove,
    /// Changes how often an action is applied.
    Repeat,
    Replace,
    Insert,
}

pub const SCRIPT: &[Neighbourhood<ScriptMove>] = &[
    row(ScriptMove::Regrow, 8.0, 25.0),
    row(ScriptMove::Stretch, 42.0, 25.0),
    row(ScriptMove::Shift, 15.0, 15.0),
    row(ScriptMove::Remove, 7.0, 7.0),
    row(ScriptMove::Repeat, 5.0, 5.0),
    row(ScriptMove::Replace, 8.0, 8.0),
    row(ScriptMove::Insert, 15.0, 15.0),
];

/// Changes to the sequences of jobs in a schedule.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum SequenceMove {
    /// Takes related jobs out, and puts each back where it costs least. It also adds and drops optional jobs.
    Reinsert(Ruin),
    /// Moves one job to another position or mode.
    Shift,
    Swap,
    /// Puts a job before one that holds it up.
    Critical,
    /// Puts a sequence into the order of time.
    Sort,
    /// Shifts jobs under capacities, and then all of them right and left.
    Justify,
    /// Gives a job another time to wait for.
    Wait,
    /// Puts a refill elsewhere, or does without it.
    Refill,
    /// Goes on with a tabu search on the critical path of a shop.
    Tabu,
}

/// The small moves cost a tenth of a reinsertion or less.
pub const SEQUENCE: &[Neighbourhood<SequenceMove>] = &[
    row(SequenceMove::Reinsert(Ruin::Strings), 10.0, 10.0),
    row(SequenceMove::Reinsert(Ruin::Period), 3.0, 10.0),
    row(SequenceMove::Reinsert(Ruin::Scattered), 2.0, 3.0),
    row(SequenceMove::Shift, 10.0, 5.0),
    row(SequenceMove::Swap, 10.0, 5.0),
    row(SequenceMove::Critical, 100.0, 0.0),
    row(SequenceMove::Sort, 3.0, 1.0),
    row(SequenceMove::Justify, 200.0, 0.0),
    row(SequenceMove::Wait, 100.0, 0.0),
    row(SequenceMove::Refill, 3.0, 1.0),
    row(SequenceMove::Tabu, 1.0, 0.0),
];

/// An index, with a chance in proportion to its weight.
pub fn draw(weights: impl Iterator<Item = f64> + Clone, random: &mut Random) -> usize {
    let mut rest = random.random::<f64>() * weights.clone().sum::<f64>();
    let is_drawn = |weight: f64| {
        rest -= weight;
        rest < 0.0
    };
    weights.into_iter().position(is_drawn).unwrap_or(0)
}
