//! Playing a skeleton. A step whose rigid condition is false waits if an event or the end of an action could make it
//! true, and holds up all that follow. Otherwise it is left out.

use super::probe::{Key, Probe, Record};
use super::relaxation::Path;
use super::skeleton::{Node, Skeleton, Step};
use super::tangent::partial;
use super::{Allowances, Relaxation};
use crate::limits::{Halt, Limits};
use crate::plan::{Happening, Timeline};
use crate::simulate::{Fault, Pause, Settings, Simulator, Until};
use crate::task::{ActionId, Role, SEARCH_SLACK, State, VariableId, same_instant};
use crate::work;
use std::rc::Rc;

/// A step waits for an event for this many times the length of the plan, and for at most this much work.
const PATIENCE: f64 = 50.0;
const WAITING_WORK: u64 = 30_000;

/// What a run needs to know of its task's scales and rules.
#[derive(Clone, Copy, Debug)]
pub struct RunSettings {
    pub settings: Settings,
    /// The task's own time step.
    pub step: f64,
    /// The least time between happenings that interfere.
    pub epsilon: Option<f64>,
    pub allowances: Allowances,
}

/// What an unknown stands for.
#[derive(Clone, Copy, Debug)]
pub enum Unknown {
    /// The time to the step with this index, from the instant that it hangs on or else from the start.
    Gap {
        step: usize,
        anchor: Option<usize>,
    },
    /// A control of a step, and its bounds there.
    Control {
        step: usize,
        index: usize,
        range: (f64, f64),
    },
    Node {
        node: usize,
        index: usize,
    },
}

#[derive(Clone, Default)]
pub struct Run {
    /// The steps that were played, at the times at which they were.
    pub skeleton: Skeleton,
    pub timeline: Timeline,
    pub record: Record,
    pub unknowns: Vec<Unknown>,
    /// For each instant, its happening in the timeline if it has one.
    pub happenings: Vec<Option<usize>>,
    pub loss: f64,
    pub gradient: Vec<f64>,
    pub is_linear: bool,
    /// It has reached its end, with every rigid condition met.
    pub is_whole: bool,
}

/// A stretch of a plan in which nothing happens. It may have no length.
#[derive(Clone, Debug)]
pub struct Slot {
    /// At its start.
    pub state: State,
    pub end: f64,
    /// The index of the next happening.
    pub next: usize,
}

#[derive(Clone, Debug, Default)]
pub struct Survey {
    /// As it was played. Indices of happenings refer to this.
    pub timeline: Timeline,
    pub slots: Vec<Slot>,
    /// Pairs of happenings of which the second must follow the first.
    pub links: Vec<(usize, usize)>,
}

/// A part of a plan: from some state, at time 0, to one in which an action applies.
pub struct Leg {
    pub start: State,
    pub waypoint: ActionId,
}

/// A durative action whose end is fixed.
struct Running {
    time: f64,
    action: ActionId,
    step: usize,
    /// The derivative of that time.
    slopes: Vec<f64>,
}

enum RunFailure {
    Failed,
    Halted(Halt),
}

impl From<Fault> for RunFailure {
    fn from(fault: Fault) -> Self {
        if let Fault::Halted(halt) = fault { Self::Halted(halt) } else { Self::Failed }
    }
}

fn ensure(holds: bool) -> Result<(), RunFailure> {
    if holds { Ok(()) } else { Err(RunFailure::Failed) }
}

pub struct Runner<'a> {
    pub relaxation: &'a Relaxation,
    pub run_settings: RunSettings,
    pub start: &'a State,
    pub leg: Option<Leg>,
    simulator: Simulator<'a, Probe<'a>>,
    /// The same task, with nobody watching.
    pub trier: Simulator<'a>,
    state: State,
    running: Vec<Running>,
    /// How long a step waits for an event.
    patience: f64,
    run: Run,
    survey: Option<Survey>,
    work: u64,
}

