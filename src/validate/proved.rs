//! What an enclosure has shown of a plan.

use crate::enclose::Cause;
use serde::Serialize;
use std::collections::BTreeMap;

/// The outcome of `prove`. The verdict is proved unless there is a cause.
#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct Proved {
    /// Why the verdict is [`Verdict::Unknown`](super::Verdict::Unknown).
    pub cause: Option<Cause>,
    /// For a valid plan, the least and the greatest that its cost can be at the stated values.
    pub cost: Option<[f64; 2]>,
    /// The width of each numeric fluent's enclosure, where the replay has ended.
    pub widths: BTreeMap<String, f64>,
    /// The earliest and the latest time of each switch of a process or an event.
    pub switches: Vec<[f64; 2]>,
    /// The steps of integration.
    pub steps: u64,
    /// The parts into which the ranges of uncertain values have been split and that have been proved.
    pub parts: usize,
    /// The constraint, or `goal`, that needs a margin.
    #[serde(skip)]
    pub(crate) subject: Option<String>,
}

impl Proved {
    /// One line on the enclosure.
    pub(super) fn summary(&self) -> String {
        let widest = self.widths.values().copied().fold(0.0, f64::max);
        let counted = |count: usize, one: &str, many: &str| format!("{count} {}", if count == 1 { one } else { many });
        let (steps, switches) =
            (counted(self.steps as usize, "step", "steps"), counted(self.switches.len(), "switch", "switches"));
        let parts =
            if self.parts > 1 { format!("; the ranges were split into {} parts", self.parts) } else { String::new() };
        format!("enclosed in {steps}, with {switches}, to a width of {widest:.1e}{parts}")
    }
}
