//! The one best-first loop, of which every named search is a preset.
//!
//! A node's first expansion applies each action and waits for Δmax. It then comes back one level finer, to wait for
//! another length of time. So the resolution is refined where the coarser one has run dry, with no restart.

mod follow;
mod identity;
mod open;
mod presets;
mod registry;

pub use presets::{by_epochs, leader, on_the_flows};

use super::{Progress, Strategy};
use crate::heuristic::{Estimate, Estimator, Heuristic, SolverUse};
use crate::plan::rounded;
use crate::search::explore::{Explorer, Setting, Stop, WAIT_BUDGET, log_uniform, may_follow};
use crate::search::finish::{Finisher, Lead};
use crate::search::options::{Part, Search};
use crate::simulate::{Pause, Until};
use crate::task::{ActionId, Role, State};
use crate::work;
use identity::{Identity, LEVELS};
use open::{Entry, Open};
use rand::RngExt;
use registry::{Move, NodeId, Registry};
use rustc_hash::FxHashMap;

/// The queues after those of the levels.
const HELPFUL: usize = LEVELS;
const NOVEL: usize = LEVELS + 1;
const NEAREST: usize = LEVELS + 2;
/// Ordered by how many nodes had the same estimate before, so that one endless plateau cannot starve all else.
const RARE: usize = LEVELS + 3;
/// Where more actions than this apply, those that are not helpful keep their parent's estimate until expanded.
const LAZY_BRANCHING: usize = 12;
/// Each this many actions at one instant put a state one level finer.
const RUN: usize = 4;
/// An action with controls is applied with this many draws of them.
const DRAWS: usize = 4;
/// A node is a near miss if its distance is under this share of the last one's.
const NEARER: f32 = 0.5;
/// The turns that the helpful queue gets when the best estimate improves.
const BOOST: i64 = 30;
/// A jump lasts at most this many times Δmax, and takes at most this many times the work of a wait of Δmax.
const LONGEST_JUMP: f64 = 1e3;
const JUMP_WORK: u64 = 12;
/// All jumps together take at most this much work, and half that of the other waits.
const FIRST_JUMPS: i64 = 20_000;

/// Orders nodes by what a plan through them would cost, to better a known one.
#[derive(Clone, Copy)]
pub struct Thrift {
    /// The loss in the initial state.
    pub base: f64,
    /// The loss of one step of the known plan.
    pub unit: f64,
    pub weight: f32,
}

#[derive(PartialEq)]
enum Parent {
    Alive,
    DeadEnd,
}

pub struct BestFirst<'a> {
    search: Search,
    thrift: Option<Thrift>,
    estimator: Box<dyn Estimator + 'a>,
    registry: Registry<'a>,
    identity: Identity<'a>,
    open: Open,
    best: f32,
    /// The distance of the last node that was handed over as a near miss.
    nearest: f32,
    /// Those of the action that leads to `child`.
    controls: Vec<f64>,
    /// How many nodes have had each estimate.
    census: FxHashMap<u32, f32>,
    /// The estimate that the successors being generated inherit, unless they are helpful.
    inherited: Option<Estimate>,
    /// The parent's, if it has just been made.
    current: Option<Estimate>,
    /// Even helpful successors inherit it, since estimates are dear.
    defers: bool,
    /// The work that following advice has taken, and the least estimate from which it was followed.
    following: (u64, f32),
    /// The usual wait, and whether longer ones are tried.
    delta: f64,
    jumps: bool,
    /// The work that jumps may still take.
    jumping: i64,
    has_ends: bool,
    parent: State,
    child: State,
    actions: Vec<ActionId>,
    helpful: Vec<(ActionId, u32)>,
    work: u64,
}

impl<'a> BestFirst<'a> {
    pub fn new(setting: &'a Setting<'a>, search: Search, heuristic: Heuristic, thrift: Option<Thrift>) -> Self {
        Self::with(setting, search, setting.estimator(heuristic), thrift)
    }

