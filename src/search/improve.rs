//! Improving a valid plan before it is printed: needless actions go, and then its time stamps move.
//!
//! Both get a budget of work and not of time, so the result is reproducible.

use super::context::{Context, Solution, Stop};
use super::script::{Beat, Reel};

/// The work for each of the two stages: a few milliseconds, or this many replays of the plan if that is more.
const BUDGET: u64 = 150_000;
const REPLAYS: u64 = 12;
/// An action is also dropped together with one of the next few, which may be what undoes it.
const PAIR_REACH: usize = 3;

impl Context<'_> {
    pub fn improve(&mut self, solution: &mut Solution) -> Result<(), Stop> {
        let before = self.work();
        let reel = Reel::of(&solution.timeline, self)?;
        let generosity = if self.shared.options.anytime { 10 } else { 1 };
        let budget = generosity * BUDGET.max(REPLAYS * (self.work() - before));
        self.drop_needless(reel, solution, self.work() + budget)?;
        if self.shared.task.is_timed() && solution.plan.delta_min.is_none() {
            self.retime(solution, self.work() + budget)?;
        }
        Ok(())
    }

    /// Greedy action elimination (Nakhost and Müller, 2010): an action goes, with all that then cannot apply, if the
    /// goal is still reached at no greater cost.
    fn drop_needless(&mut self, mut reel: Reel, solution: &mut Solution, deadline: u64) -> Result<(), Stop> {
        let (shared, mut trial, mut at, steps) = (self.shared, reel.clone(), 1, reel.last().steps);
        let loss = |reel: &Reel| shared.loss(&reel.last().state, reel.last().steps);
        let allowed = solution.loss + 1e-9 * solution.loss.abs();
        let lighter = |beat: Beat, all: bool| {
            let count = if all { 0 } else { beat.count.saturating_sub(1) };
            Beat { action: beat.action.filter(|_| count > 0), count, ..beat }
        };
        'beats: while reel.last().is_goal && at < reel.frames().len() && self.work() < deadline {
            let Beat { action, count, .. } = reel.frames()[at].beat;
            let edits = (0..=PAIR_REACH)
                .map(|other| (other, true))
                .chain((0..=PAIR_REACH).map(|other| (other, false)).filter(|_| count > 1));
            for (other, all) in edits.filter(|&(other, _)| action.is_some() && at + other < reel.frames().len()) {
                trial.branch_from(&reel.frames()[at - 1]);
                for (index, frame) in reel.frames().iter().enumerate().skip(at) {
                    let beat = if index == at || index == at + other { lighter(frame.beat, all) } else { frame.beat };
                    if !trial.last().is_goal {
                        trial.play(beat, self)?;
                    }
                }
                if trial.last().is_goal
                    && trial.last().steps < reel.last().steps
                    && loss(&trial) <= allowed.max(loss(&reel))
                {
                    reel.graft(at - 1, &trial);
                    continue 'beats;
                }
            }
            at += 1;
        }
        if reel.last().is_goal
            && (reel.last().steps < steps || loss(&reel) < solution.loss - 1e-4 * solution.loss.abs())
        {
            let shorter = self.verify(&reel.timeline())?;
            if let Some(shorter) = shorter.filter(|shorter| shorter.loss <= solution.loss + 1e-6 * solution.loss.abs())
            {
                *solution = shorter;
            }
        }
        Ok(())
    }
}
