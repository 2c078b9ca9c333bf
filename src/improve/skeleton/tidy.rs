//! Dropping what the solver has shrunk to nothing: steps of one instant that override or undo each other.

use crate::improve::elimination::{Effort, Outcome, Reduction, Replay, eliminate};
use crate::plan::{Happening, Timeline};
use crate::task::{Role, State};
use crate::timing::{Survey, TimingSolver};

/// A long instant is gone through in overlapping windows of this many steps, which keeps the work linear.
const WINDOW: usize = 12;
const EFFORT: Effort = Effort { partners: 2, passes: 4, work: u64::MAX };

/// Some steps of one instant. Their "goal" is the state that they lead to.
struct Window<'w, 'a> {
    solver: &'w mut TimingSolver<'a>,
    start: State,
    target: State,
    /// The state after each step that has applied.
    states: Vec<State>,
    saved: usize,
}

impl Window<'_, '_> {
    fn present(&self) -> &State {
        self.states.last().unwrap_or(&self.start)
    }

    fn play(&mut self, steps: &[Happening]) -> Option<State> {
        self.restart();
        steps.iter().all(|step| self.push(step).is_some()).then(|| self.present().clone())
    }
}

impl Replay for Window<'_, '_> {
    type Step = Happening;

    fn reduce(&self, step: &Happening, _: usize) -> Reduction<Happening> {
        let is_instant = self.solver.relaxation().task.action(step.action).role == Role::Instant;
        if is_instant { Reduction::Dropped } else { Reduction::NotPossible }
    }

    fn restart(&mut self) {
        self.states.clear();
    }

    fn save(&mut self) {
        self.saved = self.states.len();
    }

    fn restore(&mut self) {
        self.states.truncate(self.saved);
    }

    fn push(&mut self, step: &Happening) -> Option<Happening> {
        let mut next = self.present().clone();
        self.solver.try_action(step.action, &step.controls, &mut next).then(|| self.states.push(next))?;
        Some(step.clone())
    }

    fn outcome(&mut self) -> Option<Outcome> {
        self.present().same_as(&self.target).then_some(Outcome { loss: 0.0, steps: self.states.len() })
    }

    fn work(&self) -> u64 {
        self.solver.work()
    }
}

/// The steps of an instant, less those without which it ends in the same state.
fn tidy_instant(solver: &mut TimingSolver, before: &State, instant: &[Happening]) -> Option<Vec<Happening>> {
    let mut window = Window { solver, start: before.clone(), target: before.clone(), states: Vec::new(), saved: 0 };
    let (mut kept, mut steps) = (Vec::new(), Vec::new());
    for chunk in instant.chunks(WINDOW / 2) {
        let passed: Vec<Happening> = steps.drain(..steps.len().saturating_sub(WINDOW / 2)).collect();
        window.start = window.play(&passed)?;
        kept.extend(passed);
        steps.extend_from_slice(chunk);
        window.target = window.play(&steps)?;
        let known = Outcome { loss: 0.0, steps: steps.len() };
        eliminate(&mut window, &mut steps, known, EFFORT);
    }
    kept.append(&mut steps);
    Some(kept)
}

/// The timeline without them, if there are any.
pub fn tidied(solver: &mut TimingSolver, survey: &Survey) -> Option<Timeline> {
    let (mut kept, mut first) = (Vec::new(), 0);
    for instant in survey.timeline.instants() {
        let slot = survey.slots[..survey.slots.partition_point(|slot| slot.next <= first)].last()?;
        first += instant.len();
        kept.extend(tidy_instant(solver, &slot.state, instant).unwrap_or_else(|| instant.to_vec()));
    }
    (kept.len() < first).then_some(Timeline { happenings: kept, end: survey.timeline.end })
}
