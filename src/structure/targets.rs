//! What the goal, the constraints and the remaining events ask of a plan: deadlines, releases, and the value of
//! optional goals.
//!
//! Events that read only the calendar, their own flags and a few facts of the actions are played by themselves, once for
//! each period in which those facts may change. So `within`, a preference, and an event that sets a flag for good are
//! all read alike, by what they do.

use super::activities::{Activities, Atom, Form, Outline, atoms, outcomes};
use super::calendar::{Calendar, Reading, Timetable, margin};
use super::curve::Curve;
use super::metric::Terms;
use super::windows::Windows;
use super::{Leftover, Leftovers};
use crate::task::{Condition, FactId, Task, Transition, Update};
use petgraph::unionfind::UnionFind;
use rustc_hash::{FxHashMap, FxHashSet};
use std::collections::BTreeMap;

/// A group of events is played only if that takes fewer tests of a condition than this.
const MOST_TESTS: usize = 2_000_000;
const MOST_ROUNDS: usize = 50;

/// Something to achieve, or to avoid.
pub struct Target {
    /// Any one of these achieves it.
    pub atoms: Vec<Atom>,
    /// It stays achieved if the atom is undone.
    pub is_remembered: bool,
    pub windows: Windows,
    /// By the time at which it is achieved.
    pub cost: Curve,
    /// The cost of leaving it, if that is allowed.
    pub forfeit: Option<f64>,
}

#[derive(Default)]
pub struct Demands {
    pub targets: Vec<Target>,
    /// The goal's atoms, and its conditions on numbers.
    pub atoms: Vec<Atom>,
    pub levels: Vec<Condition>,
    /// Those that a clock comes to meet.
    pub waits: Vec<Condition>,
    /// The constraints on numbers.
    pub bounds: Vec<Condition>,
    /// When the plan may end.
    pub ends: Option<Windows>,
    /// What events cost whatever the plan does.
    pub cost: f64,
    /// Some event of the user's comes with time, and is taken to come although the plan may end or act first.
    pub counts_on_events: bool,
}

/// Events that share flags, with the constraints and goals that read those.
#[derive(Default)]
struct Group<'a> {
    events: Vec<&'a Transition>,
    constraints: Vec<Condition>,
    goals: Vec<Condition>,
}

/// One course of a group.
struct Course {
    is_allowed: bool,
    /// By the time of the change.
    cost: Curve,
    changes: Vec<(FactId, f64, bool)>,
}

struct Player<'a, 'g> {
    task: &'a Task,
    calendar: &'g Calendar<'a>,
    terms: &'g Terms,
    group: &'g Group<'a>,
    /// When each leaf that reads the calendar holds, and the times between which none changes.
    timed: FxHashMap<Condition, Windows>,
    edges: Vec<f64>,
    /// The facts of the actions that it reads.
    inputs: Vec<FactId>,
}

impl Group<'_> {
    fn for_each_leaf(&self, visit: &mut impl FnMut(&Condition)) {
        let guards = self.events.iter().flat_map(|event| &event.effects).map(|effect| &effect.condition);
        let conditions = self.events.iter().map(|event| &event.condition).chain(guards);
        conditions.chain(&self.constraints).chain(&self.goals).for_each(|condition| condition.for_each_leaf(visit));
    }
}

impl<'a, 'g> Player<'a, 'g> {
    fn new(
        task: &'a Task,
        calendar: &'g Calendar<'a>,
        terms: &'g Terms,
        group: &'g Group<'a>,
        is_input: &[bool],
    ) -> Option<Self> {
        let (mut timed, mut inputs, mut is_known, mut leaves) = (FxHashMap::default(), Vec::new(), true, 0);
        group.for_each_leaf(&mut |leaf| {
            leaves += 1;
            match (leaf, calendar.windows(leaf, Reading::Exact)) {
                (_, Some(windows)) => drop(timed.insert(leaf.clone(), windows)),
                (Condition::Fact(id, _), None) => inputs.extend(is_input[id.index()].then_some(*id)),
                _ => is_known = false,
            }
        });
        inputs.sort_unstable();
        inputs.dedup();
        let ends = timed.values().flat_map(Windows::intervals).flat_map(|&(from, to)| [from, to]);
        let mut edges: Vec<f64> = ends.filter(|time| time.is_finite()).chain([0.0]).collect();
        edges.sort_by(f64::total_cmp);
        edges.dedup();
        let tests = (2 * inputs.len() * edges.len() + 1).saturating_mul(edges.len() * leaves);
        (is_known && tests < MOST_TESTS).then_some(Self { task, calendar, terms, group, timed, edges, inputs })
    }

