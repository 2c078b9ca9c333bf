//! A structure with all that is worked out before a schedule is sought: its components, and each way into each mode.

mod ways;

use super::NONE;
use super::dispatch::Cell;
use super::paths::{self, Paths};
use super::shop::Shop;
use crate::structure::{Curve, Form, Need, Operator, Step, Structure, Touch};
use petgraph::unionfind::UnionFind;
use rustc_hash::FxHashMap;
use std::ops::Range;
use std::sync::OnceLock;

/// Estimates follow this many stocks along each state variable, such as a van's load and its battery.
pub const WATCHED: usize = 2;
/// A component with more cells than this keeps its state only at some positions.
const FEW_CELLS: usize = 8;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Purpose {
    Job(u32),
    Refill,
    /// It meets a goal on a shared variable or on a clock, and comes after all jobs.
    Home,
}

/// One step of a mode.
pub struct Leg {
    pub origin: Option<u32>,
    /// The operator to use from each value of the origin, or the only one.
    pub operators: Vec<u32>,
}

/// What a mode takes from one value of its main variable, with the path that leads to it.
#[derive(Clone, Copy)]
pub struct Way {
    /// It is infinite if there is no way.
    pub cost: f64,
    /// The time before its start, and from then to its end.
    pub lead: f64,
    pub length: f64,
    /// What it uses of each watched stock, up to any refill of that.
    pub drains: [f64; WATCHED],
    pub refills: [bool; WATCHED],
    pub operator: u32,
}

pub struct Mode {
    pub purpose: Purpose,
    pub component: u32,
    /// The nodes of its chain that it leads from and to.
    pub from: u32,
    pub to: u32,
    pub legs: Vec<Leg>,
    /// The variable along which it has neighbours: its van's place, or its machine.
    pub main: u32,
    /// That variable's value after it, or `NONE` if it stays.
    pub exit: u32,
    pub ways: Vec<Way>,
    /// How much of each watched stock is available after it has refilled that.
    pub full: [f64; WATCHED],
    /// The latest time at which it can be reached.
    pub deadline: f64,
}

/// Variables, stocks and capacities that modes link, with those modes.
#[derive(Default)]
pub struct Component {
    pub initial: Vec<Cell>,
    pub stocks: Vec<u32>,
    pub sizes: Vec<f64>,
    pub modes: Vec<u32>,
    pub refills: Vec<u32>,
    pub homes: Vec<u32>,
    /// All its jobs have one main variable, so that they follow each other.
    pub is_serial: bool,
    pub has_precedences: bool,
    /// Something in it takes time, or depends on it.
    pub is_timed: bool,
    pub has_timed_costs: bool,
    pub has_deadlines: bool,
    /// Nothing in it is cheaper for being later.
    pub is_regular: bool,
    /// A sequence keeps the state before each position that is a multiple of this.
    pub stride: usize,
    pub(super) shop: OnceLock<Option<Shop>>,
}

/// How the jobs of a chain depend on each other, besides their order.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
pub enum Bond {
    Loose,
    /// The mode of one limits those of the next.
    Coupled,
    /// One takes what another gives back, so they are inserted together.
    Tied,
}

pub struct Model<'a> {
    pub structure: Structure<'a>,
    pub modes: Vec<Mode>,
    pub modes_of: Vec<Range<u32>>,
    pub components: Vec<Component>,
    pub paths: Vec<Paths>,
    /// The place of each variable and of each stock among its component's cells, and of each capacity among its sizes.
    pub cell_of: Vec<u32>,
    pub stock_cell: Vec<u32>,
    pub size_of: Vec<u32>,
    /// The stocks that estimates follow along each variable, and the level at which each stock is used up.
    pub watched: Vec<[u32; WATCHED]>,
    pub limits: Vec<f64>,
    pub successors: Vec<Vec<u32>>,
    /// For each job, the most jobs in a row before it.
    pub depths: Vec<u32>,
    pub bonds: Vec<Bond>,
    /// What a unit of makespan costs in the end.
    pub time_price: f64,
    /// Where waiting may pay: each operator's cost by its start, which is infinite outside its windows.
    pub prices: FxHashMap<u32, Curve>,
    least_loss: OnceLock<Option<f64>>,
}

