//! Planning again and again while a plan is carried out, from what has been observed (model-predictive control).

use super::snapshot::resolve;
use super::{Error, ErrorKind, Problem, Snapshot};
use crate::ground::SchemaRef;
use crate::limits::with_stack;
use crate::pddl::model::{Formula, Model};
use crate::pddl::{Running, UNDER_WAY};
use crate::plan::{Plan, Step, rounded};
use crate::search::{Part, PlanOptions};
use crate::validate::ValidateOptions;
use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Instant;

/// What has become of the last plan.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Choice {
    /// It is still valid, and no other gains enough.
    Kept,
    /// It was no longer valid, and has been changed just enough to be so.
    Repaired,
    /// Another gains enough, or there was none.
    Replaced,
    /// No valid plan has been found by the deadline.
    NoPlan,
}

/// A controller's answer.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Decision {
    /// What has become of the last plan.
    pub choice: Choice,
    /// The steps from now on, on the caller's clock. They are valid from the observed state.
    pub plan: Option<Plan>,
}

/// Keeps a plan valid while it is carried out.
///
/// It assumes that the caller takes each step of the last decision that comes before the time of the next call, and no other.
///
/// ```
/// # let problem = hyplan::Problem::from_text(
/// #     "(define (domain tank) (:predicates (open)) (:functions (level))
/// #       (:action open :effect (open)) (:action shut :effect (not (open)))
/// #       (:process fill :precondition (open) :effect (increase (level) #t)))",
/// #     "(define (problem half) (:init (= (level) 0)) (:goal (and (>= (level) 5) (not (open)))))")?;
/// let mut controller = hyplan::Controller::new(problem);
/// let mut observed = hyplan::Snapshot::default();
/// controller.step(&observed)?;
/// observed.time = 2.0;
/// observed.values.insert("(level)".into(), 1.0);
/// let plan = controller.step(&observed)?.plan.unwrap();
/// assert!((plan.steps[0].time - 6.0).abs() < 1e-3);
/// # Ok::<(), hyplan::Error>(())
/// ```
#[derive(Clone)]
#[non_exhaustive]
pub struct Controller {
    /// Those of each step. `time_limit` is its deadline.
    pub options: PlanOptions,
    /// A new plan has to be cheaper by this share of the old one's cost. By default 0.02.
    pub least_gain: f64,
    /// The work, in units of roughly 10 ns, with which a step that has a valid plan seeks a better one.
    /// The default, 500,000, is about enough to solve a short plan's times and controls again.
    pub effort: u64,
    original: Problem,
    /// The state at the last step and the actions that were under way, on the caller's clock.
    state: Snapshot,
    running: Vec<Running>,
    /// The problem from that state, and the last plan, on a clock that starts then.
    shifted: Problem,
    plan: Option<Plan>,
    /// The caller has been given that plan.
    is_followed: bool,
}

/// A plan on a clock that is `delay` ahead. Steps that are overdue come at once.
fn shifted(plan: &Plan, delay: f64) -> Plan {
    let moved = |time: f64| if delay == 0.0 { time } else { rounded((time + delay).max(0.0), 15) };
    let steps = plan.steps.iter().map(|step| Step { time: moved(step.time), ..step.clone() });
    Plan { steps: steps.collect(), end_time: moved(plan.end_time), read_end: None, ..plan.clone() }
}

/// Adds values by name to others, which are spelt as hyplan does.
fn merge<'m, T: Clone>(
    known: &mut BTreeMap<String, T>,
    new: &BTreeMap<String, T>,
    model: &'m Model,
    symbols: &[(&'m String, &'m Vec<crate::pddl::model::TypeId>)],
) -> Result<(), Error> {
    for (key, value) in new.iter().filter(|(key, _)| !key.trim_start_matches('(').starts_with(UNDER_WAY)) {
        let (id, arguments) = resolve(model, key, symbols.iter().copied())?;
        known.insert(model.spell(symbols[id as usize].0, &arguments), value.clone());
    }
    Ok(())
}

impl Controller {
    /// A controller at the problem's initial state, with no plan yet.
    pub fn new(problem: Problem) -> Self {
        let (options, state, running) = Default::default();
        Self {
            options,
            least_gain: 0.02,
            effort: 500_000,
            shifted: problem.clone(),
            original: problem,
            state,
            running,
            plan: None,
            is_followed: false,
        }
    }

    fn updated(&self, mut state: Snapshot, new: &Snapshot) -> Result<Snapshot, Error> {
        let model = &self.original.model;
        let functions: Vec<_> = model.functions.iter().map(|one| (&one.name, &one.parameters)).collect();
        merge(
            &mut state.facts,
            &new.facts,
            model,
            &model.predicates.iter().map(|one| (&one.name, &one.parameters)).collect::<Vec<_>>(),
        )?;
        merge(&mut state.values, &new.values, model, &functions)?;
        merge(&mut state.objects, &new.objects, model, &functions)?;
        Ok(Snapshot { time: new.time, ..state })
    }

