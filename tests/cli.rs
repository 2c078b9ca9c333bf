//! Exit codes, output files and signals.

mod common;

use common::{Folder, bundled};
use std::process::Stdio;

/// A counter that rises in twos. An odd goal has no plan, and no heuristic can tell.
fn counter(limit: &str, goal: &str) -> Folder {
    let actions = format!(
        "(:action up :precondition (< (n) {limit}) :effect (increase (n) 2)) (:action down :precondition (> (n) 0) :effect (decrease (n) 2))"
    );
    Folder::task(
        &format!("(:functions (n) (t)) {actions} (:process tick :effect (increase (t) #t))"),
        &format!("(:init (= (n) 0) (= (t) 0)) (:goal {goal})"),
    )
}

#[test]
fn each_outcome_of_a_search_has_its_code_and_its_statistics() {
    for (limit, goal, flags, code, status) in [
        ("9", "(= (n) 4)", "", 0, "solved"),
        ("9", "(> (n) 20)", "", 11, "unsolvable"),
        ("9", "(= (n) 3)", "--search gbfs", 12, "no-plan"),
        ("1e15", "(= (n) 3)", "--memory-limit 40", 22, "out-of-memory"),
        ("1e15", "(= (n) 3)", "--time-limit 0.1", 23, "out-of-time"),
    ] {
        let folder = counter(limit, goal);
        let run = folder.plan(&format!("{flags} --output out.plan --stats s.json")).exits(code);
        assert_eq!(folder.json("s.json")["status"], status);
        assert_eq!(std::fs::read_to_string(folder.path("out.plan")).ok(), (code == 0).then_some(run.stdout));
    }
}

#[test]
fn each_other_code_has_its_cause() {
    let folder = counter("9", "(= (n) 4)");
    folder.validate("(up)\n(up)", "").exits(0);
    folder.validate("(up)", "").exits(1);
    folder.plan("--heuristic magic").exits(2).says("crpg-smt");
    folder.plan("--delta-max -1").exits(2);
    folder.plan("--output problem.pddl").exits(2).says("it is an input");
    Folder::task("(:functions (n)) (:event e :effect (increase (n) 1))", "(:init (= (n) 0)) (:goal (and))")
        .validate("", "")
        .exits(13);
    folder.run(["domain.pddl", "absent.pddl"]).exits(31);
    #[cfg(target_os = "linux")]
    assert_eq!(folder.plan("--stats /dev/full").exits(32).plan().steps.len(), 2);
    counter("9", "(sometime (= (n) 4))").plan("").exits(34);
    folder.run(["--version"]).exits(0).says("HiGHS 1.").says("Z3 4.");
    folder.run(["plan", "--help"]).exits(0).says("Limits:").says("Examples:");
}

#[test]
fn the_best_plan_survives_ctrl_c() {
    let folder = counter("1e15", "(and (= (n) 4) (>= (t) 1))");
    let flags = ["domain.pddl", "problem.pddl", "--anytime", "--time-limit", "600", "--output", "out.plan"];
    let child = folder.command().args(flags).stdout(Stdio::piped()).stderr(Stdio::null()).spawn().unwrap();
    while !folder.path("out.plan").exists() {
        std::thread::sleep(std::time::Duration::from_millis(5));
    }
    unsafe { libc::kill(child.id() as i32, libc::SIGINT) };
    let output = child.wait_with_output().unwrap();
    assert!(output.status.success());
    folder.validate(&String::from_utf8(output.stdout).unwrap(), "").exits(0);
}

#[test]
fn a_nodes_problems_are_written_for_other_solvers() {
    let (folder, files) = (
        Folder::empty(),
        ["domain", "instances/banks-2"].map(|name| bundled(&format!("domains/tank-farm/{name}.pddl"))),
    );
    let flags = ["--search", "gbfs", "--no-shortcuts", "--dump-problems", "node", "--time-limit", "1"];
    folder.run(files.iter().map(|path| path.to_str().unwrap()).chain(flags));
    let texts: Vec<String> = folder
        .path("node")
        .read_dir()
        .unwrap()
        .map(|entry| std::fs::read_to_string(entry.unwrap().path()).unwrap())
        .collect();
    assert!(["Subject To", "(check-sat)"].iter().all(|mark| texts.iter().any(|text| text.contains(mark))));
}

#[test]
fn every_bundled_instance_has_a_valid_plan() {
    let folder = Folder::empty();
    folder.run(["compare", bundled("domains").to_str().unwrap(), "--time-limit", "600", "--jobs", "2"]).exits(0);
    let rows = folder.json("results/results.json")["rows"].as_array().unwrap().clone();
    assert!(
        rows.len() >= 30 && rows.iter().all(|row| row["outcome"] == "valid"),
        "{}",
        folder.read("results/table.md")
    );
}
