//! The ways through one group of progress variables, in stages: each way takes one arc of each stage.

use super::curve::Curve;
use super::operator::{Operator, Point};
use super::targets::Target;
use super::variables::{Need, StateVariable};
use rustc_hash::FxHashMap;

/// A group is given up if it has more arcs than this many for each operator, and a thousand.
const ARCS_PER_OPERATOR: usize = 4;

/// What the rest of the task asks of one group.
#[derive(Default)]
pub struct Wishes<'a> {
    pub goals: Vec<(u32, Need)>,
    pub targets: Vec<(u32, Need, &'a Target)>,
    /// What the jobs of other groups need of it.
    pub needs: Vec<(u32, Need)>,
    /// Costs that accrue while all of some needs are met, as their totals by each time.
    pub waits: Vec<(Vec<(u32, Need)>, Curve)>,
}

pub struct Arc {
    pub from: u32,
    pub to: u32,
    /// With all that it gains and costs here. `None` on a way that has fewer steps than others.
    pub operator: Option<Operator>,
}

pub struct Stages {
    pub variables: Vec<u32>,
    /// The values of the variables at each node. Node 0 is the start.
    pub nodes: Vec<Vec<u32>>,
    pub arcs: Vec<Vec<Arc>>,
    /// The goal does not need it.
    pub is_optional: bool,
}

struct Move {
    from: usize,
    to: usize,
    operator: Operator,
    is_useful: bool,
    /// Others depend on it, so a way that has begun does not end before it.
    is_binding: bool,
}

pub struct Explorer<'a> {
    variables: &'a [u32],
    all: &'a [StateVariable],
    wishes: &'a Wishes<'a>,
    nodes: Vec<Vec<u32>>,
    moves: Vec<Move>,
}

impl Stages {
    /// Whether a node meets a need on one of the group's variables.
    pub fn meets(&self, node: u32, variable: u32, need: &Need) -> bool {
        self.variables.binary_search(&variable).is_ok_and(|at| need.allows(self.nodes[node as usize][at]))
    }

    /// The nodes after this many stages.
    pub fn layer(&self, stages: usize) -> impl Iterator<Item = u32> {
        let arcs = stages.checked_sub(1).map_or(&[][..], |last| &self.arcs[last]);
        arcs.iter().map(|arc| arc.to).chain((stages == 0).then_some(0))
    }
}

impl<'a> Explorer<'a> {
    /// `None` if there is no way to the group's goals, or if there are too many. A cyclic group keeps its shortest ways.
    pub fn stages(
        variables: &'a [u32],
        all: &'a [StateVariable],
        operators: &[&Operator],
        wishes: &'a Wishes,
        is_cyclic: bool,
    ) -> Option<Stages> {
        let first = variables.iter().map(|&id| all[id as usize].initial).collect();
        let mut this = Self { variables, all, wishes, nodes: vec![first], moves: Vec::new() };
        this.explore(operators, is_cyclic)?;
        this.arrange(is_cyclic)
    }

    fn slot(&self, variable: u32) -> Option<usize> {
        self.variables.binary_search(&variable).ok()
    }

    fn meets(&self, values: &[u32], variable: u32, need: &Need) -> bool {
        self.slot(variable).is_some_and(|at| need.allows(values[at]))
    }

    fn is_goal(&self, node: usize) -> bool {
        let hard =
            self.wishes.targets.iter().filter(|target| target.2.forfeit.is_none()).map(|target| (target.0, &target.1));
        let mut goals = self.wishes.goals.iter().map(|goal| (goal.0, &goal.1)).chain(hard);
        goals.all(|(variable, need)| self.meets(&self.nodes[node], variable, need))
    }

