//! Declarations of predicates and functions.
//!
//! A name may be declared again for types that share no object. Declarations with one number of parameters make one
//! symbol over the union of their types: its arguments tell its ground instances apart, so no use has to choose.

use super::Span;
use super::declarations::{OBJECT, TypeName};
use super::model::{Function, FunctionId, Members, Predicate, PredicateId, Range, TypeId};
use super::reader::Reader;
use super::tree::Node;
use super::undeclared::TypeUse;
use rustc_hash::FxHashMap;

/// Each declaration is compared with the earlier ones of its name, so their number is bounded.
const MOST_DECLARATIONS: usize = 100;

/// One declaration of a name.
pub struct Signature<Id> {
    id: Id,
    parameters: Vec<TypeId>,
}

pub type Symbols<Id> = FxHashMap<String, Vec<Signature<Id>>>;

/// The symbol of this name that takes so many arguments.
pub fn with_arity<Id: Copy>(symbols: &Symbols<Id>, name: &str, arity: usize) -> Option<Id> {
    symbols.get(name)?.iter().find(|one| one.parameters.len() == arity).map(|one| one.id)
}

/// The same or, for a message about the number of arguments, the first of this name.
pub fn lookup<Id: Copy>(symbols: &Symbols<Id>, name: &str, arity: usize) -> Option<Id> {
    with_arity(symbols, name, arity).or_else(|| Some(symbols.get(name)?.first()?.id))
}

fn record<Id>(symbols: &mut Symbols<Id>, name: &str, id: Id, parameters: &[TypeId]) {
    symbols.entry(name.to_owned()).or_default().push(Signature { id, parameters: parameters.to_vec() });
}

fn declared_parameters<Id>(symbols: &Symbols<Id>, name: &str) -> Vec<Vec<TypeId>> {
    symbols.get(name).into_iter().flatten().map(|one| one.parameters.clone()).collect()
}

