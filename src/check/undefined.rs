//! Processes that can run on a fluent with no value. Such a rate has no effect, which is seldom what was meant.

use crate::pddl::{Diagnostic, Severity};
use crate::task::{Condition, Literal, Signs, Task, Transition, Update, VariableId};
use std::collections::BTreeMap;

/// Each warning may take a pass over the whole task, so no more fluents than this are looked into.
const MOST_EXAMINED: usize = 50;
const MOST_NAMED: usize = 6;

fn always_assigns(transition: &Transition, variable: VariableId) -> bool {
    let certain = transition.effects.iter().filter(|effect| effect.condition.is(true));
    certain.flat_map(|effect| &effect.updates).any(|update| update.0 == variable && update.1 == Update::Assign)
}

/// The values that each fact can take, false and then true, for as long as a variable has no value.
struct Reach<'a> {
    task: &'a Task,
    variable: VariableId,
    facts: Vec<[bool; 2]>,
}

impl<'a> Reach<'a> {
    fn new(task: &'a Task, variable: VariableId) -> Self {
        let initial = |at: usize| [!task.initial.facts.get(at), task.initial.facts.get(at)];
        let mut this = Self { task, variable, facts: (0..task.facts.len()).map(initial).collect() };
        task.axioms.iter().flatten().for_each(|axiom| this.facts[axiom.0.index()] = [true; 2]);
        let mut pending: Vec<&Transition> = task.transitions().filter(|one| !always_assigns(one, variable)).collect();
        loop {
            let enabled: Vec<_> = pending.extract_if(.., |one| this.allows(&one.condition)).collect();
            if enabled.is_empty() {
                return this;
            }
            for effect in enabled.iter().flat_map(|one| &one.effects) {
                effect.deletes.iter().for_each(|fact| this.facts[fact.index()][0] = true);
                effect.adds.iter().for_each(|fact| this.facts[fact.index()][1] = true);
            }
        }
    }

    fn allows(&self, condition: &Condition) -> bool {
        let literal = |one: Literal| {
            one.signs.meets(Signs::UNDEFINED) || !self.task.comparison(one).variables.contains(&self.variable)
        };
        condition.decide(&|id, value| self.facts[id.index()][usize::from(value)], &literal)
    }
}

/// One warning for each process, or durative action, as it is written.
pub fn undefined_flows(task: &Task) -> Vec<Diagnostic> {
    let mut movers = BTreeMap::<VariableId, Vec<_>>::new();
    for process in &task.processes {
        for (variable, _) in process.rates.iter().filter(|rate| task.initial.values[rate.0.index()].is_nan()) {
            movers.entry(*variable).or_default().push(process);
        }
    }
    let mut found = BTreeMap::<_, (&str, Vec<&str>)>::new();
    for (variable, processes) in movers.into_iter().take(MOST_EXAMINED) {
        let reach = Reach::new(task, variable);
        for process in processes.into_iter().filter(|process| reach.allows(&process.condition)) {
            let names = &mut found.entry(process.span).or_insert((&process.name, Vec::new())).1;
            names.push(&task.variables[variable.index()].name);
            names.dedup();
        }
    }
    let warning = |(span, (process, names)): (_, (&str, Vec<&str>))| {
        let message = format!("{process} can run while {} has no value, and then does not change it", names[0]);
        let others = &names[1..names.len().min(MOST_NAMED)];
        let more = if names.len() > MOST_NAMED { " and more" } else { "" };
        let likewise =
            if others.is_empty() { String::new() } else { format!("; likewise {}{more}", others.join(", ")) };
        let help = Some(format!("give it a value in `:init`{likewise}"));
        Diagnostic { help, ..Diagnostic::new(Severity::Warning, span, message) }
    };
    found.into_iter().map(warning).collect()
}
