//! The cheapest way from each value of a state variable to each other.

use super::NONE;
use crate::structure::{Need, Operator, Quantity, Structure};
use crate::task::Relation;
use std::cmp::Reverse;
use std::collections::BinaryHeap;

/// Where the cost is indifferent, a path is chosen by its time, then by what it uses up, and then by its steps.
const TIME_SHARE: f64 = 1e-5;
const DRAIN_SHARE: f64 = 1e-7;
const STEP_SHARE: f64 = 1e-9;

/// An operator's duration and cost, with what depends on the state taken as it is at first.
pub fn nominal(structure: &Structure, operator: &Operator) -> (f64, f64) {
    let (mut length, mut cost, initial) = (operator.length, operator.cost, &structure.task.initial.values);
    if let Some(formulas) = &operator.formulas {
        let least = formulas.bounds.iter().filter(|bound| !matches!(bound.0, Relation::Less | Relation::AtMost));
        length = least.map(|bound| bound.1.value(initial)).fold(length, f64::max);
        let sure = formulas.effects.iter().flatten().filter(|effect| effect.condition.is(true));
        let costs = sure.flat_map(|effect| &effect.updates).filter(|update| structure.kind(update.0) == Quantity::Cost);
        let value = |id| if Some(id) == formulas.register { length } else { initial[id.index()] };
        let costs = costs.map(|(id, verb, by)| structure.weight(*id) * verb.apply(0.0, by.evaluate::<f64>(value)));
        cost += costs.filter(|cost| cost.is_finite()).sum::<f64>();
    }
    let used = operator.stocks.iter().filter(|used| !used.overwrites());
    (length, cost + used.map(|used| structure.stocks[used.stock as usize].weight * used.added(length)).sum::<f64>())
}

/// What a path pays for an operator, where a unit of time costs so much.
pub fn weight(structure: &Structure, operator: &Operator, time_price: f64) -> f64 {
    let (length, cost) = nominal(structure, operator);
    let drain: f64 =
        operator.stocks.iter().filter(|used| !used.overwrites()).map(|used| used.added(length).abs()).sum();
    (cost + operator.timed_cost(0.0, length)).max(0.0)
        + (time_price + TIME_SHARE) * length
        + DRAIN_SHARE * drain
        + STEP_SHARE
}

/// The first step of a path.
#[derive(Clone, Copy)]
pub struct Hop {
    /// Among the structure's transitions.
    pub transition: u32,
    pub next: u32,
    /// That of the whole path.
    pub weight: f64,
}

#[derive(Default)]
pub struct Paths {
    /// By the last value and then by the first. It is empty for a variable with no transitions.
    hops: Vec<Vec<Hop>>,
}

impl Paths {
    /// Those of each variable.
    pub fn all(structure: &Structure, time_price: f64) -> Vec<Self> {
        let mut entering: Vec<Vec<Vec<(u32, Hop)>>> = vec![Vec::new(); structure.variables.len()];
        for (transition, at) in structure.transitions.iter().zip(0..) {
            let operator = structure.operator(transition.operator);
            let weight = weight(structure, operator, time_price);
            for touch in
                operator.touches.iter().filter(|touch| touch.changes() && structure.is_shared[touch.variable as usize])
            {
                let (values, arcs) =
                    (structure.variables[touch.variable as usize].values(), &mut entering[touch.variable as usize]);
                let Some(next) = touch.leaves else { continue };
                arcs.resize(values.len(), Vec::new());
                let origins = if let Need::Is(only) = touch.need { only..only + 1 } else { values };
                let origins = origins.filter(|&from| from != next && touch.need.allows(from));
                arcs[next as usize].extend(origins.map(|from| (from, Hop { transition: at, next, weight })));
            }
        }
        let paths = |arcs: &Vec<Vec<_>>| Self {
            hops: (0..arcs.len()).map(|target| towards(structure, arcs, target)).collect(),
        };
        entering.iter().map(paths).collect()
    }

    #[inline]
    pub fn hop(&self, from: u32, to: u32) -> Option<Hop> {
        Some(self.hops.get(to as usize)?[from as usize]).filter(|hop| hop.transition != NONE)
    }

    /// The nearest value that meets a need, and the weight of the way there.
    #[inline]
    pub fn nearest(&self, from: u32, need: &Need) -> Option<(u32, f64)> {
        let reach = |to: u32| Some((to, self.hop(from, to)?.weight));
        match *need {
            _ if need.allows(from) => Some((from, 0.0)),
            Need::Is(to) => reach(to),
            _ => (0..self.hops.len() as u32)
                .filter(|&to| need.allows(to))
                .filter_map(reach)
                .min_by(|a, b| a.1.total_cmp(&b.1)),
        }
    }
}

/// Dijkstra's algorithm, backwards from one value.
fn towards(structure: &Structure, entering: &[Vec<(u32, Hop)>], target: usize) -> Vec<Hop> {
    let is_direct = |hop: &Hop| structure.transitions[hop.transition as usize].is_direct;
    let mut hops = vec![Hop { transition: NONE, next: NONE, weight: f64::INFINITY }; entering.len()];
    hops[target].weight = 0.0;
    // Weights are not negative, so their bits are in their order.
    let mut open = BinaryHeap::from([Reverse((0_u64, target))]);
    while let Some(Reverse((bits, value))) = open.pop() {
        let rest = hops[value].weight;
        for &(from, hop) in entering[value].iter().filter(|_| bits == rest.to_bits()) {
            if rest + hop.weight < hops[from as usize].weight && !is_direct(&hop) {
                hops[from as usize] = Hop { weight: rest + hop.weight, ..hop };
                open.push(Reverse(((rest + hop.weight).to_bits(), from as usize)));
            }
        }
    }
    for &(from, hop) in entering[target].iter().filter(|arc| is_direct(&arc.1)) {
        hops[from as usize] = if hop.weight < hops[from as usize].weight { hop } else { hops[from as usize] };
    }
    hops
}
