//! Taking needless actions and waits out of a plan.

use crate::plan::Timeline;
use crate::search::explore::{Beat, Explorer, Reel, Stop};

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
    fn suits(self, beat: &Beat) -> bool {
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

/// Greedy action elimination (Nakhost and Müller, 2010): an action goes, with all that then cannot apply, if the
/// goal is still reached at no greater cost. A wait goes if the goal is then reached at less.
pub fn drop_needless(
    explorer: &mut Explorer,
    mut reel: Reel,
    known: f64,
    budget: u64,
) -> Result<Option<Timeline>, Stop> {
    let deadline = explorer.simulator.work() + budget;
    let (setting, mut trial, mut at, steps) = (explorer.setting, reel.clone(), 1, reel.last().steps);
    let loss = |reel: &Reel| setting.loss(&reel.last().state, reel.last().steps);
    'beats: while reel.last().is_goal && at < reel.frames().len() && explorer.simulator.work() < deadline {
        let pairs = |cut| (0..=PAIR_REACH).map(move |other| (cut, other));
        for (cut, other) in [(Cut::Wait, 0)].into_iter().chain(pairs(Cut::Action)).chain(pairs(Cut::Repetition)) {
            if !cut.suits(&reel.frames()[at].beat) || reel.frames().get(at + other).is_none() {
                continue;
            }
            trial.branch_from(&reel.frames()[at - 1]);
            for (index, frame) in reel.frames().iter().enumerate().skip(at) {
                if !trial.last().is_goal {
                    trial.play(
                        if index == at || index == at + other {
                            cut.of(frame.beat.clone())
                        } else {
                            frame.beat.clone()
                        },
                        explorer,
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
    let has_gained = reel.last().steps < steps || loss(&reel) < known - 1e-4 * known.abs();
    Ok((reel.last().is_goal && has_gained).then(|| reel.timeline()))
}
