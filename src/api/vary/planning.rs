//! One plan for all values: it is solved for over the scenarios so far, and the values that break it join them (Blankenship and
//! Falk, 1976).

use super::Ranges;
use super::worst::{Extent, Sampler};
use crate::api::{Error, ErrorKind, Problem};
use crate::limits::{Limits, with_stack};
use crate::plan::Plan;
use crate::search::{Outcome, Part, PlanOptions, Status};
use crate::validate::{Room, ValidateOptions};
use std::sync::Arc;
use std::time::{Duration, Instant};

const MOST_SCENARIOS: usize = 24;
/// The work, about a second, with which a plan is sought without one range.
const FOR_BLAME: u64 = 100_000_000;
/// Of the time that is left, a round of search gets this share, so that its plan can still be tried on other values.
const SEARCHING: f64 = 0.85;
/// Under `anytime`, each round after a plan for all values takes this long at least, and as long as all before it.
const FIRST_ROUND: Duration = Duration::from_secs(1);

struct Rounds<'r> {
    problem: &'r Problem,
    ranges: Ranges,
    options: &'r PlanOptions,
    judging: ValidateOptions,
    limits: Limits,
    points: Vec<Vec<f64>>,
    /// The last plan that some values break, and how.
    rejected: Option<(Plan, String)>,
}

/// What the search for values has made of a plan.
enum Trial {
    /// No failure has been found in this many.
    Passed(usize),
    Failed,
    Stopped,
}

impl Rounds<'_> {
    /// Plans for the stated values and those of some points at once.
    fn plan_for(&self, points: &[Vec<f64>], options: PlanOptions) -> Result<Outcome, Error> {
        let (problem, room) = (self.problem, &self.options.room);
        let scenarios: Vec<_> = points.iter().map(|point| self.ranges.scenario(point)).collect();
        let tightened = problem.tightened(room)?;
        let model = Arc::new(with_stack(|| tightened.as_ref().unwrap_or(&problem.model).in_all(&scenarios)));
        let room = Room { margin: None, margins: Vec::new(), ..room.clone() };
        Problem { model, ..problem.clone() }.plan_unproved(&PlanOptions {
            vary: Vec::new(),
            room,
            on_plan: None,
            ..options
        })
    }

    fn share_of_time(&self, share: f64) -> Option<Duration> {
        self.limits.time_left().map(|left| left.mul_f64(share))
    }

    fn search(&self, start_from: Option<Plan>, anytime: Option<Duration>) -> Result<Outcome, Error> {
        let time_limit = self.share_of_time(SEARCHING).into_iter().chain(anytime).min();
        let options = PlanOptions { anytime: anytime.is_some(), time_limit, start_from, ..self.options.clone() };
        self.plan_for(&self.points, options)
    }

    /// Names the ranges without any one of which the scenarios have a plan, or else all of them.
    fn obstacle(&self, last: &Plan) -> Result<String, Error> {
        let (all, mut names) = (&self.ranges.0, Vec::new());
        for (axis, range) in all.iter().enumerate() {
            let mut points = self.points.clone();
            points.iter_mut().for_each(|point| point[axis] = 0.0);
            let options = PlanOptions {
                anytime: false,
                time_limit: self.share_of_time(1.0 / (all.len() - axis) as f64),
                work_limit: Some(FOR_BLAME),
                start_from: Some(last.clone()),
                without: [&self.options.without[..], &[Part::Improvement]].concat(),
                ..self.options.clone()
            };
            if all.len() == 1 || self.plan_for(&points, options)?.plan.is_some() {
                names.push(range.name.as_str());
            }
        }
        Ok(match names[..] {
            [] => "more than one range is in the way".to_owned(),
            [name] => format!("the range of {name} is in the way"),
            _ => format!("the ranges of {} are in the way together", names.join(" and ")),
        })
    }

    /// Tries a plan on other values. Of those that break it, the worst and the furthest from that become scenarios.
    fn try_plan(&mut self, plan: &Plan) -> Result<Trial, Error> {
        let mut sampler = Sampler::new(self.problem, &self.ranges, plan, &self.judging, &self.limits);
        let (is_whole, failures) = (sampler.search(Extent::UpToFailure)?, sampler.failures());
        let Some(worst) = failures.first() else {
            return Ok(if is_whole { Trial::Passed(sampler.samples.len()) } else { Trial::Stopped });
        };
        let distance = |point: &&Vec<f64>| point.iter().zip(worst).map(|(a, b)| (a - b).abs()).sum::<f64>();
        let (furthest, known) = (failures.iter().max_by(|a, b| distance(a).total_cmp(&distance(b))), self.points.len());
        for point in [worst].into_iter().chain(furthest.filter(|point| distance(point) > 1.0)) {
            self.points.extend((!self.points.contains(point)).then(|| point.clone()));
        }
        let verdict = self.problem.in_scenario(&self.ranges, worst).validate(plan, &self.judging)?.headline();
        self.rejected =
            Some((plan.clone(), format!("with {}, the last plan is {verdict}", self.ranges.describe(worst))));
        Ok(if self.points.len() > known && self.points.len() <= MOST_SCENARIOS {
            Trial::Failed
        } else {
            Trial::Stopped
        })
    }

    /// What to say when the last round has no plan for all values.
    fn without_plan(&self, mut outcome: Outcome) -> Result<Outcome, Error> {
        if outcome.plan.take().is_some() {
            outcome.statistics.withdraw_plan(&self.limits);
        }
        if self.options.room.has_margins() && outcome.status() == Status::Unsolvable {
            outcome.statistics.status = Status::NoPlan;
        }
        // What search has to say is about the copies of the fluents.
        if let Some((last, failure)) = &self.rejected {
            outcome.notes =
                vec!["the task has a plan for the stated values".to_owned(), self.obstacle(last)?, failure.clone()];
            outcome.warnings.clear();
            outcome.attempt = None;
        }
        Ok(outcome)
    }
}

