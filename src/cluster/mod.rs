//! The two roles of a cluster on NATS JetStream, which is its log, its lease store and its bus.
//!
//! ```text
//! feeds → ingest ─ PREFIX.log.N ─▶ worker that holds the lease on N ─▶ PREFIX.events.TYPE.SYMBOL
//! ```

mod block;
mod events;
mod ingest;
mod lease;
mod members;
mod partition;
mod pointer;
mod reader;
mod status;
mod worker;

use std::time::Duration;

use anyhow::{Context, anyhow, ensure};
use async_nats::jetstream::{self, kv, object_store, stream};

pub(crate) use ingest::ingest;
pub(crate) use status::{PartitionStatus, status};
pub(crate) use worker::{Work, work};

use crate::publish::NatsOptions;

/// A lease lapses this long after it was last renewed.
const LEASE: Duration = Duration::from_secs(3);
/// For any one request. A server that is restarting answers none, so all are tried again.
const TIMEOUT: Duration = Duration::from_secs(2);
const RETRY: Duration = Duration::from_millis(200);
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
    /// The number of partitions, and each one's pointer to its checkpoint.
    directory: kv::Store,
    checkpoints: object_store::ObjectStore,
    partitions: u32,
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
    async fn open(options: &Options, creates: bool) -> anyhow::Result<Self> {
        let mut jetstream = jetstream::new(options.nats.address.connect().await?);
        jetstream.set_timeout(TIMEOUT);
        let mut attempts = 1..if creates { SET_UP_ATTEMPTS } else { 0 };
        let cluster = loop {
            match (Self::find(options, &jetstream, creates).await, attempts.next()) {
                (Err(_), Some(attempt)) => tokio::time::sleep(RETRY * attempt).await,
                (found, _) => break found,
            }
        };
        let advice = if creates {
            "does the server have JetStream, and enough peers for --replicas?"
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
        Ok(cluster)
    }

    async fn find(
        options: &Options,
        jetstream: &jetstream::Context,
        creates: bool,
    ) -> anyhow::Result<Self> {
        let prefix = &options.nats.prefix;
        let num_replicas = options.replicas;
        let name = |part: &str| format!("{}_{part}", prefix.replace('.', "-"));
        let stream = async |part: &str| {
            let config = stream::Config {
                name: name(part),
                subjects: vec![format!("{prefix}.{part}.>")],
                max_age: options.retention,
                max_bytes: options.retention_bytes.map_or(-1, |bytes| bytes as i64),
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
        let backing = |name, subjects| stream::Config {
            name,
            subjects,
            discard: stream::DiscardPolicy::New,
            allow_rollup: true,
            num_replicas,
            ..Default::default()
        };
        let bucket = async |part: &str, max_age| {
            let config =
                backing(format!("KV_{}", name(part)), vec![format!("$KV.{}.>", name(part))]);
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
        let checkpoints = name("checkpoints");
        if creates {
            let subjects = ["C", "M"].map(|kind| format!("$O.{checkpoints}.{kind}.>"));
            jetstream
                .get_or_create_stream(backing(format!("OBJ_{checkpoints}"), subjects.into()))
                .await?;
        }
        let checkpoints = jetstream.get_object_store(checkpoints).await?;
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
            log: stream("log").await?,
            events: stream("events").await?,
            leases: bucket("leases", LEASE).await?,
            partitions: partitions
                .filter(|&count| count > 0)
                .context("the number of partitions is missing")?,
            directory,
            checkpoints,
        })
    }

    fn log_subject(&self, partition: u32) -> String {
        format!("{}.log.{partition}", self.nats.prefix)
    }
}

/// One request, with a limit on its time.
async fn asked<T, E: Into<anyhow::Error>>(
    request: impl Future<Output = Result<T, E>>,
) -> anyhow::Result<T> {
    tokio::time::timeout(TIMEOUT, request)
        .await
        .context("NATS does not answer")?
        .map_err(Into::into)
}

/// Tries until it works. A failure that lasts is logged once.
async fn persistently<T, F: Future<Output = anyhow::Result<T>>>(
    what: &str,
    mut attempt: impl FnMut() -> F,
) -> T {
    for failures in 0_u32.. {
        match attempt().await {
            Ok(value) => return value,
            Err(error) if failures == 10 => tracing::warn!("cannot {what} yet: {error:#}"),
            Err(_) => {}
        }
        tokio::time::sleep(RETRY).await;
    }
    std::future::pending().await
}
