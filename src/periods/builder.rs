//! What the program over periods and the timing program share: columns, rows, and the stocks from one stretch of time to
//! the next.

mod stretch;

use super::form::Row;
use super::plant::Plant;
use super::survey::Kind;
use super::table::{Period, range_of};
use crate::task::{Linear, VariableId};
use hyplan_solvers::{Bounds, Column, Program};
use nalgebra::DMatrix;
use rustc_hash::{FxHashMap, FxHashSet};

/// A strict comparison has to hold by this much.
const STRICTNESS: f64 = 1e-5;

/// A linear term over columns.
#[derive(Clone, Debug, Default)]
pub struct Sum {
    pub constant: f64,
    pub terms: Vec<(usize, f64)>,
}

impl Sum {
    pub fn constant(constant: f64) -> Self {
        Self { constant, terms: Vec::new() }
    }

    pub fn add(&mut self, other: &Sum, factor: f64) {
        if factor != 0.0 {
            self.constant += factor * other.constant;
            self.terms.extend(other.terms.iter().map(|&(column, a)| (column, factor * a)));
        }
    }

    pub fn plus(mut self, other: &Sum, factor: f64) -> Self {
        self.add(other, factor);
        self
    }

    pub fn scaled(&self, factor: f64) -> Self {
        Self::default().plus(self, factor)
    }

    /// A product, of which one factor is constant.
    pub fn times(&self, other: &Sum) -> Self {
        if self.terms.is_empty() { other.scaled(self.constant) } else { self.scaled(other.constant) }
    }

    fn compact(&mut self) {
        self.terms.sort_by_key(|term| term.0);
        self.terms.dedup_by(|next, kept| {
            kept.1 += if next.0 == kept.0 { next.1 } else { 0.0 };
            next.0 == kept.0
        });
        self.terms.retain(|term| term.1.abs() > 1e-12);
    }

    pub fn at(&self, point: &[f64]) -> f64 {
        self.constant + self.terms.iter().map(|&(column, a)| a * point[column]).sum::<f64>()
    }
}

/// A linear term, with its constant in some unit.
pub fn evaluate(term: &Linear, unit: &Sum, of: &impl Fn(VariableId) -> Sum) -> Sum {
    term.terms.iter().fold(unit.scaled(term.constant), |sum, &(id, factor)| sum.plus(&of(id), factor))
}

pub fn lookup(values: &[(VariableId, Sum)], id: VariableId) -> Sum {
    values.iter().find(|own| own.0 == id).map_or_else(Sum::default, |own| own.1.clone())
}

/// The time that a device spends in a mode, and each parameter times that time.
#[derive(Clone)]
pub struct Stay {
    pub mode: usize,
    pub time: Sum,
    pub parameters: Vec<(VariableId, Sum)>,
}

/// A limit of a stock: its period, the stock, and whether it is the upper one.
pub type Limit = (usize, usize, bool);
/// What stands for the period in a limit of the goal, and in one of all periods.
pub const AT_THE_END: usize = usize::MAX;
pub const THROUGHOUT: usize = usize::MAX - 1;

/// How far each stock keeps from its limits: everywhere, and in addition in some periods, by the side of the limit.
#[derive(Clone, Default)]
pub struct Caution {
    pub share: f64,
    /// A job takes its capacity for the whole of each period that it touches, and so fits whatever the others do in those.
    pub reserves_periods: bool,
    /// No stock overflows or runs dry. The program cannot tell whether one is at its limit when it does.
    pub forbids_spills: bool,
    pub margins: FxHashMap<Limit, f64>,
}

/// A row that may be missed, with the period and the stock that it is about.
struct Elastic {
    row: usize,
    about: Option<Limit>,
}

pub struct Builder<'b> {
    pub plant: &'b Plant<'b>,
    pub caution: &'b Caution,
    pub program: Program,
    pub levels: Vec<Sum>,
    /// What a unit of violation costs. Where that is infinite, limits are bounds of columns.
    pub penalty: f64,
    elastic: Vec<Elastic>,
    /// Rows of constants that do not hold.
    pub violation: f64,
    /// Those of them that are limits of stocks, each with its excess.
    missed: Vec<(Limit, f64)>,
    /// The cost besides that of the columns, and whether that has terms which are not the task's.
    pub offset: f64,
    pub is_perturbed: bool,
    pub peaks: Vec<(VariableId, Sum)>,
    /// What the next stretch adds to stocks besides its own rates.
    drifts: Vec<(usize, Sum)>,
    /// The limits on single columns that have a row.
    required: FxHashSet<(usize, u64, bool)>,
    /// Some row reads each stock, or some rate does.
    is_followed: Vec<bool>,
    /// The last linear dynamics, their length of time, and the matrices that step them.
    propagator: Option<(DMatrix<f64>, f64, DMatrix<f64>)>,
}

