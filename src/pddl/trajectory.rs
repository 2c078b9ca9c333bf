//! PDDL3's constraints and preferences (Gerevini and Long, 2005), compiled to events, timed literals and goals.
//!
//! Events are found in continuous time, so a monitor misses nothing that happens between two actions.

use super::Span;
use super::formulas::every;
use super::model::*;
use super::reader::Reader;
use super::tree::{Kind, Node};
use crate::pddl::durative::Timing;

/// The name under which preferences that have none are counted.
const ANONYMOUS: &str = "(no name)";

/// What a constraint asks of the monitors' facts.
#[derive(Default)]
struct Demand {
    /// Once this holds, the constraint is broken for good.
    failures: Vec<Formula>,
    /// This has to hold at the end.
    finals: Vec<Formula>,
}

fn not(formula: &Formula) -> Formula {
    Formula::Not(Box::new(formula.clone()))
}

fn and<const N: usize>(parts: [&Formula; N]) -> Formula {
    Formula::And(parts.into_iter().cloned().collect())
}

/// A little after a time, so that what happens at that very time comes first.
fn just_after(time: f64) -> f64 {
    time + 1e-12 * time.max(1e-3)
}

/// A predicate of the compilation's own, on the variables in scope.
struct Flag {
    is_set: Formula,
    set: Effect,
    clear: Effect,
}

impl Reader {
    fn monitor_name(&self, prefix: &str) -> String {
        format!("{prefix}{}", self.model.predicates.len() + self.model.functions.len())
    }

    fn in_scope(&self) -> (Vec<TypeId>, Vec<Term>) {
        self.scope.iter().zip(0..).map(|(bound, at)| (bound.1, Term::Variable(at))).unzip()
    }

    fn flag_on(&mut self, prefix: &str, (parameters, arguments): (Vec<TypeId>, Vec<Term>), span: Span) -> Flag {
        let id = PredicateId(self.model.predicates.len() as u32);
        self.model.has_monitors = true;
        let name = self.monitor_name(prefix);
        self.model.predicates.push(Predicate { name, parameters, span });
        let (set, clear) = (Effect::Add(id, arguments.clone()), Effect::Delete(id, arguments.clone()));
        Flag { is_set: Formula::Atom(id, arguments), set, clear }
    }

    fn flag(&mut self, span: Span) -> Flag {
        self.flag_on(MONITOR, self.in_scope(), span)
    }

    /// A formula that holds from this time on.
    fn from(&mut self, time: f64, span: Span) -> Formula {
        let flag = self.flag_on(MONITOR, Default::default(), span);
        self.model.timed.push(TimedEffect { time, effect: flag.set, span });
        flag.is_set
    }

    fn watcher(&self, condition: Formula, effects: Vec<Effect>, span: Span) -> Schema {
        let (name, parameters) = (format!("{MONITOR}monitor"), self.in_scope().0);
        Schema { name, parameters, controls: Vec::new(), condition, effects, span }
    }

    fn on(&mut self, condition: Formula, effects: Vec<Effect>, span: Span) {
        let event = self.watcher(condition, effects, span);
        self.model.events.push(event);
    }

    /// A formula that holds once this one has.
    fn once(&mut self, condition: Formula, span: Span) -> Formula {
        let flag = self.flag(span);
        self.on(and([&not(&flag.is_set), &condition]), vec![flag.set], span);
        flag.is_set
    }

    fn monitor_function(&mut self, name: String, parameters: Vec<TypeId>, span: Span) -> FunctionId {
        self.model.functions.push(Function { name, parameters, range: Range::Real, starts_at_zero: true, span });
        FunctionId(self.model.functions.len() as u32 - 1)
    }

    /// The function that counts the violations of the preferences of a name.
    fn counter(&mut self, name: &str, span: Span) -> FunctionId {
        let name = format!("{VIOLATIONS}{name}");
        let known = self.model.functions.iter().rposition(|function| function.name == name);
        self.model.has_monitors = true;
        known.map_or_else(|| self.monitor_function(name, Vec::new(), span), |at| FunctionId(at as u32))
    }

