//! The set of states. The variables that flow or vary are its *coordinates*, and each state of it is
//!
//! ```text
//! centre + spread * parameters + frame * extent + rest
//! ```
//!
//! for some parameters between -1 and 1, and some points of the boxes `extent` and `rest`. A last coordinate, the *lag*, is how
//! far a state's own time is ahead of the replay's. It is zero except at a switch.

use super::bounds::Bounds;
use crate::task::{Interval, Task, VariableId};
use nalgebra::DVector;

/// A column adds a direction to a frame only if this share of it lies outside the others.
const INDEPENDENT: f64 = 1e-6;

/// What a map does to one coordinate: for each state x, the result is in `at_centre + gradient * (x - centre)`, and in `range`.
pub struct Image {
    pub coordinate: usize,
    pub at_centre: Bounds,
    pub gradient: Gradient,
    pub range: Bounds,
}

pub enum Gradient {
    Zero,
    /// One by the coordinate itself, and zero by the others.
    Own,
    Row(Vec<Bounds>),
}

pub struct Set {
    /// The range of every variable of the task.
    pub values: Vec<Interval>,
    pub lag: Bounds,
    /// The variable of each coordinate but the lag, in order.
    pub variables: Vec<VariableId>,
    centre: Vec<f64>,
    /// By column.
    pub spread: Vec<DVector<f64>>,
    frame: Vec<DVector<f64>>,
    extent: Vec<Bounds>,
    rest: Vec<Bounds>,
}

pub fn dot(row: &[Bounds], column: &DVector<f64>) -> Bounds {
    row.iter().zip(column).filter(|one| *one.1 != 0.0).map(|(&entry, &other)| entry * Bounds::point(other)).sum()
}

fn axis(own: usize, size: usize) -> DVector<f64> {
    DVector::from_fn(size, |at, _| f64::from(at == own))
}

/// Orthonormal columns, the first of which span what the first of these do (Gram-Schmidt, twice over).
fn orthonormal(columns: impl Iterator<Item = DVector<f64>>, size: usize) -> Vec<DVector<f64>> {
    let mut frame = Vec::<DVector<f64>>::new();
    for mut column in columns.chain((0..size).map(|at| axis(at, size))) {
        let length = column.norm();
        if frame.len() == size {
            break;
        }
        for known in frame.iter().chain(&frame) {
            column.axpy(-known.dot(&column), known, 1.0);
        }
        if length < f64::INFINITY && column.norm() > (INDEPENDENT * length).max(1e-100) {
            frame.push(column.normalize());
        }
    }
    frame
}

/// For Q with nearly orthonormal columns, `Q⁻¹ v` is `Qᵀ v` to within this share of the latter's greatest entry.
fn skew(frame: &[DVector<f64>]) -> f64 {
    let row = |(at, own): (usize, &DVector<f64>)| {
        let own: Vec<Bounds> = own.iter().copied().map(Bounds::point).collect();
        let entries =
            frame.iter().enumerate().map(|(other, column)| dot(&own, column) - Bounds::point(f64::from(at == other)));
        entries.map(|entry| Bounds::point(entry.magnitude())).sum::<Bounds>().high
    };
    let norm = frame.iter().enumerate().map(row).fold(0.0, f64::max);
    // By the Neumann series of (QᵀQ)⁻¹.
    if norm < 0.25 { 2.0 * norm } else { f64::INFINITY }
}

impl Set {
    /// The clock of the timed literals does not flow here.
    pub fn new(task: &Task, ranges: &[(VariableId, Interval)], clock: Option<VariableId>) -> Self {
        let flowing = task.processes.iter().flat_map(|process| &process.rates).map(|rate| rate.0);
        let mut variables: Vec<_> =
            flowing.filter(|&id| Some(id) != clock).chain(ranges.iter().map(|one| one.0)).collect();
        variables.sort_unstable();
        variables.dedup();
        let (values, size) =
            (task.initial.values.iter().copied().map(Interval::point).collect::<Vec<_>>(), variables.len() + 1);
        let centre = variables.iter().map(|id| Bounds::from(values[id.index()]).middle()).chain([0.0]).collect();
        let (zeros, spread, frame) = (vec![Bounds::ZERO; size], Vec::new(), Vec::new());
        let mut this =
            Self { values, lag: Bounds::ZERO, variables, centre, spread, frame, extent: Vec::new(), rest: zeros };
        for &(id, range) in ranges {
            let (Some(own), middle) = (this.coordinate(id), Bounds::from(range).middle()) else { continue };
            let radius = (Bounds::from(range) - Bounds::point(middle)).magnitude();
            this.values[id.index()] = range;
            this.centre[own] = middle;
            this.spread.push(axis(own, size) * radius);
        }
        this
    }

    pub fn coordinate(&self, id: VariableId) -> Option<usize> {
        self.variables.binary_search(&id).ok()
    }

    pub fn lag_coordinate(&self) -> usize {
        self.variables.len()
    }

    pub fn range(&self, at: usize) -> Bounds {
        self.variables.get(at).map_or(self.lag, |id| self.values[id.index()].into())
    }

