//! A plan as the moves see it, and the actions that they can draw on.

use super::tidy::tidied;
use crate::limits::Halt;
use crate::task::{ActionId, Role, Task, Use};
use crate::timing::{Node, Relaxation, Survey, Timed, TimingSolver};
use rustc_hash::FxHashMap;
use std::rc::Rc;

pub struct Solved {
    pub timed: Timed,
    pub survey: Survey,
    pub nodes: Vec<Node>,
    /// The work of playing it once.
    pub work: u64,
}

impl Solved {
    /// A solved skeleton, less the steps that change nothing.
    pub fn of(solver: &mut TimingSolver, mut timed: Timed) -> Result<Self, Halt> {
        let before = solver.work();
        let mut survey = solver.survey(&timed.timeline)?;
        let work = solver.work() - before;
        if let Some(shorter) = tidied(solver, &survey)
            && let Some(shorter) = solver.assess(&shorter)?
            && shorter.violation <= 1.001 * timed.violation
            && shorter.loss <= timed.loss + super::NOISE * timed.loss.abs()
        {
            survey = solver.survey(&shorter.timeline)?;
            timed = shorter;
        }
        let nodes = if timed.violation == 0.0 { solver.nodes(&survey.slots)? } else { Vec::new() };
        Ok(Self { timed, survey, nodes, work })
    }

    /// The happening that closes what this one opens: its end, or else the next that must follow it.
    pub fn partner(&self, task: &Task, at: usize) -> Option<usize> {
        let happenings = &self.survey.timeline.happenings;
        match task.action(happenings[at].action).role {
            Role::Start(end) => (at..happenings.len()).find(|&later| happenings[later].action == end),
            _ => self.survey.links.iter().find(|link| link.0 == at).map(|link| link.1),
        }
    }
}

pub struct ActionPool {
    /// The actions that a plan can choose. The end of a durative one comes with its start.
    pub actions: Rc<[ActionId]>,
    /// Those that change a motion.
    pub steering: Rc<[ActionId]>,
    /// For each fact and variable, those of them that use it.
    users: Vec<Vec<ActionId>>,
    rivals: FxHashMap<ActionId, Rc<[ActionId]>>,
}

impl ActionPool {
    pub fn new(relaxation: &Relaxation) -> Self {
        let task = &relaxation.task;
        let actions: Vec<ActionId> = task.action_ids().filter(|&id| task.action(id).role != Role::End).collect();
        let mut users = vec![Vec::new(); relaxation.resources()];
        for &action in &actions {
            let changed = relaxation.uses_of_action(action).iter().filter(|used| used.1 != Use::Read);
            changed.for_each(|used| users[used.0].push(action));
        }
        Self {
            actions: actions.into(),
            steering: relaxation.steering_actions().into(),
            users,
            rivals: FxHashMap::default(),
        }
    }

    /// The actions that change something that this one changes, itself included.
    pub fn rivals(&mut self, relaxation: &Relaxation, action: ActionId) -> Rc<[ActionId]> {
        let rivals = self.rivals.entry(action).or_insert_with(|| {
            let changed = relaxation.uses_of_action(action).iter().filter(|used| used.1 != Use::Read);
            let mut rivals: Vec<ActionId> = changed.flat_map(|used| &self.users[used.0]).copied().collect();
            rivals.sort_unstable();
            rivals.dedup();
            rivals.into()
        });
        Rc::clone(rivals)
    }
}
