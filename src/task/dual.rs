//! Forward automatic differentiation: a value with its derivative along one direction.

use super::{Attached, Binary, Scalar, Unary};

#[derive(Clone, Copy, Debug)]
pub struct Dual {
    pub value: f64,
    pub slope: f64,
}

/// The step of the central difference that stands in for an attachment's derivative.
const DIFFERENCE_STEP: f64 = 1e-6;

impl Scalar for Dual {
    fn constant(value: f64) -> Dual {
        Dual { value, slope: 0.0 }
    }

    fn unary(self, operator: Unary) -> Dual {
        let (x, value) = (self.value, operator.apply(self.value));
        if self.slope == 0.0 {
            return Dual::constant(value);
        }
        let derivative = match operator {
            Unary::Negate => -1.0,
            Unary::Sqrt => 0.5 / value,
            Unary::Abs => x.signum(),
            Unary::Exp => value,
            Unary::Log => 1.0 / x,
            Unary::Sin => x.cos(),
            Unary::Cos => -x.sin(),
            Unary::Tan => 1.0 + value * value,
            Unary::Asin => 1.0 / (1.0 - x * x).sqrt(),
            Unary::Acos => -1.0 / (1.0 - x * x).sqrt(),
            Unary::Atan => 1.0 / (1.0 + x * x),
            Unary::Sinh => x.cosh(),
            Unary::Cosh => x.sinh(),
            Unary::Tanh => 1.0 - value * value,
        };
        Dual { value, slope: derivative * self.slope }
    }

    fn binary(self, operator: Binary, right: Dual) -> Dual {
        let (x, dx, y, dy) = (self.value, self.slope, right.value, right.slope);
        let value = operator.apply(x, y);
        let slope = match operator {
            _ if dx == 0.0 && dy == 0.0 => 0.0,
            Binary::Add => dx + dy,
            Binary::Subtract => dx - dy,
            Binary::Multiply => dx * y + x * dy,
            Binary::Divide => (dx - value * dy) / y,
            Binary::Power if dy == 0.0 => y * dx * if y == 2.0 { x } else { x.powf(y - 1.0) },
            Binary::Power => value * (dy * x.ln() + y * dx / x),
            Binary::Min | Binary::Max if value == x => dx,
            Binary::Min | Binary::Max => dy,
            Binary::Atan2 => (y * dx - x * dy) / (x * x + y * y),
        };
        Dual { value, slope }
    }

    fn call(attached: &Attached, arguments: &[Dual]) -> Dual {
        let at = |t: f64| attached.call(&Attached::gather(arguments, |x| x.value + t * x.slope)[..arguments.len()]);
        if arguments.iter().all(|argument| argument.slope == 0.0) {
            return Dual::constant(at(0.0));
        }
        if let Some(table) = attached.table() {
            let point = &Attached::gather(arguments, |x| x.value)[..arguments.len()];
            let slope = arguments.iter().enumerate().map(|(by, x)| x.slope * table.slope(point, by, x.slope)).sum();
            return Dual { value: at(0.0), slope };
        }
        Dual { value: at(0.0), slope: (at(DIFFERENCE_STEP) - at(-DIFFERENCE_STEP)) / (2.0 * DIFFERENCE_STEP) }
    }
}
