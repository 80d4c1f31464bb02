//! Replaces a connection without a gap: the new one subscribes while the old one still serves.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::oneshot;
use tokio::task::JoinHandle;
use tokio::time::Instant;

use super::connection::Connection;
use super::protocol::Outgoing;
use super::{Shared, Subscription};

/// Time for the old connection to deliver all that came before the new one's first tick.
const OVERLAP: Duration = Duration::from_secs(2);

pub(super) struct Handover {
    /// What the new connection was asked for.
    pub(super) subscriptions: Vec<Subscription>,
    task: JoinHandle<anyhow::Result<Connection>>,
    has_subscribed: oneshot::Receiver<()>,
    /// Dropping it ends the overlap.
    overlap: Option<oneshot::Sender<()>>,
}

impl Handover {
    pub(super) fn begin(
        shared: Arc<Shared>,
        subscriptions: Vec<Subscription>,
        requests: Vec<String>,
    ) -> Self {
        let (subscribed, has_subscribed) = oneshot::channel();
        let (overlap, cut_short) = oneshot::channel();
        let task = tokio::spawn(async move {
            let mut connection = Connection::open(shared).await?;
            requests.into_iter().for_each(|request| connection.queue(Outgoing::Text(request)));
            while let Some(at) = connection.next_send() {
                connection.read_ahead(at).await?;
                connection.flush().await?;
            }
            let _ = subscribed.send(());
            tokio::select! {
                read = connection.read_ahead(Instant::now() + OVERLAP) => read?,
                _ = cut_short => {}
            }
            Ok(connection)
        });
        Self { subscriptions, task, has_subscribed, overlap: Some(overlap) }
    }

    /// The new connection, once the old one may go. Loses nothing if it is cancelled.
    pub(super) async fn ready(&mut self) -> anyhow::Result<Connection> {
        (&mut self.task).await?
    }

    /// For when the old connection has ended early. None unless the new one has subscribed.
    pub(super) async fn take_over(&mut self) -> Option<Connection> {
        self.has_subscribed.try_recv().ok()?;
        self.overlap = None;
        self.ready().await.ok()
    }
}

impl Drop for Handover {
    fn drop(&mut self) {
        self.task.abort();
    }
}
