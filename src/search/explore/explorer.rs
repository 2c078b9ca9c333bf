//! One thread's means of moving through states: its simulator, its random numbers and its counts.

use super::{Nearest, Setting};
use crate::heuristic::{Distance, Estimate, Estimator};
use crate::limits::Halt;
use crate::plan::Timeline;
use crate::random::{Random, stream, thread_seed};
use crate::search::outcome::Statistics;
use crate::simulate::{Fault, Pause, Simulator, Until};
use crate::task::{ActionId, Role, State, Task};
use crate::work;
use rand::RngExt;

/// A state replaces the nearest one if its distance is under this share of that one's.
const NEARER: f64 = 0.999;

/// Why a search stops before it has run dry.
#[derive(Clone, Copy, Debug)]
pub enum Stop {
    Halted(Halt),
    /// No more plans are wanted.
    Done,
}

/// Whether a plan file can put `action` next at this instant. There, durative actions end before any other action
/// applies, except that one of no duration ends right after its own start.
pub fn may_follow(task: &Task, action: ActionId, acted: bool, previous: Option<ActionId>) -> bool {
    let is_own_start = |start: ActionId| task.action(start).role == Role::Start(action);
    !acted || task.action(action).role != Role::End || (previous.is_some_and(is_own_start) && task.action(action).fixed)
}

pub struct Explorer<'a> {
    pub setting: &'a Setting<'a>,
    pub simulator: Simulator<'a>,
    pub random: Random,
    pub statistics: Statistics,
    /// That of the initial state, which the leading search makes before any other.
    pub first_estimate: Option<Estimate>,
    /// The work of all estimates so far.
    estimating: u64,
    goal: Distance<'a>,
    /// The least distance from it so far.
    nearest: f64,
    ticks: u32,
    backup: State,
}

impl<'a> Explorer<'a> {
    pub fn new(setting: &'a Setting<'a>, thread: u64) -> Self {
        Self {
            setting,
            simulator: Simulator::new(setting.task, setting.simulation(), setting.limits),
            random: stream(thread_seed(setting.options.seed, thread as usize), 0),
            statistics: Statistics::default(),
            goal: Distance::new(setting.task, &setting.scales.samples),
            estimating: 0,
            nearest: f64::INFINITY,
            first_estimate: None,
            ticks: 0,
            backup: setting.start.clone(),
        }
    }

    /// Polls the limits now and then.
    #[inline]
    pub fn tick(&mut self) -> Result<(), Stop> {
        self.ticks = self.ticks.wrapping_add(1);
        if self.ticks.is_multiple_of(8) { self.setting.limits.check().map_err(Stop::Halted) } else { Ok(()) }
    }

    pub fn estimate(&mut self, estimator: &mut dyn Estimator, state: &State) -> Estimate {
        let before = estimator.work();
        let estimate = estimator.estimate(state);
        self.estimating += estimator.work() - before;
        self.first_estimate.get_or_insert(estimate);
        self.statistics.evaluated += 1;
        if let Estimate::Finite { steps, .. } = estimate {
            self.statistics.best_h = Some(self.statistics.best_h.map_or(steps.into(), |best| best.min(steps.into())));
        }
        estimate
    }

    /// Whether the mean estimate has taken more work than the mean wait.
    pub fn are_estimates_dear(&self) -> bool {
        let wait = self.simulator.work() / self.simulator.counters.waits.max(1);
        self.estimating / self.statistics.evaluated.max(1) > wait
    }

    /// Keeps a state if it is the nearest to the goal so far, in case there will be no plan.
    pub fn approach(&mut self, state: &State, timeline: impl FnOnce() -> Timeline) {
        let distance = if self.setting.incumbent.exists() { f64::INFINITY } else { self.goal.of(state) };
        if distance < NEARER * self.nearest {
            self.nearest = distance;
            let mut nearest = self.setting.incumbent.nearest();
            if nearest.as_ref().is_none_or(|known| distance < known.distance) {
                *nearest = Some(Nearest { distance, state: state.clone(), timeline: timeline() });
            }
        }
    }

    /// Random controls under which an action applies. One with none needs none.
    pub fn controls(&mut self, action: ActionId, state: &mut State) -> Option<Vec<f64>> {
        let (task, slack) = (self.setting.task, self.simulator.settings.slack);
        if task.action(action).controls.is_empty() {
            return Some(Vec::new());
        }
        self.simulator.counters.work += work::DRAW;
        task.choose_controls(action, state, slack, &mut || self.random.random())
    }

    /// Applies an action for as long as it can be, up to `most` times, and returns how often that was.
    pub fn apply(&mut self, action: ActionId, controls: &[f64], most: u16, state: &mut State) -> u16 {
        for done in 0..most {
            if !self.setting.task.accepts(action, controls, state, self.simulator.settings.slack) {
                return done;
            }
            self.backup.copy_from(state);
            if self.simulator.apply_with(action, controls, state).is_err() {
                state.copy_from(&self.backup);
                return done;
            }
        }
        most
    }

    /// Waits. `None` means that it met a fault, and that the state is spoilt.
    pub fn wait(&mut self, state: &mut State, duration: f64, until: Until) -> Result<Option<Pause>, Stop> {
        self.wait_within(state, duration, until, self.simulator.settings.budget)
    }

    /// The same, for at most `budget` work.
    pub fn wait_within(
        &mut self,
        state: &mut State,
        duration: f64,
        until: Until,
        budget: u64,
    ) -> Result<Option<Pause>, Stop> {
        self.tick()?;
        match self.simulator.wait_within(state, duration, until, budget) {
            Ok(pause) => Ok(Some(pause)),
            Err(Fault::Halted(halt)) => Err(Stop::Halted(halt)),
            Err(_) => Ok(None),
        }
    }
}
