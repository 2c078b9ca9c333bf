//! Sliding (Filippov, 1988). Where the flows on both sides of a surface point at it, the state moves along it, with each
//! process active for the share of time that keeps it there. An event that only puts a value back on its bound is the same.
//!
//! The shares are solved as expressions of the state, so the motion is a mode like any other.

mod algebra;
mod surfaces;

use super::{Fault, Observer, Simulator};
use crate::dynamics::{Flow, Mode};
use crate::task::{ComparisonId, Dual, Expr, Interval, STACK_DEPTH, State, Task, Tree, VariableId};
use crate::work;
use algebra::{ZERO, is_zero, plus, times};
use std::collections::BTreeMap;
use std::rc::Rc;
use surfaces::Surfaces;

/// A surface is left once its share has passed an end by this much.
const OVERSHOOT: f64 = 1e-9;
/// A stretch is halved at most this often in search of that, and takes at most this many looks.
const DEEPEST: u32 = 52;
const MOST_LOOKS: u32 = 4000;

pub struct Slide {
    pub mode: Rc<Mode>,
    /// The comparisons that stay tied, and the events that hold them so.
    pub held: Vec<ComparisonId>,
    pub events: Vec<u32>,
    /// The shares that vary, each with the most that it can be.
    shares: Vec<(Expr, f64)>,
}

type Field = BTreeMap<VariableId, Tree>;

fn add_to(field: &mut Field, id: VariableId, term: Tree) {
    let sum = field.entry(id).or_insert(ZERO);
    *sum = plus(std::mem::replace(sum, ZERO), term);
}

impl Slide {
    pub fn varies(&self) -> bool {
        !self.shares.is_empty()
    }

    /// Whether every share surely stays within its ends, over these ranges of the variables.
    pub fn lasts(&self, range_of: impl Fn(VariableId) -> Interval) -> bool {
        self.shares.iter().all(|(share, most)| {
            let range = share.evaluate(&range_of);
            !range.gaps && range.low >= -OVERSHOOT && range.high <= most + OVERSHOOT
        })
    }

    /// The time in the flow's piece up to which it is known to last. If that is short of the end, it ends about there.
    pub fn horizon(&self, flow: &Flow) -> f64 {
        let (mut from, mut length, least) = (0.0, flow.length, flow.length * 0.5_f64.powi(DEEPEST as i32));
        for _ in 0..MOST_LOOKS {
            let to = (from + length).min(flow.length);
            if self.lasts(|id| flow.range_between(id, from, to)) {
                (from, length) = (to, 2.0 * length);
            } else if length > least.max(1e-13 * from) {
                length *= 0.5;
            } else {
                return to;
            }
            if from >= flow.length {
                break;
            }
        }
        from
    }
}

/// The velocity as a sum over products of the held surfaces' shares. The empty product comes first.
fn fields(surfaces: &Surfaces, known: &impl Fn(VariableId) -> Option<f64>) -> Vec<(Vec<usize>, Field)> {
    let mut fields = BTreeMap::from([(Vec::new(), Field::new())]);
    for part in &surfaces.parts {
        let mut weights = BTreeMap::<Vec<usize>, f64>::new();
        for (factors, weight) in &part.activity {
            let (held, others): (Vec<usize>, Vec<usize>) = factors.iter().partition(|&&at| surfaces.list[at].is_held());
            *weights.entry(held).or_default() +=
                weight * others.iter().map(|&at| surfaces.list[at].share.round()).product::<f64>();
        }
        for (held, weight) in weights.into_iter().filter(|one| one.1 != 0.0) {
            let field = fields.entry(held).or_default();
            part.rates.iter().for_each(|(id, rate)| {
                add_to(field, *id, times(&Tree::Number(weight), &algebra::folded(&rate.tree, known)))
            });
        }
    }
    let mut fields: Vec<_> = fields.into_iter().collect();
    fields.sort_by_key(|field| field.0.len());
    fields
}

/// Whether the velocity stays the same when the product in the column `free` changes, and the pivots follow.
fn is_indifferent(
    fields: &[(Vec<usize>, Field)],
    rows: &[Vec<Tree>],
    pivots: &[Option<usize>],
    free: usize,
    values: &[f64],
) -> bool {
    let mut change = BTreeMap::<VariableId, (f64, f64)>::new();
    for (column, (_, field)) in fields.iter().enumerate() {
        let weight = pivots[column].map_or(f64::from(column == free), |row| -algebra::value(&rows[row][free], values));
        for (id, rate) in field {
            let (term, (sum, size)) = (weight * algebra::value(rate, values), change.entry(*id).or_default());
            (*sum, *size) = (*sum + term, *size + term.abs());
        }
    }
    change.values().all(|(sum, size)| sum.abs() <= 1e-9 * size)
}

/// Moves a state onto a surface, by no more than the few bands that it is off.
fn project(task: &Task, id: ComparisonId, moves: &[bool], values: &mut [f64]) {
    let comparison = &task.comparisons[id.index()];
    let slope = |along: VariableId| {
        comparison.difference.evaluate(|id| Dual { value: values[id.index()], slope: f64::from(id == along) }).slope
    };
    let gradient: Vec<_> =
        comparison.variables.iter().filter(|id| moves[id.index()]).map(|&id| (id, slope(id))).collect();
    let step = comparison.difference.value(values) / gradient.iter().map(|one| one.1 * one.1).sum::<f64>();
    gradient.into_iter().filter(|_| step.is_finite()).for_each(|(id, slope)| values[id.index()] -= step * slope);
}

