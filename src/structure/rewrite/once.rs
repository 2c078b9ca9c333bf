//! What can happen only once. An atom is a *token* if it holds for at most one spell: it holds at first and nothing gives
//! it back, or all that give it use up one other token. Whatever uses a token up happens at most once.

use crate::structure::activities::{Atom, atoms, outcomes};
use crate::task::{Role, Task, Transition};
use rustc_hash::FxHashMap;

/// An action or an event. The two ends of a durative action are one.
pub struct Occurrence {
    /// By their places in `Task::transitions`.
    pub transitions: Vec<usize>,
    pub gives: Vec<Atom>,
    /// The tokens that it needs and takes away.
    pub spends: Vec<Atom>,
}

/// The occurrences that give an atom, and those that need it and take it away, in order.
#[derive(Default)]
pub struct Users {
    pub givers: Vec<usize>,
    pub spenders: Vec<usize>,
}

pub struct Tokens {
    pub occurrences: Vec<Occurrence>,
    /// Of each token that something uses up.
    pub users: FxHashMap<Atom, Users>,
}

/// The transitions of each occurrence, by their places in `Task::transitions`.
pub fn grouped_transitions(task: &Task) -> Vec<Vec<usize>> {
    let group = |first: usize| match task.actions.get(first).map(|action| action.role) {
        Some(Role::End) => None,
        Some(Role::Start(end)) => Some(vec![first, end.index()]),
        _ => Some(vec![first]),
    };
    (0..task.transitions().count()).filter_map(group).collect()
}

/// Each occurrence with all that it needs and takes away, token or not.
fn occurrences(task: &Task) -> Vec<Occurrence> {
    let all: Vec<&Transition> = task.transitions().collect();
    let occurrence = |transitions: Vec<usize>| {
        let changes = |is_sure| transitions.iter().flat_map(|&at| outcomes(all[at], is_sure)).collect::<Vec<_>>();
        let (sure, mut gives) = (changes(true), changes(false));
        gives.sort_unstable();
        gives.dedup();
        let mut spends: Vec<Atom> =
            atoms(&all[transitions[0]].condition).filter(|one| sure.contains(&(one.0, !one.1))).collect();
        spends.sort_unstable();
        spends.dedup();
        Occurrence { transitions, gives, spends }
    };
    grouped_transitions(task).into_iter().map(occurrence).collect()
}

impl Tokens {
    pub fn of(task: &Task) -> Self {
        let (mut occurrences, mut open) = (occurrences(task), FxHashMap::<Atom, Users>::default());
        for (at, occurrence) in occurrences.iter().enumerate() {
            occurrence.spends.iter().for_each(|&atom| open.entry(atom).or_default().spenders.push(at));
        }
        for (at, occurrence) in occurrences.iter().enumerate() {
            occurrence.gives.iter().for_each(|atom| open.get_mut(atom).into_iter().for_each(|one| one.givers.push(at)));
        }
        let holds = |(id, value): Atom| task.initial.facts.get(id.index()) == value;
        let mut pending: Vec<_> = open.extract_if(|&atom, users| holds(atom) && users.givers.is_empty()).collect();
        let mut users = FxHashMap::default();
        while let Some((token, own)) = pending.pop() {
            let mut counts = FxHashMap::<Atom, usize>::default();
            for &atom in own.spenders.iter().flat_map(|&at| &occurrences[at].gives) {
                let count = counts.entry(atom).or_default();
                *count += 1;
                if !holds(atom) && open.get(&atom).is_some_and(|users| users.givers.len() == *count) {
                    pending.extend(open.remove_entry(&atom));
                }
            }
            users.insert(token, own);
        }
        occurrences.iter_mut().for_each(|occurrence| occurrence.spends.retain(|atom| users.contains_key(atom)));
        Self { occurrences, users }
    }
}
