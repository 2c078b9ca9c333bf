//! How far apart a plan keeps happenings that interfere.

use super::options::PlanOptions;
use crate::pddl::model::Model;

/// What VAL asks for unless it is told otherwise.
const USUAL: f64 = 0.01;

#[derive(Clone, Copy, Debug)]
pub struct Separation {
    /// Zero is the paper's rule, under which happenings of one instant apply in their written order.
    pub epsilon: f64,
    /// If not, a plan without it is printed when no other is found.
    pub is_required: bool,
}

impl Separation {
    /// Unless the caller says otherwise, a model that is likely to go to VAL gets what VAL needs.
    pub fn of(model: &Model, options: &PlanOptions) -> Self {
        let is_standard = (model.has_monitors || !model.durative_actions.is_empty()) && !model.has_named_constraints;
        let usual = if is_standard && options.time_step.is_none() { USUAL } else { 0.0 };
        Self { epsilon: options.epsilon.unwrap_or(usual), is_required: options.epsilon.is_some() }
    }

    pub fn wanted(self) -> Option<f64> {
        (self.epsilon > 0.0).then_some(self.epsilon)
    }

    /// Whether it is wanted, but a plan without it is better than none.
    pub fn is_optional(self) -> bool {
        self.wanted().is_some() && !self.is_required
    }

    pub fn required(self) -> Option<f64> {
        self.wanted().filter(|_| self.is_required)
    }
}
