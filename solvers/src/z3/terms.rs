//! Rows and formulas as Z3's terms, and values from its models.

use crate::{Bounds, Formula, Row};
use num_rational::BigRational;
use num_traits::ToPrimitive;
use z3::Model;
use z3::ast::{Bool, Real};

/// This many decimal places reach the last digit of the smallest float.
const PLACES: usize = 340;

/// What a float stands for.
#[derive(Clone, Copy, PartialEq)]
pub enum Numbers {
    /// Its exact value.
    Binary,
    /// Its shortest decimal. The binary fraction of 0.1 makes the simplex method work with vast numbers.
    Decimal,
}

pub fn column(index: usize) -> Real {
    Real::new_const(3 * index as u32)
}

pub fn flag(index: usize) -> Bool {
    Bool::new_const(3 * index as u32 + 1)
}

/// A flag that no formula names.
pub fn guard(index: usize) -> Bool {
    Bool::new_const(3 * index as u32 + 2)
}

/// The nearest float to a term's value.
pub fn value(model: &Model, term: &Real) -> Option<f64> {
    let value = model.eval(term, true)?;
    match value.as_rational() {
        Some((numerator, denominator)) => BigRational::new_raw(numerator.into(), denominator.into()).to_f64(),
        None => value.approx(PLACES).parse().ok(),
    }
}

impl Numbers {
    /// `None` if the value is not finite.
    fn number(self, value: f64) -> Option<Real> {
        let exact = BigRational::from_float(value)?;
        if self == Self::Binary {
            return Real::from_rational_str(&exact.numer().to_string(), &exact.denom().to_string());
        }
        let decimal = (value + 0.0).to_string();
        let (whole, places) = decimal.split_once('.').unwrap_or((&decimal, ""));
        Real::from_rational_str(&format!("{whole}{places}"), &format!("1{}", "0".repeat(places.len())))
    }

    /// `None` if a coefficient is not finite.
    pub fn sum(self, terms: impl Iterator<Item = (usize, f64)>) -> Option<Real> {
        let products = terms.map(|(index, coefficient)| Some(Real::mul(&[self.number(coefficient)?, column(index)])));
        Some(Real::add(&[self.number(0.0)].into_iter().chain(products).collect::<Option<Vec<_>>>()?))
    }

    pub fn within(self, term: &Real, bounds: Bounds) -> Bool {
        let above = self.number(bounds.low).map(|low| low.le(term));
        let below = self.number(bounds.high).map(|high| term.le(high));
        Bool::and(&above.into_iter().chain(below).collect::<Vec<_>>())
    }

    /// A row with a coefficient that is not finite says nothing that could be relied on.
    pub fn row(self, row: &Row) -> Bool {
        self.sum(row.terms.iter().copied()).map_or(Bool::from_bool(true), |sum| self.within(&sum, row.bounds))
    }

    pub fn formula(self, formula: &Formula) -> Bool {
        let each = |parts: &[Formula]| parts.iter().map(|part| self.formula(part)).collect::<Vec<_>>();
        match formula {
            Formula::Flag(index, true) => flag(*index),
            Formula::Flag(index, false) => flag(*index).not(),
            Formula::Row(row) => self.row(row),
            Formula::All(parts) => Bool::and(&each(parts)),
            Formula::Any(parts) => Bool::or(&each(parts)),
            Formula::AtMostOne(indices) => {
                let mut earlier = Bool::from_bool(false);
                let mut clauses = Vec::new();
                for next in indices.iter().map(|&index| flag(index)) {
                    clauses.push(Bool::and(&[&earlier, &next]).not());
                    earlier = Bool::or(&[earlier, next]);
                }
                Bool::and(&clauses)
            }
        }
    }
}
