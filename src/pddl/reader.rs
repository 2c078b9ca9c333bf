//! Reading a domain and a problem: finds their sections, and takes them in the order in which names depend on
//! each other, whatever their order in the files.

use super::model::{FunctionId, Model, ObjectId, PredicateId, SoftInvariant, TypeId};
use super::named::Definition;
use super::recovery::Recovery;
use super::symbols::Symbols;
use super::tree::{self, Node};
use super::undeclared::Uses;
use super::{Diagnostic, Severity, Source, Span, closest};
use rustc_hash::{FxHashMap, FxHashSet};

const DOMAIN_SECTIONS: &[&str] = &[
    ":requirements",
    ":types",
    ":constants",
    ":predicates",
    ":functions",
    ":action",
    ":durative-action",
    ":process",
    ":event",
    ":constraint",
    ":constraints",
    ":derived",
    ":bounds",
];
const PROBLEM_SECTIONS: &[&str] =
    &[":domain", ":requirements", ":objects", ":init", ":goal", ":metric", ":constraints", ":bounds"];

/// Each suggestion is a pass over all names, so a file with thousands of faults gets only this many.
const MOST_SUGGESTIONS: usize = 300;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Goal {
    #[default]
    Required,
    Optional,
}

/// The model, unless there is an error, and every diagnostic. The domain is file 0, the problem is file 1,
/// and the series follow.
pub fn read(
    domain: &Source,
    problem: Option<&Source>,
    series: &[Source],
    goal: Goal,
) -> (Option<Model>, Vec<Diagnostic>) {
    let mut reader = Reader { has_problem: problem.is_some(), goal, ..Reader::default() };
    let domain = tree::parse(domain, 0, &mut reader.diagnostics);
    let problem = problem.and_then(|problem| tree::parse(problem, 1, &mut reader.diagnostics));
    reader.failed = reader.diagnostics.iter().any(|diagnostic| diagnostic.severity != Severity::Warning);
    if let Some(domain) = &domain {
        reader.files(domain, problem.as_deref(), series);
    }
    ((!reader.has_errors()).then_some(reader.model), reader.diagnostics)
}

#[derive(Default)]
pub struct Reader {
    pub model: Model,
    pub diagnostics: Vec<Diagnostic>,
    pub has_problem: bool,
    goal: Goal,
    pub types: FxHashMap<String, TypeId>,
    pub parents: Vec<Vec<TypeId>>,
    pub objects: FxHashMap<String, ObjectId>,
    pub object_types: Vec<Vec<TypeId>>,
    pub predicates: Symbols<PredicateId>,
    pub functions: Symbols<FunctionId>,
    pub uses: Uses,
    pub recovery: Recovery,
    pub derived: FxHashSet<PredicateId>,
    pub named: FxHashMap<FunctionId, Definition>,
    pub action_names: FxHashSet<String>,
    pub preferences: FxHashSet<String>,
    pub scope: Vec<(String, TypeId)>,
    /// The control parameters of the action that is being read.
    pub controls: Vec<String>,
    /// Its `over all` conditions that may fail.
    pub soft_invariants: Vec<SoftInvariant>,
    pub context: Context,
    warned: FxHashSet<String>,
    failed: bool,
}

/// Which special terms may appear.
#[derive(Clone, Copy, Default)]
pub struct Context {
    pub duration: bool,
    pub rate: bool,
    pub metric: bool,
}

/// A section's node, keyword and body.
pub type Section<'a> = (&'a Node, &'a str, &'a [Node]);

fn defines<'a>(nodes: &'a [Node], kind: &str) -> Option<(usize, &'a [Node])> {
    nodes.iter().enumerate().find_map(|(at, node)| match node.form()? {
        ("define", body) if body.first()?.form()?.0 == kind => Some((at, body)),
        _ => None,
    })
}

impl Reader {
    fn report(&mut self, severity: Severity, span: Span, message: String) {
        self.add(Diagnostic::new(severity, span, message));
    }

    pub fn add(&mut self, diagnostic: Diagnostic) {
        self.failed |= diagnostic.severity != Severity::Warning;
        self.diagnostics.push(diagnostic);
    }

    pub fn has_errors(&self) -> bool {
        self.failed
    }

    /// Reports an error. The result is always `None`, for the caller to return.
    pub fn error<T>(&mut self, span: Span, message: impl Into<String>) -> Option<T> {
        self.report(Severity::Error, span, message.into());
        None
    }

    pub fn unsupported<T>(&mut self, span: Span, what: impl std::fmt::Display) -> Option<T> {
        self.report(Severity::Unsupported, span, format!("{what} is not supported"));
        None
    }

