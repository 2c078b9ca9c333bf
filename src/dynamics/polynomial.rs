//! Polynomials in time, of bounded degree and with no allocation, and the isolation of their real roots.

use crate::task::{Attached, Binary, Interval, Scalar, Unary};
use num_rational::BigRational;
use std::cmp::Ordering;

pub const MAX_DEGREE: usize = 20;

#[derive(Clone, Copy, Debug)]
pub struct Polynomial {
    /// From the constant term up. Those past the degree mean nothing.
    pub coefficients: [f64; MAX_DEGREE + 1],
    pub degree: usize,
}

/// Increasing times, no more of them than a polynomial can have roots.
#[derive(Default)]
pub struct Roots {
    times: [f64; MAX_DEGREE + 1],
    count: usize,
}

impl Roots {
    pub fn times(&self) -> &[f64] {
        &self.times[..self.count]
    }
}

impl Polynomial {
    #[inline]
    pub fn terms(&self) -> &[f64] {
        &self.coefficients[..=self.degree]
    }

    #[inline]
    pub fn set(&mut self, terms: &[f64]) {
        self.degree = terms.len() - 1;
        self.coefficients[..terms.len()].copy_from_slice(terms);
    }

    #[inline]
    pub fn at(&self, t: f64) -> f64 {
        self.coefficients[..self.degree].iter().rev().fold(self.coefficients[self.degree], |sum, c| sum * t + c)
    }

    /// The value and the derivative.
    #[inline]
    pub fn with_slope(&self, t: f64) -> (f64, f64) {
        self.terms().iter().rev().fold((0.0, 0.0), |(value, slope), c| (value * t + c, slope * t + value))
    }

    /// Adds `scale` times another polynomial.
    #[inline]
    pub fn add_scaled(&mut self, scale: f64, other: &Self) {
        while self.degree < other.degree {
            self.degree += 1;
            self.coefficients[self.degree] = 0.0;
        }
        self.coefficients.iter_mut().zip(other.terms()).for_each(|(sum, c)| *sum += scale * c);
    }

    /// Becomes its own integral, with the value `start` at 0.
    pub fn integrate(&mut self, start: f64) {
        self.degree += 1;
        for power in (1..=self.degree).rev() {
            self.coefficients[power] = self.coefficients[power - 1] / power as f64;
        }
        self.coefficients[0] = start;
    }

    pub fn derivative(&self) -> Self {
        let mut derivative = Self { degree: self.degree.saturating_sub(1), ..Self::constant(0.0) };
        (1..=self.degree)
            .for_each(|power| derivative.coefficients[power - 1] = power as f64 * self.coefficients[power]);
        derivative
    }

    /// Moves the origin of time forward to `origin`.
    #[inline]
    pub fn shift(&mut self, origin: f64) {
        for low in 0..self.degree {
            for power in (low..self.degree).rev() {
                self.coefficients[power] += origin * self.coefficients[power + 1];
            }
        }
    }

    /// Encloses its values on [0, `length`]. Up to degree 2 this is their exact range.
    #[inline]
    pub fn range(&self, length: f64) -> Interval {
        let [start, slope, bend, ..] = self.coefficients;
        if self.degree == 0 {
            return Interval::point(start);
        }
        let bend = if self.degree > 1 { bend } else { 0.0 };
        let end = (slope + bend * length) * length;
        let (mut low, mut high) = (end.min(0.0), end.max(0.0));
        if slope * (slope + 2.0 * bend * length) < 0.0 {
            let vertex = -0.25 * slope * slope / bend;
            (low, high) = (low.min(vertex), high.max(vertex));
        }
        let mut power = length * length;
        for coefficient in self.terms().iter().skip(3) {
            power *= length;
            (low, high) = (low + (coefficient * power).min(0.0), high + (coefficient * power).max(0.0));
        }
        Interval::new(start + low, start + high)
    }

    /// The sum of the sizes of its terms at `t`. Rounding errors in its value are in proportion to this.
    #[inline]
    pub fn bulk(&self, t: f64) -> f64 {
        self.terms().iter().rev().fold(0.0, |sum, c| sum * t + c.abs())
    }

    /// The order of its value at `t` and `level`: in floating point if the rounding error of Horner's rule cannot
    /// change it (Higham, 2002, section 5.1), and in exact rationals otherwise.
    fn compare(&self, t: f64, level: f64) -> Ordering {
        let (value, size) = (self.at(t), self.bulk(t));
        let rounded = value.partial_cmp(&level).unwrap_or(Ordering::Equal);
        if t == 0.0 || (value - level).abs() >= 2.0 * self.degree as f64 * f64::EPSILON * size {
            return rounded;
        }
        let exact = || {
            let (t, mut sum) = (BigRational::from_float(t)?, BigRational::default());
            for &coefficient in self.terms().iter().rev() {
                sum = sum * &t + BigRational::from_float(coefficient)?;
            }
            Some(sum.cmp(&BigRational::from_float(level)?))
        };
        exact().unwrap_or(rounded)
    }

    /// The times in (0, `length`) at which it turns, so that it is monotone between them (Rolle's theorem).
    pub fn turning_points(&self, length: f64) -> Roots {
        if self.degree < 2 {
            return Roots::default();
        }
        let slope = self.derivative();
        let range = slope.range(length);
        if range.low >= 0.0 || range.high <= 0.0 {
            return Roots::default();
        }
        // Where rounding hides a sign of the slope, the value is flat to within rounding too.
        slope.passages(&slope.turning_points(length), length, |_| 0.0, |t| slope.at(t) > 0.0)
    }

