//! Intervals for the inner loops. Sums and products are done here, and all else by `proof::outward`.

use crate::proof::outward;
use crate::task::{Binary, Interval};
use std::ops::{Add, AddAssign, Div, Mul, Neg, Sub};

/// Both ends are finite, or else it is `ANY`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Bounds {
    pub low: f64,
    pub high: f64,
}

impl Bounds {
    pub const ZERO: Self = Self { low: 0.0, high: 0.0 };
    pub const ONE: Self = Self { low: 1.0, high: 1.0 };
    pub const UNIT: Self = Self { low: -1.0, high: 1.0 };
    /// Any number, or none.
    pub const ANY: Self = Self { low: f64::NEG_INFINITY, high: f64::INFINITY };

    #[inline]
    pub fn new(low: f64, high: f64) -> Self {
        if low.abs() < f64::INFINITY && high.abs() < f64::INFINITY { Self { low, high } } else { Self::ANY }
    }

    #[inline]
    pub fn point(value: f64) -> Self {
        Self::new(value, value)
    }

    #[inline]
    pub fn is_bounded(self) -> bool {
        self.high < f64::INFINITY
    }

    pub fn is_point(self) -> bool {
        self.low == self.high
    }

    pub fn middle(self) -> f64 {
        if self.is_point() {
            self.low
        } else if self.is_bounded() {
            0.5 * self.low + 0.5 * self.high
        } else {
            0.0
        }
    }

    pub fn width(self) -> f64 {
        self.high - self.low
    }

    pub fn magnitude(self) -> f64 {
        self.high.max(-self.low)
    }

    pub fn least_magnitude(self) -> f64 {
        self.low.max(-self.high).max(0.0)
    }

    pub fn hull(self, other: Self) -> Self {
        Self { low: self.low.min(other.low), high: self.high.max(other.high) }
    }

    /// Both must hold the same number.
    pub fn meet(self, other: Self) -> Self {
        let (low, high) = (self.low.max(other.low), self.high.min(other.high));
        if low <= high { Self { low, high } } else { self.hull(other) }
    }

    /// With a margin on either side.
    pub fn widened(self, margin: f64) -> Self {
        Self::new((self.low - margin).next_down(), (self.high + margin).next_up())
    }
}

impl From<Interval> for Bounds {
    fn from(range: Interval) -> Self {
        if range.gaps { Self::ANY } else { Self::new(range.low, range.high) }
    }
}

impl From<Bounds> for Interval {
    fn from(bounds: Bounds) -> Self {
        Interval { low: bounds.low, high: bounds.high, gaps: !bounds.is_bounded() }
    }
}

/// The greatest float that is not above a sum. Its rounding error is found exactly (Knuth's two-sum).
#[inline]
fn sum_down(a: f64, b: f64) -> f64 {
    let total = a + b;
    let share = total - a;
    if (a - (total - share)) + (b - share) >= 0.0 { total } else { total.next_down() }
}

impl Add for Bounds {
    type Output = Self;

    #[inline]
    fn add(self, other: Self) -> Self {
        Self::new(sum_down(self.low, other.low), -sum_down(-self.high, -other.high))
    }
}

impl AddAssign for Bounds {
    #[inline]
    fn add_assign(&mut self, other: Self) {
        if other != Self::ZERO {
            *self = *self + other;
        }
    }
}

impl Neg for Bounds {
    type Output = Self;

    #[inline]
    fn neg(self) -> Self {
        Self { low: -self.high, high: -self.low }
    }
}

impl Sub for Bounds {
    type Output = Self;

    #[inline]
    fn sub(self, other: Self) -> Self {
        self + -other
    }
}

/// Zero times anything is zero. A caller for whom an operand may be undefined has to look for that itself.
impl Mul for Bounds {
    type Output = Self;

    #[inline]
    fn mul(self, other: Self) -> Self {
        match (self, other) {
            (Self::ZERO, _) | (_, Self::ZERO) => return Self::ZERO,
            (Self::ONE, same) | (same, Self::ONE) => return same,
            _ if !self.is_bounded() || !other.is_bounded() => return Self::ANY,
            _ => {}
        }
        let [a, b, c, d] = [self.low * other.low, self.low * other.high, self.high * other.low, self.high * other.high];
        let (mut low, mut high) = (a.min(b).min(c.min(d)).next_down(), a.max(b).max(c.max(d)).next_up());
        // A sign that is sure is kept, since motion from rest is decided by it.
        let [[is_up, is_down], [other_up, other_down]] = [self, other].map(|one| [one.low >= 0.0, one.high <= 0.0]);
        if (is_up && other_up) || (is_down && other_down) {
            low = low.max(0.0);
        } else if (is_up && other_down) || (is_down && other_up) {
            high = high.min(0.0);
        }
        Self::new(low, high)
    }
}

impl Div for Bounds {
    type Output = Self;

    fn div(self, other: Self) -> Self {
        outward::binary(Binary::Divide, self.into(), other.into()).into()
    }
}

impl std::iter::Sum for Bounds {
    fn sum<I: Iterator<Item = Self>>(terms: I) -> Self {
        terms.fold(Self::ZERO, |mut sum, term| {
            sum += term;
            sum
        })
    }
}

/// A polynomial by Horner's rule, from its coefficients in rising order.
pub fn polynomial(coefficients: impl DoubleEndedIterator<Item = Bounds>, at: Bounds) -> Bounds {
    coefficients.rev().fold(Bounds::ZERO, |sum, coefficient| sum * at + coefficient)
}
