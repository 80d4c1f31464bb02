//! NATS, and the shape of a cluster on it.

use std::time::Duration;

use clap::Args;

use super::values::{bytes, count, duration, one_of};
use crate::wire::{Encoding, NatsAddress};
use crate::{cluster, publish};

fn prefix(text: &str) -> Result<String, &'static str> {
    let is_token = |token: &str| {
        !token.is_empty() && token.chars().all(|c| c.is_ascii_alphanumeric() || "-_".contains(c))
    };
    text.split('.')
        .all(is_token)
        .then(|| text.into())
        .ok_or("expected words of letters, digits, - and _, joined by dots")
}

fn encoding_name(encoding: Encoding) -> &'static str {
    if encoding == Encoding::JsonLines { "json" } else { "msgpack" }
}

#[derive(Args, Debug, Clone, Default)]
#[command(next_help_heading = "NATS")]
pub(crate) struct NatsOptions {
    /// The server, or several with commas; events go to PREFIX.events.TYPE.SYMBOL
    #[arg(long, value_name = "URL")]
    pub(crate) nats: Option<NatsAddress>,
    /// The start of every subject [default: wavevol]
    #[arg(long, value_name = "PREFIX", value_parser = prefix)]
    nats_prefix: Option<String>,
    /// The encoding of events [default: msgpack]
    #[arg(long, value_parser = one_of(&[Encoding::MessagePack, Encoding::JsonLines], encoding_name))]
    nats_format: Option<Encoding>,
}

impl NatsOptions {
    fn at(&self, address: NatsAddress) -> publish::NatsOptions {
        let prefix = self.nats_prefix.clone().unwrap_or("wavevol".into());
        publish::NatsOptions {
            address,
            prefix,
            encoding: self.nats_format.unwrap_or(Encoding::MessagePack),
            spool: None,
        }
    }

    pub(crate) fn publishing(&self) -> Option<publish::NatsOptions> {
        self.nats.clone().map(|address| self.at(address))
    }
}

#[derive(Args, Debug, Clone, Default)]
#[command(next_help_heading = "Cluster (taken by whichever process creates it)")]
pub(crate) struct ClusterOptions {
    /// The most workers that can share the symbols [default: 16]
    #[arg(long, value_name = "COUNT", value_parser = count(1, 4096))]
    partitions: Option<usize>,
    /// The servers that hold a copy of everything [default: 1]
    #[arg(long, value_name = "COUNT", value_parser = count(1, 5))]
    replicas: Option<usize>,
    /// How long ticks and events are kept [default: 1d]
    #[arg(long, value_name = "DURATION", value_parser = duration)]
    retention: Option<Duration>,
    /// The most that the ticks, and the events, may take, such as 50GB
    #[arg(long, value_name = "SIZE", value_parser = bytes)]
    retention_size: Option<u64>,
}

impl ClusterOptions {
    pub(crate) fn on(&self, nats: &NatsOptions) -> anyhow::Result<cluster::Options> {
        Ok(cluster::Options {
            nats: nats.at(nats.nats.clone().map_or_else(NatsAddress::usual, Ok)?),
            partitions: self.partitions.map(|count| count as u32),
            replicas: self.replicas.unwrap_or(1),
            retention: self.retention.unwrap_or(Duration::from_secs(86_400)),
            retention_bytes: self.retention_size,
        })
    }
}
