//! Small changes to the order, each of which is dispatched once: shifts, swaps, the reversal of a critical pair, a new time
//! to wait for, and justification under capacities.

use super::editor::{Editor, Leeway};
use super::model::Mode;
use super::sequence::{Entry, Sequence, Visit};
use crate::structure::{Operator, rounding};
use rand::RngExt;
use rand::seq::{IndexedRandom, IteratorRandom};

/// Before a schedule is justified, up to this many of its jobs are shifted.
const MOST_SHIFTS: usize = 6;

impl Editor<'_> {
    /// A job that is done, with its component and its position.
    fn any_job(&mut self) -> Option<(u32, usize, usize)> {
        let job = self.random.random_range(self.model.jobs());
        self.work += 5;
        self.locate(job).map(|(component, at)| (job, component, at))
    }

    /// A position from `low` to `high`, which half of the time is near one.
    fn position_near(&mut self, at: usize, Leeway { low, high, .. }: Leeway) -> Option<usize> {
        let reach = if self.random.random_bool(0.5) { 1 + self.random.random_range(0..8) } else { usize::MAX / 2 };
        let (first, last) = (low.max(at.min(high).saturating_sub(reach)), high.min(at.max(low) + reach));
        (first <= last).then(|| self.random.random_range(first..=last))
    }

    /// Moves a job to another position, and perhaps to another mode.
    pub fn shift(&mut self) -> Option<()> {
        let (model, (job, component, at)) = (self.model, self.any_job()?);
        let other = self.random.random_range(model.modes_of[job as usize].clone());
        let old = self.sequences[component].visits[at];
        let visit = if self.random.random_bool(0.5) && self.fits_chain(job, other) {
            Visit { mode: other, ..old }
        } else {
            old
        };
        let target = model.mode(visit.mode).component as usize;
        let leeway = self.leeway(job..job + 1, target);
        let start = self.sequences[component].entries[at].start;
        let near = if target == component {
            at
        } else {
            self.sequences[target].entries.partition_point(|entry| entry.start < start)
        };
        let position = self.position_near(near, leeway)?;
        let mut draft = self.draft(component);
        draft.visits.remove(at);
        if target != component {
            self.try_install(draft).then_some(())?;
            draft = self.draft(target);
        }
        draft.visits.insert(position - usize::from(target == component && position > at), visit);
        self.try_install(draft).then_some(())
    }

    /// Lets two jobs change places, each on the other's main variable if it can use that.
    pub fn swap(&mut self) -> Option<()> {
        let model = self.model;
        let (one, other) = (self.any_job()?, self.any_job()?);
        let leeway = self.leeway(one.0..one.0 + 1, one.1);
        let near = self
            .position_near(one.2, leeway)
            .and_then(|at| Some((model.mode(self.sequences[one.1].visits.get(at)?.mode).job()?, one.1, at)));
        let other = near.filter(|_| self.random.random_bool(0.5)).unwrap_or(other);
        (model.chain_of(one.0) != model.chain_of(other.0)).then_some(())?;
        let mut moved = |(job, component, at): (u32, usize, usize), (_, target, position): (u32, usize, usize)| {
            let (main, own) = (self.sequences[target].entries[position].main, self.sequences[component].visits[at]);
            let leeway = self.leeway(job..job + 1, target);
            let modes = model.modes_of[job as usize]
                .clone()
                .filter(|&id| model.mode(id).main == main && model.mode(id).component as usize == target);
            let same = (self.sequences[component].entries[at].main == main && target == component).then_some(own.mode);
            let mode = same
                .or(modes.into_iter().find(|&id| self.fits_chain(job, id)))
                .or((target == component).then_some(own.mode))?;
            (leeway.low <= position && position < leeway.high).then_some(Visit { mode, ..own })
        };
        let visits = [moved(one, other)?, moved(other, one)?];
        let mut drafts = vec![self.draft(one.1)];
        drafts[0].visits[one.2] = visits[1];
        drafts.extend((other.1 != one.1).then(|| self.draft(other.1)));
        drafts.last_mut()?.visits[other.2] = visits[0];
        // Both are installed or neither, since a job is never in two sequences.
        let fit = drafts.iter_mut().all(|draft| self.settle(draft).is_ok());
        drafts.into_iter().for_each(|draft| if fit { self.install(draft) } else { self.discard(draft) });
        fit.then_some(())
    }

    /// Whether two modes use one variable, stock or capacity.
    fn compete(&self, one: &Mode, other: &Mode) -> bool {
        let share = |a: &Operator, b: &Operator| {
            a.touches.iter().any(|touch| b.touch(touch.variable).is_some())
                || a.stocks.iter().any(|used| b.stock(used.stock).is_some())
                || a.loads
                    .iter()
                    .any(|load| load.1 > 0.0 && b.loads.iter().any(|other| other.0 == load.0 && other.1 > 0.0))
        };
        self.model.samples(one).any(|a| self.model.samples(other).any(|b| share(a, b)))
    }

    /// The pairs of competing visits on a path of delays that ends at a position.
    fn critical_pairs(&self, sequence: &Sequence, mut at: usize) -> Vec<(usize, usize)> {
        let (model, mut pairs) = (self.model, Vec::new());
        let near = 4.0 * (model.structure.separation + crate::structure::margin(sequence.end));
        loop {
            let (mode, Entry { start, .. }) = (model.mode(sequence.visits[at].mode), sequence.entries[at]);
            let before = mode.job().map_or(&[][..], |job| &model.structure.work.jobs[job as usize].predecessors);
            let is_predecessor = |other: usize| {
                model.mode(sequence.visits[other].mode).job().is_some_and(|job| before.iter().any(|one| one.job == job))
            };
            let holds_up = |&other: &usize| {
                let Entry { end, main, value, .. } = sequence.entries[other];
                let lead = if main == mode.main { mode.ways[value as usize].lead } else { 0.0 };
                (end + lead - start).abs() <= near
                    && (is_predecessor(other) || self.compete(mode, model.mode(sequence.visits[other].mode)))
            };
            let Some(cause) = (0..at).rev().find(holds_up) else { return pairs };
            pairs.extend((!is_predecessor(cause) && mode.job().is_some()).then_some((cause, at)));
            at = cause;
        }
    }

    /// Puts a job before one that holds it up, on the way to the makespan or to a job whose time is dear.
    pub fn reverse_critical_pair(&mut self) -> Option<()> {
        let (model, (_, component, _)) = (self.model, self.any_job()?);
        let sequence = &self.sequences[component];
        let weight = |entry: &Entry| {
            entry.slope.max(0.0)
                + if entry.finish >= sequence.end - rounding(sequence.end) { model.time_price } else { 0.0 }
                + 1e-12
        };
        let last = (0..sequence.entries.len())
            .collect::<Vec<_>>()
            .choose_weighted(&mut self.random, |&at| weight(&sequence.entries[at]))
            .ok()
            .copied()?;
        self.work += 2 * sequence.entries.len() as u64;
        let pairs = self.critical_pairs(sequence, last);
        let chosen = self.random.random_range(0..pairs.len().max(1));
        let (mut first, second) = *pairs.get(chosen)?;
        // It may pass several in a row.
        for &(earlier, later) in pairs[chosen + 1..].iter().take(self.random.random_range(0..3_usize).pow(2)) {
            first = if later == first { earlier } else { first };
        }
        // Its predecessors between the two go with it.
        let (mut draft, mut needed, mut end) = (self.draft(component), Vec::new(), second);
        let mut moved = Vec::new();
        for at in (first..=second).rev() {
            let (visit, job) = (draft.visits[at], model.mode(draft.visits[at].mode).job());
            if let Some(job) = job.filter(|job| at == second || needed.contains(job)) {
                needed.extend(model.structure.work.jobs[job as usize].predecessors.iter().map(|one| one.job));
                moved.push(visit);
            } else {
                draft.visits[end] = visit;
                end -= 1;
            }
        }
        draft.visits[first..].iter_mut().zip(moved.into_iter().rev()).for_each(|(place, visit)| *place = visit);
        self.try_install(draft).then_some(())
    }

    /// A time at which a mode is cheaper than just before.
    pub(super) fn cheap_time(&mut self, mode: u32) -> f64 {
        let first = self.model.mode(mode).legs[0].operators.iter().find_map(|id| self.model.prices.get(id));
        let troughs = first.into_iter().flat_map(|price| {
            price
                .pieces()
                .filter(|one| one.0.slope < 0.0 && one.1.is_finite())
                .map(|one| one.1)
                .chain([price.minimum(0.0, f64::MAX).0])
        });
        troughs.choose(&mut self.random).unwrap_or(0.0).min(1e15)
    }

    /// Gives a job another time to wait for: a cheap one, none, or the last before another job starts.
    pub fn rewait(&mut self) -> Option<()> {
        let (_, component, at) = self.any_job()?;
        let mut draft = self.draft(component);
        let entries = &self.sequences[component].entries;
        let (own, other) = (entries[at], entries[self.random.random_range(at..entries.len())]);
        draft.visits[at].not_before = match self.random.random_range(0..4) {
            0 => 0.0,
            1 => other.start - (own.end - own.start) - self.model.structure.separation,
            _ => self.cheap_time(draft.visits[at].mode),
        };
        self.try_install(draft).then_some(())
    }

    /// A draft of a sequence in the order of some times, of which ties keep their order. Homes stay last.
    pub(super) fn sorted(&mut self, component: usize, times: &[f64]) -> Sequence {
        let mut draft = self.draft(component);
        let mut order: Vec<usize> = (0..times.len() - self.model.components[component].homes.len()).collect();
        order.sort_by(|&a, &b| times[a].total_cmp(&times[b]));
        draft.visits.iter_mut().zip(order).for_each(|(visit, at)| *visit = self.sequences[component].visits[at]);
        self.work += 3 * times.len() as u64;
        draft
    }

    /// Brings a sequence into the order of its starts, so that positions near each other are near in time.
    pub fn sort(&mut self) -> Option<()> {
        let (_, component, _) = self.any_job()?;
        let starts: Vec<f64> = self.sequences[component].entries.iter().map(|entry| entry.start).collect();
        let draft = self.sorted(component, &starts);
        (self.keeps_precedences(&draft) && self.try_install(draft)).then_some(())
    }

    /// For each visit, how long before the end it starts if all are as late as they can be, taken by their ends from the last.
    fn tails(&mut self, component: usize) -> Vec<f64> {
        let (model, Sequence { visits, entries, .. }) = (self.model, &self.sequences[component]);
        let profile = &mut self.decoder.dispatcher.profile;
        profile.reset(&model.components[component].sizes);
        let mut order: Vec<usize> = (0..visits.len()).rev().collect();
        order.sort_by(|&a, &b| entries[b].end.total_cmp(&entries[a].end));
        let (mut tails, mut of_jobs) = (vec![0.0; visits.len()], vec![0.0_f64; model.jobs().len()]);
        let mut of_cells = vec![0.0_f64; model.components[component].initial.len()];
        for at in order {
            let (mode, length) = (model.mode(visits[at].mode), entries[at].end - entries[at].start);
            let operator = model.structure.operator(entries[at].operator);
            let cells = || operator.touches.iter().map(|touch| model.cell_of[touch.variable as usize] as usize);
            let after = mode
                .job()
                .into_iter()
                .flat_map(|job| &model.successors[job as usize])
                .map(|&job| of_jobs[job as usize]);
            let ready = after.chain(cells().map(|cell| of_cells[cell])).fold(0.0, f64::max);
            let end = profile.earliest(ready, length, &operator.loads, &model.size_of);
            profile.occupy(end, end + length, &operator.loads, &model.size_of);
            tails[at] = end + length;
            cells().for_each(|cell| of_cells[cell] = tails[at]);
            mode.job().into_iter().for_each(|job| of_jobs[job as usize] = tails[at]);
        }
        self.work += 6 * visits.len() as u64;
        tails
    }

    /// Shifts some jobs, and then all to the right and to the left again (Valls, Ballestín and Quintanilla, 2005).
    pub fn justify(&mut self) -> Option<()> {
        let (model, (_, component, _)) = (self.model, self.any_job()?);
        (!model.components[component].sizes.is_empty()).then_some(())?;
        let mut draft = self.draft(component);
        let jobs = draft.visits.len() - model.components[component].homes.len();
        for _ in 0..self.random.random_range(1..=MOST_SHIFTS) {
            let at = self.random.random_range(0..jobs);
            let Some(job) = model.mode(draft.visits[at].mode).job() else { continue };
            let job_at = |at: usize| model.mode(draft.visits[at].mode).job().unwrap_or(super::NONE);
            let low = (0..at).rfind(|&other| {
                model.structure.work.jobs[job as usize].predecessors.iter().any(|one| one.job == job_at(other))
            });
            let high = (at + 1..jobs).find(|&other| model.successors[job as usize].contains(&job_at(other)));
            let (mut visit, other) =
                (draft.visits.remove(at), self.random.random_range(model.modes_of[job as usize].clone()));
            let may_change =
                model.bond(job) == super::model::Bond::Loose && model.mode(other).component as usize == component;
            visit.mode = if may_change && self.random.random_bool(0.3) { other } else { visit.mode };
            draft.visits.insert(self.random.random_range(low.map_or(0, |low| low + 1)..high.unwrap_or(jobs)), visit);
            self.work += 10;
        }
        self.try_install(draft).then_some(())?;
        let starts: Vec<f64> = self.tails(component).into_iter().map(|tail| -tail).collect();
        let mut draft = self.sorted(component, &starts);
        let fits = self.keeps_precedences(&draft) && self.settle(&mut draft).is_ok();
        let loss = |sequence: &Sequence| (sequence.shortfall, sequence.cost + model.time_price * sequence.end);
        if fits && loss(&draft) <= loss(&self.sequences[component]) {
            self.install(draft)
        } else {
            self.discard(draft)
        }
        Some(())
    }

    /// Whether each job of a draft comes after its predecessors.
    pub(super) fn keeps_precedences(&self, draft: &Sequence) -> bool {
        if !self.model.components[draft.component].has_precedences {
            return true;
        }
        let mut is_due = vec![false; self.model.jobs().len()];
        draft.visits.iter().filter_map(|visit| self.model.mode(visit.mode).job()).all(|job| {
            self.model.structure.work.jobs[job as usize]
                .predecessors
                .iter()
                .for_each(|before| is_due[before.job as usize] = true);
            !is_due[job as usize]
        })
    }
}
