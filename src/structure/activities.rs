//! Finds the activities of a task, however they are written: an action; a durative action; or a start that a stop
//! action or an event ends. Each gets the processes and the constraints that apply only while it runs.

use super::calendar::{Calendar, Reading};
use crate::task::{
    ActionId, Condition, Expr, FactId, Linear, Literal, Process, Relation, Role, Signs, Task, Transition, Tree, Update,
    VariableId,
};
use rustc_hash::{FxHashMap, FxHashSet};

/// A fact with a value.
pub type Atom = (FactId, bool);

/// The steps of a plan that an activity is printed as.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Form {
    Instant(ActionId),
    Durative(ActionId),
    /// A start, and the action that stops it.
    Stopped(ActionId, ActionId),
    /// A start, which an event ends.
    Triggered(ActionId),
    /// None: it is an event, or does nothing.
    Automatic,
}

pub struct Rate {
    pub variable: VariableId,
    pub tree: Tree,
    /// What it needs besides the activity.
    pub guard: Condition,
}

/// An activity in the terms of the ground task.
pub struct Outline<'a> {
    pub form: Form,
    pub start: &'a Transition,
    pub end: Option<&'a Transition>,
    pub invariants: Vec<Condition>,
    /// Those of a durative action, and the variable of its `?duration`.
    pub bounds: &'a [(Relation, Expr)],
    pub register: Option<VariableId>,
    pub rates: Vec<Rate>,
    pub timer: Option<Timer>,
}

/// The variables that count an activity's time, and the duration that follows from them.
#[derive(Clone, Debug)]
pub struct Timer {
    pub length: f64,
    pub variables: Vec<VariableId>,
    /// The start or the end sets them back. If not, the duration holds for a first use only.
    pub is_reset: bool,
}

impl<'a> Outline<'a> {
    pub fn new(form: Form, start: &'a Transition, end: Option<&'a Transition>) -> Self {
        Self { form, start, end, invariants: Vec::new(), bounds: &[], register: None, rates: Vec::new(), timer: None }
    }

    pub fn transitions(&self) -> impl Iterator<Item = &'a Transition> + use<'a> {
        [self.start].into_iter().chain(self.end)
    }

    /// Whether a comparison reads its timer, and so holds when it has to.
    pub fn times_itself(&self, task: &Task, literal: Literal) -> bool {
        let read = &task.comparison(literal).variables;
        self.timer.as_ref().is_some_and(|timer| timer.variables.iter().any(|id| read.contains(id)))
    }
}

/// The activities, and all that belongs to none of them.
pub struct Activities<'a> {
    pub outlines: Vec<Outline<'a>>,
    pub events: Vec<&'a Transition>,
    pub processes: Vec<&'a Process>,
    pub constraints: Vec<Condition>,
    /// Facts that only an event sets, which would rule out any plan. Those events are constraints now.
    pub failures: Vec<FactId>,
}

pub fn atoms(condition: &Condition) -> impl Iterator<Item = Atom> + Clone {
    condition
        .conjuncts()
        .iter()
        .filter_map(|part| if let Condition::Fact(id, value) = *part { Some((id, value)) } else { None })
}

/// What a transition does to facts: always, or else under any condition too. Adds come last, since they win.
pub fn outcomes(transition: &Transition, is_sure: bool) -> impl Iterator<Item = Atom> {
    let effects = transition.effects.iter().filter(move |effect| !is_sure || effect.condition.is(true));
    let deletes = effects.clone().flat_map(|effect| &effect.deletes).map(|&id| (id, false));
    deletes.chain(effects.flat_map(|effect| &effect.adds).map(|&id| (id, true)))
}

/// What is known just after a start.
struct Started {
    facts: FxHashMap<FactId, bool>,
    /// The values that it assigns, in terms of the state before it.
    values: FxHashMap<VariableId, Tree>,
}

