//! From shares of periods to switches, and as few of them as it can.
//!
//! Users of a capacity are dispatched as by McNaughton's rule: the capacity is kept busy, and one is displaced only by
//! another that has no time to spare. A device keeps its mode for as long as it has time in it and no stock is at its limit.

mod dispatch;

use super::campaigns::campaigns;
use super::course::{Change, Course, value};
use super::form::{self, Row};
use super::instants::order_instants;
use super::plant::{Device, Plant};
use super::program::{PeriodProgram, Treatment};
use super::survey::Kind;
use crate::random::Random;
use crate::task::VariableId;

/// A share under this is rounding.
const TRACE: f64 = 1e-7;

/// Time in one mode with one value of each control.
#[derive(Clone, Debug)]
struct Share {
    mode: usize,
    time: f64,
    controls: Vec<(VariableId, f64)>,
    parameters: Vec<(VariableId, f64)>,
}

struct Layout<'l> {
    plant: &'l Plant<'l>,
    course: Course,
    /// Each device's mode and parameters.
    modes: Vec<(usize, Vec<(VariableId, f64)>)>,
    /// By period and device. A device that is not free has its shares in their order.
    shares: Vec<Vec<Vec<Share>>>,
}

/// The arc that a device takes most of in a period. Of parallel ones, that with the most controls covers the others.
pub fn chosen_arc(device: &Device, arcs: &[(usize, super::builder::Sum)], point: &[f64]) -> Option<(usize, f64)> {
    let weight = |arc: usize| {
        arcs.iter().filter(|other| device.are_parallel(arc, other.0)).map(|other| other.1.at(point)).sum::<f64>()
    };
    let rank = |&(arc, ref own): &(usize, super::builder::Sum)| {
        (
            arc,
            weight(arc),
            own.at(point) > 1e-6 && device.automaton.arcs[arc].controls().next().is_some(),
            own.at(point),
        )
    };
    arcs.iter()
        .map(rank)
        .max_by(|a, b| a.1.total_cmp(&b.1).then(a.2.cmp(&b.2)).then(a.3.total_cmp(&b.3)))
        .map(|best| (best.0, best.1))
}

impl Plant<'_> {
    /// The fewest arcs from a mode to a wanted one. Each is open in a period, or at the end of the one before.
    pub(super) fn path(
        &self,
        (at, may_look_back): (usize, bool),
        device: usize,
        from: usize,
        is_wanted: impl Fn(usize) -> bool,
    ) -> Option<Vec<(usize, usize)>> {
        let (own, periods) = (&self.devices[device], &self.table.periods);
        let mut paths = std::collections::VecDeque::from([(from, Vec::<(usize, usize)>::new())]);
        let mut is_seen = vec![false; own.automaton.modes.len()];
        while let Some((mode, path)) = paths.pop_front() {
            for (index, arc) in
                own.automaton.arcs.iter().enumerate().filter(|(_, arc)| arc.from == mode && !arc.steps.is_empty())
            {
                let is_open = |&period: &usize| {
                    periods[period].arcs[device][index].is_some()
                        && [arc.from, arc.to].iter().all(|&mode| periods[period].modes[device][mode].is_some())
                };
                let earlier = at.checked_sub(1).filter(|_| may_look_back && path.last().is_none_or(|last| last.0 < at));
                let is_action = arc.steps.iter().all(|step| self.survey.switches[step.0].action.is_some());
                let Some(period) = [at].into_iter().chain(earlier).find(is_open).filter(|_| is_action) else {
                    continue;
                };
                let longer = [&path[..], &[(period, index)]].concat();
                if is_wanted(arc.to) {
                    return Some(longer);
                } else if !std::mem::replace(&mut is_seen[arc.to], true) {
                    paths.push_back((arc.to, longer));
                }
            }
        }
        None
    }
}

