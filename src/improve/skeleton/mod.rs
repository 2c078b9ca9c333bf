//! A plan as a *skeleton*: an order of happenings, valid or not. Each move changes that order, and `timing` then solves
//! for the times and the controls.

mod complete;
mod moves;
mod polish;
mod pulses;
mod restarts;
mod solved;
mod tidy;
mod waypoints;

pub use complete::complete;
pub use polish::Polish;

use super::local_search::{Representation, Score};
use super::neighbourhoods::{Neighbourhood, SKELETON, SkeletonMove};
use crate::limits::Halt;
use crate::plan::Timeline;
use crate::random::Random;
use crate::task::Role;
use crate::timing::{Aim, Timed, TimingSolver, WHOLE};
use moves::Editor;
use solved::{ActionPool, Solved};

/// A move's numbers are solved until a step gains less than this share of the loss, and those of a kept one to that.
const ROUGH: f64 = 1e-3;
const FINE: f64 = 2e-5;
/// A loss that differs by less than this share is the same.
const NOISE: f64 = 1e-7;
/// One solve may take this many times the work of playing the plan.
const PLAYS: u64 = 150;
/// In a plan of more happenings than this, a move solves for those that it changes and that many on either side.
const LONG_PLAN: usize = 80;
const MARGIN: usize = 16;
/// Random times seldom lie near a better optimum in a plan of more happenings than this.
const SHORT_PLAN: usize = 12;
/// A move that repairs must take away this share of the violation, unless it also makes the plan shorter.
const LEAST_REPAIR: f64 = 0.02;

/// The times of the steps near those that an edit has changed. In a long plan, only those are solved for.
fn window_around(old: &Timeline, new: &Timeline) -> (f64, f64) {
    let (old, new) = (&old.happenings, &new.happenings);
    let first = old.iter().zip(new).take_while(|(a, b)| a == b).count();
    let kept = old.iter().rev().zip(new.iter().rev()).take_while(|(a, b)| a.action == b.action).count();
    let last = (new.len() - kept).max(first);
    match old.len() > LONG_PLAN {
        true => (
            first.checked_sub(MARGIN).map_or(0.0, |at| new[at].time),
            new.get(last + MARGIN).map_or(f64::INFINITY, |one| one.time),
        ),
        false => WHOLE,
    }
}

pub struct SkeletonMoves<'a> {
    pub solver: TimingSolver<'a>,
    random: Random,
    pool: ActionPool,
    solved: Option<Solved>,
    /// The task's own time step, and the loss at the start.
    step: f64,
    base: f64,
    is_curved: bool,
    /// It has a metric, and an optimum that need be no vertex.
    is_smooth: bool,
    pub polish: Polish,
    /// The last near miss has had its waypoints reached in turn.
    pub takes_legs: bool,
}

impl<'a> SkeletonMoves<'a> {
    pub fn new(solver: TimingSolver<'a>, random: Random) -> Self {
        let pool = ActionPool::new(solver.relaxation());
        let is_curved = solver.relaxation().task.has_curved_motion();
        let task = &solver.relaxation().task;
        let has_controls =
            task.actions.iter().any(|action| action.role == Role::Instant && !action.controls.is_empty());
        let is_smooth = task.metric.is_some() && task.is_timed() && (is_curved || has_controls);
        Self {
            is_curved,
            is_smooth,
            polish: Polish::QUICK,
            takes_legs: false,
            step: solver.step(),
            base: solver.base_loss(),
            solver,
            random,
            pool,
            solved: None,
        }
    }

    /// Goes on from a timeline, which need not be valid, once its numbers have been solved for at most `budget` work.
    /// There is no current plan if no numbers can make it one.
    pub fn adopt(&mut self, timeline: &Timeline, budget: u64) -> Result<(), Halt> {
        self.solved = None;
        self.solver.forget_emphasis();
        self.take_up(timeline, budget)
    }

    /// Leaves it with no current plan.
    pub fn clear(&mut self) {
        self.solved = None;
    }

    fn take_up(&mut self, timeline: &Timeline, budget: u64) -> Result<(), Halt> {
        if let Some(timed) = self.solver.assess(timeline)? {
            let solved = Solved::of(&mut self.solver, timed)?;
            self.settle(solved, budget, WHOLE)?;
        }
        Ok(())
    }

