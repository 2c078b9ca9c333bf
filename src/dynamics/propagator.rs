//! What a mode remembers of the matrices of its linear system.

use super::squaring::Doublings;
use nalgebra::DMatrix;
use std::cell::RefCell;

/// Larger systems use the plain norm and take no leaps, since dense products would cost more than they save.
pub const LARGEST_DENSE: usize = 60;

/// (row, column, coefficient)
pub type Entry = (usize, usize, f64);

/// What is known of one matrix A. Its entries can depend on variables that the mode leaves fixed.
#[derive(Debug)]
pub struct Propagator {
    pub entries: Vec<Entry>,
    /// The fastest rate at which a solution can change.
    pub speed: f64,
    pub doublings: Doublings,
}

#[derive(Debug, Default)]
pub struct Propagators(pub RefCell<Vec<Propagator>>);

pub fn dense(size: usize, entries: &[Entry]) -> DMatrix<f64> {
    let mut matrix = DMatrix::zeros(size, size);
    entries.iter().for_each(|&(row, column, a)| matrix[(row, column)] = a);
    matrix
}

impl Propagator {
    pub fn new(size: usize, entries: &[Entry]) -> Self {
        let mut sums = vec![0.0; size];
        entries.iter().for_each(|entry| sums[entry.0] += entry.2.abs());
        let mut speed = sums.into_iter().fold(0.0, f64::max);
        if size <= LARGEST_DENSE && speed < 1e50 {
            let matrix = dense(size, entries);
            let root = |power: u32| matrix.pow(power).abs().column_sum().max().powf(1.0 / f64::from(power));
            speed = root(4).max(root(5));
        }
        Self { entries: entries.to_vec(), speed, doublings: Doublings::default() }
    }
}