impl Started {
    fn by(start: &Transition) -> Self {
        let updates =
            start.effects.iter().filter(|effect| effect.condition.is(true)).flat_map(|effect| &effect.updates);
        let assigned =
            updates.filter(|update| update.1 == Update::Assign).map(|update| (update.0, update.2.tree.clone()));
        Self { facts: atoms(&start.condition).chain(outcomes(start, true)).collect(), values: assigned.collect() }
    }

    fn has(&self, (id, value): Atom) -> Option<bool> {
        self.facts.get(&id).map(|&known| known == value)
    }

    /// An expression with the constants that the start has assigned.
    fn rate(&self, tree: &Tree) -> Tree {
        tree.substituted(&|id| self.values.get(&id).filter(|value| matches!(value, Tree::Number(_))).cloned())
    }

    /// What an end does to facts after it.
    fn outcomes<'t>(&'t self, end: &'t Transition) -> impl Iterator<Item = Atom> + 't {
        let applies =
            |condition: &Condition| condition.decide(&|id, value| self.has((id, value)) == Some(true), &|_| false);
        let effects = end.effects.iter().filter(move |effect| applies(&effect.condition));
        let deletes = effects.clone().flat_map(|effect| &effect.deletes).map(|&id| (id, false));
        deletes.chain(effects.flat_map(|effect| &effect.adds).map(|&id| (id, true)))
    }
}

/// Files each item under the rarest of its atoms, so that few are looked at for any one start.
fn index<T: Copy>(items: &[(T, Vec<Atom>)]) -> FxHashMap<Atom, Vec<T>> {
    let mut counts = FxHashMap::<Atom, usize>::default();
    items.iter().flat_map(|item| &item.1).for_each(|&atom| *counts.entry(atom).or_default() += 1);
    let mut filed = FxHashMap::<_, Vec<T>>::default();
    for (item, atoms) in items {
        atoms
            .iter()
            .min_by_key(|atom| counts[atom])
            .into_iter()
            .for_each(|&atom| filed.entry(atom).or_default().push(*item));
    }
    filed
}

/// An action or an event that may end an activity.
#[derive(Clone, Copy)]
struct Ender<'a> {
    transition: &'a Transition,
    action: Option<ActionId>,
}

/// What makes an ender wait.
enum Wait {
    Nothing,
    /// A level that the state before the start decides.
    Level,
    Timer(Timer),
}

struct Matcher<'a, 'c> {
    task: &'a Task,
    calendar: &'c Calendar<'a>,
    is_set_by_action: Vec<bool>,
    /// Enders and processes by an atom that they need and that is false at first.
    enders: FxHashMap<Atom, Vec<Ender<'a>>>,
    switched: FxHashMap<Atom, Vec<&'a Process>>,
    /// Events that need no such atom, by the variables that they read, and such processes by those that they change.
    watching: FxHashMap<VariableId, Vec<Ender<'a>>>,
    steady: FxHashMap<VariableId, Vec<&'a Process>>,
    /// How many actions need each atom.
    needs: FxHashMap<Atom, usize>,
    /// The levels with which each variable is compared. One that actions shift, or that moves both ways, has NaN too.
    levels: FxHashMap<VariableId, FxHashSet<u64>>,
}

