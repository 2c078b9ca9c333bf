//! Drawing a case with a random choice of features.

use crate::Random;
use crate::model::{
    Amount, CONTROL, Case, Durative, Effect, Feature, Formula, GRID, Instant, LONGEST, Modal, OBJECTS, Operator,
    PREDICATES, Process, Step, TRUE, Term, TimedLiteral, Weights,
};
use rand::RngExt;
use rand::seq::IndexedRandom;

struct Generator<'a> {
    random: &'a mut Random,
    features: Vec<Feature>,
    may_derive: bool,
}

impl Generator<'_> {
    fn has(&self, feature: Feature) -> bool {
        self.features.contains(&feature)
    }

    fn some<T>(&mut self, feature: Feature, most: usize, draw: impl Fn(&mut Self) -> T) -> Vec<T> {
        let count = if self.has(feature) { self.random.random_range(1..=most) } else { 0 };
        (0..count).map(|_| draw(self)).collect()
    }

    fn maybe<T>(&mut self, feature: Feature, chance: f64, draw: impl FnOnce(&mut Self) -> T) -> Option<T> {
        (self.has(feature) && self.random.random_bool(chance)).then(|| draw(self))
    }

    fn term(&mut self) -> Term {
        if self.random.random_bool(0.7) { Term::Bound } else { Term::Object(self.random.random_range(0..OBJECTS)) }
    }

    fn literal(&mut self) -> Formula {
        let atom = Formula::Atom(self.random.random_range(0..PREDICATES), self.term());
        if self.random.random() { atom } else { Formula::Not(Box::new(atom)) }
    }

    fn comparison(&mut self, relations: &[&'static str]) -> Formula {
        Formula::Compare(relations.choose(self.random).unwrap(), self.term(), self.random.random_range(-1..7))
    }

    fn formula(&mut self, depth: u32) -> Formula {
        match self.random.random_range(0..if depth == 0 { 6 } else { 12 }) {
            0 if self.may_derive => Formula::Derived(self.term()),
            0..3 => self.literal(),
            3..6 => self.comparison(&["<", "<=", "<", "<=", "=", ">=", ">", ">=", ">"]),
            6 => Formula::Not(Box::new(self.formula(depth - 1))),
            7 => Formula::And(vec![self.formula(depth - 1), self.formula(depth - 1)]),
            8 | 9 => Formula::Or(vec![self.formula(depth - 1), self.formula(depth - 1)]),
            10 => Formula::Exists(Box::new(self.formula(depth - 1))),
            _ => Formula::Forall(Box::new(self.formula(depth - 1))),
        }
    }

    /// A formula that holds more often than not.
    fn mild(&mut self) -> Formula {
        Formula::Or((0..3).map(|_| self.formula(1)).collect())
    }

    fn mild_or_true(&mut self) -> Formula {
        if self.random.random_bool(0.3) { self.mild() } else { TRUE }
    }

    fn amount(&mut self, range: std::ops::RangeInclusive<i64>) -> Amount {
        let constant = Amount::Constant(self.random.random_range(range));
        self.maybe(Feature::Controls, 0.6, |_| Amount::Control).unwrap_or(constant)
    }

    fn set(&mut self) -> Effect {
        Effect::Set(self.random.random_range(0..PREDICATES), self.random.random())
    }

    /// The first action changes the fluent, so that every comparison gets a margin.
    fn action(&mut self, index: usize) -> Instant {
        let update = match index {
            0 => Some(Effect::Increase(self.amount(1..=3))),
            1 => Some(Effect::Assign(self.amount(-1..=5))),
            _ => None,
        };
        Instant {
            condition: self.mild_or_true(),
            preference: self.maybe(Feature::Preferences, 0.3, |this| this.formula(1)),
            effects: [self.set()].into_iter().chain(update).collect(),
        }
    }

    /// It disables itself, and its condition is closed, so there is a first time at which it holds.
    fn event(&mut self) -> Instant {
        let (predicate, value) = (self.random.random_range(0..PREDICATES), self.random.random());
        let atom = Formula::Atom(predicate, Term::Bound);
        let guard = if self.random.random() { self.comparison(&["<=", "=", ">=", ">="]) } else { self.literal() };
        let reset = Effect::Assign(Amount::Constant(self.random.random_range(0..4)));
        Instant {
            condition: Formula::And(vec![if value { Formula::Not(Box::new(atom)) } else { atom }, guard]),
            preference: None,
            effects: [Effect::Set(predicate, value)]
                .into_iter()
                .chain(self.random.random_bool(0.4).then_some(reset))
                .collect(),
        }
    }

    fn process(&mut self) -> Process {
        let condition = if self.random.random_bool(0.3) { TRUE } else { self.literal() };
        Process { condition, rate: *[-1, 1, 1].choose(self.random).unwrap() }
    }

    fn durative(&mut self) -> Durative {
        Durative {
            duration: self.random.random::<bool>().then(|| self.random.random_range(1..=LONGEST)),
            over_all: self.mild_or_true(),
            preference: self.maybe(Feature::Preferences, 0.7, |this| this.formula(1)),
            rate: self.amount(-1..=1),
            end: self.set(),
            when_over_all: self.random.random_bool(0.3).then(|| self.formula(1)),
        }
    }

    fn modal(&mut self, operand: impl Fn(&mut Self) -> Formula) -> Modal {
        let time = self.random.random_range(0..7);
        match self.random.random_range(0..10) {
            0 => Modal::Always(operand(self)),
            1 => Modal::Sometime(self.formula(1)),
            2 => Modal::AtEnd(operand(self)),
            3 => Modal::Within(time, self.formula(1)),
            4 => Modal::AtMostOnce(self.formula(1)),
            5 => Modal::SometimeBefore(self.formula(1), self.formula(1)),
            6 => Modal::SometimeAfter(self.formula(1), self.formula(1)),
            7 => Modal::AlwaysWithin(time / 2, self.formula(1), self.formula(1)),
            8 => Modal::HoldDuring(time, time + self.random.random_range(1..5), operand(self)),
            _ => Modal::HoldAfter(time, operand(self)),
        }
    }

    fn timed_literal(&mut self) -> TimedLiteral {
        let assign = Effect::Assign(Amount::Constant(self.random.random_range(0..5)));
        let effect = if self.random.random_bool(0.7) { self.set() } else { assign };
        TimedLiteral { time: self.random.random_range(1..9), object: self.random.random_range(0..OBJECTS), effect }
    }

    /// Under a grid, most numbers lie on it.
    fn span(&mut self, least: i64, most: i64) -> i64 {
        let span = self.random.random_range(least..=most);
        self.maybe(Feature::Grid, 0.9, |_| (span + GRID - 1) / GRID * GRID).unwrap_or(span)
    }

    fn steps(&mut self, durative: Option<&Durative>) -> Vec<Step> {
        let (count, mut time) = (self.random.random_range(0..6), 0);
        let step = |_| {
            time += self.span(0, 2);
            let operator = match durative.filter(|_| self.random.random()) {
                Some(durative) => Operator::Durative { duration: durative.duration.unwrap_or(self.span(1, LONGEST)) },
                None => Operator::Action(self.random.random_range(0..3)),
            };
            let reach = CONTROL + i64::from(self.random.random_bool(0.05));
            let control = self.random.random_range(-reach..=reach);
            Step { time, operator, object: self.random.random_range(0..OBJECTS), control }
        };
        (0..count).map(step).collect()
    }
}

