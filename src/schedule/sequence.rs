//! The visits of one component in their order, and the times that follow from it.

use super::NONE;
use super::dispatch::{Cell, Dispatcher, Failure, Terms};
use super::model::{Component, Mode, Model, Purpose, WATCHED};
use super::retime;

/// A job in one of its modes, a refill, or the way home.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Visit {
    pub mode: u32,
    /// It waits until then, where that may be cheaper.
    pub not_before: f64,
    /// A refill whose duration is free takes no longer.
    pub longest: f64,
}

impl Visit {
    pub fn of(mode: u32) -> Self {
        Self { mode, not_before: 0.0, longest: f64::INFINITY }
    }
}

/// What a visit has come to.
#[derive(Clone, Copy, Debug)]
pub struct Entry {
    /// Its first operator, and its mode's main variable.
    pub operator: u32,
    pub main: u32,
    pub arrival: f64,
    pub start: f64,
    pub end: f64,
    /// Its start, where later times than the earliest are chosen.
    pub planned: f64,
    /// The last end of its steps and of the transitions before them.
    pub finish: f64,
    /// Its cost with those transitions, the part that its first operator's time adds, and how fast a delay raises both.
    pub cost: f64,
    pub timed: f64,
    pub slope: f64,
    /// The main variable's value after it, and what is then available of each watched stock.
    pub value: u32,
    pub available: [f64; WATCHED],
}

#[derive(Clone, Debug, Default)]
pub struct Sequence {
    pub component: usize,
    pub visits: Vec<Visit>,
    /// After a failure, only those before it.
    pub entries: Vec<Entry>,
    /// The cells before each position that is a multiple of the component's stride.
    states: Vec<Cell>,
    /// What estimates need to know of the rest, for each entry. It is empty until they ask.
    pub outlooks: Vec<super::estimate::Outlook>,
    pub cost: f64,
    pub end: f64,
    /// It breaks ties between makespans: the end of a serial component, and the mean end of the jobs of another.
    pub spread: f64,
    /// How much of the goal on stocks and shared variables it misses.
    pub shortfall: f64,
}

/// The position of the visit that has failed, or the length if the goal has.
#[derive(Clone, Copy, Debug)]
pub struct Failed {
    pub at: usize,
    pub failure: Failure,
}

pub struct Decoder<'m> {
    pub dispatcher: Dispatcher<'m>,
    /// Capacities are first scheduled with no separation, since whole durations then fill gaps exactly.
    pub is_exact: bool,
    /// For each job, the decoding in which it was last placed, with its start and its end.
    times: Vec<(u64, f64, f64)>,
    decodings: u64,
}

impl<'m> Decoder<'m> {
    pub fn new(model: &'m Model<'m>) -> Self {
        Self {
            dispatcher: Dispatcher::new(model),
            is_exact: false,
            times: vec![(0, 0.0, 0.0); model.jobs().len()],
            decodings: 0,
        }
    }

    pub fn begin(&mut self, component: &Component, cells: &[Cell]) {
        let is_ideal = !(self.is_exact || component.sizes.is_empty() || component.has_deadlines);
        self.dispatcher.begin(
            component,
            cells,
            if is_ideal { 0.0 } else { self.dispatcher.model.structure.separation },
        );
        self.decodings += 1;
    }

    /// Lets the successors of a job see its times.
    #[inline]
    pub fn record(&mut self, mode: &Mode, entry: &Entry) {
        if let Purpose::Job(job) = mode.purpose {
            let delay = self.dispatcher.model.structure.operator(entry.operator).delay;
            self.times[job as usize] = (self.decodings, entry.start, entry.end + delay);
        }
    }

    /// When a job's predecessors let it start. Those that have not been placed do not count.
    #[inline]
    pub fn ready(&self, job: u32) -> f64 {
        let mut ready: f64 = 0.0;
        for before in &self.dispatcher.model.structure.work.jobs[job as usize].predecessors {
            let (decoding, start, end) = self.times[before.job as usize];
            if decoding == self.decodings {
                ready = ready.max(
                    if before.is_after_end { end } else { start }
                        + if before.is_separated { self.dispatcher.separation } else { 0.0 },
                );
            }
        }
        ready
    }

