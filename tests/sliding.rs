//! Sliding motions against closed forms, and discrete time.

mod common;

use common::{Folder, Run};

/// Fluents `x`, `y`, `z` and the clock `t`, which starts at 0.
fn world(operators: &str, [x, y, z]: [f64; 3], goal: &str) -> Folder {
    Folder::task(
        &format!(
            "(:predicates (on) (done)) (:functions (x) (y) (z) (t))
             (:process clock :effect (increase (t) #t)) {operators}"
        ),
        &format!("(:init (= (x) {x}) (= (y) {y}) (= (z) {z}) (= (t) 0)) (:goal {goal})"),
    )
}

fn wait(folder: &Folder, end: f64, flags: &str) -> Run {
    folder.validate(&format!("; end-time: {end}"), flags)
}

/// `x`, `y` and `z` after a wait.
fn after(folder: &Folder, end: f64, flags: &str) -> [f64; 3] {
    let verdict: serde_json::Value =
        serde_json::from_str(&wait(folder, end, &format!("--json {flags}")).exits(0).stdout).unwrap();
    ["(x)", "(y)", "(z)"].map(|name| verdict["values"][name].as_f64().unwrap_or(0.0))
}

#[track_caller]
fn assert_near(found: [f64; 3], wanted: [f64; 3]) {
    let is_near = |(a, b): (f64, f64)| (a - b).abs() <= 1e-6 * (1.0 + b.abs());
    assert!(found.into_iter().zip(wanted).all(is_near), "{found:?} is not {wanted:?}");
}

/// `x` waits, and `y` has been served.
const QUEUE: &str = "(:process arrive :effect (increase (x) (* #t 1)))
    (:process serve :precondition (> (x) 0) :effect (and (decrease (x) (* #t 3)) (increase (y) (* #t 3))))";

#[test]
fn an_empty_queue_serves_what_arrives_however_long() {
    let folder = world(QUEUE, [5.0, 0.0, 0.0], "(>= (t) 0)");
    for end in [3.0, 1e3, 1e8] {
        assert_near(after(&folder, end, ""), [0.0, 5.0 + end, 0.0]);
    }
    wait(&folder, 4.0, "").says("sliding mode").says("(serve)");
}

#[test]
fn search_follows_a_sliding_motion_to_its_goal() {
    let run = world(QUEUE, [5.0, 0.0, 0.0], "(>= (y) 40)").costs("", 35.0, 1e-4);
    assert!(!run.stdout.contains("delta-min"));
}

#[test]
fn queues_in_a_row_slide_at_once() {
    let chain = format!(
        "{QUEUE} (:process ship :precondition (> (y) 0) :effect (and (decrease (y) (* #t 2)) (increase (z) (* #t 2))))"
    );
    assert_near(after(&world(&chain, [4.0, 0.0, 0.0], "(>= (t) 0)"), 10.0, ""), [0.0, 0.0, 14.0]);
}

#[test]
fn a_surface_is_left_when_the_flow_no_longer_points_at_it() {
    let rising = QUEUE.replace("(* #t 1)", "(* #t (t))");
    // Arrivals pass the service at time 3.
    assert_near(after(&world(&rising, [0.0; 3], "(>= (t) 0)"), 5.0, ""), [2.0, 10.5, 0.0]);
}

#[test]
fn a_curved_surface_is_followed() {
    let orbit = "(:process turn :effect (and (decrease (x) (* #t (y))) (increase (y) (* #t (x)))))
        (:process out :effect (and (increase (x) (* #t (x))) (increase (y) (* #t (y)))))
        (:process in :precondition (> (+ (* (x) (x)) (* (y) (y))) 1)
            :effect (and (decrease (x) (* #t 4 (x))) (decrease (y) (* #t 4 (y))) (increase (z) #t)))";
    assert_near(after(&world(orbit, [1.0, 0.0, 0.0], "(>= (t) 0)"), 2.0, ""), [2.0_f64.cos(), 2.0_f64.sin(), 0.5]);
}

#[test]
fn an_event_that_holds_a_value_at_its_bound_is_followed() {
    let clamp = "(:process push :effect (and (increase (x) #t) (increase (y) (* #t (x)))))
        (:event saturate :precondition (> (x) 2) :effect (assign (x) 2))";
    let folder = world(clamp, [0.0; 3], "(>= (t) 0)");
    assert_near(after(&folder, 10.0, ""), [2.0, 18.0, 0.0]);
    folder.check().exits(0).says("(saturate) only puts (x) back").says("--time-step");
}

#[test]
fn a_motion_that_is_not_unique_is_unknown() {
    let relay = |name: &str| {
        format!(
            "(:process raise-{name} :effect (increase ({name}) #t))
             (:process lower-{name} :precondition (> ({name}) 0) :effect (decrease ({name}) (* #t 2)))"
        )
    };
    // Each relay is on for half the time, and nothing says how much of that they share.
    let both = "(:process both :precondition (and (> (x) 0) (> (y) 0)) :effect (increase (z) #t))";
    wait(&world(&[relay("x"), relay("y"), both.into()].concat(), [0.0; 3], "(>= (z) 1)"), 4.0, "").exits(13);
}

#[test]
fn only_the_command_line_can_ask_for_a_hold() {
    let folder = world(QUEUE, [0.0; 3], "(>= (y) 12)");
    folder.validate("; delta-min: 100\n; end-time: 6", "").exits(1).says("cannot choose a hold");
    wait(&folder, 13.0, "--delta-min 0.01").exits(0).says("approximate");
    wait(&folder, 13.0, "--delta-min 0").exits(13).says("(serve)");
    folder.plan("--delta-min 0").exits(12).says("(serve)");
}

#[test]
fn discrete_time_converges_to_the_sliding_motion() {
    let rising = QUEUE.replace("(* #t 1)", "(* #t (t))");
    let folder = world(&rising, [0.0; 3], "(>= (t) 0)");
    let sliding = after(&folder, 5.0, "");
    let errors = [0.1, 0.01, 0.001].map(|step| {
        let stepped = after(&folder, 5.0, &format!("--time-step {step}"));
        let error = (stepped[0] - sliding[0]).abs().max((stepped[1] - sliding[1]).abs());
        assert!(error <= 6.0 * step, "{error} at {step}");
        error
    });
    assert!(errors[2] < 0.1 * errors[0]);
}

#[test]
fn a_step_is_one_euler_step_and_then_events() {
    let growth = "(:process grow :effect (increase (x) (* #t (x))))
        (:event halve :precondition (> (x) 3) :effect (and (assign (z) (x)) (scale-down (x) 2) (increase (y) 1)))";
    // 1, 1.5, 2.25, and then 3.375, which is halved.
    assert_near(after(&world(growth, [1.0, 0.0, 0.0], "(>= (t) 0)"), 1.5, "--time-step 0.5"), [1.6875, 1.0, 3.375]);
}

#[test]
fn constraints_are_read_only_between_steps() {
    let gap = "(:constraint gap :condition (or (<= (t) 1.2) (>= (t) 1.8)))";
    let folder = world(gap, [0.0; 3], "(>= (t) 3)");
    wait(&folder, 3.0, "--time-step 1").exits(0).says("time is discrete");
    wait(&folder, 3.0, "--time-step 0.5").exits(1).says("gap");
}

#[test]
fn a_plan_in_discrete_time_lies_on_its_grid_and_says_so() {
    let act = "(:action act :precondition (>= (t) 1.1) :effect (done))";
    let folder = world(act, [0.0; 3], "(done)");
    let run = folder.plan("--time-step 0.25").exits(0).says("; time-step: 0.25").says("1.25: (act)");
    folder.validate(&run.stdout, "--time-step 0.25").exits(0);
    folder.validate(&run.stdout, "").exits(0).says("judge it with --time-step 0.25");
    folder.validate("1.2: (act)", "--time-step 0.25").exits(1).says("no multiple");
}

#[test]
fn what_only_discrete_time_allows_is_not_proved_impossible() {
    let leap = "(:process fall :precondition (> (x) 0) :effect (decrease (x) #t))";
    world(leap, [1.0, 0.0, 0.0], "(<= (x) -0.9)").plan("--time-step 2").exits(0);
}

#[test]
fn check_suggests_discrete_time_only_for_a_model_that_looks_written_for_it() {
    world(QUEUE, [0.0; 3], "(>= (y) 1)").check().exits(0).says("(serve) stops at a bound of (x)").says("--time-step");
    let plain = world("(:process serve :precondition (> (x) 0) :effect (decrease (x) #t))", [1.0; 3], "(<= (x) 0)");
    assert!(!plain.check().exits(0).stdout.contains("--time-step"));
}

#[test]
fn compare_judges_every_plan_in_the_discrete_time_of_its_run() {
    let leap = "(:process fall :precondition (> (x) 0) :effect (decrease (x) #t))";
    let folder = world(leap, [1.0, 0.0, 0.0], "(<= (x) -0.9)");
    let peer = "peer=echo '; end-time: {step}'";
    folder.run(["compare", "domain.pddl", "problem.pddl", "--time-step=2", "--planner", peer, "--out=out"]).exits(0);
    assert_eq!(folder.read("out/results.csv").matches(",valid,").count(), 2);
}

#[test]
fn a_slide_ends_where_its_shares_are_no_longer_jointly_feasible() {
    // One server of speed 2 prefers x to y. The load is 1 + t / 4, so from time 4 on y grows by (t - 4)² / 8.
    let operators = "(:process arrive :effect (and (increase (x) (* #t 1)) (increase (y) (* #t (t) 0.25))))
        (:process first :precondition (> (x) 0) :effect (decrease (x) (* #t 2)))
        (:process second :precondition (and (<= (x) 0) (> (y) 0)) :effect (decrease (y) (* #t 2)))";
    assert_near(after(&world(operators, [0.0; 3], "(and)"), 7.0, ""), [0.0, 9.0 / 8.0, 0.0]);
}

#[test]
fn a_surface_whose_share_is_exactly_one_is_still_watched() {
    // Arrivals match the service at first, and then fall off. The queue must not go on down at full service.
    let operators = "(:process arrive :effect (increase (x) (* #t (- 3 (* (t) (t) 0.1)))))
        (:process serve :precondition (> (x) 0) :effect (and (decrease (x) (* #t 3)) (increase (y) (* #t 3))))";
    assert_near(after(&world(operators, [0.0; 3], "(and)"), 3.0, ""), [0.0, 8.1, 0.0]);
}

#[test]
fn a_motion_that_is_not_unique_is_unknown_in_any_order() {
    let processes = [
        "(:process arrive :effect (and (increase (x) #t) (increase (y) #t)))",
        "(:process left :precondition (> (x) 0) :effect (decrease (x) (* #t 2)))",
        "(:process right :precondition (> (y) 0) :effect (decrease (y) (* #t 2)))",
        "(:process both :precondition (and (> (x) 0) (> (y) 0)) :effect (increase (z) #t))",
    ];
    for first in 0..processes.len() {
        let mut order = processes;
        order.rotate_left(first);
        wait(&world(&order.concat(), [0.0; 3], "(and)"), 2.0, "").exits(13);
    }
}

#[test]
fn a_corner_that_a_slide_may_either_leave_or_stay_in_is_unknown() {
    // The state slides down x = 0 to y = 0. Below both it drifts away, but a mixture of the other flows stays.
    let operators = "(:process drift :effect (and (decrease (x) (* #t 0.5)) (decrease (y) (* #t 0.5))))
        (:process a :precondition (and (> (x) 0) (> (y) 0)) :effect (and (decrease (x) #t) (increase (y) (* #t 1.5))))
        (:process b :precondition (and (<= (x) 0) (> (y) 0)) :effect (and (increase (x) (* #t 2)) (decrease (y) (* #t 4))))
        (:process c :precondition (and (> (x) 0) (<= (y) 0)) :effect (and (decrease (x) #t) (increase (y) (* #t 5))))";
    wait(&world(operators, [0.0, 1.0, 0.0], "(and)"), 3.0, "").exits(13);
}

#[test]
fn an_event_that_stays_enabled_follows_the_flow_wherever_the_simulator_stops() {
    let operators = "(:event copy :precondition (>= (t) 1) :effect (assign (z) (* 2 (t))))
        (:action idle :effect (and))";
    let folder = world(operators, [0.0; 3], "(and (>= (z) 11.99) (<= (z) 12.01))");
    folder.validate("; end-time: 6", "").exits(0);
    folder.validate("2.5: (idle)\n; end-time: 6", "").exits(0);
}

#[test]
fn an_assignment_that_a_rate_reads_is_held_until_the_next_action() {
    let domain = "(:predicates (unread)) (:functions (x) (speed)) (:action idle :effect (and))
        (:event update :effect (assign (speed) (x))) (:process move :effect (increase (x) (* #t (speed))))";
    for literal in ["", "(at 1 (unread))"] {
        let folder = Folder::task(domain, &format!("(:init (= (x) 1) (= (speed) 0) {literal}) (:goal (and))"));
        assert_near(after(&folder, 3.0, ""), [4.0, 0.0, 0.0]);
        folder.validate("2: (idle)\n; end-time: 3", "--json").exits(0).says("\"(x)\": 6.0");
    }
}
