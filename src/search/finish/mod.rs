//! From a candidate to a plan: it is put on accurate times, improved, judged as it will be printed, and offered.
//!
//! Improvement gets a budget of work and not of time, so its result is reproducible.

mod deliver;
mod digits;
mod polish;
mod print;
mod prune;
mod refine;
mod shed;

pub use print::{Form, Printing, judge_text};

use super::explore::{Accuracy, Explorer, Random, Reel, Setting, Solution, Stop};
use super::options::Part;
use crate::improve::Shaper;
use crate::limits::Limits;
use crate::plan::{Digits, Plan, Schedule, Timeline};
use crate::simulate::{Simulator, Sliding};
use crate::timing::Timer;
use polish::Generosity;
use print::Printer;
use rand::SeedableRng;
use refine::{Draft, Origin, Refiner};

/// The work for dropping needless actions from a script: a millisecond or so, or this many replays if that is more.
const PRUNING: u64 = 100_000;
const REPLAYS: u64 = 8;
/// How many improved drafts are put to the judge, from the best down.
const MOST_DRAFTS: usize = 4;
/// A candidate whose replay takes more than this is judged before it is improved, since a limit may leave no time after.
const SLOW_REPLAY: u64 = 1_000_000;
const MOST_LEADS: usize = 8;

/// A near miss, or a plan that is not the best but may have a better shape.
pub struct Lead {
    pub timeline: Timeline,
    /// The estimate at its end.
    pub distance: f32,
}

pub struct Finisher<'a> {
    setting: &'a Setting<'a>,
    refiner: Refiner<'a>,
    printer: Printer<'a>,
    /// Simulates the original task as search does.
    rough: Simulator<'a>,
    leads: Vec<Lead>,
    /// The effort and the programs of shapers that are gone.
    shaping_work: u64,
    /// The part of that which went into reshaping plans for a grid.
    regridding: u64,
    pub programs: u64,
    /// The work of all strategies so far.
    pub searched: u64,
}

impl<'a> Finisher<'a> {
    pub fn new(setting: &'a Setting<'a>) -> Self {
        let (refiner, printer) = (Refiner::new(setting), Printer::new(setting));
        let rough = Simulator::new(setting.original, setting.timing_simulation(Accuracy::Sharp), setting.limits);
        Self {
            setting,
            refiner,
            printer,
            rough,
            leads: Vec::new(),
            shaping_work: 0,
            regridding: 0,
            programs: 0,
            searched: 0,
        }
    }

    pub fn work(&self) -> u64 {
        self.refiner.simulator.work() + self.printer.work + self.rough.work() + self.shaping_work
    }

    /// Lets plans go through sliding modes.
    pub fn allow_sliding(&mut self, sliding: Sliding) {
        self.refiner.simulator.settings.sliding = sliding;
    }

    /// Keeps a lead for whoever repairs them. The oldest is lost if there are too many.
    pub fn suggest(&mut self, lead: Lead) {
        self.leads.drain(..(self.leads.len() + 1).saturating_sub(MOST_LEADS));
        self.leads.push(lead);
    }

    /// The nearest lead, and of those the latest.
    pub fn take_lead(&mut self) -> Option<Lead> {
        let nearest =
            (0..self.leads.len()).rev().min_by(|&a, &b| self.leads[a].distance.total_cmp(&self.leads[b].distance));
        nearest.map(|at| self.leads.remove(at))
    }

