//! Solving the times and controls of the nearest attempt, so that what it is said to miss by is no accident of sampling.

use super::explore::{Accuracy, Setting};
use crate::heuristic::Distance;
use crate::improve::{LocalSearch, Representation, SkeletonMoves};
use crate::limits::{Halt, Limits};
use crate::plan::Timeline;
use crate::random::stream;
use crate::simulate::{Simulator, Until};
use crate::task::{State, VALIDATION_SLACK};

/// The work for all of it, about a tenth of a second, and the most moves.
const WORK: u64 = 10_000_000;
const MOST_MOVES: usize = 60;
/// The solver may trade a constraint for the goal. A way back from there is halved this often.
const HALVINGS: usize = 10;

struct Nearest<'s, 'a> {
    setting: &'s Setting<'a>,
    limits: &'s Limits,
    goal: Distance<'a>,
    timeline: Timeline,
    state: State,
}

/// A timeline between two that differ only in their numbers.
fn blend(from: &Timeline, to: &Timeline, share: f64) -> Timeline {
    let (mut blended, mix) = (to.clone(), |from: f64, to: f64| from + share * (to - from));
    for (new, old) in blended.happenings.iter_mut().zip(&from.happenings) {
        new.time = mix(old.time, new.time);
        new.controls.iter_mut().zip(&old.controls).for_each(|(new, &old)| *new = mix(old, *new));
    }
    Timeline { end: mix(from.end, to.end), ..blended }
}

impl Nearest<'_, '_> {
    /// The last state, if every precondition and constraint holds.
    fn play(&self, timeline: &Timeline) -> Option<State> {
        let Setting { original: task, original_start, .. } = self.setting;
        let mut simulator = Simulator::<()>::new(task, self.setting.timing_simulation(Accuracy::Sharp), self.limits);
        let mut state = original_start.clone();
        for (time, happening) in
            timeline.happenings.iter().map(|one| (one.time, Some(one))).chain([(timeline.end, None)])
        {
            let wait = time - state.time;
            if wait > 0.0 {
                simulator.wait(&mut state, wait, Until::Fault).ok()?;
            }
            if let Some(one) = happening {
                task.accepts(one.action, &one.controls, &mut state, VALIDATION_SLACK).then_some(())?;
                simulator.apply_with(one.action, &one.controls, &mut state).ok()?;
            }
        }
        Some(state)
    }

    /// Keeps a timeline if it is nearer. Says whether it can be played.
    fn offer(&mut self, timeline: Timeline) -> bool {
        let Some(state) = self.play(&timeline) else { return false };
        if self.goal.of(&state) < self.goal.of(&self.state) {
            self.timeline = timeline;
            self.state = state;
        }
        true
    }

    /// Offers as much of the way to a timeline as can be played.
    fn approach(&mut self, to: Timeline) {
        let (from, actions) =
            (self.timeline.clone(), |one: &Timeline| one.happenings.iter().map(|one| one.action).collect::<Vec<_>>());
        if self.offer(to.clone()) || actions(&from) != actions(&to) {
            return;
        }
        let (mut low, mut high) = (0.0, 1.0);
        for _ in 0..HALVINGS {
            let middle = 0.5 * (low + high);
            if self.offer(blend(&from, &to, middle)) { low = middle } else { high = middle }
        }
    }

    fn solve(&mut self) -> Result<(), Halt> {
        let (setting, seed) = (self.setting, self.setting.options.seed);
        let moves = SkeletonMoves::new(setting.timing_solver(Accuracy::Sharp, self.limits), stream(seed, 0));
        let mut search = LocalSearch::new(moves, stream(seed, 1));
        search.moves.adopt(&self.timeline, WORK / 2)?;
        search.begin(None);
        let mut offered = None;
        for _ in 0..MOST_MOVES {
            let Some(timeline) = search.moves.plan() else { break };
            if offered.as_ref() != Some(&timeline) {
                self.approach(offered.insert(timeline).clone());
            }
            if search.moves.work() > WORK || search.moves.score().is_some_and(|score| score.violation == 0.0) {
                break;
            }
            search.attempt(0.0)?;
        }
        Ok(())
    }
}

/// A path of the original task that ends nearer to the goal than this one, with its last state.
pub fn solved(setting: &Setting, timeline: &Timeline, limits: &Limits) -> Option<(Timeline, State)> {
    let task = setting.original;
    (task.has_numbers() && task.is_timed() && setting.options.time_step.is_none()).then_some(())?;
    let (goal, state) = (Distance::new(task, &setting.scales.samples), State::default());
    let mut nearest = Nearest { setting, limits, goal, timeline: timeline.clone(), state };
    nearest.state = nearest.play(timeline)?;
    // A limit ends it, and what it has found stands.
    let _ = nearest.solve();
    let misses = !task.goal.holds(task, &nearest.state, VALIDATION_SLACK);
    (misses && nearest.timeline != *timeline).then_some((nearest.timeline, nearest.state))
}
