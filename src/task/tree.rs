//! Ground expressions as trees, for building, analysis and printing. `Expr` is the form that is evaluated.

use super::{Attached, Binary, Task, Unary, VariableId};
use std::hash::{Hash, Hasher};
use std::sync::Arc;

#[derive(Clone, Debug)]
pub enum Tree {
    Number(f64),
    Variable(VariableId),
    Unary(Unary, Box<Tree>),
    Binary(Binary, Box<Tree>, Box<Tree>),
    Call(Arc<Attached>, Vec<Tree>),
}

impl Tree {
    /// Folds a constant operand.
    pub fn unary(operator: Unary, operand: Tree) -> Tree {
        match operand {
            Tree::Number(x) => Tree::Number(operator.apply(x)),
            _ => Tree::Unary(operator, Box::new(operand)),
        }
    }

    /// Folds constant operands and neutral elements.
    pub fn binary(operator: Binary, left: Tree, right: Tree) -> Tree {
        match (operator, &left, &right) {
            (_, Tree::Number(x), Tree::Number(y)) => Tree::Number(operator.apply(*x, *y)),
            (Binary::Multiply, Tree::Number(1.0), _) | (Binary::Add, Tree::Number(0.0), _) => right,
            (Binary::Multiply | Binary::Divide | Binary::Power, _, Tree::Number(1.0)) => left,
            (Binary::Add | Binary::Subtract, _, Tree::Number(0.0)) => left,
            _ => Tree::Binary(operator, Box::new(left), Box::new(right)),
        }
    }

    /// The sum, split in halves so that it stays shallow.
    pub fn sum(terms: &[&Tree]) -> Tree {
        match terms {
            [] => Tree::Number(0.0),
            [only] => (*only).clone(),
            [Tree::Number(first), ..] if terms.iter().all(|term| matches!(term, Tree::Number(x) if x == first)) => {
                Tree::binary(Binary::Multiply, Tree::Number(terms.len() as f64), Tree::Number(*first))
            }
            _ => Tree::binary(Binary::Add, Tree::sum(&terms[..terms.len() / 2]), Tree::sum(&terms[terms.len() / 2..])),
        }
    }

    pub fn children(&self) -> impl Iterator<Item = &Tree> {
        let (pair, list): ([Option<&Tree>; 2], &[Tree]) = match self {
            Tree::Number(_) | Tree::Variable(_) => ([None, None], &[]),
            Tree::Unary(_, operand) => ([Some(operand), None], &[]),
            Tree::Binary(_, left, right) => ([Some(left), Some(right)], &[]),
            Tree::Call(_, arguments) => ([None, None], arguments),
        };
        pair.into_iter().flatten().chain(list)
    }

    /// The same with other trees in the place of some variables.
    pub fn substituted(&self, tree_of: &impl Fn(VariableId) -> Option<Tree>) -> Tree {
        match self {
            Tree::Variable(id) => tree_of(*id).unwrap_or(Tree::Variable(*id)),
            Tree::Number(value) => Tree::Number(*value),
            Tree::Unary(operator, operand) => Tree::unary(*operator, operand.substituted(tree_of)),
            Tree::Binary(operator, left, right) => {
                Tree::binary(*operator, left.substituted(tree_of), right.substituted(tree_of))
            }
            Tree::Call(attached, arguments) => {
                Tree::Call(Arc::clone(attached), arguments.iter().map(|one| one.substituted(tree_of)).collect())
            }
        }
    }

    /// Appends each occurrence of a variable.
    pub fn collect_variables(&self, found: &mut Vec<VariableId>) {
        match self {
            Tree::Variable(id) => found.push(*id),
            _ => self.children().for_each(|child| child.collect_variables(found)),
        }
    }

    /// The variables, sorted, each once.
    pub fn variables(&self) -> Vec<VariableId> {
        let mut found = Vec::new();
        self.collect_variables(&mut found);
        found.sort_unstable();
        found.dedup();
        found
    }

    /// Whether it can be undefined although its variables are defined, overflow aside.
    pub fn is_partial(&self) -> bool {
        let own = match self {
            Tree::Number(value) => value.is_nan(),
            Tree::Unary(operator, _) => matches!(operator, Unary::Sqrt | Unary::Log | Unary::Asin | Unary::Acos),
            Tree::Binary(Binary::Divide, _, right) => !matches!(**right, Tree::Number(y) if y != 0.0),
            Tree::Binary(Binary::Power, _, right) => right.natural().is_none(),
            Tree::Variable(_) | Tree::Binary(..) => false,
            Tree::Call(attached, _) => attached.table().is_none(),
        };
        own || self.children().any(Tree::is_partial)
    }

    /// Whether it calls a function whose shape is unknown.
    pub fn has_attachment(&self) -> bool {
        matches!(self, Tree::Call(attached, _) if attached.table().is_none())
            || self.children().any(Tree::has_attachment)
    }

    fn natural(&self) -> Option<u32> {
        if let Tree::Number(y) = *self { (f64::from(y as u32) == y).then_some(y as u32) } else { None }
    }

    /// Its degree as a polynomial, given that of each variable, or `None` if it is not a polynomial.
    pub fn degree(&self, of: &impl Fn(VariableId) -> Option<u32>) -> Option<u32> {
        match self {
            Tree::Variable(id) => of(*id),
            Tree::Unary(Unary::Negate, operand) => operand.degree(of),
            Tree::Binary(operator, left, right) => match (operator, left.degree(of)?, right.degree(of)?) {
                (_, 0, 0) => Some(0),
                (Binary::Add | Binary::Subtract, a, b) => Some(a.max(b)),
                (Binary::Multiply, a, b) => a.checked_add(b),
                (Binary::Divide, a, 0) => Some(a),
                (Binary::Power, a, 0) => a.checked_mul(right.natural().filter(|&power| power > 0)?),
                _ => None,
            },
            _ => self.children().all(|child| child.degree(of) == Some(0)).then_some(0),
        }
    }

    /// The expression in PDDL.
    pub fn spell(&self, task: &Task) -> String {
        let head = match self {
            Tree::Number(value) if value.is_nan() => return "undefined".to_owned(),
            Tree::Number(value) => return value.to_string(),
            Tree::Variable(id) => return task.variables[id.index()].name.clone(),
            Tree::Unary(operator, _) => operator.symbol(),
            Tree::Binary(operator, ..) => operator.symbol(),
            Tree::Call(attached, _) => &attached.name,
        };
        let object = |at: usize| if let Tree::Call(attached, _) = self { attached.objects[at].clone() } else { None };
        let operands = self.children().enumerate().map(|(at, child)| object(at).unwrap_or_else(|| child.spell(task)));
        format!("({head}{})", operands.map(|operand| format!(" {operand}")).collect::<String>())
    }

    /// What tells this node from others, its children aside.
    fn label(&self) -> (u8, u64) {
        match self {
            Tree::Number(value) => (0, value.to_bits()),
            Tree::Variable(id) => (1, id.0.into()),
            Tree::Unary(operator, _) => (2, *operator as u64),
            Tree::Binary(operator, ..) => (3, *operator as u64),
            Tree::Call(attached, _) => (4, Arc::as_ptr(attached) as u64),
        }
    }
}

impl PartialEq for Tree {
    fn eq(&self, other: &Tree) -> bool {
        self.label() == other.label() && self.children().eq(other.children())
    }
}

impl Eq for Tree {}

impl Hash for Tree {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        self.label().hash(hasher);
        self.children().for_each(|child| child.hash(hasher));
    }
}
