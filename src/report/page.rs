//! The HTML report. Users' text reaches it only as escaped SVG, and as JSON that its script sets as text.

use super::Simulation;
use super::figure::Figure;
use serde_json::json;

pub fn write(simulation: &Simulation, figure: &Figure) -> String {
    let data = json!({
        "title": simulation.title,
        "verdict": simulation.caption.clone().unwrap_or_else(|| simulation.validation.to_string()),
        "plan": simulation.plan.to_string(),
        "trace": simulation.data(),
        "geometry": figure.geometry,
    });
    // With no `<`, nothing in the data can end its script element.
    let data = data.to_string().replace('<', "\\u003c");
    format!(
        include_str!("page.html"),
        style = include_str!("page.css"),
        script = include_str!("page.js"),
        figure = figure.svg,
        data = data
    )
}
