//! Which of a durative action's later conditions can be asked for before it starts, when instances are sought.
//!
//! One can, unless the action's own start may lead to it: for `at end` through any chain of happenings, and for
//! `over all` through a chain that takes no time.

use crate::pddl::added;
use crate::pddl::model::{Binary, DurativeSchema, Effect, Formula, Model, PredicateId, Relation, Term};
use rustc_hash::FxHashSet;

/// Something that needs some predicates and adds others.
struct Link {
    needs: Vec<PredicateId>,
    adds: Vec<PredicateId>,
    is_instant: bool,
}

pub struct Foresight<'a> {
    model: &'a Model,
    /// Invariants hold even for an action that takes no time.
    is_strict: bool,
    links: Vec<Link>,
}

/// Whether a term is above zero wherever it is defined.
fn is_positive(model: &Model, term: &Term) -> bool {
    match term {
        Term::Number(value) => *value > 0.0,
        Term::Binary(Binary::Add | Binary::Multiply | Binary::Divide, left, right) => {
            is_positive(model, left) && is_positive(model, right)
        }
        Term::Function(id, _) => {
            let mut is_fixed = !model.functions[id.index()].name.starts_with('@');
            model.for_each_effect(&mut |effect| {
                is_fixed &= !matches!(effect, Effect::Update(_, target, ..) | Effect::Flow(target, ..) if target == id);
            });
            is_fixed && model.initial_values.iter().all(|entry| entry.0 != *id || is_positive(model, &entry.2))
        }
        _ => false,
    }
}

/// Whether the duration is surely above zero.
pub fn takes_time(model: &Model, schema: &DurativeSchema) -> bool {
    schema
        .duration
        .iter()
        .any(|(relation, bound)| !matches!(relation, Relation::Less | Relation::AtMost) && is_positive(model, bound))
}

impl<'a> Foresight<'a> {
    pub fn new(model: &'a Model, is_strict: bool) -> Self {
        let link = |conditions: &[&Formula], effects: &[Effect], is_instant| {
            let needs = conditions.iter().flat_map(|condition| condition.needed_atoms()).map(|need| need.0).collect();
            Link { needs, adds: added(effects), is_instant }
        };
        let instants = model.actions.iter().chain(&model.events).map(|one| link(&[&one.condition], &one.effects, true));
        let mut links: Vec<Link> = instants.collect();
        for one in &model.durative_actions {
            let all = [&one.at_start, &one.over_all, &one.at_end];
            // An instance is found only once all of them have been reached.
            links.push(link(&all, &one.start_effects, true));
            links.push(link(&all, &one.end_effects, !takes_time(model, one)));
            links.push(link(&all[2..], &one.end_effects, true));
        }
        Self { model, is_strict, links }
    }

    /// The predicates that may be reached only after those that an action's start adds.
    fn consequences(&self, schema: &DurativeSchema, at_once: bool) -> FxHashSet<PredicateId> {
        let (mut found, mut pending) = (FxHashSet::default(), added(&schema.start_effects));
        while let Some(predicate) = pending.pop() {
            if found.insert(predicate) {
                let links =
                    self.links.iter().filter(|link| (link.is_instant || !at_once) && link.needs.contains(&predicate));
                pending.extend(links.flat_map(|link| &link.adds));
            }
        }
        found
    }

    /// The atoms that have to be reached before an instance can be part of a plan.
    pub fn needs(&self, schema: &'a DurativeSchema) -> Vec<(PredicateId, &'a [Term])> {
        let later = |condition: &'a Formula, at_once: bool| {
            let consequences = self.consequences(schema, at_once);
            condition.needed_atoms().into_iter().filter(move |need| !consequences.contains(&need.0))
        };
        let has_invariant = self.is_strict || takes_time(self.model, schema);
        let invariant = later(&schema.over_all, !self.has_late_needs()).filter(|_| has_invariant);
        schema.at_start.needed_atoms().into_iter().chain(invariant).chain(later(&schema.at_end, false)).collect()
    }

    /// Whether some instance waits for an atom that is added after its start. Then what is reached first need not be what
    /// holds first, and no chain can be discounted for taking time.
    fn has_late_needs(&self) -> bool {
        let is_added = |id: PredicateId| self.links.iter().any(|link| link.adds.contains(&id));
        let mut lending = self.model.durative_actions.iter().filter(|one| !added(&one.start_effects).is_empty());
        lending.any(|one| one.at_end.needed_atoms().iter().any(|need| is_added(need.0)))
    }
}
