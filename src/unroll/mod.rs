//! A whole linear task, for a given number of happenings, as one formula for HiGHS or Z3 (TM-LPSAT: Shin and Davis,
//! 2005; Chen, Williams and Fan, 2021).
//!
//! A happening holds any actions that commute, each perhaps repeated. Events follow it, and then a wait. A switch that
//! nothing can tell the time of may come at any time in the wait before, or be made and undone within one, so that few
//! happenings are needed.

mod builder;
mod discrete;
mod instant;
mod lattice;
mod layout;
mod linear;
mod loose;
#[cfg(test)]
mod tests;
mod unroller;
mod wait;

pub use layout::Layout;
pub use linear::{LinearTask, Obstacle};

use crate::plan::{Happening, Timeline, rounded};
use crate::task::Role;
use builder::{Affine, Builder};
use hyplan_solvers::Theory;
use layout::{Choice, Literals, Place};
use unroller::Unroller;
use wait::{Burst, Wait};

pub struct Unrolled {
    pub theory: Theory,
    /// What each column stands for, where that has a name.
    pub notes: Vec<String>,
    /// Some strict comparison has to hold by the gap, so the formula lacks the plans in which it holds by less.
    pub has_used_gap: bool,
    loss: Affine,
    /// The choices of each happening, and the wait after it.
    layers: Vec<(Vec<Choice>, Wait)>,
}

impl Unrolled {
    /// `gap` is by how much a strict comparison must hold. `None` if there would be too many columns.
    pub fn new(linear: &LinearTask, layout: Layout, horizon: f64, gap: f64, most_columns: usize) -> Option<Self> {
        let (task, mut layers) = (&linear.task, Vec::new());
        let mut this = Unroller { linear, builder: Builder::new(gap), horizon };
        let (mut frame, mut time) = (linear.first_frame(), Affine::default());
        let count = match layout {
            Layout::Free(count) => count * (linear.dues.len() + 1),
            Layout::Fixed(actions) => actions.len(),
        };
        for layer in 0..count {
            let only = if let Layout::Fixed(actions) = layout { Some(actions[layer]) } else { None };
            let mut place = Place {
                layer,
                is_free: only.is_none(),
                is_last: layer + 1 == count,
                longest: None,
                literals: Literals::Any,
            };
            if let Layout::Free(each) = layout {
                let (period, due) = (layer / each, linear.dues.get(layer / each).copied());
                place.longest = due.map(|due| due - period.checked_sub(1).map_or(0.0, |last| linear.dues[last]));
                place.literals = due.filter(|_| (layer + 1) % each == 0).map_or(Literals::None, Literals::At);
            }
            let choices =
                this.act(&mut frame, layer, only, layers.last().map_or(&[], |last: &(_, Wait)| &last.1.early));
            let wait = this.wait(&mut frame, place);
            time = time.plus(1.0, &wait.length);
            layers.push((choices, wait));
            if this.builder.theory.columns.len() > most_columns {
                return None;
            }
        }
        let goal = this.holds(&task.goal, &frame);
        this.builder.require(goal);
        let loss = match &task.metric {
            Some(metric) => {
                metric.total_time.into_iter().for_each(|id| frame.values[id.index()] = time.clone());
                Affine::default()
                    .plus(if metric.maximise { -1.0 } else { 1.0 }, &this.value(&metric.cases[0].1.tree, &frame))
            }
            None if task.is_timed() => time,
            None => layers
                .iter()
                .flat_map(|layer| &layer.0)
                .fold(Affine::default(), |sum, choice| sum.plus(1.0, &choice.count)),
        };
        let Builder { mut theory, notes, has_used_gap, .. } = this.builder;
        loss.terms.iter().for_each(|&(at, cost)| theory.columns[at].cost = cost);
        Some(Self { theory, notes, has_used_gap, loss, layers })
    }

    /// Asks for a loss of at most this.
    pub fn bound(&mut self, loss: f64) {
        self.theory.formulas.push(self.loss.within(f64::NEG_INFINITY, loss));
    }

    pub fn loss(&self, point: &[f64]) -> f64 {
        self.loss.at(point)
    }

    pub fn timeline(&self, linear: &LinearTask, point: &[f64]) -> Timeline {
        let mut timeline = Timeline::default();
        for (choices, Wait { length, bursts, .. }) in &self.layers {
            let first = timeline.happenings.len();
            for choice in choices.iter().filter(|choice| choice.chosen.number().at(point) > 0.5) {
                let time = (timeline.end - choice.early.at(point).max(0.0)).max(0.0);
                let happening = Happening {
                    time,
                    action: choice.action,
                    controls: choice.controls.iter().map(|one| one.at(point)).collect(),
                };
                timeline.happenings.extend(std::iter::repeat_n(happening, choice.count.at(point).round() as usize));
            }
            let rank = |one: &Happening| (one.time, linear.task.action(one.action).role != Role::End);
            timeline.happenings[first..]
                .sort_by(|a, b| rank(a).partial_cmp(&rank(b)).unwrap_or(std::cmp::Ordering::Equal));
            for Burst { actions, offset, length } in bursts.iter().filter(|burst| burst.length.at(point) > 1e-9) {
                let start = timeline.end + offset.at(point).max(0.0);
                let times = [start, start + length.at(point)];
                timeline.happenings.extend(actions.iter().zip(times).map(|(&action, time)| Happening {
                    time,
                    action,
                    controls: Vec::new(),
                }));
            }
            timeline.end += Some(length.at(point)).filter(|&length| length > 1e-9).unwrap_or(0.0);
        }
        // Rounding must not put a step before one that it follows.
        timeline.happenings.iter_mut().for_each(|one| one.time = rounded(one.time, 10));
        timeline.happenings.sort_by(|a, b| a.time.total_cmp(&b.time));
        timeline.end = rounded(timeline.end, 10);
        timeline
    }
}
