//! The one judge. `validate`, `simulate` and `plan` all get their verdicts here, from the model and the plan alone.

use super::recorder::{Recorder, Trace, named_values};
use super::replay::{Problem, Replay, TOLERANCE};
use super::robustness::Perturber;
use super::witness::Witness;
use super::{Failure, Room, ValidateOptions, Validation, Verdict, explain, robustness};
use crate::dynamics::Stepping;
use crate::ground::{self, Attachments, GroundError};
use crate::limits::Limits;
use crate::pddl::model::Model;
use crate::plan::{self, Entry, Plan, Schedule};
use crate::simulate::{Fault, Settings};
use crate::task::{TIE, Task};
use crate::work;

/// An integrated replay is checked against a coarser one. If they disagree, it is checked against a finer one.
const COARSE_TOLERANCE: f64 = 100.0 * TOLERANCE;
const FINE_TOLERANCE: f64 = TOLERANCE / 100.0;
/// Two replays whose times or values differ by this share of 1 + their size have not followed the same motion.
const DIVERGENCE: f64 = 1e-2;
/// A plan that is clear of edges survives tie bands that are wider or narrower by this share.
const CLEARANCE: f64 = 0.25;
/// Bands this many times as wide cover what accurate integrators differ by.
const WIDE_CLEARANCE: f64 = 100.0;

#[derive(Clone, Copy)]
pub struct Judge<'a> {
    pub model: &'a Model,
    /// The same with the margins that a plan must keep, if there are any.
    pub tightened: Option<&'a Model>,
    pub attachments: &'a Attachments,
}

/// A plan, with the task of its own actions.
pub struct Case {
    pub task: Task,
    pub schedule: Schedule,
    /// See [`Validation::total_time`].
    pub total_time: f64,
    /// The first step that is no action of the model. The schedule is then empty.
    pub stranger: Option<Failure>,
}

pub struct Ruling {
    pub case: Case,
    /// Without closest approaches and robustness, which `report` adds.
    pub validation: Validation,
    /// The effort so far, in the simulator's units.
    pub work: u64,
    /// Nothing but its separation makes the plan invalid.
    pub lacks_separation: bool,
    /// Nothing but the room that was asked for does.
    pub lacks_room: bool,
    settings: Settings,
}

impl<'a> Judge<'a> {
    /// The model whose plans it accepts.
    pub fn strictest(&self) -> &'a Model {
        self.tightened.unwrap_or(self.model)
    }

    pub fn case(&self, plan: &Plan, limits: &Limits) -> Result<Case, GroundError> {
        let (instances, stranger) = match plan::instances(self.model, plan) {
            Ok(instances) => (instances, None),
            Err((index, why)) => {
                let step = &plan.steps[index];
                let message = format!("step {}, {}, is no action of this task", index + 1, step.name());
                (Vec::new(), Some(Failure { time: step.time, step: Some(index), message, details: vec![why] }))
            }
        };
        let (task, ids) = ground::ground_steps(self.model, self.attachments, limits, &instances)?;
        let entry = |((step, instance), action): ((&plan::Step, &ground::Instance), _)| Entry {
            time: step.time,
            action,
            duration: instance.duration,
            controls: Vec::new(),
        };
        let entries: Vec<Entry> = plan.steps.iter().zip(&instances).zip(ids).map(entry).collect();
        let ends = entries.iter().map(|entry| plan::sum(entry.time, entry.duration.unwrap_or(0.0)));
        let end_time = ends.fold(plan.stated_end().unwrap_or(0.0), f64::max);
        let end = match plan.stated_end() {
            _ if stranger.is_some() => 0.0,
            Some(_) => end_time,
            None => end_time.max(self.model.last_literal()),
        };
        let total_time = if self.model.takes_no_time() { entries.len() as f64 } else { end_time };
        Ok(Case { task, schedule: Schedule { entries, end }, total_time, stranger })
    }

    pub fn rule(&self, plan: &Plan, options: &ValidateOptions, limits: &Limits) -> Result<Ruling, GroundError> {
        let case = self.case(plan, limits)?;
        let settings = Replay::settings(options, case.schedule.end);
        let mut validation = Validation::new(plan.steps.len(), case.schedule.end);
        validation.total_time = case.total_time;
        validation.time_step = options.time_step;
        validation.maximise = self.model.maximises();
        if let Some(hold) = plan.delta_min.filter(|_| options.delta_min.is_none()) {
            validation
                .warnings
                .push(format!("warning: a plan cannot choose a hold; this one was made with --delta-min {hold}"));
        }
        if let Some(step) = plan.time_step.filter(|&step| options.time_step != Some(step)) {
            validation
                .warnings
                .push(format!("warning: this plan was made for discrete time; judge it with --time-step {step}"));
        }
        let size = case.task.transitions().count() + case.task.processes.len() + case.task.comparisons.len();
        let work = work::GROUNDING * size as u64;
        if let Some(stranger) = &case.stranger {
            validation.end_time = plan.end_time;
            validation.fail(Verdict::Invalid, stranger.clone());
            return Ok(Ruling { case, validation, work, lacks_separation: false, lacks_room: false, settings });
        }
        let mut ruling = Ruling { case, validation, work, lacks_separation: false, lacks_room: false, settings };
        ruling.hear(options, limits);
        if ruling.validation.is_valid() && !options.room.is_empty() {
            self.measure_room(&mut ruling, plan, options, limits)?;
        }
        Ok(ruling)
    }

    fn measure_room(
        &self,
        ruling: &mut Ruling,
        plan: &Plan,
        options: &ValidateOptions,
        limits: &Limits,
    ) -> Result<(), GroundError> {
        let mut lack = None;
        if let Some(model) = self.tightened {
            let plain = ValidateOptions { room: Room::default(), ..options.clone() };
            let strict = Judge { model, tightened: None, ..*self }.rule(plan, &plain, limits)?;
            ruling.work += strict.work;
            let with_margin = |one: Failure| Failure { message: format!("with its margin, {}", one.message), ..one };
            lack = strict.validation.failure.map(with_margin);
        }
        let mut shaker = ruling.shaker(options, limits);
        let lack = lack.or_else(|| options.room.lack(&mut shaker));
        ruling.work += shaker.work;
        if let Some(failure) = lack {
            ruling.lacks_room = limits.check().is_ok();
            ruling.validation.cost = None;
            ruling.validation.fail(if ruling.lacks_room { Verdict::Invalid } else { Verdict::Unknown }, failure);
        }
        Ok(())
    }
}

