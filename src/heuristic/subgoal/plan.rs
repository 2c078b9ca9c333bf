//! The relaxed plan behind the cost of the goal, and its helpful actions.

use super::*;

impl Subgoals<'_> {
    /// Lists as helpful the other actions that achieve an offer's subgoal now, and about as quickly.
    fn note_rivals(&mut self, chosen: usize) {
        let Offer { target, operator, repetitions, .. } = self.offers[chosen];
        let (relaxed, first) = (
            self.relaxed,
            self.offers[..chosen].iter().rposition(|offer| offer.target != target).map_or(0, |at| at + 1),
        );
        for offer in self.offers[first..].iter().take_while(|offer| offer.target == target) {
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

    /// Follows the best supports back from the goal, and counts each transition as often as any subgoal needs it.
    pub(super) fn extract(&mut self) -> f32 {
        let (relaxed, first_operator) = (self.relaxed, self.relaxed.atom_count() as u32);
        self.ready.clear();
        self.ready.push(self.goal);
        while let Some(node) = self.ready.pop() {
            let Label { cost, support, needed, .. } = self.labels[node as usize];
            if needed || cost == 0.0 {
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
