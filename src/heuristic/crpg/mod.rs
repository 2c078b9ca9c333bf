//! The constraint relaxed planning graph (Ramirez, Scala, Haslum and Thiébaux, 2017).
//!
//! A layer holds the atoms reached and an interval for each variable, and grows by convex union. When no new atom
//! appears, a layer stands for more and more repetitions, and at last any bound that still moves is given up. A dead
//! end is therefore a fixed point: a box that no operator leaves. Such a box also holds every continuous trajectory,
//! because at its faces every rate points inward (Nagumo's theorem).

mod obstacle;
mod plan;

use super::encoding::{Encoder, reach};
use super::oracle::{Ask, Oracle, SolverOptions, SolverUse, Trust};
use super::region::{Constraints, Region, Wanted};
use super::relaxed::{Formula, Origin, Relaxed};
use super::{Estimate, Estimator, Heuristic};
use crate::limits::Limits;
use crate::task::{
    ActionId, Binary, Interval, Linear, Literal, Memo, Scalar, Signs, State, TIE, Task, VALIDATION_SLACK, VariableId,
};
use crate::work;

/// After this many layers with no new atom, each stands for twice the repetitions of the last.
const PLAIN_LAYERS: u32 = 3;
/// After this many, a bound that still moves goes to its limit.
const WIDENING_LAYER: u32 = 22;
/// This many instants of timed literals each count as news in a layer of their own. Later ones come many to a layer.
const SINGLE_INSTANTS: usize = 32;
const NEVER: f32 = f32::INFINITY;
const NONE: u32 = u32::MAX;

/// An operator's effect on one variable, over columns.
struct Push {
    variable: VariableId,
    value: Linear,
    increment: Option<Linear>,
    compound: bool,
}

pub struct Crpg<'a> {
    relaxed: &'a Relaxed<'a>,
    limits: &'a Limits,
    oracle: Oracle<'a>,
    /// The bounds that global constraints and types put on each variable.
    allowed: Vec<Interval>,
    /// One for each operator, and then the goal's.
    regions: Vec<Region>,
    pushes: Vec<Vec<Push>>,

    ranges: Vec<Interval>,
    next: Vec<Interval>,
    saved: Vec<Interval>,
    /// For each variable, the operators that last moved its lower and its upper bound.
    movers: Vec<[u32; 2]>,
    /// For each atom: when it was reached, in steps, and by which operator.
    reached: Vec<f32>,
    supporter: Vec<u32>,
    /// Each literal not yet reached, with how far it was from holding in the last layer.
    open: Vec<(u32, f64)>,
    enabled_at: Vec<f32>,
    dormant: Vec<u32>,
    /// The enabled operators that have numeric effects, and those enabled in this layer.
    active: Vec<u32>,
    fresh: Vec<u32>,
    /// How many operators of timed literals are enabled.
    instants: usize,
    repetitions: Vec<f32>,
    pending: Vec<u32>,
    helpful: Vec<(ActionId, u32)>,
    work: u64,
}

/// The range of a linear form over columns.
#[inline]
fn span(encoder: &Encoder, form: &Linear, ranges: &[Interval]) -> Interval {
    form.range_by(|id| encoder.range(id.index(), ranges))
}

/// How far a literal is from holding anywhere in a box. Negative if it can hold.
#[inline]
fn gap(task: &Task, literal: Literal, ranges: &Memo<Interval>) -> f64 {
    let comparison = task.comparison(literal);
    let (range, size) = (ranges.difference(comparison), comparison.right.constant().or(comparison.left.constant()));
    let width = if literal.is_strict() { -TIE } else { reach(size.unwrap_or(0.0)) };
    let shortfall = match (literal.signs.meets(Signs::BELOW), literal.signs.meets(Signs::ABOVE)) {
        _ if range.gaps && literal.signs.meets(Signs::UNDEFINED) => return -1.0,
        _ if range.is_empty() => return f64::INFINITY,
        (true, true) => range.low.min(-range.high),
        (true, false) => range.low,
        (false, true) => -range.high,
        (false, false) => range.low.max(-range.high),
    };
    shortfall - width
}

