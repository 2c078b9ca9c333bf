//! The region of a condition: the states in which it holds together with the global constraints.
//!
//! Each is split once into bounds on single variables, a linear program, and a Boolean problem. Constraints that
//! share nothing with the condition are left out: the state being estimated satisfies them.

use super::encoding::{Conjunct, Encoder};
use super::oracle::{BooleanProblem, LinearProblem};
use crate::task::{Condition, Interval, Scope, Task, VariableId};
use hyplan_solvers::Formula;
use rustc_hash::{FxHashMap, FxHashSet};

/// A column or, if the flag is set, a fact or an object fluent.
type Link = (bool, usize);

pub struct Region {
    pub bounds: Vec<(VariableId, Interval)>,
    pub linear: Option<LinearProblem>,
    pub boolean: Option<BooleanProblem>,
}

/// The global constraints, as far as the relaxation may rely on them.
pub struct Constraints {
    /// For each variable.
    pub bounds: Vec<Interval>,
    conjuncts: Vec<Conjunct>,
    readers: FxHashMap<Link, Vec<usize>>,
}

fn links<'a>(encoder: &'a Encoder, conjunct: &'a Conjunct) -> impl Iterator<Item = Link> + 'a {
    conjunct
        .columns
        .iter()
        .map(|&column| (false, column))
        .chain(conjunct.flags.iter().map(|&flag| (true, encoder.leaders[flag])))
}

fn is_row(conjunct: &Conjunct) -> bool {
    matches!(conjunct.formula, Formula::Row(_))
}

fn is_disjunctive(conjunct: &Conjunct) -> bool {
    matches!(conjunct.formula, Formula::Any(_))
}

/// A constraint is checked only once events have settled, so one that an event can mend may be false in between.
fn reliable(task: &Task) -> impl Iterator<Item = &Condition> {
    let effects = || task.events.iter().flat_map(|event| &event.effects);
    let derived = task.axioms.iter().flatten().map(|axiom| &axiom.0);
    let facts: FxHashSet<_> =
        effects().flat_map(|effect| effect.adds.iter().chain(&effect.deletes)).chain(derived).collect();
    let variables: FxHashSet<_> = effects().flat_map(|effect| &effect.updates).map(|update| update.0).collect();
    let global = task.constraints.iter().filter(|constraint| constraint.scope == Scope::Global);
    global.flat_map(|constraint| constraint.condition.conjuncts()).filter(move |part| {
        let mut untouched = true;
        part.for_each_leaf(&mut |leaf| {
            untouched &= match leaf {
                Condition::Fact(id, _) => !facts.contains(id),
                Condition::Compare(literal) => {
                    !task.comparison(*literal).variables.iter().any(|id| variables.contains(id))
                }
                _ => true,
            }
        });
        untouched
    })
}

impl Constraints {
    pub fn new(encoder: &mut Encoder) -> Self {
        let task = encoder.task;
        let typed = task
            .variables
            .iter()
            .map(|one| one.integer.map_or(Interval::REALS, |(low, high)| Interval::new(low, high)));
        let mut this = Self { bounds: typed.collect(), conjuncts: Vec::new(), readers: FxHashMap::default() };
        for part in reliable(task) {
            for conjunct in encoder.conjuncts(part) {
                if let Some((id, range)) = encoder.bound(&conjunct) {
                    this.bounds[id.index()] = this.bounds[id.index()].meet(range);
                } else {
                    links(encoder, &conjunct)
                        .for_each(|link| this.readers.entry(link).or_default().push(this.conjuncts.len()));
                    this.conjuncts.push(conjunct);
                }
            }
        }
        this
    }

