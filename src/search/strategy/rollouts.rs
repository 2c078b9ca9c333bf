//! Rollouts, annealed on the distance to the goal. A script is edited at random and played again, and the edit is kept
//! if the script then comes nearer, or not much further.

use super::{Simulators, Strategy, Tools};
use crate::best_first::Progress;
use crate::heuristic::Estimator;
use crate::improve::{SCRIPT, draw};
use crate::plan::Timeline;
use crate::search::explore::{Aim, Explorer, ScriptEditor, Setting, Stop};
use crate::search::finish::NearMiss;
use crate::search::outcome::Statistics;
use crate::work::luby;
use rand::RngExt;

/// An episode ends after this many edits with no gain, times a term of the Luby sequence, and this many more for each
/// instruction of its script.
const PATIENCE: u64 = 60;
const PATIENCE_PER_INSTRUCTION: u64 = 10;
/// An edit may lead further from the goal by about this share, and is a gain if it comes nearer by that one.
const TEMPERATURE: f32 = 0.05;
const GAIN: f32 = 0.01;
/// A script keeps this many instructions after the one that comes nearest.
const TAIL: usize = 2;

pub struct Rollouts<'a> {
    setting: &'a Setting<'a>,
    editor: ScriptEditor<'a>,
    episode: u64,
    /// The least distance in this episode, and the edits since it last fell.
    record: f32,
    stale: u64,
}

impl<'a> Rollouts<'a> {
    pub fn new(setting: &'a Setting<'a>, estimator: Box<dyn Estimator + 'a>) -> Self {
        let editor = ScriptEditor::new(setting, estimator, Aim::ReachGoal);
        Self { setting, editor, episode: 1, record: f32::INFINITY, stale: 0 }
    }

    /// Hands the script over to local search, up to where it comes nearest, and starts afresh.
    fn end_episode(&mut self, simulators: &mut Simulators) -> Result<(), Stop> {
        let script = &mut self.editor.current;
        let last = script.last();
        let is_better = self.setting.loss(&last.state, last.steps) < self.setting.incumbent.loss();
        let (is_goal, nearest) = (last.is_goal, last.nearest);
        if !is_goal {
            script.truncate(1 + script.frames().iter().position(|frame| frame.nearest == nearest).unwrap_or(0));
        }
        let timeline = script.timeline();
        script.truncate(1);
        self.episode += 1;
        self.record = f32::INFINITY;
        self.stale = 0;
        if is_goal && is_better {
            return simulators.finisher.submit(&mut simulators.explorer, &timeline);
        }
        simulators.finisher.suggest(NearMiss { timeline, distance: if is_goal { 0.0 } else { nearest } });
        Ok(())
    }

    /// Keeps the trial, which branches from the frame `at`.
    fn accept(&mut self, at: usize, explorer: &mut Explorer) {
        let ScriptEditor { current, trial, .. } = &mut self.editor;
        current.graft(at, trial);
        for frame in &current.frames()[at + 1..] {
            explorer.approach(&frame.state, || {
                let mut happenings = current.timeline().happenings;
                happenings.truncate(frame.steps);
                Timeline { happenings, end: frame.state.time }
            });
        }
        let distance = trial.last().nearest;
        let nearest = current.frames().iter().position(|frame| frame.nearest == distance).unwrap_or(0);
        current.truncate(nearest + 1 + TAIL);
        if distance < (1.0 - GAIN) * self.record {
            self.record = distance;
            self.stale = 0;
        }
    }
}

impl<'a> Strategy<'a> for Rollouts<'a> {
    fn step(&mut self, tools: &mut Tools<'a>) -> Result<Progress, Stop> {
        let simulators = tools.simulators(self.setting);
        let explorer = &mut simulators.explorer;
        let kind = SCRIPT[draw(SCRIPT.iter().map(|row| row.repairing), &mut explorer.random)].kind;
        let at = self.editor.try_edit(kind, explorer)?;
        let ScriptEditor { current, trial, .. } = &mut self.editor;
        let is_goal = trial.last().is_goal;
        self.stale += 1;
        if is_goal {
            current.graft(at, trial);
        } else if trial.last().nearest
            <= current.last().nearest * (1.0 - TEMPERATURE * explorer.random.random::<f32>().ln())
        {
            self.accept(at, explorer);
        }
        let length = self.editor.current.frames().len() as u64;
        if is_goal || self.stale >= PATIENCE * luby(self.episode) + PATIENCE_PER_INSTRUCTION * length {
            self.end_episode(simulators)?;
        }
        Ok(Progress::Working)
    }

    fn work(&self) -> u64 {
        self.editor.work()
    }

    fn tally(&self, statistics: &mut Statistics) {
        statistics.count_solvers(self.editor.estimator.solver_use());
    }
}
