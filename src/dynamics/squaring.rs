//! Leaps of a linear system x' = Ax + b over 2^k short pieces, by cached and doubled exponentials.
//!
//! Over one short piece a slow mode differs from the identity only in digits that a stiff one has used up. So all
//! is kept in double-double arithmetic, and as exp(Ah) - I.
//!
//! With Φ(h) the integral of exp(As) over [0, h], a leap changes x by Φ(h) x'(0). At the middle of a stretch of
//! length 2h the solution is Φ(h)² x''/2 from its chord. Summed over all halvings, that bounds its distance from
//! the chord of the whole leap, and a fast mode that has died out adds nothing to the bound.

use super::double_double::DoubleDouble;
use super::equation::Equation;
use crate::task::{Attached, Binary, Scalar, Unary, VariableId};
use nalgebra::{DMatrix, DVector};

/// The series over one short piece is cut here, where 1.5^n / n! is below the rounding of a double-double.
const TERMS: u32 = 36;

type Matrix = DMatrix<DoubleDouble>;
type Vector = DVector<DoubleDouble>;

/// An affine expression's value, and its slope along one variable.
#[derive(Clone, Copy)]
struct Affine {
    value: DoubleDouble,
    slope: DoubleDouble,
}

/// Operators other than the four of arithmetic meet constants alone.
impl Scalar for Affine {
    fn constant(value: f64) -> Self {
        Self { value: value.into(), slope: 0.0.into() }
    }

    fn unary(self, operator: Unary) -> Self {
        match operator {
            Unary::Negate => Self { value: -self.value, slope: -self.slope },
            _ => Self::constant(operator.apply(self.value.high)),
        }
    }

    fn binary(self, operator: Binary, right: Self) -> Self {
        let (x, dx, y, dy) = (self.value, self.slope, right.value, right.slope);
        match operator {
            Binary::Add => Self { value: x + y, slope: dx + dy },
            Binary::Subtract => Self { value: x - y, slope: dx - dy },
            Binary::Multiply => Self { value: x * y, slope: dx * y + x * dy },
            Binary::Divide => Self { value: x / y, slope: dx / y },
            Binary::Power if y.high == 1.0 => self,
            _ => Self::constant(operator.apply(x.high, y.high)),
        }
    }

    fn call(attached: &Attached, arguments: &[Self]) -> Self {
        Self::constant(attached.call(&Attached::gather(arguments, |one| one.value.high)[..arguments.len()]))
    }
}

/// The exponential over one length h.
#[derive(Debug)]
struct Doubling {
    /// Φ(h).
    integral: Matrix,
    /// exp(Ah) - I.
    excess: Matrix,
    /// A bound on each entry of |exp(As)| over [0, h].
    growth: DMatrix<f64>,
}

/// The exponentials of one matrix, each over twice the length of the one before.
#[derive(Debug, Default)]
pub struct Doublings {
    matrix: Option<Matrix>,
    doublings: Vec<Doubling>,
}

fn sizes(matrix: &Matrix) -> DMatrix<f64> {
    matrix.map(|entry| entry.high.abs())
}

/// Most entries of the matrices of a model are zero, and stay so.
fn product(left: &Matrix, right: &Matrix, products: &mut u64) -> Matrix {
    let mut result = Matrix::zeros(left.nrows(), right.ncols());
    for (column, inner) in (0..right.ncols()).flat_map(|column| (0..right.nrows()).map(move |inner| (column, inner))) {
        let factor = right[(inner, column)];
        if factor.high != 0.0 {
            result.column_mut(column).axpy(factor, &left.column(inner), 1.0.into());
            *products += left.nrows() as u64;
        }
    }
    result
}

