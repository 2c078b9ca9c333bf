//! From a candidate to a plan: putting it on accurate times, and replaying it exactly as it will be printed.

use super::context::{Context, Solution, Stop};
use super::options::Part;
use crate::dynamics::{Integrator, ZeroCrossing};
use crate::plan::{Plan, Schedule, Timeline, rounded};
use crate::simulate::{Fault, Pause, Until};
use crate::task::{ActionId, State};
use crate::validate::{Problem, Replay, ValidateOptions};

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

impl Context<'_> {
    /// Takes a path that reaches the goal in search. If it makes a valid plan, that is improved and offered.
    pub fn submit(&mut self, candidate: &Timeline) -> Result<(), Stop> {
        let options = self.shared.options;
        let Some(mut solution) = self.verify(candidate)? else {
            self.statistics.rejected += 1;
            return Ok(());
        };
        if options.validate && options.uses(Part::Improvement) {
            // A limit may cut this short, and the plan is then kept as far as it has got.
            let _ = self.improve(&mut solution);
        }
        self.shared.offer(&solution);
        if options.anytime { Ok(()) } else { Err(Stop::Done) }
    }

    /// The plan that a candidate makes, if it is valid.
    pub fn verify(&mut self, candidate: &Timeline) -> Result<Option<Solution>, Stop> {
        let (task, options) = (self.shared.task, self.shared.options);
        if !options.validate {
            let schedule = Schedule::of(task, candidate);
            let cost = task.metric.is_none().then_some(schedule.end);
            let plan = Plan { cost, unchecked: true, ..schedule.to_plan(task) };
            return Ok(Some(Solution { plan, timeline: candidate.clone(), loss: schedule.end, note: None }));
        }
        match self.refine(candidate)? {
            Some(refined) if let Some(solution) = self.replay(&refined)? => Ok(Some(solution)),
            _ => Ok(None),
        }
    }

    fn replay(&mut self, timeline: &Timeline) -> Result<Option<Solution>, Stop> {
        let (task, hold) = (self.shared.task, self.simulator.settings.hold);
        let mut schedule = Schedule::of(task, timeline);
        // Where time changes nothing, separating happenings is only a matter of their stamps.
        if let Some(epsilon) = self.shared.options.epsilon.filter(|_| !task.is_timed()) {
            schedule
                .entries
                .iter_mut()
                .zip(0..)
                .for_each(|(entry, index)| entry.time = rounded(epsilon * f64::from(index), 13));
            schedule.end = schedule.entries.last().map_or(0.0, |last| last.time);
        }
        let settings = Replay::settings(&ValidateOptions::default(), schedule.end, hold);
        let (replay, _) = Replay::run::<()>(task, &schedule, settings, self.shared.limits, None);
        self.other_work += replay.work;
        match replay.problem {
            Some(Problem::Fault(Fault::Halted(halt), _)) => return Err(Stop::Halted(halt)),
            Some(_) => return Ok(None),
            None => {}
        }
        let cost = Some(rounded(task.cost(&replay.state), 13)).filter(|cost| cost.is_finite());
        let plan = Plan { cost, delta_min: replay.slid.then_some(hold), ..schedule.to_plan(task) };
        let note = replay
            .sliding(task, hold)
            .map(|how| format!("no plan that avoids sliding was found, and this one is approximate: {how}"));
        let loss = rounded(self.shared.loss(&replay.state, plan.steps.len()), 13);
        Ok(Some(Solution { plan, timeline: schedule.timeline(task), loss, note }))
    }

    /// The candidate on the times at which an accurate simulation lets its actions apply, with the slack of search.
    fn refine(&mut self, candidate: &Timeline) -> Result<Option<Timeline>, Stop> {
        let (mut state, mut refined, mut previous) = (self.shared.start.clone(), Timeline::default(), 0.0);
        let mut instants: Vec<_> = candidate.instants().map(|instant| (instant[0].0, instant)).collect();
        if instants.last().is_none_or(|last| last.0 < candidate.end) {
            instants.push((candidate.end, &[]));
        }
        for (index, &(time, happenings)) in instants.iter().enumerate() {
            if !self.reach(&mut state, time - previous, happenings, index + 1 == instants.len())? {
                return Ok(None);
            }
            refined.happenings.extend(happenings.iter().map(|happening| (state.time, happening.1)));
            previous = time;
        }
        Ok(Some(Timeline { end: state.time, ..refined }))
    }

    /// Waits for `delay` and applies the happenings. If that fails, it tries the decision points nearby instead.
    fn reach(
        &mut self,
        state: &mut State,
        delay: f64,
        happenings: &[(f64, ActionId)],
        last: bool,
    ) -> Result<bool, Stop> {
        let (simulator, options, origin) = (&mut self.accurate, self.shared.options, state.clone());
        let attempt = |simulator: &mut crate::simulate::Simulator, state: &mut State| {
            happenings
                .iter()
                .all(|&(_, action)| simulator.is_applicable(action, state) && simulator.apply(action, state).is_ok())
                && (!last || simulator.is_goal(state))
        };
        if passed(simulator.wait(state, delay, Until::Fault))? == Some(Pause::Elapsed) && attempt(simulator, state) {
            return Ok(true);
        }
        let adaptive = matches!(options.integrator, Integrator::Auto | Integrator::Lti | Integrator::Dopri5);
        let precise = adaptive && options.zero_crossing != ZeroCrossing::Off && simulator.settings.hold == 0.0;
        let window = delay * if precise { DRIFT } else { COARSE_DRIFT }
            + 20.0 * (simulator.settings.margin + simulator.settings.hold);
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
