//! A durative action as a start, an end, a clock, processes and constraints (Fox and Long, 2006).

use super::Result;
use super::compiler::Compiler;
use crate::pddl::model::DurativeSchema;
use crate::task::*;

/// `over all` holds on the open interval, so a strict comparison may be tied at either end. A value that starts
/// tied and leaves with no slope takes about this long to get out of the tie band.
const OPENING_GRACE: f64 = 1e-4;
const CLOSING_GRACE: f64 = 9e-7;
/// Where a free duration is needed before the action ends, it is chosen at the start, at these shares of its range.
const DURATION_SHARES: [f64; 6] = [1.0, 0.5, 0.25, 0.75, 0.1, 0.0];
/// The range that those shares divide when a duration has no upper bound.
const UNBOUNDED_RANGE: f64 = 100.0;

/// The parts that all ways of starting one ground durative action share.
struct Activity {
    name: String,
    running: FactId,
    clock: VariableId,
    /// Sets the variables that hold values read at the start.
    captures: Vec<(VariableId, Update, Expr)>,
}

impl Compiler<'_> {
    pub fn durative_action(&mut self, schema: &DurativeSchema, given: Option<f64>) -> Result<()> {
        self.span = schema.span;
        // A bound that reads an object fluent has several cases, each of which is its own way to start.
        let mut ways = vec![(Condition::TRUE, Vec::new())];
        for (relation, term) in &schema.duration {
            let cases = self.verbatim_if(given.is_some(), |this| this.numbers(term))?;
            ways = self.product(ways, cases, |bounds, tree| [bounds, vec![(*relation, tree)]].concat())?;
        }
        if let Some(duration) = given {
            let meets = |this: &mut Self, (guard, bounds): (Condition, Vec<_>)| {
                Condition::all([guard, this.within(&Tree::Number(duration), &bounds)])
            };
            let allowed = self.verbatim_if(true, |this| Condition::any(ways.into_iter().map(|way| meets(this, way))));
            return self.activity(schema, allowed, Ok(Tree::Number(duration)));
        }
        for (guard, bounds) in ways {
            let fixed = bounds.iter().find(|bound| bound.0 == Relation::Equal).map(|bound| bound.1.clone());
            let durations = match fixed {
                Some(duration) => vec![duration],
                None if schema.needs_duration_early() => {
                    self.task.restricted = true;
                    choices(&bounds)
                }
                None => {
                    self.activity(schema, guard, Err(bounds))?;
                    continue;
                }
            };
            for duration in durations {
                let open: Vec<_> =
                    bounds.iter().filter(|bound| bound.0 != Relation::Equal || bound.1 != duration).cloned().collect();
                let positive = self.compare(Relation::AtLeast, duration.clone(), Tree::Number(0.0));
                let allowed = Condition::all([guard.clone(), positive, self.within(&duration, &open)]);
                self.activity(schema, allowed, Ok(duration))?;
            }
        }
        Ok(())
    }

    fn within(&mut self, duration: &Tree, bounds: &[(Relation, Tree)]) -> Condition {
        Condition::all(bounds.iter().map(|(relation, bound)| self.compare(*relation, duration.clone(), bound.clone())))
    }

    /// A value as it is at the start.
    fn capture(&mut self, activity: &mut Activity, value: Tree) -> Tree {
        if matches!(value, Tree::Number(_)) {
            return value;
        }
        let variable = self.internal_variable(format!("the duration of {}", activity.name));
        activity.captures.push((variable, Update::Assign, Expr::new(value)));
        Tree::Variable(variable)
    }

    /// Adds one way to run the action: with a known duration, or else with bounds that its end has to meet.
    fn activity(
        &mut self,
        schema: &DurativeSchema,
        allowed: Condition,
        duration: std::result::Result<Tree, Vec<(Relation, Tree)>>,
    ) -> Result<()> {
        let (verbatim, span) = (self.explaining, schema.span);
        self.duration = duration.clone().unwrap_or(Tree::Number(f64::NAN));
        let at_start = Condition::all([allowed, self.verbatim_if(verbatim, |this| this.formula(&schema.at_start))?]);
        if at_start.is(false) && !verbatim {
            return Ok(());
        }
        let mut start_effects = self.effects(&schema.start_effects)?;

        let name = self.model.spell(&schema.name, &self.scope);
        let running = self.internal_fact(format!("{name} is under way"));
        let clock = self.internal_variable(format!("the time since {name} started"));
        let mut activity = Activity { name, running, clock, captures: Vec::new() };
        let (known, elapsed) = (duration.is_ok(), Tree::Variable(clock));
        let bounds = duration.map_or_else(|bounds| bounds, |duration| vec![(Relation::Equal, duration)]);
        let bounds: Vec<_> =
            bounds.into_iter().map(|(relation, tree)| (relation, self.capture(&mut activity, tree))).collect();
        self.duration = if known { bounds[0].1.clone() } else { elapsed.clone() };
        let at_end = self.verbatim_if(verbatim, |this| this.formula(&schema.at_end))?;
        let at_end = Condition::all([Condition::Fact(running, true), self.within(&elapsed, &bounds), at_end]);
        let mut end_effects = self.effects(&schema.end_effects)?;
        self.under_way(schema, &activity, &bounds, known)?;

        // Everything is zero again after the end, so that states before and after are the same.
        let Activity { name, captures, .. } = activity;
        let used = captures.iter().map(|capture| capture.0).chain([clock]);
        let resets = used.map(|id| (id, Update::Assign, Expr::new(Tree::Number(0.0)))).collect();
        end_effects.push(Effect { deletes: vec![running], updates: resets, ..Effect::default() });
        start_effects.push(Effect { adds: vec![running], updates: captures, ..Effect::default() });
        let at_start = Condition::all([Condition::Fact(running, false), at_start]);
        let end = ActionId(self.task.actions.len() as u32 + 1);
        for (role, condition, effects) in
            [(Role::Start(end), at_start, start_effects), (Role::End, at_end, end_effects)]
        {
            let transition = Transition::new(name.clone(), span, condition, effects);
            self.task.actions.push(Action { transition, role, fixed: known && role == Role::End });
        }
        self.running.push(running);
        Ok(())
    }

    /// Adds the processes and constraints that apply between the start and the end.
    fn under_way(
        &mut self,
        schema: &DurativeSchema,
        activity: &Activity,
        bounds: &[(Relation, Tree)],
        known: bool,
    ) -> Result<()> {
        let (running, elapsed) = (Condition::Fact(activity.running, true), Tree::Variable(activity.clock));
        self.task.processes.push(Process::clock(activity.clock, running.clone()));
        self.processes(&activity.name, running.clone(), &schema.flows)?;

        let mut invariant = self.verbatim_if(self.explaining, |this| this.formula(&schema.over_all))?;
        if invariant.closure() != invariant {
            let mut edges = vec![self.compare(Relation::Less, elapsed.clone(), Tree::Number(OPENING_GRACE))];
            if known {
                let left = Tree::binary(Binary::Subtract, self.duration.clone(), elapsed.clone());
                edges.push(self.compare(Relation::Less, left, Tree::Number(CLOSING_GRACE)));
            }
            invariant =
                Condition::any([invariant.clone(), Condition::all([invariant.closure(), Condition::any(edges)])]);
        }
        let upper = bounds.iter().filter_map(|(relation, bound)| match relation {
            Relation::Less | Relation::AtMost => Some((*relation, bound.clone())),
            Relation::Equal => Some((Relation::AtMost, bound.clone())),
            _ => None,
        });
        let deadline = self.within(&elapsed, &upper.collect::<Vec<_>>());
        let kinds = [("the `over all` condition", Scope::OverAll), ("the duration", Scope::Duration)];
        for ((what, scope), condition) in kinds.into_iter().zip([invariant, deadline]) {
            let (name, condition) =
                (format!("{what} of {}", activity.name), Condition::any([running.negated(), condition]));
            if !condition.is(true) {
                self.task.constraints.push(Constraint { name, condition, scope });
            }
        }
        Ok(())
    }
}

/// Durations spread over the range that the bounds allow.
fn choices(bounds: &[(Relation, Tree)]) -> Vec<Tree> {
    let tightest = |lower: bool, operator| {
        let side = bounds.iter().filter(|bound| matches!(bound.0, Relation::AtLeast | Relation::Greater) == lower);
        side.map(|bound| bound.1.clone()).reduce(|a, b| Tree::binary(operator, a, b))
    };
    let low = tightest(true, Binary::Max).unwrap_or(Tree::Number(0.0));
    let range = tightest(false, Binary::Min).map(|high| Tree::binary(Binary::Subtract, high, low.clone()));
    let range = range.unwrap_or(Tree::Number(UNBOUNDED_RANGE));
    let at = |share| {
        Tree::binary(Binary::Add, low.clone(), Tree::binary(Binary::Multiply, Tree::Number(share), range.clone()))
    };
    DURATION_SHARES.into_iter().map(at).filter(|duration| *duration != Tree::Number(0.0)).collect()
}
