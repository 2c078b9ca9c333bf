//! Planning where only the order matters: search over starts and ends, with the times left to a simple temporal network
//! (as in POPF: Coles, Coles, Fox and Long, 2010).
//!
//! It works on a task with no clocks. What continuous change decides is taken to hold, so on a hybrid task its orders are
//! skeletons for the timing module. Like all advice, nothing here is trusted.

mod lookahead;
mod model;
mod network;
mod orderings;
mod partial;
mod relaxed_plan;
mod search;
#[cfg(test)]
mod tests;
mod unknown;

pub use partial::{PartialPlan, Step};
pub use relaxed_plan::Compression;
pub use search::{Counts, Goal, Nearest, OrderSearch, Weights};

use crate::plan::{Plan, Schedule};
use crate::task::{ActionId, FactId, Role, Task};
use model::Model;
use relaxed_plan::Graph;
use rustc_hash::FxHashMap;
use search::{Index, PartialPlans};
use std::sync::{Arc, OnceLock};

/// What all searches on a task share.
pub struct TemporalTask {
    model: Model,
    index: Index,
    graphs: [OnceLock<Graph>; 3],
}

/// An order that reaches the goal, at its earliest times.
#[derive(Clone)]
pub struct Order {
    pub steps: Vec<Step>,
    pub schedule: Schedule,
    pub loss: f64,
    /// The separation that it keeps.
    pub epsilon: f64,
}

impl Order {
    pub fn of(partial: &PartialPlan, loss: f64, epsilon: f64) -> Self {
        Self { steps: partial.steps().collect(), schedule: partial.schedule(), loss, epsilon }
    }
}

impl TemporalTask {
    /// `None` for a task with derived facts.
    pub fn new(task: Arc<Task>) -> Option<Self> {
        let model = task.axioms.is_empty().then(|| Model::new(task))?;
        Some(Self { index: Index::new(&model), model, graphs: Default::default() })
    }

    pub fn task(&self) -> &Task {
        &self.model.task
    }

    /// Whether each order is a plan as it stands.
    pub fn is_exact(&self) -> bool {
        self.model.is_exact
    }

    /// Whether the earliest times of an order are also its cheapest.
    pub fn is_priced(&self) -> bool {
        self.model.is_priced
    }

    pub fn size(&self) -> usize {
        self.model.jobs.len()
    }

    /// Whether nothing can lower the loss of a partial plan.
    pub fn is_monotone(&self) -> bool {
        self.model.is_monotone
    }

    /// Whether some fluent is both read and raised or lowered by actions. Orders then keep its users in a row, although
    /// its capacity may let them overlap.
    pub fn has_numeric_resources(&self) -> bool {
        let task = self.task();
        let is_relevant = task.relevance().1;
        let effects = task.activities.iter().flat_map(|activity| &task.action(activity.end).transition.effects);
        effects.flat_map(|effect| &effect.updates).any(|update| is_relevant[update.0.index()])
    }

    /// Whether a compression makes one step of any of these durative actions or, with none given, of any at all.
    pub fn compresses(&self, compression: Compression, jobs: Option<&[u32]>) -> bool {
        let is_whole = |job: u32| {
            self.model.jobs[job as usize].durative.is_some() && self.graph(compression).split[job as usize].is_none()
        };
        jobs.map_or_else(|| (0..self.size() as u32).any(is_whole), |jobs| jobs.iter().copied().any(is_whole))
    }

    /// The plan with no steps, which keeps happenings `epsilon` apart. `None` if the initial state breaks a constraint.
    pub fn empty_plan(&self, epsilon: f64) -> Option<PartialPlan<'_>> {
        PartialPlan::new(&self.model, epsilon)
    }

    /// The partial plan of those steps of a plan that apply, in the order of their times.
    pub fn partial_plan(&self, plan: &Plan, epsilon: f64) -> Option<PartialPlan<'_>> {
        let (model, mut partial) = (&self.model, self.empty_plan(epsilon)?);
        let jobs: FxHashMap<ActionId, u32> =
            model.jobs.iter().zip(0..).filter_map(|(job, at)| Some((job.action?, at))).collect();
        let schedule = Schedule::of_plan(self.task(), plan);
        for (time, action, entry) in schedule.happenings(self.task()) {
            let Some(&job) = jobs.get(&schedule.entries[entry].action) else { continue };
            for chain in model.chains_of_job(job) {
                let is_due = |partial: &PartialPlan| {
                    let next =
                        model.chains[chain as usize].steps.get(partial.orderings.advanced[chain as usize] as usize);
                    next.is_some_and(|next| {
                        next.0 < model.ticks(time) + i64::from(self.task().action(action).role != Role::End)
                    })
                };
                while is_due(&partial) && partial.push(Step::Literal(chain)) {}
            }
            partial.push(match self.task().action(action).role {
                Role::Instant => Step::Whole(job),
                Role::Start(_) => Step::Start(job),
                Role::End => Step::End(job),
            });
        }
        partial.running.is_empty().then_some(partial)
    }

    /// A search that goes on from a partial plan, and also makes each of `kept` false.
    pub fn search<'a>(
        &'a self,
        from: PartialPlan<'a>,
        compression: Compression,
        weights: Weights,
        kept: &[FactId],
        seed: u64,
    ) -> OrderSearch<'a> {
        PartialPlans::search(from, self.graph(compression), &self.index, weights, kept, seed)
    }

    /// The same order with a wider separation, if it allows that.
    pub fn separated(&self, order: &Order, epsilon: f64) -> Option<Order> {
        let mut partial = self.empty_plan(epsilon).filter(|_| order.epsilon < epsilon)?;
        order.steps.iter().all(|&step| partial.push(step)).then_some(())?;
        let loss = partial.final_loss()?;
        Some(Order::of(&partial, loss, epsilon))
    }

    fn graph(&self, compression: Compression) -> &Graph {
        self.graphs[compression as usize].get_or_init(|| Graph::new(&self.model, compression))
    }
}
