//! The relaxed task. Each conditional effect, process and axiom is an operator, and a process changes a variable by
//! Δmax times its rate. Conditions are formulas over atoms, which once reached stay reached.

use crate::task::{ActionId, Binary, Condition, Expr, FactId, Linear, Literal, Task, Tree, Unary, Update, VariableId};
use rustc_hash::{FxHashMap, FxHashSet};

/// Fact `f` being false is atom `2f`, and being true is `2f + 1`. The literals follow.
pub type Atom = u32;

#[derive(Clone, Debug)]
pub enum Formula {
    Atom(Atom),
    All(Vec<Formula>),
    Any(Vec<Formula>),
}

impl Formula {
    /// The time at which it is reached, given that of each atom.
    #[inline]
    pub fn reached(&self, times: &[f32]) -> f32 {
        let of =
            |part: &Formula| if let Formula::Atom(atom) = part { times[*atom as usize] } else { part.reached(times) };
        match self {
            Formula::Atom(atom) => times[*atom as usize],
            Formula::All(parts) => {
                let mut latest = 0.0_f32;
                for part in parts {
                    latest = latest.max(of(part));
                    if latest == f32::INFINITY {
                        break;
                    }
                }
                latest
            }
            Formula::Any(parts) => parts.iter().map(of).fold(f32::INFINITY, f32::min),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Origin {
    Action(ActionId),
    Process,
    /// An event or an axiom.
    Consequence,
}

#[derive(Clone, Debug)]
pub struct Change {
    pub variable: VariableId,
    /// The new value.
    pub value: Tree,
    /// The new value less the old, if the change adds up when it is repeated.
    pub increment: Option<Tree>,
    /// For a process, that in a unit of time.
    pub rate: Option<Tree>,
    /// The transition changes this variable more than once, so its condition says nothing of the old value here.
    pub compound: bool,
}

#[derive(Clone, Debug)]
pub struct Operator {
    pub origin: Origin,
    /// The operators of one transition or process share this index, and count as one step.
    pub owner: u32,
    /// It is no conditional effect.
    pub is_sure: bool,
    pub condition: Condition,
    pub formula: Formula,
    pub achieves: Vec<Atom>,
    pub changes: Vec<Change>,
}

pub struct Relaxed<'a> {
    pub task: &'a Task,
    pub operators: Vec<Operator>,
    pub owners: usize,
    /// The time that one application of a process stands for.
    pub delta: f64,
    pub literals: Vec<Literal>,
    pub goal: Formula,
    /// For each variable, whether it is a control, which can take any value at no cost.
    pub is_control: Vec<bool>,
    atoms: FxHashMap<Literal, Atom>,
}

pub fn fact_atom(id: FactId, value: bool) -> Atom {
    2 * id.0 + u32::from(value)
}

fn change(variable: VariableId, verb: Update, operand: &Expr, compound: bool) -> Change {
    let (old, tree) = (Tree::Variable(variable), operand.tree.clone());
    let (value, increment) = match verb {
        Update::Increase => (Tree::binary(Binary::Add, old, tree.clone()), Some(tree)),
        Update::Decrease => (Tree::binary(Binary::Subtract, old, tree.clone()), Some(Tree::unary(Unary::Negate, tree))),
        Update::ScaleUp => (Tree::binary(Binary::Multiply, old, tree), None),
        Update::ScaleDown => (Tree::binary(Binary::Divide, old, tree), None),
        Update::Assign => {
            // Beside another update of its variable, an assignment takes the place of that one and adds nothing to it.
            let additive =
                operand.linear.as_ref().filter(|linear| !compound && linear.terms.contains(&(variable, 1.0)));
            let increment = additive.map(|linear| {
                let others = linear.terms.iter().filter(|term| term.0 != variable).copied().collect();
                Linear { constant: linear.constant, terms: others }.tree()
            });
            (tree, increment)
        }
    };
    Change { variable, value, increment, rate: None, compound }
}

impl<'a> Relaxed<'a> {
    pub fn new(task: &'a Task, delta: f64) -> Self {
        let (operators, literals, atoms) = Default::default();
        let mut relaxed = Self {
            task,
            operators,
            owners: 0,
            delta,
            literals,
            goal: Formula::All(Vec::new()),
            is_control: task.control_variables(),
            atoms,
        };
        let origins = task.action_ids().map(Origin::Action).chain(std::iter::repeat(Origin::Consequence));
        for (transition, origin) in task.transitions().zip(origins) {
            let mut seen = FxHashSet::default();
            let targets = transition.effects.iter().flat_map(|effect| &effect.updates).map(|update| update.0);
            let repeated: FxHashSet<VariableId> = targets.filter(|&id| !seen.insert(id)).collect();
            for effect in transition.effects.iter().filter(|effect| !effect.undefined) {
                let adds = effect.adds.iter().map(|&id| fact_atom(id, true));
                let deletes =
                    effect.deletes.iter().filter(|id| !effect.adds.contains(id)).map(|&id| fact_atom(id, false));
                let changes =
                    effect.updates.iter().map(|(id, verb, operand)| change(*id, *verb, operand, repeated.contains(id)));
                let condition = Condition::all([transition.condition.clone(), effect.condition.clone()]);
                relaxed.push(origin, condition, adds.chain(deletes).collect(), changes.collect()).is_sure =
                    effect.condition.is(true);
            }
            relaxed.owners += 1;
        }
        for process in &task.processes {
            let step = |rate: &Expr| Expr::new(Tree::binary(Binary::Multiply, Tree::Number(delta), rate.tree.clone()));
            let changes = process.rates.iter().map(|(id, rate)| Change {
                rate: Some(rate.tree.clone()),
                ..change(*id, Update::Increase, &step(rate), false)
            });
            relaxed.push(Origin::Process, process.condition.clone(), Vec::new(), changes.collect());
            relaxed.owners += 1;
        }
        for (fact, body) in task.axioms.iter().flatten() {
            relaxed.push(Origin::Consequence, body.clone(), vec![fact_atom(*fact, true)], Vec::new());
            // A cycle of rules can hold itself up in the relaxation, so a derived fact may always become false.
            relaxed.push(Origin::Consequence, Condition::TRUE, vec![fact_atom(*fact, false)], Vec::new());
            relaxed.owners += 1;
        }
        relaxed.goal = relaxed.formula(&task.goal);
        relaxed
    }

    fn push(
        &mut self,
        origin: Origin,
        condition: Condition,
        achieves: Vec<Atom>,
        changes: Vec<Change>,
    ) -> &mut Operator {
        let formula = self.formula(&condition);
        self.operators.push_mut(Operator {
            origin,
            owner: self.owners as u32,
            is_sure: true,
            condition,
            formula,
            achieves,
            changes,
        })
    }

    fn formula(&mut self, condition: &Condition) -> Formula {
        match condition {
            Condition::Fact(id, value) => Formula::Atom(fact_atom(*id, *value)),
            Condition::Compare(literal) => Formula::Atom(*self.atoms.entry(*literal).or_insert_with(|| {
                self.literals.push(*literal);
                (2 * self.task.facts.len() + self.literals.len() - 1) as Atom
            })),
            Condition::All(parts) => Formula::All(parts.iter().map(|part| self.formula(part)).collect()),
            Condition::Any(parts) => Formula::Any(parts.iter().map(|part| self.formula(part)).collect()),
        }
    }

    /// Whether no rate reads a control or a fluent that flows.
    pub fn has_steady_rates(&self) -> bool {
        !self.task.has_rates_that_read(self.is_control.clone())
    }

    pub fn is_timed_literal(&self, operator: &Operator) -> bool {
        let event = (operator.owner as usize).checked_sub(self.task.actions.len());
        event.and_then(|at| self.task.events.get(at)).is_some_and(|event| event.due.is_some())
    }

    pub fn reads_control(&self, variables: &[VariableId]) -> bool {
        variables.iter().any(|id| self.is_control[id.index()])
    }

    pub fn first_literal(&self) -> usize {
        2 * self.task.facts.len()
    }

    pub fn atom_count(&self) -> usize {
        self.first_literal() + self.literals.len()
    }

    pub fn atom(&self, literal: Literal) -> Option<Atom> {
        self.atoms.get(&literal).copied()
    }
}