impl Mode {
    #[inline]
    pub fn job(&self) -> Option<u32> {
        if let Purpose::Job(job) = self.purpose { Some(job) } else { None }
    }

    #[inline]
    pub fn after(&self, value: u32) -> u32 {
        if self.exit == NONE { value } else { self.exit }
    }

    /// The least of some figure over the ways that exist.
    pub fn least(&self, figure: impl Fn(&Way) -> f64) -> f64 {
        self.ways.iter().filter(|way| way.cost.is_finite()).map(figure).fold(f64::INFINITY, f64::min)
    }
}

impl<'a> Model<'a> {
    pub fn new(mut structure: Structure<'a>) -> Self {
        let time_price = structure.by_end.piece_at(f64::MAX).0.slope.max(0.0);
        let mut homes = Vec::new();
        for (variable, need) in structure.homes.clone() {
            let touches = vec![Touch::new(variable, need)];
            homes.push(Step { origin: None, operators: vec![structure.operators.len() as u32] });
            structure.operators.push(Operator { touches, ..Operator::new(Form::Automatic) });
        }
        for closing in std::mem::take(&mut structure.closings) {
            homes.push(Step { origin: None, operators: vec![structure.operators.len() as u32] });
            structure.operators.push(closing);
        }
        let (variables, jobs) = (structure.variables.len(), structure.work.jobs.len());
        let mut this = Self {
            modes: Vec::new(),
            modes_of: Vec::new(),
            components: Vec::new(),
            paths: Paths::all(&structure, time_price),
            cell_of: vec![NONE; variables],
            stock_cell: Vec::new(),
            size_of: Vec::new(),
            watched: vec![[NONE; WATCHED]; variables],
            limits: Vec::new(),
            successors: vec![Vec::new(); jobs],
            depths: vec![0; jobs],
            bonds: Vec::new(),
            time_price,
            prices: FxHashMap::default(),
            least_loss: OnceLock::new(),
            structure,
        };
        this.list_modes(&homes);
        this.link_jobs();
        this.find_components();
        this.watch_stocks();
        for at in 0..this.modes.len() {
            this.find_ways(at);
        }
        this.describe_components();
        this
    }

    /// A loss that no plan is under, if the structure accounts for all of the task.
    pub fn least_loss(&self) -> Option<f64> {
        *self.least_loss.get_or_init(|| super::bound::least_loss(self))
    }

    pub fn mode(&self, id: u32) -> &Mode {
        &self.modes[id as usize]
    }

    pub fn jobs(&self) -> Range<u32> {
        0..self.modes_of.len() as u32
    }

    pub fn chain_of(&self, job: u32) -> Range<u32> {
        self.structure.work.chains[self.structure.work.jobs[job as usize].chain as usize].jobs.clone()
    }

    pub fn is_optional(&self, job: u32) -> bool {
        self.structure.work.chains[self.structure.work.jobs[job as usize].chain as usize].is_optional
    }

    pub fn bond(&self, job: u32) -> Bond {
        self.bonds[self.structure.work.jobs[job as usize].chain as usize]
    }

    /// Every operator that a mode may use, apart from its paths.
    pub fn operators<'m>(&'m self, mode: &'m Mode) -> impl Iterator<Item = &'m Operator> {
        mode.legs.iter().flat_map(|leg| &leg.operators).filter(|&&id| id != NONE).map(|&id| self.structure.operator(id))
    }

    /// The first operator of each of its legs. The others of a leg use the same variables.
    pub fn samples<'m>(&'m self, mode: &'m Mode) -> impl Iterator<Item = &'m Operator> {
        mode.legs
            .iter()
            .filter_map(|leg| leg.operators.iter().find(|&&id| id != NONE))
            .map(|&id| self.structure.operator(id))
    }

