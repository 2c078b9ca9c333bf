//! Whether a task is linear: its rates are constant in each mode, and its conditions and effects are sums.

use super::builder::{Affine, Frame, Truth};
use super::discrete::{self, Discrete};
use super::lattice::spacings;
use super::loose::{Switch, switches};
use crate::pddl::Span;
use crate::task::{Binary, Condition, Scope, Signs, State, Task, Transition, Tree, Unary, VariableId};
use std::collections::BTreeSet;

/// Why a task cannot be unrolled.
#[derive(Clone, Debug)]
pub struct Obstacle {
    pub message: String,
    pub span: Option<Span>,
}

pub struct LinearTask {
    /// With facts for the values of its discrete fluents.
    pub task: Task,
    start: State,
    pub discrete: Vec<Option<Discrete>>,
    /// For each variable, whether a condition or the metric depends on it, and the range that constraints keep it in.
    pub is_needed: Vec<bool>,
    pub ranges: Vec<(f64, f64)>,
    pub switches: Vec<Switch>,
    /// For each comparison whose difference is always a multiple of some power of ten: that power.
    pub spacings: Vec<Option<f64>>,
    /// The times of the timed literals that are still to come.
    pub dues: Vec<f64>,
}

#[derive(Clone, Copy, PartialEq, PartialOrd)]
enum Kind {
    Constant,
    Discrete,
    Continuous,
}

fn needed_variables(task: &Task) -> Vec<bool> {
    let mut is_needed = task.relevance().1;
    let mut pending: Vec<VariableId> =
        task.metric.iter().flat_map(|one| &one.cases).flat_map(|case| case.1.tree.variables()).collect();
    while let Some(id) = pending.pop() {
        if !std::mem::replace(&mut is_needed[id.index()], true) {
            let updates = task.transitions().flat_map(|one| &one.effects).flat_map(|effect| &effect.updates);
            let rates = task.processes.iter().flat_map(|process| &process.rates).map(|rate| (rate.0, &rate.1));
            let sources = updates.map(|update| (update.0, &update.2)).chain(rates).filter(|source| source.0 == id);
            pending.extend(sources.flat_map(|source| source.1.tree.variables()));
        }
    }
    is_needed
}

/// The bounds that global constraints put on single variables that no event changes.
fn kept_ranges(task: &Task) -> Vec<(f64, f64)> {
    let mut ranges: Vec<_> =
        task.variables.iter().map(|one| one.integer.unwrap_or((f64::NEG_INFINITY, f64::INFINITY))).collect();
    let mended: BTreeSet<_> =
        task.events.iter().flat_map(|one| &one.effects).flat_map(|one| &one.updates).map(|one| one.0).collect();
    for part in
        task.constraints.iter().filter(|one| one.scope == Scope::Global).flat_map(|one| one.condition.conjuncts())
    {
        if let Condition::Compare(literal) = part
            && let Some(linear) = &task.comparison(*literal).difference.linear
            && let [(id, a)] = linear.terms[..]
            && a != 0.0
            && !mended.contains(&id)
        {
            let (root, (low, high)) = (-linear.constant / a, &mut ranges[id.index()]);
            let (falling, rising) = if a > 0.0 { (Signs::BELOW, Signs::ABOVE) } else { (Signs::ABOVE, Signs::BELOW) };
            *low = if literal.signs.meets(falling) { *low } else { low.max(root) };
            *high = if literal.signs.meets(rising) { *high } else { high.min(root) };
        }
    }
    ranges
}

