//! One thread's search: strategies take turns by counted work, so the result does not depend on the clock.

use super::Statistics;
use super::best_first::{BestFirst, Thrift};
use super::context::{Context, Shared, Stop, Strategy};
use super::options::{Part, Search};
use super::refute::Refuter;
use super::rollouts::Rollouts;
use crate::heuristic::{Crpg, Estimate, Estimator, Heuristic, Relaxed, SolverUse};
use crate::limits::Halt;
use crate::plan::Timeline;
use crate::proof::{Closure, Proof};
use std::time::Duration;

/// One turn, in units of work of roughly 10 ns.
const TURN: u64 = 10_000;
/// When the portfolio has worked this long, the CRPG and its solvers join in. Most tasks never pay for their start-up.
const CRPG_AFTER: u64 = 10_000_000;
/// Once the systematic search has run dry, rollouts go on for this much work, or as much as was spent before.
const LAST_CHANCE: u64 = 40_000_000;
/// Search avoids sliding modes for this much work, unless it runs dry first or hardly meets any.
const SLIDING_AFTER: u64 = 100_000_000;
/// With no time limit, `anytime` ends when this much work has brought no better plan.
const STAGNATION: u64 = 500_000_000;
/// The weights of the searches that try to better a plan, and the work that the first of them gets.
const THRIFT_WEIGHTS: [f32; 5] = [5.0, 3.0, 2.0, 1.4, 1.0];
const THRIFT_WORK: u64 = 2_000_000;
const PROGRESS_EVERY: Duration = Duration::from_millis(100);

/// How a thread's search has ended.
#[derive(Clone, Copy, Debug)]
pub enum Ending {
    Solved,
    /// An invariant excludes the goal.
    DeadEnd(Proof),
    /// Every reachable state has been seen.
    Exhausted(Proof),
    RanDry,
    Halted(Halt),
}

/// What a turn has come to.
#[derive(Clone, Copy, PartialEq)]
enum Turn {
    Working,
    /// The leading search has no states left.
    Dry,
}

struct Member<'a> {
    strategy: Box<dyn Strategy + 'a>,
    /// Its share of the work is inversely proportional to this.
    price: u64,
    /// Where it stands in the order of turns.
    clock: u64,
    /// Its running dry ends the search.
    leads: bool,
}

pub struct Worker<'a> {
    shared: &'a Shared<'a>,
    thread: usize,
    context: Context<'a>,
    members: Vec<Member<'a>>,
    work: u64,
    /// The estimate of the leading search. It is given up if it takes the start for a dead end and no proof follows.
    heuristic: Heuristic,
    /// The solver use of members that are gone.
    solvers: SolverUse,
    /// The figures known before search.
    known: Statistics,
    next_report: Duration,
}

impl<'a> Worker<'a> {
    pub fn new(shared: &'a Shared<'a>, thread: usize, known: Statistics) -> Self {
        let context = Context::new(shared, thread as u64);
        Self {
            shared,
            thread,
            context,
            members: Vec::new(),
            work: 0,
            heuristic: shared.options.main_heuristic(),
            solvers: SolverUse::default(),
            known,
            next_report: Duration::ZERO,
        }
    }

    pub fn statistics(&self) -> Statistics {
        let (mut statistics, mut solvers, counters) =
            (self.known.clone(), self.solvers, self.context.simulator.counters);
        self.members.iter().for_each(|member| solvers += member.strategy.estimator().solver_use());
        statistics.absorb(&Statistics {
            lp_calls: solvers.lp_calls,
            smt_calls: solvers.smt_calls,
            solver_seconds: solvers.time.as_secs_f64(),
            waits: counters.waits,
            crossings_exact: counters.crossings_exact,
            crossings_sampled: counters.crossings_sampled,
            ..self.context.statistics.clone()
        });
        statistics.best_h = self.context.statistics.best_h;
        if let Some(Estimate::Finite { steps, .. }) = self.context.first_estimate {
            statistics.initial_h = Some(steps.into());
        }
        statistics.seconds = self.shared.limits.elapsed().as_secs_f64();
        statistics
    }

    pub fn trouble(&self) -> Option<String> {
        self.context.trouble.clone()
    }

    fn enlist(&mut self, strategy: impl Strategy + 'a, price: u64, leads: bool) {
        let clock = self.members.iter().map(|member| member.clock).min().unwrap_or(0);
        self.members.push(Member { strategy: Box::new(strategy), price, clock, leads });
    }

    fn dismiss(&mut self, gone: impl Fn(&Member) -> bool) {
        for member in self.members.extract_if(.., |member| gone(member)) {
            self.solvers += member.strategy.estimator().solver_use();
        }
    }