    fn with(
        setting: &'a Setting<'a>,
        search: Search,
        estimator: Box<dyn Estimator + 'a>,
        thrift: Option<Thrift>,
    ) -> Self {
        let (task, greedy) = (setting.task, matches!(search, Search::Portfolio | Search::Gbfs));
        let levels = (0..LEVELS).map(|level| if greedy { 2 << level } else { 0 });
        Self {
            search,
            thrift,
            estimator,
            registry: Registry::new(&setting.start, task.facts.len()),
            identity: Identity::new(task, setting.scales, greedy && setting.options.uses(Part::Grid)),
            open: Open::new(levels.chain([2, 2, 3, 6])),
            best: f32::INFINITY,
            nearest: f32::INFINITY,
            controls: Vec::new(),
            census: FxHashMap::default(),
            inherited: None,
            defers: false,
            current: None,
            following: (0, f32::INFINITY),
            delta: setting.scales.resolution.max,
            jumps: setting.options.delta_max.is_none() && setting.options.uses(Part::Jumps),
            jumping: FIRST_JUMPS,
            has_ends: task.actions.iter().any(|action| action.role == Role::End),
            parent: setting.start.clone(),
            child: setting.start.clone(),
            actions: Vec::new(),
            helpful: Vec::new(),
            work: 0,
        }
    }

    /// Whether it uses more of an estimate than its value.
    fn is_guided(&self) -> bool {
        self.search == Search::Portfolio || (self.search == Search::Gbfs && self.estimator.advises())
    }

    fn uses(&self, explorer: &Explorer, part: Part) -> bool {
        self.is_guided() && explorer.setting.options.uses(part)
    }

    /// Stores and queues `self.child`, unless it is a duplicate or a dead end.
    fn consider(
        &mut self,
        explorer: &mut Explorer,
        finisher: &mut Finisher,
        parent: NodeId,
        last: Move,
        helpful: bool,
    ) -> Result<(), Stop> {
        let (task, from) = (explorer.setting.task, self.registry.nodes.get(parent as usize));
        let (acted, depth) = match (from, last) {
            (None, _) => (false, 0),
            (Some(from), Move::Wait) => (false, from.depth + 1),
            (Some(from), Move::Act(action, count)) => {
                (self.has_ends && (from.acted || task.action(action).role != Role::End), from.depth + u32::from(count))
            }
        };
        let loss = explorer.setting.loss(&self.child, depth as usize);
        if explorer.setting.is_hopeless(loss) {
            return Ok(());
        }
        let spent = self.thrift.map_or(0.0, |thrift| (loss - thrift.base) / thrift.unit) as f32;
        self.work += self.identity.work();
        let Some(level) = self.identity.admit(&self.child, (spent as u64) << 1 | u64::from(acted)) else {
            return Ok(());
        };
        let is_goal = explorer.simulator.is_goal(&self.child);
        let estimate = match self.inherited.filter(|_| !helpful || self.defers) {
            _ if is_goal && from.is_some() => Estimate::Finite { steps: 0.0, distance: 0.0 },
            Some(inherited) => inherited,
            None => explorer.estimate(&mut *self.estimator, &self.child),
        };
        let Estimate::Finite { steps, distance } = estimate else { return Ok(()) };
        let id = self.registry.insert(&self.child, parent, last, acted);
        if last != Move::Wait && !self.controls.is_empty() {
            self.registry.controls.insert(id, self.controls.clone());
        }
        explorer.statistics.stored += 1;
        explorer.approach(&self.child, || self.registry.timeline(id));
        if is_goal {
            finisher.submit(explorer, &self.registry.timeline(id))?;
        } else if distance < NEARER * self.nearest && self.thrift.is_none() {
            self.nearest = distance;
            finisher.suggest(Lead { timeline: self.registry.timeline(id), distance });
        }
        // Actions that can go on for ever at one instant must not keep time from passing.
        let greedy = task.is_timed() && matches!(self.search, Search::Portfolio | Search::Gbfs);
        let level = if greedy { level.max(self.registry.run_of_actions(id, RUN * (LEVELS - 1)) / RUN) } else { level };
        let keys = match (self.thrift, self.search) {
            (Some(Thrift { weight, .. }), _) => [spent + weight * steps, distance],
            (_, Search::Bfs) => [depth as f32, 0.0],
            (_, Search::Astar) => [depth as f32 + steps, distance],
            (_, Search::Wastar) => [depth as f32 + explorer.setting.options.weight as f32 * steps, distance],
            _ => [steps, distance],
        };
        let entry = Entry::new(keys, id, level);
        self.open.push(level, entry);
        if matches!(self.search, Search::Portfolio | Search::Gbfs) && self.thrift.is_none() && level == 0 {
            let count = self.census.entry(steps as u32).or_default();
            *count += 1.0;
            self.open.push(RARE, Entry::new([*count, steps], id, level));
        }
        if !self.is_guided() || self.thrift.is_some() {
            return Ok(());
        }
        if level == 0 {
            self.open.push(NEAREST, Entry::new([distance, steps], id, level));
        }
        if self.uses(explorer, Part::Helpful) && helpful && level <= 1 {
            // Last in, first out: a plateau is followed, not swept.
            self.open.push(HELPFUL, Entry::new([steps, 1.0 / (1.0 + depth as f32)], id, level));
            if steps < self.best {
                self.best = steps;
                self.open.boost(HELPFUL, BOOST);
            }
        }
        if self.uses(explorer, Part::Novelty) && level <= 1 && self.identity.is_novel(&self.child, steps as u64) {
            self.open.push(NOVEL, entry);
        }
        Ok(())
    }

