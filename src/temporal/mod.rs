//! Planning where only the order matters: search over starts and ends, with the times left to a simple temporal network
//! (as in POPF: Coles, Coles, Fox and Long, 2010).
//!
//! It works on a task with no clocks. What continuous change decides is taken to hold, so on a hybrid task its orders are
//! skeletons for the timing module. Like all advice, nothing here is trusted.

mod agenda;
mod better;
mod cursor;
mod guide;
mod lookahead;
mod model;
mod network;
mod search;
mod seek;
mod unknown;

pub use better::Betterer;
pub use search::{Counts, Partial};
pub use seek::{Seeker, Sought};

use crate::plan::Schedule;
use crate::task::Task;
use cursor::{Cursor, Step};
use guide::{Graph, Reading};
use model::Model;
use search::Index;
use std::sync::OnceLock;

/// What all searches on a task share.
pub struct Space {
    model: Model,
    index: Index,
    graphs: [OnceLock<Graph>; 3],
}

/// An order that reaches the goal, at its earliest times.
#[derive(Clone)]
pub struct Order {
    steps: Vec<Step>,
    pub schedule: Schedule,
    pub loss: f64,
    /// The separation that it keeps.
    pub epsilon: f64,
}

impl Order {
    fn of(cursor: &Cursor, loss: f64, epsilon: f64) -> Self {
        Self { steps: cursor.steps().collect(), schedule: cursor.schedule(), loss, epsilon }
    }
}

impl Space {
    /// `None` for a task with derived facts.
    pub fn new(task: Task) -> Option<Self> {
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

    fn graph(&self, reading: Reading) -> &Graph {
        self.graphs[reading as usize].get_or_init(|| Graph::new(&self.model, reading))
    }
}
