//! Expressions as a list of operations, each of which has a recurrence for its Taylor coefficients.
//!
//! Equal subexpressions get one node, so two nodes that are the same stand for the same real number.

use super::bounds::Bounds;
use super::set::Set;
use crate::proof::outward;
use crate::task::{Attached, Binary, Interval, Tree, Unary, VariableId};
use rustc_hash::FxHashMap;
use std::sync::Arc;

/// Whole powers up to this are products, and so are defined for negative numbers too.
const HIGHEST_PRODUCT: f64 = 64.0;

pub type Id = usize;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Function {
    Unary(Unary),
    Reciprocal,
    Angle,
}

pub enum Node {
    Constant(Bounds),
    /// A coordinate of the set, with the node of its rate if it flows.
    Coordinate(usize, Option<Id>),
    Add(Id, Id),
    Multiply(Id, Id),
    Max(Id, Id),
    /// Each operand comes with the node of the derivative by it, which may be a later one.
    Smooth(Function, Vec<(Id, Id)>),
    Call(Arc<Attached>, Vec<Id>),
}

#[derive(PartialEq, Eq, Hash)]
enum Key {
    Number(u64),
    Variable(VariableId),
    Binary(Binary, Id, Id),
    Smooth(Function, Id, Id),
}

#[derive(Default)]
pub struct Tape {
    pub nodes: Vec<Node>,
    /// The node of each variable that flows, with its coordinate.
    pub flowing: Vec<(usize, Id)>,
    known: FxHashMap<Key, Id>,
}

impl Function {
    pub fn value(self, operands: [Bounds; 2]) -> Bounds {
        let [y, x] = operands;
        match self {
            Self::Unary(operator) => outward::unary(operator, y.into()).into(),
            Self::Reciprocal => Bounds::ONE / y,
            Self::Angle if x.low > 0.0 => outward::unary(Unary::Atan, (y / x).into()).into(),
            Self::Angle if y.low > 0.0 || y.high < 0.0 => {
                let right = Bounds::point(std::f64::consts::FRAC_PI_2.copysign(y.low)).widened(0.0);
                right - outward::unary(Unary::Atan, (x / y).into()).into()
            }
            // It may jump here.
            Self::Angle => Bounds::ANY,
        }
    }
}

impl Tape {
    /// A tape for a flow, in which each variable has the sum of its rates.
    pub fn of_flow(set: &Set, rates: &[(VariableId, &Tree)]) -> Self {
        let mut tape = Self::default();
        for &(id, _) in rates {
            let Some(coordinate) = set.coordinate(id).filter(|_| !tape.known.contains_key(&Key::Variable(id))) else {
                continue;
            };
            let node = tape.intern(Key::Variable(id), Node::Coordinate(coordinate, None));
            tape.flowing.push((coordinate, node));
        }
        for &(id, tree) in rates {
            let (rate, node) = (tape.compile(set, tree), tape.variable(set, id));
            if let Node::Coordinate(coordinate, earlier) = tape.nodes[node] {
                tape.nodes[node] =
                    Node::Coordinate(coordinate, Some(earlier.map_or(rate, |earlier| tape.add(earlier, rate))));
            }
        }
        tape
    }

    pub fn rate(&self, node: Id) -> Option<Id> {
        if let Node::Coordinate(_, rate) = self.nodes[node] { rate } else { None }
    }

    pub fn constant(&self, id: Id) -> Option<Bounds> {
        if let Node::Constant(value) = self.nodes[id] { Some(value) } else { None }
    }

    fn intern(&mut self, key: Key, node: Node) -> Id {
        let key = match node {
            Node::Constant(value) if value.is_point() => Key::Number((value.low + 0.0).to_bits()),
            _ => key,
        };
        let id = *self.known.entry(key).or_insert(self.nodes.len());
        self.nodes.extend((id == self.nodes.len()).then_some(node));
        id
    }

