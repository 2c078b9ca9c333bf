//! Takes related jobs out, and puts each back where it costs least (Ropke and Pisinger, 2006). Strings of neighbours are
//! taken out as by Christiaens and Vanden Berghe (2020). Optional jobs are added and dropped in the same way.

use super::NONE;
use super::editor::Editor;
use super::model::{Bond, Mode, Purpose, WATCHED, Way};
use super::sequence::Sequence;
use rand::RngExt;
use rand::seq::{IndexedRandom, IteratorRandom, SliceRandom};

/// About this many jobs are taken out at most, and no more than that many in a row.
const MOST_REMOVED: usize = 18;
const LONGEST_STRING: usize = 10;
/// Where each insertion dispatches the whole schedule, fewer are.
const MOST_REMOVED_IN_SHOP: usize = 5;
const MOST_NEIGHBOURS: usize = 100;
/// The most jobs that are tried in one move besides those that it has taken out.
const MOST_ADDED: usize = 30;

/// Which jobs count as related.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Ruin {
    /// Strings of visits round the jobs that are cheapest to reach from one.
    Strings,
    /// Those that are nearest to one in time.
    Period,
    Scattered,
}

/// Whether the watched stocks would last without the refill at a position.
fn is_spare(sequence: &Sequence, at: usize) -> bool {
    let (main, entries) = (sequence.entries[at].main, &sequence.entries);
    let (before, after) = (
        entries[..at].iter().rfind(|entry| entry.main == main),
        (at + 1..entries.len()).find(|&next| entries[next].main == main),
    );
    let (Some(before), Some(after), false) = (before, after, sequence.outlooks.is_empty()) else { return true };
    // The detour to the refill is saved too, so half of what is missing is forgiven.
    let missing =
        |slot: usize| entries[at].available[slot] - before.available[slot] - sequence.outlooks[after].spare[slot];
    (0..WATCHED)
        .all(|slot| !entries[at].available[slot].is_finite() || missing(slot) <= 0.1 * entries[at].available[slot])
}

