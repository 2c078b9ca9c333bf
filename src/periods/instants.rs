//! The order of the changes at one time. Each state among them has to keep the limits on settings and totals, so what frees a
//! capacity comes before what takes it. A change that a new period's data force comes just before that period.

use super::course::{Change, Course, value};
use super::form;
use super::plant::Plant;
use super::survey::Kind;
use crate::structure::margin;
use crate::task::VariableId;
use rustc_hash::FxHashMap;

/// A row that is missed by less than this holds.
const TOLERANCE: f64 = 1e-7;

struct Sequencer<'s> {
    plant: &'s Plant<'s>,
    modes: Vec<usize>,
    /// The parameters of each device, and the value of each setting, total and peak.
    parameters: Vec<Vec<(VariableId, f64)>>,
    values: FxHashMap<VariableId, f64>,
}

impl Sequencer<'_> {
    /// What a device adds to each setting and total in a mode.
    fn contributions(&self, device: usize, mode: usize, parameters: &[(VariableId, f64)]) -> Vec<(VariableId, f64)> {
        let automaton = &self.plant.devices[device].automaton;
        let mode = &automaton.modes[mode];
        let settings = automaton
            .parts
            .settings
            .iter()
            .zip(&mode.values)
            .map(|(&id, own)| (id, own.unwrap_or_else(|| value(parameters, id))));
        settings
            .chain(mode.totals.iter().map(|(&id, total)| (id, form::value(total, |id| value(parameters, id)))))
            .collect()
    }

    /// What a change adds to each setting and total.
    fn shifts(&self, change: &Change) -> Vec<(VariableId, f64)> {
        let (arc, old) = (change.arc(self.plant), &self.parameters[change.device]);
        let lost = self.contributions(change.device, arc.from, old).into_iter().map(|(id, value)| (id, -value));
        lost.chain(self.contributions(change.device, arc.to, &change.parameters(self.plant, old))).collect()
    }

    fn apply(&mut self, change: &Change) {
        for (id, shift) in self.shifts(change) {
            *self.values.entry(id).or_default() += shift;
        }
        self.modes[change.device] = change.arc(self.plant).to;
        self.parameters[change.device] = change.parameters(self.plant, &self.parameters[change.device]);
    }

    /// By how much the rows of a period are missed, after a change if there is one.
    fn violation(&self, period: usize, change: Option<&Change>) -> f64 {
        let (period, shifts) =
            (&self.plant.table.periods[period], change.map(|change| self.shifts(change)).unwrap_or_default());
        let shift = |id: VariableId| shifts.iter().filter(|own| own.0 == id).map(|own| own.1).sum::<f64>();
        let mode = |device: usize| {
            change
                .filter(|change| change.device == device)
                .map_or(self.modes[device], |change| change.arc(self.plant).to)
        };
        let regimes = (0..self.modes.len()).filter_map(|device| period.modes[device][mode(device)].as_ref());
        let rows =
            regimes.chain([&period.common]).flat_map(|regime| &regime.rows).filter(|row| !self.plant.reads_stock(row));
        rows.map(|row| {
            (-form::value(&row.term, |id| self.values.get(&id).copied().unwrap_or(0.0) + shift(id)) - TOLERANCE)
                .max(0.0)
        })
        .sum()
    }

    /// The place of the first change that keeps the rows of a period, or else of the one that misses them least.
    fn next(&self, waiting: &[Change], period: usize, is_allowed: impl Fn(&Change) -> bool) -> Option<(usize, f64)> {
        let is_ready = |&at: &usize| {
            is_allowed(&waiting[at]) && waiting[..at].iter().all(|other| other.device != waiting[at].device)
        };
        let mut best: Option<(usize, f64)> = None;
        for at in (0..waiting.len()).filter(is_ready) {
            let violation = self.violation(period, Some(&waiting[at]));
            best = best.filter(|best| best.1 <= violation).or(Some((at, violation)));
            if violation == 0.0 {
                break;
            }
        }
        best
    }

    fn order(&mut self, mut waiting: Vec<Change>, ordered: &mut Vec<Change>) {
        let (plant, &Change { period, time, .. }) = (self.plant, &waiting[0]);
        let periods = &plant.table.periods;
        while period > 0 && time == periods[period].from && self.violation(period, None) > 0.0 {
            let helps = |change: &Change| {
                let is_open = periods[period - 1].arcs[change.device][change.arc].is_some();
                is_open && self.violation(period, Some(change)) < self.violation(period, None)
            };
            let Some((at, _)) = self.next(&waiting, period - 1, helps) else { break };
            let time =
                (time - plant.separation.max(10.0 * margin(time))).max(ordered.last().map_or(0.0, |last| last.time));
            let change = Change { period: period - 1, time, ..waiting.remove(at) };
            self.apply(&change);
            ordered.push(change);
        }
        while let Some((at, _)) = self.next(&waiting, period, |_| true) {
            self.apply(&waiting[at]);
            ordered.push(waiting.remove(at));
        }
    }
}

/// Orders the changes at each time of a course, under which the peaks have some values.
pub fn order_instants(plant: &Plant, course: &mut Course, peaks: &[(VariableId, f64)]) {
    let totals = (0..).map(VariableId).zip(&plant.survey.kinds).filter(|one| *one.1 == Kind::Total);
    let values = totals.map(|(id, _)| (id, plant.initial(id))).chain(peaks.iter().copied()).collect();
    let parameters = plant.devices.iter().map(|device| device.automaton.initial.1.clone()).collect();
    let mut sequencer = Sequencer {
        plant,
        modes: plant.devices.iter().map(|device| device.automaton.initial.0).collect(),
        parameters,
        values,
    };
    for (at, device) in plant.devices.iter().enumerate() {
        for (id, value) in sequencer.contributions(at, device.automaton.initial.0, &device.automaton.initial.1) {
            *sequencer.values.entry(id).or_default() += value;
        }
    }
    for instant in std::mem::take(&mut course.changes).chunk_by(|a, b| (a.period, a.time) == (b.period, b.time)) {
        sequencer.order(instant.to_vec(), &mut course.changes);
    }
}
