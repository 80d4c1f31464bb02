//! The side of a session that faces the pipeline, and goes on while the venue is away.

use tokio::sync::mpsc;

use super::Subscription;
use super::normalizer::Normalizer;
use crate::market::{Candle, Cause};
use crate::runtime::Message;

pub(super) enum SessionCommand {
    Add { subscriptions: Vec<Subscription>, warms_up: bool },
    Remove(Vec<String>),
    Warm(String, Vec<Candle>),
}

pub(super) struct Downstream {
    pub(super) normalizer: Normalizer,
    pub(super) commands: mpsc::UnboundedReceiver<SessionCommand>,
    pub(super) sender: mpsc::Sender<Message>,
}

impl Downstream {
    /// Passes messages on and handles commands. Returns those symbols that were added or removed.
    pub(super) async fn serve(&mut self) -> (Vec<String>, bool) {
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
                SessionCommand::Warm(name, candles) => self.normalizer.warm(&name, candles),
                SessionCommand::Add { subscriptions, warms_up } => {
                    let names = subscriptions
                        .iter()
                        .map(|subscription| subscription.name.clone())
                        .collect();
                    subscriptions
                        .into_iter()
                        .for_each(|subscription| self.normalizer.add(subscription, warms_up));
                    return (names, false);
                }
                SessionCommand::Remove(mut names) => {
                    names.retain(|name| self.normalizer.remove(name, Cause::Unsubscribed));
                    return (names, true);
                }
            }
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