    /// Lists the parent's actions and the helpful ones. A lazy estimate has left open whether it is a dead end.
    fn survey(&mut self, explorer: &mut Explorer) -> Parent {
        explorer.simulator.applicable(&self.parent, &mut self.actions);
        self.helpful.clear();
        self.current = None;
        if self.uses(explorer, Part::Helpful) {
            let estimate = explorer.estimate(&mut *self.estimator, &self.parent);
            if estimate == Estimate::DeadEnd {
                return Parent::DeadEnd;
            }
            self.helpful.extend(self.estimator.helpful());
            self.current = Some(estimate);
            self.defers = self.estimator.advises() && self.helpful.len() > LAZY_BRANCHING;
            self.inherited = ((self.actions.len() > LAZY_BRANCHING || self.estimator.advises())
                && self.uses(explorer, Part::Lazy))
            .then_some(estimate);
        }
        Parent::Alive
    }

    /// Applies each action.
    fn act(&mut self, explorer: &mut Explorer, finisher: &mut Finisher, id: NodeId) -> Result<(), Stop> {
        let node = self.registry.nodes[id as usize];
        let previous = if let Move::Act(action, _) = node.last_move() { Some(action) } else { None };
        let task = explorer.setting.task;
        let draws = |&action: &ActionId| {
            std::iter::repeat_n(action, if task.action(action).controls.is_empty() { 1 } else { DRAWS })
        };
        let mut actions = std::mem::take(&mut self.actions);
        for action in actions.iter().flat_map(draws) {
            if !may_follow(task, action, node.acted, previous) {
                continue;
            }
            let wanted = self.helpful.iter().find(|helpful| helpful.0 == action).map(|helpful| helpful.1);
            explorer.tick()?;
            self.child.copy_from(&self.parent);
            let Some(controls) = explorer.controls(action, &mut self.child) else { continue };
            self.controls = controls;
            if explorer.apply(action, &self.controls, 1, &mut self.child) == 0 {
                continue;
            }
            self.consider(explorer, finisher, id, Move::Act(action, 1), wanted.is_some())?;
            if let Some(wanted @ 2..) = wanted {
                let more = explorer.apply(action, &self.controls, wanted.min(10_000) as u16 - 1, &mut self.child);
                if more > 0 {
                    self.consider(explorer, finisher, id, Move::Act(action, 1 + more), true)?;
                }
            }
        }
        std::mem::swap(&mut self.actions, &mut actions);
        Ok(())
    }

