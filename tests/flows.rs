//! The program of net changes: as a guide, as a bound on the metric, and as a proof.

mod common;

use common::Folder;

const GUIDED: &str = "--search gbfs --heuristic crpg-smt --stats s.json";

fn count(folder: &Folder, name: &str) -> u64 {
    folder.json("s.json")[name].as_u64().unwrap()
}

/// Each plank takes two logs, and each chair three planks.
fn workshop(forest: u32, goal: &str) -> Folder {
    Folder::task(
        "(:predicates (has-saw)) (:functions (forest) (logs) (planks) (chairs) (hours))
         (:action fetch-saw :effect (has-saw))
         (:action fell :precondition (>= (forest) 1) :effect (and (decrease (forest) 1) (increase (logs) 1) (increase (hours) 2)))
         (:action saw :precondition (and (has-saw) (>= (logs) 2)) :effect (and (decrease (logs) 2) (increase (planks) 1) (increase (hours) 1)))
         (:action join :precondition (>= (planks) 3) :effect (and (decrease (planks) 3) (increase (chairs) 1) (increase (hours) 4)))",
        &format!(
            "(:init (= (forest) {forest}) (= (logs) 0) (= (planks) 0) (= (chairs) 0) (= (hours) 0)) (:goal {goal})
             (:metric minimize (hours))"
        ),
    )
}

#[test]
fn the_estimate_counts_what_is_used_up_and_search_follows_it() {
    let folder = workshop(1000, "(>= (chairs) 50)");
    folder.costs(GUIDED, 50.0 * 19.0, 0.0);
    assert_eq!((folder.json("s.json")["initial_h"].as_f64(), count(&folder, "expanded")), (Some(501.0), 1));
    folder.plan(&format!("{GUIDED} --without flows --time-limit 0.5"));
    assert!(folder.json("s.json")["initial_h"].as_f64() < Some(100.0));
}

#[test]
fn every_back_end_gives_the_same_estimate_with_and_without_shortcuts() {
    let folder = workshop(100, "(and (>= (chairs) 2) (>= (+ (planks) (* 0.4 (logs))) 5))");
    let estimate = |flags: &str| {
        folder.plan(&format!("{GUIDED} {flags}")).exits(0);
        folder.json("s.json")["initial_h"].clone()
    };
    let usual = estimate("");
    for flags in ["--no-shortcuts", "--lp-solver microlp", "--lp-solver good-lp-highs", "--lp-solver z3"] {
        assert_eq!(estimate(flags), usual, "{flags}");
    }
}

#[test]
fn z3_chooses_among_the_disjuncts_of_constraints() {
    let folder = Folder::bundled("tank-farm", "banks-5");
    folder.validate(&folder.plan(GUIDED).exits(0).stdout, "").exits(0);
    assert!(count(&folder, "expanded") <= 3 && count(&folder, "smt_calls") > 0);
}

