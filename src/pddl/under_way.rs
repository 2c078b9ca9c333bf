//! Durative actions that have begun before the initial state. Each becomes a process, an event at its end, and constraints.

use super::model::{
    Constant, Constraint, Effect, Formula, Model, Phase, Predicate, PredicateId, Reading, Schema, Term, TimedEffect,
};
use super::rewrite::Rewrite;

/// The names of the predicates for that begin with this. It has a space, so it is no name of the user's.
pub const UNDER_WAY: &str = "under way ";

#[derive(Clone, Debug)]
pub struct Running {
    /// Its place among the durative actions.
    pub schema: usize,
    pub arguments: Vec<Constant>,
    pub controls: Vec<f64>,
    pub duration: f64,
    pub end: f64,
}

impl Model {
    pub fn add_running(&mut self, Running { schema, arguments, controls, duration, end }: &Running) {
        let action = self.durative_actions[*schema].clone();
        let (name, parameters, span) = (format!("{UNDER_WAY}{}", action.name), action.parameters.clone(), action.span);
        let mut declare = |parameters| {
            self.predicates.push(Predicate { name: format!("{UNDER_WAY}{}", self.predicates.len()), parameters, span });
            PredicateId(self.predicates.len() as u32 - 1)
        };
        let (runs, is_due) = (declare(parameters.clone()), declare(Vec::new()));
        let variables: Vec<Term> = (0..parameters.len() as u32).map(Term::Variable).collect();
        let (running, due) = (Formula::Atom(runs, variables.clone()), Formula::Atom(is_due, Vec::new()));
        let not = |formula: &Formula| Formula::Not(formula.clone().into());
        let known = |term: &Term| match *term {
            Term::Control(index) => Term::Number(controls[index as usize]),
            Term::Duration => Term::Number(*duration),
            _ => term.clone(),
        };
        self.initial_facts.push((runs, arguments.clone()));
        let at = self.timed.partition_point(|timed| (timed.time, timed.phase) <= (*end, Phase::At));
        self.timed
            .insert(at, TimedEffect { time: *end, phase: Phase::At, effect: Effect::Add(is_due, Vec::new()), span });
        let schema = |condition, effects| Schema {
            name: name.clone(),
            parameters: parameters.clone(),
            controls: Vec::new(),
            condition,
            effects,
            span,
        };
        self.processes
            .extend((!action.flows.is_empty()).then(|| schema(running.clone(), known.effects(&action.flows))));
        let ending = [known.effects(&action.end_effects), vec![Effect::Delete(runs, variables)]].concat();
        self.events.push(schema(Formula::And(vec![running.clone(), due.clone()]), ending));
        for (unless, condition, reading) in
            [(due.clone(), &action.over_all, Reading::Settled), (not(&due), &action.at_end, Reading::EveryState)]
        {
            let condition = Formula::Or(vec![not(&running), unless, known.formula(condition)]);
            self.constraints.push(Constraint {
                name: action.name.clone(),
                parameters: parameters.clone(),
                condition,
                reading,
                span,
            });
        }
        self.goal.push((due, span));
    }
}
