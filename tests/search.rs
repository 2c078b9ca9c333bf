//! Searches, heuristics and plan improvement, end to end.

mod common;

use common::Folder;

const SEARCHES: [&str; 5] = ["portfolio", "gbfs", "wastar", "astar", "bfs"];

/// From rest to rest, with an acceleration of -1, 0 or 1. Over 25 m the least time is 10 s.
fn cart(goal: &str) -> Folder {
    Folder::task(
        "(:predicates (parked) (honked)) (:functions (x) (v) (a) (odometer))
         (:action push :precondition (and (not (parked)) (< (a) 1)) :effect (increase (a) 1))
         (:action pull :precondition (and (not (parked)) (> (a) -1)) :effect (decrease (a) 1))
         (:action honk :precondition (not (honked)) :effect (honked))
         (:action park :precondition (= (v) 0) :effect (parked))
         (:process roll :precondition (not (parked))
           :effect (and (increase (v) (* #t (a))) (increase (x) (* #t (v))) (increase (odometer) #t)))",
        &format!("(:init (= (x) 0) (= (v) 0) (= (a) 0) (= (odometer) 0)) (:goal (and (parked) {goal}))"),
    )
}

/// Two tanks that can each be filled at will, under a constraint.
fn tanks(constraint: &str, goal: &str) -> Folder {
    Folder::task(
        &format!(
            "(:predicates (left) (right)) (:functions (x) (y))
             (:action use-left :effect (and (left) (not (right)))) (:action use-right :effect (and (right) (not (left))))
             (:process fill-left :precondition (left) :effect (increase (x) #t))
             (:process fill-right :precondition (right) :effect (increase (y) #t))
             (:constraint rule :condition {constraint})"
        ),
        &format!("(:init (= (x) 0) (= (y) 0)) (:goal {goal})"),
    )
}

#[test]
fn every_search_plans_with_every_heuristic() {
    let folder = cart("(>= (x) 4) (<= (x) 5)");
    for search in SEARCHES {
        for heuristic in ["crpg-smt", "crpg-lp", "aibr", "subgoal", "blind"] {
            let run = folder.plan(&format!("--search {search} --heuristic {heuristic} --delta-max 1")).exits(0);
            folder.validate(&run.stdout, "").exits(0);
        }
    }
}

#[test]
fn the_lp_proves_what_intervals_cannot() {
    let folder = tanks("(<= (+ (x) (y)) 10)", "(and (>= (x) 6) (>= (y) 6))");
    for backend in hyplan::lp_solvers() {
        folder.plan(&format!("--heuristic crpg-lp --lp-solver {backend} --stats s.json")).exits(11).says("(rule)");
        let stats = folder.json("s.json");
        assert!(
            stats["initial_h"].is_null() && stats["expanded"] == 0 && stats["lp_calls"] != 0 && stats["smt_calls"] == 0
        );
    }
    folder.plan("--search gbfs --heuristic aibr --without jumps --delta-max 2 --stats s.json").exits(12);
    assert!(folder.json("s.json")["initial_h"].is_number());
    folder.plan("").exits(11);
}

#[test]
fn z3_proves_what_the_lp_cannot() {
    let folder = tanks("(and (<= (x) 8) (<= (y) 8) (or (<= (x) 3) (<= (y) 3)))", "(and (>= (x) 6) (>= (y) 6))");
    folder.plan("--heuristic crpg-smt --stats s.json").exits(11).says("(>= (x) 6), (>= (y) 6)").says("(rule)");
    let stats = folder.json("s.json");
    assert!(stats["initial_h"].is_null() && stats["smt_calls"] != 0);
    folder.plan("--search gbfs --heuristic crpg-lp --delta-max 2 --stats s.json").exits(12);
    assert!(folder.json("s.json")["initial_h"].is_number());
}

#[test]
fn a_far_goal_is_no_dead_end_and_needs_no_solver() {
    let folder = tanks("(>= (x) 0)", "(>= (x) 1e9)");
    for flags in ["", "--search gbfs --without flows"] {
        assert_eq!(folder.plan(&format!("{flags} --stats s.json")).exits(0).plan().end_time, 1e9);
        let stats = folder.json("s.json");
        assert!(stats["lp_calls"] == 0 && stats["smt_calls"] == 0 && stats["expanded"].as_u64() < Some(100), "{stats}");
    }
}

#[test]
fn an_explicit_step_bounds_every_wait() {
    let folder = tanks("(= (y) 0)", "(>= (x) 50)");
    folder.plan("--search gbfs --without flows --delta-max 0.5 --stats s.json").exits(0);
    assert!(folder.json("s.json")["expanded"].as_u64() >= Some(100));
}

#[test]
fn a_clock_that_nothing_reads_does_not_make_states_new() {
    let folder = Folder::task(
        "(:predicates (a) (b)) (:functions (clock)) (:process tick :effect (increase (clock) #t))
         (:action to-a :effect (and (a) (not (b)))) (:action to-b :effect (and (b) (not (a))))",
        "(:init (= (clock) 0)) (:goal (and (a) (b)))",
    );
    folder.plan("--search bfs --stats s.json").exits(12);
    assert_eq!(folder.json("s.json")["stored"], 3);
}

#[test]
fn exhausting_a_task_with_no_time_is_a_proof() {
    let domain = "(:functions (n)) (:action two :precondition (< (n) 20) :effect (increase (n) 2))";
    Folder::task(domain, "(:init (= (n) 0)) (:goal (= (n) 7))").plan("").exits(11).says("every reachable state");
}

#[test]
fn breadth_first_search_finds_the_fewest_steps() {
    let folder = Folder::task(
        "(:functions (n)) (:action add :effect (increase (n) 1)) (:action double :effect (scale-up (n) 2))",
        "(:init (= (n) 1)) (:goal (= (n) 37))",
    );
    for search in ["bfs", "astar"] {
        assert_eq!(
            folder
                .plan(&format!("--search {search} --heuristic blind --without improvement"))
                .exits(0)
                .plan()
                .steps
                .len(),
            7
        );
    }
}

#[test]
fn one_thread_is_reproducible_and_several_find_valid_plans() {
    let folder = cart("(>= (x) 25) (<= (x) 25.01)");
    assert_eq!(folder.plan("--seed 3").exits(0).stdout, folder.plan("--seed 3").exits(0).stdout);
    for search in SEARCHES {
        folder.validate(&folder.plan(&format!("--threads 4 --search {search}")).exits(0).stdout, "").exits(0);
    }
}

#[test]
fn a_plan_is_shortened_before_it_is_printed() {
    let folder = cart("(>= (x) 25)");
    let flags = "--search bfs --heuristic blind --delta-max 4";
    assert!(folder.plan(&format!("{flags} --without improvement")).exits(0).plan().end_time > 11.0);
    let plan = folder.plan(flags).exits(0).plan();
    assert!((plan.end_time - 10.0).abs() < 0.01, "{plan}");
    for seed in 0..5 {
        let plan = folder.plan(&format!("--seed {seed} --heuristic blind")).exits(0).plan();
        assert!(plan.steps.iter().all(|step| step.action != "honk"), "{plan}");
    }
}

#[test]
fn anytime_reaches_the_optimum_of_the_metric() {
    let domain = "(:functions (n) (spent))
        (:action leap :effect (and (increase (n) 6) (increase (spent) 10)))
        (:action step :effect (and (increase (n) 1) (increase (spent) 1)))";
    for (metric, first, best) in [("minimize (spent)", 20.0, 12.0), ("maximize (- 100 (spent))", 80.0, 88.0)] {
        let problem =
            format!("(define (problem p) (:init (= (n) 0) (= (spent) 0)) (:goal (>= (n) 12)) (:metric {metric}))");
        let problem = hyplan::Problem::from_text(&format!("(define (domain d) {domain})"), &problem).unwrap();
        let mut options = hyplan::PlanOptions::default();
        assert_eq!(problem.plan(&options).unwrap().plan.unwrap().cost, Some(first));
        let cancel = options.cancel.clone();
        options.anytime = true;
        options.on_plan = Some(std::sync::Arc::new(move |plan| {
            if plan.cost == Some(best) {
                cancel.cancel()
            }
        }));
        assert_eq!(problem.plan(&options).unwrap().plan.unwrap().cost, Some(best));
    }
}

#[test]
fn a_candidate_that_fails_its_replay_is_not_printed() {
    // Euler's method spirals out of the unit circle, which the true motion never leaves.
    let folder = Folder::task(
        "(:predicates (done)) (:functions (x) (y) (t))
         (:process turn :effect (and (increase (x) (* #t (y))) (decrease (y) (* #t (x))) (increase (t) #t)))
         (:action finish :precondition (> (t) 18) :effect (done)) (:constraint brief :condition (<= (t) 20))",
        "(:init (= (x) 0) (= (y) 1) (= (t) 0)) (:goal (or (> (x) 1.1) (done)))",
    );
    let flags = "--search bfs --integrator euler --delta-max 1";
    let unchecked = folder.plan(&format!("{flags} --no-validate")).exits(0).says("; not validated");
    folder.validate(&unchecked.stdout, "").exits(1);
    folder.validate(&folder.plan(&format!("{flags} --stats s.json")).exits(0).says("(finish)").stdout, "").exits(0);
    assert_ne!(folder.json("s.json")["rejected"], 0);
}

#[test]
fn epsilon_separates_every_interfering_action_in_a_large_task() {
    let objects: String = (0..40).map(|index| format!(" o{index}")).collect();
    let folder = Folder::task(
        "(:predicates (used ?o)) (:functions (x) (t)) (:process tick :effect (increase (t) #t))
         (:action add :parameters (?o) :precondition (and (not (used ?o)) (< (x) 99))
           :effect (and (used ?o) (increase (x) (+ 1 (t)))))",
        &format!("(:objects{objects}) (:init (= (x) 0) (= (t) 0)) (:goal (and (used o1) (used o2) (>= (x) 3)))"),
    );
    let plan = folder.plan("--epsilon 0.01").exits(0).plan();
    assert!(plan.steps.windows(2).all(|pair| pair[1].time - pair[0].time > 0.01 - 1e-9), "{plan}");
}

#[test]
fn anytime_passes_through_the_plan_of_the_default() {
    for (domain, instance) in [("water-tower", "day"), ("zermelo", "triangle")] {
        let folder = Folder::bundled(domain, instance);
        let problem = hyplan::Problem::from_text(&folder.read("domain.pddl"), &folder.read("problem.pddl")).unwrap();
        let mut options = hyplan::PlanOptions::default();
        let default = problem.plan(&options).unwrap().plan.unwrap();
        let seen = std::sync::Arc::new(std::sync::Mutex::new(Vec::new()));
        let (log, cancel, cost) = (seen.clone(), options.cancel.clone(), default.cost);
        options.anytime = true;
        options.on_plan = Some(std::sync::Arc::new(move |plan| {
            log.lock().unwrap().push(plan.to_string());
            if plan.cost <= cost {
                cancel.cancel()
            }
        }));
        assert!(problem.plan(&options).unwrap().plan.unwrap().cost <= cost);
        assert!(seen.lock().unwrap().contains(&default.to_string()), "{domain}");
    }
}
