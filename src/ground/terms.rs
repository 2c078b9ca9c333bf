//! Grounding terms and formulas. A term with nested fluents becomes a list of cases, each with its condition.

use super::compiler::{Compiler, Symbol};
use super::{GroundError, Result, too_large};
use crate::pddl::model::{Constant, Formula, FunctionId, Members, PredicateId, Range, Term, TypeId};
use crate::pddl::{Diagnostic, Severity, Span};
use crate::task::{Attached, Binary, Condition, Expr, Relation, Resource, STACK_DEPTH, Tree};
use std::sync::Arc;

/// The deepest formula, once derived predicates are expanded.
const MAX_DEPTH: usize = 4000;
/// The deepest stack that a call may need. The rest is for the operators above it.
const MAX_CALL_STACK: usize = STACK_DEPTH / 2;

/// Values under conditions that exclude each other. Where none holds, the value is undefined.
pub type Cases<T> = Vec<(Condition, T)>;

#[derive(Clone)]
pub enum Value {
    Constant(Constant),
    Number(Tree),
}

fn certain<T>(value: T) -> Cases<T> {
    vec![(Condition::TRUE, value)]
}

impl Compiler<'_> {
    /// Both guards, or `None` if they give one object fluent two values.
    pub fn both(&self, first: &Condition, second: &Condition) -> Option<Condition> {
        let set =
            |part: &Condition| if let Condition::Fact(id, true) = part { self.value_set_of.get(id) } else { None };
        let clash = |a: &Condition| second.conjuncts().iter().any(|b| a != b && set(a).is_some() && set(a) == set(b));
        (!first.conjuncts().iter().any(clash)).then(|| Condition::all([first.clone(), second.clone()]))
    }

    /// Every consistent pair of cases, combined.
    pub fn product<A: Clone, B: Clone, C>(
        &mut self,
        mut left: Cases<A>,
        mut right: Cases<B>,
        combine: impl Fn(A, B) -> C,
    ) -> Result<Cases<C>> {
        if left.len() == 1 && right.len() == 1 {
            let ((first, a), (second, b)) = (left.remove(0), right.remove(0));
            return Ok(self.both(&first, &second).map(|guard| (guard, combine(a, b))).into_iter().collect());
        }
        // Each case is a copy of its operands, so it counts for more than a node.
        self.spend(left.len().saturating_mul(right.len()).saturating_mul(8))?;
        let pairs = left.iter().flat_map(|a| right.iter().map(move |b| (a, b)));
        Ok(pairs.filter_map(|(a, b)| Some((self.both(&a.0, &b.0)?, combine(a.1.clone(), b.1.clone())))).collect())
    }

    fn tuples<T: Clone>(&mut self, columns: Vec<Cases<T>>) -> Result<Cases<Vec<T>>> {
        columns.into_iter().try_fold(certain(Vec::new()), |tuples, column| {
            self.product(tuples, column, |mut tuple, item| {
                tuple.push(item);
                tuple
            })
        })
    }

    pub fn arguments(&mut self, terms: &[Term], types: &[TypeId]) -> Result<Cases<Vec<Constant>>> {
        let plain = |term: &Term| match term {
            Term::Variable(index) => Some(self.scope[*index as usize]),
            _ => term.constant(),
        };
        if let Some(arguments) = terms.iter().map(plain).collect() {
            return Ok(certain(arguments));
        }
        let columns = terms.iter().zip(types).map(|(term, &id)| self.members(term, id)).collect::<Result<_>>()?;
        self.tuples(columns)
    }

    /// The members of a type that a term can stand for.
    fn members(&mut self, term: &Term, id: TypeId) -> Result<Cases<Constant>> {
        let mut cases = Vec::new();
        for (guard, value) in self.term(term)? {
            match (value, &self.model.types[id.index()].members) {
                (Value::Constant(constant), _) => cases.push((guard, constant)),
                (Value::Number(Tree::Number(x)), _) => cases.extend(Constant::integer(x).map(|one| (guard, one))),
                (Value::Number(tree), &Members::Integers(low, high)) => {
                    self.spend((high.abs_diff(low) as usize + 1).saturating_mul(32))?;
                    for value in low..=high {
                        let equal = self.compare(Relation::Equal, tree.clone(), Tree::Number(value.into()));
                        cases.push((Condition::all([guard.clone(), equal]), Constant::Integer(value)));
                    }
                }
                _ => {}
            }
        }
        Ok(cases)
    }

    pub fn numbers(&mut self, term: &Term) -> Result<Cases<Tree>> {
        let number = |value| match value {
            Value::Number(tree) => tree,
            Value::Constant(Constant::Integer(value)) => Tree::Number(value.into()),
            Value::Constant(Constant::Object(_)) => Tree::Number(f64::NAN),
        };
        Ok(self.term(term)?.into_iter().map(|(guard, value)| (guard, number(value))).collect())
    }

    pub fn term(&mut self, term: &Term) -> Result<Cases<Value>> {
        self.spend(1)?;
        Ok(match term {
            Term::Number(value) => certain(Value::Number(Tree::Number(*value))),
            Term::Object(id) => certain(Value::Constant(Constant::Object(*id))),
            Term::Variable(index) => certain(Value::Constant(self.scope[*index as usize])),
            Term::Control(index) => certain(Value::Number(self.controls[*index as usize].clone())),
            Term::Duration => certain(Value::Number(self.duration.clone())),
            Term::TotalTime => {
                let id = self.total_time.unwrap_or_else(|| self.internal_variable("(total-time)".to_owned()));
                certain(Value::Number(Tree::Variable(*self.total_time.insert(id))))
            }
            Term::Unary(operator, operand) => {
                let cases = self.numbers(operand)?.into_iter();
                cases.map(|(guard, tree)| (guard, Value::Number(Tree::unary(*operator, tree)))).collect()
            }
            Term::Binary(operator, left, right) => {
                let (left, right) = (self.numbers(left)?, self.numbers(right)?);
                self.product(left, right, |x, y| Value::Number(Tree::binary(*operator, x, y)))?
            }
            Term::Sum(types, term) => {
                self.sum(types, term)?.into_iter().map(|(guard, tree)| (guard, Value::Number(tree))).collect()
            }
            Term::Function(id, arguments) => self.function(*id, arguments)?,
        })
    }

    /// The terms are added in pairs, and those in pairs, so that the tree stays shallow.
    fn sum(&mut self, types: &[TypeId], term: &Term) -> Result<Cases<Tree>> {
        let mut parts = Vec::new();
        self.for_each_binding(types, &mut |this| this.numbers(term).map(|cases| parts.push(cases)))?;
        while parts.len() > 1 {
            let mut level = std::mem::take(&mut parts).into_iter();
            while let Some(left) = level.next() {
                parts.push(match level.next() {
                    Some(right) => self.product(left, right, |x, y| Tree::binary(Binary::Add, x, y))?,
                    None => left,
                });
            }
        }
        Ok(parts.pop().unwrap_or_else(|| certain(Tree::Number(0.0))))
    }

    fn function(&mut self, id: FunctionId, terms: &[Term]) -> Result<Cases<Value>> {
        let function = &self.model.functions[id.index()];
        if function.name.starts_with('@') {
            let calls = self.call(&function.name, function.span, terms)?.into_iter();
            return Ok(calls.map(|(guard, tree)| (guard, Value::Number(tree))).collect());
        }
        let (mut cases, symbol) = (Vec::new(), Symbol::Function(id));
        for (guard, arguments) in self.arguments(terms, &function.parameters)? {
            match function.range {
                Range::Object(_) if self.is_static(symbol) => {
                    let value = self.initial_values.get(&(symbol, arguments)).and_then(|term| term.constant());
                    cases.extend(value.map(|value| (guard, Value::Constant(value))));
                }
                Range::Object(range) => {
                    for (holds, value) in self.value_facts(id, &arguments, range)? {
                        cases.extend(self.both(&guard, &holds).map(|guard| (guard, Value::Constant(value))));
                    }
                }
                _ => {
                    let tree = self.fluent(id, arguments);
                    self.mentions
                        .iter_mut()
                        .for_each(|all| all.extend(tree.variables().into_iter().map(Resource::Variable)));
                    cases.push((guard, Value::Number(tree)));
                }
            }
        }
        Ok(cases)
    }

    /// Each value that a ground object fluent can have, with the fact that says that it has.
    pub fn value_facts(&mut self, id: FunctionId, arguments: &[Constant], range: TypeId) -> Result<Cases<Constant>> {
        let members = &self.model.types[range.index()].members;
        self.spend(members.count())?;
        let values = (0..members.count()).map(|index| members.get(index));
        let facts = values.map(|value| (self.fact((Symbol::Function(id), [arguments, &[value]].concat())), value));
        Ok(facts.filter(|case| !case.0.is(false)).collect())
    }

    fn call(&mut self, name: &str, span: Span, terms: &[Term]) -> Result<Cases<Tree>> {
        let refuse = |message: String| Err(GroundError::Input(Diagnostic::new(Severity::Unsupported, span, message)));
        let Some(attachment) = self.attachments.get(name) else {
            return refuse(format!(
                "`{name}` is a semantic attachment, which needs `--table`, or a program that supplies it through the library"
            ));
        };
        let columns = terms.iter().map(|term| self.term(term)).collect::<Result<_>>()?;
        let mut cases = Vec::new();
        for (guard, values) in self.tuples(columns)? {
            let split = |value| match value {
                Value::Number(tree) => (None, tree),
                Value::Constant(Constant::Integer(value)) => (None, Tree::Number(value.into())),
                Value::Constant(Constant::Object(id)) => {
                    (Some(self.model.objects[id.index()].clone()), Tree::Number(0.0))
                }
            };
            let (objects, trees): (Vec<_>, Vec<_>) = values.into_iter().map(split).unzip();
            if let Some(arity) = attachment
                .table
                .as_ref()
                .map(|table| table.arity)
                .filter(|&arity| arity != terms.len() || objects.iter().any(Option::is_some))
            {
                let message = format!("the table for `{name}` takes {}", ["one number", "two numbers"][arity - 1]);
                return Err(GroundError::Input(Diagnostic::new(Severity::Error, span, message)));
            }
            let attached = self.calls.entry((name.to_owned(), objects.clone()));
            let attached = attached.or_insert_with(|| {
                Arc::new(Attached { name: name.to_owned(), attachment: attachment.clone(), objects })
            });
            let tree = Tree::Call(Arc::clone(attached), trees);
            if terms.len() > Attached::MAX_ARGUMENTS || Expr::stack_need(&tree) > MAX_CALL_STACK {
                let most = Attached::MAX_ARGUMENTS;
                return refuse(format!("`{name}` has more than {most} arguments, or they nest too deeply"));
            }
            cases.push((guard, tree));
        }
        Ok(cases)
    }

    pub fn formula(&mut self, formula: &Formula) -> Result<Condition> {
        self.spend(1)?;
        if self.depth == MAX_DEPTH {
            return too_large(self.span, format_args!("derived predicates nest deeper than the limit of {MAX_DEPTH}"));
        }
        self.depth += 1;
        let condition = match formula {
            Formula::And(parts) | Formula::Or(parts) => {
                let (conjunctive, mut compiled) = (matches!(formula, Formula::And(_)), Vec::new());
                for part in parts {
                    if self.mentions.is_some() || !compiled.last().is_some_and(|last: &Condition| last.is(!conjunctive))
                    {
                        compiled.push(self.formula(part)?);
                    }
                }
                Condition::junction(conjunctive, compiled)
            }
            Formula::Forall(types, body) | Formula::Exists(types, body) => {
                let (conjunctive, mut compiled) = (matches!(formula, Formula::Forall(..)), Vec::new());
                self.for_each_match(types, &body.implied_atoms(!conjunctive), &mut |this| {
                    compiled.extend(Some(this.formula(body)?).filter(|part| !part.is(conjunctive)));
                    Ok(())
                })?;
                Condition::junction(conjunctive, compiled)
            }
            Formula::Not(inner) => self.formula(inner)?.negated(),
            Formula::Atom(id, terms) => self.atom(*id, terms)?,
            Formula::Compare(relation, left, right) => {
                let (left, right) = (self.numbers(left)?, self.numbers(right)?);
                let cases = self.product(left, right, |x, y| (x, y))?.into_iter();
                Condition::any(cases.map(|(guard, (x, y))| Condition::all([guard, self.compare(*relation, x, y)])))
            }
            Formula::Same(left, right) => {
                let (left, right) = (self.term(left)?, self.term(right)?);
                let same = |a, b| matches!((a, b), (Value::Constant(a), Value::Constant(b)) if a == b);
                Condition::any(self.product(left, right, same)?.into_iter().filter(|case| case.1).map(|case| case.0))
            }
        };
        self.depth -= 1;
        Ok(condition)
    }

    fn atom(&mut self, id: PredicateId, terms: &[Term]) -> Result<Condition> {
        let (predicate, mut parts) = (&self.model.predicates[id.index()], Vec::new());
        if predicate.name.starts_with('@') {
            for (guard, call) in self.call(&predicate.name, predicate.span, terms)? {
                parts.push(Condition::all([guard, self.compare(Relation::Greater, call, Tree::Number(0.5))]));
            }
            return Ok(Condition::any(parts));
        }
        for (guard, arguments) in self.arguments(terms, &predicate.parameters)? {
            let holds = match self.rules.contains_key(&id) {
                true => self.derived_atom(id, arguments)?,
                false => self.fact((Symbol::Predicate(id), arguments)),
            };
            parts.push(if guard.is(true) { holds } else { Condition::all([guard, holds]) });
        }
        Ok(Condition::any(parts))
    }
}
