//! The library's entry points. Each runs on a stack of its own, deep enough for any input that the reader accepts.

mod error;
mod snapshot;

pub use error::{Error, ErrorKind};
pub use snapshot::Snapshot;

use crate::check::{self, Summary};
use crate::ground::{self, Attachments, GroundError};
use crate::limits::{Limits, with_stack};
use crate::pddl::model::Model;
use crate::pddl::{self, Diagnostic, Source, Span};
use crate::plan::{self, Entry, Plan, Schedule};
use crate::report::Simulation;
use crate::search::{self, Outcome, PlanOptions};
use crate::task::{Attachment, Task};
use crate::validate::{self, Failure, ValidateOptions, Validation, Verdict};
use hyplan_solvers::LpBackend;
use std::sync::Arc;
use std::time::Instant;

/// Reads problems, with the semantic attachments that they need.
#[derive(Clone, Debug, Default)]
pub struct Loader {
    attachments: Attachments,
}

impl Loader {
    /// A loader with no attachments.
    pub fn new() -> Self {
        Self::default()
    }

    /// Gives the function or predicate `@name` its meaning. The `@` may be left out.
    pub fn attach(mut self, name: &str, attachment: Attachment) -> Self {
        self.attachments.insert(format!("@{}", pddl::canonical(name.trim_start_matches('@'))), attachment);
        self
    }

    /// Reads a domain and a problem. An error lists every fault that was found.
    pub fn load(&self, domain: Source, problem: Source) -> Result<Problem, Error> {
        self.read(vec![domain, problem])
    }

    /// Reads a domain alone, and summarises it.
    pub fn check_domain(&self, domain: Source) -> Result<Summary, Error> {
        let problem = self.read(vec![domain])?;
        Ok(Summary::of_domain(&problem.model, problem.warnings.clone()))
    }

    fn read(&self, sources: Vec<Source>) -> Result<Problem, Error> {
        let (model, diagnostics) = with_stack(|| pddl::read(&sources[0], sources.get(1)));
        let model = model.ok_or_else(|| Error::of(&diagnostics, &sources))?;
        let warnings = Diagnostic::render_all(&diagnostics, &sources);
        Ok(Problem { model: Arc::new(model), sources: sources.into(), attachments: self.attachments.clone(), warnings })
    }
}

/// A domain and a problem that have been read without error. It is cheap to clone.
#[derive(Clone, Debug)]
pub struct Problem {
    pub(crate) model: Arc<Model>,
    sources: Arc<[Source]>,
    attachments: Attachments,
    warnings: Vec<String>,
}

/// The index of a step that is no action of the task, and why.
type UnknownStep = (usize, String);

/// Checks the steps that a caller gave. Δmin alone may be zero.
fn check_steps(positive: &[(&str, Option<f64>)], delta_min: Option<f64>) -> Result<(), Error> {
    let all = positive.iter().copied().chain([("delta-min", delta_min.filter(|&value| value != 0.0))]);
    match all.filter_map(|(name, value)| Some((name, value?))).find(|(_, value)| !(1e-12..=1e12).contains(value)) {
        Some((name, value)) => {
            Err(Error::new(ErrorKind::Options, format!("{name} must be between 1e-12 and 1e12, not {value}")))
        }
        None => Ok(()),
    }
}

impl Problem {
    /// Reads a domain and a problem that need no attachments.
    pub fn from_text(domain: &str, problem: &str) -> Result<Self, Error> {
        Loader::new().load(Source::new("domain", domain), Source::new("problem", problem))
    }

    /// What was faulty in the files but could be read all the same, rendered with source lines.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }

    fn refusal(&self, error: GroundError) -> Error {
        match error {
            GroundError::Input(diagnostic) => Error::of(&[diagnostic], &self.sources),
            GroundError::Halted(_) => Error::new(ErrorKind::TooLarge, "grounding was stopped"),
        }
    }

    pub(crate) fn ground(&self, limits: &Limits) -> Result<Task, GroundError> {
        ground::ground(&self.model, &self.attachments, limits)
    }

    /// Searches for a plan. Finding none is an outcome, not an error.
    pub fn plan(&self, options: &PlanOptions) -> Result<Outcome, Error> {
        let PlanOptions { delta_max, delta_z, delta_h, epsilon, weight, .. } = *options;
        let steps = [
            ("delta-max", delta_max),
            ("delta-z", delta_z),
            ("delta-h", delta_h),
            ("epsilon", epsilon),
            ("weight", Some(weight)),
        ];
        check_steps(&steps, options.delta_min)?;
        let backend = LpBackend::named(&options.lp_solver).ok_or_else(|| {
            Error::new(
                ErrorKind::Options,
                format!(
                    "unknown LP solver `{}`; the known ones are {}",
                    options.lp_solver,
                    crate::lp_solvers().join(", ")
                ),
            )
        })?;
        let limits = Limits::new(Instant::now(), options.time_limit, options.memory_limit, options.cancel.clone());
        let quote = |span: Span| self.sources[span.file as usize].excerpt(span);
        let mut outcome = with_stack(|| match self.ground(&limits) {
            Ok(task) => Ok(search::run(&task, options, backend, &limits, &quote)),
            Err(GroundError::Halted(halt)) => {
                let mut outcome = Outcome::default();
                outcome.statistics.status = halt.into();
                Ok(outcome)
            }
            Err(error) => Err(self.refusal(error)),
        })?;
        outcome.statistics.seconds = limits.elapsed().as_secs_f64();
        Ok(outcome)
    }

