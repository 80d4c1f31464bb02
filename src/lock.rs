//! Locking without poison.

use std::sync::{Mutex, MutexGuard, PoisonError};

/// A panic ends the process anyway, so a poisoned lock needs no second report.
pub(crate) fn locked<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
