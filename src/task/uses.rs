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
