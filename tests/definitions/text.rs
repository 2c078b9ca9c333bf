//! A case as PDDL.

use crate::model::{
    ACTION_PENALTY, Amount, CONTROL, Case, DURATIVE_PENALTY, Durative, Effect, Feature, Formula, Instant, LONGEST,
    Modal, OBJECTS, Operator, PREDICATES, SOFT_PENALTY, Term,
};

fn joined(parts: impl IntoIterator<Item = String>) -> String {
    parts.into_iter().collect::<Vec<_>>().join(" ")
}

/// `?v{depth}` is the variable of the nearest binder.
fn formula_at(formula: &Formula, depth: usize) -> String {
    let term = |term: &Term| match term {
        Term::Bound => format!("?v{depth}"),
        Term::Object(object) => format!("o{object}"),
    };
    let list = |parts: &[Formula]| joined(parts.iter().map(|part| formula_at(part, depth)));
    match formula {
        Formula::Atom(predicate, object) => format!("(p{predicate} {})", term(object)),
        Formula::Derived(object) => format!("(derived {})", term(object)),
        Formula::Compare(relation, object, constant) => format!("({relation} (x {}) {constant})", term(object)),
        Formula::Not(inner) => format!("(not {})", formula_at(inner, depth)),
        Formula::And(parts) => format!("(and {})", list(parts)),
        Formula::Or(parts) => format!("(or {})", list(parts)),
        Formula::Exists(inner) => format!("(exists (?v{}) {})", depth + 1, formula_at(inner, depth + 1)),
        Formula::Forall(inner) => format!("(forall (?v{}) {})", depth + 1, formula_at(inner, depth + 1)),
    }
}

fn formula(formula: &Formula) -> String {
    formula_at(formula, 0)
}

fn amount(amount: Amount) -> String {
    match amount {
        Amount::Constant(constant) => constant.to_string(),
        Amount::Control => "?u".to_owned(),
    }
}

fn effect(effect: Effect, object: &str) -> String {
    match effect {
        Effect::Set(predicate, true) => format!("(p{predicate} {object})"),
        Effect::Set(predicate, false) => format!("(not (p{predicate} {object}))"),
        Effect::Assign(value) => format!("(assign (x {object}) {})", amount(value)),
        Effect::Increase(value) => format!("(increase (x {object}) {})", amount(value)),
    }
}

fn modal(modal: &Modal) -> String {
    match modal {
        Modal::Always(body) => format!("(always {})", formula(body)),
        Modal::Sometime(body) => format!("(sometime {})", formula(body)),
        Modal::AtEnd(body) => format!("(at end {})", formula(body)),
        Modal::Within(time, body) => format!("(within {time} {})", formula(body)),
        Modal::AtMostOnce(body) => format!("(at-most-once {})", formula(body)),
        Modal::SometimeBefore(a, b) => format!("(sometime-before {} {})", formula(a), formula(b)),
        Modal::SometimeAfter(a, b) => format!("(sometime-after {} {})", formula(a), formula(b)),
        Modal::AlwaysWithin(time, a, b) => format!("(always-within {time} {} {})", formula(a), formula(b)),
        Modal::HoldDuring(from, until, body) => format!("(hold-during {from} {until} {})", formula(body)),
        Modal::HoldAfter(time, body) => format!("(hold-after {time} {})", formula(body)),
    }
}

/// The declaration of an action's control, and the condition that bounds it.
fn control(case: &Case) -> (&'static str, String) {
    match case.has(Feature::Controls) {
        true => (":control (?u - number)", format!("(and (>= ?u -{CONTROL}) (<= ?u {CONTROL}))")),
        false => ("", "(and)".to_owned()),
    }
}

fn instant(instant: &Instant, bounds: &str) -> String {
    let preference = instant.preference.iter().map(|body| format!("(preference on-action {})", formula(body)));
    format!(
        ":precondition (and {bounds} {} {}) :effect (and {})",
        formula(&instant.condition),
        joined(preference),
        joined(instant.effects.iter().map(|&one| effect(one, "?v0")))
    )
}

