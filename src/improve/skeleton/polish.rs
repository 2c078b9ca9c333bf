//! The moves that finish a plan with curved motion: second-order steps, finer pieces of a control, and fewer steps.

use super::SkeletonMoves;
use super::solved::Solved;
use crate::improve::local_search::Representation;
use crate::improve::neighbourhoods::SkeletonMove;
use crate::limits::Halt;
use crate::plan::{Happening, Timeline};
use crate::task::{Role, Task};
use crate::timing::MOST_UNKNOWNS;

/// Steps that are apart by less than one of these shares of the plan are tried at one time.
const BRIEF: [f64; 3] = [3e-3, 1e-4, 1e-6];
/// A plan with fewer steps may be dearer by this share.
const TRIFLE: f64 = 1e-6;

/// How far a plan is polished.
#[derive(Clone, Copy)]
pub struct Polish {
    /// Pieces are halved while that gains this share of the loss, up to that many unknowns.
    least_gain: f64,
    unknowns: usize,
    /// The most work for one move.
    budget: u64,
}

impl Polish {
    pub const QUICK: Self = Self { least_gain: 1e-3, unknowns: 50, budget: 30_000_000 };
    pub const THOROUGH: Self = Self { least_gain: 5e-5, unknowns: MOST_UNKNOWNS, budget: 150_000_000 };
}

/// The timeline with the controls of each piece set again at its middle, or of the longest pieces if not all fit.
fn split(task: &Task, timeline: &Timeline, most_unknowns: usize) -> Option<Timeline> {
    let happenings = &timeline.happenings;
    let piece = |(at, own): (usize, &Happening)| {
        let until =
            happenings[at + 1..].iter().find(|next| next.action == own.action).map_or(timeline.end, |next| next.time);
        let is_held = task.action(own.action).role == Role::Instant && !own.controls.is_empty() && until > own.time;
        is_held.then(|| (until - own.time, Happening { time: 0.5 * (own.time + until), ..own.clone() }))
    };
    let mut pieces: Vec<(f64, Happening)> = happenings.iter().enumerate().filter_map(piece).collect();
    pieces.sort_by(|a, b| b.0.total_cmp(&a.0));
    let (mut finer, mut unknowns) =
        (timeline.clone(), 1 + happenings.iter().map(|one| 1 + one.controls.len()).sum::<usize>());
    finer.happenings.extend(pieces.into_iter().map(|piece| piece.1).take_while(|one| {
        unknowns += 1 + one.controls.len();
        unknowns <= most_unknowns
    }));
    finer.happenings.sort_by(|a, b| a.time.total_cmp(&b.time));
    (finer.happenings.len() > happenings.len()).then_some(finer)
}

/// The timeline with each step that comes just after another at that one's time, and with none that repeats the controls of
/// the last.
fn collapsed(task: &Task, timeline: &Timeline, share: f64) -> Timeline {
    let mut shorter = timeline.clone();
    shorter.happenings.dedup_by(|next, last| {
        if next.time - last.time < share * timeline.end && task.action(next.action).role == Role::Instant {
            next.time = last.time;
        }
        let is_near = |(a, b): (&f64, &f64)| (a - b).abs() <= share * a.abs().max(b.abs()).max(1e-3);
        next.action == last.action && !next.controls.is_empty() && next.controls.iter().zip(&last.controls).all(is_near)
    });
    shorter
}

impl SkeletonMoves<'_> {
    /// Makes the optimum near a timeline the current plan, if it is cheaper by a share of the loss. Says whether it is.
    fn converge_from(&mut self, timeline: &Timeline, loss: f64, least_gain: f64) -> Result<bool, Halt> {
        let size = self.scale(loss);
        let found = self.solver.converge(timeline, (0.02 * self.polish.least_gain, size), self.polish.budget)?;
        let Some(timed) = found.filter(|timed| timed.loss < loss - least_gain * size) else { return Ok(false) };
        self.solved = Some(Solved::of(&mut self.solver, timed)?);
        Ok(true)
    }

    pub(super) fn try_polish(&mut self, kind: SkeletonMove) -> Result<(), Halt> {
        let (task, Some(Solved { timed, .. })) = (&self.solver.relaxation().task, &self.solved) else { return Ok(()) };
        let (timeline, loss) = (timed.timeline.clone(), timed.loss);
        match kind {
            SkeletonMove::Split => match split(task, &timeline, self.polish.unknowns) {
                Some(finer) => self.converge_from(&finer, loss, self.polish.least_gain).map(drop),
                None => Ok(()),
            },
            SkeletonMove::Merge => {
                for shorter in
                    BRIEF.map(|share| collapsed(task, &timeline, share)).iter().filter(|&shorter| *shorter != timeline)
                {
                    let Some(timed) = self.solver.assess(shorter)? else { continue };
                    let tidy = Solved::of(&mut self.solver, timed)?.timed.timeline;
                    if tidy.happenings.len() < timeline.happenings.len() && self.converge_from(&tidy, loss, -TRIFLE)? {
                        break;
                    }
                }
                Ok(())
            }
            _ => self.converge_from(&timeline, loss, TRIFLE).map(drop),
        }
    }
}
