//! Linear time-invariant systems, x' = Ax + b, by the matrix exponential.
//!
//! Over a short piece the exponential's series, cut where the rest is below rounding, gives each variable as a
//! polynomial. Over a long one the system leaps, which is how a stiff one is crossed in few steps.

use super::mode::{Dynamics, Mode};
use super::polynomial::{MAX_DEGREE, Polynomial};
use super::propagator::{Entry, LARGEST_DENSE, Propagator};
use super::settings::Breakdown;
use super::squaring::Squaring;
use crate::task::{Dual, Interval, VariableId};

/// A short piece spans at most this many time constants: 1.5^20 / 20! is near the rounding error.
const REACH: f64 = 1.5;
/// The bound of Al-Mohy and Higham (2009, theorem 4.2) by the 4th and 5th powers holds from this degree on.
const LEAST_DEGREE: usize = 13;
/// A leap of level k is 2^k short pieces long. Lower levels do not repay their cost.
const FIRST_LEVEL: usize = 3;
const MOST_CACHED: usize = 16;
/// The error of a chord is relative to its value, or to this if that is less.
const SMALL_VALUE: f64 = 1e-6;

#[derive(Default)]
pub struct LinearSystem {
    entries: Vec<Entry>,
    /// This system's place in its mode's cache.
    propagator: usize,
    pub speed: f64,
    next_level: usize,
    pub squaring: Squaring,
    /// Two successive derivatives of the state.
    lower: Vec<f64>,
    higher: Vec<f64>,
}

impl LinearSystem {
    pub fn restart(&mut self, mode: &Mode, values: &[f64]) -> Result<(), Breakdown> {
        self.entries.clear();
        for (row, equation) in mode.linear.iter().enumerate() {
            if !equation.rate.value(values).is_finite() {
                return Err(Breakdown::UndefinedRate(equation.variable));
            }
            for &along in &equation.reads {
                let a = match &equation.rate.linear {
                    Some(linear) => linear.terms.iter().find(|term| term.0 == along).map_or(0.0, |term| term.1),
                    None => {
                        let seed = |id: VariableId| Dual { value: values[id.index()], slope: f64::from(id == along) };
                        equation.rate.evaluate(seed).slope
                    }
                };
                if !a.is_finite() {
                    return Err(Breakdown::UndefinedRate(equation.variable));
                }
                self.entries.push((row, mode.linear.partition_point(|other| other.variable < along), a));
            }
        }
        let mut cache = mode.propagators.0.borrow_mut();
        self.propagator = cache.iter().position(|known| known.entries == self.entries).unwrap_or_else(|| {
            cache.truncate(MOST_CACHED - 1);
            cache.push(Propagator::new(mode.linear.len(), &self.entries));
            cache.len() - 1
        });
        self.speed = cache[self.propagator].speed;
        self.next_level = FIRST_LEVEL;
        self.squaring.restart();
        Ok(())
    }

    /// Sets `lower` to x'.
    fn first_derivative(&mut self, mode: &Mode, values: &[f64]) {
        self.lower.clear();
        self.lower.extend(mode.linear.iter().map(|equation| equation.rate.value(values)));
        self.higher.resize(self.lower.len(), 0.0);
    }

    /// Sets `higher` to `scale` times A times `lower`.
    #[inline]
    fn multiply(&mut self, scale: f64) {
        self.higher.fill(0.0);
        for &(row, column, a) in &self.entries {
            self.higher[row] += a * scale * self.lower[column];
        }
    }

    /// Writes the series over a short piece of at most `room`, and returns its length.
    pub fn expand(&mut self, mode: &Mode, values: &[f64], curves: &mut [Polynomial], room: f64) -> f64 {
        let length = room.min(REACH / self.speed);
        self.first_derivative(mode, values);
        let (mut degree, mut remainder) = (0, 1.0);
        while degree < LEAST_DEGREE || (degree < MAX_DEGREE && remainder > f64::EPSILON) {
            degree += 1;
            remainder *= self.speed * length / degree as f64;
            for (equation, &coefficient) in mode.linear.iter().zip(&self.lower) {
                let at = equation.variable.index();
                if mode.dynamics[at] == Dynamics::Linear {
                    let curve = &mut curves[at];
                    (curve.degree, curve.coefficients[0], curve.coefficients[degree]) =
                        (degree, values[at], coefficient);
                }
            }
            self.multiply(1.0 / (degree + 1) as f64);
            std::mem::swap(&mut self.lower, &mut self.higher);
        }
        length
    }

    /// The length of the next leap to try, if one fits in `room`.
    pub fn next_leap(&mut self, mode: &Mode, room: f64) -> Option<f64> {
        let pieces = room * self.speed / REACH;
        if pieces < (2 << FIRST_LEVEL) as f64 || self.next_level < FIRST_LEVEL || mode.linear.len() > LARGEST_DENSE {
            self.next_level = FIRST_LEVEL;
            return None;
        }
        self.next_level = self.next_level.min(pieces.log2() as usize).min(200);
        Some(REACH / self.speed * (self.next_level as f64).exp2()).filter(|&length| length <= room && length > 0.0)
    }

    /// Writes the chord of each variable over the leap that `next_leap` gave, and a range that encloses it. Returns
    /// the greatest distance of a variable from its chord, relative to its value.
    pub fn leap(
        &mut self,
        mode: &Mode,
        values: &[f64],
        curves: &mut [Polynomial],
        ranges: &mut [Interval],
        length: f64,
    ) -> f64 {
        let doublings = &mut mode.propagators.0.borrow_mut()[self.propagator].doublings;
        let outcomes = self.squaring.leap(&mode.linear, values, doublings, REACH / self.speed, self.next_level);
        let mut worst = 0.0_f64;
        for (at, &(change, gap)) in mode.linear.iter().map(|equation| equation.variable.index()).zip(outcomes) {
            if mode.dynamics[at] == Dynamics::Linear {
                let gap = if (change + gap).is_finite() { gap } else { f64::INFINITY };
                curves[at].set(&[values[at], change / length]);
                ranges[at] = Interval::new(values[at] + change.min(0.0) - gap, values[at] + change.max(0.0) + gap);
                worst = worst.max(gap / (SMALL_VALUE + values[at].abs()));
            }
        }
        worst
    }

    /// Makes the next leap longer after a success, and shorter after a failure.
    pub fn adjust(&mut self, succeeded: bool) {
        self.next_level = if succeeded { self.next_level + 1 } else { self.next_level - 1 };
    }
}
