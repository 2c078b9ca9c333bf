//! What depends on the time alone: clocks, timed fluents, and the facts that timed literals or events on a clock set.
//! Conditions on those become windows, and expressions become curves.

use super::curve::Curve;
use super::quantities::range;
use super::windows::Windows;
use crate::task::{Binary, Condition, FactId, Literal, Process, Signs, Task, Tree, Unary, VariableId, band};
use rustc_hash::FxHashMap;

/// How far a step keeps from a time at which it would be too late, or from an event that it has to follow.
pub fn margin(time: f64) -> f64 {
    (1e-11 * time).max(1e-6)
}

/// How a condition is read.
#[derive(Clone, Copy, PartialEq)]
pub enum Reading {
    /// By a step, which has to keep clear of each change.
    Instant,
    /// Over the open interval of an activity.
    Throughout,
    /// With its boundaries, and nothing to spare.
    Exact,
}

/// The times at which a fact is set, with its values.
#[derive(Clone, Default)]
pub struct Timetable {
    pub initial: bool,
    pub changes: Vec<(f64, bool)>,
    /// Its times are found as crossings, and so are not exact.
    pub is_by_event: bool,
}

pub struct Calendar<'a> {
    task: &'a Task,
    separation: f64,
    facts: FxHashMap<FactId, Timetable>,
    /// Facts that actions change too. Each is taken to be the actions' own, and to have the value that they need only
    /// while its timetable says so.
    gates: FxHashMap<FactId, (bool, Timetable)>,
    /// With the times at which each is set.
    values: FxHashMap<VariableId, (Curve, Vec<f64>)>,
    /// For each fact, whether an action or an event other than a timed literal changes it.
    is_changed: Vec<bool>,
    is_updated: Vec<bool>,
    /// The processes that change each variable.
    flows: FxHashMap<VariableId, Vec<&'a Process>>,
}

impl<'a> Calendar<'a> {
    pub fn new(task: &'a Task, separation: f64) -> Self {
        let (mut is_changed, mut is_updated) = (vec![false; task.facts.len()], vec![false; task.variables.len()]);
        for effect in task.transitions().filter(|one| one.due.is_none()).flat_map(|one| &one.effects) {
            effect.adds.iter().chain(&effect.deletes).for_each(|id| is_changed[id.index()] = true);
            effect.updates.iter().for_each(|update| is_updated[update.0.index()] = true);
        }
        let controls = task.actions.iter().flat_map(|action| &action.controls).map(|control| control.variable);
        controls.chain(task.activities.iter().map(|one| one.duration)).for_each(|id| is_updated[id.index()] = true);
        let mut flows = FxHashMap::<_, Vec<_>>::default();
        for process in &task.processes {
            process.rates.iter().for_each(|rate| flows.entry(rate.0).or_default().push(process));
        }
        flows.values_mut().for_each(|processes| processes.dedup_by(|a, b| std::ptr::eq(*a, *b)));
        let own = task.activities.iter().flat_map(|activity| &task.processes[activity.processes.clone()]);
        own.flat_map(|process| &process.rates).for_each(|rate| is_updated[rate.0.index()] = true);
        let (facts, gates, values) = Default::default();
        let mut this = Self { task, separation, facts, gates, values, is_changed, is_updated, flows };
        this.read_timed_literals();
        if let Some(total_time) = task.metric.as_ref().and_then(|metric| metric.total_time) {
            this.values.insert(total_time, (Curve::line(0.0, 1.0), Vec::new()));
        }
        this.find_clocks();
        this
    }

