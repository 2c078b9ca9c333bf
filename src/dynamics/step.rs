//! One step of a numerical integrator: the values that it works on, and their rates.

use super::mode::Mode;
use super::polynomial::Polynomial;

/// A step shorter than this, relative to the time already passed, means that the solution has a singularity.
const SHORTEST_STEP: f64 = 1e-15;

/// What a step works on. `work` holds the fixed variables, and the curves hold the mode's inputs.
pub struct Step<'a> {
    pub mode: &'a Mode,
    pub start: &'a [f64],
    pub work: &'a mut [f64],
    pub curves: &'a mut [Polynomial],
    /// Those of the mode's tape, with the fixed ones filled.
    pub registers: &'a mut [f64],
}

impl Step<'_> {
    pub fn set_inputs(&mut self, time: f64) {
        self.mode.inputs.iter().for_each(|id| self.work[id.index()] = self.curves[id.index()].at(time));
    }

    /// Those of the mode's numerical equations, at the values in `work`.
    #[inline]
    pub fn rates(&mut self) -> impl Iterator<Item = f64> {
        self.mode.tape.evaluate(self.registers, |id| self.work[id.index()]);
        self.mode.tape.outputs.iter().map(|&at| self.registers[at as usize])
    }

    /// By how much the rates on the dense output exceed its own slopes, at a time in the step.
    pub fn defects(&mut self, time: f64) -> impl Iterator<Item = f64> {
        self.set_inputs(time);
        let mode = self.mode;
        let variables = || mode.general.iter().map(|equation| equation.variable.index());
        variables().for_each(|at| self.work[at] = self.curves[at].at(time));
        mode.tape.evaluate(self.registers, |id| self.work[id.index()]);
        let (registers, curves) = (&*self.registers, &*self.curves);
        let defect = move |(&rate, at): (&u32, usize)| registers[rate as usize] - curves[at].with_slope(time).1;
        mode.tape.outputs.iter().zip(variables()).map(defect)
    }
}

pub fn shortest_step(elapsed: f64) -> f64 {
    SHORTEST_STEP * elapsed.max(1e-6)
}
