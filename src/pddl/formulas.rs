//! Terms and formulas.

use super::Span;
use super::declarations::OBJECT;
use super::model::{Binary, Formula, FunctionId, Members, PredicateId, Range, Relation, Term, Type, TypeId, Unary};
use super::reader::Reader;
use super::symbols::{lookup, with_arity};
use super::tree::{Kind, MAX_DEPTH, Node};
use std::f64::consts::PI;

const CONNECTIVES: &[&str] = &["and", "or", "not", "imply", "forall", "exists"];
const FOREIGN_FORMULAS: &str = "oneof unknown probabilistic";
const MODAL: &str =
    "always sometime sometime-after sometime-before at-most-once within always-within hold-during hold-after";

/// The results of all items, unless one failed. Unlike `collect`, it goes on after a failure, to report the rest.
pub fn every<T>(results: impl Iterator<Item = Option<T>>) -> Option<Vec<T>> {
    results.collect::<Vec<_>>().into_iter().collect()
}

pub fn relation(symbol: &str) -> Option<Relation> {
    Relation::ALL.into_iter().find(|relation| relation.symbol() == symbol)
}

fn binds_variables(node: &Node) -> bool {
    node.form().is_some_and(|form| form.0.starts_with('?') && !form.1.is_empty())
}

/// Sums and products of many terms are split in halves, so that the tree stays shallow.
fn fold(operator: Binary, mut terms: Vec<Term>) -> Option<Term> {
    if terms.len() > 8 {
        let mut right = terms.split_off(terms.len() / 2);
        let inner = match operator {
            Binary::Subtract => Binary::Add,
            Binary::Divide => Binary::Multiply,
            other => other,
        };
        right = vec![fold(operator, terms)?, fold(inner, right)?];
        terms = right;
    }
    terms.into_iter().reduce(|left, right| Term::Binary(operator, Box::new(left), Box::new(right)))
}

impl Reader {
    pub fn formula(&mut self, node: &Node) -> Option<Formula> {
        if node.list().is_some_and(<[Node]>::is_empty) {
            return Some(Formula::And(Vec::new()));
        }
        let Some((head, rest)) = node.form() else {
            return self.error(node.span, "expected a condition in parentheses");
        };
        match head {
            "and" => every(rest.iter().map(|part| self.formula(part))).map(Formula::And),
            "or" => every(rest.iter().map(|part| self.formula(part))).map(Formula::Or),
            "not" => {
                let [inner] = self.exactly(node)?;
                if let Some((name, [])) = inner.form()
                    && inner.span.file == 1
                    && !(self.predicates.contains_key(name) || self.functions.contains_key(name))
                    && name.starts_with(char::is_alphabetic)
                    && !CONNECTIVES.contains(&name)
                    && !self.recovery.explains(name)
                    && self.nearest(name, &self.predicates, &[]).is_none()
                {
                    self.warn(inner.span, format!("the domain has no predicate `{name}`, so it is never true"));
                    return Some(Formula::And(Vec::new()));
                }
                Some(Formula::Not(Box::new(self.formula(inner)?)))
            }
            "imply" => {
                let [premise, conclusion] = self.exactly(node)?.each_ref().map(|part| self.formula(part));
                Some(Formula::Or(vec![Formula::Not(Box::new(premise?)), conclusion?]))
            }
            "forall" | "exists" => {
                let (types, body) = self.quantified(node, Self::formula)?;
                Some(if head == "forall" { Formula::Forall } else { Formula::Exists }(types, Box::new(body)))
            }
            "!=" => Some(Formula::Not(Box::new(self.comparison(node, Relation::Equal)?))),
            _ => match relation(head) {
                Some(relation) => self.comparison(node, relation),
                None if self.timing(node).is_some() => {
                    self.error(node.span, "only a durative action has conditions at start, at end or over all")
                }
                None => self.atom(node, CONNECTIVES).map(|(predicate, arguments)| Formula::Atom(predicate, arguments)),
            },
        }
    }

    /// `(forall (VARIABLES) BODY)`, with the variables in scope for the body.
    pub fn quantified<T>(
        &mut self,
        node: &Node,
        body: impl FnOnce(&mut Self, &Node) -> Option<T>,
    ) -> Option<(Vec<TypeId>, T)> {
        let [variables, inner] = self.exactly(node)?;
        let outer = self.scope.len();
        let types = self.bind_list(variables)?;
        let result = body(self, inner);
        self.scope.truncate(outer);
        Some((types, result?))
    }

