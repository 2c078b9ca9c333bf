//! What is solved for: the steps of a plan, each number with its own share of the trust region.

use super::Relaxation;
use crate::plan::Timeline;
use crate::task::ActionId;

/// One unknown.
#[derive(Clone, Copy, Debug)]
pub struct Parameter {
    pub value: f64,
    /// Its share of the trust region, which shrinks while it swings to and fro.
    pub trust: f64,
    /// The direction of its last move.
    pub heading: f64,
}

impl Parameter {
    pub fn at(value: f64) -> Self {
        Self { value, trust: 1.0, heading: 0.0 }
    }
}

/// A state from which a run starts afresh, so that an unstable motion cannot swamp the derivatives. That the run
/// arrives in it is one more condition (multiple shooting: Bock and Plitt, 1984).
#[derive(Clone, Debug)]
pub struct Node {
    pub time: f64,
    /// Variables by index, and their values.
    pub values: Vec<(usize, f64)>,
}

#[derive(Clone, Debug)]
pub struct Step {
    /// It stays the same while the order changes.
    pub id: usize,
    /// The last step has none: it is the end of the plan.
    pub action: Option<ActionId>,
    pub time: Parameter,
    pub controls: Vec<Parameter>,
}

/// The end of a durative action is a step only if its duration is free.
#[derive(Clone, Debug, Default)]
pub struct Skeleton {
    pub steps: Vec<Step>,
    pub nodes: Vec<Node>,
}

impl Skeleton {
    pub fn of(relaxation: &Relaxation, timeline: &Timeline, nodes: &[Node]) -> Self {
        let chosen = timeline.happenings.iter().filter(|one| !relaxation.is_fixed_end(one.action));
        let parts =
            chosen.map(|one| (Some(one.action), one.time, &one.controls[..])).chain([(None, timeline.end, &[][..])]);
        let step = |(id, (action, time, controls)): (usize, (_, f64, &[f64]))| Step {
            id,
            action,
            time: Parameter::at(time),
            controls: controls.iter().copied().map(Parameter::at).collect(),
        };
        Self { steps: parts.enumerate().map(step).collect(), nodes: nodes.to_vec() }
    }

    pub fn unknowns(&self) -> usize {
        let of_steps: usize = self.steps.iter().map(|step| 1 + step.controls.len()).sum();
        of_steps + self.nodes.iter().map(|node| node.values.len()).sum::<usize>()
    }
}