fn with_tolerance(settings: Settings, tolerance: f64) -> Settings {
    Settings { stepping: Stepping { tolerance, ..settings.stepping }, ..settings }
}

/// Whether two replays end alike, in states that no condition could tell far apart.
fn agree(task: &Task, first: &Replay, second: &Replay) -> bool {
    let is_near = |a: f64, b: f64| (a.is_nan() && b.is_nan()) || (a - b).abs() <= DIVERGENCE * (1.0 + a.abs());
    let mut values = first.state.values.iter().zip(&second.state.values).zip(task.relevance().1);
    first.verdict() == second.verdict()
        && is_near(first.state.time, second.state.time)
        && values.all(|((&a, &b), is_relevant)| !is_relevant || is_near(a, b))
}

impl Ruling {
    fn shaker<'a>(&'a self, options: &ValidateOptions, limits: &'a Limits) -> Perturber<'a> {
        let Case { task, schedule, .. } = &self.case;
        Perturber { task, schedule, settings: self.settings, epsilon: options.epsilon, limits, work: 0 }
    }

    fn replay(&mut self, settings: Settings, epsilon: Option<f64>, limits: &Limits) -> (Replay, Witness) {
        let Case { task, schedule, .. } = &self.case;
        let mut witness = Witness::new(task, &settings, epsilon);
        let replay = Replay::run(task, schedule, settings, limits, &mut witness);
        self.work += replay.work;
        (replay, witness)
    }

