//! From an activity's outline to operators. One whose conditions or effects depend on a state variable in any other way
//! than by needing a value is split into a case for each value.

use super::activities::{Form, Outline, Rate};
use super::calendar::{Calendar, Reading, margin};
use super::curve::Curve;
use super::metric::Terms;
use super::operator::{Change, Formulas, Operator, Point, Touch};
use super::quantities::{Quantities, Quantity, as_range, shift};
use super::variables::{Need, Variables};
use super::windows::Windows;
use super::{Leftover, Leftovers};
use crate::task::{Condition, Effect, Expr, Relation, Task, Transition, Tree, Update, VariableId};

/// An activity is left out if it has more cases than this, beyond the values of its largest variable.
const MOST_CASES: usize = 64;

/// What a case takes to be so.
#[derive(Clone)]
enum Assumption {
    Value(u32, u32),
    Guard(Condition, Point, bool),
}

/// Why a case has no operator.
enum Setback {
    Impossible,
    /// It depends on a variable, or on a guard at a point.
    Variable(u32),
    Guard(Condition, Point),
}

type Outcome = Result<(), Setback>;

pub struct Compiler<'a> {
    pub task: &'a Task,
    pub calendar: &'a Calendar<'a>,
    pub variables: &'a Variables,
    pub quantities: &'a Quantities,
    pub terms: &'a Terms,
    pub separation: f64,
}

/// An operator, with how much of each capacity may be in use while it runs.
pub struct Compiled {
    pub operator: Operator,
    pub rooms: Vec<(u32, Point, f64)>,
}

struct Case<'a, 'c> {
    compiler: &'c Compiler<'a>,
    outline: &'c Outline<'c>,
    assumed: &'c [Assumption],
    leftovers: &'c mut Leftovers,
    operator: Operator,
    rooms: Vec<(u32, Point, f64)>,
    /// The longest duration that the model allows.
    longest: f64,
}

impl<'a> Compiler<'a> {
    pub fn compile(&self, outline: &Outline, leftovers: &mut Leftovers, found: &mut Vec<Compiled>) {
        let (mut pending, mut allowed, first) = (vec![Vec::new()], MOST_CASES, found.len());
        while let Some(assumed) = pending.pop() {
            let operator = Operator::new(outline.form);
            let mut case = Case {
                compiler: self,
                outline,
                assumed: &assumed,
                leftovers,
                operator,
                rooms: Vec::new(),
                longest: 0.0,
            };
            let more: Vec<Assumption> = match case.build() {
                Ok(()) => {
                    found.push(Compiled { operator: case.operator, rooms: case.rooms });
                    continue;
                }
                Err(Setback::Impossible) => continue,
                Err(Setback::Variable(id)) => {
                    self.variables.all[id as usize].values().map(|value| Assumption::Value(id, value)).collect()
                }
                Err(Setback::Guard(guard, point)) => {
                    [true, false].map(|holds| Assumption::Guard(guard.clone(), point, holds)).into()
                }
            };
            allowed = if assumed.is_empty() { allowed + 4 * more.len() } else { allowed };
            let Some(left) = allowed.checked_sub(more.len()) else {
                found.truncate(first);
                return leftovers.note(Leftover::Action, || outline.start.name.clone());
            };
            allowed = left;
            pending.extend(more.into_iter().rev().map(|one| [&assumed[..], &[one]].concat()));
        }
    }

    /// An operator that waits for each of some conditions.
    pub fn closings(&self, conditions: &[Condition], leftovers: &mut Leftovers) -> Vec<Operator> {
        let mut compiled = Vec::new();
        for reading in conditions.iter().map(Transition::reading) {
            self.compile(&Outline::new(Form::Automatic, &reading, None), leftovers, &mut compiled);
        }
        compiled.into_iter().map(|one| one.operator).collect()
    }

