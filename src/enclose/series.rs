//! The Taylor coefficients in time of every node of a tape, for all solutions that start in a box, and their gradients.
//!
//! A coefficient that may not exist is unbounded. At a kink the first is the hull of the slopes on its sides, which serves as a
//! remainder, and the second is unbounded.

use super::bounds::Bounds;
use super::tape::{Id, Node, Tape};
use crate::proof::outward;
use crate::task::{Attached, Binary, Cell, Interval};

pub struct Series {
    order: usize,
    /// Each coefficient is its value, and then its derivative by each coordinate, if those are wanted.
    width: usize,
    entries: Vec<Bounds>,
    pub work: u64,
}

/// A bilinear cell of a table as `constant + across * x + up * y + twist * x * y`.
fn factors(Cell { xs, ys, values }: Cell) -> [Bounds; 4] {
    let ([left, right], [low, high]) = (xs.map(Bounds::point), ys.map(Bounds::point));
    let [[low_left, high_left], [low_right, high_right]] = values.map(|pair| pair.map(Bounds::point));
    let per = |change: Bounds, from: Bounds, to: Bounds| if from == to { Bounds::ZERO } else { change / (to - from) };
    let (across, up) = (per(low_right - low_left, left, right), per(high_left - low_left, low, high));
    let twist = per(per(high_right - low_right - (high_left - low_left), left, right), low, high);
    [low_left - across * left - up * low + twist * left * low, across - twist * low, up - twist * left, twist]
}

impl Series {
    pub fn new(tape: &Tape, start: &[Bounds], order: usize, has_gradients: bool) -> Self {
        let width = 1 + if has_gradients { start.len() } else { 0 };
        let entries = vec![Bounds::ZERO; tape.nodes.len() * (order + 1) * width];
        let (mut this, mut next) =
            (Self { order, width, work: entries.len() as u64, entries }, vec![Bounds::ZERO; width]);
        // The gradient of a function reads the value of its derivative, a later node. So the values are found first.
        for k in has_gradients.then_some(0).into_iter().chain(0..=order) {
            for (id, node) in tape.nodes.iter().enumerate() {
                next.fill(Bounds::ZERO);
                this.compute(node, k, start, &mut next);
                this.work +=
                    if matches!(node, Node::Multiply(..) | Node::Smooth(..)) { (k * width) as u64 / 2 } else { 0 };
                let place = this.place(id, k);
                this.entries[place..place + width].copy_from_slice(&next);
            }
        }
        this
    }

    fn place(&self, id: Id, k: usize) -> usize {
        (id * (self.order + 1) + k) * self.width
    }

    fn jet(&self, id: Id, k: usize) -> &[Bounds] {
        &self.entries[self.place(id, k)..][..self.width]
    }

    pub fn value(&self, id: Id, k: usize) -> Bounds {
        self.entries[self.place(id, k)]
    }

    pub fn gradient(&self, id: Id, k: usize) -> &[Bounds] {
        &self.jet(id, k)[1..]
    }

    /// The highest order up to which a node's coefficients are bounded. It has none if it may be undefined.
    pub fn order_of(&self, id: Id) -> Option<usize> {
        (0..=self.order).take_while(|&k| self.value(id, k).is_bounded()).last()
    }

    fn add_scaled(factor: Bounds, jet: &[Bounds], sum: &mut [Bounds]) {
        if factor != Bounds::ZERO {
            sum.iter_mut().zip(jet).for_each(|(sum, &entry)| *sum += factor * entry);
        }
    }

    fn add_product(factor: Bounds, a: &[Bounds], b: &[Bounds], sum: &mut [Bounds]) {
        Self::add_scaled(factor * a[0], b, sum);
        if sum.len() > 1 {
            Self::add_scaled(factor * b[0], &a[1..], &mut sum[1..]);
        }
    }

    fn add_convolution(&self, factor: Bounds, a: Id, b: Id, k: usize, sum: &mut [Bounds]) {
        (0..=k).for_each(|j| Self::add_product(factor, self.jet(a, j), self.jet(b, k - j), sum));
    }

