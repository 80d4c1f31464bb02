//! `wavevol ingest`, `wavevol work` and `wavevol status`.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Duration, Instant};

use clap::{ArgMatches, Args, ValueHint};
use serde_json::json;

use super::config::{Configurable, Keys};
use super::options::{
    AccessOptions, ClusterOptions, FeedOptions, FixOptions, NatsOptions, duration, number, one_of,
};
use super::{output, replay, run};
use crate::cluster::{self, PartitionStatus};
use crate::engine::Mode;
use crate::error::Usage;
use crate::feed::live::FeedSpec;
use crate::market::{EventKind, Timestamp, thousands};
use crate::metrics::{Metrics, Role};
use crate::publish::{self, Outlets, Policy};
use crate::report::Table;
use crate::runtime::{Execution, Pipeline};
use crate::service::Signals;

#[derive(Args)]
#[command(next_help_heading = "Serving")]
struct HealthOptions {
    /// Serve /metrics, /healthz and /readyz here
    #[arg(long, value_name = "ADDRESS")]
    http: Option<String>,
    /// Host names, besides localhost, by which they may be reached without a token
    #[arg(long, value_name = "LIST", value_delimiter = ',')]
    allow_host: Option<Vec<String>>,
}

impl HealthOptions {
    /// Serves until the result is dropped.
    fn serve(
        &self,
        role: Role,
        keys: &Keys,
        metrics: &Arc<Metrics>,
    ) -> anyhow::Result<Option<Outlets>> {
        let of_file = keys.serving.outlets(&keys.access, false);
        let options = publish::Options {
            http: self.http.clone().or(of_file.http).filter(|address| address != "off"),
            hosts: self.allow_host.clone().unwrap_or(of_file.hosts),
            access: of_file.access,
            role: Some(role),
            ..publish::Options::default()
        };
        match Outlets::start(&options, Default::default(), metrics, Policy::Relay) {
            // One file may serve several processes on a machine, and only one can have its port.
            Err(error) if self.http.is_none() => {
                tracing::warn!("{error:#}; give this process an --http of its own");
                Ok(None)
            }
            outlets => outlets.map(Some),
        }
    }
}

#[derive(Args)]
pub(super) struct Ingest {
    /// Files to ingest, as for replay, in place of feeds
    #[arg(value_name = "FILE", value_hint = ValueHint::AnyPath, conflicts_with = "feed")]
    files: Vec<PathBuf>,
    /// Play files at this multiple of real time [default: full speed]
    #[arg(long, value_name = "FACTOR", value_parser = number(0.001, 1e9))]
    speed: Option<f64>,
    /// Ingests of the same name stand by for each other [default: made from the feeds or files]
    #[arg(long, value_name = "NAME")]
    name: Option<String>,
    #[command(flatten)]
    _feed: FeedOptions,
    #[command(flatten)]
    _fix: FixOptions,
    #[command(flatten)]
    _nats: NatsOptions,
    #[command(flatten)]
    _cluster: ClusterOptions,
    #[command(flatten)]
    common: Configurable,
    #[command(flatten)]
    health: HealthOptions,
    #[command(flatten)]
    _access: AccessOptions,
}

impl Ingest {
    pub(super) fn run(self, flags: &ArgMatches) -> anyhow::Result<()> {
        let began = Instant::now();
        let config = self.common.load(flags)?;
        let signals = Signals::watch(self.files.is_empty())?;
        let keys = &config.keys;
        let mut parts: Vec<String> = match &self.files[..] {
            [] if keys.feeds.feed.is_none() => {
                return Err(
                    Usage("give files, or a feed as in --feed binance:BTCUSDT".into()).into()
                );
            }
            [] => keys.feeds.specs()?.iter().flat_map(FeedSpec::identities).collect(),
            files => files
                .iter()
                .map(|path| path.file_name().unwrap_or_default().to_string_lossy().into())
                .collect(),
        };
        parts.sort();
        let prepare = || match &self.files[..] {
            [] => run::over_feeds(&self.common.load(flags)?, &self.common, flags, &signals),
            files => replay::over_files(
                &config,
                crate::Source::files(files),
                self.speed.map(|speed| (speed, Timestamp::MIN)),
                true,
            ),
        };
        let name = self.name.clone().unwrap_or_else(|| parts.join(" "));
        let metrics = Arc::default();
        let _server = self.health.serve(Role::Ingest, keys, &metrics)?;
        let (options, given) = (keys.cluster.on(&keys.nats)?, config.settings(None)?);
        let Some(summary) = cluster::ingest(&options, &name, &given, &metrics, &signals, prepare)?
        else {
            return Ok(());
        };
        output::log_summary(&summary, began, &keys.output);
        if self.files.is_empty() {
            Ok(())
        } else {
            crate::source::ensure_mostly_used(summary.rows, &summary.counters.rejected)
        }
    }
}

