//! The task as switches, flows and rules, with what each fluent is and which device it belongs to.
//!
//! A durative action gets a fact that says that it runs, and a variable for each control that it holds. Those and the controls
//! of single steps are numbered on from the task's own.

mod partition;

use super::stages::Closers;
use crate::structure::{Calendar, Terms};
use crate::task::{
    ActionId, Binary, Condition, Effect, Expr, FactId, Relation, Role, Task, Transition, Tree, Unary, Update,
    VariableId,
};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Kind {
    /// Nothing depends on it.
    Idle,
    /// The calendar has it.
    Given,
    /// The actions of one device set it.
    Setting,
    /// Actions raise and lower it, so that it is a sum over the modes of the devices.
    Total,
    /// It flows, or what actions add to it stays.
    Stock,
    /// It flows, and the actions of one device set it back.
    Timer,
    /// An event keeps it at the most that some term has been.
    Peak,
    Control,
}

/// An action, an end of a durative action, or an event.
pub struct Switch {
    /// An event has none.
    pub action: Option<ActionId>,
    pub condition: Condition,
    pub effects: Vec<Effect>,
    /// The variables that stand for its controls.
    pub controls: Vec<VariableId>,
    pub closes_period: bool,
}

pub struct Flow {
    /// The only period in which it applies, if it has one.
    pub period: Option<usize>,
    pub condition: Condition,
    /// What variables stand for in its condition.
    pub held: Vec<(VariableId, VariableId)>,
    pub target: VariableId,
    pub rate: Tree,
    /// Its process changes other variables too.
    pub has_siblings: bool,
}

pub struct Rule {
    /// If it has a period, it is the condition for closing that.
    pub period: Option<usize>,
    pub condition: Condition,
    pub held: Vec<(VariableId, VariableId)>,
}

/// A durative action: the fact that says that it runs, and its least and greatest duration.
pub struct Run {
    pub fact: FactId,
    pub lengths: (f64, f64),
}

pub struct Survey<'a> {
    pub task: &'a Task,
    pub switches: Vec<Switch>,
    pub flows: Vec<Flow>,
    pub rules: Vec<Rule>,
    pub runs: Vec<Run>,
    /// What closing a period does to devices, one fact or variable at a time.
    pub resets: Vec<Effect>,
    /// Each peak, with the term that it follows.
    pub peaks: Vec<(VariableId, Tree)>,
    pub kinds: Vec<Kind>,
}

/// The facts, variables and switches of one device.
#[derive(Clone, Default)]
pub struct Parts {
    pub facts: Vec<FactId>,
    pub settings: Vec<VariableId>,
    pub timers: Vec<VariableId>,
    pub switches: Vec<usize>,
}

/// For each flow or each rule, the device that it depends on.
pub type Owners = Vec<Option<usize>>;

pub fn renamed(tree: &Tree, names: &[(VariableId, VariableId)]) -> Tree {
    tree.substituted(&|id| names.iter().find(|name| name.0 == id).map(|name| Tree::Variable(name.1)))
}

/// The variable and the term of an event that only raises the one to the other.
fn peak(task: &Task, event: &Transition) -> Option<(VariableId, Tree)> {
    let ([Condition::Compare(literal)], [Effect { updates, adds, deletes, .. }]) =
        (event.condition.conjuncts(), &event.effects[..])
    else {
        return None;
    };
    let ([(id, Update::Assign, term)], true) = (&updates[..], adds.is_empty() && deletes.is_empty()) else {
        return None;
    };
    let sides = [&task.comparison(*literal).left.tree, &task.comparison(*literal).right.tree];
    (sides.contains(&&term.tree) && sides.iter().any(|side| side.variables() == [*id]))
        .then(|| (*id, term.tree.clone()))
}

impl<'a> Survey<'a> {
    /// `None` if the task has something that no period has.
    pub fn of(
        task: &'a Task,
        calendar: &Calendar,
        terms: &Terms,
        (events, constraints): (&[&Transition], Vec<Condition>),
        closers: &Closers,
    ) -> Option<Self> {
        let rule = |condition: &Condition| Rule { period: None, condition: condition.clone(), held: Vec::new() };
        let rules = constraints.iter().flat_map(Condition::conjuncts).map(rule).collect();
        let kinds = vec![Kind::Idle; task.variables.len()];
        let mut this = Self {
            task,
            switches: Vec::new(),
            flows: Vec::new(),
            rules,
            runs: Vec::new(),
            resets: Vec::new(),
            peaks: Vec::new(),
            kinds,
        };
        let mut is_owned = vec![false; task.processes.len()];
        for at in 0..task.activities.len() {
            is_owned[task.activities[at].processes.clone()].fill(true);
            this.add_activity(at)?;
        }
        (0..task.processes.len()).filter(|&at| !is_owned[at]).for_each(|at| this.add_process(at, Condition::TRUE, &[]));
        for id in task.action_ids().filter(|&id| task.action(id).role == Role::Instant && !closers.forced.contains(&id))
        {
            this.add_switch(Some(id), &task.action(id).transition, Condition::TRUE, None);
            if let Some(switch) = this.switches.last_mut().filter(|_| closers.chosen.contains(&id)) {
                switch.closes_period = true;
                for effect in &mut switch.effects {
                    effect.adds.retain(|&id| !calendar.has_fact(id));
                    effect.deletes.retain(|&id| !calendar.has_fact(id));
                    effect.updates.retain(|update| calendar.value(update.0).is_none());
                }
            }
        }
        for event in events {
            (!event.is_monitor()).then_some(())?;
            if let Some(peak) = peak(task, event) {
                this.peaks.push(peak);
                continue;
            }
            this.add_switch(None, event, Condition::TRUE, None);
            this.rules.push(rule(&event.condition.negated().closure()));
        }
        this.classify(calendar, terms, &closers.forced)?;
        Some(this)
    }

