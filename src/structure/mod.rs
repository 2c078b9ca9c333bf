//! What a task is made of: state variables, unit resources, capacities, stocks, activities, windows, jobs, and the terms
//! of its cost. All of it is found from what actions do, and never from their names.
//!
//! What is not recognised is listed as a [`Leftover`]. With none, and no assumptions, every plan of the task does each mandatory job in one of
//! its modes, at no less than its cost, so a bound may rest on the structure. Otherwise it is only advice.

mod activities;
mod assemble;
mod calendar;
mod compile;

mod curve;
mod findings;
mod jobs;
mod metric;
mod operator;
mod progress;
mod quantities;
mod rewrite;
mod stages;
mod targets;
mod variables;
mod windows;

pub use activities::{Form, outcomes};
pub use calendar::{Calendar, Reading, Timetable, margin};
pub use curve::Curve;
pub use findings::{Finding, Kind};
pub use jobs::{Job, Step};
pub use metric::Terms;
pub use operator::{Formulas, Operator, Point, StockUse, Touch};
pub use quantities::{Quantity, Stock};
pub use rewrite::with_progress_as_facts;
pub use variables::{Need, words};
pub use windows::{Windows, rounding};

use crate::task::{Condition, Task, VariableId};
use activities::Activities;
use assemble::Assembly;

use compile::Compiler;
use jobs::Jobs;

use quantities::{Capacity, Quantities};
use std::collections::BTreeMap;
use targets::Demands;
use variables::{StateVariable, Variables};

/// A kind of thing that the structure leaves out.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Leftover {
    /// A part of the goal, which no job achieves.
    Goal,
    /// A condition or a constraint, which is taken to hold.
    Condition,
    /// A term of the cost.
    Cost,
    /// An action, or some ways of using one.
    Action,
}

#[derive(Clone, Debug, Default)]
pub struct Leftovers {
    /// The first example of each kind.
    pub examples: BTreeMap<Leftover, String>,
    /// It has put steps in a row that a plan might overlap, or the like. That seldom costs a schedule anything, but it rules
    /// out a bound.
    pub has_assumptions: bool,
}

impl Leftovers {
    fn note(&mut self, kind: Leftover, example: impl FnOnce() -> String) {
        self.examples.entry(kind).or_insert_with(example);
    }
}

/// An operator that changes a shared variable and may be repeated: a drive, or a set-up.
#[derive(Clone, Copy, Debug)]
pub struct Transition {
    pub operator: u32,
    /// It needs something of a job, which is taken to be the one that it leads to or from. So it is a path by itself.
    pub is_direct: bool,
    /// That need is not met at first, so it waits until the job is ready.
    pub waits: bool,
}

pub struct Structure<'a> {
    pub task: &'a Task,
    /// The time between happenings that interfere.
    pub separation: f64,
    pub variables: Vec<StateVariable>,
    /// For each variable, whether several jobs use it, and whether they only take it and give it back.
    pub is_shared: Vec<bool>,
    pub is_unit_resource: Vec<bool>,
    pub capacities: Vec<Capacity>,
    pub stocks: Vec<Stock>,
    /// For each stock, the sign of the changes that use it up.
    pub drains: Vec<f64>,
    pub operators: Vec<Operator>,
    pub work: Jobs,
    /// Some jobs carry a thing to its goal, by the fewest steps. A plan might also hand it over.
    pub has_cargo: bool,
    pub transitions: Vec<Transition>,
    /// The ways to restore a stock.
    pub refills: Vec<Step>,
    /// What the goal needs of shared variables, and when the plan may end.
    pub homes: Vec<(u32, Need)>,
    pub ends: Option<Windows>,
    /// Operators that wait for the goals which compare a clock with a stock.
    pub closings: Vec<Operator>,
    /// The loss of a plan with no steps, by its end.
    pub by_end: Curve,
    pub leftovers: Leftovers,
    kinds: Vec<Quantity>,
    terms: Terms,
}

impl<'a> Structure<'a> {
    /// The task has no clocks for its durative actions, and no derived facts.
    pub fn of(task: &'a Task, separation: f64) -> Self {
        let (mut calendar, mut leftovers) = (Calendar::new(task, separation), Leftovers::default());
        let mut activities = Activities::of(task, &calendar);
        let terms = Terms::of(task, &calendar, &mut leftovers);
        let demands = Demands::of(task, &mut activities, &mut calendar, &terms, &mut leftovers);
        leftovers.has_assumptions |= demands.counts_on_events || activities.has_loopholes(task);
        let variables = Variables::of(task, &activities.outlines, &calendar, &demands);
        let mut quantities = Quantities::of(task, &activities, &calendar, &terms, &demands);
        quantities.complete(task, &activities, &calendar, &variables, &demands, &mut leftovers);
        note_strays(task, &calendar, &terms, &quantities, &mut leftovers);

        let compiler = Compiler {
            task,
            calendar: &calendar,
            variables: &variables,
            quantities: &quantities,
            terms: &terms,
            separation,
        };
        let (mut compiled, mut by_end) = (Vec::new(), terms.by_end.plus(&Curve::constant(demands.cost)));
        activities.outlines.iter().for_each(|outline| compiler.compile(outline, &mut leftovers, &mut compiled));
        let closings = compiler.closings(&demands.waits, &mut leftovers);
        let accruals = assemble::accruals(&compiler, &activities, &mut compiled, &mut by_end, &mut leftovers);
        let Quantities { kinds, mut capacities, stocks } = quantities;
        let operators = assemble::size_capacities(compiled, &mut capacities, &mut leftovers);
        let structure = Self {
            task,
            separation,
            variables: Vec::new(),
            is_shared: Vec::new(),
            is_unit_resource: Vec::new(),
            capacities,
            stocks,
            drains: Vec::new(),
            operators: Vec::new(),
            work: Jobs::default(),
            has_cargo: false,
            transitions: Vec::new(),
            refills: Vec::new(),
            homes: Vec::new(),
            closings,
            ends: demands.ends.clone(),
            by_end,
            leftovers,
            kinds,
            terms,
        };
        Assembly { structure, variables, operators, accruals }.finish(&demands)
    }

