//! The times in one piece at which one literal changes its truth.
//!
//! Sides are equal within a band, so a literal changes where their difference passes an edge of that band. A touch
//! is therefore two crossings, and an equality is a short window, like any other.
//!
//! A stretch is decided by the roots of the difference, if that is a polynomial whose rounding errors there are small
//! beside the band, or by an enclosure. Otherwise it is halved.

use super::flow::Flow;
use super::jet::Jet;
use super::mode::Treatment;
use super::polynomial::Polynomial;
use crate::limits::Limits;
use crate::task::{Binary, Comparison, Expr, Interval, Literal, STACK_DEPTH, Scalar, Signs, Task, VariableId};
use std::cmp::Ordering;

/// Where a stretch is left to samples, it is halved down to this share of Δh, if enclosures say anything at all.
const LEAF_SHARE: f64 = 1.0 / 16.0;
/// Search samples what this many looks at one literal have not decided.
const PATIENCE: u64 = 60;
/// After this many looks, or changes, the rest of the piece is left for later: it may well not be needed.
const MOST_LOOKS: u64 = 4000;
const MOST_CHANGES: usize = 24;
/// An error under this share of the band cannot matter.
const NEGLIGIBLE: f64 = 1.0 / 8.0;
/// No stretch is halved below this length, even at the start of a piece, where times are dense.
const SHORTEST: f64 = 1e-30;

/// What becomes of a stretch that enclosures do not decide.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Scrutiny {
    /// It is soon left to samples.
    Quick,
    /// It is halved for as long as floating point allows. Only attachments are sampled, at steps of at least this
    /// share of the time.
    Thorough(f64),
}

pub struct Detector<'a> {
    limits: &'a Limits,
    /// Δh.
    resolution: f64,
    pub scrutiny: Scrutiny,
    /// The result of the last call of `find`, in increasing order.
    pub times: Vec<f64>,
    /// The part of the piece that has been looked at, for every literal since `begin`.
    pub horizon: f64,
    /// The horizon is a point at which nothing could decide this literal.
    pub undecided: Option<Literal>,
    /// How many stretches have been enclosed.
    pub looks: u64,
    /// The time at the start of the piece.
    epoch: f64,
    /// The literal's truth after the last of `times`, and the looks made before it was taken up.
    truth: bool,
    first_look: u64,
    /// The curves from the start of the stretch that is being looked at, and their enclosures.
    curves: Vec<Polynomial>,
    jets: Vec<Jet>,
    stack: Box<[Polynomial; STACK_DEPTH + 1]>,
}

/// One literal on one piece.
struct Subject<'a> {
    flow: &'a Flow,
    comparison: &'a Comparison,
    literal: Literal,
    slack: f64,
    treatment: Treatment,
}

impl Subject<'_> {
    /// The difference of the sides at a time, and how far from zero it may be in a tie.
    fn measure(&self, time: f64) -> (f64, f64) {
        let side = |expr: &Expr| expr.evaluate(|id| self.flow.value(id, time));
        let (left, right) = (side(&self.comparison.left), side(&self.comparison.right));
        (left - right, self.comparison.band(left, right) + self.slack)
    }

    fn outcome(&self, time: f64) -> Signs {
        let (difference, width) = self.measure(time);
        Signs::of(difference, width)
    }
}

impl<'a> Detector<'a> {
    pub fn new(variables: usize, resolution: f64, scrutiny: Scrutiny, limits: &'a Limits) -> Self {
        let zero = Polynomial::constant(0.0);
        Self {
            limits,
            resolution,
            scrutiny,
            times: Vec::new(),
            horizon: 0.0,
            undecided: None,
            looks: 0,
            epoch: 0.0,
            truth: false,
            first_look: 0,
            curves: vec![zero; variables],
            jets: vec![Jet::constant(0.0); variables],
            stack: Box::new([zero; STACK_DEPTH + 1]),
        }
    }

    /// Takes up the flow's piece, which starts at the time `epoch`.
    pub fn begin(&mut self, flow: &Flow, epoch: f64) {
        self.epoch = epoch;
        self.horizon = flow.length;
        self.undecided = None;
    }

