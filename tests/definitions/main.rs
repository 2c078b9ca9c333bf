//! The judge against references that are written from the definitions, on seeded random tasks.
//!
//! `PROPTEST_CASES` sets the number of cases, and `HYPLAN_FIRST_SEED` the first of them.

mod bounds;
mod generate;
mod model;
mod reference;
mod sliding;
mod text;

use hyplan::{ErrorKind, Problem, ValidateOptions, Verdict};
use model::{Case, Feature};
use rand::SeedableRng;
use reference::Ruling;
use std::collections::HashSet;

type Random = rand::rngs::Xoshiro256PlusPlus;

/// What became of one case.
enum Finding {
    Agrees,
    /// The reference has no answer, or the planner has none within its budget. That is no pass.
    Undecided,
    Disagrees(String),
}

/// Runs a property on `cases` seeds. None may disagree, and at least `share` of them must be decided.
fn check(cases: u64, share: f64, mut property: impl FnMut(&mut Random) -> Finding) {
    let setting = |name, default| std::env::var(name).map_or(default, |text| text.parse().unwrap());
    let (first, cases) = (setting("HYPLAN_FIRST_SEED", 0), setting("PROPTEST_CASES", cases));
    let mut decided = 0;
    let mut disagreements = Vec::new();
    for seed in first..first + cases {
        match property(&mut Random::seed_from_u64(seed)) {
            Finding::Agrees => decided += 1,
            Finding::Undecided => {}
            Finding::Disagrees(story) => disagreements.push((seed, story)),
        }
    }
    println!("{decided} of {cases} cases were decided");
    let seeds: Vec<u64> = disagreements.iter().map(|one| one.0).collect();
    if let Some((seed, story)) = disagreements.iter().min_by_key(|one| one.1.len()) {
        panic!("{} cases disagree: {seeds:?}\nThe shortest is {seed}:\n{story}", seeds.len());
    }
    assert!(f64::from(decided) >= share * cases as f64);
}

fn options_of(case: &Case) -> ValidateOptions {
    let mut options = ValidateOptions::default();
    options.time_step = case.has(Feature::DiscreteTime).then_some(1.0);
    options.room.time_grid = case.has(Feature::Grid).then_some(model::GRID as f64);
    options.room.margin = case.has(Feature::Margin).then_some(model::MARGIN as f64);
    // An `over all` condition gets a margin only by name.
    let on_over_all = options.room.margin.filter(|_| case.durative.is_some());
    options.room.margins.extend(on_over_all.map(|margin| ("run".to_owned(), margin)));
    options
}

fn compare(case: &Case, ruling: &Ruling) -> Finding {
    let ([domain, problem], plan) = (text::task(case), text::plan(case));
    let task = Problem::from_text(&domain, &problem).unwrap_or_else(|error| panic!("{error}"));
    let validation = task.validate(&plan.parse().unwrap(), &options_of(case));
    let agrees = match (ruling, &validation) {
        (Ruling::Unclear, _) => return Finding::Undecided,
        (Ruling::Refused, Err(error)) => error.kind() == ErrorKind::Options,
        (Ruling::Invalid(_), Ok(found)) => found.verdict == Verdict::Invalid,
        (Ruling::Valid { cost, .. }, Ok(found)) => found.cost.is_some_and(|found| (found - cost).abs() < 1e-5),
        _ => false,
    };
    if agrees {
        return Finding::Agrees;
    }
    let found = validation.map_or_else(|error| error.to_string(), |found| found.to_string());
    Finding::Disagrees(format!("{:?}\n{domain}\n{problem}\n{plan}\nexpected {ruling:?}\n{found}", case.features))
}

#[test]
fn verdicts_and_costs_follow_the_definitions_with_every_pair_of_features() {
    let mut valid_pairs = HashSet::new();
    let mut invalid_pairs = HashSet::new();
    check(4000, 0.9, |random| {
        let case = generate::case(random);
        let ruling = reference::judge(&case);
        let pairs = case.features.iter().flat_map(|&a| case.features.iter().map(move |&b| (a, b)));
        match ruling {
            Ruling::Valid { .. } => valid_pairs.extend(pairs),
            Ruling::Invalid(_) => invalid_pairs.extend(pairs),
            Ruling::Refused | Ruling::Unclear => {}
        }
        compare(&case, &ruling)
    });
    // A grid is for continuous time, so that one pair is missing, in both orders.
    let all = Feature::ALL.len().pow(2) - 2;
    assert_eq!((valid_pairs.len(), invalid_pairs.len()), (all, all));
}

#[test]
fn a_proof_follows_the_definitions() {
    check(2000, 0.6, |random| {
        let case = generate::case(random);
        let ([domain, problem], plan) = (text::task(&case), text::plan(&case));
        let mut options = options_of(&case);
        options.prove = true;
        let ruling = reference::judge(&case);
        if options.time_step.is_some() || matches!(ruling, Ruling::Unclear | Ruling::Refused) {
            return Finding::Undecided;
        }
        let found = Problem::from_text(&domain, &problem).unwrap().validate(&plan.parse().unwrap(), &options).unwrap();
        let proof = found.proof.clone().unwrap_or_default();
        let holds = |cost: f64| proof.cost.is_some_and(|[low, high]| low - 1e-5 <= cost && cost <= high + 1e-5);
        match ruling {
            _ if proof.cause.is_some_and(|cause| cause != hyplan::Cause::Disagreement) => Finding::Undecided,
            Ruling::Invalid(_) if found.verdict == Verdict::Invalid => Finding::Agrees,
            Ruling::Valid { cost, .. } if found.is_valid() && holds(cost) => Finding::Agrees,
            _ => Finding::Disagrees(format!("{domain}\n{problem}\n{plan}\nexpected {ruling:?}\n{found}{proof:?}")),
        }
    });
}
