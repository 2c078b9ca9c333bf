//! `--table`: interpolation, its kinks and edges, and its files.

use crate::common::Folder;

fn tank(rate: &str, goal: &str, table: &str) -> Folder {
    let arguments = if rate.contains("(t)") { "?x ?y - number" } else { "?x - number" };
    let folder = Folder::task(
        &format!(
            "(:predicates (open)) (:functions (level) (t) (@rate {arguments})) (:action open :effect (open))
             (:process fill :precondition (open) :effect (and (increase (level) (* #t {rate})) (increase (t) #t)))"
        ),
        &format!("(:init (= (level) 0) (= (t) 0)) (:goal {goal})"),
    );
    folder.write("rate.csv", table);
    folder
}

#[track_caller]
fn takes(folder: &Folder, time: f64) {
    let run = folder.plan("--table rate=rate.csv").exits(0);
    folder.validate(&run.stdout, "--table @rate=rate.csv").exits(0);
    assert!((run.plan().end_time - time).abs() < 1e-4 * time, "not {time}:\n{}", run.stdout);
}

#[test]
fn a_motion_passes_kinks_and_the_edge_value_holds_outside() {
    // The level takes ln 2 to reach 1, ln 4 / 1.5 more to reach 2, and then rises at 0.5.
    let time = 2f64.ln() + 4f64.ln() / 1.5 + 2.0;
    takes(&tank("(@rate (level))", "(>= (level) 3)", "level,rate\n0,1\n1,2\n2,0.5\n"), time);
    takes(&tank("(@rate (level))", "(>= (level) 3)", "Inflow\n\nlevel;rate\n2;0,5\n0;1\n1;2\n"), time);
}

#[test]
fn two_arguments_come_as_rows_or_as_a_grid() {
    // The rate is 1 + t, whatever the level.
    for table in ["x,y,z\n0,0,1\n0,9,10\n9,0,1\n9,9,10\n", "x,0,9\n0,1,10\n9,1,10\n"] {
        takes(&tank("(@rate (level) (t))", "(>= (level) 4)", table), 2.0);
    }
}

#[test]
fn a_narrow_peak_of_a_table_breaks_a_constraint() {
    let folder = Folder::task(
        "(:functions (t) (@load ?t - number)) (:process tick :effect (increase (t) #t))
         (:constraint safe :condition (<= (@load (t)) 1))",
        "(:init (= (t) 0)) (:goal (and))",
    );
    folder.write("load.csv", "0,0\n500.123,0\n500.1235,2\n500.124,0\n1000,0\n");
    folder.validate("; end-time: 1000", "--table load=load.csv").exits(1).says("invalid at 500.123");
}

#[test]
fn a_faulty_table_is_refused_with_its_line() {
    for (rate, table, message) in [
        ("(@rate (level))", "x,y\n0,1\n0,2\n", "rate.csv:3"),
        ("(@rate (level))", "x,y\n0,1\n1,many\n", "rate.csv:3"),
        ("(@rate (level))", "x,y\nn/a,1\n1,2\n2,3\n", "rate.csv:2"),
        ("(@rate (level))", "x,y\n0,1\n1\n", "a value is missing"),
        ("(@rate (level))", "", "rate.csv"),
        ("(@rate (level) (t))", "x,y,z\n0,0,1\n0,1,1\n1,0,1\n", "no value for 1 and 1"),
        ("(@rate (level) (t))", "x,y\n0,1\n1,2\n", "takes one number"),
    ] {
        tank(rate, "(>= (level) 1)", table).plan("--table rate=rate.csv").exits(31).says(message);
    }
}
