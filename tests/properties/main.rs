//! Properties of verdicts and proofs, on seeded random tasks. `PROPTEST_CASES` sets their number.

mod exact;
mod model;
mod text;

use exact::Stop;
use hyplan::{Heuristic, PlanOptions, Problem, Search, Status, ValidateOptions, Verdict};
use model::{Condition, Level, Model, Plan, VARIABLES};
use num_traits::ToPrimitive;
use proptest::prelude::*;
use proptest::test_runner::{RngSeed, TestCaseResult, TestRunner};
use std::cell::Cell;
use text::Spelling;

/// A planner is stopped after this much work. A false proof would come from its first estimate, or from a small space.
const WORK: u64 = 3_000_000;

/// Runs a property, which says whether a case was of the kind that it is about. At least `share` of them must be.
fn check(cases: u32, share: f64, rates_vary: bool, property: impl Fn(Model, Plan) -> Result<bool, TestCaseError>) {
    let cases = std::env::var("PROPTEST_CASES").map_or(cases, |count| count.parse().unwrap());
    let config = ProptestConfig { cases, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() };
    let telling = Cell::new(0);
    let result = TestRunner::new(config).run(&model::case(rates_vary), |(model, plan)| -> TestCaseResult {
        telling.set(telling.get() + u32::from(property(model, plan)?));
        Ok(())
    });
    if let Err(proptest::test_runner::TestError::Fail(reason, _)) = &result {
        panic!("{reason}");
    }
    println!("{} of {cases} cases were telling", telling.get());
    assert!(result.is_ok() && f64::from(telling.get()) >= share * f64::from(cases));
}

/// The verdict, and all that is needed to see why.
fn judge(model: &Model, plan: &Plan, spelling: Spelling) -> (Verdict, String) {
    let ([domain, problem], steps) = (spelling.task(model), spelling.plan(model, plan));
    let task = Problem::from_text(&domain, &problem).unwrap();
    let validation = task.validate(&steps.parse().unwrap(), &ValidateOptions::default()).unwrap();
    (validation.verdict, format!("{spelling:?}\n{domain}\n{problem}\n{steps}\n{validation}"))
}

fn agrees_with_exact_replay(model: &Model, plan: &Plan, spellings: &[Spelling]) -> Result<bool, TestCaseError> {
    let expected = match exact::replay(model, plan) {
        Ok(_) => Verdict::Valid,
        Err(Stop::Invalid(_)) => Verdict::Invalid,
        Err(Stop::Unclear) => return Ok(false),
    };
    for &spelling in spellings {
        let (verdict, story) = judge(model, plan, spelling);
        prop_assert_eq!(verdict, expected, "{}", story);
    }
    Ok(true)
}

/// Those that leave every number's meaning as it is.
fn respellings() -> [Spelling; 3] {
    let plain = Spelling::default();
    [Spelling { shift: 4_000_000, ..plain }, Spelling { renamed: true, ..plain }, Spelling { split: true, ..plain }]
}

#[test]
fn a_verdict_is_that_of_an_exact_replay() {
    check(2000, 0.7, false, |model, plan| agrees_with_exact_replay(&model, &plan, &[Spelling::default()]));
}

#[test]
fn so_is_a_proved_one() {
    check(1000, 0.6, false, |model, plan| {
        let spelling = Spelling::default();
        let ([domain, problem], steps, mut options) =
            (spelling.task(&model), spelling.plan(&model, &plan), ValidateOptions::default());
        options.prove = true;
        options.work_limit = Some(WORK);
        let found = Problem::from_text(&domain, &problem).unwrap().validate(&steps.parse().unwrap(), &options).unwrap();
        let is_open = found
            .proof
            .as_ref()
            .and_then(|proof| proof.cause)
            .is_some_and(|cause| cause != hyplan::Cause::Disagreement);
        let expected = match exact::replay(&model, &plan) {
            Ok(_) if !is_open => Verdict::Valid,
            Err(Stop::Invalid(_)) if !is_open => Verdict::Invalid,
            _ => return Ok(false),
        };
        prop_assert_eq!(found.verdict, expected, "{}\n{}\n{}\n{}", domain, problem, steps, found);
        Ok(true)
    });
}