#[derive(Args)]
pub(super) struct Work {
    /// The types of event to publish [default: forecast,outlook,jump,burst,status,portfolio,cojump,alert]
    #[arg(long, value_name = "LIST", value_delimiter = ',', value_parser = one_of(EventKind::ALL, EventKind::name))]
    events: Option<Vec<EventKind>>,
    /// How often each partition stores a checkpoint [default: 1m]
    #[arg(long, value_name = "DURATION", value_parser = duration)]
    checkpoint_every: Option<Duration>,
    /// Make these the settings of the whole cluster; without it, a worker with others is refused
    #[arg(long)]
    change_settings: bool,
    #[command(flatten)]
    _nats: NatsOptions,
    #[command(flatten)]
    _cluster: ClusterOptions,
    #[command(flatten)]
    common: Configurable,
    #[command(flatten)]
    health: HealthOptions,
    #[command(flatten)]
    _access: AccessOptions,
}

impl Work {
    pub(super) fn run(self, flags: &ArgMatches) -> anyhow::Result<()> {
        let mut config = self.common.load(flags)?;
        config.keys.output.events = self.events.or(config.keys.output.events.take());
        let keys = &config.keys;
        // Partitions are what runs side by side.
        let pipeline = Pipeline {
            execution: Execution::choose(Mode::Replay, 1, keys.output.busy_poll == Some(true)),
            refit_workers: 1,
            ..keys.output.pipeline(config.settings(None)?, Mode::Replay, &keys.start)
        };
        let checkpoint_every = self
            .checkpoint_every
            .or(keys.state.checkpoint_every)
            .unwrap_or(Duration::from_secs(60));
        let _server = self.health.serve(Role::Worker, keys, &pipeline.metrics)?;
        cluster::work(
            &keys.cluster.on(&keys.nats)?,
            &cluster::Work { pipeline, checkpoint_every, changes_settings: self.change_settings },
            &Signals::watch(false)?,
        )
    }
}

#[derive(Args)]
pub(super) struct Status {
    /// Print one JSON object instead of a table
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    nats: NatsOptions,
}

impl Status {
    pub(super) fn run(self) -> anyhow::Result<()> {
        let (partitions, portfolios) = cluster::status(&ClusterOptions::default().on(&self.nats)?)?;
        let mut table =
            Table::new("Partitions", ["", "owner", "lag", "applied", "checkpoint", "lost"]);
        let numbered = partitions.iter().map(|own| (own.partition.to_string(), own));
        for (partition, status) in
            numbered.chain(portfolios.iter().map(|own| ("portfolios".into(), own)))
        {
            let PartitionStatus { owner, applied, checkpoint, lag, lost, .. } = status;
            let owner = owner.as_deref().unwrap_or("none").escape_debug().to_string();
            table.row(
                partition,
                [owner]
                    .into_iter()
                    .chain([lag, applied, checkpoint, lost].map(|&count| thousands(count))),
            );
        }
        let table = table.note("The lag counts messages of the log, each a batch of ticks. Applied and checkpoint are places in it. Lost counts the ticks that it dropped unread.");
        for PartitionStatus { partition, problem, .. } in &partitions {
            if let Some(problem) = problem {
                tracing::warn!("partition {partition} has halted: {}", problem.escape_debug());
            }
        }
        if let Some(problem) = portfolios.as_ref().and_then(|own| own.problem.as_ref()) {
            tracing::warn!("the portfolios have halted: {}", problem.escape_debug());
        }
        output::print_report(
            self.json,
            &json!({"partitions": partitions, "portfolios": portfolios}),
            &[table],
        )
    }
}
