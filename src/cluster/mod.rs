//! The two roles of a cluster on NATS JetStream, which is its log, its lease store and its bus.
//!
//! ```text
//! feeds → ingest ─ PREFIX.log.N ─▶ worker that holds the lease on N ─▶ PREFIX.events.TYPE.SYMBOL
//!                                   └─ PREFIX.log.portfolios ─▶ worker with that lease ─┘
//! ```

mod account;
mod block;
mod budget;
mod events;
mod ingest;
mod lease;
mod members;
mod objects;
mod partition;
mod pointer;
mod portfolios;
mod reader;
mod reports;
mod retry;
mod settings;
mod splitter;
mod status;
mod tail;
mod tally;
mod worker;

use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, anyhow, ensure};
use async_nats::connection::State;
use async_nats::jetstream::{self, kv, object_store, stream};
use serde::Serialize;
use serde::de::DeserializeOwned;

pub(crate) use ingest::ingest;
pub(crate) use status::{PartitionStatus, status};
pub(crate) use worker::{Work, work};

use crate::metrics::Metrics;
use crate::publish::NatsOptions;
use account::Sizes;
use retry::{RETRY, Retries, TIMEOUT, asked};

/// A lease lapses this long after it was last renewed.
const LEASE: Duration = Duration::from_secs(3);
/// Of a server's `max_payload`, this much is left for headers and for a block's last entry.
const MESSAGE_MARGIN: usize = 2048;
const LEAST_PAYLOAD: usize = 8192;
const SET_UP_ATTEMPTS: u32 = 8;
const DEFAULT_PARTITIONS: u32 = 16;

/// How a cluster is made. Whoever comes first creates it; later values are not applied.
#[derive(Debug, Clone)]
pub(crate) struct Options {
    pub(crate) nats: NatsOptions,
    pub(crate) partitions: Option<u32>,
    pub(crate) replicas: usize,
    pub(crate) retention: Duration,
    /// Of each of the two streams.
    pub(crate) retention_bytes: Option<u64>,
}

/// Everything that a cluster keeps on the server.
#[derive(Clone)]
struct Cluster {
    nats: NatsOptions,
    jetstream: jetstream::Context,
    log: stream::Stream,
    events: stream::Stream,
    leases: kv::Store,
    /// The number of partitions, their tallies, and the pointers to checkpoints and settings.
    directory: kv::Store,
    objects: object_store::ObjectStore,
    object_stream: stream::Stream,
    partitions: u32,
    metrics: Arc<Metrics>,
    retries: Retries,
}

fn runtime() -> anyhow::Result<tokio::runtime::Runtime> {
    let runtime = tokio::runtime::Builder::new_multi_thread()
        .worker_threads(1)
        .thread_name("cluster")
        .enable_all()
        .build();
    runtime.context("cannot start the runtime")
}

/// Tells this process from every other, for people as well.
fn own_name() -> String {
    let host = std::fs::read_to_string("/etc/hostname")
        .ok()
        .or_else(|| std::env::var("HOSTNAME").ok())
        .unwrap_or("host".into());
    format!("{}:{}:{:04x}", host.trim(), std::process::id(), fastrand::u16(..))
}

impl Cluster {
    /// Without `creates`, a cluster that is not there is an error.
    async fn open(
        options: &Options,
        creates: bool,
        metrics: &Arc<Metrics>,
    ) -> anyhow::Result<Self> {
        let mut jetstream = jetstream::new(options.nats.address.connect().await?);
        jetstream.set_timeout(TIMEOUT);
        let mut attempts = 1..if creates { SET_UP_ATTEMPTS } else { 0 };
        let cluster = loop {
            match (Self::find(options, &jetstream, creates, metrics).await, attempts.next()) {
                (Err(_), Some(attempt)) => tokio::time::sleep(RETRY * attempt).await,
                (found, _) => break found,
            }
        };
        let advice = if creates {
            "does the server have JetStream, enough peers for --replicas, and room for --retention-size, which some accounts require?"
        } else {
            "has ingest or work been run?"
        };
        // The client's errors already hold their causes' words.
        let cluster = cluster.map_err(|error| {
            anyhow!("cannot open the cluster {:?} on NATS: {error}; {advice}", options.nats.prefix)
        })?;
        let partitions = cluster.partitions;
        ensure!(
            options.partitions.is_none_or(|asked| asked == partitions),
            "the cluster has {partitions} partitions, which cannot change; use another --nats-prefix"
        );
        let max_payload = jetstream.client().max_payload();
        ensure!(
            max_payload >= LEAST_PAYLOAD,
            "the server's max_payload is {max_payload} bytes, and a cluster needs {LEAST_PAYLOAD}"
        );
        Ok(cluster)
    }

