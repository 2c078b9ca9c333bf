//! Devices with set-ups. The relaxation of their arcs has them set up for everything at once, and so says nothing. Instead their
//! shares are gathered into campaigns: the horizon is cut into blocks, and each mode gets one run in each block.

use super::course::Change;
use super::plant::{Device, Plant};
use super::program::PeriodProgram;
use crate::random::Random;
use rand::RngExt;
use rand::seq::SliceRandom;
use std::collections::BTreeMap;

/// A device that is not free has set-ups if it has more modes than this.
const MOST_PLAIN_MODES: usize = 4;
const MOST_BLOCKS: f64 = 12.0;

struct Run {
    mode: usize,
    length: f64,
    middle: f64,
}

/// The work that the relaxed program does in a part of the horizon.
#[derive(Default)]
struct Block {
    runs: BTreeMap<usize, Run>,
    /// When it works, in any mode: starts and lengths.
    spells: Vec<(f64, f64)>,
}

impl Block {
    fn add(&mut self, mode: usize, from: f64, time: f64) {
        let run = self.runs.entry(mode).or_insert(Run { mode, length: 0.0, middle: 0.0 });
        run.length += time;
        run.middle += (from + 0.5 * time - run.middle) * time / run.length;
        self.spells.push((from, time));
    }

    /// The time by which it has worked for so long.
    fn time_after(&self, mut work: f64) -> f64 {
        let mut time = 0.0;
        for &(from, length) in &self.spells {
            time = if work > 0.0 { from + work.min(length) } else { time };
            work -= length;
        }
        time
    }
}

impl Device {
    pub fn has_set_ups(&self, plant: &Plant) -> bool {
        !self.is_free
            && self.switches_inside(plant)
            && !self.is_job(plant)
            && self.automaton.modes.len() > MOST_PLAIN_MODES
    }

    /// The least and the greatest time in a mode.
    fn stay_in(&self, mode: usize) -> (f64, f64) {
        let dwells = self.dwells.iter().filter(|dwell| dwell.is_inside[mode]);
        dwells.fold((0.0, f64::INFINITY), |(least, most), dwell| (dwell.least.max(least), dwell.most.min(most)))
    }
}

struct Campaigns<'c> {
    plant: &'c Plant<'c>,
    device: usize,
    /// The last period, and the end of the plan.
    last: usize,
    end: f64,
    mode: usize,
    now: f64,
    changes: Vec<Change>,
}

impl Campaigns<'_> {
    fn period(&self) -> usize {
        self.plant.table.periods.partition_point(|period| period.to <= self.now).min(self.last)
    }

    fn distance_to(&self, mode: usize) -> usize {
        let path = self.plant.path((self.period(), false), self.device, self.mode, |other| other == mode);
        path.map_or(usize::MAX, |path| path.len())
    }

    /// Takes the fewest arcs to a wanted mode, and stays in each mode on the way for as long as it has to. The last arc
    /// waits for a time.
    fn go(&mut self, is_wanted: impl Fn(usize) -> bool, earliest: f64) -> Option<()> {
        let own = &self.plant.devices[self.device];
        for (_, arc) in self.plant.path((self.period(), false), self.device, self.mode, &is_wanted)? {
            self.now = if is_wanted(own.automaton.arcs[arc].to) { self.now.max(earliest) } else { self.now };
            self.changes.push(Change {
                period: self.period(),
                time: self.now.min(self.end),
                device: self.device,
                arc,
                controls: Vec::new(),
            });
            self.mode = own.automaton.arcs[arc].to;
            self.now += if is_wanted(self.mode) { 0.0 } else { own.stay_in(self.mode).0 };
        }
        Some(())
    }

    fn rest(&mut self) -> Option<()> {
        let (own, regimes) = (&self.plant.devices[self.device], &self.plant.table.periods[0].modes[self.device]);
        let is_idle =
            |mode: usize| own.is_final[mode] && regimes[mode].as_ref().is_some_and(|regime| regime.rates.is_empty());
        if is_idle(self.mode) { Some(()) } else { self.go(is_idle, 0.0) }
    }

    fn run(&mut self, Run { mode, length, middle }: Run, waits: bool) -> Option<()> {
        let (least, most) = self.plant.devices[self.device].stay_in(mode);
        let pieces = (length / most).ceil().max(1.0);
        for _ in 0..pieces as u32 {
            if self.mode != mode {
                self.go(|other| other == mode, if waits { middle - 0.5 * length } else { 0.0 })?;
            }
            self.now += (length / pieces).max(least);
            self.rest().or(self.plant.devices[self.device].is_final[mode].then_some(()))?;
        }
        Some(())
    }
}

/// The changes of a device with set-ups, in blocks of a random length.
pub fn campaigns(
    program: &PeriodProgram,
    device: usize,
    point: &[f64],
    end: f64,
    random: &mut Random,
) -> Option<Vec<Change>> {
    let (plant, blocks) = (program.builder.plant, MOST_BLOCKS.powf(random.random::<f64>()));
    let (phase, waits, is_shuffled) = (random.random_range(0.0..0.5), random.random_bool(0.5), random.random_bool(0.7));
    let mut all = BTreeMap::<u32, Block>::new();
    for (period, columns) in plant.table.periods.iter().zip(&program.columns) {
        let works = |mode: usize| period.modes[device][mode].as_ref().is_some_and(|regime| !regime.rates.is_empty());
        let mut from = period.from;
        for stay in columns[device].stays.iter().filter(|stay| works(stay.mode) && stay.time.at(point) > 1e-6 * end) {
            let block = all.entry((period.from / end * blocks + phase).min(blocks.round() - 0.5) as u32).or_default();
            block.add(stay.mode, from, stay.time.at(point));
            from += stay.time.at(point);
        }
    }
    let mode = plant.devices[device].automaton.initial.0;
    let mut this =
        Campaigns { plant, device, last: program.columns.len() - 1, end, mode, now: 0.0, changes: Vec::new() };
    for mut block in all.into_values() {
        let mut runs: Vec<Run> = std::mem::take(&mut block.runs).into_values().collect();
        runs.sort_by(|a, b| a.middle.total_cmp(&b.middle));
        if is_shuffled {
            runs.shuffle(random);
            let nearest = (0..runs.len()).min_by_key(|&at| this.distance_to(runs[at].mode))?;
            runs.swap(0, nearest);
        }
        let mut worked = 0.0;
        for run in runs {
            let middle = block.time_after(worked + 0.5 * run.length);
            worked += run.length;
            this.run(Run { middle, ..run }, waits)?;
        }
    }
    Some(this.changes)
}
