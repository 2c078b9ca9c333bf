//! Following a relaxed plan for as long as its steps apply (Vidal, 2004).

use super::partial::{PartialPlan, Step};
use super::relaxed_plan::{Atom, Graph, Planned};

/// How many other ways to give an atom are tried in place of a step that does not apply.
const MOST_SUBSTITUTES: usize = 2000;

pub struct Lookahead<'a> {
    graph: &'a Graph,
    /// How many of the remaining steps need each atom.
    demand: Vec<u32>,
    pub work: u64,
}

impl<'a> Lookahead<'a> {
    pub fn new(graph: &'a Graph) -> Self {
        Self { graph, demand: vec![0; graph.atoms], work: 0 }
    }

    fn count(&mut self, planned: &Planned, change: i32) {
        for need in &self.graph.operators[planned.operator as usize].needs {
            self.demand[need.0 as usize] = self.demand[need.0 as usize].wrapping_add_signed(change);
        }
    }

    /// Whether the facts that an operator needs hold. That is a quick test before a step is tried.
    pub fn may_apply(&self, partial: &PartialPlan, operator: u32) -> bool {
        let holds = |atom: Atom| {
            atom as usize >= 2 * partial.model.task.facts.len()
                || partial.state.facts.get(atom as usize / 2) == (atom % 2 == 1)
        };
        self.graph.operators[operator as usize].needs.iter().all(|need| holds(need.0))
    }

    /// Whether a step takes nothing that the others need. An end might take an envelope, so it waits for them.
    fn is_harmless(&self, planned: &Planned) -> bool {
        let operator = &self.graph.operators[planned.operator as usize];
        let own = |atom: Atom| u32::from(operator.needs.iter().any(|need| need.0 == atom));
        !matches!(planned.step, Step::End(_) | Step::Literal(_))
            && operator.takes.iter().all(|&atom| self.demand[atom as usize] <= own(atom))
    }

    fn take(&mut self, partial: &mut PartialPlan, planned: &mut Planned) -> bool {
        let before = planned.repetitions;
        self.work += 2;
        while planned.repetitions > 0 && self.may_apply(partial, planned.operator) && partial.push(planned.step) {
            planned.repetitions -= 1;
        }
        if before > 0 && planned.repetitions == 0 {
            self.count(planned, -1);
        }
        planned.repetitions < before
    }

    /// Lets the timed literals that bear on a step pass, until it applies. If it never does, none pass.
    fn take_later(&mut self, partial: &mut PartialPlan, planned: &mut Planned) -> bool {
        let (model, length) = (partial.model, partial.len());
        let (Step::Whole(job) | Step::Start(job)) = planned.step else { return false };
        let chains = model.chains_of_job(job);
        let is_met = |atom: usize| {
            atom >= 2 * model.task.facts.len()
                || partial.state.facts.get(atom / 2) == (atom % 2 == 1)
                || !model.chains_of[atom / 2].is_empty()
        };
        if !self.graph.operators[planned.operator as usize].needs.iter().all(|need| is_met(need.0 as usize)) {
            return false;
        }
        let next = |partial: &PartialPlan| {
            let due = |&at: &u32| {
                Some((model.chains[at as usize].steps.get(partial.orderings.advanced[at as usize] as usize)?.0, at))
            };
            chains.iter().filter_map(due).min()
        };
        while next(partial).is_some_and(|(_, chain)| partial.push(Step::Literal(chain))) {
            if self.take(partial, planned) {
                return true;
            }
        }
        partial.truncate(length);
        false
    }

    /// Gives what a step was chosen for in another way, if some later step or the goal still needs that.
    fn substitute(&mut self, partial: &mut PartialPlan, planned: &mut Planned) -> bool {
        let (graph, Some(target)) = (self.graph, planned.target) else { return false };
        let fact = graph.goals.iter().find(|goal| goal.0 == target).and_then(|goal| goal.1).unwrap_or(target);
        if fact as usize >= 2 * partial.model.task.facts.len()
            || partial.state.facts.get(fact as usize / 2) == (fact % 2 == 1)
        {
            return false;
        }
        let givers = graph.givers[target as usize].iter().take(MOST_SUBSTITUTES);
        self.work += givers.len() as u64;
        let mut rivals: Vec<u32> = givers.copied().filter(|&at| self.may_apply(partial, at)).collect();
        rivals.sort_by(|&a, &b| graph.operators[a as usize].duration.total_cmp(&graph.operators[b as usize].duration));
        let is_taken = rivals
            .into_iter()
            .any(|at| matches!(graph.operators[at as usize].step, Some(step @ Step::Whole(_)) if partial.push(step)));
        if is_taken {
            planned.repetitions = 0;
            self.count(planned, -1);
        }
        is_taken
    }

    /// Takes the harmless steps first, then any, then substitutes, and then steps that have to wait for timed literals.
    /// It takes at most `harmful_steps` that are not harmless.
    pub fn follow(&mut self, partial: &mut PartialPlan, plan: &[Planned], mut harmful_steps: usize) {
        let mut plan = plan.to_vec();
        plan.iter().for_each(|planned| self.count(planned, 1));
        loop {
            let length = partial.len();
            for planned in &mut plan {
                if self.is_harmless(planned) {
                    self.take(partial, planned);
                }
            }
            if partial.len() == length {
                let is_late = |planned: &&mut Planned| matches!(planned.step, Step::End(_) | Step::Literal(_));
                let has_moved = harmful_steps > 0
                    && (plan.iter_mut().filter(|planned| !is_late(planned)).any(|planned| self.take(partial, planned))
                        || plan.iter_mut().filter(is_late).any(|planned| self.take(partial, planned))
                        || plan.iter_mut().any(|planned| self.substitute(partial, planned))
                        || plan.iter_mut().any(|planned| self.take_later(partial, planned)));
                if !has_moved {
                    break;
                }
                harmful_steps -= 1;
            }
            plan.retain(|planned| planned.repetitions > 0);
        }
        plan.iter().for_each(|planned| self.count(planned, -1));
    }
}
