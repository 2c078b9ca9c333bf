//! Proofs of verdicts: a replay on sets of states, each of which holds the true state.
//!
//! It shares the ground task with the simulator, and none of its stepping or event logic. Why its answers are true:
//!
//! 1. **Arithmetic** (`bounds`). Every operation is rounded outward. What may be undefined is unbounded, and an unbounded
//!    rate ends the proof.
//! 2. **A step** (`tape`, `series`, `step`). A box W is guessed, and each variable's Taylor polynomial from the present set, with
//!    its Lagrange remainder taken over W, is shown to lie strictly inside W. So no solution can leave W (Corliss and Rihm, 1996),
//!    and the same polynomial holds it at every time of the step. Near a kink the order is lowered to one whose derivative exists.
//! 3. **The set** (`set`) is a point plus a linear image of the uncertain initial values, a rotated box and a box. The mean value
//!    theorem carries it through each step and each effect, and Lohner's (1987) QR step keeps it from wrapping.
//! 4. **Conditions** (`reading`) have three values. A comparison is decided only if its whole range is on one side of the edge of
//!    its tie band. Where the course of the replay would depend on an undecided one, the proof ends.
//! 5. **A switch** (`switch`). Up to some time, every condition of a process or an event is shown to keep its truth. Over a
//!    window after that, each comparison in doubt is strictly monotone, so that its crossing is the first and the only one.
//!    Each state is moved to its own crossing, gets the effects there (`instant`), and is moved back to one time along the new
//!    flow (`flow`). That adds states that never occur, which can spoil a proof and cannot make a false one.
//! 6. **The verdict.** "Valid" needs every precondition, every constraint at every time, and the goal, on the whole set.
//!    "Invalid" needs one of them false on the whole set, at a time that every state reaches.
//!
//! It trusts the grounding, whose constants are 64-bit floats, the error bound of the mathematical library that
//! `proof::outward` states, and the bounds that an attachment declares.

mod bounds;
mod flow;
mod instant;
mod reading;
mod series;
mod set;
mod step;
mod switch;
mod tape;
#[cfg(test)]
mod tests;

use crate::limits::Limits;
use crate::plan::Schedule;
use crate::proof::outward;
use crate::task::{Bits, Interval, Task, VALIDATION_SLACK, VariableId};
use reading::{Pin, Truth};
use set::Set;

/// Why a plan could be proved neither valid nor invalid.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Cause {
    /// A precondition, a constraint or the goal is nearer to its limit than the enclosure is wide.
    Limit,
    /// The sides of a comparison touch, and may or may not cross.
    Tangent,
    /// Two switches, or a switch and a step, are too close to be put in order.
    Coincidence,
    /// Processes switch without end.
    Slide,
    /// An event stays enabled, or events go on firing.
    Events,
    /// The steps are too many for the limit on work or time, as on a stiff model.
    Stiffness,
    /// The enclosure has grown too wide, or has reached values at which a rate is undefined.
    Width,
    /// An attachment has no bounds, or only bounds that are too wide.
    Attachment,
    /// The ordinary replay has given the other verdict.
    Disagreement,
}

#[derive(Clone, Debug)]
pub struct Finding {
    pub time: f64,
    pub message: String,
    /// The name by which a margin can be given to what is at fault.
    pub subject: Option<String>,
}

#[derive(Clone, Debug)]
pub enum Conclusion {
    Valid,
    Invalid(Finding),
    Undecided(Cause, Finding),
}

/// Ends a replay early.
type Result<T> = std::result::Result<T, Conclusion>;

/// Bounds on every variable at evenly spaced times.
#[derive(Clone, Debug, Default)]
pub struct Tube {
    pub spacing: f64,
    pub sections: Vec<Vec<Interval>>,
}

pub struct Request<'a> {
    pub task: &'a Task,
    pub schedule: &'a Schedule,
    pub total_time: f64,
    /// Initial values that may be anywhere in a range.
    pub ranges: &'a [(VariableId, Interval)],
    /// The spacing of the tube, if one is wanted.
    pub spacing: Option<f64>,
    /// In units of about 10 ns.
    pub most_work: u64,
    pub limits: &'a Limits,
}

pub struct Enclosure {
    pub conclusion: Conclusion,
    /// Where the replay has ended.
    pub values: Vec<Interval>,
    pub cost: Option<Interval>,
    /// The earliest and the latest time of each switch.
    pub switches: Vec<[f64; 2]>,
    pub steps: u64,
    pub work: u64,
    pub tube: Tube,
}

