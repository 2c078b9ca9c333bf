//! A task with no clocks, as search over orders sees it.

use super::network::Ticks;
use super::unknown::Unknown;
use crate::task::{
    ActionId, Activity, Condition, Effect, Expr, FactId, Instants, Relation, Resource, Role, Task, Transition, Use,
    VariableId, same_instant,
};
use rustc_hash::FxHashMap;
use std::sync::Arc;

/// The longest duration, or the last timed literal, is at least this many powers of ten of a tick.
const DIGITS: i32 = 10;

/// A fact, a variable, or a token that puts all happenings that matter to one watcher in one order.
pub type ResourceId = u32;

/// How a happening uses a resource.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Touch {
    Use(Use),
    /// An `over all` condition reads it. That needs no separation from a change.
    Hold,
}

impl Touch {
    #[inline]
    pub fn kind(self) -> Use {
        if let Self::Use(kind) = self { kind } else { Use::Read }
    }
}

/// What happens at one point of the network.
#[derive(Default)]
pub struct Snap {
    pub condition: Condition,
    pub effects: Vec<Effect>,
    /// One for each resource.
    pub touches: Vec<(ResourceId, Touch)>,
    /// The events and constraints that read what it writes.
    pub watchers: Vec<u32>,
}

impl Snap {
    /// What it always does to facts.
    pub fn outcomes(&self) -> impl Iterator<Item = (FactId, bool)> {
        let sure = || self.effects.iter().filter(|effect| effect.condition.is(true));
        let is_added = move |fact: &FactId| sure().any(|effect| effect.adds.contains(fact));
        let deletes = sure().flat_map(|effect| &effect.deletes).filter(move |fact| !is_added(fact));
        sure().flat_map(|effect| &effect.adds).map(|&fact| (fact, true)).chain(deletes.map(|&fact| (fact, false)))
    }
}

/// The rest of a durative action.
pub struct Durative {
    pub end: Snap,
    pub invariant: Condition,
    /// What the invariant reads, and the value that it needs if it simply needs one.
    pub holds: Vec<(ResourceId, Option<bool>)>,
    pub bounds: Vec<(Relation, Expr)>,
    pub duration: VariableId,
    /// It remembers something of its start in a fact, and so cannot overlap itself.
    pub remembers: bool,
}

/// Something that a plan chooses to do.
pub struct Job {
    /// `None` for an event that unknowns decide, which search treats as a choice.
    pub action: Option<ActionId>,
    pub start: Snap,
    pub durative: Option<Durative>,
}

/// The timed literals of one fluent. Those of different fluents need no order among them.
pub struct LiteralChain {
    pub steps: Vec<(Ticks, Snap)>,
    /// They are the compilation's own, and need no separation.
    pub is_internal: bool,
    /// The goal or a watcher reads the fluent, so it matters whether a plan lasts until they apply.
    pub is_watched: bool,
    pub is_in_goal: bool,
}

pub struct Watcher {
    pub snap: Snap,
    pub duty: Duty,
}

impl Watcher {
    pub fn is_constraint(&self) -> bool {
        matches!(self.duty, Duty::Constraint | Duty::ConstraintOnEveryState)
    }
}

#[derive(Clone, Copy, PartialEq)]
pub enum Duty {
    Event,
    /// It fires before any event, and again after each.
    Monitor,
    /// It holds once the events have fired.
    Constraint,
    /// It holds once the monitors have.
    ConstraintOnEveryState,
}

pub struct Model {
    pub task: Arc<Task>,
    pub jobs: Vec<Job>,
    pub chains: Vec<LiteralChain>,
    /// For each resource, the chains that touch it.
    pub chains_of: Vec<Vec<u32>>,
    pub watchers: Vec<Watcher>,
    pub goal: Condition,
    /// The variables that are part of a state's identity.
    pub relevant: Vec<VariableId>,
    pub ticks_per_unit: f64,
    /// No condition reads an unknown, so that each order that the network accepts is a plan.
    pub is_exact: bool,
    /// The metric reads none, so that the earliest times are as good as any.
    pub is_priced: bool,
    /// The loss never falls along a plan.
    pub is_monotone: bool,
}

struct Builder<'a> {
    task: &'a Task,
    unknown: Unknown<'a>,
    readers: Vec<Vec<u32>>,
}

fn resource(task: &Task, resource: Resource) -> ResourceId {
    match resource {
        Resource::Fact(id) => id.0,
        Resource::Variable(id) => task.facts.len() as u32 + id.0,
    }
}

/// The resources that a condition reads.
fn reads(task: &Task, condition: &Condition) -> Vec<ResourceId> {
    let mut read = Vec::new();
    condition.for_each_leaf(&mut |leaf| match leaf {
        Condition::Fact(id, _) => read.push(id.0),
        Condition::Compare(literal) => {
            read.extend(task.comparison(*literal).variables.iter().map(|&id| resource(task, Resource::Variable(id))));
        }
        _ => {}
    });
    read
}

