//! The three-stage Radau IIA method, of order 5, for stiff systems (Hairer and Wanner, Solving Ordinary Differential
//! Equations II, section IV.8). Its collocation polynomial is the dense output.
//!
//! On a stiff system a step can be exact at its end and far off inside, so the error there is estimated too, from the
//! defect of the dense output (Enright, 1989).

use super::pulse::Guard;
use super::settings::{Breakdown, Stepping};
use super::step::Step;
use crate::task::{Dual, Scalar};
use nalgebra::{DMatrix, DVector, Matrix3};

const ROOT: f64 = 2.449_489_742_783_178;
const NODES: [f64; 3] = [(4.0 - ROOT) / 10.0, (4.0 + ROOT) / 10.0, 1.0];
const WEIGHTS: [[f64; 3]; 3] = [
    [(88.0 - 7.0 * ROOT) / 360.0, (296.0 - 169.0 * ROOT) / 1800.0, (-2.0 + 3.0 * ROOT) / 225.0],
    [(296.0 + 169.0 * ROOT) / 1800.0, (88.0 + 7.0 * ROOT) / 360.0, (-2.0 - 3.0 * ROOT) / 225.0],
    [(16.0 - ROOT) / 36.0, (16.0 + ROOT) / 36.0, 1.0 / 9.0],
];
/// The error estimate's weights, and the real eigenvalue of the inverse of `WEIGHTS`.
const ERROR: [f64; 3] = [(-13.0 - 7.0 * ROOT) / 3.0, (-13.0 + 7.0 * ROOT) / 3.0, -1.0 / 3.0];
const EIGENVALUE: f64 = 3.637_834_252_744_496;
/// The estimate is of order 3, so the tolerance is raised to this power to get about the error that it asks for.
const LENIENCE: f64 = 0.8;
/// The dense output's error peaks near these shares of a step, one between each two nodes.
const PEAKS: [f64; 3] = [0.07, 0.42, 0.86];
const MOST_ITERATIONS: usize = 8;
/// A step for which the Jacobian's size times the length is under this is one that an explicit method could nearly take.
const MILD: f64 = 3.0;

#[derive(Default)]
pub struct Radau {
    /// The length to try next.
    pub proposal: f64,
    /// How many steps in a row have been mild.
    pub mild_steps: u32,
    /// The effort, in evaluations of all rates.
    pub evaluations: u64,
}

/// Leaves the collocation polynomial of a step's stages in the curves.
fn interpolate(step: &mut Step, offsets: &DVector<f64>, length: f64) {
    let powers = Matrix3::from_fn(|stage, power| NODES[stage].powi(power as i32 + 1)).try_inverse().unwrap_or_default();
    let size = step.mode.general.len();
    for (row, at) in step.mode.general.iter().map(|equation| equation.variable.index()).enumerate() {
        let term = |power: usize| {
            (0..3).map(|stage| powers[(power, stage)] * offsets[stage * size + row]).sum::<f64>()
                / length.powi(power as i32 + 1)
        };
        step.curves[at].set(&[step.start[at], term(0), term(1), term(2)]);
    }
}

impl Radau {
    fn defect(&mut self, step: &mut Step, time: f64) -> DVector<f64> {
        self.evaluations += 1;
        DVector::from_iterator(step.mode.general.len(), step.defects(time))
    }

    /// The rates at a time in the step, with the variables this far from their start.
    fn rates(&mut self, step: &mut Step, time: f64, offsets: &[f64]) -> DVector<f64> {
        step.set_inputs(time);
        for (equation, offset) in step.mode.general.iter().zip(offsets) {
            step.work[equation.variable.index()] = step.start[equation.variable.index()] + offset;
        }
        self.evaluations += 1;
        DVector::from_iterator(offsets.len(), step.rates())
    }

    /// At the values that the rates were last read at.
    fn jacobian(&mut self, step: &Step) -> DMatrix<f64> {
        let (general, tape) = (&step.mode.general, &step.mode.tape);
        let mut registers: Vec<Dual> = step.registers.iter().map(|&value| Dual::constant(value)).collect();
        let mut matrix = DMatrix::zeros(general.len(), general.len());
        for (column, along) in general.iter().enumerate() {
            tape.evaluate(&mut registers, |id| Dual {
                value: step.work[id.index()],
                slope: f64::from(id == along.variable),
            });
            let slopes = tape.outputs.iter().map(|&at| registers[at as usize].slope);
            slopes
                .enumerate()
                .for_each(|(row, slope)| matrix[(row, column)] = if slope.is_finite() { slope } else { 0.0 });
        }
        self.evaluations += 3 * general.len() as u64;
        matrix
    }

    /// The offsets of the three stages, one after another, by Newton's method with one Jacobian.
    fn stages(
        &mut self,
        step: &mut Step,
        jacobian: &DMatrix<f64>,
        scales: &DVector<f64>,
        length: f64,
    ) -> Option<DVector<f64>> {
        let size = scales.len();
        let entry = |row: usize, column: usize| {
            f64::from(row == column)
                - length * WEIGHTS[row / size][column / size] * jacobian[(row % size, column % size)]
        };
        let (matrix, mut offsets, mut last) =
            (DMatrix::from_fn(3 * size, 3 * size, entry).lu(), DVector::zeros(3 * size), f64::INFINITY);
        self.evaluations += (4 + size * size / 2) as u64;
        for _ in 0..MOST_ITERATIONS {
            let rates =
                [0, 1, 2].map(|at| self.rates(step, NODES[at] * length, &offsets.as_slice()[at * size..][..size]));
            let wanted =
                |row: usize| length * (0..3).map(|at| WEIGHTS[row / size][at] * rates[at][row % size]).sum::<f64>();
            let change = matrix.solve(&DVector::from_fn(3 * size, |row, _| wanted(row) - offsets[row]))?;
            let moved = change.iter().enumerate().map(|(row, by)| by.abs() / scales[row % size]).fold(0.0, f64::max);
            (change.iter().all(|by| by.is_finite()) && moved < last).then_some(())?;
            offsets += change;
            if moved < 1e-3 {
                return Some(offsets);
            }
            last = moved;
        }
        None
    }

