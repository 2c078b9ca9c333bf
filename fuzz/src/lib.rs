//! The readers and the grounder, linked in from the planner's sources so that fuzzing needs no solver.

#![allow(dead_code, unused_imports)]

mod ground;
mod limits;
mod pddl;
mod plan;
mod task;

use pddl::{Diagnostic, Source};
use std::time::{Duration, Instant};

pub const DOMAIN: &[u8] = include_bytes!("../../tests/fixtures/features-domain.pddl");
pub const PROBLEM: &[u8] = include_bytes!("../../tests/fixtures/features-problem.pddl");

pub fn read_task(domain: &[u8], problem: &[u8]) {
    let sources = [Source::from_bytes("domain", domain), Source::from_bytes("problem", problem)];
    let (model, diagnostics) = pddl::read(&sources[0], Some(&sources[1]));
    Diagnostic::render_all(&diagnostics, &sources);
    let limits = limits::Limits::new(Instant::now(), Some(Duration::from_millis(100)), None, Default::default());
    let _ = model.map(|model| ground::ground(&model, &Default::default(), &limits));
}

/// A plan that reads must also read back from its own text.
pub fn read_plan(bytes: &[u8]) {
    let (sources, mut diagnostics) = ([Source::from_bytes("plan", bytes)], Vec::new());
    if let Some(plan) = plan::read(&sources[0], &mut diagnostics) {
        let again = plan::read(&Source::new("printed", &plan.to_string()), &mut Vec::new());
        assert_eq!(again.map(|again| again.steps.len()), Some(plan.steps.len()));
    }
    Diagnostic::render_all(&diagnostics, &sources);
}
