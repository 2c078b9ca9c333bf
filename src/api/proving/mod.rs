//! Verdicts that are proved by enclosures.

mod planning;

use super::vary::Ranges;
use super::{Error, ErrorKind, Problem};
use crate::enclose::{Cause, Conclusion, Enclosure, Finding, Request, enclose};
use crate::ground::GroundError;
use crate::limits::{Limits, with_stack};
use crate::plan::Plan;
use crate::report::Simulation;
use crate::task::{Interval, VariableId};
use crate::validate::{Case, Failure, Proved, Room, ValidateOptions, Validation, Verdict};
use std::time::Instant;

/// The work of a proof with no time limit: about a minute.
const MOST_WORK: u64 = 3_000_000_000;
const TUBE_SECTIONS: f64 = 300.0;

pub(super) struct Prover<'a> {
    limits: &'a Limits,
    /// What is left.
    work: u64,
    pub is_traced: bool,
}

impl<'a> Prover<'a> {
    pub fn limits(&self) -> &'a Limits {
        self.limits
    }

    pub fn enclose(&mut self, case: &Case, ranges: &[(VariableId, Interval)]) -> Enclosure {
        let Case { task, schedule, total_time, .. } = case;
        let spacing = self.is_traced.then(|| schedule.end / TUBE_SECTIONS);
        let request = Request {
            task,
            schedule,
            total_time: *total_time,
            ranges,
            spacing,
            most_work: self.work,
            limits: self.limits,
        };
        let enclosure = with_stack(|| enclose(&request));
        self.work = self.work.saturating_sub(enclosure.work);
        enclosure
    }
}

pub(super) fn give_up(validation: &mut Validation, cause: Cause, Finding { time, message, subject }: Finding) {
    let details =
        vec![format!("the ordinary replay says: {}", Validation { proof: None, ..validation.clone() }.headline())];
    validation.fail(Verdict::Unknown, Failure { time, step: None, message, details });
    validation.cost = None;
    let proof = validation.proof.get_or_insert_default();
    proof.cause = Some(cause);
    proof.subject = subject;
}

/// Sets the proof beside the ordinary replay's verdict.
fn conclude(validation: &mut Validation, case: &Case, enclosure: Enclosure) {
    let Enclosure { conclusion, values, cost, switches, steps, .. } = enclosure;
    let named = case.task.variables.iter().zip(values).filter(|(variable, range)| !variable.internal && !range.gaps);
    let widths = named.map(|(variable, range)| (variable.name.clone(), range.width())).collect();
    validation.proof =
        Some(Proved { cost: cost.map(|cost| [cost.low, cost.high]), widths, switches, steps, ..Proved::default() });
    let disagreement = |time: f64, what: &str| Finding {
        time,
        message: format!("the enclosure disagrees with the ordinary replay: it shows that {what}"),
        subject: None,
    };
    match (conclusion, validation.verdict) {
        (Conclusion::Undecided(cause, finding), _) => give_up(validation, cause, finding),
        (Conclusion::Valid, Verdict::Invalid) => {
            give_up(validation, Cause::Disagreement, disagreement(case.schedule.end, "the plan is valid"))
        }
        (Conclusion::Invalid(found), Verdict::Valid) => {
            give_up(validation, Cause::Disagreement, disagreement(found.time, &found.message))
        }
        (Conclusion::Valid, Verdict::Valid) => {}
        (Conclusion::Valid, _) => {
            validation.verdict = Verdict::Valid;
            validation.failure = None;
            validation.cost = cost.map(|cost| 0.5 * (cost.low + cost.high));
        }
        (Conclusion::Invalid(Finding { time, message, subject }), verdict) => {
            validation.proof.iter_mut().for_each(|proof| proof.subject.clone_from(&subject));
            if verdict != Verdict::Invalid {
                validation.fail(Verdict::Invalid, Failure { time, step: None, message, details: Vec::new() });
            }
        }
    }
}

impl Problem {
    /// `None` if a limit has been reached.
    pub(super) fn case(&self, plan: &Plan, limits: &Limits) -> Result<Option<Case>, Error> {
        match with_stack(|| self.judge().case(plan, limits)) {
            Ok(case) => Ok(Some(case)),
            Err(GroundError::Halted(_)) => Ok(None),
            Err(error) => Err(self.refusal(error)),
        }
    }

    /// Proves the verdict of a replay of this problem at its stated values.
    pub(super) fn prove(&self, plan: &Plan, simulation: &mut Simulation, prover: &mut Prover) -> Result<(), Error> {
        let Some(case) = self.case(plan, prover.limits)? else {
            let finding =
                Finding { time: 0.0, message: "a limit was reached before the proof began".to_owned(), subject: None };
            give_up(simulation.validation_mut(), Cause::Stiffness, finding);
            return Ok(());
        };
        if case.stranger.is_some() {
            simulation.validation_mut().proof = Some(Proved::default());
            return Ok(());
        }
        let enclosure = prover.enclose(&case, &[]);
        simulation.add_tube(&case.task, &enclosure.tube);
        conclude(simulation.validation_mut(), &case, enclosure);
        Ok(())
    }

    /// The proof is of the plan by itself. Any room and separation are then checked by the ordinary replay.
    pub(super) fn replay_proved(
        &self,
        plan: &Plan,
        options: &ValidateOptions,
        traced: bool,
    ) -> Result<Simulation, Error> {
        if options.time_step.is_some() || options.delta_min.is_some_and(|hold| hold > 0.0) {
            return Err(Error::new(
                ErrorKind::Options,
                "a proof is about continuous time, and so takes no time-step or delta-min",
            ));
        }
        let limits = Limits::new(Instant::now(), options.time_limit, None, options.cancel.clone());
        let work = options.work_limit.unwrap_or(if options.time_limit.is_some() { u64::MAX } else { MOST_WORK });
        let mut prover = Prover { limits: &limits, work, is_traced: traced };
        let ordinary = ValidateOptions { prove: false, ..options.clone() };
        let plain = ValidateOptions { room: Room::default(), epsilon: None, vary: Vec::new(), ..ordinary.clone() };
        let ranges = Ranges::of(&self.model, &options.vary)?;
        let mut simulation = self.replay(plan, &plain, traced)?;
        self.prove(plan, &mut simulation, &mut prover)?;
        if simulation.validation().is_valid() && !options.vary.is_empty() {
            simulation = self.prove_varied(plan, simulation, &ranges, &plain, &mut prover)?;
        }
        if simulation.validation().is_valid() && (options.epsilon.is_some() || !options.room.is_empty()) {
            let roomy = self.replay(plan, &ordinary, traced)?;
            simulation = if roomy.validation().is_valid() { simulation } else { roomy };
        }
        Ok(simulation)
    }
}