    fn number(&mut self, value: f64) -> Id {
        self.intern(Key::Number(value.to_bits()), Node::Constant(Bounds::point(value)))
    }

    fn variable(&mut self, set: &Set, id: VariableId) -> Id {
        let value = Bounds::from(set.values[id.index()]);
        let coordinate = set.coordinate(id).filter(|_| !value.is_point() && value.is_bounded());
        let node = coordinate.map_or(Node::Constant(value), |coordinate| Node::Coordinate(coordinate, None));
        self.known.get(&Key::Variable(id)).copied().unwrap_or_else(|| self.intern(Key::Variable(id), node))
    }

    fn binary(&mut self, operator: Binary, a: Id, b: Id, node: Node) -> Id {
        let folded = self.constant(a).zip(self.constant(b)).map(|(a, b)| outward::binary(operator, a.into(), b.into()));
        self.intern(
            Key::Binary(operator, a.min(b), a.max(b)),
            folded.map_or(node, |value| Node::Constant(value.into())),
        )
    }

    fn add(&mut self, a: Id, b: Id) -> Id {
        self.binary(Binary::Add, a, b, Node::Add(a, b))
    }

    fn multiply(&mut self, a: Id, b: Id) -> Id {
        self.binary(Binary::Multiply, a, b, Node::Multiply(a, b))
    }

    fn max(&mut self, a: Id, b: Id) -> Id {
        self.binary(Binary::Max, a, b, Node::Max(a, b))
    }

    fn scaled(&mut self, factor: f64, a: Id) -> Id {
        let factor = self.number(factor);
        self.multiply(factor, a)
    }

    pub fn subtract(&mut self, a: Id, b: Id) -> Id {
        let negated = self.scaled(-1.0, b);
        self.add(a, negated)
    }

    /// `1 + sign * a²`
    fn one_and_square(&mut self, sign: f64, a: Id) -> Id {
        let (one, square) = (self.number(1.0), self.multiply(a, a));
        let square = self.scaled(sign, square);
        self.add(one, square)
    }

    fn unary(&mut self, operator: Unary, a: Id) -> Id {
        match operator {
            Unary::Negate => self.scaled(-1.0, a),
            Unary::Abs => {
                let negated = self.scaled(-1.0, a);
                self.max(a, negated)
            }
            _ => self.smooth(Function::Unary(operator), a, a),
        }
    }

    fn over(&mut self, numerator: f64, a: Id) -> Id {
        let reciprocal = self.smooth(Function::Reciprocal, a, a);
        self.scaled(numerator, reciprocal)
    }

    /// The derivative of `y`, which is a function of `u`.
    fn derivative(&mut self, operator: Unary, u: Id, y: Id) -> Id {
        match operator {
            Unary::Exp => y,
            Unary::Log => self.over(1.0, u),
            Unary::Sqrt => self.over(0.5, y),
            Unary::Sin => self.unary(Unary::Cos, u),
            Unary::Cos => {
                let sine = self.unary(Unary::Sin, u);
                self.scaled(-1.0, sine)
            }
            Unary::Sinh => self.unary(Unary::Cosh, u),
            Unary::Cosh => self.unary(Unary::Sinh, u),
            Unary::Tan => self.one_and_square(1.0, y),
            Unary::Tanh => self.one_and_square(-1.0, y),
            Unary::Atan => {
                let sum = self.one_and_square(1.0, u);
                self.over(1.0, sum)
            }
            Unary::Asin | Unary::Acos => {
                let rest = self.one_and_square(-1.0, u);
                let root = self.unary(Unary::Sqrt, rest);
                self.over(if operator == Unary::Asin { 1.0 } else { -1.0 }, root)
            }
            Unary::Negate | Unary::Abs => self.number(f64::NAN),
        }
    }

