//! Judging a plan by an accurate replay, and saying what the replay established.

mod explain;
mod judge;
mod proved;
mod recorder;
mod replay;
mod robustness;
mod room;
mod spacing;
mod variation;
mod verdict;
mod witness;

pub(crate) use explain::{describe_fault, details, failure, number};
pub(crate) use judge::{Case, Judge};
pub use proved::Proved;
pub(crate) use recorder::{Activity, MarkKind, Trace, named_values};
pub(crate) use replay::{FalseStart, Replay, Resolution, initial_state};
pub use room::Room;
pub use variation::{Distance, Variation, Varied};
pub use verdict::{Approach, Failure, Slip, Stretch, Validation, Verdict};

use crate::dynamics::{Integrator, ZeroCrossing};
use crate::limits::Cancel;
use std::time::Duration;

/// How a plan is judged. The defaults give the most accurate replay.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct ValidateOptions {
    /// How the state is advanced.
    pub integrator: Integrator,
    /// How crossings are found.
    pub zero_crossing: ZeroCrossing,
    /// Δmax. The default methods need none. For others it is by default a hundredth of the plan's length.
    pub delta_max: Option<f64>,
    /// Δmin: how long a mode is held when processes switch without end. That is approximate. By default the
    /// sliding motion itself is followed, and zero forbids it.
    pub delta_min: Option<f64>,
    /// Judge in discrete time, with this step.
    pub time_step: Option<f64>,
    /// Δz, the step of a fixed-step integrator. By default Δmax / 10.
    pub delta_z: Option<f64>,
    /// Δh, the step at which crossings are sampled. By default Δz / 10.
    pub delta_h: Option<f64>,
    /// Also find how far each step's time may slip.
    pub robustness: bool,
    /// Also require interfering happenings to be at least this far apart, as standard PDDL+ does.
    pub epsilon: Option<f64>,
    /// The wall time after which the verdict is [`Verdict::Unknown`]. By default about a minute's work is allowed.
    pub time_limit: Option<Duration>,
    /// The work, in units of roughly 10 ns, after which a wait between two steps is given up as "unknown". By default
    /// that is about a minute's, or with a time limit none.
    pub work_limit: Option<u64>,
    /// Also require this room.
    pub room: Room,
    /// Also look for initial values within these ranges under which the plan fails.
    pub vary: Vec<Variation>,
    /// Prove the verdict by an enclosure. It is [`Verdict::Unknown`] if that fails.
    pub prove: bool,
    /// Ends the replay, with the verdict [`Verdict::Unknown`], when it is raised.
    pub cancel: Cancel,
}
