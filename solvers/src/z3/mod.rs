//! Z3, in exact arithmetic: one kept solver under push and pop, and its optimiser as an LP back end. Where it is not
//! installed, every answer is "unknown".

mod library;
mod session;

pub use library::prefer;

use crate::{Answer, Bounds, Effort, Formula, Handle, LinearSolver, Optimum, Query, Row, Satisfiability, SmtSolver};
use session::{Decision, Engine, Numbers, Session, Term, milliseconds};
use std::time::Duration;

/// Z3 spends about this many of its resources in the time that HiGHS takes for a node.
const RESOURCES_PER_NODE: u32 = 40_000;

/// Its version, or else why it cannot be loaded.
pub fn version() -> Result<String, &'static str> {
    // SAFETY: the function takes nothing, and returns a C string.
    let version = unsafe { library::text((library::library()?.get_full_version)()) };
    Ok(version.unwrap_or_default().trim_start_matches("Z3 ").to_owned())
}

pub struct Z3 {
    session: Option<Session>,
    /// Each stored formula is asserted under its guard, which a query assumes.
    guards: usize,
    timeout: u32,
}

impl Z3 {
    pub fn new() -> Self {
        Self { session: Session::new(Engine::Solver, Numbers::Binary), guards: 0, timeout: 0 }
    }
}

/// The values of a query's variables in the model of the last check.
fn witness(session: &mut Session, query: Query<'_>) -> Option<(Vec<f64>, Vec<bool>)> {
    let real = |entry: &(usize, _)| {
        let column = session.column(entry.0);
        session.real(column)
    };
    let columns = query.columns.iter().map(real).collect::<Option<_>>()?;
    let truth = |entry: &(usize, _)| {
        let flag = session.flag(entry.0);
        session.truth(flag)
    };
    Some((columns, query.flags.iter().map(truth).collect::<Option<_>>()?))
}

fn require(session: &mut Session, formula: &Formula) {
    let term = session.formula(formula);
    session.assert(term);
}

fn ask(session: &mut Session, query: Query<'_>) -> Satisfiability {
    query.columns.iter().for_each(|&(index, bounds)| session.bound(index, bounds));
    for &(index, fixed) in query.flags {
        fixed.into_iter().for_each(|value| require(session, &Formula::Flag(index, value)));
    }
    let assumed: Vec<Term> = query.formulas.iter().map(|handle| session.guard(handle.0)).collect();
    match session.check(&assumed) {
        Decision::Satisfiable => witness(session, query)
            .map_or(Satisfiability::Unknown, |(columns, flags)| Satisfiability::Satisfiable { columns, flags }),
        Decision::Unsatisfiable => {
            let core = session.core();
            Satisfiability::Unsatisfiable(
                query.formulas.iter().zip(&assumed).filter(|one| core.contains(one.1)).map(|one| *one.0).collect(),
            )
        }
        Decision::Unknown => Satisfiability::Unknown,
    }
}

impl SmtSolver for Z3 {
    fn add(&mut self, formula: &Formula) -> Handle {
        if let Some(session) = &mut self.session {
            let guard = session.guard(self.guards);
            let parts = [session.not(guard), session.formula(formula)];
            let guarded = session.junction(false, &parts);
            session.assert(guarded);
        }
        self.guards += 1;
        Handle(self.guards - 1)
    }

    fn check(&mut self, query: Query<'_>, limit: Duration) -> Satisfiability {
        let Some(session) = self.session.as_mut().filter(|_| !limit.is_zero()) else { return Satisfiability::Unknown };
        if std::mem::replace(&mut self.timeout, milliseconds(limit)) != self.timeout {
            session.configure(self.timeout, &[]);
        }
        let answer = session.scoped(|session| ask(session, query));
        session.forget();
        answer
    }
}

/// One question, to a solver of its own. The point has a value for each index under `size`.
pub fn satisfy<'a>(
    formulas: impl Iterator<Item = &'a Formula>,
    query: Query<'_>,
    size: usize,
    effort: Effort,
) -> (Answer, u64) {
    let Some(mut session) = Session::new(Engine::Solver, Numbers::Decimal) else { return (Answer::Unknown, 0) };
    // The older of its simplex methods is several times as fast on unrolled tasks.
    let parameters = [(c"rlimit", effort.nodes.saturating_mul(RESOURCES_PER_NODE)), (c"smt.arith.solver", 2)];
    session.configure(milliseconds(effort.time), &parameters);
    formulas.for_each(|formula| require(&mut session, formula));
    let answer = match ask(&mut session, query) {
        Satisfiability::Satisfiable { columns, flags } => {
            let mut point = vec![0.0; size];
            query.columns.iter().zip(columns).for_each(|(entry, value)| point[entry.0] = value);
            query.flags.iter().zip(flags).for_each(|(entry, value)| point[entry.0] = value.into());
            Answer::Feasible(point)
        }
        Satisfiability::Unsatisfiable(_) => Answer::Infeasible,
        Satisfiability::Unknown => Answer::Unknown,
    };
    (answer, session.resources().unwrap_or(0))
}

pub fn load(_: usize, rows: &[Row]) -> Box<dyn LinearSolver> {
    let mut session = Session::new(Engine::Optimiser, Numbers::Binary);
    if let Some(session) = &mut session {
        rows.iter().for_each(|row| require(session, &Formula::Row(row.clone())));
    }
    Box::new(Optimiser(session))
}

struct Optimiser(Option<Session>);

fn optimum(session: &mut Session, columns: &[Bounds], objective: &[f64]) -> Option<Optimum> {
    columns.iter().enumerate().for_each(|(index, &bounds)| session.bound(index, bounds));
    let goal = session.sum(objective.iter().copied().enumerate())?;
    let decision = session.scoped(|session| {
        session.maximise(goal);
        session.check(&[])
    });
    if decision != Decision::Satisfiable {
        return (decision == Decision::Unsatisfiable).then_some(Optimum::Infeasible);
    }
    let listed: Vec<_> = columns.iter().copied().enumerate().collect();
    let point = witness(session, Query { formulas: &[], columns: &listed, flags: &[] }).map(|values| values.0);
    let (bound, value) = (session.real(goal)?, session.evaluate(goal)?);
    // An unbounded objective is satisfiable too, at an arbitrary point. Only an optimum cannot be bettered.
    let is_no_better = session.at_most(goal, value);
    let is_better = session.not(is_no_better);
    session.assert(is_better);
    (session.check(&[]) == Decision::Unsatisfiable).then_some(Optimum::Finite { bound, point })
}

impl LinearSolver for Optimiser {
    fn maximise(&mut self, columns: &[Bounds], objective: &[f64], limit: Duration) -> Optimum {
        let Some(session) = &mut self.0 else { return Optimum::Unknown };
        session.configure(milliseconds(limit), &[]);
        let answer = session.scoped(|session| optimum(session, columns, objective));
        session.forget();
        answer.unwrap_or(Optimum::Unknown)
    }
}
