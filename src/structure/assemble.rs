//! Puts the parts together: from operators and what is asked of them, to jobs, transitions and refills.

mod alternatives;

use super::activities::{Activities, Atom};
use super::compile::{Compiled, Compiler};
use super::curve::Curve;
use super::operator::{Operator, Point, Touch};
use super::progress::{Role, Roles};
use super::quantities::{Capacity, Flow, Quantity, Stock};
use super::stages::Wishes;
use super::targets::{Demands, Target};
use super::variables::{Need, Variables};
use super::{Leftover, Leftovers, Structure};
use crate::task::Interval;
use rustc_hash::FxHashSet;

/// Settles the size of each capacity, as the least that any of its users allows.
pub fn size_capacities(
    compiled: Vec<Compiled>,
    capacities: &mut [Capacity],
    leftovers: &mut Leftovers,
) -> Vec<Operator> {
    let demand = |operator: &Operator, at: u32| {
        operator.loads.iter().filter(|load| load.0 == at).map(|load| load.1).sum::<f64>()
    };
    // How much may be in use while it runs, with its own share.
    let allowed = |Compiled { operator, rooms }: &Compiled, at: u32| {
        let own = rooms.iter().filter(|room| room.0 == at);
        own.map(|&(_, point, room)| room + if point == Point::Start { demand(operator, at) } else { 0.0 })
            .fold(f64::INFINITY, f64::min)
    };
    let used = |one: &Compiled| {
        let mut used: Vec<u32> =
            one.operator.loads.iter().map(|load| load.0).chain(one.rooms.iter().map(|room| room.0)).collect();
        used.sort_unstable();
        used.dedup();
        used
    };
    let overall: Vec<f64> = capacities.iter().map(|capacity| capacity.size).collect();
    let fits = |one: &Compiled| {
        used(one).into_iter().all(|at| demand(&one.operator, at) <= allowed(one, at).min(overall[at as usize]) + 1e-9)
    };
    let (fitting, others): (Vec<_>, Vec<_>) = compiled.into_iter().partition(fits);
    if !others.is_empty() {
        leftovers.note(Leftover::Action, || "an activity that an idle capacity does not admit".to_owned());
    }
    for one in &fitting {
        for at in used(one).into_iter().filter(|&at| demand(&one.operator, at) > 0.0) {
            capacities[at as usize].size = capacities[at as usize].size.min(allowed(one, at));
        }
    }
    let mut operators = Vec::new();
    for one in fitting {
        let mut loads = Vec::new();
        for at in used(&one).into_iter().filter(|&at| capacities[at as usize].size.is_finite()) {
            let (size, own, most) =
                (capacities[at as usize].size, demand(&one.operator, at), allowed(&one, at).min(overall[at as usize]));
            if most < size - 1e-9 || (own > 0.0 && most > size + 1e-9) {
                leftovers.note(Leftover::Action, || "a capacity whose users allow different loads".to_owned());
            }
            loads.push((at, own + (size - most).max(0.0)));
        }
        operators.push(Operator { loads, ..one.operator });
    }
    operators
}

/// The costs that accrue outside activities. Those that need no fact go to the operators and to `by_end`.
pub fn accruals(
    compiler: &Compiler,
    activities: &Activities,
    operators: &mut [Compiled],
    by_end: &mut Curve,
    leftovers: &mut Leftovers,
) -> Vec<Flow> {
    let Compiler { task, calendar, variables, quantities, terms, .. } = *compiler;
    let mut flows = Vec::new();
    for process in &activities.processes {
        for (id, rate) in process.rates.iter().filter(|rate| terms.reads(rate.0)) {
            let flow = |rate: Curve| Flow::of(task, calendar, variables, rate, &process.condition, None);
            let mut accrue = || {
                let (idle, loads) = compiler.accrual(*id, &rate.tree)?;
                for (capacity, rate) in loads {
                    let total = flow(rate).filter(|flow| flow.needs.is_empty())?.rate.integral()?;
                    for Compiled { operator, .. } in operators.iter_mut() {
                        let load: f64 =
                            operator.loads.iter().filter(|load| load.0 == capacity).map(|load| load.1).sum();
                        operator.charge_throughout(&total.scaled(load));
                    }
                }
                match flow(idle)? {
                    flow if flow.needs.is_empty() => *by_end = by_end.plus(&flow.rate.integral()?),
                    flow => flows.push(flow),
                }
                Some(())
            };
            let kind = quantities.kind(*id);
            if kind == Quantity::Unknown || (kind == Quantity::Cost && accrue().is_none()) {
                leftovers.note(Leftover::Cost, || format!("the process {}", process.name));
            }
        }
    }
    flows
}

