//! The states of an invariant in which some conditions hold, and whether there are any.
//!
//! Intervals answer first, and then Z3. For it each linear operation is a row of its own, so that no coefficient is
//! rounded, and each other term is a column within its interval.

use super::Invariant;
use super::outward::{self, narrow};
use crate::task::{Binary, Condition, Interval, Literal, Signs, Task, Tree, Unary, VALIDATION_SLACK, WIDEST_TIE};
use hyplan_solvers::{Bounds, Formula, Query, Row, Satisfiability, SmtSolver};
use rustc_hash::FxHashMap;
use std::collections::BTreeSet;
use std::time::Duration;

/// The sides of a strict comparison are taken to be this far apart. It is a millionth of the narrowest tie band, so no
/// proof rests on that band.
const APART: f64 = 1e-15;

#[derive(Clone)]
pub struct Region<'a> {
    task: &'a Task,
    invariant: &'a Invariant,
    /// The invariant's rows, as expressions.
    rows: &'a [(Tree, Interval)],
    pub ranges: Vec<Interval>,
    conditions: Vec<&'a Condition>,
}

impl<'a> Region<'a> {
    pub fn new(task: &'a Task, invariant: &'a Invariant, rows: &'a [(Tree, Interval)]) -> Self {
        Self { task, invariant, rows, ranges: invariant.ranges.clone(), conditions: Vec::new() }
    }

    /// The part in which a condition holds too, unless intervals show that there is none.
    pub fn with(&self, condition: &'a Condition) -> Option<Self> {
        let mut part = self.may_hold(condition).then(|| self.clone())?;
        for conjunct in condition.conjuncts() {
            if let Condition::Compare(literal) = conjunct
                && let Some([only]) = part.differences(*literal).as_deref()
            {
                narrow(&self.task.comparison(*literal).difference.tree, *only, &mut part.ranges);
            }
        }
        part.conditions.push(condition);
        part.may_hold(condition).then_some(part)
    }

    pub fn range(&self, tree: &Tree) -> Interval {
        outward::range(tree, &self.ranges)
    }

    /// The differences of its sides at which a literal can hold. `None` if it can hold by being undefined.
    fn differences(&self, literal: Literal) -> Option<Vec<Interval>> {
        let comparison = self.task.comparison(literal);
        let (left, right) = (self.range(&comparison.left.tree), self.range(&comparison.right.tree));
        if literal.signs.meets(Signs::UNDEFINED) && (left.gaps || right.gaps) {
            return None;
        }
        let size = left.magnitude().min(right.magnitude()).max(0.0);
        let band = if size.is_finite() { comparison.band(size, size) } else { WIDEST_TIE + comparison.allowance };
        let reach = (VALIDATION_SLACK + band) * (1.0 + 1e-9);
        let (below, above) = (literal.signs.meets(Signs::BELOW), literal.signs.meets(Signs::ABOVE));
        let (least, most) = (f64::NEG_INFINITY, f64::INFINITY);
        Some(if literal.is_strict() {
            let sides = [below.then(|| Interval::new(least, -APART)), above.then(|| Interval::new(APART, most))];
            sides.into_iter().flatten().collect()
        } else {
            vec![Interval::new(if below { least } else { -reach }, if above { most } else { reach })]
        })
    }

    /// Whether a condition can hold with each of its leaves taken alone.
    fn may_hold(&self, condition: &Condition) -> bool {
        let literal = |literal: Literal| {
            let range = self.range(&self.task.comparison(literal).difference.tree);
            self.differences(literal).is_none_or(|parts| parts.iter().any(|part| !part.meet(range).is_empty()))
        };
        condition.decide(&|id, value| self.invariant.facts[id.index()][usize::from(value)], &literal)
    }

