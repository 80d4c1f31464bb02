//! A key that one process holds for as long as it keeps writing it.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};

use async_nats::jetstream::kv::{Operation, Store};
use serde::{Deserialize, Serialize};
use tokio::sync::watch;
use tokio::time::{Instant, sleep};

use super::LEASE;
use super::retry::{RETRY, Retries, asked};

/// What a lease's key holds.
#[derive(Debug, Serialize, Deserialize)]
pub(super) struct Holding {
    pub(super) owner: String,
    /// For a partition, the last message of the log that has been applied.
    pub(super) applied: u64,
    /// For a partition, the ticks that the log has dropped unread.
    #[serde(default)]
    pub(super) lost: u64,
}

/// The owner's figures, which each renewal publishes.
#[derive(Debug, Default)]
pub(super) struct Progress {
    pub(super) applied: AtomicU64,
    pub(super) lost: AtomicU64,
    /// Whether the portfolios have had a report since this was cleared. It is not published.
    pub(super) has_reported: AtomicBool,
}

pub(super) async fn holding(leases: &Store, key: &str) -> anyhow::Result<Option<(Holding, u64)>> {
    let entry = asked(leases.entry(key)).await?.filter(|entry| entry.operation == Operation::Put);
    entry.map(|entry| Ok((serde_json::from_slice(&entry.value)?, entry.revision))).transpose()
}

/// Lets the work under a lease check that it still holds.
#[derive(Debug, Clone)]
pub(super) struct LeaseGuard {
    /// When the lease lapses, and the revision at which it was taken. Later holders have higher ones.
    terms: watch::Receiver<(Instant, u64)>,
    pub(super) progress: Arc<Progress>,
}

impl LeaseGuard {
    /// Waits while the lease is in doubt, and returns its fence.
    pub(super) async fn assured(&self) -> u64 {
        let mut terms = self.terms.clone();
        let fence =
            terms.wait_for(|(until, _)| Instant::now() < *until).await.map(|terms| terms.1).ok();
        match fence {
            Some(fence) => fence,
            // The lease is lost, and the work is about to be dropped.
            None => std::future::pending().await,
        }
    }
}

pub(super) struct Lease {
    leases: Store,
    key: String,
    owner: String,
    revision: u64,
    terms: watch::Sender<(Instant, u64)>,
    progress: Arc<Progress>,
}

impl Lease {
    /// None if another holds it.
    pub(super) async fn acquire(
        leases: &Store,
        key: String,
        owner: &str,
    ) -> anyhow::Result<Option<Self>> {
        let terms = watch::Sender::new((Instant::now(), 0));
        let mut lease = Self {
            leases: leases.clone(),
            key,
            owner: owner.into(),
            revision: 0,
            terms,
            progress: Arc::default(),
        };
        match lease.create().await {
            Ok(()) => Ok(Some(lease)),
            Err(error) => holding(leases, &lease.key).await?.map(|_| None).ok_or(error),
        }
    }

    pub(super) fn guard(&self) -> LeaseGuard {
        LeaseGuard { terms: self.terms.subscribe(), progress: self.progress.clone() }
    }

    fn value(&self) -> bytes::Bytes {
        serde_json::to_vec(&Holding {
            owner: self.owner.clone(),
            applied: self.progress.applied.load(Ordering::Relaxed),
            lost: self.progress.lost.load(Ordering::Relaxed),
        })
        .unwrap_or_default()
        .into()
    }

    async fn create(&mut self) -> anyhow::Result<()> {
        let sent = Instant::now();
        self.revision = asked(self.leases.create(&self.key, self.value())).await?;
        self.terms.send_replace((sent + LEASE, self.revision));
        Ok(())
    }

    /// Renews the lease, and returns once another has it.
    pub(super) async fn keep(&mut self, retries: &Retries) {
        loop {
            sleep(LEASE / 4).await;
            let mut attempts = retries.begin("renew a lease");
            while let Err(error) = self.renew().await {
                attempts.fail(&error);
                match holding(&self.leases, &self.key).await {
                    // A write that seemed to fail may have been made.
                    Ok(Some((held, revision))) if held.owner == self.owner => {
                        self.revision = revision
                    }
                    // A replica that lags can still show the holder before us.
                    Ok(Some((_, revision))) if revision > self.revision => return,
                    Ok(None) => drop(self.create().await),
                    _ => {}
                }
                sleep(RETRY).await;
            }
        }
    }

    async fn renew(&mut self) -> anyhow::Result<()> {
        let sent = Instant::now();
        self.revision = asked(self.leases.update(&self.key, self.value(), self.revision)).await?;
        self.terms.send_modify(|terms| terms.0 = sent + LEASE);
        Ok(())
    }

    pub(super) async fn release(self) {
        // A renewal may have been cut short, so the revision is looked up. At worst it lapses.
        if let Ok(Some((_, revision))) = holding(&self.leases, &self.key)
            .await
            .map(|held| held.filter(|(held, _)| held.owner == self.owner))
        {
            let _ = asked(self.leases.delete_expect_revision(&self.key, Some(revision))).await;
        }
    }
}
