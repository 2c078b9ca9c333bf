//! Derivatives against finite differences, and counts of programs.

use super::run::Runner;
use super::skeleton::Skeleton;
use super::step::Linearisation;
use super::*;
use crate::Problem;
use crate::limits::Limits;
use crate::plan::{Plan, Schedule, Timeline};
use crate::task::State;
use crate::validate::{Replay, ValidateOptions, initial_state};

struct Case {
    relaxation: Relaxation,
    start: State,
    units: Units,
    run_settings: RunSettings,
    timeline: Timeline,
    limits: Limits,
}

fn case(domain: &str, problem: &str, plan: &str) -> Case {
    let (domain, problem) =
        (format!("(define (domain d) {domain})"), format!("(define (problem p) (:domain d) {problem})"));
    let limits = Limits::none();
    let task = Problem::from_text(&domain, &problem).unwrap().ground(&limits).unwrap();
    let timeline = Schedule::of_plan(&task, &plan.parse::<Plan>().unwrap()).timeline(&task);
    let (relaxation, start) = (Relaxation::new(&task), initial_state(&task, &limits).ok().unwrap());
    let settings =
        crate::simulate::Settings { margin: 1e-6, slack: 0.0, ..Replay::settings(&ValidateOptions::default(), 0.0) };
    let units = Units::new(&relaxation, &start, &vec![1.0; start.values.len()], 10.0);
    Case {
        relaxation,
        start,
        units,
        run_settings: RunSettings { settings, step: 1.0, epsilon: None, allowances: Default::default() },
        timeline,
        limits,
    }
}

impl Case {
    fn solver(&self) -> TimingSolver<'_> {
        TimingSolver::new(&self.relaxation, &self.start, &self.units, self.run_settings, None, &self.limits)
    }

    /// Asserts that the loss and every row change with each unknown as their derivatives say.
    #[track_caller]
    fn has_true_derivatives(&self) {
        let mut runner = Runner::new(&self.relaxation, &self.start, self.run_settings, &self.limits);
        let mut linearise = |skeleton: &Skeleton| {
            let run = runner.run(skeleton, &Default::default()).unwrap();
            assert!(run.is_whole);
            Linearisation::new(&runner, run, &Default::default())
        };
        let base = linearise(&Skeleton::of(&self.relaxation, &self.timeline, &[]));
        for at in 0..base.scales.len() {
            let step: Vec<f64> = (0..base.scales.len()).map(|other| if other == at { 1e-5 } else { 0.0 }).collect();
            let (before, after) = (&base.run, linearise(&base.moved(&step, false)).run);
            let agrees = |change: f64, slope: f64| (change / 1e-5 - slope).abs() <= 2e-3 * slope.abs().max(1.0);
            assert!(agrees(after.loss - before.loss, before.gradient[at]), "the loss, by unknown {at}");
            assert_eq!(before.record.rows.len(), after.record.rows.len());
            for (old, new) in before.record.rows.iter().zip(&after.record.rows) {
                let slope = before.record.slopes[old.slopes.clone()].get(at).copied().unwrap_or(0.0);
                assert!(agrees(new.value - old.value, slope), "{old:?} became {new:?} by unknown {at}, not by {slope}");
            }
        }
    }
}

const AIM: Aim = Aim {
    violation: f64::INFINITY,
    loss: f64::INFINITY,
    precision: 1e-6,
    rounds: 100,
    budget: u64::MAX,
    window: WHOLE,
};

