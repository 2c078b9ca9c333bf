//! When two states are the same, nearly the same, or new in some respect.
//!
//! Only what a condition can depend on counts. Variables that processes change are compared on grids from coarse to
//! fine. A state's level is the coarsest grid on which its cell is new, and it is a duplicate if there is none. Cells
//! never straddle the boundary of a comparison, so a narrow window is a cell of its own.

use crate::search::explore::Scales;
use crate::task::{Bits, Memo, Signs, State, Task};
use crate::work;
use rustc_hash::FxHashSet;

/// The cells of each grid, as shares of a variable's usual change in one step.
const CELLS: [f64; 4] = [2.0, 0.5, 0.125, 1.0 / 64.0];
pub const LEVELS: usize = CELLS.len();
/// The novelty table has 2 to this power bits. When it fills up, novelty merely stops helping.
const NOVELTY_BITS: u32 = 23;
/// Until this many of them are set they are kept as a set, since touching the table's pages outlasts a short search.
const FEW_FEATURES: usize = 7000;

#[inline]
fn mix(hash: u64, word: u64, key: u64) -> u64 {
    let product = u128::from(hash ^ word ^ 0x2d35_8dcc_aa6c_78a5) * u128::from(key);
    (product >> 64) as u64 ^ product as u64
}

const KEYS: [u64; 2] = [0x9e37_79b9_7f4a_7c15, 0xd1b5_4a32_d192_ed03];

/// A value's bits, without the noise of adding decimals in different orders. What is dropped lies within the tie band.
#[inline]
fn denoised(value: f64) -> u64 {
    match value.abs() {
        ..1e-13 => 0,
        ..1e5 => value.to_bits().wrapping_add(1 << 11) & !0xfff,
        _ => value.to_bits(),
    }
}

pub struct DuplicateDetector<'a> {
    task: &'a Task,
    facts: Bits,
    /// Variables that only effects change.
    discrete: Vec<usize>,
    /// The others, each with its usual change.
    continuous: Vec<(usize, f64)>,
    /// Irrelevant variables that start undefined. Whether they still are decides if an effect on them applies.
    unset: Vec<usize>,
    boundaries: Vec<usize>,
    first_level: usize,
    /// A rare collision of these short hashes loses one state. No proof rests on them.
    cells: FxHashSet<u32>,
    /// Where there is no grid, 128 bits make a collision too unlikely to matter.
    fingerprints: FxHashSet<u128>,
    features: Features,
}

enum Features {
    Few(FxHashSet<u32>),
    Many(Vec<u64>),
}

impl Features {
    /// Says whether it is new.
    fn insert(&mut self, bit: u32) -> bool {
        match self {
            Self::Few(set) if set.len() < FEW_FEATURES => set.insert(bit),
            Self::Few(set) => {
                let set = std::mem::take(set);
                *self = Self::Many(vec![0; 1 << (NOVELTY_BITS - 6)]);
                set.into_iter().for_each(|old| _ = self.insert(old));
                self.insert(bit)
            }
            Self::Many(words) => {
                let word = &mut words[bit as usize / 64];
                std::mem::replace(word, *word | 1 << (bit % 64)) >> (bit % 64) & 1 == 0
            }
        }
    }
}

impl<'a> DuplicateDetector<'a> {
    /// Without `coarse`, only the finest grid is used, and every new state has level 0.
    pub fn new(task: &'a Task, scales: &Scales, coarse: bool) -> Self {
        let ((facts, relevant), moves) = (task.relevance(), |at: usize| scales.changes[at] > 0.0);
        let variables = || (0..task.variables.len()).filter(|&at| relevant[at]);
        let is_moving = |&at: &usize| task.comparisons[at].variables.iter().any(|id| moves(id.index()));
        Self {
            task,
            facts,
            discrete: variables().filter(|&at| !moves(at)).collect(),
            continuous: variables().filter(|&at| moves(at)).map(|at| (at, scales.changes[at])).collect(),
            unset: (0..task.variables.len()).filter(|&at| !relevant[at] && task.initial.values[at].is_nan()).collect(),
            boundaries: (0..task.comparisons.len()).filter(is_moving).collect(),
            first_level: if coarse { 0 } else { LEVELS - 1 },
            cells: FxHashSet::default(),
            fingerprints: FxHashSet::default(),
            features: Features::Few(FxHashSet::default()),
        }
    }

    /// The effort of one call of `admit`, in the simulator's units.
    pub fn work(&self) -> u64 {
        work::IDENTITY + (self.discrete.len() / 3 + self.continuous.len() + self.boundaries.len()) as u64
    }

    /// Records a state, and returns its level unless it is a duplicate. States with different tags always differ.
    pub fn admit(&mut self, state: &State, tag: u64) -> Option<usize> {
        let mut hashes = KEYS.map(|key| mix(key, tag, key));
        let mut feed = |word: u64| hashes = [mix(hashes[0], word, KEYS[0]), mix(hashes[1], word, KEYS[1])];
        state.facts.0.iter().zip(&self.facts.0).for_each(|(word, mask)| feed(word & mask));
        self.unset.iter().for_each(|&at| feed(state.values[at].is_nan().into()));
        for &at in &self.discrete {
            feed(denoised(state.values[at]));
        }
        if self.continuous.is_empty() {
            return self.fingerprints.insert(u128::from(hashes[0]) << 64 | u128::from(hashes[1])).then_some(0);
        }
        let memo = Memo::new(&state.values);
        for &at in &self.boundaries {
            let (difference, band) = memo.measure(&self.task.comparisons[at]);
            feed(Signs::of(difference, band).bits().into());
        }
        let mut level = None;
        for (at, cell) in CELLS.iter().enumerate().skip(self.first_level).rev() {
            let index =
                |&(variable, change): &(usize, f64)| (state.values[variable] / (change * cell)).floor().to_bits();
            let key =
                self.continuous.iter().map(index).fold(hashes[0] ^ at as u64, |key, index| mix(key, index, KEYS[1]));
            // Grids nest, so a cell that is old makes every coarser one old too.
            if !self.cells.insert((key >> 32) as u32) {
                break;
            }
            level = Some(at - self.first_level);
        }
        level
    }

    /// Whether a state has a fact, or a variable in a coarse cell, that no earlier state of its class had (Lipovetzky
    /// and Geffner, 2017).
    pub fn is_novel(&mut self, state: &State, class: u64) -> bool {
        let facts = state.facts.ones().map(|fact| (!fact, 0));
        let discrete = self.discrete.iter().map(|&at| (at, state.values[at].to_bits()));
        let continuous =
            self.continuous.iter().map(|&(at, change)| (at, (state.values[at] / change).floor().to_bits()));
        let mut novel = false;
        for (subject, value) in facts.chain(discrete).chain(continuous) {
            let bit = mix(mix(mix(0, class, KEYS[0]), subject as u64, KEYS[1]), value, KEYS[0]) >> (64 - NOVELTY_BITS);
            novel |= self.features.insert(bit as u32);
        }
        novel
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn features_are_kept_when_the_set_becomes_a_table() {
        let (mut features, bits) =
            (Features::Few(FxHashSet::default()), (0..2 * FEW_FEATURES as u32).map(|at| 97 * at));
        assert!(bits.clone().all(|bit| features.insert(bit)));
        assert!(matches!(features, Features::Many(_)));
        assert!(bits.clone().all(|bit| !features.insert(bit) && features.insert(bit + 1)));
    }
}
