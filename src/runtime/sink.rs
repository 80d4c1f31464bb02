//! What a destination of events must offer.

use std::io;
use std::time::Instant;

use crossbeam::channel::Sender;

use crate::market::{Event, Rejection};
use crate::portfolio::Report;

/// Held until the events before it are safely delivered. A checkpoint waits for every copy to go.
#[derive(Debug, Clone)]
pub(crate) struct SyncToken(pub(super) Sender<bool>);

impl SyncToken {
    /// Some event before it will never be delivered.
    pub(crate) fn fail(&self) {
        // Whoever asked may have given up.
        let _ = self.0.send(false);
    }
}

/// A live run calls its sink on the tick's path, so whatever can block goes behind a
/// [`QueuedSink`](super::QueuedSink).
pub(crate) trait Sink: Send {
    fn publish(&mut self, event: &Event) -> io::Result<()>;

    /// Called after a jump flag, and soon after any other event.
    fn flush(&mut self) -> io::Result<()>;

    /// When to call [`flush`](Self::flush) again, even if no event comes.
    fn next_flush(&self) -> Option<Instant> {
        None
    }

    /// Makes sure of every event so far, or keeps a copy of the token until it has.
    fn sync(&mut self, _token: &SyncToken) -> io::Result<()> {
        self.flush()
    }

    /// [`sync`](Self::sync) after the last event, which may now wait.
    fn finish(&mut self, token: &SyncToken) -> io::Result<()> {
        self.sync(token)
    }

    /// The last call, for an output that has an ending.
    fn close(&mut self) -> io::Result<()> {
        Ok(())
    }

    /// The monitors have given every verdict that they can on the flags of earlier runs.
    fn end_recovery(&mut self) -> io::Result<()> {
        Ok(())
    }

    /// Takes the verdict on a flag of an earlier run, for subscribers who connect only later.
    fn carry_over(&mut self, _verdict: &Event) {}

    /// Takes a report for a portfolio stage that runs elsewhere.
    fn forward(&mut self, _report: Report) -> io::Result<()> {
        Ok(())
    }

    /// Takes an event that history would have caused, to show but not to publish.
    fn remember(&mut self, _event: &Event) {}

    fn note_rejection(&mut self, _cause: Rejection) {}

    /// Events were dropped on the way here. The count includes the skipped ones among them.
    fn note_loss(&mut self, _events: u64) {}

    /// So many events that it does not want have passed. Only a sink that counts positions cares.
    fn skip(&mut self, _events: u64) {}
}

/// Each in turn.
impl Sink for Vec<Box<dyn Sink>> {
    fn publish(&mut self, event: &Event) -> io::Result<()> {
        self.iter_mut().try_for_each(|sink| sink.publish(event))
    }

    fn flush(&mut self) -> io::Result<()> {
        self.iter_mut().try_for_each(|sink| sink.flush())
    }

    fn next_flush(&self) -> Option<Instant> {
        self.iter().filter_map(|sink| sink.next_flush()).min()
    }

    fn sync(&mut self, token: &SyncToken) -> io::Result<()> {
        self.iter_mut().try_for_each(|sink| sink.sync(token))
    }

    fn close(&mut self) -> io::Result<()> {
        self.iter_mut().try_for_each(|sink| sink.close())
    }

    /// The last is the one that stands for standard output.
    fn forward(&mut self, report: Report) -> io::Result<()> {
        self.last_mut().map_or(Ok(()), |sink| sink.forward(report))
    }

    fn carry_over(&mut self, verdict: &Event) {
        self.iter_mut().for_each(|sink| sink.carry_over(verdict));
    }

    fn remember(&mut self, event: &Event) {
        self.iter_mut().for_each(|sink| sink.remember(event));
    }

    fn note_rejection(&mut self, cause: Rejection) {
        self.iter_mut().for_each(|sink| sink.note_rejection(cause));
    }

    fn skip(&mut self, events: u64) {
        self.iter_mut().for_each(|sink| sink.skip(events));
    }
}
