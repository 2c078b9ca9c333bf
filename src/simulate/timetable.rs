//! The times of the timed literals, and their clock, which the simulator keeps at the exact time.

use crate::task::{Phase, State, Task, Trigger, VariableId, same_instant};

#[derive(Default)]
pub struct Timetable {
    clock: Option<VariableId>,
    /// In order.
    times: Vec<f64>,
    /// The user's among them, and those that end a window. The others come just after a time that the user wrote.
    written: Vec<f64>,
}

impl Timetable {
    pub fn new(task: &Task) -> Self {
        let mut this = Self::default();
        for event in &task.events {
            let Some((clock, time)) = event.due else { continue };
            this.clock = Some(clock);
            this.times.push(time);
            this.written
                .extend(matches!(event.trigger, Trigger::InTurn | Trigger::Deadline(Phase::At)).then_some(time));
        }
        this
    }

    /// The time of the next timed literal.
    pub fn next(&self, state: &State) -> Option<f64> {
        let now = state.values[self.clock?.index()];
        self.times.get(self.times.partition_point(|&time| time <= now)).copied()
    }

    pub fn set_clock(&self, state: &mut State) {
        self.clock.iter().for_each(|clock| state.values[clock.index()] = state.time);
    }

    /// Sets the clock after a discrete step. A literal that is due within `rounding` of it is due now.
    pub fn set_stepped_clock(&self, state: &mut State, rounding: f64) {
        let (Some(clock), Some(&last)) = (self.clock, self.times.last()) else { return };
        let is_due = |&due: &f64| due <= state.time + rounding || same_instant(due, state.time);
        let latest = self.written[..self.written.partition_point(is_due)].last();
        state.values[clock.index()] = latest.map_or(state.time, |due| due.max(state.time)).min(last);
    }
}
