//! Watches the parts that may block, and hears the stop, on a thread that none of them can hold up.

use std::io;
use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::sync::watch;

use crate::metrics::Metrics;

const CHECK_EVERY: Duration = Duration::from_millis(250);

/// Its thread ends when this is dropped.
pub(super) struct Supervisor {
    stopping: watch::Receiver<bool>,
}

impl Supervisor {
    /// A live run goes on through a stall, which is reported. A replay waits, as for a pager, and
    /// can be stopped meanwhile only by ending the process.
    pub(super) fn start(
        metrics: Arc<Metrics>,
        is_live: bool,
        stop: impl Future<Output = ()> + Send + 'static,
    ) -> io::Result<Self> {
        let (stopped, stopping) = watch::channel(false);
        let runtime = tokio::runtime::Builder::new_current_thread().enable_time().build()?;
        let watch = async move {
            let mut stop = std::pin::pin!(stop);
            loop {
                let is_stopping = *stopped.borrow();
                tokio::select! {
                    () = stopped.closed() => return,
                    // Stored even if nobody listens, since `stop` may not be polled again.
                    () = &mut stop, if !is_stopping => {
                        stopped.send_replace(true);
                    }
                    () = tokio::time::sleep(CHECK_EVERY) => {}
                }
                if is_live {
                    metrics.check_probes(Instant::now());
                } else if let Some(probe) =
                    metrics.all_probes().iter().find(|probe| is_stopping && probe.is_stalled())
                {
                    crate::log::abort(format!("stopped while {} was stalled", probe.name));
                }
            }
        };
        std::thread::Builder::new()
            .name("supervisor".into())
            .spawn(move || runtime.block_on(watch))?;
        Ok(Self { stopping })
    }

    pub(super) fn is_stopping(&self) -> bool {
        *self.stopping.borrow()
    }

    pub(super) fn stopped(&self) -> impl Future<Output = ()> + use<> {
        let mut stopping = self.stopping.clone();
        // The thread lives as long as this does.
        async move { _ = stopping.wait_for(|&is_stopping| is_stopping).await }
    }
}
