//! The modes in which time can pass, found apart for each group of facts and few-valued fluents that switch processes.
//!
//! A group's states are explored with all else taken to allow anything. The modes of a group exclude each other, so they
//! share the elapsed time.

use crate::heuristic::relaxed::{Origin, Relaxed};
use crate::task::{Condition, Effect, Literal, Scope, State, Task, Transition, Tree, VALIDATION_SLACK, VariableId};
use petgraph::unionfind::UnionFind;
use rustc_hash::FxHashSet;
use std::collections::BTreeMap;

/// A group with more states than this has no modes. Its processes then run when they like.
const MOST_STATES: usize = 400;
const MOST_UNDECIDED: usize = 4;

/// A fact or a variable, by its index among the facts and then the variables.
type Switch = usize;

#[derive(Clone)]
pub struct Mode {
    /// The values of its group's variables.
    pub values: Vec<(VariableId, f64)>,
    /// The group's processes that may run, each with whether it surely does.
    pub running: Vec<(u32, bool)>,
}

impl Mode {
    /// What tells it from the other modes of its group.
    pub fn key(&self) -> (Vec<u64>, Vec<(u32, bool)>) {
        (self.values.iter().map(|value| value.1.to_bits()).collect(), self.running.clone())
    }
}

pub struct Group {
    /// By their indices among the relaxed task's operators.
    pub processes: Vec<u32>,
    /// Those of each period.
    pub modes: Vec<Vec<Mode>>,
}

fn reads(task: &Task, condition: &Condition, found: &mut Vec<Switch>) {
    condition.for_each_leaf(&mut |leaf| match leaf {
        Condition::Fact(id, _) => found.push(id.index()),
        Condition::Compare(literal) => {
            found.extend(task.comparison(*literal).variables.iter().map(|id| task.facts.len() + id.index()))
        }
        _ => {}
    });
}

fn writes(task: &Task, transition: &Transition) -> Vec<Switch> {
    let facts =
        transition.effects.iter().flat_map(|effect| effect.adds.iter().chain(&effect.deletes)).map(|id| id.index());
    let updates = transition.effects.iter().flat_map(|effect| &effect.updates);
    facts.chain(updates.map(|update| task.facts.len() + update.0.index())).collect()
}

/// Which facts and variables are the user's, and change only by effects that read nothing but their own target.
fn switches(task: &Task, start: &State) -> Vec<bool> {
    let variables = task.variables.iter().zip(&start.values).map(|(one, value)| !one.internal && value.is_finite());
    let mut is_switch: Vec<bool> = task.facts.iter().map(|fact| !fact.internal).chain(variables).collect();
    task.axioms.iter().flatten().for_each(|axiom| is_switch[axiom.0.index()] = false);
    task.processes
        .iter()
        .flat_map(|process| &process.rates)
        .for_each(|rate| is_switch[task.facts.len() + rate.0.index()] = false);
    for (id, _, value) in task.transitions().flat_map(|one| &one.effects).flat_map(|effect| &effect.updates) {
        is_switch[task.facts.len() + id.index()] &= value.tree.variables().iter().all(|read| read == id);
    }
    is_switch
}

struct Projection<'a> {
    task: &'a Task,
    /// Sorted.
    members: Vec<Switch>,
    /// A whole state, of which only the members mean anything.
    scratch: State,
}

/// The members' values, as bits.
type Local = Vec<u64>;

