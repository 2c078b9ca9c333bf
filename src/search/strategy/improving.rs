//! The local search as a strategy: it repairs near misses, and betters the best plan under `anytime`.
//!
//! It works in episodes, each from the best plan, from a near miss of another strategy, or from nothing. An episode ends
//! when its moves have gained nothing for a while.

use super::{Simulators, Strategy, Tools, temporal};
use crate::best_first::Progress;
use crate::heuristic::Heuristic;
use crate::improve::{
    Found, LocalSearch, Neighbourhood, OrderMoves, Polish, Representation, SCRIPT, Score, ScriptMove, SkeletonMoves,
    complete,
};
use crate::limits::Halt;
use crate::plan::{Schedule, Timeline};
use crate::random::{Random, log_uniform, stream};
use crate::search::budgets;
use crate::search::explore::{Aim, Explorer, Script, ScriptEditor, Setting, Solution, Stop};
use crate::search::outcome::Statistics;
use crate::temporal::Order;
use crate::work;
use rand::RngExt;

/// An episode is near the best plan if its loss is within this share.
const NEAR: f64 = 0.05;
const NEAR_ENOUGH_TO_FINISH: f64 = 0.01;
/// The share of episodes that go on from the best plan, and the range of their temperatures for skeletons.
const FROM_BEST: f64 = 0.4;
const TEMPERATURES: (f64, f64) = (3e-4, 3e-2);
/// A better plan is held back while gains come quickly, so that judging takes at most one part in this many of the work.
const JUDGING: u64 = 8;
/// Each near miss that cannot be completed doubles the price of the next, up to this often.
const MOST_DOUBLINGS: u32 = 3;

/// Where an episode starts.
#[derive(Clone, Copy, PartialEq)]
pub enum Start {
    /// From a best plan that another strategy has found.
    NewBest,
    Best,
    /// From a near miss, after this many in a row have led nowhere.
    Elsewhere(u32),
}

/// What the judge has made of a plan.
#[derive(PartialEq)]
pub enum Ruling {
    Accepted,
    Refused,
}

/// What ties a representation to the rest of the search.
pub trait Episodes<'a>: Representation {
    /// Takes up a plan, if it can, and returns the temperature for it.
    fn begin(&mut self, start: Start, tools: &mut Tools<'a>, random: &mut Random) -> Result<f64, Stop>;

    fn submit(&mut self, found: &Found<Self::Plan>, tools: &mut Tools<'a>) -> Result<Ruling, Stop>;

    fn tally(&self, statistics: &mut Statistics);
}

pub struct Improving<R: Representation> {
    search: LocalSearch<R>,
    random: Random,
    /// `None` between episodes.
    temperature: Option<f64>,
    /// How many episodes in a row have found no plan to start from.
    failures: u32,
    /// The loss of the last best plan that it has seen.
    adopted: f64,
    /// The loss of the last plan on which it has made the last moves.
    concluded: f64,
    /// The work at which it may next submit a plan.
    next_submission: u64,
    work: u64,
}

impl<R: Representation> Improving<R> {
    pub fn new(moves: R, seed: u64) -> Self {
        Self {
            search: LocalSearch::new(moves, stream(seed, 1)),
            random: stream(seed, 2),
            temperature: None,
            failures: 0,
            adopted: f64::INFINITY,
            concluded: f64::INFINITY,
            next_submission: 0,
            work: 0,
        }
    }

    fn choose_start(&mut self, best: f64) -> Start {
        if std::mem::replace(&mut self.adopted, best) > best {
            Start::NewBest
        } else if best.is_finite() && self.random.random_bool(FROM_BEST) {
            Start::Best
        } else {
            Start::Elsewhere(self.failures)
        }
    }

    fn is_spent(&self, best: f64) -> bool {
        let is_near = self.search.best_loss() < best + NEAR * self.search.moves.scale(best);
        self.search.moves.score().is_none_or(|now| self.search.has_spent(budgets::episode(now.steps, is_near)))
    }
}

impl<'a, R: Episodes<'a>> Strategy<'a> for Improving<R> {
    fn step(&mut self, tools: &mut Tools<'a>) -> Result<Progress, Stop> {
        let incumbent = tools.tasks.request.incumbent;
        self.work += work::EDIT;
        let mut outcome = match self.temperature {
            Some(temperature) => self.search.attempt(temperature).map_err(Stop::Halted),
            None => {
                let start = self.choose_start(incumbent.loss());
                let begun = self.search.moves.begin(start, tools, &mut self.random);
                self.search.begin(None);
                self.failures = if self.search.moves.score().is_some() { 0 } else { self.failures + 1 };
                begun.map(|temperature| self.temperature = Some(temperature))
            }
        };
        if outcome.is_err() || self.is_spent(incumbent.loss()) {
            // The last moves are dear, so they are for a plan that may become the best, and once for each.
            let (loss, best) = (self.search.moves.score().map_or(f64::INFINITY, |now| now.loss), incumbent.loss());
            let scale = self.search.moves.scale(best);
            if outcome.is_ok()
                && loss < best + NEAR_ENOUGH_TO_FINISH * scale
                && (loss - self.concluded).abs() > 1e-4 * scale
            {
                outcome = self.search.conclude().map_err(Stop::Halted);
                self.concluded = self.search.best_loss();
            }
            self.temperature = None;
        }
        if self.temperature.is_none() || self.work() >= self.next_submission {
            let is_better = |&Found { score, .. }: &Found<R::Plan>| {
                let noise = 1e-6 * self.search.moves.scale(score.loss);
                let is_shorter = |best: &Solution| {
                    best.is_bettered_by(score.loss, score.steps) && score.steps < best.plan.steps.len()
                };
                score.loss < incumbent.loss() - noise || incumbent.get().as_ref().is_some_and(is_shorter)
            };
            if self.search.found.last().is_some_and(is_better)
                && let Some(found) = self.search.found.pop()
            {
                let before = tools.work();
                if self.search.moves.submit(&found, tools)? == Ruling::Refused {
                    // An episode whose plans the judge refuses is going astray.
                    self.temperature = None;
                }
                self.next_submission = self.work() + JUDGING * (tools.work() - before);
                self.adopted = incumbent.loss();
            }
            self.search.found.clear();
        }
        outcome.map(|()| Progress::Working)
    }

    fn work(&self) -> u64 {
        self.work + self.search.moves.work()
    }

    fn tally(&self, statistics: &mut Statistics) {
        self.search.moves.tally(statistics);
    }
}

