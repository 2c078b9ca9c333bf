//! One thread's strategies. They take turns by counted work, so the result does not depend on the clock.

use crate::heuristic::SolverUse;
use crate::search::explore::{Explorer, Setting, Stop};
use crate::search::finish::Finisher;
use crate::search::strategy::{Call, Progress, ROSTER, Recruit};

/// The work in one turn.
pub const TURN: u64 = 10_000;

struct Member<'a> {
    recruit: Recruit<'a>,
    /// Where it stands in the order of turns.
    clock: u64,
}

#[derive(Default)]
pub struct Team<'a> {
    members: Vec<Member<'a>>,
    /// The solver use of members that are gone.
    solvers: SolverUse,
    /// All that was spent in turns.
    pub work: u64,
}

impl<'a> Team<'a> {
    pub fn is_empty(&self) -> bool {
        self.members.is_empty()
    }

    pub fn solver_use(&self) -> SolverUse {
        let mut total = self.solvers;
        self.members.iter().for_each(|member| total += member.recruit.strategy.solver_use());
        total
    }

    pub fn enlist(&mut self, setting: &'a Setting<'a>, call: Call) {
        let clock = self.members.iter().map(|member| member.clock).min().unwrap_or(0);
        let recruits = ROSTER.iter().filter_map(|recruiter| recruiter(setting, call));
        self.members.extend(recruits.map(|recruit| Member { recruit, clock }));
    }

    pub fn dismiss(&mut self, is_gone: impl Fn(&Recruit) -> bool) {
        for member in self.members.extract_if(.., |member| is_gone(&member.recruit)) {
            self.solvers += member.recruit.strategy.solver_use();
        }
    }

    /// Gives one turn to the member that is furthest behind. The team is dry when its leader is, or nobody is left.
    pub fn turn(&mut self, explorer: &mut Explorer, finisher: &mut Finisher) -> Result<Progress, Stop> {
        let Some(at) = (0..self.members.len()).min_by_key(|&at| self.members[at].clock) else {
            return Ok(Progress::Dry);
        };
        let Member { recruit: Recruit { strategy, price, leads }, clock } = &mut self.members[at];
        finisher.searched = self.work;
        let before = strategy.work() + explorer.simulator.work() + finisher.work();
        let (mut spent, mut progress) = (0, Progress::Working);
        while progress == Progress::Working && spent < TURN {
            progress = strategy.step(explorer, finisher)?;
            spent = strategy.work() + explorer.simulator.work() + finisher.work() - before;
        }
        self.work += spent;
        *clock += spent * *price;
        let of_team = if *leads { progress } else { Progress::Working };
        if progress == Progress::Dry {
            self.solvers += self.members.remove(at).recruit.strategy.solver_use();
        }
        Ok(of_team)
    }
}
