//! Events that stay enabled while time passes. What such an event does may not depend on
//! where the simulator stops.
//!
//! If it assigns a fluent an expression of others that flow, the fluent follows that expression. Where a rate reads the
//! fluent, the event is a sample-and-hold instead: it fires again only after an action, or after an event that changes
//! something that it uses. If a flow changes what it does in any other way, the wait ends with a fault.

use super::algebra::{self, ZERO};
use super::{Fault, Observer, Simulator};
use crate::dynamics::{Flow, Mode};
use crate::task::{
    Binary, Expr, Interval, STACK_DEPTH, Scalar, State, Task, Tree, Update, Use, VariableId, WIDEST_TIE, band,
};
use crate::work;
use std::collections::BTreeMap;
use std::rc::Rc;

/// A stretch on which intervals cannot tell whether an update changes its target is halved this often.
const MOST_HALVINGS: u32 = 12;

/// One update of an event that is enabled.
#[derive(Clone, Copy)]
struct Pending<'a> {
    event: usize,
    target: VariableId,
    verb: Update,
    operand: &'a Expr,
}

#[derive(Default)]
pub struct Standing<'a> {
    /// The events that are enabled in the present stretch.
    pub events: Vec<u32>,
    /// The assignments whose targets follow them, each after those that it reads.
    followed: Vec<Pending<'a>>,
    /// The other updates that a flow may make effective.
    suspect: Vec<Pending<'a>>,
    /// The events that keep their targets as they are, and so do not fire at the end of the stretch.
    pub holding: Vec<u32>,
    /// For each variable, whether anything reads it between actions. It is found on first use.
    is_read: Vec<bool>,
}

fn read_between_actions(task: &Task) -> Vec<bool> {
    let effects = || task.events.iter().flat_map(|event| &event.effects);
    let conditions = (task.events.iter().map(|event| &event.condition))
        .chain(effects().map(|effect| &effect.condition))
        .chain(task.processes.iter().map(|process| &process.condition))
        .chain(task.constraints.iter().chain(&task.soft_constraints).map(|constraint| &constraint.condition))
        .chain(task.axioms.iter().flatten().map(|axiom| &axiom.1));
    let mut read = Vec::new();
    conditions
        .for_each(|condition| condition.for_each_literal(&mut |one| read.extend(&task.comparison(one).variables)));
    let rates = task.processes.iter().flat_map(|process| &process.rates).map(|rate| &rate.1);
    let operands = effects().flat_map(|effect| &effect.updates).map(|update| &update.2);
    rates.chain(operands).for_each(|expr| expr.tree.collect_variables(&mut read));
    let mut is_read = vec![false; task.variables.len()];
    read.into_iter().for_each(|id| is_read[id.index()] = true);
    is_read
}

impl Pending<'_> {
    fn reads(&self, id: VariableId) -> bool {
        self.operand.tree.variables().contains(&id)
    }

    /// Whether it is an equation for its target: nothing else changes that, and the event does not read it.
    fn defines_target(&self, task: &Task, mode: &Mode, all: &[Pending]) -> bool {
        let mut is_read = self.reads(self.target);
        let condition = &task.events[self.event].condition;
        condition.for_each_literal(&mut |one| is_read |= task.comparison(one).variables.contains(&self.target));
        self.verb == Update::Assign
            && !(is_read || mode.moves(self.target))
            && task.variables[self.target.index()].integer.is_none()
            && all.iter().filter(|other| other.target == self.target).count() == 1
    }

    /// Whether it would change its target, by more than ties account for, at some time in a part of the flow's piece.
    fn takes_effect(&self, flow: &Flow, from: f64, to: f64, halvings: u32) -> bool {
        let change = |from: f64, to: f64| {
            let range = |id: VariableId| flow.jet_between(id, from, to).range;
            let (old, operand) = (range(self.target), self.operand.evaluate(range));
            let change = match self.verb {
                Update::Assign => operand.binary(Binary::Subtract, old),
                Update::Increase | Update::Decrease => operand,
                Update::ScaleUp | Update::ScaleDown => {
                    operand.binary(Binary::Subtract, Interval::point(1.0)).times(old)
                }
            };
            change.gaps || change.magnitude() > WIDEST_TIE + 4.0 * band(old.magnitude(), 0.0)
        };
        let middle = 0.5 * (from + to);
        let halves = || [(from, middle), (middle, to)].into_iter();
        change(from, to)
            && (change(middle, middle)
                || change(to, to)
                || (halvings > 0 && halves().any(|(from, to)| self.takes_effect(flow, from, to, halvings - 1))))
    }
}

impl<'a> Standing<'a> {
    pub fn clear(&mut self) {
        self.followed.clear();
        self.suspect.clear();
        self.holding.clear();
    }

