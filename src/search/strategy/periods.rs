//! The program over periods as a strategy.

use super::{Strategy, Tools};
use crate::best_first::Progress;
use crate::periods::{Outcome, Planner, Plant};
use crate::plan::{Schedule, Timeline};
use crate::random::stream;
use crate::search::budgets::FOR_PERIODS;
use crate::search::explore::{Request, Solution, Stop};
use crate::search::finish::{Form, judge_text};
use crate::search::options::Part;
use crate::search::outcome::{Statistics, gap};
use crate::search::roster::Stage;
use crate::work;

/// A first plan that is within this share of the relaxed program is not improved. Within that one, it has no rivals.
const NEAR: f64 = 3e-3;
const UNRIVALLED: f64 = 0.03;
/// Other strategies join in once this many courses have come to nothing.
const MOST_FAILURES: usize = 3;
/// Campaigns are drawn at random, and most draws gain nothing, so this many in a row may fail.
const CAMPAIGN_DRAWS: usize = 60;

pub struct OverPeriods<'a> {
    request: Request<'a>,
    plant: &'a Plant<'a>,
    planner: Planner<'a>,
    /// The loss of its best plan, and the work and the steps since that was found.
    loss: f64,
    gained: u64,
    stale: usize,
    rejected: u64,
    work: u64,
}

impl<'a> OverPeriods<'a> {
    /// `None` if the task has no periods, or if even the relaxed program has no point.
    pub fn new(tools: &Tools<'a>) -> Option<Self> {
        let (request, plant) = (tools.tasks.request, tools.tasks.plant()?);
        let planner = Planner::new(plant, request.limits, stream(tools.seed(), 0))?;
        planner.bound.into_iter().for_each(|bound| _ = request.incumbent.bound.set(bound));
        Some(Self { request, plant, planner, loss: f64::INFINITY, gained: 0, stale: 0, rejected: 0, work: 0 })
    }

    /// Judges a plan, and keeps it in reserve. Says whether the judge has accepted it.
    fn write_out(&mut self, schedule: &Schedule, loss: f64) -> bool {
        let (request, plan) = (self.request, schedule.to_plan(self.plant.task()));
        let (solution, work) =
            judge_text(request, self.plant.task(), &plan, Form::Placed, &request.limits.with_grace())
                .unwrap_or_default();
        self.work += work;
        let Some(solution) = solution else { return false };
        if solution.lacks_separation {
            request.incumbent.offer(solution);
            return true;
        }
        if solution.loss < self.loss {
            (self.loss, self.gained, self.stale) = (solution.loss, self.work(), 0);
        }
        let is_checked = request.options.validate;
        request.incumbent.put_in_reserve(if is_checked {
            solution
        } else {
            Solution::unchecked(request.unchecked(plan), Timeline::default(), loss)
        });
        true
    }

    fn is_within(&self, share: f64) -> bool {
        self.loss <= self.planner.relaxed || gap(self.loss, self.planner.relaxed) <= share
    }

    fn has_spent(&self) -> bool {
        let moves = if self.planner.has_campaigns() { CAMPAIGN_DRAWS } else { FOR_PERIODS.moves };
        let is_stale = self.stale >= moves
            && self.work() >= self.gained + self.gained.clamp(FOR_PERIODS.patience / 10, FOR_PERIODS.patience);
        let is_enough = is_stale
            || self.is_within(NEAR)
            || self.work() >= FOR_PERIODS.most
            || !self.request.options.uses(Part::Improvement);
        if self.loss.is_finite() {
            is_enough
        } else {
            self.work() >= FOR_PERIODS.most || self.planner.failures >= MOST_FAILURES
        }
    }
}

impl<'a> Strategy<'a> for OverPeriods<'a> {
    fn step(&mut self, tools: &mut Tools<'a>) -> Result<Progress, Stop> {
        let (Request { incumbent, options, .. }, has_rested) = (self.request, tools.rested.contains(&Stage::Periods));
        self.work += work::RUN;
        if has_rested && self.loss.is_finite() && !incumbent.exists() {
            return Ok(Progress::Working);
        }
        self.stale += 1;
        let is_over = match self.planner.step() {
            Outcome::Nothing => false,
            Outcome::Finished => true,
            Outcome::Found(schedule, loss) if self.write_out(&schedule, loss) => !self.planner.has_choices(),
            Outcome::Found(..) => {
                self.rejected += 1;
                !self.planner.take_care()
            }
        };
        if incumbent.exists() {
            incumbent.call_up_reserve();
            return Ok(if is_over || self.is_within(options.gap) { Progress::Dry } else { Progress::Working });
        }
        if !has_rested && (is_over || self.has_spent()) {
            tools.rested.push(Stage::Periods);
            tools.is_settled = self.is_within(NEAR);
            if self.loss.is_finite() && (self.is_within(UNRIVALLED) || !options.uses(Part::Improvement)) {
                incumbent.call_up_reserve();
                return Err(Stop::Done);
            }
        }
        Ok(if is_over { Progress::Dry } else { Progress::Working })
    }

    fn work(&self) -> u64 {
        self.work + self.planner.work
    }

    fn tally(&self, statistics: &mut Statistics) {
        statistics.rejected += self.rejected;
        statistics.timing_programs += self.planner.programs;
    }
}
