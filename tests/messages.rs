//! What is said about a failure is in the user's terms.

mod common;

use common::Folder;

/// Plans a task that has no plan that search can find, and asserts that nothing of the compilation shows.
fn attempt(domain: &str, problem: &str) -> String {
    let problem = hyplan::Problem::from_text(
        &format!("(define (domain d) {domain})"),
        &format!("(define (problem p) {problem})"),
    );
    let mut options = hyplan::PlanOptions::default();
    options.work_limit = Some(3_000_000);
    options.without = vec![hyplan::Part::Crpg, hyplan::Part::Periods];
    let text = problem.unwrap().plan(&options).unwrap().attempt.unwrap().to_string();
    for word in ["under way", "the timed literals", "%", "the time since", "have applied"] {
        assert!(!text.contains(word), "{text}");
    }
    text
}

#[test]
fn a_missed_forall_names_the_object_and_the_action_that_would_help() {
    let text = attempt(
        "(:types bus) (:predicates (here ?b - bus)) (:functions (energy ?b - bus))
         (:durative-action charge :parameters (?b - bus) :duration (<= ?duration 10) :condition (over all (here ?b))
           :effect (increase (energy ?b) (* #t (- 2 (sin (energy ?b))))))",
        "(:objects b1 b2 - bus) (:init (here b1) (here b2) (at 1 (not (here b2))) (= (energy b1) 9) (= (energy b2) 0))
         (:goal (forall (?b - bus) (>= (energy ?b) 5)))",
    );
    assert!(text.contains("it misses (>= (energy b2) 5) by") && !text.contains("(energy b1)"), "{text}");
    assert!(text.contains("starting (charge b2) would raise (energy b2)"), "{text}");
}

#[test]
fn a_timed_literal_is_no_event() {
    let text = attempt(
        "(:predicates (open)) (:functions (x)) (:process grow :effect (increase (x) (* #t (+ 2 (cos (x))))))
         (:constraint wall :condition (<= (sin (x)) 0.5))",
        "(:init (= (x) 0) (at 2 (open))) (:goal (open))",
    );
    assert!(text.contains("a timed literal brings (open) nearer, but only at time 2"), "{text}");
}

#[test]
fn the_nearest_attempt_is_solved_for() {
    // A throw at speed 10 goes at most 10 far.
    let text = attempt(
        "(:predicates (thrown) (down)) (:functions (x) (y) (u) (v))
         (:action throw :control (?a - number) :precondition (and (not (thrown)) (>= ?a 0.1) (<= ?a 1.5))
           :effect (and (thrown) (assign (u) (* 10 (cos ?a))) (assign (v) (* 10 (sin ?a)))))
         (:process fly :precondition (thrown)
           :effect (and (increase (x) (* #t (u))) (increase (y) (* #t (v))) (decrease (v) (* #t 10))))
         (:constraint ground :condition (>= (y) 0))",
        "(:init (= (x) 0) (= (y) 0) (= (u) 0) (= (v) 0)) (:goal (>= (x) 10.5))",
    );
    let by: f64 = text.split(" by ").nth(1).unwrap().split_whitespace().next().unwrap().parse().unwrap();
    assert!((0.4999..0.502).contains(&by), "{text}");
}

#[test]
fn a_step_of_a_plan_that_fails_names_no_clock() {
    let folder = Folder::task(
        "(:predicates (p)) (:durative-action a :duration (<= ?duration 2) :effect (at end (p)))",
        "(:goal (p)) (:constraints (within 1 (p)))",
    );
    for plan in ["0: (a) [3]", "0: (a) [1.5]"] {
        let said = folder.validate(plan, "").exits(1).stdout;
        assert!(!said.contains('%') && !said.contains("under way"), "{said}");
    }
}

#[test]
fn discrete_time_is_not_suggested_for_processes_that_exclude_each_other() {
    let hints = |drain: &str, fill: &str| {
        let domain = format!(
            "(:predicates (idle) (draining) (filling)) (:functions (x) (gear))
             (:action drain :precondition (idle) :effect (and (not (idle)) (draining) (assign (gear) 1)))
             (:action fill :precondition (idle) :effect (and (not (idle)) (filling) (assign (gear) 2)))
             (:action rest :effect (and (idle) (not (draining)) (not (filling))))
             (:process out :precondition (and {drain} (> (x) 0)) :effect (decrease (x) #t))
             (:process in :precondition {fill} :effect (increase (x) #t))"
        );
        let folder = Folder::task(&domain, "(:init (idle) (= (x) 1) (= (gear) 0)) (:goal (>= (x) 2))");
        folder.check().exits(0).stdout.contains("--time-step")
    };
    assert!(hints("(draining)", "(and)") && hints("(>= (gear) 1)", "(<= (gear) 1)"));
    assert!(!hints("(draining)", "(filling)") && !hints("(= (gear) 1)", "(= (gear) 2)") && !hints("", "(< (x) 0)"));
}

#[test]
fn a_forall_that_is_out_of_reach_names_the_object() {
    let folder = Folder::task(
        "(:types bus) (:predicates (here ?b - bus)) (:functions (energy ?b - bus))
         (:action use :parameters (?b - bus) :effect (decrease (energy ?b) 1))
         (:action charge :parameters (?b - bus) :precondition (here ?b) :effect (increase (energy ?b) 1))",
        "(:objects b1 b2 - bus) (:init (here b1) (= (energy b1) 0) (= (energy b2) 0))
         (:goal (forall (?b - bus) (>= (energy ?b) 5)))",
    );
    folder.plan("").exits(11).says("(>= (energy b2) 5) of the goal conjunct (forall");
}
