//! A replayed plan, shown: as a table, as JSON, as a figure, and as one self-contained page.

mod chart;
mod figure;
mod page;
mod panels;
mod plane;
mod region;
mod roles;
mod select;
mod svg;
mod timeline;

use crate::enclose::Tube;
use crate::error::{Error, ErrorKind};
use crate::ground::Attachments;
use crate::pddl::model::Model;
use crate::pddl::{canonical, closest};
use crate::plan::{Plan, Step};
use crate::task::{Interval, State, Task};
use crate::validate::{Activity, Trace, Validation};
use serde_json::{Value, json};
use std::collections::BTreeMap;
use std::sync::Arc;

/// What a figure shows. Fluents are written as in PDDL, with or without parentheses.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct View {
    /// The fluents to draw over time. By default those that change, with like ones in one panel.
    pub fluents: Vec<String>,
    /// The two fluents of the plane. Other objects with the same two are drawn too. By default two whose names are
    /// those of a map's axes, if the goal or a constraint reads them.
    pub plane: Option<(String, String)>,
}

/// A plan's verdict, and its states up to its end or its failure.
#[derive(Clone, Debug)]
pub struct Simulation {
    title: String,
    /// What stands under the title in place of the verdict.
    caption: Option<String>,
    model: Arc<Model>,
    attachments: Attachments,
    task: Task,
    plan: Plan,
    validation: Validation,
    trace: Trace,
    /// What the timeline shows: the steps that last, and the processes.
    bars: Vec<Activity>,
    /// By variable, its curves under other initial values.
    spread: Vec<(usize, Vec<(f64, f64)>)>,
    /// By variable, the bounds that a proof has on it at some times.
    tube: BTreeMap<usize, Vec<(f64, Interval)>>,
}

impl Simulation {
    pub(crate) fn new(
        model: &Arc<Model>,
        attachments: &Attachments,
        task: Task,
        plan: &Plan,
        validation: Validation,
        trace: Trace,
    ) -> Self {
        // A durative action with a continuous effect is among the processes.
        let is_shown =
            |step: &&Step| model.durative_actions.iter().any(|one| one.name == step.action && one.flows.is_empty());
        let bar = |step: &Step| Activity {
            name: step.name(),
            start: step.time,
            end: step.time + step.duration.unwrap_or(0.0),
        };
        Self {
            bars: plan.steps.iter().filter(is_shown).map(bar).chain(trace.activities.iter().cloned()).collect(),
            title: format!("{}: {}", model.domain_name, model.problem_name),
            caption: None,
            model: Arc::clone(model),
            attachments: attachments.clone(),
            spread: Vec::new(),
            tube: BTreeMap::new(),
            task,
            plan: plan.clone(),
            validation,
            trace,
        }
    }

    /// The same, with this text under the title of its figures in place of the verdict.
    pub fn captioned(self, caption: &str) -> Self {
        Self { caption: Some(caption.to_owned()), ..self }
    }

    /// The verdict.
    pub fn validation(&self) -> &Validation {
        &self.validation
    }

    pub(crate) fn validation_mut(&mut self) -> &mut Validation {
        &mut self.validation
    }

    /// Lets figures also show a replay of the same plan from other initial values.
    pub(crate) fn add_spread(&mut self, other: &Simulation) {
        for at in self.variables() {
            let curve = other.series(&self.task.variables[at].name).ok();
            self.spread.extend(
                curve
                    .filter(|curve| Some(curve) != self.series(&self.task.variables[at].name).ok().as_ref())
                    .map(|curve| (at, curve)),
            );
        }
    }

    /// Widens the tube that figures draw, by one that is for a task of the same plan.
    pub(crate) fn add_tube(&mut self, task: &Task, tube: &Tube) {
        for at in self.variables().into_iter().filter(|_| !tube.sections.is_empty()) {
            let Some(other) = task.variables.iter().position(|variable| variable.name == self.name(at)) else {
                continue;
            };
            let own = self.tube.entry(at).or_default();
            for (index, section) in tube.sections.iter().enumerate() {
                match own.get_mut(index) {
                    Some(known) => known.1 = known.1.hull(section[other]),
                    None => own.push((tube.spacing * index as f64, section[other])),
                }
            }
        }
    }

    pub(crate) fn into_validation(self) -> Validation {
        self.validation
    }

    /// The samples of one numeric fluent as (time, value), with NaN where it is undefined.
    pub fn series(&self, fluent: &str) -> Result<Vec<(f64, f64)>, Error> {
        self.find(fluent).map(|at| self.points(at))
    }

