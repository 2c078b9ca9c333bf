//! The grounder's tables: what is true at first, what can change, and the ids given to facts and variables.

use super::derived::Expansions;
use super::join::Atoms;
use super::{Attachments, GroundError, Purpose, Result, too_large};
use crate::limits::Limits;
use crate::pddl::Span;
use crate::pddl::model::{
    self, BROKEN, Constant, FunctionId, MONITOR, Model, PER_USE, PredicateId, Range, Term, TypeId, VIOLATIONS,
};
use crate::task::{
    Attached, Bits, Comparison, ComparisonId, Condition, Expr, Fact, FactId, Literal, Preference, Relation, Resource,
    Signs, Task, Transition, Tree, Update, VALIDATION_SLACK, Variable, VariableId, band, rests_on_a_tie,
};
use rustc_hash::{FxHashMap, FxHashSet};
use std::rc::Rc;
use std::sync::Arc;

/// The most ground actions, processes, events and constraints.
const MAX_OPERATORS: usize = 1_000_000;
/// The most bindings tried, and formula and term nodes visited, in one pass.
const MAX_WORK: usize = 50_000_000;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Symbol {
    Predicate(PredicateId),
    Function(FunctionId),
}

/// A ground atom or fluent. The fact of an object fluent has its value as a last argument.
pub type Key = (Symbol, Vec<Constant>);

/// What effects can do to a key. Known for each symbol in the first pass, and for each key in the second.
#[derive(Default)]
pub struct Changes {
    pub added: FxHashSet<Key>,
    pub deleted: FxHashSet<Key>,
    pub written: FxHashSet<Key>,
}

pub struct Compiler<'a> {
    pub model: &'a Model,
    pub attachments: &'a Attachments,
    limits: &'a Limits,
    pub purpose: Purpose,
    pub initial_facts: FxHashSet<Key>,
    pub initial_values: FxHashMap<Key, &'a Term>,
    changing: FxHashSet<Symbol>,
    pub rules: FxHashMap<PredicateId, Vec<&'a model::Derivation>>,
    pub changes: Changes,
    pub second_pass: bool,
    /// Nothing is folded.
    pub verbatim: bool,
    /// Present while it notes the facts and variables that a condition names.
    pub mentions: Option<Vec<Resource>>,

    pub task: Task,
    facts: FxHashMap<Key, FactId>,
    variables: FxHashMap<Key, VariableId>,
    comparisons: FxHashMap<(Tree, Tree), ComparisonId>,
    families: FxHashMap<Tree, u32>,
    value_sets: FxHashMap<Key, usize>,
    pub calls: FxHashMap<(String, Vec<Option<String>>), Arc<Attached>>,
    pub fact_keys: Vec<Option<Key>>,
    pub variable_keys: Vec<Option<Key>>,
    pub value_set_of: FxHashMap<FactId, usize>,
    /// Derived facts whose rules are not compiled yet.
    pub underived: Vec<FactId>,
    pub expansions: Expansions,
    /// The atoms that can ever hold, as far as this pass knows them. It is built when a quantifier first asks.
    pub possible: Option<Rc<Atoms>>,
    /// The fact of each durative action that says that it is under way.
    pub running: Vec<FactId>,
    /// How many durative actions have been compiled, or begun to be.
    pub activities: i32,
    pub total_time: Option<VariableId>,

    pub scope: Vec<Constant>,
    /// What each control stands for, and the variable of each, by its name and its action's.
    pub controls: Vec<Tree>,
    pub registers: FxHashMap<String, VariableId>,
    /// What `?duration` stands for.
    pub duration: Tree,
    /// The place to blame if a limit is passed.
    pub span: Span,
    pub depth: usize,
    work: usize,
}

fn is_internal(name: &str) -> bool {
    name.strip_prefix('(').is_some_and(|rest| rest.starts_with(MONITOR) || rest.starts_with(PER_USE))
}

