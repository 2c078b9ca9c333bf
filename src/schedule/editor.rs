//! A schedule that is being changed. Changes since the last commit can be taken back.

use super::NONE;
use super::dispatch::Failure;
use super::estimate::SPREAD_SHARE;
use super::model::{Model, Purpose};
use super::sequence::{Decoder, Failed, Sequence, Visit};
use crate::random::Random;

/// A shortfall outweighs any cost.
const SHORTFALL_WEIGHT: f64 = 1e12;
/// A refill is cut short for the jobs after it at most this often in one attempt.
const MOST_CUTS: usize = 3;

/// A schedule without its times: the visits of each component.
#[derive(Clone, Debug)]
pub struct Sequences(pub(super) Vec<Vec<Visit>>);

#[derive(Clone, Copy, Debug)]
pub struct Standing {
    /// How many mandatory jobs are not done, and how much of the other goals is missed.
    pub missing: usize,
    pub shortfall: f64,
    pub loss: f64,
}

pub struct Editor<'m> {
    pub(super) model: &'m Model<'m>,
    pub(super) decoder: Decoder<'m>,
    pub(super) sequences: Vec<Sequence>,
    /// For each job its mode, or `NONE`.
    pub(super) mode_of: Vec<u32>,
    /// The sequences as they were at the last commit, for those that have changed, and some that are not in use.
    committed: Vec<Sequence>,
    spare: Vec<Sequence>,
    mandatory: Vec<u32>,
    pub(super) optional: Vec<u32>,
    /// For each job, the nearest others by the way to them. It is empty until it is asked for.
    pub(super) neighbours: Vec<Vec<u32>>,
    /// For each job, the last search that has passed it.
    marks: Vec<u64>,
    searches: u64,
    pub(super) random: Random,
    pub(super) work: u64,
}

/// Where in a sequence a job's precedences let it be, and when its predecessors have ended there.
#[derive(Clone, Copy)]
pub(super) struct Leeway {
    pub low: usize,
    pub high: usize,
    pub ready: f64,
}

impl<'m> Editor<'m> {
    /// It has no jobs yet. `None` if that breaks a constraint, whatever is refilled.
    pub fn new(model: &'m Model<'m>, random: Random) -> Option<Self> {
        let ((optional, mandatory), jobs) = (model.jobs().partition(|&job| model.is_optional(job)), model.jobs().len());
        let mut this = Self {
            model,
            decoder: Decoder::new(model),
            sequences: Vec::new(),
            mode_of: vec![NONE; jobs],
            committed: Vec::new(),
            spare: Vec::new(),
            mandatory,
            optional,
            neighbours: vec![Vec::new(); jobs],
            marks: vec![0; jobs],
            searches: 0,
            random,
            work: 0,
        };
        for (at, component) in model.components.iter().enumerate() {
            let mut sequence = Sequence::default();
            sequence.component = at;
            sequence.visits.extend(component.homes.iter().copied().map(Visit::of));
            this.settle_with_refills(&mut sequence).ok()?;
            this.sequences.push(sequence);
        }
        Some(this)
    }

    pub fn model(&self) -> &'m Model<'m> {
        self.model
    }

    pub fn work(&self) -> u64 {
        self.work + self.decoder.dispatcher.work + self.decoder.dispatcher.profile.work
    }

    pub fn plan(&self) -> Sequences {
        Sequences(self.sequences.iter().map(|sequence| sequence.visits.clone()).collect())
    }

    /// Takes a schedule up. Jobs that do not fit are left out.
    pub fn adopt(&mut self, Sequences(visits): &Sequences) {
        for (at, visits) in visits.iter().enumerate() {
            let mut draft = self.draft(at);
            draft.visits.clone_from(visits);
            self.install_what_fits(draft, &mut Vec::new());
        }
        self.commit();
    }

    pub(super) fn has(&self, job: u32) -> bool {
        self.mode_of[job as usize] != NONE
    }

    /// The mandatory jobs that are not done.
    pub fn missing(&self) -> impl Iterator<Item = u32> {
        self.mandatory.iter().copied().filter(|&job| !self.has(job))
    }

    pub(super) fn makespan(&self) -> f64 {
        self.sequences.iter().map(|sequence| sequence.end).fold(0.0, f64::max)
    }

