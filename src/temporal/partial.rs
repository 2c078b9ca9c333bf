//! A partial plan that grows and shrinks at its end, with its state and its times. Search keeps no other state.

use super::model::{Durative, Duty, Model, Snap};
use super::network::{NEVER, Point, Ticks};
use super::orderings::{self, Claim, Kind, LEAST_GAP, Orderings};
use crate::plan::{Entry, Schedule};
use crate::task::{Condition, FactId, SEARCH_SLACK, State, Update, VariableId};
use crate::work;
use std::hash::{Hash, Hasher};

/// A cascade of events that is longer than this is left to the simulator's search.
const MOST_ROUNDS: usize = 1000;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Step {
    /// An instantaneous job, or the start and the end of a durative one. In time, other steps may still lie between.
    Whole(u32),
    Start(u32),
    End(u32),
    /// The next timed literal of a chain.
    Literal(u32),
}

#[derive(Clone, Copy)]
pub struct Running {
    pub job: u32,
    pub end: Point,
    duration: f64,
}

#[derive(Clone, Copy)]
enum Change {
    Flipped(FactId),
    Value(VariableId, f64),
    Started,
    Ended(usize, Running),
}

#[derive(Clone, Copy)]
struct Frame {
    step: Step,
    point: Point,
    orderings: orderings::Mark,
    changes: usize,
}

#[derive(Clone)]
pub struct PartialPlan<'a> {
    pub model: &'a Model,
    pub state: State,
    pub orderings: Orderings<'a>,
    pub running: Vec<Running>,
    frames: Vec<Frame>,
    trail: Vec<Change>,
    /// The effects that apply, and the operands of their updates, as read before any is made.
    active: Vec<usize>,
    operands: Vec<f64>,
    /// A step has been refused for its times alone.
    pub was_squeezed: bool,
    work: u64,
}

impl<'a> PartialPlan<'a> {
    /// `None` if the initial state breaks a constraint.
    pub fn new(model: &'a Model, epsilon: f64) -> Option<Self> {
        let mut this = Self {
            model,
            state: model.task.initial.clone(),
            orderings: Orderings::new(model, (epsilon * model.ticks_per_unit - 1e-3).ceil().clamp(0.0, 1e15) as Ticks),
            running: Vec::new(),
            frames: Vec::new(),
            trail: Vec::new(),
            active: Vec::new(),
            operands: Vec::new(),
            was_squeezed: false,
            work: 0,
        };
        let origin = this.orderings.point(Kind::Literal(true), Some(0));
        this.settle(origin, (0..model.watchers.len() as u32).collect())?;
        Some(this)
    }

    pub fn work(&self) -> u64 {
        self.work + self.orderings.network.work
    }

    pub fn len(&self) -> usize {
        self.frames.len()
    }

    pub fn steps(&self) -> impl Iterator<Item = Step> {
        self.frames.iter().map(|frame| frame.step)
    }

    #[inline]
    pub fn holds(&self, condition: &Condition) -> bool {
        condition.holds(&self.model.task, &self.state, SEARCH_SLACK)
    }

    /// Adds a step, unless a condition fails or the network cannot take it.
    pub fn push(&mut self, step: Step) -> bool {
        let (orderings, changes) = (self.orderings.mark(), self.trail.len());
        self.work += work::TRANSITION;
        let point = self.take(step);
        self.frames.push(Frame { step, point: point.unwrap_or(0), orderings, changes });
        if point.is_none() {
            self.truncate(self.len() - 1);
        }
        point.is_some()
    }

    /// Goes back to when it had this many steps.
    pub fn truncate(&mut self, length: usize) {
        let Some(&Frame { orderings, changes, .. }) = self.frames.get(length) else { return };
        self.work += (self.trail.len() - changes) as u64;
        self.frames.truncate(length);
        self.orderings.rewind(orderings);
        for change in self.trail.drain(changes..).rev() {
            match change {
                Change::Flipped(id) => self.state.facts.set(id.index(), !self.state.facts.get(id.index())),
                Change::Value(id, value) => self.state.values[id.index()] = value,
                Change::Started => drop(self.running.pop()),
                Change::Ended(at, running) => self.running.insert(at, running),
            }
        }
    }

