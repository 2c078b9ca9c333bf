//! A first schedule. Routes are built by inserting jobs one by one. Shops and projects, where each insertion would dispatch
//! all that follows, are built forwards: the job that can start first comes next, and of those the most urgent.

use super::editor::Editor;
use super::model::{Bond, Model};
use super::sequence::Visit;
use crate::limits::{Halt, Limits};
use std::cmp::Reverse;
use std::collections::BinaryHeap;

/// A job is put back into the queue at most this often, so that the work stays linear.
const MOST_DELAYS: u8 = 12;
/// Limits are looked at after this many insertions.
const BATCH: usize = 16;

/// For each job, the least time from its start to the end of all that follows it, more if a deadline is near.
fn urgencies(model: &Model) -> Vec<f64> {
    let mut urgencies = vec![0.0; model.jobs().len()];
    for &job in model.structure.work.in_order.iter().rev() {
        let modes = || model.modes_of[job as usize].clone().map(|id| model.mode(id));
        let length = modes().map(|mode| mode.least(|way| way.length)).fold(f64::INFINITY, f64::min).min(1e15);
        let deadline = modes()
            .flat_map(|mode| model.samples(mode))
            .filter_map(|operator| operator.starts.as_ref())
            .map(|starts| starts.deadline());
        let by_deadline = deadline.reduce(f64::max).map_or(0.0, |deadline| 1e9 - deadline.clamp(0.0, 1e9));
        let after = model.successors[job as usize].iter().map(|&next| urgencies[next as usize]).fold(0.0, f64::max);
        urgencies[job as usize] = by_deadline.max(length + after);
    }
    urgencies
}

impl Editor<'_> {
    /// The mode of a job that would end first, with its start.
    fn probe(&mut self, job: u32, component: usize, from: Option<u32>) -> Option<(u32, f64)> {
        let (model, cells, mut best) = (self.model, self.decoder.dispatcher.cells.clone(), None::<(f64, u32, f64)>);
        self.decoder.dispatcher.is_probing = true;
        for (id, mode) in model.modes_of[job as usize].clone().map(|id| (id, model.mode(id))) {
            if mode.component as usize == component && from.is_none_or(|from| from == mode.from) {
                // A longer mode also keeps its resource from others.
                let entry = self.decoder.visit(Visit::of(id), mode).ok();
                let worth = entry.map(|entry| {
                    (
                        entry.cost + entry.timed + (model.time_price + 1e-6) * (2.0 * entry.end - entry.start),
                        id,
                        entry.start,
                    )
                });
                best = best.into_iter().chain(worth).min_by(|a, b| a.0.total_cmp(&b.0));
                self.decoder.dispatcher.cells.copy_from_slice(&cells);
                self.work += 4 + cells.len() as u64 / 4;
            }
        }
        self.decoder.dispatcher.is_probing = false;
        best.map(|best| (best.1, best.2))
    }

    fn build_forwards(&mut self, component: usize, urgencies: &[f64], limits: &Limits) -> Result<(), Halt> {
        let (model, mut visits) = (self.model, Vec::new());
        let (own, jobs) = (&model.components[component], &model.structure.work.jobs);
        let is_open = |job: u32| !(self.has(job) || model.is_optional(job) || model.bond(job) == Bond::Tied);
        let mut open: Vec<u32> =
            own.modes.iter().filter_map(|&id| model.mode(id).job()).filter(|&job| is_open(job)).collect();
        open.dedup();
        let (mut waiting, mut delays, mut nodes) =
            (vec![usize::MAX; jobs.len()], vec![0; jobs.len()], vec![None; jobs.len() + 1]);
        open.iter().for_each(|&job| {
            waiting[job as usize] = jobs[job as usize].predecessors.iter().filter(|one| is_open(one.job)).count()
        });
        // Times and urgencies are not negative, so their bits are in their order.
        let key = |job: u32, start: f64| (Reverse(start.to_bits()), urgencies[job as usize].to_bits(), job);
        let mut queue: BinaryHeap<_> =
            open.iter().filter(|&&job| waiting[job as usize] == 0).map(|&job| key(job, 0.0)).collect();
        self.decoder.begin(own, &own.initial);
        while let Some((Reverse(known), _, job)) = queue.pop() {
            let Some((mode, start)) =
                self.probe(job, component, nodes[job as usize].filter(|_| job != model.chain_of(job).start))
            else {
                continue;
            };
            if start > f64::from_bits(known) && delays[job as usize] < MOST_DELAYS {
                delays[job as usize] += 1;
                queue.push(key(job, start));
                continue;
            }
            let Ok(entry) = self.decoder.visit(Visit::of(mode), model.mode(mode)) else { break };
            self.decoder.record(model.mode(mode), &entry);
            visits.push(Visit::of(mode));
            nodes[job as usize + 1] = Some(model.mode(mode).to);
            for &next in &model.successors[job as usize] {
                waiting[next as usize] -= 1;
                queue.extend((waiting[next as usize] == 0).then(|| key(next, self.decoder.ready(next))));
            }
            if visits.len() % (BATCH * BATCH) == 0 {
                limits.check()?;
            }
        }
        let mut draft = self.draft(component);
        draft.visits.splice(..0, visits);
        self.install_what_fits(draft, &mut Vec::new());
        Ok(())
    }

    /// Schedules as many jobs as it can.
    pub fn construct(&mut self, limits: &Limits) -> Result<(), Halt> {
        let (model, urgencies) = (self.model, urgencies(self.model));
        for (at, component) in model.components.iter().enumerate() {
            let is_route = component.is_serial
                || (!component.has_precedences && component.modes.iter().any(|&id| model.mode(id).ways.len() > 2));
            if component.is_timed && !is_route {
                self.build_forwards(at, &urgencies, limits)?;
            }
        }
        let mut jobs: Vec<u32> = model.jobs().filter(|&job| !self.has(job)).collect();
        self.arrange(&mut jobs);
        for batch in jobs.chunks(BATCH) {
            self.put_in(batch, 0.0);
            self.tidy();
            self.commit();
            limits.check()?;
        }
        self.drop_unsupported();
        self.commit();
        Ok(())
    }
}
