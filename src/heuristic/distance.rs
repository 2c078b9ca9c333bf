//! How far the goal is from holding, and nothing else. It knows no way there, but costs the same in a task of any size.

use super::{Estimate, Estimator};
use crate::task::{Comparison, Condition, Literal, Signs, State, TIE, Task, VALIDATION_SLACK, VariableId};

/// What the goal's distance at the start counts for, in steps.
const START: f64 = 100.0;

pub struct Distance<'a> {
    task: &'a Task,
    /// For each comparison of the goal, the usual size of its difference.
    units: Vec<f64>,
    /// The conjuncts of the goal that time alone decides, and takes away for good.
    deadlines: Vec<Literal>,
    work: u64,
}

impl<'a> Distance<'a> {
    pub fn new(task: &'a Task, samples: &[State]) -> Self {
        let unit = |one: &Comparison| {
            samples.iter().map(|state| one.difference.value(&state.values).abs()).fold(TIE, f64::max)
        };
        let rates =
            |id: VariableId| task.processes.iter().flat_map(|process| &process.rates).filter(move |rate| rate.0 == id);
        let only_rises = |id: VariableId| {
            let mut updates = task.transitions().flat_map(|one| &one.effects).flat_map(|effect| &effect.updates);
            rates(id).all(|rate| rate.1.constant() >= Some(0.0)) && updates.all(|update| update.0 != id)
        };
        let deadline = |part: &Condition| {
            let &Condition::Compare(literal) = part else { return None };
            let &[(id, weight)] = &task.comparison(literal).difference.linear.as_ref()?.terms[..] else { return None };
            (only_rises(id)
                && !literal.signs.meets(if weight > 0.0 { Signs::ABOVE } else { Signs::BELOW })
                && literal.signs != Signs::EQUAL)
                .then_some(literal)
        };
        let mut units = vec![1.0; task.comparisons.len()];
        task.goal.for_each_literal(&mut |literal| units[literal.comparison.index()] = unit(task.comparison(literal)));
        Self { task, units, deadlines: task.goal.conjuncts().iter().filter_map(deadline).collect(), work: 0 }
    }

    /// The sum of what the conjuncts of the goal miss by, each in its own usual size.
    pub fn of(&self, state: &State) -> f64 {
        self.miss(&self.task.goal, state)
    }

    fn miss(&self, condition: &Condition, state: &State) -> f64 {
        match condition {
            Condition::Fact(id, value) => f64::from(state.facts.get(id.index()) != *value),
            Condition::Compare(literal) => {
                let margin = literal.margin(self.task.comparison(*literal).measure(&state.values).0);
                (-margin / self.units[literal.comparison.index()]).clamp(0.0, 1e6)
            }
            Condition::All(parts) => parts.iter().map(|part| self.miss(part, state)).sum(),
            Condition::Any(parts) => parts.iter().map(|part| self.miss(part, state)).fold(1e6, f64::min),
        }
    }
}

impl Estimator for Distance<'_> {
    fn estimate(&mut self, state: &State) -> Estimate {
        self.work += crate::work::ESTIMATE + 2 * self.task.goal.conjuncts().len() as u64;
        if !self.deadlines.iter().all(|literal| literal.holds(self.task, &state.values, VALIDATION_SLACK)) {
            return Estimate::DeadEnd;
        }
        let distance = (START * self.of(state)) as f32;
        Estimate::Finite { steps: distance.ceil(), distance }
    }

    fn work(&self) -> u64 {
        self.work
    }
}
