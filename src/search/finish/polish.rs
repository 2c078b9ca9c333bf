//! How long a plan is reshaped before it is printed: for as long as that pays, and for about a second at most.

use super::refine::{Draft, Origin};
use crate::improve::Shaper;
use crate::limits::Halt;

const MOST_WORK: u64 = 80_000_000;
/// A smaller share of the loss does not count as a gain.
const GAIN: f64 = 5e-3;
const TRIFLE: f64 = 1e-6;

/// How much reshaping a plan gets.
#[derive(Clone, Copy)]
pub struct Generosity {
    /// It ends when this much work has gained nothing, or that of this many plays of the plan.
    patience: u64,
    plays: u64,
    /// At least this many moves have failed by then, however dear they are.
    moves: usize,
    /// Gains earn more: this many times the work that had been spent when the last was made.
    reward: f64,
    /// Whoever has waited for search can wait this share of that again.
    waiting: f64,
}

impl Generosity {
    /// With no metric, the end time is only a preference.
    pub const SCANT: Self = Self { patience: 50_000, plays: 10, moves: 0, reward: 0.2, waiting: 0.1 };
    pub const AMPLE: Self = Self { patience: 200_000, plays: 60, moves: 100, reward: 2.0, waiting: 0.5 };
    /// Fewer moves succeed where times need room.
    pub const ROOMY: Self = Self { patience: 5_000_000, plays: 400, ..Self::AMPLE };
}

/// Adds better and better drafts after the last, whose loss is infinite if it is not valid.
pub fn polish(shaper: &mut Shaper, drafts: &mut Vec<Draft>, generosity: Generosity, searched: u64) -> Result<(), Halt> {
    let Some(Draft { timeline, loss: mut record, .. }) = drafts.last().cloned() else { return Ok(()) };
    let Generosity { patience, plays, moves, reward, waiting } = generosity;
    let outcome = shaper.adopt(&timeline, MOST_WORK / 4);
    let mut deadline = shaper.work() + patience.max(plays * shaper.play_work()).max((waiting * searched as f64) as u64);
    let (mut mark, mut length) = (shaper.current().map_or(record, |now| now.loss), timeline.happenings.len());
    let mut failures = 0;
    while let Some(now) = shaper.current() {
        // More steps have to pay for themselves, and fewer may cost a trifle.
        let trifle =
            TRIFLE * shaper.scale(now.loss) * (now.timeline.happenings.len() as f64 - length as f64).clamp(-1.0, 1.0);
        if now.violation == 0.0 && now.loss + trifle < record {
            record = now.loss;
            length = now.timeline.happenings.len();
            drafts.push(Draft { timeline: now.timeline.clone(), loss: now.loss, origin: Origin::Solved });
        }
        if record == f64::INFINITY || now.loss < mark - GAIN * shaper.scale(mark) {
            (mark, failures) = (now.loss, 0);
            deadline = deadline.max(((1.0 + reward) * shaper.work() as f64) as u64 + patience);
        }
        outcome?;
        if shaper.work() >= if failures < moves { MOST_WORK } else { deadline.min(MOST_WORK) } {
            break;
        }
        shaper.attempt(0.0)?;
        failures += 1;
    }
    Ok(())
}