    fn comparison(&mut self, node: &Node, relation: Relation) -> Option<Formula> {
        let sides: &[Node; 2] = self.exactly(node)?;
        if relation != Relation::Equal {
            let [left, right] = sides.each_ref().map(|side| self.number(side));
            return Some(Formula::Compare(relation, left?, right?));
        }
        let [left, right] = sides.each_ref().map(|side| self.term(side));
        let (left, right) = (left?, right?);
        match (self.is_object(&left), self.is_object(&right)) {
            (true, true) => Some(Formula::Same(left, right)),
            (false, false) => Some(Formula::Compare(relation, left, right)),
            _ => self.mismatch(node.span, "this compares an object with a number"),
        }
    }

    pub fn atom(&mut self, node: &Node, keywords: &[&str]) -> Option<(PredicateId, Vec<Term>)> {
        let Some((name, rest)) = node.form() else { return self.error(node.span, "expected an atom in parentheses") };
        let span = node.head_span();
        let id = match lookup(&self.predicates, name, rest.len()) {
            Some(id) => id,
            None if name.starts_with('@') => self.declare_predicate(name, vec![OBJECT; rest.len()], span),
            None if FOREIGN_FORMULAS.split_whitespace().any(|word| word == name) => {
                return self.unsupported(span, format!("`{name}`"));
            }
            None if MODAL.split_whitespace().any(|word| word == name) => {
                return self.unsupported(span, format!("`{name}` inside another operator, or outside `:constraints`,"));
            }
            None if name == "preference" => {
                return self.unsupported(
                    span,
                    "a `preference` that is no conjunct of a goal, a constraint or an action's condition",
                );
            }
            None if self.functions.contains_key(name) => {
                return self.error(span, format!("`{name}` is a function, and a predicate is expected here"));
            }
            None => return self.unknown(span, "predicate", name, self.nearest(name, &self.predicates, keywords)),
        };
        let parameters = self.model.predicates[id.index()].parameters.clone();
        Some((id, self.arguments(node.span, name, &parameters, rest)?))
    }

    fn arguments(&mut self, span: Span, name: &str, parameters: &[TypeId], nodes: &[Node]) -> Option<Vec<Term>> {
        if parameters.len() != nodes.len() {
            // The fault may be in the declaration, and then every use has it.
            if self.recovery.explains(name) {
                return None;
            }
            self.recovery.note(name);
            return self.wrong_arity(span, name, parameters.len(), nodes.len());
        }
        let attached = name.starts_with('@');
        every(
            nodes
                .iter()
                .zip(parameters)
                .map(|(node, &id)| if attached { self.term(node) } else { self.typed(node, id) }),
        )
    }

    /// A term that stands where a member of this type is expected.
    pub fn typed(&mut self, node: &Node, id: TypeId) -> Option<Term> {
        if self.is_numeric(id) {
            return self.number(node);
        }
        let term = self.term(node)?;
        let Type { name, members: Members::Objects(members) } = &self.model.types[id.index()] else { return None };
        let stray = match &term {
            _ if !self.is_object(&term) => {
                return self.mismatch(node.span, format!("expected an object of type `{name}`"));
            }
            Term::Object(object) => self.has_problem && members.binary_search(object).is_err(),
            Term::Variable(index) => match &self.model.types[self.scope[*index as usize].1.index()].members {
                Members::Objects(own) => !own.is_empty() && own.iter().all(|one| members.binary_search(one).is_err()),
                Members::Integers(..) => false,
            },
            _ => false,
        };
        if stray && !self.has_errors() {
            self.warn(node.span, format!("`{}` is not of type `{name}`", node.word().unwrap_or("this")));
        }
        Some(term)
    }

    fn is_object(&self, term: &Term) -> bool {
        match term {
            Term::Object(_) => true,
            Term::Variable(index) => !self.is_numeric(self.scope[*index as usize].1),
            Term::Function(id, _) => matches!(self.model.functions[id.index()].range, Range::Object(_)),
            _ => false,
        }
    }

    pub fn number(&mut self, node: &Node) -> Option<Term> {
        let term = self.term(node)?;
        if self.is_object(&term) {
            self.mismatch(node.span, "expected a number, and this is an object")
        } else {
            Some(term)
        }
    }

    fn term(&mut self, node: &Node) -> Option<Term> {
        match (&node.kind, node.form()) {
            (Kind::Number(value), _) => Some(Term::Number(*value)),
            (Kind::Word(word), _) => self.word_term(node, word),
            (_, Some((word, []))) if word.starts_with(['?', '#']) || word == "total-time" => self.word_term(node, word),
            (_, Some(("sum", rest)))
                if rest.first().is_some_and(binds_variables) || !self.is_own_function("sum", rest.len()) =>
            {
                self.quantified(node, Self::number).map(|(types, term)| Term::Sum(types, Box::new(term)))
            }
            (_, Some((head, rest))) if !self.is_own_function(head, rest.len()) => self.operation(node, head, rest),
            (_, Some(_)) => self.read_fluent(node),
            (Kind::List(items), None) => match &items[..] {
                [only] => self.term(only),
                _ => self.error(node.span, "expected a function or an operator at the start of this list"),
            },
        }
    }

