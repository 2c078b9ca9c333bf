//! A durative action as a start, an end, processes and constraints (Fox and Long, 2006). For search a clock says
//! when it may end. In a given plan there is no clock: the schedule ends it, at its exact time.

use super::compiler::Compiler;
use super::constraints::Interval;
use super::foresight::takes_time;
use super::terms::Cases;
use super::{Purpose, Result};
use crate::pddl::model::{DurativeSchema, Formula, Term};
use crate::task::{
    Action, ActionId, Activity, Closing, Comparison, Condition, Constraint, Effect, Expr, FactId, Process, RUNNING,
    Relation, Role, Scope, Transition, Tree, Update, VALIDATION_SLACK, VariableId,
};

/// What a plan's stated duration may miss its constraint by, since planners print three decimals.
const DURATION_ROUNDING: f64 = 1e-3;

/// Each reads `duration RELATION tree`.
type Bounds = Vec<(Relation, Tree)>;

enum Duration {
    /// A plan states it.
    Stated(f64),
    /// It is this value at the start.
    Fixed(Tree),
    /// It is needed before the action ends, so it is a control of the start.
    Chosen(VariableId),
    /// Search may end the action whenever these hold.
    Free(Bounds),
}

/// What the parts of one way to run a ground durative action share.
struct Clocked {
    name: String,
    running: FactId,
    end: ActionId,
    /// Sets the variables that hold values read at the start.
    captures: Vec<(VariableId, Update, Expr)>,
    /// The variables and facts that are cleared at the end, so that states before and after are the same.
    variables: Vec<VariableId>,
    facts: Vec<FactId>,
    deadline: Option<(VariableId, Expr)>,
}

impl Clocked {
    fn start(&self) -> ActionId {
        ActionId(self.end.0 - 1)
    }
}

