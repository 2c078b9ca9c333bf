//! Bounds and proofs against a planted plan, on tasks with controls, metrics and preferences.

use crate::model::{Case, Effect, Feature, Formula, OBJECTS, PREDICATES, Term};
use crate::reference::{self, Ruling, TICKS};
use crate::{Finding, Random, check, generate, text};
use hyplan::{Part, PlanOptions, Problem, Status};
use rand::RngExt;

/// Search may take this much work, which is some tens of milliseconds.
const WORK: u64 = 3_000_000;

/// Turns assignments into increases, of which a bound can say more.
fn make_additive(case: &mut Case) {
    case.literals.retain(|literal| matches!(literal.effect, Effect::Set(..)));
    for effect in case.actions.iter_mut().chain(&mut case.events).flat_map(|one| &mut one.effects) {
        if let Effect::Assign(amount) = *effect {
            *effect = Effect::Increase(amount);
        }
    }
}

/// A case whose goal is the state that its plan reaches, and that plan's cost.
fn planted(random: &mut Random) -> (Case, f64) {
    loop {
        let mut case = generate::case(random);
        case.features.retain(|feature| !matches!(feature, Feature::Margin | Feature::Grid | Feature::DiscreteTime));
        case.goal = Formula::And(Vec::new());
        if random.random_bool(0.8) {
            make_additive(&mut case);
        }
        // No bound is found for a metric that is mostly preferences, so few cases have them.
        if case.has(Feature::Preferences) && random.random_bool(0.8) {
            continue;
        }
        let Ruling::Valid { cost, end } = reference::judge(&case) else { continue };
        let mut goal = Vec::new();
        for object in 0..OBJECTS {
            let term = Term::Object(object);
            goal.extend((0..PREDICATES).filter(|&at| end.atoms[object][at]).map(|at| Formula::Atom(at, term)));
            goal.push(Formula::Compare(">=", term, end.values[object].div_euclid(TICKS)));
            goal.push(Formula::Compare("<=", term, (end.values[object] + TICKS - 1).div_euclid(TICKS)));
        }
        case.goal = Formula::And(goal);
        return (case, cost);
    }
}

/// Plans a planted case. `verdict` gets the outcome and the planted cost, and says whether they agree, if it can tell.
fn try_planted(
    random: &mut Random,
    configure: impl Fn(&mut PlanOptions, &str),
    verdict: impl Fn(&hyplan::Outcome, f64) -> Option<bool>,
) -> Finding {
    let (case, cost) = planted(random);
    let ([domain, problem], plan) = (text::task(&case), text::plan(&case));
    let mut options = PlanOptions::default();
    options.epsilon = Some(0.0);
    options.work_limit = Some(WORK);
    configure(&mut options, &plan);
    let outcome = Problem::from_text(&domain, &problem).unwrap().plan(&options).unwrap();
    match verdict(&outcome, cost) {
        Some(true) => Finding::Agrees,
        Some(false) => {
            Finding::Disagrees(format!("{domain}\n{problem}\n{plan}\ncosts {cost}\n{:?}", outcome.statistics))
        }
        None => Finding::Undecided,
    }
}

#[test]
fn a_bound_is_never_above_a_planted_plan() {
    // With so wide a gap, the run ends as soon as it has the planted plan and a bound.
    let configure = |options: &mut PlanOptions, plan: &str| {
        options.start_from = Some(plan.parse().unwrap());
        options.without = vec![Part::Improvement];
        options.work_limit = Some(WORK / 30);
        options.anytime = true;
        options.gap = f64::MAX;
    };
    check(600, 0.6, |random| {
        try_planted(random, configure, |outcome, cost| Some(outcome.statistics.lower_bound? <= cost + 1e-9))
    });
}

#[test]
fn a_task_with_a_planted_plan_is_never_called_unsolvable() {
    let verdict = |outcome: &hyplan::Outcome, _| match outcome.status() {
        Status::Solved => Some(true),
        Status::Unsolvable => Some(false),
        _ => None,
    };
    check(150, 0.7, |random| try_planted(random, |options, _| options.without = vec![Part::Improvement], verdict));
}