    /// The state that the model expects at a time, whether or not that keeps the constraints, and what is under way then.
    fn predict(&self, time: f64) -> Result<(Snapshot, Vec<Running>), Error> {
        let (elapsed, mut model) = (time - self.state.time, with_stack(|| Model::clone(&self.shifted.model)));
        model.constraints.clear();
        model.durative_actions.iter_mut().for_each(|action| action.over_all = Formula::And(Vec::new()));
        let mut taken = self.plan.clone().filter(|_| self.is_followed).unwrap_or_default();
        taken.steps.retain(|step| self.on_callers_clock(step.time) < time);
        let taken = Plan { end_time: elapsed, read_end: None, time_step: self.options.time_step, ..taken };
        let problem = Problem { model: Arc::new(model), ..self.shifted.clone() };
        let ((state, under_way), instances) = (problem.state_after(&taken)?, problem.instances(&taken)?);
        let mut running: Vec<Running> = self.running.iter().filter(|one| one.end > time).cloned().collect();
        for (step, instance) in under_way.into_iter().map(|at| (&taken.steps[at], &instances[at])) {
            let (SchemaRef::Durative(schema), Some(duration)) = (instance.schema, step.duration) else { continue };
            let end = self.on_callers_clock(step.time + duration);
            running.push(Running {
                schema,
                arguments: instance.arguments.clone(),
                controls: instance.controls.clone(),
                duration,
                end,
            });
        }
        Ok((self.updated(self.state.clone(), &Snapshot { time, ..state })?, running))
    }

    fn on_callers_clock(&self, time: f64) -> f64 {
        if self.state.time == 0.0 { time } else { rounded(time + self.state.time, 15) }
    }

    /// Moves the problem and the plan on to an observation.
    fn advance(&mut self, observed: &Snapshot) -> Result<(), Error> {
        if !(self.state.time..1e300).contains(&observed.time) {
            return Err(Error::new(
                ErrorKind::Input,
                format!("the time {} does not follow that of the last step, {}", observed.time, self.state.time),
            ));
        }
        let (expected, running) = self.predict(observed.time)?;
        let state = self.updated(expected, observed)?;
        let mut problem = self.original.starting_from(&state)?;
        for one in &running {
            with_stack(|| {
                Arc::make_mut(&mut problem.model).add_running(&Running { end: one.end - state.time, ..one.clone() })
            });
        }
        if let Some(mut plan) = self.plan.take() {
            plan.steps.retain(|step| !self.is_followed || self.on_callers_clock(step.time) >= state.time);
            self.plan = Some(shifted(&plan, self.state.time - state.time));
        }
        self.state = state;
        self.running = running;
        self.shifted = problem;
        Ok(())
    }

    fn choose(&self, began: Instant) -> Result<(Choice, Option<Plan>), Error> {
        let time_left = || self.options.time_limit.map(|limit| limit.saturating_sub(began.elapsed()));
        let search = |options: PlanOptions| {
            self.shifted.plan(&PlanOptions { time_limit: time_left(), ..options }).map(|outcome| outcome.plan)
        };
        let Some(old) = &self.plan else { return search(self.options.clone()).map(|plan| (Choice::Replaced, plan)) };
        let PlanOptions { delta_min, time_step, prove, ref room, ref vary, .. } = self.options;
        let verdict = self.shifted.validate(
            old,
            &ValidateOptions {
                delta_min,
                time_step,
                room: room.clone(),
                vary: vary.clone(),
                prove,
                // A replay is quick, but a proof may not be.
                time_limit: time_left().filter(|_| prove),
                ..ValidateOptions::default()
            },
        )?;
        let (choice, valid) = if verdict.is_valid() {
            (Choice::Kept, Some(Plan { cost: verdict.cost, ..old.clone() }))
        } else {
            let without = [&self.options.without[..], &[Part::Improvement]].concat();
            (
                Choice::Repaired,
                search(PlanOptions { start_from: Some(old.clone()), without, anytime: false, ..self.options.clone() })?,
            )
        };
        let Some(cost) = valid.as_ref().and_then(|plan| plan.cost).filter(|_| self.effort > 0) else {
            return Ok((choice, valid));
        };
        let gains = |plan: &Plan| {
            plan.cost.is_some_and(|new| self.original.model.loss(cost - new) > self.least_gain * cost.abs())
        };
        let better =
            search(PlanOptions { start_from: valid.clone(), work_limit: Some(self.effort), ..self.options.clone() })?;
        Ok(better.filter(gains).map_or((choice, valid), |better| (Choice::Replaced, Some(better))))
    }

    /// Takes the time and what has been observed then, and decides. All else is taken to be as the model expects. If the
    /// observation is refused, the controller stays as it was.
    pub fn step(&mut self, observed: &Snapshot) -> Result<Decision, Error> {
        let began = Instant::now();
        self.advance(observed)?;
        self.is_followed = false;
        let (choice, Some(plan)) = self.choose(began)? else {
            return Ok(Decision { choice: Choice::NoPlan, plan: None });
        };
        self.is_followed = true;
        Ok(Decision { choice, plan: Some(shifted(self.plan.insert(plan), self.state.time)) })
    }

    /// The problem from the state at the last step. Its clock starts then.
    pub fn problem(&self) -> &Problem {
        &self.shifted
    }
}
