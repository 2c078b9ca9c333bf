//! Printing a draft, and giving that text to the judge.

use crate::ground::GroundError;
use crate::limits::{Halt, Limits};
use crate::pddl::Source;
use crate::plan::{self, Digits, Plan, Schedule, Timeline, rounded};
use crate::search::explore::{Request, Setting, Solution, Stop};
use crate::search::options::PlanOptions;
use crate::task::Task;
use crate::validate::{ValidateOptions, Validation};

/// Where a plan's numbers come from.
#[derive(Clone, Copy, PartialEq)]
pub enum Form {
    /// Search or a solver has put them there, clear of edges.
    Placed,
    Rounded,
}

/// The plan as `validate` will read it, if that calls it valid and no last bit decides it. Also the work of finding out.
pub fn judge_text(
    request: Request,
    task: &Task,
    plan: &Plan,
    form: Form,
    limits: &Limits,
) -> Result<(Option<Solution>, u64), Halt> {
    let Request { judge, separation, options: &PlanOptions { delta_min, time_step, ref room, .. }, .. } = request;
    let text = request.arranged(plan.clone()).to_string();
    let Some(plan) = plan::read(&Source::new("plan", &text), &mut Vec::new()) else { return Ok((None, 0)) };
    let rule = |epsilon| {
        let options =
            ValidateOptions { epsilon, delta_min, time_step, room: room.clone(), ..ValidateOptions::default() };
        match judge.rule(&plan, &options, limits) {
            Ok(ruling) => Ok(Some(ruling)),
            Err(GroundError::Halted(halt)) => Err(halt),
            Err(GroundError::Input(_)) => Ok(None),
        }
    };
    let Some(mut ruling) = rule(separation.wanted())? else { return Ok((None, 0)) };
    let lacks_separation = ruling.lacks_separation && !separation.is_required;
    if lacks_separation && let Some(lenient) = rule(None)? {
        ruling = lenient;
    }
    if let Some(lack) = ruling.validation.failure.as_ref().filter(|_| ruling.lacks_room) {
        request.incumbent.note_lack(lack);
    }
    if !(ruling.validation.is_valid() && ruling.is_clear_of_edges(form == Form::Rounded, limits)) {
        return limits.check().map(|()| (None, ruling.work));
    }
    let Validation { cost, sliding, .. } = ruling.validation;
    let cost = cost.map(|cost| rounded(cost, 13));
    let loss = task.loss_of(cost, plan.steps.len());
    let plan = Plan { cost, delta_min: delta_min.filter(|_| sliding.is_some()), time_step, ..plan };
    let slides = sliding.is_some();
    let sliding = sliding.map(|how| format!("no plan that avoids sliding was found, and {how}"));
    let nearness = lacks_separation.then(|| {
        let epsilon = separation.epsilon;
        format!("no plan was found that keeps interfering happenings {epsilon} apart, so VAL may refuse this one")
    });
    let notes = sliding.into_iter().chain(nearness).collect();
    Ok((Some(Solution { plan, timeline: Timeline::default(), loss, notes, lacks_separation, slides }), ruling.work))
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
        let [tidy, exact] = [Digits::Tidy, Digits::All].map(|digits| self.schedule(timeline, digits));
        for schedule in [&tidy].into_iter().chain((exact != tidy).then_some(&exact)) {
            if let Some(solution) = self.judge_schedule(schedule, Form::Placed, limits)? {
                return Ok(Some(solution));
            }
        }
        Ok(None)
    }

    pub fn judge_schedule(
        &mut self,
        schedule: &Schedule,
        form: Form,
        limits: &Limits,
    ) -> Result<Option<Solution>, Stop> {
        self.judge(&schedule.to_plan(self.setting.original), schedule, form, limits)
    }

    /// The same for a plan, which has this schedule.
    pub fn judge(
        &mut self,
        plan: &Plan,
        schedule: &Schedule,
        form: Form,
        limits: &Limits,
    ) -> Result<Option<Solution>, Stop> {
        let Setting { original, request, .. } = *self.setting;
        let (solution, work) = judge_text(request, original, plan, form, limits).map_err(Stop::Halted)?;
        self.work += work;
        Ok(solution.map(|solution| Solution { timeline: schedule.timeline(original), ..solution }))
    }

    pub fn schedule(&self, timeline: &Timeline, digits: Digits) -> Schedule {
        let task = self.setting.original;
        let mut schedule = Schedule::of(task, timeline, digits);
        // Where time changes nothing, separating happenings is only a matter of their stamps.
        if let Some(epsilon) = self.setting.separation.wanted().filter(|_| !task.is_timed()) {
            for (entry, index) in schedule.entries.iter_mut().zip(0..) {
                entry.time = rounded(self.setting.options.room.spacing(epsilon) * f64::from(index), 13);
            }
            schedule.end = schedule.entries.last().map_or(0.0, |last| last.time);
        }
        schedule
    }
}
