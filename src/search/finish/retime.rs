//! Moving a plan's time stamps by sequential linear programming.
//!
//! The unknowns are the gaps between its instants. Each comparison that the plan rests on, and the loss, are
//! linearised in them by finite differences. An LP takes a step within a trust region, and the step is kept only if
//! the plan that it gives is valid and better.

use super::refine::{Draft, Refiner};
use crate::plan::Timeline;
use crate::search::explore::{Setting, Stop};
use crate::simulate::{Pause, Simulator, Until};
use crate::task::{Condition, Literal, SEARCH_SLACK, Signs, State, Task};
use crate::work;
use hyplan_solvers::{Bounds, LpBackend, Optimum, Row};

/// Constraints are linearised at this many times in each gap.
const LOOKS: usize = 3;
/// The steps solved for each Jacobian. The later ones correct for what the first left out.
const CORRECTIONS: usize = 6;
const MOST_ROUNDS: usize = 40;
/// Relative to a comparison's sides, the room that it keeps where its boundary cannot be relied on.
const CLEARANCE: f64 = 1e-6;
/// A smaller relative gain is not worth the round numbers that it would cost.
const LEAST_GAIN: f64 = 1e-4;

/// The literals that keep a true condition true: all of a conjunction, and the safest part of a disjunction.
fn support(task: &Task, state: &State, condition: &Condition, literals: &mut Vec<Literal>) {
    let margin = |part: &&Condition| part.margin(task, &state.facts, &state.values);
    match condition {
        Condition::Fact(..) => {}
        Condition::Compare(literal) => literals.push(*literal),
        Condition::All(parts) => parts.iter().for_each(|part| support(task, state, part, literals)),
        Condition::Any(parts) => {
            let safest = parts.iter().rev().max_by(|a, b| margin(a).total_cmp(&margin(b)));
            safest.into_iter().for_each(|part| support(task, state, part, literals));
        }
    }
}

/// Runs a plan's actions on other gaps, whatever their conditions say, and reads the comparisons.
struct Probe<'a> {
    task: &'a Task,
    start: &'a State,
    /// Simulates the task without its constraints.
    simulator: Simulator<'a>,
    timeline: Timeline,
    /// For each place where conditions are read, the literals that the plan rested on there.
    literals: Vec<Vec<Literal>>,
}

/// For each literal the difference of its sides and their size, and then the loss.
struct Reading {
    sides: Vec<(f64, f64)>,
    loss: f64,
}

impl Probe<'_> {
    fn gaps(&self) -> Vec<f64> {
        let times: Vec<f64> =
            [0.0].into_iter().chain(self.timeline.instants().map(|one| one[0].0)).chain([self.timeline.end]).collect();
        times.windows(2).map(|pair| pair[1] - pair[0]).collect()
    }

    fn with_gaps(&self, gaps: &[f64]) -> Timeline {
        let mut moved = Timeline::default();
        for (instant, gap) in self.timeline.instants().chain([&[][..]]).zip(gaps) {
            moved.end += if *gap < 1e-9 { 0.0 } else { *gap };
            moved.happenings.extend(instant.iter().map(|happening| (moved.end, happening.1)));
        }
        moved
    }

    /// The first reading after `literals` is cleared chooses them.
    fn read(&mut self, gaps: &[f64]) -> Option<Reading> {
        let (task, mut state, mut sides, mut place) = (self.task, self.start.clone(), Vec::new(), 0);
        let mut look = |state: &State, condition: &Condition| {
            if place == self.literals.len() {
                self.literals.push(Vec::new());
                support(task, state, condition, &mut self.literals[place]);
            }
            for comparison in self.literals[place].iter().map(|&literal| task.comparison(literal)) {
                let (left, right) = (comparison.left.value(&state.values), comparison.right.value(&state.values));
                sides.push((left - right, left.abs().max(right.abs()).max(1.0)));
            }
            place += 1;
        };
        let looks = if task.constraints.is_empty() { 1 } else { LOOKS };
        for (instant, gap) in self.timeline.instants().chain([&[][..]]).zip(gaps) {
            for _ in 0..looks {
                self.simulator
                    .wait(&mut state, gap / looks as f64, Until::Fault)
                    .ok()
                    .filter(|&pause| pause == Pause::Elapsed)?;
                task.constraints.iter().for_each(|constraint| look(&state, &constraint.condition));
            }
            for &(_, action) in instant {
                look(&state, &task.action(action).transition.condition);
                self.simulator.apply(action, &mut state).ok()?;
            }
        }
        look(&state, &task.goal);
        Some(Reading { sides, loss: task.loss(&state) })
    }
}

