//! Walks over the lifted model.

use super::Span;
use super::model::{DurativeSchema, Effect, Formula, FunctionId, Model, PredicateId, Relation, Term};
use std::collections::BTreeSet;

type Visit<'a> = &'a mut dyn FnMut(&Term);

fn in_term(term: &Term, visit: Visit) {
    visit(term);
    match term {
        Term::Function(_, arguments) => arguments.iter().for_each(|argument| in_term(argument, visit)),
        Term::Unary(_, operand) | Term::Sum(_, operand) => in_term(operand, visit),
        Term::Binary(_, left, right) => [left, right].into_iter().for_each(|side| in_term(side, visit)),
        _ => {}
    }
}

fn in_formula(formula: &Formula, visit: Visit) {
    match formula {
        Formula::And(parts) | Formula::Or(parts) => parts.iter().for_each(|part| in_formula(part, visit)),
        Formula::Not(inner) | Formula::Forall(_, inner) | Formula::Exists(_, inner) => in_formula(inner, visit),
        Formula::Atom(_, terms) => terms.iter().for_each(|term| in_term(term, visit)),
        Formula::Compare(_, left, right) | Formula::Same(left, right) => {
            [left, right].into_iter().for_each(|side| in_term(side, visit))
        }
    }
}

/// The terms that an effect reads itself, without those of the effects inside it.
fn in_effect(effect: &Effect, visit: Visit) {
    match effect {
        Effect::Add(_, terms) | Effect::Delete(_, terms) => terms.iter().for_each(|term| in_term(term, visit)),
        Effect::Update(_, _, terms, value) | Effect::Flow(_, terms, value) => {
            terms.iter().chain([value]).for_each(|term| in_term(term, visit))
        }
        Effect::When(condition, _) => in_formula(condition, visit),
        Effect::Forall(..) => {}
    }
}

fn walk(effect: &Effect, visit: &mut impl FnMut(&Effect)) {
    visit(effect);
    if let Effect::When(_, inner) | Effect::Forall(_, inner) = effect {
        inner.iter().for_each(|one| walk(one, visit));
    }
}

impl Model {
    /// Visits every effect, and those inside it.
    pub fn for_each_effect(&self, visit: &mut impl FnMut(&Effect)) {
        let plain = self.actions.iter().chain(&self.processes).chain(&self.events).flat_map(|schema| &schema.effects);
        let durative = self.durative_actions.iter().flat_map(|one| [&one.start_effects, &one.flows, &one.end_effects]);
        let timed = self.timed.iter().map(|timed| &timed.effect);
        plain.chain(durative.flatten()).chain(timed).for_each(|effect| walk(effect, visit));
    }

    /// Visits every term outside the metric, with the place of the declaration that it is in.
    pub fn for_each_deciding_term(&self, visit: &mut dyn FnMut(&Term, Span)) {
        let mut within = |span: Span, formulas: &[&Formula], effects: &[&[Effect]], terms: &[&Term]| {
            let mut note = |term: &Term| visit(term, span);
            formulas.iter().for_each(|formula| in_formula(formula, &mut note));
            effects.iter().copied().flatten().for_each(|effect| walk(effect, &mut |one| in_effect(one, &mut note)));
            terms.iter().for_each(|term| in_term(term, &mut note));
        };
        self.constraints.iter().for_each(|one| within(one.span, &[&one.condition], &[], &[]));
        for schema in [&self.actions, &self.processes, &self.events].into_iter().flatten() {
            within(schema.span, &[&schema.condition], &[&schema.effects], &[]);
        }
        for one in &self.durative_actions {
            let bounds: Vec<&Term> = one.duration.iter().chain(&one.closing_duration).map(|bound| &bound.1).collect();
            let effects = [&one.start_effects[..], &one.flows, &one.end_effects];
            within(one.span, &[&one.at_start, &one.over_all, &one.at_end], &effects, &bounds);
            one.soft_invariants.iter().for_each(|soft| within(one.span, &[&soft.condition], &[], &[]));
        }
        self.derivations.iter().for_each(|rule| within(rule.span, &[&rule.body], &[], &[]));
        self.goal.iter().for_each(|(formula, span)| within(*span, &[formula], &[], &[]));
        self.timed.iter().for_each(|timed| within(timed.span, &[], &[std::slice::from_ref(&timed.effect)], &[]));
        self.initial_values
            .iter()
            .for_each(|(id, _, value)| within(self.functions[id.index()].span, &[], &[], &[value]));
    }

