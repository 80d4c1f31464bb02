//! The keys of the config file.

use clap::Args;

use crate::cli::options::{
    AccessOptions, ClusterOptions, FeedOptions, FixOptions, HistoryOptions, InputOptions,
    MonitorOptions, NatsOptions, OutputOptions, PortfolioOptions, RecordOptions, ServingOptions,
    StartOptions, StateOptions,
};
use crate::publish;

/// Every key. Commands ignore those that are not theirs, so one file serves them all.
#[derive(Args, Debug, Clone, Default)]
pub(in crate::cli) struct Keys {
    #[command(flatten)]
    pub(in crate::cli) monitor: MonitorOptions,
    #[command(flatten)]
    pub(in crate::cli) portfolios: PortfolioOptions,
    #[command(flatten)]
    pub(in crate::cli) input: InputOptions,
    #[command(flatten)]
    pub(in crate::cli) start: StartOptions,
    #[command(flatten)]
    pub(in crate::cli) output: OutputOptions,
    #[command(flatten)]
    pub(in crate::cli) feeds: FeedOptions,
    #[command(flatten)]
    pub(in crate::cli) fix: FixOptions,
    #[command(flatten)]
    pub(in crate::cli) access: AccessOptions,
    #[command(flatten)]
    pub(in crate::cli) serving: ServingOptions,
    #[command(flatten)]
    pub(in crate::cli) nats: NatsOptions,
    #[command(flatten)]
    pub(in crate::cli) state: StateOptions,
    #[command(flatten)]
    pub(in crate::cli) record: RecordOptions,
    #[command(flatten)]
    pub(in crate::cli) history: HistoryOptions,
    #[command(flatten)]
    pub(in crate::cli) cluster: ClusterOptions,
}

impl Keys {
    pub(in crate::cli) fn outlets(&self, is_live: bool) -> publish::Options {
        publish::Options {
            events: self.output.events(),
            nats: self.nats.publishing(),
            ..self.serving.outlets(&self.access, is_live)
        }
    }
}
