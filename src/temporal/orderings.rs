//! The temporal network of a partial plan. A happening follows those that causality asks it to. It also precedes those
//! that are bound to come: the ends of running actions, and timed literals.

use super::model::{Durative, Model, ResourceId, Snap, Touch};
use super::network::{self, NEVER, Network, Point, Ticks};
use crate::task::{CausalOrder, FactId, Use};

/// The gap at which two happenings keep their order in a plan file, when no separation is asked for.
pub const LEAST_GAP: Ticks = 100;

/// What the end of a running action will do with a resource.
#[derive(Clone, Copy, PartialEq)]
pub enum Claim {
    Touches(Touch),
    Holds(Option<bool>),
    Makes(bool),
}

#[derive(Clone, Copy)]
pub struct Pending {
    pub end: Point,
    pub job: u32,
    pub claim: Claim,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Kind {
    Step,
    /// The end of a durative action, still to come or past.
    Due,
    Ended,
    /// A timed literal, and whether it is the compilation's own.
    Literal(bool),
}

#[derive(Clone, Copy)]
enum Change {
    Pending(ResourceId),
    Ended(Point),
    Advanced(u32),
}

#[derive(Clone, Copy, Default)]
pub struct Mark {
    network: network::Mark,
    points: usize,
    uses: usize,
    changes: usize,
}

#[derive(Clone)]
pub struct Orderings<'a> {
    model: &'a Model,
    pub network: Network,
    pub epsilon: Ticks,
    pub kinds: Vec<Kind>,
    /// The points that are no timed literals, in order.
    pub steps: Vec<Point>,
    past: CausalOrder<(Point, Touch)>,
    pending: Vec<Vec<Pending>>,
    /// How many timed literals of each chain have applied.
    pub advanced: Vec<u32>,
    trail: Vec<Change>,
}

impl<'a> Orderings<'a> {
    pub fn new(model: &'a Model, epsilon: Ticks) -> Self {
        let resources = model.chains_of.len();
        Self {
            model,
            network: Network::default(),
            epsilon,
            kinds: Vec::new(),
            steps: Vec::new(),
            past: CausalOrder::new(resources),
            pending: vec![Vec::new(); resources],
            advanced: vec![0; model.chains.len()],
            trail: Vec::new(),
        }
    }

    pub fn point(&mut self, kind: Kind, at: Option<Ticks>) -> Point {
        self.steps.extend((!matches!(kind, Kind::Literal(_))).then_some(self.kinds.len() as Point));
        self.kinds.push(kind);
        self.network.point(at.unwrap_or(0), at.unwrap_or(NEVER))
    }

    fn gap(&self, (earlier, first): (Kind, Touch), (later, second): (Kind, Touch)) -> Ticks {
        match (earlier, later) {
            _ if first == Touch::Hold || second == Touch::Hold => 0,
            (Kind::Literal(_), Kind::Literal(_)) | (Kind::Literal(true), _) => 0,
            (_, Kind::Literal(true)) => 1,
            // At one instant, timed literals come first, and then ends.
            (_, Kind::Step) | (Kind::Literal(_), _) => self.epsilon,
            _ => self.epsilon.max(LEAST_GAP),
        }
    }

    /// The least gap between two uses, in this order.
    fn gap_between(&self, earlier: (Point, Touch), later: (Point, Touch)) -> Ticks {
        let kind = |(point, touch): (Point, Touch)| (self.kinds[point as usize], touch);
        let gap = self.gap(kind(earlier), kind(later));
        // An action's own end follows its start in any plan file.
        let is_own_end = later.0 == earlier.0 + 1
            && kind(earlier).0 == Kind::Step
            && matches!(kind(later).0, Kind::Due | Kind::Ended);
        if is_own_end { gap.min(self.epsilon) } else { gap }
    }

    fn order(&mut self, earlier: (Point, Touch), later: (Point, Touch)) -> bool {
        self.network.order(earlier.0, later.0, self.gap_between(earlier, later))
    }

    /// Puts a use after the past ones and before the timed literals, and says whether the network can take that.
    fn follow(&mut self, point: Point, resource: ResourceId, touch: Touch) -> Option<()> {
        let earlier = self.past.predecessors(resource as usize, touch.kind());
        self.network.work += 2 + earlier.len() as u64;
        for used in earlier {
            self.network.order(used.0, point, self.gap_between(used, (point, touch))).then_some(())?;
        }
        for &at in &self.model.chains_of[resource as usize] {
            let chain = &self.model.chains[at as usize];
            if let Some(&(time, _)) = chain.steps.get(self.advanced[at as usize] as usize) {
                let later = (Kind::Literal(chain.is_internal), Touch::Use(Use::Set));
                let gap = self.gap((self.kinds[point as usize], touch), later);
                self.network.limit(point, time - gap).then_some(())?;
            }
        }
        Some(())
    }

