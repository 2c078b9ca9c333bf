//! One orientation of a shop's graph, with the longest path to and from each node. A topological order is kept up to date,
//! so that a move recomputes only the heads after it and the tails before it.

use crate::random::Random;
use crate::schedule::NONE;
use crate::schedule::model::Model;
use crate::schedule::shop::{SLOTS, Shop};
use rand::RngExt;

/// The set-up between two jobs that cannot follow each other.
const FORBIDDEN: f64 = 1e12;
/// How much a reassignment's change in length counts beside its estimate.
const LOAD_WEIGHT: f64 = 0.5;

#[derive(Clone, Copy)]
pub enum Move {
    /// Puts a node just after a later one on one of its resources, or just before an earlier one.
    Within { node: u32, resource: u32, other: u32, is_later: bool },
    /// Gives a node another mode, and puts it after another on the resource that is new to it.
    Reassign { node: u32, mode: u32, resource: u32, after: u32 },
}

/// Every array by node has one more entry, for the node that stands for none. That has no length, head or tail.
pub struct Graph<'m> {
    pub model: &'m Model<'m>,
    pub shop: &'m Shop,
    none: u32,
    pub modes: Vec<u32>,
    resources: Vec<[u32; SLOTS]>,
    before: Vec<[u32; SLOTS]>,
    after: Vec<[u32; SLOTS]>,
    firsts: Vec<u32>,
    /// Each node's set-up on its first resource, its length with the separation after it, and its release.
    leads: Vec<f64>,
    lengths: Vec<f64>,
    releases: Vec<f64>,
    /// Its earliest start and end, and the longest path from its start to the end of all.
    pub heads: Vec<f64>,
    ends: Vec<f64>,
    tails: Vec<f64>,
    pub makespan: f64,
    /// The first predecessor and successor of each node among the jobs, and whether any node has several.
    job_before: Vec<u32>,
    job_after: Vec<u32>,
    is_branched: bool,
    order: Vec<u32>,
    places: Vec<u32>,
    /// For each node of the block at hand, its head and its tail without that block's resource.
    block: Vec<(f64, f64)>,
    scratch: Vec<(f64, f64, f64)>,
    is_carried: Vec<bool>,
    carried: Vec<u32>,
    pub work: u64,
}

#[inline]
fn larger(a: f64, b: f64) -> f64 {
    if a > b { a } else { b }
}

impl<'m> Graph<'m> {
    pub fn new(model: &'m Model<'m>, shop: &'m Shop, modes: &[u32]) -> Self {
        let (none, size) = (shop.jobs.len() as u32, shop.jobs.len() + 1);
        let first =
            |lists: &[Vec<u32>]| lists.iter().map(|list| list.first().copied().unwrap_or(none)).chain([none]).collect();
        let mut this = Self {
            model,
            shop,
            none,
            modes: vec![NONE; size],
            resources: vec![[NONE; SLOTS]; size],
            before: Vec::new(),
            after: Vec::new(),
            firsts: Vec::new(),
            leads: vec![0.0; size],
            lengths: vec![0.0; size],
            releases: vec![0.0; size],
            heads: vec![0.0; size],
            ends: vec![0.0; size],
            tails: vec![0.0; size],
            makespan: 0.0,
            job_before: first(&shop.predecessors),
            job_after: first(&shop.successors),
            is_branched: shop.predecessors.iter().chain(&shop.successors).any(|list| list.len() > 1),
            order: Vec::new(),
            places: vec![0; size],
            block: Vec::new(),
            scratch: Vec::new(),
            is_carried: vec![false; size],
            carried: Vec::new(),
            work: 0,
        };
        this.load(modes);
        this
    }

