//! Forward sensitivities: the derivative of each adjustable variable by each unknown.
//!
//! They are those of the state at the present instant, which itself moves with the unknowns. Along a flow they obey
//! the variational equation. Between instants that move differently they gain the rate times the difference, which
//! at an event is its saltation (Hiskens and Pai, 2000).

use super::Relaxation;
use crate::dynamics::{Flow, Mode};
use crate::task::{Binary, Dual, Expr, Scalar, State, Transition, Update, VariableId};
use crate::work;
use nalgebra::DMatrix;
use rustc_hash::FxHashMap;
use std::rc::Rc;

/// One step of the variational equation spans at most this many time constants.
const REACH: f64 = 0.8;
/// A longer piece is crossed by the matrix exponential.
const MOST_STEPS: f64 = 40.0;
/// A polynomial motion of high degree is crossed in this many steps.
const POLYNOMIAL_STEPS: f64 = 4.0;
const MOST_MODES: usize = 4096;

#[inline]
pub fn add_scaled(target: &mut [f64], factor: f64, source: &[f64]) {
    target.iter_mut().zip(source).for_each(|(target, source)| *target += factor * source);
}

/// An expression's derivative by one variable. Where there is none, as at the tip of a cone, it is taken as zero.
#[inline]
pub fn partial(expr: &Expr, along: VariableId, values: &[f64]) -> f64 {
    let slope = expr.evaluate(|id| Dual { value: values[id.index()], slope: f64::from(id == along) }).slope;
    if slope.is_finite() { slope } else { 0.0 }
}

/// The entries of a mode's Jacobian.
struct Jacobian {
    /// (equation, variable read, row, column, the value if it is constant)
    entries: Vec<(usize, VariableId, usize, usize, Option<f64>)>,
    rates: Vec<Expr>,
    /// The rows that have entries.
    rows: Vec<usize>,
}

impl Jacobian {
    fn new(relaxation: &Relaxation, mode: &Mode) -> Self {
        let mut this = Self { entries: Vec::new(), rates: Vec::new(), rows: Vec::new() };
        for (at, equation) in mode.equations().enumerate() {
            let place = |id: VariableId| relaxation.places[id.index()];
            for read in equation.rate.tree.variables() {
                let terms = equation.rate.linear.iter().flat_map(|linear| &linear.terms);
                let constant = terms.filter(|term| term.0 == read).map(|term| term.1).next();
                this.entries.extend(
                    place(equation.variable).zip(place(read)).map(|(row, column)| (at, read, row, column, constant)),
                );
            }
            this.rates.push(equation.rate.clone());
        }
        this.rows = this.entries.iter().map(|entry| entry.2).collect();
        this.rows.dedup();
        this
    }
}

pub struct Tangent<'a> {
    relaxation: &'a Relaxation,
    /// The room for unknowns in each row, and how many have been met so far.
    width: usize,
    pub count: usize,
    rows: Vec<f64>,
    /// The derivative of the present instant's time.
    pub now: Vec<f64>,
    /// Whether all that has been met is linear in the unknowns.
    pub is_linear: bool,
    pub work: u64,
    jacobians: FxHashMap<Vec<u32>, Rc<Jacobian>>,
    values: Vec<f64>,
    stages: [Vec<f64>; 3],
    entries: [Vec<f64>; 3],
}

impl<'a> Tangent<'a> {
    pub fn new(relaxation: &'a Relaxation) -> Self {
        let (rows, now, jacobians, values, stages, entries) = Default::default();
        Self { relaxation, width: 0, count: 0, rows, now, is_linear: true, work: 0, jacobians, values, stages, entries }
    }

    pub fn restart(&mut self, width: usize) {
        let size = width * self.relaxation.places.iter().flatten().count();
        self.width = width;
        self.count = 0;
        self.is_linear = true;
        self.now = vec![0.0; width];
        self.rows.clear();
        self.rows.resize(size, 0.0);
        self.stages.iter_mut().for_each(|stage| stage.resize(size, 0.0));
    }

    pub fn new_unknown(&mut self) -> usize {
        self.count += 1;
        self.count - 1
    }

