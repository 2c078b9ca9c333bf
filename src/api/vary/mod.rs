//! Initial values that are uncertain: a plan has to be valid for all values within their ranges.

mod planning;
mod splitting;
mod worst;

use super::snapshot::resolve;
use super::{Error, ErrorKind, Problem};
use crate::limits::{Limits, with_stack};
use crate::pddl::Scenario;
use crate::pddl::model::{Constant, FunctionId, Model, Range, Term};
use crate::plan::Plan;
use crate::report::Simulation;
use crate::validate::{Distance, Failure, ValidateOptions, Variation, Varied, Verdict, number};
use std::sync::Arc;
use std::time::Instant;
use worst::{Extent, Sampler};

/// A figure has the curves of at most this many other values.
const MOST_DRAWN: usize = 8;
/// A verdict names at most this many other ways in which the plan fails.
const MOST_OTHER_FAILURES: usize = 3;

struct Uncertain {
    name: String,
    fluent: (FunctionId, Vec<Constant>),
    stated: f64,
    distance: f64,
}

/// A point has a share from -1 to 1 of each distance.
pub(super) struct Ranges(Vec<Uncertain>);

impl Ranges {
    pub fn of(model: &Model, variations: &[Variation]) -> Result<Self, Error> {
        let mut ranges = Vec::<Uncertain>::new();
        for Variation { fluent, distance } in variations {
            let refusal = |cause: &str| Error::new(ErrorKind::Options, format!("`{fluent}` cannot vary: {cause}"));
            let (id, arguments) =
                resolve(model, fluent, model.functions.iter().map(|one| (&one.name, &one.parameters)))
                    .map_err(|_| refusal("it is no numeric fluent of the task"))?;
            let (function, fluent) = (&model.functions[id as usize], (FunctionId(id), arguments));
            let entry = model.initial_values.iter().find(|entry| (entry.0, &entry.1) == (fluent.0, &fluent.1));
            let stated = match entry {
                _ if function.range != Range::Real => return Err(refusal("its values are not real numbers")),
                _ if ranges.iter().any(|other| other.fluent == fluent) => return Err(refusal("it has two ranges")),
                Some((.., Term::Number(value))) => *value,
                _ => return Err(refusal("it has no initial value")),
            };
            let distance = match *distance {
                Distance::Share(_) if stated == 0.0 => {
                    return Err(refusal("its value is 0, so give a distance and not a share"));
                }
                Distance::Share(share) => share * stated.abs(),
                Distance::Absolute(distance) => distance,
            };
            if !(distance >= 0.0 && (stated.abs() + distance).is_finite()) {
                return Err(refusal("its distance has to be finite, and not negative"));
            }
            ranges.push(Uncertain { name: model.spell(&function.name, &fluent.1), fluent, stated, distance });
        }
        Ok(Self(ranges))
    }

    fn scenario(&self, point: &[f64]) -> Scenario {
        self.0
            .iter()
            .zip(point)
            .map(|(one, share)| (one.fluent.0, one.fluent.1.clone(), one.stated + share * one.distance))
            .collect()
    }

    fn values(&self, point: &[f64]) -> Vec<(String, f64)> {
        self.0.iter().zip(self.scenario(point)).map(|(one, entry)| (one.name.clone(), entry.2)).collect()
    }

    fn describe(&self, point: &[f64]) -> String {
        self.values(point)
            .iter()
            .map(|(name, value)| format!("{name} = {}", number(*value)))
            .collect::<Vec<_>>()
            .join(", ")
    }
}

impl Problem {
    fn in_scenario(&self, ranges: &Ranges, point: &[f64]) -> Problem {
        Problem { model: Arc::new(with_stack(|| self.model.in_scenario(&ranges.scenario(point)))), ..self.clone() }
    }

    /// The replay at the worst values that are found to break a plan, or else that at the stated ones.
    pub(super) fn replay_varied(
        &self,
        plan: &Plan,
        options: &ValidateOptions,
        traced: bool,
    ) -> Result<Simulation, Error> {
        let (ranges, plain) =
            (Ranges::of(&self.model, &options.vary)?, ValidateOptions { vary: Vec::new(), ..options.clone() });
        let limits = Limits::new(Instant::now(), options.time_limit, None, options.cancel.clone());
        let mut simulation = self.replay(plan, &plain, traced)?;
        if !simulation.validation().is_valid() {
            return Ok(simulation);
        }
        let plain = ValidateOptions { robustness: false, ..plain };
        let mut sampler = Sampler::new(self, &ranges, plan, &plain, &limits);
        let is_whole = sampler.search(Extent::Whole)?;
        let mut varied = Varied { tried: sampler.samples.len(), values: Default::default() };
        if let [(worst, _), ref others @ ..] = sampler.ways_to_fail()[..] {
            simulation = self.in_scenario(&ranges, worst).replay(plan, &plain, traced)?;
            varied.values = ranges.values(worst).into_iter().collect();
            let others = others.iter().take(MOST_OTHER_FAILURES).map(|(point, Failure { time, message, .. })| {
                format!("with {} it fails at {}: {message}", ranges.describe(point), number(*time))
            });
            if let Some(failure) = &mut simulation.validation_mut().failure {
                failure.details.push(format!("with {}", ranges.describe(worst)));
                failure.details.extend(others);
            }
        } else if !is_whole {
            let message = "a limit was reached before the ranges had been searched".to_owned();
            simulation
                .validation_mut()
                .fail(Verdict::Unknown, Failure { time: 0.0, step: None, message, details: Vec::new() });
            simulation.validation_mut().cost = None;
        }
        for sample in sampler.samples.iter().take(if traced { MOST_DRAWN.min(1 << ranges.0.len().min(8)) } else { 0 }) {
            simulation.add_spread(&self.in_scenario(&ranges, &sample.point).replay(plan, &plain, true)?);
        }
        simulation.validation_mut().varied = Some(varied);
        Ok(simulation)
    }
}
