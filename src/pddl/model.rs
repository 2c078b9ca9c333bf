//! The typed, lifted model: a domain and a problem with every name resolved.
//!
//! Invariants: every id is in range, every symbol has its declared number of arguments, numeric terms stand only
//! where numbers do, and no term or formula nests deeper than the reader's limit.

use super::Span;
pub use super::operators::{Binary, Relation, Unary};

macro_rules! ids {
    ($($(#[$doc:meta])* $name:ident),*) => {$(
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
        pub struct $name(pub u32);

        impl $name {
            pub fn index(self) -> usize {
                self.0 as usize
            }
        }
    )*};
}
pub(crate) use ids;

ids!(TypeId, ObjectId, PredicateId, FunctionId);

#[derive(Clone, Debug, Default)]
pub struct Model {
    pub domain_name: String,
    pub problem_name: String,
    pub types: Vec<Type>,
    /// Constants, then objects. Like every name in the model, they are in lower case.
    pub objects: Vec<String>,
    pub predicates: Vec<Predicate>,
    pub functions: Vec<Function>,
    /// For the name of each of those, its declaration without types: `(free ?m)`.
    pub signatures: std::collections::BTreeMap<String, String>,
    pub actions: Vec<Schema>,
    pub durative_actions: Vec<DurativeSchema>,
    pub processes: Vec<Schema>,
    pub events: Vec<Schema>,
    /// Each `(:constraint ...)`, and what the conjuncts of `(:constraints ...)` are compiled to.
    pub constraints: Vec<Constraint>,
    /// Those conjuncts, in the order written.
    pub conjuncts: Vec<Conjunct>,
    pub derivations: Vec<Derivation>,
    pub initial_facts: Vec<(PredicateId, Vec<Constant>)>,
    /// At most one for each ground fluent. The term is a `Term::Number` or a `Term::Object`.
    pub initial_values: Vec<(FunctionId, Vec<Constant>, Term)>,
    /// Timed initial literals and fluents, by time and then as written.
    pub timed: Vec<TimedEffect>,
    /// The conjuncts of the goal, each with its place in the file.
    pub goal: Vec<(Formula, Span)>,
    pub metric: Option<Metric>,
    /// It has a preference, or a PDDL3 constraint other than `always`. Those are compiled to events and the like.
    pub has_monitors: bool,
    /// It has a `(:constraint ...)`, which is no standard PDDL.
    pub has_named_constraints: bool,
}

/// The names of all that PDDL3 is compiled to begin with this. They have a space, so they are no names of the user's.
pub const MONITOR: &str = "% ";
/// The predicates that say that a preference is broken, and the functions that count that for each name.
pub const BROKEN: &str = "% broken ";
pub const VIOLATIONS: &str = "% violations ";
/// The predicates in which one use of a durative action remembers something begin with this.
pub const PER_USE: &str = "#";
/// The name of an event that stands for the failure of a soft constraint.
pub const LAPSE: &str = "% lapse";

impl Model {
    pub fn maximises(&self) -> bool {
        self.metric.as_ref().is_some_and(|metric| metric.maximise)
    }

    /// A cost with the sign that makes less better.
    pub fn loss(&self, cost: f64) -> f64 {
        if self.maximises() { -cost } else { cost }
    }

    /// Whether a timed literal is one that PDDL3 was compiled to.
    pub fn is_monitors(&self, timed: &TimedEffect) -> bool {
        matches!(timed.effect, Effect::Add(id, _) if self.predicates[id.index()].name.starts_with(MONITOR))
    }

    /// The time of the last timed literal that the user wrote, or 0.
    pub fn last_literal(&self) -> f64 {
        self.timed.iter().rfind(|timed| !self.is_monitors(timed)).map_or(0.0, |timed| timed.time)
    }

    /// Whether it has no processes, durative actions, timed literals or timed PDDL3. A plan's length is then its number
    /// of steps.
    pub fn takes_no_time(&self) -> bool {
        self.processes.is_empty() && self.durative_actions.is_empty() && self.timed.is_empty()
    }

    /// Whether anything changes continuously, or is chosen from a continuum, other than durations.
    pub fn is_hybrid(&self) -> bool {
        let mut durative = self.durative_actions.iter();
        durative.any(|one| !(one.flows.is_empty() && one.controls.is_empty()))
            || self.actions.iter().any(|one| !one.controls.is_empty())
            || !self.processes.is_empty()
    }

    pub fn is_recursive(&self) -> bool {
        self.derivations.iter().any(|rule| rule.is_recursive)
    }

    /// `(name argument ...)`
    pub fn spell(&self, name: &str, arguments: &[Constant]) -> String {
        let mut text = format!("({name}");
        for argument in arguments {
            text.push(' ');
            match argument {
                Constant::Object(id) => text += &self.objects[id.index()],
                Constant::Integer(value) => text += &value.to_string(),
            }
        }
        text + ")"
    }
}

/// What a parameter can stand for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Constant {
    Object(ObjectId),
    Integer(i32),
}

