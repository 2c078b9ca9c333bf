//! Editing a script at random, and playing the result. Durations are drawn over several orders of magnitude, so no time
//! step matters.

use super::{Explorer, Instruction, Script, Setting, Stop, edits};
use crate::heuristic::{Estimate, Estimator};
use crate::improve::ScriptMove;
use crate::random::log_uniform;
use crate::simulate::{Pause, Until};
use crate::task::ActionId;
use crate::work;
use rand::RngExt;

/// The share of random instructions that just wait, through events and changes of mode.
const WAITING: f64 = 0.12;
/// The longest wait that is drawn, in the task's own time steps.
const LONGEST: f64 = 1000.0;

#[derive(Clone, Copy, PartialEq)]
pub enum Aim {
    /// The script is to come nearer to the goal, so its states are estimated.
    ReachGoal,
    LowerCost,
}

pub struct ScriptEditor<'a> {
    aim: Aim,
    pub estimator: Box<dyn Estimator + 'a>,
    pub current: Script,
    /// What the last edit has led to, from the frame at which it branches.
    pub trial: Script,
    /// The edited instructions from that frame on.
    instructions: Vec<Instruction>,
    before: Vec<ActionId>,
    actions: Vec<ActionId>,
    work: u64,
}

impl<'a> ScriptEditor<'a> {
    pub fn new(setting: &Setting, estimator: Box<dyn Estimator + 'a>, aim: Aim) -> Self {
        Self {
            aim,
            estimator,
            current: Script::new(&setting.start),
            trial: Script::new(&setting.start),
            instructions: Vec::new(),
            before: Vec::new(),
            actions: Vec::new(),
            work: 0,
        }
    }

    pub fn work(&self) -> u64 {
        self.work + self.estimator.work()
    }

    fn duration(explorer: &mut Explorer) -> f64 {
        let step = explorer.setting.scales.natural;
        let (low, high) = if explorer.random.random_bool(0.9) { (0.2, 30.0) } else { (0.01, LONGEST) };
        log_uniform(&mut explorer.random, low * step, high * step)
    }

    /// One of `self.actions`, and how often to apply it. With `guided`, the last estimate was of this state.
    fn choose(&mut self, explorer: &mut Explorer, guided: bool) -> (Option<ActionId>, u16) {
        let (random, helpful) = (&mut explorer.random, self.estimator.helpful());
        if guided && !helpful.is_empty() && random.random_bool(0.5) {
            let (action, count) = helpful[random.random_range(0..helpful.len())];
            return (Some(action), count.min(10_000) as u16);
        }
        let count = if random.random_bool(0.75) { 1.0 } else { log_uniform(random, 2.0, 32.0) };
        (self.actions.get(random.random_range(0..self.actions.len().max(1))).copied(), count as u16)
    }

    /// Estimates the trial's last frame, and says whether it is worth going on from.
    fn score(&mut self, explorer: &mut Explorer) -> bool {
        let frame = self.trial.last_mut();
        self.work += work::FRAME;
        if frame.is_goal {
            return false;
        }
        // A first try may be dearer than the best plan, because local search can still bring it under.
        let (base, bound) = (explorer.setting.loss(&explorer.setting.start, 0), explorer.setting.incumbent.loss());
        if explorer.setting.monotone && explorer.setting.loss(&frame.state, frame.steps) > base + 1.5 * (bound - base) {
            return false;
        }
        if self.aim == Aim::LowerCost {
            return true;
        }
        match explorer.estimate(&mut *self.estimator, &frame.state) {
            Estimate::Finite { distance, .. } => frame.nearest = frame.nearest.min(distance),
            Estimate::DeadEnd => return false,
        }
        true
    }

    /// Appends a random instruction to the trial, and says whether it is worth going on from.
    fn improvise(&mut self, explorer: &mut Explorer) -> Result<bool, Stop> {
        let (step, length) = (explorer.setting.scales.natural, self.trial.frames().len());
        if explorer.setting.task.is_timed() && explorer.random.random_bool(WAITING) {
            let delay = 5.0 * Self::duration(explorer);
            return Ok(
                self.trial.play(Instruction { delay, ..Instruction::default() }, explorer)? && self.score(explorer)
            );
        }
        let frame = self.trial.extend();
        let origin = frame.state.time;
        frame.instruction = Instruction { patience: step, ..Instruction::default() };
        explorer.simulator.applicable(&frame.state, &mut self.actions);
        let mut opened = false;
        if explorer.setting.task.is_timed() && (self.actions.is_empty() || explorer.random.random_bool(0.65)) {
            let duration = if explorer.random.random_bool(0.15) { LONGEST * step } else { Self::duration(explorer) };
            let (budget, frame) = (Self::work_for_wait(explorer), self.trial.last_mut());
            let pause = explorer.wait_within(&mut frame.state, duration, Until::Decision, budget);
            let Some(pause) = pause? else {
                self.trial.truncate(length);
                return Ok(false);
            };
            frame.instruction.delay = frame.state.time - origin;
            frame.acted = frame.acted && frame.instruction.delay == 0.0;
            frame.is_goal = explorer.simulator.is_goal(&frame.state);
            std::mem::swap(&mut self.before, &mut self.actions);
            explorer.simulator.applicable(&frame.state, &mut self.actions);
            let is_new = |action: &ActionId| self.before.binary_search(action).is_err();
            opened = pause == Pause::Decision && self.actions.iter().any(is_new) && explorer.random.random_bool(0.8);
            self.actions.retain(|action| !opened || is_new(action));
        }
        if let [.., before, after] = self.trial.frames()
            && after.state.same_as(&before.state)
        {
            let frame = self.trial.last_mut();
            frame.state.time = origin;
            frame.instruction.delay = 0.0;
        }
        if self.trial.last().is_goal {
            // Leave room for the goal to move when the script is edited.
            self.trial.last_mut().instruction.delay *= 1.5;
            return Ok(false);
        }
        let guided = !opened && explorer.random.random_bool(0.5);
        if guided && explorer.estimate(&mut *self.estimator, &self.trial.last().state) == Estimate::DeadEnd {
            return Ok(false);
        }
        if let (Some(action), count) = self.choose(explorer, guided)
            && (opened || self.trial.last().instruction.delay == 0.0 || explorer.random.random_bool(0.8))
        {
            self.trial.last_mut().instruction.count = count;
            self.trial.act(action, explorer)?;
        }
        let instruction = &mut self.trial.last_mut().instruction;
        if opened && instruction.action.is_some() {
            instruction.patience = 2.0 * std::mem::take(&mut instruction.delay) + step;
        }
        Ok(self.score(explorer))
    }

