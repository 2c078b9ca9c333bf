//! The one best-first loop, with open lists that take turns (Röger and Helmert, 2010). What it searches is a
//! [`StateSpace`]: the simulator's states, the partial plans of temporal search, or the states of a task with no time.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

/// A space has one *present* state, which is the initial one at first. [`Frontier::visit`] asks the three last methods
/// about it, in their order.
pub trait StateSpace: Sized {
    /// What waits in an open list, the least first: a node, with what is left to do there.
    type Entry: Ord;
    /// What it borrows from its caller while it works.
    type Context;
    /// Why it ends a search that has not run dry. That may be a goal.
    type Stop;

    /// Makes each successor that an entry of this list stands for the present state, and has the frontier visit it.
    fn expand(
        &mut self,
        entry: Self::Entry,
        list: usize,
        frontier: &mut Frontier<Self::Entry>,
        context: &mut Self::Context,
    ) -> Result<(), Self::Stop>;

    /// Records the state, and says whether it is neither a duplicate nor too dear.
    fn is_new(&mut self, context: &mut Self::Context) -> bool;

    /// `None` at a dead end.
    fn estimate(&mut self, context: &mut Self::Context) -> Result<Option<f32>, Self::Stop>;

    /// Stores the state, and puts its entries in the open lists.
    fn enqueue(
        &mut self,
        estimate: f32,
        frontier: &mut Frontier<Self::Entry>,
        context: &mut Self::Context,
    ) -> Result<(), Self::Stop>;
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Progress {
    Working,
    /// Nothing is left to try.
    Dry,
}

/// When successors are estimated, and so what a list's turn consists of.
#[derive(Clone, Copy, PartialEq)]
pub enum Evaluation {
    /// As their parent is expanded. A turn is one entry, and turns are not saved up.
    Eager,
    /// As they leave an open list. A turn lasts until one is estimated, and boosts add up, as in LAMA (Richter and
    /// Westphal, 2010).
    Lazy,
}

/// A list that gets more turns when the best estimate falls.
#[derive(Clone, Copy)]
pub struct Boost {
    pub list: usize,
    pub turns: i64,
}

struct OpenList<E> {
    entries: BinaryHeap<Reverse<E>>,
    /// The time of its next turn, and the time between its turns.
    due: i64,
    period: i64,
}

pub struct Frontier<E> {
    lists: Vec<OpenList<E>>,
    evaluation: Evaluation,
    boost: Option<Boost>,
    clock: i64,
    best: f32,
    estimates: i64,
}

impl<E: Ord> Frontier<E> {
    /// One list for each period. Of lists with period 0, one is drawn from only when those before it are empty.
    pub fn new(periods: impl IntoIterator<Item = i64>, evaluation: Evaluation, boost: Option<Boost>) -> Self {
        let lists = periods.into_iter().map(|period| OpenList { entries: BinaryHeap::new(), due: 0, period }).collect();
        Self { lists, evaluation, boost, clock: 0, best: f32::INFINITY, estimates: 0 }
    }

    pub fn push(&mut self, list: usize, entry: E) {
        let list = &mut self.lists[list];
        if self.evaluation == Evaluation::Eager && list.entries.is_empty() && list.period > 0 {
            list.due = list.due.max(self.clock);
        }
        list.entries.push(Reverse(entry));
    }

    /// Takes up the present state of a space.
    #[inline]
    pub fn visit<S: StateSpace<Entry = E>>(&mut self, space: &mut S, context: &mut S::Context) -> Result<(), S::Stop> {
        if !space.is_new(context) {
            return Ok(());
        }
        self.estimates += 1;
        let Some(estimate) = space.estimate(context)? else { return Ok(()) };
        let preferred = self.boost.map(|boost| (boost, self.lists[boost.list].entries.len()));
        space.enqueue(estimate, self, context)?;
        if let Some((Boost { list, turns }, before)) = preferred
            && let list = &mut self.lists[list]
            && estimate < self.best
            && list.entries.len() > before
        {
            self.best = estimate;
            list.due = if self.evaluation == Evaluation::Lazy { list.due } else { self.clock } - turns * list.period;
        }
        Ok(())
    }
}

pub struct BestFirst<S: StateSpace> {
    pub space: S,
    frontier: Frontier<S::Entry>,
    has_begun: bool,
}

impl<S: StateSpace> BestFirst<S> {
    pub fn new(space: S, frontier: Frontier<S::Entry>) -> Self {
        Self { space, frontier, has_begun: false }
    }

