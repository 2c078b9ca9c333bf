//! Small lifted tasks over two objects, with a plan. Every number is whole, so ties are common and exact.

pub const OBJECTS: usize = 2;
pub const PREDICATES: usize = 2;
pub const GRID: i64 = 2;
pub const MARGIN: i64 = 1;
/// An action's control lies in `-CONTROL..=CONTROL`.
pub const CONTROL: i64 = 2;
/// A free duration lies in `1..=LONGEST`.
pub const LONGEST: i64 = 6;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Feature {
    Processes,
    Events,
    Durative,
    TimedLiterals,
    Derived,
    GlobalConstraint,
    Trajectory,
    Preferences,
    Controls,
    Margin,
    Grid,
    DiscreteTime,
    /// Timed literals that nothing reads, which only make the simulator stop.
    Stops,
}

impl Feature {
    pub const ALL: [Self; 13] = [
        Self::Processes,
        Self::Events,
        Self::Durative,
        Self::TimedLiterals,
        Self::Derived,
        Self::GlobalConstraint,
        Self::Trajectory,
        Self::Preferences,
        Self::Controls,
        Self::Margin,
        Self::Grid,
        Self::DiscreteTime,
        Self::Stops,
    ];
}

#[derive(Clone, Copy, Debug)]
pub enum Term {
    /// The variable of the nearest schema or quantifier.
    Bound,
    Object(usize),
}

#[derive(Clone, Debug)]
pub enum Formula {
    Atom(usize, Term),
    Derived(Term),
    /// The object's one fluent against a constant.
    Compare(&'static str, Term, i64),
    Not(Box<Formula>),
    And(Vec<Formula>),
    Or(Vec<Formula>),
    Exists(Box<Formula>),
    Forall(Box<Formula>),
}

pub const TRUE: Formula = Formula::And(Vec::new());

#[derive(Clone, Copy, Debug)]
pub enum Amount {
    Constant(i64),
    Control,
}

/// On the atoms and the fluent of the schema's own object.
#[derive(Clone, Copy, Debug)]
pub enum Effect {
    Set(usize, bool),
    Assign(Amount),
    Increase(Amount),
}

/// An action, or an event.
#[derive(Clone, Debug)]
pub struct Instant {
    pub condition: Formula,
    pub preference: Option<Formula>,
    pub effects: Vec<Effect>,
}

#[derive(Clone, Debug)]
pub struct Process {
    pub condition: Formula,
    pub rate: i64,
}

#[derive(Clone, Debug)]
pub struct Durative {
    /// With none, it is free.
    pub duration: Option<i64>,
    pub over_all: Formula,
    pub preference: Option<Formula>,
    pub rate: Amount,
    pub end: Effect,
    /// The end effect is conditional on this having held over all.
    pub when_over_all: Option<Formula>,
}

#[derive(Clone, Debug)]
pub enum Modal {
    Always(Formula),
    Sometime(Formula),
    AtEnd(Formula),
    Within(i64, Formula),
    AtMostOnce(Formula),
    SometimeBefore(Formula, Formula),
    SometimeAfter(Formula, Formula),
    AlwaysWithin(i64, Formula, Formula),
    HoldDuring(i64, i64, Formula),
    HoldAfter(i64, Formula),
}

#[derive(Clone, Copy, Debug)]
pub struct TimedLiteral {
    pub time: i64,
    pub object: usize,
    pub effect: Effect,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Operator {
    Action(usize),
    Durative { duration: i64 },
}

#[derive(Clone, Copy, Debug)]
pub struct Step {
    pub time: i64,
    pub operator: Operator,
    pub object: usize,
    pub control: i64,
}

/// Constraints and the goal are under `forall`. The metric weighs the time, the fluents and each kind of preference.
#[derive(Clone, Debug)]
pub struct Case {
    pub features: Vec<Feature>,
    pub atoms: [[bool; PREDICATES]; OBJECTS],
    pub values: [i64; OBJECTS],
    pub derivation: Formula,
    pub actions: Vec<Instant>,
    pub events: Vec<Instant>,
    pub processes: Vec<Process>,
    pub durative: Option<Durative>,
    pub literals: Vec<TimedLiteral>,
    /// The times of unread literals, in quarters.
    pub stops: Vec<i64>,
    pub global: Option<Formula>,
    pub hard: Vec<Modal>,
    pub soft: Vec<Modal>,
    pub goal: Formula,
    pub weights: Weights,
    pub steps: Vec<Step>,
    pub end_time: Option<i64>,
}

#[derive(Clone, Copy, Debug)]
pub struct Weights {
    pub time: i64,
    pub values: [i64; OBJECTS],
}

/// The weights of the preferences: of an action's, of the durative action's, and of the first in `soft`. Each further
/// one in `soft` weighs four times as much.
pub const ACTION_PENALTY: i64 = 101;
pub const DURATIVE_PENALTY: i64 = 1009;
pub const SOFT_PENALTY: i64 = 10_007;

impl Case {
    pub fn has(&self, feature: Feature) -> bool {
        self.features.contains(&feature)
    }

    pub fn last_step_end(&self) -> i64 {
        let end = |step: &Step| match step.operator {
            Operator::Action(_) => step.time,
            Operator::Durative { duration } => step.time + duration,
        };
        self.steps.iter().map(end).max().unwrap_or(0)
    }

    /// When the goal is read.
    pub fn horizon(&self) -> i64 {
        let last_literal = self.literals.iter().map(|literal| literal.time).max().unwrap_or(0);
        self.end_time.unwrap_or(self.last_step_end().max(last_literal))
    }
}
