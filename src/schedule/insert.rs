//! Puts jobs where they cost least, with the refills that they need.

use super::NONE;
use super::dispatch::Failure;
use super::editor::{Editor, Leeway};
use super::estimate::{Departure, Estimate, Estimator, Gap, Misfit, Outlook};
use super::model::{Bond, Mode, Model, Purpose, WATCHED};
use super::sequence::{Failed, Sequence, Visit};
use rand::RngExt;
use rand::seq::IteratorRandom;
use std::ops::Range;

/// This many of the best estimates are kept, and they are tried until that many have fitted.
const SHORTLIST: usize = 8;
const MOST_FITS: usize = 3;
/// Estimates know nothing of formulas, so more of them are kept for a job that has any.
const LONG_SHORTLIST: usize = 64;
/// One gap in this many is passed over, so that the same jobs do not always give the same schedule.
const BLINK: u32 = 100;
/// A shortage is met by at most this many refills in a row, each the best of so many that are tried.
const MOST_REFILLS: usize = 3;
const REFILLS_TRIED: usize = 2;
/// Of the ways through a chain whose jobs are inserted together, at most this many are tried.
const MOST_RECIPES: usize = 24;
/// The work of looking at one gap, and of a full estimate.
const GAP: u64 = 3;
const ESTIMATE: u64 = 6;

/// Modes to insert. The last `later` of them go to the second position.
#[derive(Clone, Copy)]
struct Candidate {
    estimate: f64,
    /// Among the shortlist's modes.
    modes: (usize, usize),
    positions: [usize; 2],
    later: usize,
}

/// The candidates with the least estimates, in order.
struct Shortlist {
    candidates: Vec<Candidate>,
    modes: Vec<u32>,
    most: usize,
    /// An estimate has to be under this.
    bar: f64,
}

impl Shortlist {
    fn new(most: usize, bar: f64) -> Self {
        Self { candidates: Vec::new(), modes: Vec::new(), most, bar }
    }

    #[inline]
    fn offer(&mut self, estimate: f64, modes: &[u32], positions: [usize; 2], later: usize) {
        if estimate < self.bar {
            let candidate =
                Candidate { estimate, modes: (self.modes.len(), self.modes.len() + modes.len()), positions, later };
            self.modes.extend_from_slice(modes);
            self.candidates.insert(self.candidates.partition_point(|other| other.estimate <= estimate), candidate);
            self.candidates.truncate(self.most);
            self.bar = self.candidates.get(self.most - 1).map_or(self.bar, |last| last.estimate);
        }
    }

    fn apply(&self, candidate: &Candidate, visits: &mut Vec<Visit>) {
        let modes = &self.modes[candidate.modes.0..candidate.modes.1];
        let (first, second) = modes.split_at(modes.len() - candidate.later);
        for (modes, at) in [(second, candidate.positions[1]), (first, candidate.positions[0])] {
            modes.iter().rev().for_each(|&mode| visits.insert(at, Visit::of(mode)));
        }
    }
}

/// The position in a gap for a visit that starts at a time.
#[inline]
fn position(sequence: &Sequence, gap: &Gap, start: f64) -> usize {
    (gap.first..gap.last).find(|&at| sequence.entries[at].start >= start).unwrap_or(gap.last)
}

/// Whether all of some modes that have a main variable have that of the first.
fn share_main(model: &Model, modes: &[u32]) -> bool {
    modes.iter().all(|&id| [NONE, model.mode(modes[0]).main].contains(&model.mode(id).main))
}

