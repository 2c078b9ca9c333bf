//! Finding the certificate for what a heuristic or a search has come to believe: that there is no plan.
//!
//! Nothing here is trusted. The CRPG's fixed point is a first guess at an invariant, and is loosened wherever the
//! checker finds a leak (Flanagan and Leino, 2001).

use crate::heuristic::{Crpg, Estimate, Estimator, Heuristic, Relaxed, Shortage, SolverOptions, shortage};
use crate::limits::Limits;
use crate::plan::rounded;
use crate::proof::{self, Checker, Closure, Invariant, Leak, Proof, Row, Side};
use crate::task::{FactId, Interval, Linear, State, Task};
use rustc_hash::FxHashMap;

const MOST_REPAIRS: usize = 60;
/// A bound that has leaked this often goes to infinity. Until then it moves to where the checker says, or further by
/// these shares of its size.
const SHARES: [f64; 5] = [0.0, 1e-12, 1e-8, 1e-5, 1e-2];
/// The weights of a sum are scaled so that one of the smallest few is one of these, and keep about this many digits.
const MULTIPLES: [f64; 4] = [1.0, 10.0, 2520.0, 252_000.0];
const MOST_UNITS: usize = 3;
const DIGITS: usize = 12;
/// Whole states are finer than those of search, and search has pruned some. So exhaustion gets more of them.
const STATES_PER_NODE: usize = 4;
const SPARE_STATES: usize = 100_000;

pub struct CertificateSearch<'a> {
    task: &'a Task,
    /// Present if shortages are looked for.
    relaxed: Option<&'a Relaxed<'a>>,
    limits: &'a Limits,
    crpg: Crpg<'a>,
    checker: Checker<'a>,
}

/// A sum, confined to its value in a state.
fn conserved(form: &Linear, facts: Vec<(FactId, f64)>, state: &State) -> Option<Row> {
    let held = || facts.iter().filter(|one| state.facts.get(one.0.index())).map(|one| one.1);
    let products = || form.terms.iter().map(|&(id, a)| a * state.values[id.index()]).chain(held());
    let (value, size): (f64, f64) = (products().sum(), products().map(f64::abs).sum());
    // Sums of whole numbers are exact.
    let error = if products().all(|product| product.fract() == 0.0) && size < 1e15 { 0.0 } else { 1e-14 * size };
    value.is_finite().then(|| Row {
        variables: form.terms.clone(),
        facts,
        range: Interval::new(value - error, value + error),
    })
}

/// Each sum of several variables that a condition reads.
fn conserved_rows(task: &Task, state: &State) -> Vec<Row> {
    let forms = task.comparisons.iter().filter_map(|comparison| comparison.difference.linear.as_ref());
    let is_users = |form: &&Linear| form.terms.iter().all(|term| !task.variables[term.0.index()].internal);
    forms
        .filter(|form| form.terms.len() > 1)
        .filter(is_users)
        .filter_map(|form| conserved(form, Vec::new(), state))
        .collect()
}

fn bound_of(range: &mut Interval, side: Side) -> (&mut f64, f64) {
    if side == Side::High { (&mut range.high, 1.0) } else { (&mut range.low, -1.0) }
}

impl<'a> CertificateSearch<'a> {
    pub fn new(relaxed: &'a Relaxed<'a>, solvers: &SolverOptions, limits: &'a Limits) -> Self {
        let solvers = SolverOptions { dump: None, no_shortcuts: false, ..solvers.clone() };
        let crpg = Crpg::new(relaxed, Heuristic::CrpgSmt, &solvers, limits);
        Self {
            task: relaxed.task,
            relaxed: (!solvers.no_counting).then_some(relaxed),
            limits,
            crpg,
            checker: Checker::new(relaxed.task, limits),
        }
    }

    fn guess(&mut self, state: &State) -> Invariant {
        let (facts, mut ranges) = self.crpg.fixed_point(state);
        // The graph does not follow what no condition depends on.
        for (range, _) in ranges.iter_mut().zip(self.task.relevance().1).filter(|(_, is_relevant)| !is_relevant) {
            *range = Interval { gaps: range.gaps, ..Interval::REALS };
        }
        Invariant { facts, ranges, rows: Vec::new() }
    }

