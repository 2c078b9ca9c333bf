//! Sequential linear programming on an exact penalty, in a trust region, with second-order corrections (Fletcher and
//! Sainz de la Maza, 1989).

use super::probe::Instant;
use super::relaxation::Path;
use super::run::{Leg, RunSettings, Runner, Slot, Survey};
use super::skeleton::{Node, Skeleton};
use super::step::{Linearisation, Locks, Violation, Weights, dot};
use super::units::Units;
use super::{Allowances, Relaxation, dispatch, shooting};
use crate::limits::{Halt, Limits};
use crate::plan::{Happening, Timeline};
use crate::task::{ActionId, State};
use crate::work;
use hyplan_solvers::{Effort, LpBackend};
use std::rc::Rc;

/// The trust region at first, in each unknown's own scale, and its limits. Where all is linear it starts at the most.
pub(super) const RADIUS: f64 = 0.5;
const MOST_RADIUS: f64 = 4.0;
const LINEAR_RADIUS: f64 = 1e3;
const LEAST_RADIUS: f64 = 1e-5;
/// The weights of violation against loss, each tried when the last has left some.
const PENALTIES: [f64; 4] = [20.0, 200.0, 3e3, 1e5];
/// A step is kept if it gains this share of what was predicted, and is good if it gains that one.
const POOR: f64 = 0.05;
const GOOD: f64 = 0.6;
/// A step that takes away less than this share of the violation has met a local minimum of it.
const STUCK: f64 = 5e-3;
const EMPHASIS: f64 = 4.0;
/// The loss counts once the violation is under this.
const NEARLY_VALID: f64 = 0.02;
const CORRECTIONS: usize = 2;
pub(super) const RESTORATIONS: usize = 8;
const MOST_ROUNDS: usize = 80;
/// A descent is given up if this many more steps like the last would not reach its aim.
const HOPE: f64 = 12.0;
/// A node is put where a disturbance has grown by this much, if that happens twice or more.
const GROWTH: f64 = 30.0;
/// A program goes to HiGHS if it has more rows and more columns than this, and under one entry for that many places.
const MOST_DENSE: usize = 250;
const SPARSITY: usize = 10;

/// The window of a whole plan.
pub const WHOLE: (f64, f64) = (0.0, f64::INFINITY);

/// A skeleton with its numbers.
#[derive(Clone, Debug)]
pub struct Timed {
    pub timeline: Timeline,
    pub loss: f64,
    /// Zero if, as far as this module can tell, it is a valid plan.
    pub violation: f64,
    pub first_violation: Option<Violation>,
}

/// What a descent is for.
#[derive(Clone, Copy, Debug)]
pub struct Aim {
    /// Only a result with less violation than this is of use or, with none, one with less loss.
    pub violation: f64,
    pub loss: f64,
    /// A gain under this share of the loss is not worth another step.
    pub precision: f64,
    /// The most steps, and the most work.
    pub rounds: usize,
    pub budget: u64,
    /// Only the steps between these times move on their own.
    pub window: (f64, f64),
}

pub struct TimingSolver<'a> {
    runner: Runner<'a>,
    /// By default the dense simplex method, which is many times as fast as any other on programs of this size.
    backend: Option<LpBackend>,
    limits: &'a Limits,
    /// The task's own units, and the same with emphasis.
    plain_units: &'a Units,
    pub(super) units: Units,
    guards: Rc<Vec<Path>>,
    pub(super) locks: Locks,
    work: u64,
    /// How many linear programs have been solved.
    pub programs: u64,
}

/// Where a descent stands.
struct Descent {
    at: Linearisation,
    /// The best point so far that has no violation.
    best: Option<Timed>,
    radius: f64,
    weights: Weights,
    /// The events that are kept from firing.
    guarded: Vec<usize>,
    penalties: std::slice::Iter<'static, f64>,
}

impl<'a> TimingSolver<'a> {
    pub fn new(
        relaxation: &'a Relaxation,
        start: &'a State,
        units: &'a Units,
        run_settings: RunSettings,
        backend: Option<LpBackend>,
        limits: &'a Limits,
    ) -> Self {
        let (runner, (guards, locks)) = (Runner::new(relaxation, start, run_settings, limits), Default::default());
        let backend = backend.filter(|backend| backend.complete);
        Self { runner, backend, limits, plain_units: units, units: units.clone(), guards, locks, work: 0, programs: 0 }
    }

