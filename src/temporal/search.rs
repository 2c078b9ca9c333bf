//! Lazy greedy best-first search over orders, with alternating queues.
//!
//! A node is only a step and its parent. One cursor moves among the nodes, and rebuilds the state and times of each.

use super::cursor::{Cursor, Step};
use super::guide::{Atom, Graph, Guide, atom};
use super::lookahead::Lookahead;
use super::model::Model;
use super::network::Ticks;
use crate::improve::Random;
use crate::task::{Condition, FactId};
use crate::work;
use rand::{RngExt, SeedableRng};
use rustc_hash::FxHashMap;
use std::cmp::Reverse;
use std::collections::BinaryHeap;

/// Progress gives the queue of helpful steps this many more turns.
const BOOST: i64 = 100;

/// What sets one search apart from another.
#[derive(Clone, Copy, Debug)]
pub struct Style {
    /// How many steps a mean duration of delay is worth, when the relaxed plan chooses its supports.
    pub haste: f32,
    /// The same for a step's own duration.
    pub thrift: f32,
    /// How many steps a lookahead may take that harm the rest of the relaxed plan.
    pub boldness: usize,
    /// How many steps a mean duration of the whole plan is worth, when nodes are compared.
    pub urgency: f32,
    /// The share by which the cost of each step is changed at random.
    pub noise: f32,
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
            let later = job.lasting.iter().flat_map(|one| one.invariant.conjuncts()).filter_map(fact);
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
enum Move {
    /// The node itself, which a lookahead has reached.
    Visit,
    Take(Step),
    /// Listing the steps that are not helpful, which most nodes never need.
    Widen,
}

/// (priority, age, node, move)
type Queue = BinaryHeap<Reverse<(u64, u32, u32, Move)>>;

const HELPFUL: usize = 0;
const NOVEL: usize = 1;
const ALL: usize = 2;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Found {
    Nothing,
    /// The cursor holds a plan of this loss.
    Plan(f64),
    Dry,
}

#[derive(Clone, Copy, Default)]
pub struct Counts {
    pub expanded: u64,
    pub evaluated: u64,
    pub stored: u64,
    pub first_estimate: Option<u32>,
    pub best_estimate: Option<u32>,
}

impl Counts {
    pub fn plus(self, other: Self) -> Self {
        Self {
            expanded: self.expanded + other.expanded,
            evaluated: self.evaluated + other.evaluated,
            stored: self.stored + other.stored,
            first_estimate: self.first_estimate.or(other.first_estimate),
            best_estimate: self.best_estimate.into_iter().chain(other.best_estimate).min(),
        }
    }
}

/// An estimate, with the steps and the state that have it.
pub type Partial = (u32, crate::plan::Schedule, crate::task::State);

pub struct Search<'a> {
    pub cursor: Cursor<'a>,
    index: &'a Index,
    guide: Guide<'a>,
    lookahead: Lookahead<'a>,
    style: Style,
    goal: Condition,
    /// Paths of at least this loss are dropped.
    pub bound: f64,
    /// The partial plan of its least estimate, until someone takes it.
    pub nearest: Option<Partial>,
    nodes: Vec<Node>,
    /// The nodes of the cursor's steps. The first is the root.
    path: Vec<u32>,
    base: usize,
    queues: [Queue; 3],
    turns: [i64; 3],
    age: u32,
    /// The least makespan with which each state has been seen.
    seen: FxHashMap<u64, Ticks>,
    /// The least estimate of a state with each fact. A state that lowers one is novel (Katz et al., 2017).
    records: Vec<u32>,
    pub counts: Counts,
    work: u64,
}

impl<'a> Search<'a> {
    /// It goes on from the steps that the cursor has, and also makes each of `kept` false.
    pub fn new(
        cursor: Cursor<'a>,
        graph: &'a Graph,
        index: &'a Index,
        style: Style,
        kept: &[FactId],
        seed: u64,
    ) -> Self {
        let (model, mut random) = (cursor.model, Random::seed_from_u64(seed));
        let mut guide = Guide::new(graph, style.haste, |operator| {
            // Of two loans, that which serves more is the one to take.
            let discount = if operator.closing.is_some() { 1e-3 * operator.gives.len().min(100) as f32 } else { 0.0 };
            (1.0 - discount + style.thrift * operator.duration / graph.mean_duration)
                * (1.0 + style.noise * random.random::<f32>())
        });
        guide.wishes = kept.iter().map(|&fact| atom(fact, false)).collect::<Vec<Atom>>();
        let goal = Condition::all(kept.iter().map(|&fact| Condition::Fact(fact, false)).chain([model.goal.clone()]));
        let mut this = Self {
            base: cursor.len(),
            cursor,
            index,
            guide,
            lookahead: Lookahead::new(graph),
            style,
            goal,
            bound: f64::INFINITY,
            nearest: None,
            nodes: vec![Node { parent: 0, depth: 0, step: Step::Whole(0) }],
            path: vec![0],
            queues: Default::default(),
            turns: [0; 3],
            age: 0,
            seen: FxHashMap::default(),
            records: vec![u32::MAX; model.task.facts.len()],
            counts: Counts::default(),
            work: 0,
        };
        this.enqueue(&[ALL], 0, 0, Move::Visit);
        this
    }

    pub fn work(&self) -> u64 {
        self.work + self.cursor.work() + self.guide.work + self.lookahead.work
    }

    fn enqueue(&mut self, queues: &[usize], priority: u64, node: u32, next: Move) {
        self.age += 1;
        self.work += 3 * queues.len() as u64;
        queues.iter().for_each(|&at| self.queues[at].push(Reverse((priority, self.age, node, next))));
    }