    fn points(&self, variable: usize) -> Vec<(f64, f64)> {
        self.trace.samples.iter().map(|sample| (sample.time, sample.values[variable])).collect()
    }

    fn variables(&self) -> Vec<usize> {
        (0..self.task.variables.len()).filter(|&at| !self.task.variables[at].internal).collect()
    }

    fn varies<T: PartialEq>(&self, of: impl Fn(&State) -> T) -> bool {
        self.trace.samples.windows(2).any(|pair| of(&pair[0]) != of(&pair[1]))
    }

    /// The facts that change along the plan.
    fn facts(&self) -> Vec<usize> {
        (0..self.task.facts.len())
            .filter(|&at| !self.task.facts[at].internal && self.varies(|state| state.facts.get(at)))
            .collect()
    }

    fn find(&self, fluent: &str) -> Result<usize, Error> {
        let wanted = format!(
            "({})",
            canonical(fluent).replace(['(', ')'], " ").split_whitespace().collect::<Vec<_>>().join(" ")
        );
        let name = |at: usize| self.task.variables[at].name.as_str();
        self.variables().into_iter().find(|&at| name(at) == wanted).ok_or_else(|| {
            let names: Vec<&str> = self.variables().into_iter().map(name).collect();
            let hint = match closest(&wanted, names.iter().copied()) {
                Some(meant) => format!("did you mean {meant}?"),
                None => format!("it has {}", names[..names.len().min(20)].join(", ")),
            };
            Error::new(ErrorKind::Options, format!("the replay has no numeric fluent {wanted}; {hint}"))
        })
    }

    /// The trace as CSV: the time, each numeric fluent, each fact that changes, and what has just happened.
    pub fn csv(&self) -> String {
        let (variables, facts, mut writer) = (self.variables(), self.facts(), csv::Writer::from_writer(Vec::new()));
        // Every name starts with a parenthesis or a word of ours, so no cell can be read as a formula.
        let names = variables
            .iter()
            .map(|&at| &self.task.variables[at].name)
            .chain(facts.iter().map(|&at| &self.task.facts[at].name));
        let mut rows = vec![
            ["time"]
                .into_iter()
                .chain(names.map(String::as_str))
                .chain(["happenings"])
                .map(str::to_owned)
                .collect::<Vec<_>>(),
        ];
        let mut marks = self.trace.marks.iter().peekable();
        for (index, sample) in self.trace.samples.iter().enumerate() {
            let values = variables
                .iter()
                .map(|&at| sample.values[at])
                .map(|x| if x.is_nan() { String::new() } else { x.to_string() });
            let truths = facts.iter().map(|&at| u8::from(sample.facts.get(at)).to_string());
            let last = index + 1 == self.trace.samples.len();
            let happened: Vec<&str> = std::iter::from_fn(|| marks.next_if(|mark| last || mark.sample <= index))
                .map(|mark| mark.name.as_str())
                .collect();
            rows.push(
                [sample.time.to_string()]
                    .into_iter()
                    .chain(values)
                    .chain(truths)
                    .chain([happened.join("; ")])
                    .collect(),
            );
        }
        // Writing to memory cannot fail.
        rows.iter().for_each(|row| drop(writer.write_record(row)));
        String::from_utf8_lossy(&writer.into_inner().unwrap_or_default()).into_owned()
    }

    fn data(&self) -> Value {
        let samples = || self.trace.samples.iter();
        let fluent = |at: usize| json!({ "name": self.task.variables[at].name, "values": samples().map(|one| one.values[at]).collect::<Vec<_>>() });
        let fact = |at: usize| json!({ "name": self.task.facts[at].name, "values": samples().map(|one| one.facts.get(at)).collect::<Vec<_>>() });
        json!({
            "format": 1,
            "validation": self.validation,
            "times": samples().map(|sample| sample.time).collect::<Vec<_>>(),
            "fluents": self.variables().into_iter().map(fluent).collect::<Vec<_>>(),
            "facts": self.facts().into_iter().map(fact).collect::<Vec<_>>(),
            "happenings": self.trace.marks,
            "processes": self.trace.activities,
        })
    }

    /// The trace as JSON, with the verdict, the happenings and the times at which each process is active.
    pub fn json(&self) -> String {
        format!("{}\n", self.data())
    }

    /// A figure in SVG.
    pub fn svg(&self, view: &View) -> Result<String, Error> {
        self.draw(view, false).map(|figure| figure.svg)
    }

    /// One self-contained HTML page, on which moving along the time axis shows the state.
    pub fn html(&self, view: &View) -> Result<String, Error> {
        self.draw(view, true).map(|figure| page::write(self, &figure))
    }
}