impl<'a, 'c> Matcher<'a, 'c> {
    fn new(task: &'a Task, calendar: &'c Calendar<'a>, events: &[&'a Transition], processes: &[&'a Process]) -> Self {
        let markers = |condition: &Condition| -> Vec<Atom> {
            atoms(condition).filter(|&(id, value)| !calendar.has_fact(id) && calendar.initially(id) != value).collect()
        };
        let actions = task.action_ids().filter(|&id| task.action(id).role == Role::Instant);
        let actions = actions.map(|id| Ender { transition: &task.action(id).transition, action: Some(id) });
        let events =
            events.iter().filter(|event| !event.is_monitor()).map(|&transition| Ender { transition, action: None });
        let enders: Vec<_> = actions.chain(events).map(|ender| (ender, markers(&ender.transition.condition))).collect();
        let processes: Vec<_> = processes.iter().map(|&process| (process, markers(&process.condition))).collect();
        let (mut watching, mut steady) = (FxHashMap::<_, Vec<_>>::default(), FxHashMap::<_, Vec<_>>::default());
        for (ender, _) in enders.iter().filter(|(ender, markers)| ender.action.is_none() && markers.is_empty()) {
            ender.transition.condition.for_each_literal(&mut |literal| {
                task.comparison(literal).variables.iter().for_each(|&id| watching.entry(id).or_default().push(*ender));
            });
        }
        for (process, _) in processes.iter().filter(|one| one.1.is_empty()) {
            process.rates.iter().for_each(|rate| steady.entry(rate.0).or_default().push(*process));
        }
        let (mut is_set_by_action, mut needs) = (vec![false; task.facts.len()], FxHashMap::default());
        for transition in task.actions.iter().map(|action| &action.transition) {
            outcomes(transition, false).for_each(|(id, _)| is_set_by_action[id.index()] = true);
            atoms(&transition.condition).for_each(|atom| *needs.entry(atom).or_default() += 1);
        }
        let invariants = task.activities.iter().map(|activity| &activity.invariant);
        invariants.chain([&task.goal]).flat_map(atoms).for_each(|atom| *needs.entry(atom).or_default() += 1);
        let (enders, switched, levels) = (index(&enders), index(&processes), Self::levels(task));
        Self { task, calendar, is_set_by_action, enders, switched, watching, steady, needs, levels }
    }

    fn levels(task: &Task) -> FxHashMap<VariableId, FxHashSet<u64>> {
        let mut levels = FxHashMap::<_, FxHashSet<u64>>::default();
        for form in task.comparisons.iter().filter_map(|comparison| comparison.difference.linear.as_ref()) {
            if let [(id, factor)] = form.terms[..]
                && -form.constant / factor != task.initial.values[id.index()]
            {
                levels.entry(id).or_default().insert((-form.constant / factor).to_bits());
            }
        }
        let updates = task.transitions().flat_map(|one| &one.effects).flat_map(|effect| &effect.updates);
        let is_reset = |(id, verb, value): &&(VariableId, Update, Expr)| {
            *verb == Update::Assign && value.constant() == Some(task.initial.values[id.index()])
        };
        let mut is_rising = FxHashMap::default();
        let turns = task.processes.iter().flat_map(|process| &process.rates).filter(|(id, rate)| {
            rate.constant().is_none_or(|rate| *is_rising.entry(*id).or_insert(rate > 0.0) != (rate > 0.0))
        });
        for id in updates.filter(|update| !is_reset(update)).map(|update| update.0).chain(turns.map(|rate| rate.0)) {
            levels.entry(id).or_default().insert(f64::NAN.to_bits());
        }
        levels
    }

    /// Whether a process runs just after a start, if nothing else has happened and the time is right.
    fn runs(&self, process: &Process, started: &Started) -> bool {
        let is_given = |(id, value): Atom| self.calendar.has_fact(id) || self.calendar.initially(id) == value;
        atoms(&process.condition).all(|atom| started.has(atom).unwrap_or_else(|| is_given(atom)))
    }

    /// The constant rate of a variable after a start, which has switched these processes on.
    fn rate(&self, id: VariableId, started: &Started, switched: &[&Process]) -> Option<f64> {
        let steady = self.steady.get(&id).into_iter().flatten().filter(|process| self.runs(process, started));
        let is_unbroken = |process: &Process| {
            let mut timed = process.condition.conjuncts().iter().filter(|part| self.calendar.covers(part));
            timed.all(|part| {
                self.calendar
                    .windows(part, Reading::Exact)
                    .is_some_and(|one| one.next(0.0) == Some(0.0) && one.intervals().len() == 1)
            })
        };
        let rates = steady.chain(switched).flat_map(|process| process.rates.iter().map(move |rate| (process, rate)));
        let constant = |(process, rate): (&&Process, &(VariableId, Expr))| match started.rate(&rate.1.tree) {
            Tree::Number(rate) if is_unbroken(process) => Some(rate),
            _ => None,
        };
        rates.filter(|one| one.1.0 == id).map(constant).sum()
    }

