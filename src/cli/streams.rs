//! A command's standard output and signals: the process's own, or those of an embedding call.

use std::cell::RefCell;
use std::io::{self, Write};
use std::sync::{Arc, Mutex};

use tokio::sync::watch;

use crate::lock::locked;
use crate::service::Signals;

/// Stands in for the process's standard output and signals.
#[derive(Clone, Default)]
pub struct Call {
    pub(super) written: Arc<Mutex<Vec<u8>>>,
    pub(super) stop: watch::Sender<bool>,
}

thread_local!(pub(super) static CURRENT: RefCell<Option<Call>> = const { RefCell::new(None) });

impl Write for Call {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        locked(&self.written).write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

pub(super) fn stdout() -> Box<dyn Write + Send> {
    CURRENT
        .with_borrow(Clone::clone)
        .map_or_else(|| Box::new(io::stdout()) as _, |call| Box::new(call) as _)
}

pub(super) fn signals() -> io::Result<Signals> {
    CURRENT
        .with_borrow(Clone::clone)
        .map_or_else(|| Signals::watch(false), |call| Ok(Signals::of(call.stop.subscribe())))
}
