//! What a search is asked for, and where it puts its plans.

use super::incumbent::Incumbent;
use crate::limits::Limits;
use crate::plan::{Plan, rounded};
use crate::search::options::PlanOptions;
use crate::search::separation::Separation;
use crate::validate::{Judge, Room};

#[derive(Clone, Copy)]
pub struct Request<'a> {
    pub judge: Judge<'a>,
    pub separation: Separation,
    pub options: &'a PlanOptions,
    pub limits: &'a Limits,
    pub incumbent: &'a Incumbent,
}

impl Request<'_> {
    /// The plan with its steps in the order of time. Where nothing takes time, step k comes at time k, or at k times a
    /// larger gap if the options ask for one.
    pub fn arranged(&self, mut plan: Plan) -> Plan {
        plan.steps.sort_by(|a, b| a.time.total_cmp(&b.time));
        if self.judge.model.takes_no_time() {
            let PlanOptions { room, time_step, .. } = self.options;
            let min_gap = Some(room.min_gap.map_or(1.0, |gap| gap.max(1.0)));
            let gap = Room { min_gap, time_grid: room.time_grid.or(*time_step), ..room.clone() }
                .spacing(self.separation.epsilon);
            plan.steps.iter_mut().zip(1..).for_each(|(step, place)| step.time = rounded(gap * f64::from(place), 13));
            plan.end_time = plan.steps.last().map_or(0.0, |last| last.time);
        }
        plan
    }

    /// A plan as it is printed without validation.
    pub fn unchecked(&self, plan: Plan) -> Plan {
        let (model, plan) = (self.judge.model, self.arranged(plan));
        let total_time = if model.takes_no_time() { plan.steps.len() as f64 } else { plan.end_time };
        Plan {
            cost: model.metric.is_none().then_some(total_time),
            unchecked: true,
            time_step: self.options.time_step,
            ..plan
        }
    }
}
