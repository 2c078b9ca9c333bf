//! What each numeric fluent is: a cost, a capacity that activities borrow, or a stock that they use up and refill.

use super::activities::{Activities, Outline, outcomes};
use super::calendar::Calendar;
use super::curve::Curve;
use super::metric::Terms;
use super::targets::Demands;
use super::variables::{Need, Variables};
use super::{Leftover, Leftovers};
use crate::task::{Condition, Interval, Literal, Signs, Task, Transition, Tree, Update, VariableId};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Quantity {
    /// Nothing reads it.
    Idle,
    Calendar,
    /// It stands for `?duration`.
    Duration,
    /// It is only raised and lowered, and only the metric reads it.
    Cost,
    /// It notes when one job is done, and only the metric reads it.
    Stamp,
    Capacity(u32),
    Stock(u32),
    /// It changes in a way that no schedule follows.
    Unknown,
}

#[derive(Clone, Debug)]
pub struct Capacity {
    pub fluent: VariableId,
    /// 1 if its users raise the fluent, and -1 if they lower it.
    pub sign: f64,
    /// How much may be in use at once.
    pub size: f64,
}

impl Capacity {
    /// The fluent's value when the capacity is full. Users of 1 that start only below 3 leave it at 3, not just under 4.
    pub fn full_level(&self, task: &Task) -> f64 {
        let updates = task.transitions().flat_map(|one| &one.effects).flat_map(|effect| &effect.updates);
        let own = updates.filter(|update| update.0 == self.fluent);
        let mut amounts = own.filter_map(|(_, verb, by)| shift(*verb, by)).map(f64::abs).filter(|&by| by > 0.0);
        let common = amounts.next().filter(|&first| amounts.all(|other| other == first));
        let initial = task.initial.values[self.fluent.index()];
        let near = 2.0 * strict_clearance(initial + self.sign * self.size);
        let is_just_short = |amount: &f64| (near / 4.0..near).contains(&(amount - self.size % amount));
        let size = common.filter(is_just_short).map_or(self.size, |amount| (self.size / amount).floor() * amount);
        initial + self.sign * size
    }
}

/// A rate that is no activity's own.
#[derive(Clone, Debug)]
pub struct Flow {
    pub needs: Vec<(u32, Need)>,
    /// It is stepped.
    pub rate: Curve,
    /// The levels at which it runs.
    pub levels: Interval,
}

#[derive(Clone, Debug)]
pub struct Stock {
    /// `None` for a cost that accrues.
    pub fluent: Option<VariableId>,
    pub initial: f64,
    /// The levels that are allowed throughout, and at the end.
    pub bounds: Interval,
    pub goal: Interval,
    /// What each unit of change adds to the loss.
    pub weight: f64,
    pub flows: Vec<Flow>,
}

pub struct Quantities {
    pub kinds: Vec<Quantity>,
    pub capacities: Vec<Capacity>,
    pub stocks: Vec<Stock>,
}

/// How far a value keeps from the level of a strict comparison.
fn strict_clearance(level: f64) -> f64 {
    1e-6 * (1e-2 * level.abs()).max(1.0)
}

/// The levels that a comparison of one variable with a constant allows.
pub fn range(task: &Task, literal: Literal) -> Option<(VariableId, Interval)> {
    let form = task.comparison(literal).difference.linear.as_ref()?;
    let [(id, factor)] = form.terms[..] else { return None };
    let level = -form.constant / factor + 0.0;
    let clearance = if literal.is_strict() { strict_clearance(level) } else { 0.0 };
    let sides = if factor > 0.0 { [Signs::BELOW, Signs::ABOVE] } else { [Signs::ABOVE, Signs::BELOW] };
    let range = match sides.map(|side| literal.signs.meets(side)) {
        [true, true] => return None,
        [true, false] => Interval::new(f64::NEG_INFINITY, level - clearance),
        [false, true] => Interval::new(level + clearance, f64::INFINITY),
        [false, false] => Interval::point(level),
    };
    level.is_finite().then_some((id, range))
}

pub fn as_range(task: &Task, condition: &Condition) -> Option<(VariableId, Interval)> {
    if let Condition::Compare(literal) = condition { range(task, *literal) } else { None }
}

/// What an update adds, if that is a constant.
pub fn shift(verb: Update, by: &crate::task::Expr) -> Option<f64> {
    by.constant()
        .filter(|by| by.is_finite() && matches!(verb, Update::Increase | Update::Decrease))
        .map(|by| verb.apply(0.0, by))
}

