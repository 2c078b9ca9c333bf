//! The model in which one plan has to succeed from several initial states.
//!
//! Each symbol that depends on the uncertain values gets a copy for each scenario. An action needs its condition in all of them
//! and has its effects in all of them, and processes, events, constraints and the goal are copied. The metric reads the
//! originals.

use super::Span;
use super::model::{
    Constant, Constraint, Derivation, Effect, Formula, FunctionId, MONITOR, Model, Predicate, PredicateId, Reading,
    Schema, SoftInvariant, Term, TimedEffect, Update,
};
use super::rewrite::Rewrite;
use super::series::term;
use std::collections::BTreeMap;

/// Other initial values for some ground fluents.
pub type Scenario = Vec<(FunctionId, Vec<Constant>, f64)>;

/// The symbols that depend on the uncertain values, with their copies in one scenario.
#[derive(Default)]
struct Copies {
    functions: BTreeMap<FunctionId, FunctionId>,
    predicates: BTreeMap<PredicateId, PredicateId>,
}

/// What stands for each copy while it is not yet known which there are.
const UNKNOWN: u32 = u32::MAX;

impl Rewrite for Copies {
    fn function(&self, id: FunctionId) -> FunctionId {
        self.functions.get(&id).copied().unwrap_or(id)
    }

    fn predicate(&self, id: PredicateId) -> PredicateId {
        self.predicates.get(&id).copied().unwrap_or(id)
    }
}

impl Copies {
    /// The copy of a formula, if that differs from it.
    fn of_formula(&self, formula: &Formula) -> Option<Formula> {
        Some(self.formula(formula)).filter(|copy| copy != formula)
    }

    /// Notes the targets of the effects that read a copied symbol, or of all of them if they depend on one.
    fn spread(&mut self, effects: &[Effect], depends: bool) {
        for effect in effects {
            match effect {
                Effect::When(condition, inner) => self.spread(inner, depends || self.of_formula(condition).is_some()),
                Effect::Forall(_, inner) => self.spread(inner, depends),
                _ if !depends && self.effect(effect) == *effect => {}
                Effect::Add(id, _) | Effect::Delete(id, _) => _ = self.predicates.insert(*id, PredicateId(UNKNOWN)),
                Effect::Update(_, id, ..) | Effect::Flow(id, ..) => _ = self.functions.insert(*id, FunctionId(UNKNOWN)),
            }
        }
    }

    fn find(model: &Model, uncertain: impl Iterator<Item = FunctionId>) -> Self {
        let mut this = Self { functions: uncertain.map(|id| (id, FunctionId(UNKNOWN))).collect(), ..Self::default() };
        let mut known = 0;
        while std::mem::replace(&mut known, this.functions.len() + this.predicates.len()) < known {
            model.actions.iter().for_each(|action| this.spread(&action.effects, false));
            for schema in model.processes.iter().chain(&model.events) {
                this.spread(&schema.effects, this.of_formula(&schema.condition).is_some());
            }
            for action in &model.durative_actions {
                [&action.start_effects, &action.flows, &action.end_effects]
                    .into_iter()
                    .for_each(|effects| this.spread(effects, false));
                for soft in &action.soft_invariants {
                    if let (Formula::Atom(id, _), Some(_)) = (&soft.lapsed, this.of_formula(&soft.condition)) {
                        this.predicates.insert(*id, PredicateId(UNKNOWN));
                    }
                }
            }
            for rule in &model.derivations {
                this.predicates.extend(this.of_formula(&rule.body).map(|_| (rule.predicate, PredicateId(UNKNOWN))));
            }
        }
        this
    }

    /// The copies of those effects that change a copied symbol.
    fn of_effects(&self, effects: &[Effect]) -> Vec<Effect> {
        let inner = |effects: &[Effect]| Some(self.of_effects(effects)).filter(|copies| !copies.is_empty());
        let copy = |effect: &Effect| match effect {
            Effect::When(condition, effects) => Some(Effect::When(self.formula(condition), inner(effects)?)),
            Effect::Forall(types, effects) => Some(Effect::Forall(types.clone(), inner(effects)?)),
            _ => Some(self.effect(effect)).filter(|copy| copy != effect),
        };
        effects.iter().filter_map(copy).collect()
    }

    fn strengthen(&self, formula: &mut Formula, original: &Formula) {
        if let Some(copy) = self.of_formula(original) {
            *formula = Formula::And(vec![formula.clone(), copy]);
        }
    }

    /// A process or an event that starts at the same time in each scenario has the effects of all.
    fn add_schemas(&self, schemas: &mut Vec<Schema>, originals: &[Schema], suffix: &str) {
        for (at, original) in originals.iter().enumerate() {
            let effects = self.of_effects(&original.effects);
            match self.of_formula(&original.condition) {
                Some(condition) => schemas.push(Schema {
                    name: original.name.clone() + suffix,
                    condition,
                    effects,
                    ..original.clone()
                }),
                None => schemas[at].effects.extend(effects),
            }
        }
    }

