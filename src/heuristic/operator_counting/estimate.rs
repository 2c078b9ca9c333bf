//! The estimate: the program's counts, and a relaxed plan for the facts and conditions that those need.
//!
//! The graph says what can apply, and at what cost. The steps of its plan are the least counts of the program, whose
//! solution may need more conditions in turn.

use super::extent::Extent;
use super::follow::{Agenda, Item};
use super::program::{Aim, Program, Source};
use super::solve::{Solution, Solver};
use crate::heuristic::relaxed::{Origin, Relaxed};
use crate::heuristic::subgoal::Subgoals;
use crate::heuristic::{Advice, Crpg, Estimate, Estimator, Heuristic, SolverOptions, SolverUse};
use crate::limits::Limits;
use crate::task::{ActionId, Interval, Literal, Role, Signs, State, TIE, VALIDATION_SLACK, VariableId};
use hyplan_solvers::Bounds;

const MOST_ROUNDS: usize = 3;
/// What reaching an operator's condition costs, for each application. Most are applied more than once.
const SHARE_OF_CONDITION: f64 = 0.1;
const MOST_COST: f64 = 1e3;
/// What the amount of a varying effect costs, beside its applications.
const AMOUNT_COST: f64 = 0.05;
/// A smaller count is the solver's rounding.
const NEGLIGIBLE: f64 = 1e-6;

pub struct OperatorCounting<'a> {
    pub(super) relaxed: &'a Relaxed<'a>,
    extent: Extent<'a>,
    pub(super) program: Program,
    pub(super) graph: Subgoals<'a>,
    solver: Solver<'a>,
    /// The paper's graph has the first word, since its joint tests of conditions may show that the start is a dead end.
    layers: Crpg<'a>,
    dumped: Option<u64>,
    estimates: u64,
    helpful: Vec<(ActionId, u32)>,
    pub(super) agenda: Agenda,
    pub(super) work: u64,
}

/// A factor just above 1 that differs from column to column. It makes the optimum unique, so all back ends agree on it.
fn jitter(column: usize) -> f64 {
    1.0 + 0.01 * ((column as f64 + 2.0).sqrt() * 1e3).fract()
}

impl<'a> OperatorCounting<'a> {
    /// `None` where the program would say little: time passes with nothing to count, or a rate is not constant.
    pub fn new(
        relaxed: &'a Relaxed<'a>,
        level: Heuristic,
        samples: &[State],
        solvers: &SolverOptions,
        limits: &'a Limits,
    ) -> Option<Self> {
        let (task, start) = (relaxed.task, samples.first()?);
        let is_plain = task.actions.iter().all(|action| action.role == Role::Instant && action.controls.is_empty());
        let mut rates = task.processes.iter().filter(|process| !process.internal).flat_map(|process| &process.rates);
        let flows =
            |id: &VariableId| task.processes.iter().flat_map(|process| &process.rates).any(|rate| rate.0 == *id);
        (is_plain && solvers.backend.complete && rates.all(|rate| !rate.1.tree.variables().iter().any(flows)))
            .then_some(())?;
        let extent = super::extent(relaxed, start, limits)?;
        let program = Program::new(relaxed, &extent, start, Aim::Guidance, level == Heuristic::CrpgSmt);
        (program.has_constant_rates && !(task.is_timed() && program.changes.is_empty())).then(|| Self {
            relaxed,
            extent,
            program,
            graph: Subgoals::new(relaxed, samples),
            solver: Solver::new(solvers, limits),
            layers: Crpg::new(relaxed, level, solvers, limits),
            dumped: solvers.dump.as_ref().map(|dump| dump.0),
            estimates: 0,
            helpful: Vec::new(),
            agenda: Agenda::default(),
            work: 0,
        })
    }

    /// The bounds and the cost of each column. What the graph has not reached cannot apply.
    fn pose(&self, state: &State, has_slack: bool) -> (Vec<Bounds>, Vec<f64>) {
        let (program, step) = (&self.program, self.relaxed.delta);
        let mut bounds = program.pose(self.relaxed.task, &self.extent, &state.values, has_slack);
        let mut costs = vec![0.0; bounds.len()];
        program.periods.iter().for_each(|period| costs[period.0] = 1.0 / step);
        for mover in &program.movers {
            let (Source::Transition(operators) | Source::Processes(operators)) = &mover.source;
            let reaching = operators.iter().map(|&at| f64::from(self.graph.cost_of(at))).fold(0.0, f64::max);
            let usual = match &mover.source {
                Source::Processes(running) => SHARE_OF_CONDITION * (0.1 + running.len() as f64) / step,
                _ if mover.is_part => SHARE_OF_CONDITION,
                _ => 1.0,
            };
            costs[mover.column] = usual * (1.0 + SHARE_OF_CONDITION * reaching).min(MOST_COST) * jitter(mover.column);
            bounds[mover.column].high = if reaching.is_finite() { bounds[mover.column].high } else { 0.0 };
        }
        for amount in &program.amounts {
            let own = program.movers[amount.mover].column;
            let share = if amount.most.is_finite() { (AMOUNT_COST / amount.most).clamp(1e-2, 1e2) } else { 1.0 };
            costs[amount.column] = share * costs[own] * jitter(amount.column);
            bounds[amount.column].high = if bounds[own].high == 0.0 { 0.0 } else { f64::INFINITY };
        }
        let largest = costs.iter().copied().fold(0.0, f64::max);
        costs.iter_mut().filter(|cost| **cost > 0.0).for_each(|cost| *cost = cost.max(1e-5 * largest));
        (bounds, costs)
    }

