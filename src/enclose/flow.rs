//! Letting time pass: the mode, what has to be watched in it, and one step after another up to a switch.

use super::bounds::Bounds;
use super::reading::{Truth, literal_truth};
use super::series::Series;
use super::set::{Gradient, Image};
use super::step::Step;
use super::switch::{Next, Sweep, Switch, Target};
use super::tape::{Id, Tape};
use super::{Cause, Conclusion, Replay, Result};
use crate::proof::outward;
use crate::task::{
    ComparisonId, Condition, Constraint, Interval, Signs, Transition, Tree, Trigger, VALIDATION_SLACK, VariableId,
    same_instant,
};
use std::collections::BTreeMap;

/// More changes of mode than this with no time between them are a slide.
const MOST_TURNS: usize = 8;
/// A step is tried at most this many times as long as the last.
const GROWTH: f64 = 3.0;

/// The nodes of a comparison's sides, and of their difference.
#[derive(Clone, Copy)]
pub struct Sides {
    pub left: Id,
    pub right: Id,
    pub difference: Id,
}

/// A constraint and its closure, without what cannot change in the mode.
pub struct Kept<'a> {
    pub constraint: &'a Constraint,
    pub condition: Condition,
    pub closure: Condition,
}

#[derive(Default)]
pub struct Mode<'a> {
    pub tape: Tape,
    flows: Vec<bool>,
    /// The comparisons that move, of those that are watched or pinned.
    pub sides: BTreeMap<ComparisonId, Sides>,
    /// The conditions whose change ends the mode, each with its present truth.
    pub switches: Vec<(Condition, Truth)>,
    pub kept: Vec<Kept<'a>>,
}

impl<'a> Replay<'a> {
    fn rates(&self) -> Result<Vec<(VariableId, &'a Tree)>> {
        let mut rates = Vec::new();
        for process in &self.task.processes {
            let is_active = self.decide(&process.condition)?;
            let has_value = |id: &VariableId| Some(*id) != self.clock && !self.set.values[id.index()].is_empty();
            rates.extend(
                process.rates.iter().filter(|rate| is_active && has_value(&rate.0)).map(|rate| (rate.0, &rate.1.tree)),
            );
        }
        if let Some(&(id, _)) = rates.iter().find(|rate| outward::range(rate.1, &self.set.values).is_empty()) {
            let message = format!("the rate of change of {} is undefined", self.task.variables[id.index()].name);
            return Err(Conclusion::Invalid(self.finding(message)));
        }
        // A rate that is zero, and reads nothing that another moves, leaves its variable still.
        let is_listed: Vec<VariableId> = rates.iter().map(|rate| rate.0).collect();
        let is_still = |tree: &Tree| {
            outward::range(tree, &self.set.values) == Interval::point(0.0)
                && tree.variables().iter().all(|id| !is_listed.contains(id))
        };
        rates.retain(|rate| !is_still(rate.1));
        Ok(rates)
    }

    fn moves(&self, mode: &Mode, id: ComparisonId) -> bool {
        let variables = &self.task.comparisons[id.index()].variables;
        variables.iter().any(|id| mode.flows[id.index()])
            && variables.iter().all(|id| !self.set.values[id.index()].is_empty())
    }

    pub(super) fn compile_sides(&self, tape: &mut Tape, id: ComparisonId) -> Sides {
        let comparison = &self.task.comparisons[id.index()];
        let [left, right] = [&comparison.left, &comparison.right].map(|side| tape.compile(&self.set, &side.tree));
        Sides { left, right, difference: tape.subtract(left, right) }
    }

    fn track(&self, mode: &mut Mode, id: ComparisonId) {
        if self.moves(mode, id) && !mode.sides.contains_key(&id) {
            let sides = self.compile_sides(&mut mode.tape, id);
            mode.sides.insert(id, sides);
        }
    }

    /// What is left of a condition without the parts that are decided and cannot change. Its comparisons are then tracked.
    fn reduce(&self, mode: &mut Mode, condition: &Condition, slack: f64) -> Condition {
        let by_facts = condition.given(&|leaf| match leaf {
            Condition::Fact(id, value) => Some(self.facts.get(id.index()) == *value),
            _ => None,
        });
        let reduced = by_facts.given(&|leaf| match *leaf {
            Condition::Compare(literal) if !self.moves(mode, literal.comparison) => {
                Some(literal_truth(literal, self.signs(literal, slack)))
                    .filter(|&truth| truth != Truth::Unknown)
                    .map(|truth| truth == Truth::True)
            }
            _ => None,
        });
        reduced.for_each_literal(&mut |literal| self.track(mode, literal.comparison));
        reduced
    }

