//! Controls and shares.

use crate::common::Folder;
use crate::{PRICES, solves, tariff, task};

/// The best trade of a battery of two units that moves one in a period, and ends as it began, with one. With whole limits,
/// some optimum is whole.
fn best_trade(prices: &[f64]) -> f64 {
    let step = |costs: [f64; 3], price: &f64| {
        let from = |level: usize| {
            (0..3_usize)
                .filter(move |old| old.abs_diff(level) <= 1)
                .map(move |old| costs[old] + price * (level as f64 - old as f64))
        };
        [0, 1, 2].map(|level| from(level).fold(f64::INFINITY, f64::min))
    };
    prices.iter().fold([f64::INFINITY, 0.0, f64::INFINITY], step)[1]
}

const BATTERY: &str = "(:predicates (over) (idle) (broken)) (:functions (level) (power) (size) (most) (price) (cost))";
const LIMITS: &str = "(:constraint limits :condition (and (>= (level) 0) (<= (level) (size))))";
const HELD: &str = "(:action set :control (?p - number) :precondition (<= (abs ?p) (most)) :effect (assign (power) ?p))
    (:process run :precondition (not (over))
      :effect (and (increase (level) (* #t (power))) (increase (cost) (* #t (price) (power)))))";

/// Its periods have some length, and its units some size.
fn battery(idiom: &str, prices: &[f64], (length, unit): (f64, f64)) -> Folder {
    let init = format!(
        "(idle) (= (power) 0) (= (level) {unit:?}) (= (size) {:?}) (= (most) {:?}) {}",
        2.0 * unit,
        unit / length,
        tariff(prices, length)
    );
    task(&format!("{BATTERY} {idiom}"), &init, &format!("(and (over) (not (broken)) (>= (level) {unit:?}))"))
}

#[test]
fn a_battery_trades_at_the_optimum_in_every_idiom() {
    let event =
        "(:event damage :precondition (and (not (broken)) (or (< (level) 0) (> (level) (size)))) :effect (broken))";
    let switched = "(:action charge :effect (assign (power) 1)) (:action discharge :effect (assign (power) -1))
        (:action rest :effect (assign (power) 0))
        (:process run :precondition (not (over))
          :effect (and (increase (level) (* #t (power))) (increase (cost) (* #t (price) (power)))))";
    let durative = "(:durative-action run :control (?p - number) :duration (and (>= ?duration 0.001) (<= ?duration 9))
        :condition (and (at start (idle)) (at start (<= (abs ?p) (most))) (over all (not (over)))
          (over all (>= (level) 0)) (over all (<= (level) (size))))
        :effect (and (at start (not (idle))) (at end (idle))
          (increase (level) (* #t ?p)) (increase (cost) (* #t (price) ?p))))";
    for idiom in [format!("{HELD} {LIMITS}"), format!("{HELD} {event}"), format!("{switched} {LIMITS}")] {
        solves(&battery(&idiom, &PRICES, (1.0, 1.0)), best_trade(&PRICES), 1e-6);
    }
    // Each change of power loses the separation between two actions.
    solves(&battery(durative, &PRICES, (1.0, 1.0)), best_trade(&PRICES), 0.02);
}

#[test]
fn magnitudes_and_long_horizons_make_no_difference() {
    let prices: Vec<f64> = (0..400).map(|at| f64::from(at * 37 % 23) - 3.0).collect();
    for (length, unit) in [(1.0, 1.0), (900.0, 3.6e6), (0.01, 0.05)] {
        let folder = battery(&format!("{HELD} {LIMITS}"), &prices, (length, unit));
        solves(&folder, unit * best_trade(&prices), 1e-4).says("above the optimum").says(" 0 expanded");
    }
}

#[test]
fn milp_takes_a_controlled_rate_over_periods() {
    battery(&format!("{HELD} {LIMITS}"), &PRICES, (1.0, 1.0)).costs("--search milp", best_trade(&PRICES), 1e-6);
    let curved = HELD.replace("(* #t (power))", "(* #t (power) (level))");
    battery(&curved, &PRICES, (1.0, 1.0)).plan("--search milp").exits(34).says("needs a linear task");
}

#[test]
fn hours_that_actions_close_are_periods_too() {
    let hours: String =
        (0..).zip(PRICES).map(|(at, price)| format!("(next h{at} h{}) (= (price h{at}) {price}) ", at + 1)).collect();
    let folder = Folder::task(
        "(:types hour) (:predicates (now ?h - hour) (next ?h ?n - hour)) (:functions (level) (price ?h - hour) (cost))
         (:action buy :parameters (?h ?n - hour) :control (?e - number)
           :precondition (and (now ?h) (next ?h ?n) (>= ?e 0) (<= ?e 1) (<= (+ (level) ?e) 2))
           :effect (and (not (now ?h)) (now ?n) (increase (level) ?e) (increase (cost) (* (price ?h) ?e))))
         (:action sell :parameters (?h ?n - hour) :precondition (and (now ?h) (next ?h ?n) (>= (level) 1))
           :effect (and (not (now ?h)) (now ?n) (decrease (level) 1) (decrease (cost) (price ?h))))",
        &format!(
            "(:objects h0 h1 h2 h3 h4 h5 h6 h7 h8 - hour) (:init (now h0) (= (level) 1) (= (cost) 0) {hours})
            (:goal (and (now h8) (>= (level) 1))) (:metric minimize (cost))"
        ),
    );
    solves(&folder, best_trade(&PRICES), 1e-6);
}

#[test]
fn chargers_fill_the_cheapest_hours_of_a_shared_feeder() {
    let declared = "(:types item) (:predicates (over) (on ?i - item)) (:functions (energy ?i - item) (draw ?i - item) (load) (price) (cost))";
    let durative = "(:durative-action charge :parameters (?i - item) :duration (and (>= ?duration 0.01) (<= ?duration 8))
        :condition (and (at start (not (on ?i))) (at start (<= (+ (load) 1) 2)) (over all (not (over))))
        :effect (and (at start (on ?i)) (at end (not (on ?i))) (at start (increase (load) 1)) (at end (decrease (load) 1))
          (increase (energy ?i) #t) (increase (cost) (* #t (price)))))";
    let summed = "(:action set :parameters (?i - item) :control (?p - number) :precondition (and (>= ?p 0) (<= ?p 1))
          :effect (assign (draw ?i) ?p))
        (:process charge :parameters (?i - item) :precondition (not (over)) :effect (increase (energy ?i) (* #t (draw ?i))))
        (:process meter :precondition (not (over)) :effect (increase (cost) (* #t (price) (sum (?i - item) (draw ?i)))))
        (:constraint feeder :condition (<= (sum (?i - item) (draw ?i)) 2))";
    let init = ["a", "b", "c"].map(|item| format!("(= (energy {item}) 0) (= (draw {item}) 0)")).join(" ");
    for (idiom, share) in [(durative, 0.02), (summed, 1e-6)] {
        let init = format!("{init} (= (load) 0) {}", tariff(&PRICES, 1.0));
        let folder =
            task(&format!("{declared} {idiom}"), &init, "(and (over) (forall (?i - item) (>= (energy ?i) 2)))");
        solves(&folder, 2.0 * (1.0 + 1.5 + 2.0), share);
    }
}

#[test]
fn a_setting_gives_way_just_before_a_limit_falls() {
    let folder = task(
        "(:predicates (over)) (:functions (power) (limit) (price) (cost))
         (:action set :control (?p - number) :precondition (and (>= ?p 0) (<= ?p 9)) :effect (assign (power) ?p))
         (:process sell :precondition (not (over)) :effect (decrease (cost) (* #t (price) (power))))
         (:constraint line :condition (<= (power) (limit)))",
        &format!("(= (power) 0) (= (limit) 5) (at 1 (= (limit) 2)) (at 2 (= (limit) 7)) {}", tariff(&[1.0; 3], 1.0)),
        "(over)",
    );
    solves(&folder, -14.0, 1e-4);
}

#[test]
fn a_room_that_leaks_is_heated_as_late_as_it_can_be() {
    // From 0, full power for the last ln 2 hours reaches 1. Until then the price is the same.
    let room = "(:predicates (over) (on)) (:functions (heat) (power) (price) (cost))
        (:process run :precondition (not (over))
          :effect (and (increase (heat) (* #t (- (power) (heat)))) (increase (cost) (* #t (price) (power)))))";
    let held =
        "(:action set :control (?p - number) :precondition (and (>= ?p 0) (<= ?p 2)) :effect (assign (power) ?p))";
    let switched = "(:action on :effect (assign (power) 2)) (:action off :effect (assign (power) 0))";
    for idiom in [held, switched] {
        let init = format!("(= (heat) 0) (= (power) 0) {}", tariff(&[1.0; 4], 1.0));
        solves(&task(&format!("{room} {idiom}"), &init, "(and (over) (>= (heat) 1))"), 2.0 * 2_f64.ln(), 2e-3);
    }
}

#[test]
fn a_quadratic_cost_spreads_the_load() {
    let folder = task(
        "(:predicates (over)) (:functions (made) (power) (price) (cost))
         (:action set :control (?p - number) :precondition (and (>= ?p 0) (<= ?p 4)) :effect (assign (power) ?p))
         (:process run :precondition (not (over))
           :effect (and (increase (made) (* #t (power))) (increase (cost) (* #t (price) (power) (power)))))",
        &format!("(= (made) 0) (= (power) 0) {}", tariff(&[1.0, 2.0, 2.0], 1.0)),
        "(and (over) (>= (made) 4))",
    );
    solves(&folder, 4.0 + 2.0 + 2.0, 1e-3);
}
