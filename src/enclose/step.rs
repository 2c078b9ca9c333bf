//! One step of a flow: a box that no solution leaves, and a polynomial for each node that holds it throughout.

use super::bounds::{Bounds, polynomial};
use super::series::Series;
use super::set::{Gradient, Image, Set, dot};
use super::tape::{Id, Tape};
use crate::task::{VALIDATION_SLACK, WIDEST_TIE};

const ORDER: usize = 12;
/// What a remainder may add in one step, as a share of a value's size, which is taken to be at least that.
const TOLERANCE: f64 = 2e-14;
const LEAST_SIZE: f64 = 1e-3;
/// Near a kink the order is low, so more is allowed.
const AT_A_KINK: f64 = 30.0;
/// There it may also add this share of the square of the set's relative width, as the mean value form does anyway.
const OF_THE_WIDTH: f64 = 1e-3;
/// A box is guessed this often for one length.
const GUESSES: usize = 3;

/// A node's value at each time of a step: a polynomial, and one more for each parameter, by which that is multiplied.
pub struct Curve {
    terms: Vec<Bounds>,
    by_parameter: Vec<Vec<Bounds>>,
    whole: Bounds,
}

fn slope(terms: &[Bounds], times: Bounds) -> Bounds {
    polynomial(terms.iter().enumerate().skip(1).map(|(k, &term)| Bounds::point(k as f64) * term), times)
}

/// The better of Horner's rule and the mean value form.
fn range(terms: &[Bounds], times: Bounds) -> Bounds {
    let (plain, middle) = (polynomial(terms.iter().copied(), times), Bounds::point(times.middle()));
    if terms.len() <= 2 || times.is_point() {
        return plain;
    }
    plain.meet(polynomial(terms.iter().copied(), middle) + slope(terms, times) * (times - middle))
}

impl Curve {
    pub fn value(&self, times: Bounds) -> Bounds {
        let spread: Bounds = self.by_parameter.iter().map(|terms| range(terms, times) * Bounds::UNIT).sum();
        (range(&self.terms, times) + spread).meet(self.whole)
    }

    pub fn slope(&self, times: Bounds) -> Bounds {
        let spread: Bounds = self.by_parameter.iter().map(|terms| slope(terms, times) * Bounds::UNIT).sum();
        if self.terms.len() < 2 { Bounds::ANY } else { slope(&self.terms, times) + spread }
    }
}

pub struct Step {
    pub start: f64,
    pub end: f64,
    /// From the centre, from the set's box with gradients, and from the box that no solution leaves.
    centre: Series,
    set: Series,
    wide: Series,
}

fn tolerance(range: Bounds, at_start: Bounds, order: usize) -> f64 {
    let size = range.magnitude().max(LEAST_SIZE);
    if order == ORDER {
        TOLERANCE * size
    } else {
        AT_A_KINK * TOLERANCE * size + OF_THE_WIDTH * at_start.width().powi(2) / size
    }
}

/// The last term of a polynomial of some order, which is taken over the box that no solution leaves.
fn remainder(wide: &Series, node: Id, order: usize, length: Bounds) -> Bounds {
    (0..order).fold(wide.value(node, order), |term, _| term * length)
}

/// The series over a box that no solution leaves within `length`.
fn confine(tape: &Tape, set: &Series, start: &[Bounds], length: f64, work: &mut u64) -> Option<Series> {
    let (times, mut guess) = (Bounds::new(0.0, length), start.to_vec());
    let sweep = |node: Id, order: usize| polynomial((0..order).map(|k| set.value(node, k)), times);
    for &(at, node) in &tape.flowing {
        guess[at] = sweep(node, 1 + set.order_of(node)?);
    }
    for _ in 0..GUESSES {
        for &(at, _) in &tape.flowing {
            guess[at] = guess[at].widened(1e-3 * guess[at].width() + 1e-15 * guess[at].magnitude() + 1e-30);
        }
        let (wide, mut holds) = (Series::new(tape, &guess, ORDER, false), true);
        *work += wide.work;
        for &(at, node) in &tape.flowing {
            let order = wide.order_of(node).filter(|&order| order > 0)?;
            let reached = sweep(node, order) + remainder(&wide, node, order, times);
            holds &= guess[at].low < reached.low && reached.high < guess[at].high;
            guess[at] = guess[at].hull(reached);
        }
        if holds {
            return Some(wide);
        }
    }
    None
}