    /// Lets the holding events fire again if one that has just fired changes something that they use.
    pub fn release(&mut self, task: &Task, fired: usize) {
        let interferes = |&event: &u32| {
            let (used, changes) = (task.uses(&task.events[event as usize]), task.uses(&task.events[fired]));
            changes.iter().any(|change| change.1 != Use::Read && used.iter().any(|one| one.0 == change.0))
        };
        if self.holding.iter().any(interferes) {
            self.holding.clear();
        }
    }

    /// Whether a rate of the mode reads a fluent that would follow an event.
    fn feeds_back(&self, mode: &Mode) -> bool {
        let is_followed = |id: &VariableId| self.followed.iter().any(|one| one.target == *id);
        !self.followed.is_empty() && mode.equations().any(|one| one.rate.tree.variables().iter().any(is_followed))
    }

    /// Sorts the updates that the mode bears on.
    fn sort(&mut self, task: &Task, mode: &Mode, all: &[Pending<'a>]) {
        let (mut open, mut moving) = (all.to_vec(), Vec::<Pending>::new());
        let is_moved = |one: &Pending, moving: &[Pending]| {
            let moves = |id: VariableId| mode.moves(id) || moving.iter().any(|other| other.target == id);
            moves(one.target) || one.operand.tree.variables().into_iter().any(moves)
        };
        while let Some(at) = open.iter().position(|one| is_moved(one, &moving)) {
            moving.push(open.remove(at));
        }
        (moving, self.suspect) = moving.into_iter().partition(|one| one.defines_target(task, mode, all));
        while let Some(at) = moving.iter().position(|one| !moving.iter().any(|other| one.reads(other.target))) {
            self.followed.push(moving.remove(at));
        }
        self.suspect.append(&mut moving);
    }

    /// The mode's rates, with those of the followed fluents. `None` if one of their expressions has no derivative.
    fn rates(&self, mode: &Mode) -> Option<BTreeMap<VariableId, Expr>> {
        let mut rates: BTreeMap<_, _> = mode.equations().map(|one| (one.variable, one.rate.clone())).collect();
        for Pending { target, operand, .. } in &self.followed {
            let rate: Tree = algebra::rate(&operand.tree, &|id| rates.get(&id).map_or(ZERO, |rate| rate.tree.clone()))?;
            (Expr::stack_need(&rate) <= STACK_DEPTH).then_some(())?;
            rates.insert(*target, Expr::new(rate));
        }
        Some(rates)
    }

    /// The first event that would have fired to some effect within this much of the flow's piece.
    pub fn check(&self, flow: &Flow, length: f64) -> Result<(), Fault> {
        let effective = self.suspect.iter().find(|one| one.takes_effect(flow, 0.0, length, MOST_HALVINGS));
        effective.map_or(Ok(()), |one| Err(Fault::Standing(one.event)))
    }

    /// Gives the followed fluents their values at the end of a stretch.
    pub fn catch_up(&self, state: &mut State) -> Result<(), Fault> {
        for &Pending { event, target, operand, .. } in &self.followed {
            state.values[target.index()] = operand.value(&state.values);
            if state.values[target.index()].is_nan() {
                return Err(Fault::Effect { event: Some(event), variable: Some(target) });
            }
        }
        Ok(())
    }
}

impl<O: Observer> Simulator<'_, O> {
    /// Takes up the events that `watch` has found enabled. If a fluent that follows one of them is read while time
    /// passes, returns the mode in which it does.
    pub(super) fn follow_standing_events(&mut self, state: &State, mode: &Mode) -> Option<Rc<Mode>> {
        let (task, standing, mut all) = (self.task, &mut self.standing, Vec::new());
        for event in standing.events.iter().map(|&event| event as usize) {
            let effects = task.events[event].effects.iter().filter(|effect| effect.condition.holds(task, state, 0.0));
            let updates = effects.flat_map(|effect| &effect.updates);
            all.extend(updates.map(|(target, verb, operand)| Pending { event, target: *target, verb: *verb, operand }));
        }
        standing.sort(task, mode, &all);
        if standing.feeds_back(mode) {
            let is_unconditional =
                |one: &Pending| task.events[one.event].effects.iter().all(|of| of.condition.is(true));
            let (held, others): (Vec<_>, Vec<_>) = standing.followed.drain(..).partition(is_unconditional);
            standing.holding.extend(held.iter().map(|one| one.event as u32));
            standing.suspect.extend(others);
        }
        if !standing.followed.is_empty() && standing.is_read.is_empty() {
            standing.is_read = read_between_actions(task);
        }
        standing.followed.iter().any(|one| standing.is_read[one.target.index()]).then_some(())?;
        // A slide has been solved with those fluents taken as fixed.
        let Some(rates) = standing.rates(mode).filter(|_| self.slide.is_none()) else {
            standing.suspect.append(&mut standing.followed);
            return None;
        };
        self.counters.work += work::MODE;
        Some(Rc::new(Mode::of_rates(task, &mode.processes, rates, self.settings.stepping.integrator)))
    }
}
