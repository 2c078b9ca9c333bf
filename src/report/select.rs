//! What a figure shows unless it is told: which fluents over time, and which pairs of them are places in a plane.

use super::{Simulation, View};
use crate::error::Error;
use crate::task::{Condition, VariableId};

/// A plane shows at most this many vehicles.
const MOST_VEHICLES: usize = 16;
/// Words for the two axes of a map.
const AXES: [(&str, &str); 5] =
    [("x", "y"), ("east", "north"), ("longitude", "latitude"), ("lon", "lat"), ("easting", "northing")];

/// The variables of a vehicle's two coordinates.
pub type Place = [usize; 2];

/// A view with its fluents found.
pub struct Selection {
    pub named: Vec<usize>,
    /// Those that the goal and the constraints read come first.
    pub changing: Vec<usize>,
    /// Those that share the plane. There is none without any.
    pub vehicles: Vec<Place>,
    /// Both axes are lengths.
    pub is_map: bool,
}

/// `(function argument ...)` as the function, and the arguments with a space before each.
pub fn parts(name: &str) -> (&str, &str) {
    let inner = name.strip_prefix('(').and_then(|rest| rest.strip_suffix(')')).unwrap_or(name);
    inner.split_at(inner.find(' ').unwrap_or(inner.len()))
}

/// Orders `m2` before `m10`.
pub fn natural(name: &str) -> Vec<(usize, &[u8])> {
    let parts = name.as_bytes().chunk_by(|a, b| a.is_ascii_digit() == b.is_ascii_digit());
    parts.map(|part| (if part[0].is_ascii_digit() { part.len() } else { 0 }, part)).collect()
}

impl Simulation {
    pub(super) fn name(&self, variable: usize) -> &str {
        &self.task.variables[variable].name
    }

    pub(super) fn changes(&self, variable: usize) -> bool {
        self.varies(|state| state.values[variable].to_bits())
    }

    /// The variables that a condition reads, in order.
    pub(super) fn read_by(&self, condition: &Condition) -> Vec<usize> {
        let mut read = Vec::new();
        condition
            .for_each_literal(&mut |one| read.extend(self.task.comparison(one).variables.iter().map(|id| id.index())));
        read
    }

    /// The conjuncts of the constraints that read any of these variables.
    pub(super) fn limits_on(&self, variables: &[usize]) -> Vec<&Condition> {
        let conjuncts = self.task.constraints.iter().flat_map(|constraint| constraint.condition.conjuncts());
        conjuncts.filter(|part| self.read_by(part).iter().any(|at| variables.contains(at))).collect()
    }

    /// Whether a fluent rises with time and in no other way, although it may be set back.
    pub(super) fn is_clock(&self, variable: usize) -> bool {
        let mut rates =
            self.task.processes.iter().flat_map(|process| &process.rates).filter(|rate| rate.0.index() == variable);
        let keeps_time = self.trace.samples.windows(2).all(|pair| {
            let (passed, change) = (pair[1].time - pair[0].time, pair[1].values[variable] - pair[0].values[variable]);
            change <= 0.0 && passed == 0.0 || (change - passed).abs() <= 1e-6 * (1.0 + pair[1].time)
        });
        keeps_time && rates.next().is_some_and(|rate| rate.1.constant() == Some(1.0))
    }

    /// The fluents whose names differ only as the axes of a map do, and of which one changes.
    fn places(&self) -> Vec<Place> {
        let known: rustc_hash::FxHashMap<_, _> = self.variables().into_iter().map(|at| (self.name(at), at)).collect();
        let partner = |at: usize| {
            let (function, arguments) = parts(self.name(at));
            let mut names = AXES.iter().flat_map(|&(first, second)| {
                function.match_indices(first).map(move |(start, _)| {
                    format!("({}{second}{}{arguments})", &function[..start], &function[start + first.len()..])
                })
            });
            names.find_map(|name| known.get(name.as_str())).map(|&other| [at, other])
        };
        self.variables()
            .into_iter()
            .filter_map(partner)
            .filter(|place| place.iter().any(|&at| self.changes(at)))
            .collect()
    }

    /// A place, and then the others of its function and those that are compared with it.
    fn fleet(&self, first: Place, places: &[Place]) -> Vec<Place> {
        let [(x, arguments), (y, others)] = first.map(|at| parts(self.name(at)));
        let of_kind = self.variables().into_iter().filter(|&at| arguments == others && parts(self.name(at)).0 == x);
        let of_kind = of_kind.filter_map(|at| Some([at, self.find(&format!("{y}{}", parts(self.name(at)).1)).ok()?]));
        let is_compared = |place: &Place| {
            let reads = |one: &crate::task::Comparison, at: usize| one.variables.contains(&VariableId(at as u32));
            self.task.comparisons.iter().any(|one| reads(one, first[0]) && reads(one, place[0]))
        };
        let mut fleet = vec![first];
        for place in of_kind.chain(places.iter().copied().filter(is_compared)) {
            fleet.extend((fleet.len() < MOST_VEHICLES && !fleet.contains(&place)).then_some(place));
        }
        fleet
    }

    pub(super) fn select(&self, view: &View) -> Result<Selection, Error> {
        let aims = self.read_by(&self.task.goal);
        let limits: Vec<usize> = self.task.constraints.iter().flat_map(|one| self.read_by(&one.condition)).collect();
        let rank = |at: &usize| aims.iter().chain(&limits).position(|other| other == at).unwrap_or(usize::MAX);
        let places = self.places();
        let mut changing: Vec<usize> = self.variables().into_iter().filter(|&at| self.changes(at)).collect();
        changing.sort_by_cached_key(rank);
        // A pair that drives another one is a velocity.
        let drives = |place: &Place| {
            let rates = self.task.processes.iter().flat_map(|process| &process.rates);
            let mut others =
                rates.filter(|rate| places.iter().any(|other| other != place && other[0] == rate.0.index()));
            others.any(|rate| rate.1.tree.variables().contains(&VariableId(place[0] as u32)))
        };
        let wanted = places.iter().filter(|place| place.iter().any(|at| rank(at) < usize::MAX));
        let first = match &view.plane {
            Some((x, y)) => Some([self.find(x)?, self.find(y)?]),
            None => wanted.min_by_key(|place| (drives(place), rank(&place[0]))).copied(),
        };
        Ok(Selection {
            named: view.fluents.iter().map(|fluent| self.find(fluent)).collect::<Result<_, _>>()?,
            changing,
            vehicles: first
                .filter(|_| !self.trace.samples.is_empty())
                .map_or(Vec::new(), |first| self.fleet(first, &places)),
            is_map: first.is_some_and(|[x, y]| places.contains(&[x, y]) || places.contains(&[y, x])),
        })
    }
}
