//! Missed crossings, the error in their times and the cost of a wait, for each way of finding them.
//!
//! Each seeded task is a throw or an oscillation that passes a ceiling for between 0.2 ms and 2 s, at a time that is
//! known in closed form. One wait of 10 s, with the ceiling lifted out of reach, gives the cost.
//!
//!     cargo run --release --example crossings -- FIGURE.svg

mod chart;

use chart::Panel;
use hyplan::{Plan, Problem, ValidateOptions, ZeroCrossing};
use rand::{RngExt, SeedableRng, rngs::Xoshiro256PlusPlus};
use std::time::Instant;

const TASKS: u64 = 200;

/// The task, the same with no crossing, and the time of the crossing.
fn task(seed: u64) -> Result<(Problem, Problem, f64), hyplan::Error> {
    let mut random = Xoshiro256PlusPlus::seed_from_u64(seed);
    let (apex, half_width): (f64, f64) = (random.random_range(2.5..7.5), 10_f64.powf(random.random_range(-4.0..0.0)));
    let (frequency, first) = (std::f64::consts::FRAC_PI_2 / apex, apex - half_width);
    let (acceleration, speed, ceiling) = match seed % 2 {
        0 => ("-1".to_owned(), apex, apex * first - first * first / 2.0),
        _ => (format!("(* {} (x))", -frequency * frequency), frequency, (frequency * first).sin()),
    };
    let with = |ceiling: f64| {
        // Scaled, so that the tie band is far below the least excursion.
        let domain = format!(
            "(define (domain d) (:functions (x) (v)) (:constraints (< (* 1e6 (- (x) {ceiling})) 0))
             (:process p :effect (and (increase (x) (* #t (v))) (increase (v) (* #t {acceleration})))))"
        );
        Problem::from_text(&domain, &format!("(define (problem p) (:init (= (x) 0) (= (v) {speed})) (:goal (and)))"))
    };
    Ok((with(ceiling)?, with(ceiling + 1.0)?, first))
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let figure = std::env::args().nth(1).ok_or("usage: crossings FIGURE.svg")?;
    let (tasks, wait): (Vec<_>, Plan) = ((0..TASKS).map(task).collect::<Result<_, _>>()?, "; end-time: 10".parse()?);
    let mut panels = ["missed (%)", "log10 largest error in time (s)", "log10 µs for the replay"].map(|y| Panel {
        x: "log10 Δh",
        y,
        lines: Vec::new(),
    });
    println!(
        "| Method | Δh | Missed of {TASKS} | Largest error in time (s) | Replay of one wait (µs) |\n|---|--:|--:|--:|--:|"
    );
    for method in [ZeroCrossing::Exact, ZeroCrossing::Sampled, ZeroCrossing::Off] {
        let mut lines = [Vec::new(), Vec::new(), Vec::new()];
        for step in [1.0, 0.1, 0.01, 0.001_f64] {
            let mut options = ValidateOptions::default();
            (options.zero_crossing, options.delta_h, options.delta_max) = (method, Some(step), Some(100.0 * step));
            let (mut missed, mut error, mut micros) = (0, 0.0_f64, 0.0);
            for (crossing, clear, time) in &tasks {
                match crossing.validate(&wait, &options)?.failure {
                    Some(failure) => error = error.max((failure.time - time).abs()),
                    None => missed += 1,
                }
                let started = Instant::now();
                clear.validate(&wait, &options)?;
                micros += started.elapsed().as_secs_f64() * 1e6 / TASKS as f64;
            }
            let shown = if missed < TASKS { format!("{error:.0e}") } else { "-".to_owned() };
            println!("| {method:?} | {step} | {missed} | {shown} | {micros:.0} |");
            let values = [100.0 * missed as f64 / TASKS as f64, error.log10(), micros.log10()];
            lines
                .iter_mut()
                .zip(values)
                .filter(|entry| entry.1.is_finite())
                .for_each(|(line, value)| line.push((step.log10(), value)));
        }
        panels.iter_mut().zip(lines).for_each(|(panel, line)| panel.lines.push((format!("{method:?}"), line)));
    }
    chart::draw(&figure, &panels)
}
