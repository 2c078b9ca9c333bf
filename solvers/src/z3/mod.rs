//! Z3, in exact arithmetic: one kept solver under push and pop, and its optimiser as an LP back end. Where it is not
//! installed, every answer is "unknown".

mod library;
mod terms;

pub use library::prefer;

use crate::{Answer, Bounds, Effort, Formula, Handle, LinearSolver, Optimum, Query, Row, Satisfiability, SmtSolver};
use std::time::Duration;
use terms::{Numbers, column, flag, guard};
use z3::ast::Bool;
use z3::{Model, Optimize, Params, SatResult, Solver, StatisticsValue};

/// Z3 spends about this many of its resources in the time that HiGHS takes for a node.
const RESOURCES_PER_NODE: u32 = 40_000;
/// One question to a kept solver may take this many, which is a few seconds' worth.
const RESOURCES_PER_QUESTION: u32 = 20_000_000;

/// Its version, or else why it cannot be loaded.
pub fn version() -> Result<String, &'static str> {
    library::load().map(|()| z3::full_version().trim_start_matches("Z3 ").to_owned())
}

/// Z3's time-out, where the largest means none. Setting it is slow, so it is rounded up to a tenth of a second.
fn milliseconds(limit: Duration) -> u32 {
    u32::try_from((limit.as_millis() / 100 + 1) * 100).unwrap_or(u32::MAX)
}

fn parameters(milliseconds: u32, resources: u32) -> Params {
    let mut parameters = Params::new();
    parameters.set_u32("timeout", milliseconds);
    parameters.set_u32("rlimit", resources);
    // By default Z3 takes over SIGINT while it runs, and the caller would never see it.
    parameters.set_bool("ctrl_c", false);
    parameters
}

pub struct Z3 {
    solver: Option<Solver>,
    /// Each stored formula is asserted under its guard, which a query assumes.
    guards: usize,
    timeout: u32,
}

impl Z3 {
    pub fn new() -> Self {
        Self { solver: library::load().ok().map(|()| Solver::new()), guards: 0, timeout: 0 }
    }
}

fn witness(model: &Model, query: Query<'_>) -> Option<Satisfiability> {
    let columns = query.columns.iter().map(|entry| terms::value(model, &column(entry.0))).collect::<Option<_>>()?;
    let flags = query.flags.iter().map(|entry| model.eval(&flag(entry.0), true)?.as_bool()).collect::<Option<_>>()?;
    Some(Satisfiability::Satisfiable { columns, flags })
}

fn ask(solver: &Solver, numbers: Numbers, query: Query<'_>) -> Satisfiability {
    query.columns.iter().for_each(|&(index, bounds)| solver.assert(numbers.within(&column(index), bounds)));
    for &(index, fixed) in query.flags {
        fixed.into_iter().for_each(|value| solver.assert(numbers.formula(&Formula::Flag(index, value))));
    }
    let assumed: Vec<Bool> = query.formulas.iter().map(|handle| guard(handle.0)).collect();
    match solver.check_assumptions(&assumed) {
        SatResult::Sat => {
            solver.get_model().and_then(|model| witness(&model, query)).unwrap_or(Satisfiability::Unknown)
        }
        SatResult::Unsat => {
            let core = solver.get_unsat_core();
            let blamed = query.formulas.iter().zip(&assumed).filter(|one| core.contains(one.1));
            Satisfiability::Unsatisfiable(blamed.map(|one| *one.0).collect())
        }
        SatResult::Unknown => Satisfiability::Unknown,
    }
}

impl SmtSolver for Z3 {
    fn add(&mut self, formula: &Formula) -> Handle {
        if let Some(solver) = &self.solver {
            solver.assert(Bool::or(&[guard(self.guards).not(), Numbers::Binary.formula(formula)]));
        }
        self.guards += 1;
        Handle(self.guards - 1)
    }