    fn take(&mut self, step: Step) -> Option<Point> {
        let model = self.model;
        match step {
            Step::Whole(index) | Step::Start(index) => {
                let job = &model.jobs[index as usize];
                let Some(durative) = &job.durative else {
                    self.holds(&job.start.condition).then_some(())?;
                    let point = self.orderings.point(Kind::Step, None);
                    return self.happen(point, &job.start).map(|()| point);
                };
                let (start, running) = self.start(index, &job.start, durative)?;
                if step == Step::Start(index) {
                    self.running.push(running);
                    self.trail.push(Change::Started);
                    let fits = self.orderings.expect(running.end, index, durative);
                    self.check_times(fits)?;
                } else {
                    self.finish(running, durative)?;
                }
                Some(start)
            }
            Step::End(index) => {
                let at = self.running.iter().position(|running| running.job == index)?;
                let running = self.running.remove(at);
                self.trail.push(Change::Ended(at, running));
                self.finish(running, model.jobs[index as usize].durative.as_ref()?).map(|()| running.end)
            }
            Step::Literal(index) => {
                let chain = &model.chains[index as usize];
                let (time, snap) = chain.steps.get(self.orderings.advanced[index as usize] as usize)?;
                let point = self.orderings.point(Kind::Literal(chain.is_internal), Some(*time));
                self.orderings.advance(index);
                self.happen(point, snap).map(|()| point)
            }
        }
    }

    fn check_times(&mut self, fits: bool) -> Option<()> {
        self.was_squeezed |= !fits;
        fits.then_some(())
    }

    fn start(&mut self, job: u32, snap: &Snap, durative: &Durative) -> Option<(Point, Running)> {
        let model = self.model;
        let (least, most) = durative.range(&self.state.values, model.time(self.orderings.epsilon.max(LEAST_GAP)));
        let is_busy = durative.remembers && self.running.iter().any(|running| running.job == job);
        (least <= most && !is_busy).then_some(())?;
        let (least, most) = (model.ticks(least), model.ticks(most));
        let duration = model.time(least);
        self.state.values[durative.duration.index()] = duration;
        self.holds(&snap.condition).then_some(())?;
        let [start, end] = [Kind::Step, Kind::Due].map(|kind| self.orderings.point(kind, None));
        let network = &mut self.orderings.network;
        (network.order(start, end, least) && (most >= NEVER / 4 || network.order(end, start, -most))).then_some(())?;
        self.happen(start, snap)?;
        self.holds(&durative.invariant).then_some((start, Running { job, end, duration }))
    }

    fn finish(&mut self, running: Running, durative: &Durative) -> Option<()> {
        self.state.values[durative.duration.index()] = running.duration;
        self.holds(&durative.end.condition).then_some(())?;
        self.orderings.end(running.end);
        self.happen(running.end, &durative.end)
    }

    /// Applies a snap whose condition holds, and the events that follow.
    fn happen(&mut self, point: Point, snap: &Snap) -> Option<()> {
        let before = self.trail.len();
        self.change(point, snap)?;
        if !snap.watchers.is_empty() {
            self.settle(point, snap.watchers.clone())?;
        }
        let keeps = |change: &Change| {
            let resource = match *change {
                Change::Flipped(id) => id.0,
                Change::Value(id, _) => self.model.task.facts.len() as u32 + id.0,
                _ => return true,
            };
            self.orderings.claims(resource).all(|pending| {
                match (pending.claim, &self.model.jobs[pending.job as usize].durative) {
                    (Claim::Holds(_), Some(durative)) => self.holds(&durative.invariant),
                    _ => true,
                }
            })
        };
        (self.running.is_empty() || self.trail[before..].iter().all(keeps)).then_some(())
    }

