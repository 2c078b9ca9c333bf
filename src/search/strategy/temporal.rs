//! Search over orders of starts and ends. Where only the order matters, an order is a plan. On a hybrid task it is a
//! skeleton, which the timing solver makes a plan of.

use super::improving::Ruling;
use super::{Simulators, Strategy, Tools};
use crate::best_first::Progress;
use crate::improve::{Budget, LocalSearch, OrderMoves, Representation};
use crate::plan::{Plan, Schedule, Timeline};
use crate::random::stream;
use crate::search::budgets;
use crate::search::explore::{Request, Solution, Stop, Tasks};
use crate::search::finish::{Form, judge_text};
use crate::search::options::Part;
use crate::search::outcome::Statistics;
use crate::temporal::{Compression, Goal, Nearest, Order, OrderSearch, TemporalTask, Weights};
use crate::work::{self, luby};

/// After this many orders have been refused, the task has something that orders do not capture.
const MOST_REFUSALS: u64 = 20;
/// A search that restarts gets this much work at first, or that much for each action if that is more.
const FIRST_TRY: u64 = 2_000_000;
const FIRST_TRY_PER_ACTION: u64 = 300;
/// Each skeleton makes the next wait for this much more work, since its repair takes longer than its search.
const PAUSE: u64 = 1_000_000;
/// With any seed but 0, the costs of steps are changed at random by at least this share.
const SEEDED_NOISE: f32 = 0.3;
/// An order is handed to the timing solver only if grounding for the simulator takes less work than this.
const GROUNDING_BUDGET: u64 = 400_000;

#[derive(Clone, Copy, PartialEq)]
pub enum Variant {
    /// One search, to its end.
    Plain(Weights),
    /// Searches with random costs, each for a term of the Luby sequence.
    Restarts,
    /// Every durative action takes two steps.
    Split,
    /// Happenings need no separation.
    Unseparated,
    /// It goes on from a partial plan.
    Completing,
}

/// A state space. Searches that differ only in their weights go through the same one.
#[derive(Clone, Copy, PartialEq)]
struct Scope {
    compression: Compression,
    epsilon: f64,
}

/// What the temporal searches of one thread have found out.
#[derive(Default)]
pub struct Findings {
    /// A step has been refused for its times alone.
    pub was_squeezed: bool,
    exhausted: Vec<Scope>,
    pub refusals: u64,
    /// The work of judging orders.
    pub judging: u64,
    /// The partial plan that has come nearest.
    pub nearest: Option<Nearest>,
}

/// Judges an order, and offers it as a plan.
pub fn offer(order: &Order, tools: &mut Tools) -> Ruling {
    let (request, Some(task)) = (tools.tasks.request, tools.tasks.temporal()) else { return Ruling::Refused };
    let plan = order.schedule.to_plan(task.task());
    let solution = if request.options.validate {
        // A limit must not cost a plan that has been found.
        let (solution, work) =
            judge_text(request, task.task(), &plan, Form::Placed, &request.limits.with_grace()).unwrap_or_default();
        tools.temporal.judging += work;
        solution
    } else {
        Some(Solution::unchecked(request.unchecked(plan), Timeline::default(), order.loss))
    };
    let Some(solution) = solution else {
        tools.temporal.refusals += 1;
        return Ruling::Refused;
    };
    request.incumbent.offer(solution);
    let mut best = request.incumbent.order();
    if best.as_ref().is_none_or(|best| (-order.epsilon, order.loss) < (-best.epsilon, best.loss)) {
        *best = Some(order.clone());
    }
    Ruling::Accepted
}

pub struct TemporalSearch<'a> {
    tasks: &'a Tasks<'a>,
    task: &'a TemporalTask,
    variant: Variant,
    scope: Scope,
    seed: u64,
    search: OrderSearch<'a>,
    /// How many searches it has started before this one, and how many orders they have found.
    tries: u64,
    found: u64,
    /// The figures and the work of all but the present search.
    statistics: Statistics,
    work: u64,
}

/// The separation that orders keep. They can give room only by spacing all happenings alike.
fn spacing(Request { options, separation, .. }: Request) -> f64 {
    if options.room.is_timed() { options.room.spacing(separation.epsilon) } else { separation.epsilon }
}

