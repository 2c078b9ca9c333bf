//! Tells the state variables that record the progress of jobs from those that jobs share, such as places and set-ups.
//!
//! A variable records progress if it never returns to a value and belongs to one job, or if it is only carried to its
//! goal, as a parcel's place is.

use super::operator::{Operator, Touch};
use super::variables::{Need, StateVariable};
use petgraph::graph::DiGraph;
use petgraph::unionfind::UnionFind;
use rustc_hash::{FxHashMap, FxHashSet};
use std::collections::BTreeMap;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Role {
    Shared,
    /// It never returns to a value.
    Progress,
    /// It could, but nothing needs it to.
    Cargo,
}

pub struct Roles<'a> {
    operators: &'a [Operator],
    /// The operators that use each variable.
    users: Vec<Vec<(&'a Operator, &'a Touch)>>,
    is_wanted: &'a [bool],
    is_acyclic: Vec<bool>,
    /// It is acyclic, and whatever sets it needs another value.
    is_used_up: Vec<bool>,
    pub all: Vec<Role>,
}

fn is_acyclic(variable: &StateVariable, users: &[(&Operator, &Touch)]) -> bool {
    let (mut arcs, mut from_anywhere) = (FxHashSet::default(), None);
    for (_, touch) in users {
        match (touch.leaves, &touch.need) {
            (Some(_), _) if !touch.changes() && touch.is_exclusive() && touch.during != touch.leaves => return false,
            (Some(to), Need::Is(from)) => _ = arcs.insert((*from, to)),
            (Some(to), Need::Any) if from_anywhere.replace(to).is_some_and(|other| other != to) => return false,
            (Some(to), need) => arcs.extend(variable.values().filter(|&from| need.allows(from)).map(|from| (from, to))),
            (None, _) => {}
        }
    }
    arcs.retain(|arc| arc.0 != arc.1);
    !arcs.is_empty() && petgraph::algo::toposort(&DiGraph::<(), ()>::from_edges(&arcs), None).is_ok()
}

fn changed(operator: &Operator) -> impl Iterator<Item = u32> {
    operator.touches.iter().filter(|touch| touch.changes()).map(|touch| touch.variable)
}

impl<'a> Roles<'a> {
    pub fn of(variables: &[StateVariable], operators: &'a [Operator], is_wanted: &'a [bool]) -> Self {
        let mut users = vec![Vec::new(); variables.len()];
        for operator in operators {
            operator.touches.iter().for_each(|touch| users[touch.variable as usize].push((operator, touch)));
        }
        let is_acyclic: Vec<bool> =
            variables.iter().zip(&users).map(|(variable, users)| is_acyclic(variable, users)).collect();
        let uses_up = |(_, touch): &(&Operator, &Touch)| touch.leaves.is_none_or(|leaves| !touch.need.allows(leaves));
        let is_used_up =
            users.iter().zip(&is_acyclic).map(|(users, &is_acyclic)| is_acyclic && users.iter().all(uses_up)).collect();
        let mut this = Self { operators, users, is_wanted, is_acyclic, is_used_up, all: Vec::new() };
        let role = |at: usize| {
            if this.is_acyclic[at] && (is_wanted[at] || this.is_private(at)) { Role::Progress } else { Role::Shared }
        };
        this.all = (0..variables.len()).map(role).collect();
        let cargo: Vec<usize> = (0..variables.len()).filter(|&at| !this.is_acyclic[at] && this.is_cargo(at)).collect();
        cargo.into_iter().for_each(|at| this.all[at] = Role::Cargo);
        this
    }

    fn writers(&self, variable: usize) -> impl Iterator<Item = &(&'a Operator, &'a Touch)> {
        self.users[variable].iter().filter(|user| user.1.leaves.is_some())
    }

