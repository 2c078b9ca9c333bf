//! The relaxed task: atoms, and operators that need all of some atoms and give others.

use crate::task::{Condition, Expr, FactId, Literal, Signs, Update, Use, VariableId};
use crate::temporal::model::{Job, Model, Snap};
use crate::temporal::partial::Step;
use rustc_hash::{FxHashMap, FxHashSet};

pub type Atom = u32;

pub fn atom(fact: FactId, value: bool) -> Atom {
    2 * fact.0 + u32::from(value)
}

/// How the jobs become steps.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Compression {
    /// A durative action takes two steps only if it lends something for its duration, or its end may depend on its start.
    Safe,
    /// Every one does, so that others may come between.
    Split,
    /// As `Safe`, but a step needs what its own preferences ask for.
    Preferring,
}

#[derive(Clone)]
pub struct Operator {
    /// `None` for an event, a disjunct and other links that cost nothing.
    pub step: Option<Step>,
    /// Each with how long after the start it is needed.
    pub needs: Vec<(Atom, f32)>,
    /// Each with how long after the start it holds.
    pub gives: Vec<(Atom, f32)>,
    /// (index of a comparison, the change in its difference). NaN if that is not constant.
    pub pushes: Vec<(u32, f64)>,
    /// (variable, change), likewise.
    pub shifts: Vec<(VariableId, f64)>,
    /// The atoms that it ends.
    pub takes: Vec<Atom>,
    pub duration: f32,
    /// The time of a timed literal, and its place in its chain.
    pub due: Option<(f32, u32)>,
    /// It needs something that timed literals take away for good.
    pub latest: f32,
    /// For a start, the atom that says that its action has ended.
    pub closing: Option<Atom>,
}

impl Operator {
    fn new(step: Option<Step>, needs: Vec<(Atom, f32)>) -> Self {
        let (gives, pushes, shifts, takes) = Default::default();
        Self {
            step,
            needs,
            gives,
            pushes,
            shifts,
            takes,
            duration: 0.0,
            due: None,
            latest: f32::INFINITY,
            closing: None,
        }
    }
}

/// A variable that conditions bound on one side, and that some steps use up.
pub struct Stock {
    pub variable: VariableId,
    /// 1 if more is better, and otherwise -1.
    pub sign: f64,
    /// The operators that may add to it.
    pub sources: Vec<u32>,
}

/// Lists that lie one after another in memory, since an estimate reads all of them.
pub struct Lists<T> {
    items: Vec<T>,
    bounds: Vec<u32>,
}

impl<T: Copy> Lists<T> {
    fn new<'l>(lists: impl Iterator<Item = &'l Vec<T>>) -> Self
    where
        T: 'l,
    {
        let mut this = Self::default();
        for list in lists {
            this.items.extend(list);
            this.bounds.push(this.items.len() as u32);
        }
        this
    }

    #[inline]
    pub fn of(&self, index: u32) -> &[T] {
        &self.items[self.bounds[index as usize] as usize..self.bounds[index as usize + 1] as usize]
    }
}

impl<T> Default for Lists<T> {
    fn default() -> Self {
        Self { items: Vec::new(), bounds: vec![0] }
    }
}

#[derive(Default)]
pub struct Graph {
    pub atoms: usize,
    /// Those of each operator.
    pub gives: Lists<(Atom, f32)>,
    pub takes: Lists<Atom>,
    pub pushes: Lists<(u32, f64)>,
    pub operators: Vec<Operator>,
    /// For each atom, the operators that need it, and those that give it.
    pub users: Lists<(u32, f32)>,
    pub givers: Vec<Vec<u32>>,
    /// The atoms of facts that something needs.
    pub watched: Vec<Atom>,
    pub comparisons: Vec<(Atom, Literal)>,
    pub stocks: Vec<Stock>,
    /// For each operator that uses up a stock: (stock, the level that it may leave behind).
    pub floors: FxHashMap<u32, Vec<(u32, f64)>>,
    /// The goal's atoms. One that is a fact has a copy of its own, which the end of a running action can undo.
    pub goals: Vec<(Atom, Option<Atom>)>,
    /// For each job that takes two steps: the atoms that hold while it runs, and the one for its having ended.
    pub split: Vec<Option<(Vec<Atom>, Atom)>>,
    pub has_deadlines: bool,
    pub mean_duration: f32,
}