impl<'a> Runner<'a> {
    pub fn new(relaxation: &'a Relaxation, start: &'a State, run_settings: RunSettings, limits: &'a Limits) -> Self {
        let simulator = Simulator::new(&relaxation.task, run_settings.settings, limits);
        let trier = Simulator::new(&relaxation.task, run_settings.settings, limits);
        let (state, running, run) = (start.clone(), Vec::new(), Run::default());
        Self {
            relaxation,
            run_settings,
            start,
            leg: None,
            simulator,
            trier,
            state,
            running,
            patience: 0.0,
            run,
            survey: None,
            work: 0,
        }
    }

    fn probe(&mut self) -> &mut Probe<'a> {
        self.simulator.observer.get_or_insert_with(|| Probe::new(self.relaxation))
    }

    pub fn work(&self) -> u64 {
        let probing = self.simulator.observer.as_ref().map_or(0, |probe| probe.tangent.work);
        self.simulator.work() + self.trier.work() + probing + self.work
    }

    pub fn has_integrated(&self) -> bool {
        self.simulator.has_integrated()
    }

    /// Applies an action if the rigid parts of its condition and of the constraints allow it, and says whether they do.
    pub fn try_action(&mut self, action: ActionId, controls: &[f64], state: &mut State) -> bool {
        let (relaxation, task) = (self.relaxation, &self.relaxation.task);
        let rigid = || relaxation.paths.iter().filter(|path| path.at_instants && path.variables.is_empty());
        self.work += work::TRANSITION;
        relaxation.gate(Some(action)).holds(task, state, SEARCH_SLACK)
            && self.trier.apply_with(action, controls, state).is_ok()
            && rigid().all(|path| path.condition.holds(task, state, SEARCH_SLACK))
    }

    fn begin(&mut self, skeleton: &Skeleton, guards: &Rc<Vec<Path>>) {
        self.probe().restart(skeleton.unknowns());
        self.probe().guards = Rc::clone(guards);
        self.state.copy_from(self.leg.as_ref().map_or(self.start, |leg| &leg.start));
        self.running.clear();
        self.patience = PATIENCE * (self.run_settings.step + skeleton.steps.last().map_or(0.0, |last| last.time.value));
        self.work += work::RUN;
    }

    pub fn run(&mut self, skeleton: &Skeleton, guards: &Rc<Vec<Path>>) -> Result<Run, Halt> {
        self.begin(skeleton, guards);
        let ending = self.play(skeleton).and_then(|end| self.finish(end));
        let mut run = std::mem::take(&mut self.run);
        run.record = std::mem::take(&mut self.probe().record);
        run.happenings.resize(run.record.instants.len(), None);
        run.is_linear = self.probe().tangent.is_linear;
        let is_finite =
            || run.loss < f64::MAX && run.record.slopes.iter().chain(&run.gradient).all(|slope| slope.is_finite());
        run.is_whole = ending.is_ok() && !run.record.is_broken && is_finite();
        if let Err(RunFailure::Halted(halt)) = ending { Err(halt) } else { Ok(run) }
    }

    /// The slots of a plan and the links between its happenings.
    pub fn survey(&mut self, skeleton: &Skeleton) -> Result<Survey, Halt> {
        self.survey = Some(Survey::default());
        self.probe().aftermaths = Some(Vec::new());
        let run = self.run(skeleton, &Rc::default());
        self.probe().aftermaths = None;
        let (run, mut survey) = (run?, self.survey.take().unwrap_or_default());
        for (instant, later) in run.record.instants.iter().zip(&run.happenings) {
            survey.links.extend(instant.follows.iter().filter_map(|&earlier| run.happenings[earlier].zip(*later)));
        }
        Ok(Survey { timeline: run.timeline, ..survey })
    }

    /// The state after a skeleton's last step, at the time of its end.
    pub fn last_state(&mut self, skeleton: &Skeleton) -> Option<State> {
        self.begin(skeleton, &Rc::default());
        let ending = self.play(skeleton);
        self.run = Run::default();
        ending.ok().map(|_| self.state.clone())
    }

    /// Plays up to the end of the plan, and returns that step.
    fn play<'s>(&mut self, skeleton: &'s Skeleton) -> Result<&'s Step, RunFailure> {
        let (mut delay, mut nodes) = (0.0, skeleton.nodes.iter().peekable());
        self.open_slot();
        for step in &skeleton.steps {
            let time = (step.time.value + delay).max(self.state.time);
            while let Some(node) = nodes.next_if(|node| node.time < time) {
                self.advance(node.time)?;
                self.shoot(node);
            }
            self.advance(time)?;
            let Some(action) = step.action else { return Ok(step) };
            let is_ready = self.await_gate(Some(action))?;
            delay += self.state.time - time;
            if is_ready {
                self.act(step, action)?;
            }
        }
        Err(RunFailure::Failed)
    }

    fn open_slot(&mut self) {
        if let Some(survey) = &mut self.survey {
            survey.slots.push(Slot {
                state: self.state.clone(),
                end: self.state.time,
                next: self.run.timeline.happenings.len(),
            });
        }
    }

    fn wait(&mut self, duration: f64, until: Until) -> Result<Pause, RunFailure> {
        self.probe().aftermaths.iter_mut().for_each(Vec::clear);
        let budget = if let Until::Holds(_) = until { WAITING_WORK } else { self.run_settings.settings.budget };
        let pause = self.simulator.wait_within(&mut self.state, duration, until, budget)?;
        let aftermaths = self.probe().aftermaths.as_mut().map(std::mem::take);
        if let (Some(survey), Some(aftermaths)) = (&mut self.survey, aftermaths) {
            for state in aftermaths {
                // Of events at one instant, only the last leaves a state in which an action can apply.
                let earlier = survey.slots.pop_if(|last| last.state.time == state.time);
                survey
                    .slots
                    .last_mut()
                    .filter(|_| earlier.is_none())
                    .into_iter()
                    .for_each(|last| last.end = state.time);
                survey.slots.push(Slot { end: state.time, state, next: self.run.timeline.happenings.len() });
            }
            survey.slots.last_mut().into_iter().for_each(|last| last.end = self.state.time);
        }
        ensure(pause != Pause::Tired).map(|()| pause)
    }

    fn wait_until(&mut self, time: f64) -> Result<(), RunFailure> {
        if time > self.state.time && !same_instant(time, self.state.time) && self.relaxation.task.is_timed() {
            self.wait(time - self.state.time, Until::Fault)?;
            self.state.time = time;
        }
        Ok(())
    }

    fn next_end(&self) -> Option<usize> {
        (0..self.running.len()).min_by(|&a, &b| self.running[a].time.total_cmp(&self.running[b].time))
    }

    /// Lets time pass, and ends the actions that are due by then.
    fn advance(&mut self, time: f64) -> Result<(), RunFailure> {
        while let Some(at) = self.next_end().filter(|&at| self.running[at].time <= time * (1.0 + 1e-12)) {
            let Running { time, action, step, slopes } = self.running.remove(at);
            self.wait_until(time)?;
            ensure(self.relaxation.gate(Some(action)).holds(&self.relaxation.task, &self.state, SEARCH_SLACK))?;
            let follows = self.predecessors(action);
            self.arrive(Key::EndOf(step), &slopes, follows)?;
            self.happen(action, Vec::new())?;
        }
        self.wait_until(time)
    }

    /// Says whether the rigid condition of an action, or else of the goal, has come true.
    fn await_gate(&mut self, action: Option<ActionId>) -> Result<bool, RunFailure> {
        let (relaxation, gate, last) = (self.relaxation, self.relaxation.gate(action), self.state.time + self.patience);
        while !gate.holds(&relaxation.task, &self.state, SEARCH_SLACK) {
            if !relaxation.task.is_timed()
                || !relaxation.may_come(gate, &self.state, self.running.iter().map(|one| one.action))
            {
                return Ok(false);
            }
            let until = self.next_end().map_or(last, |at| self.running[at].time);
            if self.wait(until - self.state.time, Until::Holds(gate))? == Pause::Elapsed {
                ensure(!self.running.is_empty() || gate.holds(&relaxation.task, &self.state, SEARCH_SLACK))?;
                self.advance(until)?;
            }
        }
        Ok(true)
    }

    fn predecessors(&mut self, action: ActionId) -> Vec<usize> {
        let uses = self.relaxation.uses_of_action(action);
        self.probe().predecessors(uses)
    }

    /// Runs `work` on the probe and the state.
    fn probing<T>(&mut self, work: impl FnOnce(&mut Probe<'a>, &mut State) -> T) -> T {
        work(self.simulator.observer.get_or_insert_with(|| Probe::new(self.relaxation)), &mut self.state)
    }

    /// Makes the present an instant whose time has these derivatives.
    fn arrive(&mut self, key: Key, slopes: &[f64], follows: Vec<usize>) -> Result<(), RunFailure> {
        let mode = self.simulator.mode(&self.state);
        ensure(self.probing(|probe, state| {
            let time_passes = state.time > probe.record.instants.last().map_or(0.0, |last| last.time);
            probe.tangent.retime(slopes, &mode, &state.values);
            probe.mark(key, state.time, follows);
            probe.require_paths(state, time_passes)
        }))
    }

    /// Arrives at a step. Its time is that of the last instant that it must follow, and a gap that is a new unknown.
    fn arrive_at_step(&mut self, step: &Step, follows: Vec<usize>) -> Result<(), RunFailure> {
        let (anchor, record) = (follows.last().copied(), &self.probe().record);
        let mut slopes = anchor.map_or(Vec::new(), |at| record.slopes[record.instants[at].slopes.clone()].to_vec());
        if self.relaxation.task.is_timed() {
            slopes.resize(self.probe().tangent.new_unknown(), 0.0);
            slopes.push(1.0);
            self.run.unknowns.push(Unknown::Gap { step: self.run.skeleton.steps.len(), anchor });
        }
        let mut played = step.clone();
        played.time.value = self.state.time;
        self.run.skeleton.steps.push(played);
        self.arrive(Key::Step(step.id), &slopes, follows)
    }

    fn act(&mut self, step: &Step, action: ActionId) -> Result<(), RunFailure> {
        let task = &self.relaxation.task;
        ensure(step.controls.len() == task.action(action).controls.len())?;
        let controls: Vec<f64> = step.controls.iter().map(|parameter| parameter.value).collect();
        if self.relaxation.paths.iter().any(|path| path.at_instants && path.variables.is_empty())
            && !self.try_action(action, &controls, &mut self.state.clone())
        {
            return Ok(());
        }
        let follows = self.predecessors(action);
        self.arrive_at_step(step, follows)?;
        for (index, id) in task.action(action).controls.iter().map(|control| control.variable).enumerate() {
            let tangent = &mut self.probe().tangent;
            let unknown = tangent.new_unknown();
            tangent.row_mut(id).fill(0.0);
            tangent.row_mut(id)[unknown] = 1.0;
            let range = task.control_range(action, index, &self.state.values);
            let step = self.run.skeleton.steps.len() - 1;
            self.run.unknowns.push(Unknown::Control { step, index, range: (range.low, range.high) });
        }
        self.happen(action, controls)?;
        if let Role::Start(end) = task.action(action).role
            && let Some((_, duration)) = &task.action(end).deadline
        {
            let (length, slopes) = self.probing(|probe, state| {
                let mut slopes = probe.tangent.now[..probe.tangent.count].to_vec();
                probe.tangent.gradient(duration, &state.values, 1.0, &mut slopes);
                (duration.value(&state.values).max(0.0), slopes)
            });
            self.running.push(Running { time: self.state.time + length, action: end, step: step.id, slopes });
        }
        Ok(())
    }

    fn happen(&mut self, action: ActionId, controls: Vec<f64>) -> Result<(), RunFailure> {
        let (relaxation, happenings) = (self.relaxation, self.run.timeline.happenings.len());
        let (transition, instants) = (&relaxation.task.action(action).transition, self.probe().record.instants.len());
        self.run.happenings.resize(instants - 1, None);
        self.run.happenings.push(Some(happenings));
        relaxation.task.set_controls(action, &controls, &mut self.state);
        ensure(self.probing(|probe, state| {
            // A fixed end is on time by construction.
            let mut parts =
                transition.condition.conjuncts().iter().filter(|part| !relaxation.reads_own_clock(action, part));
            let is_met = parts.all(|part| probe.require(part, state, false));
            probe.tangent.apply(transition, state);
            is_met
        }))?;
        self.simulator.apply_with(action, &controls, &mut self.state)?;
        self.probing(|probe, state| probe.require_changed_paths(relaxation.uses_of_action(action), state));
        self.run.timeline.happenings.push(Happening { time: self.state.time, action, controls });
        self.work += work::STEP;
        self.open_slot();
        Ok(())
    }

    fn shoot(&mut self, node: &Node) {
        let (mode, at) = (self.simulator.mode(&self.state), self.run.skeleton.nodes.len());
        self.probing(|probe, state| {
            probe.tangent.retime(&[], &mode, &state.values);
            probe.require_paths(state, true);
            for &(variable, value) in &node.values {
                probe.shoot(VariableId(variable as u32), state.values[variable], value);
                state.values[variable] = value;
            }
        });
        self.run.unknowns.extend((0..node.values.len()).map(|index| Unknown::Node { node: at, index }));
        self.run.skeleton.nodes.push(node.clone());
    }

    /// The end follows every step that nothing else follows, and the events that the goal reads.
    fn finish(&mut self, step: &Step) -> Result<(), RunFailure> {
        let (relaxation, task) = (self.relaxation, &self.relaxation.task);
        let waypoint = self.leg.as_ref().map(|leg| leg.waypoint);
        ensure(self.await_gate(waypoint)?)?;
        let mut follows =
            self.probe().predecessors(waypoint.map_or(relaxation.uses_of_goal(), |id| relaxation.uses_of_action(id)));
        let instants = &self.probe().record.instants;
        let is_step = |at: &usize| !matches!(instants[*at].key, Key::Event(..));
        let mut is_last = vec![true; instants.len()];
        (0..instants.len()).filter(is_step).flat_map(|at| &instants[at].follows).for_each(|&at| is_last[at] = false);
        follows.extend((0..instants.len()).filter(|at| is_step(at) && is_last[*at]));
        follows.sort_unstable();
        follows.dedup();
        self.arrive_at_step(step, follows)?;
        let (is_met, gradient) = self.probing(|probe, state| {
            let is_met =
                probe.require(waypoint.map_or(&task.goal, |id| &task.action(id).transition.condition), state, false);
            let mut gradient = probe.tangent.now[..probe.tangent.count].to_vec();
            if let Some(metric) = &task.metric
                && let Some((_, expr)) = metric.cases.iter().find(|case| case.0.holds(task, state, 0.0))
            {
                let (sign, mut values) = (if metric.maximise { -1.0 } else { 1.0 }, state.values.clone());
                metric.total_time.into_iter().for_each(|id| values[id.index()] = state.time);
                let by_time = metric.total_time.map_or(0.0, |id| partial(expr, id, &values));
                gradient.iter_mut().for_each(|slope| *slope *= sign * by_time);
                probe.tangent.gradient(expr, &values, sign, &mut gradient);
            }
            (is_met, gradient)
        });
        self.run.gradient = gradient;
        self.run.timeline.end = self.state.time;
        self.run.loss = task.loss_after(&self.state, self.run.timeline.happenings.len());
        ensure(is_met)
    }
}