    fn go_to(&mut self, mut node: u32) {
        let mut ahead = Vec::new();
        while self.path.get(self.nodes[node as usize].depth as usize) != Some(&node) {
            ahead.push(node);
            node = self.nodes[node as usize].parent;
        }
        let depth = self.nodes[node as usize].depth as usize;
        self.path.truncate(depth + 1);
        self.cursor.truncate(self.base + depth);
        for node in ahead.into_iter().rev() {
            assert!(self.cursor.push(self.nodes[node as usize].step), "a step applies as it did before");
            self.path.push(node);
        }
    }

    /// Makes nodes of the cursor's new steps, and returns the last.
    fn adopt(&mut self) -> u32 {
        for step in self.cursor.steps().skip(self.base + self.path.len() - 1) {
            self.nodes.push(Node { parent: self.path[self.path.len() - 1], depth: self.path.len() as u32, step });
            self.path.push(self.nodes.len() as u32 - 1);
        }
        self.path[self.path.len() - 1]
    }

    fn widen(&mut self, node: u32, priority: u64, queue: usize) {
        let (cursor, graph) = (&self.cursor, self.guide.graph);
        let jobs = cursor.state.facts.ones().flat_map(|fact| &self.index.by_fact[fact]).chain(&self.index.others);
        let mut steps = Vec::new();
        for &index in jobs {
            let (job, is_split) = (&cursor.model.jobs[index as usize], graph.split[index as usize].is_some());
            self.work += 1;
            // A comparison may read the duration, which is not set yet.
            let fact = |id: FactId, value| cursor.state.facts.get(id.index()) == value;
            if job.start.condition.decide(&fact, &|_| true) {
                steps.push(if is_split { Step::Start(index) } else { Step::Whole(index) });
            }
        }
        steps.extend(cursor.running.iter().map(|running| Step::End(running.job)));
        steps.extend((0..cursor.model.chains.len() as u32).map(Step::Literal));
        steps.into_iter().for_each(|step| self.enqueue(&[queue], priority, node, Move::Take(step)));
    }

    /// Whether the cursor's state is new, or now reached sooner where that can matter.
    fn is_new(&mut self) -> bool {
        let is_timed = !self.cursor.model.chains.is_empty() || !self.cursor.running.is_empty();
        let time = if is_timed { self.cursor.makespan() } else { 0 };
        let known = self.seen.entry(self.cursor.key()).or_insert(Ticks::MAX);
        let is_new = time < *known;
        *known = time.min(*known);
        is_new
    }

    fn visit(&mut self) -> Found {
        if !self.is_new() || (self.bound.is_finite() && self.cursor.loss() >= self.bound) {
            return Found::Nothing;
        }
        self.counts.stored += 1;
        if let Some(loss) = self.cursor.outcome(&self.goal) {
            return Found::Plan(loss);
        }
        self.counts.evaluated += 1;
        let Some(estimate) = self.guide.estimate(&self.cursor) else { return Found::Nothing };
        self.counts.expanded += 1;
        self.counts.first_estimate.get_or_insert(estimate);
        if self.counts.best_estimate.is_none_or(|best| estimate < best) {
            self.counts.best_estimate = Some(estimate);
            self.nearest =
                self.bound.is_infinite().then(|| (estimate, self.cursor.schedule(), self.cursor.state.clone()));
            self.turns[HELPFUL] -= BOOST;
        }
        let mut is_novel = false;
        for fact in self.cursor.state.facts.ones() {
            is_novel |= estimate < self.records[fact];
            self.records[fact] = self.records[fact].min(estimate);
        }
        let (node, length, model) = (self.adopt(), self.cursor.len(), self.cursor.model);
        let end = (model.time(self.cursor.makespan()) as f32).max(self.guide.horizon) / self.guide.graph.mean_duration;
        let priority =
            u64::from((estimate as f32 + self.style.urgency * end).to_bits()) << 32 | u64::from(end.to_bits());
        let queues: &[usize] = if is_novel { &[HELPFUL, NOVEL, ALL] } else { &[HELPFUL, ALL] };
        self.lookahead.follow(&mut self.cursor, &self.guide.plan, self.style.boldness);
        if self.cursor.len() > length + 1 {
            let ahead = self.adopt();
            self.enqueue(queues, priority, ahead, Move::Visit);
        }
        self.go_to(node);
        for at in 0..self.guide.plan.len() {
            let planned = self.guide.plan[at];
            if self.lookahead.may_apply(&self.cursor, planned.operator) {
                self.enqueue(queues, priority, node, Move::Take(planned.step));
            }
        }
        self.enqueue(&queues[1..], priority, node, Move::Widen);
        Found::Nothing
    }

    pub fn step(&mut self) -> Found {
        let waiting = (0..self.queues.len()).filter(|&at| !self.queues[at].is_empty());
        let Some(at) = waiting.min_by_key(|&at| self.turns[at]) else { return Found::Dry };
        let Some(Reverse((priority, _, node, next))) = self.queues[at].pop() else { return Found::Dry };
        let evaluated = self.counts.evaluated;
        self.work += work::NODE;
        self.go_to(node);
        let found = match next {
            Move::Widen => {
                self.widen(node, priority, at);
                Found::Nothing
            }
            Move::Take(step) if !self.cursor.push(step) => Found::Nothing,
            Move::Take(_) | Move::Visit => self.visit(),
        };
        self.turns[at] += (self.counts.evaluated - evaluated) as i64;
        found
    }
}
