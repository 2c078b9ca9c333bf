//! One thread's course: it seeks a plan or a proof, and then betters the plan.

use super::refute::Refuter;
use super::team::{TURN, Team};
use crate::heuristic::{Crpg, Estimate, Estimator, Heuristic, Relaxed, SolverOptions, SolverUse};
use crate::limits::Halt;
use crate::plan::{Happening, Timeline};
use crate::proof::{Closure, Proof};
use crate::search::explore::{Explorer, Setting, Stop};
use crate::search::finish::Finisher;
use crate::search::options::{PROGRESS_EVERY, Part, STAGNATION, Search};
use crate::search::outcome::Statistics;
use crate::search::strategy::{Call, Occasion, Progress};
use crate::simulate::Sliding;
use std::time::Duration;

/// Sampling finds most plans within this much work. After it, dearer strategies join in.
const STALL_AFTER: u64 = 1_000_000;
/// When the portfolio has worked this long, the CRPG is asked for a proof. Most tasks never pay for that.
const CRPG_AFTER: u64 = 10_000_000;
const TIMETABLE: [(u64, Occasion); 2] = [(STALL_AFTER, Occasion::Stall), (2 * CRPG_AFTER, Occasion::Late)];
/// Once the systematic search has run dry, rollouts go on for this much work, or as much as was spent before.
const LAST_CHANCE: u64 = 40_000_000;
/// Search avoids sliding modes for this much work unless it runs dry first, and for longer the further the share of waits
/// that meet one is under that.
const SLIDING_AFTER: u64 = 100_000_000;
const OFTEN_SLIDING: f64 = 0.2;
/// The work of the first round that tries to better a plan. It doubles every second round.
const THRIFT_WORK: u64 = 2_000_000;
/// Once there is a plan that lacks the usual separation, search goes on for as long again, and this much more.
const UNCROWDING: u64 = 30_000_000;
/// Once there is a plan that lacks the room that was asked for, it goes on for a few times as long, and this much more.
const MAKING_ROOM: u64 = 600_000_000;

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

pub struct Worker<'a> {
    setting: &'a Setting<'a>,
    thread: usize,
    explorer: Explorer<'a>,
    finisher: Finisher<'a>,
    team: Team<'a>,
    /// The estimate of the leading search. It is given up if it takes the start for a dead end and no proof follows.
    heuristic: Heuristic,
    /// The solver use outside the team.
    solvers: SolverUse,
    next_report: Duration,
}

impl<'a> Worker<'a> {
    pub fn new(setting: &'a Setting<'a>, thread: usize) -> Self {
        Self {
            setting,
            thread,
            explorer: Explorer::new(setting, thread as u64),
            finisher: Finisher::new(setting),
            team: Team::default(),
            heuristic: setting.options.main_heuristic(),
            solvers: SolverUse::default(),
            next_report: Duration::ZERO,
        }
    }

    pub fn statistics(&self) -> Statistics {
        let (setting, counters, mut solvers) = (self.setting, self.explorer.simulator.counters, self.solvers);
        solvers += self.team.solver_use();
        Statistics {
            seconds: setting.limits.elapsed().as_secs_f64(),
            initial_h: match self.explorer.first_estimate {
                Some(Estimate::Finite { steps, .. }) => Some(steps.into()),
                _ => None,
            },
            lp_calls: solvers.lp_calls,
            smt_calls: solvers.smt_calls,
            solver_seconds: solvers.time.as_secs_f64(),
            waits: counters.waits,
            crossings_exact: counters.crossings_exact,
            crossings_sampled: counters.crossings_sampled,
            timing_programs: self.finisher.programs,
            delta_max: setting.task.is_timed().then_some(setting.scales.resolution.max),
            ..self.explorer.statistics.clone()
        }
    }

    fn enlist(&mut self, occasion: Occasion) {
        self.team.enlist(self.setting, Call { occasion, thread: self.thread, heuristic: self.heuristic });
    }