    /// What a cost's rate comes to by each time, as a total and for each unit of each capacity that is in use.
    pub fn accrual(&self, id: VariableId, rate: &Tree) -> Option<(Curve, Vec<(u32, Curve)>)> {
        let capacity =
            |id: VariableId| if let Quantity::Capacity(at) = self.quantities.kind(id) { Some(at) } else { None };
        let with = |used: Option<(VariableId, f64)>| {
            let level = |id: VariableId| {
                let more = used.filter(|used| used.0 == id).map_or(0.0, |used| used.1);
                let sign = self.quantities.capacities[capacity(id)? as usize].sign;
                Some(Curve::constant(self.task.initial.values[id.index()] + sign * more))
            };
            self.calendar
                .curve_with(rate, &level)
                .filter(Curve::is_defined)
                .map(|curve| curve.scaled(self.terms.weight(id)))
        };
        let idle = with(None)?;
        let per_unit = |(id, at): (VariableId, u32)| {
            let is_linear =
                rate.degree(&|other| Some(u32::from(capacity(other).is_some()))).is_some_and(|degree| degree <= 1);
            Some((at, with(Some((id, 1.0))).filter(|_| is_linear)?.plus(&idle.scaled(-1.0))))
        };
        let read = rate.variables().into_iter().filter_map(|id| Some((id, capacity(id)?)));
        let loads = read.map(per_unit).collect::<Option<_>>()?;
        Some((idle, loads))
    }
}

impl Case<'_, '_> {
    fn build(&mut self) -> Outcome {
        let outline = self.outline;
        self.bound_length()?;
        for assumption in self.assumed {
            if let Assumption::Value(id, value) = *assumption {
                self.need(id, &Need::Is(value), Point::Start)?;
            }
        }
        self.happen(&outline.start.condition, &outline.start.effects, Point::Start)?;
        outline.invariants.iter().try_for_each(|invariant| self.require(invariant, Point::During))?;
        outline.rates.iter().try_for_each(|rate| self.flow(rate))?;
        if let Some(end) = outline.end {
            self.happen(&end.condition, &end.effects, Point::End)?;
        }
        if outline.form != Form::Automatic {
            self.operator.cost += self.compiler.terms.per_step;
        }
        Ok(())
    }

    fn bound_length(&mut self) -> Outcome {
        let (outline, separation) = (self.outline, self.compiler.separation);
        let (mut least, mut most) = (0.0_f64, if outline.end.is_some() { f64::INFINITY } else { 0.0 });
        let gap = separation.max(margin(0.0));
        for (relation, bound) in outline.bounds {
            match (relation, bound.constant()) {
                (_, None) if self.admit(&bound.tree.variables(), Point::Start) => {
                    self.formulas().bounds.push((*relation, bound.clone()))
                }
                (_, None) => {
                    self.leftovers.note(Leftover::Condition, || format!("the duration of {}", outline.start.name))
                }
                (Relation::Less, Some(value)) => most = most.min(value - gap),
                (Relation::AtMost, Some(value)) => most = most.min(value),
                (Relation::Equal, Some(value)) => (least, most) = (least.max(value), most.min(value)),
                (Relation::AtLeast, Some(value)) => least = least.max(value),
                (Relation::Greater, Some(value)) => least = least.max(value + gap),
            }
        }
        if let Some(timer) = &outline.timer {
            (least, most) = (timer.length, timer.length);
            self.operator.timer = Some(Box::new(timer.clone()));
        }
        // Only a duration that is fixed may be zero.
        let is_computed = self
            .operator
            .formulas
            .as_ref()
            .is_some_and(|own| own.bounds.iter().any(|bound| bound.0 == Relation::Equal));
        self.operator.length = if is_computed { least } else { least.max(gap.min(most)) };
        // A longer duration that changes nothing only keeps resources for longer.
        let reads_length = |expr: &Expr| {
            expr.constant().is_none() && outline.register.is_some_and(|id| expr.tree.variables().contains(&id))
        };
        let is_indifferent = || {
            let mut has_numbers = false;
            outline.end.iter().for_each(|end| end.condition.for_each_literal(&mut |_| has_numbers = true));
            let mut updates = outline.transitions().flat_map(|one| &one.effects).flat_map(|effect| &effect.updates);
            outline.rates.is_empty() && !has_numbers && !updates.any(|update| reads_length(&update.2))
        };
        let is_settled = least < most && least > gap && self.operator.formulas.is_none() && is_indifferent();
        self.longest = most;
        self.operator.longest = if is_settled { least } else { most };
        if matches!(outline.form, Form::Triggered(_)) {
            self.operator.delay = margin(least);
        }
        if least <= most { Ok(()) } else { Err(Setback::Impossible) }
    }