    /// Breadth first, so that nodes are numbered by their distance.
    fn explore(&mut self, operators: &[&Operator], is_cyclic: bool) -> Option<()> {
        let mut filed = FxHashMap::<Option<(usize, u32)>, Vec<&Operator>>::default();
        for &operator in operators {
            let key = operator.touches.iter().find_map(|touch| {
                if let Need::Is(value) = touch.need { Some((self.slot(touch.variable)?, value)) } else { None }
            });
            filed.entry(key).or_default().push(operator);
        }
        let (mut known, mut distances) = (FxHashMap::from_iter([(self.nodes[0].clone(), 0)]), vec![0]);
        let (mut from, mut shortest) = (0, usize::MAX);
        while let Some(before) = self.nodes.get(from).cloned() {
            shortest = if is_cyclic && self.is_goal(from) { shortest.min(distances[from]) } else { shortest };
            let is_near = distances[from] < shortest;
            let keys = before.iter().copied().enumerate().map(Some).chain([None]).filter(|_| is_near);
            for operator in keys.filter_map(|key| filed.get(&key)).flatten() {
                let own = || operator.touches.iter().filter_map(|touch| Some((self.slot(touch.variable)?, touch)));
                let (mut during, mut after) = (before.clone(), before.clone());
                for (at, touch) in own() {
                    (during[at], after[at]) = (touch.during.unwrap_or(before[at]), touch.leaves.unwrap_or(before[at]));
                }
                if after == before || !own().all(|(at, touch)| touch.need.allows(before[at])) {
                    continue;
                }
                let to = *known.entry(after.clone()).or_insert_with(|| {
                    distances.push(distances[from] + 1);
                    self.nodes.push(after.clone());
                    self.nodes.len() - 1
                });
                if !is_cyclic || distances[to] > distances[from] {
                    self.moves.push(self.priced(operator, (from, to), [&before, &during, &after]));
                }
            }
            (self.moves.len() <= ARCS_PER_OPERATOR * operators.len() + 1000).then_some(())?;
            from += 1;
        }
        Some(())
    }

    /// A move with the targets that it achieves and the waits that it ends. `states` are those before, during and after.
    fn priced(&self, operator: &Operator, (from, to): (usize, usize), states: [&[u32]; 3]) -> Move {
        let mut operator = operator.clone();
        let flips = |variable: u32, need: &Need| states.map(|values| self.meets(values, variable, need));
        let mut is_useful = self.wishes.goals.iter().any(|goal| matches!(flips(goal.0, &goal.1), [false, _, true]));
        for (variable, need, target) in &self.wishes.targets {
            let forfeit = target.forfeit.unwrap_or(0.0);
            match flips(*variable, need) {
                [false, is_early, true] => {
                    let point = if is_early { Point::Start } else { Point::End };
                    operator.confine(point, target.windows.clone());
                    operator.charge(point, &target.cost.plus(&Curve::constant(-forfeit)));
                    is_useful |= target.forfeit.is_none();
                }
                [true, _, false] => operator.cost += forfeit - target.cost.at(0.0),
                _ => {}
            }
        }
        for (needs, total) in &self.wishes.waits {
            let [before, during, after] =
                states.map(|values| f64::from(needs.iter().all(|one| self.meets(values, one.0, &one.1))));
            if [before, during, after] == [0.0, 1.0, 0.0] {
                operator.charge_throughout(total);
                continue;
            }
            for (point, change) in [(Point::Start, before - during), (Point::End, during - after)] {
                operator.charge(point, &total.scaled(change));
            }
            is_useful |= before > after;
        }
        let least = |curve: &Option<Curve>| curve.as_ref().map_or(0.0, |curve| curve.minimum(0.0, f64::MAX).1);
        is_useful |= operator.cost + least(&operator.by_start) + least(&operator.by_end) < 0.0;
        let gives_back = |touch: &super::Touch| {
            self.slot(touch.variable).is_none()
                && touch.changes()
                && touch.leaves == Some(self.all[touch.variable as usize].initial)
        };
        let is_needed = self.wishes.needs.iter().any(|one| matches!(flips(one.0, &one.1), [false, _, true]));
        let is_binding = is_needed || (from > 0 && operator.touches.iter().any(gives_back));
        is_useful |= operator.stocks.iter().any(|used| used.overwrites() || used.added(1.0) != 0.0);
        Move { from, to, operator, is_useful: is_useful || is_binding, is_binding }
    }

