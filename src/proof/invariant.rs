//! Checking an invariant: it holds at the start, every action, event and flow keeps it, and it excludes the goal.
//!
//! A flow keeps a bound if its rate points inward on that face of the box (Nagumo's theorem). Each process is checked
//! alone, so the argument holds for any sum of them: under sliding, and where a durative action overlaps itself. Only for a
//! row may one process make up for another, and then only if facts alone say that it runs.

use super::Proof;
use super::outward;
use super::region::Region;
use crate::limits::Limits;
use crate::task::{
    Binary, Condition, Effect, Expr, FactId, Interval, Resource, Scope, State, Task, Transition, Tree, Unary, Update,
    Use, VariableId,
};
use hyplan_solvers::SmtSolver;
use std::collections::BTreeSet;

/// The processes that move a row are told apart by at most this many facts.
const MOST_CASES: usize = 12;
const POSITIVE: Interval = Interval { low: f64::MIN_POSITIVE, high: f64::INFINITY, gaps: false };

/// A set of states that is claimed to hold all that a valid plan can reach.
#[derive(Clone, Debug)]
pub struct Invariant {
    /// For each fact, whether it can be false, and whether it can be true.
    pub facts: Vec<[bool; 2]>,
    /// That of a control is unbounded, since only its action's condition confines it.
    pub ranges: Vec<Interval>,
    pub rows: Vec<Row>,
}

/// A weighted sum of the user's variables and facts, with its range. Nothing moves it towards a finite bound.
#[derive(Clone, Debug)]
pub struct Row {
    pub variables: Vec<(VariableId, f64)>,
    pub facts: Vec<(FactId, f64)>,
    pub range: Interval,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Side {
    Low,
    High,
}

impl Side {
    const BOTH: [Self; 2] = [Self::Low, Self::High];

    fn of(self, range: Interval) -> f64 {
        if self == Self::High { range.high } else { range.low }
    }

    /// A change, signed so that it is positive if it points out through this side.
    fn outward(self, change: Tree) -> Tree {
        if self == Self::High { change } else { Tree::Unary(Unary::Negate, Box::new(change)) }
    }
}

/// Where an invariant was not shown to hold.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Leak {
    Start,
    Fact(FactId, bool),
    /// A variable may pass a bound. An effect may take it as far as the value.
    Bound(VariableId, Side, Option<f64>),
    Row(usize, Side),
    Goal,
}

/// An operation that is left unfolded, since folding rounds.
fn node(operator: Binary, left: Tree, right: Tree) -> Tree {
    Tree::Binary(operator, Box::new(left), Box::new(right))
}

fn operator(verb: Update) -> Option<Binary> {
    match verb {
        Update::Assign => None,
        Update::Increase => Some(Binary::Add),
        Update::Decrease => Some(Binary::Subtract),
        Update::ScaleUp => Some(Binary::Multiply),
        Update::ScaleDown => Some(Binary::Divide),
    }
}

fn updated(old: Tree, (_, verb, operand): &(VariableId, Update, Expr)) -> Tree {
    operator(*verb).map_or(operand.tree.clone(), |operator| node(operator, old, operand.tree.clone()))
}

/// The row's sum of the expressions that `term` gives for its variables.
fn weighted(row: &Row, term: impl Fn(VariableId) -> Option<Tree>) -> Option<Tree> {
    let products = row.variables.iter().filter_map(|&(id, a)| Some(node(Binary::Multiply, Tree::Number(a), term(id)?)));
    products.reduce(|sum, product| node(Binary::Add, sum, product))
}

/// The value that a condition's conjuncts need a fact to have.
fn required(condition: &Condition, id: FactId) -> Option<bool> {
    [false, true].into_iter().find(|&value| condition.conjuncts().contains(&Condition::Fact(id, value)))
}

fn rate_of(rates: &[(VariableId, Expr)], id: VariableId) -> Option<Tree> {
    let parts = rates.iter().filter(|rate| rate.0 == id).map(|rate| rate.1.tree.clone());
    parts.reduce(|sum, part| node(Binary::Add, sum, part))
}

/// The most that some processes can add together, where each has its most and `known` has the values of some facts.
fn greatest_rate(processes: &[(&Condition, f64)], known: &mut Vec<(FactId, bool)>, open: &[FactId]) -> f64 {
    let holds = |condition: &Condition, otherwise: bool| {
        let fact = |id, value| known.iter().find(|one| one.0 == id).map_or(otherwise, |one| one.1 == value);
        condition.decide(&fact, &|_| otherwise)
    };
    let counted = processes.iter().filter(|(condition, most)| holds(condition, *most > 0.0));
    let sum = counted
        .fold(Interval::point(0.0), |sum, one| {
            outward::binary(Binary::Add, sum, Interval::new(f64::NEG_INFINITY, one.1))
        })
        .high;
    let Some((&next, rest)) = open.split_first().filter(|_| sum > 0.0) else { return sum };
    let case = |value: bool| {
        known.push((next, value));
        let most = greatest_rate(processes, known, rest);
        known.pop();
        most
    };
    [false, true].map(case).into_iter().fold(f64::NEG_INFINITY, f64::max)
}