impl<'a> Compiler<'a> {
    pub fn new(model: &'a Model, attachments: &'a Attachments, limits: &'a Limits, purpose: Purpose) -> Self {
        let mut changing = FxHashSet::default();
        model.for_each_effect(&mut |effect| {
            changing.extend(match effect {
                model::Effect::Add(id, _) | model::Effect::Delete(id, _) => Some(Symbol::Predicate(*id)),
                model::Effect::Update(_, id, ..) | model::Effect::Flow(id, ..) => Some(Symbol::Function(*id)),
                _ => None,
            });
        });
        let mut initial_facts: FxHashSet<Key> =
            model.initial_facts.iter().map(|(id, arguments)| (Symbol::Predicate(*id), arguments.clone())).collect();
        let mut initial_values = FxHashMap::default();
        for (id, arguments, value) in &model.initial_values {
            initial_values.insert((Symbol::Function(*id), arguments.clone()), value);
            if let Term::Object(object) = value {
                initial_facts.insert((Symbol::Function(*id), [arguments, &[Constant::Object(*object)][..]].concat()));
            }
        }
        let mut rules = FxHashMap::<_, Vec<_>>::default();
        model.derivations.iter().for_each(|rule| rules.entry(rule.predicate).or_default().push(rule));
        Self {
            model,
            attachments,
            limits,
            purpose,
            initial_facts,
            initial_values,
            changing,
            rules,
            changes: Changes::default(),
            second_pass: false,
            verbatim: false,
            mentions: None,
            task: Task::default(),
            facts: FxHashMap::default(),
            variables: FxHashMap::default(),
            comparisons: FxHashMap::default(),
            families: FxHashMap::default(),
            value_sets: FxHashMap::default(),
            calls: FxHashMap::default(),
            fact_keys: Vec::new(),
            variable_keys: Vec::new(),
            value_set_of: FxHashMap::default(),
            underived: Vec::new(),
            expansions: Expansions::default(),
            possible: None,
            running: Vec::new(),
            activities: 0,
            total_time: None,
            scope: Vec::new(),
            controls: Vec::new(),
            registers: FxHashMap::default(),
            duration: Tree::Number(f64::NAN),
            span: Span::default(),
            depth: 0,
            work: 0,
        }
    }

    /// Starts the second pass, keeping only what the first has found to change.
    pub fn restart(&mut self) {
        let (changes, restricted) = (std::mem::take(&mut self.changes), self.task.restricted);
        *self =
            Self { changes, second_pass: true, ..Self::new(self.model, self.attachments, self.limits, self.purpose) };
        // An instance that the first pass has dropped is not compiled again.
        self.task.restricted = restricted;
    }

    /// Whether the task is for judging a given plan.
    pub fn is_explaining(&self) -> bool {
        self.purpose == Purpose::Judging
    }

    /// Whether durative actions get no clocks. The first pass needs none, since it only asks what they can change.
    pub fn is_unclocked(&self) -> bool {
        self.purpose == Purpose::Ordering || !(self.second_pass || self.is_explaining())
    }

    pub fn spend(&mut self, work: usize) -> Result<()> {
        let before = self.work;
        self.work = self.work.saturating_add(work);
        if self.work > MAX_WORK {
            return too_large(self.span, format_args!("this takes it past the limit of {MAX_WORK} terms and bindings"));
        }
        if before >> 10 == self.work >> 10 { Ok(()) } else { self.limits.check().map_err(GroundError::Halted) }
    }

    pub fn count_operators(&self) -> Result<()> {
        let Task { actions, events, processes, constraints, .. } = &self.task;
        if actions.len() + events.len() + processes.len() + constraints.len() > MAX_OPERATORS {
            return too_large(self.span, format_args!("this takes it past the limit of {MAX_OPERATORS} operators"));
        }
        Ok(())
    }

    pub fn verbatim_if<T>(&mut self, verbatim: bool, compile: impl FnOnce(&mut Self) -> T) -> T {
        self.verbatim = verbatim;
        let result = compile(self);
        self.verbatim = false;
        result
    }

    /// An action's condition and, if it has a disjunction that may have folded some away, all that it names. Validators
    /// judge interference by what is written.
    pub fn condition(&mut self, formula: &model::Formula) -> Result<(Condition, Vec<Resource>)> {
        let is_wanted = self.second_pass && matches!(self.purpose, Purpose::SeparatedSearch | Purpose::Ordering);
        self.mentions = (is_wanted && !formula.is_conjunctive()).then(Vec::new);
        let condition = self.verbatim_if(self.is_explaining(), |this| this.formula(formula));
        Ok((condition?, self.mentions.take().unwrap_or_default()))
    }

    pub fn count_bindings(&self, types: &[TypeId]) -> usize {
        types.iter().fold(1, |count, id| count.saturating_mul(self.model.types[id.index()].members.count()))
    }