    /// The times at which it enters or leaves the open side `side` of a level, given its turning points. The level
    /// may drift with time, as a tie band does, but too slowly to add a crossing of its own.
    pub fn crossings(&self, turns: &Roots, length: f64, level: impl Fn(f64) -> f64, side: Ordering) -> Roots {
        self.passages(turns, length, &level, |t| self.compare(t, level(t)) == side)
    }

    fn passages(&self, turns: &Roots, length: f64, level: impl Fn(f64) -> f64, beyond: impl Fn(f64) -> bool) -> Roots {
        let (mut roots, mut from, mut before) = (Roots::default(), 0.0, beyond(0.0));
        for &to in turns.times().iter().chain([&length]) {
            let after = beyond(to);
            if after != before && roots.count <= MAX_DEGREE {
                let root = self.solve(from, to, level(to));
                roots.times[roots.count] =
                    if level(root) == level(to) { root } else { self.solve(from, to, level(root)) };
                roots.count += 1;
            }
            (from, before) = (to, after);
        }
        roots
    }

    /// The time at which a monotone stretch meets `level`: in closed form for a line, and otherwise by Newton's
    /// method, kept inside its bracket.
    fn solve(&self, mut low: f64, mut high: f64, level: f64) -> f64 {
        if self.degree == 1 {
            return ((level - self.coefficients[0]) / self.coefficients[1]).max(low).min(high);
        }
        let rising = self.at(high) > self.at(low);
        let (mut t, mut stride) = (0.5 * (low + high), high - low);
        for _ in 0..200 {
            let (value, slope) = self.with_slope(t);
            *(if (value > level) == rising { &mut high } else { &mut low }) = t;
            let newton = t - (value - level) / slope;
            let trusted = (low..=high).contains(&newton) && (newton - t).abs() <= 0.5 * stride;
            let next = if trusted { newton } else { 0.5 * (low + high) };
            (stride, t) = ((next - t).abs(), next);
            if stride <= 2.0 * f64::EPSILON * t {
                break;
            }
        }
        t
    }

    fn times(&self, other: &Self) -> Self {
        let mut product = Self { degree: self.degree + other.degree, ..Self::constant(0.0) };
        for (power, a) in self.terms().iter().enumerate() {
            product.coefficients[power..].iter_mut().zip(other.terms()).for_each(|(sum, b)| *sum += a * b);
        }
        product
    }
}

/// Only for expressions whose `Tree::degree` is at most `MAX_DEGREE`, so other operators meet constants alone.
impl Scalar for Polynomial {
    #[inline]
    fn constant(value: f64) -> Self {
        let mut coefficients = [0.0; MAX_DEGREE + 1];
        coefficients[0] = value;
        Self { coefficients, degree: 0 }
    }

    fn unary(self, operator: Unary) -> Self {
        if self.degree == 0 {
            Self::constant(operator.apply(self.coefficients[0]))
        } else {
            self.times(&Self::constant(-1.0))
        }
    }

    fn binary(mut self, operator: Binary, right: Self) -> Self {
        let y = right.coefficients[0];
        match operator {
            _ if self.degree + right.degree == 0 => self.coefficients[0] = operator.apply(self.coefficients[0], y),
            Binary::Add => self.add_scaled(1.0, &right),
            Binary::Subtract => self.add_scaled(-1.0, &right),
            Binary::Multiply => return self.times(&right),
            Binary::Power => return (1..y as usize).fold(self, |power, _| power.times(&self)),
            _ => self.coefficients[..=self.degree].iter_mut().for_each(|c| *c = operator.apply(*c, y)),
        }
        self
    }

    fn call(attached: &Attached, arguments: &[Self]) -> Self {
        Self::constant(attached.call(&Attached::gather(arguments, |one| one.coefficients[0])[..arguments.len()]))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn of(terms: &[f64]) -> Polynomial {
        let mut polynomial = Polynomial::constant(0.0);
        polynomial.set(terms);
        polynomial
    }

    #[test]
    fn close_roots_are_told_apart() {
        let roots = [1.0, 1.0001, 3.0, 7.5];
        let product = roots.iter().fold(of(&[1.0]), |product, root| product.times(&of(&[-root, 1.0])));
        let found = product.crossings(&product.turning_points(10.0), 10.0, |_| 0.0, Ordering::Greater);
        assert_eq!(found.times().len(), 4);
        assert!(found.times().iter().zip(roots).all(|(found, root)| (found - root).abs() < 1e-9));
    }

    #[test]
    fn rationals_decide_what_rounding_cannot() {
        // The float 0.1 is a little over a tenth, so ten times it passes 1, although the product rounds to 1.
        let line = of(&[0.0, 0.1]);
        assert_eq!(line.at(10.0), 1.0);
        assert_eq!(line.crossings(&Roots::default(), 10.0, |_| 1.0, Ordering::Greater).times(), [10.0]);
        assert!(of(&[0.0, 0.125]).crossings(&Roots::default(), 8.0, |_| 1.0, Ordering::Greater).times().is_empty());
    }
}
