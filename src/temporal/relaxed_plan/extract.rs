//! Reading a relaxed plan from the labels, with enough steps to make up for the stocks that it uses.

use super::{Atom, MOST_REPETITIONS, NONE, RelaxedPlan};
use crate::temporal::partial::{PartialPlan, Step};

/// Making up for one stock may use up others. That is followed for this many rounds.
const MOST_ROUNDS: usize = 12;

#[derive(Clone, Copy)]
pub struct Planned {
    pub step: Step,
    pub operator: u32,
    /// What it was chosen for.
    pub target: Option<Atom>,
    pub repetitions: u32,
    /// Steps that others depend on have a smaller one.
    pub rank: f32,
}

impl RelaxedPlan<'_> {
    fn choose(&mut self, index: u32, target: Atom, repetitions: f32, pending: &mut Vec<Atom>) {
        let operator = &self.graph.operators[index as usize];
        if self.counts[index as usize] == 0.0 {
            self.chosen.push((index, target));
            pending.extend(operator.needs.iter().map(|need| need.0).chain(operator.closing));
        }
        self.counts[index as usize] = self.counts[index as usize].max(repetitions);
    }

    fn support(&mut self, pending: &mut Vec<Atom>) {
        while let Some(atom) = pending.pop() {
            self.work += 1;
            if self.reach(Some(atom)) && !std::mem::replace(&mut self.labels[atom as usize].is_needed, true) {
                let label = self.labels[atom as usize];
                if label.support != NONE {
                    self.choose(label.support, atom, label.repetitions, pending);
                }
            }
        }
    }

    /// Each stock that the plan would overdraw, and by how much.
    fn shortages(&mut self, partial: &PartialPlan) -> Vec<(u32, f64)> {
        let graph = self.graph;
        let (mut levels, mut floors) = (partial.state.values.clone(), Vec::new());
        self.work += (levels.len() / 8 + 4 * self.chosen.len()) as u64;
        for &(index, _) in &self.chosen {
            let count = f64::from(self.counts[index as usize]);
            graph.operators[index as usize].shifts.iter().for_each(|&(id, by)| levels[id.index()] += count * by);
            floors.extend(graph.floors.get(&index).into_iter().flatten().copied());
        }
        floors.sort_by(|a: &(u32, f64), b| a.0.cmp(&b.0).then(a.1.total_cmp(&b.1)));
        floors.dedup_by_key(|floor| floor.0);
        let shortage = |(at, floor): (u32, f64)| {
            let stock = &graph.stocks[at as usize];
            Some((at, floor - stock.sign * levels[stock.variable.index()])).filter(|short| short.1 > 1e-9)
        };
        floors.into_iter().filter_map(shortage).collect()
    }

    pub(super) fn extract(&mut self, partial: &PartialPlan, targets: &[Atom]) {
        let (graph, mut pending) = (self.graph, targets.to_vec());
        self.chosen.drain(..).for_each(|(index, _)| self.counts[index as usize] = 0.0);
        self.support(&mut pending);
        for _ in 0..if graph.stocks.is_empty() { 0 } else { MOST_ROUNDS } {
            let mut has_grown = false;
            for (at, shortage) in self.shortages(partial) {
                let stock = &graph.stocks[at as usize];
                if !stock.sources.is_empty() {
                    self.reach(None);
                }
                let offer = |&index: &u32| {
                    let shift =
                        graph.operators[index as usize].shifts.iter().find(|shift| shift.0 == stock.variable)?;
                    let (progress, count) = (self.progress[index as usize], self.counts[index as usize]);
                    let more = if shift.1.is_nan() {
                        1.0
                    } else {
                        (shortage / shift.1.abs()).ceil().min(MOST_REPETITIONS) as f32
                    };
                    let price = more * progress.price + if count > 0.0 { 0.0 } else { progress.cost };
                    (progress.missing == 0).then_some((price, index, count + more))
                };
                self.work += stock.sources.len() as u64;
                if let Some((_, index, count)) =
                    stock.sources.iter().filter_map(offer).min_by(|a, b| a.0.total_cmp(&b.0))
                {
                    self.choose(index, NONE, count.min(MOST_REPETITIONS as f32), &mut pending);
                    has_grown = true;
                }
            }
            self.support(&mut pending);
            if !has_grown {
                break;
            }
        }
    }

    /// Puts the plan's steps in order, and counts them.
    pub(super) fn list(&mut self, partial: &PartialPlan) -> u32 {
        self.plan.clear();
        for &(index, target) in &self.chosen {
            let (operator, progress) = (&self.graph.operators[index as usize], self.progress[index as usize]);
            let Some(step) = operator.step else { continue };
            let repetitions = match (step, operator.due) {
                (Step::Literal(chain), Some((_, place))) => place + 1 - partial.orderings.advanced[chain as usize],
                _ => self.counts[index as usize] as u32,
            };
            let rank = progress.cost + self.delay_weight * progress.time;
            self.plan.push(Planned {
                step,
                operator: index,
                target: (target != NONE).then_some(target),
                repetitions,
                rank,
            });
        }
        self.work += 6 * self.plan.len() as u64;
        self.plan.sort_unstable_by_key(|one| (one.step, std::cmp::Reverse(one.repetitions), one.operator));
        self.plan.dedup_by_key(|one| one.step);
        self.plan.sort_by(|a, b| a.rank.total_cmp(&b.rank));
        self.plan.iter().map(|one| one.repetitions).sum()
    }
}
