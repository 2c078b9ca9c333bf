//! Whether two conditions can never hold together. "No" may be wrong, and "yes" is not.

use crate::task::{Condition, Effect, FactId, Interval, Literal, Signs, Task, Transition, VariableId};

/// One question may look at this many pairs of facts.
const MOST_PAIRS: usize = 2000;

pub struct Exclusion<'t> {
    task: &'t Task,
    /// By fact, what adds it.
    adders: Vec<Vec<(&'t Transition, &'t Effect)>>,
}

/// The fluent that a comparison bounds, with its range, and whether that lacks its ends.
fn bound(task: &Task, literal: Literal) -> Option<(VariableId, Interval, bool)> {
    let linear = task.comparison(literal).difference.linear.as_ref()?;
    let [(id, weight)] = linear.terms[..] else { return None };
    let [low, high] = if weight > 0.0 { [Signs::BELOW, Signs::ABOVE] } else { [Signs::ABOVE, Signs::BELOW] };
    let end = |side: Signs, far: f64| if literal.signs.meets(side) { far } else { -linear.constant / weight };
    Some((id, Interval::new(end(low, f64::NEG_INFINITY), end(high, f64::INFINITY)), literal.is_strict()))
}

fn are_disjoint(task: &Task, first: Literal, second: Literal) -> bool {
    let are_apart = |((id, a, is_open), (other, b, is_other_open)): ((_, Interval, bool), (_, Interval, bool))| {
        let (low, high) = (a.low.max(b.low), a.high.min(b.high));
        id == other && (low > high || (low == high && (is_open || is_other_open)))
    };
    (first.comparison == second.comparison && !first.signs.meets(second.signs))
        || bound(task, first).zip(bound(task, second)).is_some_and(are_apart)
}

impl<'t> Exclusion<'t> {
    pub fn new(task: &'t Task) -> Self {
        let mut adders = vec![Vec::new(); task.facts.len()];
        for transition in task.transitions() {
            for effect in &transition.effects {
                effect.adds.iter().for_each(|id| adders[id.index()].push((transition, effect)));
            }
        }
        Self { task, adders }
    }

    /// By induction over the plan: neither is added while the other stays. The pairs in `assumed` are taken to be exclusive so
    /// far.
    fn are_mutex(&self, pair: [FactId; 2], assumed: &mut Vec<[FactId; 2]>, looks: &mut usize) -> bool {
        let ([p, q], known) = (pair, assumed.len());
        if assumed.contains(&[p, q]) || assumed.contains(&[q, p]) {
            return true;
        }
        *looks += 1;
        let is_derived = pair.iter().any(|&id| self.task.rule(id).is_some());
        if p == q || is_derived || *looks > MOST_PAIRS || pair.iter().all(|id| self.task.initial.facts.get(id.index()))
        {
            return false;
        }
        assumed.push(pair);
        let mut keeps_out = |(transition, effect): &(&Transition, &Effect), other: FactId| {
            let mut sure = transition.effects.iter().filter(|one| one.condition.is(true)).chain([*effect]);
            let mut needs = transition.condition.conjuncts().iter().chain(effect.condition.conjuncts());
            let mut rules_out = |need: &Condition| match *need {
                Condition::Fact(id, false) => id == other,
                Condition::Fact(id, true) => self.are_mutex([id, other], assumed, looks),
                _ => false,
            };
            transition.effects.iter().all(|one| !one.adds.contains(&other))
                && (sure.any(|one| one.deletes.contains(&other)) || needs.any(&mut rules_out))
        };
        let holds = [(p, q), (q, p)]
            .iter()
            .all(|&(own, other)| self.adders[own.index()].iter().all(|adder| keeps_out(adder, other)));
        assumed.truncate(if holds { assumed.len() } else { known });
        holds
    }

    pub fn excludes(&self, first: &Condition, second: &Condition) -> bool {
        let clash = |a: &Condition, b: &Condition| match (a, b) {
            (&Condition::Fact(p, true), &Condition::Fact(q, true)) => self.are_mutex([p, q], &mut Vec::new(), &mut 0),
            (Condition::Fact(p, a), Condition::Fact(q, b)) => p == q && a != b,
            (&Condition::Compare(a), &Condition::Compare(b)) => are_disjoint(self.task, a, b),
            _ => false,
        };
        first.conjuncts().iter().any(|a| second.conjuncts().iter().any(|b| clash(a, b)))
    }
}
