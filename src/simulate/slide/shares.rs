//! How the state meets each surface that it lies on: it stays, leaves, or is held by a share of time on each side.
//!
//! The shares of different surfaces are taken as independent. That gives a motion of Filippov's whose shares are jointly
//! feasible, and so gives the motion if there is only one. Surfaces are solved in the order in which they depend on each
//! other, and those that depend on each other by projected Gauss-Seidel, from several starts that have to agree.

use super::surfaces::{Role, Surfaces};
use crate::task::{Dual, Signs, State, Task, VariableId};
use petgraph::graph::{DiGraph, NodeIndex};
use rustc_hash::FxHashMap;

/// A process may depend on at most this many held surfaces at once.
const MOST_HELD: usize = 6;
const MOST_SWEEPS: usize = 2000;
/// A smaller share of time is none, and so is a smaller share of the pushes on a surface.
const NEGLIGIBLE: f64 = 1e-12;
/// Motions whose rates differ by this share of their terms are one.
pub const SAME_MOTION: f64 = 1e-8;
/// Among at most this many surfaces that depend on each other, each is also forced to either side for a start.
const MOST_FORCED: usize = 32;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Contact {
    /// Its comparisons are read in the state as it is.
    Tied,
    /// The state is on its upper side for this share of the time, and else on its lower side.
    Split(f64),
    /// Its clamp holds it, by moving a variable at this rate.
    Clamped(f64),
}

impl Contact {
    /// Its share, if that is neither 0 nor 1.
    pub fn fraction(self) -> Option<f64> {
        if let Self::Split(share) = self { Some(share).filter(|&share| share != 0.0 && share != 1.0) } else { None }
    }

    pub fn is_held(self) -> bool {
        self.fraction().is_some() || matches!(self, Self::Clamped(_))
    }

    fn distance(self, other: Self) -> f64 {
        match (self, other) {
            (Self::Tied, Self::Tied) => 0.0,
            (Self::Split(a), Self::Split(b)) | (Self::Clamped(a), Self::Clamped(b)) => (a - b).abs() / a.max(1.0),
            _ => 1.0,
        }
    }
}

/// What changes the state: one of the parts, or the clamp of a surface.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Mover {
    Part(usize),
    Clamp(usize),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Unsolved {
    /// No shares were found.
    Unsettled,
    Ambiguous,
}

/// Where a surface is taken to be met if nothing moves the state across it.
#[derive(Clone, Copy, PartialEq)]
enum Rest {
    OnIt,
    /// On the side to which switching elsewhere has pushed the state, by no distance to speak of.
    Beside,
}

/// A sum of rates for each variable, with the size of its terms.
#[derive(Default)]
pub struct Velocity(FxHashMap<VariableId, (f64, f64)>);

impl Velocity {
    pub fn add(&mut self, id: VariableId, term: f64) {
        let (sum, size) = self.0.entry(id).or_default();
        *sum += term;
        *size += term.abs();
    }

    /// Counts a term's size, and not its value.
    pub fn widen(&mut self, id: VariableId, term: f64) {
        self.0.entry(id).or_default().1 += term.abs();
    }

    /// Whether the terms of each variable cancel, to this share of their size.
    pub fn vanishes(&self, tolerance: f64) -> bool {
        self.0.values().all(|(sum, size)| sum.abs() <= tolerance * size)
    }
}

pub struct Shares<'a> {
    pub task: &'a Task,
    pub state: &'a State,
    pub surfaces: &'a Surfaces,
    /// For each surface, how fast each mover changes its difference while it is active.
    pub pushes: Vec<Vec<(Mover, f64)>>,
    pub contacts: Vec<Contact>,
    /// The surfaces that the state has been switching about, so that it is no more on one side than on the other.
    pub straddled: Vec<usize>,
    /// How often a surface's contact has been worked out, as a measure of effort.
    pub responses: u64,
}

impl<'a> Shares<'a> {
    pub fn new(task: &'a Task, state: &'a State, surfaces: &'a Surfaces) -> Self {
        let contacts = vec![Contact::Tied; surfaces.list.len()];
        let mut this =
            Self { task, state, surfaces, pushes: Vec::new(), contacts, straddled: Vec::new(), responses: 0 };
        let mut rates = FxHashMap::<VariableId, Vec<(Mover, f64)>>::default();
        for mover in this.movers() {
            this.for_each_rate(mover, |id, rate| rates.entry(id).or_default().push((mover, rate)));
        }
        for surface in &surfaces.list {
            let (comparison, mut pushes) = (&task.comparisons[surface.comparisons[0].index()], Vec::new());
            for (&along, rates) in comparison.variables.iter().filter_map(|id| rates.get_key_value(id)) {
                let seed = |id: VariableId| Dual { value: state.values[id.index()], slope: f64::from(id == along) };
                let slope = comparison.difference.evaluate(seed).slope;
                pushes.extend(rates.iter().map(|&(mover, rate)| (mover, slope * rate)).filter(|push| push.1 != 0.0));
            }
            this.pushes.push(pushes);
        }
        this
    }

