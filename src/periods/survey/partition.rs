//! Which facts, variables and switches depend on each other, and so make one device.

use super::{Kind, Owners, Parts, Survey};
use crate::structure::Calendar;
use crate::task::{Condition, Effect, FactId, VariableId};
use petgraph::unionfind::UnionFind;
use std::collections::BTreeMap;

impl<'a> Survey<'a> {
    fn first_variable(&self) -> usize {
        self.task.facts.len() + self.runs.len()
    }

    /// The facts of devices that a condition reads and, if wanted, their variables.
    fn links(
        &self,
        calendar: &Calendar,
        condition: &Condition,
        held: &[(VariableId, VariableId)],
    ) -> (Vec<usize>, Vec<usize>) {
        let mut facts = Vec::new();
        condition.for_each_leaf(&mut |leaf| {
            facts.extend(if let Condition::Fact(id, _) = *leaf {
                (!calendar.has_fact(id)).then_some(id.index())
            } else {
                None
            })
        });
        (facts, self.local(self.read(condition, held)))
    }

    fn local(&self, ids: Vec<VariableId>) -> Vec<usize> {
        ids.into_iter()
            .filter(|&id| matches!(self.kind(id), Kind::Setting | Kind::Timer))
            .map(|id| self.first_variable() + id.index())
            .collect()
    }

    fn effect_links(&self, calendar: &Calendar, effect: &Effect) -> Vec<usize> {
        let (facts, variables) = self.links(calendar, &effect.condition, &[]);
        let updates = effect.updates.iter().filter(|update| self.kind(update.0) != Kind::Idle);
        let updated = updates.flat_map(|update| update.2.tree.variables().into_iter().chain([update.0])).collect();
        [
            facts,
            variables,
            self.local(updated),
            effect.adds.iter().chain(&effect.deletes).map(|id| id.index()).collect(),
        ]
        .concat()
    }

    /// The devices, and the one that each flow and each rule depends on. One that only adds settings up has none.
    pub fn devices(&self, calendar: &Calendar) -> (Vec<Parts>, Owners, Owners) {
        let first_switch = self.first_variable() + self.kinds.len();
        let mut linked = UnionFind::<usize>::new(first_switch + self.switches.len());
        let mut link = |parts: &[usize]| parts.windows(2).for_each(|pair| _ = linked.union(pair[0], pair[1]));
        for (switch, at) in self.switches.iter().zip(first_switch..) {
            let (facts, variables) = self.links(calendar, &switch.condition, &[]);
            link(
                &[
                    facts,
                    variables,
                    switch.effects.iter().flat_map(|effect| self.effect_links(calendar, effect)).collect(),
                    vec![at],
                ]
                .concat(),
            );
        }
        link(
            &self
                .switches
                .iter()
                .zip(first_switch..)
                .filter(|one| one.0.closes_period)
                .map(|one| one.1)
                .collect::<Vec<_>>(),
        );
        self.resets.iter().for_each(|reset| link(&self.effect_links(calendar, reset)));
        let flows = self
            .flows
            .iter()
            .map(|flow| (&flow.condition, &flow.held, [flow.rate.variables(), vec![flow.target]].concat()));
        let users: Vec<_> = flows
            .chain(self.rules.iter().map(|rule| (&rule.condition, &rule.held, Vec::new())))
            .map(|(condition, held, more)| {
                let (facts, variables) = self.links(calendar, condition, held);
                let is_shared =
                    [self.read(condition, held), more.clone()].concat().iter().any(|&id| self.kind(id) == Kind::Total);
                let parts = [&facts[..], &variables, &self.local(more)].concat();
                if !facts.is_empty() {
                    link(&parts);
                }
                (parts, is_shared && facts.is_empty())
            })
            .collect();
        let mut numbers = BTreeMap::new();
        for at in (first_switch..first_switch + self.switches.len())
            .chain(0..first_switch)
            .filter(|&at| self.is_part(calendar, at, first_switch))
        {
            let next = numbers.len();
            numbers.entry(linked.find_mut(at)).or_insert(next);
        }
        let mut devices = vec![Parts::default(); numbers.len()];
        for at in (0..first_switch + self.switches.len()).filter(|&at| self.is_part(calendar, at, first_switch)) {
            let (parts, id) = (
                &mut devices[numbers[&linked.find_mut(at)]],
                VariableId(at.wrapping_sub(self.first_variable()) as u32),
            );
            match () {
                () if at >= first_switch => parts.switches.push(at - first_switch),
                () if at < self.first_variable() => parts.facts.push(FactId(at as u32)),
                () if self.kind(id) == Kind::Timer => parts.timers.push(id),
                () => parts.settings.push(id),
            }
        }
        let owner = |(parts, is_shared): &(Vec<usize>, bool)| {
            let first = linked.find(*parts.first().filter(|_| !is_shared)?);
            parts.iter().all(|&part| linked.find(part) == first).then(|| numbers[&first])
        };
        let mut owners: Vec<Option<usize>> = users.iter().map(owner).collect();
        let of_rules = owners.split_off(self.flows.len());
        (devices, owners, of_rules)
    }

    fn is_part(&self, calendar: &Calendar, at: usize, first_switch: usize) -> bool {
        match at.checked_sub(self.first_variable()) {
            None => !calendar.has_fact(FactId(at as u32)),
            Some(variable) => at >= first_switch || matches!(self.kinds[variable], Kind::Setting | Kind::Timer),
        }
    }
}
