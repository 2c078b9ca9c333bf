//! What a plan must have to spare, beyond being valid, and the checks of that on its times.

use super::robustness::Perturber;
use super::{Failure, number};
use crate::plan::{Schedule, rounded};
use crate::simulate::is_on_grid;
use crate::task::{Resource, Task};
use rustc_hash::FxHashMap;

/// Each instant is moved by these shares of the slip.
const SHARES: [f64; 4] = [1.0, -1.0, 0.5, -0.5];
/// A gap may fall short by this share of the least, for the rounding of printed times.
const ROUNDING: f64 = 1e-7;

/// What a plan must have to spare. The default asks for nothing.
///
/// ```
/// let mut options = hyplan::PlanOptions::default();
/// options.room.slip = Some(0.5);
/// options.room.margins.push(("goal".to_owned(), 0.1));
/// ```
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Room {
    /// Every inequality in a constraint or the goal holds by this much, in its own units.
    pub margin: Option<f64>,
    /// In place of that, margins by name: of a constraint, of `goal`, or of a durative action for its `over all`.
    pub margins: Vec<(String, f64)>,
    /// The plan stays valid when the steps of any one instant come earlier or later by this much.
    pub slip: Option<f64>,
    /// Every step's time is a multiple of this, and so is every duration that no equation gives. Time itself stays continuous.
    pub time_grid: Option<f64>,
    /// Two instants that switch the same fact or setting are at least this far apart.
    pub min_gap: Option<f64>,
}

impl Room {
    pub(crate) fn has_margins(&self) -> bool {
        self.margin.is_some() || !self.margins.is_empty()
    }

    /// Whether it asks anything of a plan's times.
    pub(crate) fn is_timed(&self) -> bool {
        self.slip.or(self.time_grid).or(self.min_gap).is_some()
    }

    pub(crate) fn is_empty(&self) -> bool {
        !self.has_margins() && !self.is_timed()
    }

    /// A distance between all happenings that leaves this room, and the separation `epsilon` too.
    pub(crate) fn spacing(&self, epsilon: f64) -> f64 {
        let least = (epsilon + self.slip.unwrap_or(0.0)).max(self.min_gap.unwrap_or(0.0));
        self.time_grid.map_or(least, |grid| rounded((least / grid - ROUNDING).ceil() * grid, 15))
    }

    /// The first demand on its times that a valid plan does not meet.
    pub(super) fn lack(&self, shaker: &mut Perturber) -> Option<Failure> {
        let Perturber { task, schedule, .. } = *shaker;
        (self.time_grid.and_then(|grid| off_grid(task, schedule, grid)))
            .or_else(|| too_near(task, schedule, self.min_gap?))
            .or_else(|| slipping(shaker, self.slip?))
    }
}

fn off_grid(task: &Task, schedule: &Schedule, grid: f64) -> Option<Failure> {
    schedule.entries.iter().enumerate().find_map(|(at, entry)| {
        let action = task.action(entry.action);
        let what = match entry.duration.filter(|_| action.has_free_duration) {
            _ if !is_on_grid(entry.time, grid) => task.happening(entry.action),
            Some(duration) if !is_on_grid(duration, grid) => format!("the duration of {}", action.transition.name),
            _ => return None,
        };
        let message = format!("{what} is not on the grid of {}", number(grid));
        Some(Failure { time: entry.time, step: Some(at), message, details: Vec::new() })
    })
}

fn too_near(task: &Task, schedule: &Schedule, gap: f64) -> Option<Failure> {
    let (switches, mut last) = (task.switches(), FxHashMap::<Resource, _>::default());
    for (time, action, entry) in schedule.happenings(task) {
        for &switch in &switches[action.index()] {
            let Some((before, earlier)) = last.insert(switch, (time, action)) else { continue };
            if time > before && time - before < gap * (1.0 - ROUNDING) - 4.0 * f64::EPSILON * time {
                let [first, second] = [earlier, action].map(|action| task.happening(action));
                let message = format!("{first} and {second} are less than {} apart", number(gap));
                let detail =
                    format!("both switch {}, at {} and at {}", task.name_of(switch), number(before), number(time));
                return Some(Failure { time, step: Some(entry), message, details: vec![detail] });
            }
        }
    }
    None
}

fn slipping(shaker: &mut Perturber, slip: f64) -> Option<Failure> {
    let entries = &shaker.schedule.entries;
    let mut order: Vec<usize> = (0..entries.len()).collect();
    order.sort_by(|&a, &b| entries[a].time.total_cmp(&entries[b].time));
    for share in SHARES {
        for instant in order.chunk_by(|&a, &b| entries[a].time == entries[b].time) {
            let time = entries[instant[0]].time;
            let shift = (share * slip).max(-time);
            if let Some(failure) = (shift != 0.0).then(|| shaker.failure(instant, shift)).flatten() {
                let (name, way) = (shaker.task.happening(entries[instant[0]].action), ["earlier", "later"]);
                let message = format!("{name} cannot come {} {}", number(shift.abs()), way[usize::from(shift > 0.0)]);
                let cause = format!("then, at {}, {}", number(failure.time), failure.message);
                return Some(Failure {
                    time,
                    step: Some(instant[0]),
                    message,
                    details: [vec![cause], failure.details].concat(),
                });
            }
        }
    }
    None
}
