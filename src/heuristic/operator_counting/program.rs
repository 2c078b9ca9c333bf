//! The linear program of net changes (LP-RPG: Coles, Fox, Long and Smith, 2008; Pommerening et al., 2014).
//!
//! Columns say how often each transition applies, and how long each mode lasts. Rows tie each variable's change to them.
//! The rows are the same in every state, and only the bounds of the columns differ.

use super::extent::Extent;
use super::modes::{self, Group};
use crate::heuristic::encoding::reach;
use crate::heuristic::relaxed::{Origin, Relaxed, fact_atom};
use crate::task::{
    Binary, Condition, FactId, Interval, Linear, Literal, Scalar, Scope, Signs, State, Task, Transition, VariableId,
};
use hyplan_solvers::{Bounds, Row};
use std::collections::{BTreeMap, BTreeSet};

const INF: f64 = f64::INFINITY;
const NOT_NEGATIVE: Bounds = Bounds { low: 0.0, high: INF };
/// By how much a strict comparison of fluents that are not whole has to hold.
const STRICTNESS: f64 = 1e-4;

/// What a column counts.
#[derive(Clone, Debug, PartialEq)]
pub enum Source {
    /// The applications of these operators of one transition, which share a condition.
    Transition(Vec<u32>),
    /// The time for which these processes run together.
    Processes(Vec<u32>),
}

pub struct Mover {
    pub column: usize,
    pub source: Source,
    /// It is a conditional effect, whose transition has a column of its own.
    pub is_part: bool,
}

/// What an effect or a rate that is not constant adds or takes away in all.
pub struct Amount {
    pub column: usize,
    pub mover: usize,
    pub variable: VariableId,
    pub sign: f64,
    /// The most that one application or unit of time can do.
    pub most: f64,
}

/// A column that is the change in a comparison's difference.
pub struct Test {
    pub column: usize,
    pub literal: Literal,
    /// The part of the goal that it belongs to, unless it is a constraint's.
    pub goal: Option<usize>,
    /// It is one of a choice.
    pub is_optional: bool,
    is_whole: bool,
}

/// A fact that the goal needs, with the column that counts the transitions that can bring it about.
pub struct Need {
    pub column: usize,
    pub fact: FactId,
    pub value: bool,
    pub goal: usize,
}

/// What a program is for.
#[derive(Clone, Copy, PartialEq)]
pub enum Aim {
    /// It leaves facts to the graph, and variables that nothing bounds or asks for.
    Guidance,
    /// It has the goal's facts as well.
    Proof,
    /// It has those, the metric's variables, and a period between each two timed literals.
    Bound,
}

#[derive(Default)]
pub struct Program {
    pub columns: Vec<Bounds>,
    pub rows: Vec<Row>,
    pub movers: Vec<Mover>,
    pub amounts: Vec<Amount>,
    /// The length of each period, with the most that it can be.
    pub periods: Vec<(usize, f64)>,
    /// The change in a variable from the start to the end of a period, with the row that defines it. The last period's
    /// come last.
    pub changes: Vec<(VariableId, usize, usize)>,
    pub tests: Vec<Test>,
    pub needs: Vec<Need>,
    /// Disjunctions of conjunctions of tests.
    pub choices: Vec<Vec<Vec<usize>>>,
    pub is_tracked: Vec<bool>,
    /// For each part of the goal, whether the tests and choices say all of it.
    pub covers: Vec<bool>,
    /// Every rate of a tracked variable is constant in each mode.
    pub has_constant_rates: bool,
}

