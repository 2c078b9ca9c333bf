//! Enclosures of an expression over a stretch of time, tightened at each operator by the mean value theorem (Moore,
//! Kearfott and Cloud, Introduction to Interval Analysis, section 6.4). What they overestimate shrinks with the
//! square of the stretch's length, and they show where an expression is monotone.

use super::polynomial::Polynomial;
use crate::task::{Attached, Binary, Interval, Scalar, Unary};

#[derive(Clone, Copy, Debug)]
pub struct Jet {
    pub range: Interval,
    /// The derivative, times half the stretch's length. It is unbounded wherever the value can jump.
    pub swing: Interval,
    /// The value at the middle of the stretch.
    middle: f64,
}

const ZERO: Interval = Interval { low: 0.0, high: 0.0, gaps: false };

fn point(value: f64) -> Interval {
    Interval::point(value)
}

fn square(x: Interval) -> Interval {
    x.binary(Binary::Power, point(2.0))
}

fn quotient(a: Interval, b: Interval) -> Interval {
    a.binary(Binary::Divide, b)
}

impl Jet {
    /// A curve over [0, `length`].
    pub fn of_curve(curve: &Polynomial, length: f64) -> Self {
        let swing = curve.derivative().range(length).times(point(0.5 * length));
        Self { range: curve.range(length), swing, middle: curve.at(0.5 * length) }
    }

    /// Any motion within a range.
    pub fn within(range: Interval) -> Self {
        Self { range, swing: Interval::REALS, middle: f64::NAN }
    }

    pub fn is_still(&self) -> bool {
        self.swing == ZERO
    }

    /// Whether it is defined and has no jump anywhere in the stretch.
    pub fn is_continuous(&self) -> bool {
        !self.range.gaps && self.swing.magnitude().is_finite()
    }

    pub fn is_monotone(&self) -> bool {
        self.is_continuous() && (self.swing.low >= 0.0 || self.swing.high <= 0.0)
    }

    fn tightened(range: Interval, swing: Interval, middle: f64) -> Self {
        let swing = if range.gaps || swing.gaps { Interval::REALS } else { swing };
        let reach = swing.magnitude();
        if !(reach.is_finite() && range.contains(middle)) {
            return Self { range, swing, middle };
        }
        Self { range: range.meet(Interval::new(middle - reach, middle + reach)), swing, middle }
    }
}

impl Scalar for Jet {
    fn constant(value: f64) -> Self {
        Self { range: point(value), swing: ZERO, middle: value }
    }

    fn unary(self, operator: Unary) -> Self {
        let (x, middle) = (self.range, operator.apply(self.middle));
        if self.is_still() {
            return Self::constant(middle);
        }
        let (range, one) = (x.unary(operator), point(1.0));
        let arc = || quotient(one, one.binary(Binary::Subtract, square(x)).unary(Unary::Sqrt));
        let derivative = match operator {
            Unary::Negate => point(-1.0),
            Unary::Sqrt => quotient(point(0.5), range),
            Unary::Abs => Interval::new(if x.low < 0.0 { -1.0 } else { 1.0 }, if x.high > 0.0 { 1.0 } else { -1.0 }),
            Unary::Exp => range,
            Unary::Log => quotient(one, x),
            Unary::Sin => x.unary(Unary::Cos),
            Unary::Cos => x.unary(Unary::Sin).unary(Unary::Negate),
            // Across a pole it falls, although its derivative is positive.
            Unary::Tan if range.magnitude() == f64::INFINITY => Interval::REALS,
            Unary::Tan => one.binary(Binary::Add, square(range)),
            Unary::Asin => arc(),
            Unary::Acos => arc().unary(Unary::Negate),
            Unary::Atan => quotient(one, one.binary(Binary::Add, square(x))),
            Unary::Sinh => x.unary(Unary::Cosh),
            Unary::Cosh => x.unary(Unary::Sinh),
            Unary::Tanh => one.binary(Binary::Subtract, square(range)),
        };
        Self::tightened(range, derivative.binary(Binary::Multiply, self.swing), middle)
    }