impl Step {
    /// The longest accurate step that is found from `start`, to `end` at most. `watched` are differences of sides, which have to be
    /// accurate too where they come near zero.
    pub fn new(tape: &Tape, set: &Set, watched: &[Id], start: f64, mut end: f64, work: &mut u64) -> Option<Self> {
        let is_steady =
            tape.flowing.iter().all(|&(_, node)| tape.rate(node).and_then(|rate| tape.constant(rate)).is_some());
        let hull = set.hull();
        let from_set = Series::new(tape, &hull, ORDER, !is_steady || !set.spread.is_empty());
        *work += from_set.work;
        for &(at, node) in tape.flowing.iter().filter(|one| from_set.order_of(one.1) == Some(ORDER)) {
            let allowed = tolerance(
                hull[at].hull(from_set.value(node, 1) * Bounds::point(1e-3 * (end - start))),
                hull[at],
                ORDER,
            );
            end = end.min(start + 1.5 * (allowed / from_set.value(node, ORDER).magnitude()).powf(1.0 / ORDER as f64));
        }
        while end > start {
            let (length, mut shrink) = (Bounds::point(end) - Bounds::point(start), 0.3_f64);
            if let Some(wide) = confine(tape, &from_set, &hull, length.high, work) {
                let is_near =
                    |&&node: &&Id| wide.value(node, 0).least_magnitude() <= 2.0 * (VALIDATION_SLACK + WIDEST_TIE);
                let excess = |node: Id, order: usize| {
                    let allowed = tolerance(wide.value(node, 0), from_set.value(node, 0), order);
                    (remainder(&wide, node, order, length).width() / allowed).powf(1.0 / order as f64)
                };
                // Where a difference has no derivative, its range over the box is all that is known, and short steps serve it best.
                let of_node = |node: Id| match wide.order_of(node) {
                    Some(order @ 1..) => excess(node, order),
                    _ if length.high > 1e-9 * end.max(1.0) => 3.0,
                    _ => 0.0,
                };
                let nodes = tape.flowing.iter().map(|one| one.1).chain(watched.iter().filter(is_near).copied());
                let worst = nodes.map(of_node).fold(0.0, f64::max);
                if worst <= 1.0 {
                    let centre = Series::new(tape, &set.centre(), ORDER, false);
                    *work += centre.work;
                    return Some(Self { start, end, centre, set: from_set, wide });
                }
                shrink = (0.9 / worst).clamp(0.4, 0.8);
            }
            end = (start + shrink * (end - start)).min(end.next_down());
        }
        None
    }

    /// The times since the start.
    pub fn since(&self, from: f64, to: f64) -> Bounds {
        (Bounds::new(from, to) - Bounds::point(self.start)).meet(Bounds::new(0.0, f64::MAX))
    }

    pub fn whole(&self, node: Id) -> Bounds {
        self.wide.value(node, 0)
    }

    /// The set has to be that at the start.
    pub fn curve(&self, set: &Set, node: Id) -> Curve {
        let order = self.wide.order_of(node).unwrap_or(0);
        let mut terms: Vec<Bounds> =
            (0..order).map(|k| self.set.value(node, k)).chain([self.wide.value(node, order)]).collect();
        let mut by_parameter = vec![vec![Bounds::ZERO; order]; set.spread.len()];
        let errors: Vec<Bounds> =
            (0..=set.lag_coordinate()).filter(|_| !set.spread.is_empty()).map(|at| set.error(at)).collect();
        for k in (0..order).filter(|_| !set.spread.is_empty()) {
            let gradient = self.set.gradient(node, k);
            let term =
                self.centre.value(node, k) + gradient.iter().zip(&errors).map(|(&slope, &error)| slope * error).sum();
            if term.is_bounded() && gradient.iter().all(|slope| slope.is_bounded()) {
                terms[k] = term;
                by_parameter.iter_mut().zip(&set.spread).for_each(|(terms, column)| terms[k] = dot(gradient, column));
            }
        }
        while terms.len() > 2 && terms.last() == Some(&Bounds::ZERO) {
            terms.pop();
        }
        Curve { terms, by_parameter, whole: self.whole(node) }
    }

    /// What the flow does to the set by a time.
    pub fn images(&self, tape: &Tape, time: f64) -> Vec<Image> {
        let length = self.since(time, time);
        let image = |&(coordinate, node): &(usize, Id)| {
            let order = self.wide.order_of(node).unwrap_or(0);
            let sum = |series: &Series| {
                polynomial((0..order).map(|k| series.value(node, k)).chain([self.wide.value(node, order)]), length)
            };
            let slope = |by: usize| polynomial((0..order).map(|k| self.set.gradient(node, k)[by]), length);
            let gradient = match self.set.gradient(node, 0).len() {
                0 => Gradient::Own,
                size => Gradient::Row((0..size).map(slope).collect()),
            };
            Image { coordinate, at_centre: sum(&self.centre), gradient, range: sum(&self.set).meet(self.whole(node)) }
        };
        tape.flowing.iter().map(image).collect()
    }
}