/// Drops the operators that need a value which none leaves.
fn keep_reachable(operators: &mut Vec<Operator>, variables: &Variables, leftovers: &mut Leftovers) {
    let mut is_reached: Vec<Vec<bool>> =
        variables.all.iter().map(|one| one.values().map(|value| value == one.initial).collect()).collect();
    let is_met = |is_reached: &[Vec<bool>], touch: &Touch| match touch.need {
        Need::Is(value) => is_reached[touch.variable as usize][value as usize],
        _ => is_reached[touch.variable as usize]
            .iter()
            .zip(0..)
            .any(|(&is_reached, value)| is_reached && touch.need.allows(value)),
    };
    let (mut blocked, mut is_kept) = (vec![Vec::new(); is_reached.len()], vec![false; operators.len()]);
    let mut pending: Vec<usize> = (0..operators.len()).rev().collect();
    while let Some(at) = pending.pop() {
        if let Some(touch) = operators[at].touches.iter().find(|touch| !is_met(&is_reached, touch)) {
            blocked[touch.variable as usize].push(at);
            continue;
        }
        is_kept[at] = true;
        for (variable, value) in
            operators[at].touches.iter().filter_map(|touch| Some((touch.variable as usize, touch.leaves?)))
        {
            if !std::mem::replace(&mut is_reached[variable][value as usize], true) {
                pending.extend(blocked[variable].extract_if(.., |&mut at| {
                    operators[at].touch(variable as u32).is_some_and(|touch| touch.need.allows(value))
                }));
            }
        }
    }
    let touches = || {
        operators
            .iter()
            .zip(&is_kept)
            .flat_map(|(operator, &is_kept)| operator.touches.iter().map(move |touch| (touch, is_kept)))
    };
    let passing: FxHashSet<(u32, u32)> =
        touches().filter(|one| one.1).filter_map(|(touch, _)| Some((touch.variable, touch.during?))).collect();
    let is_concurrent = |touch: &Touch| {
        !is_met(&is_reached, touch)
            && matches!(touch.need, Need::Is(value) if passing.contains(&(touch.variable, value)))
    };
    let changes_anything = |operator: &Operator| {
        operator.touches.iter().any(Touch::changes) || !operator.stocks.is_empty() || operator.cost < 0.0
    };
    if operators.iter().any(|operator| operator.touches.iter().any(is_concurrent) && changes_anything(operator)) {
        leftovers.note(Leftover::Action, || "an action that has to come during another".to_owned());
    }
    let mut is_kept = is_kept.into_iter();
    operators.retain(|_| is_kept.next() == Some(true));
}

/// Whether an operator makes a need be met, and at which point.
fn achieves(operator: &Operator, variable: u32, need: &Need) -> Option<Point> {
    let touch = operator
        .touch(variable)
        .filter(|touch| touch.changes() && touch.leaves.is_some_and(|value| need.allows(value)))?;
    Some(if touch.writes_at_end { Point::End } else { Point::Start })
}

pub struct Assembly<'a> {
    pub structure: Structure<'a>,
    pub variables: Variables,
    pub operators: Vec<Operator>,
    pub accruals: Vec<Flow>,
}

impl<'a> Assembly<'a> {
    /// The variable and the value by which a target is achieved. If its atoms do not tell, a new variable does.
    fn locate(&mut self, target: &Target, users: &[Vec<usize>]) -> Option<(u32, Need)> {
        let needs: Vec<(u32, Need)> =
            target.atoms.iter().map(|&atom| self.variables.need(atom)).collect::<Option<_>>()?;
        let is_undone = needs.iter().any(|(variable, need)| {
            let own = &self.variables.all[*variable as usize];
            let undoes = |touch: &Touch| {
                touch.leaves.is_some_and(|value| !need.allows(value)) && touch.need.and(need, own).is_some()
            };
            users[*variable as usize].iter().filter_map(|&at| self.operators[at].touch(*variable)).any(undoes)
        });
        if let [only] = &needs[..]
            && !(is_undone && target.is_remembered)
        {
            return Some(only.clone());
        }
        (target.is_remembered || !is_undone).then_some(())?;
        let mark = self.variables.add_mark(target.atoms[0]);
        for (variable, need) in &needs {
            for &at in &users[*variable as usize] {
                let operator = &mut self.operators[at];
                if let Some(point) = achieves(operator, *variable, need).filter(|_| operator.touch(mark).is_none()) {
                    let (during, writes_at_end) = ((point == Point::Start).then_some(0), point == Point::End);
                    operator.touches.push(Touch {
                        during,
                        leaves: Some(0),
                        writes_at_end,
                        ..Touch::new(mark, Need::Any)
                    });
                }
            }
        }
        Some((mark, Need::Is(0)))
    }

