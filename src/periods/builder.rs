//! What the program over periods and the timing program share: columns, rows, and the stocks from one stretch of time to
//! the next.

use super::form::{Form, Row};
use super::plant::Plant;
use super::survey::Kind;
use super::table::{Period, Regime, range_of};
use crate::task::{Interval, Linear, VariableId};
use hyplan_solvers::{Bounds, Column, Program};
use nalgebra::DMatrix;
use rustc_hash::{FxHashMap, FxHashSet};

/// A strict comparison has to hold by this much.
const STRICTNESS: f64 = 1e-5;
/// What a unit costs of something that is free but would not happen: an overflow, or a loss that a rate does not have.
const DISCOURAGEMENT: f64 = 1e-6;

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

/// How far each stock keeps from its limits: everywhere, and in addition in some periods, by the side of the limit.
#[derive(Clone, Default)]
pub struct Caution {
    pub share: f64,
    /// A job takes its capacity for the whole of each period that it touches, and so fits whatever the others do in those.
    pub reserves_periods: bool,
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

impl Period {
    /// The regime of each of some stays, and then the common one.
    fn regimes<'p>(&'p self, stays: &'p [Vec<Stay>]) -> impl Iterator<Item = (&'p Regime, Option<&'p Stay>)> {
        let own = self.modes.iter().zip(stays).flat_map(|(regimes, stays)| stays.iter().filter_map(|stay| Some((regimes[stay.mode].as_ref()?, Some(stay)))));
        own.chain([(&self.common, None)])
    }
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
        if let Some(about) = about.filter(|_| !side.terms.is_empty() && !plant.counters.contains(&row.term.terms[0].0)) {
            let size =
                (row.term.constant / row.term.terms[0].1).abs().max(plant.initial(row.term.terms[0].0).abs()).max(1.0);
            side.constant -= row.term.terms[0].1.abs()
                * (self.caution.share * size + self.caution.margins.get(&about).copied().unwrap_or(0.0));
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
            [(column, factor)] if !self.required.insert((column, (side.constant / factor).to_bits(), factor > 0.0)) => {}
            // Steps alone change a count, so no timing can mend one that is missed.
            _ if row.term.terms.iter().all(|term| plant.counters.contains(&term.0)) => self.not_negative(side),
            _ => self.wish(side, about),
        }
    }

    /// The integral of a setting or of a total over some stays of each device.
    pub fn integral(&self, id: VariableId, length: &Sum, stays: &[Vec<Stay>]) -> Sum {
        let (plant, mut sum) = (self.plant, Sum::default());
        match plant.survey.kind(id) {
            Kind::Setting => {
                let (at, automaton) = (plant.owners[id.index()], &plant.devices[plant.owners[id.index()]].automaton);
                for stay in &stays[at] {
                    sum.add(
                        &automaton.modes[stay.mode]
                            .value(&automaton.parts, id)
                            .map_or_else(|| lookup(&stay.parameters, id), |value| stay.time.scaled(value)),
                        1.0,
                    );
                }
            }
            Kind::Peak => sum = lookup(&self.peaks, id).times(length),
            _ => {
                sum.add(length, plant.initial(id));
                for (device, stay) in plant
                    .devices
                    .iter()
                    .zip(stays)
                    .flat_map(|(device, stays)| stays.iter().map(move |stay| (device, stay)))
                {
                    let total = device.automaton.modes[stay.mode].totals.get(&id);
                    total.into_iter().for_each(|total| {
                        sum.add(&evaluate(total, &stay.time, &|id| lookup(&stay.parameters, id)), 1.0)
                    });
                }
            }
        }
        sum
    }

    /// The integral of a rate over a time. A positive part is a column that is at least its term, and at most the chord.
    fn integrate(&mut self, rate: &Form, stock: usize, time: &Sum, of: &impl Fn(&Self, VariableId) -> Sum) -> Sum {
        let mut sum = evaluate(&rate.linear, time, &|id| of(self, id));
        for (term, factor) in &rate.hinges {
            let mut inner = evaluate(term, time, &|id| of(self, id));
            inner.compact();
            let (low, high) = self.range(&inner);
            let part = if low >= 0.0 { inner.clone() } else { self.column(0.0, high.max(0.0)) };
            self.not_negative(part.clone().plus(&inner, -1.0));
            let is_convex =
                !self.is_followed[stock] && factor * self.plant.terms.weight(self.plant.stocks[stock]) > 0.0;
            let Interval { low, high, .. } =
                term.range_by(|id| self.plant.table.ranges.get(&id).copied().unwrap_or(Interval::REALS));
            if !is_convex && (high - low).is_finite() {
                self.not_negative(inner.plus(time, -low).scaled(high / (high - low)).plus(&part, -1.0));
            }
            if !is_convex {
                self.charge(&part, DISCOURAGEMENT);
                self.is_perturbed = true;
            }
            sum.add(&part, *factor);
        }
        sum
    }

    /// For linear dynamics over a time: beside each other, the factors of the old levels and of the mean input times the time.
    fn propagator(&mut self, dynamics: DMatrix<f64>, length: f64) -> DMatrix<f64> {
        let size = dynamics.nrows();
        if self.propagator.as_ref().is_none_or(|known| known.0 != dynamics || (known.1 - length).abs() > 1e-12 * length)
        {
            let mut wide = DMatrix::zeros(2 * size, 2 * size);
            wide.view_mut((0, 0), (size, size)).copy_from(&(&dynamics * length));
            wide.view_mut((0, size), (size, size)).fill_with_identity();
            let step = if self.plant.is_staged() { wide + DMatrix::identity(2 * size, 2 * size) } else { wide.exp() };
            self.propagator = Some((dynamics, length, step));
        }
        self.propagator.as_ref().map_or_else(|| DMatrix::zeros(0, 0), |known| known.2.clone())
    }

    /// Mixes the changes of the stocks that read each other, so that they follow their linear dynamics.
    fn couple(&mut self, links: &[(usize, usize, f64)], length: f64, changes: &mut [Sum]) {
        let mut coupled: Vec<usize> = links.iter().flat_map(|link| [link.0, link.1]).collect();
        coupled.sort_unstable();
        coupled.dedup();
        let (size, place) = (coupled.len(), |stock: usize| coupled.partition_point(|&other| other < stock));
        let mut dynamics = DMatrix::zeros(size, size);
        links.iter().for_each(|&(stock, read, factor)| dynamics[(place(stock), place(read))] += factor);
        let (step, inputs) = (
            self.propagator(dynamics, length),
            coupled.iter().map(|&stock| changes[stock].clone()).collect::<Vec<_>>(),
        );
        for (row, &stock) in coupled.iter().enumerate() {
            changes[stock] = Sum::default();
            for (column, &other) in coupled.iter().enumerate() {
                let tidy = |factor: f64| if factor.abs() < 1e-14 { 0.0 } else { factor };
                changes[stock].add(&self.levels[other], tidy(step[(row, column)] - f64::from(row == column)));
                changes[stock].add(&inputs[column], tidy(step[(row, size + column)]));
            }
        }
    }

    /// Lets a stretch of a period pass, in which the devices make some stays. `is_single` if each makes only one.
    pub fn pass(&mut self, at: usize, length: &Sum, stays: &[Vec<Stay>], is_single: bool) {
        let (plant, period) = (self.plant, &self.plant.table.periods[at]);
        let is_stock = |id: VariableId| plant.survey.kind(id) == Kind::Stock;
        let (mut changes, mut links) = (vec![Sum::default(); plant.stocks.len()], Vec::new());
        let old = self.levels.clone();
        let regimes: Vec<_> = period.regimes(stays).collect();
        // A level that a positive part reads is taken as the mean of its two ends, so the later one is needed beforehand.
        let mut new: Vec<Option<Sum>> = vec![None; old.len()];
        let hinged = regimes
            .iter()
            .flat_map(|regime| &regime.0.rates)
            .flat_map(|rate| &rate.1.hinges)
            .flat_map(|hinge| &hinge.0.terms);
        for stock in
            hinged.filter(|term| is_stock(term.0) && !plant.is_staged()).map(|term| plant.owners[term.0.index()])
        {
            new[stock] = new[stock].take().or_else(|| Some(self.column(f64::NEG_INFINITY, f64::INFINITY)));
        }
        self.require_levels(at, &regimes, (length, stays), is_single);
        for row in &period.closing {
            self.require_throughout(row, at, length, stays);
        }
        for &(regime, stay) in &regimes {
            let time = stay.map_or(length, |stay| &stay.time);
            let of = |this: &Self, id: VariableId| match stay {
                _ if is_stock(id) && !time.terms.is_empty() => time.scaled(plant.initial(id)),
                _ if is_stock(id) => {
                    let at = plant.owners[id.index()];
                    old[at].clone().plus(new[at].as_ref().unwrap_or(&old[at]), 1.0).scaled(0.5 * time.constant)
                }
                Some(stay) => lookup(&stay.parameters, id),
                None => this.integral(id, length, stays),
            };
            for (stock, rate) in &regime.rates {
                let mut rate = rate.clone();
                if time.terms.is_empty() && time.constant == length.constant {
                    links.extend(
                        rate.linear
                            .terms
                            .extract_if(.., |term| is_stock(term.0))
                            .map(|(id, factor)| (*stock, plant.owners[id.index()], factor)),
                    );
                }
                let change = self.integrate(&rate, *stock, time, &of);
                changes[*stock].add(&change, 1.0);
            }
            for row in regime.rows.iter().filter(|row| !self.plant.reads_stock(row)).collect::<Vec<_>>() {
                let side = Self::side(row, time, &|id| of(self, id));
                if stay.is_some() { self.not_negative(side) } else { self.wish(side, None) }
            }
        }
        for &(stock, sign) in &period.spills {
            if changes[stock].terms.is_empty() && changes[stock].constant == 0.0 && links.is_empty() {
                continue;
            }
            let spill = self.column(0.0, f64::INFINITY);
            self.charge(&spill, DISCOURAGEMENT * (1.0 + 1.0 / (1 + at) as f64));
            self.is_perturbed = true;
            changes[stock].add(&spill, -sign);
        }
        if !links.is_empty() && length.constant > 0.0 {
            self.couple(&links, length.constant, &mut changes);
        }
        self.drifts.drain(..).for_each(|(stock, drift)| changes[stock].add(&drift, 1.0));
        for (stock, (change, column)) in changes.iter().zip(new).enumerate() {
            self.change(stock, change, column);
        }
        self.require_levels(at, &regimes, (length, stays), is_single);
    }

    /// Adds to a stock. One that rows read gets a column for its new level.
    pub fn change(&mut self, stock: usize, by: &Sum, column: Option<Sum>) {
        self.levels[stock].add(by, 1.0);
        if column.is_some() || (self.is_followed[stock] && self.levels[stock].terms.len() > usize::from(by.terms.is_empty())) {
            let column = column.unwrap_or_else(|| self.column(f64::NEG_INFINITY, f64::INFINITY));
            let level = std::mem::replace(&mut self.levels[stock], column.clone());
            self.zero(level.plus(&column, -1.0));
        }
    }

    /// Requires a row of the levels as they are now, and of the means of the settings.
    fn require_throughout(&mut self, row: &Row, at: usize, length: &Sum, stays: &[Vec<Stay>]) {
        let means: Vec<_> = row
            .term
            .terms
            .iter()
            .filter(|term| self.plant.survey.kind(term.0) != Kind::Stock)
            .map(|term| (term.0, self.integral(term.0, length, stays).scaled(1.0 / length.constant)))
            .collect();
        if means.is_empty() || (length.terms.is_empty() && length.constant > 0.0) {
            self.require(row, at, &|id| lookup(&means, id));
        }
    }

    fn require_levels(
        &mut self,
        at: usize,
        regimes: &[(&Regime, Option<&Stay>)],
        (length, stays): (&Sum, &[Vec<Stay>]),
        is_single: bool,
    ) {
        for row in regimes.iter().filter(|regime| is_single || regime.1.is_none()).flat_map(|regime| &regime.0.rows) {
            if self.plant.reads_stock(row) {
                self.require_throughout(row, at, length, stays);
            }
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
            let about = range_of(row).map(|(id, range)| (usize::MAX, plant.owners[id.index()], range.high.is_finite()));
            let margin = about
                .and_then(|about| self.caution.margins.get(&about))
                .map_or(0.0, |margin| margin * row.term.terms[0].1.abs());
            let margin = margin + if plant.table.is_curved { self.caution.share * row.term.constant.abs() } else { 0.0 };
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

    /// Requires the limits on settings and totals of a state that takes no time. Its stays are of one unit.
    pub fn touch(&mut self, at: usize, stays: &[Vec<Stay>]) {
        let (plant, unit) = (self.plant, Sum::constant(1.0));
        let regimes = plant.table.periods[at].regimes(stays);
        for row in regimes.flat_map(|regime| &regime.0.rows).filter(|row| !plant.reads_stock(row)) {
            self.wish(Self::side(row, &unit, &|id| self.integral(id, &unit, stays)), None);
        }
    }

    /// Adds the first-order effect of a longer stretch, at whose end the stocks are near some levels. Its stays are of one unit.
    pub fn prolong(&mut self, at: usize, extra: &Sum, stays: &[Vec<Stay>], levels: &[f64]) {
        let (plant, unit) = (self.plant, Sum::constant(1.0));
        let of = |id: VariableId| match plant.survey.kind(id) {
            Kind::Stock => levels[plant.owners[id.index()]],
            _ => self.integral(id, &unit, stays).constant,
        };
        let rates = plant.table.periods[at].regimes(stays).flat_map(|regime| &regime.0.rates);
        self.drifts = rates.map(|(stock, rate)| (*stock, extra.scaled(rate.value(&of)))).collect();
    }

    /// The loss at a point, and by how much it misses the rows.
    pub fn judge(&self, point: &[f64]) -> (f64, f64) {
        let cost: f64 = self.program.columns.iter().zip(point).map(|(column, value)| column.cost * value).sum();
        let missed = self.elastic.iter().map(|one| (self.program.rows[one.row].0.excess(point) - 1e-7).max(0.0));
        (cost + self.offset, self.violation + missed.sum::<f64>())
    }
}
