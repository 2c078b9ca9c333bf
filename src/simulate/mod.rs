//! The one definition of the semantics: applying an action, firing events, and waiting.

mod algebra;
mod conflict;
mod derive;
mod duties;
mod flat;
mod instant;
mod live;
mod over_all;
mod slide;
mod standing;
mod stepped;
mod sweep;
mod timetable;
mod wait;
mod watch;

pub use instant::MOST_ROUNDS;
pub use over_all::SlowTie;
pub use stepped::is_on_grid;
pub use wait::{Pause, Until};

use crate::dynamics::{Breakdown, Detector, Flow, Method, Mode, Modes, Scrutiny, Stepping, ZeroCrossing};
use crate::limits::{Halt, Limits};
use crate::task::{ActionId, ComparisonId, Instants, Literal, Resource, State, Task, Transition, VariableId};
use crate::work;
use derive::Dependents;
use flat::{Flat, Rate, Test};
pub use live::Live;
use rustc_hash::FxHashMap;
use slide::Slide;
use standing::Standing;
use std::rc::Rc;
use timetable::Timetable;
use watch::Watches;

/// Limits are polled after this much work, which takes about a millisecond. An attachment may take any time, so with
/// one they are polled after each piece.
const POLL: u64 = 100_000;

#[derive(Clone, Copy, Debug)]
pub struct Settings {
    pub stepping: Stepping,
    pub crossing: ZeroCrossing,
    /// The longest time for which the world runs before it is looked at afresh.
    pub stride: f64,
    /// Δh.
    pub sample: f64,
    pub scrutiny: Scrutiny,
    pub sliding: Sliding,
    /// In discrete time, the step. None of the above then applies.
    pub time_step: Option<f64>,
    /// What non-strict comparisons in preconditions, goals and constraints may miss by.
    pub slack: f64,
    /// How long after a boundary a decision point is put, when the boundary itself will not do.
    pub margin: f64,
    /// A decision point may lie exactly on a boundary that was found symbolically and that counts as inside.
    pub on_boundaries: bool,
    /// A mode ends at a root that follows the edge of its band within this time, and otherwise at that edge.
    pub root_within: f64,
    /// This many changes of mode in a row, with no time between them, are switching without end.
    pub most_stalls: usize,
    /// The most work in one wait, unless it is given a budget of its own.
    pub budget: u64,
}

/// What is done where processes switch without end.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Sliding {
    /// The wait fails.
    Refused,
    Followed,
    /// Each mode is held for this long, which approximates the motion.
    Held(f64),
}

impl Sliding {
    /// What a caller's Δmin asks for.
    pub fn of(delta_min: Option<f64>) -> Self {
        delta_min.map_or(Self::Followed, |hold| if hold > 0.0 { Self::Held(hold) } else { Self::Refused })
    }

    pub fn hold(self) -> Option<f64> {
        if let Self::Held(hold) = self { Some(hold) } else { None }
    }
}

/// Why the world cannot go on.
#[derive(Clone, Debug, PartialEq)]
pub enum Fault {
    /// The constraint with this index fails.
    Constraint(usize),
    /// An effect leaves a variable undefined, or an integer out of bounds, or reads an undefined object fluent.
    Effect {
        event: Option<usize>,
        variable: Option<VariableId>,
    },
    /// An action assigns this fluent, and also changes it otherwise. A fact stands for its object fluent.
    Conflict(Resource),
    /// Neither enclosures nor floating point can tell whether this literal changes.
    Undecided(Literal),
    /// Events fire for ever at one instant, or past the limit. The simulator's `switchers` name them.
    EventLoop,
    /// Processes or events follow each other without end. The simulator's `switchers` name them.
    Chatter,
    /// More than one motion slides along the surfaces that the state lies on.
    Ambiguous,
    /// The motion that was computed for a slide has failed its check against the model.
    FalseSlide,
    /// The event with this index stays enabled, and a flow changes what it does in a way that cannot be followed.
    Standing(usize),
    Breakdown(Breakdown),
    Halted(Halt),
}

