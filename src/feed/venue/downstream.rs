//! The side of a session that faces the pipeline, and goes on while the venue is away.

use tokio::sync::mpsc;

use super::Subscription;
use super::history::PastBar;
use super::normalizer::Normalizer;
use crate::market::Timestamp;
use crate::runtime::Message;

pub(super) enum SessionCommand {
    /// Each with the time from which its ticks are new. Refused symbols are asked for again too.
    Add {
        subscriptions: Vec<(Subscription, Timestamp)>,
        warms_up: bool,
    },
    Remove(Vec<Subscription>),
    Warm {
        name: String,
        bars: Vec<PastBar>,
        refusal: Option<String>,
    },
}

/// What the venue has to be told.
pub(super) enum Change {
    Added(Vec<Subscription>),
    Removed(Vec<Subscription>),
}

pub(super) struct Downstream {
    pub(super) normalizer: Normalizer,
    pub(super) commands: mpsc::UnboundedReceiver<SessionCommand>,
    pub(super) sender: mpsc::Sender<Message>,
}

impl Downstream {
    /// Passes messages on and handles commands. Loses nothing if it is cancelled.
    pub(super) async fn serve(&mut self) -> Change {
        loop {
            let command = tokio::select! {
                biased;
                Ok(permit) = self.sender.reserve(), if self.normalizer.has_messages() => {
                    let Some(message) = self.normalizer.next_message() else { continue };
                    permit.send(message);
                    continue;
                }
                Some(command) = self.commands.recv() => command,
                Ok(()) = Self::drained(&self.sender), if self.normalizer.has_history() => {
                    self.normalizer.advance_history();
                    continue;
                }
                else => std::future::pending().await,
            };
            match command {
                SessionCommand::Warm { name, bars, refusal } => {
                    self.normalizer.warm(&name, bars, refusal.as_deref());
                }
                SessionCommand::Add { subscriptions, warms_up } => {
                    let mut added = self.normalizer.subscriptions(|listed| listed.is_refused);
                    for (subscription, new_from) in subscriptions {
                        self.normalizer.add(subscription.clone(), new_from, warms_up);
                        added.push(subscription);
                    }
                    return Change::Added(added);
                }
                SessionCommand::Remove(mut subscriptions) => {
                    subscriptions.retain(|own| self.normalizer.remove(&own.name));
                    return Change::Removed(subscriptions);
                }
            }
        }
    }

    /// Passes on all that is left.
    pub(super) async fn finish(mut self) {
        self.normalizer.close();
        while let Some(message) = self.normalizer.next_message() {
            // If the sequencer has gone, there is nobody left to tell.
            let _ = self.sender.send(message).await;
        }
    }

    /// Waits until the sockets have been polled, and the sequencer has taken all that venues sent.
    async fn drained(sender: &mpsc::Sender<Message>) -> Result<(), mpsc::error::SendError<()>> {
        tokio::task::yield_now().await;
        sender.reserve_many(sender.max_capacity()).await.map(drop)
    }

    pub(super) async fn serve_during<T>(&mut self, work: impl Future<Output = T>) -> T {
        let mut work = std::pin::pin!(work);
        loop {
            tokio::select! {
                biased;
                _ = self.serve() => {}
                done = &mut work => return done,
            }
        }
    }
}
