//! A client's side of resuming: where it was, and whether to connect again.

use std::io;
use std::ops::ControlFlow;
use std::time::{Duration, Instant};

use crate::market::Event;
use crate::wire::{HighWaterMarks, Received, Request};

pub(crate) const DEFAULT_PATIENCE: Duration = Duration::from_secs(30);
/// Heartbeats come each second, so a longer silence is a lost connection.
pub(super) const SILENCE: Duration = Duration::from_secs(10);
/// The pause between attempts grows with the outage, within these bounds.
const MIN_PAUSE: Duration = Duration::from_millis(10);
const MAX_PAUSE: Duration = Duration::from_millis(500);

/// How one connection ended.
#[derive(Debug)]
pub(super) enum Ending {
    Closed,
    Lost(io::Error),
    /// Another attempt would fare no better.
    Refused(io::Error),
}

pub(super) struct Resumption {
    request: Request,
    patience: Duration,
    cursor: Option<String>,
    seen: HighWaterMarks,
    /// What had come when this connection's first cursor did. A recovery may send it again.
    seen_before: Option<HighWaterMarks>,
    /// False until a connection has been made, and for a monitor that gives no cursors.
    may_resume: bool,
    is_stopping: bool,
    /// Since when, and the error to give up with.
    outage: Option<(Instant, Option<io::Error>)>,
}

impl Resumption {
    pub(super) fn new(request: Request, patience: Duration) -> Self {
        Self {
            cursor: request.after.clone(),
            request,
            patience,
            seen: HighWaterMarks::default(),
            seen_before: None,
            may_resume: false,
            is_stopping: false,
            outage: None,
        }
    }

    pub(super) fn cursor(&self) -> Option<&str> {
        self.cursor.as_deref()
    }

    /// For the next connection.
    pub(super) fn request(&self) -> Request {
        let after = Some(self.cursor.clone().unwrap_or_default());
        Request { after, latest: self.cursor.is_none(), ..self.request.clone() }
    }

    pub(super) fn note_connected(&mut self) {
        self.may_resume = true;
        self.seen_before = None;
    }

    /// None for a heartbeat or a repeat.
    pub(super) fn take(&mut self, mut received: Received) -> Result<Option<Event>, Ending> {
        let (cursor, is_temporary) = (received.cursor.take(), received.temporary);
        let Received { durable, thinned, last, .. } = received;
        let event = received.into_event().map_err(io::Error::other);
        let event = event.map_err(|error| match is_temporary && self.cursor.is_some() {
            true => Ending::Lost(error),
            false => Ending::Refused(error),
        })?;
        if cursor.is_some() {
            self.seen_before.get_or_insert_with(|| self.seen.clone());
            (self.cursor, self.outage) = (cursor, None);
            (self.is_stopping, self.may_resume) = (last, !last || durable);
        } else if self.cursor.is_some() {
            // The monitor began before it had the request, and will begin again.
            return Ok(None);
        } else {
            self.may_resume = false;
        }
        if thinned {
            tracing::warn!(
                "resumed; at this monitor's rate its history keeps every flag, but only some forecasts"
            );
        }
        let is_new = |event: &Event| self.seen_before.as_ref().is_none_or(|own| !own.covers(event));
        Ok(event.filter(is_new).inspect(|event| self.seen.note(event)))
    }

    /// Pauses before the next attempt, or says how the subscription ends.
    pub(super) fn recover(&mut self, ending: Ending) -> ControlFlow<io::Result<()>> {
        let error = match ending {
            Ending::Refused(error) => return ControlFlow::Break(Err(error)),
            Ending::Lost(error) if !self.is_stopping => Some(error),
            _ => None,
        };
        let (since, error) = self.outage.get_or_insert((Instant::now(), error));
        if !self.may_resume || since.elapsed() >= self.patience {
            return ControlFlow::Break(error.take().map_or(Ok(()), Err));
        }
        std::thread::sleep((since.elapsed() / 4).clamp(MIN_PAUSE, MAX_PAUSE));
        ControlFlow::Continue(())
    }
}
