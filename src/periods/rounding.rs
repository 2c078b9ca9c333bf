//! From the program to plans. It is first solved relaxed. Devices that are not free are then made whole a few at a time, in
//! windows that roll over a long horizon, and bettered by freeing some of them again (relax and fix; fix and optimise).

use super::builder::{Builder, Caution};
use super::course::Course;
use super::layout::{chosen_arc, lay_out};
use super::plant::Plant;
use super::program::{Decision, PeriodProgram, Treatment};
use super::survey::Kind;
use super::timing::{TimingProgram, Unknowns};
use crate::limits::Limits;
use crate::plan::Schedule;
use crate::random::Random;
use hyplan_solvers::{Effort, Program};
use rand::RngExt;
use rand::seq::SliceRandom;

/// One mixed-integer program decides about this many periods of devices, in at most that many nodes.
const DECISIONS: usize = 100;
const NODES: u32 = 40;
/// The most timing programs for one course. They end sooner when this many in a row have gained nothing.
const MOST_TIMINGS: usize = 40;
const STALE_TIMINGS: usize = 3;
/// Margins are widened by what a course misses its limits by, at most this often.
const MOST_TIGHTENINGS: usize = 12;
/// A unit of violation costs this many times the largest cost of a column.
const PENALTY: f64 = 1e3;
/// The work for each coefficient of a program, and for each of HiGHS's iterations and mixed-integer calls.
const ENTRY: u64 = 120;
const ITERATION: u64 = 4000;
const MIXED_CALL: u64 = 3_000_000;

/// What a step has come to.
pub enum Outcome {
    Nothing,
    /// A plan that is better than those before, with its loss by the program.
    Found(Schedule, f64),
    /// There is nothing more to try.
    Finished,
}

pub struct Planner<'p> {
    plant: &'p Plant<'p>,
    limits: &'p Limits,
    caution: Caution,
    /// The period in which plans end.
    last: usize,
    treatments: Vec<Treatment>,
    /// The devices that are still to be made whole, the next last.
    pending: Vec<usize>,
    penalty: f64,
    /// The least loss of the relaxed program, and the best of the whole one with its violation priced in.
    pub relaxed: f64,
    whole: f64,
    /// The least loss of a course.
    best: f64,
    /// A loss that no plan is under.
    pub bound: Option<f64>,
    /// The first point, if no device has to be made whole.
    point: Option<Vec<f64>>,
    /// The decisions have not been laid out yet.
    is_new: bool,
    random: Random,
    pub programs: u64,
    pub work: u64,
}

fn size(program: &Program) -> u64 {
    (program.columns.len() + program.rows.iter().map(|row| row.0.terms.len()).sum::<usize>()) as u64
}

impl<'p> Planner<'p> {
    /// Solves the relaxed program. `None` if it has no point.
    pub fn new(plant: &'p Plant<'p>, limits: &'p Limits, random: Random) -> Option<Self> {
        let count = plant.table.periods.len();
        let relaxed = |device: &super::plant::Device| {
            if device.is_free { Treatment::Shares } else { Treatment::Arcs(vec![Decision::Relaxed; count]) }
        };
        let (treatments, infinity) = (plant.devices.iter().map(relaxed).collect(), f64::INFINITY);
        let mut this = Self {
            plant,
            limits,
            caution: Caution::default(),
            last: count - 1,
            treatments,
            pending: plant.rounding_order(),
            penalty: infinity,
            relaxed: infinity,
            whole: infinity,
            best: infinity,
            bound: None,
            point: None,
            is_new: true,
            random,
            programs: 0,
            work: 0,
        };
        let ends: Vec<usize> = (0..count).filter(|&at| plant.table.periods[at].goal.is_some()).collect();
        let is_forced = ends.len() == 1 || (plant.can_rest() && ends.last() == Some(&(count - 1)));
        this.last = if is_forced { *ends.last()? } else { this.best_end(&ends)? };
        this.relax(is_forced && plant.is_bounded_by_shares())?;
        Some(this)
    }