impl Compiler<'_> {
    pub fn durative_action(&mut self, schema: &DurativeSchema, given: Option<f64>) -> Result<()> {
        self.span = schema.span;
        if let Some(duration) = given {
            let allowed = self.meets(&Tree::Number(duration), &schema.duration)?;
            return self.activity(schema, allowed, Duration::Stated(duration));
        }
        // A bound that reads an object fluent has several cases, each of which is its own way to start.
        let ways = self.bounds(&schema.duration)?;
        for (guard, bounds) in ways {
            if self.is_unclocked() {
                self.unclocked(schema, guard, bounds)?;
                continue;
            }
            let fixed = bounds.iter().find(|bound| bound.0 == Relation::Equal).map(|bound| bound.1.clone());
            let chosen =
                (fixed.is_none() && schema.needs_duration_early()).then(|| self.register(&schema.name, "?duration"));
            let Some(duration) = fixed.or(chosen.map(Tree::Variable)) else {
                self.activity(schema, guard, Duration::Free(bounds))?;
                continue;
            };
            let open: Vec<_> =
                bounds.into_iter().filter(|bound| bound.0 != Relation::Equal || bound.1 != duration).collect();
            let positive = self.compare(Relation::AtLeast, duration.clone(), Tree::Number(0.0));
            let allowed = Condition::all([guard, positive, self.within(&duration, &open)]);
            self.activity(schema, allowed, chosen.map_or(Duration::Fixed(duration), Duration::Chosen))?;
        }
        Ok(())
    }

    fn bounds(&mut self, written: &[(Relation, Term)]) -> Result<Cases<Bounds>> {
        let mut ways = vec![(Condition::TRUE, Vec::new())];
        for (relation, term) in written {
            let cases = self.verbatim_if(self.is_explaining(), |this| this.numbers(term))?;
            ways = self.product(ways, cases, |bounds, tree| [bounds, vec![(*relation, tree)]].concat())?;
        }
        Ok(ways)
    }

    /// That a duration meets its constraints as they are written.
    fn meets(&mut self, duration: &Tree, written: &[(Relation, Term)]) -> Result<Condition> {
        let ways = self.bounds(written)?.into_iter();
        Ok(Condition::any(ways.map(|(guard, bounds)| Condition::all([guard, self.within(duration, &bounds)]))))
    }

    fn within(&mut self, duration: &Tree, bounds: &[(Relation, Tree)]) -> Condition {
        Condition::all(bounds.iter().map(|(relation, bound)| {
            if !self.is_explaining() {
                return self.compare(*relation, duration.clone(), bound.clone());
            }
            let is_strict = matches!(relation, Relation::Less | Relation::Greater);
            let allowance = if is_strict { 0.0 } else { DURATION_ROUNDING - VALIDATION_SLACK };
            self.compare_apart(*relation, Comparison { allowance, ..Comparison::new(duration.clone(), bound.clone()) })
        }))
    }

    /// A value as it is at the start.
    fn capture(&mut self, activity: &mut Clocked, what: &str, value: Tree) -> Tree {
        if matches!(value, Tree::Number(_)) {
            return value;
        }
        let variable = self.internal_variable(format!("{what} of {}", activity.name));
        activity.captures.push((variable, Update::Assign, Expr::new(value)));
        activity.variables.push(variable);
        Tree::Variable(variable)
    }

    /// What a later condition asks of the controls alone. Search has to know it when it chooses them.
    fn asked_of_controls(&mut self, later: &Formula, duration: Option<VariableId>) -> Result<Condition> {
        let controls: Vec<VariableId> = self.controls.iter().flat_map(Tree::variables).chain(duration).collect();
        if controls.is_empty() {
            return Ok(Condition::TRUE);
        }
        let later = self.formula(later)?;
        Ok(self.reading_only(&later, &controls))
    }

    /// A use that takes no time has no invariant. Says whether such a use could do more with controls outside `asked`,
    /// which the invariant asks of them, than with controls inside.
    fn instant_use_needs_more(&self, schema: &DurativeSchema, start: ActionId, asked: &Condition) -> bool {
        let has_effects = !(schema.start_effects.is_empty() && schema.end_effects.is_empty());
        if asked.is(true) || !has_effects || takes_time(self.model, schema) {
            return false;
        }
        let mut values = vec![f64::NAN; self.task.variables.len()];
        for (index, control) in self.task.action(start).controls.iter().enumerate() {
            let range = self.task.control_range(start, index, &values);
            let middle = [0.5 * (range.low + range.high), range.low + 1.0, range.high - 1.0, 0.0];
            let value = middle.into_iter().find(|value| value.is_finite() && !control.is_duration);
            values[control.variable.index()] = value.unwrap_or(0.0);
        }
        schema.reads_controls_at_an_end() || !asked.decide(&|_, _| false, &|one| one.holds(&self.task, &values, 0.0))
    }

    /// Adds one way to run the action, to a task with no clocks.
    fn unclocked(&mut self, schema: &DurativeSchema, guard: Condition, bounds: Bounds) -> Result<()> {
        let is_void = |(relation, bound): &(Relation, Tree)| match *bound {
            Tree::Number(value) => value.is_nan() || (value < 0.0 && *relation == Relation::Equal),
            _ => false,
        };
        if bounds.iter().any(is_void) {
            return Ok(());
        }
        self.activities += 1;
        let duration = self.register(&schema.name, "?duration");
        let fixed = bounds.iter().find(|bound| matches!(bound, (Relation::Equal, Tree::Number(_))));
        self.duration = fixed.map_or(Tree::Variable(duration), |bound| bound.1.clone());
        let (at_start, mentions) = self.condition(&schema.at_start)?;
        let at_start = Condition::all([guard, at_start]);
        if at_start.is(false) {
            return Ok(());
        }
        let closing = self.meets(&self.duration.clone(), &schema.closing_duration)?;
        let (invariant, (at_end, last_mentions)) = (self.formula(&schema.over_all)?, self.condition(&schema.at_end)?);
        let at_end = Condition::all([at_end, closing]);
        // An action that takes no time has no invariant, but other validators may disagree.
        let lasts = self.purpose == Purpose::Ordering || matches!(self.duration, Tree::Number(value) if value > 0.0);
        if at_end.is(false) || (lasts && invariant.is(false)) {
            return Ok(());
        }
        let (name, start) = (self.step_name(&schema.name), ActionId(self.task.actions.len() as u32));
        let (end, mut effects) = (ActionId(start.0 + 1), self.effects(&schema.start_effects)?);
        let running = (!schema.soft_invariants.is_empty()).then(|| self.internal_fact(format!("{name}{RUNNING}")));
        if let Some(running) = running {
            self.soft_invariants(&schema.soft_invariants, running, None)?;
            effects.push(Effect { adds: vec![running], ..Effect::default() });
        }
        let first_process = self.task.processes.len();
        self.processes(&name, Condition::TRUE, &schema.flows)?;
        let processes = first_process..self.task.processes.len();
        let first = Transition { mentions, ..Transition::new(name, schema.span, at_start, effects) };
        self.push_action(Action::new(first, Role::Start(end)), None);
        let mut effects = self.effects(&schema.end_effects)?;
        effects.extend(running.map(|running| Effect { deletes: vec![running], ..Effect::default() }));
        let last =
            Transition { mentions: last_mentions, ..Transition::new(String::new(), schema.span, at_end, effects) };
        self.task.actions.push(Action::new(last, Role::End));
        let bounds =
            bounds.into_iter().filter(|_| self.second_pass).map(|(relation, tree)| (relation, Expr::new(tree)));
        self.task.activities.push(Activity { start, end, invariant, bounds: bounds.collect(), duration, processes });
        Ok(())
    }

    /// Adds one way to run the action.
    fn activity(&mut self, schema: &DurativeSchema, allowed: Condition, duration: Duration) -> Result<()> {
        let verbatim = self.is_explaining();
        self.activities += 1;
        self.duration = match &duration {
            Duration::Stated(value) => Tree::Number(*value),
            Duration::Fixed(tree) => tree.clone(),
            Duration::Chosen(id) => Tree::Variable(*id),
            Duration::Free(_) => Tree::Number(f64::NAN),
        };
        let (at_start, mentions) = self.condition(&schema.at_start)?;
        let at_start = Condition::all([allowed, at_start]);
        if at_start.is(false) && !verbatim {
            return Ok(());
        }
        let chosen = if let Duration::Chosen(id) = duration { Some(id) } else { None };
        let throughout = self.asked_of_controls(&schema.over_all, chosen)?;
        let at_start = Condition::all([at_start, throughout.clone(), self.asked_of_controls(&schema.at_end, chosen)?]);
        let name = self.step_name(&schema.name);
        let running = self.internal_fact(format!("{name}{RUNNING}"));
        self.running.push(running);
        let mut start_effects = self.effects(&schema.start_effects)?;

        let end = ActionId(self.task.actions.len() as u32 + 1);
        let (captures, variables) = Default::default();
        let mut activity = Clocked { name, running, end, captures, variables, facts: vec![running], deadline: None };
        let fixed = !matches!(duration, Duration::Free(_));
        let on_time = match duration {
            Duration::Stated(_) => Condition::TRUE,
            Duration::Fixed(tree) => self.clock(&mut activity, vec![(Relation::Equal, tree)]),
            Duration::Chosen(id) => self.clock(&mut activity, vec![(Relation::Equal, Tree::Variable(id))]),
            Duration::Free(bounds) => self.clock(&mut activity, bounds),
        };
        let registers = self.controls.clone();
        for (at, name) in schema.controls.iter().enumerate() {
            self.controls[at] = self.capture(&mut activity, name, registers[at].clone());
        }
        let closing = self.meets(&self.duration.clone(), &schema.closing_duration)?;
        let (at_end, last_mentions) = self.condition(&schema.at_end)?;
        let at_end = Condition::all([Condition::Fact(running, true), on_time, at_end, closing]);
        let mut end_effects = self.effects(&schema.end_effects)?;
        self.processes(&activity.name, Condition::Fact(running, true), &schema.flows)?;
        self.invariant(schema, &mut activity)?;

        self.controls = registers;
        let Clocked { name, captures, variables, facts, deadline, .. } = activity;
        let resets = variables.into_iter().map(|id| (id, Update::Assign, Expr::new(Tree::Number(0.0)))).collect();
        end_effects.push(Effect { deletes: facts, updates: resets, ..Effect::default() });
        start_effects.push(Effect { adds: vec![running], updates: captures, ..Effect::default() });
        let at_start = Condition::all([Condition::Fact(running, false), at_start]);
        let start = Transition { mentions, ..Transition::new(name.clone(), schema.span, at_start, start_effects) };
        let mut start = Action::new(start, Role::Start(end));
        start.has_free_duration = schema.has_free_duration();
        self.push_action(start, chosen);
        self.task.restricted |= self.instant_use_needs_more(schema, ActionId(end.0 - 1), &throughout);
        let last = Transition { mentions: last_mentions, ..Transition::new(name, schema.span, at_end, end_effects) };
        let mut end = Action::new(last, Role::End);
        end.fixed = fixed;
        end.deadline = deadline;
        self.task.actions.push(end);
        Ok(())
    }

    /// Gives the action a clock that may not pass its upper bounds, and returns the condition under which it may end.
    fn clock(&mut self, activity: &mut Clocked, bounds: Bounds) -> Condition {
        let clock = self.internal_variable(format!("the time since {} started", activity.name));
        let (running, elapsed) = (Condition::Fact(activity.running, true), Tree::Variable(clock));
        activity.variables.push(clock);
        self.task.processes.push(Process::clock(clock, running.clone()));
        let bounds: Bounds = bounds
            .into_iter()
            .map(|(relation, tree)| (relation, self.capture(activity, "the duration", tree)))
            .collect();
        self.duration = elapsed.clone();
        if let [(Relation::Equal, duration)] = &bounds[..] {
            self.duration = duration.clone();
            activity.deadline = Some((clock, Expr::new(duration.clone())));
        }
        let upper = bounds.iter().filter_map(|(relation, bound)| match relation {
            Relation::Less | Relation::AtMost => Some((*relation, bound.clone())),
            Relation::Equal => Some((Relation::AtMost, bound.clone())),
            _ => None,
        });
        let condition = Condition::any([running.negated(), self.within(&elapsed, &upper.collect::<Vec<_>>())]);
        if !condition.is(true) {
            let name = format!("the duration of {}", activity.name);
            let constraint = Constraint::new(name, condition, Scope::Duration);
            self.task.constraints.push(Constraint { owner: Some(activity.start()), ..constraint });
        }
        self.within(&elapsed, &bounds)
    }

    fn invariant(&mut self, schema: &DurativeSchema, activity: &mut Clocked) -> Result<()> {
        let invariant = self.verbatim_if(self.is_explaining(), |this| this.formula(&schema.over_all))?;
        let (name, end) = (format!("the `over all` condition of {}", activity.name), Closing::Action(activity.end));
        let interval =
            Interval { during: Condition::Fact(activity.running, true), is_start_open: true, end, lapse: None };
        let constraint = self.on_interval(name, invariant, interval, &mut activity.facts);
        self.task.constraints.extend(constraint.map(|one| Constraint { owner: Some(activity.start()), ..one }));
        let notes = self.soft_invariants(&schema.soft_invariants, activity.running, Some(end))?;
        activity.facts.extend(notes);
        Ok(())
    }
}