    /// A function of one operand has it twice.
    fn smooth(&mut self, function: Function, a: Id, b: Id) -> Id {
        let folded = self.constant(a).zip(self.constant(b)).map(|(a, b)| Node::Constant(function.value([a, b])));
        let count = self.nodes.len();
        let y = self.intern(Key::Smooth(function, a, b), folded.unwrap_or(Node::Smooth(function, Vec::new())));
        if y < count || self.constant(y).is_some() {
            return y;
        }
        let operands = match function {
            Function::Unary(operator) => vec![(a, self.derivative(operator, a, y))],
            Function::Reciprocal => {
                let square = self.multiply(y, y);
                vec![(a, self.scaled(-1.0, square))]
            }
            Function::Angle => {
                let squares = [a, b].map(|one| self.multiply(one, one));
                let sum = self.add(squares[0], squares[1]);
                let [plus, minus] = [1.0, -1.0].map(|sign| self.over(sign, sum));
                vec![(a, self.multiply(b, plus)), (b, self.multiply(a, minus))]
            }
        };
        self.nodes[y] = Node::Smooth(function, operands);
        y
    }

    fn power(&mut self, a: Id, b: Id) -> Id {
        if let Some((x, y)) = self.constant(a).zip(self.constant(b)) {
            let value = outward::binary(Binary::Power, x.into(), y.into());
            return self.intern(Key::Binary(Binary::Power, a, b), Node::Constant(value.into()));
        }
        let is_whole =
            |y: &Bounds| y.is_point() && y.low.fract() == 0.0 && (1.0..=HIGHEST_PRODUCT).contains(&y.low.abs());
        let Some(exponent) = self.constant(b).filter(is_whole) else {
            let logarithm = self.unary(Unary::Log, a);
            let product = self.multiply(b, logarithm);
            return self.unary(Unary::Exp, product);
        };
        let (count, mut product) = (exponent.low.abs() as u32, a);
        for bit in (0..count.ilog2()).rev() {
            product = self.multiply(product, product);
            product = if count >> bit & 1 == 1 { self.multiply(product, a) } else { product };
        }
        if exponent.low < 0.0 { self.over(1.0, product) } else { product }
    }

    pub fn compile(&mut self, set: &Set, tree: &Tree) -> Id {
        let operands: Vec<Id> = tree.children().map(|child| self.compile(set, child)).collect();
        match (tree, &operands[..]) {
            (Tree::Number(value), _) => self.number(*value),
            (Tree::Variable(id), _) => self.variable(set, *id),
            (Tree::Unary(operator, _), &[a]) => self.unary(*operator, a),
            (Tree::Binary(operator, ..), &[a, b]) => match operator {
                Binary::Add => self.add(a, b),
                Binary::Subtract => self.subtract(a, b),
                Binary::Multiply => self.multiply(a, b),
                Binary::Divide => {
                    let reciprocal = self.smooth(Function::Reciprocal, b, b);
                    self.multiply(a, reciprocal)
                }
                Binary::Power => self.power(a, b),
                Binary::Max => self.max(a, b),
                Binary::Min => {
                    let [a, b] = [a, b].map(|one| self.scaled(-1.0, one));
                    let greatest = self.max(a, b);
                    self.scaled(-1.0, greatest)
                }
                Binary::Atan2 => self.smooth(Function::Angle, a, b),
            },
            (Tree::Call(attached, _), _) => {
                let constants: Option<Vec<Interval>> =
                    operands.iter().map(|&id| Some(self.constant(id)?.into())).collect();
                self.nodes.push(match constants.filter(|_| attached.table().is_none()) {
                    Some(arguments) => Node::Constant(attached.enclose(&arguments).into()),
                    None => Node::Call(Arc::clone(attached), operands),
                });
                self.nodes.len() - 1
            }
            _ => self.number(f64::NAN),
        }
    }

    /// Whether it calls a function that has no derivatives.
    pub fn has_attachment(&self) -> bool {
        self.nodes.iter().any(|node| matches!(node, Node::Call(attached, _) if attached.table().is_none()))
    }
}
