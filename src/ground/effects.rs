//! Grounding discrete effects and rates.

use super::Result;
use super::compiler::{Compiler, Symbol};
use super::terms::{Cases, Value};
use crate::pddl::model::{self, FunctionId, Range, Term};
use crate::task::{Condition, Effect, Expr, Process, Tree, VariableId};

/// Ground effects and rates, each under its condition.
#[derive(Default)]
struct Collected {
    effects: Vec<Effect>,
    rates: Vec<(Condition, Vec<(VariableId, Expr)>)>,
}

impl Collected {
    /// Consecutive effects under one condition share an entry, which keeps updates in their written order.
    fn under(&mut self, condition: Condition) -> &mut Effect {
        if self.effects.last().is_none_or(|last| last.condition != condition) {
            self.effects.push(Effect { condition, ..Effect::default() });
        }
        let last = self.effects.len() - 1;
        &mut self.effects[last]
    }

    /// The cases under `outer`. Where none applies, the effect is undefined.
    fn guarded<T>(&mut self, outer: &Condition, cases: Cases<T>) -> Cases<T> {
        let gap = Condition::any(cases.iter().map(|case| case.0.clone())).negated();
        if !gap.is(false) {
            self.under(Condition::all([outer.clone(), gap])).undefined = true;
        }
        cases.into_iter().map(|(guard, value)| (Condition::all([outer.clone(), guard]), value)).collect()
    }
}

impl Compiler<'_> {
    pub fn effects(&mut self, effects: &[model::Effect]) -> Result<Vec<Effect>> {
        let mut collected = Collected::default();
        self.collect(effects, &Condition::TRUE, &mut collected)?;
        Ok(collected.effects)
    }

    /// Adds one process for each condition under which some of `flows` apply.
    pub fn processes(&mut self, name: &str, condition: Condition, flows: &[model::Effect]) -> Result<()> {
        let mut collected = Collected::default();
        self.collect(flows, &condition, &mut collected)?;
        for (condition, rates) in collected.rates {
            self.task.processes.push(Process {
                name: name.to_owned(),
                span: self.span,
                condition,
                rates,
                internal: name.strip_prefix('(').is_some_and(|name| name.starts_with(model::MONITOR)),
            });
        }
        Ok(())
    }

    fn collect(&mut self, effects: &[model::Effect], outer: &Condition, out: &mut Collected) -> Result<()> {
        let model = self.model;
        for effect in effects {
            self.spend(1 + outer.conjuncts().len())?;
            match effect {
                model::Effect::When(formula, inner) => {
                    let condition = Condition::all([outer.clone(), self.formula(formula)?]);
                    if !condition.is(false) {
                        self.collect(inner, &condition, out)?;
                    }
                }
                model::Effect::Forall(types, inner) => {
                    let guards = match &inner[..] {
                        [model::Effect::When(condition, _)] => condition.implied_atoms(true),
                        _ => Vec::new(),
                    };
                    self.for_each_match(types, &guards, &mut |this| this.collect(inner, outer, out))?;
                }
                model::Effect::Add(id, terms) | model::Effect::Delete(id, terms) => {
                    let cases = self.arguments(terms, &model.predicates[id.index()].parameters)?;
                    for (condition, arguments) in out.guarded(outer, cases) {
                        if let Condition::Fact(fact, _) = self.fact((Symbol::Predicate(*id), arguments)) {
                            let Effect { adds, deletes, .. } = out.under(condition);
                            if matches!(effect, model::Effect::Add(..)) { adds } else { deletes }.push(fact);
                        }
                    }
                }
                model::Effect::Update(verb, id, terms, value) => match model.functions[id.index()].range {
                    Range::Object(range) => self.assign_object(*id, terms, range, value, outer, out)?,
                    _ => {
                        let cases = self.changes(*id, terms, value)?;
                        for (condition, (target, value)) in out.guarded(outer, cases) {
                            out.under(condition).updates.push((target, *verb, value));
                        }
                    }
                },
                model::Effect::Flow(id, terms, rate) => {
                    for (guard, flow) in self.changes(*id, terms, rate)? {
                        let condition = Condition::all([outer.clone(), guard]);
                        match out.rates.last_mut() {
                            _ if flow.1.constant() == Some(0.0) => {}
                            Some((last, rates)) if *last == condition => rates.push(flow),
                            _ => out.rates.push((condition, vec![flow])),
                        }
                    }
                }
            }
        }
        Ok(())
    }

    /// The variable that a numeric effect changes, and its right-hand side.
    fn changes(&mut self, id: FunctionId, terms: &[Term], value: &Term) -> Result<Cases<(VariableId, Expr)>> {
        let targets = self.arguments(terms, &self.model.functions[id.index()].parameters)?;
        let values = self.numbers(value)?;
        let cases = self.product(targets, values, |arguments, value| (arguments, value))?.into_iter();
        let change = |(guard, (arguments, value))| match self.fluent(id, arguments) {
            Tree::Variable(target) => Some((guard, (target, Expr::new(value)))),
            _ => None,
        };
        Ok(cases.filter_map(change).collect())
    }

    fn assign_object(
        &mut self,
        id: FunctionId,
        terms: &[Term],
        range: model::TypeId,
        value: &Term,
        outer: &Condition,
        out: &mut Collected,
    ) -> Result<()> {
        let targets = self.arguments(terms, &self.model.functions[id.index()].parameters)?;
        let members = &self.model.types[range.index()].members;
        let member = |(guard, value)| match value {
            Value::Constant(object) if members.contains(object) => Some((guard, object)),
            _ => None,
        };
        let values = self.term(value)?.into_iter().filter_map(member).collect();
        let cases = self.product(targets, values, |arguments, object| (arguments, object))?;
        for (condition, (arguments, object)) in out.guarded(outer, cases) {
            let Effect { adds, deletes, .. } = out.under(condition);
            for case in self.value_facts(id, &arguments, range)? {
                if let (Condition::Fact(fact, _), value) = case {
                    if value == object { &mut *adds } else { &mut *deletes }.push(fact);
                }
            }
        }
        Ok(())
    }
}
