//! Explicit Runge-Kutta methods as coefficient tables, with dense output and adaptive steps (Hairer, Nørsett and
//! Wanner, Solving Ordinary Differential Equations I, sections II.4 to II.6).

use super::mode::Mode;
use super::pulse::{CAUTION, Guard};
use super::settings::{Breakdown, Integrator, Stepping};
use super::step::{Step, shortest_step};

pub struct Tableau {
    /// The weights of the earlier stages in each stage. A row's sum is that stage's share of the step.
    stages: &'static [&'static [f64]],
    /// For each power of the share θ from the first up, the weight of each stage in the dense output.
    dense: &'static [&'static [f64]],
    /// The weights of the error estimate. The last stage of a method that has one lies at the end of the step.
    error: &'static [f64],
}

const EULER: Tableau = Tableau { stages: &[&[]], dense: &[&[1.0]], error: &[] };
const MIDPOINT: Tableau = Tableau { stages: &[&[], &[0.5]], dense: &[&[1.0], &[-1.0, 1.0]], error: &[] };
const CLASSICAL: Tableau = Tableau {
    stages: &[&[], &[0.5], &[0.0, 0.5], &[0.0, 0.0, 1.0]],
    dense: &[&[1.0], &[-1.5, 1.0, 1.0, -0.5], &[2.0 / 3.0, -2.0 / 3.0, -2.0 / 3.0, 2.0 / 3.0]],
    error: &[],
};
#[rustfmt::skip]
const DORMAND_PRINCE: Tableau = Tableau {
    stages: &[
        &[],
        &[0.2],
        &[3.0 / 40.0, 9.0 / 40.0],
        &[44.0 / 45.0, -56.0 / 15.0, 32.0 / 9.0],
        &[19372.0 / 6561.0, -25360.0 / 2187.0, 64448.0 / 6561.0, -212.0 / 729.0],
        &[9017.0 / 3168.0, -355.0 / 33.0, 46732.0 / 5247.0, 49.0 / 176.0, -5103.0 / 18656.0],
        &[35.0 / 384.0, 0.0, 500.0 / 1113.0, 125.0 / 192.0, -2187.0 / 6784.0, 11.0 / 84.0],
    ],
    dense: &[
        &[1.0],
        &[-8048581381.0 / 2820520608.0, 0.0, 131558114200.0 / 32700410799.0, -1754552775.0 / 470086768.0,
          127303824393.0 / 49829197408.0, -282668133.0 / 205662961.0, 40617522.0 / 29380423.0],
        &[8663915743.0 / 2820520608.0, 0.0, -68118460800.0 / 10900136933.0, 14199869525.0 / 1410260304.0,
          -318862633887.0 / 49829197408.0, 2019193451.0 / 616988883.0, -110615467.0 / 29380423.0],
        &[-12715105075.0 / 11282082432.0, 0.0, 87487479700.0 / 32700410799.0, -10690763975.0 / 1880347072.0,
          701980252875.0 / 199316789632.0, -1453857185.0 / 822651844.0, 69997945.0 / 29380423.0],
    ],
    error: &[-71.0 / 57600.0, 0.0, 71.0 / 16695.0, -71.0 / 1920.0, 17253.0 / 339200.0, -22.0 / 525.0, 1.0 / 40.0],
};

const MOST_STAGES: usize = 7;
/// From this tolerance down, the defect of the dense output is read at this share of each step, which is no stage's.
/// Over the step it may add up to this many tolerances, since it is some times the error that it causes.
const CHECKED_TOLERANCE: f64 = 1e-10;
const DEFECT_AT: f64 = 0.55;
const DEFECT_LENIENCE: f64 = 100.0;
/// Dormand-Prince is stable up to about 3.3 times the reciprocal of the largest eigenvalue.
const STABLE: f64 = 2.5;
/// An attachment's shape is unknown, so a guarded step through one lasts this share of the time so far, or of 1.
const OPAQUE_STEP: f64 = 1e-3;

#[derive(Default)]
pub struct RungeKutta {
    /// For each equation, its rate at each stage.
    rates: Vec<[f64; MOST_STAGES]>,
    /// The step to try next, once one has been taken in this wait.
    proposal: Option<f64>,
    /// How many recent steps stability has held back, and how many in a row it has not.
    pub stiff_steps: u32,
    easy_steps: u32,
    pub guard: Guard,
    /// How many times all rates have been evaluated.
    pub evaluations: u64,
}

#[inline]
fn weigh(weights: &[f64], rates: &[f64; MOST_STAGES]) -> f64 {
    weights.iter().zip(rates).map(|(weight, rate)| weight * rate).sum()
}

impl RungeKutta {
    pub fn restart(&mut self, mode: &Mode) {
        self.rates.resize(mode.general.len(), [0.0; MOST_STAGES]);
        self.proposal = None;
        self.stiff_steps = 0;
        self.guard.restart();
    }

    fn stage(&mut self, step: &mut Step, weights: &[f64], length: f64) {
        step.set_inputs(length * weights.iter().sum::<f64>());
        for (equation, rates) in step.mode.general.iter().zip(&self.rates) {
            let at = equation.variable.index();
            step.work[at] = step.start[at] + length * weigh(weights, rates);
        }
        self.rates.iter_mut().zip(step.rates()).for_each(|(rates, rate)| rates[weights.len()] = rate);
        self.evaluations += 1;
    }

