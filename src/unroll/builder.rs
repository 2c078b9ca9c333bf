//! Sums of columns and truths of flags, with constants folded, so that what cannot yet happen costs nothing.

use hyplan_solvers::{Bounds, Column, Formula, Row, Theory};
use rustc_hash::FxHashMap;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Truth {
    Fixed(bool),
    /// A flag has this value.
    Flag(usize, bool),
}

/// `constant + sum of coefficient * column`, with the columns in order.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Affine {
    pub constant: f64,
    pub terms: Vec<(usize, f64)>,
}

/// A state.
#[derive(Clone)]
pub struct Frame {
    pub facts: Vec<Truth>,
    pub values: Vec<Affine>,
}

impl Truth {
    pub fn is(self, value: bool) -> Self {
        match self {
            Self::Fixed(own) => Self::Fixed(own == value),
            Self::Flag(flag, own) => Self::Flag(flag, own == value),
        }
    }

    pub fn formula(self) -> Formula {
        match self {
            Self::Fixed(value) => junction(value, []),
            Self::Flag(flag, value) => Formula::Flag(flag, value),
        }
    }

    /// 1 or 0.
    pub fn number(self) -> Affine {
        match self {
            Self::Fixed(value) => Affine::number(value.into()),
            Self::Flag(flag, value) => {
                Affine { constant: (!value).into(), terms: vec![(flag, if value { 1.0 } else { -1.0 })] }
            }
        }
    }
}

pub fn constant(formula: &Formula) -> Option<bool> {
    match formula {
        Formula::All(parts) | Formula::Any(parts) if parts.is_empty() => Some(matches!(formula, Formula::All(_))),
        _ => None,
    }
}

/// A flattened conjunction or disjunction.
pub fn junction(conjunctive: bool, parts: impl IntoIterator<Item = Formula>) -> Formula {
    let mut flat = Vec::new();
    for part in parts {
        match (part, conjunctive) {
            (Formula::All(inner), true) | (Formula::Any(inner), false) => flat.extend(inner),
            (part, _) if constant(&part) == Some(!conjunctive) => return part,
            (part, _) => flat.push(part),
        }
    }
    match flat.len() {
        1 => flat.remove(0),
        _ if conjunctive => Formula::All(flat),
        _ => Formula::Any(flat),
    }
}

impl Affine {
    pub fn number(constant: f64) -> Self {
        Self { constant, terms: Vec::new() }
    }

    pub fn plus(mut self, factor: f64, other: &Affine) -> Self {
        self.constant += factor * other.constant;
        for &(column, a) in &other.terms {
            match self.terms.binary_search_by_key(&column, |term| term.0) {
                Ok(at) => self.terms[at].1 += factor * a,
                Err(at) => self.terms.insert(at, (column, factor * a)),
            }
        }
        self.terms.retain(|term| term.1 != 0.0);
        self
    }

    pub fn at(&self, point: &[f64]) -> f64 {
        self.constant + self.terms.iter().map(|&(column, a)| a * point[column]).sum::<f64>()
    }

    pub fn row(&self, low: f64, high: f64) -> Row {
        Row { terms: self.terms.clone(), bounds: Bounds { low: low - self.constant, high: high - self.constant } }
    }

    pub fn within(&self, low: f64, high: f64) -> Formula {
        Formula::Row(self.row(low, high))
    }
}

pub struct Builder {
    pub theory: Theory,
    pub notes: Vec<String>,
    /// By how much a strict comparison must hold.
    pub gap: f64,
    pub has_used_gap: bool,
    conjunctions: FxHashMap<(Truth, Truth), Truth>,
}

impl Builder {
    pub fn new(gap: f64) -> Self {
        Self {
            theory: Theory::default(),
            notes: Vec::new(),
            gap,
            has_used_gap: false,
            conjunctions: FxHashMap::default(),
        }
    }

    pub fn column(&mut self, low: f64, high: f64) -> Affine {
        self.theory.columns.push(Column::within(low, high.max(low)));
        Affine { constant: 0.0, terms: vec![(self.theory.columns.len() - 1, 1.0)] }
    }

    pub fn flag(&mut self) -> Truth {
        self.theory.columns.push(Column { integer: true, ..Column::within(0.0, 1.0) });
        Truth::Flag(self.theory.columns.len() - 1, true)
    }

