//! Bettering an order: needless steps are dropped, and a part of it is taken out and searched afresh.

use super::agenda::Kind;
use super::cursor::{Cursor, Step};
use super::guide::Reading;
use super::search::{Counts, Found, Search, Style};
use super::{Order, Space};
use crate::improve::Random;
use crate::limits::{Halt, Limits};
use crate::task::FactId;
use rand::seq::{IndexedRandom, SliceRandom};
use rand::{RngExt, SeedableRng};

/// The work for dropping steps from one order, and the same for each of its steps.
const PRUNING: u64 = 1_000_000;
const PRUNING_PER_STEP: u64 = 2_000;
/// A search may make this many estimates, and this many more for each step that was taken out.
const ESTIMATES: u64 = 30;
const ESTIMATES_PER_STEP: u64 = 3;
/// The share of searches in which every durative action takes two steps.
const ALL_SPLIT: f64 = 0.05;
/// The share of attempts that only change the order of the steps.
const REORDERING: f64 = 0.3;
/// An order that is this much worse than the best is still built on, and one that is that much worse is pruned.
const TOLERANCE: f64 = 0.02;
const PROMISE: f64 = 0.15;

pub struct Betterer<'a> {
    space: &'a Space,
    empty: Cursor<'a>,
    random: Random,
    pub best: Order,
    current: Order,
    /// The attempts since the last gain. Searches get longer with them.
    failures: u64,
    pub counts: Counts,
    pub work: u64,
}

impl<'a> Betterer<'a> {
    pub fn new(space: &'a Space, order: Order, seed: u64) -> Option<Self> {
        let (empty, random) = (Cursor::new(&space.model, order.epsilon)?, Random::seed_from_u64(seed));
        Some(Self {
            space,
            empty,
            random,
            current: order.clone(),
            best: order,
            failures: 0,
            counts: Counts::default(),
            work: 0,
        })
    }

