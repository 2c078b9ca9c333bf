//! Expressions compiled to a flat form that evaluates with no allocation, over any kind of number.

use super::{Attached, Binary, Interval, Tree, Unary, VariableId};
use std::sync::Arc;

/// The deeper operand is evaluated first (Sethi and Ullman, 1970), so this is enough for 2^23 operands.
pub const STACK_DEPTH: usize = 24;
/// Most expressions need no more than this, and clearing a whole stack would cost more than evaluating them.
const SHALLOW: usize = 4;

/// What expressions can be evaluated over: numbers, intervals, derivatives and polynomials.
pub trait Scalar: Copy {
    fn constant(value: f64) -> Self;
    fn unary(self, operator: Unary) -> Self;
    fn binary(self, operator: Binary, right: Self) -> Self;
    fn call(attached: &Attached, arguments: &[Self]) -> Self;
}

impl Scalar for f64 {
    #[inline]
    fn constant(value: f64) -> f64 {
        value
    }

    #[inline]
    fn unary(self, operator: Unary) -> f64 {
        operator.apply(self)
    }

    #[inline]
    fn binary(self, operator: Binary, right: f64) -> f64 {
        operator.apply(self, right)
    }

    fn call(attached: &Attached, arguments: &[f64]) -> f64 {
        attached.call(arguments)
    }
}

#[derive(Clone, Debug)]
enum Op {
    Number(f64),
    Variable(VariableId),
    Unary(Unary),
    Binary(Binary),
    /// The right operand lies below the left one.
    Swapped(Binary),
    /// The right operand is this constant.
    WithNumber(Binary, f64),
    WithVariable(Binary, VariableId),
    Call(Arc<Attached>),
}

/// `constant + sum of coefficient * variable`
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Linear {
    pub constant: f64,
    /// Sorted by variable. A zero coefficient stays, because an undefined variable still spoils the sum.
    pub terms: Vec<(VariableId, f64)>,
}

impl Linear {
    /// The linear form of a tree. `opaque` may give a variable to stand for a part that is not linear.
    pub fn of(tree: &Tree, opaque: &mut impl FnMut(&Tree) -> Option<VariableId>) -> Option<Linear> {
        let mut form = Linear::default();
        form.add(tree, 1.0, opaque)?;
        form.terms.sort_by_key(|term| term.0);
        form.terms.dedup_by(|next, kept| {
            kept.1 += if next.0 == kept.0 { next.1 } else { 0.0 };
            next.0 == kept.0
        });
        (form.constant.is_finite() && form.terms.iter().all(|term| term.1.is_finite())).then_some(form)
    }

    fn add(&mut self, tree: &Tree, scale: f64, opaque: &mut impl FnMut(&Tree) -> Option<VariableId>) -> Option<()> {
        match tree {
            Tree::Number(value) => self.constant += scale * value,
            Tree::Variable(id) => self.terms.push((*id, scale)),
            Tree::Unary(Unary::Negate, operand) => self.add(operand, -scale, opaque)?,
            Tree::Binary(operator, left, right) => match (operator, &**left, &**right) {
                (Binary::Add | Binary::Subtract, ..) => {
                    self.add(left, scale, opaque)?;
                    self.add(right, if *operator == Binary::Add { scale } else { -scale }, opaque)?;
                }
                (Binary::Multiply, Tree::Number(a), other) | (Binary::Multiply, other, Tree::Number(a)) => {
                    self.add(other, scale * a, opaque)?;
                }
                (Binary::Divide, other, Tree::Number(a)) => self.add(other, scale / a, opaque)?,
                _ => self.terms.push((opaque(tree)?, scale)),
            },
            _ => self.terms.push((opaque(tree)?, scale)),
        }
        Some(())
    }

    pub fn tree(&self) -> Tree {
        let product =
            |&(id, a): &(VariableId, f64)| Tree::binary(Binary::Multiply, Tree::Number(a), Tree::Variable(id));
        let terms: Vec<Tree> = self.terms.iter().map(product).chain([Tree::Number(self.constant)]).collect();
        Tree::sum(&terms.iter().collect::<Vec<_>>())
    }

    #[inline]
    pub fn range_by(&self, range_of: impl Fn(VariableId) -> Interval) -> Interval {
        let (mut low, mut high, mut gaps) = (self.constant, self.constant, false);
        for &(id, a) in &self.terms {
            let range = range_of(id);
            if range.is_empty() {
                return Interval::EMPTY;
            }
            gaps |= range.gaps;
            if a > 0.0 {
                (low, high) = (low + a * range.low, high + a * range.high);
            } else if a < 0.0 {
                (low, high) = (low + a * range.high, high + a * range.low);
            }
        }
        Interval { gaps, ..Interval::new(low, high) }
    }
}