    /// When a plan ends whose steps do at this time.
    pub(super) fn end_after(&self, makespan: f64) -> f64 {
        self.model.structure.ends.as_ref().and_then(|ends| ends.next(makespan)).unwrap_or(makespan)
    }

    pub fn standing(&self) -> Standing {
        let cost: f64 = self.sequences.iter().map(|sequence| sequence.cost).sum();
        let loss = cost + self.model.structure.by_end.at(self.end_after(self.makespan()));
        Standing {
            missing: self.missing().count(),
            shortfall: self.sequences.iter().map(|sequence| sequence.shortfall).sum(),
            loss,
        }
    }

    /// The size of the part of the loss that the schedule decides.
    pub fn scale(&self) -> f64 {
        let (by_end, entries) =
            (&self.model.structure.by_end, self.sequences.iter().flat_map(|sequence| &sequence.entries));
        let costs = entries.map(|entry| (entry.cost + entry.timed).abs()).sum::<f64>();
        costs.max(self.sequences.iter().map(|sequence| sequence.cost.abs()).sum())
            + (by_end.at(self.makespan()) - by_end.at(0.0)).abs()
    }

    /// Among how many visits the loss is spread. All share the makespan.
    pub fn cost_bearers(&self) -> usize {
        let entries = self.sequences.iter().flat_map(|sequence| &sequence.entries);
        entries.filter(|entry| self.model.time_price > 0.0 || entry.cost + entry.timed != 0.0).count().max(1)
    }

    /// How much worse the schedule would be with a draft in the place of its component's sequence.
    pub(super) fn change(&self, draft: &Sequence) -> f64 {
        let (old, by_end) = (&self.sequences[draft.component], &self.model.structure.by_end);
        let mut change = draft.cost - old.cost + SHORTFALL_WEIGHT * (draft.shortfall - old.shortfall);
        if by_end.as_constant().is_none() {
            let others = self
                .sequences
                .iter()
                .filter(|other| other.component != draft.component)
                .map(|other| other.end)
                .fold(0.0, f64::max);
            let loss = |end: f64| by_end.at(self.end_after(end.max(others)));
            change +=
                loss(draft.end) - loss(old.end) + SPREAD_SHARE * self.model.time_price * (draft.spread - old.spread);
        }
        change
    }

    /// A sequence with the visits that a component has now, to be changed and then settled.
    pub(super) fn draft(&mut self, component: usize) -> Sequence {
        let mut draft = self.spare.pop().unwrap_or_default();
        draft.component = component;
        draft.visits.clear();
        draft.visits.extend_from_slice(self.sequences.get(component).map_or(&[], |sequence| &sequence.visits));
        draft
    }

    pub(super) fn discard(&mut self, draft: Sequence) {
        self.spare.push(draft);
    }

    /// Works out a draft's times. Refills that are of no use go, and those that make a job late are cut short.
    pub(super) fn settle(&mut self, draft: &mut Sequence) -> Result<(), Failed> {
        let (model, mut cuts) = (self.model, 0);
        loop {
            let Err(failed) = self.decoder.decode(draft, self.sequences.get(draft.component)) else { return Ok(()) };
            let is_refill =
                |at: usize| draft.visits.get(at).is_some_and(|visit| model.mode(visit.mode).purpose == Purpose::Refill);
            match failed.failure {
                Failure::Needless | Failure::Blocked if is_refill(failed.at) => drop(draft.visits.remove(failed.at)),
                Failure::Late(by) if cuts < MOST_CUTS && !model.components[draft.component].refills.is_empty() => {
                    let excess = |at: usize| {
                        draft.entries[at].end
                            - draft.entries[at].start
                            - model.structure.operator(draft.entries[at].operator).length
                    };
                    let is_cut = |at: usize| is_refill(at) && excess(at) >= by;
                    let last = (0..failed.at)
                        .rev()
                        .find(|&at| is_cut(at) || draft.entries[at].start > draft.entries[at].arrival);
                    let Some(at) = last.filter(|&at| is_cut(at)) else { return Err(failed) };
                    draft.visits[at].longest = draft.entries[at].end - draft.entries[at].start - by;
                    cuts += 1;
                }
                _ => return Err(failed),
            }
        }
    }

