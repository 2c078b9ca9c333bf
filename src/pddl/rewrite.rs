//! Copies of terms, formulas and effects, with other symbols or terms in the place of some.

use super::model::{Effect, Formula, FunctionId, PredicateId, Term};

pub trait Rewrite {
    fn function(&self, id: FunctionId) -> FunctionId {
        id
    }

    fn predicate(&self, id: PredicateId) -> PredicateId {
        id
    }

    /// What stands for a term that has no parts.
    fn leaf(&self, term: &Term) -> Term {
        term.clone()
    }

    fn terms(&self, terms: &[Term]) -> Vec<Term> {
        terms.iter().map(|term| self.term(term)).collect()
    }

    fn term(&self, term: &Term) -> Term {
        match term {
            Term::Function(id, arguments) => Term::Function(self.function(*id), self.terms(arguments)),
            Term::Unary(operator, operand) => Term::Unary(*operator, self.term(operand).into()),
            Term::Binary(operator, left, right) => {
                Term::Binary(*operator, self.term(left).into(), self.term(right).into())
            }
            Term::Sum(types, term) => Term::Sum(types.clone(), self.term(term).into()),
            leaf => self.leaf(leaf),
        }
    }

    fn formula(&self, formula: &Formula) -> Formula {
        let all = |parts: &[Formula]| parts.iter().map(|part| self.formula(part)).collect();
        match formula {
            Formula::And(parts) => Formula::And(all(parts)),
            Formula::Or(parts) => Formula::Or(all(parts)),
            Formula::Not(inner) => Formula::Not(self.formula(inner).into()),
            Formula::Forall(types, inner) => Formula::Forall(types.clone(), self.formula(inner).into()),
            Formula::Exists(types, inner) => Formula::Exists(types.clone(), self.formula(inner).into()),
            Formula::Atom(id, terms) => Formula::Atom(self.predicate(*id), self.terms(terms)),
            Formula::Compare(relation, left, right) => Formula::Compare(*relation, self.term(left), self.term(right)),
            Formula::Same(left, right) => Formula::Same(self.term(left), self.term(right)),
        }
    }

    fn effect(&self, effect: &Effect) -> Effect {
        match effect {
            Effect::Add(id, terms) => Effect::Add(self.predicate(*id), self.terms(terms)),
            Effect::Delete(id, terms) => Effect::Delete(self.predicate(*id), self.terms(terms)),
            Effect::Update(verb, id, terms, value) => {
                Effect::Update(*verb, self.function(*id), self.terms(terms), self.term(value))
            }
            Effect::Flow(id, terms, rate) => Effect::Flow(self.function(*id), self.terms(terms), self.term(rate)),
            Effect::When(condition, effects) => Effect::When(self.formula(condition), self.effects(effects)),
            Effect::Forall(types, effects) => Effect::Forall(types.clone(), self.effects(effects)),
        }
    }

    fn effects(&self, effects: &[Effect]) -> Vec<Effect> {
        effects.iter().map(|effect| self.effect(effect)).collect()
    }
}

/// A closure rewrites the terms that have no parts.
impl<F: Fn(&Term) -> Term> Rewrite for F {
    fn leaf(&self, term: &Term) -> Term {
        self(term)
    }
}