    /// Takes a path that reaches the goal in search. If it makes a valid plan, that is improved and offered.
    pub fn submit(&mut self, explorer: &mut Explorer, candidate: &Timeline) -> Result<(), Stop> {
        let (task, before) = (self.setting.task, self.work());
        if !self.setting.options.validate {
            let schedule = Schedule::of(task, candidate, Digits::Tidy);
            let plan = self.setting.printing().unchecked(schedule.to_plan(task));
            return self.offer(Solution {
                plan,
                timeline: candidate.clone(),
                loss: schedule.end,
                notes: Vec::new(),
                is_crowded: false,
            });
        }
        let solution = match self.refiner.refine(candidate)? {
            Some(first) => self.finish(explorer, first, self.work() - before)?,
            None => None,
        };
        if solution.is_none() {
            explorer.statistics.rejected += 1;
            self.suggest(Lead { timeline: candidate.clone(), distance: 0.0 });
        }
        solution.map_or(Ok(()), |solution| self.offer(solution))
    }

    /// The same for a plan whose numbers have been solved.
    pub fn submit_solved(&mut self, explorer: &mut Explorer, timeline: &Timeline, loss: f64) -> Result<(), Stop> {
        let mut drafts = vec![Draft { timeline: timeline.clone(), loss, origin: Origin::Solved }];
        if self.wants_polish() {
            self.polish(&mut drafts);
        }
        let solution = self.best_of(&drafts)?;
        explorer.statistics.rejected += u64::from(solution.is_none());
        solution.map_or(Ok(()), |solution| self.offer(solution))
    }

    /// Improves the user's own plan, or else repairs it.
    pub fn start_from(&mut self, plan: &Plan) -> Result<(), Stop> {
        let (setting, schedule) = (self.setting, Schedule::of_plan(self.setting.original, plan));
        let given =
            self.printer.judge(&Plan { unchecked: false, ..plan.clone() }, &schedule, Form::Placed, setting.limits)?;
        let loss = given.as_ref().filter(|given| !given.is_crowded).map_or(f64::INFINITY, |given| given.loss);
        given.into_iter().for_each(|given| setting.incumbent.offer(given));
        let mut drafts = vec![Draft { timeline: schedule.timeline(setting.original), loss, origin: Origin::Simulated }];
        if loss == f64::INFINITY || setting.options.uses(Part::Improvement) {
            self.polish(&mut drafts);
        }
        self.best_of(&drafts[usize::from(loss == f64::INFINITY)..])?
            .into_iter()
            .for_each(|best| setting.incumbent.offer(best));
        if setting.incumbent.exists() && !setting.options.anytime { Err(Stop::Done) } else { Ok(()) }
    }

    fn offer(&self, solution: Solution) -> Result<(), Stop> {
        self.setting.incumbent.offer(solution);
        if self.setting.options.anytime || !self.setting.incumbent.exists() { Ok(()) } else { Err(Stop::Done) }
    }

    /// Under `anytime` a strategy does the reshaping, a little at a time.
    fn wants_polish(&self) -> bool {
        let options = self.setting.options;
        options.uses(Part::Improvement) && !(options.anytime && options.uses(Part::Repair))
    }

    /// The best plan that a draft leads to, of those that the judge accepts. Its replay took `replay` work.
    fn finish(&mut self, explorer: &mut Explorer, first: Draft, replay: u64) -> Result<Option<Solution>, Stop> {
        let setting = self.setting;
        let is_final = !setting.options.uses(Part::Improvement);
        let room = &setting.options.room;
        // Search knows nothing of slips and gaps, so its plans count only once they have been reshaped.
        let mut is_crowded = room.slip.or(room.min_gap).is_some() && setting.original.is_timed();
        // Work does not count the time that an attachment takes.
        let is_slow = replay > SLOW_REPLAY || setting.original.has_attachments;
        if !room.is_timed() && (is_final || is_slow || self.may_crowd()) {
            match self.printer.print(&first.timeline, setting.limits)? {
                Some(solution) if solution.is_crowded || (!is_final && is_slow) => {
                    is_crowded = solution.is_crowded;
                    setting.incumbent.offer(solution);
                }
                Some(_) if !is_final => {}
                verdict => return Ok(verdict),
            }
        }
        let mut drafts = vec![first];
        let is_pruned = is_final || self.prune(explorer, &mut drafts).is_ok();
        if is_crowded {
            drafts.iter_mut().for_each(|draft| draft.loss = f64::INFINITY);
        }
        if is_pruned && (self.wants_polish() || is_crowded) && drafts[drafts.len() - 1].origin != Origin::Sliding {
            self.polish(&mut drafts);
        }
        self.best_of(&drafts)
    }

