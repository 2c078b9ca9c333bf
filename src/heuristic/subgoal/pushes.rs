//! What operators do to quantities in one state. Many quantities share that, and it is computed once for them.

use crate::heuristic::relaxed::{Operator, Origin};
use crate::task::{Dual, Expr};

pub struct Pushes {
    /// For each operator, the new values of its variables: as expressions, and in the state of the given turn.
    effects: Vec<(Vec<Expr>, Vec<f64>, u64)>,
    /// The pushes that depend on the state, each with its turn.
    known: Vec<(f64, u64)>,
    turn: u64,
    /// The state's values, between calls.
    scratch: Vec<f64>,
}

impl Pushes {
    pub fn new(operators: &[Operator]) -> Self {
        let values = |one: &Operator| one.changes.iter().map(|change| Expr::new(change.value.clone())).collect();
        let effects = operators.iter().map(|one| (values(one), Vec::new(), 0)).collect();
        Self { effects, known: Vec::new(), turn: 0, scratch: Vec::new() }
    }

    /// Makes a place for one more.
    pub fn place(&mut self) -> u32 {
        self.known.push((0.0, 0));
        self.known.len() as u32 - 1
    }

    /// Turns to another state.
    pub fn begin(&mut self, values: &[f64]) {
        self.turn += 1;
        values.clone_into(&mut self.scratch);
    }

    #[inline]
    pub fn memo(&mut self, place: u32, compute: impl FnOnce(&mut Self) -> f64) -> f64 {
        if self.known[place as usize].1 != self.turn {
            self.known[place as usize] = (compute(self), self.turn);
        }
        self.known[place as usize].0
    }

    /// The change in an expression when the operator with this index is applied.
    pub fn on(&mut self, expr: &Expr, index: usize, operator: &Operator, values: &[f64]) -> f64 {
        let ((exprs, new_values, turn), scratch) = (&mut self.effects[index], &mut self.scratch);
        if std::mem::replace(turn, self.turn) != self.turn {
            new_values.clear();
            new_values.extend(exprs.iter().map(|value| value.value(values)));
        }
        let targets = || operator.changes.iter().map(|change| change.variable.index());
        targets().zip(new_values).for_each(|(at, value)| scratch[at] = *value);
        let change = match operator.origin {
            // A process can stop at any time, so it is the slope that counts, and not where a whole step would end.
            Origin::Process => {
                expr.evaluate(|id| Dual { value: values[id.index()], slope: scratch[id.index()] - values[id.index()] })
                    .slope
            }
            _ => expr.value(scratch) - expr.value(values),
        };
        targets().for_each(|at| scratch[at] = values[at]);
        change
    }
}
