//! Relaxed reachability by joins (Helmert, 2009): a schema is instantiated only with bindings under which the
//! atoms that its condition needs have been reached. Each new atom is joined with those that came before it.
//!
//! A table of numbers that never change counts as atoms too, one for each entry, since a comparison with no entry is false.

use super::compiler::{Compiler, Symbol};
use super::foresight::Foresight;
use super::join::{Atoms, Binding, Query};
use super::relevance::Relevance;
use super::{Instance, Purpose, Result, SchemaRef};
use crate::pddl::Span;
use crate::pddl::model::{Formula, PredicateId, Term, TypeId};
use rustc_hash::{FxHashMap, FxHashSet};

/// A task with more instances than this loses those that serve no goal.
const MANY: usize = 10_000;

struct Rule<'a> {
    schema: SchemaRef,
    span: Span,
    query: Query<'a>,
}

impl<'a> Rule<'a> {
    fn new(
        compiler: &Compiler<'a>,
        schema: SchemaRef,
        span: Span,
        parameters: &'a [TypeId],
        atoms: Vec<(PredicateId, &'a [Term])>,
        condition: &'a Formula,
    ) -> Self {
        let (model, is_given) = (compiler.model, |name: &str| !name.starts_with('@'));
        let atoms = atoms.into_iter().filter(|atom| compiler.is_stored(atom.0));
        let tables = condition.needed_values().into_iter().filter(|(id, terms)| {
            terms.len() > 1 && compiler.is_static(Symbol::Function(*id)) && is_given(&model.functions[id.index()].name)
        });
        let mut needs: Vec<_> = atoms.map(|(id, terms)| (Symbol::Predicate(id), terms)).collect();
        needs.extend(tables.map(|(id, terms)| (Symbol::Function(id), terms)));
        Self { schema, span, query: Query::new(parameters, needs) }
    }
}

#[derive(Default)]
struct Explorer {
    atoms: Atoms,
    tried: FxHashSet<(SchemaRef, Binding)>,
    reached: Vec<Instance>,
    /// How many actions, events and processes have had their effects noted.
    noted: [usize; 3],
    /// Present if the instances that serve no goal may be dropped.
    relevance: Option<Relevance>,
}

/// The reachable instances. With `steps`, those are the only actions, and are not returned.
pub fn explore(compiler: &mut Compiler, steps: Option<&[Instance]>) -> Result<Vec<Instance>> {
    let model = compiler.model;
    let mut rules = Vec::new();
    let kinds = [SchemaRef::Process, SchemaRef::Event, SchemaRef::Action].into_iter();
    for (kind, schemas) in kinds.zip([&model.processes, &model.events, &model.actions]) {
        for (index, schema) in schemas.iter().enumerate() {
            rules.push(Rule::new(
                compiler,
                kind(index),
                schema.span,
                &schema.parameters,
                schema.condition.needed_atoms(),
                &schema.condition,
            ));
        }
    }
    let foresight = Foresight::new(model, compiler.purpose == Purpose::Ordering);
    for (index, schema) in model.durative_actions.iter().enumerate().filter(|_| steps.is_none()) {
        rules.push(Rule::new(
            compiler,
            SchemaRef::Durative(index),
            schema.span,
            &schema.parameters,
            foresight.needs(schema),
            &schema.at_start,
        ));
    }
    rules.retain(|rule| steps.is_none() || matches!(rule.schema, SchemaRef::Process(_) | SchemaRef::Event(_)));

    let may_drop = steps.is_none() && !model.durative_actions.is_empty() && !model.is_recursive();
    let mut explorer = Explorer { relevance: may_drop.then(Relevance::default), ..Explorer::default() };
    model.initial_facts.iter().for_each(|(id, arguments)| explorer.atoms.reach(Symbol::Predicate(*id), arguments));
    compiler.timed_effects()?;
    steps.unwrap_or_default().iter().try_for_each(|step| compiler.instance(step))?;
    explorer.note_effects(compiler);
    let mut triggers = FxHashMap::<_, Vec<_>>::default();
    for rule in &rules {
        let Query { types, needs } = &rule.query;
        needs.iter().enumerate().for_each(|(need, atom)| triggers.entry(atom.0).or_default().push((rule, need)));
        if needs.is_empty() {
            explorer.instantiate(compiler, rule, vec![None; types.len()])?;
        }
    }
    let entries = model.initial_values.iter().map(|entry| (Symbol::Function(entry.0), &entry.1));
    entries
        .filter(|entry| triggers.contains_key(&entry.0))
        .for_each(|(id, arguments)| explorer.atoms.reach(id, arguments));
    while let Some((predicate, arguments)) = explorer.atoms.take() {
        for &(rule, need) in triggers.get(&predicate).into_iter().flatten() {
            let (query, mut found) = (&rule.query, Vec::new());
            compiler.span = rule.span;
            if let Some(binding) = query.unify(model, query.needs[need].1, &arguments, &vec![None; query.types.len()]) {
                query.join(compiler, &explorer.atoms, 1 << need, binding, &mut found)?;
            }
            found.into_iter().try_for_each(|binding| explorer.instantiate(compiler, rule, binding))?;
        }
    }
    let is_ordering = compiler.purpose == Purpose::Ordering;
    if let Some(relevance) = explorer.relevance.filter(|_| is_ordering || explorer.reached.len() > MANY) {
        compiler.problem()?;
        let (mut is_useful, mut schemas) = (relevance.useful(&compiler.task).into_iter(), FxHashSet::default());
        // What serves the rule of a derived fact is not known.
        let keeps_all = !compiler.underived.is_empty();
        // One instance of each action stays, so that none is reported as never applying.
        explorer
            .reached
            .retain(|one| is_useful.next() == Some(true) || keeps_all || (!is_ordering && schemas.insert(one.schema)));
    }
    explorer.reached.sort_by(|a, b| (a.schema, &a.arguments).cmp(&(b.schema, &b.arguments)));
    Ok(explorer.reached)
}

impl Explorer {
    /// Tries every way to complete a binding.
    fn instantiate(&mut self, compiler: &mut Compiler, rule: &Rule, binding: Binding) -> Result<()> {
        if !self.tried.insert((rule.schema, binding.clone())) {
            return Ok(());
        }
        compiler.span = rule.span;
        compiler.scope.clear();
        compiler.for_each_completion(rule.query.types, &binding, &mut |compiler, arguments| {
            let instance = Instance { schema: rule.schema, arguments, duration: None, controls: Vec::new() };
            compiler.instance(&instance)?;
            let task = &mut compiler.task;
            if self.noted != [task.actions.len(), task.events.len(), task.processes.len()] {
                self.relevance.iter_mut().for_each(|relevance| relevance.note(task, self.noted));
                task.activities.clear();
                self.note_effects(compiler);
                self.reached.push(instance);
            }
            Ok(())
        })
    }