    /// Takes one step of at most `room`, `elapsed` into a wait. Leaves its dense output in the curves, and returns
    /// its length.
    pub fn advance(&mut self, step: &mut Step, stepping: &Stepping, elapsed: f64, room: f64) -> Result<f64, Breakdown> {
        let tableau = match stepping.integrator {
            Integrator::Euler => &EULER,
            Integrator::Rk22 => &MIDPOINT,
            Integrator::Rk4 => &CLASSICAL,
            _ => &DORMAND_PRINCE,
        };
        match self.proposal {
            Some(_) => self.rates.iter_mut().for_each(|rates| rates[0] = rates[MOST_STAGES - 1]),
            None => self.stage(step, &[], 0.0),
        }
        if let Some(at) = self.rates.iter().position(|rates| !rates[0].is_finite()) {
            return Err(Breakdown::UndefinedRate(step.mode.general[at].variable));
        }
        if !tableau.error.is_empty() {
            let blind =
                if stepping.guarded && step.mode.has_attachments { OPAQUE_STEP * elapsed.max(1.0) } else { room };
            return self.adapt(step, tableau, stepping, elapsed, room.min(stepping.longest).min(blind));
        }
        let length = room.min(stepping.step);
        tableau.stages[1..].iter().for_each(|weights| self.stage(step, weights, length));
        self.interpolate(step, tableau, length);
        Ok(length)
    }

    fn interpolate(&self, step: &mut Step, tableau: &Tableau, length: f64) {
        for (equation, rates) in step.mode.general.iter().zip(&self.rates) {
            let (at, mut scale) = (equation.variable.index(), 1.0);
            step.curves[at].degree = tableau.dense.len();
            step.curves[at].coefficients[0] = step.start[at];
            for (power, weights) in tableau.dense.iter().enumerate() {
                step.curves[at].coefficients[power + 1] = scale * weigh(weights, rates);
                scale /= length;
            }
        }
    }

    /// Whether the dense output is far worse than the estimate says, which has then vanished by chance. Only an
    /// accurate integration pays for this.
    fn strays(&mut self, step: &mut Step, stepping: &Stepping, length: f64) -> bool {
        stepping.tolerance <= CHECKED_TOLERANCE && {
            let (mode, start) = (step.mode, step.start);
            let sizes = mode.general.iter().map(|equation| 1.0 + start[equation.variable.index()].abs());
            self.evaluations += 1;
            let mut defects = step.defects(DEFECT_AT * length).zip(sizes);
            defects.any(|(defect, size)| (defect * length).abs() > DEFECT_LENIENCE * stepping.tolerance * size)
        }
    }

    /// The last two stages are at the same time, so they show the largest eigenvalue times the step.
    fn watch_stability(&mut self, tableau: &Tableau) {
        let [.., before, last] = tableau.stages else { return };
        let apart = |rates| (weigh(last, rates) - weigh(before, rates)).powi(2);
        let (rates, values) = self
            .rates
            .iter()
            .fold((0.0, 0.0), |sum, rates| (sum.0 + (rates[6] - rates[5]).powi(2), sum.1 + apart(rates)));
        if rates > STABLE * STABLE * values {
            self.stiff_steps += 1;
            self.easy_steps = 0;
        } else {
            self.easy_steps += 1;
            self.stiff_steps = if self.easy_steps >= 6 { 0 } else { self.stiff_steps };
        }
    }

    fn adapt(
        &mut self,
        step: &mut Step,
        tableau: &Tableau,
        stepping: &Stepping,
        elapsed: f64,
        room: f64,
    ) -> Result<f64, Breakdown> {
        let mut length = self.proposal.unwrap_or(room).min(room);
        let (shortest, mut growth) = (shortest_step(elapsed), 5.0);
        loop {
            tableau.stages[1..].iter().for_each(|weights| self.stage(step, weights, length));
            let (mut worst, mut culprit) = (0.0, step.mode.general[0].variable);
            for (equation, rates) in step.mode.general.iter().zip(&self.rates) {
                let at = equation.variable.index();
                // An error in a small value that is growing of itself grows with it, so there it must be relative.
                let size = if stepping.guarded && is_taking_off(step.start[at], rates) {
                    step.work[at].abs()
                } else {
                    1.0 + step.start[at].abs()
                };
                let error = (length * weigh(tableau.error, rates)).abs() / (stepping.tolerance * size);
                if error.is_nan() || error > worst {
                    worst = if error.is_nan() { f64::INFINITY } else { error };
                    culprit = equation.variable;
                }
            }
            let factor = (0.9 * worst.powf(-0.2)).clamp(0.1, growth);
            if worst > 1.0 {
                length *= factor;
                if length <= shortest {
                    return Err(Breakdown::Singular(culprit));
                }
                continue;
            }
            self.interpolate(step, tableau, length);
            if self.guard.objects(step, stepping, elapsed, length)
                || (length > shortest && self.strays(step, stepping, length))
            {
                length *= CAUTION;
                growth = 1.0;
                continue;
            }
            self.watch_stability(tableau);
            self.proposal = Some(length * factor);
            return Ok(length);
        }
    }
}

/// Whether a value under 1 moves away from zero, faster at each stage than at the one before.
fn is_taking_off(value: f64, rates: &[f64; MOST_STAGES]) -> bool {
    // The last two stages are at the same time.
    let outward = rates.map(|rate| rate * value.signum());
    (1e-30..1.0).contains(&value.abs()) && outward[0] > 0.0 && outward[..MOST_STAGES - 1].is_sorted_by(|a, b| a < b)
}
