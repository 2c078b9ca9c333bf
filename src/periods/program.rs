//! The program over periods.
//!
//! A free device has only its share of each period in each mode. Any other follows one arc of its automaton in each period,
//! and the arcs' columns form a flow through time. Parameters and controls are split by arc, which gives the convex hull.

mod arcs;

use super::builder::{Builder, Caution, Stay, Sum, evaluate, lookup};
use super::form::{self, Row};
use super::knapsack;
use super::plant::{Device, Plant};
use super::survey::Kind;
use super::table::{Passage, range_of};
use crate::task::{Interval, VariableId};

/// How a device enters the program.
#[derive(Clone, PartialEq)]
pub enum Treatment {
    /// By shares alone. For a device that is not free, that is a relaxation.
    Shares,
    /// By arcs, with what is decided for each period.
    Arcs(Vec<Decision>),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Decision {
    /// It has only its shares, here and in all later periods.
    Shared,
    Relaxed,
    Whole,
    /// It takes this arc, or one that differs from it only in its controls.
    Fixed(usize),
}

/// A device in one period.
#[derive(Clone, Default)]
pub struct Columns {
    pub stays: Vec<Stay>,
    /// For each stay of a free device, its controls times its time.
    pub controls: Vec<Vec<(VariableId, Sum)>>,
    /// How far it takes each arc.
    pub arcs: Vec<(usize, Sum)>,
    /// For each stay, the time for which it takes its capacities, where that can be more than its own.
    claims: Vec<Sum>,
}

pub struct PeriodProgram<'b> {
    pub builder: Builder<'b>,
    /// By period, and then by device.
    pub columns: Vec<Vec<Columns>>,
    pub lengths: Vec<Sum>,
    /// The levels at the start of each period.
    pub levels: Vec<Vec<Sum>>,
    /// By device and period, the modes after it from which the goal can be reached.
    is_alive: Vec<Vec<Vec<bool>>>,
}

/// A device at the start of a period: how far it is in each mode, and each parameter times that.
type Presence = Vec<InMode>;
type InMode = (Sum, Vec<(VariableId, Sum)>);

impl Device {
    /// Whether two arcs differ only in their controls.
    pub fn are_parallel(&self, one: usize, other: usize) -> bool {
        let (one, other) = (&self.automaton.arcs[one], &self.automaton.arcs[other]);
        let to_stocks = |arc: &super::automaton::Arc| {
            arc.shifts
                .iter()
                .filter(|shift| !self.automaton.modes.iter().any(|mode| mode.totals.contains_key(shift.0)))
                .map(|shift| (*shift.0, shift.1.clone()))
                .collect::<Vec<_>>()
        };
        (one.from, one.to) == (other.from, other.to) && one.timers == other.timers && to_stocks(one) == to_stocks(other)
    }

    /// Whether it has to leave its first mode, or to take a capacity for some time once it has begun.
    pub fn is_job(&self, plant: &Plant) -> bool {
        let takes_capacity = self.automaton.modes.iter().any(|mode| !mode.totals.is_empty());
        let is_bound = !self.is_final[self.automaton.initial.0]
            || (takes_capacity && self.dwells.iter().any(|dwell| dwell.least > 0.0));
        !self.is_free && self.switches_inside(plant) && is_bound
    }

    /// Whether it can switch at any time in a period, and not just at its start.
    pub fn switches_inside(&self, plant: &Plant) -> bool {
        !(plant.is_staged() || self.has_parameters())
    }
}