impl<'m> Editor<'m> {
    fn estimator(&mut self, component: usize, ready: f64) -> Estimator<'m> {
        let (model, makespan) = (self.model, if self.model.time_price > 0.0 { self.makespan() } else { 0.0 });
        self.work += 14 + self.sequences[component].look_ahead(model);
        Estimator {
            model,
            component: &model.components[component],
            ready,
            room: makespan - self.sequences[component].end,
            makespan,
        }
    }

    /// Lists the places for some modes in a row. `short` gets those at which only a stock is in the way.
    fn list(
        &mut self,
        modes: &[u32],
        Leeway { low, high, ready }: Leeway,
        list: &mut Shortlist,
        short: &mut Shortlist,
    ) {
        let (model, first) = (self.model, self.model.mode(modes[0]));
        let estimator = self.estimator(first.component as usize, ready);
        let (sequence, random, component) =
            (&self.sequences[first.component as usize], &mut self.random, estimator.component);
        if !share_main(model, modes) || (first.main == NONE && !component.is_serial) {
            let cost: f64 = modes.iter().map(|&id| model.mode(id).least(|way| way.cost)).sum();
            let positions = [random.random_range(low..=high), random.random_range(low..=high), low, high];
            return positions
                .into_iter()
                .for_each(|at| list.offer(cost - 1e-9 * random.random::<f64>(), modes, [at; 2], 0));
        }
        let (is_pruned, mut until_blink) =
            (modes.len() == 1 && !component.has_timed_costs, random.random_range(0..BLINK));
        let (mut work, mut longer) = (sequence.visits.len() as u64 / 4, Vec::new());
        sequence.for_each_gap(model, first.main, (low, high), |gap| {
            work += GAP;
            until_blink = until_blink.checked_sub(1).unwrap_or(BLINK);
            let detour = if modes.len() == 1 { Estimator::detour(gap, first) } else { 0.0 };
            if (is_pruned && detour >= list.bar) || (until_blink == 0 && high > low + 1) {
                return;
            }
            let mut offer = |modes: &[u32]| {
                work += ESTIMATE;
                estimator
                    .estimate(gap, modes)
                    .map(|one| list.offer(one.cost, modes, [position(sequence, gap, one.start); 2], 0))
            };
            if offer(modes) == Err(Misfit::Short) {
                short.offer(detour, modes, [gap.last; 2], 0);
                for &refill in component.refills.iter().filter(|&&id| model.mode(id).main == first.main) {
                    for at in [0, modes.len()] {
                        longer.clear();
                        longer.extend_from_slice(modes);
                        longer.insert(at, refill);
                        let _ = offer(&longer);
                    }
                }
            }
        });
        self.work += work;
    }

    /// Lists the places for a mode and for some that follow it with other visits between, as for a pickup and its delivery.
    fn list_apart(&mut self, modes: &[u32], Leeway { low, high, ready }: Leeway, list: &mut Shortlist) {
        let (model, first) = (self.model, self.model.mode(modes[0]));
        let estimator = self.estimator(first.component as usize, ready);
        let (sequence, mut gaps) = (&self.sequences[first.component as usize], Vec::new());
        sequence.for_each_gap(model, first.main, (low, high), |gap| {
            // Stocks are checked below, over just the visits between the two.
            let open = Outlook { spare: Outlook::OPEN.spare, ..gap.next.map_or(Outlook::OPEN, |next| *next.2) };
            let departure = Departure { available: Outlook::OPEN.spare, ..gap.departure };
            let free = Gap { next: gap.next.map(|next| (next.0, next.1, &open)), departure, ..*gap };
            gaps.push((*gap, [&modes[..1], &modes[1..]].map(|part| estimator.estimate(&free, part).ok())));
        });
        self.work += 3 * ESTIMATE * gaps.len() as u64;
        for (at, (gap, [pickup, _])) in gaps.iter().enumerate() {
            let Some(pickup) = pickup else { continue };
            let load = first.ways[gap.departure.value as usize].drains;
            let fits = |gap: &Gap| (0..WATCHED).all(|at| gap.departure.available[at] >= load[at] - 1e-7);
            let between = gaps[at..].iter().take_while(|later| fits(&later.0)).skip(1);
            for (later, Estimate { cost, start, .. }) in
                between.filter_map(|(later, [_, delivery])| Some((later, (*delivery)?)))
            {
                list.offer(
                    pickup.cost + cost,
                    modes,
                    [position(sequence, gap, pickup.start), position(sequence, later, start)],
                    modes.len() - 1,
                );
            }
            self.work += (gaps.len() - at) as u64 / 3;
        }
    }

    /// Tries candidates, and installs the best that changes the schedule by less than `most`. Returns that change.
    fn choose(&mut self, list: &Shortlist, mut most: f64) -> Option<f64> {
        let (model, mut best, mut fits) = (self.model, None, 0);
        for candidate in &list.candidates {
            let at = model.mode(list.modes[candidate.modes.0]).component as usize;
            let is_near = model.components[at].is_serial && model.components[at].is_regular;
            if fits == MOST_FITS || (is_near && best.is_some() && candidate.estimate >= most - 1e-9 * most.abs()) {
                break;
            }
            let mut draft = self.draft(at);
            list.apply(candidate, &mut draft.visits);
            self.prefer_time(&mut draft, candidate.positions[0]);
            let change = self.settle_with_refills(&mut draft).map(|()| self.change(&draft));
            fits += usize::from(change.is_ok());
            match change {
                Ok(change) if change < most => {
                    most = change;
                    best.replace(draft).into_iter().for_each(|worse| self.discard(worse));
                }
                _ => self.discard(draft),
            }
        }
        self.install(best?);
        Some(most)
    }

    /// Where times are not solved for, a new visit that may gain by waiting does so half of the time.
    fn prefer_time(&mut self, draft: &mut Sequence, at: usize) {
        let component = &self.model.components[draft.component];
        if !(component.is_regular || component.is_serial) && self.random.random_bool(0.5) {
            draft.visits[at].not_before = self.cheap_time(draft.visits[at].mode);
        }
    }

    /// Settles a draft, and adds refills where a stock runs out.
    pub(super) fn settle_with_refills(&mut self, draft: &mut Sequence) -> Result<(), Failed> {
        let mut outcome = self.settle(draft);
        for _ in 0..MOST_REFILLS {
            let Err(failed @ Failed { failure: Failure::Short(stock), .. }) = outcome else { break };
            let (list, mut best) = (self.list_refills(draft, failed.at, stock), None);
            for candidate in &list.candidates {
                let mut other = self.draft(draft.component);
                other.visits.clone_from(&draft.visits);
                list.apply(candidate, &mut other.visits);
                let result = self.settle(&mut other);
                let has_helped = |new: Failed| {
                    matches!(new.failure, Failure::Short(_))
                        && new.at > failed.at
                        && other.visits.len() > draft.visits.len()
                };
                if result.is_ok() || (best.is_none() && result.is_err_and(has_helped)) {
                    best.replace((other, result)).into_iter().for_each(|worse| self.discard(worse.0));
                } else {
                    self.discard(other);
                }
                if result.is_ok() {
                    break;
                }
            }
            let Some((mut better, result)) = best else { break };
            std::mem::swap(draft, &mut better);
            self.discard(better);
            outcome = result;
        }
        outcome
    }

    /// The places for a refill of a stock that has run out at a position.
    fn list_refills(&mut self, draft: &mut Sequence, failed: usize, stock: u32) -> Shortlist {
        let (model, mut list) = (self.model, Shortlist::new(REFILLS_TRIED, f64::INFINITY));
        let component = &model.components[draft.component];
        let refills_it = |mode: &Mode| {
            mode.purpose == Purpose::Refill
                && model
                    .samples(mode)
                    .flat_map(|one| one.stock(stock))
                    .any(|used| used.overwrites() || used.added(1.0) * model.structure.drains[stock as usize] < 0.0)
        };
        let (estimator, high) = (
            Estimator { model, component, ready: 0.0, room: 0.0, makespan: f64::INFINITY },
            failed.min(draft.visits.len() - component.homes.len()),
        );
        for &id in component.refills.iter().filter(|&&id| refills_it(model.mode(id))) {
            self.work += draft.look_ahead(model) + ESTIMATE * failed as u64;
            let Some(operator) = model.samples(model.mode(id)).next() else { continue };
            // One that fills the stock up is of no use before the last that does. One that windows cut short may be.
            let last = draft.visits[..high].iter().rposition(|visit| refills_it(model.mode(visit.mode)));
            let low = last
                .filter(|_| {
                    operator.spans.is_none()
                        && operator.stocks.iter().any(|used| used.overwrites() || !operator.is_fixed())
                })
                .map_or(0, |last| last + 1);
            draft.for_each_gap(model, model.mode(id).main, (low, high), |gap| {
                let gap = &Gap { departure: Departure { time: gap.departure.planned, ..gap.departure }, ..*gap };
                let Ok(Estimate { cost, start, .. }) = estimator.estimate(gap, &[id]) else { return };
                let closes = operator.spans.as_ref().and_then(|spans| spans.around(start)).map_or(start, |span| span.1);
                let time = closes.min(gap.next.map_or(f64::INFINITY, |next| next.2.latest)) - start;
                // Of equal costs, the longest is best, and then the latest.
                let bonus = 1e-6 * if time > 0.0 { time.min(1e3) } else { 0.0 } + 1e-9 * gap.last as f64;
                list.offer(cost - bonus, &[id], [position(draft, gap, start); 2], 0);
            });
        }
        list
    }

    /// Ways through some jobs of a chain: all of them if they are few, and otherwise some at random.
    fn recipes(&mut self, jobs: Range<u32>) -> Vec<Vec<u32>> {
        let (model, mut recipes) = (self.model, vec![Vec::new()]);
        for job in jobs {
            let longer = recipes.iter().flat_map(|recipe: &Vec<u32>| {
                let fits =
                    move |&id: &u32| recipe.last().is_none_or(|&last| model.mode(last).to == model.mode(id).from);
                model.modes_of[job as usize].clone().filter(fits).map(move |id| [&recipe[..], &[id]].concat())
            });
            self.work += 4 * (recipes.len() * model.modes_of[job as usize].len()) as u64;
            recipes = longer.sample(&mut self.random, MOST_RECIPES);
        }
        recipes
    }

    /// Inserts a job, with the rest of its chain if they are tied, where that changes the schedule least and by less than
    /// `most`. Returns the change.
    pub(super) fn insert(&mut self, job: u32, most: f64) -> Option<f64> {
        let has_formulas = || {
            self.model.modes_of[job as usize]
                .clone()
                .flat_map(|id| self.model.samples(self.model.mode(id)))
                .any(|one| one.formulas.is_some())
        };
        self.insert_among(job, most, if has_formulas() { LONG_SHORTLIST } else { SHORTLIST })
    }

    fn insert_among(&mut self, job: u32, most: f64, length: usize) -> Option<f64> {
        let (model, has_shortfall) = (self.model, self.sequences.iter().any(|sequence| sequence.shortfall > 0.0));
        let bar = if has_shortfall { f64::INFINITY } else { most };
        let (mut list, mut short, mut known) = (Shortlist::new(length, bar), Shortlist::new(REFILLS_TRIED, bar), None);
        let mut apart = Shortlist::new(SHORTLIST, bar);
        let jobs = if model.bond(job) == Bond::Tied { model.chain_of(job) } else { job..job + 1 };
        let mut list_modes = |this: &mut Self, modes: &[u32]| {
            let component = model.mode(modes[0]).component as usize;
            known.take_if(|known: &mut (usize, Leeway)| known.0 != component);
            let (_, leeway) = *known.get_or_insert_with(|| (component, this.leeway(jobs.clone(), component)));
            if leeway.low <= leeway.high {
                this.list(modes, leeway, &mut list, &mut short);
                if modes.len() > 1 && share_main(model, modes) {
                    this.list_apart(modes, leeway, &mut apart);
                }
            }
        };
        if jobs.len() > 1 {
            self.recipes(jobs.clone()).iter().for_each(|recipe| list_modes(self, recipe));
        } else {
            for mode in model.modes_of[job as usize].clone() {
                if self.fits_chain(job, mode) {
                    list_modes(self, &[mode]);
                }
            }
        }
        // Visits between a pickup and its delivery can fail in ways that no estimate sees, so the others are kept in reserve.
        for candidate in list.candidates.iter().filter(|_| !apart.candidates.is_empty()).collect::<Vec<_>>() {
            apart.offer(candidate.estimate, &list.modes[candidate.modes.0..candidate.modes.1], candidate.positions, 0);
        }
        [apart, list, short].iter().find_map(|list| self.choose(list, most))
    }

    /// Drops each refill near some positions that the schedule is no worse without.
    pub(super) fn drop_refills(&mut self, component: usize, is_suspect: impl Fn(&Sequence, usize) -> bool) {
        let model = self.model;
        for at in (0..self.sequences[component].visits.len())
            .rev()
            .filter(|_| !model.components[component].refills.is_empty())
        {
            let sequence = &self.sequences[component];
            if sequence.visits.get(at).is_some_and(|visit| model.mode(visit.mode).purpose == Purpose::Refill)
                && is_suspect(sequence, at)
            {
                let mut draft = self.draft(component);
                draft.visits.remove(at);
                if self.settle(&mut draft).is_ok() && self.change(&draft) <= 1e-9 {
                    self.install(draft)
                } else {
                    self.discard(draft)
                }
            }
        }
    }
}
