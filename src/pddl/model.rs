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
    pub actions: Vec<Schema>,
    pub durative_actions: Vec<DurativeSchema>,
    pub processes: Vec<Schema>,
    pub events: Vec<Schema>,
    /// `(:constraint ...)` and each conjunct of `(:constraints ...)`. They have no effects.
    pub constraints: Vec<Schema>,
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

impl Model {
    /// The time of the last timed literal that the user wrote, or 0.
    pub fn last_literal(&self) -> f64 {
        let is_users = |timed: &&TimedEffect| match timed.effect {
            Effect::Add(id, _) | Effect::Delete(id, _) => !self.predicates[id.index()].name.starts_with(MONITOR),
            _ => true,
        };
        self.timed.iter().rfind(is_users).map_or(0.0, |timed| timed.time)
    }

    /// Whether anything changes continuously, or is chosen from a continuum, other than durations.
    pub fn is_hybrid(&self) -> bool {
        let mut durative = self.durative_actions.iter();
        durative.any(|one| !(one.flows.is_empty() && one.controls.is_empty()))
            || self.actions.iter().any(|one| !one.controls.is_empty())
            || !self.processes.is_empty()
    }

    pub fn is_recursive(&self) -> bool {
        self.derivations.iter().any(|rule| rule.stratum.is_some())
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

/// An action, process, event or constraint.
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
    /// `None` if the predicate does not depend on itself. Otherwise its rank in an order in which each recursive
    /// component follows those that it reads. Recursion through a negation is refused by the reader.
    pub stratum: Option<u32>,
    pub span: Span,
}

#[derive(Clone, Debug)]
pub struct TimedEffect {
    pub time: f64,
    pub effect: Effect,
    pub span: Span,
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
            Term::Unary(_, operand) => 1 + operand.depth(),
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
