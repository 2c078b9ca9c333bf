//! A replay in rational numbers, for tasks whose rates are constant. It shares nothing with the planner.
//!
//! It has no tie band. Where the band or the slack could decide, it gives no verdict.

use crate::model::*;
use num_rational::BigRational as Number;
use num_traits::{Signed, ToPrimitive, Zero};
use std::cmp::Ordering;

/// A miss by less than this could lie within the slack, once units are a thousand times as large.
const CLOSE: f64 = 0.02;
const MOST_SWITCHES: usize = 40;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Stop {
    /// At this step, or else elsewhere.
    Invalid(Option<usize>),
    Unclear,
}

pub struct World<'a> {
    model: &'a Model,
    pub facts: [bool; FACTS],
    pub values: [Number; VARIABLES],
    time: Number,
    /// The uses of the durative action that are under way.
    running: i64,
    /// A level that has just been left, and to which side. Switching there takes a moment too short to count.
    left: Option<(usize, Ordering)>,
    /// That has happened, so from now on the planner's values are a band or so off these.
    is_blurred: bool,
}

fn number(quarters: Quarters) -> Number {
    Number::new(quarters.into(), 4.into())
}

fn sign(value: &Number) -> Ordering {
    value.cmp(&Number::zero())
}

fn weigh(level: &Level, values: &[Number]) -> Number {
    level.weights.iter().zip(values).map(|(&weight, value)| number(4 * weight) * value).sum()
}

fn levels_in(condition: &Condition) -> Vec<usize> {
    match condition {
        Condition::Fact(..) => Vec::new(),
        Condition::Compare(_, level) => vec![*level],
        Condition::All(parts) | Condition::Any(parts) => parts.iter().flat_map(levels_in).collect(),
    }
}

impl World<'_> {
    fn difference(&self, level: usize) -> Number {
        weigh(&self.model.levels[level], &self.values) - number(self.model.levels[level].constant)
    }

    /// The truth of a condition now or, given the rates, just after now. `has_slack` is for all but switches.
    fn holds(&self, condition: &Condition, rates: Option<&[Number]>, has_slack: bool) -> Result<bool, Stop> {
        let each = |parts: &[Condition]| -> Result<Vec<bool>, Stop> {
            parts.iter().map(|part| self.holds(part, rates, has_slack)).collect()
        };
        let (relation, level) = match condition {
            Condition::Fact(fact, value) => return Ok(self.facts[*fact] == *value),
            Condition::All(parts) => return Ok(!each(parts)?.contains(&false)),
            Condition::Any(parts) => return Ok(each(parts)?.contains(&true)),
            Condition::Compare(relation, level) => (*relation, *level),
        };
        let (difference, is_lenient) = (self.difference(level), has_slack && relation.contains('='));
        let slope = rates.map_or(Ordering::Equal, |rates| sign(&weigh(&self.model.levels[level], rates)));
        let side = match self.left.filter(|left| left.0 == level) {
            _ if !difference.is_zero() && difference.abs().to_f64() < Some(CLOSE) => return Err(Stop::Unclear),
            _ if !difference.is_zero() => sign(&difference),
            Some((_, side)) if slope == side.reverse() => return Err(Stop::Unclear),
            Some((_, side)) if !is_lenient => side,
            None if self.is_blurred && !is_lenient && slope.is_eq() => return Err(Stop::Unclear),
            _ => slope,
        };
        Ok(relation.contains(["<", "=", ">"][(side as isize + 1) as usize]))
    }

    fn apply(&mut self, effect: &Effect) {
        self.facts[effect.fact.0] = effect.fact.1;
        let Some((at, assigns, amounts)) = &effect.update else { return };
        let value = |&Amount(constant, term): &Amount| {
            number(constant) + term.map_or(Number::zero(), |(at, weight)| number(4 * weight) * &self.values[at])
        };
        self.values[*at] =
            if *assigns { value(&amounts[0]) } else { &self.values[*at] + amounts.iter().map(value).sum::<Number>() };
        self.left = self.left.filter(|left| self.model.levels[left.0].weights[*at] == 0);
    }

    fn is_enabled(&self, (guard, effect): &(Condition, Effect), rates: Option<&[Number]>) -> Result<bool, Stop> {
        Ok(self.facts[effect.fact.0] != effect.fact.1 && self.holds(guard, rates, false)?)
    }

    fn settle(&mut self) -> Result<(), Stop> {
        for _ in 0..MOST_SWITCHES {
            let enabled = self.model.events.iter().map(|event| Ok(self.is_enabled(event, None)?.then_some(event)));
            let enabled: Vec<_> = enabled.collect::<Result<Vec<_>, Stop>>()?.into_iter().flatten().collect();
            if enabled.is_empty() {
                return self.require(self.model.constraint.as_ref(), None);
            }
            for event in enabled {
                if self.is_enabled(event, None)? {
                    self.apply(&event.1);
                }
            }
        }
        Err(Stop::Unclear)
    }

    fn require(&self, condition: Option<&Condition>, rates: Option<&[Number]>) -> Result<(), Stop> {
        let holds = condition.map_or(Ok(true), |condition| self.holds(condition, rates, true))?;
        if holds { Ok(()) } else { Err(Stop::Invalid(None)) }
    }

    fn rates(&self) -> Result<[Number; VARIABLES], Stop> {
        let mut rates = [0; VARIABLES];
        for Process { condition, rate } in &self.model.processes {
            rates[rate.0] += if self.holds(condition, None, false)? { rate.1.0 } else { 0 };
        }
        let (at, rate) = self.model.durative.process.rate;
        rates[at] += self.running * rate.0;
        Ok(rates.map(number))
    }

    /// Whether a process or an event changes as soon as time passes.
    fn is_about_to_switch(&self, rates: &[Number]) -> Result<bool, Stop> {
        let mut switches = false;
        for Process { condition, .. } in &self.model.processes {
            switches |= self.holds(condition, None, false)? != self.holds(condition, Some(rates), false)?;
        }
        self.model.events.iter().try_fold(switches, |any, event| Ok(any | self.is_enabled(event, Some(rates))?))
    }

    fn wait(&mut self, until: &Number) -> Result<(), Stop> {
        let model = self.model;
        let over_all = (self.running > 0).then_some(&model.durative.process.condition);
        let guards = model.events.iter().map(|event| &event.0).chain(model.processes.iter().map(|one| &one.condition));
        let mut watched: Vec<usize> = guards.chain(&model.constraint).chain(over_all).flat_map(levels_in).collect();
        watched.sort_unstable();
        watched.dedup();
        for _ in 0..MOST_SWITCHES {
            if self.time == *until {
                return Ok(());
            }
            let rates = self.rates()?;
            let slope = |level: usize| weigh(&model.levels[level], &rates);
            let moving = || watched.iter().copied().filter(|&level| !slope(level).is_zero());
            let leaving: Vec<usize> = moving().filter(|&level| self.difference(level).is_zero()).collect();
            if self.is_about_to_switch(&rates)? {
                let (&[level], None) = (&leaving[..], self.left) else { return Err(Stop::Unclear) };
                self.left = Some((level, sign(&slope(level))));
                self.settle()?;
                self.is_blurred = true;
                continue;
            }
            self.require(model.constraint.as_ref(), Some(&rates))?;
            self.require(over_all, Some(&rates))?;
            let roots: Vec<Number> = moving().map(|level| -self.difference(level) / slope(level)).collect();
            let step = roots.iter().filter(|root| root.is_positive()).fold(until - &self.time, |a, b| a.min(b.clone()));
            // Bands of different widths put two such meetings in an order.
            if roots.iter().filter(|&root| *root == step).count() > 1 {
                return Err(Stop::Unclear);
            }
            self.left = self.left.filter(|left| slope(left.0).is_zero());
            self.values.iter_mut().zip(&rates).for_each(|(value, rate)| *value += rate * &step);
            self.time += step;
            if self.time < *until {
                self.settle()?;
                self.require(over_all, None)?;
            }
        }
        Err(Stop::Unclear)
    }
}

