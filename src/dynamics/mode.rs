//! Modes: the summed rates of the active processes, classified one component at a time. A mode is built when it
//! is first met, and cached.

use super::equation::{Equation, TAME_DEGREE};
use super::polynomial::MAX_DEGREE;
use super::propagator::Propagators;
use super::settings::Integrator;
use super::tape::Tape;
use crate::task::{ComparisonId, Condition, Expr, Process, State, Task, Tree, VariableId};
use petgraph::graph::{DiGraph, NodeIndex};
use rustc_hash::FxHashMap;
use std::cell::Cell;
use std::cmp::Ordering;
use std::collections::BTreeMap;
use std::rc::Rc;

/// The cache is emptied when its modes take about this many bytes.
const CACHE_BYTES: usize = 8 << 20;

/// How a variable moves, from the simplest to the most general.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Dynamics {
    Fixed,
    /// A polynomial in time of this degree.
    Polynomial(u8),
    /// Part of a system x' = Ax + b.
    Linear,
    General,
}

/// How the crossings of one comparison are found in one mode. A stronger promise is less than a weaker one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Method {
    /// Constant rates and a linear comparison.
    ClosedForm,
    /// A polynomial in time, with its real roots isolated.
    Polynomial,
    /// A linear system and a linear comparison.
    MatrixExponential,
    /// Best effort, on a numerical solution or by samples.
    Sampled,
    /// Crossings were not looked for.
    Unchecked,
    /// Any other comparison on an exact solution, halved until interval bounds decide each part.
    Subdivision,
}

impl Method {
    /// Whether no crossing can be missed.
    pub fn is_exact(self) -> bool {
        self < Method::Sampled
    }

    /// Whether its roots come from a formula, so that any accurate replay finds the same ones.
    pub(crate) fn is_symbolic(self) -> bool {
        self < Method::Subdivision
    }

    fn weakness(self) -> u8 {
        match self {
            Self::ClosedForm => 0,
            Self::Polynomial => 1,
            Self::MatrixExponential => 2,
            Self::Subdivision => 3,
            Self::Sampled => 4,
            Self::Unchecked => 5,
        }
    }
}

impl Ord for Method {
    fn cmp(&self, other: &Self) -> Ordering {
        self.weakness().cmp(&other.weakness())
    }
}

impl PartialOrd for Method {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

/// What a mode knows about a comparison.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Treatment {
    Fixed,
    /// The difference of its sides is a polynomial on each piece.
    Roots(Method),
    /// It is enclosed by intervals.
    Guarded(Method),
    /// It reads an attachment, whose bounds need not tighten, so in the end it is sampled.
    Opaque,
}

#[derive(Debug, Default)]
pub struct Mode {
    /// The active processes, by index.
    pub processes: Vec<u32>,
    pub moving: Vec<VariableId>,
    pub dynamics: Vec<Dynamics>,
    /// Each follows those that it reads.
    pub polynomial: Vec<Equation>,
    /// A closed linear system, sorted by variable. It includes the polynomial variables that drive it.
    pub linear: Vec<Equation>,
    pub general: Vec<Equation>,
    /// Its rates.
    pub tape: Tape,
    /// One of them can hide a pulse.
    pub is_wild: bool,
    /// The moving variables that `general` reads and does not hold.
    pub inputs: Vec<VariableId>,
    /// A rate in `general` reads an attachment.
    pub has_attachments: bool,
    pub propagators: Propagators,
    treatments: Vec<Cell<Option<Treatment>>>,
}

impl Mode {
    /// The mode of these processes. A rate on an undefined variable has no effect.
    pub fn new(task: &Task, processes: &[u32], defined: impl Fn(VariableId) -> bool, integrator: Integrator) -> Mode {
        let mut parts: Vec<(VariableId, &Expr)> = Vec::new();
        for &index in processes {
            let rates = task.processes[index as usize].rates.iter().filter(|rate| defined(rate.0));
            parts.extend(rates.map(|(id, rate)| (*id, rate)));
        }
        parts.sort_by_key(|part| part.0);
        let sum = |parts: &[(VariableId, &Expr)]| match parts {
            [only] => (only.0, only.1.clone()),
            _ => (parts[0].0, Expr::new(Tree::sum(&parts.iter().map(|part| &part.1.tree).collect::<Vec<_>>()))),
        };
        Self::of_rates(task, processes, parts.chunk_by(|a, b| a.0 == b.0).map(sum).collect(), integrator)
    }

