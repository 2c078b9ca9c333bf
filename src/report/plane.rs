//! The goal and the forbidden regions in the plane of two fluents. Other fluents keep their last values.

use crate::task::{Condition, Literal, State, Task};
use std::ops::Range;

/// Regions are found on a grid of this many cells each way.
const CELLS: usize = 360;

/// Two opposite corners.
pub type Patch = [(f64, f64); 2];

/// A range around some values, never empty, and narrow enough to draw.
pub fn padded(values: impl Iterator<Item = f64>, share: f64) -> Range<f64> {
    let finite = values.filter(|value| value.is_finite()).map(|value| value.clamp(-1e300, 1e300));
    let (low, high) = finite.fold((f64::MAX, f64::MIN), |(low, high), value| (low.min(value), high.max(value)));
    let (low, high) = if low > high { (0.0, 0.0) } else { (low, high) };
    let size = low.abs().max(high.abs());
    let pad = if high - low > (1e-9 * size).max(1e-100) { share * (high - low) } else { (0.05 * size).max(1.0) };
    low - pad..high + pad
}

pub struct Plane<'a> {
    pub task: &'a Task,
    pub samples: &'a [State],
    pub axes: [usize; 2],
}

impl Plane<'_> {
    fn reads(&self, literal: Literal) -> bool {
        self.task.comparison(literal).variables.iter().any(|id| self.axes.contains(&id.index()))
    }

    fn is_drawn(&self, condition: &Condition) -> bool {
        let mut drawn = false;
        condition.for_each_literal(&mut |literal| drawn |= self.reads(literal));
        drawn
    }

    /// The range of one axis: the path, the goal's thresholds, and those of constraints that are not far off.
    pub fn extent(&self, axis: usize) -> Range<f64> {
        let (variable, last) = (self.axes[axis], &self.samples[self.samples.len() - 1].values);
        let thresholds = |condition: &Condition| {
            let mut found = Vec::new();
            condition.for_each_literal(&mut |literal| {
                let comparison = self.task.comparison(literal);
                let terms = comparison.difference.linear.iter().flat_map(|linear| &linear.terms);
                if comparison.variables.iter().all(|id| id.index() != self.axes[1 - axis]) {
                    let own = terms.filter(|term| term.0.index() == variable);
                    found.extend(own.map(|term| last[variable] - comparison.difference.value(last) / term.1));
                }
            });
            found
        };
        let core: Vec<f64> =
            self.samples.iter().map(|sample| sample.values[variable]).chain(thresholds(&self.task.goal)).collect();
        let near = padded(core.iter().copied(), 1.0);
        let walls = self.task.constraints.iter().flat_map(|constraint| thresholds(&constraint.condition));
        padded(core.into_iter().chain(walls.filter(|wall| near.contains(wall))), 0.06)
    }

    /// Rectangles that cover the cells whose centres are `inside`.
    fn cover(&self, inside: impl Fn(&State) -> bool) -> Vec<Patch> {
        let (ranges, mut state) = ([self.extent(0), self.extent(1)], self.samples[self.samples.len() - 1].clone());
        let at =
            |axis: usize, cell: f64| ranges[axis].start + (ranges[axis].end - ranges[axis].start) * cell / CELLS as f64;
        let mut runs: Vec<(Range<usize>, Range<usize>)> = Vec::new();
        for row in 0..CELLS {
            state.values[self.axes[1]] = at(1, row as f64 + 0.5);
            let mut start = None;
            for column in 0..=CELLS {
                state.values[self.axes[0]] = at(0, column as f64 + 0.5);
                if column < CELLS && inside(&state) {
                    start.get_or_insert(column);
                } else if let Some(columns) = start.take().map(|start| start..column) {
                    match runs.iter_mut().find(|run| run.0 == columns && run.1.end == row) {
                        Some(below) => below.1.end += 1,
                        None => runs.push((columns, row..row + 1)),
                    }
                }
            }
        }
        let corner = |column: usize, row: usize| (at(0, column as f64), at(1, row as f64));
        runs.into_iter()
            .map(|(columns, rows)| [corner(columns.start, rows.end), corner(columns.end, rows.start)])
            .collect()
    }

    /// Where the goal holds, as far as the two fluents decide it.
    pub fn goal(&self) -> Vec<Patch> {
        let holds = |state: &State| {
            self.task.goal.decide(&|_, _| true, &|one| !self.reads(one) || one.holds(self.task, &state.values, 0.0))
        };
        if self.is_drawn(&self.task.goal) { self.cover(holds) } else { Vec::new() }
    }

    pub fn forbidden(&self) -> Vec<Patch> {
        let drawn: Vec<&Condition> =
            self.task.constraints.iter().map(|one| &one.condition).filter(|one| self.is_drawn(one)).collect();
        self.cover(|state| drawn.iter().any(|condition| !condition.holds(self.task, state, 0.0)))
    }
}
