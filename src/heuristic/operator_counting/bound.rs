//! What the program says of all plans: their least loss, or that there is none.

use super::program::{Aim, Program};
use crate::heuristic::Relaxed;
use crate::limits::Limits;
use crate::task::{FactId, Interval, Linear, State, Task, VariableId};
use crate::work;
use hyplan_solvers::{Bounds, Least};

/// The price of missing a row, relative to the largest cost. It is raised for as long as the optimum pays it.
const PRICES: [f64; 3] = [1e3, 1e5, 1e7];
/// A multiplier under this share of the largest is rounding.
const NEGLIGIBLE: f64 = 1e-9;

/// The most work on a bound: about a quarter of a second, and ten times that for a caller who is keen on one.
const BUDGET: u64 = 25_000_000;
const KEEN_BUDGET: u64 = 10 * BUDGET;
/// The work for each coefficient of a program doubles once it has this many.
const SMALL_PROGRAM: u64 = 20_000;

struct Bounder<'a> {
    program: &'a Program,
    limits: &'a Limits,
    /// How many more times the budget allows the program to be solved.
    solves: u64,
}

impl<'a> Bounder<'a> {
    fn new(program: &'a Program, budget: u64, limits: &'a Limits) -> Self {
        let size = (program.columns.len() + program.rows.iter().map(|row| row.terms.len()).sum::<usize>()) as u64;
        Self {
            program,
            limits,
            solves: budget / (work::LP_CALL + work::BOUND_ENTRY * size * (SMALL_PROGRAM + size) / SMALL_PROGRAM),
        }
    }

    fn least(&mut self, bounds: &[Bounds], costs: &[(usize, f64)]) -> Option<f64> {
        let (largest, mut best) = (costs.iter().map(|cost| cost.1.abs()).fold(0.0, f64::max), None);
        for price in PRICES.into_iter().take(self.solves as usize) {
            self.solves -= 1;
            let mut elastic = self.program.elastic(bounds, price * largest);
            costs.iter().for_each(|&(column, cost)| elastic.columns[column].cost += cost);
            if let Some(Least { bound, is_feasible, .. }) = elastic.least(self.limits.remaining()) {
                best = bound.into_iter().chain(best).reduce(f64::max);
                if is_feasible {
                    break;
                }
            }
        }
        best
    }

    /// The least for a plan that runs on to the last timed literal, and pays for none of that time.
    fn least_with_open_end(&mut self, bounds: &[Bounds], costs: &[(usize, f64)]) -> Option<f64> {
        let periods = &self.program.periods;
        let is_paid_time = |cost: &&(usize, f64)| cost.1 > 0.0 && periods.iter().any(|period| period.0 == cost.0);
        let others: Vec<_> = costs.iter().filter(|cost| !is_paid_time(cost)).copied().collect();
        if others.is_empty() { Some(0.0) } else { self.least(bounds, &others) }
    }

    /// The least over the periods in which a plan can end. Those before that one pass whole, and those after it not at
    /// all. `None` if the budget does not cover them.
    fn least_by_last_period(&mut self, bounds: &[Bounds], costs: &[(usize, f64)], start: f64) -> Option<f64> {
        let periods = &self.program.periods;
        let lengths: Vec<_> = periods.iter().map(|period| (period.0, 1.0)).collect();
        let shortest = self.least(bounds, &lengths).unwrap_or(0.0);
        let ends = periods.iter().scan(start, |end, period| {
            *end += period.1;
            Some(*end)
        });
        let first = ends.take_while(|&end| end < shortest * (1.0 - 1e-9)).count();
        ((periods.len() - first) as u64 <= self.solves).then_some(())?;
        (first..periods.len()).try_fold(f64::INFINITY, |least, last| {
            let mut bounds = bounds.to_vec();
            periods[..last].iter().for_each(|&(column, length)| bounds[column].low = length);
            periods[last + 1..].iter().for_each(|&(column, _)| bounds[column].high = 0.0);
            Some(least.min(self.least(&bounds, costs)?))
        })
    }
}

