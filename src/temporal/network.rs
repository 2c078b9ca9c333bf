//! A simple temporal network that grows and shrinks at its end, and keeps the earliest time of each point.
//!
//! Times are whole ticks, so that a start plus a duration is exactly an end.

use std::collections::VecDeque;

pub type Ticks = i64;
pub type Point = u32;

/// Later than any plan, and safe to add to.
pub const NEVER: Ticks = 1 << 61;

#[derive(Clone, Copy)]
enum Change {
    Earliest(Point, Ticks),
    Latest(Point, Ticks),
    Edge(Point),
}

#[derive(Clone, Copy, Default)]
pub struct Mark {
    points: usize,
    changes: usize,
}

#[derive(Clone, Default)]
pub struct Network {
    earliest: Vec<Ticks>,
    latest: Vec<Ticks>,
    /// (later point, least gap). Lists beyond the last point are empty, and kept for their memory.
    edges: Vec<Vec<(Point, Ticks)>>,
    trail: Vec<Change>,
    queue: VecDeque<Point>,
    pub work: u64,
}

impl Network {
    pub fn point(&mut self, earliest: Ticks, latest: Ticks) -> Point {
        self.earliest.push(earliest);
        self.latest.push(latest);
        if self.edges.len() < self.earliest.len() {
            self.edges.push(Vec::new());
        }
        self.earliest.len() as Point - 1
    }

    #[inline]
    pub fn time(&self, point: Point) -> Ticks {
        self.earliest[point as usize]
    }

    /// Whether the point can be this early. After a refusal the network has to be rewound.
    pub fn limit(&mut self, point: Point, latest: Ticks) -> bool {
        let known = &mut self.latest[point as usize];
        if latest < *known {
            self.trail.push(Change::Latest(point, std::mem::replace(known, latest)));
        }
        self.time(point) <= latest
    }

    /// Whether `later` can be at least `gap` after `earlier`. After a refusal the network has to be rewound.
    pub fn order(&mut self, earlier: Point, later: Point, gap: Ticks) -> bool {
        if earlier == later {
            return true;
        }
        self.edges[earlier as usize].push((later, gap));
        self.trail.push(Change::Edge(earlier));
        self.queue.clear();
        if !self.raise(later, self.time(earlier) + gap, earlier) {
            return false;
        }
        while let Some(point) = self.queue.pop_front() {
            self.work += self.edges[point as usize].len() as u64;
            for at in 0..self.edges[point as usize].len() {
                let (next, gap) = self.edges[point as usize][at];
                if !self.raise(next, self.time(point) + gap, earlier) {
                    return false;
                }
            }
        }
        true
    }

    /// The network was consistent before the new edge, so any cycle that gains time goes through its `source`.
    #[inline]
    fn raise(&mut self, point: Point, time: Ticks, source: Point) -> bool {
        let known = &mut self.earliest[point as usize];
        if time <= *known {
            return true;
        }
        self.trail.push(Change::Earliest(point, std::mem::replace(known, time)));
        self.queue.push_back(point);
        point != source && time <= self.latest[point as usize]
    }

    /// For each point, the longest chain of gaps from it to any point that counts.
    pub fn tails(&self, counts: impl Fn(Point) -> bool) -> Vec<Ticks> {
        let points = 0..self.earliest.len() as Point;
        let mut tails: Vec<Ticks> = points.clone().map(|point| if counts(point) { 0 } else { -NEVER }).collect();
        let mut is_growing = true;
        while std::mem::take(&mut is_growing) {
            for point in points.clone().rev() {
                let through = self.edges[point as usize].iter().map(|&(next, gap)| tails[next as usize] + gap).max();
                if let Some(tail) = through.filter(|&tail| tail > tails[point as usize] && tail > -NEVER / 2) {
                    (tails[point as usize], is_growing) = (tail, true);
                }
            }
        }
        tails
    }

    pub fn mark(&self) -> Mark {
        Mark { points: self.earliest.len(), changes: self.trail.len() }
    }

    pub fn rewind(&mut self, mark: Mark) {
        for change in self.trail.drain(mark.changes..).rev() {
            match change {
                Change::Earliest(point, time) => self.earliest[point as usize] = time,
                Change::Latest(point, time) => self.latest[point as usize] = time,
                Change::Edge(point) => drop(self.edges[point as usize].pop()),
            }
        }
        self.earliest.truncate(mark.points);
        self.latest.truncate(mark.points);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_late_end_drags_its_start_and_rewinding_undoes_that() {
        let mut network = Network::default();
        let [start, end] = [0; 2].map(|_| network.point(0, NEVER));
        assert!(network.order(start, end, 5) && network.order(end, start, -5));
        let (mark, fixed) = (network.mark(), network.point(20, 20));
        assert!(network.order(fixed, end, 1));
        assert_eq!([start, end].map(|point| network.time(point)), [16, 21]);
        assert!(!network.order(start, fixed, 5));
        network.rewind(mark);
        assert_eq!([start, end].map(|point| network.time(point)), [0, 5]);
    }

    #[test]
    fn what_is_longer_does_not_fit_inside() {
        for (inner, fits) in [(5, true), (6, false)] {
            let mut network = Network::default();
            let [a, b, c, d] = [0; 4].map(|_| network.point(0, NEVER));
            assert!(network.order(a, d, 5) && network.order(d, a, -5) && network.order(a, b, 0));
            assert_eq!(network.order(b, c, inner) && network.order(c, d, 0), fits);
        }
    }
}
