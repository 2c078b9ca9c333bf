//! From decisions to a course that meets every row, by laying them out and solving timing programs.

use super::Planner;
use crate::periods::builder::{AT_THE_END, Caution, THROUGHOUT};
use crate::periods::course::Course;
use crate::periods::layout::lay_out;
use crate::periods::program::PeriodProgram;
use crate::periods::timing::{TimingProgram, Unknowns};

/// The most timing programs for one course. They end sooner when this many in a row have gained nothing.
const MOST_TIMINGS: usize = 40;
const STALE_TIMINGS: usize = 3;
/// Where motion is curved, each timing program may move a time by this share of what the last could. It keeps from the limits
/// by that share of them, times the square of its reach.
const SHRINKING: f64 = 0.6;
const CURVATURE: f64 = 1e-3;
/// Curved motion is linearised only for a course with this many levels at most, since each depends on the others before it.
const MOST_LINEARISED_LEVELS: usize = 4000;
/// Margins are widened by what a course misses its limits by, at most this often.
const MOST_TIGHTENINGS: usize = 12;
impl<'p> Planner<'p> {
    /// Solves a course's timing program once. Returns its loss and its violation.
    pub(super) fn time(&mut self, course: &mut Course, unknowns: Unknowns, widens: bool) -> Option<(f64, f64)> {
        let error = match unknowns {
            Unknowns::Times(reach) if self.plant.table.is_curved => CURVATURE * reach * reach,
            _ => 0.0,
        };
        let caution = Caution {
            share: self.caution.share + error,
            forbids_spills: self.caution.forbids_spills,
            ..Caution::default()
        };
        let program = TimingProgram::new(self.plant, &caution, course, unknowns, self.penalty);
        let point = self.solve(&program.builder)?;
        program.read(&point, course);
        let mut missed = rustc_hash::FxHashMap::<_, f64>::default();
        for (limit, excess) in program.builder.missed_limits(&point).into_iter().filter(|_| widens) {
            // The ripple of curved motion moves with any change of the plan, so its margin is for all periods.
            let limit = if self.plant.table.is_curved && limit.0 != AT_THE_END {
                (THROUGHOUT, limit.1, limit.2)
            } else {
                limit
            };
            missed.entry(limit).and_modify(|worst| *worst = worst.max(excess)).or_insert(excess);
        }
        for (about, excess) in missed {
            *self.caution.margins.entry(about).or_default() += 1.2 * excess + 1e-5;
        }
        Some(program.builder.judge(&point))
    }

    /// The best times and controls of a course, with its loss, if they meet every row.
    fn finish(&mut self, mut course: Course, aim: f64) -> Option<(Course, f64)> {
        let plant = self.plant;
        let has_controls =
            plant.devices.iter().flat_map(|device| &device.automaton.arcs).any(|arc| arc.controls().next().is_some());
        let is_curved = plant.table.is_curved;
        let is_too_large =
            is_curved && (course.changes.len() + course.last) * plant.stocks.len() > MOST_LINEARISED_LEVELS;
        let has_times = !plant.is_staged()
            && plant.survey.peaks.is_empty()
            && !is_too_large
            && (!is_curved || self.caution.margins.is_empty());
        let (mut best, mut mark, mut stale): (Option<(Course, f64)>, _, _) = (None, f64::INFINITY, 0);
        let (alternates, mut reach) = (has_controls || is_curved, 1.0);
        plant.space_out(&mut course);
        for round in 0..MOST_TIMINGS {
            let moves_times = has_times && !(alternates && round % 2 == 0);
            reach *= if moves_times { SHRINKING } else { 1.0 };
            let unknowns = if moves_times { Unknowns::Times(reach) } else { Unknowns::Controls };
            let Some((loss, violation)) =
                self.time(&mut course, unknowns, !has_times).filter(|_| self.limits.check().is_ok())
            else {
                break;
            };
            if !(moves_times && is_curved) {
                let priced = loss + self.penalty * violation;
                stale = if priced < mark - if violation > 0.0 { 1e-2 } else { 1e-5 } * mark.abs().min(f64::MAX) {
                    0
                } else {
                    stale + 1
                };
                mark = mark.min(priced);
                if violation == 0.0 && best.as_ref().is_none_or(|best| loss < best.1) {
                    best = Some((course.clone(), loss));
                }
            }
            // While the linearised program meets its rows, the error of the linearisation shrinks with the reach.
            stale = if moves_times && is_curved && violation == 0.0 && best.is_none() { 0 } else { stale };
            let is_near = best.as_ref().is_some_and(|best| best.1 <= aim + 1e-3 * aim.abs());
            if !has_times
                || is_near
                || stale >= STALE_TIMINGS * if best.is_some() || plant.separation == 0.0 { 1 } else { 3 }
            {
                break;
            }
            let has_moved =
                moves_times && ((violation > 0.0 && plant.shorten_runs(&mut course)) || plant.loosen(&mut course));
            if !has_moved && !alternates {
                break;
            } else if moves_times && alternates {
                plant.space_out(&mut course);
            }
        }
        if best.is_none() && has_times {
            self.time(&mut course, if alternates { Unknowns::Controls } else { Unknowns::Times(1.0) }, true);
        }
        best
    }

    /// Lays the present decisions out. Where the steps cannot keep the limits, the program gets margins and is solved again.
    pub(super) fn realise(&mut self) -> Option<(Course, f64)> {
        for attempt in 0..MOST_TIGHTENINGS {
            let (plant, caution, treatments, first) =
                (self.plant, self.caution.clone(), self.treatments.clone(), self.point.take());
            let is_first = first.is_some();
            let program = PeriodProgram::new(
                plant,
                &caution,
                &treatments,
                self.last,
                if is_first { f64::INFINITY } else { self.penalty },
                false,
            );
            let point = first.or_else(|| self.solve(&program.builder))?;
            let (loss, violation) = program.builder.judge(&point);
            // Each draw of campaigns starts from the same shares.
            self.point = (is_first && self.has_campaigns()).then(|| point.clone());
            self.whole = loss + self.penalty * violation;
            self.missed =
                program.builder.missed_limits(&point).into_iter().map(|(limit, _)| (limit.0, limit.1)).collect();
            (violation == 0.0 || attempt > 0 || !plant.is_staged()).then_some(())?;
            let course = lay_out(&program, &treatments, &point, &mut self.random)?;
            // Where each period is spent in one way, the program has been exact.
            let is_whole = course.changes.iter().all(|change| change.time == plant.table.periods[change.period].from);
            let is_plain = plant.separation == 0.0
                && plant.devices.iter().all(|device| device.is_free && device.dwells.is_empty());
            if is_whole && is_plain && violation == 0.0 && !program.builder.is_perturbed {
                return Some((course, loss));
            }
            let found = self.finish(course, loss);
            self.failures += usize::from(found.is_none() && !self.has_campaigns());
            if (violation > 0.0 && attempt == 0) || self.has_campaigns() {
                self.caution = caution;
                return found;
            }
            if found.is_some() || self.caution.margins == caution.margins || self.limits.check().is_err() {
                return found;
            }
            if self.has_choices() && !plant.table.is_curved {
                self.whole = f64::INFINITY;
                return None;
            }
        }
        None
    }
}
