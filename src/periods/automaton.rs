//! One device as an automaton: its modes, and the arcs that its switches make between them.
//!
//! A setting that a control decides has no value in a mode. It is a *parameter* of that mode, and an arc's terms read the
//! parameters of the mode that it leaves and the controls of its own steps.

use super::form::{self, Form, Test};
use super::survey::{Kind, Parts, Survey};
use crate::structure::Calendar;
use crate::task::{Binary, Condition, Effect, FactId, Linear, Tree, Unary, Update, VariableId};
use std::collections::{BTreeMap, BTreeSet};

/// A device with more modes or arcs than this has jobs to order, and is left to other strategies.
const MOST_MODES: usize = 48;
const MOST_ARCS: usize = 1500;
/// Where periods are closed by an action, a device takes at most this many steps in each.
const MOST_STEPS: usize = 3;
/// The most controls of one action.
const CONTROLS_PER_STEP: usize = 16;

#[derive(Clone, Debug, PartialEq)]
pub struct Mode {
    pub facts: BTreeSet<FactId>,
    /// For each of the device's settings its value, or `None` for a parameter.
    pub values: Vec<Option<f64>>,
    /// What it adds to each total, in terms of its parameters.
    pub totals: BTreeMap<VariableId, Linear>,
}

#[derive(Clone, Debug, Default)]
pub struct Arc {
    pub from: usize,
    pub to: usize,
    /// Each switch, with the variables that stand for its controls.
    pub steps: Vec<(usize, Vec<VariableId>)>,
    pub tests: Vec<Test>,
    /// Those of its tests that have become rules on every state.
    pub rules: Vec<Test>,
    /// The parameters of the mode that it leads to.
    pub sets: Vec<(VariableId, Linear)>,
    /// What it adds to stocks and to totals, and the values that it gives to timers.
    pub shifts: BTreeMap<VariableId, Tree>,
    pub timers: BTreeMap<VariableId, f64>,
}

pub struct Automaton {
    pub parts: Parts,
    pub modes: Vec<Mode>,
    pub arcs: Vec<Arc>,
    /// The first mode, and its parameters.
    pub initial: (usize, Vec<(VariableId, f64)>),
}

pub enum Obstacle {
    /// What has been added to this total is not a matter of the mode.
    History(VariableId),
    Unsupported,
}

/// A device after some steps from a mode.
#[derive(Clone)]
struct Walk {
    facts: BTreeSet<FactId>,
    values: Vec<Tree>,
    arc: Arc,
}

impl Mode {
    pub fn parameters<'m>(&'m self, parts: &'m Parts) -> impl Iterator<Item = VariableId> {
        parts.settings.iter().zip(&self.values).filter(|one| one.1.is_none()).map(|one| *one.0)
    }

    pub fn value(&self, parts: &Parts, id: VariableId) -> Option<f64> {
        self.values[parts.settings.binary_search(&id).ok()?]
    }
}

impl Arc {
    pub fn controls(&self) -> impl Iterator<Item = VariableId> {
        self.steps.iter().flat_map(|step| &step.1).copied()
    }
}

/// A linear term with others in the place of some variables.
pub fn substituted(term: &Linear, sets: &[(VariableId, Linear)]) -> Linear {
    let mut result = Linear { constant: term.constant, terms: Vec::new() };
    for &(id, factor) in &term.terms {
        let own = Linear { constant: 0.0, terms: vec![(id, 1.0)] };
        form::add(&mut result, sets.iter().find(|set| set.0 == id).map_or(&own, |set| &set.1), factor);
    }
    result
}

/// A term in old parameters and controls, as one in the new parameters, if it is.
fn in_parameters(term: &Linear, sets: &[(VariableId, Linear)]) -> Option<Linear> {
    let (mut rest, mut result) = (term.clone(), Linear::default());
    for (id, set) in sets {
        let Some(&(pivot, factor)) = set.terms.last() else { continue };
        let share = rest.terms.iter().find(|term| term.0 == pivot).map_or(0.0, |term| term.1 / factor);
        form::add(&mut rest, set, -share);
        form::add(&mut result, &Linear { constant: 0.0, terms: vec![(*id, 1.0)] }, share);
    }
    result.constant = rest.constant;
    rest.terms.is_empty().then_some(result)
}

