//! PDDL3's trajectory constraints (Gerevini and Long, 2005), compiled to monitors, constraints and goals.

use super::Span;
use super::durative::Timing;
use super::formulas::every;
use super::model::{
    Conjunct, Constraint, Derivation, Effect, Formula, LAPSE, MONITOR, Phase, Polarity, Reading, Relation, Schema,
    Term, Update, Window,
};
use super::monitors::{and, not};
use super::reader::Reader;
use super::tree::{Kind, Node};

/// What a constraint asks of a trajectory, in terms of its monitors' flags.
#[derive(Default)]
struct Demand {
    /// These may hold in no state.
    failures: Vec<Formula>,
    /// These may hold in no state whose events have settled. They come from formulas under no operator.
    settled_failures: Vec<Formula>,
    /// These have to hold at the end.
    finals: Vec<Formula>,
}

impl Demand {
    fn never(failure: Formula) -> Self {
        Self { failures: vec![failure], ..Self::default() }
    }

    fn at_end(last: Formula) -> Self {
        Self { finals: vec![last], ..Self::default() }
    }

    fn join(mut self, other: Self) -> Self {
        self.failures.extend(other.failures);
        self.settled_failures.extend(other.settled_failures);
        self.finals.extend(other.finals);
        self
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Force {
    Hard,
    /// Inside a preference.
    Soft,
}

impl Reader {
    fn deadline(&mut self, node: &Node) -> Option<f64> {
        match node.kind {
            Kind::Number(time) if time >= 0.0 => Some(time),
            _ => self.error(node.span, "expected a time that is not negative"),
        }
    }

    /// An operator's formula. That of a hard constraint becomes a derived predicate, in which a margin finds it.
    fn operand(&mut self, node: &Node, polarity: Polarity, force: Force) -> Option<Formula> {
        let body = self.formula(node)?;
        if force == Force::Soft {
            return Some(body);
        }
        let (parameters, arguments) = self.in_scope();
        let predicate = self.fresh_predicate(MONITOR, parameters.clone(), node.span);
        self.model.conjuncts.last_mut()?.formulas.push((self.model.derivations.len(), polarity));
        self.model.derivations.push(Derivation::new(predicate, parameters, body, node.span));
        Some(Formula::Atom(predicate, arguments))
    }

    /// A formula that calls for another, and that other.
    fn trigger_and_answer(&mut self, [trigger, answer]: [&Node; 2], force: Force) -> Option<[Formula; 2]> {
        let trigger = self.operand(trigger, Polarity::Hurts, force);
        let answer = self.operand(answer, Polarity::Helps, force);
        Some([trigger?, answer?])
    }

    /// A flag that is set from when `trigger` holds until `answer` does. `more` happens when it is cleared.
    fn pending(&mut self, [trigger, answer]: &[Formula; 2], more: Option<Effect>, span: Span) -> Formula {
        let flag = self.flag(MONITOR, span);
        self.on(and([&not(&flag.is_set), trigger, &not(answer)]), vec![flag.set], span);
        self.on(and([&flag.is_set, answer]), [flag.clear].into_iter().chain(more).collect(), span);
        flag.is_set
    }

    fn always_within(&mut self, limit: f64, [trigger, answer]: [Formula; 2], span: Span) -> Demand {
        let (parameters, arguments) = self.in_scope();
        let clock = self.monitor_function(None, parameters, span);
        let elapsed = Term::Function(clock, arguments.clone());
        let is_late = Formula::Compare(Relation::Greater, elapsed, Term::Number(limit));
        let reset = Effect::Update(Update::Assign, clock, arguments.clone(), Term::Number(0.0));
        // In discrete time an answer and the end of the time for it can come with one step.
        let is_pending = self.pending(&[trigger, and([&answer, &not(&is_late)])], Some(reset), span);
        let ticking = self.monitor(is_pending.clone(), vec![Effect::Flow(clock, arguments, Term::Number(1.0))], span);
        self.model.processes.push(ticking);
        Demand::never(is_late).join(Demand::at_end(not(&is_pending)))
    }

    /// Requires a formula inside an interval.
    fn hold(&mut self, during: Formula, is_start_open: bool, body: &Formula, force: Force, span: Span) -> Demand {
        let lapsed = (force == Force::Soft).then(|| {
            let flag = self.flag(MONITOR, span);
            let event = self.monitor(and([&during, &not(&flag.is_set), &not(body)]), vec![flag.set], span);
            self.model.events.push(Schema { name: LAPSE.to_owned(), ..event });
            flag.is_set
        });
        let demand = lapsed.as_ref().map_or_else(Demand::default, |lapsed| Demand::at_end(not(lapsed)));
        self.constrain(body.clone(), Reading::Window(Window { during, is_start_open, lapsed }), span);
        demand
    }

    /// Adds a constraint on the variables in scope, under the name of the conjunct that is being read.
    fn constrain(&mut self, condition: Formula, reading: Reading, span: Span) {
        let name = self.model.conjuncts.last().map_or_else(String::new, |conjunct| conjunct.name.clone());
        let parameters = self.in_scope().0;
        self.model.constraints.push(Constraint { name, parameters, condition, reading, span });
    }

    /// Adds the monitor of one modal operator. Any other formula is a global constraint.
    fn modal(&mut self, node: &Node, force: Force) -> Option<Demand> {
        let span = node.span;
        let is_atom = |(name, parts): &(&str, &[Node])| {
            parts.iter().all(|part| part.list().is_none()) && self.predicates.contains_key(*name)
        };
        Some(match node.form().filter(|form| !is_atom(form)).map(|form| form.0) {
            _ if let Some((Timing::End, body)) = self.timing(node) => {
                Demand::at_end(self.operand(body, Polarity::Helps, force)?)
            }
            Some("always") => {
                let [body] = self.exactly(node)?;
                Demand::never(not(&self.operand(body, Polarity::Helps, force)?))
            }
            Some("sometime") => {
                let [body] = self.exactly(node)?;
                let body = self.operand(body, Polarity::Helps, force)?;
                Demand::at_end(self.once(body, span))
            }
            Some("within") => {
                let [time, body] = self.exactly(node)?;
                let (time, body) = (self.deadline(time), self.operand(body, Polarity::Helps, force));
                let is_late = self.since(time?, Phase::Leaving, span);
                Demand::at_end(self.once(and([&not(&is_late), &body?]), span))
            }
            Some("at-most-once") => {
                let [body] = self.exactly(node)?;
                let body = self.operand(body, Polarity::Either, force)?;
                let has_begun = self.once(body.clone(), span);
                let has_ended = self.once(and([&has_begun, &not(&body)]), span);
                Demand::never(and([&has_ended, &body]))
            }
            Some("sometime-before") => {
                let [later, earlier] = self.exactly(node)?;
                let [later, earlier] = self.trigger_and_answer([later, earlier], force)?;
                let has_come = self.once(and([&earlier, &not(&later)]), span);
                Demand::never(and([&later, &not(&has_come)]))
            }
            Some("sometime-after") => {
                let [trigger, answer] = self.exactly(node)?;
                let sides = self.trigger_and_answer([trigger, answer], force)?;
                Demand::at_end(not(&self.pending(&sides, None, span)))
            }
            Some("always-within") => {
                let [time, trigger, answer] = self.exactly(node)?;
                let (time, sides) = (self.deadline(time), self.trigger_and_answer([trigger, answer], force));
                self.always_within(time?, sides?, span)
            }
            Some("hold-during") => {
                let [from, until, body] = self.exactly(node)?;
                let (from, until) = (self.deadline(from), self.deadline(until));
                let body = self.operand(body, Polarity::Helps, force)?;
                let has_begun = self.since(from?, Phase::Leaving, span);
                let has_ended = self.since(until?, Phase::At, span);
                let inside = self.hold(and([&has_begun, &not(&has_ended)]), false, &body, force, span);
                inside.join(Demand::at_end(Formula::Or(vec![and([&has_begun, &has_ended]), body])))
            }
            Some("hold-after") => {
                let [from, body] = self.exactly(node)?;
                let (from, body) = (self.deadline(from), self.operand(body, Polarity::Helps, force));
                let (has_begun, body) = (self.since(from?, Phase::After, span), body?);
                self.hold(has_begun, true, &body, force, span).join(Demand::at_end(body))
            }
            _ => {
                let body = self.operand(node, Polarity::Helps, force)?;
                Demand { settled_failures: vec![not(&body)], ..Demand::default() }
            }
        })
    }

    /// The same for a conjunction. In a preference, a failure has to be remembered.
    fn demand(&mut self, node: &Node, force: Force) -> Option<Demand> {
        match node.form() {
            Some(("and", parts)) => {
                let parts = every(parts.iter().map(|part| self.demand(part, force)))?;
                Some(parts.into_iter().fold(Demand::default(), Demand::join))
            }
            Some(("forall", _)) => {
                let (types, inner) = self.quantified(node, |this, body| this.demand(body, force))?;
                let under = |quantifier: fn(_, _) -> Formula, parts: Vec<Formula>| {
                    parts.into_iter().map(|part| quantifier(types.clone(), Box::new(part))).collect()
                };
                Some(Demand {
                    failures: under(Formula::Exists, inner.failures),
                    settled_failures: under(Formula::Exists, inner.settled_failures),
                    finals: under(Formula::Forall, inner.finals),
                })
            }
            Some(("preference", _)) if force == Force::Hard && !self.predicates.contains_key("preference") => {
                self.prefer(node, |this, body| Some(Formula::And(this.demand(body, Force::Soft)?.finals)))?;
                Some(Demand::default())
            }
            _ if force == Force::Hard => self.modal(node, force),
            _ => {
                let Demand { failures, settled_failures, mut finals } = self.modal(node, force)?;
                for failure in failures.into_iter().chain(settled_failures) {
                    finals.push(not(&self.once(failure, node.span)));
                }
                Some(Demand { finals, ..Demand::default() })
            }
        }
    }

    pub fn trajectory_constraints(&mut self, body: &[Node]) -> Option<()> {
        for node in body.iter().flat_map(Node::conjuncts) {
            let name = format!("constraint-{}", self.model.conjuncts.len() + 1);
            self.model.conjuncts.push(Conjunct { name, formulas: Vec::new(), goal: None });
            let Some(Demand { failures, settled_failures, finals }) = self.demand(node, Force::Hard) else { continue };
            for (failures, reading) in [(failures, Reading::EveryState), (settled_failures, Reading::Settled)] {
                if !failures.is_empty() {
                    self.constrain(not(&Formula::Or(failures)), reading, node.span);
                }
            }
            if !finals.is_empty() {
                self.model.has_monitors = true;
                self.model.conjuncts.last_mut()?.goal = Some(self.model.goal.len());
                self.model.goal.push((Formula::And(finals), node.span));
            }
        }
        Some(())
    }
}