    /// Records what the operators compiled since the last call can change.
    fn note_effects(&mut self, compiler: &mut Compiler) {
        let Compiler { task, changes, fact_keys, variable_keys, .. } = compiler;
        let counts = [task.actions.len(), task.events.len(), task.processes.len()];
        let [actions, events, processes] = std::mem::replace(&mut self.noted, counts);
        let transitions =
            task.actions[actions..].iter_mut().map(|one| &mut one.transition).chain(&mut task.events[events..]);
        for transition in transitions {
            // Only the count of operators is needed from here on.
            transition.condition = Default::default();
            for effect in std::mem::take(&mut transition.effects) {
                for key in effect.adds.iter().filter_map(|id| fact_keys[id.index()].as_ref()) {
                    if changes.added.insert(key.clone()) && matches!(key.0, Symbol::Predicate(_)) {
                        self.atoms.reach(key.0, &key.1);
                    }
                }
                changes.deleted.extend(effect.deletes.iter().filter_map(|id| fact_keys[id.index()].clone()));
                changes
                    .written
                    .extend(effect.updates.iter().filter_map(|update| variable_keys[update.0.index()].clone()));
            }
        }
        let rates = task.processes[processes..].iter().flat_map(|process| &process.rates);
        changes.written.extend(rates.filter_map(|rate| variable_keys[rate.0.index()].clone()));
    }
}
