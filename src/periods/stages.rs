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
    fn by(task: &Task, closers: &[ActionId], chosen: &[VariableId]) -> Self {
        let mut this = Self { facts: vec![true; task.facts.len()], variables: vec![true; task.variables.len()] };
        chosen.iter().for_each(|id| this.variables[id.index()] = false);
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

    /// The stages in their one possible order up to the goal. The error has the variables that depend on which of several
    /// actions closes a period, or none if there is no such order.
    fn play(&self, task: &Task, closers: &[ActionId]) -> Result<Vec<Stage>, Vec<VariableId>> {
        let (mut state, mut stages) = (task.initial.clone(), Vec::new());
        while !self.allows(task, &task.goal, &state) {
            let open =
                closers.iter().copied().filter(|&id| self.allows(task, &task.action(id).transition.condition, &state));
            let actions: Vec<ActionId> = open.collect();
            let ([first, others @ ..], true) = (&actions[..], stages.len() < MOST_STAGES) else {
                return Err(Vec::new());
            };
            let after = successor(task, *first, &state);
            for other in others.iter().map(|&id| successor(task, id, &state)) {
                let differs = |&at: &usize| self.variables[at] && other.values[at].total_cmp(&after.values[at]).is_ne();
                let chosen: Vec<VariableId> =
                    (0..self.variables.len()).filter(differs).map(|at| VariableId(at as u32)).collect();
                if !chosen.is_empty()
                    || (0..self.facts.len()).any(|at| self.facts[at] && other.facts.get(at) != after.facts.get(at))
                {
                    return Err(chosen);
                }
            }
            state = after.clone();
            stages.push(Stage { actions, after });
        }
        if stages.len() > 2 { Ok(stages) } else { Err(Vec::new()) }
    }
}

/// The actions of which one closes a period, and the state after that.
struct Stage {
    actions: Vec<ActionId>,
    after: State,
}

fn successor(task: &Task, action: ActionId, before: &State) -> State {
    let effects =
        task.action(action).transition.effects.iter().filter(|effect| effect.condition.holds(task, before, 0.0));
    let mut state = before.clone();
    effects.clone().flat_map(|effect| &effect.deletes).for_each(|fact| state.facts.set(fact.index(), false));
    effects.clone().flat_map(|effect| &effect.adds).for_each(|fact| state.facts.set(fact.index(), true));
    for (target, verb, by) in effects.flat_map(|effect| &effect.updates) {
        state.values[target.index()] = verb.apply(state.values[target.index()], by.value(&before.values));
    }
    state
}

/// How the periods of a task in which nothing takes time are closed.
#[derive(Default)]
pub struct Closers {
    pub count: usize,
    /// The one action that closes each. If some period has a choice of actions or of controls, there are none.
    pub forced: Vec<ActionId>,
    /// In that case all the actions that close one. They belong to a device.
    pub chosen: Vec<ActionId>,
}

/// What the actions that close periods alone change joins the calendar, on which period p is from p to p + 1.
pub fn closers(task: &Task, calendar: &mut Calendar) -> Option<Closers> {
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
        let mut chosen = Vec::new();
        loop {
            let given = Given::by(task, &closers, &chosen);
            match given.play(task, &closers) {
                Ok(stages) => return Some((stages, given)),
                Err(more) if more.is_empty() => return None,
                Err(more) => chosen.extend(more),
            }
        }
    };
    let (stages, given) = candidates.into_iter().find_map(played)?;
    let states = || stages.iter().zip(1..).map(|(stage, time)| (f64::from(time), &stage.after));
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
    let (count, actions): (_, Vec<ActionId>) =
        (stages.len(), stages.into_iter().flat_map(|stage| stage.actions).collect());
    match actions.len() == count && actions.iter().all(|&id| task.action(id).controls.is_empty()) {
        true => Some(Closers { count, forced: actions, chosen: Vec::new() }),
        false => Some(Closers { count, forced: Vec::new(), chosen: actions }),
    }
}