    pub fn load(&mut self, modes: &[u32]) {
        let (none, size) = (self.none, self.modes.len());
        (self.before, self.after) = (vec![[none; SLOTS]; size], vec![[none; SLOTS]; size]);
        self.firsts = vec![none; self.shop.resource_count];
        self.order =
            modes.iter().filter_map(|&mode| self.model.mode(mode).job()).map(|job| self.shop.node_of[&job]).collect();
        let mut lasts = self.firsts.clone();
        for (at, &mode) in modes.iter().enumerate() {
            let node = self.order[at];
            self.places[node as usize] = at as u32;
            self.set_mode(node, mode);
            for resource in self.resources[node as usize].into_iter().filter(|&resource| resource != NONE) {
                self.link(node, resource, std::mem::replace(&mut lasts[resource as usize], node));
            }
            self.measure(node);
        }
        self.work += 5 * size as u64;
        self.propagate(0, modes.len() - 1);
    }

    pub fn store(&mut self, modes: &mut Vec<u32>) {
        modes.clear();
        modes.extend(self.order.iter().map(|&node| self.modes[node as usize]));
        self.work += modes.len() as u64 / 8;
    }

    fn set_mode(&mut self, node: u32, mode: u32) {
        self.modes[node as usize] = mode;
        self.resources[node as usize] = self.shop.resources[mode as usize];
        self.releases[node as usize] = self.shop.releases[mode as usize];
    }

    #[inline]
    fn slot(&self, node: u32, resource: u32) -> usize {
        usize::from(self.resources[node as usize][0] != resource)
    }

    #[inline]
    pub fn neighbour(&self, node: u32, resource: u32, is_later: bool) -> u32 {
        (if is_later { &self.after } else { &self.before })[node as usize][self.slot(node, resource)]
    }

    /// Makes two nodes neighbours on a resource. Either may be none.
    fn join(&mut self, first: u32, second: u32, resource: u32) {
        let slots = [first, second].map(|node| self.slot(node, resource));
        *if first == self.none {
            &mut self.firsts[resource as usize]
        } else {
            &mut self.after[first as usize][slots[0]]
        } = second;
        if second != self.none {
            self.before[second as usize][slots[1]] = first;
        }
    }

    fn link(&mut self, node: u32, resource: u32, after: u32) {
        let next =
            if after == self.none { self.firsts[resource as usize] } else { self.neighbour(after, resource, true) };
        self.join(after, node, resource);
        self.join(node, next, resource);
    }

    /// The set-up and the length of a mode after a node on its first resource.
    #[inline]
    fn way(&self, previous: u32, mode: u32) -> (f64, f64) {
        let (model, own) = (self.model, self.model.mode(mode));
        let initial = || model.structure.variables.get(own.main as usize).map_or(0, |main| main.initial);
        let before = model
            .modes
            .get(self.modes[previous as usize] as usize)
            .filter(|before| before.main == own.main && before.exit != NONE);
        let way = &own.ways[before.map_or_else(initial, |before| before.exit) as usize];
        (if way.cost.is_finite() { way.lead } else { FORBIDDEN }, way.length + model.structure.separation)
    }

    /// The same for a node on any of its resources.
    #[inline]
    fn way_on(&self, previous: u32, node: u32, resource: u32) -> (f64, f64) {
        let is_set_up = self.shop.has_set_ups && self.resources[node as usize][0] == resource;
        if is_set_up { self.way(previous, self.modes[node as usize]) } else { (0.0, self.lengths[node as usize]) }
    }

    fn measure(&mut self, node: u32) {
        if node != self.none {
            (self.leads[node as usize], self.lengths[node as usize]) =
                self.way(self.before[node as usize][0], self.modes[node as usize]);
        }
    }

    #[inline]
    fn job_head(&self, node: usize) -> f64 {
        let first = self.ends[self.job_before[node] as usize];
        if self.is_branched {
            self.shop.predecessors[node].iter().fold(first, |head, &one| larger(head, self.ends[one as usize]))
        } else {
            first
        }
    }

    #[inline]
    fn job_tail(&self, node: usize) -> f64 {
        let first = self.tails[self.job_after[node] as usize];
        if self.is_branched {
            self.shop.successors[node].iter().fold(first, |tail, &one| larger(tail, self.tails[one as usize]))
        } else {
            first
        }
    }

