//! Exhausting a task with no continuous change and no controls, by the validator's own simulator and on whole states.

use super::{Checker, Invariant, Proof};
use crate::limits::Limits;
use crate::simulate::{Fault, Simulator};
use crate::task::{ActionId, Comparison, State, Task, rests_on_a_tie};
use crate::validate::{Replay, ValidateOptions};
use rustc_hash::FxHashSet;

pub enum Closure {
    Proved(Proof),
    /// These actions reach the goal.
    Reached(Vec<ActionId>),
    /// There were too many states, or a limit was reached, or the simulator could not decide.
    Open,
}

/// Visits up to `most` states. `advise` may give an invariant that shows a state to be a dead end, which is checked.
pub fn by_exhaustion(
    task: &Task,
    limits: &Limits,
    most: usize,
    mut advise: impl FnMut(&State) -> Option<Invariant>,
) -> Closure {
    let mut simulator = Simulator::<()>::new(task, Replay::settings(&ValidateOptions::default(), 0.0), limits);
    let (mut checker, mut start) = (Checker::new(task, limits), State::default());
    if task.has_numbers() || simulator.start(&mut start).is_err() {
        return Closure::Open;
    }
    let (read_facts, read_variables) = task.relevance();
    let (mut proof, mut seen, mut dead) = (Proof::of(task), FxHashSet::default(), Vec::<Invariant>::new());
    // Each state that has been reached, with its parent and the action from there.
    let (mut nodes, mut pending) = (Vec::<Option<(usize, ActionId)>>::new(), std::collections::VecDeque::new());
    let mut actions = Vec::new();
    pending.push_back((start, None));
    while let Some((mut state, origin)) = pending.pop_front() {
        // What nothing reads, such as a running cost, is given one value, so that it neither counts nor overflows.
        let unread = state.values.iter_mut().zip(&read_variables).filter(|(value, read)| !**read && !value.is_nan());
        unread.for_each(|(value, _)| *value = 0.0);
        let facts = state.facts.0.iter().zip(&read_facts.0).map(|(word, read)| word & read);
        if !seen.insert(facts.chain(state.values.iter().map(|value| value.to_bits())).collect::<Vec<u64>>()) {
            continue;
        }
        nodes.push(origin);
        if simulator.is_goal(&state) {
            let path = std::iter::successors(origin, |&(parent, _)| nodes[parent]).map(|step| step.1);
            return Closure::Reached(path.collect::<Vec<_>>().into_iter().rev().collect());
        }
        if nodes.len() > most || limits.check().is_err() {
            return Closure::Open;
        }
        if dead.iter().any(|invariant| invariant.contains(&state)) {
            continue;
        }
        if let Some(invariant) = advise(&state).filter(|invariant| checker.check(&state, invariant).is_ok()) {
            dead.push(invariant);
            continue;
        }
        let is_tied = |one: &Comparison| rests_on_a_tie(one.left.value(&state.values), one.right.value(&state.values));
        proof.restricted |= task.comparisons.iter().any(is_tied);
        simulator.applicable(&state, &mut actions);
        for &action in &actions {
            let mut next = state.clone();
            match simulator.apply(action, &mut next) {
                Ok(()) => pending.push_back((next, Some((nodes.len() - 1, action)))),
                Err(Fault::Constraint(_) | Fault::Effect { .. } | Fault::Conflict(_)) => {}
                Err(_) => return Closure::Open,
            }
        }
    }
    Closure::Proved(proof)
}
