//! Requirements, types, objects and variables.

use super::model::{Members, ObjectId, Type, TypeId};
use super::reader::Reader;
use super::tree::{Kind, MAX_DEPTH, Node};
use super::undeclared::TypeUse;
use super::{Span, closest};
use rustc_hash::FxHashSet;

const REQUIREMENTS: &str = ":strips :control-parameters :typing :negative-preconditions :disjunctive-preconditions :equality \
    :existential-preconditions :universal-preconditions :quantified-preconditions :conditional-effects :fluents \
    :numeric-fluents :object-fluents :adl :durative-actions :duration-inequalities :continuous-effects \
    :derived-predicates :timed-initial-literals :timed-initial-fluents :constraints :action-costs :time :processes \
    :events :preferences :functional-strips";

pub const OBJECT: TypeId = TypeId(0);

/// What follows the dash of a typed list.
#[derive(Clone, Copy)]
pub enum TypeName<'a> {
    Absent,
    Named(&'a str, Span),
    Either(&'a Node),
}

impl Reader {
    pub fn requirements(&mut self, body: &[Node]) {
        for node in body {
            let word = node.word().unwrap_or("(...)");
            if !REQUIREMENTS.split_whitespace().any(|known| known == word) {
                let meant = closest(word, REQUIREMENTS.split_whitespace());
                let hint = meant.map_or(String::new(), |meant| format!("; did you mean `{meant}`?"));
                self.warn(node.span, format!("unknown requirement `{word}`{hint}"));
            }
        }
    }

    /// `a b - t c` as (a, t), (b, t) and (c, absent).
    pub fn typed_list<'a>(&mut self, nodes: &'a [Node]) -> Vec<(&'a Node, TypeName<'a>)> {
        let (mut entries, mut typed, mut rest) = (Vec::new(), 0, nodes.iter());
        while let Some(node) = rest.next() {
            let name = match node.word().and_then(|word| word.strip_prefix('-')) {
                None => {
                    entries.push((node, TypeName::Absent));
                    continue;
                }
                Some("") => match rest.next() {
                    Some(next) => next.word().map_or(TypeName::Either(next), |word| TypeName::Named(word, next.span)),
                    None => {
                        self.recovery.has_lost_types = true;
                        self.error(node.span, "expected a type after `-`").unwrap_or(TypeName::Absent)
                    }
                },
                Some(word) => {
                    self.warn(node.span, "a type needs a space after its `-`; it is read as if it had one");
                    TypeName::Named(word, node.span)
                }
            };
            entries[typed..].iter_mut().for_each(|entry| entry.1 = name);
            typed = entries.len();
        }
        entries
    }

    pub fn declare_type(&mut self, name: &str) -> TypeId {
        *self.types.entry(name.to_owned()).or_insert_with(|| {
            self.model.types.push(Type { name: name.to_owned(), members: Members::Objects(Vec::new()) });
            self.parents.push(Vec::new());
            TypeId(self.model.types.len() as u32 - 1)
        })
    }

    pub fn name<'a>(&mut self, node: &'a Node, what: &str) -> Option<&'a str> {
        let name = node.word().filter(|word| !word.starts_with(['?', ':', '#']));
        name.or_else(|| self.error(node.span, format!("expected the name of {what}")))
    }

    pub fn type_declarations(&mut self, body: &[Node]) {
        for (node, above) in self.typed_list(body) {
            let Some(name) = self.name(node, "a type") else { continue };
            let id = self.declare_type(name);
            let parents = match above {
                TypeName::Absent => Vec::new(),
                TypeName::Named(parent, _) => vec![(parent, node.span)],
                TypeName::Either(union) => self.alternatives(union),
            };
            for (parent, _) in parents {
                let parent = self.declare_type(parent);
                self.parents[id.index()].push(parent);
            }
        }
    }

    fn alternatives<'a>(&mut self, node: &'a Node) -> Vec<(&'a str, Span)> {
        match node.form() {
            Some(("either", names @ [_, ..])) => {
                names.iter().filter_map(|name| Some((self.name(name, "a type")?, name.span))).collect()
            }
            _ => self.error(node.span, "expected a type, or `(either TYPE ...)`").unwrap_or_default(),
        }
    }

    /// The type itself, and every type above it.
    pub fn ancestry(&self, id: TypeId) -> FxHashSet<TypeId> {
        let (mut seen, mut pending) = (FxHashSet::default(), vec![id]);
        while let Some(next) = pending.pop() {
            if seen.insert(next) {
                pending.extend(&self.parents[next.index()]);
            }
        }
        seen
    }

    pub fn is_integer_type(&self, id: TypeId) -> bool {
        self.ancestry(id).iter().any(|above| self.model.types[above.index()].name == "int")
    }

    /// `(level - int[0..10])`
    pub fn bounds(&mut self, entry: &Node) -> Option<()> {
        let spelt = |node: &Node| match &node.kind {
            Kind::Word(word) => word.clone(),
            Kind::Number(value) => value.to_string(),
            Kind::List(_) => "()".to_owned(),
        };
        let parsed = entry.form().and_then(|(name, rest)| {
            let text: String = rest.iter().map(spelt).collect();
            let (low, high) = text.strip_prefix("-int[")?.strip_suffix(']')?.split_once("..")?;
            Some((name, low.parse().ok()?, high.parse().ok()?)).filter(|(_, low, high)| low <= high)
        });
        let Some((name, low, high)) = parsed else {
            return self.error(entry.span, "expected `(TYPE - int[LOW..HIGH])` with integers LOW <= HIGH");
        };
        let Some(&id) = self.types.get(name) else {
            return self.unknown(entry.head_span(), "type", name, self.nearest(name, &self.types, &[]));
        };
        if !self.is_integer_type(id) {
            return self.error(entry.head_span(), format!("`{name}` has bounds, so declare it as `{name} - int`"));
        }
        self.model.types[id.index()].members = Members::Integers(low, high);
        Some(())
    }

    fn resolve_types(&mut self, name: TypeName, usage: TypeUse) -> Vec<TypeId> {
        let names = match name {
            TypeName::Absent => return vec![OBJECT],
            TypeName::Named(name, span) => vec![(name, span)],
            TypeName::Either(union) => self.alternatives(union),
        };
        if names.is_empty() {
            self.recovery.has_lost_types = true;
            return vec![OBJECT];
        }
        let resolve = |(name, span)| match self.types.get(name) {
            Some(&id) => id,
            None => self.undeclared_type(name, span, usage),
        };
        names.into_iter().map(resolve).collect()
    }

    pub fn resolve_type(&mut self, name: TypeName, usage: TypeUse) -> TypeId {
        let ids = self.resolve_types(name, usage);
        self.union(&ids)
    }

    /// The type whose members are those of any of these.
    pub fn union(&mut self, ids: &[TypeId]) -> TypeId {
        if ids.iter().all(|&id| id == ids[0]) {
            return ids[0];
        }
        let (mut names, mut members) = (String::new(), Vec::new());
        for kind in ids.iter().map(|id| &self.model.types[id.index()]) {
            names += &format!(" {}", kind.name);
            if let Members::Objects(objects) = &kind.members {
                members.extend(objects);
            }
        }
        members.sort_unstable();
        members.dedup();
        let name = format!("(either{names})");
        if let Some(&known) = self.types.get(&name) {
            return known;
        }
        let id = self.declare_type(&name);
        ids.iter().for_each(|part| self.parents[part.index()].push(id));
        self.model.types[id.index()].members = Members::Objects(members);
        id
    }

    pub fn declare_object(&mut self, name: &str) -> ObjectId {
        *self.objects.entry(name.to_owned()).or_insert_with(|| {
            self.model.objects.push(name.to_owned());
            self.object_types.push(vec![OBJECT]);
            ObjectId(self.model.objects.len() as u32 - 1)
        })
    }

    pub fn object_declarations(&mut self, body: &[Node]) {
        for (node, kind) in self.typed_list(body) {
            let types = self.resolve_types(kind, TypeUse::Object);
            let Some(name) = self.name(node, "an object") else { continue };
            if self.objects.contains_key(name) {
                self.warn(node.span, format!("`{name}` is declared twice"));
            }
            let id = self.declare_object(name);
            self.object_types[id.index()].extend(types);
        }
    }

    pub fn populate_types(&mut self) {
        for index in 0..self.object_types.len() {
            let above: FxHashSet<TypeId> = self.object_types[index].iter().flat_map(|&id| self.ancestry(id)).collect();
            for id in above {
                if let Members::Objects(members) = &mut self.model.types[id.index()].members {
                    members.push(ObjectId(index as u32));
                }
            }
        }
    }

    /// Whether a parameter of this type stands for a number.
    pub fn is_numeric(&self, id: TypeId) -> bool {
        self.model.types[id.index()].name == "number" || self.is_integer_type(id)
    }

    /// Typed variables. Only an attachment can take a `number`: anything else has to be enumerated.
    pub fn variables(&mut self, nodes: &[Node], attached: bool) -> Option<Vec<(String, TypeId, Span)>> {
        let entries = self.typed_list(nodes);
        self.typed_variables(entries, attached)
    }

    fn typed_variables(
        &mut self,
        entries: Vec<(&Node, TypeName)>,
        attached: bool,
    ) -> Option<Vec<(String, TypeId, Span)>> {
        let mut variables = Vec::new();
        for (node, kind) in entries {
            let real = matches!(kind, TypeName::Named("number", _)) && !self.types.contains_key("number");
            let id = if real { self.declare_type("number") } else { self.resolve_type(kind, TypeUse::Variable) };
            let Type { name, members } = &self.model.types[id.index()];
            let unbounded = self.is_numeric(id) && matches!(members, Members::Objects(_));
            if unbounded && !attached && self.has_problem && !self.recovery.has_lost_types {
                self.unsupported::<()>(node.span, format!("a parameter of type `{name}` with no `:bounds`"));
            }
            let name = node.word().filter(|word| word.len() > 1 && word.starts_with('?'));
            let name = name.or_else(|| self.error(node.span, "expected a variable, such as `?x`"));
            variables.push(name.map(|name| (name.to_owned(), id, node.span)));
        }
        variables.into_iter().collect()
    }

    /// Brings a list of variables into scope, and returns their types. If the list is faulty it binds none, and what
    /// would use them must not be read.
    pub fn bind(&mut self, nodes: &[Node]) -> Option<Vec<TypeId>> {
        let entries = self.typed_list(nodes);
        self.bind_typed(entries)
    }

    pub fn bind_typed(&mut self, entries: Vec<(&Node, TypeName)>) -> Option<Vec<TypeId>> {
        let outer = self.scope.len();
        for (name, id, span) in self.typed_variables(entries, false)? {
            if self.scope.len() == MAX_DEPTH {
                self.scope.truncate(outer);
                return self.error(span, format!("more variables are in scope than the limit of {MAX_DEPTH}"));
            }
            if self.scope[outer..].iter().any(|bound| bound.0 == name) {
                self.scope.truncate(outer);
                return self.error(span, format!("`{name}` is in this list twice"));
            }
            self.scope.push((name, id));
        }
        Some(self.scope[outer..].iter().map(|bound| bound.1).collect())
    }

    pub fn bind_list(&mut self, node: &Node) -> Option<Vec<TypeId>> {
        let nodes = node.list().or_else(|| self.error(node.span, "expected a list of variables"))?;
        self.bind(nodes)
    }
}
