//! What every strategy works with: the setting that all threads share, and one thread's means of moving through states.

mod explorer;
mod incumbent;
mod scales;
mod script;
mod setting;

pub use crate::improve::Random;
pub use explorer::{Explorer, Stop, log_uniform, may_follow};
pub use incumbent::{Incumbent, Nearest, Solution};
pub use scales::Scales;
pub use script::{Beat, Reel};
pub use setting::{Accuracy, Brief, Setting, WAIT_BUDGET, simulator_settings};
