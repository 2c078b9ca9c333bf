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
use hyplan_solvers::{Branching, Program};
use rand::RngExt;
use rand::seq::{IndexedRandom, SliceRandom};
use std::ops::Range;

/// One mixed-integer program decides about this many periods of devices, in about that many simplex iterations.
const DECISIONS: usize = 100;
const ITERATIONS: u64 = 3000;
/// One whose best point misses a limit is tried again, with this many times the iterations.
const PERSISTENCE: u64 = 6;
/// A rolling window has at least this many periods.
const LEAST_WINDOW: usize = 8;
/// The most timing programs for one course. They end sooner when this many in a row have gained nothing.
const MOST_TIMINGS: usize = 40;
const STALE_TIMINGS: usize = 3;
/// Where motion is curved, each timing program may move a time by this share of what the last could. It keeps from the limits
/// by that share of them, times the square of its reach.
const SHRINKING: f64 = 0.6;
const CURVATURE: f64 = 1e-3;
/// Margins are widened by what a course misses its limits by, at most this often.
const MOST_TIGHTENINGS: usize = 12;
/// A unit of violation costs this many times the largest cost of a column.
const PENALTY: f64 = 1e3;
/// The work for each coefficient of a program, and for each of HiGHS's iterations and mixed-integer calls.
const ENTRY: u64 = 120;
const ITERATION: u64 = 80;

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
    /// The periods and the stocks whose limits that misses.
    missed: Vec<(usize, usize)>,
    /// The least loss of a course.
    best: f64,
    /// A loss that no plan is under.
    pub bound: Option<f64>,
    /// The first point, if no device has to be made whole.
    point: Option<Vec<f64>>,
    /// The decisions have not been laid out yet.
    is_new: bool,
    /// What a mixed-integer program may take.
    iterations: u64,
    /// The courses that have come to nothing.
    pub failures: usize,
    random: Random,
    pub programs: u64,
    pub work: u64,
}

fn size(program: &Program) -> u64 {
    (program.columns.len() + program.rows.iter().map(|row| row.0.terms.len()).sum::<usize>()) as u64
}

fn set_whole(treatments: &mut [Treatment], devices: &[usize], periods: Range<usize>) {
    for &device in devices {
        if let Treatment::Arcs(decisions) = &mut treatments[device] {
            decisions[periods.clone()].fill(Decision::Whole);
        }
    }
}