/// How the activities use one fluent.
#[derive(Clone, Default)]
struct Usage {
    is_read: bool,
    /// Something reads it other than as a bound by itself, or as the rate of a cost.
    is_computed_with: bool,
    is_overwritten: bool,
    flows: bool,
    /// Some change is not a constant that a start takes and the same end gives back.
    is_kept: bool,
    /// Whether some start raises it, and whether some start lowers it.
    directions: [bool; 2],
    /// What all activities that assign it change for good. It is empty if one assigns it anything but a time.
    stamped_with: Option<Vec<crate::task::FactId>>,
    is_unknown: bool,
}

struct Survey<'a> {
    task: &'a Task,
    calendar: &'a Calendar<'a>,
    terms: &'a Terms,
    usage: Vec<Usage>,
    has_grown: bool,
}

impl Survey<'_> {
    fn matters(&self, id: VariableId) -> bool {
        self.usage[id.index()].is_read || self.terms.reads(id)
    }

    fn read(&mut self, id: VariableId, is_computed_with: bool) {
        let usage = &mut self.usage[id.index()];
        self.has_grown |= !std::mem::replace(&mut usage.is_read, true);
        usage.is_computed_with |= is_computed_with;
    }

    fn read_condition(&mut self, condition: &Condition, outline: Option<&Outline>, is_guard: bool) {
        let task = self.task;
        for part in condition.conjuncts() {
            let is_bound = !is_guard && as_range(task, part).is_some();
            part.for_each_literal(&mut |literal| {
                if !outline.is_some_and(|outline| outline.times_itself(task, literal)) {
                    task.comparison(literal).variables.iter().for_each(|&id| self.read(id, !is_bound));
                }
            });
        }
    }

    /// Notes that a fluent that matters is changed by an amount, under a guard.
    fn feed(&mut self, target: VariableId, amount: &Tree, guard: &Condition, outline: Option<&Outline>, is_rate: bool) {
        self.read_condition(guard, outline, true);
        let is_cost = !self.usage[target.index()].is_read;
        let mut sources = if matches!(amount, Tree::Number(_)) { Vec::new() } else { amount.variables() };
        sources.iter().for_each(|&id| self.read(id, !(is_rate && is_cost)));
        guard.for_each_literal(&mut |literal| sources.extend(&self.task.comparison(literal).variables));
        if !is_cost
            && !self.usage[target.index()].is_unknown
            && sources.iter().any(|id| self.usage[id.index()].is_unknown)
        {
            self.usage[target.index()].is_unknown = true;
            self.has_grown = true;
        }
    }

    /// Whether a stock's rate can be followed: it is stepped in time, and stops only at a level of a stock.
    fn is_plain(&self, id: VariableId, rate: &Tree, guard: &Condition, outline: Option<&Outline>) -> bool {
        let is_plain = |part: &Condition| match part {
            Condition::Compare(literal) if outline.is_some_and(|outline| outline.times_itself(self.task, *literal)) => {
                true
            }
            _ if self.calendar.mask(part).is_some() => true,
            _ if let Some((other, _)) = as_range(self.task, part) => other == id || outline.is_some(),
            _ => outline.is_none() && matches!(part, Condition::Fact(..)),
        };
        let is_steady =
            |curve: Curve| if outline.is_some() { curve.as_constant().is_some() } else { curve.is_stepped() };
        self.calendar.curve(rate).filter(Curve::is_defined).is_some_and(is_steady)
            && guard.conjuncts().iter().all(is_plain)
    }

    /// Finds all that a condition or the metric depends on.
    fn follow_sources(&mut self, activities: &Activities) {
        self.has_grown = true;
        while std::mem::take(&mut self.has_grown) {
            let own = activities.outlines.iter().flat_map(|outline| {
                outline.rates.iter().map(move |rate| (rate.variable, &rate.tree, &rate.guard, Some(outline)))
            });
            let others = activities
                .processes
                .iter()
                .flat_map(|process| process.rates.iter().map(|rate| (rate.0, &rate.1.tree, &process.condition, None)));
            for (id, rate, guard, outline) in own.chain(others) {
                if self.matters(id) && self.calendar.value(id).is_none() {
                    let is_strange = self.usage[id.index()].is_read && !self.is_plain(id, rate, guard, outline);
                    self.has_grown |= is_strange && !std::mem::replace(&mut self.usage[id.index()].is_unknown, true);
                    self.usage[id.index()].flows = true;
                    self.feed(id, rate, guard, outline, true);
                }
            }
            for outline in &activities.outlines {
                for effect in outline.transitions().flat_map(|one| &one.effects) {
                    for (id, _, by) in &effect.updates {
                        if self.matters(*id) {
                            self.feed(*id, &by.tree, &effect.condition, Some(outline), false);
                        }
                    }
                }
            }
        }
    }

    fn note_changes(&mut self, outline: &Outline) {
        let shifts = |transition: &Transition, id: VariableId| -> Option<f64> {
            let effects =
                transition.effects.iter().flat_map(|effect| effect.updates.iter().map(move |update| (effect, update)));
            effects
                .filter(|one| one.1.0 == id)
                .map(|(effect, (_, verb, by))| shift(*verb, by).filter(|_| effect.condition.is(true)))
                .sum()
        };
        for (id, verb, by) in outline.transitions().flat_map(|one| &one.effects).flat_map(|effect| &effect.updates) {
            let usage = &mut self.usage[id.index()];
            usage.is_overwritten |= !matches!(verb, Update::Increase | Update::Decrease);
            if !usage.is_kept {
                let (taken, returned) =
                    (shifts(outline.start, *id), outline.end.map_or(Some(0.0), |end| shifts(end, *id)));
                usage.is_kept = taken.zip(returned).is_none_or(|(taken, returned)| taken + returned != 0.0);
                taken
                    .filter(|&taken| taken != 0.0)
                    .into_iter()
                    .for_each(|taken| usage.directions[usize::from(taken < 0.0)] = true);
            }
            if usage.stamped_with.as_ref().is_none_or(|facts| !facts.is_empty()) {
                let is_time = *verb == Update::Assign && self.calendar.curve(&by.tree).is_some();
                let undone = |atom: &(_, bool)| {
                    outline.transitions().flat_map(|one| outcomes(one, true)).any(|one| one == (atom.0, !atom.1))
                };
                let changed =
                    outline.transitions().flat_map(|one| outcomes(one, true)).filter(|atom| is_time && !undone(atom));
                let changed: Vec<_> = changed.map(|atom| atom.0).collect();
                usage.stamped_with.get_or_insert_with(|| changed.clone()).retain(|id| changed.contains(id));
            }
        }
    }
}

