//! Implicit Euler: the FS+ paper's fixed-point iteration and, where that does not contract, Newton's method.

use super::settings::Breakdown;
use super::step::Step;
use crate::task::{Dual, VariableId};
use nalgebra::{DMatrix, DVector};

/// An iteration has converged when it moves no variable by more than this, relative to 1 + |value|.
const CONVERGED: f64 = 1e-13;
const MOST_ITERATIONS: usize = 50;
/// A step on which even Newton's method fails is halved this many times.
const MOST_HALVINGS: usize = 20;

#[derive(Default)]
pub struct ImplicitEuler {
    /// The residual `start + length * rate - guess` of each equation.
    residuals: Vec<f64>,
    pub evaluations: u64,
}

impl ImplicitEuler {
    /// Takes one step of at most `length`. Leaves a straight line in the curves, and returns its length.
    pub fn advance(&mut self, step: &mut Step, mut length: f64) -> Result<f64, Breakdown> {
        for _ in 0..MOST_HALVINGS {
            step.set_inputs(length);
            if self.solve(step, length, false) || self.solve(step, length, true) {
                for at in step.mode.general.iter().map(|equation| equation.variable.index()) {
                    step.curves[at].set(&[step.start[at], (step.work[at] - step.start[at]) / length]);
                }
                return Ok(length);
            }
            length /= 2.0;
        }
        Err(Breakdown::Singular(step.mode.general[0].variable))
    }

    /// Iterates from the start of the step, and leaves its end in `work`.
    fn solve(&mut self, step: &mut Step, length: f64, newton: bool) -> bool {
        let equations = &step.mode.general;
        equations.iter().for_each(|one| step.work[one.variable.index()] = step.start[one.variable.index()]);
        let mut previous = f64::INFINITY;
        for _ in 0..MOST_ITERATIONS {
            self.evaluations += 1;
            self.residuals.clear();
            self.residuals.extend(equations.iter().map(|one| {
                step.start[one.variable.index()] + length * one.rate.value(step.work) - step.work[one.variable.index()]
            }));
            if self.residuals.iter().any(|residual| !residual.is_finite()) || (newton && !self.correct(step, length)) {
                return false;
            }
            let mut moved = 0.0_f64;
            for (equation, change) in equations.iter().zip(&self.residuals) {
                let at = equation.variable.index();
                step.work[at] += change;
                moved = moved.max(change.abs() / (1.0 + step.start[at].abs()));
            }
            if moved <= CONVERGED || (!newton && moved >= previous) {
                return moved <= CONVERGED;
            }
            previous = moved;
        }
        false
    }

    /// Turns the residuals into a Newton step, by solving (I - length * Jacobian) step = residuals.
    fn correct(&mut self, step: &Step, length: f64) -> bool {
        let equations = &step.mode.general;
        let matrix = DMatrix::from_fn(equations.len(), equations.len(), |row, column| {
            let along = equations[column].variable;
            let seed = |id: VariableId| Dual { value: step.work[id.index()], slope: f64::from(id == along) };
            f64::from(row == column) - length * equations[row].rate.evaluate(seed).slope
        });
        let solution = matrix.lu().solve(&DVector::from_column_slice(&self.residuals));
        solution.map(|solution| self.residuals.copy_from_slice(solution.as_slice())).is_some()
    }
}