struct Builder<'a> {
    model: &'a Model,
    compression: Compression,
    graph: Graph,
    known: FxHashMap<Condition, Atom>,
    /// The facts that only hold while some action runs, each with its atoms for "and for at least this long".
    envelopes: FxHashMap<FactId, Vec<(f32, Atom)>>,
}

/// The least and greatest duration in any state.
fn duration(job: &Job) -> (f32, f32) {
    match &job.durative {
        Some(durative) if durative.bounds.iter().all(|bound| bound.1.constant().is_some()) => {
            let (least, most) = durative.range(&[], 0.0);
            (least as f32, most as f32)
        }
        _ => (0.0, f32::INFINITY),
    }
}

fn needs_splitting(model: &Model, job: &Job, wanted: &FxHashSet<Atom>) -> bool {
    let Some(durative) = &job.durative else { return false };
    let is_own = |fact: FactId, value: bool| durative.invariant.conjuncts().contains(&Condition::Fact(fact, value));
    let mut offers = job.start.outcomes().filter(|&(fact, value)| wanted.contains(&atom(fact, value))).peekable();
    let is_watched = |snap: &Snap| snap.watchers.iter().any(|&at| !model.watchers[at as usize].is_constraint());
    let mut awaited = durative.end.condition.conjuncts().iter();
    let awaits = awaited.any(|part| !matches!(part, Condition::Fact(id, value) if is_own(*id, *value) || !model.chains_of[id.index()].is_empty()));
    let raises = |snap: &Snap, verb| {
        let updates = snap.effects.iter().flat_map(|effect| &effect.updates);
        updates.filter(|update| update.1 == verb).map(|update| update.0).collect::<Vec<_>>()
    };
    let lends_number =
        raises(&job.start, Update::Increase).iter().any(|id| raises(&durative.end, Update::Decrease).contains(id));
    (awaits && (offers.peek().is_some() || is_watched(&job.start)))
        || lends_number
        || offers.any(|(fact, value)| durative.end.outcomes().any(|outcome| outcome == (fact, !value)))
}

