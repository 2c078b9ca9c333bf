//! The ways to search. Each is a module with a recruiter, and a line in [`ROSTER`].

mod best_first;
mod coasting;
mod ordering;
mod reshaping;
mod rollouts;
mod unrolling;

use super::explore::{Explorer, Setting, Stop};
use super::finish::Finisher;
use super::options::{Part, Search};
use crate::heuristic::{Heuristic, SolverUse};

/// Each is asked at every occasion, and may answer with a strategy. Ties between turns go to the earlier.
pub const ROSTER: &[Recruiter] = &[
    best_first::leader,
    rollouts::recruit,
    rollouts::by_distance,
    coasting::recruit,
    best_first::on_the_flows,
    best_first::by_epochs,
    ordering::recruit,
    reshaping::recruit,
    unrolling::recruit,
];

pub type Recruiter = for<'a> fn(&'a Setting<'a>, Call) -> Option<Recruit<'a>>;

/// One way to search, advanced a little at a time so that several can take turns.
pub trait Strategy {
    /// Does some work, and hands what it finds to the finisher.
    fn step(&mut self, explorer: &mut Explorer, finisher: &mut Finisher) -> Result<Progress, Stop>;

    /// Its own effort so far, without the simulator's.
    fn work(&self) -> u64;

    /// That of its estimates.
    fn solver_use(&self) -> SolverUse {
        SolverUse::default()
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Progress {
    Working,
    /// It has nothing left to try.
    Dry,
}

/// When the portfolio looks for strategies.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Occasion {
    Start,
    /// Search has not found a plan quickly.
    Stall,
    /// Search has gone on long enough to repay the start-up of solvers.
    Late,
    /// There is a plan to better.
    Plan,
    /// Bettering goes on with a new leader.
    Round(usize),
}

#[derive(Clone, Copy, Debug)]
pub struct Call {
    pub occasion: Occasion,
    pub thread: usize,
    /// The estimate to use, unless a strategy has one of its own.
    pub heuristic: Heuristic,
}

pub struct Recruit<'a> {
    pub strategy: Box<dyn Strategy + 'a>,
    /// Its share of the work is inversely proportional to this.
    pub price: u64,
    /// Its running dry ends the search, or the round.
    pub leads: bool,
}

impl Call {
    /// Whether this is the thread that runs the portfolio, on this occasion.
    fn is_in_portfolio(self, occasion: Occasion, setting: &Setting) -> bool {
        (self.occasion, self.thread, setting.options.search) == (occasion, 0, Search::Portfolio)
    }

    /// Whether this thread starts with rollouts alone, as every second one does where there is time to sample.
    fn only_rolls(self, setting: &Setting) -> bool {
        let can_roll = setting.task.is_timed() && setting.options.uses(Part::Rollouts);
        self.occasion == Occasion::Start && self.thread % 2 == 1 && can_roll
    }
}
