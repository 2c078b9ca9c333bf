//! A node in an open list.

use super::registry::NodeId;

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