impl Projection<'_> {
    fn has(&self, switch: Switch) -> bool {
        self.members.binary_search(&switch).is_ok()
    }

    fn store(&self, state: &State) -> Local {
        let value = |&at: &Switch| match at.checked_sub(self.task.facts.len()) {
            Some(variable) => (state.values[variable] + 0.0).to_bits(),
            None => state.facts.get(at).into(),
        };
        self.members.iter().map(value).collect()
    }

    fn load(&mut self, local: &Local) {
        for (&at, &bits) in self.members.iter().zip(local) {
            match at.checked_sub(self.task.facts.len()) {
                Some(variable) => self.scratch.values[variable] = f64::from_bits(bits),
                None => self.scratch.facts.set(at, bits == 1),
            }
        }
    }

    /// Whether a condition holds, if all that the members leave open is `otherwise`.
    fn holds(&self, condition: &Condition, otherwise: bool, slack: f64) -> bool {
        let (task, state) = (self.task, &self.scratch);
        let is_own =
            |one: Literal| task.comparison(one).variables.iter().all(|id| self.has(task.facts.len() + id.index()));
        condition.decide(
            &|id, value| if self.has(id.index()) { state.facts.get(id.index()) == value } else { otherwise },
            &|one| if is_own(one) { one.holds(task, &state.values, slack) } else { otherwise },
        )
    }

    /// What a transition may lead to from the loaded state. `None` if too many of its effects are undecided.
    fn successors(&self, transition: &Transition) -> Option<Vec<Local>> {
        let possible = transition.effects.iter().filter(|effect| self.holds(&effect.condition, true, 0.0));
        let is_own = |effect: &&Effect| {
            effect.adds.iter().chain(&effect.deletes).any(|id| self.has(id.index()))
                || effect.updates.iter().any(|update| self.has(self.task.facts.len() + update.0.index()))
        };
        let effects: Vec<(&Effect, bool)> =
            possible.filter(is_own).map(|effect| (effect, self.holds(&effect.condition, false, 0.0))).collect();
        let undecided =
            Some(effects.iter().filter(|effect| !effect.1).count()).filter(|&count| count <= MOST_UNDECIDED)?;
        let outcome = |choice: u32| {
            let (mut next, mut bits) = (self.scratch.clone(), (0..).map(|at| choice >> at & 1 == 1));
            let active: Vec<&Effect> =
                effects.iter().filter(|effect| effect.1 || bits.next() == Some(true)).map(|effect| effect.0).collect();
            active.iter().flat_map(|effect| &effect.deletes).for_each(|id| next.facts.set(id.index(), false));
            active.iter().flat_map(|effect| &effect.adds).for_each(|id| next.facts.set(id.index(), true));
            for (id, verb, value) in active.iter().flat_map(|effect| &effect.updates) {
                next.values[id.index()] = verb.apply(next.values[id.index()], value.value(&self.scratch.values));
            }
            self.store(&next)
        };
        Some((0..1 << undecided).map(outcome).collect())
    }

    /// Whether the loaded state can outlast its instant: no constraint forbids it, and no event is sure to end it.
    fn can_last(&self, local: &Local, transitions: &[(&Transition, bool)]) -> bool {
        let mut constraints = self.task.constraints.iter().filter(|one| one.scope == Scope::Global);
        let ends = |(event, is_event): &(&Transition, bool)| {
            *is_event
                && self.holds(&event.condition, false, 0.0)
                && self.successors(event).is_some_and(|next| !next.contains(local))
        };
        // Events that undo each other leave a state as it is.
        let is_alone = transitions.iter().filter(|one| one.1 && self.holds(&one.0.condition, true, 0.0)).count() <= 1;
        constraints.all(|one| self.holds(&one.condition, true, VALIDATION_SLACK))
            && !(is_alone && transitions.iter().any(ends))
    }

    /// The states that can last, of all that can be reached from some.
    fn explore(&mut self, mut pending: Vec<Local>, transitions: &[(&Transition, bool)]) -> Option<Vec<Local>> {
        let (mut seen, mut lasting) = (FxHashSet::default(), Vec::new());
        while let Some(local) = pending.pop() {
            if !seen.insert(local.clone()) {
                continue;
            }
            (seen.len() <= MOST_STATES).then_some(())?;
            self.load(&local);
            let lasts = self.can_last(&local, transitions);
            for (transition, is_event) in transitions {
                if (lasts || *is_event)
                    && self.holds(&transition.condition, true, if *is_event { 0.0 } else { VALIDATION_SLACK })
                {
                    pending.extend(self.successors(transition)?);
                }
            }
            lasting.extend(lasts.then_some(local));
        }
        Some(lasting)
    }

    fn modes(
        &mut self,
        relaxed: &Relaxed,
        processes: &[u32],
        start: &State,
        literals: &[&Transition],
    ) -> Option<Vec<Vec<Mode>>> {
        let task = self.task;
        let actions = task.actions.iter().map(|action| (&action.transition, false));
        let all = actions.chain(task.events.iter().filter(|event| event.due.is_none()).map(|event| (event, true)));
        let transitions: Vec<_> = all.filter(|one| writes(task, one.0).iter().any(|&at| self.has(at))).collect();
        let (mut states, mut periods) = (vec![self.store(start)], Vec::new());
        for literal in [None].into_iter().chain(literals.iter().map(Some)) {
            if let Some(literal) = literal {
                if !writes(task, literal).iter().any(|&at| self.has(at)) {
                    periods.extend_from_within(periods.len() - 1..);
                    continue;
                }
                let next = states.iter().map(|local| {
                    self.load(local);
                    self.successors(literal)
                });
                states = next.collect::<Option<Vec<_>>>()?.concat();
            }
            states = self.explore(states, &transitions)?;
            let mut modes: Vec<Mode> = Vec::new();
            for local in &states {
                self.load(local);
                let ids = self.members.iter().filter_map(|at| at.checked_sub(task.facts.len()));
                let values = ids.map(|at| (VariableId(at as u32), self.scratch.values[at])).collect();
                let condition = |at: u32| &relaxed.operators[at as usize].condition;
                let possible = processes.iter().filter(|&&at| self.holds(condition(at), true, 0.0));
                let mode =
                    Mode { values, running: possible.map(|&at| (at, self.holds(condition(at), false, 0.0))).collect() };
                if !modes.iter().any(|known| (&known.values, &known.running) == (&mode.values, &mode.running)) {
                    modes.push(mode);
                }
            }
            periods.push(modes);
        }
        Some(periods)
    }
}