impl<'b> PeriodProgram<'b> {
    /// The plan ends in period `last`. With `is_bound`, a mode counts even where no action can enter it.
    pub fn new(
        plant: &'b Plant<'b>,
        caution: &'b Caution,
        treatments: &[Treatment],
        last: usize,
        penalty: f64,
        is_bound: bool,
    ) -> Self {
        let mut this = Self {
            builder: Builder::new(plant, caution, penalty),
            columns: Vec::new(),
            lengths: Vec::new(),
            levels: Vec::new(),
            is_alive: Vec::new(),
        };
        let first =
            |Device { automaton, .. }: &Device| -> Presence {
                let parameters = || automaton.initial.1.iter().map(|&(id, value)| (id, Sum::constant(value))).collect();
                (0..automaton.modes.len())
                    .map(|mode| {
                        if mode == automaton.initial.0 {
                            (Sum::constant(1.0), parameters())
                        } else {
                            Default::default()
                        }
                    })
                    .collect()
            };
        this.is_alive = (0..plant.devices.len())
            .map(
                |device| {
                    if treatments[device] == Treatment::Shares { Vec::new() } else { plant.live_modes(device, last) }
                },
            )
            .collect();
        let mut presences: Vec<Presence> = plant.devices.iter().map(first).collect();
        for (at, period) in plant.table.periods.iter().enumerate().take(last + 1) {
            let length =
                if at < last || plant.is_staged() { Sum::constant(period.length()) } else { this.last_length(at) };
            this.levels.push(this.builder.levels.clone());
            let mut columns = Vec::new();
            for (device, (treatment, presence)) in treatments.iter().zip(&mut presences).enumerate() {
                columns.push(match treatment {
                    Treatment::Shares => this.shares(at, device, &length, is_bound),
                    Treatment::Arcs(decisions) if decisions[at] == Decision::Shared => {
                        this.shares(at, device, &length, is_bound)
                    }
                    Treatment::Arcs(decisions) => this.arcs(at, device, &length, presence, decisions[at]),
                });
            }
            let stays: Vec<Vec<Stay>> = columns.iter().map(|own| own.stays.clone()).collect();
            this.cut(at, &length, &columns);
            this.builder.pass(at, &length, &stays, false);
            this.columns.push(columns);
            this.lengths.push(length);
        }
        for (at, device) in plant.devices.iter().enumerate().filter(|one| treatments[one.0] != Treatment::Shares) {
            device.dwells.iter().for_each(|dwell| this.dwell(at, dwell));
        }
        let end = this.lengths[last].clone().plus(&Sum::constant(plant.table.periods[last].from), 1.0);
        this.builder.finish(&plant.table.periods[last], &end);
        this
    }

    fn last_length(&mut self, at: usize) -> Sum {
        let (plant, period) = (self.builder.plant, &self.builder.plant.table.periods[at]);
        let (opens, closes) = plant.ends.around(period.from).unwrap_or((period.from, period.from));
        let is_idle =
            period.modes.iter().flatten().flatten().chain([&period.common]).all(|regime| regime.rates.is_empty());
        let least = (opens - period.from).max(0.0);
        self.builder
            .column(least, if is_idle || plant.table.is_curved { least } else { closes.min(period.to) - period.from })
    }

    /// Columns for some controls times a weight that is at most `most`, and the rows on them.
    fn controls(
        &mut self,
        passage: &Passage,
        weight: &Sum,
        most: f64,
        old: &[(VariableId, Sum)],
    ) -> Vec<(VariableId, Sum)> {
        let mut values = old.to_vec();
        for &(id, range) in &passage.ranges {
            values.push((id, self.scaled_column(range, weight, most)));
        }
        let is_range = |row: &Row| {
            !row.is_strict && range_of(row).is_some_and(|own| passage.ranges.iter().any(|control| control.0 == own.0))
        };
        for row in passage.rows.iter().filter(|row| !is_range(row)) {
            if row
                .term
                .terms
                .iter()
                .all(|term| matches!(self.builder.plant.survey.kind(term.0), Kind::Control | Kind::Setting))
            {
                self.builder.not_negative(Builder::side(row, weight, &|id| lookup(&values, id)));
            }
        }
        values
    }

    /// A value in a range, times a weight.
    fn scaled_column(&mut self, Interval { low, high, .. }: Interval, weight: &Sum, most: f64) -> Sum {
        if weight.terms.is_empty() {
            return self.builder.column(low * weight.constant, high * weight.constant);
        }
        let far = |limit: f64| if limit == 0.0 { 0.0 } else { limit * most };
        let column = self.builder.column(far(low.min(0.0)), far(high.max(0.0)));
        self.builder.not_negative(column.clone().plus(weight, -low));
        self.builder.not_negative(weight.scaled(high).plus(&column, -1.0));
        column
    }

    /// Columns for some times that add up to a length.
    fn split(&mut self, count: usize, length: &Sum) -> Vec<Sum> {
        let most = self.builder.range(length).1;
        let mut times: Vec<Sum> = (1..count).map(|_| self.builder.column(0.0, most)).collect();
        let rest = times.iter().fold(length.clone(), |rest, time| rest.plus(time, -1.0));
        self.builder.not_negative(rest.clone());
        if count == 0 {
            self.builder.zero(rest);
        } else {
            times.insert(0, rest);
        }
        times
    }

