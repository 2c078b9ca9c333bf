//! The rule of standard PDDL+ that interfering happenings lie at least ε apart.
//!
//! It binds an action and whatever comes before it, and an event and the actions before it. An event at the very instant
//! of an action is its consequence, unless it is a timed literal.

use super::{Failure, number};
use crate::plan::Schedule;
use crate::task::{ActionId, Resource, Task, Transition, Use};
use rustc_hash::FxHashMap;

/// A gap may fall short by this share of ε, for the rounding of printed times.
const ROUNDING: f64 = 1e-4;

#[derive(Clone, Copy, Debug)]
pub enum Happening {
    Action(ActionId),
    Event(usize),
}

#[derive(Clone, Copy)]
struct Mark {
    happening: Happening,
    time: f64,
}

struct Clash {
    earlier: Mark,
    later: Mark,
    resource: Resource,
    /// How many actions had come by then.
    actions: usize,
}

pub struct Spacing {
    epsilon: f64,
    /// Those of the actions, and then of the events.
    uses: Vec<Vec<(Resource, Use)>>,
    first_event: usize,
    is_timed_literal: Vec<bool>,
    /// The last use of each kind, by an action and by an event.
    marks: FxHashMap<(Resource, Use), [Option<Mark>; 2]>,
    actions: usize,
    clash: Option<Clash>,
}

impl Spacing {
    pub fn new(task: &Task, epsilon: f64) -> Self {
        let is_users = |(resource, _): &(Resource, Use)| match resource {
            Resource::Fact(id) => !task.facts[id.index()].internal,
            Resource::Variable(id) => !task.variables[id.index()].internal,
        };
        let uses = |transition: &Transition| match transition.is_monitor() {
            true => Vec::new(),
            false => task.uses(transition).into_iter().filter(is_users).collect(),
        };
        Self {
            epsilon,
            uses: task.transitions().map(uses).collect(),
            first_event: task.actions.len(),
            is_timed_literal: task.events.iter().map(|event| event.due.is_some()).collect(),
            marks: FxHashMap::default(),
            actions: 0,
            clash: None,
        }
    }

    pub fn note(&mut self, happening: Happening, time: f64) {
        // The kinds of earlier happening that it has to keep clear of: actions, or events too.
        let (index, own_kind, kinds) = match happening {
            Happening::Action(id) => (id.index(), 0, 2),
            Happening::Event(at) => (self.first_event + at, 1, 1),
        };
        self.actions += usize::from(own_kind == 0);
        let (later, least) = (Mark { happening, time }, self.epsilon * (1.0 - ROUNDING) - 4.0 * f64::EPSILON * time);
        let may_coincide = matches!(happening, Happening::Event(at) if !self.is_timed_literal[at]);
        let is_near = |mark: Mark| time - mark.time < least && !(may_coincide && time == mark.time);
        for &(resource, kind) in &self.uses[index] {
            let rivals = Use::ALL.into_iter().filter(|&other| kind.interferes_with(other));
            let mut marks = rivals.filter_map(|other| self.marks.get(&(resource, other))).flat_map(|one| &one[..kinds]);
            if let Some(&Some(earlier)) = marks.find(|mark| mark.is_some_and(is_near)) {
                self.clash.get_or_insert(Clash { earlier, later, resource, actions: self.actions });
            }
        }
        self.uses[index].iter().for_each(|&key| self.marks.entry(key).or_default()[own_kind] = Some(later));
    }

    pub fn failure(&self, task: &Task, schedule: &Schedule) -> Option<Failure> {
        let Clash { earlier, later, resource, actions } = *self.clash.as_ref()?;
        let name = |mark: Mark| match mark.happening {
            Happening::Action(id) => task.happening(id),
            Happening::Event(at) if self.is_timed_literal[at] => task.events[at].name.clone(),
            Happening::Event(at) => format!("the event {}", task.events[at].name),
        };
        let shared = task.name_of(resource);
        let is_step = matches!(later.happening, Happening::Action(_));
        Some(Failure {
            time: later.time,
            step: is_step.then(|| schedule.happenings(task)[actions - 1].2),
            message: format!(
                "{} and {} interfere, and are less than {} apart",
                name(earlier),
                name(later),
                number(self.epsilon)
            ),
            details: vec![format!("both use {shared}, at {} and at {}", number(earlier.time), number(later.time))],
        })
    }
}
