//! The metric as a sum of terms, signed so that less is better.

use super::calendar::Calendar;
use super::curve::Curve;
use super::{Leftover, Leftovers};
use crate::task::{Linear, Task, Tree, VariableId};
use rustc_hash::FxHashMap;

#[derive(Default)]
pub struct Terms {
    /// The loss if no variable changed, by the time at which the plan ends.
    pub by_end: Curve,
    pub per_step: f64,
    /// What a unit of each variable adds.
    pub weights: FxHashMap<VariableId, f64>,
    /// The terms that are not linear and read one variable, summed for each.
    pub nonlinear: FxHashMap<VariableId, Tree>,
}

impl Terms {
    pub fn of(task: &Task, calendar: &Calendar, leftovers: &mut Leftovers) -> Self {
        let Some(metric) = &task.metric else {
            let (per_time, per_step) = if task.is_timed() { (1.0, 0.0) } else { (0.0, 1.0) };
            return Self { by_end: Curve::line(0.0, per_time), per_step, ..Self::default() };
        };
        let (mut terms, mut parts, first_part) = (Self::default(), Vec::new(), task.variables.len());
        let mut stand_in = |part: &Tree| {
            parts.push(part.clone());
            Some(VariableId((first_part + parts.len() - 1) as u32))
        };
        let form = if let [(_, only)] = &metric.cases[..] { Linear::of(&only.tree, &mut stand_in) } else { None };
        let Some(form) = form else {
            leftovers.note(Leftover::Cost, || "the metric".to_owned());
            return terms;
        };
        let sign = if metric.maximise { -1.0 } else { 1.0 };
        terms.by_end = Curve::constant(sign * form.constant);
        for (id, weight) in form.terms.into_iter().map(|(id, weight)| (id, sign * weight)) {
            let term = id.index().checked_sub(first_part).map_or(Tree::Variable(id), |at| parts[at].clone());
            let term = Tree::binary(crate::task::Binary::Multiply, Tree::Number(weight), term);
            let read = term.variables();
            let first = |id: VariableId| Some(Curve::constant(task.initial.values[id.index()]));
            let (curve, is_timed) = match calendar.curve(&term) {
                Some(curve) => (Some(curve), true),
                None => (calendar.curve_with(&term, &first).filter(|_| read.len() == 1), false),
            };
            let Some(curve) = curve.filter(Curve::is_defined) else {
                leftovers.note(Leftover::Cost, || term.spell(task));
                continue;
            };
            terms.by_end = terms.by_end.plus(&curve);
            if is_timed {
            } else if id.index() < first_part {
                terms.weights.insert(id, weight);
            } else {
                let sum = terms.nonlinear.entry(read[0]).or_insert(Tree::Number(0.0));
                *sum = Tree::sum(&[sum, &term]);
            }
        }
        terms
    }

    pub fn weight(&self, id: VariableId) -> f64 {
        self.weights.get(&id).copied().unwrap_or(0.0)
    }

    pub fn reads(&self, id: VariableId) -> bool {
        self.weight(id) != 0.0 || self.nonlinear.contains_key(&id)
    }
}
