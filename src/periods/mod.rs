//! Storage, charging, pumping and commitment over periods, as one sparse program.
//!
//! Timed fluents, or an action that closes each hour, cut a plan into *periods*. Actions switch *devices* between *modes*,
//! and the modes set the rates of *stocks*. A column is the time in a mode, or a control times that time. The shares are then
//! laid out as steps, whose times and controls a second program finishes. Like all advice, none of it is trusted.

mod automaton;
mod builder;
mod campaigns;
mod course;
mod form;
mod instants;
mod knapsack;
mod layout;
mod planner;
mod plant;
mod program;
mod stages;
mod survey;
mod table;
mod timing;

pub use planner::{Outcome, Planner};
pub use plant::Plant;
