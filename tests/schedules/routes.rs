//! Routes with loads, windows and batteries.

use crate::{Folder, each, numbers, permutations, solves, structure};

/// Places on a grid, of which the first is the depot.
struct Map(Vec<(u64, u64)>);

impl Map {
    fn new(seed: u64, customers: usize) -> Self {
        let mut number = numbers(seed);
        Self((0..=customers).map(|_| (number(0, 20), number(0, 20))).collect())
    }

    fn distance(&self, from: usize, to: usize) -> f64 {
        (self.0[from].0.abs_diff(self.0[to].0) + self.0[from].1.abs_diff(self.0[to].1) + u64::from(from != to)) as f64
    }

    fn customers(&self) -> std::ops::Range<usize> {
        1..self.0.len()
    }

    fn task(&self, domain: &str, init: &str, rest: &str) -> Folder {
        let places = || 0..self.0.len();
        let distances = each(places(), |a| {
            each(places().filter(|&b| b != a), |b| format!("(= (km p{a} p{b}) {})", self.distance(a, b)))
        });
        let objects = each(self.customers(), |at| format!("p{at}"));
        let problem = format!(
            "(:objects {objects} - place) (:init (= (driven) 0) {distances} {init}) {rest} (:metric minimize (driven))"
        );
        Folder::task(&format!("(:types place) (:constants p0 - place) {domain}"), &problem)
    }

    /// The shortest set of trips from the depot, each of which is allowed.
    fn shortest(&self, is_allowed: impl Fn(&[usize]) -> bool) -> f64 {
        let length = |trip: &[usize]| {
            [&[0], trip, &[0]].concat().windows(2).map(|leg| self.distance(leg[0], leg[1])).sum::<f64>()
        };
        let split = |order: Vec<usize>| {
            let (order, mut best) = (order.iter().map(|at| at + 1).collect::<Vec<_>>(), vec![0.0]);
            for end in 1..=order.len() {
                let trips = (0..end).filter(|&start| is_allowed(&order[start..end]));
                best.push(trips.map(|start| best[start] + length(&order[start..end])).fold(f64::INFINITY, f64::min));
            }
            best[order.len()]
        };
        permutations(self.0.len() - 1).into_iter().map(split).fold(f64::INFINITY, f64::min)
    }
}

#[test]
fn a_van_makes_its_shortest_trips_in_two_idioms() {
    for seed in 0..3 {
        let map = Map::new(seed, 7);
        let served = each(map.customers(), |at| format!("(served p{at})"));
        let by_facts = map.task(
            "(:predicates (at ?p - place) (served ?p - place)) (:functions (km ?a ?b - place) (driven) (stock))
             (:action deliver :parameters (?a ?b - place) :precondition (and (at ?a) (not (= ?b p0)) (not (served ?b)) (>= (stock) 1))
               :effect (and (not (at ?a)) (at ?b) (served ?b) (decrease (stock) 1) (increase (driven) (km ?a ?b))))
             (:action reload :parameters (?a - place) :precondition (and (at ?a) (not (= ?a p0)))
               :effect (and (not (at ?a)) (at p0) (assign (stock) 3) (increase (driven) (km ?a p0))))",
            "(at p0) (= (stock) 3)",
            &format!("(:goal (and (at p0) {served}))"),
        );
        let by_object = map.task(
            "(:predicates (served ?p - place)) (:functions (place) - place (km ?a ?b - place) (driven) (load) - number)
             (:action go :parameters (?b - place) :precondition (not (= (place) ?b))
               :effect (and (assign (place) ?b) (increase (driven) (km (place) ?b))))
             (:action collect :parameters (?p - place) :precondition (and (= (place) ?p) (not (= ?p p0)) (< (load) 3))
               :effect (and (served ?p) (increase (load) 1)))
             (:action tip :precondition (= (place) p0) :effect (assign (load) 0))",
            "(= (place) p0) (= (load) 0)",
            &format!("(:goal (and (= (place) p0) {served}))"),
        );
        for folder in [by_facts, by_object] {
            assert_eq!(
                structure(&folder),
                [
                    "jobs: 7 jobs",
                    "shared: 1 state variable",
                    "stocks: 1 stock , 1 refill",
                    "cost: the costs of actions"
                ]
            );
            solves(&folder, map.shortest(|trip| trip.len() <= 3), 0.0);
        }
    }
}

