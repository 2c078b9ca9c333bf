//! Reading plan files: hyplan's own, also in JSON, untimed ones, and what ENHSP, Kairos, FF, Nyx, LPG and OPTIC print.

pub mod json;
mod line;
mod log;

use super::{Plan, ReadEnd, Step, last_end};
use crate::pddl::{Diagnostic, Severity, Source};
use line::{Content, Line, Statement};

/// The last plan of the file, unless there is an error.
pub fn read(source: &Source, diagnostics: &mut Vec<Diagnostic>) -> Option<Plan> {
    if !source.readable(0, diagnostics) {
        return None;
    }
    if source.text.trim_start().starts_with('{') {
        return json::read(&source.text).map_err(|fault| diagnostics.push(fault)).ok();
    }
    let mut plan = Plan::default();
    let mut stated: Option<f64> = None;
    for line in log::last_plan(lines(&source.text), diagnostics)? {
        let Content::Statements(statements) = line.content else { continue };
        for statement in statements {
            match statement {
                Statement::Step(step) => plan.steps.push(step),
                Statement::UntimedStep(step) => {
                    let time = plan.steps.last().map_or(0.0, |last| last.time);
                    plan.steps.push(Step { time, ..step });
                }
                Statement::End(time) => stated = Some(time.max(stated.unwrap_or(0.0))),
                Statement::DeltaMin(delta) => plan.delta_min = Some(delta),
                Statement::TimeStep(step) => plan.time_step = Some(step),
                Statement::Cost(cost) => plan.cost = Some(cost),
                Statement::Unchecked => plan.unchecked = true,
                Statement::ReachGoal => {
                    let message =
                        "this is taken for FF's own last step, and left out; for an action, write `(reach-goal)`";
                    diagnostics.push(Diagnostic::new(Severity::Warning, line.span, message));
                }
            }
        }
    }
    plan.end_time = last_end(&plan.steps).max(stated.unwrap_or(0.0));
    plan.read_end = Some(ReadEnd { assumed: plan.end_time, stated });
    Some(plan)
}

fn lines(text: &str) -> Vec<Line<'_>> {
    let mut lines = Vec::new();
    let mut start = 0;
    for line in text.split('\n') {
        lines.push(Line::new(line, start));
        start += line.len() + 1;
    }
    lines
}
