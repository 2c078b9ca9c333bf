//! The ground tasks that strategies work on. Each is made when it is first needed, so a task in which only the order
//! matters is mostly never ground for the simulator.

use super::{Request, Scales, Setting};
use crate::ground::{self, GroundError};
use crate::heuristic::{Dump, Relaxed, SolverOptions};
use crate::periods::Plant;
use crate::schedule;
use crate::search::options::{Part, Search};
use crate::structure::{Job, Structure, with_progress_as_facts};
use crate::task::Task;
use crate::temporal::TemporalTask;
use crate::unroll::Obstacle;
use crate::validate::{FalseStart, initial_state};
use hyplan_solvers::LpBackend;
use std::sync::{Arc, OnceLock};

/// Why the simulator's search cannot start.
pub enum Setback {
    Grounding(GroundError),
    FalseStart(FalseStart),
    /// A search was asked for that needs a linear task.
    NotLinear(Obstacle),
}

pub struct Tasks<'a> {
    pub request: Request<'a>,
    pub dump: Dump,
    backend: LpBackend,
    unclocked: OnceLock<Option<Arc<Task>>>,
    temporal: OnceLock<Option<TemporalTask>>,
    plant: OnceLock<Option<Plant<'a>>>,
    rewritten: OnceLock<Option<Task>>,
    schedule: OnceLock<Option<schedule::Model<'a>>>,
    /// What the setting borrows.
    ground: OnceLock<Result<Task, GroundError>>,
    separated: OnceLock<Task>,
    scales: OnceLock<Scales>,
    relaxed: OnceLock<Relaxed<'a>>,
    setting: OnceLock<Result<Setting<'a>, Setback>>,
}

impl<'a> Tasks<'a> {
    pub fn new(request: Request<'a>, backend: LpBackend) -> Self {
        Self {
            request,
            dump: Dump::default(),
            backend,
            unclocked: OnceLock::new(),
            temporal: OnceLock::new(),
            plant: OnceLock::new(),
            rewritten: OnceLock::new(),
            schedule: OnceLock::new(),
            ground: OnceLock::new(),
            separated: OnceLock::new(),
            scales: OnceLock::new(),
            relaxed: OnceLock::new(),
            setting: OnceLock::new(),
        }
    }

    fn unclocked(&self) -> Option<&Arc<Task>> {
        let Request { judge, limits, .. } = self.request;
        let ground = || ground::ground_unclocked(judge.strictest(), judge.attachments, limits).ok().map(Arc::new);
        self.unclocked.get_or_init(ground).as_ref()
    }

    fn clocked(&self) -> Result<&Task, &GroundError> {
        let Request { judge, separation, options, limits, .. } = self.request;
        let keeps_all = separation.wanted().or(options.room.min_gap).is_some();
        let ground = if keeps_all { ground::ground_separable } else { ground::ground };
        // Certificates are about continuous flows, which a step can overshoot, and about the model as it is written.
        let restrict = |task: Task| {
            let restricted =
                task.restricted || (options.time_step.is_some() && task.is_timed()) || judge.tightened.is_some();
            Task { restricted, ..task }
        };
        self.ground.get_or_init(|| ground(judge.strictest(), judge.attachments, limits).map(restrict)).as_ref()
    }

