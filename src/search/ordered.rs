//! The course of a task in which only the order matters. It needs none of the simulator's search, so it comes first.

use super::explore::{Brief, Solution};
use super::finish::{Form, judge_text};
use super::options::{PROGRESS_EVERY, Part, STAGNATION};
use super::outcome::Statistics;
use crate::limits::{Halt, STACK_BYTES};
use crate::plan::Timeline;
use crate::temporal::{Betterer, Counts, Order, Partial, Seeker, Sought, Space};
use std::time::Duration;

/// A task of at most this many actions is left to the portfolio after this much work, since that can find proofs.
const SMALL: usize = 100;
const PATIENCE_WITH_SMALL: u64 = 150_000_000;
/// After this many of its orders have been refused, the task has something that they do not capture.
const MOST_REFUSALS: u64 = 20;
/// With no `anytime`, bettering ends when this much work has gained nothing, and after that much in all.
const PATIENCE: u64 = 1_000_000;
const PATIENCE_PER_PREFERENCE: u64 = 200_000;
const MOST_BETTERING: u64 = 80_000_000;
/// A smaller share of the loss does not count as a gain.
const GAIN: f64 = 5e-3;
/// The limits are polled after this much work.
const POLL: u64 = 20_000;

struct Runner<'a> {
    space: &'a Space,
    brief: Brief<'a>,
    thread: u64,
    statistics: Statistics,
    next_report: Duration,
    next_poll: u64,
    /// The work of the last judgement.
    judging: u64,
    nearest: Option<Partial>,
}

fn with_counts(statistics: &Statistics, counts: Counts) -> Statistics {
    Statistics {
        expanded: statistics.expanded + counts.expanded,
        stored: statistics.stored + counts.stored,
        evaluated: statistics.evaluated + counts.evaluated,
        initial_h: statistics.initial_h.or(counts.first_estimate.map(f64::from)),
        best_h: statistics.best_h.or(counts.best_estimate.map(f64::from)),
        ..statistics.clone()
    }
}