    /// Waits from the parent, and says how the wait ended.
    fn wait(&mut self, explorer: &mut Explorer, duration: f64, budget: u64) -> Result<Option<Pause>, Stop> {
        self.child.copy_from(&self.parent);
        let pause = explorer.wait_within(&mut self.child, duration, Until::Decision, budget)?;
        let least = if pause == Some(Pause::Blocked) { 2.0 * explorer.simulator.settings.margin } else { 0.0 };
        Ok(pause.filter(|_| self.child.time - self.parent.time > least))
    }

    fn expand(&mut self, explorer: &mut Explorer, finisher: &mut Finisher, entry: Entry) -> Result<(), Stop> {
        let (id, setting) = (entry.node, explorer.setting);
        explorer.statistics.expanded += 1;
        self.registry.unpack(id, &mut self.parent);
        if entry.pass() == 0 {
            if self.survey(explorer) == Parent::DeadEnd {
                return Ok(());
            }
            self.follow(explorer, finisher, id)?;
            self.act(explorer, finisher, id)?;
        }
        if !setting.task.is_timed() {
            return Ok(());
        }
        let Self { delta, jumps, .. } = *self;
        let duration = match entry.pass() {
            0 => delta,
            _ if jumps => log_uniform(&mut explorer.random, delta / 16.0, delta * 16.0),
            // Where Δmax is far above the task's own step, waits as short as that are tried too.
            _ if explorer.random.random() => log_uniform(&mut explorer.random, setting.scales.natural / 8.0, delta),
            _ => delta * explorer.random.random_range(0.02..0.98),
        };
        let before = explorer.simulator.work();
        let pause = self.wait(
            explorer,
            if entry.pass() == 0 { duration } else { rounded(duration, 3).min(if jumps { f64::MAX } else { delta }) },
            WAIT_BUDGET,
        )?;
        let effort = explorer.simulator.work() - before;
        let moved = !self.child.same_as(&self.parent);
        if pause.is_some() {
            self.consider(explorer, finisher, id, Move::Wait, true)?;
        }
        self.jumping += effort as i64 / 2;
        if jumps && moved && entry.pass() == 0 && pause == Some(Pause::Elapsed) && self.jumping > 0 {
            let before = explorer.simulator.work();
            let pause = self.wait(explorer, LONGEST_JUMP * delta, JUMP_WORK * effort)?;
            self.jumping -= (explorer.simulator.work() - before) as i64;
            if let Some(Pause::Decision | Pause::Blocked) = pause {
                self.consider(explorer, finisher, id, Move::Wait, true)?;
            }
        }
        if moved && entry.level() + 1 < LEVELS {
            self.open.push(entry.level() + 1, entry.again());
        }
        Ok(())
    }
}

impl Strategy for BestFirst<'_> {
    fn step(&mut self, explorer: &mut Explorer, finisher: &mut Finisher) -> Result<Progress, Stop> {
        if self.work == 0 {
            self.work = 1;
            self.consider(explorer, finisher, 0, Move::Wait, true)?;
        }
        // Ids are 32 bits wide.
        while let Some(entry) = self.open.pop().filter(|_| self.registry.nodes.len() < 4_000_000_000) {
            let passes = &mut self.registry.nodes[entry.node as usize].passes;
            self.work += work::NODE;
            if *passes == entry.pass() {
                *passes += 1;
                return self.expand(explorer, finisher, entry).map(|()| Progress::Working);
            }
        }
        Ok(Progress::Dry)
    }

    fn solver_use(&self) -> SolverUse {
        self.estimator.solver_use()
    }

    fn work(&self) -> u64 {
        self.work + self.estimator.work()
    }
}