    fn read_timed_literals(&mut self) {
        let task = self.task;
        let mut facts = vec![Vec::new(); task.facts.len()];
        let mut values = vec![Vec::<(f64, f64)>::new(); task.variables.len()];
        for (event, (_, time)) in task.events.iter().filter_map(|event| Some((event, event.due?))) {
            for effect in &event.effects {
                effect.deletes.iter().for_each(|id| facts[id.index()].push((time, false)));
                effect.adds.iter().for_each(|id| facts[id.index()].push((time, true)));
                for (id, verb, value) in &effect.updates {
                    let old = values[id.index()].last().map_or(task.initial.values[id.index()], |last| last.1);
                    values[id.index()].push((time, verb.apply(old, value.constant().unwrap_or(f64::NAN))));
                    self.is_updated[id.index()] |= self.flows.contains_key(id);
                }
            }
        }
        for (changes, id) in facts.into_iter().zip((0..).map(FactId)) {
            if !(changes.is_empty() && self.is_changed[id.index()]) {
                let timetable = Timetable { initial: task.initial.facts.get(id.index()), changes, is_by_event: false };
                self.add(id, timetable, self.is_changed[id.index()]);
            }
        }
        for (changes, id) in values.into_iter().zip((0..).map(VariableId)) {
            if !self.is_updated[id.index()] && !self.flows.contains_key(&id) {
                let times = changes.iter().map(|change| change.0).collect();
                self.values.insert(id, (Curve::steps(task.initial.values[id.index()], changes), times));
            }
        }
    }

    /// The level up to which a condition lets a variable rise from its first value, with the parts of the condition that
    /// do not bound it. `None` if there is no such bound, or if the first value is outside one.
    fn ceiling(&self, id: VariableId, condition: &Condition) -> Option<(f64, Condition)> {
        let first = &self.task.initial.values;
        let ceiling = |part: &Condition| {
            let Condition::Compare(literal) = *part else { return None };
            let (_, allowed) = range(self.task, literal.closure()).filter(|own| own.0 == id)?;
            match [allowed.low, allowed.high].map(f64::is_finite) {
                [false, true] => Some(allowed.high).filter(|&level| level >= first[id.index()]),
                [true, false] => literal.holds(self.task, first, 0.0).then_some(f64::INFINITY),
                _ => None,
            }
        };
        let rest = condition.conjuncts().iter().filter(|part| ceiling(part).is_none()).cloned();
        Some((condition.conjuncts().iter().filter_map(ceiling).reduce(f64::min)?, Condition::all(rest)))
    }

    /// Takes in the variables whose rates depend on the time alone.
    pub fn find_clocks(&mut self) {
        let rate_of = |id: VariableId, process: &Process, condition: &Condition| {
            let mask = self.mask(condition)?;
            let mut rates = process.rates.iter().filter(|rate| rate.0 == id);
            rates.try_fold(Curve::default(), |sum, rate| Some(sum.plus(&self.curve(&rate.1.tree)?.times(&mask)?)))
        };
        let clock = |(&id, processes): (&VariableId, &Vec<&Process>)| {
            (!self.is_updated[id.index()] && !self.values.contains_key(&id)).then_some(())?;
            let initial = self.task.initial.values[id.index()];
            if let [only] = processes[..]
                && let Some((limit, rest)) = self.ceiling(id, &only.condition)
            {
                let rise = rate_of(id, only, &rest)?.integral().filter(Curve::never_falls)?;
                let free = rise.plus(&Curve::constant(initial));
                let curve =
                    if limit.is_finite() { free.scaled(-1.0).max(&Curve::constant(-limit)).scaled(-1.0) } else { free };
                return Some((id, (curve, Vec::new())));
            }
            let rate = processes
                .iter()
                .try_fold(Curve::default(), |sum, one| Some(sum.plus(&rate_of(id, one, &one.condition)?)))?;
            Some((id, (rate.integral()?.plus(&Curve::constant(initial)), Vec::new())))
        };
        let clocks: Vec<_> = self.flows.iter().filter_map(clock).collect();
        self.values.extend(clocks);
    }

    /// Takes in a fact's timetable. If actions change the fact too, it is a gate.
    pub fn add(&mut self, id: FactId, timetable: Timetable, is_shared: bool) {
        if !is_shared {
            self.facts.insert(id, timetable);
        } else if !timetable.changes.is_empty() {
            self.gates.insert(id, (true, timetable));
        }
    }