    /// Puts a use next in the order, and says whether the network can take that.
    pub fn touch(&mut self, point: Point, resource: ResourceId, touch: Touch) -> bool {
        if self.follow(point, resource, touch).is_none() {
            return false;
        }
        self.past.record(resource as usize, touch.kind(), (point, touch));
        (0..self.pending[resource as usize].len()).all(|at| match self.pending[resource as usize][at] {
            Pending { end, .. } if self.kinds[end as usize] != Kind::Due => true,
            Pending { end, claim: Claim::Touches(theirs), .. } if theirs.kind().interferes_with(touch.kind()) => {
                self.order((point, touch), (end, theirs))
            }
            Pending { job, claim: Claim::Holds(None), .. } if touch.kind() != Use::Read => {
                self.touch(point, self.model.token_of(job), Touch::Use(Use::Set))
            }
            _ => true,
        })
    }

    pub fn happen(&mut self, point: Point, snap: &Snap) -> bool {
        snap.touches.iter().all(|&(resource, touch)| self.touch(point, resource, touch))
    }

    /// What the running actions claim of a resource.
    pub fn claims(&self, resource: ResourceId) -> impl Iterator<Item = &Pending> {
        self.pending[resource as usize].iter().filter(|one| self.kinds[one.end as usize] == Kind::Due)
    }

    /// Notes an end that is to come. One that would break another action's invariant has to wait for that one's end.
    pub fn expect(&mut self, end: Point, job: u32, durative: &Durative) -> bool {
        let touches = durative.end.touches.iter().map(|&(resource, touch)| (resource, Claim::Touches(touch)));
        let holds = durative.holds.iter().map(|&(resource, value)| (resource, Claim::Holds(value)));
        let makes = durative.end.outcomes().map(|(fact, value)| (fact.0, Claim::Makes(value)));
        touches.chain(holds).chain(makes).all(|(resource, claim)| {
            self.pending[resource as usize].push(Pending { end, job, claim });
            self.trail.push(Change::Pending(resource));
            match claim {
                Claim::Touches(touch) => self.follow(end, resource, touch).is_some(),
                _ => self.respect(end, resource, claim),
            }
        })
    }

    fn respect(&mut self, end: Point, resource: ResourceId, claim: Claim) -> bool {
        self.network.work += self.pending[resource as usize].len() as u64 / 4;
        (0..self.pending[resource as usize].len()).all(|at| {
            let other = self.pending[resource as usize][at];
            match (claim, other.claim) {
                _ if self.kinds[other.end as usize] != Kind::Due => true,
                (Claim::Holds(Some(held)), Claim::Makes(made)) if held != made => self.network.order(end, other.end, 0),
                (Claim::Makes(made), Claim::Holds(Some(held))) if held != made => self.network.order(other.end, end, 0),
                _ => true,
            }
        })
    }

    pub fn end(&mut self, point: Point) {
        self.kinds[point as usize] = Kind::Ended;
        self.trail.push(Change::Ended(point));
    }

    pub fn advance(&mut self, chain: u32) {
        self.advanced[chain as usize] += 1;
        self.trail.push(Change::Advanced(chain));
    }

    /// The earliest time for a new use of a fact, but for separation.
    pub fn free_at(&self, fact: FactId, kind: Use) -> Ticks {
        self.past.predecessors(fact.index(), kind).map(|used| self.network.time(used.0)).max().unwrap_or(0)
    }

    pub fn mark(&self) -> Mark {
        Mark {
            network: self.network.mark(),
            points: self.kinds.len(),
            uses: self.past.len(),
            changes: self.trail.len(),
        }
    }

    pub fn rewind(&mut self, mark: Mark) {
        for change in self.trail.drain(mark.changes..).rev() {
            match change {
                Change::Pending(resource) => drop(self.pending[resource as usize].pop()),
                Change::Ended(point) => self.kinds[point as usize] = Kind::Due,
                Change::Advanced(chain) => self.advanced[chain as usize] -= 1,
            }
        }
        self.past.truncate(mark.uses);
        self.kinds.truncate(mark.points);
        self.steps.truncate(self.steps.partition_point(|&point| (point as usize) < mark.points));
        self.network.rewind(mark.network);
    }
}
