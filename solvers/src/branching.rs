//! Branch and bound over a kept linear program, for the many small programs of a neighbourhood search.
//!
//! HiGHS's own spends most of its time on cuts at the root, which no count bounds. This one makes no cuts. It plunges from the
//! best open node, branches by pseudo-costs (Bénichou et al., 1971), and stops after a number of simplex iterations.

use crate::highs::Relaxation;
use crate::{Answer, Bounds, Program};
use std::time::{Duration, Instant};

/// A column this near a whole value is whole.
const INTEGRALITY: f64 = 1e-6;
/// A node has to promise this share of a gain.
const GAP: f64 = 1e-5;
/// With no point and no cutoff, it goes on for this many times its iterations.
const PERSISTENCE: u64 = 10;

/// How much [`Program::branch_and_bound`] may do.
#[derive(Clone, Copy, Debug)]
pub struct Branching {
    /// Only a point that costs less than this is wanted.
    pub cutoff: f64,
    /// Simplex iterations after those of the root. Each solve counts as some more.
    pub iterations: u64,
    /// The wall time.
    pub time: Duration,
}

struct Node {
    /// The ranges of the whole columns.
    ranges: Vec<Bounds>,
    /// No point in it costs less. Its best relaxed point, if that is known.
    cost: f64,
    point: Option<Vec<f64>>,
}

/// The mean rise in cost for each unit by which a column has been moved down, or up.
#[derive(Clone, Copy, Default)]
struct PseudoCost {
    sums: [f64; 2],
    counts: [f64; 2],
}

impl PseudoCost {
    fn record(&mut self, side: usize, rise: f64) {
        self.sums[side] += rise.max(0.0);
        self.counts[side] += 1.0;
    }

    fn mean(&self, side: usize) -> Option<f64> {
        (self.counts[side] > 0.0).then(|| self.sums[side] / self.counts[side])
    }
}

struct Tree {
    relaxation: Relaxation,
    whole: Vec<usize>,
    open: Vec<Node>,
    pseudo_costs: Vec<PseudoCost>,
    cutoff: f64,
    best: Option<Vec<f64>>,
    /// A node has been dropped without an answer.
    has_failed: bool,
    began: Instant,
    time: Duration,
}

impl Tree {
    fn is_promising(&self, cost: f64) -> bool {
        cost + GAP * cost.abs() < self.cutoff
    }

    fn solve(&mut self, ranges: Vec<Bounds>) -> Node {
        let time = self.time.saturating_sub(self.began.elapsed());
        let (answer, cost) = self.relaxation.solve(&self.whole, &ranges, time);
        self.has_failed |= answer == Answer::Unknown;
        let point = answer.point();
        Node { ranges, cost: if point.is_some() { cost } else { f64::INFINITY }, point }
    }

    /// The place among the whole columns of the one to branch on.
    fn choose(&self, point: &[f64]) -> Option<usize> {
        let score = |place: usize| {
            let share = point[self.whole[place]] - point[self.whole[place]].floor();
            let rise = |side: usize, distance: f64| {
                self.pseudo_costs[place].mean(side).map(|mean| (mean * distance).max(1e-9))
            };
            let balance = share * (1.0 - share);
            (balance > INTEGRALITY)
                .then(|| (place, rise(0, share).zip(rise(1, 1.0 - share)).map(|(down, up)| down * up), balance))
        };
        let candidates: Vec<_> = (0..self.whole.len()).filter_map(score).collect();
        let mut known: Vec<f64> = candidates.iter().filter_map(|one| Some(one.1? / one.2)).collect();
        known.sort_by(f64::total_cmp);
        let usual = known.get(known.len() / 2).copied().unwrap_or(1.0);
        let value = |one: &(usize, Option<f64>, f64)| one.1.unwrap_or(usual * one.2);
        candidates.iter().rev().max_by(|a, b| value(a).total_cmp(&value(b))).map(|one| one.0)
    }

    /// Returns the better child. The other stays open, and is not even solved if the first has cost nothing more.
    fn branch(&mut self, node: &Node, place: usize, value: f64) -> Node {
        let child = |side: usize| {
            let mut ranges = node.ranges.clone();
            if side == 0 {
                ranges[place].high = value.floor()
            } else {
                ranges[place].low = value.ceil()
            }
            ranges
        };
        let visit = |tree: &mut Self, side: usize| {
            let solved = tree.solve(child(side));
            let distance = if side == 0 { value - value.floor() } else { value.ceil() - value };
            let rise = solved.cost.min(tree.cutoff).min(node.cost + node.cost.abs()) - node.cost;
            tree.pseudo_costs[place].record(side, rise / distance);
            solved
        };
        let nearer = usize::from(value - value.floor() >= 0.5);
        let first = visit(self, nearer);
        let second = match first.cost <= node.cost + GAP * node.cost.abs() {
            true => Node { ranges: child(1 - nearer), cost: first.cost, point: None },
            false => visit(self, 1 - nearer),
        };
        let (better, other) = if second.cost < first.cost { (second, first) } else { (first, second) };
        self.open.push(Node { point: None, ..other });
        better
    }

    /// Follows the better children from a node, until a point is whole or nothing is to be gained.
    fn plunge(&mut self, mut node: Node) {
        while let Some(point) = node.point.take().filter(|_| self.is_promising(node.cost)) {
            let Some(place) = self.choose(&point) else {
                self.cutoff = node.cost;
                self.best = Some(point);
                return;
            };
            node = self.branch(&node, place, point[self.whole[place]]);
        }
    }

    fn next(&mut self) -> Option<Node> {
        let open = std::mem::take(&mut self.open);
        self.open = open.into_iter().filter(|node| self.is_promising(node.cost)).collect();
        let best = (0..self.open.len()).rev().min_by(|&a, &b| self.open[a].cost.total_cmp(&self.open[b].cost))?;
        let ranges = self.open.remove(best).ranges;
        Some(self.solve(ranges))
    }
}

impl Program {
    /// The best point under a cutoff, and the iterations that it has taken. `Infeasible` says that there is no such point.
    pub fn branch_and_bound(&self, branching: Branching) -> (Answer, u64) {
        let Some(relaxation) = Relaxation::of(self) else { return (Answer::Unknown, 0) };
        let whole: Vec<usize> = (0..self.columns.len()).filter(|&at| self.columns[at].integer).collect();
        let ranges = whole.iter().map(|&at| self.columns[at].bounds).collect();
        let mut tree = Tree {
            relaxation,
            pseudo_costs: vec![PseudoCost::default(); whole.len()],
            whole,
            open: Vec::new(),
            cutoff: branching.cutoff,
            best: None,
            has_failed: false,
            began: Instant::now(),
            time: branching.time,
        };
        let mut node = Some(tree.solve(ranges));
        let at_root = tree.relaxation.iterations;
        while let Some(own) = node.take() {
            tree.plunge(own);
            let allowed = branching.iterations * if tree.cutoff.is_finite() { 1 } else { PERSISTENCE };
            if tree.relaxation.iterations - at_root < allowed {
                node = tree.next();
            }
        }
        let is_complete = !tree.has_failed && !tree.open.iter().any(|node| tree.is_promising(node.cost));
        let answer = match (tree.best.map(|point| point[..self.columns.len()].to_vec()), is_complete) {
            (Some(point), true) => Answer::Optimal(point),
            (Some(point), false) => Answer::Feasible(point),
            (None, true) => Answer::Infeasible,
            (None, false) => Answer::Unknown,
        };
        (answer, tree.relaxation.iterations)
    }
}