    fn holds(&self, condition: &Condition, facts: &FxHashMap<FactId, bool>, time: f64) -> bool {
        let timed = |leaf: Condition| self.timed.get(&leaf).map(|windows| windows.contains(time));
        let fact = |id: FactId, value: bool| {
            let own = || facts.get(&id).copied().unwrap_or(self.task.initial.facts.get(id.index())) == value;
            timed(Condition::Fact(id, value)).unwrap_or_else(own)
        };
        condition.decide(&fact, &|literal| timed(Condition::Compare(literal)) == Some(true))
    }

    /// Fires events until none is enabled, and returns their cost by the time. `None` if they change other numbers.
    fn settle(&self, facts: &mut FxHashMap<FactId, bool>, period: usize, course: &mut Course) -> Option<Curve> {
        let (from, mut cost) = (self.edges[period], Curve::default());
        let time = self.edges.get(period + 1).map_or(2.0 * from + 1.0, |to| 0.5 * (from + to));
        for _ in 0..MOST_ROUNDS {
            let Some(event) = self.group.events.iter().find(|event| self.holds(&event.condition, facts, time)) else {
                course.is_allowed &= self.group.constraints.iter().all(|one| self.holds(one, facts, time));
                return Some(cost);
            };
            let effects: Vec<_> = event.effects.iter().filter(|one| self.holds(&one.condition, facts, time)).collect();
            let deletes = effects.iter().flat_map(|effect| &effect.deletes).map(|&id| (id, false));
            for (id, value) in deletes.chain(effects.iter().flat_map(|effect| &effect.adds).map(|&id| (id, true))) {
                facts.insert(id, value);
                course.changes.push((id, from, value));
            }
            for (id, verb, by) in
                effects.iter().flat_map(|effect| &effect.updates).filter(|one| self.terms.reads(one.0))
            {
                let sign =
                    [(Update::Increase, 1.0), (Update::Decrease, -1.0)].into_iter().find(|one| one.0 == *verb)?.1;
                cost = cost.plus(&self.calendar.curve(&by.tree)?.scaled(sign * self.terms.weights.get(id)?));
            }
        }
        None
    }

    /// The course in which some facts change in one period, and perhaps change back at once.
    fn play(&self, changed: &[FactId], period: usize, is_undone: bool) -> Option<Course> {
        let (mut facts, mut course) =
            (FxHashMap::default(), Course { is_allowed: true, cost: Curve::default(), changes: Vec::new() });
        for at in 0..self.edges.len() {
            let by_time = self.settle(&mut facts, at, &mut course)?.at(self.edges[at]);
            course.cost = course.cost.plus(&Curve::constant(by_time));
            for is_changed in [true, false].into_iter().take(if at != period { 0 } else { 1 + usize::from(is_undone) })
            {
                facts.extend(changed.iter().map(|&id| (id, self.calendar.initially(id) != is_changed)));
                let by_change = self.settle(&mut facts, at, &mut course)?;
                course.cost = course.cost.plus(&by_change);
            }
        }
        // A deadline that a plan meets has not passed when it ends, unless the calendar keeps the plan going.
        let last = 2.0 * self.edges[self.edges.len() - 1] + 1.0;
        course.is_allowed &= self.group.goals.iter().all(|goal| self.holds(goal, &facts, last));
        Some(course)
    }

