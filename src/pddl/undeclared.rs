//! Types and functions that are used and never declared: telling an omission, which is read past, from a misspelling.

use super::declarations::OBJECT;
use super::effects::update;
use super::model::{FunctionId, Range, TypeId, Unary};
use super::reader::Reader;
use super::tree::Node;
use super::{Diagnostic, Severity, Span};
use rustc_hash::FxHashSet;

const FOREIGN_TERMS: &str = "is-violated mod % floor ceil round sign sgn log2 log10 if ite";

/// How the files use names, declared or not.
#[derive(Default)]
pub struct Uses {
    /// The functions that `:init` sets.
    initialised: FxHashSet<String>,
    /// The functions that an effect changes.
    written: FxHashSet<String>,
    /// Both, each with its number of arguments.
    targets: FxHashSet<(String, usize)>,
    variable_types: FxHashSet<String>,
}

/// What a type is given to.
#[derive(Clone, Copy, PartialEq)]
pub enum TypeUse {
    Object,
    Variable,
}

impl Uses {
    /// Takes note of a section. `initial` says that it is `:init`.
    pub fn note(&mut self, node: &Node, initial: bool) {
        if let Some((verb, [target, _])) = node.form()
            && let Some((name, arguments)) = target.form().or(target.word().map(|word| (word, &[][..])))
            && (initial && verb == "=" || update(verb).is_some())
        {
            let names = if verb == "=" { &mut self.initialised } else { &mut self.written };
            names.insert(name.to_owned());
            self.targets.insert((name.to_owned(), arguments.len()));
        }
        let items = node.list().unwrap_or_default();
        for (at, item) in items.iter().enumerate() {
            if item.word().is_some_and(|word| word.starts_with('?')) {
                self.note_type(&items[at + 1..]);
            }
            self.note(item, initial);
        }
    }

    /// Takes note of the `- type`, if that is what follows a variable.
    fn note_type(&mut self, rest: &[Node]) {
        match (rest.first().and_then(Node::word).and_then(|word| word.strip_prefix('-')), rest.get(1)) {
            (Some(""), Some(kind)) => {
                let names = kind.list().unwrap_or(std::slice::from_ref(kind));
                self.variable_types.extend(names.iter().filter_map(Node::word).map(str::to_owned));
            }
            (glued, _) => self.variable_types.extend(glued.map(str::to_owned)),
        }
    }

    pub fn gets_value(&self, name: &str) -> bool {
        self.initialised.contains(name) || self.written.contains(name)
    }

    pub fn gets_value_with(&self, name: &str, arity: usize) -> bool {
        self.gets_value(name) && self.targets.contains(&(name.to_owned(), arity))
    }
}

impl Reader {
    fn not_declared(&mut self, span: Span, kind: &str, name: &str, meant: Option<String>) {
        if self.recovery.explains(name) {
            return;
        }
        let mut warning = Diagnostic::new(Severity::Warning, span, format!("the {kind} `{name}` is not declared"));
        warning.suggest(meant);
        self.diagnostics.push(warning);
    }

    /// A name near a declared type is misspelt, unless both objects and variables have it. It is then read as the
    /// type that was meant, so that its uses can still be checked.
    pub fn undeclared_type(&mut self, name: &str, span: Span, usage: TypeUse) -> TypeId {
        let meant = self.nearest(name, &self.types, &["number"]);
        // Objects are declared first, so a type that is still new to a variable has none.
        let consistent = usage == TypeUse::Object && self.uses.variable_types.contains(name);
        self.recovery.has_lost_types |= self.recovery.explains(name);
        let reserved = usage == TypeUse::Object && ["number", "int"].contains(&name);
        if !reserved && (meant.is_none() || consistent || self.recovery.has_lost_problem) {
            self.not_declared(span, "type", name, meant);
            return self.declare_type(name);
        }
        let stand_in = meant.as_ref().and_then(|meant| self.types.get(meant)).copied();
        self.unknown::<()>(span, "type", name, meant);
        self.recovery.has_lost_types |= stand_in.is_none();
        stand_in.unwrap_or(OBJECT)
    }

    /// A function that gets a value somewhere is only undeclared. Any other is misspelt, or foreign.
    pub fn undeclared_function(&mut self, span: Span, name: &str, arity: usize) -> Option<FunctionId> {
        if self.recovery.explains(name) {
            return None;
        }
        let written = self.uses.written.contains(name);
        // No effect changes an operator, so a name that one changes is no misspelling of one.
        let operators = Unary::ALL.map(Unary::symbol).into_iter().filter(|word| word.len() > 1 && !written);
        let meant = self.nearest(name, &self.functions, &operators.collect::<Vec<_>>());
        if !self.uses.initialised.contains(name) && !name.starts_with('@') {
            if self.predicates.contains_key(name) {
                return self.error(span, format!("`{name}` is a predicate, and a function is expected here"));
            }
            if !written && FOREIGN_TERMS.split_whitespace().any(|word| word == name) {
                return self.unsupported(span, format!("`{name}`"));
            }
            let plausible = written && meant.is_none();
            if name.starts_with(['?', '#']) || (self.has_problem && !plausible) {
                return self.unknown(span, "function", name, meant);
            }
        }
        self.not_declared(span, "function", name, meant);
        Some(self.declare_function(name, vec![OBJECT; arity], Range::Real, span))
    }
}
