//! Ground conditions in negation normal form, and the tolerances under which numbers compare.

use super::{Binary, ComparisonId, Expr, FactId, Interval, Relation, State, Task, Tree, VariableId};

/// Two sides this close, relative to max(1, their size), are equal.
pub const TIE: f64 = 1e-9;
/// The band grows no wider than this, so that whole numbers compare exactly,
pub const WIDEST_TIE: f64 = 1e-6;
/// except to cover this share of the sides' size: the rounding of their last bits.
const LAST_BITS: f64 = 1e-15;
/// What `<=`, `>=` and `=` in a precondition, goal or constraint may miss by when a plan is judged.
pub const VALIDATION_SLACK: f64 = 1e-5;
/// The same for search. It absorbs rounding, and leaves the rest for the differences between integrators.
pub const SEARCH_SLACK: f64 = 1e-7;

/// A switch whose sides are entering their band happens when they meet, if that is within this time.
pub const MEETING: f64 = 2e-6;

/// How far apart these two values may be, and still be equal. It never shrinks as they grow.
#[inline]
pub fn band(left: f64, right: f64) -> f64 {
    let size = left.abs().max(right.abs());
    (TIE * size.max(1.0)).min(WIDEST_TIE).max(LAST_BITS * size)
}

/// Whether two values are equal only by the band, and differ by more than the rounding of a few hundred sums.
pub fn rests_on_a_tie(left: f64, right: f64) -> bool {
    let distance = (left - right).abs();
    distance <= band(left, right) && distance > 1e-13 * left.abs().max(right.abs()).max(1.0)
}

/// Whether two times differ only by the rounding of a sum, as 0.1 + 0.2 and 0.3 do.
#[inline]
pub fn same_instant(a: f64, b: f64) -> bool {
    (a - b).abs() <= 4.0 * f64::EPSILON * a.abs().min(b.abs())
}

/// A set of outcomes of comparing two sides.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Signs(u8);

impl Signs {
    pub const BELOW: Self = Self(1);
    pub const EQUAL: Self = Self(2);
    pub const ABOVE: Self = Self(4);
    pub const UNDEFINED: Self = Self(8);

    pub fn of_relation(relation: Relation) -> Self {
        Self([1, 3, 2, 6, 4][relation as usize])
    }

    /// The outcome for a difference of sides that count as equal within `width`.
    #[inline]
    pub fn of(difference: f64, width: f64) -> Self {
        match difference {
            _ if difference > width => Self::ABOVE,
            _ if difference < -width => Self::BELOW,
            _ if difference.is_nan() => Self::UNDEFINED,
            _ => Self::EQUAL,
        }
    }

    /// Every outcome for a range of differences, where the width lies between `narrow` and `wide`.
    #[inline]
    pub fn of_range(range: Interval, narrow: f64, wide: f64) -> Self {
        let equal = range.low <= wide && range.high >= -wide && !range.is_empty();
        let bits = [range.low < -narrow, equal, range.high > narrow, range.gaps].map(u8::from);
        Self(bits[0] | bits[1] << 1 | bits[2] << 2 | bits[3] << 3)
    }

    #[inline]
    pub fn meets(self, other: Self) -> bool {
        self.0 & other.0 != 0
    }

    pub fn or(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }

    pub fn and(self, other: Self) -> Self {
        Self(self.0 & other.0)
    }

    /// The outcomes with the sides exchanged.
    pub fn mirrored(self) -> Self {
        Self(self.0 & 10 | (self.0 & 1) << 2 | (self.0 & 4) >> 2)
    }

    pub fn bits(self) -> u8 {
        self.0
    }

    #[inline]
    pub fn complement(self) -> Self {
        Self(!self.0 & 15)
    }
}

/// The two sides of a comparison, shared by every literal that compares them.
#[derive(Clone, Debug)]
pub struct Comparison {
    pub left: Expr,
    pub right: Expr,
    pub difference: Expr,
    pub variables: Vec<VariableId>,
    /// The share of the usual tie band that applies. Time has none.
    pub tie_share: f64,
    /// A further distance within which the sides count as equal.
    pub allowance: f64,
    /// If it compares a non-linear left side with a constant: the number of that side, and the constant.
    pub family: Option<(u32, f64)>,
}

