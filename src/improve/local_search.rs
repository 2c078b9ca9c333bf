//! The one local search: adaptive large-neighbourhood search (Ropke and Pisinger, 2006), which accepts a worse plan if it
//! is near the best (record-to-record travel: Dueck, 1993).
//!
//! A plan that is not yet valid is moved towards less violation, and a valid one towards less loss. So repair and
//! improvement are one search.

use super::neighbourhoods::{Neighbourhood, Turn, draw};
use crate::limits::Halt;
use crate::random::Random;
use rand::RngExt;

/// A neighbourhood is credited for a move that gains this share of the loss, or of the violation.
const CREDITED_GAIN: f64 = 1e-3;
const CREDITED_REPAIR: f64 = 0.02;
/// The search as a whole makes progress when it has gained this share since it last did.
const PROGRESS: f64 = 3e-3;
const REPAIR_PROGRESS: f64 = 0.1;
/// A longer plan must be cheaper by this share, and a shorter one may be dearer by as much.
const TRIFLE: f64 = 1e-6;
/// What is known of each neighbourhood fades by this factor with each move.
const MEMORY: f64 = 0.995;
/// Success changes a neighbourhood's weight by a factor between these, so that none dies out.
const ADAPTATION: (f64, f64) = (0.15, 6.0);
/// After this many moves have repaired nothing, the representation is told so.
const STALEMATE: usize = 10;
/// This many of the latest best plans are kept, in case the judge refuses the very best.
const MOST_KEPT: usize = 4;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Score {
    /// Zero for a valid plan.
    pub violation: f64,
    /// How many conditions are violated.
    pub violated: usize,
    pub loss: f64,
    pub steps: usize,
}

impl Score {
    pub fn valid(loss: f64, steps: usize) -> Self {
        Self { violation: 0.0, violated: 0, loss, steps }
    }
}

/// One way to hold a plan, the *current* one, with the moves that change it.
pub trait Representation {
    type Move: Copy + 'static;
    type Plan;
    const NEIGHBOURHOODS: &'static [Neighbourhood<Self::Move>];

    /// `None` if there is no current plan.
    fn score(&self) -> Option<Score>;

    fn plan(&self) -> Option<Self::Plan>;

    /// Tries a move. Its result becomes the current plan if it has less violation, or none and at most `most_loss`.
    fn try_move(&mut self, kind: Self::Move, most_loss: f64) -> Result<(), Halt>;

    /// Whether a kind of move makes sense for the current plan.
    fn suits(&self, _: Self::Move) -> bool {
        true
    }

    /// Repair has met a local minimum.
    fn break_stalemate(&mut self) -> Result<(), Halt> {
        Ok(())
    }

    /// The size against which a change in this loss is measured.
    fn scale(&self, loss: f64) -> f64 {
        loss.abs()
    }

    /// All its effort so far.
    fn work(&self) -> u64;

    /// The work of playing the current plan once.
    fn replay_work(&self) -> u64;
}

/// A search within a move borrows the representation.
impl<R: Representation> Representation for &mut R {
    type Move = R::Move;
    type Plan = R::Plan;
    const NEIGHBOURHOODS: &'static [Neighbourhood<R::Move>] = R::NEIGHBOURHOODS;

    fn score(&self) -> Option<Score> {
        R::score(self)
    }

    fn plan(&self) -> Option<R::Plan> {
        R::plan(self)
    }

    fn try_move(&mut self, kind: R::Move, most_loss: f64) -> Result<(), Halt> {
        R::try_move(self, kind, most_loss)
    }

    fn suits(&self, kind: R::Move) -> bool {
        R::suits(self, kind)
    }

    fn break_stalemate(&mut self) -> Result<(), Halt> {
        R::break_stalemate(self)
    }

    fn scale(&self, loss: f64) -> f64 {
        R::scale(self, loss)
    }

    fn work(&self) -> u64 {
        R::work(self)
    }

    fn replay_work(&self) -> u64 {
        R::replay_work(self)
    }
}

/// When a local search has gone on for long enough.
#[derive(Clone, Copy, Debug)]
pub struct Budget {
    /// It ends when this much work has brought no progress, or at first that of this many replays of the plan.
    pub patience: u64,
    pub replays: u64,
    /// At least this many moves have failed by then, however dear they are.
    pub moves: usize,
    /// Progress earns more: this many times the work that had been spent when it was last made.
    pub reward: f64,
    /// It ends after this much work in any case.
    pub most: u64,
}

#[derive(Clone)]
pub struct Found<P> {
    pub plan: P,
    pub score: Score,
}

/// The work that a neighbourhood has had, and how often it has gained.
#[derive(Clone, Copy, Default)]
struct Account {
    work: f64,
    gains: f64,
}

