//! The immutable ground task.
//!
//! Everything in the language is compiled to facts, real variables, and transitions, processes and constraints
//! over them. An object fluent is one fact for each value. A durative action is a start, an end, a clock and a
//! constraint. A timed literal is an event on a clock that the simulator keeps at the exact time.
//! An undefined variable holds NaN.

mod attachment;
mod causal;
mod condition;
mod constraint;
mod control;
mod dual;
mod expr;
mod interval;
mod memo;
mod state;
mod table;
mod tree;
mod uses;

pub use crate::pddl::model::{Binary, Phase, Relation, Unary, Update};
pub use attachment::{Arguments, Attached, Attachment};
pub use causal::CausalOrder;
pub use condition::{
    Comparison, Condition, Literal, MEETING, SEARCH_SLACK, Signs, TIE, VALIDATION_SLACK, WIDEST_TIE, band,
    rests_on_a_tie, same_instant,
};
pub use constraint::{Closing, Constraint, Instants, OpenEnds, Scope};
pub use control::Control;
pub use dual::Dual;
pub use expr::{Expr, Linear, STACK_DEPTH, Scalar};
pub use interval::Interval;
pub use memo::Memo;
pub use state::{Bits, State};
pub use table::{Cell, Table};
pub use tree::Tree;
pub use uses::{Resource, Use};

use crate::pddl::Span;
use crate::pddl::model::ids;

/// The name of the fact that holds while a durative action runs is the action's, and then this.
pub const RUNNING: &str = " is under way";

ids!(FactId, VariableId, ComparisonId, ActionId);

#[derive(Clone, Debug, Default)]
pub struct Task {
    pub facts: Vec<Fact>,
    /// The facts of each object fluent, of which at most one holds.
    pub value_sets: Vec<Vec<FactId>>,
    pub variables: Vec<Variable>,
    pub comparisons: Vec<Comparison>,
    pub actions: Vec<Action>,
    pub events: Vec<Transition>,
    pub processes: Vec<Process>,
    pub constraints: Vec<Constraint>,
    /// Conditions over an interval whose failure only sets a fact: those of preferences, and of conditional effects.
    pub soft_constraints: Vec<Constraint>,
    /// The rules of derived facts, by stratum. A derived predicate that is small and not recursive is expanded in place.
    pub axioms: Vec<Vec<(FactId, Condition)>>,
    pub goal: Condition,
    /// The conjuncts of the goal as written, for messages.
    pub goal_parts: Vec<(Condition, Span)>,
    /// The name of each trajectory constraint that asks something of the end, with that part of the goal.
    pub final_constraints: Vec<(String, usize)>,
    pub metric: Option<Metric>,
    pub preferences: Vec<Preference>,
    /// The variable that counts the violations of each name of a preference.
    pub violations: Vec<(String, VariableId)>,
    /// In a task with no clocks, the durative actions. Their rates are processes that always run.
    pub activities: Vec<Activity>,
    /// Before any event has fired.
    pub initial: State,
    pub has_attachments: bool,
    /// Some plans of the model are not plans of this task, so a failure here proves nothing about the model.
    pub restricted: bool,
    /// It has been rewritten so that work which could be interrupted is done in one go.
    pub is_uninterrupted: bool,
}

#[derive(Clone, Debug)]
pub struct Fact {
    pub name: String,
    /// Made by the compilation, and not shown to users.
    pub internal: bool,
    /// For a derived fact, the stratum of its rule and its place there.
    pub rule: Option<(u32, u32)>,
}

impl Fact {
    pub fn new(name: String, internal: bool) -> Self {
        Self { name, internal, rule: None }
    }
}

#[derive(Clone, Debug)]
pub struct Variable {
    pub name: String,
    /// The inclusive bounds of an integer variable.
    pub integer: Option<(f64, f64)>,
    /// Made by the compilation, and not shown to users.
    pub internal: bool,
}

impl Variable {
    #[inline]
    pub fn can_hold(&self, value: f64) -> bool {
        value.is_finite()
            && self.integer.is_none_or(|(low, high)| value.fract() == 0.0 && low <= value && value <= high)
    }
}

/// One instance of a preference on the goal or the trajectory.
#[derive(Clone, Debug)]
pub struct Preference {
    /// It holds if a plan that ended now would violate the preference.
    pub broken: FactId,
}

