//! The timing program of a course: with its switches in their order, either their times or their controls are columns. It is
//! sparse, and holds each limit at each switch, so that it is exact where rates are constant in between.

mod spacing;

use super::builder::{Builder, Caution, Stay, Sum, evaluate, lookup};
use super::course::{Change, Course, value};
use super::plant::Plant;
use super::survey::Kind;
use crate::task::VariableId;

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

impl<'b> TimingProgram<'b> {
    pub fn new(plant: &'b Plant<'b>, caution: &'b Caution, course: &Course, unknowns: Unknowns, penalty: f64) -> Self {
        let mut this = Self {
            builder: Builder::new(plant, caution, penalty),
            times: Vec::new(),
            controls: Vec::new(),
            end: Sum::constant(course.end),
            levels: Vec::new(),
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
                let reach = match unknowns {
                    Unknowns::Times(share) if plant.table.is_curved => {
                        share * period.length().min(period.from.max(1.0))
                    }
                    _ => f64::INFINITY,
                };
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
    fn pass(
        &mut self,
        at: usize,
        now: &mut (Sum, f64),
        until: (&Sum, f64),
        modes: &[(usize, Vec<(VariableId, Sum)>)],
        course: &Course,
    ) {
        let (plant, before) = (self.builder.plant, std::mem::replace(now, (until.0.clone(), until.1)));
        let mut length = until.0.clone().plus(&before.0, -1.0);
        let stays = |length: &Sum| -> Vec<Vec<Stay>> {
            let stay = |(mode, parameters): &(usize, Vec<(VariableId, Sum)>)| Stay {
                mode: *mode,
                time: length.clone(),
                parameters: parameters.iter().map(|(id, value)| (*id, value.times(length))).collect(),
            };
            modes.iter().map(|own| vec![stay(own)]).collect()
        };
        if !plant.is_staged() && (!length.terms.is_empty() || length.constant <= 0.0) {
            self.builder.touch(at, &stays(&Sum::constant(1.0)));
        }
        if !length.terms.is_empty() || length.constant > 0.0 {
            self.builder.not_negative(length.clone());
            if modes.iter().zip(&plant.table.periods[at].modes).any(|(own, regimes)| regimes[own.0].is_none()) {
                self.builder.wish(length.scaled(-1.0), None);
            }
            if let Some(levels) = course.levels.get(self.levels.len()).filter(|_| !length.terms.is_empty()) {
                let known = Sum::constant((until.1 - before.1).max(0.0));
                self.builder.prolong(
                    at,
                    &std::mem::replace(&mut length, known.clone()).plus(&known, -1.0),
                    &stays(&Sum::constant(1.0)),
                    levels,
                );
            }
            self.builder.pass(at, &length, &stays(&length), true);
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
