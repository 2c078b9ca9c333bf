//! Sequential quadratic programming, for an optimum that is no vertex, on which linear programs only close in.
//!
//! The Hessian of the Lagrangian is built up by damped BFGS updates (Powell, 1978). Each step is restored before it is
//! judged, so that every point on the way is a valid plan.

use super::descent::{RESTORATIONS, Timed, TimingSolver, WHOLE};
use super::probe::{self, Demand};
use super::run::Unknown;
use super::skeleton::Skeleton;
use super::step::{Linearisation, Weights, dot};
use crate::limits::Halt;
use crate::plan::Timeline;
use crate::work;
use hyplan_solvers::{Bounds, Program, Quadratic, Row};
use nalgebra::{DMatrix, DVector};

/// A quadratic program takes a time of the cube of its unknowns, so there are at most this many.
pub const MOST_UNKNOWNS: usize = 130;
const MOST_ROUNDS: usize = 150;
/// It ends once this many steps together have gained less than the precision.
const PATIENCE: usize = 6;
/// The trust region at first and its limits, and the curvature that is assumed at first, in the unknowns' own scales.
const RADIUS: f64 = 0.3;
const RADII: (f64, f64) = (1e-6, 2.0);
const CURVATURE: f64 = 0.1;
/// An interior point is taken to be on a bound that is within this share of the unknown's scale.
const SNAP: f64 = 1e-6;

/// The model of the loss, with each unknown in a unit that stays the same throughout.
struct Model {
    scales: Vec<f64>,
    weight: f64,
    hessian: DMatrix<f64>,
}

impl Model {
    /// The program of a step, in those units. `None` if some unknown may not move.
    fn program(&self, solver: &TimingSolver, at: &Linearisation, radius: f64) -> Option<Program> {
        let weights = Weights { loss: self.weight, violation: f64::INFINITY, inertia: 0.0, window: WHOLE };
        let (mut program, free) = at.program(&solver.units, radius, weights);
        (free.len() == self.scales.len()).then_some(())?;
        for (column, scale) in program.columns.iter_mut().zip(&self.scales) {
            column.cost *= scale;
            column.bounds.low /= scale;
            column.bounds.high /= scale;
        }
        program.rows.iter_mut().flat_map(|row| &mut row.0.terms).for_each(|term| term.1 *= self.scales[term.0]);
        Some(program)
    }

    fn scaled(&self, slopes: &[f64]) -> DVector<f64> {
        DVector::from_fn(self.scales.len(), |at, _| slopes.get(at).map_or(0.0, |slope| slope * self.scales[at]))
    }

    /// How the gradient of the Lagrangian has changed. Rows come and go, so each is paired with the nearest of the new run.
    fn change(&self, program: &Program, multipliers: &[f64], next: &Linearisation) -> DVector<f64> {
        let old = DVector::from_iterator(self.scales.len(), program.columns.iter().map(|column| column.cost));
        let (mut change, record) = (self.scaled(&next.run.gradient) * self.weight - old, &next.run.record);
        let rows: Vec<DVector<f64>> =
            record.rows.iter().map(|row| self.scaled(&record.slopes[row.slopes.clone()])).collect();
        for ((row, _), &multiplier) in program.rows.iter().zip(multipliers) {
            let mut old = DVector::zeros(self.scales.len());
            row.terms.iter().for_each(|&(at, slope)| old[at] = slope);
            if multiplier.abs() * old.amax() > SNAP {
                let distances =
                    rows.iter().map(|new| (new.iter().zip(&old).map(|(a, b)| (a - b).powi(2)).sum::<f64>(), new));
                let nearest = distances.min_by(|a, b| a.0.total_cmp(&b.0)).filter(|one| one.0 < old.norm_squared());
                nearest.into_iter().for_each(|(_, new)| change -= (new - &old) * multiplier);
            }
        }
        change
    }

    /// The inequalities that a step has missed, as rows on the next try. A limit that is touched along a whole piece has no
    /// closest approach there, and so no row, until a step has passed it.
    fn cuts(&self, trial: &Linearisation, step: &DVector<f64>) -> Vec<Row> {
        let record = &trial.run.record;
        let missed =
            record.rows.iter().filter(|row| row.demand != Demand::Zero && Linearisation::miss(row, row.value) > 0.0);
        let cut = |row: &probe::Row| {
            let slopes = self.scaled(&record.slopes[row.slopes.clone()]);
            let bounds = Bounds { low: (slopes.dot(step) - row.value).min(0.0), high: f64::INFINITY };
            Row { terms: slopes.iter().copied().enumerate().filter(|term| term.1 != 0.0).collect(), bounds }
        };
        missed.map(cut).collect()
    }

