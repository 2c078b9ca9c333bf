//! Named expressions: `(:derived (f ...) EXPRESSION)` for a declared function. Each use is replaced by the expression.

use super::model::{FunctionId, Range, Term};
use super::reader::Reader;
use super::rewrite::Rewrite;
use super::symbols::with_arity;
use super::tree::{MAX_DEPTH, Node};

/// A use may expand to this many terms.
const MOST_TERMS: usize = 100_000;

pub enum Definition {
    /// Its head and its body, which are read when they are first needed.
    Unread(Node, Node),
    BeingRead,
    /// `None` if it is faulty.
    Read(Option<Term>),
}

fn size(term: &Term, of_variable: &impl Fn(u32) -> usize) -> usize {
    match term {
        Term::Variable(index) => of_variable(*index),
        Term::Function(_, arguments) => 1 + arguments.iter().map(|one| size(one, of_variable)).sum::<usize>(),
        Term::Unary(_, operand) | Term::Sum(_, operand) => 1 + size(operand, of_variable),
        Term::Binary(_, left, right) => 1 + size(left, of_variable) + size(right, of_variable),
        _ => 1,
    }
}

/// A body with arguments for its parameters, in a scope of `outer` variables. `inner` more are bound within the body.
fn expanded(body: &Term, arguments: &[Term], outer: u32, inner: u32) -> Term {
    let part = |term: &Term| expanded(term, arguments, outer, inner);
    match body {
        Term::Variable(index) => match arguments.get(*index as usize) {
            // The variables that an argument binds itself come after those.
            Some(argument) => (|leaf: &Term| match *leaf {
                Term::Variable(own) if own >= outer => Term::Variable(own + inner),
                _ => leaf.clone(),
            })
            .term(argument),
            None => Term::Variable(index - arguments.len() as u32 + outer),
        },
        Term::Function(id, terms) => Term::Function(*id, terms.iter().map(part).collect()),
        Term::Unary(operator, operand) => Term::Unary(*operator, part(operand).into()),
        Term::Binary(operator, left, right) => Term::Binary(*operator, part(left).into(), part(right).into()),
        Term::Sum(types, term) => {
            Term::Sum(types.clone(), expanded(term, arguments, outer, inner + types.len() as u32).into())
        }
        leaf => leaf.clone(),
    }
}

impl Reader {
    /// The function that a `:derived` section is for, unless it is for a predicate.
    pub fn named_by(&self, node: &Node) -> Option<FunctionId> {
        let (name, variables) = node.form()?.1.first()?.form().filter(|head| !self.predicates.contains_key(head.0))?;
        let arity = variables.iter().filter(|item| item.word().is_some_and(|word| word.starts_with('?'))).count();
        with_arity(&self.functions, name, arity)
    }

    pub fn note_definition(&mut self, id: FunctionId, node: &Node) -> Option<()> {
        let [head, body] = self.exactly(node)?;
        if self.model.functions[id.index()].range != Range::Real {
            return self.error(head.span, "only a function whose values are real numbers can name an expression");
        }
        match self.named.insert(id, Definition::Unread(head.clone(), body.clone())) {
            Some(_) => self.error(head.span, "this function already names an expression"),
            None => Some(()),
        }
    }

    /// The expression of a function, over its parameters. `node` is its use.
    pub fn definition_of(&mut self, id: FunctionId, node: &Node) -> Option<Term> {
        let depth = self.named.values().filter(|one| matches!(one, Definition::BeingRead)).count();
        let term = match self.named.insert(id, Definition::BeingRead)? {
            Definition::BeingRead => return self.error(node.span, "a named expression cannot depend on itself"),
            Definition::Unread(..) if depth > 20 => self.error(node.span, "named expressions nest too deeply"),
            Definition::Read(term) => term,
            Definition::Unread(head, body) => {
                let (scope, controls) = (std::mem::take(&mut self.scope), std::mem::take(&mut self.controls));
                let context = std::mem::take(&mut self.context);
                let term = self.bind(head.form().map_or(&[], |form| form.1)).and_then(|_| self.number(&body));
                self.scope = scope;
                self.controls = controls;
                self.context = context;
                term
            }
        };
        self.named.insert(id, Definition::Read(term.clone()));
        term
    }

    /// A function that is read, or else the expression that it names.
    pub fn read_fluent(&mut self, node: &Node) -> Option<Term> {
        let (id, arguments) = self.fluent(node)?;
        if !self.named.contains_key(&id) {
            return Some(Term::Function(id, arguments));
        }
        let (body, sizes) =
            (self.definition_of(id, node)?, arguments.iter().map(|one| size(one, &|_| 1)).collect::<Vec<_>>());
        let depth = body.depth() + arguments.iter().map(Term::depth).max().unwrap_or(0);
        if depth > MAX_DEPTH || size(&body, &|index| sizes.get(index as usize).copied().unwrap_or(1)) > MOST_TERMS {
            return self.error(node.span, "this expression is too large once its names are replaced");
        }
        Some(expanded(&body, &arguments, self.scope.len() as u32, 0))
    }
}
