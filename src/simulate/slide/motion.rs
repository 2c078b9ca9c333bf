//! A slide's velocity, solved as expressions of the state, with the conditions under which it lasts.

use super::moments::{Blend, Block, Moments, subset};
use super::shares::{Contact, Mover, Shares};
use crate::simulate::algebra::{self, ZERO, is_zero, plus, times};
use crate::task::{Tree, VariableId};
use std::collections::{BTreeMap, BTreeSet};

type Field = BTreeMap<VariableId, Tree>;

#[derive(Default)]
pub struct Motion {
    pub velocity: Field,
    /// The slide lasts while none of these is negative. They are the clamps' rates and, for the held surfaces of each
    /// process, the share of time on each choice of their sides.
    pub weights: Vec<Tree>,
    /// The surfaces that the velocity holds by construction. One whose equation follows from theirs now may not later.
    pub held: Vec<usize>,
}

fn add_to(field: &mut Field, id: VariableId, term: Tree) {
    let sum = field.entry(id).or_insert(ZERO);
    *sum = plus(std::mem::replace(sum, ZERO), term);
}

struct Solver<'a> {
    shares: &'a Shares<'a>,
    moves: &'a [bool],
    constant: Field,
    /// The expression of each moment that the velocity depends on.
    moments: BTreeMap<&'a [usize], Tree>,
    motion: Motion,
}

impl<'a> Solver<'a> {
    fn folded(&self, tree: &Tree) -> Tree {
        algebra::folded(tree, &|id| (!self.moves[id.index()]).then(|| self.shares.state.values[id.index()]))
    }

    fn field(&self, blend: &Blend) -> Field {
        let (Shares { task, state, surfaces, .. }, mut field) = (self.shares, Field::new());
        for &(mover, weight) in blend {
            let Mover::Part(at) = mover else {
                self.shares.for_each_rate(mover, |id, rate| add_to(&mut field, id, Tree::Number(weight * rate)));
                continue;
            };
            let rates = task.processes[surfaces.parts[at].process as usize].rates.iter();
            for (id, rate) in rates.filter(|rate| !state.values[rate.0.index()].is_nan()) {
                add_to(&mut field, *id, times(&Tree::Number(weight), &self.folded(&rate.tree)));
            }
        }
        field
    }

    /// A moment that the equations leave free keeps the value that it has now.
    fn present(&self, set: &[usize]) -> Tree {
        let share = |&at: &usize| match self.shares.contacts[at] {
            Contact::Split(share) | Contact::Clamped(share) => share,
            Contact::Tied => 0.0,
        };
        Tree::Number(set.iter().map(share).product())
    }

    /// Solves the equations of a block. `None` if a surface has no derivative, or the solution is too large.
    fn solve(&mut self, block: &'a Block) -> Option<()> {
        let fields: Vec<Field> = block.moments.iter().map(|moment| self.field(&moment.1)).collect();
        let mut movers = BTreeMap::<VariableId, Vec<usize>>::new();
        for (column, field) in fields.iter().enumerate() {
            field.keys().for_each(|&id| movers.entry(id).or_default().push(column));
        }
        let row = |&at: &usize| {
            let comparison = &self.shares.task.comparisons[self.shares.surfaces.list[at].comparisons[0].index()];
            let difference = self.folded(&comparison.difference.tree);
            let along = |field: &Field| algebra::rate(&difference, &|id| field.get(&id).cloned().unwrap_or(ZERO));
            let mut row: Vec<Tree> = fields.iter().map(|_| ZERO).chain([along(&self.constant)?]).collect();
            for &column in comparison.variables.iter().filter_map(|id| movers.get(id)).flatten() {
                row[column] = along(&fields[column])?;
            }
            Some(row)
        };
        let mut rows = block.surfaces.iter().map(row).collect::<Option<Vec<_>>>()?;
        let pivots = algebra::eliminate(&mut rows, &self.shares.state.values)?;
        let free: Vec<usize> = (0..pivots.len()).filter(|&column| pivots[column].is_none()).collect();
        for ((set, _), (field, pivot)) in block.moments.iter().zip(fields.iter().zip(&pivots)) {
            let moment = pivot.map_or(self.present(set), |row| {
                let term = |&other: &usize| times(&rows[row][other], &self.present(&block.moments[other].0));
                times(&Tree::Number(-1.0), &free.iter().map(term).fold(rows[row][fields.len()].clone(), plus))
            });
            field.iter().for_each(|(id, rate)| add_to(&mut self.motion.velocity, *id, times(&moment, rate)));
            self.moments.insert(set, moment);
        }
        self.motion.held.extend(pivots.into_iter().flatten().map(|row| block.surfaces[row]));
        Some(())
    }

    /// The share of time above the surfaces of `group` whose bits are set in `cell`, and below its others.
    fn weight(&self, group: &[usize], cell: usize) -> Tree {
        let term = |bits: usize| {
            let (set, sign) =
                (subset(group, bits), if (bits ^ cell).count_ones().is_multiple_of(2) { 1.0 } else { -1.0 });
            times(&Tree::Number(sign), &self.moments.get(&set[..]).cloned().unwrap_or_else(|| self.present(&set)))
        };
        (0..1 << group.len()).filter(|bits| bits & cell == cell).map(term).fold(ZERO, plus)
    }
}

impl Motion {
    /// `moves` says which variables a mover that is active changes.
    pub fn of(shares: &Shares, moments: &Moments, moves: &[bool]) -> Option<Self> {
        let mut solver =
            Solver { shares, moves, constant: Field::new(), moments: BTreeMap::new(), motion: Self::default() };
        solver.constant = solver.field(&moments.constant);
        solver.motion.velocity = solver.constant.clone();
        moments.blocks.iter().try_for_each(|block| solver.solve(block))?;
        let groups: BTreeSet<Vec<usize>> =
            (0..shares.surfaces.parts.len()).map(|part| shares.fractions_of(part)).collect();
        let cells = groups.iter().flat_map(|group| (0..1 << group.len()).map(move |cell| (&group[..], cell)));
        let clamps = (0..shares.contacts.len()).filter(|&at| matches!(shares.contacts[at], Contact::Clamped(_)));
        let weights =
            cells.map(|(group, cell)| solver.weight(group, cell)).chain(clamps.map(|at| solver.weight(&[at], 1)));
        let weights = weights.filter(|weight| !matches!(weight, Tree::Number(_))).collect();
        let mut motion = Self { weights, ..solver.motion };
        // A surface that one variable alone moves holds that variable still, with no rounding.
        for &at in &motion.held {
            let variables = &shares.task.comparisons[shares.surfaces.list[at].comparisons[0].index()].variables;
            if let [only] = variables.iter().filter(|id| moves[id.index()]).collect::<Vec<_>>()[..] {
                motion.velocity.remove(only);
            }
        }
        motion.velocity.retain(|_, rate| !is_zero(rate));
        Some(motion)
    }
}