/// Sees a run as it is simulated.
pub trait Observer {
    /// Whether it reads the flow inside a piece. Otherwise a curve may be no more than a chord.
    const READS_CURVES: bool = false;
    /// Whether it reads more of the state before an event than its time.
    const READS_EVENTS: bool = true;

    /// The flow's piece was followed for `length`, from the time `start`, with the facts of `state`.
    fn piece(&mut self, _flow: &Flow, _state: &State, _start: f64, _length: f64, _method: Method) {}
    /// The mode ends at this time in the flow's piece, in `state`, because a literal has changed.
    fn switch(&mut self, _cause: Literal, _flow: &Flow, _time: f64, _state: &State) {}

    /// In discrete time, these processes run from `state` until `end`.
    fn step(&mut self, _processes: &[u32], _state: &State, _end: f64) {}

    fn action(&mut self, _action: ActionId, _before: &State) {}
    /// The event with this index has fired.
    fn event(&mut self, _event: usize, _before: &State, _after: &State) {}
    /// A settled state: the initial one, or one just before or after an action.
    fn instant(&mut self, _state: &State) {}
}

impl Observer for () {
    const READS_EVENTS: bool = false;
}

impl<O: Observer> Observer for &mut O {
    const READS_CURVES: bool = O::READS_CURVES;
    const READS_EVENTS: bool = O::READS_EVENTS;

    fn step(&mut self, processes: &[u32], state: &State, end: f64) {
        O::step(self, processes, state, end);
    }

    fn piece(&mut self, flow: &Flow, state: &State, start: f64, length: f64, method: Method) {
        O::piece(self, flow, state, start, length, method);
    }

    fn switch(&mut self, cause: Literal, flow: &Flow, time: f64, state: &State) {
        O::switch(self, cause, flow, time, state);
    }

    fn action(&mut self, action: ActionId, before: &State) {
        O::action(self, action, before);
    }

    fn event(&mut self, event: usize, before: &State, after: &State) {
        O::event(self, event, before, after);
    }

    fn instant(&mut self, state: &State) {
        O::instant(self, state);
    }
}

/// What took part in endless switching.
#[derive(Clone, Debug, Default)]
pub struct Switchers {
    pub processes: std::collections::BTreeSet<u32>,
    pub events: std::collections::BTreeSet<u32>,
}

impl Switchers {
    pub fn describe(&self, task: &Task) -> String {
        let processes = self.processes.iter().map(|&index| &task.processes[index as usize]);
        let processes = processes.filter(|process| !process.internal).map(|process| process.name.as_str());
        let events = self.events.iter().map(|&index| &task.events[index as usize]);
        let events = events.filter(|event| event.due.is_none() && !event.is_monitor()).map(|event| event.name.as_str());
        let list = |kind: &str, plural: &str, mut names: Vec<&str>| {
            names.dedup();
            let more = if names.len() > 6 { format!(" and {} more", names.len() - 6) } else { String::new() };
            let noun = if names.len() == 1 { kind } else { plural };
            (!names.is_empty()).then(|| format!("the {noun} {}{more}", names[..names.len().min(6)].join(", ")))
        };
        let parts = [list("process", "processes", processes.collect()), list("event", "events", events.collect())];
        parts.into_iter().flatten().collect::<Vec<_>>().join(" and ")
    }
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Counters {
    pub crossings_exact: u64,
    pub crossings_sampled: u64,
    pub waits: u64,
    /// Waits that met endless switching.
    pub chatters: u64,
    /// Stretches of sliding, whether followed or held.
    pub slides: u64,
    /// A machine-independent measure of effort, in the units of `work`.
    pub work: u64,
}

pub struct Simulator<'a, O = ()> {
    pub task: &'a Task,
    pub settings: Settings,
    pub counters: Counters,
    pub switchers: Switchers,
    /// The last one, until it is taken.
    pub slow_tie: Option<SlowTie>,
    pub observer: Option<O>,
    limits: &'a Limits,
    modes: Modes,
    live: Live,
    event_tests: Flat<Test>,
    /// The same for processes, with their rates, once time is discrete.
    flat_processes: Option<(Flat<Test>, Flat<Rate>)>,
    /// The processes of the last step in discrete time, and the variables that they moved.
    running: Vec<u32>,
    moved: Vec<VariableId>,
    /// The motion of the present stretch, if surfaces decide it.
    slide: Option<Slide>,
    standing: Standing<'a>,
    flow: Flow,
    detector: Detector<'a>,
    watches: Watches,
    /// The state before a transition, and before a round of events.
    before: State,
    round: State,
    enabled: Vec<u32>,
    enabled_monitors: Vec<u32>,
    /// It has monitors, or constraints that see every state.
    is_monitored: bool,
    dependents: Dependents,
    pending_rules: Vec<u32>,
    /// The effects of a transition that apply, and for each of their updates the old value and the operand.
    active: Vec<usize>,
    operands: Vec<(f64, f64)>,
    /// The events that the last call of `settle` fired.
    fired: Vec<u32>,
    /// The values at the last sample.
    sampled: Vec<f64>,
    timetable: Timetable,
    open_at_ends: FxHashMap<ActionId, Vec<usize>>,
    /// The work between two polls of the limits.
    poll: u64,
    /// The sides of this comparison have just met, although no floating-point state shows them tied.
    met: Option<ComparisonId>,
    /// The `over all` constraints that are tied as time starts to pass.
    grazing: Vec<usize>,
    /// The last such constraint to become tied, and the state in which it did.
    first_tie: Option<(usize, State)>,
    most_rounds: usize,
}