    /// The first thread runs the search that was asked for. The others run rollouts and greedy searches in turn.
    fn assemble(&mut self) {
        let (shared, options) = (self.shared, self.shared.options);
        let (heuristic, rolls) = (self.heuristic, shared.task.is_timed() && options.uses(Part::Rollouts));
        self.dismiss(|_| true);
        if self.thread % 2 == 1 && rolls {
            return self.enlist(Rollouts::new(shared, heuristic), 1, false);
        }
        let other = if options.search == Search::Portfolio { Search::Gbfs } else { Search::Portfolio };
        let (search, heuristic) = match self.thread % 4 {
            _ if self.thread == 0 => (options.search, heuristic),
            1 | 2 => (other, options.heuristic.unwrap_or(Heuristic::CrpgLp)),
            3 => (Search::Wastar, heuristic),
            _ => (other, heuristic),
        };
        self.enlist(BestFirst::new(shared, search, heuristic, None), 1, true);
        if self.thread == 0 && search == Search::Portfolio {
            let price = if shared.task.is_timed() { 1 } else { 3 };
            if options.uses(Part::Rollouts) {
                self.enlist(Rollouts::new(shared, heuristic), price, false);
            }
            if options.heuristic.is_none() && options.uses(Part::Crpg) {
                self.enlist(BestFirst::new(shared, Search::Gbfs, Heuristic::Aibr, None), price, false);
            }
        }
    }

    /// Gives one turn to the member that is furthest behind.
    fn turn(&mut self) -> Result<Turn, Stop> {
        self.shared.limits.check().map_err(Stop::Halted)?;
        if let Some(callback) = self.shared.options.on_progress.as_ref().filter(|_| self.thread == 0)
            && self.shared.limits.elapsed() >= self.next_report
        {
            callback(&self.statistics());
            self.next_report = self.shared.limits.elapsed() + PROGRESS_EVERY;
        }
        let Some(member) = self.members.iter_mut().min_by_key(|member| member.clock) else { return Ok(Turn::Dry) };
        let (before, mut spent, mut alive) = (member.strategy.work() + self.context.work(), 0, true);
        while alive && spent < TURN {
            alive = member.strategy.step(&mut self.context)?;
            spent = member.strategy.work() + self.context.work() - before;
        }
        self.work += spent;
        member.clock = if alive { member.clock + spent * member.price } else { u64::MAX };
        let turn = if !alive && member.leads { Turn::Dry } else { Turn::Working };
        self.dismiss(|member| member.clock == u64::MAX);
        Ok(turn)
    }

    /// Whether the full CRPG takes the start for a dead end.
    fn looks_dead(&mut self) -> bool {
        let shared = self.shared;
        let mut crpg = Crpg::new(shared.relaxed, Heuristic::CrpgSmt, &shared.solvers, shared.limits);
        let dead = self.context.estimate(&mut crpg, &shared.start) == Estimate::DeadEnd;
        self.solvers += crpg.solver_use();
        dead
    }

    /// The proof that the start is a dead end, if the checker accepts one.
    fn refute(&self) -> Option<Proof> {
        let Shared { original, limits, scales, .. } = *self.shared;
        let (relaxed, start) =
            (Relaxed::new(original, scales.resolution.max), super::initial_state(original, limits).ok()?);
        Refuter::new(&relaxed, &self.shared.solvers, limits).invariant(&start).map(|found| found.1)
    }

    /// Goes through the whole states of a task with no time. That may turn up a plan that search has missed.
    fn exhaust(&mut self) -> Result<Option<Proof>, Stop> {
        let (shared, stored) = (self.shared, self.context.statistics.stored as usize);
        let mut refuter = Refuter::new(shared.relaxed, &shared.solvers, shared.limits);
        match refuter.exhaust(stored, &mut *shared.estimator(self.heuristic), shared.limits) {
            Closure::Proved(proof) => return Ok(Some(proof)),
            Closure::Reached(actions) => {
                let happenings = actions.into_iter().map(|action| (0.0, action)).collect();
                self.context.submit(&Timeline { happenings, end: 0.0 })?;
            }
            Closure::Open => shared.limits.check().map_err(Stop::Halted)?,
        }
        Ok(None)
    }

