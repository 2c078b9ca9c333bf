//! What every strategy works with: the request and the tasks that all threads share, and one thread's means of moving
//! through states.

mod editor;
mod edits;
mod explorer;
mod incumbent;
mod request;
mod scales;
mod script;
mod setting;
mod tasks;

pub use editor::{Aim, ScriptEditor};
pub use explorer::{Explorer, Stop, may_follow};
pub use incumbent::{Incumbent, Nearest, Solution};
pub use request::Request;
pub use scales::Scales;
pub use script::{Instruction, Script};
pub use setting::{Accuracy, Setting, WAIT_BUDGET, simulator_settings};
pub use tasks::{Setback, Tasks};
