//! What all subcommands share: flags, files, exit codes, and the process itself.

mod exit;
pub mod files;
pub mod flags;

pub use exit::{Exit, Failure, Result};
pub use files::say;

use std::sync::Arc;
use std::sync::atomic::AtomicBool;

/// A flag that Ctrl-C and SIGTERM raise.
pub fn interrupt_flag() -> Arc<AtomicBool> {
    let flag = Arc::new(AtomicBool::new(false));
    for signal in [signal_hook::consts::SIGINT, signal_hook::consts::SIGTERM] {
        // Without the handler the signal just ends the process, as it would any other.
        let _ = signal_hook::flag::register(signal, Arc::clone(&flag));
    }
    flag
}

/// A process's resident size, or 0 where there is no `/proc`.
pub fn resident_megabytes(process: u32) -> f64 {
    let status = std::fs::read_to_string(format!("/proc/{process}/status")).unwrap_or_default();
    let line = status.lines().find_map(|line| line.strip_prefix("VmRSS:"));
    line.and_then(|line| line.split_whitespace().next()?.parse().ok()).unwrap_or(0.0) / 1024.0
}
