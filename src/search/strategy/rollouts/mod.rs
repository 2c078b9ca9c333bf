//! Cheap rollouts, annealed. A script is edited at random and played again, and the edit is kept if the script then
//! comes nearer to the goal. Durations are drawn over several orders of magnitude, so no time step matters.
//!
//! Once there is a plan, the same edits lower its cost.

mod moves;

use super::{Call, Occasion, Progress, Recruit, Strategy};
use crate::heuristic::{Distance, Estimate, Estimator, SolverUse};
use crate::plan::Timeline;
use crate::search::explore::{Beat, Explorer, Reel, Setting, Stop, log_uniform};
use crate::search::finish::{Finisher, Lead};
use crate::search::options::{Part, Search};
use crate::simulate::{Pause, Until};
use crate::task::ActionId;
use crate::work::{self, luby};
use moves::{Aim, Move};
use rand::RngExt;

/// An episode ends after this many edits with no gain, times a term of the Luby sequence.
const PATIENCE: u64 = 60;
/// The share of random beats that just wait, through events and changes of mode.
const COASTING: f64 = 0.12;
/// The longest wait that is drawn, in the task's own time steps.
const LONGEST: f64 = 1000.0;
/// A script keeps this many beats after the one that comes nearest.
const TAIL: usize = 2;
/// A plan is being polished: an edit may make it worse by about this share.
const POLISH_TEMPERATURE: f64 = 2e-3;
const SEEK_TEMPERATURE: f32 = 0.05;
/// Random edits seldom better a plan whose numbers are solved, or that has none. They supply new shapes.
const POLISHING_PRICE: u64 = 4;
/// With no time to sample, the leader mostly does better.
const NUMBERLESS_PRICE: u64 = 3;
/// A task with more of the user's processes and events than this is large.
const LARGE: usize = 100;

pub fn recruit<'a>(setting: &'a Setting<'a>, call: Call) -> Option<Recruit<'a>> {
    let price = match call.occasion {
        _ if !setting.options.uses(Part::Rollouts) => return None,
        Occasion::Plan if setting.task.has_numbers() && !setting.options.uses(Part::Repair) => 1,
        Occasion::Plan => POLISHING_PRICE,
        _ if call.only_rolls(setting) || call.is_in_portfolio(Occasion::Start, setting) => {
            if setting.task.has_numbers() { 1 } else { NUMBERLESS_PRICE }
        }
        _ => return None,
    };
    Some(Recruit { strategy: Box::new(Rollouts::new(setting, setting.estimator(call.heuristic))), price, leads: false })
}

/// In a large task an estimate costs more than the wait before it, so these rollouts go by the goal's distance alone.
pub fn by_distance<'a>(setting: &'a Setting<'a>, call: Call) -> Option<Recruit<'a>> {
    let (task, options) = (setting.task, setting.options);
    let is_called =
        call.occasion == Occasion::Stall && options.search == Search::Portfolio && options.heuristic.is_none();
    (is_called
        && options.uses(Part::Rollouts)
        && task.processes.iter().filter(|one| !one.internal).count() + task.events.len() > LARGE)
        .then_some(())?;
    let estimator = Box::new(Distance::new(task, &setting.scales.samples));
    Some(Recruit { strategy: Box::new(Rollouts::new(setting, estimator)), price: 1, leads: false })
}

struct Rollouts<'a> {
    estimator: Box<dyn Estimator + 'a>,
    current: Reel,
    trial: Reel,
    /// The edited script from the frame at which the trial branches.
    beats: Vec<Beat>,
    before: Vec<ActionId>,
    actions: Vec<ActionId>,
    episode: u64,
    stale: u64,
    /// The best score of the episode: an estimate while seeking, and a loss while polishing.
    record: f64,
    /// The best script of an episode that has reached the goal.
    champion: Option<Reel>,
    work: u64,
}

impl<'a> Rollouts<'a> {
    fn new(setting: &'a Setting<'a>, estimator: Box<dyn Estimator + 'a>) -> Self {
        Self {
            estimator,
            current: Reel::new(&setting.start),
            trial: Reel::new(&setting.start),
            beats: Vec::new(),
            before: Vec::new(),
            actions: Vec::new(),
            episode: 0,
            stale: u64::MAX,
            record: f64::INFINITY,
            champion: None,
            work: 0,
        }
    }

