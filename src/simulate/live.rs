//! The operators and constraints whose facts hold. Only those that read a fact are looked at when it changes.

use crate::task::{Bits, Condition, Constraint, FactId, Instants, State, Task, Trigger};
use rustc_hash::FxHashMap;

#[derive(Clone, Copy)]
enum Kind {
    Action,
    Event,
    Monitor,
    Process,
    SwitchingProcess,
    Constraint,
}

/// The conditions of one kind. Several in a row may belong to one constraint.
#[derive(Default)]
struct Group {
    owners: Vec<u32>,
    /// For each condition, how many of its facts are not met.
    missing: Vec<u32>,
    met: Bits,
    has_changed: bool,
}

impl Group {
    fn list(&mut self, list: &mut Vec<u32>) {
        if std::mem::take(&mut self.has_changed) {
            list.clear();
            for at in self.met.ones() {
                list.push(self.owners[at]);
            }
            list.dedup();
        }
    }
}

#[derive(Clone, Copy)]
struct Reader {
    kind: Kind,
    condition: u32,
    needs: bool,
}

#[derive(Default)]
pub struct Live {
    /// The facts that the lists are for.
    facts: Bits,
    /// For each fact, the conditions of which it is a conjunct.
    readers: Vec<Vec<Reader>>,
    groups: [Group; 6],
    /// Indices, in order. This list is brought up to date by `follow_actions` alone.
    pub actions: Vec<u32>,
    /// The user's events and timed literals.
    pub events: Vec<u32>,
    pub monitors: Vec<u32>,
    pub processes: Vec<u32>,
    /// Those of them whose conditions have more than facts as conjuncts.
    pub switching_processes: Vec<u32>,
    /// Those that may fail, or have notes to keep, by the indices of `Task::constraint`.
    pub constraints: Vec<u32>,
    /// Of those that ask the same, as the uses of one durative action often do, only the first.
    pub distinct_constraints: Vec<u32>,
    /// For each constraint, the first that asks the same while both are listed.
    pub models: Vec<u32>,
    is_listed: Vec<bool>,
}

fn facts(condition: &Condition) -> impl Iterator<Item = (FactId, bool)> {
    let fact = |part: &Condition| if let Condition::Fact(id, value) = *part { Some((id, value)) } else { None };
    condition.conjuncts().iter().filter_map(fact)
}

/// Sets of facts, one of which holds wherever a constraint has to be looked at.
fn occasions(constraint: &Constraint) -> Vec<Vec<(FactId, bool)>> {
    if let Instants::Interior { running, .. } = constraint.instants {
        return vec![vec![(running, true)]];
    }
    if let Some(ends) = &constraint.open_ends {
        return vec![facts(&ends.during).collect()];
    }
    let fails = constraint.condition.negated();
    match fails.conjuncts().last() {
        Some(Condition::Any(ways)) if ways.iter().all(|way| facts(way).next().is_some()) => {
            ways.iter().map(|way| facts(&fails).chain(facts(way)).collect()).collect()
        }
        _ => vec![facts(&fails).collect()],
    }
}

impl Live {
    pub fn new(task: &Task) -> Self {
        let readers = vec![Vec::new(); task.facts.len()];
        let mut this = Self { facts: task.initial.facts.clone(), readers, ..Self::default() };
        for (action, index) in task.actions.iter().zip(0..) {
            this.add(Kind::Action, index, facts(action.gate()));
        }
        for (event, index) in task.events.iter().zip(0..) {
            match event.trigger {
                Trigger::InTurn => this.add(Kind::Event, index, facts(&event.condition)),
                Trigger::Monitor | Trigger::Deadline(_) => this.add(Kind::Monitor, index, facts(&event.condition)),
                Trigger::Lapse => {}
            }
        }
        for (process, index) in task.processes.iter().zip(0..) {
            this.add(Kind::Process, index, facts(&process.condition));
            if facts(&process.condition).count() < process.condition.conjuncts().len() {
                this.add(Kind::SwitchingProcess, index, facts(&process.condition));
            }
        }
        let mut models = FxHashMap::default();
        for (constraint, index) in task.constraints.iter().chain(&task.soft_constraints).zip(0..) {
            let occasions = occasions(constraint);
            let is_given = |part: &&Condition| matches!(part, Condition::Fact(id, value) if occasions.iter().all(|one| one.contains(&(*id, *value))));
            let fails = constraint.condition.negated();
            let rest: Vec<Condition> = fails.conjuncts().iter().filter(|part| !is_given(part)).cloned().collect();
            this.models.push(*models.entry((rest, constraint.scope as u8, constraint.lapse)).or_insert(index));
            occasions.into_iter().for_each(|facts| this.add(Kind::Constraint, index, facts.into_iter()));
        }
        this.is_listed = vec![false; this.models.len()];
        for group in &mut this.groups {
            group.met = Bits::new(group.missing.len());
            group.missing.iter().enumerate().for_each(|(at, &count)| group.met.set(at, count == 0));
            group.has_changed = true;
        }
        this.list();
        this
    }

    fn add(&mut self, kind: Kind, owner: u32, facts: impl Iterator<Item = (FactId, bool)>) {
        let (group, mut missing) = (&mut self.groups[kind as usize], 0);
        for (id, needs) in facts {
            self.readers[id.index()].push(Reader { kind, condition: group.owners.len() as u32, needs });
            missing += u32::from(self.facts.get(id.index()) != needs);
        }
        group.owners.push(owner);
        group.missing.push(missing);
    }

    fn list(&mut self) {
        self.groups[Kind::Event as usize].list(&mut self.events);
        self.groups[Kind::Monitor as usize].list(&mut self.monitors);
        self.groups[Kind::Process as usize].list(&mut self.processes);
        self.groups[Kind::SwitchingProcess as usize].list(&mut self.switching_processes);
        if self.groups[Kind::Constraint as usize].has_changed {
            self.groups[Kind::Constraint as usize].list(&mut self.constraints);
            let model = |index: u32| self.models[index as usize] as usize;
            self.distinct_constraints.drain(..).for_each(|index| self.is_listed[model(index)] = false);
            let is_first = |&index: &u32| !std::mem::replace(&mut self.is_listed[model(index)], true);
            self.distinct_constraints.extend(self.constraints.iter().copied().filter(is_first));
        }
    }

    /// Brings all lists but that of actions up to a state.
    #[inline]
    pub fn follow(&mut self, state: &State) {
        if self.facts != state.facts {
            self.update(state);
        }
    }

    #[inline]
    pub fn follow_actions(&mut self, state: &State) {
        self.follow(state);
        self.groups[Kind::Action as usize].list(&mut self.actions);
    }

    fn update(&mut self, state: &State) {
        for (at, (known, &word)) in self.facts.0.iter_mut().zip(&state.facts.0).enumerate() {
            let mut changed = std::mem::replace(known, word) ^ word;
            while changed != 0 {
                let bit = changed.trailing_zeros() as usize;
                changed &= changed - 1;
                for &Reader { kind, condition, needs } in &self.readers[64 * at + bit] {
                    let group = &mut self.groups[kind as usize];
                    let missing = &mut group.missing[condition as usize];
                    let was_met = *missing == 0;
                    *missing = if needs == (word >> bit & 1 == 1) { *missing - 1 } else { *missing + 1 };
                    if was_met != (*missing == 0) {
                        group.met.set(condition as usize, !was_met);
                        group.has_changed = true;
                    }
                }
            }
        }
        self.list();
    }
}
