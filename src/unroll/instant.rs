//! A happening: actions that commute, and then the events that follow.

use super::builder::{Affine, Frame, Truth, constant, junction};
use super::discrete::change;
use super::layout::{Choice, Literals};
use super::unroller::{Edge, Unroller};
use crate::task::{
    Action, ActionId, Binary, Condition, Expr, FactId, Instants, Literal, Resource, Role, Scope, Signs, Transition,
    Tree, Unary, Update, Use, VariableId,
};
use hyplan_solvers::Formula;
use std::collections::{BTreeMap, BTreeSet};

/// An action is repeated up to two to this power times in one happening.
const REPEAT_BITS: usize = 6;
/// Events follow each other this many times at one instant, at most.
const EVENT_ROUNDS: usize = 3;
/// The size of a control that no constant bounds.
const WIDEST_CONTROL: f64 = 1e5;

/// What an update adds to its variable.
pub fn increment(id: VariableId, verb: Update, operand: &Expr) -> Tree {
    let (old, operand) = (Tree::Variable(id), operand.tree.clone());
    let new = match verb {
        Update::Increase => return operand,
        Update::Decrease => return Tree::unary(Unary::Negate, operand),
        Update::Assign => operand,
        Update::ScaleUp => Tree::binary(Binary::Multiply, old.clone(), operand),
        Update::ScaleDown => Tree::binary(Binary::Divide, old.clone(), operand),
    };
    Tree::binary(Binary::Subtract, new, old)
}

/// Whether an action only adds constants, under a convex condition, so that its first and last uses vouch for all.
fn can_repeat(action: &Action) -> bool {
    let is_shift = |update: &(_, Update, Expr)| {
        matches!(update.1, Update::Increase | Update::Decrease) && update.2.constant().is_some()
    };
    let is_convex = |part: &Condition| match part {
        Condition::Compare(literal) => !(literal.signs.meets(Signs::BELOW) && literal.signs.meets(Signs::ABOVE)),
        part => matches!(part, Condition::Fact(..)),
    };
    let Transition { condition, effects, .. } = &action.transition;
    action.role == Role::Instant
        && action.controls.is_empty()
        && condition.conjuncts().iter().all(is_convex)
        && effects.iter().all(|one| {
            one.condition.is(true) && one.adds.is_empty() && one.deletes.is_empty() && one.updates.iter().all(is_shift)
        })
}

/// A transition that may apply, with its controls' values and how often it does.
struct Firing<'a> {
    transition: &'a Transition,
    truth: Truth,
    controls: Vec<(VariableId, Affine)>,
    count: Option<Affine>,
}