fn durative(case: &Case, durative: &Durative) -> String {
    let (declaration, bounds) = control(case);
    let duration = match durative.duration {
        Some(duration) => format!("(= ?duration {duration})"),
        None => format!("(and (>= ?duration 1) (<= ?duration {LONGEST}))"),
    };
    let preference = durative.preference.iter().map(|body| format!("(preference on-run (over all {}))", formula(body)));
    let mut end = format!("(at end {})", effect(durative.end, "?v0"));
    if let Some(condition) = &durative.when_over_all {
        end = format!("(when (over all {}) {end})", formula(condition));
    }
    let flow = match durative.rate {
        Amount::Constant(0) => String::new(),
        rate => format!("(increase (x ?v0) (* #t {}))", amount(rate)),
    };
    format!(
        "(:durative-action run :parameters (?v0) {declaration} :duration {duration}\n \
         :condition (and (at start {bounds}) (over all {}) {}) :effect (and {flow} {end}))",
        formula(&durative.over_all),
        joined(preference),
    )
}

fn domain(case: &Case) -> String {
    let (declaration, bounds) = control(case);
    let mut lines = vec![
        "(define (domain d) (:constants o0 o1)".to_owned(),
        "(:predicates (p0 ?o) (p1 ?o) (derived ?o) (unread)) (:functions (x ?o))".to_owned(),
    ];
    lines.extend(case.has(Feature::Derived).then(|| format!("(:derived (derived ?v0) {})", formula(&case.derivation))));
    for (at, action) in case.actions.iter().enumerate() {
        lines.push(format!("(:action a{at} :parameters (?v0) {declaration} {})", instant(action, &bounds)));
    }
    for (at, event) in case.events.iter().enumerate() {
        lines.push(format!("(:event e{at} :parameters (?v0) {})", instant(event, "")));
    }
    for (at, process) in case.processes.iter().enumerate() {
        let (condition, rate) = (formula(&process.condition), process.rate);
        let body = format!(":precondition {condition} :effect (increase (x ?v0) (* #t {rate}))");
        lines.push(format!("(:process f{at} :parameters (?v0) {body})"));
    }
    lines.extend(case.durative.iter().map(|one| durative(case, one)));
    lines.extend(
        case.global.iter().map(|body| format!("(:constraint c :parameters (?v0) :condition {})", formula(body))),
    );
    lines.join("\n") + ")"
}

fn problem(case: &Case) -> String {
    let mut init = Vec::new();
    for object in 0..OBJECTS {
        init.extend((0..PREDICATES).filter(|&at| case.atoms[object][at]).map(|at| format!("(p{at} o{object})")));
        init.push(format!("(= (x o{object}) {})", case.values[object]));
    }
    for literal in &case.literals {
        let body = effect(literal.effect, &format!("o{}", literal.object)).replace("assign", "=");
        init.push(format!("(at {} {body})", literal.time));
    }
    init.extend(case.stops.iter().map(|&quarters| format!("(at {} (unread))", quarters as f64 / 4.0)));
    let soft = case.soft.iter().enumerate().map(|(at, one)| format!("(preference soft{at} {})", modal(one)));
    let constraints = case.hard.iter().map(modal).chain(soft).map(|one| format!("(forall (?v0) {one})"));
    let mut terms = vec![format!("(* {} (total-time))", case.weights.time)];
    terms.extend((0..OBJECTS).map(|at| format!("(* {} (x o{at}))", case.weights.values[at])));
    if case.has(Feature::Preferences) {
        terms.push(format!("(* {ACTION_PENALTY} (is-violated on-action)) (* {DURATIVE_PENALTY} (is-violated on-run))"));
        terms.extend((0..case.soft.len()).map(|at| format!("(* {} (is-violated soft{at}))", SOFT_PENALTY << (2 * at))));
    }
    format!(
        "(define (problem q) (:domain d) (:init {})\n(:goal (forall (?v0) {}))\n(:constraints (and {}))\n\
         (:metric minimize (+ {})))",
        joined(init),
        formula(&case.goal),
        joined(constraints),
        joined(terms)
    )
}

pub fn task(case: &Case) -> [String; 2] {
    [domain(case), problem(case)]
}

pub fn plan(case: &Case) -> String {
    let mut text = String::new();
    for step in &case.steps {
        let control = if case.has(Feature::Controls) { format!(" {}", step.control) } else { String::new() };
        text += &match step.operator {
            Operator::Action(at) => format!("{}: (a{at} o{}{control})\n", step.time, step.object),
            Operator::Durative { duration } => format!("{}: (run o{}{control}) [{duration}]\n", step.time, step.object),
        };
    }
    text + &joined(case.end_time.map(|time| format!("; end-time: {time}")))
}
