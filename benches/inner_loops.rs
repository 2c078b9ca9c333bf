//! The time and the heap allocations of one wait and one estimate, on the first instance of each bundled domain.
//!
//!     cargo bench --features benchmarks

use hyplan::{Loader, Source};
use std::alloc::{GlobalAlloc, Layout, System};
use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};

/// More than one pass over the sampled states, so that every cache is warm.
const BATCH: u64 = 100;
const SPAN: Duration = Duration::from_millis(150);

static ALLOCATIONS: AtomicU64 = AtomicU64::new(0);

struct Counting;

// SAFETY: every call is passed on unchanged.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        ALLOCATIONS.fetch_add(1, Relaxed);
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        unsafe { System.dealloc(pointer, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Counting = Counting;

/// Microseconds and allocations for each call.
fn measure(operation: &mut dyn FnMut()) -> (f64, f64) {
    (0..BATCH).for_each(|_| operation());
    let (started, before, mut calls) = (Instant::now(), ALLOCATIONS.load(Relaxed), 0.0);
    while started.elapsed() < SPAN {
        (0..BATCH).for_each(|_| operation());
        calls += BATCH as f64;
    }
    (1e6 * started.elapsed().as_secs_f64() / calls, (ALLOCATIONS.load(Relaxed) - before) as f64 / calls)
}

fn entries(folder: &Path) -> std::io::Result<BTreeSet<PathBuf>> {
    folder.read_dir()?.map(|entry| Ok(entry?.path())).collect()
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let folders = entries(concat!(env!("CARGO_MANIFEST_DIR"), "/domains").as_ref())?;
    for (index, folder) in folders.into_iter().filter(|path| path.is_dir()).enumerate() {
        let instance = entries(&folder.join("instances"))?.pop_first().ok_or("a domain has no instance")?;
        let problem = Loader::new().load(Source::open(&folder.join("domain.pddl"))?, Source::open(&instance)?)?;
        let (mut names, mut cells) = (Vec::new(), Vec::new());
        hyplan::measure::each_operation(&problem, |name, operation| {
            let (time, allocations) = measure(operation);
            names.push(name.to_owned());
            cells.push(format!("{time:.2} ({allocations:.1})"));
        });
        if index == 0 {
            println!("| µs (allocations) | {} |\n|---|{}", names.join(" | "), "--:|".repeat(names.len()));
        }
        println!("| {} | {} |", folder.file_name().unwrap_or_default().display(), cells.join(" | "));
    }
    Ok(())
}
