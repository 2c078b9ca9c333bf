//! Loose switches: actions that only start or stop processes, at times that nothing else can tell.
//!
//! With constant rates, only the total time for which a process runs matters at the end of a wait. It does not matter
//! on the way either, if every comparison that is watched there can move only one way.

use super::discrete::Discrete;
use crate::task::{ActionId, Comparison, Condition, Expr, FactId, Process, Resource, Role, Task, Transition, Use};
use std::collections::BTreeSet;

pub struct Switch {
    pub action: ActionId,
    /// The processes that it starts (1) and stops (-1).
    pub switched: Vec<(usize, f64)>,
    /// A switch that can follow it at any time, and leaves all as it was. The two make a *burst*.
    pub undone_by: Option<ActionId>,
    /// Switches of different groups use nothing in common.
    pub group: usize,
}

/// The facts that a transition sets, with their values, if that is all that it does.
fn settings(transition: &Transition) -> Option<BTreeSet<(FactId, bool)>> {
    let [effect] = &transition.effects[..] else { return None };
    let literals = effect.adds.iter().map(|&id| (id, true)).chain(effect.deletes.iter().map(|&id| (id, false)));
    (effect.condition.is(true) && effect.updates.is_empty()).then(|| literals.collect())
}

/// Whether one transition applies after another, and then restores each fact that was false or true before it.
fn undoes(second: &Transition, first: &Transition) -> bool {
    let Some((set, reset)) = settings(first).zip(settings(second)) else { return false };
    let is_met = |part: &Condition| matches!(part, Condition::Fact(id, value) if set.contains(&(*id, *value)));
    second.condition.conjuncts().iter().all(is_met) && set.iter().map(|&(id, value)| (id, !value)).eq(reset)
}

/// How fast a process moves a linear comparison. NaN if that is not a constant.
fn pace(process: &Process, comparison: &Comparison) -> f64 {
    let pace = |(id, rate): &(_, Expr)| match &comparison.difference.linear {
        _ if !comparison.variables.contains(id) => 0.0,
        Some(linear) => {
            linear.terms.iter().filter(|term| term.0 == *id).map(|term| term.1).sum::<f64>()
                * rate.constant().unwrap_or(f64::NAN)
        }
        None => f64::NAN,
    };
    process.rates.iter().map(pace).sum()
}

fn resources(task: &Task, transition: &Transition) -> impl Iterator<Item = Resource> + use<> {
    task.uses(transition).into_iter().map(|used| used.0)
}

pub fn switches(task: &Task, discrete: &[Option<Discrete>]) -> Vec<Switch> {
    let is_switched = |process: &&Process| matches!(process.condition, Condition::Fact(..));
    let watched = (task.constraints.iter().map(|one| &one.condition))
        .chain(task.events.iter().map(|event| &event.condition))
        .chain(task.processes.iter().filter(|process| !is_switched(process)).map(|process| &process.condition));
    // What a loose switch must leave alone.
    let mut fixed: BTreeSet<Resource> = task.events.iter().flat_map(|event| resources(task, event)).collect();
    let mut is_tight = vec![false; task.processes.len()];
    for condition in watched {
        fixed.extend(resources(task, &Transition::reading(condition)));
        condition.for_each_literal(&mut |literal| {
            let paces: Vec<f64> =
                task.processes.iter().map(|process| pace(process, task.comparison(literal))).collect();
            if !(paces.iter().all(|&pace| pace >= 0.0) || paces.iter().all(|&pace| pace <= 0.0)) {
                is_tight.iter_mut().zip(paces).for_each(|(is_tight, pace)| *is_tight |= pace != 0.0);
            }
        });
    }
    for (id, rate) in task.processes.iter().flat_map(|process| &process.rates) {
        fixed.extend(rate.tree.variables().into_iter().chain([*id]).map(Resource::Variable));
    }
    fixed.extend(discrete.iter().flatten().flat_map(|one| &one.weights).map(|one| Resource::Fact(one.0)));
    let switch = |id: ActionId| {
        let (action, mut switched) = (task.action(id), Vec::new());
        let uses = task.uses(&action.transition);
        (action.role == Role::Instant
            && action.transition.effects.iter().all(|effect| effect.condition.is(true))
            && action.controls.is_empty()
            && uses.iter().all(|used| !fixed.contains(&used.0)))
        .then_some(())?;
        for (at, process) in task.processes.iter().enumerate() {
            if let Condition::Fact(fact, value) = process.condition
                && [Use::Add, Use::Delete].iter().any(|&kind| uses.contains(&(Resource::Fact(fact), kind)))
            {
                (!is_tight[at]).then_some(())?;
                switched.push((at, if uses.contains(&(Resource::Fact(fact), Use::Add)) == value { 1.0 } else { -1.0 }));
            }
        }
        (!switched.is_empty()).then_some(Switch { action: id, switched, undone_by: None, group: id.index() })
    };
    let mut switches: Vec<Switch> = task.action_ids().filter_map(switch).collect();
    let uses: Vec<BTreeSet<Resource>> =
        switches.iter().map(|one| resources(task, &task.action(one.action).transition).collect()).collect();
    for at in 0..switches.len() {
        let rivals: Vec<usize> = (0..switches.len()).filter(|&other| !uses[at].is_disjoint(&uses[other])).collect();
        let first = &task.action(switches[at].action).transition;
        switches[at].undone_by =
            rivals.iter().map(|&other| switches[other].action).find(|&id| undoes(&task.action(id).transition, first));
        let (group, merged): (usize, Vec<usize>) =
            (switches[at].group, rivals.iter().map(|&other| switches[other].group).collect());
        switches.iter_mut().filter(|one| merged.contains(&one.group)).for_each(|one| one.group = group);
    }
    switches
}
