//! The source of all random choices. It is seeded, so that a run can be repeated.

use rand::{RngExt, SeedableRng};

pub type Random = rand::rngs::Xoshiro256PlusPlus;

pub fn log_uniform(random: &mut Random, low: f64, high: f64) -> f64 {
    low * (high / low).powf(random.random())
}

/// The seed of one thread.
pub fn thread_seed(seed: u64, thread: usize) -> u64 {
    seed.wrapping_add((thread as u64) << 32)
}

/// One of several independent generators from one seed.
pub fn stream(seed: u64, index: u64) -> Random {
    Random::seed_from_u64(seed.wrapping_add(index << 48))
}