impl Quantities {
    pub fn of(task: &Task, activities: &Activities, calendar: &Calendar, terms: &Terms, demands: &Demands) -> Self {
        let mut survey =
            Survey { task, calendar, terms, usage: vec![Usage::default(); task.variables.len()], has_grown: false };
        for outline in &activities.outlines {
            let conditions = outline.transitions().map(|one| &one.condition).chain(&outline.invariants);
            conditions.for_each(|condition| survey.read_condition(condition, Some(outline), false));
            outline.bounds.iter().flat_map(|bound| bound.1.tree.variables()).for_each(|id| survey.read(id, true));
            let effects = outline.transitions().flat_map(|one| &one.effects);
            let switches = effects.filter(|effect| effect.undefined || effect.adds.len() + effect.deletes.len() > 0);
            switches.for_each(|effect| survey.read_condition(&effect.condition, Some(outline), true));
            survey.note_changes(outline);
        }
        demands
            .bounds
            .iter()
            .chain(&demands.levels)
            .chain(&demands.waits)
            .for_each(|condition| survey.read_condition(condition, None, false));
        let ids = || (0..task.variables.len() as u32).map(VariableId);
        ids().filter(|id| task.variables[id.index()].integer.is_some()).for_each(|id| survey.read(id, false));
        let events = activities.events.iter().copied().chain(task.events.iter().filter(|event| event.due.is_some()));
        let strays = events.flat_map(|event| &event.effects).flat_map(|effect| &effect.updates).map(|update| update.0);
        let strays: Vec<_> =
            strays.filter(|&id| calendar.value(id).is_none() && survey.usage[id.index()].is_read).collect();
        let controls = task.actions.iter().flat_map(|action| &action.controls).map(|control| control.variable);
        strays.into_iter().chain(controls).for_each(|id| survey.usage[id.index()].is_unknown = true);
        survey.follow_sources(activities);

        let mut this = Self { kinds: Vec::new(), capacities: Vec::new(), stocks: Vec::new() };
        for (id, usage) in ids().zip(&survey.usage) {
            let is_stamp = !usage.flows && usage.stamped_with.as_ref().is_some_and(|facts| !facts.is_empty());
            let is_borrowed =
                !(usage.is_kept || usage.flows || usage.is_computed_with) && usage.directions[0] != usage.directions[1];
            let kind = match () {
                () if calendar.value(id).is_some() => Quantity::Calendar,
                () if !survey.matters(id) => Quantity::Idle,
                () if usage.is_unknown => Quantity::Unknown,
                () if !usage.is_read && is_stamp => Quantity::Stamp,
                () if !usage.is_read && !usage.is_overwritten => Quantity::Cost,
                () if is_borrowed => this.add_capacity(id, if usage.directions[0] { 1.0 } else { -1.0 }),
                () => Quantity::Stock(this.stocks.len() as u32),
            };
            if kind == Quantity::Stock(this.stocks.len() as u32) {
                let bounds =
                    task.variables[id.index()].integer.map_or(Interval::REALS, |(low, high)| Interval::new(low, high));
                let (initial, weight) = (task.initial.values[id.index()], terms.weight(id));
                this.stocks.push(Stock {
                    fluent: Some(id),
                    initial,
                    bounds,
                    goal: Interval::REALS,
                    weight,
                    flows: Vec::new(),
                });
            }
            this.kinds.push(kind);
        }
        task.activities.iter().for_each(|activity| this.kinds[activity.duration.index()] = Quantity::Duration);
        this
    }

