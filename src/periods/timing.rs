//! The timing program of a course: with its switches in their order, either their times or their controls are columns. It is
//! sparse, and holds each limit at each switch, so that it is exact where rates are constant in between.

use super::builder::{Builder, Caution, Stay, Sum, evaluate, lookup};
use super::course::{Change, Course, value};
use super::form;
use super::plant::{Device, Plant};
use super::survey::Kind;
use super::table::Period;
use crate::structure::margin;
use crate::task::{Role, VariableId};

/// It costs this many times more to miss a gap than a duration, which `shorten_runs` can mend.
const GAP_WEIGHT: f64 = 10.0;

#[derive(Clone, Copy, PartialEq)]
pub enum Unknowns {
    /// Where motion is curved it is linearised, and each time stays within this share of its period from where it is.
    Times(f64),
    Controls,
}

pub struct TimingProgram<'b> {
    pub builder: Builder<'b>,
    times: Vec<Sum>,
    controls: Vec<Vec<(VariableId, Sum)>>,
    end: Sum,
    /// Where motion is curved, the levels after each stretch.
    levels: Vec<Vec<Sum>>,
}

impl Plant<'_> {
    /// How long after a change the next has to be that uses the same device or a total.
    fn gap_after(&self, change: &Change) -> f64 {
        let is_event = |step: &(usize, _)| self.survey.switches[step.0].action.is_none();
        self.separation
            + if self.devices[change.device].automaton.arcs[change.arc].steps.iter().any(is_event) {
                10.0 * margin(change.time)
            } else {
                0.0
            }
    }

    /// For each change, the earlier ones that it has to keep a gap from.
    fn gaps(&self, course: &Course) -> Vec<Vec<(usize, f64)>> {
        let (mut of_devices, mut sharing) = (vec![None; self.devices.len()], [None; 2]);
        let gaps = |(at, change): (usize, &Change)| {
            let arc = &self.devices[change.device].automaton.arcs[change.arc];
            let is_end = arc.steps.iter().all(|step| {
                self.survey.switches[step.0].action.is_some_and(|id| self.task().action(id).role == Role::End)
            });
            let mut earlier: Vec<usize> = of_devices[change.device].replace(at).into_iter().collect();
            if arc.shifts.keys().any(|&id| self.survey.kind(id) == Kind::Total) {
                earlier.extend(sharing[..2 - usize::from(is_end)].iter().flatten());
                sharing[usize::from(is_end)] = Some(at);
            }
            earlier
                .into_iter()
                .map(|before| (before, self.gap_after(&course.changes[before])))
                .filter(|gap| gap.1 > 0.0)
                .collect()
        };
        course.changes.iter().enumerate().map(gaps).collect()
    }

    fn ends_run(&self, change: &Change) -> bool {
        self.devices[change.device].dwells.iter().any(|dwell| dwell.leaves[change.arc] && dwell.least == dwell.most)
    }

    /// The times in its period at which a change may come.
    fn window(&self, change: &Change) -> Option<(f64, f64)> {
        self.table.periods[change.period].arcs[change.device][change.arc].as_ref().map(|passage| passage.window)
    }

    /// Moves the changes of a course apart by their gaps, and into their windows.
    pub(super) fn space_out(&self, course: &mut Course) {
        if self.is_staged() {
            return;
        }
        let (gaps, mut began, mut now) = (self.gaps(course), vec![0.0; self.devices.len()], 0.0);
        for (at, gaps) in gaps.iter().enumerate() {
            let (change, periods) = (&course.changes[at], &self.table.periods);
            let run = self.devices[change.device].dwells.iter().find(|dwell| dwell.leaves[change.arc] && dwell.least == dwell.most);
            let earliest = gaps.iter().map(|&(before, gap)| course.changes[before].time + gap).chain([now]);
            // The end of a run of fixed length follows its start, and may overtake other ends.
            let time = match run.filter(|_| self.separation > 0.0) {
                Some(run) => change.time.max(began[change.device] + run.least),
                None => earliest.chain(self.window(change).map(|window| window.0)).fold(change.time, f64::max),
            };
            let is_open = |next: &&Period| next.arcs[change.device][change.arc].is_some() && next.modes[change.device][change.arc(self).from].is_some();
            let passes = run.is_some() && change.period < course.last && periods.get(change.period + 1).filter(is_open).is_some_and(|next| time > next.from);
            (began[change.device], now) = (time, time.max(now));
            course.changes[at].time = time;
            course.changes[at].period += usize::from(passes);
        }
        course.changes.sort_by(|a, b| a.time.total_cmp(&b.time));
        (1..course.changes.len()).for_each(|at| course.changes[at].period = course.changes[at].period.max(course.changes[at - 1].period));
        let gaps = self.gaps(course);
        for at in (0..course.changes.len()).rev() {
            let latest = self
                .window(&course.changes[at])
                .map(|window| window.1)
                .into_iter()
                .chain(course.changes.get(at + 1).map(|next| next.time));
            let time = latest.fold(course.changes[at].time, f64::min);
            course.changes[at].time = time;
            gaps[at]
                .iter()
                .for_each(|&(before, gap)| course.changes[before].time = course.changes[before].time.min(time - gap));
        }
        course.end = course.changes.last().map_or(course.end, |last| last.time.max(course.end));
    }

    /// Whether the totals are within their limits in a period while the devices are in some modes.
    fn admits(&self, period: usize, modes: &[usize]) -> bool {
        let total = |id: VariableId| {
            self.initial(id)
                + self
                    .devices
                    .iter()
                    .zip(modes)
                    .filter_map(|(device, &mode)| device.automaton.modes[mode].totals.get(&id))
                    .map(|total| total.constant)
                    .sum::<f64>()
        };
        let rows = self.table.periods[period]
            .common
            .rows
            .iter()
            .filter(|row| row.term.terms.iter().all(|term| self.survey.kind(term.0) == Kind::Total));
        rows.into_iter().all(|row| form::value(&row.term, total) >= -1e-7)
    }

    /// Ends each run in time that other changes have kept too long, and so before those. Says whether there is one.
    pub(super) fn shorten_runs(&self, course: &mut Course) -> bool {
        let (mut began, mut has_changed) = (vec![None; self.devices.len()], false);
        for change in &mut course.changes {
            for dwell in self.devices[change.device].dwells.iter().filter(|dwell| dwell.most.is_finite()) {
                let latest = began[change.device].filter(|_| dwell.leaves[change.arc]).map_or(f64::INFINITY, |began| began + dwell.most);
                if change.time > latest + 1e-7 {
                    change.time = latest;
                    change.period = change.period.min(self.table.periods.partition_point(|period| period.to < latest));
                    has_changed = true;
                }
                began[change.device] = if dwell.enters[change.arc] { Some(change.time) } else { began[change.device] };
            }
        }
        course.sort();
        has_changed
    }

    /// Lets each change that has come up against the edge of its period, or against another device's, pass that. Also drops
    /// the stays that have shrunk to nothing. Says whether anything has changed.
    pub(super) fn loosen(&self, course: &mut Course) -> bool {
        let (periods, changes, mut has_changed) = (&self.table.periods, &mut course.changes, false);
        let arc = |change: &Change| &self.devices[change.device].automaton.arcs[change.arc];
        let is_near = |a: f64, b: f64| (a - b).abs() <= 1.001 * self.separation + 1e-9 * b.abs().max(1.0);
        for at in (0..changes.len()).rev() {
            let Some(next) = changes
                .get(at)
                .and_then(|own| (at + 1..changes.len()).find(|&next| changes[next].device == own.device))
            else {
                continue;
            };
            let (own, other) = (&changes[at], &changes[next]);
            let dwells = self.devices[own.device]
                .dwells
                .iter()
                .filter(|dwell| dwell.enters[own.arc] && self.devices[own.device].is_free);
            let is_brief =
                dwells.map(|dwell| dwell.least).chain([0.0]).any(|least| is_near(other.time - least, own.time));
            let is_restart =
                self.devices[own.device].dwells.iter().any(|dwell| dwell.leaves[own.arc] && dwell.most.is_finite());
            if is_brief && arc(own).from == arc(other).to && arc(other).sets.is_empty() && !is_restart {
                changes.remove(next);
                changes.remove(at);
                has_changed = true;
            }
        }
        let (mut modes, mut at): (Vec<usize>, _) =
            (self.devices.iter().map(|device| device.automaton.initial.0).collect(), 0);
        while at < changes.len() {
            let (own, period) = (changes[at].clone(), &periods[changes[at].period]);
            let is_first = at == 0 || changes[at - 1].period < own.period;
            let next = changes.get(at + 1).filter(|next| next.period == own.period).cloned();
            let beside = match () {
                () if is_first && own.period > 0 && is_near(own.time, period.from) => Some(own.period - 1),
                () if next.is_none() && own.period < course.last && is_near(own.time, period.to) => {
                    Some(own.period + 1)
                }
                () => None,
            };
            let admits = |period: usize, modes: &[usize]| {
                modes.iter().enumerate().all(|(device, &mode)| periods[period].modes[device][mode].is_some())
                    && self.admits(period, modes)
            };
            let after = |change: &Change| {
                modes
                    .iter()
                    .enumerate()
                    .map(|(device, &mode)| if device == change.device { arc(change).to } else { mode })
                    .collect::<Vec<_>>()
            };
            if let Some(beside) = beside.filter(|&beside| {
                periods[beside].arcs[own.device][own.arc].is_some()
                    && admits(beside, &modes)
                    && admits(beside, &after(&own))
            }) {
                changes[at].period = beside;
                has_changed = true;
            } else if let Some(next) = next.filter(|next| {
                next.device != own.device && !(self.ends_run(&own) && self.ends_run(next)) && is_near(own.time, next.time) && admits(own.period, &after(next))
            }) {
                changes.swap(at, at + 1);
                modes[next.device] = arc(&next).to;
                at += 1;
                has_changed = true;
            }
            modes[own.device] = arc(&own).to;
            at += 1;
        }
        has_changed
    }
}

