//! Checks a slide against the model, in one state. It trusts nothing that derived the slide: the shares are only a claim,
//! and the velocity is summed afresh from the processes' own conditions and rates.

use super::shares::{Contact, Velocity};
use super::surfaces::Surfaces;
use crate::dynamics::Mode;
use crate::task::{Condition, Dual, Literal, Signs, State, Task, VariableId};

/// What a rate may be off by, as a share of its terms, and a surface as a share of its sides or of 1.
const TOLERANCE: f64 = 1e-6;

pub struct Claim<'a> {
    pub task: &'a Task,
    pub state: &'a State,
    pub surfaces: &'a Surfaces,
    pub contacts: &'a [Contact],
}

impl Claim<'_> {
    /// The share of time for which a condition holds, given the sides chosen so far. Independent shares that each lie
    /// between 0 and 1 are jointly feasible.
    fn share(&self, condition: &Condition, chosen: &mut Vec<(usize, bool)>) -> f64 {
        let place = |literal: Literal| self.surfaces.places.get(&literal.comparison).copied();
        let mut open = None;
        condition.for_each_literal(&mut |literal| {
            if let Some((at, _)) = place(literal).filter(|place| chosen.iter().all(|one| one.0 != place.0))
                && let Contact::Split(share) = self.contacts[at]
            {
                open = Some((at, share));
            }
        });
        if let Some((at, share)) = open {
            let sides = [(true, share), (false, 1.0 - share)].into_iter().filter(|side| side.1 != 0.0);
            let on_side = |(is_above, weight): (bool, f64)| {
                chosen.push((at, is_above));
                let share = weight * self.share(condition, chosen);
                chosen.pop();
                share
            };
            return sides.map(on_side).sum();
        }
        let holds = |literal: Literal| match place(literal) {
            Some((at, is_opposite)) if let Some(side) = chosen.iter().find(|one| one.0 == at) => {
                literal.signs.meets(if side.1 != is_opposite { Signs::ABOVE } else { Signs::BELOW })
            }
            Some((at, _)) if self.contacts[at].is_held() => literal.signs.meets(Signs::EQUAL),
            _ => literal.holds(self.task, &self.state.values, 0.0),
        };
        f64::from(condition.decide(&|id, value| self.state.facts.get(id.index()) == value, &holds))
    }

    /// Whether the state lies on each surface that holds it, and on the claimed side of each other one.
    fn is_on_its_surfaces(&self) -> bool {
        self.surfaces.list.iter().zip(self.contacts).all(|(surface, contact)| {
            surface.comparisons.iter().all(|id| {
                let comparison = &self.task.comparisons[id.index()];
                let [left, right] = [&comparison.left, &comparison.right].map(|side| side.value(&self.state.values));
                let is_tied = (left - right).abs() <= 8.0 * TOLERANCE * left.abs().max(1.0);
                let is_above = (left > right) != self.surfaces.places[id].1;
                match *contact {
                    Contact::Tied => true,
                    Contact::Split(share) => (is_tied && (0.0..=1.0).contains(&share)) || share == f64::from(is_above),
                    Contact::Clamped(rate) => is_tied && rate >= 0.0,
                }
            })
        })
    }

    /// Whether a mode's velocity is the mean of the model's under the shares, and keeps the state on each held surface.
    /// No processes but the `candidates` can run.
    pub fn bears_out(&self, mode: &Mode, candidates: &[u32]) -> bool {
        let (task, values) = (self.task, &self.state.values);
        let (mut terms, mut excess) = (Vec::new(), Velocity::default());
        for process in candidates.iter().map(|&at| &task.processes[at as usize]) {
            let share = self.share(&process.condition, &mut Vec::new());
            let rates = process.rates.iter().filter(|rate| share != 0.0 && !values[rate.0.index()].is_nan());
            terms.extend(rates.map(|(id, rate)| (*id, share, rate.value(values))));
        }
        for (surface, contact) in self.surfaces.list.iter().zip(self.contacts) {
            if let (Some(clamp), Contact::Clamped(rate)) = (surface.clamp, *contact) {
                terms.push((clamp.variable, rate, clamp.push));
            }
        }
        let (mut velocity, mut sizes) = (vec![0.0; values.len()], vec![0.0; values.len()]);
        for (id, share, rate) in terms {
            excess.add(id, share * rate);
            // A share is right only to a part of 1, however small it is.
            excess.widen(id, rate);
            velocity[id.index()] += share * rate;
            sizes[id.index()] += rate.abs();
        }
        mode.equations().for_each(|equation| excess.add(equation.variable, -equation.rate.value(values)));
        let stays = |at: usize| {
            let comparison = &task.comparisons[self.surfaces.list[at].comparisons[0].index()];
            let slope = |along: VariableId| {
                comparison
                    .difference
                    .evaluate(|id| Dual { value: values[id.index()], slope: f64::from(id == along) })
                    .slope
            };
            let slopes =
                || comparison.variables.iter().filter(|id| sizes[id.index()] != 0.0).map(|&id| (id.index(), slope(id)));
            let drift: f64 = slopes().map(|(at, slope)| slope * velocity[at]).sum();
            drift.abs() <= TOLERANCE * slopes().map(|(at, slope)| slope.abs() * sizes[at]).sum::<f64>()
        };
        self.is_on_its_surfaces()
            && excess.vanishes(TOLERANCE)
            && (0..self.contacts.len()).filter(|&at| self.contacts[at].is_held()).all(stays)
    }
}
