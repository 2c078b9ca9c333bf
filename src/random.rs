//! The source of all random choices. It is seeded, so that a run can be repeated.

use rand::RngExt;

pub type Random = rand::rngs::Xoshiro256PlusPlus;

pub fn log_uniform(random: &mut Random, low: f64, high: f64) -> f64 {
    low * (high / low).powf(random.random())
}
