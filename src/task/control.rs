//! Control parameters. Each is a variable that holds its value only while its action is applied, and is otherwise 0.

use super::{Action, ActionId, Condition, Dual, Interval, Literal, Signs, State, Task, VariableId};

/// How often values are drawn before an action is taken for inapplicable.
const MOST_DRAWS: usize = 12;
/// The shares of draws that take a bound, and that take zero. Optima often lie there.
const AT_BOUND: f64 = 0.3;
const AT_ZERO: f64 = 0.08;
/// On a side with no bound, a draw is between ten to these powers away.
const OPEN_POWERS: (f64, f64) = (-2.0, 3.0);

#[derive(Clone, Debug)]
pub struct Control {
    pub variable: VariableId,
    /// The conjuncts of the condition that are linear in it, and read no later control.
    pub bounds: Vec<Literal>,
    /// It is `?duration`, which a plan gives in brackets.
    pub is_duration: bool,
}

impl Action {
    /// The part of its condition that reads no control.
    #[inline]
    pub fn gate(&self) -> &Condition {
        self.gate.as_ref().unwrap_or(&self.transition.condition)
    }

    /// Notes conjuncts that read no control, as they are added to its condition.
    pub fn narrow_gate(&mut self, parts: &[Condition]) {
        self.gate = self.gate.take().map(|gate| Condition::all(parts.iter().cloned().chain([gate])));
    }
}

impl Task {
    /// Gives an action these controls, each with whether it is the duration.
    pub fn add_controls(&mut self, action: ActionId, controls: &[(VariableId, bool)]) {
        let parts = self.action(action).transition.condition.conjuncts();
        let last_read =
            |literal: Literal| controls.iter().rposition(|one| self.comparison(literal).variables.contains(&one.0));
        let is_free = |part: &&Condition| {
            let mut is_free = true;
            part.for_each_literal(&mut |literal| is_free &= last_read(literal).is_none());
            is_free
        };
        let control = |(index, &(variable, is_duration)): (usize, &(VariableId, bool))| {
            let is_bound = |literal: &Literal| {
                let degree = self.comparison(*literal).difference.tree.degree(&|id| Some((id == variable).into()));
                last_read(*literal) == Some(index) && degree == Some(1)
            };
            let literals =
                parts.iter().filter_map(|part| if let Condition::Compare(one) = part { Some(*one) } else { None });
            Control { variable, bounds: literals.filter(is_bound).collect(), is_duration }
        };
        let gate = (!controls.is_empty()).then(|| Condition::all(parts.iter().filter(is_free).cloned()));
        let controls = controls.iter().enumerate().map(control).collect();
        let action = &mut self.actions[action.index()];
        action.gate = gate;
        action.controls = controls;
    }

    /// For each variable, whether it is a control.
    pub fn control_variables(&self) -> Vec<bool> {
        let mut is_control = vec![false; self.variables.len()];
        self.actions.iter().flat_map(|action| &action.controls).for_each(|one| is_control[one.variable.index()] = true);
        is_control
    }

    pub fn has_controls(&self) -> bool {
        self.actions.iter().any(|action| !action.controls.is_empty())
    }

    /// Whether a plan has numbers to choose: times, or controls.
    pub fn has_numbers(&self) -> bool {
        self.is_timed() || self.has_controls()
    }

    /// Values that are not given are 0.
    #[inline]
    pub fn set_controls(&self, action: ActionId, values: &[f64], state: &mut State) {
        for (at, control) in self.action(action).controls.iter().enumerate() {
            state.values[control.variable.index()] = values.get(at).copied().unwrap_or(0.0);
        }
    }

    /// Whether an action's whole condition holds with these controls. The state is left as it was.
    pub fn accepts(&self, action: ActionId, controls: &[f64], state: &mut State, slack: f64) -> bool {
        self.set_controls(action, controls, state);
        let holds = self.action(action).transition.condition.holds(self, state, slack);
        self.set_controls(action, &[], state);
        holds
    }

    /// What its bounds allow one control, given all other values. Its low end may be above its high one.
    pub fn control_range(&self, action: ActionId, index: usize, values: &[f64]) -> Interval {
        let (Control { variable, bounds, .. }, mut range) = (&self.action(action).controls[index], Interval::REALS);
        for literal in bounds {
            let seed = |id: VariableId| {
                if id == *variable {
                    Dual { value: 0.0, slope: 1.0 }
                } else {
                    Dual { value: values[id.index()], slope: 0.0 }
                }
            };
            let Dual { value, slope } = self.comparison(*literal).difference.evaluate(seed);
            let (falling, rising) =
                if slope > 0.0 { (Signs::BELOW, Signs::ABOVE) } else { (Signs::ABOVE, Signs::BELOW) };
            if let Some(root) = Some(-value / slope + 0.0).filter(|root| root.is_finite()) {
                range.low = if literal.signs.meets(falling) { range.low } else { range.low.max(root) };
                range.high = if literal.signs.meets(rising) { range.high } else { range.high.min(root) };
            }
        }
        range
    }

    /// Random controls within their bounds. `uniform` gives numbers between 0 and 1.
    pub fn draw_controls(&self, action: ActionId, state: &mut State, uniform: &mut impl FnMut() -> f64) -> Vec<f64> {
        let mut drawn = Vec::new();
        for index in 0..self.action(action).controls.len() {
            let (Interval { low, high, .. }, kind, share) =
                (self.control_range(action, index, &state.values), uniform(), uniform());
            let far = 10_f64.powf(OPEN_POWERS.0 + share * (OPEN_POWERS.1 - OPEN_POWERS.0));
            let side = uniform() < 0.5;
            drawn.push(match (low.is_finite(), high.is_finite()) {
                _ if kind > 1.0 - AT_ZERO && low <= 0.0 && high >= 0.0 => 0.0,
                (true, true) if kind < AT_BOUND => {
                    if side {
                        low
                    } else {
                        high
                    }
                }
                // A range about zero is often far wider than what is of use.
                (true, true) if side && low < 0.0 && high > 0.0 => (low + share * (high - low)) * uniform().powi(3),
                (true, true) => low + share * (high - low),
                (true, false) => low + far,
                (false, true) => high - far,
                (false, false) => {
                    if side {
                        far
                    } else {
                        -far
                    }
                }
            });
            self.set_controls(action, &drawn, state);
        }
        self.set_controls(action, &[], state);
        drawn
    }

    /// Random controls under which an action's whole condition holds, if a few draws find any.
    pub fn choose_controls(
        &self,
        action: ActionId,
        state: &mut State,
        slack: f64,
        uniform: &mut impl FnMut() -> f64,
    ) -> Option<Vec<f64>> {
        (0..MOST_DRAWS).find_map(|_| {
            Some(self.draw_controls(action, state, uniform)).filter(|drawn| self.accepts(action, drawn, state, slack))
        })
    }
}
