//! One step: the linear program of a run in a trust region, and the skeleton that its solution gives.

use super::probe::{Demand, Key, Row, Subject};
use super::run::{Run, Runner, Unknown};
use super::skeleton::{Parameter, Skeleton};
use super::units::Units;
use crate::task::{Role, SEARCH_SLACK, band};
use hyplan_solvers::{Bounds, Column, Program};
use rustc_hash::{FxHashMap, FxHashSet};

/// Relative to a comparison's sides, the room that is kept where its boundary cannot be relied on.
const CLEARANCE: f64 = 1e-6;
/// Times this near, relative to their size, are one.
const SNAP: f64 = 1e-11;
/// A gap can grow by this share of the mean gap, however short it is.
const SEED_GAP: f64 = 0.25;
const LEAST_TRUST: f64 = 1e-3;

/// An instant that must follow another.
#[derive(Clone, Copy)]
struct Link {
    earlier: usize,
    later: usize,
    /// They stay at one time.
    is_welded: bool,
}

/// Pairs of instants that keep their order, although causality does not need it.
pub type Locks = FxHashSet<(Key, Key)>;

/// What a skeleton first violates.
#[derive(Clone, Copy, Debug)]
pub struct Violation {
    /// That of the last instant before it.
    pub time: f64,
    pub subject: Subject,
    /// How many subjects it violates in all.
    pub count: usize,
}

/// A run, with the orderings among its instants as rows too.
pub struct Linearisation {
    pub run: Run,
    links: Vec<Link>,
    /// A natural change of each unknown.
    pub scales: Vec<f64>,
    has_integrated: bool,
    /// A plan may lie on the boundary of a comparison that is not strict.
    may_touch: bool,
    frozen: Option<f64>,
    /// The unknowns that stay as they are in any case, in order.
    kept: Vec<usize>,
}

/// The least time between two instants that must keep their order.
fn least_gap(runner: &Runner, run: &Run, earlier: usize, later: usize) -> f64 {
    let (task, instants) = (&runner.relaxation.task, &run.record.instants);
    let action = |at: usize| run.action_at(at);
    let is_literal = |event: usize| task.events[event].due.is_some();
    let (hair, epsilon) = (2.0 * runner.run_settings.settings.margin, runner.run_settings.epsilon);
    match (instants[earlier].key, instants[later].key, action(later)) {
        (_, Key::Event(event, _), _) => epsilon.filter(|_| !task.events[event].is_monitor()).unwrap_or(hair),
        (Key::Event(event, _), _, None) if !is_literal(event) => hair,
        (_, _, None) => 0.0,
        (_, _, Some(end)) if action(earlier).is_some_and(|start| task.action(start).role == Role::Start(end)) => {
            if task.action(end).fixed { 0.0 } else { epsilon.unwrap_or(hair) }
        }
        (Key::Event(event, _), ..) => epsilon.unwrap_or(if is_literal(event) { 0.0 } else { hair }),
        // In a plan file, the ends of an instant come before its other steps.
        (_, _, Some(action)) => epsilon.unwrap_or(if task.action(action).role == Role::End { hair } else { 0.0 }),
    }
}

