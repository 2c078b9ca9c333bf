//! The formula in the making, with the task's expressions and conditions as its terms.

use super::builder::{Affine, Builder, Frame, junction};
use super::discrete::Discrete;
use super::linear::LinearTask;
use crate::task::{Binary, Condition, Expr, FactId, Literal, Signs, TIE, Tree};
use hyplan_solvers::Formula;

pub struct Unroller<'a> {
    pub linear: &'a LinearTask,
    pub builder: Builder,
    /// The longest wait.
    pub horizon: f64,
}

/// How a comparison is read.
#[derive(Clone, Copy, PartialEq)]
pub enum Edge {
    AsWritten,
    /// With its boundary included.
    Closed,
}

impl Unroller<'_> {
    /// An expression that the task's analysis has admitted.
    pub(super) fn value(&mut self, tree: &Tree, frame: &Frame) -> Affine {
        let sum = |discrete: &Discrete, of: &dyn Fn(f64) -> f64| {
            let term = |sum: Affine, &(fact, weight): &(FactId, f64)| {
                sum.plus(of(weight), &frame.facts[fact.index()].number())
            };
            discrete.weights.iter().fold(Affine::number(discrete.constant), term)
        };
        if let Some(discrete) = self.linear.sole_variable(tree) {
            let expr = Expr::new(tree.clone());
            // A value that is undefined makes a plan that the judge refuses.
            return sum(discrete, &|value| {
                Some(expr.evaluate(|_| value)).filter(|value| value.is_finite()).unwrap_or(0.0)
            });
        }
        match tree {
            Tree::Variable(id) if let Some(discrete) = &self.linear.discrete[id.index()] => {
                sum(discrete, &|weight| weight)
            }
            Tree::Variable(id) => frame.values[id.index()].clone(),
            Tree::Unary(_, operand) => Affine::default().plus(-1.0, &self.value(operand, frame)),
            Tree::Binary(Binary::Add, left, right) => self.value(left, frame).plus(1.0, &self.value(right, frame)),
            Tree::Binary(Binary::Subtract, left, right) => {
                self.value(left, frame).plus(-1.0, &self.value(right, frame))
            }
            Tree::Binary(operator, left, right) => {
                let factor = if *operator == Binary::Divide {
                    Tree::binary(Binary::Divide, Tree::Number(1.0), (**right).clone())
                } else {
                    (**right).clone()
                };
                let (a, b) = (self.value(left, frame), self.value(&factor, frame));
                let is_first = a.terms.is_empty() || (self.builder.is_discrete(&a) && !b.terms.is_empty());
                if is_first { self.builder.product(&a, &b) } else { self.builder.product(&b, &a) }
            }
            Tree::Number(value) => Affine::number(*value),
            Tree::Call(..) => Affine::number(f64::NAN),
        }
    }

    /// That a literal holds in each of some frames, on the same side, and so on the straight lines between them.
    fn literal(&mut self, literal: Literal, frames: &[&Frame], edge: Edge) -> Formula {
        let (tree, infinity) = (&self.linear.task.comparison(literal).difference.tree, f64::INFINITY);
        let values: Vec<Affine> = frames.iter().map(|frame| self.value(tree, frame)).collect();
        // What does not move has no boundary to cross.
        let is_open = literal.is_strict()
            && (edge == Edge::AsWritten
                || (frames.len() > 1 && values[0] == values[1])
                || self.builder.is_discrete(&values[0]) && frames.len() == 1);
        let gap = match self.linear.spacings[literal.comparison.index()] {
            _ if !is_open => 0.0,
            Some(spacing) => 0.5 * spacing,
            // Numbers that are known compare as they do in the simulator.
            None if values.iter().all(|value| value.terms.is_empty()) => 4.0 * TIE * values[0].constant.abs().max(1.0),
            None => {
                self.builder.has_used_gap = true;
                self.builder.gap
            }
        };
        let (below, above) = (literal.signs.meets(Signs::BELOW), literal.signs.meets(Signs::ABOVE));
        let sides = [
            below.then_some((-infinity, -gap)),
            above.then_some((gap, infinity)),
            (!below && !above).then_some((0.0, 0.0)),
        ];
        let side = |(low, high)| junction(true, values.iter().map(|value| self.builder.within(value, low, high)));
        junction(false, sides.into_iter().flatten().map(side))
    }

    /// That a condition holds in each of some frames, which have the same facts, and between them.
    pub(super) fn throughout(&mut self, condition: &Condition, frames: &[&Frame], edge: Edge) -> Formula {
        match condition {
            Condition::Fact(id, value) => frames[0].facts[id.index()].is(*value).formula(),
            Condition::Compare(literal) => self.literal(*literal, frames, edge),
            Condition::All(parts) | Condition::Any(parts) => junction(
                matches!(condition, Condition::All(_)),
                parts.iter().map(|part| self.throughout(part, frames, edge)),
            ),
        }
    }

    pub(super) fn holds(&mut self, condition: &Condition, frame: &Frame) -> Formula {
        self.throughout(condition, &[frame], Edge::AsWritten)
    }
}
