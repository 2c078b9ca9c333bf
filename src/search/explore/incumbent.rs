//! The best plan among all threads, and what has come nearest to one.

use crate::plan::{Plan, Timeline};
use crate::schedule::Sequences;
use crate::search::options::Callback;
use crate::sync::locked;
use crate::task::State;
use crate::temporal::Order;
use crate::validate::{Failure, number};
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Mutex, MutexGuard, OnceLock};

#[derive(Clone)]
pub struct Solution {
    pub plan: Plan,
    pub timeline: Timeline,
    pub loss: f64,
    /// What the user should know about it.
    pub notes: Vec<String>,
    /// It lacks the separation that is wanted, so any plan that has it is better.
    pub lacks_separation: bool,
    /// It goes through a sliding mode, which other validators cannot follow.
    pub slides: bool,
}

/// Losses that differ by this share of their size are the same.
const ROUNDING: f64 = 1e-10;

impl Solution {
    /// One that has not been judged.
    pub fn unchecked(plan: Plan, timeline: Timeline, loss: f64) -> Self {
        Self { plan, timeline, loss, notes: Vec::new(), lacks_separation: false, slides: false }
    }

    /// Whether a plan has less loss, or the same loss and fewer steps.
    pub fn is_bettered_by(&self, loss: f64, steps: usize) -> bool {
        let rounding = ROUNDING * self.loss.abs();
        loss < self.loss - rounding || (loss <= self.loss + rounding && steps < self.plan.steps.len())
    }
}

/// The state nearest to the goal that search has reached, and the way there.
pub struct Nearest {
    pub distance: f64,
    pub state: State,
    pub timeline: Timeline,
}

pub struct Incumbent {
    best: Mutex<Option<Solution>>,
    /// The best plan that lacks the separation. It does not count until search has ended.
    fallback: Mutex<Option<Solution>>,
    /// The bits of its loss, which search reads at every node.
    loss: AtomicU64,
    on_plan: Option<Callback<Plan>>,
    announced: Mutex<Option<Solution>>,
    /// What is known of how good it is. That stays true of a better one.
    claim: Mutex<Option<String>>,
    /// Why the last plan that was valid lacked the room that is wanted.
    lack: Mutex<Option<String>>,
    nearest: Mutex<Option<Nearest>>,
    /// The best order of temporal search that the judge has accepted.
    order: Mutex<Option<Order>>,
    /// The best schedule of any thread, with its own loss.
    sequences: Mutex<Option<(f64, Sequences)>>,
    /// A plan that does not count yet, so that search goes on.
    reserve: Mutex<Option<Solution>>,
    /// A loss that no plan is under, from the program over periods.
    pub bound: OnceLock<f64>,
}

impl Incumbent {
    pub fn new(on_plan: Option<Callback<Plan>>) -> Self {
        Self {
            best: Mutex::new(None),
            fallback: Mutex::new(None),
            loss: f64::INFINITY.to_bits().into(),
            on_plan,
            announced: Mutex::new(None),
            claim: Mutex::new(None),
            lack: Mutex::new(None),
            nearest: Mutex::new(None),
            order: Mutex::new(None),
            sequences: Mutex::new(None),
            reserve: Mutex::new(None),
            bound: OnceLock::new(),
        }
    }

    pub fn get(&self) -> MutexGuard<'_, Option<Solution>> {
        locked(&self.best)
    }

    /// Infinity if there is no plan yet.
    pub fn loss(&self) -> f64 {
        f64::from_bits(self.loss.load(Ordering::Relaxed))
    }

    pub fn claim(&self, claim: String) {
        *locked(&self.claim) = Some(claim);
    }

    pub fn take_claim(&self) -> Option<String> {
        locked(&self.claim).take()
    }

    pub fn note_lack(&self, Failure { time, message, details, .. }: &Failure) {
        let text = [&[format!("at {}, {message}", number(*time))], &details[..]].concat().join("; ");
        *self.lack() = Some(text);
    }

    pub fn lack(&self) -> MutexGuard<'_, Option<String>> {
        locked(&self.lack)
    }

    pub fn nearest(&self) -> MutexGuard<'_, Option<Nearest>> {
        locked(&self.nearest)
    }

    pub fn order(&self) -> MutexGuard<'_, Option<Order>> {
        locked(&self.order)
    }

    pub fn sequences(&self) -> MutexGuard<'_, Option<(f64, Sequences)>> {
        locked(&self.sequences)
    }

    pub fn reserve(&self) -> MutexGuard<'_, Option<Solution>> {
        locked(&self.reserve)
    }

    /// Keeps a plan in reserve if it is the best there.
    pub fn put_in_reserve(&self, solution: Solution) {
        let mut best = self.reserve();
        if best.as_ref().is_none_or(|best| best.is_bettered_by(solution.loss, solution.plan.steps.len())) {
            self.announce(&solution);
            *best = Some(solution);
        }
    }

    /// Tells the caller of a plan that is better than all it has been told of.
    fn announce(&self, solution: &Solution) {
        let Some(callback) = &self.on_plan else { return };
        let mut last = locked(&self.announced);
        if last.as_ref().is_none_or(|last| last.is_bettered_by(solution.loss, solution.plan.steps.len())) {
            callback(&solution.plan);
            *last = Some(solution.clone());
        }
    }

    /// Lets the plan in reserve count.
    pub fn call_up_reserve(&self) {
        let reserve = self.reserve().take();
        reserve.into_iter().for_each(|solution| self.offer(solution));
    }

    pub fn exists(&self) -> bool {
        self.loss() < f64::INFINITY
    }

    /// Keeps a plan if it is the best so far.
    pub fn offer(&self, solution: Solution) {
        let mut best = if solution.lacks_separation { self.fallback() } else { self.get() };
        if best.as_ref().is_none_or(|best| best.is_bettered_by(solution.loss, solution.plan.steps.len())) {
            if !solution.lacks_separation {
                self.loss.store(solution.loss.to_bits(), Ordering::Relaxed);
                self.announce(&solution);
            }
            *best = Some(solution);
        }
    }

    pub fn fallback(&self) -> MutexGuard<'_, Option<Solution>> {
        locked(&self.fallback)
    }

    /// Settles for the plan that lacks the separation if there is no other.
    pub fn settle_for_unseparated(&self) {
        let fallback = self.fallback().take().filter(|_| !self.exists());
        fallback.into_iter().for_each(|solution| self.offer(Solution { lacks_separation: false, ..solution }));
    }
}