impl Constant {
    pub fn integer(value: f64) -> Option<Self> {
        (f64::from(value as i32) == value).then_some(Self::Integer(value as i32))
    }
}

/// A declared type, or the union that an `either` makes.
#[derive(Clone, Debug)]
pub struct Type {
    pub name: String,
    pub members: Members,
}

#[derive(Clone, Debug)]
pub enum Members {
    /// Sorted, with those of subtypes.
    Objects(Vec<ObjectId>),
    /// An integer type with its inclusive `:bounds`.
    Integers(i32, i32),
}

impl Members {
    pub fn count(&self) -> usize {
        match *self {
            Members::Objects(ref objects) => objects.len(),
            Members::Integers(low, high) => high.abs_diff(low) as usize + 1,
        }
    }

    pub fn get(&self, index: usize) -> Constant {
        match *self {
            Members::Objects(ref objects) => Constant::Object(objects[index]),
            Members::Integers(low, _) => Constant::Integer(low.wrapping_add(index as i32)),
        }
    }

    pub fn contains(&self, constant: Constant) -> bool {
        match (self, constant) {
            (Members::Objects(objects), Constant::Object(id)) => objects.binary_search(&id).is_ok(),
            (Members::Integers(low, high), Constant::Integer(value)) => (*low..=*high).contains(&value),
            _ => false,
        }
    }
}

#[derive(Clone, Debug)]
pub struct Predicate {
    /// An attached predicate keeps its `@`.
    pub name: String,
    pub parameters: Vec<TypeId>,
    pub span: Span,
}

#[derive(Clone, Debug)]
pub struct Function {
    /// An attached function keeps its `@`.
    pub name: String,
    pub parameters: Vec<TypeId>,
    pub range: Range,
    /// Effects increase or decrease it, and neither `:init` nor any `assign` sets it.
    pub starts_at_zero: bool,
    pub span: Span,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Range {
    Real,
    /// An effect that would leave these inclusive bounds is not applicable.
    Integer(i32, i32),
    Object(TypeId),
}

/// An action, process or event.
#[derive(Clone, Debug)]
pub struct Schema {
    pub name: String,
    pub parameters: Vec<TypeId>,
    /// The names of an action's control parameters.
    pub controls: Vec<String>,
    pub condition: Formula,
    /// `Effect::Flow` stands in processes only, and they hold nothing else but `When` and `Forall` around it.
    pub effects: Vec<Effect>,
    /// The place of the name.
    pub span: Span,
}

#[derive(Clone, Debug)]
pub struct Constraint {
    pub name: String,
    pub parameters: Vec<TypeId>,
    pub condition: Formula,
    pub reading: Reading,
    pub span: Span,
}

/// The states in which a constraint has to hold.
#[derive(Clone, Debug)]
pub enum Reading {
    /// All but those in which an event is still to fire.
    Settled,
    EveryState,
    Window(Window),
}

/// The interval of a `hold-during` or a `hold-after`. Every state in it counts, and its end is open.
#[derive(Clone, Debug)]
pub struct Window {
    /// It holds inside the interval.
    pub during: Formula,
    pub is_start_open: bool,
    /// In a preference: the atom that a failure makes true.
    pub lapsed: Option<Formula>,
}

/// One conjunct of `(:constraints ...)`.
#[derive(Clone, Debug)]
pub struct Conjunct {
    /// `constraint-1` and so on.
    pub name: String,
    /// The formulas that the user wrote in it, outside preferences. Each is the body of the derivation with this index,
    /// so that a margin can be given to it once it has been compiled.
    pub formulas: Vec<(usize, Polarity)>,
    /// The part of the goal that says what it asks of the end.
    pub goal: Option<usize>,
}

/// What it does to a constraint if one of its formulas holds in more states.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Polarity {
    Helps,
    Hurts,
    Either,
}

/// An `over all` condition that may fail: that of a preference, or of a conditional effect.
#[derive(Clone, Debug)]
pub struct SoftInvariant {
    /// The variables of the quantifiers around it.
    pub parameters: Vec<TypeId>,
    pub condition: Formula,
    /// The atom that a failure makes true. Each use of the action has its own.
    pub lapsed: Formula,
    /// It is a preference, and so sees the states within an instant.
    pub sees_every_state: bool,
}

#[derive(Clone, Debug)]
pub struct DurativeSchema {
    pub name: String,
    pub parameters: Vec<TypeId>,
    pub controls: Vec<String>,
    /// Each reads `?duration RELATION term`, with the term evaluated at the start.
    pub duration: Vec<(Relation, Term)>,
    /// The same, evaluated at the end.
    pub closing_duration: Vec<(Relation, Term)>,
    pub at_start: Formula,
    pub over_all: Formula,
    pub soft_invariants: Vec<SoftInvariant>,
    pub at_end: Formula,
    pub start_effects: Vec<Effect>,
    /// Continuous effects, as in a process.
    pub flows: Vec<Effect>,
    pub end_effects: Vec<Effect>,
    pub span: Span,
}

