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
mod operators;
mod preferences;
mod problem;
mod reader;
mod recovery;
mod recursion;
mod series;
mod sheet;
mod source;
mod symbols;
mod trajectory;
mod tree;
mod undeclared;
mod visit;

pub use diagnostic::{Diagnostic, Severity, closest};
pub use reader::read;
pub use source::{Source, Span};
pub use tree::canonical;
pub use visit::added;