impl Layout<'_> {
    /// The rate of each stock that a share adds, by its own flows.
    fn rates(&self, at: usize, device: usize, share: &Share) -> impl Iterator<Item = (usize, f64)> {
        let rates = self.plant.table.periods[at].modes[device][share.mode].iter().flat_map(|regime| &regime.rates);
        let of = move |id: VariableId| {
            if self.plant.survey.kind(id) == Kind::Stock {
                self.plant.initial(id)
            } else {
                value(&share.parameters, id)
            }
        };
        rates.map(move |(stock, rate)| (*stock, rate.value(&of)))
    }

    /// What a share adds to a setting or to a total.
    fn contribution(&self, device: usize, share: &Share, id: VariableId) -> f64 {
        let automaton = &self.plant.devices[device].automaton;
        let mode = &automaton.modes[share.mode];
        mode.value(&automaton.parts, id)
            .or_else(|| Some(form::value(mode.totals.get(&id)?, |id| value(&share.parameters, id))))
            .unwrap_or_else(|| value(&share.parameters, id))
    }

    /// One share for the whole period that does what several do, if there is one.
    fn blended(&self, at: usize, device: usize, shares: &[Share], length: f64) -> Option<Share> {
        let (plant, own) = (self.plant, &self.plant.devices[device]);
        let is_same = |a: f64, b: f64| (a - b).abs() <= 1e-7 * a.abs().max(b.abs()).max(1.0);
        let blend = |share: &Share| {
            let (arc, controls): (_, Vec<_>) = (
                own.entry(share.mode)?,
                share.controls.iter().map(|&(id, value)| (id, value * share.time / length)).collect(),
            );
            let parameters = own.automaton.arcs[arc]
                .sets
                .iter()
                .map(|(id, set)| (*id, form::value(set, |id| value(&controls, id))))
                .collect();
            let whole = Share { mode: share.mode, time: length, controls, parameters };
            let period = &plant.table.periods[at];
            let rows =
                period.arcs[device][arc].as_ref()?.rows.iter().chain(&period.modes[device][share.mode].as_ref()?.rows);
            let known = [&whole.controls[..], &whole.parameters].concat();
            let holds = |row: &Row| {
                row.term.terms.iter().any(|term| plant.survey.kind(term.0) == Kind::Stock)
                    || form::value(&row.term, |id| value(&known, id)) >= if row.is_strict { 1e-6 } else { -1e-9 }
            };
            let total = |of: &dyn Fn(&Share) -> f64| {
                (shares.iter().map(|share| of(share) * share.time).sum::<f64>(), of(&whole) * length)
            };
            let mut read = own
                .automaton
                .parts
                .settings
                .iter()
                .chain(own.automaton.modes.iter().flat_map(|mode| mode.totals.keys()));
            let keeps = |stock: usize| {
                let (old, new) = total(&|share| {
                    self.rates(at, device, share).filter(|rate| rate.0 == stock).map(|rate| rate.1).sum()
                });
                is_same(old, new) || (new - old) * plant.terms.weight(plant.stocks[stock]) < 0.0
            };
            let is_alike = read.all(|&id| {
                !period
                    .common
                    .rates
                    .iter()
                    .flat_map(|rate| rate.1.variables())
                    .chain(period.common.rows.iter().flat_map(|row| &row.term.terms).map(|term| term.0))
                    .any(|read| read == id)
                    || matches!(total(&|share| self.contribution(device, share, id)), (old, new) if is_same(old, new))
            });
            let mut stocks = shares.iter().flat_map(|share| self.rates(at, device, share)).map(|rate| rate.0);
            (rows.into_iter().all(holds) && is_alike && stocks.all(keeps)).then_some(whole)
        };
        let (current, others): (Vec<&Share>, Vec<&Share>) =
            shares.iter().partition(|share| share.mode == self.modes[device].0);
        current.into_iter().chain(others).find_map(blend)
    }

    fn follow(&mut self, device: usize, path: Vec<(usize, usize)>, time: f64, controls: &[(VariableId, f64)]) {
        for (step, &(period, arc)) in path.iter().enumerate() {
            let ranges = self.plant.table.periods[period].arcs[device][arc].iter().flat_map(|passage| &passage.ranges);
            let given = |id| if step + 1 == path.len() { value(controls, id) } else { 0.0 };
            let controls = ranges.map(|&(id, range)| (id, given(id).clamp(range.low, range.high))).collect();
            self.course.changes.push(Change { period, time, device, arc, controls });
            self.modes[device].0 = self.plant.devices[device].automaton.arcs[arc].to;
        }
    }

    fn enter(&mut self, at: usize, device: usize, share: &Share, time: f64) -> Option<()> {
        let (mode, parameters) = &self.modes[device];
        let is_kept = |own: &(VariableId, f64)| (value(parameters, own.0) - own.1).abs() <= 1e-9 * own.1.abs().max(1.0);
        if *mode != share.mode || !share.parameters.iter().all(is_kept) {
            let path = self
                .plant
                .path((at, time == self.plant.table.periods[at].from), device, *mode, |mode| mode == share.mode)?;
            self.follow(device, path, time, &share.controls);
            self.modes[device].1.clone_from(&share.parameters);
        }
        Some(())
    }

    /// Ends and starts again each run that is longer than it may be.
    fn split_long_runs(&mut self) {
        let (plant, mut added) = (self.plant, Vec::new());
        for (device, own) in plant.devices.iter().enumerate().filter(|one| one.1.is_free) {
            for dwell in own.dwells.iter().filter(|dwell| dwell.most.is_finite()) {
                let changes: Vec<&Change> = self
                    .course
                    .changes
                    .iter()
                    .filter(|change| change.device == device && (dwell.enters[change.arc] || dwell.leaves[change.arc]))
                    .collect();
                for run in
                    changes.windows(2).filter(|run| dwell.enters[run[0].arc] && run[1].time - run[0].time > dwell.most)
                {
                    let count = ((run[1].time - run[0].time) / (0.95 * dwell.most)).ceil();
                    for time in (1..count as u32)
                        .map(|piece| run[0].time + (run[1].time - run[0].time) * f64::from(piece) / count)
                    {
                        let period = plant.table.periods.partition_point(|period| period.to <= time);
                        added.extend([run[1], run[0]].map(|like| Change { period, time, ..like.clone() }));
                    }
                }
            }
        }
        self.course.changes.extend(added);
    }
}