impl Builder<'_> {
    fn atom(&mut self) -> Atom {
        self.graph.atoms += 1;
        self.graph.atoms as Atom - 1
    }

    /// The atoms that a condition needs, less those that hold by then in any case.
    fn needs(&mut self, condition: &Condition, delay: f32, given: &[(FactId, bool)]) -> Vec<(Atom, f32)> {
        let is_given = |part: &&Condition| matches!(part, Condition::Fact(id, value) if given.contains(&(*id, *value)));
        condition.conjuncts().iter().filter(|part| !is_given(part)).map(|part| (self.atom_of(part), delay)).collect()
    }

    fn atom_of(&mut self, condition: &Condition) -> Atom {
        match (condition, self.known.get(condition)) {
            (Condition::Fact(id, value), _) => return atom(*id, *value),
            (_, Some(&known)) => return known,
            _ => {}
        }
        let own = self.atom();
        self.known.insert(condition.clone(), own);
        match condition {
            Condition::Compare(literal) => self.graph.comparisons.push((own, *literal)),
            Condition::Any(parts) => {
                for part in parts {
                    let needs = self.needs(part, 0.0, &[]);
                    self.graph.operators.push(Operator { gives: vec![(own, 0.0)], ..Operator::new(None, needs) });
                }
            }
            _ => unreachable!("a conjunction is flat"),
        }
        own
    }

    /// Adds an operator with the sure effects of some snaps, and one more for each conditional effect.
    fn operators(&mut self, mut main: Operator, snaps: &[(&Snap, f32)]) {
        let plain = Operator {
            closing: main.closing,
            due: main.due,
            duration: main.duration,
            ..Operator::new(main.step, main.needs.clone())
        };
        let shift = |(id, verb, value): &(VariableId, Update, Expr)| match (verb, value.constant()) {
            (Update::Increase, Some(by)) => (*id, by),
            (Update::Decrease, Some(by)) => (*id, -by),
            _ => (*id, f64::NAN),
        };
        for &(snap, delay) in snaps {
            for (fact, value) in snap.outcomes() {
                main.gives.retain(|given| given.0 != atom(fact, !value));
                main.takes.retain(|&taken| taken != atom(fact, value));
                main.gives.push((atom(fact, value), delay));
                main.takes.push(atom(fact, !value));
            }
            for effect in &snap.effects {
                if effect.condition.is(true) {
                    main.shifts.extend(effect.updates.iter().map(shift));
                    continue;
                }
                let is_count = |update: &(VariableId, Update, Expr)| {
                    self.model.task.violations.iter().any(|one| one.1 == update.0)
                };
                if self.compression == Compression::Preferring && effect.updates.iter().any(is_count) {
                    main.needs.extend(self.needs(&effect.condition.negated(), delay, &[]));
                    continue;
                }
                let mut operator = plain.clone();
                let earlier = snaps[0].0.effects.iter().filter(|_| delay > 0.0).flat_map(|effect| &effect.adds);
                let given: Vec<_> = earlier.map(|&fact| (fact, true)).collect();
                operator.needs.extend(self.needs(&effect.condition, delay, &given));
                let outcomes = effect
                    .adds
                    .iter()
                    .map(|&id| atom(id, true))
                    .chain(effect.deletes.iter().map(|&id| atom(id, false)));
                operator.gives.extend(outcomes.map(|given| (given, delay)));
                operator.shifts.extend(effect.updates.iter().map(shift));
                self.graph.operators.push(operator);
            }
        }
        self.graph.operators.push(main);
    }

    /// What a job needs over all. An envelope has to last for as long as it does.
    fn invariant(&mut self, invariant: &Condition, least: f32, given: &[(FactId, bool)]) -> Vec<(Atom, f32)> {
        let mut needs = self.needs(invariant, 0.0, given);
        for (need, _) in needs.iter_mut().filter(|need| need.0 % 2 == 1) {
            let fact = FactId(*need / 2);
            let Some(known) = self.envelopes.get(&fact) else { continue };
            *need = known.iter().find(|envelope| envelope.0 == least).map(|envelope| envelope.1).unwrap_or_else(|| {
                let own = self.atom();
                self.envelopes.entry(fact).or_default().push((least, own));
                own
            });
        }
        needs
    }

    fn job(&mut self, index: u32, job: &Job, is_split: bool) {
        let mut needs = self.needs(&job.start.condition, 0.0, &[]);
        let Some(durative) = &job.durative else {
            return self.operators(Operator::new(Some(Step::Whole(index)), needs), &[(&job.start, 0.0)]);
        };
        let (duration, given): (_, Vec<_>) = (duration(job).0, job.start.outcomes().collect());
        // Its own start may bring about the rest of what it needs later.
        let is_plain =
            job.start.effects.iter().all(|effect| effect.condition.is(true)) && job.start.watchers.is_empty();
        let changed: Vec<_> =
            job.start.effects.iter().flat_map(|effect| &effect.updates).map(|update| update.0).collect();
        let task = &self.model.task;
        let settled = |condition: &Condition| {
            Condition::all(
                condition
                    .conjuncts()
                    .iter()
                    .filter(|part| match part {
                        Condition::Fact(id, _) => {
                            is_plain
                                || !job.start.touches.iter().any(|touch| touch.0 == id.0 && touch.1.kind() != Use::Read)
                        }
                        Condition::Compare(literal) => {
                            !task.comparison(*literal).variables.iter().any(|id| changed.contains(id))
                        }
                        _ => job.start.effects.is_empty(),
                    })
                    .cloned(),
            )
        };
        needs.extend(self.invariant(&settled(&durative.invariant), duration, &given));
        if !is_split {
            needs.extend(self.needs(&settled(&durative.end.condition), duration, &given));
            let whole = Operator { duration, ..Operator::new(Some(Step::Whole(index)), needs) };
            return self.operators(whole, &[(&job.start, 0.0), (&durative.end, duration)]);
        }
        let (running, ended) = (self.atom(), self.atom());
        self.graph.split[index as usize] = Some((vec![running], ended));
        let start = Operator::new(Some(Step::Start(index)), needs);
        self.operators(
            Operator { gives: vec![(running, duration)], closing: Some(ended), duration, ..start },
            &[(&job.start, 0.0)],
        );
        let needs = [vec![(running, 0.0)], self.needs(&durative.end.condition, 0.0, &[])].concat();
        let end = Operator { gives: vec![(ended, 0.0)], ..Operator::new(Some(Step::End(index)), needs) };
        self.operators(end, &[(&durative.end, 0.0)]);
    }

    fn find_envelopes(&mut self) {
        let model = self.model;
        let mut kept = FxHashSet::default();
        let others = model.chains.iter().flat_map(|chain| &chain.steps).map(|step| &step.1);
        let ends = model.jobs.iter().filter_map(|job| Some(&job.durative.as_ref()?.end));
        for snap in others.chain(ends).chain(model.watchers.iter().map(|watcher| &watcher.snap)) {
            kept.extend(snap.effects.iter().flat_map(|effect| &effect.adds).copied());
        }
        for job in &model.jobs {
            for &fact in job.start.effects.iter().flat_map(|effect| &effect.adds) {
                let is_lent = job.start.outcomes().any(|outcome| outcome == (fact, true))
                    && job
                        .durative
                        .as_ref()
                        .is_some_and(|one| one.end.outcomes().any(|outcome| outcome == (fact, false)));
                if is_lent {
                    self.envelopes.insert(fact, Vec::new());
                } else {
                    kept.insert(fact);
                }
            }
        }
        self.envelopes.retain(|fact, _| !kept.contains(fact) && !model.task.initial.facts.get(fact.index()));
    }

    fn grant_envelopes(&mut self) {
        for operator in &mut self.graph.operators {
            let Some(Step::Start(index)) = operator.step else { continue };
            let most = duration(&self.model.jobs[index as usize]).1;
            let facts = operator.gives.iter().filter(|given| given.0 % 2 == 1).map(|given| FactId(given.0 / 2));
            let envelopes =
                facts.filter_map(|fact| self.envelopes.get(&fact)).flatten().filter(|envelope| envelope.0 <= most);
            let atoms: Vec<Atom> = envelopes.map(|envelope| envelope.1).collect();
            operator.gives.extend(atoms.iter().map(|&envelope| (envelope, 0.0)));
            self.graph.split[index as usize].iter_mut().for_each(|split| split.0.extend(&atoms));
        }
    }

    /// Bounds the start of each operator that needs what only timed literals give, and the last of them takes away.
    fn find_deadlines(&mut self) {
        let (model, graph) = (self.model, &mut self.graph);
        let mut expiry = vec![f32::INFINITY; graph.atoms];
        for (time, snap) in model.chains.iter().flat_map(|chain| &chain.steps) {
            for (fact, value) in snap.outcomes() {
                let lost = &mut expiry[atom(fact, !value) as usize];
                *lost = lost.min(model.time(*time) as f32 * (1.0 + 1e-5));
                expiry[atom(fact, value) as usize] = f32::INFINITY;
            }
        }
        for operator in graph.operators.iter().filter(|operator| operator.due.is_none()) {
            operator.gives.iter().for_each(|given| expiry[given.0 as usize] = f32::INFINITY);
        }
        for operator in &mut graph.operators {
            let held = match operator.step {
                Some(Step::Whole(job) | Step::Start(job)) => {
                    model.jobs[job as usize].durative.as_ref().map(|one| &one.holds[..])
                }
                _ => None,
            };
            let held = held
                .unwrap_or_default()
                .iter()
                .filter_map(|&(id, value)| Some((atom(FactId(id), value?), operator.duration)));
            let latest = operator.needs.iter().copied().chain(held).map(|(need, delay)| expiry[need as usize] - delay);
            operator.latest = latest.fold(f32::INFINITY, f32::min);
            graph.has_deadlines |= operator.latest.is_finite();
        }
    }

    /// Finds what moves each comparison, and the stocks.
    fn connect_numbers(&mut self) {
        let (task, graph) = (&self.model.task, &mut self.graph);
        let mut readers = vec![Vec::new(); task.variables.len()];
        let (mut bounds, mut known) = (FxHashMap::default(), FxHashMap::default());
        for (&(own, literal), index) in graph.comparisons.iter().zip(0..) {
            let comparison = task.comparison(literal);
            let Some(linear) = &comparison.difference.linear else {
                comparison.variables.iter().for_each(|id| readers[id.index()].push((index, f64::NAN)));
                continue;
            };
            linear.terms.iter().for_each(|&(id, weight)| readers[id.index()].push((index, weight)));
            if let ([(id, weight)], true) =
                (&linear.terms[..], literal.signs.meets(Signs::ABOVE) != literal.signs.meets(Signs::BELOW))
            {
                let sign = if literal.signs.meets(Signs::ABOVE) == (*weight > 0.0) { 1.0 } else { -1.0 };
                bounds.insert(own, (*id, sign, -sign * linear.constant / weight));
            }
        }
        // A change that is not constant may satisfy any reader. All such changes of a variable go through one atom.
        let mut stirred = std::collections::BTreeMap::new();
        for (operator, index) in graph.operators.iter_mut().zip(0..) {
            sum_up(&mut operator.shifts);
            for &(id, by) in operator.shifts.iter().filter(|shift| !readers[shift.0.index()].is_empty()) {
                if by.is_nan() {
                    let next = (graph.atoms + stirred.len()) as Atom;
                    operator.gives.push((*stirred.entry(id).or_insert(next), 0.0));
                } else {
                    operator.pushes.extend(readers[id.index()].iter().map(|&(at, weight)| (at, weight * by)));
                }
            }
            sum_up(&mut operator.pushes);
            for &(variable, sign, level) in operator.needs.iter().filter_map(|need| bounds.get(&need.0)) {
                let Some(&(_, by)) = operator.shifts.iter().find(|shift| shift.0 == variable && sign * shift.1 < 0.0)
                else {
                    continue;
                };
                let stock = *known.entry((variable, sign > 0.0)).or_insert_with(|| {
                    graph.stocks.push(Stock { variable, sign, sources: Vec::new() });
                    graph.stocks.len() as u32 - 1
                });
                graph.floors.entry(index).or_default().push((stock, level + sign * by));
            }
        }
        graph.atoms += stirred.len();
        for (id, atom) in stirred {
            let pushes = readers[id.index()].iter().map(|reader| (reader.0, f64::NAN)).collect();
            graph.operators.push(Operator { pushes, ..Operator::new(None, vec![(atom, 0.0)]) });
        }
        for (operator, index) in graph.operators.iter().zip(0..) {
            for &(variable, by) in &operator.shifts {
                let sides = [true, false].into_iter().filter(|&is_up| by.is_nan() || (by > 0.0) == is_up);
                sides
                    .filter_map(|is_up| known.get(&(variable, is_up)))
                    .for_each(|&at| graph.stocks[at as usize].sources.push(index));
            }
        }
    }
}