/// A loss that no valid plan from `start` is under. Unless `is_keen`, none is sought where it would rest on
/// ranges of rates, and seldom be near.
pub fn least_loss(relaxed: &Relaxed, start: &State, is_keen: bool, limits: &Limits) -> Option<f64> {
    let task = relaxed.task;
    (!task.restricted && (is_keen || relaxed.has_steady_rates())).then_some(())?;
    let time = VariableId(u32::MAX);
    let (form, sign, time) = match &task.metric {
        Some(metric) if let [(_, expr)] = &metric.cases[..] => {
            (expr.linear.clone()?, if metric.maximise { -1.0 } else { 1.0 }, metric.total_time.unwrap_or(time))
        }
        None if task.is_timed() => (Linear { constant: 0.0, terms: vec![(time, 1.0)] }, 1.0, time),
        _ => return None,
    };
    let extent = super::extent(relaxed, start, limits)?;
    let program = Program::new(relaxed, &extent, start, Aim::Bound, false);
    let (mut costs, mut parts) = (Vec::new(), vec![sign * form.constant]);
    for (id, weight) in form.terms.into_iter().map(|(id, weight)| (id, sign * weight)) {
        if id == time {
            costs.extend(program.periods.iter().map(|period| (period.0, weight)));
        } else if let Some(&(_, column, _)) = program.changes.iter().rfind(|change| change.0 == id) {
            costs.push((column, weight));
            parts.push(weight * start.values[id.index()]);
        } else {
            parts.push(extent.ranges[id.index()].times(Interval::point(weight)).low);
        }
    }
    let bounds = program.pose(task, &extent, &start.values, true);
    let mut bounder = Bounder::new(&program, if is_keen { KEEN_BUDGET } else { BUDGET }, limits);
    // With any part of each period free to pass, one solve gives a bound. It is often the weaker.
    let loose = (!costs.is_empty()).then(|| bounder.least(&bounds, &costs)).flatten();
    let has_periods = program.periods.len() > 1 && !costs.is_empty();
    let tight = has_periods.then(|| bounder.least_by_last_period(&bounds, &costs, start.time)).flatten();
    let mut least = loose.into_iter().chain(tight).reduce(f64::max)?;
    if task.rewards_an_open_end() {
        least = least.min(bounder.least_with_open_end(&bounds, &costs)?);
    }
    parts.push(least);
    // This covers the rounding of the sum, and of the rates and effects that became coefficients.
    let rounding = 1e-12 * parts.iter().map(|part| part.abs()).sum::<f64>();
    Some(parts.iter().sum::<f64>() - rounding).filter(|bound| bound.is_finite())
}

/// A weighted sum that nothing can raise, and that the goal needs higher than it is. It is advice until it is checked.
pub struct Shortage {
    pub variables: Vec<(VariableId, f64)>,
    pub facts: Vec<(FactId, f64)>,
    /// The parts of the goal that take part.
    pub goals: Vec<usize>,
}

impl Shortage {
    /// Names the fluents of the sum.
    pub fn describe(&self, task: &Task) -> String {
        let names = |is_wanted: bool| {
            let users = self.variables.iter().filter(|one| !task.variables[one.0.index()].internal);
            let own = users.filter(|one| self.is_asked_for(task, one.0) == is_wanted);
            own.map(|one| task.variables[one.0.index()].name.as_str()).collect::<Vec<_>>().join(", ")
        };
        let is_clock = |id: VariableId| {
            let mut always =
                task.processes.iter().filter(|process| process.condition.is(true)).flat_map(|process| &process.rates);
            always.any(|rate| rate.0 == id && rate.1.constant().is_some())
        };
        let clock = self.variables.iter().find(|one| is_clock(one.0)).map(|one| &task.variables[one.0.index()]);
        let has_own_clock = self.variables.iter().any(|one| task.variables[one.0.index()].internal);
        match (clock.filter(|clock| !clock.internal), names(false)) {
            (Some(clock), _) => format!("there is too little time, as {} measures it", clock.name),
            (None, stocks) if stocks.is_empty() && has_own_clock => "there is too little time".to_owned(),
            (None, stocks) => {
                format!("there is too little of {}", if stocks.is_empty() { names(true) } else { stocks })
            }
        }
    }

    fn is_asked_for(&self, task: &Task, id: VariableId) -> bool {
        let mut is_read = false;
        self.goals.iter().for_each(|&at| {
            task.goal_parts[at].0.for_each_literal(&mut |one| is_read |= task.comparison(one).variables.contains(&id))
        });
        is_read
    }
}

/// The dual ray of the program, if it has no solution.
pub fn shortage(relaxed: &Relaxed, start: &State, limits: &Limits) -> Option<Shortage> {
    let mut extent = super::extent(relaxed, start, limits)?;
    // The checker does not know that a variable is whole.
    extent.is_whole.fill(false);
    let program = Program::new(relaxed, &extent, start, Aim::Proof, false);
    let elastic = program.elastic(&program.pose(relaxed.task, &extent, &start.values, true), 1.0);
    let Least { multipliers, .. } = elastic.least(limits.remaining()).filter(|least| !least.is_feasible)?;
    let floor = NEGLIGIBLE * multipliers.iter().map(|one| one.abs()).fold(0.0, f64::max);
    // The row that defines a sum ends with it.
    let weight = |column: usize| {
        let row = program.rows.iter().position(|row| row.terms.last() == Some(&(column, -1.0)))?;
        Some(multipliers[row]).filter(|weight| weight.abs() > floor)
    };
    let changes = program.changes.iter().map(|&(id, _, row)| (id, multipliers[row]));
    let tests = program.tests.iter().filter_map(|test| weight(test.column).and(test.goal));
    let mut goals: Vec<usize> =
        tests.chain(program.needs.iter().filter_map(|need| weight(need.column).map(|_| need.goal))).collect();
    goals.sort_unstable();
    goals.dedup();
    Some(Shortage {
        variables: changes.filter(|change| change.1.abs() > floor).collect(),
        facts: program
            .needs
            .iter()
            .filter_map(|need| Some((need.fact, weight(need.column)? * if need.value { 1.0 } else { -1.0 })))
            .collect(),
        goals,
    })
}
