//! Solving the program in one state: the LP back end for the numbers, and Z3 for which disjuncts to meet.

use super::program::Program;
use crate::heuristic::{SolverOptions, SolverUse};
use crate::limits::Limits;
use crate::work;
use hyplan_solvers::{Bounds, Formula, Handle, LinearSolver, Optimum, Query, Row, Satisfiability, SmtSolver, export};
use std::time::Instant;

/// A point may miss a bound by this share of 1 + its size.
const TOLERANCE: f64 = 1e-9;

#[derive(Clone)]
pub enum Solution {
    Point(Vec<f64>),
    Infeasible,
    Unknown,
}

pub struct Solver<'a> {
    options: SolverOptions,
    limits: &'a Limits,
    /// Each starts on first use. The model is kept, and so is its basis.
    linear: Option<Box<dyn LinearSolver>>,
    logic: Option<(Box<dyn SmtSolver>, Handle)>,
    /// The last program that went to the back end, with its answer.
    last: Option<(Vec<Bounds>, Vec<f64>, Solution)>,
    /// Its problems are wanted as text.
    pub is_dumped: bool,
    pub used: SolverUse,
    pub work: u64,
}

fn fits(value: f64, bounds: Bounds) -> bool {
    let room = TOLERANCE * (1.0 + value.abs());
    bounds.low - room <= value && value <= bounds.high + room
}

/// The point at which every count is at its least, if that meets the rows. Costs are positive, so it is then the optimum.
fn resting_point(program: &Program, bounds: &[Bounds]) -> Option<Vec<f64>> {
    let mut point: Vec<f64> = bounds.iter().map(|bounds| bounds.low).collect();
    for Row { terms, bounds: wanted } in &program.rows {
        let sum = |terms: &[(usize, f64)], point: &[f64]| terms.iter().map(|&(at, a)| a * point[at]).sum::<f64>();
        match terms.split_last() {
            Some((&(own, _), parts)) if program.columns[own] == Bounds::FREE => {
                point[own] = sum(parts, &point);
                fits(point[own], bounds[own]).then_some(())?;
            }
            _ => fits(sum(terms, &point), *wanted).then_some(())?,
        }
    }
    Some(point)
}

impl<'a> Solver<'a> {
    pub fn new(options: &SolverOptions, limits: &'a Limits) -> Self {
        let (linear, logic, last, used) = Default::default();
        Self { options: options.clone(), limits, linear, logic, last, is_dumped: false, used, work: 0 }
    }

    fn dump(&self, extension: &str, text: impl FnOnce() -> String) {
        if let Some((_, files)) = self.options.dump.as_ref().filter(|_| self.is_dumped)
            && let Ok(mut files) = files.lock()
        {
            let name = format!("{:04}-flows.{extension}", files.len() + 1);
            files.push((name, text()));
        }
    }

    fn minimise(&mut self, program: &Program, bounds: &[Bounds], costs: &[f64]) -> Solution {
        self.work += (bounds.len() + 2 * program.rows.len()) as u64;
        if !self.options.no_shortcuts {
            if let Some(point) = resting_point(program, bounds) {
                return Solution::Point(point);
            }
            if let Some((.., answer)) = self.last.as_ref().filter(|last| last.0 == bounds && last.1 == costs) {
                return answer.clone();
            }
        }
        let (gains, started): (Vec<f64>, _) = (costs.iter().map(|cost| -cost).collect(), Instant::now());
        self.dump("lp", || export::lp(&program.rows, bounds, &gains, &[]));
        let solver = self.linear.get_or_insert_with(|| self.options.backend.load(bounds.len(), &program.rows));
        let answer = match solver.maximise(bounds, &gains, self.limits.remaining()) {
            Optimum::Finite { point: Some(point), .. } => Solution::Point(point),
            Optimum::Infeasible => Solution::Infeasible,
            _ => Solution::Unknown,
        };
        self.used += SolverUse { lp_calls: 1, smt_calls: 0, time: started.elapsed() };
        self.work += work::LP_CALL + work::LP_ENTRY * (bounds.len() + program.rows.len()) as u64;
        self.last = Some((bounds.to_vec(), costs.to_vec(), answer.clone()));
        answer
    }

