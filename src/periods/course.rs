//! The switches of all devices in their order, and the plan that they are printed as.

use super::automaton::Arc;
use super::form;
use super::plant::Plant;
use crate::plan::{Digits, Entry, Schedule, rounded, tidy_times};
use crate::task::{Role, VariableId};

/// Controls are printed with this many digits.
const DIGITS: usize = 12;

#[derive(Clone, Debug)]
pub struct Change {
    pub period: usize,
    pub time: f64,
    pub device: usize,
    pub arc: usize,
    pub controls: Vec<(VariableId, f64)>,
}

#[derive(Clone, Debug, Default)]
pub struct Course {
    /// By period, and in each by time.
    pub changes: Vec<Change>,
    /// The period in which it ends, and when.
    pub last: usize,
    pub end: f64,
    /// Where motion is curved, the levels after each stretch of time.
    pub levels: Vec<Vec<f64>>,
}

pub fn value(values: &[(VariableId, f64)], id: VariableId) -> f64 {
    values.iter().find(|own| own.0 == id).map_or(0.0, |own| own.1)
}

impl Change {
    pub fn arc<'p>(&self, plant: &'p Plant) -> &'p Arc {
        &plant.devices[self.device].automaton.arcs[self.arc]
    }

    /// Its device's parameters after it, from those before.
    pub fn parameters(&self, plant: &Plant, old: &[(VariableId, f64)]) -> Vec<(VariableId, f64)> {
        let known = [old, &self.controls].concat();
        self.arc(plant).sets.iter().map(|(id, set)| (*id, form::value(set, |id| value(&known, id)))).collect()
    }
}

impl Course {
    pub fn sort(&mut self) {
        self.changes.sort_by(|a, b| a.period.cmp(&b.period).then(a.time.total_cmp(&b.time)));
    }

    /// Whether a change only sets its device's parameters to what they are.
    fn idle_changes(&self, plant: &Plant) -> Vec<bool> {
        let mut parameters: Vec<Vec<(VariableId, f64)>> =
            plant.devices.iter().map(|device| device.automaton.initial.1.clone()).collect();
        let is_idle = |change: &Change| {
            let (device, old) = (&plant.devices[change.device], &mut parameters[change.device]);
            let new = change.parameters(plant, old);
            let keeps = |sets: &[(VariableId, crate::task::Linear)]| {
                sets.iter().all(|(id, set)| {
                    (form::value(set, |id| value(old, id)) - value(&new, *id)).abs()
                        <= 1e-9 * value(&new, *id).abs().max(1.0)
                })
            };
            let mut others = device.automaton.arcs.iter().enumerate();
            let is_idle = others
                .any(|(at, other)| other.steps.is_empty() && device.are_parallel(at, change.arc) && keeps(&other.sets));
            *old = if is_idle && !plant.is_staged() { old.clone() } else { new };
            is_idle
        };
        self.changes.iter().map(is_idle).collect()
    }

    pub fn schedule(&self, plant: &Plant) -> Schedule {
        let (task, tidy, mut entries, mut closed) =
            (plant.task(), tidy_times(self.end, Digits::Tidy), Vec::<Entry>::new(), 0);
        let mut close = |entries: &mut Vec<Entry>, until: usize| {
            let closers =
                plant.closers.forced.iter().enumerate().take(until).skip(std::mem::replace(&mut closed, until));
            entries.extend(closers.map(|(at, &action)| Entry {
                time: at as f64,
                action,
                duration: None,
                controls: Vec::new(),
            }));
        };
        for (change, _) in self.changes.iter().zip(self.idle_changes(plant)).filter(|one| !one.1) {
            close(&mut entries, change.period);
            for (switch, controls) in &plant.devices[change.device].automaton.arcs[change.arc].steps {
                let (Some(action), time) = (plant.survey.switches[*switch].action, tidy(change.time)) else { continue };
                if task.action(action).role == Role::End {
                    let start = entries.iter_mut().rfind(|entry| task.action(entry.action).role == Role::Start(action));
                    start.into_iter().for_each(|start| start.duration = Some(tidy(time - start.time)));
                    continue;
                }
                let controls = controls
                    .iter()
                    .map(|&id| value(&change.controls, id))
                    .map(|value| if value.abs() < 1e-10 { 0.0 } else { rounded(value, DIGITS) });
                entries.push(Entry { time, action, duration: None, controls: controls.collect() });
            }
        }
        close(&mut entries, plant.closers.count);
        Schedule { entries, end: tidy(self.end) }
    }
}