    fn replay(&self, steps: impl IntoIterator<Item = Step>) -> Cursor<'a> {
        let mut cursor = self.empty.clone();
        steps.into_iter().for_each(|step| _ = cursor.push(step));
        cursor
    }

    /// Drops each step, with those that then no longer apply, if the rest is a plan that is no worse.
    fn pruned(&mut self, mut steps: Vec<Step>, mut loss: f64) -> Order {
        let (goal, mut cursor) = (&self.space.model.goal, self.empty.clone());
        let budget = PRUNING + PRUNING_PER_STEP * steps.len() as u64;
        while let Some(&step) = steps.get(cursor.len()) {
            let length = cursor.len();
            if cursor.work() < budget && !matches!(step, Step::End(_)) {
                steps[length + 1..].iter().for_each(|&later| _ = cursor.push(later));
                let shorter =
                    cursor.outcome(goal).filter(|&new| new <= loss).map(|new| (cursor.steps().collect(), new));
                cursor.truncate(length);
                if let Some(shorter) = shorter {
                    (steps, loss) = shorter;
                    continue;
                }
            }
            assert!(cursor.push(step), "a step applies as it did before");
        }
        self.work += cursor.work();
        Order::of(&cursor, loss, self.best.epsilon)
    }

    pub fn prune(&mut self) {
        self.best = self.pruned(self.best.steps.clone(), self.best.loss);
        self.current = self.best.clone();
    }

    fn consider(&mut self, cursor: &Cursor, loss: f64) {
        let (best, scale) = (self.best.loss, self.best.loss.abs());
        if loss > best + PROMISE * scale || cursor.steps().eq(self.current.steps.iter().copied()) {
            return;
        }
        let order = if cursor.len() == self.current.steps.len() && loss >= best {
            Order::of(cursor, loss, self.best.epsilon)
        } else {
            self.pruned(cursor.steps().collect(), loss)
        };
        if order.loss < best - 1e-9 * scale {
            (self.best, self.failures) = (order.clone(), 0);
        }
        if order.loss <= self.current.loss.max(best + TOLERANCE * scale * self.random.random::<f64>()) {
            self.current = order;
        }
    }

    /// For each step, its time and the longest chain from it to the end of the plan.
    fn times(&mut self, cursor: &Cursor) -> Vec<(f64, f64)> {
        let (agenda, model) = (&cursor.agenda, cursor.model);
        let tails = agenda.network.tails(|point| !matches!(agenda.kinds[point as usize], Kind::Literal(_)));
        self.work += cursor.work() + 20 * tails.len() as u64;
        cursor
            .points()
            .map(|point| (model.time(agenda.network.time(point)), model.time(tails[point as usize].max(0))))
            .collect()
    }

    /// Schedules the same steps again, with those that more depends on brought forward.
    fn reorder(&mut self) {
        let mut cursor = self.replay(self.current.steps.clone());
        let (times, end) = (self.times(&cursor), self.current.schedule.end);
        let (weight, pivot) = (self.random.random::<f64>(), end * self.random.random::<f64>());
        let reach = end * self.random.random::<f64>().powi(2);
        let key = |&(time, tail): &(f64, f64)| {
            let slack = (end - time - tail).max(0.0);
            if time < pivot { time } else { time + (weight * slack).min(reach) }
        };
        let mut waiting: Vec<(f64, Step)> = times.iter().map(key).zip(self.current.steps.iter().copied()).collect();
        waiting.sort_by(|a, b| a.0.total_cmp(&b.0));
        cursor.truncate(0);
        let (before, mut deferred) = (cursor.work(), Vec::new());
        for (_, step) in waiting {
            deferred.push(step);
            while let Some(at) = deferred.iter().position(|&step| cursor.push(step)) {
                deferred.remove(at);
            }
            if deferred.len() > 30 {
                break;
            }
        }
        self.work += cursor.work() - before;
        if let Some(loss) = cursor.outcome(&self.space.model.goal) {
            self.consider(&cursor, loss);
        }
    }

    /// The steps that stay: those before some time, or all but some that hold the plan up.
    fn remainder(&mut self, cursor: &Cursor) -> Vec<Step> {
        let (times, end, random) = (self.times(cursor), self.current.schedule.end, &mut self.random);
        let cut = end * (1.0 - random.random::<f64>().powi(2));
        let slack = end * 0.1 * random.random::<f64>();
        let (kind, share) = (random.random_range(0..8), random.random::<f64>() * 4.0 / times.len() as f64);
        let mut stays = |&(time, tail): &(f64, f64)| match kind {
            0 => false,
            1..=3 => time < cut,
            4 | 5 => time < cut || end - time - tail > slack,
            _ => !random.random_bool(share.min(1.0)),
        };
        cursor.steps().zip(&times).filter(|step| stays(step.1)).map(|step| step.0).collect()
    }

    /// The preferences to keep: most of those that hold, and one more.
    fn wishes(&mut self, cursor: &Cursor) -> Vec<FactId> {
        let all = self.space.model.task.preferences.iter().map(|preference| preference.broken);
        let (broken, mut kept): (Vec<_>, Vec<_>) = all.partition(|fact| cursor.state.facts.get(fact.index()));
        kept.shuffle(&mut self.random);
        let given_up = if self.random.random_bool(0.5) { 0 } else { self.random.random_range(0..=kept.len().min(4)) };
        kept.truncate(kept.len() - given_up);
        kept.extend(broken.choose(&mut self.random));
        kept
    }

    fn rebuild(&mut self, limits: &Limits) -> Result<(), Halt> {
        let (space, whole) = (self.space, self.replay(self.current.steps.clone()));
        let (wishes, mut remainder) = (self.wishes(&whole), self.remainder(&whole));
        if !wishes.is_empty() && self.random.random_bool(0.5) {
            remainder.clear();
        }
        let cursor = self.replay(remainder);
        let jobs = |cursor: &Cursor| cursor.steps().filter(|step| !matches!(step, Step::Literal(_))).count();
        let missing = jobs(&whole) - jobs(&cursor);
        let random = &mut self.random;
        let mut pick = |choices: &[f32]| choices[random.random_range(0..choices.len())];
        let style = Style {
            haste: pick(&[0.5, 2.0, 8.0]),
            thrift: pick(&[0.0, 1.0, 4.0]),
            boldness: pick(&[0.0, 1.0, 4.0, 1e9]) as usize,
            urgency: pick(&[0.0, 0.5, 2.0]),
            noise: pick(&[0.1, 0.5]),
        };
        let needed = space.graph(Reading::Plain);
        let is_fussy = !space.model.task.violations.is_empty();
        let has_others = cursor.running.iter().any(|running| needed.split[running.job as usize].is_none());
        let graph = match () {
            () if has_others || random.random_bool(ALL_SPLIT) => space.graph(Reading::Split),
            () if is_fussy && random.random_bool(0.5) => space.graph(Reading::Courteous),
            () => needed,
        };
        let mut search = Search::new(cursor, graph, &space.index, style, &wishes, random.random());
        if space.model.is_monotone {
            search.bound = self.best.loss + PROMISE * self.best.loss.abs();
        }
        let most = (ESTIMATES + ESTIMATES_PER_STEP * missing as u64) * (1 + self.failures / 50);
        let mut found = Found::Nothing;
        for turn in 0..20 * most {
            found = search.step();
            if found != Found::Nothing || search.counts.evaluated > most || (turn % 16 == 0 && limits.check().is_err())
            {
                break;
            }
        }
        self.work += search.work();
        self.counts = self.counts.plus(Counts { first_estimate: None, best_estimate: None, ..search.counts });
        if let Found::Plan(loss) = found {
            self.consider(&search.cursor, loss);
        }
        limits.check()
    }

    /// Makes one try.
    pub fn attempt(&mut self, limits: &Limits) -> Result<(), Halt> {
        self.failures += 1;
        self.work += self.space.model.chains_of.len() as u64;
        if self.random.random_bool(REORDERING) && !self.space.model.task.activities.is_empty() {
            self.reorder();
            return limits.check();
        }
        self.rebuild(limits)
    }
}
