//! From shares of periods to switches, and as few of them as it can.
//!
//! Users of a capacity are dispatched as by McNaughton's rule: the capacity is kept busy, and one is displaced only by
//! another that has no time to spare. A device keeps its mode for as long as it has time in it and no stock is at its limit.

use super::course::{Change, Course, value};
use super::form::{self, Row};
use super::instants::order_instants;
use super::plant::{Device, Plant};
use super::program::{PeriodProgram, Treatment};
use super::survey::Kind;
use super::table::range_of;
use crate::task::VariableId;

/// A share under this is rounding.
const TRACE: f64 = 1e-7;
/// A period is cut at most this often for the limits of stocks, and for nothing shorter than that share of it.
const MOST_CUTS: usize = 24;
const LEAST_CUT: f64 = 2e-3;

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

    /// The fewest arcs from a device's mode to a wanted one. Each is open in a period, or at the end of the one before.
    fn path(
        &self,
        at: usize,
        device: usize,
        is_wanted: impl Fn(usize) -> bool,
        may_look_back: bool,
    ) -> Option<Vec<(usize, usize)>> {
        let (own, periods) = (&self.plant.devices[device], &self.plant.table.periods);
        let mut paths = std::collections::VecDeque::from([(self.modes[device].0, Vec::<(usize, usize)>::new())]);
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
                let is_action = arc.steps.iter().all(|step| self.plant.survey.switches[step.0].action.is_some());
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
            let path = self.path(at, device, |mode| mode == share.mode, time == self.plant.table.periods[at].from)?;
            self.follow(device, path, time, &share.controls);
            self.modes[device].1.clone_from(&share.parameters);
        }
        Some(())
    }

    /// The rate of each stock while each device is in one of its shares.
    fn all_rates(&self, at: usize, shares: &[Vec<Share>], picks: &[usize], levels: &[f64]) -> Vec<f64> {
        let (plant, mut rates) = (self.plant, vec![0.0; levels.len()]);
        let picked = || {
            shares
                .iter()
                .zip(picks)
                .enumerate()
                .filter_map(|(device, (shares, &pick))| Some((device, shares.get(pick)?)))
        };
        picked()
            .flat_map(|(device, share)| self.rates(at, device, share))
            .for_each(|(stock, rate)| rates[stock] += rate);
        let of = |id: VariableId| match plant.survey.kind(id) {
            Kind::Stock => levels[plant.owners[id.index()]],
            kind => {
                picked().map(|(device, share)| self.contribution(device, share, id)).sum::<f64>()
                    + if kind == Kind::Total { plant.initial(id) } else { 0.0 }
            }
        };
        plant.table.periods[at].common.rates.iter().for_each(|(stock, rate)| rates[*stock] += rate.value(&of));
        rates
    }

    /// How long some rates keep the stocks within their limits.
    fn endurance(&self, at: usize, levels: &[f64], rates: &[f64]) -> f64 {
        let limits = self.plant.table.periods[at]
            .common
            .rows
            .iter()
            .filter_map(range_of)
            .filter(|one| self.plant.survey.kind(one.0) == Kind::Stock);
        let time = |(id, range): (VariableId, crate::task::Interval)| {
            let (level, rate) = (levels[self.plant.owners[id.index()]], rates[self.plant.owners[id.index()]]);
            if rate.abs() < 1e-12 {
                f64::INFINITY
            } else {
                (((if rate > 0.0 { range.high } else { range.low }) - level) / rate).max(0.0)
            }
        };
        limits.map(time).fold(f64::INFINITY, f64::min)
    }

    /// The share that each device takes next, by its place among those that it has left.
    fn pick(&self, at: usize, shares: &[Vec<Share>], levels: Option<&[f64]>) -> Vec<usize> {
        let (plant, period) = (self.plant, &self.plant.table.periods[at]);
        let is_shared = |row: &&Row| {
            row.term.terms.iter().all(|term| matches!(plant.survey.kind(term.0), Kind::Total | Kind::Setting))
        };
        let capacities: Vec<&Row> = period.common.rows.iter().filter(is_shared).collect();
        let loads = |device: usize, share: &Share| -> Vec<f64> {
            capacities
                .iter()
                .map(|row| -row.term.terms.iter().map(|&(id, a)| a * self.contribution(device, share, id)).sum::<f64>())
                .collect()
        };
        let weight = |device: usize, pick: usize| loads(device, &shares[device][pick]).iter().sum::<f64>();
        let is_open = |&device: &usize| plant.devices[device].is_free && shares[device].len() > 1;
        let open: Vec<usize> = (0..shares.len()).filter(is_open).collect();
        let (mut picks, mut wishes) = (vec![0; shares.len()], Vec::new());
        for &device in &open {
            let goes_on = |pick: usize| {
                self.shares
                    .get(at + 1)
                    .is_some_and(|next| next[device].iter().any(|share| share.mode == shares[device][pick].mode))
            };
            let places = || 0..shares[device].len();
            let liked = places()
                .min_by_key(|&pick| (shares[device][pick].mode != self.modes[device].0, goes_on(pick)))
                .unwrap_or(0);
            let by_weight = |a: &usize, b: &usize| weight(device, *a).total_cmp(&weight(device, *b));
            let (lightest, heaviest) =
                (places().min_by(by_weight).unwrap_or(0), places().max_by(by_weight).unwrap_or(0));
            picks[device] = if weight(device, liked) <= weight(device, lightest) { liked } else { lightest };
            wishes.extend((weight(device, heaviest) > weight(device, lightest)).then_some((device, liked, heaviest)));
        }
        let mut rooms: Vec<f64> = capacities
            .iter()
            .map(|row| {
                form::value(&row.term, |id| if plant.survey.kind(id) == Kind::Total { plant.initial(id) } else { 0.0 })
                    + 1e-7
            })
            .collect();
        for (device, share) in
            picks.iter().enumerate().filter_map(|(device, &pick)| Some((device, shares[device].get(pick)?)))
        {
            rooms.iter_mut().zip(loads(device, share)).for_each(|(room, load)| *room -= load);
        }
        let extra = |device: usize, pick: usize, base: usize| -> Vec<f64> {
            loads(device, &shares[device][pick])
                .iter()
                .zip(loads(device, &shares[device][base]))
                .map(|(new, old)| new - old)
                .collect()
        };
        let is_contended = (0..rooms.len())
            .any(|row| wishes.iter().map(|wish| extra(wish.0, wish.2, picks[wish.0])[row]).sum::<f64>() > rooms[row]);
        let key = |&(device, _, heaviest): &(usize, usize, usize)| {
            (shares[device][heaviest].mode != self.modes[device].0, -shares[device][heaviest].time)
        };
        wishes.sort_by(|a, b| key(a).partial_cmp(&key(b)).unwrap_or(std::cmp::Ordering::Equal));
        for &(device, liked, heaviest) in &wishes {
            let pick = if is_contended { heaviest } else { liked };
            let more = extra(device, pick, picks[device]);
            if more.iter().zip(&rooms).all(|(more, room)| more <= room) {
                rooms.iter_mut().zip(more).for_each(|(room, more)| *room -= more);
                picks[device] = pick;
            }
        }
        for (levels, &device) in levels.into_iter().flat_map(|levels| {
            open.iter()
                .filter(|device| !is_contended || wishes.iter().all(|wish| wish.0 != **device))
                .map(move |device| (levels, device))
        }) {
            let lasts = |pick: usize| {
                let mut others = picks.clone();
                others[device] = pick;
                self.endurance(at, levels, &self.all_rates(at, shares, &others, levels))
            };
            if lasts(picks[device])
                < shares[device][picks[device]].time.min(LEAST_CUT * period.length().min(period.from.max(1.0)))
            {
                let done = |pick: usize| (lasts(pick) / shares[device][pick].time).min(1.0);
                picks[device] = (0..shares[device].len()).max_by(|&a, &b| done(a).total_cmp(&done(b))).unwrap_or(0);
            }
        }
        picks
    }

    fn lay_period(&mut self, at: usize, length: f64, mut levels: Vec<f64>) -> Option<()> {
        let (plant, mut shares) = (self.plant, self.shares[at].clone());
        for (device, own) in shares.iter_mut().enumerate().filter(|(device, own)| {
            own.len() > 1 && plant.devices[*device].is_free && plant.devices[*device].has_parameters()
        }) {
            self.blended(at, device, own, length).into_iter().for_each(|whole| *own = vec![whole]);
        }
        let (from, mut time, mut cuts) =
            (plant.table.periods[at].from, 0.0, if plant.table.is_curved { MOST_CUTS } else { 0 });
        while time < length * (1.0 - TRACE) && shares.iter().any(|own| !own.is_empty()) {
            let has_choice = cuts < MOST_CUTS
                && shares.iter().zip(&plant.devices).any(|(own, device)| device.is_free && own.len() > 1);
            let picks = self.pick(at, &shares, has_choice.then_some(&levels));
            let picked =
                || picks.iter().enumerate().filter_map(|(device, &pick)| Some((device, shares[device].get(pick)?)));
            let mut entering = picked().filter(|one| plant.devices[one.0].is_free);
            entering.try_for_each(|(device, share)| self.enter(at, device, share, from + time))?;
            let mut step = picked().map(|one| one.1.time).fold(length - time, f64::min);
            if has_choice {
                let rates = self.all_rates(at, &shares, &picks, &levels);
                let endurance = self.endurance(at, &levels, &rates).max(LEAST_CUT * length);
                cuts += usize::from(endurance < step * (1.0 - 1e-6));
                step = if endurance < step * (1.0 - 1e-6) { endurance } else { step };
                levels.iter_mut().zip(rates).for_each(|(level, rate)| *level += rate * step);
            }
            for (own, pick) in shares.iter_mut().zip(picks).filter(|one| !one.0.is_empty()) {
                own[pick].time -= step;
                own.retain(|share| share.time > TRACE * length);
            }
            time += step;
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
pub fn lay_out(program: &PeriodProgram, treatments: &[Treatment], point: &[f64]) -> Option<Course> {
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
            let path = this.path(last, device, is_final, lengths[last] <= 0.0)?;
            this.follow(device, path, this.course.end, &[]);
        }
    }
    this.split_long_runs();
    this.course.sort();
        if !plant.is_staged() {
        let peaks: Vec<_> = program.builder.peaks.iter().map(|(id, peak)| (*id, peak.at(point))).collect();
        order_instants(plant, &mut this.course, &peaks);
    }
    Some(this.course)
}
