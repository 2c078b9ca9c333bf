//! Problems as text for other solvers: the CPLEX LP format and SMT-LIB 2.
//!
//! Column `i` is named `xi` and flag `i` is named `pi`. Callers' own names go in `notes`, which become comments.

use crate::{Bounds, Formula, Query, Row};

fn comments(mark: &str, notes: &[String]) -> String {
    notes.iter().map(|note| format!("{mark} {}\n", note.replace(char::is_control, " "))).collect()
}

/// A linear program in the CPLEX LP format.
pub fn lp(rows: &[Row], columns: &[Bounds], objective: &[f64], notes: &[String]) -> String {
    let sum = |terms: &mut dyn Iterator<Item = (usize, f64)>| -> String {
        terms.map(|(at, a)| format!(" {} {:e} x{at}\n", if a < 0.0 { '-' } else { '+' }, a.abs())).collect()
    };
    let mut text = comments("\\", notes);
    text += &format!("Maximize\n objective:\n{}Subject To\n", sum(&mut objective.iter().copied().enumerate()));
    for (index, row) in rows.iter().enumerate() {
        for (name, sign, bound) in [("low", ">=", row.bounds.low), ("high", "<=", row.bounds.high)] {
            if bound.is_finite() {
                text += &format!(" {name}{index}:\n{} {sign} {bound:e}\n", sum(&mut row.terms.iter().copied()));
            }
        }
    }
    // Some readers refuse a program with no rows.
    text += " always: 0 x0 >= 0\nBounds\n";
    for (index, bounds) in columns.iter().enumerate() {
        text += &format!(" {:+e} <= x{index} <= {:+e}\n", bounds.low, bounds.high);
    }
    text + "End\n"
}

/// A query in SMT-LIB 2. `formulas` are those that its handles name, and it lists all of their variables.
pub fn smtlib(formulas: &[&Formula], query: Query<'_>, notes: &[String]) -> String {
    let mut text = comments(";", notes) + "(set-logic QF_LRA)\n";
    for &(index, bounds) in query.columns {
        text += &format!("(declare-const x{index} Real)\n(assert {})\n", within(&format!("x{index}"), bounds));
    }
    for &(index, fixed) in query.flags {
        text += &format!("(declare-const p{index} Bool)\n");
        if let Some(fixed) = fixed {
            text += &format!("(assert {})\n", term(&Formula::Flag(index, fixed)));
        }
    }
    for formula in formulas {
        text += &format!("(assert {})\n", term(formula));
    }
    text + "(check-sat)\n"
}

/// SMT-LIB has neither exponents nor negative literals.
fn decimal(value: f64) -> String {
    let digits = format!("{}{}", value.abs(), if value.fract() == 0.0 { ".0" } else { "" });
    if value < 0.0 { format!("(- {digits})") } else { digits }
}

fn junction(operator: &str, neutral: &str, parts: Vec<String>) -> String {
    match parts.as_slice() {
        [] => neutral.to_owned(),
        [only] => only.clone(),
        _ => format!("({operator} {})", parts.join(" ")),
    }
}

fn within(sum: &str, Bounds { low, high }: Bounds) -> String {
    let above = low.is_finite().then(|| format!("(<= {} {sum})", decimal(low)));
    let below = high.is_finite().then(|| format!("(<= {sum} {})", decimal(high)));
    junction("and", "true", above.into_iter().chain(below).collect())
}

fn term(formula: &Formula) -> String {
    let sum = |row: &Row| {
        junction("+", "0.0", row.terms.iter().map(|&(at, a)| format!("(* {} x{at})", decimal(a))).collect())
    };
    match formula {
        Formula::Flag(index, true) => format!("p{index}"),
        Formula::Flag(index, false) => format!("(not p{index})"),
        Formula::Row(row) => within(&sum(row), row.bounds),
        Formula::All(parts) => junction("and", "true", parts.iter().map(term).collect()),
        Formula::Any(parts) => junction("or", "false", parts.iter().map(term).collect()),
        Formula::AtMostOne(flags) => {
            format!(
                "(<= {} 1.0)",
                junction("+", "0.0", flags.iter().map(|at| format!("(ite p{at} 1.0 0.0)")).collect())
            )
        }
    }
}
