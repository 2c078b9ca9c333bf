//! Intervals alone: each row narrows the box, and the objective is bounded on what is left. Sound, not complete.

use crate::{Bounds, LinearSolver, Optimum, Row};
use std::time::Duration;

/// Propagation need not converge, so it makes this many passes over the rows.
const PASSES: usize = 4;
/// A box must be empty by this much, relative to its bounds, to count as infeasible.
const TOLERANCE: f64 = 1e-7;

pub fn load(_: usize, rows: &[Row]) -> Box<dyn LinearSolver> {
    Box::new(Intervals { rows: rows.to_vec() })
}

struct Intervals {
    rows: Vec<Row>,
}

fn times(a: f64, Bounds { low, high }: Bounds) -> Bounds {
    if a > 0.0 { Bounds { low: a * low, high: a * high } } else { Bounds { low: a * high, high: a * low } }
}

impl LinearSolver for Intervals {
    fn maximise(&mut self, columns: &[Bounds], objective: &[f64], _: Duration) -> Optimum {
        let mut columns = columns.to_vec();
        for row in (0..PASSES).flat_map(|_| &self.rows) {
            for &(target, a) in &row.terms {
                let mut room = row.bounds;
                for &(column, b) in row.terms.iter().filter(|term| term.0 != target) {
                    let term = times(b, columns[column]);
                    room = Bounds { low: room.low - term.high, high: room.high - term.low };
                }
                let allowed = times(1.0 / a, room);
                let (low, high) = (columns[target].low.max(allowed.low), columns[target].high.min(allowed.high));
                if low > high + TOLERANCE * high.abs().max(1.0) {
                    return Optimum::Infeasible;
                }
                columns[target] = Bounds { low: low.min(high), high: high.max(low) };
            }
        }
        let terms = objective.iter().zip(columns).filter(|term| *term.0 != 0.0);
        Optimum::Finite { bound: terms.map(|(&a, bounds)| times(a, bounds).high).sum(), point: None }
    }
}