/// Adds up the changes of each subject, and drops those that cancel.
fn sum_up<T: Ord + Copy>(changes: &mut Vec<(T, f64)>) {
    changes.sort_by_key(|change| change.0);
    changes.dedup_by(|next, kept| {
        kept.1 += if next.0 == kept.0 { next.1 } else { 0.0 };
        next.0 == kept.0
    });
    changes.retain(|change| change.1 != 0.0);
}

/// The atoms of facts that some condition reads.
fn wanted(model: &Model) -> FxHashSet<Atom> {
    let mut wanted = FxHashSet::default();
    let invariants = model.task.activities.iter().map(|activity| &activity.invariant);
    let actions = model.task.actions.iter().map(|action| &action.transition);
    let guards = model.task.transitions().flat_map(|one| &one.effects).map(|effect| &effect.condition);
    let events = model.task.events.iter().map(|event| &event.condition);
    let constraints = model.task.constraints.iter().map(|constraint| &constraint.condition);
    for condition in invariants.chain(actions.map(|one| &one.condition)).chain(guards).chain(events).chain(constraints)
    {
        condition.for_each_leaf(&mut |leaf| {
            if let Condition::Fact(id, value) = leaf
                && !model.task.facts[id.index()].name.starts_with("(#")
            {
                wanted.insert(atom(*id, *value));
            }
        });
    }
    wanted
}

