//! Watching a replay: its closest approaches and a trace of its states.

use super::Approach;
use crate::dynamics::{Flow, Method};
use crate::simulate::{Live, Observer};
use crate::task::{ActionId, Constraint, Role, Scope, State, Task, VariableId};

/// A trace has a sample this many times over the plan's length, besides those at happenings.
const TRACE_SAMPLES: f64 = 600.0;
/// Margins are looked at this many times over it.
const MARGIN_SAMPLES: f64 = 10_000.0;
/// Past this many samples a trace keeps only the regular ones, and those at actions.
const MOST_SAMPLES: usize = 20_000;
/// The closest approach to a constraint that has not been in force.
const NEVER_NEAR: (f64, f64) = (f64::INFINITY, 0.0);

#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum MarkKind {
    Action,
    Event,
    /// A process starts or stops because a comparison has changed.
    Crossing,
}

#[derive(Clone, Debug, serde::Serialize)]
pub struct Mark {
    pub time: f64,
    /// The index of the first sample that shows its result.
    pub sample: usize,
    pub kind: MarkKind,
    pub name: String,
}

/// A time during which a process is active.
#[derive(Clone, Debug, serde::Serialize)]
pub struct Activity {
    pub name: String,
    pub start: f64,
    pub end: f64,
}

#[derive(Clone, Debug, Default)]
pub struct Trace {
    /// In order of time. A happening has a sample before it and one after it.
    pub samples: Vec<State>,
    pub marks: Vec<Mark>,
    pub activities: Vec<Activity>,
}

pub struct Recorder<'a> {
    task: &'a Task,
    /// The time between looks at the margins.
    resolution: f64,
    /// The time between regular samples, if there is a trace.
    spacing: Option<f64>,
    /// For each constraint, its least margin and the time of that.
    closest: Vec<(f64, f64)>,
    /// The same in the last piece or instant alone, kept at each constraint's model.
    latest: Vec<(f64, f64)>,
    /// For each constraint, whether it has a margin to report.
    is_numeric: Vec<bool>,
    live: Live,
    trace: Trace,
    /// Each active process, with its entry among the activities.
    active: Vec<(u32, usize)>,
    /// An action or an event came after the last piece.
    interrupted: bool,
    values: Vec<f64>,
}

/// The defined numeric fluents of a state.
pub fn named_values(task: &Task, state: &State) -> std::collections::BTreeMap<String, f64> {
    let values =
        task.variables.iter().zip(&state.values).filter(|(variable, value)| !variable.internal && value.is_finite());
    values.map(|(variable, &value)| (variable.name.clone(), value)).collect()
}

/// The least value of a function on [`low`, `high`] and its place, by golden-section search.
fn minimum(mut low: f64, mut high: f64, mut function: impl FnMut(f64) -> f64) -> (f64, f64) {
    for _ in 0..40 {
        let gap = 0.382 * (high - low);
        if function(low + gap) <= function(high - gap) { high -= gap } else { low += gap }
    }
    (function(low), low)
}

impl<'a> Recorder<'a> {
    pub fn new(task: &'a Task, length: f64, traced: bool) -> Self {
        let is_numeric = |constraint: &Constraint| {
            let mut compares = false;
            constraint.condition.for_each_literal(&mut |_| compares = true);
            compares && constraint.scope != Scope::Duration
        };
        Self {
            task,
            resolution: length / MARGIN_SAMPLES,
            spacing: traced.then_some(length / TRACE_SAMPLES),
            closest: vec![NEVER_NEAR; task.constraints.len()],
            latest: vec![NEVER_NEAR; task.constraints.len()],
            is_numeric: task.constraints.iter().map(is_numeric).collect(),
            live: Live::new(task),
            trace: Trace::default(),
            active: Vec::new(),
            interrupted: true,
            values: task.initial.values.clone(),
        }
    }

    /// Notes the margins of the constraints that can fail in a state. `least` gives a constraint's least margin, and its
    /// time. It is asked once for those that ask the same.
    fn note(&mut self, state: &State, mut least: impl FnMut(&Constraint, &mut [f64]) -> Option<(f64, f64)>) {
        self.live.follow(state);
        let hard = |index: &u32| Some(*index as usize).filter(|&index| index < self.closest.len());
        let mut has_margins = false;
        for index in self.live.distinct_constraints.iter().filter_map(hard) {
            let found =
                self.is_numeric[index].then(|| least(&self.task.constraints[index], &mut self.values)).flatten();
            self.latest[self.live.models[index] as usize] = found.unwrap_or(NEVER_NEAR);
            has_margins |= found.is_some();
        }
        let listed = if has_margins { &self.live.constraints[..] } else { &[] };
        for &index in listed {
            if let Some(closest) = self.closest.get_mut(index as usize) {
                let latest = self.latest[self.live.models[index as usize] as usize];
                *closest = if latest.0 < closest.0 { latest } else { *closest };
            }
        }
    }

