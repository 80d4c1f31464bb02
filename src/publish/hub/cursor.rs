//! One subscriber's place: in the history while it catches up, and then in the log.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::watch;
use tokio::time::{Interval, MissedTickBehavior, interval, timeout};

use super::Hub;
use super::backlog::Backlog;
use super::log::{Chunk, Positions};
use crate::lock::locked;
use crate::market::{Event, Timestamp};
use crate::metrics::Counter;
use crate::wire::{ControlMessage, Filter, Progress, Refusal, Request, Resumable};

pub(in crate::publish) const HEARTBEAT: Duration = Duration::from_secs(1);
/// A subscriber that takes nothing for this long is cut off.
pub(in crate::publish) const STALL: Duration = Duration::from_secs(5);

/// What a subscriber is to be sent next.
pub(in crate::publish) enum Delivery {
    Events(Vec<Arc<Chunk>>),
    Heartbeat(ControlMessage<'static>),
    /// With the reason, if it is being cut off.
    End(Option<Refusal>),
}

pub(in crate::publish) struct SubscriberCursor {
    hub: Arc<Hub>,
    number: u64,
    /// The position of the last event that it has been given of the log.
    position: u64,
    news: watch::Receiver<bool>,
    resumable: Option<Resumable>,
    /// One that may resume is first told where it is.
    awaits_cursor: bool,
    /// What it missed before it joined the log.
    backlog: Option<Backlog>,
    /// The state of things where it joined.
    opening: Option<Vec<Event>>,
    heartbeats: Interval,
    is_cut_off: bool,
}

impl SubscriberCursor {
    pub(super) fn new(hub: Arc<Hub>, number: u64, position: u64, opening: Vec<Event>) -> Self {
        let mut heartbeats = interval(HEARTBEAT);
        heartbeats.set_missed_tick_behavior(MissedTickBehavior::Delay);
        heartbeats.reset();
        Self {
            news: hub.news.subscribe(),
            hub,
            number,
            position,
            resumable: None,
            awaits_cursor: false,
            backlog: None,
            opening: Some(opening),
            heartbeats,
            is_cut_off: false,
        }
    }

    /// Takes the request with which the subscription begins.
    pub(in crate::publish) fn begin(&mut self, request: &Request) -> Result<Filter, Refusal> {
        let Some(after) = &request.after else { return self.filter(request) };
        let now = self.hub.origin.at(self.position);
        let after = if after.is_empty() { now } else { after.parse()? };
        let history = self.hub.history.as_ref();
        self.resumable = Some(Resumable {
            after,
            is_durable: history.is_some_and(|own| own.is_durable),
            repeats: history.map(|own| own.stored_before.clone()).unwrap_or_default(),
        });
        let filter = self.filter(request)?;
        self.backlog = Backlog::between(after, now, history, &filter)?;
        self.opening.take_if(|_| !request.latest);
        self.awaits_cursor = true;
        Ok(filter)
    }

    /// For a later request, which changes only the symbols and the types.
    pub(in crate::publish) fn filter(&self, request: &Request) -> Result<Filter, Refusal> {
        let filter = request.filter(&self.hub.default_events)?;
        Ok(Filter { resumable: self.resumable.clone(), ..filter })
    }

    fn heartbeat(&self, change: impl FnOnce(&mut Progress)) -> ControlMessage<'static> {
        let position = self.backlog.as_ref().map_or(self.position, Backlog::position);
        let mut progress = self.resumable.as_ref().map(|own| own.progress(position));
        progress.as_mut().map(change);
        ControlMessage::Heartbeat(Timestamp::now(), progress)
    }

    /// Tells one that may resume that the monitor is stopping.
    pub(in crate::publish) fn last_heartbeat(&self) -> Option<ControlMessage<'static>> {
        self.resumable.as_ref().map(|_| self.heartbeat(|progress| progress.is_last = true))
    }

    /// None once it has had all that comes before the log.
    async fn catch_up(&mut self) -> Result<Option<Delivery>, Refusal> {
        if self.awaits_cursor {
            let is_thinned = match &self.backlog {
                Some(backlog) => backlog.check().await?,
                None => false,
            };
            self.awaits_cursor = false;
            let heartbeat = self.heartbeat(|progress| progress.is_thinned = is_thinned);
            return Ok(Some(Delivery::Heartbeat(heartbeat)));
        }
        if let Some(backlog) = &mut self.backlog {
            let chunk = backlog.next().await?;
            self.backlog.take_if(|own| own.is_done());
            return Ok(Some(Delivery::Events(vec![chunk])));
        }
        let chunk = |events| Chunk::new(events, Positions::Opening(self.position));
        Ok(self.opening.take().map(|events| Delivery::Events(vec![chunk(events)])))
    }

    /// Loses nothing if it is cancelled.
    pub(in crate::publish) async fn next(&mut self) -> Delivery {
        match self.catch_up().await {
            Ok(None) => {}
            Ok(Some(delivery)) => return delivery,
            Err(refusal) => return Delivery::End(Some(refusal)),
        }
        loop {
            tokio::select! {
                biased;
                _ = self.heartbeats.tick() => return Delivery::Heartbeat(self.heartbeat(|_| {})),
                () = std::future::ready(()) => {}
            }
            let has_ended = *self.news.borrow_and_update();
            let taken = locked(&self.hub.state).log.take(self.number);
            let Some(chunks) = taken else { return Delivery::End(Some(self.cut_off())) };
            if let Some(last) = chunks.last() {
                self.position = last.end();
                return Delivery::Events(chunks);
            } else if has_ended {
                return Delivery::End(None);
            }
            tokio::select! {
                biased;
                _ = self.news.changed() => {}
                _ = self.heartbeats.tick() => return Delivery::Heartbeat(self.heartbeat(|_| {})),
            }
        }
    }

    /// Whether it has been given all that it is due up to this position.
    pub(in crate::publish) fn has_reached(&self, position: u64) -> bool {
        let is_catching_up = self.awaits_cursor || self.backlog.is_some() || self.opening.is_some();
        !is_catching_up && self.position >= position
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
    pub(in crate::publish) fn cut_off(&mut self) -> Refusal {
        if !std::mem::replace(&mut self.is_cut_off, true) {
            self.hub.metrics.add(Counter::SlowSubscribers, 1);
            tracing::warn!("cut off a subscriber that does not keep up");
        }
        Refusal::temporary("this subscriber reads too slowly; connect again, with after to resume")
    }
}

impl Drop for SubscriberCursor {
    fn drop(&mut self) {
        self.leave_log();
        locked(&self.hub.state).subscribers -= 1;
    }
}
