//! The simulator's states, as a space for best-first search. Every named search is one way to order it.
//!
//! A node's first expansion applies each action and waits for Δmax. It then comes back one level finer, to wait for
//! another length of time. So the resolution is refined where the coarser one has run dry, with no restart.

mod duplicates;
mod entry;
mod lookahead;
mod registry;
mod restarts;

pub use restarts::CostRestarts;

use super::{Simulators, Strategy, Tools};
use crate::best_first::{BestFirst, Boost, Evaluation, Frontier, Progress, StateSpace};
use crate::heuristic::{Estimate, Estimator, Heuristic};
use crate::plan::rounded;
use crate::random::log_uniform;
use crate::search::explore::{Explorer, Setting, Stop, WAIT_BUDGET, may_follow};
use crate::search::finish::NearMiss;
use crate::search::options::{Part, Search};
use crate::search::outcome::Statistics;
use crate::simulate::{Pause, Until};
use crate::task::{ActionId, Role, State};
use crate::work;
use duplicates::{DuplicateDetector, LEVELS};
use entry::Entry;
use rand::RngExt;
use registry::{Move, NodeId, Registry};
use rustc_hash::FxHashMap;

/// The queues after those of the levels.
const HELPFUL: usize = LEVELS;
const NOVEL: usize = LEVELS + 1;
const NEAREST: usize = LEVELS + 2;
/// Ordered by how many nodes had the same estimate before, so that one endless plateau cannot starve all else.
const RARE: usize = LEVELS + 3;
/// The time between the turns of those four.
const OTHER_PERIODS: [i64; 4] = [2, 2, 3, 6];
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
const MOST_NODES: usize = 4_000_000_000;

/// Orders nodes by what a plan through them would cost, to better a known one.
#[derive(Clone, Copy)]
pub struct CostWeighting {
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

/// What is known of the present state, which is `child`.
#[derive(Clone, Copy)]
struct Successor {
    parent: NodeId,
    last: Move,
    is_helpful: bool,
    /// An action other than the end of a durative one has been applied at this instant.
    acted: bool,
    depth: u32,
    /// Its loss, in steps of the known plan, if cost is weighed.
    spent: f32,
    level: usize,
    is_goal: bool,
    distance: f32,
}

impl Successor {
    fn of(parent: NodeId, last: Move, is_helpful: bool) -> Self {
        Self { parent, last, is_helpful, acted: false, depth: 0, spent: 0.0, level: 0, is_goal: false, distance: 0.0 }
    }
}

pub type ForwardSearch<'a> = BestFirst<Forward<'a>>;

pub struct Forward<'a> {
    setting: &'a Setting<'a>,
    successor: Successor,
    search: Search,
    weighting: Option<CostWeighting>,
    estimator: Box<dyn Estimator + 'a>,
    registry: Registry<'a>,
    duplicates: DuplicateDetector<'a>,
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

impl<'a> ForwardSearch<'a> {
    pub fn of(setting: &'a Setting<'a>, search: Search, estimator: Box<dyn Estimator + 'a>) -> Self {
        Forward::new(setting, search, estimator, None).into_search()
    }

    /// It waits from one decision point to the next, and its estimate counts steps rather than time.
    pub fn by_decision_points(setting: &'a Setting<'a>) -> Self {
        let coarse = setting.coarse();
        let estimator = Heuristic::Subgoal.build(coarse, &setting.scales.samples, &setting.solvers, setting.limits);
        Forward { delta: coarse.delta, jumps: false, ..Forward::new(setting, Search::Portfolio, estimator, None) }
            .into_search()
    }
}

impl<'a> Forward<'a> {
    fn into_search(self) -> ForwardSearch<'a> {
        let is_greedy = matches!(self.search, Search::Portfolio | Search::Gbfs);
        let levels = (0..LEVELS).map(|level| if is_greedy { 2 << level } else { 0 });
        let boost = Boost { list: HELPFUL, turns: BOOST };
        BestFirst::new(self, Frontier::new(levels.chain(OTHER_PERIODS), Evaluation::Eager, Some(boost)))
    }