    fn solve(&mut self, state: &State, bounds: &[Bounds], costs: &[f64], has_slack: bool) -> Solution {
        let wanted: Vec<Bounds> =
            self.program.tests.iter().map(|test| test.bounds(self.relaxed.task, &state.values, has_slack)).collect();
        self.solver.solve(&self.program, bounds, costs, &wanted)
    }

    /// How often a point applies each mover, or for how long. An amount needs at least one application.
    fn counts(&self, point: &[f64]) -> Vec<f64> {
        let mut counts: Vec<f64> = self.program.movers.iter().map(|mover| point[mover.column]).collect();
        for amount in self.program.amounts.iter().filter(|amount| point[amount.column] > NEGLIGIBLE) {
            counts[amount.mover] =
                counts[amount.mover].max(if amount.most.is_finite() { 0.0 } else { point[amount.column].max(1.0) });
        }
        counts.into_iter().map(|count| if count > NEGLIGIBLE { count } else { 0.0 }).collect()
    }

    /// The values that each variable passes through if all that raises it, or all that lowers it, comes first.
    fn sweep(&mut self, state: &State, point: &[f64]) -> Vec<Interval> {
        let mut ranges: Vec<Interval> = state.values.iter().map(|&value| Interval::point(value)).collect();
        for &(id, _, row) in &self.program.changes {
            let (terms, range) = (&self.program.rows[row].terms, &mut ranges[id.index()]);
            self.work += terms.len() as u64 / 2;
            for change in terms[..terms.len() - 1].iter().map(|&(at, a)| a * point[at]) {
                range.low += change.min(0.0) * (1.0 + NEGLIGIBLE);
                range.high += change.max(0.0) * (1.0 + NEGLIGIBLE);
            }
        }
        ranges
    }

    /// The least count of each mover that the graph's plan implies.
    fn floors(&self) -> Vec<f64> {
        let floor = |source: &Source| match source {
            Source::Transition(operators) => {
                operators.iter().map(|&at| f64::from(self.graph.count_of(at) - 1e-4).ceil()).fold(0.0, f64::max)
            }
            Source::Processes(_) => 0.0,
        };
        self.program.movers.iter().map(|mover| floor(&mover.source)).collect()
    }

    /// A point of the program that has the graph's plan in it, as far as the two can agree.
    fn reconcile(&mut self, state: &State) -> Solution {
        let ((mut bounds, costs), mut last) = (self.pose(state, false), Solution::Infeasible);
        for _ in 0..MOST_ROUNDS {
            for (mover, floor) in self.program.movers.iter().zip(self.floors()) {
                bounds[mover.column].low = floor.min(bounds[mover.column].high);
            }
            let point = match (self.solve(state, &bounds, &costs, false), &last) {
                (Solution::Point(point), _) => point,
                (_, Solution::Point(_)) | (Solution::Infeasible, _) => break,
                (unknown, _) => return unknown,
            };
            self.support(state, &point);
            let is_settled = self
                .program
                .movers
                .iter()
                .zip(self.floors())
                .all(|(mover, floor)| point[mover.column] >= floor - NEGLIGIBLE);
            last = Solution::Point(point);
            if is_settled {
                break;
            }
        }
        // The graph's choices may be what cannot be afforded, or a plan may need the validator's slack.
        for has_slack in [false, true] {
            if matches!(last, Solution::Infeasible) {
                let (bounds, costs) = self.pose(state, has_slack);
                last = self.solve(state, &bounds, &costs, has_slack);
                if let Solution::Point(point) = &last {
                    self.support(state, point);
                }
            }
        }
        last
    }

    /// Adds the conditions of all that a point applies to the graph's plan.
    fn support(&mut self, state: &State, point: &[f64]) {
        let (ranges, task) = (self.sweep(state, point), self.relaxed.task);
        let is_provided = |one: Literal| {
            one.signs.meets(Signs::of_range(task.comparison(one).difference.range(&ranges), TIE, VALIDATION_SLACK))
        };
        for (mover, count) in self.program.movers.iter().zip(self.counts(point)) {
            let (Source::Transition(operators) | Source::Processes(operators)) = &mover.source;
            operators.iter().filter(|_| count > 0.0).for_each(|&at| self.graph.require_operator(at, &is_provided));
        }
    }

