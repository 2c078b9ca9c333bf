//! Checking an invariant: it holds at the start, every action, event and flow keeps it, and it excludes the goal.
//!
//! A flow keeps a bound if its rate points inward on that face of the box (Nagumo's theorem). Each process is checked
//! alone, so the argument holds for any sum of them: under sliding, and where a durative action overlaps itself.

use super::Proof;
use super::outward;
use super::region::Region;
use crate::limits::Limits;
use crate::task::{
    Binary, Condition, Effect, Expr, FactId, Interval, Linear, Resource, Scope, State, Task, Transition, Tree, Unary,
    Update, Use, VariableId,
};
use hyplan_solvers::SmtSolver;
use std::collections::BTreeSet;
use std::time::Duration;

/// One question to Z3 may take this long, so that cancellation is noticed. No answer is no proof.
const LONGEST_CALL: Duration = Duration::from_secs(5);
const POSITIVE: Interval = Interval { low: f64::MIN_POSITIVE, high: f64::INFINITY, gaps: false };

/// A set of states that is claimed to hold all that a valid plan can reach.
#[derive(Clone, Debug)]
pub struct Invariant {
    /// For each fact, whether it can be false, and whether it can be true.
    pub facts: Vec<[bool; 2]>,
    /// That of a control is unbounded, since only its action's condition confines it.
    pub ranges: Vec<Interval>,
    /// Sums of the user's variables with their ranges. Nothing moves a sum towards a finite bound.
    pub rows: Vec<(Linear, Interval)>,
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
fn weighted(row: &Linear, term: impl Fn(VariableId) -> Option<Tree>) -> Option<Tree> {
    let products = row.terms.iter().filter_map(|&(id, a)| Some(node(Binary::Multiply, Tree::Number(a), term(id)?)));
    products.reduce(|sum, product| node(Binary::Add, sum, product))
}

impl Invariant {
    fn sums(&self) -> Vec<(Tree, Interval)> {
        let sum = |row| weighted(row, |id| Some(Tree::Variable(id))).unwrap_or(Tree::Number(0.0));
        self.rows.iter().map(|(row, range)| (sum(row), *range)).collect()
    }

    pub fn contains(&self, state: &State) -> bool {
        let holds =
            |(range, &value): (&Interval, &f64)| if value.is_nan() { range.gaps } else { range.contains(value) };
        let fits = || {
            let point: Vec<Interval> = state.values.iter().map(|&value| Interval::point(value)).collect();
            self.sums().iter().all(|(sum, range)| {
                let value = outward::range(sum, &point);
                range.contains(value.low) && range.contains(value.high) && !value.is_empty()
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
        let (task, constraints, sums) = (self.task, self.constraints.clone(), invariant.sums());
        // Each use of a durative action has its own variables, which one row cannot stand for.
        let is_users = |term: &(VariableId, f64)| !task.variables[term.0.index()].internal;
        let is_whole = (invariant.facts.len(), invariant.ranges.len()) == (task.facts.len(), task.variables.len());
        let is_free = |(range, is_control): (&Interval, bool)| {
            !is_control || range.width() == f64::INFINITY && range.low == -range.high
        };
        if !(is_whole
            && invariant.ranges.iter().zip(task.control_variables()).all(is_free)
            && invariant.contains(start)
            && invariant.rows.iter().flat_map(|row| &row.0.terms).all(is_users))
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
        for (fact, body) in task.axioms.iter().flatten() {
            self.fact(invariant, &all, *fact, false);
            all.with(body).into_iter().for_each(|region| self.fact(invariant, &region, *fact, true));
        }
        if all.with(&task.goal).is_some_and(|region| !self.is_refuted(&region, None)) {
            self.leaks.push(Leak::Goal);
        }
        if self.leaks.is_empty() { Ok(Proof::of(task)) } else { Err(std::mem::take(&mut self.leaks)) }
    }

    fn is_refuted(&mut self, region: &Region, claim: Option<(&Tree, Interval)>) -> bool {
        if claim.is_some_and(|(tree, range)| region.range(tree).meet(range).is_empty()) {
            return true;
        }
        let solver = self.solver.get_or_insert_with(hyplan_solvers::smt_solver);
        region.is_refuted(claim, &mut **solver, self.limits.remaining().min(LONGEST_CALL))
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
            self.rows(invariant, &region, |id| {
                let changes = together.iter().filter(|update| update.0 == id).map(|update| change(update));
                changes.reduce(|sum, change| node(Binary::Add, sum, change))
            });
            // Beside another update, what an assignment or a scaling adds is not known.
            let is_unknown = |id: VariableId| {
                let is_shift = |verb| matches!(verb, Update::Increase | Update::Decrease);
                effect.updates.iter().any(|update| update.0 == id && !is_shift(update.1)) && !is_alone(id)
            };
            for (at, (row, range)) in invariant.rows.iter().enumerate() {
                let sides = Side::BOTH.into_iter().filter(|side| side.of(*range).is_finite());
                let is_lost = row.terms.iter().any(|term| is_unknown(term.0));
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
        let rate = |id: VariableId| {
            let parts = rates.iter().filter(|rate| rate.0 == id).map(|rate| rate.1.tree.clone());
            parts.reduce(|sum, part| node(Binary::Add, sum, part))
        };
        for (&(id, _), side) in rates.iter().flat_map(|rate| Side::BOTH.map(|side| (rate, side))) {
            let bound = side.of(invariant.ranges[id.index()]);
            if bound.is_finite() && region.ranges[id.index()].contains(bound) {
                let mut face = region.clone();
                face.ranges[id.index()] = Interval::point(bound);
                if rate(id).is_some_and(|rate| self.can_point_out(&face, rate, side)) {
                    self.leaks.push(Leak::Bound(id, side, None));
                }
            }
        }
        self.rows(invariant, region, rate);
    }

    /// Checks that these changes of variables move no row towards a finite bound.
    fn rows(&mut self, invariant: &Invariant, region: &Region, change: impl Fn(VariableId) -> Option<Tree>) {
        for (at, (row, range)) in invariant.rows.iter().enumerate() {
            let Some(sum) = weighted(row, &change) else { continue };
            for side in Side::BOTH.into_iter().filter(|side| side.of(*range).is_finite()) {
                if self.can_point_out(region, sum.clone(), side) {
                    self.leaks.push(Leak::Row(at, side));
                }
            }
        }
    }
}
