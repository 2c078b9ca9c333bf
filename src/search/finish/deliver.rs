//! From a draft to the text that the judge accepts: with the room that was asked for, and with short numbers.

use super::Finisher;
use super::digits::Rounder;
use super::print::Form;
use super::refine::{Draft, Origin};
use crate::limits::{Halt, Limits};
use crate::plan::{Digits, Schedule, Timeline, on_grid};
use crate::search::explore::{Accuracy, Solution, Stop};
use crate::search::options::Part;
use crate::timing::{Aim, Allowances, GRID_TOLERANCE, Snapped, Timed, WHOLE};

/// The room for a slip is right to first order. Where the judge finds it short, it is widened by these factors.
const WIDENINGS: [f64; 4] = [1.03, 1.15, 1.5, 2.5];
const WIDENING_WORK: u64 = 10_000_000;
/// A plan that no numbers put on a grid is reshaped at most this often, while that has taken less than this much work and
/// that of search.
const REGRIDDINGS: usize = 4;
const REGRIDDING_WORK: u64 = 150_000_000;
/// It starts afresh as often, unless the grid has cost less than this share of the loss.
const NEAR: f64 = 0.02;
/// Where gaps must be kept, times have at least this many places.
const SEPARATED_PLACES: i32 = 6;

impl<'a> Finisher<'a> {
    /// The plan that a valid timeline of this loss is printed as, if the judge accepts one.
    pub(super) fn deliver(
        &mut self,
        timeline: &Timeline,
        loss: f64,
        limits: &Limits,
    ) -> Result<Option<Solution>, Stop> {
        if let Some(eased) = self.eased(timeline, loss)
            && let Some(solution) = self.deliver_as_it_is(&eased, loss, 1.0, limits)?
        {
            return Ok(Some(solution));
        }
        let mut solution = self.deliver_as_it_is(timeline, loss, 1.0, limits)?;
        let is_slipping = self.setting.options.room.slip.is_some() && self.setting.original.is_timed();
        for factor in WIDENINGS.into_iter().filter(|_| is_slipping) {
            if solution.is_some() {
                break;
            }
            let mut solver = self.setting.timing_solver(Accuracy::Sharp, limits);
            solver.allowances().slip *= factor;
            let (violation, loss) = (f64::INFINITY, f64::INFINITY);
            let aim =
                Aim { violation, loss, precision: 1e-4, rounds: usize::MAX, budget: WIDENING_WORK, window: WHOLE };
            let widened = solver.solve(timeline, &[], aim).map_err(Stop::Halted)?;
            self.solving_work += solver.work();
            let Some(widened) = widened.filter(|timed| timed.violation == 0.0) else { break };
            solution = self.deliver_as_it_is(&widened.timeline, widened.loss, factor, limits)?;
        }
        Ok(solution)
    }

    fn deliver_as_it_is(
        &mut self,
        timeline: &Timeline,
        loss: f64,
        widening: f64,
        limits: &Limits,
    ) -> Result<Option<Solution>, Stop> {
        let (setting, room) = (self.setting, &self.setting.options.room);
        let solution = match room.time_grid {
            _ if !setting.original.is_timed() && !setting.original.has_numbers() => None,
            Some(grid) if setting.original.is_timed() => {
                self.deliver_on_grid(timeline, loss, grid, widening, limits)?
            }
            _ if setting.options.uses(Part::Improvement) && setting.options.time_step.is_none() => {
                self.deliver_short(timeline, loss, limits)?
            }
            _ => None,
        };
        solution.map_or_else(|| self.printer.print(timeline, limits), |solution| Ok(Some(solution)))
    }

    fn eased(&mut self, timeline: &Timeline, loss: f64) -> Option<Timeline> {
        let task = self.setting.original;
        let mut ends = task.constraints.iter().filter_map(|one| one.open_ends.as_ref());
        ends.any(|ends| ends.end_action().is_some_and(|end| !task.action(end).fixed)).then_some(())?;
        let schedule = self.printer.schedule(timeline, Digits::Tidy);
        self.rounder(loss).eased(schedule).map(|eased| eased.timeline(task))
    }

    fn rounder(&mut self, loss: f64) -> Rounder<'a, '_> {
        Rounder { simulator: &mut self.rough, start: &self.setting.original_start, loss }
    }

