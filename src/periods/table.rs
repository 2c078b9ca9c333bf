//! The rates and the rows of each mode in each period, with the calendar's values put in.

use super::automaton::Arc;
use super::form::{self, Form, Row, Test, Verdict};
use super::plant::{Device, Plant};
use super::survey::Kind;
use crate::task::{Interval, Linear, VariableId};
use rustc_hash::FxHashMap;

/// A parameter that no action bounds is taken to lie within this distance of zero.
pub const FAR: f64 = 1e6;

/// The rates of stocks, by their places, and what has to hold meanwhile.
#[derive(Clone, Default)]
pub struct Regime {
    pub rates: Vec<(usize, Form)>,
    pub rows: Vec<Row>,
}

#[derive(Clone, Default)]
pub struct Passage {
    pub rows: Vec<Row>,
    pub shifts: Vec<(usize, Linear)>,
    /// The range of each control.
    pub ranges: Vec<(VariableId, Interval)>,
    /// The times in the period at which a step may take it.
    pub window: (f64, f64),
}

#[derive(Default)]
pub struct Period {
    /// The last one has no end.
    pub from: f64,
    pub to: f64,
    pub common: Regime,
    /// What closing it needs.
    pub closing: Vec<Row>,
    /// The stocks that overflow at a level, with the sign of the overflow.
    pub spills: Vec<(usize, f64)>,
    /// By device. A mode or an arc that the period does not allow has none.
    pub modes: Vec<Vec<Option<Regime>>>,
    pub arcs: Vec<Vec<Option<Passage>>>,
    /// `None` if the plan cannot end in it.
    pub goal: Option<Vec<Row>>,
}

#[derive(Default)]
pub struct Table {
    /// They stop before one in which a constraint cannot hold.
    pub periods: Vec<Period>,
    /// Of settings and totals.
    pub ranges: FxHashMap<VariableId, Interval>,
    /// Some rate reads a stock.
    pub is_curved: bool,
    /// Some rate has been replaced by chords.
    pub has_chords: bool,
}

impl Period {
    pub fn length(&self) -> f64 {
        self.to - self.from
    }
}

impl Regime {
    fn add(&mut self, stock: usize, rate: &Form) {
        let at = self.rates.iter().position(|own| own.0 == stock).unwrap_or_else(|| {
            self.rates.push((stock, Form::default()));
            self.rates.len() - 1
        });
        self.rates[at].1.add(rate, 1.0);
    }
}

/// The levels of its only variable that a row allows.
pub fn range_of(row: &Row) -> Option<(VariableId, Interval)> {
    let [(id, factor)] = row.term.terms[..] else { return None };
    let level = -row.term.constant / factor + 0.0;
    Some((id, if factor > 0.0 { Interval::new(level, f64::INFINITY) } else { Interval::new(f64::NEG_INFINITY, level) }))
}

struct Reader<'r, 'a> {
    plant: &'r Plant<'a>,
    at: usize,
    time: f64,
    /// All that it has read so far holds in every plan.
    is_exact: bool,
    has_chords: bool,
    spills: Vec<(usize, f64)>,
    /// Rows that a guard on a stock has been turned into.
    limits: Vec<Row>,
}

impl Reader<'_, '_> {
    fn given(&self, id: VariableId) -> Option<f64> {
        (self.plant.survey.kind(id) == Kind::Given)
            .then(|| self.plant.calendar.value(id).map(|curve| curve.at(self.time)))?
    }

    /// A limit on a stock that has only whole values, moved to the last whole value within it.
    fn tightened(&self, row: Row) -> Row {
        let Some((id, _)) = range_of(&row).filter(|own| self.plant.counters.contains(&own.0)) else { return row };
        let factor = row.term.terms[0].1;
        let room = row.term.constant / factor.abs();
        let room = if row.is_strict { (room - 1e-9).ceil() - 1.0 } else { (room + 1e-9).floor() };
        Row { term: Linear { constant: room, terms: vec![(id, factor.signum())] }, is_strict: false }
    }

