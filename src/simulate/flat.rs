//! The plain parts of events and processes, side by side in memory. In a large network, reaching a condition through its
//! pointers costs several times what evaluating it does.

use crate::task::{Condition, Expr, Literal, Signs, Task, Tree, VariableId, band};

#[derive(Clone, Copy)]
enum Side {
    Number(f64),
    Variable(VariableId),
}

impl Side {
    fn of(expr: &Expr) -> Option<Self> {
        match expr.tree {
            Tree::Number(value) => Some(Self::Number(value)),
            Tree::Variable(id) => Some(Self::Variable(id)),
            _ => None,
        }
    }

    #[inline]
    fn value(self, values: &[f64]) -> f64 {
        match self {
            Self::Number(value) => value,
            Self::Variable(id) => values[id.index()],
        }
    }
}

/// A list for each index, and whether all that was offered for it is plain.
pub struct Flat<T> {
    items: Vec<T>,
    lists: Vec<(u32, u32, bool)>,
}

impl<T> Flat<T> {
    fn new(lists: impl Iterator<Item = impl Iterator<Item = Option<T>>>) -> Self {
        let mut this = Self { items: Vec::new(), lists: Vec::new() };
        for list in lists {
            let (first, mut is_whole) = (this.items.len() as u32, true);
            this.items.extend(list.inspect(|item| is_whole &= item.is_some()).flatten());
            this.lists.push((first, this.items.len() as u32, is_whole));
        }
        this
    }

    #[inline]
    fn get(&self, index: u32) -> (&[T], bool) {
        let (first, end, is_whole) = self.lists[index as usize];
        (&self.items[first as usize..end as usize], is_whole)
    }
}

/// A conjunct that compares two fluents or numbers, with the usual band.
pub struct Test(Side, Side, Signs);

impl Flat<Test> {
    pub fn of_conditions<'a>(task: &'a Task, conditions: impl Iterator<Item = &'a Condition>) -> Self {
        let test = |part: &Condition| {
            let &Condition::Compare(literal @ Literal { signs, .. }) = part else { return None };
            let one = Some(task.comparison(literal)).filter(|one| (one.tie_share, one.allowance) == (1.0, 0.0))?;
            Some(Test(Side::of(&one.left)?, Side::of(&one.right)?, signs))
        };
        let is_open = |part: &&Condition| !matches!(part, Condition::Fact(..));
        Self::new(conditions.map(|condition| condition.conjuncts().iter().filter(is_open).map(test)))
    }

    /// Whether a condition holds, given that the facts among its conjuncts do. `None` if that takes more than its tests.
    #[inline]
    pub fn holds(&self, index: u32, values: &[f64]) -> Option<bool> {
        let (tests, is_whole) = self.get(index);
        let passes = tests.iter().all(|&Test(left, right, signs)| {
            let (left, right) = (left.value(values), right.value(values));
            signs.meets(Signs::of(left - right, band(left, right)))
        });
        (is_whole || !passes).then_some(passes)
    }
}

/// A rate that is a fluent or a number.
pub struct Rate(VariableId, Side);

impl Flat<Rate> {
    pub fn of_rates(task: &Task) -> Self {
        let rate = |(id, rate): &(VariableId, Expr)| Some(Rate(*id, Side::of(rate)?));
        Self::new(task.processes.iter().map(|process| process.rates.iter().map(rate)))
    }

    /// Visits each rate of a process, with its value.
    #[inline]
    pub fn for_each(&self, task: &Task, index: u32, values: &[f64], mut visit: impl FnMut(VariableId, f64)) {
        match self.get(index) {
            (rates, true) => rates.iter().for_each(|rate| visit(rate.0, rate.1.value(values))),
            _ => task.processes[index as usize].rates.iter().for_each(|(id, rate)| visit(*id, rate.value(values))),
        }
    }
}
