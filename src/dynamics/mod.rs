//! Continuous change: modes, integrators and zero crossings.
//!
//! A wait is cut into pieces. Over one piece every moving variable is a polynomial in time: its exact solution, the
//! series of a matrix exponential, or an integrator's dense output. Crossings are then sought on those curves.

mod crossing;
mod double_double;
mod enclosure;
mod equation;
mod flow;
mod implicit;
mod jet;
mod lti;
mod mode;
mod polynomial;
mod propagator;
mod pulse;
mod radau;
mod runge_kutta;
mod settings;
mod squaring;
mod step;
mod tape;

pub use crossing::{Detector, Scrutiny};
pub use enclosure::StepEnclosure;
pub use flow::Flow;
pub use mode::{Dynamics, Method, Mode, Modes, Treatment};
pub use settings::{Breakdown, Integrator, Stepping, ZeroCrossing};
