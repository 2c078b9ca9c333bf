//! Judging a plan by an accurate replay, and saying what the replay established.

mod explain;
mod recorder;
mod replay;
mod robustness;
mod verdict;

pub(crate) use explain::{describe_fault, failure, number};
pub(crate) use recorder::{MarkKind, Trace, named_values};
pub(crate) use replay::{Problem, Replay, Resolution};
pub use verdict::{Approach, Failure, Slip, Stretch, Validation, Verdict};

use crate::dynamics::{Integrator, ZeroCrossing};
use crate::limits::Limits;
use crate::plan::{Plan, Schedule};
use crate::task::Task;
use recorder::Recorder;

/// How a plan is judged. The defaults give the most accurate replay.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct ValidateOptions {
    /// How the state is advanced.
    pub integrator: Integrator,
    /// How crossings are found.
    pub zero_crossing: ZeroCrossing,
    /// Δmax. By default a hundredth of the plan's length.
    pub delta_max: Option<f64>,
    /// Δmin: how long a mode is held when processes switch without end. By default the plan's own, or else none.
    pub delta_min: Option<f64>,
    /// Δz, the step of a fixed-step integrator. By default Δmax / 10.
    pub delta_z: Option<f64>,
    /// Δh, the step at which crossings are sampled. By default Δz / 10.
    pub delta_h: Option<f64>,
    /// Also find how far each step's time may slip.
    pub robustness: bool,
}

/// Judges `schedule`, which is `plan` by id. With `traced`, the trace holds samples of the state.
pub(crate) fn judge(
    task: &Task,
    schedule: &Schedule,
    plan: &Plan,
    options: &ValidateOptions,
    traced: bool,
) -> (Validation, Trace) {
    let (limits, hold) = (Limits::none(), options.delta_min.or(plan.delta_min).unwrap_or(0.0));
    let settings = Replay::settings(options, schedule.end, hold);
    let recorder = Recorder::new(task, settings.sample, traced.then_some(schedule.end));
    let (replay, recorder) = Replay::run(task, schedule, settings, &limits, Some(recorder));
    let mut validation = Validation::new(plan.steps.len(), schedule.end);
    if let Some(problem) = &replay.problem {
        let (verdict, failure) = explain::failure(task, &replay, problem);
        (validation.verdict, validation.failure) = (verdict, Some(failure));
    } else {
        validation.cost = Some(task.cost(&replay.state)).filter(|cost| cost.is_finite());
        if options.robustness {
            validation.robustness = robustness::slips(task, schedule, plan, settings);
        }
    }
    validation.sliding = replay.sliding(task, hold);
    let trace = recorder.map(|recorder| recorder.finish(&replay.state, &mut validation)).unwrap_or_default();
    (validation, trace)
}
