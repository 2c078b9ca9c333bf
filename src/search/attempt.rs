//! When there is no plan: what came nearest, what it missed, and what kept it from going on.

use crate::limits::Limits;
use crate::pddl::Span;
use crate::plan::{Digits, Happening, Plan, Schedule, Timeline, rounded};
use crate::simulate::{Fault, Observer, Settings, Simulator, Until};
use crate::task::{
    Action, ActionId, Condition, Constraint, Expr, Process, Role, Scope, State, Task, Transition, VALIDATION_SLACK,
    VariableId,
};
use crate::validate::{describe_fault, details, number};
use serde::Serialize;
use std::fmt;

/// The text lists this many conjuncts, and obstacles are sought for this many.
const MOST_SHOWN: usize = 8;
const MOST_EXPLAINED: usize = 2;

/// A conjunct of the goal that does not hold.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Miss {
    /// As it is written, or under a `forall` with its objects filled in.
    pub conjunct: String,
    /// How far apart the sides of its comparison are, if numbers alone keep it from holding.
    pub by: Option<f64>,
}

/// The steps that came nearest to the goal. They are no plan. `Display` says what went wrong.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Attempt {
    /// The steps. Simulating them shows the attempt.
    pub plan: Plan,
    /// What is false at their end.
    pub missed: Vec<Miss>,
    /// What stands in the way there.
    pub blocked: Vec<String>,
}

impl fmt::Display for Attempt {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (steps, end) = (self.plan.steps.len(), number(self.plan.end_time));
        write!(out, "the nearest attempt has {steps} action{}, and ends at {end}", if steps == 1 { "" } else { "s" })?;
        for Miss { conjunct, by } in self.missed.iter().take(MOST_SHOWN) {
            let amount = by.map_or(String::new(), |by| format!(" by {}", number(rounded(by, 6))));
            write!(out, "\n  it misses {conjunct}{amount}")?;
        }
        if self.missed.len() > MOST_SHOWN {
            write!(out, "\n  and {} more conjuncts", self.missed.len() - MOST_SHOWN)?;
        }
        self.blocked.iter().try_for_each(|obstacle| write!(out, "\n  blocked: {obstacle}"))
    }
}

/// A timeline's plan. A durative action that is still under way runs for its duration, or else until the end.
pub fn closed(task: &Task, timeline: &Timeline, state: &State) -> Plan {
    let mut closed = timeline.clone();
    for (at, start) in timeline.happenings.iter().enumerate() {
        if let Role::Start(end) = task.action(start.action).role
            && timeline.happenings[at..].iter().all(|later| later.action != end)
        {
            let due =
                task.action(end).deadline.as_ref().map(|(_, duration)| start.time + duration.value(&state.values));
            let time = due.filter(|due| due.is_finite()).unwrap_or(timeline.end).max(timeline.end);
            closed.happenings.push(Happening { time, action: end, controls: Vec::new() });
            closed.end = closed.end.max(time);
        }
    }
    Schedule::of(task, &closed, Digits::Tidy).to_plan(task)
}

/// Notes the first event that takes a conjunct of the goal away.
struct GoalDeleter<'a> {
    task: &'a Task,
    found: Option<(usize, f64)>,
}

impl Observer for GoalDeleter<'_> {
    fn event(&mut self, event: usize, before: &State, after: &State) {
        let margin = |part: &Condition, state: &State| part.margin(self.task, &state.facts, &state.values);
        let is_harmful =
            self.task.goal.conjuncts().iter().any(|part| margin(part, after) < margin(part, before).min(0.0));
        if is_harmful && !self.task.events[event].is_monitor() {
            self.found.get_or_insert((event, after.time));
        }
    }
}

/// A state at which search stopped short.
pub struct FailedSearch<'a> {
    pub task: &'a Task,
    pub state: &'a State,
    /// How the task is simulated, and for how long it is worth waiting. A task with no clocks cannot be.
    pub simulation: Option<(Settings, f64)>,
    pub limits: &'a Limits,
}

