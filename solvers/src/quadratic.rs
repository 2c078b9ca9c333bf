//! Convex quadratic programs, by Clarabel's interior-point method.

use crate::{Bounds, Program};
use clarabel::algebra::CscMatrix;
use clarabel::solver::{DefaultSettings, DefaultSolver, IPSolver, SolverStatus, SupportedConeT};

const MOST_ITERATIONS: u32 = 60;
const TOLERANCE: f64 = 1e-10;

/// The optimum of a quadratic program.
#[derive(Clone, Debug)]
pub struct Quadratic {
    /// The best point.
    pub point: Vec<f64>,
    /// For each row, how much the least cost rises with its bounds.
    pub multipliers: Vec<f64>,
}

/// One side of a row or of a column's range, as `sign * terms <= limit`.
struct Side<'a> {
    row: Option<usize>,
    terms: &'a [(usize, f64)],
    sign: f64,
    limit: f64,
    is_equation: bool,
}

fn sides(row: Option<usize>, terms: &[(usize, f64)], Bounds { low, high }: Bounds) -> impl Iterator<Item = Side<'_>> {
    let side = |sign: f64, limit: f64| Side { row, terms, sign, limit: sign * limit, is_equation: low == high };
    [side(1.0, high), side(-1.0, low)]
        .into_iter()
        .take(if low == high { 1 } else { 2 })
        .filter(|side| side.limit.is_finite())
}

impl Program {
    /// Minimises the cost plus half of x'Hx, for a symmetric positive semidefinite H that is given by its entries. Every row
    /// has to hold, and inertia and whole columns are left out of account. `None` if no optimum is found.
    pub fn minimise_quadratic(&self, hessian: impl Fn(usize, usize) -> f64) -> Option<Quadratic> {
        let width = self.columns.len();
        let units: Vec<[(usize, f64); 1]> = (0..width).map(|at| [(at, 1.0)]).collect();
        let of_rows = self.rows.iter().enumerate().flat_map(|(at, (row, _))| sides(Some(at), &row.terms, row.bounds));
        let of_columns = self.columns.iter().zip(&units).flat_map(|(column, unit)| sides(None, unit, column.bounds));
        let mut all: Vec<Side> = of_rows.chain(of_columns).collect();
        all.sort_by_key(|side| !side.is_equation);
        let sparse = |height: usize, entries: Vec<(usize, usize, f64)>| {
            let (rows, (columns, values)) =
                entries.into_iter().map(|(row, column, value)| (row, (column, value))).unzip();
            CscMatrix::new_from_triplets(height, width, rows, columns, values)
        };
        let entries = all
            .iter()
            .enumerate()
            .flat_map(|(at, side)| side.terms.iter().map(move |&(column, a)| (at, column, side.sign * a)));
        let upper = (0..width).flat_map(|column| (0..=column).map(move |row| (row, column)));
        let curvature = sparse(width, upper.map(|(row, column)| (row, column, hessian(row, column))).collect());
        let (costs, limits): (Vec<f64>, Vec<f64>) =
            (self.columns.iter().map(|column| column.cost).collect(), all.iter().map(|side| side.limit).collect());
        let equations = all.partition_point(|side| side.is_equation);
        let cones = [SupportedConeT::ZeroConeT(equations), SupportedConeT::NonnegativeConeT(all.len() - equations)];
        let settings = DefaultSettings {
            verbose: false,
            max_iter: MOST_ITERATIONS,
            tol_gap_abs: TOLERANCE,
            tol_gap_rel: TOLERANCE,
            tol_feas: TOLERANCE,
            ..DefaultSettings::default()
        };
        let mut solver =
            DefaultSolver::new(&curvature, &costs, &sparse(all.len(), entries.collect()), &limits, &cones, settings)
                .ok()?;
        solver.solve();
        matches!(solver.solution.status, SolverStatus::Solved | SolverStatus::AlmostSolved).then_some(())?;
        let mut multipliers = vec![0.0; self.rows.len()];
        for (side, dual) in all.iter().zip(&solver.solution.z) {
            side.row.into_iter().for_each(|row| multipliers[row] -= side.sign * dual);
        }
        Some(Quadratic { point: solver.solution.x, multipliers })
    }
}