    /// Joins the coefficient of one more piece of a continuous function to that of the others.
    fn join(piece: &[Bounds], k: usize, next: &mut [Bounds]) {
        for (at, (next, &piece)) in next.iter_mut().zip(piece).enumerate() {
            *next = if k + at.min(1) <= 1 { next.hull(piece) } else { Bounds::ANY };
        }
    }

    fn call(&self, attached: &Attached, operands: &[Id], k: usize, next: &mut [Bounds]) {
        let ranges: Vec<Interval> = operands.iter().map(|&id| self.value(id, 0).into()).collect();
        let Some(table) = attached.table().filter(|_| ranges.iter().all(|range| !range.gaps)) else {
            next.fill(Bounds::ANY);
            next[0] = if k == 0 { attached.enclose(&ranges).into() } else { Bounds::ANY };
            return;
        };
        let (x, y) = (operands[0], operands[operands.len() - 1]);
        for (at, [constant, across, up, twist]) in table.cells(&ranges).map(factors).enumerate() {
            let mut piece = vec![Bounds::ZERO; self.width];
            piece[0] = if k == 0 { constant } else { Bounds::ZERO };
            Self::add_scaled(across, self.jet(x, k), &mut piece);
            Self::add_scaled(up, self.jet(y, k), &mut piece);
            self.add_convolution(twist, x, y, k, &mut piece);
            if at == 0 { next.copy_from_slice(&piece) } else { Self::join(&piece, k, next) }
        }
    }

    /// A node's coefficient of order `k`, from those of earlier nodes, and from lower ones of any.
    fn compute(&self, node: &Node, k: usize, start: &[Bounds], next: &mut [Bounds]) {
        let per_order = || if k == 1 { Bounds::ONE } else { Bounds::point(1.0 / k as f64).widened(0.0) };
        match *node {
            Node::Constant(value) if k == 0 => next[0] = value,
            Node::Coordinate(at, _) if k == 0 => {
                next[0] = start[at];
                next.get_mut(1 + at).into_iter().for_each(|own| *own = Bounds::ONE);
            }
            Node::Constant(_) | Node::Coordinate(_, None) => {}
            Node::Coordinate(_, Some(rate)) => Self::add_scaled(per_order(), self.jet(rate, k - 1), next),
            Node::Add(a, b) => [a, b].into_iter().for_each(|id| Self::add_scaled(Bounds::ONE, self.jet(id, k), next)),
            Node::Multiply(a, b) => {
                self.add_convolution(Bounds::ONE, a, b, k, next);
                let (x, y) = (self.value(a, 0), self.value(b, 0));
                if k == 0 && !(x.is_bounded() && y.is_bounded()) {
                    next[0] = Bounds::ANY;
                } else if k == 0 && a == b {
                    next[0] = Bounds::new(next[0].low.max(0.0), next[0].high);
                }
            }
            Node::Max(a, b) => {
                let (x, y) = (self.value(a, 0), self.value(b, 0));
                next.copy_from_slice(self.jet(if y.low >= x.high && x != y { b } else { a }, k));
                // Where the two are one number, either may be about to be the greater.
                if (x.low < y.high && y.low < x.high) || x == y {
                    Self::join(self.jet(b, k), k, next);
                    next[0] = if k == 0 { outward::binary(Binary::Max, x.into(), y.into()).into() } else { next[0] };
                }
            }
            Node::Smooth(function, ref operands) if k == 0 => {
                operands.iter().for_each(|&(u, slope)| Self::add_scaled(self.value(slope, 0), self.jet(u, 0), next));
                next[0] = function.value([0, operands.len() - 1].map(|at| self.value(operands[at].0, 0)));
            }
            // The chain rule: y' is the sum of each slope times u'.
            Node::Smooth(_, ref operands) => {
                for (&(u, slope), j) in operands.iter().flat_map(|operand| (1..=k).map(move |j| (operand, j))) {
                    let share = if j == k { Bounds::ONE } else { Bounds::point(j as f64 / k as f64).widened(0.0) };
                    Self::add_product(share, self.jet(u, j), self.jet(slope, k - j), next);
                }
            }
            Node::Call(ref attached, ref operands) => self.call(attached, operands, k, next),
        }
    }
}
