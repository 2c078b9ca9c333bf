//! A relaxed plan over subgoals that counts repetitions (Scala, Haslum, Thiébaux and Ramirez, 2020; Scala, Saetti,
//! Serina and Gerevini, 2020). Costs are added up by Dijkstra's algorithm on an AND/OR graph.
//!
//! A comparison is achieved by any operator that moves it the right way, repeated as often as the gap needs. If that
//! effect depends on the state and now points the wrong way, its sign becomes a subgoal in turn.

mod graph;
mod plan;
mod pushes;

use super::relaxed::{Origin, Relaxed};
use super::{Estimate, Estimator};
use crate::task::{ActionId, ComparisonId, Expr, Memo, Signs, State, VALIDATION_SLACK};
use crate::work;
use pushes::Pushes;
use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::rc::Rc;

/// The signs of effects become subgoals to this depth: a position, its velocity, and that one's acceleration.
const DEEPEST_SIGN: usize = 2;
/// The cost of bringing a state-dependent effect from zero up to its usual size.
const RAMP: f32 = 2.0;
/// The cost of an event, which is not chosen but is not quite free either.
const EVENT_COST: f32 = 0.125;
/// Each operator that changes a quantity is weighed for each comparison that reads it, and for each other such operator's
/// sign. Where those pairs exceed this many for each operator and comparison of the task, as with a process for each cell
/// of a table, the quantity gets no sign subgoals, and only the operators that apply are looked at closely. That keeps an
/// estimate linear in the task.
const PAIRS_PER_ITEM: usize = 16;
/// An achiever is helpful if it needs at most this many times the repetitions of the best.
const NEARLY_BEST: f32 = 1.25;
const MOST_REPETITIONS: f32 = 1e9;
/// Sums of costs can double at each step of a chain. They stop here, since infinity would mean a dead end.
const MOST_COST: f32 = 1e30;
const NONE: u32 = u32::MAX;

/// The change that an operator makes to a quantity.
#[derive(Clone)]
enum Push {
    Constant(f64),
    /// An expression, its usual size, and the nodes for its being negative and positive.
    Varying(Rc<Expr>, f64, Option<[u32; 2]>),
    /// Found by applying the operator, because the quantity is not linear. It has this usual size.
    Opaque(f64),
    /// Controls choose it, either way, up to about this size.
    Chosen(f64),
}

struct Achiever {
    operator: u32,
    push: Push,
    /// Where its value in the present state is kept.
    place: u32,
    /// Applying it again adds nothing.
    once: bool,
}

/// A number that subgoals compare with zero.
struct Quantity {
    expr: Expr,
    /// The comparison whose sides it is the difference of. A sign subgoal has none, and no tie band.
    comparison: Option<ComparisonId>,
    /// (node, the outcomes that satisfy it)
    subgoals: Vec<(u32, Signs)>,
    achievers: Vec<Achiever>,
    /// Achievers by the hundred, in order. Those that do not apply are one offer, through the node for "any of them".
    crowd: Vec<Achiever>,
    any: (u32, f64),
    /// The work of looking at one achiever.
    effort: u64,
}

/// One way to achieve a numeric subgoal in the present state, waiting for up to two nodes.
#[derive(Clone, Copy)]
struct Offer {
    target: u32,
    operator: u32,
    sign: u32,
    repetitions: f32,
    /// The next offer that waits for the same node.
    next: u32,
}

#[derive(Clone, Copy)]
struct Label {
    cost: f32,
    /// For a conjunction, the parts not yet reached.
    missing: u32,
    /// The best operator, offer or part.
    support: u32,
    /// The first offer that waits for this node.
    offers: u32,
    done: bool,
    needed: bool,
}

/// Nodes are the atoms, then one conjunction for each operator, and then the rest.
pub struct Subgoals<'a> {
    relaxed: &'a Relaxed<'a>,
    conjunctive: Vec<bool>,
    parts: Vec<Vec<u32>>,
    wholes: Vec<Vec<u32>>,
    /// The conjunctions with no parts.
    free: Vec<u32>,
    /// The literals that read a control. They are taken to hold.
    chosen: Vec<u32>,
    goal: u32,
    quantities: Vec<Quantity>,
    pushes: Pushes,
    /// The operators of all crowds, and those of them that apply in the present state.
    crowded: Vec<u32>,
    applicable: Vec<u32>,

    fresh: Vec<Label>,
    labels: Vec<Label>,
    offers: Vec<Offer>,
    queue: BinaryHeap<Reverse<(u32, u32)>>,
    ready: Vec<u32>,
    repetitions: Vec<f32>,
    used: Vec<u32>,
    helpful: Vec<(ActionId, u32)>,
    rivals: Vec<(ActionId, u32)>,
    work: u64,
}