impl Invariant {
    /// The variables' part of each row, with its range where `known` gives the values of some facts.
    fn sums(&self, known: impl Fn(FactId) -> Option<bool>) -> Vec<(Tree, Interval)> {
        let sum = |row: &Row| {
            let share = |&(id, weight): &(FactId, f64)| match known(id) {
                Some(value) => Interval::point(if value { weight } else { 0.0 }),
                None => Interval::point(weight).hull(Interval::point(0.0)),
            };
            let range = row
                .facts
                .iter()
                .map(share)
                .fold(row.range, |range, share| outward::binary(Binary::Subtract, range, share));
            (weighted(row, |id| Some(Tree::Variable(id))).unwrap_or(Tree::Number(0.0)), range)
        };
        self.rows.iter().map(sum).collect()
    }

    pub fn contains(&self, state: &State) -> bool {
        let holds =
            |(range, &value): (&Interval, &f64)| if value.is_nan() { range.gaps } else { range.contains(value) };
        let fits = || {
            let point: Vec<Interval> = state.values.iter().map(|&value| Interval::point(value)).collect();
            self.rows.iter().all(|row| {
                let held = row.facts.iter().filter(|one| state.facts.get(one.0.index())).map(|one| Tree::Number(one.1));
                let terms = weighted(row, |id| Some(Tree::Variable(id))).into_iter().chain(held);
                let value =
                    outward::range(&terms.fold(Tree::Number(0.0), |sum, term| node(Binary::Add, sum, term)), &point);
                row.range.contains(value.low) && row.range.contains(value.high) && !value.is_empty()
            })
        };
        self.facts.iter().enumerate().all(|(at, values)| values[usize::from(state.facts.get(at))])
            && self.ranges.iter().zip(&state.values).all(holds)
            && fits()
    }
}

pub struct Checker<'a> {
    task: &'a Task,
    limits: &'a Limits,
    /// The conjuncts of global constraints that no event can mend, so that they hold between events too.
    constraints: Condition,
    solver: Option<Box<dyn SmtSolver>>,
    leaks: Vec<Leak>,
}

impl<'a> Checker<'a> {
    pub fn new(task: &'a Task, limits: &'a Limits) -> Self {
        let uses = task.events.iter().flat_map(|event| task.uses(event)).filter(|used| used.1 != Use::Read);
        let derived = task.axioms.iter().flatten().map(|axiom| Resource::Fact(axiom.0));
        let mendable: BTreeSet<Resource> = uses.map(|used| used.0).chain(derived).collect();
        let is_firm =
            |part: &&Condition| task.uses(&Transition::reading(part)).iter().all(|used| !mendable.contains(&used.0));
        let global = task.constraints.iter().filter(|constraint| constraint.scope == Scope::Global);
        let constraints = Condition::all(global.flat_map(|one| one.condition.conjuncts()).filter(is_firm).cloned());
        Self { task, limits, constraints, solver: None, leaks: Vec::new() }
    }

