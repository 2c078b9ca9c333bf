//! The cheapest times for a serial sequence whose jobs may gain by waiting, by dynamic programming over piecewise-linear
//! functions (Ibaraki and others, 2005).

use super::model::Model;
use super::sequence::Entry;
use crate::structure::{Curve, Operator};

/// Windows are widened by this much, so that one of a single time is a piece of a curve.
const WIDENING: f64 = 1e-9;
/// A job is put this far before a time at which its cost jumps.
const BEFORE_JUMP: f64 = 1e-7;
/// The work for each job, and for each piece of its curve.
const JOB: u64 = 25;
const PIECE: u64 = 4;

/// What an operator costs by its start. That is infinite outside its windows.
pub fn price(operator: &Operator) -> Curve {
    let by_end = operator.by_end.as_ref().map(|curve| curve.ahead(operator.length));
    let allowed =
        operator.starts.as_ref().map(|starts| Curve::by_windows(&starts.moved(0.0, WIDENING), 0.0, f64::INFINITY));
    operator.by_start.iter().chain(&by_end).chain(&allowed).fold(Curve::default(), |sum, curve| sum.plus(curve))
}

/// Plans the entries' starts, with each as far from the one before as at the earliest. Returns the work.
pub fn retime(model: &Model, entries: &mut [Entry]) -> u64 {
    let lag = |at: usize| entries[at].arrival - at.checked_sub(1).map_or(0.0, |before| entries[before].start);
    let lags: Vec<f64> = (0..entries.len()).map(lag).collect();
    let (mut totals, mut so_far) = (Vec::with_capacity(entries.len()), Curve::default());
    for (at, entry) in entries.iter().enumerate() {
        let mut total = so_far.ahead(-lags[at]);
        total = model.prices.get(&entry.operator).map_or_else(|| total.clone(), |price| total.plus(price));
        if at + 1 == entries.len() && model.time_price > 0.0 {
            total = total.plus(&Curve::line(0.0, model.time_price / model.components.len() as f64));
        }
        so_far = total.least_so_far();
        totals.push(total);
    }
    let mut latest = f64::MAX;
    for ((entry, total), lag) in entries.iter_mut().zip(&totals).zip(lags).rev() {
        let (time, least) = total.minimum(entry.start, latest);
        let operator = model.structure.operator(entry.operator);
        let time = if total.at(time) > least + 1e-6 * least.abs().max(1.0) { time - BEFORE_JUMP } else { time };
        let time = operator
            .starts
            .as_ref()
            .map_or(Some(time), |starts| starts.previous(time))
            .filter(|_| least.is_finite() && time < f64::MAX);
        entry.planned = time.unwrap_or(entry.start).max(entry.start);
        entry.timed = operator.timed_cost(entry.planned, entry.planned + entry.end - entry.start);
        latest = entry.planned - lag;
    }
    totals.iter().map(|total| JOB + PIECE * total.len() as u64).sum()
}
