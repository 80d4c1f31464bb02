//! Which workers are alive, from their own word on a plain subject.

use std::collections::BTreeMap;
use std::time::Duration;

use async_nats::{Client, Subscriber};
use futures_util::{FutureExt, StreamExt};
use tokio::time::Instant;

/// Shorter than a lease, so that shares have grown by the time that its partitions are free.
const PRESENCE: Duration = Duration::from_secs(2);
const LEAVING: &str = "-";

pub(super) struct Members {
    client: Client,
    subject: String,
    voices: Subscriber,
    own: String,
    heard: BTreeMap<String, Instant>,
}

impl Members {
    pub(super) async fn join(client: Client, prefix: &str, own: &str) -> anyhow::Result<Self> {
        let subject = format!("{prefix}.workers");
        Ok(Self {
            voices: client.subscribe(subject.clone()).await?,
            client,
            subject,
            own: own.into(),
            heard: BTreeMap::new(),
        })
    }

    async fn say(&self, word: String) {
        // While the server is away nobody hears anybody, and no lease can change hands.
        let _ = super::retry::asked(self.client.publish(self.subject.clone(), word.into())).await;
    }

    /// Says that we are here, and returns how many of `partitions` are ours to hold.
    pub(super) async fn share(&mut self, partitions: usize) -> usize {
        self.say(self.own.clone()).await;
        let now = Instant::now();
        while let Some(Some(message)) =
            tokio::task::unconstrained(self.voices.next()).now_or_never()
        {
            let word = String::from_utf8_lossy(&message.payload);
            match word.strip_prefix(LEAVING) {
                Some(name) => self.heard.remove(name),
                None => self.heard.insert(word.into_owned(), now),
            };
        }
        self.heard.insert(self.own.clone(), now);
        self.heard.retain(|_, heard| now - *heard < PRESENCE);
        let count = self.heard.len();
        let place = self.heard.keys().take_while(|name| **name != self.own).count();
        partitions / count + usize::from(place < partitions % count)
    }

    pub(super) async fn leave(self) {
        self.say(format!("{LEAVING}{}", self.own)).await;
    }
}