impl Comparison {
    pub fn new(left: Tree, right: Tree) -> Self {
        let difference = Expr::new(Tree::binary(Binary::Subtract, left.clone(), right.clone()));
        let variables = difference.tree.variables();
        Self {
            left: Expr::new(left),
            right: Expr::new(right),
            difference,
            variables,
            tie_share: 1.0,
            allowance: 0.0,
            family: None,
        }
    }

    /// The tie band of sides with these values.
    #[inline]
    pub fn band(&self, left: f64, right: f64) -> f64 {
        self.tie_share * band(left, right) + self.allowance
    }

    /// The least and the greatest band at which sides in these ranges can meet.
    pub fn bands(&self, left: Interval, right: Interval) -> (f64, f64) {
        let least = self.band(left.least_magnitude(), right.least_magnitude());
        (least, self.band(left.magnitude().min(right.magnitude()), 0.0).max(least))
    }

    /// The difference of the sides, and their tie band.
    #[inline]
    pub fn measure(&self, values: &[f64]) -> (f64, f64) {
        let (left, right) = (self.left.value(values), self.right.value(values));
        (left - right, self.band(left, right))
    }
}

/// A comparison, and the outcomes under which it counts as true.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Literal {
    pub comparison: ComparisonId,
    pub signs: Signs,
}

impl Literal {
    #[inline]
    pub fn is_strict(self) -> bool {
        !self.signs.meets(Signs::EQUAL)
    }

    /// The same literal with its boundary included.
    pub fn closure(self) -> Self {
        Self { signs: Signs(self.signs.0 | Signs::EQUAL.0), ..self }
    }

    /// Its share of a slack: strict literals get none.
    #[inline]
    pub fn slack(self, slack: f64) -> f64 {
        if self.is_strict() { 0.0 } else { slack }
    }

    #[inline]
    pub fn holds(self, task: &Task, values: &[f64], slack: f64) -> bool {
        let (difference, band) = task.comparison(self).measure(values);
        self.signs.meets(Signs::of(difference, band + self.slack(slack)))
    }

    /// By how much it holds, for this difference of its sides. Negative if it fails.
    #[inline]
    pub fn margin(self, difference: f64) -> f64 {
        match (self.signs.meets(Signs::BELOW), self.signs.meets(Signs::ABOVE)) {
            _ if difference.is_nan() && self.signs.meets(Signs::UNDEFINED) => f64::INFINITY,
            _ if difference.is_nan() => f64::NEG_INFINITY,
            (true, true) => difference.abs(),
            (true, false) => -difference,
            (false, true) => difference,
            (false, false) => -difference.abs(),
        }
    }