    /// Searches until there is a plan, and otherwise says what is known.
    fn seek(&mut self) -> Result<Ending, Stop> {
        let (shared, options) = (self.shared, self.shared.options);
        let mut crpg_due = self.thread == 0
            && options.search == Search::Portfolio
            && options.heuristic.is_none()
            && options.uses(Part::Crpg);
        let hold = options.delta_min.unwrap_or(shared.scales.resolution.z);
        let mut deadline = u64::MAX;
        self.assemble();
        loop {
            let is_dry = self.turn()? == Turn::Dry;
            if shared.bound() < f64::INFINITY {
                return Ok(Ending::Solved);
            }
            if is_dry && self.context.first_estimate == Some(Estimate::DeadEnd) {
                if let Some(proof) = self.refute() {
                    return Ok(Ending::DeadEnd(proof));
                }
                if self.thread != 0 {
                    return Ok(Ending::RanDry);
                }
                self.heuristic = Heuristic::Blind;
                self.context.first_estimate = None;
                self.assemble();
                continue;
            }
            if crpg_due && (is_dry || self.work > CRPG_AFTER) {
                crpg_due = false;
                if let Some(proof) = self.looks_dead().then(|| self.refute()).flatten() {
                    return Ok(Ending::DeadEnd(proof));
                }
                // Where the solvers had nothing to add at the root, the interval search is the same search.
                if !is_dry && self.solvers.lp_calls + self.solvers.smt_calls > 0 {
                    self.enlist(BestFirst::new(shared, Search::Gbfs, Heuristic::CrpgSmt, None), 6, false);
                }
            }
            if is_dry && !shared.task.is_timed() && self.thread == 0 {
                match self.exhaust()? {
                    Some(proof) => return Ok(Ending::Exhausted(proof)),
                    None if shared.bound() < f64::INFINITY => return Ok(Ending::Solved),
                    None => {}
                }
            }
            if is_dry {
                let hopeful = shared.task.is_timed() && !self.members.is_empty();
                deadline = if hopeful { deadline.min(self.work + self.work.max(LAST_CHANCE)) } else { 0 };
            }
            let counters = self.context.simulator.counters;
            let stuck =
                self.work >= deadline || (self.work > SLIDING_AFTER && 300 * counters.chatters > counters.waits);
            if stuck && counters.chatters > 0 && self.context.simulator.settings.hold < hold {
                (self.context.simulator.settings.hold, self.context.accurate.settings.hold, deadline) =
                    (hold, hold, u64::MAX);
                self.assemble();
            } else if self.work >= deadline {
                return Ok(Ending::RanDry);
            }
        }
    }

    /// Goes on bettering the best plan, with rollouts and with searches that weigh cost more and more.
    fn better(&mut self) -> Result<(), Stop> {
        let (shared, options) = (self.shared, self.shared.options);
        let (heuristic, base) = (self.heuristic, shared.loss(&shared.start, 0));
        self.dismiss(|_| true);
        if options.uses(Part::Rollouts) {
            self.enlist(Rollouts::new(shared, heuristic), if shared.task.is_timed() { 1 } else { 4 }, false);
        }
        let (mut bound, mut improved_at) = (shared.bound(), self.work);
        for round in self.thread.. {
            let size = shared.best().as_ref().map_or(1.0, |best| {
                (best.plan.steps.len() as f64 + best.timeline.end / shared.scales.resolution.max).max(1.0)
            });
            let unit = ((bound - base).abs() / size).max(1e-9);
            let thrift = Thrift { base, unit, weight: THRIFT_WEIGHTS[round % THRIFT_WEIGHTS.len()] };
            self.dismiss(|member| member.leads);
            self.enlist(BestFirst::new(shared, Search::Portfolio, heuristic, Some(thrift)), 2, true);
            let until = self.work + (THRIFT_WORK << (round / 2).min(8));
            while self.work < until && (self.turn()? == Turn::Working || !self.members.is_empty()) {
                if shared.bound() < bound - 1e-4 * (bound - base).abs() {
                    (bound, improved_at) = (shared.bound(), self.work);
                }
            }
            self.work += TURN;
            let stagnant = options.time_limit.is_none() && self.work - improved_at > STAGNATION;
            if stagnant || shared.is_hopeless(base) {
                break;
            }
        }
        Ok(())
    }

    pub fn run(&mut self) -> Ending {
        let result = self.seek().and_then(|ending| {
            if matches!(ending, Ending::Solved)
                && self.shared.options.anytime
                && !self.shared.is_hopeless(self.shared.loss(&self.shared.start, 0))
            {
                self.better()?;
            }
            Ok(ending)
        });
        match result {
            Ok(ending) => ending,
            Err(Stop::Done) => Ending::Solved,
            Err(Stop::Halted(halt)) => Ending::Halted(halt),
        }
    }
}
