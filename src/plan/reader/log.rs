//! Finding the last plan in a file, among earlier plans and a planner's other output.
//!
//! Only a file with a planner's heading may hold lines that cannot be read. Even there, such a line is an error if it
//! looks like a step or stands where a step could, so that a typo never drops a step.

use super::line::{Content, Fault, Line, Statement};
use crate::pddl::{Diagnostic, Severity, Span};

/// How the lines start that come before a plan, in lower case.
const HEADINGS: &[&str] = &[
    // FF
    "ff: found legal plan",
    "ff: goal can be simplified to true",
    // LPG
    "plan computed:",
    "last plan computed:",
    "time: (action)",
    "; version lpg",
    // OPTIC
    "; plan found with metric",
    // Nyx
    "===== solution info =",
    "===== plan =",
    // ENHSP
    "problem solved",
    "found plan:",
];
/// OPTIC and POPF print this heading on the same line as their progress.
const TRAILING_HEADING: &str = ";;;; solution found";
/// OPTIC and POPF print this when they start to search.
const OPTIC_SEARCH: &str = "Initial heuristic";

fn is_heading(line: &Line) -> bool {
    if line.has_step() || matches!(line.content, Content::Mistyped(_)) {
        return false;
    }
    let text = line.text.trim().to_ascii_lowercase();
    HEADINGS.iter().any(|heading| text.starts_with(heading)) || text.ends_with(TRAILING_HEADING)
}

/// Whether the line is FF's `step 0: ...`, with no step right before it.
fn opens_ff_plan(lines: &[Line], at: usize) -> bool {
    let mut words = lines[at].text.split_whitespace();
    let is_first = words.next().is_some_and(|word| word.eq_ignore_ascii_case("step")) && words.next() == Some("0:");
    is_first && !lines[..at].last().is_some_and(Line::has_step)
}

/// Whether the line is one that hyplan prints before a plan's steps.
fn is_own_heading(line: &Line) -> bool {
    matches!(line.statements(), [Statement::Cost(_) | Statement::Unchecked])
}

/// Whether the line is the first of a plan that hyplan printed, right after the end of another such plan.
fn opens_own_plan(lines: &[Line], at: usize) -> bool {
    is_own_heading(&lines[at])
        && lines[..at].iter().rfind(|line| !line.text.trim().is_empty()).is_some_and(Line::has_end)
        && lines[..at].iter().rev().any(is_own_heading)
}

/// OPTIC marks each goal that it meets with `(G)`, which reads as a step.
fn clear_goal_marks(lines: &mut [Line]) {
    for line in lines.iter_mut().filter(|line| line.text.split("(G)").all(|rest| rest.trim().is_empty())) {
        line.content = Content::Statements(Vec::new());
    }
}

/// The lines at which a plan may start, in order. The first is 0.
fn starts(lines: &[Line]) -> Vec<usize> {
    let mut starts = vec![0];
    // A plan may have several headings.
    let mut awaits_step = false;
    for (at, line) in lines.iter().enumerate() {
        let headed = is_heading(line) || opens_ff_plan(lines, at);
        if at > 0 && (headed && !awaits_step || opens_own_plan(lines, at)) {
            starts.push(at);
        }
        awaits_step = (awaits_step || headed) && !in_plan(line);
    }
    starts
}

/// Whether the line is a step or a wait. An end in a comment, or in Nyx's list of figures, may stand far from them.
fn in_plan(line: &Line) -> bool {
    line.has_step() || line.has_end() && !line.text.trim_start().starts_with(['*', ';'])
}

fn error(line: &Line, fault: Fault) -> Diagnostic {
    Diagnostic::new(Severity::Error, Span { start: line.span.start + fault.offset as u32, ..line.span }, fault.message)
}

/// The errors in the lines of one plan and of what surrounds it.
fn errors(lines: &[Line], in_log: bool) -> Vec<Diagnostic> {
    let first = lines.iter().position(in_plan).unwrap_or(lines.len());
    let last = lines.iter().rposition(in_plan).unwrap_or(0);
    let faulty = lines.iter().enumerate().filter_map(|(at, line)| {
        let inside = !in_log || (first..last).contains(&at);
        let beside = || {
            lines[..at].last().is_some_and(|before| in_plan(before) || is_heading(before))
                || lines.get(at + 1).is_some_and(in_plan)
        };
        match line.content {
            Content::Mistyped(fault) => Some(error(line, fault)),
            Content::Unknown(fault) if (inside || beside()) && !is_heading(line) => Some(error(line, fault)),
            Content::Chatter(fault) if inside && !is_heading(line) => Some(error(line, fault)),
            _ => None,
        }
    });
    faulty.collect()
}

/// The lines from the start of the last plan, unless one of them is an error.
pub fn last_plan<'a>(mut lines: Vec<Line<'a>>, diagnostics: &mut Vec<Diagnostic>) -> Option<Vec<Line<'a>>> {
    if lines.iter().any(is_heading) && lines.iter().any(|line| line.text.starts_with(OPTIC_SEARCH)) {
        clear_goal_marks(&mut lines);
    }
    let in_log = (0..lines.len()).any(|at| is_heading(&lines[at]) || opens_ff_plan(&lines, at));
    let starts = starts(&lines);
    let ends = starts.iter().skip(1).copied().chain([lines.len()]);
    let parts: Vec<_> = starts.iter().copied().zip(ends).collect();
    // A heading with nothing after it is a closing comment, or the place where a planner was stopped.
    let chosen = parts.iter().rfind(|&&(start, end)| {
        let part = &lines[start..end];
        part.iter().any(|line| line.has_step() || line.has_end())
            || (start > 0 || is_heading(&part[0])) && !errors(part, in_log).is_empty()
    });
    let fallback = parts.last().filter(|_| in_log);
    let start = chosen.or(fallback).map_or(0, |part| part.0);
    let own = lines.split_off(start);
    if lines.iter().any(in_plan) || is_own_heading(&own[0]) && start > 0 {
        let message = "the file holds several plans; the last one is read, which starts here";
        diagnostics.push(Diagnostic::new(Severity::Warning, own[0].span, message));
        lines.clear();
    }
    // A user may write `; end-time` above a planner's heading.
    lines.retain(|line| line.text.trim_start().starts_with(';'));
    lines.extend(own);
    let errors = errors(&lines, in_log);
    let sound = errors.is_empty();
    diagnostics.extend(errors);
    sound.then_some(lines)
}
