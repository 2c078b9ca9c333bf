//! The state space of partial plans, which is searched greedily and lazily.
//!
//! A node is only a step and its parent. One partial plan grows and shrinks to visit the nodes, and so
//! rebuilds the state and the times of each.

use super::lookahead::Lookahead;
use super::model::Model;
use super::network::Ticks;
use super::partial::{PartialPlan, Step};
use super::relaxed_plan::{Atom, Graph, RelaxedPlan, atom};
use crate::best_first::{BestFirst, Boost, Evaluation, Frontier, StateSpace};
use crate::random::Random;
use crate::task::{Condition, FactId};
use crate::work;
use rand::{RngExt, SeedableRng};
use rustc_hash::FxHashMap;

/// Progress gives the queue of helpful steps this many more turns.
const BOOST: i64 = 100;

/// What sets one search apart from another.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Weights {
    /// How many steps a mean duration of delay is worth, when the relaxed plan chooses its supports.
    pub delay_weight: f32,
    /// The same for a step's own duration.
    pub duration_weight: f32,
    /// How many steps a lookahead may take that harm the rest of the relaxed plan.
    pub harmful_steps: usize,
    /// How many steps a mean duration of the whole plan is worth, when nodes are compared.
    pub makespan_weight: f32,
    /// The share by which the cost of each step is changed at random.
    pub noise: f32,
}

impl Weights {
    /// The lookahead goes as far as it can, which solves easy tasks at once.
    pub const GREEDY: Self =
        Self { delay_weight: 0.5, duration_weight: 0.0, harmful_steps: usize::MAX, makespan_weight: 0.0, noise: 0.0 };
    /// The lookahead takes no step that could lead to a dead end.
    pub const CAUTIOUS: Self = Self { delay_weight: 0.0, harmful_steps: 0, ..Self::GREEDY };
    /// Early times count, as deadlines need.
    pub const PUNCTUAL: Self =
        Self { delay_weight: 2.0, duration_weight: 1.0, harmful_steps: 2, makespan_weight: 1.0, noise: 0.0 };
}

/// The starts that may apply, by a fact that each needs.
pub struct Index {
    by_fact: Vec<Vec<u32>>,
    others: Vec<u32>,
}

impl Index {
    pub fn new(model: &Model) -> Self {
        let needs = |job: &super::model::Job| -> Vec<FactId> {
            let own = |id: &FactId| job.start.effects.iter().any(|effect| effect.adds.contains(id));
            let fact = |part: &Condition| if let Condition::Fact(id, true) = part { Some(*id) } else { None };
            let later = job.durative.iter().flat_map(|one| one.invariant.conjuncts()).filter_map(fact);
            job.start
                .condition
                .conjuncts()
                .iter()
                .filter_map(fact)
                .chain(later.filter(|id| !own(id) && job.start.watchers.is_empty()))
                .collect()
        };
        let needs: Vec<Vec<FactId>> = model.jobs.iter().map(needs).collect();
        let mut users = vec![0_u32; model.task.facts.len()];
        needs.iter().flatten().for_each(|fact| users[fact.index()] += 1);
        let mut this = Self { by_fact: vec![Vec::new(); users.len()], others: Vec::new() };
        for (needs, job) in needs.iter().zip(0..) {
            match needs.iter().min_by_key(|fact| users[fact.index()]) {
                Some(fact) => this.by_fact[fact.index()].push(job),
                None => this.others.push(job),
            }
        }
        this
    }
}

#[derive(Clone, Copy)]
struct Node {
    parent: u32,
    depth: u32,
    step: Step,
}

/// What is left to try at a node.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Move {
    /// The node itself, which a lookahead has reached.
    Visit,
    Take(Step),
    /// Listing the steps that are not helpful, which most nodes never need.
    Widen,
}

/// (priority, age, node, move)
type Entry = (u64, u32, u32, Move);

const HELPFUL: usize = 0;
const NOVEL: usize = 1;
const ALL: usize = 2;

/// The present partial plan is a plan, of this loss.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Goal(pub f64);

pub type OrderSearch<'a> = BestFirst<PartialPlans<'a>>;

#[derive(Clone, Copy, Default)]
pub struct Counts {
    pub expanded: u64,
    pub evaluated: u64,
    pub stored: u64,
    pub first_estimate: Option<u32>,
    pub best_estimate: Option<u32>,
}

