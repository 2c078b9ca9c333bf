//! A PDDL+ planner whose plans are valid in continuous time.
//!
//! Load a [`Problem`], then [plan](Problem::plan), [validate](Problem::validate), [simulate](Problem::simulate) or
//! [replan](Problem::starting_from). Nothing is global, and one problem can be used from several threads at once.
//!
//! ```
//! use hyplan::{PlanOptions, Problem, ValidateOptions};
//!
//! let problem = Problem::from_text(
//!     "(define (domain tank) (:predicates (open)) (:functions (level))
//!        (:action open :effect (open))
//!        (:process fill :precondition (open) :effect (increase (level) (* #t 2))))",
//!     "(define (problem half) (:domain tank) (:init (= (level) 0)) (:goal (= (level) 5)))",
//! )?;
//! let plan = problem.plan(&PlanOptions::default())?.plan.expect("the tank can be filled");
//! assert_eq!(plan.to_string(), "; cost = 2.5\n0.0: (open)\n; end-time: 2.5\n");
//! assert!(problem.validate(&plan, &ValidateOptions::default())?.is_valid());
//! # Ok::<(), hyplan::Error>(())
//! ```

#![deny(missing_docs)]

mod api;
mod best_first;
mod check;
mod dynamics;
mod enclose;
mod error;
mod ground;
mod heuristic;
mod improve;
mod limits;
#[cfg(feature = "benchmarks")]
#[doc(hidden)]
pub mod measure;
mod pddl;
mod periods;
mod plan;
mod proof;
mod random;
mod report;
mod schedule;
mod search;
mod simulate;
mod structure;
mod sync;
mod task;
mod temporal;
mod timing;
mod unroll;
mod validate;
mod work;

pub use api::{Choice, Controller, Decision, Format, Loader, Problem, Snapshot};
pub use check::Summary;
pub use dynamics::{Integrator, Method, ZeroCrossing};
pub use enclose::Cause;
pub use error::{Error, ErrorKind};
pub use heuristic::Heuristic;
pub use limits::Cancel;
pub use pddl::Source;
pub use plan::{Plan, Step};
pub use report::{Simulation, View};
pub use search::{Attempt, Callback, Miss, Outcome, Part, PlanOptions, Search, Statistics, Status};
pub use task::{Arguments, Attachment};
pub use validate::{
    Approach, Distance, Failure, Proved, Room, Slip, Stretch, ValidateOptions, Validation, Variation, Varied, Verdict,
};

/// The names that [`PlanOptions::lp_solver`] accepts. The first is the default.
pub fn lp_solvers() -> Vec<&'static str> {
    hyplan_solvers::LpBackend::ALL.iter().map(|backend| backend.name).collect()
}

/// The name and version of each native solver that is used. This loads Z3.
pub fn solver_versions() -> Vec<(&'static str, String)> {
    hyplan_solvers::versions().into()
}

/// Names the file to load Z3 from, for a program that brings its own. `HYPLAN_Z3` still comes first. It has no effect
/// once Z3 has been loaded.
pub fn prefer_z3_library(path: std::path::PathBuf) {
    hyplan_solvers::prefer_z3(path);
}
