//! Improving a valid plan before it is printed: needless actions go, and then its time stamps move.
//!
//! Both get a budget of work and not of time, so the result is reproducible.

use super::context::{Context, Stop};
use super::finish::Draft;
use super::script::{Beat, Reel};

/// The work for each of the two stages: a few milliseconds, or this many replays of the plan if that is more.
const BUDGET: u64 = 150_000;
const REPLAYS: u64 = 12;
/// An action is also dropped together with one of the next few, which may be what undoes it.
const PAIR_REACH: usize = 3;

/// What is taken out of a beat.
#[derive(Clone, Copy)]
enum Cut {
    Wait,
    Action,
    Repetition,
}

impl Cut {
    fn suits(self, beat: Beat) -> bool {
        match self {
            Self::Wait => beat.delay > 0.0,
            Self::Action => beat.action.is_some(),
            Self::Repetition => beat.action.is_some() && beat.count > 1,
        }
    }

    fn of(self, beat: Beat) -> Beat {
        match self {
            Self::Wait => Beat { delay: 0.0, patience: beat.patience + beat.delay, ..beat },
            Self::Repetition if beat.count > 1 => Beat { count: beat.count - 1, ..beat },
            _ => Beat { action: None, ..beat },
        }
    }
}

impl Context<'_> {
    /// Adds better and better drafts after the one given.
    pub fn improve(&mut self, drafts: &mut Vec<Draft>) -> Result<(), Stop> {
        let before = self.work();
        let reel = Reel::of(&drafts[0].timeline, self)?;
        let generosity = if self.shared.options.anytime { 10 } else { 1 };
        let budget = generosity * BUDGET.max(REPLAYS * (self.work() - before));
        let shorter = self.drop_needless(reel, &drafts[0], self.work() + budget)?;
        drafts.extend(shorter);
        if self.shared.task.is_timed() && !drafts[drafts.len() - 1].slides {
            self.retime(drafts, self.work() + budget)?;
        }
        Ok(())
    }

    /// Greedy action elimination (Nakhost and Müller, 2010): an action goes, with all that then cannot apply, if the
    /// goal is still reached at no greater cost. A wait goes if the goal is then reached at less.
    fn drop_needless(&mut self, mut reel: Reel, draft: &Draft, deadline: u64) -> Result<Option<Draft>, Stop> {
        let (shared, mut trial, mut at, steps) = (self.shared, reel.clone(), 1, reel.last().steps);
        let loss = |reel: &Reel| shared.loss(&reel.last().state, reel.last().steps);
        'beats: while reel.last().is_goal && at < reel.frames().len() && self.work() < deadline {
            let pairs = |cut| (0..=PAIR_REACH).map(move |other| (cut, other));
            for (cut, other) in [(Cut::Wait, 0)].into_iter().chain(pairs(Cut::Action)).chain(pairs(Cut::Repetition)) {
                if !cut.suits(reel.frames()[at].beat) || reel.frames().get(at + other).is_none() {
                    continue;
                }
                trial.branch_from(&reel.frames()[at - 1]);
                for (index, frame) in reel.frames().iter().enumerate().skip(at) {
                    if !trial.last().is_goal {
                        trial.play(
                            if index == at || index == at + other { cut.of(frame.beat) } else { frame.beat },
                            self,
                        )?;
                    }
                }
                let (gain, noise) = (loss(&reel) - loss(&trial), 1e-9 * loss(&reel).abs());
                let shorter = trial.last().steps < reel.last().steps;
                if trial.last().is_goal && if shorter { gain >= -noise } else { gain > 1e4 * noise } {
                    reel.graft(at - 1, &trial);
                    continue 'beats;
                }
            }
            at += 1;
        }
        let has_gained = reel.last().steps < steps || loss(&reel) < draft.loss - 1e-4 * draft.loss.abs();
        if !(reel.last().is_goal && has_gained) {
            return Ok(None);
        }
        Ok(self.refine(&reel.timeline())?.filter(|shorter| shorter.loss <= draft.loss + 1e-6 * draft.loss.abs()))
    }
}
