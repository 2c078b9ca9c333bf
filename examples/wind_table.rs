//! A boat driven by a wind field from a table, through a semantic attachment. It is then blown off course, and plans
//! again from where it is.
//!
//!     cargo run --release --example wind_table

use hyplan::{Attachment, Loader, PlanOptions, Source};

const DOMAIN: &str = "(define (domain ferry)
  (:functions (x) (y) (heading) (@wind ?x ?y - number))
  (:action port :precondition (< (heading) 3) :effect (increase (heading) 0.5))
  (:action starboard :precondition (> (heading) 0) :effect (decrease (heading) 0.5))
  (:process sail :effect (and (increase (x) (* #t (+ (* 4 (cos (heading))) (@wind (x) (y)))))
                              (increase (y) (* #t 4 (sin (heading)))))))";
const PROBLEM: &str = "(define (problem across) (:domain ferry)
  (:init (= (x) 500) (= (y) 0) (= (heading) 1.5))
  (:goal (and (>= (y) 1000) (>= (x) 480) (<= (x) 520))))";

/// The eastward wind, in m/s, every 500 m to the east and to the north.
const TABLE: [[f64; 3]; 3] = [[0.2, 0.5, 0.3], [1.8, 2.5, 2.0], [0.4, 0.9, 0.6]];

fn wind(x: f64, y: f64) -> f64 {
    let weight = |position: f64, node: usize| (1.0 - ((position / 500.0).clamp(0.0, 2.0) - node as f64).abs()).max(0.0);
    (0..3).flat_map(|row| (0..3).map(move |column| TABLE[row][column] * weight(y, row) * weight(x, column))).sum()
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let attachment = Attachment::function(|at| wind(at.number(0), at.number(1))).bounded(|_| (0.2, 2.5));
    let problem =
        Loader::new().attach("@wind", attachment).load(Source::new("ferry", DOMAIN), Source::new("across", PROBLEM))?;
    let plan = problem.plan(&PlanOptions::default())?.plan.ok_or("no plan")?;
    println!("{plan}");

    let mut state = problem.state_at(&plan, 100.0)?;
    state.values.entry("(x)".to_owned()).and_modify(|x| *x += 150.0);
    println!("{}", problem.starting_from(&state)?.plan(&PlanOptions::default())?.plan.ok_or("no second plan")?);
    Ok(())
}