impl Editor<'_> {
    fn first_mode(&self, job: u32) -> Option<&Mode> {
        self.model.modes_of[job as usize].clone().next().map(|id| self.model.mode(id))
    }

    fn neighbours(&mut self, job: u32) -> Vec<u32> {
        let model = self.model;
        if let Some(own) =
            self.first_mode(job).filter(|own| own.exit != NONE && self.neighbours[job as usize].is_empty())
        {
            let effort = |way: &Way| way.cost + (model.time_price + 1e-3) * (way.lead + way.length);
            let distance = |other: u32| {
                let mode = model.modes_of[other as usize]
                    .clone()
                    .map(|id| model.mode(id))
                    .find(|mode| mode.main == own.main)?;
                Some((
                    if other == job { -1.0 } else { effort(&mode.ways[own.exit as usize]) - mode.least(effort) },
                    other,
                ))
            };
            let mut nearest: Vec<(f64, u32)> = model.jobs().filter_map(distance).collect();
            self.work += (nearest.len() * own.ways.len() / 4 + model.modes.len()) as u64;
            nearest.shuffle(&mut self.random);
            nearest.sort_by(|a, b| a.0.total_cmp(&b.0));
            self.neighbours[job as usize] = nearest.into_iter().take(MOST_NEIGHBOURS).map(|one| one.1).collect();
        }
        self.neighbours[job as usize].clone()
    }

    /// Adds strings of visits to `removed`, each from another trip, and the jobs near them that are not done to `added`.
    fn strings(&mut self, seed: u32, most: usize, removed: &mut Vec<u32>, added: &mut Vec<u32>) {
        let (model, mut trips) = (self.model, Vec::new());
        for job in self.neighbours(seed) {
            let Some((component, at)) = self.locate(job).filter(|_| !removed.contains(&job)) else {
                added.extend((!self.has(job) && added.len() < most + 2).then_some(job));
                continue;
            };
            let Sequence { visits, entries, .. } = &self.sequences[component];
            let along = |other: &usize| entries[*other].main == entries[at].main;
            let job_at = |other: usize| model.mode(visits[other].mode).job();
            let before: Vec<u32> = (0..at).rev().filter(along).map_while(job_at).collect();
            let trip: Vec<u32> =
                before.iter().rev().copied().chain((at..visits.len()).filter(along).map_while(job_at)).collect();
            self.work += 10 + trip.len() as u64 + at as u64 / 4;
            // A long trip may lose several strings, as it would be cut by several exchanges.
            if trips.contains(&trip[0]) && trip.len() <= 2 * LONGEST_STRING {
                continue;
            }
            trips.push(trip[0]);
            let length = self.random.random_range(1..=trip.len().min(LONGEST_STRING).min(most));
            let kept = if length > 1 && trip.len() > length && self.random.random_bool(0.3) {
                self.random.random_range(1..=trip.len() - length)
            } else {
                0
            };
            let first = self.random.random_range(
                before.len().saturating_sub(length + kept - 1)..=before.len().min(trip.len() - length - kept),
            );
            let cut = first + self.random.random_range(1..=length);
            removed.extend(trip[first..cut].iter().chain(&trip[cut + kept..first + length + kept]));
            if removed.len() >= most {
                break;
            }
        }
    }

    /// When a job that is not done might be.
    fn likely_time(&mut self, job: u32, makespan: f64) -> f64 {
        let operator = self.model.modes_of[job as usize]
            .clone()
            .next()
            .and_then(|id| self.model.samples(self.model.mode(id)).next());
        let window =
            operator.and_then(|operator| operator.starts.as_ref()?.intervals().choose(&mut self.random).copied());
        let (from, to) = window.unwrap_or((0.0, makespan));
        from + self.random.random::<f64>() * (to.min(makespan.max(from)) - from)
    }

    fn period(&mut self, seed: u32, most: usize, removed: &mut Vec<u32>, added: &mut Vec<u32>) {
        let (model, makespan) = (self.model, self.makespan());
        let is_timed = makespan > 0.0;
        let time = |sequence: &Sequence, at: usize| if is_timed { sequence.entries[at].planned } else { at as f64 };
        let middle = match self.locate(seed) {
            Some((component, at)) => time(&self.sequences[component], at),
            None => self.likely_time(seed, makespan),
        };
        let done = self.sequences.iter().flat_map(|sequence| {
            (0..sequence.visits.len()).filter_map(move |at| {
                Some(((time(sequence, at) - middle).abs(), model.mode(sequence.visits[at].mode).job()?))
            })
        });
        let done: Vec<(f64, u32)> = done.collect();
        let left: Vec<u32> = self.optional.iter().copied().filter(|&job| !self.has(job)).collect();
        let left: Vec<(f64, u32)> =
            left.into_iter().map(|job| ((self.likely_time(job, makespan) - middle).abs(), job)).collect();
        self.work += 2 * (done.len() + 2 * left.len()) as u64;
        for (mut jobs, count, chosen) in [(done, most, removed), (left, most + 2, added)] {
            if jobs.len() > count {
                jobs.select_nth_unstable_by(count, |a, b| a.0.total_cmp(&b.0));
            }
            chosen.extend(jobs.into_iter().take(count).map(|one| one.1));
        }
    }

    /// Installs a draft without the visits that do not fit, whose jobs are added to `dropped`. Says whether it could.
    pub(super) fn install_what_fits(&mut self, mut draft: Sequence, dropped: &mut Vec<u32>) -> bool {
        let model = self.model;
        while let Err(failed) = self.settle(&mut draft) {
            let is_own = |at: &usize| model.mode(draft.visits[*at].mode).purpose != Purpose::Home;
            let Some(at) = (0..draft.visits.len().min(failed.at + 1)).rfind(is_own) else {
                self.discard(draft);
                return false;
            };
            let Some(job) = model.mode(draft.visits.remove(at).mode).job() else { continue };
            let jobs = if model.bond(job) == Bond::Tied || model.is_optional(job) {
                model.chain_of(job)
            } else {
                job..job + 1
            };
            draft.visits.retain(|visit| model.mode(visit.mode).job().is_none_or(|other| !jobs.contains(&other)));
            dropped.extend(jobs);
        }
        self.install(draft);
        true
    }

    /// Takes jobs out, and adds to them those that have had to go too. Says whether it could.
    pub(super) fn take_out(&mut self, jobs: &mut Vec<u32>) -> bool {
        let model = self.model;
        jobs.sort_unstable();
        jobs.dedup();
        let mut components: Vec<usize> = jobs
            .iter()
            .filter_map(|&job| model.modes.get(self.mode_of[job as usize] as usize))
            .map(|mode| mode.component as usize)
            .collect();
        components.sort_unstable();
        components.dedup();
        let taken = jobs.clone();
        components.into_iter().all(|component| {
            let (mut draft, mut makes_room) = (self.draft(component), false);
            let is_taken = |mode: u32| model.mode(mode).job().is_some_and(|job| taken.binary_search(&job).is_ok());
            // A refill that was cut short for a job may be whole again.
            for visit in draft.visits.iter_mut().rev().filter(|_| !model.components[component].refills.is_empty()) {
                visit.longest = if makes_room { f64::INFINITY } else { visit.longest };
                makes_room = is_taken(visit.mode) || (makes_room && model.mode(visit.mode).job().is_some());
            }
            draft.visits.retain(|visit| !is_taken(visit.mode));
            self.work += draft.visits.len() as u64;
            self.install_what_fits(draft, jobs)
        })
    }

    /// Puts jobs in one of several orders, each of which suits some tasks, and each after its predecessors.
    pub(super) fn arrange(&mut self, jobs: &mut Vec<u32>) {
        jobs.sort_unstable();
        jobs.dedup();
        let (model, rule, noise) = (self.model, self.random.random_range(0..10), self.random.random::<f64>());
        let key = |job: u32, chance: f64| {
            let Some(mode) = model.modes_of[job as usize].clone().next().map(|id| model.mode(id)) else { return 0.0 };
            let first = model.structure.variables.get(mode.main as usize).map_or(0, |main| main.initial);
            let (way, operator) = (&mode.ways[first as usize], model.samples(mode).next());
            let uses = operator.iter().flat_map(|operator| &operator.stocks).filter(|used| !used.overwrites());
            let size = uses.map(|used| used.added(way.length).abs()).sum::<f64>();
            let size = (if size > 0.0 { size } else { way.length } + 1e-9) * (1.0 + noise * (chance - 0.5));
            let value = operator.map_or(0.0, |operator| operator.cost.min(0.0));
            match rule {
                0..=5 if value < 0.0 => value / size,
                6 | 7 if value < 0.0 => value * (1.0 + noise * (chance - 0.5)),
                0..=2 => -size,
                3 | 4 => -(way.cost + way.lead).min(f64::MAX),
                5 => {
                    operator.and_then(|operator| operator.starts.as_ref()).map_or(way.cost, |starts| starts.deadline())
                }
                _ => chance,
            }
        };
        jobs.shuffle(&mut self.random);
        let mut keyed: Vec<_> = jobs
            .iter()
            .map(|&job| (model.is_optional(job), model.depths[job as usize], key(job, self.random.random()), job))
            .collect();
        keyed.sort_by(|a, b| (a.0, a.1).cmp(&(b.0, b.1)).then(a.2.total_cmp(&b.2)));
        self.work += 8 * jobs.len() as u64;
        *jobs = keyed.into_iter().map(|one| one.3).collect();
    }

    /// Inserts an optional job's chain, and all that it requires, if together they change the schedule by less than `most`.
    fn add_optional(&mut self, job: u32, most: f64) {
        let (model, mut needed, mut next) = (self.model, self.model.chain_of(job).collect::<Vec<_>>(), 0);
        while let Some(&job) = needed.get(next) {
            for before in model.structure.work.jobs[job as usize]
                .predecessors
                .iter()
                .filter(|one| one.is_required && !self.has(one.job))
            {
                needed.extend(model.chain_of(before.job).filter(|job| !needed.contains(job)).collect::<Vec<_>>());
            }
            next += 1;
        }
        if needed.len() == 1 || (model.bond(job) == Bond::Tied && needed.len() == model.chain_of(job).len()) {
            self.insert(job, most);
            return;
        }
        needed.retain(|&job| !self.has(job));
        needed.sort_by_key(|&job| model.depths[job as usize]);
        let change: Option<f64> =
            needed.iter().map(|&job| if self.has(job) { Some(0.0) } else { self.insert(job, f64::INFINITY) }).sum();
        if change.is_none_or(|change| change >= most) {
            self.take_out(&mut needed);
        }
    }

    /// Inserts jobs in their order. An optional one may make the schedule worse by `allowance`.
    pub(super) fn put_in(&mut self, jobs: &[u32], allowance: f64) {
        let model = self.model;
        for &job in jobs {
            if self.has(job)
                || ((model.bond(job) == Bond::Tied || model.is_optional(job)) && job != model.chain_of(job).start)
            {
            } else if model.is_optional(job) {
                self.add_optional(job, allowance);
            } else {
                self.insert(job, f64::INFINITY);
            }
        }
    }

    /// Takes out the optional chains that lack a job which they require. Says whether it could.
    pub(super) fn drop_unsupported(&mut self) -> bool {
        let model = self.model;
        loop {
            let lacks = |job: u32| {
                model.structure.work.jobs[job as usize]
                    .predecessors
                    .iter()
                    .any(|one| one.is_required && !self.has(one.job))
            };
            let unsupported = self.optional.iter().copied().filter(|&job| self.has(job) && lacks(job));
            let mut jobs: Vec<u32> = unsupported.flat_map(|job| model.chain_of(job)).collect();
            if jobs.is_empty() || !self.take_out(&mut jobs) {
                return jobs.is_empty();
            }
        }
    }

    /// Drops the refills that have become needless.
    pub(super) fn tidy(&mut self) {
        let model = self.model;
        for component in (0..self.sequences.len()).filter(|&at| !model.components[at].refills.is_empty()) {
            if self.has_changed(component) {
                self.work += self.sequences[component].look_ahead(model);
                // A refill that costs nothing stays, since a later job may need it.
                self.drop_refills(component, |sequence, at| {
                    (sequence.entries[at].cost > 0.0
                        || model.time_price > 0.0
                        || model.components[component].has_timed_costs)
                        && is_spare(sequence, at)
                });
            }
        }
    }

    /// Says whether the schedule that it leaves can be kept.
    pub fn ruin_and_recreate(&mut self, ruin: Ruin) -> bool {
        let (model, mut removed) = (self.model, Vec::new());
        let mut added: Vec<u32> = self.missing().collect::<Vec<_>>().into_iter().sample(&mut self.random, MOST_ADDED);
        let any = self.random.random_range(model.jobs());
        let seed = added.choose(&mut self.random).copied().filter(|_| self.random.random_bool(0.5)).unwrap_or(any);
        let is_shop = self
            .first_mode(seed)
            .is_some_and(|mode| !model.components[mode.component as usize].is_serial && mode.ways.len() <= 2);
        let most = self.random.random_range(1..=if is_shop { MOST_REMOVED_IN_SHOP } else { MOST_REMOVED });
        let mut tried = Vec::new();
        match ruin {
            Ruin::Strings => self.strings(seed, most, &mut removed, &mut tried),
            Ruin::Period => self.period(seed, most, &mut removed, &mut tried),
            Ruin::Scattered => {
                removed.extend((0..most.div_ceil(2)).map(|_| self.random.random_range(model.jobs())).chain([seed]))
            }
        }
        added.extend(tried.into_iter().chain(self.optional.sample(&mut self.random, 2).copied()));
        let is_whole = self.random.random_bool(0.5);
        let goes_whole = |job: u32| {
            model.is_optional(job) || model.bond(job) == Bond::Tied || (is_whole && model.bond(job) == Bond::Coupled)
        };
        let chains = |jobs: Vec<u32>| -> Vec<u32> {
            jobs.into_iter().flat_map(|job| if goes_whole(job) { model.chain_of(job) } else { job..job + 1 }).collect()
        };
        added.retain(|&job| !self.has(job));
        let mut jobs = chains([removed, added].concat());
        if !self.take_out(&mut jobs) {
            return false;
        }
        if self.random.random_bool(0.2) {
            self.tidy();
        }
        self.arrange(&mut jobs);
        // Optional jobs that lie together may pay only together, so the first is sometimes taken at a loss.
        let forced = if self.optional.is_empty() || self.random.random_bool(0.8) {
            0
        } else {
            jobs.iter().position(|&job| model.is_optional(job)).map_or(0, |first| first + 1)
        };
        self.put_in(&jobs[..forced], f64::INFINITY);
        self.put_in(&jobs[forced..], 0.0);
        self.tidy();
        self.drop_unsupported()
    }

    /// Takes a refill out, and puts others in where its stock runs out.
    pub fn move_refill(&mut self) -> bool {
        let model = self.model;
        let is_refill =
            |sequence: &Sequence, at: usize| model.mode(sequence.visits[at].mode).purpose == Purpose::Refill;
        let refills = self.sequences.iter().flat_map(|sequence| {
            (0..sequence.visits.len()).filter(|&at| is_refill(sequence, at)).map(|at| (sequence.component, at))
        });
        let Some(&(component, at)) = refills.collect::<Vec<_>>().choose(&mut self.random) else { return false };
        let mut draft = self.draft(component);
        self.work += model.jobs().len() as u64;
        draft.visits.remove(at);
        let fits = self.settle_with_refills(&mut draft).is_ok();
        if fits {
            self.install(draft)
        } else {
            self.discard(draft)
        }
        fits
    }
}