    /// The proof that no plan goes on from `start`, or else all that is wrong with the invariant.
    pub fn check(&mut self, start: &State, invariant: &Invariant) -> Result<Proof, Vec<Leak>> {
        let (task, constraints, sums) = (self.task, self.constraints.clone(), invariant.sums(|_| None));
        // Each use of a durative action has its own variables, which one row cannot stand for.
        let is_users = |term: &(VariableId, f64)| !task.variables[term.0.index()].internal;
        let is_basic = |id: FactId| !task.facts[id.index()].internal && task.rule(id).is_none();
        let is_whole = (invariant.facts.len(), invariant.ranges.len()) == (task.facts.len(), task.variables.len());
        let is_free = |(range, is_control): (&Interval, bool)| {
            !is_control || range.width() == f64::INFINITY && range.low == -range.high
        };
        if !(is_whole
            && invariant.ranges.iter().zip(task.control_variables()).all(is_free)
            && invariant.contains(start)
            && invariant.rows.iter().flat_map(|row| &row.variables).all(is_users)
            && invariant.rows.iter().flat_map(|row| &row.facts).all(|one| is_basic(one.0)))
        {
            return Err(vec![Leak::Start]);
        }
        let Some(all) = Region::new(task, invariant, &sums).with(&constraints) else { return Err(vec![Leak::Start]) };
        let anything = Invariant {
            ranges: vec![Interval::ANYTHING; task.variables.len()],
            rows: Vec::new(),
            facts: vec![[true; 2]; task.facts.len()],
        };
        let lawful =
            Region::new(task, &anything, &[]).with(&constraints).map_or(anything.ranges.clone(), |one| one.ranges);
        for transition in task.transitions() {
            if self.limits.check().is_err() {
                return Err(vec![Leak::Start]);
            }
            if let Some(region) = all.with(&transition.condition) {
                self.transition(invariant, &lawful, &region, transition);
            }
        }
        for process in &task.processes {
            if let Some(region) = all.with(&process.condition) {
                self.flow(invariant, &region, &process.rates);
            }
        }
        for (at, row) in invariant.rows.iter().enumerate() {
            let sides = Side::BOTH.into_iter().filter(|side| side.of(row.range).is_finite());
            sides.for_each(|side| self.drift(&all, at, row, side));
        }
        for (fact, body) in task.axioms.iter().flatten() {
            self.fact(invariant, &all, *fact, false);
            all.with(body).into_iter().for_each(|region| self.fact(invariant, &region, *fact, true));
        }
        let at_goal = invariant.sums(|id| required(&task.goal, id));
        let last = Region::new(task, invariant, &at_goal).with(&constraints).and_then(|region| region.with(&task.goal));
        if last.is_some_and(|region| !self.is_refuted(&region, None)) {
            self.leaks.push(Leak::Goal);
        }
        if self.leaks.is_empty() { Ok(Proof::of(task)) } else { Err(std::mem::take(&mut self.leaks)) }
    }

    fn is_refuted(&mut self, region: &Region, claim: Option<(&Tree, Interval)>) -> bool {
        if claim.is_some_and(|(tree, range)| region.range(tree).meet(range).is_empty()) {
            return true;
        }
        let solver = self.solver.get_or_insert_with(hyplan_solvers::smt_solver);
        region.is_refuted(claim, &mut **solver, self.limits.remaining())
    }

    fn can_point_out(&mut self, region: &Region, change: Tree, side: Side) -> bool {
        !self.is_refuted(region, Some((&side.outward(change), POSITIVE)))
    }

    fn fact(&mut self, invariant: &Invariant, region: &Region, id: FactId, value: bool) {
        if !invariant.facts[id.index()][usize::from(value)] && !self.is_refuted(region, None) {
            self.leaks.push(Leak::Fact(id, value));
        }
    }

