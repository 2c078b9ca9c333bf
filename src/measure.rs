//! The inner loops of search, one call at a time, for the micro-benchmarks.

use crate::heuristic::Relaxed;
use crate::limits::Limits;
use crate::search::{Scales, simulator_settings};
use crate::simulate::{Simulator, Until};
use crate::validate::initial_state;
use crate::{Heuristic, PlanOptions, Problem, ZeroCrossing};
use clap::ValueEnum;
use std::hint::black_box;

/// Gives `measure` the name of each operation and a closure that does it once, on typical states in turn.
pub fn each_operation(problem: &Problem, mut measure: impl FnMut(&str, &mut dyn FnMut())) -> Option<()> {
    let (limits, mut options) = (Limits::none(), PlanOptions::default());
    let task = problem.ground(&limits).ok()?;
    let mut state = initial_state(&task, &limits).ok()?;
    let scales = Scales::measure(&task, &options, &state, &limits);
    let mut samples = scales.samples.iter().cycle();
    for (name, crossing) in [("wait, exact", ZeroCrossing::Exact), ("wait, sampled", ZeroCrossing::Sampled)] {
        options.zero_crossing = crossing;
        let mut simulator =
            Simulator::<()>::new(&task, simulator_settings(&options, scales.resolution, scales.natural), &limits);
        measure(name, &mut || {
            samples.next().into_iter().for_each(|sample| state.copy_from(sample));
            black_box(simulator.wait(&mut state, scales.resolution.max, Until::Decision).is_ok());
        });
    }
    let relaxed = Relaxed::new(&task, scales.resolution.max);
    for heuristic in [Heuristic::Subgoal, Heuristic::Aibr, Heuristic::CrpgSmt] {
        let mut estimator = heuristic.build(&relaxed, &scales.samples, &Default::default(), &limits);
        measure(heuristic.to_possible_value()?.get_name(), &mut || {
            _ = black_box(samples.next().map(|sample| estimator.estimate(sample)))
        });
    }
    Some(())
}
