//! Expressions and conditions as they are in one period: linear, but for the positive parts of linear terms.

use crate::structure::{Calendar, Reading, Windows};
use crate::task::{Binary, Condition, FactId, Interval, Linear, Signs, Task, Tree, Unary, VariableId, band};

/// A comparison with more positive parts than this is not expanded into rows.
const MOST_HINGES: usize = 3;
/// A curve is replaced by this many chords.
const CHORDS: u32 = 16;
/// What is left of a sum under this share of its last term is rounding.
const CANCELLATION: f64 = 1e-12;

pub fn add(sum: &mut Linear, other: &Linear, factor: f64) {
    let cancels = |old: f64, change: f64| (old + change).abs() <= CANCELLATION * change.abs();
    let change = factor * other.constant;
    sum.constant = if cancels(sum.constant, change) && change.is_finite() { 0.0 } else { sum.constant + change };
    for &(id, a) in &other.terms {
        match sum.terms.binary_search_by_key(&id, |term| term.0) {
            Ok(at) if cancels(sum.terms[at].1, factor * a) => drop(sum.terms.remove(at)),
            Ok(at) => sum.terms[at].1 += factor * a,
            Err(at) if factor * a != 0.0 => sum.terms.insert(at, (id, factor * a)),
            Err(_) => {}
        }
    }
}

pub fn scaled(linear: &Linear, factor: f64) -> Linear {
    let mut product = Linear::default();
    add(&mut product, linear, factor);
    product
}

pub fn value(linear: &Linear, of: impl Fn(VariableId) -> f64) -> f64 {
    linear.constant + linear.terms.iter().map(|&(id, a)| a * of(id)).sum::<f64>()
}

pub fn are_alike(a: &Linear, b: &Linear) -> bool {
    let is_near = |x: f64, y: f64| (x - y).abs() <= 1e-10 * x.abs().max(y.abs()).max(1e-3);
    let terms = a.terms.iter().zip(&b.terms).all(|(x, y)| x.0 == y.0 && is_near(x.1, y.1));
    a.terms.len() == b.terms.len() && terms && is_near(a.constant, b.constant)
}

/// A linear part, and multiples of max(0, term). The first coefficient of each such term is 1.
#[derive(Clone, Debug, Default)]
pub struct Form {
    pub linear: Linear,
    pub hinges: Vec<(Linear, f64)>,
}

impl Form {
    pub fn constant(value: f64) -> Self {
        Self { linear: Linear { constant: value, terms: Vec::new() }, hinges: Vec::new() }
    }

    pub fn as_constant(&self) -> Option<f64> {
        (self.linear.terms.is_empty() && self.hinges.is_empty()).then_some(self.linear.constant)
    }

    pub fn into_linear(self) -> Option<Linear> {
        self.hinges.is_empty().then_some(self.linear)
    }

    pub fn add(&mut self, other: &Form, factor: f64) {
        add(&mut self.linear, &other.linear, factor);
        for (term, a) in &other.hinges {
            match self.hinges.iter_mut().find(|own| are_alike(&own.0, term)) {
                Some(own) => own.1 += factor * a,
                None => self.hinges.push((term.clone(), factor * a)),
            }
        }
        self.hinges.retain(|hinge| hinge.1 != 0.0);
    }

    fn plus(mut self, other: &Form, factor: f64) -> Self {
        self.add(other, factor);
        self
    }

    /// max(0, term)
    pub fn hinge(term: &Linear) -> Self {
        let Some(&(_, first)) = term.terms.first() else { return Self::constant(term.constant.max(0.0)) };
        let linear = if first < 0.0 { term.clone() } else { Linear::default() };
        Self { linear, hinges: vec![(scaled(term, 1.0 / first), first.abs())] }
    }

    /// Resolves each positive part whose sign some ranges settle.
    pub fn settle(&mut self, range_of: &impl Fn(VariableId) -> Interval) {
        for (term, factor) in std::mem::take(&mut self.hinges) {
            match term.range_by(range_of) {
                range if range.low >= 0.0 => add(&mut self.linear, &term, factor),
                range if range.high <= 0.0 => {}
                _ => self.hinges.push((term, factor)),
            }
        }
    }

