//! Tabu search on a shop's critical path. A job moves to an end of its block or from there (Nowicki and Smutnicki, 1996;
//! Zhang and others, 2007), or to another resource (Mastrolilli and Gambardella, 2000). Moves are estimated from heads
//! and tails, as by Balas and Vazacopoulos (1998), and only the chosen one is made.

mod graph;

use super::NONE;
use super::editor::Editor;
use super::sequence::Visit;
use super::shop::Shop;
use crate::random::Random;
use graph::{Graph, Move};
use rand::RngExt;

/// A move passes at most this many jobs, and a longer block has only some of its moves tried.
const LONGEST_MOVE: usize = 40;
/// A reversed pair stays so for this many iterations, and up to as many again.
const TENURE: u64 = 6;
/// The search goes back to a good schedule after this many iterations without a gain, and that many for each job.
const PATIENCE: u64 = 4000;
const PATIENCE_PER_JOB: u64 = 10;
/// It goes on from the best of its last run if that is within this share of the best of all.
const NEAR: f64 = 0.01;
/// One call does about this much work.
const BATCH: u64 = 100_000;
const MEMORY_BITS: u32 = 14;

struct Record {
    makespan: f64,
    /// Modes, each after all that precede it.
    modes: Vec<u32>,
}

pub struct TabuSearch<'m> {
    component: usize,
    graph: Graph<'m>,
    best: Record,
    /// The best since it last went back.
    recent: Record,
    /// The iteration until which one job may not come before another, by their hash, and a mode may not be taken again.
    pairs: Vec<u64>,
    modes: Vec<u64>,
    iteration: u64,
    last_gain: u64,
    /// The dispatcher has agreed with the graph so far, so that no other neighbourhood has anything to add.
    pub is_exact: bool,
    pub moves_tried: u64,
}

/// The best move so far, and any that is forbidden.
struct Choice {
    best: Option<(f64, Move)>,
    ties: u32,
    forbidden: Option<Move>,
    forbidden_count: u32,
}

fn slot(first: u32, second: u32) -> usize {
    ((u64::from(first) << 32 | u64::from(second)).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> (64 - MEMORY_BITS)) as usize
}

impl Choice {
    #[inline]
    fn offer(&mut self, estimate: f64, change: Move, is_allowed: bool, random: &mut Random) {
        if !is_allowed {
            self.forbidden_count += 1;
            self.forbidden =
                if random.random_range(0..self.forbidden_count) == 0 { Some(change) } else { self.forbidden };
            return;
        }
        let least = self.best.map_or(f64::INFINITY, |best| best.0);
        self.ties =
            if estimate < least * (1.0 - 1e-12) { 1 } else { self.ties + u32::from(estimate <= least * (1.0 + 1e-12)) };
        if estimate <= least * (1.0 + 1e-12) && (self.ties == 1 || random.random_range(0..self.ties) == 0) {
            self.best = Some((estimate, change));
        }
    }
}

impl<'m> TabuSearch<'m> {
    /// On the component that ends last, if that is a shop with all its jobs.
    pub fn new(editor: &Editor<'m>) -> Option<Self> {
        let (model, sequence) = (editor.model, editor.sequences.iter().max_by(|a, b| a.end.total_cmp(&b.end))?);
        let shop: &Shop =
            model.components[sequence.component].shop.get_or_init(|| Shop::of(model, sequence.component)).as_ref()?;
        let modes: Vec<u32> =
            sequence.visits.iter().map(|visit| visit.mode).filter(|&id| model.mode(id).job().is_some()).collect();
        (modes.len() == shop.jobs.len()).then_some(())?;
        let graph = Graph::new(model, shop, &modes);
        let record = || Record { makespan: graph.makespan, modes: modes.clone() };
        let (best, recent, pairs) = (record(), record(), vec![0; 1 << MEMORY_BITS]);
        let is_alone = editor.sequences.iter().filter(|other| other.end > 0.0).count() == 1;
        let mut this = Self {
            component: sequence.component,
            graph,
            best,
            recent,
            pairs,
            modes: vec![0; model.modes.len()],
            iteration: 0,
            last_gain: 0,
            is_exact: is_alone,
            moves_tried: 0,
        };
        this.compare(sequence.end);
        Some(this)
    }

    fn compare(&mut self, dispatched: f64) {
        self.is_exact &=
            (dispatched - self.best.makespan).abs() <= 2e-3 * dispatched + 2.0 * self.graph.model.structure.separation;
    }

    /// Whether the editor's schedule is one that this search has not caught up with.
    pub fn is_behind(&self, editor: &Editor) -> bool {
        editor.sequences[self.component].end
            < self.best.makespan * (1.0 - 2e-3) - 2.0 * editor.model.structure.separation
            || editor.sequences[self.component].end < editor.makespan()
    }

