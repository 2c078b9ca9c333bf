//! Plans by id. A `Schedule` has what a plan file has; a `Timeline` has the happenings that follow from it.

use super::{Plan, Step, decimal, rounded};
use crate::task::{ActionId, Role, Task, same_instant};
use rustc_hash::FxHashMap;

/// Times are printed with this many digits, which drops the noise of summing waits.
const DIGITS: f64 = 13.0;
/// Late times get more, up to all that they have, so as to keep this many decimal places.
const LEAST_PLACES: f64 = 8.0;
const MOST_DIGITS: f64 = 16.0;

/// How times are printed.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Digits {
    Tidy,
    /// For a plan that its last digits decide.
    All,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Happening {
    pub time: f64,
    pub action: ActionId,
    pub controls: Vec<f64>,
}

/// Actions at their times, with the ends of durative actions as actions of their own.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Timeline {
    pub happenings: Vec<Happening>,
    pub end: f64,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Entry {
    pub time: f64,
    pub action: ActionId,
    pub duration: Option<f64>,
    /// The values of the controls that its ground action leaves open.
    pub controls: Vec<f64>,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Schedule {
    pub entries: Vec<Entry>,
    pub end: f64,
}

fn tidy_control(value: f64) -> f64 {
    if value.abs() < 1e-12 { 0.0 } else { rounded(value, DIGITS as usize - 1) }
}

/// A sum of two decimals, without the noise that would put 0.1 + 0.2 after 0.3.
pub fn sum(time: f64, duration: f64) -> f64 {
    let (exact, tidy) = (time + duration, rounded(time + duration, 15));
    if duration > 0.0 && same_instant(exact, tidy) { tidy } else { exact }
}

/// How the times of a plan with this end are printed. All share the decimal places of the last, so that a start plus a
/// duration is exactly an end.
pub fn tidy_times(end: f64, digits: Digits) -> impl Fn(f64) -> f64 {
    let whole = 1.0 + end.max(1e-3).log10().floor();
    let places = (DIGITS - whole).max(LEAST_PLACES.min(MOST_DIGITS - whole)).max(0.0) as usize;
    move |time: f64| match digits {
        Digits::Tidy if time != 0.0 => format!("{time:.places$}").parse().unwrap_or(time),
        _ => time,
    }
}

impl Timeline {
    /// The happenings of each instant.
    pub fn instants(&self) -> impl Iterator<Item = &[Happening]> {
        self.happenings.chunk_by(|a, b| a.time == b.time)
    }
}

impl Schedule {
    /// The schedule as it will be printed. Every durative action in the timeline has its end there.
    pub fn of(task: &Task, timeline: &Timeline, digits: Digits) -> Schedule {
        let tidy = tidy_times(timeline.end, digits);
        let mut entries = Vec::new();
        for (at, &Happening { time, action, ref controls }) in timeline.happenings.iter().enumerate() {
            let duration = match task.action(action).role {
                Role::End => continue,
                Role::Instant => None,
                Role::Start(end) => {
                    timeline.happenings[at..].iter().find(|later| later.action == end).map(|later| later.time)
                }
            };
            entries.push(Entry {
                time: tidy(time),
                action,
                duration: duration.map(|end| tidy(tidy(end) - tidy(time))),
                controls: controls
                    .iter()
                    .map(|&value| if digits == Digits::Tidy { tidy_control(value) } else { value })
                    .collect(),
            });
        }
        Schedule { entries, end: tidy(timeline.end) }
    }

    /// Moves an entry, and its end too if its duration is free.
    pub fn retime(&mut self, task: &Task, at: usize, new_time: impl Fn(f64) -> f64) {
        let (entry, action) = (self.entries[at].clone(), task.action(self.entries[at].action));
        let moved = &mut self.entries[at];
        moved.time = new_time(entry.time);
        if let (Role::Start(end), Some(old)) = (action.role, entry.duration)
            && (action.has_free_duration || !task.action(end).fixed)
        {
            let duration = rounded(new_time(sum(entry.time, old)) - moved.time, DIGITS as usize);
            moved.duration = Some(duration);
            let own = moved.controls.iter_mut().zip(&action.controls).filter(|one| one.1.is_duration);
            own.for_each(|one| *one.0 = duration);
        }
    }

    /// When its last action ends.
    pub fn last_happening(&self) -> f64 {
        self.entries.iter().map(|entry| sum(entry.time, entry.duration.unwrap_or(0.0))).fold(0.0, f64::max)
    }

    /// A plan's steps as actions of a task for search. Those that it lacks can never apply, and are left out.
    pub fn of_plan(task: &Task, plan: &Plan) -> Schedule {
        let mut named = FxHashMap::default();
        for id in task.action_ids().filter(|&id| task.action(id).role != Role::End) {
            named.entry(task.action(id).transition.name.as_str()).or_insert(id);
        }
        let entry = |step: &Step| {
            let name = |objects| Step { arguments: step.arguments[..objects].to_vec(), ..step.clone() }.name();
            let (objects, action) =
                (0..=step.arguments.len()).find_map(|count| Some((count, *named.get(&name(count)[..])?)))?;
            let duration = step.duration.filter(|_| task.action(action).role != Role::Instant);
            let values = step.arguments[objects..].iter().filter_map(|text| text.parse().ok()).chain(duration);
            Some(Entry {
                time: step.time,
                action,
                duration,
                controls: values.take(task.action(action).controls.len()).collect(),
            })
        };
        Schedule { entries: plan.steps.iter().filter_map(entry).collect(), end: plan.end_time }
    }

    /// The happenings in order, each with the index of its entry. Those of one instant share one time, and keep the
    /// order of their entries, so a durative action ends before anything written after it starts.
    pub fn happenings(&self, task: &Task) -> Vec<(f64, ActionId, usize)> {
        let mut happenings = Vec::new();
        for (index, entry) in self.entries.iter().enumerate() {
            happenings.push((entry.time, entry.action, index));
            if let (Role::Start(end), Some(duration)) = (task.action(entry.action).role, entry.duration) {
                happenings.push((sum(entry.time, duration), end, index));
            }
        }
        happenings.sort_by(|a, b| a.0.total_cmp(&b.0));
        for instant in happenings.chunk_by_mut(|a, b| same_instant(a.0, b.0)) {
            // A time as it is written is better than one that was added up.
            let written = instant.iter().find(|one| task.action(one.1).role != Role::End).unwrap_or(&instant[0]).0;
            instant.sort_by_key(|one| (one.2, task.action(one.1).role == Role::End));
            instant.iter_mut().for_each(|one| one.0 = written);
        }
        happenings
    }

    pub fn timeline(&self, task: &Task) -> Timeline {
        let happening = |(time, action, entry): (f64, ActionId, usize)| {
            let is_end = task.action(action).role == Role::End;
            Happening { time, action, controls: if is_end { Vec::new() } else { self.entries[entry].controls.clone() } }
        };
        Timeline { happenings: self.happenings(task).into_iter().map(happening).collect(), end: self.end }
    }

    pub fn to_plan(&self, task: &Task) -> Plan {
        let step = |entry: &Entry| {
            let mut words =
                task.action(entry.action).transition.name.split(['(', ' ', ')']).filter(|word| !word.is_empty());
            let action = words.next().unwrap_or_default().to_owned();
            let controls =
                entry.controls.iter().zip(&task.action(entry.action).controls).filter(|one| !one.1.is_duration);
            let arguments = words.map(str::to_owned).chain(controls.map(|one| decimal(*one.0))).collect();
            Step { time: entry.time, action, arguments, duration: entry.duration }
        };
        Plan { steps: self.entries.iter().map(step).collect(), end_time: self.end, ..Plan::default() }
    }
}