    fn exchange(&mut self, new: Sequence) -> Sequence {
        let (model, at) = (self.model, new.component);
        let old = std::mem::replace(&mut self.sequences[at], new);
        for visit in &old.visits {
            let own = model.mode(visit.mode).job().map(|job| &mut self.mode_of[job as usize]);
            own.filter(|mode| **mode == visit.mode).into_iter().for_each(|mode| *mode = NONE);
        }
        for visit in &self.sequences[at].visits {
            model.mode(visit.mode).job().into_iter().for_each(|job| self.mode_of[job as usize] = visit.mode);
        }
        self.work += 2 + old.visits.len() as u64 / 2;
        old
    }

    /// Makes a settled draft its component's sequence.
    pub(super) fn install(&mut self, draft: Sequence) {
        let old = self.exchange(draft);
        if self.has_changed(old.component) { &mut self.spare } else { &mut self.committed }.push(old);
    }

    /// Installs a draft if it can be settled, and says whether it could.
    pub(super) fn try_install(&mut self, mut draft: Sequence) -> bool {
        let fits = self.settle(&mut draft).is_ok();
        if fits {
            self.install(draft)
        } else {
            self.discard(draft)
        }
        fits
    }

    pub(super) fn has_changed(&self, component: usize) -> bool {
        self.committed.iter().any(|old| old.component == component)
    }

    pub fn commit(&mut self) {
        self.spare.append(&mut self.committed);
    }

    pub fn take_back(&mut self) {
        while let Some(old) = self.committed.pop() {
            let changed = self.exchange(old);
            self.spare.push(changed);
        }
    }

    /// The component and the position of a job that is done.
    pub(super) fn locate(&self, job: u32) -> Option<(usize, usize)> {
        let mode = self.mode_of[job as usize];
        let component = self.model.modes.get(mode as usize)?.component as usize;
        Some((component, self.sequences[component].visits.iter().position(|visit| visit.mode == mode)?))
    }

    /// Marks the nearest jobs that are done before some jobs, or after them, and returns the mark.
    fn mark_nearest(&mut self, jobs: std::ops::Range<u32>, is_before: bool) -> u64 {
        self.searches += 1;
        let (model, mut pending) = (self.model, jobs.collect::<Vec<_>>());
        while let Some(job) = pending.pop() {
            let before =
                model.structure.work.jobs[job as usize].predecessors.iter().map(|one| one.job).filter(|_| is_before);
            for other in before.chain(model.successors[job as usize].iter().copied().filter(|_| !is_before)) {
                let is_new = std::mem::replace(&mut self.marks[other as usize], self.searches) != self.searches;
                pending.extend((is_new && !self.has(other)).then_some(other));
                self.work += 1;
            }
        }
        self.searches
    }

    /// That of some successive jobs of a chain.
    pub(super) fn leeway(&mut self, jobs: std::ops::Range<u32>, component: usize) -> Leeway {
        let (model, length) = (self.model, self.sequences[component].visits.len());
        let mut leeway = Leeway { low: 0, high: length - model.components[component].homes.len(), ready: 0.0 };
        if model.components[component].has_precedences {
            let (before, after) = (self.mark_nearest(jobs.clone(), true), self.mark_nearest(jobs, false));
            let Sequence { visits, entries, .. } = &self.sequences[component];
            for (at, mark) in visits
                .iter()
                .enumerate()
                .filter_map(|(at, visit)| Some((at, self.marks[model.mode(visit.mode).job()? as usize])))
            {
                if mark == before {
                    leeway = Leeway { low: at + 1, ready: leeway.ready.max(entries[at].end), ..leeway };
                } else if mark == after {
                    leeway.high = leeway.high.min(at);
                }
            }
            self.work += length as u64 / 3;
        }
        leeway
    }

    /// Whether a job's mode fits those of its neighbours in its chain.
    pub(super) fn fits_chain(&self, job: u32, mode: u32) -> bool {
        let (model, chain) = (self.model, self.model.chain_of(job));
        let of = |job: u32| model.modes.get(self.mode_of[job as usize] as usize);
        let follows = job == chain.start || of(job - 1).is_none_or(|before| before.to == model.mode(mode).from);
        follows && (job + 1 == chain.end || of(job + 1).is_none_or(|after| after.from == model.mode(mode).to))
    }
}
