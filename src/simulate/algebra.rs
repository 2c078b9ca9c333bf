//! The little algebra that sliding and standing events need: derivatives of expressions, and linear systems whose entries are expressions.

use crate::task::{Binary, Expr, Tree, Unary, VariableId};

pub const ZERO: Tree = Tree::Number(0.0);
/// A solution with more nodes than this is given up.
const MOST_NODES: usize = 5000;
/// A pivot under this share of its column's first size is rounding.
const SINGULAR: f64 = 1e-11;

pub fn is_zero(tree: &Tree) -> bool {
    matches!(tree, Tree::Number(value) if *value == 0.0)
}

pub fn plus(left: Tree, right: Tree) -> Tree {
    Tree::binary(Binary::Add, left, right)
}

pub fn times(left: &Tree, right: &Tree) -> Tree {
    if is_zero(left) || is_zero(right) { ZERO } else { Tree::binary(Binary::Multiply, left.clone(), right.clone()) }
}

pub fn minus(left: Tree, right: Tree) -> Tree {
    Tree::binary(Binary::Subtract, left, right)
}

fn over(left: Tree, right: &Tree) -> Tree {
    if is_zero(&left) { ZERO } else { Tree::binary(Binary::Divide, left, right.clone()) }
}

pub fn value(tree: &Tree, values: &[f64]) -> f64 {
    match tree {
        Tree::Number(value) => *value,
        Tree::Variable(id) => values[id.index()],
        Tree::Unary(operator, operand) => operator.apply(value(operand, values)),
        Tree::Binary(operator, left, right) => operator.apply(value(left, values), value(right, values)),
        Tree::Call(..) => Expr::new(tree.clone()).value(values),
    }
}

/// The expression, with the variables that `known` gives a value folded away.
pub fn folded(tree: &Tree, known: &impl Fn(VariableId) -> Option<f64>) -> Tree {
    match tree {
        Tree::Variable(id) => known(*id).map_or(Tree::Variable(*id), Tree::Number),
        Tree::Unary(operator, operand) => Tree::unary(*operator, folded(operand, known)),
        Tree::Binary(operator, left, right) => Tree::binary(*operator, folded(left, known), folded(right, known)),
        Tree::Number(_) | Tree::Call(..) => tree.clone(),
    }
}

/// The rate of an expression, given those of its variables. `None` if it has a corner, or an attachment, that moves.
pub fn rate(tree: &Tree, of: &impl Fn(VariableId) -> Tree) -> Option<Tree> {
    let (number, unary) = (Tree::Number, |operator, operand: &Tree| Tree::unary(operator, operand.clone()));
    let rates: Vec<Tree> = tree.children().map(|child| rate(child, of)).collect::<Option<_>>()?;
    Some(match (tree, &rates[..]) {
        (Tree::Variable(id), _) => of(*id),
        _ if rates.iter().all(is_zero) => ZERO,
        (Tree::Unary(operator, x), [dx]) => {
            let slope = match operator {
                Unary::Negate => number(-1.0),
                Unary::Sqrt => over(number(0.5), tree),
                Unary::Abs => over((**x).clone(), tree),
                Unary::Exp => tree.clone(),
                Unary::Log => over(number(1.0), x),
                Unary::Sin => unary(Unary::Cos, x),
                Unary::Cos => unary(Unary::Negate, &unary(Unary::Sin, x)),
                Unary::Tan => plus(number(1.0), times(tree, tree)),
                Unary::Asin => over(number(1.0), &unary(Unary::Cos, tree)),
                Unary::Acos => over(number(-1.0), &unary(Unary::Sin, tree)),
                Unary::Atan => over(number(1.0), &plus(number(1.0), times(x, x))),
                Unary::Sinh => unary(Unary::Cosh, x),
                Unary::Cosh => unary(Unary::Sinh, x),
                Unary::Tanh => minus(number(1.0), times(tree, tree)),
            };
            times(&slope, dx)
        }
        (Tree::Binary(operator, x, y), [dx, dy]) => match operator {
            Binary::Add | Binary::Subtract => Tree::binary(*operator, dx.clone(), dy.clone()),
            Binary::Multiply => plus(times(dx, y), times(x, dy)),
            Binary::Divide => over(minus(dx.clone(), times(tree, dy)), y),
            Binary::Power if is_zero(dy) => {
                times(&times(y, &Tree::binary(Binary::Power, (**x).clone(), minus((**y).clone(), number(1.0)))), dx)
            }
            Binary::Power => times(tree, &plus(times(dy, &unary(Unary::Log, x)), over(times(y, dx), x))),
            Binary::Atan2 => over(minus(times(y, dx), times(x, dy)), &plus(times(x, x), times(y, y))),
            Binary::Min | Binary::Max => return None,
        },
        _ => return None,
    })
}

fn nodes(tree: &Tree) -> usize {
    1 + tree.children().map(nodes).sum::<usize>()
}

/// Reduces rows of coefficients, each with its constant last, to the form in which each pivot is 1 and alone in its column.
/// Pivots are chosen by their present values. Returns the row of each column's pivot.
pub fn eliminate(rows: &mut [Vec<Tree>], values: &[f64]) -> Option<Vec<Option<usize>>> {
    let width = rows.first().map_or(1, Vec::len) - 1;
    let size = |rows: &[Vec<Tree>], row: usize, column: usize| value(&rows[row][column], values).abs();
    let sizes: Vec<f64> =
        (0..width).map(|column| (0..rows.len()).map(|row| size(rows, row, column)).fold(0.0, f64::max)).collect();
    let (mut pivots, mut unused): (_, Vec<usize>) = (vec![None; width], (0..rows.len()).collect());
    for column in 0..width {
        let best =
            (0..unused.len()).max_by(|&a, &b| size(rows, unused[a], column).total_cmp(&size(rows, unused[b], column)));
        let Some(best) = best.filter(|&at| size(rows, unused[at], column) > SINGULAR * sizes[column]) else { continue };
        let row = unused.swap_remove(best);
        let pivot = std::mem::replace(&mut rows[row][column], ZERO);
        let solved: Vec<Tree> = std::mem::take(&mut rows[row]).into_iter().map(|entry| over(entry, &pivot)).collect();
        for other in rows.iter_mut().filter(|other| other.get(column).is_some_and(|entry| !is_zero(entry))) {
            let factor = std::mem::replace(&mut other[column], ZERO);
            for (entry, own) in other.iter_mut().zip(&solved).filter(|pair| !is_zero(pair.1)) {
                *entry = minus(std::mem::replace(entry, ZERO), times(&factor, own));
                (nodes(entry) <= MOST_NODES).then_some(())?;
            }
        }
        (rows[row], pivots[column]) = (solved, Some(row));
    }
    Some(pivots)
}
