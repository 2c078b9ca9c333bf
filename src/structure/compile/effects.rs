//! What the effects and the flows of one case do.

use super::{Assumption, Case, Compiler, Outcome, Setback};
use crate::structure::Leftover;
use crate::structure::activities::Rate;
use crate::structure::curve::Curve;
use crate::structure::operator::{Change, Point};
use crate::structure::quantities::{Quantity, as_range};
use crate::task::{Condition, Effect, Expr, Update, VariableId};

impl Case<'_, '_> {
    pub(super) fn happen(&mut self, condition: &Condition, effects: &[Effect], point: Point) -> Outcome {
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

    pub(super) fn update(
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

    pub(super) fn flow(&mut self, Rate { variable, tree, guard }: &Rate) -> Outcome {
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