    fn list_block(
        &mut self,
        block: &[u32],
        resource: u32,
        [is_first, is_last]: [bool; 2],
        choice: &mut Choice,
        random: &mut Random,
    ) {
        let (last, has_set_ups) = (block.len() - 1, self.graph.shop.has_set_ups);
        self.graph.enter_block(block, resource);
        let mut try_move = |from: usize, to: usize| {
            let Some(estimate) = (from.abs_diff(to) <= LONGEST_MOVE)
                .then(|| self.graph.estimate_in_block(block, resource, from, to))
                .flatten()
            else {
                return;
            };
            self.moves_tried += 1;
            let is_free = |other: &u32| {
                self.pairs[if from < to { slot(*other, block[from]) } else { slot(block[from], *other) }]
                    <= self.iteration
            };
            let passed = if from < to { &block[from + 1..=to] } else { &block[to..from] };
            let is_allowed = estimate < self.best.makespan * (1.0 - 1e-9) || passed.iter().all(is_free);
            choice.offer(
                estimate,
                Move::Within { node: block[from], resource, other: block[to], is_later: from < to },
                is_allowed,
                random,
            );
        };
        // With no set-ups, only a change at the inner end of the first or the last block can shorten the path.
        let (at_front, at_back) = (!is_first || has_set_ups, !is_last || has_set_ups);
        for at in 1..=last {
            if at_front || (at == last && at_back) {
                try_move(at, 0);
                (at > 1).then(|| try_move(0, at));
            }
            if at < last && at_back {
                try_move(at, last);
                (at + 1 < last).then(|| try_move(last, at));
            }
            (has_set_ups && at + 1 < last).then(|| try_move(at, at + 1));
        }
    }

    fn choose(&mut self, random: &mut Random) -> Option<Move> {
        let mut choice = Choice { best: None, ties: 0, forbidden: None, forbidden_count: 0 };
        let (path, links) = self.graph.critical_path(random);
        let mut first = 0;
        for run in links.chunk_by(|a, b| a == b) {
            let ends = [self.graph.heads[path[first] as usize] == 0.0, first + run.len() == links.len()];
            if run[0] != NONE {
                self.list_block(&path[first..=first + run.len()], run[0], ends, &mut choice, random);
            }
            first += run.len();
        }
        for &node in &path {
            for mode in self.graph.model.modes_of[self.graph.shop.jobs[node as usize] as usize].clone() {
                if mode != self.graph.modes[node as usize]
                    && let Some((estimate, change)) = self.graph.estimate_reassignment(node, mode)
                {
                    self.moves_tried += 1;
                    choice.offer(estimate, change, self.modes[mode as usize] <= self.iteration, random);
                }
            }
        }
        choice.best.map(|best| best.1).or(choice.forbidden)
    }

    fn make(&mut self, change: Move, random: &mut Random) {
        let until = self.iteration + TENURE + random.random_range(0..=TENURE);
        match change {
            Move::Within { node, resource, other, is_later } => {
                let mut passed = node;
                while passed != other {
                    passed = self.graph.neighbour(passed, resource, is_later);
                    self.pairs[if is_later { slot(node, passed) } else { slot(passed, node) }] = until;
                }
            }
            Move::Reassign { node, .. } => self.modes[self.graph.modes[node as usize] as usize] = until,
        }
        self.graph.make(change);
    }

    fn go_back(&mut self, random: &mut Random) {
        let is_near = self.recent.makespan <= self.best.makespan * (1.0 + NEAR * random.random::<f64>());
        self.graph.load(if is_near { &self.recent.modes } else { &self.best.modes });
        for _ in 0..random.random_range(2..12) {
            let (path, links) = self.graph.critical_path(random);
            let at = random.random_range(0..links.len().max(1));
            let Some(&resource) = links.get(at).filter(|&&resource| resource != NONE) else { continue };
            self.graph.enter_block(&path[at..at + 2], resource);
            if self.graph.estimate_in_block(&path[at..at + 2], resource, 0, 1).is_some() {
                self.make(Move::Within { node: path[at], resource, other: path[at + 1], is_later: true }, random);
            }
        }
        self.recent.makespan = f64::INFINITY;
        self.last_gain = self.iteration;
    }

    /// Goes on for a while, and installs its best schedule if it has found a better one.
    pub fn advance(&mut self, editor: &mut Editor) -> Option<()> {
        let (before, began, random) = (self.best.makespan, self.graph.work, &mut editor.random);
        while self.graph.work < began + BATCH {
            self.iteration += 1;
            let is_stale = self.iteration - self.last_gain > PATIENCE + PATIENCE_PER_JOB * self.best.modes.len() as u64;
            match self.choose(random).filter(|_| !is_stale) {
                Some(change) => self.make(change, random),
                None => self.go_back(random),
            }
            let makespan = self.graph.makespan;
            for record in [&mut self.recent, &mut self.best]
                .into_iter()
                .filter(|record| makespan < record.makespan * (1.0 - 1e-12))
            {
                record.makespan = makespan;
                self.graph.store(&mut record.modes);
                self.last_gain = self.iteration;
            }
        }
        editor.work += self.graph.work - began;
        (self.best.makespan < before).then_some(())?;
        let mut draft = editor.draft(self.component);
        draft.visits.iter_mut().zip(&self.best.modes).for_each(|(visit, &mode)| *visit = Visit::of(mode));
        let fits = editor.try_install(draft);
        self.compare(if fits { editor.sequences[self.component].end } else { 0.0 });
        fits.then_some(())
    }
}
