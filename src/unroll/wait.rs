//! A wait: one mode for a length of time. What holds at both of its ends, on the same side, holds between them.

use super::builder::{Affine, Frame, Truth, constant, junction};
use super::layout::Place;
use super::loose::Switch;
use super::unroller::{Edge, Unroller};
use crate::task::{ActionId, Condition, Scope};
use std::collections::BTreeMap;

/// A switch and the one that undoes it, some time into a wait.
pub struct Burst {
    pub actions: [ActionId; 2],
    pub offset: Affine,
    pub length: Affine,
}

#[derive(Default)]
pub struct Wait {
    pub length: Affine,
    /// How long before its end each loose switch of the next happening comes.
    pub early: Vec<(ActionId, Affine)>,
    pub bursts: Vec<Burst>,
}

impl Unroller<'_> {
    /// Whether a process runs, where only facts and the ends of the wait will tell.
    fn runs(&mut self, condition: &Condition, frame: &Frame) -> Truth {
        let [if_true, if_false] =
            [condition, &condition.negated()].map(|one| self.throughout(one, &[frame], Edge::Closed));
        self.builder.decide(if_true, if_false)
    }

    /// Lets loose switches come within a wait, and changes the processes' `times` to match.
    fn switch(&mut self, wait: &mut Wait, frame: &Frame, times: &mut [Affine], is_last: bool) {
        let (task, mut spent) = (&self.linear.task, BTreeMap::<usize, (Affine, Vec<Affine>)>::new());
        for Switch { action, switched, undone_by, group } in &self.linear.switches {
            // It must be applicable all along, and must really change what it sets.
            let transition = &task.action(*action).transition;
            let flips = transition
                .effects
                .iter()
                .flat_map(|one| one.adds.iter().map(|id| (id, false)).chain(one.deletes.iter().map(|id| (id, true))));
            let flips: Vec<_> = flips.map(|(id, value)| frame.facts[id.index()].is(value).formula()).collect();
            let is_open = junction(true, flips.into_iter().chain([self.holds(&transition.condition, frame)]));
            if constant(&is_open) == Some(false) {
                continue;
            }
            for undoer in undone_by.map(Some).into_iter().chain((!is_last).then_some(None)) {
                let (is_used, span) = (self.builder.flag(), self.builder.column(0.0, self.horizon));
                self.builder.imply(is_used, is_open.clone());
                self.builder.imply(is_used.is(false), span.within(0.0, 0.0));
                switched.iter().for_each(|&(at, sign)| times[at] = times[at].clone().plus(sign, &span));
                let (bursts, leads) = spent.entry(*group).or_default();
                match undoer {
                    Some(undoer) => {
                        wait.bursts.push(Burst {
                            actions: [*action, undoer],
                            offset: bursts.clone(),
                            length: span.clone(),
                        });
                        *bursts = bursts.clone().plus(1.0, &span);
                    }
                    None => {
                        leads.push(span.clone());
                        wait.early.push((*action, span));
                    }
                }
            }
        }
        // A group's bursts come one after another, and then its early switches.
        for (bursts, leads) in spent.into_values() {
            for lead in leads.iter().chain([&Affine::default()]) {
                self.builder
                    .require(bursts.clone().plus(1.0, lead).plus(-1.0, &wait.length).within(f64::NEG_INFINITY, 0.0));
            }
        }
    }

    /// Adds a wait and the events at its end.
    pub(super) fn wait(&mut self, frame: &mut Frame, place: Place) -> Wait {
        let (linear, task, before) = (self.linear, &self.linear.task, frame.clone());
        if !task.is_timed() {
            return Wait::default();
        }
        let length = self.builder.column(0.0, place.longest.unwrap_or(self.horizon));
        self.builder.note(format_args!("the wait after happening {}", place.layer + 1));
        let modes: Vec<Truth> = task.processes.iter().map(|process| self.runs(&process.condition, frame)).collect();
        let mut shared: Vec<(Truth, Affine)> = Vec::new();
        let mut times: Vec<Affine> = Vec::new();
        for &mode in &modes {
            let known = shared.iter().find(|one| one.0 == mode).map(|one| one.1.clone());
            times.push(known.unwrap_or_else(|| self.builder.gated(mode, &length)));
            shared.push((mode, times[times.len() - 1].clone()));
        }
        let mut wait = Wait { length: length.clone(), early: Vec::new(), bursts: Vec::new() };
        if place.is_free {
            self.switch(&mut wait, frame, &mut times, place.is_last);
        }
        for (process, time) in task.processes.iter().zip(&times).filter(|one| !one.1.terms.is_empty()) {
            if time.terms.len() > 1 {
                self.builder.require(time.within(0.0, f64::INFINITY));
            }
            for (id, rate) in process.rates.iter().filter(|rate| linear.is_needed[rate.0.index()]) {
                let rate = self.value(&rate.tree, &before);
                frame.values[id.index()] =
                    frame.values[id.index()].clone().plus(1.0, &self.builder.product(&rate, time));
            }
        }
        self.store(&before, frame);
        let ends = [&before, &*frame];
        for (process, mode) in task.processes.iter().zip(modes) {
            let mut is_numeric = false;
            process.condition.for_each_literal(&mut |_| is_numeric = true);
            for (truth, condition) in [(mode, &process.condition), (mode.is(false), &process.condition.negated())] {
                if is_numeric {
                    let holds = self.throughout(condition, &ends, Edge::Closed);
                    self.builder.imply(truth, holds);
                }
            }
        }
        for event in &task.events {
            let is_quiet = self.throughout(&event.condition.negated(), &ends, Edge::Closed);
            self.builder.require(is_quiet);
        }
        for constraint in &task.constraints {
            let mut holds = self.throughout(&constraint.condition, &ends, Edge::Closed);
            if constraint.scope == Scope::OverAll {
                holds = junction(false, [holds, length.within(0.0, 0.0)]);
            }
            self.builder.require(holds);
        }
        self.settle(&before, frame, place.literals);
        wait
    }
}
