//! Completing a near miss: the steps that would reach the goal if every pliable comparison held.

use super::Random;
use crate::heuristic::{Estimate, Heuristic, Relaxed};
use crate::limits::Limits;
use crate::plan::{Happening, Timeline};
use crate::simulate::Simulator;
use crate::task::{Action, ActionId, Role, State, Task};
use crate::timing::{Relaxation, Timer};
use crate::validate::{Replay, ValidateOptions};
use rand::RngExt;
use rustc_hash::FxHashSet;
use std::cmp::Reverse;
use std::collections::BinaryHeap;

/// The most work of one completion.
const BUDGET: u64 = 1_000_000;

/// The task with no time. An event that waits for a pliable comparison is an action, after those of the task.
fn timeless(relaxation: &Relaxation) -> Task {
    let mut task = Task { processes: Vec::new(), actions: Vec::new(), events: Vec::new(), ..relaxation.task.clone() };
    for (at, transition) in relaxation.task.transitions().enumerate() {
        let mut rigid = transition.clone();
        rigid.condition = relaxation.rigid_part(&transition.condition);
        rigid.due = None;
        rigid
            .effects
            .iter_mut()
            .for_each(|effect| effect.updates.retain(|update| relaxation.places[update.0.index()].is_none()));
        if at >= relaxation.task.actions.len() && rigid.condition == transition.condition {
            task.events.push(rigid);
        } else {
            task.actions.push(Action::new(rigid, Role::Instant));
        }
    }
    task.goal = relaxation.gate(None).clone();
    task
}

/// Greedy search, with ties broken at random. Also returns its work.
fn steps_to_goal(task: &Task, start: State, random: &mut Random, limits: &Limits) -> (Option<Vec<ActionId>>, u64) {
    let relaxed = Relaxed::new(task, 1.0);
    let mut estimator = Heuristic::Subgoal.build(&relaxed, std::slice::from_ref(&start), &Default::default(), limits);
    let mut simulator = Simulator::<()>::new(task, Replay::settings(&ValidateOptions::default(), 0.0), limits);
    let (mut nodes, mut open) = (vec![(start, None)], BinaryHeap::from([Reverse((0, 0, 0))]));
    let (mut seen, mut actions) = (FxHashSet::default(), Vec::new());
    let setup = crate::work::GROUNDING * relaxed.operators.len() as u64;
    while let Some(Reverse((_, _, at))) = open.pop().filter(|_| estimator.work() + simulator.work() < BUDGET) {
        if simulator.is_goal(&nodes[at].0) {
            let path = std::iter::successors(nodes[at].1, |&(parent, _): &(usize, ActionId)| nodes[parent].1);
            let mut steps: Vec<ActionId> = path.map(|step| step.1).collect();
            steps.reverse();
            return (Some(steps), setup + estimator.work() + simulator.work());
        }
        simulator.applicable(&nodes[at].0, &mut actions);
        for &action in &actions {
            let mut next = nodes[at].0.clone();
            if simulator.apply(action, &mut next).is_ok()
                && seen
                    .insert((next.facts.clone(), next.values.iter().map(|value| value.to_bits()).collect::<Vec<_>>()))
                && let Estimate::Finite { steps, .. } = estimator.estimate(&next)
            {
                open.push(Reverse((steps.to_bits(), random.random::<u32>(), nodes.len())));
                nodes.push((next, Some((at, action))));
            }
        }
    }
    (None, setup + estimator.work() + simulator.work())
}

/// The timeline with such steps added, a random time apart, if there are any. Also returns the work of finding them.
pub fn complete(
    timer: &mut Timer,
    timeline: &Timeline,
    random: &mut Random,
    limits: &Limits,
) -> (Option<Timeline>, u64) {
    let (relaxation, task) = (timer.relaxation(), &timer.relaxation().task);
    let Some(mut state) = timer.last_state(timeline) else { return (None, 0) };
    if relaxation.gate(None).holds(task, &state, 0.0) {
        return (Some(timeline.clone()), 0);
    }
    let (steps, work) = steps_to_goal(&timeless(relaxation), state.clone(), random, limits);
    let Some(steps) = steps else { return (None, work) };
    let mut completed = timeline.clone();
    let gap = if task.is_timed() && random.random() { timer.step() * 30_f64.powf(random.random()) } else { 0.0 };
    for action in steps.into_iter().filter(|action| action.index() < task.actions.len()) {
        let controls = task.draw_controls(action, &mut state, &mut || random.random());
        completed.end += gap;
        completed.happenings.push(Happening { time: completed.end, action, controls });
    }
    (Some(completed), work)
}
