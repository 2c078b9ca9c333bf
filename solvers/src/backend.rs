//! The list of LP back ends, and the guard that makes a floating-point answer safe to prune on.

use crate::{Answer, Bounds, LinearSolver, Optimum, Program, Row, good_lp, highs, intervals, z3};
use std::time::Duration;

/// A way to solve linear programs. A new one is a file with a `load` function, and an entry in [`Self::ALL`].
#[derive(Clone, Copy, Debug)]
pub struct LpBackend {
    /// Its name on the command line.
    pub name: &'static str,
    /// Whether it finds the optimum, and not only a bound on it.
    pub complete: bool,
    load: fn(usize, &[Row]) -> Box<dyn LinearSolver>,
}

impl LpBackend {
    /// The back end that works in exact arithmetic.
    pub const EXACT: Self = Self { name: "z3", complete: true, load: z3::load };

    /// Every back end. The first is the default.
    pub const ALL: [Self; 5] = [
        Self { name: "highs", complete: true, load: highs::load },
        Self { name: "good-lp-highs", complete: true, load: good_lp::load_highs },
        Self { name: "microlp", complete: true, load: good_lp::load_microlp },
        Self::EXACT,
        Self { name: "intervals", complete: false, load: intervals::load },
    ];

    /// The back end of this name.
    pub fn named(name: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|backend| backend.name == name)
    }

    /// Solves a program with no whole columns. A back end that is not complete finds no point.
    pub fn minimise(self, program: &Program, limit: Duration) -> Answer {
        let plain = program.plain();
        // Tolerances are absolute, so larger values come out with more digits.
        let enlarged = |Bounds { low, high }| Bounds { low: ENLARGEMENT * low, high: ENLARGEMENT * high };
        let rows: Vec<Row> =
            plain.rows.into_iter().map(|(row, _)| Row { bounds: enlarged(row.bounds), ..row }).collect();
        let (bounds, gains): (Vec<_>, Vec<_>) =
            plain.columns.iter().map(|one| (enlarged(one.bounds), -one.cost)).unzip();
        match (self.load)(bounds.len(), &rows).maximise(&bounds, &gains, limit) {
            Optimum::Finite { point: Some(point), .. } => {
                Answer::Optimal(point[..program.columns.len()].iter().map(|value| value / ENLARGEMENT).collect())
            }
            Optimum::Infeasible => Answer::Infeasible,
            _ => Answer::Unknown,
        }
    }

    /// Loads `rows` over this many columns. Rows too badly scaled for floating point are left out, which can
    /// only loosen an answer.
    pub fn load(self, columns: usize, rows: &[Row]) -> Box<dyn LinearSolver> {
        let rows: Vec<Row> = rows.iter().filter_map(scaled).collect();
        Box::new(Guarded { inner: (self.load)(columns, &rows), columns: Vec::new(), objective: Vec::new() })
    }
}

impl Default for LpBackend {
    fn default() -> Self {
        Self::ALL[0]
    }
}

/// HiGHS drops matrix entries under 1e-9 and treats reduced costs under 1e-7 as zero. Neither is harmless on an
/// unbounded column, so no coefficient that it sees is smaller than this, relative to the largest beside it.
const SMALLEST_COEFFICIENT: f64 = 1e-6;
/// Beyond this a bound's rounding error passes the solvers' feasibility tolerance, so it is relaxed.
const LARGEST_BOUND: f64 = 1e9;
const ENLARGEMENT: f64 = 1024.0;
/// Optima are moved outward by this much, relative to their size: the solvers' own tolerance.
const OUTWARD: f64 = 1e-7;

/// The largest magnitude among the coefficients, or `None` if they are badly scaled.
fn scale(coefficients: impl Iterator<Item = f64> + Clone) -> Option<f64> {
    let largest = coefficients.clone().map(f64::abs).fold(0.0, f64::max);
    let mut sizes = coefficients.map(f64::abs);
    sizes.all(|size| size == 0.0 || (size.is_finite() && size >= SMALLEST_COEFFICIENT * largest)).then_some(largest)
}

fn relaxed(low: f64, high: f64) -> Bounds {
    Bounds {
        low: if low >= -LARGEST_BOUND { low.min(LARGEST_BOUND) } else { f64::NEG_INFINITY },
        high: if high <= LARGEST_BOUND { high.max(-LARGEST_BOUND) } else { f64::INFINITY },
    }
}

fn scaled(row: &Row) -> Option<Row> {
    let largest = scale(row.terms.iter().map(|term| term.1)).filter(|&largest| largest > 0.0)?;
    // A power of two, so that scaling rounds nothing.
    let unit = largest.log2().ceil().exp2();
    let terms = row.terms.iter().filter(|term| term.1 != 0.0).map(|&(column, a)| (column, a / unit)).collect();
    Some(Row { terms, bounds: relaxed(row.bounds.low / unit, row.bounds.high / unit) })
}

struct Guarded {
    inner: Box<dyn LinearSolver>,
    columns: Vec<Bounds>,
    objective: Vec<f64>,
}

impl LinearSolver for Guarded {
    fn maximise(&mut self, columns: &[Bounds], objective: &[f64], limit: Duration) -> Optimum {
        if columns.iter().any(|bounds| bounds.low > bounds.high) {
            return Optimum::Infeasible;
        }
        let Some(largest) = scale(objective.iter().copied()).filter(|_| !limit.is_zero()) else {
            return Optimum::Unknown;
        };
        let unit = if largest > 0.0 { largest } else { 1.0 };
        self.columns.clear();
        self.columns.extend(columns.iter().map(|bounds| relaxed(bounds.low, bounds.high)));
        self.objective.clear();
        self.objective.extend(objective.iter().map(|a| a / unit));
        match self.inner.maximise(&self.columns, &self.objective, limit) {
            Optimum::Finite { bound, point } if bound.is_finite() => {
                Optimum::Finite { bound: unit * (bound + OUTWARD * bound.abs().max(1.0)), point }
            }
            Optimum::Finite { .. } => Optimum::Unknown,
            other => other,
        }
    }
}