fn start(task: &TemporalTask, scope: Scope, weights: Weights, seed: u64) -> Option<OrderSearch<'_>> {
    let noise = if seed == 0 { weights.noise } else { weights.noise.max(SEEDED_NOISE) };
    Some(task.search(task.empty_plan(scope.epsilon)?, scope.compression, Weights { noise, ..weights }, &[], seed))
}

impl<'a> TemporalSearch<'a> {
    /// `None` if the task has no orders.
    pub fn new(tasks: &'a Tasks<'a>, variant: Variant, seed: u64) -> Option<Self> {
        let task = tasks.temporal()?;
        let scope = Scope {
            compression: if variant == Variant::Split { Compression::Split } else { Compression::Safe },
            epsilon: if variant == Variant::Unseparated { 0.0 } else { spacing(tasks.request) },
        };
        let weights = match variant {
            Variant::Plain(weights) => weights,
            Variant::Restarts if tasks.purely_temporal().is_some() => Weights { noise: 1.0, ..Weights::PUNCTUAL },
            Variant::Restarts | Variant::Unseparated | Variant::Completing => Weights::GREEDY,
            Variant::Split => Weights::CAUTIOUS,
        };
        let search = start(task, scope, weights, seed)?;
        Some(Self {
            tasks,
            task,
            variant,
            scope,
            seed,
            search,
            tries: 0,
            found: 0,
            statistics: Statistics::default(),
            work: 0,
        })
    }

    /// A search that goes on from those steps of a plan that apply.
    pub fn after(tasks: &'a Tasks<'a>, plan: &Plan, seed: u64) -> Option<Self> {
        let mut this = Self::new(tasks, Variant::Completing, seed)?;
        let partial = this.task.partial_plan(plan, this.scope.epsilon)?;
        this.search = this.task.search(partial, this.scope.compression, Weights::GREEDY, &[], seed);
        Some(this)
    }

    fn restart(&mut self, weights: Weights) {
        self.tries += 1;
        if let Some(search) = start(self.task, self.scope, weights, self.seed.wrapping_add(self.tries)) {
            let old = std::mem::replace(&mut self.search, search);
            self.work += old.space.work();
            self.statistics.count_nodes(old.space.counts);
        }
    }

    /// Goes on in a wider state space, if it is the only search that would. Says whether it does.
    fn widen(&mut self) -> bool {
        let is_alone = self.variant == Variant::Unseparated || self.tasks.purely_temporal().is_none();
        let may_split = is_alone && self.task.compresses(self.scope.compression, None);
        if may_split {
            self.scope.compression = Compression::Split;
            self.restart(Weights::CAUTIOUS);
        }
        may_split
    }

    /// The best orders that local search finds from one, the best first.
    fn improved(&mut self, order: &Order, budget: Budget) -> Vec<Order> {
        let random = |index| stream(self.seed.wrapping_add(self.found), index);
        let moves = OrderMoves::new(self.task, order, random(0), self.tasks.request.limits);
        let Some(mut search) = moves.map(|moves| LocalSearch::new(moves, random(1))) else { return Vec::new() };
        search.begin(None);
        // A limit ends it, and what it has found stands.
        let _ = search.run(budget, budgets::ORDER_TEMPERATURE);
        self.work += search.moves.work();
        self.statistics.count_nodes(search.moves.counts);
        search.found.into_iter().rev().map(|found| found.plan).collect()
    }

    /// Makes a plan of an order, where only the order matters.
    fn finish(&mut self, order: Order, tools: &mut Tools<'a>) -> Result<Progress, Stop> {
        let (task, Request { options, incumbent, .. }) = (self.task, self.tasks.request);
        let is_improved = options.uses(Part::Improvement) && options.validate;
        let budget = budgets::for_order(task.task().preferences.len()).after(tools.searched);
        let mut orders = if is_improved { self.improved(&order, budget) } else { Vec::new() };
        orders.push(order);
        // The timing solver can give room, choose dearer times for a cheaper plan, and overlap the users of a capacity.
        let may_gain = is_improved && (!task.is_priced() || task.has_numeric_resources());
        let is_retimed =
            options.room.is_timed() || (may_gain && work::GROUNDING * task.size() as u64 <= GROUNDING_BUDGET);
        let accepted = orders.iter().find(|order| options.room.is_timed() || offer(order, tools) == Ruling::Accepted);
        let Some(order) = accepted else { return Ok(Progress::Working) };
        if let Some(setting) = is_retimed.then(|| self.tasks.setting().ok()).flatten() {
            tools.simulators(setting).finisher.start_from(&order.schedule.to_plan(task.task()))?;
        }
        if options.room.is_timed() {
            tools.temporal.refusals = MOST_REFUSALS;
        }
        if incumbent.exists() { Err(Stop::Done) } else { Ok(Progress::Dry) }
    }