    #[inline]
    fn resource_head(&self, node: usize, slot: usize) -> f64 {
        self.ends[self.before[node][slot] as usize] + if slot == 0 { self.leads[node] } else { 0.0 }
    }

    #[inline]
    fn resource_tail(&self, node: usize, slot: usize) -> f64 {
        let next = self.after[node][slot] as usize;
        let is_set_up = self.shop.has_set_ups && self.resources[next][0] == self.resources[node][slot];
        self.tails[next] + if is_set_up { self.leads[next] } else { 0.0 }
    }

    /// Recomputes the heads from one place of the order on, and the tails up to another.
    fn propagate(&mut self, first: usize, last: usize) {
        for at in first..self.order.len() {
            let node = self.order[at] as usize;
            let head = larger(
                larger(self.releases[node], self.job_head(node)),
                larger(self.resource_head(node, 0), self.resource_head(node, 1)),
            );
            (self.heads[node], self.ends[node]) = (head, head + self.lengths[node]);
        }
        for at in (0..=last).rev() {
            let node = self.order[at] as usize;
            self.tails[node] = self.lengths[node]
                + larger(self.job_tail(node), larger(self.resource_tail(node, 0), self.resource_tail(node, 1)));
        }
        let (lanes, rest) = self.ends.as_chunks::<4>();
        let latest = lanes
            .iter()
            .fold([0.0; 4], |latest: [f64; 4], ends| std::array::from_fn(|at| larger(latest[at], ends[at])));
        self.makespan = latest.iter().chain(rest).fold(0.0, |a, &b| larger(a, b));
        self.work += 20
            + (self.order.len() - first + last) as u64 * (2 + u64::from(self.is_branched)) / 4
            + self.order.len() as u64 / 16;
    }

    /// A longest path at random, and for each of its arcs the resource that it is on, or `NONE` for a precedence.
    pub fn critical_path(&mut self, random: &mut Random) -> (Vec<u32>, Vec<u32>) {
        let (size, tie) = (self.none as usize, 1e-12 * self.makespan);
        let offset = random.random_range(0..size);
        let last = (offset..size).chain(0..offset).find(|&node| self.ends[node] == self.makespan).unwrap_or(0);
        let (mut path, mut links) = (Vec::with_capacity(64), Vec::with_capacity(64));
        let mut node = last;
        loop {
            path.push(node as u32);
            let (head, predecessors) = (self.heads[node] - tie, &self.shop.predecessors[node]);
            let by_job = predecessors.iter().find(|&&one| self.ends[one as usize] >= head).map(|&one| (one, NONE));
            let is_tight =
                |&slot: &usize| self.before[node][slot] != self.none && self.resource_head(node, slot) >= head;
            let by_resource =
                (0..SLOTS).find(is_tight).map(|slot| (self.before[node][slot], self.resources[node][slot]));
            let Some((previous, resource)) = (match (by_job, by_resource) {
                (Some(job), Some(other)) => Some(if job.0 == other.0 || random.random() { job } else { other }),
                (job, other) => job.or(other),
            }) else {
                break;
            };
            links.push(resource);
            node = previous as usize;
        }
        path.reverse();
        links.reverse();
        self.work += 15 + 2 * path.len() as u64 + size as u64 / 16;
        (path, links)
    }

    /// A node's head and tail without one of its resources.
    #[inline]
    fn without(&self, node: usize, resource: u32) -> (f64, f64) {
        let other = 1 - self.slot(node as u32, resource);
        (
            larger(self.job_head(node), self.resource_head(node, other)),
            larger(self.job_tail(node), self.resource_tail(node, other)),
        )
    }

    pub fn enter_block(&mut self, block: &[u32], resource: u32) {
        self.block.clear();
        for &node in block {
            let (head, tail) = self.without(node as usize, resource);
            self.block.push((larger(head, self.releases[node as usize]), tail));
        }
    }