    /// The proof that some stock or the time runs out, from a sum that nothing can raise.
    pub fn shortage(&mut self, state: &State) -> Option<Proof> {
        let Shortage { variables, facts, .. } = shortage(self.relaxed?, state, self.limits)?;
        let plain = self.guess(state);
        // What one action takes and gives has to cancel exactly, so the weights are tried at several scales, and rounded.
        let weights = variables.iter().map(|one| one.1).chain(facts.iter().map(|one| one.1));
        let mut units: Vec<f64> = weights.map(|weight| rounded(weight.abs(), DIGITS)).collect();
        units.sort_by(f64::total_cmp);
        units.dedup();
        let scales =
            MULTIPLES.iter().flat_map(|multiple| units.iter().take(MOST_UNITS).map(move |unit| multiple / unit));
        scales.into_iter().find_map(|scale| {
            let tidy = |weight: f64| rounded(scale * weight, DIGITS - 3);
            let sum =
                Linear { constant: 0.0, terms: variables.iter().map(|&(id, weight)| (id, tidy(weight))).collect() };
            let mut row = conserved(&sum, facts.iter().map(|&(id, weight)| (id, tidy(weight))).collect(), state)?;
            row.range.low = f64::NEG_INFINITY;
            self.repair(state, Invariant { rows: vec![row], ..plain.clone() }).map(|found| found.1)
        })
    }

    /// A checked invariant that holds in a state and excludes the goal.
    pub fn invariant(&mut self, state: &State) -> Option<(Invariant, Proof)> {
        let (plain, rows) = (self.guess(state), conserved_rows(self.task, state));
        let with_rows = (!rows.is_empty()).then(|| Invariant { rows, ..plain.clone() });
        [plain].into_iter().chain(with_rows).find_map(|guess| self.repair(state, guess))
    }

    fn repair(&mut self, state: &State, mut invariant: Invariant) -> Option<(Invariant, Proof)> {
        let mut moves = FxHashMap::<_, (usize, usize)>::default();
        for round in 1..=MOST_REPAIRS {
            let leaks = match self.checker.check(state, &invariant) {
                Ok(proof) => return Some((invariant, proof)),
                Err(leaks) => leaks,
            };
            for leak in leaks {
                match leak {
                    Leak::Start | Leak::Goal => return None,
                    Leak::Fact(id, value) => invariant.facts[id.index()][usize::from(value)] = true,
                    Leak::Row(at, side) => {
                        let (bound, sign) = bound_of(&mut invariant.rows[at].range, side);
                        *bound = sign * f64::INFINITY;
                    }
                    Leak::Bound(id, side, reach) => {
                        let (last_round, count) = moves.entry((id, side == Side::High)).or_default();
                        *count += usize::from(std::mem::replace(last_round, round) != round);
                        let (bound, sign) = bound_of(&mut invariant.ranges[id.index()], side);
                        let least = reach.map_or(sign * *bound, |reach| (sign * reach).max(sign * *bound));
                        let room = SHARES.get(*count - 1).map(|share| share * least.abs().max(1.0));
                        *bound = sign * room.filter(|room| room.is_finite()).map_or(f64::INFINITY, |room| least + room);
                    }
                }
            }
        }
        None
    }

    /// Exhausts a task on which search has run dry after storing this many states. If there are too many without
    /// pruning, the dead ends of `estimator` are certified and left out.
    pub fn exhaust(&mut self, stored: usize, estimator: &mut dyn Estimator, limits: &Limits) -> Closure {
        let most = STATES_PER_NODE * stored + SPARE_STATES;
        match proof::by_exhaustion(self.task, limits, most, |_| None) {
            Closure::Open => proof::by_exhaustion(self.task, limits, most, |state| {
                let is_dead = estimator.estimate(state) == Estimate::DeadEnd;
                is_dead.then(|| self.invariant(state)).flatten().map(|found| found.0)
            }),
            decided => decided,
        }
    }
}
