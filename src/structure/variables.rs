//! State variables: groups of facts of which at most one holds between activities.
//!
//! As in Helmert's invariant synthesis (2009), a group is guessed from what activities exchange, and then checked
//! against all of them. Here that is done on the ground task. Every other fact is a variable by itself.

use super::activities::{Atom, Outline, atoms, outcomes};
use super::calendar::Calendar;
use super::targets::Demands;
use crate::task::{Condition, FactId, Task, VariableId};
use rustc_hash::{FxHashMap, FxHashSet};

/// Its values are its atoms by their place, and then one for none of them.
#[derive(Clone, Debug)]
pub struct StateVariable {
    pub atoms: Vec<Atom>,
    pub initial: u32,
    /// Present if it stands for a capacity that is free or in use. Its atom then means nothing.
    pub fluent: Option<VariableId>,
}

impl StateVariable {
    pub fn none(&self) -> u32 {
        self.atoms.len() as u32
    }

    pub fn values(&self) -> std::ops::Range<u32> {
        0..self.none() + 1
    }
}

/// The values that something needs a variable to have.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Need {
    Any,
    Is(u32),
    /// In order.
    IsNot(Vec<u32>),
}

impl Need {
    #[inline]
    pub fn allows(&self, value: u32) -> bool {
        match self {
            Self::Is(needed) => *needed == value,
            Self::Any => true,
            Self::IsNot(excluded) => !excluded.contains(&value),
        }
    }

    /// `None` if no value meets both.
    pub fn and(&self, other: &Self, variable: &StateVariable) -> Option<Self> {
        match (self, other) {
            (Self::Any, need) | (need, Self::Any) => Some(need.clone()),
            (Self::Is(value), need) | (need, Self::Is(value)) => need.allows(*value).then_some(Self::Is(*value)),
            _ => {
                let (allowed, excluded): (Vec<u32>, _) =
                    variable.values().partition(|&one| self.allows(one) && other.allows(one));
                if allowed.len() > 1 {
                    Some(Self::IsNot(excluded))
                } else {
                    allowed.first().map(|&only| Self::Is(only))
                }
            }
        }
    }
}

pub struct Variables {
    pub all: Vec<StateVariable>,
    /// For each fact outside the calendar, its variable and its value there.
    places: Vec<Option<(u32, u32)>>,
}

/// What an activity has changed when it has ended.
struct Exchange {
    gains: Vec<Atom>,
    /// It has made these false, and needed those of them.
    clears: Vec<Atom>,
    spends: Vec<Atom>,
}

impl Exchange {
    fn of(outline: &Outline, calendar: &Calendar) -> Self {
        let mut last: Vec<Atom> = outline.transitions().flat_map(|one| outcomes(one, false)).collect();
        last.reverse();
        last.sort_by_key(|atom| atom.0);
        last.dedup_by_key(|atom| atom.0);
        last.retain(|atom| !calendar.has_fact(atom.0));
        let guards = outline.start.effects.iter().chain(outline.end.iter().flat_map(|end| &end.effects));
        let guards = guards.filter(|effect| !effect.deletes.is_empty()).map(|effect| &effect.condition);
        let needed: Vec<Atom> =
            atoms(&outline.start.condition).chain(outline.invariants.iter().flat_map(atoms)).collect();
        let read: FxHashSet<Atom> = guards.flat_map(atoms).filter(|atom| atom.1).collect();
        let clears: Vec<Atom> = last.iter().map(|&(id, value)| (id, !value)).collect();
        let spends = clears.iter().copied().filter(|atom| needed.contains(atom) || read.contains(atom)).collect();
        last.retain(|atom| !needed.contains(atom));
        Self { gains: last, clears, spends }
    }
}

/// A ground name's predicate, and its arguments.
pub fn words(name: &str) -> (&str, impl Iterator<Item = &str>) {
    let mut words = name.split(['(', ' ', ')']).filter(|word| !word.is_empty());
    (words.next().unwrap_or_default(), words)
}

struct Synthesis<'a> {
    task: &'a Task,
    calendar: &'a Calendar<'a>,
    exchanges: Vec<Exchange>,
    /// The exchanges that gain each atom, and those that spend it.
    gainers: FxHashMap<Atom, Vec<u32>>,
    spenders: FxHashMap<Atom, Vec<u32>>,
    predicates: Vec<u32>,
    found: Variables,
}

