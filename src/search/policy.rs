//! The rules by which a thread changes course or gives up. They read only counted work and what search has found.

use crate::best_first::Progress;

/// Temporal search has this much work to itself, about a second, and that much more for each action, since the
/// simulator's search costs more the more actions there are.
const TEMPORAL_ALONE: u64 = 100_000_000;
const TEMPORAL_ALONE_PER_ACTION: u64 = 500_000;
/// A schedule that lacks some jobs has this much work to itself, about half a second.
const SCHEDULE_ALONE: u64 = 50_000_000;
/// The goals that it leaves open are sought after its steps for as long as it took, and this much more.
const COMPLETING: u64 = 2_000_000;
/// Where a schedule leaves choices out, the other strategies have this much work to find a plan of their own.
const RIVALLING: u64 = 50_000_000;
/// When the simulator's search has worked this long, the CRPG is asked for a proof. Most tasks never pay for that.
const PROOF_AFTER: u64 = 10_000_000;
/// Once the systematic search has run dry, sampling goes on for this much work, or as much as was spent before.
const LAST_CHANCE: u64 = 40_000_000;
/// Search avoids sliding modes for this much work unless it runs dry first, and for longer the further the share of waits
/// that meet one is under that.
const SLIDING_AFTER: u64 = 100_000_000;
const OFTEN_SLIDING: f64 = 0.2;
/// Once there is a plan that lacks the usual separation, search goes on for as long again, and this much more.
const SEEKING_SEPARATION: u64 = 30_000_000;
/// Once there is a plan that lacks the room that was asked for, it goes on to four times its work, and this much more.
const SEEKING_ROOM: u64 = 600_000_000;
/// With no time limit, `anytime` ends when this much work has gained less than that share of the loss.
const STAGNATION: u64 = 500_000_000;
const GAIN: f64 = 1e-4;

/// Where a thread stands after a turn.
#[derive(Clone, Copy)]
pub struct Turn {
    /// All its work so far.
    pub work: u64,
    pub progress: Progress,
}

impl Turn {
    fn is_dry(self) -> bool {
        self.progress == Progress::Dry
    }
}

/// What is left once a systematic search has run dry.
#[derive(Clone, Copy, PartialEq)]
pub enum Prospect {
    /// Strategies that sample, or that search other states.
    Sampling,
    Nothing,
}

/// Each deadline is set by the first turn that calls for it.
#[derive(Default)]
pub struct Policy {
    /// The work at which the simulator's search began, and whether it has been asked for a proof.
    simulation_began: u64,
    has_sought_proof: bool,
    rivals_deadline: Option<u64>,
    separation_deadline: Option<u64>,
    room_deadline: Option<u64>,
    last_chance: Option<u64>,
    /// The loss at the last gain under `anytime`, and the work then.
    last_gain: Option<(f64, u64)>,
}

impl Policy {
    /// Whether the other strategies join a schedule that has no plan yet.
    pub fn joins_schedule(turn: Turn) -> bool {
        turn.work > SCHEDULE_ALONE
    }

    /// Whether the search for what a schedule has left open, which began at some work, is given up for a fresh one.
    pub fn gives_up_on_completion(turn: Turn, began: u64) -> bool {
        turn.work > 2 * began + COMPLETING
    }

    /// To be asked while a schedule's plan is in reserve, and the other strategies seek one of their own.
    pub fn settles_for_schedule(&mut self, turn: Turn) -> bool {
        turn.work > *self.rivals_deadline.get_or_insert(turn.work + RIVALLING)
    }

    /// The simulator's search joins temporal search once that has nothing left, or has had its time. Only it can prove
    /// that there is no plan.
    pub fn starts_simulation(turn: Turn, has_temporal_search: bool, actions: usize) -> bool {
        !has_temporal_search || turn.work > TEMPORAL_ALONE + TEMPORAL_ALONE_PER_ACTION * actions as u64
    }

    /// The simulator's search begins, or begins again.
    pub fn begin_simulation(&mut self, work: u64) {
        self.simulation_began = work;
        self.last_chance = None;
    }

    /// To be asked while the only plan lacks the usual separation.
    pub fn settles_for_unseparated_plan(&mut self, turn: Turn) -> bool {
        turn.is_dry() || turn.work > *self.separation_deadline.get_or_insert(2 * turn.work + SEEKING_SEPARATION)
    }

    /// To be asked while all plans lack the room that was asked for.
    pub fn gives_up_on_room(&mut self, turn: Turn) -> bool {
        turn.work > *self.room_deadline.get_or_insert(4 * turn.work + SEEKING_ROOM)
    }

    /// A proof that there is no plan is sought once.
    pub fn seeks_proof(&mut self, turn: Turn) -> bool {
        let is_due = turn.is_dry() || turn.work - self.simulation_began > PROOF_AFTER;
        is_due && !std::mem::replace(&mut self.has_sought_proof, true)
    }

