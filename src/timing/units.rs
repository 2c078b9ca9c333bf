//! The sizes in which misses are counted, so that a metre and a kilowatt-hour can be added up.

use super::Relaxation;
use super::probe::Subject;
use super::tangent::partial;
use crate::task::{Comparison, State, VariableId};

/// A miss in what a step alone decides, such as a control's bound or a gap, counts this many times. Otherwise the
/// solver would rather cheat there than show where the skeleton is wrong.
const OWN_WEIGHT: f64 = 30.0;

#[derive(Clone)]
pub struct Units {
    variables: Vec<f64>,
    comparisons: Vec<f64>,
    gap: f64,
}

impl Units {
    /// A variable's size is the furthest that any comparison of it alone is from its initial value, or its usual
    /// change in `duration` if that is more.
    pub fn new(relaxation: &Relaxation, start: &State, changes: &[f64], duration: f64) -> Self {
        let (task, mut variables) = (&relaxation.task, changes.to_vec());
        let values: Vec<f64> = start.values.iter().map(|&value| if value.is_nan() { 0.0 } else { value }).collect();
        for Comparison { difference, variables: read, .. } in &task.comparisons {
            if let (&[id], Some(_)) = (&read[..], &difference.linear) {
                let distance = (difference.value(&values) / partial(difference, id, &values)).abs();
                variables[id.index()] = variables[id.index()].max(if distance.is_finite() { distance } else { 0.0 });
            }
        }
        for (size, value) in variables.iter_mut().zip(&values).filter(|(size, _)| !size.is_normal()) {
            *size = value.abs().max(1.0);
        }
        // Away from the initial state, where a square is often flat.
        let shifted: Vec<f64> = values.iter().zip(&variables).map(|(value, size)| value + 0.37 * size).collect();
        let unit = |comparison: &Comparison| {
            let reach = |id: &VariableId| {
                let slope = [&values, &shifted].map(|at| partial(&comparison.difference, *id, at).abs());
                slope[0].max(slope[1]) * variables[id.index()]
            };
            let adjustable = || comparison.variables.iter().filter(|id| relaxation.places[id.index()].is_some());
            let mut unit =
                Some(adjustable().map(reach).fold(0.0, f64::max)).filter(|unit| unit.is_normal()).unwrap_or(1.0);
            if let Some(level) =
                comparison.right.constant().filter(|level| level.is_normal() && comparison.difference.linear.is_none())
            {
                // What is not linear may grow far faster elsewhere than at its boundary.
                unit = unit.min(10.0 * level.abs());
            }
            if adjustable().all(|id| task.variables[id.index()].internal) { unit / OWN_WEIGHT } else { unit }
        };
        let comparisons = task
            .comparisons
            .iter()
            .zip(&relaxation.is_adjustable)
            .map(|(one, &is_adjustable)| if is_adjustable { unit(one) } else { 1.0 })
            .collect();
        Self { variables, comparisons, gap: duration / OWN_WEIGHT }
    }

    /// Makes a miss in one subject count this many times as much.
    pub fn emphasise(&mut self, subject: Subject, factor: f64) {
        if let Subject::Comparison(at) = subject {
            self.comparisons[at] /= factor;
        }
    }

    pub fn of(&self, subject: Subject) -> f64 {
        match subject {
            Subject::Comparison(at) => self.comparisons[at],
            Subject::Gap => self.gap,
            Subject::Defect(at) => self.variables[at],
        }
    }
}