    async fn find(
        options: &Options,
        jetstream: &jetstream::Context,
        creates: bool,
        metrics: &Arc<Metrics>,
    ) -> anyhow::Result<Self> {
        let sizes = Sizes::ask(jetstream, options).await?;
        let prefix = &options.nats.prefix;
        let num_replicas = options.replicas;
        let name = |part: &str| format!("{}_{part}", prefix.replace('.', "-"));
        let stream = async |part: &str| {
            let config = stream::Config {
                name: name(part),
                subjects: vec![format!("{prefix}.{part}.>")],
                max_age: options.retention,
                max_bytes: sizes.stream,
                duplicate_window: options.retention.min(Duration::from_secs(30)),
                num_replicas,
                ..Default::default()
            };
            anyhow::Ok(if creates {
                jetstream.get_or_create_stream(config).await?
            } else {
                jetstream.get_stream(name(part)).await?
            })
        };
        // The client's own ways to create these ask for figures that a 2.9 server lacks, and let a
        // replica that lags answer reads.
        let backing = |name, subjects, max_bytes| stream::Config {
            name,
            subjects,
            max_bytes,
            discard: stream::DiscardPolicy::New,
            allow_rollup: true,
            num_replicas,
            ..Default::default()
        };
        let bucket = async |part: &str, max_age| {
            let config = backing(
                format!("KV_{}", name(part)),
                vec![format!("$KV.{}.>", name(part))],
                sizes.bucket,
            );
            if creates {
                jetstream
                    .get_or_create_stream(stream::Config {
                        max_messages_per_subject: 1,
                        deny_delete: true,
                        max_age,
                        ..config
                    })
                    .await?;
            }
            anyhow::Ok(jetstream.get_key_value(name(part)).await?)
        };
        // These two come first, since the sizes of the others follow from theirs.
        let (log, events) = (stream("log").await?, stream("events").await?);
        let objects = name("checkpoints");
        let subjects = ["C", "M"].map(|kind| format!("$O.{objects}.{kind}.>"));
        let config = backing(format!("OBJ_{objects}"), subjects.into(), sizes.checkpoints);
        let object_stream = match creates {
            true => jetstream.get_or_create_stream(config).await?,
            false => jetstream.get_stream(config.name).await?,
        };
        let objects = jetstream.get_object_store(objects).await?;
        let directory = bucket("directory", Duration::ZERO).await?;
        if creates {
            // This fails for all but the first, whose number then holds.
            let _ = directory
                .create(
                    "partitions",
                    options.partitions.unwrap_or(DEFAULT_PARTITIONS).to_string().into(),
                )
                .await;
        }
        let partitions = directory
            .get("partitions")
            .await?
            .and_then(|text| std::str::from_utf8(&text).ok()?.parse().ok());
        Ok(Self {
            nats: options.nats.clone(),
            jetstream: jetstream.clone(),
            log,
            events,
            leases: bucket("leases", LEASE).await?,
            partitions: partitions
                .filter(|&count| count > 0)
                .context("the number of partitions is missing")?,
            directory,
            objects,
            object_stream,
            metrics: metrics.clone(),
            retries: Retries::new(metrics.clone()),
        })
    }

    fn log_subject(&self, partition: u32) -> String {
        match partition == self.portfolio_role() {
            true => format!("{}.log.portfolios", self.nats.prefix),
            false => format!("{}.log.{partition}", self.nats.prefix),
        }
    }

    /// Writes one message to a partition's log.
    async fn append(&self, partition: u32, payload: bytes::Bytes) -> anyhow::Result<()> {
        let subject = self.log_subject(partition);
        retry::asked(async { self.jetstream.publish(subject, payload).await?.await })
            .await
            .map(drop)
    }

    /// The portfolios have a lease, checkpoints and a subject as one more partition would.
    fn portfolio_role(&self) -> u32 {
        self.partitions
    }

    /// What messages call it.
    fn role_name(&self, partition: u32) -> String {
        match partition == self.portfolio_role() {
            true => "the portfolios".into(),
            false => format!("partition {partition}"),
        }
    }

    fn max_message(&self) -> usize {
        self.jetstream.client().max_payload().max(LEAST_PAYLOAD) - MESSAGE_MARGIN
    }

    /// A key of the directory, with its revision.
    async fn look_up<T: DeserializeOwned>(&self, key: &str) -> anyhow::Result<(Option<T>, u64)> {
        let Some(entry) = asked(self.directory.entry(key)).await? else { return Ok((None, 0)) };
        let parse = || {
            serde_json::from_slice(&entry.value)
                .with_context(|| format!("the key {key} is damaged"))
        };
        Ok(((entry.operation == kv::Operation::Put).then(parse).transpose()?, entry.revision))
    }

    /// Fails if the key is no longer at `revision`.
    async fn update(&self, key: &str, value: &impl Serialize, revision: u64) -> anyhow::Result<()> {
        asked(self.directory.update(key, serde_json::to_vec(value)?.into(), revision))
            .await
            .map(drop)
    }

    /// Reports a lost connection, for as long as the runtime lives.
    fn watch_connection(&self) {
        let (client, metrics) = (self.jetstream.client(), self.metrics.clone());
        tokio::spawn(async move {
            loop {
                let is_connected = client.connection_state() == State::Connected;
                let outcome = is_connected.then_some(()).ok_or("the NATS server is away".into());
                metrics.report("NATS", outcome);
                tokio::time::sleep(RETRY).await;
            }
        });
    }
}