pub struct Explorer<'e> {
    pub survey: &'e Survey<'e>,
    pub calendar: &'e Calendar<'e>,
    pub parts: &'e Parts,
    pub is_staged: bool,
    /// Facts that closing a period overwrites, and that nothing reads before.
    pub passing: &'e BTreeSet<FactId>,
}

impl Explorer<'_> {
    fn initial_value(&self, id: VariableId) -> f64 {
        self.survey.task.initial.values.get(id.index()).copied().filter(|value| !value.is_nan()).unwrap_or(0.0)
    }

    fn tree_of(&self, walk: &Walk, controls: &[(VariableId, VariableId)], id: VariableId) -> Option<Tree> {
        match self.survey.kind(id) {
            Kind::Control => controls.iter().find(|name| name.0 == id).map(|name| Tree::Variable(name.1)),
            Kind::Setting => Some(walk.values[self.parts.settings.binary_search(&id).ok()?].clone()),
            Kind::Timer => walk.arc.timers.get(&id).map(|&value| Tree::Number(value)),
            _ => walk.arc.shifts.get(&id).map(|shift| Tree::binary(Binary::Add, Tree::Variable(id), shift.clone())),
        }
    }

    fn test(&self, condition: &Condition, walk: &Walk, controls: &[(VariableId, VariableId)]) -> Test {
        Test::of(self.survey.task, self.calendar, condition, &|id| walk.facts.contains(&id), &|id| {
            self.tree_of(walk, controls, id)
        })
    }

    /// The walks that follow from some effects. A guard on the calendar or on a parameter makes two.
    fn apply(
        &self,
        walk: &Walk,
        effects: &[Effect],
        controls: &[(VariableId, VariableId)],
    ) -> Result<Vec<Walk>, Obstacle> {
        let mut cases = vec![(walk.clone(), Vec::new())];
        for effect in effects {
            match self.test(&effect.condition, walk, controls) {
                test if test == Test::constant(false) => {}
                test if test == Test::constant(true) => cases.iter_mut().for_each(|case| case.1.push(effect)),
                test => {
                    let mut others = cases.clone();
                    others.iter_mut().for_each(|case| {
                        case.0.arc.tests.extend(self.test(&effect.condition.negated(), walk, controls).into_conjuncts())
                    });
                    cases.iter_mut().for_each(|case| case.0.arc.tests.extend(test.clone().into_conjuncts()));
                    cases.iter_mut().for_each(|case| case.1.push(effect));
                    cases.extend(others);
                    (cases.len() <= MOST_MODES).then_some(()).ok_or(Obstacle::Unsupported)?;
                }
            }
        }
        cases.retain(|case| case.1.iter().all(|effect| !effect.undefined));
        for (next, effects) in &mut cases {
            effects.iter().flat_map(|effect| &effect.deletes).for_each(|id| _ = next.facts.remove(id));
            next.facts.extend(effects.iter().flat_map(|effect| &effect.adds));
            for (id, verb, by) in effects.iter().flat_map(|effect| &effect.updates) {
                let by = by.tree.substituted(&|id| self.tree_of(walk, controls, id));
                let change =
                    if *verb == Update::Decrease { Tree::unary(Unary::Negate, by.clone()) } else { by.clone() };
                match (self.survey.kind(*id), verb, &by) {
                    (Kind::Idle, ..) => {}
                    (Kind::Timer, Update::Assign, Tree::Number(value)) => drop(next.arc.timers.insert(*id, *value)),
                    (Kind::Setting, ..) => {
                        let own = &mut next.values
                            [self.parts.settings.binary_search(id).map_err(|_| Obstacle::Unsupported)?];
                        *own = match verb {
                            Update::Assign => by,
                            Update::Increase | Update::Decrease => Tree::binary(Binary::Add, own.clone(), change),
                            Update::ScaleUp => Tree::binary(Binary::Multiply, own.clone(), by),
                            Update::ScaleDown => Tree::binary(Binary::Divide, own.clone(), by),
                        };
                    }
                    (Kind::Total | Kind::Stock, Update::Increase | Update::Decrease, _) => {
                        let old = next.arc.shifts.remove(id).unwrap_or(Tree::Number(0.0));
                        next.arc.shifts.insert(*id, Tree::binary(Binary::Add, old, change));
                    }
                    _ => return Err(Obstacle::Unsupported),
                }
            }
        }
        Ok(cases.into_iter().map(|case| case.0).collect())
    }

    /// The walks that are one step longer.
    fn extend(&self, walk: &Walk) -> Result<Vec<Walk>, Obstacle> {
        let (mut longer, first) = (Vec::new(), self.survey.kinds.len() + CONTROLS_PER_STEP * walk.arc.steps.len());
        for &at in self.parts.switches.iter().filter(|&&at| walk.arc.steps.iter().all(|step| step.0 != at)) {
            let switch = &self.survey.switches[at];
            let controls: Vec<_> = switch.controls.iter().copied().zip((first as u32..).map(VariableId)).collect();
            let test = self.test(&switch.condition, walk, &controls);
            if test == Test::constant(false) || controls.len() > CONTROLS_PER_STEP {
                continue;
            }
            for mut next in self.apply(walk, &switch.effects, &controls)? {
                next.arc.tests.extend(test.clone().into_conjuncts());
                next.arc.steps.push((at, controls.iter().map(|name| name.1).collect()));
                let never = |a: &Test, b: &Test| matches!((a, b), (Test::Timed(a, _), Test::Timed(b, _)) if a.meet(b).intervals().iter().all(|one| one.0 >= one.1));
                let is_possible =
                    !self.is_staged || next.arc.tests.iter().all(|a| next.arc.tests.iter().all(|b| !never(a, b)));
                longer.extend(is_possible.then_some(next));
            }
        }
        Ok(longer)
    }

    /// The walks from a mode that are arcs. Staying is one.
    fn walks(&self, mode: &Mode, from: usize) -> Result<Vec<Walk>, Obstacle> {
        let value = |(id, value): (&VariableId, &Option<f64>)| value.map_or(Tree::Variable(*id), Tree::Number);
        let values = self.parts.settings.iter().zip(&mode.values).map(value).collect();
        let staying = Walk { facts: mode.facts.clone(), values, arc: Arc { from, ..Arc::default() } };
        let is_own = |reset: &&Effect| {
            let mut facts = reset.adds.iter().chain(&reset.deletes);
            facts.any(|id| self.parts.facts.contains(id))
                || reset
                    .updates
                    .iter()
                    .any(|update| self.parts.settings.contains(&update.0) || self.parts.timers.contains(&update.0))
        };
        let resets: Vec<Effect> = self.survey.resets.iter().filter(is_own).cloned().collect();
        let closes = |switch: usize| self.survey.switches[switch].closes_period;
        let has_closed = |walk: &Walk| walk.arc.steps.last().is_some_and(|step| closes(step.0));
        let (mut walks, mut done) = (self.apply(&staying, &resets, &[])?, 0);
        for _ in 0..if self.is_staged { MOST_STEPS } else { 1 } {
            for at in std::mem::replace(&mut done, walks.len())..walks.len() {
                if !has_closed(&walks[at]) {
                    walks.extend(self.extend(&walks[at])?);
                }
                (walks.len() <= MOST_ARCS).then_some(()).ok_or(Obstacle::Unsupported)?;
            }
        }
        if self.parts.switches.iter().any(|&switch| closes(switch)) {
            walks.retain(has_closed);
        }
        Ok(walks)
    }

    /// Makes a walk an arc, and adds its last mode if that is new.
    fn close(&self, Walk { mut facts, values, mut arc }: Walk, modes: &mut Vec<Mode>) -> Result<Arc, Obstacle> {
        let linear = |tree: &Tree| Form::of(tree, &|_| None).and_then(Form::into_linear);
        let values: Vec<Linear> = values.iter().map(linear).collect::<Option<_>>().ok_or(Obstacle::Unsupported)?;
        let is_own = |term: &Linear| {
            term.terms.iter().all(|term| matches!(self.survey.kind(term.0), Kind::Setting | Kind::Control))
        };
        values.iter().all(is_own).then_some(()).ok_or(Obstacle::Unsupported)?;
        arc.sets = self
            .parts
            .settings
            .iter()
            .copied()
            .zip(values.iter().cloned())
            .filter(|set| !set.1.terms.is_empty())
            .collect();
        facts.retain(|id| !self.passing.contains(id));
        let is_reset =
            |id: &VariableId| self.survey.resets.iter().flat_map(|reset| &reset.updates).any(|update| update.0 == *id);
        let mut totals = modes[arc.from].totals.clone();
        totals.retain(|id, _| !is_reset(id));
        for (&id, shift) in arc.shifts.iter().filter(|shift| self.survey.kind(*shift.0) == Kind::Total) {
            form::add(totals.entry(id).or_default(), &linear(shift).filter(is_own).ok_or(Obstacle::History(id))?, 1.0);
        }
        totals.retain(|_, total| !form::are_alike(total, &Linear::default()));
        let values: Vec<Option<f64>> =
            values.iter().map(|value| value.terms.is_empty().then_some(value.constant)).collect();
        arc.to = modes.iter().position(|mode| mode.facts == facts && mode.values == values).unwrap_or(modes.len());
        if arc.to == modes.len() {
            let own = totals
                .iter()
                .map(|(&id, total)| Ok((id, in_parameters(total, &arc.sets).ok_or(Obstacle::History(id))?)));
            modes.push(Mode { facts, values, totals: own.collect::<Result<_, _>>()? });
        }
        let (known, nothing) = (&modes[arc.to].totals, Linear::default());
        let differs = |id: &&VariableId| {
            !form::are_alike(
                &substituted(known.get(id).unwrap_or(&nothing), &arc.sets),
                totals.get(id).unwrap_or(&nothing),
            )
        };
        totals.keys().chain(known.keys()).find(differs).map_or(Ok(arc), |&id| Err(Obstacle::History(id)))
    }

    pub fn explore(&self) -> Result<Automaton, Obstacle> {
        let task = self.survey.task;
        let facts = self.parts.facts.iter().copied().filter(|id| {
            id.index() < task.facts.len() && task.initial.facts.get(id.index()) && !self.passing.contains(id)
        });
        let values = self.parts.settings.iter().map(|&id| Some(self.initial_value(id))).collect();
        let (mut modes, mut arcs, mut next) =
            (vec![Mode { facts: facts.collect(), values, totals: BTreeMap::new() }], Vec::new(), 0);
        while let Some(mode) = modes.get(next).cloned() {
            for walk in self.walks(&mode, next)? {
                arcs.push(self.close(walk, &mut modes)?);
                (modes.len() <= MOST_MODES && arcs.len() <= MOST_ARCS).then_some(()).ok_or(Obstacle::Unsupported)?;
            }
            next += 1;
        }
        Ok(Automaton { parts: self.parts.clone(), modes, arcs, initial: (0, Vec::new()) })
    }
}

