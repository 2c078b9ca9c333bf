//! The actions that are jobs, and the order in which the structure stores the operators.

use super::{Assembly, achieves, drains};
use crate::structure::curve::Curve;
use crate::structure::jobs::{self, Builder, Jobs};
use crate::structure::operator::{Operator, Touch};
use crate::structure::progress::Role;
use crate::structure::stages::{Explorer, Stages, Wishes};
use crate::structure::targets::Target;
use crate::structure::variables::{Need, Variables};
use crate::structure::{Leftover, Structure, Transition};

impl<'a> Assembly<'a> {
    /// A target on a shared variable is kept as far as its windows and the end go.
    pub(super) fn follow_shared_target(&mut self, variable: u32, need: Need, target: &Target) {
        let mut is_achievable = false;
        for operator in &mut self.operators {
            if let Some(point) = achieves(operator, variable, &need) {
                operator.confine(point, target.windows.clone());
                is_achievable = true;
            }
        }
        if is_achievable {
            self.note(Leftover::Cost, target.atoms[0]);
        }
        self.structure.homes.extend(target.forfeit.is_none().then_some((variable, need)));
    }

    pub(super) fn explore(
        &mut self,
        members: &[Vec<u32>],
        group_of: &[Option<u32>],
        wishes: &mut [Wishes],
        roles: &[Role],
    ) -> Vec<Stages> {
        let mut own = vec![Vec::new(); members.len()];
        for operator in &self.operators {
            let Some(group) = operator
                .touches
                .iter()
                .filter(|touch| touch.changes())
                .find_map(|touch| group_of[touch.variable as usize])
            else {
                continue;
            };
            own[group as usize].push(operator);
            for (touch, other) in
                operator.touches.iter().filter_map(|touch| Some((touch, group_of[touch.variable as usize]?)))
            {
                let needs = &mut wishes[other as usize].needs;
                needs.extend(
                    Some((touch.variable, touch.need.clone())).filter(|need| other != group && !needs.contains(need)),
                );
            }
        }
        let (all, Structure { task, by_end, leftovers, .. }) = (&self.variables.all, &mut self.structure);
        let stages = |((variables, operators), wishes): ((&Vec<u32>, &Vec<&Operator>), &Wishes)| {
            let name = || task.facts[all[variables[0] as usize].atoms[0].0.index()].name.clone();
            let is_cyclic = variables.iter().any(|&at| roles[at as usize] == Role::Cargo);
            let stages = Explorer::stages(variables, all, operators, wishes, is_cyclic);
            leftovers.has_assumptions |= is_cyclic;
            if stages.is_none() {
                let has_goal =
                    !wishes.goals.is_empty() || wishes.targets.iter().any(|target| target.2.forfeit.is_none());
                leftovers.note(if has_goal { Leftover::Goal } else { Leftover::Action }, name);
            }
            let first = || vec![variables.iter().map(|&at| all[at as usize].initial).collect()];
            let stages = stages.unwrap_or_else(|| Stages {
                variables: variables.clone(),
                nodes: first(),
                arcs: Vec::new(),
                is_optional: true,
            });
            for (needs, total) in &wishes.waits {
                let waits = |node: u32| needs.iter().all(|need| stages.meets(node, need.0, &need.1));
                let (waits_at_last, may_stay) =
                    (stages.layer(stages.arcs.len()).all(waits), stages.is_optional && waits(0));
                *by_end = if waits_at_last { by_end.plus(total) } else { by_end.clone() };
                if !waits_at_last && (may_stay || stages.layer(stages.arcs.len()).any(waits)) {
                    leftovers.note(Leftover::Cost, || format!("what it costs to leave {} waiting", name()));
                }
            }
            // A job that is left waits for as long as its cost accrues, so to do it saves that much.
            let (may_be_left, mut stages) = (stages.is_optional && !stages.arcs.is_empty(), stages);
            for (needs, total) in wishes.waits.iter().filter(|_| may_be_left) {
                if needs.iter().all(|need| stages.meets(0, need.0, &need.1)) {
                    let whole = total.at(f64::MAX).min(total.at(1e3 * (1.0 + total.last_change())));
                    *by_end = by_end.plus(&Curve::constant(whole));
                    stages.arcs[0]
                        .iter_mut()
                        .filter_map(|arc| arc.operator.as_mut())
                        .for_each(|operator| operator.cost -= whole);
                }
            }
            stages
        };
        members.iter().zip(&own).zip(&*wishes).map(stages).collect()
    }

