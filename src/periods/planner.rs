//! From the program to plans. It is first solved relaxed, then rounded, and then laid out and timed.

mod bound;
mod finishing;
mod rounding;

use super::builder::{Builder, Caution};
use super::layout::chosen_arc;
use super::plant::{Device, Plant};
use super::program::{Decision, PeriodProgram, Treatment};
use crate::limits::Limits;
use crate::plan::Schedule;
use crate::random::Random;
use crate::work;
use hyplan_solvers::{Branching, Program};
use rand::RngExt;

const ITERATIONS: u64 = 3000;
/// A unit of violation costs this many times the largest cost of a column.
const PENALTY: f64 = 1e3;
/// The work of an iteration is this times the root of the number of rows.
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

impl<'p> Planner<'p> {
    /// Solves the relaxed program. `None` if it has no point.
    pub fn new(plant: &'p Plant<'p>, limits: &'p Limits, random: Random) -> Option<Self> {
        let count = plant.table.periods.len();
        let infinity = f64::INFINITY;
        let mut this = Self {
            plant,
            limits,
            caution: Caution::default(),
            last: count - 1,
            treatments: Vec::new(),
            pending: Vec::new(),
            penalty: infinity,
            relaxed: infinity,
            whole: infinity,
            best: infinity,
            missed: Vec::new(),
            bound: None,
            point: None,
            is_new: true,
            iterations: ITERATIONS,
            failures: 0,
            random,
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
        let cutoff =
            cutoff - builder.offset - if builder.violation > 0.0 { self.penalty * builder.violation } else { 0.0 };
        let (answer, iterations) =
            program.branch_and_bound(Branching { cutoff, iterations: self.iterations, time: self.limits.remaining() });
        self.work +=
            work::SPARSE_ENTRY * size(program) + iterations * ITERATION * (program.rows.len() as f64).sqrt() as u64;
        self.programs += 1;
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
        if let [.., sooner, last] = *ends
            && self.plant.terms.by_end.as_constant().is_some()
            && !self.plant.terms.weights.is_empty()
        {
            let loss = self.loss_if_ending(last);
            if loss.is_finite() && self.loss_if_ending(sooner.min(ends[ends.len() * 7 / 8])) >= loss - 1e-6 * loss.abs()
            {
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
        let relaxed = |device: &Device| {
            if device.is_free || device.has_set_ups(plant) {
                Treatment::Shares
            } else {
                Treatment::Arcs(vec![Decision::Relaxed; plant.table.periods.len()])
            }
        };
        self.treatments = plant.devices.iter().map(relaxed).collect();
        self.pending = plant.rounding_order();
        let own = PeriodProgram::new(plant, &caution, &self.treatments, self.last, f64::INFINITY, false);
        let is_same = self.pending.is_empty() && plant.has_every_mode_open();
        let other = (is_bounded && !is_same)
            .then(|| PeriodProgram::new(plant, &caution, &shares, self.last, f64::INFINITY, true));
        let loose = &other.as_ref().unwrap_or(&own).builder;
        let least = (is_bounded && !loose.is_perturbed && loose.violation == 0.0)
            .then(|| loose.program.least(self.limits.remaining()))
            .flatten();
        self.work += 3 * work::SPARSE_ENTRY * size(&loose.program) * u64::from(is_bounded);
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
        self.has_arcs() || self.has_campaigns()
    }

    pub fn has_campaigns(&self) -> bool {
        self.plant.devices.iter().any(|device| device.has_set_ups(self.plant))
    }

    fn has_arcs(&self) -> bool {
        self.treatments.iter().any(|treatment| *treatment != Treatment::Shares)
    }

    /// The judge has refused the last plan, so the next keeps further from its limits. Says whether that is worth trying.
    pub fn take_care(&mut self) -> bool {
        self.best = f64::INFINITY;
        self.is_new = true;
        self.point = None;
        if self.plant.table.periods.iter().any(|period| !period.spills.is_empty())
            && !std::mem::replace(&mut self.caution.forbids_spills, true)
        {
            return self.relax(false).is_some();
        }
        self.caution.share = (30.0 * self.caution.share).max(1e-6);
        self.caution.share < 0.05
    }

    pub fn step(&mut self) -> Outcome {
        if !self.pending.is_empty() {
            return if self.round().is_some() { Outcome::Nothing } else { Outcome::Finished };
        }
        let is_new = std::mem::take(&mut self.is_new);
        let is_new = is_new || (self.has_campaigns() && (!self.has_arcs() || self.random.random_bool(0.7)));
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