impl Automaton {
    /// The parameters at which one mode is the same as another that has fewer.
    pub fn instance(&self, special: usize, general: usize) -> Option<Vec<(VariableId, Linear)>> {
        let (own, other) = (&self.modes[special], &self.modes[general]);
        let fits = own.values.iter().zip(&other.values).all(|(own, other)| other.is_none() || own == other);
        (special != general && fits && own.facts == other.facts).then_some(())?;
        let given = other
            .parameters(&self.parts)
            .filter_map(|id| Some((id, Linear { constant: own.value(&self.parts, id)?, terms: Vec::new() })));
        let (sets, nothing): (Vec<_>, _) = (given.collect(), Linear::default());
        let agrees = |id| {
            form::are_alike(
                &substituted(other.totals.get(id).unwrap_or(&nothing), &sets),
                own.totals.get(id).unwrap_or(&nothing),
            )
        };
        own.totals.keys().chain(other.totals.keys()).all(agrees).then_some(sets)
    }

    /// Merges each mode that is an instance of another into that, if `may_merge` agrees.
    pub fn generalise(&mut self, may_merge: impl Fn(&Self, usize, usize) -> bool) {
        for special in (0..self.modes.len()).rev() {
            let found = (0..self.modes.len()).find_map(|general| {
                Some((general, self.instance(special, general).filter(|_| may_merge(self, special, general))?))
            });
            let Some((general, sets)) = found else { continue };
            self.arcs.retain(|arc| arc.from != special);
            for arc in self.arcs.iter_mut().filter(|arc| arc.to == special) {
                arc.sets.extend(sets.iter().cloned());
                arc.to = general;
            }
            if self.initial.0 == special {
                self.initial.0 = general;
                self.initial.1.extend(sets.iter().map(|set| (set.0, set.1.constant)));
            }
            self.modes.remove(special);
            let ends = self.arcs.iter_mut().flat_map(|arc| [&mut arc.from, &mut arc.to]).chain([&mut self.initial.0]);
            ends.for_each(|mode| *mode -= usize::from(*mode > special));
        }
    }
}