    /// Stores the operators of jobs, transitions and refills.
    pub(super) fn lay_out(self, groups: &[Stages], group_of: &[Option<u32>], is_fed: &[bool]) -> Structure<'a> {
        let Self { mut structure, variables: Variables { all: variables, .. }, operators, .. } = self;
        let is_progress = |touch: &Touch| group_of[touch.variable as usize].is_some();
        let is_repeatable = |operator: &Operator| {
            !operator.touches.iter().any(|touch| is_progress(touch) && touch.changes() && touch.need != Need::Any)
        };
        let is_spare =
            |operator: &Operator| !operator.touches.iter().any(|touch| is_progress(touch) && touch.changes());
        // A variable matters to a schedule if it changes, or if several chains compete for it.
        let (mut is_followed, mut is_lockable) = (is_fed.to_vec(), vec![true; variables.len()]);
        let (mut first_user, mut is_written) = (vec![None; variables.len()], vec![false; variables.len()]);
        let writes = operators.iter().flat_map(|operator| &operator.touches).filter(|touch| touch.leaves.is_some());
        writes.for_each(|touch| is_written[touch.variable as usize] = true);
        for (operator, at) in operators.iter().zip(groups.len()..) {
            let own = operator
                .touches
                .iter()
                .filter(|touch| touch.changes())
                .find_map(|touch| group_of[touch.variable as usize]);
            for touch in operator.touches.iter().filter(|touch| !is_progress(touch)) {
                let (variable, user) = (touch.variable as usize, own.map_or(at, |group| group as usize));
                is_followed[variable] |=
                    touch.changes() || (is_written[variable] && *first_user[variable].get_or_insert(user) != user);
                let is_taken = touch.leaves == Some(variables[variable].initial)
                    || touch.need == Need::Is(variables[variable].initial);
                is_lockable[variable] &= !touch.changes() || (is_taken && !is_spare(operator));
            }
        }
        group_of.iter().zip(&mut is_lockable).for_each(|(group, is_lockable)| *is_lockable &= group.is_none());
        let builder = Builder {
            groups,
            variables: &variables,
            group_of,
            is_lockable: &is_lockable,
            is_followed: &is_followed,
            stocks: structure.stocks.len(),
        };
        let found = builder.build(&mut structure.operators, &mut structure.leftovers);
        structure.work = found.unwrap_or_else(|| {
            structure.operators.clear();
            structure.leftovers.note(Leftover::Goal, || "jobs that each have to come before the other".to_owned());
            Jobs::default()
        });
        structure.drains = drains(&structure, &operators);

        let mut refills = Vec::new();
        for operator in operators.iter().filter(|operator| is_repeatable(operator)) {
            let moves = operator.touches.iter().any(|touch| !is_progress(touch) && touch.changes());
            let helps = |used: &crate::structure::StockUse| match () {
                () if used.is_computed => !moves,
                () => {
                    used.overwrites()
                        || used.added(operator.longest.min(1e9)) * structure.drains[used.stock as usize] < 0.0
                }
            };
            let is_refill = is_spare(operator) && operator.stocks.iter().any(helps);
            let least = |curve: &Option<Curve>| curve.as_ref().map_or(0.0, |curve| curve.minimum(0.0, f64::MAX).1);
            let gains = operator.cost + if operator.is_fixed() { least(&operator.by_start) } else { 0.0 } < 0.0;
            if gains || (is_spare(operator) && !moves && !is_refill && !operator.stocks.is_empty()) {
                let name = structure.name(operator).unwrap_or_default();
                structure.leftovers.note(Leftover::Action, || name.to_owned());
            }
            if !(moves || is_refill) {
                continue;
            }
            let guards = || operator.touches.iter().filter(|touch| is_progress(touch) && touch.need != Need::Any);
            let waits = guards().any(|touch| !touch.need.allows(variables[touch.variable as usize].initial));
            let (id, mut stored) = (structure.operators.len() as u32, operator.clone());
            builder.strip(&mut stored);
            structure.operators.push(stored);
            structure.transitions.extend(moves.then(|| Transition {
                operator: id,
                is_direct: guards().next().is_some(),
                waits,
            }));
            refills.extend(is_refill.then_some(id));
        }
        structure.refills = jobs::steps(refills.into_iter(), &structure.operators, &variables);
        structure.homes.retain(|(at, need)| is_followed[*at as usize] || !need.allows(variables[*at as usize].initial));
        let is_unit = |at: usize| is_lockable[at] && is_followed[at];
        structure.is_unit_resource = (0..variables.len()).map(is_unit).collect();
        for touch in
            structure.operators.iter().flat_map(|operator| &operator.touches).filter(|touch| touch.leaves.is_some())
        {
            let initial = variables[touch.variable as usize].initial;
            structure.is_unit_resource[touch.variable as usize] &= touch.need == Need::Is(initial)
                || (touch.leaves == Some(initial)
                    && touch.during.is_none_or(|during| during == initial || touch.need != Need::Any));
        }
        structure.is_shared = (0..variables.len()).map(|at| is_followed[at] && group_of[at].is_none()).collect();
        structure.variables = variables;
        structure.order_needs();
        structure
    }
}