    fn binary(self, operator: Binary, right: Self) -> Self {
        let middle = operator.apply(self.middle, right.middle);
        if self.is_still() && right.is_still() {
            return Self::constant(middle);
        }
        let (x, dx, y, dy) = (self.range, self.swing, right.range, right.swing);
        let range = x.binary(operator, y);
        let (sum, product) =
            (|a: Interval, b| a.binary(Binary::Add, b), |a: Interval, b| a.binary(Binary::Multiply, b));
        let difference = |a: Interval, b| a.binary(Binary::Subtract, b);
        let swing = match operator {
            Binary::Add => sum(dx, dy),
            Binary::Subtract => difference(dx, dy),
            Binary::Multiply => sum(product(dx, y), product(x, dy)),
            Binary::Divide => quotient(difference(dx, product(range, dy)), y),
            Binary::Power if right.is_still() => {
                product(product(y, x.binary(Binary::Power, point(right.middle - 1.0))), dx)
            }
            Binary::Power => product(range, sum(product(dy, x.unary(Unary::Log)), quotient(product(y, dx), x))),
            Binary::Min | Binary::Max => {
                let gap = self.binary(Binary::Subtract, right).range;
                match (gap.high <= 0.0, gap.low >= 0.0) {
                    (false, false) => dx.hull(dy),
                    (is_less, _) if is_less == (operator == Binary::Min) => dx,
                    _ => dy,
                }
            }
            Binary::Atan2 if crosses_the_cut(x, y) => Interval::REALS,
            Binary::Atan2 => quotient(difference(product(y, dx), product(x, dy)), sum(square(x), square(y))),
        };
        Self::tightened(range, swing, middle)
    }

    fn call(attached: &Attached, arguments: &[Self]) -> Self {
        let count = arguments.len();
        let middle = attached.call(&Attached::gather(arguments, |one| one.middle)[..count]);
        if arguments.iter().all(Self::is_still) {
            return Self::constant(middle);
        }
        let ranges: [Interval; Attached::MAX_ARGUMENTS] =
            std::array::from_fn(|at| arguments.get(at).map_or(ZERO, |one| one.range));
        let ranges = &ranges[..count];
        let Some(table) = attached.table().filter(|_| ranges.iter().all(|range| !range.gaps && !range.is_empty()))
        else {
            return Self { range: attached.enclose(ranges), swing: Interval::REALS, middle };
        };
        let swings = arguments
            .iter()
            .enumerate()
            .map(|(by, argument)| table.slopes(ranges, by).binary(Binary::Multiply, argument.swing));
        let is_continuous = arguments.iter().all(Self::is_continuous);
        let swing = if is_continuous {
            swings.fold(ZERO, |sum, swing| sum.binary(Binary::Add, swing))
        } else {
            Interval::REALS
        };
        Self::tightened(attached.enclose(ranges), swing, middle)
    }
}

/// Whether `atan2` can jump from -π to π for a point in this box.
pub fn crosses_the_cut(rise: Interval, run: Interval) -> bool {
    run.low <= 0.0 && rise.low < 0.0 && rise.high >= 0.0
}

#[cfg(test)]
mod tests {
    use super::*;
    use rand::{RngExt, SeedableRng, rngs::Xoshiro256PlusPlus};

    #[test]
    fn every_operator_encloses_its_values_and_its_chords() {
        let mut random = Xoshiro256PlusPlus::seed_from_u64(2);
        for round in 0..4000 {
            let length = 0.5_f64.powi(random.random_range(0..10));
            let [x, mut y] = [(); 2].map(|()| {
                let mut curve = Polynomial::constant(0.0);
                curve.set(&[(); 4].map(|()| random.random_range(-2.0..2.0)));
                curve
            });
            if round % 3 == 0 {
                y = Polynomial::constant(f64::from(random.random_range(-6..7)) / 2.0);
            }
            let (a, b) = (random.random_range(0.0..0.4 * length), random.random_range(0.6 * length..length));
            let check = |name: &str, jet: Jet, at: &dyn Fn(f64) -> f64| {
                let within = |range: Interval, value: f64| {
                    let margin = 1e-9 * value.abs().max(1.0);
                    range.low - margin <= value && value <= range.high + margin
                };
                let chord = (at(b) - at(a)) / (b - a) * 0.5 * length;
                let holds = if chord.is_nan() { jet.range.gaps } else { within(jet.range, at(a)) };
                assert!(holds && (chord.is_nan() || within(jet.swing, chord)), "{name} of {x:?} {y:?}: {jet:?}");
            };
            let (xs, ys) = (Jet::of_curve(&x, length), Jet::of_curve(&y, length));
            for operator in Unary::ALL {
                check(operator.symbol(), xs.unary(operator), &|t| operator.apply(x.at(t)));
            }
            for operator in Binary::ALL {
                check(operator.symbol(), xs.binary(operator, ys), &|t| operator.apply(x.at(t), y.at(t)));
            }
        }
    }
}