    /// Whether the schedule may be bettered by choices that it does not make, or rests on something that it has left out.
    pub fn is_partial(&self) -> bool {
        let structure = &self.structure;
        let transitions = || structure.transitions.iter().map(|one| structure.operator(one.operator));
        let is_nested = |operator: &Operator| {
            operator.touches.iter().filter(|touch| !structure.is_unit_resource[touch.variable as usize]).count() > 1
        };
        // A step that only spares others a preference on their conditions is no job, and no way to one.
        let updates = structure
            .task
            .actions
            .iter()
            .flat_map(|action| &action.transition.effects)
            .flat_map(|effect| &effect.updates);
        let has_soft_conditions =
            updates.into_iter().any(|update| structure.task.violations.iter().any(|one| one.1 == update.0));
        has_soft_conditions
            || !structure.leftovers.examples.is_empty()
            || structure.has_cargo
            || transitions().any(is_nested)
    }

    /// Whether times and durations other than those that a schedule picks may cost less.
    pub fn has_free_times(&self) -> bool {
        let is_priced = self.time_price > 0.0
            || self.structure.stocks.iter().any(|stock| stock.weight != 0.0)
            || self.components.iter().any(|one| one.has_timed_costs);
        (is_priced && self.structure.operators.iter().any(|operator| !operator.is_fixed()))
            || self.components.iter().any(|one| !(one.is_regular || one.is_serial))
    }

    fn leg(&self, step: &Step) -> Leg {
        let Some(origin) = step.origin else { return Leg { origin: None, operators: step.operators.clone() } };
        let need = |id: u32| self.structure.operator(id).touch(origin).map_or(&Need::Any, |touch| &touch.need);
        let mut operators = vec![NONE; self.structure.variables[origin as usize].values().len()];
        for &id in &step.operators {
            if let Need::Is(value) = need(id) {
                operators[*value as usize] = id;
            }
        }
        for (chosen, value) in operators.iter_mut().zip(0..).filter(|one| *one.0 == NONE) {
            let weight = |id| {
                Some((
                    self.paths[origin as usize].nearest(value, need(id))?.1
                        + paths::weight(&self.structure, self.structure.operator(id), self.time_price),
                    id,
                ))
            };
            *chosen = step
                .operators
                .iter()
                .copied()
                .filter_map(weight)
                .min_by(|a, b| a.0.total_cmp(&b.0))
                .map_or(NONE, |best| best.1);
        }
        Leg { origin: Some(origin), operators }
    }

    fn list_modes(&mut self, homes: &[Step]) {
        let structure = &self.structure;
        let mode = |purpose, (from, to), steps: &[Step]| {
            let touches = || steps.iter().flat_map(|step| &structure.operator(step.operators[0]).touches);
            let rank = |touch: &&Touch| {
                let at = touch.variable as usize;
                (!structure.is_unit_resource[at], structure.variables[at].atoms.len(), std::cmp::Reverse(at))
            };
            let largest = touches().filter(|touch| structure.is_shared[touch.variable as usize]).max_by_key(rank);
            let main = steps[0].origin.or(largest.map(|touch| touch.variable)).unwrap_or(NONE);
            let exit =
                touches().filter(|touch| touch.variable == main).filter_map(Touch::after).next_back().unwrap_or(NONE);
            let legs = steps.iter().map(|step| self.leg(step)).collect();
            Mode {
                purpose,
                component: 0,
                from,
                to,
                legs,
                main,
                exit,
                ways: Vec::new(),
                full: [f64::INFINITY; WATCHED],
                deadline: f64::INFINITY,
            }
        };
        let (mut modes, mut modes_of) = (Vec::new(), Vec::new());
        for (job, at) in structure.work.jobs.iter().zip(0..) {
            let first = modes.len() as u32;
            modes.extend(job.modes.iter().map(|one| mode(Purpose::Job(at), (one.from, one.to), &one.steps)));
            modes_of.push(first..modes.len() as u32);
        }
        modes.extend(structure.refills.chunks(1).map(|step| mode(Purpose::Refill, (0, 0), step)));
        modes.extend(homes.chunks(1).map(|step| mode(Purpose::Home, (0, 0), step)));
        (self.modes, self.modes_of) = (modes, modes_of);
    }