impl<'a> Crpg<'a> {
    pub fn new(relaxed: &'a Relaxed<'a>, level: Heuristic, solvers: &SolverOptions, limits: &'a Limits) -> Self {
        let (task, mut encoder) = (relaxed.task, Encoder::new(relaxed.task));
        let constraints = Constraints::new(&mut encoder);
        let (linear, boolean) = (level != Heuristic::Aibr, level == Heuristic::CrpgSmt);
        let wanted = Wanted { linear, boolean, is_goal: false, always: solvers.no_shortcuts };
        let (relevant, mut regions, mut pushes) = (task.relevance().1, Vec::new(), Vec::new());
        for operator in &relaxed.operators {
            let push = |change: &super::relaxed::Change| Push {
                variable: change.variable,
                value: encoder.linear(&change.value),
                increment: change.increment.as_ref().map(|increment| encoder.linear(increment)),
                compound: change.compound,
            };
            let own: Vec<Push> =
                operator.changes.iter().filter(|change| relevant[change.variable.index()]).map(push).collect();
            let objectives: Vec<usize> =
                own.iter().flat_map(|push| &push.value.terms).map(|term| term.0.index()).collect();
            regions.push(Region::new(&mut encoder, &constraints, &operator.condition, &objectives, wanted));
            pushes.push(own);
        }
        regions.push(Region::new(&mut encoder, &constraints, &task.goal, &[], Wanted { is_goal: true, ..wanted }));
        Self {
            relaxed,
            limits,
            oracle: Oracle::new(encoder, solvers, limits),
            allowed: constraints.bounds,
            regions,
            pushes,
            ranges: Vec::new(),
            next: Vec::new(),
            saved: Vec::new(),
            movers: vec![[NONE; 2]; task.variables.len()],
            reached: vec![NEVER; relaxed.atom_count()],
            supporter: vec![NONE; relaxed.atom_count()],
            open: Vec::new(),
            enabled_at: vec![NEVER; relaxed.operators.len()],
            dormant: Vec::new(),
            active: Vec::new(),
            fresh: Vec::new(),
            instants: 0,
            repetitions: vec![0.0; relaxed.owners],
            pending: Vec::new(),
            helpful: Vec::new(),
            work: 0,
        }
    }

    fn first_layer(&mut self, state: &State) {
        let relaxed = self.relaxed;
        self.ranges.clear();
        let range = |(&value, &is_control)| if is_control { Interval::REALS } else { Interval::point(value) };
        self.ranges.extend(state.values.iter().zip(&relaxed.is_control).map(range));
        self.movers.fill([NONE; 2]);
        self.reached.fill(NEVER);
        (0..relaxed.task.facts.len())
            .for_each(|fact| self.reached[2 * fact + usize::from(state.facts.get(fact))] = 0.0);
        self.open.clear();
        let (values, ranges) = (Memo::new(&state.values), Memo::new(&self.ranges));
        for (&literal, atom) in relaxed.literals.iter().zip(relaxed.first_literal()..) {
            if values.holds(relaxed.task, literal, VALIDATION_SLACK)
                || relaxed.reads_control(&relaxed.task.comparison(literal).variables)
            {
                self.reached[atom] = 0.0;
            } else {
                self.open.push((atom as u32, gap(relaxed.task, literal, &ranges).max(TIE)));
            }
        }
        self.enabled_at.fill(NEVER);
        self.dormant.clear();
        self.dormant.extend(0..relaxed.operators.len() as u32);
        self.active.clear();
        self.instants = 0;
        self.work += work::ESTIMATE + self.reached.len() as u64 / 2;
    }

    /// Whether a region meets the layer.
    fn meets(&mut self, region: usize, ask: Ask) -> bool {
        let (region, reached) = (&mut self.regions[region], &self.reached);
        let mut meets = region.narrow(&mut self.ranges, &mut self.saved);
        if let Some(problem) = region.linear.as_mut().filter(|_| meets || ask == Ask::Both) {
            meets &= self.oracle.is_feasible(problem, &self.ranges, ask);
        }
        if let Some(problem) = region.boolean.as_mut().filter(|_| meets || ask == Ask::Both) {
            meets &= self.oracle.is_satisfiable(problem, &self.ranges, |fact| fixed(reached, fact), ask);
        }
        region.restore(&mut self.ranges, &self.saved);
        meets
    }

    /// Enables the operators whose conditions the layer now meets, and says whether any of them counts as news.
    fn enable(&mut self, now: f32) -> bool {
        let mut has_news = false;
        self.fresh.clear();
        self.work += self.dormant.len() as u64;
        let mut dormant = std::mem::take(&mut self.dormant);
        dormant.retain(|&index| {
            let enabled = self.relaxed.operators[index as usize].formula.reached(&self.reached) < NEVER
                && self.meets(index as usize, self.oracle.usual_ask());
            if enabled {
                self.enabled_at[index as usize] = now;
                self.fresh.push(index);
                self.active.extend((!self.pushes[index as usize].is_empty()).then_some(index));
                let operator = &self.relaxed.operators[index as usize];
                let is_timed = self.relaxed.is_timed_literal(operator);
                self.instants += usize::from(is_timed);
                if is_timed && self.instants > SINGLE_INSTANTS {
                    // The next instant waits for this one, and is further on in the list.
                    for &atom in &operator.achieves {
                        if self.reached[atom as usize] == NEVER {
                            self.reached[atom as usize] = now + 1.0;
                            self.supporter[atom as usize] = index;
                        }
                    }
                } else {
                    has_news = true;
                }
            }
            !enabled
        });
        self.dormant = dormant;
        has_news
    }

