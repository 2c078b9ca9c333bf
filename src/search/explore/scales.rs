//! The task's own scales of time and value, measured on a few short random walks.

use super::simulator_settings;
use crate::limits::Limits;
use crate::random::Random;
use crate::search::options::PlanOptions;
use crate::simulate::{Simulator, Until};
use crate::task::{Comparison, Condition, Dual, State, TIE, Task};
use crate::validate::Resolution;
use rand::{RngExt, SeedableRng};

const WALKS: usize = 8;
const WALK_STEPS: usize = 6;
/// Probing ends after this much work, and each of its waits after a tenth of that.
const BUDGET: u64 = 300_000;
/// Δmax is the usual time to a boundary divided by this.
const STEPS_TO_BOUNDARY: f64 = 10.0;

pub struct Scales {
    pub resolution: Resolution,
    /// The time step that the task suggests, or Δmax if that is less.
    pub natural: f64,
    /// For each variable, its usual change in that time. Zero if no process changes it.
    pub changes: Vec<f64>,
    /// The states met on the walks.
    pub samples: Vec<State>,
}

fn median(values: &mut [f64]) -> Option<f64> {
    let middle = values.len() / 2;
    (!values.is_empty()).then(|| *values.select_nth_unstable_by(middle, f64::total_cmp).1)
}

/// A time between that to a usual boundary and that to one of the goal's, which can be orders of magnitude apart.
fn usual_time(all: &mut [f64], goals: &mut [f64]) -> Option<f64> {
    median(all).map(|near| (near * median(goals).unwrap_or(near)).sqrt())
}

/// The greatest of 1, 2 and 5 times a power of ten that is not above the value.
fn round_down(value: f64) -> f64 {
    let exponent = value.log10().floor();
    let digit = [5, 2].into_iter().find(|&digit| f64::from(digit) * 10_f64.powf(exponent) <= value).unwrap_or(1);
    format!("{digit}e{exponent}").parse().unwrap_or(value)
}

/// Each variable's rate of change in a state.
fn rates(task: &Task, state: &State) -> Vec<f64> {
    let mut rates = vec![0.0; task.variables.len()];
    for process in task.processes.iter().filter(|process| process.condition.holds(task, state, 0.0)) {
        process.rates.iter().for_each(|(id, rate)| rates[id.index()] += rate.value(&state.values));
    }
    rates
}

/// For each comparison that is moving, the time in which its sides would meet at their present pace.
fn times_to_boundaries<'a>(
    comparisons: impl Iterator<Item = &'a Comparison>,
    state: &State,
    rates: &[f64],
) -> Vec<f64> {
    let moving = comparisons.filter(|one| one.variables.iter().any(|id| rates[id.index()] != 0.0));
    let trends = moving
        .map(|one| one.difference.evaluate(|id| Dual { value: state.values[id.index()], slope: rates[id.index()] }));
    let distant = trends.filter(|trend| trend.value.abs() > 1e-4 || trend.value.abs() > 1e-2 * trend.slope.abs());
    distant.map(|trend| (trend.value / trend.slope).abs()).filter(|time| (1e-9..1e12).contains(time)).collect()
}

impl Scales {
    /// The same scales for a task that has had clocks and facts added to it.
    pub fn extended(mut self, task: &Task) -> Scales {
        self.changes.resize(task.variables.len(), self.natural);
        for sample in &mut self.samples {
            sample.values.resize(task.variables.len(), 0.0);
            sample.facts.0.resize(task.initial.facts.0.len(), 0);
        }
        self
    }

    pub fn measure(task: &Task, options: &PlanOptions, start: &State, limits: &Limits) -> Scales {
        let mut settings = simulator_settings(&PlanOptions::default(), Resolution::new(f64::MAX, None, Some(0.1)), 1.0);
        settings.budget = BUDGET / 10;
        settings.time_step = options.time_step;
        let mut simulator = Simulator::<()>::new(task, settings, limits);
        let (mut random, mut actions) = (Random::seed_from_u64(0), Vec::new());
        let (mut samples, mut times, mut speeds) =
            (vec![start.clone()], Vec::new(), vec![Vec::new(); task.variables.len()]);
        let (mut goals, mut goal_times) = (Vec::new(), Vec::new());
        task.goal.for_each_literal(&mut |literal| goals.push(task.comparison(literal)));
        for _ in 0..WALKS {
            let mut state = start.clone();
            for _ in 0..WALK_STEPS {
                if simulator.work() > BUDGET {
                    break;
                }
                simulator.applicable(&state, &mut actions);
                let mut next = state.clone();
                if !actions.is_empty() {
                    let action = actions[random.random_range(0..actions.len())];
                    let controls = task.choose_controls(action, &mut next, settings.slack, &mut || random.random());
                    if controls.is_some_and(|controls| simulator.apply_with(action, &controls, &mut next).is_ok()) {
                        state.copy_from(&next);
                    }
                }
                let rates = rates(task, &state);
                let moving = speeds.iter_mut().zip(&rates).filter(|(_, rate)| rate.abs() > TIE && rate.is_finite());
                moving.for_each(|(speeds, rate)| speeds.push(rate.abs()));
                let mut own = times_to_boundaries(task.comparisons.iter(), &state, &rates);
                let mut far = times_to_boundaries(goals.iter().copied(), &state, &rates);
                let span = usual_time(&mut own, &mut far).unwrap_or(1.0) * random.random_range(0.02..0.3);
                times.append(&mut own);
                goal_times.append(&mut far);
                next.copy_from(&state);
                if task.is_timed() && simulator.wait(&mut next, span, Until::Holds(&Condition::FALSE)).is_ok() {
                    state = next;
                }
                samples.push(state.clone());
            }
        }
        let derived = usual_time(&mut times, &mut goal_times).map_or(1.0, |time| round_down(time / STEPS_TO_BOUNDARY));
        let derived = options.time_step.map_or(derived, |step| (derived / step).round().max(1.0) * step);
        let max = options
            .delta_max
            .unwrap_or(derived.max(options.delta_z.unwrap_or(0.0)).max(options.delta_h.unwrap_or(0.0)));
        let (natural, mut changes) = (derived.min(max), vec![0.0; task.variables.len()]);
        for (id, _) in task.processes.iter().flat_map(|process| &process.rates) {
            changes[id.index()] = natural * median(&mut speeds[id.index()]).unwrap_or(1.0);
        }
        Scales { resolution: Resolution::new(max, options.delta_z, options.delta_h), natural, changes, samples }
    }
}
