//! Whole decisions: devices are made whole a few at a time, in windows that roll over a long horizon, and bettered by freeing
//! some of them again (relax and fix; fix and optimise).

use super::{ITERATIONS, Planner};
use crate::periods::layout::chosen_arc;
use crate::periods::plant::Plant;
use crate::periods::program::{Decision, PeriodProgram, Treatment};
use rand::RngExt;
use rand::seq::{IndexedRandom, SliceRandom};
use std::ops::Range;

/// One mixed-integer program decides about this many periods of devices, in about that many simplex iterations.
const DECISIONS: usize = 100;
/// One whose best point misses a limit is tried again, with this many times the iterations.
const PERSISTENCE: u64 = 6;
/// A rolling window has at least this many periods.
const LEAST_WINDOW: usize = 8;
fn set(treatments: &mut [Treatment], devices: &[usize], periods: Range<usize>, decision: Decision) {
    for &device in devices {
        if let Treatment::Arcs(decisions) = &mut treatments[device] {
            decisions[periods.clone()].fill(decision);
        }
    }
}

impl Plant<'_> {
    /// The period before which some devices have had a number of choices, from a period on.
    fn window_end(&self, devices: &[usize], first: usize, choices: usize) -> usize {
        let mut made = 0;
        let periods = self.table.periods[first..].iter().take_while(|period| {
            let others = |&device: &usize| {
                period.modes[device]
                    .iter()
                    .flatten()
                    .count()
                    .saturating_sub(1 + usize::from(self.devices[device].is_job(self)))
            };
            made += devices.iter().map(others).map(|others| others.div_ceil(2)).sum::<usize>();
            made <= choices
        });
        first + periods.count()
    }

    /// The stocks whose rates depend on a device, each with whether it can raise them.
    fn effects(&self, device: usize) -> Vec<(usize, bool)> {
        let regimes = self
            .table
            .periods
            .iter()
            .take(self.table.periods.len().div_ceil(2).min(8))
            .flat_map(|period| period.modes[device].iter().flatten());
        let rates =
            regimes.flat_map(|regime| &regime.rates).filter(|rate| self.terms.weight(self.stocks[rate.0]) == 0.0);
        let mut effects: Vec<(usize, bool)> = rates.map(|(stock, rate)| (*stock, rate.value(&|_| 1.0) > 0.0)).collect();
        effects.sort_unstable();
        effects.dedup();
        effects
    }

    fn share_stock(&self, one: usize, other: usize) -> bool {
        let others = self.effects(other);
        self.effects(one).iter().any(|own| others.iter().any(|other| other.0 == own.0))
    }

    /// The devices that are not free, each before those that draw on what it fills. They are taken from the end.
    pub(super) fn rounding_order(&self) -> Vec<usize> {
        let mut devices: Vec<usize> = (0..self.devices.len())
            .filter(|&device| !self.devices[device].is_free && !self.devices[device].has_set_ups(self))
            .collect();
        let (effects, mut depths): (Vec<_>, _) =
            (devices.iter().map(|&device| self.effects(device)).collect(), vec![0; self.devices.len()]);
        for _ in 0..devices.len().min(20) {
            for (one, other) in (0..devices.len()).flat_map(|one| (0..devices.len()).map(move |other| (one, other))) {
                let draws =
                    one != other && effects[one].iter().any(|own| !own.1 && effects[other].contains(&(own.0, true)));
                depths[devices[one]] =
                    if draws { depths[devices[one]].max(depths[devices[other]] + 1) } else { depths[devices[one]] };
            }
        }
        devices.sort_by_key(|&device| depths[device]);
        devices
    }
}

impl<'p> Planner<'p> {
    /// Solves with some decisions whole, and returns them fixed as they have come out, with the priced loss.
    fn decide(&mut self, treatments: &[Treatment], cutoff: f64) -> Option<(Vec<Treatment>, f64)> {
        let (plant, caution) = (self.plant, self.caution.clone());
        let program = PeriodProgram::new(plant, &caution, treatments, self.last, self.penalty, false);
        let point = self.branch(&program.builder, cutoff)?;
        let (mut fixed, (loss, violation)) = (treatments.to_vec(), program.builder.judge(&point));
        for (device, treatment) in fixed.iter_mut().enumerate() {
            let Treatment::Arcs(decisions) = treatment else { continue };
            for (decision, columns) in
                decisions.iter_mut().zip(&program.columns).filter(|one| *one.0 == Decision::Whole)
            {
                *decision = Decision::Fixed(chosen_arc(&plant.devices[device], &columns[device].arcs, &point)?.0);
            }
        }
        Some((fixed, loss + self.penalty * violation))
    }

