//! The switching surfaces that a state lies on, and the processes that depend on them.

use crate::dynamics::Mode;
use crate::simulate::algebra;
use crate::simulate::live::Live;
use crate::task::{
    ComparisonId, Condition, Dual, Effect, Linear, Literal, Signs, State, Task, Transition, Tree, Update, VariableId,
};
use rustc_hash::FxHashMap;

/// A state is on a surface within this many tie bands of it.
const NEAR: f64 = 4.0;

pub struct Surface {
    /// The comparisons whose sides meet on it. Its own sides are those of the first.
    pub comparisons: Vec<ComparisonId>,
    pub clamp: Option<Clamp>,
    pub role: Role,
    shape: Shape,
}

/// What the conditions of processes make of a surface.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
pub enum Role {
    Unread,
    TwoSided,
    /// Some process asks for equality, which holds on neither side. So the state cannot slide here.
    Equation,
}

/// An event that only puts a variable back on a surface.
#[derive(Clone, Copy)]
pub struct Clamp {
    pub event: u32,
    pub variable: VariableId,
    /// The sign of its change to the variable.
    pub push: f64,
}

/// A process that may run, with the surfaces that its condition reads.
pub struct Part {
    pub process: u32,
    pub reads: Vec<usize>,
}

#[derive(Default)]
pub struct Surfaces {
    pub list: Vec<Surface>,
    pub parts: Vec<Part>,
    /// The surface of each comparison, and whether its difference runs the other way.
    pub places: FxHashMap<ComparisonId, (usize, bool)>,
    /// The surfaces of each set of moving variables.
    by_variables: FxHashMap<Vec<VariableId>, Vec<usize>>,
}

/// A comparison, with all that does not move folded away.
enum Shape {
    Linear(Linear),
    Sides(Tree, Tree),
}

impl Shape {
    fn of(task: &Task, id: ComparisonId, known: &impl Fn(VariableId) -> Option<f64>) -> Self {
        let comparison = &task.comparisons[id.index()];
        let [left, right] = [&comparison.left, &comparison.right].map(|side| algebra::folded(&side.tree, known));
        Linear::of(&algebra::minus(left.clone(), right.clone()), &mut |_| None)
            .map_or(Self::Sides(left, right), Self::Linear)
    }

    /// Whether two that are both tied are one surface, and if so whether their signs are opposite.
    fn relation(&self, other: &Self) -> Option<bool> {
        match (self, other) {
            (Self::Linear(a), Self::Linear(b)) => {
                let ratio = b.terms.first()?.1 / a.terms.first()?.1;
                let is_alike = |(x, y): (&(VariableId, f64), &(VariableId, f64))| {
                    x.0 == y.0 && (ratio * x.1 - y.1).abs() <= 1e-14 * y.1.abs()
                };
                (a.terms.len() == b.terms.len() && a.terms.iter().zip(&b.terms).all(is_alike)).then_some(ratio < 0.0)
            }
            (Self::Sides(a, b), Self::Sides(c, d)) if (a, b) == (c, d) => Some(false),
            (Self::Sides(a, b), Self::Sides(c, d)) => ((a, b) == (d, c)).then_some(true),
            _ => None,
        }
    }
}

fn is_near(task: &Task, id: ComparisonId, values: &[f64]) -> bool {
    let (difference, band) = task.comparisons[id.index()].measure(values);
    difference.abs() <= NEAR * band
}

/// For an event that only puts one variable back on the bound that it has passed: that bound, and how it pushes.
fn clamp(task: &Task, index: u32, state: &State) -> Option<(Literal, Clamp)> {
    let Transition { condition: guard, effects, .. } = &task.events[index as usize];
    let [Effect { condition, adds, deletes, updates, .. }] = &effects[..] else { return None };
    let [(id, Update::Assign, value)] = &updates[..] else { return None };
    (condition.is(true) && adds.is_empty() && deletes.is_empty()).then_some(())?;
    let reads =
        |part: &&Condition| matches!(part, Condition::Compare(one) if task.comparison(*one).variables.contains(id));
    let mut own = guard.conjuncts().iter().filter(reads);
    let (Some(&Condition::Compare(literal)), None) = (own.next(), own.next()) else { return None };
    is_near(task, literal.comparison, &state.values).then_some(())?;
    let comparison = task.comparison(literal);
    let (difference, band) = comparison.measure(&state.values);
    let weight = comparison.difference.linear.as_ref()?.terms.iter().find(|term| term.0 == *id)?.1;
    let is_back = (difference + weight * (value.value(&state.values) - state.values[id.index()])).abs() <= band;
    let is_armed = guard.conjuncts().iter().all(|part| reads(&part) || part.holds(task, state, 0.0));
    let (below, above) = (literal.signs.meets(Signs::BELOW), literal.signs.meets(Signs::ABOVE));
    let push = if below { weight.signum() } else { -weight.signum() };
    (is_back && is_armed && below != above).then_some((literal, Clamp { event: index, variable: *id, push }))
}

/// Which ties to look at.
#[derive(Clone, Copy, PartialEq)]
pub enum Ties {
    All,
    /// Those whose bands the state has just left.
    Left,
}

