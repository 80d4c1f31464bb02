//! One subscriber's place in the log.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::watch;
use tokio::time::{Interval, MissedTickBehavior, interval, timeout};

use super::Hub;
use super::log::Chunk;
use crate::lock::locked;
use crate::metrics::Counter;

pub(in crate::publish) const HEARTBEAT: Duration = Duration::from_secs(1);
/// A subscriber that takes nothing for this long is cut off.
pub(in crate::publish) const STALL: Duration = Duration::from_secs(5);

/// What a subscriber is to be sent next.
pub(in crate::publish) enum Delivery {
    Events(Vec<Arc<Chunk>>),
    Heartbeat,
    /// With the reason, if it is being cut off.
    End(Option<&'static str>),
}

pub(in crate::publish) struct SubscriberCursor {
    hub: Arc<Hub>,
    number: u64,
    /// The number of events published before the next that it needs.
    position: u64,
    news: watch::Receiver<bool>,
    /// The state of things where it joined.
    opening: Option<Arc<Chunk>>,
    heartbeats: Interval,
    is_cut_off: bool,
}

impl SubscriberCursor {
    pub(super) fn new(hub: Arc<Hub>, number: u64, position: u64, opening: Arc<Chunk>) -> Self {
        let mut heartbeats = interval(HEARTBEAT);
        heartbeats.set_missed_tick_behavior(MissedTickBehavior::Delay);
        heartbeats.reset();
        let news = hub.news.subscribe();
        Self { hub, number, position, news, opening: Some(opening), heartbeats, is_cut_off: false }
    }

    /// Loses nothing if it is cancelled.
    pub(in crate::publish) async fn next(&mut self) -> Delivery {
        if let Some(opening) = self.opening.take() {
            return Delivery::Events(vec![opening]);
        }
        loop {
            tokio::select! {
                biased;
                _ = self.heartbeats.tick() => return Delivery::Heartbeat,
                () = std::future::ready(()) => {}
            }
            let has_ended = *self.news.borrow_and_update();
            let taken = locked(&self.hub.state).log.take(self.number);
            let Some(chunks) = taken else { return Delivery::End(Some(self.cut_off())) };
            if let Some(last) = chunks.last() {
                self.position = last.end;
                return Delivery::Events(chunks);
            } else if has_ended {
                return Delivery::End(None);
            }
            tokio::select! {
                biased;
                _ = self.news.changed() => {}
                _ = self.heartbeats.tick() => return Delivery::Heartbeat,
            }
        }
    }

    /// Whether it has been given all of the first so many events that it is due.
    pub(in crate::publish) fn has_reached(&self, position: u64) -> bool {
        self.opening.is_none() && self.position >= position
    }

    /// It still counts as a subscriber, but its events come another way.
    pub(in crate::publish) fn leave_log(&self) {
        self.hub.leave_log(self.number);
    }

    /// Waits for one write. None if it fails, or if the subscriber has stopped reading.
    pub(in crate::publish) async fn write<T, E>(
        &mut self,
        write: impl Future<Output = Result<T, E>>,
    ) -> Option<T> {
        timeout(STALL, write).await.map_err(|_| self.cut_off()).ok()?.ok()
    }

    /// Counts the subscriber as too slow, and returns what to tell it.
    pub(in crate::publish) fn cut_off(&mut self) -> &'static str {
        if !std::mem::replace(&mut self.is_cut_off, true) {
            self.hub.metrics.add(Counter::SlowSubscribers, 1);
            tracing::warn!("cut off a subscriber that does not keep up");
        }
        "this subscriber reads too slowly; connect again for the latest state"
    }
}

impl Drop for SubscriberCursor {
    fn drop(&mut self) {
        self.leave_log();
        locked(&self.hub.state).subscribers -= 1;
    }
}
