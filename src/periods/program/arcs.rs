//! The columns of a device that follows one arc of its automaton in each period.

use super::{Columns, Decision, InMode, PeriodProgram, Presence};
use crate::periods::builder::{Builder, Stay, Sum, evaluate, lookup};
use crate::periods::plant::{Device, Dwell, Plant};
use crate::periods::survey::Kind;
use crate::periods::table::Passage;
use crate::task::{Linear, VariableId};

impl Device {
    /// Whether an arc with controls can do what one with no steps does: it sets each parameter to a control, at any time.
    fn can_keep(&self, setting: usize, staying: usize) -> bool {
        let (arcs, controls) = (&self.automaton.arcs, self.automaton.arcs[setting].controls().collect::<Vec<_>>());
        let is_control = |set: &Linear| matches!(set.terms[..], [(id, _)] if controls.contains(&id));
        let is_only_entry =
            arcs.iter().all(|arc| arc.to != arcs[staying].to || arc.from == arc.to || arc.controls().next().is_none());
        self.are_parallel(setting, staying) && is_only_entry && arcs[setting].sets.iter().all(|set| is_control(&set.1))
    }
}

impl Plant<'_> {
    pub(super) fn live_modes(&self, device: usize, last: usize) -> Vec<Vec<bool>> {
        let (own, mut after) = (&self.devices[device], vec![self.devices[device].is_final.clone(); last + 1]);
        for at in (1..=last).rev() {
            let period = &self.table.periods[at];
            after[at - 1].fill(false);
            for (arc, passage) in own.automaton.arcs.iter().zip(&period.arcs[device]) {
                after[at - 1][arc.from] |=
                    after[at][arc.to] && passage.is_some() && period.modes[device][arc.to].is_some();
            }
        }
        after
    }
}

impl<'b> PeriodProgram<'b> {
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
                && period.modes[device][to].is_some()
                && self.is_alive[device][at][to]
        };
        let mut open: Vec<usize> = (0..own.automaton.arcs.len()).filter(is_open).collect();
        // An action that sets a control anew can also leave it as it is.
        let setting: Vec<usize> =
            open.iter().copied().filter(|&arc| own.automaton.arcs[arc].controls().next().is_some()).collect();
        open.retain(|&arc| {
            !own.automaton.arcs[arc].steps.is_empty() || !setting.iter().any(|&other| own.can_keep(other, arc))
        });
        let is_single = matches!(decision, Decision::Fixed(_)) && open.len() == 1;
        let has_rival = |arc: usize| {
            let (own, arcs) = (&plant.devices[device], &plant.devices[device].automaton.arcs);
            open.iter().any(|&other| {
                (arcs[other].from, arcs[other].to) == (arcs[arc].from, arcs[arc].to) && !own.are_parallel(arc, other)
            })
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

    pub(super) fn arcs(
        &mut self,
        at: usize,
        device: usize,
        length: &Sum,
        presence: &mut Presence,
        decision: Decision,
    ) -> Columns {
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
                let touching = touching.filter(|arc| {
                    !(reserves && automaton.arcs[arc.0].to != mode && is_loaded(automaton.arcs[arc.0].to))
                });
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
            let stay = |(mode, (weight, parameters)): (usize, &InMode)| Stay {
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
        for row in passage.rows.iter().filter(|row| plant.is_staged() && plant.reads_stock(row)).collect::<Vec<_>>() {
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

    /// A stay that began less than its least length ago still goes on (Rajan and Takriti, 2005), and none outlasts its greatest.
    pub(super) fn dwell(&mut self, device: usize, dwell: &Dwell) {
        let followed = self.columns.iter().take_while(|columns| !columns[device].arcs.is_empty()).count().max(1);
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
            .map(|flags| (0..followed).map(|at| taking(at, &|arc| flags[arc])).collect::<Vec<_>>());
        let inside = |at: usize| {
            self.columns[at][device]
                .stays
                .iter()
                .filter(|stay| dwell.is_inside[stay.mode])
                .fold(Sum::default(), |sum, stay| sum.plus(&stay.time, 1.0))
        };
        // A switch inside a period may come as late as its end.
        let latest = |at: usize| if own.switches_inside(plant) { periods[at].to } else { periods[at].from };
        if self.builder.caution.reserves_periods
            && own.is_job(plant)
            && dwell.least == dwell.most
            && !is_inside_at_first
        {
            // The period in which it begins settles the rest.
            let (mut exits, mut times) = (exits, (0..followed).map(inside).collect::<Vec<_>>());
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
        for at in 0..followed {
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
                let within = (at..followed).take_while(|&later| periods[later].from < latest(at) + dwell.least);
                rows.extend(periods.get(followed - 1).filter(|last| last.from >= latest(at) + dwell.least).map(|_| {
                    within.fold(entries[at].scaled(-dwell.least), |room, later| room.plus(&inside(later), 1.0))
                }));
            }
            if latest(at) + dwell.most < periods[followed - 1].from {
                let within = (at + 1..followed)
                    .take_while(|&later| periods[later].from <= latest(at) + dwell.most * (1.0 + 1e-9));
                rows.push(within.fold(entries[at].scaled(-1.0), |room, later| room.plus(&exits[later], 1.0)));
            }
        }
        if !is_inside_at_first && dwell.is_inside.contains(&false) {
            let (time, count) = (
                (0..followed).fold(Sum::default(), |sum, at| sum.plus(&inside(at), 1.0)),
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
