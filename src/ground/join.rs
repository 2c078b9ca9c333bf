//! Joins: the bindings under which some atoms are all among those that can hold.

use super::Result;
use super::compiler::{Compiler, Symbol};
use crate::pddl::model::{Constant, Model, PER_USE, PredicateId, Term, TypeId};
use rustc_hash::{FxHashMap, FxHashSet};
use std::rc::Rc;

/// Joins recurse once for each atom, so any beyond this many are left to the compiled condition.
const MAX_JOINED: usize = 64;
/// A quantifier with no more bindings than this tries them all, which is quicker than a join.
const FEW_BINDINGS: usize = 32;
/// The same where a condition is kept as it is written. Validators judge interference by all that it names.
const FEW_WRITTEN_BINDINGS: usize = 1024;

/// A symbol, and perhaps one argument with its position.
type Pattern = (Symbol, Option<(usize, Constant)>);
/// The value of each variable in scope, if it has one.
pub type Binding = Vec<Option<Constant>>;

#[derive(Default)]
pub struct Atoms {
    /// In the order in which they were reached.
    queue: Vec<(Symbol, Vec<Constant>)>,
    seen: FxHashSet<(Symbol, Vec<Constant>)>,
    /// The atoms taken from the queue so far: all of a predicate, and those with one argument given.
    index: FxHashMap<Pattern, Vec<usize>>,
    taken: usize,
}

impl Atoms {
    pub fn reach(&mut self, predicate: Symbol, arguments: &[Constant]) {
        if self.seen.insert((predicate, arguments.to_vec())) {
            self.queue.push((predicate, arguments.to_vec()));
        }
    }

    /// The next atom that has been reached. Joins see it from now on.
    pub fn take(&mut self) -> Option<(Symbol, Vec<Constant>)> {
        let (predicate, arguments) = self.queue.get(self.taken).cloned()?;
        for key in arguments.iter().copied().enumerate().map(Some).chain([None]) {
            self.index.entry((predicate, key)).or_default().push(self.taken);
        }
        self.taken += 1;
        Some((predicate, arguments))
    }

    /// The shortest list that holds every atom that matches.
    fn candidates(&self, (predicate, terms): (Symbol, &[Term]), binding: &Binding) -> &[usize] {
        let known = terms.iter().enumerate().filter_map(|(at, term)| Some((at, resolve(term, binding)?)));
        let lists = known.map(Some).chain([None]).map(|key| self.index.get(&(predicate, key)));
        lists.map(|list| list.map_or(&[][..], Vec::as_slice)).min_by_key(|list| list.len()).unwrap_or_default()
    }
}

fn resolve(term: &Term, binding: &Binding) -> Option<Constant> {
    if let Term::Variable(index) = term { binding[*index as usize] } else { term.constant() }
}

/// Some atoms, on the variables of these types. Those are the last in scope.
pub struct Query<'a> {
    pub types: &'a [TypeId],
    pub needs: Vec<(Symbol, &'a [Term])>,
}

impl<'a> Query<'a> {
    /// Atoms whose arguments are fluents are left out.
    pub fn new(types: &'a [TypeId], mut needs: Vec<(Symbol, &'a [Term])>) -> Self {
        needs.retain(|need| need.1.iter().all(|term| matches!(term, Term::Variable(_)) || term.constant().is_some()));
        needs.truncate(MAX_JOINED);
        Self { types, needs }
    }

    pub fn unify(&self, model: &Model, terms: &[Term], arguments: &[Constant], binding: &Binding) -> Option<Binding> {
        let (first, mut binding) = (binding.len() - self.types.len(), binding.clone());
        for (term, &argument) in terms.iter().zip(arguments) {
            match (resolve(term, &binding), term) {
                (Some(known), _) if known == argument => {}
                (None, &Term::Variable(index))
                    if model.types[self.types[index as usize - first].index()].members.contains(argument) =>
                {
                    binding[index as usize] = Some(argument);
                }
                _ => return None,
            }
        }
        Some(binding)
    }

    /// Extends a binding over the needs that are not in the set `met`, the most selective first.
    pub fn join(
        &self,
        compiler: &mut Compiler,
        atoms: &Atoms,
        met: u64,
        binding: Binding,
        found: &mut Vec<Binding>,
    ) -> Result<()> {
        let open = (0..self.needs.len()).filter(|need| met >> need & 1 == 0);
        let lists = open.map(|need| (need, atoms.candidates(self.needs[need], &binding)));
        let Some((need, candidates)) = lists.min_by_key(|list| list.1.len()) else {
            found.push(binding);
            return compiler.spend(8);
        };
        compiler.spend(candidates.len())?;
        for &atom in candidates {
            if let Some(extended) = self.unify(compiler.model, self.needs[need].1, &atoms.queue[atom].1, &binding) {
                self.join(compiler, atoms, met | 1 << need, extended, found)?;
            }
        }
        Ok(())
    }
}

