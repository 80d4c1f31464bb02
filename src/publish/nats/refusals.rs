//! Publishes that the server refuses. It tells of each later, by an error that names the subject.

use tokio::sync::mpsc;

/// The client holds 128 errors and drops the rest, so few messages are in flight while any fail.
const LEAST_IN_FLIGHT: u64 = 32;
/// Less than the client's own queue, so that publishing does not wait.
const MAX_IN_FLIGHT: u64 = 1024;

/// A subject that has been refused, and has not passed since.
struct Refused {
    subject: String,
    /// The number of the message that tries it again.
    retry: Option<u64>,
}

pub(super) struct Refusals {
    pub(super) subjects: mpsc::UnboundedReceiver<String>,
    refused: Option<Refused>,
    /// How many messages may be unconfirmed.
    pub(super) window: u64,
}

impl Refusals {
    pub(super) fn new() -> (Self, mpsc::UnboundedSender<String>) {
        let (sender, subjects) = mpsc::unbounded_channel();
        (Self { subjects, refused: None, window: LEAST_IN_FLIGHT }, sender)
    }

    pub(super) fn note_refused(&mut self, subject: String) {
        self.window = LEAST_IN_FLIGHT;
        if self.refused.as_ref().is_none_or(|refused| refused.subject == subject) {
            self.refused = Some(Refused { subject, retry: None });
        }
    }

    pub(super) fn note_sent(&mut self, subject: &str, number: u64) {
        if let Some(refused) = self.refused.as_mut().filter(|refused| refused.subject == subject) {
            refused.retry.get_or_insert(number);
        }
    }

    /// The server has had time to refuse any of the first `count` messages.
    pub(super) fn note_passed(&mut self, count: u64) {
        self.refused.take_if(|refused| refused.retry.is_some_and(|number| number < count));
        if self.refused.is_none() && count > 0 {
            self.window = MAX_IN_FLIGHT;
        }
    }

    pub(super) fn fault(&self) -> Option<String> {
        let Refused { subject, .. } = self.refused.as_ref()?;
        Some(format!("NATS refuses events on {subject}; this user may not publish there"))
    }
}
