//! Exit codes, and the one place where outcomes and errors are mapped to them.

use hyplan::{ErrorKind, Status, Verdict};
use std::fmt::Display;

/// The codes from 11 up, 13 aside, are Fast Downward's.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Exit {
    Success = 0,
    Invalid = 1,
    Usage = 2,
    Unsolvable = 11,
    NoPlan = 12,
    Undecided = 13,
    OutOfMemory = 22,
    OutOfTime = 23,
    Input = 31,
    Internal = 32,
    Unsupported = 34,
}

impl From<Status> for Exit {
    fn from(status: Status) -> Self {
        match status {
            Status::Solved => Self::Success,
            Status::Unsolvable => Self::Unsolvable,
            Status::OutOfTime => Self::OutOfTime,
            Status::OutOfMemory => Self::OutOfMemory,
            _ => Self::NoPlan,
        }
    }
}

impl From<Verdict> for Exit {
    fn from(verdict: Verdict) -> Self {
        match verdict {
            Verdict::Valid => Self::Success,
            Verdict::Invalid => Self::Invalid,
            Verdict::Unknown => Self::Undecided,
        }
    }
}

#[derive(Debug)]
pub struct Failure {
    pub exit: Exit,
    pub message: String,
}

pub type Result<T> = std::result::Result<T, Failure>;

impl Exit {
    pub fn because(self, message: impl Display) -> Failure {
        Failure { exit: self, message: format!("error: {message}") }
    }
}

impl From<hyplan::Error> for Failure {
    fn from(error: hyplan::Error) -> Self {
        let exit = match error.kind() {
            ErrorKind::Unsupported => Exit::Unsupported,
            ErrorKind::TooLarge => Exit::OutOfMemory,
            ErrorKind::Options => Exit::Usage,
            _ => Exit::Input,
        };
        Self { exit, message: error.to_string() }
    }
}