/// The best plan on the simulator's task. One from temporal search has no timeline of its own.
fn best_timeline(setting: &Setting) -> Option<Timeline> {
    let best = setting.incumbent.get().clone()?;
    let is_foreign = best.timeline.happenings.is_empty() && !best.plan.steps.is_empty();
    Some(if is_foreign {
        Schedule::of_plan(setting.original, &best.plan).timeline(setting.original)
    } else {
        best.timeline
    })
}

/// Hands a plan to the finisher.
fn submit_with<'a>(
    tools: &mut Tools<'a>,
    submit: impl FnOnce(&mut Simulators<'a>) -> Result<(), Stop>,
) -> Result<Ruling, Stop> {
    let Some(simulators) = &mut tools.simulators else { return Ok(Ruling::Refused) };
    let rejected = simulators.explorer.statistics.rejected;
    submit(simulators)?;
    Ok(if simulators.explorer.statistics.rejected > rejected { Ruling::Refused } else { Ruling::Accepted })
}

impl<'a> Episodes<'a> for SkeletonMoves<'a> {
    fn begin(&mut self, start: Start, tools: &mut Tools<'a>, random: &mut Random) -> Result<f64, Stop> {
        let Some(Simulators { explorer, finisher }) = &mut tools.simulators else { return Ok(0.0) };
        self.polish = if explorer.setting.options.anytime { Polish::THOROUGH } else { Polish::QUICK };
        let timeline = if let Start::Elsewhere(failures) = start {
            let near_miss = finisher.take_near_miss().map_or_else(Timeline::default, |one| one.timeline);
            let (completed, work) = complete(&mut self.solver, &near_miss, random, explorer.setting.limits);
            self.solver.spend(work << failures.min(MOST_DOUBLINGS));
            // Legs discard the near miss's own times, so every other one keeps them.
            self.takes_legs ^= true;
            let in_turn = |timeline| if self.takes_legs { self.reach_in_turn(timeline) } else { Ok(timeline) };
            completed.map(in_turn).transpose().map_err(Stop::Halted)?
        } else {
            best_timeline(explorer.setting)
        };
        match timeline {
            Some(timeline) => self.adopt(&timeline, budgets::FIRST_SOLVE).map_err(Stop::Halted)?,
            None => self.clear(),
        }
        Ok(if start == Start::Best { log_uniform(random, TEMPERATURES.0, TEMPERATURES.1) } else { 0.0 })
    }

    fn submit(&mut self, Found { plan, score }: &Found<Timeline>, tools: &mut Tools<'a>) -> Result<Ruling, Stop> {
        submit_with(tools, |own| own.finisher.submit_solved(&mut own.explorer, plan, score.loss))
    }

    fn tally(&self, statistics: &mut Statistics) {
        statistics.timing_programs += self.solver.programs;
    }
}

