//! From an activity's outline to operators. One whose conditions or effects depend on a state variable in any other way
//! than by needing a value is split into a case for each value.

mod effects;

use super::activities::{Form, Outline};
use super::calendar::{Calendar, Reading, margin};
use super::curve::Curve;
use super::metric::Terms;
use super::operator::{Formulas, Operator, Point, Touch};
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
}