/// One rule of a derived predicate. The parameters are the predicate's arguments.
#[derive(Clone, Debug)]
pub struct Derivation {
    pub predicate: PredicateId,
    pub parameters: Vec<TypeId>,
    pub body: Formula,
    /// The predicate's rank in an order in which each follows those that it reads. Those that read each other share it.
    pub stratum: u32,
    /// The predicate depends on itself. Recursion through a negation is refused by the reader.
    pub is_recursive: bool,
    pub span: Span,
}

impl Derivation {
    /// A rule whose stratum is still to be found.
    pub fn new(predicate: PredicateId, parameters: Vec<TypeId>, body: Formula, span: Span) -> Self {
        Self { predicate, parameters, body, stratum: 0, is_recursive: false, span }
    }
}

#[derive(Clone, Debug)]
pub struct TimedEffect {
    pub time: f64,
    pub phase: Phase,
    pub effect: Effect,
    pub span: Span,
}

/// When a timed literal applies, beside all else at its time. Only PDDL3's deadlines and windows need the later two.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Phase {
    /// Before any action.
    At,
    /// As time starts to pass again. In discrete time the last state at its time sees it.
    Leaving,
    /// The same, but only later states see it.
    After,
}

#[derive(Clone, Debug)]
pub struct Metric {
    pub maximise: bool,
    pub term: Term,
    pub span: Span,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Term {
    Number(f64),
    Object(ObjectId),
    /// An index into the variables in scope: the schema's parameters, then those of each enclosing quantifier.
    /// A variable of an integer type is a numeric term.
    Variable(u32),
    /// Arguments may be fluents themselves. Those of an attached function may be any numeric or object term.
    Function(FunctionId, Vec<Term>),
    Unary(Unary, Box<Term>),
    /// An operator with more arguments is folded from the left.
    Binary(Binary, Box<Term>, Box<Term>),
    /// The sum over all bindings of some variables.
    Sum(Vec<TypeId>, Box<Term>),
    /// A control parameter of the action, by its index.
    Control(u32),
    /// `?duration`, in a durative action only.
    Duration,
    /// `total-time`, in the metric only.
    TotalTime,
}

impl Term {
    /// The object or integer that this term is, if it is one.
    pub fn constant(&self) -> Option<Constant> {
        match *self {
            Term::Object(id) => Some(Constant::Object(id)),
            _ => Constant::integer(self.arithmetic()?),
        }
    }

    /// The value of a term made of numbers alone.
    pub fn arithmetic(&self) -> Option<f64> {
        match self {
            Term::Number(value) => Some(*value),
            Term::Unary(operator, operand) => Some(operator.apply(operand.arithmetic()?)),
            Term::Binary(operator, left, right) => Some(operator.apply(left.arithmetic()?, right.arithmetic()?)),
            _ => None,
        }
    }

    pub fn depth(&self) -> usize {
        match self {
            Term::Function(_, arguments) => 1 + arguments.iter().map(Term::depth).max().unwrap_or(0),
            Term::Unary(_, operand) | Term::Sum(_, operand) => 1 + operand.depth(),
            Term::Binary(_, left, right) => 1 + left.depth().max(right.depth()),
            _ => 1,
        }
    }
}

/// `imply` is an `Or`, and the empty `And` is true.
#[derive(Clone, Debug, PartialEq)]
pub enum Formula {
    And(Vec<Formula>),
    Or(Vec<Formula>),
    Not(Box<Formula>),
    Forall(Vec<TypeId>, Box<Formula>),
    Exists(Vec<TypeId>, Box<Formula>),
    Atom(PredicateId, Vec<Term>),
    /// A comparison of numeric terms.
    Compare(Relation, Term, Term),
    /// Equality of object terms.
    Same(Term, Term),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Update {
    Assign,
    Increase,
    Decrease,
    ScaleUp,
    ScaleDown,
}

impl Update {
    #[inline]
    pub fn apply(self, old: f64, operand: f64) -> f64 {
        match self {
            Self::Assign => operand,
            Self::Increase => Binary::Add.apply(old, operand),
            Self::Decrease => Binary::Subtract.apply(old, operand),
            Self::ScaleUp => Binary::Multiply.apply(old, operand),
            Self::ScaleDown => Binary::Divide.apply(old, operand),
        }
    }
}

#[derive(Clone, Debug, PartialEq)]
pub enum Effect {
    Add(PredicateId, Vec<Term>),
    Delete(PredicateId, Vec<Term>),
    /// An object fluent is only ever assigned.
    Update(Update, FunctionId, Vec<Term>, Term),
    /// The signed rate of change of a fluent, with `#t` taken out.
    Flow(FunctionId, Vec<Term>, Term),
    When(Formula, Vec<Effect>),
    Forall(Vec<TypeId>, Vec<Effect>),
}
