//! Interval arithmetic. A result holds the value at every point of the operands where that is defined.
//!
//! Bounds are rounded to nearest: every use of them allows the tie band, which is a million times wider.

use super::{Attached, Binary, Scalar, Unary};
use std::f64::consts::{FRAC_PI_2, PI, TAU};

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Interval {
    pub low: f64,
    pub high: f64,
    /// The value may also be undefined.
    pub gaps: bool,
}

const INF: f64 = f64::INFINITY;

impl Interval {
    /// Always undefined.
    pub const EMPTY: Self = Self { low: INF, high: -INF, gaps: true };
    pub const REALS: Self = Self { low: -INF, high: INF, gaps: false };
    pub const ANYTHING: Self = Self { low: -INF, high: INF, gaps: true };

    /// A NaN bound is taken as no bound.
    #[inline]
    pub fn new(low: f64, high: f64) -> Self {
        Self { low: if low.is_nan() { -INF } else { low }, high: if high.is_nan() { INF } else { high }, gaps: false }
    }

    #[inline]
    pub fn point(value: f64) -> Self {
        if value.is_nan() { Self::EMPTY } else { Self { low: value, high: value, gaps: false } }
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.low > self.high
    }

    #[inline]
    pub fn contains(&self, value: f64) -> bool {
        self.low <= value && value <= self.high
    }

    #[inline]
    pub fn magnitude(&self) -> f64 {
        self.high.max(-self.low)
    }

    /// Its distance from zero.
    #[inline]
    pub fn least_magnitude(&self) -> f64 {
        if self.is_empty() { 0.0 } else { self.low.max(-self.high).max(0.0) }
    }

    #[inline]
    pub fn width(&self) -> f64 {
        self.high - self.low
    }

    #[inline]
    pub fn hull(self, other: Self) -> Self {
        Self { low: self.low.min(other.low), high: self.high.max(other.high), gaps: self.gaps || other.gaps }
    }

    #[inline]
    pub fn meet(self, other: Self) -> Self {
        let (low, high) = (self.low.max(other.low), self.high.min(other.high));
        if low > high { Self::EMPTY } else { Self { low, high, gaps: self.gaps } }
    }

    fn spanning(a: f64, b: f64) -> Self {
        if a > b { Self::new(b, a) } else { Self::new(a, b) }
    }

    /// The image under a function that is monotone on `domain`, and undefined outside it.
    fn monotone(self, domain: Self, function: impl Fn(f64) -> f64) -> Self {
        let inside = self.meet(domain);
        if inside.is_empty() {
            return Self::EMPTY;
        }
        let image = Self::spanning(function(inside.low), function(inside.high));
        Self { gaps: inside != self || (image.magnitude() == INF && inside.magnitude() < INF), ..image }
    }

    /// Whether it holds `phase + k * period` for some integer k.
    fn meets_lattice(self, phase: f64, period: f64) -> bool {
        self.magnitude() > 1e12 || phase + ((self.low - phase) / period).ceil() * period <= self.high
    }

    fn wave(self, peak: f64, function: fn(f64) -> f64) -> Self {
        match (self.meets_lattice(peak + PI, TAU), self.meets_lattice(peak, TAU)) {
            (true, true) => Self::new(-1.0, 1.0),
            (trough, crest) => {
                let ends = Self::spanning(function(self.low), function(self.high));
                Self::new(if trough { -1.0 } else { ends.low }, if crest { 1.0 } else { ends.high })
            }
        }
    }

    fn absolute(self) -> Self {
        Self::new(self.least_magnitude(), self.magnitude())
    }

    #[inline]
    pub fn times(self, other: Self) -> Self {
        let [a, b, c, d] = [self.low * other.low, self.low * other.high, self.high * other.low, self.high * other.high];
        if !(a + b + c + d).is_nan() {
            let (least, most) =
                (|x: f64, y: f64| if x < y { x } else { y }, |x: f64, y: f64| if x > y { x } else { y });
            return Self { low: least(least(a, b), least(c, d)), high: most(most(a, b), most(c, d)), gaps: false };
        }
        // An infinite bound is never attained, so zero times it is zero.
        let product = |a: f64, b: f64| if a == 0.0 || b == 0.0 { 0.0 } else { a * b };
        let [a, b] = [self.low, self.high].map(|x| Self::spanning(product(x, other.low), product(x, other.high)));
        a.hull(b)
    }

    fn reciprocal(self) -> Self {
        match (self.low, self.high) {
            (0.0, 0.0) => Self::EMPTY,
            (0.0, high) => Self { low: 1.0 / high, high: INF, gaps: true },
            (low, 0.0) => Self { low: -INF, high: 1.0 / low, gaps: true },
            _ if self.contains(0.0) => Self::ANYTHING,
            (low, high) => Self::new(1.0 / high, 1.0 / low),
        }
    }