    /// Runs `visit` with each choice of members of `types` added to the scope.
    pub fn for_each_binding(&mut self, types: &[TypeId], visit: &mut dyn FnMut(&mut Self) -> Result<()>) -> Result<()> {
        let model = self.model;
        let members = |id: &TypeId| &model.types[id.index()].members;
        let count = self.count_bindings(types);
        self.spend(count)?;
        let outer = self.scope.len();
        for mut index in 0..count {
            for id in types.iter().rev() {
                self.scope.push(members(id).get(index % members(id).count()));
                index /= members(id).count();
            }
            self.scope[outer..].reverse();
            visit(self)?;
            self.scope.truncate(outer);
        }
        Ok(())
    }

    fn name(&self, (symbol, arguments): &Key) -> String {
        match symbol {
            _ if !self.second_pass => String::new(),
            Symbol::Predicate(id) => self.model.spell(&self.model.predicates[id.index()].name, arguments),
            Symbol::Function(id) => self.model.spell(&self.model.functions[id.index()].name, arguments),
        }
    }

    pub fn is_static(&self, symbol: Symbol) -> bool {
        !self.changing.contains(&symbol)
    }

    /// The fact, or its value if that never changes.
    pub fn fact(&mut self, mut key: Key) -> Condition {
        if let Symbol::Predicate(id) = key.0
            && self.model.predicates[id.index()].name.starts_with(PER_USE)
        {
            // What a durative action remembers of its start belongs to one use of it.
            key.1.push(Constant::Integer(self.activities));
            return Condition::Fact(self.intern_fact(key), true);
        }
        let initially = self.initial_facts.contains(&key);
        let Changes { added, deleted, .. } = &self.changes;
        let (flips, repeats) = if initially { (deleted, added) } else { (added, deleted) };
        // An effect that changes nothing still interferes with a reader.
        let matters = || flips.contains(&key) || (self.purpose != Purpose::Search && repeats.contains(&key));
        if !self.verbatim && (self.is_static(key.0) || (self.second_pass && !matters())) {
            return Condition::constant(initially);
        }
        let id = self.intern_fact(key);
        self.mentions.iter_mut().for_each(|mentions| mentions.push(Resource::Fact(id)));
        Condition::Fact(id, true)
    }

    pub fn derived_fact(&mut self, key: Key) -> Condition {
        let known = self.task.facts.len();
        let id = self.intern_fact(key);
        if id.index() == known {
            self.underived.push(id);
        }
        Condition::Fact(id, true)
    }

    fn intern_fact(&mut self, key: Key) -> FactId {
        if let Some(&id) = self.facts.get(&key) {
            return id;
        }
        let id = FactId(self.task.facts.len() as u32);
        let mut name = self.name(&key);
        if let (Symbol::Function(_), Some((&Constant::Object(value), arguments))) = (key.0, key.1.split_last()) {
            let fluent = (key.0, arguments.to_vec());
            name = format!("(= {} {})", self.name(&fluent), self.model.objects[value.index()]);
            let set = *self.value_sets.entry(fluent).or_insert(self.task.value_sets.len());
            self.task.value_sets.resize(self.value_sets.len(), Vec::new());
            self.task.value_sets[set].push(id);
            self.value_set_of.insert(id, set);
        }
        if matches!(key.0, Symbol::Predicate(id) if self.model.predicates[id.index()].name.starts_with(BROKEN)) {
            self.task.preferences.push(Preference { broken: id });
        }
        self.task.facts.push(Fact::new(name.clone(), is_internal(&name)));
        self.fact_keys.push(Some(key.clone()));
        self.facts.insert(key, id);
        id
    }

    pub fn internal_fact(&mut self, name: String) -> FactId {
        self.task.facts.push(Fact::new(name, true));
        self.fact_keys.push(None);
        FactId(self.task.facts.len() as u32 - 1)
    }

    /// The numeric fluent's variable, or its value if that never changes.
    pub fn fluent(&mut self, id: FunctionId, arguments: Vec<Constant>) -> Tree {
        let (function, key) = (&self.model.functions[id.index()], (Symbol::Function(id), arguments));
        let unset = if function.starts_at_zero { 0.0 } else { f64::NAN };
        let initial = self.initial_values.get(&key).and_then(|term| term.arithmetic()).unwrap_or(unset);
        if !self.verbatim && (self.is_static(key.0) || (self.second_pass && !self.changes.written.contains(&key))) {
            return Tree::Number(initial);
        }
        if let Some(&known) = self.variables.get(&key) {
            return Tree::Variable(known);
        }
        let integer =
            if let Range::Integer(low, high) = function.range { Some((low.into(), high.into())) } else { None };
        let name = self.name(&key);
        let variable = self.push_variable(Variable { internal: is_internal(&name), name, integer }, initial);
        if let Some(preference) = function.name.strip_prefix(VIOLATIONS) {
            self.task.violations.push((preference.to_owned(), variable));
        }
        self.variable_keys[variable.index()] = Some(key.clone());
        self.variables.insert(key, variable);
        Tree::Variable(variable)
    }

