//! Effects, and the schemas that have a condition and effects: actions, processes, events and constraints.

use super::Span;
use super::formulas::every;
use super::model::{
    Constraint, Effect, Formula, Function, FunctionId, MONITOR, Range, Reading, Schema, Term, Unary, Update,
};
use super::reader::Reader;
use super::tree::Node;
use rustc_hash::FxHashSet;

const KEYWORDS: &[&str] = &["and", "not", "when", "forall", "assign", "increase", "decrease", "scale-up", "scale-down"];

pub fn update(verb: &str) -> Option<Update> {
    Some(match verb {
        "assign" => Update::Assign,
        "increase" => Update::Increase,
        "decrease" => Update::Decrease,
        "scale-up" => Update::ScaleUp,
        "scale-down" => Update::ScaleDown,
        _ => return None,
    })
}

/// The power of `#t` in an expression, or `None` if it is not a power of `#t` times something else.
pub fn time_degree(node: &Node) -> Option<i32> {
    let Some((head, operands)) = node.form().or(node.word().map(|word| (word, &[][..]))) else { return Some(0) };
    let degrees: Vec<i32> = operands.iter().map(time_degree).collect::<Option<_>>()?;
    match (head, &degrees[..]) {
        ("#t", _) => Some(1),
        ("*", _) => Some(degrees.iter().sum()),
        ("/", [first, rest @ ..]) => Some(first - rest.iter().sum::<i32>()),
        ("+" | "-", [first, rest @ ..]) => rest.iter().all(|degree| degree == first).then_some(*first),
        _ => degrees.iter().all(|&degree| degree == 0).then_some(0),
    }
}

impl Reader {
    /// Discrete effects or, if `continuous`, rates.
    pub fn effects(&mut self, node: &Node, continuous: bool) -> Option<Vec<Effect>> {
        every(node.conjuncts().into_iter().map(|part| self.effect(part, continuous)))
    }

    fn effect(&mut self, node: &Node, continuous: bool) -> Option<Effect> {
        let Some((head, _)) = node.form() else { return self.error(node.span, "expected an effect in parentheses") };
        match (head, update(head)) {
            ("forall", _) => {
                let (types, effects) = self.quantified(node, |reader, body| reader.effects(body, continuous))?;
                Some(Effect::Forall(types, effects))
            }
            ("when", _) => {
                let [condition, body] = self.exactly(node)?;
                let (condition, effects) = (self.formula(condition), self.effects(body, continuous));
                Some(Effect::When(condition?, effects?))
            }
            (_, Some(verb @ (Update::Increase | Update::Decrease))) if continuous => self.flow(node, verb),
            (_, Some(verb)) if !continuous => self.numeric_effect(node, verb),
            _ => {
                let literal = if update(head).is_none() { Some(self.literal(node)?) } else { None };
                literal
                    .filter(|_| !continuous)
                    .or_else(|| self.unsupported(node.span, "a continuous effect other than `increase` or `decrease`"))
            }
        }
    }

    /// `(p ...)` or `(not (p ...))`, of a predicate that effects may change.
    pub fn literal(&mut self, node: &Node) -> Option<Effect> {
        let negated = matches!(node.form(), Some(("not", _)));
        let atom = if negated { &self.exactly::<1>(node)?[0] } else { node };
        let (id, arguments) = self.atom(atom, KEYWORDS)?;
        let name = &self.model.predicates[id.index()].name;
        if self.derived.contains(&id) || name.starts_with('@') {
            return self.error(atom.span, format!("`{name}` is computed, so it cannot be set"));
        }
        Some(if negated { Effect::Delete(id, arguments) } else { Effect::Add(id, arguments) })
    }

    fn target(&mut self, node: &Node) -> Option<(FunctionId, Vec<Term>, Range)> {
        let (id, arguments) = self.fluent(node)?;
        if self.named.contains_key(&id) {
            return self.error(node.span, "this function names an expression, so nothing can set it");
        }
        let Function { name, range, .. } = &self.model.functions[id.index()];
        if name.starts_with('@') {
            return self.error(node.span, format!("`{name}` is computed, so it cannot be set"));
        }
        Some((id, arguments, *range))
    }

    pub fn numeric_effect(&mut self, node: &Node, verb: Update) -> Option<Effect> {
        let [target, value] = self.exactly(node)?;
        let target = self.target(target);
        let value = match target {
            Some((.., Range::Object(_)))
                if value.word() == Some("undefined") && !self.objects.contains_key("undefined") =>
            {
                self.unsupported(value.span, "assigning `undefined`")
            }
            Some((.., Range::Object(kind))) if verb == Update::Assign => self.typed(value, kind),
            Some((.., Range::Object(_))) => {
                self.mismatch(node.span, "a fluent whose value is an object can only be assigned")
            }
            Some(_) => self.number(value),
            None => None,
        };
        let (id, arguments, _) = target?;
        Some(Effect::Update(verb, id, arguments, value?))
    }

