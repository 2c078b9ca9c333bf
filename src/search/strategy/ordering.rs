//! Orders of durative actions for a hybrid task, found with all that flows taken to go well. The timing module makes
//! plans of them.

use super::{Call, Occasion, Progress, Recruit, Strategy};
use crate::plan::Schedule;
use crate::search::explore::{Explorer, Setting, Stop};
use crate::search::finish::Finisher;
use crate::search::options::{Part, Search};
use crate::temporal::{Betterer, Seeker, Sought, Space};
use crate::work;

/// Each order makes the next one wait for this much more work, since its repair takes longer than its search.
const PAUSE: u64 = 1_000_000;
/// The tries to shorten an order before it is handed over.
const ATTEMPTS: usize = 10;

pub fn recruit<'a>(setting: &'a Setting<'a>, call: Call) -> Option<Recruit<'a>> {
    let (options, model) = (setting.options, setting.judge.model);
    let is_called = call.occasion == Occasion::Stall && options.search == Search::Portfolio && options.validate;
    let is_fit = !model.durative_actions.is_empty() && !model.is_recursive() && options.uses(Part::Temporal);
    // If orders were all that mattered, they have been searched already.
    let space =
        (is_called && is_fit).then(|| setting.orders())?.filter(|space| model.is_hybrid() || !space.is_exact())?;
    let seed = options.seed.wrapping_add((call.thread as u64) << 32);
    let strategy =
        Ordering { space, seeker: Seeker::new(space, setting.separation.epsilon, true, seed), seed, found: 0, work: 0 };
    Some(Recruit { strategy: Box::new(strategy), price: 1, leads: false })
}

struct Ordering<'a> {
    space: &'a Space,
    seeker: Seeker<'a>,
    seed: u64,
    found: u64,
    work: u64,
}

impl Strategy for Ordering<'_> {
    fn step(&mut self, explorer: &mut Explorer, finisher: &mut Finisher) -> Result<Progress, Stop> {
        let setting = explorer.setting;
        self.work += work::NODE;
        let mut order = match self.seeker.step() {
            Sought::Nothing => return Ok(Progress::Working),
            Sought::Dry => return Ok(Progress::Dry),
            Sought::Order(order) => order,
        };
        self.found += 1;
        let seed = self.seed.wrapping_add(self.found);
        if let Some(mut betterer) =
            Betterer::new(self.space, order.clone(), seed).filter(|_| self.found.is_multiple_of(2))
        {
            betterer.prune();
            (0..ATTEMPTS).try_for_each(|_| betterer.attempt(setting.limits)).map_err(Stop::Halted)?;
            self.work += betterer.work;
            order = betterer.best;
        }
        self.work += self.seeker.work + PAUSE * self.found;
        self.seeker = Seeker::new(self.space, setting.separation.epsilon, true, seed);
        let mut timeline =
            Schedule::of_plan(setting.original, &order.schedule.to_plan(self.space.task())).timeline(setting.original);
        for happening in &mut timeline.happenings {
            let action = setting.original.action(happening.action);
            // Any values will do to begin with. A free duration comes last, and keeps the one that the order gave it.
            let given =
                happening.controls.pop().filter(|_| action.controls.last().is_some_and(|last| last.is_duration));
            happening.controls = vec![0.0; action.controls.len() - usize::from(given.is_some())];
            happening.controls.extend(given);
        }
        finisher.submit(explorer, &timeline).map(|()| Progress::Working)
    }

    fn work(&self) -> u64 {
        self.work + self.seeker.work
    }
}
