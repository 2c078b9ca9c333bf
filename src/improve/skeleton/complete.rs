//! Completing a near miss: the steps that would reach the goal if every adjustable comparison held.

use crate::best_first::{BestFirst, Evaluation, Frontier, Progress, StateSpace};
use crate::heuristic::{Estimate, Estimator, Heuristic, Relaxed};
use crate::limits::Limits;
use crate::plan::{Happening, Timeline};
use crate::random::Random;
use crate::simulate::Simulator;
use crate::task::{Action, ActionId, Bits, Role, State, Task};
use crate::timing::{Relaxation, TimingSolver};
use crate::validate::{Replay, ValidateOptions};
use rand::RngExt;
use rustc_hash::FxHashSet;

/// The most work of one completion.
const BUDGET: u64 = 1_000_000;

/// The task with no time. An event that waits for an adjustable comparison is an action, after those of the task.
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

/// A state, with the node and the action that have led to it.
struct Node {
    state: State,
    origin: Option<(usize, ActionId)>,
}

/// The states of a task with no time. Ties between estimates are broken at random.
struct Timeless<'a> {
    simulator: Simulator<'a>,
    estimator: Box<dyn Estimator + 'a>,
    nodes: Vec<Node>,
    present: Node,
    seen: FxHashSet<(Bits, Vec<u64>)>,
}

/// (estimate, tie-breaker, node)
type Entry = (u32, u32, usize);

impl StateSpace for Timeless<'_> {
    type Entry = Entry;
    type Context = Random;
    /// The actions that reach the goal.
    type Stop = Vec<ActionId>;

    fn expand(
        &mut self,
        entry: Entry,
        _: usize,
        open: &mut Frontier<Entry>,
        random: &mut Random,
    ) -> Result<(), Self::Stop> {
        let mut actions = Vec::new();
        self.simulator.applicable(&self.nodes[entry.2].state, &mut actions);
        for action in actions {
            self.present = Node { state: self.nodes[entry.2].state.clone(), origin: Some((entry.2, action)) };
            if self.simulator.apply(action, &mut self.present.state).is_ok() {
                open.visit(self, random)?;
            }
        }
        Ok(())
    }

    fn is_new(&mut self, _: &mut Random) -> bool {
        let State { facts, values, .. } = &self.present.state;
        self.seen.insert((facts.clone(), values.iter().map(|value| value.to_bits()).collect()))
    }

    fn estimate(&mut self, _: &mut Random) -> Result<Option<f32>, Self::Stop> {
        if self.simulator.is_goal(&self.present.state) {
            let path = std::iter::successors(self.present.origin, |&(parent, _)| self.nodes[parent].origin);
            return Err(path.map(|step| step.1).collect::<Vec<_>>().into_iter().rev().collect());
        }
        Ok(match self.estimator.estimate(&self.present.state) {
            Estimate::Finite { steps, .. } => Some(steps),
            Estimate::DeadEnd => None,
        })
    }

    fn enqueue(&mut self, estimate: f32, open: &mut Frontier<Entry>, random: &mut Random) -> Result<(), Self::Stop> {
        open.push(0, (estimate.to_bits(), random.random(), self.nodes.len()));
        self.nodes.push(Node { state: std::mem::take(&mut self.present.state), ..self.present });
        Ok(())
    }
}

/// Greedy search. Also returns its work.
fn steps_to_goal(task: &Task, start: State, random: &mut Random, limits: &Limits) -> (Option<Vec<ActionId>>, u64) {
    let relaxed = Relaxed::new(task, 1.0);
    let space = Timeless {
        simulator: Simulator::new(task, Replay::settings(&ValidateOptions::default(), 0.0), limits),
        estimator: Heuristic::Subgoal.build(&relaxed, std::slice::from_ref(&start), &Default::default(), limits),
        nodes: Vec::new(),
        present: Node { state: start, origin: None },
        seen: FxHashSet::default(),
    };
    let mut search = BestFirst::new(space, Frontier::new([1], Evaluation::Eager, None));
    loop {
        let step = search.advance(random);
        let work = search.space.estimator.work() + search.space.simulator.work();
        if step != Ok(Progress::Working) || work >= BUDGET {
            return (step.err(), work + crate::work::GROUNDING * relaxed.operators.len() as u64);
        }
    }
}

/// The timeline with such steps added, a random time apart, if there are any. Also returns the work of finding them.
pub fn complete(
    solver: &mut TimingSolver,
    timeline: &Timeline,
    random: &mut Random,
    limits: &Limits,
) -> (Option<Timeline>, u64) {
    let (relaxation, task) = (solver.relaxation(), &solver.relaxation().task);
    let Some(mut state) = solver.last_state(timeline) else { return (None, 0) };
    if relaxation.gate(None).holds(task, &state, 0.0) {
        return (Some(timeline.clone()), 0);
    }
    let (steps, work) = steps_to_goal(&timeless(relaxation), state.clone(), random, limits);
    let Some(steps) = steps else { return (None, work) };
    let mut completed = timeline.clone();
    let gap = if task.is_timed() && random.random() { solver.step() * 30_f64.powf(random.random()) } else { 0.0 };
    for action in steps.into_iter().filter(|action| action.index() < task.actions.len()) {
        let controls = task.draw_controls(action, &mut state, &mut || random.random());
        completed.end += gap;
        completed.happenings.push(Happening { time: completed.end, action, controls });
    }
    (Some(completed), work)
}
