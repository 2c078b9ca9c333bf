//! Edits of a course between its timing programs: gaps, ties, and changes that move on to another period.

use crate::periods::course::{Change, Course};
use crate::periods::form;
use crate::periods::plant::Plant;
use crate::periods::survey::Kind;
use crate::periods::table::Period;
use crate::structure::margin;
use crate::task::{Role, VariableId};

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
    pub(super) fn gaps(&self, course: &Course) -> Vec<Vec<(usize, f64)>> {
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
    pub(super) fn window(&self, change: &Change) -> Option<(f64, f64)> {
        self.table.periods[change.period].arcs[change.device][change.arc].as_ref().map(|passage| passage.window)
    }

    /// Moves the changes of a course apart by their gaps, and into their windows.
    pub(in crate::periods) fn space_out(&self, course: &mut Course) {
        if self.is_staged() {
            return;
        }
        let (gaps, mut began, mut now) = (self.gaps(course), vec![0.0; self.devices.len()], 0.0);
        for (at, gaps) in gaps.iter().enumerate() {
            let (change, periods) = (&course.changes[at], &self.table.periods);
            let run = self.devices[change.device]
                .dwells
                .iter()
                .find(|dwell| dwell.leaves[change.arc] && dwell.least == dwell.most);
            let earliest = gaps.iter().map(|&(before, gap)| course.changes[before].time + gap).chain([now]);
            // The end of a run of fixed length follows its start, and may overtake other ends.
            let time = match run.filter(|_| self.separation > 0.0) {
                Some(run) => change.time.max(began[change.device] + run.least),
                None => earliest.chain(self.window(change).map(|window| window.0)).fold(change.time, f64::max),
            };
            let is_open = |next: &&Period| {
                next.arcs[change.device][change.arc].is_some()
                    && next.modes[change.device][change.arc(self).from].is_some()
            };
            let passes = run.is_some()
                && change.period < course.last
                && periods.get(change.period + 1).filter(is_open).is_some_and(|next| time > next.from);
            (began[change.device], now) = (time, time.max(now));
            course.changes[at].time = time;
            course.changes[at].period += usize::from(passes);
        }
        course.changes.sort_by(|a, b| a.time.total_cmp(&b.time));
        (1..course.changes.len())
            .for_each(|at| course.changes[at].period = course.changes[at].period.max(course.changes[at - 1].period));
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
    pub(in crate::periods) fn shorten_runs(&self, course: &mut Course) -> bool {
        let (mut began, mut has_changed) = (vec![None; self.devices.len()], false);
        for change in &mut course.changes {
            for dwell in self.devices[change.device].dwells.iter().filter(|dwell| dwell.most.is_finite()) {
                let latest = began[change.device]
                    .filter(|_| dwell.leaves[change.arc])
                    .map_or(f64::INFINITY, |began| began + dwell.most);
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
    pub(in crate::periods) fn loosen(&self, course: &mut Course) -> bool {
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
            let is_lighter =
                next == at + 1 || self.devices[own.device].automaton.modes[arc(own).from].totals.is_empty();
            if is_brief && is_lighter && arc(own).from == arc(other).to && arc(other).sets.is_empty() && !is_restart {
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
                next.device != own.device
                    && !(self.ends_run(&own) && self.ends_run(next))
                    && is_near(own.time, next.time)
                    && admits(own.period, &after(next))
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
