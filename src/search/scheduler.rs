//! One thread's strategies. They take turns by counted work, so the result does not depend on the clock.

use super::explore::Stop;
use super::outcome::Statistics;
use super::roster::{ROSTER, Role, Row, Situation, Stage};
use super::strategy::{Strategy, Tools};
use crate::best_first::Progress;

/// The work in one turn.
const TURN: u64 = 10_000;

struct Member<'a> {
    strategy: Box<dyn Strategy<'a> + 'a>,
    row: &'static Row,
    price: u64,
    /// Its work so far, times its price. The member with the least has the next turn.
    clock: u64,
}

#[derive(Default)]
pub struct Scheduler<'a> {
    members: Vec<Member<'a>>,
    /// The rows that are still to join, each with the work at which it does.
    waiting: Vec<(u64, &'static Row)>,
    /// The figures of members that are gone.
    retired: Statistics,
    /// All that was spent in turns.
    pub work: u64,
}

impl<'a> Scheduler<'a> {
    /// Whether any strategy of a stage is running, or still to join.
    pub fn has(&self, stage: Stage) -> bool {
        self.members
            .iter()
            .map(|member| member.row)
            .chain(self.waiting.iter().map(|one| one.1))
            .any(|row| row.stage == stage)
    }

    pub fn statistics(&self) -> Statistics {
        let mut statistics = self.retired.clone();
        self.members.iter().for_each(|member| member.strategy.tally(&mut statistics));
        statistics
    }

    /// Starts a stage afresh.
    pub fn open(&mut self, stage: Stage) {
        self.close(stage);
        self.waiting.extend(ROSTER.iter().filter(|row| row.stage == stage).map(|row| (self.work + row.after, row)));
    }

    pub fn close(&mut self, stage: Stage) {
        self.waiting.retain(|one| one.1.stage != stage);
        for member in self.members.extract_if(.., |member| member.row.stage == stage) {
            member.strategy.tally(&mut self.retired);
        }
    }

    pub fn wind_up(&mut self, tools: &mut Tools<'a>) {
        self.members.iter_mut().for_each(|member| member.strategy.wind_up(tools));
    }

    /// Lets the rows join that are due, or all of them once search has run dry.
    pub fn admit(&mut self, situation: &Situation<'_, 'a>, progress: Progress) {
        let clock = self.members.iter().map(|member| member.clock).min().unwrap_or(0);
        for (_, row) in self.waiting.extract_if(.., |one| progress == Progress::Dry || one.0 <= self.work) {
            let is_wanted = row.parts.iter().all(|&part| situation.options().uses(part)) && (row.gate)(situation);
            let strategy = is_wanted.then(|| (row.build)(situation)).flatten();
            self.members.extend(strategy.map(|strategy| Member {
                strategy,
                row,
                price: (row.price)(situation),
                clock,
            }));
        }
    }

    /// Gives one turn to the member that is furthest behind. Search is dry when a leader is, or nobody is left.
    pub fn turn(&mut self, tools: &mut Tools<'a>) -> Result<Progress, Stop> {
        let Some(at) = (0..self.members.len()).min_by_key(|&at| self.members[at].clock) else {
            return Ok(Progress::Dry);
        };
        let Member { strategy, row, price, clock } = &mut self.members[at];
        tools.searched = self.work;
        let before = strategy.work() + tools.work();
        let (mut spent, mut progress) = (0, Progress::Working);
        while progress == Progress::Working && spent < TURN {
            progress = strategy.step(tools)?;
            spent = strategy.work() + tools.work() - before;
        }
        self.work += spent;
        *clock += spent * *price;
        tools.tasks.request.limits.charge(spent);
        let of_stage = if row.role == Role::Leader { progress } else { Progress::Working };
        if progress == Progress::Dry {
            self.members.remove(at).strategy.tally(&mut self.retired);
        }
        Ok(of_stage)
    }
}
