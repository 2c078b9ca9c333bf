//! A proof for all values: the ranges start as one box, which is halved until each part is proved or a value breaks the plan.

use super::Ranges;
use super::worst::{Extent, Sampler};
use crate::api::proving::{Prover, give_up};
use crate::api::{Error, Problem};
use crate::enclose::{Cause, Conclusion, Finding};
use crate::limits::with_stack;
use crate::plan::Plan;
use crate::proof::outward;
use crate::report::Simulation;
use crate::task::{Binary, Interval, VariableId};
use crate::validate::{Case, ValidateOptions, Varied, Verdict};
use std::sync::Arc;

/// A part is not halved once its widest side is under this share of its range.
const NARROWEST: f64 = 1e-7;
/// The centre of a part that is narrower than this share, and still not proved, is tried by the ordinary replay.
const SUSPECT: f64 = 0.02;

/// Shares from -1 to 1 of each distance.
type Part = Vec<Interval>;

enum Ending {
    /// In this many parts.
    Proved(usize),
    Broken(Vec<f64>),
    Undecided(Cause, Finding),
}

impl Ranges {
    /// The values of a part, for the variables that a plan's task has.
    fn values_in(&self, case: &Case, part: &Part) -> Vec<(VariableId, Interval)> {
        let range = |(one, &shares): (&super::Uncertain, &Interval)| {
            let at = case.task.variables.iter().position(|variable| variable.name == one.name)?;
            let change = outward::binary(Binary::Multiply, shares, Interval::point(one.distance));
            Some((VariableId(at as u32), outward::binary(Binary::Add, Interval::point(one.stated), change)))
        };
        self.0.iter().zip(part).filter_map(range).collect()
    }
}

impl Problem {
    fn split(
        &self,
        plan: &Plan,
        ranges: &Ranges,
        sampler: &mut Sampler,
        simulation: &mut Simulation,
        prover: &mut Prover,
    ) -> Result<Ending, Error> {
        let model = Arc::new(with_stack(|| self.model.with_changeable(&ranges.scenario(&vec![0.0; ranges.0.len()]))));
        let Some(case) = (Problem { model, ..self.clone() }).case(plan, prover.limits())? else {
            return Ok(Ending::Undecided(
                Cause::Stiffness,
                Finding { time: 0.0, message: "a limit was reached".to_owned(), subject: None },
            ));
        };
        let is_read = |one: &super::Uncertain| {
            one.distance > 0.0 && case.task.variables.iter().any(|variable| variable.name == one.name)
        };
        let whole: Part = ranges
            .0
            .iter()
            .map(|one| if is_read(one) { Interval::new(-1.0, 1.0) } else { Interval::point(0.0) })
            .collect();
        let (mut pending, mut proved) = (vec![whole], 0);
        while let Some(part) = pending.pop() {
            let enclosure = prover.enclose(&case, &ranges.values_in(&case, &part));
            let centre: Vec<f64> = part.iter().map(|side| 0.5 * (side.low + side.high)).collect();
            let axis = (0..part.len()).max_by(|&a, &b| part[a].width().total_cmp(&part[b].width())).unwrap_or(0);
            let share = 0.5 * part[axis].width();
            match enclosure.conclusion {
                Conclusion::Valid => {
                    simulation.add_tube(&case.task, &enclosure.tube);
                    proved += 1;
                }
                Conclusion::Invalid(_) => return Ok(Ending::Broken(centre)),
                Conclusion::Undecided(..) if share < SUSPECT && sampler.fails_at(centre.clone())? => {
                    return Ok(Ending::Broken(centre));
                }
                Conclusion::Undecided(cause, finding) if share < NARROWEST || cause == Cause::Stiffness => {
                    let message = format!("near {}, {}", ranges.describe(&centre), finding.message);
                    return Ok(Ending::Undecided(cause, Finding { message, ..finding }));
                }
                Conclusion::Undecided(..) => {
                    for half in
                        [Interval::new(part[axis].low, centre[axis]), Interval::new(centre[axis], part[axis].high)]
                    {
                        pending.push(
                            part.iter().enumerate().map(|(at, &side)| if at == axis { half } else { side }).collect(),
                        );
                    }
                }
            }
        }
        Ok(Ending::Proved(proved))
    }

    /// Goes on from a replay that is proved valid at the stated values.
    pub(in crate::api) fn prove_varied(
        &self,
        plan: &Plan,
        mut simulation: Simulation,
        ranges: &Ranges,
        options: &ValidateOptions,
        prover: &mut Prover,
    ) -> Result<Simulation, Error> {
        let (options, limits) = (ValidateOptions { robustness: false, ..options.clone() }, prover.limits());
        let mut sampler = Sampler::new(self, ranges, plan, &options, limits);
        sampler.search(Extent::UpToFailure)?;
        let ending = match sampler.failures().into_iter().next() {
            Some(worst) => Ending::Broken(worst),
            None => self.split(plan, ranges, &mut sampler, &mut simulation, prover)?,
        };
        let mut varied = Varied { tried: sampler.samples.len(), values: Default::default() };
        match ending {
            Ending::Proved(parts) => simulation.validation_mut().proof.iter_mut().for_each(|proof| proof.parts = parts),
            Ending::Undecided(cause, finding) => give_up(simulation.validation_mut(), cause, finding),
            Ending::Broken(point) => {
                let problem = self.in_scenario(ranges, &point);
                simulation = problem.replay(plan, &options, prover.is_traced)?;
                problem.prove(plan, &mut simulation, prover)?;
                let validation = simulation.validation_mut();
                if validation.verdict == Verdict::Valid {
                    let message = "the plan is too near a limit for some values".to_owned();
                    give_up(validation, Cause::Limit, Finding { time: 0.0, message, subject: None });
                }
                validation
                    .failure
                    .iter_mut()
                    .for_each(|failure| failure.details.push(format!("with {}", ranges.describe(&point))));
                varied.values = ranges.values(&point).into_iter().collect();
            }
        }
        simulation.validation_mut().varied = Some(varied);
        Ok(simulation)
    }
}