/// The world at the end of a valid plan.
pub fn replay<'a>(model: &'a Model, plan: &Plan) -> Result<World<'a>, Stop> {
    let (facts, values) = (model.facts, model.values.map(number));
    let mut world = World { model, facts, values, time: Number::zero(), running: 0, left: None, is_blurred: false };
    // At one time the literal comes first, and then the steps in their order, each with its end.
    let mut happenings = vec![(plan.end, Some(usize::MAX), false)];
    happenings.extend(model.literal.filter(|literal| literal.0 <= plan.end).map(|literal| (literal.0, None, false)));
    for (at, &(time, action)) in plan.steps.iter().enumerate() {
        happenings.push((time, Some(at), false));
        happenings.extend((action == ACTIONS).then_some((time + model.durative.duration, Some(at), true)));
    }
    happenings.sort_unstable();
    let mut previous = 0;
    world.settle()?;
    for (time, step, is_end) in happenings {
        world.wait(&number(time))?;
        // A tie in the midst of an action is a violation, unless an event gets there first.
        let is_under_way =
            |step: &(Quarters, usize)| step.1 == ACTIONS && step.0 < time && time < step.0 + model.durative.duration;
        if std::mem::replace(&mut previous, time) < time && plan.steps.iter().any(is_under_way) {
            world.require(Some(&model.durative.process.condition), None).map_err(|_| Stop::Unclear)?;
        }
        if let (None, Some((_, fact, value))) = (step, model.literal) {
            // An event that is due at the very time of the literal may come before it or after it.
            if model.events.iter().any(|event| world.is_enabled(event, None) != Ok(false)) {
                return Err(Stop::Unclear);
            }
            world.facts[fact] = value;
        }
        world.settle()?;
        match step.and_then(|at| plan.steps.get(at)).map(|step| step.1) {
            None => continue,
            Some(ACTIONS) if is_end => {
                world.running -= 1;
                world.apply(&model.durative.end);
            }
            Some(ACTIONS) => world.running += 1,
            Some(action) if world.holds(&model.actions[action].0, None, true)? => world.apply(&model.actions[action].1),
            Some(_) => return Err(Stop::Invalid(step)),
        }
        world.settle()?;
    }
    world.require(Some(&model.goal), None).map(|()| world)
}