    pub fn operator(&self, id: u32) -> &Operator {
        &self.operators[id as usize]
    }

    pub fn kind(&self, id: VariableId) -> Quantity {
        self.kinds[id.index()]
    }

    /// What a unit of a fluent adds to the loss.
    pub fn weight(&self, id: VariableId) -> f64 {
        self.terms.weight(id)
    }

    /// The action that an operator begins with.
    pub fn name(&self, operator: &Operator) -> Option<&'a str> {
        match operator.form {
            Form::Instant(id) | Form::Durative(id) | Form::Stopped(id, _) | Form::Triggered(id) => {
                Some(&self.task.action(id).transition.name)
            }
            Form::Automatic => None,
        }
    }

    /// Sorts each operator's needs so that a variable comes before those that its own transitions need.
    fn order_needs(&mut self) {
        let mut depths = vec![0; self.variables.len()];
        for _ in 0..3 {
            let before = depths.clone();
            for touches in self.transitions.iter().map(|one| &self.operators[one.operator as usize].touches) {
                let needed = touches
                    .iter()
                    .filter(|touch| !touch.changes())
                    .map(|touch| before[touch.variable as usize] + 1)
                    .max();
                for touch in touches.iter().filter(|touch| touch.changes()) {
                    depths[touch.variable as usize] = needed.unwrap_or(0).max(depths[touch.variable as usize]);
                }
            }
        }
        for operator in &mut self.operators {
            operator.touches.sort_by_key(|touch| std::cmp::Reverse(depths[touch.variable as usize]));
        }
    }
}

/// The metric's terms, and the events and constraints that are left once the calendar has the events that depend on time
/// alone, and failures are constraints. The last part says whether that is so in every plan. `None` if the metric is not
/// linear, or if timed literals and actions change one fact.
pub fn timetable<'a>(
    task: &'a Task,
    calendar: &mut Calendar<'a>,
) -> Option<(Terms, Vec<&'a crate::task::Transition>, Vec<Condition>, bool)> {
    let mut events: Vec<_> = task.events.iter().filter(|event| event.due.is_none()).collect();
    let (mut constraints, mut leftovers) =
        (task.constraints.iter().map(|one| one.condition.clone()).collect(), Leftovers::default());
    let failures = activities::prohibitions(task, &mut events, &mut constraints);
    let is_sure = failures.iter().all(|&id| activities::atoms(&task.goal).any(|atom| atom.0 == id));
    failures
        .into_iter()
        .for_each(|id| calendar.add(id, Timetable { initial: calendar.initially(id), ..Timetable::default() }, false));
    let terms = Terms::of(task, calendar, &mut leftovers);
    let is_free = targets::read_timed_events(task, &mut events, calendar, &terms);
    let terms = Terms::of(task, calendar, &mut leftovers);
    let is_plain = leftovers.examples.is_empty() && terms.nonlinear.is_empty() && !calendar.has_gates();
    is_plain.then_some((terms, events, constraints, is_sure && is_free))
}

/// Notes what no part has had a reason to look at.
fn note_strays(task: &Task, calendar: &Calendar, terms: &Terms, quantities: &Quantities, leftovers: &mut Leftovers) {
    let timed = task.events.iter().filter(|event| event.due.is_some()).flat_map(|event| &event.effects);
    let timed = timed
        .flat_map(|effect| &effect.updates)
        .map(|update| update.0)
        .filter(|&id| terms.reads(id) && calendar.value(id).is_none());
    let nonlinear = terms.nonlinear.keys().copied().filter(|&id| quantities.kind(id) != Quantity::Stamp);
    let late = terms.weights.keys().copied().filter(|&id| quantities.kind(id) == Quantity::Calendar);
    if let Some(id) = timed.chain(nonlinear).chain(late).min() {
        leftovers.note(Leftover::Cost, || task.variables[id.index()].name.clone());
    }
    leftovers.has_assumptions |= calendar.has_intricate_gate();
    if let Some(action) = task.actions.iter().find(|action| action.controls.iter().any(|control| !control.is_duration))
    {
        leftovers.note(Leftover::Condition, || format!("the controls of {}", action.transition.name));
    }
    if task.is_uninterrupted {
        leftovers.note(Leftover::Action, || "interrupting a job".to_owned());
    }
    if !task.soft_constraints.is_empty() {
        leftovers.note(Leftover::Cost, || "a preference over an interval".to_owned());
    }
}
