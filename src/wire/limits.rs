//! Limits on clients, so that one kind cannot use up what the others and the disk need.

use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Weak};
use std::time::Duration;

use tokio::sync::{Notify, OwnedSemaphorePermit, Semaphore};
use tokio::time::{Instant, timeout};

use crate::metrics::{Counter, Metrics};

const CHECK_EVERY: Duration = Duration::from_millis(20);
const WARN_EVERY: Duration = Duration::from_secs(60);

/// At most so many connections. When one more waits, the one that has been idle longest is evicted.
pub(crate) struct ConnectionLimit {
    what: &'static str,
    limit: usize,
    permits: Arc<Semaphore>,
    clients: Vec<Weak<Client>>,
    origin: Instant,
    warned: Option<Instant>,
    metrics: Arc<Metrics>,
}

struct Client {
    /// In milliseconds from the origin.
    kept_until: AtomicU64,
    evicted: Notify,
}

/// One connection's place under a limit.
#[derive(Clone)]
pub(crate) struct Permit {
    client: Arc<Client>,
    origin: Instant,
    _permit: Arc<OwnedSemaphorePermit>,
}

impl ConnectionLimit {
    pub(crate) fn new(what: &'static str, limit: usize, metrics: Arc<Metrics>) -> Self {
        let permits = Arc::new(Semaphore::new(limit));
        Self {
            what,
            limit,
            permits,
            clients: Vec::new(),
            origin: Instant::now(),
            warned: None,
            metrics,
        }
    }

    /// The new connection cannot be evicted for `grace`.
    pub(crate) async fn acquire(&mut self, grace: Duration) -> Permit {
        let permit = loop {
            if self.permits.available_permits() == 0 {
                self.evict_idlest();
            }
            if let Ok(Ok(permit)) = timeout(CHECK_EVERY, self.permits.clone().acquire_owned()).await
            {
                break permit;
            }
        };
        if self.clients.len() == self.clients.capacity() {
            self.clients.retain(|client| client.strong_count() > 0);
        }
        let client = Arc::new(Client { kept_until: 0.into(), evicted: Notify::new() });
        self.clients.push(Arc::downgrade(&client));
        let permit = Permit { client, origin: self.origin, _permit: permit.into() };
        permit.keep_for(grace);
        permit
    }

    fn evict_idlest(&mut self) {
        if self.warned.is_none_or(|at| at.elapsed() > WARN_EVERY) {
            self.warned = Some(Instant::now());
            let Self { what, limit, .. } = self;
            tracing::warn!(
                "there are {limit} {what}, which is the limit; idle ones make room for new ones"
            );
        }
        let now = self.origin.elapsed().as_millis() as u64;
        let kept_until = |client: &Arc<Client>| client.kept_until.load(Ordering::Relaxed);
        let idlest = self.clients.iter().filter_map(Weak::upgrade).min_by_key(kept_until);
        if let Some(client) = idlest.filter(|client| kept_until(client) <= now) {
            client.kept_until.store(u64::MAX, Ordering::Relaxed);
            client.evicted.notify_one();
            self.metrics.add(Counter::RefusedClients, 1);
        }
    }
}

impl Permit {
    /// Notes that the connection is in use.
    pub(crate) fn keep_for(&self, time: Duration) {
        let until = (self.origin.elapsed() + time).as_millis() as u64;
        self.client.kept_until.store(until, Ordering::Relaxed);
    }

    pub(crate) async fn evicted(&self) {
        self.client.evicted.notified().await;
    }
}