impl<'b> TimingProgram<'b> {
    pub fn new(plant: &'b Plant<'b>, caution: &'b Caution, course: &Course, unknowns: Unknowns, penalty: f64) -> Self {
        let mut this = Self {
            builder: Builder::new(plant, caution, penalty),
            times: Vec::new(),
            controls: Vec::new(),
            end: Sum::constant(course.end), levels: Vec::new(),
        };
        let constants =
            |values: &[(VariableId, f64)]| values.iter().map(|&(id, value)| (id, Sum::constant(value))).collect();
        let mut modes: Vec<(usize, Vec<(VariableId, Sum)>)> = plant
            .devices
            .iter()
            .map(|device| (device.automaton.initial.0, constants(&device.automaton.initial.1)))
            .collect();
        let (mut now, mut changes) = ((Sum::default(), 0.0), course.changes.iter().peekable());
        for (at, period) in plant.table.periods.iter().enumerate().take(course.last + 1) {
            while let Some(change) = changes.next_if(|change| change.period == at) {
                let (opens, closes) = plant.window(change).unwrap_or((period.from, period.to));
let reach = match unknowns { Unknowns::Times(share) if plant.table.is_curved => share * period.length().min(period.from.max(1.0)), _ => f64::INFINITY };
let (opens, closes) = (opens.max(change.time - reach).min(closes), closes.min(change.time + reach));
                let time = if unknowns != Unknowns::Controls {
                    this.builder.column(opens, closes)
                } else {
                    Sum::constant(change.time)
                };
                this.pass(at, &mut now, (&time, change.time), &modes, course);
                this.switch(change, unknowns, &mut modes[change.device]);
                this.times.push(time);
            }
            if at == course.last && unknowns != Unknowns::Controls && !plant.table.is_curved {
                let (opens, closes) = plant.ends.around(period.from).unwrap_or((course.end, course.end));
                this.end = this.builder.column(opens.max(period.from), closes.min(period.to));
                // Of ends that cost the same, the first is best.
                this.builder
                    .program
                    .columns
                    .iter_mut()
                    .skip(this.end.terms.first().map_or(usize::MAX, |term| term.0))
                    .for_each(|column| column.cost += 1e-9);
            }
            let until = if at == course.last { this.end.clone() } else { Sum::constant(period.to) };
            this.pass(at, &mut now, (&until, until.constant), &modes, course);
        }
        if unknowns != Unknowns::Controls {
            for (at, gaps) in plant.gaps(course).into_iter().enumerate() {
                for (before, gap) in gaps {
 let room = this.times[at].clone().plus(&this.times[before], -1.0).plus(&Sum::constant(gap), -1.0);
 this.builder.wish(room.scaled(GAP_WEIGHT), None);
 }
            }
            this.keep_dwells(course);
        }
        let end = this.end.clone();
        this.builder.finish(&plant.table.periods[course.last], &end);
        this
    }

