//! Schedules and routes from the task's structure. A first one is constructed, and the local search betters it in rounds.
//!
//! Each round starts from the best schedule of all threads and cools down to a descent. Each is longer than the last, so
//! that there is a good schedule whenever search ends.

use super::{Strategy, Tools};
use crate::best_first::Progress;
use crate::improve::{Budget, LocalSearch, Representation, SequenceMoves};
use crate::plan::{Plan, Schedule, Timeline};
use crate::random::stream;
use crate::schedule::{Editor, Model, Spacing};
use crate::search::budgets;
use crate::search::explore::{Request, Solution, Stop};
use crate::search::finish::{Form, NearMiss, judge_text};
use crate::search::options::Part;
use crate::search::outcome::{Statistics, gap};
use crate::search::roster::Stage;
use crate::work;

/// The first round has this share of the patience, and each has that many times the work of the last, up to the longest.
const FIRST_ROUND: u64 = 16;
const GROWTH: u64 = 2;
const LONGEST_ROUND: u64 = 250_000_000;
/// At the start of a round, a schedule may be worse than the best by about the cost of this many of its jobs. After a round
/// that gains nothing, the next of these is taken.
const HEATS: [f64; 3] = [0.5, 1.5, 5.0];
/// A round gains if it lowers the loss by this share.
const GAIN: f64 = 1e-3;
/// A first plan that is known to be within this share of the optimum is not improved.
const NEAR_BOUND: f64 = 2e-3;
/// A schedule that lacks jobs is given up after this many times the patience without placing another.
const MOST_WAITS: u64 = 10;
/// One that the judge refuses for what the structure has left out is only a start for other strategies, and gets one part
/// in this many of the work.
const REFUSED_SHARE: u64 = 20;
/// The timing solver is given a plan only if grounding for it takes less work than this.
const GROUNDING_BUDGET: u64 = 400_000;
/// Judging takes at most one part in this many of the work.
const JUDGING: u64 = 8;

#[derive(Clone, Copy, PartialEq)]
enum Phase {
    /// It has had no schedule with all mandatory jobs.
    Seeking,
    /// It is bettering one for the first plan.
    First,
    /// Other strategies seek a first plan too.
    Resting,
    Anytime,
}

pub struct Scheduling<'a> {
    request: Request<'a>,
    model: &'a Model<'a>,
    search: LocalSearch<SequenceMoves<'a>>,
    budget: Budget,
    phase: Phase,
    /// The work at which the round has begun, and at which it ends.
    round: (u64, u64),
    heat: usize,
    /// The least violation and loss so far, and the work when that last fell.
    mark: (f64, f64),
    gained: u64,
    /// The loss of the last schedule that it has written out, and the work at which it may next do so.
    written: f64,
    next_writing: u64,
    spacing: Spacing,
    rejected: u64,
    work: u64,
}

impl<'a> Scheduling<'a> {
    /// `None` if the task has no jobs.
    pub fn new(tools: &Tools<'a>) -> Option<Self> {
        let (request, model, seed) = (tools.tasks.request, tools.tasks.schedule()?, tools.seed());
        let mut editor = Editor::new(model, stream(seed, 0))?;
        editor.construct(request.limits).ok()?;
        let mut search = LocalSearch::new(SequenceMoves::new(editor), stream(seed, 1));
        search.begin(None);
        let budget =
            budgets::for_schedule(model.jobs().len(), request.judge.model.metric.is_some(), budgets::has_rivals(model));
        let mark = (f64::INFINITY, f64::INFINITY);
        Some(Self {
            request,
            model,
            search,
            budget,
            phase: Phase::Seeking,
            round: (0, 0),
            heat: 0,
            mark,
            gained: 0,
            written: f64::INFINITY,
            next_writing: 0,
            spacing: Spacing::Interfering,
            rejected: 0,
            work: 0,
        })
    }

    /// Shares its best schedule, and goes back to the best of all threads. Returns the loss of that.
    fn return_to_best(&mut self) -> f64 {
        let mut best = self.request.incumbent.sequences();
        if let Some(found) =
            self.search.found.pop().filter(|found| best.as_ref().is_none_or(|best| found.score.loss < best.0))
        {
            *best = Some((found.score.loss, found.plan));
        }
        let Some((loss, sequences)) = best.clone() else { return f64::INFINITY };
        drop(best);
        self.search.moves.adopt(&sequences);
        self.search.begin(None);
        loss
    }

