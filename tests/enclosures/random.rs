//! Random non-linear tasks with switches. `PROPTEST_CASES` sets their number.

use crate::{problem, proving};
use hyplan::{Cause, Verdict};
use rand::rngs::Xoshiro256PlusPlus as Random;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};

const FLUENTS: [&str; 3] = ["(x)", "(y)", "(k)"];

fn number(random: &mut Random) -> f64 {
    f64::from(random.random_range(-20..=20)) / 10.0
}

fn term(random: &mut Random, depth: u32) -> String {
    match random.random_range(0..if depth == 0 { 2 } else { 6 }) {
        0 => number(random).to_string(),
        1 => (*FLUENTS.choose(random).unwrap()).to_owned(),
        2 | 3 => format!(
            "({} {})",
            ["sin", "cos", "tanh", "atan", "abs", "-"].choose(random).unwrap(),
            term(random, depth - 1)
        ),
        _ => format!(
            "({} {} {})",
            ["+", "-", "*", "*", "max", "min"].choose(random).unwrap(),
            term(random, depth - 1),
            term(random, depth - 1)
        ),
    }
}

fn comparison(random: &mut Random) -> String {
    let (relation, fluent) = (["<", "<=", ">=", ">"].choose(random).unwrap(), FLUENTS[random.random_range(0..2)]);
    format!("({relation} (+ {fluent} (* 0.3 {})) {})", term(random, 1), number(random))
}

/// A domain, a problem and a plan. The cost is a function of the last state.
fn case(random: &mut Random) -> [String; 3] {
    let [f, g, h, jump] = [(); 4].map(|()| term(random, 2));
    let [guard, first, second, limit, goal] = [(); 5].map(|()| comparison(random));
    let [x, y, k] = [(); 3].map(|()| number(random));
    let times: Vec<f64> = (0..3).map(|at| f64::from(at) + f64::from(random.random_range(0..10)) / 10.0).collect();
    // Some constraints end just where a switch is.
    let limit = match random.random_range(0..16) {
        0 => format!("(not {first})"),
        1 => format!("(not {guard})"),
        _ => limit,
    };
    let domain = format!(
        "(:predicates (on) (p)) (:functions (x) (y) (k))
         (:action toggle :effect (and (when (on) (not (on))) (when (not (on)) (on))))
         (:process turn :effect (and (increase (x) (* #t (+ (y) (* 0.5 {f})))) (increase (y) (* #t (- (* 0.5 {g}) (x))))))
         (:process push :precondition (and (on) {guard}) :effect (increase (y) (* #t {h})))
         (:event hit :precondition (and (not (p)) {first}) :effect (and (p) (increase (y) (sin {jump}))))
         (:event rearm :precondition (and (p) (not (on)) (not {first}) {second}) :effect (not (p)))
         (:constraint limit :condition (or (not (on)) (p) {limit}))"
    );
    let task = format!(
        "(:init (= (x) {x}) (= (y) {y}) (= (k) {k})) (:goal (or (p) {goal})) (:metric minimize (+ (x) (* 2 (y))))"
    );
    [domain, task, format!("{}: (toggle)\n{}: (toggle)\n; end-time: {}", times[0], times[1], times[2])]
}

fn cases(usual: u64) -> u64 {
    std::env::var("PROPTEST_CASES").map_or(usual, |count| count.parse().unwrap())
}

#[test]
fn a_proof_agrees_with_the_ordinary_replay_and_holds_its_cost() {
    let (mut proved, mut switching) = ([0, 0], 0);
    for seed in 0..cases(300) {
        let [domain, task, plan] = case(&mut Random::seed_from_u64(seed));
        let mut options = proving();
        options.work_limit = Some(5_000_000);
        let validation = problem(&domain, &task).validate(&plan.parse().unwrap(), &options).unwrap();
        let (proof, story) =
            (validation.proof.as_ref().unwrap(), format!("{seed}\n{domain}\n{task}\n{plan}\n{validation}"));
        assert_ne!(proof.cause, Some(Cause::Disagreement), "{story}");
        if let Some(([low, high], cost)) = proof.cost.zip(validation.cost) {
            let error = 1e-6 * cost.abs().max(1.0);
            assert!(low - error <= cost && cost <= high + error, "{low} to {high} in {story}");
        }
        proved[usize::from(validation.is_valid())] += u64::from(validation.verdict != Verdict::Unknown);
        switching += u64::from(proof.cause.is_none() && !proof.switches.is_empty());
    }
    println!("{proved:?} were proved invalid and valid, {switching} of them with switches");
    assert!(proved[0] + proved[1] >= cases(300) * 8 / 10 && proved[0].min(switching) >= cases(300) / 10);
}

#[test]
fn what_is_proved_for_all_values_holds_for_each() {
    let mut proved = 0;
    for seed in 0..cases(300) / 6 {
        let mut random = Random::seed_from_u64(seed);
        let ([domain, task, plan], mut options) = (case(&mut random), proving());
        options.work_limit = Some(5_000_000);
        options.vary = ["x=0.1", "k=0.1"].map(|range| range.parse().unwrap()).into();
        let (problem, plan) = (problem(&domain, &task), plan.parse().unwrap());
        let validation = problem.validate(&plan, &options).unwrap();
        assert_ne!(validation.proof.as_ref().unwrap().cause, Some(Cause::Disagreement), "{seed}: {validation}");
        for _ in (0..20).filter(|_| validation.is_valid()) {
            let mut start = hyplan::Snapshot::default();
            for name in ["x", "y", "k"] {
                let stated: f64 =
                    task.split(&format!("(= ({name}) ")).nth(1).unwrap().split(')').next().unwrap().parse().unwrap();
                start
                    .values
                    .insert(name.to_owned(), stated + if name == "y" { 0.0 } else { random.random_range(-0.1..0.1) });
            }
            let own = problem.starting_from(&start).unwrap().validate(&plan, &Default::default()).unwrap();
            assert_ne!(own.verdict, Verdict::Invalid, "{seed}: {start:?}\n{domain}\n{task}\n{plan}");
        }
        proved += u64::from(validation.is_valid());
    }
    println!("{proved} were proved for all values");
    assert!(proved >= cases(300) / 60);
}