    fn deliver_short(&mut self, timeline: &Timeline, loss: f64, limits: &Limits) -> Result<Option<Solution>, Stop> {
        let (setting, long) = (self.setting, self.printer.schedule(timeline, Digits::Tidy));
        let keeps_gaps = setting.separation.wanted().is_some() || setting.options.room.is_timed();
        let short = self.rounder(loss).shorten(&long, if keeps_gaps { SEPARATED_PLACES } else { 0 });
        if short == long {
            return Ok(None);
        }
        Ok(self.printer.judge_schedule(&short, Form::Rounded, limits)?.filter(|solution| !solution.lacks_separation))
    }

    fn deliver_on_grid(
        &mut self,
        timeline: &Timeline,
        loss: f64,
        grid: f64,
        widening: f64,
        limits: &Limits,
    ) -> Result<Option<Solution>, Stop> {
        let [whole, _] = self.gridded(timeline, grid);
        if self.rounder(loss).is_as_good(&whole, GRID_TOLERANCE)
            && let Some(solution) = self.printer.judge_schedule(&whole, Form::Rounded, limits)?
            && !solution.lacks_separation
        {
            return Ok(Some(solution));
        }
        let mut best: Option<Timed> = None;
        for _ in 0..REGRIDDINGS {
            let before = self.regridding;
            let snapped = self.snapped(timeline, grid, widening, limits).map_err(Stop::Halted)?;
            best = best.into_iter().chain(snapped).min_by(|a, b| a.loss.total_cmp(&b.loss));
            // Only reshaping can turn out otherwise the next time.
            if self.regridding == before || best.as_ref().is_some_and(|best| best.loss <= loss + NEAR * loss.abs()) {
                break;
            }
        }
        let Some(snapped) = best else { return Ok(None) };
        let ([whole, free], loss) = (self.gridded(&snapped.timeline, grid), snapped.loss);
        let is_cheap = whole != free && self.rounder(loss).is_as_good(&whole, GRID_TOLERANCE);
        for schedule in is_cheap.then_some(&whole).into_iter().chain([&free]) {
            if let Some(solution) = self.printer.judge_schedule(schedule, Form::Rounded, limits)? {
                return Ok(Some(solution));
            }
        }
        Ok(None)
    }

    /// The plan on a grid. Where its first steps there leave the rest no way to make up for them, the rest is reshaped.
    fn snapped(
        &mut self,
        timeline: &Timeline,
        grid: f64,
        widening: f64,
        limits: &Limits,
    ) -> Result<Option<Timed>, Halt> {
        let (setting, mut timeline) = (self.setting, timeline.clone());
        for _ in 0..=REGRIDDINGS {
            let mut solver = setting.timing_solver(Accuracy::Sharp, limits);
            solver.allowances().slip *= widening;
            let snapped = solver.snap(&timeline, grid, limits.remaining())?;
            self.solving_work += solver.work();
            self.programs += solver.programs;
            let (stuck, frozen) = match snapped {
                Snapped::OnGrid(timed) => return Ok(Some(timed)),
                Snapped::Stuck(stuck, frozen) if self.regridding < REGRIDDING_WORK + self.searched => (stuck, frozen),
                _ => break,
            };
            let mut solver = setting.timing_solver(Accuracy::Rough, setting.limits);
            let allowances = solver.allowances();
            *allowances = Allowances {
                slip: widening * allowances.slip,
                min_gap: allowances.min_gap.max(grid),
                frozen: Some(frozen),
                ..*allowances
            };
            let (mut drafts, before) =
                (vec![Draft { timeline: stuck, loss: f64::INFINITY, origin: Origin::Solved }], self.work());
            self.improve_with(solver, &mut drafts);
            self.regridding += self.work() - before;
            let Some(reshaped) = drafts.pop().filter(|draft| draft.loss.is_finite()) else { break };
            timeline = reshaped.timeline;
        }
        Ok(None)
    }

    /// The schedule with each step at the nearest point of a grid: with its end at the next one, and where it was.
    fn gridded(&self, timeline: &Timeline, grid: f64) -> [Schedule; 2] {
        let mut free = self.printer.schedule(timeline, Digits::Tidy);
        let is_waiting = free.end > free.last_happening();
        (0..free.entries.len()).for_each(|at| free.retime(self.setting.original, at, |time| on_grid(time, grid)));
        free.end = free.last_happening().max(if is_waiting { free.end } else { 0.0 });
        let end =
            if is_waiting { on_grid(free.end + 0.499_999 * grid, grid).max(free.last_happening()) } else { free.end };
        [Schedule { end, ..free.clone() }, free]
    }
}
