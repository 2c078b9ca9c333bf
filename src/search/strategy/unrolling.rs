//! Planning a whole linear task by HiGHS or Z3, for more and more happenings.
//!
//! Once there is a plan, each question asks for a cheaper one. An answer of "none" says that the plan is optimal for
//! that number.

use super::{Simulators, Strategy, Tools};
use crate::best_first::Progress;
use crate::plan::{Timeline, rounded};
use crate::search::explore::{Accuracy, Explorer, Setting, Stop};
use crate::search::finish::{Finisher, Sought};
use crate::search::options::Search;
use crate::timing::Slot;
use crate::unroll::{Layout, LinearTask, Unrolled};
use crate::validate::number;
use crate::work;
use hyplan_solvers::{Answer, Effort};

/// The longest wait at first, in the task's own time steps. It grows with the number of happenings.
const HORIZON: f64 = 100.0;
/// By how much a strict comparison must hold, as a share of that step or of 1.
const STRICTNESS: f64 = 1e-3;
/// The same once it is known that a cheaper plan may lie nearer to a boundary.
const FINE_STRICTNESS: f64 = 1e-6;
/// A plan counts as cheaper by this share of the loss.
const GAP: f64 = 1e-4;
/// Z3 gives any plan and not the best, so it is first asked for this much more, and then for less and less.
const FIRST_STRIDE: f64 = 0.05;
/// The nodes for each happening of a question.
const NODES: u32 = 100;
const ASSISTANTS_NODES: u32 = 10;
/// Models grow up to this many columns: as the search that was asked for, and in the portfolio.
const MOST_COLUMNS: usize = 200_000;
const ASSISTANTS_COLUMNS: usize = 1500;
/// The columns that an action or an event takes in a model of a few happenings.
const COLUMNS_PER_TRANSITION: usize = 10;

pub struct Unrolling<'a> {
    setting: &'a Setting<'a>,
    linear: &'a LinearTask,
    is_asked: bool,
    is_smt: bool,
    happenings: usize,
    /// The share by which the next plan has to be cheaper.
    stride: f64,
    strictness: f64,
    /// The loss of the last plan whose skeleton was solved exactly.
    retimed: f64,
    work: u64,
}

#[derive(Clone, Copy, PartialEq)]
enum Finding {
    Cheaper,
    NoneCheaper,
    /// The solver gave up, or its plan was refused.
    Nothing,
    TooLarge,
}

impl<'a> Unrolling<'a> {
    /// `None` unless the task is linear and, where this search only assists, a few happenings of it fit in a model.
    pub fn new(setting: &'a Setting<'a>) -> Option<Self> {
        let (is_asked, is_smt) = (setting.options.search.unrolls(), setting.options.search == Search::Smt);
        (is_asked || setting.original.transitions().count() * COLUMNS_PER_TRANSITION <= ASSISTANTS_COLUMNS)
            .then_some(())?;
        Some(Self {
            setting,
            linear: setting.linear().ok()?,
            is_asked,
            is_smt,
            happenings: 1,
            stride: if is_smt { FIRST_STRIDE } else { GAP },
            strictness: STRICTNESS,
            retimed: f64::INFINITY,
            work: 0,
        })
    }

    fn horizon(&self, setting: &Setting) -> f64 {
        let known = setting.incumbent.get().as_ref().map(|best| 2.0 * best.timeline.end);
        known
            .into_iter()
            .chain(self.linear.dues.last().copied())
            .fold(HORIZON * setting.scales.natural * (self.happenings as f64).sqrt(), f64::max)
    }

    fn solve(&mut self, setting: &Setting, unrolled: &Unrolled, name: &str) -> Answer {
        let nodes = if self.is_asked { NODES } else { ASSISTANTS_NODES } * self.happenings as u32;
        let (effort, is_smt) = (Effort { nodes, time: setting.limits.remaining() }, self.is_smt);
        if let Some((_, files)) = setting.solvers.dump.as_ref().filter(|_| self.is_asked)
            && let Ok(mut files) = files.lock()
        {
            let (extension, text) = if is_smt {
                ("smt2", unrolled.theory.smtlib(&unrolled.notes))
            } else {
                ("lp", unrolled.theory.lp(&unrolled.notes))
            };
            let name = format!("{:04}-{name}.{extension}", files.len() + 1);
            files.push((name, text));
        }
        let (answer, count) = if is_smt { unrolled.theory.satisfy(effort) } else { unrolled.theory.minimise(effort) };
        self.work += work::COLUMN * unrolled.theory.columns.len() as u64
            + count * if is_smt { work::RESOURCE } else { work::ITERATION };
        answer
    }

    /// Whether no plan has at most this loss, even if each strict comparison may hold on its boundary.
    fn has_none_on_boundaries(&mut self, setting: &Setting, layout: Layout, horizon: f64, loss: f64) -> bool {
        Unrolled::new(self.linear, layout, horizon, 0.0, MOST_COLUMNS).is_some_and(|mut closed| {
            closed.bound(loss);
            matches!(self.solve(setting, &closed, "closure"), Answer::Infeasible)
        })
    }