    /// Whether an acyclic variable that no goal reads belongs to one job. A van that is hired once does not.
    fn is_private(&self, variable: usize) -> bool {
        let is_anchor = |other: &u32| {
            let other = *other as usize;
            other != variable
                && self.is_acyclic[other]
                && (self.is_wanted[other] || (self.is_used_up[other] && !self.is_used_up[variable]))
        };
        let mut common = FxHashMap::<Option<u32>, (Vec<u32>, bool)>::default();
        for (operator, touch) in self.writers(variable) {
            let anchors: Vec<u32> = changed(operator).filter(is_anchor).collect();
            let (shared, has_any) = common.entry(touch.leaves).or_insert_with(|| (anchors.clone(), false));
            shared.retain(|other| anchors.contains(other));
            *has_any |= !anchors.is_empty();
        }
        let is_alone = |operator: &Operator| {
            changed(operator).all(|other| other as usize == variable || !self.is_acyclic[other as usize])
        };
        let stands_alone = self.writers(variable).all(|writer| is_alone(writer.0));
        let is_depended_on = |operator: &Operator| {
            operator.touches.iter().any(|touch| touch.leaves.is_none() && self.is_acyclic[touch.variable as usize])
        };
        let is_equipment = stands_alone
            && !self.writers(variable).any(|writer| is_depended_on(writer.0))
            && self.is_one_way_of_several(variable);
        common.values().all(|(shared, has_any)| !(shared.is_empty() && *has_any)) && !is_equipment
    }

    /// Whether something needs a variable that is no job, or that has an alternative which does not.
    fn is_one_way_of_several(&self, variable: usize) -> bool {
        let mut readers = self.users[variable].iter().filter(|user| user.1.leaves.is_none());
        readers.any(|(reader, _)| {
            let Some(own) =
                reader.touches.iter().find(|touch| touch.changes() && self.is_acyclic[touch.variable as usize])
            else {
                return true;
            };
            let mut rivals = self.writers(own.variable as usize).filter(|rival| rival.1.leaves == own.leaves);
            rivals.any(|rival| rival.0.touch(variable as u32).is_none())
        })
    }

    /// Whether whatever needs a variable moves it, and all for one end. One that passes several is a vehicle on a tour.
    fn is_cargo(&self, variable: usize) -> bool {
        let users = &self.users[variable];
        let ends = |operator: &Operator| {
            changed(operator).filter(|&other| self.all[other as usize] == Role::Progress).collect::<Vec<_>>()
        };
        let mut all_ends: Vec<Vec<u32>> =
            users.iter().map(|user| ends(user.0)).filter(|ends| !ends.is_empty()).collect();
        all_ends.dedup();
        let has_carrier = users.iter().any(|(operator, _)| operator.touches.len() > 1 || !operator.loads.is_empty());
        let is_wanted = self.is_wanted[variable] || all_ends.iter().flatten().any(|&end| self.is_wanted[end as usize]);
        is_wanted && all_ends.len() <= 1 && has_carrier && users.iter().all(|user| user.1.changes())
    }

    pub fn is_progress(&self, variable: u32) -> bool {
        self.all[variable as usize] != Role::Shared
    }

    /// The groups of progress variables that have to be followed together. Each list of `read_together` is in one.
    pub fn groups(&self, read_together: &[Vec<u32>]) -> Vec<Vec<u32>> {
        let mut linked = UnionFind::<u32>::new(self.all.len());
        let own = |operator: &'a Operator| changed(operator).filter(|&variable| self.is_progress(variable));
        let written = self.operators.iter().map(|operator| own(operator).collect::<Vec<_>>());
        for list in written.chain(read_together.iter().cloned()) {
            list.windows(2).for_each(|pair| _ = linked.union(pair[0], pair[1]));
        }
        // Groups are also one if each reads the other, or if one's alternatives need different values of the other.
        let (mut reads, mut needs, mut merged) = (FxHashSet::default(), FxHashMap::default(), Vec::new());
        for operator in self.operators {
            let Some(first) = own(operator).next().and_then(|variable| operator.touch(variable)) else { continue };
            for touch in operator.touches.iter().filter(|touch| !touch.changes() && self.is_progress(touch.variable)) {
                let (reader, read) = (linked.find_mut(first.variable), linked.find_mut(touch.variable));
                let is_varied =
                    *needs.entry((first.variable, first.leaves, touch.variable)).or_insert(&touch.need) != &touch.need;
                let is_choice = is_varied
                    && self
                        .writers(touch.variable as usize)
                        .any(|writer| writer.1.leaves.is_some_and(|value| value > 1) || writer.1.need != Need::Is(1));
                reads.insert((reader, read));
                merged.extend((is_choice || reads.contains(&(read, reader))).then_some((reader, read)));
            }
        }
        merged.into_iter().for_each(|(a, b)| _ = linked.union(a, b));
        let mut groups = BTreeMap::<u32, Vec<u32>>::new();
        for variable in (0..self.all.len() as u32).filter(|&variable| self.is_progress(variable)) {
            groups.entry(linked.find_mut(variable)).or_default().push(variable);
        }
        groups.into_values().collect()
    }
}