    /// The values that an effect can give its variable, when it is applied up to `weight` times.
    fn image(&mut self, operator: usize, push: usize, weight: f64) -> Interval {
        let (region, Push { variable, value, increment, compound }) =
            (&mut self.regions[operator], &self.pushes[operator][push]);
        let (at, encoder) = (variable.index(), &self.oracle.encoder);
        let original = self.ranges[at];
        // All repetitions but the last stretch the variable, and the last starts where the condition still holds.
        if let Some(increment) = increment.as_ref().filter(|_| weight > 1.0 && !original.is_empty()) {
            region.narrow(&mut self.ranges, &mut self.saved);
            let step = span(encoder, increment, &self.ranges).hull(Interval::point(0.0));
            region.restore(&mut self.ranges, &self.saved);
            let stretched =
                Interval::new(original.low + (weight - 1.0) * step.low, original.high + (weight - 1.0) * step.high);
            self.ranges[at] = original.hull(stretched.meet(self.allowed[at]));
        }
        let stretched = self.ranges[at];
        region.narrow(&mut self.ranges, &mut self.saved);
        let mut image = match increment {
            // Each increment reads the old state, and is added to what the others have left.
            Some(increment) if *compound => stretched.binary(Binary::Add, span(encoder, increment, &self.ranges)),
            None if *compound => Interval::REALS,
            _ => span(encoder, value, &self.ranges),
        };
        // A step that is lost in the rounding of a bound still moves it.
        let narrowed = self.ranges[at];
        if let Some(increment) = increment {
            if image.high == narrowed.high && image.high.is_finite() {
                self.ranges[at] = Interval::point(narrowed.high);
                image.high =
                    if span(encoder, increment, &self.ranges).high > 0.0 { image.high.next_up() } else { image.high };
            }
            if image.low == narrowed.low && image.low.is_finite() {
                self.ranges[at] = Interval::point(narrowed.low);
                image.low =
                    if span(encoder, increment, &self.ranges).low < 0.0 { image.low.next_down() } else { image.low };
            }
            self.ranges[at] = narrowed;
        }
        // A process passes through every value on its way, and another update may bring back what this one takes out
        // of bounds. So neither is lost when a whole step ends outside the allowed range.
        let gradual = *compound || self.relaxed.operators[operator].origin == Origin::Process;
        let admit = |image: Interval| {
            if gradual && !image.is_empty() { image.hull(original) } else { image }.meet(self.allowed[at])
        };
        if let Some(problem) = region.linear.as_mut().filter(|_| !compound && !image.is_empty()) {
            let (always, known, inside) = (self.oracle.options.no_shortcuts, self.next[at], admit(image));
            if always || inside.high > known.high {
                image.high = image.high.min(self.oracle.maximum(problem, &self.ranges, value, 1.0));
            }
            if always || inside.low < known.low {
                image.low = image.low.max(-self.oracle.maximum(problem, &self.ranges, value, -1.0));
            }
        }
        region.restore(&mut self.ranges, &self.saved);
        self.ranges[at] = original;
        admit(image)
    }

    /// Grows the intervals by one layer, and says whether any has moved.
    fn spread(&mut self, weight: f64, widen: bool) -> bool {
        self.next.clone_from(&self.ranges);
        let mut moved = false;
        for position in 0..self.active.len() {
            let operator = self.active[position] as usize;
            for push in 0..self.pushes[operator].len() {
                let (at, image) = (self.pushes[operator][push].variable.index(), self.image(operator, push, weight));
                let (known, limit) = (&mut self.next[at], self.allowed[at]);
                self.work += work::IMAGE;
                if image.low < known.low {
                    (known.low, self.movers[at][0], moved) =
                        (if widen { limit.low } else { image.low }, operator as u32, true);
                }
                if image.high > known.high {
                    (known.high, self.movers[at][1], moved) =
                        (if widen { limit.high } else { image.high }, operator as u32, true);
                }
            }
        }
        std::mem::swap(&mut self.ranges, &mut self.next);
        moved
    }