    fn wait(&self, literal: Literal, started: &Started, switched: &[&Process], end: &Transition) -> Option<Wait> {
        let (comparison, initial) = (self.task.comparison(literal), &self.task.initial.values);
        let is_switched =
            |id: &VariableId| switched.iter().flat_map(|process| &process.rates).any(|rate| rate.0 == *id);
        let is_own = |id: &VariableId| started.values.contains_key(id) || is_switched(id);
        let variables: Vec<VariableId> = comparison.variables.iter().copied().filter(is_own).collect();
        let form = comparison.difference.linear.as_ref().filter(|_| !variables.is_empty())?;
        let rate: f64 =
            form.terms.iter().map(|&(id, a)| Some(a * self.rate(id, started, switched)?)).sum::<Option<_>>()?;
        let away = if rate > 0.0 { Signs::BELOW } else { Signs::ABOVE };
        (rate != 0.0 && !literal.signs.meets(away)).then_some(())?;
        let at_first = comparison.difference.tree.substituted(&|id| started.values.get(&id).cloned());
        let Linear { constant, mut terms } = Linear::of(&at_first, &mut |_| None)?;
        terms.retain(|term| term.1.abs() > 1e-12);
        let resets = |id: VariableId| {
            let mut updates = end.effects.iter().flat_map(|effect| &effect.updates);
            updates.any(|update| {
                update.0 == id && update.1 == Update::Assign && update.2.constant() == Some(initial[id.index()])
            })
        };
        let is_fresh = |id: VariableId| {
            let levels = self.levels.get(&id).filter(|levels| !levels.contains(&f64::NAN.to_bits()));
            !self.steady.contains_key(&id) && levels.is_some_and(|levels| levels.len() == 1 || resets(id))
        };
        let length = -(constant + terms.iter().map(|&(id, a)| a * initial[id.index()]).sum::<f64>()) / rate;
        let is_known = terms.iter().all(|term| is_fresh(term.0)) && length >= 0.0;
        let is_reset = terms.iter().all(|term| resets(term.0));
        Some(if is_known { Wait::Timer(Timer { length, variables, is_reset }) } else { Wait::Level })
    }

    /// Whether an ender needs nothing of other actions once a start has been made.
    fn follows(&self, ender: Ender, started: &Started) -> bool {
        let is_own =
            |id: FactId| !self.is_set_by_action[id.index()] || outcomes(ender.transition, true).any(|one| one.0 == id);
        let is_given =
            |(id, value): Atom| self.calendar.has_fact(id) || (self.calendar.initially(id) == value && is_own(id));
        atoms(&ender.transition.condition).all(|atom| started.has(atom).unwrap_or_else(|| is_given(atom)))
    }