    fn begin_episode(&mut self, explorer: &mut Explorer, finisher: &mut Finisher) -> Result<(), Stop> {
        match self.champion.take() {
            Some(best) if self.record < explorer.setting.incumbent.loss() - 1e-6 * self.record.abs() => {
                finisher.submit(explorer, &best.timeline())?
            }
            // A dearer plan may have a better shape.
            Some(best) => finisher.suggest(Lead { timeline: best.timeline(), distance: 0.0 }),
            None => {}
        }
        if !self.current.last().is_goal {
            let nearest = self.current.last().nearest;
            self.current
                .truncate(1 + self.current.frames().iter().position(|frame| frame.nearest == nearest).unwrap_or(0));
            finisher.suggest(Lead { timeline: self.current.timeline(), distance: nearest });
        }
        (self.episode, self.stale, self.record) = (self.episode + 1, 0, f64::INFINITY);
        self.current.truncate(1);
        let best = explorer.setting.incumbent.get().as_ref().map(|best| best.timeline.clone());
        if let Some(timeline) = best.filter(|_| explorer.random.random_bool(0.3)) {
            self.current = Reel::of(&timeline, explorer)?;
            let length = if self.current.last().is_goal { usize::MAX } else { 1 };
            self.current.truncate(length);
        }
        Ok(())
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
        // A first try may be dearer than the best plan, because polishing can still bring it under.
        let (base, bound) = (explorer.setting.loss(&explorer.setting.start, 0), explorer.setting.incumbent.loss());
        if explorer.setting.monotone && explorer.setting.loss(&frame.state, frame.steps) > base + 1.5 * (bound - base) {
            return false;
        }
        if self.champion.is_some() {
            return true;
        }
        match explorer.estimate(&mut *self.estimator, &frame.state) {
            Estimate::Finite { distance, .. } => frame.nearest = frame.nearest.min(distance),
            Estimate::DeadEnd => return false,
        }
        true
    }

