//! The times in one piece at which one literal changes its truth.
//!
//! Sides are equal within a band, so a literal changes where their difference passes an edge of that band. A touch
//! is therefore two crossings, and an equality is a short window, like any other.

use super::flow::Flow;
use super::mode::Treatment;
use crate::task::{Comparison, Expr, Interval, Literal, Signs, TIE, Task, band};
use std::cmp::Ordering;

/// Where enclosures cannot rule a crossing out, a piece is halved down to this share of Δh, and then sampled.
const LEAF_SHARE: f64 = 1.0 / 16.0;

pub struct Detector {
    /// Δh.
    pub resolution: f64,
    /// The result of the last call of `find`, in increasing order.
    pub times: Vec<f64>,
    /// How many stretches guarded sampling has looked at.
    pub looks: u64,
    ranges: Vec<Interval>,
}

/// One literal on one piece.
struct Subject<'a> {
    flow: &'a Flow,
    comparison: &'a Comparison,
    literal: Literal,
    slack: f64,
}

/// The tie band where two sides with these ranges can meet, or less.
fn least_band(left: Interval, right: Interval) -> f64 {
    TIE * [left.low, -left.high, right.low, -right.high].into_iter().fold(1.0, f64::max)
}

impl Subject<'_> {
    /// The difference of the sides at a time, and how they compare.
    fn sample(&self, time: f64) -> (f64, Signs) {
        let side = |expr: &Expr| expr.evaluate(|id| self.flow.value(id, time));
        let (left, right) = (side(&self.comparison.left), side(&self.comparison.right));
        (left - right, Signs::of(left - right, band(left, right) + self.slack))
    }
}

impl Detector {
    pub fn new(variables: usize, resolution: f64) -> Self {
        Self { resolution, times: Vec::new(), looks: 0, ranges: vec![Interval::EMPTY; variables] }
    }

    /// Finds each change in a literal that had the value `truth` just before the piece.
    pub fn find(&mut self, task: &Task, flow: &mut Flow, literal: Literal, slack: f64, truth: bool) {
        let (comparison, slack) = (task.comparison(literal), literal.slack(slack));
        let (difference, band) = comparison.measure(&flow.start);
        let outcome = Signs::of(difference, band + slack);
        self.times.clear();
        if literal.signs.meets(outcome) != truth {
            self.times.push(0.0);
        }
        if flow.mode.treatment(task, literal.comparison) == Treatment::Guarded {
            self.guard(&Subject { flow, comparison, literal, slack }, 0.0, flow.length, outcome);
            return;
        }
        if difference.is_nan() {
            return;
        }
        let mut width = slack + least_band(comparison.left.range(&flow.ranges), comparison.right.range(&flow.ranges));
        if outcome == Signs::EQUAL {
            width = width.max(difference.abs());
        }
        let mut curve = flow.polynomial(&comparison.difference);
        curve.coefficients[0] = difference;
        let turns = curve.turning_points(flow.length);
        for (outside, level, side) in [(Signs::BELOW, -width, Ordering::Less), (Signs::ABOVE, width, Ordering::Greater)]
        {
            if literal.signs.meets(outside) == literal.is_strict() {
                self.times.extend(curve.crossings(&turns, flow.length, level, side).times());
            }
        }
        self.times.sort_unstable_by(f64::total_cmp);
    }

    /// Guarded sampling on [`from`, `to`]. Takes the outcome at `from`, and returns that at `to`.
    fn guard(&mut self, subject: &Subject, from: f64, to: f64, before: Signs) -> Signs {
        let Subject { flow, comparison, literal, slack } = *subject;
        self.looks += 1;
        for &id in &comparison.variables {
            self.ranges[id.index()] = if flow.mode.moves(id) {
                let mut curve = flow.curves[id.index()];
                curve.shift(from);
                curve.range(to - from)
            } else {
                flow.ranges[id.index()]
            };
        }
        let (left, right) = (comparison.left.range(&self.ranges), comparison.right.range(&self.ranges));
        let range = comparison.difference.range(&self.ranges);
        let widest = TIE * left.magnitude().min(right.magnitude()).max(1.0);
        let outcomes = Signs::of_range(range, slack + least_band(left, right), slack + widest);
        let other = if literal.signs.meets(before) { literal.signs.complement() } else { literal.signs };
        if !outcomes.meets(other) {
            let after = subject.sample(to).1;
            return if after.meets(other) { self.bracket(subject, from, to, before, after) } else { after };
        }
        // An enclosure that says nothing will not improve, so then the samples are simply Δh apart.
        let leaf = if range == Interval::ANYTHING { self.resolution } else { self.resolution * LEAF_SHARE };
        let middle = 0.5 * (from + to);
        if to - from > leaf.min(flow.length / 4.0) && from < middle && middle < to {
            let between = self.guard(subject, from, middle, before);
            return self.guard(subject, middle, to, between);
        }
        let [a, b, c] = [from, middle, to].map(|time| subject.sample(time).0);
        let vertex = middle + 0.25 * (to - from) * (a - c) / (a - 2.0 * b + c);
        let extremum = if from < vertex && vertex < to { vertex } else { middle };
        let (mut from, mut before) = (from, before);
        for time in [extremum.min(middle), extremum.max(middle), to] {
            before = self.bracket(subject, from, time, before, subject.sample(time).1);
            from = time;
        }
        before
    }

    /// Bisects for each change of outcome between two samples, and records those that change the literal.
    fn bracket(&mut self, subject: &Subject, mut from: f64, to: f64, mut before: Signs, after: Signs) -> Signs {
        // Rounding can make an edge ragged, so only the first few changes are followed one by one.
        for remaining in (0..4).rev() {
            if before == after {
                break;
            }
            let (mut high, mut next) = (to, after);
            while remaining > 0 && high - from > f64::EPSILON * to {
                let middle = 0.5 * (from + high);
                match subject.sample(middle).1 {
                    same if same == before => from = middle,
                    other => (high, next) = (middle, other),
                }
            }
            if subject.literal.signs.meets(before) != subject.literal.signs.meets(next) {
                self.times.push(high);
            }
            (from, before) = (high, next);
        }
        after
    }
}
