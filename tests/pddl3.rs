//! PDDL3's constraints and preferences.

mod common;

use common::Folder;

const SWITCHES: &str = "(:predicates (p) (q)) (:action p-on :effect (p)) (:action p-off :effect (not (p)))
    (:action q-on :effect (q)) (:action q-off :effect (not (q)))";
/// It rises from 0 to 25 at time 5, and is back at 0 at time 10.
const THROW: &str =
    "(:functions (h) (v)) (:process fly :effect (and (increase (h) (* #t (v))) (decrease (v) (* #t 2))))";

/// `1 p-on 2 q-on` as a plan file.
fn plan(steps: &str) -> String {
    let words: Vec<&str> = steps.split_whitespace().collect();
    words.chunks(2).map(|step| format!("{}: ({})\n", step[0], step[1])).collect()
}

/// Asserts the verdict on a plan under a constraint, and its cost under the same as a preference.
#[track_caller]
fn judge(domain: &str, init: &str, constraint: &str, plan: &str, holds: bool) {
    let problem = |constraints: &str| format!("(:init {init}) (:goal (and)) {constraints}");
    Folder::task(domain, &problem(&format!("(:constraints {constraint})"))).validate(plan, "").exits(i32::from(!holds));
    let soft = format!("(:constraints (preference wish {constraint})) (:metric minimize (* 7 (is-violated wish)))");
    let run =
        Folder::task(domain, &problem(&soft)).validate(plan, "").exits(0).says(if holds { "cost 0" } else { "cost 7" });
    assert_eq!(run.stdout.contains("preferences broken:\n  wish"), !holds, "{}", run.stdout);
}

#[test]
fn each_operator_on_a_plan_that_meets_it_and_on_one_that_does_not() {
    for (constraint, good, bad) in [
        ("(always (not (p)))", "1 q-on", "1 p-on 2 p-off"),
        ("(sometime (p))", "1 p-on 2 p-off", "1 q-on"),
        ("(within 2 (p))", "2 p-on 3 p-off", "2.001 p-on"),
        ("(at-most-once (p))", "1 p-on 2 p-on 3 p-off", "1 p-on 2 p-off 3 p-on"),
        ("(sometime-before (p) (q))", "1 q-on 2 q-off 3 p-on", "1 p-on 2 q-on"),
        ("(sometime-after (p) (q))", "1 p-on 2 p-off 3 q-on", "1 q-on 2 q-off 3 p-on"),
        ("(always-within 2 (p) (q))", "1 p-on 3 q-on", "1 p-on 1.5 p-off 3.001 q-on"),
        ("(hold-during 2 4 (p))", "2 p-on 4 p-off", "1 q-on 2.5 p-on 5 q-off"),
        ("(hold-after 2 (p))", "2 p-on 5 q-on", "1 p-on 3 p-off 4 p-on"),
        ("(at end (p))", "1 p-on", "1 p-on 2 p-off"),
        ("(and (sometime (p)) (always (not (q))))", "1 p-on", "1 p-on 2 q-on"),
    ] {
        judge(SWITCHES, "", constraint, &plan(good), true);
        judge(SWITCHES, "", constraint, &plan(bad), false);
    }
}

#[test]
fn they_are_judged_between_happenings() {
    for (constraint, holds) in [
        ("(sometime (>= (h) 24.99))", true),
        ("(sometime (>= (h) 25.01))", false),
        ("(within 2 (>= (h) 15.99))", true),
        ("(within 2 (>= (h) 16.01))", false),
        ("(at-most-once (>= (h) 20))", true),
        ("(at-most-once (<= (h) 20))", false),
        ("(hold-during 2 8 (>= (h) 15.99))", true),
        ("(hold-during 2 8.1 (>= (h) 15.99))", false),
        ("(always-within 6.01 (>= (h) 16) (and (<= (h) 16) (< (v) 0)))", true),
        ("(always-within 5.99 (>= (h) 16) (and (<= (h) 16) (< (v) 0)))", false),
    ] {
        judge(THROW, "(= (h) 0) (= (v) 10)", constraint, "; end-time: 10", holds);
    }
}

#[test]
fn a_deadline_does_not_lengthen_a_plan() {
    let folder = Folder::task(SWITCHES, "(:goal (and)) (:constraints (within 50 (p)))");
    folder.validate("1: (p-on)", "").exits(0).says("ends at 1");
}

#[test]
fn violations_are_counted_for_each_binding_and_each_use() {
    let folder = Folder::task(
        "(:predicates (clean ?o) (gloved))
         (:action wipe :parameters (?o) :precondition (preference care (gloved)) :effect (clean ?o))
         (:action dress :effect (gloved))",
        "(:objects a b c) (:goal (forall (?o) (preference tidy (clean ?o))))
         (:metric minimize (+ (* 10 (is-violated tidy)) (is-violated care)))",
    );
    let plan = "0: (wipe a)\n1: (wipe a)\n2: (wipe a)";
    folder.validate(plan, "").exits(0).says("cost 23").says("care, 3 times").says("tidy, 2 times");
    let verdict: serde_json::Value = serde_json::from_str(&folder.validate(plan, "--json").stdout).unwrap();
    assert_eq!(verdict["broken_preferences"], serde_json::json!({ "care": 3, "tidy": 2 }));
    folder.costs("", 0.0, 0.0);
}

