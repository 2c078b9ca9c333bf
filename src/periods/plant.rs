//! A task as devices and stocks over periods.

mod devices;

use super::automaton::Automaton;
use super::form::{self, Test};
use super::stages::{self, Closers};
use super::survey::{Kind, Survey};
use super::table::Table;
use crate::structure::{Calendar, Reading, Terms, Windows, timetable};
use crate::task::{Task, Tree, VariableId};
use std::collections::BTreeSet;

/// A device is switched at will if none of its least durations is more than this share of the mean period.
const BRIEF: f64 = 0.05;
/// Periods are divided to resolve least durations and curved motion, but into no more than this many in all.
const MOST_PIECES: f64 = 700.0;
/// Motion that is curved gets at least this many, and four for each period.
const PIECES_FOR_CURVES: f64 = 96.0;

/// Modes in which a device has to stay for some time, or may stay only so long.
#[derive(Clone, Debug, PartialEq)]
pub struct Dwell {
    /// By mode, and for the two others by arc.
    pub is_inside: Vec<bool>,
    pub enters: Vec<bool>,
    pub leaves: Vec<bool>,
    pub least: f64,
    pub most: f64,
    /// How long it has been inside at first.
    pub age: f64,
}

pub struct Device {
    pub automaton: Automaton,
    pub dwells: Vec<Dwell>,
    /// It can go from any mode to any other at no cost, so that any shares of a period can be had.
    pub is_free: bool,
    /// For each mode: what has to hold in it, each with its only period if it has one; its flows, with their guards; and
    /// whether the goal allows it.
    pub tests: Vec<Vec<(Option<usize>, Test)>>,
    pub flows: Vec<Vec<(usize, Test)>>,
    pub is_final: Vec<bool>,
}

pub struct Plant<'a> {
    pub(super) survey: Survey<'a>,
    pub(super) calendar: Calendar<'a>,
    pub(super) terms: Terms,
    pub(super) separation: f64,
    pub(super) devices: Vec<Device>,
    /// The device of each setting, and the place of each stock among the stocks.
    pub(super) owners: Vec<usize>,
    pub(super) stocks: Vec<VariableId>,
    /// The stocks and totals that have only whole values.
    pub(super) counters: BTreeSet<VariableId>,
    /// The flows and the rules of no device, and the goal on numbers.
    pub(super) flows: Vec<(usize, Test)>,
    pub(super) rules: Vec<(Option<usize>, Test)>,
    pub(super) goal: Vec<Test>,
    /// The rules that were only the conditions of actions.
    pub(super) inferred: Vec<Test>,
    pub(super) ends: Windows,
    pub(super) closers: Closers,
    /// Every plan has shares that the program allows, at no less cost.
    pub(super) is_relaxation: bool,
    pub(super) table: Table,
}

impl Device {
    pub fn has_parameters(&self) -> bool {
        self.automaton.modes.iter().any(|mode| mode.values.contains(&None))
    }

    /// The arc that gives a mode of a free device its parameters.
    pub fn entry(&self, mode: usize) -> Option<usize> {
        self.automaton.arcs.iter().position(|arc| arc.to == mode && !arc.steps.is_empty())
    }
}

impl<'a> Plant<'a> {
    /// `None` unless the task has periods, and only what their program can hold.
    pub fn of(task: &'a Task, separation: f64) -> Option<Self> {
        (task.axioms.is_empty()
            && task.soft_constraints.is_empty()
            && !task.has_attachments
            && !task.variables.is_empty())
        .then_some(())?;
        let mut calendar = Calendar::new(task, separation);
        let closers = if task.is_timed() {
            Closers::default()
        } else {
            stages::closers(task, &mut calendar).filter(|_| task.metric.is_some())?
        };
        let (terms, events, constraints, is_sure) = timetable(task, &mut calendar)?;
        (closers.count == 0 || events.is_empty()).then_some(())?;
        let survey = Survey::of(task, &calendar, &terms, (&events, constraints), &closers)?;
        ((closers.count > 0 || !survey.flows.is_empty()) && !survey.switches.is_empty()).then_some(())?;
        let is_relaxation = is_sure && events.is_empty() && closers.count == 0 && !task.restricted;
        let (devices, owners, stocks, flows, rules, goal, inferred, table) = Default::default();
        let mut this = Self {
            survey,
            calendar,
            terms,
            separation,
            devices,
            owners,
            stocks,
            counters: BTreeSet::new(),
            flows,
            rules,
            goal,
            inferred,
            ends: Windows::always(),
            closers,
            is_relaxation,
            table,
        };
        // With one period and nothing to pay for, there is nothing to spread.
        let edges = this.edges().filter(|edges| edges.len() > 2 || !this.terms.weights.is_empty())?;
        this.find_devices(edges[edges.len() - 1] / (edges.len() - 1) as f64)?;
        this.counters = this.counters();
        this.table = Table::of(&mut this, &edges)?;
        // With one period, a curve is better followed exactly, by the timing solver.
        (edges.len() > 2 || !this.table.has_chords).then_some(())?;
        let finer = this.divided(&edges);
        if finer.len() > edges.len() {
            this.table = Table::of(&mut this, &finer)?;
        }
        Some(this)
    }

