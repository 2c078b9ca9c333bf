//! Timed literals, as events on a clock that stops after the last of them.

use super::compiler::Compiler;
use super::{Purpose, Result};
use crate::pddl::model::{self, Phase, TimedEffect};
use crate::task::{Comparison, Condition, Effect, Process, Relation, Transition, Tree, Trigger, VariableId};

/// What follows a time comes this share of it later, and so is at no instant that a plan can name. Search is more
/// lenient, because the sums of its waits are rounded only when they are printed.
const JUDGED_DELAY: f64 = 16.0 * f64::EPSILON;
const SEARCHED_DELAY: f64 = 1e-12;
/// The delay is that of this time at least.
const LEAST_TIME: f64 = 1e-3;

impl Compiler<'_> {
    /// When a timed literal applies, and how the simulator fires it.
    fn due(&self, timed: &TimedEffect) -> (f64, Trigger) {
        let share = if self.is_explaining() { JUDGED_DELAY } else { SEARCHED_DELAY };
        let later = timed.time + share * timed.time.max(LEAST_TIME);
        match timed.phase {
            _ if !self.model.is_monitors(timed) => (timed.time, Trigger::InTurn),
            Phase::At => (timed.time, Trigger::Deadline(Phase::At)),
            phase => (later, Trigger::Deadline(phase)),
        }
    }

    pub fn timed_effects(&mut self) -> Result<()> {
        if self.model.timed.is_empty() {
            return Ok(());
        }
        self.scope.clear();
        let clock = self.internal_variable("the time".to_owned());
        let mut timed: Vec<_> = self.model.timed.iter().map(|timed| (self.due(timed), timed)).collect();
        timed.sort_by(|(a, _), (b, _)| a.0.total_cmp(&b.0).then(a.1.cmp(&b.1)));
        if self.purpose == Purpose::Ordering {
            self.single_literals(clock, timed)
        } else {
            self.instants(clock, &timed)
        }
    }

    /// Makes each timed literal an event with no condition.
    fn single_literals(&mut self, clock: VariableId, mut timed: Vec<((f64, Trigger), &TimedEffect)>) -> Result<()> {
        // Of two at one instant, that which adds wins.
        let is_add = |timed: &TimedEffect| matches!(timed.effect, model::Effect::Add(..));
        timed.sort_by(|a, b| a.0.0.total_cmp(&b.0.0).then(is_add(a.1).cmp(&is_add(b.1))));
        for ((time, trigger), TimedEffect { effect, span, .. }) in timed {
            let effects = self.effects(std::slice::from_ref(effect))?;
            let event = Transition::new(String::new(), *span, Condition::TRUE, effects);
            self.task.events.push(Transition { due: Some((clock, time)), trigger, ..event });
        }
        self.task.processes.push(Process::clock(clock, Condition::TRUE));
        Ok(())
    }

    /// Makes the literals of each instant one event. The user's follow each other, so that only one is ever waited for.
    fn instants(&mut self, clock: VariableId, timed: &[((f64, Trigger), &TimedEffect)]) -> Result<()> {
        let (mut previous, mut last) = (None, None);
        for instant in timed.chunk_by(|a, b| a.0 == b.0) {
            let ((time, trigger), &TimedEffect { span, .. }) = instant[0];
            self.span = span;
            let name = format!("the timed literals at {time}");
            let done = self.internal_fact(format!("{name} have applied"));
            let exact = Comparison { tie_share: 0.0, ..Comparison::new(Tree::Variable(clock), Tree::Number(time)) };
            let is_due = self.compare_apart(Relation::AtLeast, exact);
            let earlier = if trigger == Trigger::InTurn { previous.replace(done) } else { None };
            let is_next = earlier.map(|earlier| Condition::Fact(earlier, true));
            let condition = Condition::all([Condition::Fact(done, false), is_due].into_iter().chain(is_next));
            let mut effects = self.effects(&instant.iter().map(|one| one.1.effect.clone()).collect::<Vec<_>>())?;
            effects.push(Effect { adds: vec![done], ..Effect::default() });
            let event = Transition::new(name, span, condition, effects);
            self.task.events.push(Transition { due: Some((clock, time)), trigger, ..event });
            last = Some(done);
        }
        self.task.processes.extend(last.map(|last| Process::clock(clock, Condition::Fact(last, false))));
        Ok(())
    }
}