#[test]
fn a_durative_action_has_preferences_at_each_time() {
    let folder = Folder::task(
        &format!(
            "{SWITCHES} (:durative-action work :duration (= ?duration 4) :effect ()
               :condition (and (preference a (at start (p))) (preference b (over all (q))) (at end (preference c (p)))))"
        ),
        "(:init (q)) (:goal (and)) (:metric minimize (+ (is-violated a) (* 2 (is-violated b)) (* 4 (is-violated c))))",
    );
    folder.validate("1: (work) [4]\n2: (p-on)", "").exits(0).says("cost 1");
    folder.validate("0: (p-on)\n1: (work) [4]\n2: (q-off)\n3: (q-on)\n4: (p-off)", "").exits(0).says("cost 6");
}

#[test]
fn plans_meet_constraints_and_give_up_the_cheaper_preference() {
    let folder = Folder::task(
        SWITCHES,
        "(:goal (p))
         (:constraints (and (sometime-before (p) (q)) (preference never (always (not (q))))
           (preference dark (at end (not (q)))) (preference bright (at end (q)))))
         (:metric minimize (+ (is-violated never) (* 8 (is-violated dark)) (* 2 (is-violated bright))))",
    );
    folder.validate(&folder.costs("", 3.0, 0.0).stdout, "--epsilon 0.01").exits(0);
}

#[test]
fn a_hybrid_plan_meets_them_too() {
    let folder = Folder::task(
        "(:predicates (on)) (:functions (x)) (:action up :effect (on)) (:action down :effect (not (on)))
         (:process rise :precondition (on) :effect (increase (x) #t))
         (:process fall :precondition (not (on)) :effect (decrease (x) #t))",
        "(:init (= (x) 0)) (:goal (<= (x) 1)) (:constraints (within 5 (>= (x) 4)))",
    );
    folder.costs("", 7.0, 1e-2);
}

#[test]
fn mistakes_are_reported_where_they_are() {
    let check = |problem: &str| Folder::task(SWITCHES, problem).check();
    check("(:goal (and)) (:constraints (within soon (p)))").exits(31).says("expected a time");
    check("(:goal (sometime (p)))").exits(34).says("outside `:constraints`");
    check("(:goal (or (q) (preference a (p))))").exits(34).says("no conjunct");
    check("(:goal (p)) (:metric minimize (is-violated typo))").exits(0).says("no preference is called `typo`");
}

/// An event takes `(p)` back at once.
const SPRING: &str = "(:predicates (p) (q)) (:action p-on :effect (p))
    (:event spring :precondition (p) :effect (and (not (p)) (q)))";

#[test]
fn a_state_that_an_event_ends_at_once_is_seen() {
    for (constraint, steps, holds) in [
        ("(sometime (p))", "1 p-on", true),
        ("(within 1 (p))", "1 p-on", true),
        ("(always (not (p)))", "1 p-on", false),
        ("(at-most-once (p))", "1 p-on 2 p-on", false),
        ("(sometime-before (q) (p))", "1 p-on", true),
        ("(hold-during 0.5 2 (not (p)))", "1 p-on", false),
    ] {
        judge(SPRING, "", constraint, &plan(steps), holds);
    }
    Folder::task(SPRING, "(:init) (:goal (and)) (:constraints (sometime (p)))").plan("").exits(0).says("(p-on)");
}

#[test]
fn a_strict_comparison_may_be_tied_at_an_open_end() {
    let init = "(= (h) 0) (= (v) 10)";
    judge(THROW, init, "(hold-after 5 (< (v) 0))", "; end-time: 8", true);
    judge(THROW, init, "(hold-during 1 5 (> (v) 0))", "; end-time: 8", true);
    judge(THROW, init, "(hold-during 5 7 (< (v) 0))", "; end-time: 8", false);
}

#[test]
fn a_deadline_includes_its_own_step_in_discrete_time() {
    let folder = Folder::task(SWITCHES, "(:init) (:goal (and)) (:constraints (within 3 (p)))");
    folder.validate("3: (p-on)", "--time-step 1").exits(0);
    folder.validate("4: (p-on)", "--time-step 1").exits(1);
}

#[test]
fn a_preference_over_all_is_open_and_counts_each_use() {
    let folder = Folder::task(
        "(:functions (level)) (:durative-action fill :duration (= ?duration 2)
           :condition (preference low (over all (< (level) 2))) :effect (increase (level) #t))",
        "(:init (= (level) 0)) (:goal (and)) (:metric minimize (is-violated low))",
    );
    folder.validate("0: (fill) [2]", "").exits(0).says("cost 0");
    folder.validate("0: (fill) [2]\n0.5: (fill) [2]\n1: (fill) [2]", "").exits(0).says("cost 3");
}
