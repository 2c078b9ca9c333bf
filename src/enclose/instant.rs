//! What takes no time: effects, derived facts, events and the constraints that read an instant.

use super::bounds::Bounds;
use super::reading::Truth;
use super::series::Series;
use super::set::{Gradient, Image};
use super::tape::Tape;
use super::{Cause, Conclusion, Replay, Result};
use crate::proof::outward;
use crate::task::{
    Binary, Constraint, Effect, FactId, Instants, Interval, Scope, Transition, Tree, Trigger, Update, VALIDATION_SLACK,
    VariableId,
};

const MOST_ROUNDS: usize = 1000;

/// A constraint in words, and the name by which it gets a margin.
pub fn names(constraint: &Constraint) -> (String, Option<&str>) {
    let kind = if constraint.owner.is_none() { "the constraint " } else { "" };
    (
        format!("{kind}{}", constraint.name),
        constraint.name.split_once('(').and_then(|parts| parts.1.split([' ', ')']).next()),
    )
}

impl Replay<'_> {
    /// The least fixed point of the rules, one stratum at a time.
    pub(super) fn derive(&mut self) -> Result<()> {
        for rules in &self.task.axioms {
            rules.iter().for_each(|(fact, _)| self.facts.set(fact.index(), false));
            let mut is_growing = true;
            while std::mem::take(&mut is_growing) {
                for (fact, body) in rules {
                    if !self.facts.get(fact.index()) && self.decide(body)? {
                        self.facts.set(fact.index(), true);
                        is_growing = true;
                    }
                }
                self.spend(rules.len() as u64)?;
            }
        }
        Ok(())
    }

    /// The new value of each variable, as an expression of the old ones.
    fn updates(&self, effects: &[&Effect], is_event: bool, name: &str) -> Result<Vec<(VariableId, Tree)>> {
        let mut updates: Vec<(VariableId, Tree, bool)> = Vec::new();
        for (id, verb, operand) in effects.iter().flat_map(|effect| &effect.updates) {
            let (earlier, is_assigned) = (
                updates.iter().position(|one| one.0 == *id).map(|at| updates.swap_remove(at)),
                *verb == Update::Assign,
            );
            let conflict = || format!("the effects of {name} on {} conflict", self.task.variables[id.index()].name);
            match &earlier {
                Some((.., was_assigned)) if !is_event && *was_assigned != is_assigned => {
                    return Err(Conclusion::Invalid(self.finding(conflict())));
                }
                Some((_, first, true)) if !is_event => {
                    let [first, second] =
                        [first, &operand.tree].map(|tree| Bounds::from(outward::range(tree, &self.set.values)));
                    if !(first.is_point() && first == second) {
                        return Err(self.undecided(Cause::Width, format!("it may be that {}", conflict())));
                    }
                }
                _ => {}
            }
            let old = earlier.map_or(Tree::Variable(*id), |one| one.1);
            let with = |operator: Binary| Tree::Binary(operator, Box::new(old), Box::new(operand.tree.clone()));
            let new = match verb {
                Update::Assign => operand.tree.clone(),
                Update::Increase => with(Binary::Add),
                Update::Decrease => with(Binary::Subtract),
                Update::ScaleUp => with(Binary::Multiply),
                Update::ScaleDown => with(Binary::Divide),
            };
            updates.push((*id, new, is_assigned));
        }
        Ok(updates.into_iter().map(|(id, tree, _)| (id, tree)).collect())
    }

    /// Sets variables at once, and says whether any may have changed.
    fn assign(&mut self, updates: &[(VariableId, Tree)], name: &str) -> Result<bool> {
        let mut changes = Vec::new();
        for (id, tree) in updates {
            let (variable, new) = (&self.task.variables[id.index()], outward::range(tree, &self.set.values));
            let is_point = new.low == new.high && !new.gaps;
            let message = || format!("{name} leaves {} without a value that it can have", variable.name);
            if new.is_empty() || (is_point && !variable.can_hold(new.low)) {
                return Err(Conclusion::Invalid(self.finding(message())));
            } else if !Bounds::from(new).is_bounded() || (variable.integer.is_some() && !is_point) {
                let cause = if tree.has_attachment() { Cause::Attachment } else { Cause::Width };
                return Err(self.undecided(cause, format!("it may be that {}", message())));
            }
            changes.extend((!is_point || new != self.set.values[id.index()]).then_some((*id, tree, new)));
        }
        let mut tape = Tape::default();
        let mut compile = |&(id, tree, new): &(VariableId, &Tree, Interval)| {
            Some((self.set.coordinate(id)?, tape.compile(&self.set, tree), new))
        };
        let coordinates: Vec<_> = changes.iter().filter_map(&mut compile).collect();
        if !coordinates.is_empty() {
            let (centre, whole) =
                (Series::new(&tape, &self.set.centre(), 0, false), Series::new(&tape, &self.set.hull(), 0, true));
            let image = |(coordinate, node, new): (usize, usize, Interval)| {
                let is_smooth = new.low < new.high && whole.value(node, 0).is_bounded();
                let gradient = if is_smooth { Gradient::Row(whole.gradient(node, 0).to_vec()) } else { Gradient::Zero };
                Image { coordinate, at_centre: centre.value(node, 0), gradient, range: new.into() }
            };
            self.work += self.set.map(coordinates.into_iter().map(image).collect());
        }
        for &(id, _, new) in changes.iter().filter(|change| self.set.variables.binary_search(&change.0).is_err()) {
            self.set.values[id.index()] = new;
        }
        let task = self.task;
        self.pins.retain(|pin| {
            changes.iter().all(|change| !task.comparisons[pin.comparison.index()].variables.contains(&change.0))
        });
        Ok(!changes.is_empty())
    }

    /// Applies a transition's effects, and says whether they may have changed anything.
    pub(super) fn apply(&mut self, transition: &Transition, is_event: bool) -> Result<bool> {
        let (name, mut effects) =
            (if transition.is_monitor() { "a trajectory constraint" } else { &transition.name }, Vec::new());
        for effect in &transition.effects {
            effects.extend(self.decide(&effect.condition)?.then_some(effect));
        }
        if effects.iter().any(|effect| effect.undefined) {
            return Err(Conclusion::Invalid(
                self.finding(format!("an effect of {name} reads a fluent that has no value")),
            ));
        }
        let (updates, before) = (self.updates(&effects, is_event, name)?, self.facts.clone());
        effects.iter().flat_map(|effect| &effect.deletes).for_each(|fact| self.facts.set(fact.index(), false));
        let adds: Vec<FactId> = effects.iter().flat_map(|effect| &effect.adds).copied().collect();
        for (at, &fact) in adds.iter().enumerate() {
            // Of two values for an object fluent, an event's later one stands.
            let is_rival = |&&other: &&FactId| {
                other != fact && self.task.value_sets.iter().any(|set| set.contains(&fact) && set.contains(&other))
            };
            for rival in adds[..at].iter().filter(|_| transition.may_conflict).filter(is_rival).collect::<Vec<_>>() {
                if !is_event {
                    return Err(Conclusion::Invalid(self.finding(format!("{name} gives a fluent two values"))));
                }
                self.facts.set(rival.index(), false);
            }
            self.facts.set(fact.index(), true);
        }
        let has_changed = self.assign(&updates, name)? || self.facts != before;
        self.spend(crate::work::TRANSITION)?;
        self.derive().map(|()| has_changed)
    }

    /// Fires each event of a kind that is enabled now and still is in its turn. Says whether any may have changed anything.
    fn fire(&mut self, are_monitors: bool) -> Result<bool> {
        let (mut enabled, mut has_changed) = (Vec::new(), false);
        for event in self
            .task
            .events
            .iter()
            .filter(|event| event.trigger != Trigger::Lapse && event.is_monitor() == are_monitors)
        {
            enabled.extend(self.decide(&event.condition)?.then_some(event));
        }
        self.spend(self.task.events.len() as u64)?;
        for event in enabled {
            if self.decide(&event.condition)? && self.apply(event, true)? {
                has_changed = true;
                if !are_monitors {
                    self.monitor()?;
                }
            }
        }
        Ok(has_changed)
    }

    /// The truth of a constraint. The sides of a strict comparison may be allowed to meet at an open end, which is left unknown.
    fn holds(&self, constraint: &Constraint, slack: f64) -> Truth {
        let closure = constraint.open_ends.as_ref().map_or(Truth::False, |ends| self.truth(&ends.closure, slack));
        self.truth(&constraint.condition, slack).max(closure.min(Truth::Unknown))
    }

    pub(super) fn check(&mut self, constraint: &Constraint) -> Result<()> {
        match self.holds(constraint, VALIDATION_SLACK) {
            Truth::True => Ok(()),
            truth => {
                let (name, subject) = names(constraint);
                self.require(truth, self.time, &name, subject)
            }
        }
    }

    /// Sets the fact of each soft constraint that fails, and says whether any does.
    pub(super) fn lapse(&mut self, is_within_an_instant: bool) -> Result<bool> {
        let mut has_lapsed = false;
        for soft in
            self.task.soft_constraints.iter().filter(|soft| !is_within_an_instant || soft.instants != Instants::Settled)
        {
            // Whether such a one reads this instant shows only later.
            let is_put_off = is_within_an_instant && soft.instants != Instants::Every;
            match (self.holds(soft, 0.0), soft.lapse) {
                (Truth::True, _) => {}
                (Truth::False, Some(fact)) if !is_put_off => {
                    self.facts.set(fact.index(), true);
                    has_lapsed = true;
                }
                _ => {
                    return Err(self.undecided(
                        Cause::Coincidence,
                        "a preference or a conditional effect changes at an end of its interval".to_owned(),
                    ));
                }
            }
        }
        Ok(has_lapsed)
    }

    /// Shows a state to PDDL3.
    pub(super) fn monitor(&mut self) -> Result<()> {
        loop {
            while self.fire(true)? {}
            for constraint in self.task.constraints.iter().filter(|constraint| constraint.instants == Instants::Every) {
                self.check(constraint)?;
            }
            if !self.lapse(true)? {
                return Ok(());
            }
        }
    }

    /// Fires events until they change nothing, and checks the global constraints. Returns the rounds that changed something.
    pub(super) fn settle(&mut self) -> Result<usize> {
        self.monitor()?;
        for round in 0..MOST_ROUNDS {
            if !self.fire(false)? {
                let mut global = self.task.constraints.iter().filter(|constraint| constraint.scope == Scope::Global);
                return global.try_for_each(|constraint| self.check(constraint)).map(|()| round);
            }
        }
        Err(self.undecided(Cause::Events, "events go on firing at one instant".to_owned()))
    }
}