/// The course of a point of the program. `None` if some device cannot follow its shares.
pub fn lay_out(
    program: &PeriodProgram,
    treatments: &[Treatment],
    point: &[f64],
    random: &mut Random,
) -> Option<Course> {
    let (plant, last) = (program.builder.plant, program.lengths.len() - 1);
    let lengths: Vec<f64> = program.lengths.iter().map(|length| length.at(point)).collect();
    let modes = plant.devices.iter().map(|device| device.automaton.initial.clone()).collect();
    let course = Course { last, end: plant.table.periods[last].from + lengths[last], ..Course::default() };
    let mut this = Layout { plant, course, modes, shares: Vec::new() };
    for (at, (columns, &length)) in program.columns.iter().zip(&lengths).enumerate() {
        let mut shares = Vec::new();
        for (device, (own, columns)) in plant.devices.iter().zip(columns).enumerate() {
            let per_time = |sums: &[(VariableId, super::builder::Sum)], time: f64| {
                sums.iter().map(|(id, sum)| (*id, sum.at(point) / time)).collect()
            };
            let share = |(place, stay): (usize, &super::builder::Stay)| {
                let time = Some(stay.time.at(point)).filter(|&time| time > TRACE * length && time > 0.0)?;
                Some(Share {
                    mode: stay.mode,
                    time,
                    controls: columns.controls.get(place).map_or(Vec::new(), |sums| per_time(sums, time)),
                    parameters: per_time(&stay.parameters, time),
                })
            };
            let mut own_shares: Vec<Share> = columns.stays.iter().enumerate().filter_map(share).collect();
            if treatments[device] != Treatment::Shares {
                let (arc, _) = chosen_arc(own, &columns.arcs, point)?;
                let (from, to) = (own.automaton.arcs[arc].from, own.automaton.arcs[arc].to);
                own_shares.sort_by_key(|share| share.mode != from);
                let before = own_shares
                    .first()
                    .filter(|share| share.mode == from && from != to && own.switches_inside(plant))
                    .map_or(0.0, |share| share.time);
                let is_back = before == 0.0
                    && at > 0
                    && plant.table.periods[at].modes[device][from].is_none()
                    && plant.table.periods[at - 1].arcs[device][arc].is_some()
                    && !plant.is_staged();
                if plant.is_staged() || !own.automaton.arcs[arc].steps.is_empty() {
                    this.course.changes.push(Change {
                        period: at - usize::from(is_back),
                        time: plant.table.periods[at].from + before,
                        device,
                        arc,
                        controls: Vec::new(),
                    });
                }
            }
            shares.push(own_shares);
        }
        this.shares.push(shares);
    }
    for at in (0..=last).filter(|_| plant.devices.iter().any(|device| device.is_free)) {
        this.lay_period(at, lengths[at], program.levels[at].iter().map(|level| level.at(point)).collect())?;
    }
    for (device, own) in plant.devices.iter().enumerate().filter(|one| one.1.is_free) {
        let is_final = |mode: usize| own.is_final[mode] && plant.table.periods[last].modes[device][mode].is_some();
        if !is_final(this.modes[device].0) {
            let path = plant.path((last, lengths[last] <= 0.0), device, this.modes[device].0, is_final)?;
            this.follow(device, path, this.course.end, &[]);
        }
    }
    for device in (0..treatments.len()).filter(|&device| plant.devices[device].has_set_ups(plant)) {
        this.course.changes.extend(campaigns(program, device, point, this.course.end, random)?);
    }
    this.split_long_runs();
    this.course.sort();
    if plant.is_staged() {
        let closes =
            |change: &Change| change.arc(plant).steps.iter().any(|step| plant.survey.switches[step.0].closes_period);
        this.course.changes.sort_by_key(|change| (change.period, closes(change)));
    } else {
        let peaks: Vec<_> = program.builder.peaks.iter().map(|(id, peak)| (*id, peak.at(point))).collect();
        order_instants(plant, &mut this.course, &peaks);
    }
    Some(this.course)
}
