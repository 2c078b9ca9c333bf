//! Putting a skeleton's steps and free durations on a grid. Other controls and the plan's end stay free. There are two ways:
//!
//! - The program of a step gets a whole number for each time. Where all is linear that is exact, among the times within reach.
//! - A dive fixes one instant after another, and lets those that follow make up for it. The last have nobody to do that, so
//!   they are first given room for any rounding.

use super::descent::{RADIUS, RESTORATIONS};
use super::probe::{Demand, Subject};
use super::run::Unknown;
use super::skeleton::Skeleton;
use super::step::{Linearisation, Weights};
use super::units::Units;
use super::{Timed, TimingSolver, WHOLE};
use crate::limits::Halt;
use crate::plan::{Timeline, on_grid};
use crate::task::{Task, VALIDATION_SLACK};
use crate::work;
use hyplan_solvers::{Bounds, Column, Effort, Program, Row};
use std::time::Duration;

#[derive(Clone, Copy)]
enum Way {
    /// Each step moves by at most this many cells.
    Whole(f64),
    Dive(Tail),
}

/// What a dive does about the last instants, for which no later ones can make up.
#[derive(Clone, Copy, PartialEq)]
enum Tail {
    /// All instants are given room for any rounding, and then rounded at once.
    Roomy,
    /// They are fixed like the others.
    Tight,
}

/// Within this reach all happenings keep their order.
const NEAR: f64 = 3.0;
/// The ways that suit any plan. An equation may have its nearest root on the grid much further off.
const WAYS: [Way; 3] = [Way::Dive(Tail::Roomy), Way::Whole(NEAR), Way::Dive(Tail::Tight)];
const WAYS_FOR_EQUATIONS: [Way; 2] = [Way::Whole(20.0), Way::Whole(300.0)];
/// Whole numbers get this many programs, each with at most this many nodes, and nodes times columns of at most that.
const ROUNDS: usize = 4;
const MOST_NODES: usize = 500;
const NODE_BUDGET: usize = 20_000;
/// No further way is tried once the grid costs less than this share of the loss.
pub const GRID_TOLERANCE: f64 = 1e-3;

/// What has become of a plan.
pub enum Snapped {
    OnGrid(Timed),
    /// Its steps are on the grid up to this time, and no numbers for the rest make it valid.
    Stuck(Timeline, f64),
    Lost,
}

/// An equation seldom has a root on the grid, so it may be missed by this much of what the judge allows.
const SLACK: f64 = 0.3 * VALIDATION_SLACK;
/// A control moves by at most this share of its scale.
const CONTROL_RADIUS: f64 = 0.2;
/// The cost of moving an unknown, beside the most that the same move can do to the loss.
const INERTIA: f64 = 1e-4;

impl Linearisation {
    /// Each step moves by at most `reach` cells. Without `is_thrifty` it seeks the nearest point, whatever the loss.
    fn grid_program(&self, task: &Task, units: &Units, grid: f64, reach: f64, is_thrifty: bool) -> Program {
        let is_gap = |at: &usize| matches!(self.run.unknowns[*at], Unknown::Gap { .. });
        let gaps: Vec<usize> = (0..self.scales.len()).filter(is_gap).collect();
        let times = (0..self.scales.len()).filter(|at| is_gap(at) || self.run.duration(task, *at).is_some());
        let (least, most) = times.map(|at| self.scales[at]).fold((f64::MAX, 0.0_f64), |(a, b), x| (a.min(x), b.max(x)));
        // One cell is worth about 1, which the solver's tolerances can tell from nothing.
        let (cells, width) = (most / grid, 2.0 * (reach + 1.0) * grid);
        let loss = Some(cells / self.loss_unit()).filter(|weight| is_thrifty && weight.is_normal()).unwrap_or(0.0);
        let inertia = cells * if loss > 0.0 { INERTIA } else { 1.0 };
        let weights = Weights { loss, violation: f64::INFINITY, inertia, window: WHOLE };
        let mut program = self.program_with(units, CONTROL_RADIUS.max(width / least), weights, SLACK).0;
        for (at, column) in program.columns.iter_mut().enumerate().filter(|(at, _)| gaps.last() != Some(at)) {
            let limit = if is_gap(&at) || self.run.duration(task, at).is_some() {
                width
            } else {
                CONTROL_RADIUS * self.scales[at]
            };
            column.bounds = Bounds { low: column.bounds.low.max(-limit), high: column.bounds.high.min(limit) };
        }
        let time = |instant: usize| {
            let slopes = self.run.slopes_of(instant).iter().copied().enumerate().filter(|term| term.1 != 0.0);
            (self.run.record.instants[instant].time, slopes.collect())
        };
        let durations = (0..self.scales.len()).filter_map(|at| Some((self.run.duration(task, at)?, vec![(at, 1.0)])));
        for (value, slopes) in self.step_instants().map(time).chain(durations) {
            let (cell, slopes) = (value / grid, slopes.into_iter().map(|(at, slope)| (at, slope / grid)));
            let terms = slopes.chain([(program.columns.len(), -1.0)]).collect();
            let offset = cell.round() - cell;
            program.rows.push((Row { terms, bounds: Bounds { low: offset, high: offset } }, f64::INFINITY));
            program.columns.push(Column { integer: true, ..Column::within(-reach.min(cell.round()), reach) });
        }
        program
    }

