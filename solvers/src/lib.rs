//! Constraint back ends behind two narrow traits. This crate knows nothing of PDDL.
//!
//! A problem is loaded once and then asked about many boxes. No back end guesses: what it cannot establish is
//! `Unknown`, which callers must not prune on.
//!
//! ```
//! use hyplan_solvers::{Bounds, LpBackend, Optimum, Row};
//! use std::time::Duration;
//!
//! // Maximise x subject to x + y <= 4, with x in [0, 10] and y in [1, 10].
//! let row = Row { terms: vec![(0, 1.0), (1, 1.0)], bounds: Bounds { low: f64::NEG_INFINITY, high: 4.0 } };
//! let mut solver = LpBackend::default().load(2, &[row]);
//! let columns = [Bounds { low: 0.0, high: 10.0 }, Bounds { low: 1.0, high: 10.0 }];
//! let Optimum::Finite { bound, .. } = solver.maximise(&columns, &[1.0, 0.0], Duration::from_secs(60)) else {
//!     panic!("the program is feasible and bounded");
//! };
//! assert!((3.0..3.00001).contains(&bound));
//! ```

#![deny(missing_docs)]

mod backend;
mod branching;
mod dense;
pub mod export;
mod good_lp;
mod highs;
mod intervals;
mod least;
mod program;
mod quadratic;
mod theory;
mod z3;

use std::time::Duration;

pub use backend::LpBackend;
pub use branching::Branching;
pub use least::Least;
pub use program::{Answer, Column, Effort, Program};
pub use quadratic::Quadratic;
pub use theory::Theory;

/// Solves a program with no whole columns by a dense simplex method that has no start-up cost. Also returns its
/// count of arithmetic operations.
pub fn minimise_dense(program: &Program) -> (Answer, u64) {
    dense::minimise(program)
}

/// Solves a program that may have whole columns, by HiGHS. Also returns its count of simplex iterations.
pub fn minimise_mixed(program: &Program, effort: Effort) -> (Answer, u64) {
    highs::minimise(program, effort).unwrap_or((Answer::Unknown, 0))
}

/// A new Z3 solver. It belongs to the thread that made it.
pub fn smt_solver() -> Box<dyn SmtSolver> {
    Box::new(z3::Z3::new())
}

/// The name and version of each native library in use.
pub fn versions() -> [(&'static str, String); 2] {
    [("HiGHS", highs::version()), ("Z3", z3::version().unwrap_or_else(|_| "not found".to_owned()))]
}

/// Loads Z3, from the file that `HYPLAN_Z3` names, or else from one that came with the program, or else
/// from the system. Until it is needed, it is not loaded.
pub fn load_z3() -> Result<(), &'static str> {
    z3::version().map(drop)
}

/// Names a file to try before the system's Z3.
pub fn prefer_z3(path: std::path::PathBuf) {
    z3::prefer(path);
}

/// Inclusive bounds, either of which may be infinite.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Bounds {
    /// The lower bound.
    pub low: f64,
    /// The upper bound.
    pub high: f64,
}

impl Bounds {
    /// No bound on either side.
    pub const FREE: Self = Self { low: f64::NEG_INFINITY, high: f64::INFINITY };
}

/// `bounds.low <= sum of coefficient * column <= bounds.high`.
#[derive(Clone, Debug, PartialEq)]
pub struct Row {
    /// (column, coefficient), with each column at most once.
    pub terms: Vec<(usize, f64)>,
    /// The bounds on the sum.
    pub bounds: Bounds,
}

/// The answer to a linear program.
#[derive(Clone, Debug, PartialEq)]
pub enum Optimum {
    /// No feasible point has a greater objective than `bound`, which is rounded outward.
    Finite {
        /// The bound on the objective.
        bound: f64,
        /// A point that attains it, if the back end has one.
        point: Option<Vec<f64>>,
    },
    /// There is certainly no feasible point.
    Infeasible,
    /// No finite bound is known: the program is unbounded, or the back end gave up.
    Unknown,
}

/// Fixed rows, asked about changing column bounds and objectives.
pub trait LinearSolver {
    /// Maximises `objective`, which has one coefficient for each column, within the box `columns`.
    fn maximise(&mut self, columns: &[Bounds], objective: &[f64], limit: Duration) -> Optimum;
}

/// A formula of linear real arithmetic in negation normal form.
#[derive(Clone, Debug, PartialEq)]
pub enum Formula {
    /// A Boolean variable has this value.
    Flag(usize, bool),
    /// The row holds.
    Row(Row),
    /// Every part holds.
    All(Vec<Formula>),
    /// Some part holds.
    Any(Vec<Formula>),
    /// At most one of these Boolean variables is true.
    AtMostOne(Vec<usize>),
}

/// A formula that an [`SmtSolver`] holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Handle(pub usize);

/// One question to an [`SmtSolver`]. Variables that it does not list are free.
#[derive(Clone, Copy, Debug)]
pub struct Query<'a> {
    /// The formulas that must hold together.
    pub formulas: &'a [Handle],
    /// Real variables and their bounds.
    pub columns: &'a [(usize, Bounds)],
    /// Boolean variables, each with its value if that is fixed.
    pub flags: &'a [(usize, Option<bool>)],
}

/// The answer to a [`Query`].
#[derive(Clone, Debug, PartialEq)]
pub enum Satisfiability {
    /// A model, in the order of the query's lists.
    Satisfiable {
        /// The value of each column, to the nearest float.
        columns: Vec<f64>,
        /// The value of each flag.
        flags: Vec<bool>,
    },
    /// The formulas in this core cannot hold together in the box.
    Unsatisfiable(Vec<Handle>),
    /// The back end gave up.
    Unknown,
}

/// A growing set of formulas, asked about changing boxes.
pub trait SmtSolver {
    /// Stores a formula. It binds only the queries that name it.
    fn add(&mut self, formula: &Formula) -> Handle;
    /// Decides a query.
    fn check(&mut self, query: Query<'_>, limit: Duration) -> Satisfiability;
}