impl<'p> Planner<'p> {
    /// Solves the relaxed program. `None` if it has no point.
    pub fn new(plant: &'p Plant<'p>, limits: &'p Limits, random: Random) -> Option<Self> {
        let count = plant.table.periods.len();
if env("DEV",0.0)>0.0 { eprintln!("periods {count}"); for d in plant.devices.iter().take(env("DEV",0.0) as usize) { eprintln!("free {} modes {:?}", d.is_free, d.automaton.modes); for a in &d.automaton.arcs { eprintln!("  {}->{} {:?} sets {:?} timers {:?} shifts {:?}", a.from, a.to, a.steps, a.sets, a.timers, a.shifts.keys()); } } } // DBG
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
 missed: Vec::new(),
            bound: None,
            point: None,
            is_new: true,
            iterations: ITERATIONS, failures: 0, random,
            programs: 0,
            work: 0,
        };
        let ends: Vec<usize> = (0..count).filter(|&at| plant.table.periods[at].goal.is_some()).collect();
        let is_forced = ends.len() == 1 || (plant.can_rest() && ends.last() == Some(&(count - 1)));
        this.last = if is_forced { *ends.last()? } else { this.best_end(&ends)? };
        let is_bounded = is_forced && plant.is_bounded_by_shares();
        this.caution.reserves_periods = plant.devices.iter().any(|device| device.is_job(plant));
        if this.relax(is_bounded).is_none() {
            std::mem::take(&mut this.caution.reserves_periods).then(|| this.relax(is_bounded))??;
        }
        Some(this)
    }

    fn solve(&mut self, builder: &Builder) -> Option<Vec<f64>> {
        self.branch(builder, f64::INFINITY)
    }

    /// The best point that is found with a priced loss under a cutoff.
    fn branch(&mut self, builder: &Builder, cutoff: f64) -> Option<Vec<f64>> {
        let program = &builder.program;
        (builder.penalty.is_finite() || builder.violation == 0.0).then_some(())?;
        let t0 = std::time::Instant::now(); // DBG
        let cutoff = cutoff - builder.offset - if builder.violation > 0.0 { self.penalty * builder.violation } else { 0.0 };
        let (answer, iterations) = program.branch_and_bound(Branching { cutoff, iterations: self.iterations, time: self.limits.remaining() });
        let is_mixed = program.columns.iter().any(|column| column.integer);
 self.work += ENTRY * size(program) * if is_mixed { 4 } else { 1 } + iterations * ITERATION * (program.rows.len() as f64).sqrt() as u64;
        self.programs += 1;
if std::env::var("DBG").is_ok() { eprintln!("solve size {} cols {} rows {} int {} iter {} ms {} work {}M whole {} relaxed {}", size(program), program.columns.len(), program.rows.len(), program.columns.iter().filter(|c| c.integer).count(), iterations, t0.elapsed().as_millis(), self.work/1000000, self.whole, self.relaxed); } // DBG
        answer.point().or_else(|| program.columns.is_empty().then(Vec::new))
    }

    fn loss_if_ending(&mut self, last: usize) -> f64 {
        let (caution, shares) = (Caution::default(), vec![Treatment::Shares; self.plant.devices.len()]);
        let program = PeriodProgram::new(self.plant, &caution, &shares, last, f64::INFINITY, false);
        self.solve(&program.builder).map_or(f64::INFINITY, |point| program.builder.judge(&point).0)
    }

    /// The period to end in: the first in which a plan can, or a later one for as long as that is cheaper.
    fn best_end(&mut self, ends: &[usize]) -> Option<usize> {
        // Where time itself costs nothing, the last period is best unless an end that is a little sooner is cheaper.
        if let [.., sooner, last] = *ends && self.plant.terms.by_end.as_constant().is_some() && !self.plant.terms.weights.is_empty() {
            let loss = self.loss_if_ending(last);
            if loss.is_finite() && self.loss_if_ending(sooner.min(ends[ends.len() * 7 / 8])) >= loss - 1e-6 * loss.abs() {
                return Some(last);
            }
        }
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
            (self.plant, self.caution.clone(), vec![Treatment::Shares; self.plant.devices.len()]);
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
        let point = least.filter(|_| is_same).map(|least| least.point).or_else(|| self.solve(&own.builder))?;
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
    fn decide(&mut self, treatments: &[Treatment], cutoff: f64) -> Option<(Vec<Treatment>, f64)> {
        let (plant, caution) = (self.plant, self.caution.clone());
        let program = PeriodProgram::new(plant, &caution, treatments, self.last, self.penalty, false);
        let point = self.branch(&program.builder, cutoff)?;
        let (mut fixed, (loss, violation)) = (treatments.to_vec(), program.builder.judge(&point));
        for (device, treatment) in fixed.iter_mut().enumerate() {
            let Treatment::Arcs(decisions) = treatment else { continue };
            for (decision, columns) in
                decisions.iter_mut().zip(&program.columns).filter(|one| *one.0 == Decision::Whole)
            {
                *decision = Decision::Fixed(chosen_arc(&plant.devices[device], &columns[device].arcs, &point)?.0);
            }
        }
if std::env::var("DBG").is_ok() { eprintln!("  decided {loss} {violation} {:?}", program.builder.missed_limits(&point)); } // DBG
        Some((fixed, loss + self.penalty * violation))
    }

    /// Makes the next window of the next devices whole. Devices that come later have only their shares.
    fn round(&mut self) -> Option<()> {
        let (plant, count) = (self.plant, self.last + 1);
        let is_coupled = |&device: &usize| plant.is_staged() || plant.devices[device].has_parameters() || plant.devices[device].is_job(plant);
        let batch = self.pending.split_off(if self.pending.iter().any(is_coupled) { 0 } else { self.pending.len().checked_sub(1)? });
        let (mut treatments, mut first) = (self.treatments.clone(), 0);
        self.pending.iter().for_each(|&device| treatments[device] = Treatment::Shares);
        loop {
            let end = plant.window_end(&batch, first, DECISIONS * batch.len().min(2)).max(first + LEAST_WINDOW).min(count);
            set_whole(&mut treatments, &batch, first..end);
            self.limits.check().ok()?;
            let (mut decided, loss) = self.decide(&treatments, f64::INFINITY)?;
            if loss > self.relaxed + self.relaxed.abs() {
                self.iterations *= PERSISTENCE;
                decided = self.decide(&treatments, loss).map_or(decided, |better| better.0);
                self.iterations = ITERATIONS;
            }
            // The last quarter of a window is decided again with the next.
            let next = if end == count { count } else { end - (end - first) / 4 };
            treatments = decided;
            first = next;
            if first == count {
                break;
            }
        }
        batch.into_iter().for_each(|device| self.treatments[device] = treatments[device].clone());
        Some(())
    }

    /// Some devices and some periods to decide anew: round a limit that is missed if there is one, and else anywhere.
    fn neighbourhood(&mut self) -> (Vec<usize>, Range<usize>) {
        let (plant, count, missed) = (self.plant, self.last + 1, self.missed.choose(&mut self.random).copied());
        let mut devices: Vec<usize> = (0..self.treatments.len()).filter(|&device| self.treatments[device] != Treatment::Shares).collect();
        devices.shuffle(&mut self.random);
        let most = devices.len().min(DECISIONS / 4);
        let mut taken = self.random.random_range(if plant.is_staged() || plant.devices[devices[0]].is_job(plant) { most.min(3)..=most } else { 1..=most.min(3) });
        if let Some((_, stock)) = missed {
            let is_idle = |device: &usize| plant.effects(*device).iter().all(|effect| effect.0 != stock);
            devices.sort_by_key(is_idle);
            taken = taken.max(devices.partition_point(|device| !is_idle(device)).min(most.min(3)));
        } else if !plant.is_staged() {
            let first = devices[0];
            devices[1..].sort_by_key(|&other| !plant.share_stock(first, other));
        }
        let middle = self.random.random_range(0..count);
        // Jobs that can run at that time come first.
        let can_run = |device: usize| plant.table.periods[middle].modes[device].iter().all(Option::is_some);
        devices.sort_by_key(|&device| missed.is_none() && plant.devices[device].is_job(plant) && !can_run(device));
        devices.truncate(taken);
        if devices.iter().all(|&device| plant.devices[device].is_job(plant)) && plant.window_end(&devices, 0, 3 * DECISIONS) >= count {
            return (devices, 0..count);
        }
        let width = (self.random.random_range(DECISIONS / 2..=DECISIONS * 3 / 2) / taken).clamp(1, count);
        let middle = missed.map_or(middle, |(period, _)| period.min(count).saturating_sub(middle % width / 2));
        let first = middle.saturating_sub(width / 2).min(count - width);
        (devices, first..first + width)
    }

    /// Decides a neighbourhood anew, and keeps what comes out if it is better. Says whether it is.
    fn reoptimise(&mut self) -> bool {
        let ((devices, periods), mut treatments) = (self.neighbourhood(), self.treatments.clone());
        set_whole(&mut treatments, &devices, periods);
        let better = self
            .decide(&treatments, self.whole)
            .filter(|new| new.1 < self.whole - 1e-7 * self.whole.abs() && new.0 != self.treatments);
        better.map(|better| self.treatments = better.0).is_some()
    }

    /// Solves a course's timing program once. Returns its loss and its violation.
    fn time(&mut self, course: &mut Course, unknowns: Unknowns, widens: bool) -> Option<(f64, f64)> {
        let error = match unknowns {
 Unknowns::Times(reach) if self.plant.table.is_curved => CURVATURE * reach * reach,
 _ => 0.0,
 };
 let caution = Caution { share: self.caution.share + error, ..Caution::default() };
        let program = TimingProgram::new(self.plant, &caution, course, unknowns, self.penalty);
        let point = self.solve(&program.builder)?;
        program.read(&point, course);
        let mut missed = rustc_hash::FxHashMap::<_, f64>::default();
        for (limit, excess) in program.builder.missed_limits(&point).into_iter().filter(|_| widens) {
            missed.entry(limit).and_modify(|worst| *worst = worst.max(excess)).or_insert(excess);
        }
        for (about, excess) in missed {
            *self.caution.margins.entry(about).or_default() += 1.2 * excess + 1e-5;
        }
if std::env::var("DBG").is_ok() { eprintln!("  timed {:?} changes {}", program.builder.judge(&point), course.changes.len()); } // DBG
if std::env::var("CO").is_ok() { for c in &course.changes { eprint!("d{}a{}p{}@{:.3} ", c.device, c.arc, c.period, c.time); } eprintln!(); } // DBG
        Some(program.builder.judge(&point))
    }

    /// The best times and controls of a course, with its loss, if they meet every row.
    fn finish(&mut self, mut course: Course, aim: f64) -> Option<(Course, f64)> {
        let plant = self.plant;
        let has_controls =
            plant.devices.iter().flat_map(|device| &device.automaton.arcs).any(|arc| arc.controls().next().is_some());
        let (has_times, is_curved) = (!plant.is_staged() && plant.survey.peaks.is_empty(), plant.table.is_curved);
        let (mut best, mut mark, mut stale): (Option<(Course, f64)>, _, _) = (None, f64::INFINITY, 0);
        let (alternates, mut reach) = (has_controls || is_curved, 1.0);
        plant.space_out(&mut course);
        for round in 0..MOST_TIMINGS {
            let moves_times = has_times && !(alternates && round % 2 == 0);
            reach *= if moves_times { SHRINKING } else { 1.0 };
            let unknowns = if moves_times { Unknowns::Times(reach) } else { Unknowns::Controls };
            let Some((loss, violation)) = self.time(&mut course, unknowns, !has_times).filter(|_| self.limits.check().is_ok()) else { break };
            if !(moves_times && is_curved) {
                let priced = loss + self.penalty * violation;
                stale = if priced < mark - 1e-5 * mark.abs().min(f64::MAX) { 0 } else { stale + 1 };
                mark = mark.min(priced);
                if violation == 0.0 && best.as_ref().is_none_or(|best| loss < best.1) {
                    best = Some((course.clone(), loss));
                }
            }
            let is_near = best.as_ref().is_some_and(|best| best.1 <= aim + 1e-3 * aim.abs());
            if !has_times || is_near || stale >= STALE_TIMINGS * if best.is_some() || plant.separation == 0.0 { 1 } else { 3 } {
                break;
            }
            let has_moved = moves_times && ((violation > 0.0 && plant.shorten_runs(&mut course)) || plant.loosen(&mut course));
            if !has_moved && !alternates {
                break;
            } else if moves_times && alternates {
                plant.space_out(&mut course);
            }
        }
        if best.is_none() && has_times {
            self.time(&mut course, if alternates { Unknowns::Controls } else { Unknowns::Times(1.0) }, true);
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
            let point = first.or_else(|| self.solve(&program.builder))?;
            let (loss, violation) = program.builder.judge(&point);
            self.whole = loss + self.penalty * violation;
            self.missed = program.builder.missed_limits(&point).into_iter().map(|(limit, _)| (limit.0, limit.1)).collect();
            (violation == 0.0 || attempt > 0 || !plant.is_staged()).then_some(())?;
            let course = lay_out(&program, &treatments, &point)?;
            // Where each period is spent in one way, the program has been exact.
            let is_whole = course.changes.iter().all(|change| change.time == plant.table.periods[change.period].from);
            let is_plain = plant.separation == 0.0
                && plant.devices.iter().all(|device| device.is_free && device.dwells.is_empty());
            if is_whole && is_plain && violation == 0.0 && !program.builder.is_perturbed {
                return Some((course, loss));
            }
            let found = self.finish(course, loss);
 self.failures += usize::from(found.is_none() && violation == 0.0);
 if violation > 0.0 && attempt == 0 { self.caution = caution; return found; }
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
    /// The period before which some devices have had a number of choices, from a period on.
    fn window_end(&self, devices: &[usize], first: usize, choices: usize) -> usize {
        let mut made = 0;
        let periods = self.table.periods[first..].iter().take_while(|period| {
            made += devices.iter().filter(|&&device| period.modes[device].iter().flatten().count() > 1 + usize::from(self.devices[device].is_job(self))).count();
            made <= choices
        });
        first + periods.count()
    }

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
fn env(n: &str, d: f64) -> f64 { std::env::var(n).ok().and_then(|v| v.parse().ok()).unwrap_or(d) } // DBG