    fn plan(&mut self) -> Option<Plan> {
        Some(self.search.moves.editor.schedule(self.spacing)?.to_plan(self.model.structure.task))
    }

    /// Judges the schedule at hand, and keeps its plan in reserve. Says whether the judge has accepted it.
    fn write_out(&mut self) -> bool {
        let (request, Some(score)) = (self.request, self.search.moves.score()) else { return false };
        self.written = score.loss;
        let Some(plan) = self.plan() else { return false };
        let solution = if request.options.validate || self.model.is_partial() {
            // A limit must not cost a plan that has been found.
            let limits = &request.limits.with_grace();
            let (solution, work) =
                judge_text(request, self.model.structure.task, &plan, Form::Placed, limits).unwrap_or_default();
            self.work += work;
            self.next_writing = self.work() + JUDGING * work;
            solution
        } else {
            Some(Solution::unchecked(plan.clone(), Timeline::default(), score.loss))
        };
        match solution {
            Some(solution) if solution.lacks_separation => {
                request.incumbent.offer(solution);
                return std::mem::replace(&mut self.spacing, Spacing::Everything) == Spacing::Interfering
                    && self.write_out();
            }
            Some(solution) => {
                let plan = if request.options.validate { solution.plan.clone() } else { request.unchecked(plan) };
                request.incumbent.put_in_reserve(Solution { plan, ..solution });
                return true;
            }
            None => self.rejected += 1,
        }
        false
    }

    /// Lets the timing solver better the plan in reserve, where a schedule's own times may not be the best.
    fn solve_times(&mut self, tools: &mut Tools<'a>) -> Result<(), Stop> {
        let Request { options, incumbent, .. } = self.request;
        let is_cheap = work::GROUNDING * self.model.structure.task.actions.len() as u64 <= GROUNDING_BUDGET;
        let is_wanted = options.uses(Part::Improvement) && options.validate && is_cheap && self.model.has_free_times();
        let best = incumbent.reserve().clone().filter(|_| is_wanted);
        if let Some((best, setting)) = best.and_then(|best| Some((best, tools.tasks.setting().ok()?))) {
            let better = tools.simulators(setting).finisher.with_best_times(&best.plan, best.loss)?;
            better.into_iter().for_each(|better| incumbent.put_in_reserve(better));
        }
        Ok(())
    }

    fn begin_round(&mut self) {
        let (now, last) = (self.work(), self.round.1 - self.round.0);
        let length = (GROWTH * last).max(self.budget.patience.min(self.budget.most) / FIRST_ROUND).min(LONGEST_ROUND);
        let left = self.budget.most.saturating_sub(now);
        // The last round before the first plan takes all that is left, rather than leave too little for another.
        let is_last = self.phase == Phase::First && left < 2 * GROWTH * length;
        self.round = (now, now + if is_last { left } else { length });
    }

    fn is_near_bound(&self, loss: f64, share: f64) -> bool {
        self.model.least_loss().is_some_and(|least| loss <= least || gap(loss, least) <= share)
    }

    fn has_spent(&self, loss: f64) -> bool {
        let Budget { patience, reward, most, .. } = self.budget;
        let is_stale = self.work() >= ((1.0 + reward) * self.gained as f64) as u64 + patience;
        is_stale
            || self.work() >= most
            || !self.request.options.uses(Part::Improvement)
            || self.is_near_bound(loss, NEAR_BOUND)
    }

    /// The schedule has had its work for a first plan.
    fn finish_first(&mut self, tools: &mut Tools<'a>, loss: f64) -> Result<Progress, Stop> {
        let incumbent = self.request.incumbent;
        let is_accepted = loss >= self.written && incumbent.reserve().is_some() || self.write_out();
        if !is_accepted && !self.model.is_partial() && self.search.moves.editor.keep_separation() {
            return Ok(self.start_afresh());
        }
        tools.rested.push(Stage::Schedule);
        self.phase = Phase::Resting;
        if incumbent.reserve().is_none() && !incumbent.exists() {
            return self.hand_over(tools).map(|()| Progress::Dry);
        }
        self.solve_times(tools)?;
        if budgets::has_rivals(self.model) && self.request.options.uses(Part::Improvement) {
            return Ok(Progress::Working);
        }
        incumbent.call_up_reserve();
        Err(Stop::Done)
    }

