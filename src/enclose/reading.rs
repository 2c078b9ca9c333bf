//! Conditions on a set of states, with three values.

use super::bounds::Bounds;
use super::{Cause, Replay, Result};
use crate::proof::outward;
use crate::task::{Bits, Comparison, ComparisonId, Condition, Interval, Literal, Signs, band};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Truth {
    False,
    Unknown,
    True,
}

impl From<bool> for Truth {
    fn from(holds: bool) -> Self {
        if holds { Self::True } else { Self::False }
    }
}

/// What a crossing has shown of a comparison, beyond what the set does: each state is on the crossing, and the set straddles it.
#[derive(Clone, Copy)]
pub struct Pin {
    pub comparison: ComparisonId,
    /// The outcomes that it can have with no slack.
    pub signs: Signs,
    /// If each state is exactly on an edge of the band, the outcome on its other side.
    pub across: Option<Signs>,
}

/// The distance within which sides in these ranges count as equal.
pub fn width(comparison: &Comparison, [left, right]: [Bounds; 2], slack: f64) -> Bounds {
    let least = band(left.least_magnitude(), right.least_magnitude());
    let usual = Bounds::new(least, band(left.magnitude(), right.magnitude()).min(1e290)).widened(0.0);
    Bounds::point(comparison.tie_share) * usual + Bounds::point(comparison.allowance) + Bounds::point(slack)
}

pub fn signs(difference: Interval, width: Bounds) -> Signs {
    Signs::of_range(difference, width.low, width.high)
}

pub fn literal_truth(literal: Literal, possible: Signs) -> Truth {
    match (possible.meets(literal.signs), possible.meets(literal.signs.complement())) {
        (true, false) => Truth::True,
        (false, true) => Truth::False,
        _ => Truth::Unknown,
    }
}

/// Kleene's logic, given the outcomes that each comparison can have.
pub fn truth(condition: &Condition, facts: &Bits, possible: &impl Fn(Literal) -> Signs) -> Truth {
    let fold = |parts: &[Condition], absorbing: Truth, neutral: Truth| {
        let mut found = neutral;
        for part in parts {
            match truth(part, facts, possible) {
                own if own == absorbing => return own,
                Truth::Unknown => found = Truth::Unknown,
                _ => {}
            }
        }
        found
    };
    match condition {
        Condition::Fact(id, value) => (facts.get(id.index()) == *value).into(),
        Condition::Compare(literal) => literal_truth(*literal, possible(*literal)),
        Condition::All(parts) => fold(parts, Truth::False, Truth::True),
        Condition::Any(parts) => fold(parts, Truth::True, Truth::False),
    }
}

impl Replay<'_> {
    pub(super) fn pin(&self, id: ComparisonId) -> Option<&Pin> {
        self.pins.iter().find(|pin| pin.comparison == id)
    }

    /// The outcomes of a comparison on the set alone.
    pub(super) fn plain_signs(&self, id: ComparisonId, slack: f64) -> Signs {
        let comparison = &self.task.comparisons[id.index()];
        let [left, right] =
            [&comparison.left, &comparison.right].map(|side| outward::range(&side.tree, &self.set.values));
        let difference = outward::binary(crate::task::Binary::Subtract, left, right);
        signs(difference, width(comparison, [left, right].map(|side| Interval { gaps: false, ..side }.into()), slack))
    }

    pub(super) fn signs(&self, literal: Literal, slack: f64) -> Signs {
        let slack = literal.slack(slack);
        self.pinned(
            self.plain_signs(literal.comparison, slack),
            self.pin(literal.comparison).map(|pin| pin.signs),
            slack,
        )
    }

    /// Narrows some outcomes by those that are known with no slack. A slack can only turn an outcome into a tie.
    pub(super) fn pinned(&self, plain: Signs, known: Option<Signs>, slack: f64) -> Signs {
        let Some(known) = known.map(|known| if slack > 0.0 { known.or(Signs::EQUAL) } else { known }) else {
            return plain;
        };
        if plain.meets(known) { plain.and(known) } else { known }
    }

    pub(super) fn truth(&self, condition: &Condition, slack: f64) -> Truth {
        truth(condition, &self.facts, &|literal| self.signs(literal, slack))
    }

    /// The truth of a condition on which the course of the replay depends.
    pub(super) fn decide(&self, condition: &Condition) -> Result<bool> {
        match self.truth(condition, 0.0) {
            Truth::Unknown => {
                let (mut open, is_open) =
                    (None, |literal| literal_truth(literal, self.signs(literal, 0.0)) == Truth::Unknown);
                condition.for_each_literal(&mut |literal| open = open.or(Some(literal).filter(|&one| is_open(one))));
                let has_attachment = open.is_some_and(|one| self.task.comparison(one).difference.tree.has_attachment());
                let text = open.map_or(String::new(), |literal| Condition::Compare(literal).spell(self.task));
                let cause = if has_attachment { Cause::Attachment } else { Cause::Width };
                Err(self.undecided(cause, format!("the enclosure is too wide to tell whether {text} holds")))
            }
            truth => Ok(truth == Truth::True),
        }
    }
}