impl Linearisation {
    pub fn new(runner: &Runner, run: Run, locks: &Locks) -> Self {
        let (has_integrated, may_touch) = (runner.has_integrated(), runner.run_settings.settings.on_boundaries);
        let mut this = Self {
            run,
            links: Vec::new(),
            scales: Vec::new(),
            has_integrated,
            may_touch,
            frozen: runner.run_settings.allowances.frozen,
            kept: Vec::new(),
        };
        if !this.run.is_whole {
            return this;
        }
        let (task, allowances) = (&runner.relaxation.task, runner.run_settings.allowances);
        let durations = (0..this.run.unknowns.len()).filter(|&at| this.run.duration(task, at).is_some());
        this.kept = if allowances.keeps_durations { durations.collect() } else { Vec::new() };
        let mut first_row = 0;
        for later in 0..if task.is_timed() { this.run.record.instants.len() } else { 0 } {
            let is_event = |at: usize| matches!(this.run.record.instants[at].key, Key::Event(..));
            let mut follows = this.run.record.instants[later].follows.clone();
            follows.retain(|&earlier| !(is_event(earlier) && is_event(later)));
            first_row = this.run.record.rows.len();
            for earlier in follows {
                let least = least_gap(runner, &this.run, earlier, later);
                this.order(
                    earlier,
                    later,
                    least,
                    allowances.is_shaky() && least == 0.0 && this.is_welded(runner, earlier, later),
                );
            }
        }
        let rows_of_the_end = first_row..this.run.record.rows.len();
        if !locks.is_empty() {
            this.lock(runner, locks);
        }
        if allowances.is_shaky() && task.is_timed() {
            this.allow_for_shaking(task, allowances, rows_of_the_end);
        }
        if allowances.min_gap > 0.0 && task.is_timed() {
            this.space_switches(runner, allowances.min_gap);
        }
        let Run { skeleton, timeline, record, unknowns, .. } = &this.run;
        let seed = (SEED_GAP * timeline.end / skeleton.steps.len() as f64).max(SEED_GAP * runner.run_settings.step);
        let scale = |unknown: &Unknown| match *unknown {
            Unknown::Gap { step, anchor } => {
                seed + skeleton.steps[step].time.value - anchor.map_or(0.0, |at| record.instants[at].time)
            }
            Unknown::Control { range: (low, high), .. } if (high - low).is_normal() && high > low => 0.5 * (high - low),
            Unknown::Control { step, index, .. } => 1.0 + skeleton.steps[step].controls[index].value.abs(),
            Unknown::Node { node, index } => {
                let variable = skeleton.nodes[node].values[index].0;
                let values = skeleton.nodes.iter().flat_map(|node| &node.values).filter(|one| one.0 == variable);
                values.map(|one| one.1.abs()).fold(0.1, f64::max)
            }
        };
        this.scales = unknowns.iter().map(scale).collect();
        this
    }

    /// Adds an ordering and its row, unless nothing can change its gap.
    pub fn order(&mut self, earlier: usize, later: usize, least: f64, is_welded: bool) {
        let mut slopes = self.run.slopes_of(later).to_vec();
        super::tangent::add_scaled(&mut slopes, -1.0, self.run.slopes_of(earlier));
        let record = &mut self.run.record;
        let size = record.instants[later].time;
        if slopes.iter().any(|slope| slope.abs() > SNAP) {
            let (value, slopes) = (size - record.instants[earlier].time - least, record.store(&slopes));
            let demand = if is_welded { Demand::Zero } else { Demand::NotNegative };
            record.rows.push(Row { subject: Subject::Gap, demand, value, size, slopes });
        }
        self.links.push(Link { earlier, later, is_welded });
    }

    /// Adds the orderings of the locks whose instants it has.
    fn lock(&mut self, runner: &Runner, locks: &Locks) {
        let instants = &self.run.record.instants;
        let places: FxHashMap<Key, usize> = instants.iter().enumerate().map(|(at, one)| (one.key, at)).collect();
        let pairs = locks.iter().filter_map(|(first, second)| places.get(first).zip(places.get(second)));
        let mut pairs: Vec<_> =
            pairs.map(|(&earlier, &later)| (earlier, later)).filter(|pair| pair.0 < pair.1).collect();
        pairs.sort_unstable();
        for (earlier, later) in pairs {
            let gap = self.run.record.instants[later].time - self.run.record.instants[earlier].time;
            let least =
                least_gap(runner, &self.run, earlier, later).min(2.0 * runner.run_settings.settings.margin).min(gap);
            self.order(
                earlier,
                later,
                least,
                runner.run_settings.allowances.is_shaky() && self.is_welded(runner, earlier, later),
            );
        }
    }

    fn slopes(&self, row: &Row) -> &[f64] {
        &self.run.record.slopes[row.slopes.clone()]
    }

    fn swing(&self, slopes: &[f64]) -> f64 {
        slopes.iter().zip(&self.scales).map(|(slope, scale)| (slope * scale).abs()).fold(0.0, f64::max)
    }

    /// The most that one unknown can do to the loss.
    pub fn loss_unit(&self) -> f64 {
        self.swing(&self.run.gradient)
    }

