//! A bound on a linear program that is safe against rounding (Neumaier and Shcherbina, 2004; Jansson, 2004).
//!
//! HiGHS suggests a multiplier for each row. Whatever they are, they imply a bound, which is summed exactly.

use crate::{Program, highs};
use num_rational::BigRational;
use num_traits::{Signed, ToPrimitive, Zero};
use std::time::Duration;

/// An unbounded column whose reduced cost comes out on the wrong side of zero has its cost moved by these shares of the
/// largest, one after another, so that the next multipliers leave it room.
const NUDGES: [f64; 4] = [1e-11, 1e-9, 1e-7, 1e-5];

/// What is known of the least cost of a [`Program`].
#[derive(Clone, Debug)]
pub struct Least {
    /// No point costs less.
    pub bound: Option<f64>,
    /// For each row, how much the least cost rises with its bounds.
    pub multipliers: Vec<f64>,
    /// The best point misses no row.
    pub is_feasible: bool,
    /// That point.
    pub point: Vec<f64>,
}

fn exact(value: f64) -> BigRational {
    BigRational::from_float(value).unwrap_or_default()
}

/// The least of `weight * x` over a range. `None` if there is none.
fn least_product(weight: &BigRational, low: f64, high: f64) -> Option<BigRational> {
    let end = if weight.is_positive() { low } else { high };
    if weight.is_zero() { Some(BigRational::zero()) } else { end.is_finite().then(|| weight * exact(end)) }
}

/// The bound that some multipliers imply, or else the columns that are in the way.
fn implied(program: &Program, multipliers: &[f64]) -> Result<f64, Vec<usize>> {
    let mut reduced: Vec<BigRational> = program.columns.iter().map(|column| exact(column.cost)).collect();
    let mut sum = BigRational::zero();
    // A free column needs a reduced cost of exactly zero. The first equation that ends with it gets the multiplier for that.
    let mut owners = vec![usize::MAX; reduced.len()];
    for (index, (row, price)) in program.rows.iter().enumerate().rev() {
        if let Some(&(last, _)) = row.terms.last().filter(|_| row.bounds.low == row.bounds.high && price.is_infinite())
        {
            owners[last] = if program.columns[last].bounds == crate::Bounds::FREE { index } else { usize::MAX };
        }
    }
    for (index, ((row, price), &suggested)) in program.rows.iter().zip(multipliers).enumerate().rev() {
        let side = if suggested > 0.0 { row.bounds.low } else { row.bounds.high };
        let multiplier = match row.terms.last() {
            Some(&(last, weight)) if owners[last] == index && weight != 0.0 => &reduced[last] / exact(weight),
            _ if side.is_finite() => exact(suggested.clamp(-price, *price)),
            _ => continue,
        };
        if !multiplier.is_zero() {
            sum += least_product(&multiplier, row.bounds.low, row.bounds.high).ok_or(Vec::new())?;
            row.terms.iter().for_each(|&(at, weight)| reduced[at] -= &multiplier * exact(weight));
        }
    }
    let mut failed = Vec::new();
    for (at, (cost, column)) in reduced.iter().zip(&program.columns).enumerate() {
        match least_product(cost, column.bounds.low, column.bounds.high) {
            Some(least) => sum += least,
            None => failed.push(at),
        }
    }
    sum.to_f64().filter(|_| failed.is_empty()).map(f64::next_down).ok_or(failed)
}

impl Program {
    /// Bounds the least cost, with whole columns and inertia left out of account. `None` if HiGHS finds no optimum.
    pub fn least(&self, limit: Duration) -> Option<Least> {
        let (point, multipliers) = highs::with_multipliers(self, limit)?;
        let is_feasible = self.rows.iter().all(|(row, _)| row.excess(&point) <= 1e-7);
        let (mut nudged, mut outcome) = (self.clone(), implied(self, &multipliers));
        let largest = self.columns.iter().map(|column| column.cost.abs()).fold(0.0, f64::max);
        for nudge in NUDGES.into_iter().flat_map(|nudge| [nudge; 2]).filter(|_| largest > 0.0) {
            let Err(failed) = &outcome else { break };
            for &at in failed {
                nudged.columns[at].cost -=
                    nudge * largest * if self.columns[at].bounds.low.is_finite() { 1.0 } else { -1.0 };
            }
            let Some((_, multipliers)) = highs::with_multipliers(&nudged, limit) else { break };
            outcome = implied(self, &multipliers);
        }
        Some(Least { bound: outcome.ok(), multipliers, is_feasible, point })
    }
}