impl Test {
    /// The changes under which it holds, from a state with these values. The slack is the validator's.
    pub fn bounds(&self, task: &Task, values: &[f64], has_slack: bool) -> Bounds {
        let comparison = task.comparison(self.literal);
        let (left, right) = (comparison.left.value(values), comparison.right.value(values));
        let room = match (self.literal.is_strict(), self.is_whole) {
            (true, true) => -1.0,
            (false, true) => 0.0,
            (true, false) if has_slack => 0.0,
            (true, false) => -STRICTNESS,
            (false, false) if has_slack => reach(left.abs().max(right.abs())),
            (false, false) => 0.0,
        };
        let side = |sign: Signs, bound: f64, open: f64| if self.literal.signs.meets(sign) { open } else { bound };
        Bounds {
            low: side(Signs::BELOW, right - left - room, -INF),
            high: side(Signs::ABOVE, right - left + room, INF),
        }
    }
}

struct Builder<'a> {
    relaxed: &'a Relaxed<'a>,
    extent: &'a Extent<'a>,
    program: Program,
    /// The terms of each variable's change in the present period, and the column of its change so far.
    terms: BTreeMap<VariableId, Vec<(usize, f64)>>,
    so_far: BTreeMap<VariableId, usize>,
    /// The columns of the transitions that can bring each atom about.
    givers: BTreeMap<u32, Vec<usize>>,
}

fn linear(task: &Task, literal: Literal) -> Option<&Linear> {
    let is_convex =
        literal.signs.meets(Signs::EQUAL) || !(literal.signs.meets(Signs::BELOW) && literal.signs.meets(Signs::ABOVE));
    task.comparison(literal).difference.linear.as_ref().filter(|_| is_convex)
}

