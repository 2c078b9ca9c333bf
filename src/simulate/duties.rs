//! Which conditions a stretch of a wait watches, and what a change in each means.

use super::watch::{Duty, Scene};
use super::{Observer, Simulator, Until};
use crate::dynamics::{Method, Mode, ZeroCrossing};
use crate::task::{Condition, Literal, Memo, Signs, State};
use crate::work;

impl<O: Observer> Simulator<'_, O> {
    /// Sets up the watches of a stretch. While a mode is being held for Δmin, the processes have none.
    pub(super) fn watch(&mut self, state: &State, mode: &Mode, until: Until, is_holding: bool) {
        self.watches.clear();
        self.standing.events.clear();
        if self.settings.crossing == ZeroCrossing::Off {
            self.watches.method = Method::Unchecked;
            return;
        }
        let scene = Scene { task: self.task, state, mode, memo: &Memo::new(&state.values) };
        if !is_holding {
            self.watch_processes(scene);
        }
        for (_, body) in self.task.axioms.iter().flatten() {
            self.watches.add(scene, body, Duty::Switch, 0.0);
        }
        self.watch_events(scene);
        self.watch_constraints(scene);
        self.watch_openings(scene, until);
        let live = &self.live;
        let conditions =
            4 * live.processes.len() + 2 * (live.events.len() + live.monitors.len()) + live.constraints.len();
        self.counters.work +=
            work::WATCH + (conditions / 2 + 3 * self.watches.slots.len() + state.values.len() / 4) as u64;
    }

    fn watch_processes(&mut self, scene: Scene) {
        let conditions = self.live.switching_processes.iter().map(|&at| &self.task.processes[at as usize].condition);
        let Some(slide) = &self.slide else {
            return conditions.for_each(|condition| _ = self.watches.add(scene, condition, Duty::Switch, 0.0));
        };
        conditions.for_each(|condition| self.watches.add_literals(scene, condition, &slide.held));
        // The side that was expected of a surface that is not held is of no use once it is left on the other.
        for &comparison in &slide.unheld {
            self.watches.add(
                scene,
                &Condition::Compare(Literal { comparison, signs: Signs::EQUAL }),
                Duty::Switch,
                0.0,
            );
        }
        if slide.varies() {
            self.watches.method = self.watches.method.max(Method::Subdivision);
        }
    }

    fn watch_events(&mut self, scene: Scene) {
        let watches = &mut self.watches;
        for &at in self.live.events.iter().chain(&self.live.monitors) {
            let event = &self.task.events[at as usize];
            if let Some(slide) = self.slide.as_ref().filter(|slide| slide.clamps.contains(&at)) {
                watches.add_literals(scene, &event.condition, &slide.held);
            } else if event.due.is_none() && watches.add(scene, &event.condition, Duty::Switch, 0.0) {
                // An event that stays enabled has nothing to change now, but may have once its sides part, or once the
                // condition of one of its effects changes.
                event.condition.for_each_literal(&mut |literal| {
                    let tied = Condition::Compare(Literal { signs: Signs::EQUAL, ..literal });
                    watches.add(scene, &tied, Duty::Switch, 0.0);
                });
                event.effects.iter().for_each(|effect| _ = watches.add(scene, &effect.condition, Duty::Switch, 0.0));
                self.standing.events.push(at);
            }
        }
    }

    fn watch_constraints(&mut self, scene: Scene) {
        for index in self.live.distinct_constraints.iter().map(|&index| index as usize) {
            let (constraint, slack) = (self.task.constraint(index), self.slack_of(index));
            match constraint.open_ends.as_ref().filter(|_| self.grazing.binary_search(&index).is_ok()) {
                Some(ends) => {
                    self.watches.add(scene, &ends.closure, Duty::Keep(index), slack);
                    self.watches.add(scene, &constraint.condition, Duty::Graze, slack);
                }
                None => _ = self.watches.add(scene, &constraint.condition, Duty::Keep(index), slack),
            }
        }
    }

    fn watch_openings(&mut self, scene: Scene, until: Until) {
        let (task, slack) = (self.task, self.settings.slack);
        match until {
            Until::Fault => {}
            Until::Holds(condition) => _ = self.watches.add(scene, condition, Duty::Open, slack),
            Until::Decision => _ = self.watches.add(scene, &task.goal, Duty::Open, slack),
        }
        let first = self.watches.list.len();
        if let Until::Decision = until {
            self.live.follow_actions(scene.state);
            self.counters.work += self.live.actions.len() as u64;
            for &action in &self.live.actions {
                self.watches.add(scene, task.actions[action as usize].gate(), Duty::Open, slack);
            }
        }
        if self.settings.crossing == ZeroCrossing::Sampled {
            self.watches.strengthen(first..self.watches.list.len());
        }
    }
}