impl Problem {
    pub(in crate::api) fn plan_varied(&self, options: &PlanOptions) -> Result<Outcome, Error> {
        if !options.validate {
            return Err(Error::new(ErrorKind::Options, "values can vary only for a plan that is validated"));
        }
        let PlanOptions { delta_min, time_step, ref room, .. } = *options;
        let judging = ValidateOptions { delta_min, time_step, room: room.clone(), ..ValidateOptions::default() };
        let limits = Limits::new(Instant::now(), options.time_limit, None, options.cancel.clone());
        let ranges = Ranges::of(&self.model, &options.vary)?;
        let mut rounds = Rounds { problem: self, ranges, options, judging, limits, points: Vec::new(), rejected: None };
        let loss = |outcome: &Outcome| self.model.loss(outcome.statistics.cost.unwrap_or(0.0));
        let (mut best, mut start, mut improving) = (None::<Outcome>, options.start_from.clone(), None);
        let mut outcome = loop {
            let mut outcome = rounds.search(start.take(), improving.take())?;
            let trial = outcome.plan.as_ref().map_or(Ok(Trial::Stopped), |plan| rounds.try_plan(plan))?;
            start.clone_from(&outcome.plan);
            match trial {
                Trial::Failed if rounds.limits.check().is_ok() => {}
                Trial::Failed | Trial::Stopped => break best.map_or_else(|| rounds.without_plan(outcome), Ok)?,
                Trial::Passed(tried) => {
                    let note = format!(
                        "it is valid for the {tried} values that were tried within the ranges; that is no proof"
                    );
                    outcome.notes.extend((!options.prove).then_some(note));
                    let has_gained =
                        best.as_ref().is_none_or(|best| loss(&outcome) < loss(best) - 1e-6 * loss(best).abs());
                    if has_gained {
                        options.on_plan.iter().zip(&outcome.plan).for_each(|(tell, plan)| tell(plan));
                    }
                    let kept = best.take().filter(|_| !has_gained).unwrap_or(outcome);
                    if !options.anytime
                        || kept.statistics.is_within(options.gap)
                        || (!has_gained && options.time_limit.is_none())
                        || rounds.limits.remaining() < FIRST_ROUND / 2
                    {
                        break kept;
                    }
                    improving = Some(rounds.limits.elapsed().max(FIRST_ROUND));
                    best = Some(kept);
                }
            }
        };
        outcome.statistics.seconds = rounds.limits.elapsed().as_secs_f64();
        // Under margins the bound is not one for the task as it is written.
        if room.has_margins() {
            outcome.statistics.forget_bounds();
        }
        Ok(outcome)
    }
}