    /// Starts afresh with those that answer this call.
    fn assemble(&mut self, occasion: Occasion) {
        self.team.dismiss(|_| true);
        self.enlist(occasion);
    }

    fn turn(&mut self) -> Result<Progress, Stop> {
        let Setting { limits, options, .. } = *self.setting;
        limits.check().map_err(Stop::Halted)?;
        if let Some(callback) = options.on_progress.as_ref().filter(|_| self.thread == 0)
            && limits.elapsed() >= self.next_report
        {
            callback(&self.statistics());
            self.next_report = limits.elapsed() + PROGRESS_EVERY;
        }
        let before = self.team.work;
        let progress = self.team.turn(&mut self.explorer, &mut self.finisher);
        limits.charge(self.team.work - before);
        progress
    }

    /// Whether the full CRPG takes the start for a dead end.
    fn looks_dead(&mut self) -> bool {
        let setting = self.setting;
        let solvers = SolverOptions { dump: None, ..setting.solvers.clone() };
        let mut crpg = Crpg::new(setting.relaxed, Heuristic::CrpgSmt, &solvers, setting.limits);
        let dead = self.explorer.estimate(&mut crpg, &setting.start) == Estimate::DeadEnd;
        self.solvers += crpg.solver_use();
        dead
    }

    /// The proof that the start is a dead end, if the checker accepts one. A box is tried only if the start is suspect.
    fn refute(&self, is_suspect: bool) -> Option<Proof> {
        let Setting { original, ref original_start, limits, scales, .. } = *self.setting;
        let relaxed = Relaxed::new(original, scales.resolution.max);
        let mut refuter = Refuter::new(&relaxed, &self.setting.solvers, limits);
        let by_box = is_suspect.then(|| refuter.invariant(original_start)).flatten().map(|found| found.1);
        by_box.or_else(|| refuter.shortage(original_start))
    }

    /// Goes through the whole states of a task with no time. That may turn up a plan that search has missed.
    fn exhaust(&mut self) -> Result<Option<Proof>, Stop> {
        let (setting, stored) = (self.setting, self.explorer.statistics.stored as usize);
        let mut refuter = Refuter::new(setting.relaxed, &setting.solvers, setting.limits);
        match refuter.exhaust(stored, &mut *setting.estimator(self.heuristic), setting.limits) {
            Closure::Proved(proof) => return Ok(Some(proof)),
            Closure::Reached(actions) => {
                let happenings =
                    actions.into_iter().map(|action| Happening { time: 0.0, action, controls: Vec::new() }).collect();
                self.finisher.submit(&mut self.explorer, &Timeline { happenings, end: 0.0 })?;
            }
            Closure::Open => setting.limits.check().map_err(Stop::Halted)?,
        }
        Ok(None)
    }