    pub fn movers(&self) -> impl Iterator<Item = Mover> + use<'a> {
        let surfaces = self.surfaces;
        let clamps = (0..surfaces.list.len()).filter(|&at| surfaces.list[at].clamp.is_some());
        (0..surfaces.parts.len()).map(Mover::Part).chain(clamps.map(Mover::Clamp))
    }

    /// Visits a mover's rates. One on a fluent with no value has no effect.
    pub fn for_each_rate(&self, mover: Mover, mut visit: impl FnMut(VariableId, f64)) {
        let values = &self.state.values;
        match mover {
            Mover::Part(at) => {
                let rates = self.task.processes[self.surfaces.parts[at].process as usize].rates.iter();
                rates
                    .filter(|rate| !values[rate.0.index()].is_nan())
                    .for_each(|rate| visit(rate.0, rate.1.value(values)));
            }
            Mover::Clamp(at) => self.surfaces.list[at].clamp.iter().for_each(|clamp| visit(clamp.variable, clamp.push)),
        }
    }

    /// The surfaces with a fraction that a part reads.
    pub fn fractions_of(&self, part: usize) -> Vec<usize> {
        self.surfaces.parts[part].reads.iter().copied().filter(|&at| self.contacts[at].fraction().is_some()).collect()
    }

    /// Whether a part runs where bit `k` of `cell` says if the state is above `fractions[k]`.
    pub fn runs(&self, part: usize, fractions: &[usize], cell: usize) -> bool {
        let side = |at: usize| {
            let is_above = match (fractions.iter().position(|&own| own == at), self.contacts[at]) {
                (Some(bit), _) => cell >> bit & 1 == 1,
                (None, Contact::Split(share)) => share == 1.0,
                (None, Contact::Clamped(_)) => return Some(Signs::EQUAL),
                (None, Contact::Tied) => return None,
            };
            Some(if is_above { Signs::ABOVE } else { Signs::BELOW })
        };
        let condition = &self.task.processes[self.surfaces.parts[part].process as usize].condition;
        self.surfaces.holds(self.task, self.state, condition, side)
    }

    /// The share of time for which a part runs, or the rate of a clamp. NaN if the part reads too many held surfaces.
    pub fn activity(&self, mover: Mover) -> f64 {
        let part = match mover {
            Mover::Clamp(at) => return if let Contact::Clamped(rate) = self.contacts[at] { rate } else { 0.0 },
            Mover::Part(part) => part,
        };
        let fractions = self.fractions_of(part);
        if fractions.len() > MOST_HELD {
            return f64::NAN;
        }
        let weight = |cell: usize| {
            let shares = fractions.iter().filter_map(|&at| self.contacts[at].fraction()).enumerate();
            shares.map(|(bit, share)| if cell >> bit & 1 == 1 { share } else { 1.0 - share }).product::<f64>()
        };
        (0..1 << fractions.len()).filter(|&cell| self.runs(part, &fractions, cell)).map(weight).sum()
    }

    /// The rate of a surface's difference. What is left of pushes that cancel is rounding.
    pub(super) fn drift(&self, at: usize) -> f64 {
        let terms =
            self.pushes[at].iter().map(|&(mover, push)| (self.activity(mover), push)).filter(|one| one.0 != 0.0);
        let (sum, size) = terms.fold((0.0, 0.0), |(sum, size), (a, b)| (sum + a * b, size + (a * b).abs()));
        if sum.abs() <= NEGLIGIBLE * size { 0.0 } else { sum }
    }

    /// Whether a surface's drift is more than this share of the pushes on it.
    pub(super) fn leaves(&self, at: usize, share: f64) -> bool {
        self.drift(at).abs() > share * self.pushes[at].iter().map(|push| push.1.abs()).sum::<f64>()
    }

    /// The drift if one surface were met in another way.
    pub fn drift_if(&mut self, at: usize, other: usize, contact: Contact) -> f64 {
        let usual = std::mem::replace(&mut self.contacts[other], contact);
        let drift = self.drift(at);
        self.contacts[other] = usual;
        drift
    }

    /// The surfaces whose contacts bear on the drift of this one.
    fn inputs(&self, at: usize) -> Vec<usize> {
        let of = |push: &'_ (Mover, f64)| match push.0 {
            Mover::Part(part) => self.surfaces.parts[part].reads.clone(),
            Mover::Clamp(own) => vec![own],
        };
        let mut inputs: Vec<usize> = self.pushes[at].iter().flat_map(of).filter(|&other| other != at).collect();
        inputs.sort_unstable();
        inputs.dedup();
        inputs
    }

    /// Whether the switching on other surfaces shakes this one, so that the state cannot simply rest on it.
    fn is_shaken(&mut self, at: usize) -> bool {
        let size: f64 = self.pushes[at].iter().map(|push| push.1.abs()).sum();
        self.inputs(at).into_iter().any(|other| {
            self.contacts[other].fraction().is_some() && {
                let [below, above] = [0.0, 1.0].map(|share| self.drift_if(at, other, Contact::Split(share)));
                (below - above).abs() > NEGLIGIBLE * size
            }
        })
    }

    /// The rate at which a surface's clamp has to act, if it does.
    fn clamping(&mut self, at: usize) -> Option<f64> {
        let push = self.pushes[at].iter().find(|push| push.0 == Mover::Clamp(at))?.1;
        Some(-self.drift_if(at, at, Contact::Clamped(0.0)) / push).filter(|&rate| rate > 0.0)
    }

    /// The contact that suits a surface, given those of the others. If either side would do, it keeps its own.
    fn response(&mut self, at: usize, rest: Rest) -> Contact {
        if let Some(rate) = self.clamping(at) {
            return Contact::Clamped(rate);
        }
        let own = std::mem::replace(&mut self.contacts[at], Contact::Tied);
        let tied = self.drift(at);
        let rests = self.surfaces.list[at].role != Role::TwoSided || (tied == 0.0 && !self.is_shaken(at));
        self.contacts[at] = own;
        let is_beside = matches!(own, Contact::Split(_)) && !own.is_held() && self.drift(at) == 0.0;
        if rest == Rest::Beside && is_beside {
            return own;
        }
        if rests {
            return Contact::Tied;
        }
        let [below, above] = [0.0, 1.0].map(|share| self.drift_if(at, at, Contact::Split(share)));
        Contact::Split(match own {
            _ if below.is_nan() || above.is_nan() => f64::NAN,
            _ if below > 0.0 && above >= 0.0 => 1.0,
            _ if below <= 0.0 && above < 0.0 => 0.0,
            _ if below > 0.0 => below / (below - above),
            Contact::Split(share) if below == above || share == share.round() => share,
            _ => f64::from(tied > 0.0),
        })
    }

    /// Lets each of some surfaces respond in turn, until none changes. Says whether that comes about.
    fn settle(&mut self, order: &[usize], rest: Rest) -> bool {
        let mut landmark = Vec::new();
        for sweep in 1..=MOST_SWEEPS {
            let mut moved = 0.0_f64;
            self.responses += order.len() as u64;
            for &at in order {
                let contact = self.response(at, rest);
                if matches!(contact, Contact::Split(share) if share.is_nan()) {
                    return false;
                }
                moved = moved.max(contact.distance(std::mem::replace(&mut self.contacts[at], contact)));
            }
            if order.len() == 1 || moved <= 1e-2 * NEGLIGIBLE {
                return true;
            }
            // Brent's test for a cycle.
            if order.iter().map(|&at| &self.contacts[at]).eq(&landmark) {
                return false;
            }
            if sweep.is_power_of_two() {
                landmark = self.contacts_of(order);
            }
        }
        false
    }

    /// Whether the processes that run in the state as it is go on running once it has left these surfaces. It then does
    /// so, even where Filippov would allow other motions too, unless it has come by sliding along one of them.
    fn leaves_plainly(&mut self, members: &[usize]) -> bool {
        members.iter().for_each(|&at| self.contacts[at] = Contact::Tied);
        if members.iter().any(|&at| self.straddled.contains(&at) || self.clamping(at).is_some() || self.is_shaken(at)) {
            return false;
        }
        let activities = |this: &Self| -> Vec<f64> {
            members.iter().flat_map(|&at| &this.pushes[at]).map(|push| this.activity(push.0)).collect()
        };
        let (before, drifts) = (activities(self), members.iter().map(|&at| self.drift(at)).collect::<Vec<_>>());
        for (&at, drift) in members.iter().zip(drifts) {
            if drift != 0.0 && self.surfaces.list[at].role == Role::TwoSided {
                self.contacts[at] = Contact::Split(f64::from(drift > 0.0));
            }
        }
        activities(self) == before
    }

    pub(super) fn contacts_of(&self, members: &[usize]) -> Vec<Contact> {
        members.iter().map(|&at| self.contacts[at]).collect()
    }

    pub(super) fn set(&mut self, members: &[usize], contacts: impl IntoIterator<Item = Contact>) {
        members.iter().zip(contacts).for_each(|(&at, contact)| self.contacts[at] = contact);
    }

    /// Whether other contacts of some surfaces would give the motion that the present ones do. It is left with those.
    fn moves_alike(&mut self, members: &[usize], others: &[Contact]) -> bool {
        if members.iter().zip(others).all(|(&at, other)| other.distance(self.contacts[at]) <= SAME_MOTION) {
            return true;
        }
        let mut difference = Velocity::default();
        for sign in [1.0, -1.0] {
            for mover in self.movers() {
                let weight = sign * self.activity(mover);
                self.for_each_rate(mover, |id, rate| {
                    difference.add(id, if weight == 0.0 { 0.0 } else { weight * rate })
                });
            }
            self.set(members, others.iter().copied());
        }
        difference.vanishes(SAME_MOTION)
    }

    /// Solves surfaces that depend on each other, once those that they depend on are solved.
    fn solve_together(&mut self, members: &[usize]) -> Result<(), Unsolved> {
        if self.leaves_plainly(members) {
            return Ok(());
        }
        let mut found: Option<Vec<Contact>> = None;
        let even = [Contact::Tied, Contact::Split(0.0), Contact::Split(1.0)].map(|contact| (None, contact));
        let forced = (0..members.len()).filter(|_| (2..=MOST_FORCED).contains(&members.len()));
        let forced = forced.flat_map(|place| [0.0, 1.0].map(|share| (Some(place), Contact::Split(share))));
        for (place, contact) in even.into_iter().chain(forced) {
            let mut order = members.to_vec();
            match (place, &found) {
                (Some(place), Some(found)) => {
                    self.set(members, found.iter().copied());
                    self.contacts[members[place]] = contact;
                    order.rotate_left(place + 1);
                }
                _ => self.set(members, std::iter::repeat(contact)),
            }
            match &found {
                _ if !self.settle(&order, Rest::OnIt) => {}
                Some(found) if !self.moves_alike(members, found) => return Err(Unsolved::Ambiguous),
                Some(_) => {}
                None => found = Some(self.contacts_of(members)),
            }
        }
        match found {
            Some(found) => self.set(members, found),
            None => {
                self.set(members, std::iter::repeat(Contact::Tied));
                self.settle(members, Rest::Beside).then_some(()).ok_or(Unsolved::Unsettled)?;
            }
        }
        if self.can_stay_in_corner(members) { Err(Unsolved::Ambiguous) } else { Ok(()) }
    }

    /// Whether a process reads a surface on which the state is kept, and shaken, with no share to say how often it runs.
    fn is_read_in_doubt(&mut self, at: usize) -> bool {
        let is_kept = match (self.surfaces.list[at].role, self.contacts[at]) {
            (Role::Unread, _) | (_, Contact::Split(_)) => false,
            (_, Contact::Clamped(_)) => true,
            (_, Contact::Tied) => self.drift(at) == 0.0,
        };
        is_kept && self.is_shaken(at)
    }

    /// Finds the contacts of these surfaces. The others keep theirs.
    pub fn solve(&mut self, open: &[usize]) -> Result<(), Unsolved> {
        let mut graph = DiGraph::<usize, ()>::new();
        let nodes: FxHashMap<usize, NodeIndex> = open.iter().map(|&at| (at, graph.add_node(at))).collect();
        for &at in open {
            self.inputs(at).iter().filter_map(|input| nodes.get(input)).for_each(|&input| {
                graph.add_edge(nodes[&at], input, ());
            });
        }
        // Each component comes after those that it reads.
        for component in petgraph::algo::kosaraju_scc(&graph) {
            let members: Vec<usize> = component.into_iter().map(|node| graph[node]).collect();
            self.solve_together(&members)?;
            for &at in &members {
                if let Some(share) =
                    self.contacts[at].fraction().filter(|share| (share - share.round()).abs() <= NEGLIGIBLE)
                {
                    self.contacts[at] = Contact::Split(share.round());
                }
            }
        }
        if self.movers().any(|mover| self.activity(mover).is_nan()) {
            return Err(Unsolved::Unsettled);
        }
        if open.iter().any(|&at| self.is_read_in_doubt(at)) { Err(Unsolved::Ambiguous) } else { Ok(()) }
    }
}