    fn new(
        setting: &'a Setting<'a>,
        search: Search,
        estimator: Box<dyn Estimator + 'a>,
        weighting: Option<CostWeighting>,
    ) -> Self {
        let (task, greedy) = (setting.task, matches!(search, Search::Portfolio | Search::Gbfs));
        Self {
            setting,
            successor: Successor::of(0, Move::Wait, true),
            search,
            weighting,
            estimator,
            registry: Registry::new(&setting.start, task.facts.len()),
            duplicates: DuplicateDetector::new(task, setting.scales, greedy && setting.options.uses(Part::Grid)),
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

    fn uses(&self, part: Part) -> bool {
        self.is_guided() && self.setting.options.uses(part)
    }

    /// Has `self.child` visited.
    fn consider(
        &mut self,
        successor: Successor,
        frontier: &mut Frontier<Entry>,
        own: &mut Simulators<'a>,
    ) -> Result<(), Stop> {
        self.successor = successor;
        frontier.visit(self, own)
    }

    /// Lists the parent's actions and the helpful ones. A lazy estimate has left open whether it is a dead end.
    fn survey(&mut self, explorer: &mut Explorer) -> Parent {
        explorer.simulator.applicable(&self.parent, &mut self.actions);
        self.helpful.clear();
        self.current = None;
        if self.uses(Part::Helpful) {
            let estimate = explorer.estimate(&mut *self.estimator, &self.parent);
            if estimate == Estimate::DeadEnd {
                return Parent::DeadEnd;
            }
            self.helpful.extend(self.estimator.helpful());
            self.current = Some(estimate);
            self.defers = self.estimator.advises() && self.helpful.len() > LAZY_BRANCHING;
            self.inherited = ((self.actions.len() > LAZY_BRANCHING || self.estimator.advises())
                && self.uses(Part::Lazy))
            .then_some(estimate);
        }
        Parent::Alive
    }

    /// Applies each action.
    fn act(&mut self, id: NodeId, frontier: &mut Frontier<Entry>, own: &mut Simulators<'a>) -> Result<(), Stop> {
        let node = self.registry.nodes[id as usize];
        let previous = if let Move::Act(action, _) = node.last_move() { Some(action) } else { None };
        let task = own.explorer.setting.task;
        let draws = |&action: &ActionId| {
            std::iter::repeat_n(action, if task.action(action).controls.is_empty() { 1 } else { DRAWS })
        };
        let mut actions = std::mem::take(&mut self.actions);
        for action in actions.iter().flat_map(draws) {
            if !may_follow(task, action, node.acted, previous) {
                continue;
            }
            let wanted = self.helpful.iter().find(|helpful| helpful.0 == action).map(|helpful| helpful.1);
            own.explorer.tick()?;
            self.child.copy_from(&self.parent);
            let Some(controls) = own.explorer.controls(action, &mut self.child) else { continue };
            self.controls = controls;
            if own.explorer.apply(action, &self.controls, 1, &mut self.child) == 0 {
                continue;
            }
            self.consider(Successor::of(id, Move::Act(action, 1), wanted.is_some()), frontier, own)?;
            if let Some(wanted @ 2..) = wanted {
                let more = own.explorer.apply(action, &self.controls, wanted.min(10_000) as u16 - 1, &mut self.child);
                if more > 0 {
                    self.consider(Successor::of(id, Move::Act(action, 1 + more), true), frontier, own)?;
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

    /// Generates the successors by waiting, and queues the node again for other lengths.
    fn pass_time(
        &mut self,
        entry: Entry,
        frontier: &mut Frontier<Entry>,
        own: &mut Simulators<'a>,
    ) -> Result<(), Stop> {
        let (id, setting) = (entry.node, self.setting);
        if !setting.task.is_timed() {
            return Ok(());
        }
        let Self { delta, jumps, .. } = *self;
        let duration = match entry.pass() {
            0 => delta,
            _ if jumps => log_uniform(&mut own.explorer.random, delta / 16.0, delta * 16.0),
            // Where Δmax is far above the task's own step, waits as short as that are tried too.
            _ if own.explorer.random.random() => {
                log_uniform(&mut own.explorer.random, setting.scales.natural / 8.0, delta)
            }
            _ => delta * own.explorer.random.random_range(0.02..0.98),
        };
        let before = own.explorer.simulator.work();
        let pause = self.wait(
            &mut own.explorer,
            if entry.pass() == 0 { duration } else { rounded(duration, 3).min(if jumps { f64::MAX } else { delta }) },
            WAIT_BUDGET,
        )?;
        let effort = own.explorer.simulator.work() - before;
        let moved = !self.child.same_as(&self.parent);
        if pause.is_some() {
            self.consider(Successor::of(id, Move::Wait, true), frontier, own)?;
        }
        self.jumping += effort as i64 / 2;
        if jumps && moved && entry.pass() == 0 && pause == Some(Pause::Elapsed) && self.jumping > 0 {
            let before = own.explorer.simulator.work();
            let pause = self.wait(&mut own.explorer, LONGEST_JUMP * delta, JUMP_WORK * effort)?;
            self.jumping -= (own.explorer.simulator.work() - before) as i64;
            if let Some(Pause::Decision | Pause::Blocked) = pause {
                self.consider(Successor::of(id, Move::Wait, true), frontier, own)?;
            }
        }
        if moved && entry.level() + 1 < LEVELS {
            frontier.push(entry.level() + 1, entry.again());
        }
        Ok(())
    }
}

impl<'a> StateSpace for Forward<'a> {
    type Entry = Entry;
    type Context = Simulators<'a>;
    type Stop = Stop;

    fn expand(
        &mut self,
        entry: Entry,
        _: usize,
        frontier: &mut Frontier<Entry>,
        own: &mut Simulators<'a>,
    ) -> Result<(), Stop> {
        self.work += work::NODE;
        // A node waits in several lists, and ids are 32 bits wide.
        if self.registry.nodes[entry.node as usize].passes != entry.pass() || self.registry.nodes.len() >= MOST_NODES {
            return Ok(());
        }
        self.registry.nodes[entry.node as usize].passes += 1;
        own.explorer.statistics.expanded += 1;
        self.registry.unpack(entry.node, &mut self.parent);
        if entry.pass() == 0 {
            if self.survey(&mut own.explorer) == Parent::DeadEnd {
                return Ok(());
            }
            self.look_ahead(entry.node, frontier, own)?;
            self.act(entry.node, frontier, own)?;
        }
        self.pass_time(entry, frontier, own)
    }

    fn is_new(&mut self, _: &mut Simulators<'a>) -> bool {
        let successor = &mut self.successor;
        match (self.registry.nodes.get(successor.parent as usize), successor.last) {
            (None, _) => {}
            (Some(from), Move::Wait) => successor.depth = from.depth + 1,
            (Some(from), Move::Act(action, count)) => {
                successor.acted = self.has_ends && (from.acted || self.setting.task.action(action).role != Role::End);
                successor.depth = from.depth + u32::from(count);
            }
        }
        let loss = self.setting.loss(&self.child, successor.depth as usize);
        if self.setting.is_hopeless(loss) {
            return false;
        }
        successor.spent = self.weighting.map_or(0.0, |weighting| (loss - weighting.base) / weighting.unit) as f32;
        self.work += self.duplicates.work();
        let level = self.duplicates.admit(&self.child, (successor.spent as u64) << 1 | u64::from(successor.acted));
        level.inspect(|&level| successor.level = level).is_some()
    }

    fn estimate(&mut self, own: &mut Simulators<'a>) -> Result<Option<f32>, Stop> {
        self.successor.is_goal = own.explorer.simulator.is_goal(&self.child);
        let estimate = match self.inherited.filter(|_| !self.successor.is_helpful || self.defers) {
            _ if self.successor.is_goal && !self.registry.nodes.is_empty() => return Ok(Some(0.0)),
            Some(inherited) => inherited,
            None => own.explorer.estimate(&mut *self.estimator, &self.child),
        };
        let Estimate::Finite { steps, distance } = estimate else { return Ok(None) };
        self.successor.distance = distance;
        Ok(Some(steps))
    }

    fn enqueue(&mut self, steps: f32, frontier: &mut Frontier<Entry>, own: &mut Simulators<'a>) -> Result<(), Stop> {
        let Successor { parent, last, is_helpful, acted, depth, spent, mut level, is_goal, distance } = self.successor;
        let Simulators { explorer, finisher } = own;
        let id = self.registry.insert(&self.child, parent, last, acted);
        if last != Move::Wait && !self.controls.is_empty() {
            self.registry.controls.insert(id, self.controls.clone());
        }
        explorer.statistics.stored += 1;
        explorer.approach(&self.child, || self.registry.timeline(id));
        if is_goal {
            finisher.submit(explorer, &self.registry.timeline(id))?;
        } else if distance < NEARER * self.nearest && self.weighting.is_none() {
            self.nearest = distance;
            finisher.suggest(NearMiss { timeline: self.registry.timeline(id), distance });
        }
        let is_greedy = matches!(self.search, Search::Portfolio | Search::Gbfs);
        if is_greedy && self.setting.task.is_timed() {
            // Actions that can go on for ever at one instant must not keep time from passing.
            level = level.max(self.registry.run_of_actions(id, RUN * (LEVELS - 1)) / RUN);
        }
        let keys = match (self.weighting, self.search) {
            (Some(CostWeighting { weight, .. }), _) => [spent + weight * steps, distance],
            (_, Search::Bfs) => [depth as f32, 0.0],
            (_, Search::Astar) => [depth as f32 + steps, distance],
            (_, Search::Wastar) => [depth as f32 + self.setting.options.weight as f32 * steps, distance],
            _ => [steps, distance],
        };
        let entry = Entry::new(keys, id, level);
        frontier.push(level, entry);
        if self.weighting.is_some() {
            return Ok(());
        }
        if is_greedy && level == 0 {
            let count = self.census.entry(steps as u32).or_default();
            *count += 1.0;
            frontier.push(RARE, Entry::new([*count, steps], id, level));
        }
        if self.is_guided() && level == 0 {
            frontier.push(NEAREST, Entry::new([distance, steps], id, level));
        }
        if self.uses(Part::Helpful) && is_helpful && level <= 1 {
            // Last in, first out: a plateau is followed, not swept.
            frontier.push(HELPFUL, Entry::new([steps, 1.0 / (1.0 + depth as f32)], id, level));
        }
        if self.uses(Part::Novelty) && level <= 1 && self.duplicates.is_novel(&self.child, steps as u64) {
            frontier.push(NOVEL, entry);
        }
        Ok(())
    }
}

impl<'a> Strategy<'a> for ForwardSearch<'a> {
    fn step(&mut self, tools: &mut Tools<'a>) -> Result<Progress, Stop> {
        self.advance(tools.simulators(self.space.setting))
    }

    fn work(&self) -> u64 {
        self.space.work + self.space.estimator.work()
    }

    fn tally(&self, statistics: &mut Statistics) {
        statistics.count_solvers(self.space.estimator.solver_use());
    }
}