    /// `None` if the expression is not of this form, with the variables that have values taken as constants.
    pub fn of(tree: &Tree, value_of: &impl Fn(VariableId) -> Option<f64>) -> Option<Self> {
        let form = match tree {
            Tree::Number(value) => Self::constant(*value),
            Tree::Variable(id) => match value_of(*id) {
                Some(value) => Self::constant(value),
                None => Self { linear: Linear { constant: 0.0, terms: vec![(*id, 1.0)] }, hinges: Vec::new() },
            },
            Tree::Unary(operator, operand) => match (operator, Self::of(operand, value_of)?) {
                (_, form) if let Some(value) = form.as_constant() => Self::constant(operator.apply(value)),
                (Unary::Negate, form) => Self::default().plus(&form, -1.0),
                (Unary::Abs, form) => {
                    Self::default().plus(&Self::hinge(&form.clone().into_linear()?), 2.0).plus(&form, -1.0)
                }
                _ => return None,
            },
            Tree::Binary(operator, left, right) => {
                let (left, right) = (Self::of(left, value_of)?, Self::of(right, value_of)?);
                let excess = || Some(Self::hinge(&left.clone().plus(&right, -1.0).into_linear()?));
                match (operator, left.as_constant(), right.as_constant()) {
                    (_, Some(x), Some(y)) => Self::constant(operator.apply(x, y)),
                    (Binary::Add, ..) => left.plus(&right, 1.0),
                    (Binary::Subtract, ..) => left.plus(&right, -1.0),
                    (Binary::Multiply, Some(x), _) => Self::default().plus(&right, x),
                    (Binary::Multiply, _, Some(y)) => Self::default().plus(&left, y),
                    (Binary::Divide, _, Some(y)) => Self::default().plus(&left, 1.0 / y),
                    (Binary::Max, ..) => excess()?.plus(&right, 1.0),
                    (Binary::Min, ..) => left.clone().plus(&excess()?, -1.0),
                    _ => return None,
                }
            }
            Tree::Call(attached, arguments) => {
                let values: Vec<f64> =
                    arguments.iter().map(|one| Self::of(one, value_of)?.as_constant()).collect::<Option<_>>()?;
                Self::constant(attached.call(&values))
            }
        };
        form.linear.constant.is_finite().then_some(form)
    }

    /// The same, with each other term in a single variable of bounded range replaced by chords.
    pub fn fitted(
        tree: &Tree,
        value_of: &impl Fn(VariableId) -> Option<f64>,
        range_of: &impl Fn(VariableId) -> Interval,
    ) -> Option<Self> {
        let (fit, constant) =
            (|tree| Self::fitted(tree, value_of, range_of), |tree| Self::of(tree, value_of)?.as_constant());
        Self::of(tree, value_of).or_else(|| match tree {
            Tree::Binary(Binary::Add, left, right) => Some(fit(left)?.plus(&fit(right)?, 1.0)),
            Tree::Binary(Binary::Subtract, left, right) => Some(fit(left)?.plus(&fit(right)?, -1.0)),
            Tree::Binary(Binary::Multiply, left, right) if let Some(factor) = constant(left) => {
                Some(Self::default().plus(&fit(right)?, factor))
            }
            Tree::Binary(Binary::Multiply, left, right) if let Some(factor) = constant(right) => {
                Some(Self::default().plus(&fit(left)?, factor))
            }
            Tree::Unary(Unary::Negate, operand) => Some(Self::default().plus(&fit(operand)?, -1.0)),
            _ => Self::chords(tree, value_of, range_of),
        })
    }

    fn chords(
        tree: &Tree,
        value_of: &impl Fn(VariableId) -> Option<f64>,
        range_of: &impl Fn(VariableId) -> Interval,
    ) -> Option<Self> {
        let free: Vec<VariableId> = tree.variables().into_iter().filter(|&id| value_of(id).is_none()).collect();
        let id = *free.first().filter(|&first| free.iter().all(|other| other == first))?;
        let Interval { low, high, .. } = Some(range_of(id)).filter(|range| (range.high - range.low).is_normal())?;
        let knot = |at: u32| low + (high - low) * f64::from(at) / f64::from(CHORDS);
        let value = |at: u32| Self::of(tree, &|other| value_of(other).or(Some(knot(at))))?.as_constant();
        let (mut form, mut slope) = (Self::constant(value(0)?), 0.0);
        for at in 0..CHORDS {
            let (term, own) = (
                Linear { constant: -knot(at), terms: vec![(id, 1.0)] },
                (value(at + 1)? - value(at)?) / (knot(1) - low),
            );
            form.add(&Self::hinge(&term), own - std::mem::replace(&mut slope, own));
        }
        Some(form)
    }

    pub fn value(&self, of: &impl Fn(VariableId) -> f64) -> f64 {
        value(&self.linear, of)
            + self.hinges.iter().map(|(term, factor)| factor * value(term, of).max(0.0)).sum::<f64>()
    }

    pub fn variables(&self) -> impl Iterator<Item = VariableId> {
        self.hinges
            .iter()
            .map(|hinge| &hinge.0)
            .chain([&self.linear])
            .flat_map(|linear| &linear.terms)
            .map(|term| term.0)
    }
}

/// A term that may not be negative, or has to be positive.
#[derive(Clone, Debug)]
pub struct Row {
    pub term: Linear,
    pub is_strict: bool,
}

/// A condition with its facts resolved, other than those of the calendar.
#[derive(Clone, Debug, PartialEq)]
pub enum Test {
    /// When it holds, and when a step may rely on it.
    Timed(Windows, Windows),
    Compare(Tree, Signs),
    All(Vec<Test>),
    Any(Vec<Test>),
}

/// What a test comes to in a period.
pub enum Verdict {
    Fails,
    Rows(Vec<Row>),
    /// It is not convex, or not linear.
    Unknown,
}

