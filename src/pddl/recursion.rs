//! Derived predicates: their rules, and their strata.

use super::model::{Derivation, Formula, PredicateId};
use super::reader::Reader;
use super::symbols::lookup;
use super::tree::Node;
use petgraph::graph::{DiGraph, NodeIndex};
use petgraph::visit::EdgeRef;

/// Each predicate that a formula reads, and whether it does so under an even number of negations.
fn reads(formula: &Formula, positive: bool, found: &mut impl FnMut(PredicateId, bool)) {
    match formula {
        Formula::And(parts) | Formula::Or(parts) => parts.iter().for_each(|part| reads(part, positive, found)),
        Formula::Not(inner) => reads(inner, !positive, found),
        Formula::Forall(_, body) | Formula::Exists(_, body) => reads(body, positive, found),
        Formula::Atom(id, _) => found(*id, positive),
        Formula::Compare(..) | Formula::Same(..) => {}
    }
}

impl Reader {
    pub fn derived_head(&mut self, node: &Node) -> Option<()> {
        if let Some(id) = self.named_by(node) {
            return self.note_definition(id, node);
        }
        let head = node.form()?.1.first()?;
        let (name, variables) = head.form()?;
        if !self.predicates.contains_key(name) {
            self.predicate_declaration(head)?;
        }
        let arity = variables.iter().filter(|item| item.word().is_some_and(|word| word.starts_with('?'))).count();
        self.derived.insert(lookup(&self.predicates, name, arity)?);
        Some(())
    }

    pub fn derivation(&mut self, node: &Node) -> Option<()> {
        if let Some(id) = self.named_by(node) {
            return self.named.contains_key(&id).then(|| _ = self.definition_of(id, node));
        }
        let [head, body] = self.exactly(node)?;
        let Some((name, variables)) = head.form() else { return self.error(head.span, "expected `(NAME VARIABLES)`") };
        let parameters = self.bind(variables)?;
        let predicate = lookup(&self.predicates, name, parameters.len())?;
        let arity = self.model.predicates[predicate.index()].parameters.len();
        if arity != parameters.len() {
            self.recovery.note(name);
            return self.wrong_arity(head.span, name, arity, parameters.len());
        }
        let body = self.formula(body)?;
        self.model.derivations.push(Derivation::new(predicate, parameters, body, head.span));
        Some(())
    }

    pub fn stratify(&mut self) {
        let mut graph = DiGraph::<(), bool>::new();
        let nodes: Vec<NodeIndex> = self.model.predicates.iter().map(|_| graph.add_node(())).collect();
        for rule in &self.model.derivations {
            reads(&rule.body, true, &mut |id, positive| {
                graph.add_edge(nodes[rule.predicate.index()], nodes[id.index()], positive);
            });
        }
        // Components come in reverse topological order, so each follows those that it reads.
        let mut rank = vec![0; nodes.len()];
        for (index, component) in petgraph::algo::kosaraju_scc(&graph).iter().enumerate() {
            component.iter().for_each(|node| rank[node.index()] = index as u32);
        }
        for index in 0..self.model.derivations.len() {
            let Derivation { predicate, span, .. } = self.model.derivations[index];
            let own = rank[predicate.index()];
            let cyclic = graph.edges(nodes[predicate.index()]).filter(|edge| rank[edge.target().index()] == own);
            let signs: Vec<bool> = cyclic.map(|edge| *edge.weight()).collect();
            if signs.contains(&false) {
                self.error::<()>(span, "this predicate is derived from its own negation");
            }
            self.model.derivations[index].stratum = own;
            self.model.derivations[index].is_recursive = !signs.is_empty();
        }
    }
}
