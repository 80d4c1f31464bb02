//! Follows a running monitor, or a whole cluster, from outside.

mod nats;
mod websocket;

use std::io;
use std::ops::ControlFlow;
use std::str::FromStr;

use anyhow::Context;

use super::resumption::{Ending, Resumption};
use super::subscriber::Subscription;
use crate::market::Event;
use crate::wire::NatsAddress;

#[derive(Debug, Clone)]
pub(crate) enum Address {
    /// `HOST:PORT` of either the TCP or the HTTP server.
    Port(String),
    /// Up to the path.
    Web(String),
    Nats(NatsAddress),
}

impl FromStr for Address {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let host = |rest: &str| rest.split('/').next().unwrap_or_default().to_owned();
        Ok(match text.split_once("://") {
            Some(("nats" | "tls", _)) => Self::Nats(text.parse()?),
            Some(("http" | "ws", rest)) => Self::Web(format!("ws://{}", host(rest))),
            Some(("https" | "wss", rest)) => Self::Web(format!("wss://{}", host(rest))),
            Some(("tcp", rest)) => Self::Port(host(rest)),
            Some(_) => {
                return Err("expected HOST:PORT, http://HOST:PORT or nats://HOST:PORT".into());
            }
            None => Self::Port(
                text.trim_start_matches(':')
                    .parse::<u16>()
                    .map_or(text.into(), |port| format!("127.0.0.1:{port}")),
            ),
        })
    }
}

pub(crate) struct Watch {
    pub(crate) address: Address,
    pub(crate) subscription: Subscription,
    pub(crate) nats_prefix: String,
    /// The last message of a cluster's stream that has been read already.
    pub(crate) stream_position: Option<u64>,
}

#[expect(clippy::large_enum_variant, reason = "nearly all are events")]
pub(crate) enum Update {
    Event(Event),
    Heartbeat,
    /// So many messages of a cluster's stream were not wanted.
    Skipped(u64),
    /// It is trying to resume, for this reason.
    Away(String),
}

type Take<'a> = &'a mut dyn FnMut(Update) -> io::Result<()>;

fn runtime() -> io::Result<tokio::runtime::Runtime> {
    tokio::runtime::Builder::new_current_thread().enable_all().build()
}

/// Tells `take` of the outage before each pause.
fn recover(
    resumption: &mut Resumption,
    ending: Ending,
    take: Take,
) -> io::Result<ControlFlow<io::Result<()>>> {
    let reason = match &ending {
        Ending::Closed => "the monitor has closed the connection".into(),
        Ending::Lost(error) | Ending::Refused(error) => error.to_string(),
    };
    let next = resumption.recover(ending);
    if next.is_continue() {
        take(Update::Away(reason))?;
    }
    Ok(next)
}

impl Watch {
    /// Returns when the monitor has ended, and is not back in time.
    pub(crate) fn run(&self, take: Take) -> anyhow::Result<()> {
        match &self.address {
            Address::Web(base) => self.over_websocket(base, take),
            Address::Nats(address) => runtime()?.block_on(self.over_nats(address, take)),
            Address::Port(address) => self.over_tcp(address, take),
        }
    }

    fn over_tcp(&self, address: &str, take: Take) -> anyhow::Result<()> {
        let subscriber = self.subscription.connect(address);
        let mut subscriber = subscriber.with_context(|| format!("cannot connect to {address}"))?;
        loop {
            match subscriber.step() {
                Ok(event) => take(event.map_or(Update::Heartbeat, Update::Event))?,
                Err(Ending::Refused(error)) if error.kind() == io::ErrorKind::Unsupported => {
                    return self.over_websocket(&format!("ws://{address}"), take);
                }
                Err(ending) => {
                    if let ControlFlow::Break(end) =
                        recover(&mut subscriber.resumption, ending, take)?
                    {
                        return end.map_err(|error| anyhow::anyhow!("{address}: {error}"));
                    }
                }
            }
        }
    }

    fn over_websocket(&self, base: &str, take: Take) -> anyhow::Result<()> {
        let runtime = runtime()?;
        let mut resumption = self.subscription.resumption();
        loop {
            let ending = runtime.block_on(websocket::follow(base, &mut resumption, take))?;
            if let ControlFlow::Break(end) = recover(&mut resumption, ending, take)? {
                return end.map_err(|error| anyhow::anyhow!("{error}"));
            }
        }
    }
}