    fn note(&mut self, kind: Leftover, (id, _): Atom) {
        let name = &self.structure.task.facts[id.index()];
        self.structure.leftovers.note(kind, || {
            if name.internal { "a PDDL3 constraint or preference".to_owned() } else { name.name.clone() }
        });
    }

    /// A capacity that no two users can share is a unit resource.
    fn find_unit_capacities(&mut self) {
        let mut least = vec![f64::INFINITY; self.structure.capacities.len()];
        for &(at, load) in self.operators.iter().flat_map(|operator| &operator.loads) {
            least[at as usize] = least[at as usize].min(load);
        }
        let unit = |(capacity, least): (&mut Capacity, f64)| {
            (least.is_finite() && 2.0 * least > capacity.size + 1e-9).then(|| {
                capacity.size = f64::INFINITY;
                self.variables.add_resource(capacity.fluent)
            })
        };
        let units: Vec<Option<u32>> = self.structure.capacities.iter_mut().zip(least).map(unit).collect();
        for operator in &mut self.operators {
            for variable in operator
                .loads
                .extract_if(.., |load| units[load.0 as usize].is_some())
                .filter_map(|load| units[load.0 as usize])
            {
                let borrowed = Touch {
                    during: Some(1),
                    leaves: Some(0),
                    reads: [true, false, false],
                    writes_at_end: true,
                    ..Touch::new(variable, Need::Is(0))
                };
                operator.touches.push(borrowed);
            }
        }
    }

    /// Drops what operators do to variables that nothing reads.
    fn keep_relevant(&mut self, asked: impl Iterator<Item = u32>) {
        let mut is_read = vec![false; self.variables.all.len()];
        let touches = self.operators.iter().flat_map(|operator| &operator.touches);
        let flows = self.structure.stocks.iter().flat_map(|stock| &stock.flows).chain(&self.accruals);
        let read = touches.filter(|touch| touch.need != Need::Any || touch.toll != 0.0).map(|touch| touch.variable);
        read.chain(flows.flat_map(|flow| &flow.needs).map(|need| need.0))
            .chain(asked)
            .for_each(|at| is_read[at as usize] = true);
        self.operators
            .iter_mut()
            .for_each(|operator| operator.touches.retain(|touch| is_read[touch.variable as usize]));
    }

    /// An operator that changes what a stock's flows need takes part in that stock.
    fn join_flows(&mut self) -> Vec<bool> {
        let mut fed = vec![Vec::new(); self.variables.all.len()];
        for (stock, at) in self.structure.stocks.iter().zip(0..) {
            stock.flows.iter().flat_map(|flow| &flow.needs).for_each(|need| fed[need.0 as usize].push(at));
        }
        fed.iter_mut().for_each(Vec::dedup);
        for operator in &mut self.operators {
            let written: Vec<u32> =
                operator.touches.iter().filter(|touch| touch.leaves.is_some()).map(|touch| touch.variable).collect();
            for &stock in written.iter().flat_map(|&variable| &fed[variable as usize]) {
                operator.use_stock(stock, Point::During);
            }
        }
        fed.iter().map(|stocks| !stocks.is_empty()).collect()
    }

    pub fn finish(mut self, demands: &Demands) -> Structure<'a> {
        keep_reachable(&mut self.operators, &self.variables, &mut self.structure.leftovers);
        self.find_unit_capacities();
        let mut users = vec![Vec::new(); self.variables.all.len()];
        for (at, operator) in self.operators.iter().enumerate() {
            operator.touches.iter().for_each(|touch| users[touch.variable as usize].push(at));
        }
        let mut targets = Vec::new();
        for target in &demands.targets {
            match self.locate(target, &users) {
                Some((variable, need)) => targets.push((variable, need, target)),
                None => {
                    self.note(if target.forfeit.is_some() { Leftover::Cost } else { Leftover::Goal }, target.atoms[0])
                }
            }
        }
        let goals: Vec<(u32, Need)> = demands.atoms.iter().filter_map(|&atom| self.variables.need(atom)).collect();
        self.keep_relevant(goals.iter().map(|goal| goal.0).chain(targets.iter().map(|target| target.0)));

