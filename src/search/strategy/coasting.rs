//! Doing nothing. A network that runs by itself may reach the goal that way, long after any wait that search would draw.

use super::{Call, Occasion, Progress, Recruit, Strategy};
use crate::plan::Timeline;
use crate::search::explore::{Explorer, Setting, Stop};
use crate::search::finish::Finisher;
use crate::search::options::Part;
use crate::simulate::{Pause, Until};
use crate::task::State;

/// The work in one turn, and in all.
const TURN: u64 = 100_000;
const PATIENCE: u64 = 200_000_000;
/// It waits for at most this many times Δmax.
const LONGEST: f64 = 1e5;

pub fn recruit<'a>(setting: &'a Setting<'a>, call: Call) -> Option<Recruit<'a>> {
    let options = setting.options;
    let is_called = call.is_in_portfolio(Occasion::Stall, setting);
    let strategy = || Box::new(Coasting { state: setting.start.clone(), spent: 0 });
    (is_called && setting.task.is_timed() && options.uses(Part::Rollouts)).then(|| Recruit {
        strategy: strategy(),
        price: 1,
        leads: false,
    })
}

struct Coasting {
    state: State,
    spent: u64,
}

impl Strategy for Coasting {
    fn step(&mut self, explorer: &mut Explorer, finisher: &mut Finisher) -> Result<Progress, Stop> {
        let (setting, before) = (explorer.setting, explorer.simulator.work());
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