pub struct LocalSearch<R: Representation> {
    pub moves: R,
    random: Random,
    accounts: Vec<Account>,
    /// The rows that are still to come first, the last first.
    openings: Vec<usize>,
    /// The latest valid plans that each bettered all before them, the best last.
    pub found: Vec<Found<R::Plan>>,
    /// The best valid plan's score, which may have been known from the start.
    record: Option<Score>,
    /// The score at the last progress, and the moves since.
    mark: Option<Score>,
    stale: usize,
    /// The moves since any was credited.
    failures: usize,
    /// The work at the start, and at the last progress.
    began: u64,
    progressed: Option<u64>,
}

impl<R: Representation> LocalSearch<R> {
    pub fn new(moves: R, random: Random) -> Self {
        Self {
            moves,
            random,
            accounts: vec![Account::default(); R::NEIGHBOURHOODS.len()],
            openings: Vec::new(),
            found: Vec::new(),
            record: None,
            mark: None,
            stale: 0,
            failures: 0,
            began: 0,
            progressed: None,
        }
    }

    /// Starts from the representation's current plan. Only plans that better `known` count as found.
    pub fn begin(&mut self, known: Option<Score>) {
        self.openings =
            (0..self.accounts.len()).rev().filter(|&at| R::NEIGHBOURHOODS[at].turn == Turn::First).collect();
        self.found.clear();
        self.record = known;
        self.mark = self.moves.score();
        self.stale = 0;
        self.failures = 0;
        self.began = self.moves.work();
        self.progressed = None;
        self.observe();
    }

    /// The least loss of a valid plan since it began.
    pub fn best_loss(&self) -> f64 {
        self.record.map_or(f64::INFINITY, |record| record.loss)
    }

    /// Takes note of the current plan.
    pub fn observe(&mut self) {
        let (Some(now), Some(mark)) = (self.moves.score(), self.mark) else { return };
        let trifle = |best: Score| TRIFLE * self.moves.scale(now.loss) * now.steps.cmp(&best.steps) as i8 as f64;
        if now.violation == 0.0 && self.record.is_none_or(|best| now.loss + trifle(best) < best.loss) {
            self.record = Some(now);
            self.found.drain(..(self.found.len() + 1).saturating_sub(MOST_KEPT));
            self.found.extend(self.moves.plan().map(|plan| Found { plan, score: now }));
        }
        let has_repaired = now.violated < mark.violated || now.violation < (1.0 - REPAIR_PROGRESS) * mark.violation;
        if has_repaired || (now.violation == 0.0 && now.loss < mark.loss - PROGRESS * self.moves.scale(mark.loss)) {
            let (violation, violated) = (now.violation.min(mark.violation), now.violated.min(mark.violated));
            self.mark = Some(Score { violation, violated, ..now });
            self.stale = 0;
            self.progressed = Some(self.moves.work());
        }
    }

    /// A row, drawn by its weight and by what it has lately gained for its work.
    fn choose(&mut self, is_valid: bool) -> usize {
        let total = |of: fn(&Account) -> f64| self.accounts.iter().map(of).sum::<f64>() + 1.0;
        let usual = total(|account| account.work) / total(|account| account.gains);
        let weight = |(row, account): (&Neighbourhood<R::Move>, &Account)| {
            let success = ((account.gains + 0.5) / (account.work / usual + 0.5)).clamp(ADAPTATION.0, ADAPTATION.1);
            let prior = if is_valid { row.improving } else { row.repairing };
            if self.moves.suits(row.kind) { success * prior } else { 0.0 }
        };
        draw(R::NEIGHBOURHOODS.iter().zip(&self.accounts).map(weight), &mut self.random)
    }

    /// Tries one move. It may lead to a valid plan that is worse than the best by about the share `temperature`.
    pub fn attempt(&mut self, temperature: f64) -> Result<(), Halt> {
        let Some(before) = self.moves.score() else { return Ok(()) };
        let row = self.openings.pop().unwrap_or_else(|| self.choose(before.violation == 0.0));
        let (best, work) = (self.best_loss().min(before.loss), self.moves.work());
        let most_loss = before.loss.max(best - temperature * self.moves.scale(best) * self.random.random::<f64>().ln());
        let outcome = self.moves.try_move(R::NEIGHBOURHOODS[row].kind, most_loss);
        let is_credited = self.moves.score().is_some_and(|now| {
            now.violation < (1.0 - CREDITED_REPAIR) * before.violation
                || now.loss < before.loss - CREDITED_GAIN * self.moves.scale(before.loss)
        });
        for account in &mut self.accounts {
            *account = Account { work: MEMORY * account.work, gains: MEMORY * account.gains };
        }
        self.accounts[row].work += (self.moves.work() - work) as f64;
        self.accounts[row].gains += f64::from(is_credited);
        self.failures = if is_credited { 0 } else { self.failures + 1 };
        self.stale += 1;
        self.observe();
        outcome?;
        if before.violation > 0.0 && self.failures >= STALEMATE {
            self.failures = 0;
            self.moves.break_stalemate()?;
            self.observe();
        }
        Ok(())
    }

