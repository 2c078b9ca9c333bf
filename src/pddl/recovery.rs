//! What earlier errors have left unread, so that one error does not bring false ones after it.
//!
//! Invariant: nothing is entered here without an error, so silence never lets a faulty model through.

use super::tree::Node;
use rustc_hash::FxHashSet;

#[derive(Default)]
pub struct Recovery {
    /// Names that were reported as unknown, or that text which was not read may have declared.
    names: FxHashSet<String>,
    /// The same for variables, which mean something else in each section.
    variables: FxHashSet<String>,
    /// A problem was given and could not be read, so its objects are not known.
    pub has_lost_problem: bool,
    /// A type or its bounds could not be read, so a number may seem to be an object, or to have no bounds.
    pub has_lost_types: bool,
}

impl Recovery {
    /// Takes note of text that is left unread after an error.
    pub fn skip(&mut self, node: &Node) {
        if let Some(word) = node.word() {
            self.note(word);
        }
        node.list().into_iter().flatten().for_each(|item| self.skip(item));
    }

    /// A keyword is left out: each misspelling of one is a fault of its own.
    pub fn note(&mut self, name: &str) {
        if name.starts_with('?') {
            self.variables.insert(name.to_owned());
        } else if !name.starts_with(':') {
            self.names.insert(name.to_owned());
        }
    }

    pub fn forget_variables(&mut self) {
        self.variables.clear();
    }

    /// Whether an error that was already reported accounts for this name being unknown.
    pub fn explains(&self, name: &str) -> bool {
        self.names.contains(name) || self.variables.contains(name)
    }
}