    /// When some facts may change, and at what cost.
    fn outcome(&self, changed: &[FactId], is_undone: bool) -> Option<(Windows, Curve)> {
        let courses: Vec<Course> =
            (0..self.edges.len()).map(|at| self.play(changed, at, is_undone)).collect::<Option<_>>()?;
        // Each edge is moved into the better of its two periods.
        let rank = |at: usize, time: f64| (!courses[at].is_allowed, courses[at].cost.at(time));
        let shifted = |(at, &time): (usize, &f64)| match at {
            0 => 0.0,
            _ if rank(at - 1, time) < rank(at, time) => time - margin(time),
            _ => time + margin(time),
        };
        let edges: Vec<f64> = self.edges.iter().enumerate().map(shifted).chain([f64::INFINITY]).collect();
        let (mut windows, mut cost) = (Windows::NEVER, Curve::default());
        for (course, span) in courses.iter().zip(edges.windows(2)).filter(|one| one.0.is_allowed) {
            let period = Windows::of([(span[0], span[1])]);
            cost = cost.plus(&course.cost.times(&Curve::by_windows(&period, 1.0, 0.0))?);
            windows = windows.join(&period);
        }
        let is_flat = courses
            .iter()
            .filter(|one| one.is_allowed)
            .map(|one| &one.cost)
            .collect::<Vec<_>>()
            .windows(2)
            .all(|pair| pair[0] == pair[1]);
        let cost = match courses.iter().find(|one| one.is_allowed) {
            Some(first) if is_flat => first.cost.clone(),
            // Where it is not allowed, any value will do that adds no reason to wait.
            _ => cost.plus(&Curve::steps(
                0.0,
                [windows.deadline()]
                    .into_iter()
                    .filter(|end| end.is_finite())
                    .map(|end| (end, cost.at(end - margin(end)))),
            )),
        };
        Some((windows, cost))
    }

    /// Its target, if each input has the same outcome as all together.
    fn target(&self, idle: &Course) -> Option<Target> {
        let (windows, cost) = self.outcome(&self.inputs, false)?;
        let is_like_all = |changed: &[FactId], is_undone| {
            self.outcome(changed, is_undone).is_some_and(|one| one.0 == windows && one.1 == cost)
        };
        let is_any = self.inputs.len() == 1 || self.inputs.chunks(1).all(|one| is_like_all(one, false));
        let atoms = self.inputs.iter().map(|&id| (id, !self.calendar.initially(id))).collect();
        let is_remembered = is_like_all(&self.inputs, true);
        let forfeit = idle.is_allowed.then(|| idle.cost.at(0.0));
        is_any.then_some(Target { atoms, is_remembered, windows, cost, forfeit })
    }
}

/// Sorts events, constraints and goals into groups by their flags: the facts that only events change.
fn groups<'a>(
    task: &Task,
    events: &[&'a Transition],
    rules: Group,
    is_flag: &impl Fn(FactId) -> bool,
) -> Vec<Group<'a>> {
    let single = |group: Group<'a>| {
        let mut flags: Vec<FactId> =
            group.events.iter().flat_map(|event| outcomes(event, false)).map(|one| one.0).collect();
        group.for_each_leaf(&mut |leaf| flags.extend(if let Condition::Fact(id, _) = leaf { Some(*id) } else { None }));
        flags.retain(|&id| is_flag(id));
        (group, flags)
    };
    let events = events.iter().map(|&event| Group { events: vec![event], ..Group::default() });
    let constraints = rules.constraints.into_iter().map(|one| Group { constraints: vec![one], ..Group::default() });
    let goals = rules.goals.into_iter().map(|one| Group { goals: vec![one], ..Group::default() });
    let singles: Vec<_> = events.chain(constraints).chain(goals).map(single).collect();
    let mut linked = UnionFind::new(singles.len() + task.facts.len());
    for (at, (_, flags)) in singles.iter().enumerate() {
        flags.iter().for_each(|id| _ = linked.union(at, singles.len() + id.index()));
    }
    let mut groups = BTreeMap::<usize, Group>::new();
    for (at, (single, _)) in singles.into_iter().enumerate() {
        let group = groups.entry(linked.find_mut(at)).or_default();
        group.events.extend(single.events);
        group.constraints.extend(single.constraints);
        group.goals.extend(single.goals);
    }
    groups.into_values().collect()
}

