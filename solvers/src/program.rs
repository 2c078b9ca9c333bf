//! Programs that are solved once, for their best point. Unlike a bound, that point is advice, and needs no guard.

use crate::{Bounds, Row};
use std::time::Duration;

/// One unknown of a [`Program`].
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Column {
    /// Its range.
    pub bounds: Bounds,
    /// The cost of each unit of it.
    pub cost: f64,
    /// The cost of each unit of its distance from zero.
    pub inertia: f64,
    /// It takes whole values only.
    pub integer: bool,
}

impl Column {
    /// A real unknown that costs nothing.
    pub fn within(low: f64, high: f64) -> Self {
        Self { bounds: Bounds { low, high }, cost: 0.0, inertia: 0.0, integer: false }
    }
}

/// A linear or mixed-integer program, whose cost is minimised.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Program {
    /// The unknowns.
    pub columns: Vec<Column>,
    /// Each row, with the cost of each unit by which it is missed. That is infinite for one that must hold.
    pub rows: Vec<(Row, f64)>,
}

/// How much a solver may do.
#[derive(Clone, Copy, Debug)]
pub struct Effort {
    /// The nodes of branch and bound, or a like share of Z3's resource limit. Unlike the time, this limit gives the same answer on every run.
    pub nodes: u32,
    /// The wall time.
    pub time: Duration,
}

/// The answer to a [`Program`].
#[derive(Clone, Debug, PartialEq)]
pub enum Answer {
    /// No point is better than this one.
    Optimal(Vec<f64>),
    /// The best point that was found within the effort.
    Feasible(Vec<f64>),
    /// There is no point.
    Infeasible,
    /// The program is unbounded, or the solver gave up.
    Unknown,
}

impl Answer {
    /// The point, if there is one.
    pub fn point(self) -> Option<Vec<f64>> {
        match self {
            Self::Optimal(point) | Self::Feasible(point) => Some(point),
            _ => None,
        }
    }
}

impl Row {
    /// By how much a point misses the row. Negative if it has room.
    pub fn excess(&self, point: &[f64]) -> f64 {
        let sum: f64 = self.terms.iter().map(|&(at, a)| a * point[at]).sum();
        (self.bounds.low - sum).max(sum - self.bounds.high)
    }
}

impl Program {
    /// The same program with no inertia and no row that may be missed. Its own columns come first.
    pub fn plain(&self) -> Program {
        let columns = self.columns.iter().map(|column| Column { inertia: 0.0, ..*column }).collect();
        let mut plain = Program { columns, rows: Vec::new() };
        let resting = self.columns.iter().enumerate().filter(|(_, column)| column.inertia > 0.0);
        let zero = Bounds { low: 0.0, high: 0.0 };
        let at_rest = resting.map(|(at, column)| (Row { terms: vec![(at, 1.0)], bounds: zero }, column.inertia));
        for (mut row, penalty) in self.rows.iter().cloned().chain(at_rest) {
            for (bound, sign) in [(row.bounds.low, 1.0), (row.bounds.high, -1.0)] {
                if bound.is_finite() && penalty.is_finite() {
                    row.terms.push((plain.columns.len(), sign));
                    plain.columns.push(Column { cost: penalty, ..Column::within(0.0, f64::INFINITY) });
                }
            }
            plain.rows.push((row, f64::INFINITY));
        }
        plain
    }
}
