//! Scripts: plans in a form that survives editing. Each action waits for its own precondition, and one that never
//! gets it is skipped, so a change early in a script moves what follows and does not break it.

use super::{Explorer, Stop, may_follow};
use crate::plan::{Happening, Timeline};
use crate::simulate::Until;
use crate::task::{ActionId, Role, State};

#[derive(Clone, Debug, Default)]
pub struct Instruction {
    /// The wait before the action.
    pub delay: f64,
    pub action: Option<ActionId>,
    /// If the action does not accept these, others are drawn.
    pub controls: Vec<f64>,
    /// How many times the action is applied.
    pub count: u16,
    /// How much longer it waits for its precondition.
    pub patience: f64,
}

/// An instruction as it was played, and the world after it.
#[derive(Clone, Debug)]
pub struct Frame {
    pub instruction: Instruction,
    pub state: State,
    /// An action other than the end of a durative one has been applied at this instant.
    pub acted: bool,
    /// The actions applied so far.
    pub steps: usize,
    pub is_goal: bool,
    /// The least estimate of the frames up to this one.
    pub nearest: f32,
}

/// A script with the frames that playing it gave. The first frame is the start. Frames are reused, not dropped.
#[derive(Clone)]
pub struct Script {
    frames: Vec<Frame>,
    length: usize,
}

impl Frame {
    fn copy_from(&mut self, other: &Frame) {
        self.state.copy_from(&other.state);
        self.instruction.clone_from(&other.instruction);
        self.acted = other.acted;
        self.steps = other.steps;
        self.is_goal = other.is_goal;
        self.nearest = other.nearest;
    }
}

impl Script {
    pub fn new(start: &State) -> Self {
        let (instruction, state) = (Instruction::default(), start.clone());
        Self {
            frames: vec![Frame { instruction, state, acted: false, steps: 0, is_goal: false, nearest: f32::INFINITY }],
            length: 1,
        }
    }

    pub fn frames(&self) -> &[Frame] {
        &self.frames[..self.length]
    }

    pub fn last(&self) -> &Frame {
        &self.frames[self.length - 1]
    }

    pub fn last_mut(&mut self) -> &mut Frame {
        &mut self.frames[self.length - 1]
    }

    pub fn truncate(&mut self, length: usize) {
        self.length = self.length.min(length.max(1));
    }

    /// Makes this script start with one frame of another.
    pub fn branch_from(&mut self, frame: &Frame) {
        self.frames[0].copy_from(frame);
        self.length = 1;
    }

    /// Replaces what follows frame `at` with a branch that was played from it.
    pub fn graft(&mut self, at: usize, branch: &Script) {
        self.length = at + 1;
        branch.frames()[1..].iter().for_each(|frame| self.extend().copy_from(frame));
    }

    /// Appends a copy of the last frame.
    pub fn extend(&mut self) -> &mut Frame {
        if self.length == self.frames.len() {
            self.frames.push(self.last().clone());
        } else {
            let (before, after) = self.frames.split_at_mut(self.length);
            after[0].copy_from(&before[self.length - 1]);
        }
        self.length += 1;
        self.last_mut()
    }

    pub fn timeline(&self) -> Timeline {
        let applied = |frame: &Frame| {
            let happening =
                |action| Happening { time: frame.state.time, action, controls: frame.instruction.controls.clone() };
            frame
                .instruction
                .action
                .map(|action| std::iter::repeat_n(happening(action), frame.instruction.count.into()))
        };
        Timeline {
            happenings: self.frames()[1..].iter().filter_map(applied).flatten().collect(),
            end: self.last().state.time,
        }
    }

