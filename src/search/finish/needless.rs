//! The two ways in which a candidate is replayed to find its needless steps: as a script, whose steps move up when one
//! goes, and as a timeline, whose times are final.

use super::refine::apply;
use crate::improve::{Effort, Outcome, Reduction, Replay, eliminate};
use crate::plan::{Happening, Timeline};
use crate::search::explore::{Explorer, Instruction, Script, Stop};
use crate::simulate::{Pause, Simulator, Until};
use crate::task::{Role, State};

/// A script gets a millisecond or so, or this many replays if that is more, since local search comes after it.
const SCRIPT_WORK: u64 = 100_000;
const SCRIPT_REPLAYS: u64 = 8;
const SCRIPT_PARTNERS: usize = 3;
/// A timeline gets about a third of a second. Only plans of hundreds of steps need it.
const TIMELINE_EFFORT: Effort = Effort { partners: 0, passes: usize::MAX, work: 30_000_000 };

struct ScriptReplay<'r, 'a> {
    explorer: &'r mut Explorer<'a>,
    script: Script,
    saved: usize,
    stop: Option<Stop>,
}

impl Replay for ScriptReplay<'_, '_> {
    type Step = Instruction;
    /// An instruction can lose its wait, its action, or one repetition.
    const WAYS: usize = 3;

    fn reduce(&self, step: &Instruction, way: usize) -> Reduction<Instruction> {
        let old = step.clone();
        Reduction::To(match way {
            0 if old.delay > 0.0 => Instruction { delay: 0.0, patience: old.patience + old.delay, ..old },
            1 if old.action.is_some() => Instruction { action: None, ..old },
            2 if old.action.is_some() && old.count > 1 => Instruction { count: old.count - 1, ..old },
            _ => return Reduction::NotPossible,
        })
    }

    fn restart(&mut self) {
        self.script.truncate(1);
    }

    fn save(&mut self) {
        self.saved = self.script.frames().len();
    }

    fn restore(&mut self) {
        self.script.truncate(self.saved);
    }

    fn push(&mut self, step: &Instruction) -> Option<Instruction> {
        (!self.script.last().is_goal && self.stop.is_none()).then_some(())?;
        let has_played = self.script.play(step.clone(), self.explorer).map_err(|stop| self.stop = Some(stop)).ok()?;
        has_played.then(|| self.script.last().instruction.clone())
    }

    fn outcome(&mut self) -> Option<Outcome> {
        let last = self.script.last();
        let loss = self.explorer.setting.loss(&last.state, last.steps);
        (last.is_goal && self.stop.is_none()).then_some(Outcome { loss, steps: last.steps })
    }

    fn work(&self) -> u64 {
        if self.stop.is_some() { u64::MAX } else { self.explorer.simulator.work() }
    }
}

/// A plan of this loss without its needless actions and waits, if it has any.
pub fn shortened(explorer: &mut Explorer, timeline: &Timeline, loss: f64) -> Result<Option<Timeline>, Stop> {
    let before = explorer.simulator.work();
    let script = Script::of(timeline, explorer)?;
    let work = SCRIPT_WORK.max(SCRIPT_REPLAYS * (explorer.simulator.work() - before));
    let mut steps: Vec<Instruction> = script.frames()[1..].iter().map(|frame| frame.instruction.clone()).collect();
    let mut replay = ScriptReplay { explorer, script, saved: 1, stop: None };
    let Some(known) = replay.outcome() else { return Ok(None) };
    let found = eliminate(&mut replay, &mut steps, known, Effort { partners: SCRIPT_PARTNERS, passes: 1, work });
    let has_gained = found.steps < known.steps || found.loss < loss - 1e-4 * loss.abs();
    if has_gained {
        steps.iter().skip(replay.script.frames().len() - 1).for_each(|step| _ = replay.push(step));
    }
    replay.stop.map_or(Ok(replay.outcome().filter(|_| has_gained).map(|_| replay.script.timeline())), Err)
}

/// Where a replay of a timeline has got to.
#[derive(Clone)]
struct Point {
    state: State,
    steps: usize,
    /// It has met no fault.
    is_sound: bool,
}

pub struct TimelineReplay<'r, 'a> {
    simulator: &'r mut Simulator<'a>,
    end: f64,
    start: Point,
    saved: Point,
    present: Point,
}

impl<'r, 'a> TimelineReplay<'r, 'a> {
    pub fn new(simulator: &'r mut Simulator<'a>, start: &State, end: f64) -> Self {
        let start = Point { state: start.clone(), steps: 0, is_sound: true };
        Self { simulator, end, saved: start.clone(), present: start.clone(), start }
    }

    fn reach(&mut self, time: f64) -> bool {
        let Point { state, is_sound, .. } = &mut self.present;
        *is_sound = *is_sound
            && (time <= state.time
                || self.simulator.wait(state, time - state.time, Until::Fault) == Ok(Pause::Elapsed));
        state.time = time;
        *is_sound
    }
}

impl Replay for TimelineReplay<'_, '_> {
    type Step = Happening;

    fn reduce(&self, step: &Happening, _: usize) -> Reduction<Happening> {
        if self.simulator.task.action(step.action).role == Role::End {
            Reduction::NotPossible
        } else {
            Reduction::Dropped
        }
    }

    fn restart(&mut self) {
        self.present.clone_from(&self.start);
    }

    fn save(&mut self) {
        self.saved.clone_from(&self.present);
    }

    fn restore(&mut self) {
        self.present.clone_from(&self.saved);
    }

    fn push(&mut self, step: &Happening) -> Option<Happening> {
        let (task, slack) = (self.simulator.task, self.simulator.settings.slack);
        (self.reach(step.time) && task.accepts(step.action, &step.controls, &mut self.present.state, slack))
            .then_some(())?;
        self.present.is_sound = apply(self.simulator, step, &mut self.present.state);
        self.present.steps += 1;
        self.present.is_sound.then(|| step.clone())
    }

    fn outcome(&mut self) -> Option<Outcome> {
        (self.reach(self.end) && self.simulator.is_goal(&self.present.state)).then_some(())?;
        let Point { state, steps, .. } = &self.present;
        Some(Outcome { loss: self.simulator.task.loss_after(state, *steps), steps: *steps })
    }

    fn work(&self) -> u64 {
        self.simulator.work()
    }
}

/// A plan of this loss without the actions that it does not need at its present times, if it has any.
pub fn lean(simulator: &mut Simulator, start: &State, timeline: &Timeline, loss: f64) -> Option<Timeline> {
    let mut happenings = timeline.happenings.clone();
    let known = Outcome { loss, steps: happenings.len() };
    eliminate(&mut TimelineReplay::new(simulator, start, timeline.end), &mut happenings, known, TIMELINE_EFFORT);
    (happenings.len() < known.steps).then_some(Timeline { happenings, end: timeline.end })
}