    /// Whether there is surely no path from one node to another.
    #[inline]
    fn cannot_reach(&self, from: u32, to: u32) -> bool {
        let (from, to, tie) = (from as usize, to as usize, 1e-12 * self.makespan);
        from == self.none as usize
            || to == self.none as usize
            || (from != to
                && (self.places[from] > self.places[to]
                    || self.ends[from] > self.heads[to] + tie
                    || self.tails[from] - self.lengths[from] + tie < self.tails[to]))
    }

    /// Whether a node can follow another on a resource, or precede it, with no cycle through its other arcs.
    #[inline]
    fn may_pass(&self, node: u32, resource: u32, other: u32, is_later: bool) -> bool {
        let (at, slot) = (node as usize, 1 - self.slot(node, resource));
        if is_later {
            self.cannot_reach(self.after[at][slot], other)
                && self.shop.successors[at].iter().all(|&next| self.cannot_reach(next, other))
        } else {
            self.cannot_reach(other, self.before[at][slot])
                && self.shop.predecessors[at].iter().all(|&one| self.cannot_reach(other, one))
        }
    }

    /// The longest path through the nodes that a move in the entered block reorders. `None` if it may close a cycle.
    pub fn estimate_in_block(&mut self, block: &[u32], resource: u32, from: usize, to: usize) -> Option<f64> {
        self.work += 3 + from.abs_diff(to) as u64;
        self.may_pass(block[from], resource, block[to], from < to).then_some(())?;
        let (low, high) = (from.min(to), from.max(to));
        let source = |at: usize| {
            if at == to {
                from
            } else if from < to {
                at + 1
            } else {
                at - 1
            }
        };
        let mut previous = self.neighbour(block[low], resource, false);
        let mut end = self.ends[previous as usize];
        self.scratch.clear();
        for at in (low..=high).map(source) {
            let (lead, length) = self.way_on(previous, block[at], resource);
            let head = larger(self.block[at].0, end + lead);
            self.scratch.push((head, lead, length));
            (previous, end) = (block[at], head + length);
        }
        let next = self.neighbour(block[high], resource, true);
        let mut onward = if next == self.none { 0.0 } else { self.onward(previous, next, resource) };
        let mut longest = 0.0;
        for (at, &(head, lead, length)) in (low..high + 1).map(source).zip(&self.scratch).rev() {
            let tail = length + larger(self.block[at].1, onward);
            (longest, onward) = (larger(longest, head + tail), lead + tail);
        }
        Some(longest)
    }

    /// The longest path from the end of a node, through another that would follow it on a resource.
    #[inline]
    fn onward(&self, previous: u32, next: u32, resource: u32) -> f64 {
        let (lead, length) = self.way_on(previous, next, resource);
        lead + length - self.lengths[next as usize] + self.tails[next as usize]
    }

    /// The best place for a node in a mode that differs in one resource, and the longest path through it there.
    pub fn estimate_reassignment(&mut self, node: u32, mode: u32) -> Option<(f64, Move)> {
        let (at, new) = (node as usize, self.shop.resources[mode as usize]);
        let (old, own) = (self.resources[at], self.modes[at]);
        let [left, taken] = [(old, new), (new, old)]
            .map(|(one, other)| one.into_iter().filter(move |resource| !other.contains(resource)));
        let (Some(left), Some(taken), 1) = (left.clone().next(), taken.clone().next(), taken.count()) else {
            return None;
        };
        (left != NONE && taken != NONE && self.model.mode(mode).component == self.model.mode(own).component)
            .then_some(())?;
        let (head, tail) = self.without(at, left);
        let (head, fixed) = (larger(head, self.shop.releases[mode as usize]), self.way(self.none, mode));
        let (mut previous, mut next, mut best) = (self.none, self.firsts[taken as usize], None::<(f64, u32)>);
        self.modes[at] = mode;
        loop {
            self.work += 1;
            // A place before a node that ends by the head is no better than the one after it.
            if next == self.none || self.ends[next as usize] > head || self.shop.has_set_ups {
                if !self.may_pass(node, left, previous, true) {
                    break;
                }
                let (lead, length) =
                    if self.shop.has_set_ups && new[0] == taken { self.way(previous, mode) } else { (0.0, fixed.1) };
                let onward = if next == self.none { 0.0 } else { self.onward(node, next, taken) };
                let estimate = larger(head, self.ends[previous as usize] + lead) + length + larger(tail, onward);
                if best.is_none_or(|best| estimate < best.0) && self.may_pass(node, left, next, false) {
                    best = Some((estimate, previous));
                }
                if next == self.none || (onward <= tail && best.is_some()) {
                    break;
                }
            }
            (previous, next) = (next, self.neighbour(next, taken, true));
        }
        self.modes[at] = own;
        // A longer mode loads the shop as a whole, which the one path does not show.
        best.map(|(estimate, after)| {
            (
                estimate + LOAD_WEIGHT * (fixed.1 - self.lengths[at]),
                Move::Reassign { node, mode, resource: taken, after },
            )
        })
    }

