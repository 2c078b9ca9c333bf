//! Plans: as users see them, by name, and as the simulator runs them, by id.

mod reader;
mod resolve;
mod schedule;

pub(crate) use reader::{json, read};
pub(crate) use resolve::instances;
pub(crate) use schedule::{Digits, Entry, Happening, Schedule, Timeline, sum, tidy_times};

use std::fmt;

/// One action of a [`Plan`].
#[derive(Clone, Debug, PartialEq, serde::Serialize)]
#[non_exhaustive]
pub struct Step {
    /// When it is applied, or started.
    pub time: f64,
    /// The action's name, in lower case.
    pub action: String,
    /// Its arguments, in lower case: the objects, and then the values of its controls.
    pub arguments: Vec<String>,
    /// The duration of a durative action.
    pub duration: Option<f64>,
}

impl Step {
    /// `(action argument ...)`
    pub fn name(&self) -> String {
        format!("({}{})", self.action, self.arguments.iter().map(|argument| format!(" {argument}")).collect::<String>())
    }
}

/// When the last of some steps ends, or 0 if there are none.
pub(crate) fn last_end(steps: &[Step]) -> f64 {
    steps.iter().map(|step| sum(step.time, step.duration.unwrap_or(0.0))).fold(0.0, f64::max)
}

/// Its line of a plan file.
impl fmt::Display for Step {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let duration = self.duration.map_or(String::new(), |duration| format!(" [{}]", decimal(duration)));
        write!(out, "{}: {}{duration}", decimal(self.time), self.name())
    }
}

/// Timed actions, and the time at which the goal holds. `Display` writes the plan file, and `FromStr` reads one.
///
/// ```
/// let plan: hyplan::Plan = "0.5: (Heat t1) [4]".parse()?;
/// assert_eq!(plan.to_string(), "0.5: (heat t1) [4.0]\n; end-time: 4.5\n");
/// # Ok::<(), hyplan::Error>(())
/// ```
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Plan {
    /// Steps with the same time apply in this order.
    pub steps: Vec<Step>,
    /// When the plan ends. It can be later than every step. For a file that states no end this is the end of its
    /// last step and, unless it is changed, the replay goes on to the task's last timed literal.
    pub end_time: f64,
    /// The value of the task's metric, or else `total-time`, as the planner found it.
    pub cost: Option<f64>,
    /// The Δmin under which the plan goes through a sliding mode, if it does.
    pub delta_min: Option<f64>,
    /// The step of the discrete time for which it was made. That is a remark: only a validator's options choose the semantics.
    pub time_step: Option<f64>,
    /// The planner was told not to validate it.
    pub unchecked: bool,
    /// Present if the plan was read from a file.
    pub(crate) read_end: Option<ReadEnd>,
}

/// What a plan file said about its end. The true end needs the task, which the reader does not have.
#[derive(Clone, Copy, Debug)]
pub(crate) struct ReadEnd {
    /// The `end_time` that the reader gave the plan. It counts every bracket as a duration.
    pub assumed: f64,
    pub stated: Option<f64>,
}

impl Plan {
    /// The time before which the plan does not end, if its file or a caller has given one.
    pub(crate) fn stated_end(&self) -> Option<f64> {
        match self.read_end {
            Some(ReadEnd { assumed, stated }) if assumed == self.end_time => stated,
            _ => Some(self.end_time),
        }
    }
}

/// Plans are equal if they print alike.
impl PartialEq for Plan {
    fn eq(&self, other: &Self) -> bool {
        let fields = |plan: &Self| (plan.end_time, plan.cost, plan.delta_min, plan.time_step, plan.unchecked);
        self.steps == other.steps && fields(self) == fields(other)
    }
}

/// The shortest plain decimal that reads back as the same number.
pub(crate) fn decimal(value: f64) -> String {
    if value.fract() == 0.0 { format!("{:.1}", value + 0.0) } else { value.to_string() }
}

/// The number with this many significant digits.
pub(crate) fn rounded(value: f64, digits: usize) -> f64 {
    format!("{value:.*e}", digits - 1).parse().unwrap_or(value)
}

/// The nearest multiple of a grid's step, without the noise of the product.
pub(crate) fn on_grid(time: f64, grid: f64) -> f64 {
    rounded((time / grid).round() * grid, 15)
}

impl fmt::Display for Plan {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.unchecked {
            writeln!(out, "; not validated")?;
        }
        if let Some(cost) = self.cost {
            writeln!(out, "; cost = {}", decimal(cost))?;
        }
        if let Some(delta) = self.delta_min {
            writeln!(out, "; goes through a sliding mode\n; delta-min: {}", decimal(delta))?;
        }
        if let Some(step) = self.time_step {
            writeln!(out, "; time is discrete\n; time-step: {}", decimal(step))?;
        }
        for step in &self.steps {
            writeln!(out, "{step}")?;
        }
        writeln!(out, "; end-time: {}", decimal(self.end_time))
    }
}
