//! Lets any thread stop the pipeline.

use std::sync::Arc;

use tokio::sync::Notify;

/// The router listens. Once it drops its rings, every other thread's queues close in turn.
#[derive(Debug, Default)]
pub(super) struct Alarm(Notify);

pub(super) struct PanicGuard(Arc<Alarm>);

impl Alarm {
    pub(super) fn raise(&self) {
        self.0.notify_one();
    }

    pub(super) async fn raised(&self) {
        self.0.notified().await;
    }

    /// A guard that raises the alarm if its thread unwinds.
    pub(super) fn on_panic(self: &Arc<Self>) -> PanicGuard {
        PanicGuard(self.clone())
    }
}

impl Drop for PanicGuard {
    fn drop(&mut self) {
        if std::thread::panicking() {
            self.0.raise();
        }
    }
}