    /// Adds the atoms of the layer that spans from `now` for `weight`, and says whether there are any.
    fn harvest(&mut self, now: f32, weight: f32) -> bool {
        let (relaxed, before) = (self.relaxed, self.open.len());
        let mut found = false;
        for &operator in &self.fresh {
            for &atom in &relaxed.operators[operator as usize].achieves {
                if self.reached[atom as usize] == NEVER {
                    (self.reached[atom as usize], self.supporter[atom as usize], found) = (now + 1.0, operator, true);
                }
            }
        }
        self.work += 2 * before as u64;
        let ranges = Memo::new(&self.ranges);
        self.open.retain_mut(|(atom, last)| {
            let literal = relaxed.literals[*atom as usize - relaxed.first_literal()];
            let gap = gap(relaxed.task, literal, &ranges);
            if gap > 0.0 {
                *last = gap;
                return true;
            }
            // The gap closes at an even pace within a layer.
            let share = Some(*last / (*last - gap)).filter(|share| *share > 0.0).unwrap_or(1.0) as f32;
            self.reached[*atom as usize] = now + (share * weight).max(1e-4);
            let movement = |&(at, side): &(usize, usize)| {
                let (new, old) = (self.ranges[at], self.next[at]);
                let helps =
                    |a: f64| literal.signs.meets(if (a > 0.0) == (side == 1) { Signs::ABOVE } else { Signs::BELOW });
                let terms = relaxed.task.comparison(literal).difference.linear.iter().flat_map(|linear| &linear.terms);
                let weight = terms
                    .filter(|term| term.0.index() == at)
                    .map(|term| if helps(term.1) { term.1.abs() } else { 1e-9 });
                (weight.reduce(f64::max).unwrap_or(1.0)
                    * if side == 1 { new.high - old.high } else { old.low - new.low })
                .max(0.0)
            };
            let sides =
                relaxed.task.comparison(literal).variables.iter().flat_map(|id| [(id.index(), 0), (id.index(), 1)]);
            let best = sides
                .filter(|&(at, side)| self.movers[at][side] != NONE)
                .max_by(|a, b| movement(a).total_cmp(&movement(b)));
            self.supporter[*atom as usize] = best.map_or(NONE, |(at, side)| self.movers[at][side]);
            false
        });
        found || self.open.len() < before
    }

    /// Builds layers until one meets the goal, and returns the steps that its joint test has added to the time at
    /// which its atoms were reached one by one. `None` at the fixed point.
    fn grow(&mut self, state: &State, goal: &Formula) -> Option<f32> {
        self.first_layer(state);
        self.oracle.trust = Trust::Unasked;
        let (mut now, mut quiet, mut refused) = (0.0, 0, false);
        loop {
            let alone = goal.reached(&self.reached);
            if alone < NEVER || self.oracle.options.no_shortcuts {
                if self.meets(self.regions.len() - 1, self.oracle.usual_ask()) && alone < NEVER {
                    return Some(if refused { now - alone } else { 0.0 });
                }
                refused = alone < NEVER;
            }
            if self.enable(now) {
                quiet = 0;
            }
            let weight = (1_u32 << quiet.clamp(PLAIN_LAYERS, WIDENING_LAYER).abs_diff(PLAIN_LAYERS)) as f32;
            let moved = self.spread(weight.into(), quiet >= WIDENING_LAYER);
            let is_still =
                !self.harvest(now, weight) && !moved && (self.instants <= SINGLE_INSTANTS || self.fresh.is_empty());
            if is_still && !self.oracle.start_doubting() {
                // Where only a joint test stands between the fixed point and the goal, the solvers have the last word.
                return (refused && self.meets(self.regions.len() - 1, Ask::Solver)).then_some(now - alone);
            }
            now += weight;
            quiet += 1;
            if quiet % 8 == 0 && self.limits.check().is_err() {
                return Some(now);
            }
        }
    }
}

/// A fact's value, if only one has been reached.
fn fixed(reached: &[f32], fact: usize) -> Option<bool> {
    let [can_be_false, can_be_true] = [0, 1].map(|value| reached[2 * fact + value] < NEVER);
    (can_be_false != can_be_true).then_some(can_be_true)
}

impl Estimator for Crpg<'_> {
    fn estimate(&mut self, state: &State) -> Estimate {
        self.oracle.estimates += 1;
        self.helpful.clear();
        self.grow(state, &self.relaxed.goal).map_or(Estimate::DeadEnd, |delay| self.extract(delay))
    }

    fn helpful(&self) -> &[(ActionId, u32)] {
        &self.helpful
    }

    fn work(&self) -> u64 {
        self.work + work::LP_CALL * self.oracle.used.lp_calls + work::SMT_CALL * self.oracle.used.smt_calls
    }

    fn solver_use(&self) -> SolverUse {
        self.oracle.used
    }
}
