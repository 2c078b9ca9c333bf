//! From the lifted model to the ground task.
//!
//! A first pass finds the instances that relaxed reachability allows, and so what can ever change. A second pass
//! compiles them, with everything else folded to its initial value.

mod compiler;
mod constraints;
mod controls;
mod derived;
mod durative;
mod effects;
mod foresight;
mod join;
mod reach;
mod relevance;
mod separation;
mod terms;
mod timed;
mod tiny;

pub use controls::unbounded_controls;
pub use separation::separate;
pub use tiny::tiny_constant;

use crate::limits::{Halt, Limits};
use crate::pddl::model::{Constant, Formula, LAPSE, MONITOR, Model, Schema};
use crate::pddl::{Diagnostic, Span};
use crate::task::{
    Action, ActionId, Attachment, Condition, Effect, Expr, Metric, Role, Task, Transition, Tree, Trigger, Update,
};
use compiler::Compiler;
use rustc_hash::FxHashMap;

pub type Attachments = FxHashMap<String, Attachment>;

#[derive(Clone, Debug)]
pub enum GroundError {
    Input(Diagnostic),
    Halted(Halt),
}

type Result<T> = std::result::Result<T, GroundError>;

/// A schema, by its kind and its index in the model.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum SchemaRef {
    Action(usize),
    Durative(usize),
    Process(usize),
    Event(usize),
}

#[derive(Clone, Debug, PartialEq)]
pub struct Instance {
    pub schema: SchemaRef,
    pub arguments: Vec<Constant>,
    /// The duration that a plan gives to a durative action.
    pub duration: Option<f64>,
    /// The values that it gives to the controls.
    pub controls: Vec<f64>,
}

/// What a task is for, which decides how much may be folded away.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Purpose {
    Search,
    SeparatedSearch,
    /// Search over orders, which needs no clocks.
    Ordering,
    Judging,
}

/// The task with every action that can be reached.
pub fn ground(model: &Model, attachments: &Attachments, limits: &Limits) -> Result<Task> {
    compile(Compiler::new(model, attachments, limits, Purpose::Search), None).map(|(task, _)| task)
}

/// The same, keeping every fact by which two happenings can interfere.
pub fn ground_separable(model: &Model, attachments: &Attachments, limits: &Limits) -> Result<Task> {
    compile(Compiler::new(model, attachments, limits, Purpose::SeparatedSearch), None).map(|(task, _)| task)
}

/// The same with no clocks: durative actions are [`Task::activities`], and each timed literal is an event with no
/// condition. An `over all` condition binds even a use that takes no time, so a task that may have one is `restricted`.
pub fn ground_unclocked(model: &Model, attachments: &Attachments, limits: &Limits) -> Result<Task> {
    let (task, _) = compile(Compiler::new(model, attachments, limits, Purpose::Ordering), None)?;
    let may_be_instant = |schema| !foresight::takes_time(model, schema);
    let mut guarded = model.durative_actions.iter().filter(|schema| schema.over_all != Formula::And(Vec::new()));
    Ok(Task { restricted: task.restricted || guarded.any(may_be_instant), ..task })
}

/// The task with the given actions alone, and the id of each. Their preconditions and the goal are not folded, so
/// that a failure can be explained.
pub fn ground_steps(
    model: &Model,
    attachments: &Attachments,
    limits: &Limits,
    steps: &[Instance],
) -> Result<(Task, Vec<ActionId>)> {
    compile(Compiler::new(model, attachments, limits, Purpose::Judging), Some(steps))
}

fn compile(mut compiler: Compiler, steps: Option<&[Instance]>) -> Result<(Task, Vec<ActionId>)> {
    let reached = reach::explore(&mut compiler, steps)?;
    compiler.restart();
    let mut known = FxHashMap::default();
    let mut ids = Vec::new();
    for step in steps.unwrap_or_default() {
        let next = ActionId(compiler.task.actions.len() as u32);
        // Each use of a durative action gets its own state, so that it can overlap itself.
        let id = if step.duration.is_some() || !step.controls.is_empty() {
            next
        } else {
            *known.entry((step.schema, &step.arguments)).or_insert(next)
        };
        if id == next {
            compiler.instance(step)?;
        }
        ids.push(id);
    }
    for instance in &reached {
        compiler.instance(instance)?;
    }
    compiler.timed_effects()?;
    compiler.problem()?;
    compiler.task.restricted |= tiny_constant(compiler.model).is_some();
    Ok((compiler.finish()?, ids))
}

