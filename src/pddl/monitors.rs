//! The parts that PDDL3 is compiled to: flags, the events that set them, and timed literals.
//!
//! Such an event is a *monitor*. The simulator fires monitors before any other event and again after each, so they see
//! every state.

use super::Span;
use super::model::{
    Effect, Formula, Function, FunctionId, MONITOR, Phase, Predicate, PredicateId, Range, Schema, Term, TimedEffect,
    TypeId,
};
use super::reader::Reader;

pub fn not(formula: &Formula) -> Formula {
    Formula::Not(Box::new(formula.clone()))
}

pub fn and<const N: usize>(parts: [&Formula; N]) -> Formula {
    Formula::And(parts.into_iter().cloned().collect())
}

/// An atom of the compilation's own.
pub struct Flag {
    pub is_set: Formula,
    pub set: Effect,
    pub clear: Effect,
}

impl Reader {
    fn fresh_name(&self, prefix: &str) -> String {
        format!("{prefix}{}", self.model.predicates.len() + self.model.functions.len())
    }

    /// The type of each variable in scope, and the term that stands for it.
    pub fn in_scope(&self) -> (Vec<TypeId>, Vec<Term>) {
        self.scope.iter().zip(0..).map(|(bound, at)| (bound.1, Term::Variable(at))).unzip()
    }

    pub fn fresh_predicate(&mut self, prefix: &str, parameters: Vec<TypeId>, span: Span) -> PredicateId {
        let name = self.fresh_name(prefix);
        self.model.predicates.push(Predicate { name, parameters, span });
        PredicateId(self.model.predicates.len() as u32 - 1)
    }

    /// A flag for each binding of the variables in scope.
    pub fn flag(&mut self, prefix: &str, span: Span) -> Flag {
        let (parameters, arguments) = self.in_scope();
        let id = self.fresh_predicate(prefix, parameters, span);
        Flag {
            set: Effect::Add(id, arguments.clone()),
            clear: Effect::Delete(id, arguments.clone()),
            is_set: Formula::Atom(id, arguments),
        }
    }

    /// A formula that holds from this time on.
    pub fn since(&mut self, time: f64, phase: Phase, span: Span) -> Formula {
        let id = self.fresh_predicate(MONITOR, Vec::new(), span);
        self.model.has_monitors = true;
        self.model.timed.push(TimedEffect { time, phase, effect: Effect::Add(id, Vec::new()), span });
        Formula::Atom(id, Vec::new())
    }

    /// An event or a process on the variables in scope.
    pub fn monitor(&mut self, condition: Formula, effects: Vec<Effect>, span: Span) -> Schema {
        self.model.has_monitors = true;
        let name = format!("{MONITOR}monitor");
        Schema { name, parameters: self.in_scope().0, controls: Vec::new(), condition, effects, span }
    }

    pub fn on(&mut self, condition: Formula, effects: Vec<Effect>, span: Span) {
        let event = self.monitor(condition, effects, span);
        self.model.events.push(event);
    }

    /// A formula that holds once this one has.
    pub fn once(&mut self, condition: Formula, span: Span) -> Formula {
        let flag = self.flag(MONITOR, span);
        self.on(and([&not(&flag.is_set), &condition]), vec![flag.set], span);
        flag.is_set
    }

    /// A function that starts at 0. It gets a fresh name unless one is given.
    pub fn monitor_function(&mut self, name: Option<String>, parameters: Vec<TypeId>, span: Span) -> FunctionId {
        let name = name.unwrap_or_else(|| self.fresh_name(MONITOR));
        self.model.has_monitors = true;
        self.model.functions.push(Function { name, parameters, range: Range::Real, starts_at_zero: true, span });
        FunctionId(self.model.functions.len() as u32 - 1)
    }
}