impl FailedSearch<'_> {
    fn margin(&self, condition: &Condition, state: &State) -> f64 {
        condition.margin(self.task, &state.facts, &state.values)
    }

    fn false_conjuncts(&self, condition: &Condition) -> usize {
        condition.conjuncts().iter().filter(|part| !part.holds(self.task, self.state, VALIDATION_SLACK)).count()
    }

    /// Whether a change of the state brings some false atom of a condition nearer to holding.
    fn helps(&self, condition: &Condition, change: impl FnOnce(&mut State)) -> bool {
        let (mut next, mut helps) = (self.state.clone(), false);
        change(&mut next);
        condition.for_each_leaf(&mut |leaf| {
            helps |= !leaf.holds(self.task, self.state, VALIDATION_SLACK)
                && self.margin(leaf, &next) > self.margin(leaf, self.state);
        });
        helps
    }

    fn effects_help(&self, transition: &Transition, condition: &Condition) -> bool {
        self.helps(condition, |next| {
            for effect in &transition.effects {
                effect.deletes.iter().for_each(|id| next.facts.set(id.index(), false));
                effect.adds.iter().for_each(|id| next.facts.set(id.index(), true));
                for (id, verb, by) in &effect.updates {
                    next.values[id.index()] = verb.apply(next.values[id.index()], by.value(&self.state.values));
                }
            }
        })
    }

    fn rates_help(&self, process: &Process, condition: &Condition) -> bool {
        self.helps(condition, |next| {
            for (id, rate) in &process.rates {
                let value = &mut next.values[id.index()];
                *value += 1e-7 * (1.0 + value.abs()) * rate.value(&self.state.values).clamp(-1.0, 1.0);
            }
        })
    }

    fn describe(
        &self,
        state: &State,
        fault: &Fault,
        action: Option<ActionId>,
        switchers: &crate::simulate::Switchers,
    ) -> String {
        let (message, details) = describe_fault(self.task, state, fault, action, switchers);
        [vec![message], details].concat().join("; ")
    }

    /// What goes wrong if time passes.
    fn by_waiting(&self) -> Option<String> {
        let ((settings, longest), mut state) = (self.simulation?, self.state.clone());
        let mut simulator = Simulator::new(self.task, settings, self.limits);
        simulator.observer = Some(GoalDeleter { task: self.task, found: None });
        let fault =
            simulator.wait(&mut state, longest, Until::Fault).err().filter(|fault| !matches!(fault, Fault::Halted(_)));
        let (time, what) = match simulator.observer.and_then(|spoiler| spoiler.found) {
            Some((event, time)) => (time, format!("{} undoes part of the goal", self.task.event_in_words(event))),
            None => (state.time, self.describe(&state, &fault?, None, &simulator.switchers)),
        };
        Some(format!("if it waits until {}, {what}", number(time)))
    }

    /// Why what would bring a conjunct nearer does not happen.
    fn by_operators(&self, conjunct: &Condition) -> Option<String> {
        let task = self.task;
        let actions = task.action_ids().filter(|&id| self.effects_help(&task.action(id).transition, conjunct));
        let mut closed: Vec<(String, &Condition)> = Vec::new();
        for id in actions {
            // The end of a durative action waits for its start.
            let start = if task.action(id).role == Role::End { ActionId(id.0 - 1) } else { id };
            if self.false_conjuncts(task.action(start).gate()) > 0 {
                closed.push((task.action(start).transition.name.clone(), task.action(start).gate()));
            } else if let Some((settings, _)) = self.simulation.filter(|_| task.action(start).controls.is_empty()) {
                let (mut simulator, mut state) =
                    (Simulator::<()>::new(task, settings, self.limits), self.state.clone());
                if let Err(fault) = simulator.apply(start, &mut state) {
                    return Some(self.describe(&state, &fault, Some(start), &simulator.switchers));
                }
            }
            self.limits.check().ok()?;
        }
        let helps = |event: &&Transition| !event.is_monitor() && self.effects_help(event, conjunct);
        let events = task.events.iter().filter(helps).filter(|event| event.due.is_none());
        closed.extend(events.map(|event| (format!("the event {}", event.name), &event.condition)));
        for process in task.processes.iter().filter(|process| !process.internal && self.rates_help(process, conjunct)) {
            match self.unstarted(process).map(|start| task.action(start)) {
                Some(start) if self.false_conjuncts(start.gate()) > 0 => {
                    closed.push((start.transition.name.clone(), start.gate()))
                }
                Some(start) => return Some(self.by_starting(start, process, conjunct)),
                None => closed.push((format!("the process {}", process.name), &process.condition)),
            }
        }
        closed.retain(|one| !details(task, self.state, one.1).is_empty());
        if let Some((name, condition)) = closed.into_iter().min_by_key(|one| self.false_conjuncts(one.1)) {
            return Some(format!("{name} would help, but {}", details(task, self.state, condition).join("; ")));
        }
        let times = task.events.iter().filter(helps).filter_map(|event| Some(event.due?.1));
        let time = times.filter(|&time| time > self.state.time).reduce(f64::min)?;
        Some(format!("a timed literal brings {} nearer, but only at time {}", conjunct.spell(task), number(time)))
    }

    /// If a process is the continuous effect of a durative action that is not running, the start of that.
    fn unstarted(&self, process: &Process) -> Option<ActionId> {
        process.condition.conjuncts().iter().find_map(|part| match *part {
            Condition::Fact(id, true) if !self.state.facts.get(id.index()) => self.task.start_of(id),
            _ => None,
        })
    }

    /// What a durative action that can start would do, and which of its `over all` conditions is false.
    fn by_starting(&self, start: &Action, process: &Process, conjunct: &Condition) -> String {
        let (task, mut read) = (self.task, Vec::new());
        conjunct.for_each_literal(&mut |literal| read.extend(&task.comparison(literal).variables));
        let change = |(id, rate): &(VariableId, Expr)| {
            let verb = if rate.value(&self.state.values) < 0.0 { "lower" } else { "raise" };
            format!("{verb} {}", task.variables[id.index()].name)
        };
        let change = process.rates.iter().find(|rate| read.contains(&&rate.0)).map_or("help".to_owned(), change);
        let mut running = self.state.clone();
        start
            .transition
            .effects
            .iter()
            .flat_map(|effect| &effect.adds)
            .for_each(|id| running.facts.set(id.index(), true));
        let is_own = |one: &&Constraint| {
            one.scope == Scope::OverAll && one.owner.is_some_and(|id| std::ptr::eq(task.action(id), start))
        };
        let mut reasons: Vec<String> =
            task.constraints.iter().filter(is_own).flat_map(|one| details(task, &running, &one.condition)).collect();
        reasons.dedup();
        let but = if reasons.is_empty() { String::new() } else { format!(", but {}", reasons.join("; ")) };
        format!("starting {} would {change}{but}", start.transition.name)
    }

    /// The false parts of the goal, with their text. A `forall` gives one for each instance that is false.
    fn missed(&self, quote: &dyn Fn(Span) -> String) -> Vec<(&Condition, String)> {
        let mut missed = Vec::new();
        for (condition, span) in self.task.goal_parts.iter().filter(|part| self.false_conjuncts(&part.0) > 0) {
            let (text, parts) =
                (quote(*span), condition.conjuncts().iter().filter(|part| self.false_conjuncts(part) > 0));
            let is_users = |part: &Condition| !self.task.reads_compiled(part);
            if text.to_ascii_lowercase().contains("forall") && parts.clone().all(is_users) {
                missed.extend(parts.map(|part| (part, part.spell(self.task))));
            } else {
                missed.push((condition, text));
            }
        }
        missed
    }

    /// `quote` gives the text at a place in the input.
    pub fn attempt(&self, plan: Plan, quote: &dyn Fn(Span) -> String) -> Attempt {
        let missed = self.missed(quote);
        let is_moving = |conjunct: &Condition| {
            let mut running =
                self.task.processes.iter().filter(|process| process.condition.holds(self.task, self.state, 0.0));
            running.any(|process| self.rates_help(process, conjunct))
        };
        let mut blocked: Vec<String> =
            missed.iter().take(MOST_EXPLAINED).filter_map(|part| self.by_operators(part.0)).collect();
        if blocked.is_empty() || missed.iter().any(|part| is_moving(part.0)) {
            blocked.splice(..0, self.by_waiting());
        }
        blocked.dedup();
        let miss = |(condition, conjunct): (&Condition, String)| Miss {
            conjunct,
            by: Some(0.0 - self.margin(condition, self.state)).filter(|by| by.is_finite()),
        };
        Attempt { plan, missed: missed.into_iter().map(miss).collect(), blocked }
    }
}
