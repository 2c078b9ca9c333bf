//! The relaxed plan behind the cost of the goal, and its helpful actions.

use super::{EVENT_COST, Label, NEARLY_BEST, NONE, Offer, Subgoals};
use crate::heuristic::relaxed::{Operator, Origin};
use crate::task::Literal;

impl Subgoals<'_> {
    /// Lists as helpful the other actions that achieve an offer's subgoal now, and about as quickly.
    fn note_rivals(&mut self, chosen: usize) {
        let Offer { target, operator, repetitions, .. } = self.offers[chosen];
        let (relaxed, first) = (
            self.relaxed,
            self.offers[..chosen].iter().rposition(|offer| offer.target != target).map_or(0, |at| at + 1),
        );
        for offer in self.offers[first..]
            .iter()
            .take_while(|offer| offer.target == target)
            .filter(|offer| offer.operator != NONE)
        {
            let Label { cost, missing, .. } = self.labels[relaxed.atom_count() + offer.operator as usize];
            if let Origin::Action(action) = relaxed.operators[offer.operator as usize].origin
                && (cost, missing, offer.sign) == (0.0, 0, NONE)
                && offer.operator != operator
                && offer.repetitions <= NEARLY_BEST * repetitions
            {
                self.rivals.push((action, (offer.repetitions - 1e-4).ceil() as u32));
            }
        }
    }

    /// Follows the best supports back from a node, and counts each transition as often as any subgoal needs it. It leaves
    /// out the comparisons that are provided for in another way.
    fn require(&mut self, root: u32, is_provided: &dyn Fn(Literal) -> bool) {
        let (relaxed, first_operator) = (self.relaxed, self.relaxed.atom_count() as u32);
        self.ready.clear();
        self.ready.push(root);
        while let Some(node) = self.ready.pop() {
            let Label { cost, support, needed, .. } = self.labels[node as usize];
            let literal = (node as usize).checked_sub(relaxed.first_literal()).and_then(|at| relaxed.literals.get(at));
            if needed || cost == 0.0 || literal.is_some_and(|&literal| is_provided(literal)) {
                continue;
            }
            self.labels[node as usize].needed = true;
            let (operator, repetitions) = match &self.parts[node as usize][..] {
                [] if (node as usize) < relaxed.first_literal() => (support, 1.0),
                [] => {
                    let Offer { operator, sign, repetitions, .. } = self.offers[support as usize];
                    self.ready.extend((sign != NONE).then_some(sign));
                    self.note_rivals(support as usize);
                    (operator, repetitions)
                }
                parts => {
                    self.ready.extend(if self.conjunctive[node as usize] {
                        parts
                    } else {
                        std::slice::from_ref(&support)
                    });
                    continue;
                }
            };
            self.ready.push(first_operator + operator);
            let count = &mut self.repetitions[relaxed.operators[operator as usize].owner as usize];
            *count = count.max(repetitions);
            self.used.push(operator);
        }
    }

    /// Adds an operator's condition to the plan.
    pub fn require_operator(&mut self, operator: u32, is_provided: &dyn Fn(Literal) -> bool) {
        if self.cost_of(operator).is_finite() {
            self.require(self.relaxed.atom_count() as u32 + operator, is_provided);
        }
    }

    /// Adds the goal to the plan, and returns the operators that achieve its own conjuncts, each with how often.
    pub fn require_goal(&mut self, is_provided: &dyn Fn(Literal) -> bool) -> Vec<(u32, f32)> {
        let (relaxed, goal) = (self.relaxed, self.goal);
        self.require(goal, is_provided);
        let achiever = |&node: &u32| match self.labels[node as usize] {
            Label { needed: false, .. } => None,
            Label { support, .. } if (node as usize) < relaxed.first_literal() => Some((support, 1.0)),
            Label { support, .. } if (node as usize) < relaxed.atom_count() => {
                self.offers.get(support as usize).map(|offer| (offer.operator, offer.repetitions))
            }
            _ => None,
        };
        self.parts[goal as usize].iter().filter_map(achiever).collect()
    }

    /// What it costs to reach an operator's condition.
    pub fn cost_of(&self, operator: u32) -> f32 {
        let label = self.labels[self.relaxed.atom_count() + operator as usize];
        if label.done { label.cost } else { f32::INFINITY }
    }

    /// How often the plan applies an operator's transition.
    pub fn count_of(&self, operator: u32) -> f32 {
        self.repetitions[self.relaxed.operators[operator as usize].owner as usize]
    }

    /// The plan's operators, each once.
    pub fn planned(&self) -> impl Iterator<Item = (u32, f32)> {
        let mut used = self.used.clone();
        used.sort_unstable();
        used.dedup();
        used.into_iter().map(|operator| (operator, self.count_of(operator)))
    }

    pub(super) fn forget_plan(&mut self) {
        self.rivals.clear();
        self.used
            .drain(..)
            .for_each(|operator| self.repetitions[self.relaxed.operators[operator as usize].owner as usize] = 0.0);
    }

    /// The steps of the plan for the goal.
    pub(super) fn extract(&mut self) -> f32 {
        let (relaxed, first_operator) = (self.relaxed, self.relaxed.atom_count() as u32);
        self.require(self.goal, &|_| false);
        let mut steps = 0.0;
        for operator in self.used.drain(..) {
            let Operator { origin, owner, .. } = relaxed.operators[operator as usize];
            let count = std::mem::take(&mut self.repetitions[owner as usize]);
            steps += if origin == Origin::Consequence {
                count.min(1.0) * EVENT_COST
            } else {
                (count - 1e-4).ceil().max(0.0)
            };
            if let (Origin::Action(action), true) =
                (origin, count > 0.0 && self.labels[(first_operator + operator) as usize].cost == 0.0)
            {
                self.helpful.push((action, (count - 1e-4).ceil() as u32));
            }
        }
        self.helpful.append(&mut self.rivals);
        steps
    }
}
