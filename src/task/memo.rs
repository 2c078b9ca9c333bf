//! A model with a table has many comparisons of one expression with different constants. They are a family, and that
//! expression is evaluated once for all of them.

use super::{Binary, Comparison, Interval, Literal, Scalar, Signs, Task};
use std::cell::Cell;

/// The members of a few families may alternate, as they do with one for each gear.
const KEPT: usize = 8;

/// What the shared sides have come to, in one state or over one box.
pub struct Memo<'a, T> {
    variables: &'a [T],
    known: [Cell<Option<(u32, T)>>; KEPT],
}

impl<'a, T: Copy> Memo<'a, T> {
    #[inline]
    pub fn new(variables: &'a [T]) -> Self {
        Self { variables, known: Default::default() }
    }

    #[inline]
    fn side(&self, family: u32, evaluate: impl FnOnce() -> T) -> T {
        let entry = &self.known[family as usize % KEPT];
        let side = entry.get().filter(|known| known.0 == family).map_or_else(evaluate, |known| known.1);
        entry.set(Some((family, side)));
        side
    }
}

impl Memo<'_, f64> {
    /// As [`Comparison::measure`].
    #[inline]
    pub fn measure(&self, comparison: &Comparison) -> (f64, f64) {
        let Some((family, right)) = comparison.family else { return comparison.measure(self.variables) };
        let left = self.side(family, || comparison.left.value(self.variables));
        (left - right, comparison.band(left, right))
    }

    /// As [`Literal::holds`].
    #[inline]
    pub fn holds(&self, task: &Task, literal: Literal, slack: f64) -> bool {
        let (difference, band) = self.measure(task.comparison(literal));
        literal.signs.meets(Signs::of(difference, band + literal.slack(slack)))
    }
}

impl Memo<'_, Interval> {
    /// The range of the difference of the sides.
    #[inline]
    pub fn difference(&self, comparison: &Comparison) -> Interval {
        let Some((family, right)) = comparison.family else { return comparison.difference.range(self.variables) };
        self.side(family, || comparison.left.range(self.variables)).binary(Binary::Subtract, Interval::point(right))
    }

    /// As [`Comparison::bands`].
    pub fn bands(&self, comparison: &Comparison) -> (f64, f64) {
        comparison.bands(comparison.left.range(self.variables), comparison.right.range(self.variables))
    }
}