impl<'b> Builder<'b> {
    pub fn new(plant: &'b Plant<'b>, caution: &'b Caution, penalty: f64) -> Self {
        let levels = plant.stocks.iter().map(|&id| Sum::constant(plant.initial(id))).collect();
        let mut is_followed = vec![false; plant.stocks.len()];
        for period in &plant.table.periods {
            let regimes = || period.modes.iter().flatten().flatten().chain([&period.common]);
            let rows = regimes()
                .flat_map(|regime| &regime.rows)
                .chain(&period.closing)
                .chain(period.goal.iter().flatten())
                .chain(period.arcs.iter().flatten().flatten().flat_map(|passage| &passage.rows));
            let read = rows
                .flat_map(|row| &row.term.terms)
                .map(|term| term.0)
                .chain(regimes().flat_map(|regime| &regime.rates).flat_map(|rate| rate.1.variables()));
            read.filter(|&id| plant.survey.kind(id) == Kind::Stock)
                .for_each(|id| is_followed[plant.owners[id.index()]] = true);
        }
        let (program, elastic, peaks, required) = Default::default();
        let mut this = Self {
            plant,
            caution,
            program,
            levels,
            penalty,
            elastic,
            violation: 0.0,
            drifts: Vec::new(),
            missed: Vec::new(),
            offset: 0.0,
            is_perturbed: false,
            peaks,
            required,
            is_followed,
            propagator: None,
        };
        for &(id, _) in plant.survey.peaks.iter().filter(|peak| plant.survey.kind(peak.0) == Kind::Peak) {
            let peak = this.column(plant.initial(id), f64::INFINITY);
            this.charge(&peak.clone().plus(&Sum::constant(plant.initial(id)), -1.0), plant.terms.weight(id));
            this.peaks.push((id, peak));
        }
        this
    }

    pub fn column(&mut self, low: f64, high: f64) -> Sum {
        if low >= high {
            return Sum::constant(low);
        }
        self.program.columns.push(Column::within(low, high));
        Sum { constant: 0.0, terms: vec![(self.program.columns.len() - 1, 1.0)] }
    }

    pub fn binary(&mut self, is_whole: bool) -> Sum {
        let column = self.column(0.0, 1.0);
        self.program.columns[column.terms[0].0].integer = is_whole;
        column
    }

    pub fn charge(&mut self, sum: &Sum, weight: f64) {
        self.offset += weight * sum.constant;
        sum.terms.iter().for_each(|&(column, a)| self.program.columns[column].cost += weight * a);
    }

    /// The range of a sum, by the bounds of its columns.
    pub fn range(&self, sum: &Sum) -> (f64, f64) {
        sum.terms.iter().fold((sum.constant, sum.constant), |(low, high), &(column, a)| {
            let Bounds { low: least, high: most } = self.program.columns[column].bounds;
            if a > 0.0 { (low + a * least, high + a * most) } else { (low + a * most, high + a * least) }
        })
    }

    fn push(&mut self, mut sum: Sum, high: f64, price: f64) -> Option<usize> {
        sum.compact();
        let (least, most) = self.range(&sum);
        if sum.terms.is_empty() {
            self.violation += (-least - 1e-7).max(least - high - 1e-7).max(0.0);
        }
        if sum.terms.is_empty() || (least >= 0.0 && most <= high) {
            return None;
        }
        let bounds = Bounds { low: -sum.constant, high: high - sum.constant };
        self.program.rows.push((hyplan_solvers::Row { terms: sum.terms, bounds }, price));
        Some(self.program.rows.len() - 1)
    }

    pub fn not_negative(&mut self, sum: Sum) {
        self.push(sum, f64::INFINITY, f64::INFINITY);
    }

    pub fn zero(&mut self, sum: Sum) {
        self.push(sum, 0.0, f64::INFINITY);
    }

    /// The same for a row that may be missed at the penalty.
    pub fn wish(&mut self, sum: Sum, about: Option<Limit>) {
        let is_missed = sum.terms.is_empty() && sum.constant < 0.0;
        self.missed.extend(about.filter(|_| is_missed).map(|about| (about, -sum.constant)));
        let row = self.push(sum, f64::INFINITY, self.penalty);
        self.elastic.extend(row.map(|row| Elastic { row, about }));
    }

    /// A row as a sum that may not be negative.
    pub fn side(row: &Row, unit: &Sum, of: &impl Fn(VariableId) -> Sum) -> Sum {
        evaluate(&row.term, unit, of).plus(unit, if row.is_strict { -STRICTNESS } else { 0.0 })
    }

