//! Planning until a plan is proved: with a margin on what is too near its limit, with no slides, or from another seed.
//!
//! Under `anytime` a first plan is proved before any is improved, so that a run that is interrupted has one to give.

use crate::api::{Error, ErrorKind, Problem};
use crate::enclose::Cause;
use crate::limits::{Cancel, Halt, Limits};
use crate::plan::Plan;
use crate::search::{Outcome, PlanOptions};
use crate::sync::locked;
use crate::validate::{Proved, ValidateOptions, Validation};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

/// A plan is sought at most this often. Of the time that is left, each search gets that share, and the rest is for its proof.
const MOST_SEARCHES: u64 = 6;
const SEARCHING: f64 = 0.7;
/// The first margin for what is too near its limit, and by what it grows.
const LEAST_MARGIN: f64 = 1e-5;
const MARGIN_GROWTH: f64 = 10.0;
/// Better plans are proved as search finds them, while all proofs have taken less than this share of the run.
const PROVING: f64 = 0.25;
/// The time for proving the plan of a search that has been interrupted.
const AFTER_INTERRUPT: Duration = Duration::from_millis(300);

/// The best plan that has been proved. Search's threads share it.
struct Record {
    problem: Problem,
    options: PlanOptions,
    limits: Limits,
    best: Mutex<Option<Plan>>,
    proving: Mutex<Duration>,
}

impl Record {
    fn is_better(&self, plan: &Plan, than: Option<&Plan>) -> bool {
        let loss = |plan: &Plan| self.problem.model.loss(plan.cost.unwrap_or(0.0));
        than.is_none_or(|other| loss(plan) < loss(other))
    }

    /// Tries to prove a plan. If that succeeds and it is the best so far, it is kept and the caller is told.
    fn prove(&self, plan: &Plan, time_limit: Option<Duration>) -> Result<Validation, Error> {
        let (time_limit, cancel) = match self.limits.check() {
            Err(Halt::Cancelled) => (Some(AFTER_INTERRUPT), Cancel::new()),
            _ => (time_limit, self.options.cancel.clone()),
        };
        let vary = self.options.vary.clone();
        let options = ValidateOptions { prove: true, time_limit, vary, cancel, ..ValidateOptions::default() };
        let began = Instant::now();
        let verdict = self.problem.validate(plan, &options)?;
        *locked(&self.proving) += began.elapsed();
        let mut best = locked(&self.best);
        if verdict.is_valid() && self.is_better(plan, best.as_ref()) {
            self.options.on_plan.iter().for_each(|tell| tell(plan));
            *best = Some(plan.clone());
        }
        Ok(verdict)
    }

    /// Takes a plan from a search that goes on. Its proof may take as long as the run has so far.
    fn offer(&self, plan: &Plan) {
        let elapsed = self.limits.elapsed();
        if *locked(&self.proving) < elapsed.mul_f64(PROVING) && self.is_better(plan, locked(&self.best).as_ref()) {
            // The proof of the search's last plan reports any error.
            let _ = self.prove(plan, Some(elapsed.min(self.limits.remaining())));
        }
    }

    /// Searches until a plan is proved, and leaves in `next` the room that the proof needed. Returns the last outcome
    /// that had a plan, if any had; only a proved plan stays in it.
    fn search(&self, next: &mut PlanOptions) -> Result<Outcome, Error> {
        let mut unproved = None;
        for _ in 0..MOST_SEARCHES {
            next.time_limit = self.limits.time_left().map(|left| left.mul_f64(SEARCHING));
            let mut outcome = self.problem.plan_unproved(next)?;
            let Some(plan) = outcome.plan.take() else { return Ok(unproved.unwrap_or(outcome)) };
            let verdict = self.prove(&plan, self.limits.time_left())?;
            if verdict.is_valid() {
                return Ok(Outcome { plan: Some(plan), ..outcome });
            }
            outcome.statistics.withdraw_plan(&self.limits);
            outcome.notes = vec![
                "the task has plans, but none could be proved".to_owned(),
                format!("the last of them is {}", verdict.headline()),
            ];
            unproved = Some(outcome);
            let proof = verdict.proof.unwrap_or_default();
            let is_hopeless = proof.cause == Some(Cause::Attachment);
            avoid(proof, plan, next);
            if self.limits.check().is_err() || is_hopeless || self.problem.tightened(&next.room).is_err() {
                break;
            }
        }
        Ok(unproved.unwrap_or_default())
    }
}

/// Changes the options so that the next search avoids what kept a plan from being proved.
fn avoid(Proved { cause, subject, .. }: Proved, plan: Plan, next: &mut PlanOptions) {
    next.start_from = None;
    match subject {
        Some(name) => {
            let given = next.room.margins.iter().rfind(|margin| margin.0 == name).map(|margin| margin.1);
            let margin =
                given.or(next.room.margin).map_or(LEAST_MARGIN, |margin| LEAST_MARGIN.max(MARGIN_GROWTH * margin));
            next.room.margins.push((name, margin));
            next.start_from = Some(plan);
        }
        None if cause == Some(Cause::Slide) && next.delta_min.is_none() => next.delta_min = Some(0.0),
        None => next.seed = next.seed.wrapping_add(1),
    }
}

impl Problem {
    pub(in crate::api) fn plan_proved(&self, options: &PlanOptions) -> Result<Outcome, Error> {
        let PlanOptions { delta_min, time_step, time_limit, .. } = *options;
        if !options.validate || time_step.is_some() || delta_min.is_some_and(|hold| hold > 0.0) {
            return Err(Error::new(
                ErrorKind::Options,
                "a proof needs a plan that is validated in continuous time, with no time-step or delta-min",
            ));
        }
        let record = Arc::new(Record {
            problem: self.clone(),
            options: options.clone(),
            limits: Limits::new(Instant::now(), time_limit, None, options.cancel.clone()),
            best: Mutex::default(),
            proving: Mutex::default(),
        });
        let mut next = PlanOptions { anytime: false, on_plan: None, ..options.clone() };
        let mut outcome = record.search(&mut next)?;
        if options.anytime && outcome.plan.is_some() && !outcome.statistics.is_within(options.gap) {
            let shared = Arc::clone(&record);
            next.anytime = true;
            next.on_plan = Some(Arc::new(move |plan| shared.offer(plan)));
            next.start_from.clone_from(&options.start_from);
            let improved = record.search(&mut next)?;
            match locked(&record.best).take() {
                best if best == improved.plan => outcome = improved,
                Some(best) if Some(&best) != outcome.plan.as_ref() => {
                    // The notes are about the first plan.
                    outcome.notes.clear();
                    outcome.statistics.record(&best);
                    outcome.plan = Some(best);
                }
                _ => {}
            }
        }
        if outcome.plan.is_some() {
            let extent = if options.vary.is_empty() { "" } else { " for all values within the ranges" };
            outcome.notes.push(format!("it is proved valid{extent}"));
        }
        outcome.statistics.seconds = record.limits.elapsed().as_secs_f64();
        Ok(outcome)
    }
}
