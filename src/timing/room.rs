//! Room in a plan's times, as rows. To first order, a row survives a slip of any one instant if it holds by the most
//! that such a slip can take from it.

use super::probe::{Demand, Key, Row, Subject};
use super::run::{Run, Runner, Unknown};
use super::step::Linearisation;
use crate::task::{ActionId, Resource, Role, Task, Use, VALIDATION_SLACK};
use rustc_hash::FxHashMap;

/// See `Room`. Zero asks for nothing.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Allowances {
    pub slip: f64,
    pub min_gap: f64,
    /// All instants from a time on may move by this much at once, as they do when they are rounded: (time, amount).
    pub rounding: Option<(f64, f64)>,
    /// The steps up to this time stay where they are.
    pub frozen: Option<f64>,
    /// So do the durations that are controls.
    pub keeps_durations: bool,
}

impl Allowances {
    pub fn is_shaky(&self) -> bool {
        self.slip > 0.0 || self.rounding.is_some()
    }
}

/// A change of the unknowns, by those that it moves.
type Direction = Vec<(usize, f64)>;

fn along(slopes: &[f64], direction: &Direction) -> f64 {
    direction.iter().filter_map(|&(at, change)| Some(slopes.get(at)? * change)).sum()
}

/// Whether one action changes back just what another has changed, as in a pulse that is yet to be opened.
fn undoes(runner: &Runner, first: ActionId, second: ActionId) -> bool {
    let writes = |action| runner.relaxation.uses_of_action(action).iter().copied().filter(|used| used.1 != Use::Read);
    let mirror = |(at, kind)| match kind {
        Use::Add => (at, Use::Delete),
        Use::Delete => (at, Use::Add),
        _ => (at, kind),
    };
    first != second && writes(first).map(mirror).eq(writes(second))
}

impl Run {
    /// The value of an unknown, if it is a free duration.
    pub fn duration(&self, task: &Task, unknown: usize) -> Option<f64> {
        let Unknown::Control { step, index, .. } = self.unknowns[unknown] else { return None };
        let (step, action) = (&self.skeleton.steps[step], task.action(self.skeleton.steps[step].action?));
        (action.has_free_duration && action.controls[index].is_duration).then(|| step.controls[index].value)
    }

    pub fn action_at(&self, instant: usize) -> Option<ActionId> {
        self.happenings[instant].map(|at| self.timeline.happenings[at].action)
    }

    /// The change in which these steps move by one unit, and no others do.
    fn direction(&self, moves: &[bool]) -> Direction {
        let mut direction = Direction::new();
        for (at, unknown) in self.unknowns.iter().enumerate() {
            if let Unknown::Gap { step, anchor } = *unknown {
                let carried = anchor.map_or(0.0, |anchor| along(self.slopes_of(anchor), &direction));
                let change = f64::from(moves[step]) - carried;
                direction.extend((change.abs() > 1e-12).then_some((at, change)));
            }
        }
        direction
    }

    pub fn slopes_of(&self, instant: usize) -> &[f64] {
        &self.record.slopes[self.record.instants[instant].slopes.clone()]
    }

    /// For each instant from a time on, its moves by an amount, later and earlier, with their signed sizes. A durative
    /// action moves whole.
    fn slips(&self, task: &Task, from: f64, slip: f64) -> Vec<[(Direction, f64); 2]> {
        let (steps, mut slips) = (&self.skeleton.steps, Vec::new());
        let last = steps.len() - 1;
        let indices: Vec<usize> = (0..last).filter(|&at| slip > 0.0 && steps[at].time.value >= from).collect();
        for instant in indices.chunk_by(|&a, &b| steps[a].time.value == steps[b].time.value) {
            let mut moves = vec![false; steps.len()];
            for (&at, action) in instant.iter().filter_map(|at| Some((at, steps[*at].action?))) {
                moves[at] |= task.action(action).role != Role::End;
                if let Role::Start(end) = task.action(action).role
                    && let Some(own) = steps[at..].iter().position(|step| step.action == Some(end))
                {
                    moves[at + own] = true;
                }
            }
            let earlier = self.direction(&moves);
            let is_pushed = |(at, one): (usize, &super::probe::Instant)| {
                self.happenings[at].is_some()
                    && one.time + 0.5 * slip > self.timeline.end
                    && along(self.slopes_of(at), &earlier) > 0.5
            };
            moves[last] = self.record.instants.iter().enumerate().any(is_pushed);
            slips.push([(self.direction(&moves), slip), (earlier, -slip.min(steps[instant[0]].time.value))]);
        }
        slips
    }
}

