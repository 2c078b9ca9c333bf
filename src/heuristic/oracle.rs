//! The questions that a layer puts to the solvers, and the shortcuts that answer some of them without a call.
//!
//! A shortcut gives the answer that the solver would: a box that refutes a row, rows that share no column, or a
//! point that fits. Solvers start on first use. "Unknown" never prunes.

use super::encoding::{Conjunct, Encoder, allows, row_allows};
use crate::limits::Limits;
use crate::task::{Interval, Linear};
use hyplan_solvers::{
    Bounds, Formula, Handle, LinearSolver, LpBackend, Optimum, Query, Row, Satisfiability, SmtSolver, export,
};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

const MOST_WITNESSES: usize = 4;
/// Floating-point solvers take a gain under their tolerance for none. Along a chain of rows a gain shrinks by each
/// row's ratio of coefficients, so a program is delicate if the product of those ratios is under this.
const DELICATE: f64 = 1e-5;

/// Problems as (file name, text).
pub type Dump = Arc<Mutex<Vec<(String, String)>>>;

#[derive(Clone, Debug, Default)]
pub struct SolverOptions {
    pub backend: LpBackend,
    pub no_shortcuts: bool,
    /// The estimate is the paper's, with no program of net changes.
    pub no_counting: bool,
    /// Receives the problems of the estimate with this index.
    pub dump: Option<(u64, Dump)>,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct SolverUse {
    pub lp_calls: u64,
    pub smt_calls: u64,
    pub time: Duration,
}

impl std::ops::AddAssign for SolverUse {
    fn add_assign(&mut self, other: Self) {
        *self = Self {
            lp_calls: self.lp_calls + other.lp_calls,
            smt_calls: self.smt_calls + other.smt_calls,
            time: self.time + other.time,
        };
    }
}

fn sorted(mut indices: Vec<usize>) -> Vec<usize> {
    indices.sort_unstable();
    indices.dedup();
    indices
}

fn position(indices: &[usize], index: usize) -> usize {
    indices.partition_point(|&other| other < index)
}

/// An undefined column is free: the atoms that read it have been dealt with by the layer.
fn bounds_of(range: Interval) -> Bounds {
    if range.is_empty() {
        Bounds::FREE
    } else {
        Bounds { low: range.low.min(f64::MAX), high: range.high.max(f64::MIN) }
    }
}

fn clamped(value: f64, bounds: Bounds) -> Bounds {
    let value = value.max(bounds.low).min(bounds.high);
    Bounds { low: value, high: value }
}

/// Who answers a question.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Ask {
    /// A shortcut if there is one, and otherwise the solver.
    Quickly,
    /// The solver as well as the box.
    Both,
    /// The solver alone.
    Solver,
}

/// How the delicate programs of one estimate are solved.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Trust {
    Unasked,
    /// One has been solved in floating point.
    Granted,
    /// A dead end would rest on them, so they are solved again exactly.
    Withdrawn,
}

pub struct LinearProblem {
    columns: Vec<usize>,
    /// Over positions in `columns`.
    rows: Vec<Row>,
    /// No column is in two rows.
    independent: bool,
    delicate: bool,
    /// The chosen back end, and the exact one.
    solvers: [Option<Box<dyn LinearSolver>>; 2],
    witness: Vec<f64>,
}

impl LinearProblem {
    pub fn new(conjuncts: &[&Conjunct], mut columns: Vec<usize>) -> Self {
        let used: Vec<usize> = conjuncts.iter().flat_map(|conjunct| &conjunct.columns).copied().collect();
        columns.extend(&used);
        let columns = sorted(columns);
        let local = |conjunct: &&Conjunct| match &conjunct.formula {
            Formula::Row(Row { terms, bounds }) => Some(Row {
                terms: terms.iter().map(|&(column, a)| (position(&columns, column), a)).collect(),
                bounds: *bounds,
            }),
            _ => None,
        };
        let rows: Vec<Row> = conjuncts.iter().filter_map(local).collect();
        let ratio = |row: &Row| {
            let sizes = || row.terms.iter().map(|term| term.1.abs());
            sizes().fold(f64::MAX, f64::min) / sizes().fold(0.0, f64::max)
        };
        let delicate = rows.iter().filter(|row| row.terms.len() > 1).map(ratio).product::<f64>() < DELICATE;
        let independent = used.len() == sorted(used).len();
        Self { witness: vec![0.0; columns.len()], columns, rows, independent, delicate, solvers: [None, None] }
    }
}

pub struct BooleanProblem {
    formulas: Vec<Formula>,
    columns: Vec<usize>,
    flags: Vec<usize>,
    /// One for each formula, once the solver has them.
    handles: Vec<Handle>,
    witnesses: Vec<(Vec<f64>, Vec<bool>)>,
}

