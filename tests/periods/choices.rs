//! Starts, least run times, jobs and set-ups.

use crate::{PRICES, solves, tariff, task};

const PUMP: &str = "(:predicates (over) (on)) (:functions (level) (starts) (since) (price) (cost))
    (:process pump :precondition (and (on) (not (over)))
      :effect (and (increase (level) #t) (increase (since) #t) (increase (cost) (* #t (price)))))";

/// The least cost of three whole hours, with a cost for each run that also says which runs are allowed.
fn three_hours(cost_of: impl Fn(&[usize]) -> f64) -> f64 {
    let cost = |chosen: u32| {
        let hours: Vec<usize> = (0..8).filter(|hour| chosen >> hour & 1 == 1).collect();
        let runs: Vec<usize> = hours.chunk_by(|a, b| a + 1 == *b).map(<[usize]>::len).collect();
        hours.iter().map(|&hour| PRICES[hour]).sum::<f64>() + cost_of(&runs)
    };
    (0..256_u32).filter(|chosen| chosen.count_ones() == 3).map(cost).fold(f64::INFINITY, f64::min)
}

fn pump(start: (&str, &str), stop: &str, goal: &str, optimum: f64) {
    let domain = format!(
        "{PUMP} (:action start :precondition (and (not (on)) {}) :effect (and (on) {}))
         (:action stop :precondition (and (on) {stop}) :effect (not (on)))",
        start.0, start.1
    );
    let init = format!("(= (level) 0) (= (starts) 0) (= (since) 0) {}", tariff(&PRICES, 1.0));
    solves(&task(&domain, &init, &format!("(and (over) (not (on)) (>= (level) 3) {goal})")), optimum, 1e-4);
}

#[test]
fn a_cap_on_starts_holds_in_a_condition_or_in_the_goal() {
    let optimum = three_hours(|runs| if runs.len() > 1 { f64::INFINITY } else { 0.0 });
    pump(("(< (starts) 1)", "(increase (starts) 1)"), "", "", optimum);
    pump(("", "(increase (starts) 1)"), "", "(<= (starts) 1)", optimum);
}

#[test]
fn a_start_is_made_only_where_it_pays() {
    for fee in [0.25, 5.0] {
        pump(("", &format!("(increase (cost) {fee})")), "", "", three_hours(|runs| fee * runs.len() as f64));
    }
}

#[test]
fn a_run_lasts_its_least_time() {
    let optimum = three_hours(|runs| if runs == [3] { 0.0 } else { f64::INFINITY });
    pump(("", "(assign (since) 0)"), "(>= (since) 3)", "", optimum);
}

#[test]
fn jobs_that_cannot_be_cut_take_turns() {
    let folder = task(
        "(:types item) (:predicates (over) (new ?i - item) (done ?i - item)) (:functions (load) (price) (cost))
         (:durative-action bake :parameters (?i - item) :duration (= ?duration 2)
           :condition (and (at start (new ?i)) (at start (< (load) 1)) (over all (not (over))))
           :effect (and (at start (not (new ?i))) (at end (done ?i)) (at start (increase (load) 1))
             (at end (decrease (load) 1)) (increase (cost) (* #t (price)))))",
        &format!("(new a) (new b) (new c) (= (load) 0) {}", tariff(&PRICES, 1.0)),
        "(forall (?i - item) (done ?i))",
    );
    // Hours 0 to 4, and 6 to 8.
    solves(&folder, 4.0 + 5.5 + 8.0, 0.005);
}

#[test]
fn a_line_is_set_up_once_for_each_item() {
    let folder = task(
        "(:types item) (:predicates (over) (free) (set ?i - item)) (:functions (made ?i - item) (price) (cost))
         (:durative-action change :parameters (?a ?b - item) :duration (= ?duration 1)
           :condition (and (at start (free)) (at start (set ?a)))
           :effect (and (at start (not (free))) (at start (not (set ?a))) (at end (set ?b)) (at end (free))
             (at start (increase (cost) 10))))
         (:durative-action make :parameters (?i - item) :duration (and (>= ?duration 0.1) (<= ?duration 9))
           :condition (and (at start (free)) (over all (set ?i)) (over all (not (over))))
           :effect (and (at start (not (free))) (at end (free)) (increase (made ?i) #t) (increase (cost) (* #t (price)))))",
        &format!("(free) (set a) (= (made a) 0) (= (made b) 0) (= (made c) 0) {}", tariff(&PRICES, 1.0)),
        "(and (over) (forall (?i - item) (>= (made ?i) 1)))",
    );
    solves(&folder, 20.0 + 1.0 + 1.5 + 2.0, 0.005);
}
