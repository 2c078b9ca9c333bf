//! The choices of method for a wait, and the ways in which one can fail.

use crate::task::VariableId;

/// How the state is advanced through time.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, clap::ValueEnum)]
#[non_exhaustive]
pub enum Integrator {
    /// Explicit Euler, with step Δz
    Euler,
    /// The midpoint rule, with step Δz
    Rk22,
    /// Implicit Euler, with step Δz
    ImplicitEuler,
    /// Classical Runge-Kutta, with step Δz
    Rk4,
    /// Dormand-Prince 5(4), with adaptive steps
    Dopri5,
    /// The matrix exponential for all linear dynamics, and dopri5 for the rest
    Lti,
    /// Polynomials in closed form, then the matrix exponential, then dopri5 or, where it is stiff, Radau IIA
    #[default]
    Auto,
}

impl Integrator {
    /// Whether what it cannot solve exactly is integrated to a tolerance, and not with a fixed step.
    pub(crate) fn is_adaptive(self) -> bool {
        matches!(self, Self::Auto | Self::Lti | Self::Dopri5)
    }
}

/// How changes in the truth of conditions are found during a wait.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, clap::ValueEnum)]
#[non_exhaustive]
pub enum ZeroCrossing {
    /// Symbolically where the dynamics allow it, and by interval subdivision elsewhere
    #[default]
    Exact,
    /// By signs every Δh, with disjunctions strengthened, as in the FS+ paper
    Sampled,
    /// Not at all: conditions are read only where a wait ends
    Off,
}

#[derive(Clone, Copy, Debug)]
pub struct Stepping {
    pub integrator: Integrator,
    /// The step of a fixed-step integrator.
    pub step: f64,
    /// The longest step of the adaptive one.
    pub longest: f64,
    /// Its error in one step, relative to 1 + |value|.
    pub tolerance: f64,
    /// Interval bounds keep its steps from leaping over a pulse or a kink in a rate.
    pub guarded: bool,
}

/// Why a trajectory cannot be followed.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Breakdown {
    UndefinedRate(VariableId),
    /// The variable grows without bound, or its rate stops being defined.
    Singular(VariableId),
}
