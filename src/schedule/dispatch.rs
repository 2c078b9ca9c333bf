//! Puts operators on a component's resources one after another, each as early as it can be.

use super::model::{Component, Model};
use super::profile::{Happenings, Profile};
use crate::structure::{Form, Operator, Point};

/// A transition may need others, and those others, up to this depth.
const DEEPEST: u32 = 3;
/// Windows, levels and capacities each put a start off in turn, at most this often.
const MOST_POSTPONEMENTS: usize = 10_000;
/// The work of placing an operator, besides that for each of its variables and stocks.
const PLACING: u64 = 3;

/// The state of a variable or of a stock.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Cell {
    pub value: f64,
    /// When a variable was last set, or the time at which a stock has this level.
    pub changed: f64,
    /// When it may next be changed.
    pub free: f64,
}

impl Cell {
    pub fn variable(value: u32) -> Self {
        Self { value: value.into(), changed: f64::MIN, free: 0.0 }
    }

    pub fn stock(level: f64) -> Self {
        Self { value: level, changed: 0.0, free: 0.0 }
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Failure {
    /// It misses its last window by this much.
    Late(f64),
    /// This stock is out of its range.
    Short(u32),
    /// It is a refill with nothing to do.
    Needless,
    Blocked,
}

#[derive(Clone, Copy, Debug)]
pub struct Placed {
    pub operator: u32,
    /// When it could have started, but for its windows and capacities.
    pub arrival: f64,
    pub start: f64,
    pub end: f64,
}

/// What the caller asks of an operator.
#[derive(Clone, Copy)]
pub struct Terms {
    /// When the jobs before it let it start, and the time until which it is to wait in any case.
    pub ready: f64,
    pub not_before: f64,
    /// If its duration is free it lasts as long as it is of use, but no longer than this.
    pub longest: f64,
}

pub struct Dispatcher<'m> {
    pub model: &'m Model<'m>,
    pub cells: Vec<Cell>,
    pub profile: Profile,
    pub separation: f64,
    /// It leaves capacities as they are.
    pub is_probing: bool,
    /// The cost and the last end of what it has placed, which the caller resets. Costs by time are not among them.
    pub cost: f64,
    pub end: f64,
    pub log: Option<Vec<Placed>>,
    /// Present if each start is kept apart from all other happenings, whatever they use.
    pub everything: Option<Happenings>,
    /// The task's variables, for formulas.
    pub values: Vec<f64>,
    pub work: u64,
}

impl<'m> Dispatcher<'m> {
    pub fn new(model: &'m Model<'m>) -> Self {
        let values = model.structure.task.initial.values.clone();
        Self {
            model,
            cells: Vec::new(),
            profile: Profile::default(),
            separation: 0.0,
            is_probing: false,
            cost: 0.0,
            end: 0.0,
            log: None,
            everything: None,
            values,
            work: 0,
        }
    }

    /// Starts on a component, from a state in which no capacity is in use.
    pub fn begin(&mut self, component: &Component, cells: &[Cell], separation: f64) {
        self.cells.clear();
        self.cells.extend_from_slice(cells);
        self.separation = separation;
        if !component.sizes.is_empty() {
            self.profile.reset(&component.sizes);
        }
    }

    #[inline]
    pub fn cell(&self, variable: u32) -> &Cell {
        &self.cells[self.model.cell_of[variable as usize] as usize]
    }

    #[inline]
    pub fn value(&self, variable: u32) -> u32 {
        self.cell(variable).value as u32
    }

    /// Places an operator, after the transitions that it needs.
    #[inline]
    pub fn run(&mut self, id: u32, terms: Terms) -> Result<Placed, Failure> {
        self.prepare(self.model.structure.operator(id), terms.ready, 0)?;
        self.place(id, terms)
    }

    #[inline]
    fn is_prepared(&self, operator: &Operator) -> bool {
        operator.touches.iter().all(|touch| touch.need.allows(self.value(touch.variable)))
    }

    #[inline]
    fn prepare(&mut self, operator: &Operator, ready: f64, depth: u32) -> Result<(), Failure> {
        if self.is_prepared(operator) { Ok(()) } else { self.connect(operator, ready, depth) }
    }

    /// The way to one need may undo another, so there are two rounds.
    fn connect(&mut self, operator: &Operator, ready: f64, depth: u32) -> Result<(), Failure> {
        let (structure, paths) = (&self.model.structure, &self.model.paths);
        for _ in 0..if depth < DEEPEST { 2 } else { 0 } {
            for touch in &operator.touches {
                let (variable, paths) = (touch.variable, &paths[touch.variable as usize]);
                let (target, _) = paths.nearest(self.value(variable), &touch.need).ok_or(Failure::Blocked)?;
                while self.value(variable) != target {
                    let hop = paths.hop(self.value(variable), target).ok_or(Failure::Blocked)?;
                    let transition = structure.transitions[hop.transition as usize];
                    let step = structure.operator(transition.operator);
                    self.prepare(step, ready, depth + 1)?;
                    let ready = if transition.waits {
                        ready.max(self.end.max(self.cell(variable).free) + self.separation)
                    } else {
                        0.0
                    };
                    let placed = self.place(transition.operator, Terms { ready, not_before: 0.0, longest: 0.0 })?;
                    self.cost += step.timed_cost(placed.start, placed.end);
                }
            }
            if self.is_prepared(operator) {
                return Ok(());
            }
        }
        Err(Failure::Blocked)
    }