    fn formulas(&mut self) -> &mut Formulas {
        let register = self.outline.register;
        self.operator.formulas.get_or_insert_with(|| Box::new(Formulas { register, ..Formulas::default() }))
    }

    /// Lets formulas read some variables at a point, if all of them can be followed.
    fn admit(&mut self, read: &[VariableId], point: Point) -> bool {
        let Compiler { quantities, calendar, .. } = *self.compiler;
        let is_known = |id: &VariableId| {
            matches!(quantities.kind(*id), Quantity::Stock(_) | Quantity::Calendar | Quantity::Duration)
        };
        if !read.iter().all(is_known) {
            return false;
        }
        for &id in read {
            if let Quantity::Stock(stock) = quantities.kind(id) {
                self.operator.use_stock(stock, point);
            } else if let Some(curve) = calendar.value(id) {
                self.formulas().timed.push((id, curve.clone()));
            }
        }
        self.keep_quiet(read, point);
        true
    }

    fn keep_quiet(&mut self, read: &[VariableId], point: Point) {
        let quiet = read.iter().filter(|_| point != Point::During).filter_map(|&id| self.compiler.calendar.quiet(id));
        quiet.for_each(|windows| self.operator.confine(point, windows));
    }

    fn touch(&mut self, variable: u32) -> &mut Touch {
        let touches = &mut self.operator.touches;
        let at = touches.iter().position(|touch| touch.variable == variable).unwrap_or_else(|| {
            touches.push(Touch::new(variable, Need::Any));
            touches.len() - 1
        });
        &mut touches[at]
    }

    fn need(&mut self, variable: u32, need: &Need, point: Point) -> Outcome {
        let own = &self.compiler.variables.all[variable as usize];
        let touch = self.touch(variable);
        touch.reads[point as usize] = true;
        match touch.leaves {
            Some(value) => need.allows(value).then_some(()),
            None => touch.need.and(need, own).map(|need| touch.need = need),
        }
        .ok_or(Setback::Impossible)
    }

    /// A condition, less all that is known at this stage.
    fn residue(&self, condition: &Condition, point: Point) -> Condition {
        let Compiler { task, variables, .. } = *self.compiler;
        condition.given(&|leaf| match *leaf {
            Condition::Fact(id, value) => {
                let (variable, place) = variables.place((id, value))?;
                let touch = self.operator.touch(variable)?;
                let (Ok(place) | Err(place), is_gained) = (place, place.is_ok());
                let holds =
                    touch.after().map(|now| now == place).or_else(|| (!touch.need.allows(place)).then_some(false));
                holds.map(|holds| holds == is_gained)
            }
            Condition::Compare(literal) if self.outline.times_itself(task, literal) => {
                Some(point != Point::Start || literal.holds(task, &task.initial.values, 0.0))
            }
            _ => None,
        })
    }

    fn confine(&mut self, point: Point, windows: impl Fn(Reading) -> Option<Windows>) -> Option<()> {
        self.operator
            .confine(point, windows(if point == Point::During { Reading::Throughout } else { Reading::Instant })?);
        let first = windows(Reading::Exact)?.next(0.0).unwrap_or(f64::INFINITY);
        let release = first - if point == Point::End { self.longest } else { 0.0 };
        self.operator.release = self.operator.release.max(release);
        Some(())
    }

