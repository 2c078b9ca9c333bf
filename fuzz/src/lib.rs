//! The readers and the grounder, through the library's public interface.

use hyplan::{Loader, Plan, PlanOptions, Source};
use std::sync::Arc;
use std::time::Duration;

pub const DOMAIN: &[u8] = include_bytes!("../../tests/fixtures/features-domain.pddl");
pub const PROBLEM: &[u8] = include_bytes!("../../tests/fixtures/features-problem.pddl");

/// A task that reads is grounded, and its search is stopped as it starts.
pub fn read_task(domain: &[u8], problem: &[u8]) {
    let loaded = Loader::new().load(Source::from_bytes("domain", domain), Source::from_bytes("problem", problem));
    let mut options = PlanOptions::default();
    let cancel = options.cancel.clone();
    options.time_limit = Some(Duration::from_millis(100));
    options.on_progress = Some(Arc::new(move |_| cancel.cancel()));
    let _ = loaded.and_then(|problem| problem.plan(&options));
}

/// A plan that reads must also read back from its own text.
pub fn read_plan(bytes: &[u8]) {
    if let Ok((plan, _)) = Plan::read(Source::from_bytes("plan", bytes)) {
        let again = plan.to_string().parse::<Plan>().ok();
        assert_eq!(again.map(|again| again.steps.len()), Some(plan.steps.len()));
    }
}

/// Makes a program of a closure on bytes: a fuzzer, or else one that calls it on each file that is named.
#[macro_export]
macro_rules! target {
    (|$bytes:ident: &[u8]| $body:expr) => {
        #[cfg(feature = "libfuzzer")]
        libfuzzer_sys::fuzz_target!(|$bytes: &[u8]| $body);

        #[cfg(not(feature = "libfuzzer"))]
        fn main() -> std::io::Result<()> {
            let run = |$bytes: &[u8]| $body;
            std::env::args_os().skip(1).try_for_each(|path| std::fs::read(path).map(|bytes| run(&bytes)))
        }
    };
}