    fn solve(&mut self, builder: &Builder, nodes: u32) -> Option<Vec<f64>> {
        let program = &builder.program;
        (builder.penalty.is_finite() || builder.violation == 0.0).then_some(())?;
        let (answer, iterations) =
            hyplan_solvers::minimise_mixed(program, Effort { nodes, time: self.limits.remaining() });
        let is_mixed = program.columns.iter().any(|column| column.integer);
        self.work += ENTRY * size(program) * if is_mixed { 10 } else { 1 }
            + ITERATION * iterations
            + if is_mixed { MIXED_CALL } else { 0 };
        self.programs += 1;
        answer.point().or_else(|| program.columns.is_empty().then(Vec::new))
    }

    fn loss_if_ending(&mut self, last: usize) -> f64 {
        let (caution, shares) = (Caution::default(), vec![Treatment::Shares; self.plant.devices.len()]);
        let program = PeriodProgram::new(self.plant, &caution, &shares, last, f64::INFINITY, false);
        self.solve(&program.builder, 0).map_or(f64::INFINITY, |point| program.builder.judge(&point).0)
    }

    /// The period to end in: the first in which a plan can, or a later one for as long as that is cheaper.
    fn best_end(&mut self, ends: &[usize]) -> Option<usize> {
        let probes =
            std::iter::successors(Some(0), |&at| (at + 1 < ends.len()).then(|| (at + 1 + at / 4).min(ends.len() - 1)));
        let (mut low, mut high) = (0, None);
        for at in probes {
            if self.limits.check().is_err() || self.loss_if_ending(ends[at]).is_finite() {
                high = Some(at);
                break;
            }
            low = at + 1;
        }
        let mut high = high?;
        while low < high {
            let middle = (low + high) / 2;
            if self.loss_if_ending(ends[middle]).is_finite() { high = middle } else { low = middle + 1 }
        }
        let mut best = (self.loss_if_ending(ends[high]), ends[high]);
        let is_timed_alone = self.plant.terms.weights.is_empty();
        for at in std::iter::successors(Some(high), |&at| {
            (at + 1 < ends.len() && !is_timed_alone).then(|| (at + 1 + (at - high) / 3).min(ends.len() - 1))
        })
        .skip(1)
        {
            best = Some((self.loss_if_ending(ends[at]), ends[at]))
                .filter(|new| new.0 < best.0 - 1e-9 * best.0.abs())
                .unwrap_or(best);
        }
        Some(best.1)
    }

    /// Solves the program over shares alone, which gives the bound too if there is one.
    fn relax(&mut self, is_bounded: bool) -> Option<()> {
        let (plant, caution, shares) =
            (self.plant, Caution::default(), vec![Treatment::Shares; self.plant.devices.len()]);
        let own = PeriodProgram::new(plant, &caution, &self.treatments, self.last, f64::INFINITY, false);
        let is_same = self.pending.is_empty() && plant.has_every_mode_open();
        let other = (is_bounded && !is_same)
            .then(|| PeriodProgram::new(plant, &caution, &shares, self.last, f64::INFINITY, true));
        let loose = &other.as_ref().unwrap_or(&own).builder;
        let least = (is_bounded && !loose.is_perturbed && loose.violation == 0.0)
            .then(|| loose.program.least(self.limits.remaining()))
            .flatten();
        self.work += 3 * ENTRY * size(&loose.program) * u64::from(is_bounded);
        let bound = least.as_ref().and_then(|least| least.bound);
        self.bound = bound.map(|bound| bound + loose.offset - 1e-11 * (bound.abs() + loose.offset.abs()));
        let point = least.filter(|_| is_same).map(|least| least.point).or_else(|| self.solve(&own.builder, 0))?;
        self.relaxed = own.builder.judge(&point).0;
        self.penalty =
            PENALTY * own.builder.program.columns.iter().map(|column| column.cost.abs()).fold(1e-3, f64::max);
        // A device that the relaxation leaves whole stays as it is for now.
        for device in std::mem::take(&mut self.pending) {
            let arcs =
                || own.columns.iter().map(|columns| chosen_arc(&plant.devices[device], &columns[device].arcs, &point));
            match arcs().map(|arc| arc.filter(|arc| arc.1 > 1.0 - 1e-6).map(|arc| Decision::Fixed(arc.0))).collect() {
                Some(decisions) => self.treatments[device] = Treatment::Arcs(decisions),
                None => self.pending.push(device),
            }
        }
        self.point = self.treatments.iter().all(|treatment| *treatment == Treatment::Shares).then_some(point);
        Some(())
    }

