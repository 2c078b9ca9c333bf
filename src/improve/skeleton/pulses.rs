//! Pulses: a few actions and those that undo them, all at one instant, so that the plan stays what it was.
//!
//! The gap inside a pulse is a new unknown, whose reduced cost is the insertion gradient of its mode (Egerstedt, Wardi
//! and Axelsson, 2006). So one linear program weighs many pulses, and opens those that pay.

use super::moves::{Editor, Insertion};
use crate::plan::Happening;
use crate::task::{ActionId, Role, State};
use crate::timing::Slot;
use rand::RngExt;
use rand::seq::{IndexedRandom, SliceRandom};
use std::rc::Rc;

/// A pulse is undone by at most this many actions, each the best of at most that many.
const LONGEST_RETURN: usize = 4;
const MOST_TRIED: usize = 40;
/// The share of pulses that start with two actions, and of those that have two and then a third.
const DEEPER: f64 = 0.35;

/// In how many facts and variables two states differ.
fn distance(a: &State, b: &State) -> usize {
    let facts: u32 = a.facts.0.iter().zip(&b.facts.0).map(|(a, b)| (a ^ b).count_ones()).sum();
    facts as usize + a.values.iter().zip(&b.values).filter(|(a, b)| a.to_bits() != b.to_bits() && a != b).count()
}

impl Editor<'_, '_> {
    /// Instantaneous actions that lead from a state to a target, each a rival of one of `actions`.
    pub fn way_back(&mut self, mut state: State, target: &State, actions: &[ActionId]) -> Option<Vec<Happening>> {
        let (relaxation, mut way, mut trial) = (self.solver.relaxation(), Vec::new(), state.clone());
        let mut rivals: Vec<ActionId> =
            actions.iter().flat_map(|&action| self.pool.rivals(relaxation, action).to_vec()).collect();
        rivals.sort_unstable();
        rivals.dedup();
        rivals.shuffle(self.random);
        rivals.retain(|&id| {
            relaxation.task.action(id).role == Role::Instant && relaxation.task.action(id).controls.is_empty()
        });
        while distance(&state, target) > 0 {
            let mut best: Option<(usize, ActionId)> = None;
            let open = rivals.iter().filter(|&&id| relaxation.gate(Some(id)).holds(&relaxation.task, &state, 0.0));
            for &action in open.take(MOST_TRIED) {
                trial.copy_from(&state);
                let left = self.solver.try_action(action, &[], &mut trial).then(|| distance(&trial, target));
                best = best.into_iter().chain(left.map(|left| (left, action))).min_by_key(|one| one.0);
            }
            let (_, action) =
                best.filter(|best| best.0 < distance(&state, target) && way.len() < LONGEST_RETURN.max(actions.len()))?;
            self.solver.try_action(action, &[], &mut state);
            way.push(Happening { time: target.time, action, controls: Vec::new() });
        }
        Some(way)
    }

    /// A pulse in a slot: the actions that open it, and those that close it.
    pub fn pulse(&mut self, slot: &Slot, is_at_end: bool) -> Option<(Vec<Happening>, Vec<Happening>)> {
        let (relaxation, mut state, mut opening) =
            (self.solver.relaxation(), slot.state.clone(), Vec::<Happening>::new());
        while opening.is_empty() || (opening.len() < 3 && self.random.random_bool(DEEPER)) {
            let rivals = match opening.last() {
                Some(last) => self.pool.rivals(relaxation, last.action),
                None => Rc::clone(&self.pool.steering),
            };
            let Some(next) = self.draw_action(&rivals, &mut state, |action| action.role == Role::Instant) else {
                break;
            };
            opening.push(next);
        }
        if distance(&state, &slot.state) == 0 {
            return None;
        }
        // The next step may override it, and after the last one nothing needs to.
        let is_overridden = is_at_end
            && match self.solved.survey.timeline.happenings.get(slot.next) {
                None => relaxation.gate(None).holds(&relaxation.task, &state, 0.0),
                Some(next) => {
                    let mut ends = [slot.state.clone(), state.clone()];
                    ends.iter_mut().all(|end| self.solver.try_action(next.action, &next.controls, end))
                        && ends[0].same_as(&ends[1])
                }
            };
        let actions: Vec<ActionId> = opening.iter().map(|one| one.action).collect();
        let closing = if is_overridden { Vec::new() } else { self.way_back(state, &slot.state, &actions)? };
        Some((opening, closing))
    }

    /// Up to `count` different pulses in these slots.
    pub fn pulses(&mut self, slots: &[Slot], count: usize) -> Vec<Insertion> {
        let mut found: Vec<Insertion> = Vec::new();
        for _ in 0..2 * count {
            let Some(slot) = self.draw_slot(slots).filter(|_| found.len() < count) else { break };
            let share = *[0.0, 1.0, 0.5, self.random.random()].choose(self.random).unwrap_or(&0.0);
            let time = self.time_in(slot, share);
            let Some((opening, closing)) = self.pulse(slot, share == 1.0 && time == slot.end) else { continue };
            let happenings = opening.into_iter().chain(closing).map(|one| Happening { time, ..one }).collect();
            let pulse = Insertion { before: slot.next, happenings };
            found.extend((!found.contains(&pulse)).then_some(pulse));
        }
        found
    }
}