    /// Names the last column.
    pub fn note(&mut self, meaning: std::fmt::Arguments) {
        self.notes.push(format!("column {} is {meaning}", self.theory.columns.len() - 1));
    }

    pub fn require(&mut self, formula: Formula) {
        self.theory.formulas.extend(Some(formula).filter(|formula| constant(formula) != Some(true)));
    }

    pub fn imply(&mut self, premise: Truth, formula: Formula) {
        self.require(junction(false, [premise.is(false).formula(), formula]));
    }

    pub fn range(&self, value: &Affine) -> (f64, f64) {
        value.terms.iter().fold((value.constant, value.constant), |(low, high), &(column, a)| {
            let Bounds { low: least, high: most } = self.theory.columns[column].bounds;
            (low + (a * least).min(a * most), high + (a * least).max(a * most))
        })
    }

    /// That a value lies in a range, or the truth of that if its own range tells.
    pub fn within(&self, value: &Affine, low: f64, high: f64) -> Formula {
        let (least, most) = self.range(value);
        let rounding = 1e-9 * value.constant.abs().max(1.0);
        match () {
            () if least >= low - rounding && most <= high + rounding => junction(true, []),
            () if most < low - rounding || least > high + rounding || least.is_nan() => junction(false, []),
            () => value.within(low, high),
        }
    }

    /// A truth that implies one formula, and whose opposite implies the other.
    pub fn decide(&mut self, if_true: Formula, if_false: Formula) -> Truth {
        let truth = match (&if_true, &if_false) {
            (&Formula::Flag(a, value), &Formula::Flag(b, other)) if a == b && value != other => {
                return Truth::Flag(a, value);
            }
            _ if constant(&if_true) == Some(false) => Truth::Fixed(false),
            _ if constant(&if_false) == Some(false) => Truth::Fixed(true),
            _ => self.flag(),
        };
        self.imply(truth, if_true);
        self.imply(truth.is(false), if_false);
        truth
    }

    pub fn any(&mut self, truths: &[Truth]) -> Truth {
        let each = |value: bool| junction(!value, truths.iter().map(|truth| truth.is(value).formula()));
        self.decide(each(true), each(false))
    }

    pub fn both(&mut self, a: Truth, b: Truth) -> Truth {
        if a == b {
            return a;
        }
        let known =
            self.conjunctions.get(&(a, b)).copied().unwrap_or_else(|| self.any(&[a.is(false), b.is(false)]).is(false));
        *self.conjunctions.entry((a, b)).or_insert(known)
    }

    /// Whether a value depends on flags alone.
    pub fn is_discrete(&self, value: &Affine) -> bool {
        value.terms.iter().all(|term| self.theory.columns[term.0].integer)
    }

    /// The value if a truth holds, and otherwise zero.
    pub fn gated(&mut self, truth: Truth, value: &Affine) -> Affine {
        if let Truth::Fixed(holds) = truth {
            return if holds { value.clone() } else { Affine::default() };
        }
        if self.is_discrete(value) {
            let start = Affine::default().plus(value.constant, &truth.number());
            return value
                .terms
                .iter()
                .fold(start, |sum, &(flag, a)| sum.plus(a, &self.both(truth, Truth::Flag(flag, true)).number()));
        }
        let (low, high) = self.range(value);
        let gated = self.column(low.min(0.0), high.max(0.0));
        let excess = gated.clone().plus(-1.0, value);
        self.imply(truth, excess.within(0.0, 0.0));
        self.imply(truth.is(false), gated.within(0.0, 0.0));
        // This holds either way, and makes the relaxation tighter.
        if low >= 0.0 {
            self.theory.cuts.push(excess.row(f64::NEG_INFINITY, 0.0));
        }
        gated
    }

    /// The product of two values, of which the first depends on flags alone.
    pub fn product(&mut self, discrete: &Affine, other: &Affine) -> Affine {
        let start = Affine::default().plus(discrete.constant, other);
        discrete.terms.iter().fold(start, |sum, &(flag, a)| sum.plus(a, &self.gated(Truth::Flag(flag, true), other)))
    }

    /// A value as one column, within a range that it is known to keep.
    pub fn stored(&mut self, value: Affine, (low, high): (f64, f64)) -> Affine {
        if value.terms.is_empty() {
            return value;
        }
        let (least, most) = self.range(&value);
        let column = self.column(least.max(low), most.min(high));
        self.require(value.plus(-1.0, &column).within(0.0, 0.0));
        column
    }
}