    fn spell(self, task: &Task) -> String {
        let Comparison { left, right, .. } = task.comparison(self);
        let negated = self.signs.meets(Signs::UNDEFINED);
        let signs = if negated { self.signs.complement() } else { self.signs };
        let relation = Relation::ALL.into_iter().find(|&relation| Signs::of_relation(relation) == signs);
        let symbol = relation.map_or("?", Relation::symbol);
        let atom = format!("({symbol} {} {})", left.tree.spell(task), right.tree.spell(task));
        if negated { format!("(not {atom})") } else { atom }
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Condition {
    Fact(FactId, bool),
    Compare(Literal),
    All(Vec<Condition>),
    Any(Vec<Condition>),
}

impl Default for Condition {
    fn default() -> Self {
        Self::TRUE
    }
}

impl Condition {
    pub const TRUE: Self = Self::All(Vec::new());
    pub const FALSE: Self = Self::Any(Vec::new());

    pub fn constant(value: bool) -> Self {
        if value { Self::TRUE } else { Self::FALSE }
    }

    pub fn is(&self, value: bool) -> bool {
        matches!((self, value), (Self::All(parts), true) | (Self::Any(parts), false) if parts.is_empty())
    }

    pub fn all(parts: impl IntoIterator<Item = Condition>) -> Self {
        Self::junction(true, parts)
    }

    pub fn any(parts: impl IntoIterator<Item = Condition>) -> Self {
        Self::junction(false, parts)
    }

    /// A flattened conjunction or disjunction, with facts first because they are the cheapest to test.
    pub fn junction(conjunctive: bool, parts: impl IntoIterator<Item = Condition>) -> Self {
        let mut flat = Vec::new();
        for part in parts {
            match (part, conjunctive) {
                (Self::All(inner), true) | (Self::Any(inner), false) => flat.extend(inner),
                (part, _) if part.is(!conjunctive) => return part,
                (part, _) => flat.push(part),
            }
        }
        flat.sort_by_key(|part| !matches!(part, Self::Fact(..)));
        flat.dedup();
        match flat.len() {
            1 => flat.remove(0),
            _ if conjunctive => Self::All(flat),
            _ => Self::Any(flat),
        }
    }

    pub fn negated(&self) -> Self {
        match self {
            Self::Fact(id, value) => Self::Fact(*id, !value),
            Self::Compare(literal) => Self::Compare(Literal { signs: literal.signs.complement(), ..*literal }),
            Self::All(parts) => Self::Any(parts.iter().map(Self::negated).collect()),
            Self::Any(parts) => Self::All(parts.iter().map(Self::negated).collect()),
        }
    }

    /// The same condition with its boundary included.
    pub fn closure(&self) -> Self {
        match self {
            Self::Fact(..) => self.clone(),
            Self::Compare(literal) => Self::Compare(literal.closure()),
            Self::All(parts) => Self::All(parts.iter().map(Self::closure).collect()),
            Self::Any(parts) => Self::Any(parts.iter().map(Self::closure).collect()),
        }
    }

    /// What is left of it where the truth of some leaves is known.
    pub fn given(&self, truth: &impl Fn(&Condition) -> Option<bool>) -> Self {
        match self {
            Self::All(parts) => Self::all(parts.iter().map(|part| part.given(truth))),
            Self::Any(parts) => Self::any(parts.iter().map(|part| part.given(truth))),
            leaf => truth(leaf).map_or_else(|| leaf.clone(), Self::constant),
        }
    }

    pub fn conjuncts(&self) -> &[Condition] {
        if let Self::All(parts) = self { parts } else { std::slice::from_ref(self) }
    }

    pub fn for_each_leaf<'a>(&'a self, visit: &mut impl FnMut(&'a Condition)) {
        match self {
            Self::All(parts) | Self::Any(parts) => parts.iter().for_each(|part| part.for_each_leaf(visit)),
            _ => visit(self),
        }
    }

    pub fn for_each_literal(&self, visit: &mut impl FnMut(Literal)) {
        self.for_each_leaf(&mut |leaf| {
            if let Self::Compare(literal) = leaf {
                visit(*literal);
            }
        });
    }

    #[inline]
    pub fn holds(&self, task: &Task, state: &State, slack: f64) -> bool {
        self.decide(&|id, value| state.facts.get(id.index()) == value, &|one| one.holds(task, &state.values, slack))
    }

    /// The truth of the condition, given that of its leaves.
    #[inline]
    pub fn decide(&self, fact: &impl Fn(FactId, bool) -> bool, literal: &impl Fn(Literal) -> bool) -> bool {
        let test = |part: &Condition| match part {
            Self::Fact(id, value) => fact(*id, *value),
            Self::Compare(one) => literal(*one),
            _ => part.decide(fact, literal),
        };
        match self {
            Self::All(parts) => parts.iter().all(test),
            Self::Any(parts) => parts.iter().any(test),
            _ => test(self),
        }
    }

    /// By how much it holds: the least margin of a conjunction, and the greatest of a disjunction.
    pub fn margin(&self, task: &Task, facts: &super::Bits, values: &[f64]) -> f64 {
        let of = |part: &Condition| part.margin(task, facts, values);
        match self {
            Self::Fact(id, value) if facts.get(id.index()) == *value => f64::INFINITY,
            Self::Fact(..) => f64::NEG_INFINITY,
            Self::Compare(literal) => literal.margin(task.comparison(*literal).measure(values).0),
            Self::All(parts) => parts.iter().map(of).fold(f64::INFINITY, f64::min),
            Self::Any(parts) => parts.iter().map(of).fold(f64::NEG_INFINITY, f64::max),
        }
    }

    /// The condition in PDDL.
    pub fn spell(&self, task: &Task) -> String {
        let list = |parts: &[Condition]| parts.iter().map(|part| format!(" {}", part.spell(task))).collect::<String>();
        match self {
            Self::Fact(id, true) => task.facts[id.index()].name.clone(),
            Self::Fact(id, false) => format!("(not {})", task.facts[id.index()].name),
            Self::Compare(literal) => literal.spell(task),
            Self::All(parts) => format!("(and{})", list(parts)),
            Self::Any(parts) => format!("(or{})", list(parts)),
        }
    }
}