    fn flow(&mut self, node: &Node, verb: Update) -> Option<Effect> {
        let [target, change] = self.exactly(node)?;
        let target = self.target(target);
        self.context.rate = true;
        let rate = self.number(change);
        self.context.rate = false;
        let rate = rate?;
        match time_degree(change) {
            Some(1) => {}
            Some(0) => self.warn(change.span, "a continuous effect with no `#t` is read as a rate"),
            _ => return self.error(change.span, "a continuous effect must be `#t` times a rate"),
        }
        let (id, arguments, range) = target?;
        if range != Range::Real {
            return self.mismatch(node.span, "only a real-valued fluent can change continuously");
        }
        let rate = if verb == Update::Decrease { Term::Unary(Unary::Negate, Box::new(rate)) } else { rate };
        Some(Effect::Flow(id, arguments, rate))
    }

    /// A schema's name, its place, and the value of each of `keywords` that it has. `None` if a field cannot be placed,
    /// since the others may use what it declares.
    pub fn fields<'a, const N: usize>(
        &mut self,
        node: &Node,
        body: &'a [Node],
        keywords: [&str; N],
    ) -> Option<(String, Span, [Option<&'a Node>; N])> {
        let Some(name) = body.first().and_then(Node::word).filter(|name| !name.starts_with([':', '?'])) else {
            return self.error(node.head_span(), "expected a name after this");
        };
        let mut values = [None; N];
        let mut rest = body[1..].iter().peekable();
        while let Some(key) = rest.next() {
            let Some(word) = key.word() else {
                return self.error(key.span, "expected a keyword; several conditions or effects need an `(and ...)`");
            };
            let position = |word: &str| {
                let synonym =
                    |known: &str| [word, known].iter().all(|one| [":condition", ":precondition"].contains(one));
                keywords.iter().position(|&known| known == word || synonym(known))
            };
            let at = position(word).or_else(|| position(self.unknown_keyword(key.span, word, &keywords)?))?;
            let Some(value) = rest.next_if(|next| next.word().is_none_or(|word| !word.starts_with(':'))) else {
                return self.error(key.span, format!("expected something after `{word}`"));
            };
            if values[at].replace(value).is_some() {
                return self.error(key.span, format!("`{word}` is given twice"));
            }
        }
        Some((name.to_owned(), body[0].span, values))
    }

    /// A plan names an action by its name and arguments alone.
    pub fn check_action_name(&mut self, name: &str, span: Span) {
        if !self.action_names.insert(name.to_owned()) {
            self.error::<()>(span, format!("there is already an action `{name}`"));
        }
    }

    pub fn schema(&mut self, node: &Node, keyword: &str, body: &[Node]) -> Option<()> {
        let guard = if keyword == ":constraint" { ":condition" } else { ":precondition" };
        let (name, span, [parameters, control, condition, effect]) =
            self.fields(node, body, [":parameters", ":control", guard, ":effect"])?;
        let parameters = match control {
            _ if keyword == ":action" => self.action_parameters(parameters, control)?,
            Some(control) => return self.error(control.span, "only an action has control parameters"),
            None => parameters.map_or(Some(Vec::new()), |list| self.bind_list(list))?,
        };
        let mut counts = Vec::new();
        let condition = match condition {
            Some(formula) if keyword == ":action" => self.with_preferences(formula, Some(&mut counts)),
            Some(formula) => self.formula(formula),
            None => Some(Formula::And(Vec::new())),
        };
        self.model.has_named_constraints |= keyword == ":constraint";
        let effects = match effect {
            Some(effect) if keyword == ":constraint" => self.error(effect.span, "a constraint has no effect"),
            Some(effect) => self.effects(effect, keyword == ":process"),
            None => Some(Vec::new()),
        };
        if keyword == ":action" {
            self.check_action_name(&name, span);
        }
        let schema = Schema {
            name,
            parameters,
            controls: self.controls.clone(),
            condition: condition?,
            effects: [effects?, counts].concat(),
            span,
        };
        match keyword {
            ":action" => self.model.actions.push(schema),
            ":process" => self.model.processes.push(schema),
            ":event" => self.model.events.push(schema),
            _ => {
                let Schema { name, parameters, condition, .. } = schema;
                self.model.constraints.push(Constraint {
                    name,
                    parameters,
                    condition,
                    reading: Reading::Settled,
                    span,
                });
            }
        }
        Some(())
    }

    pub fn start_counters_at_zero(&mut self) {
        let mut set: FxHashSet<FunctionId> = self.model.initial_values.iter().map(|entry| entry.0).collect();
        let mut counted = Vec::new();
        self.model.for_each_effect(&mut |effect| match effect {
            Effect::Update(Update::Assign, id, ..) => drop(set.insert(*id)),
            Effect::Update(Update::Increase | Update::Decrease, id, ..) | Effect::Flow(id, ..) => counted.push(*id),
            _ => {}
        });
        for id in counted.into_iter().filter(|id| !set.contains(id)) {
            let function = &mut self.model.functions[id.index()];
            if function.name.starts_with(MONITOR) {
                continue;
            }
            function.starts_at_zero = true;
            let (span, message) =
                (function.span, format!("`{}` is never given a value, so it starts at 0", function.name));
            if self.has_problem && !self.has_errors() {
                self.warn(span, message);
            }
        }
    }
}
