//! A key that one process holds for as long as it keeps writing it.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use async_nats::jetstream::kv::{Operation, Store};
use serde::{Deserialize, Serialize};
use tokio::sync::watch;
use tokio::time::{Instant, sleep};

use super::{LEASE, RETRY, asked};

/// What a lease's key holds.
#[derive(Debug, Serialize, Deserialize)]
pub(super) struct Holding {
    pub(super) owner: String,
    /// For a partition, the last message of the log that has been applied.
    pub(super) applied: u64,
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
    pub(super) applied: Arc<AtomicU64>,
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
    applied: Arc<AtomicU64>,
}

impl Lease {
    /// None if another holds it, or if the server does not answer.
    pub(super) async fn acquire(leases: &Store, key: String, owner: &str) -> Option<Self> {
        let terms = watch::Sender::new((Instant::now(), 0));
        let mut lease = Self {
            leases: leases.clone(),
            key,
            owner: owner.into(),
            revision: 0,
            terms,
            applied: Arc::default(),
        };
        lease.create().await.ok().map(|()| lease)
    }

    pub(super) fn guard(&self) -> LeaseGuard {
        LeaseGuard { terms: self.terms.subscribe(), applied: self.applied.clone() }
    }

    fn value(&self) -> bytes::Bytes {
        serde_json::to_vec(&Holding {
            owner: self.owner.clone(),
            applied: self.applied.load(Ordering::Relaxed),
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
    pub(super) async fn keep(&mut self) {
        let mut pause = LEASE / 4;
        loop {
            sleep(pause).await;
            let sent = Instant::now();
            if let Ok(revision) =
                asked(self.leases.update(&self.key, self.value(), self.revision)).await
            {
                self.revision = revision;
                pause = LEASE / 4;
                self.terms.send_modify(|terms| terms.0 = sent + LEASE);
                continue;
            }
            pause = RETRY;
            match holding(&self.leases, &self.key).await {
                // A write that seemed to fail may have been made.
                Ok(Some((held, revision))) if held.owner == self.owner => self.revision = revision,
                // A replica that lags can still show the holder before us.
                Ok(Some((_, revision))) if revision > self.revision => return,
                Ok(None) => drop(self.create().await),
                _ => {}
            }
        }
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
