//! Plans in JSON, as `--format json` writes them.

use crate::pddl::{Diagnostic, Severity, Span, canonical};
use crate::plan::{Plan, ReadEnd, Step, decimal, last_end};
use serde::{Deserialize, Serialize};

pub const FORMAT: u32 = 1;

#[derive(Serialize, Deserialize)]
pub struct Control {
    pub name: String,
    pub value: f64,
}

#[derive(Serialize, Deserialize)]
pub struct JsonStep {
    pub time: f64,
    pub action: String,
    /// The objects alone.
    #[serde(default)]
    pub arguments: Vec<String>,
    /// In the order declared.
    #[serde(default)]
    pub controls: Vec<Control>,
    pub duration: Option<f64>,
}

#[derive(Serialize, Deserialize)]
pub struct JsonPlan {
    pub format: u32,
    pub steps: Vec<JsonStep>,
    pub end_time: Option<f64>,
    pub cost: Option<f64>,
    pub lower_bound: Option<f64>,
    pub upper_bound: Option<f64>,
    pub validated: Option<bool>,
    pub time_step: Option<f64>,
    pub delta_min: Option<f64>,
}

fn error(offset: usize, message: String) -> Diagnostic {
    Diagnostic::new(Severity::Error, Span::new(0, offset, offset), message)
}

pub fn read(text: &str) -> Result<Plan, Diagnostic> {
    let json: JsonPlan = serde_json::from_str(text).map_err(|cause| {
        let line: usize = text.split_inclusive('\n').take(cause.line().saturating_sub(1)).map(str::len).sum();
        let message = cause.to_string();
        let message = message.rsplit_once(" at line ").map_or(&message[..], |parts| parts.0);
        error(
            text.floor_char_boundary(line + cause.column().saturating_sub(1)),
            format!("this is no plan in JSON: {message}"),
        )
    })?;
    if json.format != FORMAT {
        let message = format!("its format is {}, and this release reads format {FORMAT}", json.format);
        return Err(error(text.find("\"format\"").unwrap_or(0), message));
    }
    let is_time = |time: &f64| (0.0..1e300).contains(time);
    if let Some(at) = json.steps.iter().position(|step| !is_time(&step.time) || !step.duration.iter().all(is_time)) {
        let place = text.match_indices("\"time\"").nth(at).map_or(0, |found| found.0);
        return Err(error(place, "a time or a duration must be finite and not negative".to_owned()));
    }
    if !json.end_time.iter().all(is_time) {
        return Err(error(
            text.find("\"end_time\"").unwrap_or(0),
            "the end must be finite and not negative".to_owned(),
        ));
    }
    let step = |JsonStep { time, action, arguments, controls, duration }| {
        let values = controls.iter().map(|control| decimal(control.value));
        let arguments = arguments.iter().map(|name| canonical(name)).chain(values).collect();
        Step { time, action: canonical(&action), arguments, duration }
    };
    let steps: Vec<Step> = json.steps.into_iter().map(step).collect();
    let end_time = last_end(&steps).max(json.end_time.unwrap_or(0.0));
    Ok(Plan {
        steps,
        end_time,
        cost: json.cost,
        delta_min: json.delta_min,
        time_step: json.time_step,
        unchecked: json.validated == Some(false),
        read_end: Some(ReadEnd { assumed: end_time, stated: json.end_time }),
    })
}
