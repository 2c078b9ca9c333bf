//! A plan's numbers, solved. Given an order of happenings, valid or not, this finds the times and the control values
//! that violate least and then cost least (switching-time optimisation: Egerstedt, Wardi and Axelsson, 2006).
//!
//! A run plays the skeleton whatever its numeric conditions say, and carries forward the derivative of the state by
//! every unknown. Each condition that it meets becomes a row. `descent` then solves linear programs in a trust
//! region. Where rates are constant and conditions linear, the first of them is exact.
//!
//! All of this is advice. Only the judge says whether the result is a plan.

mod approach;
mod descent;
mod dispatch;
mod grid;
mod newton;
mod probe;
mod relaxation;
mod room;
mod run;
mod shooting;
mod skeleton;
mod step;
mod tangent;
#[cfg(test)]
mod tests;
mod units;

pub use descent::{Aim, Timed, TimingSolver, WHOLE};
pub use grid::{GRID_TOLERANCE, Snapped};
pub use newton::MOST_UNKNOWNS;
pub use relaxation::Relaxation;
pub use room::Allowances;
pub use run::{Leg, RunSettings, Slot, Survey};
pub use skeleton::Node;
pub use step::Violation;
pub use units::Units;
