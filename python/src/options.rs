//! Keyword arguments, from JSON to the library's options.

use crate::raise;
use clap::ValueEnum;
use hyplan::{PlanOptions, Room, ValidateOptions};
use pyo3::PyResult;
use serde::Deserialize;
use std::collections::BTreeMap;
use std::time::Duration;

/// Those of every call. The package has checked which of them a call takes.
#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Keywords {
    integrator: Option<String>,
    zero_crossing: Option<String>,
    delta_max: Option<f64>,
    delta_min: Option<f64>,
    delta_z: Option<f64>,
    delta_h: Option<f64>,
    time_step: Option<f64>,
    epsilon: Option<f64>,
    time_limit: Option<f64>,
    margin: Option<f64>,
    margins: BTreeMap<String, f64>,
    slip: Option<f64>,
    time_grid: Option<f64>,
    min_gap: Option<f64>,
    vary: BTreeMap<String, serde_json::Value>,
    prove: bool,
    robustness: bool,
    search: Option<String>,
    heuristic: Option<String>,
    weight: Option<f64>,
    lp_solver: Option<String>,
    shortcuts: Option<bool>,
    anytime: bool,
    gap: Option<f64>,
    validate: Option<bool>,
    without: Vec<String>,
    threads: Option<std::num::NonZeroU8>,
    seed: u64,
    memory_limit: Option<u64>,
}

fn named<T: ValueEnum>(what: &str, name: &str) -> PyResult<T> {
    T::from_str(name, true).map_err(|_| {
        let values = T::value_variants().iter().filter_map(ValueEnum::to_possible_value);
        let known: Vec<String> = values.map(|value| value.get_name().to_owned()).collect();
        raise("OptionsError", format!("unknown {what} `{name}`; the known ones are {}", known.join(", ")))
    })
}

fn chosen<T: ValueEnum>(what: &str, name: &Option<String>) -> PyResult<Option<T>> {
    name.as_deref().map(|name| named(what, name)).transpose()
}

impl Keywords {
    fn read(text: &str) -> PyResult<Self> {
        serde_json::from_str(text).map_err(|cause| raise("OptionsError", format!("{cause} of the options {text}")))
    }

    fn time_limit(&self) -> PyResult<Option<Duration>> {
        let limit = self.time_limit.map(Duration::try_from_secs_f64).transpose();
        limit.map_err(|cause| raise("OptionsError", format!("time_limit: {cause}")))
    }

    fn replaying(&self) -> PyResult<ValidateOptions> {
        let (mut options, mut room) = (ValidateOptions::default(), Room::default());
        room.margin = self.margin;
        room.margins = self.margins.clone().into_iter().collect();
        room.slip = self.slip;
        room.time_grid = self.time_grid;
        room.min_gap = self.min_gap;
        options.room = room;
        for (fluent, distance) in &self.vary {
            let text = format!("{fluent}={}", distance.as_str().map_or_else(|| distance.to_string(), str::to_owned));
            options.vary.push(text.parse().map_err(|cause| raise("OptionsError", cause))?);
        }
        options.integrator = chosen("integrator", &self.integrator)?.unwrap_or_default();
        options.zero_crossing = chosen("zero_crossing", &self.zero_crossing)?.unwrap_or_default();
        options.delta_max = self.delta_max;
        options.delta_min = self.delta_min;
        options.delta_z = self.delta_z;
        options.delta_h = self.delta_h;
        options.time_step = self.time_step;
        options.epsilon = self.epsilon;
        options.time_limit = self.time_limit()?;
        options.robustness = self.robustness;
        options.prove = self.prove;
        Ok(options)
    }
}

pub fn replaying(text: &str) -> PyResult<ValidateOptions> {
    Keywords::read(text)?.replaying()
}

pub fn planning(text: &str) -> PyResult<PlanOptions> {
    let given = Keywords::read(text)?;
    let (shared, mut options) = (given.replaying()?, PlanOptions::default());
    options.room = shared.room;
    options.vary = shared.vary;
    options.prove = shared.prove;
    options.integrator = shared.integrator;
    options.zero_crossing = shared.zero_crossing;
    options.delta_max = shared.delta_max;
    options.delta_min = shared.delta_min;
    options.delta_z = shared.delta_z;
    options.delta_h = shared.delta_h;
    options.time_step = shared.time_step;
    options.epsilon = shared.epsilon;
    options.time_limit = shared.time_limit;
    options.search = chosen("search", &given.search)?.unwrap_or_default();
    options.heuristic = chosen("heuristic", &given.heuristic)?;
    options.weight = given.weight.unwrap_or(options.weight);
    options.lp_solver_times = given.lp_solver.is_some();
    options.lp_solver = given.lp_solver.unwrap_or(options.lp_solver);
    options.shortcuts = given.shortcuts.unwrap_or(options.shortcuts);
    options.anytime = given.anytime;
    options.gap = given.gap.unwrap_or(options.gap);
    options.validate = given.validate.unwrap_or(options.validate);
    options.without = given.without.iter().map(|name| named("part", name)).collect::<PyResult<_>>()?;
    options.threads = given.threads.map_or(options.threads, |count| count.get().into());
    options.seed = given.seed;
    options.memory_limit = given.memory_limit;
    Ok(options)
}
