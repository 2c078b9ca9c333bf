//! A box around the next steps of a numerical flow. What is known of the whole box need not be asked again at each step.

use super::polynomial::Polynomial;
use crate::task::{Interval, VariableId};

/// A box reaches about this many steps ahead.
const STEPS_AHEAD: f64 = 8.0;

#[derive(Default)]
pub struct StepEnclosure {
    /// For every variable. It is empty until it is laid.
    pub ranges: Vec<Interval>,
}

impl StepEnclosure {
    pub fn forget(&mut self) {
        self.ranges.clear();
    }

    /// Makes sure that the box holds a step of these curves, and says whether it had to be laid afresh.
    pub fn cover(&mut self, moving: &[VariableId], start: &[f64], curves: &[Polynomial], length: f64) -> bool {
        let is_inside = |id: &VariableId| {
            let (outer, inner) = (self.ranges[id.index()], curves[id.index()].range(length));
            outer.low <= inner.low && inner.high <= outer.high
        };
        if self.ranges.is_empty() {
            self.ranges.extend(start.iter().copied().map(Interval::point));
        } else if moving.iter().all(is_inside) {
            return false;
        }
        for at in moving.iter().map(|id| id.index()) {
            let (range, ahead) = (curves[at].range(length), STEPS_AHEAD * (curves[at].at(length) - start[at]));
            let room = range.width();
            self.ranges[at] = Interval::new(range.low + ahead.min(-room), range.high + ahead.max(room));
        }
        true
    }
}
