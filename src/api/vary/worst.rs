//! The search for values that break a plan: the corners of the ranges, points inside them (Halton, 1960), and a compass search
//! on each of the conditions that come nearest to failing. It can miss a failure, and so proves nothing.

use super::Ranges;
use crate::api::{Error, Problem};
use crate::dynamics::{Flow, Method};
use crate::ground::GroundError;
use crate::limits::{Limits, with_stack};
use crate::plan::Plan;
use crate::random::stream;
use crate::simulate::Observer;
use crate::task::{ActionId, Condition, State, Task};
use crate::validate::{Failure, Judge, Replay, ValidateOptions};
use rand::RngExt;
use std::collections::{BTreeMap, BTreeSet};

/// With more ranges than this, that many corners are drawn at random.
const ALL_CORNERS: usize = 6;
/// The points inside, for each range.
const INSIDE: usize = 10;
/// This many conditions are followed, each until the step is under that share of the ranges.
const FOLLOWED: usize = 3;
const LEAST_STEP: f64 = 0.02;
const MOST_MOVES: usize = 40;
/// A constraint is looked at this often over the plan, and at least at the end of each piece.
const LOOKS: f64 = 200.0;

/// A conjunct, by its place in a happening's condition, in a constraint or in the goal.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Subject {
    Happening(usize, usize),
    Constraint(usize, usize),
    Goal(usize),
}

struct Margins<'t> {
    task: &'t Task,
    end: f64,
    happenings: usize,
    least: BTreeMap<Subject, f64>,
}

impl Margins<'_> {
    fn note(&mut self, condition: &Condition, state: &State, values: &[f64], subject: impl Fn(usize) -> Subject) {
        let margins = condition.conjuncts().iter().map(|part| part.margin(self.task, &state.facts, values));
        for (at, margin) in margins.enumerate().filter(|one| one.1.is_finite()) {
            self.least.entry(subject(at)).and_modify(|least| *least = least.min(margin)).or_insert(margin);
        }
    }
}

impl Observer for Margins<'_> {
    const READS_CURVES: bool = true;

    fn piece(&mut self, flow: &Flow, state: &State, _: f64, length: f64, _: Method) {
        let (task, looks, mut values) =
            (self.task, (LOOKS * length / self.end).ceil().clamp(1.0, LOOKS), flow.start.clone());
        for look in (1..=looks as u32).filter(|_| !task.constraints.is_empty()) {
            flow.write(length * f64::from(look) / looks, &mut values);
            for (at, constraint) in task.constraints.iter().enumerate() {
                self.note(&constraint.condition, state, &values, |part| Subject::Constraint(at, part));
            }
        }
    }

    fn action(&mut self, action: ActionId, before: &State) {
        let (task, happening) = (self.task, self.happenings);
        self.note(&task.action(action).transition.condition, before, &before.values, |part| {
            Subject::Happening(happening, part)
        });
        self.happenings += 1;
    }
}

pub struct Sample {
    pub point: Vec<f64>,
    margins: BTreeMap<Subject, f64>,
    /// If the plan fails, how it does so, and its least margin.
    failure: Option<(Failure, f64)>,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Extent {
    Whole,
    /// It ends after the first of its three parts that finds a failure.
    UpToFailure,
}

pub struct Sampler<'s> {
    problem: &'s Problem,
    ranges: &'s Ranges,
    plan: &'s Plan,
    options: &'s ValidateOptions,
    limits: &'s Limits,
    /// The corners come first.
    pub samples: Vec<Sample>,
}

fn halton(mut index: usize, base: usize) -> f64 {
    let (mut sum, mut unit) = (0.0, 1.0);
    while index > 0 {
        unit /= base as f64;
        sum += unit * (index % base) as f64;
        index /= base;
    }
    sum
}

impl<'s> Sampler<'s> {
    pub fn new(
        problem: &'s Problem,
        ranges: &'s Ranges,
        plan: &'s Plan,
        options: &'s ValidateOptions,
        limits: &'s Limits,
    ) -> Self {
        Self { problem, ranges, plan, options, limits, samples: Vec::new() }
    }

    /// One replay gives the margins. Only a failure, or a demand on the plan's times, needs the judge.
    fn replay(&self, judge: Judge, point: Vec<f64>) -> Result<Sample, GroundError> {
        let case = Judge { model: judge.strictest(), ..judge }.case(self.plan, self.limits)?;
        let (task, settings) = (&case.task, Replay::settings(self.options, case.schedule.end));
        let mut margins = Margins { task, end: case.schedule.end, happenings: 0, least: BTreeMap::new() };
        let Replay { state, problem, .. } = Replay::run(task, &case.schedule, settings, self.limits, &mut margins);
        margins.note(&task.goal, &state, &state.values, Subject::Goal);
        let needs_judge = problem.is_some()
            || case.stranger.is_some()
            || self.options.room.is_timed()
            || self.options.epsilon.is_some();
        let failure =
            if needs_judge { judge.rule(self.plan, self.options, self.limits)?.validation.failure } else { None };
        let least = margins.least.values().copied().fold(f64::INFINITY, f64::min);
        self.limits.check().map_err(GroundError::Halted)?;
        Ok(Sample { point, margins: margins.least, failure: failure.map(|failure| (failure, least)) })
    }

