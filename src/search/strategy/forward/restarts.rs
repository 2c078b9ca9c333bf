//! Restarting weighted A* (Richter, Thayer and Ruml, 2010): searches that weigh cost more and more, to better a plan.

use super::{CostWeighting, Forward, ForwardSearch};
use crate::best_first::Progress;
use crate::heuristic::Heuristic;
use crate::search::explore::{Setting, Stop};
use crate::search::options::Search;
use crate::search::outcome::Statistics;
use crate::search::strategy::{Strategy, Tools};

/// The weight of the estimate in each round, in turn.
const WEIGHTS: [f32; 5] = [5.0, 3.0, 2.0, 1.4, 1.0];
/// The work of the first round. It doubles every second round, up to this often.
const FIRST_ROUND: u64 = 500_000;
const MOST_DOUBLINGS: usize = 8;

pub struct CostRestarts<'a> {
    setting: &'a Setting<'a>,
    heuristic: Heuristic,
    round: usize,
    search: ForwardSearch<'a>,
    /// The work of this round, with the simulator's.
    spent: u64,
    /// The work and the figures of earlier rounds.
    work: u64,
    statistics: Statistics,
}

fn search<'a>(setting: &'a Setting<'a>, heuristic: Heuristic, round: usize) -> ForwardSearch<'a> {
    let size = setting.incumbent.get().as_ref().map_or(1.0, |best| {
        (best.plan.steps.len() as f64 + best.plan.end_time / setting.scales.resolution.max).max(1.0)
    });
    let base = setting.loss(&setting.start, 0);
    let unit = ((setting.incumbent.loss() - base).abs() / size).max(1e-9);
    let weighting = CostWeighting { base, unit, weight: WEIGHTS[round % WEIGHTS.len()] };
    Forward::new(setting, Search::Portfolio, setting.estimator(heuristic), Some(weighting)).into_search()
}

impl<'a> CostRestarts<'a> {
    pub fn new(setting: &'a Setting<'a>, heuristic: Heuristic, round: usize) -> Self {
        let search = search(setting, heuristic, round);
        Self { setting, heuristic, round, search, spent: 0, work: 0, statistics: Statistics::default() }
    }
}

impl<'a> Strategy<'a> for CostRestarts<'a> {
    fn step(&mut self, tools: &mut Tools<'a>) -> Result<Progress, Stop> {
        let (before, life) = (self.search.work() + tools.work(), FIRST_ROUND << (self.round / 2).min(MOST_DOUBLINGS));
        let progress = self.search.step(tools)?;
        self.spent += self.search.work() + tools.work() - before;
        if progress == Progress::Dry || self.spent >= life {
            // A round that has run dry leaves the rest of its time to the other strategies.
            self.work += self.search.work() + life.saturating_sub(std::mem::take(&mut self.spent));
            self.search.tally(&mut self.statistics);
            self.round += 1;
            self.search = search(self.setting, self.heuristic, self.round);
        }
        Ok(Progress::Working)
    }

    fn work(&self) -> u64 {
        self.work + self.search.work()
    }

    fn tally(&self, statistics: &mut Statistics) {
        statistics.absorb(&self.statistics);
        self.search.tally(statistics);
    }
}