impl Runner<'_> {
    fn poll(&mut self, work: u64, counts: impl FnOnce() -> Counts) -> Result<(), Halt> {
        let Brief { options, limits, .. } = self.brief;
        if work < self.next_poll {
            return Ok(());
        }
        limits.charge(work + POLL - self.next_poll);
        self.next_poll = work + POLL;
        if let Some(callback) = options.on_progress.as_ref().filter(|_| self.thread == 0)
            && limits.elapsed() >= self.next_report
        {
            callback(&Statistics {
                seconds: limits.elapsed().as_secs_f64(),
                ..with_counts(&self.statistics, counts())
            });
            self.next_report = limits.elapsed() + PROGRESS_EVERY;
        }
        limits.check()
    }

    /// The plan of an order, if the judge accepts it.
    fn judge(&mut self, order: &Order) -> Option<Solution> {
        let (space, Brief { options, .. }) = (self.space, self.brief);
        let plan = order.schedule.to_plan(space.task());
        if !options.validate {
            let plan = self.brief.printing.unchecked(plan);
            return Some(Solution {
                plan,
                timeline: Timeline::default(),
                loss: order.loss,
                notes: Vec::new(),
                is_crowded: false,
            });
        }
        // A limit must not cost a plan that has been found.
        let (solution, work) =
            judge_text(self.brief, space.task(), &plan, Form::Placed, &self.brief.limits.with_grace()).ok()?;
        self.judging = work;
        self.statistics.rejected += u64::from(solution.is_none());
        solution
    }

    /// The first order that the judge accepts. One without the usual separation is offered, and search goes on for as
    /// long again.
    fn seek(&mut self, seeker: &mut Seeker) -> Result<Option<(Order, Solution)>, Halt> {
        let mut deadline = if self.space.size() <= SMALL { PATIENCE_WITH_SMALL } else { u64::MAX };
        let mut crowded = None;
        while seeker.work < deadline && self.statistics.rejected < MOST_REFUSALS {
            self.poll(seeker.work, || seeker.counts())?;
            let order = match seeker.step() {
                Sought::Nothing => continue,
                Sought::Order(order) => order,
                Sought::Dry => break,
            };
            match self.judge(&order) {
                Some(solution) if solution.is_crowded => {
                    self.brief.incumbent.offer(solution.clone());
                    (deadline, crowded) = (2 * seeker.work, Some((order, solution)));
                    seeker.insist();
                }
                Some(solution) => return Ok(Some((order, solution))),
                None => {}
            }
        }
        Ok(crowded)
    }

    fn offer(&mut self, order: &Order) {
        self.judge(order).into_iter().for_each(|solution| self.brief.incumbent.offer(solution));
    }

    fn better(&mut self, betterer: &mut Betterer, first: &Order, searched: u64) -> Result<(), Halt> {
        let (space, Brief { options, limits, .. }) = (self.space, self.brief);
        betterer.prune();
        let is_endless = options.anytime && space.is_priced();
        let wishes = PATIENCE_PER_PREFERENCE * space.task().preferences.len() as u64;
        let patience = if is_endless { STAGNATION } else { PATIENCE + searched / 2 + 2 * betterer.work + wishes };
        let (mut deadline, mut mark) = (patience, betterer.best.loss);
        let (mut offered, mut next_offer) = ((first.loss, first.schedule.entries.len()), 0);
        self.next_poll = 0;
        loop {
            let outcome = betterer.attempt(limits).and_then(|()| self.poll(betterer.work, || betterer.counts));
            let best = &betterer.best;
            if best.loss < mark - GAIN * mark.abs() {
                (mark, deadline) = (best.loss, betterer.work + patience + betterer.work / 2);
            }
            let is_over = outcome.is_err()
                || if is_endless {
                    options.time_limit.is_none() && betterer.work >= deadline
                } else {
                    betterer.work >= deadline.min(MOST_BETTERING)
                };
            let now = (best.loss, best.schedule.entries.len());
            if now != offered && (is_over || (options.anytime && betterer.work >= next_offer)) {
                self.offer(best);
                (offered, next_offer) = (now, betterer.work + 8 * self.judging);
            }
            if is_over {
                return outcome;
            }
        }
    }

    fn run(&mut self) -> Result<(), Halt> {
        let (space, Brief { printing, options, incumbent, limits }) = (self.space, self.brief);
        let seed = options.seed.wrapping_add(self.thread << 32);
        let mut seeker = Seeker::new(space, printing.separation.epsilon, !printing.separation.is_required, seed);
        let found = self.seek(&mut seeker);
        self.statistics = with_counts(&self.statistics, seeker.counts());
        self.nearest = seeker.nearest.take();
        let Some((order, solution)) = found? else { return Ok(()) };
        let searched = seeker.work;
        drop(seeker);
        if options.anytime {
            incumbent.offer(solution.clone());
        }
        let is_wanted = options.uses(Part::Improvement) && options.validate;
        let mut outcome = Ok(());
        if let Some(mut betterer) = Betterer::new(space, order.clone(), seed).filter(|_| is_wanted) {
            outcome = self.better(&mut betterer, &order, searched);
            self.statistics = with_counts(&self.statistics, betterer.counts);
        }
        incumbent.offer(solution);
        if !options.anytime {
            limits.settled.cancel();
        }
        outcome
    }
}

/// Offers its plans to the incumbent, and returns the figures of all threads, and what came nearest in the first.
pub fn search(space: &Space, brief: Brief) -> (Statistics, Option<Partial>, Result<(), Halt>) {
    let run = move |thread| {
        let statistics = Statistics::default();
        let mut runner = Runner {
            space,
            brief,
            thread,
            statistics,
            next_report: Duration::ZERO,
            next_poll: 0,
            judging: 0,
            nearest: None,
        };
        let outcome = runner.run();
        (runner.statistics, runner.nearest, outcome)
    };
    std::thread::scope(|scope| {
        let spawn =
            |thread| std::thread::Builder::new().stack_size(STACK_BYTES).spawn_scoped(scope, move || run(thread)).ok();
        let helpers: Vec<_> = (1..brief.options.threads as u64).filter_map(spawn).collect();
        let (mut statistics, nearest, outcome) = run(0);
        brief.limits.settled.cancel();
        for helper in helpers {
            statistics.absorb(&helper.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)).0);
        }
        brief.limits.settled.lower();
        (statistics, nearest, outcome)
    })
}
