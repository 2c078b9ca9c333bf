//! A temporal relaxed plan. Each atom gets a cost and an earliest time, from the times of the partial plan.
//!
//! It sees three kinds of dead end early: a deadline that even the relaxed task misses, an envelope that is too short, and a
//! goal that would be lost for good on the way to another.

mod extract;
mod graph;

pub use extract::Planned;
pub use graph::{Atom, Compression, Graph, atom};

use super::orderings::Claim;
use super::partial::{PartialPlan, Step};
use crate::task::{FactId, SEARCH_SLACK, Signs, Use};
use crate::work;
use std::cmp::Reverse;
use std::collections::BinaryHeap;

const NONE: u32 = u32::MAX;
/// Sums of costs can double at each step of a chain.
const MOST_COST: f32 = 1e30;
const MOST_REPETITIONS: f64 = 1e4;

#[derive(Clone, Copy)]
struct Label {
    key: f32,
    cost: f32,
    time: f32,
    support: u32,
    repetitions: f32,
    is_done: bool,
    is_needed: bool,
}

const UNREACHED: Label = Label {
    key: f32::INFINITY,
    cost: 0.0,
    time: 0.0,
    support: NONE,
    repetitions: 1.0,
    is_done: false,
    is_needed: false,
};

#[derive(Clone, Copy)]
struct Progress {
    missing: u32,
    price: f32,
    cost: f32,
    time: f32,
}

pub struct RelaxedPlan<'a> {
    pub graph: &'a Graph,
    /// What a unit of time costs, when supports are chosen.
    delay_weight: f32,
    /// The weights of cost and of time in the present pass.
    weights: (f32, f32),
    /// More atoms that the goal needs.
    pub extra_goals: Vec<Atom>,

    fresh: Vec<Progress>,
    /// The operators that need nothing.
    free: Vec<u32>,
    progress: Vec<Progress>,
    labels: Vec<Label>,
    banned: Vec<u32>,
    queue: BinaryHeap<Reverse<(u32, Atom)>>,
    /// For each comparison that fails, by how much its difference has to change.
    gaps: Vec<f64>,
    /// For each fact that holds, when a step could take it.
    release: Vec<f32>,
    counts: Vec<f32>,
    chosen: Vec<(u32, Atom)>,

    pub plan: Vec<Planned>,
    /// When the relaxed plan ends.
    pub horizon: f32,
    pub work: u64,
}

impl<'a> RelaxedPlan<'a> {
    /// `price` gives the cost of each operator that is a step.
    pub fn new(graph: &'a Graph, delay_weight: f32, mut price: impl FnMut(&graph::Operator) -> f32) -> Self {
        let operators = &graph.operators;
        let progress = |one: &graph::Operator| {
            let price = if one.step.is_some() { price(one) } else { 0.0 };
            Progress { missing: one.needs.len() as u32, price, cost: 0.0, time: one.due.map_or(0.0, |due| due.0) }
        };
        Self {
            graph,
            delay_weight: delay_weight / graph.mean_duration,
            weights: (1.0, 0.0),
            extra_goals: Vec::new(),
            fresh: operators.iter().map(progress).collect(),
            free: (0..operators.len() as u32).filter(|&at| operators[at as usize].needs.is_empty()).collect(),
            progress: Vec::new(),
            labels: Vec::new(),
            banned: Vec::new(),
            queue: BinaryHeap::new(),
            gaps: vec![0.0; graph.comparisons.len()],
            release: vec![0.0; graph.atoms],
            counts: vec![0.0; operators.len()],
            chosen: Vec::new(),
            plan: Vec::new(),
            horizon: 0.0,
            work: operators.len() as u64,
        }
    }

    #[inline]
    fn offer(&mut self, atom: Atom, cost: f32, time: f32, support: u32, repetitions: f32) {
        let (key, label) = (self.weights.0 * cost + self.weights.1 * time, &mut self.labels[atom as usize]);
        if key < label.key && !label.is_done {
            *label = Label { key, cost, time, support, repetitions, ..*label };
            self.queue.push(Reverse((key.to_bits(), atom)));
        }
    }