    /// How many periods and devices it has, and the names of its stocks that the metric does not read.
    pub fn findings(&self) -> (usize, usize, Vec<&'a str>) {
        let stocks = self.stocks.iter().filter(|&&id| self.terms.weight(id) == 0.0);
        let periods = self.table.periods.iter().filter(|period| period.to.is_finite()).count();
        (periods, self.devices.len(), stocks.map(|id| self.task().variables[id.index()].name.as_str()).collect())
    }

    pub fn task(&self) -> &'a Task {
        self.survey.task
    }

    pub(super) fn is_staged(&self) -> bool {
        self.closers.count > 0
    }

    pub(super) fn reads_stock(&self, row: &form::Row) -> bool {
        row.term.terms.iter().any(|term| self.survey.kind(term.0) == Kind::Stock)
    }

    pub(super) fn initial(&self, id: VariableId) -> f64 {
        self.task().initial.values.get(id.index()).copied().unwrap_or(0.0)
    }

    fn counters(&self) -> BTreeSet<VariableId> {
        let arcs = self.devices.iter().flat_map(|device| &device.automaton.arcs);
        let shifts: Vec<_> = arcs.flat_map(|arc| &arc.shifts).collect();
        let mut counters: BTreeSet<_> =
            shifts.iter().map(|shift| *shift.0).filter(|&id| self.initial(id).fract() == 0.0).collect();
        let others = shifts
            .iter()
            .filter(|shift| !matches!(shift.1, Tree::Number(by) if by.fract() == 0.0))
            .map(|shift| shift.0);
        others.chain(self.survey.flows.iter().map(|flow| &flow.target)).for_each(|id| _ = counters.remove(id));
        counters
    }

    /// The times at which the calendar changes anything that matters, from 0.
    fn edges(&self) -> Option<Vec<f64>> {
        if self.is_staged() {
            return Some((0..=self.closers.count).map(|at| at as f64).collect());
        }
        let (survey, mut edges, mut seen) = (&self.survey, vec![0.0], rustc_hash::FxHashSet::default());
        let switches = survey
            .switches
            .iter()
            .flat_map(|switch| switch.effects.iter().map(|effect| &effect.condition).chain([&switch.condition]));
        let conditions = switches
            .chain(survey.flows.iter().map(|flow| &flow.condition))
            .chain(survey.rules.iter().map(|rule| &rule.condition));
        for condition in conditions.chain([&self.task().goal]) {
            condition.for_each_leaf(&mut |leaf| {
                let windows = seen.insert(leaf).then(|| self.calendar.windows(leaf, Reading::Exact)).flatten();
                edges.extend(windows.iter().flat_map(Windows::intervals).flat_map(|&(from, to)| [from, to]));
            });
        }
        let given = (0..)
            .map(VariableId)
            .zip(&survey.kinds)
            .filter(|one| *one.1 == Kind::Given)
            .filter_map(|one| self.calendar.value(one.0));
        edges.extend(given.chain([&self.terms.by_end]).flat_map(|curve| curve.pieces()).map(|piece| piece.0.from));
        edges.retain(|edge| edge.is_finite());
        edges.sort_by(f64::total_cmp);
        edges.dedup_by(|next, kept| *next - *kept <= 1e-9 * *kept);
        (edges.len() > 1).then_some(edges)
    }

    /// The same with long periods divided.
    fn divided(&self, edges: &[f64]) -> Vec<f64> {
        let horizon = edges[edges.len() - 1];
        let mean = horizon / (edges.len() - 1) as f64;
        let bound = self.devices.iter().filter(|device| !device.is_free);
        let dwells = bound
            .clone()
            .flat_map(|device| &device.dwells)
            .map(|dwell| dwell.least)
            .filter(|&least| least > BRIEF * mean);
        let switching = bound.take(1).map(|_| horizon / 24.0);
        let curves = self.table.is_curved.then_some((horizon / PIECES_FOR_CURVES).min(mean / 4.0));
        let longest = dwells.chain(switching).chain(curves).fold(f64::INFINITY, f64::min).max(horizon / MOST_PIECES);
        let pieces = |pair: &[f64]| {
            let (from, length) = (pair[0], pair[1] - pair[0]);
            let count = if self.is_staged() { 1.0 } else { (length / longest - 1e-9).ceil().max(1.0) };
            (0..count as u32).map(move |at| from + length * f64::from(at) / count)
        };
        edges.windows(2).flat_map(pieces).chain([horizon]).collect()
    }
}