    /// Whether it has choices left to better.
    pub fn has_choices(&self) -> bool {
        self.treatments.iter().any(|treatment| *treatment != Treatment::Shares)
    }

    /// Solves with some decisions whole, and returns them fixed as they have come out, with the priced loss.
    fn decide(&mut self, treatments: &[Treatment], nodes: u32) -> Option<(Vec<Treatment>, f64)> {
        let (plant, caution) = (self.plant, self.caution.clone());
        let program = PeriodProgram::new(plant, &caution, treatments, self.last, self.penalty, false);
        let point = self.solve(&program.builder, nodes)?;
        let (mut fixed, (loss, violation)) = (treatments.to_vec(), program.builder.judge(&point));
        for (device, treatment) in fixed.iter_mut().enumerate() {
            let Treatment::Arcs(decisions) = treatment else { continue };
            for (decision, columns) in
                decisions.iter_mut().zip(&program.columns).filter(|one| *one.0 == Decision::Whole)
            {
                *decision = Decision::Fixed(chosen_arc(&plant.devices[device], &columns[device].arcs, &point)?.0);
            }
        }
        Some((fixed, loss + self.penalty * violation))
    }

    /// Makes the next window of the next devices whole. Devices that come later have only their shares.
    fn round(&mut self) -> Option<()> {
        let (plant, count) = (self.plant, self.last + 1);
        let is_coupled = plant.is_staged() || plant.devices[*self.pending.last()?].has_parameters();
        let batch = self.pending.split_off(if is_coupled { 0 } else { self.pending.len() - 1 });
        let (mut treatments, width) = (self.treatments.clone(), (2 * DECISIONS / batch.len()).clamp(8, DECISIONS));
        self.pending.iter().for_each(|&device| treatments[device] = Treatment::Shares);
        for first in (0..count).step_by(width * 3 / 4).take_while(|&first| first == 0 || first + width / 4 < count) {
            for &device in &batch {
                let Treatment::Arcs(decisions) = &mut treatments[device] else { continue };
                decisions[first..count.min(first + width)].fill(Decision::Whole);
            }
            self.limits.check().ok()?;
            treatments = self.decide(&treatments, NODES).or_else(|| self.decide(&treatments, 20 * NODES))?.0;
        }
        batch.into_iter().for_each(|device| self.treatments[device] = treatments[device].clone());
        Some(())
    }

    /// Frees a window of some devices, and keeps what comes out if it is better. Says whether it is.
    fn reoptimise(&mut self) -> bool {
        let (count, mut treatments) = (self.last + 1, self.treatments.clone());
        let mut devices: Vec<usize> =
            (0..treatments.len()).filter(|&device| treatments[device] != Treatment::Shares).collect();
        devices.shuffle(&mut self.random);
        let most = devices.len().min(DECISIONS / 4);
        let taken = if self.plant.is_staged() {
            self.random.random_range(most.min(3)..=most)
        } else {
            self.random.random_range(1..=most.min(3))
        };
        if !self.plant.is_staged() {
            let first = devices[0];
            devices[1..].sort_by_key(|&other| !self.plant.share_stock(first, other));
        }
        let width = (DECISIONS * if self.plant.is_staged() { 2 } else { 1 } / taken).min(count);
        let first = self.random.random_range(0..count + width / 2).saturating_sub(width / 2).min(count - width);
        for &device in &devices[..taken] {
            let Treatment::Arcs(decisions) = &mut treatments[device] else { continue };
            decisions[first..first + width].fill(Decision::Whole);
        }
        let better = self
            .decide(&treatments, NODES)
            .filter(|new| new.1 < self.whole - 1e-7 * self.whole.abs() && new.0 != self.treatments);
        better.map(|better| self.treatments = better.0).is_some()
    }