impl Synthesis<'_> {
    fn predicate(&self, atom: Atom) -> u32 {
        self.predicates[atom.0.index()]
    }

    fn holds(&self, (id, value): Atom) -> bool {
        self.calendar.initially(id) == value
    }

    fn is_free(&self, atom: Atom) -> bool {
        self.found.places[atom.0.index()].is_none() && !self.calendar.has_fact(atom.0)
    }

    fn gainers(&self, atom: Atom) -> impl Iterator<Item = &Exchange> {
        self.gainers.get(&atom).into_iter().flatten().map(|&at| &self.exchanges[at as usize])
    }

    /// The group of all that a seed is exchanged for, in turn, among the predicates that are allowed.
    fn grow(&self, seed: Atom, is_allowed: &impl Fn(u32) -> bool) -> Option<Vec<Atom>> {
        let (mut group, mut members) = (vec![seed], FxHashSet::from_iter([seed]));
        let (mut predicates, mut next) = (vec![self.predicate(seed)], 0);
        while let Some(&spent) = group.get(next) {
            next += 1;
            let arguments: Vec<&str> = words(&self.task.facts[spent.0.index()].name).1.collect();
            for Exchange { gains, .. } in
                self.spenders.get(&spent).into_iter().flatten().map(|&at| &self.exchanges[at as usize])
            {
                if gains.iter().any(|atom| members.contains(atom)) {
                    continue;
                }
                let likeness = |atom: &&Atom| {
                    let shared =
                        words(&self.task.facts[atom.0.index()].name).1.filter(|word| arguments.contains(word)).count();
                    (predicates.contains(&self.predicate(**atom)), shared)
                };
                let is_open = |atom: &&Atom| atom.1 && atom.0 != seed.0 && self.is_free(**atom) && !self.holds(**atom);
                let heirs = gains.iter().filter(is_open).filter(|atom| is_allowed(self.predicate(**atom)));
                if let Some(&heir) = heirs.rev().max_by_key(likeness) {
                    group.push(heir);
                    members.insert(heir);
                    predicates.extend((!predicates.contains(&self.predicate(heir))).then(|| self.predicate(heir)));
                }
            }
        }
        if self.is_invariant(&group) {
            return Some(group);
        }
        // Several chains may end in one fact that nothing uses up. It belongs to none of them.
        let is_own = |exchange: &Exchange| exchange.spends.iter().any(|atom| members.contains(atom));
        group.retain(|&atom| self.spenders.contains_key(&atom) || self.gainers(atom).all(is_own));
        self.is_invariant(&group).then_some(group)
    }

    /// Whether at most one of a group holds at first, and whatever gains one takes the old one away.
    fn is_invariant(&self, group: &[Atom]) -> bool {
        let members: FxHashSet<Atom> = group.iter().copied().collect();
        let count = |atoms: &[Atom]| atoms.iter().filter(|atom| members.contains(atom)).count();
        let keeps = |exchange: &Exchange| {
            count(&exchange.gains) == 1 && (count(&exchange.spends) > 0 || count(&exchange.clears) + 1 >= group.len())
        };
        let is_single = group.iter().filter(|&&atom| self.holds(atom)).count() <= 1;
        group.len() > 1 && is_single && group.iter().all(|&atom| self.is_free(atom) && self.gainers(atom).all(keeps))
    }

    fn accept(&mut self, atoms: Vec<Atom>) {
        let (index, initial) = (self.found.all.len() as u32, atoms.iter().position(|&atom| self.holds(atom)));
        atoms.iter().zip(0..).for_each(|(atom, value)| self.found.places[atom.0.index()] = Some((index, value)));
        self.found.all.push(StateVariable { initial: initial.unwrap_or(atoms.len()) as u32, atoms, fluent: None });
    }

    fn grow_all(&mut self, seeds: &[Atom], is_allowed: impl Fn(u32) -> bool, is_taken: impl Fn(&Vec<Atom>) -> bool) {
        for &seed in seeds {
            if let Some(group) = self.is_free(seed).then(|| self.grow(seed, &is_allowed)).flatten().filter(&is_taken) {
                self.accept(group);
            }
        }
    }

    /// Groups of one predicate, of which an activity sets one fact and clears all others.
    fn find_overwritten(&mut self) {
        for at in 0..self.exchanges.len() {
            for gain in self.exchanges[at].gains.clone().into_iter().filter(|atom| atom.1) {
                let is_sibling = |atom: &Atom| atom.1 && self.predicate(*atom) == self.predicate(gain);
                let siblings = self.exchanges[at].clears.iter().copied().filter(is_sibling);
                let mut group: Vec<Atom> = siblings.chain([gain]).collect();
                group.sort_unstable();
                if group.len() > 2 && self.is_free(gain) && self.is_invariant(&group) {
                    self.accept(group);
                }
            }
        }
    }

    /// An atom may fit several groups. Those that move within one predicate come first, since they are places and
    /// set-ups. Then come those that begin with something that is used up, since they are the stages of jobs, and
    /// then those that lead to a goal.
    fn run(&mut self, wanted: &FxHashSet<Atom>) {
        let task = self.task;
        let is_free = |this: &Self, set: &[FactId]| set.iter().all(|&id| this.is_free((id, true)));
        for set in &task.value_sets {
            if is_free(self, set) {
                self.accept(set.iter().map(|&id| (id, true)).collect());
            }
        }
        self.find_overwritten();
        let mut moving = FxHashSet::default();
        for Exchange { gains, spends, .. } in &self.exchanges {
            let is_spent = |gain: &&Atom| {
                gain.1 && spends.iter().any(|one| one.1 && self.predicate(*one) == self.predicate(**gain))
            };
            moving.extend(gains.iter().filter(is_spent).map(|&gain| self.predicate(gain)));
        }
        let mut seeds: Vec<Atom> = self.spenders.keys().copied().filter(|&atom| self.holds(atom)).collect();

        let arity = |atom: Atom| words(&task.facts[atom.0.index()].name).1.count();
        seeds.sort_by_cached_key(|&atom| (!atom.1, std::cmp::Reverse(arity(atom)), atom.0));
        let (used_up, mut regained): (Vec<Atom>, Vec<Atom>) =
            seeds.into_iter().partition(|atom| !self.gainers.contains_key(atom));
        regained.retain(|atom| atom.1);
        let (first, last): (Vec<Atom>, Vec<Atom>) =
            used_up.iter().partition(|&&atom| atom.1 && moving.contains(&self.predicate(atom)));
        self.grow_all(&[&regained[..], &first, &last].concat(), |predicate| moving.contains(&predicate), |_| true);
        self.grow_all(&used_up, |_| true, |_| true);
        self.grow_all(&regained, |_| true, |group| group[1..].iter().any(|atom| wanted.contains(atom)));
        self.grow_all(&regained, |_| true, |_| true);
        for atom in (0..task.facts.len() as u32).map(|id| (FactId(id), true)) {
            if self.is_free(atom) {
                self.accept(vec![atom]);
            }
        }
    }
}

