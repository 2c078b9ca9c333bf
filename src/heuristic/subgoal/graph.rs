//! Building the AND/OR graph, and finding what can move each quantity.

use super::pushes::Pushes;
use super::{Achiever, DEEPEST_SIGN, Label, NONE, PAIRS_PER_ITEM, Push, Quantity, Subgoals};
use crate::heuristic::relaxed::{Formula, Operator, Origin, Relaxed};
use crate::task::{Binary, ComparisonId, Expr, Linear, Signs, State, TIE, Tree};
use rustc_hash::FxHashMap;
use std::collections::BinaryHeap;
use std::rc::Rc;

/// The change in a linear quantity under an operator.
fn net_effect(linear: &Linear, operator: &Operator) -> Option<Tree> {
    let mut terms = Vec::new();
    for change in &operator.changes {
        let Ok(at) = linear.terms.binary_search_by_key(&change.variable, |term| term.0) else { continue };
        let reset = || Tree::binary(Binary::Subtract, change.value.clone(), Tree::Variable(change.variable));
        if change.compound && change.increment.is_none() {
            return None;
        }
        terms.push(Tree::binary(
            Binary::Multiply,
            Tree::Number(linear.terms[at].1),
            change.increment.clone().unwrap_or_else(reset),
        ));
    }
    Some(Tree::sum(&terms.iter().collect::<Vec<_>>()))
}

/// An expression that all multiples of a linear one share, and whether its sign is the opposite.
fn direction(expr: &Expr) -> (Tree, bool) {
    match &expr.linear {
        Some(Linear { constant, terms }) if let Some(&(_, lead)) = terms.iter().find(|term| term.1 != 0.0) => {
            let terms = terms.iter().map(|&(id, a)| (id, a / lead)).collect();
            (Linear { constant: constant / lead + 0.0, terms }.tree(), lead < 0.0)
        }
        _ => (expr.tree.clone(), false),
    }
}

/// The mean size of the values that are not zero, or 1.
fn usual(values: impl Iterator<Item = f64>) -> f64 {
    let sizes = values.map(f64::abs).filter(|&size| size > TIE);
    let (sum, count) = sizes.fold((0.0, 0.0), |(sum, count), size| (sum + size.ln(), count + 1.0));
    if count > 0.0 { (sum / count).exp() } else { 1.0 }
}

/// A state's values, with each control of an operator's action at the larger of its bounds, or else at 1.
fn with_full_controls(relaxed: &Relaxed, operator: &Operator, state: &State) -> Vec<f64> {
    let mut values = state.values.clone();
    let Origin::Action(action) = operator.origin else { return values };
    for (index, control) in relaxed.task.action(action).controls.iter().enumerate() {
        let size = relaxed.task.control_range(action, index, &values).magnitude();
        values[control.variable.index()] = if size.is_normal() { size } else { 1.0 };
    }
    values
}

impl Quantity {
    fn new(expr: Expr, comparison: Option<ComparisonId>, subgoals: Vec<(u32, Signs)>) -> Self {
        let effort = 2 + if expr.linear.is_some() { 0 } else { expr.length() as u64 };
        Self { expr, comparison, subgoals, achievers: Vec::new(), crowd: Vec::new(), any: (NONE, 1.0), effort }
    }
}

