//! Summary tables, with one line for each family and setting. Means are over the runs with a valid plan, but that of quality is over all.

use super::rows::{Outcome, Row, distinct};

const HEADINGS: [&str; 15] = [
    "Family",
    "Setting",
    "Valid",
    "Invalid",
    "Other outcomes",
    "Time (s)",
    "Duration",
    "Expanded",
    "Initial h",
    "LP calls",
    "SMT calls",
    "Solver (s)",
    "Cost",
    "Bound",
    "Quality",
];

/// A mean with three significant digits, or all those before the point.
fn mean(values: impl Iterator<Item = f64>) -> String {
    let (sum, count) = values.fold((0.0, 0.0), |(sum, count), value| (sum + value, count + 1.0));
    let mean: f64 = sum / count;
    match mean {
        _ if count == 0.0 => "-".to_owned(),
        _ if mean.fract() == 0.0 => mean.to_string(),
        _ => format!("{mean:.*}", (2.0 - mean.abs().log10().floor()).clamp(0.0, 5.0) as usize),
    }
}

fn line(family: &str, setting: &str, rows: &[&Row]) -> Vec<String> {
    let count = |outcome| rows.iter().filter(|row| row.outcome == outcome).count();
    let others = [
        (Outcome::Undecided, "undecided"),
        (Outcome::Unsolvable, "unsolvable"),
        (Outcome::NoPlan, "no plan"),
        (Outcome::OutOfTime, "out of time"),
        (Outcome::OutOfMemory, "out of memory"),
        (Outcome::Refused, "refused"),
        (Outcome::Crash, "crashed"),
    ];
    let others: Vec<_> = others
        .iter()
        .filter(|other| count(other.0) > 0)
        .map(|other| format!("{} {}", count(other.0), other.1))
        .collect();
    let columns: [fn(&Row) -> Option<f64>; 9] = [
        |row| Some(row.seconds),
        |row| row.plan_duration,
        |row| row.expanded.map(|count| count as f64),
        |row| row.initial_h,
        |row| row.lp_calls.map(|count| count as f64),
        |row| row.smt_calls.map(|count| count as f64),
        |row| row.solver_seconds,
        |row| row.cost,
        |row| row.bound,
    ];
    let means = columns
        .map(|column| mean(rows.iter().filter(|row| row.outcome == Outcome::Valid).filter_map(|row| column(row))));
    let valid = format!("{}/{}", count(Outcome::Valid), rows.len());
    [family.to_owned(), setting.to_owned(), valid, count(Outcome::Invalid).to_string(), others.join(", ")]
        .into_iter()
        .chain(means)
        .chain([mean(rows.iter().filter_map(|row| row.quality))])
        .collect()
}

/// The lines of each family, and then those of all together.
fn blocks(rows: &[Row]) -> Vec<Vec<Vec<String>>> {
    let (families, settings) = (distinct(rows, |row| &row.family), distinct(rows, |row| &row.setting));
    let block = |family: Option<&str>| {
        let of = |setting: &&str| {
            let own: Vec<&Row> = rows
                .iter()
                .filter(|row| row.setting == *setting && family.is_none_or(|one| row.family == one))
                .collect();
            (!own.is_empty()).then(|| line(family.unwrap_or("all"), setting, &own))
        };
        settings.iter().filter_map(of).collect()
    };
    families.iter().copied().map(Some).chain((families.len() > 1).then_some(None)).map(block).collect()
}

fn escaped(text: &str, escape: fn(char) -> Option<String>) -> String {
    text.chars()
        .map(|c| if c.is_control() { " ".to_owned() } else { escape(c).unwrap_or_else(|| c.to_string()) })
        .collect()
}

pub fn markdown(rows: &[Row]) -> String {
    let escape = |c: char| match c {
        '<' | '>' | '&' => Some(format!("&#{};", c as u32)),
        _ => "\\`*_[]|~$".contains(c).then(|| format!("\\{c}")),
    };
    let mut text = format!("| {} |\n|---|---|--:|--:|---|{}\n", HEADINGS.join(" | "), "--:|".repeat(10));
    for cells in blocks(rows).into_iter().flatten() {
        text += &format!("| {} |\n", cells.iter().map(|cell| escaped(cell, escape)).collect::<Vec<_>>().join(" | "));
    }
    text
}

pub fn latex(rows: &[Row]) -> String {
    let escape = |c: char| {
        let named = [
            ('\\', "backslash"),
            ('~', "asciitilde"),
            ('^', "asciicircum"),
            ('<', "less"),
            ('>', "greater"),
            ('|', "bar"),
        ];
        match named.iter().find(|entry| entry.0 == c) {
            Some((_, name)) => Some(format!("\\text{name}{{}}")),
            // A bracket or a star after the end of a line would be read as its argument.
            None if "[*".contains(c) => Some(format!("{{{c}}}")),
            None => "&%$#_{}".contains(c).then(|| format!("\\{c}")),
        }
    };
    let mut text = format!(
        "% Needs \\usepackage{{booktabs}}\n\\begin{{tabular}}{{llrrlrrrrrrrrrr}}\n\\toprule\n{} \\\\\n",
        HEADINGS.join(" & ")
    );
    for block in blocks(rows) {
        text += "\\midrule\n";
        for cells in block {
            text +=
                &format!("{} \\\\\n", cells.iter().map(|cell| escaped(cell, escape)).collect::<Vec<_>>().join(" & "));
        }
    }
    text + "\\bottomrule\n\\end{tabular}\n"
}