impl Unroller<'_> {
    fn control(&mut self, action: ActionId, index: usize) -> Affine {
        // Bounds that read anything else are undefined at these values, and so are left to the condition.
        let range = self.linear.task.control_range(action, index, &vec![f64::NAN; self.linear.task.variables.len()]);
        self.builder.column(range.low.max(-WIDEST_CONTROL), range.high.min(WIDEST_CONTROL))
    }

    /// The count of a repeatable action, whose condition holds before its last use too.
    fn repetitions(&mut self, transition: &Transition, chosen: Truth, frame: &Frame) -> Affine {
        let (mut more, mut last) = (Affine::default(), frame.clone());
        for bit in 0..REPEAT_BITS {
            let flag = self.builder.flag();
            self.builder.imply(flag, chosen.formula());
            more = more.plus((1 << bit).into(), &flag.number());
        }
        for (id, verb, operand) in transition.effects.iter().flat_map(|effect| &effect.updates) {
            let step = self.value(&increment(*id, *verb, operand), frame).constant;
            last.values[id.index()] = last.values[id.index()].clone().plus(step, &more);
        }
        let holds = self.holds(&transition.condition, &last);
        self.builder.imply(chosen, holds);
        more.plus(1.0, &chosen.number())
    }

    /// Adds a happening and its events. `only` names its one action, if that is given.
    pub(super) fn act(
        &mut self,
        frame: &mut Frame,
        layer: usize,
        only: Option<Option<ActionId>>,
        early: &[(ActionId, Affine)],
    ) -> Vec<Choice> {
        let (task, before, mut choices, mut firings) = (&self.linear.task, frame.clone(), Vec::new(), Vec::new());
        for id in task.action_ids().filter(|&id| only.is_none_or(|only| only == Some(id))) {
            let (action, early) =
                (task.action(id), early.iter().find(|one| one.0 == id).map(|one| one.1.clone()).unwrap_or_default());
            let is_undefined = |update: &(_, _, Expr)| update.2.constant().is_some_and(f64::is_nan);
            let is_spoilt = action
                .transition
                .effects
                .iter()
                .any(|one| one.condition.is(true) && one.updates.iter().any(is_undefined));
            if only.is_none() && (is_spoilt || constant(&self.holds(action.gate(), frame)) == Some(false)) {
                self.builder.require(self.builder.within(&early, 0.0, 0.0));
                continue;
            }
            let chosen = if only.is_some() { Truth::Fixed(true) } else { self.builder.flag() };
            if only.is_none() {
                self.builder.note(format_args!("whether happening {} has {}", layer + 1, task.happening(id)));
            }
            let controls: Vec<_> =
                action.controls.iter().enumerate().map(|(at, one)| (one.variable, self.control(id, at))).collect();
            controls.iter().for_each(|(id, value)| frame.values[id.index()] = value.clone());
            let holds = self.holds(&action.transition.condition, frame);
            self.builder.imply(chosen, holds);
            self.builder.imply(chosen.is(false), self.builder.within(&early, 0.0, 0.0));
            let count =
                (only.is_none() && can_repeat(action)).then(|| self.repetitions(&action.transition, chosen, frame));
            let values = controls.iter().map(|one| one.1.clone()).collect();
            choices.push(Choice {
                action: id,
                chosen,
                count: count.clone().unwrap_or(chosen.number()),
                early,
                controls: values,
            });
            firings.push(Firing { transition: &action.transition, truth: chosen, controls, count });
        }
        let watchers = self.watchers(&firings, &before);
        self.keep_apart(&firings, &watchers);
        self.apply(&firings, &before, frame);
        self.settle(&before, frame, Literals::None);
        choices
    }

    /// That a comparison holds however the actions of a happening are ordered, if each moves it by a constant.
    fn holds_in_any_order(&mut self, literal: Literal, firings: &[Firing], frame: &Frame) -> Option<Formula> {
        let difference = &self.linear.task.comparison(literal).difference;
        let (terms, is_upper) = (&difference.linear.as_ref()?.terms, literal.signs.meets(Signs::BELOW));
        let sign = (is_upper != literal.signs.meets(Signs::ABOVE)).then_some(if is_upper { 1.0 } else { -1.0 })?;
        let mut adverse = Affine::default();
        for Firing { transition, truth, count, .. } in firings {
            let mut step = 0.0;
            for (id, verb, operand) in transition.effects.iter().flat_map(|effect| &effect.updates) {
                if let Some(term) = terms.iter().find(|term| term.0 == *id) {
                    let Tree::Number(amount) = increment(*id, *verb, operand) else { return None };
                    step += (sign * term.1 * amount).max(0.0);
                }
            }
            adverse = adverse.plus(step, &count.clone().unwrap_or(truth.number()));
        }
        let worst = adverse.plus(sign, &self.value(&difference.tree, frame));
        Some(self.builder.within(&worst, f64::NEG_INFINITY, 0.0))
    }

    /// What each event and constraint reads that would see the state between two actions of a happening. Constraints
    /// for which the worst order can be checked are required for that one instead.
    fn watchers(&mut self, firings: &[Firing], frame: &Frame) -> Vec<BTreeSet<(Resource, Use)>> {
        let task = &self.linear.task;
        let mut watched: Vec<&Condition> = task.events.iter().map(|event| &event.condition).collect();
        for part in
            task.constraints.iter().filter(|one| one.scope == Scope::Global).flat_map(|one| one.condition.conjuncts())
        {
            match part {
                Condition::Compare(literal) if let Some(holds) = self.holds_in_any_order(*literal, firings, frame) => {
                    self.builder.require(holds)
                }
                _ => watched.push(part),
            }
        }
        watched.into_iter().map(|condition| task.uses(&Transition::reading(condition))).collect()
    }

    /// Allows only transitions that commute, and of which no two change what one watcher reads.
    fn keep_apart(&mut self, firings: &[Firing], watchers: &[BTreeSet<(Resource, Use)>]) {
        let task = &self.linear.task;
        // For each resource or watcher, the users of each single kind, and those that commute with none.
        let mut users = BTreeMap::<Result<Resource, usize>, BTreeMap<Option<Use>, Vec<Truth>>>::new();
        for firing in firings {
            let uses: Vec<_> = task.uses(firing.transition).into_iter().collect();
            for own in uses.chunk_by(|a, b| a.0 == b.0) {
                let kind = Some(own[0].1).filter(|&kind| own.len() == 1 && kind != Use::Set);
                users.entry(Ok(own[0].0)).or_default().entry(kind).or_default().push(firing.truth);
            }
            let is_seen = |at: &usize| {
                uses.iter().any(|used| used.1 != Use::Read && watchers[*at].contains(&(used.0, Use::Read)))
            };
            (0..watchers.len())
                .filter(is_seen)
                .for_each(|at| users.entry(Err(at)).or_default().entry(None).or_default().push(firing.truth));
        }
        for kinds in
            users.into_values().filter(|kinds| kinds.len() > 1 || kinds.get(&None).is_some_and(|alone| alone.len() > 1))
        {
            let groups = kinds
                .into_iter()
                .flat_map(|(kind, truths)| if kind.is_some() { vec![self.builder.any(&truths)] } else { truths });
            let groups: Vec<Truth> = groups.collect();
            let flags: Option<Vec<usize>> = groups
                .iter()
                .map(|truth| if let Truth::Flag(flag, true) = truth { Some(*flag) } else { None })
                .collect();
            let sum = groups.iter().fold(Affine::default(), |sum, truth| sum.plus(1.0, &truth.number()));
            self.builder.require(flags.map_or_else(|| self.builder.within(&sum, 0.0, 1.0), Formula::AtMostOne));
        }
    }

    fn apply(&mut self, firings: &[Firing], before: &Frame, frame: &mut Frame) {
        let (linear, mut seen) = (self.linear, before.clone());
        let mut changers = BTreeMap::<usize, [Vec<Truth>; 2]>::new();
        frame.values.clone_from(&before.values);
        for Firing { transition, truth, controls, count } in firings {
            controls.iter().for_each(|(id, value)| seen.values[id.index()] = value.clone());
            for effect in &transition.effects {
                let [if_true, if_false] =
                    [&effect.condition, &effect.condition.negated()].map(|one| self.holds(one, &seen));
                let applies = self.builder.decide(
                    junction(true, [truth.formula(), if_true]),
                    junction(false, [truth.is(false).formula(), if_false]),
                );
                self.builder.imply(applies, junction(!effect.undefined, []));
                effect.deletes.iter().for_each(|fact| changers.entry(fact.index()).or_default()[0].push(applies));
                effect.adds.iter().for_each(|fact| changers.entry(fact.index()).or_default()[1].push(applies));
                for (id, verb, operand) in &effect.updates {
                    if linear.is_needed[id.index()] && linear.discrete[id.index()].is_none() {
                        let step = self.value(&increment(*id, *verb, operand), &seen);
                        let added = match count {
                            _ if step.constant.is_nan() => {
                                self.builder.imply(applies, junction(false, []));
                                continue;
                            }
                            Some(count) => Affine::default().plus(step.constant, count),
                            None => self.builder.gated(applies, &step),
                        };
                        frame.values[id.index()] = frame.values[id.index()].clone().plus(1.0, &added);
                    }
                }
            }
        }
        for (fact, [deletes, adds]) in changers {
            let flip = |firing: &Firing| change(firing.transition, FactId(fact as u32)).map(|by| (by, firing.truth));
            let flips: Option<Vec<_>> = firings.iter().map(flip).collect();
            let each =
                |truths: &[Truth], value: bool| junction(!value, truths.iter().map(|truth| truth.is(value).formula()));
            let old = before.facts[fact];
            let if_true = junction(false, [each(&adds, true), old.formula()]);
            let is_kept = junction(false, [each(&adds, true), each(&deletes, false)]);
            let if_false = junction(false, [each(&deletes, true), old.is(false).formula()]);
            frame.facts[fact] =
                self.builder.decide(junction(true, [if_true, is_kept]), junction(true, [each(&adds, false), if_false]));
            // Where conditions tell what each change is, the sum is exact. That makes the relaxation far tighter.
            if let Some(flips) = flips {
                let sum = flips.into_iter().fold(old.number(), |sum, (by, truth)| sum.plus(by, &truth.number()));
                self.builder.theory.cuts.push(sum.plus(-1.0, &frame.facts[fact].number()).row(0.0, 0.0));
            }
        }
        self.store(before, frame);
    }

    /// Gives each value that has changed a column.
    pub(super) fn store(&mut self, before: &Frame, frame: &mut Frame) {
        for (at, value) in frame
            .values
            .iter_mut()
            .enumerate()
            .filter(|(at, value)| **value != before.values[*at] && self.linear.is_needed[*at])
        {
            *value = self.builder.stored(std::mem::take(value), self.linear.ranges[at]);
        }
    }

    /// Fires the monitors and the events that the change from `before` has enabled, and requires the global constraints.
    pub(super) fn settle(&mut self, before: &Frame, frame: &mut Frame, literals: Literals) {
        self.monitor(before, frame, literals);
        let mut before = before.clone();
        for round in 0..=EVENT_ROUNDS {
            let Some(earlier) = self.fire(&before, frame, round, literals, |event| !event.is_monitor()) else { break };
            self.monitor(&earlier, frame, Literals::None);
            before = earlier;
        }
        self.constrain(frame, Instants::Settled);
    }

    fn monitor(&mut self, before: &Frame, frame: &mut Frame, literals: Literals) {
        let mut before = before.clone();
        for round in 0..=EVENT_ROUNDS {
            let Some(earlier) = self.fire(&before, frame, round, literals, Transition::is_monitor) else { break };
            before = earlier;
        }
        self.constrain(frame, Instants::Every);
    }

    fn constrain(&mut self, frame: &Frame, instants: Instants) {
        let constraints = self.linear.task.constraints.iter();
        for constraint in constraints.filter(|one| (one.scope, one.instants) == (Scope::Global, instants)) {
            let holds = self.holds(&constraint.condition, frame);
            self.builder.require(holds);
        }
    }

    /// Adds one round of the events that `is_wanted` accepts. Returns the state before it, unless none can fire.
    fn fire(
        &mut self,
        before: &Frame,
        frame: &mut Frame,
        round: usize,
        literals: Literals,
        is_wanted: fn(&Transition) -> bool,
    ) -> Option<Frame> {
        let task = &self.linear.task;
        let has_changed = |used: (Resource, Use)| match used.0 {
            Resource::Fact(id) => frame.facts[id.index()] != before.facts[id.index()],
            Resource::Variable(id) if let Some(discrete) = &self.linear.discrete[id.index()] => {
                discrete.weights.iter().any(|one| frame.facts[one.0.index()] != before.facts[one.0.index()])
            }
            Resource::Variable(id) => frame.values[id.index()] != before.values[id.index()],
        };
        // One timed literal never brings on the next.
        let is_due = |(_, due): (VariableId, f64)| match literals {
            Literals::None => false,
            Literals::At(time) => round == 0 && time == due,
            Literals::Any => round == 0,
        };
        let may_fire = |event: &&Transition| {
            is_wanted(event)
                && event.due.is_none_or(is_due)
                && task.uses(&Transition::reading(&event.condition)).into_iter().any(has_changed)
        };
        let mut firings = Vec::new();
        for transition in task.events.iter().filter(may_fire).collect::<Vec<_>>() {
            let fires = match round < EVENT_ROUNDS {
                true => self.throughout(&transition.condition, &[frame], Edge::Closed),
                false => junction(false, []),
            };
            let rests = self.holds(&transition.condition.negated(), frame);
            let truth = self.builder.decide(fires, rests);
            if truth != Truth::Fixed(false) {
                firings.push(Firing { transition, truth, controls: Vec::new(), count: None });
            }
        }
        let earlier = (!firings.is_empty()).then(|| frame.clone())?;
        self.keep_apart(&firings, &[]);
        self.apply(&firings, &earlier, frame);
        Some(earlier)
    }
}