    /// Solves a course's timing program once. Returns its loss and its violation.
    fn time(&mut self, course: &mut Course, unknowns: Unknowns, widens: bool) -> Option<(f64, f64)> {
        let caution = Caution { share: self.caution.share, ..Caution::default() };
        let program = TimingProgram::new(self.plant, &caution, course, unknowns, self.penalty);
        let point = self.solve(&program.builder, 0)?;
        program.read(&point, course);
        let mut missed = rustc_hash::FxHashMap::<_, f64>::default();
        for one in program.builder.elastic.iter().filter(|_| widens) {
            let (row, _) = &program.builder.program.rows[one.row];
            let worst = one.about.map(|about| missed.entry(about).or_default());
            worst.into_iter().for_each(|worst| *worst = worst.max(row.excess(&point) / row.terms[0].1.abs()));
        }
        for (about, excess) in missed.into_iter().filter(|one| one.1 > 1e-7) {
            *self.caution.margins.entry(about).or_default() += 1.2 * excess + 1e-5;
        }
        Some(program.builder.judge(&point))
    }

    /// The best times and controls of a course, with its loss, if they meet every row.
    fn finish(&mut self, mut course: Course, aim: f64) -> Option<(Course, f64)> {
        let plant = self.plant;
        let has_controls =
            plant.devices.iter().flat_map(|device| &device.automaton.arcs).any(|arc| arc.controls().next().is_some());
        let has_times = !plant.is_staged() && !plant.table.is_curved && plant.survey.peaks.is_empty();
        let (mut best, mut mark, mut stale): (Option<(Course, f64)>, _, _) = (None, f64::INFINITY, 0);
        plant.space_out(&mut course);
        for round in 0..MOST_TIMINGS {
            let unknowns =
                if has_times && !(has_controls && round % 2 == 0) { Unknowns::Times } else { Unknowns::Controls };
            let Some((loss, violation)) =
                self.time(&mut course, unknowns, !has_times).filter(|_| self.limits.check().is_ok())
            else {
                break;
            };
            let priced = loss + self.penalty * violation;
            stale = if priced < mark - 1e-5 * mark.abs().min(f64::MAX) { 0 } else { stale + 1 };
            mark = mark.min(priced);
            if violation == 0.0 && best.as_ref().is_none_or(|best| loss < best.1) {
                best = Some((course.clone(), loss));
            }
            let is_near = best.as_ref().is_some_and(|best| best.1 <= aim + 1e-3 * aim.abs());
            if !has_times
                || is_near
                || stale == STALE_TIMINGS
                || (unknowns == Unknowns::Times && !plant.loosen(&mut course) && !has_controls)
            {
                break;
            }
            if has_controls && unknowns == Unknowns::Times {
                plant.space_out(&mut course);
            }
        }
        if best.is_none() && has_times {
            self.time(&mut course, if has_controls { Unknowns::Controls } else { Unknowns::Times }, true);
        }
        best
    }

    /// Lays the present decisions out. Where the steps cannot keep the limits, the program gets margins and is solved again.
    fn realise(&mut self) -> Option<(Course, f64)> {
        for attempt in 0..MOST_TIGHTENINGS {
            let (plant, caution, treatments, first) =
                (self.plant, self.caution.clone(), self.treatments.clone(), self.point.take());
            let program = PeriodProgram::new(
                plant,
                &caution,
                &treatments,
                self.last,
                if first.is_some() { f64::INFINITY } else { self.penalty },
                false,
            );
            let point = first.or_else(|| self.solve(&program.builder, 0))?;
            let (loss, violation) = program.builder.judge(&point);
            self.whole = loss + self.penalty * violation;
            (violation == 0.0 || attempt > 0).then_some(())?;
            let course = lay_out(&program, &treatments, &point)?;
            // Where each period is spent in one way, the program has been exact.
            let is_whole = course.changes.iter().all(|change| change.time == plant.table.periods[change.period].from);
            let is_plain = plant.separation == 0.0
                && plant.devices.iter().all(|device| device.is_free && device.dwells.is_empty());
            if is_whole && is_plain && violation == 0.0 && !program.builder.is_perturbed {
                return Some((course, loss));
            }
            let found = self.finish(course, loss);
            if found.is_some() || self.caution.margins == caution.margins || self.limits.check().is_err() {
                return found;
            }
            if self.has_choices() && !plant.table.is_curved {
                self.whole = f64::INFINITY;
                return None;
            }
        }
        None
    }

