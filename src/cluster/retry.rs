//! Requests to the server, and what is reported while they fail.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use anyhow::Context;

use crate::lock::locked;
use crate::metrics::Metrics;

/// For any one request. A server that is restarting answers none, so all are tried again.
pub(super) const TIMEOUT: Duration = Duration::from_secs(2);
pub(super) const RETRY: Duration = Duration::from_millis(200);
/// Electing a leader takes less.
const REPORT_AFTER: Duration = Duration::from_secs(3);

/// One request, with a limit on its time.
pub(super) async fn asked<T, E: Into<anyhow::Error>>(
    request: impl Future<Output = Result<T, E>>,
) -> anyhow::Result<T> {
    tokio::time::timeout(TIMEOUT, request)
        .await
        .context("NATS does not answer")?
        .map_err(Into::into)
}

/// Makes one fault of the many partitions that may be failing at the same task.
#[derive(Clone)]
pub(super) struct Retries {
    metrics: Arc<Metrics>,
    failing: Arc<Mutex<HashMap<&'static str, usize>>>,
}

/// The attempts at one task. Its fault ends when it is dropped.
pub(super) struct Attempts<'a> {
    retries: &'a Retries,
    task: &'static str,
    began: Instant,
    is_reported: bool,
}

impl Retries {
    pub(super) fn new(metrics: Arc<Metrics>) -> Self {
        Self { metrics, failing: Arc::default() }
    }

    /// `task` completes "cannot".
    pub(super) fn begin(&self, task: &'static str) -> Attempts<'_> {
        Attempts { retries: self, task, began: Instant::now(), is_reported: false }
    }

    pub(super) async fn until_done<T, F: Future<Output = anyhow::Result<T>>>(
        &self,
        task: &'static str,
        mut attempt: impl FnMut() -> F,
    ) -> T {
        let mut attempts = self.begin(task);
        loop {
            match attempt().await {
                Ok(value) => return value,
                Err(error) => attempts.fail(&error),
            }
            tokio::time::sleep(RETRY).await;
        }
    }
}

impl Attempts<'_> {
    pub(super) fn fail(&mut self, error: &anyhow::Error) {
        if self.is_reported || self.began.elapsed() < REPORT_AFTER {
            return;
        }
        self.is_reported = true;
        let mut failing = locked(&self.retries.failing);
        *failing.entry(self.task).or_default() += 1;
        // The client's errors already hold their causes' words.
        self.retries.metrics.report(self.task, Err(format!("cannot {} yet: {error}", self.task)));
    }
}

impl Drop for Attempts<'_> {
    fn drop(&mut self) {
        if self.is_reported
            && let Some(count) = locked(&self.retries.failing).get_mut(self.task)
        {
            *count -= 1;
            if *count == 0 {
                self.retries.metrics.forget_fault(self.task);
            }
        }
    }
}