impl LinearTask {
    pub fn of(original: &Task, start: &State) -> Result<Self, Obstacle> {
        let refuse = |message: String| Err(Obstacle { message, span: None });
        let (is_needed, ranges) = (needed_variables(original), kept_ranges(original));
        if let Some((fact, _)) = original.axioms.iter().flatten().next() {
            return refuse(format!(
                "{} is derived by recursion, or through many layers",
                original.facts[fact.index()].name
            ));
        }
        if original.metric.as_ref().is_some_and(|metric| metric.cases.len() != 1) {
            return refuse("the metric reads an object fluent".to_owned());
        }
        if let Some(at) = (0..is_needed.len()).find(|&at| is_needed[at] && start.values[at].is_nan()) {
            return refuse(format!("{} has no value at the start", original.variables[at].name));
        }
        let mut dues: Vec<f64> =
            original.events.iter().filter_map(|event| event.due).map(|due| due.1).filter(|&time| time > 0.0).collect();
        dues.dedup();
        let discrete = vec![None; is_needed.len()];
        let mut this = Self {
            task: original.clone(),
            start: start.clone(),
            discrete,
            is_needed,
            ranges,
            switches: Vec::new(),
            spacings: spacings(original, start),
            dues,
        };
        for process in &original.processes {
            for (_, rate) in process.rates.iter().filter(|rate| this.is_needed[rate.0.index()]).collect::<Vec<_>>() {
                if !this.make_discrete(&rate.tree) || this.kind(&rate.tree).is_err() {
                    let message = format!(
                        "(* #t {}) in {} is not linear: that rate is not constant",
                        rate.tree.spell(original),
                        process.name
                    );
                    return Err(Obstacle { message, span: Some(process.span) });
                }
            }
        }
        for transition in original.transitions() {
            for (id, verb, operand) in transition.effects.iter().flat_map(|effect| &effect.updates) {
                if this.is_needed[id.index()] {
                    this.admit(&super::instant::increment(*id, *verb, operand), Some(transition.span))?;
                }
            }
        }
        let metric = original.metric.iter().flat_map(|metric| &metric.cases).map(|case| &case.1.tree);
        for tree in original.comparisons.iter().map(|one| &one.difference.tree).chain(metric) {
            this.admit(tree, None)?;
        }
        this.switches = switches(&this.task, &this.discrete);
        Ok(this)
    }

    fn admit(&mut self, tree: &Tree, span: Option<Span>) -> Result<(), Obstacle> {
        while let Err(term) = self.kind(tree) {
            let known = self.discrete.iter().flatten().count();
            if !term
                .children()
                .any(|factor| self.make_discrete(factor) && self.discrete.iter().flatten().count() > known)
            {
                return Err(Obstacle { message: format!("{} is not linear", term.spell(&self.task)), span });
            }
        }
        Ok(())
    }

    /// Makes each variable of an expression discrete, and says whether that could be done.
    fn make_discrete(&mut self, tree: &Tree) -> bool {
        tree.variables().into_iter().all(|id| {
            let flows = self.task.processes.iter().flat_map(|process| &process.rates).any(|rate| rate.0 == id);
            let is_time = self.task.metric.as_ref().is_some_and(|metric| metric.total_time == Some(id));
            if self.discrete[id.index()].is_none() && !flows && !is_time && !self.task.control_variables()[id.index()] {
                self.discrete[id.index()] = discrete::by_invariant(&self.task, &self.start, id)
                    .or_else(|| discrete::by_values(&mut self.task, &mut self.start, id));
            }
            self.discrete[id.index()].is_some()
        })
    }

    /// The variable that an expression is a function of, if that has a fact for each value.
    pub fn sole_variable(&self, tree: &Tree) -> Option<&Discrete> {
        let &[id] = &tree.variables()[..] else { return None };
        self.discrete[id.index()].as_ref().filter(|discrete| discrete.is_one_of)
    }

    /// The kind of an expression, or else the least term of it that is not linear.
    fn kind<'t>(&self, tree: &'t Tree) -> Result<Kind, &'t Tree> {
        match tree {
            Tree::Number(_) => Ok(Kind::Constant),
            _ if self.sole_variable(tree).is_some() => Ok(Kind::Discrete),
            Tree::Variable(id) => {
                Ok(if self.discrete[id.index()].is_some() { Kind::Discrete } else { Kind::Continuous })
            }
            Tree::Unary(Unary::Negate, operand) => self.kind(operand),
            Tree::Binary(operator, left, right) => {
                let (a, b) = (self.kind(left)?, self.kind(right)?);
                let is_linear = match operator {
                    Binary::Add | Binary::Subtract => true,
                    Binary::Multiply => a < Kind::Continuous || b < Kind::Continuous,
                    Binary::Divide => b == Kind::Constant || self.sole_variable(right).is_some(),
                    _ => false,
                };
                if is_linear { Ok(if a > b { a } else { b }) } else { Err(tree) }
            }
            _ => Err(tree),
        }
    }

    /// Whether the formula's order of happenings within an instant is the simulator's, as far as PDDL3 can tell.
    pub fn is_faithful(&self) -> bool {
        let task = &self.task;
        let has_windows = task.constraints.iter().any(|one| one.scope == Scope::OverAll && one.owner.is_none());
        let has_events = task.events.iter().any(|event| !event.is_monitor() && event.due.is_none());
        task.soft_constraints.is_empty()
            && !has_windows
            && !(has_events && task.events.iter().any(Transition::is_monitor))
    }

    pub fn first_frame(&self) -> Frame {
        let facts = (0..self.task.facts.len()).map(|at| Truth::Fixed(self.start.facts.get(at))).collect();
        Frame { facts, values: self.start.values.iter().map(|&value| Affine::number(value)).collect() }
    }
}
