//! What a session tells an observer, for a check of the feed.

use std::time::Duration;

#[derive(Debug)]
pub(crate) enum Trace {
    Connected {
        address: String,
        proxy: Option<String>,
        took: Duration,
    },
    LoggedIn,
    Warning(String),
    /// The session ends with this, and does not try again.
    Failed(String),
    /// Without secrets.
    Frame {
        is_sent: bool,
        bytes: Vec<u8>,
    },
}
