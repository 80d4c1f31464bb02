//! One attempt at a connection to a venue.

use std::time::Duration;

use anyhow::Context;
use tokio::time::timeout;

use super::protocol::{Dialect, Request};
use super::socket::Socket;

const SEND_TIMEOUT: Duration = Duration::from_secs(10);

/// One attempt's state.
pub(super) struct Connection {
    pub(super) socket: Socket,
    pub(super) dialect: Box<dyn Dialect>,
    pub(super) keep_alive: Duration,
    pub(super) is_subscribed: bool,
    pub(super) goes_one_by_one: bool,
}

impl Connection {
    pub(super) async fn send(&mut self, text: Option<String>) -> anyhow::Result<()> {
        timeout(SEND_TIMEOUT, self.socket.send(text))
            .await
            .context("the venue has stopped reading")?
    }

    pub(super) async fn request(
        &mut self,
        names: &[String],
        with_quotes: bool,
        cancels: bool,
    ) -> anyhow::Result<()> {
        let names: Vec<&str> = names.iter().map(String::as_str).collect();
        for symbols in names.chunks(if self.goes_one_by_one { 1 } else { usize::MAX }) {
            for message in self.dialect.requests(Request { symbols, with_quotes, cancels }) {
                self.send(Some(message)).await?;
            }
        }
        Ok(())
    }
}
