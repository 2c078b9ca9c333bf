//! What it would cost to insert visits between two neighbours, in constant time. Each entry knows how much later it can
//! be and how much of each stock it can spare (Savelsbergh, 1992), so no other has to be looked at.

use super::NONE;
use super::model::{Component, Mode, Model, WATCHED};
use super::sequence::{Entry, Sequence};
use crate::structure::rounding;

/// A delay costs at least this share of the makespan's price, so that ties go to the compact schedule.
pub const SPREAD_SHARE: f64 = 0.01;

/// What follows an entry along its main variable, itself included.
#[derive(Clone, Copy, Debug)]
pub struct Outlook {
    /// Its latest start.
    pub latest: f64,
    /// What a unit of delay costs, and how much of a delay the waits after it would absorb.
    pub slope: f64,
    pub idle: f64,
    /// How much more of each watched stock can be used before it.
    pub spare: [f64; WATCHED],
}

impl Outlook {
    pub const OPEN: Self = Self { latest: f64::INFINITY, slope: 0.0, idle: 0.0, spare: [f64::INFINITY; WATCHED] };
}

/// The state of a main variable between two of its visits.
#[derive(Clone, Copy)]
pub struct Departure {
    pub value: u32,
    /// The earliest time, if a refill before is as short as it can be, and the time as it is planned.
    pub time: f64,
    pub planned: f64,
    pub available: [f64; WATCHED],
}

/// A place for visits: the positions between two neighbours along a main variable.
#[derive(Clone, Copy)]
pub struct Gap<'s> {
    pub first: usize,
    pub last: usize,
    pub departure: Departure,
    pub next: Option<(&'s Mode, Option<&'s Entry>, &'s Outlook)>,
}

/// Why visits do not fit a gap.
#[derive(Clone, Copy, PartialEq)]
pub enum Misfit {
    Impossible,
    /// Only a stock is in the way.
    Short,
}

#[derive(Clone, Copy)]
pub struct Estimate {
    pub cost: f64,
    /// That of the first visit.
    pub start: f64,
    /// How much later the next neighbour ends, and how much more of each stock has been used by then.
    pub delay: f64,
    pub drains: [f64; WATCHED],
}

impl Departure {
    fn first(model: &Model, main: u32) -> Self {
        let value = model.structure.variables.get(main as usize).map_or(0, |variable| variable.initial);
        let level = |stock: u32| model.available(stock, model.structure.stocks[stock as usize].initial);
        Self {
            value,
            time: 0.0,
            planned: 0.0,
            available: model.watched_along(main).map(|stock| if stock == NONE { f64::INFINITY } else { level(stock) }),
        }
    }

    #[inline]
    fn after(entry: &Entry, length: f64) -> Self {
        let time = entry.end.min(entry.start + length);
        Self {
            value: entry.value,
            time,
            planned: entry.end + (entry.planned - entry.start),
            available: entry.available,
        }
    }
}

impl Sequence {
    /// Works the outlooks out, unless they are known. Returns the work.
    pub fn look_ahead(&mut self, model: &Model) -> u64 {
        if self.outlooks.len() == self.entries.len() {
            return 0;
        }
        let component = &model.components[self.component];
        let slot =
            |main: u32| if main == NONE { component.initial.len() } else { model.cell_of[main as usize] as usize };
        // First each outlook takes what its own way leaves of the stocks, and for a moment that way's two times.
        let mut departures = vec![None; component.initial.len() + 1];
        for (visit, entry) in self.visits.iter().zip(&self.entries) {
            let (value, available) =
                departures[slot(entry.main)].replace((entry.value, entry.available)).unwrap_or_else(|| {
                    let first = Departure::first(model, entry.main);
                    (first.value, first.available)
                });
            let way = &model.mode(visit.mode).ways[value as usize];
            let mut spare: [f64; WATCHED] = std::array::from_fn(|at| available[at] - way.drains[at]);
            spare.iter_mut().zip(way.refills).filter(|one| one.1).for_each(|one| *one.0 = -one.0.max(0.0) - 1.0);
            self.outlooks.push(Outlook { latest: way.lead, idle: way.length, slope: 0.0, spare });
        }
        let mut nexts = vec![(Outlook::OPEN, 0.0); component.initial.len() + 1];
        for ((visit, entry), outlook) in self.visits.iter().zip(&self.entries).zip(&mut self.outlooks).rev() {
            let (next, wait) = &mut nexts[slot(entry.main)];
            let (lead, length) = (outlook.latest, outlook.idle);
            let spare = std::array::from_fn(|at| {
                if outlook.spare[at] <= -1.0 { -1.0 - outlook.spare[at] } else { outlook.spare[at].min(next.spare[at]) }
            });
            *outlook = Outlook { spare, ..Outlook::OPEN };
            if component.is_timed {
                let latest = (next.latest - length).min(model.mode(visit.mode).deadline);
                let starts = model.structure.operator(entry.operator).starts.as_ref();
                outlook.latest = starts.and_then(|starts| starts.previous(latest)).unwrap_or(latest);
                outlook.slope =
                    if component.is_regular { entry.slope + if *wait > 0.0 { 0.0 } else { next.slope } } else { 0.0 };
                outlook.idle = next.idle + *wait;
            }
            (*next, *wait) = (Outlook { latest: outlook.latest - lead, ..*outlook }, entry.start - entry.arrival);
        }
        4 * self.entries.len() as u64
    }