    /// The activities that an action starts.
    fn started_by(&self, id: ActionId) -> Vec<Outline<'a>> {
        let start = &self.task.action(id).transition;
        let started = Started::by(start);
        let mut known: Vec<Atom> = started.facts.iter().map(|(&id, &value)| (id, value)).collect();
        known.sort_unstable();
        let is_made = |atom: Atom| started.has(atom) == Some(true) && outcomes(start, true).any(|made| made == atom);
        let is_marker = |atom: Atom| is_made(atom) && self.calendar.initially(atom.0) != atom.1;
        let switched = known.iter().filter_map(|atom| self.switched.get(atom)).flatten().copied();
        let switched: Vec<&Process> = switched
            .filter(|process| self.runs(process, &started) && atoms(&process.condition).any(is_marker))
            .collect();
        // An action that waits for a timer and restarts it keeps a distance from the next, and begins no activity.
        let waits = |part: &Condition| matches!(*part, Condition::Compare(literal) if matches!(self.wait(literal, &started, &switched, start), Some(Wait::Timer(timer)) if timer.length > 0.0));
        if start.condition.conjuncts().iter().any(waits) {
            return Vec::new();
        }
        let marked = known.iter().filter_map(|atom| self.enders.get(atom)).flatten();
        let marked =
            marked.filter(|ender| ender.action != Some(id) && atoms(&ender.transition.condition).any(is_marker));
        let flowing = switched.iter().flat_map(|process| &process.rates).filter_map(|rate| self.watching.get(&rate.0));
        let mut pairs = Vec::new();
        for &ender in marked.chain(flowing.flatten()).filter(|&&ender| self.follows(ender, &started)) {
            let mut wait = Wait::Nothing;
            for part in ender.transition.condition.conjuncts() {
                let Condition::Compare(literal) = *part else { continue };
                wait = match (wait, self.wait(literal, &started, &switched, ender.transition)) {
                    (Wait::Timer(old), Some(Wait::Timer(new))) => {
                        Wait::Timer(if new.length > old.length { new } else { old })
                    }
                    (Wait::Timer(timer), _) | (_, Some(Wait::Timer(timer))) => Wait::Timer(timer),
                    (old, new) => new.unwrap_or(old),
                };
            }
            let undoes =
                |atom: Atom| is_marker(atom) && started.outcomes(ender.transition).any(|one| one == (atom.0, !atom.1));
            let is_stop = atoms(&ender.transition.condition).any(undoes);
            if if ender.action.is_some() { is_stop } else { !matches!(wait, Wait::Nothing) } {
                pairs.push((ender, wait));
            }
        }
        // A state that other actions or the goal need is more than the inside of an activity.
        let stops = |atom: Atom| {
            pairs
                .iter()
                .filter(|pair| pair.0.action.is_some() && atoms(&pair.0.transition.condition).any(|one| one == atom))
                .count()
        };
        let switches = switched.iter().flat_map(|process| atoms(&process.condition)).filter(|&atom| is_marker(atom));
        let is_private = !switched.is_empty()
            && switches.into_iter().all(|atom| self.needs.get(&atom).is_none_or(|&needs| needs <= stops(atom)));
        let has_timer = pairs.iter().any(|pair| matches!(pair.1, Wait::Timer(_)));
        let outline = |(ender, wait): (Ender<'a>, Wait)| {
            let form = ender.action.map_or(Form::Triggered(id), |stop| Form::Stopped(id, stop));
            let outline = Outline::new(form, start, Some(ender.transition));
            match wait {
                Wait::Timer(timer) => Some(Outline { timer: Some(timer), ..outline }),
                Wait::Level => (!has_timer).then_some(outline),
                Wait::Nothing => (!has_timer && is_private).then_some(outline),
            }
        };
        pairs.into_iter().filter_map(outline).collect()
    }
}

/// Turns each event that sets a fact for good, which the goal or every action forbids, into a constraint.
pub fn prohibitions(task: &Task, events: &mut Vec<&Transition>, constraints: &mut Vec<Condition>) -> Vec<FactId> {
    let starts = || task.actions.iter().filter(|action| action.role != Role::End);
    let mut forbidden: FxHashSet<Atom> =
        starts().next().into_iter().flat_map(|first| atoms(&first.transition.condition)).collect();
    for action in starts() {
        forbidden.retain(|&atom| atoms(&action.transition.condition).any(|own| own == atom));
    }
    forbidden.extend(atoms(&task.goal));
    forbidden.retain(|&(id, value)| task.initial.facts.get(id.index()) == value);
    task.transitions().flat_map(|one| outcomes(one, false)).for_each(|atom| _ = forbidden.remove(&atom));
    let unsure =
        task.actions.iter().map(|action| &action.transition).chain(task.events.iter().filter(|one| one.due.is_some()));
    let guarded = events.iter().flat_map(|event| &event.effects).filter(|effect| !effect.condition.is(true));
    let effects = unsure.flat_map(|one| &one.effects).chain(guarded);
    effects
        .flat_map(|effect| effect.adds.iter().chain(&effect.deletes))
        .for_each(|&id| _ = forbidden.remove(&(id, task.initial.facts.get(id.index()))));
    let set: FxHashSet<Atom> = events.iter().flat_map(|event| outcomes(event, true)).collect();
    forbidden.retain(|&(id, value)| set.contains(&(id, !value)));
    let is_fatal = |event: &mut &Transition| outcomes(event, true).any(|(id, value)| forbidden.contains(&(id, !value)));
    for event in events.extract_if(.., is_fatal) {
        let is_spared = |leaf: &Condition| match *leaf {
            Condition::Fact(id, value) => {
                [true, false].into_iter().find(|&kept| forbidden.contains(&(id, kept))).map(|kept| kept == value)
            }
            _ => None,
        };
        constraints.push(event.condition.given(&is_spared).negated());
    }
    forbidden.into_iter().map(|atom| atom.0).collect()
}

