//! Properties of the estimates, on seeded random tasks and on the bundled domains.

use super::*;
use crate::simulate::{Simulator, Until};
use crate::task::{Condition, Task};
use crate::validate::{Replay, ValidateOptions};
use crate::{Loader, Problem, Source};
use hyplan_solvers::LpBackend;
use rand::{RngExt, SeedableRng, rngs::Xoshiro256PlusPlus as Random};

const NAMES: [&str; 3] = ["(x)", "(y)", "(z)"];

fn pick<T: Copy>(random: &mut Random, options: &[T]) -> T {
    options[random.random_range(0..options.len())]
}

fn term(random: &mut Random) -> String {
    let (a, b, k) = (pick(random, &NAMES), pick(random, &NAMES), pick(random, &[-2.0, -1.0, -0.5, 0.5, 1.0, 3.0]));
    match random.random_range(0..8) {
        0..2 => k.to_string(),
        2..4 => format!("(* {k} {a})"),
        4..7 => format!("(+ {a} (* {k} {b}))"),
        _ => format!("(* {a} (sin {b}))"),
    }
}

/// A condition that holds where every variable is 0, if `at_origin` asks for that.
fn condition(random: &mut Random, at_origin: bool) -> String {
    let mut atom = || {
        let (a, b, k) = (pick(random, &NAMES), pick(random, &NAMES), pick(random, &[-1, 1, 2]));
        let (relation, bound) = (pick(random, &["<=", "<"]), random.random_range(if at_origin { 1 } else { -2 }..7));
        pick(
            random,
            &[&format!("({relation} (+ {a} (* {k} {b})) {bound})"), &format!("({relation} (* {k} {a}) {bound})")],
        )
        .clone()
    };
    let (first, second) = (atom(), atom());
    format!("({} {first} {second})", pick(random, &["and", "or"]))
}

fn random_domain(random: &mut Random) -> String {
    let mut text = "(define (domain d) (:predicates (p) (q)) (:functions (x) (y) (z))".to_owned();
    for (index, target) in NAMES.iter().enumerate() {
        let (verb, switch) =
            (pick(random, &["increase", "decrease", "assign"]), pick(random, &["(p)", "(q)", "(not (p))"]));
        let (guard, value) = (condition(random, false), term(random));
        text += &format!("(:action a{index} :precondition {guard} :effect (and {switch} ({verb} {target} {value})))");
        let (fact, guard, rate) = (pick(random, &["(p)", "(q)", "(not (q))"]), condition(random, false), term(random));
        text += &format!(
            "(:process f{index} :precondition (and {fact} {guard}) :effect (increase {target} (* #t {rate})))"
        );
    }
    if random.random() {
        text += &format!(
            "(:event e :precondition (and (q) (> (z) 1)) :effect (and (not (q)) (assign (z) {})))",
            term(random)
        );
    }
    text + &format!("(:constraints {} {}))", condition(random, true), condition(random, true))
}

fn task(domain: &str, goal: &str) -> Task {
    let problem = format!("(define (problem p) (:domain d) (:init (= (x) 0) (= (y) 0) (= (z) 0)) (:goal {goal}))");
    Problem::from_text(domain, &problem).unwrap().ground(&Limits::none()).unwrap()
}

/// The states along a random valid run. The goal has no part in it.
fn walk(task: &Task, seed: u64, length: usize, step: f64) -> Vec<State> {
    let (limits, mut random, mut actions) = (Limits::none(), Random::seed_from_u64(seed), Vec::new());
    let settings = crate::simulate::Settings {
        slack: 0.0,
        margin: 1e-6,
        ..Replay::settings(&ValidateOptions::default(), 100.0 * step)
    };
    let (mut simulator, mut states) = (Simulator::<()>::new(task, settings, &limits), vec![State::default()]);
    simulator.start(&mut states[0]).unwrap();
    for _ in 0..length {
        let mut next = states.last().unwrap().clone();
        simulator.applicable(&next, &mut actions);
        let sound = if !actions.is_empty() && random.random() {
            simulator.apply(pick(&mut random, &actions), &mut next).is_ok()
        } else {
            simulator.wait(&mut next, step * random.random::<f64>(), Until::Holds(&Condition::FALSE)).is_ok()
        };
        states.extend((sound && next.values.iter().all(|value| value.is_nan() || value.abs() < 1e7)).then_some(next));
    }
    states
}

fn estimates(task: &Task, states: &[State], heuristic: Heuristic, solvers: &SolverOptions) -> (Vec<Estimate>, u64) {
    let (relaxed, limits) = (Relaxed::new(task, 1.0), Limits::none());
    let mut estimator = heuristic.build(&relaxed, states, solvers, &limits);
    let estimates = states.iter().map(|state| estimator.estimate(state)).collect();
    (estimates, estimator.solver_use().lp_calls + estimator.solver_use().smt_calls)
}

/// Back ends agree on a bound only to their tolerance, and the tie-breaking distance inherits that.
#[track_caller]
fn assert_agree(first: &[Estimate], second: &[Estimate], context: &str) {
    for pair in first.iter().zip(second) {
        let agree = match pair {
            (Estimate::Finite { steps, distance }, Estimate::Finite { steps: others, distance: other }) => {
                steps == others && (distance - other).abs() <= 1e-3 * distance.max(1.0)
            }
            (one, other) => one == other,
        };
        assert!(agree, "{pair:?} in {context}");
    }
}