    fn require(&mut self, condition: &Condition, point: Point) -> Outcome {
        let Compiler { task, calendar, variables, quantities, .. } = *self.compiler;
        for part in condition.conjuncts() {
            if let Condition::Fact(id, value) = *part
                && let Some((variable, need)) = variables.need((id, value))
            {
                self.need(variable, &need, point)?;
                self.confine(point, |reading| calendar.gate(id, value, reading));
                continue;
            }
            let rest = self.residue(part, point);
            if rest.is(false) {
                return Err(Setback::Impossible);
            } else if rest != *part {
                self.require(&rest, point)?;
            } else if let Some(variable) = variables.first_in(part) {
                return Err(Setback::Variable(variable));
            } else if self.confine(point, |reading| calendar.windows(part, reading)).is_none() {
                match as_range(task, part).map(|(id, range)| (quantities.kind(id), range)) {
                    Some((Quantity::Stock(stock), range)) => {
                        let own = &mut self.operator.use_stock(stock, point).ranges[point as usize];
                        *own = own.meet(range);
                    }
                    Some((Quantity::Capacity(at), range)) => {
                        self.rooms.push((at, point, quantities.room(task, at, range)))
                    }
                    _ if self.admit_condition(part, point) => self.formulas().conditions[point as usize].push(rest),
                    _ => self.leftovers.note(Leftover::Condition, || part.spell(task)),
                }
            }
        }
        Ok(())
    }

    fn admit_condition(&mut self, condition: &Condition, point: Point) -> bool {
        let (mut read, mut has_facts) = (Vec::new(), false);
        condition.for_each_leaf(&mut |leaf| match leaf {
            Condition::Compare(literal) => read.extend(&self.compiler.task.comparison(*literal).variables),
            _ => has_facts = true,
        });
        !has_facts && self.admit(&read, point)
    }

    /// The variable of two values that a guard needs to be as it is not left, if the effect is only a cost.
    fn toll(&self, guard: &Condition, effect: &Effect, all: &[Effect]) -> Option<(u32, u32, f64)> {
        let Compiler { variables, quantities, terms, .. } = *self.compiler;
        let Condition::Fact(id, value) = *guard else { return None };
        let Some((variable, Need::Is(before @ (0 | 1)))) = variables.need((id, value)) else { return None };
        let flips = |effect: &Effect| if value { &effect.deletes } else { &effect.adds }.contains(&id);
        let is_flipped = flips(effect) || all.iter().any(|other| other.condition.is(true) && flips(other));
        let is_alone = effect.adds.iter().chain(&effect.deletes).all(|&other| other == id) && !effect.undefined;
        let cost = |(id, verb, by): &(VariableId, Update, Expr)| match quantities.kind(*id) {
            Quantity::Cost => Some(terms.weight(*id) * shift(*verb, by)?),
            kind => (kind == Quantity::Idle).then_some(0.0),
        };
        let toll = effect.updates.iter().map(cost).sum::<Option<f64>>()?;
        (is_flipped && is_alone && variables.all[variable as usize].atoms.len() == 1).then_some((
            variable,
            1 - before,
            toll,
        ))
    }

    fn happen(&mut self, condition: &Condition, effects: &[Effect], point: Point) -> Outcome {
        let variables = self.compiler.variables;
        self.require(condition, point)?;
        let (mut applied, mut tolls) = (Vec::new(), Vec::new());
        for effect in effects {
            let mut guard =
                if effect.condition.is(true) { Condition::TRUE } else { self.residue(&effect.condition, point) };
            let assumed = self.assumed.iter().find_map(|one| match one {
                Assumption::Guard(assumed, at, holds) if *assumed == guard && *at == point => Some(*holds),
                _ => None,
            });
            if let Some(holds) = assumed {
                self.require(&if holds { guard } else { guard.negated() }, point)?;
                guard = Condition::constant(holds);
            }
            if guard.is(false) {
                continue;
            } else if let Some(toll) = self.toll(&guard, effect, effects) {
                tolls.push(toll);
                continue;
            } else if let Some(variable) = variables.first_in(&guard) {
                return Err(Setback::Variable(variable));
            } else if !guard.is(true) && (effect.undefined || effect.adds.len() + effect.deletes.len() > 0) {
                return Err(Setback::Guard(guard, point));
            } else if effect.undefined {
                return Err(Setback::Impossible);
            }
            effect.updates.iter().try_for_each(|update| self.update(update, &guard, point))?;
            applied.push(effect);
        }
        self.set_facts(&applied, point)?;
        for (variable, value, toll) in tolls {
            self.set(variable, value, point);
            self.touch(variable).toll += toll;
        }
        Ok(())
    }

