//! Watching a run: its instants with their order, and a row for each numeric condition that it meets.

use super::Relaxation;
use super::approach::{self, Approach};
use super::relaxation::Path;
use super::tangent::{Tangent, add_scaled};
use crate::dynamics::{Flow, Method, Mode};
use crate::simulate::Observer;
use crate::task::{CausalOrder, Condition, Dual, Expr, Literal, Scalar, Signs, State, Use, VariableId};
use crate::work;
use std::ops::Range;
use std::rc::Rc;

/// What a row is about. Rows about the same thing have the same unit.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Subject {
    Comparison(usize),
    /// The time between two instants.
    Gap,
    /// A variable's miss at a node.
    Defect(usize),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Demand {
    NotNegative,
    Positive,
    Zero,
    /// It keeps an event from firing that has spoilt a step. To break it is no violation.
    Guard,
}

#[derive(Clone, Debug)]
pub struct Row {
    pub subject: Subject,
    pub demand: Demand,
    pub value: f64,
    /// That of the numbers whose difference it is.
    pub size: f64,
    /// Its derivatives, as a range of `Record::slopes`. Those by later unknowns are zero.
    pub slopes: Range<usize>,
}

/// What tells an instant from the others, in any run of one skeleton.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Key {
    Step(usize),
    /// The fixed end of the durative action that this step starts.
    EndOf(usize),
    /// An event, and how often it has fired before.
    Event(usize, usize),
}

#[derive(Clone, Debug)]
pub struct Instant {
    pub key: Key,
    pub time: f64,
    pub slopes: Range<usize>,
    /// The instants that it must follow.
    pub follows: Vec<usize>,
}

#[derive(Clone, Debug, Default)]
pub struct Record {
    pub rows: Vec<Row>,
    pub instants: Vec<Instant>,
    pub slopes: Vec<f64>,
    /// How often each event has fired.
    pub firings: Vec<usize>,
    /// A rigid part of a constraint has failed while time passed.
    pub is_broken: bool,
}

impl Record {
    pub fn store(&mut self, slopes: &[f64]) -> Range<usize> {
        self.slopes.extend_from_slice(slopes);
        self.slopes.len() - slopes.len()..self.slopes.len()
    }
}

pub struct Probe<'a> {
    relaxation: &'a Relaxation,
    pub tangent: Tangent<'a>,
    order: CausalOrder<usize>,
    pub record: Record,
    pub guards: Rc<Vec<Path>>,
    /// The states that events have led to, if they are wanted.
    pub aftermaths: Option<Vec<State>>,
    /// That of the last piece.
    mode: Rc<Mode>,
    values: Vec<f64>,
}

impl<'a> Probe<'a> {
    pub fn new(relaxation: &'a Relaxation) -> Self {
        let (record, guards, mode, values) = Default::default();
        let order = CausalOrder::new(relaxation.resources());
        Self { relaxation, tangent: Tangent::new(relaxation), order, record, guards, aftermaths: None, mode, values }
    }

    pub fn restart(&mut self, unknowns: usize) {
        self.tangent.restart(unknowns);
        self.order.truncate(0);
        self.record = Record { firings: vec![0; self.relaxation.task.events.len()], ..Record::default() };
        self.mode = Rc::default();
    }

    /// The instants that the next one must follow, given its uses.
    pub fn predecessors(&mut self, uses: &[(usize, Use)]) -> Vec<usize> {
        let (instant, mut earlier) = (self.record.instants.len(), Vec::new());
        for &(resource, kind) in uses {
            earlier.extend(self.order.predecessors(resource, kind).filter(|&other| other != instant));
            self.order.record(resource, kind, instant);
        }
        earlier.sort_unstable();
        earlier.dedup();
        earlier
    }

    /// Records the present instant.
    pub fn mark(&mut self, key: Key, time: f64, follows: Vec<usize>) {
        let slopes = self.record.store(&self.tangent.now[..self.tangent.count]);
        self.record.instants.push(Instant { key, time, slopes, follows });
    }

    /// Adds the row of a weighted sum of literals' differences.
    fn add_row(&mut self, causes: &[(Literal, f64)], values: &[f64], is_guard: bool) {
        let (task, Some(&(first, _))) = (&self.relaxation.task, causes.first()) else { return };
        let start = self.record.slopes.len();
        self.record.slopes.resize(start + self.tangent.count, 0.0);
        let (mut value, mut size) = (0.0, 1.0_f64);
        for &(literal, weight) in causes {
            let comparison = task.comparison(literal);
            let (left, right) = (comparison.left.value(values), comparison.right.value(values));
            value += weight * (left - right);
            size = size.max(left.abs().min(right.abs()));
            self.tangent.gradient(&comparison.difference, values, weight, &mut self.record.slopes[start..]);
        }
        let demand = match first.signs {
            _ if is_guard => Demand::Guard,
            _ if causes.iter().any(|cause| cause.0.is_strict()) => Demand::Positive,
            signs if signs.meets(Signs::BELOW) || signs.meets(Signs::ABOVE) => Demand::NotNegative,
            _ => Demand::Zero,
        };
        let (subject, slopes) = (Subject::Comparison(first.comparison.index()), start..self.record.slopes.len());
        self.record.rows.push(Row { subject, demand, value, size, slopes });
        self.tangent.work += work::ROW;
    }

    fn margin(&self, condition: &Condition, state: &State) -> approach::Margin {
        let value = |expr: &Expr| Dual::constant(expr.value(&state.values));
        approach::margin(self.relaxation, condition, &state.facts, &state.values, &value)
    }