impl<'a, O: Observer> Simulator<'a, O> {
    pub fn new(task: &'a Task, settings: Settings, limits: &'a Limits) -> Self {
        let mut constraints = task.constraints.iter().chain(&task.soft_constraints);
        let sees_instants = constraints.any(|constraint| constraint.instants != Instants::Settled);
        Self {
            task,
            settings,
            counters: Counters::default(),
            switchers: Switchers::default(),
            slow_tie: None,
            observer: None,
            limits,
            modes: Modes::new(task, settings.stepping.integrator),
            live: Live::new(task),
            event_tests: Flat::of_conditions(task, task.events.iter().map(|event| &event.condition)),
            flat_processes: None,
            running: Vec::new(),
            moved: Vec::new(),
            slide: None,
            standing: Standing::default(),
            active: Vec::new(),
            operands: Vec::new(),
            flow: Flow::new(task.variables.len(), settings.stepping),
            detector: Detector::new(task.variables.len(), settings.sample, settings.scrutiny, limits),
            watches: Watches::new(task),
            before: task.initial.clone(),
            round: task.initial.clone(),
            enabled: Vec::new(),
            enabled_monitors: Vec::new(),
            is_monitored: sees_instants || task.events.iter().any(Transition::is_monitor),
            dependents: Dependents::new(task),
            pending_rules: Vec::new(),
            fired: Vec::new(),
            sampled: task.initial.values.clone(),
            timetable: Timetable::new(task),
            open_at_ends: over_all::open_at_ends(task),
            poll: if task.has_attachments { 1 } else { POLL },
            met: None,
            grazing: Vec::new(),
            first_tie: None,
            most_rounds: instant::MOST_ROUNDS,
        }
    }

    pub fn mode(&mut self, state: &State) -> Rc<Mode> {
        self.live.follow(state);
        self.modes.of(self.task, state, &self.live.processes)
    }

    fn next_poll(&self) -> u64 {
        self.work() + self.poll
    }

    /// Whether any numerical integration has been needed.
    pub fn has_integrated(&self) -> bool {
        self.flow.integration > 0
    }

    /// All effort so far, in the units of `Counters::work`.
    pub fn work(&self) -> u64 {
        let flow = self.flow.integration + work::WIDE_PRODUCT * self.flow.wide_products();
        self.counters.work + flow + work::LOOK * self.detector.looks + work::MODE * self.modes.built
    }
}