impl<O: Observer> Simulator<'_, O> {
    /// The motion from a state, if the surfaces that it lies on make that differ from the plain mode.
    pub(super) fn slide(&mut self, state: &mut State, plain: &Mode) -> Result<Option<Slide>, Fault> {
        let task = self.task;
        self.live.follow(state);
        self.counters.work += 8 * self.live.processes.len() as u64;
        let Some(mut surfaces) = Surfaces::of(task, state, &self.live.processes, &self.live.events) else {
            return Ok(None);
        };
        let pushes = surfaces.pushes(task, &state.values);
        let runs = |part: &surfaces::Part| part.process.is_some_and(|at| plain.processes.binary_search(&at).is_ok());
        let is_at_rest = |pushes: &Vec<(usize, f64)>| {
            pushes.iter().filter(|push| runs(&surfaces.parts[push.0])).map(|push| push.1).sum::<f64>() == 0.0
        };
        if pushes.iter().all(is_at_rest) || !surfaces.balance(&pushes) {
            return Ok(None);
        }
        let active = || surfaces.parts.iter().filter(|part| surfaces.share_of(part) > surfaces::NEGLIGIBLE);
        let (processes, held): (Vec<u32>, Vec<_>) = (
            active().filter_map(|part| part.process).collect(),
            surfaces.list.iter().filter(|one| one.is_held()).collect(),
        );
        if held.is_empty() && processes == plain.processes {
            return Ok(None);
        }
        let mut moves = vec![false; state.values.len()];
        active().flat_map(|part| &part.rates).for_each(|rate| moves[rate.0.index()] = true);
        held.iter().for_each(|surface| project(task, surface.comparisons[0].0, &moves, &mut state.values));
        let (values, known) = (&state.values, |id: VariableId| (!moves[id.index()]).then(|| state.values[id.index()]));
        let mut fields = fields(&surfaces, &known);
        let (_, mut velocity) = fields.remove(0);

        let mut movers = BTreeMap::<VariableId, Vec<usize>>::new();
        for (column, (_, field)) in fields.iter().enumerate() {
            field.keys().for_each(|&id| movers.entry(id).or_default().push(column));
        }
        let row = |surface: &&surfaces::Surface| {
            let comparison = &task.comparisons[surface.comparisons[0].0.index()];
            let difference = algebra::folded(&comparison.difference.tree, &known);
            let along = |field: &Field| algebra::rate(&difference, &|id| field.get(&id).cloned().unwrap_or(ZERO));
            let mut row: Vec<Tree> = fields.iter().map(|_| ZERO).chain([along(&velocity)?]).collect();
            for &column in comparison.variables.iter().filter_map(|id| movers.get(id)).flatten() {
                row[column] = along(&fields[column].1)?;
            }
            Some(row)
        };
        let Some(mut rows) = held.iter().map(row).collect::<Option<Vec<_>>>() else { return Ok(None) };
        let Some(pivots) = algebra::eliminate(&mut rows, values) else { return Ok(None) };
        let free: Vec<usize> = (0..pivots.len()).filter(|&column| pivots[column].is_none()).collect();
        if !free.iter().all(|&column| is_indifferent(&fields, &rows, &pivots, column, values)) {
            return Err(Fault::Ambiguous);
        }
        let present =
            |column: usize| Tree::Number(fields[column].0.iter().map(|&at| surfaces.list[at].share).product());
        let mut shares = Vec::new();
        for (column, (factors, field)) in fields.iter().enumerate() {
            let share = pivots[column].map_or(present(column), |row| {
                let rest = free.iter().fold(rows[row][fields.len()].clone(), |sum, &other| {
                    plus(sum, times(&rows[row][other], &present(other)))
                });
                times(&Tree::Number(-1.0), &rest)
            });
            field.iter().for_each(|(id, rate)| add_to(&mut velocity, *id, times(&share, rate)));
            shares.extend((!matches!(share, Tree::Number(_))).then(|| (share, surfaces.list[factors[0]].most())));
        }
        // A surface that one variable alone moves holds that variable still, with no rounding.
        for surface in &held {
            let variables = &task.comparisons[surface.comparisons[0].0.index()].variables;
            if let [only] = variables.iter().filter(|id| moves[id.index()]).collect::<Vec<_>>()[..] {
                velocity.remove(only);
            }
        }
        velocity.retain(|_, rate| !is_zero(rate));
        if velocity.values().chain(shares.iter().map(|share| &share.0)).any(|tree| Expr::stack_need(tree) > STACK_DEPTH)
        {
            return Ok(None);
        }
        self.counters.slides += u64::from(!held.is_empty());
        self.counters.work += work::MODE + 20 * (velocity.len() + rows.len() * fields.len()) as u64;
        let rates = velocity.into_iter().map(|(id, rate)| (id, Expr::new(rate))).collect();
        Ok(Some(Slide {
            mode: Rc::new(Mode::of_rates(task, &processes, rates, self.settings.stepping.integrator)),
            held: held.iter().flat_map(|surface| &surface.comparisons).map(|one| one.0).collect(),
            events: held.iter().filter_map(|surface| surface.event).collect(),
            shares: shares.into_iter().map(|(share, most)| (Expr::new(share), most)).collect(),
        }))
    }
}