#[test]
fn a_verdict_survives_other_units() {
    let units = [(3, 0), (-3, 0), (0, 3), (0, -3)];
    let spellings = units.map(|(value_power, time_power)| Spelling { value_power, time_power, ..Spelling::default() });
    check(500, 0.7, false, |model, plan| agrees_with_exact_replay(&model, &plan, &spellings));
}

#[test]
fn a_verdict_survives_a_late_clock_other_names_and_split_waits() {
    check(500, 0.7, false, |model, plan| agrees_with_exact_replay(&model, &plan, &respellings()));
}

#[test]
fn so_does_one_whose_rates_vary() {
    check(300, 0.7, true, |model, plan| {
        let (expected, first) = judge(&model, &plan, Spelling::default());
        for spelling in respellings() {
            let (verdict, story) = judge(&model, &plan, spelling);
            let is_open = [verdict, expected].contains(&Verdict::Unknown);
            prop_assert!(verdict == expected || is_open, "{}\n{}", first, story);
        }
        Ok(expected != Verdict::Unknown)
    });
}

/// The task whose goal is the state that the plan reaches, once the steps that cannot apply are left out.
fn plant(mut model: Model, mut plan: Plan) -> Option<Model> {
    model.goal = Condition::All(Vec::new());
    let (facts, values) = loop {
        match exact::replay(&model, &plan) {
            Ok(world) => break (world.facts, world.values),
            Err(Stop::Invalid(Some(step))) => drop(plan.steps.remove(step)),
            Err(_) => return None,
        }
    };
    let mut goal: Vec<_> = facts.into_iter().enumerate().map(|(at, value)| Condition::Fact(at, value)).collect();
    for (at, value) in values.iter().enumerate() {
        let quarters = value.to_f64()? * 4.0;
        for (relation, constant) in [(">=", quarters.floor()), ("<=", quarters.ceil())] {
            let weights = std::array::from_fn::<_, VARIABLES, _>(|other| i64::from(other == at));
            goal.push(Condition::Compare(relation, model.levels.len()));
            model.levels.push(Level { weights, constant: constant as i64 });
        }
    }
    Some(Model { goal: Condition::All(goal), ..model })
}

#[test]
fn a_task_with_a_planted_plan_is_never_called_unsolvable_nor_bounded_above_its_cost() {
    check(200, 0.4, false, |model, plan| {
        let (choice, end) =
            (plan.end as usize, Spelling::default().plan(&model, &plan).parse::<hyplan::Plan>().unwrap().end_time);
        let Some(model) = plant(model, plan) else { return Ok(false) };
        let spelling = Spelling { value_power: [0, 3, -3][choice % 3], ..Spelling::default() };
        let [domain, problem] = spelling.task(&model);
        let (task, mut options) = (Problem::from_text(&domain, &problem).unwrap(), PlanOptions::default());
        options.work_limit = Some(WORK);
        options.heuristic =
            [None, Some(Heuristic::CrpgSmt), Some(Heuristic::CrpgLp), Some(Heuristic::Aibr)][choice % 4];
        options.search = if choice % 5 == 0 { Search::Gbfs } else { Search::Portfolio };
        let outcome = task.plan(&options).unwrap();
        prop_assert_ne!(outcome.status(), Status::Unsolvable, "{}\n{}", domain, problem);
        // With no metric, the cost is the end time.
        let bound = outcome.statistics.lower_bound.unwrap_or(0.0);
        prop_assert!(bound <= end.min(outcome.statistics.cost.unwrap_or(end)), "{}\n{}\n{}", bound, domain, problem);
        if let Some(found) = &outcome.plan {
            let validation = task.validate(&found.to_string().parse().unwrap(), &ValidateOptions::default()).unwrap();
            prop_assert!(validation.is_valid(), "{}\n{}\n{}\n{}", domain, problem, found, validation);
        }
        Ok(outcome.status() != Status::OutOfTime)
    });
}