    /// Takes one step of at most `room`, `elapsed` into a wait. Leaves its dense output in the curves, and returns its length.
    pub fn advance(
        &mut self,
        step: &mut Step,
        guard: &mut Guard,
        stepping: &Stepping,
        elapsed: f64,
        room: f64,
    ) -> Result<f64, Breakdown> {
        let (mode, size) = (step.mode, step.mode.general.len());
        let first = self.rates(step, 0.0, &vec![0.0; size]);
        if let Some(at) = first.iter().position(|rate| !rate.is_finite()) {
            return Err(Breakdown::UndefinedRate(mode.general[at].variable));
        }
        let (jacobian, tolerance) = (self.jacobian(step), stepping.tolerance.powf(LENIENCE));
        let scales = DVector::from_iterator(
            size,
            mode.general.iter().map(|one| tolerance * (1.0 + step.start[one.variable.index()].abs())),
        );
        let (mut length, mut growth) = (self.proposal.min(room), 8.0);
        while length > super::step::shortest_step(elapsed) || length == room {
            let error = self.stages(step, &jacobian, &scales, length).and_then(|offsets| {
                interpolate(step, &offsets, length);
                let at_the_end = DVector::from_fn(size, |row, _| {
                    first[row] + (0..3).map(|at| ERROR[at] * offsets[at * size + row]).sum::<f64>() / length
                });
                // A stiff component forgets an error in its rate at once, and another adds it up over the step.
                let damping = (DMatrix::identity(size, size) * (EIGENVALUE / length) - &jacobian).lu();
                let defects = PEAKS.map(|share| self.defect(step, share * length));
                defects.iter().chain([&at_the_end]).try_fold(0.0, |worst: f64, defect| {
                    let error = damping.solve(defect)?.component_div(&scales);
                    error.iter().all(|one| one.is_finite()).then(|| worst.max(error.amax()))
                })
            });
            let factor = error.map_or(0.4, |error| (0.9 * error.powf(-0.25)).clamp(0.1, growth));
            if error.is_some_and(|error| error <= 1.0) && !guard.objects(step, stepping, elapsed, length) {
                let speed = jacobian.row_iter().map(|row| row.abs().sum()).fold(0.0, f64::max);
                self.mild_steps = if length * speed < MILD && length < room { self.mild_steps + 1 } else { 0 };
                self.proposal = if length == room { self.proposal.max(length * factor) } else { length * factor };
                return Ok(length);
            }
            length *= factor.min(0.4);
            growth = 1.0;
        }
        Err(Breakdown::Singular(mode.general[0].variable))
    }
}

#[cfg(test)]
mod tests {
    use super::{Radau, Step, interpolate};
    use crate::dynamics::polynomial::Polynomial;
    use crate::dynamics::{Integrator, Mode};
    use crate::task::Scalar;
    use crate::{Problem, limits::Limits};
    use nalgebra::DVector;

    /// One step of x' = -x³ from 1, whose solution is 1 / √(1 + 2t): the errors at its end, and inside it.
    fn errors(length: f64) -> [f64; 2] {
        let domain = "(define (domain d) (:functions (x)) (:process p :effect (decrease (x) (* #t (* (x) (x) (x))))))";
        let problem = Problem::from_text(domain, "(define (problem p) (:init (= (x) 1)) (:goal (< (x) 0)))").unwrap();
        let task = problem.ground(&Limits::none()).unwrap();
        let mode = Mode::of_rates(&task, &[0], task.processes[0].rates.iter().cloned().collect(), Integrator::Auto);
        let (start, at) = (&task.initial.values, task.processes[0].rates[0].0.index());
        let mut registers = Vec::new();
        mode.tape.prepare(&mut registers, start);
        let (work, curves) = (&mut start.clone(), &mut vec![Polynomial::constant(0.0); start.len()]);
        let mut step = Step { mode: &mode, start, work, curves, registers: &mut registers };
        let mut radau = Radau::default();
        radau.rates(&mut step, 0.0, &[0.0]);
        let jacobian = radau.jacobian(&step);
        let offsets = radau.stages(&mut step, &jacobian, &DVector::from_element(1, 1e-11), length).unwrap();
        interpolate(&mut step, &offsets, length);
        [length, 0.42 * length].map(|time| (step.curves[at].at(time) - (1.0 + 2.0 * time).powf(-0.5)).abs())
    }

    #[test]
    fn a_step_has_order_five_and_its_dense_output_order_three() {
        let (coarse, fine) = (errors(1.0 / 40.0), errors(1.0 / 80.0));
        // The error of one step is of one order more than the method.
        let [end, inside] = [0, 1].map(|at| (coarse[at] / fine[at]).log2() - 1.0);
        assert!((end - 5.0).abs() < 0.25 && (inside - 3.0).abs() < 0.25, "{end} and {inside}");
    }
}
