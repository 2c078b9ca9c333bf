//! The timing program of a course: with its switches in their order, either their times or their controls are columns. It is
//! sparse, and holds each limit at each switch, so that it is exact where rates are constant in between.

use super::builder::{Builder, Caution, Stay, Sum, evaluate, lookup};
use super::course::{Change, Course, value};
use super::form;
use super::plant::Plant;
use super::survey::Kind;
use crate::structure::margin;
use crate::task::{Role, VariableId};

#[derive(Clone, Copy, PartialEq)]
pub enum Unknowns {
    Times,
    Controls,
}

pub struct TimingProgram<'b> {
    pub builder: Builder<'b>,
    times: Vec<Sum>,
    controls: Vec<Vec<(VariableId, Sum)>>,
    end: Sum,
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

    /// The times in its period at which a change may come.
    fn window(&self, change: &Change) -> Option<(f64, f64)> {
        self.table.periods[change.period].arcs[change.device][change.arc].as_ref().map(|passage| passage.window)
    }

    /// Moves the changes of a course apart by their gaps, and into their windows.
    pub(super) fn space_out(&self, course: &mut Course) {
        let gaps = self.gaps(course);
        for at in (0..course.changes.len()).filter(|_| !self.is_staged()) {
            let earliest = gaps[at]
                .iter()
                .map(|&(before, gap)| course.changes[before].time + gap)
                .chain(at.checked_sub(1).map(|before| course.changes[before].time));
            course.changes[at].time = earliest
                .chain(self.window(&course.changes[at]).map(|window| window.0))
                .fold(course.changes[at].time, f64::max);
        }
        for at in (0..course.changes.len()).rev().filter(|_| !self.is_staged()) {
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
                next.device != own.device && is_near(own.time, next.time) && admits(own.period, &after(next))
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
            end: Sum::constant(course.end),
        };
        let constants =
            |values: &[(VariableId, f64)]| values.iter().map(|&(id, value)| (id, Sum::constant(value))).collect();
        let mut modes: Vec<(usize, Vec<(VariableId, Sum)>)> = plant
            .devices
            .iter()
            .map(|device| (device.automaton.initial.0, constants(&device.automaton.initial.1)))
            .collect();
        let (mut now, mut changes) = (Sum::default(), course.changes.iter().peekable());
        for (at, period) in plant.table.periods.iter().enumerate().take(course.last + 1) {
            while let Some(change) = changes.next_if(|change| change.period == at) {
                let (opens, closes) = plant.window(change).unwrap_or((period.from, period.to));
                let time = if unknowns == Unknowns::Times {
                    this.builder.column(opens, closes)
                } else {
                    Sum::constant(change.time)
                };
                this.pass(at, &mut now, &time, &modes);
                this.switch(change, unknowns, &mut modes[change.device]);
                this.times.push(time);
            }
            if at == course.last && unknowns == Unknowns::Times {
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
            this.pass(at, &mut now, &until, &modes);
        }
        if unknowns == Unknowns::Times {
            for (at, gaps) in plant.gaps(course).into_iter().enumerate() {
                gaps.into_iter().for_each(|(before, gap)| this.keep_apart(Some(before), at, gap, f64::INFINITY));
            }
            this.keep_dwells(course);
        }
        let end = this.end.clone();
        this.builder.finish(&plant.table.periods[course.last], &end);
        this
    }

    fn pass(&mut self, at: usize, now: &mut Sum, until: &Sum, modes: &[(usize, Vec<(VariableId, Sum)>)]) {
        let length = until.clone().plus(&std::mem::replace(now, until.clone()), -1.0);
        if length.terms.is_empty() && length.constant <= 0.0 {
            return;
        }
        self.builder.not_negative(length.clone());
        let stay = |(mode, parameters): &(usize, Vec<(VariableId, Sum)>)| {
            vec![Stay {
                mode: *mode,
                time: length.clone(),
                parameters: parameters.iter().map(|(id, value)| (*id, value.times(&length))).collect(),
            }]
        };
        let regimes = &self.builder.plant.table.periods[at].modes;
        if modes.iter().zip(regimes).any(|(own, regimes)| regimes[own.0].is_none()) {
            self.builder.wish(length.scaled(-1.0), None);
        }
        self.builder.pass(at, &length, &modes.iter().map(stay).collect::<Vec<_>>(), true);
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
            if self.builder.reads_stock(row) {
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
        course.end = self.end.at(point).max(course.changes.last().map_or(0.0, |last| last.time));
    }
}