    fn add_capacity(&mut self, fluent: VariableId, sign: f64) -> Quantity {
        self.capacities.push(Capacity { fluent, sign, size: f64::INFINITY });
        Quantity::Capacity(self.capacities.len() as u32 - 1)
    }

    pub fn kind(&self, id: VariableId) -> Quantity {
        self.kinds[id.index()]
    }

    /// How much of a capacity may be in use, for its fluent to be in a range.
    pub fn room(&self, task: &Task, capacity: u32, range: Interval) -> f64 {
        let Capacity { fluent, sign, .. } = self.capacities[capacity as usize];
        let initial = task.initial.values[fluent.index()];
        match range.contains(initial) {
            true if sign > 0.0 => range.high - initial,
            true => initial - range.low,
            false => f64::NEG_INFINITY,
        }
    }

    /// Takes in the constraints and the goals on numbers, and the rates of stocks.
    pub fn complete(
        &mut self,
        task: &Task,
        activities: &Activities,
        calendar: &Calendar,
        variables: &Variables,
        demands: &Demands,
        leftovers: &mut Leftovers,
    ) {
        let bounds = demands.bounds.iter().map(|bound| (bound, Leftover::Condition));
        for (condition, kind) in bounds.chain(demands.levels.iter().map(|level| (level, Leftover::Goal))) {
            match as_range(task, condition).map(|(id, range)| (self.kind(id), range)) {
                Some((Quantity::Stock(stock), range)) => {
                    let Stock { bounds, goal, .. } = &mut self.stocks[stock as usize];
                    let own = if kind == Leftover::Goal { goal } else { bounds };
                    *own = own.meet(range);
                }
                Some((Quantity::Capacity(capacity), range)) if kind == Leftover::Condition => {
                    let room = self.room(task, capacity, range);
                    let size = &mut self.capacities[capacity as usize].size;
                    *size = size.min(room);
                }
                Some((Quantity::Capacity(capacity), range)) if self.room(task, capacity, range) >= 0.0 => {}
                _ => leftovers.note(kind, || condition.spell(task)),
            }
        }
        for process in &activities.processes {
            for (id, rate) in &process.rates {
                let Quantity::Stock(stock) = self.kind(*id) else { continue };
                match calendar
                    .curve(&rate.tree)
                    .and_then(|rate| Flow::of(task, calendar, variables, rate, &process.condition, Some(*id)))
                {
                    Some(flow) => self.stocks[stock as usize].flows.push(flow),
                    None => leftovers.note(Leftover::Cost, || format!("the process {}", process.name)),
                }
            }
        }
        for (id, kind) in (0..).map(VariableId).zip(&self.kinds) {
            if let (Quantity::Capacity(capacity), Some((low, high))) = (*kind, task.variables[id.index()].integer) {
                let room = self.room(task, capacity, Interval::new(low, high));
                self.capacities[capacity as usize].size = self.capacities[capacity as usize].size.min(room);
            }
        }
    }
}

impl Flow {
    /// The flow of a fluent at a rate while a condition holds.
    pub fn of(
        task: &Task,
        calendar: &Calendar,
        variables: &Variables,
        rate: Curve,
        condition: &Condition,
        fluent: Option<VariableId>,
    ) -> Option<Self> {
        let mut flow = Self { needs: Vec::new(), rate, levels: Interval::REALS };
        for part in condition.conjuncts() {
            let gate = match *part {
                _ if let Some(mask) = calendar.mask(part) => Some(mask),
                Condition::Fact(id, value) => {
                    flow.needs.push(variables.need((id, value))?);
                    calendar
                        .gate(id, value, super::calendar::Reading::Exact)
                        .map(|open| Curve::by_windows(&open, 1.0, 0.0))
                }
                _ => {
                    flow.levels =
                        flow.levels.meet(as_range(task, &part.closure()).filter(|range| Some(range.0) == fluent)?.1);
                    None
                }
            };
            flow.rate = gate.map_or(Some(flow.rate.clone()), |gate| flow.rate.times(&gate))?;
        }
        (flow.rate.is_stepped() && flow.rate.is_defined()).then_some(flow)
    }
}
