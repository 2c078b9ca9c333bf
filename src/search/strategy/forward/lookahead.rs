//! Several steps at once: following the plan behind an estimate for as long as it applies.

use super::entry::Entry;
use super::registry::{Move, NodeId};
use super::{Forward, Successor};
use crate::best_first::Frontier;
use crate::heuristic::{Advice, Estimate};
use crate::search::explore::Stop;
use crate::search::strategy::Simulators;
use crate::simulate::{Pause, Until};

const MOST_STEPS: usize = 20_000;
/// The end of the way may be a dead end, so these shares of it are kept as well.
const STOPS: [f64; 3] = [1.0, 0.6, 0.25];

impl<'a> Forward<'a> {
    /// Follows the advice in the parent. It does so from each best estimate, and otherwise for half of the work.
    pub(super) fn look_ahead(
        &mut self,
        from: NodeId,
        frontier: &mut Frontier<Entry>,
        own: &mut Simulators<'a>,
    ) -> Result<(), Stop> {
        let (Some(Estimate::Finite { steps, .. }), before) = (self.current, self.estimator.work()) else {
            return Ok(());
        };
        if !self.estimator.advises()
            || self.weighting.is_some()
            || (steps >= self.following.1 && 2 * self.following.0 > before)
        {
            return Ok(());
        }
        let explorer = &mut own.explorer;
        let (mut way, mut last) = (Vec::new(), from);
        self.controls.clear();
        self.child.copy_from(&self.parent);
        while way.len() < MOST_STEPS
            && !explorer.simulator.is_goal(&self.child)
            && let Some(advice) = self.estimator.advise(&self.child)
        {
            explorer.tick()?;
            let step = match advice {
                Advice::Act(action) if explorer.apply(action, &[], 1, &mut self.child) == 1 => Move::Act(action, 1),
                Advice::Wait(length)
                    if explorer.wait(&mut self.child, length, Until::Fault)? == Some(Pause::Elapsed) =>
                {
                    Move::Wait
                }
                _ => break,
            };
            last = self.registry.insert(&self.child, last, step, false);
            way.push(last);
        }
        self.following = (self.following.0 + self.estimator.work() - before, self.following.1.min(steps));
        let inherited = self.inherited.take();
        let mut ends = STOPS.map(|share| (share * way.len() as f64) as usize).to_vec();
        ends.dedup();
        for id in ends.into_iter().filter(|&length| length > 1).map(|length| way[length - 1]) {
            let node = self.registry.nodes[id as usize];
            self.registry.unpack(id, &mut self.child);
            self.consider(Successor::of(node.parent, node.last_move(), true), frontier, own)?;
        }
        self.inherited = inherited;
        Ok(())
    }
}
