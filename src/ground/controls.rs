//! Control parameters. In a given plan they are constants. For search, all instances of an action share a variable
//! for each, since only one is applied at a time.

use super::compiler::Compiler;
use crate::pddl::{Diagnostic, Severity};
use crate::task::{Action, ActionId, Condition, Literal, Task, Tree, VariableId};
use std::collections::BTreeSet;

/// A control that can be this large is taken for unbounded.
const VAST: f64 = 1e15;

impl Compiler<'_> {
    pub fn register(&mut self, action: &str, control: &str) -> VariableId {
        let name = format!("{control} of `{action}`");
        let known = self.registers.get(&name).copied().unwrap_or_else(|| self.internal_variable(name.clone()));
        *self.registers.entry(name).or_insert(known)
    }

    /// Brings an action's controls into scope, with the values that a plan gives them, if it does.
    pub fn open_controls(&mut self, action: &str, names: &[String], given: &[f64]) {
        self.controls = match given {
            [] => names.iter().map(|name| Tree::Variable(self.register(action, name))).collect(),
            _ => given.iter().copied().map(Tree::Number).collect(),
        };
    }

    /// The name of the action in scope, with the values of its controls if they are given.
    pub fn step_name(&self, action: &str) -> String {
        if !self.second_pass {
            return String::new();
        }
        let mut name = self.model.spell(action, &self.scope);
        for control in &self.controls {
            if let Tree::Number(value) = control {
                name.insert_str(name.len() - 1, &format!(" {value:?}"));
            }
        }
        name
    }

    /// Adds an action with the controls in scope, and then that of its duration.
    pub fn push_action(&mut self, action: Action, duration: Option<VariableId>) {
        let own = self.controls.iter().flat_map(Tree::variables).map(|id| (id, false));
        let controls: Vec<_> = own.chain(duration.map(|id| (id, true))).collect();
        self.task.actions.push(action);
        if self.second_pass && !controls.is_empty() {
            self.task.add_controls(ActionId(self.task.actions.len() as u32 - 1), &controls);
        }
    }

    /// The conjuncts of a condition that read these variables and nothing else, and so never change.
    pub fn reading_only(&self, condition: &Condition, variables: &[VariableId]) -> Condition {
        let is_own = |part: &&Condition| {
            let mut is_own = self.second_pass;
            part.for_each_leaf(&mut |leaf| {
                is_own = is_own
                    && matches!(leaf, Condition::Compare(literal)
                    if self.task.comparison(*literal).variables.iter().all(|id| variables.contains(id)));
            });
            is_own
        };
        Condition::all(condition.conjuncts().iter().filter(is_own).cloned())
    }
}

/// A warning for each control that no condition at its action's start bounds on some side.
pub fn unbounded_controls(task: &Task) -> Vec<Diagnostic> {
    let (mut seen, mut warnings) = (BTreeSet::new(), Vec::new());
    let mut values: Vec<f64> =
        task.initial.values.iter().map(|&value| if value.is_nan() { 0.0 } else { value }).collect();
    for action in &task.actions {
        for id in action.controls.iter().map(|control| control.variable).filter(|&id| seen.insert(id)) {
            let mut is_open = |value: f64| {
                values[id.index()] = value;
                let holds =
                    |one: Literal| !task.comparison(one).variables.contains(&id) || one.holds(task, &values, 0.0);
                let is_open = action.transition.condition.decide(&|_, _| true, &holds);
                values[id.index()] = 0.0;
                is_open
            };
            let side = match [-VAST, VAST].map(&mut is_open) {
                [true, true] => "no bounds",
                [true, false] => "no lower bound",
                [false, true] => "no upper bound",
                [false, false] => continue,
            };
            let message = format!("the control {} has {side}", task.variables[id.index()].name);
            let mut warning = Diagnostic::new(Severity::Warning, action.transition.span, message);
            warning.help = Some("bound it in the condition; search can only guess at its size".to_owned());
            warnings.push(warning);
        }
    }
    warnings
}