impl Compiler<'_> {
    /// Adds an instance to the task, unless it can never apply.
    fn instance(&mut self, instance: &Instance) -> Result<()> {
        let model = self.model;
        self.scope.clone_from(&instance.arguments);
        self.controls.clear();
        match instance.schema {
            SchemaRef::Durative(index) => {
                let schema = &model.durative_actions[index];
                self.open_controls(&schema.name, &schema.controls, &instance.controls);
                self.durative_action(schema, instance.duration)?;
            }
            SchemaRef::Action(index) => {
                let schema = &model.actions[index];
                self.open_controls(&schema.name, &schema.controls, &instance.controls);
                if let Some(transition) = self.transition(schema, true)? {
                    self.push_action(Action::new(transition, Role::Instant), None);
                }
            }
            SchemaRef::Event(index) => {
                let event = self.transition(&model.events[index], false)?;
                self.task.events.extend(event);
            }
            SchemaRef::Process(index) => {
                let schema = &model.processes[index];
                self.span = schema.span;
                let condition = self.formula(&schema.condition)?;
                if !condition.is(false) {
                    self.processes(&model.spell(&schema.name, &instance.arguments), condition, &schema.effects)?;
                }
            }
        }
        self.count_operators()
    }

    fn transition(&mut self, schema: &Schema, is_action: bool) -> Result<Option<Transition>> {
        self.span = schema.span;
        let (condition, mentions) =
            if is_action { self.condition(&schema.condition)? } else { (self.formula(&schema.condition)?, Vec::new()) };
        if condition.is(false) && !(is_action && self.is_explaining()) {
            return Ok(None);
        }
        let (name, effects) = (self.step_name(&schema.name), self.effects(&schema.effects)?);
        let trigger = match schema.name.as_str() {
            LAPSE => Trigger::Lapse,
            name if name.starts_with(MONITOR) => Trigger::Monitor,
            _ => Trigger::InTurn,
        };
        Ok(Some(Transition { mentions, trigger, ..Transition::new(name, schema.span, condition, effects) }))
    }

    fn problem(&mut self) -> Result<()> {
        let model = self.model;
        self.scope.clear();
        model.constraints.iter().try_for_each(|constraint| self.constraint(constraint))?;
        let finals = model.conjuncts.iter().filter_map(|conjunct| Some((conjunct.name.clone(), conjunct.goal?)));
        self.task.final_constraints = finals.collect();
        for (formula, span) in &model.goal {
            self.span = *span;
            let condition = self.verbatim_if(self.is_explaining(), |this| this.formula(formula))?;
            self.task.goal_parts.push((condition, *span));
        }
        let parts = self.task.goal_parts.iter().map(|part| part.0.clone());
        self.task.goal = Condition::all(parts.chain(self.running.iter().map(|&fact| Condition::Fact(fact, false))));
        if let Some(metric) = &model.metric {
            self.span = metric.span;
            let cases = self.numbers(&metric.term)?.into_iter().map(|(guard, tree)| (guard, Expr::new(tree))).collect();
            let steps = self.total_time.take_if(|_| model.takes_no_time());
            if let Some(steps) = steps {
                let updates = vec![(steps, Update::Increase, Expr::new(Tree::Number(1.0)))];
                let count = Effect { updates, ..Effect::default() };
                self.task.actions.iter_mut().for_each(|action| action.transition.effects.push(count.clone()));
            }
            self.task.metric = Some(Metric { maximise: metric.maximise, cases, total_time: self.total_time, steps });
        }
        Ok(())
    }
}

fn too_large<T>(span: Span, what: impl std::fmt::Display) -> Result<T> {
    let message = format!("the ground task is too large: {what}");
    Err(GroundError::Input(Diagnostic::new(crate::pddl::Severity::TooLarge, span, message)))
}
