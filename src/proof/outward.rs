//! Interval arithmetic that is rounded outward. A bound that is exact stays so, since many proofs end in a tie.

use crate::task::{Binary, Interval, Scalar, Tree, Unary};
use std::f64::consts::{FRAC_PI_2, PI, TAU};

/// The relative error that is allowed for in the library's functions: some tens of their last bits.
const LIBRARY_ERROR: f64 = 1e-14;
/// Under this size, the rounding error of a product may itself underflow.
const TINY: f64 = 1e-290;
const INF: f64 = f64::INFINITY;
const NOT_NEGATIVE: Interval = Interval { low: 0.0, high: INF, gaps: false };
const UNIT: Interval = Interval { low: -1.0, high: 1.0, gaps: false };

/// The floats on either side of `nearest + error`. An error that is not known counts both ways.
fn around(nearest: f64, error: f64) -> Interval {
    let low = if error >= 0.0 { nearest } else { nearest.next_down() };
    Interval::new(low, if error <= 0.0 { nearest } else { nearest.next_up() })
}

fn sum(a: f64, b: f64) -> Interval {
    let total = a + b;
    let share = total - a;
    around(total, if a.is_infinite() || b.is_infinite() { 0.0 } else { (a - (total - share)) + (b - share) })
}

fn product(a: f64, b: f64) -> Interval {
    match a * b {
        // An infinite bound is never attained, so zero times it is zero.
        _ if a == 0.0 || b == 0.0 => Interval::point(0.0),
        nearest if a.is_infinite() || b.is_infinite() => Interval::point(nearest),
        nearest if nearest.is_finite() && nearest.abs() > TINY => around(nearest, a.mul_add(b, -nearest)),
        nearest => around(nearest, f64::NAN),
    }
}

/// The divisor is not zero.
fn quotient(a: f64, b: f64) -> Interval {
    match a / b {
        _ if a == 0.0 || b.is_infinite() => Interval::point(0.0),
        nearest if a.is_infinite() => Interval::point(nearest),
        nearest if nearest.is_normal() && a.abs() > TINY => around(nearest, -nearest.mul_add(b, -a) * b.signum()),
        nearest => around(nearest, f64::NAN),
    }
}

fn corners(x: Interval, y: Interval, operation: fn(f64, f64) -> Interval) -> Interval {
    let [lower, upper] = [x.low, x.high].map(|a| operation(a, y.low).hull(operation(a, y.high)));
    lower.hull(upper)
}

/// Where the true value lies, given the library's. One that has underflowed or overflowed is not exact either.
fn near(value: f64) -> Interval {
    let room = LIBRARY_ERROR * value.abs().min(f64::MAX) + f64::MIN_POSITIVE;
    Interval::new(value.min(f64::MAX) - room, value.max(f64::MIN) + room)
}

/// A function of one argument at a point.
fn value_at(operator: Unary, x: f64) -> Interval {
    let (value, is_exact) = match operator {
        Unary::Exp => (x.exp(), x == 0.0 || x == -INF),
        Unary::Log => (x.ln(), x == 1.0),
        Unary::Sinh => (x.sinh(), x == 0.0),
        Unary::Cosh => (x.cosh(), x == 0.0),
        Unary::Sqrt => (x.sqrt(), x == 0.0 || (x > TINY && x.sqrt().mul_add(x.sqrt(), -x) == 0.0)),
        Unary::Acos => (x.acos(), x == 1.0),
        _ => (operator.apply(x), x == 0.0),
    };
    if is_exact { Interval::point(value) } else { near(value) }
}

/// Whether a range may hold `phase + k * period` for some integer k, where those two are rounded multiples of pi.
fn meets_lattice(x: Interval, phase: f64, period: f64) -> bool {
    let room = LIBRARY_ERROR * (1.0 + x.magnitude());
    ((x.low - room - phase) / period).ceil() <= (x.high + room - phase) / period
}

/// The image of a range on which a function is monotone.
fn monotone(operator: Unary, x: Interval) -> Interval {
    value_at(operator, x.low).hull(value_at(operator, x.high))
}

pub fn unary(operator: Unary, x: Interval) -> Interval {
    // Rounding to nearest tells where the function is undefined, and changes nothing in the first two.
    let rough = x.unary(operator);
    let wave = |crest: f64| {
        let ends = if x.magnitude() < INF { monotone(operator, x).meet(UNIT) } else { UNIT };
        let reaches = |phase: f64| x.magnitude() == INF || meets_lattice(x, phase, TAU);
        Interval::new(if reaches(crest + PI) { -1.0 } else { ends.low }, if reaches(crest) { 1.0 } else { ends.high })
    };
    let image = match operator {
        _ if rough.is_empty() => return Interval::EMPTY,
        Unary::Negate | Unary::Abs => rough,
        Unary::Sin => wave(FRAC_PI_2),
        Unary::Cos => wave(0.0),
        Unary::Tan if x.magnitude() == INF || meets_lattice(x, FRAC_PI_2, PI) => Interval::REALS,
        Unary::Sqrt => monotone(operator, x.meet(NOT_NEGATIVE)).meet(NOT_NEGATIVE),
        Unary::Log => monotone(operator, x.meet(NOT_NEGATIVE)),
        Unary::Exp => monotone(operator, x).meet(NOT_NEGATIVE),
        Unary::Asin | Unary::Acos => monotone(operator, x.meet(UNIT)),
        Unary::Cosh => monotone(operator, x.unary(Unary::Abs)).meet(Interval::new(1.0, INF)),
        Unary::Tanh => monotone(operator, x).meet(UNIT),
        Unary::Tan | Unary::Atan | Unary::Sinh => monotone(operator, x),
    };
    Interval { gaps: rough.gaps, ..image }
}

