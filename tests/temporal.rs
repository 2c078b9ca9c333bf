//! Durative actions where only the order matters, against least makespans that can be worked out by hand.

mod common;

use common::Folder;

/// A durative action of a fixed duration.
fn action(name: &str, duration: &str, condition: &str, effect: &str) -> String {
    format!(
        "(:durative-action {name} :duration (= ?duration {duration}) :condition (and {condition}) :effect (and {effect}))"
    )
}

/// Asserts the least makespan, that no wait was simulated to find it, and that the plan keeps the usual separation.
#[track_caller]
fn takes(folder: &Folder, makespan: f64) -> hyplan::Plan {
    let run = folder.costs("--stats s.json", makespan, 1e-9);
    assert_eq!(folder.json("s.json")["waits"], 0);
    folder.validate(&run.stdout, "--epsilon 0.01").exits(0);
    run.plan()
}

fn repairs(matches: usize, fuses: usize) -> Folder {
    let names = |prefix: &str, count| (0..count).map(|at| format!(" {prefix}{at}")).collect::<String>();
    let unused: String = (0..matches).map(|at| format!("(unused m{at})")).collect();
    Folder::task(
        "(:types match fuse) (:predicates (free) (unused ?m - match) (lit ?m - match) (mended ?f - fuse))
         (:durative-action strike :parameters (?m - match) :duration (= ?duration 7) :condition (at start (unused ?m))
           :effect (and (at start (and (not (unused ?m)) (lit ?m))) (at end (not (lit ?m)))))
         (:durative-action mend :parameters (?f - fuse ?m - match) :duration (= ?duration 3)
           :condition (and (at start (free)) (over all (lit ?m)))
           :effect (and (at start (not (free))) (at end (and (free) (mended ?f)))))",
        &format!(
            "(:objects{} - match{} - fuse) (:init (free) {unused}) (:goal (forall (?f - fuse) (mended ?f)))",
            names("m", matches),
            names("f", fuses)
        ),
    )
}

#[test]
fn durations_of_a_second_and_a_day_take_no_search() {
    let domain = [action("blink", "1", "", "(at end (a))"), action("soak", "86400", "(at start (a))", "(at end (b))")];
    takes(&Folder::task(&format!("(:predicates (a) (b)) {}", domain.concat()), "(:goal (b))"), 86401.01);
}

#[test]
fn independent_actions_run_side_by_side() {
    let domain = [action("wash", "4", "", "(at end (a))"), action("cook", "9", "", "(at end (b))")];
    let plan =
        takes(&Folder::task(&format!("(:predicates (a) (b)) {}", domain.concat()), "(:goal (and (a) (b)))"), 9.0);
    assert!(plan.steps.iter().all(|step| step.time == 0.0), "{plan}");
}

#[test]
fn required_concurrency_is_found_with_little_search() {
    let folder = repairs(10, 20);
    takes(&folder, 20.0 * 3.0 + 19.0 * 0.01);
    folder.plan("--without improvement --stats s.json").exits(0);
    assert!(folder.json("s.json")["evaluated"].as_u64() < Some(200));
}

#[test]
fn too_few_loans_give_no_plan() {
    assert_ne!(repairs(1, 3).plan("--time-limit 1").code, 0);
}

#[test]
fn a_window_of_timed_literals_delays_a_start() {
    let domain =
        format!("(:predicates (open) (done)) {}", action("visit", "4", "(over all (open))", "(at end (done))"));
    let problem = "(:init (at 2 (open)) (at 5 (not (open))) (at 10 (open)) (at 14 (not (open)))) (:goal (done))";
    assert_eq!(takes(&Folder::task(&domain, problem), 14.0).steps[0].time, 10.0);
}

#[test]
fn a_deadline_decides_the_order() {
    let job = |name, duration, more: &str| {
        let effect = format!("(at start (not (free))) (at end (and (free) ({name}-done)))");
        action(name, duration, &format!("(at start (free)) {more}"), &effect)
    };
    let domain = [job("a", "2", ""), job("b", "5", "(at end (early))")].concat();
    let domain = format!("(:predicates (free) (early) (a-done) (b-done)) {domain}");
    let folder = Folder::task(&domain, "(:init (free) (early) (at 6 (not (early)))) (:goal (and (a-done) (b-done)))");
    assert_eq!(takes(&folder, 7.01).steps[0].action, "b");
}

#[test]
fn a_free_duration_stretches_over_what_needs_it() {
    let domain = format!(
        "(:predicates (held) (a) (b))
         (:durative-action hold :duration (and (>= ?duration 1) (<= ?duration 50)) :condition ()
           :effect (and (at start (held)) (at end (not (held))))) {} {}",
        action("glue", "6", "(over all (held))", "(at end (a))"),
        action("dry", "7", "(at start (a)) (over all (held))", "(at end (b))")
    );
    takes(&Folder::task(&domain, "(:goal (b))"), 13.01);
}

#[test]
fn an_action_overlaps_itself() {
    let domain = format!("(:functions (loaves)) {}", action("bake", "30", "", "(at end (increase (loaves) 1))"));
    assert_eq!(takes(&Folder::task(&domain, "(:init (= (loaves) 0)) (:goal (>= (loaves) 3))"), 30.0).steps.len(), 3);
}