impl Builder<'_> {
    fn first_token(&self) -> ResourceId {
        (self.task.facts.len() + self.task.variables.len()) as ResourceId
    }

    fn snap(&mut self, transition: &Transition, more: &[(ResourceId, Touch)]) -> Snap {
        let task = self.task;
        let is_register =
            |used: &Resource| matches!(used, Resource::Variable(id) if task.variables[id.index()].internal);
        let uses = task.uses(transition).into_iter().filter(|one| !is_register(&one.0));
        let mut touches: Vec<_> = uses.map(|(used, kind)| (resource(task, used), Touch::Use(kind))).collect();
        let written = touches.iter().filter(|touch| touch.1.kind() != Use::Read);
        let mut watchers: Vec<u32> = written.flat_map(|touch| &self.readers[touch.0 as usize]).copied().collect();
        watchers.sort_unstable();
        watchers.dedup();
        touches.extend(watchers.iter().map(|at| (self.first_token() + at, Touch::Use(Use::Set))));
        touches.extend(more);
        touches.sort_unstable();
        touches.dedup_by(|next, kept| {
            if next.0 == kept.0 && next.1.kind() != kept.1.kind() {
                kept.1 = Touch::Use(Use::Set);
            }
            next.0 == kept.0
        });
        let mut effects = Vec::new();
        for effect in &transition.effects {
            let changes_facts = effect.undefined || effect.adds.len() + effect.deletes.len() > 0;
            // Any number that it changes is then an unknown too.
            if changes_facts || !self.unknown.decides(&effect.condition) {
                effects.push(Effect { condition: self.unknown.hoped(&effect.condition), ..effect.clone() });
            }
        }
        Snap { condition: self.unknown.hoped(&transition.condition), effects, touches, watchers }
    }

    fn durative(&mut self, activity: &Activity) -> Job {
        let task = self.task;
        let invariant = self.unknown.hoped(&activity.invariant);
        let mut holds = Vec::new();
        for part in invariant.conjuncts() {
            match part {
                Condition::Fact(id, value) => holds.push((id.0, Some(*value))),
                _ => holds.extend(reads(task, part).into_iter().map(|read| (read, None))),
            }
        }
        let mut held: Vec<_> = holds.iter().map(|hold| (hold.0, Touch::Hold)).collect();
        let end = self.snap(&task.action(activity.end).transition, &held);
        let read = activity.bounds.iter().flat_map(|bound| bound.1.tree.variables());
        held.extend(read.map(|id| (resource(task, Resource::Variable(id)), Touch::Use(Use::Read))));
        let start = self.snap(&task.action(activity.start).transition, &held);
        let mut bounds = activity.bounds.clone();
        bounds.retain(|bound| !self.unknown.feeds(&bound.1));
        self.unknown.is_read |= bounds.len() < activity.bounds.len();
        let mut remembered = start.effects.iter().flat_map(|effect| &effect.adds);
        let remembers = remembered.any(|fact| task.facts[fact.index()].internal);
        let durative = Durative { end, invariant, holds, bounds, duration: activity.duration, remembers };
        Job { action: Some(activity.start), start, durative: Some(durative) }
    }
}

/// A power of ten, so that times print as short decimals.
fn ticks_per_unit(task: &Task) -> f64 {
    let durations = task.activities.iter().flat_map(|one| &one.bounds).filter(|bound| bound.0 != Relation::AtMost);
    let lengths = durations.map(|bound| bound.1.value(&task.initial.values));
    let dues = task.events.iter().filter_map(|event| Some(event.due?.1));
    let longest = lengths.chain(dues).filter(|length| length.is_finite()).fold(0.0, f64::max);
    10_f64.powi(DIGITS - if longest > 0.0 { longest.log10().floor().clamp(-6.0, 100.0) as i32 } else { 0 })
}

