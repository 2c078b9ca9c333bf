//! The lines of `check` that say what a task is made of, in the user's names.

use crate::pddl::model::Model;
use crate::periods::Plant;
use crate::structure::{Finding, Kind, Leftover, Structure, words};
use std::collections::BTreeMap;

fn phrase(model: &Model, kind: Kind, symbol: &str, count: usize) -> String {
    let (one, many) = match kind {
        Kind::Job => ("job", "jobs"),
        Kind::OptionalJob => ("optional job", "optional jobs"),
        Kind::Window => ("job with a window", "jobs with windows"),
        Kind::UnitResource => ("unit resource", "unit resources"),
        Kind::StateVariable => ("state variable", "state variables"),
        Kind::Capacity => ("capacity", "capacities"),
        Kind::Stock => ("stock", "stocks"),
        Kind::Refill => ("refill", "refills"),
    };
    let is_action = matches!(kind, Kind::Job | Kind::OptionalJob | Kind::Window | Kind::Refill);
    let name = model.signatures.get(symbol).filter(|_| !is_action).map_or(symbol, String::as_str);
    format!("{count} {} `{name}`", if count == 1 { one } else { many })
}

/// (heading, text). A task with no jobs has none.
pub fn lines(model: &Model, structure: &Structure) -> Vec<(&'static str, String)> {
    let mut counts = BTreeMap::<(Kind, &str), usize>::new();
    for Finding { kind, name } in structure.findings() {
        // The fact of an object fluent is spelled as an equation.
        *counts.entry((kind, words(name.strip_prefix("(= ").unwrap_or(name)).0)).or_default() += 1;
    }
    let list = |kinds: &[Kind]| {
        let own = counts.iter().filter(|count| kinds.contains(&count.0.0));
        own.map(|(&(kind, symbol), &count)| phrase(model, kind, symbol, count)).collect::<Vec<_>>().join(", ")
    };
    let leftover = |(kind, example): (&Leftover, &String)| match kind {
        Leftover::Goal => format!("goals such as {example}"),
        Leftover::Condition => format!("conditions such as {example}"),
        Leftover::Cost => format!("costs such as {example}"),
        Leftover::Action => format!("choices to do with {example}"),
    };
    let lines = [
        ("jobs", list(&[Kind::Job, Kind::OptionalJob, Kind::Window])),
        ("shared", list(&[Kind::UnitResource, Kind::StateVariable, Kind::Capacity])),
        ("stocks", list(&[Kind::Stock, Kind::Refill])),
        ("cost", structure.cost_terms().join(", ")),
        ("left out", structure.leftovers.examples.iter().map(leftover).collect::<Vec<_>>().join("; ")),
    ];
    lines.into_iter().filter(|line| !line.1.is_empty() && structure.work.jobs.len() > 1).collect()
}

/// What the program over periods has.
pub fn periods(model: &Model, plant: &Plant) -> (&'static str, String) {
    let ((periods, devices, stocks), mut counts) = (plant.findings(), BTreeMap::<&str, usize>::new());
    stocks.into_iter().for_each(|name| *counts.entry(words(name).0).or_default() += 1);
    let stocks: String =
        counts.into_iter().map(|(symbol, count)| format!(", {}", phrase(model, Kind::Stock, symbol, count))).collect();
    ("periods", format!("{periods}, with {devices} {}{stocks}", if devices == 1 { "device" } else { "devices" }))
}