    fn add_switch(&mut self, action: Option<ActionId>, own: &Transition, also: Condition, effect: Option<Effect>) {
        let controls =
            action.iter().flat_map(|&id| &self.task.action(id).controls).map(|control| control.variable).collect();
        let (condition, effects) =
            (Condition::all([own.condition.clone(), also]), own.effects.iter().cloned().chain(effect).collect());
        self.switches.push(Switch { action, condition, effects, controls, closes_period: false });
    }

    fn add_process(&mut self, at: usize, also: Condition, held: &[(VariableId, VariableId)]) {
        let process = &self.task.processes[at];
        for (target, rate) in &process.rates {
            let (condition, has_siblings) =
                (Condition::all([process.condition.clone(), also.clone()]), process.rates.len() > 1);
            self.flows.push(Flow {
                period: None,
                condition,
                held: held.to_vec(),
                target: *target,
                rate: renamed(&rate.tree, held),
                has_siblings,
            });
        }
    }

    fn add_activity(&mut self, at: usize) -> Option<()> {
        let (task, activity) = (self.task, &self.task.activities[at]);
        let (fact, mut lengths) = (FactId((task.facts.len() + at) as u32), (0.0_f64, f64::INFINITY));
        for (relation, bound) in &activity.bounds {
            let value = bound.constant()?;
            lengths.0 =
                if matches!(relation, Relation::Less | Relation::AtMost) { lengths.0 } else { lengths.0.max(value) };
            lengths.1 = if matches!(relation, Relation::Greater | Relation::AtLeast) {
                lengths.1
            } else {
                lengths.1.min(value)
            };
        }
        let first = self.kinds.len() as u32;
        let held: Vec<_> = task
            .action(activity.start)
            .controls
            .iter()
            .map(|control| control.variable)
            .zip((first..).map(VariableId))
            .collect();
        self.kinds.extend(held.iter().map(|_| Kind::Idle));
        let assign = |value: fn(VariableId) -> Tree| {
            held.iter().map(|&(control, own)| (own, Update::Assign, Expr::new(value(control)))).collect()
        };
        let starting = Effect { adds: vec![fact], updates: assign(Tree::Variable), ..Effect::default() };
        let ending = Effect { deletes: vec![fact], updates: assign(|_| Tree::Number(0.0)), ..Effect::default() };
        self.add_switch(
            Some(activity.start),
            &task.action(activity.start).transition,
            Condition::Fact(fact, false),
            Some(starting),
        );
        let mut end = task.action(activity.end).transition.clone();
        for update in end.effects.iter_mut().flat_map(|effect| &mut effect.updates) {
            update.2 = Expr::new(renamed(&update.2.tree, &held));
        }
        self.add_switch(Some(activity.end), &end, Condition::Fact(fact, true), Some(ending));
        activity.processes.clone().for_each(|process| self.add_process(process, Condition::Fact(fact, true), &held));
        for part in activity.invariant.conjuncts() {
            self.rules.push(Rule {
                period: None,
                condition: Condition::any([Condition::Fact(fact, false), part.clone()]),
                held: held.clone(),
            });
        }
        self.runs.push(Run { fact, lengths });
        Some(())
    }

