//! What one line of a plan file says, taken by itself.

use crate::pddl::{Span, canonical};
use crate::plan::{Step, sum};
use pest::Parser;
use pest::error::InputLocation;
use pest::iterators::Pair;

#[derive(pest_derive::Parser)]
#[grammar = "plan/plan.pest"]
struct Grammar;

pub enum Statement {
    Step(Step),
    /// It takes the time of the step before.
    UntimedStep(Step),
    /// The plan does not end before this time.
    End(f64),
    DeltaMin(f64),
    TimeStep(f64),
    Cost(f64),
    Unchecked,
    /// FF's `REACH-GOAL`, which is no action of the domain.
    ReachGoal,
}

pub enum Content {
    /// A blank line or a comment has none.
    Statements(Vec<Statement>),
    /// It looks like part of a plan, and cannot be read.
    Mistyped(Fault),
    /// It cannot be read, and only its place can tell a mistyped step from a line of a log.
    Unknown(Fault),
    /// It cannot be read, and has a form that planners print beside a plan.
    Chatter(Fault),
}

#[derive(Clone, Copy)]
pub struct Fault {
    /// In bytes, from the start of the line.
    pub offset: usize,
    pub message: &'static str,
}

pub struct Line<'a> {
    pub text: &'a str,
    pub span: Span,
    pub content: Content,
}

impl<'a> Line<'a> {
    pub fn new(text: &'a str, start: usize) -> Self {
        Self { text, span: Span::new(0, start, start + text.len()), content: content(text) }
    }

    pub fn statements(&self) -> &[Statement] {
        if let Content::Statements(statements) = &self.content { statements } else { &[] }
    }

    pub fn has_step(&self) -> bool {
        self.statements().iter().any(|one| matches!(one, Statement::Step(_) | Statement::UntimedStep(_)))
    }

    pub fn has_end(&self) -> bool {
        self.statements().iter().any(|one| matches!(one, Statement::End(_)))
    }
}

const UNREADABLE: &str = "expected `TIME: (ACTION ARGUMENT ...) [DURATION]`, `; end-time: TIME` or a comment";

fn content(text: &str) -> Content {
    match Grammar::parse(Rule::line, text) {
        Ok(pairs) => {
            let statements: Result<_, _> = pairs.filter_map(|pair| statement(pair).transpose()).collect();
            statements.map_or_else(Content::Mistyped, Content::Statements)
        }
        Err(error) => {
            let (InputLocation::Pos(offset) | InputLocation::Span((offset, _))) = error.location;
            let fault = Fault { offset, message: UNREADABLE };
            if Grammar::parse(Rule::mistyped, text).is_ok() {
                Content::Mistyped(fault)
            } else if Grammar::parse(Rule::chatter, text).is_ok() {
                Content::Chatter(fault)
            } else {
                Content::Unknown(fault)
            }
        }
    }
}

/// The last number under a node.
fn number(pair: &Pair<Rule>) -> Result<f64, Fault> {
    let digits = pair.clone().into_inner().flatten().filter(|inner| inner.as_rule() == Rule::number).last();
    let value = digits.and_then(|digits| digits.as_str().parse::<f64>().ok());
    let allowed = |value: &f64| value.abs() < 1e300 && (*value >= 0.0 || pair.as_rule() == Rule::cost);
    let message = "a time or a duration must be finite and not negative";
    value.filter(allowed).ok_or(Fault { offset: pair.as_span().start(), message })
}

fn statement(pair: Pair<Rule>) -> Result<Option<Statement>, Fault> {
    Ok(match pair.as_rule() {
        Rule::step => Some(step(pair)?),
        Rule::waiting | Rule::plan_end | Rule::nyx_end | Rule::end_time => Some(Statement::End(number(&pair)?)),
        Rule::nyx_wait => {
            Some(Statement::End(pair.into_inner().try_fold(0.0, |end, part| Ok(sum(end, number(&part)?)))?))
        }
        Rule::reach_goal => Some(Statement::ReachGoal),
        Rule::delta_min => Some(Statement::DeltaMin(number(&pair)?)),
        Rule::time_step => number(&pair).ok().map(Statement::TimeStep),
        Rule::cost => number(&pair).ok().map(Statement::Cost),
        Rule::unchecked => Some(Statement::Unchecked),
        _ => None,
    })
}

fn step(pair: Pair<Rule>) -> Result<Statement, Fault> {
    let mut step = Step { time: 0.0, action: String::new(), arguments: Vec::new(), duration: None };
    let mut time = None;
    for part in pair.into_inner() {
        match part.as_rule() {
            Rule::time => time = Some(number(&part)?),
            Rule::duration => step.duration = Some(number(&part)?),
            Rule::step_cost => {}
            _ if step.action.is_empty() => step.action = canonical(part.as_str()),
            _ => step.arguments.push(canonical(part.as_str())),
        }
    }
    Ok(match time {
        Some(time) => Statement::Step(Step { time, ..step }),
        None => Statement::UntimedStep(step),
    })
}
