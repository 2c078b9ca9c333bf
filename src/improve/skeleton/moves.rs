//! The changes to a plan's skeleton. None needs to leave it valid.

use super::solved::{ActionPool, Solved};
use crate::improve::neighbourhoods::SkeletonMove;
use crate::plan::{Happening, Timeline};
use crate::random::{Random, log_uniform};
use crate::task::{Action, ActionId, Role, State, Task};
use crate::timing::{Slot, TimingSolver, Violation};
use rand::RngExt;
use rand::seq::IndexedRandom;
use std::rc::Rc;

/// The most pulses that one move adds.
const MOST_PULSES: f64 = 48.0;
/// In a long plan, one move adds pulses to this many slots in a row.
const PULSED_SLOTS: usize = 24;
/// The share of inserted actions that are drawn from those that steer.
const STEERING: f64 = 0.8;
/// How many actions are drawn before a state is taken to have none that suits.
const MOST_DRAWS: usize = 24;
/// The share of moves on a plan that is not valid that are made just before its first violation.
const FOCUS: f64 = 0.6;
/// An inserted action keeps this share of its slot from an event at the end of it.
const BEFORE_EVENT: f64 = 1e-3;

/// Happenings that go before the one with this index.
#[derive(PartialEq)]
pub struct Insertion {
    pub before: usize,
    pub happenings: Vec<Happening>,
}

pub struct Editor<'e, 'a> {
    pub solver: &'e mut TimingSolver<'a>,
    pub random: &'e mut Random,
    pub pool: &'e mut ActionPool,
    pub solved: &'e Solved,
    /// The task's own time step.
    pub step: f64,
}

/// The timeline with insertions, and without the happenings that `is_gone` names.
fn spliced(timeline: &Timeline, mut insertions: Vec<Insertion>, is_gone: impl Fn(usize) -> bool) -> Timeline {
    let time = |insertion: &Insertion| insertion.happenings.first().map_or(0.0, |first| first.time);
    insertions.sort_by(|a, b| a.before.cmp(&b.before).then(time(a).total_cmp(&time(b))));
    let (mut insertions, mut happenings) = (insertions.into_iter().peekable(), Vec::new());
    for at in 0..=timeline.happenings.len() {
        while let Some(insertion) = insertions.next_if(|next| next.before == at) {
            happenings.extend(insertion.happenings);
        }
        happenings.extend(timeline.happenings.get(at).filter(|_| !is_gone(at)).cloned());
    }
    Timeline { happenings, end: timeline.end }
}

/// The timeline with the happenings that `is_moved` names, and its end, later by `delay`.
fn delayed(timeline: &Timeline, delay: f64, is_moved: impl Fn(usize) -> bool) -> Timeline {
    let mut moved = timeline.clone();
    moved.happenings.iter_mut().enumerate().filter(|one| is_moved(one.0)).for_each(|one| one.1.time += delay);
    moved.end += delay;
    moved
}

fn sorted(mut timeline: Timeline) -> Timeline {
    timeline.happenings.sort_by(|a, b| a.time.total_cmp(&b.time));
    timeline.end = timeline.end.max(timeline.happenings.last().map_or(0.0, |last| last.time));
    timeline
}