impl Subgoals<'_> {
    /// Marks the numeric subgoals that hold, and lists the offers for the others.
    fn make_offers(&mut self, state: &State) {
        let (relaxed, first_operator) = (self.relaxed, self.relaxed.atom_count() as u32);
        self.pushes.begin(&state.values);
        let memo = Memo::new(&state.values);
        self.applicable.clear();
        self.applicable.extend(
            self.crowded.iter().filter(|&&at| relaxed.operators[at as usize].condition.holds(relaxed.task, state, 0.0)),
        );
        self.work += self.crowded.len() as u64;
        for quantity in &self.quantities {
            self.work += quantity.effort / 4;
            let (value, band) = match quantity.comparison {
                Some(id) => memo.measure(&relaxed.task.comparisons[id.index()]),
                None => (quantity.expr.value(&state.values), 0.0),
            };
            for &(target, signs) in &quantity.subgoals {
                let slack = if signs.meets(Signs::EQUAL) { VALIDATION_SLACK } else { 0.0 };
                if signs.meets(Signs::of(value, band + slack)) {
                    self.labels[target as usize].cost = 0.0;
                    self.ready.push(target);
                    continue;
                }
                let (gap, tied) = (value.abs(), value.abs() <= band);
                let near = self.applicable.iter().filter(|_| !quantity.crowd.is_empty());
                let near = near.filter_map(|at| quantity.crowd.binary_search_by_key(at, |one| one.operator).ok());
                if !quantity.crowd.is_empty() {
                    let repetitions =
                        if value.is_nan() { 1.0 } else { ((gap / quantity.any.1) as f32 + RAMP).min(MOST_REPETITIONS) };
                    let waiting = &mut self.labels[quantity.any.0 as usize].offers;
                    self.offers.push(Offer { target, operator: NONE, sign: NONE, repetitions, next: *waiting });
                    *waiting = self.offers.len() as u32 - 1;
                }
                for Achiever { operator, push, place, once } in
                    quantity.achievers.iter().chain(near.map(|at| &quantity.crowd[at]))
                {
                    self.work += quantity.effort;
                    let index = *operator as usize;
                    let (change, usual, sign) = match push {
                        Push::Constant(change) => (*change, 0.0, None),
                        Push::Chosen(size) if tied => {
                            (if signs.meets(Signs::ABOVE) { *size } else { -size }, 0.0, None)
                        }
                        Push::Chosen(size) => (-size * value.signum(), 0.0, None),
                        Push::Varying(net, usual, sign) => {
                            (self.pushes.memo(*place, |_| net.value(&state.values)), *usual, *sign)
                        }
                        Push::Opaque(usual) => {
                            let apply = |pushes: &mut Pushes| {
                                pushes.on(&quantity.expr, index, &relaxed.operators[index], &state.values)
                            };
                            (self.pushes.memo(*place, apply), *usual, None)
                        }
                    };
                    // From a tie, `not (= ...)` may leave either way.
                    let either = tied && signs.meets(Signs::ABOVE) && signs.meets(Signs::BELOW);
                    let upward = if either {
                        change >= 0.0
                    } else if tied {
                        signs.meets(Signs::ABOVE)
                    } else {
                        value < 0.0
                    };
                    let progress = if upward { change } else { -change };
                    let (repetitions, sign) = if value.is_nan() || (change.is_nan() && usual > 0.0) {
                        (1.0, None)
                    } else if usual == 0.0 && progress > 0.0 {
                        ((gap / progress) as f32, None)
                    } else if usual == 0.0 {
                        continue;
                    } else if *once && progress >= gap {
                        (1.0, None)
                    } else {
                        let ramped = (gap / usual) as f32 + RAMP * (1.0 - (progress / usual).clamp(0.0, 1.0) as f32);
                        let steady = if progress > 0.0 && !once { (gap / progress) as f32 } else { f32::INFINITY };
                        let penalty = if *once { 4.0 } else { 1.0 };
                        (
                            steady.min(penalty * ramped.max(f32::from(*once))),
                            sign.filter(|_| progress <= 0.0 && !either),
                        )
                    };
                    let least = if relaxed.operators[index].origin == Origin::Process { 1e-6 } else { 1.0 };
                    let repetitions = (repetitions + if signs.meets(Signs::EQUAL) { 0.0 } else { 1e-3 })
                        .clamp(least, MOST_REPETITIONS);
                    let waiting = &mut self.labels[(first_operator + operator) as usize].offers;
                    let sign = sign.map_or(NONE, |nodes| nodes[usize::from(upward)]);
                    self.offers.push(Offer { target, operator: *operator, sign, repetitions, next: *waiting });
                    *waiting = self.offers.len() as u32 - 1;
                }
            }
        }
    }

    #[inline]
    fn improve(&mut self, node: u32, cost: f32, support: u32) {
        let label = &mut self.labels[node as usize];
        if cost < label.cost {
            label.cost = cost;
            label.support = support;
            self.queue.push(Reverse((cost.to_bits(), node)));
        }
    }

    fn unit_cost(&self, operator: u32) -> f32 {
        if self.relaxed.operators[operator as usize].origin == Origin::Consequence { EVENT_COST } else { 1.0 }
    }

    /// Passes a node's final cost on to all that depends on it. A conjunction passes its own on as soon as it is whole.
    fn close(&mut self, node: u32) {
        let Label { cost, offers, done, .. } = self.labels[node as usize];
        if done {
            return;
        }
        self.labels[node as usize].done = true;
        self.work += 1 + self.wholes[node as usize].len() as u64 / 2;
        for at in 0..self.wholes[node as usize].len() {
            let whole = self.wholes[node as usize][at];
            if self.conjunctive[whole as usize] {
                let label = &mut self.labels[whole as usize];
                label.cost = (label.cost + cost).min(MOST_COST);
                label.missing -= 1;
                self.ready.extend((label.missing == 0).then_some(whole));
            } else {
                self.improve(whole, cost, node);
            }
        }
        let (relaxed, first_operator) = (self.relaxed, self.relaxed.atom_count() as u32);
        if let Some(operator) = node.checked_sub(first_operator).filter(|&at| (at as usize) < relaxed.operators.len()) {
            for &atom in &relaxed.operators[operator as usize].achieves {
                self.improve(atom, cost + self.unit_cost(operator), operator);
            }
        }
        let mut at = offers;
        while let Some(&Offer { target, operator, sign, repetitions, next }) = self.offers.get(at as usize) {
            let operator =
                if operator == NONE { self.labels[node as usize].support - first_operator } else { operator };
            self.offers[at as usize].operator = operator;
            match self.labels.get_mut(sign as usize) {
                Some(label) if !label.done => self.offers[at as usize].next = std::mem::replace(&mut label.offers, at),
                label => {
                    let before =
                        label.map_or(0.0, |label| label.cost) + self.labels[(first_operator + operator) as usize].cost;
                    self.improve(target, before + repetitions, at);
                }
            }
            at = next;
        }
    }
}