    /// By how much a row is violated, given its value.
    pub fn miss(row: &Row, value: f64) -> f64 {
        let tolerance = match row.subject {
            Subject::Gap => SNAP * row.size,
            Subject::Defect(_) => 1e-9 * row.size,
            Subject::Comparison(_) => 0.5 * SEARCH_SLACK + 1e-13 * row.size,
        };
        match row.demand {
            Demand::Guard => 0.0,
            Demand::Positive => (4.0 * band(row.size, 0.0) - value).max(0.0),
            Demand::NotNegative if value < -tolerance => -value,
            Demand::Zero if value.abs() > tolerance => value.abs(),
            _ => 0.0,
        }
    }

    /// The sum of all misses, after a step if one is given.
    pub fn violation(&self, units: &Units, step: Option<&[f64]>) -> f64 {
        let miss = |row: &Row| {
            let change = step.map_or(0.0, |step| dot(self.slopes(row), step));
            Some(Self::miss(row, row.value + change))
                .filter(|&miss| miss > 0.0)
                .map_or(0.0, |miss| miss / units.of(row.subject))
        };
        self.run.record.rows.iter().map(miss).sum()
    }

    /// The sum of each subject's worst miss, which does not grow with the number of instants.
    pub fn worst_violation(&self, units: &Units) -> f64 {
        let mut worst = FxHashMap::<Subject, f64>::default();
        for row in self.run.record.rows.iter().filter(|row| Self::miss(row, row.value) > 0.0) {
            let entry = worst.entry(row.subject).or_default();
            *entry = entry.max(Self::miss(row, row.value) / units.of(row.subject));
        }
        worst.values().sum()
    }

    pub fn first_violation(&self) -> Option<Violation> {
        let record = &self.run.record;
        let missed = || record.rows.iter().filter(|row| Self::miss(row, row.value) > 0.0);
        let first = missed().next()?;
        // Derivatives are stored in the order in which they were met.
        let before = record.instants.partition_point(|instant| instant.slopes.start <= first.slopes.start);
        let time = before.checked_sub(1).map_or(0.0, |at| record.instants[at].time);
        Some(Violation {
            time,
            subject: first.subject,
            count: missed().map(|row| row.subject).collect::<FxHashSet<_>>().len(),
        })
    }

    fn parameter(skeleton: &mut Skeleton, unknown: Unknown) -> Option<&mut Parameter> {
        match unknown {
            Unknown::Gap { step, .. } => Some(&mut skeleton.steps[step].time),
            Unknown::Control { step, index, .. } => Some(&mut skeleton.steps[step].controls[index]),
            Unknown::Node { .. } => None,
        }
    }

    /// The program of a step. Each unknown moves by at most `radius` times its scale and its trust.
    /// Its columns are those of the unknowns that are returned with it.
    pub fn program(&self, units: &Units, radius: f64, weights: Weights) -> (Program, Vec<usize>) {
        self.program_with(units, radius, weights, 0.0)
    }

