//! The sections of a problem: initial state, goal and metric.

use super::formulas::every;
use super::model::{Constant, Effect, Metric, Phase, Range, Term, TimedEffect, Update};
use super::reader::Reader;
use super::symbols::lookup;
use super::tree::{Kind, Node};
use rustc_hash::FxHashMap;

impl Reader {
    pub fn domain_reference(&mut self, node: &Node) -> Option<()> {
        let [name] = self.exactly(node)?;
        if name.word().is_some_and(|name| name != self.model.domain_name) {
            self.warn(name.span, format!("the domain file calls itself `{}`", self.model.domain_name));
        }
        Some(())
    }

    pub fn goal(&mut self, node: &Node) -> Option<()> {
        let [goal] = self.exactly(node)?;
        let parts =
            every(goal.conjuncts().into_iter().map(|part| Some((self.with_preferences(part, None)?, part.span))))?;
        self.model.goal.extend(parts);
        Some(())
    }

    pub fn metric(&mut self, node: &Node) -> Option<()> {
        let [direction, term] = self.exactly(node)?;
        let maximise = match direction.word().unwrap_or("(...)") {
            "minimize" | "minimise" => false,
            "maximize" | "maximise" => true,
            other => self.unknown_keyword(direction.span, other, &["minimize", "maximize"])? == "maximize",
        };
        if self.model.metric.is_some() {
            return self.unsupported(node.head_span(), "a second `:metric`");
        }
        self.context.metric = true;
        self.model.metric = Some(Metric { maximise, term: self.number(term)?, span: node.head_span() });
        Some(())
    }

    pub fn initial_state<'a>(&mut self, entries: impl Iterator<Item = &'a Node>) {
        let mut positions = FxHashMap::default();
        for node in entries.flat_map(Node::conjuncts) {
            if let Some(("at", [Node { kind: Kind::Number(time), .. }, inner])) = node.form()
                && inner.list().is_some()
            {
                if *time < 0.0 {
                    self.error::<()>(node.span, "a timed literal cannot come before time 0");
                }
                for part in inner.conjuncts() {
                    let effect = self.initial_effect(part);
                    let timed = |effect| TimedEffect { time: *time, phase: Phase::At, effect, span: node.span };
                    self.model.timed.extend(effect.map(timed));
                }
                continue;
            }
            match self.initial_effect(node) {
                Some(Effect::Add(id, arguments)) => {
                    self.model.initial_facts.push((id, arguments.iter().filter_map(Term::constant).collect()));
                }
                Some(Effect::Update(_, id, arguments, value)) => {
                    let arguments: Vec<Constant> = arguments.iter().filter_map(Term::constant).collect();
                    let values = &mut self.model.initial_values;
                    let position = *positions.entry((id, arguments.clone())).or_insert(values.len());
                    if position == values.len() {
                        values.push((id, arguments, value));
                    } else if std::mem::replace(&mut values[position].2, value.clone()) != value {
                        self.warn(node.span, "this fluent was given another value before; the last one counts");
                    }
                }
                _ => {}
            }
        }
    }

    /// An entry of `:init` as an effect on constants, or `None` if it is faulty or of no consequence.
    fn initial_effect(&mut self, node: &Node) -> Option<Effect> {
        let effect = match node.form() {
            Some(("=", [target, _])) if self.is_ignorable(target, true) => return None,
            Some(("=", _)) => self.numeric_effect(node, Update::Assign)?,
            Some(("not", [atom])) if self.is_ignorable(atom, false) => return None,
            Some((head, _)) if head != "not" && self.is_ignorable(node, false) => return None,
            _ => self.literal(node)?,
        };
        let (Effect::Add(_, arguments) | Effect::Delete(_, arguments) | Effect::Update(_, _, arguments, _)) = &effect
        else {
            return None;
        };
        if arguments.iter().any(|argument| argument.constant().is_none()) {
            return self.error(node.span, "arguments in `:init` must be objects or integers");
        }
        let Effect::Update(verb, id, arguments, value) = effect else { return Some(effect) };
        let value = match (value.arithmetic(), self.model.functions[id.index()].range) {
            (Some(x), Range::Integer(low, high)) if x.fract() != 0.0 || x < low.into() || x > high.into() => {
                return self.error(node.span, format!("the value must be an integer from {low} to {high}"));
            }
            (Some(x), _) if x.is_finite() => Term::Number(x),
            _ if matches!(value, Term::Object(_)) => value,
            _ => return self.error(node.span, "a value in `:init` must be an object or a finite number"),
        };
        Some(Effect::Update(verb, id, arguments, value))
    }

    /// Warns of an entry that nothing can read: its symbol is unknown and like no other, or it is an atom with the
    /// wrong number of arguments.
    fn is_ignorable(&mut self, node: &Node, function: bool) -> bool {
        let Some((name, rest)) = node.form().or(node.word().filter(|_| function).map(|word| (word, &[][..]))) else {
            return false;
        };
        let fault = match (function, lookup(&self.predicates, name, rest.len()), self.functions.contains_key(name)) {
            (false, Some(id), _) => match self.model.predicates[id.index()].parameters.len() {
                arity if arity == rest.len() => return false,
                arity => format!("`{name}` is declared with {arity} arguments, and has {} here", rest.len()),
            },
            (_, None, false) if function || rest.iter().all(|argument| argument.list().is_none()) => {
                let meant = if function {
                    self.nearest(name, &self.functions, &[])
                } else {
                    self.nearest(name, &self.predicates, &[])
                };
                if meant.is_some() && name.chars().count() > 2 {
                    self.unknown::<()>(node.head_span(), if function { "function" } else { "predicate" }, name, meant);
                    return true;
                }
                format!("`{name}` is neither declared nor used")
            }
            _ => return false,
        };
        // After an error, the use or the declaration may be in what was left unread.
        if !self.has_errors() {
            self.warn(node.span, format!("{fault}, so this is ignored"));
        }
        true
    }
}