        let mut is_wanted = vec![false; self.variables.all.len()];
        let is_worthwhile = |target: &Target| {
            target.forfeit.is_none_or(|forfeit| {
                target.windows.next(0.0).is_some_and(|first| target.cost.minimum(first, f64::MAX).1 < forfeit)
            })
        };
        let open =
            goals.iter().filter(|(at, need)| !need.allows(self.variables.all[*at as usize].initial)).map(|goal| goal.0);
        open.chain(targets.iter().filter(|one| is_worthwhile(one.2)).map(|one| one.0))
            .for_each(|at| is_wanted[at as usize] = true);
        let roles = Roles::of(&self.variables.all, &self.operators, &is_wanted);
        let (waits, shared): (Vec<Flow>, Vec<Flow>) = std::mem::take(&mut self.accruals)
            .into_iter()
            .partition(|flow| flow.needs.iter().all(|need| roles.is_progress(need.0)));
        let members =
            roles.groups(&waits.iter().map(|flow| flow.needs.iter().map(|need| need.0).collect()).collect::<Vec<_>>());
        let roles = roles.all;
        self.structure.has_cargo = roles.contains(&Role::Cargo);
        let accrued = |flow| Stock {
            fluent: None,
            initial: 0.0,
            bounds: Interval::REALS,
            goal: Interval::REALS,
            weight: 1.0,
            flows: vec![flow],
        };
        self.structure.stocks.extend(shared.into_iter().map(accrued));
        let is_fed = self.join_flows();

        let mut group_of = vec![None; roles.len()];
        members
            .iter()
            .zip(0..)
            .for_each(|(group, at)| group.iter().for_each(|&variable| group_of[variable as usize] = Some(at)));
        let mut wishes: Vec<Wishes> = members.iter().map(|_| Wishes::default()).collect();
        for (variable, need) in goals {
            match group_of[variable as usize] {
                Some(group) => wishes[group as usize].goals.push((variable, need)),
                None => self.structure.homes.push((variable, need)),
            }
        }
        for (variable, need, target) in targets {
            self.structure.by_end = self.structure.by_end.plus(&Curve::constant(target.forfeit.unwrap_or(0.0)));
            match group_of[variable as usize] {
                Some(group) => wishes[group as usize].targets.push((variable, need, target)),
                None => self.follow_shared_target(variable, need, target),
            }
        }
        for Flow { needs, rate, .. } in waits {
            let group = group_of[needs[0].0 as usize].unwrap_or(0) as usize;
            wishes[group].waits.extend(rate.integral().map(|total| (needs, total)));
        }
        let groups = self.explore(&members, &group_of, &mut wishes, &roles);
        self.lay_out(&groups, &group_of, &is_fed)
    }
}

/// For each stock, 1 if use raises it and -1 if use lowers it: as jobs do, or else as most other things do.
fn drains(structure: &Structure, others: &[Operator]) -> Vec<f64> {
    let votes = |operators: &[Operator]| {
        let mut votes = vec![0.0; structure.stocks.len()];
        for used in operators
            .iter()
            .flat_map(|operator| &operator.stocks)
            .filter(|used| !used.overwrites() && used.added(1.0) != 0.0)
        {
            // The first use breaks a tie, since what is loaded is later unloaded.
            let vote = &mut votes[used.stock as usize];
            *vote += used.added(1.0).signum() * if *vote == 0.0 { 1.5 } else { 1.0 };
        }
        votes
    };
    let (by_jobs, by_all) = (votes(&structure.operators), votes(others));
    let drain = |(at, stock): (usize, &Stock)| {
        let by_goal = f64::from(stock.initial > stock.goal.high) - f64::from(stock.initial < stock.goal.low);
        let by_flows: f64 = stock.flows.iter().flat_map(|flow| flow.rate.pieces()).map(|piece| piece.0.value).sum();
        [by_jobs[at], by_goal, by_flows * f64::from(by_all[at].abs() < 2.0 && by_flows < 0.0), by_all[at], by_flows]
            .into_iter()
            .find(|&vote| vote != 0.0)
            .map_or(-1.0, f64::signum)
    };
    structure.stocks.iter().enumerate().map(drain).collect()
}