    /// Places one visit after all others.
    #[inline]
    pub fn visit(&mut self, visit: Visit, mode: &Mode) -> Result<Entry, Failure> {
        let ready = mode.job().map_or(0.0, |job| self.ready(job));
        let (dispatcher, longest) =
            (&mut self.dispatcher, if mode.purpose == Purpose::Refill { visit.longest } else { 0.0 });
        let model = dispatcher.model;
        (dispatcher.cost, dispatcher.end) = (0.0, 0.0);
        let mut entry = Entry {
            operator: NONE,
            main: mode.main,
            arrival: 0.0,
            start: 0.0,
            end: 0.0,
            planned: 0.0,
            finish: 0.0,
            cost: 0.0,
            timed: 0.0,
            slope: 0.0,
            value: 0,
            available: [f64::INFINITY; WATCHED],
        };
        let mut terms = Terms { ready, not_before: visit.not_before, longest };
        for leg in &mode.legs {
            let id = leg.operators[leg.origin.map_or(0, |origin| dispatcher.value(origin) as usize)];
            let operator = model.structure.operators.get(id as usize).ok_or(Failure::Blocked)?;
            let placed = dispatcher.run(id, terms)?;
            let (timed, is_first) = (operator.timed_cost(placed.start, placed.end), entry.operator == NONE);
            let slope = |curve: &Option<crate::structure::Curve>, time| {
                curve.as_ref().map_or(0.0, |curve| curve.piece_at(time).0.slope)
            };
            entry.slope += slope(&operator.by_start, placed.start) + slope(&operator.by_end, placed.end);
            if is_first {
                entry = Entry {
                    operator: id,
                    arrival: placed.arrival,
                    start: placed.start,
                    planned: placed.start,
                    timed,
                    ..entry
                };
            }
            entry.cost += if is_first { 0.0 } else { timed };
            entry.end = placed.end + if is_first { 0.0 } else { operator.delay };
            terms.ready = placed.end + operator.delay + dispatcher.separation;
        }
        entry.cost += dispatcher.cost;
        entry.finish =
            dispatcher.end.max(if mode.purpose == Purpose::Home && mode.main == NONE { entry.end } else { 0.0 });
        if mode.main != NONE {
            entry.value = dispatcher.value(mode.main);
            for (available, stock) in
                entry.available.iter_mut().zip(model.watched[mode.main as usize]).filter(|one| one.1 != NONE)
            {
                *available = model.available(stock, dispatcher.level(stock));
            }
        }
        Ok(entry)
    }

    /// Works out a sequence from its visits. What it has in common with an old one, at either end, is taken from that.
    pub fn decode(&mut self, new: &mut Sequence, old: Option<&Sequence>) -> Result<(), Failed> {
        let model = self.dispatcher.model;
        let component = &model.components[new.component];
        let (width, stride, old) =
            (component.initial.len(), component.stride, old.filter(|_| component.sizes.is_empty()));
        let are_equal = |pair: &(&Visit, &Visit)| pair.0 == pair.1;
        let first =
            old.map_or(0, |old| old.visits.iter().zip(&new.visits).take_while(are_equal).count() / stride * stride);
        let follows_times = component.has_precedences && component.is_timed;
        let rejoins = old.filter(|_| stride == 1 && !follows_times);
        let same_end =
            rejoins.map_or(0, |old| old.visits.iter().rev().zip(new.visits.iter().rev()).take_while(are_equal).count());
        new.entries.clear();
        new.states.clear();
        new.outlooks.clear();
        new.entries.extend_from_slice(old.map_or(&[], |old| &old.entries[..first]));
        new.states.extend_from_slice(old.map_or(&component.initial, |old| &old.states[..(first / stride + 1) * width]));
        self.begin(component, &new.states[first / stride * width..]);
        self.dispatcher.work += 10 + (new.visits.len() * if component.is_serial { 3 } else { 12 }) as u64 / 4;
        for (visit, entry) in new.visits.iter().zip(&new.entries).filter(|_| follows_times) {
            self.record(model.mode(visit.mode), entry);
        }
        for at in first..new.visits.len() {
            let (visit, left) = (new.visits[at], new.visits.len() - at);
            if let Some(old) = rejoins.filter(|_| left <= same_end)
                && let was = old.visits.len() - left
                && old.states[was * width..][..width] == self.dispatcher.cells[..]
            {
                new.entries.extend_from_slice(&old.entries[was..]);
                new.states.extend_from_slice(&old.states[(was + 1) * width..]);
                self.dispatcher.cells.copy_from_slice(&old.states[old.states.len() - width..]);
                break;
            }
            let mode = model.mode(visit.mode);
            let entry = match self.visit(visit, mode) {
                Err(Failure::Blocked) if mode.purpose == Purpose::Home && mode.main != NONE => self.astray(mode),
                outcome => outcome.map_err(|failure| Failed { at, failure })?,
            };
            if follows_times {
                self.record(mode, &entry);
            }
            new.entries.push(entry);
            if (at + 1) % stride == 0 {
                new.states.extend_from_slice(&self.dispatcher.cells);
            }
        }
        self.close(new, component).map_err(|failure| Failed { at: new.visits.len(), failure })
    }