impl Graph {
    pub fn new(model: &Model, compression: Compression) -> Self {
        let graph = Self { atoms: 2 * model.task.facts.len(), split: vec![None; model.jobs.len()], ..Self::default() };
        let mut builder =
            Builder { model, compression, graph, known: FxHashMap::default(), envelopes: FxHashMap::default() };
        builder.find_envelopes();
        let wanted = wanted(model);
        for (job, index) in model.jobs.iter().zip(0..) {
            builder.job(index, job, compression == Compression::Split || needs_splitting(model, job, &wanted));
        }
        for watcher in model.watchers.iter().filter(|watcher| !watcher.is_constraint()) {
            let needs = builder.needs(&watcher.snap.condition, 0.0, &[]);
            builder.operators(Operator::new(None, needs), &[(&watcher.snap, 0.0)]);
        }
        for (chain, index) in model.chains.iter().zip(0..) {
            for ((time, snap), place) in chain.steps.iter().zip(0..) {
                let due = Some((model.time(*time) as f32, place));
                builder.operators(
                    Operator { due, ..Operator::new(Some(Step::Literal(index)), Vec::new()) },
                    &[(snap, 0.0)],
                );
            }
        }
        let mut copies = FxHashMap::default();
        for part in model.goal.conjuncts() {
            let own = builder.atom_of(part);
            let copy =
                matches!(part, Condition::Fact(..)).then(|| *copies.entry(own).or_insert_with(|| builder.atom()));
            builder.graph.goals.push((copy.unwrap_or(own), copy.map(|_| own)));
        }
        builder.grant_envelopes();
        builder.connect_numbers();
        builder.find_deadlines();
        builder.graph.index(model, &copies)
    }