fn divided(x: Interval, y: Interval) -> Interval {
    let least = |end: f64| quotient(1.0, end.abs()).low.max(0.0);
    let inverse = match (y.low, y.high) {
        _ if !y.contains(0.0) => return corners(x, y, quotient),
        (0.0, 0.0) => return Interval::EMPTY,
        (0.0, high) => Interval::new(least(high), INF),
        (low, 0.0) => Interval::new(-INF, -least(low)),
        _ => Interval::REALS,
    };
    Interval { gaps: true, ..corners(x, inverse, product) }
}

/// `x` is not negative. A power is monotone in each of its arguments there, so its extremes lie at the corners.
fn positive_power(x: Interval, y: Interval) -> Interval {
    let at = |x: f64, y: f64| match y {
        2.0 => product(x, x),
        _ if x == 0.0 || x == 1.0 || y == 0.0 || y == 1.0 => Interval::point(x.abs().powf(y)),
        _ => near(x.powf(y)),
    };
    corners(x, y, at).meet(NOT_NEGATIVE)
}

fn power(x: Interval, y: Interval) -> Interval {
    let of_positive =
        |x: Interval| if x.high < 0.0 { Interval::EMPTY } else { positive_power(x.meet(NOT_NEGATIVE), y) };
    let of_negative = if x.low < 0.0 { of_positive(x.unary(Unary::Negate)) } else { Interval::EMPTY };
    // A negative number has only whole powers.
    let of_negative = match y.low % 2.0 {
        _ if y.low < y.high => of_negative.hull(of_negative.unary(Unary::Negate)),
        0.0 => of_negative,
        1.0 | -1.0 => of_negative.unary(Unary::Negate),
        _ => Interval::EMPTY,
    };
    let image = of_positive(x).hull(of_negative);
    let is_whole = y.low == y.high && y.low.fract() == 0.0;
    let overflows = image.magnitude() == INF && x.magnitude().max(y.magnitude()) < INF;
    Interval { gaps: (x.low < 0.0 && !is_whole) || (x.contains(0.0) && y.low < 0.0) || overflows, ..image }
}

pub fn binary(operator: Binary, x: Interval, y: Interval) -> Interval {
    let image = match operator {
        _ if x.is_empty() || y.is_empty() => return Interval::EMPTY,
        Binary::Add => Interval::new(sum(x.low, y.low).low, sum(x.high, y.high).high),
        Binary::Subtract => Interval::new(sum(x.low, -y.high).low, sum(x.high, -y.low).high),
        Binary::Multiply => corners(x, y, product),
        Binary::Divide => divided(x, y),
        Binary::Power => power(x, y),
        Binary::Min | Binary::Max => x.binary(operator, y),
        Binary::Atan2 if y.low > 0.0 => unary(Unary::Atan, divided(x, y)),
        Binary::Atan2 => near(PI).hull(near(-PI)),
    };
    Interval { gaps: image.gaps || x.gaps || y.gaps, ..image }
}

/// Every value of an expression over a box.
pub fn range(tree: &Tree, ranges: &[Interval]) -> Interval {
    match tree {
        Tree::Number(value) => Interval::point(*value),
        Tree::Variable(id) => ranges[id.index()],
        Tree::Unary(operator, operand) => unary(*operator, range(operand, ranges)),
        Tree::Binary(operator, left, right) => binary(*operator, range(left, ranges), range(right, ranges)),
        Tree::Call(attached, arguments) => {
            attached.enclose(&arguments.iter().map(|argument| range(argument, ranges)).collect::<Vec<_>>())
        }
    }
}

/// Narrows a box to where an expression lies in `wanted`, as far as its linear operations tell.
pub fn narrow(tree: &Tree, wanted: Interval, ranges: &mut [Interval]) {
    match tree {
        Tree::Variable(id) => ranges[id.index()] = Interval { gaps: false, ..ranges[id.index()].meet(wanted) },
        Tree::Unary(Unary::Negate, operand) => narrow(operand, wanted.unary(Unary::Negate), ranges),
        Tree::Binary(operator, left, right) => {
            let (x, y) = (range(left, ranges), range(right, ranges));
            let over = |divisor: Interval| (!divisor.contains(0.0)).then(|| binary(Binary::Divide, wanted, divisor));
            let operands = match operator {
                Binary::Add => [y, x].map(|other| Some(binary(Binary::Subtract, wanted, other))),
                Binary::Subtract => [Some(binary(Binary::Add, wanted, y)), Some(binary(Binary::Subtract, x, wanted))],
                Binary::Multiply => [over(y), over(x)],
                Binary::Divide => [Some(binary(Binary::Multiply, wanted, y)), None],
                _ => [None, None],
            };
            for (operand, wanted) in [left, right].into_iter().zip(operands) {
                wanted.into_iter().for_each(|wanted| narrow(operand, wanted, ranges));
            }
        }
        _ => {}
    }
}