    /// Makes the moves that come last, if the current plan is valid.
    pub fn conclude(&mut self) -> Result<(), Halt> {
        for row in R::NEIGHBOURHOODS.iter().filter(|row| row.turn == Turn::Last) {
            while let Some(before) =
                self.moves.score().filter(|score| score.violation == 0.0 && self.moves.suits(row.kind))
            {
                let outcome = self.moves.try_move(row.kind, before.loss);
                self.observe();
                outcome?;
                if self.moves.score().is_none_or(|now| now.steps == before.steps) {
                    break;
                }
            }
        }
        Ok(())
    }

    pub fn has_spent(&self, budget: Budget) -> bool {
        let first = self.began + budget.patience.max(budget.replays * self.moves.replay_work());
        let earned = self.progressed.map_or(0, |work| ((1.0 + budget.reward) * work as f64) as u64 + budget.patience);
        let work = self.moves.work();
        self.moves.score().is_none() || work >= budget.most || (self.stale >= budget.moves && work >= first.max(earned))
    }

    /// Goes on until the budget is spent. While there is no valid plan, only its `most` counts.
    pub fn run(&mut self, budget: Budget, temperature: f64) -> Result<(), Halt> {
        while !self.has_spent(if self.record.is_some() { budget } else { Budget { moves: usize::MAX, ..budget } }) {
            self.attempt(temperature)?;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::{Budget, LocalSearch, Neighbourhood, Representation, Score, Turn};
    use crate::limits::Halt;
    use crate::random::Random;
    use rand::SeedableRng;

    /// A place in a list of losses. Those before `first_valid` are not valid.
    struct Walk {
        losses: Vec<f64>,
        first_valid: usize,
        place: usize,
        /// How often it has tried to stay, and to go on.
        tries: [u64; 2],
    }

    impl Representation for Walk {
        type Move = usize;
        type Plan = usize;
        const NEIGHBOURHOODS: &'static [Neighbourhood<usize>] = &[
            Neighbourhood { kind: 0, improving: 1.0, repairing: 1.0, turn: Turn::Drawn },
            Neighbourhood { kind: 1, improving: 1.0, repairing: 1.0, turn: Turn::First },
        ];

        fn score(&self) -> Option<Score> {
            let violated = self.first_valid.saturating_sub(self.place);
            Some(Score { violation: violated as f64, violated, loss: self.losses[self.place], steps: 1 })
        }

        fn plan(&self) -> Option<usize> {
            Some(self.place)
        }

        fn try_move(&mut self, step: usize, most_loss: f64) -> Result<(), Halt> {
            self.tries[step] += 1;
            if self
                .losses
                .get(self.place + step)
                .is_some_and(|&loss| loss <= most_loss || self.place < self.first_valid)
            {
                self.place += step;
            }
            Ok(())
        }

        fn work(&self) -> u64 {
            self.tries.iter().sum()
        }

        fn replay_work(&self) -> u64 {
            1
        }
    }

    fn walk(losses: Vec<f64>, first_valid: usize, temperature: f64) -> LocalSearch<Walk> {
        let mut search =
            LocalSearch::new(Walk { losses, first_valid, place: 0, tries: [0; 2] }, Random::seed_from_u64(1));
        search.begin(None);
        search.run(Budget { patience: 30, replays: 0, moves: 0, reward: 0.0, most: 10_000 }, temperature).unwrap();
        search
    }

    #[test]
    fn it_ends_when_its_patience_has_brought_nothing() {
        assert_eq!(walk(vec![5.0, 4.0, 9.0], 0, 0.0).moves.work(), 31);
    }

    #[test]
    fn it_repairs_first_and_finds_only_valid_plans() {
        let found = walk(vec![1.0, 2.0, 8.0, 7.0], 2, 0.0).found;
        assert_eq!(found.iter().map(|found| found.plan).collect::<Vec<_>>(), [2, 3]);
    }

    #[test]
    fn a_temperature_leads_over_a_ridge() {
        let best = |temperature| walk(vec![10.0, 10.1, 3.0], 0, temperature).best_loss();
        assert_eq!([best(0.0), best(0.05)], [10.0, 3.0]);
    }

    #[test]
    fn a_neighbourhood_that_gains_is_drawn_more_often() {
        let [idle, gaining] = walk((0..300).map(|at| 0.9_f64.powi(at)).collect(), 0, 0.0).moves.tries;
        assert!(gaining > 3 * idle, "{gaining} against {idle}");
    }
}