    /// Counts the steps of the graph's plan and of a point, and notes those that are ends in themselves.
    fn tally(&mut self, point: Option<&[f64]>, goals: Vec<(u32, f32)>) -> Estimate {
        let relaxed = self.relaxed;
        let mut counts: Vec<(u32, f64)> = self.graph.planned().map(|(at, count)| (at, count.into())).collect();
        let is_action = |at: u32| matches!(relaxed.operators[at as usize].origin, Origin::Action(_));
        let mut items: Vec<Item> = goals
            .into_iter()
            .filter(|goal| is_action(goal.0))
            .map(|(at, count)| Item::Apply(at, count.into()))
            .collect();
        let mut waiting = 0.0;
        if let Some(point) = point {
            waiting = point[self.program.periods[0].0] / relaxed.delta;
            for (index, ((mover, count), floor)) in
                self.program.movers.iter().zip(self.counts(point)).zip(self.floors()).enumerate()
            {
                match &mover.source {
                    _ if count == 0.0 => {}
                    Source::Processes(running) => {
                        items.extend((!running.is_empty()).then(|| Item::Run(running.clone(), count)))
                    }
                    Source::Transition(operators) => {
                        counts.push((operators[0], count));
                        let amount = self
                            .program
                            .amounts
                            .iter()
                            .filter(|one| one.mover == index)
                            .max_by(|a, b| point[a.column].total_cmp(&point[b.column]));
                        items.extend(match amount.filter(|amount| point[amount.column] > NEGLIGIBLE) {
                            _ if !is_action(operators[0]) => None,
                            Some(amount) => {
                                Some(Item::Deliver(operators[0], amount.variable, amount.sign * point[amount.column]))
                            }
                            None => (count > floor + NEGLIGIBLE).then_some(Item::Apply(operators[0], count - floor)),
                        });
                    }
                }
            }
        }
        let owner = |at: u32| relaxed.operators[at as usize].owner;
        counts.sort_by(|a, b| owner(a.0).cmp(&owner(b.0)).then(b.1.total_cmp(&a.1)));
        counts.dedup_by_key(|count| owner(count.0));
        let (mut steps, mut distance) = ((waiting - 1e-3).ceil().max(0.0), waiting);
        for (at, count) in counts {
            let whole = (count - 1e-4).ceil().max(1.0);
            match relaxed.operators[at as usize].origin {
                Origin::Consequence => continue,
                Origin::Action(action) if self.graph.cost_of(at) == 0.0 => self.helpful.push((action, whole as u32)),
                _ => {}
            }
            steps += whole;
            distance += count;
        }
        self.agenda = Agenda::new(items);
        Estimate::Finite { steps: steps as f32, distance: distance as f32 }
    }
}

impl Estimator for OperatorCounting<'_> {
    fn estimate(&mut self, state: &State) -> Estimate {
        self.helpful.clear();
        self.agenda = Agenda::default();
        self.solver.is_dumped = self.dumped == Some(self.estimates);
        let is_first = self.estimates == 0 || self.dumped.is_some_and(|index| self.estimates <= index);
        self.estimates += 1;
        if (is_first && self.layers.estimate(state) == Estimate::DeadEnd) || !self.graph.label(state) {
            return Estimate::DeadEnd;
        }
        let (task, covers) = (self.relaxed.task, &self.program.covers);
        let mut covered = Vec::new();
        task.goal_parts
            .iter()
            .zip(covers)
            .filter(|part| *part.1)
            .for_each(|part| part.0.0.for_each_literal(&mut |one| covered.push(one)));
        let tested = self.program.tests.iter().filter(|test| test.goal.is_some() && !test.is_optional);
        covered.extend(tested.map(|test| test.literal));
        covered.sort_unstable();
        let goals = self.graph.require_goal(&|one| covered.binary_search(&one).is_ok());
        match self.reconcile(state) {
            Solution::Point(point) => self.tally(Some(&point), goals),
            Solution::Infeasible => Estimate::DeadEnd,
            Solution::Unknown => self.graph.estimate(state),
        }
    }

    fn helpful(&self) -> &[(ActionId, u32)] {
        &self.helpful
    }

    fn advises(&self) -> bool {
        true
    }

    fn advise(&mut self, state: &State) -> Option<Advice> {
        self.next_step(state)
    }

    fn work(&self) -> u64 {
        self.work + self.graph.work() + self.solver.work + self.layers.work()
    }

    fn solver_use(&self) -> SolverUse {
        let mut used = self.layers.solver_use();
        used += self.solver.used;
        used
    }
}