    fn watch(&self, mode: &mut Mode, condition: &Condition) -> Result<bool> {
        let (holds, reduced) = (self.decide(condition)?, self.reduce(mode, condition, 0.0));
        mode.switches.extend((!reduced.is(holds)).then_some((reduced, holds.into())));
        Ok(holds)
    }

    /// An event that is enabled has done all that it can, as long as the flow changes nothing that it reads or sets.
    fn watch_event(&self, mode: &mut Mode, event: &Transition) -> Result<()> {
        let is_enabled = self.watch(mode, &event.condition)?;
        for effect in event.effects.iter().filter(|_| is_enabled) {
            let used = effect.updates.iter().flat_map(|update| update.2.tree.variables().into_iter().chain([update.0]));
            if self.watch(mode, &effect.condition)? && used.into_iter().any(|id| mode.flows[id.index()]) {
                return Err(self.undecided(
                    Cause::Events,
                    format!("the event {} stays enabled while a flow changes what it does", event.name),
                ));
            }
        }
        Ok(())
    }

    fn mode(&mut self) -> Result<Mode<'a>> {
        let (task, rates) = (self.task, self.rates()?);
        let mut mode = Mode {
            tape: Tape::of_flow(&self.set, &rates),
            flows: vec![false; task.variables.len()],
            ..Mode::default()
        };
        rates.iter().for_each(|rate| mode.flows[rate.0.index()] = true);
        let conditions = task
            .processes
            .iter()
            .map(|process| &process.condition)
            .chain(task.soft_constraints.iter().map(|soft| &soft.condition));
        for condition in conditions.chain(task.axioms.iter().flatten().map(|rule| &rule.1)) {
            self.watch(&mut mode, condition)?;
        }
        // A recursive rule can hold by a fact that rests on the comparison itself.
        let mut literals = Vec::new();
        task.axioms.iter().flatten().for_each(|rule| rule.1.for_each_literal(&mut |literal| literals.push(literal)));
        literals.retain(|literal| self.moves(&mode, literal.comparison));
        literals.into_iter().try_for_each(|literal| self.watch(&mut mode, &Condition::Compare(literal)).map(drop))?;
        for event in task.events.iter().filter(|event| event.trigger != Trigger::Lapse) {
            self.watch_event(&mut mode, event)?;
        }
        for constraint in &task.constraints {
            let condition = self.reduce(&mut mode, &constraint.condition, VALIDATION_SLACK);
            if !condition.is(true) {
                let closure =
                    constraint.open_ends.as_ref().map(|ends| self.reduce(&mut mode, &ends.closure, VALIDATION_SLACK));
                mode.kept.push(Kept { constraint, closure: closure.unwrap_or_else(|| condition.clone()), condition });
            }
        }
        self.pins.iter().for_each(|pin| self.track(&mut mode, pin.comparison));
        self.spend(
            20 * (task.processes.len() + task.events.len() + task.constraints.len() + mode.tape.nodes.len()) as u64,
        )?;
        Ok(mode)
    }

    /// Takes each comparison that is on an edge of its band, and moves across it, to the other side. Says whether there was any.
    fn turn(&mut self, mode: &Mode) -> bool {
        let mut has_turned = false;
        if self.pins.iter().any(|pin| pin.across.is_some() && mode.sides.contains_key(&pin.comparison)) {
            let series = Series::new(&mode.tape, &self.set.hull(), 1, false);
            for pin in &mut self.pins {
                let Some((across, sides)) = pin.across.zip(mode.sides.get(&pin.comparison)) else { continue };
                let drift = sides.drift(|node| series.value(node, 1));
                if if across > pin.signs { drift.low > 0.0 } else { drift.high < 0.0 } {
                    pin.across = Some(std::mem::replace(&mut pin.signs, across));
                    has_turned = true;
                }
            }
        }
        has_turned
    }

    /// The mode in which time passes from here.
    fn open(&mut self) -> Result<Mode<'a>> {
        for _ in 0..MOST_TURNS {
            while self.lapse(false)? {
                self.monitor()?;
            }
            let mode = self.mode()?;
            if !self.turn(&mode) {
                return Ok(mode);
            }
            self.derive()?;
            self.settle()?;
        }
        Err(self.undecided(Cause::Slide, "the state slides along a switching surface".to_owned()))
    }

    /// Moves each state back along the flow by its lag, so that all are at one time again.
    fn rewind(&mut self, tape: &Tape) -> Result<()> {
        let (start, centre, lag, last) = (self.set.hull(), self.set.centre(), self.set.lag, self.set.lag_coordinate());
        let (times, mut guess) = (lag.hull(Bounds::ZERO), start.clone());
        for _ in 0..if lag == Bounds::ZERO { 0 } else { 6 } {
            let series = Series::new(tape, &guess, 1, false);
            let reached = |&(at, node): &(usize, Id)| start[at] - times * series.value(node, 1);
            if tape
                .flowing
                .iter()
                .all(|one| guess[one.0].low < reached(one).low && reached(one).high < guess[one.0].high)
            {
                let image = |&(coordinate, node): &(usize, Id)| {
                    let (rate, mut row) = (series.value(node, 1), vec![Bounds::ZERO; last + 1]);
                    row[coordinate] = Bounds::ONE;
                    row[last] = -rate;
                    let range = start[coordinate] - lag * rate;
                    Image {
                        coordinate,
                        at_centre: centre[coordinate] - centre[last] * rate,
                        gradient: Gradient::Row(row),
                        range,
                    }
                };
                let reset =
                    Image { coordinate: last, at_centre: Bounds::ZERO, gradient: Gradient::Zero, range: Bounds::ZERO };
                self.work += self.set.map(tape.flowing.iter().map(image).chain([reset]).collect());
                return Ok(());
            }
            tape.flowing.iter().for_each(|one| guess[one.0] = reached(one).widened(0.2 * reached(one).width() + 1e-30));
        }
        if lag == Bounds::ZERO { Ok(()) } else { Err(self.lost(tape)) }
    }

    fn lost(&self, tape: &Tape) -> Conclusion {
        match tape.has_attachment() {
            true => self
                .undecided(Cause::Attachment, "an attachment has no bounds, or none that are narrow enough".to_owned()),
            false => self.undecided(
                Cause::Width,
                "the enclosure has grown too wide, or a rate may be undefined or unbounded".to_owned(),
            ),
        }
    }

    /// Moves each state from the start of a switch's window to its own crossing, and applies what happens there.
    fn cross(&mut self, mode: &mut Mode, switch: Switch, is_due: bool) -> Result<()> {
        let (last, centre) = (self.set.lag_coordinate(), self.set.centre());
        let window = Bounds::new(0.0, (Bounds::point(switch.to) - Bounds::point(switch.from)).high);
        // By the mean value theorem in time, the lag is the distance to the target over the drift.
        let (mut lag, mut slopes) = (window, vec![Bounds::ZERO; last + 1]);
        if let Some(Target { sides, level, slope, .. }) = switch.target {
            let (at_centre, whole) =
                (Series::new(&mode.tape, &centre, 0, false), Series::new(&mode.tape, &self.set.hull(), 0, true));
            lag = (level - at_centre.value(sides.difference, 0)) / slope;
            slopes = whole.gradient(sides.difference, 0).iter().map(|&entry| -entry / slope).collect();
        }
        let image = |&(coordinate, rate, range): &(usize, Bounds, Bounds)| {
            let mut row: Vec<Bounds> = slopes.iter().map(|&slope| rate * slope).collect();
            row[coordinate] += if coordinate == last { Bounds::ZERO } else { Bounds::ONE };
            let own = if coordinate == last { Bounds::ZERO } else { centre[coordinate] };
            Image { coordinate, at_centre: own + rate * lag, gradient: Gradient::Row(row), range }
        };
        let images = switch.motions.iter().chain([&(last, Bounds::ONE, window)]).map(image).collect();
        self.work += self.set.map(images);
        self.real_from = switch.to;
        self.switches.push([switch.from, switch.to]);
        switch.target.iter().for_each(|target| self.pin_all(mode, target));
        if !switch.changed.iter().any(|(condition, was)| ![*was, Truth::Unknown].contains(&self.truth(condition, 0.0)))
        {
            return Err(
                self.undecided(Cause::Coincidence, "a condition changes, and may change back at once".to_owned())
            );
        }
        match self.derive().and_then(|()| self.settle()) {
            // Timed literals would come between the rounds, and before the constraints are read.
            Ok(2..) | Err(Conclusion::Invalid(_)) if is_due => Err(self
                .undecided(Cause::Coincidence, "a switch may come just before a timed literal, or with it".to_owned())),
            settled => settled.map(drop),
        }
    }

    /// Pins the comparison that has been crossed, and each other with the same sides.
    fn pin_all(&mut self, mode: &mut Mode, target: &Target) {
        let crossed = &self.task.comparisons[target.pin.comparison.index()];
        for (id, comparison) in (0..).map(ComparisonId).zip(&self.task.comparisons) {
            let is_alike = (comparison.tie_share, comparison.allowance) == (crossed.tie_share, crossed.allowance);
            if !is_alike || !self.moves(mode, id) || self.plain_signs(id, 0.0).bits().count_ones() == 1 {
                continue;
            }
            let (own, other) = (self.compile_sides(&mut mode.tape, id), target.sides);
            let turned = |signs: Signs| if own.left == other.left { signs } else { signs.mirrored() };
            if [(own.left, own.right), (own.right, own.left)].contains(&(other.left, other.right)) {
                self.pins.retain(|pin| pin.comparison != id);
                self.pins.push(super::Pin {
                    comparison: id,
                    signs: turned(target.pin.signs),
                    across: target.pin.across.map(turned),
                });
            }
        }
    }

    /// Follows one mode to its switch, or to `stop`.
    fn follow(&mut self, stop: f64, is_due: bool) -> Result<()> {
        let may_be_at_stop = self.real_from >= stop;
        let mut mode = match self.open() {
            // No time need pass in this mode.
            Err(Conclusion::Invalid(finding)) if may_be_at_stop => {
                Err(Conclusion::Undecided(Cause::Coincidence, finding))
            }
            opened => opened,
        }?;
        self.rewind(&mode.tape)?;
        let (watched, mut longest): (Vec<Id>, _) =
            (mode.sides.values().map(|sides| sides.difference).collect(), f64::INFINITY);
        while self.time < stop {
            let mut work = 0;
            let step = Step::new(&mode.tape, &self.set, &watched, self.time, stop.min(self.time + longest), &mut work);
            self.steps += 1;
            self.spend(work)?;
            let step = step.ok_or_else(|| self.lost(&mode.tape))?;
            let sweep = Sweep::new(self, &mode, &step);
            let next = sweep.next(self, stop)?;
            let [end, last] = next.times();
            for kept in &mode.kept {
                sweep.keep(self, kept, &next)?;
            }
            self.pins = sweep.pins_at(self, end, last);
            self.work += sweep.work();
            self.record(&mode.tape, &step, end);
            self.work += if end > self.time { self.set.map(step.images(&mode.tape, end)) } else { 0 };
            longest = GROWTH * (step.end - step.start).max(step.end.next_up() - step.end);
            self.time = end;
            if let Next::Switch(switch) = next {
                let is_due = is_due && switch.to >= stop;
                return self.cross(&mut mode, switch, is_due);
            }
        }
        Ok(())
    }

    /// Adds the sections of the tube up to a time of a step.
    fn record(&mut self, tape: &Tape, step: &Step, end: f64) {
        while let time = self.tube.spacing * self.tube.sections.len() as f64
            && self.tube.spacing > 0.0
            && time <= end
        {
            let mut section = self.set.values.clone();
            for &(at, node) in &tape.flowing {
                section[self.set.variables[at].index()] =
                    step.curve(&self.set, node).value(step.since(time, time)).into();
            }
            self.tube.sections.push(section);
        }
    }

    pub(super) fn wait_until(&mut self, time: f64) -> Result<()> {
        while time > self.time && !same_instant(time, self.time) {
            let due = self.due.last().copied().filter(|&due| due < time || same_instant(due, time));
            let stop = due.unwrap_or(time);
            while self.time < stop {
                self.follow(stop, due.is_some())?;
            }
            if let Some(clock) = self.clock.filter(|_| due.is_some()) {
                self.set.values[clock.index()] = Interval::point(stop);
                self.due.pop();
            }
            self.derive()?;
            self.settle()?;
        }
        Ok(())
    }
}
