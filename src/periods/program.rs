//! The program over periods.
//!
//! A free device has only its share of each period in each mode. Any other follows one arc of its automaton in each period,
//! and the arcs' columns form a flow through time. Parameters and controls are split by arc, which gives the convex hull.

use super::builder::{Builder, Caution, Stay, Sum, evaluate, lookup};
use super::form::{self, Row};
use super::knapsack;
use super::plant::{Device, Dwell, Plant};
use super::survey::Kind;
use super::table::{Passage, range_of};
use crate::task::{Interval, Linear, VariableId};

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
type Presence = Vec<(Sum, Vec<(VariableId, Sum)>)>;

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

    /// Whether an arc with controls can do what one with no steps does: it sets each parameter to a control, at any time.
    fn can_keep(&self, setting: usize, staying: usize) -> bool {
        let (arcs, controls) = (&self.automaton.arcs, self.automaton.arcs[setting].controls().collect::<Vec<_>>());
        let is_control = |set: &Linear| matches!(set.terms[..], [(id, _)] if controls.contains(&id));
        let is_only_entry = arcs.iter().all(|arc| arc.to != arcs[staying].to || arc.from == arc.to || arc.controls().next().is_none());
        self.are_parallel(setting, staying) && is_only_entry && arcs[setting].sets.iter().all(|set| is_control(&set.1))
    }

    /// Whether it has to leave its first mode, or to take a capacity for some time once it has begun.
    pub fn is_job(&self, plant: &Plant) -> bool {
        let takes_capacity = self.automaton.modes.iter().any(|mode| !mode.totals.is_empty());
        let is_bound = !self.is_final[self.automaton.initial.0] || (takes_capacity && self.dwells.iter().any(|dwell| dwell.least > 0.0));
        !self.is_free && self.switches_inside(plant) && is_bound
    }

    /// Whether it can switch at any time in a period, and not just at its start.
    pub fn switches_inside(&self, plant: &Plant) -> bool {
        !(plant.is_staged() || self.has_parameters())
    }
}