impl Variables {
    pub fn of(task: &Task, outlines: &[Outline], calendar: &Calendar, demands: &Demands) -> Self {
        let exchanges: Vec<Exchange> = outlines.iter().map(|outline| Exchange::of(outline, calendar)).collect();
        let (mut gainers, mut spenders) = (FxHashMap::<_, Vec<_>>::default(), FxHashMap::<_, Vec<_>>::default());
        for (exchange, at) in exchanges.iter().zip(0..) {
            // That a fact is false matters to a group only as its seed.
            let gains = exchange.gains.iter().filter(|atom| atom.1 || !calendar.initially(atom.0));
            gains.for_each(|&atom| gainers.entry(atom).or_default().push(at));
            exchange.spends.iter().for_each(|&atom| spenders.entry(atom).or_default().push(at));
        }
        let mut numbers = FxHashMap::default();
        let number = |fact: &'_ crate::task::Fact| {
            let next = numbers.len() as u32;
            *numbers.entry(words(&fact.name).0.to_owned()).or_insert(next)
        };
        let (predicates, found) =
            (task.facts.iter().map(number).collect(), Self { all: Vec::new(), places: vec![None; task.facts.len()] });
        let mut synthesis = Synthesis { task, calendar, exchanges, gainers, spenders, predicates, found };
        synthesis.run(
            &demands.atoms.iter().chain(demands.targets.iter().flat_map(|target| &target.atoms)).copied().collect(),
        );
        synthesis.found
    }

    /// A fact's variable, and the value that this atom gains (`Ok`) or loses (`Err`).
    pub fn place(&self, (id, value): Atom) -> Option<(u32, Result<u32, u32>)> {
        let (variable, place) = self.places[id.index()]?;
        Some((
            variable,
            if self.all[variable as usize].atoms[place as usize].1 == value { Ok(place) } else { Err(place) },
        ))
    }

    /// `None` for a fact of the calendar.
    pub fn need(&self, atom: Atom) -> Option<(u32, Need)> {
        Some(match self.place(atom)? {
            (variable, Ok(value)) => (variable, Need::Is(value)),
            (variable, Err(_)) if self.all[variable as usize].atoms.len() == 1 => (variable, Need::Is(1)),
            (variable, Err(value)) => (variable, Need::IsNot(vec![value])),
        })
    }

    /// The first variable that a condition reads.
    pub fn first_in(&self, condition: &Condition) -> Option<u32> {
        match condition {
            Condition::Fact(id, _) => self.places[id.index()].map(|place| place.0),
            Condition::Compare(_) => None,
            Condition::All(parts) | Condition::Any(parts) => parts.iter().find_map(|part| self.first_in(part)),
        }
    }

    /// Adds a variable with no facts of the task, whose value 0 says that something has been achieved.
    pub fn add_mark(&mut self, like: Atom) -> u32 {
        self.all.push(StateVariable { atoms: vec![like], initial: 1, fluent: None });
        self.all.len() as u32 - 1
    }

    /// Adds one whose value 0 says that a capacity is free.
    pub fn add_resource(&mut self, fluent: VariableId) -> u32 {
        self.all.push(StateVariable { atoms: vec![(FactId(0), true)], initial: 0, fluent: Some(fluent) });
        self.all.len() as u32 - 1
    }
}
