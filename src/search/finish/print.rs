//! Printing a draft, and giving that text to the judge.

use crate::ground::GroundError;
use crate::limits::Limits;
use crate::pddl::Source;
use crate::plan::{self, Digits, Plan, Schedule, Timeline, rounded};
use crate::search::explore::{Setting, Solution, Stop};
use crate::validate::{Judge, ValidateOptions, Validation};

pub struct Printer<'a> {
    setting: &'a Setting<'a>,
    judge: Judge<'a>,
    pub work: u64,
}

impl<'a> Printer<'a> {
    pub fn new(setting: &'a Setting<'a>, judge: Judge<'a>) -> Self {
        Self { setting, judge, work: 0 }
    }

    /// The plan that a draft prints as, if `validate` would call that text valid and no last bit decides it.
    pub fn print(&mut self, timeline: &Timeline, hold: f64, limits: &Limits) -> Result<Option<Solution>, Stop> {
        let task = self.setting.original;
        let [tidy, exact] = [Digits::Tidy, Digits::All].map(|digits| self.schedule(timeline, digits));
        for schedule in [&tidy].into_iter().chain((exact != tidy).then_some(&exact)) {
            let plan = Plan { delta_min: (hold > 0.0).then_some(hold), ..schedule.to_plan(task) };
            if let Some(solution) = self.judge(&plan, schedule, limits)? {
                return Ok(Some(solution));
            }
        }
        Ok(None)
    }

    /// The same for a plan, which has this schedule.
    pub fn judge(&mut self, plan: &Plan, schedule: &Schedule, limits: &Limits) -> Result<Option<Solution>, Stop> {
        let Some(plan) = plan::read(&Source::new("plan", &plan.to_string()), &mut Vec::new()) else { return Ok(None) };
        let rules = ValidateOptions { epsilon: self.setting.options.epsilon, ..ValidateOptions::default() };
        let mut ruling = match self.judge.rule(&plan, &rules, limits) {
            Ok(ruling) => ruling,
            Err(GroundError::Halted(halt)) => return Err(Stop::Halted(halt)),
            Err(GroundError::Input(_)) => return Ok(None),
        };
        let is_sound = ruling.validation.is_valid() && ruling.is_clear_of_edges(limits);
        self.work += ruling.work;
        if !is_sound {
            return limits.check().map(|()| None).map_err(Stop::Halted);
        }
        let Validation { cost, sliding, .. } = ruling.validation;
        let cost = cost.map(|cost| rounded(cost, 13));
        let loss = self.setting.loss_of(cost, plan.steps.len());
        let plan = Plan { cost, delta_min: plan.delta_min.filter(|_| sliding.is_some()), ..plan };
        let note =
            sliding.map(|how| format!("no plan that avoids sliding was found, and this one is approximate: {how}"));
        Ok(Some(Solution { plan, timeline: schedule.timeline(self.setting.original), loss, note }))
    }

    fn schedule(&self, timeline: &Timeline, digits: Digits) -> Schedule {
        let task = self.setting.original;
        let mut schedule = Schedule::of(task, timeline, digits);
        // Where time changes nothing, separating happenings is only a matter of their stamps.
        if let Some(epsilon) = self.setting.options.epsilon.filter(|_| !task.is_timed()) {
            for (entry, index) in schedule.entries.iter_mut().zip(0..) {
                entry.time = rounded(epsilon * f64::from(index), 13);
            }
            schedule.end = schedule.entries.last().map_or(0.0, |last| last.time);
        }
        schedule
    }
}