impl<'a> Subgoals<'a> {
    pub fn new(relaxed: &'a Relaxed<'a>, samples: &[State]) -> Self {
        let (atoms, operators) = (relaxed.atom_count(), &relaxed.operators);
        let mut this = Self {
            relaxed,
            conjunctive: (0..atoms + operators.len()).map(|node| node >= atoms).collect(),
            parts: vec![Vec::new(); atoms + operators.len()],
            wholes: vec![Vec::new(); atoms + operators.len()],
            free: Vec::new(),
            chosen: Vec::new(),
            goal: 0,
            quantities: Vec::new(),
            pushes: Pushes::new(operators),
            crowded: Vec::new(),
            applicable: Vec::new(),
            fresh: Vec::new(),
            labels: Vec::new(),
            offers: Vec::new(),
            queue: BinaryHeap::new(),
            ready: Vec::new(),
            repetitions: vec![0.0; relaxed.owners],
            used: Vec::new(),
            helpful: Vec::new(),
            rivals: Vec::new(),
            work: 0,
        };
        for (index, operator) in operators.iter().enumerate() {
            this.connect((atoms + index) as u32, &operator.formula);
        }
        this.goal = this.node(true);
        this.connect(this.goal, &relaxed.goal);
        this.find_achievers(samples);
        let label = |(parts, &conjunctive): (&Vec<u32>, &bool)| {
            let cost = if conjunctive { 0.0 } else { f32::INFINITY };
            Label { cost, missing: parts.len() as u32, support: NONE, offers: NONE, done: false, needed: false }
        };
        this.fresh = this.parts.iter().zip(&this.conjunctive).map(label).collect();
        this.free = (0..this.parts.len() as u32)
            .filter(|&node| this.conjunctive[node as usize] && this.parts[node as usize].is_empty())
            .collect();
        this
    }

    fn node(&mut self, conjunctive: bool) -> u32 {
        self.conjunctive.push(conjunctive);
        self.parts.push(Vec::new());
        self.wholes.push(Vec::new());
        self.parts.len() as u32 - 1
    }

    /// Makes a formula a part of a node.
    fn connect(&mut self, whole: u32, formula: &Formula) {
        let part = match formula {
            Formula::Atom(atom) => *atom,
            Formula::All(parts) | Formula::Any(parts) => {
                let conjunctive = matches!(formula, Formula::All(_));
                let node = if conjunctive == self.conjunctive[whole as usize] { whole } else { self.node(conjunctive) };
                parts.iter().for_each(|part| self.connect(node, part));
                node
            }
        };
        if part != whole {
            self.parts[whole as usize].push(part);
            self.wholes[part as usize].push(whole);
        }
    }