    fn link_jobs(&mut self) {
        let (structure, work) = (&self.structure, &self.structure.work);
        for &job in &work.in_order {
            for before in &work.jobs[job as usize].predecessors {
                self.successors[before.job as usize].push(job);
                self.depths[job as usize] = self.depths[job as usize].max(self.depths[before.job as usize] + 1);
            }
        }
        let bond = |jobs: Range<u32>| {
            let modes = |job: u32| self.modes_of[job as usize].clone().map(|id| self.mode(id));
            let is_coupled = (jobs.start..jobs.end - 1)
                .any(|job| modes(job).any(|mode| Some(mode.to) != modes(job).next().map(|first| first.to)));
            let keeps = |mode: &Mode| {
                let touches = || {
                    self.samples(mode)
                        .flat_map(|operator| &operator.touches)
                        .filter(|touch| structure.is_unit_resource[touch.variable as usize])
                };
                let last = |touch: &Touch| {
                    touches().filter(|other| other.variable == touch.variable).filter_map(|other| other.leaves).last()
                };
                touches().any(|touch| {
                    last(touch).is_some_and(|value| value != structure.variables[touch.variable as usize].initial)
                })
            };
            let uses = || {
                jobs.clone()
                    .flat_map(modes)
                    .flat_map(|mode| self.samples(mode))
                    .flat_map(|operator| &operator.stocks)
                    .filter(|used| !used.overwrites())
            };
            let gives_back = uses().any(|used| used.added(0.0) * structure.drains[used.stock as usize] < 0.0);
            let is_tied = jobs.len() > 1
                && (gives_back
                    || jobs.clone().flat_map(modes).any(keeps)
                    || (is_coupled && (jobs.len() == 2 || structure.has_cargo)));
            if is_tied {
                Bond::Tied
            } else if is_coupled {
                Bond::Coupled
            } else {
                Bond::Loose
            }
        };
        self.bonds = work.chains.iter().map(|chain| bond(chain.jobs.clone())).collect();
    }

    fn find_components(&mut self) {
        let structure = &self.structure;
        let first_stock = structure.variables.len();
        let (first_capacity, first_mode) =
            (first_stock + structure.stocks.len(), first_stock + structure.stocks.len() + structure.capacities.len());
        let parts = |operator: &Operator| {
            let variables = operator.touches.iter().map(|touch| touch.variable as usize);
            let stocks = operator.stocks.iter().map(|used| first_stock + used.stock as usize);
            variables
                .chain(stocks)
                .chain(operator.loads.iter().map(|load| first_capacity + load.0 as usize))
                .collect::<Vec<_>>()
        };
        let (mut linked, mut is_used) =
            (UnionFind::<usize>::new(first_mode + self.modes.len()), vec![false; first_mode]);
        let mut link = |parts: &[usize]| {
            parts.windows(2).for_each(|pair| _ = linked.union(pair[0], pair[1]));
            parts.iter().filter(|&&at| at < first_mode).for_each(|&at| is_used[at] = true);
        };
        structure.transitions.iter().for_each(|one| link(&parts(structure.operator(one.operator))));
        for (stock, at) in structure.stocks.iter().zip(first_stock..) {
            link(
                &stock
                    .flows
                    .iter()
                    .flat_map(|flow| &flow.needs)
                    .map(|need| need.0 as usize)
                    .chain([at])
                    .collect::<Vec<_>>(),
            );
        }
        let mut meeting = FxHashMap::default();
        for (mode, at) in self.modes.iter().zip(first_mode..) {
            self.operators(mode).for_each(|operator| link(&[parts(operator), vec![at]].concat()));
            let Some(job) = mode.job() else { continue };
            let chain = self.chain_of(job);
            let nodes =
                (job > chain.start).then_some(mode.from).into_iter().chain((job + 1 < chain.end).then_some(mode.to));
            nodes.for_each(|node| link(&[at, *meeting.entry((chain.start, node)).or_insert(at)]));
        }
        for job in self.jobs() {
            for before in structure.work.jobs[job as usize]
                .predecessors
                .iter()
                .filter(|one| !self.chain_of(job).contains(&one.job))
            {
                let modes = [job, before.job].into_iter().flat_map(|one| self.modes_of[one as usize].clone());
                link(&modes.map(|id| first_mode + id as usize).collect::<Vec<_>>());
            }
        }
        let mut numbers = FxHashMap::default();
        for at in (0..first_mode + self.modes.len()).filter(|&at| at >= first_mode || is_used[at]) {
            let number = *numbers.entry(linked.find_mut(at)).or_insert(self.components.len());
            self.components.resize_with(numbers.len(), Component::default);
            let Component { initial, stocks, sizes, modes, .. } = &mut self.components[number];
            if at < first_stock {
                self.cell_of[at] = initial.len() as u32;
                initial.push(Cell::variable(structure.variables[at].initial));
            } else if at < first_capacity {
                self.stock_cell.push(initial.len() as u32);
                stocks.push((at - first_stock) as u32);
                initial.push(Cell::stock(structure.stocks[at - first_stock].initial));
            } else if at < first_mode {
                self.size_of.resize(at - first_capacity, NONE);
                self.size_of.push(sizes.len() as u32);
                sizes.push(structure.capacities[at - first_capacity].size);
            } else {
                self.modes[at - first_mode].component = number as u32;
                modes.push((at - first_mode) as u32);
            }
        }
    }

