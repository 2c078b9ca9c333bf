//! Zero crossings, end to end: windows that must be found, and violations that must not be missed.

mod common;

use common::Folder;

const FLAGS: [&str; 2] = ["--delta-max 10", "--delta-max 10 --search gbfs --heuristic crpg-smt"];
const THROW: &str = "(increase (x) (* #t (v))) (decrease (v) (* #t 10))";
/// With x = 0 and v = 1 at first, x is the sine of 2π t / 0.1.
const SPIN: &str = "(increase (x) (* #t 62.83185307179586 (v))) (decrease (v) (* #t 62.83185307179586 (x)))";

/// A task in which `rates` apply from the action `go` on, beside a clock.
fn motion(rates: &str, more: &str, speed: f64, goal: &str) -> Folder {
    Folder::task(
        &format!(
            "(:predicates (on) (done)) (:functions (x) (v) (t) (n)) (:action go :precondition (not (on)) :effect (on))
             (:process run :precondition (on) :effect (and (increase (t) #t) {rates})) {more}"
        ),
        &format!("(:init (= (x) 0) (= (v) {speed}) (= (t) 0) (= (n) 0)) (:goal {goal})"),
    )
}

fn act_when(condition: &str) -> String {
    format!("(:action act :precondition {condition} :effect (done))")
}

fn until(end: f64) -> String {
    format!("0: (go)\n; end-time: {end}\n")
}

#[track_caller]
fn ends_within(folder: &Folder, low: f64, high: f64) {
    for flags in FLAGS {
        let run = folder.plan(flags).exits(0);
        assert!((low..=high).contains(&run.plan().end_time), "{flags}: {}", run.stdout);
        folder.validate(&run.stdout, "").exits(0);
    }
}

#[track_caller]
fn is_refused(folder: &Folder, end: f64, time: &str) {
    for flags in FLAGS {
        let run = folder.plan(flags);
        assert!([11, 12].contains(&run.code) && run.stdout.is_empty(), "{flags}: {}{}", run.stdout, run.stderr);
    }
    folder.validate(&until(end), "--delta-max 10").exits(1).says(&format!("invalid at {time}"));
}

#[test]
fn a_narrow_goal_is_found() {
    ends_within(
        &motion("(increase (x) (* #t 100))", "", 0.0, "(and (>= (x) 333.3) (<= (x) 333.3001))"),
        3.333,
        3.333001,
    );
    ends_within(&motion("(increase (x) (* #t 100))", "", 0.0, "(and (> (x) 333.3) (< (x) 333.3001))"), 3.333, 3.333001);
}

#[test]
fn an_equality_on_a_clock_is_found() {
    ends_within(&motion("", &act_when("(= (t) 7.654321)"), 0.0, "(done)"), 7.654321, 7.654321);
}

#[test]
fn the_apex_of_a_throw_is_found_even_if_it_only_touches() {
    ends_within(&motion(THROW, &act_when("(> (x) 8.44998)"), 13.0, "(done)"), 1.298, 1.302);
    ends_within(&motion(THROW, &act_when("(>= (x) 8.45)"), 13.0, "(done)"), 1.299, 1.301);
}

const BOUNCE: &str = "(:event bounce :precondition (and (on) (<= (x) 0) (< (v) 0))
    :effect (and (assign (v) (* -0.5 (v))) (increase (n) 1)))";

#[test]
fn a_state_after_several_bounces_is_found() {
    // Flights last 2, 1, 0.5, 0.25 and 0.125 seconds.
    ends_within(&motion(THROW, BOUNCE, 10.0, "(and (= (n) 4) (<= (v) 0))"), 3.81249, 3.81251);
}

#[test]
fn a_window_in_a_stiff_decay_is_found() {
    for rate in [1e3, 1e7] {
        let decay = format!("(increase (x) (* #t {rate} (- 1 (x))))");
        ends_within(
            &motion(&decay, &act_when("(and (>= (x) 0.5) (<= (x) 0.501))"), 0.0, "(done)"),
            0.693 / rate,
            0.696 / rate,
        );
        ends_within(&motion(&decay, "", 0.0, "(and (>= (t) 500) (>= (x) 0.9))"), 500.0, 500.001);
    }
}

#[test]
fn a_thin_band_is_not_crossed() {
    let folder =
        motion("(increase (x) (* #t 100))", "(:constraints (or (<= (x) 333) (>= (x) 333.001)))", 0.0, "(>= (x) 500)");
    is_refused(&folder, 6.0, "3.33");
    for blind in ["sampled", "off"] {
        folder
            .validate(&until(6.0), &format!("--delta-max 10 --zero-crossing {blind}"))
            .exits(i32::from(blind == "sampled"));
    }
}

#[test]
fn a_ceiling_is_not_grazed() {
    let folder = motion(THROW, "(:constraints (<= (x) 9.1124))", 13.5, "(>= (t) 2)");
    is_refused(&folder, 2.0, "1.345");
    folder.validate(&until(2.0), "--delta-max 10 --zero-crossing sampled").exits(0).says("by sampling");
}

#[test]
fn an_oscillation_at_the_sampling_period_is_seen() {
    let linear = motion(SPIN, "(:constraints (<= (x) 0.9))", 1.0, "(>= (t) 2)");
    for folder in [linear, motion("", "(:constraints (<= (sin (* 62.83185307179586 (t))) 0.9))", 0.0, "(>= (t) 2)")] {
        is_refused(&folder, 2.0, "0.0178");
        folder.validate(&until(2.0), "--delta-max 10 --zero-crossing sampled").exits(0);
    }
}

#[test]
fn boolean_structure_and_boundaries_are_decided_exactly() {
    for (constraint, code) in [
        ("(or (<= (t) 1) (>= (t) 1))", 0),
        ("(or (< (t) 1) (>= (t) 1))", 0),
        ("(or (< (t) 1) (> (t) 1))", 1),
        ("(or (<= (t) 1) (>= (x) 5))", 1),
        ("(or (>= (v) 0) (>= (t) 1))", 0),
        ("(not (= (t) 0.7))", 1),
        ("(<= (x) 5)", 0),
        ("(< (x) 5)", 1),
        ("(>= (x) 0)", 0),
        ("(= (+ (v) (* 10 (t))) 10)", 0),
    ] {
        // The throw starts at x = 0, touches 5 at t = 1, and is back at t = 2.
        motion(THROW, &format!("(:constraints {constraint})"), 10.0, "(on)").validate(&until(2.0), "").exits(code);
    }
}

#[test]
fn simultaneous_events_both_fire() {
    let events = "(:event one :precondition (and (not (done)) (>= (x) 0.3)) :effect (done))
        (:event two :precondition (and (= (n) 0) (= (t) 0.1)) :effect (assign (n) 1))";
    ends_within(&motion("(increase (x) (* #t 3))", events, 0.0, "(and (done) (= (n) 1))"), 0.1, 0.10001);
}

#[test]
fn a_non_linear_variable_does_not_cost_a_timer_its_exact_treatment() {
    let folder = motion("(increase (x) (* #t (cos (x))))", "(:constraints (<= (t) 9))", 0.0, "(>= (t) 3)");
    folder.validate(&until(3.0), "").exits(0).says("0 to 3: symbolically, in closed form");
    folder.plan("--stats s.json").exits(0);
    assert!(folder.json("s.json")["crossings_exact"] != 0 && folder.json("s.json")["crossings_sampled"] == 0);
}

#[test]
fn a_zeno_run_ends_with_the_name_of_its_event() {
    let folder = motion(THROW, BOUNCE, 10.0, "(>= (t) 5)");
    folder.validate(&until(5.0), "").exits(13).says("Zeno").says("(bounce)");
    folder.plan("").exits(12).says("(bounce)");
}

#[test]
fn a_blow_up_is_no_plan() {
    let folder = motion("(increase (x) (* #t (+ 1 (* (x) (x)))))", "", 0.0, "(>= (t) 2)");
    folder.validate(&until(2.0), "").exits(13).says("undecided at 1.5707");
    folder.plan("--search gbfs").exits(12);
}

#[test]
fn a_verdict_gives_values_closest_approaches_and_slack() {
    let more = format!("{} (:constraint roof :condition (<= (x) 6))", act_when("(>= (x) 3.75)"));
    let folder = motion(THROW, &more, 10.0, "(done)");
    folder
        .validate("0: (go)\n0.2: (act)", "")
        .exits(1)
        .says("invalid at 0.2")
        .says("left side is 1.8, and the right side is 3.75");
    let run = folder.validate("0: (go)\n1.2: (act)", "--json --robustness").exits(0);
    let verdict: serde_json::Value = serde_json::from_str(&run.stdout).unwrap();
    assert_eq!(verdict["intervals"][0]["method"], "polynomial");
    for (pointer, value) in [
        ("/approaches/0/margin", 1.0),
        ("/approaches/0/time", 1.0),
        ("/robustness/1/earlier", 0.7),
        ("/robustness/1/later", 0.3),
    ] {
        assert!((verdict.pointer(pointer).unwrap().as_f64().unwrap() - value).abs() < 1e-4, "{pointer} in {verdict}");
    }
}