#[test]
fn the_waits_of_a_mixture_come_from_the_program() {
    let folder = Folder::task(
        "(:predicates (on ?t)) (:functions (water) (salt) (brine ?t))
         (:action open :parameters (?t) :effect (on ?t)) (:action shut :parameters (?t) :effect (not (on ?t)))
         (:process pour :parameters (?t) :precondition (on ?t)
           :effect (and (increase (water) #t) (increase (salt) (* #t (brine ?t)))))",
        "(:objects weak strong) (:init (= (water) 0) (= (salt) 0) (= (brine weak) 0.01) (= (brine strong) 0.3))
         (:goal (and (= (water) 37.3) (= (salt) 4.1)))",
    );
    folder.validate(&folder.plan(GUIDED).exits(0).stdout, "").exits(0);
    assert_eq!(count(&folder, "expanded"), 1);
}

#[test]
fn an_effect_that_depends_on_the_state_is_prepared() {
    let folder = Folder::task(
        "(:functions (value ?c) (rate ?c))
         (:action up :parameters (?c) :precondition (<= (+ (value ?c) (rate ?c)) 40) :effect (increase (value ?c) (rate ?c)))
         (:action down :parameters (?c) :precondition (>= (- (value ?c) (rate ?c)) 0) :effect (decrease (value ?c) (rate ?c)))
         (:action faster :parameters (?c) :precondition (< (rate ?c) 5) :effect (increase (rate ?c) 1))",
        "(:objects a b c) (:init (= (value a) 0) (= (value b) 0) (= (value c) 0) (= (rate a) 0) (= (rate b) 0) (= (rate c) 0))
         (:goal (and (<= (+ (value a) 20) (value b)) (<= (+ (value b) 20) (value c))))",
    );
    folder.plan(GUIDED).exits(0);
    assert_eq!(count(&folder, "expanded"), 1);
}

#[test]
fn the_bound_is_reported_and_ends_anytime() {
    let folder = Folder::bundled("water-tower", "day");
    folder.costs("--anytime --stats s.json", 4.2, 1e-4).says("at most 0.01% above the optimum");
    let bound = folder.json("s.json")["lower_bound"].as_f64().unwrap();
    assert!((4.1999..=4.2).contains(&bound), "{bound}");
}

#[test]
fn a_gap_that_cannot_close_is_stated_and_can_be_accepted() {
    // Half a chair would do for the program.
    let folder = workshop(100, "(>= (* 2 (chairs)) 9)");
    folder.costs("--anytime --gap 0.2 --stats s.json", 95.0, 0.0).says("cost 95, at most 12% above the optimum");
    assert!(count(&folder, "expanded") < 100_000);
    folder.plan("--gap 0.2").exits(2);
}

#[test]
fn a_metric_that_is_maximised_has_an_upper_bound() {
    let folder = workshop(12, "(>= (chairs) 2)");
    folder.write("problem.pddl", folder.read("problem.pddl").replace("minimize (hours)", "maximize (chairs)"));
    folder.costs("--stats s.json", 2.0, 0.0).says("below the optimum");
    let stats = folder.json("s.json");
    assert!(stats["lower_bound"].is_null() && stats["upper_bound"].as_f64() >= Some(2.0), "{stats}");
}

#[test]
fn with_no_useful_bound_nothing_is_said() {
    assert!(!Folder::bundled("sled", "dash").plan("").exits(0).stderr.contains("optimum"));
}

#[test]
fn too_little_stock_is_proved_and_named() {
    for flags in ["", GUIDED] {
        workshop(5999, "(>= (chairs) 1000)")
            .plan(flags)
            .exits(11)
            .says("(>= (chairs) 1000)")
            .says("too little of (forest)");
    }
    workshop(6000, "(>= (chairs) 1000)").plan(GUIDED).exits(0);
}

#[test]
fn goals_that_are_facts_use_up_stock_too() {
    let objects: String = (0..40).map(|at| format!(" o{at}")).collect();
    let task = |paint: u32| {
        Folder::task(
            "(:predicates (red ?o)) (:functions (paint))
             (:action coat :parameters (?o) :precondition (>= (paint) 3) :effect (and (red ?o) (decrease (paint) 3)))",
            &format!("(:objects{objects}) (:init (= (paint) {paint})) (:goal (forall (?o) (red ?o)))"),
        )
    };
    task(119).plan("--time-limit 60").exits(11).says("too little of (paint)");
    task(120).plan("").exits(0);
}

fn charger(hours: f64) -> Folder {
    Folder::task(
        "(:predicates (left)) (:functions (a) (b) (clock)) (:action to-left :effect (left)) (:action to-right :effect (not (left)))
         (:process tick :effect (increase (clock) #t))
         (:process fill-a :precondition (left) :effect (increase (a) (* #t 7)))
         (:process fill-b :precondition (not (left)) :effect (increase (b) (* #t 3)))",
        &format!("(:init (= (a) 0) (= (b) 0) (= (clock) 0)) (:goal (and (>= (a) 14) (>= (b) 9) (<= (clock) {hours})))"),
    )
}

#[test]
fn processes_that_exclude_each_other_share_too_little_time() {
    charger(4.99).plan("--time-limit 60").exits(11).says("too little time, as (clock) measures it");
    charger(5.0).plan("").exits(0);
}

#[test]
fn a_durative_action_that_may_overlap_itself_gives_no_such_proof() {
    let folder = Folder::task(
        "(:functions (charge) (clock)) (:process tick :effect (increase (clock) #t))
         (:durative-action fill :duration (= ?duration 3) :condition () :effect (increase (charge) (* #t 7)))",
        "(:init (= (charge) 0) (= (clock) 0)) (:goal (and (>= (charge) 30) (<= (clock) 3)))",
    );
    folder.validate("0: (fill) [3]\n0: (fill) [3]", "").exits(0);
    assert_ne!(folder.plan("--time-limit 2").code, 11);
}

#[test]
fn what_a_control_adds_counts_in_the_bound() {
    let folder = Folder::task(
        "(:functions (stock) (bill))
         (:action buy :control (?u - number) :precondition (and (>= ?u 1) (<= ?u 4))
            :effect (and (increase (stock) ?u) (increase (bill) (+ 1 ?u))))",
        "(:init (= (stock) 0) (= (bill) 0)) (:goal (>= (stock) 8)) (:metric minimize (bill))",
    );
    folder.costs("--stats s.json", 10.0, 1e-4);
    let bound = folder.json("s.json")["lower_bound"].as_f64().unwrap();
    assert!(0.0 < bound && bound <= 10.0, "{bound}");
}
