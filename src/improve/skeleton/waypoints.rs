//! Steps whose conditions have to be steered to, such as gates on a course. Under curved motion a change before the first moves
//! all the others, so repairing them together meets local minima. Here they are reached one after another.

use super::SkeletonMoves;
use crate::improve::local_search::{Budget, Found, LocalSearch};
use crate::limits::Halt;
use crate::plan::{Happening, Timeline};
use crate::random::{Random, log_uniform};
use crate::task::{ActionId, Role, State};
use crate::timing::Leg;
use rand::{RngExt, SeedableRng};

/// One try at a leg. It gets at least that many tries, and up to that many while none has succeeded.
const BUDGET: Budget = Budget { patience: 0, replays: 0, moves: 12, reward: 0.0, most: 0 };
const WORK: u64 = 700_000;
const TRIES: (usize, usize) = (4, 16);
const MOST_WAYPOINTS: usize = 30;

impl SkeletonMoves<'_> {
    fn is_waypoint(&self, happening: &Happening) -> bool {
        let (relaxation, action) = (self.solver.relaxation(), self.solver.relaxation().task.action(happening.action));
        action.role == Role::Instant
            && action.controls.is_empty()
            && *relaxation.gate(Some(happening.action)) != action.transition.condition
    }

    /// The best of some tries at the solver's leg, each with a random length at first.
    fn try_leg(&mut self) -> Result<Option<Timeline>, Halt> {
        let mut best: Option<Found<Timeline>> = None;
        for attempt in 0..TRIES.1 {
            if attempt >= TRIES.0 && best.is_some() {
                break;
            }
            let guess =
                Timeline { happenings: Vec::new(), end: log_uniform(&mut self.random, self.step, 30.0 * self.step) };
            let (budget, random) =
                (Budget { most: self.solver.work() + WORK, ..BUDGET }, Random::seed_from_u64(self.random.random()));
            self.adopt(&guess, WORK / 4)?;
            let mut search = LocalSearch::new(&mut *self, random);
            search.begin(None);
            search.run(budget, 0.0)?;
            best = best.into_iter().chain(search.found.pop()).min_by(|a, b| a.score.loss.total_cmp(&b.score.loss));
        }
        Ok(best.map(|found| found.plan))
    }

    /// A timeline, with a leg added after which an action applies.
    fn reach(&mut self, way: &Timeline, waypoint: ActionId) -> Result<Option<Timeline>, Halt> {
        let Some(state) = self.solver.last_state(way) else { return Ok(None) };
        self.solver.confine_to(Some(Leg { start: State { time: 0.0, ..state }, waypoint }));
        let leg = self.try_leg();
        self.solver.confine_to(None);
        self.clear();
        Ok(leg?.map(|leg| {
            let later = leg.happenings.into_iter().map(|one| Happening { time: way.end + one.time, ..one });
            Timeline { happenings: way.happenings.iter().cloned().chain(later).collect(), end: way.end + leg.end }
        }))
    }

    /// The timeline with as many of its waypoints reached as can be, if it has several.
    pub fn reach_in_turn(&mut self, timeline: Timeline) -> Result<Timeline, Halt> {
        let (task, count) =
            (&self.solver.relaxation().task, timeline.happenings.iter().filter(|one| self.is_waypoint(one)).count());
        let keeps_time = !task.activities.is_empty() || task.events.iter().any(|event| event.due.is_some());
        if !self.is_curved || keeps_time || !(2..=MOST_WAYPOINTS).contains(&count) {
            return Ok(timeline);
        }
        let (mut is_reaching, mut way, mut before) = (true, Timeline::default(), 0.0);
        for happening in timeline.happenings {
            let gap = happening.time - std::mem::replace(&mut before, happening.time);
            let needs_leg = is_reaching && self.is_waypoint(&happening);
            let reached = if needs_leg { self.reach(&way, happening.action)? } else { None };
            is_reaching &= !needs_leg || reached.is_some();
            way = reached.unwrap_or(Timeline { end: way.end + if is_reaching { 0.0 } else { gap }, ..way });
            way.happenings.push(Happening { time: way.end, ..happening });
        }
        way.end += timeline.end - before;
        Ok(way)
    }
}