impl<'a> Activities<'a> {
    pub fn of(task: &'a Task, calendar: &Calendar<'a>) -> Self {
        let mut events: Vec<_> = task.events.iter().filter(|event| event.due.is_none()).collect();
        let mut constraints: Vec<_> = task.constraints.iter().map(|one| one.condition.clone()).collect();
        let failures = prohibitions(task, &mut events, &mut constraints);
        let (mut outlines, mut is_owned) = (Vec::new(), vec![false; task.processes.len()]);
        for activity in &task.activities {
            let [start, end] = [activity.start, activity.end].map(|id| &task.action(id).transition);
            let mut outline = Outline::new(Form::Durative(activity.start), start, Some(end));
            outline.bounds = &activity.bounds;
            outline.register = Some(activity.duration);
            outline.invariants.extend((!activity.invariant.is(true)).then(|| activity.invariant.clone()));
            is_owned[activity.processes.clone()].fill(true);
            for Process { condition, rates, .. } in &task.processes[activity.processes.clone()] {
                let rate = |(id, rate): &(VariableId, Expr)| Rate {
                    variable: *id,
                    tree: rate.tree.clone(),
                    guard: condition.clone(),
                };
                outline.rates.extend(rates.iter().map(rate));
            }
            outlines.push(outline);
        }
        let processes: Vec<_> = task.processes.iter().zip(is_owned).filter(|one| !one.1).map(|one| one.0).collect();
        let instants = || task.action_ids().filter(|&id| task.action(id).role == Role::Instant);
        let mut paired = Vec::new();
        if processes.iter().any(|process| !process.internal) {
            let matcher = Matcher::new(task, calendar, &events, &processes);
            paired.extend(instants().flat_map(|id| matcher.started_by(id)));
        }
        // An action that ends one wait and begins the next is a step by itself, after a lag.
        let starts: FxHashSet<*const Transition> =
            paired.iter().map(|outline| std::ptr::from_ref(outline.start)).collect();
        let is_start = |end: &Transition| starts.contains(&std::ptr::from_ref(end));
        let links: FxHashSet<*const Transition> = paired
            .iter()
            .filter_map(|outline| outline.end)
            .filter(|end| is_start(end))
            .map(std::ptr::from_ref)
            .collect();
        paired.retain(|outline| outline.transitions().all(|one| !links.contains(&std::ptr::from_ref(one))));
        let used: FxHashSet<*const Transition> =
            paired.iter().flat_map(Outline::transitions).map(std::ptr::from_ref).collect();
        let is_free = |transition: &Transition| !used.contains(&std::ptr::from_ref(transition));
        events.retain(|event| is_free(event));
        outlines.extend(paired);
        let single = instants().map(|id| Outline::new(Form::Instant(id), &task.action(id).transition, None));
        outlines.extend(single.filter(|outline| is_free(outline.start)));
        let constraints = constraints.iter().flat_map(Condition::conjuncts).cloned().collect();
        let mut this = Self { outlines, events, processes, constraints, failures };
        if !(this.constraints.is_empty() && this.processes.iter().all(|process| process.internal)) {
            this.attach(calendar);
        }
        this
    }