    /// Solves a skeleton's numbers finely, and makes it the current one.
    fn settle(&mut self, solved: Solved, budget: u64, window: (f64, f64)) -> Result<(), Halt> {
        let aim =
            Aim { violation: f64::INFINITY, loss: f64::INFINITY, precision: FINE, rounds: usize::MAX, budget, window };
        let solved = self.solved.insert(solved);
        let result = self.solver.solve(&solved.timed.timeline, &solved.nodes, aim)?;
        let rank = |timed: &Timed| (timed.violation, timed.loss);
        if let Some(better) = result.filter(|timed| rank(timed) < rank(&solved.timed)) {
            *solved = Solved::of(&mut self.solver, better)?;
        }
        Ok(())
    }
}

impl Representation for SkeletonMoves<'_> {
    type Move = SkeletonMove;
    type Plan = Timeline;
    const NEIGHBOURHOODS: &'static [Neighbourhood<SkeletonMove>] = SKELETON;

    fn score(&self) -> Option<Score> {
        let (timed, task) = (&self.solved.as_ref()?.timed, &self.solver.relaxation().task);
        Some(Score {
            violation: timed.violation,
            violated: timed.first_violation.map_or(0, |violation| violation.count),
            loss: timed.loss,
            steps: timed.timeline.happenings.iter().filter(|one| task.action(one.action).role != Role::End).count(),
        })
    }

    fn plan(&self) -> Option<Timeline> {
        Some(self.solved.as_ref()?.timed.timeline.clone())
    }

    fn try_move(&mut self, kind: SkeletonMove, most_loss: f64) -> Result<(), Halt> {
        self.solver.spend(crate::work::RUN);
        if matches!(kind, SkeletonMove::Converge | SkeletonMove::Split | SkeletonMove::Merge) {
            return self.try_polish(kind);
        }
        let Self { solver, random, pool, solved: Some(solved), step, .. } = self else { return Ok(()) };
        let Some(edited) = (Editor { solver, random, pool, solved, step: *step }).edit(kind) else { return Ok(()) };
        let (&Timed { loss, violation, ref timeline, .. }, budget) = (&solved.timed, PLAYS * solved.work);
        let (length, nodes) = (timeline.happenings.len(), solved.nodes.clone());
        let window = window_around(timeline, &edited);
        let mut aim = Aim {
            violation,
            loss: most_loss + NOISE * self.scale(loss),
            precision: ROUGH,
            rounds: usize::MAX,
            budget,
            window,
        };
        if kind == SkeletonMove::Pulses {
            // A move that only adds switches must pay for them, and its first steps show whether it will.
            aim = Aim { loss: loss - FINE * self.scale(loss), rounds: 3, ..aim };
        }
        let Some(timed) = self.solver.solve(&edited, &nodes, aim)? else { return Ok(()) };
        let is_longer = |timed: &Timed| timed.timeline.happenings.len() > length;
        let is_better = if violation > 0.0 {
            timed.violation < violation * if is_longer(&timed) { 1.0 - LEAST_REPAIR } else { 1.0 + LEAST_REPAIR }
        } else {
            timed.violation == 0.0 && timed.loss <= aim.loss
        };
        if !is_better {
            return Ok(());
        }
        let solved = Solved::of(&mut self.solver, timed)?;
        let has_gained = loss - solved.timed.loss > FINE * self.scale(loss);
        if solved.timed.violation == 0.0 && (violation > 0.0 || has_gained) {
            self.settle(solved, budget, window)?;
        } else if violation > 0.0 || (solved.timed.violation == 0.0 && !is_longer(&solved.timed)) {
            self.solved = Some(solved);
        }
        Ok(())
    }

    fn suits(&self, kind: SkeletonMove) -> bool {
        let is_short = self.solved.as_ref().is_some_and(|solved| solved.timed.timeline.happenings.len() <= SHORT_PLAN);
        match kind {
            SkeletonMove::Redraw => self.is_curved && is_short,
            SkeletonMove::Converge | SkeletonMove::Split | SkeletonMove::Merge => self.is_smooth,
            _ => true,
        }
    }

    /// The first violation is made to count more.
    fn break_stalemate(&mut self) -> Result<(), Halt> {
        let Some(Solved { timed: Timed { first_violation: Some(violation), timeline, .. }, work, .. }) = &self.solved
        else {
            return Ok(());
        };
        self.solver.emphasise(*violation);
        self.take_up(&timeline.clone(), PLAYS * work)
    }

    fn scale(&self, loss: f64) -> f64 {
        (loss - self.base).abs().min(loss.abs()).max(1e-3 * (loss - self.base).abs())
    }

    fn work(&self) -> u64 {
        self.solver.work()
    }

    fn replay_work(&self) -> u64 {
        self.solved.as_ref().map_or(0, |solved| solved.work)
    }
}