    /// Says which value of each gate the actions mostly need.
    pub fn orient_gates(&mut self) {
        let mut votes = FxHashMap::<FactId, i64>::default();
        for action in self.task.actions.iter().filter(|_| !self.gates.is_empty()) {
            for part in action.transition.condition.conjuncts() {
                if let Condition::Fact(id, value) = *part {
                    *votes.entry(id).or_default() += if value { 1 } else { -1 };
                }
            }
        }
        self.gates.iter_mut().for_each(|(id, gate)| gate.0 = votes.get(id).is_none_or(|&votes| votes >= 0));
    }

    pub fn has_fact(&self, id: FactId) -> bool {
        self.facts.contains_key(&id)
    }

    pub fn has_gates(&self) -> bool {
        !self.gates.is_empty()
    }

    pub fn add_value(&mut self, id: VariableId, curve: Curve) {
        self.values.insert(id, (curve, Vec::new()));
    }

    pub fn is_gate(&self, id: FactId) -> bool {
        self.gates.contains_key(&id)
    }

    /// A gate that its timetable sets more than once may let a job be done twice, or be opened by an action.
    pub fn has_intricate_gate(&self) -> bool {
        self.gates.values().any(|gate| gate.1.changes.len() > 1)
    }

    pub fn value(&self, id: VariableId) -> Option<&Curve> {
        self.values.get(&id).map(|value| &value.0)
    }

    /// The value of a fact before any action, as actions see it.
    pub fn initially(&self, id: FactId) -> bool {
        match self.gates.get(&id) {
            Some((needed, timetable)) if timetable.changes.iter().any(|change| change.1 == *needed) => *needed,
            _ => self.task.initial.facts.get(id.index()),
        }
    }

    /// When a gate lets a fact have a value. `None` if it never stands in the way.
    pub fn gate(&self, id: FactId, value: bool, reading: Reading) -> Option<Windows> {
        self.gates.get(&id).filter(|gate| gate.0 == value).map(|gate| self.while_set(&gate.1, value, reading))
    }

    /// Whether it knows all that a condition reads.
    pub fn covers(&self, condition: &Condition) -> bool {
        match condition {
            Condition::Fact(id, _) => self.has_fact(*id),
            Condition::Compare(literal) => {
                self.task.comparison(*literal).variables.iter().all(|id| self.values.contains_key(id))
            }
            Condition::All(parts) | Condition::Any(parts) => parts.iter().all(|part| self.covers(part)),
        }
    }

    pub fn curve(&self, tree: &Tree) -> Option<Curve> {
        self.curve_with(tree, &|_| None)
    }

    /// The same with curves for some other variables.
    pub fn curve_with(&self, tree: &Tree, other: &impl Fn(VariableId) -> Option<Curve>) -> Option<Curve> {
        Some(match tree {
            Tree::Number(value) => Curve::constant(*value),
            Tree::Variable(id) => other(*id).or_else(|| self.value(*id).cloned())?,
            Tree::Unary(operator, operand) => match (operator, self.curve_with(operand, other)?) {
                (Unary::Negate, curve) => curve.scaled(-1.0),
                (Unary::Abs, curve) => curve.max(&curve.scaled(-1.0)),
                (_, curve) => curve.combined(&curve, |x, _| operator.apply(x))?,
            },
            Tree::Binary(operator, left, right) => {
                let (left, right) = (self.curve_with(left, other)?, self.curve_with(right, other)?);
                match operator {
                    Binary::Add => left.plus(&right),
                    Binary::Subtract => left.plus(&right.scaled(-1.0)),
                    Binary::Multiply => left.times(&right)?,
                    Binary::Divide => left.times(&right.combined(&right, |y, _| Binary::Divide.apply(1.0, y))?)?,
                    Binary::Max => left.max(&right),
                    Binary::Min => left.scaled(-1.0).max(&right.scaled(-1.0)).scaled(-1.0),
                    _ => left.combined(&right, |x, y| operator.apply(x, y))?,
                }
            }
            Tree::Call(..) => return None,
        })
    }

