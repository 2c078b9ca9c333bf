//! `--prove`: against closed forms, against the ordinary replay on random non-linear tasks, and what it says when it cannot.

mod closed_forms;
mod commands;
#[path = "../common/mod.rs"]
mod common;
mod planning;
mod random;

use hyplan::{Problem, Proved, ValidateOptions, Validation};

fn proving() -> ValidateOptions {
    let mut options = ValidateOptions::default();
    options.prove = true;
    options.work_limit = Some(300_000_000);
    options
}

fn problem(domain: &str, problem: &str) -> Problem {
    let (domain, problem) = (format!("(define (domain d) {domain})"), format!("(define (problem p) {problem})"));
    Problem::from_text(&domain, &problem).unwrap_or_else(|error| panic!("{error}"))
}

fn prove(domain: &str, task: &str, plan: &str) -> Validation {
    problem(domain, task).validate(&plan.parse().unwrap(), &proving()).unwrap()
}

#[track_caller]
fn proof(validation: &Validation) -> &Proved {
    validation.proof.as_ref().filter(|proof| proof.cause.is_none()).unwrap_or_else(|| panic!("{validation}"))
}