impl Plant<'_> {
    fn live_modes(&self, device: usize, last: usize) -> Vec<Vec<bool>> {
        let (own, mut after) = (&self.devices[device], vec![self.devices[device].is_final.clone(); last + 1]);
        for at in (1..=last).rev() {
            let period = &self.table.periods[at];
            after[at - 1].fill(false);
            for (arc, passage) in own.automaton.arcs.iter().zip(&period.arcs[device]) {
                after[at - 1][arc.from] |= after[at][arc.to] && passage.is_some() && period.modes[device][arc.to].is_some();
            }
        }
        after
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
            levels: Vec::new(), is_alive: Vec::new() };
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
        this.is_alive = (0..plant.devices.len()).map(|device| if treatments[device] == Treatment::Shares { Vec::new() } else { plant.live_modes(device, last) }).collect();
        let mut presences: Vec<Presence> = plant.devices.iter().map(first).collect();
        for (at, period) in plant.table.periods.iter().enumerate().take(last + 1) {
            let length =
                if at < last || plant.is_staged() { Sum::constant(period.length()) } else { this.last_length(at) };
            this.levels.push(this.builder.levels.clone());
            let mut columns = Vec::new();
            for (device, (treatment, presence)) in treatments.iter().zip(&mut presences).enumerate() {
                columns.push(match treatment {
                    Treatment::Shares => this.shares(at, device, &length, is_bound),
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

    /// The columns of the arcs that a device may take in a period.
    fn choices(&mut self, at: usize, device: usize, presence: &Presence, decision: Decision) -> Vec<(usize, Sum)> {
        let (plant, own, period) =
            (self.builder.plant, &self.builder.plant.devices[device], &self.builder.plant.table.periods[at]);
        let is_open = |&arc: &usize| {
            let (weight, to) = (&presence[own.automaton.arcs[arc].from].0, own.automaton.arcs[arc].to);
            let is_allowed = if let Decision::Fixed(chosen) = decision { own.are_parallel(arc, chosen) } else { true };
            (weight.constant != 0.0 || !weight.terms.is_empty())
                && is_allowed
                && period.arcs[device][arc].is_some()
                && period.modes[device][to].is_some() && self.is_alive[device][at][to]
        };
        let mut open: Vec<usize> = (0..own.automaton.arcs.len()).filter(is_open).collect();
        // An action that sets a control anew can also leave it as it is.
        let setting: Vec<usize> = open.iter().copied().filter(|&arc| own.automaton.arcs[arc].controls().next().is_some()).collect();
        open.retain(|&arc| !own.automaton.arcs[arc].steps.is_empty() || !setting.iter().any(|&other| own.can_keep(other, arc)));
        let is_single = matches!(decision, Decision::Fixed(_)) && open.len() == 1;
        let has_rival = |arc: usize| {
            let (own, arcs) = (&plant.devices[device], &plant.devices[device].automaton.arcs);
            open.iter().any(|&other| (arcs[other].from, arcs[other].to) == (arcs[arc].from, arcs[arc].to) && !own.are_parallel(arc, other))
        };
        // The first arc from each mode has what the others leave.
        let (mut rests, mut arcs): (Vec<Sum>, _) = (presence.iter().map(|own| own.0.clone()).collect(), Vec::new());
        for (place, &arc) in open.iter().enumerate().rev() {
            let from = own.automaton.arcs[arc].from;
            let weight = match open[..place].iter().all(|&other| own.automaton.arcs[other].from != from) {
                _ if is_single => Sum::constant(1.0),
                true => rests[from].clone(),
                false => self.builder.binary(decision == Decision::Whole && has_rival(arc)),
            };
            self.builder.not_negative(weight.clone());
            rests[from].add(&weight, -1.0);
            arcs.insert(0, (arc, weight));
        }
        arcs
    }

    fn arcs(&mut self, at: usize, device: usize, length: &Sum, presence: &mut Presence, decision: Decision) -> Columns {
        let (plant, own, period) =
            (self.builder.plant, &self.builder.plant.devices[device], &self.builder.plant.table.periods[at]);
        let (automaton, arcs) = (&own.automaton, self.choices(at, device, presence, decision));
        let (mut leaving, mut next): (Presence, Presence) =
            (presence.clone(), vec![Default::default(); presence.len()]);
        for (arc, weight) in &arcs {
            let (passage, arc) = (period.arcs[device][*arc].clone().unwrap_or_default(), &automaton.arcs[*arc]);
            let is_only = arcs.iter().filter(|other| automaton.arcs[other.0].from == arc.from).count() == 1;
            let mut old = presence[arc.from].1.clone();
            for (id, value) in old.iter_mut().filter(|_| !is_only) {
                *value = self.scaled_column(plant.table.ranges[id], weight, 1.0);
            }
            leaving[arc.from].0.add(weight, -1.0);
            leaving[arc.from].1.iter_mut().zip(&old).for_each(|(rest, part)| rest.1.add(&part.1, -1.0));
            let values = self.controls(&passage, weight, 1.0, &old);
            self.require_if_taken(at, &passage, weight, &values);
            for (stock, shift) in &passage.shifts {
                self.builder.levels[*stock].add(&evaluate(shift, weight, &|id| lookup(&values, id)), 1.0);
            }
            let (arrival, parameters) = &mut next[arc.to];
            arrival.add(weight, 1.0);
            parameters.resize_with(arc.sets.len(), || (VariableId(0), Sum::default()));
            let mut sets: Vec<_> = arc.sets.iter().collect();
            sets.sort_by_key(|set| set.0);
            for (parameter, (id, set)) in parameters.iter_mut().zip(sets) {
                *parameter = (
                    *id,
                    std::mem::take(&mut parameter.1).plus(&evaluate(set, weight, &|id| lookup(&values, id)), 1.0),
                );
            }
        }
        leaving
            .into_iter()
            .flat_map(|(rest, parameters)| parameters.into_iter().map(|one| one.1).chain([rest]))
            .for_each(|rest| self.builder.zero(rest));
        let is_alone = next.iter().filter(|one| !one.0.terms.is_empty() || one.0.constant != 0.0).count() == 1;
        for (weight, _) in next.iter_mut().filter(|one| !one.0.terms.is_empty()) {
            let is_kept = arcs.iter().all(|arc| automaton.arcs[arc.0].steps.is_empty());
            let column = match decision {
                _ if is_alone => Sum::constant(1.0),
                _ if is_kept => continue,
                _ => self.builder.binary(decision == Decision::Whole),
            };
            self.builder.zero(std::mem::replace(weight, column.clone()).plus(&column, -1.0));
        }
        let is_present =
            |presence: &Presence, mode: usize| presence[mode].0.constant != 0.0 || !presence[mode].0.terms.is_empty();
        let mut claims = Vec::new();
        let stays = if own.switches_inside(plant) {
            let modes: Vec<usize> = (0..next.len())
                .filter(|&mode| {
                    period.modes[device][mode].is_some() && (is_present(presence, mode) || is_present(&next, mode))
                })
                .collect();
            let (times, most) = (
                self.split(modes.len(), length),
                self.builder.range(length).1.min(plant.table.periods[at].from.max(1.0) * 1e3),
            );
            let reserves = self.builder.caution.reserves_periods && own.is_job(plant);
            let is_loaded = |mode: usize| !automaton.modes[mode].totals.is_empty();
            for (&mode, time) in modes.iter().zip(&times) {
                let touching =
                    arcs.iter().filter(|arc| [automaton.arcs[arc.0].from, automaton.arcs[arc.0].to].contains(&mode));
                // A job that reserves whole periods begins with one.
                let touching = touching.filter(|arc| !(reserves && automaton.arcs[arc.0].to != mode && is_loaded(automaton.arcs[arc.0].to)));
                let reserved = touching.clone().fold(Sum::default(), |sum, arc| sum.plus(&arc.1, most));
                claims.push(if reserves && length.terms.is_empty() { reserved } else { time.clone() });
                self.builder.not_negative(touching.fold(time.scaled(-1.0), |room, arc| room.plus(&arc.1, most)));
                let staying = arcs.iter().filter(|arc| {
                    length.terms.is_empty() && [automaton.arcs[arc.0].from, automaton.arcs[arc.0].to] == [mode; 2]
                });
                self.builder.not_negative(staying.fold(time.clone(), |room, arc| room.plus(&arc.1, -most)));
            }
            modes.into_iter().zip(times).map(|(mode, time)| Stay { mode, time, parameters: Vec::new() }).collect()
        } else {
            let length = Sum::constant(self.builder.range(length).0);
            let stay = |(mode, (weight, parameters)): (usize, &(Sum, Vec<(VariableId, Sum)>))| Stay {
                mode,
                time: weight.times(&length),
                parameters: parameters.iter().map(|(id, value)| (*id, value.times(&length))).collect(),
            };
            next.iter().enumerate().filter(|one| is_present(&next, one.0)).map(stay).collect()
        };
        *presence = next;
        Columns { stays, controls: Vec::new(), arcs, claims }
    }

    /// An arc's rows on stocks bind the levels at the start of the period if it is taken. Only where periods are closed by
    /// an action is that the very time, so elsewhere they are left to the timing program.
    fn require_if_taken(&mut self, at: usize, passage: &Passage, weight: &Sum, values: &[(VariableId, Sum)]) {
        let plant = self.builder.plant;
        for row in
            passage.rows.iter().filter(|row| plant.is_staged() && plant.reads_stock(row)).collect::<Vec<_>>()
        {
            let level = |id: VariableId| {
                if plant.survey.kind(id) == Kind::Stock {
                    self.levels[at][plant.owners[id.index()]].clone()
                } else {
                    lookup(values, id)
                }
            };
            let side = Builder::side(row, &Sum::constant(1.0), &level);
            let size = 10.0
                * (row.term.constant.abs()
                    + row.term.terms.iter().map(|term| (term.1 * plant.initial(term.0)).abs()).sum::<f64>())
                .max(100.0);
            let slack = (-self.builder.range(&side).0).clamp(0.0, size);
            self.builder.wish(side.plus(&Sum::constant(slack), 1.0).plus(weight, -slack), None);
        }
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
                parts.map(|(total, factor)| total.terms.is_empty().then_some(factor * total.constant)).sum::<Option<f64>>()
            };
            let users = plant.devices.iter().zip(columns).flat_map(|(device, own)| {
                own.stays.iter().enumerate().map(move |(place, stay)| Some((gain(device, stay.mode)?, own.claims.get(place).unwrap_or(&stay.time))))
            });
            let Some(mut users) = users.collect::<Option<Vec<_>>>() else { continue };
            users.retain(|user| user.0 != 0.0);
            let room = form::value(&row.term, |id| plant.initial(id)) + if row.is_strict { -1e-7 } else { 1e-5 };
            let weights: Vec<f64> = users.iter().map(|user| user.0).collect();
            let is_soft = plant.is_staged() || self.builder.caution.reserves_periods;
            let itself = self.builder.caution.reserves_periods.then(|| (-room, weights.clone()));
            for (least, factors) in knapsack::cuts(&weights, -room).into_iter().chain(itself) {
                let cut = users.iter().zip(factors).fold(length.scaled(-least), |sum, (user, factor)| sum.plus(user.1, factor));
                if is_soft { self.builder.wish(cut, None) } else { self.builder.not_negative(cut) }
            }
        }
    }

    /// A stay that began less than its least length ago still goes on (Rajan and Takriti, 2005), and none outlasts its greatest.
    fn dwell(&mut self, device: usize, dwell: &Dwell) {
        let (plant, own) = (self.builder.plant, &self.builder.plant.devices[device]);
        let (periods, is_inside_at_first) = (&plant.table.periods, dwell.is_inside[own.automaton.initial.0]);
        let taking = |at: usize, is_wanted: &dyn Fn(usize) -> bool| {
            self.columns[at][device]
                .arcs
                .iter()
                .filter(|arc| is_wanted(arc.0))
                .fold(Sum::default(), |sum, arc| sum.plus(&arc.1, 1.0))
        };
        let [entries, exits] = [&dwell.enters, &dwell.leaves]
            .map(|flags| (0..self.columns.len()).map(|at| taking(at, &|arc| flags[arc])).collect::<Vec<_>>());
        let inside = |at: usize| {
            self.columns[at][device]
                .stays
                .iter()
                .filter(|stay| dwell.is_inside[stay.mode])
                .fold(Sum::default(), |sum, stay| sum.plus(&stay.time, 1.0))
        };
        // A switch inside a period may come as late as its end.
        let latest = |at: usize| if own.switches_inside(plant) { periods[at].to } else { periods[at].from };
        if self.builder.caution.reserves_periods && own.is_job(plant) && dwell.least == dwell.most && !is_inside_at_first {
            // The period in which it begins settles the rest.
            let (mut exits, mut times) = (exits, (0..self.columns.len()).map(inside).collect::<Vec<_>>());
            for (began, entry) in entries.iter().enumerate() {
                let end = periods[began].from + dwell.least;
                let last = periods.partition_point(|period| period.to < end * (1.0 - 1e-12)).max(began + 1);
                exits.iter_mut().skip(last).take(1).for_each(|exit| exit.add(entry, -1.0));
                for (time, period) in times.iter_mut().zip(periods).take(last + 1).skip(began) {
                    time.add(entry, -(end.min(period.to) - period.from).max(0.0));
                }
            }
            return exits.into_iter().chain(times).for_each(|rest| self.builder.zero(rest));
        }
        let mut rows = Vec::new();
        for at in 0..self.columns.len() {
            let recent =
                (0..at).rev().take_while(|&began| latest(at) - periods[began].from < dwell.least * (1.0 - 1e-9));
            let was_inside = taking(at, &|arc| dwell.is_inside[own.automaton.arcs[arc].from]).plus(&exits[at], -1.0);
            let is_young = is_inside_at_first && dwell.age + latest(at) < dwell.least * (1.0 - 1e-9);
            rows.push(
                recent
                    .fold(was_inside, |room, began| room.plus(&entries[began], -1.0))
                    .plus(&Sum::constant(f64::from(is_young)), -1.0),
            );
            if dwell.least > 0.0 && own.switches_inside(plant) {
                let within =
                    (at..self.columns.len()).take_while(|&later| periods[later].from < latest(at) + dwell.least);
                rows.extend(
                    periods.get(self.columns.len() - 1).filter(|last| last.from >= latest(at) + dwell.least).map(
                        |_| within.fold(entries[at].scaled(-dwell.least), |room, later| room.plus(&inside(later), 1.0)),
                    ),
                );
            }
            if latest(at) + dwell.most < periods[self.columns.len() - 1].from {
                let within = (at + 1..self.columns.len())
                    .take_while(|&later| periods[later].from <= latest(at) + dwell.most * (1.0 + 1e-9));
                rows.push(within.fold(entries[at].scaled(-1.0), |room, later| room.plus(&exits[later], 1.0)));
            }
        }
        if !is_inside_at_first && dwell.is_inside.contains(&false) {
            let (time, count) = (
                (0..self.columns.len()).fold(Sum::default(), |sum, at| sum.plus(&inside(at), 1.0)),
                entries.iter().fold(Sum::default(), |sum, entry| sum.plus(entry, 1.0)),
            );
            let finished = exits.iter().fold(Sum::default(), |sum, exit| sum.plus(exit, 1.0));
            rows.extend(
                (dwell.most.is_finite() && own.switches_inside(plant))
                    .then(|| count.scaled(dwell.most).plus(&time, -1.0)),
            );
            rows.extend(own.switches_inside(plant).then(|| time.plus(&finished, -dwell.least)));
        }
        rows.into_iter().for_each(|row| self.builder.not_negative(row));
    }
}
