//! The trajectory of one mode, produced one piece at a time.

use super::enclosure::StepEnclosure;
use super::implicit::ImplicitEuler;
use super::jet::Jet;
use super::lti::LinearSystem;
use super::mode::Mode;
use super::polynomial::Polynomial;
use super::radau::Radau;
use super::runge_kutta::RungeKutta;
use super::settings::{Breakdown, Integrator, Stepping};
use super::step::Step;
use crate::task::{Dual, Expr, Interval, STACK_DEPTH, Scalar, VariableId};
use crate::work;
use std::rc::Rc;

/// From this degree on, the terms of a polynomial can be far larger than its values. Such solutions are expanded
/// afresh for each piece, and a piece ends before its terms pass this many times its values.
const WAVY_DEGREE: usize = 4;
const MOST_CANCELLATION: f64 = 100.0;
/// A chord this near its curve, relative to the value, is the curve to within rounding.
const EXACT_CHORD: f64 = 1e-13;

/// This many steps that stability has held back make a flow stiff, and as many mild ones in a row end that.
const STEPS_TO_SWITCH: u32 = 10;
/// The implicit method factors a dense matrix, so it is kept to this many equations.
const MOST_IMPLICIT: usize = 100;

/// Enclosing the rates costs about as much as evaluating them this often.
const GUARD_EVALUATIONS: u64 = 6;

type Stack = [Polynomial; STACK_DEPTH + 1];

fn expand(mode: &Mode, start: &[f64], expr: &Expr, curves: &[Polynomial], stack: &mut Stack) -> Polynomial {
    let Some(linear) = &expr.linear else {
        let curve =
            |id: VariableId| if mode.moves(id) { curves[id.index()] } else { Polynomial::constant(start[id.index()]) };
        return expr.evaluate_on(stack, curve);
    };
    let mut sum = Polynomial::constant(linear.constant);
    for &(id, a) in &linear.terms {
        if mode.moves(id) {
            sum.add_scaled(a, &curves[id.index()])
        } else {
            sum.coefficients[0] += a * start[id.index()]
        }
    }
    sum
}

pub struct Flow {
    stepping: Stepping,
    pub mode: Rc<Mode>,
    /// The time from the start of the flow to the start of the piece.
    pub offset: f64,
    pub length: f64,
    /// Every variable at the start of the piece.
    pub start: Vec<f64>,
    /// Every variable's range over the piece.
    pub ranges: Vec<Interval>,
    /// Each moving variable over the piece, in the time since its start.
    pub(super) curves: Vec<Polynomial>,
    /// The mode's polynomials in the time since the start of the flow, so that pieces add up no error.
    solutions: Vec<Polynomial>,
    /// Some polynomial has a high degree.
    pub is_wavy: bool,
    stack: Box<Stack>,
    work: Vec<f64>,
    linear: LinearSystem,
    explicit: RungeKutta,
    implicit: ImplicitEuler,
    radau: Radau,
    /// Radau IIA makes the steps.
    pub is_stiff: bool,
    registers: Vec<f64>,
    /// The effort of numerical integration so far.
    pub integration: u64,
}

impl Flow {
    pub fn new(variables: usize, stepping: Stepping) -> Self {
        let zero = Polynomial::constant(0.0);
        Self {
            stepping,
            mode: Rc::default(),
            offset: 0.0,
            length: 0.0,
            start: vec![0.0; variables],
            ranges: vec![Interval::EMPTY; variables],
            curves: vec![zero; variables],
            solutions: Vec::new(),
            is_wavy: false,
            stack: Box::new([zero; STACK_DEPTH + 1]),
            work: vec![0.0; variables],
            linear: LinearSystem::default(),
            explicit: RungeKutta::default(),
            implicit: ImplicitEuler::default(),
            radau: Radau::default(),
            is_stiff: false,
            registers: Vec::new(),
            integration: 0,
        }
    }

    /// How many times a numerical integrator has evaluated its rates.
    fn evaluations(&self) -> u64 {
        GUARD_EVALUATIONS * self.explicit.guard.enclosures
            + self.explicit.evaluations
            + self.implicit.evaluations
            + self.radau.evaluations
    }

