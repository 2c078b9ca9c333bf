//! From a candidate to a plan: it is put on accurate times, judged as it will be printed, improved, and offered.
//!
//! Improvement gets a budget of work and not of time, so its result is reproducible.

mod print;
mod prune;
mod refine;
mod retime;

use super::explore::{Explorer, Reel, Setting, Solution, Stop};
use super::options::Part;
use crate::plan::{Digits, Plan, Schedule, Timeline};
use crate::validate::Judge;
use print::Printer;
use refine::{Draft, Refiner};

/// The work for each stage of improvement: a few milliseconds, or this many replays of the plan if that is more.
const BUDGET: u64 = 150_000;
const REPLAYS: u64 = 12;
/// How many improved drafts are put to the judge, from the best down.
const MOST_DRAFTS: usize = 4;

pub struct Finisher<'a> {
    setting: &'a Setting<'a>,
    refiner: Refiner<'a>,
    printer: Printer<'a>,
    retiming_work: u64,
}

impl<'a> Finisher<'a> {
    pub fn new(setting: &'a Setting<'a>, judge: Judge<'a>) -> Self {
        Self { setting, refiner: Refiner::new(setting), printer: Printer::new(setting, judge), retiming_work: 0 }
    }

    pub fn work(&self) -> u64 {
        self.refiner.simulator.work() + self.printer.work + self.retiming_work
    }

    /// Lets plans go through sliding modes, with each mode held for this long.
    pub fn allow_sliding(&mut self, hold: f64) {
        self.refiner.simulator.settings.hold = hold;
    }

    /// Takes a path that reaches the goal in search. If it makes a valid plan, that is improved and offered.
    pub fn submit(&mut self, explorer: &mut Explorer, candidate: &Timeline) -> Result<(), Stop> {
        let (task, options) = (self.setting.task, self.setting.options);
        let solution = if options.validate {
            self.finish(explorer, candidate)?
        } else {
            let schedule = Schedule::of(task, candidate, Digits::Tidy);
            let cost = task.metric.is_none().then_some(schedule.end);
            let plan = Plan { cost, unchecked: true, ..schedule.to_plan(task) };
            Some(Solution { plan, timeline: candidate.clone(), loss: schedule.end, note: None })
        };
        let Some(solution) = solution else {
            explorer.statistics.rejected += 1;
            return Ok(());
        };
        self.setting.incumbent.offer(solution);
        if options.anytime { Ok(()) } else { Err(Stop::Done) }
    }

    /// The best plan that a candidate leads to, of those that the judge accepts.
    fn finish(&mut self, explorer: &mut Explorer, candidate: &Timeline) -> Result<Option<Solution>, Stop> {
        let hold = self.refiner.simulator.settings.hold;
        let Some(first) = self.refiner.refine(candidate)? else { return Ok(None) };
        // The first draft is judged first, so that a limit that cuts improvement short still leaves a plan.
        let Some(solution) = self.printer.print(&first, hold)? else { return Ok(None) };
        if !self.setting.options.uses(Part::Improvement) {
            return Ok(Some(solution));
        }
        let mut drafts = vec![first];
        let _ = self.improve(explorer, &mut drafts);
        for draft in drafts[1..].iter().rev().take(MOST_DRAFTS) {
            if let Ok(Some(better)) = self.printer.print(draft, hold) {
                return Ok(Some(better));
            }
        }
        Ok(Some(solution))
    }

    /// Adds better and better drafts after the one given: needless actions go, and then the time stamps move.
    fn improve(&mut self, explorer: &mut Explorer, drafts: &mut Vec<Draft>) -> Result<(), Stop> {
        let before = explorer.simulator.work();
        let reel = Reel::of(&drafts[0].timeline, explorer)?;
        let generosity = if self.setting.options.anytime { 10 } else { 1 };
        let budget = generosity * BUDGET.max(REPLAYS * (explorer.simulator.work() - before));
        let loss = drafts[0].loss;
        if let Some(shorter) = prune::drop_needless(explorer, reel, loss, budget)? {
            drafts.extend(self.refiner.refine(&shorter)?.filter(|shorter| shorter.loss <= loss + 1e-6 * loss.abs()));
        }
        if self.setting.task.is_timed() && !drafts[drafts.len() - 1].slides {
            self.retiming_work += retime::retime(self.setting, &mut self.refiner, drafts, budget)?;
        }
        Ok(())
    }
}
