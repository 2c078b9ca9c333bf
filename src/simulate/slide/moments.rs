//! The velocity as a linear function of the *moments*: for each set of held surfaces, the share of time above all of them.
//!
//! Holding each surface is one linear equation in the moments. Where there are more moments than equations, the motion
//! is unique only if the velocity does not depend on those that are left free.

use super::shares::{Contact, Mover, SAME_MOTION, Shares, Velocity};
use crate::simulate::algebra::{self, ZERO};
use crate::task::Tree;
use petgraph::unionfind::UnionFind;
use std::collections::BTreeMap;

/// Movers, each with a weight.
pub type Blend = Vec<(Mover, f64)>;

/// Held surfaces, and the moments that their equations share.
#[derive(Default)]
pub struct Block {
    pub surfaces: Vec<usize>,
    /// Each is a set of surfaces, with what it multiplies. That of a clamped surface is the clamp's rate. Small sets
    /// come first.
    pub moments: Vec<(Vec<usize>, Blend)>,
}

pub struct Moments {
    /// What moves the state whatever the moments are.
    pub constant: Blend,
    pub blocks: Vec<Block>,
}

/// The members of a list whose bits are set.
pub fn subset(list: &[usize], bits: usize) -> Vec<usize> {
    list.iter().enumerate().filter(|one| bits >> one.0 & 1 == 1).map(|one| *one.1).collect()
}

/// The weight of each moment in a mover's activity, by the Möbius transform of its truth table.
fn weights(shares: &Shares, mover: Mover) -> Vec<(Vec<usize>, f64)> {
    let part = match mover {
        Mover::Clamp(at) if matches!(shares.contacts[at], Contact::Clamped(_)) => return vec![(vec![at], 1.0)],
        Mover::Clamp(_) => return Vec::new(),
        Mover::Part(part) => part,
    };
    let held = shares.fractions_of(part);
    let mut weights: Vec<f64> = (0..1 << held.len()).map(|cell| f64::from(shares.runs(part, &held, cell))).collect();
    for bit in (0..held.len()).map(|at| 1 << at) {
        (0..weights.len()).filter(|cell| cell & bit != 0).for_each(|cell| weights[cell] -= weights[cell ^ bit]);
    }
    let weights = weights.into_iter().enumerate().filter(|one| one.1 != 0.0);
    weights.map(|(bits, weight)| (subset(&held, bits), weight)).collect()
}

impl Moments {
    pub fn of(shares: &Shares) -> Self {
        let (mut blends, mut links) = (BTreeMap::<Vec<usize>, Blend>::new(), UnionFind::new(shares.contacts.len()));
        let mut pushed = BTreeMap::<_, Vec<usize>>::new();
        let held = || (0..shares.contacts.len()).filter(|&at| shares.contacts[at].is_held());
        for at in held() {
            let variables = &shares.task.comparisons[shares.surfaces.list[at].comparisons[0].index()].variables;
            variables.iter().for_each(|&id| pushed.entry(id).or_default().push(at));
        }
        for mover in shares.movers() {
            for (set, weight) in weights(shares, mover) {
                let mut linked = set.clone();
                if !set.is_empty() {
                    shares.for_each_rate(mover, |id, _| linked.extend(pushed.get(&id).into_iter().flatten()));
                }
                linked.windows(2).for_each(|pair| _ = links.union(pair[0], pair[1]));
                blends.entry(set).or_default().push((mover, weight));
            }
        }
        let (constant, mut blocks) = (blends.remove(&Vec::new()).unwrap_or_default(), BTreeMap::<_, Block>::new());
        held().for_each(|at| blocks.entry(links.find(at)).or_default().surfaces.push(at));
        blends.into_iter().for_each(|moment| blocks.entry(links.find(moment.0[0])).or_default().moments.push(moment));
        blocks.values_mut().for_each(|block| block.moments.sort_by_key(|moment| moment.0.len()));
        Self { constant, blocks: blocks.into_values().collect() }
    }

    /// Whether all moments that hold the surfaces give one velocity, in the state of `shares`.
    pub fn fix_the_motion(&self, shares: &Shares) -> bool {
        self.blocks.iter().all(|block| block.fixes_the_motion(shares))
    }
}

impl Block {
    fn fixes_the_motion(&self, shares: &Shares) -> bool {
        let mut columns = BTreeMap::<Mover, Vec<(usize, f64)>>::new();
        for (column, (_, blend)) in self.moments.iter().enumerate() {
            blend.iter().for_each(|&(mover, weight)| columns.entry(mover).or_default().push((column, weight)));
        }
        let row = |&at: &usize| {
            let mut row = vec![0.0; self.moments.len()];
            for (mover, push) in &shares.pushes[at] {
                columns.get(mover).into_iter().flatten().for_each(|&(column, weight)| row[column] += weight * push);
            }
            row.into_iter().map(Tree::Number).chain([ZERO]).collect()
        };
        let mut rows: Vec<Vec<Tree>> = self.surfaces.iter().map(row).collect();
        let Some(pivots) = algebra::eliminate(&mut rows, &[]) else { return false };
        (0..pivots.len()).filter(|&free| pivots[free].is_none()).all(|free| {
            let mut change = Velocity::default();
            for (column, (_, blend)) in self.moments.iter().enumerate() {
                let step =
                    pivots[column].map_or(f64::from(column == free), |row| -algebra::value(&rows[row][free], &[]));
                for &(mover, weight) in blend.iter().filter(|_| step != 0.0) {
                    shares.for_each_rate(mover, |id, rate| change.add(id, step * weight * rate));
                }
            }
            change.vanishes(SAME_MOTION)
        })
    }
}