    fn index(mut self, model: &Model, copies: &FxHashMap<Atom, Atom>) -> Self {
        let mut users = vec![Vec::new(); self.atoms];
        self.givers = vec![Vec::new(); self.atoms];
        for (operator, index) in self.operators.iter_mut().zip(0..) {
            operator.needs.sort_by(|a, b| a.0.cmp(&b.0).then(a.1.total_cmp(&b.1)));
            operator.needs.dedup_by_key(|need| need.0);
            operator.needs.iter().for_each(|&(need, delay)| users[need as usize].push((index, delay)));
        }
        let facts = 2 * model.task.facts.len();
        let mut is_wanted: Vec<bool> = (0..self.atoms).map(|at| at >= facts || !users[at].is_empty()).collect();
        model.task.preferences.iter().for_each(|preference| is_wanted[atom(preference.broken, false) as usize] = true);
        for (operator, index) in self.operators.iter_mut().zip(0..) {
            let more: Vec<_> =
                operator.gives.iter().filter_map(|given| Some((*copies.get(&given.0)?, given.1))).collect();
            operator.gives.retain(|given| is_wanted[given.0 as usize]);
            operator.gives.extend(more);
            operator.gives.iter().for_each(|given| self.givers[given.0 as usize].push(index));
        }
        self.users = Lists::new(users.iter());
        self.gives = Lists::new(self.operators.iter().map(|operator| &operator.gives));
        self.takes = Lists::new(self.operators.iter().map(|operator| &operator.takes));
        self.pushes = Lists::new(self.operators.iter().map(|operator| &operator.pushes));
        self.watched = (0..facts as Atom).filter(|&at| is_wanted[at as usize]).collect();
        let durations = self.operators.iter().map(|operator| operator.duration).filter(|&duration| duration > 0.0);
        let (sum, count) =
            durations.fold((0.0, 0.0), |(sum, count), duration| (sum + f64::from(duration), count + 1.0));
        self.mean_duration = if count > 0.0 { (sum / count) as f32 } else { 1.0 };
        self
    }
}