    /// Whether a plan might get round a failure that no goal forbids, or run a timer by other means than its activity.
    pub fn has_loopholes(&self, task: &Task) -> bool {
        let timers: FxHashSet<VariableId> = self
            .outlines
            .iter()
            .filter_map(|one| one.timer.as_ref())
            .flat_map(|timer| timer.variables.clone())
            .collect();
        let meddles = |outline: &Outline| {
            let updated = outline
                .transitions()
                .flat_map(|one| &one.effects)
                .flat_map(|effect| &effect.updates)
                .map(|update| update.0);
            let mut changed = updated.chain(outline.rates.iter().map(|rate| rate.variable));
            changed
                .any(|id| timers.contains(&id) && outline.timer.as_ref().is_none_or(|own| !own.variables.contains(&id)))
        };
        let mut switched =
            self.processes.iter().filter(|process| !process.condition.is(true)).flat_map(|process| &process.rates);
        let in_goal: FxHashSet<FactId> = atoms(&task.goal).map(|atom| atom.0).collect();
        self.failures.iter().any(|id| !in_goal.contains(id))
            || switched.any(|rate| timers.contains(&rate.0))
            || self.outlines.iter().any(meddles)
    }

    /// Gives each activity the processes and constraints that need an atom which holds only inside activities.
    fn attach(&mut self, calendar: &Calendar) {
        let mut lasting: FxHashSet<Atom> = self.events.iter().flat_map(|event| outcomes(event, false)).collect();
        for outline in &self.outlines {
            let started = Started::by(outline.start);
            let last: FxHashMap<FactId, bool> = outline.end.iter().flat_map(|end| started.outcomes(end)).collect();
            lasting.extend(outcomes(outline.start, false).filter(|atom| last.get(&atom.0) != Some(&!atom.1)));
            lasting.extend(outline.end.iter().flat_map(|end| outcomes(end, false)));
        }
        let is_inner =
            |atom: Atom| !calendar.has_fact(atom.0) && calendar.initially(atom.0) != atom.1 && !lasting.contains(&atom);
        let inner = |condition: &Condition| atoms(condition).filter(|&atom| is_inner(atom)).collect::<Vec<_>>();
        let owned = self.processes.extract_if(.., |process| !inner(&process.condition).is_empty());
        let processes = index(&owned.map(|process| (process, inner(&process.condition))).collect::<Vec<_>>());
        let is_owned = |one: &mut Condition| matches!(one, Condition::Any(_)) && !inner(&one.negated()).is_empty();
        let owned: Vec<Condition> = self.constraints.extract_if(.., is_owned).collect();
        let constraints = index(&owned.iter().map(|one| (one, inner(&one.negated()))).collect::<Vec<_>>());
        for outline in self.outlines.iter_mut().filter(|outline| outline.end.is_some()) {
            let started = Started::by(outline.start);
            let known = |leaf: &Condition| match *leaf {
                Condition::Fact(id, value) if let Some(holds) = started.has((id, value)) => Some(holds),
                Condition::Fact(id, value) => {
                    [true, false].into_iter().find(|&one| is_inner((id, one))).map(|one| one != value)
                }
                _ => None,
            };
            let mut made: Vec<Atom> =
                outcomes(outline.start, true).filter(|&atom| started.has(atom) == Some(true)).collect();
            made.sort_unstable();
            made.dedup();
            for process in made.iter().filter_map(|atom| processes.get(atom)).flatten() {
                let guard = process.condition.given(&known);
                let rate = |(id, rate): &(VariableId, Expr)| Rate {
                    variable: *id,
                    tree: started.rate(&rate.tree),
                    guard: guard.clone(),
                };
                outline.rates.extend(process.rates.iter().filter(|_| !guard.is(false)).map(rate));
            }
            let invariants =
                made.iter().filter_map(|atom| constraints.get(atom)).flatten().map(|one| one.given(&known));
            outline.invariants.extend(invariants.filter(|invariant| !invariant.is(true)));
        }
    }
}
