//! From a candidate to a plan: putting it on accurate times, and giving its printed text to the judge.

use super::context::{Context, Shared, Solution, Stop};
use super::options::Part;
use crate::dynamics::ZeroCrossing;
use crate::ground::GroundError;
use crate::pddl::Source;
use crate::plan::{self, Digits, Plan, Schedule, Timeline, rounded};
use crate::simulate::{Fault, Pause, Until};
use crate::task::{ActionId, State};
use crate::validate::{ValidateOptions, Validation};

/// How far an instant may be from where search put it, relative to the time since the last one: under an adaptive
/// integrator, and under one with fixed steps, with no crossings, or in a sliding mode.
const DRIFT: f64 = 1e-3;
const COARSE_DRIFT: f64 = 0.1;
/// How many decision points near an instant are tried in its place.
const MOST_TRIES: usize = 8;
/// How many improved drafts are put to the judge, from the best down.
const MOST_DRAFTS: usize = 4;

fn passed<T>(result: Result<T, Fault>) -> Result<Option<T>, Stop> {
    match result {
        Err(Fault::Halted(halt)) => Err(Stop::Halted(halt)),
        other => Ok(other.ok()),
    }
}

/// A candidate on accurate times. It is no plan until the judge says so.
#[derive(Clone)]
pub struct Draft {
    pub timeline: Timeline,
    pub loss: f64,
    /// It goes through a sliding mode.
    pub slides: bool,
}

impl Context<'_> {
    /// Takes a path that reaches the goal in search. If it makes a valid plan, that is improved and offered.
    pub fn submit(&mut self, candidate: &Timeline) -> Result<(), Stop> {
        let (task, options) = (self.shared.task, self.shared.options);
        let solution = if options.validate {
            self.finish(candidate)?
        } else {
            let schedule = Schedule::of(task, candidate, Digits::Tidy);
            let cost = task.metric.is_none().then_some(schedule.end);
            let plan = Plan { cost, unchecked: true, ..schedule.to_plan(task) };
            Some(Solution { plan, timeline: candidate.clone(), loss: schedule.end, note: None })
        };
        let Some(solution) = solution else {
            self.statistics.rejected += 1;
            return Ok(());
        };
        self.shared.offer(&solution);
        if options.anytime { Ok(()) } else { Err(Stop::Done) }
    }

    /// The best plan that a candidate leads to, of those that the judge accepts.
    fn finish(&mut self, candidate: &Timeline) -> Result<Option<Solution>, Stop> {
        let Some(first) = self.refine(candidate)? else { return Ok(None) };
        // The first draft is judged first, so that a limit that cuts improvement short still leaves a plan.
        let Some(solution) = self.judge(&first)? else { return Ok(None) };
        if !self.shared.options.uses(Part::Improvement) {
            return Ok(Some(solution));
        }
        let mut drafts = vec![first];
        let _ = self.improve(&mut drafts);
        for draft in drafts[1..].iter().rev().take(MOST_DRAFTS) {
            if let Ok(Some(better)) = self.judge(draft) {
                return Ok(Some(better));
            }
        }
        Ok(Some(solution))
    }

    /// The plan that a draft prints as, if `validate` would call that text valid and no last bit decides it.
    fn judge(&mut self, draft: &Draft) -> Result<Option<Solution>, Stop> {
        let Shared { task, judge, limits, options, .. } = *self.shared;
        let hold = self.simulator.settings.hold;
        let [tidy, exact] = [Digits::Tidy, Digits::All].map(|digits| self.schedule(&draft.timeline, digits));
        for schedule in [&tidy].into_iter().chain((exact != tidy).then_some(&exact)) {
            let printed = Plan { delta_min: (hold > 0.0).then_some(hold), ..schedule.to_plan(task) }.to_string();
            let Some(plan) = plan::read(&Source::new("plan", &printed), &mut Vec::new()) else { continue };
            let rules = ValidateOptions { epsilon: options.epsilon, ..ValidateOptions::default() };
            let mut ruling = match judge.rule(&plan, &rules, limits) {
                Ok(ruling) => ruling,
                Err(GroundError::Halted(halt)) => return Err(Stop::Halted(halt)),
                Err(GroundError::Input(_)) => continue,
            };
            let is_sound = ruling.validation.is_valid() && ruling.is_clear_of_edges(limits);
            self.other_work += ruling.work;
            if !is_sound {
                limits.check().map_err(Stop::Halted)?;
                continue;
            }
            let Validation { cost, sliding, .. } = ruling.validation;
            let cost = cost.map(|cost| rounded(cost, 13));
            let loss = self.shared.loss_of(cost, plan.steps.len());
            let plan = Plan { cost, delta_min: plan.delta_min.filter(|_| sliding.is_some()), ..plan };
            let note =
                sliding.map(|how| format!("no plan that avoids sliding was found, and this one is approximate: {how}"));
            return Ok(Some(Solution { plan, timeline: schedule.timeline(task), loss, note }));
        }
        Ok(None)
    }

    fn schedule(&self, timeline: &Timeline, digits: Digits) -> Schedule {
        let task = self.shared.task;
        let mut schedule = Schedule::of(task, timeline, digits);
        // Where time changes nothing, separating happenings is only a matter of their stamps.
        if let Some(epsilon) = self.shared.options.epsilon.filter(|_| !task.is_timed()) {
            for (entry, index) in schedule.entries.iter_mut().zip(0..) {
                entry.time = rounded(epsilon * f64::from(index), 13);
            }
            schedule.end = schedule.entries.last().map_or(0.0, |last| last.time);
        }
        schedule
    }

    /// The candidate on the times at which an accurate simulation lets its actions apply, with the slack of search.
    pub fn refine(&mut self, candidate: &Timeline) -> Result<Option<Draft>, Stop> {
        let (mut state, mut refined, mut previous) = (self.shared.start.clone(), Timeline::default(), 0.0);
        let holds = self.accurate.counters.holds;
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
        let loss = self.shared.loss(&state, refined.happenings.len());
        let slides = self.accurate.counters.holds > holds;
        Ok(Some(Draft { timeline: Timeline { end: state.time, ..refined }, loss, slides }))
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
        let precise = options.integrator.is_adaptive()
            && options.zero_crossing != ZeroCrossing::Off
            && simulator.settings.hold == 0.0;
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