    /// Finds each change, up to the horizon, in a literal that had the value `truth` just before the piece.
    pub fn find(&mut self, task: &Task, flow: &Flow, literal: Literal, slack: f64, truth: bool) {
        let (comparison, treatment) = (task.comparison(literal), flow.mode.treatment(task, literal.comparison));
        let subject = Subject { flow, comparison, literal, slack: literal.slack(slack), treatment };
        let (difference, band) = comparison.measure(&flow.start);
        let outcome = Signs::of(difference, band + subject.slack);
        self.times.clear();
        self.truth = truth;
        self.first_look = self.looks;
        self.record(&subject, 0.0, outcome);
        if let Treatment::Roots(_) = treatment {
            if difference.is_nan() {
                return;
            }
            let mut curve = flow.expand(&comparison.difference, &flow.curves, &mut self.stack);
            curve.coefficients[0] = difference;
            let bands = comparison.bands(comparison.left.range(&flow.ranges), comparison.right.range(&flow.ranges));
            // A sum of curves has no rounding error but that of the state itself.
            if comparison.difference.linear.is_some() || is_accurate(&curve, flow.length, bands.0) {
                return self.isolate(&subject, &curve, 0.0, flow.length, bands, outcome);
            }
        }
        self.search(&subject, 0.0, flow.length, outcome);
    }

    /// Notes how the sides compare from a time on.
    fn record(&mut self, subject: &Subject, time: f64, outcome: Signs) {
        if subject.literal.signs.meets(outcome) != self.truth {
            self.truth ^= true;
            self.times.push(time);
        }
    }

    /// Decides a stretch by the roots of `curve`, which is the difference of the sides in the time since `from`.
    fn isolate(&mut self, subject: &Subject, curve: &Polynomial, from: f64, to: f64, bands: (f64, f64), start: Signs) {
        let (length, first) = (to - from, self.times.len());
        let steady = (bands.0 + subject.slack).max(if start == Signs::EQUAL { curve.at(0.0).abs() } else { 0.0 });
        let width = |time: f64| if bands.0 == bands.1 { steady } else { subject.measure(from + time).1 };
        let turns = curve.turning_points(length);
        for (outside, sign, side) in [(Signs::BELOW, -1.0, Ordering::Less), (Signs::ABOVE, 1.0, Ordering::Greater)] {
            if subject.literal.signs.meets(outside) == subject.literal.is_strict() {
                let roots = curve.crossings(&turns, length, |time| sign * width(time), side);
                self.times.extend(roots.times().iter().map(|time| from + time));
            }
        }
        self.times[first..].sort_unstable_by(f64::total_cmp);
        self.truth ^= (self.times.len() - first) % 2 == 1;
    }

    /// Encloses the two sides over a stretch.
    fn enclose(&mut self, subject: &Subject, from: f64, to: f64) -> [Jet; 2] {
        let Subject { flow, comparison, .. } = *subject;
        self.looks += 1;
        for &id in &comparison.variables {
            let at = id.index();
            self.jets[at] = if flow.mode.moves(id) {
                self.curves[at].set(flow.curves[at].terms());
                self.curves[at].shift(from);
                Jet::of_curve(&self.curves[at], to - from)
            } else {
                Jet::constant(flow.start[at])
            };
        }
        [&comparison.left, &comparison.right].map(|side| side.evaluate(|id: VariableId| self.jets[id.index()]))
    }

