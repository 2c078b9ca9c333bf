//! The result of judging a plan, as data and as text.

use super::{Varied, number};
use crate::dynamics::Method;
use serde::Serialize;
use std::collections::BTreeMap;
use std::fmt;

/// The text shows at most this many intervals and constraints. The data has all of them.
const MOST_SHOWN: usize = 20;

/// Whether a plan is valid.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Verdict {
    /// Every condition holds.
    Valid,
    /// Some condition fails.
    Invalid,
    /// The replay could not be finished, as in a Zeno run, or its accuracy cannot be relied on.
    Unknown,
}

/// Where and why a replay ended early.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Failure {
    /// The time at which it shows.
    pub time: f64,
    /// The index in the plan of the step that failed, if one did.
    pub step: Option<usize>,
    /// What failed.
    pub message: String,
    /// Each false atom behind it, with the values on its two sides.
    pub details: Vec<String>,
}

/// An interval of time, and the weakest method that the verdict rests on in it.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Stretch {
    /// Its start.
    pub start: f64,
    /// Its end.
    pub end: f64,
    /// The method. It is [`Method::Sampled`] at best if any condition depends on a numerical solution.
    pub method: Method,
    /// The integrator, by its name on the command line, if any fluent was integrated numerically.
    pub integrator: Option<&'static str>,
    /// Crossings were looked for by samples.
    #[serde(skip)]
    pub(crate) by_samples: bool,
}

/// The closest that a plan comes to breaking a constraint.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Approach {
    /// The constraint's name.
    pub constraint: String,
    /// The difference between the sides of the comparison that decides it. Negative if it fails.
    pub margin: f64,
    /// When that is least.
    pub time: f64,
}

/// How far one step's time can move, with all others in place, before the plan fails.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Slip {
    /// The step, as `(action argument ...)`.
    pub step: String,
    /// Its time in the plan.
    pub time: f64,
    /// How much earlier it can be. It cannot be before time 0.
    pub earlier: f64,
    /// How much later it can be, or `None` if the plan survives a delay of its own whole length.
    pub later: Option<f64>,
}

/// What a replay established. `Display` gives the text of `hyplan validate`, and `Serialize` its JSON.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Validation {
    /// The version of the JSON form.
    pub format: u32,
    /// Whether the plan is valid.
    pub verdict: Verdict,
    /// Present unless the plan is valid.
    pub failure: Option<Failure>,
    /// The number of steps.
    pub steps: usize,
    /// When the goal is read: at the end that the plan states, or else at its last happening or timed literal.
    pub end_time: f64,
    /// `total-time`: the end that the plan states, or else that of its last step. Where nothing takes time, it is the
    /// number of steps.
    pub total_time: f64,
    /// For a valid plan, the metric's value if that is defined, or `total-time` if there is no metric.
    pub cost: Option<f64>,
    /// A greater cost is better.
    pub maximise: bool,
    /// For a valid plan, the name of each preference that it breaks, with the number of violations.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub broken_preferences: BTreeMap<String, u64>,
    /// The step, if time was discrete.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub time_step: Option<f64>,
    /// Present if the replay went through a sliding mode. It names the processes.
    pub sliding: Option<String>,
    /// How each part of the plan's time was checked.
    pub intervals: Vec<Stretch>,
    /// The closest approach to each numeric constraint, the closest first.
    pub approaches: Vec<Approach>,
    /// One entry for each step of a valid plan, if that was asked for.
    pub robustness: Vec<Slip>,
    /// Present if initial values were to vary, and the plan is valid at the stated ones.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub varied: Option<Varied>,
    /// Present if the verdict was to be proved.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub proof: Option<super::Proved>,
    /// Each defined numeric fluent that the replay used, at the end or at the failure.
    pub values: BTreeMap<String, f64>,
    /// Likely mistakes in the model that bear on this plan, rendered with source lines.
    pub warnings: Vec<String>,
}

impl Validation {
    pub(crate) fn new(steps: usize, end_time: f64) -> Self {
        Self {
            format: 1,
            verdict: Verdict::Valid,
            failure: None,
            steps,
            end_time,
            total_time: end_time,
            cost: None,
            maximise: false,
            broken_preferences: BTreeMap::new(),
            time_step: None,
            sliding: None,
            intervals: Vec::new(),
            approaches: Vec::new(),
            robustness: Vec::new(),
            varied: None,
            proof: None,
            values: BTreeMap::new(),
            warnings: Vec::new(),
        }
    }

    pub(crate) fn fail(&mut self, verdict: Verdict, failure: Failure) {
        self.verdict = verdict;
        self.failure = Some(failure);
    }

    /// Whether the verdict is [`Verdict::Valid`].
    pub fn is_valid(&self) -> bool {
        self.verdict == Verdict::Valid
    }

