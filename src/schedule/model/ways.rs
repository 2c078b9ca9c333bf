//! The cheapest ways between the values of a state variable, with what they drain and refill.

use super::{Mode, Model, Purpose, WATCHED, Way};
use crate::schedule::NONE;
use crate::schedule::paths::nominal;
use crate::structure::Operator;

impl<'a> Model<'a> {
    /// A stock is watched along a variable if only that variable's modes and transitions change it, and by constants.
    pub(super) fn watch_stocks(&mut self) {
        let structure = &self.structure;
        let (mut owners, mut loosest) = (vec![None; structure.stocks.len()], vec![None::<f64>; structure.stocks.len()]);
        let moved = |operator: &Operator| {
            operator.touches.iter().find(|touch| touch.changes()).map_or(NONE, |touch| touch.variable)
        };
        let transitions = structure
            .transitions
            .iter()
            .map(|one| structure.operator(one.operator))
            .map(|operator| (operator, moved(operator), false));
        let modes = self.modes.iter().flat_map(|mode| {
            self.operators(mode).map(|operator| (operator, mode.main, mode.purpose == Purpose::Refill))
        });
        for (operator, main, is_refill) in transitions.chain(modes) {
            for used in &operator.stocks {
                let (at, sign) = (used.stock as usize, structure.drains[used.stock as usize]);
                let is_plain = is_refill || !used.is_computed;
                owners[at] = Some(if is_plain && owners[at].is_none_or(|owner| owner == main) { main } else { NONE });
                if !used.overwrites() && sign * used.added(operator.length) > 0.0 {
                    let edge =
                        |point: usize| sign * if sign > 0.0 { used.ranges[point].high } else { used.ranges[point].low };
                    let limit = (edge(0) + sign * used.added(operator.length))
                        .min(edge(1).min(edge(2)) + sign * used.changes[1].added);
                    loosest[at] = Some(loosest[at].map_or(limit, |other| other.max(limit)));
                }
            }
        }
        for ((stock, at), &sign) in structure.stocks.iter().zip(0..).zip(&structure.drains) {
            let bound = sign * if sign > 0.0 { stock.bounds.high } else { stock.bounds.low };
            let limit = sign * loosest[at as usize].map_or(bound, |limit| limit.min(bound));
            self.limits.push(limit);
            let owner = owners[at as usize].filter(|&owner| {
                owner != NONE && stock.flows.is_empty() && limit.is_finite() && stock.initial.is_finite()
            });
            let free = owner.and_then(|owner| self.watched[owner as usize].iter_mut().find(|slot| **slot == NONE));
            free.into_iter().for_each(|slot| *slot = at);
        }
    }

    /// How much of a stock may still be used at a level.
    #[inline]
    pub fn available(&self, stock: u32, level: f64) -> f64 {
        self.structure.drains[stock as usize] * (self.limits[stock as usize] - level)
    }

    pub fn watched_along(&self, main: u32) -> [u32; WATCHED] {
        self.watched.get(main as usize).copied().unwrap_or([NONE; WATCHED])
    }

    /// Adds an operator to a way, and returns its duration.
    pub(super) fn follow(&self, way: &mut Way, operator: &Operator, main: u32) -> f64 {
        let (length, cost) = nominal(&self.structure, operator);
        way.cost += cost;
        for (slot, used) in self
            .watched_along(main)
            .into_iter()
            .enumerate()
            .filter_map(|(slot, stock)| Some((slot, operator.stock(stock)?)))
        {
            let drain = self.structure.drains[used.stock as usize] * used.added(length);
            way.refills[slot] |= used.overwrites() || (drain < 0.0 && !operator.is_fixed());
            way.drains[slot] += if way.refills[slot] { 0.0 } else { drain };
        }
        length + operator.delay
    }

    /// A mode's way from a value, and the latest time at which its path lets it arrive.
    pub(super) fn way(&self, mode: &Mode, mut value: u32) -> Option<(Way, f64)> {
        let (structure, main, mut deadline) = (&self.structure, mode.main, f64::INFINITY);
        let mut way = Way {
            cost: 0.0,
            lead: 0.0,
            length: 0.0,
            drains: [0.0; WATCHED],
            refills: [false; WATCHED],
            operator: NONE,
        };
        for (at, leg) in mode.legs.iter().enumerate() {
            let id = if leg.origin == Some(main) {
                leg.operators[value as usize]
            } else {
                *leg.operators.iter().find(|&&id| id != NONE)?
            };
            let operator = structure.operators.get(id as usize)?;
            let touch = operator.touch(main);
            let paths = self.paths.get(main as usize).zip(touch);
            let target = paths.map_or(Some(value), |(paths, touch)| Some(paths.nearest(value, &touch.need)?.0))?;
            while value != target {
                let hop = self.paths[main as usize].hop(value, target)?;
                let step = structure.operator(structure.transitions[hop.transition as usize].operator);
                let length = self.follow(&mut way, step, main);
                way.cost += step.timed_cost(0.0, length);
                deadline =
                    deadline.min(step.starts.as_ref().map_or(f64::INFINITY, |starts| starts.deadline())) + length;
                way.length += length + structure.separation;
                value = hop.next;
            }
            if at == 0 {
                way = Way { lead: way.length, length: -structure.separation, operator: id, ..way };
            }
            way.length += self.follow(&mut way, operator, main) + structure.separation;
            value = touch.and_then(|touch| touch.leaves).unwrap_or(value);
        }
        Some((way, deadline))
    }

    pub(super) fn find_ways(&mut self, at: usize) {
        let mode = &self.modes[at];
        let values = self.structure.variables.get(mode.main as usize).map_or(0..1, |main| main.values());
        let ways: Vec<_> = values.map(|value| self.way(mode, value)).collect();
        let is_home = mode.purpose == Purpose::Home;
        let by_paths =
            ways.iter().flatten().filter(|way| is_home && way.0.lead > 0.0).map(|way| way.1).reduce(f64::max);
        let deadline = by_paths
            .unwrap_or(f64::INFINITY)
            .min(self.structure.ends.as_ref().map_or(f64::INFINITY, |ends| ends.deadline()));
        // A home that cannot be reached yet is charged as a shortfall, and does not keep a job from being inserted.
        let operator = if is_home { mode.legs[0].operators[0] } else { NONE };
        let missing = Way {
            cost: if is_home { 0.0 } else { f64::INFINITY },
            lead: 0.0,
            length: 0.0,
            drains: [0.0; WATCHED],
            refills: [false; WATCHED],
            operator,
        };
        let full = self.watched_along(mode.main).map(|stock| {
            let assigned = self
                .samples(mode)
                .filter_map(|operator| operator.stock(stock))
                .flat_map(|used| used.changes)
                .filter(|change| change.kept == 0.0);
            assigned.last().map_or(f64::INFINITY, |change| self.available(stock, change.added))
        });
        let mode = &mut self.modes[at];
        mode.ways = ways.into_iter().map(|way| way.map_or(missing, |way| way.0)).collect();
        mode.full = full;
        mode.deadline = deadline + self.structure.separation;
    }
}