/// Whether the plain mode carries the state across a surface that it lies on, so that a process would switch or a clamp
/// would fire. If not, there is no slide.
pub fn is_about_to_switch(task: &Task, state: &State, live: &Live, plain: &Mode, ties: Ties) -> bool {
    let mut rates = Vec::new();
    // Whether the literal holds now, and whether it does on the side that the state is heading for.
    let mut truths = |literal: Literal| {
        let (comparison, id) = (task.comparison(literal), literal.comparison);
        (!plain.is_fixed(task, id) && is_near(task, id, &state.values)).then_some(())?;
        let (difference, band) = comparison.measure(&state.values);
        (ties == Ties::All || difference.abs() > band).then_some(())?;
        if rates.is_empty() {
            rates.resize(state.values.len(), 0.0);
            plain.equations().for_each(|one| rates[one.variable.index()] = one.rate.value(&state.values));
        }
        let seed = |id: VariableId| Dual { value: state.values[id.index()], slope: rates[id.index()] };
        let drift = Some(comparison.difference.evaluate(seed).slope).filter(|&drift| drift != 0.0)?;
        Some([Signs::of(difference, band), Signs::of(drift, 0.0)].map(|signs| literal.signs.meets(signs)))
    };
    let mut switches = false;
    for &process in &live.switching_processes {
        let condition = &task.processes[process as usize].condition;
        condition
            .for_each_literal(&mut |one| switches = switches || truths(one).is_some_and(|[now, next]| now != next));
    }
    let mut clamps = live.events.iter().filter_map(|&event| clamp(task, event, state));
    switches || clamps.any(|(literal, _)| truths(literal).is_some_and(|[_, next]| next))
}

impl Surfaces {
    pub fn of(task: &Task, state: &State, live: &Live) -> Self {
        let (mut this, mut moves) = (Self::default(), vec![false; state.values.len()]);
        // In the order of their names, nothing that follows depends on the order in which they are declared.
        let mut order = live.processes.to_vec();
        order.sort_by_key(|&at| &task.processes[at as usize].name);
        let processes = || order.iter().map(|&at| (at, &task.processes[at as usize]));
        processes().flat_map(|one| &one.1.rates).for_each(|rate| moves[rate.0.index()] = true);
        let is_on = |one: Literal| {
            task.comparison(one).variables.iter().any(|id| moves[id.index()])
                && is_near(task, one.comparison, &state.values)
        };
        let place = |this: &mut Self, literal: Literal, may_add: bool| {
            is_on(literal).then(|| this.place(task, literal.comparison, &moves, &state.values, may_add)).flatten()
        };
        for (process, own) in processes() {
            let may_hold = |one: Literal| is_on(one) || one.holds(task, &state.values, 0.0);
            if !own.condition.decide(&|id, value| state.facts.get(id.index()) == value, &may_hold) {
                continue;
            }
            let mut reads = Vec::new();
            own.condition.for_each_literal(&mut |literal| {
                let Some(at) = place(&mut this, literal, true) else { return };
                let has_sides = literal.signs.meets(Signs::BELOW) != literal.signs.meets(Signs::ABOVE);
                let role = if has_sides { Role::TwoSided } else { Role::Equation };
                if role > this.list[at].role {
                    this.list[at].role = role;
                }
                reads.push(at);
            });
            reads.sort_unstable();
            reads.dedup();
            this.parts.push(Part { process, reads });
        }
        for (literal, clamp) in live.events.iter().filter_map(|&event| clamp(task, event, state)) {
            if let Some(at) = place(&mut this, literal, true) {
                this.list[at].clamp.get_or_insert(clamp);
            }
        }
        let events = live.events.iter().map(|&at| &task.events[at as usize].condition);
        for condition in events.chain(task.axioms.iter().flatten().map(|axiom| &axiom.1)) {
            condition.for_each_literal(&mut |literal| _ = place(&mut this, literal, false));
        }
        this
    }

    /// The surface of a comparison that is tied. If it has none yet, one is added or else the result is `None`.
    fn place(&mut self, task: &Task, id: ComparisonId, moves: &[bool], values: &[f64], may_add: bool) -> Option<usize> {
        if let Some(known) = self.places.get(&id) {
            return Some(known.0);
        }
        let shape = Shape::of(task, id, &|id| (!moves[id.index()]).then(|| values[id.index()]));
        let variables = task.comparisons[id.index()].variables.iter().copied().filter(|id| moves[id.index()]);
        let kin = self.by_variables.entry(variables.collect()).or_default();
        let related = kin.iter().find_map(|&at| Some((at, self.list[at].shape.relation(&shape)?)));
        let (at, is_opposite) = related.or(may_add.then_some((self.list.len(), false)))?;
        if at == self.list.len() {
            self.list.push(Surface { comparisons: Vec::new(), clamp: None, role: Role::Unread, shape });
            kin.push(at);
        }
        self.list[at].comparisons.push(id);
        self.places.insert(id, (at, is_opposite));
        Some(at)
    }

    /// Whether a condition holds with the state on these sides of some surfaces. On the others it is where it is.
    pub fn holds(
        &self,
        task: &Task,
        state: &State,
        condition: &Condition,
        side: impl Fn(usize) -> Option<Signs>,
    ) -> bool {
        let literal =
            |one: Literal| match self.places.get(&one.comparison).and_then(|&(at, flip)| Some((side(at)?, flip))) {
                Some((Signs::ABOVE, true)) => one.signs.meets(Signs::BELOW),
                Some((Signs::BELOW, true)) => one.signs.meets(Signs::ABOVE),
                Some((signs, _)) => one.signs.meets(signs),
                None => one.holds(task, &state.values, 0.0),
            };
        condition.decide(&|id, value| state.facts.get(id.index()) == value, &literal)
    }
}