    /// The judge has refused the last plan, so the next keeps further from its limits. Says whether that is worth trying.
    pub fn take_care(&mut self) -> bool {
        self.caution.share = (30.0 * self.caution.share).max(1e-6);
        self.best = f64::INFINITY;
        self.is_new = true;
        self.caution.share < 0.05
    }

    pub fn step(&mut self) -> Outcome {
        if !self.pending.is_empty() {
            return if self.round().is_some() { Outcome::Nothing } else { Outcome::Finished };
        }
        let is_new = std::mem::take(&mut self.is_new);
        if !is_new && !self.has_choices() {
            return Outcome::Finished;
        } else if !is_new && !self.reoptimise() {
            return Outcome::Nothing;
        }
        match self.realise().filter(|found| found.1 < self.best) {
            Some((course, loss)) => {
                self.best = loss;
                Outcome::Found(course.schedule(self.plant), loss)
            }
            None => Outcome::Nothing,
        }
    }
}

impl Plant<'_> {
    /// The stocks whose rates depend on a device, each with whether it can raise them.
    fn effects(&self, device: usize) -> Vec<(usize, bool)> {
        let regimes = self
            .table
            .periods
            .iter()
            .take(self.table.periods.len().div_ceil(2).min(8))
            .flat_map(|period| period.modes[device].iter().flatten());
        let rates =
            regimes.flat_map(|regime| &regime.rates).filter(|rate| self.terms.weight(self.stocks[rate.0]) == 0.0);
        let mut effects: Vec<(usize, bool)> = rates.map(|(stock, rate)| (*stock, rate.value(&|_| 1.0) > 0.0)).collect();
        effects.sort_unstable();
        effects.dedup();
        effects
    }

    fn share_stock(&self, one: usize, other: usize) -> bool {
        let others = self.effects(other);
        self.effects(one).iter().any(|own| others.iter().any(|other| other.0 == own.0))
    }

    /// The devices that are not free, each before those that draw on what it fills. They are taken from the end.
    fn rounding_order(&self) -> Vec<usize> {
        let mut devices: Vec<usize> = (0..self.devices.len()).filter(|&device| !self.devices[device].is_free).collect();
        let (effects, mut depths): (Vec<_>, _) =
            (devices.iter().map(|&device| self.effects(device)).collect(), vec![0; self.devices.len()]);
        for _ in 0..devices.len().min(20) {
            for (one, other) in (0..devices.len()).flat_map(|one| (0..devices.len()).map(move |other| (one, other))) {
                let draws =
                    one != other && effects[one].iter().any(|own| !own.1 && effects[other].contains(&(own.0, true)));
                depths[devices[one]] =
                    if draws { depths[devices[one]].max(depths[devices[other]] + 1) } else { depths[devices[one]] };
            }
        }
        devices.sort_by_key(|&device| depths[device]);
        devices
    }

    /// Whether a plan can go on at no cost from any state in which it could end.
    fn can_rest(&self) -> bool {
        let is_still = |period: &super::table::Period| {
            let rests = |(device, regimes): (&super::plant::Device, &Vec<Option<super::table::Regime>>)| {
                device.is_final.iter().zip(regimes).all(|(is_final, regime)| {
                    !is_final || regime.as_ref().is_some_and(|regime| regime.rates.is_empty() && regime.rows.is_empty())
                })
            };
            let are_alike = |rows: &[super::form::Row], others: &[super::form::Row]| {
                rows.len() == others.len()
                    && rows.iter().zip(others).all(|(a, b)| super::form::are_alike(&a.term, &b.term))
            };
            let last = &self.table.periods[self.table.periods.len() - 1];
            let has_one_goal =
                period.goal.as_ref().is_none_or(|goal| last.goal.as_ref().is_some_and(|last| are_alike(goal, last)));
            period.common.rates.is_empty()
                && self.devices.iter().zip(&period.modes).all(rests)
                && are_alike(&period.common.rows, &last.common.rows)
                && has_one_goal
        };
        self.terms.by_end.as_constant().is_some()
            && self.table.periods.iter().skip_while(|period| period.goal.is_none()).all(is_still)
    }

    /// Whether the program that actions can follow allows every mode that the bound does.
    fn has_every_mode_open(&self) -> bool {
        let is_open = |(at, device): (usize, &super::plant::Device)| {
            (0..device.automaton.modes.len()).all(|mode| {
                device
                    .entry(mode)
                    .is_some_and(|arc| self.table.periods.iter().all(|period| period.arcs[at][arc].is_some()))
            })
        };
        self.devices.iter().enumerate().all(is_open)
    }

    /// Whether every plan's shares are a point of the program over shares alone, at no more than its cost.
    fn is_bounded_by_shares(&self) -> bool {
        let is_covered = |device: &super::plant::Device| {
            let arcs = &device.automaton.arcs;
            let is_harmless = |(id, by): (&crate::task::VariableId, &crate::task::Tree)| {
                let is_dear = matches!(by, crate::task::Tree::Number(by) if by * self.terms.weight(*id) >= 0.0);
                let is_counted =
                    self.survey.flows.iter().all(|flow| flow.target != *id) || self.terms.weight(*id) != 0.0;
                let is_unread = self
                    .goal
                    .iter()
                    .chain(self.rules.iter().map(|rule| &rule.1))
                    .all(|test| !test.variables().contains(id));
                let is_within =
                    self.goal.iter().all(|test| !test.variables().contains(id)) && self.terms.weight(*id) == 0.0;
                self.survey.kind(*id) == Kind::Total || (is_dear && is_counted && (is_unread || is_within))
            };
            let is_like_entry = |arc: &super::automaton::Arc| {
                arc.steps.is_empty()
                    || arc.sets.is_empty()
                    || !device.is_free
                    || device
                        .entry(arc.to)
                        .is_some_and(|entry| arcs[entry].tests == arc.tests && arcs[entry].sets == arc.sets)
            };
            let is_steady = |arc: &super::automaton::Arc| {
                arc.sets.is_empty()
                    || arc
                        .tests
                        .iter()
                        .flat_map(super::form::Test::variables)
                        .all(|id| self.survey.kind(id) != Kind::Given)
            };
            let is_bounded =
                device.automaton.parts.settings.iter().all(|id| self.table.ranges[id].magnitude() < super::table::FAR);
            is_bounded
                && arcs.iter().all(|arc| arc.shifts.iter().all(is_harmless) && is_like_entry(arc) && is_steady(arc))
        };
        let is_priced = self.terms.weights.keys().all(|&id| self.survey.kind(id) == Kind::Stock);
        // A rule that was a condition of actions binds every plan if each action that could break it has that condition.
        let is_kept = |rule: &super::form::Test| {
            let super::form::Verdict::Rows(rows) = rule.at(0.0, &|_| None) else { return false };
            let is_harmless = |arc: &super::automaton::Arc, term: &(crate::task::VariableId, f64)| {
                arc.shifts
                    .get(&term.0)
                    .is_none_or(|by| matches!(by, crate::task::Tree::Number(by) if by * term.1 >= 0.0))
            };
            let mut arcs = self.devices.iter().flat_map(|device| &device.automaton.arcs);
            let is_fixed = rule.variables().iter().all(|&id| self.survey.kind(id) != Kind::Given);
            is_fixed
                && arcs.all(|arc| {
                    arc.rules.contains(rule)
                        || rows.iter().flat_map(|row| &row.term.terms).all(|term| is_harmless(arc, term))
                })
        };
        self.is_relaxation
            && self.inferred.iter().all(is_kept)
            && is_priced
            && !self.task().rewards_an_open_end()
            && self.devices.iter().all(is_covered)
    }
}