    /// Searches until there is a plan, and otherwise says what is known.
    fn seek(&mut self) -> Result<Ending, Stop> {
        let (setting, options) = (self.setting, self.setting.options);
        let mut crpg_due = self.thread == 0
            && (options.search == Search::Portfolio || options.search.unrolls())
            && options.heuristic.is_none()
            && options.uses(Part::Crpg);
        let sliding = Sliding::of(options.delta_min);
        let (mut deadline, mut timetable) = (u64::MAX, TIMETABLE.into_iter().peekable());
        let (mut patience, mut hope) = (u64::MAX, u64::MAX);
        if let Some(plan) = options.start_from.as_ref().filter(|_| self.thread == 0) {
            self.finisher.start_from(plan)?;
        }
        self.assemble(Occasion::Start);
        loop {
            let is_dry = self.turn()? == Progress::Dry;
            if setting.incumbent.fallback().is_some() {
                patience = patience.min(2 * self.team.work + UNCROWDING);
                if is_dry || self.team.work > patience {
                    setting.incumbent.relent();
                }
            }
            if setting.incumbent.exists() {
                return Ok(Ending::Solved);
            }
            if !(options.anytime && options.time_limit.is_some()) && setting.incumbent.lack().is_some() {
                hope = hope.min(4 * self.team.work + MAKING_ROOM);
                if self.team.work > hope {
                    return Ok(Ending::RanDry);
                }
            }
            if is_dry && self.explorer.first_estimate == Some(Estimate::DeadEnd) {
                if let Some(proof) = self.refute(true) {
                    return Ok(Ending::DeadEnd(proof));
                }
                if self.thread != 0 {
                    return Ok(Ending::RanDry);
                }
                self.heuristic = Heuristic::Blind;
                self.explorer.first_estimate = None;
                self.assemble(Occasion::Start);
                continue;
            }
            while let Some((_, occasion)) = timetable.next_if(|next| is_dry || self.team.work > next.0) {
                self.enlist(occasion);
            }
            if crpg_due && (is_dry || self.team.work > CRPG_AFTER) {
                crpg_due = false;
                let is_suspect = self.looks_dead();
                if let Some(proof) = self.refute(is_suspect) {
                    return Ok(Ending::DeadEnd(proof));
                }
            }
            if is_dry && !setting.task.has_numbers() && self.thread == 0 {
                match self.exhaust()? {
                    Some(proof) => return Ok(Ending::Exhausted(proof)),
                    None if setting.incumbent.exists() => return Ok(Ending::Solved),
                    None => {}
                }
            }
            if is_dry {
                let hopeful = setting.task.has_numbers() && !self.team.is_empty();
                deadline = if hopeful { deadline.min(self.team.work + self.team.work.max(LAST_CHANCE)) } else { 0 };
            }
            let counters = self.explorer.simulator.counters;
            let urgency = (counters.chatters as f64 / counters.waits.max(1) as f64 / OFTEN_SLIDING).min(1.0);
            let stuck = self.team.work >= deadline || urgency * self.team.work as f64 > SLIDING_AFTER as f64;
            if stuck && counters.chatters > 0 && self.explorer.simulator.settings.sliding != sliding {
                self.explorer.simulator.settings.sliding = sliding;
                self.finisher.allow_sliding(sliding);
                deadline = u64::MAX;
                timetable = TIMETABLE.into_iter().peekable();
                self.assemble(Occasion::Start);
            } else if self.team.work >= deadline {
                return Ok(Ending::RanDry);
            }
        }
    }

    /// Goes on bettering the best plan, with rollouts and with searches that weigh cost more and more.
    fn better(&mut self) -> Result<(), Stop> {
        let (setting, options) = (self.setting, self.setting.options);
        let base = setting.loss(&setting.start, 0);
        self.assemble(Occasion::Plan);
        let (mut bound, mut improved_at) = (setting.incumbent.loss(), self.team.work);
        for round in self.thread.. {
            self.team.dismiss(|member| member.leads);
            self.enlist(Occasion::Round(round));
            let until = self.team.work + (THRIFT_WORK << (round / 2).min(8));
            while self.team.work < until && (self.turn()? == Progress::Working || !self.team.is_empty()) {
                if setting.is_good_enough() {
                    return Ok(());
                }
                if setting.incumbent.loss() < bound - 1e-4 * (bound - base).abs() {
                    (bound, improved_at) = (setting.incumbent.loss(), self.team.work);
                }
            }
            self.team.work += TURN;
            let stagnant = options.time_limit.is_none() && self.team.work - improved_at > STAGNATION;
            if stagnant || setting.is_hopeless(base) {
                break;
            }
        }
        Ok(())
    }

    pub fn run(&mut self) -> Ending {
        let result = self.seek().and_then(|ending| {
            if matches!(ending, Ending::Solved)
                && self.setting.options.anytime
                && !self.setting.is_good_enough()
                && !self.setting.is_hopeless(self.setting.loss(&self.setting.start, 0))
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
