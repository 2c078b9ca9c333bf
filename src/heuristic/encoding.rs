//! Conditions as linear constraints over columns. The first columns are the task's variables. Each further one
//! stands for a non-linear term, and is bounded by that term's interval in the layer.
//!
//! An encoding may admit more than its condition does, never less.

use crate::task::{
    Comparison, Condition, Expr, Interval, Linear, Signs, TIE, Task, Tree, VALIDATION_SLACK, VariableId, WIDEST_TIE,
    band,
};
use hyplan_solvers::{Bounds, Formula, Row};
use rustc_hash::FxHashMap;

/// One conjunct of a condition.
#[derive(Clone, Debug)]
pub struct Conjunct {
    pub formula: Formula,
    /// Each occurrence of a column, and of a flag.
    pub columns: Vec<usize>,
    pub flags: Vec<usize>,
}

pub struct Encoder<'a> {
    pub task: &'a Task,
    pub terms: Vec<Expr>,
    columns: FxHashMap<Tree, VariableId>,
    /// For each fact, the first fact of its object fluent, or else itself.
    pub leaders: Vec<usize>,
}

/// By how much a comparison that is not strict may miss. The size of its sides is not known, beyond this constant.
#[inline]
pub fn reach(constant: f64) -> f64 {
    VALIDATION_SLACK + WIDEST_TIE + 2.0 * band(constant, 0.0)
}

/// The differences of sides at which a literal is true: one range, or two for `not (= ...)`.
fn satisfying(signs: Signs, size: f64) -> impl Iterator<Item = Bounds> {
    let (slack, infinity) = (reach(size), f64::INFINITY);
    let (below, above) = (signs.meets(Signs::BELOW), signs.meets(Signs::ABOVE));
    let closed = Bounds { low: if below { -infinity } else { -slack }, high: if above { infinity } else { slack } };
    let open =
        [below.then_some(Bounds { low: -infinity, high: -TIE }), above.then_some(Bounds { low: TIE, high: infinity })];
    if signs.meets(Signs::EQUAL) { [Some(closed), None] } else { open }.into_iter().flatten()
}

impl<'a> Encoder<'a> {
    pub fn new(task: &'a Task) -> Self {
        let mut leaders: Vec<usize> = (0..task.facts.len()).collect();
        task.value_sets.iter().for_each(|set| set.iter().for_each(|fact| leaders[fact.index()] = set[0].index()));
        Self { task, terms: Vec::new(), columns: FxHashMap::default(), leaders }
    }

    pub fn linear(&mut self, tree: &Tree) -> Linear {
        let mut column = |term: &Tree| {
            Some(*self.columns.entry(term.clone()).or_insert_with(|| {
                self.terms.push(Expr::new(term.clone()));
                VariableId((self.task.variables.len() + self.terms.len() - 1) as u32)
            }))
        };
        // Only an overflow among its constants leaves a tree with no linear form.
        Linear::of(tree, &mut column)
            .unwrap_or_else(|| Linear { constant: 0.0, terms: column(tree).map(|id| (id, 1.0)).into_iter().collect() })
    }

    /// A column's range, given those of the variables.
    #[inline]
    pub fn range(&self, column: usize, ranges: &[Interval]) -> Interval {
        ranges.get(column).copied().unwrap_or_else(|| self.terms[column - ranges.len()].range(ranges))
    }

    pub fn name(&self, column: usize) -> String {
        match self.task.variables.get(column) {
            Some(variable) => variable.name.clone(),
            None => self.terms[column - self.task.variables.len()].tree.spell(self.task),
        }
    }

    pub fn conjuncts(&mut self, condition: &Condition) -> Vec<Conjunct> {
        let encode = |part: &Condition| {
            let mut conjunct = Conjunct { formula: Formula::All(Vec::new()), columns: Vec::new(), flags: Vec::new() };
            conjunct.formula = self.formula(part, &mut conjunct);
            conjunct
        };
        condition.conjuncts().iter().map(encode).collect()
    }

    fn formula(&mut self, condition: &Condition, uses: &mut Conjunct) -> Formula {
        let literal = match condition {
            Condition::Fact(id, value) => {
                uses.flags.push(id.index());
                return Formula::Flag(id.index(), *value);
            }
            Condition::All(parts) => return Formula::All(parts.iter().map(|part| self.formula(part, uses)).collect()),
            Condition::Any(parts) => return Formula::Any(parts.iter().map(|part| self.formula(part, uses)).collect()),
            Condition::Compare(literal) => *literal,
        };
        let Comparison { difference, variables, .. } = self.task.comparison(literal);
        let unset = |id: &VariableId| self.task.initial.values[id.index()].is_nan();
        if literal.signs.meets(Signs::UNDEFINED) && (difference.tree.is_partial() || variables.iter().any(unset)) {
            return Formula::All(Vec::new());
        }
        let Linear { constant, terms } = self.linear(&difference.tree);
        let terms: Vec<(usize, f64)> =
            terms.into_iter().filter(|term| term.1 != 0.0).map(|(id, a)| (id.index(), a)).collect();
        uses.columns.extend(terms.iter().map(|term| term.0));
        let row = |Bounds { low, high }| {
            Formula::Row(Row { terms: terms.clone(), bounds: Bounds { low: low - constant, high: high - constant } })
        };
        let mut rows: Vec<Formula> = satisfying(literal.signs, constant).map(row).collect();
        if rows.len() == 1 { rows.remove(0) } else { Formula::Any(rows) }
    }

    /// The variable and the range that a conjunct confines it to, if that is all that it does.
    pub fn bound(&self, conjunct: &Conjunct) -> Option<(VariableId, Interval)> {
        let Formula::Row(Row { terms, bounds }) = &conjunct.formula else { return None };
        let &[(column, a)] = &terms[..] else { return None };
        let (low, high) = if a > 0.0 { (bounds.low, bounds.high) } else { (bounds.high, bounds.low) };
        (column < self.task.variables.len()).then(|| (VariableId(column as u32), Interval::new(low / a, high / a)))
    }
}

/// The values of a row's sum over a box.
#[inline]
pub fn row_range(terms: &[(usize, f64)], column: &impl Fn(usize) -> Bounds) -> Bounds {
    terms.iter().fold(Bounds { low: 0.0, high: 0.0 }, |sum, &(index, a)| {
        let Bounds { low, high } = column(index);
        let (low, high) = if a > 0.0 { (low, high) } else { (high, low) };
        Bounds { low: sum.low + a * low, high: sum.high + a * high }
    })
}

/// Whether a row can hold somewhere in a box, up to rounding.
#[inline]
pub fn row_allows(row: &Row, column: &impl Fn(usize) -> Bounds) -> bool {
    let range = row_range(&row.terms, column);
    let refutes = |above: f64, below: f64| above - below > 1e-13 * above.abs().min(below.abs()).max(1.0);
    !refutes(range.low, row.bounds.high) && !refutes(row.bounds.low, range.high)
}

/// Whether a formula can hold in a box, with each atom taken alone. At a single point this is its truth.
pub fn allows(formula: &Formula, column: &impl Fn(usize) -> Bounds, flag: &impl Fn(usize) -> Option<bool>) -> bool {
    match formula {
        Formula::Flag(index, value) => flag(*index) != Some(!value),
        Formula::Row(row) => row_allows(row, column),
        Formula::All(parts) => parts.iter().all(|part| allows(part, column, flag)),
        Formula::Any(parts) => parts.iter().any(|part| allows(part, column, flag)),
        Formula::AtMostOne(flags) => flags.iter().filter(|&&index| flag(index) == Some(true)).count() <= 1,
    }
}
