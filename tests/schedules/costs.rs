//! Optional jobs, and costs that depend on time.

use crate::{Folder, each, numbers, permutations, solves, structure};

const MACHINE: &str = "(:durative-action do :parameters (?j) :duration (= ?duration (takes ?j))
    :condition (and (at start (free)) (at start (not (done ?j))) CONDITION)
    :effect (and (at start (not (free))) (at end (free)) (at end (done ?j)) EFFECT))";

/// One machine, and jobs with a length and a weight each.
fn machine(jobs: &[(f64, f64)], [condition, effect, more]: [&str; 3], init: &str, rest: &str) -> Folder {
    let action = MACHINE.replace("CONDITION", condition).replace("EFFECT", effect);
    let data =
        each(jobs.iter().enumerate(), |(at, job)| format!("(= (takes j{at}) {}) (= (weight j{at}) {})", job.0, job.1));
    Folder::task(
        &format!(
            "(:predicates (free) (open) (done ?j)) (:functions (takes ?j) (weight ?j) (cost) (clock) (price) (stamp ?j)) {action} {more}"
        ),
        &format!(
            "(:objects {}) (:init (free) (= (clock) 0) {data} {init}) {rest}",
            each(0..jobs.len(), |at| format!("j{at}"))
        ),
    )
}

fn jobs(seed: u64, count: usize) -> Vec<(f64, f64)> {
    let mut number = numbers(seed);
    (0..count).map(|_| (number(1, 9) as f64, number(1, 9) as f64)).collect()
}

const ALL_DONE: &str = "(:goal (forall (?j) (done ?j))) (:metric minimize (cost))";
const TICK: &str = "(:process tick :effect (increase (clock) #t))";

#[test]
fn waiting_costs_follow_smiths_rule_in_three_idioms() {
    let mut jobs = jobs(1, 12);
    let waiting =
        "(:process wait :parameters (?j) :precondition (not (done ?j)) :effect (increase (cost) (* #t (weight ?j))))";
    let stamps = each(0..12, |at| format!("(* (weight j{at}) (stamp j{at}))"));
    let by_stamps = ALL_DONE.replace("(cost)", &format!("(+ {stamps})"));
    let folders = [
        machine(&jobs, ["", "", waiting], "(= (cost) 0)", ALL_DONE),
        machine(&jobs, ["", "(at end (increase (cost) (* (weight ?j) (clock))))", TICK], "(= (cost) 0)", ALL_DONE),
        machine(
            &jobs,
            ["", "(at end (assign (stamp ?j) (clock)))", TICK],
            &each(0..12, |at| format!("(= (stamp j{at}) 0)")),
            &by_stamps,
        ),
    ];
    jobs.sort_by(|a, b| (a.0 / a.1).total_cmp(&(b.0 / b.1)));
    let optimum: f64 = (0..12).map(|at| jobs[at].1 * jobs[..=at].iter().map(|job| job.0).sum::<f64>()).sum();
    for folder in folders {
        assert_eq!(structure(&folder), ["jobs: 12 jobs", "shared: 1 unit resource", "cost: the times of jobs"]);
        solves(&folder, optimum, 3e-3 * optimum);
    }
}

#[test]
fn optional_jobs_fill_a_knapsack_in_two_idioms() {
    let jobs = jobs(2, 12);
    let (total, shift) = (jobs.iter().map(|job| job.1).sum::<f64>(), "(open) (at 20.5 (not (open)))");
    let sum = |chosen: u32, of: fn(&(f64, f64)) -> f64| {
        (0..12).filter(|at| chosen >> at & 1 == 1).map(|at| of(&jobs[at])).sum::<f64>()
    };
    let best = (0..1 << 12)
        .filter(|&chosen| sum(chosen, |job| job.0) <= 20.0)
        .map(|chosen| sum(chosen, |job| job.1))
        .fold(0.0, f64::max);
    let preferences = format!(
        "(:goal (and {})) (:metric minimize (+ {}))",
        each(0..12, |at| format!("(preference p{at} (done j{at}))")),
        each(0..12, |at| format!("(* (weight j{at}) (is-violated p{at}))"))
    );
    for folder in [
        machine(&jobs, ["(over all (open))", "", ""], shift, &preferences),
        machine(
            &jobs,
            ["(over all (open))", "(at end (decrease (cost) (weight ?j)))", ""],
            &format!("{shift} (= (cost) {total})"),
            "(:goal (and)) (:metric minimize (cost))",
        ),
    ] {
        assert_eq!(
            structure(&folder),
            ["jobs: 12 optional jobs , 12 jobs with windows", "shared: 1 unit resource", "cost: the value of jobs"]
        );
        solves(&folder, total - best, 0.0);
    }
}

#[test]
fn jobs_wait_for_the_cheap_hours() {
    let tariff = "(= (cost) 0) (= (price) 5) (at 10 (= (price) 1)) (at 16.5 (= (price) 5)) (at 30 (= (price) 2)) (at 40 (= (price) 9))";
    let folder = machine(
        &[(6.0, 3.0), (5.0, 1.0), (4.0, 1.0)],
        ["", "(increase (cost) (* #t (* (weight ?j) (price))))", ""],
        tariff,
        ALL_DONE,
    );
    solves(&folder, 18.0 + 18.0, 1e-6);
}

#[test]
fn jobs_that_want_one_time_spread_round_it() {
    // Each landing needs 2 after the last, and costs its weight for each unit that it is from time 20.
    let weights = [1.0, 2.0, 3.0, 5.0, 8.0];
    let folder = Folder::task(
        &format!(
            "(:predicates (down ?a)) (:functions (clock) (since) (cost) (weight ?a)) {TICK} (:process settle :effect (increase (since) #t))
             (:action land :parameters (?a) :precondition (and (not (down ?a)) (>= (since) 2))
               :effect (and (down ?a) (assign (since) 0) (increase (cost) (* (weight ?a) (abs (- (clock) 20))))))"
        ),
        &format!(
            "(:objects a0 a1 a2 a3 a4) (:init (= (clock) 0) (= (since) 0) (= (cost) 0) {}) (:goal (forall (?a) (down ?a))) (:metric minimize (cost))",
            each(0..5, |at: usize| format!("(= (weight a{at}) {})", weights[at]))
        ),
    );
    let cost = |order: &[usize], middle: usize| {
        (0..5_usize).map(|at| 2.0 * weights[order[at]] * at.abs_diff(middle) as f64).sum::<f64>()
    };
    let optimum =
        permutations(5).iter().flat_map(|order| (0..5).map(|middle| cost(order, middle))).fold(f64::INFINITY, f64::min);
    solves(&folder, optimum, 1e-6);
}

#[test]
fn hundreds_of_soft_goals_are_all_met() {
    let folder = Folder::task(
        "(:predicates (lit ?a)) (:action light :parameters (?a) :effect (lit ?a))",
        &format!(
            "(:objects {}) (:init) (:goal (and)) (:constraints (forall (?a) (preference p (sometime (lit ?a))))) (:metric minimize (is-violated p))",
            each(0..400, |at| format!("a{at}"))
        ),
    );
    solves(&folder, 0.0, 0.0);
}

#[test]
fn a_plan_that_does_nothing_says_so() {
    let rest = "(:goal (and)) (:metric minimize (cost))";
    let folder = machine(
        &[(6.0, 3.0), (5.0, 1.0)],
        ["(over all (open))", "(at end (decrease (cost) (weight ?j)))", ""],
        "(= (cost) 4) (open) (at 2 (not (open)))",
        rest,
    );
    folder.costs("", 4.0, 0.0).says("it is no better than doing nothing");
}
