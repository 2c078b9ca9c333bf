//! Where a condition holds or fails as one or two fluents vary, on a grid of cells. Intervals decide whole blocks.

use crate::task::{Condition, Interval, Literal, Signs, State, Task};
use std::ops::Range;

/// Cells, as columns and rows from the lower left.
pub type Block = [Range<usize>; 2];

/// A range around some values, never empty, and narrow enough to draw.
pub fn padded(values: impl Iterator<Item = f64>, share: f64) -> Range<f64> {
    let finite = values.filter(|value| value.is_finite()).map(|value| value.clamp(-1e300, 1e300));
    let (low, high) = finite.fold((f64::MAX, f64::MIN), |(low, high), value| (low.min(value), high.max(value)));
    let (low, high) = if low > high { (0.0, 0.0) } else { (low, high) };
    let size = low.abs().max(high.abs());
    let pad = if high - low > (1e-9 * size).max(1e-100) { share * (high - low) } else { (0.05 * size).max(1.0) };
    low - pad..high + pad
}

/// A range of some fluents: their values, the goal's thresholds, and those of constraints that are not far off.
pub fn extent(task: &Task, samples: &[State], variables: &[usize]) -> Range<f64> {
    let thresholds = |condition: &Condition| {
        let mut found = Vec::new();
        condition.for_each_literal(&mut |literal| {
            if let Some(linear) = &task.comparison(literal).difference.linear
                && let [(id, weight)] = linear.terms[..]
            {
                found.extend(variables.contains(&id.index()).then(|| -linear.constant / weight));
            }
        });
        found
    };
    let values = samples.iter().flat_map(|sample| variables.iter().map(|&at| sample.values[at]));
    let core: Vec<f64> = values.chain(thresholds(&task.goal)).collect();
    let near = padded(core.iter().copied(), 1.0);
    let walls = task.constraints.iter().flat_map(|constraint| thresholds(&constraint.condition));
    padded(core.into_iter().chain(walls.filter(|wall| near.contains(wall))), 0.08)
}

#[derive(Clone)]
pub struct Axis {
    pub range: Range<f64>,
    pub cells: usize,
}

impl Axis {
    pub fn at(&self, cell: f64) -> f64 {
        self.range.start + (self.range.end - self.range.start) * cell / self.cells as f64
    }
}

#[derive(Clone, Copy, PartialEq)]
pub enum Shade {
    /// Where the condition fails.
    Forbidden,
    /// Where it may hold, as far as the varying fluents decide it. So an equation is a line.
    Aim,
}

/// One question: a condition in a state, with these variables, if any, along the axes.
#[derive(Clone, Copy)]
pub struct Query<'a> {
    pub task: &'a Task,
    pub state: &'a State,
    pub condition: &'a Condition,
    pub variables: [Option<usize>; 2],
    pub shade: Shade,
}

pub struct Raster {
    pub axes: [Axis; 2],
    cells: Vec<bool>,
    ranges: Vec<Interval>,
    /// How many blocks have been looked at.
    pub looks: usize,
}

impl Raster {
    pub fn new(axes: [Axis; 2]) -> Self {
        Self { cells: vec![false; axes[0].cells * axes[1].cells], axes, ranges: Vec::new(), looks: 0 }
    }

    pub fn whole(&self) -> Block {
        [0..self.axes[0].cells, 0..self.axes[1].cells]
    }

    /// Adds the cells of a block that a query picks.
    pub fn paint(&mut self, query: Query, block: Block) {
        self.ranges.clear();
        self.ranges.extend(query.state.values.iter().copied().map(Interval::point));
        self.divide(query, block);
    }

    /// Whether the condition can hold somewhere in the ranges or, if `everywhere`, must hold in all of them.
    fn holds(&self, Query { task, state, condition, variables, shade }: Query, everywhere: bool) -> bool {
        let literal = |one: Literal| {
            let comparison = task.comparison(one);
            let outcomes =
                Signs::of_range(comparison.difference.range(&self.ranges), 0.0, crate::task::VALIDATION_SLACK);
            (shade == Shade::Aim && !comparison.variables.iter().any(|id| variables.contains(&Some(id.index()))))
                || if everywhere { !outcomes.meets(one.signs.complement()) } else { outcomes.meets(one.signs) }
        };
        condition.decide(&|id, value| shade == Shade::Aim || state.facts.get(id.index()) == value, &literal)
    }

    fn divide(&mut self, query: Query, block: Block) {
        self.looks += 1;
        let is_cell = |axis: usize| query.variables[axis].is_none() || block[axis].len() == 1;
        let is_least = is_cell(0) && is_cell(1);
        for ((variable, axis), cells) in query.variables.iter().zip(&self.axes).zip(&block) {
            // A cell is forbidden if its middle is.
            let inset = if is_least && query.shade == Shade::Forbidden { 0.5 } else { 0.0 };
            let range = Interval::new(axis.at(cells.start as f64 + inset), axis.at(cells.end as f64 - inset));
            variable.iter().for_each(|&at| self.ranges[at] = range);
        }
        let can_hold = self.holds(query, false);
        if can_hold && !is_least && !self.holds(query, true) {
            let axis = usize::from(is_cell(0) || (!is_cell(1) && block[1].len() > block[0].len()));
            let middle = block[axis].start + block[axis].len() / 2;
            for half in [block[axis].start..middle, middle..block[axis].end] {
                let mut part = block.clone();
                part[axis] = half;
                self.divide(query, part);
            }
        } else if can_hold == (query.shade == Shade::Aim) {
            block[1].clone().for_each(|row| self.cells[row * self.axes[0].cells..][block[0].clone()].fill(true));
        }
    }

    /// Keeps the cells that another has too, and says whether any are left.
    pub fn intersect(&mut self, other: &Raster) -> bool {
        self.cells.iter_mut().zip(&other.cells).for_each(|(own, other)| *own &= other);
        self.cells.contains(&true)
    }

    /// The painted cells as few blocks. It is then blank again.
    pub fn take(&mut self) -> Vec<Block> {
        let (mut done, mut open) = (Vec::<Block>::new(), Vec::<Block>::new());
        for (row, cells) in self.cells.chunks(self.axes[0].cells).enumerate() {
            let (mut below, mut column) = (std::mem::take(&mut open), 0);
            for run in cells.chunk_by(|a, b| a == b) {
                let columns = column..column + run.len();
                column = columns.end;
                if run[0] {
                    let same = below.iter().position(|block| block[0] == columns).map(|at| below.swap_remove(at));
                    open.push([columns, same.map_or(row, |block| block[1].start)..row + 1]);
                }
            }
            done.append(&mut below);
        }
        self.cells.fill(false);
        [done, open].concat()
    }

    /// Two opposite corners of a block.
    pub fn corners(&self, [columns, rows]: &Block) -> [(f64, f64); 2] {
        let corner = |column: usize, row: usize| (self.axes[0].at(column as f64), self.axes[1].at(row as f64));
        [corner(columns.start, rows.end), corner(columns.end, rows.start)]
    }
}