    fn power(self, exponent: Self) -> Self {
        let (y, positive) = (exponent.low, Self::new(0.0, INF));
        if y != exponent.high {
            if self.low <= 0.0 {
                return Self::ANYTHING;
            }
            return self.unary(Unary::Log).times(exponent).unary(Unary::Exp);
        }
        let raise = |x: f64| if y.abs() == 2.0 { x * x } else { x.powf(y.abs()) };
        let image = match y % 2.0 {
            0.0 => self.absolute().monotone(positive, raise),
            1.0 | -1.0 => self.monotone(Self::REALS, raise),
            _ => self.monotone(positive, raise),
        };
        if y < 0.0 { Self::point(1.0).binary(Binary::Divide, image) } else { image }
    }

    fn angle(self, x: Self) -> Self {
        if x.low > 0.0 { self.binary(Binary::Divide, x).unary(Unary::Atan) } else { Self::new(-PI, PI) }
    }
}

impl Scalar for Interval {
    #[inline]
    fn constant(value: f64) -> Self {
        Self::point(value)
    }

    fn unary(self, operator: Unary) -> Self {
        if self.is_empty() {
            return Self::EMPTY;
        }
        let (positive, unit) = (Self::new(0.0, INF), Self::new(-1.0, 1.0));
        let image = match operator {
            Unary::Negate => Self::new(-self.high, -self.low),
            Unary::Abs => self.absolute(),
            Unary::Sqrt => self.monotone(positive, f64::sqrt),
            Unary::Exp => self.monotone(Self::REALS, f64::exp),
            Unary::Log if self.high <= 0.0 => Self::EMPTY,
            Unary::Log => Self { gaps: self.low <= 0.0, ..self.monotone(positive, f64::ln) },
            Unary::Sin => self.wave(FRAC_PI_2, f64::sin),
            Unary::Cos => self.wave(0.0, f64::cos),
            Unary::Tan if self.meets_lattice(FRAC_PI_2, PI) => Self::REALS,
            Unary::Tan => self.monotone(Self::REALS, f64::tan),
            Unary::Asin => self.monotone(unit, f64::asin),
            Unary::Acos => self.monotone(unit, f64::acos),
            Unary::Atan => self.monotone(Self::REALS, f64::atan),
            Unary::Sinh => self.monotone(Self::REALS, f64::sinh),
            Unary::Cosh => self.absolute().monotone(positive, f64::cosh),
            Unary::Tanh => self.monotone(Self::REALS, f64::tanh),
        };
        Self { gaps: image.gaps || self.gaps, ..image }
    }

    #[inline]
    fn binary(self, operator: Binary, right: Self) -> Self {
        if self.is_empty() || right.is_empty() {
            return Self::EMPTY;
        }
        let image = match operator {
            Binary::Add => Self::new(self.low + right.low, self.high + right.high),
            Binary::Subtract => Self::new(self.low - right.high, self.high - right.low),
            Binary::Multiply => self.times(right),
            Binary::Divide => match right.reciprocal() {
                inverse if inverse.is_empty() => Self::EMPTY,
                inverse => Self { gaps: inverse.gaps, ..self.times(inverse) },
            },
            Binary::Power => self.power(right),
            Binary::Min => Self::new(self.low.min(right.low), self.high.min(right.high)),
            Binary::Max => Self::new(self.low.max(right.low), self.high.max(right.high)),
            Binary::Atan2 => self.angle(right),
        };
        Self { gaps: image.gaps || self.gaps || right.gaps, ..image }
    }

    fn call(attached: &Attached, arguments: &[Self]) -> Self {
        attached.enclose(arguments)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use rand::{RngExt, SeedableRng, rngs::Xoshiro256PlusPlus};

    #[test]
    fn every_operator_encloses_its_values() {
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(1);
        let mut draw = || {
            let mut end = || if rng.random() { rng.random_range(-4..5).into() } else { rng.random_range(-9.0..9.0) };
            let (a, b) = (end(), end());
            let range = if rng.random_bool(0.2) { Interval::point(a) } else { Interval::spanning(a, b) };
            let inside = [range.low, range.high, rng.random_range(range.low..=range.high)][rng.random_range(0..3)];
            (if rng.random_bool(0.1) { Interval { high: INF, ..range } } else { range }, inside)
        };
        let encloses = |range: Interval, value: f64| {
            let margin = 1e-12 * value.abs().max(1.0);
            if value.is_nan() { range.gaps } else { range.low - margin <= value && value <= range.high + margin }
        };
        for _ in 0..20_000 {
            let ((xs, x), (ys, y)) = (draw(), draw());
            for operator in Unary::ALL {
                assert!(encloses(xs.unary(operator), operator.apply(x)), "{operator:?} {x} in {xs:?}");
            }
            for operator in Binary::ALL {
                assert!(
                    encloses(xs.binary(operator, ys), operator.apply(x, y)),
                    "{operator:?} {x} {y} in {xs:?} {ys:?}"
                );
            }
        }
    }
}
