//! From a candidate to a plan: it is put on accurate times, improved, judged as it will be printed, and offered.
//!
//! Improvement gets a budget of work and not of time, so its result is reproducible.

mod deliver;
mod digits;
mod needless;
mod print;
mod refine;

pub use print::{Form, judge_text};

use super::budgets;
use super::explore::{Accuracy, Explorer, Setting, Solution, Stop};
use super::options::Part;
use crate::improve::{Budget, Found, LocalSearch, Representation, Score, SkeletonMoves};
use crate::limits::{Halt, Limits};
use crate::plan::{Digits, Plan, Schedule, Timeline};
use crate::random::stream;
use crate::simulate::{Simulator, Sliding};
use crate::task::Role;
use crate::timing::TimingSolver;
use print::Printer;
use refine::{Draft, Origin, Refiner};

/// A candidate whose replay takes more than this is judged before it is improved, since a limit may leave no time after.
const SLOW_REPLAY: u64 = 1_000_000;
const MOST_NEAR_MISSES: usize = 8;

/// Which plans are sought.
#[derive(Clone, Copy, PartialEq)]
pub enum Sought {
    /// The one that is printed with no flags. Search ends with it.
    FirstPlan,
    /// Those of `anytime`.
    BetterPlans,
}

/// A near miss, or a plan that is not the best but may have a better skeleton.
pub struct NearMiss {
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
    near_misses: Vec<NearMiss>,
    /// The effort and the programs of timing solvers that are gone.
    solving_work: u64,
    /// The part of that which went into reshaping plans for a grid.
    regridding: u64,
    pub programs: u64,
    /// The work of all strategies so far.
    pub searched: u64,
    pub sought: Sought,
    /// It has been given a plan to improve.
    is_given: bool,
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
            near_misses: Vec::new(),
            solving_work: 0,
            regridding: 0,
            programs: 0,
            searched: 0,
            sought: Sought::FirstPlan,
            is_given: false,
        }
    }

    pub fn work(&self) -> u64 {
        self.refiner.simulator.work() + self.printer.work + self.rough.work() + self.solving_work
    }

    /// Lets plans go through sliding modes.
    pub fn allow_sliding(&mut self, sliding: Sliding) {
        self.refiner.simulator.settings.sliding = sliding;
    }

    /// Keeps a near miss for whoever repairs them. The oldest is lost if there are too many.
    pub fn suggest(&mut self, near_miss: NearMiss) {
        self.near_misses.drain(..(self.near_misses.len() + 1).saturating_sub(MOST_NEAR_MISSES));
        self.near_misses.push(near_miss);
    }

    /// The nearest near miss, and of those the latest.
    pub fn take_near_miss(&mut self) -> Option<NearMiss> {
        let nearest = (0..self.near_misses.len())
            .rev()
            .min_by(|&a, &b| self.near_misses[a].distance.total_cmp(&self.near_misses[b].distance));
        nearest.map(|at| self.near_misses.remove(at))
    }

    /// Takes a path that reaches the goal in search. If it makes a valid plan, that is improved and offered.
    pub fn submit(&mut self, explorer: &mut Explorer, candidate: &Timeline) -> Result<(), Stop> {
        let (task, before) = (self.setting.task, self.work());
        if !self.setting.options.validate {
            let schedule = Schedule::of(task, candidate, Digits::Tidy);
            let plan = self.setting.request.unchecked(schedule.to_plan(task));
            return self.offer(Solution::unchecked(plan, candidate.clone(), schedule.end));
        }
        let solution = match self.refiner.refine(candidate)? {
            Some(first) => self.finish(explorer, first, self.work() - before)?,
            None => None,
        };
        if solution.is_none() {
            explorer.statistics.rejected += 1;
            self.suggest(NearMiss { timeline: candidate.clone(), distance: 0.0 });
        }
        solution.map_or(Ok(()), |solution| self.offer(solution))
    }

    /// The same for a plan whose numbers have been solved.
    pub fn submit_solved(&mut self, explorer: &mut Explorer, timeline: &Timeline, loss: f64) -> Result<(), Stop> {
        let mut drafts = vec![Draft { timeline: timeline.clone(), loss, origin: Origin::Solved }];
        if self.wants_local_search() {
            self.improve(&mut drafts);
        }
        let solution = self.best_of(&drafts)?;
        explorer.statistics.rejected += u64::from(solution.is_none());
        solution.map_or(Ok(()), |solution| self.offer(solution))
    }

    /// Improves the user's own plan, or else repairs it.
    pub fn start_from(&mut self, plan: &Plan) -> Result<(), Stop> {
        self.is_given = true;
        let (setting, schedule) = (self.setting, Schedule::of_plan(self.setting.original, plan));
        let given =
            self.printer.judge(&Plan { unchecked: false, ..plan.clone() }, &schedule, Form::Placed, setting.limits)?;
        let loss = given.as_ref().filter(|given| !given.lacks_separation).map_or(f64::INFINITY, |given| given.loss);
        given.into_iter().for_each(|given| setting.incumbent.offer(given));
        let mut drafts = vec![Draft { timeline: schedule.timeline(setting.original), loss, origin: Origin::Simulated }];
        if loss == f64::INFINITY || setting.options.uses(Part::Improvement) {
            self.improve(&mut drafts);
        }
        self.best_of(&drafts[usize::from(loss == f64::INFINITY)..])?
            .into_iter()
            .for_each(|best| setting.incumbent.offer(best));
        self.stop_if_done()
    }

    /// The plan with the best times and durations for its steps, if that is cheaper than `loss`.
    pub fn with_best_times(&mut self, plan: &Plan, loss: f64) -> Result<Option<Solution>, Stop> {
        let (setting, original) = (self.setting, self.setting.original);
        let mut moves = SkeletonMoves::new(setting.timing_solver(Accuracy::Rough, setting.limits), stream(0, 0));
        let solved = moves.adopt(&Schedule::of_plan(original, plan).timeline(original), budgets::FIRST_SOLVE);
        self.solving_work += moves.work();
        self.programs += moves.solver.programs;
        let gains = |score: &Score| solved.is_ok() && score.violation == 0.0 && score.loss < loss - 1e-6 * loss.abs();
        match moves.plan().zip(moves.score().filter(gains)) {
            Some((timeline, Score { loss, .. })) => self.best_of(&[Draft { timeline, loss, origin: Origin::Solved }]),
            None => Ok(None),
        }
    }

    fn offer(&self, solution: Solution) -> Result<(), Stop> {
        self.setting.incumbent.offer(solution);
        self.stop_if_done()
    }

    fn stop_if_done(&self) -> Result<(), Stop> {
        if self.sought == Sought::FirstPlan && self.setting.incumbent.exists() { Err(Stop::Done) } else { Ok(()) }
    }

    /// Once there is a plan, a strategy does the local search, a little at a time.
    fn wants_local_search(&self) -> bool {
        let options = self.setting.options;
        options.uses(Part::Improvement) && (self.sought == Sought::FirstPlan || !options.uses(Part::Repair))
    }

    /// The best plan that a draft leads to, of those that the judge accepts. Its replay took `replay` work.
    fn finish(&mut self, explorer: &mut Explorer, first: Draft, replay: u64) -> Result<Option<Solution>, Stop> {
        let setting = self.setting;
        let is_final = !setting.options.uses(Part::Improvement);
        let room = &setting.options.room;
        // Search knows nothing of slips and gaps, so its plans count only once they have been reshaped.
        let mut lacks_separation = room.slip.or(room.min_gap).is_some() && setting.original.is_timed();
        // Work does not count the time that an attachment takes.
        let is_slow = replay > SLOW_REPLAY || setting.original.has_attachments;
        if !room.is_timed() && (is_final || is_slow || setting.separation.is_optional()) {
            match self.printer.print(&first.timeline, setting.limits)? {
                Some(solution) if solution.lacks_separation || (!is_final && is_slow) => {
                    lacks_separation = solution.lacks_separation;
                    setting.incumbent.offer(solution);
                }
                Some(_) if !is_final => {}
                verdict => return Ok(verdict),
            }
        }
        let mut drafts = vec![first];
        let is_pruned = is_final || self.prune(explorer, &mut drafts).is_ok();
        if lacks_separation {
            drafts.iter_mut().for_each(|draft| draft.loss = f64::INFINITY);
        }
        if is_pruned
            && (self.wants_local_search() || lacks_separation)
            && drafts[drafts.len() - 1].origin != Origin::Sliding
        {
            self.improve(&mut drafts);
        }
        self.best_of(&drafts)
    }

    fn prune(&mut self, explorer: &mut Explorer, drafts: &mut Vec<Draft>) -> Result<(), Stop> {
        let loss = drafts[0].loss;
        if let Some(shorter) = needless::shortened(explorer, &drafts[0].timeline, loss)? {
            drafts.extend(self.refiner.refine(&shorter)?.filter(|shorter| shorter.loss <= loss + 1e-6 * loss.abs()));
        }
        Ok(())
    }

    /// Adds better and better drafts after the last.
    fn improve(&mut self, drafts: &mut Vec<Draft>) {
        let setting = self.setting;
        if setting.original.has_numbers() && setting.options.time_step.is_none() {
            self.improve_with(setting.timing_solver(Accuracy::Rough, setting.limits), drafts);
        }
    }

    /// The moves, the fresh starts and the last moves, within the run's limit on work.
    fn better(&self, search: &mut LocalSearch<SkeletonMoves>, budget: Budget) -> Result<(), Halt> {
        let most = self.setting.limits.remaining_work();
        search.run(Budget { most: budget.most.min(most), ..budget }, 0.0)?;
        let Some(left) = most.checked_sub(search.moves.work()) else { return Ok(()) };
        let restarts = if self.is_given { 0 } else { budgets::for_restarts(self.searched + search.moves.work()) };
        let restarted = search.moves.restart(restarts.min(left));
        search.observe();
        restarted.and_then(|()| search.conclude())
    }

    /// A limit ends the local search, and what it has found stands.
    fn improve_with(&mut self, solver: TimingSolver, drafts: &mut Vec<Draft>) {
        let (Setting { original, options, .. }, Some(last)) = (self.setting, drafts.last()) else { return };
        let budget = if options.room.slip.or(options.room.min_gap).is_some() {
            budgets::WITH_ROOM
        } else if original.metric.is_some() && last.timeline.happenings.is_empty() && original.has_curved_motion() {
            budgets::FROM_NOTHING
        } else if original.metric.is_some() || self.is_given {
            budgets::WITH_METRIC
        } else {
            budgets::WITHOUT_METRIC
        };
        let steps = last.timeline.happenings.iter().filter(|one| original.action(one.action).role != Role::End).count();
        let random = |index| stream(options.seed ^ self.regridding, index);
        let mut search = LocalSearch::new(SkeletonMoves::new(solver, random(0)), random(1));
        let adopted = search.moves.adopt(&last.timeline, budgets::FIRST_SOLVE);
        search.begin(last.loss.is_finite().then(|| Score::valid(last.loss, steps)));
        let _ = adopted.and_then(|()| match options.uses(Part::Improvement) {
            true => self.better(&mut search, budget.after(self.searched)),
            false => search.run(budgets::FOR_REPAIR, 0.0),
        });
        self.solving_work += search.moves.work();
        self.programs += search.moves.solver.programs;
        let draft = |Found { plan, score }| Draft { timeline: plan, loss: score.loss, origin: Origin::Solved };
        drafts.extend(search.found.into_iter().map(draft));
    }

    /// A draft with the errors of rough integration taken out.
    fn sharpened(&mut self, draft: &Draft, limits: &Limits) -> Option<Draft> {
        if draft.origin != Origin::Solved {
            return Some(draft.clone());
        }
        let mut solver = self.setting.timing_solver(Accuracy::Sharp, limits);
        let mended = solver.mend(&draft.timeline).ok().flatten().filter(|timed| timed.violation == 0.0);
        self.solving_work += solver.work();
        mended.map(|timed| Draft { timeline: timed.timeline, loss: timed.loss, origin: Origin::Simulated })
    }

    /// The best of some drafts that the judge accepts, less its needless actions. The first is always tried.
    fn best_of(&mut self, drafts: &[Draft]) -> Result<Option<Solution>, Stop> {
        // A limit that cuts improvement short must not cost the plan.
        let limits = &self.setting.limits.with_grace();
        let setting = self.setting;
        let improved = drafts.iter().skip(1).rev();
        let may_slide = |draft: &Draft| drafts[0].origin == Origin::Sliding || std::ptr::eq(draft, &drafts[0]);
        for draft in improved.chain(drafts.first()) {
            let Some(Draft { timeline, loss, origin }) = &self.sharpened(draft, limits) else { continue };
            let may_shed = setting.options.uses(Part::Improvement) && *origin != Origin::Sliding;
            let lean =
                may_shed.then(|| needless::lean(&mut self.rough, &setting.original_start, timeline, *loss)).flatten();
            for timeline in lean.iter().chain([timeline]) {
                match self.deliver(timeline, *loss, limits)? {
                    Some(solution) if solution.lacks_separation => setting.incumbent.offer(solution),
                    Some(solution) if !solution.slides || may_slide(draft) => return Ok(Some(solution)),
                    _ => {}
                }
            }
        }
        Ok(None)
    }
}
