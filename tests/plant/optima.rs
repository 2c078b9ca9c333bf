//! Problems of optimal control whose optima are known in closed form.

use crate::common::Folder;

const CART: &str = "(:functions (x) (v) (u) (t) (effort))
    (:action set :control (?u - number) :precondition (and (>= ?u -10) (<= ?u 10)) :effect (assign (u) ?u))
    (:process move :effect (and (increase (x) (* #t (v))) (increase (v) (* #t (u))) (increase (t) #t)
      (increase (effort) (* #t (u) (u)))))";

#[test]
fn a_smooth_control_is_split_until_that_gains_little() {
    let folder = Folder::task(
        CART,
        "(:init (= (x) 0) (= (v) 0) (= (u) 0) (= (t) 0) (= (effort) 0))
         (:goal (and (>= (x) 1) (<= (v) 0) (<= (t) 1))) (:metric minimize (effort))",
    );
    // The best control is 6 - 12 t. With n equal pieces the effort is 12 n² / (n² - 1), so 1% needs over ten.
    for seed in 0..2 {
        let plan = folder.costs(&format!("--seed {seed}"), 12.0, 0.01).plan();
        assert!(plan.steps.windows(2).all(|pair| pair[1].time - pair[0].time > 1e-4), "{plan}");
    }
}

#[test]
fn a_bead_finds_the_cycloid() {
    let folder = Folder::task(
        "(:functions (x) (y) (v) (angle))
         (:action bend :control (?a - number) :precondition (and (>= ?a 0) (<= ?a 3)) :effect (assign (angle) ?a))
         (:process slide :effect (and (increase (x) (* #t (v) (sin (angle)))) (increase (y) (* #t (v) (cos (angle))))
           (increase (v) (* #t (cos (angle))))))",
        "(:init (= (x) 0) (= (y) 0) (= (v) 0) (= (angle) 0)) (:goal (>= (x) 1)) (:metric minimize (total-time))",
    );
    folder.costs("", std::f64::consts::PI.sqrt(), 0.005);
}
