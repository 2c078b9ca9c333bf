//! The structure by the user's own names, for reports.

use super::{Operator, Structure};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Kind {
    Job,
    OptionalJob,
    /// A job that may start only at some times.
    Window,
    UnitResource,
    StateVariable,
    Capacity,
    Stock,
    Refill,
}

/// One part of the structure, with the ground name of its fact, fluent or action.
pub struct Finding<'a> {
    pub kind: Kind,
    pub name: &'a str,
}

impl<'a> Structure<'a> {
    fn job_operators(&self) -> impl Iterator<Item = &Operator> {
        let steps = self.work.jobs.iter().flat_map(|job| &job.modes).flat_map(|mode| &mode.steps);
        steps.flat_map(|step| &step.operators).map(|&id| self.operator(id))
    }

    pub fn findings(&self) -> Vec<Finding<'a>> {
        let (task, mut found) = (self.task, Vec::new());
        for job in &self.work.jobs {
            let operators = || {
                job.modes
                    .iter()
                    .flat_map(|mode| &mode.steps)
                    .flat_map(|step| &step.operators)
                    .map(|&id| self.operator(id))
            };
            let Some(name) = operators().find_map(|operator| self.name(operator)) else { continue };
            let is_optional = self.work.chains[job.chain as usize].is_optional;
            found.push(Finding { kind: if is_optional { Kind::OptionalJob } else { Kind::Job }, name });
            let has_window = operators().any(|operator| operator.starts.is_some() || operator.ends.is_some());
            found.extend(has_window.then_some(Finding { kind: Kind::Window, name }));
        }
        for (at, variable) in self.variables.iter().enumerate().filter(|one| self.is_shared[one.0]) {
            let kind = if self.is_unit_resource[at] { Kind::UnitResource } else { Kind::StateVariable };
            if let Some(id) = variable.fluent {
                found.push(Finding { kind, name: &task.variables[id.index()].name });
                continue;
            }
            let fact = &task.facts
                [variable.atoms[if kind == Kind::UnitResource { 0 } else { variable.atoms.len() - 1 }].0.index()];
            found.extend((!fact.internal).then_some(Finding { kind, name: &fact.name }));
        }
        let capacities =
            self.capacities.iter().filter(|one| one.size.is_finite()).map(|one| (Kind::Capacity, one.fluent));
        let stocks = self.stocks.iter().filter_map(|stock| Some((Kind::Stock, stock.fluent?)));
        let fluents = capacities.chain(stocks).filter(|one| !task.variables[one.1.index()].internal);
        found.extend(fluents.map(|(kind, id)| Finding { kind, name: &task.variables[id.index()].name }));
        let refills = self.refills.iter().filter_map(|step| self.name(self.operator(step.operators[0])));
        found.extend(refills.map(|name| Finding { kind: Kind::Refill, name }));
        found
    }

    /// The kinds of term that the cost has, in words.
    pub fn cost_terms(&self) -> Vec<&'static str> {
        let is_dear =
            |operator: &Operator| operator.cost > 0.0 || operator.touches.iter().any(|touch| touch.toll != 0.0);
        let is_timed = |operator: &Operator| operator.by_start.is_some() || operator.by_end.is_some();
        let terms = [
            (self.by_end.as_constant().is_none(), "the makespan"),
            (self.operators.iter().any(is_dear), "the costs of actions"),
            (self.operators.iter().any(is_timed), "the times of jobs"),
            (self.job_operators().any(|operator| operator.cost < 0.0), "the value of jobs"),
            (self.stocks.iter().any(|stock| stock.weight != 0.0), "the use of stocks"),
        ];
        terms.into_iter().filter(|term| term.0).map(|term| term.1).collect()
    }
}
