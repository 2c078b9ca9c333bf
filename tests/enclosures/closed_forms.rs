//! Each enclosure holds the true value, and is narrow. The metric is the quantity that is known.

use crate::{proof, prove, proving};
use hyplan::{Cause, Loader, Source, Verdict};
use std::f64::consts::TAU;

/// The closed form is itself rounded, by a few last bits.
#[track_caller]
fn holds([low, high]: [f64; 2], value: f64, width: f64) {
    let rounding = 8.0 * f64::EPSILON * value.abs();
    assert!(low - rounding <= value && value <= high + rounding && high - low < width, "{low} to {high} for {value}");
}

#[track_caller]
fn encloses(domain: &str, init: &str, end: f64, quantity: &str, value: f64, width: f64) {
    let task = format!("(:init {init}) (:goal (and)) (:metric minimize {quantity})");
    holds(proof(&prove(domain, &task, &format!("; end-time: {end}"))).cost.unwrap(), value, width);
}

const PENDULUM: &str = "(:functions (a) (w))
    (:process swing :effect (and (increase (a) (* #t (w))) (decrease (w) (* #t (sin (a))))))";

#[test]
fn a_pendulum_keeps_its_energy_for_thirty_swings() {
    encloses(PENDULUM, "(= (a) 2) (= (w) 0)", 250.0, "(- (* 0.5 (w) (w)) (cos (a)))", -(2_f64.cos()), 1e-7);
}

#[test]
fn a_kepler_orbit_closes() {
    let domain = "(:functions (x) (y) (u) (v) (pull)) (:derived (pull) (^ (+ (* (x) (x)) (* (y) (y))) -1.5))
        (:process fall :effect (and (increase (x) (* #t (u))) (increase (y) (* #t (v)))
          (decrease (u) (* #t (x) (pull))) (decrease (v) (* #t (y) (pull)))))";
    // Its semi-major axis is 1, and its eccentricity 0.6.
    let init = "(= (x) -1.6) (= (y) 0) (= (u) 0) (= (v) 0.5)";
    encloses(domain, init, 3.0 * TAU, "(x)", -1.6, 1e-8);
    encloses(domain, init, 10.0, "(- (* (x) (v)) (* (y) (u)))", -0.8, 1e-8);
}

#[test]
fn logistic_growth_is_enclosed_at_any_scale_and_so_is_its_switch() {
    for size in [1e-3, 1.0, 1e9] {
        let domain = format!(
            "(:predicates (half)) (:functions (x)) (:process grow :effect (increase (x) (* #t (x) (- 1 (/ (x) {size})))))
             (:event pass :precondition (and (not (half)) (>= (/ (x) {size}) 0.5)) :effect (half))"
        );
        let (init, ratio) = (format!("(= (x) {})", size / 1024.0), 1023_f64);
        encloses(&domain, &init, 9.0, &format!("(/ (x) {size})"), 1.0 / (1.0 + ratio * (-9_f64).exp()), 1e-9);
        let validation = prove(&domain, &format!("(:init {init}) (:goal (half))"), "; end-time: 9");
        assert_eq!(proof(&validation).switches.len(), 1);
        holds(proof(&validation).switches[0], ratio.ln(), 1e-9);
    }
}

const BALL: &str = "(:functions (h) (v))
    (:process fall :effect (and (increase (h) (* #t (v))) (decrease (v) (* #t 2))))
    (:event bounce :precondition (and (<= (h) 0) (< (v) 0)) :effect (assign (v) (* -0.9375 (v))))";

#[test]
fn each_of_forty_bounces_is_enclosed() {
    let bounce = |count: i32| 1.0 + 30.0 * (1.0 - 0.9375_f64.powi(count));
    let validation =
        prove(BALL, "(:init (= (h) 1) (= (v) 0)) (:goal (and))", &format!("; end-time: {}", bounce(39) + 0.01));
    assert_eq!(proof(&validation).switches.len(), 40);
    (0..).zip(&proof(&validation).switches).for_each(|(count, &times)| holds(times, bounce(count), 1e-9));
}

#[test]
fn a_thermostat_does_not_wrap_over_hundreds_of_switches() {
    let domain = "(:predicates (on)) (:functions (t))
        (:process cool :effect (decrease (t) (* #t (t)))) (:process heat :precondition (on) :effect (increase (t) (* #t 3)))
        (:event start :precondition (and (not (on)) (<= (t) 1)) :effect (on))
        (:event stop :precondition (and (on) (>= (t) 2)) :effect (not (on)))";
    encloses(domain, "(= (t) 2)", 300.5 * 2_f64.ln(), "(t)", 2_f64.sqrt(), 1e-9);
}

#[test]
fn kinks_of_abs_and_of_a_table_are_passed() {
    // x'' = -|x| from x = 1 is a cosine up to its zero, and then -sinh.
    let domain =
        "(:functions (x) (v)) (:process go :effect (and (increase (x) (* #t (v))) (decrease (v) (* #t (abs (x))))))";
    encloses(domain, "(= (x) 1) (= (v) 0)", 3.0, "(x)", -(3.0 - TAU / 4.0).sinh(), 1e-9);
    let domain = "(define (domain d) (:functions (x) (@rate ?x - number)) (:process go :effect (increase (x) (* #t (@rate (x))))))";
    let task = "(define (problem p) (:init (= (x) 0)) (:goal (and)) (:metric minimize (x)))";
    let loader = Loader::new().table("rate", Source::new("rate", "x,y\n0,1\n1,2\n2,0.5\n")).unwrap();
    let problem = loader.load(Source::new("d", domain), Source::new("p", task)).unwrap();
    let validation = problem.validate(&"; end-time: 5".parse().unwrap(), &proving()).unwrap();
    holds(proof(&validation).cost.unwrap(), 2.0 + 0.5 * (5.0 - 2_f64.ln() - 4_f64.ln() / 1.5), 1e-9);
}

/// x = sech(k (t - 1)) peaks at 1, and is within 1e-4 of that for a millisecond.
fn under(ceiling: f64) -> hyplan::Validation {
    let k = 2e-4_f64.sqrt() / 5e-4;
    let domain = format!(
        "(:functions (t) (x)) (:constraint ceiling :condition (<= (x) {ceiling}))
         (:process go :effect (and (increase (t) #t) (decrease (x) (* #t {k} (x) (tanh (* {k} (- (t) 1)))))))"
    );
    prove(&domain, &format!("(:init (= (t) 0.75) (= (x) {})) (:goal (and))", 1.0 / (0.25 * k).cosh()), "; end-time: 3")
}

#[test]
fn a_near_miss_is_proved_valid_and_a_brief_breach_invalid() {
    let [miss, breach] = [1.0001, 0.9999].map(under);
    assert!(miss.to_string().starts_with("proved valid"), "{miss}");
    assert!(breach.to_string().starts_with("proved invalid at 0.2495"), "{breach}");
}

/// A level falls to 0, where an event lifts the constraint that it be positive.
fn lifted(rate: &str, end: f64, constraint: &str) -> hyplan::Validation {
    let domain = format!(
        "(:predicates (p)) (:functions (y)) (:process fall :effect (decrease (y) (* #t {rate})))
         (:event lift :precondition (and (not (p)) (<= (y) 0)) :effect (p)) {constraint}"
    );
    prove(&domain, "(:init (= (y) 1)) (:goal (p))", &format!("; end-time: {end}"))
}

#[test]
fn an_event_comes_in_time_to_lift_a_strict_constraint_at_its_own_level() {
    for (rate, end) in [("1", 2.0), ("(+ 1 (* (y) (y)))", 1.0), ("1000", 0.002), ("0.00001", 2e5)] {
        let global = |condition: &str| lifted(rate, end, &format!("(:constraint c :condition {condition})"));
        for (validation, is_valid) in [
            (global("(or (p) (> (y) 0))"), true),
            (global("(or (p) (> (y) 0.0000001))"), false),
            (global("(> (y) 0)"), false),
            // `always` also sees the state before the event.
            (lifted(rate, end, "(:constraints (always (or (p) (> (y) 0))))"), false),
        ] {
            proof(&validation);
            assert_eq!(validation.is_valid(), is_valid, "{rate}: {validation}");
        }
        // The same level in other terms may be undecided, and is never refuted.
        for condition in ["(> (+ (y) 0.09) 0.09)", "(> (* 100 (y)) 0)"] {
            let validation = global(&format!("(or (p) {condition})"));
            let cause = validation.proof.as_ref().unwrap().cause;
            assert!(validation.is_valid() || cause == Some(Cause::Limit), "{rate}: {validation}");
        }
    }
}

#[test]
fn what_cannot_be_proved_has_its_cause() {
    let cause = |domain: &str, init: &str, end: f64| {
        let validation = prove(domain, &format!("(:init {init}) (:goal (and))"), &format!("; end-time: {end}"));
        assert_eq!(validation.verdict, Verdict::Unknown, "{validation}");
        validation.proof.unwrap().cause.unwrap()
    };
    let queue = "(:functions (q)) (:process arrive :effect (increase (q) #t))
        (:process serve :precondition (> (q) 0) :effect (decrease (q) (* #t 2)))";
    assert_eq!(cause(queue, "(= (q) 1)", 5.0), Cause::Slide);
    let stiff = "(:functions (x) (t)) (:process go :effect (and (increase (t) #t) (increase (x) (* #t 1e9 (- (cos (t)) (x))))))";
    assert_eq!(cause(stiff, "(= (x) 0) (= (t) 0)", 5.0), Cause::Stiffness);
    // The top of the swing is on the edge of the band.
    let touch = format!(
        "(:predicates (seen)) {PENDULUM} (:event see :precondition (and (not (seen)) (> (a) 0.499999999)) :effect (seen))"
    );
    assert_eq!(cause(&touch, "(= (a) -0.5) (= (w) 0)", 5.0), Cause::Tangent);
    let lorenz = "(:functions (x) (y) (z)) (:process go :effect (and (increase (x) (* #t 10 (- (y) (x))))
        (increase (y) (* #t (- (* (x) (- 28 (z))) (y)))) (increase (z) (* #t (- (* (x) (y)) (* 2.7 (z)))))))";
    assert_eq!(cause(lorenz, "(= (x) 1) (= (y) 1) (= (z) 20)", 100.0), Cause::Width);

    let domain =
        "(define (domain d) (:functions (x) (@f ?x - number)) (:process go :effect (increase (x) (* #t (@f (x))))))";
    let loader = Loader::new().attach("f", hyplan::Attachment::function(|at| at.number(0).cos()));
    let problem =
        loader.load(Source::new("d", domain), Source::new("p", "(define (problem p) (:init (= (x) 0)) (:goal (and)))"));
    let validation = problem.unwrap().validate(&"; end-time: 1".parse().unwrap(), &proving()).unwrap();
    assert_eq!(validation.proof.unwrap().cause, Some(Cause::Attachment));
}
