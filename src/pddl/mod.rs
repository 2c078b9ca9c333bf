//! The front end: bytes to text, text to a located tree, and the tree to a typed, lifted model.
//!
//! Reading never stops at the first fault: each stage reports what it finds and goes on with what is left.

mod controls;
mod declarations;
mod diagnostic;
mod durative;
mod effects;
mod formulas;
mod margins;
pub mod model;
mod monitors;
mod named;
mod operators;
mod preferences;
mod problem;
mod reader;
mod recovery;
mod recursion;
mod rewrite;
mod scenarios;
mod series;
mod sheet;
mod source;
mod symbols;
mod trajectory;
mod tree;
mod undeclared;
mod under_way;
mod visit;

pub use diagnostic::{Diagnostic, Severity, closest};
pub use reader::{Goal, read};
pub use scenarios::Scenario;
pub use sheet::{Cell, Sheet};
pub use source::{Source, Span};
pub use tree::canonical;
pub use under_way::{Running, UNDER_WAY};
pub use visit::added;
