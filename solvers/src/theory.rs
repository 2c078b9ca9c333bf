//! Formulas over bounded columns, for either solver. Z3 takes them as they are. For HiGHS each disjunction becomes
//! binaries, and a row under one is relaxed by just as much as the columns' bounds need.

use crate::{Answer, Bounds, Column, Effort, Formula, Program, Query, Row, export, highs, z3};

/// Columns by their index, each with its range.
type Listed<T> = Vec<(usize, T)>;

/// A flag is the column with its index, which is whole and lies between 0 and 1. Every column has finite bounds.
#[derive(Clone, Debug, Default)]
pub struct Theory {
    /// The unknowns, with their costs.
    pub columns: Vec<Column>,
    /// What must hold.
    pub formulas: Vec<Formula>,
    /// Rows that follow from the formulas. They tighten the relaxation, and Z3 is spared them.
    pub cuts: Vec<Row>,
}

/// Flags with their values. A formula under them binds only if none of them has that value.
type Excuses = Vec<(usize, bool)>;

/// Adds `weight` times the count of excuses that hold to a row's terms, and returns the constant part of that.
fn excuse(terms: &mut Vec<(usize, f64)>, excuses: &Excuses, weight: f64) -> f64 {
    for &(flag, value) in excuses {
        let a = if value { weight } else { -weight };
        match terms.iter_mut().find(|term| term.0 == flag) {
            Some(term) => term.1 += a,
            None => terms.push((flag, a)),
        }
    }
    weight * excuses.iter().filter(|one| !one.1).count() as f64
}

impl Program {
    fn require_row(&mut self, row: &Row, excuses: &Excuses) {
        if excuses.is_empty() {
            return self.rows.push((row.clone(), f64::INFINITY));
        }
        for (sign, bound) in [(1.0, row.bounds.low), (-1.0, -row.bounds.high)] {
            let mut terms: Vec<_> = row.terms.iter().map(|&(at, a)| (at, sign * a)).collect();
            let least =
                |&(at, a): &(usize, f64)| (a * self.columns[at].bounds.low).min(a * self.columns[at].bounds.high);
            let shortfall = bound - terms.iter().map(least).sum::<f64>();
            if shortfall > 0.0 {
                let low = bound - excuse(&mut terms, excuses, shortfall);
                self.rows.push((Row { terms, bounds: Bounds { low, high: f64::INFINITY } }, f64::INFINITY));
            }
        }
    }

    fn require(&mut self, formula: &Formula, excuses: &Excuses) {
        let parts = match formula {
            Formula::Row(row) => return self.require_row(row, excuses),
            Formula::All(parts) => return parts.iter().for_each(|part| self.require(part, excuses)),
            Formula::AtMostOne(flags) => {
                let terms = flags.iter().map(|&flag| (flag, 1.0)).collect();
                return self.require_row(&Row { terms, bounds: Bounds { low: f64::NEG_INFINITY, high: 1.0 } }, excuses);
            }
            Formula::Any(parts) => &parts[..],
            Formula::Flag(..) => std::slice::from_ref(formula),
        };
        let (mut excuses, mut others) = (excuses.clone(), Vec::new());
        for part in parts {
            if let Formula::Flag(flag, value) = part { excuses.push((*flag, *value)) } else { others.push(part) }
        }
        let last = others.pop();
        for part in others {
            let flag = self.columns.len();
            self.columns.push(Column { integer: true, ..Column::within(0.0, 1.0) });
            self.require(part, &vec![(flag, false)]);
            excuses.push((flag, true));
        }
        match last {
            Some(part) => self.require(part, &excuses),
            None => {
                let mut terms = Vec::new();
                let low = 1.0 - excuse(&mut terms, &excuses, 1.0);
                self.rows.push((Row { terms, bounds: Bounds { low, high: f64::INFINITY } }, f64::INFINITY));
            }
        }
    }
}

fn note_rows(formula: &Formula, is_read: &mut [bool]) {
    match formula {
        Formula::Row(row) => row.terms.iter().for_each(|term| is_read[term.0] = true),
        Formula::All(parts) | Formula::Any(parts) => parts.iter().for_each(|part| note_rows(part, is_read)),
        _ => {}
    }
}

impl Theory {
    /// The same as a mixed-integer program. Its own columns come first.
    pub fn program(&self) -> Program {
        let mut program = Program {
            columns: self.columns.clone(),
            rows: self.cuts.iter().map(|cut| (cut.clone(), f64::INFINITY)).collect(),
        };
        self.formulas.iter().for_each(|formula| program.require(formula, &Vec::new()));
        program
    }

    /// The columns as a query to Z3 lists them, and the formulas that tie each flag that a row reads to its column.
    fn for_smt(&self) -> (Listed<Bounds>, Listed<Option<bool>>, Vec<Formula>) {
        let mut is_read = vec![false; self.columns.len()];
        self.formulas.iter().for_each(|formula| note_rows(formula, &mut is_read));
        let flags = || (0..self.columns.len()).filter(|&at| self.columns[at].integer);
        let tie = |at: usize, value: bool| {
            let bounds = Bounds { low: value.into(), high: value.into() };
            Formula::Any(vec![Formula::Flag(at, !value), Formula::Row(Row { terms: vec![(at, 1.0)], bounds })])
        };
        let ties = flags().filter(|&at| is_read[at]).flat_map(|at| [tie(at, false), tie(at, true)]).collect();
        let reals = (0..self.columns.len()).filter(|&at| is_read[at] || !self.columns[at].integer);
        (reals.map(|at| (at, self.columns[at].bounds)).collect(), flags().map(|at| (at, None)).collect(), ties)
    }

    /// The point of least cost, by HiGHS. Also returns its count of simplex iterations.
    pub fn minimise(&self, effort: Effort) -> (Answer, u64) {
        highs::minimise(&self.program(), effort).unwrap_or((Answer::Unknown, 0))
    }

    /// Any point, by Z3. Also returns its count of resources.
    pub fn satisfy(&self, effort: Effort) -> (Answer, u64) {
        let (columns, flags, ties) = self.for_smt();
        z3::satisfy(
            self.formulas.iter().chain(&ties),
            Query { formulas: &[], columns: &columns, flags: &flags },
            self.columns.len(),
            effort,
        )
    }

    /// The text of what HiGHS is given, in the CPLEX LP format. Its objective is the negated cost.
    pub fn lp(&self, notes: &[String]) -> String {
        let Program { columns, rows } = self.program();
        let rows: Vec<Row> = rows.into_iter().map(|row| row.0).collect();
        let (bounds, gains): (Vec<_>, Vec<_>) = columns.iter().map(|column| (column.bounds, -column.cost)).unzip();
        let whole: String =
            (0..columns.len()).filter(|&at| columns[at].integer).map(|at| format!(" x{at}\n")).collect();
        let text = export::lp(&rows, &bounds, &gains, notes);
        format!("{}General\n{whole}End\n", text.strip_suffix("End\n").unwrap_or(&text))
    }

    /// The text of what Z3 is given, in SMT-LIB 2.
    pub fn smtlib(&self, notes: &[String]) -> String {
        let (columns, flags, ties) = self.for_smt();
        let query = Query { formulas: &[], columns: &columns, flags: &flags };
        export::smtlib(&self.formulas.iter().chain(&ties).collect::<Vec<_>>(), query, notes)
    }
}
