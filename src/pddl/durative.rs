//! Durative actions: conditions and effects are sorted by when they apply.

use super::Span;
use super::effects::time_degree;
use super::formulas::{every, relation};
use super::model::{DurativeSchema, Effect, Formula, PER_USE, Relation, SoftInvariant, Term, TypeId};
use super::monitors::{Flag, not};
use super::reader::Reader;
use super::tree::Node;

#[derive(Clone, Copy, PartialEq)]
pub enum Timing {
    Start,
    During,
    End,
}

/// One list for each `Timing`.
type Timed<T> = [Vec<T>; 3];

fn merged<T>(parts: Vec<Timed<T>>) -> Timed<T> {
    let mut all = Timed::default();
    for part in parts {
        all.iter_mut().zip(part).for_each(|(list, more)| list.extend(more));
    }
    all
}

/// Each list that is not empty, made into one item by `wrap`.
fn wrapped<T>(lists: Timed<T>, wrap: impl Fn(Vec<T>) -> T) -> Timed<T> {
    lists.map(|list| if list.is_empty() { list } else { vec![wrap(list)] })
}

fn only<T>(timing: Timing, items: Vec<T>) -> Timed<T> {
    let mut lists = Timed::default();
    lists[timing as usize] = items;
    lists
}

impl Reader {
    /// `(at start BODY)`, `(over all BODY)` or `(at end BODY)`.
    pub fn timing<'a>(&self, node: &'a Node) -> Option<(Timing, &'a Node)> {
        let (head, [when, body]) = node.form()? else { return None };
        body.list()?;
        match (head, when.word()?) {
            ("at", "start") => Some((Timing::Start, body)),
            ("over", "all") => Some((Timing::During, body)),
            ("at", "end") => Some((Timing::End, body)),
            _ => None,
        }
    }

    pub fn durative_action(&mut self, node: &Node, body: &[Node]) -> Option<()> {
        let (name, span, [parameters, control, duration, condition, effect]) =
            self.fields(node, body, [":parameters", ":control", ":duration", ":condition", ":effect"])?;
        self.check_action_name(&name, span);
        self.soft_invariants.clear();
        let parameters = self.action_parameters(parameters, control)?;
        let duration = match duration {
            Some(node) => every(node.conjuncts().into_iter().map(|part| self.duration_bound(part))),
            None => self.error(span, format!("`{name}` has no `:duration`")),
        };
        self.context.duration = true;
        let mut counts = Timed::default();
        let conditions =
            condition.map_or(Some(Timed::default()), |node| self.timed_conditions(node, Some(&mut counts)));
        let effects = effect.map_or(Some(Timed::default()), |node| self.timed_effects(node));
        let ([at_start, over_all, at_end], [start_effects, flows, end_effects]) =
            (conditions?, merged(vec![effects?, counts]));
        let (mut bounds, mut closing_duration) = (Vec::new(), Vec::new());
        for (timing, relation, term) in duration? {
            match timing {
                Timing::End => closing_duration.push((relation, term)),
                _ => bounds.push((relation, term)),
            }
        }
        let mut soft_invariants = std::mem::take(&mut self.soft_invariants);
        soft_invariants.iter_mut().for_each(|soft| drop(soft.parameters.drain(..parameters.len())));
        self.model.durative_actions.push(DurativeSchema {
            name,
            parameters,
            controls: self.controls.clone(),
            duration: bounds,
            closing_duration,
            at_start: Formula::And(at_start),
            over_all: Formula::And(over_all),
            soft_invariants,
            at_end: Formula::And(at_end),
            start_effects,
            flows,
            end_effects,
            span,
        });
        Some(())
    }

    fn duration_bound(&mut self, node: &Node) -> Option<(Timing, Relation, Term)> {
        let (timing, node) = self.timing(node).unwrap_or((Timing::Start, node));
        let is_duration = |side: &Node| side.word() == Some("?duration");
        match node.form().and_then(|(head, sides)| Some((relation(head)?, sides))) {
            Some((relation, [left, right])) if is_duration(left) => Some((timing, relation, self.number(right)?)),
            Some((relation, [left, right])) if is_duration(right) => {
                Some((timing, relation.mirrored(), self.number(left)?))
            }
            _ => self.error(node.span, "expected a bound such as `(= ?duration 5)` or `(<= ?duration 5)`"),
        }
    }

    /// Where preferences may stand, the effects that count their violations are added to `counts`.
    fn timed_conditions(&mut self, node: &Node, mut counts: Option<&mut Timed<Effect>>) -> Option<Timed<Formula>> {
        let parts =
            node.conjuncts().into_iter().map(|part| match (self.timing(part), part.form(), counts.as_deref_mut()) {
                (Some((timing, body)), _, Some(counts)) if timing != Timing::During => {
                    Some(only(timing, vec![self.with_preferences(body, Some(&mut counts[timing as usize]))?]))
                }
                (Some((timing, body)), ..) => Some(only(timing, vec![self.formula(body)?])),
                (_, Some(("forall", _)), counts) => {
                    let mut inner = counts.as_ref().map(|_| Timed::default());
                    let (types, lists) =
                        self.quantified(part, |this, body| this.timed_conditions(body, inner.as_mut()))?;
                    if let (Some(counts), Some(inner)) = (counts, inner) {
                        *counts = merged(vec![
                            std::mem::take(counts),
                            wrapped(inner, |list| Effect::Forall(types.clone(), list)),
                        ]);
                    }
                    Some(wrapped(lists, |list| Formula::Forall(types.clone(), Box::new(Formula::And(list)))))
                }
                (_, Some(("preference", _)), Some(counts)) => {
                    let [first, last] = self.timed_preference(part)?;
                    *counts = merged(vec![std::mem::take(counts), [first, Vec::new(), last]]);
                    Some(Timed::default())
                }
                _ => self.error(part.span, "expected `(at start ...)`, `(over all ...)` or `(at end ...)`"),
            });
        every(parts).map(merged)
    }

    fn timed_effects(&mut self, node: &Node) -> Option<Timed<Effect>> {
        let parts = node.conjuncts().into_iter().map(|part| match (self.timing(part), part.form()) {
            (Some((timing, body)), _) => Some(only(timing, self.effects(body, timing == Timing::During)?)),
            (_, Some(("forall", _))) => {
                let (types, lists) = self.quantified(part, Self::timed_effects)?;
                Some(wrapped(lists, |list| Effect::Forall(types.clone(), list)))
            }
            (_, Some(("when", _))) => self.timed_when(part),
            (_, Some(("increase" | "decrease", [_, change]))) if time_degree(change) != Some(0) => {
                Some(only(Timing::During, self.effects(part, true)?))
            }
            _ => self.error(part.span, "expected `(at start ...)`, `(at end ...)` or a continuous effect with `#t`"),
        });
        every(parts).map(merged)
    }

    /// Watches a condition over all of the action that is being read. The flag is set if it fails.
    pub fn soft_invariant(&mut self, condition: Formula, sees_every_state: bool, span: Span) -> Flag {
        let flag = self.flag(PER_USE, span);
        let parameters: Vec<TypeId> = self.in_scope().0;
        let lapsed = flag.is_set.clone();
        self.soft_invariants.push(SoftInvariant { parameters, condition, lapsed, sees_every_state });
        flag
    }

    fn is_timed(&self, node: &Node) -> bool {
        node.conjuncts().into_iter().any(|part| match part.form() {
            Some(("forall", [_, body])) => self.is_timed(body),
            _ => self.timing(part).is_some(),
        })
    }

    /// What is read at the start, or over all, is remembered for later effects by a fact of its own.
    fn timed_when(&mut self, node: &Node) -> Option<Timed<Effect>> {
        let [condition, body] = self.exactly(node)?;
        if !self.is_timed(condition) {
            let (condition, lists) = (self.formula(condition), self.timed_effects(body));
            let (condition, lists) = (condition?, lists?);
            return Some(wrapped(lists, |list| Effect::When(condition.clone(), list)));
        }
        let (conditions, effects) = (self.timed_conditions(condition, None), self.timed_effects(body));
        let ([at_start, over_all, mut at_end], [mut first, mut flows, mut last]) = (conditions?, effects?);
        if at_end.len() + over_all.len() > 0 && first.len() + flows.len() > 0 {
            return self.error(node.span, "an effect cannot depend on a condition that is read after it");
        }
        let mut forget = Vec::new();
        if !over_all.is_empty() {
            let lapsed = self.soft_invariant(Formula::And(over_all), false, node.span);
            at_end.push(not(&lapsed.is_set));
            forget.push(lapsed.clear);
        }
        if !at_start.is_empty() && flows.len() + last.len() > 0 {
            let latch = self.flag(PER_USE, node.span);
            first.push(latch.set);
            flows = vec![Effect::When(latch.is_set.clone(), flows)];
            at_end.push(latch.is_set);
            forget.push(latch.clear);
        }
        last = [Effect::When(Formula::And(at_end), last)].into_iter().chain(forget).collect();
        Some([vec![Effect::When(Formula::And(at_start), first)], flows, last])
    }
}