pub fn case(random: &mut Random) -> Case {
    let mut features: Vec<Feature> = Feature::ALL.into_iter().filter(|_| random.random_bool(0.4)).collect();
    if features.contains(&Feature::Grid) && features.contains(&Feature::DiscreteTime) {
        let dropped = if random.random() { Feature::Grid } else { Feature::DiscreteTime };
        features.retain(|&feature| feature != dropped);
    }
    let mut draw = Generator { random, features, may_derive: false };
    let derivation = draw.formula(1);
    draw.may_derive = draw.has(Feature::Derived);
    let durative = draw.maybe(Feature::Durative, 1.0, Generator::durative);
    let mut literals = draw.some(Feature::TimedLiterals, 3, Generator::timed_literal);
    literals.sort_by_key(|literal| literal.time);
    literals.dedup_by_key(|literal| literal.time);
    let mut case = Case {
        atoms: draw.random.random(),
        values: [(); OBJECTS].map(|()| draw.random.random_range(0..4)),
        derivation,
        actions: (0..3).map(|index| draw.action(index)).collect(),
        events: draw.some(Feature::Events, 2, Generator::event),
        processes: draw.some(Feature::Processes, 2, Generator::process),
        literals,
        stops: Vec::new(),
        global: draw.maybe(Feature::GlobalConstraint, 1.0, Generator::mild),
        hard: draw.some(Feature::Trajectory, 1, |this| this.modal(Generator::mild)),
        soft: draw.some(Feature::Preferences, 3, |this| this.modal(|this| this.formula(1))),
        goal: draw.mild_or_true(),
        weights: Weights {
            time: draw.random.random_range(0..3),
            values: [(); OBJECTS].map(|()| draw.random.random_range(-1..=1)),
        },
        steps: draw.steps(durative.as_ref()),
        durative,
        end_time: None,
        features: draw.features.clone(),
    };
    case.end_time = draw.random.random_bool(0.7).then(|| case.last_step_end() + draw.random.random_range(0..4));
    let last = 4 * case.horizon();
    case.stops = draw.some(Feature::Stops, 4, |this| this.random.random_range(0..=last));
    case
}
