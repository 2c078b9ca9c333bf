//! Back ends reached through good_lp, which builds a new model for each question.

use crate::{Bounds, LinearSolver, Optimum, Row};
use good_lp::solvers::{SolutionStatus, WithTimeLimit};
use good_lp::{Expression, ProblemVariables, ResolutionError, Solution, Solver, SolverModel, Variable, variable};
use std::time::Duration;

/// Seconds that microlp can add to the present time.
const LONGEST: f64 = 1e9;

pub fn load_highs(_: usize, rows: &[Row]) -> Box<dyn LinearSolver> {
    // One thread, like the native back end: HiGHS refuses to change the size of a thread's pool.
    let solver = |problem| good_lp::highs(problem).set_threads(1);
    Box::new(GoodLp { solver, rows: rows.to_vec() })
}

pub fn load_microlp(_: usize, rows: &[Row]) -> Box<dyn LinearSolver> {
    Box::new(GoodLp { solver: good_lp::microlp, rows: rows.to_vec() })
}

struct GoodLp<S> {
    solver: S,
    rows: Vec<Row>,
}

impl<S: Solver + Copy> GoodLp<S>
where
    S::Model: WithTimeLimit + SolverModel<Error = ResolutionError>,
{
    fn solve(&self, columns: &[Bounds], objective: &[f64], limit: Duration) -> Optimum {
        let mut problem = ProblemVariables::new();
        let variables: Vec<Variable> = columns.iter().map(|b| problem.add(variable().min(b.low).max(b.high))).collect();
        let goal: Expression = variables.iter().zip(objective).map(|(&x, &a)| a * x).sum();
        let mut model = problem.maximise(goal).using(self.solver).with_time_limit(limit.as_secs_f64().min(LONGEST));
        for row in &self.rows {
            let sum: Expression = row.terms.iter().map(|&(column, a)| a * variables[column]).sum();
            if row.bounds.low.is_finite() {
                model.add_constraint(sum.clone().geq(row.bounds.low));
            }
            if row.bounds.high.is_finite() {
                model.add_constraint(sum.leq(row.bounds.high));
            }
        }
        match model.solve() {
            Ok(solution) if matches!(solution.status(), SolutionStatus::Optimal) => {
                let point: Vec<f64> = variables.iter().map(|&x| solution.value(x)).collect();
                Optimum::Finite { bound: point.iter().zip(objective).map(|(x, a)| x * a).sum(), point: Some(point) }
            }
            Err(ResolutionError::Infeasible) => Optimum::Infeasible,
            _ => Optimum::Unknown,
        }
    }
}

impl<S: Solver + Copy> LinearSolver for GoodLp<S>
where
    S::Model: WithTimeLimit + SolverModel<Error = ResolutionError>,
{
    fn maximise(&mut self, columns: &[Bounds], objective: &[f64], limit: Duration) -> Optimum {
        match self.solve(columns, objective, limit) {
            // good_lp reports "unbounded or infeasible" as infeasible. With no objective nothing is unbounded.
            Optimum::Infeasible if objective.iter().any(|&a| a != 0.0) => {
                match self.solve(columns, &vec![0.0; columns.len()], limit) {
                    Optimum::Infeasible => Optimum::Infeasible,
                    _ => Optimum::Unknown,
                }
            }
            answer => answer,
        }
    }
}