    /// Whether every row holds, the equations as nearly as a grid lets them.
    fn holds_on_grid(&self) -> bool {
        self.run.is_whole
            && self.run.record.rows.iter().all(|row| {
                let is_equation = row.demand == Demand::Zero && row.subject != Subject::Gap;
                Self::miss(row, row.value) <= if is_equation { 2.0 * SLACK } else { 0.0 }
            })
    }
}

/// The skeleton with the steps between two times, both included, at other times.
fn retimed(skeleton: &Skeleton, (from, to): (f64, f64), new_time: impl Fn(f64) -> f64) -> Skeleton {
    let mut moved = skeleton.clone();
    let steps = moved.steps.iter_mut().filter(|step| step.action.is_some() && (from..=to).contains(&step.time.value));
    steps.for_each(|step| step.time.value = new_time(step.time.value));
    moved
}

/// The skeleton with each duration that is a control at the nearest multiple of the grid.
fn with_durations(task: &Task, mut skeleton: Skeleton, grid: f64) -> Skeleton {
    for step in &mut skeleton.steps {
        let Some(action) = step.action.map(|action| task.action(action)) else { continue };
        let durations = step.controls.iter_mut().zip(&action.controls).filter(|one| one.1.is_duration);
        durations
            .filter(|_| action.has_free_duration)
            .for_each(|(parameter, _)| parameter.value = on_grid(parameter.value, grid));
    }
    skeleton
}

fn instants(skeleton: &Skeleton) -> Vec<f64> {
    let mut times: Vec<f64> =
        skeleton.steps.iter().filter(|step| step.action.is_some()).map(|step| step.time.value).collect();
    times.dedup();
    times
}

