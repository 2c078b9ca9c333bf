//! What a transition reads and writes, and which such uses interfere (Fox and Long, 2003, definition 12).

use super::{Condition, FactId, Role, Task, Transition, Update, VariableId};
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

    /// Whether a plan may cost less by stating no end. It then runs on to the last timed literal, while `total-time`
    /// stops with its last step. That can help only if the goal or the metric reads something that changes by itself.
    pub fn rewards_an_open_end(&self) -> bool {
        let has_literals = self.events.iter().any(|event| event.due.is_some() && !event.is_monitor());
        if !has_literals || self.metric.as_ref().is_some_and(|metric| metric.total_time.is_none()) {
            return false;
        }
        let mut read: BTreeSet<_> = self.uses(&Transition::reading(&self.goal)).into_iter().map(|one| one.0).collect();
        for (condition, value) in self.metric.iter().flat_map(|metric| &metric.cases) {
            read.extend(self.uses(&Transition::reading(condition)).into_iter().map(|one| one.0));
            read.extend(value.tree.variables().into_iter().map(Resource::Variable));
        }
        let starts = self.actions.iter().filter(|action| matches!(action.role, Role::Start(_)));
        let started = starts.flat_map(|start| &start.transition.effects).flat_map(|effect| &effect.adds);
        let running: BTreeSet<FactId> = started.copied().filter(|id| self.facts[id.index()].internal).collect();
        let is_running = |part: &Condition| matches!(part, Condition::Fact(id, true) if running.contains(id));
        let free = self.processes.iter().filter(|process| !process.condition.conjuncts().iter().any(is_running));
        let flows = free.flat_map(|process| &process.rates).map(|rate| Resource::Variable(rate.0));
        let jumps = self.events.iter().flat_map(|event| self.uses(event)).filter(|used| used.1 != Use::Read);
        flows.chain(jumps.map(|used| used.0)).any(|changed| read.contains(&changed))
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
                    pending.extend(self.rule(*id));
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