impl Builder<'_> {
    fn column(&mut self, bounds: Bounds) -> usize {
        self.program.columns.push(bounds);
        self.program.columns.len() - 1
    }

    fn row(&mut self, terms: Vec<(usize, f64)>, low: f64, high: f64) {
        self.program.rows.push(Row { terms, bounds: Bounds { low, high } });
    }

    /// A column that equals a sum of earlier ones.
    fn sum(&mut self, mut terms: Vec<(usize, f64)>) -> usize {
        let column = self.column(Bounds::FREE);
        terms.retain(|term| term.1 != 0.0);
        terms.push((column, -1.0));
        self.row(terms, 0.0, 0.0);
        column
    }

    /// The range of each tracked variable's change under some operators together: for each application, or in a unit of time.
    fn effects(&self, operators: &[u32], known: &[(VariableId, f64)]) -> BTreeMap<VariableId, Interval> {
        let mut effects = BTreeMap::new();
        for operator in operators.iter().map(|&at| &self.relaxed.operators[at as usize]) {
            for change in operator.changes.iter().filter(|change| self.program.is_tracked[change.variable.index()]) {
                let step = change.rate.as_ref().or(change.increment.as_ref());
                let range = step.map_or(Interval::REALS, |step| self.extent.range_in(operator, step, known));
                let sum = effects.entry(change.variable).or_insert(Interval::point(0.0));
                *sum = sum.binary(Binary::Add, range);
            }
        }
        effects
    }

    fn mover(&mut self, source: Source, is_part: bool, effects: BTreeMap<VariableId, Interval>) -> usize {
        let (column, mover) = (self.column(NOT_NEGATIVE), self.program.movers.len());
        for (variable, range) in effects {
            if range.low == range.high {
                self.terms.entry(variable).or_default().push((column, range.low));
                continue;
            }
            self.program.has_constant_rates &= matches!(source, Source::Transition(_));
            for (sign, least, most) in [(1.0, range.low, range.high), (-1.0, -range.high, -range.low)] {
                if most > 0.0 {
                    let amount = self.column(NOT_NEGATIVE);
                    self.terms.entry(variable).or_default().push((amount, sign));
                    self.program.amounts.push(Amount { column: amount, mover, variable, sign, most });
                    if most.is_finite() {
                        self.row(vec![(amount, 1.0), (column, -most)], -INF, 0.0);
                    }
                    if least > 0.0 {
                        self.row(vec![(amount, 1.0), (column, -least)], 0.0, INF);
                    }
                }
            }
        }
        self.program.movers.push(Mover { column, source, is_part });
        column
    }

    /// Adds the transitions that change a tracked variable or give a wanted atom. Of the timed literals, only those that
    /// `is_due` accepts.
    fn transitions(&mut self, is_due: impl Fn(f64) -> bool) {
        let (relaxed, indices) = (self.relaxed, (0..self.relaxed.operators.len() as u32).collect::<Vec<_>>());
        let (all, operator): (Vec<_>, _) =
            (relaxed.task.transitions().collect(), |at: u32| &relaxed.operators[at as usize]);
        for own in indices.chunk_by(|&a, &b| operator(a).owner == operator(b).owner) {
            let Some(transition) =
                all.get(operator(own[0]).owner as usize).filter(|one| one.due.is_none_or(|due| is_due(due.1)))
            else {
                continue;
            };
            let (sure, others): (Vec<u32>, Vec<u32>) = own.iter().partition(|&&at| operator(at).is_sure);
            let mut whole = None;
            for operators in
                [sure].into_iter().chain(others.into_iter().map(|at| vec![at])).filter(|list| !list.is_empty())
            {
                let atoms = operators
                    .iter()
                    .flat_map(|&at| &operator(at).achieves)
                    .filter(|atom| self.givers.contains_key(atom));
                let (atoms, effects): (Vec<u32>, _) = (atoms.copied().collect(), self.effects(&operators, &[]));
                if atoms.is_empty() && effects.is_empty() {
                    continue;
                }
                let is_sure = operator(operators[0]).is_sure;
                let column = self.mover(Source::Transition(operators), whole.is_some(), effects);
                self.program.columns[column].high = if transition.due.is_some() { 1.0 } else { INF };
                atoms.into_iter().for_each(|atom| self.givers.entry(atom).or_default().push(column));
                match whole {
                    Some(whole) => self.row(vec![(column, 1.0), (whole, -1.0)], -INF, 0.0),
                    None => whole = is_sure.then_some(column),
                }
            }
        }
    }

    /// Adds the processes of one period, which lasts for the column `length`.
    fn processes(&mut self, processes: &[u32], groups: &[Group], period: Option<usize>, length: usize) {
        let (relaxed, task) = (self.relaxed, self.relaxed.task);
        let maybe = |this: &mut Self, at: u32, known: &[(VariableId, f64)], within: usize| {
            let column = this.mover(Source::Processes(vec![at]), false, this.effects(&[at], known));
            // A durative action may overlap itself.
            let mut may_double = false;
            relaxed.operators[at as usize].condition.for_each_leaf(&mut |leaf| {
                may_double |= matches!(leaf, Condition::Fact(id, _) if task.facts[id.index()].internal);
            });
            if !may_double {
                let is_always = relaxed.operators[at as usize].condition.is(true);
                this.row(vec![(column, 1.0), (within, -1.0)], if is_always { 0.0 } else { -INF }, 0.0);
            }
        };
        for group in groups {
            let mut shares = vec![(length, -1.0)];
            let (modes, mut seen) =
                (&group.modes[period.map_or(0..group.modes.len(), |at| at..at + 1)], BTreeSet::new());
            for mode in modes.iter().flatten().filter(|mode| seen.insert(mode.key())) {
                let sure: Vec<u32> = mode.running.iter().filter(|one| one.1).map(|one| one.0).collect();
                let effects = self.effects(&sure, &mode.values);
                let column = self.mover(Source::Processes(sure), false, effects);
                shares.push((column, 1.0));
                mode.running.iter().filter(|one| !one.1).for_each(|one| maybe(self, one.0, &mode.values, column));
            }
            self.row(shares, 0.0, 0.0);
        }
        let free = processes.iter().filter(|at| !groups.iter().any(|group| group.processes.contains(at)));
        free.for_each(|&at| maybe(self, at, &[], length));
    }

    fn close_period(&mut self) {
        for id in (0..self.program.is_tracked.len() as u32).map(VariableId).collect::<Vec<_>>() {
            if self.program.is_tracked[id.index()] {
                let mut terms = self.terms.remove(&id).unwrap_or_default();
                terms.extend(self.so_far.get(&id).map(|&earlier| (earlier, 1.0)));
                let column = self.sum(terms);
                self.so_far.insert(id, column);
                self.program.changes.push((id, column, self.program.rows.len() - 1));
            }
        }
    }

    fn can_test(&self, condition: &Condition) -> bool {
        let tracked = |form: &Linear| form.terms.iter().all(|term| self.program.is_tracked[term.0.index()]);
        matches!(condition, Condition::Compare(literal) if linear(self.relaxed.task, *literal).is_some_and(tracked))
    }

    /// Tests the conjuncts of a condition that can be.
    fn tests(&mut self, condition: &Condition, goal: Option<usize>, is_optional: bool) -> Vec<usize> {
        let first = self.program.tests.len();
        for part in condition.conjuncts() {
            if let (&Condition::Compare(literal), true) = (part, self.can_test(part))
                && let Some(Linear { constant, terms }) = linear(self.relaxed.task, literal)
            {
                let is_whole = constant.fract() == 0.0
                    && terms.iter().all(|term| term.1.fract() == 0.0 && self.extent.is_whole[term.0.index()]);
                let column = self.sum(terms.iter().map(|&(id, weight)| (self.so_far[&id], weight)).collect());
                self.program.tests.push(Test { column, literal, goal, is_optional, is_whole });
            }
        }
        (first..self.program.tests.len()).collect()
    }

    /// Adds what can be said of a condition, and returns whether that is all of it.
    fn require(&mut self, condition: &Condition, goal: Option<usize>, has_choices: bool) -> bool {
        self.tests(condition, goal, false);
        let mut is_all = true;
        for part in condition.conjuncts() {
            match part {
                Condition::Any(ways)
                    if has_choices && ways.iter().all(|way| way.conjuncts().iter().all(|one| self.can_test(one))) =>
                {
                    let choice = ways.iter().map(|way| self.tests(way, goal, true)).collect();
                    self.program.choices.push(choice);
                }
                _ => is_all &= self.can_test(part),
            }
        }
        is_all
    }
}

