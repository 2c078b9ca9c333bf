//! Derived predicates. One is expanded in place, so that all of the planner sees the comparisons in it, unless it is
//! recursive or large. It is then a fact with a rule, and layers of such predicates cost their sum and not their product.

use super::Result;
use super::compiler::{Compiler, Symbol};
use crate::pddl::model::{Constant, MONITOR, PredicateId};
use crate::task::{Condition, Resource};
use rustc_hash::FxHashMap;
use std::collections::BTreeMap;

/// Inside the rule of another derived predicate, one of more atoms and comparisons than this is a fact.
const MOST_NESTED_LEAVES: usize = 256;

struct Expansion {
    condition: Condition,
    leaves: usize,
    mentions: Vec<Resource>,
}

#[derive(Default)]
pub struct Expansions {
    /// By ground atom, by whether nothing was folded, and by whether its mentions were noted.
    known: FxHashMap<(PredicateId, Vec<Constant>, bool, bool), Expansion>,
    /// How many of the user's rules are being expanded, one inside another.
    depth: usize,
}

impl Compiler<'_> {
    /// The condition under which a derived atom holds.
    pub fn derived_atom(&mut self, id: PredicateId, arguments: Vec<Constant>) -> Result<Condition> {
        if self.rules[&id][0].is_recursive {
            return Ok(self.derived_fact((Symbol::Predicate(id), arguments)));
        }
        let key = (id, arguments, self.verbatim, self.mentions.is_some());
        if !self.expansions.known.contains_key(&key) {
            let expansion = self.expansion(id, key.1.clone())?;
            self.expansions.known.insert(key.clone(), expansion);
        }
        let Expansion { condition, leaves, mentions } = &self.expansions.known[&key];
        self.mentions.iter_mut().for_each(|all| all.extend(mentions));
        if self.expansions.depth > 0 && *leaves > MOST_NESTED_LEAVES {
            return Ok(self.derived_fact((Symbol::Predicate(id), key.1)));
        }
        let (condition, leaves) = (condition.clone(), *leaves);
        self.spend(leaves).map(|()| condition)
    }

    fn expansion(&mut self, id: PredicateId, arguments: Vec<Constant>) -> Result<Expansion> {
        let outer = self.mentions.as_mut().map(std::mem::take);
        let condition = self.expand(id, arguments)?;
        let mut mentions = std::mem::replace(&mut self.mentions, outer).unwrap_or_default();
        mentions.sort_unstable();
        mentions.dedup();
        let mut leaves = 0;
        condition.for_each_leaf(&mut |_| leaves += 1);
        Ok(Expansion { condition, leaves, mentions })
    }

    /// The disjunction of a derived predicate's rules.
    fn expand(&mut self, id: PredicateId, arguments: Vec<Constant>) -> Result<Condition> {
        let (model, mut bodies) = (self.model, Vec::new());
        let level = usize::from(!model.predicates[id.index()].name.starts_with(MONITOR));
        let outer = std::mem::replace(&mut self.scope, arguments);
        self.expansions.depth += level;
        for rule in self.rules[&id].clone() {
            if rule.parameters.iter().zip(&self.scope).all(|(id, &one)| model.types[id.index()].members.contains(one)) {
                bodies.push(self.formula(&rule.body)?);
            }
        }
        self.expansions.depth -= level;
        self.scope = outer;
        Ok(Condition::any(bodies))
    }

    /// Compiles the rule of each derived fact that the task reads.
    pub fn derive_facts(&mut self) -> Result<()> {
        let mut strata = BTreeMap::<_, Vec<_>>::new();
        while let Some(id) = self.underived.pop() {
            if let Some((Symbol::Predicate(predicate), arguments)) = self.fact_keys[id.index()].clone() {
                let rule = self.rules[&predicate][0];
                self.span = rule.span;
                strata.entry(rule.stratum).or_default().push((id, self.expand(predicate, arguments)?));
            }
        }
        self.task.axioms = strata.into_values().collect();
        for (rules, stratum) in self.task.axioms.iter().zip(0..) {
            for ((fact, _), place) in rules.iter().zip(0..) {
                self.task.facts[fact.index()].rule = Some((stratum, place));
            }
        }
        Ok(())
    }
}