    /// The mode in which these processes bring about these rates.
    pub fn of_rates(task: &Task, processes: &[u32], rates: BTreeMap<VariableId, Expr>, integrator: Integrator) -> Mode {
        let moving: Vec<VariableId> = rates.keys().copied().collect();
        let equation = |(variable, rate): (VariableId, Expr)| {
            let reads = rate.tree.variables().into_iter().filter(|id| moving.binary_search(id).is_ok()).collect();
            let degree = rate.tree.degree(&|id| Some(moving.binary_search(&id).is_ok().into()));
            Equation { variable, rate, reads, is_tame: degree.is_some_and(|degree| degree <= TAME_DEGREE) }
        };
        let equations = rates.into_iter().map(equation).collect();
        let mut mode = Mode {
            processes: processes.to_vec(),
            moving,
            dynamics: vec![Dynamics::Fixed; task.variables.len()],
            treatments: vec![Cell::new(None); task.comparisons.len()],
            ..Mode::default()
        };
        mode.classify(equations, integrator);
        mode
    }

    fn position(&self, id: VariableId) -> Option<usize> {
        self.moving.binary_search(&id).ok()
    }

    fn degree_in_time(&self, tree: &Tree) -> Option<u32> {
        tree.degree(&|id| match self.dynamics[id.index()] {
            Dynamics::Fixed => Some(0),
            Dynamics::Polynomial(degree) => Some(degree.into()),
            _ => None,
        })
    }

    fn is_affine(&self, tree: &Tree) -> bool {
        tree.degree(&|id| Some(self.position(id).is_some().into())).is_some_and(|degree| degree <= 1)
    }

    fn classify(&mut self, equations: Vec<Equation>, integrator: Integrator) {
        let mut graph = DiGraph::<(), ()>::new();
        let nodes: Vec<NodeIndex> = equations.iter().map(|_| graph.add_node(())).collect();
        for (equation, &node) in equations.iter().zip(&nodes) {
            for read in equation.reads.iter().filter_map(|&id| self.position(id)) {
                graph.add_edge(node, nodes[read], ());
            }
        }
        // Each component comes after those that it reads.
        let order = petgraph::algo::kosaraju_scc(&graph);
        let mut affine = vec![true; equations.len()];
        for component in &order {
            let members = || component.iter().map(|node| &equations[node.index()]);
            let mut upstream = component.iter().flat_map(|&node| graph.neighbors(node));
            let linear =
                members().all(|one| self.is_affine(&one.rate.tree)) && upstream.all(|node| affine[node.index()]);
            component.iter().for_each(|node| affine[node.index()] = linear);
            // While this is set, a rate that reads its own component has no degree.
            members().for_each(|one| self.dynamics[one.variable.index()] = Dynamics::General);
            for equation in members() {
                self.dynamics[equation.variable.index()] = match (self.degree_in_time(&equation.rate.tree), integrator)
                {
                    // Every integrator is exact for a constant rate.
                    (Some(0), _) => Dynamics::Polynomial(1),
                    (Some(degree), Integrator::Auto) if degree < MAX_DEGREE as u32 => {
                        Dynamics::Polynomial(degree as u8 + 1)
                    }
                    (_, Integrator::Auto | Integrator::Lti) if linear => Dynamics::Linear,
                    _ => Dynamics::General,
                };
            }
        }
        let mut in_system = vec![false; equations.len()];
        for &node in order.iter().flatten().rev() {
            if in_system[node.index()] || self.dynamics[self.moving[node.index()].index()] == Dynamics::Linear {
                graph.neighbors(node).chain([node]).for_each(|next| in_system[next.index()] = true);
            }
        }
        self.linear = equations.iter().zip(in_system).filter(|entry| entry.1).map(|entry| entry.0.clone()).collect();
        let mut equations: Vec<Option<Equation>> = equations.into_iter().map(Some).collect();
        for equation in order.iter().flatten().filter_map(|node| equations[node.index()].take()) {
            match self.dynamics[equation.variable.index()] {
                Dynamics::Polynomial(_) => self.polynomial.push(equation),
                Dynamics::General => self.general.push(equation),
                _ => {}
            }
        }
        self.tape = Tape::new(self.general.iter().map(|equation| &equation.rate.tree), &|id| self.moves(id));
        self.is_wild = self.general.iter().any(|equation| !equation.is_tame);
        self.has_attachments = self.general.iter().any(|equation| equation.rate.tree.has_attachment());
        let reads = self.general.iter().flat_map(|equation| &equation.reads);
        self.inputs = reads.copied().filter(|id| self.dynamics[id.index()] != Dynamics::General).collect();
        self.inputs.sort_unstable();
        self.inputs.dedup();
    }

