//! The ways to search. Each is advanced a little at a time, so that several can take turns. `roster` says which run.

mod forward;
mod improving;
mod periods;
mod rollouts;
mod scheduling;
mod temporal;
#[cfg(test)]
mod tests;
mod unrolling;
mod waiting;

pub use forward::{CostRestarts, ForwardSearch};
pub use improving::{Improving, ScriptMoves};
pub use periods::OverPeriods;
pub use rollouts::Rollouts;
pub use scheduling::Scheduling;
pub use temporal::{TemporalSearch, Variant};
pub use unrolling::Unrolling;
pub use waiting::Waiting;

use super::explore::{Explorer, Setting, Stop, Tasks};
use super::finish::Finisher;
use super::outcome::Statistics;
use super::roster::Stage;
use crate::best_first::Progress;
use crate::plan::Plan;

pub trait Strategy<'a> {
    /// Does some work, and offers what it finds.
    fn step(&mut self, tools: &mut Tools<'a>) -> Result<Progress, Stop>;

    /// Its own effort so far, without that of the tools.
    fn work(&self) -> u64;

    /// Search is over. It offers what it has held back.
    fn wind_up(&mut self, _: &mut Tools<'a>) {}

    /// Adds the figures that it keeps itself.
    fn tally(&self, _: &mut Statistics) {}
}

/// One thread's simulators.
pub struct Simulators<'a> {
    pub explorer: Explorer<'a>,
    pub finisher: Finisher<'a>,
}

/// What the strategies of one thread share.
pub struct Tools<'a> {
    pub tasks: &'a Tasks<'a>,
    pub thread: usize,
    /// The work of all turns so far.
    pub searched: u64,
    pub temporal: temporal::Findings,
    /// The stages that have had all their work for a first plan.
    pub rested: Vec<Stage>,
    /// The program over periods has come so near its own relaxation that no other strategy is needed.
    pub is_settled: bool,
    /// The plan of a schedule that the judge has refused. Other strategies go on from it.
    pub unfinished: Option<Plan>,
    /// They are made when a strategy first needs them.
    pub simulators: Option<Simulators<'a>>,
}

impl<'a> Tools<'a> {
    pub fn new(tasks: &'a Tasks<'a>, thread: usize) -> Self {
        Self {
            tasks,
            thread,
            searched: 0,
            temporal: temporal::Findings::default(),
            rested: Vec::new(),
            is_settled: false,
            unfinished: None,
            simulators: None,
        }
    }

    pub fn simulators(&mut self, setting: &'a Setting<'a>) -> &mut Simulators<'a> {
        let new =
            || Simulators { explorer: Explorer::new(setting, self.thread as u64), finisher: Finisher::new(setting) };
        let simulators = self.simulators.get_or_insert_with(new);
        simulators.finisher.searched = self.searched;
        simulators
    }

    /// The seed of this thread's random choices.
    pub fn seed(&self) -> u64 {
        crate::random::thread_seed(self.tasks.request.options.seed, self.thread)
    }

    pub fn work(&self) -> u64 {
        let simulating = self.simulators.as_ref().map_or(0, |own| own.explorer.simulator.work() + own.finisher.work());
        simulating + self.temporal.judging
    }
}