struct Replay<'a> {
    request: &'a Request<'a>,
    task: &'a Task,
    time: f64,
    facts: Bits,
    set: Set,
    pins: Vec<Pin>,
    /// The clock of the timed literals, which is set when they are due, and the times of those that are still to come, the next last.
    clock: Option<VariableId>,
    due: Vec<f64>,
    /// Some states of the set have their last switch as late as this, and are only an extension of the flow before it.
    real_from: f64,
    /// The first requirement that was undecided. The replay goes on, since a later one may surely fail.
    doubt: Option<Finding>,
    switches: Vec<[f64; 2]>,
    steps: u64,
    work: u64,
    tube: Tube,
}

impl Replay<'_> {
    fn finding(&self, message: String) -> Finding {
        Finding { time: self.time, message, subject: None }
    }

    fn undecided(&self, cause: Cause, message: String) -> Conclusion {
        Conclusion::Undecided(cause, self.finding(message))
    }

    fn spend(&mut self, work: u64) -> Result<()> {
        self.work += work;
        if self.work > self.request.most_work || self.request.limits.check().is_err() {
            let message = format!("a limit was reached after {} steps; the model may be stiff", self.steps);
            return Err(self.undecided(Cause::Stiffness, message));
        }
        Ok(())
    }

    /// Acts on the truth of something that a valid plan needs.
    fn require(&mut self, truth: Truth, time: f64, name: &str, subject: Option<&str>) -> Result<()> {
        let finding =
            |what: &str| Finding { time, message: format!("{name} {what}"), subject: subject.map(str::to_owned) };
        match truth {
            Truth::True => {}
            Truth::False => return Err(Conclusion::Invalid(finding("is false"))),
            Truth::Unknown => _ = self.doubt.get_or_insert_with(|| finding("is too near its limit to be decided")),
        }
        // Ranges are sooner split than followed further.
        self.doubt
            .clone()
            .filter(|_| !self.request.ranges.is_empty())
            .map_or(Ok(()), |doubt| Err(Conclusion::Undecided(Cause::Limit, doubt)))
    }

    fn run(&mut self) -> Result<()> {
        let (task, schedule) = (self.task, self.request.schedule);
        self.derive()?;
        self.settle()?;
        for (time, id, _) in schedule.happenings(task) {
            self.wait_until(time)?;
            let transition = &task.action(id).transition;
            let name = format!("the precondition of {}", task.happening(id));
            self.require(self.truth(&transition.condition, VALIDATION_SLACK), self.time, &name, None)?;
            self.apply(transition, false)?;
            self.settle()?;
        }
        self.wait_until(schedule.end)?;
        self.require(self.truth(&task.goal, VALIDATION_SLACK), self.time, "the goal", Some("goal"))
    }

    fn cost(&self) -> Option<Interval> {
        let total_time = Interval::point(self.request.total_time);
        let Some(metric) = &self.task.metric else { return Some(total_time) };
        let mut values = self.set.values.clone();
        metric.total_time.into_iter().for_each(|id| values[id.index()] = total_time);
        let cases = metric.cases.iter().filter(|case| self.truth(&case.0, 0.0) != Truth::False);
        cases.map(|case| outward::range(&case.1.tree, &values)).reduce(Interval::hull).filter(|cost| !cost.gaps)
    }
}

pub fn enclose(request: &Request) -> Enclosure {
    let task = request.task;
    let clock = task.events.iter().find_map(|event| event.due).map(|due| due.0);
    let mut due: Vec<f64> =
        task.events.iter().filter_map(|event| Some(event.due?.1)).filter(|&time| time > 0.0).collect();
    due.sort_by(|a, b| b.total_cmp(a));
    due.dedup();
    let mut replay = Replay {
        request,
        task,
        time: 0.0,
        facts: task.initial.facts.clone(),
        set: Set::new(task, request.ranges, clock),
        pins: Vec::new(),
        clock,
        due,
        real_from: 0.0,
        doubt: None,
        switches: Vec::new(),
        steps: 0,
        work: 0,
        tube: Tube { spacing: request.spacing.unwrap_or(0.0), sections: Vec::new() },
    };
    let conclusion = match (replay.run(), replay.doubt.take()) {
        (Ok(()), None) => Conclusion::Valid,
        (Ok(()), Some(doubt)) => Conclusion::Undecided(Cause::Limit, doubt),
        (Err(conclusion), _) => conclusion,
    };
    let cost = replay.cost().filter(|_| matches!(conclusion, Conclusion::Valid));
    let Replay { set, switches, steps, work, tube, .. } = replay;
    Enclosure { conclusion, values: set.values, cost, switches, steps, work, tube }
}