    fn change(&mut self, point: Point, snap: &Snap) -> Option<()> {
        let task = &self.model.task;
        self.active.clear();
        self.operands.clear();
        for (at, effect) in snap.effects.iter().enumerate().filter(|one| one.1.condition.holds(task, &self.state, 0.0))
        {
            (!effect.undefined).then_some(())?;
            self.active.push(at);
            self.operands.extend(effect.updates.iter().map(|update| update.2.value(&self.state.values)));
        }
        let active = || self.active.iter().map(|&at| &snap.effects[at]);
        let deletes = active().flat_map(|effect| &effect.deletes).map(|&fact| (fact, false));
        for (fact, value) in deletes.chain(active().flat_map(|effect| &effect.adds).map(|&fact| (fact, true))) {
            if self.state.facts.get(fact.index()) != value {
                self.state.facts.set(fact.index(), value);
                self.trail.push(Change::Flipped(fact));
            }
        }
        for (&(id, verb, _), &operand) in active().flat_map(|effect| &effect.updates).zip(&self.operands) {
            let old = self.state.values[id.index()];
            let new = Update::apply(verb, old, operand);
            self.state.values[id.index()] = new;
            self.trail.push(Change::Value(id, old));
            (task.variables[id.index()].can_hold(new) || !self.model.is_exact).then_some(())?;
        }
        self.work += 2 * snap.touches.len() as u64;
        let fits = self.orderings.happen(point, snap);
        self.check_times(fits)
    }

    /// Fires events and monitors as the simulator does, and checks the constraints. Only `woken` can have changed.
    fn settle(&mut self, point: Point, mut woken: Vec<u32>) -> Option<()> {
        self.cascade(point, &mut woken, Duty::Monitor)?;
        self.cascade(point, &mut woken, Duty::Event)
    }

    /// Fires the events, or the monitors, in rounds until they change nothing.
    fn cascade(&mut self, point: Point, woken: &mut Vec<u32>, duty: Duty) -> Option<()> {
        let (task, watchers) = (&self.model.task, &self.model.watchers);
        let is_enabled = |this: &Self, at: u32| {
            watchers[at as usize].duty == duty && watchers[at as usize].snap.condition.holds(task, &this.state, 0.0)
        };
        for _ in 0..MOST_ROUNDS {
            self.work += woken.len() as u64;
            let before = self.trail.len();
            for at in woken.iter().copied().filter(|&at| is_enabled(self, at)).collect::<Vec<_>>() {
                if is_enabled(self, at) {
                    self.change(point, &watchers[at as usize].snap)?;
                    woken.extend(&watchers[at as usize].snap.watchers);
                    if duty == Duty::Event {
                        self.cascade(point, woken, Duty::Monitor)?;
                    }
                }
            }
            let is_real =
                |change: &Change| !matches!(*change, Change::Value(id, old) if old == self.state.values[id.index()]);
            if !self.trail[before..].iter().any(is_real) {
                let due = if duty == Duty::Event { Duty::Constraint } else { Duty::ConstraintOnEveryState };
                let mut constraints = woken.iter().map(|&at| &watchers[at as usize]).filter(|one| one.duty == due);
                return constraints.all(|one| self.holds(&one.snap.condition)).then_some(());
            }
            woken.sort_unstable();
            woken.dedup();
        }
        None
    }

    /// When the plan ends. It lasts until a timed literal only if that is watched.
    pub fn makespan(&self) -> Ticks {
        let chains = self.model.chains.iter().zip(&self.orderings.advanced).filter(|chain| chain.0.is_watched);
        let literals = chains.filter_map(|(chain, &advanced)| Some(chain.steps[..advanced as usize].last()?.0));
        self.orderings.steps.iter().map(|&point| self.orderings.network.time(point)).chain(literals).max().unwrap_or(0)
    }