    /// How many products of double-precision pairs the leaps of linear systems have taken.
    pub fn wide_products(&self) -> u64 {
        self.linear.squaring.products
    }

    /// The fastest rate at which the mode's linear system can change.
    pub fn speed(&self) -> f64 {
        if self.mode.linear.is_empty() { 0.0 } else { self.linear.speed }
    }

    pub fn begin(&mut self, mode: &Rc<Mode>, values: &[f64]) -> Result<(), Breakdown> {
        self.mode = Rc::clone(mode);
        self.offset = 0.0;
        self.length = 0.0;
        self.start.copy_from_slice(values);
        self.ranges.iter_mut().zip(values).for_each(|(range, &value)| *range = Interval::point(value));
        self.solve(mode)?;
        self.is_wavy = self.solutions.iter().any(|solution| solution.degree >= WAVY_DEGREE);
        if !mode.linear.is_empty() {
            self.linear.restart(mode, values)?;
        }
        if !mode.general.is_empty() {
            self.work.copy_from_slice(values);
            mode.tape.prepare(&mut self.registers, values);
            self.explicit.restart(mode);
        }
        self.is_stiff = false;
        Ok(())
    }

    /// Solves the polynomial equations from the start of the piece.
    fn solve(&mut self, mode: &Mode) -> Result<(), Breakdown> {
        self.solutions.clear();
        for equation in &mode.polynomial {
            let mut curve = match equation.reads[..] {
                [] => Polynomial::constant(equation.rate.value(&self.start)),
                _ => expand(mode, &self.start, &equation.rate, &self.curves, &mut self.stack),
            };
            if curve.terms().iter().any(|coefficient| !coefficient.is_finite()) {
                return Err(Breakdown::UndefinedRate(equation.variable));
            }
            curve.integrate(self.start[equation.variable.index()]);
            self.curves[equation.variable.index()] = curve;
            self.solutions.push(curve);
        }
        Ok(())
    }

    /// An expression on these curves of the moving variables. The mode must have found it to be a polynomial.
    pub(super) fn expand(&self, expr: &Expr, curves: &[Polynomial], stack: &mut Stack) -> Polynomial {
        expand(&self.mode, &self.start, expr, curves, stack)
    }

    /// The longest piece within `room`, by halves, on which no solution loses digits to cancellation.
    fn steady_length(&self, mut room: f64) -> f64 {
        let cancels = |solution: &Polynomial, length: f64| {
            let size =
                [0.0, 0.3, 0.7, 1.0].map(|share| solution.at(share * length).abs()).into_iter().fold(0.0, f64::max);
            solution.bulk(length) > MOST_CANCELLATION * size
        };
        // A crossing can lie anywhere in the piece, so each first part of it has to be steady too.
        let mut length = room;
        for _ in 0..f64::MANTISSA_DIGITS {
            if self.solutions.iter().any(|solution| solution.degree >= WAVY_DEGREE && cancels(solution, length)) {
                room = 0.5 * length;
            }
            if self.solutions.iter().all(|solution| solution.bulk(length) <= MOST_CANCELLATION * solution.bulk(0.0)) {
                break;
            }
            length *= 0.5;
        }
        room
    }