    /// Adds rows that make a condition true: all of a conjunction, and the best part of a disjunction. Says whether
    /// any values could.
    pub fn require(&mut self, condition: &Condition, state: &State, is_guard: bool) -> bool {
        let parts = match condition {
            Condition::All(parts) => return parts.iter().all(|part| self.require(part, state, is_guard)),
            Condition::Any(parts) => parts,
            _ => {
                let margin = self.margin(condition, state);
                margin.cause.into_iter().for_each(|cause| self.add_row(&[cause], &state.values, is_guard));
                return margin.value > f64::NEG_INFINITY;
            }
        };
        let margins = parts.iter().map(|part| (self.margin(part, state).value, part));
        let best = margins.max_by(|a, b| a.0.total_cmp(&b.0));
        best.is_some_and(|(value, part)| value == f64::INFINITY || self.require(part, state, is_guard))
    }

    /// Adds the rows of the constraints at the present instant. `time_passes` on one side of it.
    pub fn require_paths(&mut self, state: &State, time_passes: bool) -> bool {
        let (relaxation, guards) = (self.relaxation, Rc::clone(&self.guards));
        self.tangent.work += work::MARGIN * guards.len() as u64;
        guards.iter().for_each(|guard| _ = self.require(&guard.condition, state, true));
        let mut paths = relaxation.paths.iter().filter(|path| path.at_instants || time_passes);
        paths.all(|path| self.require(&path.condition, state, false))
    }

    /// Adds the rows of those constraints that read what a happening has just changed.
    pub fn require_changed_paths(&mut self, uses: &[(usize, Use)], state: &State) {
        let task = &self.relaxation.task;
        let is_changed = |at: usize| uses.iter().any(|used| used.0 == at && used.1 != Use::Read);
        for path in self.relaxation.paths.iter().filter(|path| !path.variables.is_empty()) {
            let mut is_affected = false;
            path.condition.for_each_leaf(&mut |leaf| {
                is_affected |= match leaf {
                    Condition::Fact(id, _) => is_changed(id.index()),
                    Condition::Compare(literal) => {
                        task.comparison(*literal).variables.iter().any(|id| is_changed(task.facts.len() + id.index()))
                    }
                    _ => false,
                }
            });
            if is_affected {
                self.require(&path.condition, state, false);
            }
        }
    }

    /// Adds the row that a variable has the value of a node, which is a new unknown, and goes on from that value.
    pub fn shoot(&mut self, id: VariableId, arrived: f64, value: f64) -> usize {
        let unknown = self.tangent.new_unknown();
        self.tangent.row_mut(id)[unknown] = -1.0;
        let slopes = self.record.store(self.tangent.row(id));
        let subject = Subject::Defect(id.index());
        self.record.rows.push(Row {
            subject,
            demand: Demand::Zero,
            value: arrived - value,
            size: value.abs().max(1.0),
            slopes,
        });
        self.tangent.row_mut(id).fill(0.0);
        self.tangent.row_mut(id)[unknown] = 1.0;
        unknown
    }
}

impl Observer for Probe<'_> {
    const READS_CURVES: bool = true;

    fn piece(&mut self, flow: &Flow, state: &State, _: f64, length: f64, _: Method) {
        let (relaxation, guards, mut reached) = (self.relaxation, Rc::clone(&self.guards), 0.0);
        self.mode = Rc::clone(&flow.mode);
        let mut approaches: Vec<(Approach, bool)> = Vec::new();
        for (path, is_guard) in
            relaxation.paths.iter().map(|path| (path, false)).chain(guards.iter().map(|path| (path, true)))
        {
            if !path.at_instants && length > 0.0 {
                self.record.is_broken |= self.margin(&path.condition, state).value == f64::NEG_INFINITY;
            }
            if path.variables.iter().any(|&id| flow.mode.moves(id)) {
                let mut found = Vec::new();
                self.tangent.work +=
                    work::MARGIN * approach::find(relaxation, &path.condition, &state.facts, flow, length, &mut found);
                approaches.extend(found.into_iter().map(|approach| (approach, is_guard)));
            }
        }
        approaches.sort_by(|a, b| a.0.time.total_cmp(&b.0.time));
        for (Approach { time, causes }, is_guard) in approaches {
            self.tangent.advance(flow, std::mem::replace(&mut reached, time), time);
            self.tangent.is_linear = false;
            let mut values = std::mem::take(&mut self.values);
            values.clone_from(&flow.start);
            flow.write(time, &mut values);
            self.add_row(&causes, &values, is_guard);
            self.values = values;
        }
        self.tangent.advance(flow, reached, length);
    }

    fn switch(&mut self, cause: Literal, flow: &Flow, time: f64, state: &State) {
        let difference = &self.relaxation.task.comparison(cause).difference;
        let (speed, mut then) = (flow.trend(difference, time).slope, self.tangent.now.clone());
        if speed.is_normal() {
            let mut shift = vec![0.0; self.tangent.count];
            self.tangent.gradient(difference, &state.values, -1.0 / speed, &mut shift);
            add_scaled(&mut then, 1.0, &shift);
            self.tangent.retime(&then, &flow.mode, &state.values);
        }
        self.require_paths(state, true);
    }

    fn event(&mut self, event: usize, before: &State, after: &State) {
        let (transition, uses) = (&self.relaxation.task.events[event], self.relaxation.uses_of_event(event));
        if transition.due.is_some() {
            self.tangent.retime(&[], &self.mode, &before.values);
            self.require_paths(before, before.time > 0.0);
        }
        let (follows, key) = (self.predecessors(uses), Key::Event(event, self.record.firings[event]));
        self.record.firings[event] += 1;
        self.mark(key, before.time, follows);
        self.tangent.apply(transition, before);
        self.require_changed_paths(uses, after);
        self.aftermaths.iter_mut().for_each(|states| states.push(after.clone()));
    }
}