    /// What closing a period adds to a fluent is a flow in that period. What it sets is a reset.
    fn add_closers(&mut self, calendar: &Calendar, closers: &[ActionId]) {
        for (period, closer) in closers.iter().map(|&id| &self.task.action(id).transition).enumerate() {
            let rule = |part: &Condition| Rule { period: Some(period), condition: part.clone(), held: Vec::new() };
            self.rules.extend(closer.condition.conjuncts().iter().map(rule));
            for Effect { condition, adds, deletes, updates, .. } in &closer.effects {
                let single = Effect { condition: condition.clone(), ..Effect::default() };
                let is_own = |id: &&FactId| period == 0 && !calendar.has_fact(**id);
                self.resets
                    .extend(deletes.iter().filter(is_own).map(|&id| Effect { deletes: vec![id], ..single.clone() }));
                self.resets.extend(adds.iter().filter(is_own).map(|&id| Effect { adds: vec![id], ..single.clone() }));
                for update @ (target, verb, by) in updates.iter().filter(|update| calendar.value(update.0).is_none()) {
                    let (old, by) = (Tree::Variable(*target), by.tree.clone());
                    let rate = match verb {
                        Update::Assign if matches!(by, Tree::Number(_)) => {
                            self.resets.extend(
                                (period == 0).then(|| Effect { updates: vec![update.clone()], ..single.clone() }),
                            );
                            continue;
                        }
                        Update::Increase => by,
                        Update::Decrease => Tree::unary(Unary::Negate, by),
                        Update::Assign => Tree::binary(Binary::Subtract, by, old),
                        Update::ScaleUp => {
                            Tree::binary(Binary::Subtract, Tree::binary(Binary::Multiply, old.clone(), by), old)
                        }
                        Update::ScaleDown => {
                            Tree::binary(Binary::Subtract, Tree::binary(Binary::Divide, old.clone(), by), old)
                        }
                    };
                    self.flows.push(Flow {
                        period: Some(period),
                        condition: condition.clone(),
                        held: Vec::new(),
                        target: *target,
                        rate,
                        has_siblings: false,
                    });
                }
            }
        }
    }

    /// The variables that a condition reads, with held controls in the place of their actions' own.
    pub fn read(&self, condition: &Condition, held: &[(VariableId, VariableId)]) -> Vec<VariableId> {
        let mut read = Vec::new();
        condition.for_each_literal(&mut |literal| read.extend(&self.task.comparison(literal).variables));
        read.into_iter().map(|id| held.iter().find(|name| name.0 == id).map_or(id, |name| name.1)).collect()
    }

    fn classify(&mut self, calendar: &Calendar, terms: &Terms, closers: &[ActionId]) -> Option<()> {
        self.add_closers(calendar, closers);
        let effects = || self.switches.iter().flat_map(|switch| &switch.effects);
        let conditions = self
            .switches
            .iter()
            .map(|switch| &switch.condition)
            .chain(effects().map(|effect| &effect.condition))
            .chain([&self.task.goal]);
        let mut pending: Vec<VariableId> =
            conditions.flat_map(|condition| self.read(condition, &[])).chain(terms.weights.keys().copied()).collect();
        pending.extend(self.rules.iter().flat_map(|rule| self.read(&rule.condition, &rule.held)));
        let mut sources = vec![Vec::new(); self.kinds.len()];
        let (mut flows, mut is_set, mut is_chosen) =
            (vec![false; sources.len()], vec![false; sources.len()], vec![false; sources.len()]);
        for flow in &self.flows {
            sources[flow.target.index()]
                .extend(flow.rate.variables().into_iter().chain(self.read(&flow.condition, &flow.held)));
            flows[flow.target.index()] = true;
        }
        for (id, verb, by) in effects().flat_map(|effect| &effect.updates) {
            by.tree.collect_variables(&mut sources[id.index()]);
            is_set[id.index()] |= !matches!(verb, Update::Increase | Update::Decrease);
            is_chosen[id.index()] |= *verb != Update::Assign || by.constant().is_none();
        }
        self.peaks.iter().for_each(|(id, term)| term.collect_variables(&mut sources[id.index()]));
        let mut kinds = self.kinds.clone();
        while let Some(id) = pending.pop() {
            let at = id.index();
            kinds[at] = match (flows[at], is_set[at]) {
                _ if calendar.value(id).is_some() => Kind::Given,
                _ if self.peaks.iter().any(|peak| peak.0 == id) => Kind::Peak,
                (true, true) if is_chosen[at] => return None,
                (true, true) => Kind::Timer,
                (true, false) => Kind::Stock,
                (false, true) => Kind::Setting,
                (false, false) => Kind::Total,
            };
            pending.append(&mut sources[at]);
        }
        self.switches.iter().flat_map(|switch| &switch.controls).for_each(|id| kinds[id.index()] = Kind::Control);
        let durations = self.task.activities.iter().map(|activity| activity.duration);
        let timed = self
            .task
            .events
            .iter()
            .filter(|event| event.due.is_some())
            .flat_map(|event| &event.effects)
            .flat_map(|effect| &effect.updates);
        durations
            .chain(timed.map(|update| update.0))
            .all(|id| matches!(kinds[id.index()], Kind::Idle | Kind::Given))
            .then_some(())?;
        self.flows.retain(|flow| !matches!(kinds[flow.target.index()], Kind::Idle | Kind::Given));
        self.kinds = kinds;
        Some(())
    }

    pub fn kind(&self, id: VariableId) -> Kind {
        self.kinds.get(id.index()).copied().unwrap_or(Kind::Control)
    }
}
