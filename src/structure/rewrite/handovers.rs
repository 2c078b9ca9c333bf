//! Jobs may hand facts on to each other, as parts go into an assembly. Where such a chain forks or joins, its facts are no
//! state variable. So each becomes two: one that stays true once it is given, and one that says that it is still unused.

use super::once::{Tokens, Users};
use super::{add_fact, transitions_mut};
use crate::structure::activities::{Atom, atoms, outcomes};
use crate::task::{Condition, FactId, Task};
use rustc_hash::FxHashMap;
use std::collections::{BTreeMap, BTreeSet};

fn find(task: &Task, Tokens { occurrences, users }: &Tokens) -> BTreeSet<FactId> {
    // How often each fact is read, and how often it is deleted.
    let mut uses = FxHashMap::<FactId, [usize; 2]>::default();
    for condition in task.conditions() {
        condition.for_each_leaf(&mut |leaf| {
            if let Condition::Fact(id, _) = leaf {
                uses.entry(*id).or_default()[0] += 1;
            }
        });
    }
    let deletes = task.transitions().flat_map(|one| outcomes(one, false)).filter(|atom| !atom.1);
    deletes.for_each(|atom| uses.entry(atom.0).or_default()[1] += 1);
    task.value_sets.iter().flatten().for_each(|id| _ = uses.remove(id));
    let handed = |atom: &Atom| {
        let is_plain = |own: &&Users| !own.givers.is_empty() && uses.get(&atom.0) == Some(&[own.spenders.len(); 2]);
        users.get(atom).filter(|_| atom.1).filter(is_plain).map(|own| (atom.0, own))
    };
    let mut found = BTreeSet::new();
    let mut note = |atoms: &[Atom], others: fn(&Users) -> &[usize]| {
        let tokens: Vec<_> = atoms.iter().filter_map(handed).collect();
        let is_apart = |own: &Users| others(own).iter().all(|at| others(tokens[0].1).binary_search(at).is_err());
        if tokens.iter().skip(1).any(|token| is_apart(token.1)) {
            found.extend(tokens.iter().map(|token| token.0));
        }
    };
    for occurrence in occurrences {
        note(&occurrence.gives, |own| &own.spenders);
        note(&occurrence.spends, |own| &own.givers);
    }
    found
}

pub fn as_facts(original: &Task, tokens: &Tokens) -> Option<Task> {
    let handed = Some(find(original, tokens)).filter(|found| !found.is_empty())?;
    // A durative action that uses its token up only at its end might overlap itself, and give a fact twice.
    let mut task = Task { restricted: true, ..original.clone() };
    let name = |id: FactId| format!("{} is unused", original.facts[id.index()].name);
    let unused: BTreeMap<_, _> = handed.into_iter().map(|id| (id, add_fact(&mut task, name(id), true))).collect();
    for transition in transitions_mut(&mut task) {
        let needed = atoms(&transition.condition).filter_map(|atom| unused.get(&atom.0));
        let needed = needed.map(|&id| Condition::Fact(id, true));
        transition.condition = Condition::all([transition.condition.clone()].into_iter().chain(needed));
        for id in transition.effects.iter_mut().flat_map(|effect| &mut effect.deletes) {
            *id = *unused.get(id).unwrap_or(id);
        }
    }
    Some(task)
}
