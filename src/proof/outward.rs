//! Interval arithmetic that is rounded outward. A bound that is exact stays so, since many proofs end in a tie.

use crate::task::{Binary, Interval, Scalar, Tree, Unary};

/// The relative error that is allowed for in the library's functions: some tens of their last bits.
const LIBRARY_ERROR: f64 = 1e-14;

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
        nearest if nearest.is_normal() => around(nearest, a.mul_add(b, -nearest)),
        nearest => around(nearest, f64::NAN),
    }
}

/// The divisor is not zero.
fn quotient(a: f64, b: f64) -> Interval {
    match a / b {
        _ if a == 0.0 || b.is_infinite() => Interval::point(0.0),
        nearest if a.is_infinite() => Interval::point(nearest),
        nearest if nearest.is_normal() => around(nearest, -nearest.mul_add(b, -a) * b.signum()),
        nearest => around(nearest, f64::NAN),
    }
}

fn corners(x: Interval, y: Interval, operation: fn(f64, f64) -> Interval) -> Interval {
    let [lower, upper] = [x.low, x.high].map(|a| operation(a, y.low).hull(operation(a, y.high)));
    lower.hull(upper)
}

/// A library function's range, with room for its error. Zero and one are the exact bounds of many.
fn padded(range: Interval) -> Interval {
    let room = |bound: f64| if bound.is_finite() && bound.abs() != 1.0 { LIBRARY_ERROR * bound.abs() } else { 0.0 };
    Interval { low: range.low - room(range.low), high: range.high + room(range.high), ..range }
}

pub fn binary(operator: Binary, x: Interval, y: Interval) -> Interval {
    let image = match operator {
        _ if x.is_empty() || y.is_empty() => return Interval::EMPTY,
        Binary::Add => Interval::new(sum(x.low, y.low).low, sum(x.high, y.high).high),
        Binary::Subtract => Interval::new(sum(x.low, -y.high).low, sum(x.high, -y.low).high),
        Binary::Multiply => corners(x, y, product),
        Binary::Divide if !y.contains(0.0) => corners(x, y, quotient),
        Binary::Min | Binary::Max => x.binary(operator, y),
        _ => padded(x.binary(operator, y)),
    };
    Interval { gaps: image.gaps || x.gaps || y.gaps, ..image }
}

/// Every value of an expression over a box.
pub fn range(tree: &Tree, ranges: &[Interval]) -> Interval {
    match tree {
        Tree::Number(value) => Interval::point(*value),
        Tree::Variable(id) => ranges[id.index()],
        Tree::Unary(operator @ (Unary::Negate | Unary::Abs), operand) => range(operand, ranges).unary(*operator),
        Tree::Unary(operator, operand) => padded(range(operand, ranges).unary(*operator)),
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
