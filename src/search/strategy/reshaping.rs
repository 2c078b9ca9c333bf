//! Repairing near misses, and bettering plans, by local search on their shapes.
//!
//! An episode starts from a lead of another strategy, from the best plan, or from nothing. It ends when its moves have
//! gained nothing for a while, and it gets longer for that the nearer it is to the best.

use super::{Call, Occasion, Progress, Recruit, Strategy};
use crate::improve::{Shaper, complete};
use crate::limits::Halt;
use crate::plan::Timeline;
use crate::search::explore::{Accuracy, Explorer, Random, Setting, Stop, log_uniform};
use crate::search::finish::Finisher;
use crate::search::options::{Part, Search};
use crate::task::Role;
use rand::{RngExt, SeedableRng};

/// The work for the first numbers of an episode.
const FIRST_SOLVE: u64 = 20_000_000;
/// An episode ends after this many moves with no gain, and this many more for each step of its plan.
const PATIENCE: usize = 40;
const PATIENCE_PER_STEP: usize = 4;
/// It gets this many times as many if its loss is within that share of the best.
const PERSISTENCE: usize = 4;
const NEAR: f64 = 0.05;
/// The share of the loss, and of the violation, that counts as a gain.
const GAIN: f64 = 1e-3;
const REPAIR: f64 = 0.1;
/// The share of episodes that go on from the best plan, and the range of their temperatures.
const FROM_BEST: f64 = 0.4;
const TEMPERATURES: (f64, f64) = (3e-4, 3e-2);
/// A better plan is held back while gains come quickly, so that judging takes at most this share of the work.
const JUDGING: u64 = 8;
/// Each lead that cannot be completed doubles the price of the next, up to this often.
const MOST_DOUBLINGS: u32 = 3;

pub fn recruit<'a>(setting: &'a Setting<'a>, call: Call) -> Option<Recruit<'a>> {
    let options = setting.options;
    let is_called = match call.occasion {
        Occasion::Stall => options.search == Search::Portfolio && options.validate,
        occasion => occasion == Occasion::Plan && options.uses(Part::Improvement),
    };
    (is_called && options.uses(Part::Repair) && setting.original.has_numbers()).then(|| {
        let random = Random::seed_from_u64(options.seed ^ (call.thread as u64) << 32);
        let shaper = Shaper::new(setting.timer(Accuracy::Rough, setting.limits), random);
        let strategy = Reshaping {
            shaper,
            stale: usize::MAX,
            failures: 0,
            record: Record::NONE,
            temperature: 0.0,
            adopted: f64::INFINITY,
            held: None,
            next_submission: 0,
            submitted: f64::NAN,
            programs: 0,
            work: 0,
        };
        Recruit { strategy: Box::new(strategy), price: 1, leads: false }
    })
}

/// The best of an episode.
struct Record {
    /// How many subjects were violated.
    missed: usize,
    violation: f64,
    loss: f64,
}

impl Record {
    const NONE: Self = Self { missed: usize::MAX, violation: f64::INFINITY, loss: f64::INFINITY };
}

struct Reshaping<'a> {
    shaper: Shaper<'a>,
    /// The moves since the episode's last gain.
    stale: usize,
    /// How many leads in a row could not be completed.
    failures: u32,
    record: Record,
    temperature: f64,
    /// The loss of the last best plan that it has seen.
    adopted: f64,
    /// A plan that betters the best, with its loss, and the work at which it may be submitted.
    held: Option<(Timeline, f64)>,
    next_submission: u64,
    /// The loss that was last submitted. The judge may have found it a little higher.
    submitted: f64,
    /// Those that the finisher has been told of.
    programs: u64,
    work: u64,
}