    /// Whether the model has a function of this name, to which an operator or a constant of that name yields.
    fn is_own_function(&self, name: &str, arity: usize) -> bool {
        self.functions.contains_key(name)
            || name.starts_with(char::is_alphabetic) && self.uses.gets_value_with(name, arity)
    }

    fn word_term(&mut self, node: &Node, word: &str) -> Option<Term> {
        if let Some(index) = self.scope.iter().rposition(|bound| bound.0 == word) {
            return Some(Term::Variable(index as u32));
        }
        if let Some(index) = self.controls.iter().position(|name| name == word) {
            return Some(Term::Control(index as u32));
        }
        let bare = with_arity(&self.functions, word, 0).is_some();
        match word {
            "#t" if self.context.rate => Some(Term::Number(1.0)),
            "#t" => self.error(node.span, "`#t` belongs in a continuous effect of a process or a durative action"),
            "?duration" if self.context.duration => Some(Term::Duration),
            "total-time" if self.context.metric => Some(Term::TotalTime),
            "total-time" if !bare => self.unsupported(node.span, "`total-time` outside the metric"),
            _ if word.starts_with('?') => {
                let names = self.scope.iter().map(|bound| &bound.0).chain(&self.controls).map(String::as_str);
                let meant = super::closest(word, names.chain(["?duration"])).map(str::to_owned);
                self.unknown(node.span, "variable", word, meant)
            }
            _ if !bare && self.objects.contains_key(word) => Some(Term::Object(self.objects[word])),
            _ if self.functions.contains_key(word) || self.uses.gets_value(word) => self.read_fluent(node),
            "pi" => Some(Term::Number(PI)),
            _ if word.starts_with(|c: char| c.is_ascii_digit() || c == '-' || c == '.') => {
                self.error(node.span, format!("`{word}` is not a number; write it like 1234.5 or 1.2345e3"))
            }
            _ if self.recovery.has_lost_problem || self.recovery.explains(word) => None,
            _ => {
                match self.nearest(word, &self.objects, &[]).or(self.nearest(word, &self.functions, &["total-time"])) {
                    None if !self.has_problem => {
                        self.warn(node.span, format!("`{word}` is not a constant, so the problem has to declare it"));
                        Some(Term::Object(self.declare_object(word)))
                    }
                    meant => self.unknown(node.span, "object or function", word, meant),
                }
            }
        }
    }

    fn operation(&mut self, node: &Node, head: &str, rest: &[Node]) -> Option<Term> {
        let symbol = match head {
            "is-violated" => return self.violations(node),
            "pi" if rest.is_empty() => return Some(Term::Number(PI)),
            "pi" => return self.wrong_arity(node.span, head, 0, rest.len()),
            "pow" | "**" => "^",
            "ln" => "log",
            other => other,
        };
        let unary = Unary::ALL.into_iter().find(|operator| operator.symbol() == symbol);
        let binary = Binary::ALL.into_iter().find(|operator| operator.symbol() == symbol);
        match (unary, binary, rest.len()) {
            (None, None, _) => self.read_fluent(node),
            (Some(operator), _, 1) => Some(Term::Unary(operator, Box::new(self.number(&rest[0])?))),
            (Some(_), None, found) => self.wrong_arity(node.span, head, 1, found),
            (_, Some(Binary::Add | Binary::Multiply | Binary::Min | Binary::Max), 1) => self.number(&rest[0]),
            (_, Some(Binary::Power | Binary::Atan2), found @ 3..) | (_, _, found @ (0 | 1)) => {
                self.wrong_arity(node.span, head, 2, found)
            }
            (_, Some(operator), _) => {
                let term = fold(operator, every(rest.iter().map(|operand| self.number(operand)))?)?;
                if rest.len() > 2 && term.depth() > 2 * MAX_DEPTH {
                    return self.error(node.span, "this expression nests too deeply");
                }
                Some(term)
            }
        }
    }

    /// `(function ARGUMENTS)`, or a function's bare name.
    pub fn fluent(&mut self, node: &Node) -> Option<(FunctionId, Vec<Term>)> {
        let Some((name, rest)) = node.form().or(node.word().map(|word| (word, &[][..]))) else {
            return self.error(node.span, "expected a function");
        };
        if node.word().is_some() {
            self.warn(node.span, "a function's name stands bare; it is read as if it were in parentheses");
        }
        let id = match lookup(&self.functions, name, rest.len()) {
            Some(id) => id,
            None => self.undeclared_function(node.head_span(), name, rest.len())?,
        };
        let parameters = self.model.functions[id.index()].parameters.clone();
        Some((id, self.arguments(node.span, name, &parameters, rest)?))
    }
}