    /// Whether search has left it to the timing module to separate happenings.
    fn may_crowd(&self) -> bool {
        self.setting.separation.wanted().is_some() && !self.setting.separation.is_required
    }

    fn prune(&mut self, explorer: &mut Explorer, drafts: &mut Vec<Draft>) -> Result<(), Stop> {
        let (before, loss) = (explorer.simulator.work(), drafts[0].loss);
        let reel = Reel::of(&drafts[0].timeline, explorer)?;
        let budget = PRUNING.max(REPLAYS * (explorer.simulator.work() - before));
        if let Some(shorter) = prune::drop_needless(explorer, reel, loss, budget)? {
            drafts.extend(self.refiner.refine(&shorter)?.filter(|shorter| shorter.loss <= loss + 1e-6 * loss.abs()));
        }
        Ok(())
    }

    /// Adds better and better drafts after the last.
    fn polish(&mut self, drafts: &mut Vec<Draft>) {
        let setting = self.setting;
        if setting.original.has_numbers() && setting.options.time_step.is_none() {
            self.polish_with(setting.timer(Accuracy::Rough, setting.limits), drafts);
        }
    }

    fn polish_with(&mut self, timer: Timer, drafts: &mut Vec<Draft>) {
        let options = self.setting.options;
        let mut shaper = Shaper::new(timer, Random::seed_from_u64(options.seed ^ self.regridding));
        let generosity = match () {
            () if options.room.slip.or(options.room.min_gap).is_some() => Generosity::ROOMY,
            () if self.setting.original.metric.is_some() || options.start_from.is_some() => Generosity::AMPLE,
            () => Generosity::SCANT,
        };
        let _ = polish::polish(&mut shaper, drafts, generosity, self.searched);
        self.shaping_work += shaper.work();
        self.programs += shaper.programs();
    }

    /// A draft with the errors of rough integration taken out.
    fn sharpened(&mut self, draft: &Draft, limits: &Limits) -> Option<Draft> {
        if draft.origin != Origin::Solved {
            return Some(draft.clone());
        }
        let mut timer = self.setting.timer(Accuracy::Sharp, limits);
        let mended = timer.mend(&draft.timeline).ok().flatten().filter(|timed| timed.violation == 0.0);
        self.shaping_work += timer.work();
        mended.map(|timed| Draft { timeline: timed.timeline, loss: timed.loss, origin: Origin::Simulated })
    }

    /// The best of some drafts that the judge accepts, less its needless actions. The first is always tried.
    fn best_of(&mut self, drafts: &[Draft]) -> Result<Option<Solution>, Stop> {
        // A limit that cuts improvement short must not cost the plan.
        let limits = &self.setting.limits.with_grace();
        let setting = self.setting;
        let improved = drafts.iter().skip(1).rev().take(MOST_DRAFTS);
        for draft in improved.chain(drafts.first()) {
            let Some(Draft { timeline, loss, origin }) = &self.sharpened(draft, limits) else { continue };
            let may_shed = setting.options.uses(Part::Improvement) && *origin != Origin::Sliding;
            let lean =
                may_shed.then(|| shed::shed(&mut self.rough, &setting.original_start, timeline, *loss)).flatten();
            for timeline in lean.iter().chain([timeline]) {
                match self.deliver(timeline, *loss, limits)? {
                    Some(solution) if solution.is_crowded => setting.incumbent.offer(solution),
                    Some(solution) => return Ok(Some(solution)),
                    None => {}
                }
            }
        }
        Ok(None)
    }
}