    /// A wait that meets no decision point is cut off after many times the work of a usual one.
    fn work_for_wait(explorer: &Explorer) -> u64 {
        2000 + 8 * explorer.simulator.work() / explorer.simulator.counters.waits.max(1)
    }

    /// Fills `self.instructions` with an edited tail of the current script. Returns the frame that it follows, and how many
    /// random instructions are to come after it.
    fn edit(&mut self, drawn: ScriptMove, explorer: &mut Explorer) -> (usize, usize) {
        let (frames, step) = (self.current.frames(), explorer.setting.scales.natural);
        let (last, random) = (frames.len() - 1, &mut explorer.random);
        // While seeking, a long script is mostly right up to near its end.
        let reach = if self.aim == Aim::LowerCost || random.random_bool(0.3) { last } else { last.min(6) };
        let at = last - random.random_range(0..=reach).max(usize::from(self.aim == Aim::LowerCost)).min(last);
        self.instructions.clear();
        self.instructions.extend(frames[at + 1..].iter().map(|frame| frame.instruction.clone()));
        if self.instructions.is_empty() || drawn == ScriptMove::Regrow {
            self.instructions.clear();
            return (at, random.random_range(1..=6));
        }
        let size = log_uniform(random, 1e-3, 1.0) * if random.random() { 1.0 } else { -1.0 };
        let following = (1..self.instructions.len()).find(|&next| self.instructions[next].delay > 0.0);
        match drawn {
            ScriptMove::Stretch | ScriptMove::Repeat
                if !self.instructions[0].controls.is_empty()
                    && (self.instructions[0].delay == 0.0 || random.random()) =>
            {
                edits::steer(&mut self.instructions[0], size, random)
            }
            ScriptMove::Stretch => edits::stretch(&mut self.instructions[0], size, step),
            ScriptMove::Shift if let Some(next) = following => edits::shift(&mut self.instructions, next, size),
            ScriptMove::Remove if self.instructions[0].action.is_some() && self.instructions.len() > 1 => {
                edits::remove(&mut self.instructions, random)
            }
            ScriptMove::Repeat => edits::repeat(&mut self.instructions[0], size),
            // A move that does not fit the script becomes a replacement.
            _ => {
                explorer.simulator.applicable(&frames[at].state, &mut self.actions);
                let (action, count) = self.choose(explorer, false);
                let share = if explorer.random.random_bool(0.3) { 0.0 } else { explorer.random.random() };
                let all = explorer.setting.task.actions.len() as u32;
                match drawn {
                    // With no timing module to place it, an action that does not apply now has to wait for its turn.
                    ScriptMove::Insert
                        if explorer.setting.options.time_step.is_some() && all > 0 && explorer.random.random() =>
                    {
                        let (action, patience) =
                            (Some(ActionId(explorer.random.random_range(0..all))), self.instructions[0].delay + step);
                        edits::insert(
                            &mut self.instructions,
                            Instruction { action, count, patience, ..Instruction::default() },
                            share,
                        )
                    }
                    ScriptMove::Insert => edits::insert(
                        &mut self.instructions,
                        Instruction { action, count, patience: step, ..Instruction::default() },
                        share,
                    ),
                    _ => {
                        self.instructions[0] =
                            Instruction { action, count, controls: Vec::new(), ..self.instructions[0] }
                    }
                }
            }
        }
        // On a plateau, edits would let a delay wander up without limit.
        self.instructions[0].delay = self.instructions[0].delay.min(LONGEST * step);
        (at, usize::from(explorer.random.random_bool(0.5)))
    }

    /// Plays an edit of the current script into the trial, and returns the frame that it branches from.
    pub fn try_edit(&mut self, kind: ScriptMove, explorer: &mut Explorer) -> Result<usize, Stop> {
        explorer.tick()?;
        self.work += work::EDIT;
        let (at, extra) = self.edit(kind, explorer);
        self.trial.branch_from(&self.current.frames()[at]);
        explorer.statistics.rollouts += 1;
        for index in 0..self.instructions.len() {
            if self.trial.play(std::mem::take(&mut self.instructions[index]), explorer)? && !self.score(explorer) {
                return Ok(at);
            }
        }
        for _ in 0..extra {
            if !self.improvise(explorer)? {
                break;
            }
        }
        Ok(at)
    }
}
