//! A plan as other tools read it. [`Plan::read`] takes each of these forms back.

use super::{Error, Problem};
use crate::plan::json::{Control, FORMAT, JsonPlan, JsonStep};
use crate::plan::{Plan, Step, decimal, last_end};
use crate::search::Statistics;
use std::fmt::Write;

/// POPF gives an instantaneous step this bracket, and its readers drop a step that has none.
const POPF_INSTANT: f64 = 0.001;

/// How a plan is written.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, clap::ValueEnum)]
#[non_exhaustive]
pub enum Format {
    /// Timed steps between comments with the cost and the end
    #[default]
    Hyplan,
    /// The planning competitions' list of steps
    Ipc,
    /// The steps, controls, cost and bound in JSON
    Json,
    /// What the POPF interfaces of ROSPlan and PlanSys2 read
    Popf,
}

impl Problem {
    /// The text of a plan. The bound and the time taken come from the statistics.
    pub fn write_plan(&self, plan: &Plan, format: Format, statistics: &Statistics) -> Result<String, Error> {
        Ok(match format {
            Format::Hyplan => plan.to_string(),
            Format::Ipc => self.in_ipc(plan),
            Format::Json => self.in_json(plan, statistics)?,
            Format::Popf => in_popf(plan, statistics),
        })
    }

    /// The end is stated only where the steps do not imply it.
    fn in_ipc(&self, plan: &Plan) -> String {
        let (is_untimed, mut text) = (self.model.takes_no_time(), String::new());
        text += if plan.unchecked { "; not validated\n" } else { "" };
        for step in &plan.steps {
            let _ = if is_untimed { writeln!(text, "{}", step.name()) } else { writeln!(text, "{step}") };
        }
        let last = last_end(&plan.steps);
        if plan.steps.is_empty() || (!is_untimed && (last != plan.end_time || self.model.last_literal() > last)) {
            let _ = writeln!(text, "; end-time: {}", decimal(plan.end_time));
        }
        text
    }

    fn in_json(&self, plan: &Plan, statistics: &Statistics) -> Result<String, Error> {
        let step = |(step, controls): (&Step, Vec<(String, f64)>)| JsonStep {
            time: step.time,
            action: step.action.clone(),
            arguments: step.arguments[..step.arguments.len() - controls.len()].to_vec(),
            controls: controls.into_iter().map(|(name, value)| Control { name, value }).collect(),
            duration: step.duration,
        };
        let json = JsonPlan {
            format: FORMAT,
            steps: plan.steps.iter().zip(self.controls(plan)?).map(step).collect(),
            end_time: Some(plan.end_time),
            cost: plan.cost,
            lower_bound: statistics.lower_bound,
            upper_bound: statistics.upper_bound,
            validated: Some(!plan.unchecked),
            time_step: plan.time_step,
            delta_min: plan.delta_min,
        };
        Ok(serde_json::to_string_pretty(&json).unwrap_or_default() + "\n")
    }
}

/// PlanSys2 takes each line after "Solution Found" for a step unless it begins with `;`. ROSPlan needs "; Plan found", and reads
/// from "; Time" to the first empty line.
fn in_popf(plan: &Plan, statistics: &Statistics) -> String {
    let bracketed = |step: &Step| Step { duration: step.duration.or(Some(POPF_INSTANT)), ..step.clone() };
    let own = Plan { steps: plan.steps.iter().map(bracketed).collect(), cost: None, ..plan.clone() };
    let metric = decimal(plan.cost.unwrap_or(plan.end_time));
    format!(";;;; Solution Found\n; Plan found with metric {metric}\n; Time {:.2}\n{own}", statistics.seconds)
}