    fn hear(&mut self, options: &ValidateOptions, limits: &Limits) {
        let (mut replay, mut witness) = self.replay(self.settings, options.epsilon, limits);
        if witness.rests_on_integration() && options.integrator.is_adaptive() && replay.verdict() != Verdict::Unknown {
            let coarse = self.replay(with_tolerance(self.settings, COARSE_TOLERANCE), None, limits).0;
            if !agree(&self.case.task, &replay, &coarse) {
                self.settings = with_tolerance(self.settings, FINE_TOLERANCE);
                let (fine, fine_witness) = self.replay(self.settings, options.epsilon, limits);
                let usual = std::mem::replace(&mut replay, fine);
                witness = fine_witness;
                let is_stopped = matches!(replay.problem, Some(Problem::TooLong | Problem::Fault(Fault::Halted(_), _)));
                if !is_stopped && !agree(&self.case.task, &replay, &usual) {
                    let outcome = |one: &Replay| explain::outcome(&self.case.task, one);
                    replay.problem =
                        Some(Problem::Unstable([(TOLERANCE, outcome(&usual)), (FINE_TOLERANCE, outcome(&replay))]));
                }
            }
        }
        let (Case { task, schedule, total_time, .. }, validation) = (&self.case, &mut self.validation);
        let clash = witness.clash(task, schedule);
        self.lacks_separation = clash.is_some() && replay.problem.is_none();
        match (clash, &replay.problem) {
            (Some(failure), _) => validation.fail(Verdict::Invalid, failure),
            (None, Some(problem)) => validation.fail(replay.verdict(), explain::failure(task, &replay, problem)),
            (None, None) => {
                validation.cost = Some(task.cost(&replay.state, *total_time)).filter(|cost| cost.is_finite());
                let counts =
                    task.violations.iter().map(|(name, id)| (name.clone(), replay.state.values[id.index()] as u64));
                validation.broken_preferences = counts.filter(|count| count.1 > 0).collect();
            }
        }
        validation.sliding = replay.sliding(task, self.settings.sliding);
        validation.values = named_values(task, &replay.state);
        validation.intervals = witness.stretches;
    }

    /// Whether a valid plan stays so in a replay that draws the edges of tie bands elsewhere, and switches modes at
    /// them and not at the roots. If not, a last bit decides it, and another validator may well disagree.
    /// Times that have been rounded may lie anywhere, and so must keep clear of the errors of integration too.
    pub fn is_clear_of_edges(&mut self, is_rounded: bool, limits: &Limits) -> bool {
        let task = &self.case.task;
        let mut has_edges = false;
        let switches = task.events.iter().filter(|event| event.due.is_none()).map(|event| &event.condition);
        let guards = task.transitions().flat_map(|one| &one.effects).map(|effect| &effect.condition);
        for condition in switches.chain(guards).chain(task.processes.iter().map(|process| &process.condition)) {
            condition.for_each_literal(&mut |_| has_edges = true);
        }
        task.conditions().for_each(|condition| condition.for_each_literal(&mut |one| has_edges |= one.is_strict()));
        // A sliding state lies on an edge by its nature, and so does a clock in discrete time.
        if !has_edges || !task.is_timed() || self.settings.time_step.is_some() || self.validation.sliding.is_some() {
            return true;
        }
        let mut other = task.clone();
        let is_integrated = self.validation.intervals.iter().any(|stretch| !stretch.method.is_exact());
        let widest = if is_rounded && is_integrated { WIDE_CLEARANCE } else { 1.0 + CLEARANCE };
        [(widest, 0.0), (1.0 - CLEARANCE, self.settings.root_within)].into_iter().all(|(share, root_within)| {
            for (moved, usual) in other.comparisons.iter_mut().zip(&task.comparisons) {
                moved.tie_share = share * usual.tie_share;
            }
            let settings = Settings { root_within, ..self.settings };
            let replay = Replay::run(&other, &self.case.schedule, settings, limits, &mut ());
            self.work += replay.work;
            // A brief slide can hide inside a band, and not every validator can follow one.
            replay.problem.is_none() && !replay.slid
        })
    }

    /// Adds what informs and does not decide: closest approaches and, if asked for, robustness and a trace.
    pub fn report(&mut self, plan: &Plan, options: &ValidateOptions, limits: &Limits, traced: bool) -> Trace {
        let Case { task, schedule, stranger, .. } = &self.case;
        if options.robustness && self.validation.is_valid() {
            match robustness::slips(self.shaker(options, limits), plan) {
                Ok(slips) => self.validation.robustness = slips,
                Err(_) => {
                    self.validation.warnings.push("warning: the time limit left no time for robustness".to_owned())
                }
            }
        }
        if !traced && (task.constraints.is_empty() || stranger.is_some()) {
            return Trace::default();
        }
        let mut recorder = Recorder::new(task, schedule.end, traced);
        let replay = Replay::run(task, schedule, self.settings, limits, &mut recorder);
        let (trace, approaches) = recorder.finish(&replay.state);
        if stranger.is_none() {
            self.validation.approaches = approaches;
            // A valid plan is on a boundary that it seems to pass, as far as the tolerances can tell.
            let least = if self.validation.is_valid() { f64::NEG_INFINITY } else { -TIE };
            let touches = self.validation.approaches.iter_mut().filter(|one| (least..=TIE).contains(&one.margin));
            touches.for_each(|one| one.margin = 0.0);
        }
        trace
    }
}
