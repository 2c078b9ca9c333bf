//! Following the program's solution, one step at a time. The graph finds the way from each item of it to the next.

use super::OperatorCounting;
use crate::heuristic::Advice;
use crate::heuristic::relaxed::{Operator, Origin};
use crate::task::{Condition, Expr, FactId, Literal, SEARCH_SLACK, Signs, State, Tree, VariableId};

/// An item is given up after this many steps towards it in a row.
const MOST_DETOURS: usize = 300;
const NEGLIGIBLE: f64 = 1e-6;

#[derive(Clone, Debug)]
pub enum Item {
    /// An action's operator, this many more times.
    Apply(u32, f64),
    /// The same, until it has changed a variable by this much.
    Deliver(u32, VariableId, f64),
    /// Some processes together, for this long.
    Run(Vec<u32>, f64),
}

#[derive(Default)]
pub struct Agenda {
    items: Vec<Item>,
    /// The item that steps are being taken towards, how many those have been, and the least that it has cost to reach.
    pursued: Option<(usize, usize, f32)>,
    /// The operators of those steps that are known to come next, the last first, each with how often.
    ahead: Vec<(u32, u32)>,
    /// The steps towards the goal itself, once all items are done.
    closing: usize,
}

impl Agenda {
    pub fn new(items: Vec<Item>) -> Self {
        Self { items, ..Self::default() }
    }
}

/// What an item needs next.
enum Wish {
    /// The conditions of these operators. With `true`, the first is then applied only to prepare the item.
    Reach(Vec<u32>, bool),
    Nothing,
}

