//! Problems as text for other solvers: the CPLEX LP format and SMT-LIB 2.
//!
//! Column `i` is named `xi` and flag `i` is named `pi`. Callers' own names go in `notes`, which become comments.

use crate::{Bounds, Formula, Query, Row};

fn comments(mark: &str, notes: &[String]) -> String {
    notes.iter().map(|note| format!("{mark} {}\n", note.replace(char::is_control, " "))).collect()
}

/// A linear program in the CPLEX LP format, as HiGHS and GLPK read it.
///
/// The format has no coefficient that is not finite, so a comment stands in for a row or an objective with one.
pub fn lp(rows: &[Row], columns: &[Bounds], objective: &[f64], notes: &[String]) -> String {
    let objective: Vec<_> = objective.iter().copied().enumerate().collect();
    let objective = lp_sum(&objective).unwrap_or_else(|| left_out("the objective") + ZERO);
    let mut text = comments("\\", notes) + &format!("Maximize\n objective:\n{objective}Subject To\n");
    for (index, row) in rows.iter().enumerate() {
        text += &lp_row(index, row);
    }
    // Some readers refuse a program with no rows.
    text += " always: 0 x0 >= 0\n";
    let mut section = String::from("Bounds\n");
    for (index, &Bounds { low, high }) in columns.iter().enumerate() {
        // GLPK calls bounds that hold no number an error, where the program is only infeasible.
        if low > high || low == f64::INFINITY || high == f64::NEG_INFINITY {
            text += &format!(" empty{index}:\n{ZERO} >= 1\n");
        } else {
            // `max` and `min` turn NaN into no bound.
            section += &format!(" {:+e} <= x{index} <= {:+e}\n", low.max(f64::NEG_INFINITY), high.min(f64::INFINITY));
        }
    }
    text + &section + "End\n"
}

/// The empty sum. GLPK needs a column in every sum, and declares this one if the program has none.
const ZERO: &str = " 0 x0\n";

fn left_out(what: &str) -> String {
    format!("\\ {what} is left out, since a coefficient is not finite\n")
}

/// One term to a line, since readers limit a line's length. `None` if a coefficient is not finite.
fn lp_sum(terms: &[(usize, f64)]) -> Option<String> {
    let line = |&(at, a): &(usize, f64)| {
        a.is_finite().then(|| format!(" {} {:e} x{at}\n", if a < 0.0 { '-' } else { '+' }, a.abs()))
    };
    if terms.is_empty() { Some(ZERO.to_owned()) } else { terms.iter().map(line).collect() }
}

/// One constraint for each side that bounds the row.
fn lp_row(index: usize, row: &Row) -> String {
    let Bounds { low, high } = row.bounds;
    if low == f64::INFINITY || high == f64::NEG_INFINITY {
        return format!(" never{index}:\n{ZERO} >= 1\n");
    }
    let Some(sum) = lp_sum(&row.terms) else { return left_out(&format!("row {index}")) };
    let sides = [("low", ">=", low), ("high", "<=", high)].into_iter().filter(|side| side.2.is_finite());
    sides.map(|(name, sign, bound)| format!(" {name}{index}:\n{sum} {sign} {bound:e}\n")).collect()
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