    /// Lets time pass until a new time. Each time comes with its value in the course.
    fn pass(&mut self, at: usize, now: &mut (Sum, f64), until: (&Sum, f64), modes: &[(usize, Vec<(VariableId, Sum)>)], course: &Course) {
        let (plant, before) = (self.builder.plant, std::mem::replace(now, (until.0.clone(), until.1)));
        let mut length = until.0.clone().plus(&before.0, -1.0);
        let stays = |length: &Sum| -> Vec<Vec<Stay>> {
            let stay = |(mode, parameters): &(usize, Vec<(VariableId, Sum)>)| Stay { mode: *mode, time: length.clone(), parameters: parameters.iter().map(|(id, value)| (*id, value.times(length))).collect() };
            modes.iter().map(|own| vec![stay(own)]).collect()
        };
        if !length.terms.is_empty() || length.constant > 0.0 {
            self.builder.not_negative(length.clone());
            if modes.iter().zip(&plant.table.periods[at].modes).any(|(own, regimes)| regimes[own.0].is_none()) {
                self.builder.wish(length.scaled(-1.0), None);
            }
            if let Some(levels) = course.levels.get(self.levels.len()).filter(|_| !length.terms.is_empty()) {
                let known = Sum::constant((until.1 - before.1).max(0.0));
                self.builder.prolong(at, &std::mem::replace(&mut length, known.clone()).plus(&known, -1.0), &stays(&Sum::constant(1.0)), levels);
            }
            self.builder.pass(at, &length, &stays(&length), true);
        } else if !plant.is_staged() && plant.devices.iter().any(Device::has_parameters) {
            self.builder.touch(at, &stays(&Sum::constant(1.0)));
        }
        self.levels.extend(plant.table.is_curved.then(|| self.builder.levels.clone()));
    }

