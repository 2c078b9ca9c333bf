//! How far each variable can go: the last layer's box, tightened by the conditions of whatever moves it.

use crate::heuristic::encoding::reach;
use crate::heuristic::relaxed::{Operator, Origin, Relaxed};
use crate::task::{Condition, Expr, Interval, Linear, Signs, State, Task, Tree, VariableId};

/// The range that a condition's conjuncts allow a sum of variables, with boundaries included. A whole sum's is whole. Any
/// other's has this share of the validator's slack.
fn allowed(task: &Task, condition: &Condition, sum: &[(VariableId, f64)], is_whole: bool, slack: f64) -> Interval {
    let mut range = Interval::REALS;
    for part in condition.conjuncts() {
        let Condition::Compare(literal) = part else { continue };
        let Some(Linear { constant, terms }) = &task.comparison(*literal).difference.linear else { continue };
        let weight = terms.first().zip(sum.first()).map_or(0.0, |(theirs, own)| theirs.1 / own.1);
        let is_multiple = weight.is_normal() && terms.iter().copied().eq(sum.iter().map(|&(id, a)| (id, weight * a)));
        for (side, sign) in [(Signs::BELOW, weight.signum()), (Signs::ABOVE, -weight.signum())] {
            if is_multiple && !literal.signs.meets(side) {
                // Times `sign`, the sum is at least this.
                let (least, room) = (-sign * constant / weight, reach(*constant) / weight.abs());
                let least = match (is_whole, literal.is_strict()) {
                    (true, true) => least.floor() + 1.0,
                    (true, false) => (least - room).ceil(),
                    (false, _) => least - slack * room,
                };
                range = range.meet(Interval::new(least, f64::INFINITY).times(Interval::point(sign)));
            }
        }
    }
    range
}

pub struct Extent<'a> {
    relaxed: &'a Relaxed<'a>,
    /// Every value on a valid plan from the start, with the validator's slack.
    pub ranges: Vec<Interval>,
    /// Every change of it is an addition, and it has a value from the start.
    pub is_additive: Vec<bool>,
    pub is_whole: Vec<bool>,
    /// No action or event takes it below or above these, but for that slack.
    pub guarded: Vec<Interval>,
}

impl<'a> Extent<'a> {
    /// `ranges` is the fixed point of the CRPG.
    pub fn new(relaxed: &'a Relaxed<'a>, start: &State, mut ranges: Vec<Interval>) -> Self {
        let task = relaxed.task;
        for (range, is_relevant) in ranges.iter_mut().zip(task.relevance().1) {
            let pad = if range.low == range.high { 0.0 } else { 1e-12 };
            *range = if is_relevant && !range.is_empty() {
                Interval::new(range.low - pad * range.low.abs(), range.high + pad * range.high.abs())
            } else {
                Interval::REALS
            };
        }
        let mut is_additive: Vec<bool> =
            task.variables.iter().zip(&start.values).map(|(one, value)| !one.internal && value.is_finite()).collect();
        task.metric.iter().filter_map(|metric| metric.steps).for_each(|steps| is_additive[steps.index()] = true);
        // A control takes its values from no effect, and the one that it rests at says nothing of them.
        let starts = || start.values.iter().zip(&relaxed.is_control);
        let mut is_whole: Vec<bool> = starts().map(|(value, is_control)| value.fract() == 0.0 && !is_control).collect();
        let changes = || {
            relaxed.operators.iter().flat_map(|operator| operator.changes.iter().map(move |change| (operator, change)))
        };
        for (operator, change) in changes() {
            is_additive[change.variable.index()] &= change.increment.is_some();
            is_whole[change.variable.index()] &= operator.origin != Origin::Process
                && matches!(change.increment, Some(Tree::Number(by)) if by.fract() == 0.0);
        }
        let mut guarded: Vec<Interval> = starts()
            .map(|(&value, &is_control)| if is_control { Interval::REALS } else { Interval::point(value) })
            .collect();
        for (operator, change) in changes() {
            let (at, form) = (change.variable.index(), Linear::of(&change.value, &mut |_| None));
            let (Some(form), Some(increment), false) =
                (form, &change.increment, operator.origin == Origin::Process || change.compound)
            else {
                guarded[at] = Interval::REALS;
                continue;
            };
            let (after, step) = (
                allowed(task, &operator.condition, &form.terms, is_whole[at], 0.0),
                Expr::new(increment.clone()).range(&ranges),
            );
            // A step that only the validator's slack turns the other way is none.
            let least = if matches!(increment, Tree::Number(_)) || is_whole[at] { 0.0 } else { 2.0 * reach(0.0) };
            if step.low < -least {
                guarded[at].low = guarded[at].low.min(after.low + form.constant);
            }
            if step.high > least {
                guarded[at].high = guarded[at].high.max(after.high + form.constant);
            }
        }
        Self { relaxed, ranges, is_additive, is_whole, guarded }
    }

    /// Where an additive variable can end. Without `has_slack`, a plan that leans on the validator's may pass that.
    pub fn bounds(&self, id: VariableId, has_slack: bool) -> Interval {
        let (range, guarded) = (self.ranges[id.index()], self.guarded[id.index()]);
        if has_slack && !self.is_whole[id.index()] { range } else { range.meet(guarded) }
    }

    /// The values that an operator's expression can have when it applies. `known` overrides the ranges of some variables.
    pub fn range_in(&self, operator: &Operator, tree: &Tree, known: &[(VariableId, f64)]) -> Interval {
        if let Tree::Number(value) = tree {
            return Interval::point(*value);
        }
        let of = |id: VariableId| match known.iter().find(|one| one.0 == id) {
            Some(&(_, value)) => Interval::point(value),
            None => {
                let own = allowed(self.relaxed.task, &operator.condition, &[(id, 1.0)], self.is_whole[id.index()], 1.0);
                let range = self.ranges[id.index()].meet(own);
                if self.is_whole[id.index()] { range.meet(self.guarded[id.index()]) } else { range }
            }
        };
        Some(Expr::new(tree.clone()).evaluate(of)).filter(|range| !range.is_empty()).unwrap_or(Interval::point(0.0))
    }
}
