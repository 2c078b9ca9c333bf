//! The levels of stocks, as operators change them and as they flow in between.

use super::dispatch::{Dispatcher, Failure};
use crate::structure::{Formulas, Operator, Point, Quantity, StockUse, rounding};
use crate::task::{Condition, Interval, Relation, Update, VariableId};

/// The work of following a stock through one period, and of evaluating an operator's formulas at one point.
const PERIOD: u64 = 9;
const FORMULAS: u64 = 18;

/// How a stock flows at some time.
struct Trend {
    rate: f64,
    /// It does so until this time, and between these levels.
    until: f64,
    levels: Interval,
}

#[inline]
fn check(stock: u32, level: f64, range: Interval) -> Result<(), Failure> {
    let spare = 100.0 * rounding(level);
    if level < range.low - spare || level > range.high + spare { Err(Failure::Short(stock)) } else { Ok(()) }
}

impl Dispatcher<'_> {
    #[inline]
    pub fn level(&self, stock: u32) -> f64 {
        self.cells[self.model.stock_cell[stock as usize] as usize].value
    }

    fn trend(&self, stock: u32, level: f64, time: f64, during: Option<(&Operator, &StockUse)>) -> Trend {
        let mut trend = Trend { rate: 0.0, until: f64::INFINITY, levels: Interval::REALS };
        let mut add = |rate: f64, levels: Interval| {
            if levels.contains(level) && level != if rate > 0.0 { levels.high } else { levels.low } && rate != 0.0 {
                trend.rate += rate;
                trend.levels = trend.levels.meet(levels);
            }
        };
        let value = |id: u32| during.and_then(|own| own.0.touch(id)?.during).unwrap_or_else(|| self.value(id));
        for flow in &self.model.structure.stocks[stock as usize].flows {
            if flow.needs.iter().all(|(id, need)| need.allows(value(*id))) {
                let (piece, until) = flow.rate.piece_at(time);
                trend.until = trend.until.min(until);
                add(piece.value, flow.levels);
            }
        }
        during.into_iter().for_each(|(_, used)| add(used.rate, used.saturation));
        trend
    }

    /// Lets a stock flow until a time, or until it is in the range `sought`. It has to stay within `range`.
    fn flow(
        &mut self,
        stock: u32,
        until: f64,
        sought: Option<Interval>,
        range: Interval,
        during: Option<(&Operator, &StockUse)>,
    ) -> Result<f64, Failure> {
        let at = self.model.stock_cell[stock as usize] as usize;
        let (mut level, mut time) = (self.cells[at].value, self.cells[at].changed);
        while time < until && sought.is_none_or(|sought| check(stock, level, sought).is_err()) {
            self.work += PERIOD;
            let Trend { rate, until: changes, levels } = self.trend(stock, level, time, during);
            let limit = match sought {
                Some(sought) if rate > 0.0 && level < sought.low => levels.high.min(sought.low),
                Some(sought) if rate < 0.0 && level > sought.high => levels.low.max(sought.high),
                _ if rate > 0.0 => levels.high,
                _ => levels.low,
            };
            let (end, reached) = (changes.min(until), time + (limit - level) / rate);
            (level, time) = match () {
                () if rate != 0.0 && limit != level && reached < end => (limit, reached),
                () if end.is_finite() => (level + rate * (end - time), end),
                () => return Err(Failure::Short(stock)),
            };
            check(stock, level, range)?;
        }
        self.cells[at].value = level;
        self.cells[at].changed = time;
        Ok(time)
    }

    /// Lets a stock flow until a time, and then until it is in a range. Returns when that is.
    pub fn await_level(&mut self, stock: u32, time: f64, sought: Interval) -> Result<f64, Failure> {
        let own = &self.model.structure.stocks[stock as usize];
        if own.flows.is_empty() {
            return check(stock, self.level(stock), sought).map(|()| time);
        }
        self.flow(stock, time, None, own.bounds, None)?;
        Ok(self.flow(stock, f64::INFINITY, Some(sought), own.bounds, None)?.max(time))
    }

    /// The first time from this one on at which the stocks that flow let an operator start.
    pub fn await_levels(&mut self, operator: &Operator, mut time: f64) -> Result<f64, Failure> {
        for used in operator.stocks.iter().filter(|used| used.from == Point::Start) {
            let stock = &self.model.structure.stocks[used.stock as usize];
            if stock.flows.is_empty() {
                continue;
            }
            time = self.await_level(used.stock, time, used.ranges[Point::Start as usize])?;
            // What it will use up has to be there too.
            if !used.overwrites() && used.added(operator.length) != 0.0 {
                let rate = self.trend(used.stock, self.level(used.stock), time, Some((operator, used))).rate;
                let (added, range) = (
                    used.changes[0].added + rate * operator.length,
                    stock.bounds.meet(used.ranges[Point::During as usize]),
                );
                time = self.await_level(
                    used.stock,
                    time,
                    Interval { low: range.low - added, high: range.high - added, ..range },
                )?;
            }
        }
        Ok(operator.formulas.as_ref().map_or(time, |formulas| self.await_clocks(operator, formulas, time)))
    }

    /// The first time from this one on at which the comparisons of clocks with stocks hold, if they come to at a steady rate.
    fn await_clocks(&mut self, operator: &Operator, formulas: &Formulas, mut time: f64) -> f64 {
        let (task, conditions) = (self.model.structure.task, &formulas.conditions[Point::Start as usize]);
        for condition in conditions.iter().filter(|_| !formulas.timed.is_empty()) {
            let Condition::Compare(literal) = *condition else { continue };
            let [now, later] = [time, time + 1.0].map(|time| {
                self.load(operator, formulas, time, operator.length);
                literal.margin(task.comparison(literal).measure(&self.values).0)
            });
            let clearance = if literal.is_strict() { crate::structure::margin(time) } else { 0.0 };
            if now < clearance - rounding(time) && later > now {
                time += (clearance - now) / (later - now);
            }
        }
        time
    }

    /// The shortest duration that meets an operator's conditions, and the one to aim at.
    pub fn durations(&mut self, operator: &Operator, start: f64, longest: f64) -> Result<(f64, f64), Failure> {
        let (mut least, mut most) = (operator.length, operator.longest);
        if let Some(formulas) = operator.formulas.as_ref().filter(|formulas| !formulas.bounds.is_empty()) {
            self.load(operator, formulas, start, f64::NAN);
            for (relation, bound) in &formulas.bounds {
                let (value, gap) = (bound.value(&self.values), crate::structure::margin(start));
                least = least.max(match relation {
                    Relation::Equal | Relation::AtLeast => value,
                    Relation::Greater => value + gap,
                    _ => 0.0,
                });
                most = most.min(match relation {
                    Relation::Equal | Relation::AtMost => value,
                    Relation::Less => value - gap,
                    _ => most,
                });
            }
        }
        let (mut useful, is_free) = (most, least < most);
        for used in operator.stocks.iter().filter(|used| used.from == Point::Start && is_free) {
            let level = used.changes[0].of(self.level(used.stock));
            let Trend { rate, .. } = self.trend(used.stock, level, start, Some((operator, used)));
            let [_, during, last] = used.ranges;
            let range = during.meet(self.model.structure.stocks[used.stock as usize].bounds).meet(used.saturation);
            let (needed, limit) = match () {
                () if rate > 0.0 => (last.low, range.high.min(last.high)),
                () if rate < 0.0 => (last.high, range.low.max(last.low)),
                () if used.rate != 0.0 => (level, level),
                () => continue,
            };
            let rate = if rate == 0.0 { used.rate } else { rate };
            least = least.max((needed - level) / rate);
            useful = useful.min((limit - level) / rate);
        }
        let is_refill = longest > 0.0;
        match () {
            () if is_refill && (useful < least - rounding(least) || useful <= 0.0) && !operator.is_fixed() => {
                Err(Failure::Needless)
            }
            () if least > most + rounding(most) => Err(Failure::Blocked),
            () if matches!(operator.form, crate::structure::Form::Triggered(_))
                || useful.min(longest).is_infinite() =>
            {
                Ok((least, least))
            }
            () => Ok((least, useful.min(longest).max(least))),
        }
    }

    /// Gives the variables that formulas read their values.
    fn load(&mut self, operator: &Operator, formulas: &Formulas, time: f64, length: f64) {
        self.work += FORMULAS;
        for used in &operator.stocks {
            let fluent = self.model.structure.stocks[used.stock as usize].fluent;
            fluent.into_iter().for_each(|id| self.values[id.index()] = self.level(used.stock));
        }
        formulas.timed.iter().for_each(|(id, curve)| self.values[id.index()] = curve.at(time));
        formulas.register.into_iter().for_each(|id| self.values[id.index()] = length);
    }

    fn holds(&self, condition: &Condition) -> bool {
        condition.decide(&|_, _| false, &|literal| literal.holds(self.model.structure.task, &self.values, 0.0))
    }

    fn require(&self, conditions: &[Condition]) -> Result<(), Failure> {
        let Some(failed) = conditions.iter().find(|condition| !self.holds(condition)) else { return Ok(()) };
        let (structure, mut failure) = (&self.model.structure, Failure::Blocked);
        failed.for_each_literal(&mut |literal| {
            for &id in &structure.task.comparison(literal).variables {
                failure = if let Quantity::Stock(stock) = structure.kind(id) { Failure::Short(stock) } else { failure };
            }
        });
        Err(failure)
    }

    fn update(&mut self, id: VariableId, verb: Update, by: f64) -> Result<(), Failure> {
        let structure = &self.model.structure;
        let Quantity::Stock(stock) = structure.kind(id) else {
            self.cost += structure.weight(id) * verb.apply(0.0, by);
            return if by.is_nan() { Err(Failure::Blocked) } else { Ok(()) };
        };
        let cell = &mut self.cells[self.model.stock_cell[stock as usize] as usize];
        cell.value = verb.apply(cell.value, by);
        if cell.value.is_nan() {
            Err(Failure::Blocked)
        } else {
            check(stock, cell.value, structure.stocks[stock as usize].bounds)
        }
    }

    /// Checks and changes the stocks at an operator's start or end.
    #[inline]
    fn happen(&mut self, operator: &Operator, point: Point, time: f64, length: f64) -> Result<(), Failure> {
        let (model, side) = (self.model, usize::from(point == Point::End));
        if let Some(formulas) = &operator.formulas {
            self.load(operator, formulas, time, length);
            self.require(&formulas.conditions[point as usize])?;
            self.require(
                &formulas.conditions[Point::During as usize]
                    [..side * formulas.conditions[Point::During as usize].len()],
            )?;
        }
        for used in operator.stocks.iter().filter(|used| used.from <= point && point <= used.until) {
            let cell = &mut self.cells[model.stock_cell[used.stock as usize] as usize];
            check(used.stock, cell.value, used.ranges[point as usize])?;
            cell.value = used.changes[side].of(cell.value);
            cell.free = time + self.separation + if side == 1 { operator.delay } else { 0.0 };
            check(used.stock, cell.value, model.structure.stocks[used.stock as usize].bounds)?;
        }
        for effect in operator.formulas.iter().flat_map(|formulas| &formulas.effects[side]) {
            for (id, verb, by) in effect.updates.iter().take(if self.holds(&effect.condition) { usize::MAX } else { 0 })
            {
                self.update(*id, *verb, by.value(&self.values))?;
            }
        }
        Ok(())
    }

    pub fn use_stocks(&mut self, operator: &Operator, start: f64, end: f64) -> Result<(), Failure> {
        let stocks = &self.model.structure.stocks;
        for used in operator.stocks.iter().filter(|used| !stocks[used.stock as usize].flows.is_empty()) {
            self.flow(
                used.stock,
                if used.from == Point::End { end } else { start },
                None,
                stocks[used.stock as usize].bounds,
                None,
            )?;
        }
        self.happen(operator, Point::Start, start, end - start)?;
        if operator.formulas.is_none() && operator.stocks.iter().all(|used| used.until == Point::Start) {
            return Ok(());
        }
        for used in operator.stocks.iter().filter(|used| used.from < used.until) {
            let range = used.ranges[Point::During as usize].meet(stocks[used.stock as usize].bounds);
            check(used.stock, self.level(used.stock), range)?;
            self.cells[self.model.stock_cell[used.stock as usize] as usize].changed = start;
            self.flow(used.stock, end, None, range, Some((operator, used)))?;
        }
        self.happen(operator, Point::End, end, end - start)
    }
}
