//! The edits of a script. Each changes its first instruction, or what follows that.

use super::Instruction;
use crate::random::Random;
use rand::RngExt;

/// `size` lies between -1 and 1. A wait of no length can grow by a share of the task's `step`.
pub fn stretch(instruction: &mut Instruction, size: f64, step: f64) {
    instruction.delay = (instruction.delay + size * (instruction.delay + 0.3 * step)).max(0.0);
}

/// Moves time between the first wait and the one at `next`.
pub fn shift(instructions: &mut [Instruction], next: usize, size: f64) {
    let shift = size * if size > 0.0 { instructions[next].delay } else { instructions[0].delay };
    instructions[0].delay += shift;
    instructions[next].delay -= shift;
}

/// Either the wait goes with the action, or it is passed on.
pub fn remove(instructions: &mut Vec<Instruction>, random: &mut Random) {
    let removed = instructions.remove(0);
    instructions[0].delay += if random.random() { removed.delay } else { 0.0 };
}

pub fn repeat(instruction: &mut Instruction, size: f64) {
    instruction.count = (f64::from(instruction.count) * (1.0 + size) + size.signum()).max(1.0) as u16;
}

/// Puts an instruction at this share of the first wait.
pub fn insert(instructions: &mut Vec<Instruction>, instruction: Instruction, share: f64) {
    let Instruction { delay, patience, .. } = instructions[0];
    let own = if delay > 0.0 { share * delay } else { share * patience / 2.0 };
    instructions[0].delay = (delay - own).max(0.0);
    instructions.insert(0, Instruction { delay: own, ..instruction });
}

/// Changes one control, by a share of its own size and of the largest.
pub fn steer(instruction: &mut Instruction, size: f64, random: &mut Random) {
    let largest = instruction.controls.iter().fold(0.0, |largest: f64, value| largest.max(value.abs()));
    let at = random.random_range(0..instruction.controls.len());
    instruction.controls[at] +=
        size * (instruction.controls[at].abs() + 0.3 * if largest > 0.0 { largest } else { 1.0 });
}