#[derive(Clone, Debug)]
pub struct Expr {
    pub tree: Tree,
    pub linear: Option<Linear>,
    code: Box<[Op]>,
    is_shallow: bool,
}

/// A tree's stack depth, and the same for each child.
struct Need(usize, Vec<Need>);

impl Need {
    fn of(tree: &Tree) -> Need {
        let children: Vec<Need> = tree.children().map(Need::of).collect();
        let depth = match (tree, &children[..]) {
            (Tree::Binary(..), [left, right]) if left.0 != right.0 => left.0.max(right.0),
            _ => children.iter().enumerate().map(|(at, child)| at + child.0).max().unwrap_or(1),
        };
        Need(depth, children)
    }
}

fn emit(tree: &Tree, need: &Need, code: &mut Vec<Op>) {
    let op = match tree {
        Tree::Number(value) => Op::Number(*value),
        Tree::Variable(id) => Op::Variable(*id),
        Tree::Unary(operator, _) => Op::Unary(*operator),
        Tree::Call(attached, _) => Op::Call(Arc::clone(attached)),
        Tree::Binary(operator, _, right) => match **right {
            Tree::Number(value) => Op::WithNumber(*operator, value),
            Tree::Variable(id) => Op::WithVariable(*operator, id),
            _ if need.1[1].0 > need.1[0].0 => Op::Swapped(*operator),
            _ => Op::Binary(*operator),
        },
    };
    let mut operands: Vec<(&Tree, &Need)> = tree.children().zip(&need.1).collect();
    match op {
        Op::Swapped(_) => operands.reverse(),
        Op::WithNumber(..) | Op::WithVariable(..) => operands.truncate(1),
        _ => {}
    }
    operands.into_iter().for_each(|(operand, need)| emit(operand, need, code));
    code.push(op);
}

impl Expr {
    /// The grounder refuses any tree that could need more than `STACK_DEPTH`.
    pub fn new(tree: Tree) -> Expr {
        let (mut code, need) = (Vec::new(), Need::of(&tree));
        emit(&tree, &need, &mut code);
        Expr { linear: Linear::of(&tree, &mut |_| None), code: code.into(), is_shallow: need.0 <= SHALLOW, tree }
    }

    pub fn stack_need(tree: &Tree) -> usize {
        Need::of(tree).0
    }

    /// The operations in one evaluation.
    pub fn length(&self) -> usize {
        self.code.len()
    }

    pub fn constant(&self) -> Option<f64> {
        if let Tree::Number(value) = self.tree { Some(value) } else { None }
    }

    /// The value, or NaN if it is undefined.
    #[inline]
    pub fn value(&self, values: &[f64]) -> f64 {
        match *self.code {
            [Op::Number(value)] => value,
            [Op::Variable(id)] => values[id.index()],
            [Op::Variable(id), Op::WithNumber(operator, y)] => operator.apply(values[id.index()], y),
            _ => self.evaluate(|id| values[id.index()]),
        }
    }

    #[inline]
    pub fn range(&self, ranges: &[Interval]) -> Interval {
        match &self.linear {
            Some(linear) => linear.range_by(|id| ranges[id.index()]),
            None => self.evaluate(|id| ranges[id.index()]),
        }
    }

    pub fn evaluate<S: Scalar>(&self, variable: impl Fn(VariableId) -> S) -> S {
        if self.is_shallow {
            return self.evaluate_on(&mut [S::constant(0.0); SHALLOW + 1], variable);
        }
        self.evaluate_on(&mut [S::constant(0.0); STACK_DEPTH + 1], variable)
    }

    /// Evaluates with a caller's stack, for scalars that are costly to set up.
    #[inline]
    pub fn evaluate_on<S: Scalar>(&self, stack: &mut [S], variable: impl Fn(VariableId) -> S) -> S {
        // The top of the stack is kept apart from the `below` entries under it, of which the first is a filler.
        let (mut top, mut below) = (stack[0], 0);
        for op in &self.code {
            top = match op {
                Op::Number(value) => {
                    (stack[below], below) = (top, below + 1);
                    S::constant(*value)
                }
                Op::Variable(id) => {
                    (stack[below], below) = (top, below + 1);
                    variable(*id)
                }
                Op::Unary(operator) => top.unary(*operator),
                Op::WithNumber(operator, value) => top.binary(*operator, S::constant(*value)),
                Op::WithVariable(operator, id) => top.binary(*operator, variable(*id)),
                Op::Binary(operator) => {
                    below -= 1;
                    stack[below].binary(*operator, top)
                }
                Op::Swapped(operator) => {
                    below -= 1;
                    top.binary(*operator, stack[below])
                }
                Op::Call(attached) => {
                    stack[below] = top;
                    let end = below + 1;
                    below = end - attached.objects.len();
                    S::call(attached, &stack[below..end])
                }
            };
        }
        top
    }
}