    /// The outer `None` says that the task is beyond a program, and the inner one that a test fails.
    fn rows<'t>(&self, tests: impl Iterator<Item = &'t Test>) -> Option<Option<Vec<Row>>> {
        let mut all = Vec::new();
        for test in tests {
            match test.at(self.time, &|id| self.given(id)) {
                Verdict::Fails => return Some(None),
                Verdict::Rows(rows) => all.extend(rows.into_iter().map(|row| self.tightened(row))),
                Verdict::Unknown => return None,
            }
        }
        Some(Some(all))
    }

    /// Adds flows to a regime. A guard has to be a limit of a stock, or the sign of the rate itself.
    fn add_flows(
        &mut self,
        regime: &mut Regime,
        flows: &[(usize, Test)],
        value_of: &impl Fn(VariableId) -> Option<f64>,
        is_owned: bool,
    ) -> Option<()> {
        let plant = self.plant;
        for (flow, test) in flows
            .iter()
            .map(|(at, test)| (&plant.survey.flows[*at], test))
            .filter(|one| one.0.period.is_none_or(|period| period == self.at))
        {
            let guards = match test.at(self.time, &|id| self.given(id)) {
                Verdict::Rows(guards) if plant.survey.kind(flow.target) == Kind::Stock => guards,
                Verdict::Unknown => return None,
                _ => continue,
            };
            let known = |id: VariableId| value_of(id).or_else(|| self.given(id));
            let range = |id: VariableId| {
                plant.table.ranges.get(&id).copied().filter(|range| range.magnitude() < FAR).unwrap_or(Interval::REALS)
            };
            let (stock, exact) = (plant.owners[flow.target.index()], Form::of(&flow.rate, &known));
            let mut rate = exact.clone().or_else(|| Form::fitted(&flow.rate, &known, &range))?;
            self.has_chords |= exact.is_none();
            for guard in guards {
                let factor =
                    rate.linear.terms.first().zip(guard.term.terms.first()).map(|(own, other)| own.1 / other.1);
                let is_stock = |id: VariableId| plant.survey.kind(id) == Kind::Stock;
                match (factor, range_of(&guard)) {
                    (Some(factor), _)
                        if rate.hinges.is_empty()
                            && form::are_alike(&rate.linear, &form::scaled(&guard.term, factor)) =>
                    {
                        rate = Form::default();
                        rate.add(&Form::hinge(&guard.term), factor);
                    }
                    _ if rate.as_constant() == Some(0.0) => {}
                    (_, Some((id, _))) if is_stock(id) && (id == flow.target || flow.has_siblings) => {
                        let sign = -guard.term.terms[0].1.signum();
                        self.spills
                            .extend((id == flow.target && !(is_owned && flow.has_siblings)).then_some((stock, sign)));
                        self.limits.push(Row { is_strict: false, ..guard });
                        self.is_exact = false;
                    }
                    _ if guard
                        .term
                        .range_by(|id| plant.table.ranges.get(&id).copied().unwrap_or(Interval::REALS))
                        .low
                        >= 0.0 =>
                    {
                        self.is_exact = false
                    }
                    _ => return None,
                }
            }
            regime.add(stock, &rate);
        }
        regime
            .rates
            .iter_mut()
            .for_each(|rate| rate.1.settle(&|id| plant.table.ranges.get(&id).copied().unwrap_or(Interval::REALS)));
        regime.rates.retain(|rate| rate.1.as_constant() != Some(0.0));
        Some(())
    }

    fn regime(&mut self, device: &Device, mode: usize) -> Option<Option<Regime>> {
        let tests = device.tests[mode].iter().filter(|test| test.0.is_none_or(|period| period == self.at));
        let Some(rows) = self.rows(tests.map(|test| &test.1))? else { return Some(None) };
        let (mut regime, automaton) = (Regime { rates: Vec::new(), rows }, &device.automaton);
        self.add_flows(
            &mut regime,
            &device.flows[mode],
            &|id| automaton.modes[mode].value(&automaton.parts, id),
            true,
        )?;
        let read = regime
            .rates
            .iter()
            .flat_map(|rate| rate.1.variables())
            .chain(regime.rows.iter().flat_map(|row| &row.term.terms).map(|term| term.0));
        let is_own = read.into_iter().all(|id| matches!(self.plant.survey.kind(id), Kind::Setting | Kind::Stock));
        is_own.then_some(Some(regime))
    }

    fn passage(&self, arc: &Arc, (from, to): (f64, f64)) -> Option<Option<Passage>> {
        let Some(rows) = self.rows(arc.tests.iter())? else { return Some(None) };
        let (plant, mut window) = (self.plant, (from, to));
        let mut keep_within = |windows: &crate::structure::Windows| {
            let (opens, closes) = windows.around(self.time).filter(|own| own.0 <= self.time).unwrap_or(window);
            window = (window.0.max(opens), window.1.min(closes));
        };
        for test in arc.tests.iter().filter(|_| !plant.is_staged()) {
            test.for_each_leaf(&mut |leaf| {
                if let Test::Timed(_, instants) = leaf {
                    keep_within(instants)
                }
            });
            test.variables()
                .into_iter()
                .filter_map(|id| plant.calendar.quiet(id))
                .for_each(|quiet| keep_within(&quiet));
        }
        let shifts = arc.shifts.iter().filter(|shift| plant.survey.kind(*shift.0) == Kind::Stock);
        let shifts =
            shifts.map(|(id, by)| Some((plant.owners[id.index()], Form::of(by, &|id| self.given(id))?.into_linear()?)));
        let shifts: Vec<(usize, Linear)> = shifts.collect::<Option<_>>()?;
        shifts
            .iter()
            .flat_map(|shift| &shift.1.terms)
            .all(|term| matches!(plant.survey.kind(term.0), Kind::Setting | Kind::Control))
            .then_some(())?;
        let range = |id: VariableId| {
            (
                id,
                rows.iter()
                    .filter_map(range_of)
                    .filter(|own| own.0 == id)
                    .fold(Interval::new(-FAR, FAR), |all, own| all.meet(own.1)),
            )
        };
        let ranges: Vec<_> = arc.controls().map(range).collect();
        Some(ranges.iter().all(|range| !range.1.is_empty()).then_some(Passage { rows, shifts, ranges, window }))
    }
}