    fn approach(&mut self, flow: &Flow, state: &State, start: f64, length: f64) {
        let (task, count) = (self.task, (length / self.resolution).clamp(8.0, 500.0).ceil());
        self.values.copy_from_slice(&flow.start);
        self.note(state, |constraint, values| {
            let (mut moved, mut closest) = (Vec::new(), NEVER_NEAR);
            constraint.condition.for_each_literal(&mut |literal| {
                moved.extend(task.comparison(literal).variables.iter().filter(|&&id| flow.mode.moves(id)));
            });
            let mut margin = |time: f64| {
                moved.iter().for_each(|&id: &VariableId| values[id.index()] = flow.value(id, time));
                constraint.condition.margin(task, &state.facts, values)
            };
            let (spacing, mut before, mut here) = (length / count, f64::INFINITY, margin(0.0));
            if moved.is_empty() || here == f64::INFINITY {
                return Some((here, start));
            }
            // Each sample that is lower than its neighbours has a minimum near it.
            for time in (0..=count as usize).map(|index| index as f64 * spacing) {
                let after = if time + 0.5 * spacing < length { margin(time + spacing) } else { f64::INFINITY };
                if here < before && here <= after {
                    let refined = minimum((time - spacing).max(0.0), (time + spacing).min(length), &mut margin);
                    let (least, at) = if refined.0 < here { refined } else { (here, time) };
                    closest = if least < closest.0 { (least, start + at) } else { closest };
                }
                before = here;
                here = after;
            }
            Some(closest)
        });
    }

    fn has_room(&self) -> bool {
        self.trace.samples.len() < MOST_SAMPLES
    }

    fn sample(&mut self, state: &State) {
        if !self.trace.samples.last().is_some_and(|last| last.time == state.time && last.same_as(state)) {
            self.trace.samples.push(state.clone());
        }
    }

    fn mark(&mut self, time: f64, kind: MarkKind, name: String) {
        if self.spacing.is_some() && (kind == MarkKind::Action || self.trace.marks.len() < MOST_SAMPLES) {
            self.trace.marks.push(Mark { time, sample: self.trace.samples.len(), kind, name });
        }
    }

    fn note_margins(&mut self, state: &State) {
        let task = self.task;
        self.note(state, |constraint, _| {
            let margin = || constraint.condition.margin(task, &state.facts, &state.values);
            (constraint.scope == Scope::Global).then(|| (margin(), state.time))
        });
    }

    /// Extends the activities of a mode's processes to `end`, and says which have started or stopped.
    fn track(&mut self, processes: &[u32], start: f64, end: f64) -> Vec<String> {
        let (task, mut changes) = (self.task, Vec::new());
        self.active.retain(|&(process, _)| {
            changes.extend(
                (!processes.contains(&process)).then(|| format!("{} stops", task.processes[process as usize].name)),
            );
            processes.contains(&process)
        });
        for &process in processes.iter().filter(|&&process| !task.processes[process as usize].internal) {
            match self.active.iter().find(|entry| entry.0 == process) {
                Some(entry) => self.trace.activities[entry.1].end = end,
                None if self.trace.activities.len() < MOST_SAMPLES => {
                    let name = task.processes[process as usize].name.clone();
                    changes.push(format!("{name} starts"));
                    self.active.push((process, self.trace.activities.len()));
                    self.trace.activities.push(Activity { name, start, end });
                }
                None => {}
            }
        }
        changes
    }

    /// The trace, and the approaches with the closest first.
    pub fn finish(mut self, last: &State) -> (Trace, Vec<Approach>) {
        self.instant(last);
        let named = self.task.constraints.iter().zip(self.closest).filter(|(_, closest)| closest.0.is_finite());
        let mut approaches: Vec<_> =
            named.map(|(one, (margin, time))| Approach { constraint: one.name.clone(), margin, time }).collect();
        approaches.sort_by(|a, b| a.margin.total_cmp(&b.margin));
        (self.trace, approaches)
    }
}

impl Observer for Recorder<'_> {
    const READS_CURVES: bool = true;

    fn piece(&mut self, flow: &Flow, state: &State, start: f64, length: f64, _: Method) {
        let end = start + length;
        self.approach(flow, state, start, length);
        let Some(spacing) = self.spacing else { return };
        let changes = self.track(&flow.mode.processes, start, end);
        let crossed = !std::mem::take(&mut self.interrupted) && !changes.is_empty();
        if crossed {
            self.mark(start, MarkKind::Crossing, changes.join(", "));
        }
        let regular = ((start / spacing).floor() as u64 + 1..)
            .map(|index| index as f64 * spacing)
            .take_while(|&time| time <= end);
        for time in (crossed && self.has_room()).then_some(start).into_iter().chain(regular) {
            let mut sample = State { facts: state.facts.clone(), values: flow.start.clone(), time };
            flow.write(time - start, &mut sample.values);
            self.sample(&sample);
        }
    }

    fn step(&mut self, processes: &[u32], state: &State, end: f64) {
        self.interrupted = false;
        if let Some(spacing) = self.spacing {
            self.track(processes, state.time, end);
            if self.has_room() || (end / spacing).floor() > (state.time / spacing).floor() {
                self.sample(state);
            }
        }
        self.note_margins(state);
    }

    fn action(&mut self, id: ActionId, before: &State) {
        let action = self.task.action(id);
        let suffix = match action.role {
            Role::Instant => "",
            Role::Start(_) => " starts",
            Role::End => " ends",
        };
        self.mark(before.time, MarkKind::Action, format!("{}{suffix}", action.transition.name));
        self.interrupted = true;
    }

    fn event(&mut self, event: usize, before: &State, after: &State) {
        if self.spacing.is_some() && self.has_room() && !self.task.events[event].is_monitor() {
            self.sample(before);
            self.mark(after.time, MarkKind::Event, self.task.events[event].name.clone());
            self.sample(after);
        }
        self.interrupted = true;
    }

    fn instant(&mut self, state: &State) {
        self.note_margins(state);
        if self.spacing.is_some() {
            self.sample(state);
        }
    }
}
