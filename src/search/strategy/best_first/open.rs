//! Open lists that take turns (Röger and Helmert, 2010).

use super::registry::NodeId;
use std::cmp::Reverse;
use std::collections::BinaryHeap;

/// Ordered by its keys, and then first in, first out. The second key gives up its last bits to the pass and level.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Entry {
    keys: [u32; 2],
    pub node: NodeId,
}

impl Entry {
    /// The level is under 4.
    pub fn new(keys: [f32; 2], node: NodeId, level: usize) -> Self {
        // Floats that are not negative have the order of their bits.
        let [first, second] = keys.map(|key| (key.max(0.0) + 0.0).to_bits());
        Self { keys: [first, second & !15 | level as u32], node }
    }

    pub fn level(self) -> usize {
        (self.keys[1] & 3) as usize
    }

    /// How many times the node has been expanded when this entry is due.
    pub fn pass(self) -> u8 {
        (self.keys[1] >> 2 & 3) as u8
    }

    /// The entry for the node's next expansion, one level finer.
    pub fn again(self) -> Self {
        Self { keys: [self.keys[0], self.keys[1] + 4 + 1], ..self }
    }
}

struct Queue {
    entries: BinaryHeap<Reverse<Entry>>,
    /// The time of its next turn, and the time between its turns.
    due: i64,
    period: i64,
}

pub struct Open {
    queues: Vec<Queue>,
    clock: i64,
}

impl Open {
    /// One queue for each period. Among queues of period 0, one is drawn from only when those before it are empty.
    pub fn new(periods: impl IntoIterator<Item = i64>) -> Self {
        Self {
            queues: periods.into_iter().map(|period| Queue { entries: BinaryHeap::new(), due: 0, period }).collect(),
            clock: 0,
        }
    }

    pub fn push(&mut self, queue: usize, entry: Entry) {
        let queue = &mut self.queues[queue];
        if queue.entries.is_empty() && queue.period > 0 {
            // Turns are not saved up while it is empty.
            queue.due = queue.due.max(self.clock);
        }
        queue.entries.push(Reverse(entry));
    }

    /// Gives a queue this many turns before the others' next.
    pub fn boost(&mut self, queue: usize, turns: i64) {
        self.queues[queue].due = self.clock - turns * self.queues[queue].period;
    }

    pub fn pop(&mut self) -> Option<Entry> {
        let queue = self.queues.iter_mut().filter(|queue| !queue.entries.is_empty()).min_by_key(|queue| queue.due)?;
        self.clock = self.clock.max(queue.due);
        queue.due += queue.period;
        queue.entries.pop().map(|entry| entry.0)
    }
}