    fn set(&mut self, variable: u32, value: u32, point: Point) {
        let touch = self.touch(variable);
        touch.leaves = Some(value);
        touch.writes_at_end = point == Point::End;
        touch.during = if point == Point::Start { Some(value) } else { touch.during };
    }

    fn set_facts(&mut self, effects: &[&Effect], point: Point) -> Outcome {
        let Compiler { variables, calendar, .. } = *self.compiler;
        let adds = || effects.iter().flat_map(|effect| &effect.adds);
        let deletes = effects.iter().flat_map(|effect| &effect.deletes).filter(|id| !adds().any(|added| added == *id));
        let atoms: Vec<_> = deletes.map(|&id| (id, false)).chain(adds().map(|&id| (id, true))).collect();
        // To give back a fact while its timetable has taken it away would undo the timetable.
        for &(id, value) in atoms.iter().filter(|atom| point == Point::End && calendar.is_gate(atom.0)) {
            if variables
                .place((id, value))
                .and_then(|place| self.operator.touch(place.0))
                .is_some_and(|touch| touch.during.is_some())
            {
                self.confine(Point::During, |reading| calendar.gate(id, value, reading));
            }
        }
        let mut changes: Vec<_> = atoms.into_iter().filter_map(|atom| variables.place(atom)).collect();
        changes.sort_unstable();
        for own in changes.chunk_by(|a, b| a.0 == b.0) {
            let (id, variable) = (own[0].0, &variables.all[own[0].0 as usize]);
            let is_lost = |value: u32| value == variable.none() || own.binary_search(&(id, Err(value))).is_ok();
            let touch = self.touch(id);
            let value = match (own[0].1, touch.after()) {
                (Ok(gained), _) => gained,
                (_, Some(now)) if !is_lost(now) => now,
                (_, None) if !variable.values().all(|value| is_lost(value) || !touch.need.allows(value)) => {
                    return Err(Setback::Variable(id));
                }
                _ => variable.none(),
            };
            self.set(id, value, point);
        }
        Ok(())
    }

    /// What an update adds to the loss, by its time.
    fn price(&self, (id, verb, by): &(VariableId, Update, Expr), guard: &Condition) -> Option<Curve> {
        let Compiler { task, calendar, terms, quantities, .. } = *self.compiler;
        let amount = calendar.curve(&by.tree)?;
        let added = if quantities.kind(*id) == Quantity::Stamp {
            let term = |value: &Curve| {
                let nonlinear = terms
                    .nonlinear
                    .get(id)
                    .map_or(Some(Curve::default()), |tree| calendar.curve_with(tree, &|_| Some(value.clone())));
                Some(nonlinear?.plus(&value.scaled(terms.weight(*id))))
            };
            term(&amount)?.plus(&term(&Curve::constant(task.initial.values[id.index()]))?.scaled(-1.0))
        } else {
            amount.scaled(terms.weight(*id) * verb.apply(0.0, 1.0))
        };
        added.times(&calendar.mask(guard)?).filter(Curve::is_defined)
    }