/// Moves the events that depend on the time alone into the calendar. Says whether they cost nothing.
pub fn read_timed_events<'a>(
    task: &'a Task,
    events: &mut Vec<&'a Transition>,
    calendar: &mut Calendar<'a>,
    terms: &Terms,
) -> bool {
    let (mut is_input, mut demands) = (vec![false; task.facts.len()], Demands::default());
    task.actions
        .iter()
        .flat_map(|action| outcomes(&action.transition, false))
        .for_each(|(id, _)| is_input[id.index()] = true);
    for group in
        groups(task, &std::mem::take(events), Group::default(), &|id| !is_input[id.index()] && !calendar.has_fact(id))
    {
        let changes_numbers =
            group.events.iter().flat_map(|event| &event.effects).any(|effect| !effect.updates.is_empty());
        let is_timed = !changes_numbers
            && Player::new(task, calendar, terms, &group, &is_input).is_some_and(|player| player.inputs.is_empty());
        if !(is_timed && demands.read(task, &group, calendar, terms, (&is_input, &FxHashSet::default()))) {
            events.extend(group.events);
        }
    }
    calendar.find_clocks();
    demands.cost == 0.0
}

impl Demands {
    /// The events that it has read leave `activities`, or become activities that need no step. Their flags join the calendar.
    pub fn of<'a>(
        task: &'a Task,
        activities: &mut Activities<'a>,
        calendar: &mut Calendar<'a>,
        terms: &Terms,
        leftovers: &mut Leftovers,
    ) -> Self {
        let mut is_input = vec![false; task.facts.len()];
        let transitions = activities.outlines.iter().flat_map(Outline::transitions);
        transitions.flat_map(|one| outcomes(one, false)).for_each(|(id, _)| is_input[id.index()] = true);
        for &id in &activities.failures {
            calendar.add(id, Timetable { initial: calendar.initially(id), ..Timetable::default() }, false);
        }
        let mut this = Self::default();
        let rules = this.sort_out(task, std::mem::take(&mut activities.constraints), calendar, &is_input);
        let events = std::mem::take(&mut activities.events);
        let is_flag = |id: FactId| !is_input[id.index()] && !calendar.has_fact(id);
        let mut waiting = groups(task, &events, rules, &is_flag);
        // A group may read a clock that runs only from a time which another group sets.
        let conditions = activities
            .outlines
            .iter()
            .flat_map(|one| one.transitions().map(|own| &own.condition).chain(&one.invariants));
        let needed: FxHashSet<Atom> = conditions.filter(|_| !waiting.is_empty()).flat_map(atoms).collect();
        for _ in 0..2 {
            waiting.retain(|group| !this.read(task, group, calendar, terms, (&is_input, &needed)));
            calendar.find_clocks();
        }
        for group in waiting {
            this.salvage(task, group, activities, terms, leftovers);
        }
        calendar.orient_gates();
        this
    }

    fn end_within(&mut self, windows: &Windows) {
        self.ends = Some(self.ends.as_ref().map_or_else(|| windows.clone(), |ends| ends.meet(windows)));
    }

    /// Takes the goals and constraints that stand by themselves, and returns the others.
    fn sort_out(
        &mut self,
        task: &Task,
        constraints: Vec<Condition>,
        calendar: &Calendar,
        is_input: &[bool],
    ) -> Group<'static> {
        let has_facts = |condition: &Condition| {
            let mut has_facts = false;
            condition.for_each_leaf(&mut |leaf| has_facts |= matches!(leaf, Condition::Fact(..)));
            has_facts
        };
        let mut others = Group::default();
        for goal in task.goal.conjuncts() {
            match (goal, calendar.windows(goal, Reading::Throughout)) {
                (_, Some(windows)) => self.end_within(&windows),
                (Condition::Fact(id, value), _) if is_input[id.index()] => self.atoms.push((*id, *value)),
                _ if has_facts(goal) => others.goals.push(goal.clone()),
                (Condition::Compare(literal), _)
                    if task.comparison(*literal).variables.iter().any(|&id| calendar.value(id).is_some()) =>
                {
                    self.waits.push(goal.clone())
                }
                _ => self.levels.push(goal.clone()),
            }
        }
        for constraint in constraints {
            match calendar.windows(&constraint, Reading::Throughout) {
                Some(windows) => self.end_within(&Windows::of(windows.around(0.0).filter(|first| first.0 == 0.0))),
                None if has_facts(&constraint) => others.constraints.push(constraint),
                None => self.bounds.push(constraint),
            }
        }
        others
    }

    /// Says whether it could read the group.
    fn read<'a>(
        &mut self,
        task: &'a Task,
        group: &Group<'a>,
        calendar: &mut Calendar<'a>,
        terms: &Terms,
        (is_input, needed): (&[bool], &FxHashSet<Atom>),
    ) -> bool {
        let Some(player) = Player::new(task, calendar, terms, group, is_input) else { return false };
        let Some(idle) = player.play(&[], usize::MAX, false) else { return false };
        let has_inputs = !player.inputs.is_empty();
        // What an action needs, and only follows from another, is no matter of time.
        let is_idle = |atom: Atom| {
            task.initial.facts.get(atom.0.index()) == atom.1
                || idle.changes.iter().any(|change| (change.0, change.2) == atom)
        };
        if has_inputs
            && group
                .events
                .iter()
                .flat_map(|event| outcomes(event, false))
                .any(|atom| needed.contains(&atom) && !is_idle(atom))
        {
            return false;
        }
        if !has_inputs {
            self.cost += idle.cost.at(0.0);
        } else if let Some(target) = player.target(&idle) {
            self.targets.push(target);
        } else {
            return false;
        }
        let has_cost = idle.cost.as_constant() != Some(0.0);
        self.counts_on_events |= (has_cost || (has_inputs && !idle.changes.is_empty()))
            && group.events.iter().any(|event| !event.is_monitor());
        // A step that achieves a target sees its flags as they are while it is still open.
        let flags: FxHashSet<FactId> =
            group.events.iter().flat_map(|event| outcomes(event, false)).map(|one| one.0).collect();
        for id in flags {
            let changes =
                idle.changes.iter().filter(|change| change.0 == id).map(|change| (change.1, change.2)).collect();
            let timetable = Timetable { initial: task.initial.facts.get(id.index()), changes, is_by_event: true };
            calendar.add(id, timetable, is_input[id.index()]);
        }
        let open =
            group.goals.iter().filter(|_| !has_inputs).filter_map(|goal| calendar.windows(goal, Reading::Throughout));
        open.collect::<Vec<_>>().iter().for_each(|windows| self.end_within(windows));
        true
    }

    /// Of a group that could not be read, the events that can only help become activities, which a schedule may count on.
    fn salvage<'a>(
        &mut self,
        task: &Task,
        group: Group<'a>,
        activities: &mut Activities<'a>,
        terms: &Terms,
        leftovers: &mut Leftovers,
    ) {
        for event in group.events {
            let mut updates = event.effects.iter().flat_map(|effect| &effect.updates);
            let is_harmless = updates.all(|(id, verb, by)| {
                let change = by.constant().map(|by| terms.weight(*id) * verb.apply(0.0, by));
                matches!(verb, Update::Increase | Update::Decrease)
                    && terms.reads(*id)
                    && change.is_some_and(|change| change <= 0.0)
            });
            let mut reads_numbers = false;
            event.condition.for_each_literal(&mut |_| reads_numbers = true);
            let disables_itself =
                atoms(&event.condition).any(|(id, value)| outcomes(event, true).any(|one| one == (id, !value)));
            let name = || {
                if event.is_monitor() {
                    "a PDDL3 constraint or preference".to_owned()
                } else {
                    format!("the event {}", event.name)
                }
            };
            if is_harmless && disables_itself && !reads_numbers {
                leftovers.has_assumptions = true;
                activities.outlines.push(Outline::new(Form::Automatic, event, None));
            } else {
                leftovers.note(if event.is_monitor() { Leftover::Cost } else { Leftover::Condition }, name);
                activities.events.push(event);
            }
        }
        for goal in group.goals {
            match goal {
                Condition::Fact(id, value) => self.atoms.push((id, value)),
                _ => leftovers.note(Leftover::Goal, || goal.spell(task)),
            }
        }
        if !group.constraints.is_empty() {
            leftovers.note(Leftover::Condition, || "a constraint on several facts".to_owned());
        }
    }
}