impl BooleanProblem {
    pub fn new(encoder: &Encoder, conjuncts: &[&Conjunct], more_columns: &[usize]) -> Self {
        let columns =
            sorted(conjuncts.iter().flat_map(|conjunct| &conjunct.columns).chain(more_columns).copied().collect());
        let flags = sorted(conjuncts.iter().flat_map(|conjunct| &conjunct.flags).copied().collect());
        let mut formulas: Vec<Formula> = conjuncts.iter().map(|conjunct| conjunct.formula.clone()).collect();
        let mut values = flags.clone();
        values.sort_by_key(|&flag| encoder.leaders[flag]);
        let sets = values.chunk_by(|&a, &b| encoder.leaders[a] == encoder.leaders[b]).filter(|set| set.len() > 1);
        formulas.extend(sets.map(|set| Formula::AtMostOne(set.to_vec())));
        Self { formulas, columns, flags, handles: Vec::new(), witnesses: Vec::new() }
    }
}

pub struct Oracle<'a> {
    pub encoder: Encoder<'a>,
    pub options: SolverOptions,
    pub used: SolverUse,
    /// How many estimates have been begun.
    pub estimates: u64,
    pub trust: Trust,
    limits: &'a Limits,
    smt: Option<Box<dyn SmtSolver>>,
    bounds: Vec<Bounds>,
    objective: Vec<f64>,
    columns: Vec<(usize, Bounds)>,
    flags: Vec<(usize, Option<bool>)>,
}

impl<'a> Oracle<'a> {
    pub fn new(encoder: Encoder<'a>, options: &SolverOptions, limits: &'a Limits) -> Self {
        let (used, bounds, objective, columns, flags) = Default::default();
        Self {
            encoder,
            options: options.clone(),
            used,
            estimates: 0,
            trust: Trust::Unasked,
            limits,
            smt: None,
            bounds,
            objective,
            columns,
            flags,
        }
    }

    pub fn usual_ask(&self) -> Ask {
        if self.options.no_shortcuts { Ask::Both } else { Ask::Quickly }
    }

    /// Says whether answers so far are in doubt. If so, the same questions now go to the exact back end.
    pub fn start_doubting(&mut self) -> bool {
        let is_in_doubt = self.trust == Trust::Granted;
        if is_in_doubt {
            self.trust = Trust::Withdrawn;
        }
        is_in_doubt
    }

    fn time_for_call(&self) -> Duration {
        if self.limits.check().is_ok() { self.limits.remaining() } else { Duration::ZERO }
    }

    fn dump(&self, extension: &str, text: impl FnOnce() -> String) {
        if let Some((_, files)) = self.options.dump.as_ref().filter(|dump| dump.0 + 1 == self.estimates)
            && let Ok(mut files) = files.lock()
        {
            let name = format!("{:04}.{extension}", files.len() + 1);
            files.push((name, text()));
        }
    }

    fn pose(&mut self, problem: &LinearProblem, ranges: &[Interval]) {
        self.bounds.clear();
        self.bounds.extend(problem.columns.iter().map(|&column| bounds_of(self.encoder.range(column, ranges))));
        self.objective.clear();
        self.objective.resize(problem.columns.len(), 0.0);
    }

    /// Whether the rows hold at the point of the box that is best for the objective, and nearest the last witness.
    fn corner_fits(&self, problem: &LinearProblem) -> bool {
        let corner = |at: usize| match self.objective[at] {
            0.0 => clamped(problem.witness[at], self.bounds[at]),
            a => clamped(a * f64::INFINITY, self.bounds[at]),
        };
        let fits = |row: &Row| row.terms.iter().all(|term| corner(term.0).low.is_finite()) && row_allows(row, &corner);
        problem.rows.iter().all(fits)
    }

    fn solve(&mut self, problem: &mut LinearProblem) -> Optimum {
        self.dump("lp", || {
            let notes: Vec<_> = problem
                .columns
                .iter()
                .enumerate()
                .map(|(at, &one)| format!("x{at} is {}", self.encoder.name(one)))
                .collect();
            export::lp(&problem.rows, &self.bounds, &self.objective, &notes)
        });
        let (started, limit) = (Instant::now(), self.time_for_call());
        let is_exact = problem.delicate && self.trust == Trust::Withdrawn;
        if problem.delicate && !is_exact {
            self.trust = Trust::Granted;
        }
        let backend = if is_exact { LpBackend::EXACT } else { self.options.backend };
        let solver = problem.solvers[usize::from(is_exact)]
            .get_or_insert_with(|| backend.load(problem.columns.len(), &problem.rows));
        let answer = solver.maximise(&self.bounds, &self.objective, limit);
        self.used += SolverUse { lp_calls: 1, smt_calls: 0, time: started.elapsed() };
        if let Optimum::Finite { point: Some(point), .. } = &answer {
            problem.witness.clone_from(point);
        }
        answer
    }