    /// The same, in which an equation between fluents may be missed by `slack`.
    pub fn program_with(&self, units: &Units, radius: f64, weights: Weights, slack: f64) -> (Program, Vec<usize>) {
        let Run { skeleton, record, unknowns, gradient, .. } = &self.run;
        let is_free = |at: &usize| match unknowns[*at] {
            _ if self.kept.binary_search(at).is_ok() => false,
            Unknown::Gap { step, .. } | Unknown::Control { step, .. } => {
                let time = skeleton.steps[step].time.value;
                let is_frozen = self.frozen.is_some_and(|frozen| time <= frozen);
                ((weights.window.0..=weights.window.1).contains(&time) && !is_frozen)
                    || step + 1 == skeleton.steps.len()
            }
            Unknown::Node { .. } => true,
        };
        let free: Vec<usize> = (0..unknowns.len()).filter(is_free).collect();
        let column = |&at: &usize| {
            let (unknown, scale, slope) = (&unknowns[at], self.scales[at], gradient[at]);
            let (trust, low, high) = match *unknown {
                Unknown::Gap { step, anchor } => {
                    let time = skeleton.steps[step].time;
                    (time.trust, anchor.map_or(0.0, |at| record.instants[at].time) - time.value, f64::INFINITY)
                }
                Unknown::Control { step, index, .. } => {
                    (skeleton.steps[step].controls[index].trust, f64::NEG_INFINITY, f64::INFINITY)
                }
                Unknown::Node { .. } => (4.0, f64::NEG_INFINITY, f64::INFINITY),
            };
            let reach = radius * trust * scale;
            Column {
                cost: weights.loss * slope,
                inertia: weights.inertia / scale,
                ..Column::within(low.max(-reach), high.min(reach))
            }
        };
        let columns: Vec<Column> = free.iter().map(column).collect();
        let mut rows = Vec::new();
        for row in &record.rows {
            let room = match () {
                () if row.subject == Subject::Gap => 0.0,
                () if self.has_integrated || row.demand != Demand::NotNegative => CLEARANCE * row.size,
                () if self.may_touch && self.run.is_linear => 0.0,
                // This is within what a row may miss by, so two that pin a value from both sides can still be met.
                () => (CLEARANCE * row.size).min(0.2 * SEARCH_SLACK),
            };
            // A row that holds need not gain room, and one that does not ends inside.
            let least = if Self::miss(row, row.value) > 0.0 { room } else { room.min(row.value) };
            let bounds = match row.demand {
                Demand::Zero if row.subject == Subject::Gap => Bounds { low: -row.value, high: -row.value },
                Demand::Zero => Bounds { low: -row.value - slack, high: slack - row.value },
                _ => Bounds { low: least - row.value, high: f64::INFINITY },
            };
            let slopes = || free.iter().map_while(|&at| self.slopes(row).get(at).copied());
            let lowest = |(slope, column): (f64, &Column)| {
                slope * if slope > 0.0 { column.bounds.low } else { column.bounds.high }
            };
            if row.demand == Demand::Zero || slopes().zip(&columns).map(lowest).sum::<f64>() < bounds.low {
                let noise = 1e-10 * self.swing(self.slopes(row));
                let terms = slopes().enumerate().filter(|&(at, a)| (a * self.scales[free[at]]).abs() > noise);
                rows.push((
                    hyplan_solvers::Row { terms: terms.collect(), bounds },
                    weights.violation / units.of(row.subject),
                ));
            }
        }
        rows.retain(|row| !row.0.terms.is_empty());
        (Program { columns, rows }, free)
    }

    /// The skeleton after a step. With `learns`, an unknown that turns back loses trust, and one that goes on gains it.
    pub fn moved(&self, step: &[f64], learns: bool) -> Skeleton {
        let (record, mut skeleton) = (&self.run.record, self.run.skeleton.clone());
        let mut times: Vec<f64> =
            record.instants.iter().map(|one| one.time + dot(&record.slopes[one.slopes.clone()], step)).collect();
        let mut links = self.links.clone();
        links.sort_by_key(|link| link.later);
        for Link { earlier, later, is_welded } in links {
            if is_welded || times[later] < times[earlier] * (1.0 + SNAP) + SNAP * SNAP {
                times[later] = times[earlier];
            }
        }
        let of_steps = record.instants.iter().zip(times).filter(|(instant, _)| matches!(instant.key, Key::Step(_)));
        skeleton.steps.iter_mut().zip(of_steps).for_each(|(step, (_, time))| step.time.value = time.max(0.0));
        for (&unknown, &change) in self.run.unknowns.iter().zip(step) {
            match unknown {
                Unknown::Gap { .. } => {}
                Unknown::Control { step, index, .. } => skeleton.steps[step].controls[index].value += change,
                Unknown::Node { node, index } => skeleton.nodes[node].values[index].1 += change,
            }
            if let Some(parameter) = Self::parameter(&mut skeleton, unknown).filter(|_| learns && change != 0.0) {
                parameter.trust = (parameter.trust * if parameter.heading * change < 0.0 { 0.5 } else { 1.5 })
                    .clamp(LEAST_TRUST, 1.0);
                parameter.heading = change.signum();
            }
        }
        let actions = skeleton.steps.len() - 1;
        skeleton.steps[..actions].sort_by(|a, b| a.time.value.total_cmp(&b.time.value));
        skeleton
    }
}

/// What a step's program weighs.
#[derive(Clone, Copy)]
pub struct Weights {
    pub loss: f64,
    pub violation: f64,
    /// The cost of moving an unknown by its scale. It keeps those that do no good in place.
    pub inertia: f64,
    /// Only the steps between these times move, and the end. The gaps of the others stay.
    pub window: (f64, f64),
}

pub fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}
