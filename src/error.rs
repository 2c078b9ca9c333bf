//! The one error type of the library.

use crate::pddl::{Diagnostic, Severity, Source};

/// What kind of fault an [`Error`] is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// A file or a state is faulty.
    Input,
    /// The task uses something that hyplan does not support, or an attachment that was not supplied.
    Unsupported,
    /// The ground task passes a limit.
    TooLarge,
    /// An option has a value that makes no sense.
    Options,
}

/// Why a request could not be carried out. `Display` gives every message, each with its place and source line.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{text}")]
pub struct Error {
    kind: ErrorKind,
    text: String,
}

impl Error {
    /// The most serious kind among its messages.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    pub(crate) fn new(kind: ErrorKind, message: impl std::fmt::Display) -> Self {
        Self { kind, text: format!("error: {message}") }
    }

    pub(crate) fn of(diagnostics: &[Diagnostic], sources: &[Source]) -> Self {
        let kind = match diagnostics.iter().map(|diagnostic| diagnostic.severity).max() {
            Some(Severity::Unsupported) => ErrorKind::Unsupported,
            Some(Severity::TooLarge) => ErrorKind::TooLarge,
            _ => ErrorKind::Input,
        };
        Self { kind, text: Diagnostic::render_all(diagnostics, sources).join("\n\n") }
    }
}
