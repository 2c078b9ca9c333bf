//! What `hyplan check` says about a task that reads without error: likely mistakes, its size and its dynamics.

mod exclusion;
mod stepwise;
mod structure;
mod undefined;

use crate::dynamics::{Dynamics, Integrator, Mode};
use crate::heuristic::{Crpg, Estimate, Estimator, Heuristic, Origin, Relaxed};
use crate::limits::Limits;
use crate::pddl::model::{Effect, MONITOR, Model, PER_USE};
use crate::pddl::{Diagnostic, Severity, Span};
use crate::periods::Plant;
use crate::simulate::Fault;
use crate::structure::{Structure, with_progress_as_facts};
use crate::task::{Condition, Role, Task, Transition, Update};
use crate::validate::{FalseStart, initial_state};
use rustc_hash::FxHashSet;
use std::fmt;

/// Goals and actions that numbers put out of reach are sought in tasks of at most this many actions, starts and ends.
const MOST_EXPLORED: usize = 100_000;

/// The size and kind of a task. `Display` gives the text of `hyplan check`.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Summary {
    /// Faults in the files, and likely modelling mistakes, rendered with source lines.
    pub warnings: Vec<String>,
    /// (heading, text)
    lines: Vec<(&'static str, String)>,
}

fn counts(items: &[(usize, &str, &str)]) -> String {
    let phrase = |&(count, one, many): &(usize, &str, &str)| format!("{count} {}", if count == 1 { one } else { many });
    items.iter().map(phrase).collect::<Vec<_>>().join(", ")
}

fn operators([actions, durative, processes, events, constraints]: [usize; 5]) -> String {
    counts(&[
        (actions, "action", "actions"),
        (durative, "durative action", "durative actions"),
        (processes, "process", "processes"),
        (events, "event", "events"),
        (constraints, "constraint", "constraints"),
    ])
}

/// The most general dynamics that any mode can have, judged with every process active at once.
fn dynamics(task: &Task) -> &'static str {
    let all: Vec<u32> = (0..task.processes.len() as u32).collect();
    match Mode::new(task, &all, |_| true, Integrator::Auto).dynamics.iter().max() {
        None | Some(Dynamics::Fixed) => "none",
        Some(Dynamics::Polynomial(1)) => "constant rates",
        Some(Dynamics::Polynomial(_)) => "polynomial",
        Some(Dynamics::Linear) => "LTI",
        Some(Dynamics::General) => "non-linear",
    }
}

impl Summary {
    pub(crate) fn of_domain(model: &Model, warnings: Vec<String>) -> Self {
        let Model { actions, durative_actions, processes, events, constraints, .. } = model;
        let constraints: FxHashSet<&str> = constraints.iter().map(|one| one.name.as_str()).collect();
        let is_own = |name: &str| !(name.starts_with(PER_USE) || name.starts_with(MONITOR));
        let [processes, events] = [processes, events].map(|all| all.iter().filter(|one| is_own(&one.name)).count());
        let schemas = operators([actions.len(), durative_actions.len(), processes, events, constraints.len()]);
        let functions = model.functions.iter().filter(|function| is_own(&function.name)).count();
        let predicates = model.predicates.iter().filter(|predicate| is_own(&predicate.name)).count();
        let symbols = counts(&[(predicates, "predicate", "predicates"), (functions, "function", "functions")]);
        Self {
            warnings,
            lines: vec![("domain", format!("{}, with {symbols}", model.domain_name)), ("schemas", schemas)],
        }
    }

    /// `unclocked` is the same task with no clocks for its durative actions.
    pub(crate) fn of_task(model: &Model, task: &Task, unclocked: Option<&Task>, warnings: Vec<String>) -> Self {
        let mut summary = Self::of_domain(model, warnings);
        let instant = task.actions.iter().filter(|action| action.role == Role::Instant).count();
        let processes = task.processes.iter().filter(|process| !process.internal).count();
        let facts = task.facts.iter().filter(|fact| !fact.internal).count();
        let variables = task.variables.iter().filter(|variable| !variable.internal).count();
        summary.lines.extend([
            (
                "problem",
                format!("{}, with {}", model.problem_name, counts(&[(model.objects.len(), "object", "objects")])),
            ),
            (
                "ground",
                operators([
                    instant,
                    (task.actions.len() - instant) / 2,
                    processes,
                    task.events.iter().filter(|event| !event.is_monitor() && event.due.is_none()).count(),
                    task.constraints.iter().filter(|constraint| constraint.owner.is_none()).count(),
                ]),
            ),
            ("state", counts(&[(facts, "fact", "facts"), (variables, "numeric fluent", "numeric fluents")])),
            ("dynamics", dynamics(task).to_owned()),
        ]);
        summary
            .lines
            .extend(unclocked.and_then(|task| Plant::of(task, 0.0)).map(|plant| structure::periods(model, &plant)));
        let rewritten = unclocked.and_then(with_progress_as_facts);
        let unclocked = rewritten.as_ref().or(unclocked).filter(|task| task.axioms.is_empty());
        summary.lines.extend(unclocked.into_iter().flat_map(|task| structure::lines(model, &Structure::of(task, 0.0))));
        let advice = |sign| format!("{sign}. If the model was written for discrete time, use --time-step");
        summary.lines.extend(stepwise::sign(task).map(|sign| ("hint", advice(sign))));
        if task.actions.len() > MOST_EXPLORED {
            summary
                .lines
                .push(("skipped", "the search for goals and actions that are out of reach, for its size".to_owned()));
        }
        summary
    }
}

