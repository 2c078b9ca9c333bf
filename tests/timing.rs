//! Solved times, repair, and changes to a plan's shape, against optima that are known in closed form.

mod common;

use common::Folder;

fn sled_time() -> f64 {
    let w = (0.002_f64 * 400.0).tanh().sqrt();
    (w.atanh() + w.atan()) / (5.0_f64 * 0.002).sqrt()
}

/// Two ovens, each of which bakes its own loaves one at a time.
fn bakery() -> Folder {
    Folder::task(
        "(:types loaf oven) (:predicates (free ?o - oven) (suits ?l - loaf ?o - oven) (baked ?l - loaf))
         (:functions (time ?l - loaf) (heat)) (:process warm :effect (increase (heat) #t))
         (:durative-action bake :parameters (?l - loaf ?o - oven) :duration (= ?duration (time ?l))
           :condition (at start (and (free ?o) (suits ?l ?o) (>= (heat) 2)))
           :effect (and (at start (not (free ?o))) (at end (and (free ?o) (baked ?l)))))",
        "(:objects a b c d - loaf left right - oven)
         (:init (free left) (free right) (suits a left) (suits b left) (suits c right) (suits d right) (= (heat) 0)
           (= (time a) 3) (= (time b) 5) (= (time c) 4) (= (time d) 1))
         (:goal (forall (?l - loaf) (baked ?l))) (:metric minimize (total-time))",
    )
}

#[test]
fn a_pump_runs_when_power_is_cheap() {
    Folder::bundled("water-tower", "day").costs("", 4.2, 1e-5);
}

#[test]
fn a_goal_of_one_point_is_reached_in_the_least_time() {
    Folder::bundled("sled", "dash").costs("", sled_time(), 1e-4);
}

#[test]
fn every_complete_back_end_solves_for_times() {
    let folder = Folder::bundled("sled", "dash");
    folder.write("rough.plan", "0: (push)\n9: (pull)\n; end-time: 15");
    for backend in ["highs", "good-lp-highs", "microlp"] {
        folder.costs(&format!("--lp-solver {backend} --start-from rough.plan --stats s.json"), sled_time(), 1e-4);
        assert!(folder.json("s.json")["timing_programs"].as_u64() > Some(0));
    }
}

#[test]
fn a_plan_that_misses_is_repaired_with_no_search() {
    let folder = Folder::bundled("sled", "dash");
    folder.write("rough.plan", "0: (push)\n4: (pull)\n; end-time: 6");
    folder.costs("--start-from rough.plan --stats s.json", sled_time(), 1e-4);
    assert_eq!(folder.json("s.json")["expanded"], 0);
}

#[test]
fn switches_are_inserted_where_they_pay() {
    let folder = Folder::bundled("water-tower", "day");
    let dear = "0: (start-pump)\n4: (stop-pump)\n12: (start-pump)\n16: (stop-pump)\n; end-time: 24";
    folder.validate(dear, "").exits(0).says("cost 6.6");
    folder.costs("--start-from given.plan", 4.2, 1e-5);
}

#[test]
fn independent_actions_come_to_run_side_by_side() {
    let folder = bakery();
    let serial = "2: (bake a left) [3]\n6: (bake c right) [4]\n11: (bake b left) [5]\n17: (bake d right) [1]";
    folder.validate(serial, "").exits(0);
    folder.costs("--start-from given.plan --epsilon 0.001", 10.001, 1e-4);
}

#[test]
fn no_action_that_could_be_deleted_is_left() {
    let folder = Folder::task(
        "(:types cart) (:predicates (lit ?c - cart)) (:functions (x ?c - cart) (v ?c - cart))
         (:action go :parameters (?c - cart) :effect (assign (v ?c) 1))
         (:action back :parameters (?c - cart) :effect (assign (v ?c) -1))
         (:action halt :parameters (?c - cart) :effect (assign (v ?c) 0))
         (:action light :parameters (?c - cart) :effect (lit ?c))
         (:process roll :parameters (?c - cart) :effect (increase (x ?c) (* #t (v ?c))))",
        "(:objects a b - cart) (:init (= (x a) 0) (= (x b) 0) (= (v a) 0) (= (v b) 0))
         (:goal (and (>= (x a) 9) (<= (x b) -4) (>= (x b) -5)))",
    );
    for seed in 0..4 {
        let plan = folder.plan(&format!("--seed {seed}")).exits(0).plan();
        for at in 0..plan.steps.len() {
            let mut shorter = plan.clone();
            shorter.steps.remove(at);
            folder.validate(&shorter.to_string(), "").exits(1);
        }
    }
}

#[test]
fn an_unstable_motion_is_held_by_one_small_pulse() {
    // x'' = 16 x - u, from 0.01 at rest. A pulse of length p lands on the stable line if 1 - exp(-4 p) = 0.16.
    let folder = Folder::task(
        "(:predicates (on)) (:functions (x) (v) (fuel) (t))
         (:action fire :precondition (not (on)) :effect (on)) (:action stop :precondition (on) :effect (not (on)))
         (:process fall :effect (and (increase (x) (* #t (v))) (increase (v) (* #t 16 (x))) (increase (t) #t)))
         (:process jet :precondition (on) :effect (and (decrease (v) #t) (increase (fuel) #t)))
         (:constraint upright :condition (and (<= (x) 0.05) (>= (x) -0.05)))",
        "(:init (= (x) 0.01) (= (v) 0) (= (fuel) 0) (= (t) 0)) (:goal (>= (t) 3.5)) (:metric minimize (fuel))",
    );
    folder.costs("", -(0.84_f64.ln()) / 4.0, 1e-3);
}

#[test]
fn a_plan_to_start_from_must_be_of_the_task_and_is_never_overwritten() {
    let folder = Folder::bundled("sled", "dash");
    folder.write("odd.plan", "0: (jump)");
    folder.plan("--start-from odd.plan").exits(31).says("step 1").says("no action `jump`");
    folder.plan("--start-from odd.plan --output odd.plan").exits(2).says("it is an input");
}

#[test]
fn a_plan_beyond_repair_gives_way_to_search() {
    let folder = bakery();
    folder.write("short.plan", "2: (bake a left) [3]");
    assert_eq!(folder.plan("--start-from short.plan").exits(0).plan().steps.len(), 4);
}

#[test]
fn a_free_duration_ends_before_a_slow_tie() {
    // The level is (1 - t)², so it is within the tie band of zero for the last 3e-5 of the longest drain.
    let drain = "(:functions (level) (clock))
        (:durative-action drain :duration (<= ?duration 1) :condition (over all (> (level) 0))
            :effect (and (increase (clock) #t) (decrease (level) (* #t 2 (- 1 (clock))))))";
    let folder = Folder::task(
        drain,
        "(:init (= (level) 1) (= (clock) 0)) (:goal (>= (clock) 0.5)) (:metric maximize (- 1 (level)))",
    );
    folder.validate("0: (drain) [1]", "").exits(0);
    let plan = folder.costs("", 1.0, 1e-4).stdout;
    let duration: f64 = plan.split(['[', ']']).skip(1).step_by(2).map(|text| text.parse::<f64>().unwrap()).sum();
    assert!(duration < 1.0 - 3e-5, "{plan}");
}