    fn describe_components(&mut self) {
        let structure = &self.structure;
        let mut transitions = vec![Vec::new(); self.structure.variables.len()];
        for operator in structure.transitions.iter().map(|one| structure.operator(one.operator)) {
            operator
                .touches
                .iter()
                .filter(|touch| touch.changes())
                .for_each(|touch| transitions[touch.variable as usize].push(operator));
        }
        let mut components = std::mem::take(&mut self.components);
        for component in &mut components {
            let modes = || component.modes.iter().map(|&id| self.mode(id));
            let touched = modes().flat_map(|mode| self.samples(mode)).flat_map(|operator| &operator.touches);
            let moves: Vec<&Operator> =
                touched.flat_map(|touch| std::mem::take(&mut transitions[touch.variable as usize])).collect();
            let operators = || modes().flat_map(|mode| self.operators(mode)).chain(moves.iter().copied());
            let curves = || {
                modes()
                    .flat_map(|mode| self.operators(mode))
                    .flat_map(|operator| operator.by_start.iter().chain(&operator.by_end))
            };
            let mains = || modes().filter(|mode| mode.purpose != Purpose::Home).map(|mode| mode.main);
            let is_serial =
                mains().all(|main| Some(main) == mains().next() && (main != NONE || component.sizes.is_empty()));
            let jobs = || modes().filter_map(Mode::job);
            let has_precedences = jobs().any(|job| !structure.work.jobs[job as usize].predecessors.is_empty());
            let has_deadlines = operators()
                .flat_map(|operator| operator.starts.iter().chain(&operator.ends))
                .chain(&structure.ends)
                .any(|windows| windows.deadline().is_finite());
            let is_regular = modes()
                .filter(|mode| mode.job().is_some())
                .flat_map(|mode| self.operators(mode))
                .all(|operator| !operator.is_fixed() || operator.by_start.as_ref().is_none_or(Curve::never_falls));
            let of_purpose =
                |purpose| component.modes.iter().copied().filter(|&id| self.mode(id).purpose == purpose).collect();
            let width = component.initial.len();
            *component = Component {
                refills: of_purpose(Purpose::Refill),
                homes: of_purpose(Purpose::Home),
                is_serial,
                has_precedences,
                is_timed: structure.task.is_timed(),
                has_timed_costs: curves().next().is_some(),
                has_deadlines,
                is_regular,
                stride: if width <= FEW_CELLS { 1 } else { width / 2 },
                ..std::mem::take(component)
            };
        }
        let irregular =
            components.iter().filter(|component| !component.is_regular).flat_map(|component| &component.modes);
        let ids = irregular.flat_map(|&id| &self.modes[id as usize].legs[0].operators).filter(|&&id| id != NONE);
        self.prices = ids.map(|&id| (id, super::retime::price(structure.operator(id)))).collect();
        self.components = components;
    }
}