impl<'e, 'a> Editor<'e, 'a> {
    fn task(&self) -> &'a Task {
        &self.solver.relaxation().task
    }

    fn timeline(&self) -> &'e Timeline {
        &self.solved.survey.timeline
    }

    /// A length of time between a small part of the plan's and all of it.
    fn span(&mut self) -> f64 {
        let whole = self.timeline().end.max(10.0 * self.step);
        if self.task().is_timed() { log_uniform(self.random, (0.01 * whole).min(self.step), whole) } else { 0.0 }
    }

    /// A slot, drawn evenly, by its length, or near the first violation.
    pub fn draw_slot<'s>(&mut self, slots: &'s [Slot]) -> Option<&'s Slot> {
        if let Some(Violation { time, .. }) =
            self.solved.timed.first_violation.filter(|_| self.random.random_bool(FOCUS))
        {
            let before = slots.partition_point(|slot| slot.state.time <= time).max(1);
            return slots.get(before.saturating_sub(log_uniform(self.random, 1.0, 8.0) as usize));
        }
        let time = slots.first()?.state.time + self.random.random::<f64>() * (slots.last()?.end - slots[0].state.time);
        if self.random.random() || time == slots[0].state.time {
            slots.choose(self.random)
        } else {
            slots.iter().find(|slot| slot.end >= time)
        }
    }

    pub fn time_in(&self, slot: &Slot, share: f64) -> f64 {
        let next = self.timeline().happenings.get(slot.next).map_or(self.timeline().end, |next| next.time);
        match slot.end < next {
            false if share == 1.0 => slot.end,
            _ => slot.state.time + share.min(1.0 - BEFORE_EVENT) * (slot.end - slot.state.time),
        }
    }

    /// A step that is no end of a durative action.
    fn draw_step(&mut self) -> Option<usize> {
        let (slots, happenings) = (&self.solved.survey.slots, &self.timeline().happenings);
        let draw = |_| {
            let at = if self.solved.timed.first_violation.is_some() {
                self.draw_slot(slots)?.next
            } else {
                self.random.random_range(0..happenings.len().max(1))
            };
            Some(at)
                .filter(|&at| happenings.get(at).is_some_and(|one| self.task().action(one.action).role != Role::End))
        };
        (0..MOST_DRAWS).find_map(draw)
    }

    /// Applies a random action that suits, from those given.
    pub fn draw_action(
        &mut self,
        among: &[ActionId],
        state: &mut State,
        suits: impl Fn(&Action) -> bool,
    ) -> Option<Happening> {
        let (relaxation, task) = (self.solver.relaxation(), self.task());
        let (first, count) = (self.random.random_range(0..among.len().max(1)), among.len());
        // Where few apply, draws would miss them.
        let draws: Vec<usize> = (0..MOST_DRAWS).map(|_| self.random.random_range(0..count.max(1))).collect();
        let order = draws.into_iter().chain(first..count).chain(0..first).filter_map(|at| among.get(at).copied());
        let action =
            order.filter(|&id| suits(task.action(id))).find(|&id| relaxation.gate(Some(id)).holds(task, state, 0.0))?;
        let uniform = &mut || self.random.random();
        let controls = match task.action(action).controls.is_empty() {
            true => Vec::new(),
            false => task
                .choose_controls(action, state, 0.0, uniform)
                .unwrap_or_else(|| task.draw_controls(action, state, uniform)),
        };
        let mut next = state.clone();
        self.solver.try_action(action, &controls, &mut next).then(|| *state = next)?;
        Some(Happening { time: state.time, action, controls })
    }

    /// The last slot before a happening.
    fn slot_before(&self, at: usize) -> &'e Slot {
        let slots = &self.solved.survey.slots;
        &slots[slots.partition_point(|slot| slot.next <= at).max(1) - 1]
    }

    pub fn edit(&mut self, kind: SkeletonMove) -> Option<Timeline> {
        match kind {
            SkeletonMove::Pulses => {
                let slots = &self.solved.survey.slots[..];
                let first = self.random.random_range(0..=slots.len().saturating_sub(PULSED_SLOTS));
                let slots = if self.timeline().happenings.len() > super::LONG_PLAN {
                    &slots[first..first + PULSED_SLOTS]
                } else {
                    slots
                };
                let count = log_uniform(self.random, 2.0, MOST_PULSES.min(6.0 * slots.len() as f64)) as usize;
                let pulses = self.pulses(slots, count);
                (!pulses.is_empty()).then(|| spliced(self.timeline(), pulses, |_| false))
            }
            SkeletonMove::OpenPulse => self.open_pulse(),
            SkeletonMove::Insert => self.insert(),
            SkeletonMove::Drop => self.drop_step(),
            SkeletonMove::Replace => self.replace(),
            SkeletonMove::Exchange => self.exchange(),
            SkeletonMove::Postpone => self.postpone(),
            SkeletonMove::Stretch => self.stretch(),
            SkeletonMove::Window => self.window(),
            SkeletonMove::Compact => self.compact(),
            SkeletonMove::Redraw => Some(self.redraw()),
            SkeletonMove::Converge | SkeletonMove::Split | SkeletonMove::Merge => None,
        }
    }

    /// The timeline with happenings added in a slot. All that follows makes room for `room` more time.
    fn with_room(&self, slot: &Slot, happenings: Vec<Happening>, room: f64) -> Timeline {
        let roomy = delayed(self.timeline(), room, |at| at >= slot.next);
        sorted(spliced(&roomy, vec![Insertion { before: slot.next, happenings }], |_| false))
    }

    fn open_pulse(&mut self) -> Option<Timeline> {
        let (slot, share) = (self.draw_slot(&self.solved.survey.slots)?, self.random.random());
        let ((opening, closing), time) = (self.pulse(slot, false)?, self.time_in(slot, share));
        let has_room = self.random.random_bool(0.6) && slot.end > time;
        let width = if has_room { (slot.end - time) * log_uniform(self.random, 0.02, 1.0) } else { self.span() };
        // Its actions come together, or else each opens a phase of its own.
        let stride = if self.random.random() { width / opening.len() as f64 } else { 0.0 };
        let opening =
            opening.into_iter().zip(0..).map(|(one, at)| Happening { time: time + f64::from(at) * stride, ..one });
        let happenings =
            opening.chain(closing.into_iter().map(|one| Happening { time: time + width, ..one })).collect();
        Some(self.with_room(slot, happenings, if has_room { 0.0 } else { width }))
    }

    /// A start with its end, after a random time if that is free, or else the happening alone.
    fn completed(&mut self, happening: Happening) -> (Vec<Happening>, f64) {
        let Role::Start(end) = self.task().action(happening.action).role else { return (vec![happening], 0.0) };
        let length = if self.solver.relaxation().is_fixed_end(end) { 0.0 } else { 0.3 * self.span() };
        let end = Happening { time: happening.time + length, action: end, controls: Vec::new() };
        (vec![happening, end], length)
    }

    fn insert(&mut self) -> Option<Timeline> {
        let slot = self.draw_slot(&self.solved.survey.slots)?;
        let share = *[0.0, 1.0, 0.5, self.random.random()].choose(self.random)?;
        let among = if self.random.random_bool(STEERING) { &self.pool.steering } else { &self.pool.actions };
        let happening = self.draw_action(&Rc::clone(among), &mut slot.state.clone(), |_| true)?;
        let (happenings, length) = self.completed(Happening { time: self.time_in(slot, share), ..happening });
        let room = if length == 0.0 && slot.end == slot.state.time && self.random.random() {
            0.3 * self.span()
        } else {
            length
        };
        let room = if self.random.random_bool(0.8) { room } else { 0.0 };
        Some(self.with_room(slot, happenings, room))
    }

    fn drop_step(&mut self) -> Option<Timeline> {
        let (at, timeline) = (self.draw_step()?, self.timeline());
        let is_start = self.task().action(timeline.happenings[at].action).role != Role::Instant;
        let partner = self.solved.partner(self.task(), at).filter(|_| is_start || self.random.random());
        // The time that it governed either goes with it, or is passed on.
        let last = partner.unwrap_or(at + 1);
        let length =
            timeline.happenings.get(last).map_or(timeline.end, |next| next.time) - timeline.happenings[at].time;
        let delay = if self.random.random_bool(0.35) { -length } else { 0.0 };
        Some(sorted(spliced(&delayed(timeline, delay, |other| other >= last), Vec::new(), |other| {
            other == at || Some(other) == partner
        })))
    }

    fn replace(&mut self) -> Option<Timeline> {
        let (at, timeline) = (self.draw_step()?, self.timeline());
        let (old, slot) = (&timeline.happenings[at], self.slot_before(at));
        let rivals = self.pool.rivals(self.solver.relaxation(), old.action);
        let new = self
            .draw_action(&rivals, &mut slot.state.clone(), |_| true)
            .filter(|new| (new.action, &new.controls) != (old.action, &old.controls))?;
        let end = self.solved.partner(self.task(), at).filter(|_| self.task().action(old.action).role != Role::Instant);
        let (mut happenings, _) = self.completed(Happening { time: old.time, ..new });
        if let ([_, new_end], Some(end)) = (&mut happenings[..], end) {
            new_end.time = timeline.happenings[end].time;
        }
        Some(sorted(spliced(timeline, vec![Insertion { before: at, happenings }], |other| {
            other == at || Some(other) == end
        })))
    }

    fn exchange(&mut self) -> Option<Timeline> {
        let (at, task, old) = (self.draw_step()?, self.task(), &self.timeline().happenings);
        let kind =
            |at: usize| (task.action(old[at].action).transition.span, task.action(old[at].action).role == Role::End);
        let alike: Vec<usize> = (0..old.len()).filter(|&other| kind(other) == kind(at)).collect();
        let (own, other) = (alike.binary_search(&at).ok()?, self.random.random_range(0..alike.len()));
        let places = &alike[own.min(other)..=own.max(other)];
        let mut sources = places.to_vec();
        match self.random.random_range(0..4) {
            0 => sources.swap(0, places.len() - 1),
            1 => sources.reverse(),
            2 => sources.rotate_left(1),
            _ => sources.rotate_right(1),
        }
        let mut timeline = self.timeline().clone();
        for (&place, &source) in places.iter().zip(&sources) {
            timeline.happenings[place] = Happening { time: old[place].time, ..old[source].clone() };
            if let Role::Start(end) = task.action(old[source].action).role {
                timeline.happenings[self.solved.partner(task, place)?].action = end;
            }
        }
        (timeline != *self.timeline()).then_some(timeline)
    }

    /// The happenings that hold up the last one: each follows the one before with the least gap.
    fn critical_links(&mut self) -> Vec<(usize, usize)> {
        let (happenings, links) = (&self.timeline().happenings, &self.solved.survey.links);
        let (mut at, mut critical) = (happenings.len().saturating_sub(1), Vec::new());
        loop {
            let earlier = links.iter().filter(|link| link.1 == at);
            let Some(&link) = earlier.max_by(|a, b| happenings[a.0].time.total_cmp(&happenings[b.0].time)) else {
                return critical;
            };
            critical.push(link);
            at = link.0;
        }
    }

    fn postpone(&mut self) -> Option<Timeline> {
        let (task, timeline, links) = (self.task(), self.timeline(), &self.solved.survey.links);
        let happenings = &timeline.happenings;
        let mut among = if self.random.random_bool(0.7) { self.critical_links() } else { links.clone() };
        among.retain(|link| task.action(happenings[link.1].action).role != Role::End);
        let &(closer, later) = among.choose(self.random)?;
        // Where the link is from a step that frees something, the step that took it moves too.
        let opener = (0..closer).rev().find(|&at| self.solved.partner(task, at) == Some(closer));
        let is_block = task.action(happenings[closer].action).role == Role::End || self.random.random();
        let first = opener.filter(|_| is_block).unwrap_or(closer);
        let last = self.solved.partner(task, later).filter(|_| is_block).unwrap_or(later);
        let mut is_moved = vec![false; happenings.len()];
        is_moved[first] = true;
        links
            .iter()
            .filter(|link| link.1 != later && link.1 != last)
            .for_each(|&(from, to)| is_moved[to] |= is_moved[from]);
        let delay = happenings[last].time - happenings[first].time;
        let moved = delayed(timeline, delay, |at| is_moved[at]);
        let (late, early) = (0..happenings.len()).partition::<Vec<_>, _>(|&at| is_moved[at]);
        let happenings = early.into_iter().chain(late).map(|at| moved.happenings[at].clone()).collect();
        Some(sorted(Timeline { happenings, end: moved.end }))
    }

    /// List scheduling. The list is the plan's order, with a little noise.
    fn compact(&mut self) -> Option<Timeline> {
        let (task, timeline) = (self.task(), self.timeline());
        let noise = if self.random.random_bool(0.2) { 0.0 } else { timeline.end * log_uniform(self.random, 0.02, 1.0) };
        let steps = timeline.happenings.iter().filter(|one| !self.solver.relaxation().is_fixed_end(one.action));
        let mut list: Vec<(f64, &Happening)> =
            steps.map(|one| (one.time + noise * self.random.random::<f64>(), one)).collect();
        list.sort_by(|a, b| a.0.total_cmp(&b.0));
        let list = list.into_iter().map(|entry| entry.1.clone()).collect();
        task.is_timed().then(|| self.solver.dispatch(list, 2.0 * timeline.end))?
    }

    fn stretch(&mut self) -> Option<Timeline> {
        let slot = self.draw_slot(&self.solved.survey.slots).filter(|_| self.task().is_timed())?;
        let length = slot.end - slot.state.time;
        let delay = if length > 0.0 && self.random.random_bool(0.7) {
            length * (log_uniform(self.random, 0.1, 5.0) - 1.0)
        } else {
            self.span()
        };
        Some(sorted(delayed(self.timeline(), delay, |at| at >= slot.next)))
    }

    /// The same order at uniformly random times, in a plan that is up to twice as quick.
    fn redraw(&mut self) -> Timeline {
        let mut timeline = self.timeline().clone();
        timeline.end *= self.random.random_range(0.5..=1.0);
        let mut times: Vec<f64> =
            timeline.happenings.iter().map(|_| timeline.end * self.random.random::<f64>()).collect();
        times.sort_by(f64::total_cmp);
        timeline.happenings.iter_mut().zip(times).for_each(|(happening, time)| happening.time = time);
        timeline
    }

    fn window(&mut self) -> Option<Timeline> {
        let (first, timeline, task) = (self.draw_step()?, self.timeline(), self.task());
        let size = log_uniform(self.random, 2.0, 10.0) as usize;
        let is_instant = |at: &usize| task.action(timeline.happenings[*at].action).role == Role::Instant;
        let last =
            (first..timeline.happenings.len()).take(size).take_while(is_instant).last().filter(|&last| last > first)?;
        let (before, cleared) = (self.slot_before(first), &timeline.happenings[first..=last]);
        let mut target = before.state.clone();
        cleared.iter().all(|one| self.solver.try_action(one.action, &one.controls, &mut target)).then_some(())?;
        let actions: Vec<ActionId> = cleared.iter().map(|one| one.action).collect();
        let way = self.way_back(before.state.clone(), &target, &actions)?;
        let (from, to) = (cleared[0].time, cleared[cleared.len() - 1].time);
        let time = from + self.random.random::<f64>() * (to - from);
        let slots = [
            Slot { state: State { time: from, ..before.state.clone() }, end: time, next: first },
            Slot { state: State { time, ..target }, end: to, next: last + 1 },
        ];
        let mut insertions = self.pulses(&slots, 2 * size);
        insertions.push(Insertion {
            before: last,
            happenings: way.into_iter().map(|one| Happening { time, ..one }).collect(),
        });
        Some(spliced(timeline, insertions, |at| (first..=last).contains(&at)))
    }
}
