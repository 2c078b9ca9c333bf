//! The ground tasks that strategies work on. Each is made when it is first needed, so a task in which only the order
//! matters is mostly never ground for the simulator.

use super::{Request, Scales, Setting};
use crate::ground::{self, GroundError};
use crate::heuristic::{Dump, Relaxed, SolverOptions};
use crate::search::options::{Part, Search};
use crate::task::Task;
use crate::temporal::TemporalTask;
use crate::unroll::Obstacle;
use crate::validate::{FalseStart, initial_state};
use hyplan_solvers::LpBackend;
use std::sync::OnceLock;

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
    temporal: OnceLock<Option<TemporalTask>>,
    /// What the setting borrows.
    ground: OnceLock<Task>,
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
            temporal: OnceLock::new(),
            ground: OnceLock::new(),
            separated: OnceLock::new(),
            scales: OnceLock::new(),
            relaxed: OnceLock::new(),
            setting: OnceLock::new(),
        }
    }

    /// The task with no clocks, unless it has derived facts or cannot be ground.
    pub fn temporal(&self) -> Option<&TemporalTask> {
        let Request { judge, limits, .. } = self.request;
        let ground = || ground::ground_unclocked(judge.strictest(), judge.attachments, limits).ok();
        self.temporal.get_or_init(|| TemporalTask::new(ground()?)).as_ref()
    }

    /// The same if nothing continuous reads the time, so that only the order of happenings matters, and if the options
    /// leave the choice of search open.
    pub fn purely_temporal(&self) -> Option<&TemporalTask> {
        let (model, options) = (self.request.judge.model, self.request.options);
        let is_left_open =
            options.search == Search::Portfolio && options.heuristic.is_none() && options.start_from.is_none();
        let is_temporal = model.has_monitors || !(model.durative_actions.is_empty() && model.timed.is_empty());
        let is_suited = is_temporal && !model.is_hybrid() && !model.is_recursive();
        (is_left_open && options.uses(Part::Temporal) && is_suited)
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
        self.ground.get()
    }

    fn prepare(&'a self) -> Result<Setting<'a>, Setback> {
        let Request { judge, separation, options, limits, .. } = self.request;
        let keeps_all = separation.wanted().or(options.room.min_gap).is_some();
        let ground = if keeps_all { ground::ground_separable } else { ground::ground };
        let mut task = ground(judge.strictest(), judge.attachments, limits).map_err(Setback::Grounding)?;
        // Certificates are about continuous flows, which a step can overshoot, and about the model as it is written.
        task.restricted |= (options.time_step.is_some() && task.is_timed()) || judge.tightened.is_some();
        let original = self.ground.get_or_init(|| task);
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