    /// Whether Z3 shows that it has no state, or none in which an expression lies in a range.
    pub fn is_refuted(&self, claim: Option<(&Tree, Interval)>, solver: &mut dyn SmtSolver, limit: Duration) -> bool {
        let mut question = Question::new(self);
        for condition in &self.conditions {
            let formula = question.formula(condition);
            question.formulas.push(formula);
        }
        for (tree, range) in self.rows.iter().map(|(tree, range)| (tree, *range)).chain(claim) {
            let formula = within(question.column(tree), range);
            question.formulas.push(formula);
        }
        let Question { columns, flags, mut formulas, .. } = question;
        for set in &self.task.value_sets {
            let named: Vec<usize> = set.iter().map(|fact| fact.index()).filter(|fact| flags.contains(fact)).collect();
            formulas.extend((named.len() > 1).then_some(Formula::AtMostOne(named)));
        }
        let only = |[can_be_false, can_be_true]: [bool; 2]| (can_be_false != can_be_true).then_some(can_be_true);
        let flags: Vec<_> = flags.into_iter().map(|fact| (fact, only(self.invariant.facts[fact]))).collect();
        let query = Query { formulas: &[solver.add(&Formula::All(formulas))], columns: &columns, flags: &flags };
        matches!(solver.check(query, limit), Satisfiability::Unsatisfiable(_))
    }
}

fn within(column: usize, Interval { low, high, .. }: Interval) -> Formula {
    Formula::Row(Row { terms: vec![(column, 1.0)], bounds: Bounds { low, high } })
}

struct Question<'a> {
    region: &'a Region<'a>,
    terms: FxHashMap<&'a Tree, usize>,
    columns: Vec<(usize, Bounds)>,
    flags: BTreeSet<usize>,
    formulas: Vec<Formula>,
}

impl<'a> Question<'a> {
    fn new(region: &'a Region<'a>) -> Self {
        Self { region, terms: FxHashMap::default(), columns: Vec::new(), flags: BTreeSet::new(), formulas: Vec::new() }
    }

    /// The column that equals an expression. One that is never defined is free.
    fn column(&mut self, tree: &'a Tree) -> usize {
        if let Some(&known) = self.terms.get(tree) {
            return known;
        }
        let (column, range) = (self.columns.len(), self.region.range(tree));
        self.terms.insert(tree, column);
        if range.is_empty() {
            self.columns.push((column, Bounds::FREE));
            return column;
        }
        self.columns.push((column, Bounds { low: range.low, high: range.high }));
        let constant = |tree| Some(self.region.range(tree)).filter(|one| one.low == one.high).map(|one| one.low);
        // The column times `own` is the sum of the operands times their weights.
        let (own, operands): (f64, Vec<(&Tree, f64)>) = match tree {
            Tree::Unary(Unary::Negate, operand) => (1.0, vec![(operand, -1.0)]),
            Tree::Binary(Binary::Add, left, right) => (1.0, vec![(left, 1.0), (right, 1.0)]),
            Tree::Binary(Binary::Subtract, left, right) => (1.0, vec![(left, 1.0), (right, -1.0)]),
            Tree::Binary(Binary::Multiply, left, right) if let Some(a) = constant(left) => (1.0, vec![(right, a)]),
            Tree::Binary(Binary::Multiply, left, right) if let Some(a) = constant(right) => (1.0, vec![(left, a)]),
            Tree::Binary(Binary::Divide, left, right) if let Some(a) = constant(right) => (a, vec![(left, 1.0)]),
            _ => return column,
        };
        let mut terms: Vec<_> = operands.into_iter().map(|(operand, a)| (self.column(operand), a)).collect();
        if let [(first, a), (second, b)] = terms[..]
            && first == second
        {
            terms = vec![(first, a + b)];
        }
        terms.push((column, -own));
        self.formulas.push(Formula::Row(Row { terms, bounds: Bounds { low: 0.0, high: 0.0 } }));
        column
    }

    fn formula(&mut self, condition: &'a Condition) -> Formula {
        match condition {
            Condition::Fact(id, value) => {
                self.flags.insert(id.index());
                Formula::Flag(id.index(), *value)
            }
            Condition::All(parts) => Formula::All(parts.iter().map(|part| self.formula(part)).collect()),
            Condition::Any(parts) => Formula::Any(parts.iter().map(|part| self.formula(part)).collect()),
            Condition::Compare(_) if !self.region.may_hold(condition) => Formula::Any(Vec::new()),
            Condition::Compare(literal) => {
                let Some(parts) = self.region.differences(*literal) else { return Formula::All(Vec::new()) };
                let column = self.column(&self.region.task.comparison(*literal).difference.tree);
                Formula::Any(parts.into_iter().map(|part| within(column, part)).collect())
            }
        }
    }
}
