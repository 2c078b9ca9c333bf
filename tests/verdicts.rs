//! Verdicts where floating point, long waits or the standard's finer rules make them easy to get wrong.

mod common;

use common::Folder;

fn until(end: f64) -> String {
    format!("; end-time: {end}\n")
}

/// `(t)` counts time, and `(x)` starts at 0 and has this rate.
fn timed(rate: &str, more: &str, goal: &str) -> Folder {
    Folder::task(
        &format!(
            "(:predicates (hit)) (:functions (t) (x))
             (:process flow :effect (and (increase (t) #t) (increase (x) (* #t {rate})))) {more}"
        ),
        &format!("(:init (= (t) 0) (= (x) 0)) (:goal {goal})"),
    )
}

/// A durative action `(use)` of this duration, and the problem's own sections.
fn job(duration: &str, condition: &str, effect: &str, problem: &str) -> Folder {
    Folder::task(
        &format!(
            "(:predicates (open) (done)) (:functions (x))
             (:durative-action use :duration {duration} :condition {condition} :effect (and {effect} (at end (done))))"
        ),
        problem,
    )
}

#[test]
fn a_keep_out_zone_of_high_degree_is_seen_far_from_the_start() {
    for (centre, power) in [(731.4, 6), (95_000.5, 12), (40.0, 20)] {
        let folder = timed("1", &format!("(:constraint zone :condition (>= (^ (- (x) {centre}) {power}) 1))"), "(and)");
        folder.validate(&until(centre - 1.01), "").exits(0);
        folder.validate(&until(30.0 * centre), "").exits(1).says("(zone)");
    }
}

#[test]
fn an_event_on_an_equality_fires_however_far_away_it_starts() {
    for distance in [7.0, 4.1e5, 2.3e9, 6e12] {
        let event = format!("(:event e :precondition (and (not (hit)) (= (- (x) {distance}) 0)) :effect (hit))");
        timed("3", &event, "(hit)").validate(&until(distance), "").exits(0);
    }
}

#[test]
fn a_slow_mode_keeps_its_digits_beside_a_stiff_one() {
    let folder = Folder::task(
        "(:functions (fast) (slow))
         (:process p :effect (and (increase (fast) (* #t (* 1e7 (- (slow) (fast))))) (decrease (slow) (* #t (* 2e-4 (slow))))))",
        "(:init (= (fast) 0) (= (slow) 900)) (:goal (= (slow) 300))",
    );
    let exact = 3_f64.ln() / 2e-4;
    folder.validate(&until(exact), "").exits(0);
    assert!((folder.plan("").exits(0).plan().end_time - exact).abs() < 1e-3);
}

#[test]
fn a_timed_literal_does_not_come_early_on_a_late_clock() {
    let folder = Folder::task(
        "(:predicates (open) (in)) (:action enter :precondition (open) :effect (in))",
        "(:init (at 5e6 (open))) (:goal (in))",
    );
    folder.validate("4999999.9999995: (enter)\n; end-time: 6e6", "").exits(1);
    folder.validate("5000000: (enter)", "").exits(0);
}

#[test]
fn an_action_may_end_as_its_window_closes() {
    let folder = job(
        "(= ?duration 0.2)",
        "(over all (open))",
        "",
        "(:init (at 0.1 (open)) (at 0.3 (not (open)))) (:goal (done))",
    );
    folder.validate("0.1: (use) [0.2]", "").exits(0);
    folder.validate("0.1000001: (use) [0.2]", "").exits(1);
    folder.plan("").exits(0);
}

#[test]
fn an_event_may_break_an_invariant_as_its_action_ends() {
    let folder = Folder::task(
        "(:predicates (safe)) (:functions (x) (y)) (:process drift :effect (decrease (x) (* #t 0.25)))
         (:event e :precondition (and (safe) (= (- (x) (y)) 1.5)) :effect (not (safe)))
         (:durative-action a :duration (= ?duration 1.5) :condition (over all (safe)) :effect (decrease (y) (* #t 1.5)))",
        "(:init (safe) (= (x) 0.5) (= (y) 0)) (:goal (not (safe)))",
    );
    folder.validate("3.5: (a) [1.5]", "").exits(0);
}

#[test]
fn a_strict_invariant_may_be_tied_at_the_end_alone() {
    let fills = |duration: u32| {
        let bound = format!("(= ?duration {duration})");
        job(&bound, "(over all (< (x) 4000))", "(increase (x) (* #t 2))", "(:init (= (x) 0)) (:goal (done))")
            .validate(&format!("0: (use) [{duration}]"), "")
    };
    fills(2000).exits(0);
    fills(2001).exits(1);
}

#[test]
fn a_tie_in_the_midst_of_an_action_is_a_violation_on_any_clock() {
    let folder = Folder::task(
        "(:predicates (exempt)) (:functions (x)) (:action excuse :effect (exempt))
         (:durative-action a :duration (= ?duration 2) :condition (over all (or (< (x) 6) (exempt)))
           :effect (increase (x) (* #t 8)))",
        "(:init (= (x) 0)) (:goal (exempt))",
    );
    for start in [0.0, 1e6] {
        folder.validate(&format!("{start}: (a) [2]\n{}: (excuse)", start + 0.75), "").exits(1);
        folder.validate(&format!("{start}: (a) [2]\n{}: (excuse)", start + 0.74), "").exits(0);
    }
}

#[test]
fn overlapping_uses_of_an_action_each_remember_their_start() {
    let effect = "(when (at start (open)) (at end (increase (x) 1)))";
    let folder = job("(= ?duration 4)", "(and)", effect, "(:init (open) (= (x) 0)) (:goal (= (x) 2))");
    folder.validate("0: (use) [4]\n1: (use) [4]", "").exits(0);
}

#[test]
fn no_step_leaps_over_a_pulse_whatever_the_end_time() {
    // The area under it is 0.002 √π · 1000, or 3.545.
    let rate = "(* 1000 (exp (- (^ (/ (- (t) 23.7) 0.002) 2))))";
    for end in [25.0, 400.0, 1e5] {
        timed(rate, "", "(and (> (x) 3.54) (< (x) 3.55))").validate(&until(end), "").exits(0).says("dopri5");
    }
}

#[test]
fn a_spike_in_a_constraint_is_found_whatever_the_end_time() {
    let folder = timed("0", "(:constraint c :condition (< (exp (- (^ (* 900 (- (t) 31.3)) 2))) 0.5))", "(and)");
    folder.validate(&until(31.0), "").exits(0).says("subdivision");
    for end in [32.0, 700.0, 1e6] {
        folder.validate(&until(end), "").exits(1).says("invalid at 31.299");
    }
}

#[test]
fn a_chaotic_motion_gets_no_verdict() {
    let folder = Folder::task(
        "(:functions (x) (y) (z)) (:process lorenz :effect (and (increase (x) (* #t (* 10 (- (y) (x)))))
           (increase (y) (* #t (- (* (x) (- 28 (z))) (y)))) (increase (z) (* #t (- (* (x) (y)) (* 2.5 (z)))))))",
        "(:init (= (x) 1) (= (y) 2) (= (z) 20)) (:goal (> (z) 0))",
    );
    folder.validate(&until(2.0), "").exits(0);
    folder.validate(&until(90.0), "").exits(13).says("two tolerances");
}

#[test]
fn a_replay_that_is_out_of_time_gives_no_verdict() {
    timed("(sin (x))", "", "(and)").validate(&until(1.0), "--time-limit 0").exits(13).says("time limit");
}

#[test]
fn large_whole_numbers_compare_exactly() {
    let folder = Folder::task(
        "(:functions (n)) (:action add :effect (increase (n) 1))",
        "(:init (= (n) 80000000000)) (:goal (>= (n) 80000000002))",
    );
    folder.validate("(add)", "").exits(1);
    assert_eq!(folder.plan("").exits(0).plan().steps.len(), 2);
}

#[test]
fn a_stated_duration_may_be_rounded_to_three_decimals() {
    let folder = job("(= ?duration (/ 10 3))", "(and)", "", "(:goal (done))");
    folder.validate("0: (use) [3.333]", "").exits(0).says("ends at 3.333,");
    folder.validate("0: (use) [3.33]", "").exits(1);
    assert!((folder.plan("").exits(0).plan().end_time - 10.0 / 3.0).abs() < 1e-9);
}

#[test]
fn effects_that_conflict_make_an_action_inapplicable() {
    let applies = |effects: &str| {
        let domain = format!("(:functions (x)) (:action a :effect (and {effects}))");
        Folder::task(&domain, "(:init (= (x) 1)) (:goal (= (x) 3))").validate("(a)", "")
    };
    applies("(assign (x) 2) (increase (x) 1)").exits(1).says("(x) conflict");
    applies("(assign (x) 2) (assign (x) 3)").exits(1).says("(x) conflict");
    applies("(assign (x) 3) (assign (x) 3)").exits(0);
    applies("(increase (x) 3) (decrease (x) 1)").exits(0);
}

#[test]
fn a_plan_with_no_end_time_runs_to_the_last_timed_literal() {
    let folder =
        Folder::task("(:predicates (lit)) (:action light :effect (lit))", "(:init (at 9 (not (lit)))) (:goal (lit))");
    folder.validate("1: (light)", "").exits(1);
    folder.validate("1: (light)\n; end-time: 2", "").exits(0);
}

#[test]
fn a_bracket_on_an_instantaneous_step_takes_no_time() {
    timed("1", "(:action a :effect (hit))", "(>= (x) 5)").validate("0: (a) [5]", "").exits(1);
}

#[test]
fn epsilon_checks_that_interfering_steps_are_apart() {
    let folder =
        timed("1", "(:action a :effect (hit)) (:action b :precondition (hit) :effect (assign (x) 0))", "(hit)");
    folder.validate("1: (a)\n1.005: (b)", "").exits(0);
    folder.validate("1: (a)\n1.005: (b)", "--epsilon 0.01").exits(1).says("both use (hit)");
    folder.validate("1: (a)\n1.01: (b)", "--epsilon 0.01").exits(0);
}

#[test]
fn a_process_on_a_fluent_with_no_value_is_warned_of_by_name() {
    let folder = Folder::task(
        "(:functions (t) (level ?o)) (:process fill :parameters (?o) :effect (and (increase (t) #t) (increase (level ?o) #t)))",
        "(:objects a b) (:init (= (t) 0) (= (level a) 0)) (:goal (>= (t) 1))",
    );
    for run in [folder.check(), folder.plan(""), folder.validate(&until(1.0), "")] {
        run.exits(0).says("warning").says("(level b)");
    }
}

#[test]
fn a_long_cascade_of_events_settles() {
    let counts = |limit: &str| {
        let domain = format!("(:functions (n)) (:event count :precondition (< (n) {limit}) :effect (increase (n) 1))");
        Folder::task(&domain, &format!("(:init (= (n) 0)) (:goal (= (n) {limit}))")).validate("", "")
    };
    counts("50000").exits(0);
    counts("2000000").exits(13).says("1000000 rounds");
}