/// Slopes with the noise of finite differences taken out.
fn cleaned(mut slopes: Vec<f64>) -> Vec<f64> {
    let largest = slopes.iter().fold(0.0, |largest: f64, slope| largest.max(slope.abs()));
    slopes
        .iter_mut()
        .filter(|slope| slope.is_nan() || slope.abs() < (1e-5 * largest).max(1e-9))
        .for_each(|slope| *slope = 0.0);
    slopes
}

struct Linearisation {
    /// For each literal, its slopes and the range that its difference must stay in.
    rows: Vec<(Vec<f64>, Bounds)>,
    gain: Vec<f64>,
}

impl Linearisation {
    fn at(probe: &mut Probe, gaps: &[f64], step: f64) -> Option<(Self, Reading)> {
        probe.literals.clear();
        let base = probe.read(gaps)?;
        let mut nudged = Vec::new();
        for at in 0..gaps.len() {
            // Backwards where it can be, because plans tend to end just where something stops.
            let (mut moved, step) = (gaps.to_vec(), if gaps[at] > step { -step } else { step });
            moved[at] += step;
            nudged.push((probe.read(&moved)?, step));
        }
        let slopes = |of: &dyn Fn(&Reading) -> f64| {
            cleaned(nudged.iter().map(|(reading, step)| (of(reading) - of(&base)) / step).collect())
        };
        let numerical = probe.simulator.has_integrated() || !probe.simulator.settings.on_boundaries;
        let row = |(at, literal): (usize, &Literal)| {
            let (difference, size) = base.sides[at];
            let room = if numerical || literal.is_strict() { CLEARANCE * size } else { 0.0 };
            let (below, above) = (literal.signs.meets(Signs::BELOW), literal.signs.meets(Signs::ABOVE));
            let bounds = match (below && (!above || difference < 0.0), above) {
                (true, _) => Bounds { low: f64::NEG_INFINITY, high: (-room).max(difference.min(0.0)) },
                (_, true) => Bounds { low: room.min(difference.max(0.0)), high: f64::INFINITY },
                _ => Bounds { low: 0.0, high: 0.0 },
            };
            (slopes(&|reading| reading.sides[at].0), bounds)
        };
        let rows = probe.literals.iter().flatten().enumerate().map(row).collect();
        Some((Self { rows, gain: slopes(&|reading| -reading.loss) }, base))
    }

    /// By how much each literal misses its range in a reading.
    fn misses(&self, reading: &Reading) -> Vec<f64> {
        let miss =
            |((_, bounds), side): (&(_, Bounds), &(f64, f64))| (bounds.low - side.0).max(side.0 - bounds.high).max(0.0);
        self.rows.iter().zip(&reading.sides).map(miss).collect()
    }