    fn switch(
        &mut self,
        change: &Change,
        unknowns: Unknowns,
        (mode, parameters): &mut (usize, Vec<(VariableId, Sum)>),
    ) {
        let (plant, one) = (self.builder.plant, Sum::constant(1.0));
        let (arc, passage) = (
            &plant.devices[change.device].automaton.arcs[change.arc],
            plant.table.periods[change.period].arcs[change.device][change.arc].clone().unwrap_or_default(),
        );
        let control = |&(id, range): &(VariableId, crate::task::Interval)| {
            (
                id,
                if unknowns == Unknowns::Controls {
                    self.builder.column(range.low, range.high)
                } else {
                    Sum::constant(value(&change.controls, id))
                },
            )
        };
        let controls: Vec<_> = passage.ranges.iter().map(control).collect();
        let known = [&parameters[..], &controls].concat();
        for row in
            passage.rows.iter().filter(|row| row.term.terms.iter().all(|term| plant.survey.kind(term.0) != Kind::Total))
        {
            if plant.reads_stock(row) {
                self.builder.require(row, change.period, &|id| lookup(&known, id));
            } else {
                self.builder.not_negative(Builder::side(row, &one, &|id| lookup(&known, id)));
            }
        }
        for (stock, shift) in &passage.shifts {
            self.builder.change(*stock, &evaluate(shift, &one, &|id| lookup(&known, id)), None);
        }
        *parameters = arc.sets.iter().map(|(id, set)| (*id, evaluate(set, &one, &|id| lookup(&known, id)))).collect();
        *mode = arc.to;
        self.controls.push(controls);
    }

    /// Keeps a change between two distances from an earlier one, or from the start.
    fn keep_apart(&mut self, earlier: Option<usize>, later: usize, least: f64, most: f64) {
        let distance = self.times[later]
            .clone()
            .plus(&earlier.map_or(Sum::default(), |earlier| self.times[earlier].clone()), -1.0);
        self.builder.wish(distance.clone().plus(&Sum::constant(least), -1.0), None);
        if most.is_finite() {
            self.builder.wish(Sum::constant(most).plus(&distance, -1.0), None);
        }
    }

    fn keep_dwells(&mut self, course: &Course) {
        for (device, own) in self.builder.plant.devices.iter().enumerate().filter(|one| !one.1.dwells.is_empty()) {
            let changes: Vec<usize> =
                (0..course.changes.len()).filter(|&at| course.changes[at].device == device).collect();
            for dwell in &own.dwells {
                let mut entered = None;
                for &at in &changes {
                    let age = if entered.is_some() { 0.0 } else { dwell.age };
                    if dwell.leaves[course.changes[at].arc] {
                        self.keep_apart(entered, at, dwell.least.max(1e-6_f64.min(dwell.most)) - age, dwell.most - age);
                    }
                    entered = if dwell.enters[course.changes[at].arc] { Some(at) } else { entered };
                }
            }
        }
    }

    pub fn read(&self, point: &[f64], course: &mut Course) {
        for ((change, time), controls) in course.changes.iter_mut().zip(&self.times).zip(&self.controls) {
            change.time = time.at(point);
            change.controls = controls.iter().map(|(id, control)| (*id, control.at(point))).collect();
        }
        (1..course.changes.len())
            .for_each(|at| course.changes[at].time = course.changes[at].time.max(course.changes[at - 1].time));
        course.levels = self.levels.iter().map(|levels| levels.iter().map(|level| level.at(point)).collect()).collect();
        course.end = self.end.at(point).max(course.changes.last().map_or(0.0, |last| last.time));
    }
}
