//! Missed crossings, the error in their times and the cost of a wait, for each way of finding them.
//!
//! Each seeded task is a throw or an oscillation that passes a ceiling for between 0.2 ms and 2 s, at a time that is
//! known in closed form. One wait of 10 s, with the ceiling lifted out of reach, gives the cost.
//!
//! A second table has non-linear flows, whose solutions are also known: a solitary wave, and a motion on a limit cycle.
//!
//!     cargo run --release --example crossings -- FIGURE.svg

mod chart;

use chart::Panel;
use hyplan::{Plan, Problem, ValidateOptions, Verdict, ZeroCrossing};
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

/// The same for a non-linear flow. An event marks the crossing, so that an enclosure gives its time.
fn nonlinear_task(seed: u64) -> Result<(Problem, Problem, f64), hyplan::Error> {
    let mut random = Xoshiro256PlusPlus::seed_from_u64(seed);
    let (apex, half_width): (f64, f64) = (random.random_range(2.5..7.5), 10_f64.powf(random.random_range(-4.0..0.0)));
    let (k, first) = (std::f64::consts::FRAC_PI_2 / apex, apex - half_width);
    let pull = "(- 1 (+ (* (x) (x)) (* (y) (y))))";
    let (rates, [x, y], ceiling) = match seed % 2 {
        0 => {
            let rates = [format!("(* {} (x) (y))", -k), format!("(* {k} (- 1 (* (y) (y))))")];
            (rates, [1.0 / (k * apex).cosh(), -(k * apex).tanh()], 1.0 / (k * half_width).cosh())
        }
        _ => (
            [format!("(+ (* (x) {pull}) (* {k} (y)))"), format!("(- (* (y) {pull}) (* {k} (x)))")],
            [0.0, 1.0],
            (k * first).sin(),
        ),
    };
    let with = |ceiling: f64| {
        let domain = format!(
            "(define (domain d) (:predicates (over)) (:functions (x) (y)) (:constraints (not (over)))
             (:event pass :precondition (and (not (over)) (>= (* 1e6 (- (x) {ceiling})) 0)) :effect (over))
             (:process p :effect (and (increase (x) (* #t {})) (increase (y) (* #t {})))))",
            rates[0], rates[1]
        );
        Problem::from_text(&domain, &format!("(define (problem p) (:init (= (x) {x}) (= (y) {y})) (:goal (and)))"))
    };
    Ok((with(ceiling)?, with(ceiling + 1.0)?, first))
}

#[derive(Default)]
struct Measured {
    missed: u64,
    undecided: u64,
    /// For an enclosure, that of its further end.
    error: f64,
    micros: f64,
}

fn measure(tasks: &[(Problem, Problem, f64)], options: &ValidateOptions) -> Result<Measured, hyplan::Error> {
    let (wait, mut measured): (Plan, _) = ("; end-time: 10".parse()?, Measured::default());
    for (crossing, clear, time) in tasks {
        let validation = crossing.validate(&wait, options)?;
        let enclosed = validation.proof.as_ref().and_then(|proof| proof.switches.first().copied());
        match (validation.verdict, validation.failure) {
            (Verdict::Invalid, Some(failure)) => {
                let ends = enclosed.unwrap_or([failure.time; 2]);
                measured.error = ends.iter().map(|end| (end - time).abs()).fold(measured.error, f64::max);
            }
            (Verdict::Valid, _) => measured.missed += 1,
            _ => measured.undecided += 1,
        }
        let started = Instant::now();
        clear.validate(&wait, options)?;
        measured.micros += started.elapsed().as_secs_f64() * 1e6 / TASKS as f64;
    }
    Ok(measured)
}

fn sampling(method: ZeroCrossing, step: f64) -> ValidateOptions {
    let mut options = ValidateOptions::default();
    options.zero_crossing = method;
    options.delta_h = Some(step);
    options.delta_max = Some(100.0 * step);
    options
}

fn nonlinear_table() -> Result<(), hyplan::Error> {
    let (tasks, mut proving) =
        ((0..TASKS).map(nonlinear_task).collect::<Result<Vec<_>, _>>()?, ValidateOptions::default());
    proving.prove = true;
    let sampled =
        [0.1, 0.01, 0.001].map(|step| (format!("Sampled, Δh = {step}"), sampling(ZeroCrossing::Sampled, step)));
    println!(
        "\n| Method | Missed of {TASKS} | Undecided | Largest error in time (s) | Replay of one wait (µs) |\n|---|--:|--:|--:|--:|"
    );
    for (name, options) in
        sampled.into_iter().chain([("Dense output".to_owned(), Default::default()), ("Enclosure".to_owned(), proving)])
    {
        let Measured { missed, undecided, error, micros } = measure(&tasks, &options)?;
        println!("| {name} | {missed} | {undecided} | {error:.0e} | {micros:.0} |");
    }
    Ok(())
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let figure = std::env::args().nth(1).ok_or("usage: crossings FIGURE.svg")?;
    let tasks: Vec<_> = (0..TASKS).map(task).collect::<Result<_, _>>()?;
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
            let Measured { missed, error, micros, .. } = measure(&tasks, &sampling(method, step))?;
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
    nonlinear_table()?;
    chart::draw(&figure, &panels)
}