#[test]
fn skipping_solver_calls_never_changes_the_estimate() {
    let (mut with, mut without, mut dead) = (0, 0, 0);
    for seed in 0..40 {
        let mut random = Random::seed_from_u64(seed);
        let (domain, goal) = (
            random_domain(&mut random),
            format!("(and (not {}) (not {}))", condition(&mut random, true), condition(&mut random, true)),
        );
        let task = task(&domain, &goal);
        let states = walk(&task, seed, 3, 1.0);
        for heuristic in [Heuristic::CrpgLp, Heuristic::CrpgSmt] {
            let quick = estimates(&task, &states, heuristic, &SolverOptions::default());
            let thorough =
                estimates(&task, &states, heuristic, &SolverOptions { no_shortcuts: true, ..Default::default() });
            assert_agree(&quick.0, &thorough.0, &format!("{heuristic:?} {domain} {goal}"));
            (with, without) = (with + quick.1, without + thorough.1);
            dead += quick.0.iter().filter(|&&estimate| estimate == Estimate::DeadEnd).count();
        }
    }
    assert!(
        0 < with && 2 * with < without && dead > 0,
        "{with} calls with shortcuts, {without} without, {dead} dead ends"
    );
}

#[test]
fn no_state_on_a_valid_plan_is_a_dead_end() {
    let mut informed = 0;
    for seed in 0..120 {
        let domain = random_domain(&mut Random::seed_from_u64(seed));
        let open = task(&domain, "(and)");
        let end = walk(&open, seed, 10, 2.0).pop().unwrap();
        let value =
            |name: &str| open.variables.iter().position(|one| one.name == name).map_or(0.0, |at| end.values[at]);
        let [x, y, z] = NAMES.map(value);
        let goal = format!("(and (= (+ (x) (y)) {}) (>= (x) {x}) (or (= (z) {z}) (> (- (y) (z)) 1e9)))", x + y);
        let task = task(&domain, &goal);
        let states = walk(&task, seed, 10, 2.0);
        assert!(task.goal.holds(&task, states.last().unwrap(), 1e-7), "{domain} {goal}");
        for heuristic in [Heuristic::Aibr, Heuristic::CrpgLp, Heuristic::CrpgSmt, Heuristic::Subgoal] {
            let (found, _) = estimates(&task, &states, heuristic, &SolverOptions::default());
            let dead = found.iter().position(|&estimate| estimate == Estimate::DeadEnd);
            assert!(dead.is_none(), "{heuristic:?}, from {:?} on {domain} {goal}", dead.map(|at| &states[at..]));
            informed += usize::from(matches!(found[0], Estimate::Finite { steps: 1.0.., .. }));
        }
    }
    assert!(informed > 200, "only {informed} of the runs went anywhere");
}

#[test]
fn lp_back_ends_agree_on_every_bundled_domain() {
    let entries = |folder: &std::path::Path| {
        folder.read_dir().unwrap().map(|entry| entry.unwrap().path()).collect::<std::collections::BTreeSet<_>>()
    };
    for folder in
        entries(concat!(env!("CARGO_MANIFEST_DIR"), "/domains").as_ref()).into_iter().filter(|path| path.is_dir())
    {
        let files = [folder.join("domain.pddl"), entries(&folder.join("instances")).pop_first().unwrap()];
        let [domain, problem] = files.map(|path| Source::open(&path).unwrap());
        let task = Loader::new().load(domain, problem).unwrap().ground(&Limits::none()).unwrap();
        let states = walk(&task, 1, 5, 1.0);
        let with = |backend, no_shortcuts| {
            estimates(&task, &states, Heuristic::CrpgLp, &SolverOptions { backend, no_shortcuts, ..Default::default() })
        };
        let (reference, calls) = with(LpBackend::default(), true);
        assert!(calls > 0, "{folder:?}");
        for backend in LpBackend::ALL.into_iter().filter(|backend| backend.complete) {
            // Z3 is too slow to be sent every layer.
            assert_agree(
                &reference,
                &with(backend, backend.name != "z3").0,
                &format!("{} on {folder:?}", backend.name),
            );
        }
    }
}

#[test]
fn repetitions_are_counted() {
    let domain = "(define (domain d) (:predicates (on)) (:functions (x) (y) (z))
        (:action start :effect (on)) (:action add :effect (increase (y) 3))
        (:process run :precondition (on) :effect (increase (x) (* #t 2))))";
    let task = task(domain, "(and (>= (x) 1999) (>= (y) 20))");
    for heuristic in [Heuristic::Aibr, Heuristic::CrpgSmt, Heuristic::Subgoal] {
        let (found, calls) =
            estimates(&task, std::slice::from_ref(&task.initial), heuristic, &SolverOptions::default());
        assert!(matches!(found[0], Estimate::Finite { steps: 1008.0, .. }), "{heuristic:?}: {found:?}");
        assert_eq!(calls, u64::from(heuristic == Heuristic::CrpgSmt));
    }
}
