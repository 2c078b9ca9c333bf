//! Fresh starts for a short plan with curved motion, whose optima lie in basins that no small change leads between.

use super::moves::Editor;
use super::solved::Solved;
use super::{FINE, SHORT_PLAN, SkeletonMoves};
use crate::improve::local_search::{Budget, LocalSearch, Representation};
use crate::improve::neighbourhoods::SkeletonMove;
use crate::limits::Halt;
use crate::random::Random;
use rand::{RngExt, SeedableRng};

/// One start may take the work of playing the plan this often, and ends when that many moves have gained nothing.
const PLAYS: u64 = 150;
const MOVES: usize = 3;
/// A start has met the best plan again if it is within this share of it.
const SAME: f64 = 5e-3;
/// The starts end once that has happened this often in a row.
const MOST_REPEATS: usize = 12;

impl SkeletonMoves<'_> {
    /// Starts from random times for some of the plan's steps, and keeps the best that comes of it.
    fn start_afresh(&mut self, best: &Solved) -> Result<(), Halt> {
        let Self { solver, random, pool, step, .. } = self;
        let Some(mut guess) = (Editor { solver, random, pool, solved: best, step: *step }).edit(SkeletonMove::Redraw)
        else {
            return Ok(());
        };
        let kept = self.random.random_range(guess.happenings.len() / 2..=guess.happenings.len());
        if self.pool.steering.len() == self.pool.actions.len() && kept < guess.happenings.len() {
            let stretch = guess.end / guess.happenings[kept].time.max(0.1 * guess.end);
            guess.happenings.truncate(kept);
            guess.happenings.iter_mut().for_each(|one| one.time *= stretch);
        }
        let budget =
            Budget { patience: 0, replays: 0, moves: MOVES, reward: 0.0, most: self.solver.work() + PLAYS * best.work };
        self.adopt(&guess, PLAYS * best.work)?;
        let random = Random::seed_from_u64(self.random.random());
        let mut search = LocalSearch::new(&mut *self, random);
        search.begin(None);
        search.run(budget, 0.0)
    }

    /// Makes fresh starts for some work. The best plan of all is then the current one.
    pub fn restart(&mut self, work: u64) -> Result<(), Halt> {
        let is_suited = |solved: &mut Solved| {
            solved.timed.violation == 0.0 && (2..=SHORT_PLAN).contains(&solved.timed.timeline.happenings.len())
        };
        let Some(mut best) = self.solved.take_if(|solved| self.is_curved && self.is_smooth && is_suited(solved)) else {
            return Ok(());
        };
        let (deadline, mut repeats, mut outcome) = (self.solver.work() + work, 0, Ok(()));
        while self.solver.work() < deadline && repeats < MOST_REPEATS && outcome.is_ok() {
            self.solver.spend(crate::work::RUN);
            outcome = self.start_afresh(&best);
            let Some(found) = self.solved.take().filter(|found| found.timed.violation == 0.0) else { continue };
            let gain = (best.timed.loss - found.timed.loss) / self.scale(best.timed.loss);
            repeats = if gain.abs() < SAME { repeats + 1 } else { 0 };
            best = if gain > FINE { found } else { best };
        }
        self.solver.forget_emphasis();
        self.solved = Some(best);
        outcome
    }
}
