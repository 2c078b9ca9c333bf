//! Z3, in exact arithmetic: one kept solver under push and pop, and its optimiser as an LP back end.

use crate::{Bounds, Formula, Handle, LinearSolver, Optimum, Query, Row, Satisfiability, SmtSolver};
use num_rational::BigRational;
use std::time::Duration;
use z3::ast::{Bool, Real};
use z3::{Model, Optimize, Params, SatResult, Solver};

pub fn version() -> String {
    z3::full_version().trim_start_matches("Z3 ").to_owned()
}

fn number(value: f64) -> Option<Real> {
    BigRational::from_float(value).map(|value| Real::from_big_rational(&value))
}

fn column(index: usize) -> Real {
    Real::new_const(format!("x{index}"))
}

fn flag(index: usize) -> Bool {
    Bool::new_const(format!("p{index}"))
}

fn sum(terms: impl Iterator<Item = (usize, f64)>) -> Option<Real> {
    let mut products = vec![Real::from_rational(0, 1)];
    for (index, coefficient) in terms {
        products.push(number(coefficient)? * column(index));
    }
    Some(Real::add(&products))
}

fn within(term: &Real, bounds: Bounds) -> Bool {
    let above = number(bounds.low).map(|low| term.ge(low));
    let below = number(bounds.high).map(|high| term.le(high));
    Bool::and(&above.into_iter().chain(below).collect::<Vec<_>>())
}

fn row(row: &Row) -> Bool {
    // A coefficient that is not finite says nothing that could be relied on.
    sum(row.terms.iter().copied()).map_or(Bool::from_bool(true), |term| within(&term, row.bounds))
}

fn encode(formula: &Formula) -> Bool {
    match formula {
        Formula::Flag(index, true) => flag(*index),
        Formula::Flag(index, false) => flag(*index).not(),
        Formula::Row(closed) => row(closed),
        Formula::All(parts) => Bool::and(&parts.iter().map(encode).collect::<Vec<_>>()),
        Formula::Any(parts) => Bool::or(&parts.iter().map(encode).collect::<Vec<_>>()),
        Formula::AtMostOne(indices) => {
            let (mut earlier, mut clauses) = (Bool::from_bool(false), Vec::new());
            for next in indices.iter().map(|&index| flag(index)) {
                clauses.push(Bool::and(&[&earlier, &next]).not());
                earlier = Bool::or(&[earlier, next]);
            }
            Bool::and(&clauses)
        }
    }
}

fn value(model: &Model, term: &Real) -> Option<f64> {
    let value = model.eval(term, true)?;
    match value.as_rational() {
        Some((numerator, denominator)) => Some(numerator as f64 / denominator as f64),
        None => value.approx(40).trim_end_matches('?').parse().ok(),
    }
}

/// Z3's time-out in milliseconds. Setting it is slow, so it is rounded up to a tenth of a second.
fn milliseconds(limit: Duration) -> u32 {
    (limit.as_millis().min(3_600_000) as u32 / 100 + 1) * 100
}

pub struct Z3 {
    solver: Solver,
    /// Each stored formula is asserted under its guard, which a query assumes.
    guards: Vec<Bool>,
    timeout: u32,
}

impl Z3 {
    pub fn new() -> Self {
        Self { solver: Solver::new(), guards: Vec::new(), timeout: 0 }
    }

    fn witness(&self, query: Query<'_>) -> Option<Satisfiability> {
        let model = self.solver.get_model()?;
        let columns = query.columns.iter().map(|entry| value(&model, &column(entry.0))).collect::<Option<_>>()?;
        let truth = |entry: &(usize, _)| model.eval(&flag(entry.0), true)?.as_bool();
        Some(Satisfiability::Satisfiable { columns, flags: query.flags.iter().map(truth).collect::<Option<_>>()? })
    }
}

impl SmtSolver for Z3 {
    fn add(&mut self, formula: &Formula) -> Handle {
        let guard = Bool::fresh_const("guard");
        self.solver.assert(guard.implies(encode(formula)));
        self.guards.push(guard);
        Handle(self.guards.len() - 1)
    }

    fn check(&mut self, query: Query<'_>, limit: Duration) -> Satisfiability {
        if limit.is_zero() {
            return Satisfiability::Unknown;
        }
        if self.timeout != milliseconds(limit) {
            self.timeout = milliseconds(limit);
            let mut params = Params::new();
            params.set_u32("timeout", self.timeout);
            // By default Z3 takes over SIGINT while it runs, and the caller would never see it.
            params.set_bool("ctrl_c", false);
            self.solver.set_params(&params);
        }
        self.solver.push();
        for &(index, bounds) in query.columns {
            self.solver.assert(within(&column(index), bounds));
        }
        for &(index, fixed) in query.flags {
            if let Some(fixed) = fixed {
                self.solver.assert(encode(&Formula::Flag(index, fixed)));
            }
        }
        let assumed: Vec<Bool> = query.formulas.iter().map(|handle| self.guards[handle.0].clone()).collect();
        let answer = match self.solver.check_assumptions(&assumed) {
            SatResult::Sat => self.witness(query).unwrap_or(Satisfiability::Unknown),
            SatResult::Unsat => {
                let core = self.solver.get_unsat_core();
                let blamed = query.formulas.iter().filter(|handle| core.contains(&self.guards[handle.0]));
                Satisfiability::Unsatisfiable(blamed.copied().collect())
            }
            SatResult::Unknown => Satisfiability::Unknown,
        };
        self.solver.pop(1);
        answer
    }
}

pub fn load(_: usize, rows: &[Row]) -> Box<dyn LinearSolver> {
    let optimiser = Optimize::new();
    for closed in rows {
        optimiser.assert(&row(closed));
    }
    Box::new(Optimiser(optimiser))
}

struct Optimiser(Optimize);

impl Optimiser {
    fn solve(&self, columns: &[Bounds], objective: &[f64]) -> Option<Optimum> {
        for (index, &bounds) in columns.iter().enumerate() {
            self.0.assert(&within(&column(index), bounds));
        }
        let goal = sum(objective.iter().copied().enumerate())?;
        self.0.push();
        self.0.maximize(&goal);
        let (result, model) = (self.0.check(&[]), self.0.get_model());
        self.0.pop();
        let model = match result {
            SatResult::Sat => model?,
            SatResult::Unsat => return Some(Optimum::Infeasible),
            SatResult::Unknown => return None,
        };
        // An unbounded objective is satisfiable too, at an arbitrary point. Only an optimum cannot be bettered.
        self.0.assert(&goal.gt(model.eval(&goal, true)?));
        if self.0.check(&[]) != SatResult::Unsat {
            return None;
        }
        let point = (0..columns.len()).map(|index| value(&model, &column(index))).collect();
        Some(Optimum::Finite { bound: value(&model, &goal)?, point })
    }
}

impl LinearSolver for Optimiser {
    fn maximise(&mut self, columns: &[Bounds], objective: &[f64], limit: Duration) -> Optimum {
        let mut params = Params::new();
        params.set_u32("timeout", milliseconds(limit));
        params.set_bool("ctrl_c", false);
        self.0.set_params(&params);
        self.0.push();
        let answer = self.solve(columns, objective);
        self.0.pop();
        answer.unwrap_or(Optimum::Unknown)
    }
}