    /// The entry of a home that cannot be reached.
    fn astray(&self, mode: &Mode) -> Entry {
        let (operator, Dispatcher { cost, end, .. }) = (mode.legs[0].operators[0], &self.dispatcher);
        let (value, time) = (self.dispatcher.value(mode.main), self.dispatcher.cell(mode.main).free);
        Entry {
            operator,
            main: mode.main,
            arrival: time,
            start: time,
            end: time,
            planned: time,
            finish: *end,
            cost: *cost,
            timed: 0.0,
            slope: 0.0,
            value,
            available: [f64::INFINITY; WATCHED],
        }
    }

    /// Checks the goal, and sums a sequence up.
    fn close(&mut self, sequence: &mut Sequence, component: &Component) -> Result<(), Failure> {
        let (model, dispatcher) = (self.dispatcher.model, &mut self.dispatcher);
        let structure = &model.structure;
        let is_retimed = !component.is_regular && component.is_serial;
        if is_retimed {
            dispatcher.work += retime::retime(model, &mut sequence.entries);
        }
        let (mut cost, mut end, mut ends) = (0.0, 0.0_f64, 0.0);
        for entry in &sequence.entries {
            cost += entry.cost + entry.timed;
            end = end.max(entry.finish + (entry.planned - entry.start));
            ends += entry.end;
        }
        sequence.spread = if component.is_serial { end } else { ends / sequence.entries.len().max(1) as f64 };
        let last = structure
            .ends
            .as_ref()
            .map_or(Ok(end), |ends| ends.next(end).ok_or(Failure::Late(end - ends.deadline())))?;
        let homes = component
            .homes
            .iter()
            .flat_map(|&home| model.samples(model.mode(home)))
            .flat_map(|operator| &operator.touches);
        sequence.shortfall = homes.filter(|touch| !touch.need.allows(dispatcher.value(touch.variable))).count() as f64;
        for &at in &component.stocks {
            let stock = &structure.stocks[at as usize];
            dispatcher.await_level(at, last, crate::task::Interval::REALS)?;
            let (level, distance) =
                (dispatcher.level(at), |level: f64| (stock.goal.low - level).max(level - stock.goal.high));
            match dispatcher.await_level(at, last, stock.goal) {
                Ok(time) if time > last => end = end.max(time),
                Ok(_) => {}
                // A goal that the empty plan misses is approached bit by bit.
                Err(_) if distance(stock.initial) > 0.0 => {
                    sequence.shortfall += distance(level) / distance(stock.initial)
                }
                Err(failure) => return Err(failure),
            }
            cost += if stock.weight == 0.0 { 0.0 } else { stock.weight * (dispatcher.level(at) - stock.initial) };
        }
        (sequence.cost, sequence.end) = (cost, end);
        Ok(())
    }
}
