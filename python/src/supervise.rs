//! Long calls. The work runs on a thread of its own, while the caller's thread lets go of the interpreter and takes it back
//! only to run callbacks and signal handlers.

use hyplan::{Cancel, Plan, Statistics};
use pyo3::prelude::*;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

const POLL: Duration = Duration::from_millis(20);

/// The first exception that a problem's attachments have raised, until it is reported.
#[derive(Default)]
pub struct Mishap(Mutex<Option<PyErr>>);

impl Mishap {
    fn slot(&self) -> MutexGuard<'_, Option<PyErr>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Calls into Python, unless something has been raised already.
    pub fn guard<T>(&self, call: impl FnOnce(Python) -> PyResult<T>) -> Option<T> {
        let is_sound = self.slot().is_none();
        let result = is_sound.then(|| Python::attach(call))?;
        result.map_err(|error| _ = self.slot().get_or_insert(error)).ok()
    }

    fn has_happened(&self) -> bool {
        self.slot().is_some()
    }

    pub fn report(&self) -> PyResult<()> {
        let error = self.slot().take();
        error.map_or(Ok(()), Err)
    }
}

pub enum News {
    Progress(Statistics),
    Better(Plan),
}

pub type Tell = Arc<dyn Fn(News) + Send + Sync>;

/// Runs `work`, and gives what it tells to `hear`. Anything that is raised meanwhile cancels it, and is returned with its
/// result.
pub fn supervise<T: Send>(
    py: Python,
    cancel: &Cancel,
    mishap: &Mishap,
    hear: impl Fn(Python, News) -> PyResult<()> + Sync,
    work: impl FnOnce(Tell) -> T + Send,
) -> (T, PyResult<()>) {
    let (result, trouble) = py.detach(|| {
        std::thread::scope(|scope| {
            let ((sender, news), mut trouble) = (mpsc::channel(), Ok(()));
            let teller = sender.clone();
            let worker = scope.spawn(move || {
                let result = work(Arc::new(move |item| drop(teller.send(Some(item)))));
                drop(sender.send(None));
                result
            });
            loop {
                let item = match news.recv_timeout(POLL) {
                    Ok(item @ Some(_)) => item,
                    Err(RecvTimeoutError::Timeout) if !worker.is_finished() => None,
                    _ => break,
                };
                let attend = |py: Python| item.map_or(Ok(()), |item| hear(py, item)).and_then(|()| py.check_signals());
                trouble = trouble.and_then(|()| Python::attach(attend));
                if trouble.is_err() || mishap.has_happened() {
                    cancel.cancel();
                }
            }
            (worker.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)), trouble)
        })
    });
    (result, mishap.report().and(trouble))
}
