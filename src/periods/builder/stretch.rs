//! One stretch of time: what the stays in it add to the stocks, and the rows that hold meanwhile.

use super::{Builder, Stay, Sum, evaluate, lookup};
use crate::periods::form::{Form, Row};
use crate::periods::survey::Kind;
use crate::periods::table::{Period, Regime};
use crate::task::{Interval, VariableId};
use nalgebra::DMatrix;

/// What a unit costs of something that is free but would not happen: an overflow, or a loss that a rate does not have.
const DISCOURAGEMENT: f64 = 1e-6;
impl Period {
    /// The regime of each of some stays, and then the common one.
    pub(super) fn regimes<'p>(
        &'p self,
        stays: &'p [Vec<Stay>],
    ) -> impl Iterator<Item = (&'p Regime, Option<&'p Stay>)> {
        let own = self.modes.iter().zip(stays).flat_map(|(regimes, stays)| {
            stays.iter().filter_map(|stay| Some((regimes[stay.mode].as_ref()?, Some(stay))))
        });
        own.chain([(&self.common, None)])
    }
}

impl<'b> Builder<'b> {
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
    pub(super) fn propagator(&mut self, dynamics: DMatrix<f64>, length: f64) -> DMatrix<f64> {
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
        for &(stock, sign) in period.spills.iter().filter(|_| !self.caution.forbids_spills).collect::<Vec<_>>() {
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
}
