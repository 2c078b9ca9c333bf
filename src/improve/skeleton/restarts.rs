//! Fresh starts for a plan with curved motion, whose optima lie in basins that no small change leads between.

use super::moves::Editor;
use super::solved::Solved;
use super::{FINE, LONG_PLAN, SHORT_PLAN, SkeletonMoves};
use crate::improve::local_search::{Budget, LocalSearch, Representation};
use crate::improve::neighbourhoods::SkeletonMove;
use crate::limits::Halt;
use crate::plan::Timeline;
use crate::random::Random;
use crate::timing::{Slot, TimingSolver};
use rand::{RngExt, SeedableRng};

/// One start may take the work of playing the plan this often, and ends when that many moves have gained nothing.
const PLAYS: u64 = 150;
const MOVES: usize = 3;
/// A plan that has lost a loop needs new steps to make up for it.
const PLAYS_AFTER_A_CUT: u64 = 600;
/// A start has met the best plan again if it is within this share of it.
const SAME: f64 = 5e-3;
/// The starts end once that has happened this often in a row.
const MOST_REPEATS: usize = 12;

/// Two states are alike if no value differs by more than this share of its range along the plan. That many loops are tried.
const ALIKE: f64 = 0.15;
const MOST_LOOPS: usize = 10;
/// States are compared this often along the plan. Two loops are distinct if an end differs by that share of it.
const LOOKS: f64 = 150.0;
const DISTINCT: f64 = 0.06;

/// The plan without one of its loops, which are stretches that end much as they begin: the most promising last.
/// Values that only rise or only fall, as clocks and costs do, are not compared.
fn shortcuts(solver: &mut TimingSolver, solved: &Solved) -> Vec<Timeline> {
    let (timeline, spacing) = (&solved.survey.timeline, solved.survey.timeline.end / LOOKS);
    let slots = solver.divide(&solved.survey.slots, spacing);
    let range = |variable: usize| {
        let values = || slots.iter().map(|slot| slot.state.values[variable]);
        let swings = !values().is_sorted() && !values().rev().is_sorted();
        swings.then(|| (variable, values().fold(f64::MIN, f64::max) - values().fold(f64::MAX, f64::min)))
    };
    let ranges: Vec<_> = (0..slots.first().map_or(0, |first| first.state.values.len())).filter_map(range).collect();
    let mut loops = Vec::new();
    for (at, from) in slots.iter().enumerate() {
        let distance = |to: &Slot| {
            let apart = |&(at, range): &(usize, f64)| (to.state.values[at] - from.state.values[at]).abs() / range;
            ranges.iter().map(apart).fold(0.0, f64::max)
        };
        // A loop first leads away, and then comes back.
        let later = slots[at..].iter().skip_while(|to| distance(to) < ALIKE);
        let back = later.filter(|to| to.state.facts == from.state.facts && distance(to) < ALIKE);
        loops.extend(back.map(|to| (distance(to) / (to.state.time - from.state.time), from, to)));
    }
    loops.sort_by(|a, b| a.0.total_cmp(&b.0));
    let mut chosen = Vec::<(&Slot, &Slot)>::new();
    for (_, from, to) in loops {
        let is_near = |a: &Slot, b: &Slot| (a.state.time - b.state.time).abs() < DISTINCT * timeline.end;
        if chosen.len() < MOST_LOOPS && !chosen.iter().any(|other| is_near(other.0, from) && is_near(other.1, to)) {
            chosen.push((from, to));
        }
    }
    let without = |(from, to): (&Slot, &Slot)| {
        let (mut happenings, length) = (timeline.happenings.clone(), to.state.time - from.state.time);
        happenings[to.next..].iter_mut().for_each(|later| later.time -= length);
        happenings.drain(from.next..to.next);
        Timeline { happenings, end: timeline.end - length }
    };
    chosen.into_iter().rev().map(without).collect()
}

impl SkeletonMoves<'_> {
    /// Random times for some of a short plan's steps.
    fn redrawn(&mut self, best: &Solved) -> Option<Timeline> {
        let Self { solver, random, pool, step, .. } = self;
        (2..=SHORT_PLAN).contains(&best.timed.timeline.happenings.len()).then_some(())?;
        let mut guess = (Editor { solver, random, pool, solved: best, step: *step }).edit(SkeletonMove::Redraw)?;
        let kept = self.random.random_range(guess.happenings.len() / 2..=guess.happenings.len());
        if self.pool.steering.len() == self.pool.actions.len() && kept < guess.happenings.len() {
            let stretch = guess.end / guess.happenings[kept].time.max(0.1 * guess.end);
            guess.happenings.truncate(kept);
            guess.happenings.iter_mut().for_each(|one| one.time *= stretch);
        }
        Some(guess)
    }

    /// Repairs and improves a guess, with at most this much work.
    fn start_afresh(&mut self, guess: &Timeline, work: u64) -> Result<(), Halt> {
        let budget = Budget { patience: 0, replays: 0, moves: MOVES, reward: 0.0, most: self.solver.work() + work };
        self.adopt(guess, work)?;
        let random = Random::seed_from_u64(self.random.random());
        let mut search = LocalSearch::new(&mut *self, random);
        search.begin(None);
        search.run(budget, 0.0)
    }

    /// Makes fresh starts for some work: without each loop, and then from random times. The best plan of all is then the
    /// current one.
    pub fn restart(&mut self, work: u64) -> Result<(), Halt> {
        let is_suited =
            |solved: &mut Solved| solved.timed.violation == 0.0 && solved.timed.timeline.happenings.len() <= LONG_PLAN;
        let Some(mut best) = self.solved.take_if(|solved| self.is_curved && self.is_smooth && is_suited(solved)) else {
            return Ok(());
        };
        let (deadline, mut repeats, mut outcome) = (self.solver.work() + work, 0, Ok(()));
        let mut guesses = if work > 0 { shortcuts(&mut self.solver, &best) } else { Vec::new() };
        while self.solver.work() < deadline && repeats < MOST_REPEATS && outcome.is_ok() {
            self.solver.spend(crate::work::RUN);
            let plays = if guesses.is_empty() { PLAYS } else { PLAYS_AFTER_A_CUT };
            let Some(guess) = guesses.pop().or_else(|| self.redrawn(&best)) else { break };
            outcome = self.start_afresh(&guess, plays * best.work);
            let Some(found) = self.solved.take().filter(|found| found.timed.violation == 0.0) else { continue };
            let gain = (best.timed.loss - found.timed.loss) / self.scale(best.timed.loss);
            repeats = if gain.abs() < SAME { repeats + 1 } else { 0 };
            guesses = if gain > SAME { shortcuts(&mut self.solver, &found) } else { guesses };
            best = if gain > FINE { found } else { best };
        }
        self.solver.forget_emphasis();
        self.solved = Some(best);
        outcome
    }
}