    pub fn row(&self, id: VariableId) -> &[f64] {
        self.relaxation.places[id.index()].map_or(&[], |place| &self.rows[place * self.width..][..self.count])
    }

    pub fn row_mut(&mut self, id: VariableId) -> &mut [f64] {
        self.relaxation.places[id.index()].map_or(&mut [], |place| &mut self.rows[place * self.width..][..self.count])
    }

    /// Adds `weight` times an expression's derivative by each unknown.
    pub fn gradient(&mut self, expr: &Expr, values: &[f64], weight: f64, sum: &mut [f64]) {
        if let Some(linear) = &expr.linear {
            linear.terms.iter().for_each(|&(id, a)| add_scaled(sum, weight * a, self.row(id)));
            self.work += (linear.terms.len() * (1 + self.count / 32)) as u64;
            return;
        }
        let variables = expr.tree.variables();
        let is_adjustable = |id: VariableId| self.relaxation.places[id.index()].is_some();
        self.is_linear =
            self.is_linear && expr.tree.degree(&|id| Some(is_adjustable(id).into())).is_some_and(|degree| degree <= 1);
        for &id in variables.iter().filter(|&&id| is_adjustable(id)) {
            add_scaled(sum, weight * partial(expr, id, values), self.row(id));
        }
        self.work += (variables.len() * (work::PARTIAL as usize + self.count / 32)) as u64;
    }

    /// Moves on to an instant whose time has this derivative, in the mode that leads up to it.
    pub fn retime(&mut self, then: &[f64], mode: &Mode, values: &[f64]) {
        let shift: Vec<f64> = (0..self.count).map(|at| then.get(at).unwrap_or(&0.0) - self.now[at]).collect();
        if shift.iter().any(|&entry| entry != 0.0) {
            for equation in mode.equations() {
                let rate = equation.rate.value(values);
                add_scaled(self.row_mut(equation.variable), if rate.is_finite() { rate } else { 0.0 }, &shift);
            }
            add_scaled(&mut self.now, 1.0, &shift);
            self.work += (mode.moving.len() * (3 + self.count / 32)) as u64;
        }
    }

    pub fn apply(&mut self, transition: &Transition, before: &State) {
        let task = &self.relaxation.task;
        let effects = transition.effects.iter().filter(|effect| effect.condition.holds(task, before, 0.0));
        let mut changed: Vec<(VariableId, f64, Vec<f64>)> = Vec::new();
        for (target, verb, operand) in effects.flat_map(|effect| &effect.updates) {
            if self.relaxation.places[target.index()].is_none() {
                continue;
            }
            let (old, mut row) = match changed.iter().position(|one| one.0 == *target) {
                Some(at) => (changed[at].1, changed.swap_remove(at).2),
                None => (before.values[target.index()], self.row(*target).to_vec()),
            };
            let value = operand.value(&before.values);
            let new = |old: Dual, operand: Dual| match verb {
                Update::Assign => operand,
                Update::Increase => old.binary(Binary::Add, operand),
                Update::Decrease => old.binary(Binary::Subtract, operand),
                Update::ScaleUp => old.binary(Binary::Multiply, operand),
                Update::ScaleDown => old.binary(Binary::Divide, operand),
            };
            let by_old = new(Dual { value: old, slope: 1.0 }, Dual::constant(value));
            row.iter_mut().for_each(|entry| *entry *= by_old.slope);
            self.gradient(
                operand,
                &before.values,
                new(Dual::constant(old), Dual { value, slope: 1.0 }).slope,
                &mut row,
            );
            changed.push((*target, by_old.value, row));
        }
        changed.into_iter().for_each(|(target, _, row)| self.row_mut(target).copy_from_slice(&row));
    }

    fn jacobian(&mut self, mode: &Mode) -> Rc<Jacobian> {
        if let Some(known) = self.jacobians.get(&mode.processes) {
            return Rc::clone(known);
        }
        if self.jacobians.len() >= MOST_MODES {
            self.jacobians.clear();
        }
        let jacobian = Rc::new(Jacobian::new(self.relaxation, mode));
        self.jacobians.insert(mode.processes.clone(), Rc::clone(&jacobian));
        jacobian
    }