    /// Starts a pass from the atoms that hold.
    fn begin(&mut self, partial: &PartialPlan, weights: (f32, f32)) {
        let (graph, model, state) = (self.graph, partial.model, &partial.state);
        self.weights = weights;
        self.progress.clone_from(&self.fresh);
        self.banned.iter().for_each(|&at| self.progress[at as usize].missing = NONE);
        self.labels.clear();
        self.labels.resize(graph.atoms, UNREACHED);
        self.queue.clear();
        self.work +=
            work::ESTIMATE + (graph.operators.len() / 8 + graph.atoms / 4 + 2 * graph.comparisons.len()) as u64;
        let holds = |atom: Atom| state.facts.get(atom as usize / 2) == (atom % 2 == 1);
        let free_at = |atom: Atom, kind| match weights.1 {
            0.0 => 0.0,
            _ => model.time(partial.orderings.free_at(FactId(atom / 2), kind)) as f32,
        };
        let mut given = Vec::new();
        for &atom in &graph.watched {
            self.release[atom as usize] = if holds(atom) { free_at(atom, Use::Set) } else { 0.0 };
            given.extend(holds(atom).then(|| (atom, free_at(atom, Use::Read))));
        }
        for (&(atom, literal), gap) in graph.comparisons.iter().zip(&mut self.gaps) {
            let (difference, band) = model.task.comparison(literal).measure(&state.values);
            let is_tied = difference.abs() <= band;
            *gap = match literal.signs {
                signs if signs.meets(Signs::of(difference, band + literal.slack(SEARCH_SLACK))) => 0.0,
                signs if is_tied && signs.meets(Signs::ABOVE) && signs.meets(Signs::BELOW) => f64::NAN,
                signs if is_tied => {
                    if signs.meets(Signs::ABOVE) {
                        band
                    } else {
                        -band
                    }
                }
                _ => -difference * if literal.is_strict() { 1.0 + 1e-6 } else { 1.0 - 1e-9 },
            };
            given.extend((*gap == 0.0).then_some((atom, 0.0)));
        }
        for running in &partial.running {
            let Some((atoms, _)) = &graph.split[running.job as usize] else { continue };
            let [start, end] =
                [running.end - 1, running.end].map(|point| model.time(partial.orderings.network.time(point)) as f32);
            given.extend(atoms.iter().zip(0..).map(|(&atom, at)| (atom, if at == 0 { end } else { start })));
        }
        for &(copy, fact) in &graph.goals {
            let is_doomed = |atom: Atom| {
                partial.orderings.claims(atom / 2).any(|one| one.claim == Claim::Makes(atom.is_multiple_of(2)))
            };
            given.extend(fact.filter(|&atom| holds(atom) && !is_doomed(atom)).map(|_| (copy, 0.0)));
        }
        given.retain(|&(atom, time)| {
            let label = Label { key: 0.0, time, is_done: true, ..UNREACHED };
            !std::mem::replace(&mut self.labels[atom as usize], label).is_done
        });
        given.into_iter().for_each(|(atom, _)| self.spread(atom));
        for at in 0..self.free.len() {
            let operator = &graph.operators[self.free[at] as usize];
            let is_past = matches!((operator.step, operator.due), (Some(Step::Literal(chain)), Some((_, place))) if place < partial.orderings.advanced[chain as usize]);
            if is_past {
                self.progress[self.free[at] as usize].missing = NONE;
            } else if self.progress[self.free[at] as usize].missing == 0 {
                self.fire(self.free[at]);
            }
        }
    }

    #[inline]
    fn spread(&mut self, atom: Atom) {
        let (graph, Label { cost, time, .. }) = (self.graph, self.labels[atom as usize]);
        self.work += 1 + graph.users.of(atom).len() as u64 / 3;
        for &(operator, delay) in graph.users.of(atom) {
            let progress = &mut self.progress[operator as usize];
            progress.missing -= 1;
            progress.cost += cost;
            progress.time = progress.time.max(time - delay);
            if progress.missing == 0 {
                self.fire(operator);
            }
        }
    }

