//! Located messages about input, and their rendering with the source line.

use super::{Source, Span};
use codespan_reporting::diagnostic::{self as report, Label};
use codespan_reporting::files::SimpleFile;
use codespan_reporting::term::{self, Chars, Config, DisplayStyle};

/// Ordered so that the greatest of several decides the exit code.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Severity {
    Warning,
    /// The ground task passes a limit.
    TooLarge,
    Error,
    /// It outranks errors, because a construct that is skipped can cause them.
    Unsupported,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Diagnostic {
    pub severity: Severity,
    pub span: Span,
    pub message: String,
    pub help: Option<String>,
}

/// A longer source line is shown as an excerpt.
const LONGEST_LINE: usize = 240;
const MOST_SHOWN: usize = 100;

impl Diagnostic {
    pub fn new(severity: Severity, span: Span, message: impl Into<String>) -> Self {
        Self { severity, span, message: message.into(), help: None }
    }

    pub fn suggest(&mut self, name: Option<impl AsRef<str>>) {
        self.help = name.map(|name| format!("did you mean `{}`?", name.as_ref()));
    }

    /// The most severe diagnostics, in the order of their places. `sources` is indexed by `Span::file`.
    pub fn render_all(diagnostics: &[Diagnostic], sources: &[Source]) -> Vec<String> {
        let mut shown: Vec<&Diagnostic> = diagnostics.iter().collect();
        shown.sort_by_key(|diagnostic| (diagnostic.severity == Severity::Warning, diagnostic.span));
        shown.dedup();
        let hidden = shown.len().saturating_sub(MOST_SHOWN);
        shown.truncate(MOST_SHOWN);
        shown.sort_by_key(|diagnostic| diagnostic.span);
        let mut texts: Vec<String> = shown.iter().map(|one| one.render(&sources[one.span.file as usize])).collect();
        texts.extend((hidden > 0).then(|| format!("{hidden} more messages are not shown")));
        texts
    }

    fn render(&self, source: &Source) -> String {
        let (text, start) = (&source.text, self.span.start as usize);
        let line_start = text[..start].rfind('\n').map_or(0, |at| at + 1);
        let line_end = text[start..].find('\n').map_or(text.len(), |at| start + at);
        let severity =
            if self.severity == Severity::Warning { report::Severity::Warning } else { report::Severity::Error };
        let message = report::Diagnostic::new(severity)
            .with_message(self.message.chars().take(2 * LONGEST_LINE).collect::<String>())
            .with_label(Label::primary((), start..line_end.min(self.span.end as usize)))
            .with_notes(self.help.iter().cloned().collect());
        let long = line_end - line_start > LONGEST_LINE;
        let display_style = if long { DisplayStyle::Medium } else { DisplayStyle::Rich };
        let config = Config { display_style, chars: Chars::ascii(), ..Config::default() };
        let mut rendered = term::emit_into_string(&config, &SimpleFile::new(&source.name, text), &message)
            .unwrap_or_else(|_| format!("{}: {}", source.name, self.message));
        if long {
            rendered += "   | ";
            rendered.extend(text[start..line_end].chars().take(80));
        }
        // A file's control characters must not reach the terminal.
        rendered.trim_end().replace(|c: char| c.is_control() && c != '\n', "\u{fffd}")
    }
}

/// The candidate that `name` is most likely a misspelling of, if any is near enough.
pub fn closest<'a>(name: &str, candidates: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    if name.len() > 100 {
        return None;
    }
    let reach = (name.chars().count() / 4).clamp(1, 3);
    let near = candidates.into_iter().filter(|other| other.len().abs_diff(name.len()) <= 2 * reach && *other != name);
    let scored = near.map(|other| (strsim::osa_distance(name, other), other));
    scored.filter(|&(distance, _)| distance <= reach && distance < name.chars().count()).min().map(|found| found.1)
}
