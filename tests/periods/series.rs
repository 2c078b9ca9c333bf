//! `--series`, and `sum`.

use crate::common::{Folder, Run, bundled};
use hyplan::{Loader, Source, ValidateOptions};

const METER: &str = "(:types van) (:predicates (home ?v - van)) (:functions (price) (draw ?v - van) (cost))
    (:process meter :effect (increase (cost) (* #t (price) (sum (?v - van) (draw ?v)))))";
const YARD: &str =
    "(:objects a b c - van) (:init (= (cost) 0) (= (price) 7) (= (draw a) 1) (= (draw b) 0) (= (draw c) 0))
    (:goal (and)) (:metric minimize (cost))";

/// Waits until 3.
fn wait(series: impl AsRef<[u8]>) -> Run {
    let folder = Folder::task(METER, YARD);
    folder.write("data.csv", series);
    folder.validate("; end-time: 3", "--series data.csv --json")
}

fn cost(series: impl AsRef<[u8]>) -> f64 {
    serde_json::from_str::<serde_json::Value>(&wait(series).exits(0).stdout).unwrap()["cost"].as_f64().unwrap()
}

#[test]
fn a_table_means_the_same_however_it_was_saved() {
    let plain = "time,(price),(draw b)\n0,0.5,\n1,1250.5,1\n2,,3\n";
    let utf16: Vec<u8> = "\u{feff}time\tprice\tdraw b\r\n0\t0.5\r\n1\t1250.5\t1\r\n2\t\t3"
        .encode_utf16()
        .flat_map(u16::to_le_bytes)
        .collect();
    let forms: [&[u8]; 7] = [
        plain.as_bytes(),
        &utf16,
        b"Tarif f\xfcr 2026;;\r\n;;\r\nZeit;Price [\x80/kWh];DRAW(b)\r\nh;EUR;kW\r\n0;0,5;\r\n\r\n1;1.250,5;1\r\n;;\r\n2;;3\r\n",
        b"sep=;\nt;price (EUR);draw b\n0;0.5\n1;1 250.5;1\n2;;3",
        b"\"Prices; week 1, final\"\n2026\n,price,draw b\n0,\"0,5\",\n1,\"1250,5\",1\n2,,3,,\n",
        b"\xef\xbb\xbf# made by a script\ntime | price | draw b\n0.0 | 5e-1 |\n1.0 | 1,250.5 | 1\n2.0 | | 3\n",
        b"time,price,,draw b\r0,.5,,0\r1,1250.5,,1\r2,1250.5,,3\r",
    ];
    for form in forms {
        assert_eq!(cost(form), 0.5 + 2.0 * 1250.5 + 4.0 * 1250.5, "{}", String::from_utf8_lossy(form));
    }
}

#[test]
fn each_fault_is_told_with_its_line() {
    for (text, line, message) in [
        ("time,prize\n0,1", 1, "did you mean `price`?"),
        ("time,draw\n0,1", 1, "does not fit `(draw ?v)`"),
        ("time,draw z\n0,1", 1, "`z` is no object of type `van`"),
        ("time,price,(price)\n0,1,2", 1, "an earlier column has the same fluent"),
        ("time,price\n0,1\n\n2,1\n1,1", 5, "`1` follows `2`"),
        ("time,price\n1,1\n1,2", 3, "times have to rise"),
        ("time,price\n-1,1", 2, "before 0"),
        ("time,price\n0,1\n,2", 3, "no time"),
        ("time,price\n0,1,5", 2, "decimal commas need quotes"),
        ("time;price\n0;1.250", 2, "decimals or thousands"),
        ("time\tprice\n0\t1,250", 2, "decimals or thousands"),
        ("time;price\n0;1,5\n1;2.5", 3, "another decimal mark"),
        ("time,price\n0,n/a", 2, "`n/a` is not a number"),
        ("time,price\n0,1\nTotal,1", 3, "`Total` is not a number"),
        ("time,price\n00:15,1\n00:30,2", 2, "in the model's unit"),
        ("time,home a\n0,2", 2, "expected 1, 0, true or false"),
        ("time,price", 1, "rows of numbers"),
        ("", 1, "rows of numbers"),
    ] {
        wait(text).exits(31).says(message).says(&format!("data.csv:{line}:"));
    }
}

#[test]
fn two_files_may_not_disagree_or_be_overwritten() {
    let folder = Folder::task(METER, YARD);
    folder.write("one.csv", "time,price\n1,2");
    folder.write("two.csv", "time,price\n1,3");
    folder.plan("--series one.csv --series one.csv").exits(0);
    folder.plan("--series one.csv --series two.csv").exits(31).says("two.csv:2:");
    folder.plan("--series one.csv --output one.csv").exits(2).says("it is an input");
    folder.run(["check", "domain.pddl", "--series", "one.csv"]).exits(2);
}

#[test]
fn arrays_are_a_series() {
    let table = Source::from_columns("prices", &[("time", &[0.0, 1.0, 2.5]), ("(price)", &[1e-3, f64::NAN, 1234.0])]);
    let [domain, problem] = [("domain", METER), ("problem", YARD)]
        .map(|(kind, text)| Source::new(kind, &format!("(define ({kind} d) {text})")));
    let problem = Loader::new().series(table).load(domain, problem).unwrap();
    let validation = problem.validate(&"; end-time: 3".parse().unwrap(), &ValidateOptions::default()).unwrap();
    assert!((validation.cost.unwrap() - 617.0025).abs() < 1e-9);
}

#[test]
fn the_bundled_week_is_planned_to_its_bound() {
    let folder = Folder::bundled("van-yard", "week");
    folder.write("week.csv", std::fs::read(bundled("domains/van-yard/week.csv")).unwrap());
    let run = folder.plan("--series week.csv").exits(0).says("at most 0.01% above the optimum");
    folder.validate(&run.stdout, "--series week.csv").exits(0);
}

#[test]
fn sums_nest_and_may_be_empty_or_long() {
    let objects: String = (0..3000).map(|at| format!("o{at} ")).collect();
    let folder = Folder::task(
        "(:types item other none - object digit - int) (:bounds (digit - int[1..3])) (:functions (sum) (weight ?i - item))",
        &format!(
            "(:objects a b - item {objects} - other) (:init (= (sum) 0.5) (= (weight a) 2) (= (weight b) 3))
             (:goal (forall (?i - item) (= (sum (?j - item) (* (weight ?i) (weight ?j))) (* 5 (weight ?i)))))
             (:metric minimize (+ (sum) (sum (?n - none) 7) (sum (?o - other) 1)
               (sum (?i - item ?d - digit) (sum (?j - item) (* ?d (weight ?j))))))"
        ),
    );
    assert_eq!(folder.plan("").exits(0).plan().cost, Some(0.5 + 3000.0 + 2.0 * 6.0 * 5.0));
    Folder::task("(:functions (x))", "(:init (= (x) 1)) (:goal (> (sum (x)) 0))")
        .check()
        .exits(31)
        .says("takes 2 arguments");
}