    /// Expands one entry, of the list whose turn it is.
    pub fn advance(&mut self, context: &mut S::Context) -> Result<Progress, S::Stop> {
        let frontier = &mut self.frontier;
        if !std::mem::replace(&mut self.has_begun, true) {
            frontier.visit(&mut self.space, context)?;
        }
        let waiting = frontier.lists.iter_mut().enumerate().filter(|(_, list)| !list.entries.is_empty());
        let Some((at, list)) = waiting.min_by_key(|(_, list)| list.due) else { return Ok(Progress::Dry) };
        let Some(Reverse(entry)) = list.entries.pop() else { return Ok(Progress::Dry) };
        frontier.clock = frontier.clock.max(list.due);
        if frontier.evaluation == Evaluation::Eager {
            list.due += list.period;
        }
        let before = frontier.estimates;
        let outcome = self.space.expand(entry, at, frontier, context);
        if frontier.evaluation == Evaluation::Lazy {
            frontier.lists[at].due += frontier.lists[at].period * (frontier.estimates - before);
        }
        outcome.map(|()| Progress::Working)
    }
}

#[cfg(test)]
mod tests {
    use super::{BestFirst, Boost, Evaluation, Frontier, Progress, StateSpace};

    /// The numbers up to 40, from 0, by steps of 1 and 7. Long steps are preferred.
    struct Line {
        present: u32,
        is_preferred: bool,
        goal: u32,
        seen: Vec<u32>,
    }

    impl StateSpace for Line {
        type Entry = (u32, u32);
        type Context = ();
        type Stop = ();

        fn expand(
            &mut self,
            entry: (u32, u32),
            _: usize,
            open: &mut Frontier<(u32, u32)>,
            _: &mut (),
        ) -> Result<(), ()> {
            [1, 7].into_iter().try_for_each(|step| {
                self.present = entry.1 + step;
                self.is_preferred = step == 7;
                open.visit(self, &mut ())
            })
        }

        fn is_new(&mut self, _: &mut ()) -> bool {
            !self.seen.contains(&self.present)
        }

        fn estimate(&mut self, _: &mut ()) -> Result<Option<f32>, ()> {
            self.seen.push(self.present);
            if self.present == self.goal {
                Err(())
            } else {
                Ok(40_u32.checked_sub(self.present).map(|left| left as f32))
            }
        }

        fn enqueue(&mut self, _: f32, open: &mut Frontier<(u32, u32)>, _: &mut ()) -> Result<(), ()> {
            open.push(usize::from(self.is_preferred), (self.seen.len() as u32, self.present));
            Ok(())
        }
    }

    /// Whether the goal was found, and how many states were seen.
    fn search(goal: u32, boost: Option<Boost>) -> (bool, usize) {
        let line = Line { present: 0, is_preferred: false, goal, seen: Vec::new() };
        let mut search = BestFirst::new(line, Frontier::new([1, 1], Evaluation::Eager, boost));
        let end = std::iter::repeat_with(|| search.advance(&mut ())).find(|step| *step != Ok(Progress::Working));
        (end == Some(Err(())), search.space.seen.len())
    }

    #[test]
    fn it_runs_dry_once_it_has_seen_each_state_once() {
        assert_eq!(search(99, None), (false, 48));
    }

    #[test]
    fn progress_gives_the_preferred_list_more_turns() {
        assert_eq!(search(35, Some(Boost { list: 1, turns: 10 })), (true, 11));
        assert!(search(35, None).1 > 11);
    }
}