    fn update(
        &mut self,
        update @ (id, verb, by): &(VariableId, Update, Expr),
        guard: &Condition,
        point: Point,
    ) -> Outcome {
        let Compiler { task, quantities, terms, .. } = *self.compiler;
        let (kind, constant) = (quantities.kind(*id), by.constant().filter(|_| guard.is(true)));
        match (kind, constant) {
            (_, Some(value)) if value.is_nan() => return Err(Setback::Impossible),
            (Quantity::Cost, Some(value)) => self.operator.cost += terms.weight(*id) * verb.apply(0.0, value),
            (Quantity::Cost | Quantity::Stamp, _) if let Some(curve) = self.price(update, guard) => {
                self.operator.charge(point, &curve);
                self.keep_quiet(&by.tree.variables(), point);
            }
            (Quantity::Capacity(at), Some(value)) if point == Point::Start => {
                self.operator.loads.push((at, quantities.capacities[at as usize].sign * verb.apply(0.0, value)));
            }
            (Quantity::Stock(stock), Some(value)) => {
                let change = &mut self.operator.use_stock(stock, point).changes[usize::from(point == Point::End)];
                let kept = verb.apply(1.0, value) - verb.apply(0.0, value);
                let kept = if matches!(verb, Update::Increase | Update::Decrease) { 1.0 } else { kept };
                *change = Change { kept: kept * change.kept, added: verb.apply(change.added, value) };
            }
            (Quantity::Cost | Quantity::Stock(_), _) if self.admit(&by.tree.variables(), point) => {
                if !self.admit_condition(guard, point) {
                    return Err(Setback::Guard(guard.clone(), point));
                }
                if let Quantity::Stock(stock) = kind {
                    self.operator.use_stock(stock, point).is_computed = true;
                }
                let effect = Effect { condition: guard.clone(), updates: vec![update.clone()], ..Effect::default() };
                self.formulas().effects[usize::from(point == Point::End)].push(effect);
            }
            (Quantity::Stock(_), _) => {
                self.leftovers.note(Leftover::Condition, || task.variables[id.index()].name.clone())
            }
            (Quantity::Cost | Quantity::Stamp | Quantity::Unknown, _) if terms.reads(*id) => {
                self.leftovers.note(Leftover::Cost, || task.variables[id.index()].name.clone());
            }
            _ => {}
        }
        Ok(())
    }

    fn flow(&mut self, Rate { variable, tree, guard }: &Rate) -> Outcome {
        let Compiler { task, calendar, quantities, terms, .. } = *self.compiler;
        let guard = self.residue(guard, Point::During);
        // An activity is not made longer than its stocks can take, so a guard on their levels holds throughout.
        let level = |part: &Condition| {
            as_range(task, &part.closure()).filter(|range| matches!(quantities.kind(range.0), Quantity::Stock(_)))
        };
        let timed = Condition::all(guard.conjuncts().iter().filter(|part| level(part).is_none()).cloned());
        match quantities.kind(*variable) {
            _ if guard.is(false) => {}
            Quantity::Stock(stock) if let Some(rate) = calendar.curve(tree).and_then(|curve| curve.as_constant()) => {
                self.operator.use_stock(stock, Point::During).rate += rate;
                for (id, range) in guard.conjuncts().iter().filter_map(level) {
                    let Quantity::Stock(stock) = quantities.kind(id) else { continue };
                    let used = self.operator.use_stock(stock, Point::During);
                    used.saturation = used.saturation.meet(range);
                }
                // It is not run while its rate does not apply.
                self.leftovers.has_assumptions |= !timed.is(true);
                self.confine(Point::During, |reading| calendar.windows(&timed, reading));
            }
            Quantity::Cost
                if let Some(rate) = calendar.curve(tree).filter(Curve::is_defined)
                    && let Some(total) = calendar.mask(&timed).and_then(|mask| rate.times(&mask)?.integral()) =>
            {
                self.operator.charge_throughout(&total.scaled(terms.weight(*variable)));
                self.leftovers.has_assumptions |= timed != guard;
            }
            _ if terms.reads(*variable) => {
                self.leftovers.note(Leftover::Cost, || task.variables[variable.index()].name.clone())
            }
            _ => {}
        }
        Ok(())
    }
}
