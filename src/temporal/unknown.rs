//! What an order alone does not settle: the fluents that flow, the controls, free durations, and all that they feed.

use crate::task::{Condition, Expr, Relation, Task, VariableId};

pub struct Unknown<'a> {
    task: &'a Task,
    variables: Vec<bool>,
    /// A condition or a duration has been found to read one.
    pub is_read: bool,
}

impl<'a> Unknown<'a> {
    pub fn new(task: &'a Task) -> Self {
        let mut this = Self { task, variables: vec![false; task.variables.len()], is_read: false };
        let flowing = task.processes.iter().flat_map(|process| &process.rates).map(|rate| rate.0);
        let controls = task.actions.iter().flat_map(|action| &action.controls).map(|control| control.variable);
        flowing.chain(controls).for_each(|id| this.variables[id.index()] = true);
        let mut is_growing = true;
        while std::mem::take(&mut is_growing) {
            for activity in &task.activities {
                let is_fixed =
                    |(relation, bound): &(Relation, Expr)| *relation == Relation::Equal && !this.feeds(bound);
                if !activity.bounds.iter().any(is_fixed) {
                    is_growing |= !std::mem::replace(&mut this.variables[activity.duration.index()], true);
                }
            }
            for effect in task.transitions().flat_map(|one| &one.effects) {
                for (target, _, value) in &effect.updates {
                    if !this.has(*target) && (this.feeds(value) || this.decides(&effect.condition)) {
                        (this.variables[target.index()], is_growing) = (true, true);
                    }
                }
            }
        }
        this
    }

    pub fn has(&self, id: VariableId) -> bool {
        self.variables[id.index()]
    }

    pub fn feeds(&self, expr: &Expr) -> bool {
        expr.constant().is_none() && expr.tree.variables().into_iter().any(|id| self.has(id))
    }

    pub fn decides(&self, condition: &Condition) -> bool {
        let mut decides = false;
        condition
            .for_each_literal(&mut |one| decides |= self.task.comparison(one).variables.iter().any(|&id| self.has(id)));
        decides
    }

    /// The condition, with each comparison of unknowns taken to hold.
    pub fn hoped(&mut self, condition: &Condition) -> Condition {
        match condition {
            _ if !self.decides(condition) => condition.clone(),
            Condition::All(parts) => Condition::all(parts.iter().map(|part| self.hoped(part))),
            Condition::Any(parts) => Condition::any(parts.iter().map(|part| self.hoped(part))),
            _ => {
                self.is_read = true;
                Condition::TRUE
            }
        }
    }
}
