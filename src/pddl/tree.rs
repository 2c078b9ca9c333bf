//! Text to a located tree of lists and words.

use super::{Diagnostic, Severity, Source, Span};
use pest::Parser;
use unicode_normalization::UnicodeNormalization;

/// The deepest nesting of parentheses. It bounds every recursion over terms and formulas.
pub const MAX_DEPTH: usize = 1000;

#[derive(pest_derive::Parser)]
#[grammar = "pddl/pddl.pest"]
struct Tokens;

#[derive(Clone, Debug)]
pub struct Node {
    pub span: Span,
    pub kind: Kind,
}

#[derive(Clone, Debug)]
pub enum Kind {
    Word(String),
    Number(f64),
    List(Vec<Node>),
}

impl Node {
    pub fn word(&self) -> Option<&str> {
        if let Kind::Word(word) = &self.kind { Some(word) } else { None }
    }

    pub fn list(&self) -> Option<&[Node]> {
        if let Kind::List(items) = &self.kind { Some(items) } else { None }
    }

    /// A list that starts with a word: that word, and the rest.
    pub fn form(&self) -> Option<(&str, &[Node])> {
        let (head, rest) = self.list()?.split_first()?;
        Some((head.word()?, rest))
    }

    /// The place of a list's first item, or of the node itself.
    pub fn head_span(&self) -> Span {
        self.list().and_then(<[Node]>::first).map_or(self.span, |head| head.span)
    }

    /// The parts of nested `and`s. The empty list has none.
    pub fn conjuncts(&self) -> Vec<&Node> {
        match self.form() {
            Some(("and", parts)) => parts.iter().flat_map(Node::conjuncts).collect(),
            _ if self.list().is_some_and(<[Node]>::is_empty) => Vec::new(),
            _ => vec![self],
        }
    }
}

/// The one spelling of a name: lower case, with accents composed, and a word processor's dashes as hyphens.
pub fn canonical(word: &str) -> String {
    if word.is_ascii() {
        word.to_ascii_lowercase()
    } else {
        word.to_lowercase().replace(['\u{2212}', '\u{2013}', '\u{2014}'], "-").nfc().collect()
    }
}

/// The top-level nodes of a file, or `None` if it has no tree.
pub fn parse(source: &Source, file: u8, diagnostics: &mut Vec<Diagnostic>) -> Option<Vec<Node>> {
    if !source.readable(file, diagnostics) {
        return None;
    }
    let mut report = |severity, span, message: &str| diagnostics.push(Diagnostic::new(severity, span, message));
    let Ok(tokens) = Tokens::parse(Rule::file, &source.text) else {
        report(Severity::Error, Span::new(file, 0, 0), "the file cannot be split into words");
        return None;
    };
    let mut open: Vec<(Span, Vec<Node>)> = Vec::new();
    let mut items = Vec::new();
    // The list that is open where a section first starts too deep: the likely place of a missing parenthesis.
    let mut suspect = None;
    for token in tokens.flatten() {
        let mut span = Span::new(file, token.as_span().start(), token.as_span().end());
        let kind = match token.as_rule() {
            Rule::open if open.len() == MAX_DEPTH => {
                report(Severity::Error, span, &format!("parentheses nest deeper than the limit of {MAX_DEPTH}"));
                return None;
            }
            Rule::open => {
                open.push((span, std::mem::take(&mut items)));
                continue;
            }
            Rule::close => {
                let Some((start, outer)) = open.pop() else {
                    report(Severity::Warning, span, "this parenthesis closes nothing, and is ignored");
                    continue;
                };
                span.start = start.start;
                Kind::List(std::mem::replace(&mut items, outer))
            }
            Rule::number => {
                let value = canonical(token.as_str()).parse().ok().filter(|value: &f64| value.is_finite());
                if value.is_none() {
                    report(Severity::Error, span, "this number is too large");
                }
                Kind::Number(value.unwrap_or(0.0))
            }
            Rule::split_variable => {
                report(Severity::Warning, span, "the space after `?` is ignored");
                Kind::Word(canonical(token.as_str()).split_whitespace().collect())
            }
            Rule::glued_operator => {
                report(Severity::Warning, span, "an operator needs a space after it; it is read as if it had one");
                Kind::Word(token.as_str().to_owned())
            }
            Rule::word => {
                if token.as_str().starts_with(':') && items.is_empty() && open.len() > 2 {
                    suspect = suspect.or(Some(open[open.len() - 2].0));
                }
                Kind::Word(canonical(token.as_str()))
            }
            _ => continue,
        };
        items.push(Node { span, kind });
    }
    if let Some((span, _)) = open.last() {
        report(Severity::Error, suspect.unwrap_or(*span), "this parenthesis is never closed");
        return None;
    }
    Some(items)
}