impl Reader {
    /// `(name ?x - t ...)`, or a bare name.
    fn signature<'a>(&mut self, node: &'a Node, what: &str) -> Option<(&'a str, Vec<TypeId>)> {
        let (head, rest) = node.list().and_then(<[Node]>::split_first).unwrap_or((node, &[]));
        let Some(name) = self.name(head, what) else {
            self.recovery.skip(node);
            return None;
        };
        let Some(variables) = self.variables(rest, name.starts_with('@')) else {
            self.recovery.skip(node);
            return None;
        };
        let names: String = variables.iter().map(|variable| format!(" {}", variable.0)).collect();
        self.model.signatures.entry(name.to_owned()).or_insert_with(|| format!("({name}{names})"));
        Some((name, variables.into_iter().map(|variable| variable.1).collect()))
    }

    /// Whether no object is of both types, and no type lies below both.
    fn are_disjoint(&self, first: TypeId, second: TypeId) -> bool {
        let [Members::Objects(these), Members::Objects(those)] =
            [first, second].map(|id| &self.model.types[id.index()].members)
        else {
            return false;
        };
        let below_both = |id| {
            let above = self.ancestry(id);
            [first, second].iter().all(|one| *one == OBJECT || above.contains(one))
        };
        these.iter().all(|object| those.binary_search(object).is_err())
            && !(0..self.model.types.len() as u32).map(TypeId).any(below_both)
    }

    /// Whether the objects in an atom can tell two declarations apart.
    fn are_distinct(&self, first: &[TypeId], second: &[TypeId]) -> bool {
        let mut differing = first.iter().zip(second).filter(|(a, b)| a != b);
        differing.clone().all(|(&a, &b)| !self.is_numeric(a) && !self.is_numeric(b))
            && differing.any(|(&a, &b)| self.are_disjoint(a, b))
    }

    /// Reports a declaration that does not go with the earlier ones of its name. `None` if it adds nothing. One that
    /// overlaps is kept, so that its uses bring no more errors.
    fn admit(&mut self, node: &Node, name: &str, parameters: &[TypeId], earlier: &[Vec<TypeId>]) -> Option<()> {
        if earlier.iter().any(|other| other == parameters) {
            self.warn(node.span, format!("`{name}` is declared twice"));
            return None;
        }
        if earlier.len() == MOST_DECLARATIONS {
            return self
                .error(node.span, format!("`{name}` has more declarations than the limit of {MOST_DECLARATIONS}"));
        }
        if !earlier.iter().all(|other| self.are_distinct(other, parameters)) {
            let message = format!("`{name}` is declared twice, with different parameters whose types are not disjoint");
            self.error::<()>(node.span, message);
        }
        Some(())
    }

    fn widened(&mut self, known: Vec<TypeId>, more: &[TypeId]) -> Vec<TypeId> {
        let widen = |(known, &more)| {
            if self.is_numeric(known) || self.ancestry(more).contains(&known) {
                known
            } else {
                self.union(&[known, more])
            }
        };
        known.into_iter().zip(more).map(widen).collect()
    }

    pub fn declare_predicate(&mut self, name: &str, parameters: Vec<TypeId>, span: Span) -> PredicateId {
        let id = PredicateId(self.model.predicates.len() as u32);
        record(&mut self.predicates, name, id, &parameters);
        self.model.predicates.push(Predicate { name: name.to_owned(), parameters, span });
        id
    }

    pub fn predicate_declaration(&mut self, node: &Node) -> Option<()> {
        let (name, parameters) = self.signature(node, "a predicate")?;
        self.admit(node, name, &parameters, &declared_parameters(&self.predicates, name))?;
        match with_arity(&self.predicates, name, parameters.len()) {
            Some(id) => {
                record(&mut self.predicates, name, id, &parameters);
                let known = self.model.predicates[id.index()].parameters.clone();
                self.model.predicates[id.index()].parameters = self.widened(known, &parameters);
            }
            None => _ = self.declare_predicate(name, parameters, node.head_span()),
        }
        Some(())
    }

    pub fn declare_function(&mut self, name: &str, parameters: Vec<TypeId>, range: Range, span: Span) -> FunctionId {
        let id = FunctionId(self.model.functions.len() as u32);
        record(&mut self.functions, name, id, &parameters);
        self.model.functions.push(Function { name: name.to_owned(), parameters, range, starts_at_zero: false, span });
        id
    }

    /// `None` if the type is unknown.
    fn range(&mut self, kind: TypeName) -> Option<Range> {
        match kind {
            TypeName::Absent => return Some(Range::Real),
            TypeName::Named(name, span) if !self.types.contains_key(name) => {
                return match name {
                    "int" => Some(Range::Integer(i32::MIN, i32::MAX)),
                    "number" | "real" | "float" => Some(Range::Real),
                    // No object has it, so a function could take no value of it.
                    _ => self.unknown(span, "type", name, self.nearest(name, &self.types, &["number"])),
                };
            }
            _ => {}
        }
        let id = self.resolve_type(kind, TypeUse::Variable);
        Some(match self.model.types[id.index()].members {
            Members::Integers(low, high) => Range::Integer(low, high),
            _ if self.is_integer_type(id) => Range::Integer(i32::MIN, i32::MAX),
            _ if self.is_numeric(id) => Range::Real,
            _ => Range::Object(id),
        })
    }

    pub fn function_declarations(&mut self, body: &[Node]) {
        for (node, kind) in self.typed_list(body) {
            match self.range(kind) {
                Some(range) => _ = self.function_declaration(node, range),
                None => self.recovery.skip(node),
            }
        }
    }

    fn function_declaration(&mut self, node: &Node, range: Range) -> Option<()> {
        let (name, parameters) = self.signature(node, "a function")?;
        if name.starts_with('@') && matches!(range, Range::Object(_)) {
            self.unsupported::<()>(node.span, "an attached function whose value is an object");
        }
        self.admit(node, name, &parameters, &declared_parameters(&self.functions, name))?;
        let Some(id) = with_arity(&self.functions, name, parameters.len()) else {
            self.declare_function(name, parameters, range, node.head_span());
            return Some(());
        };
        record(&mut self.functions, name, id, &parameters);
        let known = self.model.functions[id.index()].clone();
        self.model.functions[id.index()].parameters = self.widened(known.parameters, &parameters);
        self.model.functions[id.index()].range = match (known.range, range) {
            (Range::Object(first), Range::Object(second)) => Range::Object(self.union(&[first, second])),
            (first, second) if first == second => first,
            _ => {
                self.functions.remove(name);
                self.recovery.skip(node);
                return self.error(node.span, format!("`{name}` is declared twice, with different kinds of value"));
            }
        };
        Some(())
    }
}