    /// Asks for a plan of a layout that is cheaper than the best.
    fn ask(&mut self, explorer: &mut Explorer, finisher: &mut Finisher, layout: Layout) -> Result<Finding, Stop> {
        let (setting, best) = (explorer.setting, explorer.setting.incumbent.loss());
        let horizon = rounded(self.horizon(setting), 2);
        let (gap, most) = (
            self.strictness * setting.scales.natural.min(1.0),
            if self.is_asked { MOST_COLUMNS } else { ASSISTANTS_COLUMNS },
        );
        let Some(mut unrolled) = Unrolled::new(self.linear, layout, horizon, gap, most) else {
            return Ok(Finding::TooLarge);
        };
        let cheaper = |loss: f64| loss - GAP * loss.abs().max(1e-2);
        if best < f64::MAX {
            unrolled.bound(best - self.stride * best.abs().max(1e-2));
        }
        let name = if let Layout::Free(count) = layout { format!("{count}-happenings") } else { "skeleton".to_owned() };
        let answer = self.solve(setting, &unrolled, &name);
        if best < f64::MAX && self.stride > GAP && matches!(answer, Answer::Infeasible | Answer::Unknown) {
            self.stride = (self.stride / 8.0).max(GAP);
            return self.ask(explorer, finisher, layout);
        }
        // No plan of this layout has less loss than this.
        let least = match &answer {
            Answer::Optimal(point) => unrolled.loss(point),
            Answer::Infeasible => cheaper(best),
            _ => f64::NEG_INFINITY,
        };
        if let Some(point) = answer.point() {
            // A first plan is improved on here, before the search ends.
            match finisher.submit_solved(explorer, &unrolled.timeline(self.linear, &point), unrolled.loss(&point)) {
                Err(Stop::Done) if self.is_asked => {}
                result => result?,
            }
        }
        let now = setting.incumbent.loss();
        let is_optimal = now < f64::MAX && cheaper(now) <= least;
        let mut may_claim =
            is_optimal && self.is_asked && matches!(layout, Layout::Free(_)) && self.linear.is_faithful();
        if may_claim && unrolled.has_used_gap && !self.has_none_on_boundaries(setting, layout, horizon, cheaper(now)) {
            if std::mem::replace(&mut self.strictness, FINE_STRICTNESS) != FINE_STRICTNESS {
                let finding = self.ask(explorer, finisher, layout)?;
                return Ok(if now < best && finding == Finding::NoneCheaper { Finding::Cheaper } else { finding });
            }
            may_claim = false;
        }
        if let (Layout::Free(count), true) = (layout, may_claim) {
            let waits = if setting.original.is_timed() {
                format!(", with waits of at most {}", number(horizon))
            } else {
                String::new()
            };
            let between = if self.linear.dues.is_empty() { "" } else { " between timed literals" };
            let ending = if setting.original.rewards_an_open_end() { " that states its end" } else { "" };
            setting.incumbent.claim(format!(
                "the plan is optimal for {count} happening{}{between}{waits}: no such plan{ending} is cheaper",
                if count == 1 { "" } else { "s" }
            ));
        }
        setting.limits.check().map_err(Stop::Halted)?;
        Ok(match () {
            () if now < best && (best == f64::INFINITY || now < 0.5 * (best + cheaper(best))) => Finding::Cheaper,
            () if is_optimal => Finding::NoneCheaper,
            () => Finding::Nothing,
        })
    }

    /// Solves the numbers of a new best plan exactly, with a choice among the parts of each disjunction.
    fn retime(&mut self, explorer: &mut Explorer, finisher: &mut Finisher, timeline: &Timeline) -> Result<(), Stop> {
        let setting = explorer.setting;
        let survey = setting.timing_solver(Accuracy::Rough, setting.limits).survey(timeline).map_err(Stop::Halted)?;
        // Each slot is opened by an action, or else by an event or the start.
        let opener =
            |pair: &[Slot]| (pair[1].next > pair[0].next).then(|| survey.timeline.happenings[pair[0].next].action);
        let actions: Vec<_> = [None].into_iter().chain(survey.slots.windows(2).map(opener)).collect();
        self.ask(explorer, finisher, Layout::Fixed(&actions))?;
        self.retimed = setting.incumbent.loss();
        Ok(())
    }

    fn grow(&mut self, least: usize) {
        self.happenings += (self.happenings / 3).max(least);
        self.stride = if self.is_smt { FIRST_STRIDE } else { GAP };
    }
}

impl<'a> Strategy<'a> for Unrolling<'a> {
    fn step(&mut self, tools: &mut Tools<'a>) -> Result<Progress, Stop> {
        let (setting, Simulators { explorer, finisher }) = (self.setting, tools.simulators(self.setting));
        let newest = setting
            .incumbent
            .get()
            .as_ref()
            .filter(|best| best.loss < self.retimed - 10.0 * GAP * best.loss.abs())
            .map(|best| best.timeline.clone());
        if let Some(timeline) = newest {
            return self.retime(explorer, finisher, &timeline).map(|()| Progress::Working);
        }
        let mut finding = self.ask(explorer, finisher, Layout::Free(self.happenings))?;
        if setting.incumbent.exists() && finisher.sought == Sought::FirstPlan {
            // It goes on for as long as that gains, or else two more happenings do: one to switch on, and one off.
            while finding == Finding::Cheaper {
                finding = self.ask(explorer, finisher, Layout::Free(self.happenings))?;
                if finding == Finding::NoneCheaper {
                    self.grow(2);
                    finding = self.ask(explorer, finisher, Layout::Free(self.happenings))?;
                }
            }
            return Err(Stop::Done);
        }
        if finding != Finding::Cheaper {
            self.grow(1);
        }
        Ok(if finding == Finding::TooLarge { Progress::Dry } else { Progress::Working })
    }

    fn work(&self) -> u64 {
        self.work
    }
}
