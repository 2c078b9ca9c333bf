//! The formula against optima that are known in closed form.

use super::{Layout, LinearTask, Obstacle, Unrolled};
use crate::Problem;
use crate::limits::Limits;
use hyplan_solvers::{Answer, Effort};
use std::time::Duration;

const EFFORT: Effort = Effort { nodes: 1000, time: Duration::from_secs(600) };

fn linear(domain: &str, problem: &str) -> Result<LinearTask, Obstacle> {
    let problem =
        Problem::from_text(&format!("(define (domain d) {domain})"), &format!("(define (problem p) {problem})"));
    let task = problem.unwrap().ground(&Limits::none()).ok().unwrap();
    LinearTask::of(&task, &task.initial)
}

/// The least loss with this many happenings, or `None` if there is no plan.
fn optimum(task: &LinearTask, happenings: usize) -> Option<f64> {
    let unrolled = Unrolled::new(task, Layout::Free(happenings), 100.0, 1e-3, usize::MAX).unwrap();
    match unrolled.theory.minimise(EFFORT).0 {
        Answer::Optimal(point) => Some((unrolled.loss(&point) * 1e6).round() / 1e6),
        Answer::Infeasible => None,
        _ => panic!("the solver gave up"),
    }
}

/// The rate is 1, and 3 once the boost is on, which it may be from a level of 4.
fn booster(rate: &str) -> Result<LinearTask, Obstacle> {
    linear(
        &format!(
            "(:predicates (boosted)) (:functions (level))
             (:action boost :precondition (and (not (boosted)) (>= (level) 4)) :effect (boosted))
             (:process fill :effect (increase (level) #t))
             (:process more :precondition (boosted) :effect (increase (level) (* #t {rate})))"
        ),
        "(:init (= (level) 0)) (:goal (>= (level) 10))",
    )
}

#[test]
fn a_second_happening_allows_the_quicker_plan() {
    let task = booster("2").unwrap();
    assert_eq!([optimum(&task, 1), optimum(&task, 2)], [Some(10.0), Some(6.0)]);
}

#[test]
fn z3_agrees_with_highs_on_either_side_of_the_optimum() {
    let task = booster("2").unwrap();
    let has_plan_within = |loss| {
        let mut unrolled = Unrolled::new(&task, Layout::Free(2), 100.0, 1e-3, usize::MAX).unwrap();
        unrolled.bound(loss);
        !matches!(unrolled.theory.satisfy(EFFORT).0, Answer::Infeasible)
    };
    assert_eq!([5.99, 6.01].map(has_plan_within), [false, true]);
}

#[test]
fn the_solution_reads_back_as_a_timeline() {
    let task = booster("2").unwrap();
    let unrolled = Unrolled::new(&task, Layout::Free(2), 100.0, 1e-3, usize::MAX).unwrap();
    let timeline = unrolled.timeline(&task, &unrolled.theory.minimise(EFFORT).0.point().unwrap());
    assert_eq!(timeline.happenings.iter().map(|one| one.time).collect::<Vec<_>>(), [4.0]);
    assert_eq!(timeline.end, 6.0);
}

#[test]
fn an_action_that_adds_a_constant_repeats_within_one_happening() {
    let task =
        linear("(:functions (n)) (:action add :effect (increase (n) 2))", "(:init (= (n) 0)) (:goal (>= (n) 13))");
    assert_eq!(optimum(&task.unwrap(), 1), Some(7.0));
}

#[test]
fn a_constraint_holds_between_happenings() {
    let task = linear(
        "(:functions (x)) (:process drift :effect (increase (x) #t))
         (:constraint gap :condition (or (<= (x) 3) (>= (x) 4)))",
        "(:init (= (x) 0)) (:goal (>= (x) 5))",
    );
    assert_eq!(optimum(&task.unwrap(), 3), None);
}

#[test]
fn a_rate_that_varies_is_an_obstacle() {
    assert!(booster("(level)").err().unwrap().message.contains("(level)"));
}