    /// The task of a plan's own actions and the plan by id, or else the first step that is no action and why.
    fn schedule(&self, plan: &Plan) -> Result<(Task, Schedule, Option<UnknownStep>), Error> {
        let times = plan.steps.iter().flat_map(|step| [step.time, step.duration.unwrap_or(0.0)]);
        if !times.chain([plan.end_time]).all(|time| (0.0..1e300).contains(&time)) {
            return Err(Error::new(ErrorKind::Input, "a plan's times and durations must be finite and not negative"));
        }
        let (instances, unknown) =
            plan::instances(&self.model, plan).map_or_else(|fault| (Vec::new(), Some(fault)), |all| (all, None));
        let (task, ids) =
            ground::ground_steps(&self.model, &self.attachments, &instances).map_err(|error| self.refusal(error))?;
        let entry = |((step, instance), action): ((&plan::Step, &ground::Instance), _)| Entry {
            time: step.time,
            action,
            duration: instance.duration,
        };
        let entries: Vec<Entry> = plan.steps.iter().zip(&instances).zip(ids).map(entry).collect();
        let last_literal = self.model.timed.last().map_or(0.0, |timed| timed.time);
        let ends = entries.iter().map(|entry| plan::sum(entry.time, entry.duration.unwrap_or(0.0)));
        let end = ends.fold(plan.stated_end().unwrap_or(last_literal), f64::max);
        Ok((task, Schedule { entries, end: if unknown.is_some() { 0.0 } else { end } }, unknown))
    }

    fn replay(&self, plan: &Plan, options: &ValidateOptions, traced: bool) -> Result<Simulation, Error> {
        let steps = [("delta-max", options.delta_max), ("delta-z", options.delta_z), ("delta-h", options.delta_h)];
        check_steps(&steps, options.delta_min.or(plan.delta_min))?;
        with_stack(|| {
            let (task, schedule, unknown) = self.schedule(plan)?;
            let options = ValidateOptions { robustness: options.robustness && unknown.is_none(), ..options.clone() };
            let (mut validation, trace) = validate::judge(&task, &schedule, plan, &options, traced);
            if let Some((index, why)) = unknown {
                let step = &plan.steps[index];
                let message = format!("step {}, {}, is no action of this task", index + 1, step.name());
                let failure = Failure { time: step.time, step: Some(index), message, details: vec![why] };
                validation = Validation {
                    verdict: Verdict::Invalid,
                    failure: Some(failure),
                    ..Validation::new(plan.steps.len(), plan.end_time)
                };
            }
            Ok(Simulation::new(&self.model, task, plan, validation, trace))
        })
    }

    /// Replays a plan accurately, and judges it.
    pub fn validate(&self, plan: &Plan, options: &ValidateOptions) -> Result<Validation, Error> {
        self.replay(plan, options, false).map(Simulation::into_validation)
    }

    /// The same, with the states along the way. An invalid plan is followed up to its failure.
    pub fn simulate(&self, plan: &Plan, options: &ValidateOptions) -> Result<Simulation, Error> {
        self.replay(plan, options, true)
    }

    /// Grounds the task, looks for likely modelling mistakes, and summarises it.
    pub fn check(&self) -> Result<Summary, Error> {
        with_stack(|| {
            let task = self.ground(&Limits::none()).map_err(|error| self.refusal(error))?;
            let lints = Diagnostic::render_all(&check::lints(&self.model, &task), &self.sources);
            Ok(Summary::of_task(&self.model, &task, [self.warnings.clone(), lints].concat()))
        })
    }
}

impl Plan {
    /// Reads a plan file: hyplan's own, an untimed one, ENHSP's or Kairos's. Also returns any warnings.
    pub fn read(source: Source) -> Result<(Plan, Vec<String>), Error> {
        let (mut diagnostics, sources) = (Vec::new(), [source]);
        let plan = plan::read(&sources[0], &mut diagnostics).ok_or_else(|| Error::of(&diagnostics, &sources))?;
        Ok((plan, Diagnostic::render_all(&diagnostics, &sources)))
    }
}

impl std::str::FromStr for Plan {
    type Err = Error;

    fn from_str(text: &str) -> Result<Plan, Error> {
        Plan::read(Source::new("plan", text)).map(|(plan, _)| plan)
    }
}