    pub fn centre(&self) -> Vec<Bounds> {
        self.centre.iter().copied().map(Bounds::point).collect()
    }

    /// A box that holds the states and the centre, as the mean value theorem needs.
    pub fn hull(&self) -> Vec<Bounds> {
        self.centre.iter().enumerate().map(|(at, &centre)| self.range(at).hull(Bounds::point(centre))).collect()
    }

    /// The range of `frame * extent + rest` in one coordinate.
    pub fn error(&self, at: usize) -> Bounds {
        let terms = self.frame.iter().zip(&self.extent).map(|(column, &extent)| Bounds::point(column[at]) * extent);
        terms.sum::<Bounds>() + self.rest[at]
    }

    /// Maps the set. A coordinate with no image keeps its value. Returns the work.
    pub fn map(&mut self, mut images: Vec<Image>) -> u64 {
        for image in &mut images {
            let is_sound = |row: &[Bounds]| image.at_centre.is_bounded() && row.iter().all(|entry| entry.is_bounded());
            match &image.gradient {
                Gradient::Row(row) if is_sound(row) => {
                    let is_unit = |own: Option<usize>| {
                        row.iter().enumerate().all(|(at, &entry)| entry == Bounds::point(f64::from(Some(at) == own)))
                    };
                    if is_unit(Some(image.coordinate)) {
                        image.gradient = Gradient::Own;
                    } else if is_unit(None) {
                        image.gradient = Gradient::Zero;
                    }
                }
                Gradient::Own if is_sound(&[]) => {}
                _ => *image = Image { at_centre: image.range, gradient: Gradient::Zero, ..*image },
            }
        }
        let size = self.centre.len() as u64;
        let mixes = images.iter().any(|image| matches!(image.gradient, Gradient::Row(_)));
        if mixes {
            self.mix(&images);
        }
        for Image { coordinate: at, at_centre, gradient, range } in images {
            if let Gradient::Zero = gradient {
                self.spread.iter_mut().chain(&mut self.frame).for_each(|column| column[at] = 0.0);
                self.rest[at] = Bounds::ZERO;
            }
            self.centre[at] = at_centre.middle();
            self.rest[at] += at_centre - Bounds::point(at_centre.middle());
            let spread: Bounds = self.spread.iter().map(|column| Bounds::point(column[at]) * Bounds::UNIT).sum();
            let range = range.meet(Bounds::point(self.centre[at]) + (spread + self.error(at)));
            match self.variables.get(at) {
                Some(id) => self.values[id.index()] = range.into(),
                None => self.lag = range,
            }
        }
        size * size * if mixes { size } else { 1 }
    }

    /// Applies the rows among the gradients, and turns the frame so that its first axes follow the longest edges of the box.
    fn mix(&mut self, images: &[Image]) {
        let size = self.centre.len();
        let rows = || {
            images.iter().filter_map(|image| {
                if let Gradient::Row(row) = &image.gradient { Some((image.coordinate, row)) } else { None }
            })
        };
        let mapped = |column: &DVector<f64>| {
            let mut mapped: Vec<Bounds> = column.iter().copied().map(Bounds::point).collect();
            rows().for_each(|(at, row)| mapped[at] = dot(row, column));
            mapped
        };
        let middle = |column: &[Bounds]| DVector::from_iterator(size, column.iter().map(|entry| entry.middle()));
        let mut rest = self.rest.clone();
        rows().for_each(|(at, row)| rest[at] = row.iter().zip(&self.rest).map(|(&entry, &old)| entry * old).sum());
        for column in &mut self.spread {
            let exact = mapped(column);
            *column = middle(&exact);
            (0..size).for_each(|at| rest[at] += (exact[at] - Bounds::point(column[at])) * Bounds::UNIT);
        }

        let edges: Vec<(Vec<Bounds>, Bounds)> =
            self.frame.iter().map(mapped).zip(self.extent.iter().copied()).collect();
        // The new errors are edges too. Otherwise a direction with almost none could come first, and take them up.
        let old = edges.iter().map(|(edge, extent)| middle(edge) * extent.magnitude());
        let new = (0..size).map(|at| axis(at, size) * rest[at].magnitude());
        let mut directions: Vec<DVector<f64>> = old.chain(new).collect();
        directions.sort_by_cached_key(|direction| std::cmp::Reverse(direction.norm().to_bits()));
        self.frame = orthonormal(directions.into_iter(), size);
        let along = |axis: &DVector<f64>| {
            edges.iter().map(|(edge, extent)| dot(edge, axis) * *extent).sum::<Bounds>() + dot(&rest, axis)
        };
        self.extent = self.frame.iter().map(along).collect();
        let skew = if self.frame.len() == size { skew(&self.frame) } else { f64::INFINITY };
        let margin = 2.0 * skew * self.extent.iter().map(|extent| extent.magnitude()).fold(0.0, f64::max);
        self.extent.iter_mut().filter(|_| margin != 0.0).for_each(|extent| *extent = extent.widened(margin));
        self.rest.fill(Bounds::ZERO);
    }
}
