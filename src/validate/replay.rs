//! Running a schedule from the initial state to its end, or to its first fault.

use super::{ValidateOptions, Verdict};
use crate::dynamics::{Breakdown, Scrutiny, Stepping, ZeroCrossing};
use crate::limits::Limits;
use crate::plan::Schedule;
use crate::simulate::{Fault, Observer, Pause, Settings, Simulator, Sliding, Switchers, Until, is_on_grid};
use crate::task::{ActionId, MEETING, State, Task, VALIDATION_SLACK, same_instant};

/// The adaptive integrator's tolerance in a replay.
pub const TOLERANCE: f64 = 1e-12;
/// The work after which a replay with no time limit gives up: about a minute.
const BUDGET: u64 = 6_000_000_000;
/// Unless a step is given, an attachment is sampled at this share of the time, or of 1 if that is more.
const OPAQUE_SHARE: f64 = 1e-4;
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
    /// In discrete time, something happens at this time, between two steps.
    OffGrid(f64),
    /// The budget of work ran out.
    TooLong,
    /// Replays at these two tolerances end differently, as each says.
    Unstable([(f64, String); 2]),
}

pub struct Replay {
    /// The state at the end, or at the problem.
    pub state: State,
    pub problem: Option<Problem>,
    /// The entry of the last happening that was reached.
    pub entry: usize,
    pub switchers: Switchers,
    pub slid: bool,
    pub work: u64,
}

impl Replay {
    /// With the default methods and no step given, nothing here depends on `end`.
    pub fn settings(options: &ValidateOptions, end: f64) -> Settings {
        let natural = if end > 0.0 { (end / 100.0).max(1e-12) } else { 1.0 };
        let resolution = Resolution::new(options.delta_max.unwrap_or(natural), options.delta_z, options.delta_h);
        let (crossing, longest) = (options.zero_crossing, options.delta_z.or(options.delta_max));
        let is_stepless = crossing == ZeroCrossing::Exact && longest.or(options.delta_h).is_none();
        Settings {
            stepping: Stepping {
                integrator: options.integrator,
                step: resolution.step(crossing),
                longest: longest.unwrap_or(f64::INFINITY),
                tolerance: TOLERANCE,
                guarded: true,
            },
            crossing,
            stride: if crossing == ZeroCrossing::Off { resolution.max } else { f64::INFINITY },
            sample: if is_stepless { OPAQUE_SHARE } else { resolution.h },
            scrutiny: Scrutiny::Thorough(if is_stepless { OPAQUE_SHARE } else { 0.0 }),
            sliding: Sliding::of(options.delta_min),
            time_step: options.time_step,
            slack: VALIDATION_SLACK,
            margin: 0.0,
            on_boundaries: true,
            root_within: MEETING,
            most_stalls: MOST_STALLS,
            budget: options.work_limit.unwrap_or(if options.time_limit.is_some() { u64::MAX } else { BUDGET }),
        }
    }

    pub fn run(
        task: &Task,
        schedule: &Schedule,
        settings: Settings,
        limits: &Limits,
        observer: &mut impl Observer,
    ) -> Replay {
        let mut simulator = Simulator::new(task, settings, limits);
        simulator.observer = Some(observer);
        let (mut state, mut entry) = (State::default(), 0);
        let problem = execute(&mut simulator, schedule, limits, &mut state, &mut entry).err();
        let (slid, work) = (simulator.counters.slides > 0, simulator.work());
        Replay { state, problem, entry, switchers: simulator.switchers, slid, work }
    }

    pub fn verdict(&self) -> Verdict {
        match &self.problem {
            None => Verdict::Valid,
            Some(Problem::Precondition(_) | Problem::Goal | Problem::OffGrid(_)) => Verdict::Invalid,
            Some(Problem::TooLong | Problem::Unstable(_)) => Verdict::Unknown,
            Some(Problem::Fault(fault, _)) => match fault {
                Fault::Constraint(_) | Fault::Effect { .. } | Fault::Conflict(_) => Verdict::Invalid,
                Fault::Breakdown(Breakdown::UndefinedRate(_)) => Verdict::Invalid,
                Fault::Breakdown(Breakdown::Singular(_)) | Fault::Undecided(_) => Verdict::Unknown,
                Fault::EventLoop | Fault::Chatter | Fault::Standing(_) | Fault::Halted(_) => Verdict::Unknown,
                Fault::Ambiguous | Fault::FalseSlide => Verdict::Unknown,
            },
        }
    }

    /// Says so if the replay went through a sliding mode.
    pub fn sliding(&self, task: &Task, sliding: Sliding) -> Option<String> {
        let how = sliding
            .hold()
            .map_or(String::new(), |hold| format!(", with each mode held for {hold}, so this is approximate"));
        self.slid.then(|| format!("it goes through a sliding mode of {}{how}", self.switchers.describe(task)))
    }
}

fn execute<O: Observer>(
    simulator: &mut Simulator<O>,
    schedule: &Schedule,
    limits: &Limits,
    state: &mut State,
    entry: &mut usize,
) -> Result<(), Problem> {
    let advance = |simulator: &mut Simulator<O>, state: &mut State, time: f64| {
        limits.check().map_err(|halt| Problem::Fault(Fault::Halted(halt), None))?;
        let step = simulator.settings.time_step;
        if step.is_some_and(|step| !is_on_grid(time, step)) {
            return Err(Problem::OffGrid(time));
        }
        if time > state.time + 0.5 * step.unwrap_or(0.0) && !same_instant(time, state.time) {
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

/// Why a task has no initial state.
pub struct FalseStart {
    pub fault: Fault,
    /// What went wrong, and then the comparisons behind it.
    pub notes: Vec<String>,
}

/// The initial state with its events fired.
pub fn initial_state(task: &Task, limits: &Limits) -> Result<State, FalseStart> {
    let mut simulator = Simulator::<()>::new(task, Replay::settings(&ValidateOptions::default(), 0.0), limits);
    let mut state = State::default();
    let Err(fault) = simulator.start(&mut state) else { return Ok(state) };
    let (message, details) = super::describe_fault(task, &state, &fault, None, &simulator.switchers);
    Err(FalseStart { fault, notes: [vec![format!("in the initial state, {message}")], details].concat() })
}
