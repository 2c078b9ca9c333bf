//! The switching surfaces that a state lies on, and the share of time that is spent on each one's upper side.

use crate::task::*;
use rustc_hash::{FxHashMap, FxHashSet};

/// A state is on a surface within this many tie bands of it.
const NEAR: f64 = 4.0;
/// A process may depend on at most this many surfaces at once.
const MOST_SURFACES: usize = 6;
const MOST_SWEEPS: usize = 2000;
/// A smaller share of time is none.
pub const NEGLIGIBLE: f64 = 1e-12;

pub struct Surface {
    /// The comparisons whose sides meet on it, each with whether its difference runs against that of the first.
    pub comparisons: Vec<(ComparisonId, bool)>,
    /// The event that puts a variable back on it, if that is what holds it. Its share is then a rate, with no upper bound.
    pub event: Option<u32>,
    pub share: f64,
}

/// Some rates, and the share of time for which they apply.
pub struct Part {
    pub process: Option<u32>,
    pub rates: Vec<(VariableId, Expr)>,
    /// A sum of products of the shares of surfaces, each with its weight.
    pub activity: Vec<(Vec<usize>, f64)>,
}

#[derive(Default)]
pub struct Surfaces {
    pub list: Vec<Surface>,
    pub parts: Vec<Part>,
    /// The surface of each comparison in a process's condition, and whether its difference runs the other way.
    places: FxHashMap<ComparisonId, (usize, bool)>,
}

/// Whether two differences are zero together, and if so whether their signs are opposite.
fn relation(first: &Comparison, second: &Comparison) -> Option<bool> {
    match (&first.difference.linear, &second.difference.linear) {
        (Some(a), Some(b)) => {
            let ratio = b.terms.first()?.1 / a.terms.first()?.1;
            let is_alike = |(x, y): (&(VariableId, f64), &(VariableId, f64))| {
                x.0 == y.0 && (ratio * x.1 - y.1).abs() <= 1e-14 * y.1.abs()
            };
            (a.terms.len() == b.terms.len() && a.terms.iter().zip(&b.terms).all(is_alike)).then_some(ratio < 0.0)
        }
        _ if first.difference.tree == second.difference.tree => Some(false),
        _ => (first.left.tree == second.right.tree && first.right.tree == second.left.tree).then_some(true),
    }
}

/// For an event that only puts one variable back on the bound that it has passed: the comparison, the variable, and the
/// way that it pushes.
fn clamp(task: &Task, event: &Transition, state: &State) -> Option<(Literal, VariableId, f64)> {
    let [Effect { condition, adds, deletes, updates, .. }] = &event.effects[..] else { return None };
    let [(id, Update::Assign, value)] = &updates[..] else { return None };
    let reads =
        |part: &&Condition| matches!(part, Condition::Compare(one) if task.comparison(*one).variables.contains(id));
    let (own, others): (Vec<_>, Vec<_>) = event.condition.conjuncts().iter().partition(reads);
    let [&Condition::Compare(literal)] = own[..] else { return None };
    let (comparison, value) = (task.comparison(literal), value.value(&state.values));
    let weight = comparison.difference.linear.as_ref()?.terms.iter().find(|term| term.0 == *id)?.1;
    let is_back = (comparison.measure(&state.values).0 + weight * (value - state.values[id.index()])).abs()
        <= comparison.measure(&state.values).1;
    let is_bare = condition.is(true)
        && adds.is_empty()
        && deletes.is_empty()
        && others.iter().all(|part| part.holds(task, state, 0.0));
    let (below, above) = (literal.signs.meets(Signs::BELOW), literal.signs.meets(Signs::ABOVE));
    (is_back && is_bare && below != above)
        .then(|| (literal, *id, if below { weight.signum() } else { -weight.signum() }))
}

impl Surfaces {
    /// `None` if there are none, or a process depends on too many.
    pub fn of(task: &Task, state: &State, processes: &[u32], events: &[u32]) -> Option<Self> {
        let (mut this, mut moves) = (Self::default(), vec![false; state.values.len()]);
        let processes = || processes.iter().map(|&at| (at, &task.processes[at as usize]));
        processes().flat_map(|one| &one.1.rates).for_each(|rate| moves[rate.0.index()] = true);
        let is_near = |one: Literal| {
            let (difference, band) = task.comparison(one).measure(&state.values);
            difference.abs() <= NEAR * band && task.comparison(one).variables.iter().any(|id| moves[id.index()])
        };
        let mut literals = Vec::new();
        processes()
            .for_each(|one| one.1.condition.for_each_literal(&mut |one| literals.extend(is_near(one).then_some(one))));
        // An equation holds on neither side, so it cannot slide.
        let has_sides = |one: &Literal| one.signs.meets(Signs::BELOW) != one.signs.meets(Signs::ABOVE);
        let equations: FxHashSet<_> = literals.iter().filter(|one| !has_sides(one)).map(|one| one.comparison).collect();
        let mut by_variables = FxHashMap::<_, Vec<usize>>::default();
        for literal in literals.iter().filter(|one| !equations.contains(&one.comparison)) {
            let (id, comparison) = (literal.comparison, task.comparison(*literal));
            let kin = by_variables.entry(&comparison.variables).or_default();
            let related = |&at: &usize| {
                Some((at, relation(&task.comparisons[this.list[at].comparisons[0].0.index()], comparison)?))
            };
            let (at, is_opposite) = kin.iter().find_map(related).unwrap_or((this.list.len(), false));
            if at == this.list.len() {
                let share = f64::from(literal.holds(task, &state.values, 0.0) == literal.signs.meets(Signs::ABOVE));
                this.list.push(Surface { comparisons: Vec::new(), event: None, share });
                kin.push(at);
            }
            if this.places.insert(id, (at, is_opposite)).is_none() {
                this.list[at].comparisons.push((id, is_opposite));
            }
        }
        let clamps = events.iter().filter_map(|&at| Some((at, clamp(task, &task.events[at as usize], state)?)));
        let clamps: Vec<_> = clamps.filter(|(_, clamp)| is_near(clamp.0)).collect();
        (!(this.list.is_empty() && clamps.is_empty())).then_some(())?;
        for (at, process) in processes() {
            let rates = process.rates.iter().filter(|rate| !state.values[rate.0.index()].is_nan()).cloned().collect();
            let activity = this.activity(task, state, &process.condition)?;
            this.parts.extend((!activity.is_empty()).then_some(Part { process: Some(at), rates, activity }));
        }
        for (event, (literal, id, push)) in clamps {
            let (rates, activity) = (vec![(id, Expr::new(Tree::Number(push)))], vec![(vec![this.list.len()], 1.0)]);
            this.parts.push(Part { process: None, rates, activity });
            this.list.push(Surface { comparisons: vec![(literal.comparison, false)], event: Some(event), share: 0.0 });
        }
        Some(this)
    }

