//! Derived facts: the least fixed point of their rules, one stratum at a time.

use super::{Observer, Simulator};
use crate::task::{Condition, Effect, FactId, State, Task, VariableId};
use rustc_hash::FxHashSet;

/// What the rules read.
pub struct Dependents {
    /// For each derived fact, the places of the rules in its own stratum that read it.
    rules: Vec<Vec<Vec<u32>>>,
    facts: FxHashSet<FactId>,
    variables: FxHashSet<VariableId>,
}

impl Dependents {
    pub fn new(task: &Task) -> Self {
        let rules = task.axioms.iter().map(|rules| vec![Vec::new(); rules.len()]).collect();
        let mut this = Self { rules, facts: FxHashSet::default(), variables: FxHashSet::default() };
        for (stratum, rules) in task.axioms.iter().enumerate() {
            for ((_, body), place) in rules.iter().zip(0..) {
                body.for_each_literal(&mut |literal| this.variables.extend(&task.comparison(literal).variables));
                body.for_each_leaf(&mut |leaf| {
                    let Condition::Fact(id, _) = leaf else { return };
                    this.facts.insert(*id);
                    if let Some((_, read)) = task.facts[id.index()].rule.filter(|rule| rule.0 as usize == stratum) {
                        this.rules[stratum][read as usize].push(place);
                    }
                });
            }
        }
        this
    }

    /// Whether some rule reads what an effect changes.
    pub fn read_any_of(&self, effect: &Effect) -> bool {
        effect.adds.iter().chain(&effect.deletes).any(|id| self.facts.contains(id))
            || effect.updates.iter().any(|update| self.variables.contains(&update.0))
    }
}

impl<O: Observer> Simulator<'_, O> {
    /// A rule is looked at once, and again only when a fact that it reads has been derived.
    pub(super) fn derive(&mut self, state: &mut State) {
        let mut pending = std::mem::take(&mut self.pending_rules);
        for (rules, dependents) in self.task.axioms.iter().zip(&self.dependents.rules) {
            rules.iter().for_each(|(fact, _)| state.facts.set(fact.index(), false));
            pending.extend(0..rules.len() as u32);
            while let Some(place) = pending.pop() {
                let (fact, body) = &rules[place as usize];
                self.counters.work += 1;
                if !state.facts.get(fact.index()) && self.holds(body, state, 0.0) {
                    state.facts.set(fact.index(), true);
                    pending.extend(&dependents[place as usize]);
                }
            }
        }
        self.pending_rules = pending;
    }
}
