//! What a transition reads and writes, and which such uses interfere (Fox and Long, 2003, definition 12).

use super::{Condition, FactId, Task, Transition, Update, VariableId};
use std::collections::BTreeSet;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Resource {
    Fact(FactId),
    Variable(VariableId),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Use {
    Read,
    Add,
    Delete,
    /// An increase or a decrease.
    Shift,
    /// Any other numeric effect.
    Set,
}

impl Use {
    pub const ALL: [Self; 5] = [Self::Read, Self::Add, Self::Delete, Self::Shift, Self::Set];

    /// Whether the order of two uses of one resource can matter.
    pub fn interferes_with(self, other: Self) -> bool {
        self != other || self == Self::Set
    }
}

impl Task {
    /// What each action switches: the user's facts that it changes, the fluents that it assigns, and those that it
    /// raises or lowers if a rate reads them. A counter or a stock is no switch.
    pub fn switches(&self) -> Vec<Vec<Resource>> {
        let rates = self.processes.iter().flat_map(|process| &process.rates);
        let settings: BTreeSet<VariableId> = rates.flat_map(|rate| rate.1.tree.variables()).collect();
        let is_switch = |&(resource, kind): &(Resource, Use)| match resource {
            _ if kind == Use::Read => false,
            Resource::Fact(id) => !self.facts[id.index()].internal,
            Resource::Variable(id) => {
                !self.variables[id.index()].internal && (kind == Use::Set || settings.contains(&id))
            }
        };
        let of = |transition| self.uses(transition).into_iter().filter(is_switch).map(|used| used.0).collect();
        self.actions.iter().map(|action| of(&action.transition)).collect()
    }

    pub fn name_of(&self, resource: Resource) -> &str {
        match resource {
            Resource::Fact(id) => &self.facts[id.index()].name,
            Resource::Variable(id) => &self.variables[id.index()].name,
        }
    }

    /// Every use that a transition can make. To read a derived fact is to read what it is derived from.
    pub fn uses(&self, transition: &Transition) -> BTreeSet<(Resource, Use)> {
        let (mut used, mut read) = (BTreeSet::new(), Vec::new());
        let mut pending: Vec<&Condition> = transition.effects.iter().map(|effect| &effect.condition).collect();
        pending.push(&transition.condition);
        while let Some(condition) = pending.pop() {
            condition.for_each_leaf(&mut |leaf| match leaf {
                Condition::Fact(id, _) if used.insert((Resource::Fact(*id), Use::Read)) => {
                    pending.extend(self.axioms.iter().flatten().filter(|axiom| axiom.0 == *id).map(|axiom| &axiom.1));
                }
                Condition::Compare(literal) => read.extend(&self.comparison(*literal).variables),
                _ => {}
            });
        }
        for effect in &transition.effects {
            used.extend(effect.adds.iter().map(|&id| (Resource::Fact(id), Use::Add)));
            used.extend(effect.deletes.iter().map(|&id| (Resource::Fact(id), Use::Delete)));
            for (target, verb, value) in &effect.updates {
                let kind = if matches!(verb, Update::Increase | Update::Decrease) { Use::Shift } else { Use::Set };
                used.insert((Resource::Variable(*target), kind));
                value.tree.collect_variables(&mut read);
            }
        }
        used.extend(transition.mentions.iter().map(|&resource| (resource, Use::Read)));
        used.extend(read.into_iter().map(|id| (Resource::Variable(id), Use::Read)));
        used
    }
}