    fn find_achievers(&mut self, samples: &[State]) {
        let (relaxed, mut known, mut depths) = (self.relaxed, FxHashMap::default(), Vec::new());
        for (literal, node) in relaxed.literals.iter().zip(relaxed.first_literal() as u32..) {
            if relaxed.reads_control(&relaxed.task.comparison(*literal).variables) {
                self.chosen.push(node);
                continue;
            }
            let at = *known.entry(literal.comparison).or_insert_with(|| {
                let expr = relaxed.task.comparison(*literal).difference.clone();
                self.quantities.push(Quantity::new(expr, Some(literal.comparison), Vec::new()));
                depths.push(0);
                self.quantities.len() - 1
            });
            self.quantities[at].subgoals.push((node, literal.signs));
        }
        let mut writers = vec![Vec::new(); relaxed.task.variables.len()];
        for (operator, index) in relaxed.operators.iter().zip(0..) {
            operator.changes.iter().for_each(|change| writers[change.variable.index()].push(index));
        }
        let mut readers = vec![0; writers.len()];
        let read = self.quantities.iter().flat_map(|quantity| quantity.expr.tree.variables());
        read.for_each(|id| readers[id.index()] += 1);
        let size = relaxed.operators.len() + relaxed.literals.len();
        let (mut signs, mut crowds, mut next) = (FxHashMap::default(), FxHashMap::default(), 0);
        let mut pushes = FxHashMap::<_, (Push, u32)>::default();
        let mut kins = FxHashMap::default();
        while let Some(Quantity { expr, comparison, .. }) = self.quantities.get(next) {
            let (expr, variables) = (expr.clone(), expr.tree.variables());
            let mut candidates: Vec<u32> = variables.iter().flat_map(|id| &writers[id.index()]).copied().collect();
            candidates.sort_unstable();
            candidates.dedup();
            let readers: usize = variables.iter().map(|id| readers[id.index()]).max().unwrap_or(0);
            let crowded = candidates.len() * (candidates.len() + readers) > PAIRS_PER_ITEM * size;
            // The thresholds of one table are moved by the same operators, and by as much.
            let family = comparison.and_then(|id| relaxed.task.comparisons[id.index()].family).map(|family| family.0);
            let terms: Option<Vec<_>> =
                expr.linear.as_ref().map(|linear| linear.terms.iter().map(|&(id, a)| (id, a.to_bits())).collect());
            let next_kin = kins.len();
            let kin = (family.is_some() || terms.is_some())
                .then(|| *kins.entry((family, terms, depths[next] < DEEPEST_SIGN)).or_insert(next_kin));
            for index in candidates {
                let operator = &relaxed.operators[index as usize];
                let samples =
                    samples.iter().filter(|state| !crowded || operator.condition.holds(relaxed.task, state, 0.0));
                let known = kin.and_then(|kin| pushes.get(&(kin, index))).cloned();
                let place = known.as_ref().map_or_else(|| self.pushes.place(), |known| known.1);
                let net = || expr.linear.as_ref().and_then(|linear| net_effect(linear, operator));
                let push = known.map(|known| known.0).unwrap_or_else(|| match net() {
                    Some(Tree::Number(constant)) => Push::Constant(constant),
                    Some(tree) if relaxed.reads_control(&tree.variables()) => {
                        let net = Expr::new(tree);
                        Push::Chosen(usual(
                            samples.map(|state| net.value(&with_full_controls(relaxed, operator, state))),
                        ))
                    }
                    Some(tree) => {
                        let net = Expr::new(tree);
                        let sign = (depths[next] < DEEPEST_SIGN && !crowded).then(|| {
                            let (tree, flipped) = direction(&net);
                            let first = *signs.entry(tree).or_insert_with_key(|tree| {
                                let subgoals = vec![(self.node(false), Signs::BELOW), (self.node(false), Signs::ABOVE)];
                                let first = subgoals[0].0;
                                self.quantities.push(Quantity::new(Expr::new(tree.clone()), None, subgoals));
                                depths.push(depths[next] + 1);
                                first
                            });
                            [first + u32::from(flipped), first + u32::from(!flipped)]
                        });
                        let size = usual(samples.map(|state| net.value(&state.values)));
                        Push::Varying(Rc::new(net), size, sign)
                    }
                    None => Push::Opaque(usual(samples.map(|state| {
                        self.pushes.begin(&state.values);
                        self.pushes.on(&expr, index as usize, operator, &state.values)
                    }))),
                });
                pushes.extend(kin.map(|kin| ((kin, index), (push.clone(), place))));
                let mut relevant =
                    operator.changes.iter().filter(|change| variables.binary_search(&change.variable).is_ok());
                let once = relevant
                    .all(|change| change.increment.is_none() && !change.value.variables().contains(&change.variable));
                let Quantity { achievers, crowd, .. } = &mut self.quantities[next];
                let is_lumped = crowded && !once && matches!(push, Push::Varying(..) | Push::Opaque(_));
                if is_lumped { crowd } else { achievers }.push(Achiever { operator: index, push, place, once });
            }
            self.lump(next, &mut crowds);
            next += 1;
        }
        self.crowded.sort_unstable();
        self.crowded.dedup();
    }

    /// Gives a quantity's crowd its node. Quantities with the same crowd share one.
    fn lump(&mut self, quantity: usize, known: &mut FxHashMap<Vec<u32>, u32>) {
        let crowd = &self.quantities[quantity].crowd;
        let size = usual(
            crowd
                .iter()
                .map(|one| if let Push::Varying(_, size, _) | Push::Opaque(size) = one.push { size } else { 0.0 })
                .filter(|&size| size != 1.0),
        );
        let operators: Vec<u32> = crowd.iter().map(|one| one.operator).collect();
        if !operators.is_empty() {
            let node = *known.entry(operators).or_insert_with_key(|operators| {
                let node = self.node(false);
                operators
                    .iter()
                    .for_each(|at| self.connect(node, &Formula::Atom(self.relaxed.atom_count() as u32 + at)));
                self.crowded.extend(operators);
                node
            });
            self.quantities[quantity].any = (node, size);
        }
    }
}