    /// Reports an object where a number belongs, or the reverse, unless an earlier error has left types in doubt.
    pub fn mismatch<T>(&mut self, span: Span, message: impl Into<String>) -> Option<T> {
        if self.recovery.has_lost_types { None } else { self.error(span, message) }
    }

    /// Warns, unless the same has been said before.
    pub fn warn(&mut self, span: Span, message: impl Into<String>) {
        let message = message.into();
        if self.warned.insert(message.clone()) {
            self.report(Severity::Warning, span, message);
        }
    }

    /// Reports a name that means nothing here, with the one that was probably meant, unless an earlier error
    /// accounts for it.
    pub fn unknown<T>(&mut self, span: Span, kind: &str, name: &str, meant: Option<String>) -> Option<T> {
        if self.recovery.explains(name) {
            return None;
        }
        self.recovery.note(name);
        self.failed = true;
        let mut diagnostic = Diagnostic::new(Severity::Error, span, format!("unknown {kind} `{name}`"));
        diagnostic.suggest(meant);
        self.diagnostics.push(diagnostic);
        None
    }

    pub fn nearest<V>(&self, name: &str, table: &FxHashMap<String, V>, keywords: &[&str]) -> Option<String> {
        let names = table.keys().map(String::as_str).chain(keywords.iter().copied());
        (self.diagnostics.len() < MOST_SUGGESTIONS).then(|| closest(name, names).map(str::to_owned))?
    }