    fn learn(&mut self, step: &DVector<f64>, change: DVector<f64>) {
        let expected = &self.hessian * step;
        let (assumed, found) = (step.dot(&expected), step.dot(&change));
        let share = if found >= 0.2 * assumed { 1.0 } else { 0.8 * assumed / (assumed - found) };
        let change = change * share + &expected * (1.0 - share);
        if assumed.is_normal() && change.iter().all(|entry| entry.is_finite()) {
            self.hessian +=
                &change * change.transpose() / step.dot(&change) - &expected * expected.transpose() / assumed;
        }
    }

    /// A step in the unknowns' own units, with those that come near a bound put on it.
    fn snapped(&self, at: &Linearisation, program: &Program, point: &[f64]) -> Vec<f64> {
        let snap = |(index, &change): (usize, &f64)| {
            let ends = match at.run.unknowns[index] {
                Unknown::Control { step, index, range } => {
                    [range.0, range.1].map(|end| end - at.run.skeleton.steps[step].controls[index].value)
                }
                _ => [program.columns[index].bounds.low * self.scales[index]; 2],
            };
            let change = change * self.scales[index];
            ends.into_iter().find(|end| (end - change).abs() < SNAP * self.scales[index]).unwrap_or(change)
        };
        point.iter().enumerate().map(snap).collect()
    }
}

fn has_same_unknowns(one: &Linearisation, other: &Linearisation) -> bool {
    let ids = |at: &Linearisation| at.run.skeleton.steps.iter().map(|step| step.id).collect::<Vec<_>>();
    other.run.is_whole && ids(one) == ids(other)
}

impl TimingSolver<'_> {
    /// The optimum near a plan, to a share `precision` of a loss of size `size`. `None` if the plan cannot be made valid.
    pub fn converge(
        &mut self,
        timeline: &Timeline,
        (precision, size): (f64, f64),
        budget: u64,
    ) -> Result<Option<Timed>, Halt> {
        let (deadline, mut at) =
            (self.work().saturating_add(budget), self.start(&Skeleton::of(self.relaxation(), timeline, &[]))?);
        if at.run.is_whole {
            at = self.restore(at, RADIUS, WHOLE, RESTORATIONS)?;
        }
        if !at.run.is_whole || at.violation(&self.units, None) > 0.0 {
            return Ok(None);
        }
        let (count, mut radius, mut losses) = (at.scales.len(), RADIUS, vec![at.run.loss]);
        let mut cuts: Vec<Row> = Vec::new();
        let mut model = Model {
            scales: at.scales.clone(),
            weight: at.loss_unit().recip(),
            hessian: DMatrix::identity(count, count) * CURVATURE,
        };
        for _ in 0..if model.weight.is_normal() && count <= MOST_UNKNOWNS { MOST_ROUNDS } else { 0 } {
            let Some(mut program) = model.program(self, &at, radius).filter(|_| self.work() < deadline) else { break };
            program.rows.extend(cuts.iter().map(|cut| (cut.clone(), f64::INFINITY)));
            self.programs += 1;
            self.spend(work::QUADRATIC_CALL + (count * count * (count + program.rows.len())) as u64 / 2);
            let Some(Quadratic { point, multipliers }) =
                program.minimise_quadratic(|row, column| model.hessian[(row, column)])
            else {
                break;
            };
            let (step, scaled) = (model.snapped(&at, &program, &point), DVector::from_vec(point));
            let predicted =
                -dot(&at.run.gradient, &step) - 0.5 * scaled.dot(&(&model.hessian * &scaled)) / model.weight;
            if predicted < 0.01 * precision * size {
                break;
            }
            let Ok(mut trial) = self.linearise(&at.moved(&step, false)) else { break };
            if has_same_unknowns(&at, &trial) {
                model.learn(&scaled, model.change(&program, &multipliers, &trial));
            }
            let missed = if has_same_unknowns(&at, &trial) { model.cuts(&trial, &scaled) } else { Vec::new() };
            if trial.run.is_whole {
                let Ok(restored) = self.restore(trial, radius.max(0.1), WHOLE, RESTORATIONS) else { break };
                trial = restored;
            }
            let is_valid =
                trial.run.is_whole && trial.scales.len() == count && trial.violation(&self.units, None) == 0.0;
            let share = if is_valid { (at.run.loss - trial.run.loss) / predicted } else { -1.0 };
            let taken = step.iter().zip(&at.scales).map(|(change, scale)| change.abs() / scale).fold(0.0, f64::max);
            radius = match () {
                () if share > 0.5 => (2.0 * taken).max(radius).min(RADII.1),
                () if share > 0.0 => radius,
                () => taken * if missed.is_empty() { 0.4 } else { 0.8 },
            };
            cuts.extend(missed);
            if share > 0.0 {
                at = trial;
                losses.push(at.run.loss);
                cuts.clear();
            }
            if radius < RADII.0
                || losses.iter().rev().nth(PATIENCE).is_some_and(|old| old - at.run.loss < precision * size)
            {
                break;
            }
        }
        Ok(Some(self.timed(&at)))
    }
}
