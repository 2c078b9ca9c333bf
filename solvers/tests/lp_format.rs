//! The LP text, as HiGHS and GLPK read it.

use hyplan_solvers::{Bounds, Row, export};
use std::process::Command;

const INF: f64 = f64::INFINITY;
const UNIT: Bounds = Bounds { low: 0.0, high: 1.0 };

fn row(terms: &[(usize, f64)], low: f64, high: f64) -> Row {
    Row { terms: terms.to_vec(), bounds: Bounds { low, high } }
}

/// The optimum, or `None` if the program is infeasible.
fn by_highs(path: &str) -> Option<f64> {
    let mut model = highs::RowProblem::default().optimise(highs::Sense::Maximise);
    let path = std::ffi::CString::new(path).unwrap();
    assert_eq!(unsafe { highs_sys::Highs_readModel(model.as_mut_ptr(), path.as_ptr()) }, 0);
    let solved = model.solve();
    match solved.status() {
        highs::HighsModelStatus::Optimal => Some(solved.objective_value()),
        highs::HighsModelStatus::Infeasible => None,
        other => panic!("HiGHS says {other:?}"),
    }
}

fn by_glpk(path: &str) -> Option<f64> {
    let answer = format!("{path}.solution");
    let run = Command::new("glpsol").args(["--nopresol", "--lp", path, "--write", &answer]).output();
    let run = run.expect("glpsol, which `scripts/prerequisites test` installs");
    assert!(run.status.success(), "{}", String::from_utf8_lossy(&run.stdout));
    let answer = std::fs::read_to_string(answer).unwrap();
    // The line is `s bas ROWS COLUMNS PRIMAL DUAL OBJECTIVE`.
    let summary: Vec<_> = answer.lines().find(|line| line.starts_with("s ")).unwrap().split(' ').collect();
    match summary[4] {
        "f" => Some(summary[6].parse().unwrap()),
        "n" => None,
        other => panic!("GLPK says {other}"),
    }
}

#[track_caller]
fn assert_optimum(rows: &[Row], columns: &[Bounds], objective: &[f64], optimum: Option<f64>) {
    let (process, thread) = (std::process::id(), std::thread::current().id());
    let path = format!("{}/{process}-{thread:?}.lp", env!("CARGO_TARGET_TMPDIR"));
    let text = export::lp(rows, columns, objective, &["x0 is (é)\nEnd".into()]);
    std::fs::write(&path, &text).unwrap();
    assert_eq!([by_highs(&path), by_glpk(&path)], [optimum; 2], "{text}");
}

#[test]
fn both_sides_of_a_row_bind() {
    let rows = [row(&[(0, 1.0), (1, 2.0)], -INF, 10.0), row(&[(0, 1.0), (1, -1.0)], -2.0, 4.0)];
    let columns = [Bounds { low: 0.0, high: INF }, Bounds::FREE];
    assert_optimum(&rows, &columns, &[1.0, 0.0], Some(6.0));
    assert_optimum(&rows, &columns, &[0.0, 1.0], Some(4.0));
}

#[test]
fn an_empty_row_is_zero() {
    assert_optimum(&[row(&[], -1.0, 1.0)], &[UNIT], &[1.0], Some(1.0));
    assert_optimum(&[row(&[], 1.0, INF)], &[UNIT], &[1.0], None);
}

#[test]
fn a_program_may_have_no_rows() {
    assert_optimum(&[], &[UNIT], &[2.0], Some(2.0));
}

#[test]
fn a_program_may_have_no_columns() {
    assert_optimum(&[], &[], &[], Some(0.0));
    assert_optimum(&[row(&[], -INF, -1.0)], &[], &[], None);
}

#[test]
fn an_empty_objective_is_zero() {
    assert_optimum(&[row(&[(1, 1.0)], 0.5, INF)], &[UNIT; 2], &[], Some(0.0));
}

#[test]
fn a_free_row_binds_nothing() {
    assert_optimum(&[row(&[(0, 1.0)], -INF, INF), row(&[], -INF, INF)], &[UNIT], &[1.0], Some(1.0));
}

#[test]
fn bounds_that_hold_no_number_are_infeasible() {
    for (low, high) in [(2.0, 1.0), (INF, INF), (-INF, -INF), (INF, -INF)] {
        assert_optimum(&[], &[Bounds { low, high }], &[0.0], None);
        assert_optimum(&[row(&[(0, 1.0)], low, high)], &[Bounds::FREE], &[0.0], None);
    }
}

#[test]
fn huge_and_undefined_bounds_bind_nothing() {
    for size in [1e30, f64::MAX, f64::NAN] {
        let rows = [row(&[(0, 1.0)], -size, size), row(&[(0, 1.0)], -3.0, 3.0)];
        assert_optimum(&rows, &[Bounds { low: -size, high: size }, UNIT], &[0.0, 1.0], Some(1.0));
    }
}

#[test]
fn a_sum_with_a_coefficient_that_is_not_finite_is_left_out() {
    for coefficient in [INF, f64::NAN] {
        assert_optimum(&[row(&[(0, coefficient)], -INF, 0.0)], &[UNIT], &[1.0], Some(1.0));
        assert_optimum(&[], &[UNIT], &[coefficient], Some(0.0));
    }
}