    /// A misspelt keyword is an error, and the result is the one that was meant. Any other belongs to some language
    /// that is not read here.
    pub fn unknown_keyword<'a>(&mut self, span: Span, keyword: &str, known: &[&'a str]) -> Option<&'a str> {
        let meant = closest(keyword, known.iter().copied());
        if meant.is_none() && keyword.starts_with(':') {
            return self.unsupported(span, format!("`{keyword}`"));
        }
        self.unknown::<()>(span, "keyword", keyword, meant.map(str::to_owned));
        meant
    }

    /// The arguments of a form that takes exactly `N`.
    pub fn exactly<'a, const N: usize>(&mut self, node: &'a Node) -> Option<&'a [Node; N]> {
        let (head, arguments) = node.form()?;
        arguments.try_into().ok().or_else(|| self.wrong_arity(node.span, head, N, arguments.len()))
    }

    pub fn wrong_arity<T>(&mut self, span: Span, name: &str, wanted: usize, found: usize) -> Option<T> {
        self.error(span, format!("`{name}` takes {wanted} argument{}, not {found}", if wanted == 1 { "" } else { "s" }))
    }

    fn files(&mut self, domain: &[Node], problem: Option<&[Node]>, series: &[Source]) {
        if let (None, Some((_, body))) = (defines(domain, "domain"), defines(domain, "problem")) {
            let swapped = problem.is_some_and(|problem| defines(problem, "domain").is_some());
            let fault = if swapped { "the domain and problem arguments are swapped" } else { "the domain comes first" };
            self.error::<()>(body[0].span, format!("this file is a problem: {fault}"));
            return;
        }
        let Some((name, _, domain)) = self.definition(domain, 0, "domain", DOMAIN_SECTIONS) else { return };
        self.model.domain_name = name;
        let problem = problem.and_then(|nodes| self.definition(nodes, 1, "problem", PROBLEM_SECTIONS));
        self.recovery.has_lost_problem = self.has_problem && problem.is_none();
        self.has_problem = problem.is_some();
        let mut sections = domain;
        if let Some((name, span, problem)) = problem {
            self.model.problem_name = name;
            if self.goal == Goal::Required && !problem.iter().any(|section| section.1 == ":goal") {
                self.error::<()>(span, "the problem has no `:goal`");
            }
            sections.extend(problem);
        }
        self.sections(&sections, series);
    }

    /// The name, its place and the sections of the file's `(define (KIND name) ...)`.
    fn definition<'a>(
        &mut self,
        nodes: &'a [Node],
        file: u8,
        kind: &str,
        known: &[&'static str],
    ) -> Option<(String, Span, Vec<Section<'a>>)> {
        let Some((at, body)) = defines(nodes, kind) else { return self.no_definition(nodes, file, kind) };
        let name = match body[0].form() {
            Some((_, [name])) => name.word().unwrap_or(kind).to_owned(),
            _ => return self.error(body[0].span, format!("expected `({kind} NAME)`")),
        };
        let is_definition = |node: &Node| matches!(node.form(), Some(("define", _)));
        if let Some((again, _)) = defines(&nodes[at + 1..], kind) {
            self.error::<()>(nodes[at + 1 + again].span, format!("the file defines a second {kind}"));
        }
        for node in nodes[..at].iter().filter(|node| !is_definition(node)) {
            self.warn(node.span, "text before `(define` is ignored");
        }
        let trailing: Vec<&Node> = nodes[at + 1..].iter().take_while(|node| !is_definition(node)).collect();
        if let Some(first) = trailing.first().filter(|node| node.list().is_some()) {
            self.warn(first.span, "a stray parenthesis ends the definition before this; it is read as part of it");
        }
        let sections = self.known_sections(body[1..].iter().chain(trailing), kind, known);
        Some((name, body[0].span, sections))
    }

    /// A misspelt or misplaced section is reported and then read, for the sake of what it declares.
    fn known_sections<'a>(
        &mut self,
        nodes: impl Iterator<Item = &'a Node>,
        kind: &str,
        known: &[&'static str],
    ) -> Vec<Section<'a>> {
        let mut sections = Vec::new();
        // One `)` too many spills all the rest of a section.
        let mut spilling = false;
        for node in nodes {
            let is_keyword = |word: &str| word.starts_with(':') || known.iter().any(|one| one[1..] == *word);
            let Some((word, body)) = node.form().filter(|form| is_keyword(form.0)) else {
                if !spilling {
                    self.error::<()>(node.span, "expected a section; is there a `)` too many before this?");
                }
                spilling = true;
                self.recovery.has_lost_types = true;
                self.recovery.skip(node);
                continue;
            };
            spilling = false;
            let keyword = if known.contains(&word) {
                Some(word)
            } else if DOMAIN_SECTIONS.contains(&word) || PROBLEM_SECTIONS.contains(&word) {
                self.error::<()>(node.head_span(), format!("`{word}` does not belong in a {kind}"));
                Some(word)
            } else {
                self.unknown_keyword(node.head_span(), word, known)
            };
            match keyword {
                Some(keyword) => sections.push((node, keyword, body)),
                None => self.recovery.skip(node),
            }
        }
        sections
    }

    fn no_definition<T>(&mut self, nodes: &[Node], file: u8, kind: &str) -> Option<T> {
        let first = nodes.first();
        if let Some((node, (head, body))) = first.and_then(|node| Some((node, node.form()?))) {
            let inner = body.first().and_then(|inner| Some((inner.head_span(), inner.form()?.0, kind)));
            for (span, word, wanted) in [(node.head_span(), head, "define")].into_iter().chain(inner) {
                if let Some(meant) = closest(word, [wanted]) {
                    return self.unknown(span, "keyword", word, Some(meant.to_owned()));
                }
            }
        }
        let span = first.map_or(Span::new(file, 0, 0), |node| node.span);
        self.error(span, format!("expected `(define ({kind} NAME) ...)`"))
    }

    fn sections(&mut self, sections: &[Section], series: &[Source]) {
        let all = |keywords: &'static [&'static str]| sections.iter().filter(move |one| keywords.contains(&one.1));
        sections.iter().for_each(|section| self.uses.note(section.0, section.1 == ":init"));
        self.declare_type("object");
        all(&[":requirements"]).for_each(|section| self.requirements(section.2));
        all(&[":types"]).for_each(|section| self.type_declarations(section.2));
        for entry in all(&[":bounds"]).flat_map(|section| section.2) {
            self.recovery.has_lost_types |= self.bounds(entry).is_none();
        }
        all(&[":constants", ":objects"]).for_each(|section| self.object_declarations(section.2));
        self.populate_types();
        all(&[":predicates"]).flat_map(|section| section.2).for_each(|entry| _ = self.predicate_declaration(entry));
        all(&[":functions"]).for_each(|section| self.function_declarations(section.2));
        all(&[":derived"]).for_each(|section| _ = self.derived_head(section.0));
        for &(node, keyword, body) in sections {
            self.scope.clear();
            self.controls.clear();
            self.recovery.forget_variables();
            self.context = Context::default();
            match keyword {
                ":action" | ":process" | ":event" | ":constraint" => self.schema(node, keyword, body),
                ":durative-action" => self.durative_action(node, body),
                ":derived" => self.derivation(node),
                ":constraints" => self.trajectory_constraints(body),
                ":domain" => self.domain_reference(node),
                ":goal" => self.goal(node),
                ":metric" => self.metric(node),
                _ => None,
            };
        }
        self.scope.clear();
        self.controls.clear();
        self.context = Context::default();
        self.initial_state(all(&[":init"]).flat_map(|section| section.2));
        if !self.has_errors() {
            self.series(series, 2);
        }
        self.model.timed.sort_by(|a, b| a.time.total_cmp(&b.time).then(a.phase.cmp(&b.phase)));
        self.start_counters_at_zero();
        self.close_preferences();
        self.stratify();
    }
}