    pub fn functions_read(&self) -> BTreeSet<FunctionId> {
        let mut read = BTreeSet::new();
        let mut note = |term: &Term| read.extend(if let Term::Function(id, _) = term { Some(*id) } else { None });
        self.for_each_deciding_term(&mut |term, _| note(term));
        self.metric.iter().for_each(|metric| in_term(&metric.term, &mut note));
        read
    }
}

impl Formula {
    /// Whether it is only a conjunction of literals.
    pub fn is_conjunctive(&self) -> bool {
        match self {
            Formula::And(parts) => parts.iter().all(Self::is_conjunctive),
            Formula::Not(inner) => matches!(**inner, Formula::Atom(..) | Formula::Compare(..) | Formula::Same(..)),
            Formula::Or(_) | Formula::Forall(..) | Formula::Exists(..) => false,
            _ => true,
        }
    }

    fn conjuncts(&self) -> Vec<&Formula> {
        let (mut found, mut pending) = (Vec::new(), vec![self]);
        while let Some(formula) = pending.pop() {
            if let Formula::And(parts) = formula { pending.extend(parts) } else { found.push(formula) }
        }
        found
    }

    /// The atoms that are conjuncts.
    pub fn needed_atoms(&self) -> Vec<(PredicateId, &[Term])> {
        let conjuncts = self.conjuncts().into_iter();
        conjuncts
            .filter_map(|part| if let Formula::Atom(id, terms) = part { Some((*id, &terms[..])) } else { None })
            .collect()
    }

    /// Atoms that hold wherever it has this value.
    pub fn implied_atoms(&self, value: bool) -> Vec<(PredicateId, &[Term])> {
        match (self, value) {
            (Formula::And(parts), true) | (Formula::Or(parts), false) => {
                parts.iter().flat_map(|part| part.implied_atoms(value)).collect()
            }
            (Formula::Not(inner), _) => inner.implied_atoms(!value),
            (Formula::Atom(id, terms), true) => vec![(*id, terms)],
            _ => Vec::new(),
        }
    }

    /// The fluents that need a value for it to hold: those in the arithmetic of its conjuncts.
    pub fn needed_values(&self) -> Vec<(FunctionId, &[Term])> {
        let (mut found, mut pending) = (Vec::new(), Vec::new());
        for part in self.conjuncts() {
            if let Formula::Compare(_, left, right) = part {
                pending.extend([left, right]);
            }
        }
        while let Some(term) = pending.pop() {
            match term {
                Term::Function(id, terms) => found.push((*id, &terms[..])),
                Term::Unary(_, operand) => pending.push(operand),
                Term::Binary(_, left, right) => pending.extend([&**left, right]),
                _ => {}
            }
        }
        found
    }
}

/// The predicates that some effects can make true.
pub fn added(effects: &[Effect]) -> Vec<PredicateId> {
    let mut added = Vec::new();
    let mut note = |effect: &Effect| added.extend(if let Effect::Add(id, _) = effect { Some(*id) } else { None });
    effects.iter().for_each(|effect| walk(effect, &mut note));
    added
}

impl DurativeSchema {
    /// Whether a plan chooses its duration: no equation gives it.
    pub fn has_free_duration(&self) -> bool {
        self.duration.iter().chain(&self.closing_duration).all(|bound| bound.0 != Relation::Equal)
    }

    /// Whether a condition or an effect at its start or at its end reads a control.
    pub fn reads_controls_at_an_end(&self) -> bool {
        let mut reads = false;
        let mut note = |term: &Term| reads |= matches!(term, Term::Control(_));
        [&self.at_start, &self.at_end].into_iter().for_each(|formula| in_formula(formula, &mut note));
        self.duration.iter().chain(&self.closing_duration).for_each(|bound| in_term(&bound.1, &mut note));
        for effect in self.start_effects.iter().chain(&self.end_effects) {
            walk(effect, &mut |one| in_effect(one, &mut note));
        }
        reads
    }

    /// Whether `?duration` is read before the action ends.
    pub fn needs_duration_early(&self) -> bool {
        let mut needed = false;
        let mut note = |term: &Term| needed |= *term == Term::Duration;
        let soft = self.soft_invariants.iter().map(|soft| &soft.condition);
        [&self.at_start, &self.over_all].into_iter().chain(soft).for_each(|formula| in_formula(formula, &mut note));
        self.start_effects
            .iter()
            .chain(&self.flows)
            .for_each(|effect| walk(effect, &mut |one| in_effect(one, &mut note)));
        needed
    }
}
