//! Which instances can serve the goal. One that only changes facts, and none of them in a way that is wanted, can be
//! taken out of any plan.

use crate::task::{Condition, FactId, Task};

/// A fact with a value.
fn atom(fact: FactId, value: bool) -> usize {
    2 * fact.index() + usize::from(value)
}

#[derive(Default)]
pub struct Relevance {
    /// What the instances want, one after another, and where those of each end.
    wants: Vec<usize>,
    ends: Vec<usize>,
    /// For each atom, the instances that give it.
    givers: Vec<Vec<usize>>,
    /// The instances that stay in any case.
    roots: Vec<usize>,
}

/// What makes a condition hold. If it is a switch, what makes it fail may be wanted too.
fn wants(condition: &Condition, is_switch: bool, found: &mut Vec<usize>) {
    condition.for_each_leaf(&mut |leaf| {
        if let Condition::Fact(id, value) = *leaf {
            found.extend([atom(id, value)].into_iter().chain(is_switch.then(|| atom(id, !value))));
        }
    });
}

impl Relevance {
    /// Notes the next instance. It is all of the task's activities, and its actions, events and processes from these on.
    pub fn note(&mut self, task: &Task, [actions, events, processes]: [usize; 3]) {
        let (instance, mut stays) = (self.ends.len(), events < task.events.len() || processes < task.processes.len());
        self.givers.resize(2 * task.facts.len(), Vec::new());
        let own = task.actions[actions..].iter().map(|action| (&action.transition, false));
        for (transition, is_event) in own.chain(task.events[events..].iter().map(|event| (event, true))) {
            wants(&transition.condition, is_event, &mut self.wants);
            for effect in &transition.effects {
                wants(&effect.condition, true, &mut self.wants);
                stays |= !effect.updates.is_empty();
                let changes = effect
                    .adds
                    .iter()
                    .map(|&id| atom(id, true))
                    .chain(effect.deletes.iter().map(|&id| atom(id, false)));
                changes.for_each(|given| self.givers[given].push(instance));
            }
        }
        task.activities.iter().for_each(|activity| wants(&activity.invariant, false, &mut self.wants));
        task.processes[processes..].iter().for_each(|process| wants(&process.condition, true, &mut self.wants));
        self.roots.extend(stays.then_some(instance));
        self.ends.push(self.wants.len());
    }

    /// Whether each instance is of use for the task's goal, constraints or metric.
    pub fn useful(mut self, task: &Task) -> Vec<bool> {
        let (mut is_useful, mut wanted) = (vec![false; self.ends.len()], Vec::new());
        wants(&task.goal, false, &mut wanted);
        task.constraints.iter().for_each(|constraint| wants(&constraint.condition, false, &mut wanted));
        task.soft_constraints.iter().for_each(|constraint| wants(&constraint.condition, true, &mut wanted));
        task.metric.iter().flat_map(|metric| &metric.cases).for_each(|case| wants(&case.0, true, &mut wanted));
        while !(wanted.is_empty() && self.roots.is_empty()) {
            self.roots
                .extend(wanted.drain(..).filter_map(|atom| self.givers.get_mut(atom).map(std::mem::take)).flatten());
            for instance in self.roots.drain(..).filter(|&instance| !std::mem::replace(&mut is_useful[instance], true))
            {
                wanted.extend(
                    &self.wants[instance.checked_sub(1).map_or(0, |before| self.ends[before])..self.ends[instance]],
                );
            }
        }
        is_useful
    }
}