    /// 1 while a condition holds, and otherwise 0.
    pub fn mask(&self, condition: &Condition) -> Option<Curve> {
        Some(Curve::by_windows(&self.windows(condition, Reading::Exact)?, 1.0, 0.0))
    }

    /// When a condition holds, if that depends on the time alone.
    pub fn windows(&self, condition: &Condition, reading: Reading) -> Option<Windows> {
        let of = |part| self.windows(part, reading);
        match condition {
            Condition::Fact(id, value) => Some(self.while_set(self.facts.get(id)?, *value, reading)),
            Condition::Compare(literal) => self.while_compared(*literal, reading),
            Condition::All(parts) => parts.iter().try_fold(Windows::always(), |all, part| Some(all.meet(&of(part)?))),
            Condition::Any(parts) => parts.iter().try_fold(Windows::NEVER, |any, part| Some(any.join(&of(part)?))),
        }
    }

    /// When a step may read a variable: not while a timed fluent sets it. `None` if it always may.
    pub fn quiet(&self, id: VariableId) -> Option<Windows> {
        let times = &self.values.get(&id)?.1;
        (!times.is_empty()).then(|| self.clear_of(times.iter().copied(), false))
    }

    fn clear_of(&self, times: impl Iterator<Item = f64> + Clone, is_by_event: bool) -> Windows {
        let after = times.clone().map(|time| time + self.separation + if is_by_event { margin(time) } else { 0.0 });
        let before = times.map(|time| time - self.separation.max(margin(time)));
        Windows::of([0.0].into_iter().chain(after).zip(before.chain([f64::INFINITY])))
    }

    fn while_set(&self, timetable: &Timetable, value: bool, reading: Reading) -> Windows {
        let Timetable { initial, changes, is_by_event } = timetable;
        let times = changes.iter().map(|change| change.0);
        let spans =
            [(0.0, *initial)].into_iter().chain(changes.iter().copied()).zip(times.clone().chain([f64::INFINITY]));
        let held = Windows::of(spans.filter(|(set, to)| set.1 == value && set.0 < *to).map(|(set, to)| (set.0, to)));
        match reading {
            Reading::Instant => held.meet(&self.clear_of(times, *is_by_event)),
            Reading::Throughout if *is_by_event => held.meet(&self.clear_of(times, true)),
            _ => held,
        }
    }

    fn while_compared(&self, literal: Literal, reading: Reading) -> Option<Windows> {
        let (comparison, signs) = (self.task.comparison(literal), literal.signs);
        let (difference, mut intervals) = (self.curve(&comparison.difference.tree)?, Vec::new());
        for (piece, to) in difference.pieces() {
            if piece.slope == 0.0 || piece.value.is_nan() {
                intervals.extend(signs.meets(Signs::of(piece.value, band(0.0, 0.0))).then_some((piece.from, to)));
                continue;
            }
            let root = piece.from - piece.value / piece.slope;
            // Validators that ask for a separation allow no slack, so a step then keeps off even a closed boundary.
            let clearance = match reading {
                Reading::Exact => 0.0,
                _ if literal.is_strict() => margin(root).max(self.separation / 10.0),
                _ => self.separation / 10.0,
            };
            let sides = if piece.slope > 0.0 { [Signs::BELOW, Signs::ABOVE] } else { [Signs::ABOVE, Signs::BELOW] };
            let [is_before, is_after] = sides.map(|side| signs.meets(side));
            let is_first = root <= 0.0 && !literal.is_strict();
            intervals.extend(is_before.then_some((piece.from, to.min(root - clearance))));
            intervals.extend(is_after.then_some((piece.from.max(if is_first { root } else { root + clearance }), to)));
            let is_point = !(literal.is_strict() || is_before || is_after);
            intervals.extend(is_point.then_some((root.max(piece.from), root.min(to))));
        }
        let quiet =
            comparison.variables.iter().filter(|_| reading == Reading::Instant).filter_map(|&id| self.quiet(id));
        Some(quiet.fold(Windows::of(intervals), |all, quiet| all.meet(&quiet)))
    }
}
