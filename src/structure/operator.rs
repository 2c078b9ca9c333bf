//! An activity in the terms of the structure: what it needs and changes of each state variable, capacity and stock, when
//! it may run, and what it costs.

use super::activities::{Form, Timer};
use super::curve::Curve;
use super::variables::Need;
use super::windows::Windows;
use crate::task::{Condition, Effect, Expr, Interval, Relation, VariableId};

/// The parts of an activity, as indices.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Point {
    Start,
    During,
    End,
}

/// How an activity uses a state variable.
#[derive(Clone, Debug, PartialEq)]
pub struct Touch {
    pub variable: u32,
    pub need: Need,
    /// The value that its start sets, and the last that it sets.
    pub during: Option<u32>,
    pub leaves: Option<u32>,
    /// What it costs if the variable did not have the last value before.
    pub toll: f64,
    /// By `Point`.
    pub reads: [bool; 3],
    pub writes_at_end: bool,
}

impl Touch {
    pub fn new(variable: u32, need: Need) -> Self {
        Self { variable, need, during: None, leaves: None, toll: 0.0, reads: [false; 3], writes_at_end: false }
    }

    /// Whether the value afterwards may differ from that before.
    pub fn changes(&self) -> bool {
        self.leaves.is_some_and(|leaves| self.need != Need::Is(leaves))
    }

    /// Whether nothing else may use the variable from the start to the end.
    pub fn is_exclusive(&self) -> bool {
        self.writes_at_end && self.during.is_some()
    }

    /// The value afterwards, if that is known.
    pub fn after(&self) -> Option<u32> {
        self.leaves.or(if let Need::Is(value) = self.need { Some(value) } else { None })
    }
}

/// A level becomes `kept * level + added`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Change {
    pub kept: f64,
    pub added: f64,
}

impl Change {
    pub const NONE: Self = Self { kept: 1.0, added: 0.0 };

    #[inline]
    pub fn of(self, level: f64) -> f64 {
        if self.kept == 0.0 { self.added } else { self.kept * level + self.added }
    }
}

/// How an activity uses a stock.
#[derive(Clone, Debug, PartialEq)]
pub struct StockUse {
    pub stock: u32,
    /// The levels that it needs, by `Point`.
    pub ranges: [Interval; 3],
    /// At its start and at its end.
    pub changes: [Change; 2],
    pub rate: f64,
    /// The levels at which its rate applies.
    pub saturation: Interval,
    /// The first and the last point at which it uses the stock.
    pub from: Point,
    pub until: Point,
    /// One of its formulas changes the stock.
    pub is_computed: bool,
}

impl StockUse {
    pub fn new(stock: u32, point: Point) -> Self {
        let (ranges, changes, saturation) = ([Interval::REALS; 3], [Change::NONE; 2], Interval::REALS);
        let mut this = Self {
            stock,
            ranges,
            changes,
            rate: 0.0,
            saturation,
            from: Point::End,
            until: Point::Start,
            is_computed: false,
        };
        this.reach(point);
        this
    }

    pub fn reach(&mut self, point: Point) {
        self.from = self.from.min(if point == Point::End { Point::End } else { Point::Start });
        self.until = self.until.max(if point == Point::Start { Point::Start } else { Point::End });
    }

    /// Whether the level afterwards is other than the one before plus a constant.
    pub fn overwrites(&self) -> bool {
        self.is_computed || self.changes.iter().any(|change| change.kept != 1.0)
    }

    /// What it adds if it lasts so long.
    pub fn added(&self, length: f64) -> f64 {
        self.changes[0].added + self.changes[1].added + self.rate * length
    }
}

/// What has to be evaluated as it is written. It reads only stocks, the calendar and the duration.
#[derive(Clone, Debug, Default)]
pub struct Formulas {
    /// By `Point`.
    pub conditions: [Vec<Condition>; 3],
    /// At the start and at the end. They change stocks and costs.
    pub effects: [Vec<Effect>; 2],
    pub bounds: Vec<(Relation, Expr)>,
    /// The calendar's variables that they read, and that of `?duration`.
    pub timed: Vec<(VariableId, Curve)>,
    pub register: Option<VariableId>,
}

