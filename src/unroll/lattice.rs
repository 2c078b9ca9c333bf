//! Comparisons whose sides differ by a multiple of some power of ten. A solver has no strict inequalities, and for such a
//! comparison needs none.

use crate::task::{Comparison, State, Task, Update};

/// A solver's tolerances blur finer steps than this many decimal places.
const MOST_PLACES: i32 = 4;

/// The fewest decimal places that a number has, if it has few.
fn places(value: f64) -> Option<i32> {
    let is_whole = |scaled: f64| (scaled - scaled.round()).abs() <= 4.0 * f64::EPSILON * scaled.abs();
    (0..=MOST_PLACES).find(|&places| is_whole(value * 10_f64.powi(places)))
}

/// For each comparison, the power of ten of which its difference is always a multiple, if there is one.
pub fn spacings(task: &Task, start: &State) -> Vec<Option<f64>> {
    let values = start.values.iter().zip(task.control_variables());
    let mut own: Vec<Option<i32>> = values.map(|(&value, is_control)| places(value).filter(|_| !is_control)).collect();
    task.processes.iter().flat_map(|process| &process.rates).for_each(|rate| own[rate.0.index()] = None);
    for (id, verb, operand) in task.transitions().flat_map(|one| &one.effects).flat_map(|effect| &effect.updates) {
        let step = operand.constant().filter(|_| !matches!(verb, Update::ScaleUp | Update::ScaleDown));
        own[id.index()] = own[id.index()].zip(step.and_then(places)).map(|(old, new)| old.max(new));
    }
    let spacing = |comparison: &Comparison| {
        let linear = comparison.difference.linear.as_ref()?;
        let mut terms = linear.terms.iter().map(|&(id, weight)| Some(own[id.index()]? + places(weight)?));
        let most = terms.try_fold(places(linear.constant)?, |most, term| Some(most.max(term?)))?;
        (most <= MOST_PLACES).then(|| 10_f64.powi(-most))
    };
    task.comparisons.iter().map(spacing).collect()
}
