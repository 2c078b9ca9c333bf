//! HiGHS with a kept model: between questions only bounds and costs change, so the simplex basis stays warm.

use crate::{Bounds, LinearSolver, Optimum, Row};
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

struct Highs {
    width: usize,
    rows: Vec<Row>,
    /// Built on first use, and again after an error, which consumes the model.
    kept: Option<(Model, Vec<Col>)>,
}

impl Highs {
    fn build(&self) -> Option<(Model, Vec<Col>)> {
        let mut problem = RowProblem::default();
        let columns: Vec<Col> = (0..self.width).map(|_| problem.add_column::<f64, _>(0.0, ..)).collect();
        for row in &self.rows {
            problem.add_row(row.bounds.low..=row.bounds.high, row.terms.iter().map(|&(at, a)| (columns[at], a)));
        }
        let mut model = problem.try_optimise(Sense::Maximise).ok()?;
        // Presolve would discard the basis, and can end in "unbounded or infeasible".
        model.try_set_option("presolve", "off").ok()?;
        model.try_set_option("threads", 1).ok()?;
        Some((model, columns))
    }

    fn solve(&mut self, bounds: &[Bounds], objective: &[f64], limit: Duration) -> Option<Optimum> {
        let (mut model, columns) = self.kept.take().or_else(|| self.build())?;
        for ((&column, bounds), &cost) in columns.iter().zip(bounds).zip(objective) {
            model.change_column_bounds(column, bounds.low..=bounds.high);
            model.change_column_cost(column, cost);
        }
        // The limit is compared with the model's total run time, over all solves.
        // SAFETY: the pointer is that of a live model.
        unsafe { highs_sys::Highs_zeroAllClocks(model.as_mut_ptr()) };
        model.try_set_option("time_limit", limit.as_secs_f64()).ok()?;
        let solved = model.try_solve().ok()?;
        let answer = match solved.status() {
            HighsModelStatus::Optimal => Optimum::Finite {
                bound: solved.objective_value(),
                point: Some(solved.get_solution().columns().to_vec()),
            },
            HighsModelStatus::Infeasible => Optimum::Infeasible,
            _ => Optimum::Unknown,
        };
        self.kept = Some((solved.into(), columns));
        Some(answer)
    }
}

impl LinearSolver for Highs {
    fn maximise(&mut self, columns: &[Bounds], objective: &[f64], limit: Duration) -> Optimum {
        self.solve(columns, objective, limit).unwrap_or(Optimum::Unknown)
    }
}