    /// The nodes, each after all that lead to it.
    fn in_order(&self) -> Vec<usize> {
        let (mut waiting, mut order, mut next) = (vec![0; self.nodes.len()], vec![0], 0);
        self.moves.iter().for_each(|one| waiting[one.to] += 1);
        while let Some(&node) = order.get(next) {
            for one in &self.moves[self.leaving(node)] {
                waiting[one.to] -= 1;
                order.extend((waiting[one.to] == 0).then_some(one.to));
            }
            next += 1;
        }
        order
    }

    fn leaving(&self, node: usize) -> std::ops::Range<usize> {
        self.moves.partition_point(|one| one.from < node)..self.moves.partition_point(|one| one.from <= node)
    }

    /// Drops the moves that lead to nothing, and lays the others out.
    fn arrange(self, is_cyclic: bool) -> Option<Stages> {
        let (order, count) = (self.in_order(), self.nodes.len());
        let (mut goes_on, mut is_bound, mut is_kept) =
            (vec![false; count], vec![false; count], vec![false; self.moves.len()]);
        for &node in order.iter().rev() {
            for at in self.leaving(node) {
                let Move { to, is_useful, is_binding, .. } = self.moves[at];
                is_kept[at] = goes_on[to] || (self.is_goal(to) && (is_useful || !self.is_goal(node)));
                goes_on[node] |= is_kept[at];
                is_bound[node] |= is_kept[at] && (is_binding || is_bound[to]);
            }
        }
        let mut depths = vec![None; count];
        depths[0] = Some(0);
        for at in order.iter().flat_map(|&node| self.leaving(node)).filter(|&at| is_kept[at]) {
            let Move { from, to, .. } = self.moves[at];
            depths[to] = depths[to].max(depths[from].map(|depth: usize| depth + 1));
        }
        let (is_optional, last) = (self.is_goal(0), depths.iter().flatten().copied().max().unwrap_or(0));
        (is_optional || goes_on[0]).then_some(())?;
        let is_end = |node: usize| node > 0 && self.is_goal(node) && !is_bound[node] && !(is_cyclic && goes_on[node]);
        let ends: Vec<usize> = (0..count).filter(|&node| is_end(node)).collect();

        let mut stages = Stages {
            variables: self.variables.to_vec(),
            nodes: Vec::new(),
            arcs: (0..last).map(|_| Vec::new()).collect(),
            is_optional,
        };
        let mut ids = FxHashMap::default();
        let mut id = |nodes: &mut Vec<Vec<u32>>, node: usize, layer: usize| {
            let next = ids.len() as u32;
            let id = *ids.entry((node, layer)).or_insert(next);
            nodes.extend((id == next).then(|| self.nodes[node].clone()));
            id
        };
        id(&mut stages.nodes, 0, 0);
        let mut idle: Vec<(usize, usize)> = ends
            .iter()
            .filter_map(|&node| Some((node, depths[node]?)))
            .flat_map(|(node, depth)| (depth..last).map(move |layer| (node, layer)))
            .collect();
        for (one, _) in self.moves.into_iter().zip(is_kept).filter(|one| one.1) {
            let (Some(layer), Some(depth)) = (depths[one.from], depths[one.to]) else { continue };
            let (from, to) = (id(&mut stages.nodes, one.from, layer), id(&mut stages.nodes, one.to, layer + 1));
            stages.arcs[layer].push(Arc { from, to, operator: Some(one.operator) });
            idle.extend((layer + 1..depth).map(|layer| (one.to, layer)));
        }
        idle.sort_unstable();
        idle.dedup();
        for (node, layer) in idle {
            let (from, to) = (id(&mut stages.nodes, node, layer), id(&mut stages.nodes, node, layer + 1));
            stages.arcs[layer].push(Arc { from, to, operator: None });
        }
        Some(stages)
    }
}
