//! Limits on time, work and memory, and cancellation. Every long loop polls them.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};

/// Stops a run from another thread. Clones share one flag.
#[derive(Clone, Debug, Default)]
pub struct Cancel(Arc<AtomicBool>);

/// Shares a flag that something else raises, such as a signal handler.
impl From<Arc<AtomicBool>> for Cancel {
    fn from(flag: Arc<AtomicBool>) -> Self {
        Self(flag)
    }
}

impl Cancel {
    /// A flag that is not yet raised.
    pub fn new() -> Self {
        Self::default()
    }

    /// Asks every run that holds this flag to stop.
    pub fn cancel(&self) {
        self.0.store(true, Relaxed);
    }

    pub(crate) fn lower(&self) {
        self.0.store(false, Relaxed);
    }

    pub(crate) fn is_raised(&self) -> bool {
        self.0.load(Relaxed)
    }
}

/// Why work ended early.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Halt {
    Time,
    Memory,
    Cancelled,
}

/// Reading the resident size is a system call, so it is done once in this many microseconds.
const MEMORY_POLL: u64 = 2000;
/// Work stops at this share of the memory limit, which leaves room for a table that doubles between two polls.
const MEMORY_SHARE: f64 = 0.88;

/// A plan that has been found may still be judged for this long after the time limit.
const GRACE: Duration = Duration::from_millis(500);

#[derive(Debug)]
pub struct Limits {
    started: Instant,
    time: Option<Duration>,
    bytes: Option<f64>,
    /// The most work that search may report through `charge`, and what it has reported.
    work: Option<u64>,
    spent: AtomicU64,
    cancel: Cancel,
    /// Raised when one of several threads has made the others' work needless.
    pub settled: Cancel,
    next_poll: AtomicU64,
}

impl Limits {
    pub fn new(started: Instant, time: Option<Duration>, megabytes: Option<u64>, cancel: Cancel) -> Self {
        let bytes = megabytes.map(|megabytes| megabytes as f64 * 1048576.0 * MEMORY_SHARE);
        let (spent, next_poll) = (AtomicU64::new(0), AtomicU64::new(0));
        Self { started, time, bytes, work: None, spent, cancel, settled: Cancel::new(), next_poll }
    }

    pub fn with_work(self, work: Option<u64>) -> Self {
        Self { work, ..self }
    }

    /// The limits for judging a plan that has been found: a little more time, and no others.
    pub fn with_grace(&self) -> Self {
        self.extended_by(GRACE)
    }

    /// A later time limit, if there is one, and no others.
    pub fn extended_by(&self, more: Duration) -> Self {
        Self::new(self.started, self.time.map(|limit| limit.saturating_add(more)), None, Cancel::new())
    }

    /// Counts work against its limit.
    pub fn charge(&self, work: u64) {
        self.spent.fetch_add(work, Relaxed);
    }

    pub fn remaining_work(&self) -> u64 {
        self.work.map_or(u64::MAX, |most| most.saturating_sub(self.spent.load(Relaxed)))
    }

    pub fn none() -> Self {
        Self::new(Instant::now(), None, None, Cancel::new())
    }

    pub fn elapsed(&self) -> Duration {
        self.started.elapsed()
    }

    /// `None` if there is no time limit.
    pub fn time_left(&self) -> Option<Duration> {
        self.time.map(|limit| limit.saturating_sub(self.elapsed()))
    }

    pub fn remaining(&self) -> Duration {
        self.time_left().unwrap_or(Duration::MAX)
    }

    pub fn check(&self) -> Result<(), Halt> {
        if self.cancel.is_raised() || self.settled.is_raised() {
            return Err(Halt::Cancelled);
        }
        let elapsed = self.elapsed();
        if self.time.is_some_and(|limit| elapsed >= limit)
            || self.work.is_some_and(|limit| self.spent.load(Relaxed) >= limit)
        {
            return Err(Halt::Time);
        }
        if let Some(limit) = self.bytes
            && elapsed.as_micros() as u64 >= self.next_poll.load(Relaxed)
        {
            if resident_bytes() > limit {
                return Err(Halt::Memory);
            }
            self.next_poll.store(elapsed.as_micros() as u64 + MEMORY_POLL, Relaxed);
        }
        Ok(())
    }
}

/// The resident size of this process, or its peak where there is no `/proc`.
pub fn resident_bytes() -> f64 {
    let pages = std::fs::read_to_string("/proc/self/statm").ok();
    if let Some(pages) = pages.and_then(|text| text.split(' ').nth(1)?.parse::<f64>().ok()) {
        // SAFETY: `sysconf` has no preconditions.
        return pages * unsafe { libc::sysconf(libc::_SC_PAGESIZE) } as f64;
    }
    // SAFETY: `rusage` is plain data, and `getrusage` only fills it in.
    let usage = unsafe {
        let mut usage: libc::rusage = std::mem::zeroed();
        libc::getrusage(libc::RUSAGE_SELF, &mut usage);
        usage
    };
    usage.ru_maxrss as f64 * if cfg!(target_os = "macos") { 1.0 } else { 1024.0 }
}

/// Enough stack for the deepest input that the reader accepts.
pub const STACK_BYTES: usize = 128 << 20;

/// Runs `work` on a stack of `STACK_BYTES`, whatever the caller's thread has.
pub fn with_stack<T>(work: impl FnOnce() -> T) -> T {
    stacker::maybe_grow(STACK_BYTES / 2, STACK_BYTES, work)
}
