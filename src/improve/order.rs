//! A plan as an order of starts and ends, whose times are the earliest that its temporal network allows.

use super::elimination::{Effort, Outcome, Reduction, Replay, eliminate};
use super::local_search::{Representation, Score};
use super::neighbourhoods::{Neighbourhood, ORDER, OrderMove};
use crate::best_first::Progress;
use crate::limits::{Halt, Limits};
use crate::random::Random;
use crate::task::FactId;
use crate::temporal::{Compression, Counts, Goal, Order, PartialPlan, Step, TemporalTask, Weights};
use rand::RngExt;
use rand::seq::{IndexedRandom, SliceRandom};

/// The work for dropping steps from one order, and the same for each of its steps.
const PRUNING: u64 = 1_000_000;
const PRUNING_PER_STEP: u64 = 2_000;
/// A search may make this many estimates, and this many more for each step that was taken out.
const ESTIMATES: u64 = 30;
const ESTIMATES_PER_STEP: u64 = 3;
/// The share of searches in which every durative action takes two steps.
const ALL_SPLIT: f64 = 0.05;
/// An order that is worse than the current one by more than this share is not worth pruning.
const PROMISE: f64 = 0.15;
/// Searches get longer by their first length for each this many moves that have failed in a row.
const FAILURES_PER_LENGTH: u64 = 50;
/// Reordering is given up once this many steps are waiting for their turn.
const MOST_DEFERRED: usize = 30;

/// A partial plan, with the length that it has been saved at.
struct Pruning<'a>(PartialPlan<'a>, usize);

impl Replay for Pruning<'_> {
    type Step = Step;

    fn reduce(&self, step: &Step, _: usize) -> Reduction<Step> {
        if matches!(step, Step::End(_)) { Reduction::NotPossible } else { Reduction::Dropped }
    }

    fn restart(&mut self) {
        self.0.truncate(0);
    }

    fn save(&mut self) {
        self.1 = self.0.len();
    }

    fn restore(&mut self) {
        self.0.truncate(self.1);
    }

    fn push(&mut self, &step: &Step) -> Option<Step> {
        self.0.push(step).then_some(step)
    }

    fn outcome(&mut self) -> Option<Outcome> {
        Some(Outcome { loss: self.0.final_loss()?, steps: self.0.len() })
    }

    fn work(&self) -> u64 {
        self.0.work()
    }
}

pub struct OrderMoves<'a> {
    task: &'a TemporalTask,
    limits: &'a Limits,
    empty: PartialPlan<'a>,
    random: Random,
    current: Order,
    /// The least loss so far, and the moves since it was found.
    best: f64,
    failures: u64,
    pub counts: Counts,
    work: u64,
    replay_work: u64,
}

impl<'a> OrderMoves<'a> {
    /// Starts from an order, less its needless steps.
    pub fn new(task: &'a TemporalTask, order: &Order, random: Random, limits: &'a Limits) -> Option<Self> {
        let mut this = Self {
            task,
            limits,
            empty: task.empty_plan(order.epsilon)?,
            random,
            current: order.clone(),
            best: order.loss,
            failures: 0,
            counts: Counts::default(),
            work: 0,
            replay_work: 0,
        };
        this.current = this.pruned(order.steps.clone(), order.loss)?;
        this.replay_work = this.work;
        Some(this)
    }

    /// Goes on from another order that keeps the same separation.
    pub fn adopt(&mut self, order: Order) {
        if order.epsilon == self.current.epsilon {
            self.current = order;
        }
    }

