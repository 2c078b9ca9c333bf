//! HiGHS with a kept model: between questions only bounds and costs change, so the simplex basis stays warm.

use crate::{Answer, Bounds, Effort, LinearSolver, Optimum, Program, Row};
use highs::{Col, HighsModelStatus, Model, RowProblem, Sense};
use std::ffi::CStr;
use std::time::Duration;

pub fn version() -> String {
    // SAFETY: HiGHS returns a pointer to a string literal.
    unsafe { CStr::from_ptr(highs_sys::Highs_version()) }.to_string_lossy().into_owned()
}

pub fn load(columns: usize, rows: &[Row]) -> Box<dyn LinearSolver> {
    Box::new(Highs { width: columns, rows: rows.to_vec(), kept: None })
}

/// Branch and bound stops when its best point is within this share of the bound.
const GAP: f64 = 1e-5;
/// A whole column may be this far from whole. It multiplies large constants, so HiGHS's own 1e-6 is too loose.
const INTEGRALITY: f64 = 1e-8;
/// One question to a kept model may take this many simplex iterations. HiGHS counts them afresh in each run.
const MOST_ITERATIONS: i32 = 50_000;
/// Setting a run up takes as long as this many iterations.
const ITERATIONS_PER_RUN: u64 = 20;

fn model_of(program: &Program, limit: Duration) -> Option<Model> {
    let (plain, mut problem) = (program.plain(), RowProblem::default());
    let add = |one: &crate::Column| {
        problem.add_column_with_integrality(one.cost, one.bounds.low..=one.bounds.high, one.integer)
    };
    let columns: Vec<Col> = plain.columns.iter().map(add).collect();
    for (row, _) in &plain.rows {
        problem.add_row(row.bounds.low..=row.bounds.high, row.terms.iter().map(|&(at, a)| (columns[at], a)));
    }
    let mut model = problem.try_optimise(Sense::Minimise).ok()?;
    model.try_set_option("threads", 1).ok()?;
    model.try_set_option("time_limit", limit.as_secs_f64().min(1e9)).ok()?;
    Some(model)
}

/// The optimum of a linear program, with the multiplier of each row.
pub fn with_multipliers(program: &Program, limit: Duration) -> Option<(Vec<f64>, Vec<f64>)> {
    let solved =
        model_of(program, limit)?.try_solve().ok().filter(|solved| solved.status() == HighsModelStatus::Optimal)?;
    let solution = solved.get_solution();
    Some((solution.columns()[..program.columns.len()].to_vec(), solution.dual_rows()[..program.rows.len()].to_vec()))
}

pub fn minimise(program: &Program, effort: Effort) -> Option<(Answer, u64)> {
    let mut model = model_of(program, effort.time)?;
    model.try_set_option("mip_max_nodes", i32::try_from(effort.nodes).unwrap_or(i32::MAX)).ok()?;
    // Strong branching, restarts and sub-MIPs take most of the time on unrolled tasks, and no count bounds them.
    model.try_set_option("mip_pscost_minreliable", 0).ok()?;
    for option in
        ["mip_allow_restart", "mip_heuristic_run_rins", "mip_heuristic_run_rens", "mip_heuristic_run_root_reduced_cost"]
    {
        model.try_set_option(option, false).ok()?;
    }
    model.try_set_option("mip_rel_gap", GAP).ok()?;
    model.try_set_option("mip_feasibility_tolerance", INTEGRALITY).ok()?;
    let solved = model.try_solve().ok()?;
    let point = || solved.get_solution().columns()[..program.columns.len()].to_vec();
    let answer = match solved.status() {
        HighsModelStatus::Optimal | HighsModelStatus::ModelEmpty => Answer::Optimal(point()),
        HighsModelStatus::Infeasible => Answer::Infeasible,
        _ if solved.primal_solution_status() == highs::HighsSolutionStatus::Feasible => Answer::Feasible(point()),
        _ => Answer::Unknown,
    };
    Some((answer, solved.simplex_iteration_count().max(0) as u64))
}

/// A program with no whole columns, which is solved again and again with other ranges for some of them.
pub struct Relaxation {
    /// An error consumes it.
    kept: Option<Model>,
    pub iterations: u64,
}

impl Relaxation {
    pub fn of(program: &Program) -> Option<Self> {
        let columns = program.columns.iter().map(|column| crate::Column { integer: false, ..*column }).collect();
        let mut model = model_of(&Program { columns, rows: program.rows.clone() }, Duration::MAX)?;
        model.try_set_option("simplex_dual_edge_weight_strategy", 1).ok()?;
        model.try_set_option("simplex_iteration_limit", MOST_ITERATIONS).ok()?;
        Some(Self { kept: Some(model), iterations: 0 })
    }

    /// The answer and its cost. The columns have to be in rising order.
    pub fn solve(&mut self, columns: &[usize], ranges: &[Bounds], limit: Duration) -> (Answer, f64) {
        self.try_solve(columns, ranges, limit).unwrap_or((Answer::Unknown, f64::INFINITY))
    }

