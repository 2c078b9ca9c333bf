//! The happenings of an unrolled task, and what each may hold.

use super::builder::{Affine, Truth};
use crate::task::ActionId;

/// What each happening may hold.
#[derive(Clone, Copy)]
pub enum Layout<'a> {
    /// This many before each timed literal, and after the last.
    Free(usize),
    /// One action each, or none. This solves a skeleton's numbers exactly, with its disjunctions.
    Fixed(&'a [Option<ActionId>]),
}

/// Which timed literals may end a wait.
#[derive(Clone, Copy)]
pub enum Literals {
    None,
    At(f64),
    Any,
}

/// Where a wait lies in a layout.
#[derive(Clone, Copy)]
pub struct Place {
    pub layer: usize,
    pub is_free: bool,
    pub is_last: bool,
    /// The time between the timed literals around it.
    pub longest: Option<f64>,
    pub literals: Literals,
}

/// An action that a happening may hold.
pub struct Choice {
    pub action: ActionId,
    pub chosen: Truth,
    /// How often it is applied, and how long before the happening.
    pub count: Affine,
    pub early: Affine,
    pub controls: Vec<Affine>,
}