    /// Restores the order after a node has got a predecessor that is later in it, or a successor that is earlier. All
    /// between the two that depend on the node go with it. Returns the places that have changed.
    fn reorder(&mut self, node: u32, other: u32, is_later: bool) -> (usize, usize) {
        let (own, far) = (self.places[node as usize] as usize, self.places[other as usize] as usize);
        if other == self.none || is_later != (far > own) {
            return (own, own);
        }
        let place = |step: usize| if is_later { own + step } else { own - step };
        let mut kept = 0;
        for step in 0..=own.abs_diff(far) {
            let one = self.order[place(step)];
            let (jobs, resources) =
                if is_later { (&self.shop.predecessors, &self.before) } else { (&self.shop.successors, &self.after) };
            if one == node
                || jobs[one as usize]
                    .iter()
                    .chain(&resources[one as usize])
                    .any(|&linked| self.is_carried[linked as usize])
            {
                self.is_carried[one as usize] = true;
                self.carried.push(one);
            } else {
                (self.order[place(kept)], self.places[one as usize]) = (one, place(kept) as u32);
                kept += 1;
            }
        }
        for (step, one) in (kept..).zip(self.carried.drain(..)) {
            (self.order[place(step)], self.places[one as usize]) = (one, place(step) as u32);
            self.is_carried[one as usize] = false;
        }
        self.work += own.abs_diff(far) as u64 / 2;
        (own.min(far), own.max(far))
    }

    pub fn make(&mut self, change: Move) {
        let (node, left, taken) = match change {
            Move::Within { node, resource, .. } => (node, resource, resource),
            Move::Reassign { node, mode, resource, .. } => {
                let old = self.resources[node as usize];
                (node, old[usize::from(self.shop.resources[mode as usize].contains(&old[0]))], resource)
            }
        };
        let [old_before, old_after] = [false, true].map(|is_later| self.neighbour(node, left, is_later));
        self.join(old_before, old_after, left);
        let after = match change {
            Move::Within { other, is_later: true, .. } => other,
            Move::Within { other, .. } => self.neighbour(other, taken, false),
            Move::Reassign { mode, after, .. } => {
                let kept = 1 - self.slot(node, left);
                let links = (self.before[node as usize][kept], self.after[node as usize][kept]);
                self.set_mode(node, mode);
                let kept = 1 - self.slot(node, taken);
                (self.before[node as usize][kept], self.after[node as usize][kept]) = links;
                after
            }
        };
        self.link(node, taken, after);
        let next = self.neighbour(node, taken, true);
        let (forwards, backwards) = (self.reorder(node, after, true), self.reorder(node, next, false));
        let changed = [node, old_after, next, self.after[node as usize][0], self.after[node as usize][1]];
        changed.into_iter().for_each(|one| self.measure(one));
        let places = changed
            .into_iter()
            .chain([old_before, after])
            .filter(|&one| one != self.none)
            .map(|one| self.places[one as usize] as usize);
        let (first, last) = places
            .fold((forwards.0.min(backwards.0), forwards.1.max(backwards.1)), |(first, last), at| {
                (first.min(at), last.max(at))
            });
        self.propagate(first, last);
    }
}
