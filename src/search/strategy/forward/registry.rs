//! Stored states, packed and named by id.
//!
//! A value takes two bits if it is the initial one, and one, four or eight more bytes otherwise.

use crate::plan::{Happening, Timeline};
use crate::task::{ActionId, State};
use rustc_hash::FxHashMap;

pub type NodeId = u32;

/// What leads from a node's parent to it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Move {
    Wait,
    /// An action, applied this many times.
    Act(ActionId, u16),
}

#[derive(Clone, Copy)]
pub struct Node {
    offset: usize,
    pub time: f64,
    /// The root is its own parent.
    pub parent: NodeId,
    /// The moves from the root, with repetitions.
    pub depth: u32,
    action: u32,
    count: u16,
    /// How many times it has been expanded.
    pub passes: u8,
    /// An action other than the end of a durative one has been applied at this instant.
    pub acted: bool,
}

impl Node {
    pub fn last_move(&self) -> Move {
        if self.count == 0 { Move::Wait } else { Move::Act(ActionId(self.action), self.count) }
    }
}

pub struct Registry<'a> {
    initial: &'a State,
    fact_bytes: usize,
    bytes: Vec<u8>,
    pub nodes: Vec<Node>,
    /// Those of the actions that led to nodes.
    pub controls: FxHashMap<NodeId, Vec<f64>>,
}

impl<'a> Registry<'a> {
    pub fn new(initial: &'a State, facts: usize) -> Self {
        Self {
            initial,
            fact_bytes: facts.div_ceil(8),
            bytes: Vec::new(),
            nodes: Vec::new(),
            controls: FxHashMap::default(),
        }
    }

    pub fn insert(&mut self, state: &State, parent: NodeId, last: Move, acted: bool) -> NodeId {
        let (action, count) = if let Move::Act(action, count) = last { (action.0, count) } else { (0, 0) };
        let depth =
            self.nodes.get(parent as usize).map_or(0, |parent| parent.depth.saturating_add(count.max(1).into()));
        self.nodes.push(Node {
            offset: self.bytes.len(),
            time: state.time,
            parent,
            depth,
            action,
            count,
            passes: 0,
            acted,
        });
        self.bytes.extend(state.facts.0.iter().flat_map(|word| word.to_le_bytes()).take(self.fact_bytes));
        for (values, initials) in state.values.chunks(4).zip(self.initial.values.chunks(4)) {
            let tags = self.bytes.len();
            self.bytes.push(0);
            for (at, (&value, initial)) in values.iter().zip(initials).enumerate() {
                let (tag, bytes): (u8, &[u8]) = match value {
                    _ if value.to_bits() == initial.to_bits() => continue,
                    _ if f64::from(value as i8) == value => (1, &(value as i8).to_le_bytes()),
                    _ if f64::from(value as f32) == value => (2, &(value as f32).to_le_bytes()),
                    _ => (3, &value.to_le_bytes()),
                };
                self.bytes[tags] |= tag << (2 * at);
                self.bytes.extend_from_slice(bytes);
            }
        }
        self.nodes.len() as NodeId - 1
    }

    pub fn unpack(&self, id: NodeId, state: &mut State) {
        fn take<const N: usize>(bytes: &mut &[u8]) -> [u8; N] {
            let taken = std::array::from_fn(|at| bytes[at]);
            *bytes = &bytes[N..];
            taken
        }
        let node = &self.nodes[id as usize];
        let (facts, mut bytes) = self.bytes[node.offset..].split_at(self.fact_bytes);
        state.time = node.time;
        for (word, chunk) in state.facts.0.iter_mut().zip(facts.chunks(8)) {
            *word = chunk.iter().rev().fold(0, |word, &byte| word << 8 | u64::from(byte));
        }
        for (values, initials) in state.values.chunks_mut(4).zip(self.initial.values.chunks(4)) {
            let [tags] = take(&mut bytes);
            for (at, (value, &initial)) in values.iter_mut().zip(initials).enumerate() {
                *value = match tags >> (2 * at) & 3 {
                    0 => initial,
                    1 => i8::from_le_bytes(take(&mut bytes)).into(),
                    2 => f32::from_le_bytes(take(&mut bytes)).into(),
                    _ => f64::from_le_bytes(take(&mut bytes)),
                };
            }
        }
    }

    /// How many moves in a row, up to `most`, have been actions on the path to a node.
    pub fn run_of_actions(&self, id: NodeId, most: usize) -> usize {
        let path =
            std::iter::successors(Some(&self.nodes[id as usize]), |node| Some(&self.nodes[node.parent as usize]));
        path.take(most).take_while(|node| node.count > 0).count()
    }

    /// The actions on the path to a node, with their times.
    pub fn timeline(&self, mut id: NodeId) -> Timeline {
        let (mut happenings, end) = (Vec::new(), self.nodes[id as usize].time);
        while id != 0 {
            let node = &self.nodes[id as usize];
            let controls = self.controls.get(&id).cloned().unwrap_or_default();
            happenings.extend(std::iter::repeat_n(
                Happening { time: node.time, action: ActionId(node.action), controls },
                node.count.into(),
            ));
            id = node.parent;
        }
        happenings.reverse();
        Timeline { happenings, end }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::task::Bits;

    #[test]
    fn a_state_comes_back_as_it_was_and_takes_few_bytes() {
        let initial = State { facts: Bits::new(70), values: vec![0.3, f64::NAN, 0.0, 0.0, 0.0, f64::NAN], time: 0.0 };
        let mut state = State { facts: Bits::new(70), values: vec![0.3, -128.0, 128.0, 0.1, 0.0, f64::NAN], time: 2.5 };
        [0, 63, 69].into_iter().for_each(|fact| state.facts.set(fact, true));
        let (mut registry, mut copy) = (Registry::new(&initial, 70), initial.clone());
        let id = registry.insert(&state, 0, Move::Wait, false);
        registry.unpack(id, &mut copy);
        assert!(copy.same_as(&state) && copy.time == 2.5);
        assert_eq!(registry.bytes.len(), 9 + 2 + 1 + 4 + 8);
    }
}