const DRIVE: &str = "(:durative-action drive :parameters (?a ?b - place) :duration (= ?duration (km ?a ?b)) :condition (at start (at ?a))
    :effect (and (at start (not (at ?a))) (at end (at ?b)) (at end (increase (driven) (km ?a ?b)))))";

#[test]
fn deadlines_are_met_in_four_idioms() {
    let map = Map::new(4, 6);
    // The deadlines leave a little room round the order of the customers' numbers, which is not the shortest.
    let arrivals: Vec<f64> = (0..=6)
        .scan(0.0, |time, at: usize| Some(std::mem::replace(time, *time + map.distance(at, (at + 1) % 7))))
        .collect();
    let due = |at: usize| arrivals[at] + 12.5;
    let is_punctual = |trip: &[usize]| {
        let legs = [&[0], trip].concat();
        trip.len() == 6
            && (1..=6).all(|end| {
                legs[..=end].windows(2).map(|leg| map.distance(leg[0], leg[1])).sum::<f64>() <= due(legs[end])
            })
    };
    assert!(map.shortest(is_punctual) > map.shortest(|trip| trip.len() == 6));
    let (tick, dues) =
        ("(:process tick :effect (increase (clock) #t))", each(1..=6, |at| format!("(= (due p{at}) {})", due(at))));
    let late = "(:event miss :parameters (?p - place) :precondition (and (not (served ?p)) (not (late ?p)) (> (clock) (due ?p))) :effect (late ?p))";
    let idioms = [
        (
            "(open ?p)",
            String::new(),
            each(1..=6, |at| format!("(open p{at}) (at {} (not (open p{at})))", due(at))),
            String::new(),
        ),
        ("(<= (clock) (due ?p))", tick.to_owned(), format!("(= (clock) 0) {dues}"), String::new()),
        ("(not (late ?p))", format!("{tick} {late}"), format!("(= (clock) 0) {dues}"), String::new()),
        (
            "",
            String::new(),
            String::new(),
            format!("(:constraints (and {}))", each(1..=6, |at| format!("(within {} (served p{at}))", due(at)))),
        ),
    ];
    for (condition, more, init, constraints) in idioms {
        let folder = map.task(
            &format!(
                "(:predicates (at ?p - place) (served ?p - place) (open ?p - place) (late ?p - place))
                 (:functions (km ?a ?b - place) (driven) (clock) (due ?p - place)) {DRIVE} {more}
                 (:action serve :parameters (?p - place) :precondition (and (at ?p) (not (= ?p p0)) {condition}) :effect (served ?p))"
            ),
            &format!("(at p0) {init}"),
            &format!("(:goal (and (at p0) {})) {constraints}", each(1..=6, |at| format!("(served p{at})"))),
        );
        assert_eq!(
            structure(&folder),
            ["jobs: 6 jobs , 6 jobs with windows", "shared: 1 state variable", "cost: the costs of actions"]
        );
        solves(&folder, map.shortest(is_punctual), 0.0);
    }
}