impl Model {
    pub fn new(owned: Arc<Task>) -> Self {
        let task = &*owned;
        let (unknown, resources) = (Unknown::new(task), task.facts.len() + task.variables.len());
        let (timed, events): (Vec<_>, Vec<_>) = task.events.iter().partition(|event| event.due.is_some());
        let (chosen, events): (Vec<_>, Vec<_>) =
            events.into_iter().partition(|event| unknown.decides(&event.condition));
        let constraints: Vec<_> = task.constraints.iter().map(|one| Transition::reading(&one.condition)).collect();
        let watching: Vec<&Transition> = events.iter().copied().chain(&constraints).collect();
        let mut builder = Builder { task, unknown, readers: vec![Vec::new(); resources] };
        for (transition, at) in watching.iter().zip(0..) {
            let read = task.uses(transition).into_iter().filter(|one| one.1 == Use::Read);
            read.for_each(|(used, _)| builder.readers[resource(task, used) as usize].push(at));
        }
        let watcher = |(at, transition): (usize, &&Transition)| Watcher {
            snap: builder.snap(transition, &[]),
            duty: match at.checked_sub(events.len()).map(|at| task.constraints[at].instants) {
                Some(Instants::Settled) => Duty::Constraint,
                Some(_) => Duty::ConstraintOnEveryState,
                None if transition.is_monitor() => Duty::Monitor,
                None => Duty::Event,
            },
        };
        let watchers: Vec<Watcher> = watching.iter().enumerate().map(watcher).collect();

        let mut jobs: Vec<Job> = task.activities.iter().map(|activity| builder.durative(activity)).collect();
        let instants = task.action_ids().filter(|&id| task.action(id).role == Role::Instant);
        let instants = instants.map(|id| (Some(id), &task.action(id).transition));
        for (action, transition) in instants.chain(chosen.into_iter().map(|event| (None, event))) {
            jobs.push(Job { action, start: builder.snap(transition, &[]), durative: None });
        }

        let (ticks_per_unit, goal) = (ticks_per_unit(task), builder.unknown.hoped(&task.goal));
        let (mut chains, mut known, in_goal) = (Vec::new(), FxHashMap::default(), reads(task, &goal));
        let mut chains_of = vec![Vec::new(); resources + watchers.len() + jobs.len()];
        for event in timed {
            let snap = builder.snap(event, &[]);
            let (Some(&(first, _)), Some((_, time))) = (snap.touches.first(), event.due) else { continue };
            let at = *known.entry(first).or_insert_with(|| {
                snap.touches.iter().for_each(|touch| chains_of[touch.0 as usize].push(chains.len() as u32));
                let is_internal = task.facts.get(first as usize).is_some_and(|fact| fact.internal);
                let is_in_goal = snap.touches.iter().any(|touch| in_goal.contains(&touch.0));
                let is_watched = is_in_goal || !snap.watchers.is_empty();
                chains.push(LiteralChain { steps: Vec::new(), is_internal, is_watched, is_in_goal });
                chains.len() - 1
            });
            let exact = time * ticks_per_unit;
            let ticks = if same_instant(exact, exact.round()) { exact.round() } else { exact.ceil() };
            chains[at].steps.push((ticks as Ticks, snap));
        }

        let Builder { unknown, .. } = builder;
        let mut is_relevant = task.relevance().1;
        let bounds = task.activities.iter().flat_map(|one| &one.bounds);
        bounds.flat_map(|bound| bound.1.tree.variables()).for_each(|id| is_relevant[id.index()] = true);
        let ids = (0..task.variables.len() as u32).map(VariableId);
        let relevant =
            ids.filter(|&id| is_relevant[id.index()] && !unknown.has(id) && !task.variables[id.index()].internal);
        let mut cases = task.metric.iter().flat_map(|metric| &metric.cases);
        let is_priced = cases.all(|case| !unknown.feeds(&case.1));
        let has_controls = task.actions.iter().any(|action| !action.controls.is_empty());
        let (relevant, is_exact) = (relevant.collect(), !unknown.is_read && !has_controls);
        Self {
            is_monotone: task.is_monotone(),
            task: owned,
            jobs,
            chains,
            chains_of,
            watchers,
            goal,
            relevant,
            ticks_per_unit,
            is_exact,
            is_priced,
        }
    }

    pub fn ticks(&self, time: f64) -> Ticks {
        (time * self.ticks_per_unit).round().min(1e18) as Ticks
    }

    pub fn time(&self, ticks: Ticks) -> f64 {
        ticks as f64 / self.ticks_per_unit
    }

    /// The chains that touch what either end of a job does.
    pub fn chains_of_job(&self, job: u32) -> Vec<u32> {
        let job = &self.jobs[job as usize];
        let touches = job.start.touches.iter().chain(job.durative.iter().flat_map(|durative| &durative.end.touches));
        let mut chains: Vec<u32> = touches.flat_map(|touch| &self.chains_of[touch.0 as usize]).copied().collect();
        chains.sort_unstable();
        chains.dedup();
        chains
    }

    /// The token that orders the changes of what a job's invariant reads, where it needs no simple value.
    pub fn token_of(&self, job: u32) -> ResourceId {
        (self.chains_of.len() - self.jobs.len()) as ResourceId + job
    }
}

impl Durative {
    /// The least and the greatest duration if it starts with these values. Both are NaN if one is undefined.
    pub fn range(&self, values: &[f64], least_gap: f64) -> (f64, f64) {
        let (mut least, mut most) = (0.0_f64, f64::INFINITY);
        for (relation, bound) in &self.bounds {
            let value = bound.value(values);
            match relation {
                _ if value.is_nan() => return (value, value),
                Relation::Less => most = most.min(value - least_gap),
                Relation::AtMost => most = most.min(value),
                Relation::Equal => (least, most) = (least.max(value), most.min(value)),
                Relation::AtLeast => least = least.max(value),
                Relation::Greater => least = least.max(value + least_gap),
            }
        }
        // Only a duration that is fixed may be zero.
        (least.max(least_gap.min(most)).max(0.0), most)
    }
}
