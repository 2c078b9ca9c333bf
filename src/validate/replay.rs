//! Running a schedule from the initial state to its end, or to its first fault.

use super::ValidateOptions;
use crate::dynamics::{Stepping, ZeroCrossing};
use crate::limits::Limits;
use crate::plan::Schedule;
use crate::simulate::{Culprits, Fault, Observer, Pause, Settings, Simulator, Until};
use crate::task::{ActionId, State, Task, VALIDATION_SLACK};

/// The adaptive integrator's tolerance in a replay.
const TOLERANCE: f64 = 1e-12;
/// The work after which a replay gives up: about a minute.
const BUDGET: u64 = 6_000_000_000;
/// A replay follows switching further than search does before it calls it endless.
const MOST_STALLS: usize = 100;

/// The paper's three steps.
#[derive(Clone, Copy, Debug)]
pub struct Resolution {
    pub max: f64,
    pub z: f64,
    pub h: f64,
}

impl Resolution {
    pub fn new(max: f64, z: Option<f64>, h: Option<f64>) -> Self {
        let z = z.unwrap_or(max / 10.0);
        Self { max, z, h: h.unwrap_or(z / 10.0) }
    }

    /// The step of a fixed-step integrator. The paper checks crossings on a solution with the finer step.
    pub fn step(&self, crossing: ZeroCrossing) -> f64 {
        if crossing == ZeroCrossing::Sampled { self.h } else { self.z }
    }
}

#[derive(Clone, Debug)]
pub enum Problem {
    /// A fault in the world, met while applying this action or else while waiting.
    Fault(Fault, Option<ActionId>),
    Precondition(ActionId),
    Goal,
    /// The budget of work ran out.
    TooLong,
}

pub struct Replay {
    /// The state at the end, or at the problem.
    pub state: State,
    pub problem: Option<Problem>,
    /// The entry of the last happening that was reached.
    pub entry: usize,
    pub culprits: Culprits,
    pub slid: bool,
    pub work: u64,
}

impl Replay {
    /// Settings that depend on the plan and the options alone, so that `plan` and `validate` agree.
    pub fn settings(options: &ValidateOptions, end: f64, hold: f64) -> Settings {
        let natural = if end > 0.0 { (end / 100.0).max(1e-12) } else { 1.0 };
        let resolution = Resolution::new(options.delta_max.unwrap_or(natural), options.delta_z, options.delta_h);
        let (crossing, longest) = (options.zero_crossing, options.delta_z.unwrap_or(resolution.max));
        Settings {
            stepping: Stepping {
                integrator: options.integrator,
                step: resolution.step(crossing),
                longest,
                tolerance: TOLERANCE,
            },
            crossing,
            stride: if crossing == ZeroCrossing::Off { resolution.max } else { f64::INFINITY },
            sample: resolution.h,
            hold,
            slack: VALIDATION_SLACK,
            margin: 0.0,
            on_boundaries: true,
            most_stalls: MOST_STALLS,
            budget: BUDGET,
        }
    }

    pub fn run<O: Observer>(
        task: &Task,
        schedule: &Schedule,
        settings: Settings,
        limits: &Limits,
        observer: Option<O>,
    ) -> (Replay, Option<O>) {
        let mut simulator = Simulator::new(task, settings, limits);
        simulator.observer = observer;
        let (mut state, mut entry) = (State::default(), 0);
        let problem = execute(&mut simulator, schedule, &mut state, &mut entry).err();
        let (slid, work) = (simulator.counters.holds > 0, simulator.work());
        (Replay { state, problem, entry, culprits: simulator.culprits, slid, work }, simulator.observer)
    }

    /// Says so if Δmin took the replay through a sliding mode.
    pub fn sliding(&self, task: &Task, hold: f64) -> Option<String> {
        let culprits = || self.culprits.describe(task);
        self.slid.then(|| format!("it goes through a sliding mode of {}, with each mode held for {hold}", culprits()))
    }
}

fn execute<O: Observer>(
    simulator: &mut Simulator<O>,
    schedule: &Schedule,
    state: &mut State,
    entry: &mut usize,
) -> Result<(), Problem> {
    let advance = |simulator: &mut Simulator<O>, state: &mut State, time: f64| {
        if time > state.time {
            match simulator.wait(state, time - state.time, Until::Fault) {
                Ok(Pause::Elapsed) => state.time = time,
                Ok(_) => return Err(Problem::TooLong),
                Err(fault) => return Err(Problem::Fault(fault, None)),
            }
        }
        Ok(())
    };
    simulator.start(state).map_err(|fault| Problem::Fault(fault, None))?;
    for (time, action, index) in schedule.happenings(simulator.task) {
        advance(simulator, state, time)?;
        *entry = index;
        if !simulator.is_applicable(action, state) {
            return Err(Problem::Precondition(action));
        }
        simulator.apply(action, state).map_err(|fault| Problem::Fault(fault, Some(action)))?;
    }
    advance(simulator, state, schedule.end)?;
    if simulator.is_goal(state) { Ok(()) } else { Err(Problem::Goal) }
}