    /// The step that can move least. That none can come before time 0 is no weakness.
    fn worst_slip(&self) -> Option<String> {
        let earlier =
            self.robustness.iter().filter(|one| one.earlier < one.time).map(|one| (one.earlier, "earlier", one));
        let later = self.robustness.iter().filter_map(|one| Some((one.later?, "later", one)));
        let worst =
            earlier.chain(later).min_by(|a, b| a.0.total_cmp(&b.0)).map(|(shift, way, Slip { step, time, .. })| {
                format!("{step} at {} may come {} {way}, and no more", number(*time), number(shift))
            });
        let worst = worst.unwrap_or_else(|| "every step may come at any time".to_owned());
        (!self.robustness.is_empty()).then(|| format!("worst case: {worst}"))
    }

    /// The verdict in one line.
    pub(crate) fn headline(&self) -> String {
        let discrete =
            self.time_step.map_or(String::new(), |step| format!("; time is discrete, in steps of {}", number(step)));
        let proved = if self.proof.as_ref().is_some_and(|proof| proof.cause.is_none()) { "proved " } else { "" };
        let Some(Failure { time, message, .. }) = &self.failure else {
            let all = if self.proof.is_some() && self.varied.is_some() { " for all values" } else { "" };
            let cost = self.cost.map_or(String::new(), |cost| format!(", cost {}", number(cost)));
            let sliding = self.sliding.as_ref().map_or(String::new(), |sliding| format!("; {sliding}"));
            let plural = if self.steps == 1 { "" } else { "s" };
            return format!(
                "{proved}valid{all}: {} action{plural}, ends at {}{cost}{sliding}{discrete}",
                self.steps,
                number(self.end_time)
            );
        };
        let word = if self.verdict == Verdict::Invalid { "invalid" } else { "undecided" };
        format!("{proved}{word} at {}: {message}{discrete}", number(*time))
    }
}

fn section(out: &mut fmt::Formatter<'_>, title: &str, lines: Vec<String>, most: usize) -> fmt::Result {
    if !lines.is_empty() {
        writeln!(out, "{title}:")?;
    }
    lines.iter().take(most).try_for_each(|line| writeln!(out, "  {line}"))?;
    if lines.len() > most { writeln!(out, "  and {} more", lines.len() - most) } else { Ok(()) }
}

impl fmt::Display for Validation {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(out, "{}", self.headline())?;
        self.failure.iter().flat_map(|failure| &failure.details).try_for_each(|line| writeln!(out, "  {line}"))?;
        self.worst_slip().iter().try_for_each(|line| writeln!(out, "{line}"))?;
        self.proof.iter().try_for_each(|proof| writeln!(out, "{}", proof.summary()))?;
        if let Some(&Varied { tried, .. }) = self.varied.as_ref().filter(|_| self.proof.is_none()) {
            let finding = if self.is_valid() { " and none breaks the plan; that is no proof" } else { "" };
            writeln!(out, "{tried} values were tried within the ranges{finding}")?;
        }
        let checked = |Stretch { start, end, method, integrator, by_samples }: &Stretch| {
            let how = match method {
                Method::ClosedForm => "symbolically, in closed form",
                Method::Polynomial => "symbolically, by polynomial root isolation",
                Method::MatrixExponential => "symbolically, by the matrix exponential",
                Method::Subdivision => "by interval subdivision",
                Method::Sampled if integrator.is_some() && !by_samples => "numerically",
                Method::Sampled => "by sampling",
                Method::Unchecked => "only at the ends of waits",
            };
            let whose = if method.is_exact() { "; other fluents are" } else { ", on a solution" };
            let integrated = integrator.map_or(String::new(), |name| format!("{whose} integrated by {name}"));
            format!("{} to {}: {how}{integrated}", number(*start), number(*end))
        };
        let broken =
            |(name, &count): (&String, &u64)| if count == 1 { name.clone() } else { format!("{name}, {count} times") };
        section(out, "preferences broken", self.broken_preferences.iter().map(broken).collect(), usize::MAX)?;
        section(out, "checked", self.intervals.iter().map(checked).collect(), MOST_SHOWN)?;
        let near =
            |one: &Approach| format!("{}: margin {} at {}", one.constraint, number(one.margin), number(one.time));
        section(out, "closest approach", self.approaches.iter().map(near).collect(), MOST_SHOWN)?;
        let slip = |Slip { step, time, earlier, later }: &Slip| {
            let later = later.map_or("the plan's length or more".to_owned(), number);
            format!("{}: {step} earlier by {}, later by {later}", number(*time), number(*earlier))
        };
        section(out, "each step may slip", self.robustness.iter().map(slip).collect(), usize::MAX)
    }
}
