//! The relaxed plan of a graph that has reached the goal.

use super::{Crpg, NEVER, NONE};
use crate::heuristic::Estimate;
use crate::heuristic::relaxed::{Formula, Origin};

impl Crpg<'_> {
    /// Lists the atoms that a reached formula rests on.
    fn require(&mut self, formula: &Formula) {
        match formula {
            Formula::Atom(atom) => self.pending.push(*atom),
            Formula::All(parts) => parts.iter().for_each(|part| self.require(part)),
            Formula::Any(parts) => {
                let earliest =
                    parts.iter().min_by(|a, b| a.reached(&self.reached).total_cmp(&b.reached(&self.reached)));
                earliest.into_iter().for_each(|part| self.require(part));
            }
        }
    }

    /// The relaxed plan: each transition that supports a needed atom, as often as the latest of them takes.
    pub(super) fn extract(&mut self, delay: f32) -> Estimate {
        let (relaxed, mut steps, mut distance) = (self.relaxed, delay.ceil(), delay);
        self.repetitions.fill(0.0);
        self.require(&relaxed.goal);
        while let Some(atom) = self.pending.pop() {
            let (time, index) =
                (self.reached[atom as usize], std::mem::replace(&mut self.supporter[atom as usize], NONE));
            let Some(operator) = relaxed.operators.get(index as usize).filter(|_| 0.0 < time && time < NEVER) else {
                continue;
            };
            let needed = (time - self.enabled_at[index as usize]).max(1e-4);
            let (count, whole) = (&mut self.repetitions[operator.owner as usize], (needed - 1e-3).ceil().max(1.0));
            (steps, distance) = (steps + (whole - *count).max(0.0), distance + needed);
            *count = count.max(whole);
            if let (Origin::Action(action), 0.0) = (operator.origin, self.enabled_at[index as usize]) {
                self.helpful.push((action, whole as u32));
            }
            self.require(&operator.formula);
        }
        Estimate::Finite { steps, distance }
    }
}