/// A durative action, where nothing but this says when it may end.
#[derive(Clone, Debug)]
pub struct Activity {
    pub start: ActionId,
    pub end: ActionId,
    pub invariant: Condition,
    /// Each reads `duration RELATION value`, with the value read at the start.
    pub bounds: Vec<(Relation, Expr)>,
    /// It stands for `?duration`, and has to be set before either end is applied.
    pub duration: VariableId,
    /// Its rates, among the task's processes.
    pub processes: std::ops::Range<usize>,
}

/// An action or an event. All of its effects read the state before it.
#[derive(Clone, Debug)]
pub struct Transition {
    pub name: String,
    pub span: Span,
    pub condition: Condition,
    pub effects: Vec<Effect>,
    /// For the event of timed literals: its clock, and the time at which it fires.
    pub due: Option<(VariableId, f64)>,
    pub trigger: Trigger,
    /// It may assign a fluent that it also changes otherwise.
    pub may_conflict: bool,
    /// Where happenings are separated: all that its condition names, even in a part that can never matter.
    pub mentions: Vec<Resource>,
}

/// When the simulator fires an event whose condition holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Trigger {
    /// In its turn among the user's events and timed literals.
    InTurn,
    /// Before any of those, and again after each. It is a monitor: PDDL3 was compiled to it.
    Monitor,
    /// The same for a timed literal of the compilation's own, in this phase of the time that the user wrote.
    Deadline(Phase),
    /// Never. It tells heuristics and proofs what the failure of a soft constraint does.
    Lapse,
}

impl Transition {
    pub fn new(name: String, span: Span, condition: Condition, effects: Vec<Effect>) -> Self {
        Self {
            name,
            span,
            condition,
            effects,
            due: None,
            trigger: Trigger::InTurn,
            may_conflict: false,
            mentions: Vec::new(),
        }
    }

    /// Whether it is an event that a PDDL3 constraint or preference was compiled to.
    pub fn is_monitor(&self) -> bool {
        self.trigger != Trigger::InTurn
    }

    /// One that only reads a condition.
    pub fn reading(condition: &Condition) -> Self {
        Self::new(String::new(), Span::default(), condition.clone(), Vec::new())
    }
}

#[derive(Clone, Debug, Default)]
pub struct Effect {
    pub condition: Condition,
    pub adds: Vec<FactId>,
    pub deletes: Vec<FactId>,
    pub updates: Vec<(VariableId, Update, Expr)>,
    /// The effect reads an object fluent that has no value, so the transition cannot be applied.
    pub undefined: bool,
}

#[derive(Clone, Debug)]
pub struct Action {
    pub transition: Transition,
    pub role: Role,
    /// It is the end of a durative action whose duration is fixed, and so may be zero.
    pub fixed: bool,
    /// It is the start of a durative action whose duration no equation gives.
    pub has_free_duration: bool,
    /// For such an end, if search is to time it: the action's clock, and its duration.
    pub deadline: Option<(VariableId, Expr)>,
    pub controls: Vec<Control>,
    /// Present if it has controls.
    gate: Option<Condition>,
}