impl OperatorCounting<'_> {
    fn operator(&self, at: u32) -> &Operator {
        &self.relaxed.operators[at as usize]
    }

    fn holds(&self, at: u32, state: &State) -> bool {
        self.operator(at).condition.holds(self.relaxed.task, state, SEARCH_SLACK)
    }

    fn increment(&self, at: u32, id: VariableId) -> Option<Expr> {
        self.operator(at).changes.iter().find(|change| change.variable == id)?.increment.clone().map(Expr::new)
    }

    /// An action that moves an effect's size by a constant, in this direction.
    fn adjuster(&self, effect: &Expr, sign: f64) -> Option<u32> {
        let terms = &effect.linear.as_ref()?.terms;
        let helps = |change: &crate::heuristic::relaxed::Change| matches!(change.increment, Some(Tree::Number(by)) if terms.iter().any(|term| term.0 == change.variable && term.1 * by * sign > 0.0));
        (0..self.relaxed.operators.len() as u32).find(|&at| {
            matches!(self.operator(at).origin, Origin::Action(_)) && self.operator(at).changes.iter().any(helps)
        })
    }

    fn wish(&self, item: &Item, state: &State) -> Wish {
        match *item {
            Item::Apply(at, count) if count > NEGLIGIBLE => Wish::Reach(vec![at], false),
            Item::Run(ref running, time) if time > 0.0 => Wish::Reach(running.clone(), false),
            Item::Deliver(at, id, amount)
                if amount.abs() > NEGLIGIBLE
                    && let Some(effect) = self.increment(at, id) =>
            {
                let share = effect.value(&state.values) / amount;
                let adjuster = match share {
                    _ if share <= 0.0 => self.adjuster(&effect, amount.signum()),
                    _ if share > 1.0 + NEGLIGIBLE => {
                        self.adjuster(&effect, -amount.signum()).filter(|&other| self.holds(other, state))
                    }
                    _ => None,
                };
                match adjuster {
                    Some(other) => Wish::Reach(vec![other], true),
                    None if share > 0.0 => Wish::Reach(vec![at], false),
                    None => Wish::Nothing,
                }
            }
            _ => Wish::Nothing,
        }
    }

    fn act(&self, at: u32) -> Option<Advice> {
        match self.operator(at).origin {
            Origin::Action(action) => Some(Advice::Act(action)),
            _ => None,
        }
    }

    /// An action that applies, and stops a process which no item wants.
    fn stopper(&self, state: &State) -> Option<Advice> {
        let wanted: Vec<u32> = self
            .agenda
            .items
            .iter()
            .flat_map(|item| match item {
                Item::Run(running, time) if *time > 0.0 && running.iter().all(|&at| self.holds(at, state)) => {
                    running.clone()
                }
                _ => Vec::new(),
            })
            .collect();
        let ids = || 0..self.relaxed.operators.len() as u32;
        let is_idle = |&at: &u32| {
            let own = self.operator(at);
            own.origin == Origin::Process
                && !wanted.contains(&at)
                && own.changes.iter().any(|change| self.program.is_tracked[change.variable.index()])
                && self.holds(at, state)
        };
        let ends = |atom: u32, at: u32| {
            self.operator(at).condition.conjuncts().contains(&Condition::Fact(FactId(atom / 2), atom.is_multiple_of(2)))
        };
        ids().filter(is_idle).find_map(|idle| {
            let stops = |&at: &u32| {
                let atoms = &self.operator(at).achieves;
                atoms.iter().any(|&atom| ends(atom, idle))
                    && !atoms.iter().any(|&atom| wanted.iter().any(|&kept| ends(atom, kept)))
                    && self.holds(at, state)
            };
            ids().filter(stops).find_map(|at| self.act(at))
        })
    }

    /// Waits until the first of the items that run has had its time.
    fn wait(&mut self, state: &State) -> Option<Advice> {
        let runs = |item: &Item| matches!(item, Item::Run(running, time) if *time > 0.0 && running.iter().all(|&at| self.holds(at, state)));
        let running: Vec<usize> = (0..self.agenda.items.len()).filter(|&at| runs(&self.agenda.items[at])).collect();
        let left = |item: &Item| if let Item::Run(_, time) = item { *time } else { f64::INFINITY };
        let length = running.iter().map(|&at| left(&self.agenda.items[at])).reduce(f64::min)?;
        if let Some(stop) = self.stopper(state) {
            self.agenda.closing += 1;
            return Some(stop).filter(|_| self.agenda.closing < MOST_DETOURS);
        }
        for at in running {
            if let Item::Run(_, time) = &mut self.agenda.items[at] {
                *time = Some(*time - length).filter(|&rest| rest > 1e-9 * length).unwrap_or(0.0);
            }
        }
        Some(Advice::Wait(length))
    }

    /// Applies an item's action, if it can be now.
    fn deliver(&mut self, index: usize, state: &State) -> Option<Advice> {
        let Wish::Reach(operators, is_preparation) = self.wish(&self.agenda.items[index], state) else { return None };
        self.work += 4;
        let advice = self.act(operators[0]).filter(|_| self.holds(operators[0], state))?;
        let done = match self.agenda.items[index] {
            Item::Deliver(at, id, _) => self.increment(at, id).map_or(0.0, |effect| effect.value(&state.values)),
            _ => 1.0,
        };
        match &mut self.agenda.items[index] {
            _ if is_preparation => self.agenda.closing += 1,
            Item::Deliver(_, _, amount) => *amount = if done / *amount >= 1.0 { 0.0 } else { *amount - done },
            Item::Apply(_, count) | Item::Run(_, count) => *count -= done,
        }
        Some(advice)
    }

    /// Whether an operator has all that it uses up, and only lacks facts or exact values.
    fn is_supplied(&self, at: u32, state: &State) -> bool {
        let is_exact = |one: Literal| one.signs == Signs::EQUAL;
        self.operator(at)
            .condition
            .decide(&|_, _| true, &|one| is_exact(one) || one.holds(self.relaxed.task, &state.values, SEARCH_SLACK))
    }

    fn cost_of(&self, item: &Item, state: &State) -> Option<(bool, f32)> {
        let Wish::Reach(operators, _) = self.wish(item, state) else { return None };
        let cost: f32 = operators.iter().map(|&at| self.graph.cost_of(at)).sum();
        (0.0 < cost && cost < f32::INFINITY).then(|| (!operators.iter().all(|&at| self.is_supplied(at, state)), cost))
    }

    /// The next of the steps that the graph has planned, if one applies.
    fn proceed(&mut self, state: &State) -> Option<Advice> {
        let at = self.agenda.ahead.iter().rposition(|step| step.1 > 0 && self.holds(step.0, state))?;
        self.agenda.ahead[at].1 -= 1;
        self.act(self.agenda.ahead[at].0)
    }

    /// Plans the way to the nearest item that can be reached, or else to the goal.
    fn pursue(&mut self, state: &State) -> Option<()> {
        self.graph.label(state).then_some(())?;
        let costs =
            (0..self.agenda.items.len()).filter_map(|at| Some((at, self.cost_of(&self.agenda.items[at], state)?)));
        let kept = self.agenda.pursued.and_then(|(at, ..)| costs.clone().find(|one| one.0 == at));
        match kept.or_else(|| costs.min_by(|a, b| a.1.0.cmp(&b.1.0).then(a.1.1.total_cmp(&b.1.1)))) {
            Some((at, (_, cost))) => {
                let (_, detours, least) =
                    self.agenda.pursued.filter(|old| old.0 == at).unwrap_or((at, 0, f32::INFINITY));
                let detours = detours + if cost < least { 1 } else { MOST_DETOURS / 4 };
                self.agenda.pursued = Some((at, detours, least.min(cost)));
                if let Wish::Reach(operators, _) = self.wish(&self.agenda.items[at], state) {
                    operators.into_iter().for_each(|operator| self.graph.require_operator(operator, &|_| false));
                }
                if detours > MOST_DETOURS {
                    self.agenda.items[at] = Item::Apply(0, 0.0);
                }
            }
            None => {
                self.agenda.closing += MOST_DETOURS / 4;
                self.graph.require_goal(&|_| false);
            }
        }
        let planned = self.graph.planned().filter(|step| self.act(step.0).is_some());
        self.agenda.ahead = planned.map(|(at, count)| (at, (count - 1e-4).ceil() as u32)).collect();
        let graph = &self.graph;
        self.agenda.ahead.sort_by(|a, b| graph.cost_of(b.0).total_cmp(&graph.cost_of(a.0)));
        Some(())
    }

    pub(super) fn next_step(&mut self, state: &State) -> Option<Advice> {
        for _ in 0..8 {
            (self.agenda.closing < MOST_DETOURS + 4 * self.agenda.items.len()).then_some(())?;
            // On the way to one item, others that apply would take what the way needs.
            let pursued = self
                .agenda
                .pursued
                .map(|pursued| pursued.0)
                .filter(|&at| matches!(self.wish(&self.agenda.items[at], state), Wish::Reach(..)));
            let candidates = pursued.map_or(0..self.agenda.items.len(), |at| at..at + 1);
            if let Some(advice) = candidates.into_iter().find_map(|at| self.deliver(at, state)) {
                self.agenda.pursued = None;
                self.agenda.ahead.clear();
                return Some(advice);
            }
            let is_running = |at: usize| matches!(&self.agenda.items[at], Item::Run(running, _) if running.iter().all(|&one| self.holds(one, state)));
            if pursued.is_none_or(is_running)
                && let Some(advice) = self.wait(state)
            {
                self.agenda.pursued = None;
                self.agenda.ahead.clear();
                return Some(advice);
            }
            if let Some(advice) = self.proceed(state) {
                return Some(advice);
            }
            self.pursue(state)?;
        }
        None
    }
}