    pub fn relaxation(&self) -> &'a Relaxation {
        self.runner.relaxation
    }

    pub fn work(&self) -> u64 {
        self.work + self.runner.work()
    }

    pub fn allowances(&mut self) -> &mut Allowances {
        &mut self.runner.run_settings.allowances
    }

    /// Makes its timelines those of a leg, or else whole plans again.
    pub fn confine_to(&mut self, leg: Option<Leg>) {
        self.runner.leg = leg;
    }

    /// Counts work that a caller has done around its calls.
    pub fn spend(&mut self, work: u64) {
        self.work += work;
    }

    /// Makes a violation count more from now on, so that descents clear it at the cost of others (Morris, 1993).
    pub fn emphasise(&mut self, first_violation: Violation) {
        self.units.emphasise(first_violation.subject, EMPHASIS);
    }

    pub fn forget_emphasis(&mut self) {
        self.units.clone_from(self.plain_units);
    }

    /// Applies an action if the rigid parts of its condition and of the constraints allow it, and says whether they do.
    pub fn try_action(&mut self, action: ActionId, controls: &[f64], state: &mut State) -> bool {
        self.runner.try_action(action, controls, state)
    }

    pub fn survey(&mut self, timeline: &Timeline) -> Result<Survey, Halt> {
        self.runner.survey(&Skeleton::of(self.relaxation(), timeline, &[]))
    }

    /// The state in which a timeline ends, whether or not that is a goal.
    pub fn last_state(&mut self, timeline: &Timeline) -> Option<State> {
        self.runner.last_state(&Skeleton::of(self.relaxation(), timeline, &[]))
    }

    /// The timeline in which each of these steps applies as soon as it can, the earlier in the list first.
    pub fn dispatch(&mut self, list: Vec<Happening>, horizon: f64) -> Option<Timeline> {
        dispatch::dispatch(&mut self.runner.trier, self.runner.start, list, horizon)
    }

    /// The slots, each cut into pieces of at most this length.
    pub fn divide(&mut self, slots: &[Slot], length: f64) -> Vec<Slot> {
        let mut pieces = Vec::new();
        for slot in slots.iter().filter(|slot| slot.end > slot.state.time) {
            let mut state = slot.state.clone();
            while state.time < slot.end {
                pieces.push(Slot { state: state.clone(), end: slot.end.min(state.time + length), next: slot.next });
                if self.runner.trier.wait(&mut state, length, crate::simulate::Until::Fault).is_err() {
                    break;
                }
            }
        }
        pieces
    }

    /// The nodes from which skeletons near a surveyed plan should be shot. A stable plan needs none.
    pub fn nodes(&mut self, slots: &[Slot]) -> Result<Vec<Node>, Halt> {
        shooting::nodes(&mut self.runner.trier, slots, GROWTH)
            .map(|nodes| if nodes.len() > 1 { nodes } else { Vec::new() })
    }

    /// A skeleton as it is. `None` if no numbers can make it a plan.
    pub fn assess(&mut self, timeline: &Timeline) -> Result<Option<Timed>, Halt> {
        let at = self.start(&Skeleton::of(self.relaxation(), timeline, &[]))?;
        Ok(at.run.is_whole.then(|| self.timed(&at)))
    }

    /// The best numbers near those that a skeleton has. `None` if no numbers can make it a plan.
    pub fn solve(&mut self, timeline: &Timeline, nodes: &[Node], aim: Aim) -> Result<Option<Timed>, Halt> {
        let deadline = self.work().saturating_add(aim.budget);
        let at = self.start(&Skeleton::of(self.relaxation(), timeline, nodes))?;
        if !at.run.is_whole {
            return Ok(None);
        }
        let descent = self.descend(at, aim, deadline)?;
        match descent.best {
            best if nodes.is_empty() => Ok(best.or_else(|| Some(self.timed(&descent.at)))),
            // What is left of the defects has been magnified, once the nodes are gone.
            Some(joined) if aim.violation > 0.0 || joined.loss < aim.loss => self.mend(&joined.timeline),
            _ => Ok(None),
        }
    }

    /// The nearest numbers with no violation, if a few steps reach them.
    pub fn mend(&mut self, timeline: &Timeline) -> Result<Option<Timed>, Halt> {
        let mut at = self.start(&Skeleton::of(self.relaxation(), timeline, &[]))?;
        if at.run.is_whole {
            at = self.restore(at, RADIUS, WHOLE, RESTORATIONS)?;
        }
        Ok(at.run.is_whole.then(|| self.timed(&at)))
    }

    pub(super) fn start(&mut self, skeleton: &Skeleton) -> Result<Linearisation, Halt> {
        self.guards = Rc::default();
        self.locks.clear();
        self.linearise(skeleton)
    }

    pub(super) fn linearise(&mut self, skeleton: &Skeleton) -> Result<Linearisation, Halt> {
        self.limits.check()?;
        let run = self.runner.run(skeleton, &self.guards)?;
        let at = Linearisation::new(&self.runner, run, &self.locks);
        self.work += (at.run.record.slopes.len() / 4 + 2 * at.run.record.rows.len()) as u64;
        Ok(at)
    }

    pub(super) fn timed(&self, at: &Linearisation) -> Timed {
        Timed {
            timeline: at.run.timeline.clone(),
            loss: at.run.loss,
            violation: at.worst_violation(&self.units),
            first_violation: at.first_violation(),
        }
    }

    /// The best step from a point.
    fn step_from(&mut self, at: &Linearisation, radius: f64, weights: Weights) -> Option<Vec<f64>> {
        let (program, free) = &at.program(&self.units, radius, weights);
        let entries: usize = program.rows.iter().map(|row| row.0.terms.len()).sum();
        self.programs += 1;
        let (answer, work) = match self.backend {
            // It is charged about what the dense method would be, so that a choice of back end costs time and not quality.
            Some(backend) => {
                (backend.minimise(program, self.limits.remaining()), work::DENSE_CALL + 2 * entries as u64)
            }
            // The dense method takes a time of rows times columns for each pivot.
            None if program.rows.len().min(program.columns.len()) > MOST_DENSE
                && entries * SPARSITY < program.rows.len() * program.columns.len() =>
            {
                let (answer, iterations) =
                    hyplan_solvers::minimise_mixed(program, Effort { nodes: 0, time: self.limits.remaining() });
                (answer, work::SPARSE_ENTRY * entries as u64 + work::SPARSE_ITERATION * iterations)
            }
            None => {
                let (answer, operations) = hyplan_solvers::minimise_dense(program);
                (answer, work::DENSE_CALL + entries as u64 + operations / work::OPERATIONS)
            }
        };
        self.work += work;
        let mut step = vec![0.0; at.scales.len()];
        free.iter().zip(answer.point()?).for_each(|(&at, change)| step[at] = change);
        Some(step)
    }

    fn merit(&self, at: &Linearisation, weights: Weights) -> f64 {
        match at.run.is_whole {
            true => weights.loss * at.run.loss + weights.violation * at.violation(&self.units, None),
            false => f64::INFINITY,
        }
    }

    /// Newton's method on the violated rows, for as long as it gains.
    pub(super) fn restore(
        &mut self,
        mut at: Linearisation,
        radius: f64,
        window: (f64, f64),
        most: usize,
    ) -> Result<Linearisation, Halt> {
        let weights = Weights { loss: 0.0, violation: PENALTIES[3], inertia: 1e-3, window };
        for _ in 0..most {
            let violation = at.violation(&self.units, None);
            let step = (violation > 0.0).then(|| self.step_from(&at, radius, weights)).flatten();
            let Some(step) = step.filter(|step| at.violation(&self.units, Some(step)) < 0.5 * violation) else { break };
            let next = self.linearise(&at.moved(&step, false))?;
            if !next.run.is_whole || next.violation(&self.units, None) > 0.7 * violation {
                break;
            }
            at = next;
        }
        Ok(at)
    }

    fn note(&self, descent: &mut Descent) {
        let is_better = descent.best.as_ref().is_none_or(|best| descent.at.run.loss < best.loss);
        if is_better && descent.at.violation(&self.units, None) == 0.0 {
            descent.best = Some(self.timed(&descent.at));
        }
    }

    fn descend(&mut self, at: Linearisation, aim: Aim, deadline: u64) -> Result<Descent, Halt> {
        let (radius, inertia) = if at.run.is_linear { (LINEAR_RADIUS, 1e-8) } else { (RADIUS, 1e-5) };
        let weights = Weights { loss: 0.0, violation: PENALTIES[0], inertia, window: aim.window };
        let mut descent =
            Descent { at, best: None, radius, weights, guarded: Vec::new(), penalties: PENALTIES[1..].iter() };
        let (mut failures, mut unlocked_at) = (0, self.merit(&descent.at, Weights { loss: 0.0, ..weights }));
        self.note(&mut descent);
        for round in 0..aim.rounds.min(MOST_ROUNDS) {
            // A repair minds the loss only once it has succeeded.
            let is_near = || aim.violation == 0.0 && descent.at.worst_violation(&self.units) < NEARLY_VALID;
            if descent.weights.loss == 0.0 && (descent.best.is_some() || is_near()) {
                descent.weights.loss =
                    Some(descent.at.loss_unit().recip()).filter(|weight| weight.is_normal()).unwrap_or(0.0);
                unlocked_at = self.merit(&descent.at, descent.weights);
            }
            let step = (self.work() < deadline).then(|| self.step_from(&descent.at, descent.radius, descent.weights));
            let Some(step) = step.flatten() else { break };
            let merit = self.merit(&descent.at, descent.weights);
            match self.prospect(&descent, &step, aim) {
                Prospect::Worthwhile(predicted) | Prospect::Hopeless(predicted) if round < 2 => {
                    failures = self.try_step(&mut descent, &step, predicted, failures)?
                }
                Prospect::Worthwhile(predicted) => {
                    failures = self.try_step(&mut descent, &step, predicted, failures)?
                }
                Prospect::Violating if let Some(&penalty) = descent.penalties.next() => {
                    descent.weights.violation = penalty
                }
                Prospect::Converged if !self.locks.is_empty() && merit < unlocked_at - aim.precision => {
                    unlocked_at = merit;
                    self.locks.clear();
                    let again = self.linearise(&descent.at.run.skeleton)?;
                    if again.run.is_whole {
                        descent.at = again;
                        descent.radius = radius;
                    }
                }
                _ => break,
            }
        }
        let loss = descent.at.run.loss;
        if descent.best.as_ref().map_or(aim.violation > 0.0 || loss < aim.loss, |best| loss < best.loss) {
            descent.at = self.restore(descent.at, descent.radius.max(0.1), aim.window, RESTORATIONS)?;
            self.note(&mut descent);
        }
        Ok(descent)
    }

    fn prospect(&self, descent: &Descent, step: &[f64], aim: Aim) -> Prospect {
        let Descent { at, weights, radius, .. } = descent;
        let (violation, left) = (at.violation(&self.units, None), at.violation(&self.units, Some(step)));
        let (loss, gain) = (at.run.loss, if weights.loss > 0.0 { -dot(&at.run.gradient, step) } else { 0.0 });
        let predicted = weights.loss * gain + weights.violation * (violation - left);
        let least = aim.precision * (loss - self.base_loss()).abs().min(loss.abs()).max(1e-3 * at.loss_unit());
        let is_stuck = left > 0.0 && left > (1.0 - STUCK) * violation;
        let is_hopeless = match aim.violation > 0.0 {
            true => {
                left > 0.0 && at.worst_violation(&self.units) * (1.0 - HOPE * (1.0 - left / violation)) > aim.violation
            }
            false => {
                (weights.loss > 0.0 && loss - HOPE * gain.max(0.0) > aim.loss)
                    || (left > 0.0 && HOPE * (violation - left) < violation)
            }
        };
        match () {
            () if is_stuck && weights.loss > 0.0 && (gain <= least || left > violation) => Prospect::Violating,
            () if (gain <= least && (violation == 0.0 || is_stuck)) || predicted <= 0.0 || *radius < LEAST_RADIUS => {
                Prospect::Converged
            }
            () if is_hopeless => Prospect::Hopeless(predicted),
            () => Prospect::Worthwhile(predicted),
        }
    }

    /// The task's own time step.
    pub fn step(&self) -> f64 {
        self.runner.run_settings.step
    }

    /// The loss at the start.
    pub fn base_loss(&self) -> f64 {
        Some(self.relaxation().task.loss_after(self.runner.start, 0)).filter(|&loss| loss < f64::MAX).unwrap_or(0.0)
    }

    /// Takes a step if it gains enough. Returns how many in a row have now been refused.
    fn try_step(
        &mut self,
        descent: &mut Descent,
        step: &[f64],
        predicted: f64,
        failures: usize,
    ) -> Result<usize, Halt> {
        let (weights, before) = (descent.weights, self.merit(&descent.at, descent.weights));
        let mut trial = self.linearise(&descent.at.moved(step, true))?;
        let mut share = (before - self.merit(&trial, weights)) / predicted;
        // What curvature has cost in violation, a correction may win back.
        if trial.run.is_whole && share < GOOD && weights.loss * trial.run.loss < before - POOR * predicted {
            trial = self.restore(trial, descent.radius, weights.window, CORRECTIONS)?;
            share = (before - self.merit(&trial, weights)) / predicted;
        }
        let taken = step.iter().zip(&descent.at.scales).map(|(change, scale)| change.abs() / scale).fold(0.0, f64::max);
        if share > POOR {
            let most = if trial.run.is_linear { LINEAR_RADIUS } else { MOST_RADIUS };
            descent.radius = (descent.radius * if share > GOOD { 2.0 } else { 0.7 }).min(most);
            descent.at = trial;
            self.note(descent);
            return Ok(0);
        }
        let may_lock = descent.at.run.is_linear || failures > 0 || !trial.run.is_whole;
        if self.guard(descent, &trial) | (may_lock && self.lock(descent, step)) {
            let again = self.linearise(&descent.at.run.skeleton)?;
            if again.run.is_whole {
                descent.at = again;
            }
            if descent.at.run.is_linear {
                return Ok(failures + 1);
            }
        }
        descent.radius = 0.3 * descent.radius.min(2.0 * taken).min(MOST_RADIUS);
        Ok(failures + 1)
    }

    /// Keeps the events that a refused step has brought on from firing. Says whether any is new.
    fn guard(&mut self, descent: &mut Descent, trial: &Linearisation) -> bool {
        let (relaxation, known) = (self.relaxation(), descent.guarded.len());
        let counts = trial.run.record.firings.iter().zip(&descent.at.run.record.firings).enumerate();
        let new: Vec<usize> = counts
            .filter(|(at, (now, before))| now > before && !descent.guarded.contains(at))
            .map(|one| one.0)
            .collect();
        descent.guarded.extend(new);
        let paths = |&at: &usize| relaxation.paths_of(&relaxation.task.events[at].condition.negated(), true);
        if descent.guarded.len() > known {
            self.guards = Rc::new(descent.guarded.iter().flat_map(paths).collect());
        }
        descent.guarded.len() > known
    }

    /// Keeps in order the neighbours that a refused step has exchanged. Says whether any pair is new.
    fn lock(&mut self, descent: &Descent, step: &[f64]) -> bool {
        let (record, known) = (&descent.at.run.record, self.locks.len());
        let time = |one: &Instant| one.time + dot(&record.slopes[one.slopes.clone()], step);
        let exchanged = record.instants.windows(2).filter(|pair| time(&pair[1]) < time(&pair[0]) - 1e-9 * pair[0].time);
        self.locks.extend(exchanged.map(|pair| (pair[0].key, pair[1].key)));
        self.locks.len() > known
    }
}

/// What a step promises. Its gain in merit is given where it may be taken.
enum Prospect {
    Worthwhile(f64),
    /// It gains too little for the aim, unless later steps gain much more.
    Hopeless(f64),
    /// It would trade violation for loss, so the penalty is too low.
    Violating,
    Converged,
}
