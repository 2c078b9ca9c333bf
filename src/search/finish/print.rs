//! Printing a draft, and giving that text to the judge.

use crate::ground::GroundError;
use crate::limits::{Halt, Limits};
use crate::pddl::Source;
use crate::plan::{self, Digits, Plan, Schedule, Timeline, rounded};
use crate::search::explore::{Setting, Solution, Stop};
use crate::search::options::PlanOptions;
use crate::search::separation::Separation;
use crate::task::Task;
use crate::validate::{Judge, ValidateOptions, Validation};

/// The rules by which plans are judged.
#[derive(Clone, Copy)]
pub struct Printing<'a> {
    pub judge: Judge<'a>,
    pub separation: Separation,
    pub options: &'a PlanOptions,
}

/// The plan as `validate` will read it, if that calls it valid and no last bit decides it. Also the work of finding out.
pub fn judge_text(
    printing: Printing,
    task: &Task,
    plan: &Plan,
    limits: &Limits,
) -> Result<(Option<Solution>, u64), Halt> {
    let Printing { judge, separation, options: &PlanOptions { delta_min, time_step, .. } } = printing;
    let Some(plan) = plan::read(&Source::new("plan", &plan.to_string()), &mut Vec::new()) else { return Ok((None, 0)) };
    let rule = |epsilon| match judge.rule(
        &plan,
        &ValidateOptions { epsilon, delta_min, time_step, ..ValidateOptions::default() },
        limits,
    ) {
        Ok(ruling) => Ok(Some(ruling)),
        Err(GroundError::Halted(halt)) => Err(halt),
        Err(GroundError::Input(_)) => Ok(None),
    };
    let Some(mut ruling) = rule(separation.wanted())? else { return Ok((None, 0)) };
    let is_crowded = ruling.is_crowded && !separation.is_required;
    if is_crowded && let Some(lenient) = rule(None)? {
        ruling = lenient;
    }
    if !(ruling.validation.is_valid() && ruling.is_clear_of_edges(limits)) {
        return limits.check().map(|()| (None, ruling.work));
    }
    let Validation { cost, sliding, .. } = ruling.validation;
    let cost = cost.map(|cost| rounded(cost, 13));
    let loss = task.loss_of(cost, plan.steps.len());
    let plan = Plan { cost, delta_min: delta_min.filter(|_| sliding.is_some()), time_step, ..plan };
    let sliding = sliding.map(|how| format!("no plan that avoids sliding was found, and {how}"));
    let crowding = is_crowded.then(|| {
        let epsilon = separation.epsilon;
        format!("no plan was found that keeps interfering happenings {epsilon} apart, so VAL may refuse this one")
    });
    let notes = sliding.into_iter().chain(crowding).collect();
    Ok((Some(Solution { plan, timeline: Timeline::default(), loss, notes, is_crowded }), ruling.work))
}

pub struct Printer<'a> {
    setting: &'a Setting<'a>,
    pub work: u64,
}

impl<'a> Printer<'a> {
    pub fn new(setting: &'a Setting<'a>) -> Self {
        Self { setting, work: 0 }
    }

    /// The plan that a draft prints as, if `validate` would call that text valid and no last bit decides it.
    pub fn print(&mut self, timeline: &Timeline, limits: &Limits) -> Result<Option<Solution>, Stop> {
        let task = self.setting.original;
        let [tidy, exact] = [Digits::Tidy, Digits::All].map(|digits| self.schedule(timeline, digits));
        for schedule in [&tidy].into_iter().chain((exact != tidy).then_some(&exact)) {
            let plan = schedule.to_plan(task);
            if let Some(solution) = self.judge(&plan, schedule, limits)? {
                return Ok(Some(solution));
            }
        }
        Ok(None)
    }

    /// The same for a plan, which has this schedule.
    pub fn judge(&mut self, plan: &Plan, schedule: &Schedule, limits: &Limits) -> Result<Option<Solution>, Stop> {
        let Setting { original, judge, separation, options, .. } = *self.setting;
        let (solution, work) =
            judge_text(Printing { judge, separation, options }, original, plan, limits).map_err(Stop::Halted)?;
        self.work += work;
        Ok(solution.map(|solution| Solution { timeline: schedule.timeline(original), ..solution }))
    }

    fn schedule(&self, timeline: &Timeline, digits: Digits) -> Schedule {
        let task = self.setting.original;
        let mut schedule = Schedule::of(task, timeline, digits);
        // Where time changes nothing, separating happenings is only a matter of their stamps.
        if let Some(epsilon) = self.setting.separation.wanted().filter(|_| !task.is_timed()) {
            for (entry, index) in schedule.entries.iter_mut().zip(0..) {
                entry.time = rounded(epsilon * f64::from(index), 13);
            }
            schedule.end = schedule.entries.last().map_or(0.0, |last| last.time);
        }
        schedule
    }
}