    /// `(is-violated NAME)`
    pub fn violations(&mut self, node: &Node) -> Option<Term> {
        let [name] = self.exactly(node)?;
        if !self.context.metric {
            return self.error(node.span, "`is-violated` belongs in the metric");
        }
        let word = self.name(name, "a preference")?;
        Some(Term::Function(self.counter(word, name.span), Vec::new()))
    }

    /// Warns of each name that the metric reads and no preference has.
    pub fn close_preferences(&mut self) {
        for function in self.model.functions.clone() {
            let name = function.name.strip_prefix(VIOLATIONS).filter(|name| !self.preferences.contains(*name));
            if let Some(name) = name.filter(|_| !self.has_errors()) {
                self.warn(function.span, format!("no preference is called `{name}`, so it is never violated"));
            }
        }
    }

    /// For `(preference [NAME] BODY)`: the effect that changes its count, and its body.
    fn preference<'a>(&mut self, node: &'a Node) -> Option<(impl Fn(Update) -> Effect + use<>, &'a Node)> {
        let (name, body) = match node.form()?.1 {
            [body] => (ANONYMOUS, body),
            [name, body] => (self.name(name, "a preference")?, body),
            other => return self.wrong_arity(node.span, "preference", 2, other.len()),
        };
        self.preferences.insert(name.to_owned());
        let counter = self.counter(name, node.span);
        Some((move |verb| Effect::Update(verb, counter, Vec::new(), Term::Number(1.0)), body))
    }

    /// Keeps a preference's count at what it would be if the plan ended now.
    fn prefer(&mut self, node: &Node, body: impl FnOnce(&mut Self, &Node) -> Option<Formula>) -> Option<()> {
        let (count, inner) = self.preference(node)?;
        let (is_met, broken) = (body(self, inner)?, self.flag_on(BROKEN, self.in_scope(), node.span));
        self.on(and([&not(&broken.is_set), &not(&is_met)]), vec![broken.set, count(Update::Increase)], node.span);
        self.on(and([&broken.is_set, &is_met]), vec![broken.clear, count(Update::Decrease)], node.span);
        Some(())
    }

    /// A condition less the preferences among its conjuncts. Those of a goal are watched. Those of an action become
    /// `effects`, which count a violation at each use.
    pub fn with_preferences(&mut self, node: &Node, mut effects: Option<&mut Vec<Effect>>) -> Option<Formula> {
        match (node.form(), &mut effects) {
            (Some(("and", parts)), _) => {
                every(parts.iter().map(|part| self.with_preferences(part, effects.as_deref_mut()))).map(Formula::And)
            }
            (Some(("forall", _)), _) => {
                let mut inner = effects.as_ref().map(|_| Vec::new());
                let (types, body) = self.quantified(node, |this, body| this.with_preferences(body, inner.as_mut()))?;
                let counts = inner.filter(|inner| !inner.is_empty()).map(|inner| Effect::Forall(types.clone(), inner));
                effects.into_iter().zip(counts).for_each(|(effects, counts)| effects.push(counts));
                Some(Formula::Forall(types, Box::new(body)))
            }
            (Some(("preference", _)), effects) if !self.predicates.contains_key("preference") => {
                match effects {
                    Some(effects) => {
                        let (count, body) = self.preference(node)?;
                        effects.push(Effect::When(not(&self.formula(body)?), vec![count(Update::Increase)]));
                    }
                    None => self.prefer(node, Self::formula)?,
                }
                Some(Formula::And(Vec::new()))
            }
            _ => self.formula(node),
        }
    }

    /// A preference in a durative action's condition, as effects at its start and at its end.
    pub fn timed_preference(&mut self, node: &Node) -> Option<[Vec<Effect>; 2]> {
        let (count, body) = self.preference(node)?;
        let Some((timing, body)) = self.timing(body) else {
            return self.error(body.span, "expected `(at start ...)`, `(over all ...)` or `(at end ...)`");
        };
        if timing == Timing::During && !self.controls.is_empty() {
            return self.unsupported(node.span, "a preference over all of an action with controls");
        }
        let has_duration = std::mem::replace(&mut self.context.duration, timing != Timing::During);
        let fails = self.formula(body).map(|formula| not(&formula));
        self.context.duration = has_duration;
        let counted = |condition| vec![Effect::When(condition, vec![count(Update::Increase)])];
        Some(match timing {
            Timing::Start => [counted(fails?), Vec::new()],
            Timing::End => [Vec::new(), counted(fails?)],
            Timing::During => {
                let (running, failed) = (self.flag(node.span), self.flag(node.span));
                self.on(and([&running.is_set, &not(&failed.is_set), &fails?]), vec![failed.set], node.span);
                [vec![running.set], [counted(failed.is_set), vec![running.clear, failed.clear]].concat()]
            }
        })
    }

    fn deadline(&mut self, node: &Node) -> Option<f64> {
        match node.kind {
            Kind::Number(time) if time >= 0.0 => Some(time),
            _ => self.error(node.span, "expected a time that is not negative"),
        }
    }

    fn pair(&mut self, nodes: [&Node; 2]) -> Option<[Formula; 2]> {
        let [first, second] = nodes.map(|node| self.formula(node));
        Some([first?, second?])
    }

    /// A flag that is set from when `trigger` holds until `answer` does. `more` happens when it is cleared.
    fn debt(&mut self, [trigger, answer]: &[Formula; 2], more: Option<Effect>, span: Span) -> Formula {
        let owed = self.flag(span);
        self.on(and([&not(&owed.is_set), trigger, &not(answer)]), vec![owed.set], span);
        self.on(and([&owed.is_set, answer]), [owed.clear].into_iter().chain(more).collect(), span);
        owed.is_set
    }

    /// Adds the monitor of one modal operator. Any other formula has to hold always.
    fn modal(&mut self, node: &Node) -> Option<Demand> {
        let span = node.span;
        let (failure, last) = match node.form() {
            _ if let Some((Timing::End, body)) = self.timing(node) => (None, Some(self.formula(body)?)),
            Some((name, parts))
                if parts.iter().all(|part| part.list().is_none()) && self.predicates.contains_key(name) =>
            {
                (Some(not(&self.formula(node)?)), None)
            }
            Some(("always", _)) => {
                let [body] = self.exactly(node)?;
                (Some(not(&self.formula(body)?)), None)
            }
            Some(("sometime", _)) => {
                let [body] = self.exactly(node)?;
                let body = self.formula(body)?;
                (None, Some(self.once(body, span)))
            }
            Some(("within", _)) => {
                let [time, body] = self.exactly(node)?;
                let (time, body) = (self.deadline(time), self.formula(body));
                let is_late = self.from(just_after(time?), span);
                (None, Some(self.once(and([&not(&is_late), &body?]), span)))
            }
            Some(("at-most-once", _)) => {
                let [body] = self.exactly(node)?;
                let body = self.formula(body)?;
                let has_begun = self.once(body.clone(), span);
                let has_ended = self.once(and([&has_begun, &not(&body)]), span);
                (Some(and([&has_ended, &body])), None)
            }
            Some(("sometime-before", _)) => {
                let [later, earlier] = self.exactly(node).and_then(|sides| self.pair(sides.each_ref()))?;
                let has_come = self.once(and([&earlier, &not(&later)]), span);
                (Some(and([&later, &not(&has_come)])), None)
            }
            Some(("sometime-after", _)) => {
                let sides = self.exactly(node).and_then(|sides| self.pair(sides.each_ref()))?;
                (None, Some(not(&self.debt(&sides, None, span))))
            }
            Some(("always-within", _)) => {
                let [time, trigger, answer] = self.exactly(node)?;
                let (time, sides, (types, arguments)) =
                    (self.deadline(time), self.pair([trigger, answer]), self.in_scope());
                let clock = self.monitor_function(self.monitor_name(MONITOR), types, span);
                let owed = self.debt(
                    &sides?,
                    Some(Effect::Update(Update::Assign, clock, arguments.clone(), Term::Number(0.0))),
                    span,
                );
                let ticking = vec![Effect::Flow(clock, arguments.clone(), Term::Number(1.0))];
                self.model.processes.push(self.watcher(owed.clone(), ticking, span));
                (
                    Some(Formula::Compare(Relation::Greater, Term::Function(clock, arguments), Term::Number(time?))),
                    Some(not(&owed)),
                )
            }
            Some(("hold-during", _)) => {
                let [from, until, body] = self.exactly(node)?;
                let (from, until, body) = (self.deadline(from), self.deadline(until), self.formula(body));
                let (has_begun, has_ended, body) = (self.from(just_after(from?), span), self.from(until?, span), body?);
                (Some(and([&has_begun, &not(&has_ended), &not(&body)])), Some(Formula::Or(vec![has_begun, body])))
            }
            Some(("hold-after", _)) => {
                let [from, body] = self.exactly(node)?;
                let (from, body) = (self.deadline(from), self.formula(body));
                let (has_begun, body) = (self.from(just_after(from?), span), body?);
                (Some(and([&has_begun, &not(&body)])), Some(body))
            }
            _ => (Some(not(&self.formula(node)?)), None),
        };
        Some(Demand { failures: failure.into_iter().collect(), finals: last.into_iter().collect() })
    }

    /// The same for a conjunction. In a preference, a failure has to be remembered.
    fn demand(&mut self, node: &Node, is_soft: bool) -> Option<Demand> {
        match node.form() {
            Some(("and", parts)) => {
                let parts = every(parts.iter().map(|part| self.demand(part, is_soft)))?.into_iter();
                let (failures, finals): (Vec<_>, Vec<_>) = parts.map(|part| (part.failures, part.finals)).unzip();
                Some(Demand { failures: failures.concat(), finals: finals.concat() })
            }
            Some(("forall", _)) => {
                let (types, inner) = self.quantified(node, |this, body| this.demand(body, is_soft))?;
                Some(Demand {
                    failures: inner
                        .failures
                        .into_iter()
                        .map(|part| Formula::Exists(types.clone(), Box::new(part)))
                        .collect(),
                    finals: inner
                        .finals
                        .into_iter()
                        .map(|part| Formula::Forall(types.clone(), Box::new(part)))
                        .collect(),
                })
            }
            Some(("preference", _)) if !is_soft && !self.predicates.contains_key("preference") => {
                self.prefer(node, |this, body| this.demand(body, true).map(|demand| Formula::And(demand.finals)))?;
                Some(Demand::default())
            }
            _ => {
                let mut demand = self.modal(node)?;
                for failure in demand.failures.extract_if(.., |_| is_soft) {
                    demand.finals.push(not(&self.once(failure, node.span)));
                }
                Some(demand)
            }
        }
    }

    pub fn trajectory_constraints(&mut self, body: &[Node]) -> Option<()> {
        for node in body.iter().flat_map(Node::conjuncts) {
            let Some(Demand { failures, finals }) = self.demand(node, false) else { continue };
            if !failures.is_empty() {
                let name = format!("constraint-{}", self.model.constraints.len() + 1);
                self.model
                    .constraints
                    .push(Schema { name, ..self.watcher(not(&Formula::Or(failures)), Vec::new(), node.span) });
            }
            if !finals.is_empty() {
                self.model.has_monitors = true;
                self.model.goal.push((Formula::And(finals), node.span));
            }
        }
        Some(())
    }
}
