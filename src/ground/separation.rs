//! The rule of standard PDDL+, that interfering happenings lie at least ε apart, compiled into a task.
//!
//! Each happening marks what it reads and writes, and restarts a clock. An action must not clash with any mark,
//! and the marks are cleared when the clock reaches ε.

use crate::task::{
    Comparison, ComparisonId, Condition, Effect, Expr, Fact, FactId, Literal, Process, Relation, Resource, Signs, Task,
    Transition, Tree, Update, Use, Variable, VariableId,
};
use std::collections::{BTreeMap, BTreeSet};

/// Each resource that a transition uses, and whether it writes it. Any two writes are kept apart, which is stricter
/// than the standard and needs fewer marks.
fn uses(task: &Task, transition: &Transition) -> BTreeSet<(Resource, bool)> {
    task.uses(transition).into_iter().map(|(resource, kind)| (resource, kind != Use::Read)).collect()
}

fn compare(task: &mut Task, relation: Relation, left: Tree, right: f64) -> Condition {
    task.comparisons.push(Comparison::new(left, Tree::Number(right)));
    let comparison = ComparisonId(task.comparisons.len() as u32 - 1);
    Condition::Compare(Literal { comparison, signs: Signs::of_relation(relation) })
}

fn new_fact(task: &mut Task, name: &str) -> FactId {
    task.facts.push(Fact::new(name.to_owned(), true));
    task.initial.facts.0.resize(task.facts.len().div_ceil(64), 0);
    FactId(task.facts.len() as u32 - 1)
}

pub fn separate(original: &Task, epsilon: f64) -> Task {
    let mut task = original.clone();
    let used: Vec<_> = original.transitions().map(|transition| uses(original, transition)).collect();
    let all: BTreeSet<_> = used.iter().flatten().copied().collect();
    let marks: BTreeMap<_, _> = all.into_iter().map(|key| (key, new_fact(&mut task, "a recent use"))).collect();
    let recent = new_fact(&mut task, "a recent happening");
    let clock = VariableId(task.variables.len() as u32);
    task.variables.push(Variable {
        name: "the time since the last happening".to_owned(),
        integer: None,
        internal: true,
    });
    task.initial.values.push(0.0);
    let restart = (clock, Update::Assign, Expr::new(Tree::Number(0.0)));

    let events = &used[original.actions.len()..];
    for (index, own) in used.iter().enumerate() {
        let mut clear = Vec::new();
        if index < original.actions.len() {
            let clashes: Vec<_> =
                own.iter().flat_map(|&(resource, writes)| [(resource, true), (resource, !writes)]).collect();
            clear.extend(clashes.iter().filter_map(|key| marks.get(key)).map(|&mark| Condition::Fact(mark, false)));
            // The times of timed literals are known, so an action can also keep clear of those still to come.
            for (event, theirs) in original.events.iter().zip(events) {
                if let Some((time_of_day, due)) = event.due
                    && clashes.iter().any(|key| theirs.contains(key))
                {
                    let now = Tree::Variable(time_of_day);
                    let sides = [(Relation::AtMost, due - epsilon), (Relation::AtLeast, due)];
                    clear.push(Condition::any(
                        sides.map(|(relation, time)| compare(&mut task, relation, now.clone(), time)),
                    ));
                }
            }
        }
        if let Some(action) = task.actions.get_mut(index) {
            action.narrow_gate(&clear);
        }
        let transition = match task.actions.get_mut(index) {
            Some(action) => &mut action.transition,
            None => &mut task.events[index - original.actions.len()],
        };
        transition.condition = Condition::all(clear.into_iter().chain([transition.condition.clone()]));
        let adds = own.iter().map(|key| marks[key]).chain([recent]).collect();
        transition.effects.push(Effect { adds, updates: vec![restart.clone()], ..Effect::default() });
    }

    let condition = Condition::all([
        Condition::Fact(recent, true),
        compare(&mut task, Relation::AtLeast, Tree::Variable(clock), epsilon),
    ]);
    let deletes = marks.into_values().chain([recent]).collect();
    let effects = vec![Effect { deletes, updates: vec![restart], ..Effect::default() }];
    let release = Transition::new("separation".to_owned(), Default::default(), condition, effects);
    task.events.insert(0, release);
    task.processes.push(Process::clock(clock, Condition::Fact(recent, true)));
    task
}