impl Compiler<'_> {
    /// Whether only the initial state and effects make a predicate's atoms true.
    pub fn is_stored(&self, id: PredicateId) -> bool {
        let name = &self.model.predicates[id.index()].name;
        !(self.rules.contains_key(&id) || name.starts_with('@') || name.starts_with(PER_USE))
    }

    /// Runs `visit` on each way to give the open variables of a binding members of their types.
    pub fn for_each_completion(
        &mut self,
        types: &[TypeId],
        binding: &[Option<Constant>],
        visit: &mut dyn FnMut(&mut Self, Vec<Constant>) -> Result<()>,
    ) -> Result<()> {
        let open: Vec<TypeId> = types.iter().zip(binding).filter(|one| one.1.is_none()).map(|one| *one.0).collect();
        let outer = self.scope.len();
        self.for_each_binding(&open, &mut |this| {
            let mut chosen = this.scope[outer..].iter().copied();
            let arguments = binding.iter().filter_map(|bound| bound.or_else(|| chosen.next())).collect();
            visit(this, arguments)
        })
    }

    fn possible_atoms(&mut self) -> Rc<Atoms> {
        let build = || {
            let mut atoms = Atoms::default();
            let added = self.changes.added.iter().filter(|_| self.second_pass);
            self.initial_facts.iter().chain(added).for_each(|(symbol, arguments)| atoms.reach(*symbol, arguments));
            while atoms.take().is_some() {}
            Rc::new(atoms)
        };
        let atoms = self.possible.clone().unwrap_or_else(build);
        Rc::clone(self.possible.insert(atoms))
    }

    /// As `for_each_binding`, but it may pass over the bindings under which one of `guards` can never hold.
    pub fn for_each_match(
        &mut self,
        types: &[TypeId],
        guards: &[(PredicateId, &[Term])],
        visit: &mut dyn FnMut(&mut Self) -> Result<()>,
    ) -> Result<()> {
        let few = if self.verbatim || self.mentions.is_some() { FEW_WRITTEN_BINDINGS } else { FEW_BINDINGS };
        // Only the second pass knows all that effects can add.
        let is_known =
            |id: PredicateId| self.is_stored(id) && (self.second_pass || self.is_static(Symbol::Predicate(id)));
        let needs = guards.iter().filter(|guard| is_known(guard.0)).map(|&(id, terms)| (Symbol::Predicate(id), terms));
        let query = Query::new(types, if self.count_bindings(types) > few { needs.collect() } else { Vec::new() });
        if query.needs.is_empty() {
            return self.for_each_binding(types, visit);
        }
        let (outer, atoms) = (self.scope.len(), self.possible_atoms());
        let start = self.scope.iter().copied().map(Some).chain(types.iter().map(|_| None)).collect();
        let (mut found, mut matches) = (Vec::new(), Vec::new());
        query.join(self, &atoms, 0, start, &mut found)?;
        for binding in found {
            self.for_each_completion(types, &binding[outer..], &mut |_, arguments| {
                matches.push(arguments);
                Ok(())
            })?;
        }
        matches.sort_unstable();
        for arguments in matches {
            self.scope.extend(arguments);
            visit(self)?;
            self.scope.truncate(outer);
        }
        Ok(())
    }
}
