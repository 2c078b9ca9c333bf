//! Periods where nothing takes time: a row of actions, of which each closes one period and opens the next.

use crate::structure::{Calendar, Curve, Timetable, outcomes, words};
use crate::task::{ActionId, Condition, FactId, State, Task, Transition, VariableId};
use rustc_hash::FxHashSet;

const MOST_STAGES: usize = 10_000;

/// The actions that change what a condition reads: any fact of the same predicate, or its variables.
fn writers(task: &Task, leaf: &Condition) -> Vec<ActionId> {
    let predicate = |id: FactId| words(&task.facts[id.index()].name).0;
    let writes = |transition: &Transition| match *leaf {
        Condition::Fact(own, _) => outcomes(transition, false).any(|(id, _)| predicate(id) == predicate(own)),
        Condition::Compare(literal) => {
            let mut updates = transition.effects.iter().flat_map(|effect| &effect.updates);
            updates.any(|update| task.comparison(literal).variables.contains(&update.0))
        }
        _ => false,
    };
    task.action_ids().filter(|&id| writes(&task.action(id).transition)).collect()
}

/// What only some actions change, whatever the others do.
struct Given {
    facts: Vec<bool>,
    variables: Vec<bool>,
}

impl Given {
    fn by(task: &Task, closers: &[ActionId]) -> Self {
        let mut this = Self { facts: vec![true; task.facts.len()], variables: vec![true; task.variables.len()] };
        let (closers, mut has_shrunk): (FxHashSet<ActionId>, _) = (closers.iter().copied().collect(), true);
        while std::mem::take(&mut has_shrunk) {
            let actions = task.action_ids().map(|id| (&task.action(id).transition, closers.contains(&id)));
            for (transition, is_closer) in actions.chain(task.events.iter().map(|event| (event, false))) {
                for effect in &transition.effects {
                    let is_given = is_closer && this.covers(task, &effect.condition);
                    for id in effect.adds.iter().chain(&effect.deletes).filter(|_| !is_given) {
                        has_shrunk |= std::mem::take(&mut this.facts[id.index()]);
                    }
                    for (id, _, by) in &effect.updates {
                        let is_given = is_given && by.tree.variables().iter().all(|id| this.variables[id.index()]);
                        has_shrunk |= !is_given && std::mem::take(&mut this.variables[id.index()]);
                    }
                }
            }
            let controls = task.actions.iter().flat_map(|action| &action.controls);
            controls.for_each(|control| has_shrunk |= std::mem::take(&mut this.variables[control.variable.index()]));
        }
        this
    }

    fn covers(&self, task: &Task, condition: &Condition) -> bool {
        let variables = |literal| task.comparison(literal).variables.iter().all(|id| self.variables[id.index()]);
        let mut covers = true;
        condition.for_each_leaf(&mut |leaf| match *leaf {
            Condition::Fact(id, _) => covers &= self.facts[id.index()],
            Condition::Compare(literal) => covers &= variables(literal),
            _ => {}
        });
        covers
    }

    fn allows(&self, task: &Task, condition: &Condition, state: &State) -> bool {
        condition.conjuncts().iter().all(|part| !self.covers(task, part) || part.holds(task, state, 0.0))
    }

    /// The actions in their one possible order up to the goal, each with the state after it.
    fn play(&self, task: &Task, closers: &[ActionId]) -> Option<Vec<(ActionId, State)>> {
        let (mut state, mut stages) = (task.initial.clone(), Vec::new());
        while !self.allows(task, &task.goal, &state) {
            let mut open =
                closers.iter().filter(|&&id| self.allows(task, &task.action(id).transition.condition, &state));
            let (Some(&id), None, true) = (open.next(), open.next(), stages.len() < MOST_STAGES) else { return None };
            let before = state.clone();
            let effects: Vec<_> = task
                .action(id)
                .transition
                .effects
                .iter()
                .filter(|effect| effect.condition.holds(task, &before, 0.0))
                .collect();
            effects.iter().flat_map(|effect| &effect.deletes).for_each(|fact| state.facts.set(fact.index(), false));
            effects.iter().flat_map(|effect| &effect.adds).for_each(|fact| state.facts.set(fact.index(), true));
            for (target, verb, by) in effects.iter().flat_map(|effect| &effect.updates) {
                state.values[target.index()] = verb.apply(state.values[target.index()], by.value(&before.values));
            }
            stages.push((id, state.clone()));
        }
        (stages.len() > 2).then_some(stages)
    }
}

/// The action that closes each period. What those alone change joins the calendar, on which period p is from p to p + 1.
pub fn closers(task: &Task, calendar: &mut Calendar) -> Option<Vec<ActionId>> {
    let open = task.goal.conjuncts().iter().filter(|part| !part.holds(task, &task.initial, 0.0)).take(4);
    let candidates = open.map(|part| writers(task, part)).flat_map(|last| {
        // The goal may also be set by an action of its own, after the last period.
        let needs = if let [only] = last[..] { task.action(only).transition.condition.conjuncts() } else { &[] };
        let longer: Vec<_> = needs.iter().take(4).map(|need| [writers(task, need), last.clone()].concat()).collect();
        [last].into_iter().chain(longer)
    });
    let played = |mut closers: Vec<ActionId>| {
        closers.sort_unstable();
        closers.dedup();
        closers.iter().all(|&id| task.action(id).controls.is_empty()).then_some(())?;
        let given = Given::by(task, &closers);
        Some((given.play(task, &closers)?, given))
    };
    let (stages, given) = candidates.into_iter().find_map(played)?;
    let states = || stages.iter().zip(1..).map(|(stage, time)| (f64::from(time), &stage.1));
    for id in (0..task.facts.len()).filter(|&at| given.facts[at]) {
        let (initial, mut changes) =
            (task.initial.facts.get(id), states().map(|(time, state)| (time, state.facts.get(id))).collect::<Vec<_>>());
        changes.dedup_by_key(|change| change.1);
        calendar.add(FactId(id as u32), Timetable { initial, changes, is_by_event: false }, false);
    }
    for id in (0..task.variables.len()).filter(|&at| given.variables[at]) {
        calendar.add_value(
            VariableId(id as u32),
            Curve::steps(task.initial.values[id], states().map(|(time, state)| (time, state.values[id]))),
        );
    }
    Some(stages.into_iter().map(|stage| stage.0).collect())
}
