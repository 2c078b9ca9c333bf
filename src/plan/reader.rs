//! Reading plan files.

use super::{Plan, ReadEnd, Step};
use crate::pddl::{Diagnostic, Severity, Source, Span, canonical};
use pest::Parser;
use pest::error::InputLocation;
use pest::iterators::Pair;

#[derive(pest_derive::Parser)]
#[grammar = "plan/plan.pest"]
struct Lines;

/// The plan, unless there is an error.
pub fn read(source: &Source, diagnostics: &mut Vec<Diagnostic>) -> Option<Plan> {
    if !source.readable(0, diagnostics) {
        return None;
    }
    let (mut plan, mut start, mut sound) = (Plan::default(), 0, true);
    for line in source.text.split('\n') {
        let span = Span::new(0, start, start + line.len());
        if let Err((column, message)) = read_line(line, &mut plan) {
            diagnostics.push(Diagnostic::new(
                Severity::Error,
                Span { start: span.start + column as u32, ..span },
                message,
            ));
            sound = false;
        }
        start += line.len() + 1;
    }
    let stated = plan.read_end.and_then(|end| end.stated);
    plan.read_end = Some(ReadEnd { assumed: plan.end_time, stated });
    sound.then_some(plan)
}

/// The offset of a fault in its line, and what it is.
type Fault = (usize, &'static str);

/// The last number under a node.
fn number(pair: &Pair<Rule>) -> Result<f64, Fault> {
    let digits = pair.clone().into_inner().flatten().filter(|inner| inner.as_rule() == Rule::number).last();
    let value = digits.and_then(|digits| digits.as_str().parse::<f64>().ok());
    let allowed = |value: &f64| value.abs() < 1e300 && (*value >= 0.0 || pair.as_rule() == Rule::cost);
    value.filter(allowed).ok_or((pair.as_span().start(), "a time or a duration must be finite and not negative"))
}

fn read_line(line: &str, plan: &mut Plan) -> Result<(), Fault> {
    let pairs = Lines::parse(Rule::line, line).map_err(|error| {
        let (InputLocation::Pos(at) | InputLocation::Span((at, _))) = error.location;
        (at, "expected `TIME: (ACTION ARGUMENT ...) [DURATION]`, `; end-time: TIME` or a comment")
    })?;
    for pair in pairs {
        match pair.as_rule() {
            Rule::step => {
                let time = plan.steps.last().map_or(0.0, |last| last.time);
                let mut step = Step { time, action: String::new(), arguments: Vec::new(), duration: None };
                for part in pair.into_inner() {
                    match part.as_rule() {
                        Rule::time => step.time = number(&part)?,
                        Rule::duration => step.duration = Some(number(&part)?),
                        _ if step.action.is_empty() => step.action = canonical(part.as_str()),
                        _ => step.arguments.push(canonical(part.as_str())),
                    }
                }
                plan.end_time = plan.end_time.max(super::schedule::sum(step.time, step.duration.unwrap_or(0.0)));
                plan.steps.push(step);
            }
            Rule::waiting | Rule::plan_end | Rule::end_time => {
                let stated = number(&pair)?.max(plan.read_end.and_then(|end| end.stated).unwrap_or(0.0));
                plan.end_time = plan.end_time.max(stated);
                plan.read_end = Some(ReadEnd { assumed: plan.end_time, stated: Some(stated) });
            }
            Rule::delta_min => plan.delta_min = Some(number(&pair)?),
            Rule::cost => plan.cost = number(&pair).ok(),
            Rule::unchecked => plan.unchecked = true,
            _ => {}
        }
    }
    Ok(())
}