impl fmt::Display for Summary {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.lines.iter().try_for_each(|(heading, text)| writeln!(out, "{:10}{text}", format!("{heading}:")))
    }
}

/// Whether nothing that an event does touches its own condition, or can start another event that might.
fn stays_enabled(task: &Task, event: &Transition) -> bool {
    let mut disabled = false;
    event.condition.for_each_leaf(&mut |leaf| {
        disabled |= event.effects.iter().any(|effect| match leaf {
            Condition::Fact(id, true) => effect.deletes.contains(id) || task.rule(*id).is_some(),
            Condition::Fact(id, false) => effect.adds.contains(id) || task.rule(*id).is_some(),
            Condition::Compare(literal) => {
                effect.updates.iter().any(|update| task.comparison(*literal).variables.contains(&update.0))
            }
            _ => false,
        });
    });
    !disabled
}

/// The likely mistakes that bear on any search or replay.
pub fn hazards(task: &Task) -> Vec<Diagnostic> {
    [undefined::undefined_flows(task), crate::ground::unbounded_controls(task)].concat()
}

/// All likely mistakes. With `exploring`, goals and actions that are out of reach are sought within those limits.
pub fn lints(model: &Model, task: &Task, exploring: Option<&Limits>) -> Vec<Diagnostic> {
    let mut lints = hazards(task);
    let mut warn = |span: Span, message: String| lints.push(Diagnostic::new(Severity::Warning, span, message));

    let mut set: FxHashSet<_> = model.initial_values.iter().map(|entry| entry.0).collect();
    model.for_each_effect(&mut |effect| {
        set.extend(if let Effect::Update(Update::Assign, id, ..) = effect { Some(*id) } else { None })
    });
    for id in model.functions_read() {
        let function = &model.functions[id.index()];
        if !set.contains(&id) && !function.starts_at_zero && !function.name.starts_with('@') {
            warn(
                function.span,
                format!("`{}` is read but never set, so every comparison that reads it is false", function.name),
            );
        }
    }
    let mut flagged = FxHashSet::default();
    for event in task.events.iter().filter(|event| stays_enabled(task, event) && flagged.insert(event.span)) {
        warn(
            event.span,
            format!("the event {} leaves itself enabled: none of its effects can make its condition false", event.name),
        );
    }

    let Some(limits) = exploring else { return lints };
    let goal = model.goal.first().map_or(Span::new(1, 0, 0), |part| part.1);
    let start = match initial_state(task, limits) {
        Ok(start) => start,
        Err(FalseStart { fault: Fault::Halted(_), .. }) => return lints,
        Err(FalseStart { notes: reasons, .. }) => {
            warn(goal, format!("there can be no plan: {}", reasons.join("; ")));
            return lints;
        }
    };
    if task.actions.len() > MOST_EXPLORED {
        return lints;
    }
    let relaxed = Relaxed::new(task, 1.0);
    let mut crpg = Crpg::new(&relaxed, Heuristic::Aibr, &Default::default(), limits);
    if crpg.estimate(&start) == Estimate::DeadEnd {
        warn(
            crpg.obstacle().goals.first().map_or(goal, |&at| task.goal_parts[at].1),
            "this goal can never be reached".to_owned(),
        );
    }
    let dormant: FxHashSet<u32> = crpg.unreachable(&start).into_iter().collect();
    let mut usable: FxHashSet<Span> =
        task.actions.iter().filter(|one| one.transition.effects.is_empty()).map(|one| one.transition.span).collect();
    for (operator, _) in relaxed.operators.iter().zip(0..).filter(|(_, index)| !dormant.contains(index)) {
        usable.extend(if let Origin::Action(id) = operator.origin {
            Some(task.action(id).transition.span)
        } else {
            None
        });
    }
    let instant =
        model.actions.iter().filter(|action| !action.effects.is_empty()).map(|action| (&action.name, action.span));
    for (name, span) in instant.chain(model.durative_actions.iter().map(|action| (&action.name, action.span))) {
        if !usable.contains(&span) {
            warn(span, format!("the action `{name}` can never apply, or never changes anything"));
        }
    }
    lints
}
