//! Waiting: one mode after another, with events between them, until a decision point or the end of the time given.

use super::sweep::Ending;
use super::{Fault, Observer, Simulator};
use crate::dynamics::{Method, Mode, ZeroCrossing};
use crate::task::{Condition, Signs, State, same_instant};
use std::rc::Rc;

/// A violation or a switch this near the end of a wait, relative to the time, is at its end.
const AT_THE_END: f64 = 1e-14;
/// This many changes of mode with no time between them happen in any crossing. More are a sign of sliding.
const BRIEF_STALLS: usize = 2;

/// What ends a wait before its time is up.
#[derive(Clone, Copy, Debug)]
pub enum Until<'a> {
    /// Only a fault. A violation is followed to the instant at which it shows.
    Fault,
    /// This condition becoming true.
    Holds(&'a Condition),
    /// Any decision point: a change of mode, an event, or a precondition or the goal becoming true.
    Decision,
}

/// How a wait ended. The state is then a valid one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Pause {
    Elapsed,
    Decision,
    /// Just short of a violation.
    Blocked,
    /// The budget of work ran out.
    Tired,
}

impl<O: Observer> Simulator<'_, O> {
    /// Lets up to `duration` pass.
    pub fn wait(&mut self, state: &mut State, duration: f64, until: Until) -> Result<Pause, Fault> {
        self.wait_within(state, duration, until, self.settings.budget)
    }

    /// The same, for at most `budget` work.
    pub fn wait_within(&mut self, state: &mut State, duration: f64, until: Until, budget: u64) -> Result<Pause, Fault> {
        let (origin, exhausted) = (state.time, self.work().saturating_add(budget));
        let cautious = !matches!(until, Until::Fault);
        let (mut elapsed, mut end, mut stalls) = (0.0, duration, 0);
        // While sliding, the time until which the present mode is held.
        let mut held: Option<f64> = None;
        let mut poll = self.next_poll();
        self.counters.waits += 1;
        self.met = None;
        if let Some(step) = self.settings.time_step {
            return self.step_on(state, step, duration, until, budget);
        }
        while elapsed < end {
            if self.work() >= exhausted || elapsed + self.settings.stride == elapsed {
                return Ok(Pause::Tired);
            }
            if self.work() >= poll {
                self.limits.check().map_err(Fault::Halted)?;
                poll = self.next_poll();
            }
            self.open_stretch(state)?;
            self.met = None;
            let plain = self.mode(state);
            self.slide = self.slide(state, &plain, stalls > BRIEF_STALLS)?;
            let mut mode = self.slide.as_ref().map_or(plain, |slide| Rc::clone(&slide.mode));
            let hold = held.filter(|&release| release > elapsed);
            let due = self.timetable.next(state);
            let stop = hold.unwrap_or(end).min(end).min(elapsed + self.settings.stride);
            let stop = due.map_or(stop, |time| stop.min(time - origin).max(elapsed));
            let span = stop - elapsed;
            self.watch(state, &mode, until, hold.is_some());
            self.standing.clear();
            if !self.standing.events.is_empty()
                && let Some(following) = self.follow_standing_events(state, &mode)
            {
                mode = following;
                self.watch(state, &mode, until, hold.is_some());
            }
            let deadline = match self.settings.crossing {
                // The mode is not read again before the wait ends, so it cannot be cut short.
                ZeroCrossing::Off => self.work().saturating_add(budget),
                _ => poll.min(exhausted),
            };
            let (passed, mut ending) = match span > 0.0 {
                true => self.follow(state, &mode, span, cautious, deadline)?,
                false => (0.0, Ending::Elapsed),
            };
            self.standing.catch_up(state)?;
            elapsed = if passed >= span { stop } else { elapsed + passed };
            let is_at_the_end = !cautious && ending != Ending::Elapsed && end - elapsed <= AT_THE_END * (origin + end);
            if is_at_the_end {
                elapsed = end;
            }
            match ending {
                Ending::Violation(index) if is_at_the_end => self.note_tie(index, state),
                _ if passed > 0.0 && !self.grazing.is_empty() => self.close_stretch(state)?,
                _ => {}
            }
            state.time = origin + elapsed;
            if let Some(time) = due {
                if elapsed >= time - origin || same_instant(state.time, time) {
                    state.time = time;
                    if ending == Ending::Elapsed {
                        ending = Ending::Switch { stalled: false, settled: self.settings.on_boundaries };
                    }
                }
                self.timetable.set_clock(state);
            }
            if ending != Ending::Elapsed {
                self.stay_on_surfaces(state);
            }
            self.derive(state);
            self.settle(state)?;

            let stalled = matches!(ending, Ending::Switch { stalled: true, .. });
            stalls = if stalled { stalls + 1 } else { 0 };
            if stalls > BRIEF_STALLS || (stalled && held.is_some()) {
                self.blame(state, &mode, stalls == BRIEF_STALLS + 1 && held.is_none() && self.counters.slides == 0);
            }
            if stalls > self.settings.most_stalls || (stalled && held.is_some() && !self.has_fired_an_event()) {
                self.counters.chatters += u64::from(held.is_none());
                let hold = self.settings.sliding.hold().filter(|_| !self.has_fired_an_event()).ok_or(Fault::Chatter)?;
                self.counters.slides += 1;
                held = Some(elapsed + hold);
                stalls = 0;
            }
            let decisive = match (ending, until) {
                (Ending::Opening(0.0), _) => return Ok(Pause::Decision),
                (Ending::Opening(rest), _) => {
                    end = end.min(elapsed + rest);
                    false
                }
                (Ending::Violation(index), _) if cautious && self.is_hard(index) => {
                    let has_ended = self.reach_end(index, state, end - elapsed)?;
                    return Ok(if has_ended { Pause::Decision } else { Pause::Blocked });
                }
                // Events have had their chance to mend a violation, and the next round checks it again.
                (Ending::Elapsed, Until::Decision) | (_, Until::Fault) => false,
                (Ending::Elapsed, _) if self.settings.crossing != ZeroCrossing::Off => false,
                (_, Until::Holds(condition)) => condition.holds(self.task, state, self.settings.slack),
                (_, Until::Decision) => !self.fired.is_empty() || !(stalled || held.is_some()),
            };
            if decisive {
                // A replay may see an event a little later, and what follows it must still follow it.
                let sure = self.fired.is_empty() || ending == Ending::Switch { stalled: false, settled: true };
                if sure && stalls == 0 {
                    return Ok(Pause::Decision);
                }
                end = end.min(elapsed + self.settings.margin);
            }
        }
        Ok(if end < duration { Pause::Decision } else { Pause::Elapsed })
    }

    /// Notes the events that have just fired, and the processes that have just started or stopped.
    fn blame(&mut self, state: &State, ended: &Mode, afresh: bool) {
        if afresh {
            self.switchers = Default::default();
        }
        let next = self.mode(state);
        for (one, other) in [(&ended.processes, &next.processes), (&next.processes, &ended.processes)] {
            self.switchers.processes.extend(one.iter().filter(|index| other.binary_search(index).is_err()));
        }
        self.switchers
            .events
            .extend(self.fired.iter().filter(|&&index| !self.task.events[index as usize].is_monitor()));
    }

    /// Follows one mode for at most `span`, and returns the time that passed. `state.time` is left as it was.
    fn follow(
        &mut self,
        state: &mut State,
        mode: &Rc<Mode>,
        span: f64,
        cautious: bool,
        deadline: u64,
    ) -> Result<(f64, Ending), Fault> {
        self.flow.begin(mode, &state.values).map_err(Fault::Breakdown)?;
        match self.settings.crossing {
            ZeroCrossing::Sampled if !self.watches.slots.is_empty() => {
                self.sample(state, mode, span, cautious, deadline)
            }
            _ => self.scan(state, span, cautious, deadline),
        }
    }

    /// The paper's procedure: the strengthened invariant is looked at every Δh. Only where a sign has changed
    /// between two samples is that step searched for the root.
    fn sample(
        &mut self,
        state: &mut State,
        mode: &Rc<Mode>,
        span: f64,
        cautious: bool,
        deadline: u64,
    ) -> Result<(f64, Ending), Fault> {
        let (task, origin, mut done) = (self.task, state.time, 0.0);
        while done < span && self.work() < deadline {
            let step = self.settings.sample.min(span - done);
            self.sampled.copy_from_slice(&state.values);
            state.time = origin + done;
            let (slots, observer) = (std::mem::take(&mut self.watches.slots), self.observer.take());
            self.flow.begin(mode, &state.values).map_err(Fault::Breakdown)?;
            let blind = self.scan(state, step, cautious, u64::MAX);
            self.watches.slots = slots;
            self.observer = observer;
            self.counters.work += self.watches.slots.len() as u64;
            let changed = self.watches.slots.iter().filter(|slot| slot.supporting).any(|slot| {
                let (difference, band) = task.comparison(slot.literal).measure(&state.values);
                Signs::of(difference, band + slot.slack) != slot.outcome
            });
            if changed || blind.is_err() {
                state.values.copy_from_slice(&self.sampled);
                state.time = origin + done;
                self.flow.begin(mode, &state.values).map_err(Fault::Breakdown)?;
                self.watches.refresh(task, &state.values);
                return self.scan(state, step, cautious, u64::MAX).map(|(passed, ending)| (done + passed, ending));
            }
            if let Some(observer) = &mut self.observer {
                observer.piece(&self.flow, state, state.time + self.flow.offset, self.flow.length, Method::Sampled);
            }
            done = if step < span - done { done + step } else { span };
        }
        Ok((done, Ending::Elapsed))
    }
}