    /// Hands an order to the timing solver, on a hybrid task, and starts on another.
    fn submit_skeleton(&mut self, order: Order, tools: &mut Tools<'a>) -> Result<Progress, Stop> {
        let Ok(setting) = self.tasks.setting() else { return Ok(Progress::Dry) };
        let improved = self.found.is_multiple_of(2).then(|| self.improved(&order, budgets::FOR_HYBRID_ORDER));
        let order = improved.into_iter().flatten().next().unwrap_or(order);
        self.work += PAUSE * self.found;
        self.restart(Weights::GREEDY);
        let plan = order.schedule.to_plan(self.task.task());
        let mut timeline = Schedule::of_plan(setting.original, &plan).timeline(setting.original);
        for happening in &mut timeline.happenings {
            let action = setting.original.action(happening.action);
            // Any values will do to begin with. A free duration comes last, and keeps the one that the order gave it.
            let given =
                happening.controls.pop().filter(|_| action.controls.last().is_some_and(|last| last.is_duration));
            happening.controls = vec![0.0; action.controls.len() - usize::from(given.is_some())];
            happening.controls.extend(given);
        }
        let Simulators { explorer, finisher } = tools.simulators(setting);
        finisher.submit(explorer, &timeline).map(|()| Progress::Working)
    }
}

impl<'a> Strategy<'a> for TemporalSearch<'a> {
    fn step(&mut self, tools: &mut Tools<'a>) -> Result<Progress, Stop> {
        let findings = &mut tools.temporal;
        if findings.exhausted.contains(&self.scope) || findings.refusals >= MOST_REFUSALS {
            return Ok(Progress::Dry);
        }
        let step = self.search.advance(&mut ());
        let space = &mut self.search.space;
        findings.was_squeezed |= space.partial.was_squeezed;
        if let Some(nearest) =
            space.nearest.take().filter(|new| findings.nearest.as_ref().is_none_or(|old| new.0 < old.0))
        {
            findings.nearest = Some(nearest);
        }
        match step {
            Ok(Progress::Working) => {
                let life = luby(self.tries + 1) * FIRST_TRY.max(FIRST_TRY_PER_ACTION * self.task.size() as u64);
                if self.variant == Variant::Restarts && space.work() > life {
                    let styles =
                        [Weights { harmful_steps: 4, ..Weights::CAUTIOUS }, Weights::GREEDY, Weights::PUNCTUAL];
                    self.restart(Weights { noise: 1.0, ..styles[self.tries as usize % styles.len()] });
                }
                Ok(Progress::Working)
            }
            Ok(Progress::Dry) if self.variant == Variant::Completing => Ok(Progress::Dry),
            Ok(Progress::Dry) => {
                findings.exhausted.push(self.scope);
                Ok(if self.widen() { Progress::Working } else { Progress::Dry })
            }
            Err(Goal(loss)) => {
                let order = Order::of(&space.partial, loss, self.scope.epsilon);
                let order = self.task.separated(&order, spacing(self.tasks.request)).unwrap_or(order);
                self.found += 1;
                match self.tasks.purely_temporal() {
                    Some(_) => self.finish(order, tools),
                    None => self.submit_skeleton(order, tools),
                }
            }
        }
    }

    fn work(&self) -> u64 {
        self.work + self.search.space.work()
    }

    fn tally(&self, statistics: &mut Statistics) {
        statistics.absorb(&self.statistics);
        if self.tasks.purely_temporal().is_some() {
            statistics.initial_h = statistics.initial_h.or(self.search.space.counts.first_estimate.map(f64::from));
            let best = self.search.space.counts.best_estimate.map(f64::from);
            statistics.best_h = statistics.best_h.into_iter().chain(best).reduce(f64::min);
        }
        statistics.count_nodes(self.search.space.counts);
    }
}