impl Program {
    pub fn new(relaxed: &Relaxed, extent: &Extent, start: &State, aim: Aim, has_choices: bool) -> Self {
        let task = relaxed.task;
        let constraints: Vec<&Condition> =
            task.constraints.iter().filter(|one| one.scope == Scope::Global).map(|one| &one.condition).collect();
        let is_bounded =
            |id: VariableId| extent.bounds(id, false).low.is_finite() || extent.bounds(id, false).high.is_finite();
        let ids = (0..task.variables.len() as u32).map(VariableId);
        let mut is_tracked: Vec<bool> =
            ids.zip(task.relevance().1).map(|(id, is_relevant)| is_relevant && is_bounded(id)).collect();
        for condition in constraints.iter().copied().chain([&task.goal]) {
            condition.for_each_literal(&mut |one| {
                task.comparison(one).variables.iter().for_each(|id| is_tracked[id.index()] = true)
            });
        }
        let metric = task.metric.iter().filter(|_| aim == Aim::Bound).flat_map(|metric| &metric.cases);
        metric.flat_map(|case| case.1.tree.variables()).for_each(|id| is_tracked[id.index()] = true);
        is_tracked.iter_mut().zip(&extent.is_additive).for_each(|(is_tracked, is_additive)| *is_tracked &= is_additive);

        let moves =
            |at: &u32| relaxed.operators[*at as usize].changes.iter().any(|change| is_tracked[change.variable.index()]);
        let processes =
            (0..relaxed.operators.len() as u32).filter(|&at| relaxed.operators[at as usize].origin == Origin::Process);
        let processes: Vec<u32> = processes.filter(moves).collect();
        let literals: Vec<&Transition> =
            task.events.iter().filter(|event| event.due.is_some_and(|due| due.1 > start.time)).collect();
        let groups = modes::groups(relaxed, start, &processes, &literals);

        let facts = task
            .goal_parts
            .iter()
            .enumerate()
            .flat_map(|(at, part)| part.0.conjuncts().iter().map(move |one| (at, one)));
        let missing = |(goal, part): (usize, &Condition)| match *part {
            Condition::Fact(id, value)
                if aim != Aim::Guidance && start.facts.get(id.index()) != value && task.rule(id).is_none() =>
            {
                Some((goal, id, value))
            }
            _ => None,
        };
        let missing: Vec<_> = facts.filter_map(missing).collect();
        let givers = missing.iter().map(|&(_, id, value)| (fact_atom(id, value), Vec::new())).collect();
        let program = Program { is_tracked, has_constant_rates: true, ..Program::default() };
        let mut builder = Builder { relaxed, extent, program, terms: BTreeMap::new(), so_far: BTreeMap::new(), givers };

        let has_periods = aim == Aim::Bound
            && !processes.is_empty()
            && literals.len() * relaxed.operators.len() <= super::MOST_OPERATORS;
        let dues = literals.iter().filter(|_| has_periods).filter_map(|event| Some(event.due?.1));
        let edges: Vec<f64> = [start.time].into_iter().chain(dues).chain([INF]).collect();
        for (period, edge) in edges.windows(2).enumerate() {
            let length =
                builder.column(Bounds { low: 0.0, high: if task.is_timed() { edge[1] - edge[0] } else { 0.0 } });
            builder.program.periods.push((length, edge[1] - edge[0]));
            builder.transitions(|due| due > start.time && (edge[0]..edge[1]).contains(&due));
            builder.processes(&processes, &groups, has_periods.then_some(period), length);
            builder.close_period();
            constraints.iter().for_each(|condition| _ = builder.require(condition, None, has_choices));
        }
        for (at, part) in task.goal_parts.iter().enumerate() {
            let is_all = builder.require(&part.0, Some(at), has_choices);
            builder.program.covers.push(is_all);
        }
        for (goal, fact, value) in missing {
            let mut givers = builder.givers[&fact_atom(fact, value)].clone();
            givers.dedup();
            let column = builder.sum(givers.into_iter().map(|column| (column, 1.0)).collect());
            builder.program.needs.push(Need { column, fact, value, goal });
        }
        builder.program
    }