impl<'a> Episodes<'a> for OrderMoves<'a> {
    fn begin(&mut self, _: Start, tools: &mut Tools<'a>, _: &mut Random) -> Result<f64, Stop> {
        let best = tools.tasks.request.incumbent.order().clone();
        best.into_iter().for_each(|order| self.adopt(order));
        Ok(budgets::ORDER_TEMPERATURE)
    }

    fn submit(&mut self, found: &Found<Order>, tools: &mut Tools<'a>) -> Result<Ruling, Stop> {
        Ok(temporal::offer(&found.plan, tools))
    }

    fn tally(&self, statistics: &mut Statistics) {
        statistics.count_nodes(self.counts);
    }
}

/// A plan as a script, for where no solver can set its times: in discrete time, or with no time at all.
pub struct ScriptMoves<'a> {
    explorer: Explorer<'a>,
    editor: ScriptEditor<'a>,
    replay_work: u64,
}

impl<'a> ScriptMoves<'a> {
    pub fn new(setting: &'a Setting<'a>, heuristic: Heuristic, thread: usize) -> Self {
        let editor = ScriptEditor::new(setting, setting.estimator(heuristic), Aim::LowerCost);
        Self { explorer: Explorer::new(setting, thread as u64), editor, replay_work: 0 }
    }

    fn score_of(&self, script: &Script) -> Option<Score> {
        let last = script.last();
        last.is_goal.then(|| Score::valid(self.explorer.setting.loss(&last.state, last.steps), last.steps))
    }
}

impl Representation for ScriptMoves<'_> {
    type Move = ScriptMove;
    type Plan = Timeline;
    const NEIGHBOURHOODS: &'static [Neighbourhood<ScriptMove>] = SCRIPT;

    fn score(&self) -> Option<Score> {
        self.score_of(&self.editor.current)
    }

    fn plan(&self) -> Option<Timeline> {
        Some(self.editor.current.timeline())
    }

    fn try_move(&mut self, kind: ScriptMove, most_loss: f64) -> Result<(), Halt> {
        let at = match self.editor.try_edit(kind, &mut self.explorer) {
            Ok(at) => at,
            Err(Stop::Halted(halt)) => return Err(halt),
            Err(Stop::Done) => return Ok(()),
        };
        // A longer script is harder to edit, so it has to be cheaper.
        if let (Some(old), Some(new)) = (self.score(), self.score_of(&self.editor.trial))
            && if new.steps > old.steps { new.loss < old.loss } else { new.loss <= most_loss }
        {
            self.editor.current.graft(at, &self.editor.trial);
        }
        Ok(())
    }

    fn scale(&self, loss: f64) -> f64 {
        (loss - self.explorer.setting.loss(&self.explorer.setting.start, 0)).abs()
    }

    fn work(&self) -> u64 {
        self.editor.work() + self.explorer.simulator.work()
    }

    fn replay_work(&self) -> u64 {
        self.replay_work
    }
}

impl<'a> Episodes<'a> for ScriptMoves<'a> {
    fn begin(&mut self, start: Start, tools: &mut Tools<'a>, _: &mut Random) -> Result<f64, Stop> {
        let setting = self.explorer.setting;
        let own = tools.simulators(setting);
        self.explorer.simulator.settings = own.explorer.simulator.settings;
        let other = matches!(start, Start::Elsewhere(_)).then(|| own.finisher.take_near_miss()).flatten();
        let timeline =
            other.filter(|one| one.distance == 0.0).map(|one| one.timeline).or_else(|| best_timeline(setting));
        let before = self.work();
        self.editor.current = Script::of(&timeline.unwrap_or_default(), &mut self.explorer)?;
        self.replay_work = self.work() - before;
        Ok(budgets::SCRIPT_TEMPERATURE)
    }

    fn submit(&mut self, found: &Found<Timeline>, tools: &mut Tools<'a>) -> Result<Ruling, Stop> {
        submit_with(tools, |own| own.finisher.submit(&mut own.explorer, &found.plan))
    }

    fn tally(&self, statistics: &mut Statistics) {
        statistics.absorb(&self.explorer.statistics);
        statistics.count_solvers(self.editor.estimator.solver_use());
    }
}
