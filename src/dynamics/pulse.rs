//! Whether an integrator's step is short enough to see all that its rates do.
//!
//! An error estimate knows only the stages, so it is blind to a pulse between two of them. But a pulse needs some
//! operator to go through its whole shape within the step. So the argument of each operator is enclosed over the step,
//! and may vary only by that operator's own scale. The corner of `abs`, `min`, `max` or a table has no scale: steps close in
//! on it, as on a switching surface.

use super::enclosure::StepEnclosure;
use super::equation::TAME_DEGREE;
use super::jet::{Jet, crosses_the_cut};
use super::settings::Stepping;
use super::step::{Step, shortest_step};
use crate::task::{Attached, Binary, Interval, Scalar, TIE, Unary, VariableId};

/// What is left of a step that may have leapt over a pulse.
pub const CAUTION: f64 = 0.4;
/// An exponential or a power under this size is too small to matter.
const NEGLIGIBLE: f64 = 1e-30;
/// Beyond this, `tanh` is 1 to the last bit.
const SATURATED: f64 = 20.0;
/// Where an enclosure has not helped, this many steps go by before another is tried.
const WARY_STEPS: u32 = 8;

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
        let passes_kink =
            |by: usize, x: Interval| x.width() > TIE && attached.table().is_some_and(|table| table.has_kink(x, by));
        let is_hasty = arguments.iter().enumerate().any(|(by, one)| one.is_hasty || passes_kink(by, one.jet.range));
        Self { jet: Jet::call(attached, &jets[..arguments.len()]), is_hasty }
    }
}

#[derive(Default)]
pub struct Guard {
    enclosure: StepEnclosure,
    /// No operator varies by more than its scale in the whole enclosure.
    is_clear: bool,
    /// How many steps are still to be looked at singly, after an enclosure that was not clear.
    wary: u32,
    registers: Vec<Probe>,
    /// How many times the rates have been enclosed.
    pub enclosures: u64,
}

impl Guard {
    pub fn restart(&mut self) {
        self.enclosure.forget();
        self.wary = 1;
    }

    fn enclose(&mut self, step: &Step, jet: impl Fn(&StepEnclosure, VariableId) -> Jet) {
        self.enclosures += 1;
        self.registers.clear();
        self.registers.extend(step.registers.iter().map(|&value| Probe::constant(value)));
        step.mode.tape.evaluate(&mut self.registers, |id| Probe { jet: jet(&self.enclosure, id), is_hasty: false });
    }

    /// Whether the step whose curves are in `step` may have missed something that is worth more than the tolerance,
    /// and can still be shortened.
    pub fn objects(&mut self, step: &Step, stepping: &Stepping, elapsed: f64, length: f64) -> bool {
        let (mode, outputs, tolerance) = (step.mode, &step.mode.tape.outputs, stepping.tolerance);
        if !(stepping.guarded && mode.is_wild && CAUTION * length > shortest_step(elapsed)) {
            return false;
        }
        if self.wary > 0 {
            self.wary -= 1;
        } else {
            if self.enclosure.cover(&mode.moving, step.start, step.curves, length) {
                self.enclose(step, |enclosure, id| match mode.moves(id) {
                    true => Jet::within(enclosure.ranges[id.index()]),
                    false => Jet::constant(step.start[id.index()]),
                });
                self.is_clear = outputs.iter().all(|&at| !self.registers[at as usize].is_hasty);
            }
            if self.is_clear {
                return false;
            }
            self.wary = WARY_STEPS;
        }
        self.enclose(step, |_, id| match mode.moves(id) {
            true => Jet::of_curve(&step.curves[id.index()], length),
            false => Jet::constant(step.start[id.index()]),
        });
        mode.general.iter().zip(outputs).any(|(equation, &at)| {
            let (rate, size) = (self.registers[at as usize], 1.0 + step.start[equation.variable.index()].abs());
            !equation.is_tame && rate.is_hasty && length * rate.jet.range.width() > tolerance * size
        })
    }
}