    /// The bounds of the columns in a state, with every choice left open.
    pub fn pose(&self, task: &Task, extent: &Extent, values: &[f64], has_slack: bool) -> Vec<Bounds> {
        let mut bounds = self.columns.clone();
        for &(id, column, _) in &self.changes {
            let (range, value) = (extent.bounds(id, has_slack), values[id.index()]);
            let rounding = if has_slack { 1e-12 * value.abs() } else { 0.0 };
            bounds[column] =
                Bounds { low: (range.low - value).min(0.0) - rounding, high: (range.high - value).max(0.0) + rounding };
        }
        for test in self.tests.iter().filter(|test| !test.is_optional) {
            bounds[test.column] = test.bounds(task, values, has_slack);
        }
        self.needs.iter().for_each(|need| bounds[need.column].low = 1.0);
        bounds
    }

    /// The same as one program with no costs, in which the bounds on sums may be missed at this price.
    pub fn elastic(&self, bounds: &[Bounds], price: f64) -> hyplan_solvers::Program {
        let mut rows: Vec<(Row, f64)> = self.rows.iter().map(|row| (row.clone(), INF)).collect();
        let mut columns = Vec::new();
        for (at, (&own, &usual)) in bounds.iter().zip(&self.columns).enumerate() {
            let is_sum = usual == Bounds::FREE;
            rows.extend((is_sum && own != usual).then(|| (Row { terms: vec![(at, 1.0)], bounds: own }, price)));
            columns.push(if is_sum {
                hyplan_solvers::Column::within(-INF, INF)
            } else {
                hyplan_solvers::Column::within(own.low, own.high)
            });
        }
        hyplan_solvers::Program { columns, rows }
    }
}
