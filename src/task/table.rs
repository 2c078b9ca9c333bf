//! Functions that are given by their values on a grid, and are linear in each argument in between. Outside the grid each
//! argument counts as being at its edge.

use super::Interval;

/// Bounds are widened by this share, for the rounding of an interpolation.
const ROUNDING: f64 = 1e-14;

#[derive(Debug)]
pub struct Table {
    /// Each rises. A function of one argument has a second axis with one point.
    axes: [Vec<f64>; 2],
    /// By the first axis, and then by the second.
    values: Vec<f64>,
    pub arity: usize,
}

/// A cell of the grid, with the values at its corners by the first argument. Beyond an edge, its two ends are the same.
pub struct Cell {
    pub xs: [f64; 2],
    pub ys: [f64; 2],
    pub values: [[f64; 2]; 2],
}

/// The two points of an axis round a value, and how far it is from the first to the second.
fn locate(axis: &[f64], value: f64) -> (usize, usize, f64) {
    match axis.partition_point(|&point| point <= value) {
        0 => (0, 0, 0.0),
        after if after == axis.len() => (after - 1, after - 1, 0.0),
        after => (after - 1, after, (value - axis[after - 1]) / (axis[after] - axis[after - 1])),
    }
}

fn inside(axis: &[f64], range: Interval) -> &[f64] {
    let first = axis.partition_point(|&point| point <= range.low);
    &axis[first..axis.partition_point(|&point| point < range.high).max(first)]
}

fn widened(values: impl Iterator<Item = f64>) -> Interval {
    let (low, high) =
        values.fold((f64::INFINITY, f64::NEG_INFINITY), |(low, high), value| (low.min(value), high.max(value)));
    let room = ROUNDING * low.abs().max(high.abs());
    Interval::new(low - room, high + room)
}

fn pair<T: Copy>(arguments: &[T], second: T) -> [T; 2] {
    [arguments[0], arguments.get(1).copied().unwrap_or(second)]
}

impl Table {
    pub fn new(first: Vec<f64>, second: Option<Vec<f64>>, values: Vec<f64>) -> Self {
        Self { arity: 1 + usize::from(second.is_some()), axes: [first, second.unwrap_or(vec![0.0])], values }
    }

    pub fn value(&self, arguments: &[f64]) -> f64 {
        let [x, y] = pair(arguments, 0.0);
        let ((left, right, across), (low, high, up)) = (locate(&self.axes[0], x), locate(&self.axes[1], y));
        let of_row = |row: usize| {
            let values = &self.values[row * self.axes[1].len()..];
            values[low] + up * (values[high] - values[low])
        };
        of_row(left) + across * (of_row(right) - of_row(left))
    }

    /// The derivative by one argument. At a kink it is that on the side of `direction`.
    pub fn slope(&self, arguments: &[f64], by: usize, direction: f64) -> f64 {
        let (mut point, axis) = (pair(arguments, 0.0), &self.axes[by]);
        let (left, right, _) = locate(axis, if direction < 0.0 { point[by].next_down() } else { point[by] });
        let [before, after] = [left, right].map(|at| {
            point[by] = axis[at];
            self.value(&point)
        });
        if left == right { 0.0 } else { (after - before) / (axis[right] - axis[left]) }
    }

    /// The corners of the cells into which the grid cuts a box. Values and derivatives have their extremes at those.
    fn corners(&self, ranges: &[Interval]) -> impl Iterator<Item = [f64; 2]> {
        let ranges = pair(ranges, Interval::point(0.0));
        let along = move |at: usize| {
            inside(&self.axes[at], ranges[at]).iter().copied().chain([ranges[at].low, ranges[at].high])
        };
        along(0).flat_map(move |x| along(1).map(move |y| [x, y]))
    }

    pub fn enclose(&self, ranges: &[Interval]) -> Interval {
        widened(self.corners(ranges).map(|corner| self.value(&corner)))
    }

    /// All derivatives by one argument in a box.
    pub fn slopes(&self, ranges: &[Interval], by: usize) -> Interval {
        widened(self.corners(ranges).map(|corner| self.slope(&corner, by, 1.0)))
    }

    /// The cells that a box meets.
    pub fn cells(&self, ranges: &[Interval]) -> impl Iterator<Item = Cell> {
        let ranges = pair(ranges, Interval::point(0.0));
        let along = move |at: usize| {
            let (axis, range) = (&self.axes[at], ranges[at]);
            let [first, last] = [range.low, range.high].map(|end| axis.partition_point(|&point| point <= end));
            (first..=last).map(|after| [after.saturating_sub(1), after.min(axis.len() - 1)])
        };
        let cell = |rows: [usize; 2], columns: [usize; 2]| Cell {
            xs: rows.map(|row| self.axes[0][row]),
            ys: columns.map(|column| self.axes[1][column]),
            values: rows.map(|row| columns.map(|column| self.values[row * self.axes[1].len() + column])),
        };
        along(0).flat_map(move |rows| along(1).map(move |columns| cell(rows, columns)))
    }

    pub fn has_kink(&self, range: Interval, by: usize) -> bool {
        !inside(&self.axes[by], range).is_empty()
    }
}

#[cfg(test)]
mod tests {
    use super::{Interval, Table};
    use crate::random::stream;
    use rand::RngExt;

    #[test]
    fn bounds_hold_every_value_and_every_chord() {
        let mut random = stream(3, 0);
        let values = (0..12).map(|_| random.random_range(-5.0..5.0)).collect();
        let table = Table::new(vec![0.0, 1.0, 1.5, 4.0], Some(vec![-1.0, 0.0, 2.0]), values);
        for _ in 0..2000 {
            let [one, other] = [(); 2].map(|()| [random.random_range(-1.0..5.0), random.random_range(-2.0..3.0_f64)]);
            let ranges = [0, 1].map(|at| Interval::point(one[at]).hull(Interval::point(other[at])));
            let inner = [0, 1].map(|at| random.random_range(ranges[at].low..=ranges[at].high));
            assert!(table.enclose(&ranges).contains(table.value(&inner)));
            for by in [0, 1] {
                let mut moved = inner;
                moved[by] = one[by];
                let chord = (table.value(&inner) - table.value(&moved)) / (inner[by] - moved[by]);
                let slopes = table.slopes(&ranges, by);
                assert!(slopes.low - 1e-6 <= chord && chord <= slopes.high + 1e-6);
            }
        }
    }

    #[test]
    fn a_kink_has_a_slope_on_each_side_and_the_edges_hold() {
        let table = Table::new(vec![0.0, 1.0, 3.0], None, vec![0.0, 2.0, 1.0]);
        assert_eq!([-1.0, 1.0].map(|direction| table.slope(&[1.0], 0, direction)), [2.0, -0.5]);
        assert_eq!([-9.0, 2.0, 9.0].map(|x| table.value(&[x])), [0.0, 1.5, 1.0]);
        assert_eq!(table.slope(&[3.0], 0, 1.0), 0.0);
    }
}