    /// The place of a point among the samples. `None` if a limit has been reached.
    fn sample(&mut self, point: Vec<f64>) -> Result<Option<usize>, Error> {
        if let Some(known) = self.samples.iter().position(|sample| sample.point == point) {
            return Ok(Some(known));
        }
        let problem = self.problem.in_scenario(self.ranges, &point);
        let tightened = problem.tightened(&self.options.room)?;
        match with_stack(|| self.replay(Judge { tightened: tightened.as_ref(), ..problem.judge() }, point)) {
            Ok(sample) => self.samples.push(sample),
            Err(GroundError::Halted(_)) => return Ok(None),
            Err(error) => return Err(problem.refusal(error)),
        }
        Ok(Some(self.samples.len() - 1))
    }

    pub fn fails_at(&mut self, point: Vec<f64>) -> Result<bool, Error> {
        Ok(self.sample(point)?.is_some_and(|at| self.samples[at].failure.is_some()))
    }

    /// Where and how the plan fails: the soonest failure first, and of those the widest miss.
    fn ranked_failures(&self) -> Vec<(&Vec<f64>, &Failure)> {
        let mut failures: Vec<_> =
            self.samples.iter().filter_map(|sample| Some((sample.failure.as_ref()?, &sample.point))).collect();
        failures.sort_by(|a, b| a.0.0.time.total_cmp(&b.0.0.time).then(a.0.1.total_cmp(&b.0.1)));
        failures.into_iter().map(|((failure, _), point)| (point, failure)).collect()
    }

    /// The points at which the plan fails, the worst first.
    pub fn failures(&self) -> Vec<Vec<f64>> {
        self.ranked_failures().into_iter().map(|failure| failure.0.clone()).collect()
    }

    /// The worst point for each different way in which the plan fails.
    pub fn ways_to_fail(&self) -> Vec<(&Vec<f64>, &Failure)> {
        let (mut failures, mut seen) = (self.ranked_failures(), BTreeSet::new());
        failures.retain(|(_, failure)| seen.insert(&failure.message));
        failures
    }

    /// The conditions whose least margins are smallest beside how much they vary, each with the sample that has it.
    fn nearest_conditions(&self) -> Vec<(Subject, usize)> {
        let mut spreads = BTreeMap::<Subject, (f64, f64, usize)>::new();
        for (at, sample) in self.samples.iter().enumerate() {
            for (&subject, &margin) in &sample.margins {
                let (least, most, place) = *spreads.entry(subject).or_insert((margin, margin, at));
                spreads.insert(subject, (least.min(margin), most.max(margin), if margin < least { at } else { place }));
            }
        }
        let varying = spreads.into_iter().filter(|&(_, (least, most, at))| {
            most - least > 1e-9 * most.abs().max(1.0) && self.samples[at].failure.is_none()
        });
        let mut nearest: Vec<_> =
            varying.map(|(subject, (least, most, at))| (least / (most - least), subject, at)).collect();
        nearest.sort_by(|a, b| a.0.total_cmp(&b.0));
        nearest.into_iter().take(FOLLOWED).map(|one| (one.1, one.2)).collect()
    }

    fn follow(&mut self, subject: Subject, mut best: usize) -> Result<(), Error> {
        let (margin, mut step) =
            (|sample: &Sample| sample.margins.get(&subject).copied().unwrap_or(f64::INFINITY), 0.5);
        for _ in 0..MOST_MOVES {
            let before = best;
            for (axis, direction) in (0..self.ranges.0.len()).flat_map(|axis| [(axis, -step), (axis, step)]) {
                let mut point = self.samples[best].point.clone();
                point[axis] = (point[axis] + direction).clamp(-1.0, 1.0);
                let Some(at) = self.sample(point)?.filter(|&at| self.samples[at].failure.is_none()) else {
                    return Ok(());
                };
                best = if margin(&self.samples[at]) < margin(&self.samples[best]) { at } else { best };
            }
            step *= if best == before { 0.3 } else { 1.0 };
            if step < LEAST_STEP {
                break;
            }
        }
        Ok(())
    }

    /// Says whether it has ended before any limit.
    pub fn search(&mut self, extent: Extent) -> Result<bool, Error> {
        let (count, mut random) = (self.ranges.0.len(), stream(0, 0));
        let mut is_high =
            |corner: usize, axis: usize| if count <= ALL_CORNERS { corner >> axis & 1 == 1 } else { random.random() };
        let corners = (0..1 << count.min(ALL_CORNERS))
            .map(|corner| (0..count).map(|axis| if is_high(corner, axis) { 1.0 } else { -1.0 }).collect());
        let primes: Vec<usize> =
            (2..).filter(|number| (2..*number).all(|factor| number % factor != 0)).take(count).collect();
        let inside =
            (1..=INSIDE * count).map(|index| primes.iter().map(|&base| 2.0 * halton(index, base) - 1.0).collect());
        for points in [corners.collect::<Vec<Vec<f64>>>(), inside.collect()] {
            for point in points {
                if self.sample(point)?.is_none() {
                    return Ok(false);
                }
            }
            if extent == Extent::UpToFailure && !self.failures().is_empty() {
                return Ok(true);
            }
        }
        for (subject, at) in self.nearest_conditions() {
            self.follow(subject, at)?;
        }
        Ok(self.limits.check().is_ok())
    }
}