impl Doubling {
    fn first(matrix: &Matrix, length: f64, products: &mut u64) -> Self {
        let mut term = Matrix::from_diagonal_element(matrix.nrows(), matrix.ncols(), length.into());
        let mut integral = term.clone();
        for power in 2..=TERMS {
            term = product(&term, matrix, products).map(|entry| entry * length.into() / f64::from(power).into());
            integral += &term;
        }
        Self { excess: product(&integral, matrix, products), integral, growth: (sizes(matrix) * length).exp() }
    }

    fn doubled(&self, products: &mut u64) -> Self {
        let Self { integral, excess, growth } = self;
        let exponential = excess + Matrix::identity(excess.nrows(), excess.ncols());
        Self {
            integral: integral + integral + product(excess, integral, products),
            excess: excess + excess + product(excess, excess, products),
            growth: growth.sup(&(sizes(&exponential) * growth)),
        }
    }
}

#[derive(Default)]
pub struct Squaring {
    /// The doublings are known to be those of the present flow's matrix.
    is_checked: bool,
    /// The state from which the last leap was tried, and the rates there.
    start: Vec<f64>,
    rates: Option<Vector>,
    /// For each level, the sum of the distances from their chords at the middles of the stretches up to that level.
    sags: Vec<DVector<f64>>,
    outcomes: Vec<(f64, f64)>,
    /// How many double-double products have been taken.
    pub products: u64,
}

impl Squaring {
    pub fn restart(&mut self) {
        self.is_checked = false;
        self.rates = None;
    }

    /// For each equation, its change over 2^`level` pieces of length `piece`, and its greatest distance from the chord.
    pub fn leap(
        &mut self,
        equations: &[Equation],
        values: &[f64],
        doublings: &mut Doublings,
        piece: f64,
        level: usize,
    ) -> &[(f64, f64)] {
        let (size, products) = (equations.len(), &mut self.products);
        let rate = |row: usize, along: Option<VariableId>| {
            let seed = |id: VariableId| Affine {
                value: values[id.index()].into(),
                slope: f64::from(Some(id) == along).into(),
            };
            equations[row].rate.evaluate(seed)
        };
        if !std::mem::replace(&mut self.is_checked, true) {
            let matrix = Matrix::from_fn(size, size, |row, column| {
                let along = equations[column].variable;
                if equations[row].reads.contains(&along) { rate(row, Some(along)).slope } else { 0.0.into() }
            });
            if doublings.matrix.as_ref() != Some(&matrix) {
                *doublings =
                    Doublings { doublings: vec![Doubling::first(&matrix, piece, products)], matrix: Some(matrix) };
            }
        }
        while doublings.doublings.len() <= level {
            doublings.doublings.push(doublings.doublings[doublings.doublings.len() - 1].doubled(products));
        }
        let state = || equations.iter().map(|equation| values[equation.variable.index()]);
        if self.rates.is_none() || !state().eq(self.start.iter().copied()) {
            self.start.clear();
            self.start.extend(state());
            self.rates = None;
            self.sags.clear();
        }
        let rates = &*self.rates.get_or_insert_with(|| Vector::from_fn(size, |row, _| rate(row, None).value));
        while self.sags.len() <= level {
            let sag = match (self.sags.last(), &doublings.matrix) {
                (Some(below), _) => {
                    let Doubling { integral, excess, .. } = &doublings.doublings[self.sags.len() - 1];
                    below + (integral * (excess * rates)).map(|entry| 0.5 * entry.high.abs())
                }
                (None, Some(matrix)) => (matrix * rates).map(|bend| piece * piece / 8.0 * bend.high.abs()),
                (None, None) => DVector::from_element(size, f64::INFINITY),
            };
            self.sags.push(sag);
            *products += 2 * (size * size) as u64;
        }
        let Doubling { integral, growth, .. } = &doublings.doublings[level];
        self.outcomes.clear();
        self.outcomes.extend(
            (integral * rates).iter().map(|change| change.high).zip((growth * &self.sags[level]).iter().copied()),
        );
        *products += (size * size) as u64;
        &self.outcomes
    }
}