impl TimingSolver<'_> {
    /// The cheapest numbers that are found near those of a valid plan, with every step on a grid. HiGHS gets `time`.
    pub fn snap(&mut self, timeline: &Timeline, grid: f64, time: Duration) -> Result<Snapped, Halt> {
        let (usual, mut best) = (*self.allowances(), Snapped::Lost);
        for way in WAYS.into_iter().chain(WAYS_FOR_EQUATIONS) {
            let at = self.start(&Skeleton::of(self.relaxation(), timeline, &[]))?;
            let has_equations =
                at.run.record.rows.iter().any(|row| row.demand == Demand::Zero && row.subject != Subject::Gap);
            let (loss, keys) = (at.run.loss, at.run.record.instants.windows(2).map(|pair| (pair[0].key, pair[1].key)));
            if !matches!(way, Way::Whole(reach) if reach > NEAR) {
                self.locks.extend(keys);
            }
            let found = match way {
                _ if !at.run.is_whole => break,
                Way::Whole(reach) if reach > NEAR && !has_equations => break,
                Way::Whole(reach) => self.by_whole_numbers(&at.run.skeleton, grid, reach, time),
                Way::Dive(tail) => self.dive(&at.run.skeleton, grid, tail),
            };
            *self.allowances() = usual;
            best = match (best, found?) {
                (Snapped::OnGrid(old), Snapped::OnGrid(new)) if new.loss < old.loss => Snapped::OnGrid(new),
                (old @ Snapped::OnGrid(_), _) | (old, Snapped::Lost) => old,
                (_, new) => new,
            };
            if matches!(&best, Snapped::OnGrid(timed) if timed.loss <= loss + GRID_TOLERANCE * loss.abs()) {
                break;
            }
        }
        Ok(best)
    }

    fn by_whole_numbers(
        &mut self,
        skeleton: &Skeleton,
        grid: f64,
        reach: f64,
        time: Duration,
    ) -> Result<Snapped, Halt> {
        let mut at = self.linearise(skeleton)?;
        for round in 0..ROUNDS {
            let program =
                at.run.is_whole.then(|| at.grid_program(&self.relaxation().task, &self.units, grid, reach, round == 0));
            let Some(program) = program else { break };
            let nodes = (NODE_BUDGET / program.columns.len().max(1)).clamp(1, MOST_NODES) as u32;
            let (answer, iterations) = hyplan_solvers::minimise_mixed(&program, Effort { nodes, time });
            self.programs += 1;
            self.spend(work::COLUMN * program.columns.len() as u64 + work::PIVOT * iterations);
            let Some(point) = answer.point() else { break };
            let moved = with_durations(&self.relaxation().task, at.moved(&point[..at.scales.len()], false), grid);
            at = self.linearise(&retimed(&moved, WHOLE, |time| on_grid(time, grid)))?;
            if at.holds_on_grid() {
                return Ok(Snapped::OnGrid(self.timed(&at)));
            }
        }
        Ok(Snapped::Lost)
    }

    fn mended(&mut self, skeleton: &Skeleton) -> Result<Linearisation, Halt> {
        let at = self.linearise(skeleton)?;
        if at.run.is_whole { self.restore(at, RADIUS, WHOLE, RESTORATIONS) } else { Ok(at) }
    }

    fn dive(&mut self, skeleton: &Skeleton, grid: f64, tail: Tail) -> Result<Snapped, Halt> {
        let tail = if tail == Tail::Roomy { usize::MAX } else { 0 };
        let mut skeleton = with_durations(&self.relaxation().task, skeleton.clone(), grid);
        let mut frozen = f64::NEG_INFINITY;
        self.allowances().keeps_durations = true;
        loop {
            let times = instants(&skeleton);
            let open = &times[times.partition_point(|&time| time <= frozen)..];
            let first_of_tail = open.get(open.len().saturating_sub(tail));
            self.allowances().rounding = first_of_tail.map(|time| (time - 0.5 * grid, 0.5 * grid));
            let Some(&time) = open.first().filter(|_| open.len() > tail) else { break };
            let nearest = on_grid(time, grid);
            let other = on_grid(nearest + grid.copysign(time - nearest), grid);
            let (mut stuck, mut found) = (Snapped::Lost, None);
            for point in [nearest, other].into_iter().filter(|&point| point >= frozen.max(0.0)) {
                self.allowances().frozen = Some(point);
                let at = self.mended(&retimed(&skeleton, (time.min(point).max(frozen), time.max(point)), |old| {
                    if old > frozen { point } else { old }
                }))?;
                if at.holds_on_grid() {
                    found = Some((at.run.skeleton, point));
                    break;
                } else if at.run.is_whole && point == nearest {
                    stuck = Snapped::Stuck(at.run.timeline, point);
                }
            }
            // Each round must fix or merge an instant. A step that waits for an event does neither.
            match found {
                Some((next, point)) if point > frozen || instants(&next).len() < times.len() => {
                    skeleton = next;
                    frozen = point;
                }
                _ => return Ok(stuck),
            }
        }
        let roomy = self.mended(&skeleton)?;
        if !roomy.run.is_whole {
            return Ok(Snapped::Lost);
        }
        self.allowances().rounding = None;
        self.allowances().frozen = Some(f64::INFINITY);
        let at = self.mended(&retimed(&roomy.run.skeleton, WHOLE, |time| on_grid(time, grid)))?;
        Ok(if at.holds_on_grid() { Snapped::OnGrid(self.timed(&at)) } else { Snapped::Lost })
    }
}
