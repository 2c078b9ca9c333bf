//! Putting a candidate on the times at which an accurate simulation lets its actions apply.

use crate::dynamics::ZeroCrossing;
use crate::plan::{Happening, Timeline};
use crate::search::explore::{Setting, Stop, WAIT_BUDGET};
use crate::simulate::{Fault, Pause, Settings, Simulator, Until};
use crate::task::State;

const TOLERANCE: f64 = 1e-12;
/// A wait may take this many times the work that search allows one.
const PATIENCE: u64 = 300;
/// How far an instant may be from where search put it, relative to the time since the last one: under an adaptive
/// integrator, and under one with fixed steps, with no crossings, or in a sliding mode.
const DRIFT: f64 = 1e-3;
const COARSE_DRIFT: f64 = 0.1;
/// How many decision points near an instant are tried in its place.
const MOST_TRIES: usize = 8;

fn passed<T>(result: Result<T, Fault>) -> Result<Option<T>, Stop> {
    match result {
        Err(Fault::Halted(halt)) => Err(Stop::Halted(halt)),
        other => Ok(other.ok()),
    }
}

/// Applies a happening if its condition holds, and says whether all went well.
pub fn apply(simulator: &mut Simulator, Happening { action, controls, .. }: &Happening, state: &mut State) -> bool {
    simulator.task.accepts(*action, controls, state, simulator.settings.slack)
        && simulator.apply_with(*action, controls, state).is_ok()
}

/// A candidate on accurate times. It is no plan until the judge says so.
#[derive(Clone)]
pub struct Draft {
    pub timeline: Timeline,
    pub loss: f64,
    pub origin: Origin,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Origin {
    /// An accurate simulation has followed it.
    Simulated,
    /// The same, through a sliding mode.
    Sliding,
    /// Its numbers were solved on a rough simulation.
    Solved,
}

pub struct Refiner<'a> {
    setting: &'a Setting<'a>,
    pub simulator: Simulator<'a>,
}

impl<'a> Refiner<'a> {
    pub fn new(setting: &'a Setting<'a>) -> Self {
        let accurate = Settings { budget: PATIENCE * WAIT_BUDGET, ..setting.accurate_simulation(TOLERANCE) };
        Self { setting, simulator: Simulator::new(setting.original, accurate, setting.limits) }
    }

    /// `None` if it does not reach the goal, with the slack of search.
    pub fn refine(&mut self, candidate: &Timeline) -> Result<Option<Draft>, Stop> {
        let (mut state, mut refined, mut previous) = (self.setting.original_start.clone(), Timeline::default(), 0.0);
        let slides = self.simulator.counters.slides;
        let mut instants: Vec<_> = candidate.instants().map(|instant| (instant[0].time, instant)).collect();
        if instants.last().is_none_or(|last| last.0 < candidate.end) {
            instants.push((candidate.end, &[]));
        }
        for (index, &(time, happenings)) in instants.iter().enumerate() {
            if !self.reach(&mut state, time - previous, happenings, index + 1 == instants.len())? {
                return Ok(None);
            }
            refined.happenings.extend(happenings.iter().map(|one| Happening { time: state.time, ..one.clone() }));
            previous = time;
        }
        let loss = self.setting.original.loss_after(&state, refined.happenings.len());
        let origin = if self.simulator.counters.slides > slides { Origin::Sliding } else { Origin::Simulated };
        Ok(Some(Draft { timeline: Timeline { end: state.time, ..refined }, loss, origin }))
    }

    /// Waits for `delay` and applies the happenings. If that fails, it tries the decision points nearby instead.
    fn reach(&mut self, state: &mut State, delay: f64, happenings: &[Happening], last: bool) -> Result<bool, Stop> {
        let (simulator, options, origin) = (&mut self.simulator, self.setting.options, state.clone());
        let attempt = |simulator: &mut Simulator, state: &mut State| {
            happenings.iter().all(|one| apply(simulator, one, state)) && (!last || simulator.is_goal(state))
        };
        if passed(simulator.wait(state, delay, Until::Fault))? == Some(Pause::Elapsed) && attempt(simulator, state) {
            return Ok(true);
        }
        let precise = options.integrator.is_adaptive()
            && options.zero_crossing != ZeroCrossing::Off
            && simulator.settings.sliding.hold().is_none();
        let window = delay * if precise { DRIFT } else { COARSE_DRIFT }
            + 20.0 * (simulator.settings.margin + simulator.settings.sliding.hold().unwrap_or(0.0));
        let mut cursor = origin.clone();
        if delay == 0.0 || passed(simulator.wait(&mut cursor, delay - window, Until::Fault))? != Some(Pause::Elapsed) {
            return Ok(false);
        }
        for _ in 0..MOST_TRIES {
            let left = origin.time + delay + window - cursor.time;
            let Some(pause) = passed(simulator.wait(&mut cursor, left, Until::Decision))? else { break };
            state.copy_from(&cursor);
            if attempt(simulator, state) {
                return Ok(true);
            }
            if pause != Pause::Decision {
                break;
            }
        }
        Ok(false)
    }
}
