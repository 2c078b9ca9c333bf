//! The last word on needless actions: each one that a plan can do without goes, with those that then no longer apply.

use super::refine::apply;
use crate::plan::{Happening, Timeline};
use crate::simulate::{Pause, Simulator, Until};
use crate::task::{Role, State};

/// About a third of a second. Only plans of hundreds of steps need it.
const BUDGET: u64 = 30_000_000;

fn reach(simulator: &mut Simulator, state: &mut State, time: f64) -> bool {
    let is_sound = time <= state.time || simulator.wait(state, time - state.time, Until::Fault) == Ok(Pause::Elapsed);
    state.time = time;
    is_sound
}

/// Those of some happenings that apply from a state, and the loss at the end, if they reach the goal.
pub fn outcome(
    simulator: &mut Simulator,
    mut state: State,
    rest: &[Happening],
    end: f64,
    before: usize,
) -> Option<(Vec<Happening>, f64)> {
    let (task, mut kept) = (simulator.task, Vec::new());
    for happening in rest {
        reach(simulator, &mut state, happening.time).then_some(())?;
        if task.accepts(happening.action, &happening.controls, &mut state, simulator.settings.slack) {
            apply(simulator, happening, &mut state).then_some(())?;
            kept.push(happening.clone());
        }
    }
    let loss = (reach(simulator, &mut state, end) && simulator.is_goal(&state))
        .then(|| task.loss_after(&state, before + kept.len()));
    Some((kept, loss?))
}

/// The plan without them, if it has any.
pub fn shed(simulator: &mut Simulator, start: &State, timeline: &Timeline, known: f64) -> Option<Timeline> {
    let (task, deadline, mut happenings) = (simulator.task, simulator.work() + BUDGET, timeline.happenings.clone());
    let (mut state, mut at, mut has_shed) = (start.clone(), 0, false);
    while simulator.work() < deadline {
        let Some(first) = happenings.get(at) else {
            if !std::mem::take(&mut has_shed) {
                break;
            }
            // What went may have been all that an earlier action was for.
            state.copy_from(start);
            at = 0;
            continue;
        };
        if !reach(simulator, &mut state, first.time) {
            break;
        }
        let may_go = task.action(first.action).role != Role::End;
        let without = may_go.then(|| outcome(simulator, state.clone(), &happenings[at + 1..], timeline.end, at));
        if let Some((rest, _)) = without.flatten().filter(|rest| rest.1 <= known + 1e-7 * known.abs()) {
            happenings.splice(at.., rest);
            has_shed = true;
        } else if apply(simulator, first, &mut state) {
            at += 1;
        } else {
            break;
        }
    }
    (happenings.len() < timeline.happenings.len()).then_some(Timeline { happenings, end: timeline.end })
}
