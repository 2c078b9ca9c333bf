//! One suite, run on every back end.

use hyplan_solvers::{Bounds, Formula, LpBackend, Optimum, Query, Row, Satisfiability, export, smt_solver};
use std::io::Write;
use std::process::{Command, Stdio};
use std::time::Duration;

const LIMIT: Duration = Duration::from_secs(600);
const INF: f64 = f64::INFINITY;

fn between(low: f64, high: f64) -> Bounds {
    Bounds { low, high }
}

fn row(coefficients: &[f64], low: f64, high: f64) -> Row {
    Row { terms: coefficients.iter().copied().enumerate().collect(), bounds: between(low, high) }
}

fn bound(answer: &Optimum) -> f64 {
    match answer {
        Optimum::Finite { bound, .. } => *bound,
        Optimum::Infeasible => -INF,
        Optimum::Unknown => INF,
    }
}

#[test]
fn a_kept_model_follows_changes_of_box_and_objective() {
    for backend in LpBackend::ALL {
        let mut solver = backend.load(2, &[row(&[1.0, 2.0], -INF, 10.0), row(&[1.0, -1.0], -2.0, 4.0)]);
        for (x, y, objective, optimum) in [
            (between(0.0, INF), between(0.0, INF), [1.0, 0.0], 6.0),
            (between(0.0, INF), between(0.0, INF), [0.0, 300.0], 1200.0),
            (between(0.0, 1.0), between(0.0, INF), [1.0, 1.0], 4.0),
            (between(9.0, INF), between(1.0, INF), [1.0, 0.0], -INF),
            (between(5.0, 5.0), Bounds::FREE, [0.0, -1.0], -1.0),
        ] {
            let found = bound(&solver.maximise(&[x, y], &objective, LIMIT));
            assert!(found >= optimum, "{} cut off the optimum {optimum} at {found}", backend.name);
            assert!(!backend.complete || found <= optimum + 1e-3, "{} gave {found} for {optimum}", backend.name);
        }
    }
}

#[test]
fn unbounded_is_never_infeasible() {
    for backend in LpBackend::ALL {
        let mut solver = backend.load(2, &[row(&[1.0, -1.0], -INF, 1.0)]);
        let answer = solver.maximise(&[between(0.0, INF); 2], &[1.0, 1.0], LIMIT);
        assert_eq!(answer, Optimum::Unknown, "{}", backend.name);
    }
}

#[test]
fn a_tiny_coefficient_on_an_unbounded_column_is_not_dropped() {
    for backend in LpBackend::ALL {
        let mut solver = backend.load(2, &[row(&[1.0, -1e-12], -INF, 0.0)]);
        let answer = solver.maximise(&[between(1.0, 2.0), between(0.0, INF)], &[1.0, 0.0], LIMIT);
        assert!(bound(&answer) >= 2.0, "{}", backend.name);
    }
}

#[test]
fn with_no_time_left_nothing_is_known() {
    for backend in LpBackend::ALL {
        let mut solver = backend.load(2, &[row(&[1.0, 1.0], 5.0, INF)]);
        assert_eq!(solver.maximise(&[between(0.0, 1.0); 2], &[1.0, 0.0], Duration::ZERO), Optimum::Unknown);
    }
}

#[test]
fn back_ends_agree_on_random_programs() {
    let mut seed = 7_u64;
    let mut next = || {
        seed = seed.wrapping_mul(6364136223846793005).wrapping_add(1442695040888963407);
        (seed >> 33) as f64 % 11.0 - 5.0
    };
    for _ in 0..40 {
        let rows: Vec<Row> = (0..3).map(|_| row(&[next(), next(), 1.0], -INF, next())).collect();
        let columns: Vec<Bounds> = (0..3).map(|_| next()).map(|low| between(low, low + 6.0)).collect();
        let objective = [next(), next(), next()];
        let solve = |backend: LpBackend| bound(&backend.load(3, &rows).maximise(&columns, &objective, LIMIT));
        let exact = solve(LpBackend::named("z3").unwrap());
        for backend in LpBackend::ALL {
            let found = solve(backend);
            assert!(found >= exact - 1e-6 && (!backend.complete || found <= exact + 1e-6), "{}", backend.name);
        }
    }
}

#[test]
fn smt_gives_models_and_cores() {
    let mut solver = smt_solver();
    let outside = Formula::Any(vec![Formula::Row(row(&[1.0], -INF, -0.1)), Formula::Row(row(&[1.0], 3.0, INF))]);
    let handles = [outside, Formula::Row(row(&[1.0], -INF, 2.0)), Formula::Flag(0, true)].map(|f| solver.add(&f));
    let mut ask = |low| {
        solver.check(Query { formulas: &handles, columns: &[(0, between(low, 9.0))], flags: &[(0, None)] }, LIMIT)
    };
    assert_eq!(ask(-0.09), Satisfiability::Unsatisfiable(handles[..2].to_vec()));
    let Satisfiability::Satisfiable { columns, flags } = ask(-0.7) else { panic!("x = -0.5 is a model") };
    assert!((-0.7..=-0.1).contains(&columns[0]) && flags[0]);
}

#[test]
fn smt_lib_text_means_what_the_formula_means() {
    let formulas = [Formula::AtMostOne(vec![0, 1]), Formula::Flag(1, true), Formula::Row(row(&[-2.5], 1e-7, INF))];
    for (high, first, satisfiable) in [(1.0, None, true), (1.0, Some(true), false), (-0.0, None, false)] {
        let columns = [(0, between(-high, 1e22))];
        let mut solver = smt_solver();
        let handles = formulas.each_ref().map(|formula| solver.add(formula));
        let query = Query { formulas: &handles, columns: &columns, flags: &[(0, first), (1, None)] };
        assert_eq!(matches!(solver.check(query, LIMIT), Satisfiability::Satisfiable { .. }), satisfiable);
        let mut reader = Command::new("z3").arg("-in").stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
        let text = export::smtlib(&formulas.each_ref(), query, &["a\n(assert false)".into()]);
        reader.stdin.take().unwrap().write_all(text.as_bytes()).unwrap();
        let answer = String::from_utf8(reader.wait_with_output().unwrap().stdout).unwrap();
        assert_eq!(answer.trim(), if satisfiable { "sat" } else { "unsat" });
    }
}
