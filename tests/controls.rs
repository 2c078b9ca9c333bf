//! Control parameters, from the reader to the plan.

mod common;

use common::Folder;

/// `(pour)` adds any amount that these parameters and bounds allow, for a fee.
fn jug(parameters: &str, bounds: &str, goal: &str) -> Folder {
    Folder::task(
        &format!(
            "(:types jug) (:functions (level ?j - jug) (fees))
             (:action pour {parameters} :precondition (and {bounds})
               :effect (and (increase (level ?j) ?amount) (increase (fees) (+ 1 (* 0.1 ?amount)))))"
        ),
        &format!("(:objects j - jug) (:init (= (level j) 0) (= (fees) 0)) (:goal {goal}) (:metric minimize (fees))"),
    )
}

const DECLARED: &str = ":parameters (?j - jug) :control (?amount - number)";
const BOUNDS: &str = "(>= ?amount 0) (<= ?amount 4)";

#[test]
fn a_plan_gives_the_values_after_the_objects() {
    for parameters in [DECLARED, ":parameters (?amount - number ?j - jug)"] {
        let folder = jug(parameters, BOUNDS, "(= (level j) 6.5)");
        folder.validate("(pour j 4) (pour j 2.5e0)", "").exits(0).says("cost 2.65");
        folder.validate("(pour j 4.1) (pour j 2.4)", "").exits(1).says("(pour j 4.1)");
    }
}

#[test]
fn a_missing_or_wrong_value_is_named() {
    let folder = jug(DECLARED, BOUNDS, "(and)");
    folder.validate("(pour j)", "").exits(1).says("takes 2 arguments");
    for value in ["lots", "nan", "inf"] {
        folder.validate(&format!("(pour j {value})"), "").exits(1).says("`?amount` needs a number");
    }
}

#[test]
fn a_faulty_control_is_a_located_error() {
    jug(":parameters (?j - jug) :control (?amount - jug)", BOUNDS, "(and)").check().exits(31).says("type `number`");
    jug(":parameters (?j - jug) :control (?j ?amount - number)", BOUNDS, "(and)")
        .check()
        .exits(31)
        .says("`?j` is already");
    Folder::task("(:event e :control (?u - number) :effect (and))", "(:goal (and))")
        .check()
        .exits(31)
        .says("only an action");
}

#[test]
fn values_are_solved_to_meet_an_equality() {
    for flags in ["", "--heuristic crpg-smt", "--heuristic aibr", "--search milp", "--search smt"] {
        jug(DECLARED, BOUNDS, "(= (level j) 10.37)").costs(flags, 3.0 + 1.037, 1e-6);
    }
}

#[test]
fn bounds_on_a_control_make_a_proof() {
    jug(DECLARED, "(and (>= ?amount 1) (<= ?amount 4))", "(<= (level j) -1)").plan("--time-limit 60").exits(11);
}

#[test]
fn an_unbounded_control_is_a_warning_and_no_proof() {
    let folder = jug(DECLARED, "(<= ?amount 4)", "(<= (level j) -1e7) ");
    folder.check().exits(0).says("?amount of `pour` has no lower bound");
    let folder = jug(DECLARED, "(>= ?amount 0) (= (fees) 0)", "(= (level j) 123456.7)");
    folder.costs("", 1.0 + 12345.67, 1e-6).says("no upper bound");
}

#[test]
fn a_path_bends_by_snells_law() {
    let run = Folder::bundled("lifeguard", "rescue").costs("--epsilon 0.001", 175.0 / 6.0, 5e-3);
    assert!(run.plan().steps.iter().all(|step| step.arguments.len() == 3));
}

#[test]
fn a_duration_that_is_read_at_the_start_is_solved_for() {
    let folder = Folder::task(
        "(:predicates (done)) (:durative-action a :duration (<= ?duration 50)
           :condition (at start (= (* ?duration ?duration) 289)) :effect (at end (done)))",
        "(:goal (done))",
    );
    assert!(folder.costs("", 17.0, 1e-6).plan().steps[0].arguments.is_empty());
}

#[test]
fn overlapping_uses_keep_their_own_values() {
    let folder = Folder::task(
        "(:functions (x)) (:durative-action a :control (?rate - number) :duration (= ?duration (* 2 ?rate))
           :condition (over all (<= ?rate 3)) :effect (and (increase (x) (* #t ?rate)) (at end (decrease (x) ?rate))))",
        "(:init (= (x) 0)) (:goal (= (x) 16))",
    );
    folder.validate("0: (a 3) [6]\n1: (a 1) [2]", "").exits(0);
    folder.validate("0: (a 3) [5]\n1: (a 1) [2]", "").exits(1);
}

#[test]
fn the_library_names_them_and_plots_show_them() {
    let folder = jug(DECLARED, BOUNDS, "(and)");
    let problem = hyplan::Problem::from_text(&folder.read("domain.pddl"), &folder.read("problem.pddl")).unwrap();
    let plan = "(pour j 1.25)".parse().unwrap();
    assert_eq!(problem.controls(&plan).unwrap(), [[("?amount".to_owned(), 1.25)]]);
    let simulation = problem.simulate(&plan, &Default::default()).unwrap();
    assert!(simulation.svg(&Default::default()).unwrap().contains(" of pour</text>"));
}