    fn fire(&mut self, index: u32) {
        let (graph, Progress { cost, price, mut time, .. }) = (self.graph, self.progress[index as usize]);
        let operator = &graph.operators[index as usize];
        let is_exact = self.weights.0 == 0.0;
        if self.weights.1 > 0.0 {
            // What it takes at its end may be in use until then.
            let lead = if is_exact { operator.duration } else { 0.0 };
            time =
                graph.takes.of(index).iter().fold(time, |time, &taken| time.max(self.release[taken as usize] - lead));
            self.progress[index as usize].time = time;
        }
        if is_exact && time > operator.latest {
            self.progress[index as usize].missing = NONE;
            return self.banned.push(index);
        }
        self.work += 2 + graph.pushes.of(index).len() as u64 / 2;
        let cost = cost.min(MOST_COST);
        graph
            .gives
            .of(index)
            .iter()
            .for_each(|&(atom, delay)| self.offer(atom, cost + price, time + delay, index, 1.0));
        for &(at, change) in graph.pushes.of(index) {
            let share = self.gaps[at as usize] / change;
            if self.gaps[at as usize] != 0.0 && (share > 0.0 || share.is_nan()) {
                let repetitions = if share.is_nan() { 1.0 } else { share.ceil().min(MOST_REPETITIONS) as f32 };
                let done = time + if is_exact { 0.0 } else { operator.duration };
                self.offer(graph.comparisons[at as usize].0, cost + repetitions * price, done, index, repetitions);
            }
        }
    }

    /// Goes on until this atom has its label, and says whether it has. With none, it goes on to the end.
    fn reach(&mut self, target: Option<Atom>) -> bool {
        while !target.is_some_and(|atom| self.labels[atom as usize].is_done) {
            let Some(Reverse((_, atom))) = self.queue.pop() else { return false };
            if !std::mem::replace(&mut self.labels[atom as usize].is_done, true) {
                self.work += 3;
                self.spread(atom);
            }
        }
        true
    }

    fn targets(&self, partial: &PartialPlan) -> Vec<Atom> {
        let ends =
            partial.running.iter().filter_map(|running| Some(self.graph.split[running.job as usize].as_ref()?.1));
        self.graph.goals.iter().map(|goal| goal.0).chain(self.extra_goals.iter().copied()).chain(ends).collect()
    }

    /// Bans the operators that take a goal which nothing can give back, if the relaxed plan has one.
    fn protect_goals(&mut self) -> bool {
        let graph = self.graph;
        let held = graph.goals.iter().filter_map(|&(copy, fact)| Some((copy, fact?)));
        let mut held: Vec<_> = held.chain(self.extra_goals.iter().map(|&goal| (goal, goal))).collect();
        held.retain(|&(copy, _)| self.labels[copy as usize].support == NONE);
        held.sort_unstable_by_key(|goal| goal.1);
        let taken = self.chosen.iter().flat_map(|chosen| &graph.operators[chosen.0 as usize].takes);
        let mut lost: Vec<_> =
            taken.filter_map(|atom| Some(held[held.binary_search_by_key(atom, |goal| goal.1).ok()?])).collect();
        let is_lost = |this: &Self, copy: Atom| {
            graph.givers[copy as usize].iter().all(|&at| this.progress[at as usize].missing > 0)
        };
        if lost.iter().any(|goal| is_lost(self, goal.0)) {
            self.reach(None);
        }
        lost.retain(|goal| is_lost(self, goal.0));
        if !lost.is_empty() {
            let is_ruinous = |&at: &u32| {
                graph.operators[at as usize].takes.iter().any(|atom| lost.iter().any(|goal| goal.1 == *atom))
            };
            self.banned.extend((0..graph.operators.len() as u32).filter(is_ruinous));
            self.work += graph.operators.len() as u64;
        }
        !lost.is_empty()
    }

    /// The number of steps in a relaxed plan, or `None` at a dead end.
    pub fn estimate(&mut self, partial: &PartialPlan) -> Option<u32> {
        let targets = self.targets(partial);
        self.banned.clear();
        self.horizon = 0.0;
        if self.graph.has_deadlines {
            self.begin(partial, (0.0, 1.0));
            targets.iter().all(|&atom| self.reach(Some(atom))).then_some(())?;
            self.horizon = targets.iter().map(|&atom| self.labels[atom as usize].time).fold(0.0, f32::max);
            self.reach(None);
        }
        loop {
            self.begin(partial, (1.0, self.delay_weight));
            targets.iter().all(|&atom| self.reach(Some(atom))).then_some(())?;
            self.extract(partial, &targets);
            if !self.protect_goals() {
                self.horizon = targets.iter().map(|&atom| self.labels[atom as usize].time).fold(self.horizon, f32::max);
                return Some(self.list(partial));
            }
        }
    }
}
