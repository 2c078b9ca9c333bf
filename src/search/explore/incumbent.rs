//! The best plan among all threads.

use crate::plan::{Plan, Timeline};
use crate::search::options::Callback;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Mutex, MutexGuard, PoisonError};

#[derive(Clone)]
pub struct Solution {
    pub plan: Plan,
    pub timeline: Timeline,
    pub loss: f64,
    /// What the user should know about it.
    pub note: Option<String>,
}

pub struct Incumbent {
    best: Mutex<Option<Solution>>,
    /// The bits of its loss, which search reads at every node.
    loss: AtomicU64,
    on_plan: Option<Callback<Plan>>,
}

impl Incumbent {
    pub fn new(on_plan: Option<Callback<Plan>>) -> Self {
        Self { best: Mutex::new(None), loss: f64::INFINITY.to_bits().into(), on_plan }
    }

    pub fn get(&self) -> MutexGuard<'_, Option<Solution>> {
        self.best.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Infinity if there is no plan yet.
    pub fn loss(&self) -> f64 {
        f64::from_bits(self.loss.load(Ordering::Relaxed))
    }

    pub fn exists(&self) -> bool {
        self.loss() < f64::INFINITY
    }

    /// Keeps a plan if it is the best so far: of less loss, or of the same loss and shorter.
    pub fn offer(&self, solution: Solution) {
        let (mut best, rank) = (self.get(), |one: &Solution| (one.loss, one.plan.steps.len()));
        if best.as_ref().is_none_or(|best| rank(&solution) < rank(best)) {
            self.loss.store(solution.loss.to_bits(), Ordering::Relaxed);
            self.on_plan.iter().for_each(|callback| callback(&solution.plan));
            *best = Some(solution);
        }
    }
}