impl Table {
    /// The ranges of the settings, by what the arcs allow.
    fn ranges(plant: &Plant, arcs: &[Vec<Vec<Option<Passage>>>]) -> FxHashMap<VariableId, Interval> {
        let mut ranges = FxHashMap::<VariableId, Interval>::default();
        for (at, Device { automaton, .. }) in plant.devices.iter().enumerate() {
            let mut widen = |id: VariableId, range: Interval| {
                _ = ranges.entry(id).and_modify(|known| *known = known.hull(range)).or_insert(range)
            };
            let values = automaton
                .modes
                .iter()
                .flat_map(|mode| automaton.parts.settings.iter().zip(&mode.values))
                .filter_map(|(id, value)| Some((*id, (*value)?)));
            values.chain(automaton.initial.1.iter().copied()).for_each(|(id, value)| widen(id, Interval::point(value)));
            for (arc, passage) in arcs
                .iter()
                .flat_map(|period| automaton.arcs.iter().zip(&period[at]))
                .filter_map(|(arc, passage)| Some((arc, passage.as_ref()?)))
            {
                for (id, set) in arc.sets.iter().filter(|(id, set)| set.terms != [(*id, 1.0)] || set.constant != 0.0) {
                    let of = |id: VariableId| {
                        passage.ranges.iter().find(|own| own.0 == id).map_or(Interval::new(-FAR, FAR), |own| own.1)
                    };
                    widen(*id, set.range_by(of).meet(Interval::new(-FAR, FAR)));
                }
            }
        }
        let mut totals = FxHashMap::<VariableId, Interval>::default();
        for Device { automaton, .. } in &plant.devices {
            let ids: std::collections::BTreeSet<VariableId> =
                automaton.modes.iter().flat_map(|mode| mode.totals.keys()).copied().collect();
            for id in ids {
                let of_mode = |mode: &super::automaton::Mode| {
                    mode.totals.get(&id).map_or(Interval::point(0.0), |total| total.range_by(|id| ranges[&id]))
                };
                let (own, total) = (
                    automaton.modes.iter().map(of_mode).fold(Interval::point(0.0), Interval::hull),
                    totals.entry(id).or_insert(Interval::point(plant.initial(id))),
                );
                *total = Interval::new(total.low + own.low, total.high + own.high);
            }
        }
        ranges.extend(totals);
        ranges
    }

    /// A limit on a stock that holds in every mode which moves the stock towards it holds throughout.
    fn common_limits(&self, plant: &Plant) -> Vec<Row> {
        let mut limits = FxHashMap::<(usize, bool), Option<Row>>::default();
        let regimes =
            self.periods.iter().flat_map(|period| period.modes.iter().flatten().flatten().chain([&period.common]));
        for regime in regimes {
            for (stock, rate) in &regime.rates {
                let range = if rate.hinges.is_empty() {
                    rate.linear.range_by(|id| self.ranges.get(&id).copied().unwrap_or(Interval::REALS))
                } else {
                    Interval::REALS
                };
                for is_upper in [true, false]
                    .into_iter()
                    .filter(|&is_upper| if is_upper { range.high > 0.0 } else { range.low < 0.0 })
                {
                    let is_limit = |row: &&Row| matches!(row.term.terms[..], [(id, factor)] if id == plant.stocks[*stock] && (factor < 0.0) == is_upper);
                    let own = regime
                        .rows
                        .iter()
                        .find(is_limit)
                        .filter(|row| form::value(&row.term, |id| plant.initial(id)) >= 0.0);
                    let known = limits.entry((*stock, is_upper)).or_insert_with(|| own.cloned());
                    known.take_if(|known| own.is_none_or(|own| !form::are_alike(&own.term, &known.term)));
                }
            }
        }
        let shifted = plant.devices.iter().flat_map(|device| &device.automaton.arcs).flat_map(|arc| arc.shifts.keys());
        shifted
            .filter(|id| plant.survey.kind(**id) == Kind::Stock)
            .for_each(|id| limits.retain(|key, _| key.0 != plant.owners[id.index()]));
        let mut limits: Vec<_> = limits.into_iter().filter_map(|(key, row)| Some((key, row?))).collect();
        limits.sort_by_key(|limit| limit.0);
        limits.into_iter().map(|limit| limit.1).collect()
    }