impl Test {
    /// `fact` knows all facts outside the calendar, and `tree_of` what some variables stand for.
    pub fn of(
        task: &Task,
        calendar: &Calendar,
        condition: &Condition,
        fact: &impl Fn(FactId) -> bool,
        tree_of: &impl Fn(VariableId) -> Option<Tree>,
    ) -> Self {
        let junction = |is_all: bool, parts: &[Condition]| {
            let (neutral, decisive) = (Self::constant(is_all), Self::constant(!is_all));
            let mut kept = Vec::new();
            for part in
                parts.iter().map(|part| Self::of(task, calendar, part, fact, tree_of)).filter(|part| *part != neutral)
            {
                match part {
                    _ if part == decisive => return decisive,
                    Self::All(inner) if is_all => kept.extend(inner),
                    _ => kept.push(part),
                }
            }
            if kept.len() == 1 {
                kept.remove(0)
            } else if is_all {
                Self::All(kept)
            } else {
                Self::Any(kept)
            }
        };
        let timed = || {
            Some(Self::Timed(
                calendar.windows(condition, Reading::Exact)?,
                calendar.windows(condition, Reading::Instant)?,
            ))
        };
        match condition {
            Condition::All(parts) => junction(true, parts),
            Condition::Any(parts) => junction(false, parts),
            Condition::Fact(id, value) => timed().unwrap_or_else(|| Self::constant(fact(*id) == *value)),
            Condition::Compare(_)
                if calendar.covers(condition)
                    && let Some(timed) = timed() =>
            {
                timed
            }
            Condition::Compare(literal) => match task.comparison(*literal).difference.tree.substituted(tree_of) {
                Tree::Number(difference) => Self::constant(literal.signs.meets(Signs::of(difference, band(0.0, 0.0)))),
                difference => Self::Compare(difference, literal.signs),
            },
        }
    }

    pub fn constant(value: bool) -> Self {
        if value { Self::All(Vec::new()) } else { Self::Any(Vec::new()) }
    }

    pub fn into_conjuncts(self) -> Vec<Self> {
        if let Self::All(parts) = self { parts } else { vec![self] }
    }

    pub fn for_each_leaf(&self, visit: &mut impl FnMut(&Self)) {
        match self {
            Self::All(parts) | Self::Any(parts) => parts.iter().for_each(|part| part.for_each_leaf(visit)),
            leaf => visit(leaf),
        }
    }

    pub fn variables(&self) -> Vec<VariableId> {
        let mut found = Vec::new();
        self.for_each_leaf(&mut |leaf| {
            if let Self::Compare(tree, _) = leaf {
                tree.collect_variables(&mut found)
            }
        });
        found
    }

    pub fn at(&self, time: f64, value_of: &impl Fn(VariableId) -> Option<f64>) -> Verdict {
        let holds = |holds: bool| if holds { Verdict::Rows(Vec::new()) } else { Verdict::Fails };
        match self {
            Self::Timed(windows, _) => holds(windows.contains(time)),
            Self::Compare(tree, signs) => match Form::of(tree, value_of) {
                Some(form) if let Some(difference) = form.as_constant() => {
                    holds(signs.meets(Signs::of(difference, band(0.0, 0.0))))
                }
                form => form.and_then(|form| rows(&form, *signs)).map_or(Verdict::Unknown, Verdict::Rows),
            },
            Self::All(parts) => parts.iter().fold(holds(true), |all, part| match (all, part.at(time, value_of)) {
                (Verdict::Fails, _) | (_, Verdict::Fails) => Verdict::Fails,
                (Verdict::Rows(rows), Verdict::Rows(more)) => Verdict::Rows([rows, more].concat()),
                _ => Verdict::Unknown,
            }),
            Self::Any(parts) => parts.iter().fold(Verdict::Fails, |any, part| match (any, part.at(time, value_of)) {
                (Verdict::Rows(rows), _) | (_, Verdict::Rows(rows)) if rows.is_empty() => holds(true),
                (Verdict::Fails, other) | (other, Verdict::Fails) => other,
                _ => Verdict::Unknown,
            }),
        }
    }
}

/// The rows under which a difference has one of some signs, if that is a convex set.
fn rows(difference: &Form, signs: Signs) -> Option<Vec<Row>> {
    let (sides, mut rows) = ([(Signs::BELOW, 1.0), (Signs::ABOVE, -1.0)], Vec::new());
    if sides.iter().all(|side| signs.meets(side.0)) {
        return signs.meets(Signs::EQUAL).then_some(rows);
    }
    for (_, sign) in sides.into_iter().filter(|side| !signs.meets(side.0)) {
        (difference.hinges.len() <= MOST_HINGES && difference.hinges.iter().all(|hinge| sign * hinge.1 < 0.0))
            .then_some(())?;
        for chosen in 0..1 << difference.hinges.len() {
            let mut term = scaled(&difference.linear, sign);
            let hinges = difference.hinges.iter().enumerate().filter(|(at, _)| chosen >> at & 1 == 1);
            hinges.for_each(|(_, hinge)| add(&mut term, &hinge.0, sign * hinge.1));
            rows.push(Row { term, is_strict: !signs.meets(Signs::EQUAL) });
        }
    }
    Some(rows)
}