    /// The script of a timeline. An action that comes just when it becomes applicable is made to wait for that.
    pub fn of(timeline: &Timeline, explorer: &mut Explorer) -> Result<Script, Stop> {
        let (mut script, step) = (Script::new(&explorer.setting.start), explorer.setting.scales.natural);
        for run in timeline.happenings.chunk_by(|a, b| a == b).flat_map(|run| run.chunks(u16::MAX.into())) {
            let (Happening { time, action, controls }, length) = (run[0].clone(), script.length);
            let delay = (time - script.last().state.time).max(0.0);
            let instruction =
                Instruction { delay, action: Some(action), controls, count: run.len() as u16, patience: step };
            if delay > 0.0 && !explorer.simulator.is_applicable(action, &script.last().state) {
                let played = script
                    .play(Instruction { delay: 0.0, patience: 2.0 * delay + step, ..instruction.clone() }, explorer)?;
                if played
                    && script.last().instruction.action.is_some()
                    && (script.last().state.time - time).abs() < 1e-4 * step
                {
                    continue;
                }
                script.truncate(length);
            }
            script.play(instruction, explorer)?;
        }
        if !script.last().is_goal {
            script.play(
                Instruction { delay: 1.5 * (timeline.end - script.last().state.time) + step, ..Instruction::default() },
                explorer,
            )?;
        }
        Ok(script)
    }

    /// Plays an instruction, up to the goal at most, and appends its frame. Nothing is appended if nothing happened, or if
    /// the instruction met a fault, and the result then says false.
    pub fn play(&mut self, mut instruction: Instruction, explorer: &mut Explorer) -> Result<bool, Stop> {
        let (task, length, origin) = (explorer.setting.task, self.length, self.last().state.time);
        let frame = self.extend();
        if instruction.delay > 0.0 && task.is_timed() {
            if explorer.wait(&mut frame.state, instruction.delay, Until::Holds(&task.goal))?.is_none() {
                self.truncate(length);
                return Ok(false);
            }
            frame.is_goal = explorer.simulator.is_goal(&frame.state);
            // Waiting while nothing moves is of no use.
            let (before, after) = self.frames.split_at_mut(length);
            let frame = &mut after[0];
            if frame.state.same_as(&before[length - 1].state) {
                frame.state.time = origin;
            }
            // The last wait keeps its length, so that it can still reach the goal after an edit.
            instruction.delay = if frame.is_goal && instruction.action.is_none() {
                instruction.delay
            } else {
                frame.state.time - origin
            };
            frame.acted &= frame.state.time == origin;
        }
        let frame = self.last_mut();
        let action = instruction.action.take().filter(|_| !frame.is_goal);
        frame.instruction = instruction;
        if let Some(action) = action {
            self.act(action, explorer)?;
        }
        let happened = self.last().instruction.action.is_some() || self.last().state.time > origin;
        self.truncate(length + usize::from(happened));
        Ok(happened)
    }

    /// Adds an action to the last frame, if it is applicable now or within the instruction's patience.
    pub fn act(&mut self, action: ActionId, explorer: &mut Explorer) -> Result<(), Stop> {
        let (task, length) = (explorer.setting.task, self.length);
        let previous = self.frames[length - 2].instruction.action;
        let frame = self.extend();
        let (condition, origin) = (task.action(action).gate(), frame.state.time);
        let mut sound = true;
        if !may_follow(task, action, frame.acted, previous) {
            sound = explorer
                .wait(&mut frame.state, 2.0 * explorer.simulator.settings.margin, Until::Holds(condition))?
                .is_some();
            sound &= frame.state.time > origin;
        }
        if sound && task.is_timed() && !explorer.simulator.is_applicable(action, &frame.state) {
            sound = explorer.wait(&mut frame.state, frame.instruction.patience, Until::Holds(condition))?.is_some();
        }
        let (wanted, slack) = (task.action(action).controls.len(), explorer.simulator.settings.slack);
        let controls = &mut frame.instruction.controls;
        if sound
            && (controls.len() != wanted || (wanted > 0 && !task.accepts(action, controls, &mut frame.state, slack)))
        {
            *controls = explorer.controls(action, &mut frame.state).unwrap_or_default();
            sound = controls.len() == wanted;
        }
        let count = if sound { explorer.apply(action, controls, frame.instruction.count, &mut frame.state) } else { 0 };
        if count > 0 {
            frame.instruction.action = Some(action);
            frame.instruction.count = count;
            frame.acted = (frame.acted && frame.state.time == origin) || task.action(action).role != Role::End;
            frame.steps += usize::from(count);
            frame.is_goal = explorer.simulator.is_goal(&frame.state);
            self.frames.swap(length - 1, length);
        }
        self.truncate(length);
        Ok(())
    }
}