    /// Whether the search for a plan has nothing left that is worth waiting for.
    pub fn is_exhausted(&mut self, turn: Turn, prospect: Prospect) -> bool {
        if turn.is_dry() {
            let more = if prospect == Prospect::Sampling { turn.work.max(LAST_CHANCE) } else { 0 };
            self.last_chance = Some(self.last_chance.unwrap_or(u64::MAX).min(turn.work + more));
        }
        self.last_chance.is_some_and(|deadline| turn.work >= deadline)
    }

    /// Plans that slide are allowed once no others can be found. `chattering` is the share of waits that met a slide.
    pub fn allows_sliding(&self, turn: Turn, chattering: f64, is_exhausted: bool) -> bool {
        let waited = (chattering / OFTEN_SLIDING).min(1.0) * (turn.work - self.simulation_began) as f64;
        chattering > 0.0 && (is_exhausted || waited > SLIDING_AFTER as f64)
    }

    /// Under `anytime` with no time limit. `base` is the loss of the initial state.
    pub fn has_stagnated(&mut self, turn: Turn, loss: f64, base: f64) -> bool {
        self.last_gain.take_if(|(known, _)| loss < *known - GAIN * (*known - base).abs());
        turn.work - self.last_gain.get_or_insert((loss, turn.work)).1 > STAGNATION
    }
}

#[cfg(test)]
mod tests {
    use super::{LAST_CHANCE, PROOF_AFTER, Policy, Progress, Prospect, SLIDING_AFTER, STAGNATION, Turn};

    const MILLION: u64 = 1_000_000;

    fn working(work: u64) -> Turn {
        Turn { work, progress: Progress::Working }
    }

    fn dry(work: u64) -> Turn {
        Turn { work, progress: Progress::Dry }
    }

    #[test]
    fn simulation_waits_longer_for_temporal_search_on_a_larger_task() {
        assert!(Policy::starts_simulation(working(0), false, 10));
        assert!(Policy::starts_simulation(working(200 * MILLION), true, 10));
        assert!(!Policy::starts_simulation(working(200 * MILLION), true, 1000));
    }

    #[test]
    fn a_schedule_is_joined_completed_and_rivalled_for_a_bounded_time() {
        assert_eq!([49, 51].map(|work| Policy::joins_schedule(working(work * MILLION))), [false, true]);
        assert_eq!(
            [21, 23].map(|work| Policy::gives_up_on_completion(working(work * MILLION), 10 * MILLION)),
            [false, true]
        );
        let mut policy = Policy::default();
        assert_eq!(
            [100, 149, 151].map(|work| policy.settles_for_schedule(working(work * MILLION))),
            [false, false, true]
        );
    }

    #[test]
    fn a_plan_without_separation_is_taken_after_as_long_again_or_when_search_is_dry() {
        let mut policy = Policy::default();
        let answers = [100, 229, 231].map(|work| policy.settles_for_unseparated_plan(working(work * MILLION)));
        assert_eq!(answers, [false, false, true]);
        assert!(Policy::default().settles_for_unseparated_plan(dry(1)));
    }

    #[test]
    fn room_is_sought_for_a_time_that_the_first_cramped_plan_sets() {
        let mut policy = Policy::default();
        assert_eq!([100, 999, 1001].map(|work| policy.gives_up_on_room(working(work * MILLION))), [false, false, true]);
    }

    #[test]
    fn a_proof_is_sought_once_and_counted_from_the_start_of_simulation() {
        let mut policy = Policy::default();
        policy.begin_simulation(PROOF_AFTER);
        assert_eq!([2, 3, 4].map(|times| policy.seeks_proof(working(times * PROOF_AFTER))), [false, true, false]);
        assert!(Policy::default().seeks_proof(dry(1)));
    }

    #[test]
    fn sampling_gets_one_last_chance_after_the_systematic_search() {
        let mut policy = Policy::default();
        let turns = [working(9 * LAST_CHANCE), dry(10), dry(LAST_CHANCE), working(LAST_CHANCE + 10)];
        assert_eq!(turns.map(|turn| policy.is_exhausted(turn, Prospect::Sampling)), [false, false, false, true]);
        assert!(Policy::default().is_exhausted(dry(10), Prospect::Nothing));
    }

    #[test]
    fn sliding_is_allowed_sooner_the_more_waits_meet_it() {
        let (policy, turn) = (Policy::default(), working(2 * SLIDING_AFTER));
        assert_eq!([0.5, 0.05].map(|share| policy.allows_sliding(turn, share, false)), [true, false]);
        assert_eq!([0.01, 0.0].map(|share| policy.allows_sliding(working(1), share, true)), [true, false]);
    }

    #[test]
    fn only_a_real_gain_puts_stagnation_off() {
        let mut policy = Policy::default();
        let steps = [(0, 10.0), (STAGNATION, 9.0), (2 * STAGNATION, 8.999_999), (2 * STAGNATION + 1, 8.999_999)];
        assert_eq!(
            steps.map(|(work, loss)| policy.has_stagnated(working(work), loss, 0.0)),
            [false, false, false, true]
        );
    }
}