#[test]
fn derivatives_pass_through_bounces() {
    let domain = "(:functions (y) (v)) (:action kick :control (?u - number) :effect (increase (v) ?u))
        (:process fall :effect (and (increase (y) (* #t (v))) (decrease (v) (* #t (+ 10 (* 0.1 (v) (abs (v))))))))
        (:event bounce :precondition (and (<= (y) 0) (< (v) 0)) :effect (scale-up (v) -0.8))
        (:constraint ceiling :condition (<= (y) 9))";
    let problem = "(:init (= (y) 5) (= (v) 0)) (:goal (>= (y) 1)) (:metric maximize (+ (y) (* (v) (total-time))))";
    case(domain, problem, "0.3: (kick 1)\n1.6: (kick 2.5)\n; end-time: 3.4").has_true_derivatives();
}

#[test]
fn derivatives_pass_through_switches_timed_literals_and_ends() {
    let domain = "(:functions (x) (rate) (cost))
        (:durative-action heat :control (?u - number) :duration (= ?duration (* 2 ?u)) :effect (increase (x) (* #t ?u (rate))))
        (:process vent :precondition (> (x) 3) :effect (decrease (x) (* #t 0.1 (x))))
        (:process meter :effect (increase (cost) (* #t (x) (x))))";
    let problem =
        "(:init (= (x) 0) (= (rate) 1) (= (cost) 0) (at 2 (= (rate) 2))) (:goal (>= (x) 9)) (:metric minimize (cost))";
    case(domain, problem, "0.5: (heat 1.5) [3]\n; end-time: 6").has_true_derivatives();
}

#[test]
fn the_row_of_a_corner_is_that_of_its_closest_approach() {
    let domain = "(:functions (x) (y) (vx)) (:action turn :effect (assign (vx) 2))
        (:process move :effect (and (increase (x) (* #t (vx))) (increase (y) #t)))
        (:constraint block :condition (or (<= (x) 4) (>= (y) 5)))";
    case(domain, "(:init (= (x) 0) (= (y) 0) (= (vx) 0)) (:goal (>= (x) 9))", "1: (turn)\n; end-time: 7")
        .has_true_derivatives();
}

#[test]
fn a_linear_skeleton_is_solved_by_its_first_program() {
    let domain = "(:predicates (a) (b)) (:functions (x) (y))
        (:action first :precondition (not (b)) :effect (a)) (:action second :precondition (a) :effect (and (b) (not (a))))
        (:process p :precondition (a) :effect (and (increase (x) (* #t 3)) (increase (y) #t)))
        (:process q :precondition (b) :effect (and (increase (x) #t) (increase (y) (* #t 2))))";
    let case = case(
        domain,
        "(:init (= (x) 0) (= (y) 0)) (:goal (and (= (x) 70) (= (y) 40)))",
        "1: (first)\n2: (second)\n; end-time: 3",
    );
    let timed = case.solver().solve(&case.timeline, &[], Aim { rounds: 1, ..AIM }).unwrap().unwrap();
    let gap = timed.timeline.happenings[1].time - timed.timeline.happenings[0].time;
    assert!(timed.violation == 0.0 && (gap - 20.0).abs() < 1e-9, "{timed:?}");
}

#[test]
fn nodes_let_a_descent_follow_an_unstable_motion() {
    // Only one length of pulse puts x' = 4 (x - x^3) - u near enough to its unstable rest.
    let domain = "(:predicates (on)) (:functions (x) (t))
        (:action fire :precondition (not (on)) :effect (on)) (:action stop :precondition (on) :effect (not (on)))
        (:process drift :effect (and (increase (x) (* #t 4 (- (x) (^ (x) 3)))) (increase (t) #t)))
        (:process jet :precondition (on) :effect (decrease (x) #t))";
    let problem = "(:init (= (x) 0.1) (= (t) 0)) (:goal (and (>= (t) 4) (<= (abs (x)) 0.2)))";
    let case = case(domain, problem, "0: (fire)\n0.05: (stop)\n; end-time: 4");
    let x = case.relaxation.task.variables.iter().position(|one| one.name == "(x)").unwrap();
    let nodes: Vec<Node> = (1..8).map(|at| Node { time: 0.5 * f64::from(at), values: vec![(x, 0.0)] }).collect();
    let shot = case.solver().solve(&case.timeline, &nodes, Aim { rounds: 8, ..AIM }).unwrap().unwrap();
    assert!(shot.violation == 0.0 && shot.timeline.end >= 4.0, "{shot:?}");
}
