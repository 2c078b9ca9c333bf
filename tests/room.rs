//! Margins, slips, grids and gaps against closed forms, short numbers, and what is said when there is no plan.

mod common;

use common::Folder;
use hyplan::Plan;

/// A tank that fills at 2 while its valve is open. The valve has to be shut at the end.
fn tank(more: &str, goal: &str) -> Folder {
    Folder::task(
        &format!(
            "(:predicates (open) (done)) (:functions (level) (t))
             (:action open :precondition (not (open)) :effect (open))
             (:action shut :precondition (open) :effect (not (open)))
             (:process fill :precondition (open) :effect (increase (level) (* #t 2)))
             (:process clock :effect (increase (t) #t)) {more}"
        ),
        &format!("(:init (= (level) 0) (= (t) 0)) (:goal (and (not (open)) {goal})) (:metric minimize (total-time))"),
    )
}

/// A room that warms at 2 or cools at 1, and must stay between 19 and 21 for 10 hours. Each switch costs 1.
fn heating() -> Folder {
    Folder::task(
        "(:predicates (on)) (:functions (heat) (t) (switches))
         (:action start :precondition (not (on)) :effect (and (on) (increase (switches) 1)))
         (:action stop :precondition (on) :effect (and (not (on)) (increase (switches) 1)))
         (:process warm :precondition (on) :effect (increase (heat) (* #t 3)))
         (:process cool :effect (and (decrease (heat) #t) (increase (t) #t)))
         (:constraint comfort :condition (and (>= (heat) 19) (<= (heat) 21)))",
        "(:init (= (heat) 20) (= (t) 0) (= (switches) 0)) (:goal (>= (t) 10)) (:metric minimize (switches))",
    )
}

fn instants(plan: &Plan) -> Vec<f64> {
    let mut times: Vec<f64> = plan.steps.iter().map(|step| step.time).collect();
    times.dedup();
    times
}

/// Asserts that the plan stays valid when each instant moves either way.
#[track_caller]
fn assert_slips(folder: &Folder, plan: &Plan, slip: f64) {
    for (time, shift) in instants(plan).into_iter().flat_map(|time| [(time, slip), (time, -slip)]) {
        let mut moved = plan.clone();
        for step in moved.steps.iter_mut().filter(|step| step.time == time) {
            step.time = (time + shift).max(0.0);
            moved.end_time = moved.end_time.max(step.time + step.duration.unwrap_or(0.0));
        }
        moved.steps.sort_by(|a, b| a.time.total_cmp(&b.time));
        folder.validate(&moved.to_string(), "").exits(0);
    }
}

#[test]
fn a_margin_moves_the_goal_inside_its_boundary() {
    tank("", "(>= (level) 10)").costs("--margin 0.5", 5.25, 1e-5);
    tank("", "(not (< (level) 10))").costs("--margin goal=1", 5.5, 1e-5);
    tank("(:derived (full) (>= (level) 10))", "(full)").costs("--margin 2", 6.0, 1e-5);
}

#[test]
fn a_margin_may_be_for_one_constraint_alone() {
    let limits = "(:constraint brim :condition (<= (level) 10)) (:constraint floor :condition (>= (level) 0))";
    let folder = tank(limits, "(>= (level) 9)");
    folder.write("problem.pddl", folder.read("problem.pddl").replace("minimize (total-time)", "maximize (level)"));
    let run = folder.costs("--margin brim=0.25", 9.75, 1e-5);
    folder.validate(&run.stdout, "--margin brim=0.25").exits(0).says("(brim): margin 0.25");
    folder.validate(&run.stdout, "--margin brim=0.3").exits(1).says("with its margin").says("(brim)");
    folder.costs("--margin 0.5 --margin floor=0", 9.5, 1e-5);
    folder.plan("--margin 0.5").exits(12).says("(floor)").says("by name");
    folder.plan("--margin brin=1").exits(2).says("did you mean `brim`?");
}

#[test]
fn a_margin_that_cannot_be_kept_is_no_proof() {
    let folder = tank("(:constraint brim :condition (<= (level) 10))", "(>= (level) 9)");
    folder.plan("--margin 0.6 --stats s.json").exits(12).says("no proof").says("room that was asked for");
    assert_eq!(folder.json("s.json")["status"], "no-plan");
}

#[test]
fn a_slip_costs_what_it_can_take_away() {
    let folder = tank("", "(>= (level) 10)");
    assert_slips(&folder, &folder.costs("--slip 0.5", 5.5, 1e-3).plan(), 0.5);
}

#[test]
fn each_switch_of_a_thermostat_may_slip() {
    let folder = heating();
    let run = folder.plan("--slip 0.1").exits(0);
    assert_slips(&folder, &run.plan(), 0.1);
    folder.validate(&run.stdout, "--slip 0.1").exits(0);
    folder.validate(&run.stdout, "--slip 2").exits(1).says("cannot come");
}

#[test]
fn a_slip_is_verified_through_a_non_linear_flow() {
    let leak = "(:process leak :effect (decrease (level) (* #t 0.01 (level) (level))))
        (:constraint brim :condition (<= (level) 12))";
    let folder = tank(leak, "(>= (level) 10) (>= (t) 9)");
    assert_slips(&folder, &folder.plan("--slip 0.3").exits(0).plan(), 0.3);
}

fn relay() -> Folder {
    let leg = |name: &str, needs: &str, length: f64| {
        format!(
            "(:durative-action {name} :duration (= ?duration {length})
               :condition (at start {needs}) :effect (at end ({name}-done)))"
        )
    };
    let legs = [leg("first", "(and)", 1.25), leg("second", "(first-done)", 2.0)].concat();
    Folder::task(&format!("(:predicates (first-done) (second-done)) {legs}"), "(:init) (:goal (second-done))")
}

#[test]
fn durative_actions_get_room_too() {
    let folder = relay();
    assert_slips(&folder, &folder.costs("--slip 0.5", 3.76, 1e-3).plan(), 0.5);
    assert_eq!(instants(&folder.costs("--time-grid 0.5", 3.5, 1e-9).plan()), [0.0, 1.5]);
}

#[test]
fn a_slip_that_no_plan_survives_is_named_and_is_no_proof() {
    tank("", "(= (level) 10)").plan("--slip 0.5").exits(12).says("the task has plans").says("cannot come 0.5");
}

#[test]
fn a_grid_takes_the_first_point_that_will_do() {
    let folder = tank("", "(>= (level) 10.1)");
    for (grid, end) in [(0.001, 5.05), (0.3, 5.1), (2.0, 6.0)] {
        let run = folder.costs(&format!("--time-grid {grid}"), end, 1e-9);
        assert_eq!(instants(&run.plan()), [0.0, end]);
    }
    folder.validate("0: (open)\n5.1: (shut)", "--time-grid 0.25").exits(1).says("not on the grid");
}

#[test]
fn a_plan_with_many_switches_lies_on_a_coarse_grid() {
    let (folder, flags) = (heating(), "--time-grid 0.3");
    let run = folder.plan(flags).exits(0);
    assert!(
        instants(&run.plan()).iter().all(|time| (time / 0.3 - (time / 0.3).round()).abs() < 1e-9),
        "{}",
        run.stdout
    );
    folder.validate(&run.stdout, flags).exits(0);
}

#[test]
fn a_least_gap_keeps_a_valve_open_for_that_long() {
    let folder = tank("", "(>= (level) 1)");
    let run = folder.costs("--min-gap 3", 3.0, 1e-6);
    folder.validate(&run.stdout, "--min-gap 3.1").exits(1).says("both switch (open)");
    tank("", "(= (level) 1)").plan("--min-gap 3").exits(12).says("less than 3 apart");
}

#[test]
fn a_least_gap_binds_only_what_switches_the_same_thing() {
    let finish = "(:action finish :precondition (>= (t) 1) :effect (done))";
    tank(finish, "(>= (level) 1) (done)").costs("--min-gap 3", 3.0, 1e-6);
}

#[test]
fn times_have_no_more_digits_than_they_need() {
    let folder = tank("(:constraint brim :condition (<= (level) 11.7))", "(>= (level) (/ 31 3)) (>= (t) 8)");
    let run = folder.costs("", 8.0, 1e-6);
    assert!(instants(&run.plan()).iter().all(|time| time.to_string().len() <= 3), "{}", run.stdout);
    let tight = tank("", "(>= (level) (/ 20 3))").costs("", 10.0 / 3.0, 1e-6);
    assert!(tight.plan().end_time.to_string().len() <= 8, "{}", tight.stdout);
}

#[test]
fn with_no_plan_the_nearest_attempt_says_what_it_missed_and_why() {
    // The constraint allows 10, but no linear invariant shows that.
    let folder = tank("(:constraint brim :condition (<= (sin (/ (level) 20)) (sin 0.5)))", "(>= (level) 70)");
    folder.write("problem.pddl", folder.read("problem.pddl").replace("(not (open))", ""));
    let run = folder.plan("--search gbfs --plot attempt.svg --report attempt.html").exits(12);
    assert_eq!(run.stdout, "");
    run.says("it misses (>= (level) 70) by 60").says("blocked: if it waits until 5").says("(brim) is violated");
    assert!(["attempt.svg", "attempt.html"].iter().all(|name| folder.read(name).contains("the nearest attempt")));
}

#[test]
fn an_attempt_names_the_precondition_in_its_way_and_the_warnings_that_bear_on_it() {
    let folder = Folder::task(
        "(:predicates (done)) (:functions (n) (need))
         (:process drift :precondition (done) :effect (increase (n) #t))
         (:action up :precondition (< (n) 9) :effect (increase (n) 2))
         (:action cheat :precondition (> (need) 0) :effect (done))
         (:action finish :precondition (= (* (n) (n)) 9) :effect (done))",
        "(:init (= (n) 0)) (:goal (done))",
    );
    let run = folder.plan("--search gbfs").exits(12).says("`need` is read but never set");
    run.says("it misses (done)").says("(finish) would help, but");
}

#[test]
fn a_fault_that_search_only_wandered_into_is_not_reported() {
    let trap = "(:action trap :effect (done)) (:event spin :precondition (done) :effect (scale-up (t) -1))
        (:constraint brim :condition (<= (sin (/ (level) 20)) (sin 0.5)))";
    assert!(!tank(trap, "(>= (level) 70)").plan("--search gbfs --time-limit 2").stderr.contains("without end"));
}

#[test]
fn the_closing_line_points_to_anytime_unless_the_plan_is_known_to_be_good() {
    heating().plan("").exits(0).says("--anytime may find a better one");
    assert!(!tank("", "(>= (level) 10)").plan("").exits(0).stderr.contains("--anytime"));
}

#[test]
fn robustness_opens_with_its_worst_case_and_a_valid_plan_has_no_negative_margin() {
    let folder = tank("(:constraint brim :condition (<= (level) 10))", "(>= (level) 9)");
    let run = folder.validate("1: (open)\n5.9: (shut)", "--robustness").exits(0);
    assert!(run.stdout.lines().nth(1).unwrap().starts_with("worst case: (open) at 1 may come 0.1"), "{}", run.stdout);
    folder.validate("0: (open)\n5.000000001: (shut)", "").exits(0).says("(brim): margin 0 at");
}

/// `x` rises to 6 and stops there.
fn ramp(constraints: &str) -> Folder {
    Folder::task(
        "(:predicates (p)) (:functions (x)) (:action set :effect (p))
         (:process rise :precondition (< (x) 6) :effect (increase (x) #t))",
        &format!("(:init (= (x) 0)) (:goal (and)) (:constraints (and {constraints}))"),
    )
}

#[test]
fn a_margin_is_on_the_formula_under_an_operator_and_not_on_its_deadline() {
    let plan = "; end-time: 9";
    ramp("(within 5 (>= (x) 4))").validate(plan, "--margin 1").exits(0);
    ramp("(within 5 (>= (x) 4))").validate(plan, "--margin 1.5").exits(1);
    ramp("(always-within 3 (>= (x) 2) (>= (x) 3))").validate(plan, "--margin 1").exits(0);
    ramp("(always-within 3 (>= (x) 2) (>= (x) 3))").validate(plan, "--margin 1.1").exits(1);
    ramp("(at-most-once (>= (x) 2))").validate(plan, "--margin 1").exits(2).says("constraint-1");
}

#[test]
fn margins_are_numbered_by_the_conjuncts_as_written() {
    let folder = ramp("(sometime (p)) (always (>= (x) -5)) (always (<= (x) 6))");
    folder.validate("1: (set)\n; end-time: 9", "--margin constraint-2=1").exits(0);
    folder.validate("1: (set)\n; end-time: 9", "--margin constraint-3=1").exits(1);
}

#[test]
fn a_grid_holds_for_a_free_duration() {
    let folder = Folder::task(
        "(:functions (x)) (:durative-action run :duration (and (>= ?duration 1) (<= ?duration 50))
           :condition (and) :effect (increase (x) #t))",
        "(:init (= (x) 0)) (:goal (>= (x) 11))",
    );
    folder.validate("0: (run) [11]", "--time-grid 4").exits(1);
    assert_eq!(folder.plan("--time-grid 4").exits(0).plan().steps[0].duration, Some(12.0));
}
