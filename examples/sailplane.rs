//! The error and cost of each integrator on 60 s of the bundled sailplane's flight.
//!
//!     cargo run --release --example sailplane -- FIGURE.svg

mod chart;

use chart::Panel;
use hyplan::{Integrator, Problem, ValidateOptions};
use std::time::Instant;

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let figure = std::env::args().nth(1).ok_or("usage: sailplane FIGURE.svg")?;
    // Without the constraint, so that a poor integrator is followed to the end.
    let domain =
        include_str!("../domains/sailplane/domain.pddl").split("(:constraint").next().unwrap_or_default().to_owned()
            + ")";
    let (problem, plan) = (
        Problem::from_text(&domain, include_str!("../domains/sailplane/instances/gate-4000.pddl"))?,
        "; end-time: 60".parse()?,
    );
    let truth = problem.validate(&plan, &ValidateOptions::default())?.values;
    let titles = [
        ("distance (m)", "height (m) at Δz = 0.5"),
        ("log10 Δz", "log10 final error (m)"),
        ("log10 µs for the replay", "log10 final error (m)"),
    ];
    let mut panels = titles.map(|(x, y)| Panel { x, y, lines: Vec::new() });
    println!("| Integrator | Δz | Final error (m) | Replay (µs) |\n|---|--:|--:|--:|");
    for integrator in [Integrator::Euler, Integrator::Rk22, Integrator::ImplicitEuler, Integrator::Rk4] {
        let mut lines = [Vec::new(), Vec::new(), Vec::new()];
        for step in [0.5, 0.05, 0.005_f64] {
            let mut options = ValidateOptions::default();
            (options.integrator, options.delta_z) = (integrator, Some(step));
            let timed = |_| (Instant::now(), problem.validate(&plan, &options)).0.elapsed().as_secs_f64() * 1e6;
            let micros = (0..9).map(timed).fold(f64::MAX, f64::min);
            let run = problem.simulate(&plan, &options)?;
            let [dx, dy] = ["(x)", "(y)"].map(|name| run.validation().values[name] - truth[name]);
            println!("| {integrator:?} | {step} | {:.1e} | {micros:.0} |", dx.hypot(dy));
            if lines[0].is_empty() {
                lines[0] = run.series("x")?.iter().zip(run.series("y")?).map(|(x, y)| (x.1, y.1)).collect();
            }
            lines[1].push((step.log10(), dx.hypot(dy).log10()));
            lines[2].push((micros.log10(), dx.hypot(dy).log10()));
        }
        panels.iter_mut().zip(lines).for_each(|(panel, line)| panel.lines.push((format!("{integrator:?}"), line)));
    }
    chart::draw(&figure, &panels)
}