    /// The polynomial that is 1 at each choice of sides where a condition holds, and 0 at the others.
    fn activity(&self, task: &Task, state: &State, condition: &Condition) -> Option<Vec<(Vec<usize>, f64)>> {
        let mut own = Vec::new();
        condition.for_each_literal(&mut |one| own.extend(self.places.get(&one.comparison).map(|found| found.0)));
        own.sort_unstable();
        own.dedup();
        (own.len() <= MOST_SURFACES).then_some(())?;
        let holds = |sides: usize| {
            let literal = |one: Literal| match self.places.get(&one.comparison) {
                Some(&(at, is_opposite)) => {
                    let is_above = (sides >> own.partition_point(|&other| other < at) & 1 == 1) != is_opposite;
                    one.signs.meets(if is_above { Signs::ABOVE } else { Signs::BELOW })
                }
                None => one.holds(task, &state.values, 0.0),
            };
            f64::from(condition.decide(&|id, value| state.facts.get(id.index()) == value, &literal))
        };
        let mut weights: Vec<f64> = (0..1 << own.len()).map(holds).collect();
        for bit in (0..own.len()).map(|at| 1 << at) {
            (0..weights.len())
                .filter(|sides| sides & bit != 0)
                .for_each(|sides| weights[sides] -= weights[sides ^ bit]);
        }
        let factors =
            |sides: usize| own.iter().enumerate().filter(|one| sides >> one.0 & 1 == 1).map(|one| *one.1).collect();
        Some(
            weights
                .into_iter()
                .enumerate()
                .filter(|one| one.1 != 0.0)
                .map(|(sides, weight)| (factors(sides), weight))
                .collect(),
        )
    }

    pub fn share_of(&self, part: &Part) -> f64 {
        part.activity
            .iter()
            .map(|(factors, weight)| weight * factors.iter().map(|&at| self.list[at].share).product::<f64>())
            .sum()
    }

    /// For each surface, how fast each part that moves it does so.
    pub fn pushes(&self, task: &Task, values: &[f64]) -> Vec<Vec<(usize, f64)>> {
        let mut movers = FxHashMap::<_, Vec<usize>>::default();
        for (at, part) in self.parts.iter().enumerate() {
            part.rates.iter().for_each(|rate| movers.entry(rate.0).or_default().push(at));
        }
        let of_surface = |surface: &Surface| {
            let comparison = &task.comparisons[surface.comparisons[0].0.index()];
            let mut own: Vec<usize> =
                comparison.variables.iter().filter_map(|id| movers.get(id)).flatten().copied().collect();
            own.sort_unstable();
            own.dedup();
            let push = |at: usize| {
                let slope = |id: VariableId| {
                    self.parts[at].rates.iter().filter(|rate| rate.0 == id).map(|rate| rate.1.value(values)).sum()
                };
                (at, comparison.difference.evaluate(|id| Dual { value: values[id.index()], slope: slope(id) }).slope)
            };
            own.into_iter().map(push).collect()
        };
        self.list.iter().map(of_surface).collect()
    }

    /// Finds the shares at which each surface is either held or left, by projected Gauss-Seidel. Says whether they settle.
    pub fn balance(&mut self, pushes: &[Vec<(usize, f64)>]) -> bool {
        (0..MOST_SWEEPS).any(|_| {
            let mut moved = 0.0_f64;
            for (at, pushes) in pushes.iter().enumerate() {
                let old = self.list[at].share;
                let [below, above] = [0.0, 1.0].map(|share| {
                    self.list[at].share = share;
                    pushes.iter().map(|&(part, push)| push * self.share_of(&self.parts[part])).sum::<f64>()
                });
                self.list[at].share = match self.list[at].event {
                    Some(_) => (below / (below - above)).max(0.0),
                    None if above < below => (below / (below - above)).clamp(0.0, 1.0),
                    None if below > 0.0 => 1.0,
                    None if above < 0.0 => 0.0,
                    None => old,
                };
                moved = moved.max((self.list[at].share - old).abs() / old.max(1.0));
            }
            moved <= 1e-2 * NEGLIGIBLE
        })
    }
}

impl Surface {
    pub fn most(&self) -> f64 {
        if self.event.is_some() { f64::INFINITY } else { 1.0 }
    }

    pub fn is_held(&self) -> bool {
        NEGLIGIBLE < self.share && self.share < self.most() - NEGLIGIBLE
    }
}