#[test]
fn a_duration_may_depend_on_the_state() {
    let domain = [
        action(
            "charge",
            "(/ (- 10 (level)) 4)",
            "(at start (< (level) 10))",
            "(at end (increase (level) (* 4 ?duration)))",
        ),
        action("go", "1", "(at start (>= (level) 10))", "(at end (there))"),
    ];
    let domain = format!("(:predicates (there)) (:functions (level)) {}", domain.concat());
    takes(&Folder::task(&domain, "(:init (= (level) 4)) (:goal (there))"), 2.51);
}

#[test]
fn the_metric_of_a_free_duration_is_solved_for() {
    let folder = Folder::task(
        "(:predicates (done)) (:functions (cost))
         (:durative-action steep :duration (and (>= ?duration 1) (<= ?duration 8)) :condition (at start (not (done)))
           :effect (and (at start (done)) (at end (increase (cost) (- 10 ?duration)))))",
        "(:init (= (cost) 0)) (:goal (done)) (:metric minimize (cost))",
    );
    folder.costs("", 2.0, 1e-6);
}

#[test]
fn separation_can_be_chosen_and_gives_way_with_a_note() {
    let folder = repairs(1, 2);
    folder.costs("--epsilon 0.5", 7.0, 1e-9).says("3.5: (mend");
    folder.costs("--epsilon 0", 7.0, 1e-9).says("3.0: (mend");
    folder.write("domain.pddl", folder.read("domain.pddl").replace("?duration 7", "?duration 6"));
    folder.costs("", 6.0, 1e-9).says("VAL may refuse this one");
    assert_ne!(folder.plan("--epsilon 0.01 --time-limit 1").code, 0);
}

fn tank(more: &str) -> Folder {
    Folder::task(
        &format!(
            "(:predicates (full) (served)) (:functions (level))
             (:durative-action fill :duration (<= ?duration 100) :condition (at end (>= (level) 6))
               :effect (and (increase (level) (* #t 2)) (at start (not (served))) (at end (full)))) {} {more}",
            action("serve", "2", "(at start (full))", "(at end (served))")
        ),
        "(:init (= (level) 0)) (:goal (served))",
    )
}

#[test]
fn a_hybrid_task_is_separated_too_unless_val_cannot_read_it() {
    let folder = tank("");
    folder.validate(&folder.costs("", 5.01, 1e-3).stdout, "--epsilon 0.01").exits(0);
    tank("(:constraint sane :condition (<= (level) 50))").costs("", 5.0, 1e-5);
}

#[test]
fn an_event_just_after_an_action_interferes_with_it() {
    let folder = Folder::task(
        "(:predicates (open) (seen)) (:functions (t)) (:process tick :effect (increase (t) #t))
         (:event close :precondition (and (open) (>= (t) 1)) :effect (not (open)))
         (:action look :precondition (open) :effect (seen))",
        "(:init (open) (= (t) 0)) (:goal (seen))",
    );
    folder.validate("0.995: (look)\n; end-time: 2", "--epsilon 0.01").exits(1).says("interfere");
    folder.validate("0.98: (look)\n; end-time: 2", "--epsilon 0.01").exits(0);
}

#[test]
fn what_a_condition_only_names_is_separated_as_well() {
    let domain = [
        action("lift", "1", "", "(at start (up))"),
        action("pass", "1", "(at start (imply (low) (up)))", "(at end (through))"),
    ];
    let domain = format!("(:predicates (up) (low) (through)) {}", domain.concat());
    takes(&Folder::task(&domain, "(:goal (and (up) (through)))"), 1.01);
}

#[test]
fn later_conditions_prune_the_grounding() {
    let objects: String = (0..200).map(|at| format!(" o{at}")).collect();
    let folder = Folder::task(
        "(:predicates (link ?a ?b ?c ?d) (made ?d))
         (:durative-action join :parameters (?a ?b ?c ?d) :duration (= ?duration 1)
           :condition (over all (link ?a ?b ?c ?d)) :effect (at end (made ?d)))",
        &format!("(:objects{objects}) (:init (link o1 o2 o3 o4)) (:goal (made o4))"),
    );
    folder.check().exits(0).says("1 durative action");
}

#[test]
fn a_later_condition_that_the_start_leads_to_is_not_pruned() {
    let domain = [
        action("ask", "5", "(at end (answered))", "(at start (asked)) (at end (done))"),
        action("answer", "1", "(at start (asked))", "(at end (answered))"),
    ];
    let folder =
        Folder::task(&format!("(:predicates (asked) (answered) (done)) {}", domain.concat()), "(:goal (done))");
    takes(&folder, 5.0);
    folder.costs("--without temporal", 5.0, 1e-3);
}

#[test]
fn two_invariants_may_support_each_other() {
    let domain = [
        action("lean", "2", "(over all (b))", "(at start (a)) (at end (done))"),
        action("prop", "2", "(over all (a))", "(at start (b))"),
    ];
    let folder = Folder::task(&format!("(:predicates (a) (b) (done)) {}", domain.concat()), "(:goal (done))");
    folder.check().exits(0).says("2 durative actions");
    folder.costs("", 2.0, 1e-2);
}

#[test]
fn threads_and_anytime_give_valid_plans() {
    repairs(3, 5).costs("--threads 2 --anytime --time-limit 1", 15.04, 0.2);
}
