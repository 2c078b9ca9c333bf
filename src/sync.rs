//! Locks on what threads share.

use std::sync::{Mutex, MutexGuard, PoisonError};

/// Takes a lock even if another thread has panicked while holding it, so that the best plan so far is not lost.
pub fn locked<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