    /// Decides a stretch. Takes the outcome at `from`, and returns that at `to`.
    fn search(&mut self, subject: &Subject, from: f64, to: f64, before: Signs) -> Signs {
        let looks = self.looks - self.first_look;
        // An attachment may take any time, so the limits are polled between its samples.
        let is_halted = || matches!(subject.treatment, Treatment::Opaque) && self.limits.check().is_err();
        if from > 0.0 && from < self.horizon && (looks > MOST_LOOKS || self.times.len() > MOST_CHANGES || is_halted()) {
            self.horizon = from;
            self.undecided = None;
        }
        if from >= self.horizon {
            return before;
        }
        let Subject { flow, comparison, literal, slack, treatment } = *subject;
        let [left, right] = self.enclose(subject, from, to);
        let (jet, bands) = (left.binary(Binary::Subtract, right), comparison.bands(left.range, right.range));
        let other = if self.truth { literal.signs.complement() } else { literal.signs };
        let is_clear = !Signs::of_range(jet.range, slack + bands.0, slack + bands.1).meets(other);
        let is_flat = !jet.range.gaps && jet.range.width() <= NEGLIGIBLE * bands.0;
        if is_clear || is_flat || jet.is_monotone() {
            let after = subject.outcome(to);
            if !is_clear || after.meets(other) {
                self.bracket(subject, from, to, before, after);
            }
            return after;
        }
        if let Treatment::Roots(_) = treatment {
            let mut curve = flow.expand(&comparison.difference, &self.curves, &mut self.stack);
            curve.coefficients[0] = subject.measure(from).0;
            if is_accurate(&curve, to - from, bands.0) {
                self.isolate(subject, &curve, from, to, bands, before);
                let after = subject.outcome(to);
                self.record(subject, to, after);
                return after;
            }
        }
        let middle = 0.5 * (from + to);
        let is_divisible = from < middle && middle < to && to - from > SHORTEST;
        if is_divisible && to - from > self.leaf(subject, from, jet.range) {
            let between = self.search(subject, from, middle, before);
            return self.search(subject, middle, to, between);
        }
        let changes = self.times.len();
        let after = self.sample(subject, from, to, before);
        // A pole or a jump has no values in between. Anything else that is still in doubt here stays so.
        if !is_divisible && jet.is_continuous() && self.times.len() == changes && self.scrutiny != Scrutiny::Quick {
            self.horizon = from;
            self.undecided = Some(literal);
        }
        after
    }

    /// The length at which a stretch is left to samples.
    fn leaf(&self, subject: &Subject, from: f64, range: Interval) -> f64 {
        let step = match (self.scrutiny, subject.treatment) {
            (Scrutiny::Thorough(share), Treatment::Opaque) => self.resolution.max(share * (self.epoch + from)),
            (Scrutiny::Quick, Treatment::Opaque) => self.resolution,
            (Scrutiny::Quick, Treatment::Guarded(_)) if self.looks - self.first_look > PATIENCE => self.resolution,
            _ => 0.0,
        };
        // An enclosure that says nothing will not improve, so then the samples are simply a step apart.
        (if range == Interval::ANYTHING { step } else { step * LEAF_SHARE }).min(subject.flow.length / 4.0)
    }

    /// Looks at the ends and the middle of a stretch, and at the extremum that they suggest.
    fn sample(&mut self, subject: &Subject, mut from: f64, to: f64, mut before: Signs) -> Signs {
        let middle = 0.5 * (from + to);
        let [a, b, c] = [from, middle, to].map(|time| subject.measure(time).0);
        let vertex = middle + 0.25 * (to - from) * (a - c) / (a - 2.0 * b + c);
        let extremum = if from < vertex && vertex < to { vertex } else { middle };
        for time in [extremum.min(middle), extremum.max(middle), to] {
            let after = subject.outcome(time);
            self.bracket(subject, from, time, before, after);
            from = time;
            before = after;
        }
        before
    }

    /// Bisects for each change of outcome between two samples.
    fn bracket(&mut self, subject: &Subject, mut from: f64, to: f64, mut before: Signs, after: Signs) {
        // Rounding can make an edge ragged, so only the first few changes are followed one by one.
        for remaining in (0..4).rev() {
            if before == after {
                break;
            }
            let (mut high, mut next) = (to, after);
            while remaining > 0 && high - from > (f64::EPSILON * high).max(SHORTEST) {
                let middle = 0.5 * (from + high);
                match subject.outcome(middle) {
                    same if same == before => from = middle,
                    other => (high, next) = (middle, other),
                }
            }
            // The band can lie between two neighbouring times, and a continuous difference still passes through it.
            let is_outside = |outcome: Signs| outcome == Signs::BELOW || outcome == Signs::ABOVE;
            if is_outside(before)
                && is_outside(next)
                && self.enclose(subject, from, high).iter().all(Jet::is_continuous)
            {
                self.record(subject, high, Signs::EQUAL);
            }
            self.record(subject, high, next);
            from = high;
            before = next;
        }
    }
}

/// Whether the rounding errors of a polynomial's coefficients, and of Horner's rule, are small beside a band.
fn is_accurate(curve: &Polynomial, length: f64, band: f64) -> bool {
    curve.degree as f64 * f64::EPSILON * curve.bulk(length) <= NEGLIGIBLE * band
}