    /// The conjuncts that `keep` accepts and that are linked to `seeds`, directly or through each other.
    fn linked(
        &self,
        encoder: &Encoder,
        mut seeds: Vec<Link>,
        keep: fn(&Conjunct) -> bool,
    ) -> impl Iterator<Item = &Conjunct> {
        let (mut seen, mut found) = (FxHashSet::default(), std::collections::BTreeSet::new());
        while let Some(link) = seeds.pop() {
            for &index in self.readers.get(&link).filter(|_| seen.insert(link)).into_iter().flatten() {
                if keep(&self.conjuncts[index]) && found.insert(index) {
                    seeds.extend(links(encoder, &self.conjuncts[index]));
                }
            }
        }
        found.into_iter().map(|index| &self.conjuncts[index])
    }
}

/// Which problems a region is given.
#[derive(Clone, Copy)]
pub struct Wanted {
    pub linear: bool,
    pub boolean: bool,
    /// The Boolean problem is wanted even if the condition itself is a conjunction.
    pub is_goal: bool,
    /// Problems are wanted even if they are trivial.
    pub always: bool,
}

impl Region {
    /// `objectives` are the columns that effects will be bounded over.
    pub fn new(
        encoder: &mut Encoder,
        constraints: &Constraints,
        condition: &Condition,
        objectives: &[usize],
        wanted: Wanted,
    ) -> Self {
        let all = encoder.conjuncts(condition);
        let bounds = all.iter().filter_map(|conjunct| encoder.bound(conjunct)).collect();
        let own = || all.iter().filter(|conjunct| encoder.bound(conjunct).is_none());
        let seeds: Vec<Link> = all.iter().flat_map(|conjunct| links(encoder, conjunct)).collect();
        let mut columns: Vec<usize> = all.iter().flat_map(|conjunct| &conjunct.columns).copied().collect();
        let mut region = Self { bounds, linear: None, boolean: None };

        if wanted.boolean && (wanted.is_goal || own().any(is_disjunctive)) {
            let conjuncts: Vec<&Conjunct> = own().chain(constraints.linked(encoder, seeds.clone(), |_| true)).collect();
            let mut seen = FxHashMap::<Link, usize>::default();
            conjuncts
                .iter()
                .flat_map(|conjunct| links(encoder, conjunct))
                .for_each(|link| *seen.entry(link).or_default() += 1);
            region.bounds.iter().for_each(|bound| *seen.entry((false, bound.0.index())).or_default() += 1);
            // Where only rows share anything, the linear program has the answer.
            let shares = |conjunct: &&Conjunct| links(encoder, conjunct).any(|link| seen[&link] > 1);
            if conjuncts.iter().filter(|conjunct| !is_row(conjunct)).any(shares) {
                region.boolean = Some(BooleanProblem::new(encoder, &conjuncts, &[]));
            } else if wanted.always {
                let alone: Vec<&Conjunct> = conjuncts.into_iter().filter(|conjunct| !is_row(conjunct)).collect();
                region.boolean = Some(BooleanProblem::new(encoder, &alone, &columns));
            }
        }
        if wanted.linear {
            columns.extend(objectives);
            let seeds = columns.iter().map(|&column| (false, column)).collect();
            let rows: Vec<&Conjunct> =
                own().filter(|conjunct| is_row(conjunct)).chain(constraints.linked(encoder, seeds, is_row)).collect();
            if !rows.is_empty() || (wanted.always && !columns.is_empty()) {
                region.linear = Some(LinearProblem::new(&rows, columns));
            }
        }
        region
    }

    /// Narrows a box to the bounds, and says whether anything is left. `saved` gets what `restore` needs.
    #[inline]
    pub fn narrow(&self, ranges: &mut [Interval], saved: &mut Vec<Interval>) -> bool {
        saved.clear();
        let mut inhabited = true;
        for &(id, bound) in &self.bounds {
            saved.push(ranges[id.index()]);
            ranges[id.index()] = ranges[id.index()].meet(bound);
            inhabited &= !ranges[id.index()].is_empty();
        }
        inhabited
    }

    #[inline]
    pub fn restore(&self, ranges: &mut [Interval], saved: &[Interval]) {
        self.bounds.iter().zip(saved).rev().for_each(|(bound, &range)| ranges[bound.0.index()] = range);
    }
}