    fn try_solve(&mut self, columns: &[usize], ranges: &[Bounds], limit: Duration) -> Option<(Answer, f64)> {
        let mut model = self.kept.take().filter(|_| columns.len() == ranges.len() && !limit.is_zero())?;
        let set: Vec<highs_sys::HighsInt> = columns.iter().map(|&at| at.try_into().ok()).collect::<Option<_>>()?;
        let (lows, highs): (Vec<f64>, Vec<f64>) = ranges.iter().map(|range| (range.low, range.high)).unzip();
        let count = set.len().try_into().ok()?;
        // SAFETY: the pointer is that of a live model, and each array has `count` entries.
        let status = unsafe {
            highs_sys::Highs_zeroAllClocks(model.as_mut_ptr());
            highs_sys::Highs_changeColsBoundsBySet(
                model.as_mut_ptr(),
                count,
                set.as_ptr(),
                lows.as_ptr(),
                highs.as_ptr(),
            )
        };
        (status != highs_sys::kHighsStatusError).then_some(())?;
        model.try_set_option("time_limit", limit.as_secs_f64().min(1e9)).ok()?;
        let solved = model.try_solve().ok()?;
        self.iterations += solved.simplex_iteration_count().max(0) as u64 + ITERATIONS_PER_RUN;
        let answer = match solved.status() {
            HighsModelStatus::Optimal => Answer::Optimal(solved.get_solution().columns().to_vec()),
            HighsModelStatus::ModelEmpty => Answer::Optimal(Vec::new()),
            HighsModelStatus::Infeasible => Answer::Infeasible,
            _ => Answer::Unknown,
        };
        let cost = solved.objective_value();
        self.kept = Some(solved.into());
        Some((answer, cost))
    }
}

struct Highs {
    width: usize,
    rows: Vec<Row>,
    /// Built on first use, and again after an error, which consumes the model.
    kept: Option<Model>,
}

impl Highs {
    fn build(&self) -> Option<Model> {
        let mut problem = RowProblem::default();
        let columns: Vec<Col> = (0..self.width).map(|_| problem.add_column::<f64, _>(0.0, ..)).collect();
        for row in &self.rows {
            problem.add_row(row.bounds.low..=row.bounds.high, row.terms.iter().map(|&(at, a)| (columns[at], a)));
        }
        let mut model = problem.try_optimise(Sense::Maximise).ok()?;
        // Presolve would discard the basis, and can end in "unbounded or infeasible".
        model.try_set_option("presolve", "off").ok()?;
        // Rows come scaled. Scaling them again, and weighing the edges of each new basis, cost more than the few pivots.
        model.try_set_option("simplex_scale_strategy", 0).ok()?;
        model.try_set_option("simplex_dual_edge_weight_strategy", 1).ok()?;
        model.try_set_option("simplex_iteration_limit", MOST_ITERATIONS).ok()?;
        model.try_set_option("threads", 1).ok()?;
        Some(model)
    }

    fn solve(&mut self, bounds: &[Bounds], objective: &[f64], limit: Duration) -> Option<Optimum> {
        let mut model = self.kept.take().or_else(|| self.build())?;
        // Each call that changes anything makes HiGHS check and copy all that it has, so there is one for each kind.
        let (lows, highs): (Vec<f64>, Vec<f64>) = bounds.iter().map(|bounds| (bounds.low, bounds.high)).unzip();
        let last = highs_sys::HighsInt::try_from(self.width).ok()? - 1;
        (bounds.len() == self.width && objective.len() == self.width).then_some(())?;
        // SAFETY: the pointer is that of a live model, and each array has an entry for each of its columns.
        let statuses = unsafe {
            [
                highs_sys::Highs_changeColsBoundsByRange(model.as_mut_ptr(), 0, last, lows.as_ptr(), highs.as_ptr()),
                highs_sys::Highs_changeColsCostByRange(model.as_mut_ptr(), 0, last, objective.as_ptr()),
            ]
        };
        (!statuses.contains(&highs_sys::kHighsStatusError)).then_some(())?;
        // The limit is compared with the model's total run time, over all solves.
        // SAFETY: the pointer is that of a live model.
        unsafe { highs_sys::Highs_zeroAllClocks(model.as_mut_ptr()) };
        model.try_set_option("time_limit", limit.as_secs_f64().min(1e9)).ok()?;
        let solved = model.try_solve().ok()?;
        let answer = match solved.status() {
            HighsModelStatus::Optimal => Optimum::Finite {
                bound: solved.objective_value(),
                point: Some(solved.get_solution().columns().to_vec()),
            },
            HighsModelStatus::Infeasible => Optimum::Infeasible,
            _ => Optimum::Unknown,
        };
        self.kept = Some(solved.into());
        Some(answer)
    }
}

impl LinearSolver for Highs {
    fn maximise(&mut self, columns: &[Bounds], objective: &[f64], limit: Duration) -> Optimum {
        self.solve(columns, objective, limit).unwrap_or(Optimum::Unknown)
    }
}
