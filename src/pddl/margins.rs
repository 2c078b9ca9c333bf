//! The model in which inequalities must hold with a margin. Each of its plans is one of the original.

use super::closest;
use super::model::{
    Binary, Conjunct, Constraint, Derivation, Effect, Formula, FunctionId, MONITOR, Model, Polarity, PredicateId,
    Reading, Relation, Term,
};
use std::collections::BTreeSet;

/// The name under which the goal gets a margin of its own.
const GOAL: &str = "goal";

struct Tightener {
    model: Model,
    /// The functions that some effect changes. A comparison that reads none of them is a matter of fact.
    changing: BTreeSet<FunctionId>,
    /// Derived predicates with a margin: the original, the margin, and the one made for it.
    twins: Vec<(PredicateId, f64, PredicateId)>,
    /// How many inequalities have been given a margin.
    tightened: usize,
}

impl Tightener {
    fn can_change(&self, term: &Term) -> bool {
        match term {
            Term::Function(id, arguments) => {
                self.changing.contains(id) || arguments.iter().any(|argument| self.can_change(argument))
            }
            Term::Unary(_, operand) | Term::Sum(_, operand) => self.can_change(operand),
            Term::Binary(_, left, right) => self.can_change(left) || self.can_change(right),
            Term::Control(_) => true,
            _ => false,
        }
    }

    /// The formula with each inequality harder by `margin`. Under a negation that makes it easier.
    fn tighten(&mut self, formula: &Formula, margin: f64) -> Formula {
        let mut all = |parts: &[Formula]| parts.iter().map(|part| self.tighten(part, margin)).collect();
        match formula {
            _ if margin == 0.0 => formula.clone(),
            Formula::And(parts) => Formula::And(all(parts)),
            Formula::Or(parts) => Formula::Or(all(parts)),
            Formula::Not(inner) => Formula::Not(self.tighten(inner, -margin).into()),
            Formula::Forall(types, inner) => Formula::Forall(types.clone(), self.tighten(inner, margin).into()),
            Formula::Exists(types, inner) => Formula::Exists(types.clone(), self.tighten(inner, margin).into()),
            Formula::Atom(id, terms) => Formula::Atom(self.twin(*id, margin), terms.clone()),
            Formula::Compare(relation, left, right)
                if *relation != Relation::Equal && (self.can_change(left) || self.can_change(right)) =>
            {
                self.tightened += 1;
                let is_upper = matches!(relation, Relation::Less | Relation::AtMost);
                let shift = if is_upper == (margin > 0.0) { Binary::Subtract } else { Binary::Add };
                let bound = Term::Binary(shift, right.clone().into(), Term::Number(margin.abs()).into());
                Formula::Compare(*relation, left.clone(), bound)
            }
            Formula::Compare(..) | Formula::Same(..) => formula.clone(),
        }
    }

    /// The predicate that holds where this one does with a margin. Only one that the user has derived has another.
    fn twin(&mut self, id: PredicateId, margin: f64) -> PredicateId {
        if let Some(known) = self.twins.iter().find(|twin| (twin.0, twin.1) == (id, margin)) {
            return known.2;
        }
        let is_own = |rule: &&Derivation| rule.predicate == id;
        let rules: Vec<Derivation> = self.model.derivations.iter().filter(is_own).cloned().collect();
        if rules.is_empty() || self.model.predicates[id.index()].name.starts_with(MONITOR) {
            return id;
        }
        let predicate = PredicateId(self.model.predicates.len() as u32);
        self.model.predicates.push(self.model.predicates[id.index()].clone());
        self.twins.push((id, margin, predicate));
        for rule in rules {
            let body = self.tighten(&rule.body, margin);
            self.model.derivations.push(Derivation { predicate, body, ..rule });
        }
        predicate
    }

    /// Gives a margin to the formulas that the user wrote in a conjunct of `(:constraints ...)`.
    fn tighten_conjunct(&mut self, Conjunct { name, formulas, .. }: &Conjunct, margin: f64) -> Result<(), String> {
        for &(rule, polarity) in formulas {
            if polarity == Polarity::Either {
                // A twin that has been made before would hide its inequalities from the count.
                self.twins.clear();
            }
            let (body, before) = (self.model.derivations[rule].body.clone(), self.tightened);
            let body = self.tighten(&body, if polarity == Polarity::Hurts { -margin } else { margin });
            if polarity == Polarity::Either && self.tightened > before {
                return Err(format!(
                    "`{name}` can have no margin: under `at-most-once`, neither side of an inequality is the safe one; \
                     exempt it with a margin of 0 under its name"
                ));
            }
            self.model.derivations[rule].body = body;
        }
        Ok(())
    }
}

impl Model {
    /// `common` is for every constraint and the goal. `named` gives a margin to one of those, or to the `over all`
    /// condition of a durative action. The error says which margin cannot be given.
    pub fn with_margins(&self, common: f64, named: &[(String, f64)]) -> Result<Model, String> {
        let constraints = self.constraints.iter().map(|one| one.name.as_str());
        let constraints = constraints.chain(self.conjuncts.iter().map(|one| one.name.as_str()));
        let actions = self.durative_actions.iter().map(|one| one.name.as_str());
        let mut seen = BTreeSet::new();
        let names: Vec<&str> =
            [GOAL].into_iter().chain(constraints).chain(actions).filter(|&name| seen.insert(name)).collect();
        let named: Vec<(String, f64)> = named.iter().map(|(name, margin)| (super::canonical(name), *margin)).collect();
        if let Some((name, _)) = named.iter().find(|one| !names.contains(&one.0.as_str())) {
            let hint = match closest(name, names.iter().copied()) {
                Some(meant) => format!("did you mean `{meant}`?"),
                None => format!("there are {}", names[..names.len().min(20)].join(", ")),
            };
            return Err(format!("`{name}` is no constraint, so it can have no margin; {hint}"));
        }
        let margin_of = |name: &str, usual: f64| named.iter().rfind(|one| one.0 == name).map_or(usual, |one| one.1);
        let mut changing = BTreeSet::new();
        self.for_each_effect(&mut |effect| {
            // The clock of a deadline is no part of what the user wrote.
            if let Effect::Update(_, id, ..) | Effect::Flow(id, ..) = effect
                && !self.functions[id.index()].name.starts_with(MONITOR)
            {
                changing.insert(*id);
            }
        });
        let mut tightener = Tightener { model: self.clone(), changing, twins: Vec::new(), tightened: 0 };
        for conjunct in &self.conjuncts {
            if conjunct.formulas.is_empty() && margin_of(&conjunct.name, 0.0) != 0.0 {
                return Err(format!("`{}` is a preference, so it can have no margin", conjunct.name));
            }
            tightener.tighten_conjunct(conjunct, margin_of(&conjunct.name, common))?;
        }
        let is_soft = |one: &Constraint| matches!(&one.reading, Reading::Window(window) if window.lapsed.is_some());
        for (at, constraint) in self.constraints.iter().enumerate().filter(|one| !is_soft(one.1)) {
            let margin = margin_of(&constraint.name, common);
            tightener.model.constraints[at].condition = tightener.tighten(&constraint.condition, margin);
        }
        for (at, action) in self.durative_actions.iter().enumerate() {
            let margin = margin_of(&action.name, 0.0);
            tightener.model.durative_actions[at].over_all = tightener.tighten(&action.over_all, margin);
        }
        for (at, (conjunct, _)) in self.goal.iter().enumerate() {
            tightener.model.goal[at].0 = tightener.tighten(conjunct, margin_of(GOAL, common));
        }
        Ok(tightener.model)
    }
}