/// The groups that have modes. Each of `literals` begins a period.
pub fn groups(relaxed: &Relaxed, start: &State, processes: &[u32], literals: &[&Transition]) -> Vec<Group> {
    let (task, is_switch) = (relaxed.task, switches(relaxed.task, start));
    let (mut links, mut is_read) = (UnionFind::new(is_switch.len()), vec![false; is_switch.len()]);
    // What only timed literals change, such as a price, is the same for all groups, so it joins those that read it
    // without linking them.
    let (mut is_given, mut givens) = (vec![true; is_switch.len()], Vec::new());
    task.transitions()
        .filter(|one| one.due.is_none())
        .flat_map(|one| writes(task, one))
        .for_each(|at| is_given[at] = false);
    let mut link = |mut members: Vec<Switch>| {
        members.retain(|&at| is_switch[at]);
        members.sort_by_key(|&at| is_given[at]);
        let own = members.partition_point(|&at| !is_given[at]);
        members[..own].windows(2).for_each(|pair| _ = links.union(pair[0], pair[1]));
        givens.extend(members[own..].iter().map(|&given| (members[..own].first().copied(), given)));
        members
    };
    let mut owners = Vec::new();
    for &at in processes {
        let (operator, mut read) = (&relaxed.operators[at as usize], Vec::new());
        debug_assert_eq!(operator.origin, Origin::Process);
        reads(task, &operator.condition, &mut read);
        read.extend(
            operator
                .changes
                .iter()
                .flat_map(|change| change.increment.iter().flat_map(Tree::variables))
                .map(|id| task.facts.len() + id.index()),
        );
        let members = link(read);
        members.iter().for_each(|&member| is_read[member] = true);
        owners.push(members.first().copied().filter(|&first| !is_given[first]));
    }
    // A counter that nothing here reads, such as a cost, would only multiply the states.
    let matters = |at: &Switch| *at < task.facts.len() || is_read[*at];
    for transition in task.transitions().filter(|one| one.due.is_none()) {
        link(writes(task, transition).into_iter().filter(matters).collect());
    }
    let events = task.events.iter().filter(|event| event.due.is_none()).map(|event| &event.condition);
    for condition in task.constraints.iter().flat_map(|one| one.condition.conjuncts()).chain(events) {
        let mut read = Vec::new();
        reads(task, condition, &mut read);
        link(read.into_iter().filter(matters).collect());
    }
    let (labels, mut grouped) = (links.into_labeling(), BTreeMap::<_, Vec<u32>>::new());
    processes
        .iter()
        .zip(owners)
        .for_each(|(&at, owner)| grouped.entry(owner.map(|member| labels[member])).or_default().push(at));
    let group = |(label, processes): (Option<usize>, Vec<u32>)| {
        let read = givens.iter().filter(|one| one.0.map(|reader| labels[reader]) == label).map(|one| one.1);
        let mut members: Vec<Switch> = (0..labels.len()).filter(|&at| Some(labels[at]) == label).chain(read).collect();
        members.sort_unstable();
        members.dedup();
        let modes = Projection { task, members, scratch: start.clone() }.modes(relaxed, &processes, start, literals)?;
        Some(Group { processes, modes })
    };
    grouped.into_iter().filter_map(group).collect()
}