    /// Makes the next window of the next devices whole. Devices that come later have only their shares.
    pub(super) fn round(&mut self) -> Option<()> {
        let (plant, count) = (self.plant, self.last + 1);
        let is_coupled = |&device: &usize| {
            plant.is_staged() || plant.devices[device].has_parameters() || plant.devices[device].is_job(plant)
        };
        let batch = self.pending.split_off(if self.pending.iter().any(is_coupled) {
            0
        } else {
            self.pending.len().checked_sub(1)?
        });
        let (mut treatments, mut first) = (self.treatments.clone(), 0);
        self.pending.iter().for_each(|&device| treatments[device] = Treatment::Shares);
        loop {
            let end =
                plant.window_end(&batch, first, DECISIONS * batch.len().min(2)).max(first + LEAST_WINDOW).min(count);
            let beyond = (2 * end - first).min(count);
            let tail = if batch.iter().any(|&device| plant.devices[device].is_job(plant)) {
                Decision::Relaxed
            } else {
                Decision::Shared
            };
            for (periods, decision) in
                [(first..end, Decision::Whole), (end..beyond, Decision::Relaxed), (beyond..count, tail)]
            {
                set(&mut treatments, &batch, periods, decision);
            }
            self.limits.check().ok()?;
            let (mut decided, loss) = self.decide(&treatments, f64::INFINITY)?;
            if loss > self.relaxed + self.relaxed.abs() {
                self.iterations *= PERSISTENCE;
                decided = self.decide(&treatments, loss).map_or(decided, |better| better.0);
                self.iterations = ITERATIONS;
            }
            // The last quarter of a window is decided again with the next.
            let next = if end == count { count } else { end - (end - first) / 4 };
            treatments = decided;
            first = next;
            if first == count {
                break;
            }
        }
        batch.into_iter().for_each(|device| self.treatments[device] = treatments[device].clone());
        Some(())
    }

    /// Some devices and some periods to decide anew: round a limit that is missed if there is one, and else anywhere.
    fn neighbourhood(&mut self) -> (Vec<usize>, Range<usize>) {
        let (plant, count, missed) = (self.plant, self.last + 1, self.missed.choose(&mut self.random).copied());
        let mut devices: Vec<usize> =
            (0..self.treatments.len()).filter(|&device| self.treatments[device] != Treatment::Shares).collect();
        devices.shuffle(&mut self.random);
        let most = devices.len().min(DECISIONS / 4);
        let mut taken = self.random.random_range(if plant.is_staged() || plant.devices[devices[0]].is_job(plant) {
            most.min(3)..=most
        } else {
            1..=most.min(3)
        });
        if let Some((_, stock)) = missed {
            let is_idle = |device: &usize| plant.effects(*device).iter().all(|effect| effect.0 != stock);
            devices.sort_by_key(is_idle);
            taken = taken.max(devices.partition_point(|device| !is_idle(device)).min(most.min(3)));
        } else if !plant.is_staged() {
            let first = devices[0];
            devices[1..].sort_by_key(|&other| !plant.share_stock(first, other));
        }
        let middle = self.random.random_range(0..count);
        // Jobs that can run at that time come first.
        let can_run = |device: usize| plant.table.periods[middle].modes[device].iter().all(Option::is_some);
        devices.sort_by_key(|&device| missed.is_none() && plant.devices[device].is_job(plant) && !can_run(device));
        devices.truncate(taken);
        if devices.iter().all(|&device| plant.devices[device].is_job(plant))
            && plant.window_end(&devices, 0, 3 * DECISIONS) >= count
        {
            return (devices, 0..count);
        }
        let modes: usize = devices.iter().map(|&device| (plant.devices[device].automaton.modes.len() / 3).max(1)).sum();
        let width =
            (self.random.random_range(DECISIONS / 2..=DECISIONS * 3 / 2) / modes).max(LEAST_WINDOW / 2).min(count);
        let middle = missed.map_or(middle, |(period, _)| period.min(count).saturating_sub(middle % width / 2));
        let first = middle.saturating_sub(width / 2).min(count - width);
        (devices, first..first + width)
    }

    /// Decides a neighbourhood anew, and keeps what comes out if it is better. Says whether it is.
    pub(super) fn reoptimise(&mut self) -> bool {
        let ((devices, periods), mut treatments) = (self.neighbourhood(), self.treatments.clone());
        set(&mut treatments, &devices, periods, Decision::Whole);
        let better = self
            .decide(&treatments, self.whole)
            .filter(|new| new.1 < self.whole - 1e-7 * self.whole.abs() && new.0 != self.treatments);
        better.map(|better| self.treatments = better.0).is_some()
    }
}
