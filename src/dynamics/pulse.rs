//! Whether an integrator's step is short enough to see all that its rates do.
//!
//! An error estimate knows only the stages, so it is blind to a pulse between two of them. But a pulse needs some
//! operator to go through its whole shape within the step. So the argument of each operator is enclosed over the step,
//! and may vary only by that operator's own scale. The corner of `abs`, `min` or `max` has no scale: steps close in
//! on it, as on a switching surface.

use super::jet::{Jet, crosses_the_cut};
use super::runge_kutta::Step;
use crate::task::{Attached, Binary, Interval, Scalar, TIE, Unary, VariableId};

/// The stages of a step see the shape of a polynomial up to this degree.
pub const TAME_DEGREE: u32 = 8;
/// An exponential or a power under this size is too small to matter.
const NEGLIGIBLE: f64 = 1e-30;
/// Beyond this, `tanh` is 1 to the last bit.
const SATURATED: f64 = 20.0;

#[derive(Clone, Copy)]
struct Probe {
    jet: Jet,
    /// Some operator varies by more than its scale.
    is_hasty: bool,
}

/// Whether a range is wide beside its distance from a singular point at zero.
fn nears_zero(x: Interval) -> bool {
    x.width() > x.least_magnitude().max(TIE)
}

fn turns_a_corner(x: Interval) -> bool {
    x.low < 0.0 && x.high > 0.0 && x.width() > TIE
}

impl Scalar for Probe {
    fn constant(value: f64) -> Self {
        Self { jet: Jet::constant(value), is_hasty: false }
    }

    fn unary(self, operator: Unary) -> Self {
        let (x, jet) = (self.jet.range, self.jet.unary(operator));
        let is_hasty = match operator {
            Unary::Negate => false,
            Unary::Abs => turns_a_corner(x),
            Unary::Sqrt | Unary::Log => nears_zero(x),
            Unary::Exp | Unary::Sinh | Unary::Cosh => x.width() > 2.0 && jet.range.magnitude() > NEGLIGIBLE,
            Unary::Sin | Unary::Cos | Unary::Tan => x.width() > 1.0,
            Unary::Tanh => x.width() > 1.0 && x.least_magnitude() < SATURATED,
            Unary::Atan => x.width() > x.least_magnitude().max(1.0),
            Unary::Asin | Unary::Acos => x.width() > (1.0 - x.magnitude()).max(TIE),
        };
        Self { jet, is_hasty: is_hasty || self.is_hasty }
    }

    fn binary(self, operator: Binary, right: Self) -> Self {
        let (x, y, jet) = (self.jet.range, right.jet.range, self.jet.binary(operator, right.jet));
        let is_hasty = match operator {
            Binary::Add | Binary::Subtract | Binary::Multiply => false,
            Binary::Divide => nears_zero(y),
            Binary::Min | Binary::Max => turns_a_corner(self.jet.binary(Binary::Subtract, right.jet).range),
            Binary::Power => {
                let is_natural = right.jet.is_still() && y.low >= 0.0 && y.low.fract() == 0.0;
                let is_steep =
                    y.magnitude() > f64::from(TAME_DEGREE) && y.magnitude() * x.width() > 4.0 * x.magnitude();
                let runs_far = !right.jet.is_still() && y.width() * x.unary(Unary::Log).magnitude() > 2.0;
                jet.range.magnitude() > NEGLIGIBLE && (is_steep || runs_far || (!is_natural && nears_zero(x)))
            }
            Binary::Atan2 => {
                let distance = x.least_magnitude().max(y.least_magnitude());
                (crosses_the_cut(x, y) && x.width() > TIE) || x.width().max(y.width()) > distance.max(TIE)
            }
        };
        Self { jet, is_hasty: is_hasty || self.is_hasty || right.is_hasty }
    }

    fn call(attached: &Attached, arguments: &[Self]) -> Self {
        let jets: [Jet; Attached::MAX_ARGUMENTS] =
            std::array::from_fn(|at| arguments.get(at).map_or(Jet::constant(0.0), |one| one.jet));
        Self { jet: Jet::call(attached, &jets[..arguments.len()]), is_hasty: arguments.iter().any(|one| one.is_hasty) }
    }
}

/// Whether the step whose curves are in `step` may have missed something that is worth more than the tolerance.
pub fn is_hasty(step: &Step, length: f64, tolerance: f64) -> bool {
    let probe = |id: VariableId| match step.mode.moves(id) {
        true => Probe { jet: Jet::of_curve(&step.curves[id.index()], length), is_hasty: false },
        false => Probe::constant(step.start[id.index()]),
    };
    let mut registers: Vec<Probe> = step.registers.iter().map(|&value| Probe::constant(value)).collect();
    step.mode.tape.evaluate(&mut registers, probe);
    step.mode.general.iter().zip(&step.mode.tape.outputs).any(|(equation, &at)| {
        let (rate, allowed) = (registers[at as usize], tolerance * (1.0 + step.start[equation.variable.index()].abs()));
        !equation.is_tame && rate.is_hasty && length * rate.jet.range.width() > allowed
    })
}
