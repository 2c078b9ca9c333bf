//! Storage and tariffs: each family in several idioms, against closed forms and dynamic programs, and their data files.

mod choices;
#[path = "../common/mod.rs"]
mod common;
mod series;
mod storage;

use common::{Folder, Run};

const PRICES: [f64; 8] = [3.0, 1.0, 4.0, 1.5, 5.0, 9.0, 2.0, 6.0];

/// `:init` entries for a price in each period of some length, and `(over)` after the last.
fn tariff(prices: &[f64], length: f64) -> String {
    let entry = |(at, price): (u32, &f64)| format!("(at {:?} (= (price) {price:?}))", f64::from(at) * length);
    let entries: Vec<String> = (0..).zip(prices).skip(1).map(entry).collect();
    format!(
        "(= (cost) 0) (= (price) {:?}) {} (at {:?} (over))",
        prices[0],
        entries.join(" "),
        prices.len() as f64 * length
    )
}

fn task(domain: &str, init: &str, goal: &str) -> Folder {
    let objects = if domain.contains("(:types item)") { "(:objects a b c - item)" } else { "" };
    Folder::task(domain, &format!("{objects} (:init {init}) (:goal {goal}) (:metric minimize (cost))"))
}

/// Asserts that the program over periods, with no search, finds a valid plan within a share of the optimum, and that any
/// bound is true.
#[track_caller]
fn solves(folder: &Folder, optimum: f64, share: f64) -> Run {
    folder.check().exits(0).says("periods:");
    let run = folder.costs("--stats stats.json --time-limit 300", optimum, share);
    let statistics = folder.json("stats.json");
    assert!(
        statistics["lower_bound"].as_f64().is_none_or(|bound| bound <= optimum + 1e-9 * optimum.abs()),
        "{statistics}"
    );
    run
}
