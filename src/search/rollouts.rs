//! Cheap rollouts, annealed. A script is edited at random and played again, and the edit is kept if the script then
//! comes nearer to the goal. Durations are drawn over several orders of magnitude, so no time step matters.
//!
//! Once there is a plan, the same edits lower its cost.

use super::context::{Context, Shared, Stop, Strategy, log_uniform};
use super::script::{Beat, Reel};
use crate::heuristic::{Estimate, Estimator, Heuristic};
use crate::simulate::{Pause, Until};
use crate::task::ActionId;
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

/// 1, 1, 2, 1, 1, 2, 4, ... (Luby, Sinclair and Zuckerman, 1993), from index 1.
fn luby(index: u64) -> u64 {
    let half = (index + 1).next_power_of_two() / 2;
    if index + 1 == 2 * half { half } else { luby(index + 1 - half) }
}

pub struct Rollouts<'a> {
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
    pub fn new(shared: &'a Shared<'a>, heuristic: Heuristic) -> Self {
        Self {
            estimator: shared.estimator(heuristic),
            current: Reel::new(&shared.start),
            trial: Reel::new(&shared.start),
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

    fn begin_episode(&mut self, context: &mut Context) -> Result<(), Stop> {
        if let Some(champion) =
            self.champion.take().filter(|_| self.record < context.shared.bound() - 1e-6 * self.record.abs())
        {
            context.submit(&champion.timeline())?;
        }
        (self.episode, self.stale, self.record) = (self.episode + 1, 0, f64::INFINITY);
        self.current.truncate(1);
        let best = context.shared.best().as_ref().map(|best| best.timeline.clone());
        if let Some(timeline) = best.filter(|_| context.random.random_bool(0.3)) {
            self.current = Reel::of(&timeline, context)?;
            let length = if self.current.last().is_goal { usize::MAX } else { 1 };
            self.current.truncate(length);
        }
        Ok(())
    }

    fn duration(context: &mut Context) -> f64 {
        let step = context.shared.scales.natural;
        let (low, high) = if context.random.random_bool(0.9) { (0.2, 30.0) } else { (0.01, LONGEST) };
        log_uniform(&mut context.random, low * step, high * step)
    }

    /// One of `self.actions`, and how often to apply it. With `guided`, the last estimate was of this state.
    fn choose(&mut self, context: &mut Context, guided: bool) -> (Option<ActionId>, u16) {
        let (random, helpful) = (&mut context.random, self.estimator.helpful());
        if guided && !helpful.is_empty() && random.random_bool(0.5) {
            let (action, count) = helpful[random.random_range(0..helpful.len())];
            return (Some(action), count.min(10_000) as u16);
        }
        let count = if random.random_bool(0.75) { 1.0 } else { log_uniform(random, 2.0, 32.0) };
        (self.actions.get(random.random_range(0..self.actions.len().max(1))).copied(), count as u16)
    }

    /// Estimates the trial's last frame, and says whether it is worth going on from.
    fn score(&mut self, context: &mut Context) -> bool {
        let frame = self.trial.last_mut();
        self.work += 10;
        if frame.is_goal {
            return false;
        }
        // A first try may be dearer than the best plan, because polishing can still bring it under.
        let (base, bound) = (context.shared.loss(&context.shared.start, 0), context.shared.bound());
        if context.shared.monotone && context.shared.loss(&frame.state, frame.steps) > base + 1.5 * (bound - base) {
            return false;
        }
        if self.champion.is_some() {
            return true;
        }
        match context.estimate(&mut *self.estimator, &frame.state) {
            Estimate::Finite { distance, .. } => frame.nearest = frame.nearest.min(distance),
            Estimate::DeadEnd => return false,
        }
        true
    }

    /// Appends a random beat to the trial, and says whether it is worth going on from.
    fn improvise(&mut self, context: &mut Context) -> Result<bool, Stop> {
        let (step, length) = (context.shared.scales.natural, self.trial.frames().len());
        if context.shared.task.is_timed() && context.random.random_bool(COASTING) {
            let delay = 5.0 * Self::duration(context);
            return Ok(self.trial.play(Beat { delay, ..Beat::default() }, context)? && self.score(context));
        }
        let frame = self.trial.extend();
        let origin = frame.state.time;
        frame.beat = Beat { patience: step, ..Beat::default() };
        context.simulator.applicable(&frame.state, &mut self.actions);
        let mut opened = false;
        if context.shared.task.is_timed() && (self.actions.is_empty() || context.random.random_bool(0.65)) {
            let duration = if context.random.random_bool(0.15) { LONGEST * step } else { Self::duration(context) };
            let allowance = Self::work_for_wait(context);
            let budget = std::mem::replace(&mut context.simulator.settings.budget, allowance);
            let frame = self.trial.last_mut();
            let pause = context.wait(&mut frame.state, duration, Until::Decision);
            context.simulator.settings.budget = budget;
            let Some(pause) = pause? else {
                self.trial.truncate(length);
                return Ok(false);
            };
            frame.beat.delay = frame.state.time - origin;
            (frame.acted, frame.is_goal) =
                (frame.acted && frame.beat.delay == 0.0, context.simulator.is_goal(&frame.state));
            std::mem::swap(&mut self.before, &mut self.actions);
            context.simulator.applicable(&frame.state, &mut self.actions);
            let is_new = |action: &ActionId| self.before.binary_search(action).is_err();
            opened = pause == Pause::Decision && self.actions.iter().any(is_new) && context.random.random_bool(0.8);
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
        let guided = !opened && context.random.random_bool(0.5);
        if guided && context.estimate(&mut *self.estimator, &self.trial.last().state) == Estimate::DeadEnd {
            return Ok(false);
        }
        if let (Some(action), count) = self.choose(context, guided)
            && (opened || self.trial.last().beat.delay == 0.0 || context.random.random_bool(0.8))
        {
            self.trial.last_mut().beat.count = count;
            self.trial.act(action, context)?;
        }
        let beat = &mut self.trial.last_mut().beat;
        if opened && beat.action.is_some() {
            *beat = Beat { delay: 0.0, patience: 2.0 * beat.delay + step, ..*beat };
        }
        Ok(self.score(context))
    }

    /// A wait that meets no decision point is cut off after many times the work of a usual one.
    fn work_for_wait(context: &Context) -> u64 {
        2000 + 8 * context.simulator.work() / context.simulator.counters.waits.max(1)
    }

    /// Fills `self.beats` with an edited tail of the current script. Returns the frame that it follows, and how many
    /// random beats are to come after it.
    fn edit(&mut self, context: &mut Context) -> (usize, usize) {
        let (frames, step) = (self.current.frames(), context.shared.scales.natural);
        let (last, random) = (frames.len() - 1, &mut context.random);
        // While seeking, a long script is mostly right up to near its end.
        let reach = if self.champion.is_some() || random.random_bool(0.3) { last } else { last.min(6) };
        let at = last - random.random_range(0..=reach).max(usize::from(self.champion.is_some())).min(last);
        self.beats.clear();
        self.beats.extend(frames[at + 1..].iter().map(|frame| frame.beat));
        let kind = random.random_range(0..100);
        if self.beats.is_empty() || kind < if self.champion.is_some() { 8 } else { 25 } {
            self.beats.clear();
            return (at, random.random_range(1..=6));
        }
        let size = log_uniform(random, 1e-3, 1.0) * if random.random() { 1.0 } else { -1.0 };
        let following = (1..self.beats.len()).find(|&next| self.beats[next].delay > 0.0);
        match kind {
            ..50 => self.beats[0].delay = (self.beats[0].delay + size * (self.beats[0].delay + 0.3 * step)).max(0.0),
            50..65 if let Some(next) = following => {
                let shift = size * if size > 0.0 { self.beats[next].delay } else { self.beats[0].delay };
                self.beats[0].delay += shift;
                self.beats[next].delay -= shift;
            }
            65..72 if self.beats[0].action.is_some() && self.beats.len() > 1 => {
                // Either the wait goes with the action, or it is passed on.
                let removed = self.beats.remove(0);
                self.beats[0].delay += if random.random() { removed.delay } else { 0.0 };
            }
            72..77 => {
                self.beats[0].count = (f64::from(self.beats[0].count) * (1.0 + size) + size.signum()).max(1.0) as u16
            }
            _ => {
                context.simulator.applicable(&frames[at].state, &mut self.actions);
                let (action, count) = self.choose(context, false);
                let share = if context.random.random_bool(0.3) { 0.0 } else { context.random.random() };
                let (delay, patience) = (self.beats[0].delay, self.beats[0].patience);
                match kind {
                    ..85 => self.beats[0] = Beat { action, count, ..self.beats[0] },
                    _ => {
                        let own = if delay > 0.0 { share * delay } else { share * patience / 2.0 };
                        self.beats[0].delay = (delay - own).max(0.0);
                        self.beats.insert(0, Beat { delay: own, action, count, patience: step });
                    }
                }
            }
        }
        // On a plateau, edits would let a delay wander up without limit.
        self.beats[0].delay = self.beats[0].delay.min(LONGEST * step);
        (at, usize::from(context.random.random_bool(0.5)))
    }

    /// Plays an edit of the current script into the trial, and returns the frame that it branches from.
    fn try_edit(&mut self, context: &mut Context) -> Result<usize, Stop> {
        let (at, extra) = self.edit(context);
        self.trial.branch_from(&self.current.frames()[at]);
        context.statistics.rollouts += 1;
        for index in 0..self.beats.len() {
            if self.trial.play(self.beats[index], context)? && !self.score(context) {
                return Ok(at);
            }
        }
        for _ in 0..extra {
            if !self.improvise(context)? {
                break;
            }
        }
        Ok(at)
    }

    fn seek(&mut self, context: &mut Context, at: usize) -> Result<(), Stop> {
        let (old, new) = (self.current.last().nearest, self.trial.last().nearest);
        if self.trial.last().is_goal {
            self.current.graft(at, &self.trial);
            if context.shared.bound() == f64::INFINITY {
                // If the replay rejects it, the next episode looks elsewhere.
                self.stale = u64::MAX;
                return context.submit(&self.current.timeline());
            }
        } else if new <= old * (1.0 - SEEK_TEMPERATURE * context.random.random::<f32>().ln()) {
            self.current.graft(at, &self.trial);
            let nearest = self.current.frames().iter().position(|frame| frame.nearest == new).unwrap_or(0);
            self.current.truncate(nearest + 1 + TAIL);
            if f64::from(new) < 0.99 * self.record {
                (self.record, self.stale) = (new.into(), 0);
            }
        }
        Ok(())
    }

    fn polish(&mut self, context: &mut Context, at: usize) {
        let loss = |reel: &Reel| context.shared.loss(&reel.last().state, reel.last().steps);
        let (old, new) = (loss(&self.current), loss(&self.trial));
        let scale = (old - context.shared.loss(&context.shared.start, 0)).abs();
        // Of two equally good scripts the shorter is easier to edit.
        let growth = self.trial.last().steps as f64 - self.current.last().steps as f64;
        let allowance = POLISH_TEMPERATURE * scale * (-context.random.random::<f64>().ln() - growth.clamp(-1.0, 1.0));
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
    fn step(&mut self, context: &mut Context) -> Result<bool, Stop> {
        let effort = if self.champion.is_some() { 4 } else { 1 } * PATIENCE;
        if self.stale >= effort * luby(self.episode.max(1)) + 10 * self.current.frames().len() as u64 {
            self.begin_episode(context)?;
        }
        if self.current.last().is_goal && self.champion.is_none() {
            let last = self.current.last();
            (self.record, self.stale) = (context.shared.loss(&last.state, last.steps), 0);
            self.champion = Some(self.current.clone());
        }
        context.tick()?;
        self.stale += 1;
        self.work += 20;
        let at = self.try_edit(context)?;
        match self.champion {
            Some(_) => self.polish(context, at),
            None => self.seek(context, at)?,
        }
        Ok(true)
    }

    fn estimator(&self) -> &dyn Estimator {
        &*self.estimator
    }

    fn work(&self) -> u64 {
        self.work + self.estimator.work()
    }
}