    /// Leaves a schedule that the judge refuses to the other strategies. It may lack only the right times.
    fn hand_over(&mut self, tools: &mut Tools<'a>) -> Result<(), Stop> {
        tools.unfinished = self.plan();
        let is_hybrid = self.request.judge.model.is_hybrid() && self.request.options.validate;
        let Some((plan, setting)) =
            tools.unfinished.clone().filter(|_| is_hybrid).and_then(|plan| Some((plan, tools.tasks.setting().ok()?)))
        else {
            return Ok(());
        };
        let finisher = &mut tools.simulators(setting).finisher;
        match finisher.with_best_times(&plan, f64::MAX)? {
            Some(solution) if !solution.lacks_separation => self.request.incumbent.put_in_reserve(solution),
            _ => finisher.suggest(NearMiss {
                timeline: Schedule::of_plan(setting.original, &plan).timeline(setting.original),
                distance: 0.0,
            }),
        }
        Ok(())
    }

    /// The separation has broken the schedule, so it is mended and bettered with that kept.
    fn start_afresh(&mut self) -> Progress {
        let broken = self.request.incumbent.sequences().take();
        broken.into_iter().for_each(|broken| self.search.moves.adopt(&broken.1));
        self.search.begin(None);
        self.budget.most += self.work();
        (self.phase, self.mark, self.written) = (Phase::Seeking, (f64::INFINITY, f64::INFINITY), f64::INFINITY);
        Progress::Working
    }

    fn end_round(&mut self, tools: &mut Tools<'a>) -> Result<Progress, Stop> {
        let loss = self.return_to_best();
        if loss < self.mark.1 - GAIN * self.search.moves.scale(loss) {
            (self.mark.1, self.gained) = (loss, self.work());
        } else {
            self.heat = (self.heat + 1) % HEATS.len();
        }
        if self.phase == Phase::First && self.has_spent(loss) {
            return self.finish_first(tools, loss);
        }
        if self.phase == Phase::Anytime && loss < self.written && self.work() >= self.next_writing && self.write_out() {
            self.solve_times(tools)?;
            self.request.incumbent.call_up_reserve();
        }
        self.begin_round();
        let is_over = self.phase == Phase::Anytime
            && self.is_near_bound(loss.min(self.request.incumbent.loss()), self.request.options.gap);
        if is_over {
            self.wind_up(tools);
        }
        Ok(if is_over { Progress::Dry } else { Progress::Working })
    }

    fn seek(&mut self) -> Result<Progress, Stop> {
        let violation = self.search.moves.score().map_or(f64::INFINITY, |score| score.violation);
        if violation < self.mark.0 {
            (self.mark.0, self.gained) = (violation, self.work());
        }
        if violation == 0.0 {
            self.phase = Phase::First;
            self.round = (0, 0);
            if !self.write_out() && self.model.is_partial() {
                self.budget.most = self.work() + self.budget.most / REFUSED_SHARE;
            }
            return Ok(Progress::Working);
        }
        self.search.attempt(0.0).map_err(Stop::Halted)?;
        let is_hopeless = self.work()
            > 2 * self.gained + MOST_WAITS * self.budget.patience / if self.model.is_partial() { 100 } else { 1 };
        Ok(if is_hopeless { Progress::Dry } else { Progress::Working })
    }
}

impl<'a> Strategy<'a> for Scheduling<'a> {
    fn step(&mut self, tools: &mut Tools<'a>) -> Result<Progress, Stop> {
        match self.phase {
            Phase::Seeking => return self.seek(),
            Phase::Resting if !self.request.incumbent.exists() => {
                // It takes its turns, so that it is level with the others when it goes on.
                self.work += work::RUN;
                return Ok(Progress::Working);
            }
            Phase::First | Phase::Resting if self.request.incumbent.exists() => self.phase = Phase::Anytime,
            _ => {}
        }
        let (now, (begun, ends)) = (self.work(), self.round);
        if now >= ends {
            return self.end_round(tools);
        }
        let heat = HEATS[self.heat] / self.search.moves.cost_bearers as f64;
        self.search.attempt(heat * (ends - now) as f64 / (ends - begun) as f64).map_err(Stop::Halted)?;
        Ok(Progress::Working)
    }

    fn wind_up(&mut self, _: &mut Tools<'a>) {
        if self.phase != Phase::Resting && self.return_to_best() < self.written {
            self.write_out();
        }
        self.request.incumbent.call_up_reserve();
    }

    fn work(&self) -> u64 {
        self.work + self.search.moves.work()
    }

    fn tally(&self, statistics: &mut Statistics) {
        statistics.rejected += self.rejected;
        statistics.schedule_changes += self.search.moves.moves_tried();
    }
}