    /// Visits each gap along a variable that has one of some positions. The outlooks have to be known.
    #[inline]
    pub fn for_each_gap<'s>(
        &'s self,
        model: &'s Model,
        main: u32,
        (low, high): (usize, usize),
        mut visit: impl FnMut(&Gap<'s>),
    ) {
        let (mut departure, mut first) = (Departure::first(model, main), 0);
        for at in 0..=self.visits.len() {
            let entry = self.entries.get(at);
            let mode = self
                .visits
                .get(at)
                .filter(|visit| entry.map_or_else(|| model.mode(visit.mode).main, |entry| entry.main) == main)
                .map(|visit| model.mode(visit.mode));
            if mode.is_none() && at < self.visits.len() {
                continue;
            }
            if at >= low {
                let next = mode.map(|mode| (mode, entry, self.outlooks.get(at).unwrap_or(&Outlook::OPEN)));
                visit(&Gap { first: first.max(low), last: at.min(high), departure, next });
            }
            let Some((entry, mode)) = entry.zip(mode).filter(|_| at < high) else { return };
            departure = Departure::after(
                entry,
                if mode.job().is_some() { f64::INFINITY } else { mode.ways[departure.value as usize].length },
            );
            first = at + 1;
        }
    }
}

/// What all estimates for one component share.
#[derive(Clone, Copy)]
pub struct Estimator<'m> {
    pub model: &'m Model<'m>,
    pub component: &'m Component,
    /// When the predecessors of the job have ended.
    pub ready: f64,
    /// How much longer the component can take before the makespan grows, and that makespan.
    pub room: f64,
    pub makespan: f64,
}

impl Estimator<'_> {
    /// The change in the cost of the ways alone. No estimate is less, unless a job gains by its time.
    #[inline]
    pub fn detour(gap: &Gap, mode: &Mode) -> f64 {
        let before = gap.departure.value as usize;
        let onward = gap
            .next
            .map_or(0.0, |(next, ..)| next.ways[mode.after(before as u32) as usize].cost - next.ways[before].cost);
        mode.ways[before].cost + onward
    }

    /// The cost of a visit by its time, which may be anywhere that its neighbours leave it.
    fn timed_cost(&self, gap: &Gap, operator: u32, (earliest, lead, length): (f64, f64, f64)) -> f64 {
        let Some(price) = self.model.prices.get(&operator) else {
            return self.model.structure.operator(operator).timed_cost(earliest, earliest + length);
        };
        let (after, before) = (
            gap.departure.planned + lead,
            gap.next.and_then(|next| next.1).map_or(f64::MAX, |next| next.planned - length),
        );
        let least = price.minimum(after.min(before).max(earliest), after.max(before).max(earliest)).1;
        if least.is_finite() { least } else { price.at(earliest).min(f64::MAX) }
    }

    #[inline]
    pub fn estimate(&self, gap: &Gap, modes: &[u32]) -> Result<Estimate, Misfit> {
        let (model, is_timed) = (self.model, self.component.is_timed);
        let Departure { mut value, mut time, mut available, .. } = gap.departure;
        let (mut estimate, mut is_short) =
            (Estimate { cost: 0.0, start: f64::NAN, delay: 0.0, drains: [0.0; WATCHED] }, false);
        for mode in modes.iter().map(|&id| model.mode(id)) {
            let way = mode
                .ways
                .get(if mode.main == NONE { 0 } else { value as usize })
                .filter(|way| way.cost.is_finite())
                .ok_or(Misfit::Impossible)?;
            estimate.cost += way.cost;
            if is_timed {
                time = (time + way.lead).max(if mode.job().is_some() { self.ready } else { 0.0 });
                let starts = model.structure.operator(way.operator).starts.as_ref();
                time = starts.map_or(Some(time), |starts| starts.next(time)).ok_or(Misfit::Impossible)?;
                estimate.cost += if self.component.has_timed_costs {
                    self.timed_cost(gap, way.operator, (time, way.lead, way.length))
                } else {
                    0.0
                };
                estimate.start = estimate.start.min(time);
                time += way.length;
            }
            for (at, left) in available.iter_mut().enumerate() {
                is_short |= *left - way.drains[at] < -1e-7;
                *left = if way.refills[at] { mode.full[at] } else { *left - way.drains[at] };
            }
            value = mode.after(value);
        }
        let mut lateness = (time - self.makespan).max(0.0);
        estimate.delay = time - gap.departure.time;
        estimate.drains = std::array::from_fn(|at| gap.departure.available[at] - available[at]);
        if let Some((next, entry, outlook)) = gap.next {
            let (old, new) = (&next.ways[gap.departure.value as usize], &next.ways[value as usize]);
            estimate.cost += new.cost - old.cost;
            if new.cost.is_infinite()
                || (is_timed && time + new.lead + new.length - old.length > outlook.latest + rounding(time))
            {
                return Err(Misfit::Impossible);
            }
            for at in 0..WATCHED {
                estimate.drains[at] += new.drains[at] - old.drains[at];
                is_short |= estimate.drains[at] > outlook.spare[at] + 1e-7;
            }
            estimate.delay =
                entry.map_or(0.0, |entry| time + new.lead + new.length - old.length - entry.start).max(0.0);
            estimate.cost += outlook.slope.max(0.0) * estimate.delay;
            lateness = (estimate.delay - outlook.idle - self.room).max(0.0);
        }
        estimate.cost += if is_timed { model.time_price * (lateness + SPREAD_SHARE * estimate.delay) } else { 0.0 };
        if is_short { Err(Misfit::Short) } else { Ok(estimate) }
    }
}
