//! Sharing out the work: among threads, and within each among strategies that take turns.

mod refute;
mod team;
mod worker;

pub use worker::Ending;

use super::explore::Setting;
use super::outcome::Outcome;
use crate::limits::STACK_BYTES;
use worker::Worker;

/// Runs every thread, and returns the first one's result with the figures of all.
pub fn search<'a>(setting: &'a Setting<'a>, outcome: &mut Outcome) -> Ending {
    std::thread::scope(|scope| {
        let helper = |thread| {
            let work = move || {
                let mut worker = Worker::new(setting, thread);
                if matches!(worker.run(), Ending::Solved) && !setting.options.anytime {
                    setting.limits.settled.cancel();
                }
                worker.statistics()
            };
            std::thread::Builder::new().stack_size(STACK_BYTES).spawn_scoped(scope, work).ok()
        };
        let helpers: Vec<_> = (1..setting.options.threads).filter_map(helper).collect();
        let mut worker = Worker::new(setting, 0);
        let result = worker.run();
        setting.limits.settled.cancel();
        outcome.statistics = worker.statistics();
        for helper in helpers {
            outcome.statistics.absorb(&helper.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)));
        }
        setting.limits.settled.lower();
        result
    })
}