    fn shares(&mut self, at: usize, device: usize, length: &Sum, is_bound: bool) -> Columns {
        let (own, period) = (&self.builder.plant.devices[device], &self.builder.plant.table.periods[at]);
        let entry = |mode: usize| {
            own.entry(mode).and_then(|arc| Some((&own.automaton.arcs[arc], period.arcs[device][arc].as_ref()?)))
        };
        let is_entered = |mode: usize| {
            own.automaton
                .arcs
                .iter()
                .zip(&period.arcs[device])
                .any(|(arc, passage)| arc.to == mode && !arc.steps.is_empty() && passage.is_some())
        };
        let is_open = |&mode: &usize| {
            period.modes[device][mode].is_some()
                && (is_bound
                    || !own.is_free
                    || is_entered(mode)
                    || own.is_final[mode] && (own.entry(mode).is_some() || own.automaton.modes.len() == 1))
        };
        let (modes, most, mut columns): (Vec<usize>, _, _) = (
            (0..own.automaton.modes.len()).filter(is_open).collect(),
            self.builder.range(length).1,
            Columns::default(),
        );
        for (mode, time) in modes.iter().copied().zip(self.split(modes.len(), length)) {
            let (controls, parameters) = match entry(mode).filter(|_| own.is_free) {
                Some((arc, passage)) => {
                    let controls = self.controls(passage, &time, most, &[]);
                    let parameters = arc
                        .sets
                        .iter()
                        .map(|(id, set)| (*id, evaluate(set, &time, &|id| lookup(&controls, id))))
                        .collect();
                    (controls, parameters)
                }
                None => {
                    let ids: Vec<VariableId> = own.automaton.modes[mode].parameters(&own.automaton.parts).collect();
                    (
                        Vec::new(),
                        ids.into_iter()
                            .map(|id| (id, self.scaled_column(self.builder.plant.table.ranges[&id], &time, most)))
                            .collect(),
                    )
                }
            };
            columns.stays.push(Stay { mode, time, parameters });
            columns.controls.push(controls);
        }
        columns
    }

    /// Cuts for each row on totals to which every mode adds a constant. They hold at each instant, and so for shares too.
    fn cut(&mut self, at: usize, length: &Sum, columns: &[Columns]) {
        let (plant, period) = (self.builder.plant, &self.builder.plant.table.periods[at]);
        let is_on_totals = |row: &&Row| row.term.terms.iter().all(|term| plant.survey.kind(term.0) == Kind::Total);
        let rows = if plant.is_staged() { &period.closing } else { &period.common.rows };
        for row in rows.iter().filter(is_on_totals) {
            let gain = |device: &Device, mode: usize| {
                let totals = &device.automaton.modes[mode].totals;
                let parts = row.term.terms.iter().filter_map(|(id, factor)| Some((totals.get(id)?, factor)));
                parts
                    .map(|(total, factor)| total.terms.is_empty().then_some(factor * total.constant))
                    .sum::<Option<f64>>()
            };
            let users = plant.devices.iter().zip(columns).flat_map(|(device, own)| {
                own.stays.iter().enumerate().map(move |(place, stay)| {
                    Some((gain(device, stay.mode)?, own.claims.get(place).unwrap_or(&stay.time)))
                })
            });
            let Some(mut users) = users.collect::<Option<Vec<_>>>() else { continue };
            users.retain(|user| user.0 != 0.0);
            let room = form::value(&row.term, |id| plant.initial(id)) + if row.is_strict { -1e-7 } else { 1e-5 };
            let weights: Vec<f64> = users.iter().map(|user| user.0).collect();
            let is_soft = plant.is_staged() || self.builder.caution.reserves_periods;
            let itself = self.builder.caution.reserves_periods.then(|| (-room, weights.clone()));
            for (least, factors) in knapsack::cuts(&weights, -room).into_iter().chain(itself) {
                let cut = users
                    .iter()
                    .zip(factors)
                    .fold(length.scaled(-least), |sum, (user, factor)| sum.plus(user.1, factor));
                if is_soft { self.builder.wish(cut, None) } else { self.builder.not_negative(cut) }
            }
        }
    }
}