    /// A variable of the compilation's own, which starts at zero.
    pub fn internal_variable(&mut self, name: String) -> VariableId {
        self.push_variable(Variable { name, integer: None, internal: true }, 0.0)
    }

    fn push_variable(&mut self, variable: Variable, initial: f64) -> VariableId {
        self.task.variables.push(variable);
        self.task.initial.values.push(initial);
        self.variable_keys.push(None);
        VariableId(self.task.variables.len() as u32 - 1)
    }

    pub fn compare(&mut self, relation: Relation, left: Tree, right: Tree) -> Condition {
        let signs = Signs::of_relation(relation);
        match (&left, &right) {
            _ if self.verbatim => {}
            (&Tree::Number(x), &Tree::Number(y)) => {
                // Where the slack decides, it takes the context to tell.
                let holds = |slack: f64| signs.meets(Signs::of(x - y, band(x, y) + slack));
                if holds(0.0) == holds(VALIDATION_SLACK) {
                    self.task.restricted |= rests_on_a_tie(x, y) && holds(0.0) != signs.meets(Signs::of(x - y, 0.0));
                    return Condition::constant(holds(0.0));
                }
            }
            (Tree::Number(x), _) | (_, Tree::Number(x)) if x.is_nan() => return Condition::FALSE,
            _ => {}
        }
        // The first pass only asks whether a condition can hold.
        if !self.second_pass {
            return Condition::Compare(Literal { comparison: ComparisonId(0), signs });
        }
        let (comparisons, families) = (&mut self.task.comparisons, &mut self.families);
        let comparison = *self.comparisons.entry((left, right)).or_insert_with_key(|(left, right)| {
            let (mut comparison, next) = (Comparison::new(left.clone(), right.clone()), families.len() as u32);
            let constant = comparison.right.constant().filter(|_| comparison.left.linear.is_none());
            comparison.family = constant.map(|constant| (*families.entry(left.clone()).or_insert(next), constant));
            comparisons.push(comparison);
            ComparisonId(comparisons.len() as u32 - 1)
        });
        Condition::Compare(Literal { comparison, signs })
    }

    /// A comparison that is neither folded nor shared, because its band is not the usual one.
    pub fn compare_apart(&mut self, relation: Relation, comparison: Comparison) -> Condition {
        self.task.comparisons.push(comparison);
        let comparison = ComparisonId(self.task.comparisons.len() as u32 - 1);
        Condition::Compare(Literal { comparison, signs: Signs::of_relation(relation) })
    }

    /// Whether a transition's effects, if all applied, could assign a fluent and also change it otherwise.
    fn may_conflict(value_set_of: &FxHashMap<FactId, usize>, transition: &Transition) -> bool {
        let (mut assigned, mut sets) = (FxHashMap::default(), FxHashSet::default());
        transition.effects.iter().any(|effect| {
            let repeats = |&(target, verb, _): &(VariableId, Update, Expr)| {
                assigned.insert(target, verb == Update::Assign).is_some_and(|was| was || verb == Update::Assign)
            };
            effect.updates.iter().any(repeats)
                || effect.adds.iter().filter_map(|fact| value_set_of.get(fact)).any(|set| !sets.insert(*set))
        })
    }

    pub fn finish(mut self) -> Result<Task> {
        self.derive_facts()?;
        self.task.has_attachments = self.calls.values().any(|attached| attached.table().is_none());
        for transition in self.task.actions.iter_mut().map(|one| &mut one.transition).chain(&mut self.task.events) {
            transition.may_conflict = Self::may_conflict(&self.value_set_of, transition);
        }
        self.task.initial.facts = Bits::new(self.task.facts.len());
        for (index, key) in self.fact_keys.iter().enumerate() {
            self.task.initial.facts.set(index, key.as_ref().is_some_and(|key| self.initial_facts.contains(key)));
        }
        Ok(self.task)
    }
}