impl Subgoals<'_> {
    /// Finds costs until the goal has one or, if `is_thorough`, until all have. Says whether the goal is reached.
    fn spread(&mut self, state: &State, is_thorough: bool) -> bool {
        self.forget_plan();
        self.labels.clone_from(&self.fresh);
        self.offers.clear();
        self.queue.clear();
        self.helpful.clear();
        self.ready.clone_from(&self.free);
        self.work += work::ESTIMATE + (self.labels.len() / 4 + 2 * self.quantities.len()) as u64;
        for fact in 0..self.relaxed.task.facts.len() {
            let atom = 2 * fact + usize::from(state.facts.get(fact));
            self.labels[atom].cost = 0.0;
            self.ready.push(atom as u32);
        }
        for &atom in &self.chosen {
            self.labels[atom as usize].cost = 0.0;
            self.ready.push(atom);
        }
        self.make_offers(state);
        while (is_thorough || !self.labels[self.goal as usize].done)
            && let Some(node) = self.ready.pop().or_else(|| self.queue.pop().map(|entry| entry.0.1))
        {
            self.close(node);
        }
        self.labels[self.goal as usize].done
    }

    /// Finds all costs, and begins an empty plan. Says whether the goal is reached.
    pub fn label(&mut self, state: &State) -> bool {
        self.spread(state, true)
    }
}

impl Estimator for Subgoals<'_> {
    fn estimate(&mut self, state: &State) -> Estimate {
        if !self.spread(state, false) {
            return Estimate::DeadEnd;
        }
        Estimate::Finite { steps: self.extract(), distance: self.labels[self.goal as usize].cost }
    }

    fn helpful(&self) -> &[(ActionId, u32)] {
        &self.helpful
    }

    fn work(&self) -> u64 {
        self.work
    }
}