/// An estimate, with the steps and the state that have it.
pub type Nearest = (u32, crate::plan::Schedule, crate::task::State);

pub struct PartialPlans<'a> {
    pub partial: PartialPlan<'a>,
    index: &'a Index,
    heuristic: RelaxedPlan<'a>,
    lookahead: Lookahead<'a>,
    weights: Weights,
    goal: Condition,
    /// Paths of at least this loss are dropped.
    pub bound: f64,
    /// The partial plan of its least estimate, until someone takes it.
    pub nearest: Option<Nearest>,
    nodes: Vec<Node>,
    /// The nodes of the partial plan's steps. The first is the root.
    path: Vec<u32>,
    base: usize,
    age: u32,
    /// The least makespan with which each state has been seen.
    seen: FxHashMap<u64, Ticks>,
    /// The least estimate of a state with each fact. A state that lowers one is novel (Katz et al., 2017).
    records: Vec<u32>,
    pub counts: Counts,
    work: u64,
}

impl<'a> PartialPlans<'a> {
    /// It goes on from the steps that the partial plan has, and also makes each of `kept` false.
    pub fn search(
        partial: PartialPlan<'a>,
        graph: &'a Graph,
        index: &'a Index,
        weights: Weights,
        kept: &[FactId],
        seed: u64,
    ) -> OrderSearch<'a> {
        let (model, mut random) = (partial.model, Random::seed_from_u64(seed));
        let mut heuristic = RelaxedPlan::new(graph, weights.delay_weight, |operator| {
            // Of two envelopes, that which serves more is the one to take.
            let discount = if operator.closing.is_some() { 1e-3 * operator.gives.len().min(100) as f32 } else { 0.0 };
            (1.0 - discount + weights.duration_weight * operator.duration / graph.mean_duration)
                * (1.0 + weights.noise * random.random::<f32>())
        });
        heuristic.extra_goals = kept.iter().map(|&fact| atom(fact, false)).collect::<Vec<Atom>>();
        let goal = Condition::all(kept.iter().map(|&fact| Condition::Fact(fact, false)).chain([model.goal.clone()]));
        let this = Self {
            base: partial.len(),
            partial,
            index,
            heuristic,
            lookahead: Lookahead::new(graph),
            weights,
            goal,
            bound: f64::INFINITY,
            nearest: None,
            nodes: vec![Node { parent: 0, depth: 0, step: Step::Whole(0) }],
            path: vec![0],
            age: 0,
            seen: FxHashMap::default(),
            records: vec![u32::MAX; model.task.facts.len()],
            counts: Counts::default(),
            work: 0,
        };
        BestFirst::new(this, Frontier::new([1; 3], Evaluation::Lazy, Some(Boost { list: HELPFUL, turns: BOOST })))
    }

    pub fn work(&self) -> u64 {
        self.work + self.partial.work() + self.heuristic.work + self.lookahead.work
    }

    fn push(&mut self, frontier: &mut Frontier<Entry>, queues: &[usize], priority: u64, node: u32, next: Move) {
        self.age += 1;
        self.work += 3 * queues.len() as u64;
        queues.iter().for_each(|&at| frontier.push(at, (priority, self.age, node, next)));
    }

    fn go_to(&mut self, mut node: u32) {
        let mut ahead = Vec::new();
        while self.path.get(self.nodes[node as usize].depth as usize) != Some(&node) {
            ahead.push(node);
            node = self.nodes[node as usize].parent;
        }
        let depth = self.nodes[node as usize].depth as usize;
        self.path.truncate(depth + 1);
        self.partial.truncate(self.base + depth);
        for node in ahead.into_iter().rev() {
            assert!(self.partial.push(self.nodes[node as usize].step), "a step applies as it did before");
            self.path.push(node);
        }
    }

    /// Makes nodes of the partial plan's new steps, and returns the last.
    fn adopt(&mut self) -> u32 {
        for step in self.partial.steps().skip(self.base + self.path.len() - 1) {
            self.nodes.push(Node { parent: self.path[self.path.len() - 1], depth: self.path.len() as u32, step });
            self.path.push(self.nodes.len() as u32 - 1);
        }
        self.path[self.path.len() - 1]
    }

    fn widen(&mut self, frontier: &mut Frontier<Entry>, node: u32, priority: u64, queue: usize) {
        let (partial, graph) = (&self.partial, self.heuristic.graph);
        let jobs = partial.state.facts.ones().flat_map(|fact| &self.index.by_fact[fact]).chain(&self.index.others);
        let mut steps = Vec::new();
        for &index in jobs {
            let (job, is_split) = (&partial.model.jobs[index as usize], graph.split[index as usize].is_some());
            self.work += 1;
            // A comparison may read the duration, which is not set yet.
            let fact = |id: FactId, value| partial.state.facts.get(id.index()) == value;
            if job.start.condition.decide(&fact, &|_| true) {
                steps.push(if is_split { Step::Start(index) } else { Step::Whole(index) });
            }
        }
        steps.extend(partial.running.iter().map(|running| Step::End(running.job)));
        steps.extend((0..partial.model.chains.len() as u32).map(Step::Literal));
        steps.into_iter().for_each(|step| self.push(frontier, &[queue], priority, node, Move::Take(step)));
    }
}

