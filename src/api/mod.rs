//! The library's entry points. Each runs on a stack of its own, deep enough for any input that the reader accepts.

mod controller;
mod formats;
mod proving;
mod snapshot;
mod table;
mod vary;

pub use controller::{Choice, Controller, Decision};
pub use formats::Format;
pub use snapshot::Snapshot;

use crate::check::{self, Summary};
use crate::error::{Error, ErrorKind};
use crate::ground::{self, Attachments, GroundError};
use crate::limits::{Limits, with_stack};
use crate::pddl::model::Model;
use crate::pddl::{self, Diagnostic, Severity, Source, Span};
use crate::plan::{self, Plan};
use crate::report::Simulation;
use crate::search::{self, Outcome, PlanOptions, Refusal};
use crate::task::{Attachment, State, Task};
use crate::unroll::Obstacle;
use crate::validate::{Failure, Judge, Room, Trace, ValidateOptions, Validation, Verdict};
use hyplan_solvers::LpBackend;
use std::sync::Arc;
use std::time::Instant;

/// Reads problems, with the semantic attachments and the data that they need.
#[derive(Clone, Debug, Default)]
pub struct Loader {
    attachments: Attachments,
    series: Vec<Source>,
    goal: pddl::Goal,
}

/// A place in a message has one byte for its file.
const MOST_SERIES: usize = 250;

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

    /// Gives the function `@name` its values by linear interpolation in a CSV table, which has a column for each of one or two
    /// arguments and one for the value. Outside the table, each argument counts as being at its edge.
    pub fn table(self, name: &str, table: Source) -> Result<Self, Error> {
        let table = table::read(&table).map_err(|fault| Error::of(&[fault], &[table]))?;
        Ok(self.attach(name, Attachment::of_table(table)))
    }

    /// Adds timed initial fluents from a CSV table: its first column is time, and each other is headed by a ground fluent.
    /// [`Source::from_columns`] makes one from arrays.
    pub fn series(mut self, table: Source) -> Self {
        self.series.push(table);
        self
    }

    /// Takes a problem with no `:goal` for one whose goal always holds. Some tools check a domain with such a problem.
    pub fn allow_no_goal(mut self) -> Self {
        self.goal = pddl::Goal::Optional;
        self
    }

    /// Reads a domain and a problem. An error lists every fault that was found.
    pub fn load(&self, domain: Source, problem: Source) -> Result<Problem, Error> {
        if self.series.len() > MOST_SERIES {
            return Err(Error::new(ErrorKind::Options, format!("there can be at most {MOST_SERIES} series files")));
        }
        self.read([domain, problem].into_iter().chain(self.series.iter().cloned()).collect())
    }

    /// Reads a domain alone, and summarises it.
    pub fn check_domain(&self, domain: Source) -> Result<Summary, Error> {
        let problem = self.read(vec![domain])?;
        Ok(Summary::of_domain(&problem.model, problem.warnings.clone()))
    }

    fn read(&self, sources: Vec<Source>) -> Result<Problem, Error> {
        let (model, mut diagnostics) =
            with_stack(|| pddl::read(&sources[0], sources.get(1), sources.get(2..).unwrap_or_default(), self.goal));
        let model = model.ok_or_else(|| Error::of(&diagnostics, &sources))?;
        diagnostics.extend(with_stack(|| ground::tiny_constant(&model)));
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

fn check_times(plan: &Plan) -> Result<(), Error> {
    let times = plan.steps.iter().flat_map(|step| [step.time, step.duration.unwrap_or(0.0)]);
    if times.chain([plan.end_time]).all(|time| (0.0..1e300).contains(&time)) {
        Ok(())
    } else {
        Err(Error::new(ErrorKind::Input, "a plan's times and durations must be finite and not negative"))
    }
}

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

fn check_room(room: &Room, time_step: Option<f64>) -> Result<(), Error> {
    let margins = room.margins.iter().map(|one| one.1).chain(room.margin).filter(|&margin| margin != 0.0);
    let times = [("slip", room.slip), ("time-grid", room.time_grid), ("min-gap", room.min_gap)];
    check_steps(&margins.map(|margin| ("margin", Some(margin))).chain(times).collect::<Vec<_>>(), None)?;
    match time_step.is_some() && room.is_timed() {
        true => {
            Err(Error::new(ErrorKind::Options, "slip, time-grid and min-gap need continuous time, and no time-step"))
        }
        false => Ok(()),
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

    fn not_linear(&self, Obstacle { message, span }: Obstacle) -> Error {
        let message = format!("this search needs a linear task, and {message}");
        match span {
            Some(span) => Error::of(&[Diagnostic::new(Severity::Unsupported, span, message)], &self.sources),
            None => Error::new(ErrorKind::Unsupported, message),
        }
    }

    pub(crate) fn ground(&self, limits: &Limits) -> Result<Task, GroundError> {
        ground::ground(&self.model, &self.attachments, limits)
    }

    /// Searches for a plan. Finding none is an outcome, not an error.
    pub fn plan(&self, options: &PlanOptions) -> Result<Outcome, Error> {
        if options.prove { self.plan_proved(options) } else { self.plan_unproved(options) }
    }

    fn plan_unproved(&self, options: &PlanOptions) -> Result<Outcome, Error> {
        if !options.vary.is_empty() {
            return self.plan_varied(options);
        }
        let PlanOptions { delta_max, delta_z, delta_h, epsilon, weight, .. } = *options;
        let steps = [
            ("delta-max", delta_max),
            ("delta-z", delta_z),
            ("delta-h", delta_h),
            ("epsilon", epsilon.filter(|&epsilon| epsilon != 0.0)),
            ("time-step", options.time_step),
            ("weight", Some(weight)),
        ];
        check_steps(&steps, options.delta_min)?;
        check_room(&options.room, options.time_step)?;
        if !(options.validate || options.room.is_empty()) {
            return Err(Error::new(ErrorKind::Options, "room can be promised only of a plan that is validated"));
        }
        let tightened = self.tightened(&options.room)?;
        let judge = Judge { tightened: tightened.as_ref(), ..self.judge() };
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
        if options.time_step.is_some() && options.search.unrolls() {
            return Err(Error::new(
                ErrorKind::Options,
                "this search plans in continuous time, and so takes no time step",
            ));
        }
        if options.needs_z3() {
            hyplan_solvers::load_z3().map_err(|cause| Error::new(ErrorKind::Unsupported, cause))?;
        }
        if let Some(plan) = &options.start_from {
            check_times(plan)?;
            self.instances(plan)?;
        }
        let limits = Limits::new(Instant::now(), options.time_limit, options.memory_limit, options.cancel.clone())
            .with_work(options.work_limit);
        let quote = |span: Span| self.sources[span.file as usize].excerpt(span);
        let (mut outcome, hazards) =
            with_stack(|| search::run(judge, options, backend, &limits, &quote)).map_err(|refusal| match refusal {
                Refusal::Input(diagnostic) => Error::of(&[diagnostic], &self.sources),
                Refusal::NotLinear(obstacle) => self.not_linear(obstacle),
            })?;
        outcome.warnings = Diagnostic::render_all(&hazards, &self.sources);
        outcome.statistics.seconds = limits.elapsed().as_secs_f64();
        Ok(outcome)
    }

    #[cfg(test)]
    pub(crate) fn into_model(self) -> Arc<Model> {
        self.model
    }

    pub(crate) fn judge(&self) -> Judge<'_> {
        Judge { model: &self.model, tightened: None, attachments: &self.attachments }
    }

    /// The model with a room's margins, if it has any.
    fn tightened(&self, room: &Room) -> Result<Option<Model>, Error> {
        let tighten = || with_stack(|| self.model.with_margins(room.margin.unwrap_or(0.0), &room.margins));
        room.has_margins().then(tighten).transpose().map_err(|cause| Error::new(ErrorKind::Options, cause))
    }

    fn hazards(&self, task: &Task) -> Vec<String> {
        Diagnostic::render_all(&check::hazards(task), &self.sources)
    }

    fn replay(&self, plan: &Plan, options: &ValidateOptions, traced: bool) -> Result<Simulation, Error> {
        if options.prove {
            return self.replay_proved(plan, options, traced);
        } else if !options.vary.is_empty() {
            return self.replay_varied(plan, options, traced);
        }
        let ValidateOptions { delta_max, delta_z, delta_h, epsilon, .. } = *options;
        let steps = [
            ("delta-max", delta_max),
            ("delta-z", delta_z),
            ("delta-h", delta_h),
            ("epsilon", epsilon),
            ("time-step", options.time_step),
        ];
        check_steps(&steps, options.delta_min.or(plan.delta_min))?;
        check_times(plan)?;
        check_room(&options.room, options.time_step)?;
        let tightened = self.tightened(&options.room)?;
        let judge = Judge { tightened: tightened.as_ref(), ..self.judge() };
        let limits = Limits::new(Instant::now(), options.time_limit, None, options.cancel.clone());
        with_stack(|| match judge.rule(plan, options, &limits) {
            Ok(mut ruling) => {
                let trace = ruling.report(plan, options, &limits, traced);
                ruling.validation.warnings.extend(self.hazards(&ruling.case.task));
                Ok(Simulation::new(&self.model, &self.attachments, ruling.case.task, plan, ruling.validation, trace))
            }
            Err(GroundError::Halted(_)) => {
                let mut validation = Validation::new(plan.steps.len(), plan.end_time);
                let message = "the time limit was reached while grounding".to_owned();
                validation.fail(Verdict::Unknown, Failure { time: 0.0, step: None, message, details: Vec::new() });
                Ok(Simulation::new(
                    &self.model,
                    &self.attachments,
                    Task::default(),
                    plan,
                    validation,
                    Trace { samples: vec![State::default()], ..Trace::default() },
                ))
            }
            Err(error) => Err(self.refusal(error)),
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

    /// For each step of a plan, its control parameters with their values.
    pub fn controls(&self, plan: &Plan) -> Result<Vec<Vec<(String, f64)>>, Error> {
        let named = |instance: ground::Instance| {
            let names = match instance.schema {
                ground::SchemaRef::Durative(at) => &self.model.durative_actions[at].controls,
                ground::SchemaRef::Action(at) => &self.model.actions[at].controls,
                _ => return Vec::new(),
            };
            names.iter().cloned().zip(instance.controls).collect()
        };
        Ok(self.instances(plan)?.into_iter().map(named).collect())
    }

    fn instances(&self, plan: &Plan) -> Result<Vec<ground::Instance>, Error> {
        plan::instances(&self.model, plan).map_err(|(at, why)| {
            Error::new(ErrorKind::Input, format!("step {} of the plan, {}: {why}", at + 1, plan.steps[at].name()))
        })
    }

    /// Grounds the task, looks for likely modelling mistakes, and summarises it.
    pub fn check(&self) -> Result<Summary, Error> {
        with_stack(|| {
            let task = self.ground(&Limits::none()).map_err(|error| self.refusal(error))?;
            let lints = Diagnostic::render_all(&check::lints(&self.model, &task, Some(&Limits::none())), &self.sources);
            let unclocked = ground::ground_unclocked(&self.model, &self.attachments, &Limits::none()).ok();
            Ok(Summary::of_task(&self.model, &task, unclocked.as_ref(), [self.warnings.clone(), lints].concat()))
        })
    }
}

impl Plan {
    /// Reads a plan file: hyplan's own, an untimed one, or another planner's plan or log. Also returns any warnings.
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
