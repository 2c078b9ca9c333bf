//! What each kind of effort costs, in units of work of roughly 10 ns.
//!
//! Budgets and turns are counted in these and not by the clock, which makes one thread reproducible. A loop over facts,
//! variables or conditions also counts about one unit for each of them.

/// One evaluation of all the rates that are integrated numerically, at the least.
pub const RATES: u64 = 8;
/// One product in double-double arithmetic.
pub const WIDE_PRODUCT: u64 = 2;
/// One look at a comparison that has no formula for its roots.
pub const LOOK: u64 = 25;
/// Seeking the roots of one comparison in one piece.
pub const ROOTS: u64 = 12;
/// One piece of a flow.
pub const PIECE: u64 = 10;
/// Setting up what a wait watches.
pub const WATCH: u64 = 20;
/// Classifying a new mode.
pub const MODE: u64 = 1000;
/// Each surface and each process, in solving or checking a slide.
pub const SURFACE: u64 = 60;
/// Applying an action or an event.
pub const TRANSITION: u64 = 4;
/// Grounding one operator or comparison for the judge.
pub const GROUNDING: u64 = 200;
/// Starting an estimate.
pub const ESTIMATE: u64 = 10;
/// Bounding one effect in one layer of the CRPG.
pub const IMAGE: u64 = 6;
pub const LP_CALL: u64 = 12_000;
/// Each column and row of the program of net changes, in one call.
pub const LP_ENTRY: u64 = 40;
/// Each coefficient of that program, in solving it afresh and summing a safe bound.
pub const BOUND_ENTRY: u64 = 150;
pub const SMT_CALL: u64 = 25_000;
/// Each column of an unrolled task, each of HiGHS's simplex iterations on it, and each of Z3's resources.
pub const COLUMN: u64 = 5000;
pub const ITERATION: u64 = 25_000;
pub const RESOURCE: u64 = 10;
/// Each of HiGHS's simplex iterations in putting a plan on a grid.
pub const PIVOT: u64 = 3000;
/// Hashing a state.
pub const IDENTITY: u64 = 12;
/// Taking a node from the open lists.
pub const NODE: u64 = 10;
/// Editing a script, and scoring one of its frames.
pub const EDIT: u64 = 20;
pub const FRAME: u64 = 10;
/// Drawing an action's controls.
pub const DRAW: u64 = 30;
/// Playing a skeleton, and each of its steps, rows and looks at a margin.
pub const RUN: u64 = 200;
pub const STEP: u64 = 200;
pub const ROW: u64 = 20;
pub const MARGIN: u64 = 12;
/// One derivative of an expression that is not linear.
pub const PARTIAL: u64 = 25;
/// One call of the dense simplex method, and how many of its operations make one unit.
pub const DENSE_CALL: u64 = 300;
pub const OPERATIONS: u64 = 12;
/// Each entry of a program that HiGHS solves once, and each of its iterations.
pub const SPARSE_ENTRY: u64 = 120;
pub const SPARSE_ITERATION: u64 = 3000;
/// Setting a quadratic program up.
pub const QUADRATIC_CALL: u64 = 15_000;

/// The share of work for each of a series of fresh starts, from index 1: 1, 1, 2, 1, 1, 2, 4, ... (Luby, Sinclair and
/// Zuckerman, 1993).
pub fn luby(index: u64) -> u64 {
    let half = (index + 1).next_power_of_two() / 2;
    if index + 1 == 2 * half { half } else { luby(index + 1 - half) }
}
