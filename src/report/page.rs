//! The HTML report. Users' text reaches it only as escaped SVG, and as JSON that its script sets as text.

use super::Simulation;
use super::chart::corners;
use super::figure::Figure;
use super::select::natural;
use crate::plan::rounded;
use serde_json::{Value, json};

/// A curve by the samples at which it bends. The script draws straight lines between them.
fn series(name: &str, points: &[(f64, f64)], value: impl Fn(f64) -> Value) -> Value {
    let samples = corners(points);
    json!({ "name": name, "values": samples.iter().map(|&at| value(points[at].1)).collect::<Vec<_>>(), "samples": samples })
}

pub fn write(simulation: &Simulation, figure: &Figure) -> String {
    let Simulation { task, trace, .. } = simulation;
    let fluent = |at: usize| series(simulation.name(at), &simulation.points(at), |value| json!(rounded(value, 9)));
    let fact = |at: usize| {
        let points: Vec<_> = trace.samples.iter().map(|state| (0.0, f64::from(state.facts.get(at)))).collect();
        series(&task.facts[at].name, &points, |value| json!(value == 1.0))
    };
    let mut variables = simulation.variables();
    variables.sort_by_cached_key(|&at| (!simulation.changes(at), natural(simulation.name(at))));
    let state: Vec<Value> = variables.into_iter().map(fluent).chain(simulation.facts().into_iter().map(fact)).collect();
    let data = json!({
        "title": simulation.title,
        "verdict": simulation.caption.clone().unwrap_or_else(|| simulation.validation.to_string()),
        "plan": simulation.plan.to_string(),
        "trace": {
            "fails": simulation.validation.failure.is_some(),
            "times": trace.samples.iter().map(|sample| sample.time).collect::<Vec<_>>(),
            "state": state,
            "happenings": trace.marks,
            "processes": trace.activities,
        },
        "geometry": figure.geometry,
    });
    // With no `<`, nothing in the data can end its script element.
    let data = data.to_string().replace('<', "\\u003c");
    format!(
        include_str!("page.html"),
        style = include_str!("page.css"),
        script = concat!(include_str!("page.js"), include_str!("zoom.js")),
        figure = figure.svg,
        data = data
    )
}