    /// What would be minimised if the plan ended here.
    pub fn loss(&mut self) -> f64 {
        self.work += self.orderings.steps.len() as u64 / 4;
        self.state.time = self.model.time(self.makespan());
        self.model.task.loss_after(&self.state, self.len())
    }

    /// The loss, if this is a plan. The timed literals that it outlasts have to leave it one. So have any later ones on
    /// what the goal reads, since other validators apply them all.
    pub fn outcome(&mut self, goal: &Condition) -> Option<f64> {
        (self.running.is_empty() && self.holds(goal)).then_some(())?;
        let (length, end, chains) = (self.len(), self.makespan(), &self.model.chains);
        let mut loss = None;
        let is_plan = [false, true].into_iter().all(|is_over| {
            let due = |this: &Self| {
                let next = chains.iter().zip(&this.orderings.advanced).zip(0..).filter_map(|((chain, &at), index)| {
                    let time = chain.steps.get(at as usize)?.0;
                    let is_due =
                        if is_over { chain.is_in_goal && !chain.is_internal } else { chain.is_watched && time <= end };
                    is_due.then_some((time, index))
                });
                next.min()
            };
            while let Some((_, chain)) = due(self) {
                if !self.push(Step::Literal(chain)) {
                    return false;
                }
            }
            loss = loss.or_else(|| Some(self.loss()));
            self.holds(goal)
        });
        self.truncate(length);
        loss.filter(|_| is_plan)
    }

    /// The same for the task's own goal.
    pub fn final_loss(&mut self) -> Option<f64> {
        let model = self.model;
        self.outcome(&model.goal)
    }

    /// For each step, its time and the longest chain from it to the end of the plan.
    pub fn heads_and_tails(&mut self) -> Vec<(f64, f64)> {
        let Orderings { network, kinds, .. } = &self.orderings;
        let tails = network.tails(|point| !matches!(kinds[point as usize], Kind::Literal(_)));
        self.work += 20 * tails.len() as u64;
        let times =
            |point: Point| (self.model.time(network.time(point)), self.model.time(tails[point as usize].max(0)));
        self.frames.iter().map(|frame| times(frame.point)).collect()
    }

    /// The same for all partial plans that reach one state, whatever their times.
    pub fn key(&mut self) -> u64 {
        self.work += work::IDENTITY + (self.state.facts.0.len() + self.model.relevant.len()) as u64 / 2;
        let mut hasher = std::hash::DefaultHasher::new();
        (&self.state.facts.0, &self.orderings.advanced).hash(&mut hasher);
        // Sums that differ in their last bits are the same.
        self.model.relevant.iter().for_each(|id| {
            ((self.state.values[id.index()] + 0.0).to_bits().wrapping_add(1 << 9) >> 10).hash(&mut hasher)
        });
        let mix = |running: &Running| {
            u64::from(running.job + 1)
                .wrapping_mul(0x9e37_79b9_7f4a_7c15)
                .rotate_left(23)
                .wrapping_mul(0xbf58_476d_1ce4_e5b9)
        };
        self.running.iter().map(mix).fold(0, u64::wrapping_add).hash(&mut hasher);
        hasher.finish()
    }

    /// The steps at their earliest times.
    pub fn schedule(&self) -> Schedule {
        let (model, network) = (self.model, &self.orderings.network);
        let entry = |frame: &Frame| {
            let (Step::Whole(job) | Step::Start(job)) = frame.step else { return None };
            let (job, start) = (&model.jobs[job as usize], network.time(frame.point));
            let duration = job.durative.as_ref().map(|_| model.time(network.time(frame.point + 1) - start));
            Some(Entry { time: model.time(start), action: job.action?, duration, controls: Vec::new() })
        };
        let mut entries: Vec<Entry> = self.frames.iter().filter_map(entry).collect();
        entries.sort_by(|a, b| a.time.total_cmp(&b.time));
        Schedule { entries, end: model.time(self.makespan()) }
    }
}