#[derive(Clone, Debug)]
pub struct Operator {
    pub form: Form,
    pub touches: Vec<Touch>,
    /// The least and the greatest duration, as far as constants bound it.
    pub length: f64,
    pub longest: f64,
    /// How long after its end others may follow: the time of an event is not exact.
    pub delay: f64,
    /// When it may start. With a fixed duration that says all. Otherwise it must also lie within one of `spans`, and end
    /// within one of `ends`.
    pub starts: Option<Windows>,
    pub spans: Option<Windows>,
    pub ends: Option<Windows>,
    /// A time before which no plan starts it, whatever the separation.
    pub release: f64,
    /// How much it borrows of each capacity that it reads.
    pub loads: Vec<(u32, f64)>,
    pub stocks: Vec<StockUse>,
    pub formulas: Option<Box<Formulas>>,
    pub cost: f64,
    /// What it costs by the time of its start, and of its end. With a fixed duration the first says all.
    pub by_start: Option<Curve>,
    pub by_end: Option<Curve>,
    pub timer: Option<Box<Timer>>,
}

fn narrow(own: &mut Option<Windows>, windows: Windows) {
    if !windows.is_always() {
        *own = Some(own.take().map_or_else(|| windows.clone(), |own| own.meet(&windows)));
    }
}

impl Operator {
    /// One that does nothing.
    pub fn new(form: Form) -> Self {
        Self {
            form,
            touches: Vec::new(),
            length: 0.0,
            longest: 0.0,
            delay: 0.0,
            starts: None,
            spans: None,
            ends: None,
            release: 0.0,
            loads: Vec::new(),
            stocks: Vec::new(),
            formulas: None,
            cost: 0.0,
            by_start: None,
            by_end: None,
            timer: None,
        }
    }

    #[inline]
    pub fn is_fixed(&self) -> bool {
        self.length == self.longest
    }

    pub fn touch(&self, variable: u32) -> Option<&Touch> {
        self.touches.iter().find(|touch| touch.variable == variable)
    }

    pub fn stock(&self, stock: u32) -> Option<&StockUse> {
        self.stocks.iter().find(|used| used.stock == stock)
    }

    /// Its use of a stock, which now reaches a point.
    pub fn use_stock(&mut self, stock: u32, point: Point) -> &mut StockUse {
        let at = self.stocks.iter().position(|used| used.stock == stock).unwrap_or_else(|| {
            self.stocks.push(StockUse::new(stock, point));
            self.stocks.len() - 1
        });
        self.stocks[at].reach(point);
        &mut self.stocks[at]
    }

    /// Keeps one of its points within some windows.
    pub fn confine(&mut self, point: Point, windows: Windows) {
        match point {
            Point::Start => narrow(&mut self.starts, windows),
            Point::During if self.is_fixed() => narrow(&mut self.starts, windows.moved(0.0, -self.length)),
            Point::End if self.is_fixed() => narrow(&mut self.starts, windows.moved(-self.length, -self.length)),
            Point::During => {
                narrow(&mut self.starts, windows.moved(0.0, -self.length));
                narrow(&mut self.spans, windows);
            }
            Point::End => narrow(&mut self.ends, windows),
        }
    }

    /// Adds a cost that depends on the time of its start or its end.
    pub fn charge(&mut self, point: Point, curve: &Curve) {
        let (own, curve) = match point {
            _ if let Some(constant) = curve.as_constant() => return self.cost += constant,
            Point::End if self.is_fixed() => (&mut self.by_start, curve.ahead(self.length)),
            Point::End => (&mut self.by_end, curve.clone()),
            _ => (&mut self.by_start, curve.clone()),
        };
        let sum = own.take().map_or_else(|| curve.clone(), |own| own.plus(&curve));
        match sum.as_constant() {
            Some(constant) => self.cost += constant,
            None => *own = Some(sum),
        }
    }

    /// Adds a cost that accrues while it runs, given as its total by each time.
    pub fn charge_throughout(&mut self, total: &Curve) {
        match total.pieces().next() {
            Some((only, _)) if total.len() == 1 && self.is_fixed() => self.cost += only.slope * self.length,
            _ => {
                self.charge(Point::Start, &total.scaled(-1.0));
                self.charge(Point::End, total);
            }
        }
    }

    #[inline]
    pub fn timed_cost(&self, start: f64, end: f64) -> f64 {
        self.by_start.as_ref().map_or(0.0, |curve| curve.at(start))
            + self.by_end.as_ref().map_or(0.0, |curve| curve.at(end))
    }
}
