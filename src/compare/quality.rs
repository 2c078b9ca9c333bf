//! Each run's cost beside the best that is known for its task.

use super::rows::{Outcome, Row};
use crate::console::{Exit, Result, files};
use std::collections::BTreeMap;
use std::path::Path;

/// By family and task.
pub type Known = BTreeMap<(String, String), f64>;

/// Reads a table with the columns `family`, `task` and `cost`, in any order and among others.
pub fn read_known(path: &Path) -> Result<Known> {
    let source = files::source(path)?;
    let faulty = |line: u64, cause: &str| Exit::Input.because(format!("{}:{line}: {cause}", path.display()));
    let header = source.text().lines().next().unwrap_or_default();
    let separator = [b'\t', b';'].into_iter().find(|&one| header.contains(char::from(one))).unwrap_or(b',');
    let mut builder = csv::ReaderBuilder::new();
    let mut reader =
        builder.delimiter(separator).flexible(true).trim(csv::Trim::All).from_reader(source.text().as_bytes());
    let header = reader.headers().cloned().unwrap_or_default();
    let column = |name: &str| {
        let place = header.iter().position(|heading| heading.eq_ignore_ascii_case(name));
        place.ok_or_else(|| faulty(1, &format!("the header has no column `{name}`; it needs family, task and cost")))
    };
    let (columns, mut known) = ([column("family")?, column("task")?, column("cost")?], Known::new());
    for record in reader.records().flatten() {
        let [family, task, cost] = columns.map(|at| record.get(at).unwrap_or_default());
        let line = record.position().map_or(0, csv::Position::line);
        if cost.is_empty() {
            continue;
        }
        let number = if separator == b';' { cost.replace(',', ".") } else { cost.to_owned() };
        let cost = number.parse().ok().filter(|cost: &f64| cost.is_finite());
        let cost = cost.ok_or_else(|| faulty(line, &format!("`{number}` is not a number")))?;
        if known.insert((family.to_owned(), task.to_owned()), cost).is_some() {
            return Err(faulty(line, &format!("{family}/{task} already has a cost")));
        }
    }
    Ok(known)
}

/// The smaller of two costs over the greater, by size. It is 0 if their signs differ.
fn ratio(a: f64, b: f64) -> f64 {
    if a == b { 1.0 } else { (a / b).min(b / a).max(0.0) }
}

/// Fills in the quality: 0 with no valid plan. A task has none while no cost, or the direction of its metric, is known.
pub fn score(rows: &mut [Row], known: &Known) {
    let task = |row: &Row| (row.family.clone(), row.task.clone());
    let cost = |row: &Row| row.cost.filter(|_| row.outcome == Outcome::Valid);
    let is_maximised: BTreeMap<_, _> = rows.iter().filter_map(|row| Some((task(row), row.maximise?))).collect();
    let mut best = known.clone();
    for (row, cost) in rows.iter().filter_map(|row| Some((row, cost(row)?))) {
        let Some(&is_maximised) = is_maximised.get(&task(row)) else { continue };
        let best = best.entry(task(row)).or_insert(cost);
        *best = if is_maximised { best.max(cost) } else { best.min(cost) };
    }
    for row in rows {
        row.quality = match (best.get(&task(row)), cost(row)) {
            (Some(&best), Some(cost)) => is_maximised.contains_key(&task(row)).then(|| ratio(best, cost)),
            (Some(_), None) => Some(0.0),
            (None, _) => None,
        };
    }
}
