//! Constraints, and the states in which each has to hold.

use super::{ActionId, Condition, FactId};

#[derive(Clone, Debug)]
pub struct Constraint {
    pub name: String,
    pub condition: Condition,
    pub scope: Scope,
    pub instants: Instants,
    /// The start of the durative action that it belongs to.
    pub owner: Option<ActionId>,
    /// Present for a condition on an interval that has a strict comparison.
    pub open_ends: Option<OpenEnds>,
    /// For a soft constraint, the fact that its failure sets. Its condition holds from then on.
    pub lapse: Option<FactId>,
}

impl Constraint {
    pub fn new(name: String, condition: Condition, scope: Scope) -> Self {
        Self { name, condition, scope, instants: Instants::Settled, owner: None, open_ends: None, lapse: None }
    }
}

/// When a constraint holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Scope {
    Global,
    /// On an interval: that of a durative action, of `hold-during` or of `hold-after`.
    OverAll,
    /// It keeps a durative action's clock within the duration.
    Duration,
}

/// Which of the states within one instant a constraint reads.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Instants {
    /// If it is global, those whose events have fired. Otherwise only the last, from which time passes.
    Settled,
    Every,
    /// Every one but those at the start and the end of its action. That an instant is not the end shows only when time
    /// passes again, so until then a failure is just noted.
    Interior {
        running: FactId,
        has_begun: FactId,
        has_failed: FactId,
    },
}

/// What the simulator needs to let a strict comparison be tied at an open end of an interval.
#[derive(Clone, Debug)]
pub struct OpenEnds {
    /// The constraint with its boundary included.
    pub closure: Condition,
    /// It holds inside the interval.
    pub during: Condition,
    pub is_start_open: bool,
    pub end: Closing,
    /// The simulator's notes: the constraint has held since the start, and it has been tied since it last did.
    pub has_held: FactId,
    pub is_tied: FactId,
}

/// What ends an interval.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Closing {
    Action(ActionId),
    /// A timed literal, or the end of the plan.
    Time,
}

impl OpenEnds {
    /// The end of its durative action, if it has one.
    pub fn end_action(&self) -> Option<ActionId> {
        if let Closing::Action(end) = self.end { Some(end) } else { None }
    }
}