#[test]
fn a_battery_is_charged_for_as_long_as_it_takes() {
    let map = Map::new(5, 6);
    let range = 2.0 * map.customers().map(|at| map.distance(0, at)).fold(0.0, f64::max) + 4.0;
    let folder = map.task(
        &format!(
            "(:predicates (at ?p - place) (seen ?p - place)) (:functions (km ?a ?b - place) (driven) (charge))
             (:durative-action fly :parameters (?a ?b - place) :duration (= ?duration (km ?a ?b))
               :condition (and (at start (at ?a)) (over all (>= (charge) 0)))
               :effect (and (at start (not (at ?a))) (at end (at ?b)) (at end (seen ?b)) (decrease (charge) #t) (increase (driven) #t)))
             (:durative-action plug :duration (<= ?duration 1000) :condition (over all (and (at p0) (<= (charge) {range})))
               :effect (increase (charge) (* #t 3)))"
        ),
        &format!("(at p0) (= (charge) {range})"),
        &format!("(:goal (and (at p0) {}))", each(map.customers(), |at| format!("(seen p{at})"))),
    );
    let fits = |trip: &[usize]| {
        [&[0], trip, &[0]].concat().windows(2).map(|leg| map.distance(leg[0], leg[1])).sum::<f64>() <= range
    };
    solves(&folder, map.shortest(fits), 1e-6).says("(plug)");
}

#[test]
fn parcels_are_picked_up_before_they_are_delivered_and_share_a_van() {
    let map = Map::new(6, 6);
    let folder = map.task(
        &format!(
            "(:types parcel) (:constants x1 x2 x3 - parcel) (:predicates (at ?p - place) (lies ?x - parcel ?p - place) (on ?x - parcel))
             (:functions (km ?a ?b - place) (driven) (load)) {DRIVE}
             (:action take :parameters (?x - parcel ?p - place) :precondition (and (at ?p) (lies ?x ?p) (< (load) 2))
               :effect (and (not (lies ?x ?p)) (on ?x) (increase (load) 1)))
             (:action leave :parameters (?x - parcel ?p - place) :precondition (and (at ?p) (on ?x))
               :effect (and (lies ?x ?p) (not (on ?x)) (decrease (load) 1)))"
        ),
        "(at p0) (= (load) 0) (lies x1 p1) (lies x2 p2) (lies x3 p3)",
        "(:goal (and (at p0) (lies x1 p4) (lies x2 p5) (lies x3 p6)))",
    );
    let is_allowed = |trip: &[usize]| {
        let load = |end: usize| trip[..end].iter().map(|&at| if at <= 3 { 1 } else { -1 }).sum::<i32>();
        trip.len() == 6 && (0..6).all(|at| load(at + 1) <= 2 && (trip[at] <= 3 || trip[..at].contains(&(trip[at] - 3))))
    };
    solves(&folder, map.shortest(is_allowed), 0.0);
}

#[test]
fn a_number_with_two_values_marks_a_job_as_a_fact_does() {
    let map = Map::new(4, 7);
    let idioms = [
        ("(> (order ?b) 0)", "(assign (order ?b) 0)", "(<= (order p#) 0)"),
        ("", "(decrease (order ?b) (order ?b))", "(= (order p#) 0)"),
        ("(< (visits ?b) 1)", "(increase (visits ?b) 1)", "(>= (visits p#) 1)"),
    ];
    for (is_open, close, goal) in idioms {
        let folder = map.task(
            &format!(
                "(:predicates (at ?p - place)) (:functions (km ?a ?b - place) (order ?p - place) (visits ?p - place) (driven) (stock))
                 (:action drive :parameters (?a ?b - place) :precondition (at ?a)
                   :effect (and (not (at ?a)) (at ?b) (increase (driven) (km ?a ?b))))
                 (:action deliver :parameters (?b - place) :precondition (and (at ?b) {is_open} (>= (stock) (order ?b)))
                   :effect (and {close} (decrease (stock) (order ?b))))
                 (:action reload :precondition (at p0) :effect (assign (stock) 10))"
            ),
            &format!(
                "(at p0) (= (stock) 10) {}",
                each(map.customers(), |at| format!("(= (order p{at}) {at}) (= (visits p{at}) 0)"))
            ),
            &format!("(:goal (and (at p0) {}))", each(map.customers(), |at| goal.replace('#', &at.to_string()))),
        );
        assert_eq!(structure(&folder)[..3], ["jobs: 7 jobs", "shared: 1 state variable", "stocks: 1 stock , 1 refill"]);
        solves(&folder, map.shortest(|trip| trip.iter().sum::<usize>() <= 10), 0.0);
    }
}
