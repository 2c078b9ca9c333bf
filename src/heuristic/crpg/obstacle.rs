//! What the fixed point of the graph says about a task: what can never apply, and why the goal is out of reach.

use super::{Crpg, NEVER, fixed};
use crate::heuristic::encoding::Conjunct;
use crate::heuristic::oracle::BooleanProblem;
use crate::heuristic::relaxed::{Formula, fact_atom};
use crate::task::{Condition, Interval, Scope, State};

/// Why the goal is out of reach: the parts of it and the constraints to blame, by index.
#[derive(Debug, Default)]
pub struct Obstacle {
    pub goals: Vec<usize>,
    pub constraints: Vec<usize>,
    /// If one conjunct of the goal is out of reach by itself, the ground part of it that is.
    pub instance: Option<Condition>,
}

impl Crpg<'_> {
    /// The operators that the fixed point from `state` never enables, and so no plan can use.
    pub fn unreachable(&mut self, state: &State) -> Vec<u32> {
        if self.grow(state, &Formula::Any(Vec::new())).is_none() { self.dormant.clone() } else { Vec::new() }
    }

    /// The fixed point from a state: whether each fact can be false and can be true, and the box.
    pub fn fixed_point(&mut self, state: &State) -> (Vec<[bool; 2]>, Vec<Interval>) {
        self.grow(state, &Formula::Any(Vec::new()));
        let values = |fact: usize| [0, 1].map(|value| self.reached[2 * fact + value] < NEVER);
        ((0..self.relaxed.task.facts.len()).map(values).collect(), self.ranges.clone())
    }

    /// Says why the last estimate was a dead end, with an unsatisfiable core from Z3 where constraints take part.
    pub fn obstacle(&mut self) -> Obstacle {
        let (relaxed, task) = (self.relaxed, self.relaxed.task);
        let goals = task.goal_parts.iter().enumerate().map(|(at, part)| (true, at, &part.0));
        let global = task.constraints.iter().enumerate().filter(|one| one.1.scope == Scope::Global);
        let mut labelled: Vec<(bool, usize, Conjunct)> = Vec::new();
        for (is_goal, at, condition) in goals.chain(global.map(|(at, one)| (false, at, &one.condition))) {
            labelled
                .extend(self.oracle.encoder.conjuncts(condition).into_iter().map(|conjunct| (is_goal, at, conjunct)));
        }
        let mut problem =
            BooleanProblem::new(&self.oracle.encoder, &labelled.iter().map(|one| &one.2).collect::<Vec<_>>(), &[]);
        let blame = |core: Vec<usize>| {
            let mut obstacle = Obstacle::default();
            for (is_goal, at, _) in core.into_iter().filter_map(|index| labelled.get(index)) {
                let list = if *is_goal { &mut obstacle.goals } else { &mut obstacle.constraints };
                list.extend((list.last() != Some(at)).then_some(*at));
            }
            obstacle
        };
        let is_reached = |atom: u32| self.reached[atom as usize] < NEVER;
        let fact = |id, value| is_reached(fact_atom(id, value));
        let is_out_of_reach = |part: &Condition| !part.decide(&fact, &|one| relaxed.atom(one).is_none_or(is_reached));
        let goal = task.goal_parts.iter().position(|part| is_out_of_reach(&part.0));
        let instance = goal.and_then(|at| task.goal_parts[at].0.conjuncts().iter().find(|part| is_out_of_reach(part)));
        let lone = Obstacle { goals: goal.into_iter().collect(), constraints: Vec::new(), instance: instance.cloned() };
        // A conflict that holds in every state says the most, and one that needs the layer says the least.
        let anywhere = vec![Interval::REALS; self.ranges.len()];
        if let Some(core) =
            (!task.constraints.is_empty()).then(|| self.oracle.core(&mut problem, &anywhere, |_| None)).flatten()
        {
            return blame(core);
        }
        if !lone.goals.is_empty() {
            return lone;
        }
        self.oracle.core(&mut problem, &self.ranges, |fact| fixed(&self.reached, fact)).map(blame).unwrap_or_default()
    }
}