    /// One for each moving variable.
    pub fn equations(&self) -> impl Iterator<Item = &Equation> {
        let linear = self.linear.iter().filter(|equation| self.dynamics[equation.variable.index()] == Dynamics::Linear);
        self.polynomial.iter().chain(linear).chain(&self.general)
    }

    #[inline]
    pub fn moves(&self, id: VariableId) -> bool {
        self.dynamics[id.index()] != Dynamics::Fixed
    }

    #[inline]
    pub fn treatment(&self, task: &Task, id: ComparisonId) -> Treatment {
        let known = &self.treatments[id.index()];
        known.get().unwrap_or_else(|| {
            let treatment = self.choose(task, id);
            known.set(Some(treatment));
            treatment
        })
    }

    pub fn is_fixed(&self, task: &Task, id: ComparisonId) -> bool {
        self.treatment(task, id) == Treatment::Fixed
    }

    pub fn method(&self, task: &Task, id: ComparisonId) -> Method {
        match self.treatment(task, id) {
            Treatment::Fixed => Method::ClosedForm,
            Treatment::Roots(method) | Treatment::Guarded(method) => method,
            Treatment::Opaque => Method::Sampled,
        }
    }

    fn choose(&self, task: &Task, id: ComparisonId) -> Treatment {
        let comparison = &task.comparisons[id.index()];
        let tree = &comparison.difference.tree;
        let worst = comparison.variables.iter().map(|id| self.dynamics[id.index()]).max();
        match (worst, self.degree_in_time(tree)) {
            (None | Some(Dynamics::Fixed), _) => Treatment::Fixed,
            (_, Some(0..=1)) => Treatment::Roots(Method::ClosedForm),
            (_, Some(degree)) if degree <= MAX_DEGREE as u32 => Treatment::Roots(Method::Polynomial),
            _ if tree.has_attachment() && !self.is_affine(tree) => Treatment::Opaque,
            (Some(Dynamics::General), _) if !self.is_affine(tree) => Treatment::Guarded(Method::Sampled),
            _ if !self.is_affine(tree) => Treatment::Guarded(Method::Subdivision),
            (Some(Dynamics::Linear), _) => Treatment::Roots(Method::MatrixExponential),
            _ => Treatment::Roots(Method::Sampled),
        }
    }
}

pub struct Modes {
    integrator: Integrator,
    /// The key lists the active processes and then, after `u32::MAX`, their undefined targets.
    cache: FxHashMap<Vec<u32>, Rc<Mode>>,
    key: Vec<u32>,
    bytes: usize,
    /// For each process, whether its condition is only a conjunction of facts.
    is_switched_by_facts: Vec<bool>,
    /// How many modes have been built.
    pub built: u64,
}

impl Modes {
    pub fn new(task: &Task, integrator: Integrator) -> Self {
        let is_plain = |one: &Process| one.condition.conjuncts().iter().all(|part| matches!(part, Condition::Fact(..)));
        let is_switched_by_facts = task.processes.iter().map(is_plain).collect();
        Self { integrator, is_switched_by_facts, cache: FxHashMap::default(), key: Vec::new(), bytes: 0, built: 0 }
    }

    /// The mode in which a state is. The `candidates` are the processes whose conjuncts that are facts hold.
    pub fn of(&mut self, task: &Task, state: &State, candidates: &[u32]) -> Rc<Mode> {
        let defined = |id: VariableId| !state.values[id.index()].is_nan();
        self.key.clear();
        let holds = |&index: &u32| {
            self.is_switched_by_facts[index as usize]
                || task.processes[index as usize].condition.holds(task, state, 0.0)
        };
        self.key.extend(candidates.iter().copied().filter(holds));
        let active = self.key.len();
        self.key.push(u32::MAX);
        let has_undefined = state.values.iter().any(|value| value.is_nan());
        for at in (0..active).take_while(|_| has_undefined) {
            let targets = task.processes[self.key[at] as usize].rates.iter().map(|rate| rate.0);
            self.key.extend(targets.filter(|&id| !defined(id)).map(|id| id.0));
        }
        if let Some(mode) = self.cache.get(&self.key) {
            return Rc::clone(mode);
        }
        if self.bytes > CACHE_BYTES {
            self.cache.clear();
            self.bytes = 0;
        }
        let mode = Rc::new(Mode::new(task, &self.key[..active], defined, self.integrator));
        self.bytes += 400 * (1 + mode.moving.len()) + 8 * active + 2 * task.variables.len() + task.comparisons.len();
        self.built += 1;
        self.cache.insert(self.key.clone(), Rc::clone(&mode));
        mode
    }
}
