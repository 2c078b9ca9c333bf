//! The edits of a script. Each changes its first beat, or what follows that.

use crate::search::explore::{Beat, Random};
use rand::RngExt;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Move {
    /// Replaces the rest of the script with random beats.
    Regrow,
    /// Changes a wait, and so moves all that follows.
    Stretch,
    /// Moves one instant, between two that stay.
    Shift,
    Remove,
    /// Changes how often an action is applied.
    Repeat,
    Replace,
    Insert,
}

#[derive(Clone, Copy)]
pub enum Aim {
    Seek,
    Polish,
}

/// Each move, with its weight for each aim.
const MOVES: [(Move, [i32; 2]); 7] = [
    (Move::Regrow, [25, 8]),
    (Move::Stretch, [25, 42]),
    (Move::Shift, [15, 15]),
    (Move::Remove, [7, 7]),
    (Move::Repeat, [5, 5]),
    (Move::Replace, [8, 8]),
    (Move::Insert, [15, 15]),
];

impl Move {
    pub fn draw(aim: Aim, random: &mut Random) -> Self {
        let mut rest = random.random_range(0..MOVES.iter().map(|entry| entry.1[aim as usize]).sum());
        let drawn = MOVES.iter().find(|entry| {
            rest -= entry.1[aim as usize];
            rest < 0
        });
        drawn.map_or(Self::Regrow, |entry| entry.0)
    }
}

/// `size` lies between -1 and 1. A wait of no length can grow by a share of the task's `step`.
pub fn stretch(beat: &mut Beat, size: f64, step: f64) {
    beat.delay = (beat.delay + size * (beat.delay + 0.3 * step)).max(0.0);
}

/// Moves time between the first wait and the one at `next`.
pub fn shift(beats: &mut [Beat], next: usize, size: f64) {
    let shift = size * if size > 0.0 { beats[next].delay } else { beats[0].delay };
    beats[0].delay += shift;
    beats[next].delay -= shift;
}

/// Either the wait goes with the action, or it is passed on.
pub fn remove(beats: &mut Vec<Beat>, random: &mut Random) {
    let removed = beats.remove(0);
    beats[0].delay += if random.random() { removed.delay } else { 0.0 };
}

pub fn repeat(beat: &mut Beat, size: f64) {
    beat.count = (f64::from(beat.count) * (1.0 + size) + size.signum()).max(1.0) as u16;
}

/// Puts a beat at this share of the first wait.
pub fn insert(beats: &mut Vec<Beat>, beat: Beat, share: f64) {
    let Beat { delay, patience, .. } = beats[0];
    let own = if delay > 0.0 { share * delay } else { share * patience / 2.0 };
    beats[0].delay = (delay - own).max(0.0);
    beats.insert(0, Beat { delay: own, ..beat });
}

/// Changes one control, by a share of its own size and of the largest.
pub fn steer(beat: &mut Beat, size: f64, random: &mut Random) {
    let largest = beat.controls.iter().fold(0.0, |largest: f64, value| largest.max(value.abs()));
    let at = random.random_range(0..beat.controls.len());
    beat.controls[at] += size * (beat.controls[at].abs() + 0.3 * if largest > 0.0 { largest } else { 1.0 });
}