    /// When its variables and stocks are free for it.
    #[inline]
    fn free_from(&self, operator: &Operator, ready: f64) -> f64 {
        let (mut start, lead) = (ready, if operator.is_fixed() { operator.length } else { 0.0 });
        for touch in &operator.touches {
            let (cell, is_early) =
                (self.cell(touch.variable), touch.reads[Point::Start as usize] || touch.during.is_some());
            let is_held = !is_early && touch.reads[Point::During as usize];
            let time = cell.changed + if is_held { 0.0 } else { self.separation };
            let time = if touch.leaves.is_some() { time.max(cell.free) } else { time };
            start = start.max(if is_early || is_held { time } else { time - lead });
        }
        for used in &operator.stocks {
            let time = self.cells[self.model.stock_cell[used.stock as usize] as usize].free;
            start = start.max(if used.from == Point::End { time - lead } else { time });
        }
        start
    }

    /// The first start from this one on that its windows and capacities allow, and its duration.
    fn postpone(&mut self, operator: &Operator, mut start: f64, longest: f64) -> Result<(f64, f64), Failure> {
        for _ in 0..MOST_POSTPONEMENTS {
            let mut later = start;
            if let Some(starts) = &operator.starts {
                later = starts.next(later).ok_or(Failure::Late(later - starts.deadline()))?;
            }
            later = self.await_levels(operator, later)?;
            let mut length = operator.length;
            if !operator.is_fixed() || operator.formulas.is_some() {
                let (least, most) = self.durations(operator, later, longest)?;
                let span =
                    operator.spans.as_ref().map_or(Some((0.0, f64::INFINITY)), |spans| spans.around(later + least));
                let (opens, closes) = span.ok_or(Failure::Late(f64::INFINITY))?;
                later = later.max(opens);
                length = most.min(closes - later).max(least);
                if let Some(ends) = &operator.ends {
                    later = later.max(
                        ends.next(later + length).ok_or(Failure::Late(later + length - ends.deadline()))? - length,
                    );
                }
            }
            let by_windows = later;
            if !operator.loads.is_empty() {
                later = self.profile.earliest(later, length + self.separation, &operator.loads, &self.model.size_of);
                later = if self.separation > 0.0 {
                    self.profile.happenings.apart(later, length, self.separation)
                } else {
                    later
                };
            }
            if let Some(everything) = self.everything.as_ref().filter(|_| operator.form != Form::Automatic) {
                later = everything.apart(later, length, self.separation);
            }
            let is_simple = operator.stocks.is_empty() && operator.is_fixed();
            let is_settled = later == by_windows || (operator.starts.is_none() && self.separation == 0.0);
            if later <= start + crate::structure::rounding(start) || (is_simple && is_settled) {
                return Ok((later, length));
            }
            start = later;
        }
        Err(Failure::Blocked)
    }

    pub fn place(&mut self, id: u32, terms: Terms) -> Result<Placed, Failure> {
        let (model, separation) = (self.model, self.separation);
        let operator = model.structure.operator(id);
        self.work += PLACING + 2 * (operator.touches.len() + operator.stocks.len()) as u64;
        let mut arrival = self.free_from(operator, terms.ready);
        let (mut start, mut length) = (arrival.max(terms.not_before), operator.length);
        let has_flows =
            operator.stocks.iter().any(|used| !model.structure.stocks[used.stock as usize].flows.is_empty());
        if has_flows
            || self.everything.is_some()
            || operator.starts.is_some()
            || !operator.loads.is_empty()
            || !operator.is_fixed()
            || operator.formulas.is_some()
        {
            arrival =
                if has_flows || operator.formulas.is_some() { self.await_levels(operator, arrival)? } else { arrival };
            (start, length) = self.postpone(operator, start.max(arrival), terms.longest)?;
        }
        let (end, free) = (start + length, start + length + operator.delay);
        if !operator.stocks.is_empty() || operator.formulas.is_some() {
            self.use_stocks(operator, start, end)?;
        }
        for touch in &operator.touches {
            let cell = &mut self.cells[model.cell_of[touch.variable as usize] as usize];
            if let Some(value) = touch.leaves.map(f64::from) {
                self.cost += if cell.value == value { 0.0 } else { touch.toll };
                cell.value = value;
                cell.changed = if touch.writes_at_end { free } else { start };
            }
            cell.free = cell.free.max(match touch.reads {
                [_, _, true] => free + separation,
                [_, true, _] => free,
                [true, ..] => start + separation,
                _ => 0.0,
            });
        }
        if !operator.loads.is_empty() && !self.is_probing {
            self.profile.occupy(start, free + separation, &operator.loads, &model.size_of);
            if separation > 0.0 {
                self.profile.happenings.note(start, free);
            }
        }
        self.cost += operator.cost;
        let placed = Placed { operator: id, arrival, start, end };
        if operator.form != Form::Automatic {
            self.end = self.end.max(free);
            self.log.iter_mut().for_each(|log| log.push(placed));
            self.everything.iter_mut().for_each(|everything| everything.note(start, free));
        }
        Ok(placed)
    }
}
