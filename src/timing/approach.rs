//! How near a condition comes to failing, and when.

use super::Relaxation;
use crate::dynamics::{Flow, Method, Treatment};
use crate::task::{Bits, Condition, Dual, Expr, Literal, SEARCH_SLACK, Signs};

/// A piece is looked at in this many parts. One that an integrator has taken is short enough to be a single part.
const PARTS: usize = 4;
const MOST_REFINEMENTS: usize = 12;
/// The time of an approach is refined to this share of its part.
const PRECISION: f64 = 1e-6;

/// By how much a condition holds, and the comparison that decides it. Facts and rigid comparisons give infinities.
#[derive(Clone, Copy, Debug)]
pub struct Margin {
    pub value: f64,
    pub slope: f64,
    /// The literal, and the sign that turns the difference of its sides into the margin.
    pub cause: Option<(Literal, f64)>,
}

/// The sign by which a literal's difference is positive where it holds, on the side that is nearer.
pub fn orientation(literal: Literal, difference: f64) -> f64 {
    match (literal.signs.meets(Signs::BELOW), literal.signs.meets(Signs::ABOVE)) {
        (true, false) => -1.0,
        (false, true) => 1.0,
        (true, true) => difference.signum(),
        (false, false) => -difference.signum(),
    }
}

/// `values` has the rigid variables, and `trend` gives an adjustable expression with its rate of change.
pub fn margin(
    relaxation: &Relaxation,
    condition: &Condition,
    facts: &Bits,
    values: &[f64],
    trend: &impl Fn(&Expr) -> Dual,
) -> Margin {
    let sure =
        |holds: bool| Margin { value: if holds { f64::INFINITY } else { -f64::INFINITY }, slope: 0.0, cause: None };
    match condition {
        Condition::Fact(id, value) => sure(facts.get(id.index()) == *value),
        Condition::Compare(literal) if !relaxation.is_adjustable[literal.comparison.index()] => {
            sure(literal.holds(&relaxation.task, values, SEARCH_SLACK))
        }
        Condition::Compare(literal) => match trend(&relaxation.task.comparison(*literal).difference) {
            Dual { value, .. } if value.is_nan() => sure(literal.signs.meets(Signs::UNDEFINED)),
            Dual { value, slope } => {
                let sign = orientation(*literal, value);
                Margin { value: sign * value, slope: sign * slope, cause: Some((*literal, sign)) }
            }
        },
        Condition::All(parts) | Condition::Any(parts) => {
            let is_all = matches!(condition, Condition::All(_));
            let mut decisive = sure(is_all);
            for part in parts {
                let own = margin(relaxation, part, facts, values, trend);
                decisive = if (own.value < decisive.value) == is_all { own } else { decisive };
                if decisive.value == sure(!is_all).value {
                    break;
                }
            }
            decisive
        }
    }
}

/// A local minimum of a margin in a piece. Where one disjunct takes over from another, it is the blend of the two
/// that does not change with time.
pub struct Approach {
    pub time: f64,
    /// Each literal with its weight, whose sign is that of its orientation.
    pub causes: Vec<(Literal, f64)>,
}

/// Whether a condition's margin is a straight line in time, so that the ends of a piece settle it.
fn is_straight(relaxation: &Relaxation, condition: &Condition, flow: &Flow) -> bool {
    let (mut count, mut is_straight) = (0, true);
    condition.for_each_literal(&mut |literal| {
        let treatment = flow.mode.treatment(&relaxation.task, literal.comparison);
        count += usize::from(relaxation.is_adjustable[literal.comparison.index()]);
        is_straight &= treatment == Treatment::Fixed || treatment == Treatment::Roots(Method::ClosedForm);
    });
    is_straight && count <= 1
}

/// Lists the minima inside the first `length` of a piece, and returns how often the margin was evaluated.
pub fn find(
    relaxation: &Relaxation,
    condition: &Condition,
    facts: &Bits,
    flow: &Flow,
    length: f64,
    found: &mut Vec<Approach>,
) -> u64 {
    if is_straight(relaxation, condition, flow) {
        return 0;
    }
    let mut looks = 0;
    let mut at = |time: f64| {
        looks += 1;
        (time, margin(relaxation, condition, facts, &flow.start, &|expr| flow.trend(expr, time)))
    };
    let (parts, mut last) = (if flow.mode.general.is_empty() { PARTS } else { 1 }, at(0.0));
    for part in 1..=if last.1.cause.is_some() { parts } else { 0 } {
        let (mut left, mut right) = (last, at(length * part as f64 / parts as f64));
        last = right;
        if !(left.1.slope < 0.0 && right.1.slope >= 0.0) {
            continue;
        }
        let (width, mut time) = (right.0 - left.0, f64::INFINITY);
        for _ in 0..MOST_REFINEMENTS {
            let (span, bend) = (right.0 - left.0, right.1.slope - left.1.slope);
            let offset = match left.1.cause == right.1.cause {
                true => -left.1.slope * span / bend,
                // Where the two tangents meet.
                false => (left.1.value - right.1.value + right.1.slope * span) / bend,
            };
            let previous =
                std::mem::replace(&mut time, left.0 + if (0.0..=span).contains(&offset) { offset } else { 0.5 * span });
            if (time - previous).abs() <= PRECISION * width {
                break;
            }
            let middle = at(time);
            *(if middle.1.slope < 0.0 { &mut left } else { &mut right }) = middle;
        }
        let share = if left.1.cause == right.1.cause { 1.0 } else { right.1.slope / (right.1.slope - left.1.slope) };
        let weighted = [(left.1.cause, share), (right.1.cause, 1.0 - share)].into_iter().filter(|one| one.1 > 0.0);
        let causes =
            weighted.filter_map(|(cause, share)| cause.map(|(literal, sign)| (literal, sign * share))).collect();
        found.push(Approach { time, causes });
    }
    looks
}