    pub fn of(plant: &mut Plant, edges: &[f64]) -> Option<Self> {
        let last = (!plant.is_staged()).then_some((edges[edges.len() - 1], f64::INFINITY));
        let spans: Vec<(f64, f64)> = edges.windows(2).map(|pair| (pair[0], pair[1])).chain(last).collect();
        let middle = |(from, to): (f64, f64)| if to.is_finite() { 0.5 * (from + to) } else { from * (1.0 + 1e-6) };
        fn reader<'r, 'a>(plant: &'r Plant<'a>, at: usize, time: f64) -> Reader<'r, 'a> {
            Reader { plant, at, time, is_exact: true, has_chords: false, spills: Vec::new(), limits: Vec::new() }
        }
        let passages = |(at, &span): (usize, &(f64, f64))| {
            let reader = reader(plant, at, middle(span));
            plant
                .devices
                .iter()
                .map(|device| device.automaton.arcs.iter().map(|arc| reader.passage(arc, span)).collect())
                .collect::<Option<Vec<Vec<_>>>>()
        };
        let arcs: Vec<_> = spans.iter().enumerate().map(passages).collect::<Option<_>>()?;
        plant.table.ranges = Self::ranges(plant, &arcs);
        let (mut this, mut is_exact) = (Self { ranges: plant.table.ranges.clone(), ..Self::default() }, true);
        for (at, (&(from, to), arcs)) in spans.iter().zip(arcs).enumerate() {
            let mut own = reader(plant, at, middle((from, to)));
            let rules = |period: Option<usize>| {
                own.rows(plant.rules.iter().filter(|rule| rule.0 == period).map(|rule| &rule.1))
            };
            let (Some(rows), Some(closing)) = (rules(None)?, rules(Some(at))?) else { break };
            let mut common = Regime { rates: Vec::new(), rows };
            own.add_flows(&mut common, &plant.flows, &|_| None, false)?;
            let modes = plant
                .devices
                .iter()
                .map(|device| (0..device.automaton.modes.len()).map(|mode| own.regime(device, mode)).collect());
            let modes = modes.collect::<Option<_>>()?;
            common.rows.append(&mut own.limits);
            own.spills.dedup();
            is_exact &= own.is_exact && !own.has_chords;
            this.has_chords |= own.has_chords;
            let may_end = if plant.is_staged() {
                at + 1 == spans.len()
            } else {
                plant.ends.next(from).is_some_and(|end| end < to)
            };
            own.time = if plant.is_staged() { to } else { own.time };
            let goal = own.rows(plant.goal.iter())?.filter(|_| may_end);
            this.periods.push(Period { from, to, common, closing, spills: own.spills, modes, arcs, goal });
        }
        let limits = this.common_limits(plant);
        this.periods.iter_mut().for_each(|period| period.common.rows.extend(limits.iter().cloned()));
        let regimes =
            this.periods.iter().flat_map(|period| period.modes.iter().flatten().flatten().chain([&period.common]));
        this.is_curved = regimes
            .flat_map(|regime| &regime.rates)
            .flat_map(|rate| rate.1.variables())
            .any(|id| plant.survey.kind(id) == Kind::Stock);
        let slopes = (0..)
            .map(VariableId)
            .zip(&plant.survey.kinds)
            .filter(|one| *one.1 == Kind::Given)
            .filter_map(|one| plant.calendar.value(one.0).filter(|curve| !curve.is_stepped()).map(|_| one.0));
        let is_read = |id: VariableId| {
            let tests = plant.devices.iter().flat_map(|device| {
                device
                    .tests
                    .iter()
                    .flatten()
                    .map(|test| &test.1)
                    .chain(device.flows.iter().flatten().map(|flow| &flow.1))
            });
            let mut tests = tests
                .chain(plant.rules.iter().map(|rule| &rule.1))
                .chain(plant.flows.iter().map(|flow| &flow.1))
                .chain(&plant.goal);
            tests.any(|test| test.variables().contains(&id))
                || plant.survey.flows.iter().any(|flow| flow.rate.variables().contains(&id))
        };
        let is_stepped = !slopes.into_iter().any(is_read);
        plant.is_relaxation &= is_exact && is_stepped && !this.is_curved;
        this.periods.iter().any(|period| period.goal.is_some()).then_some(this)
    }
}
