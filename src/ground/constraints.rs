//! Grounding constraints: global ones, and those on an interval, which may be soft.

use super::Result;
use super::compiler::Compiler;
use crate::pddl::model::{self, Reading, SoftInvariant, Window};
use crate::task::{Closing, Condition, Constraint, Effect, FactId, Instants, OpenEnds, Scope, Transition, Trigger};

/// The interval on which a constraint holds.
pub struct Interval {
    pub during: Condition,
    pub is_start_open: bool,
    pub end: Closing,
    /// The fact that a failure sets, if that is all that it does.
    pub lapse: Option<FactId>,
}

impl Compiler<'_> {
    /// The constraint that `body` holds on an interval, unless it always does. The facts that the simulator needs for
    /// it are added to `notes`.
    pub fn on_interval(
        &mut self,
        name: String,
        body: Condition,
        Interval { during, is_start_open, end, lapse }: Interval,
        notes: &mut Vec<FactId>,
    ) -> Option<Constraint> {
        let during = Condition::all([during].into_iter().chain(lapse.map(|lapse| Condition::Fact(lapse, false))));
        let condition = Some(Condition::any([during.negated(), body])).filter(|condition| !condition.is(true))?;
        let open_ends = Some(condition.closure()).filter(|closure| *closure != condition).map(|closure| {
            let [has_held, is_tied] = ["has held", "is tied"].map(|note| self.internal_fact(format!("{name} {note}")));
            notes.extend([has_held, is_tied]);
            OpenEnds { closure, during, is_start_open, end, has_held, is_tied }
        });
        Some(Constraint { open_ends, lapse, ..Constraint::new(name, condition, Scope::OverAll) })
    }

    fn window(&mut self, name: String, body: Condition, window: &Window) -> Result<()> {
        let lapse = match window.lapsed.as_ref().map(|lapsed| self.formula(lapsed)).transpose()? {
            Some(Condition::Fact(lapse, _)) => Some(lapse),
            // Nothing can make it fail.
            Some(_) => return Ok(()),
            None => None,
        };
        let during = self.formula(&window.during)?;
        let interval = Interval { during, is_start_open: window.is_start_open, end: Closing::Time, lapse };
        let constraint = self.on_interval(name, body, interval, &mut Vec::new());
        let list = if lapse.is_some() { &mut self.task.soft_constraints } else { &mut self.task.constraints };
        list.extend(constraint.map(|constraint| Constraint { instants: Instants::Every, ..constraint }));
        Ok(())
    }

    pub fn constraint(&mut self, constraint: &model::Constraint) -> Result<()> {
        self.span = constraint.span;
        self.for_each_match(&constraint.parameters, &constraint.condition.implied_atoms(false), &mut |this| {
            let condition = this.formula(&constraint.condition)?;
            if condition.is(true) {
                return Ok(());
            }
            let name = this.model.spell(&constraint.name, &this.scope);
            let instants = match &constraint.reading {
                Reading::Settled => Instants::Settled,
                Reading::EveryState => Instants::Every,
                Reading::Window(window) => return this.window(name, condition, window),
            };
            this.task.constraints.push(Constraint { instants, ..Constraint::new(name, condition, Scope::Global) });
            this.count_operators()
        })
    }

    /// Watches the soft invariants of one use of a durative action. It has no `end` in a task with no clocks, where
    /// only the events of their failures are made. Returns the facts that the end has to clear.
    pub fn soft_invariants(
        &mut self,
        invariants: &[SoftInvariant],
        running: FactId,
        end: Option<Closing>,
    ) -> Result<Vec<FactId>> {
        let mut notes = Vec::new();
        for soft in invariants {
            self.for_each_binding(&soft.parameters, &mut |this| {
                let (body, during) = (this.formula(&soft.condition)?, Condition::Fact(running, true));
                let Condition::Fact(lapse, _) = this.formula(&soft.lapsed)? else { return Ok(()) };
                let fails = Condition::all([during.clone(), Condition::Fact(lapse, false), body.negated()]);
                if fails.is(false) {
                    return Ok(());
                }
                let effects = vec![Effect { adds: vec![lapse], ..Effect::default() }];
                let event = Transition::new(format!("({})", model::LAPSE), this.span, fails, effects);
                this.task.events.push(Transition { trigger: Trigger::Lapse, ..event });
                let Some(end) = end else { return Ok(()) };
                let interval = Interval { during, is_start_open: true, end, lapse: Some(lapse) };
                let mut constraint = this.on_interval("a soft invariant".to_owned(), body, interval, &mut notes);
                if let Some(constraint) = constraint.as_mut().filter(|_| soft.sees_every_state) {
                    let [has_begun, has_failed] =
                        ["has begun", "has failed"].map(|note| this.internal_fact(format!("a soft invariant {note}")));
                    notes.extend([has_begun, has_failed]);
                    constraint.instants = Instants::Interior { running, has_begun, has_failed };
                }
                this.task.soft_constraints.extend(constraint);
                this.count_operators()
            })?;
        }
        Ok(notes)
    }
}