    /// Whether the rows can hold together in the box.
    pub fn is_feasible(&mut self, problem: &mut LinearProblem, ranges: &[Interval], ask: Ask) -> bool {
        self.pose(problem, ranges);
        let allowed = problem.rows.iter().all(|row| row_allows(row, &|at| self.bounds[at]));
        if ask == Ask::Quickly && (!allowed || problem.independent || self.corner_fits(problem)) {
            return allowed;
        }
        self.solve(problem) != Optimum::Infeasible && (allowed || ask == Ask::Solver)
    }

    /// An upper bound on `sign` times `value` over the rows and the box. It may be looser than the box's own.
    pub fn maximum(&mut self, problem: &mut LinearProblem, ranges: &[Interval], value: &Linear, sign: f64) -> f64 {
        self.pose(problem, ranges);
        value.terms.iter().for_each(|&(id, a)| self.objective[position(&problem.columns, id.index())] = sign * a);
        if !self.options.no_shortcuts && self.corner_fits(problem) {
            return f64::INFINITY;
        }
        match self.solve(problem) {
            Optimum::Finite { bound, .. } => bound + sign * value.constant,
            Optimum::Infeasible => f64::NEG_INFINITY,
            Optimum::Unknown => f64::INFINITY,
        }
    }

    /// Whether the formulas can hold together in a layer, in which `fact` gives the facts that have one value only.
    pub fn is_satisfiable(
        &mut self,
        problem: &mut BooleanProblem,
        ranges: &[Interval],
        fact: impl Fn(usize) -> Option<bool>,
        ask: Ask,
    ) -> bool {
        self.pose_query(problem, ranges, &fact);
        let column = |index| self.columns[position(&problem.columns, index)].1;
        let allowed = problem.formulas.iter().all(|formula| allows(formula, &column, &fact));
        let fits = |(values, truths): &(Vec<f64>, Vec<bool>)| {
            let value = |index| clamped(values[position(&problem.columns, index)], column(index));
            let truth = |index| fact(index).or(Some(truths[position(&problem.flags, index)]));
            problem.formulas.iter().all(|formula| allows(formula, &value, &truth))
        };
        if ask == Ask::Quickly && (!allowed || problem.witnesses.iter().any(fits)) {
            return allowed;
        }
        self.check(problem).is_none() && (allowed || ask == Ask::Solver)
    }

    /// The indices of formulas that cannot hold together in a layer, if there are such.
    pub fn core(
        &mut self,
        problem: &mut BooleanProblem,
        ranges: &[Interval],
        fact: impl Fn(usize) -> Option<bool>,
    ) -> Option<Vec<usize>> {
        self.pose_query(problem, ranges, &fact);
        self.check(problem)
    }

    fn pose_query(&mut self, problem: &BooleanProblem, ranges: &[Interval], fact: &impl Fn(usize) -> Option<bool>) {
        self.columns.clear();
        self.columns
            .extend(problem.columns.iter().map(|&column| (column, bounds_of(self.encoder.range(column, ranges)))));
        self.flags.clear();
        self.flags.extend(problem.flags.iter().map(|&flag| (flag, fact(flag))));
    }

    /// Asks Z3 the query that has been posed, and returns its core if it is unsatisfiable.
    fn check(&mut self, problem: &mut BooleanProblem) -> Option<Vec<usize>> {
        let (started, limit) = (Instant::now(), self.time_for_call());
        let solver = self.smt.get_or_insert_with(hyplan_solvers::smt_solver);
        if problem.handles.is_empty() {
            problem.handles = problem.formulas.iter().map(|formula| solver.add(formula)).collect();
        }
        let query = Query { formulas: &problem.handles, columns: &self.columns, flags: &self.flags };
        let answer = solver.check(query, limit);
        self.used += SolverUse { lp_calls: 0, smt_calls: 1, time: started.elapsed() };
        self.dump("smt2", || {
            let columns = problem.columns.iter().map(|&column| format!("x{column} is {}", self.encoder.name(column)));
            let flags = problem.flags.iter().map(|&flag| format!("p{flag} is {}", self.encoder.task.facts[flag].name));
            export::smtlib(
                &problem.formulas.iter().collect::<Vec<_>>(),
                query,
                &columns.chain(flags).collect::<Vec<_>>(),
            )
        });
        match answer {
            Satisfiability::Satisfiable { columns, flags } => {
                problem.witnesses.truncate(MOST_WITNESSES - 1);
                problem.witnesses.insert(0, (columns, flags));
                None
            }
            Satisfiability::Unsatisfiable(core) => {
                Some((0..problem.handles.len()).filter(|&at| core.contains(&problem.handles[at])).collect())
            }
            Satisfiability::Unknown => None,
        }
    }
}
