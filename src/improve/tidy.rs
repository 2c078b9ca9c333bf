//! Dropping what the solver has shrunk to nothing: steps of one instant that override or undo each other.

use crate::plan::{Happening, Timeline};
use crate::task::{Role, State};
use crate::timing::{Survey, Timer};

fn outcome<'h>(
    timer: &mut Timer,
    before: &State,
    mut happenings: impl Iterator<Item = &'h Happening>,
) -> Option<State> {
    let mut state = before.clone();
    happenings.all(|one| timer.try_action(one.action, &one.controls, &mut state)).then_some(state)
}

/// Takes out of an instant each step, or pair of steps, without which it ends in the same state.
fn tidy_instant(timer: &mut Timer, before: &State, instant: &mut Vec<Happening>) {
    let (relaxation, mut state, mut at) = (timer.relaxation(), before.clone(), 0);
    while at < instant.len() {
        // Only the steps up to the next that interferes with this one can tell whether it is there.
        let next = (at + 1..instant.len()).find(|&next| relaxation.interfere(instant[at].action, instant[next].action));
        let last = next.unwrap_or(at);
        let Some(after) = outcome(timer, &state, instant[at..=last].iter()) else { return };
        let is_instant = |at: usize| relaxation.task.action(instant[at].action).role == Role::Instant;
        let needless = [at, last].into_iter().filter(|&other| is_instant(at) && is_instant(other)).find(|&other| {
            let rest = (at + 1..=last).filter(|&kept| kept != other).map(|kept| &instant[kept]);
            outcome(timer, &state, rest).is_some_and(|without| without.same_as(&after))
        });
        match needless {
            Some(other) => {
                instant.drain(other..other + usize::from(other != at));
                instant.remove(at);
                // What enclosed them may now be needless too.
                at = 0;
                state.copy_from(before);
            }
            None => {
                timer.try_action(instant[at].action, &instant[at].controls, &mut state);
                at += 1;
            }
        }
    }
}

/// The timeline without them, if there are any.
pub fn tidied(timer: &mut Timer, survey: &Survey) -> Option<Timeline> {
    let (mut kept, mut first) = (Vec::new(), 0);
    for instant in survey.timeline.instants() {
        let slot = survey.slots[..survey.slots.partition_point(|slot| slot.next <= first)].last()?;
        first += instant.len();
        let mut instant = instant.to_vec();
        tidy_instant(timer, &slot.state, &mut instant);
        kept.append(&mut instant);
    }
    (kept.len() < first).then_some(Timeline { happenings: kept, end: survey.timeline.end })
}