    /// Appends a random beat to the trial, and says whether it is worth going on from.
    fn improvise(&mut self, explorer: &mut Explorer) -> Result<bool, Stop> {
        let (step, length) = (explorer.setting.scales.natural, self.trial.frames().len());
        if explorer.setting.task.is_timed() && explorer.random.random_bool(COASTING) {
            let delay = 5.0 * Self::duration(explorer);
            return Ok(self.trial.play(Beat { delay, ..Beat::default() }, explorer)? && self.score(explorer));
        }
        let frame = self.trial.extend();
        let origin = frame.state.time;
        frame.beat = Beat { patience: step, ..Beat::default() };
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
            frame.beat.delay = frame.state.time - origin;
            (frame.acted, frame.is_goal) =
                (frame.acted && frame.beat.delay == 0.0, explorer.simulator.is_goal(&frame.state));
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
            (frame.state.time, frame.beat.delay) = (origin, 0.0);
        }
        if self.trial.last().is_goal {
            // Leave room for the goal to move when the script is edited.
            self.trial.last_mut().beat.delay *= 1.5;
            return Ok(false);
        }
        let guided = !opened && explorer.random.random_bool(0.5);
        if guided && explorer.estimate(&mut *self.estimator, &self.trial.last().state) == Estimate::DeadEnd {
            return Ok(false);
        }
        if let (Some(action), count) = self.choose(explorer, guided)
            && (opened || self.trial.last().beat.delay == 0.0 || explorer.random.random_bool(0.8))
        {
            self.trial.last_mut().beat.count = count;
            self.trial.act(action, explorer)?;
        }
        let beat = &mut self.trial.last_mut().beat;
        if opened && beat.action.is_some() {
            beat.patience = 2.0 * std::mem::take(&mut beat.delay) + step;
        }
        Ok(self.score(explorer))
    }

    /// A wait that meets no decision point is cut off after many times the work of a usual one.
    fn work_for_wait(explorer: &Explorer) -> u64 {
        2000 + 8 * explorer.simulator.work() / explorer.simulator.counters.waits.max(1)
    }

    /// Fills `self.beats` with an edited tail of the current script. Returns the frame that it follows, and how many
    /// random beats are to come after it.
    fn edit(&mut self, explorer: &mut Explorer) -> (usize, usize) {
        let (frames, step) = (self.current.frames(), explorer.setting.scales.natural);
        let (last, random) = (frames.len() - 1, &mut explorer.random);
        // While seeking, a long script is mostly right up to near its end.
        let reach = if self.champion.is_some() || random.random_bool(0.3) { last } else { last.min(6) };
        let at = last - random.random_range(0..=reach).max(usize::from(self.champion.is_some())).min(last);
        self.beats.clear();
        self.beats.extend(frames[at + 1..].iter().map(|frame| frame.beat.clone()));
        let drawn = Move::draw(if self.champion.is_some() { Aim::Polish } else { Aim::Seek }, random);
        if self.beats.is_empty() || drawn == Move::Regrow {
            self.beats.clear();
            return (at, random.random_range(1..=6));
        }
        let size = log_uniform(random, 1e-3, 1.0) * if random.random() { 1.0 } else { -1.0 };
        let following = (1..self.beats.len()).find(|&next| self.beats[next].delay > 0.0);
        match drawn {
            Move::Stretch | Move::Repeat
                if !self.beats[0].controls.is_empty() && (self.beats[0].delay == 0.0 || random.random()) =>
            {
                moves::steer(&mut self.beats[0], size, random)
            }
            Move::Stretch => moves::stretch(&mut self.beats[0], size, step),
            Move::Shift if let Some(next) = following => moves::shift(&mut self.beats, next, size),
            Move::Remove if self.beats[0].action.is_some() && self.beats.len() > 1 => {
                moves::remove(&mut self.beats, random)
            }
            Move::Repeat => moves::repeat(&mut self.beats[0], size),
            // A move that does not fit the script becomes a replacement.
            _ => {
                explorer.simulator.applicable(&frames[at].state, &mut self.actions);
                let (action, count) = self.choose(explorer, false);
                let share = if explorer.random.random_bool(0.3) { 0.0 } else { explorer.random.random() };
                let all = explorer.setting.task.actions.len() as u32;
                match drawn {
                    // With no timing module to place it, an action that does not apply now has to wait for its turn.
                    Move::Insert
                        if explorer.setting.options.time_step.is_some() && all > 0 && explorer.random.random() =>
                    {
                        let (action, patience) =
                            (Some(ActionId(explorer.random.random_range(0..all))), self.beats[0].delay + step);
                        moves::insert(&mut self.beats, Beat { action, count, patience, ..Beat::default() }, share)
                    }
                    Move::Insert => {
                        moves::insert(&mut self.beats, Beat { action, count, patience: step, ..Beat::default() }, share)
                    }
                    _ => self.beats[0] = Beat { action, count, controls: Vec::new(), ..self.beats[0] },
                }
            }
        }
        // On a plateau, edits would let a delay wander up without limit.
        self.beats[0].delay = self.beats[0].delay.min(LONGEST * step);
        (at, usize::from(explorer.random.random_bool(0.5)))
    }

    /// Plays an edit of the current script into the trial, and returns the frame that it branches from.
    fn try_edit(&mut self, explorer: &mut Explorer) -> Result<usize, Stop> {
        let (at, extra) = self.edit(explorer);
        self.trial.branch_from(&self.current.frames()[at]);
        explorer.statistics.rollouts += 1;
        for index in 0..self.beats.len() {
            if self.trial.play(std::mem::take(&mut self.beats[index]), explorer)? && !self.score(explorer) {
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

    fn seek(&mut self, explorer: &mut Explorer, finisher: &mut Finisher, at: usize) -> Result<(), Stop> {
        let (old, new) = (self.current.last().nearest, self.trial.last().nearest);
        if self.trial.last().is_goal {
            self.current.graft(at, &self.trial);
            if !explorer.setting.incumbent.exists() {
                // If the replay rejects it, the next episode looks elsewhere.
                self.stale = u64::MAX;
                return finisher.submit(explorer, &self.current.timeline());
            }
        } else if new <= old * (1.0 - SEEK_TEMPERATURE * explorer.random.random::<f32>().ln()) {
            self.current.graft(at, &self.trial);
            for frame in &self.current.frames()[at + 1..] {
                explorer.approach(&frame.state, || {
                    let mut happenings = self.current.timeline().happenings;
                    happenings.truncate(frame.steps);
                    Timeline { happenings, end: frame.state.time }
                });
            }
            let nearest = self.current.frames().iter().position(|frame| frame.nearest == new).unwrap_or(0);
            self.current.truncate(nearest + 1 + TAIL);
            if f64::from(new) < 0.99 * self.record {
                (self.record, self.stale) = (new.into(), 0);
            }
        }
        Ok(())
    }

    fn polish(&mut self, explorer: &mut Explorer, at: usize) {
        let loss = |reel: &Reel| explorer.setting.loss(&reel.last().state, reel.last().steps);
        let (old, new) = (loss(&self.current), loss(&self.trial));
        let scale = (old - explorer.setting.loss(&explorer.setting.start, 0)).abs();
        // Of two equally good scripts the shorter is easier to edit.
        let growth = self.trial.last().steps as f64 - self.current.last().steps as f64;
        let allowance = POLISH_TEMPERATURE * scale * (-explorer.random.random::<f64>().ln() - growth.clamp(-1.0, 1.0));
        if self.trial.last().is_goal && new <= old + allowance {
            self.current.graft(at, &self.trial);
            if new < self.record {
                self.stale = if new < self.record - 1e-3 * scale { 0 } else { self.stale };
                (self.record, self.champion) = (new, Some(self.current.clone()));
            }
        }
    }
}

impl Strategy for Rollouts<'_> {
    fn step(&mut self, explorer: &mut Explorer, finisher: &mut Finisher) -> Result<Progress, Stop> {
        let effort = if self.champion.is_some() { 4 } else { 1 } * PATIENCE;
        if self.stale >= effort * luby(self.episode.max(1)) + 10 * self.current.frames().len() as u64 {
            self.begin_episode(explorer, finisher)?;
        }
        if self.current.last().is_goal && self.champion.is_none() {
            let last = self.current.last();
            (self.record, self.stale) = (explorer.setting.loss(&last.state, last.steps), 0);
            self.champion = Some(self.current.clone());
        }
        explorer.tick()?;
        self.stale += 1;
        self.work += work::EDIT;
        let at = self.try_edit(explorer)?;
        match self.champion {
            Some(_) => self.polish(explorer, at),
            None => self.seek(explorer, finisher, at)?,
        }
        Ok(Progress::Working)
    }

    fn solver_use(&self) -> SolverUse {
        self.estimator.solver_use()
    }

    fn work(&self) -> u64 {
        self.work + self.estimator.work()
    }
}