impl StateSpace for PartialPlans<'_> {
    type Entry = Entry;
    type Context = ();
    type Stop = Goal;

    fn expand(&mut self, entry: Entry, list: usize, frontier: &mut Frontier<Entry>, _: &mut ()) -> Result<(), Goal> {
        let (priority, _, node, next) = entry;
        self.work += work::NODE;
        self.go_to(node);
        match next {
            Move::Widen => self.widen(frontier, node, priority, list),
            Move::Take(step) if !self.partial.push(step) => {}
            Move::Take(_) | Move::Visit => frontier.visit(self, &mut ())?,
        }
        Ok(())
    }

    /// A state that is reached sooner than before is new, where times can matter.
    fn is_new(&mut self, _: &mut ()) -> bool {
        let is_timed = !self.partial.model.chains.is_empty() || !self.partial.running.is_empty();
        let time = if is_timed { self.partial.makespan() } else { 0 };
        let known = self.seen.entry(self.partial.key()).or_insert(Ticks::MAX);
        let is_new = time < *known;
        *known = time.min(*known);
        is_new && !(self.bound.is_finite() && self.partial.loss() >= self.bound)
    }

    fn estimate(&mut self, _: &mut ()) -> Result<Option<f32>, Goal> {
        self.counts.stored += 1;
        if let Some(loss) = self.partial.outcome(&self.goal) {
            return Err(Goal(loss));
        }
        self.counts.evaluated += 1;
        Ok(self.heuristic.estimate(&self.partial).map(|steps| steps as f32))
    }

    fn enqueue(&mut self, estimate: f32, frontier: &mut Frontier<Entry>, _: &mut ()) -> Result<(), Goal> {
        let steps = estimate as u32;
        self.counts.expanded += 1;
        self.counts.first_estimate.get_or_insert(steps);
        if self.counts.best_estimate.is_none_or(|best| steps < best) {
            self.counts.best_estimate = Some(steps);
            self.nearest =
                self.bound.is_infinite().then(|| (steps, self.partial.schedule(), self.partial.state.clone()));
        }
        let mut is_novel = false;
        for fact in self.partial.state.facts.ones() {
            is_novel |= steps < self.records[fact];
            self.records[fact] = self.records[fact].min(steps);
        }
        let (node, length) = (self.adopt(), self.partial.len());
        let makespan = self.partial.model.time(self.partial.makespan()) as f32;
        let end = makespan.max(self.heuristic.horizon) / self.heuristic.graph.mean_duration;
        let priority =
            u64::from((estimate + self.weights.makespan_weight * end).to_bits()) << 32 | u64::from(end.to_bits());
        let queues: &[usize] = if is_novel { &[HELPFUL, NOVEL, ALL] } else { &[HELPFUL, ALL] };
        self.lookahead.follow(&mut self.partial, &self.heuristic.plan, self.weights.harmful_steps);
        if self.partial.len() > length + 1 {
            let ahead = self.adopt();
            self.push(frontier, queues, priority, ahead, Move::Visit);
        }
        self.go_to(node);
        for at in 0..self.heuristic.plan.len() {
            let planned = self.heuristic.plan[at];
            if self.lookahead.may_apply(&self.partial, planned.operator) {
                self.push(frontier, queues, priority, node, Move::Take(planned.step));
            }
        }
        self.push(frontier, &queues[1..], priority, node, Move::Widen);
        Ok(())
    }
}