    /// Requires a row of the levels as they are now. Its other variables are given.
    pub fn require(&mut self, row: &Row, period: usize, of: &impl Fn(VariableId) -> Sum) {
        let plant = self.plant;
        let level = |id: VariableId| {
            if plant.survey.kind(id) == Kind::Stock { self.levels[plant.owners[id.index()]].clone() } else { of(id) }
        };
        let mut side = Self::side(row, &Sum::constant(1.0), &level);
        let about = range_of(row)
            .filter(|_| self.plant.reads_stock(row))
            .map(|(id, range)| (period, plant.owners[id.index()], range.high.is_finite()));
        if let Some(about) = about.filter(|_| !side.terms.is_empty() && !plant.counters.contains(&row.term.terms[0].0))
        {
            let size =
                (row.term.constant / row.term.terms[0].1).abs().max(plant.initial(row.term.terms[0].0).abs()).max(1.0);
            side.constant -= row.term.terms[0].1.abs()
                * (self.caution.share * size
                    + [about, (THROUGHOUT, about.1, about.2)]
                        .iter()
                        .filter_map(|limit| self.caution.margins.get(limit))
                        .sum::<f64>());
        }
        match side.terms[..] {
            [(column, factor)] if self.penalty.is_infinite() && about.is_some() && factor != 0.0 => {
                let (bounds, limit) = (&mut self.program.columns[column].bounds, -side.constant / factor + 0.0);
                if factor > 0.0 {
                    bounds.low = bounds.low.max(limit)
                } else {
                    bounds.high = bounds.high.min(limit)
                }
                self.violation += (bounds.low - bounds.high - 1e-9).max(0.0);
                bounds.low = bounds.low.min(bounds.high);
            }
            [(column, factor)] if !self.required.insert((column, (side.constant / factor).to_bits(), factor > 0.0)) => {
            }
            // Steps alone change a count, so no timing can mend one that is missed.
            _ if row.term.terms.iter().all(|term| plant.counters.contains(&term.0)) => self.not_negative(side),
            _ => self.wish(side, about),
        }
    }

    /// Adds to a stock. One that rows read gets a column for its new level.
    pub fn change(&mut self, stock: usize, by: &Sum, column: Option<Sum>) {
        self.levels[stock].add(by, 1.0);
        if !self.is_followed[stock] {
            // Only the metric reads it, so its columns are charged at once, and the level stays short.
            let terms = std::mem::take(&mut self.levels[stock].terms);
            return self.charge(&Sum { constant: 0.0, terms }, self.plant.terms.weight(self.plant.stocks[stock]));
        }
        if column.is_some() || self.levels[stock].terms.len() > usize::from(by.terms.is_empty()) {
            let column = column.unwrap_or_else(|| self.column(f64::NEG_INFINITY, f64::INFINITY));
            let level = std::mem::replace(&mut self.levels[stock], column.clone());
            self.zero(level.plus(&column, -1.0));
        }
    }

    /// Requires the goal, and charges the stocks and the end of the plan.
    pub fn finish(&mut self, period: &Period, end: &Sum) {
        let plant = self.plant;
        for row in period
            .goal
            .iter()
            .flatten()
            .filter(|row| row.term.terms.iter().all(|term| plant.survey.kind(term.0) == Kind::Stock))
        {
            let side = Self::side(row, &Sum::constant(1.0), &|id| self.levels[plant.owners[id.index()]].clone());
            let about = range_of(row).map(|(id, range)| (AT_THE_END, plant.owners[id.index()], range.high.is_finite()));
            let margin = about
                .and_then(|about| self.caution.margins.get(&about))
                .map_or(0.0, |margin| margin * row.term.terms[0].1.abs());
            let margin =
                margin + if plant.table.is_curved { self.caution.share * row.term.constant.abs() } else { 0.0 };
            self.wish(side.plus(&Sum::constant(margin), -1.0), about);
        }
        for (level, &id) in std::mem::take(&mut self.levels).into_iter().zip(&plant.stocks) {
            self.charge(&level.plus(&Sum::constant(plant.initial(id)), -1.0), plant.terms.weight(id));
        }
        let piece =
            plant.terms.by_end.piece_at(if plant.is_staged() { period.to } else { period.from * (1.0 + 1e-9) }).0;
        self.offset += piece.value - piece.slope * piece.from;
        self.charge(end, piece.slope);
    }

    /// The limits of stocks that a point misses, each with its excess.
    pub fn missed_limits(&self, point: &[f64]) -> Vec<(Limit, f64)> {
        let excess = |one: &Elastic| {
            let (row, _) = &self.program.rows[one.row];
            Some((one.about?, row.excess(point) / if let [(_, factor)] = row.terms[..] { factor.abs() } else { 1.0 }))
        };
        self.elastic.iter().filter_map(excess).chain(self.missed.iter().copied()).filter(|one| one.1 > 1e-7).collect()
    }

    /// The loss at a point, and by how much it misses the rows.
    pub fn judge(&self, point: &[f64]) -> (f64, f64) {
        let cost: f64 = self.program.columns.iter().zip(point).map(|(column, value)| column.cost * value).sum();
        let missed = self.elastic.iter().map(|one| (self.program.rows[one.row].0.excess(point) - 1e-7).max(0.0));
        (cost + self.offset, self.violation + missed.sum::<f64>())
    }
}
