//! The order, the times and the cost of a printed plan, and what is claimed about the optimum.

mod common;

use common::Folder;

#[test]
fn steps_are_printed_in_the_order_of_time() {
    // The long job is decided first, but has to wait for its window.
    let folder = Folder::task(
        "(:predicates (open) (a) (b) (c))
         (:durative-action long :duration (= ?duration 4) :condition (at end (open)) :effect (at end (a)))
         (:durative-action short :duration (= ?duration 1) :condition (and) :effect (at end (b)))
         (:durative-action last :duration (= ?duration 1) :condition (at start (b)) :effect (at end (c)))",
        "(:init (at 20 (open))) (:goal (and (a) (c)))",
    );
    for flags in ["", "--no-validate", "--without temporal", "--time-grid 0.5"] {
        let times = folder.plan(flags).exits(0).stdout;
        let times: Vec<f64> = times.lines().filter_map(|line| line.split_once(": (")?.0.parse().ok()).collect();
        assert!(times.len() == 3 && times.is_sorted(), "{flags}: {times:?}");
    }
}

#[test]
fn total_time_ignores_a_timed_literal_after_the_last_step_but_the_goal_does_not() {
    let task = |goal: &str| {
        Folder::task(
            "(:predicates (open) (done))
             (:durative-action work :duration (= ?duration 3) :condition (and) :effect (at end (done)))",
            &format!("(:init (open) (at 900 (not (open)))) (:goal {goal}) (:metric minimize (total-time))"),
        )
    };
    task("(done)").validate("1: (work) [3]", "").exits(0).says("cost 4");
    task("(done)").validate("1: (work) [3]\n; end-time: 6", "").exits(0).says("cost 6");
    task("(and (done) (open))").validate("1: (work) [3]", "").exits(1);
}

#[test]
fn where_nothing_takes_time_step_k_is_at_time_k_and_total_time_counts_steps() {
    for (metric, cost) in [("", 4.0), ("(:metric minimize (+ (* 10 (total-time)) (n)))", 44.0)] {
        let folder = Folder::task(
            "(:functions (n)) (:action add :effect (increase (n) 1))",
            &format!("(:init (= (n) 0)) (:goal (>= (n) 4)) {metric}"),
        );
        let plan = folder.plan("").exits(0).plan();
        assert_eq!(plan.steps.iter().map(|step| step.time).collect::<Vec<_>>(), [1.0, 2.0, 3.0, 4.0]);
        assert_eq!(plan.cost, Some(cost));
        folder.validate(&"0.0: (add)\n".repeat(4), "").exits(0).says(&format!("cost {cost}"));
    }
}

#[test]
fn equal_assignments_do_not_add_up_in_a_bound() {
    let folder = Folder::task(
        "(:constants a b c) (:predicates (done)) (:functions (bill))
         (:action pay :precondition (not (done)) :effect (and (done) (forall (?o) (assign (bill) (+ (bill) 5)))))",
        "(:init (= (bill) 0)) (:goal (done)) (:metric minimize (bill))",
    );
    folder.costs("--stats s.json", 5.0, 0.0);
    assert!(folder.json("s.json")["lower_bound"].as_f64().is_none_or(|bound| bound <= 5.0));
}

#[test]
fn optimal_is_not_said_where_a_narrow_strict_window_has_a_cheaper_plan() {
    let folder = Folder::task(
        "(:predicates (done)) (:functions (x) (bill)) (:process rise :effect (increase (x) #t))
         (:action dear :effect (and (done) (increase (bill) 9)))
         (:action cheap :precondition (and (> (x) 2) (< (x) 2.00002)) :effect (and (done) (increase (bill) 1)))",
        "(:init (= (x) 0) (= (bill) 0)) (:goal (done)) (:metric minimize (bill))",
    );
    for search in ["milp", "smt"] {
        let run = folder.plan(&format!("--search {search}")).exits(0);
        assert!(run.plan().cost == Some(1.0) || !run.stderr.contains("optimal"), "{}{}", run.stdout, run.stderr);
    }
}

#[test]
fn an_action_that_takes_no_time_has_no_invariant_to_rest_a_proof_on() {
    let folder = Folder::task(
        "(:predicates (done)) (:functions (x))
         (:durative-action jump :control (?u - number) :duration (and (>= ?duration 0) (<= ?duration 2))
           :condition (and (at start (>= ?u 3)) (at start (<= ?u 4)) (over all (<= ?u 1))) :effect (at end (done)))",
        "(:init (= (x) 0)) (:goal (done))",
    );
    folder.validate("0: (jump 3.5) [0]", "").exits(0);
    assert_ne!(folder.plan("--time-limit 1").code, 11);
}

#[test]
fn a_bound_allows_for_a_plan_that_states_no_end() {
    let folder = Folder::task(
        "(:predicates (on) (night)) (:functions (x)) (:action start :effect (on))
         (:process fill :precondition (on) :effect (increase (x) #t))",
        "(:init (= (x) 0) (at 20 (night))) (:goal (>= (x) 8))",
    );
    folder.validate("0: (start)", "").exits(0).says("cost 0");
    folder.plan("--stats s.json").exits(0);
    assert!(folder.json("s.json")["lower_bound"].as_f64().is_none_or(|bound| bound <= 0.0));
}
