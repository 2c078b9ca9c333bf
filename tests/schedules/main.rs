//! Schedules and routes: each family in several idioms, against closed forms and exhaustive search.

#[path = "../common/mod.rs"]
mod common;
mod costs;
mod routes;
mod shops;

use common::{Folder, Run};

fn each<T>(items: impl IntoIterator<Item = T>, text: impl Fn(T) -> String) -> String {
    items.into_iter().map(text).collect::<Vec<_>>().join(" ")
}

/// What `check` says of the structure, without the user's names.
fn structure(folder: &Folder) -> Vec<String> {
    let report = folder.check().exits(0).stdout;
    let is_wanted = |line: &&str| {
        ["jobs:", "shared:", "stocks:", "cost:", "left out:"].iter().any(|heading| line.starts_with(heading))
    };
    let unnamed = |line: &str| line.split('`').step_by(2).flat_map(str::split_whitespace).collect::<Vec<_>>().join(" ");
    report.lines().filter(is_wanted).map(unnamed).collect()
}

/// Asserts that the schedule alone finds a valid plan within a distance of the optimum, and that its bound is true.
#[track_caller]
fn solves(folder: &Folder, optimum: f64, distance: f64) -> Run {
    let run = folder.plan("--stats stats.json --time-limit 300").exits(0);
    folder.validate(&run.stdout, "").exits(0);
    let (cost, statistics) = (run.plan().cost.unwrap(), folder.json("stats.json"));
    assert!((cost - optimum).abs() <= distance + 1e-9 * optimum.abs(), "not {optimum}:\n{}", run.stdout);
    assert!(
        statistics["lower_bound"].as_f64().is_none_or(|bound| bound <= optimum + 1e-9 * optimum.abs()),
        "{statistics}"
    );
    assert_eq!(statistics["rejected"], 0);
    run
}

/// Whole numbers from `low` to `high`, the same on every run.
fn numbers(seed: u64) -> impl FnMut(u64, u64) -> u64 {
    let mut state = seed;
    move |low, high| {
        state = state.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1_442_695_040_888_963_407);
        low + (state >> 33) % (high - low + 1)
    }
}

fn permutations(count: usize) -> Vec<Vec<usize>> {
    let longer = |shorter: Vec<Vec<usize>>, item: usize| {
        let places =
            shorter.iter().flat_map(|order| (0..=item).map(move |at| [&order[..at], &[item], &order[at..]].concat()));
        places.collect()
    };
    (0..count).fold(vec![Vec::new()], longer)
}
