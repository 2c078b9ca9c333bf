//! The controller, against plants that are played by hand.

use hyplan::{Choice, Controller, Decision, Problem, Snapshot};

fn controller(domain: &str, problem: &str) -> Controller {
    let (domain, problem) = (format!("(define (domain d) {domain})"), format!("(define (problem p) {problem})"));
    Controller::new(Problem::from_text(&domain, &problem).unwrap())
}

fn tank() -> Controller {
    controller(
        "(:predicates (open)) (:functions (level))
         (:action open :precondition (not (open)) :effect (open)) (:action shut :precondition (open) :effect (not (open)))
         (:process fill :precondition (open) :effect (increase (level) #t)) (:constraint rim :condition (<= (level) 20))",
        "(:init (= (level) 0)) (:goal (and (>= (level) 10) (not (open))))",
    )
}

fn observed(time: f64, level: Option<f64>) -> Snapshot {
    let mut snapshot = Snapshot::default();
    snapshot.time = time;
    snapshot.values.extend(level.map(|level| ("level".to_owned(), level)));
    snapshot
}

#[track_caller]
fn ends(decision: Decision, choice: Choice, end: f64) {
    let plan = decision.plan.unwrap();
    assert_eq!(decision.choice, choice, "{plan}");
    assert!((plan.end_time - end).abs() < 1e-3, "not {end}:\n{plan}");
}

#[test]
fn a_plan_is_kept_unless_it_fails_or_another_gains_enough() {
    let mut controller = tank();
    let mut step = |time, level| controller.step(&observed(time, level)).unwrap();
    ends(step(0.0, None), Choice::Replaced, 10.0);
    ends(step(1.0, None), Choice::Kept, 10.0);
    ends(step(2.0, Some(2.05)), Choice::Kept, 10.0);
    ends(step(3.0, Some(2.0)), Choice::Repaired, 11.0);
    // Each step starts from the one before.
    ends(step(4.0, None), Choice::Kept, 11.0);
    ends(step(5.0, Some(8.0)), Choice::Replaced, 7.0);
}

#[test]
fn it_says_when_it_has_no_plan_and_recovers() {
    let mut controller = tank();
    controller.step(&observed(0.0, None)).unwrap();
    let decision = controller.step(&observed(1.0, Some(25.0))).unwrap();
    assert_eq!((decision.choice, decision.plan.is_none()), (Choice::NoPlan, true));
    ends(controller.step(&observed(2.0, Some(1.0))).unwrap(), Choice::Repaired, 11.0);
}

#[test]
fn a_refused_observation_changes_nothing() {
    let mut controller = tank();
    controller.step(&observed(3.0, None)).unwrap();
    assert!(controller.step(&observed(2.0, None)).is_err());
    assert!(controller.step(&observed(f64::NAN, None)).is_err());
    let mut strange = observed(5.0, None);
    strange.values.insert("(depth)".into(), 1.0);
    assert!(controller.step(&strange).is_err());
    ends(controller.step(&observed(4.0, None)).unwrap(), Choice::Kept, 13.0);
}

#[test]
fn an_action_that_is_under_way_runs_on_and_ends_on_time() {
    let mut controller = controller(
        "(:predicates (free) (sealed)) (:functions (level))
         (:durative-action pour :duration (and (>= ?duration 1) (<= ?duration 9)) :condition (at start (free))
           :effect (and (at start (not (free))) (increase (level) #t) (at end (free))))
         (:action seal :precondition (and (free) (>= (level) 6)) :effect (sealed))",
        "(:init (free) (= (level) 0)) (:goal (sealed))",
    );
    controller.step(&observed(0.0, None)).unwrap();
    // The first pour brings the level to 4 at time 6, and cannot be made longer.
    let plan = controller.step(&observed(3.0, Some(1.0))).unwrap().plan.unwrap();
    let pour = &plan.steps[0];
    assert!((6.0..6.05).contains(&pour.time) && (pour.duration.unwrap() - 2.0).abs() < 0.05, "{plan}");
    assert_eq!(controller.step(&observed(7.0, None)).unwrap().plan.unwrap().steps.len(), 1);
}