    /// The task with no clocks for its durative actions, if the options leave the choice of search to a part that reads it.
    fn to_analyse(&'a self, part: Part) -> Option<&'a Task> {
        let (model, options) = (self.request.judge.model, self.request.options);
        // Over periods, a controlled rate times a duration is linear, and `milp` has no other encoding for it.
        let is_only_encoding = || {
            part == Part::Periods
                && options.search == Search::Milp
                && options.start_from.is_none()
                && matches!(self.setting(), Err(Setback::NotLinear(_)))
        };
        ((options.leaves_search_open() || is_only_encoding()) && options.uses(part) && !options.room.is_timed())
            .then_some(())?;
        let has_clocks = !(model.durative_actions.is_empty() && model.timed.is_empty());
        if has_clocks { self.unclocked().map(Arc::as_ref) } else { self.clocked().ok() }
    }

    /// The task as devices and stocks over periods, if it is one.
    pub fn plant(&'a self) -> Option<&'a Plant<'a>> {
        self.plant.get_or_init(|| Plant::of(self.to_analyse(Part::Periods)?, self.request.separation.epsilon)).as_ref()
    }

    /// The task as jobs on resources, if it has several jobs and the options leave the choice of search open.
    pub fn schedule(&'a self) -> Option<&'a schedule::Model<'a>> {
        let separation = self.request.separation;
        let build = || {
            let task = self.to_analyse(Part::Schedule)?;
            let task = self.rewritten.get_or_init(|| with_progress_as_facts(task)).as_ref().unwrap_or(task);
            let structure = task.axioms.is_empty().then(|| Structure::of(task, separation.epsilon))?;
            let is_doable = |job: &Job| !job.modes.is_empty() || structure.work.chains[job.chain as usize].is_optional;
            (structure.work.jobs.len() > 1 && structure.work.jobs.iter().all(is_doable))
                .then(|| schedule::Model::new(structure))
        };
        self.schedule.get_or_init(build).as_ref()
    }

    /// The same if a strategy has asked for it.
    pub fn scheduled(&self) -> Option<&schedule::Model<'a>> {
        self.schedule.get()?.as_ref()
    }

    /// The task with no clocks, unless it has derived facts or cannot be ground.
    pub fn temporal(&self) -> Option<&TemporalTask> {
        self.temporal.get_or_init(|| TemporalTask::new(Arc::clone(self.unclocked()?))).as_ref()
    }

    /// The same if nothing continuous reads the time, so that only the order of happenings matters, and if the options
    /// leave the choice of search open.
    pub fn purely_temporal(&self) -> Option<&TemporalTask> {
        let (model, options) = (self.request.judge.model, self.request.options);
        let is_temporal = model.has_monitors || !(model.durative_actions.is_empty() && model.timed.is_empty());
        let is_suited = is_temporal && !model.is_hybrid() && !model.is_recursive();
        (options.leaves_search_open() && options.uses(Part::Temporal) && is_suited)
            .then(|| self.temporal())?
            .filter(|task| task.is_exact())
    }

    pub fn setting(&'a self) -> Result<&'a Setting<'a>, &'a Setback> {
        self.setting.get_or_init(|| self.prepare()).as_ref()
    }

    /// The setting, if any strategy has asked for it.
    pub fn prepared(&self) -> Option<Result<&Setting<'a>, &Setback>> {
        self.setting.get().map(Result::as_ref)
    }

    /// The task with clocks, if it has been ground.
    pub fn ground(&self) -> Option<&Task> {
        self.ground.get()?.as_ref().ok()
    }

    fn prepare(&'a self) -> Result<Setting<'a>, Setback> {
        let Request { separation, options, limits, .. } = self.request;
        let original = self.clocked().map_err(|error| Setback::Grounding(error.clone()))?;
        let original_start = initial_state(original, limits).map_err(Setback::FalseStart)?;
        let scales = Scales::measure(original, options, &original_start, limits);
        let epsilon = separation.required().filter(|_| original.is_timed());
        let (task, scales, start) =
            match epsilon.map(|gap| self.separated.get_or_init(|| ground::separate(original, gap))) {
                Some(task) if let Ok(start) = initial_state(task, limits) => (task, scales.extended(task), start),
                _ => (original, scales, original_start.clone()),
            };
        let scales = self.scales.get_or_init(|| scales);
        let relaxed = self.relaxed.get_or_init(|| Relaxed::new(task, scales.resolution.max));
        let solvers = SolverOptions {
            backend: self.backend,
            no_shortcuts: !options.shortcuts,
            no_counting: !options.uses(Part::Flows),
            dump: options.dump_estimate.map(|index| (index, self.dump.clone())),
        };
        let setting = Setting::new(relaxed, start, (original, original_start), scales, solvers, self.request);
        if options.search.unrolls() {
            setting.linear().map_err(|obstacle| Setback::NotLinear(obstacle.clone()))?;
        }
        Ok(setting)
    }
}
