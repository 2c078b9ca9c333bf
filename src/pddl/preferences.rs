//! PDDL3's preferences (Gerevini and Long, 2005), compiled to a counter for each name.

use super::Span;
use super::durative::Timing;
use super::formulas::every;
use super::model::{BROKEN, Effect, Formula, FunctionId, Term, Update, VIOLATIONS};
use super::monitors::{and, not};
use super::reader::Reader;
use super::tree::Node;

/// The name under which preferences that have none are counted.
const ANONYMOUS: &str = "(no name)";

impl Reader {
    /// The function that counts the violations of the preferences of a name.
    fn counter(&mut self, name: &str, span: Span) -> FunctionId {
        let name = format!("{VIOLATIONS}{name}");
        let known = self.model.functions.iter().rposition(|function| function.name == name);
        known.map_or_else(|| self.monitor_function(Some(name), Vec::new(), span), |at| FunctionId(at as u32))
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
    pub fn prefer(&mut self, node: &Node, body: impl FnOnce(&mut Self, &Node) -> Option<Formula>) -> Option<()> {
        let (count, inner) = self.preference(node)?;
        let (is_met, broken) = (body(self, inner)?, self.flag(BROKEN, node.span));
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
        let condition = self.formula(body)?;
        let counted = |failure| Effect::When(failure, vec![count(Update::Increase)]);
        Some(match timing {
            Timing::Start => [vec![counted(not(&condition))], Vec::new()],
            Timing::End => [Vec::new(), vec![counted(not(&condition))]],
            Timing::During => {
                let lapsed = self.soft_invariant(condition, true, node.span);
                [Vec::new(), vec![counted(lapsed.is_set), lapsed.clear]]
            }
        })
    }
}