    /// Moves on to the next piece, which is at most `room` long.
    ///
    /// A linear system may leap over a long piece, on which its curves are only chords. It does so if they are exact,
    /// or if `calm` accepts the ranges and the chords' relative error. The result says whether `calm` did.
    pub fn advance(&mut self, room: f64, mut calm: impl FnMut(&[Interval], f64) -> bool) -> Result<bool, Breakdown> {
        let (mode, previous) = (Rc::clone(&self.mode), self.length);
        if self.length > 0.0 {
            mode.moving.iter().for_each(|id| self.start[id.index()] = self.curves[id.index()].at(self.length));
            self.offset += self.length;
            if self.is_wavy {
                self.solve(&mode)?;
            }
            for (equation, solution) in mode.polynomial.iter().zip(&self.solutions).filter(|_| !self.is_wavy) {
                let curve = &mut self.curves[equation.variable.index()];
                curve.set(solution.terms());
                curve.shift(self.offset);
                self.start[equation.variable.index()] = curve.coefficients[0];
            }
        }
        let room = if self.is_wavy { self.steady_length(room) } else { room };
        self.length = room;
        if !mode.linear.is_empty() {
            while let Some(length) = self.linear.next_leap(&mode, room).filter(|_| mode.general.is_empty()) {
                for at in mode.polynomial.iter().map(|equation| equation.variable.index()) {
                    self.ranges[at] = self.curves[at].range(length);
                }
                let error = self.linear.leap(&mode, &self.start, &mut self.curves, &mut self.ranges, length);
                let is_calm = error.is_finite() && calm(&self.ranges, error);
                self.linear.adjust(is_calm || error <= EXACT_CHORD);
                if is_calm || error <= EXACT_CHORD {
                    self.length = length;
                    return Ok(is_calm);
                }
            }
            self.length = self.linear.expand(&mode, &self.start, &mut self.curves, room);
        }
        if !mode.general.is_empty() {
            self.length = self.integrate(&mode, previous)?;
        }
        for &id in &mode.moving {
            let curve = &self.curves[id.index()];
            self.ranges[id.index()] = curve.range(self.length);
            if !(curve.at(self.length).is_finite() && self.length > 0.0) {
                return Err(Breakdown::Singular(id));
            }
        }
        Ok(false)
    }

    /// Takes one numerical step of at most the piece's length, after one that was `previous` long.
    fn integrate(&mut self, mode: &Mode, previous: f64) -> Result<f64, Breakdown> {
        let may_be_stiff = self.stepping.integrator == Integrator::Auto
            && mode.general.len() <= MOST_IMPLICIT
            && !mode.has_attachments;
        if self.is_stiff && self.radau.mild_steps >= STEPS_TO_SWITCH {
            self.is_stiff = false;
            self.explicit.restart(mode);
        } else if !self.is_stiff && may_be_stiff && self.explicit.stiff_steps >= STEPS_TO_SWITCH {
            self.is_stiff = true;
            self.radau.mild_steps = 0;
            self.radau.proposal = 2.0 * previous;
        }
        let (before, stepping) = (self.evaluations(), &self.stepping);
        let mut step = Step {
            mode,
            start: &self.start,
            work: &mut self.work,
            curves: &mut self.curves,
            registers: &mut self.registers,
        };
        let length = match stepping.integrator {
            Integrator::ImplicitEuler => self.implicit.advance(&mut step, self.length.min(stepping.step)),
            _ if self.is_stiff => self.radau.advance(
                &mut step,
                &mut self.explicit.guard,
                stepping,
                self.offset,
                self.length.min(stepping.longest),
            ),
            _ => self.explicit.advance(&mut step, stepping, self.offset, self.length),
        };
        self.integration += (self.evaluations() - before) * work::RATES.max(mode.tape.length() as u64 / 3);
        length
    }

    /// Makes sure that an enclosure holds the piece, and says whether it did so already.
    pub fn stays_in(&self, enclosure: &mut StepEnclosure) -> bool {
        !enclosure.cover(&self.mode.moving, &self.start, &self.curves, self.length)
    }

    /// Encloses a variable between two times in the piece.
    pub fn jet_between(&self, id: VariableId, from: f64, to: f64) -> Jet {
        if !self.mode.moves(id) {
            return Jet::constant(self.start[id.index()]);
        }
        let mut curve = self.curves[id.index()];
        curve.shift(from);
        Jet::of_curve(&curve, to - from)
    }

    /// Writes the moving variables at a time in the piece.
    #[inline]
    pub fn write(&self, time: f64, values: &mut [f64]) {
        self.mode.moving.iter().for_each(|id| values[id.index()] = self.curves[id.index()].at(time));
    }

    #[inline]
    pub fn value(&self, id: VariableId, time: f64) -> f64 {
        if self.mode.moves(id) { self.curves[id.index()].at(time) } else { self.start[id.index()] }
    }

    /// An expression's value and rate of change at a time in the piece.
    pub fn trend(&self, expr: &Expr, time: f64) -> Dual {
        expr.evaluate(|id| {
            let (value, slope) = if self.mode.moves(id) {
                self.curves[id.index()].with_slope(time)
            } else {
                (self.start[id.index()], 0.0)
            };
            Dual { value, slope }
        })
    }
}
