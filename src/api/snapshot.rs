//! States by name, for planning again from the middle of a plan or from what was observed.

use super::{Error, ErrorKind, Problem};
use crate::limits::{Limits, with_stack};
use crate::pddl::canonical;
use crate::pddl::model::{Constant, FunctionId, Model, ObjectId, Phase, PredicateId, Range, Term, TypeId};
use crate::plan::{Entry, Plan};
use crate::validate::{self, Case, Replay, ValidateOptions};
use std::collections::BTreeMap;
use std::sync::Arc;

/// How a state differs from a problem's initial state. Keys are written as in PDDL: `(level tank1)`.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Snapshot {
    /// The time since the problem's start. Timed literals up to it count as past.
    pub time: f64,
    /// Atoms, and whether they hold.
    pub facts: BTreeMap<String, bool>,
    /// Numeric fluents, and their values.
    pub values: BTreeMap<String, f64>,
    /// Object fluents, and their values.
    pub objects: BTreeMap<String, String>,
}

fn faulty(message: String) -> Error {
    Error::new(ErrorKind::Input, message)
}

fn member(model: &Model, name: &str, kind: TypeId) -> Option<Constant> {
    let object = model.objects.iter().position(|object| object == name).map(|at| Constant::Object(ObjectId(at as u32)));
    object
        .or(name.parse().ok().map(Constant::Integer))
        .filter(|&constant| model.types[kind.index()].members.contains(constant))
}

/// The index and the arguments of `(name argument ...)`, among symbols given by name and parameters.
pub(super) fn resolve<'a>(
    model: &Model,
    key: &str,
    symbols: impl Iterator<Item = (&'a String, &'a Vec<TypeId>)>,
) -> Result<(u32, Vec<Constant>), Error> {
    let text = canonical(key);
    let words: Vec<&str> =
        text.split(|c: char| c.is_whitespace() || "()".contains(c)).filter(|word| !word.is_empty()).collect();
    let found = symbols
        .zip(0..)
        .find(|((name, parameters), _)| words.first() == Some(&name.as_str()) && words.len() == parameters.len() + 1);
    let resolved = found.and_then(|((_, parameters), index)| {
        Some((
            index,
            words[1..].iter().zip(parameters).map(|(word, &kind)| member(model, word, kind)).collect::<Option<_>>()?,
        ))
    });
    resolved.ok_or_else(|| faulty(format!("the task has no `{key}`")))
}

impl Problem {
    /// The state that a plan has reached at `time`, after the steps at that time. It is an error if the plan has
    /// failed by then, or if a durative action is under way.
    pub fn state_at(&self, plan: &Plan, time: f64) -> Result<Snapshot, Error> {
        let steps = plan.steps.iter().filter(|step| step.time <= time).cloned().collect();
        let prefix = Plan { steps, end_time: time, read_end: None, ..plan.clone() };
        let (snapshot, running) = self.state_after(&prefix)?;
        running
            .first()
            .map_or(Ok(snapshot), |&at| Err(faulty(format!("{} is under way at time {time}", prefix.steps[at].name()))))
    }

    /// The state at a plan's `end_time`, and the steps that are under way then.
    pub(super) fn state_after(&self, plan: &Plan) -> Result<(Snapshot, Vec<usize>), Error> {
        let time = plan.end_time;
        super::check_times(plan)?;
        with_stack(|| {
            let limits = Limits::none();
            let case = self.judge().case(plan, &limits).map_err(|error| self.refusal(error))?;
            let Case { mut task, mut schedule, stranger, .. } = case;
            let is_under_way = |entry: &Entry| entry.time + entry.duration.unwrap_or(0.0) > time + 1e-9;
            let running: Vec<usize> =
                (0..schedule.entries.len()).filter(|&at| is_under_way(&schedule.entries[at])).collect();
            running.iter().for_each(|&at| schedule.entries[at].duration = None);
            schedule.end = if running.is_empty() { schedule.end } else { time };
            task.goal = Default::default();
            let settings = Replay::settings(
                &ValidateOptions { delta_min: plan.delta_min, time_step: plan.time_step, ..Default::default() },
                time,
            );
            let replay = Replay::run(&task, &schedule, settings, &limits, &mut ());
            let failure = replay.problem.as_ref().map(|problem| validate::failure(&task, &replay, problem).message);
            if let Some(why) = stranger.map(|failure| failure.details.concat()).or(failure) {
                return Err(faulty(format!("the plan fails before time {time}: {why}")));
            }
            let mut snapshot = Snapshot { time, ..Snapshot::default() };
            for (at, fact) in task.facts.iter().enumerate().filter(|(_, fact)| !fact.internal && fact.rule.is_none()) {
                match fact.name.strip_prefix("(= ").and_then(|rest| rest.strip_suffix(')')?.rsplit_once(' ')) {
                    Some((fluent, value)) if replay.state.facts.get(at) => {
                        drop(snapshot.objects.insert(fluent.into(), value.into()))
                    }
                    Some(_) => {}
                    None => drop(snapshot.facts.insert(fact.name.clone(), replay.state.facts.get(at))),
                }
            }
            snapshot.values = validate::named_values(&task, &replay.state);
            Ok((snapshot, running))
        })
    }

    /// The same problem from another initial state. Its time starts again at 0.
    pub fn starting_from(&self, snapshot: &Snapshot) -> Result<Problem, Error> {
        let mut model = with_stack(|| Model::clone(&self.model));
        if !(0.0..1e300).contains(&snapshot.time) {
            return Err(faulty(format!("a snapshot's time cannot be {}", snapshot.time)));
        }
        for (key, &holds) in &snapshot.facts {
            let (id, arguments) =
                resolve(&model, key, model.predicates.iter().map(|one| (&one.name, &one.parameters)))?;
            let atom = (PredicateId(id), arguments);
            model.initial_facts.retain(|other| *other != atom);
            model.initial_facts.extend(holds.then_some(atom));
        }
        let numbers = snapshot.values.iter().map(|(key, &value)| (key, Ok(value)));
        for (key, value) in numbers.chain(snapshot.objects.iter().map(|(key, name)| (key, Err(name)))) {
            let (id, arguments) = resolve(&model, key, model.functions.iter().map(|one| (&one.name, &one.parameters)))?;
            let term = match (model.functions[id as usize].range, value) {
                (Range::Real, Ok(x)) if x.is_finite() => Term::Number(x),
                (Range::Integer(low, high), Ok(x)) if x.fract() == 0.0 && (low.into()..=high.into()).contains(&x) => {
                    Term::Number(x)
                }
                (Range::Object(kind), Err(name))
                    if let Some(Constant::Object(id)) = member(&model, &canonical(name), kind) =>
                {
                    Term::Object(id)
                }
                _ => return Err(faulty(format!("the snapshot gives `{key}` a value that its type does not allow"))),
            };
            model.initial_values.retain(|other| (other.0.0, &other.1) != (id, &arguments));
            model.initial_values.push((FunctionId(id), arguments, term));
        }
        model.timed.retain(|timed| (timed.time, timed.phase) > (snapshot.time, Phase::At) || snapshot.time == 0.0);
        model.timed.iter_mut().for_each(|timed| timed.time -= snapshot.time);
        Ok(Problem { model: Arc::new(model), ..self.clone() })
    }
}
