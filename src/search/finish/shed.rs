//! The last word on needless actions: each one that a plan can do without, with all others in place, goes.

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

/// The loss at the end, if these happenings reach the goal from a state.
fn loss<'h>(
    simulator: &mut Simulator,
    mut state: State,
    rest: impl Iterator<Item = &'h Happening>,
    end: f64,
    steps: usize,
) -> Option<f64> {
    for happening in rest {
        (reach(simulator, &mut state, happening.time) && apply(simulator, happening, &mut state)).then_some(())?;
    }
    (reach(simulator, &mut state, end) && simulator.is_goal(&state)).then(|| simulator.task.loss_after(&state, steps))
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
        let role = task.action(first.action).role;
        let end = (at..happenings.len()).find(|&later| role == Role::Start(happenings[later].action));
        let rest = (at + 1..happenings.len()).filter(|&later| Some(later) != end).map(|later| &happenings[later]);
        let without =
            (role != Role::End).then(|| loss(simulator, state.clone(), rest, timeline.end, happenings.len() - 1));
        if without.flatten().is_some_and(|loss| loss <= known + 1e-7 * known.abs()) {
            end.into_iter().chain([at]).for_each(|gone| drop(happenings.remove(gone)));
            has_shed = true;
        } else if apply(simulator, first, &mut state) {
            at += 1;
        } else {
            break;
        }
    }
    (happenings.len() < timeline.happenings.len()).then_some(Timeline { happenings, end: timeline.end })
}