    /// Whether the rows and one way of each choice can hold in a box. `None` if Z3 cannot tell.
    fn is_satisfiable(&mut self, program: &Program, bounds: &[Bounds], wanted: &[Bounds]) -> Option<bool> {
        let (started, width) = (Instant::now(), bounds.len());
        // A test's bounds change with the state, so each is a column of its own, and the formula stays as it is.
        let edge = |test: usize, side: usize| width + 2 * test + side;
        let formula = || {
            let sides = |&at: &usize| {
                let sides = [(0, 1.0, wanted[at].low), (1, -1.0, wanted[at].high)]
                    .into_iter()
                    .filter(|side| side.2.is_finite());
                sides.map(move |(side, sign, _)| {
                    let terms = vec![(program.tests[at].column, sign), (edge(at, side), -sign)];
                    Formula::Row(Row { terms, bounds: Bounds { low: 0.0, high: f64::INFINITY } })
                })
            };
            let choice = |ways: &Vec<Vec<usize>>| {
                Formula::Any(ways.iter().map(|way| Formula::All(way.iter().flat_map(sides).collect())).collect())
            };
            Formula::All(
                program.rows.iter().cloned().map(Formula::Row).chain(program.choices.iter().map(choice)).collect(),
            )
        };
        let edges = wanted
            .iter()
            .flat_map(|one| [one.low, one.high])
            .map(|at| if at.is_finite() { Bounds { low: at, high: at } } else { Bounds::FREE });
        let columns: Vec<(usize, Bounds)> = bounds.iter().copied().chain(edges).enumerate().collect();
        self.dump("smt2", || {
            export::smtlib(&[&formula()], Query { formulas: &[], columns: &columns, flags: &[] }, &[])
        });
        let (solver, handle) = self.logic.get_or_insert_with(|| {
            let mut solver = hyplan_solvers::smt_solver();
            let handle = solver.add(&formula());
            (solver, handle)
        });
        let answer =
            solver.check(Query { formulas: &[*handle], columns: &columns, flags: &[] }, self.limits.remaining());
        self.used += SolverUse { lp_calls: 0, smt_calls: 1, time: started.elapsed() };
        self.work += work::SMT_CALL + 10 * work::LP_ENTRY * columns.len() as u64;
        match answer {
            Satisfiability::Satisfiable { .. } => Some(true),
            Satisfiability::Unsatisfiable(_) => Some(false),
            Satisfiability::Unknown => None,
        }
    }

    /// The cheapest point. For each choice that it breaks, the first way that Z3 finds possible is required, so the answer
    /// does not depend on which model Z3 happens to have. `wanted` has the bounds under which each test holds.
    pub fn solve(&mut self, program: &Program, bounds: &[Bounds], costs: &[f64], wanted: &[Bounds]) -> Solution {
        let (mut bounds, mut open): (_, Vec<_>) = (bounds.to_vec(), program.choices.iter().collect());
        loop {
            let point = match self.minimise(program, &bounds, costs) {
                Solution::Point(point) => point,
                other => return other,
            };
            let holds = |way: &Vec<usize>| way.iter().all(|&at| fits(point[program.tests[at].column], wanted[at]));
            let Some(broken) = open.iter().position(|ways| !ways.iter().any(holds)) else {
                return Solution::Point(point);
            };
            let mut chosen = None;
            for way in open.remove(broken) {
                let mut narrowed = bounds.clone();
                way.iter().for_each(|&at| narrowed[program.tests[at].column] = wanted[at]);
                match self.is_satisfiable(program, &narrowed, wanted) {
                    Some(true) => chosen = Some(narrowed),
                    Some(false) => continue,
                    None => return Solution::Point(point),
                }
                break;
            }
            let Some(narrowed) = chosen else { return Solution::Infeasible };
            bounds = narrowed;
        }
    }
}
