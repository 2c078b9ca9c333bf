//! A partial plan applies effects, events and monitors by code of its own, so it is tested against the simulator.

use super::{Step, TemporalTask};
use crate::limits::Limits;
use crate::random::Random;
use crate::simulate::Simulator;
use crate::task::{State, Task};
use crate::validate::{Replay, ValidateOptions};
use crate::{Problem, ground, pddl};
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use std::collections::BTreeMap;

fn literal(random: &mut Random) -> String {
    let atom = format!("(p{})", random.random_range(0..4));
    if random.random() { atom } else { format!("(not {atom})") }
}

fn condition(random: &mut Random) -> String {
    let relation = ["<", "<=", "=", ">="].choose(random).unwrap();
    let comparison = format!("({relation} (x{}) {})", random.random_range(0..2), random.random_range(0..5));
    if random.random() { literal(random) } else { format!("(or {comparison} {})", literal(random)) }
}

fn effect(random: &mut Random) -> String {
    let (verb, target) = (["assign", "increase", "decrease"].choose(random).unwrap(), random.random_range(0..2));
    let amount = ["1", "2", "(x0)", "(+ (x1) 1)"].choose(random).unwrap();
    format!("{} (when {} (and {} ({verb} (x{target}) {amount})))", literal(random), condition(random), literal(random))
}

fn model(random: &mut Random) -> std::sync::Arc<pddl::model::Model> {
    let mut domain =
        "(define (domain d) (:predicates (p0) (p1) (p2) (p3) (armed0) (armed1)) (:functions (x0) (x1))".to_owned();
    for at in 0..4 {
        let (guard, effect) = (condition(random), effect(random));
        domain += &format!("(:action a{at} :precondition {guard} :effect (and (armed{}) {effect}))", at % 2);
    }
    for at in 0..2 {
        let (guard, effect) = (condition(random), effect(random));
        domain +=
            &format!("(:event e{at} :precondition (and (armed{at}) {guard}) :effect (and (not (armed{at})) {effect}))");
    }
    let [a, b, c, d] = [(); 4].map(|()| condition(random));
    let problem = format!(
        "(define (problem p) (:init (p0) (= (x0) 0) (= (x1) 1)) (:goal (and (p1) (p2) (p3) (> (x0) (x1))))
         (:constraints (and (always (or {a} {b} (p0))) (preference once (at-most-once {c})) (preference ever (sometime {d}))))
         (:metric minimize (+ (is-violated once) (is-violated ever))))"
    );
    Problem::from_text(&(domain + ")"), &problem).unwrap().into_model()
}

/// The user's facts and fluents, and the cost.
fn view(task: &Task, state: &State) -> BTreeMap<String, String> {
    let facts = state.facts.ones().filter(|&at| !task.facts[at].internal).map(|at| (task.facts[at].name.clone(), 1.0));
    let values = task.variables.iter().zip(&state.values).filter(|one| !one.0.internal);
    let values = values.map(|(variable, value)| (variable.name.clone(), *value));
    let all = facts.chain(values).chain([("cost".to_owned(), task.cost(state, 0.0))]);
    all.map(|(name, value)| (name, (value + 0.0).to_string())).collect()
}

#[test]
fn a_partial_plan_goes_through_the_states_that_the_simulator_does() {
    let (limits, mut applied) = (Limits::none(), 0);
    for seed in 0..400 {
        let random = &mut Random::seed_from_u64(seed);
        let task = ground::ground_unclocked(&model(random), &Default::default(), &limits).unwrap();
        let temporal = TemporalTask::new(task.into()).unwrap();
        let task = temporal.task();
        let mut simulator = Simulator::<()>::new(task, Replay::settings(&ValidateOptions::default(), 0.0), &limits);
        let mut state = State::default();
        let partial = temporal.empty_plan(0.0);
        assert_eq!(partial.is_some(), simulator.start(&mut state).is_ok(), "seed {seed}");
        let Some(mut partial) = partial.filter(|_| temporal.size() > 0) else { continue };
        for _ in 0..12 {
            let job = random.random_range(0..temporal.size());
            let (action, mut next) = (temporal.model.jobs[job].action.unwrap(), state.clone());
            let applies = simulator.is_applicable(action, &state) && simulator.apply(action, &mut next).is_ok();
            assert_eq!(partial.push(Step::Whole(job as u32)), applies, "seed {seed}");
            if applies {
                state = next;
                applied += 1;
            }
            assert_eq!(view(task, &partial.state), view(task, &state), "seed {seed}");
        }
    }
    assert!(applied > 1000, "{applied}");
}