impl Action {
    pub fn new(transition: Transition, role: Role) -> Self {
        Self {
            transition,
            role,
            fixed: false,
            has_free_duration: false,
            deadline: None,
            controls: Vec::new(),
            gate: None,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    Instant,
    /// Starts the durative action that this other action ends.
    Start(ActionId),
    End,
}

#[derive(Clone, Debug)]
pub struct Process {
    pub name: String,
    pub span: Span,
    pub condition: Condition,
    pub rates: Vec<(VariableId, Expr)>,
    /// Made by the compilation, and not shown to users.
    pub internal: bool,
}

impl Process {
    /// A variable that counts time while the condition holds.
    pub fn clock(variable: VariableId, condition: Condition) -> Self {
        let rates = vec![(variable, Expr::new(Tree::Number(1.0)))];
        Self { name: "a clock".to_owned(), span: Span::default(), condition, rates, internal: true }
    }
}

#[derive(Clone, Debug)]
pub struct Metric {
    pub maximise: bool,
    /// The expression that applies under each condition. There are several if it reads an object fluent.
    pub cases: Vec<(Condition, Expr)>,
    /// The variable that stands for `total-time`. It has that value only while the metric is evaluated.
    pub total_time: Option<VariableId>,
    /// In its place where nothing takes time: a variable that every action raises by one.
    pub steps: Option<VariableId>,
}

impl Task {
    pub fn action(&self, id: ActionId) -> &Action {
        &self.actions[id.index()]
    }

    /// An action in words.
    pub fn happening(&self, id: ActionId) -> String {
        let action = self.action(id);
        match action.role {
            Role::Instant => action.transition.name.clone(),
            Role::Start(_) => format!("the start of {}", action.transition.name),
            Role::End => format!("the end of {}", action.transition.name),
        }
    }

    /// An event in words. Some stand for what the user wrote as a timed literal or in PDDL3.
    pub fn event_in_words(&self, index: usize) -> String {
        match &self.events[index] {
            event if event.is_monitor() => "a trajectory constraint or preference".to_owned(),
            Transition { due: Some((_, time)), .. } => format!("a timed literal at {time}"),
            event => format!("the event {}", event.name),
        }
    }

    /// The start of the durative action that runs while a fact holds.
    pub fn start_of(&self, running: FactId) -> Option<ActionId> {
        let adds = |action: &Action| action.transition.effects.iter().any(|effect| effect.adds.contains(&running));
        let is_start = |&id: &ActionId| matches!(self.action(id).role, Role::Start(_)) && adds(self.action(id));
        self.action_ids().filter(|_| self.facts[running.index()].name.ends_with(RUNNING)).find(is_start)
    }

    /// Whether a condition reads a fact or a variable that the compilation has made.
    pub fn reads_compiled(&self, condition: &Condition) -> bool {
        let mut reads = false;
        condition.for_each_leaf(&mut |leaf| match leaf {
            Condition::Fact(id, _) => reads |= self.facts[id.index()].internal,
            Condition::Compare(one) => {
                reads |= self.comparison(*one).variables.iter().any(|id| self.variables[id.index()].internal)
            }
            _ => {}
        });
        reads
    }

    pub fn action_ids(&self) -> impl Iterator<Item = ActionId> + use<> {
        (0..self.actions.len() as u32).map(ActionId)
    }

    pub fn comparison(&self, literal: Literal) -> &Comparison {
        &self.comparisons[literal.comparison.index()]
    }

    /// The condition from which a fact is derived, if it is.
    pub fn rule(&self, id: FactId) -> Option<&Condition> {
        self.facts[id.index()].rule.map(|(stratum, at)| &self.axioms[stratum as usize][at as usize].1)
    }

    /// The constraint with this index. The soft ones come after the others.
    pub fn constraint(&self, index: usize) -> &Constraint {
        self.constraints.get(index).unwrap_or_else(|| &self.soft_constraints[index - self.constraints.len()])
    }

    pub fn transitions(&self) -> impl Iterator<Item = &Transition> {
        self.actions.iter().map(|action| &action.transition).chain(&self.events)
    }

    /// Every condition that the semantics reads.
    pub fn conditions(&self) -> impl Iterator<Item = &Condition> {
        let guards = self.transitions().flat_map(|one| one.effects.iter().map(|effect| &effect.condition));
        (self.transitions().map(|one| &one.condition).chain(guards))
            .chain(self.processes.iter().map(|process| &process.condition))
            .chain(self.constraints.iter().chain(&self.soft_constraints).map(|constraint| &constraint.condition))
            .chain(self.axioms.iter().flatten().map(|axiom| &axiom.1))
            .chain(self.activities.iter().map(|activity| &activity.invariant))
            .chain([&self.goal])
    }

    /// Whether waiting can change anything.
    pub fn is_timed(&self) -> bool {
        !(self.processes.is_empty() && self.activities.is_empty())
    }

    /// Whether some rate reads a variable that flows.
    pub fn has_curved_motion(&self) -> bool {
        self.has_rates_that_read(vec![false; self.variables.len()])
    }

    /// Whether some rate reads a variable that flows, or that is marked.
    pub fn has_rates_that_read(&self, mut is_marked: Vec<bool>) -> bool {
        let rates = || self.processes.iter().flat_map(|process| &process.rates);
        rates().for_each(|rate| is_marked[rate.0.index()] = true);
        rates().any(|rate| rate.1.tree.variables().iter().any(|id| is_marked[id.index()]))
    }

    /// The metric's value in a final state, or `total-time` if there is no metric. NaN if it is undefined.
    pub fn cost(&self, state: &State, total_time: f64) -> f64 {
        let Some(metric) = &self.metric else { return total_time };
        let value = |id: VariableId| if Some(id) == metric.total_time { total_time } else { state.values[id.index()] };
        let case = metric.cases.iter().find(|case| case.0.holds(self, state, 0.0));
        case.map_or(f64::NAN, |case| case.1.evaluate(value))
    }

    /// The cost, signed so that less is better, with an undefined one last.
    fn loss(&self, state: &State) -> f64 {
        let cost = self.cost(state, state.time);
        match &self.metric {
            _ if cost.is_nan() => f64::MAX,
            Some(metric) if metric.maximise => -cost,
            _ => cost,
        }
    }

    /// What is minimised: the metric, else the end time, and in a task with neither the number of steps.
    #[inline]
    pub fn loss_after(&self, state: &State, steps: usize) -> f64 {
        if self.metric.is_none() && !self.is_timed() { steps as f64 } else { self.loss(state) }
    }

    /// Whether nothing can lower the loss.
    pub fn is_monotone(&self) -> bool {
        let Some(metric) = &self.metric else { return true };
        let [(_, Expr { linear: Some(linear), .. })] = &metric.cases[..] else { return false };
        let anything = vec![Interval::REALS; self.variables.len()];
        let weight = |id: VariableId| {
            let term = linear.terms.binary_search_by_key(&id, |term| term.0).ok()?;
            Some(if metric.maximise { -linear.terms[term].1 } else { linear.terms[term].1 })
        };
        let updates = self.transitions().flat_map(|one| &one.effects).flat_map(|effect| &effect.updates);
        let rates =
            self.processes.iter().flat_map(|process| &process.rates).map(|(id, rate)| (*id, Update::Increase, rate));
        let never_lowers = |(id, verb, by): (VariableId, Update, &Expr)| match (weight(id), verb) {
            (None, _) => true,
            (Some(weight), Update::Increase) => by.range(&anything).times(Interval::point(weight)).low >= 0.0,
            (Some(weight), Update::Decrease) => by.range(&anything).times(Interval::point(-weight)).low >= 0.0,
            _ => false,
        };
        metric.total_time.and_then(weight).is_none_or(|weight| weight >= 0.0)
            && updates.map(|(id, verb, by)| (*id, *verb, by)).chain(rates).all(never_lowers)
    }

    /// The loss of a plan of this cost.
    pub fn loss_of(&self, cost: Option<f64>, steps: usize) -> f64 {
        match (&self.metric, cost) {
            (None, _) if !self.is_timed() => steps as f64,
            (_, None) => f64::MAX,
            (Some(metric), Some(cost)) if metric.maximise => -cost,
            (_, Some(cost)) => cost,
        }
    }

    /// Which facts and variables can ever affect a condition. The others are no part of a state's identity.
    pub fn relevance(&self) -> (Bits, Vec<bool>) {
        let mut facts = Bits::new(self.facts.len());
        let ids = (0..self.variables.len() as u32).map(VariableId);
        let mut pending: Vec<VariableId> = ids.filter(|id| self.variables[id.index()].integer.is_some()).collect();
        for condition in self.conditions() {
            condition.for_each_leaf(&mut |leaf| match leaf {
                Condition::Fact(id, _) => facts.set(id.index(), true),
                Condition::Compare(literal) => pending.extend(&self.comparison(*literal).variables),
                _ => {}
            });
        }
        let mut sources = vec![Vec::new(); self.variables.len()];
        // A value that can be undefined, or zero in a divisor, or at odds with another, decides whether its effect
        // applies, whoever reads the target.
        let updates = self.transitions().flat_map(|one| {
            let updates = one.effects.iter().flat_map(|effect| &effect.updates);
            updates.map(|(target, verb, value)| (target, value, one.may_conflict || *verb == Update::ScaleDown))
        });
        let rates = self.processes.iter().flat_map(|process| &process.rates);
        for (target, expr, decides) in updates.chain(rates.map(|(target, rate)| (target, rate, false))) {
            let decides = decides || expr.tree.is_partial();
            expr.tree.collect_variables(if decides { &mut pending } else { &mut sources[target.index()] });
        }
        let mut variables = vec![false; self.variables.len()];
        while let Some(id) = pending.pop() {
            variables[id.index()] = true;
            pending.append(&mut sources[id.index()]);
        }
        (facts, variables)
    }
}