    fn replay(&self, steps: impl IntoIterator<Item = Step>) -> PartialPlan<'a> {
        let mut partial = self.empty.clone();
        steps.into_iter().for_each(|step| _ = partial.push(step));
        partial
    }

    fn pruned(&mut self, mut steps: Vec<Step>, loss: f64) -> Option<Order> {
        let effort = Effort { partners: 0, passes: 1, work: PRUNING + PRUNING_PER_STEP * steps.len() as u64 };
        let (mut pruning, known) = (Pruning(self.empty.clone(), 0), Outcome { loss, steps: steps.len() });
        eliminate(&mut pruning, &mut steps, known, effort);
        let Pruning(mut partial, _) = pruning;
        steps[partial.len()..].iter().for_each(|&step| _ = partial.push(step));
        self.work += partial.work();
        let loss = partial.final_loss()?;
        Some(Order::of(&partial, loss, self.current.epsilon))
    }

    fn consider(&mut self, partial: &PartialPlan, loss: f64, most_loss: f64) {
        if loss > self.best + PROMISE * self.best.abs() || partial.steps().eq(self.current.steps.iter().copied()) {
            return;
        }
        let order = if partial.len() == self.current.steps.len() && loss >= self.best {
            Some(Order::of(partial, loss, self.current.epsilon))
        } else {
            self.pruned(partial.steps().collect(), loss)
        };
        if let Some(order) = order.filter(|order| order.loss <= most_loss) {
            self.failures = if order.loss < self.best { 0 } else { self.failures };
            self.best = self.best.min(order.loss);
            self.current = order;
        }
    }

    fn reorder(&mut self, most_loss: f64) {
        let mut partial = self.replay(self.current.steps.clone());
        let (times, end) = (partial.heads_and_tails(), self.current.schedule.end);
        let (weight, pivot) = (self.random.random::<f64>(), end * self.random.random::<f64>());
        let reach = end * self.random.random::<f64>().powi(2);
        let key = |&(time, tail): &(f64, f64)| {
            let slack = (end - time - tail).max(0.0);
            if time < pivot { time } else { time + (weight * slack).min(reach) }
        };
        let mut waiting: Vec<(f64, Step)> = times.iter().map(key).zip(self.current.steps.iter().copied()).collect();
        waiting.sort_by(|a, b| a.0.total_cmp(&b.0));
        partial.truncate(0);
        let mut deferred = Vec::new();
        for (_, step) in waiting {
            deferred.push(step);
            while let Some(at) = deferred.iter().position(|&step| partial.push(step)) {
                deferred.remove(at);
            }
            if deferred.len() > MOST_DEFERRED {
                break;
            }
        }
        self.work += partial.work();
        if let Some(loss) = partial.final_loss() {
            self.consider(&partial, loss, most_loss);
        }
    }

    /// The steps that stay: those before some time, or all but some that hold the plan up.
    fn remainder(&mut self, partial: &mut PartialPlan) -> Vec<Step> {
        let (times, end, random) = (partial.heads_and_tails(), self.current.schedule.end, &mut self.random);
        let cut = end * (1.0 - random.random::<f64>().powi(2));
        let slack = end * 0.1 * random.random::<f64>();
        let (kind, share) = (random.random_range(0..8), random.random::<f64>() * 4.0 / times.len() as f64);
        let mut stays = |&(time, tail): &(f64, f64)| match kind {
            0 => false,
            1..=3 => time < cut,
            4 | 5 => time < cut || end - time - tail > slack,
            _ => !random.random_bool(share.min(1.0)),
        };
        partial.steps().zip(&times).filter(|step| stays(step.1)).map(|step| step.0).collect()
    }

    /// The preferences to keep: most of those that hold, and one more.
    fn extra_goals(&mut self, partial: &PartialPlan) -> Vec<FactId> {
        let all = self.task.task().preferences.iter().map(|preference| preference.broken);
        let (broken, mut kept): (Vec<_>, Vec<_>) = all.partition(|fact| partial.state.facts.get(fact.index()));
        kept.shuffle(&mut self.random);
        let given_up = if self.random.random_bool(0.5) { 0 } else { self.random.random_range(0..=kept.len().min(4)) };
        kept.truncate(kept.len() - given_up);
        kept.extend(broken.choose(&mut self.random));
        kept
    }

    fn rebuild(&mut self, most_loss: f64) {
        let (task, mut whole) = (self.task, self.replay(self.current.steps.clone()));
        let extra_goals = self.extra_goals(&whole);
        let mut remainder = self.remainder(&mut whole);
        if !extra_goals.is_empty() && self.random.random_bool(0.5) {
            remainder.clear();
        }
        let partial = self.replay(remainder);
        let jobs = |partial: &PartialPlan| partial.steps().filter(|step| !matches!(step, Step::Literal(_))).count();
        let missing = (jobs(&whole) - jobs(&partial)) as u64;
        let random = &mut self.random;
        let mut pick = |choices: &[f32]| choices[random.random_range(0..choices.len())];
        let weights = Weights {
            delay_weight: pick(&[0.5, 2.0, 8.0]),
            duration_weight: pick(&[0.0, 1.0, 4.0]),
            harmful_steps: pick(&[0.0, 1.0, 4.0, 1e9]) as usize,
            makespan_weight: pick(&[0.0, 0.5, 2.0]),
            noise: pick(&[0.1, 0.5]),
        };
        let running: Vec<u32> = partial.running.iter().map(|running| running.job).collect();
        let compression = if task.compresses(Compression::Safe, Some(&running)) || random.random_bool(ALL_SPLIT) {
            Compression::Split
        } else if !task.task().violations.is_empty() && random.random_bool(0.5) {
            Compression::Preferring
        } else {
            Compression::Safe
        };
        let mut search = task.search(partial, compression, weights, &extra_goals, random.random());
        if task.is_monotone() {
            search.space.bound = self.best + PROMISE * self.best.abs();
        }
        let most = (ESTIMATES + ESTIMATES_PER_STEP * missing) * (1 + self.failures / FAILURES_PER_LENGTH);
        let mut end = Ok(Progress::Working);
        for turn in 0..20 * most {
            end = search.advance(&mut ());
            let is_halted = turn % 16 == 0 && self.limits.check().is_err();
            if end != Ok(Progress::Working) || search.space.counts.evaluated > most || is_halted {
                break;
            }
        }
        self.work += whole.work() + search.space.work();
        self.counts.expanded += search.space.counts.expanded;
        self.counts.evaluated += search.space.counts.evaluated;
        self.counts.stored += search.space.counts.stored;
        if let Err(Goal(loss)) = end {
            self.consider(&search.space.partial, loss, most_loss);
        }
    }
}

impl Representation for OrderMoves<'_> {
    type Move = OrderMove;
    type Plan = Order;
    const NEIGHBOURHOODS: &'static [Neighbourhood<OrderMove>] = ORDER;

    fn score(&self) -> Option<Score> {
        Some(Score::valid(self.current.loss, self.current.schedule.entries.len()))
    }

    fn plan(&self) -> Option<Order> {
        Some(self.current.clone())
    }

    fn try_move(&mut self, kind: OrderMove, most_loss: f64) -> Result<(), Halt> {
        let task = self.task.task();
        self.failures += 1;
        // Each move copies the empty plan, which has a list for each fact and variable.
        self.work += (task.facts.len() + task.variables.len() + self.task.size()) as u64;
        match kind {
            OrderMove::Reorder => self.reorder(most_loss),
            OrderMove::Rebuild => self.rebuild(most_loss),
        }
        self.limits.check()
    }

    fn suits(&self, kind: OrderMove) -> bool {
        kind == OrderMove::Rebuild || !self.task.task().activities.is_empty()
    }

    fn work(&self) -> u64 {
        self.work
    }

    fn replay_work(&self) -> u64 {
        self.replay_work
    }
}
