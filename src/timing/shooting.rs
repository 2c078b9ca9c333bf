//! Where a plan needs nodes: wherever its motion has magnified a small disturbance too much.

use super::run::Slot;
use super::skeleton::Node;
use crate::dynamics::Dynamics;
use crate::limits::Halt;
use crate::simulate::{Fault, Simulator, Until};

/// The disturbance, relative to each variable's size.
const NUDGE: f64 = 1e-6;
/// The plan's time is looked at in this many parts, or in each slot if those are shorter.
const PARTS: f64 = 24.0;

/// A disturbed copy of the state runs beside the plan, and is drawn back to it after each part (Benettin, Galgani,
/// Giorgilli and Strelcyn, 1980).
pub fn nodes(simulator: &mut Simulator, slots: &[Slot], growth: f64) -> Result<Vec<Node>, Halt> {
    let Some(last) = slots.last() else { return Ok(Vec::new()) };
    let size = |at: usize| slots.iter().map(|slot| slot.state.values[at].abs()).fold(1e-3, f64::max);
    let sizes: Vec<f64> = (0..last.state.values.len()).map(size).collect();
    let (mut direction, mut grown, mut nodes) = (vec![1.0; sizes.len()], 1.0, Vec::new());
    for slot in slots {
        let (mut state, mode) = (slot.state.clone(), simulator.mode(&slot.state));
        // Only a variable that feeds back on itself can run away.
        let coupled: Vec<usize> = (0..sizes.len()).filter(|&at| mode.dynamics[at] >= Dynamics::Linear).collect();
        let parts = (PARTS * (slot.end - state.time) / last.end).ceil();
        for part in 0..if coupled.is_empty() { 0 } else { parts as usize } {
            if grown > growth && part > 0 {
                nodes.push(Node {
                    time: state.time,
                    values: coupled.iter().map(|&at| (at, state.values[at])).collect(),
                });
                grown = 1.0;
            }
            let (mut other, length) = (state.clone(), (slot.end - slot.state.time) / parts);
            let norm = coupled.iter().map(|&at| f64::abs(direction[at])).fold(f64::MIN_POSITIVE, f64::max);
            coupled.iter().for_each(|&at| other.values[at] += NUDGE * sizes[at] * direction[at] / norm);
            for one in [&mut state, &mut other] {
                match simulator.wait(one, length, Until::Fault) {
                    Err(Fault::Halted(halt)) => return Err(halt),
                    Err(_) => return Ok(nodes),
                    Ok(_) => {}
                }
            }
            coupled.iter().for_each(|&at| direction[at] = (other.values[at] - state.values[at]) / (NUDGE * sizes[at]));
            grown = f64::max(grown * coupled.iter().map(|&at| f64::abs(direction[at])).fold(0.0, f64::max), 1.0);
        }
    }
    Ok(nodes)
}