    fn evaluate(&mut self, jacobian: &Jacobian, flow: &Flow, time: f64, into: usize) {
        flow.write(time, &mut self.values);
        let value = |&(at, read, _, _, constant): &(usize, _, _, _, Option<f64>)| {
            constant.unwrap_or_else(|| partial(&jacobian.rates[at], read, &self.values))
        };
        self.entries[into].clear();
        self.entries[into].extend(jacobian.entries.iter().map(value));
        self.work +=
            jacobian.entries.iter().map(|entry| if entry.4.is_some() { 2 } else { work::PARTIAL }).sum::<u64>();
    }

    /// Follows a piece of a flow between two times in it.
    pub fn advance(&mut self, flow: &Flow, from: f64, to: f64) {
        let jacobian = self.jacobian(&flow.mode);
        self.is_linear &= jacobian.entries.is_empty();
        if jacobian.entries.is_empty() || self.count == 0 || to <= from {
            return;
        }
        self.values.clone_from(&flow.start);
        self.evaluate(&jacobian, flow, from, 2);
        let diagonal = jacobian.entries.iter().zip(&self.entries[2]).filter(|(entry, _)| entry.2 == entry.3);
        let speed = diagonal.map(|(_, a)| a.abs()).fold(flow.speed(), f64::max);
        let steps = (speed * (to - from) / REACH).ceil().max(if flow.is_wavy { POLYNOMIAL_STEPS } else { 1.0 });
        if steps > MOST_STEPS {
            self.evaluate(&jacobian, flow, 0.5 * (from + to), 1);
            return self.leap(&jacobian, to - from);
        }
        let length = (to - from) / steps;
        for start in (0..steps as usize).map(|step| from + step as f64 * length) {
            self.entries.swap(0, 2);
            self.evaluate(&jacobian, flow, start + 0.5 * length, 1);
            self.evaluate(&jacobian, flow, start + length, 2);
            self.runge_kutta(&jacobian, length);
        }
    }

    fn runge_kutta(&mut self, jacobian: &Jacobian, length: f64) {
        let (width, count) = (self.width, self.count);
        let span = |row: usize| row * width..row * width + count;
        // `offset` holds the rows at the last stage, for those that change.
        let [offset, slope, total] = &mut self.stages;
        for (stage, (at, reach, weight)) in
            [(0, 0.5, 1.0), (1, 0.5, 2.0), (1, 1.0, 2.0), (2, 0.0, 1.0)].into_iter().enumerate()
        {
            jacobian.rows.iter().for_each(|&row| slope[span(row)].fill(0.0));
            for (&(_, _, row, column, _), &a) in jacobian.entries.iter().zip(&self.entries[at]) {
                let source = if stage > 0 && jacobian.rows.contains(&column) { &*offset } else { &self.rows };
                add_scaled(&mut slope[span(row)], a, &source[span(column)]);
            }
            for range in jacobian.rows.iter().map(|&row| span(row)) {
                let cells = offset[range.clone()].iter_mut().zip(&mut total[range.clone()]);
                for ((offset, total), (base, slope)) in cells.zip(self.rows[range.clone()].iter().zip(&slope[range])) {
                    *offset = base + reach * length * slope;
                    *total = if stage == 0 { *base } else { *total } + weight / 6.0 * length * slope;
                }
            }
        }
        jacobian.rows.iter().for_each(|&row| self.rows[span(row)].copy_from_slice(&total[span(row)]));
        self.work += ((jacobian.entries.len() + 2 * jacobian.rows.len()) * (8 + count / 4)) as u64;
    }

    fn leap(&mut self, jacobian: &Jacobian, length: f64) {
        let size = self.rows.len() / self.width;
        let mut matrix = DMatrix::<f64>::zeros(size, size);
        jacobian.entries.iter().zip(&self.entries[1]).for_each(|(entry, a)| matrix[(entry.2, entry.3)] = a * length);
        if matrix.amax() < 1e30 {
            let moved = DMatrix::from_column_slice(self.width, size, &self.rows) * matrix.exp().transpose();
            self.rows.copy_from_slice(moved.as_slice());
        }
        self.work += (200 + size * size * (size + self.width / 8)) as u64;
    }
}