impl Reshaping<'_> {
    fn begin_episode(&mut self, explorer: &mut Explorer, finisher: &mut Finisher) -> Result<(), Halt> {
        let (setting, random) = (explorer.setting, &mut explorer.random);
        let is_new = std::mem::replace(&mut self.adopted, setting.incumbent.loss()) > self.adopted;
        let best = setting
            .incumbent
            .get()
            .as_ref()
            .filter(|_| is_new || random.random_bool(FROM_BEST))
            .map(|best| best.timeline.clone());
        self.temperature =
            if best.is_some() && !is_new { log_uniform(random, TEMPERATURES.0, TEMPERATURES.1) } else { 0.0 };
        let timeline = best.or_else(|| {
            let lead = finisher.take_lead().map_or_else(Timeline::default, |lead| lead.timeline);
            let (completed, work) = complete(self.shaper.timer(), &lead, random, setting.limits);
            self.work += work << self.failures.min(MOST_DOUBLINGS);
            self.failures = if completed.is_some() { 0 } else { self.failures + 1 };
            completed
        });
        let Some(timeline) = timeline else { return Ok(()) };
        self.shaper.adopt(&timeline, FIRST_SOLVE)?;
        self.stale = 0;
        self.record = Record::NONE;
        Ok(())
    }

    fn is_spent(&self, best: f64) -> bool {
        self.shaper.current().is_none_or(|now| {
            let is_near = now.violation == 0.0 && self.record.loss < best + NEAR * self.shaper.scale(best);
            self.stale
                >= (PATIENCE + PATIENCE_PER_STEP * now.timeline.happenings.len())
                    * if is_near { PERSISTENCE } else { 1 }
        })
    }
}

impl Strategy for Reshaping<'_> {
    fn step(&mut self, explorer: &mut Explorer, finisher: &mut Finisher) -> Result<Progress, Stop> {
        let best = explorer.setting.incumbent.loss();
        self.work += crate::work::EDIT;
        let outcome = if self.is_spent(best) {
            self.begin_episode(explorer, finisher)
        } else {
            self.shaper.attempt(self.temperature)
        };
        finisher.programs += self.shaper.programs() - std::mem::replace(&mut self.programs, self.shaper.programs());
        self.stale = self.stale.saturating_add(1);
        if let Some(now) = self.shaper.current() {
            let scale = self.shaper.scale(now.loss);
            let missed = now.trouble.map_or(0, |trouble| trouble.count);
            let is_repairing = missed < self.record.missed || now.violation < (1.0 - REPAIR) * self.record.violation;
            if is_repairing || (missed == 0 && now.loss < self.record.loss - GAIN * scale) {
                let (missed, violation) = (missed.min(self.record.missed), now.violation.min(self.record.violation));
                self.record = Record { missed, violation, loss: now.loss };
                self.stale = 0;
            }
            let task = explorer.setting.original;
            let steps = now.timeline.happenings.iter().filter(|one| task.action(one.action).role != Role::End).count();
            let is_shorter = || {
                explorer
                    .setting
                    .incumbent
                    .get()
                    .as_ref()
                    .is_some_and(|best| steps < best.plan.steps.len() && best.is_bettered_by(now.loss, steps))
            };
            if now.violation == 0.0
                && now.loss != self.submitted
                && self
                    .held
                    .as_ref()
                    .map_or_else(|| now.loss < best - 1e-6 * scale || is_shorter(), |held| now.loss <= held.1)
            {
                self.held = Some((now.timeline.clone(), now.loss));
            }
        }
        let is_due = self.work() >= self.next_submission || outcome.is_err() || self.is_spent(best);
        if let Some((timeline, loss)) = self.held.take_if(|_| is_due) {
            let (before, rejected) = (finisher.work(), explorer.statistics.rejected);
            finisher.submit_solved(explorer, &timeline, loss)?;
            self.next_submission = self.work() + JUDGING * (finisher.work() - before);
            self.adopted = explorer.setting.incumbent.loss();
            self.submitted = loss;
            // An episode whose plans the judge refuses is going astray.
            self.stale = if explorer.statistics.rejected > rejected { usize::MAX } else { self.stale };
        }
        outcome.map(|()| Progress::Working).map_err(Stop::Halted)
    }

    fn work(&self) -> u64 {
        self.work + self.shaper.work()
    }
}