    /// `lawful` has the values that constraints allow. An effect that leaves them ends the plan.
    fn transition<'r>(
        &mut self,
        invariant: &Invariant,
        lawful: &[Interval],
        region: &Region<'r>,
        transition: &'r Transition,
    ) {
        let updates = || transition.effects.iter().flat_map(|effect| &effect.updates);
        let is_alone = |id: VariableId| updates().filter(|update| update.0 == id).count() == 1;
        for effect in transition.effects.iter().filter(|effect| !effect.undefined) {
            let Some(region) = region.with(&effect.condition) else { continue };
            effect.adds.iter().for_each(|&id| self.fact(invariant, &region, id, true));
            for &id in effect.deletes.iter().filter(|id| !effect.adds.contains(id)) {
                self.fact(invariant, &region, id, false);
            }
            for update in &effect.updates {
                self.update(invariant, &region, update, is_alone(update.0).then(|| lawful[update.0.index()]));
            }
            let is_alike = |other: &&Effect| other.condition == effect.condition;
            let together: Vec<_> = transition.effects.iter().filter(is_alike).flat_map(|one| &one.updates).collect();
            let change = |update: &(VariableId, Update, Expr)| match update.1 {
                Update::Increase | Update::Decrease => updated(Tree::Number(0.0), update),
                _ => node(Binary::Subtract, updated(Tree::Variable(update.0), update), Tree::Variable(update.0)),
            };
            let change = |id| {
                let changes = together.iter().filter(|update| update.0 == id).map(|update| change(update));
                changes.reduce(|sum, change| node(Binary::Add, sum, change))
            };
            let alike: Vec<&Effect> = transition.effects.iter().filter(is_alike).collect();
            self.rows(invariant, &region, &alike, change);
            // Beside another update, what an assignment or a scaling adds is not known.
            let is_unknown = |id: VariableId| {
                let is_shift = |verb| matches!(verb, Update::Increase | Update::Decrease);
                effect.updates.iter().any(|update| update.0 == id && !is_shift(update.1)) && !is_alone(id)
            };
            for (at, row) in invariant.rows.iter().enumerate() {
                let sides = Side::BOTH.into_iter().filter(|side| side.of(row.range).is_finite());
                let is_lost = row.variables.iter().any(|term| is_unknown(term.0));
                self.leaks.extend(sides.filter(|_| is_lost).map(|side| Leak::Row(at, side)));
            }
        }
    }

    /// `lawful` is given if this is the only update of its variable. Otherwise it may start from any value in the box.
    fn update(
        &mut self,
        invariant: &Invariant,
        region: &Region,
        update: &(VariableId, Update, Expr),
        lawful: Option<Interval>,
    ) {
        let (id, range) = (update.0, invariant.ranges[update.0.index()]);
        let value = updated(Tree::Variable(id), update);
        let image = match (lawful, operator(update.1)) {
            (Some(lawful), _) => {
                let typed = self.task.variables[id.index()].integer.map(|(low, high)| Interval::new(low, high));
                region.range(&value).meet(lawful).meet(typed.unwrap_or(Interval::REALS))
            }
            (None, Some(operator)) => outward::binary(operator, range, region.range(&update.2.tree)),
            (None, None) => region.range(&value),
        };
        for (side, passes) in [(Side::Low, image.low < range.low), (Side::High, image.high > range.high)] {
            let excess = || node(Binary::Subtract, value.clone(), Tree::Number(side.of(range)));
            let leaks = passes
                && match lawful {
                    Some(_) if !range.is_empty() => self.can_point_out(region, excess(), side),
                    _ => !self.is_refuted(region, None),
                };
            self.leaks.extend(leaks.then_some(Leak::Bound(id, side, Some(side.of(image)))));
        }
    }

    fn flow(&mut self, invariant: &Invariant, region: &Region, rates: &[(VariableId, Expr)]) {
        for (&(id, _), side) in rates.iter().flat_map(|rate| Side::BOTH.map(|side| (rate, side))) {
            let bound = side.of(invariant.ranges[id.index()]);
            if bound.is_finite() && region.ranges[id.index()].contains(bound) {
                let mut face = region.clone();
                face.ranges[id.index()] = Interval::point(bound);
                if rate_of(rates, id).is_some_and(|rate| self.can_point_out(&face, rate, side)) {
                    self.leaks.push(Leak::Bound(id, side, None));
                }
            }
        }
    }

    /// Checks that the processes together do not move a row through one side.
    fn drift<'r>(&mut self, all: &Region<'r>, at: usize, row: &Row, side: Side)
    where
        'a: 'r,
    {
        let (task, mut processes, mut facts) = (self.task, Vec::new(), Vec::new());
        for process in &task.processes {
            let (Some(region), Some(rate)) =
                (all.with(&process.condition), weighted(row, |id| rate_of(&process.rates, id)))
            else {
                continue;
            };
            let most = region.range(&side.outward(rate.clone())).high;
            let mut may_double = false;
            process.condition.for_each_leaf(&mut |leaf| {
                if let Condition::Fact(id, _) = *leaf {
                    may_double |= task.facts[id.index()].internal;
                    facts.extend((facts.len() < MOST_CASES && !facts.contains(&id)).then_some(id));
                }
            });
            // A rate that is undefined ends the plan, and the row's own variables have values.
            let most = if most > 0.0 && !self.can_point_out(&region, rate, side) { 0.0 } else { most };
            processes
                .push((&process.condition, if may_double && most > 0.0 { f64::INFINITY } else { most.max(f64::MIN) }));
        }
        if greatest_rate(&processes, &mut Vec::new(), &facts) > 0.0 {
            self.leaks.push(Leak::Row(at, side));
        }
    }

    /// Checks that these changes of variables, and whatever these effects can do to facts, move no row towards a finite bound.
    fn rows(
        &mut self,
        invariant: &Invariant,
        region: &Region,
        effects: &[&Effect],
        change: impl Fn(VariableId) -> Option<Tree>,
    ) {
        for (at, row) in invariant.rows.iter().enumerate() {
            for side in Side::BOTH.into_iter().filter(|side| side.of(row.range).is_finite()) {
                let flips = row.facts.iter().flat_map(|&(id, weight)| {
                    let ways = [
                        (effects.iter().any(|one| one.adds.contains(&id)), weight),
                        (effects.iter().any(|one| one.deletes.contains(&id)), -weight),
                    ];
                    ways.into_iter()
                        .filter(move |way| way.0 && (way.1 > 0.0) == (side == Side::High))
                        .map(|way| Tree::Number(way.1))
                });
                let sum =
                    weighted(row, &change).into_iter().chain(flips).reduce(|sum, term| node(Binary::Add, sum, term));
                if sum.is_some_and(|sum| self.can_point_out(region, sum, side)) {
                    self.leaks.push(Leak::Row(at, side));
                }
            }
        }
    }
}