    /// The best step in a box, given the reading that the step `taken` has led to. Each inequality is tightened by
    /// half of what it missed by, so that corrections end inside it and do not creep up on it from outside.
    fn solve(&self, region: &[Bounds], reading: &Reading, taken: &[f64]) -> Option<Vec<f64>> {
        let mut rows = Vec::new();
        for (((slopes, bounds), (difference, _)), miss) in
            self.rows.iter().zip(&reading.sides).zip(self.misses(reading))
        {
            let inset =
                if bounds.low < bounds.high && taken.iter().any(|&step| step != 0.0) { 0.5 * miss } else { 0.0 };
            let bounds = Bounds { low: bounds.low + inset, high: bounds.high - inset };
            let origin = difference - slopes.iter().zip(taken).map(|(slope, step)| slope * step).sum::<f64>();
            let swing: f64 = slopes.iter().zip(region).map(|(slope, range)| slope.abs() * range.high).sum();
            if swing > 0.0 && (origin - swing < bounds.low || origin + swing > bounds.high) {
                let terms = slopes.iter().copied().enumerate().collect();
                rows.push(Row { terms, bounds: Bounds { low: bounds.low - origin, high: bounds.high - origin } });
            }
        }
        // These programs are tiny, and microlp has no start-up cost.
        match LpBackend::named("microlp")?.load(region.len(), &rows).maximise(
            region,
            &self.gain,
            std::time::Duration::from_secs(1),
        ) {
            Optimum::Finite { point, .. } => point,
            _ => None,
        }
    }
}

/// Adds better drafts after the last, for about `budget` work. Returns the work that the refiner has not counted.
pub fn retime(setting: &Setting, refiner: &mut Refiner, drafts: &mut Vec<Draft>, budget: u64) -> Result<u64, Stop> {
    let (step, deadline, mut solving) = (setting.scales.natural, refiner.simulator.work() + budget, 0);
    let unconstrained = Task { constraints: Vec::new(), ..setting.task.clone() };
    let mut settings = refiner.simulator.settings;
    settings.stepping.tolerance = 1e-10;
    let simulator = Simulator::new(&unconstrained, settings, setting.limits);
    let mut probe = Probe {
        task: setting.task,
        start: &setting.start,
        simulator,
        timeline: Timeline::default(),
        literals: Vec::new(),
    };
    let (mut radius, mut model) = (0.5, None);
    for _ in 0..MOST_ROUNDS {
        setting.limits.check().map_err(Stop::Halted)?;
        let solution = &drafts[drafts.len() - 1];
        probe.timeline.clone_from(&solution.timeline);
        let (gaps, before) = (probe.gaps(), probe.simulator.work());
        if model.is_none() {
            probe.literals.clear();
            probe.read(&gaps);
            if refiner.simulator.work() + solving + before + gaps.len() as u64 * (probe.simulator.work() - before)
                > deadline
            {
                break;
            }
            model = Linearisation::at(&mut probe, &gaps, 1e-4 * step);
        }
        let Some((linear, base)) = model.as_ref().filter(|_| refiner.simulator.work() + solving + before < deadline)
        else {
            break;
        };
        let region: Vec<_> = gaps
            .iter()
            .map(|gap| Bounds { low: -gap.min(2.0 * radius * (gap + step)), high: 2.0 * radius * (gap + step) })
            .collect();
        let Some(mut taken) = linear.solve(&region, base, &vec![0.0; gaps.len()]) else { break };
        let least = LEAST_GAIN * (solution.loss - setting.loss(&setting.start, 0)).abs().min(solution.loss.abs());
        if linear.gain.iter().zip(&taken).map(|(gain, step)| gain * step).sum::<f64>() <= least {
            break;
        }
        let moved = |taken: &[f64]| gaps.iter().zip(taken).map(|(gap, step)| (gap + step).max(0.0)).collect::<Vec<_>>();
        for _ in 0..CORRECTIONS {
            solving += work::RETIMING + work::ENTRY * (gaps.len() * linear.rows.len()) as u64;
            let missed = |reading: &Reading| linear.misses(reading).iter().any(|&miss| miss > 0.1 * SEARCH_SLACK);
            let reading = probe.read(&moved(&taken)).filter(missed);
            let Some(corrected) = reading.and_then(|reading| linear.solve(&region, &reading, &taken)) else {
                break;
            };
            taken = corrected;
        }
        match refiner
            .refine(&probe.with_gaps(&moved(&taken)))?
            .filter(|better| better.loss < solution.loss - 0.1 * least)
        {
            Some(better) => {
                drafts.push(better);
                model = None;
                radius = f64::min(1.5 * radius, 0.5);
            }
            None => radius /= 4.0,
        }
    }
    Ok(solving + probe.simulator.work())
}
