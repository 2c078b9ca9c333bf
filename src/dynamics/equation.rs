//! One differential equation of a mode.

use crate::task::{Expr, VariableId};

/// The stages of a step see the shape of a polynomial up to this degree.
pub const TAME_DEGREE: u32 = 8;

#[derive(Clone, Debug)]
pub struct Equation {
    pub variable: VariableId,
    pub rate: Expr,
    /// The moving variables that the rate reads.
    pub reads: Vec<VariableId>,
    /// The rate is a polynomial of low degree in them, so it cannot hide a pulse.
    pub is_tame: bool,
}