    fn add_actions(&self, model: &mut Model, original: &Model) {
        for (action, own) in model.actions.iter_mut().zip(&original.actions) {
            self.strengthen(&mut action.condition, &own.condition);
            action.effects.extend(self.of_effects(&own.effects));
        }
        for (action, own) in model.durative_actions.iter_mut().zip(&original.durative_actions) {
            self.strengthen(&mut action.at_start, &own.at_start);
            self.strengthen(&mut action.over_all, &own.over_all);
            self.strengthen(&mut action.at_end, &own.at_end);
            action.start_effects.extend(self.of_effects(&own.start_effects));
            action.flows.extend(self.of_effects(&own.flows));
            action.end_effects.extend(self.of_effects(&own.end_effects));
            for (bounds, own) in
                [(&mut action.duration, &own.duration), (&mut action.closing_duration, &own.closing_duration)]
            {
                bounds.extend(
                    own.iter().map(|(relation, term)| (*relation, self.term(term))).filter(|copy| !own.contains(copy)),
                );
            }
            let copy = |soft: &SoftInvariant| {
                Some(SoftInvariant {
                    lapsed: self.of_formula(&soft.lapsed)?,
                    condition: self.formula(&soft.condition),
                    ..soft.clone()
                })
            };
            action.soft_invariants.extend(own.soft_invariants.iter().filter_map(copy));
        }
    }

    fn add_state(&self, model: &mut Model, original: &Model, scenario: &Scenario) {
        for (id, arguments, value) in
            original.initial_values.iter().filter(|entry| self.functions.contains_key(&entry.0))
        {
            let other = scenario.iter().find(|own| (own.0, &own.1) == (*id, arguments)).map(|own| Term::Number(own.2));
            model.initial_values.push((self.function(*id), arguments.clone(), other.unwrap_or_else(|| value.clone())));
        }
        let facts = original
            .initial_facts
            .iter()
            .filter_map(|(id, arguments)| Some((*self.predicates.get(id)?, arguments.clone())));
        model.initial_facts.extend(facts);
        for timed in &original.timed {
            let effects = self.of_effects(std::slice::from_ref(&timed.effect));
            model.timed.extend(effects.into_iter().map(|effect| TimedEffect { effect, ..timed.clone() }));
        }
    }
}

impl Model {
    /// The same with other initial values.
    pub fn in_scenario(&self, scenario: &Scenario) -> Model {
        let mut model = self.clone();
        for (id, arguments, value) in &mut model.initial_values {
            let other = scenario.iter().find(|own| (own.0, &own.1) == (*id, arguments));
            other.into_iter().for_each(|own| *value = Term::Number(own.2));
        }
        model
    }

    /// The same, with an event at the start that adds nothing to some fluents. Grounding then keeps them as variables.
    pub fn with_changeable(&self, fluents: &Scenario) -> Model {
        let (mut model, span) = (self.clone(), Span::default());
        let has_fired = PredicateId(model.predicates.len() as u32);
        model.predicates.push(Predicate { name: format!("{MONITOR}varied"), parameters: Vec::new(), span });
        let touch = |(id, arguments, _): &(FunctionId, Vec<Constant>, f64)| {
            Effect::Update(Update::Increase, *id, arguments.iter().copied().map(term).collect(), Term::Number(0.0))
        };
        let effects = fluents.iter().map(touch).chain([Effect::Add(has_fired, Vec::new())]).collect();
        let (condition, name) = (Formula::Not(Formula::Atom(has_fired, Vec::new()).into()), format!("{MONITOR}varied"));
        model.events.push(Schema { name, parameters: Vec::new(), controls: Vec::new(), condition, effects, span });
        model
    }

    /// The model whose plans are those of this one that are also valid in each scenario.
    pub fn in_all(&self, scenarios: &[Scenario]) -> Model {
        let (mut model, mut copies) =
            (self.clone(), Copies::find(self, scenarios.iter().flatten().map(|entry| entry.0)));
        for (scenario, number) in scenarios.iter().zip(1..) {
            let suffix = format!("'{number}");
            for (id, copy) in &mut copies.functions {
                *copy = FunctionId(model.functions.len() as u32);
                model.functions.push(self.functions[id.index()].clone());
                model.functions[copy.index()].name += &suffix;
            }
            for (id, copy) in &mut copies.predicates {
                *copy = PredicateId(model.predicates.len() as u32);
                model.predicates.push(self.predicates[id.index()].clone());
                model.predicates[copy.index()].name += &suffix;
            }
            copies.add_actions(&mut model, self);
            copies.add_schemas(&mut model.processes, &self.processes, &suffix);
            copies.add_schemas(&mut model.events, &self.events, &suffix);
            copies.add_state(&mut model, self, scenario);
            let is_hard =
                |one: &&Constraint| !matches!(&one.reading, Reading::Window(window) if window.lapsed.is_some());
            let constraint = |one: &Constraint| {
                Some(Constraint {
                    name: one.name.clone() + &suffix,
                    condition: copies.of_formula(&one.condition)?,
                    ..one.clone()
                })
            };
            model.constraints.extend(self.constraints.iter().filter(is_hard).filter_map(constraint));
            let rule = |one: &Derivation| {
                Some(Derivation {
                    predicate: *copies.predicates.get(&one.predicate)?,
                    body: copies.formula(&one.body),
                    ..one.clone()
                })
            };
            model.derivations.extend(self.derivations.iter().filter_map(rule));
            model.goal.extend(self.goal.iter().filter_map(|(part, span)| Some((copies.of_formula(part)?, *span))));
        }
        model.timed.sort_by(|a, b| a.time.total_cmp(&b.time).then(a.phase.cmp(&b.phase)));
        model
    }
}