    fn check(&mut self, query: Query<'_>, limit: Duration) -> Satisfiability {
        let Some(solver) = self.solver.as_ref().filter(|_| !limit.is_zero()) else { return Satisfiability::Unknown };
        if std::mem::replace(&mut self.timeout, milliseconds(limit)) != self.timeout {
            solver.set_params(&parameters(self.timeout, RESOURCES_PER_QUESTION));
        }
        solver.push();
        let answer = ask(solver, Numbers::Binary, query);
        solver.pop(1);
        answer
    }
}

/// The resources that this thread's context has used.
fn resources(solver: &Solver) -> u64 {
    match solver.get_statistics().value("rlimit count") {
        Some(StatisticsValue::UInt(count)) => count.into(),
        Some(StatisticsValue::Double(count)) => count as u64,
        None => 0,
    }
}

/// One question, to a solver of its own. The point has a value for each index under `size`. Also returns the resources
/// that it took.
pub fn satisfy<'a>(
    formulas: impl Iterator<Item = &'a Formula>,
    query: Query<'_>,
    size: usize,
    effort: Effort,
) -> (Answer, u64) {
    if library::load().is_err() {
        return (Answer::Unknown, 0);
    }
    let solver = Solver::new();
    let mut parameters = parameters(milliseconds(effort.time), effort.nodes.saturating_mul(RESOURCES_PER_NODE));
    // The older of its simplex methods is several times as fast on unrolled tasks.
    parameters.set_u32("smt.arith.solver", 2);
    solver.set_params(&parameters);
    let before = resources(&solver);
    formulas.for_each(|formula| solver.assert(Numbers::Decimal.formula(formula)));
    let answer = match ask(&solver, Numbers::Decimal, query) {
        Satisfiability::Satisfiable { columns, flags } => {
            let mut point = vec![0.0; size];
            query.columns.iter().zip(columns).for_each(|(entry, value)| point[entry.0] = value);
            query.flags.iter().zip(flags).for_each(|(entry, value)| point[entry.0] = value.into());
            Answer::Feasible(point)
        }
        Satisfiability::Unsatisfiable(_) => Answer::Infeasible,
        Satisfiability::Unknown => Answer::Unknown,
    };
    (answer, resources(&solver).saturating_sub(before))
}

pub fn load(_: usize, rows: &[Row]) -> Box<dyn LinearSolver> {
    let optimiser = library::load().ok().map(|()| Optimize::new());
    if let Some(optimiser) = &optimiser {
        rows.iter().for_each(|row| optimiser.assert(Numbers::Binary.row(row)));
    }
    Box::new(Optimiser(optimiser))
}

struct Optimiser(Option<Optimize>);

fn optimum(optimiser: &Optimize, columns: &[Bounds], objective: &[f64]) -> Option<Optimum> {
    for (index, &bounds) in columns.iter().enumerate() {
        optimiser.assert(Numbers::Binary.within(&column(index), bounds));
    }
    let goal = Numbers::Binary.sum(objective.iter().copied().enumerate())?;
    optimiser.push();
    optimiser.maximize(&goal);
    let result = optimiser.check(&[]);
    let model = (result == SatResult::Sat).then(|| optimiser.get_model()).flatten();
    optimiser.pop();
    let Some(model) = model else { return (result == SatResult::Unsat).then_some(Optimum::Infeasible) };
    let point = (0..columns.len()).map(|index| terms::value(&model, &column(index))).collect();
    let bound = terms::value(&model, &goal)?;
    // An unbounded objective is satisfiable too, at an arbitrary point. Only an optimum cannot be bettered.
    optimiser.assert(goal.le(model.eval(&goal, true)?).not());
    (optimiser.check(&[]) == SatResult::Unsat).then_some(Optimum::Finite { bound, point })
}

impl LinearSolver for Optimiser {
    fn maximise(&mut self, columns: &[Bounds], objective: &[f64], limit: Duration) -> Optimum {
        let Some(optimiser) = &self.0 else { return Optimum::Unknown };
        optimiser.set_params(&parameters(milliseconds(limit), RESOURCES_PER_QUESTION));
        optimiser.push();
        let answer = optimum(optimiser, columns, objective);
        optimiser.pop();
        answer.unwrap_or(Optimum::Unknown)
    }
}
