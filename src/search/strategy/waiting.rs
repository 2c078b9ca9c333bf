//! Doing nothing. A network that runs by itself may reach the goal that way, long after any wait that search would draw.

use super::{Simulators, Strategy, Tools};
use crate::best_first::Progress;
use crate::plan::Timeline;
use crate::search::explore::{Setting, Stop};
use crate::simulate::{Pause, Until};
use crate::task::State;

/// The work in one turn, and in all.
const TURN: u64 = 100_000;
const PATIENCE: u64 = 200_000_000;
/// It waits for at most this many times Δmax.
const LONGEST: f64 = 1e5;

pub struct Waiting<'a> {
    setting: &'a Setting<'a>,
    state: State,
    spent: u64,
}

impl<'a> Waiting<'a> {
    pub fn new(setting: &'a Setting<'a>) -> Self {
        Self { setting, state: setting.start.clone(), spent: 0 }
    }
}

impl<'a> Strategy<'a> for Waiting<'a> {
    fn step(&mut self, tools: &mut Tools<'a>) -> Result<Progress, Stop> {
        let (setting, Simulators { explorer, finisher }) = (self.setting, tools.simulators(self.setting));
        let before = explorer.simulator.work();
        let rest = LONGEST * setting.scales.resolution.max - self.state.time;
        let pause = explorer.wait_within(&mut self.state, rest, Until::Holds(&setting.task.goal), TURN)?;
        self.spent += explorer.simulator.work() - before;
        if pause.is_some() && explorer.simulator.is_goal(&self.state) {
            finisher.submit(explorer, &Timeline { happenings: Vec::new(), end: self.state.time })?;
        }
        Ok(if pause == Some(Pause::Tired) && self.spent < PATIENCE { Progress::Working } else { Progress::Dry })
    }

    fn work(&self) -> u64 {
        0
    }
}
