//! Exit 11 is given for what is proved, and what once looked like a dead end is planned.

mod common;

use common::Folder;

const SETTINGS: [&str; 4] =
    ["", "--search gbfs", "--search gbfs --heuristic aibr", "--search gbfs --heuristic subgoal"];

#[track_caller]
fn is_always_planned(folder: &Folder) {
    for flags in SETTINGS {
        folder.validate(&folder.plan(flags).exits(0).stdout, "").exits(0);
    }
}

#[test]
fn a_cost_that_doubles_along_a_chain_is_no_dead_end() {
    let facts: String = (0..=150).map(|at| format!("(l{at}) (r{at}) ")).collect();
    let step =
        |at: usize| format!("(:action s{at} :precondition (and (l{0}) (r{0})) :effect (and (l{at}) (r{at})))", at - 1);
    let actions: String = (1..=150).map(step).collect();
    let folder = Folder::task(&format!("(:predicates {facts}) {actions}"), "(:init (l0) (r0)) (:goal (l150))");
    assert_eq!(folder.plan("--heuristic subgoal").exits(0).plan().steps.len(), 150);
}

#[test]
fn a_divisor_counts_even_if_nothing_reads_the_quotient() {
    is_always_planned(&Folder::task(
        "(:predicates (done)) (:functions (share) (heads))
         (:action join :precondition (< (heads) 1) :effect (increase (heads) 1))
         (:action split :effect (and (done) (scale-down (share) (heads))))",
        "(:init (= (share) 1) (= (heads) 0)) (:goal (done))",
    ));
}

#[test]
fn so_do_the_operands_of_a_conflict() {
    is_always_planned(&Folder::task(
        "(:predicates (done)) (:functions (x) (y))
         (:action match :effect (assign (y) 1)) (:action both :effect (and (done) (assign (x) 1) (assign (x) (y))))",
        "(:init (= (x) 0) (= (y) 0)) (:goal (done))",
    ));
}

#[test]
fn increments_of_one_action_are_not_bounded_one_by_one() {
    is_always_planned(&Folder::task(
        "(:functions (x)) (:action a :effect (and (decrease (x) (+ 4 (x))) (decrease (x) (+ 4 (x))) (decrease (x) (+ 4 (x)))))",
        "(:init (= (x) 0)) (:goal (<= (x) -11))",
    ));
}

#[test]
fn a_step_below_the_last_bit_still_moves() {
    let folder = Folder::task(
        "(:functions (x)) (:process creep :effect (increase (x) (* #t 2e-6)))",
        "(:init (= (x) 3e12)) (:goal (>= (x) 3000000000050))",
    );
    for flags in SETTINGS {
        folder.plan(&format!("{flags} --delta-max 1 --time-limit 0.2 --stats s.json"));
        assert_ne!(folder.json("s.json")["status"], "unsolvable");
    }
}

#[test]
fn a_gain_that_shrinks_along_a_chain_of_rows_is_not_lost() {
    let folder = Folder::task(
        "(:functions (a) (b) (c) (d) (out))
         (:action fill :effect (and (assign (a) 3) (assign (b) 5e4) (assign (c) 6e8) (assign (d) 7e12)))
         (:action pass :effect (assign (out) (a))
           :precondition (and (<= (* 1e4 (a)) (b)) (<= (* 1e4 (b)) (c)) (<= (* 1e4 (c)) (d))))",
        "(:init (= (a) 0) (= (b) 0) (= (c) 0) (= (d) 0) (= (out) 0)) (:goal (>= (out) 2))",
    );
    for backend in hyplan::lp_solvers() {
        folder.plan(&format!("--search gbfs --heuristic crpg-lp --lp-solver {backend} --stats s.json")).exits(0);
        assert!(folder.json("s.json")["initial_h"].as_f64() > Some(0.0), "{backend}");
    }
}

#[test]
fn a_tiny_constant_gets_a_warning_and_no_proof() {
    let folder =
        Folder::task("(:functions (x)) (:action a :effect (assign (x) 3e-10))", "(:init (= (x) 0)) (:goal (> (x) 0))");
    folder.plan("").exits(12).says("3e-10").says("no proof");
}

#[test]
fn values_that_search_takes_for_one_are_told_apart_before_a_proof() {
    let folder = Folder::task(
        "(:predicates (small)) (:functions (x))
         (:action shrink :precondition (not (small)) :effect (and (small) (assign (x) 0)))
         (:action keep :precondition (not (small)) :effect (and (small) (scale-down (x) 1e15)))
         (:action grow :precondition (and (small) (< (x) 2)) :effect (scale-up (x) 1e5))",
        "(:init (= (x) 1)) (:goal (and (small) (>= (x) 0.5)))",
    );
    is_always_planned(&folder);
}

#[test]
fn a_conserved_sum_is_a_proof() {
    let folder = Folder::task(
        "(:functions (x) (y)) (:process pour :effect (and (increase (x) (* #t 2)) (decrease (y) (* #t 2))))",
        "(:init (= (x) 0) (= (y) 9)) (:goal (>= (+ (x) (y)) 10))",
    );
    folder.plan("").exits(11);
}

#[test]
fn an_endless_space_is_exhausted_once_its_dead_ends_are_certified() {
    let domain = "(:functions (n) (spent)) (:action two :effect (and (increase (n) 2) (increase (spent) 1)))";
    Folder::task(domain, "(:init (= (n) 0) (= (spent) 0)) (:goal (= (n) 7))").plan("").exits(11);
}

#[test]
fn separation_has_no_part_in_a_proof() {
    let folder = Folder::task(
        "(:predicates (a) (b)) (:functions (t)) (:process tick :effect (increase (t) #t))
         (:action first :effect (a)) (:action second :precondition (and (a) (<= (t) 0)) :effect (b))",
        "(:init (= (t) 0)) (:goal (b))",
    );
    folder.plan("--epsilon 0.5").exits(12);
}