impl Linearisation {
    /// Whether two happenings are steps of one instant that must not part by a little, since then they would be too near.
    pub fn is_welded(&self, runner: &Runner, earlier: usize, later: usize) -> bool {
        let (instants, task) = (&self.run.record.instants, &runner.relaxation.task);
        let step = |at: usize| self.run.action_at(at).filter(|&action| task.action(action).role != Role::End);
        instants[earlier].time == instants[later].time
            && step(earlier).zip(step(later)).is_some_and(|(first, second)| !undoes(runner, first, second))
    }

    /// Keeps the instants that switch one thing apart.
    pub fn space_switches(&mut self, runner: &Runner, gap: f64) {
        let (switches, mut last) = (runner.relaxation.switches(), FxHashMap::<Resource, usize>::default());
        for later in 0..self.run.record.instants.len() {
            let own = self.run.action_at(later).into_iter().flat_map(|action| &switches[action.index()]);
            let mut rivals: Vec<usize> = own.filter_map(|&switch| last.insert(switch, later)).collect();
            rivals.sort_unstable();
            rivals.dedup();
            for earlier in rivals.into_iter().filter(|&earlier| earlier != later) {
                let instants = &self.run.record.instants;
                let is_apart = instants[earlier].time < instants[later].time;
                let is_welded = self.is_welded(runner, earlier, later);
                self.order(earlier, later, if is_apart { gap } else { 0.0 }, is_welded);
            }
        }
    }

    /// Takes from each row what a slip and rounding can. The plan's end gives way to a step, so its order needs nothing.
    pub fn allow_for_shaking(&mut self, task: &Task, allowances: Allowances, exempt: std::ops::Range<usize>) {
        let roundings = allowances.rounding.map_or(Vec::new(), |(from, amount)| self.run.slips(task, from, amount));
        let (slips, record) = (self.run.slips(task, 0.0, allowances.slip), &mut self.run.record);
        let mut hopeless = Vec::new();
        for (_, row) in record.rows.iter_mut().enumerate().filter(|(at, _)| !exempt.contains(at)) {
            let change =
                |(direction, size): &(Direction, f64)| size * along(&record.slopes[row.slopes.clone()], direction);
            let worst = |moves: &[(Direction, f64); 2]| change(&moves[0]).min(change(&moves[1])).min(0.0);
            match (row.demand, row.subject) {
                (_, Subject::Defect(_)) => {}
                (Demand::Zero, _) => {
                    let value =
                        VALIDATION_SLACK - slips.iter().flatten().map(|one| change(one).abs()).fold(0.0, f64::max);
                    let slopes = row.slopes.start..row.slopes.start;
                    hopeless.extend((value < 0.0).then_some(Row {
                        demand: Demand::NotNegative,
                        value,
                        slopes,
                        ..*row
                    }));
                }
                _ => {
                    row.value += slips.iter().map(worst).fold(0.0, f64::min) + roundings.iter().map(worst).sum::<f64>()
                }
            }
        }
        record.rows.append(&mut hopeless);
    }

    /// The instants of the steps, without the plan's end.
    pub fn step_instants(&self) -> impl Iterator<Item = usize> {
        let instants = self.run.record.instants.iter().enumerate();
        instants
            .filter(|(at, one)| matches!(one.key, Key::Step(_)) && self.run.happenings[*at].is_some())
            .map(|one| one.0)
    }
}
