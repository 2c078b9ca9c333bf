//! Proved plans from the library: while search improves them, and in a controller.

use crate::{problem, proving};
use hyplan::{Choice, Controller, PlanOptions, Problem, Snapshot};
use std::sync::{Arc, Mutex};

/// With the heater on, the temperature is 2 tanh 2t.
fn kettle() -> Problem {
    problem(
        "(:predicates (on)) (:functions (temp))
         (:action start :precondition (not (on)) :effect (on)) (:action stop :precondition (on) :effect (not (on)))
         (:process heat :precondition (on) :effect (increase (temp) (* #t (- 4 (* (temp) (temp))))))",
        "(:init (= (temp) 0)) (:goal (and (not (on)) (>= (temp) 1.9))) (:metric minimize (total-time))",
    )
}

#[test]
fn an_anytime_run_that_is_interrupted_gives_a_proved_plan() {
    let (kettle, told) = (kettle(), Arc::new(Mutex::new(Vec::new())));
    let mut options = PlanOptions::default();
    (options.prove, options.anytime) = (true, true);
    let (cancel, plans) = (options.cancel.clone(), Arc::clone(&told));
    options.on_plan = Some(Arc::new(move |plan| {
        plans.lock().unwrap().push(plan.clone());
        cancel.cancel();
    }));
    let plan = kettle.plan(&options).unwrap().plan.unwrap();
    assert_eq!(told.lock().unwrap().last(), Some(&plan));
    assert!(kettle.validate(&plan, &proving()).unwrap().is_valid());
    assert!((plan.end_time - 0.95_f64.atanh() / 2.0).abs() < 1e-3, "{plan}");
}

#[test]
fn a_controller_that_proves_keeps_no_plan_that_has_no_proof() {
    let queue = problem(
        "(:functions (q) (t)) (:process arrive :effect (and (increase (q) #t) (increase (t) #t)))
         (:process serve :precondition (> (q) 0) :effect (decrease (q) (* #t 2)))",
        "(:init (= (q) 10) (= (t) 0)) (:goal (>= (t) 5))",
    );
    for (prove, choice) in [(false, Choice::Kept), (true, Choice::NoPlan)] {
        let (mut controller, mut observed) = (Controller::new(queue.clone()), Snapshot::default());
        controller.options.prove = prove;
        assert_eq!(controller.step(&observed).unwrap().choice, Choice::Replaced);
        // The queue now empties before the end, and then slides.
        observed.time = 1.0;
        observed.values.insert("q".into(), 1.0);
        assert_eq!(controller.step(&observed).unwrap().choice, choice);
    }
}
